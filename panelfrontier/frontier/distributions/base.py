"""What the likelihood needs from a distribution of inefficiency.

Normal noise contributes a kernel exp(linear * u - precision * u^2 / 2) to a unit's likelihood, however many
observations the unit has. A distribution integrates u out of that kernel.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from panelfrontier.frontier.parameters import BlockName
from panelfrontier.numerics.groups import Array


class Conditional(Protocol):
    """The distribution of each unit's u given its residuals.

    A score is the derivative of the log density of u by the index of one of the distribution's own blocks.
    """

    @property
    def log_integral(self) -> Array:
        """The log of the kernel's mean over the distribution of u."""

    @property
    def moments(self) -> tuple[Array, Array]:
        """E[u] and E[u^2]."""

    @property
    def covariances(self) -> tuple[Array, Array, Array]:
        """Var(u), Cov(u, u^2) and Var(u^2)."""

    @property
    def scores(self) -> dict[BlockName, Array]:
        """The mean of each score, which is the derivative of ``log_integral``."""

    @property
    def score_covariances(self) -> dict[BlockName, tuple[Array, Array]]:
        """The covariances of each score with u and with u^2."""

    @property
    def second_derivatives(self) -> dict[tuple[BlockName, BlockName], Array]:
        """The second derivatives of ``log_integral``, with each pair of blocks once."""

    @property
    def has_exact_hessian(self) -> bool:
        """Whether the covariances and second derivatives keep their digits, which in the far tails they do not."""

    def mean_exp(self, rate: Array | float) -> Array:
        """Give E[exp(-rate * u)]."""

    def quantile(self, probability: float | Array) -> Array:
        """Give each unit's quantile. A column of probabilities gives a row of quantiles for each."""

    def take(self, units: Any) -> Self:
        """Give the distributions of some units, which may repeat."""


def _zero() -> Array:
    return np.zeros(1)


def take(values: Array, units: Any) -> Array:
    """Select from an array that has a value for each unit, or one value for all."""
    return values if len(values) == 1 else values[units]


@dataclass(frozen=True)
class Distribution(ABC):
    """The distribution of u before the residuals are seen. Each array has a value for each unit, or one for all.

    u is exp(ln_variance / 2) times a variable of unit scale. For the truncated normal, ``mu`` and ``ln_variance`` are
    those before truncation.
    """

    ln_variance: Array
    mu: Array = field(default_factory=_zero)
    ln_shape: Array = field(default_factory=_zero)

    has_mu: ClassVar[bool] = False
    # The values of ln_shape beyond which a fit is at a boundary, if the distribution has a shape.
    ln_shape_limits: ClassVar[tuple[float, float] | None] = None

    @classmethod
    @abstractmethod
    def skewness(cls, ln_shape: float = 0.0) -> float:
        """Give the skewness where mu is 0. The starting values are computed from it."""

    @abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """Give E[u] and E[u^2]."""

    @abstractmethod
    def conditional(self, precision: Array, linear: Array) -> Conditional:
        """Combine the distribution with each unit's normal kernel."""

    def variance(self) -> Array:
        mean, second_moment = self.moments()
        return second_moment - mean**2

    def take(self, units: Any) -> Self:
        return type(self)(take(self.ln_variance, units), take(self.mu, units), take(self.ln_shape, units))
