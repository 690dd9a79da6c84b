"""A panel's slopes as its changes show them, against those of least squares.

Where the two disagree, a likelihood with an effect for each firm can have a peak near each (Breusch 1987).
"""

from typing import NamedTuple

import numpy as np

from panelfrontier.numerics.groups import Array, Groups, column_norms, scale_rows, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares

# The weight of the firms' means, which settles the slopes of regressors that never change.
_BETWEEN = 1e-6
# The log of a sum of squares is convex in the slopes until the sum has doubled. This leaves a margin.
_CONTESTED = 1.5


class WithinView(NamedTuple):
    """The within slopes, the variances within and between firms that they leave, and whether the views conflict."""

    slopes: Array
    noise: float
    lasting: float
    contested: bool


def within_view(x: Array, residuals: Array, firms: Groups) -> WithinView:
    """The columns of x are orthogonal, and the residuals are those of least squares."""
    means = stack_columns(firms.means(x), firms.means(residuals))
    between = (means.T * firms.counts) @ means
    within = np.diag(np.append(column_norms(x) ** 2, residuals @ residuals)) - between
    both = within + _BETWEEN * between
    slopes = np.linalg.solve(both[:-1, :-1], both[:-1, -1])
    weights = np.append(-slopes, 1)
    of_within, of_between = max(weights @ within @ weights, 1e-12 * both[-1, -1]), weights @ between @ weights
    contested = within[-1, -1] > _CONTESTED * of_within or of_between > _CONTESTED * between[-1, -1]
    rows = len(residuals)
    return WithinView(slopes, of_within / (rows - firms.size), of_between / rows, bool(contested))


def scaled_view(x: Array, y: Array, firms: Groups, scaling: Array) -> tuple[Array, float, float]:
    """The slopes, the noise's variance and the effects' mean square, if each firm's effect is a multiple of this."""
    columns = stack_columns(x, y)
    multiples = scale_rows(firms.sums(scale_rows(columns, scaling)), 1 / firms.sums(scaling**2))
    left = columns - (1 - np.sqrt(_BETWEEN)) * scale_rows(firms.expand(multiples), scaling)
    weights = np.append(-LeastSquares(left[:, :-1]).solve(left[:, -1]), 1)
    return -weights[:-1], float(np.mean((left @ weights) ** 2)), float(np.mean((multiples @ weights) ** 2))
