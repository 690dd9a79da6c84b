"""Diagnose fits that converged to an interior maximum, but whose efficiency scores may still mislead."""

import numpy as np

from panelfrontier.core.model_results import Maximum
from panelfrontier.core.regression import Estimate
from panelfrontier.design.design import Design
from panelfrontier.errors import Diagnostic
from panelfrontier.frontier.estimators.messages import wrong_skew
from panelfrontier.frontier.estimators.sampling_weights import standardised_skewness
from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.parameters import LN_SIGMA2_U, LN_SIGMA2_V, MU, SCALING, SHAPE
from panelfrontier.numerics.groups import Array

# An observation's inefficiency is negligible if E[u^2] is below this share of the mean variance of the noise.
_NEGLIGIBLE_SHARE_OF_NOISE = 0.01
# Inefficiency is confined if the share of observations in which it is not negligible is below this limit.
_CONFINED_SHARE = 0.15
# The 5% critical value of a one-sided z test of the residuals' skewness.
_CRITICAL_SKEWNESS = 1.645
# The skewness is tested only in models with at most this many error parameters: the two variances, and mu or eta. More
# determinants can explain any skewness.
_MOST_ERROR_PARAMETERS = 3
# The 5% critical value of Kodde and Palm (1986) for a likelihood ratio with two restrictions.
_CRITICAL_LIKELIHOOD_RATIO = 5.138


def diagnose_confined_inefficiency(likelihood: Likelihood, params: Array) -> list[Diagnostic]:
    """Return a diagnostic if the determinants leave inefficiency in only a few observations, which may be outliers."""
    blocks = [name for name in (MU, LN_SIGMA2_U, SCALING) if likelihood.has(name)]
    if all(likelihood.terms[name].is_intercept for name in blocks):
        return []
    with np.errstate(all="ignore"):
        mean_square = np.broadcast_to(likelihood.distribution_of_u(params).moments()[1], likelihood.units)
        mean_square = likelihood.by_observation(mean_square) * np.exp(2 * likelihood.index(SCALING, params))
    noise_variance = np.exp(likelihood.index(LN_SIGMA2_V, params)).mean()
    inefficient_count = np.count_nonzero(mean_square > _NEGLIGIBLE_SHARE_OF_NOISE * noise_variance)
    if not 0 < inefficient_count < _CONFINED_SHARE * len(mean_square):
        return []
    message = (
        f"The determinants confine inefficiency to {inefficient_count:,} of the {len(mean_square):,} observations, and "
        "all the others have an efficiency of almost 1. Those few may be outliers, or the frontier may fit them badly. "
        "Try a more flexible frontier, or the log of a skewed determinant."
    )
    return [Diagnostic("confined-inefficiency", message)]


def diagnose_wrong_skew(design: Design, likelihood: Likelihood, estimate: Estimate) -> list[Diagnostic]:
    """Return a diagnostic if the fit converged although its residuals are skewed the wrong way.

    Either the fitted distribution of u is itself skewed to the left, as a Weibull is with a shape above 3.6, or the
    residuals have a significant skewness of the wrong sign. In a panel, the test uses each firm's mean residual. The
    test is skipped if the errors have more than three parameters, not counting the shape.
    """
    assert likelihood.distribution and estimate.maximum
    ln_shape = likelihood.index(SHAPE, estimate.params).item()
    if likelihood.distribution.skewness(ln_shape) < 0:
        consequence = (
            "The fit converged only with a shape parameter that puts most firms far from the frontier, so do not rely "
            "on the level of its scores."
        )
        return [wrong_skew("The residuals", design.spec, consequence)]

    error_parameters = len(estimate.maximum.names) - design.x.shape[1]
    if likelihood.has(SHAPE):
        error_parameters -= 1
    if error_parameters > _MOST_ERROR_PARAMETERS:
        return []
    if likelihood.firms is None:
        subject = "The residuals"
        residuals = estimate.residuals
    else:
        subject = "The firms' mean residuals"
        residuals = likelihood.firms.means(estimate.residuals)
    if standardised_skewness(design.spec.sign * residuals, likelihood.weights) > _CRITICAL_SKEWNESS:
        return [wrong_skew(subject, design.spec)]
    return []


def diagnose_insignificant_inefficiency(design: Design, maximum: Maximum) -> list[Diagnostic]:
    """Return a diagnostic if a truncated normal with a constant mu is not significantly better than no inefficiency."""
    if not ("mu" in maximum.names and 2 * (maximum.llf - maximum.null_llf) < _CRITICAL_LIKELIHOOD_RATIO):
        return []
    # With sampling weights, inefficiency_test() is not available.
    advice = "See inefficiency_test(), and compare" if design.weights is None else "Compare"
    message = (
        "The data do not reject the hypothesis that there is no inefficiency. Under that hypothesis, the level of "
        f"efficiency in a truncated-normal model is arbitrary. {advice} with the half-normal."
    )
    return [Diagnostic("level-not-identified", message)]
