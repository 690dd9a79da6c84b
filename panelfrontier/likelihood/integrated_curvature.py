"""The exact Hessian of a likelihood with heterogeneity, from the nodes that give its value.

Louis's (1982) identity is used twice: over each row's u given the firm's level, and then over the level.
"""

from itertools import combinations_with_replacement

import numpy as np

from panelfrontier.likelihood.composed_error import ETA, LN_H, LN_U, LN_V, LN_W, MU, SLOPES
from panelfrontier.likelihood.curvature import Expansion
from panelfrontier.likelihood.distributions import Distribution
from panelfrontier.likelihood.integrated import IntegratedLikelihood
from panelfrontier.likelihood.quadrature import Posterior
from panelfrontier.numerics.groups import Array

# Each block's derivative at each node; and for each pair of blocks, the second derivative's mean over the nodes.
Derivatives = tuple[dict[int, Array], dict[tuple[int, int], Array]]


def _of_rows(at: Posterior, prior: Distribution | None, sign: float) -> Derivatives:
    precision, errors = at.firms.precision, at.errors
    noise, variance = errors, np.zeros((1, 1))
    if at.u:
        noise, variance = errors + at.u.moments[0], at.u.covariances[0]
    scores = {SLOPES: sign * precision * noise, LN_V: (precision * (noise * noise + variance) - 1) / 2}
    curvature = {
        (SLOPES, SLOPES): np.broadcast_to(-precision, errors.shape[1]),
        (SLOPES, LN_V): -at.row_mean(scores[SLOPES]),
        (LN_V, LN_V): -at.row_mean(scores[LN_V]) - 0.5,
    }
    if not (prior and at.u):
        return scores, curvature
    scores[MU], scores[LN_U] = prior.score(*at.u.moments)
    pairs = combinations_with_replacement((MU, LN_U), 2)
    curvature |= zip(pairs, prior.curvature(*map(at.row_mean, at.u.moments)), strict=True)
    # Each score is linear in u and u^2, but the noise's has u^2 + 2 * error * u in it, which differs by node.
    _, both, squared = at.u.covariances
    noise_with_u, noise_with_square = errors * variance + both / 2, errors * both + squared / 2
    of_u, of_both, of_square = map(at.row_mean, at.u.covariances)
    with_noise = precision * at.row_mean(noise_with_u), precision * at.row_mean(noise_with_square)
    curvature[LN_V, LN_V] += precision * (precision * at.row_mean(errors, noise_with_u) + with_noise[1] / 2)
    loadings = [(a, 0 if b is None else b) for a, b in [(sign * precision, None), *prior.loadings()]]
    for i, (a, b) in enumerate(loadings):
        covariances = [c * (a * of_u + b * of_both) + d * (a * of_both + b * of_square) for c, d in loadings[i:]]
        for j, covariance in enumerate([*covariances, a * with_noise[0] + b * with_noise[1]], i):
            curvature[i, j] = curvature.get((i, j), 0) + covariance
    return scores, curvature


def _of_level(at: Posterior) -> Derivatives:
    """The level's density depends on w and h through the logs of its spread and of its slant."""
    firms = at.firms
    if not firms.spread.ndim:
        return {}, {}
    share = 0 * firms.spread if firms.w is None else firms.w / firms.spread
    tilt = 0 * at.levels if firms.slant is None else -firms.slant * at.levels
    by_spread, by_slant = (at.levels**2 / firms.spread - 1) / 2, tilt * at.mills
    twice = -at.firm_mean(by_spread) - 0.5, at.firm_mean(by_slant * (1 - tilt * (tilt + at.mills)))
    bend = share * (1 - share) * at.firm_mean(by_spread - by_slant / 2)
    chain = {LN_W: (share, -(1 + share) / 2), LN_H: (1 - share, share / 2)}
    return {j: a * by_spread + b * by_slant for j, (a, b) in chain.items()}, {
        (i, j): sum(chain[i][k] * chain[j][k] * twice[k] for k in (0, 1)) + (bend if i == j else -bend)
        for i, j in combinations_with_replacement(chain, 2)
    }


def integrated_expansion(model: IntegratedLikelihood, params: Array) -> Expansion | None:
    """The value, gradient and Hessian, or None in the far tails, where the Hessian's terms cancel."""
    value, gradient, hessian, spans = 0.0, np.zeros(len(params)), np.zeros((len(params), len(params))), model.spans
    for firms, rows, prior, at in model.posteriors(params):
        if prior and at.u and not (prior.is_moderate and at.u.is_moderate):
            return None
        of_rows, of_level = _of_rows(at, prior, model.sign), _of_level(at)
        scores, curvature = of_rows[0] | of_level[0], of_rows[1] | of_level[1]
        blocks = {j: block[rows if j < ETA else firms] for j, block in enumerate(model.blocks) if model.has(j)}
        for (i, j), weights in curvature.items():
            if i in blocks and j in blocks:
                part = (blocks[i].T * weights) @ blocks[j]
                hessian[spans[i], spans[j]] += part
                hessian[spans[j], spans[i]] += part.T * (i != j)
        by_node = np.array(
            [
                at.firms.sums(scores[j] * column) if j < ETA else scores[j] * column
                for j, block in blocks.items()
                for column in np.ascontiguousarray(block.T)
            ]
        )
        by_firm = (by_node * at.chances).sum(axis=1)
        spread = ((by_node - by_firm[:, None]) * np.sqrt(at.chances)).reshape(len(params), -1)
        value, gradient, hessian = value + at.loglik.sum(), gradient + by_firm.sum(axis=1), hessian + spread @ spread.T
    return value, gradient, hessian
