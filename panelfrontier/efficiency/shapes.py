"""The posterior of the frontier and of inefficiency's shape and spread, by numerical integration.

An effect is the frontier, less inefficiency, plus a normal error of known variance. Inefficiency is zero with some
probability, and otherwise a scale times a shape whose density is proportional to exp(linear u - precision u^2 / 2).
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from panelfrontier.frontier.distributions.positive_normal import PositiveNormal
from panelfrontier.numerics.groups import Array, Groups
from panelfrontier.numerics.unimodal import find_ends, find_modes, legendre

_BASES = {"half-normal": (1.0, 0.0), "exponential": (0.0, -1.0), "bell-shaped": (1.0, 1.0)}
# Each shape's base, its share of zeros, and its prior weight.
_SHAPES = [
    ("half-normal", 0.0, 0.35),
    ("exponential", 0.0, 0.20),
    ("bell-shaped", 0.0, 0.15),
    *((base, zeros, 0.05) for base in ("half-normal", "exponential") for zeros in (0.25, 0.5, 0.75)),
]
NAMES = [f"{base}, {zeros:.0%} at zero" if zeros else base for base, zeros, _ in _SHAPES]
_PRECISION, _LINEAR = np.array([_BASES[base] for base, _, _ in _SHAPES]).T
_ZEROS, _PRIOR = np.array([shape[1:] for shape in _SHAPES]).T
_NORMAL = PositiveNormal(np.ones(len(_SHAPES)), _LINEAR)
_LOG_MASS = np.where(_PRECISION > 0, _NORMAL.log_mass, 0)
_MEAN, _SQUARE = (1 - _ZEROS) * np.where(_PRECISION > 0, _NORMAL.moments, [[1], [2]])
_SPREAD = np.sqrt(_SQUARE - _MEAN**2)

_SPREADS, _FRONTIERS = 13, 11
# The integral covers all that lies within this much log density of the peak.
_FALL = 9.0
_NEGLIGIBLE = 1e-8
_MANY_FIRMS = 1_000


class Nodes(NamedTuple):
    """Points of the posterior: a shape, the standard deviation of inefficiency, and the frontier."""

    shape: Array
    spread: Array
    frontier: Array

    def take(self, chosen: Array) -> "Nodes":
        return Nodes(*(values[chosen] for values in self))

    def given(self, effects: Array, variances: Array) -> tuple[Array, Array, PositiveNormal]:
        """By firm and node: the effect's log density less a constant, the chance that u is not 0, and u if not."""
        scale, zeros = self.spread / _SPREAD[self.shape], _ZEROS[self.shape]
        precision, gap = 1 / variances[:, None], self.frontier - effects[:, None]
        u = PositiveNormal(precision + _PRECISION[self.shape] / scale**2, precision * gap + _LINEAR[self.shape] / scale)
        inefficient = u.log_mass + (np.log((1 - zeros) / scale) - _LOG_MASS[self.shape])
        either = np.logaddexp(inefficient, np.log(np.maximum(zeros, 1e-300)) - 1e300 * (zeros == 0))
        return either - precision * gap**2 / 2, np.exp(inefficient - either), u


@dataclass(frozen=True)
class _Sample:
    effects: Array
    variances: Array
    counts: Array

    @classmethod
    def of(cls, effects: Array, variances: Array) -> "_Sample":
        """Many firms are merged into cells that are narrow beside their errors, and lose that much variance."""
        if len(effects) <= _MANY_FIRMS:
            return cls(effects, variances, np.ones(len(effects)))
        strata = Groups.of(np.round(np.log(variances / np.median(variances)) / 0.2).astype(int))
        step = strata.expand(np.sqrt(strata.means(variances))) / 4
        cells = strata.crossed(Groups.of(np.floor(effects / step).astype(int)))
        return cls(cells.means(effects), cells.means(variances - cells.demean(effects) ** 2), cells.counts * 1.0)

    def by_frontier(self, nodes: Nodes, at: Array, which: Array) -> tuple[Array, Array, Array]:
        """The log-likelihood as a function of the frontier, with its slope and curvature."""
        density, chance, u = nodes.take(which)._replace(frontier=at).given(self.effects, self.variances)
        mean, square = chance * u.moments[0], chance * u.moments[1]
        weights = self.counts / self.variances
        curvature = weights.sum() - (weights / self.variances) @ (square - mean**2)
        return self.counts @ density, weights @ (mean + self.effects[:, None] - at), curvature

    def peaks(self, shapes: Array, spreads: Array) -> tuple[Nodes, Array, Array]:
        """The likeliest frontier for each shape and each spread in its row."""
        shape, spread = np.repeat(shapes, spreads.shape[1]), spreads.ravel()
        level = np.average(self.effects, weights=self.counts / self.variances)
        nodes = Nodes(shape, spread, level + spread * (_MEAN / _SPREAD)[shape])
        width = np.sqrt(np.median(self.variances) + spread**2) / 2
        modes, top, curvature = find_modes(partial(self.by_frontier, nodes), nodes.frontier, width)
        return nodes._replace(frontier=modes), top, curvature

    def ranges(self, highest: float) -> tuple[Array, Array, Array]:
        """Close in on the spreads that have mass, and drop the shapes that have none."""
        shapes, low, high = np.arange(len(_SHAPES)), np.zeros(len(_SHAPES)), np.full(len(_SHAPES), highest)
        best, open_ = np.zeros(len(shapes)), shapes
        while len(open_):
            step = (high - low)[open_] / _SPREADS
            spreads = low[open_, None] + step[:, None] * (np.arange(_SPREADS) + 0.5)
            top = self.peaks(open_, spreads)[1].reshape(spreads.shape)
            best[open_] = top.max(axis=1)
            near = top > best[open_, None] - _FALL
            low[open_] = np.maximum(np.where(near, spreads, np.inf).min(axis=1) - step, low[open_])
            high[open_] = np.minimum(np.where(near, spreads, 0).max(axis=1) + step, high[open_])
            open_ = open_[(high - low)[open_] < 7 * step]
        kept = best > best.max() + np.log(_NEGLIGIBLE) - _FALL
        return shapes[kept], low[kept], high[kept]


def posterior(effects: Array, variances: Array) -> tuple[Nodes, Array]:
    """The nodes and their weights. The prior is flat in the frontier, and in the spread up to a bound."""
    sample, (places, sizes) = _Sample.of(effects, variances), legendre(_SPREADS)
    shapes, low, high = sample.ranges(3 * np.sqrt(effects.var(ddof=1) + variances.mean()))
    peaks, top, curvature = sample.peaks(shapes, low[:, None] + np.outer(high - low, places))
    density, reach = partial(sample.by_frontier, peaks), np.sqrt(2 * (_FALL + 1) / curvature)
    first, last = (find_ends(density, peaks.frontier, top - _FALL, side * reach) for side in (-1, 1))
    areas = np.outer(_PRIOR[shapes] * (high - low), sizes).ravel() * (last - first)
    frontiers = first + np.outer((np.arange(_FRONTIERS) + 0.5) / _FRONTIERS, last - first)
    rows = [peaks._replace(frontier=at).given(sample.effects, sample.variances)[0] for at in frontiers]
    logs = np.array([sample.counts @ row for row in rows]) + np.log(areas)
    nodes = Nodes(np.tile(peaks.shape, _FRONTIERS), np.tile(peaks.spread, _FRONTIERS), frontiers.ravel())
    weights = special.softmax(logs.ravel())
    if len(effects) > _MANY_FIRMS:
        nodes, weights = _thinned(nodes, weights)
    kept = weights > _NEGLIGIBLE
    return nodes.take(kept), weights[kept] / weights[kept].sum()


def _thinned(nodes: Nodes, weights: Array) -> tuple[Nodes, Array]:
    """With many firms a shape's posterior is narrow, and four points with its mean and covariance stand for it."""
    found = []
    for shape in np.flatnonzero(np.bincount(nodes.shape, weights) > _NEGLIGIBLE):
        own = nodes.shape == shape
        points = np.array([nodes.spread[own], nodes.frontier[own]])
        mean = np.average(points, axis=1, weights=weights[own])
        values, vectors = np.linalg.eigh(np.cov(points, aweights=weights[own], bias=True))
        arms = (vectors * np.sqrt(2 * np.maximum(values, 0))).T
        found += [(shape, max(s, mean[0] / 20), a, weights[own].sum() / 4) for s, a in (*(mean + arms), *(mean - arms))]
    shapes, spreads, frontiers, shares = np.array(found).T
    return Nodes(shapes.astype(int), spreads, frontiers), shares
