"""The contrast of two estimates of the same slopes, and Hausman's statistic for it.

Let b_c be the consistent estimate and b_e the efficient one, with covariances V_c and V_e. Under the null hypothesis
the difference d = b_c - b_e has the covariance V_c - V_e, and d' (V_c - V_e)^+ d is chi-square with as many degrees of
freedom as that covariance has rank (Hausman 1978).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from panelfrontier.core.fit import Fit
from panelfrontier.core.hypothesis import HypothesisTest, quadratic_form
from panelfrontier.core.regression import Estimate
from panelfrontier.errors import Diagnostic
from panelfrontier.messages.issuing import warn
from panelfrontier.numerics.groups import Array
from panelfrontier.specification.hausman.options import SharedVariance

NULL_HYPOTHESIS = "the firm effects are uncorrelated with the regressors taken as exogenous"

# The smallest eigenvalue of the slopes' correlation matrix at which rounding error leaves the rank of V_c - V_e intact.
_MIN_CORRELATION_EIGENVALUE = 1e-11
# The eigenvalues of V_c - V_e are measured relative to V_c. If all are below this tolerance, the fits are the same.
_SAME_FITS_TOLERANCE = 1e-10
# An efficiency gain (see _unadjusted_test) counts as zero below the absolute tolerance, or below the relative tolerance
# times the largest gain.
_ABSOLUTE_RANK_TOLERANCE = 1e-12
_RELATIVE_RANK_TOLERANCE = 1e-9
# The rounding error of an eigenvalue is taken as this multiple of the condition number of the slopes' correlations.
_ROUNDING_ERROR = 10 * np.finfo(float).eps
# Two p-values lead to different conclusions if the smaller is below the first level, and the larger is both above the
# second level and more than this factor times the smaller.
_POSSIBLE_REJECTION = 0.1
_CLEAR_REJECTION = 0.02
_PVALUE_FACTOR = 2
_USE_SIGMAMORE = "The size of that test is closer to its nominal level. Use sigmamore=True."


class SlopeEstimates(NamedTuple):
    """One estimator's values of the slopes that are compared.

    ``covariance`` is the unadjusted covariance of ``params``, and ``error_variance`` is the error variance that it is
    proportional to. The error variance is None if it is unknown, or cannot be compared with the other estimator's.
    ``influence`` has each firm's contribution to the sampling error of ``params``, with one row for each firm. It is
    None unless the contrast is to be clustered by firm.
    """

    params: Array
    covariance: Array
    error_variance: float | None
    influence: Array | None = None


def combine_slopes(combinations: Array, estimate: Estimate, error_variance: float | None) -> SlopeEstimates:
    """Return the linear combinations R b of an estimate's slopes, with their unadjusted covariance R V R'.

    Any parameters that follow the slopes, such as the variances of a frontier, are ignored.
    """
    count = combinations.shape[1]
    params = combinations @ estimate.params[:count]
    # A frontier's intercept can have a variance of NaN, which must not spread to combinations that do not use it.
    is_used = combinations.any(axis=0)
    cov = np.where(np.outer(is_used, is_used), estimate.unadjusted_cov[:count, :count], 0)
    covariance = combinations @ cov @ combinations.T
    return SlopeEstimates(params, covariance, error_variance)


class Contrast(NamedTuple):
    """The ``consistent`` and the ``efficient`` estimate of the slopes in ``names``.

    ``covariance`` is the covariance of their difference, and ``consistent_covariance`` is V_c. ``variance_ratio`` is
    the error variance in V_c divided by that in V_e. It is 1 if the two share one error variance or if their variances
    cannot be compared, and None if the contrast is clustered by firm.
    """

    names: list[str]
    consistent: Array
    efficient: Array
    covariance: Array
    consistent_covariance: Array
    variance_ratio: float | None

    @property
    def difference(self) -> Array:
        difference: Array = self.consistent - self.efficient
        return difference

    @property
    def consistent_std_errors(self) -> Array:
        std_errors: Array = np.sqrt(np.diag(self.consistent_covariance))
        return std_errors


def build_contrast(
    names: list[str], consistent: SlopeEstimates, efficient: SlopeEstimates, shared_variance: SharedVariance = None
) -> Contrast:
    """Contrast two sets of estimates of the same slopes.

    If both have their ``influence`` by firm, the covariance of the difference is clustered by firm, and is valid even
    if neither estimator is efficient. Otherwise it is V_c - V_e. With ``shared_variance``, both covariances are first
    rescaled to the error variance of that fit.
    """
    if consistent.influence is not None and efficient.influence is not None:
        clustered = (consistent.influence - efficient.influence).T @ (consistent.influence - efficient.influence)
        return Contrast(names, consistent.params, efficient.params, clustered, consistent.covariance, None)

    consistent_covariance = consistent.covariance
    efficient_covariance = efficient.covariance
    variance_ratio = 1.0
    if consistent.error_variance is not None and efficient.error_variance is not None:
        if shared_variance is not None:
            variance = efficient.error_variance if shared_variance == "efficient" else consistent.error_variance
            consistent_covariance = consistent_covariance * variance / consistent.error_variance
            efficient_covariance = efficient_covariance * variance / efficient.error_variance
        elif efficient.error_variance > 0:
            variance_ratio = consistent.error_variance / efficient.error_variance
    covariance = consistent_covariance - efficient_covariance
    return Contrast(names, consistent.params, efficient.params, covariance, consistent_covariance, variance_ratio)


def contrast_test(contrast: Contrast, efficient: Fit, remedy: str, count_every_slope: bool = False) -> HypothesisTest:
    """Compute Hausman's statistic and its degrees of freedom. A negative statistic is returned as it is.

    ``efficient`` is the fit whose instruments, if it has any, determine the degrees of freedom. ``remedy`` is the
    advice to give if the covariance of the difference is not positive definite.

    In some combinations of the slopes, such as year dummies on a balanced panel, the two estimators cannot differ, and
    V_c - V_e is non-zero only because their error variances differ. These combinations are left out of the statistic
    and of its degrees of freedom, unless ``count_every_slope`` is true.

    That option has no effect in two cases. A clustered contrast has as many degrees of freedom as its covariance has
    rank. A contrast with Hausman-Taylor has at most as many as that model has overidentifying restrictions.
    """
    is_clustered = contrast.variance_ratio is None
    name = "Hausman test (contrast, clustered by firm)" if is_clustered else "Hausman test (contrast)"
    if not (np.isfinite(contrast.covariance).all() and (np.diag(contrast.consistent_covariance) > 0).all()):
        return HypothesisTest.not_applicable(name, "a slope has no positive variance.")

    std_errors = contrast.consistent_std_errors
    correlations = contrast.consistent_covariance / np.outer(std_errors, std_errors)
    eigenvalues, eigenvectors = np.linalg.eigh(correlations)
    if eigenvalues[0] < _MIN_CORRELATION_EIGENVALUE:
        reason = (
            "the regressors are so nearly collinear that rounding error hides the difference between the two "
            "covariances. Centre them, or use poly()."
        )
        return HypothesisTest.not_applicable(name, reason)

    rank = _hausman_taylor_rank(efficient, len(contrast.names))
    if rank == 0:
        reason = "the model is exactly identified, so its slopes equal those of the within fit."
        return HypothesisTest.not_applicable(name, reason)
    whitening = eigenvectors / np.sqrt(eigenvalues) / std_errors[:, None]
    if rank is None and not is_clustered:
        condition_number = eigenvalues[-1] / eigenvalues[0]
        is_frontier = efficient.estimate.maximum is not None
        return _unadjusted_test(name, contrast, whitening, condition_number, remedy, count_every_slope, is_frontier)

    if rank is None:
        statistic, used_eigenvalues = quadratic_form(contrast.difference, contrast.covariance, std_errors)
    else:
        # The largest eigenvalues are taken relative to V_c, so that they do not depend on how the slopes are defined.
        whitened = whitening.T @ contrast.covariance @ whitening
        statistic, used_eigenvalues = quadratic_form(
            contrast.difference @ whitening, whitened, np.ones(len(whitened)), rank
        )
    test = _chi_square_test(name, statistic, used_eigenvalues, remedy)
    instruments = efficient.estimate.instrumented
    if test._is_applicable and instruments and instruments.by_period:
        message = (
            "Most of the instruments by period are weak, which makes this test reject a true null hypothesis far too "
            "often. Use overidentification()."
        )
        warn(Diagnostic("weak-instruments", message))
    return test


def _hausman_taylor_rank(efficient: Fit, slope_count: int) -> int | None:
    """Return the rank of the contrast with a Hausman-Taylor fit, or None for any other estimator.

    Hausman-Taylor differs from the within estimator only through its overidentifying restrictions, so the rank is at
    most their number.
    """
    instruments = efficient.estimate.instrumented
    if not instruments or instruments.between_rank is None:
        return None
    return min(instruments.rank - len(efficient.names), slope_count)


def _unadjusted_test(
    name: str,
    contrast: Contrast,
    whitening: Array,
    condition_number: float,
    remedy: str,
    count_every_slope: bool,
    is_frontier: bool,
) -> HypothesisTest:
    """Test the combinations of slopes in which the two estimators can differ.

    ``whitening`` is a matrix W with W' V_c W = I. The eigenvectors q_j of W' (V_c - V_e) W, with eigenvalues l_j,
    define uncorrelated combinations of the slopes. The statistic is the sum of (q_j' W' d)^2 / l_j over the tested j.

    With r the ``variance_ratio``, the efficiency gain 1 - r (1 - l_j) is the eigenvalue that the combination would have
    if both covariances used one error variance. The estimators can differ only where that gain is not zero. A warning
    is issued if the test with ``sigmamore`` would lead to a different conclusion.
    """
    variance_ratio = contrast.variance_ratio
    assert variance_ratio is not None
    eigenvalues, eigenvectors = np.linalg.eigh(whitening.T @ contrast.covariance @ whitening)
    squared_differences = (contrast.difference @ whitening @ eigenvectors) ** 2
    gains = eigenvalues + (1 - eigenvalues) * (1 - variance_ratio)
    tolerance = max(
        _ROUNDING_ERROR * condition_number, _RELATIVE_RANK_TOLERANCE * np.abs(gains).max(), _ABSOLUTE_RANK_TOLERANCE
    )
    can_differ = np.abs(gains) > tolerance
    tested = can_differ
    if count_every_slope:
        tested = can_differ | (np.abs(eigenvalues) > _RELATIVE_RANK_TOLERANCE)

    is_definite_with_one_variance = can_differ.any() and gains[can_differ].min() > 0
    # A frontier's covariance is not proportional to its error variance, so rescaling it does not repair the test.
    if is_definite_with_one_variance and variance_ratio != 1 and not is_frontier:
        remedy = f"{remedy} Another remedy is sigmamore=True, which makes the difference positive definite.".strip()
    statistic = float((squared_differences[tested] / eigenvalues[tested]).sum())
    test = _chi_square_test(name, statistic, eigenvalues[tested], remedy)

    if test._is_applicable and is_definite_with_one_variance and not eigenvalues[tested].min() < 0:
        sigmamore_statistic = float((squared_differences[can_differ] / gains[can_differ]).sum() * variance_ratio)
        sigmamore_test = replace(test, statistic=sigmamore_statistic, df=int(can_differ.sum()))
        _warn_if_conclusions_differ(test.pvalue, sigmamore_test.pvalue, remedy if is_frontier else _USE_SIGMAMORE)
    return test


def _warn_if_conclusions_differ(pvalue: float, sigmamore_pvalue: float, remedy: str) -> None:
    smaller, larger = sorted((pvalue, sigmamore_pvalue))
    if smaller < _POSSIBLE_REJECTION and larger > max(_CLEAR_REJECTION, _PVALUE_FACTOR * smaller):
        shown = "below 0.001" if sigmamore_pvalue < 0.001 else f"{sigmamore_pvalue:.3f}"
        message = (
            "The conclusion of this test depends on the difference between the error variances of the two fits. With "
            f"one error variance in both covariances the p-value is {shown}. {remedy}"
        )
        warn(Diagnostic("different-error-variances", message.strip()))


def _chi_square_test(name: str, statistic: float, eigenvalues: Array, remedy: str) -> HypothesisTest:
    """Make the test, with one degree of freedom for each eigenvalue used. Warn if one of them is negative."""
    if not len(eigenvalues) or np.abs(eigenvalues).max() < _SAME_FITS_TOLERANCE:
        return HypothesisTest.not_applicable(name, "the two fits are the same.")
    if eigenvalues.min() < 0:
        problem = "The difference of the two covariances is not positive definite, so this statistic is unreliable."
        warn(Diagnostic("not-positive-definite", f"{problem} {remedy}".strip()))
    return HypothesisTest(name, NULL_HYPOTHESIS, statistic, len(eigenvalues))
