"""The panel unit-root tests against separate regressions, published critical values and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.tsa.stattools import adfuller
from support import same

import panelfrontier as pfr


def long_form(y):
    firm, year = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"firm": firm, "year": year, "y": y.ravel()})


def unit_root(data, expression="y", **options):
    return pfr.unit_root(expression, data, entity="firm", time="year", **{"reps": 19} | options)


WALKS = np.random.default_rng(0).normal(size=(10, 31)).cumsum(axis=1)
DATA = long_form(WALKS)


@pytest.mark.parametrize("lags", [0, 2])
@pytest.mark.parametrize("trend", [False, True])
def test_the_statistics_are_means_of_separate_t_ratios(lags, trend):
    shuffled = DATA.sample(frac=1, random_state=0)
    expected = [adfuller(y, lags, "ct" if trend else "c", autolag=None)[0] for y in WALKS]
    same(unit_root(shuffled, method="ips", lags=lags, trend=trend).statistic, np.mean(expected))
    mean = pd.Series(WALKS.mean(axis=0))
    common = [mean.shift(), *(mean.diff().shift(lag) for lag in range(lags + 1)), np.ones(31), *[mean.index] * trend]
    expected = []
    for y in map(pd.Series, WALKS):
        x = np.column_stack([y.shift(), *(y.diff().shift(lag + 1) for lag in range(lags)), *common])
        expected.append(sm.OLS(y.diff().to_numpy(), x, missing="drop").fit().tvalues[0])
    same(unit_root(shuffled, lags=lags, trend=trend).statistic, np.mean(expected))


def test_the_critical_values_are_those_that_pesaran_tabulates():
    # Table II(b) of Pesaran (2007), for 10 firms and 30 periods.
    test = unit_root(DATA, lags=0, reps=10_000)
    same(list(test.critical_values.values()), [-2.21, -2.33, -2.57], atol=0.03)
    same(test.dist.cdf(test.statistic), test.pvalue, atol=1e-3)
    assert "lower tail of 10,000 simulated values" in str(test) and "simulated" in test.as_latex()


def test_only_cips_allows_for_a_common_shock():
    rejections = {"cips": 0, "ips": 0}
    for seed in range(60):
        rng = np.random.default_rng(seed)
        data = long_form((rng.normal(size=(20, 30)) + 2 * rng.normal(size=30)).cumsum(axis=1))
        for method in rejections:
            rejections[method] += unit_root(data, method=method, seed=seed + 100).pvalue <= 0.05
    assert rejections["cips"] <= 7 < rejections["ips"]


def test_differences_are_stationary_and_the_seed_fixes_the_pvalue():
    assert unit_root(DATA, "diff(y)", reps=199).pvalue == 0.005
    same(unit_root(DATA, "2 * y + 1").statistic, unit_root(DATA).statistic)
    assert unit_root(DATA, seed=1) == unit_root(DATA, seed=1) != unit_root(DATA, seed=2)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA.drop(index=40), {}, "balanced panel.*1 firm: 1"),
        (DATA[DATA.year != 5], {}, "without gaps"),
        (DATA[DATA.year < 8], {}, "9 periods"),
        (DATA.assign(y=DATA.y.where(DATA.firm != 3, 7.0)), {}, "these firms: 3"),
        (long_form((WALKS - WALKS.mean(axis=0)).round(3)), {}, "period means had been removed"),
        (long_form(np.tile(WALKS[0], (5, 1))), {}, "adfuller"),
        (DATA, {"lags": -1}, "whole number"),
        (DATA, {"method": "llc"}, "'cips'"),
        (DATA, {"expression": "y ~ 1"}, "one variable"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(pfr.PanelFrontierError, match=message):
        unit_root(data, **options)
