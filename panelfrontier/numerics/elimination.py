"""Solve linear equations R b = q for some of their unknowns, by Gauss-Jordan elimination."""

from typing import NamedTuple

import numpy as np

from panelfrontier.numerics.groups import Array

# A sum is zero if it is below this share of the absolute values that were added. The rule does not depend on units.
CANCELLATION = 1e-9
# An unknown can be solved for if its scaled coefficient is at least this share of the largest in the equation.
_MIN_PIVOT_SHARE = 0.1


class Elimination(NamedTuple):
    """The equations in solved form: ``matrix @ b = values``, in which row i has a 1 for the unknown ``pivots[i]``.

    No other row involves that unknown. ``independent`` lists the original equations that the earlier ones do not
    imply. ``is_consistent`` is False if some equation contradicts the earlier ones.
    """

    matrix: Array
    values: Array
    pivots: list[int]
    independent: list[int]
    is_consistent: bool


def exact_product(left: Array, right: Array, tolerance: float = CANCELLATION) -> Array:
    """Return ``left @ right``, with exact zeros where its terms cancel apart from rounding error."""
    product = left @ right
    return np.where(np.abs(product) <= tolerance * (np.abs(left) @ np.abs(right)), 0.0, product)


def exact_difference(first: Array, second: Array) -> Array:
    """Return ``first - second``, with exact zeros where the two are equal apart from rounding error."""
    difference = first - second
    return np.where(np.abs(difference) <= CANCELLATION * np.abs(first), 0.0, difference)


def eliminate(matrix: Array, values: Array, priority: Array | None = None, sizes: Array | None = None) -> Elimination:
    """Solve each equation in turn for one unknown, and substitute it into the others.

    Each equation is solved for an unknown with the lowest ``priority`` that it involves. Among those, the last one is
    chosen whose coefficient is not small relative to its entry in ``sizes``. In a regression, the sizes are those of
    the regressors, so that no substituted column is dominated by a huge multiple of the eliminated one.
    """
    width = matrix.shape[1]
    priority = np.zeros(width) if priority is None else priority
    sizes = np.ones(width) if sizes is None else sizes
    rows = np.column_stack([matrix, values]).astype(float)
    pivots = []
    independent = []
    is_consistent = True
    for i in range(len(rows)):
        involved = np.flatnonzero(rows[i, :width])
        if not len(involved):
            is_consistent = is_consistent and not rows[i, width]
            continue
        candidates = involved[priority[involved] == priority[involved].min()]
        scaled = np.abs(rows[i, candidates]) / sizes[candidates]
        pivot = int(candidates[scaled >= _MIN_PIVOT_SHARE * scaled.max()][-1])
        solved = rows[i] / rows[i, pivot]
        rows = exact_difference(rows, np.outer(rows[:, pivot], solved))
        rows[i] = solved
        pivots.append(pivot)
        independent.append(i)
    return Elimination(rows[independent, :width], rows[independent, width], pivots, independent, is_consistent)
