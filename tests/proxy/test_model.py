"""The measures of a proxy estimate, and the errors for models that it cannot fit."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from support import same

import panelfrontier as pfr

DATA = pfr.datasets.simulate_plants("errors", firms=400, periods=5).assign(
    L=lambda d: np.exp(d.l), K=lambda d: np.exp(d.k), share=lambda d: np.exp(d.l - d.y), kind=lambda d: d.firm % 3
)
OPTIONS = {"time": "year", "state": "k", "proxy": "m", "method": "lp"}


def fit(formula="y ~ l + k | firm", data=DATA, **options):
    return pfr.fit(formula, data, **OPTIONS | options)


RES = fit()


def test_output_is_the_function_plus_productivity_plus_noise():
    same(RES.predict(), DATA[["l", "k"]] @ RES.params)
    same(RES.predict() + RES.tfp() + RES.resid, DATA.y)
    same(RES.tfp(noise=True), RES.tfp() + RES.resid)


@pytest.mark.parametrize("noise", [False, True])
def test_the_decomposition_of_olley_and_pakes(noise):
    table = RES.aggregate_tfp("exp(y)", noise)
    shares = np.exp(DATA.y) / np.exp(DATA.y).groupby(DATA.year).transform("sum")
    frame = pd.DataFrame({"share": shares, "tfp": RES.tfp(noise)})
    deviations = frame - frame.groupby(DATA.year).transform("mean")
    same(table["covariance"], deviations.prod(axis=1).groupby(DATA.year).sum())
    same(table["aggregate"], frame.prod(axis=1).groupby(DATA.year).sum())
    same(RES.aggregate_tfp(np.exp(DATA.y).iloc[::-1], noise), table)


def test_markups_use_each_observations_elasticity():
    res = fit("y ~ translog(l, k) | firm")
    elasticity = res.params["l"] + res.params["I(0.5 * l^2)"] * DATA.l + res.params["l:k"] * DATA.k
    same(res.markups("l", "share", correct=False), elasticity / DATA.share, 1e-6)
    same(res.markups("l", "exp(l - y)"), elasticity / DATA.share / np.exp(res.resid), 1e-6)
    in_base_10 = fit("log10(exp(y)) ~ translog(log10(L), log10(K)) | firm", state="log10(K)")
    same(in_base_10.markups("L", DATA.share), res.markups("l", "share"), 1e-5)


def test_bad_shares_and_weights():
    res = fit(data=DATA.assign(gappy=DATA.share.where(DATA.index != 3)))
    with pytest.warns(pfr.DataWarning, match="missing in 1 observation"):
        assert res.markups("l", "2 * gappy").isna().tolist() == (DATA.index == 3).tolist()
    with pytest.warns(pfr.DataWarning, match="leave out"):
        same(res.aggregate_tfp("gappy").loc[3, "mean"], res.tfp().drop(3)[DATA.year == 3].mean())
    for call, message in [
        (lambda: res.markups("k", "share"), "k is a state variable"),
        (lambda: res.markups("m", "share"), "m is not an input"),
        (lambda: res.markups("l", "share - 1"), "must be positive"),
        (lambda: res.aggregate_tfp("l"), "levels and not in logs"),
        (lambda: res.aggregate_tfp("exp(sales)"), "sales"),
    ]:
        with pytest.raises(pfr.PanelFrontierError, match=message):
            call()


def test_a_saved_result_takes_shares_as_a_series():
    file = io.BytesIO()
    RES.save(file)
    same(pfr.load(file).markups("l", DATA.share), RES.markups("l", "share"))
    with pytest.raises(pfr.DataError, match="Pass it as a Series"):
        pfr.load(file).aggregate_tfp("exp(y)")


@pytest.mark.parametrize(
    "formula, state",
    [("y ~ l + k | firm", "k"), ("y ~ log(L) + k | firm", "k"), ("y ~ log(L) + log(K) | firm", "log(K)")],
)
def test_every_input_counts_whether_or_not_it_is_inside_log(formula, state):
    res = fit(formula, state=state)
    scale = res.returns_to_scale()
    same([scale.estimate, scale.std_error], [RES.params.sum(), np.sqrt(RES.cov.sum().sum())], 1e-6)
    same(res.elasticities().mean(), RES.params, 1e-6)


@pytest.mark.filterwarnings(r"ignore:(?s).*\[negative-elasticities\]")
def test_an_age_is_a_state_but_no_part_of_the_returns_to_scale():
    res = fit("y ~ l + k + age | firm", DATA.assign(age=DATA.year + DATA.firm % 20), state="k + age")
    same(res.returns_to_scale().estimate, res.params[["l", "k"]].sum(), 1e-6)


def test_other_ways_to_give_the_panel_and_the_variables():
    for res in [
        pfr.fit("y ~ l + k", DATA.set_index(["firm", "year"]), **OPTIONS | {"time": None}),
        fit("y ~ 1 + l + k", entity="firm", method="op", proxy=DATA.m, cov_type="clustered", clusters="firm"),
        fit("y ~ l + `my k` | firm", DATA.rename(columns={"k": "my k"}), state="my k"),
        fit(data=DATA.assign(year=pd.to_datetime((2000 + DATA.year).astype(str), format="%Y"))),
    ]:
        same([res.params, res.bse], [RES.params, RES.bse])


def test_acf_can_do_without_free_inputs():
    res = fit("y ~ k | firm", DATA.assign(y=DATA.y - 0.6 * DATA.l), method="acf")
    assert abs(res.params["k"] - 0.4) < 3 * res.bse["k"] and res.solutions["response"].isna().all()
    assert "Response" not in str(res)


def test_the_bootstrap_repeats_both_stages():
    res = fit(data=pfr.datasets.simulate_plants(firms=300), method="acf")
    same(res.bootstrap(60).bse, res.bse, rtol=0.3)


def test_inputs_in_levels_get_a_warning():
    with pytest.warns(pfr.DataWarning, match=r"Write log\(big\)"):
        pfr.ProductionFunction.from_formula("y ~ big + k | firm", DATA.assign(big=100 * DATA.L), **OPTIONS)


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("y ~ l + k + m | firm", {}, "gross output"),
        ("y ~ l + k + log(exp(m)) | firm", {}, "gross output"),
        ("y ~ l + k | firm", {"proxy": DATA.k * 2}, "exact linear function of k"),
        ("y ~ l + k | firm", {"proxy": DATA.y.rename("sales") - DATA.l}, "exactly"),
        ("y ~ l + k | firm", {"proxy": DATA.l.rename("copy")}, "l is collinear"),
        ("y ~ l + k | firm + year", {"proxy": DATA.year**0.5}, "period effects absorb"),
        ("y ~ l + k | firm", {"exit": True}, "No firm exits"),
        ("y ~ l + k | firm", {"degree": 70}, "lower degree="),
    ],
)
@pytest.mark.filterwarnings(r"ignore:(?s).*\[censored-proxy\]")
def test_models_that_are_not_identified(formula, options, message):
    with pytest.raises(pfr.IdentificationError, match=message):
        fit(formula, **options)


def test_gaps_are_never_bridged():
    with pytest.raises(pfr.IdentificationError, match="consecutive"):
        fit(data=DATA[(DATA.firm + DATA.year) % 2 == 0])


def test_a_probit_that_predicts_exit_perfectly_raises_an_error():
    lowest = DATA[DATA.year == 3].m.idxmin()
    with pytest.raises(pfr.IdentificationError, match="probit of survival"):
        fit(data=DATA.drop(lowest + 1).assign(m=lambda d: d.m - 5 * (d.index == lowest)), exit=True)


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("y ~ l | firm", {}, "state k is not an input"),
        ("y ~ l + log(K) | firm", {"state": "K"}, r"Did you mean 'log\(K\)'"),
        ("y ~ l * k | firm", {}, "product l:k"),
        ("y ~ l + k + I(l^2) | firm", {}, "computed from another input"),
        ("y ~ translog(l, k) + i | firm", {}, "only in part a translog"),
        ("y ~ translog(l, k) - l:k | firm", {}, "only in part a translog"),
        ("y ~ translog(l, k) | firm", {"degree": 1}, "degree=2"),
        ("y ~ l + k + C(kind) | firm", {}, "not one numeric variable"),
        ("y ~ l + k | firm + kind", {}, "only the firm and the time"),
        ("y ~ k + [l ~ wage] | firm", {}, "instruments"),
        ("y ~ k + s(l) | firm", {}, r"s\("),
        ("y ~ log(K / L) + log(L) | firm", {"state": "log(K / L)"}, "shares a variable with another input"),
        ("I(y - l) ~ l + k | firm", {}, "shares a variable with I"),
        ("y ~ l + k", {}, "needs the firm"),
        ("y ~ l + k | firm", {"time": None}, "time variable"),
        ("y ~ l + k | firm", {"state": None}, "Name both"),
        ("y ~ l + k | firm", {"proxy": "m:i"}, "no products"),
        ("y ~ l + k | firm", {"cost": True}, "cost=True"),
        ("y ~ l + k | firm", {"weights": "L"}, "weights"),
        ("y ~ l + k | firm", {"returns": "constant"}, "returns="),
        ("y ~ l + k | firm", {"monotone": True}, "monotone="),
        ("y ~ l + k | firm", {"method": "acf", "exit": True}, "method='op'"),
        ("y ~ l + k | firm", {"method": "levpet"}, "Did you mean 'lp'"),
        ("y ~ l + k | firm", {"poly": 2}, "degree=2"),
        ("y ~ l + k | firm", {"markov_degree": 0}, "whole number"),
        ("y ~ l + k | firm", {"cov_type": "unadjusted"}, "always clustered"),
        ("y ~ l + k | firm", {"clusters": "kind"}, "always clustered"),
        ("y ~ l + k | firm", {"df_correction": "stata"}, "always clustered"),
    ],
)
def test_what_the_model_cannot_use(formula, options, message):
    with pytest.raises(pfr.PanelFrontierError, match=message):
        fit(formula, **options)


def test_the_statistics_of_regressions_point_to_tfp():
    for name in ("efficiency", "productivity", "hausman", "get_prediction", "rsquared", "variance_decomposition"):
        with pytest.raises(pfr.PanelFrontierError, match=r"tfp\(\)"):
            getattr(RES, name)()


def test_a_control_may_have_a_negative_coefficient_and_is_no_input():
    plants = pfr.datasets.simulate_plants(firms=600)
    plants = plants.assign(public=plants.firm % 2, age=plants.year + plants.firm % 7 + 1)
    plants["y"] -= 0.3 * plants.public + 0.1 * np.log(plants.age)
    res = fit("y ~ l + k + public + log(age) | firm", plants, state="k + public + log(age)", method="acf", degree=2)
    assert not res.diagnostics and (np.abs(res.params - [0.6, 0.4, -0.3, -0.1]) < 4 * res.bse).all()
    assert list(res.elasticities()) == ["l", "k"] and "inputs: public, log(age)." in str(res.summary())
    same(res.returns_to_scale().estimate, res.params[["l", "k"]].sum())


@pytest.mark.parametrize(
    ("labour", "capital"), [("scale(l)", "scale(k)"), ("I(l / 2)", "k"), ("scale(log(L))", "log10(K)")]
)
def test_rescaling_a_term_leaves_elasticities_and_markups_unchanged(labour, capital):
    res = fit(f"y ~ {labour} + {capital} | firm", state=capital)
    same(res.elasticities().mean().to_numpy(), RES.params.to_numpy(), 1e-6)
    same(res.markups(labour, "share"), RES.markups("l", "share"), 1e-6)


@pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")
def test_data_that_are_probably_not_what_the_model_needs():
    skewed = np.exp(3 * DATA.k)
    stray = DATA.iloc[:1].assign(year=5)
    for code, data, options in [
        ("not-in-logs", DATA.assign(k=skewed / skewed.max()), {}),
        ("censored-proxy", DATA.assign(m=DATA.m.clip(DATA.m.quantile(0.2))), {}),
        ("mass-exit", pd.concat([DATA, stray], ignore_index=True), {"exit": True}),
    ]:
        with pytest.warns(pfr.DataWarning, match=code):
            pfr.ProductionFunction.from_formula("y ~ l + k | firm", data, **OPTIONS | options)
    with pytest.warns(pfr.EstimationWarning, match="only 400 of the 1,600 observations.*few-lags"):
        fit(data=DATA.assign(year=DATA.year.map({0: 1990, 1: 1991, 2: 1995, 3: 1998, 4: 2003})))


def test_weights_in_logs_and_shares_in_percent_raise_errors():
    with pytest.raises(pfr.DataError, match="which is a log"):
        fit(data=DATA.assign(y=DATA.y + 20)).aggregate_tfp("y")
    with pytest.raises(pfr.DataError, match="not a percentage"):
        RES.markups("l", "100 * share")


@pytest.mark.parametrize("formula", ["y ~ l + k | year", "y ~ l + k + TimeEffects | firm"])
def test_other_ways_to_ask_for_period_effects_get_the_right_one(formula):
    with pytest.raises(pfr.FormulaError, match=r"\| firm \+ year"):
        fit(formula, DATA.set_index(["firm", "year"]), time=None)


def test_a_named_control_does_not_decide_which_root_is_preferred():
    plants = pfr.datasets.simulate_plants()
    exports = np.random.default_rng(0).normal(size=(1000, 10)).cumsum(axis=1).ravel()
    plants = plants.assign(exports=exports, y=plants.y - 0.05 * exports)
    options = {"formula": "y ~ l + k + exports | firm", "data": plants, "method": "acf", "degree": 2}
    res = fit(**options, controls="exports")
    assert not res.diagnostics and (np.abs(res.params - [0.6, 0.4, -0.05]) < 4 * res.bse).all()
    same(res.returns_to_scale().estimate, res.params[["l", "k"]].sum())
    with pytest.warns(pfr.EstimationWarning) as caught:
        fit(**options)
    assert any("name it in controls=" in str(warning.message) for warning in caught)


def test_an_age_may_come_with_its_square():
    data = DATA.assign(age=DATA.year + DATA.firm % 9)
    res = fit("y ~ l + k + age + I(age**2) | firm", data, state="k + age + I(age**2)")
    assert (np.abs(res.params - [0.6, 0.4, 0, 0]) < 4 * res.bse).all() and list(res.elasticities()) == ["l", "k"]


def test_stored_products_and_ratios_to_an_input_are_caught():
    with pytest.raises(pfr.FormulaError, match="lk holds a square or a product"):
        fit("y ~ l + k + lk | firm", DATA.assign(lk=(DATA.l * DATA.k).round(5)))
    data = DATA.assign(Y=np.exp(DATA.y), P=1 + DATA.year / 10)
    with pytest.warns(pfr.DataWarning, match="both divided by L"):
        fit("log(Y / L) ~ log(K / L) | firm", data, state="log(K / L)")
    assert not fit("log(Y / P) ~ l + log(K / P) | firm + year", data, state="log(K / P)").diagnostics


def test_a_control_that_raises_the_proxy_needs_to_be_a_state():
    plants = pfr.datasets.simulate_plants("errors").assign(public=lambda d: d.firm % 2)
    plants = plants.assign(y=plants.y + 0.3 * plants.public, m=plants.productivity + 0.3 * plants.public + plants.k / 2)
    res = fit("y ~ l + k + public | firm", plants)
    same(res.params, fit("y ~ l + k + public | firm", plants, state="k + public").params)
    assert (np.abs(res.params - [0.6, 0.4, 0.3]) < 4 * res.bse).all()
    with pytest.warns(pfr.EstimationWarning, match="depends on exports.*free-control"):
        fit("y ~ l + k + exports | firm", DATA.assign(exports=(DATA.firm + DATA.year) % 2))


def test_the_summary_counts_the_exits():
    plants = pfr.datasets.simulate_plants("exit", firms=400)
    exits = (plants.groupby("firm").year.max() < plants.year.max()).sum()
    assert re.search(rf"Exits in the probit +{exits}\b", str(fit(data=plants, proxy="i", exit=True).summary()))
