"""DEA as the textbooks write it, solved one firm at a time: by linprog, and in exact rational arithmetic."""

import numpy as np
from scipy.optimize import linprog

from panelfrontier.optimize.exact import exact_minimum

SUM_SIGNS = {"constant": [], "variable": [1, -1], "non-increasing": [1], "non-decreasing": [-1]}


def inequalities(x, y, own_x, own_y, orientation, returns):
    """Return A and b of A (t, w) <= b, where t is theta or phi."""
    is_input = orientation == "input"
    rows = [[-own * is_input, *column] for own, column in zip(own_x, x.T, strict=True)]
    rows += [[own * (not is_input), *-column] for own, column in zip(own_y, y.T, strict=True)]
    rows += [[0, *[sign] * len(x)] for sign in SUM_SIGNS[returns]]
    return np.array(rows, float), np.r_[own_x * (not is_input), -own_y * is_input, SUM_SIGNS[returns]]


def as_score(t, orientation):
    if t is None or t <= 0:
        return np.inf
    return float(t if orientation == "input" else 1 / t)


def linprog_score(x, y, own_x, own_y, orientation="input", returns="variable"):
    matrix, limits = inequalities(x, y, own_x, own_y, orientation, returns)
    costs = np.r_[1 if orientation == "input" else -1, np.zeros(len(x))]
    result = linprog(costs, matrix, limits)
    assert result.status in (0, 2)
    return as_score(result.x[0] if result.status == 0 and result.x[0] > 1e-12 else None, orientation)


def linprog_scores(x, y, orientation="input", returns="variable"):
    return np.array([linprog_score(x, y, *own, orientation, returns) for own in zip(x, y, strict=True)])


def hull_score(x, y, own_x, own_y, orientation="input"):
    scores = [np.inf]
    for other_x, other_y in zip(x, y, strict=True):
        if orientation == "input" and (other_y >= own_y).all() and not other_x[own_x == 0].any():
            scores.append((other_x[own_x > 0] / own_x[own_x > 0]).max())
        if orientation == "output" and (other_x <= own_x).all() and other_y[own_y > 0].all():
            scores.append((own_y[own_y > 0] / other_y[own_y > 0]).max())
    return min(scores)


def exact_solution(x, y, own_x, own_y, orientation="input", returns="variable"):
    """Return the score, and the weights that then maximise the sum of the slacks. They are None if it is infinite."""
    matrix, limits = inequalities(x, y, own_x, own_y, orientation, returns)
    objectives = [np.r_[1 if orientation == "input" else -1, np.zeros(len(x))], np.r_[0, x.sum(axis=1) - y.sum(axis=1)]]
    solution = exact_minimum(np.array(objectives), matrix, limits)
    if solution is None:
        return np.inf, None
    return as_score(solution[0], orientation), np.array(solution[1:], float)
