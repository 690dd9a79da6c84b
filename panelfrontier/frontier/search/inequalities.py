"""Maximum likelihood for a frontier whose slopes must satisfy linear inequalities.

Sequential quadratic programming finds the inequalities that bind. They are then substituted into the likelihood as
equalities, and the ordinary search runs on the remaining parameters. That search judges convergence and boundaries in
the usual way. If it ends at a different maximum, both steps are repeated from there.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from panelfrontier.errors import IdentificationError
from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.parameters import SLOPES, BlockName, Terms
from panelfrontier.frontier.search.problem import FrontierProblem
from panelfrontier.frontier.search.result import FrontierMaximum
from panelfrontier.numerics.elimination import eliminate
from panelfrontier.numerics.groups import Array, column_norms
from panelfrontier.optimize.inequalities import Inequalities, maximize_subject_to
from panelfrontier.optimize.objective import Subspace

# The ordinary search for the maximum of a likelihood, given starting values and whether they are a warm start.
Search = Callable[[Likelihood, Array, bool], FrontierMaximum]

_MAX_ROUNDS = 6
# Two solutions are the same if no slope differs by more than this in the scaled parameters.
_SAME_SLOPES = 1e-4


def maximise_with_inequalities(
    problem: FrontierProblem, search: Search, start: Array, at_zero: tuple[BlockName, ...], inequalities: Inequalities
) -> tuple[FrontierMaximum, Array]:
    """Return the maximum subject to the inequalities, and an independent set of the rows that bind.

    ``start`` is the maximum without them, at which the components in ``at_zero`` have no variance.
    """
    scaled = problem.scaled
    slope_count = scaled.original.x.shape[1]
    control_count = slope_count - inequalities.matrix.shape[1]
    if control_count:
        # The coefficients of control functions follow the slopes, and are not restricted.
        inequalities = inequalities._replace(matrix=np.pad(inequalities.matrix, ((0, 0), (0, control_count))))
    to_slopes = Subspace(scaled.origin[:slope_count], scaled.transform[:slope_count, :slope_count])
    scaled_inequalities = inequalities.in_coordinates_of(to_slopes)
    best: tuple[FrontierMaximum, Array] | None = None
    for completed_rounds in range(_MAX_ROUNDS):
        params = scaled.to_scaled(start)
        model, model_start = problem.model.restrict(params, *at_zero)
        objective = problem.objective_of(model)
        feasible = maximize_subject_to(objective, model_start, scaled_inequalities, problem.options.maxiter)
        params[scaled.layout.mask(*model.layout)] = feasible.params

        equalities = Inequalities(inequalities.matrix[feasible.binding], inequalities.constants[feasible.binding])
        # The full search may keep finding a higher maximum that is not feasible, so the last round stays local.
        is_local = completed_rounds == _MAX_ROUNDS - 1
        solution = _maximise_on(equalities, scaled.original, scaled.to_original(params), search, is_local)
        scaled_solution = scaled.to_scaled(solution.params)
        if scaled_inequalities.hold_at(scaled_solution):
            if best is None or solution.llf > best[0].llf:
                best = solution, feasible.binding
            if np.abs(scaled_solution - params)[:slope_count].max() < _SAME_SLOPES:
                break
        start = solution.params
        at_zero = solution.at_zero
    if best is None:
        raise IdentificationError("The search found no maximum of the likelihood at which the inequalities hold.")
    return best


def _maximise_on(
    equalities: Inequalities, likelihood: Likelihood, start: Array, search: Search, is_local: bool
) -> FrontierMaximum:
    """Maximise the likelihood with these inequalities holding as equalities, and return all of its parameters."""
    x = likelihood.x
    solved = eliminate(equalities.matrix, -equalities.constants, sizes=column_norms(x))
    origin = np.zeros(x.shape[1])
    origin[solved.pivots] = solved.values
    basis = np.eye(x.shape[1])
    basis[solved.pivots] -= solved.matrix
    basis = np.delete(basis, solved.pivots, axis=1)

    terms = likelihood.terms | {SLOPES: Terms((basis.T @ x.T).T)}
    if not basis.shape[1]:
        del terms[SLOPES]
    substituted = replace(likelihood, y=likelihood.y - x @ origin, terms=terms)
    solution = search(substituted, np.delete(start, solved.pivots), is_local)

    other_count = len(start) - x.shape[1]
    subspace = Subspace(np.pad(origin, (0, other_count)), block_diag(basis, np.eye(other_count)))
    has_no_std_error = np.abs(subspace.basis) @ np.isnan(solution.bread).any(axis=1) > 0
    bread = np.where(has_no_std_error[:, None], np.nan, subspace.basis @ np.nan_to_num(solution.bread))
    return replace(solution, params=subspace.point(solution.params), bread=bread)
