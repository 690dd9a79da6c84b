"""Quadrature that integrates a firm's effect out of the joint density of its observations.

An observation's composed error is d + v - u, and a firm's likelihood is the integral over d of

    g(d) * product over its observations of f(error - d),

where f is the density of v - u. The density g of the firm effect d is flat with fixed effects. Otherwise d is normal
heterogeneity w, or -h for half-normal persistent inefficiency h, or w - h.

The integrand is log-concave, but it has sharp edges, at which Gauss-Hermite quadrature fails. So the trapezoid rule is
used, or piecewise Gauss-Legendre quadrature where the trapezoid rule would need too many nodes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from panelfrontier.frontier.distributions.base import take
from panelfrontier.frontier.distributions.positive_normal import PositiveNormal
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.unimodal import find_modes, legendre, log_concave_limits


class Rule(NamedTuple):
    """The settings that determine the accuracy of the quadrature.

    Attributes
    ----------
    log_drop
        The integral ends where the log of the integrand is this far below its maximum.
    step
        The trapezoid rule's step, in units of 1 / sqrt(the greatest curvature of the log integrand).
    max_nodes
        If the trapezoid rule would need more nodes than this, Gauss-Legendre quadrature is used.
    nodes_per_piece
        The number of Gauss-Legendre nodes in each piece of the range.
    """

    log_drop: float = 25
    step: float = 0.9
    max_nodes: int = 96
    nodes_per_piece: int = 32


DEFAULT_RULE = Rule()
COARSE_RULE = Rule(log_drop=10, step=1.3, max_nodes=48, nodes_per_piece=16)
FINE_RULE = Rule(log_drop=40, step=0.6, max_nodes=192, nodes_per_piece=64)
# A point below the mode only widens the limits, so one whose log density is lower by about half of this will do.
_MODE_TOLERANCE = 8.0
# An edge of the integrand is this many standard deviations wide.
_EDGE_WIDTH = 6
# The piece at an edge is divided at most this many times, each time at a quarter of its length.
_MAX_SUBDIVISIONS = 8


@dataclass(frozen=True)
class FirmBatch:
    """The observations of some firms, sorted by firm. An array with a single value holds for all of them.

    Attributes
    ----------
    counts
        The number of observations of each firm.
    error
        The composed error of each observation, which includes its firm's effect.
    precision
        The inverse of the variance of the noise.
    coefficients
        The precision, linear coefficient and log normalising constant of the density of u. None if there is no u.
    w, h
        The variance parameters sigma2_w and sigma2_h. Each is None if the model does not have that component.
    has_fixed_effects
        Whether the firm effects are fixed.
    """

    counts: Array
    error: Array
    precision: Array
    coefficients: tuple[Array, ...] | None
    w: Array | None
    h: Array | None
    has_fixed_effects: bool

    @cached_property
    def first_rows(self) -> Array:
        first_rows: Array = np.cumsum(self.counts) - self.counts
        return first_rows

    def sums(self, values: Array) -> Array:
        """Sum over each firm's observations, which are the last axis."""
        if values.shape == (1,):
            return values * self.counts
        return np.add.reduceat(values, self.first_rows, axis=-1)

    def by_row(self, values: Array) -> Array:
        """Give each observation its firm's value, along the last axis."""
        return np.repeat(values, self.counts, axis=-1)

    def take(self, firms: Array) -> "FirmBatch":
        """Select some firms, whose indices must be in ascending order."""
        if len(firms) == len(self.counts):
            return self
        rows = self.by_row(np.bincount(firms, minlength=len(self.counts)) > 0)
        coefficients = None
        if self.coefficients is not None:
            coefficients = tuple(take(coefficient, rows) for coefficient in self.coefficients)
        w = None if self.w is None else take(self.w, firms)
        h = None if self.h is None else take(self.h, firms)
        return FirmBatch(
            self.counts[firms], self.error[rows], take(self.precision, rows), coefficients, w, h, self.has_fixed_effects
        )

    @cached_property
    def _log_constant(self) -> Array:
        """The part of each firm's log density that does not depend on its effect."""
        log_normaliser = self.coefficients[2] if self.coefficients else 0
        return self.sums(np.log(self.precision / (2 * np.pi)) / 2 - log_normaliser)

    def conditional_on_effect(self, effect: Array) -> tuple[Array, Array, PositiveNormal | None]:
        """Give, for these firm effects: each firm's log density, the errors v - u, and the distribution of each u."""
        error = self.error - self.by_row(effect)
        weighted_error = self.precision * error
        if self.coefficients is None:
            return self._log_constant - self.sums(weighted_error * error) / 2, error, None
        prior_precision, prior_linear, _ = self.coefficients
        u = PositiveNormal(prior_precision + self.precision, prior_linear - weighted_error)
        return self._log_constant + self.sums(u.log_mass - weighted_error * error / 2), error, u

    @property
    def has_random_effect(self) -> bool:
        return self.w is not None or self.h is not None

    @property
    def _is_one_sided(self) -> bool:
        """Whether the firm effect is -h alone, so that it cannot be positive."""
        return self.h is not None and self.w is None

    @cached_property
    def effect_variance(self) -> Array:
        """sigma2_w + sigma2_h, which is the squared scale of the firm effect."""
        return np.asarray(sum(variance for variance in (self.w, self.h) if variance is not None))

    @cached_property
    def slant(self) -> Array | None:
        """The shape parameter of the skew-normal density of w - h, which has the factor Phi(-slant * effect).

        It is sqrt(sigma2_h / (sigma2_w (sigma2_w + sigma2_h))), or None unless the model has both w and h.
        """
        if self.w is None or self.h is None:
            return None
        slant: Array = np.sqrt(self.h / (self.w * self.effect_variance))
        return slant

    def log_prior(self, effect: Array) -> tuple[Array, Array]:
        """Give the log density of the firm effect, and the inverse Mills ratio at -slant * effect.

        With s2 = sigma2_w + sigma2_h, the density is the N(0, s2) density times 2 Phi(-slant * effect). With w alone,
        that factor is 1. With h alone it is 2, and the result is valid only for effects below zero. Without a
        random effect, the log density is 0. The Mills ratio is returned as 0 unless the model has both w and h.
        """
        if not self.has_random_effect:
            return np.zeros(effect.shape), np.zeros(1)
        log_density = -(effect**2 / self.effect_variance + np.log(2 * np.pi * self.effect_variance)) / 2
        if self.h is not None:
            log_density += np.log(2)
        if self.slant is None:
            return log_density, np.zeros(1)
        argument = -self.slant * effect
        log_cdf = special.log_ndtr(argument)
        return log_density + log_cdf, np.exp(-argument * argument / 2 - log_cdf) / np.sqrt(2 * np.pi)

    def _log_integrand(self, effect: Array, firms: Array) -> tuple[Array, Array, Array]:
        """Give the log of the integrand for some firms, its first derivative, and minus its second derivative."""
        batch = self.take(firms)
        log_density, error, u = batch.conditional_on_effect(effect)
        log_prior, mills = batch.log_prior(effect)
        mean, second_moment = u.moments if u else (np.zeros(1), np.zeros(1))
        slope = batch.sums(batch.precision * (error + mean))
        curvature = batch.sums(batch.precision * (1 - batch.precision * (second_moment - mean**2)))
        if not batch.has_fixed_effects:
            slope = slope - effect / batch.effect_variance
            curvature = curvature + 1 / batch.effect_variance
        if batch.slant is not None:
            slope = slope - batch.slant * mills
            curvature = curvature + batch.slant**2 * mills * (mills - batch.slant * effect)
        return log_density + log_prior, slope, curvature

    def _integration_limits(self, log_drop: float, mean_u: Array) -> tuple[Array, Array]:
        """Find the limits of each firm's integral, starting from a normal approximation to the integrand."""
        error_precision = 1 / (1 / self.precision + mean_u**2 / 2)
        total_precision = self.sums(error_precision) + (0 if self.has_fixed_effects else 1 / self.effect_variance)
        guess = self.sums(error_precision * (self.error + mean_u)) / total_precision
        modes, log_maximum, curvature = find_modes(
            self._log_integrand, guess, 2 / np.sqrt(total_precision), _MODE_TOLERANCE
        )
        if self._is_one_sided:
            modes = np.minimum(modes, 0)
            log_maximum = self._log_integrand(modes, np.arange(len(modes)))[0]
        half_width = np.sqrt(2 * (log_drop + 1) / np.maximum(curvature, total_precision / 4))
        low, high = log_concave_limits(self._log_integrand, modes, log_maximum, log_drop + 1, half_width)
        if self._is_one_sided:
            high = np.minimum(high, 0)
        return low, high

    def nodes(self, rule: Rule, mean_u: Array) -> tuple[Array, Array]:
        """Give the nodes and their quadrature weights. Each firm has a column of nodes, in ascending order.

        A model without any firm effect has a single node, at 0. ``mean_u`` is the unconditional E[u], which only helps
        to locate the integrand.
        """
        if not (self.has_fixed_effects or self.has_random_effect):
            return np.zeros((1, len(self.counts))), np.ones((1, 1))
        low, high = self._integration_limits(rule.log_drop, mean_u)
        greatest_curvature = self.sums(self.precision) + (0 if self.w is None else 1 / self.w)
        nodes_needed = np.max((high - low) * np.sqrt(greatest_curvature)) / rule.step
        # The trapezoid rule needs an integrand that falls smoothly to zero at both limits.
        if nodes_needed <= rule.max_nodes and not self._is_one_sided:
            count = int(np.ceil(nodes_needed))
            effects = low + np.outer((np.arange(count) + 0.5) / count, high - low)
            return effects, (high - low)[None] / count
        breakpoints = [np.clip(point, low, high) for point in self._breakpoints(low, high)]
        piece_ends = np.sort([low, *breakpoints, high], axis=0)
        unit_nodes, unit_weights = legendre(rule.nodes_per_piece)
        lengths = np.diff(piece_ends, axis=0)[:, None]
        effects = piece_ends[:-1, None] + unit_nodes[:, None] * lengths
        weights = unit_weights[:, None] * lengths
        return effects.reshape(-1, len(low)), weights.reshape(-1, len(low))

    def _breakpoints(self, low: Array, high: Array) -> list[Array]:
        """Give the points that separate the sharp edges of the integrand from its smooth parts.

        One edge is near 0, where the skew-normal density falls off. The other is at the least effect for which every
        observation lies clearly on the inefficient side of the firm's frontier.
        """
        breakpoints = [] if self.slant is None else [-_EDGE_WIDTH / self.slant]
        if self.coefficients:
            precision, linear, _ = self.coefficients
            past_edge = self.error + (_EDGE_WIDTH * np.sqrt(precision + self.precision) - linear) / self.precision
            edge = np.clip(np.maximum.reduceat(past_edge, self.first_rows), low, high)
            # Observations with less noise have sharper edges, which need shorter pieces.
            subdivisions = np.ceil(np.log(self.precision.max() / self.precision.min()) / np.log(16))
            count = int(np.clip(np.nan_to_num(subdivisions), 0, _MAX_SUBDIVISIONS))
            breakpoints += [low + (edge - low) / 4**j for j in range(count + 1)]
        return breakpoints


class Posterior:
    """The distribution of each firm's effect conditional on its residuals, on the quadrature nodes.

    Except for ``logliks``, the arrays have a row for each node.

    Attributes
    ----------
    effects, probabilities
        The nodes and their conditional probabilities, with a column for each firm.
    errors, u
        At each node, every observation's error v - u and the conditional distribution of its u.
    mills
        The inverse Mills ratio from the skew-normal density of the effect.
    logliks
        Each firm's log-likelihood.
    """

    def __init__(self, firms: FirmBatch, rule: Rule, mean_u: Array) -> None:
        self.firms = firms
        self.effects, weights = firms.nodes(rule, mean_u)
        log_density, self.errors, self.u = firms.conditional_on_effect(self.effects)
        log_prior, self.mills = firms.log_prior(self.effects)
        log_integrand = log_density + log_prior
        log_maximum = log_integrand.max(axis=0)
        masses = np.exp(log_integrand - log_maximum) * weights
        total = masses.sum(axis=0)
        self.logliks = log_maximum + np.log(total)
        self.probabilities = masses / total

    @cached_property
    def row_probabilities(self) -> Array:
        return self.firms.by_row(self.probabilities)

    def firm_mean(self, values: Array) -> Array:
        """Average over the nodes, for values that have a column for each firm."""
        mean: Array = (self.probabilities * values).sum(axis=0)
        return mean

    def row_mean(self, *factors: Array) -> Array:
        """Average the product of the factors over the nodes. Each has a column for each observation."""
        subscripts = ",".join(["ij"] * (len(factors) + 1)) + "->j"
        mean: Array = np.einsum(subscripts, self.row_probabilities, *factors)
        return mean

    @cached_property
    def h(self) -> PositiveNormal | None:
        """The distribution of persistent inefficiency h at each node. None unless the model has both w and h."""
        if self.firms.w is None or self.firms.h is None:
            return None
        return PositiveNormal(1 / self.firms.w + 1 / self.firms.h, -self.effects / self.firms.w)

    @property
    def mean_h(self) -> Array:
        """The conditional mean of h at each node. It is minus the effect if there is no w, and 0 if there is no h."""
        if self.h is not None:
            return self.h.moments[0]
        if self.firms.h is not None:
            return -self.effects
        return np.zeros_like(self.effects)
