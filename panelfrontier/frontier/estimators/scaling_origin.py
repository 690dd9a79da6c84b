"""Maximise the likelihood with the terms of scaling= centred, since their origin is confounded with the scale of u."""

from dataclasses import replace

import numpy as np

from panelfrontier.errors import DataError
from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.parameters import LN_SIGMA2_U, MU, SCALING, ParameterLayout
from panelfrontier.frontier.search.problem import FrontierProblem
from panelfrontier.frontier.search.result import FrontierMaximum
from panelfrontier.frontier.search.scaling import ScaledLikelihood
from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.options import SearchOptions

# The limit on |mean(z)'g|, the log of the scaling factor at the terms' means. Beyond it, sigma2_u overflows.
_LARGEST_LOG_SCALING = 250
# The limit at which shift'g is clipped, so that exp(shift'g) and its square are finite.
_LOG_FACTOR_LIMIT = 300


def shift_scaling_origin(layout: ParameterLayout, params: Array, shift: Array) -> tuple[Array, Array]:
    """Return the parameters of the same model after ``shift`` is subtracted from the scaling terms, and their Jacobian.

    Since exp(z'g) u = exp((z - shift)'g) exp(shift'g) u, both mu and sigma_u are multiplied by exp(shift'g).
    """
    scaling = layout.spans[SCALING]
    ln_u_intercept = layout.spans[LN_SIGMA2_U].start
    log_factor = np.clip(shift @ params[scaling], -_LOG_FACTOR_LIMIT, _LOG_FACTOR_LIMIT)
    shifted = params.copy()
    jacobian = np.eye(len(params))
    shifted[ln_u_intercept] += 2 * log_factor
    jacobian[ln_u_intercept, scaling] = 2 * shift
    if MU in layout:
        mu = layout.spans[MU]
        shifted[mu] *= np.exp(log_factor)
        jacobian[mu] *= np.exp(log_factor)
        jacobian[mu, scaling] = np.outer(shifted[mu], shift)
    return shifted, jacobian


def fit_with_centred_scaling(likelihood: Likelihood, options: SearchOptions, start: Array | None) -> FrontierMaximum:
    """Maximise the likelihood with centred scaling terms, and express the solution in the original terms."""
    layout = likelihood.layout
    terms = likelihood.terms[SCALING]
    means = terms.values.mean(axis=0)
    centred = replace(likelihood, terms=likelihood.terms | {SCALING: terms.centred()})
    centred_start = None if start is None else shift_scaling_origin(layout, start, means)[0]
    solution = FrontierProblem(ScaledLikelihood(centred), options).fit(centred_start)

    params, jacobian = shift_scaling_origin(layout, solution.params, -means)
    if abs(means @ params[layout.spans[SCALING]]) > _LARGEST_LOG_SCALING:
        raise DataError("A term of scaling= is so far from 0 that sigma2_u overflows. Shift it, as in I(year - 2000).")
    # A parameter without a standard error keeps its NaN, without spreading it to the others.
    bread = np.where(np.isnan(solution.bread), np.nan, jacobian @ np.nan_to_num(solution.bread))
    return replace(solution, params=params, bread=bread)
