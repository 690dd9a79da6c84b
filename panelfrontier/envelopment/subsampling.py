"""Intervals and a bias correction for DEA scores, by subsampling (Kneip, Simar and Wilson 2008).

A frontier of N firms lies inside the true one, by a distance of order N^-r. The frontier of m of those firms lies
inside theirs in the same way. So G = (m / N)^r log(score against the subsample / score) imitates the amount by which
an observation's inefficiency is underestimated.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from panelfrontier.arguments.checks import is_whole_number
from panelfrontier.bootstrap.draws import Draws
from panelfrontier.envelopment.fit import Envelopment, Frontier
from panelfrontier.envelopment.solver import MAX_BATCH, score_in_sets
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.messages.issuing import warn
from panelfrontier.numerics.groups import Array

DEFAULT_REPS = 499
# A subsample of ceil(sqrt(N)) firms leaves some firm out only if N is at least this.
_MIN_FIRMS = 3
_MORE_FIRMS = "Use fewer inputs and outputs, or more firms."


def _subsample_size(frontier: Frontier) -> int:
    return math.ceil(math.sqrt(frontier.firm_count))


def _draw_references(frontier: Frontier, rng: np.random.Generator, count: int) -> Array:
    """Draw firms without replacement, and return the quantities of all their observations, by draw."""
    ranks = rng.permuted(np.tile(np.arange(frontier.firm_count), (count, 1)), axis=1)
    is_drawn = (ranks < _subsample_size(frontier))[:, frontier.firms]
    # Repeating some observations gives all the draws the same length, and does not change their frontiers.
    length = is_drawn.sum(axis=1).max()
    references: Array = frontier.quantities[np.array([np.resize(np.flatnonzero(draw), length) for draw in is_drawn])]
    return references


def _draw_errors(fit: Envelopment, rng: np.random.Generator, count: int) -> Array:
    """Return G by draw and observation. It is NaN where the programme is infeasible, or there are too few firms."""
    errors = np.full((count, fit.design.nobs), np.nan)
    rate = fit.technology.convergence_rate(fit.design.x.shape[1])
    for frontier in fit.frontiers:
        if frontier.firm_count < _MIN_FIRMS:
            continue
        observations = np.broadcast_to(frontier.quantities, (count, *frontier.quantities.shape))
        scores = score_in_sets(fit.technology, _draw_references(frontier, rng, count), observations)
        # Only rounding error could put a score against the subsample below the one against all the firms.
        gaps = np.maximum(np.log(scores / fit.scores[frontier.rows]), 0)
        factor = (_subsample_size(frontier) / frontier.firm_count) ** rate
        errors[:, frontier.rows] = np.where(np.isinf(gaps), np.nan, factor * gaps)
    return errors


class _Errors(NamedTuple):
    """Flags the observations at the edge of the data, and holds the draws of G for the others, in the rows."""

    is_at_edge: Array
    draws: Array


@dataclass(eq=False)
class Subsampling:
    """Runs the subsampling of one fit. It keeps the latest draws, which intervals, reports and plots can then share."""

    fit: Envelopment
    _latest: dict[tuple[int, object], _Errors] = field(default_factory=dict)

    def _errors(self, draws: Draws) -> _Errors:
        key = (draws.reps, draws.seed)
        is_repeatable = is_whole_number(draws.seed, minimum=0)
        errors = self._latest.get(key) if is_repeatable else None
        if errors is None:
            block_size = max(1, MAX_BATCH // max(len(frontier.rows) for frontier in self.fit.frontiers))
            values = np.concatenate(list(draws.run(partial(_draw_errors, self.fit), block_size, "Subsampling")))
            is_at_edge = np.isnan(values).mean(axis=0) > 0.5
            errors = _Errors(is_at_edge, values[:, ~is_at_edge])
            self._latest = {key: errors} if is_repeatable else {}
        return errors

    def bounds(self, draws: Draws, level: float) -> Array:
        """Return the intervals of inefficiency. They start at its estimate, which cannot be too high."""
        errors = self._errors(draws)
        is_inside = ~errors.is_at_edge
        bounds = np.full((len(is_inside), 2), np.nan)
        bounds[is_inside] = np.log(1 / self.fit.scores[is_inside, None])
        if is_inside.any():
            bounds[is_inside, 1] += np.nanquantile(errors.draws, (1 + level) / 2, axis=0)
        if not is_inside.all():
            message = (
                f"{errors.is_at_edge.sum():,} of the model's {len(bounds):,} intervals are NaN, because those "
                "observations lie at the edge of the data. Most subsamples of the firms cannot be compared with them, "
                "so no interval would be reliable. Their scores are still upper bounds on their efficiency."
            )
            warn(Diagnostic("edge-of-data", message))
        return bounds

    def bias(self, draws: Draws) -> tuple[Array, int]:
        """Return the amount by which each inefficiency is too low, and the number of observations at the edge.

        Those take the median of the other observations in their frontier, since their own draws correct too little.
        """
        errors = self._errors(draws)
        bias = np.full(self.fit.design.nobs, np.nan)
        bias[~errors.is_at_edge] = np.nanmean(errors.draws, axis=0)
        for frontier in self.fit.frontiers:
            is_at_edge = errors.is_at_edge[frontier.rows]
            if is_at_edge.all():
                raise PanelFrontierError(
                    f"The bias cannot be estimated, because every observation{self._period_of(frontier)} lies at the "
                    f"edge of the data, where most subsamples of the firms cannot be compared with it. {_MORE_FIRMS}"
                )
            bias[frontier.rows[is_at_edge]] = np.median(bias[frontier.rows[~is_at_edge]])
        return bias, int(errors.is_at_edge.sum())

    def _period_of(self, frontier: Frontier) -> str:
        timeline = self.fit.design.timeline
        if timeline is None or not self.fit.by_period:
            return ""
        return f" of {timeline.labels.name} {timeline.labels.levels[timeline.labels.codes[frontier.rows[0]]]}"
