"""Distributions of inefficiency.

Each has a density proportional to exp(linear * u - precision * u^2 / 2) on u >= 0. Normal noise keeps that form,
so given the residuals u is always a truncated normal. A new distribution of this form is one class.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np
from scipy import special

from panelfrontier.numerics.groups import Array

# Beyond this many standard deviations the moments cancel away, and their series take over.
_FAR_TAIL = 40


@dataclass(frozen=True)
class PositiveNormal:
    """Normal distributions cut off below zero."""

    precision: Array
    linear: Array

    @cached_property
    def _scale(self) -> Array:
        return self.precision**-0.5

    @cached_property
    def _z(self) -> Array:
        return self.linear * self._scale

    @cached_property
    def _mills(self) -> Array:
        """cdf(z) / pdf(z), but held where its inverse is lost in rounding."""
        return special.erfcx(np.minimum(self._z, 20) * -np.sqrt(0.5)) * np.sqrt(np.pi / 2)

    @cached_property
    def _log_mills(self) -> Array:
        """log(cdf(z) / pdf(z)), with no overflow in either tail."""
        z = self._z
        value = np.log(self._mills)
        return np.where(z < 20, value, (z * z + np.log(2 * np.pi)) / 2) if z.max(initial=0) >= 20 else value

    @property
    def log_mass(self) -> Array:
        """The log of the density's integral, before it is normalised."""
        return np.log(self._scale) + self._log_mills

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """E[u] and E[u^2]."""
        z = self._z
        first = z + 1 / self._mills
        second = 1 + z * first
        if (far := z < -_FAR_TAIL).any():
            second[far] = np.polynomial.polynomial.polyval(z[far] ** -2, [0, 2, -10, 74, -706, 8162])
            first[far] = (second[far] - 1) / z[far]
        return first * self._scale, second / self.precision

    @property
    def is_moderate(self) -> bool:
        """Whether ``covariances`` keeps its digits."""
        return bool(self._z.min() > -_FAR_TAIL and self._z.max() < 1e3)

    @cached_property
    def covariances(self) -> tuple[Array, Array, Array]:
        """Var(u), Cov(u, u^2) and Var(u^2)."""
        (first, second), unit = self.moments, 1 / self.precision
        centre, variance = self.linear * unit, second - first * first
        both = first * unit + centre * variance
        return variance, both, 2 * second * unit + centre * both

    def mean_exp(self, rate: Array | float) -> Array:
        """E[exp(-rate * u)]."""
        return np.exp(PositiveNormal(self.precision, self.linear - rate)._log_mills - self._log_mills)

    def quantile(self, share: float | Array) -> Array:
        return self._scale * np.maximum(self._z - special.ndtri_exp(np.log1p(-share) + special.log_ndtr(self._z)), 0)


class Distribution(Protocol):
    """``mu`` and ``ln_variance`` are those before truncation."""

    has_mu: ClassVar[bool]
    # At mu = 0, for starting values.
    skewness: ClassVar[float]

    def __init__(self, mu: Array, ln_variance: Array) -> None: ...

    def form(self) -> tuple[Array, Array, Array]:
        """The precision, the linear coefficient, and the log of the normalising constant."""

    def moments(self) -> tuple[Array, Array]:
        """E[u] and E[u^2]."""

    def score(self, first: Array, second: Array) -> tuple[Array, Array]:
        """The log density's derivatives by mu and ln_variance, given values for u and u^2."""

    def loadings(self) -> list[tuple[Array, Array | None]]:
        """The coefficients of u and u^2 in each of those derivatives."""

    def curvature(self, first: Array, second: Array) -> tuple[Array, Array, Array]:
        """The second derivatives: by mu, by both, and by ln_variance."""

    @property
    def is_moderate(self) -> bool:
        """Whether ``curvature`` keeps its digits."""


class TruncatedNormal:
    has_mu: ClassVar[bool] = True
    skewness: ClassVar[float] = (4 - np.pi) / 2 * (2 / (np.pi - 2)) ** 1.5

    def __init__(self, mu: Array, ln_variance: Array) -> None:
        precision = np.exp(-ln_variance)
        self._own = PositiveNormal(precision, mu * precision)

    def form(self) -> tuple[Array, Array, Array]:
        return self._own.precision, self._own.linear, self._own.log_mass

    def moments(self) -> tuple[Array, Array]:
        return self._own.moments

    def score(self, first: Array, second: Array) -> tuple[Array, Array]:
        own, (mean, square) = self._own, self._own.moments
        return own.precision * (first - mean), own.precision * (second - square) / 2 - own.linear * (first - mean)

    def loadings(self) -> list[tuple[Array, Array | None]]:
        return [(self._own.precision, None), (-self._own.linear, self._own.precision / 2)]

    def curvature(self, first: Array, second: Array) -> tuple[Array, Array, Array]:
        precision, linear, (variance, both, squared) = self._own.precision, self._own.linear, self._own.covariances
        by_mu, by_variance = self.score(first, second)
        return (
            -(precision**2) * variance,
            -by_mu - precision * (precision * both / 2 - linear * variance),
            -by_variance - (linear**2 * variance - linear * precision * both + precision**2 * squared / 4),
        )

    @property
    def is_moderate(self) -> bool:
        return bool(np.abs(self._own._z).max() < 8)


class HalfNormal(TruncatedNormal):
    has_mu: ClassVar[bool] = False


class Exponential:
    has_mu: ClassVar[bool] = False
    skewness: ClassVar[float] = 2.0

    def __init__(self, mu: Array, ln_variance: Array) -> None:
        self._mean = np.exp(ln_variance / 2)

    def form(self) -> tuple[Array, Array, Array]:
        return np.zeros_like(self._mean), -1 / self._mean, np.log(self._mean)

    def moments(self) -> tuple[Array, Array]:
        return self._mean, 2 * self._mean**2

    def score(self, first: Array, second: Array) -> tuple[Array, Array]:
        return np.zeros_like(first), (first / self._mean - 1) / 2

    def loadings(self) -> list[tuple[Array, Array | None]]:
        return [(np.zeros(1), None), (0.5 / self._mean, None)]

    def curvature(self, first: Array, second: Array) -> tuple[Array, Array, Array]:
        return np.zeros(1), np.zeros(1), -first / self._mean / 4

    @property
    def is_moderate(self) -> bool:
        return True


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "half-normal": HalfNormal,
    "exponential": Exponential,
    "truncated-normal": TruncatedNormal,
}


def mixture_bounds(parts: PositiveNormal, weights: Array, level: float) -> Array:
    """Equal-tailed intervals of mixtures, one a row. What ``weights`` lack of 1 is a mass at zero."""
    shape = np.broadcast_shapes(parts._z.shape, weights.shape)
    z, scale, weights = (np.broadcast_to(values, shape) for values in (parts._z, parts._scale, weights))
    mass, log_whole = weights.sum(axis=1), special.log_ndtr(z)
    mean, square = ((weights * moment).sum(axis=1) / np.maximum(mass, 1e-300) for moment in parts.moments)
    spread, bounds = np.sqrt(np.maximum(square - mean**2, 1e-300)), np.zeros((len(z), 2))
    for side, beyond in enumerate(((1 + level) / 2, (1 - level) / 2)):
        open_, low, high = np.flatnonzero(mass > beyond), np.zeros(len(z)), mean + spread / np.sqrt(beyond)
        at = np.maximum(mean - special.ndtri(beyond) * spread, mean / 20)
        while len(open_):
            here = at[open_]
            t = z[open_] - here[:, None] / scale[open_]
            excess = (weights[open_] * np.exp(special.log_ndtr(t) - log_whole[open_])).sum(axis=1) - beyond
            density = (weights[open_] / scale[open_] * np.exp(-t * t / 2 - log_whole[open_])).sum(axis=1)
            low[open_], high[open_] = np.where(excess > 0, here, low[open_]), np.where(excess > 0, high[open_], here)
            onward = here + excess * np.sqrt(2 * np.pi) / np.maximum(density, 1e-100)
            inside = (low[open_] <= onward) & (onward <= high[open_])
            bounds[open_, side] = at[open_] = np.where(inside, onward, (low[open_] + high[open_]) / 2)
            open_ = open_[np.abs(at[open_] - here) > np.where(inside, 1e-4, 1e-8) * spread[open_] + 1e-14 * here]
    return bounds
