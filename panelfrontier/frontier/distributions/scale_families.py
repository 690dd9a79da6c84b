"""Distributions of inefficiency whose likelihoods are computed by quadrature.

Each class gives the log density of t = log z, where u = sigma_u * z. The shape is k = exp(ln_shape).
"""

import numpy as np
from scipy import special

from panelfrontier.frontier.distributions.quadrature import ScaleFamily
from panelfrontier.numerics.groups import Array


class Rayleigh(ScaleFamily):
    """The density of z is z exp(-z^2 / 2) (Hajargasht 2015)."""

    def log_density(self, t: Array, z: Array) -> tuple[Array, Array, Array]:
        square = z * z
        return 2 * t - square / 2, 2 - square, -2 * square

    def mode(self) -> Array | float:
        return np.log(2) / 2

    def raw_moment(self, power: int) -> Array | float:
        return 2 ** (power / 2) * special.gamma(1 + power / 2)


class GeneralizedExponential(ScaleFamily):
    """The density of z is 2 exp(-z) (1 - exp(-z)) (Papadopoulos 2021)."""

    def log_density(self, t: Array, z: Array) -> tuple[Array, Array, Array]:
        # This is z / (1 - exp(-z)), which is 1 at z = 0.
        ratio = 1 / special.exprel(-z)
        value = np.log(2) + 2 * t - z - np.log(ratio)
        return value, 1 - 2 * z + ratio, (ratio - z) * (1 - ratio) - z

    def mode(self) -> Array | float:
        return 0.3683

    def raw_moment(self, power: int) -> Array | float:
        return special.gamma(1 + power) * (2 - 0.5**power)


class Gamma(ScaleFamily):
    """The density of z is z^(k - 1) exp(-z) / Gamma(k) (Greene 1990)."""

    ln_shape_limits = (np.log(0.01), np.log(100))

    def log_density(self, t: Array, z: Array) -> tuple[Array, Array, Array]:
        k = self.shape
        return k * t - z - special.gammaln(k), k - z, -z

    def shape_derivatives(self, t: Array, z: Array) -> tuple[Array, Array, Array]:
        k = self.shape
        score = k * (t - special.digamma(k))
        return score, score - k**2 * special.zeta(2, k), k

    def mode(self) -> Array | float:
        return self.ln_shape

    def raw_moment(self, power: int) -> Array | float:
        return special.poch(self.shape, power)


class Weibull(ScaleFamily):
    """The density of z is k z^(k - 1) exp(-z^k) (Tsionas 2007)."""

    ln_shape_limits = (np.log(0.1), np.log(20))

    def log_density(self, t: Array, z: Array) -> tuple[Array, Array, Array]:
        k = self.shape
        power = np.exp(k * t)
        return self.ln_shape + k * t - power, k * (1 - power), -(k**2) * power

    def shape_derivatives(self, t: Array, z: Array) -> tuple[Array, Array, Array]:
        log_power = self.shape * t
        power = np.exp(log_power)
        common = 1 - power * (1 + log_power)
        return 1 + log_power * (1 - power), log_power * common, self.shape * common

    def mode(self) -> Array | float:
        return 0.0

    def raw_moment(self, power: int) -> Array | float:
        return special.gamma(1 + power / self.shape)


class Lognormal(ScaleFamily):
    """log z is normal, with mean 0 and standard deviation k (Migon and Medrano 2004)."""

    ln_shape_limits = (np.log(0.05), np.log(5))

    def log_density(self, t: Array, z: Array) -> tuple[Array, Array, Array]:
        precision = self.shape**-2
        slope = -precision * t
        return slope * t / 2 - self.ln_shape - np.log(2 * np.pi) / 2, slope, -precision

    def shape_derivatives(self, t: Array, z: Array) -> tuple[Array, Array, Array]:
        weighted = t / self.shape**2
        return weighted * t - 1, -2 * weighted * t, 2 * weighted

    def mode(self) -> Array | float:
        return 0.0

    def raw_moment(self, power: int) -> Array | float:
        return np.exp((power * self.shape) ** 2 / 2)
