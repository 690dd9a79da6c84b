"""Solve one envelopment programme that the batched simplex method has left unsolved.

SciPy's ``linprog`` is tried first. Its tolerances are absolute, so it can give a wrong answer without notice if the
coefficients differ greatly in size. Such a programme, and any on which it fails, is solved in exact arithmetic.
"""

import numpy as np
from scipy.optimize import linprog

from panelfrontier.envelopment.programmes import Programmes, Solutions
from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.exact import exact_minimum

# These are the tightest tolerances that HiGHS accepts.
_LINPROG_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
# linprog is trusted if, after scaling, its largest coefficient is at most this many times its smallest.
_MAX_COEFFICIENT_RATIO = 1e6
# The relative error that a constraint may have in the solution that linprog returns.
_CHECK_TOLERANCE = 1e-9


def solve_one(programme: Programmes, slack_gains: Array | None) -> Solutions:
    """Solve a batch that holds one programme. ``slack_gains`` asks for the second stage, as in the simplex method."""
    own = programme.own[:, 0]
    signs = programme.slack_signs
    references = programme.references[programme.sets[0]]
    # A reference that uses an input which the observation does without cannot be its peer.
    can_be_peer = ~references[:, (own == 0) & (signs > 0)].any(axis=1)
    if programme.excluded is not None:
        can_be_peer &= ~programme.excluded[0]
    candidates = np.flatnonzero(can_be_peer)
    columns = references[candidates].T

    # The variables are the absolute value of t and the weights. An equality becomes two inequalities.
    t_sign = 1 if programme.is_input_oriented else -1
    rows = np.concatenate([np.flatnonzero(signs >= 0), np.flatnonzero(signs <= 0)])
    row_signs = np.where(np.arange(len(rows)) < (signs >= 0).sum(), 1, -1)
    matrix = row_signs[:, None] * np.column_stack([t_sign * programme.direction, columns])[rows]
    limits = row_signs * programme.right_side[rows, 0]
    objectives = t_sign * np.eye(1, matrix.shape[1])
    if slack_gains is not None:
        objectives = np.vstack([objectives, np.append(0, slack_gains * signs @ columns)])

    solution = _minimum_by_linprog(objectives, matrix, limits, own[rows])
    if solution is None:
        solution = exact_minimum(objectives, matrix, limits)
    peers = np.zeros((1, len(own)), dtype=int)
    weights = np.zeros((1, len(own)))
    if solution is None:
        return Solutions(np.array([np.inf]), peers, weights)
    # A basic solution has no more positive weights than the programme has constraints.
    positive = np.flatnonzero(solution[1:] > 0)
    peers[0, : len(positive)] = candidates[positive]
    weights[0, : len(positive)] = solution[1 + positive]
    return Solutions(programme.scores(t_sign * solution[:1]), peers, weights)


def _minimum_by_linprog(objectives: Array, matrix: Array, limits: Array, own: Array) -> Array | None:
    """Do as ``exact_minimum`` does, but return None unless linprog finds a solution that can be trusted.

    Each constraint is divided by the observation's ``own`` quantity, and each column by its largest coefficient. A
    constraint on a quantity that the observation lacks always holds, so it is left out.
    """
    rows = own > 0
    relative = matrix[rows] / own[rows, None]
    sizes = np.abs(relative).max(axis=0)
    scaled = relative / sizes
    scaled_limits = limits[rows] / own[rows]
    if np.abs(scaled[scaled != 0]).min() < 1 / _MAX_COEFFICIENT_RATIO:
        return None
    for costs in objectives / sizes:
        result = linprog(costs, scaled, scaled_limits, method="highs-ds", options=_LINPROG_OPTIONS)
        if not result.success:
            return None
        scaled = np.vstack([scaled, costs])
        scaled_limits = np.append(scaled_limits, result.fun)
    solution: Array = np.maximum(result.x, 0) / sizes
    is_feasible = matrix @ solution - limits <= _CHECK_TOLERANCE * (np.abs(matrix) @ solution)
    return solution if is_feasible.all() else None
