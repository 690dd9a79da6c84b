"""Solve a small linear programme in rational arithmetic, which is slow but has no rounding error."""

from fractions import Fraction

import numpy as np

from panelfrontier.numerics.groups import Array

_as_fractions = np.vectorize(Fraction, [object])


def exact_minimum(objectives: Array, matrix: Array, limits: Array) -> Array | None:
    """Find the z >= 0 with ``matrix @ z <= limits`` that minimises the objectives, or None if there is no such z.

    Each row of ``objectives`` only breaks the ties of the rows before it. The minimum must be finite. This is the
    simplex method, with the lexicographic rule against cycling.
    """
    count, width = matrix.shape
    # The columns are z, the slacks, a variable that relaxes every constraint, and the limits. The rows are the
    # constraints and then the objectives. The first objective is to bring the relaxation to 0.
    relaxation = width + count
    constraint_rows = np.column_stack([matrix, np.eye(count), -np.ones(count), limits])
    objective_rows = np.pad(objectives, ((1, 0), (0, count + 2)))
    objective_rows[0, relaxation] = 1
    table = _as_fractions(np.vstack([constraint_rows, objective_rows]))
    basis = list(range(width, relaxation))
    tie_breakers = [-1, *basis]

    def pivot(rows: Array, column: int) -> None:
        row = min(rows, key=lambda row: tuple(table[row, tie_breakers] / abs(table[row, column])))
        pivot_row = table[row] / table[row, column]
        table[:] -= np.outer(table[:, column], pivot_row)
        table[row] = pivot_row
        basis[row] = column

    if limits.min() < 0:
        pivot(np.arange(count), relaxation)
    while True:
        reduced_costs = [tuple(costs) for costs in table[count:, :-1].T]
        lowest = min(reduced_costs)
        if lowest >= (0,) * len(lowest):
            break
        entering = reduced_costs.index(lowest)
        pivot(np.flatnonzero(table[:count, entering] > 0), entering)

    solution = np.zeros(relaxation + 1)
    solution[basis] = table[:count, -1]
    return None if solution[relaxation] else solution[:width]
