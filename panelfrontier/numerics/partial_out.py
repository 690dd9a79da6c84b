"""Partial out a smooth function and firm effects together, without forming the smoother matrix or the dummies.

Let S be the smoother matrix, R = I - S, and J the matrix of firm dummies. The firm effects a of a variable v are the
coefficients in the regression of R v on R J, which is profile least squares. They solve the normal equations

    J'R'R J a = J'R'R v,

and the residuals are R (v - J a). The equations are solved by conjugate gradients.
"""

from functools import cached_property

import numpy as np

from panelfrontier.errors import IdentificationError
from panelfrontier.numerics.absorb import linked_groups
from panelfrontier.numerics.additive import Additive, Backfitter
from panelfrontier.numerics.binned_effects import BinnedEffects
from panelfrontier.numerics.groups import Array, Groups, column_norms, factorize, sorting_order
from panelfrontier.numerics.smoother import Smoothing
from panelfrontier.numerics.solvers import conjugate_gradients, pseudo_inverse

# With this many columns, as in a bootstrap, inverting the normal equations once is faster than iterating for each
# column, provided that the matrix of dummies has at most _MAX_DUMMY_ENTRIES entries. The same holds for a small
# additive model.
_MANY_COLUMNS = 16
_MAX_DUMMY_ENTRIES = 3_000_000
# The binned equations have about this relative error, so there is no point in solving them more precisely.
_BINNING_ERROR = 5e-7
# Refinement of the binned solution is abandoned unless each step reduces the error by this factor.
_MIN_ERROR_REDUCTION = 10
# A singular value or eigenvalue below this, relative to 1, is rounding error.
_NEGLIGIBLE = 1e-7
# If smoothing inflates the variance of a contrast of the effects by less than this factor, the contrast adds almost
# nothing to the variance of any one firm's effect.
_MIN_VARIANCE_INFLATION = 1.02
# A known effect of order 1 is not identified if it is recovered with a larger error than this.
_MAX_RECOVERY_ERROR = 1e-3
# ``separated_by_gap`` measures gaps on a grid that has this many cells in each interval of length 1.
_CELLS_PER_UNIT = 32


class PartialOut:
    """The regression of any variable on firm effects and a smooth function of ``points``.

    The observations are sorted by the first variable of ``points``, so that the smoother reads memory in sequence.
    ``smoother`` and the private methods use that order, and the public methods use the order of the data.
    """

    def __init__(self, smoothing: Smoothing | Additive, points: Array, widths: Array, firms: Groups) -> None:
        self._order = sorting_order(points[:, 0])
        self._firms = Groups(firms.codes[self._order], firms.size)
        points = np.take(points, self._order, axis=0)
        self.smoother = smoothing.smoother(points, widths)
        self._binned = None
        if isinstance(smoothing, Smoothing) and smoothing.uses_sliding_windows(points):
            self._binned = BinnedEffects.of(smoothing, points[:, 0], widths, self._firms)

    def _smoothing_residuals(self, values: Array) -> Array:
        """Return R v."""
        return values - self.smoother(values)

    def _scores(self, residuals: Array) -> Array:
        """Return J'R'e. It is zero if e holds the residuals at the solution."""
        return self._firms.sums(residuals - self.smoother.transposed(residuals))

    def _times_normal_matrix(self, effects: Array) -> Array:
        """Return J'R'R J a."""
        return self._scores(self._smoothing_residuals(self._firms.expand(effects)))

    @cached_property
    def _normal_inverse(self) -> Array:
        inverse, _ = pseudo_inverse(self._times_normal_matrix(np.eye(self._firms.size)), self._firms.counts)
        return inverse

    def _solve_exactly(self, values: Array, tolerance: Array) -> tuple[Array, Array]:
        """Return the effects and the residuals, using the exact smoother throughout."""
        firms = self._firms
        rhs = self._scores(self._smoothing_residuals(values))
        is_small = isinstance(self.smoother, Backfitter) and self.smoother.is_small
        if (is_small or values.shape[1] >= _MANY_COLUMNS) and firms.size * len(values) <= _MAX_DUMMY_ENTRIES:
            effects = self._normal_inverse @ rhs
        else:
            effects = conjugate_gradients(self._times_normal_matrix, rhs, firms.counts, tolerance)
        return effects, self._smoothing_residuals(values - firms.expand(effects))

    def _all_solved(self, residuals: Array, tolerance: Array) -> bool:
        """Check the normal equations of all columns in one pass, by Freivalds' method.

        An error in any column shows in an arbitrary linear combination of the columns. Each column is divided by its
        tolerance first. The check passes if the sum over firms of the combination's squared score, divided by the
        firm's number of observations, is at most the number of columns.
        """
        arbitrary_weights = (3 + np.sin(np.arange(len(tolerance)) ** 2.0)) / 2
        combination = arbitrary_weights / np.where(tolerance > 0, tolerance, np.inf)
        squared_error = self._scores(residuals @ combination) ** 2 @ (1 / self._firms.counts)
        return bool(squared_error <= len(combination))

    def _solve_by_refinement(self, values: Array, tolerance: Array) -> tuple[Array, Array] | None:
        """Solve the binned equations, and correct the solution by iterative refinement until it solves the exact ones.

        Return the effects and the residuals, or None if there are no binned equations or the refinement stalls.
        """
        if self._binned is None:
            return None
        firms = self._firms
        residuals = np.empty_like(values)
        error = np.full(len(tolerance), np.inf)
        try:
            first_tolerance = np.maximum(tolerance, _BINNING_ERROR * column_norms(values))
            effects = self._binned.solve(self._binned.right_hand_side(values), first_tolerance)
            while True:
                for j, column in enumerate(values.T):
                    residuals[:, j] = self._smoothing_residuals(column - firms.expand(effects[:, j]))
                has_been_corrected = np.isfinite(error).all()
                if has_been_corrected and self._all_solved(residuals, tolerance):
                    return effects, residuals
                scores = np.array([self._scores(column) for column in residuals.T]).T
                previous_error = error
                error = np.sqrt(scores.T**2 @ (1 / firms.counts))
                if (error <= tolerance).all():
                    return effects, residuals
                if not (error <= np.maximum(tolerance, previous_error / _MIN_ERROR_REDUCTION)).all():
                    return None
                effects += self._binned.solve(scores, tolerance / 2)
        except IdentificationError:
            return None

    def split(self, values: Array, tolerance: float = 1e-10) -> tuple[Array, Array]:
        """Return the firm effects and the residuals. The effects are normalised so that the smooth part averages 0."""
        matrix = values.reshape(len(values), -1)
        means = matrix.mean(axis=0)
        centred = np.take(matrix.T, self._order, axis=1, mode="clip").T.astype(float, copy=False)
        centred -= means
        tolerances = tolerance * column_norms(centred)
        solution = self._solve_by_refinement(centred, tolerances)
        if solution is None:
            solution = self._solve_exactly(centred, tolerances)
        effects, sorted_residuals = solution
        effects += means - self._firms.counts @ effects / len(values) - sorted_residuals.mean(axis=0)
        # The centred values are no longer needed, so their memory takes the residuals in the order of the data.
        residuals = centred
        for column, sorted_column in zip(residuals.T, sorted_residuals.T, strict=True):
            column[self._order] = sorted_column
        return effects.reshape(-1, *values.shape[1:]), residuals.reshape(values.shape)

    def effects(self, values: Array) -> Array:
        return self.split(values)[0]

    def residuals(self, values: Array) -> Array:
        return self.split(values)[1]

    def error_loadings(self, basis: Array) -> Array:
        """Return L such that estimating the smooth function adds L L' to the covariance of the centred effects.

        For noise of variance 1 and A = J'R'R J, the covariance is A^-1 J'(R'R)^2 J A^-1. Without a smooth function it
        would be (J'J)^-1. The two differ only along the firm means of smooth functions, so both are projected on
        ``basis``, which has a row for each firm and spans those means.
        """
        firms = self._firms
        root_counts = np.sqrt(firms.counts)[:, None]
        means = firms.counts @ basis / firms.counts.sum()
        vectors, singular_values, _ = np.linalg.svd(root_counts * (basis - means), full_matrices=False)
        # Without a smooth function, the estimates of these contrasts would be uncorrelated and have variance 1.
        contrasts = vectors[:, singular_values > _NEGLIGIBLE * singular_values[0]] / root_counts
        residuals = self._smoothing_residuals(firms.expand(contrasts))
        information, axes = np.linalg.eigh(residuals.T @ residuals)
        # A contrast that is not identified belongs to isolated firms, about which the caller warns.
        identified = information > _NEGLIGIBLE
        influence = (residuals - self.smoother.transposed(residuals)) @ (axes[:, identified] / information[identified])
        variances, rotation = np.linalg.eigh(influence.T @ influence)
        inflated = variances > _MIN_VARIANCE_INFLATION
        loadings: Array = contrasts @ axes[:, identified] @ (rotation[:, inflated] * np.sqrt(variances[inflated] - 1))
        loadings -= loadings.mean(axis=0)
        # The sign of an eigenvector is arbitrary. It is fixed so that simulations do not depend on the firms' order.
        loadings *= np.where((loadings**3).sum(axis=0) < 0, -1, 1)
        return loadings

    def isolated_firms(self) -> Array:
        """Flag the firms whose effects are not identified separately from the smooth function.

        The model is fitted to arbitrary, known firm effects. It recovers the identified ones up to a common constant.
        """
        true_effects = np.sin(np.arange(self._firms.size) ** 2.0)
        values = np.empty(len(self._order))
        values[self._order] = self._firms.expand(true_effects)
        errors = self.effects(values) - true_effects
        is_isolated: Array = np.abs(errors - np.quantile(errors, 0.5, method="nearest")) > _MAX_RECOVERY_ERROR
        return is_isolated


def separated_by_gap(x: Array, firms: Groups) -> Array:
    """Flag the firms that are cut off from the bulk of the observations by a gap in x that is clearly wider than 1.

    The gaps divide x into segments, and a firm that is observed in several segments connects them. This is a quick
    version of ``PartialOut.isolated_firms`` for one variable, scaled so that the kernel is zero beyond 1.
    """
    cell_codes, cells = factorize(((x - x.min()) * _CELLS_PER_UNIT).astype(np.int64))
    segment_of_cell = np.cumsum(np.append(0, np.diff(cells) > _CELLS_PER_UNIT))
    largest_segment = np.bincount(segment_of_cell, np.bincount(cell_codes)).argmax()
    all_firms_in_largest = firms.sums((segment_of_cell == largest_segment)[cell_codes].astype(float)).all()
    if all_firms_in_largest:
        return np.zeros(firms.size, dtype=bool)
    components = linked_groups(firms, Groups(segment_of_cell[cell_codes], segment_of_cell[-1] + 1))
    is_separated: Array = components.codes[firms.first_rows] != components.counts.argmax()
    return is_separated
