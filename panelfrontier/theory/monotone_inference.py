"""Check what inference under monotonicity rests on: that the data accept it, and that the standard errors suffice."""

import numpy as np
from scipy import stats

from panelfrontier.core.hypothesis import wald
from panelfrontier.core.regression import Estimate
from panelfrontier.errors import Diagnostic
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, column_norms
from panelfrontier.numerics.sandwich import covariance_root
from panelfrontier.optimize.inequalities import Inequalities, project
from panelfrontier.optimize.objective import Subspace

_SIGNIFICANCE_LEVEL = 0.05
# An eigenvalue of the inequalities' scaled cross-product matrix below this is an error of the numerical derivatives.
_RANK_TOLERANCE = 1e-12
# If a standard error is too small by this factor, a 95% interval covers about 90% of the time.
_MAX_STD_ERROR_RATIO = 1.2


def _restricted_combinations(matrix: Array) -> Array:
    """Return a basis of the row space of the inequalities: the combinations of the slopes that they restrict."""
    norms = column_norms(matrix)
    used = np.flatnonzero(norms)
    gram = (matrix.T @ matrix)[np.ix_(used, used)] / np.outer(norms[used], norms[used])
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    basis = eigenvectors[:, eigenvalues > _RANK_TOLERANCE * eigenvalues[-1]]
    combinations = np.zeros((basis.shape[1], matrix.shape[1]))
    combinations[:, used] = basis.T * norms[used]
    return combinations


def _critical_value(rank: int, cluster_count: int | None) -> float:
    """Return the 5% point of a Wald statistic: chi-square, or Hotelling's if its covariance comes from clusters."""
    if cluster_count is None:
        return float(stats.chi2.isf(_SIGNIFICANCE_LEVEL, rank))
    if cluster_count <= rank:
        return np.inf
    df = cluster_count - rank
    return float(stats.f.isf(_SIGNIFICANCE_LEVEL, rank, df) * rank * cluster_count / df)


def diagnose_rejection(
    inequalities: Inequalities, free: Estimate, monotone: Estimate, cluster_count: int | None
) -> list[Diagnostic]:
    """Test monotonicity by the Wald distance from the free estimate to the nearest monotone coefficients.

    The distance uses the fit's covariance. Its distribution is a mixture of chi-squares, which that on the rank of the
    inequalities bounds from above (Kodde and Palm 1986).
    """
    combinations = _restricted_combinations(inequalities.matrix)
    used = np.flatnonzero(combinations.any(axis=0))
    combinations = combinations[:, used]
    cov = free.cov[np.ix_(used, used)]
    difference = combinations @ (free.params - monotone.params)[used]
    upper_bound = wald("Wald", "monotonicity", difference, combinations @ cov @ combinations.T).statistic
    critical_value = _critical_value(len(combinations), cluster_count)
    # The monotone estimate is feasible, so the nearest feasible point is no farther away than it is.
    if not upper_bound > critical_value:
        return []

    root = covariance_root(cov)
    restricted = Inequalities(inequalities.matrix[:, used], inequalities.constants)
    nearest = project(np.zeros(len(used)), restricted.in_coordinates_of(Subspace(free.params[used], root))).params
    distance = nearest @ nearest
    if distance <= critical_value:
        return []
    message = (
        f"The data reject monotonicity. The Wald distance from the free estimates to the nearest monotone ones is "
        f"{distance:.1f}. That exceeds {critical_value:.1f}, an upper bound on the 5% critical value. Fit the model "
        "without monotone=, and use regularity() to see where the elasticities are negative."
    )
    return [Diagnostic("monotonicity-rejected", message)]


def diagnose_short_intervals(binding_rows: Array, free: Estimate, quantities: dict[str, Array]) -> list[Diagnostic]:
    """Return a diagnostic if the binding inequalities make some estimates less precise than the free ones.

    With the binding rows A as equalities, an error d in the free estimate becomes P d, where P = I - U A'(A U A')^-1 A
    and U is the unadjusted covariance. If U is the true covariance V, then P V P' is no larger than V. With robust or
    clustered standard errors it can be larger. ``quantities`` holds linear functions of the slopes by their labels.
    """
    count = binding_rows.shape[1]
    unadjusted = np.nan_to_num(free.unadjusted_cov[:count, :count])
    cov = np.nan_to_num(free.cov[:count, :count])
    gain = np.linalg.lstsq(binding_rows @ unadjusted @ binding_rows.T, binding_rows @ unadjusted, rcond=None)[0].T
    projection = np.eye(count) - gain @ binding_rows
    too_small = []
    for label, gradient in quantities.items():
        free_variance = gradient @ cov @ gradient
        variance = gradient @ projection @ cov @ projection.T @ gradient
        if free_variance > 0 and variance > _MAX_STD_ERROR_RATIO**2 * free_variance:
            too_small.append(f"{label} (by a factor of {np.sqrt(variance / free_variance):.1f})")
    if not too_small:
        return []
    message = (
        f"With these robust or clustered standard errors, imposing monotonicity makes some estimates less precise than "
        f"the free ones. The standard errors may therefore be too small for {listing(too_small)}. For confidence "
        "intervals, use the fit without monotone=."
    )
    return [Diagnostic("invalid-standard-errors", message)]
