"""Projection on linear inequalities, and the maximisation of a function subject to them.

There may be millions of inequalities, of which few bind. The parameters must be well scaled.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from panelfrontier.errors import IdentificationError
from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.local import FLAT, evaluate, information_at, line_search
from panelfrontier.optimize.objective import Objective, Subspace

# A point satisfies an inequality unless it is farther than this from its half-space.
_FEASIBILITY_TOLERANCE = 1e-10
# Each round of the projection adds this many of the most violated inequalities to its working set.
_ADDED_PER_ROUND = 20
# Binding inequalities of unit length count as dependent if one is within this distance of the span of the others.
_DEPENDENCE_TOLERANCE = 1e-6
# The inequalities contradict each other if the residual of the dual problem is below this.
_INFEASIBLE_RESIDUAL = 1e-7
# The maximisation ends when a step changes no parameter by more than this, or gains less than _MIN_IMPROVEMENT.
_STEP_TOLERANCE = 1e-7
_MIN_IMPROVEMENT = 1e-13


class Inequalities(NamedTuple):
    """The inequalities ``matrix @ params + constants >= 0``."""

    matrix: Array
    constants: Array

    def slack(self, params: Array) -> Array:
        """Return the left-hand sides. Parameters beyond the matrix's columns are not restricted."""
        slack: Array = self.matrix @ params[: self.matrix.shape[1]] + self.constants
        return slack

    def hold_at(self, params: Array) -> bool:
        return bool(self.slack(params).min(initial=0) >= -_FEASIBILITY_TOLERANCE)

    def in_coordinates_of(self, subspace: Subspace) -> Inequalities:
        """Give the inequalities in the free coordinates of a subspace, with each row scaled to unit length."""
        matrix = (subspace.basis.T @ self.matrix.T).T
        lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
        matrix /= lengths[:, None]
        return Inequalities(matrix, self.slack(subspace.origin) / lengths)


class Feasible(NamedTuple):
    """A point that satisfies some inequalities, and a linearly independent set of the rows that are ``binding``."""

    params: Array
    binding: Array


def project(target: Array, inequalities: Inequalities, root: Array | None = None) -> Feasible:
    """Find the feasible point nearest to the target, in the metric of the covariance matrix ``root @ root.T``.

    The default metric is Euclidean. The problem is solved for a working set of inequalities, to which the most violated
    ones are added until all hold.
    """
    root = np.eye(len(target)) if root is None else root
    restricted_root = root[: inequalities.matrix.shape[1]]
    target_slack = inequalities.slack(target)
    slack = target_slack.copy()
    params = target
    working = np.empty(0, dtype=int)
    binding = working
    while True:
        slack[working] = 0
        violated = np.flatnonzero(slack < -_FEASIBILITY_TOLERANCE)
        if not len(violated):
            return Feasible(params, _independent_rows(inequalities.matrix, binding))
        if len(violated) > _ADDED_PER_ROUND:
            violated = violated[np.argpartition(slack[violated], _ADDED_PER_ROUND)[:_ADDED_PER_ROUND]]
        working = np.append(working, violated)
        move, is_binding = _least_distance(inequalities.matrix[working] @ restricted_root, -target_slack[working])
        params = target + root @ move
        binding = working[is_binding]
        slack = inequalities.slack(params)


def _least_distance(matrix: Array, bounds: Array) -> tuple[Array, Array]:
    """Return the shortest z with ``matrix @ z >= bounds``, and flag the rows that have a positive multiplier.

    The dual of this problem is one of non-negative least squares (Lawson and Hanson 1974, chapter 23).
    """
    lengths = np.linalg.norm(matrix, axis=1)
    matrix = matrix / lengths[:, None]
    bounds = bounds / lengths
    dual_matrix = np.vstack([matrix.T, bounds / bounds.max()])
    last_axis = np.eye(len(dual_matrix))[-1]
    multipliers, residual = optimize.nnls(dual_matrix, last_axis, maxiter=100 * len(bounds))
    if residual < _INFEASIBLE_RESIDUAL:
        raise IdentificationError("No coefficients satisfy all the inequalities.")
    is_binding = multipliers > 0
    # Solving the binding rows as equalities is more accurate than recovering z from the dual's residual.
    move = np.linalg.lstsq(matrix[is_binding], bounds[is_binding], rcond=None)[0]
    return move, is_binding


def _independent_rows(matrix: Array, rows: Array) -> Array:
    """Keep a linearly independent subset of some rows, which have unit length."""
    if len(rows) < 2:
        return rows
    triangle, order = linalg.qr(matrix[rows].T, mode="r", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > _DEPENDENCE_TOLERANCE).sum())
    independent: Array = np.sort(rows[order[:rank]])
    return independent


def maximize_subject_to(objective: Objective, start: Array, inequalities: Inequalities, maxiter: int) -> Feasible:
    """Find a local maximum among the feasible points, by sequential quadratic programming.

    The run begins at the projection of ``start``. Each Newton step is projected in the metric of the information, and
    is halved until the function rises. The feasible set is convex, so every point of the run is feasible.
    """
    params, binding = project(start, inequalities)
    with np.errstate(all="ignore"):
        value, gradient = evaluate(objective, params)
        for _ in range(maxiter):
            information = information_at(objective, params, gradient)
            if not np.isfinite(information).all():
                break
            eigenvalues, eigenvectors = np.linalg.eigh(information)
            root = eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), FLAT))
            projected, binding = project(params + root @ (gradient @ root), inequalities, root)
            if np.abs(projected - params).max() < _STEP_TOLERANCE:
                return Feasible(projected, binding)
            better = line_search(objective, params, projected - params, value)
            if better is None:
                break
            params, new_value, gradient = better
            if new_value - value < _MIN_IMPROVEMENT:
                break
            value = new_value
    return Feasible(params, binding)
