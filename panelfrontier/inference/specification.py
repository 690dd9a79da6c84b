"""Tests of specification: Breusch-Pagan, the F test of the effects, overidentification and Pesaran's CD."""

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.errors import PanelFrontierError, warn
from panelfrontier.inference.covariance import Covariance
from panelfrontier.inference.findings import Instrumented
from panelfrontier.inference.firm_effects import included_effects
from panelfrontier.inference.fit import Fit, kept
from panelfrontier.inference.goodness import transformed_residuals
from panelfrontier.inference.hypothesis import HypothesisTest, wald
from panelfrontier.inference.instruments import overidentification
from panelfrontier.inference.regression import estimate_regression
from panelfrontier.inference.transforms import exogenous, identified_within, levels, with_instruments, within
from panelfrontier.numerics.correlations import correlation_sums
from panelfrontier.numerics.groups import Array, Groups, scale_rows
from panelfrontier.numerics.least_squares import LeastSquares, vanished


def _pooled_residuals(design: Design) -> Array:
    if design.effects:
        x = design.absorber.residualize(design.x)
        y, x = design.absorber.residualize(design.y), x[:, ~vanished(x, design.x)]
        return LeastSquares(scale_rows(x, design.root_weights)).residuals(scale_rows(y, design.root_weights))
    pooled = levels(design.with_intercept())
    return LeastSquares(pooled.x).residuals(pooled.y)


def breusch_pagan(fit: Fit) -> HypothesisTest:
    if fit.recipe.smooth or "instruments" in fit.design.blocks:
        raise PanelFrontierError("The Breusch-Pagan test needs pooled least squares: no s() and no instruments.")
    fit.require_no_sampling_weights("The Breusch-Pagan test")
    design = fit.design
    name, firms = "Breusch-Pagan test", design.firms.groups
    if firms.size == design.nobs:
        return HypothesisTest.not_applicable(name, "every firm is seen once.")
    residuals = _pooled_residuals(design.with_effects(False, further=True))
    ratio = (firms.sums(residuals) ** 2).sum() / (residuals @ residuals)
    statistic = design.nobs**2 / (2 * (firms.counts @ firms.counts - design.nobs)) * (ratio - 1) ** 2
    return HypothesisTest(name, "the firm effects have no variance", float(statistic), 1)


@kept("f_pooled")
def f_pooled(fit: Fit) -> HypothesisTest:
    """Compare the within fit with pooled least squares."""
    design, estimate = fit.design, fit.estimate
    name, pooled = "F test of the effects", design.with_effects(False, further=False)
    if not design.effects:
        return HypothesisTest.not_applicable(name, "the model has no effects.")
    if "instruments" in design.blocks or "smooth" in design.blocks:
        return HypothesisTest.not_applicable(name, "it holds for linear least squares only.")
    if fit.has_sampling_weights:
        return HypothesisTest.not_applicable(name, "it is not valid with sampling weights.")
    if not estimate.is_least_squares:
        design = identified_within(design)
        estimate = estimate_regression(within(design), design, Covariance())
    restricted, ssr = _pooled_residuals(pooled), estimate.residuals @ estimate.residuals
    df = round(estimate.df_model) - pooled.with_intercept().x.shape[1]
    if df <= 0 or not ssr:
        return HypothesisTest.not_applicable(name, "the effects or the residuals have no degrees of freedom.")
    statistic = (restricted @ restricted - ssr) / df / (ssr / estimate.df_resid)
    return HypothesisTest(name, "the effects are all equal", float(statistic), df, round(estimate.df_resid))


def instruments_of(fit: Fit) -> Instrumented:
    if not fit.estimate.instrumented:
        raise PanelFrontierError(
            "This model instruments nothing. Write [p ~ z] in PanelOLS, RandomEffects or StochasticFrontier, or "
            "endog(...) in HausmanTaylor."
        )
    return fit.estimate.instrumented


@kept("robust first stage")
def robust_first_stage(fit: Fit) -> Array:
    """The F statistic of the excluded instruments for each endogenous regressor, with the fit's covariance."""
    classical = instruments_of(fit).strength["f_stat"]
    if fit.covariance.kind == "unadjusted":
        return classical
    design = fit.design.without_constant() if included_effects(fit) else fit.design
    if fit.estimate.maximum:
        regression = with_instruments(levels(design), design, design.blocks["instruments"].values)
    else:
        regression = fit.estimator.regression(design)
    assert regression.instruments is not None
    basis, given = regression.instruments(), exogenous(design)
    # Turned so that the last columns span what the instruments add to the exogenous regressors.
    turned = basis @ np.linalg.qr(basis.T @ regression.x[:, given], mode="complete")[0]
    solver, at, found = LeastSquares(turned), slice(given.sum(), None), []
    for column in regression.x[:, ~given].T:
        cov = fit.covariance.matrix(solver, solver.residuals(column), design, regression.absorbed, None)
        test = wald("First stage", "no strength", solver.solve(column)[at], cov[at, at])
        found.append(test.statistic / test.df if test.df == len(cov) - given.sum() else np.nan)
    return np.array(found)


def first_stage_table(fit: Fit) -> dict[str, Array]:
    strength = instruments_of(fit).strength
    try:
        robust = robust_first_stage(fit)
    except PanelFrontierError:
        # A file from before this column, saved without its rows.
        return strength
    if np.isnan(robust).any():
        warn("robust_f_stat is NaN, since there are too few clusters or periods for so many instruments.")
    return strength | {"robust_f_stat": robust}


def spare_instruments(fit: Fit) -> HypothesisTest:
    instruments_of(fit)
    design = fit.design
    # Beside absorbed effects the intercept's own moment has no variance.
    design = design.without_constant() if included_effects(fit) else design
    regression = fit.estimator.regression(design)
    assert regression.instruments is not None
    return overidentification(
        regression.y, regression.x, regression.instruments(), fit.estimate.residuals,
        design.nobs - regression.absorbed, design, fit.covariance,
    )  # fmt: skip


def pesaran_cd(fit: Fit) -> HypothesisTest:
    if fit.estimator.observations == "firms":
        return HypothesisTest.not_applicable("Pesaran CD test", "firm means have no residuals over time.")
    design, rows = fit.design, fit.estimate.rows
    firms, periods = design.firms.groups, design.times("Pesaran's test").labels.groups
    for labels in design.further:
        cells = labels.groups.crossed(periods)
        spans_time = np.bincount(labels.codes[cells.first_rows]).min() == periods.size
        if not spans_time and not firms.nested_in(labels.groups):
            reason = f"the effects of {labels.name} make the residuals of a period negatively correlated."
            return HypothesisTest.not_applicable("Pesaran CD test", reason)
    return _cross_section_dependence(transformed_residuals(fit), firms.take(rows), periods.take(rows))


def _cross_section_dependence(residuals: Array, firms: Groups, periods: Groups) -> HypothesisTest:
    """Pesaran's (2004) test of cross-sectional dependence. Unbalanced pairs use their common periods."""
    name = "Pesaran CD test"
    total, pairs, variance = correlation_sums(residuals, firms, periods)
    if not pairs:
        return HypothesisTest.not_applicable(name, "no two firms share two periods.")
    note = ""
    if variance > 1.15 * pairs:
        note = (
            f"With so few periods the statistic's standard deviation is about {np.sqrt(variance / pairs):.2f}, not 1, "
            "so the test rejects a true null too often."
        )
    null = "the errors are independent across firms"
    return HypothesisTest(name, null, total / np.sqrt(pairs), 0, None, "normal", note)
