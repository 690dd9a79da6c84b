"""Corrected least squares and the skewness test, which both read the residuals of pooled least squares."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from support import same, small_panel

import panelfrontier as pfr

FORMULA = "y ~ np.log(k) + np.log(m)"
DATA = small_panel().assign(q=lambda data: np.exp(data.y))
RESIDUALS = smf.ols(FORMULA, DATA).fit().resid


@pytest.mark.parametrize("cost", [False, True])
def test_the_skewness_test_is_one_sided(cost):
    test = pfr.fit(FORMULA, DATA, cost=cost).skewness_test()
    statistic = stats.skew(RESIDUALS) * np.sqrt(len(DATA) / 6)
    same(test.statistic, statistic)
    same(test.pvalue, stats.norm.cdf(-statistic if cost else statistic))
    same(test.critical_values["5%"], 1.644854 if cost else -1.644854, 1e-6)
    assert f"{'upper' if cost else 'lower'} tail of N(0,1)" in str(test)


def test_the_frontier_is_shifted_to_the_best_residual():
    res = pfr.PooledOLS.from_formula(f"{FORMULA} | firm", DATA).fit()
    scores = res.efficiency("cols")
    same(scores.efficiency, np.exp(RESIDUALS - RESIDUALS.max()))
    same(scores.intercept, res.params["Intercept"] + RESIDUALS.max())
    assert scores.efficiency.max() == 1 and list(scores.efficient) == [DATA.firm[RESIDUALS.idxmax()]]
    assert "counts all noise as inefficiency" in str(scores)
    with pytest.raises(pfr.PanelFrontierError, match="Corrected least squares has no intervals"):
        scores.conf_int()


def test_a_higher_quantile_is_better_for_costs_too():
    scores = pfr.fit("log(q) ~ log(k) + log(m)", DATA, cost=True).efficiency("cols", quantile=0.75)
    same(scores.efficiency, np.exp(RESIDUALS.quantile(0.25) - RESIDUALS))
    same(scores.report()["potential"], DATA.q * (1 - scores.efficiency))
    assert "score above 1" in str(scores).replace("\n", " ")
    for quantile in (0.25, 75, "best", None):
        with pytest.raises(pfr.PanelFrontierError, match=r"between 0\.5 and 1"):
            pfr.fit(FORMULA, DATA).efficiency("cols", quantile=quantile)


@pytest.mark.parametrize(
    "formula, options, by_hand, by_hand_options",
    [
        ("log10(q) ~ log(k)", {}, "y ~ log(k)", {}),
        ("y ~ log(k)", {"time": "year", "time_effects": True}, "y ~ log(k) + C(year)", {}),
        ("log(q) ~ log(k) + log(m)", {"returns": "constant"}, "log(q / m) ~ log(k / m)", {}),
        ("output_distance(q) ~ log(q) + log(k)", {}, "log(q) ~ log(k)", {}),
        ("input_distance(k, m) ~ log(k) + log(m) + log(q)", {}, "log(k) ~ log(m / k) + log(q)", {"cost": True}),
    ],
)
def test_two_ways_to_write_the_model_agree(formula, options, by_hand, by_hand_options):
    res = pfr.fit(formula, DATA, **options)
    other = pfr.fit(by_hand, DATA, **by_hand_options)
    same(res.efficiency("cols", quantile=0.9).efficiency, other.efficiency("cols", quantile=0.9).efficiency)
    same(res.skewness_test().pvalue, other.skewness_test().pvalue)


@pytest.mark.parametrize(
    "formula, options, message",
    [
        (f"{FORMULA} | firm", {}, "has firm effects. Fit PooledOLS"),
        (FORMULA, {"weights": "w"}, "without weights"),
        ("y ~ [log(m) ~ log(z)]", {}, "without instruments"),
        ("y ~ log(k) + C(firm)", {"entity": "firm"}, "dummy for each value of firm"),
        ("y ~ 0 + log(k)", {}, "free intercept"),
        (FORMULA, {"constraints": "Intercept = 1"}, "free intercept"),
        ("y ~ log(q)", {}, "exactly"),
    ],
)
@pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")
def test_other_models_raise_an_error(formula, options, message):
    res = pfr.fit(formula, DATA, **options)
    for method in (res.skewness_test, lambda: res.efficiency("cols")):
        with pytest.raises(pfr.PanelFrontierError, match=message):
            method()


def test_the_default_method_recommends_cols_after_pooled_least_squares():
    with pytest.raises(pfr.PanelFrontierError, match=r"efficiency\('cols'\)"):
        pfr.fit(FORMULA, DATA).efficiency()


def test_a_period_alone_after_the_bar_is_not_silently_taken_as_the_firm():
    with pytest.warns(pfr.DataWarning, match=r"C\(year\).*\[firm-variable\]"):
        pfr.PooledOLS.from_formula(f"{FORMULA} | year", DATA)
    assert not pfr.PooledOLS.from_formula(f"{FORMULA} | year", DATA, entity="year").fit().diagnostics
