"""Integrate a firm's level out of its rows' densities.

A row's error is d + v - u. The level d is flat, normal (w), minus a half-normal (h), or w - h. The integrand is
log-concave but has sharp edges, where Gauss-Hermite fails, so it gets the trapezoid rule or Gauss-Legendre by pieces.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from panelfrontier.likelihood.distributions import PositiveNormal
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.unimodal import find_ends, find_modes, legendre


class Rule(NamedTuple):
    """How far the log integrand falls at the ends, the step in its least widths, and the limits on nodes."""

    fall: float = 25
    step: float = 0.9
    most: int = 96
    by_piece: int = 32


USUAL, FINE = Rule(), Rule(40, 0.6, 192, 64)
# Past this many standard deviations, an edge is over.
_EDGE = 6


def part_of(values: Array, chosen: Any) -> Array:
    return values if len(values) == 1 else values[chosen]


@dataclass(frozen=True)
class Firms:
    """Some firms' rows, a firm after another. An array of one value holds for all.

    ``form`` is u's prior, as a distribution gives it, and ``w`` and ``h`` are variances. Each is None if absent.
    """

    counts: Array
    error: Array
    precision: Array
    form: tuple[Array, ...] | None
    w: Array | None
    h: Array | None
    flat: bool

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.counts) - self.counts

    def sums(self, values: Array) -> Array:
        return values * self.counts if values.shape == (1,) else np.add.reduceat(values, self.starts, axis=-1)

    def by_row(self, values: Array) -> Array:
        return np.repeat(values, self.counts, axis=-1)

    def take(self, firms: Array) -> "Firms":
        if len(firms) == len(self.counts):
            return self
        rows = self.by_row(np.bincount(firms, minlength=len(self.counts)) > 0)
        form = self.form and tuple(part_of(part, rows) for part in self.form)
        w, h = (None if part is None else part_of(part, firms) for part in (self.w, self.h))
        return Firms(self.counts[firms], self.error[rows], part_of(self.precision, rows), form, w, h, self.flat)

    @cached_property
    def _constant(self) -> Array:
        return self.sums(np.log(self.precision / (2 * np.pi)) / 2 - (self.form[2] if self.form else 0))

    def rows_at(self, level: Array) -> tuple[Array, Array, PositiveNormal | None]:
        """Given levels: each firm's log density, its rows' errors, and their u."""
        error = self.error - self.by_row(level)
        pull = self.precision * error
        if self.form is None:
            return self._constant - self.sums(pull * error) / 2, error, None
        u = PositiveNormal(self.form[0] + self.precision, self.form[1] - pull)
        return self._constant + self.sums(u.log_mass - pull * error / 2), error, u

    @cached_property
    def spread(self) -> Array:
        """The sum of the variances of w and h."""
        return np.asarray(sum(part for part in (self.w, self.h) if part is not None))

    @cached_property
    def slant(self) -> Array | None:
        return None if self.w is None or self.h is None else np.sqrt(self.h / (self.w * self.spread))

    def prior_at(self, level: Array) -> tuple[Array, Array]:
        """The level's log density, and the inverse Mills ratio of its skew. With h alone, it holds below zero."""
        if self.flat or not self.spread.ndim:
            return np.zeros(level.shape), np.zeros(1)
        value = -(level**2 / self.spread + np.log(2 * np.pi * self.spread)) / 2 + np.log(2) * (self.h is not None)
        if self.slant is None:
            return value, np.zeros(1)
        q = -self.slant * level
        skew = special.log_ndtr(q)
        return value + skew, np.exp(-q * q / 2 - skew) / np.sqrt(2 * np.pi)

    def _log_integrand(self, level: Array, which: Array) -> tuple[Array, Array, Array]:
        own = self.take(which)
        (value, error, u), (prior, mills) = own.rows_at(level), own.prior_at(level)
        mean, square = u.moments if u else (np.zeros(1), np.zeros(1))
        slope = own.sums(own.precision * (error + mean))
        curvature = own.sums(own.precision * (1 - own.precision * (square - mean**2)))
        if not own.flat:
            slope, curvature = slope - level / own.spread, curvature + 1 / own.spread
        if own.slant is not None:
            slope, curvature = slope - own.slant * mills, curvature + own.slant**2 * mills * (mills - own.slant * level)
        return value + prior, slope, curvature

    def _support(self, fall: float, mean_u: Array) -> tuple[Array, Array]:
        weight = 1 / (1 / self.precision + mean_u**2 / 2)
        total = self.sums(weight) + (0 if self.flat else 1 / self.spread)
        modes, top, curvature = find_modes(
            self._log_integrand, self.sums(weight * (self.error + mean_u)) / total, 2 / np.sqrt(total)
        )
        if one_sided := self.h is not None and self.w is None:
            modes = np.minimum(modes, 0)
            top = self._log_integrand(modes, np.arange(len(modes)))[0]
        reach = np.sqrt(2 * (fall + 1) / np.maximum(curvature, total / 4))
        low, high = (find_ends(self._log_integrand, modes, top - fall, side * reach) for side in (-1, 1))
        return low, np.minimum(high, 0) if one_sided else high

    def nodes(self, rule: Rule, mean_u: Array) -> tuple[Array, Array]:
        """Levels in ascending order, a column a firm, and their weights."""
        if not self.flat and not self.spread.ndim:
            return np.zeros((1, len(self.counts))), np.ones((1, 1))
        low, high = self._support(rule.fall, mean_u)
        sharpest = self.sums(self.precision) + (0 if self.w is None else 1 / self.w)
        needed = np.max((high - low) * np.sqrt(sharpest)) / rule.step
        if needed <= rule.most and (self.h is None or self.w is not None):
            count = int(np.ceil(needed))
            return low + np.outer((np.arange(count) + 0.5) / count, high - low), (high - low)[None] / count
        cuts = [] if self.slant is None else [-_EDGE / self.slant]
        if self.form:
            past = self.error + (_EDGE * np.sqrt(self.form[0] + self.precision) - self.form[1]) / self.precision
            edge = np.clip(np.maximum.reduceat(past, self.starts), low, high)
            finer = np.ceil(np.log(self.precision.max() / self.precision.min()) / np.log(16))
            cuts += [low + (edge - low) / 4**j for j in range(int(np.clip(np.nan_to_num(finer), 0, 8)) + 1)]
        ends = np.sort([low, *(np.clip(cut, low, high) for cut in cuts), high], axis=0)
        (places, sizes), lengths = legendre(rule.by_piece), np.diff(ends, axis=0)[:, None]
        levels, weights = ends[:-1, None] + places[:, None] * lengths, sizes[:, None] * lengths
        return levels.reshape(-1, len(low)), weights.reshape(-1, len(low))


class Posterior:
    """The firms' likelihoods, and the chance of each node. Arrays have a row for each node."""

    def __init__(self, firms: Firms, rule: Rule, mean_u: Array) -> None:
        self.firms, (self.levels, weights) = firms, firms.nodes(rule, mean_u)
        (value, self.errors, self.u), (prior, self.mills) = firms.rows_at(self.levels), firms.prior_at(self.levels)
        top = (value := value + prior).max(axis=0)
        total = (masses := np.exp(value - top) * weights).sum(axis=0)
        self.loglik, self.chances = top + np.log(total), masses / total

    @cached_property
    def row_chances(self) -> Array:
        return self.firms.by_row(self.chances)

    def firm_mean(self, values: Array) -> Array:
        return (self.chances * values).sum(axis=0)

    def row_mean(self, *factors: Array) -> Array:
        return np.einsum(",".join(["ij"] * (len(factors) + 1)) + "->j", self.row_chances, *factors)

    @cached_property
    def h(self) -> PositiveNormal | None:
        """H given each level, unless it is absent or is the level itself."""
        w, h = self.firms.w, self.firms.h
        return None if w is None or h is None else PositiveNormal(1 / w + 1 / h, -self.levels / w)

    @property
    def mean_h(self) -> Array:
        return self.h.moments[0] if self.h else -self.levels * (self.firms.h is not None)
