"""Coverage studies of dynamic panels, and the size of the tests that go with long panels.

coverage_tools.py explains what a study is, and measure_coverage.py runs them.
"""

import warnings
from functools import wraps

import numpy as np
import pandas as pd
from coverage_tools import covers, rejects

import panelfrontier as pfr

PERIODS = 7
SLOPE = 0.5
METHODS = ("difference", "system", "bias-corrected")
# The share of the rows that an unbalanced panel keeps. The others are dropped at random, which leaves gaps.
KEPT_SHARE = 0.9


def draw(panel, **design):
    data = pfr.datasets.simulate_dynamic(panel.firms, PERIODS, seed=panel.rng, **design)
    return data if panel.balanced else data.sample(frac=KEPT_SHARE, random_state=panel.rng)


def fits(data, regressor="x"):
    """Yield each method and its fit, unless the method has no solution in this sample."""
    for method in METHODS:
        terms = "x" if method == "bias-corrected" else regressor
        try:
            yield method, pfr.fit(f"y ~ lag(y) + {terms} | firm", data, time="year", dynamic=method)
        except pfr.IdentificationError:
            continue


def quiet(study):
    """Stop the warning about the rows that gaps lose, so that a "w" in the table marks a warning about the fit."""

    @wraps(study)
    def quiet_study(panel):
        warnings.simplefilter("ignore", pfr.DataWarning)
        yield from study(panel)

    return quiet_study


@quiet
def dynamic(panel):
    """The assumptions of all three estimators hold."""
    for method, res in fits(draw(panel)):
        intervals = res.conf_int()
        yield f"{method}: rho", covers(intervals.loc[["lag(y)"]], 0.5)
        yield f"{method}: slope", covers(intervals.loc[["x"]], SLOPE)
        yield f"{method}: long-run effect", covers(res.long_run(), 1.0)
        yield f"test of AR(2), {method}", rejects(res.serial_correlation())
        if method != "bias-corrected":
            yield f"test of Hansen, {method}", rejects(res.overidentification())


@quiet
def hard_dynamics(panel):
    """Each design is hard for at least one of the estimators. The intervals are for rho, unless the label says not."""
    for method, res in fits(draw(panel, rho=0.9)):
        yield f"rho is 0.9, {method}", covers(res.conf_int().loc[["lag(y)"]], 0.9)
    for method, res in fits(draw(panel, effect_scale=4)):
        yield f"large firm effects, {method}", covers(res.conf_int().loc[["lag(y)"]], 0.5)

    # Each firm starts from its long-run mean less twice its effect, and the gap then closes at the rate rho.
    late = draw(panel)
    late["y"] -= 2 * late.effect * 0.5**late.year
    for method, res in fits(late):
        yield f"y starts off its mean, {method}", covers(res.conf_int().loc[["lag(y)"]], 0.5)
    for method, res in fits(draw(panel, feedback=0.5), "predet(x)"):
        yield f"x is predetermined, {method}, slope", covers(res.conf_int().loc[["x"]], SLOPE)


def long_panel(y, **columns):
    firm, year = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame({"firm": firm, "year": year, "y": y.ravel()} | {k: v.ravel() for k, v in columns.items()})


def long_panels(panel):
    """Unit-root tests, panel-corrected standard errors and the test of groupwise heteroskedasticity."""
    rng = panel.rng
    options = {"entity": "firm", "time": "year"}

    def with_common_shock(periods):
        loadings = rng.uniform(0, 2, (panel.firms, 1))
        return rng.normal(size=(panel.firms, periods)) + loadings * rng.normal(size=periods)

    shocks = {"independent firms": rng.normal(size=(panel.firms, 30)), "common shock": with_common_shock(30)}
    for case, changes in shocks.items():
        walks = long_panel(changes.cumsum(axis=1))
        for method in ("cips", "ips"):
            test = pfr.unit_root("y", walks, method=method, reps=99, seed=rng, **options)
            yield f"test of a unit root, {method}, {case}", test.pvalue <= 0.05
    for periods in (5, 30):
        x = with_common_shock(periods)
        data = long_panel(SLOPE * x + with_common_shock(periods), x=x)
        res = pfr.fit("y ~ x | firm", data, cov_type="pcse", **options)
        yield f"panel-corrected, {periods} periods, slope", covers(res.conf_int(), SLOPE)
    for periods in (5, 30):
        y, x = rng.normal(size=(2, panel.firms, periods))
        test = pfr.fit("y ~ x | firm", long_panel(y, x=x)).groupwise_heteroskedasticity(reps=99, seed=rng)
        yield f"test of groupwise heteroskedasticity, {periods} periods", test.pvalue <= 0.05


STUDIES = {dynamic: 1000, hard_dynamics: 500, long_panels: {"50": 1000}}
