"""Integrate a firm's effect out of the densities of its observations.

An observation's error is d + v - u. The firm effect d has a flat prior (fixed effects), or is normal (w), or minus a
half-normal (h), or w - h. The integrand is log-concave but has sharp edges, where Gauss-Hermite quadrature fails. So it
gets the trapezoid rule, or Gauss-Legendre quadrature by pieces.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from panelfrontier.frontier.distributions.base import take
from panelfrontier.frontier.distributions.positive_normal import PositiveNormal
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.unimodal import find_ends, find_modes, legendre


class Rule(NamedTuple):
    """The accuracy of the quadrature.

    The integral ends where the log integrand has dropped by ``fall``. The trapezoid rule's ``step`` is in units of the
    integrand's least width. If that needs more than ``most_nodes``, each piece gets ``nodes_by_piece`` instead.
    """

    fall: float = 25
    step: float = 0.9
    most_nodes: int = 96
    nodes_by_piece: int = 32


USUAL = Rule()
FINE = Rule(40, 0.6, 192, 64)
# An edge of the integrand is this many standard deviations wide.
_EDGE = 6


@dataclass(frozen=True)
class Firms:
    """The observations of some firms, sorted by firm. An array with one value holds for all.

    ``coefficients`` are those of the distribution of u, and ``w`` and ``h`` are variances. Each is None if the model
    does not have that component.
    """

    counts: Array
    error: Array
    precision: Array
    coefficients: tuple[Array, ...] | None
    w: Array | None
    h: Array | None
    fixed: bool

    @cached_property
    def first_rows(self) -> Array:
        return np.cumsum(self.counts) - self.counts

    def sums(self, values: Array) -> Array:
        return values * self.counts if values.shape == (1,) else np.add.reduceat(values, self.first_rows, axis=-1)

    def by_row(self, values: Array) -> Array:
        return np.repeat(values, self.counts, axis=-1)

    def take(self, firms: Array) -> "Firms":
        if len(firms) == len(self.counts):
            return self
        rows = self.by_row(np.bincount(firms, minlength=len(self.counts)) > 0)
        coefficients = self.coefficients and tuple(take(part, rows) for part in self.coefficients)
        w = None if self.w is None else take(self.w, firms)
        h = None if self.h is None else take(self.h, firms)
        return Firms(self.counts[firms], self.error[rows], take(self.precision, rows), coefficients, w, h, self.fixed)

    @cached_property
    def _constant(self) -> Array:
        log_normaliser = self.coefficients[2] if self.coefficients else 0
        return self.sums(np.log(self.precision / (2 * np.pi)) / 2 - log_normaliser)

    def given_effect(self, effect: Array) -> tuple[Array, Array, PositiveNormal | None]:
        """Give each firm's log density, its observations' errors, and the conditional distribution of their u."""
        error = self.error - self.by_row(effect)
        weighted_error = self.precision * error
        if self.coefficients is None:
            return self._constant - self.sums(weighted_error * error) / 2, error, None
        u = PositiveNormal(self.coefficients[0] + self.precision, self.coefficients[1] - weighted_error)
        return self._constant + self.sums(u.log_mass - weighted_error * error / 2), error, u

    @property
    def has_random_effect(self) -> bool:
        return self.w is not None or self.h is not None

    @cached_property
    def effect_variance(self) -> Array:
        """The sum of the variances of w and h."""
        return np.asarray(sum(part for part in (self.w, self.h) if part is not None))

    @cached_property
    def slant(self) -> Array | None:
        """The skew-normal distribution of w - h has the factor Phi(-slant * effect)."""
        return None if self.w is None or self.h is None else np.sqrt(self.h / (self.w * self.effect_variance))

    def log_prior(self, effect: Array) -> tuple[Array, Array]:
        """Give the effect's log density, and the inverse Mills ratio of its skew. With h alone it holds below zero."""
        if not self.has_random_effect:
            return np.zeros(effect.shape), np.zeros(1)
        value = -(effect**2 / self.effect_variance + np.log(2 * np.pi * self.effect_variance)) / 2
        if self.h is not None:
            value += np.log(2)
        if self.slant is None:
            return value, np.zeros(1)
        argument = -self.slant * effect
        log_cdf = special.log_ndtr(argument)
        return value + log_cdf, np.exp(-argument * argument / 2 - log_cdf) / np.sqrt(2 * np.pi)

    def _log_integrand(self, effect: Array, firms: Array) -> tuple[Array, Array, Array]:
        own = self.take(firms)
        value, error, u = own.given_effect(effect)
        prior, mills = own.log_prior(effect)
        mean, second_moment = u.moments if u else (np.zeros(1), np.zeros(1))
        slope = own.sums(own.precision * (error + mean))
        curvature = own.sums(own.precision * (1 - own.precision * (second_moment - mean**2)))
        if not own.fixed:
            slope = slope - effect / own.effect_variance
            curvature = curvature + 1 / own.effect_variance
        if own.slant is not None:
            slope = slope - own.slant * mills
            curvature = curvature + own.slant**2 * mills * (mills - own.slant * effect)
        return value + prior, slope, curvature

    def _support(self, fall: float, mean_u: Array) -> tuple[Array, Array]:
        """Find the ends of each firm's integral, starting from a normal approximation."""
        weight = 1 / (1 / self.precision + mean_u**2 / 2)
        total = self.sums(weight) + (0 if self.fixed else 1 / self.effect_variance)
        guess = self.sums(weight * (self.error + mean_u)) / total
        modes, top, curvature = find_modes(self._log_integrand, guess, 2 / np.sqrt(total))
        is_one_sided = self.h is not None and self.w is None
        if is_one_sided:
            modes = np.minimum(modes, 0)
            top = self._log_integrand(modes, np.arange(len(modes)))[0]
        reach = np.sqrt(2 * (fall + 1) / np.maximum(curvature, total / 4))
        low = find_ends(self._log_integrand, modes, top - fall, -reach)
        high = find_ends(self._log_integrand, modes, top - fall, reach)
        return low, np.minimum(high, 0) if is_one_sided else high

    def nodes(self, rule: Rule, mean_u: Array) -> tuple[Array, Array]:
        """Give the effects in ascending order, with a column for each firm, and their quadrature weights."""
        if not (self.fixed or self.has_random_effect):
            return np.zeros((1, len(self.counts))), np.ones((1, 1))
        low, high = self._support(rule.fall, mean_u)
        greatest_curvature = self.sums(self.precision) + (0 if self.w is None else 1 / self.w)
        needed = np.max((high - low) * np.sqrt(greatest_curvature)) / rule.step
        if needed <= rule.most_nodes and (self.h is None or self.w is not None):
            count = int(np.ceil(needed))
            return low + np.outer((np.arange(count) + 0.5) / count, high - low), (high - low)[None] / count
        ends = np.sort([low, *(np.clip(cut, low, high) for cut in self._cuts(low, high)), high], axis=0)
        positions, sizes = legendre(rule.nodes_by_piece)
        lengths = np.diff(ends, axis=0)[:, None]
        effects = ends[:-1, None] + positions[:, None] * lengths
        weights = sizes[:, None] * lengths
        return effects.reshape(-1, len(low)), weights.reshape(-1, len(low))

    def _cuts(self, low: Array, high: Array) -> list[Array]:
        """Give the points that separate the sharp edges of the integrand from its smooth parts."""
        cuts = [] if self.slant is None else [-_EDGE / self.slant]
        if self.coefficients:
            precision, linear, _ = self.coefficients
            past_edge = self.error + (_EDGE * np.sqrt(precision + self.precision) - linear) / self.precision
            edge = np.clip(np.maximum.reduceat(past_edge, self.first_rows), low, high)
            # Observations with less noise have sharper edges, which need shorter pieces.
            finer = np.ceil(np.log(self.precision.max() / self.precision.min()) / np.log(16))
            cuts += [low + (edge - low) / 4**j for j in range(int(np.clip(np.nan_to_num(finer), 0, 8)) + 1)]
        return cuts


class Posterior:
    """The firms' log-likelihoods, and the probability of each node given the data. Arrays have a row for each node."""

    def __init__(self, firms: Firms, rule: Rule, mean_u: Array) -> None:
        self.firms = firms
        self.effects, weights = firms.nodes(rule, mean_u)
        log_density, self.errors, self.u = firms.given_effect(self.effects)
        log_prior, self.mills = firms.log_prior(self.effects)
        log_integrand = log_density + log_prior
        top = log_integrand.max(axis=0)
        masses = np.exp(log_integrand - top) * weights
        total = masses.sum(axis=0)
        self.logliks = top + np.log(total)
        self.probabilities = masses / total

    @cached_property
    def row_probabilities(self) -> Array:
        return self.firms.by_row(self.probabilities)

    def firm_mean(self, values: Array) -> Array:
        return (self.probabilities * values).sum(axis=0)

    def row_mean(self, *factors: Array) -> Array:
        return np.einsum(",".join(["ij"] * (len(factors) + 1)) + "->j", self.row_probabilities, *factors)

    @cached_property
    def h(self) -> PositiveNormal | None:
        """The distribution of h given each effect, unless h is absent or is the whole effect."""
        if self.firms.w is None or self.firms.h is None:
            return None
        return PositiveNormal(1 / self.firms.w + 1 / self.firms.h, -self.effects / self.firms.w)

    @property
    def mean_h(self) -> Array:
        return self.h.moments[0] if self.h else -self.effects * (self.firms.h is not None)
