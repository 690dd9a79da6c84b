"""The speed and memory of each estimator against its own yardstick, and how they grow with the rows."""

import subprocess
import sys
import warnings
from functools import partial

import linearmodels
import numpy as np
from statsmodels.nonparametric.kernel_regression import KernelReg
from timing import TERMS, describe_machine, in_turns, large_panel, peak_bytes, seconds, show

import panelfrontier as pfr
from panelfrontier.numerics import smoother

WITHIN = f"y ~ {TERMS} | firm"
CORRELATED = "y ~ x1 + x2 + x3 + endog(x4 + x5 + w) | firm"
ESTIMATORS = {
    "PanelOLS": (pfr.PanelOLS, WITHIN, {}),
    "PanelOLS, two-way": (pfr.PanelOLS, f"{WITHIN} + year", {}),
    "PanelOLS, 2SLS": (pfr.PanelOLS, "y ~ x1 + x2 + [I(x3 + x4) ~ x3 + x5] | firm", {}),
    "PanelOLS, firm trends": (pfr.PanelOLS, f"{WITHIN}[year]", {}),
    "PooledOLS": (pfr.PooledOLS, WITHIN, {}),
    "BetweenOLS": (pfr.BetweenOLS, WITHIN, {}),
    "FirstDifferenceOLS": (pfr.FirstDifferenceOLS, WITHIN, {"time": "year"}),
    "RandomEffects": (pfr.RandomEffects, WITHIN, {}),
    "RandomEffects, adaptive": (pfr.RandomEffects, WITHIN, {"skedastic": "w"}),
    "HausmanTaylor": (pfr.HausmanTaylor, CORRELATED, {}),
    "HausmanTaylor, adaptive": (pfr.HausmanTaylor, CORRELATED, {"skedastic": "w"}),
    "AdaptiveLasso": (pfr.AdaptiveLasso, WITHIN, {}),
    "PartiallyLinear": (pfr.PartiallyLinear, "y ~ x1 + x2 + x3 + x4 + s(x5) | firm", {}),
    "StochasticFrontier, pooled": (pfr.StochasticFrontier, f"y ~ {TERMS}", {}),
    "StochasticFrontier, decay": (
        pfr.StochasticFrontier,
        WITHIN,
        {"time": "year", "decay": True, "distribution": "truncated-normal"},
    ),
}


def fitted(name, data):
    model, formula, options = ESTIMATORS[name]
    res = model.from_formula(formula, data, **options).fit()
    assert getattr(res, "converged", True) and np.isfinite(res.bse).all()
    return res


def linearmodels_seconds(data, model=linearmodels.PanelOLS, formula=f"y ~ {TERMS} + EntityEffects"):
    indexed = data.set_index(["firm", "year"])
    return seconds(lambda: model.from_formula(formula, indexed).fit().std_errors)


def growth(large):
    small, rows, measured = large_panel(100_000), [], {}
    for name in ESTIMATORS:
        jobs = [partial(fitted, name, data) for data in (small, large)]
        (short, long), (low, high) = in_turns(jobs, 2), map(peak_bytes, jobs)
        measured[name] = long, high
        missed = "missed" if max(long / short, high / low) > 15 else ""
        rows.append([name, f"{long:.2f}", f"{high / 1e6:.0f}", f"{long / short:.1f}", f"{high / low:.1f}", missed])
    header = ["Estimator", "Seconds", "Peak MB", "Time x", "Memory x", ""]
    show("At 1,000,000 rows, and as a multiple of 100,000 rows (target: at most 15)", header, rows)
    return measured


def efficiency_costs(large):
    """Each method starts from a new fit, so it pays for the firm effects too."""
    calls = [("kernel", {"bandwidth": rule}) for rule in ("difference", "plugin", "cv", "aic")]
    for shape, data in (("", large), (", unbalanced", large.sample(frac=0.9, random_state=0).sort_index())):
        yardstick = seconds(partial(fitted, "PanelOLS", data), 9)

        def cost(method, options, data=data):
            fits = [fitted("PanelOLS", data) for _ in range(5)]
            return seconds(lambda: fits.pop().efficiency(method, **options))

        yield (
            f"kernel, slowest rule{shape}, over the within fit",
            max(cost(*call) for call in calls) / yardstick,
            "<=",
            3,
        )
        for method in ("moments", "lasso"):
            yield f"{method}{shape}, over the within fit", cost(method, {}) / yardstick, "<=", 3


def bootstrap_gain():
    data = large_panel(1026, 6)
    res, indexed = fitted("PanelOLS", data), data.set_index(["firm", "year"])
    exog = indexed[TERMS.split(" + ")]
    refit = seconds(lambda: linearmodels.PanelOLS(indexed.y, exog, entity_effects=True).fit().std_errors, 20)
    return 999 * refit / seconds(lambda: res.bootstrap(999).pvalues, 20)


def smoother_gain():
    data = large_panel(10_000)
    points, values, how = data[["x1"]].to_numpy(), data.y.to_numpy(), smoother.Smoothing(None, "gaussian")
    widths = how.starting_widths(points)
    ours, theirs = (
        lambda: smoother.Smoother(how, points, widths)(values),
        lambda: KernelReg(values, points, "c", "lc", bw=widths).fit()[0],
    )
    np.testing.assert_allclose(ours(), theirs(), atol=1e-3)
    return seconds(theirs) / seconds(ours)


def binning_errors():
    rng, rows = np.random.default_rng(0), []
    for kernel, variables in [("gaussian", 1), ("gaussian", 2), ("epanechnikov", 2), ("epanechnikov", 3)]:
        points = rng.normal(size=(smoother.EXACT_POINTS + 1, variables))
        values, errors = np.sin(points.sum(axis=1)) + rng.normal(0, 0.3, len(points)), []
        for degree in (0, 1):
            how = smoother.Smoothing(None, kernel, degree)
            widths, weights = how.starting_widths(points), np.append(np.ones(len(points) - 1), 1e-12)
            binned = smoother.Smoother(how, points, widths, weights)(values)[:-1]
            gap = np.abs(binned - smoother.Smoother(how, points[:-1], widths)(values[:-1])) / values.std()
            errors += [f"{np.sqrt(np.mean(gap**2)):.0e}", f"{gap.max():.0e}"]
        rows.append([f"{kernel}, {variables}", *errors])
    header = ["Kernel, variables", "Degree 0, RMS", "largest", "Degree 1, RMS", "largest"]
    show("Error of binning at 5,000 normal points, in standard deviations of y", header, rows)


def import_costs():
    lines = ["import linearmodels", "import panelfrontier", "from panelfrontier import PanelOLS"]
    theirs, *ours = in_turns([partial(subprocess.run, [sys.executable, "-c", line], check=True) for line in lines], 5)
    for line, time in zip(lines[1:], ours, strict=True):
        yield f"{line}, over {lines[0]}", time / theirs, "<=", 1


def main() -> None:
    warnings.simplefilter("ignore")
    describe_machine("linearmodels", "statsmodels")
    large, medium = large_panel(1_000_000), large_panel(20_000)
    measured = growth(large)
    random = linearmodels_seconds(large, linearmodels.RandomEffects, f"y ~ 1 + {TERMS}")
    decay = seconds(partial(fitted, "StochasticFrontier, decay", medium)) / linearmodels_seconds(medium)
    targets = [
        ("Peak memory of the within fit, over its 7 columns", measured["PanelOLS"][1] / 56e6, "<=", 4),
        *efficiency_costs(large),
        (
            "bayes with 100,000 firms, over linearmodels' within",
            seconds(partial(fitted("PanelOLS", large).efficiency, "bayes")) / linearmodels_seconds(large),
            "<=",
            2,
        ),
        ("999 residual draws, times as fast as linearmodels' refits", bootstrap_gain(), ">=", 500),
        (
            "PartiallyLinear, over linearmodels' within",
            measured["PartiallyLinear"][0] / linearmodels_seconds(large),
            "<=",
            5,
        ),
        ("PartiallyLinear, peak GB", measured["PartiallyLinear"][1] / 1e9, "<=", 1),
        ("Smoother at 10,000 rows, times as fast as KernelReg", smoother_gain(), ">=", 100),
        *(
            (f"{name}, over linearmodels' RandomEffects", measured[name][0] / random, "<=", 1)
            for name in ESTIMATORS
            if "Hausman" in name
        ),
        ("Battese-Coelli 1992 on 20,000 rows, over linearmodels' within", decay, "<=", 5),
        *import_costs(),
    ]
    rows = [
        [name, f"{value:,.2f}", f"{side} {target}", "missed" * bool(value > target if side == "<=" else value < target)]
        for name, value, side, target in targets
    ]
    show("Against each yardstick", ["Measure", "Found", "Target", ""], rows)
    binning_errors()
    huge = partial(fitted, "PanelOLS", large_panel(10_000_000))
    print(f"\nWithin on 10,000,000 rows: {seconds(huge):.2f} s, peak {peak_bytes(huge) / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
