"""A panel's within slopes, set against those of least squares.

Where the two disagree, a likelihood with an effect for each firm can have a local maximum near each (Breusch 1987).
"""

from typing import NamedTuple

import numpy as np

from panelfrontier.numerics.groups import Array, Groups, column_norms, scale_rows, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares

# The firms' means get this small weight, which settles the slopes of time-invariant regressors.
_BETWEEN_WEIGHT = 1e-6
# The log of a sum of squares is convex in the slopes until the sum has doubled. This ratio leaves a margin.
_CONFLICT_RATIO = 1.5


class WithinFit(NamedTuple):
    """The within slopes, and the variances within and between firms that they leave."""

    slopes: Array
    within_variance: float
    between_variance: float
    conflicts_with_least_squares: bool = False


def within_fit(x: Array, residuals: Array, firms: Groups) -> WithinFit:
    """Regress least-squares residuals on orthogonal columns, within firms."""
    means = stack_columns(firms.means(x), firms.means(residuals))
    between = (means.T * firms.counts) @ means
    within = np.diag(np.append(column_norms(x) ** 2, residuals @ residuals)) - between
    both = within + _BETWEEN_WEIGHT * between
    slopes = np.linalg.solve(both[:-1, :-1], both[:-1, -1])
    combination = np.append(-slopes, 1)
    within_squares = max(combination @ within @ combination, 1e-12 * both[-1, -1])
    between_squares = combination @ between @ combination
    conflict = within[-1, -1] > _CONFLICT_RATIO * within_squares or between_squares > _CONFLICT_RATIO * between[-1, -1]
    nobs = len(residuals)
    return WithinFit(slopes, within_squares / (nobs - firms.size), between_squares / nobs, bool(conflict))


def scaled_within_fit(x: Array, y: Array, firms: Groups, scaling: Array) -> WithinFit:
    """Fit the slopes where each firm's effect is a multiple of ``scaling``. The last variance is the multiples'."""
    columns = stack_columns(x, y)
    multiples = scale_rows(firms.sums(scale_rows(columns, scaling)), 1 / firms.sums(scaling**2))
    transformed = columns - (1 - np.sqrt(_BETWEEN_WEIGHT)) * scale_rows(firms.expand(multiples), scaling)
    slopes = LeastSquares(transformed[:, :-1]).solve(transformed[:, -1])
    combination = np.append(-slopes, 1)
    within_variance = float(np.mean((transformed @ combination) ** 2))
    return WithinFit(slopes, within_variance, float(np.mean((multiples @ combination) ** 2)))
