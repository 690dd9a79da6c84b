"""The contract of the DEA model: one answer however it is written, clear errors, and results that can be kept."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import same, small_panel

import panelfrontier as pfr

FORMULA = "q + z ~ k + m | firm + year"
DATA = small_panel(periods=3).assign(q=lambda data: np.exp(data.y), kind=lambda data: np.where(data.firm % 2, "a", "b"))
RES = pfr.DEA.from_formula(FORMULA, DATA).fit()


def tables(res):
    cost = res.cost_efficiency({"k": 1, "m": 2})
    return [res.efficiency().table, res.scale_efficiency(), res.peers(), res.targets(), cost, res.productivity().table]


def own_log(x):
    return np.log(x)


@given(st.integers(0, 1000))
def test_units_and_order_do_not_matter(seed):
    units = pd.Series(10 ** np.random.default_rng(seed).uniform(-9, 9, 4), ["q", "z", "k", "m"])
    data = DATA.assign(**DATA[units.index] * units).sample(frac=1, random_state=seed)
    res = pfr.DEA.from_formula("z + q ~ m + k | year + firm", data).fit()
    same(res.efficiency().efficiency.sort_index(), RES.efficiency().efficiency, 1e-9)
    same(res.targets().sort_index()[units.index] / units, RES.targets()[units.index])


@pytest.mark.parametrize(
    "formula, data, options",
    [
        (FORMULA, pl.DataFrame(DATA.drop(columns="kind").to_dict("list")), {}),
        (FORMULA, DATA.set_index(["firm", "year"]), {}),
        (FORMULA, DATA.set_axis([7] * len(DATA)), {"time": "year", "entity": "firm"}),
        (FORMULA, DATA.assign(year=pd.to_datetime(DATA.year.astype(str), format="%Y"), firm=DATA.firm.astype(str)), {}),
        ("(q + `z 1`) ~ I(2 * k) + I(m / n) - 1 | firm + year", DATA.assign(**{"z 1": DATA.z}, n=3), {}),
    ],
)
def test_other_ways_to_write_the_model(formula, data, options):
    res = pfr.DEA(formula, data, **options).fit()
    same(res.efficiency().efficiency, RES.efficiency().efficiency)
    same(res.productivity().table, RES.productivity().table, atol=1e-9)


def test_the_data_and_the_results_are_not_changed():
    data = DATA.copy()
    res = pfr.DEA.from_formula(FORMULA, data).fit()
    for table in tables(res):
        table.iloc[:, 0] = 0
    pd.testing.assert_frame_equal(data, DATA)
    data.loc[:, "k"] = 1.0
    for found, wanted in zip(tables(res), tables(RES), strict=True):
        pd.testing.assert_frame_equal(found, wanted)


def test_results_survive_saving_and_pickling():
    file = io.BytesIO()
    RES.save(file)
    for copy in (pfr.load(file), pfr.DEAResults.load(file), pickle.loads(pickle.dumps(RES))):
        assert str(copy) == str(RES)
        for found, wanted in zip(tables(copy), tables(RES), strict=True):
            pd.testing.assert_frame_equal(found, wanted)
        with pytest.raises(pfr.DataError, match="Pass it as a Series"):
            copy.cost_efficiency({"k": "w", "m": 1})
        same(copy.cost_efficiency({"k": DATA.w, "m": 1}), RES.cost_efficiency({"k": "w", "m": 1}))
    other = io.BytesIO()
    pfr.fit("y ~ k", DATA).save(other)
    with pytest.raises(pfr.DataError, match="not DEA"):
        pfr.DEAResults.load(other)


def test_summaries_plots_and_the_table_of_methods():
    scores = RES.efficiency(reps=20)
    for text in (str(RES), RES.summary().as_html(), RES.as_latex(), str(scores)):
        assert "counts all noise as inefficiency" in text
    assert RES.summary.tables[1].data[-1][1:3] == [str(len(DATA)), str((scores.efficiency == 1).sum())]
    with pytest.warns(pfr.EstimationWarning, match="edge"):
        assert scores.plot().has_data()
    assert scores.plot("time").has_data() and scores.plot("density").has_data()
    table = pfr.efficiency_table([scores, pfr.fit("y ~ log(k) + log(m)", DATA).efficiency("cols")])
    assert list(table.efficiency) == ["dea", "cols"] and table.efficiency.index.equals(DATA.index)


@pytest.mark.parametrize(
    "formula, message",
    [
        ("log(q) ~ k", "log.q. takes a log"),
        ("q ~ log(k - k)", "takes a log"),
        ("q ~ own_log(k)", "takes a log"),
        ("q ~ k * m", "k:m is an interaction"),
        ("q / z ~ k", "inside I"),
        ("C(sector) ~ k", "categorical"),
        ("q ~ k + kind", "kind is categorical"),
        ("q ~ poly(k, 2)", "2 columns"),
        ("q ~ k + s(m)", r"cannot use s\("),
        ("q ~ [k ~ z]", "instruments"),
        ("q ~ translog(k)", "translog"),
        ("q ~ 1 + k", "intercept"),
        ("q ~ 0", "at least one input"),
        ("q + k ~ k + m", "k is on both sides"),
        ("q ~ I(q / k)", "q is on both sides"),
        ("cbind(q, z) ~ k", r"outputs with \+"),
        ("q ~ k | firm + year + sector", "only the firm and the period"),
        ("q ~ k | firm + sector:year", "second name"),
        ("q ~ k + year | firm + year", "names the firm or the period"),
        ("q ~ k | firm[year]", "trends"),
        ("q ~ k | year", r"\| firm \+ year"),
    ],
)
def test_a_formula_that_is_not_one_of_quantities(formula, message):
    with pytest.raises(pfr.FormulaError, match=message):
        pfr.DEA.from_formula(formula, DATA)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"returns": "vrs"}, "Did you mean 'variable'"),
        ({"returns": "fdh"}, "convex=False"),
        ({"RTS": "drs"}, "returns='non-increasing'"),
        ({"ORIENTATION": "out"}, "orientation='output'"),
        ({"convex": False, "returns": "constant"}, "Leave out returns="),
        ({"convex": "no"}, "True or False"),
        ({"cost": True}, "cost_efficiency"),
        ({"weights": "w"}, "no option 'weights'"),
        ({"time": "sector"}, "second name"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pfr.PanelFrontierError, match=message):
        pfr.DEA.from_formula(FORMULA, DATA, **options)


def test_bad_values_and_harmless_zeros():
    def with_values(**values):
        return DATA.assign(**{name: DATA[name].mask(DATA.index == 5, value) for name, value in values.items()})

    for values, message in [
        ({"z": -1}, r"z is negative in 1 observation \(labelled 5\)"),
        ({"k": 0, "m": 0}, "Every input"),
        ({"q": 0, "z": 0}, "Every output"),
        ({"m": np.inf}, "m"),
    ]:
        with pytest.raises(pfr.DataError, match=message):
            pfr.DEA.from_formula(FORMULA, with_values(**values))
    assert pfr.DEA.from_formula(FORMULA, with_values(k=0, z=0)).fit().efficiency().efficiency[5] == 1
    unused = pfr.DEA.from_formula("q + z + a ~ k + m + b | firm + year", DATA.assign(a=0, b=0)).fit()
    same(unused.targets()[["q", "z", "k", "m"]], RES.targets())
    with pytest.warns(pfr.DataWarning, match="Dropped 1 of"):
        res = pfr.DEA.from_formula(FORMULA, with_values(k=np.nan)).fit()
    assert 5 not in res.targets().index and [each.code for each in res.efficiency().diagnostics] == ["missing-values"]


def test_columns_that_hold_logs_are_recognised():
    data = DATA.assign(big=DATA.k + 1, stored=np.log(DATA.k + 1), ln_m=np.log(DATA.m + 1), logistics=DATA.w)
    with pytest.warns(pfr.DataWarning, match="stored is the log of big"):
        pfr.DEA.from_formula("q ~ stored", data)
    with pytest.warns(pfr.DataWarning, match=r"use exp\(ln_m\)"):
        pfr.DEA.from_formula("q ~ ln_m", data)
    assert not pfr.DEA.from_formula("q ~ exp(ln_m) + logistics", data).fit().diagnostics


def test_few_firms_are_counted_as_firms_and_not_as_observations():
    with pytest.warns(pfr.EstimationWarning, match="only 11 firms.*needs 12"):
        pfr.DEA.from_formula("q + z ~ k + m | firm", DATA[DATA.firm < 11]).fit()
    with pytest.warns(pfr.EstimationWarning, match="where year is 2001"):
        res = pfr.DEA.from_formula(FORMULA, DATA[(DATA.firm < 1) | (DATA.year != 2001)]).fit()
    assert "[few-firms]" in str(res)


def test_the_calls_of_other_models_get_a_clear_error():
    same(RES.efficiency("dea").efficiency, RES.efficiency().efficiency)
    for call, message in [
        (lambda: RES.efficiency("cols"), "fit a regression"),
        (lambda: RES.efficiency(data=DATA), "Only a stochastic frontier"),
        (lambda: RES.efficiency(rep=9), "Did you mean 'reps'"),
        (lambda: RES.save(io.BytesIO(), remove_data=True), "Leave out remove_data"),
        (lambda: pfr.compare([RES]), "use efficiency_table"),
    ]:
        with pytest.raises(pfr.PanelFrontierError, match=message):
            call()


def test_a_table_does_not_pair_different_observations_that_share_an_index():
    resorted = DATA.sort_values(["year", "firm"], ignore_index=True)
    table = pfr.efficiency_table([RES.efficiency(), pfr.DEA(FORMULA, resorted).fit().efficiency()])
    same(table.efficiency.iloc[:, 0], table.efficiency.iloc[:, 1])
    assert "firm means" in str(table)
    # Without firms, only the values of k show that the rows were sorted.
    with pytest.raises(pfr.PanelFrontierError, match="same rows in the same order"):
        pfr.efficiency_table([RES.efficiency(), pfr.fit("y ~ log(k)", resorted).efficiency("cols")])
    relabelled = DATA.assign(k=2 * DATA.k, firm=DATA.firm + 100)
    table = pfr.efficiency_table([RES.efficiency(), pfr.DEA(FORMULA, relabelled).fit().efficiency()])
    assert table.efficiency.index.equals(DATA.index)


def test_advice_on_the_names_after_the_bar():
    with pytest.raises(pfr.DataError, match="fit the groups separately"):
        pfr.DEA("q ~ k | firm + kind", DATA[DATA.year == 2000])
    with pytest.raises(pfr.FormulaError, match=r"write \| sector \+ year"):
        pfr.DEA("q ~ k | year", DATA, entity="sector", time="year")
    assert pfr.DEA("q ~ k | year", DATA, entity="year")
