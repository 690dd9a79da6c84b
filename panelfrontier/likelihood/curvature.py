"""The frontier likelihood's exact Hessian, and cheaper forms of the likelihood for large samples."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, pairwise
from typing import Any

import numpy as np

from panelfrontier.likelihood.composed_error import ETA, LN_U, LN_V, MU, SLOPES, FrontierLikelihood, Point
from panelfrontier.numerics.groups import Array, Groups, stack_columns

Expansion = tuple[float, Array, Array]
# So many rows stay in the processor's cache.
_CHUNK = 2**15


def _is_constant(block: Array) -> bool:
    return block.strides[0] == 0


def _weighted(block: Array, weights: Array) -> Array:
    """The block's columns, as rows, times a weight for each observation."""
    return (block[:1] if _is_constant(block) else block).T * weights


def _cross(left: Array, right: Array, weights: Array) -> Array:
    if len(weights) != len(left):
        weights = np.broadcast_to(weights, len(left))
    if _is_constant(right):
        return (left[0] * weights.sum() if _is_constant(left) else weights @ left)[:, None] * right[0]
    return _weighted(left, weights) @ right


def expansion(model: FrontierLikelihood, params: Array) -> Expansion | None:
    """The value, gradient and Hessian, or None in the far tails, where the Hessian's terms cancel.

    By Louis (1982), the Hessian is the mean of that with u observed plus the variance of that model's score, both
    given the data. The score is linear in u and u^2.
    """
    point, spans = Point(model, params), model.spans
    slopes, precision, decay = point.derivatives(), point.precision, point.decay
    mean = {(SLOPES, SLOPES): -precision, (SLOPES, LN_V): -slopes[SLOPES], (LN_V, LN_V): -slopes[LN_V] - 0.5}
    hessian = np.zeros((len(params), len(params)))
    if model.distribution:
        if point.exact_scores or not (point.posterior.is_moderate and point.prior.is_moderate):
            return None
        first, second = point.posterior.moments
        weight, pull = precision * point.loading, precision * point.error
        of_mu, of_variance = point.prior.loadings()
        loadings = [(model.sign * weight, None), of_mu, of_variance, (pull * point.loading, weight * point.loading / 2)]
        mean |= zip(combinations_with_replacement((MU, LN_U), 2), point.prior.curvature(first, second), strict=True)
        if model.has(ETA):
            loadings.append((pull * decay, weight * decay))
            mean[SLOPES, ETA], mean[LN_V, ETA] = -model.sign * precision * decay * model.by_row(first), -slopes[ETA]
            mean[ETA, ETA] = -slopes[ETA] - precision * decay**2 * model.by_row(second)
        hessian += _score_variance(model, loadings, point.posterior.covariances)
    for (i, j), weights in mean.items():
        if model.has(i) and model.has(j):
            part = _cross(model.blocks[i], model.blocks[j], weights)
            hessian[spans[i], spans[j]] += part
            if i != j:
                hessian[spans[j], spans[i]] += part.T
    if model.fixed:
        hessian += _of_own_levels(model, point)
    return point.value, model.gradient(slopes), hessian


def _of_own_levels(model: FrontierLikelihood, point: Point) -> Array:
    """What integrating out each firm's level adds: a Schur complement, and the curvature of the level's precision."""
    precision, total = point.precision, model.by_unit(point.precision)

    def by_firm(weights: dict[int, Array]) -> Array:
        sums = np.zeros((model.spans[-1].stop, len(total)))
        for j in filter(model.has, weights):
            sums[model.spans[j]] = model.by_unit(_weighted(model.blocks[j], weights[j]).T).T
        return sums

    cross, shares = (
        by_firm({SLOPES: model.sign * precision, LN_V: precision * point.error}),
        by_firm({LN_V: point.own_share}),
    )
    added = shares @ shares.T / 2
    if model.distribution:
        of_u = by_firm({LN_V: precision * point.loading, ETA: precision * point.decay})
        cross += of_u * point.posterior.moments[0]
        added += (of_u * point.posterior.covariances[0] / total) @ of_u.T
    return added + (cross / total) @ cross.T


def _score_variance(
    model: FrontierLikelihood, loadings: list[tuple[Array, Array | None]], covariances: tuple[Array, Array, Array]
) -> Array:
    units = len(model.blocks[LN_U])
    of_u, of_square = np.zeros((2, model.spans[-1].stop, units))
    for j, pair in enumerate(loadings):
        for target, weights in zip((of_u, of_square), pair, strict=True):
            if model.has(j) and weights is not None:
                part = _weighted(model.blocks[j], weights)
                target[model.spans[j]] = part if j in (MU, LN_U) else model.by_unit(part.T).T
    rest = slice(model.spans[SLOPES].stop, None)
    variance, both, squared = covariances
    total, mixed = (of_u * variance) @ of_u.T, of_u @ (of_square[rest] * both).T
    total[:, rest] += mixed
    total[rest] += mixed.T
    total[rest, rest] += (of_square[rest] * squared) @ of_square[rest].T
    return total


def _part(model: FrontierLikelihood, units: slice) -> FrontierLikelihood:
    """The likelihood of a run of units."""
    rows: slice | Array = units
    firms = None
    if model.firms is not None:
        codes = model.firms.codes
        if model.firms.is_sorted:
            rows = slice(*np.searchsorted(codes, [units.start, units.stop]))
        else:
            rows = np.flatnonzero((codes >= units.start) & (codes < units.stop))
        firms = Groups(codes[rows] - units.start, units.stop - units.start)
    y = model.y[rows]
    blocks = [
        block[units] if j in (MU, LN_U) else block[: len(y)] if _is_constant(block) else block[rows]
        for j, block in enumerate(model.blocks)
    ]
    return replace(model, y=y, blocks=blocks, firms=firms, counts=None if model.counts is None else model.counts[rows])


@dataclass(frozen=True)
class _Within:
    """The likelihood of the rows' deviations from their firms' means, from the Gram matrix of [x, y]."""

    gram: Array
    count: int
    noise: int
    noise_term: float

    def expansion(self, params: Array) -> Expansion:
        k, ln_v = len(self.gram) - 1, params[self.noise] * self.noise_term
        weights, precision = np.append(-params[:k], 1), np.exp(-ln_v)
        pull = precision * self.gram @ weights
        squares, gradient, hessian = weights @ pull, 0 * params, np.zeros((len(params), len(params)))
        gradient[:k], gradient[self.noise] = pull[:k], self.noise_term * (squares - self.count) / 2
        hessian[:k, :k], hessian[self.noise, self.noise] = -precision * self.gram[:k, :k], -squares / 2
        hessian[self.noise, self.noise] *= self.noise_term**2
        hessian[:k, self.noise] = hessian[self.noise, :k] = -self.noise_term * pull[:k]
        return -(self.count * (np.log(2 * np.pi) + ln_v) + squares) / 2, gradient, hessian


class Pieces:
    """A likelihood as a sum of small ones. Where u and the noise's variance are constant, a firm is one row."""

    def __init__(self, model: FrontierLikelihood) -> None:
        self.within, firms, noise = None, model.firms, model.blocks[LN_V]
        if firms is not None and not (model.has(ETA) or model.fixed) and _is_constant(noise):
            columns = stack_columns(model.blocks[SLOPES], model.y)
            means = firms.means(columns)
            deviations = firms.subtract(columns, means)
            self.within = _Within(
                deviations.T @ deviations, len(model.y) - firms.size, model.spans[LN_V].start, noise[0, 0]
            )
            blocks = [means[:, :-1], *(block[: firms.size] for block in model.blocks[1:])]
            model = replace(model, y=means[:, -1], blocks=blocks, firms=None, counts=firms.counts)
        units = len(model.blocks[LN_U])
        edges = np.linspace(0, units, min(units, 1 + len(model.y) // _CHUNK) + 1).astype(int)
        self.parts = [model] if len(edges) == 2 else [_part(model, slice(*ends)) for ends in pairwise(edges)]

    def expansion(self, params: Array, every: int = 1) -> Expansion | None:
        """With ``every`` above 1, from a subsample, and scaled up."""
        parts = self.parts[::every]
        found = [terms for part in parts if (terms := expansion(part, params))]
        if len(found) < len(parts):
            return None
        value, gradient, hessian = (sum(terms) * (len(self.parts) / len(parts)) for terms in zip(*found, strict=True))
        more: Any = self.within.expansion(params) if self.within else (0.0, 0.0, 0.0)
        return value + more[0], gradient + more[1], hessian + more[2]
