"""Productivity growth, against a decomposition by hand."""

import io

import numpy as np
import pandas as pd
import pytest
from support import same, small_panel

from panelfrontier import DataError, PanelFrontierError, RandomEffects, StochasticFrontier, fit, load

DATA = small_panel(firms=120).sample(frac=1, random_state=0)
DATA = DATA.assign(q=np.exp(DATA.y + 0.03 * DATA.year - 60), t=DATA.year - 2000, lk=np.log(DATA.k), lm=np.log(DATA.m))
DATA = DATA.assign(sk=0.4 + DATA.w / 10, sm=0.6 - DATA.w / 10, cost=DATA.q * DATA.z**0.3 * DATA.w**0.7)
TRANSLOG = "log(q) ~ translog(log(k), log(m), t) | firm"


def step(values):
    """The change from a firm's row before, and the mean of the two."""
    ordered = values.loc[DATA.sort_values(["firm", "year"]).index]
    change = ordered.groupby(DATA.firm).diff().dropna().reindex(DATA.index).dropna()
    return change, values.loc[change.index] - change / 2


@pytest.mark.filterwarnings("ignore:Some elasticities")
def test_equals_the_formulas():
    res = StochasticFrontier.from_formula(TRANSLOG, DATA, time="year", decay=True).fit()
    found = res.productivity(shares={"k": "sk", "log(m)": DATA.sm})
    slopes, changes = res.elasticities(["k", "m"]), step(np.log(DATA[["k", "m"]]))[0]
    weights = step(slopes.div(slopes.sum(axis=1), axis=0))[1]
    wanted = {
        "periods": step(DATA.year)[0],
        "tfp": step(np.log(DATA.q))[0] - (weights * changes).sum(axis=1),
        "technical": step(res.elasticities(["t"])["t"])[1] * step(DATA.year)[0],
        "efficiency": -step(res.efficiency().inefficiency)[0],
        "scale": ((step(slopes)[1] - weights) * changes).sum(axis=1),
        "noise": step(res.resid + res.efficiency().inefficiency)[0],
        "other": 0,
        "allocative": ((weights - step(DATA[["sk", "sm"]])[1].to_numpy()) * changes).sum(axis=1),
    }
    pd.testing.assert_frame_equal(pd.DataFrame(found.table), pd.DataFrame(wanted), atol=1e-6, check_dtype=False)
    rows = found.table.groupby(DATA.year).sum()
    same(found.by_period(cumulative=True)["tfp"], (rows["tfp"] / rows["periods"]).cumsum())
    assert "allocative" in str(found) and len(found.plot().lines) == 7


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("log(q / k) ~ log(k) + log(m / k) | firm + year", None),
        ("log10(q) ~ log(k) + log10(m) + C(year) | firm", None),
        ("I(y + 0.03 * year - 60) ~ lk + lm | firm + year", ["lk", "lm"]),
    ],
)
def test_two_ways_to_write_one_model(formula, terms):
    data, file = DATA.assign(y=np.log(DATA.q)), io.BytesIO()
    fit(formula.replace("I(y + 0.03 * year - 60)", "y"), data, time="year").save(file)
    wanted = fit("log(q) ~ log(k) + log(m) | firm + year", data, time="year").productivity()
    same(load(file).productivity(terms).table, wanted.table, atol=1e-7)
    assert wanted.by_period()["technical"].mean() == pytest.approx(0.03, abs=0.02) and "one level" in str(wanted)


def test_costs_do_not_depend_on_the_numeraire():
    tables = [
        fit(f"log(cost / {b}) ~ translog(log(k), log({a} / {b}), t) | firm", DATA, time="year", cost=True)
        .productivity(["k"], shares={"z": "sk", "w": "sm"})
        .table
        for a, b in ("zw", "wz")
    ]
    same(*tables, atol=1e-6)
    assert tables[0]["other"].abs().max() < 1e-6 and tables[0]["technical"].mean() < 0


def test_other_regressors_and_a_given_efficiency():
    res = RandomEffects.from_formula("log(q) ~ log(k) + log(m) + w | firm + year", DATA, time="year").fit()
    same(res.productivity().table["other"], res.params["w"] * step(DATA.w)[0], atol=1e-7)
    with pytest.raises(PanelFrontierError, match="of this fit"):
        res.productivity(efficiency=fit(TRANSLOG, DATA).efficiency("bayes"))


@pytest.mark.parametrize(
    ("formula", "time", "options", "words"),
    [
        (TRANSLOG, None, {}, "time variable"),
        ("I(1000 * q) ~ log(k) | firm", "year", {}, "not growth rates"),
        ("log(q) ~ log(k) | firm[t]", "year", {}, "trends"),
        (TRANSLOG, "year", {"shares": {"k": "sk", "m": "sk"}}, "add up to 1"),
        (TRANSLOG, "year", {"shares": {"k": "sk"}}, "lacks log"),
        (TRANSLOG, "year", {"trend": "time"}, "not known"),
    ],
)
def test_refusals(formula, time, options, words):
    with pytest.raises((PanelFrontierError, DataError), match=words):
        fit(formula, DATA, time=time).productivity(**options)


def test_elasticities_by_a_trend_and_by_columns_in_logs():
    logs, columns = (
        fit(f"log(q) ~ translog({inputs}, year) | firm", DATA, cov_type="clustered")
        for inputs in ("log(k), log(m)", "lk, lm")
    )
    same(columns.mean_elasticities(["lk", "lm", "year"]), logs.mean_elasticities(["k", "m", "year"]), 1e-4, 1e-6)
    kinked = fit("log(q) ~ log(k) + t + I(t * (t > 2)) | firm", DATA)
    same(kinked.elasticities(["t"])["t"], kinked.params["t"] + kinked.params.iloc[-1] * (DATA.t >= 2), 1e-6)


def test_a_trend_is_never_an_input():
    res = fit("log(q) ~ log(k) + log(m) + log(t + 1) | firm", DATA, time="year")
    same(res.returns_to_scale().estimate, res.params.iloc[:2].sum(), 1e-6)
    same(res.productivity().table["technical"], res.params.iloc[-1] * step(np.log(DATA.t + 1))[0])
    with pytest.raises(PanelFrontierError, match="t counts time"):
        fit(TRANSLOG, DATA, time="year").productivity(["k", "m", "t"])
