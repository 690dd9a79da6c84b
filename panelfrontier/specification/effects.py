"""Tests for the presence of effects: the Breusch-Pagan test of random effects, and the F test of fixed effects."""

from panelfrontier.core.covariance import Covariance
from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.core.regression import estimate_regression
from panelfrontier.core.remedies import USE_DYNAMIC_TESTS
from panelfrontier.design.design import Design
from panelfrontier.errors import PanelFrontierError
from panelfrontier.linear.within import identified_within, untransformed_regression, within_regression
from panelfrontier.numerics.groups import Array, scale_rows
from panelfrontier.numerics.least_squares import LeastSquares, is_rounding_error


def _restricted_residuals(design: Design) -> Array:
    """Return the weighted least-squares residuals of a design, with an intercept or with the effects that it keeps."""
    if not design.effects:
        pooled = untransformed_regression(design.with_intercept())
        return LeastSquares(pooled.x).residuals(pooled.y)
    y = design.absorber.residualize(design.y)
    x = design.absorber.residualize(design.x)
    x = x[:, ~is_rounding_error(x, design.x)]
    return LeastSquares(scale_rows(x, design.root_weights)).residuals(scale_rows(y, design.root_weights))


def breusch_pagan(fit: Fit) -> HypothesisTest:
    """Compute the Lagrange multiplier test that the firm effects have no variance (Breusch and Pagan 1980).

    With n observations, T_i of them for firm i, and residuals e from the model without firm effects, the statistic is
    n^2 / (2 (sum_i T_i^2 - n)) * (sum_i (sum_t e_it)^2 / sum e^2 - 1)^2. It is chi-square with one degree of freedom.
    """
    fit.require_regression("The Breusch-Pagan test", USE_DYNAMIC_TESTS)
    if fit.spec.smooth or "instruments" in fit.design.blocks:
        raise PanelFrontierError(
            "The Breusch-Pagan test needs pooled least squares, so the model must have no s() and no instruments."
        )
    fit.require_no_sampling_weights("The Breusch-Pagan test")
    name = "Breusch-Pagan test"
    design = fit.design.substituted
    firms = design.firms.groups
    if firms.size == design.nobs:
        return HypothesisTest.not_applicable(name, "every firm is observed only once.")
    residuals = _restricted_residuals(design.with_effects(False, other_effects=True))
    ratio = (firms.sums(residuals) ** 2).sum() / (residuals @ residuals)
    statistic = design.nobs**2 / (2 * (firms.counts @ firms.counts - design.nobs)) * (ratio - 1) ** 2
    return HypothesisTest(name, "the firm effects have no variance", float(statistic), 1)


@cached_statistic("f_pooled")
def f_pooled(fit: Fit) -> HypothesisTest:
    """Compute the F test that all the effects are equal, which compares the within fit with pooled least squares.

    The statistic is ((SSR_pooled - SSR_within) / df) / (SSR_within / df_resid), where df is the number of parameters
    that the effects add. If the fit is not by least squares, as with random effects, the within model is fitted first.
    """
    fit.require_regression("The F test of the effects", USE_DYNAMIC_TESTS)
    name = "F test of the effects"
    fit = fit.without_inequalities
    design = fit.design
    if not design.effects:
        return HypothesisTest.not_applicable(name, "the model has no effects.")
    if "instruments" in design.blocks or "smooth" in design.blocks:
        return HypothesisTest.not_applicable(name, "it is valid for linear least squares only.")
    if fit.has_sampling_weights:
        return HypothesisTest.not_applicable(name, "it is not valid with sampling weights.")

    within = fit.estimate
    if not within.is_least_squares:
        within_design = identified_within(design)
        within = estimate_regression(within_regression(within_design), within_design, Covariance())
    pooled_design = design.with_effects(False, other_effects=False)
    pooled_residuals = _restricted_residuals(pooled_design)
    pooled_ssr = pooled_residuals @ pooled_residuals
    within_ssr = within.residuals @ within.residuals
    df = round(within.df_model) - pooled_design.with_intercept().x.shape[1]
    if df <= 0 or not within_ssr:
        return HypothesisTest.not_applicable(name, "the effects or the residuals have no degrees of freedom.")
    statistic = (pooled_ssr - within_ssr) / df / (within_ssr / within.df_resid)
    return HypothesisTest(name, "the effects are all equal", float(statistic), df, round(within.df_resid))
