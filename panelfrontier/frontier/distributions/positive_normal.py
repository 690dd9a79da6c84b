"""Normal distributions truncated below zero, in the form that stays accurate far into either tail."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from panelfrontier.numerics.groups import Array

# With the mean this many standard deviations below zero, the moments' formulas cancel and their series take over.
_FAR_TAIL = 40
# With the mean this many standard deviations above zero, truncation removes nothing that rounding would show.
UNTRUNCATED = 20
# With the mean this many standard deviations above zero, the covariances are lost in the rounding of the moments.
_FAR_FROM_ZERO = 1e3
# The coefficients of the series for E[u^2], in powers of 1 / z^2.
_TAIL_SERIES = [0, 2, -10, 74, -706, 8162]


@dataclass(frozen=True)
class PositiveNormal:
    """Densities proportional to exp(linear * u - precision * u^2 / 2) on u >= 0."""

    precision: Array
    linear: Array

    @cached_property
    def scale(self) -> Array:
        return self.precision**-0.5

    @cached_property
    def z(self) -> Array:
        """The mean before truncation, in standard deviations."""
        return self.linear * self.scale

    @cached_property
    def _mills(self) -> Array:
        """cdf(z) / pdf(z), capped where its inverse is lost in rounding."""
        return special.erfcx(np.minimum(self.z, UNTRUNCATED) * -np.sqrt(0.5)) * np.sqrt(np.pi / 2)

    @cached_property
    def _log_mills(self) -> Array:
        """log(cdf(z) / pdf(z)), with no overflow in either tail."""
        z = self.z
        value = np.log(self._mills)
        if z.max(initial=0) < UNTRUNCATED:
            return value
        return np.where(z < UNTRUNCATED, value, (z * z + np.log(2 * np.pi)) / 2)

    @property
    def log_mass(self) -> Array:
        """The log of the density's integral, before it is normalised."""
        return np.log(self.scale) + self._log_mills

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """E[u] and E[u^2]."""
        z = self.z
        first = z + 1 / self._mills
        second = 1 + z * first
        far = z < -_FAR_TAIL
        if far.any():
            second[far] = np.polynomial.polynomial.polyval(z[far] ** -2, _TAIL_SERIES)
            first[far] = (second[far] - 1) / z[far]
        return first * self.scale, second / self.precision

    @property
    def has_exact_covariances(self) -> bool:
        return bool(self.z.min() > -_FAR_TAIL and self.z.max() < _FAR_FROM_ZERO)

    @cached_property
    def covariances(self) -> tuple[Array, Array, Array]:
        """Var(u), Cov(u, u^2) and Var(u^2)."""
        first, second = self.moments
        untruncated_variance = 1 / self.precision
        untruncated_mean = self.linear * untruncated_variance
        variance = second - first * first
        covariance = first * untruncated_variance + untruncated_mean * variance
        return variance, covariance, 2 * second * untruncated_variance + untruncated_mean * covariance

    def mean_exp(self, rate: Array | float) -> Array:
        """Give E[exp(-rate * u)]."""
        return np.exp(PositiveNormal(self.precision, self.linear - rate)._log_mills - self._log_mills)

    def quantile(self, probability: float | Array) -> Array:
        log_upper_tail = np.log1p(-probability) + special.log_ndtr(self.z)
        return self.scale * np.maximum(self.z - special.ndtri_exp(log_upper_tail), 0)


def mixture_bounds(components: PositiveNormal, weights: Array, level: float) -> Array:
    """Give an equal-tailed interval for each row's mixture. Weights that sum to less than 1 leave a mass at zero.

    Each bound is found by Newton's method inside a bracket.
    """
    shape = np.broadcast_shapes(components.z.shape, weights.shape)
    z, scale, weights = (np.broadcast_to(values, shape) for values in (components.z, components.scale, weights))
    mass = weights.sum(axis=1)
    log_untruncated = special.log_ndtr(z)
    mean, square = ((weights * moment).sum(axis=1) / np.maximum(mass, 1e-300) for moment in components.moments)
    spread = np.sqrt(np.maximum(square - mean**2, 1e-300))
    bounds = np.zeros((len(z), 2))
    for side, upper_tail in enumerate(((1 + level) / 2, (1 - level) / 2)):
        active = np.flatnonzero(mass > upper_tail)
        low = np.zeros(len(z))
        # By Chebyshev's inequality the bound lies below this.
        high = mean + spread / np.sqrt(upper_tail)
        guess = np.maximum(mean - special.ndtri(upper_tail) * spread, mean / 20)
        while len(active):
            here = guess[active]
            t = z[active] - here[:, None] / scale[active]
            excess = (weights[active] * np.exp(special.log_ndtr(t) - log_untruncated[active])).sum(axis=1) - upper_tail
            density = (weights[active] / scale[active] * np.exp(-t * t / 2 - log_untruncated[active])).sum(axis=1)
            low[active] = np.where(excess > 0, here, low[active])
            high[active] = np.where(excess > 0, high[active], here)
            proposal = here + excess * np.sqrt(2 * np.pi) / np.maximum(density, 1e-100)
            inside = (low[active] <= proposal) & (proposal <= high[active])
            guess[active] = np.where(inside, proposal, (low[active] + high[active]) / 2)
            bounds[active, side] = guess[active]
            tolerance = np.where(inside, 1e-4, 1e-8) * spread[active] + 1e-14 * here
            active = active[np.abs(guess[active] - here) > tolerance]
    return bounds
