"""The half-normal, exponential and truncated normal, whose likelihoods need no quadrature.

Each has a density proportional to exp(linear * u - precision * u^2 / 2) on u >= 0. The normal kernel has the same
form, so that u given the residuals is a truncated normal.
"""

from abc import abstractmethod
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, ClassVar

import numpy as np

from panelfrontier.frontier.distributions.base import Distribution, take
from panelfrontier.frontier.distributions.positive_normal import UNTRUNCATED, PositiveNormal
from panelfrontier.frontier.parameters import LN_U, MU, BlockName
from panelfrontier.numerics.groups import Array

# Terms this large cancel and leave only rounding error, which a search would mistake for a gain.
_ALL_ROUNDING = 1e12
# With mu more standard deviations from zero than this, the truncated normal's second derivatives lose digits.
_MODERATE_MU = 8


class ClosedForm(Distribution):
    """Each score of such a distribution is a linear function of u and u^2."""

    @abstractmethod
    def coefficients(self) -> tuple[Array, Array, Array]:
        """Give the density's precision, its linear coefficient, and the log of its normalising constant."""

    @abstractmethod
    def scores(self, u: Array, square: Array) -> dict[BlockName, Array]:
        """Give the derivatives of the log density by each index, at values or means of u and u^2."""

    @abstractmethod
    def score_loadings(self) -> dict[BlockName, tuple[Array | float, Array | float]]:
        """Give the coefficients of u and u^2 in each score."""

    @abstractmethod
    def hessian(self, u: Array, square: Array) -> dict[tuple[BlockName, BlockName], Array]:
        """Give the second derivatives of the log density, at values or means of u and u^2."""

    @property
    def has_exact_hessian(self) -> bool:
        return True

    def conditional(self, precision: Array, linear: Array) -> "ClosedFormConditional":
        return ClosedFormConditional(self, precision, linear)


class ClosedFormConditional:
    """The truncated normal distribution of u given the residuals (Jondrow et al. 1982)."""

    def __init__(self, prior: ClosedForm, precision: Array, linear: Array) -> None:
        self.prior = prior
        self.kernel_precision = precision
        self.kernel_linear = linear
        prior_precision, prior_linear, self._log_constant = prior.coefficients()
        self.posterior = PositiveNormal(prior_precision + precision, prior_linear + linear)

    @property
    def log_integral(self) -> Array:
        return self.posterior.log_mass - self._log_constant

    @property
    def moments(self) -> tuple[Array, Array]:
        return self.posterior.moments

    @property
    def covariances(self) -> tuple[Array, Array, Array]:
        return self.posterior.covariances

    @property
    def scores(self) -> dict[BlockName, Array]:
        return self.prior.scores(*self.moments)

    @cached_property
    def score_covariances(self) -> dict[BlockName, tuple[Array, Array]]:
        variance, covariance, variance_of_square = self.covariances
        return {
            name: (on_u * variance + on_square * covariance, on_u * covariance + on_square * variance_of_square)
            for name, (on_u, on_square) in self.prior.score_loadings().items()
        }

    @property
    def second_derivatives(self) -> dict[tuple[BlockName, BlockName], Array]:
        expected = self.prior.hessian(*self.moments)
        loadings = self.prior.score_loadings()
        totals = {}
        for first, second in combinations_with_replacement(loadings, 2):
            on_u, on_square = loadings[first]
            with_u, with_square = self.score_covariances[second]
            totals[first, second] = expected[first, second] + on_u * with_u + on_square * with_square
        return totals

    @property
    def has_exact_hessian(self) -> bool:
        return self.posterior.has_exact_covariances and self.prior.has_exact_hessian

    def mean_exp(self, rate: Array | float) -> Array:
        return self.posterior.mean_exp(rate)

    def quantile(self, probability: float | Array) -> Array:
        return self.posterior.quantile(probability)

    def take(self, units: Any) -> "ClosedFormConditional":
        return self.prior.take(units).conditional(take(self.kernel_precision, units), self.kernel_linear[units])


class HalfNormal(ClosedForm):
    """u = |N(0, sigma2_u)| (Aigner, Lovell and Schmidt 1977)."""

    @classmethod
    def skewness(cls, ln_shape: float = 0.0) -> float:
        return (4 - np.pi) / 2 * (2 / (np.pi - 2)) ** 1.5

    @cached_property
    def _precision(self) -> Array:
        return np.exp(-self.ln_variance)

    def coefficients(self) -> tuple[Array, Array, Array]:
        return self._precision, np.zeros(1), (self.ln_variance + np.log(np.pi / 2)) / 2

    def moments(self) -> tuple[Array, Array]:
        variance = np.exp(self.ln_variance)
        return np.sqrt(2 / np.pi * variance), variance

    def scores(self, u: Array, square: Array) -> dict[BlockName, Array]:
        return {LN_U: (self._precision * square - 1) / 2}

    def score_loadings(self) -> dict[BlockName, tuple[Array | float, Array | float]]:
        return {LN_U: (0.0, self._precision / 2)}

    def hessian(self, u: Array, square: Array) -> dict[tuple[BlockName, BlockName], Array]:
        return {(LN_U, LN_U): -self._precision / 2 * square}


class Exponential(ClosedForm):
    """u is exponential with mean sigma_u (Meeusen and van den Broeck 1977)."""

    @classmethod
    def skewness(cls, ln_shape: float = 0.0) -> float:
        return 2.0

    @cached_property
    def _mean(self) -> Array:
        return np.exp(self.ln_variance / 2)

    def coefficients(self) -> tuple[Array, Array, Array]:
        return np.zeros(1), -1 / self._mean, self.ln_variance / 2

    def moments(self) -> tuple[Array, Array]:
        return self._mean, 2 * self._mean**2

    def scores(self, u: Array, square: Array) -> dict[BlockName, Array]:
        return {LN_U: (u / self._mean - 1) / 2}

    def score_loadings(self) -> dict[BlockName, tuple[Array | float, Array | float]]:
        return {LN_U: (0.5 / self._mean, 0.0)}

    def hessian(self, u: Array, square: Array) -> dict[tuple[BlockName, BlockName], Array]:
        return {(LN_U, LN_U): -u / self._mean / 4}


class TruncatedNormal(ClosedForm):
    """u is N(mu, sigma2_u) truncated below zero (Stevenson 1980)."""

    has_mu: ClassVar[bool] = True

    @classmethod
    def skewness(cls, ln_shape: float = 0.0) -> float:
        return HalfNormal.skewness()

    @cached_property
    def _density(self) -> PositiveNormal:
        precision = np.exp(-self.ln_variance)
        return PositiveNormal(precision, self.mu * precision)

    def coefficients(self) -> tuple[Array, Array, Array]:
        return self._density.precision, self._density.linear, self._density.log_mass

    def moments(self) -> tuple[Array, Array]:
        return self._density.moments

    def scores(self, u: Array, square: Array) -> dict[BlockName, Array]:
        density = self._density
        mean, second_moment = density.moments
        deviation = u - mean
        return {
            MU: density.precision * deviation,
            LN_U: density.precision / 2 * (square - second_moment) - density.linear * deviation,
        }

    def score_loadings(self) -> dict[BlockName, tuple[Array | float, Array | float]]:
        return {MU: (self._density.precision, 0.0), LN_U: (-self._density.linear, self._density.precision / 2)}

    def hessian(self, u: Array, square: Array) -> dict[tuple[BlockName, BlockName], Array]:
        precision = self._density.precision
        linear = self._density.linear
        variance, covariance, variance_of_square = self._density.covariances
        scores = self.scores(u, square)
        information = linear**2 * variance - linear * precision * covariance + precision**2 * variance_of_square / 4
        return {
            (MU, MU): -(precision**2) * variance,
            (MU, LN_U): -scores[MU] - precision * (precision * covariance / 2 - linear * variance),
            (LN_U, LN_U): -scores[LN_U] - information,
        }

    @property
    def has_exact_hessian(self) -> bool:
        return bool(np.abs(self._density.z).max() < _MODERATE_MU)

    def conditional(self, precision: Array, linear: Array) -> ClosedFormConditional:
        if self._density.z.max() > UNTRUNCATED:
            return _UntruncatedConditional(self, precision, linear)
        return super().conditional(precision, linear)


class _UntruncatedConditional(ClosedFormConditional):
    """Uses the formulas of the plain normal for the units in which truncation removes nothing.

    There the general formulas subtract two numbers near mu^2 / sigma2_u, whose rounding would pass for a gain.
    """

    def __init__(self, prior: ClosedForm, precision: Array, linear: Array) -> None:
        super().__init__(prior, precision, linear)
        self._prior_precision = prior.coefficients()[0]
        prior_z = prior.mu * np.sqrt(self._prior_precision)
        self._untruncated = (prior_z > UNTRUNCATED) & (self.posterior.z > UNTRUNCATED)
        # The conditional mean of u less mu.
        self._shift = (linear - precision * prior.mu) / self.posterior.precision

    @property
    def log_integral(self) -> Array:
        mu = self.prior.mu
        precision = self.kernel_precision
        at_mu = mu * (self.kernel_linear - precision * mu / 2)
        around_mu = (self.posterior.precision * self._shift**2 - np.log1p(precision / self._prior_precision)) / 2
        normal = np.where(precision * mu**2 < _ALL_ROUNDING, at_mu + around_mu, np.nan)
        return np.where(self._untruncated, normal, super().log_integral)

    @property
    def scores(self) -> dict[BlockName, Array]:
        normal = {
            MU: self._prior_precision * self._shift,
            LN_U: (self._prior_precision * self._shift**2 - self.kernel_precision / self.posterior.precision) / 2,
        }
        return {name: np.where(self._untruncated, normal[name], score) for name, score in super().scores.items()}
