"""Derivatives of a firm's log density given its effect, at the nodes of the integral over that effect."""

from itertools import combinations_with_replacement

import numpy as np

from panelfrontier.frontier.distributions.closed_form import ClosedForm
from panelfrontier.frontier.likelihoods.firm_effect_quadrature import Posterior
from panelfrontier.frontier.parameters import LN_H, LN_V, LN_W, SLOPES, BlockName
from panelfrontier.numerics.groups import Array

# The derivative by each index at each node; and the second derivative by each pair, averaged over the nodes.
NodeDerivatives = tuple[dict[BlockName, Array], dict[tuple[BlockName, BlockName], Array]]


def at_nodes(at: Posterior, prior: ClosedForm | None, sign: float) -> NodeDerivatives:
    row_scores, row_hessian = _of_observations(at, prior, sign)
    effect_scores, effect_hessian = _of_effect(at)
    return row_scores | effect_scores, row_hessian | effect_hessian


def _of_observations(at: Posterior, prior: ClosedForm | None, sign: float) -> NodeDerivatives:
    precision = at.firms.precision
    noise = at.errors + at.u.moments[0] if at.u else at.errors
    variance = at.u.covariances[0] if at.u else np.zeros((1, 1))
    scores = {SLOPES: sign * precision * noise, LN_V: (precision * (noise * noise + variance) - 1) / 2}
    hessian = {
        (SLOPES, SLOPES): -precision,
        (SLOPES, LN_V): -at.row_mean(scores[SLOPES]),
        (LN_V, LN_V): -at.row_mean(scores[LN_V]) - 0.5,
    }
    if not (prior and at.u):
        return scores, hessian
    scores |= prior.scores(*at.u.moments)
    hessian |= prior.hessian(*map(at.row_mean, at.u.moments))

    # The score of the noise's variance is precision * (error * u + u^2 / 2), whose loading on u differs by node.
    _, covariance, variance_of_square = at.u.covariances
    with_u_by_node = at.errors * variance + covariance / 2
    noise_with_u = precision * at.row_mean(with_u_by_node)
    noise_with_square = precision * at.row_mean(at.errors * covariance + variance_of_square / 2)
    hessian[LN_V, LN_V] += precision * (precision * at.row_mean(at.errors, with_u_by_node) + noise_with_square / 2)

    # Every other score has the same loadings on u and u^2 at all nodes.
    loadings = {SLOPES: (sign * precision, 0.0), **prior.score_loadings()}
    variance, covariance, variance_of_square = map(at.row_mean, at.u.covariances)
    for first, second in combinations_with_replacement(loadings, 2):
        on_u, on_square = loadings[first]
        with_u = on_u * variance + on_square * covariance
        with_square = on_u * covariance + on_square * variance_of_square
        added = loadings[second][0] * with_u + loadings[second][1] * with_square
        hessian[first, second] = hessian.get((first, second), 0) + added
    for name, (on_u, on_square) in loadings.items():
        hessian[name, LN_V] = hessian.get((name, LN_V), 0) + on_u * noise_with_u + on_square * noise_with_square
    return scores, hessian


def _of_effect(at: Posterior) -> NodeDerivatives:
    """The effect's density depends on w and h only through the logs of its variance and of its slant."""
    firms = at.firms
    if not firms.has_random_effect:
        return {}, {}
    share_of_w = 0 * firms.effect_variance if firms.w is None else firms.w / firms.effect_variance
    argument = 0 * at.effects if firms.slant is None else -firms.slant * at.effects
    by_variance = (at.effects**2 / firms.effect_variance - 1) / 2
    by_slant = argument * at.mills
    by_variance_twice = -at.firm_mean(by_variance) - 0.5
    by_slant_twice = at.firm_mean(by_slant * (1 - argument * (argument + at.mills)))
    # These are the derivatives of the two logs by each log variance, and the term from their second derivatives.
    chain = {LN_W: (share_of_w, -(1 + share_of_w) / 2), LN_H: (1 - share_of_w, share_of_w / 2)}
    second_order = share_of_w * (1 - share_of_w) * at.firm_mean(by_variance - by_slant / 2)
    scores = {name: of_variance * by_variance + of_slant * by_slant for name, (of_variance, of_slant) in chain.items()}
    hessian = {}
    for first, second in combinations_with_replacement(chain, 2):
        through_variance = chain[first][0] * chain[second][0] * by_variance_twice
        through_slant = chain[first][1] * chain[second][1] * by_slant_twice
        hessian[first, second] = through_variance + through_slant + (second_order if first == second else -second_order)
    return scores, hessian
