"""How mean inefficiency moves with its determinants."""

from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from panelfrontier.errors import PanelFrontierError, warn
from panelfrontier.inference.coefficients import delta_errors, estimates_table, std_errors
from panelfrontier.inference.fit import Fit
from panelfrontier.likelihood.composed_error import ETA, LN_H, LN_U, MU, FrontierLikelihood
from panelfrontier.likelihood.frontier import Frontier
from panelfrontier.likelihood.statistics import likelihood_of, maximum_of, require_estimates
from panelfrontier.numerics.groups import Array
from panelfrontier.production.determinants import Move, variable_moves
from panelfrontier.report.tables import Frame


def _mean_inefficiency(fit: Fit, likelihood: FrontierLikelihood, params: Array, values: dict[str, Array]) -> Array:
    """E[u], and E[h] if there is one, by row."""

    def index(role: str, block: int) -> Array:
        own = params[likelihood.spans[block]]
        if role not in values:
            return np.full(fit.design.nobs, own.sum())
        # The scaling has no intercept.
        return values[role][:, values[role].shape[1] - len(own) :] @ own

    assert likelihood.distribution
    mean = likelihood.distribution(index("mu", MU), index("skedastic", LN_U)).moments()[0]
    mean = mean * np.exp(index("scaling", ETA)) if "scaling" in values else mean
    if likelihood.has(LN_H):
        return mean + np.sqrt(2 / np.pi) * np.exp(index("persistent_skedastic", LN_H) / 2)
    return mean


def _effects(fit: Fit, moves: dict[str, Move], params: Array) -> Array:
    mean = partial(_mean_inefficiency, fit, likelihood_of(fit), params)
    effects = np.column_stack([(mean(move.after) - mean(move.before)) / move.step for move in moves.values()])
    return effects[fit.design.firms.groups.first_rows] if _is_by_firm(fit) else effects


def _is_by_firm(fit: Fit) -> bool:
    return cast(Frontier, fit.estimator).has_one_u_a_firm(fit.design) and "scaling" not in fit.design.blocks


def _moves(fit: Fit) -> dict[str, Move]:
    if maximum_of(fit).classes:
        raise PanelFrontierError(
            "A model with classes has no determinants of inefficiency. Use StochasticFrontier with skedastic=."
        )
    require_estimates(fit)
    for note in fit.estimate.notes:
        warn(note)
    return variable_moves(fit.design)


def marginal_effects(fit: Fit) -> pd.DataFrame:
    moves, design = _moves(fit), fit.design
    return Frame(
        _effects(fit, moves, fit.estimate.params), design.firms.index if _is_by_firm(fit) else design.index, list(moves)
    )


def mean_marginal_effects(fit: Fit) -> pd.DataFrame:
    moves, params = _moves(fit), fit.estimate.params
    gradients, errors = np.zeros((len(moves), len(params))), np.nan_to_num(std_errors(fit).to_numpy(), nan=1.0)
    for j in range(len(fit.recipe.names), len(params)):
        step = 1e-3 * min(errors[j], 1) * np.eye(len(params))[j]
        gradients[:, j] = (_effects(fit, moves, params + step) - _effects(fit, moves, params - step)).mean(axis=0) / (
            2 * step[j]
        )
    gradients[np.abs(gradients * errors) < 1e-12] = 0
    return estimates_table(fit, _effects(fit, moves, params).mean(axis=0), delta_errors(fit, gradients), list(moves))
