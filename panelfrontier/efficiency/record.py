"""The record that passes from any model to any efficiency method."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from panelfrontier.errors import warn
from panelfrontier.numerics.groups import Array


@dataclass(frozen=True, eq=False)
class FirmEffects:
    """Estimated firm effects, and how noisy they are.

    ``sizes`` is each firm's sum of weights, which is ``periods`` without weights. ``within_ss`` is its sum
    of squared residuals. ``loadings`` has a row for each firm, such that the slopes' error adds
    ``loadings @ loadings.T`` to the covariance of the centred effects. ``slopes`` counts them.
    """

    labels: pd.Index
    values: Array
    periods: Array
    sizes: Array
    within_ss: Array
    noise_variance: float
    loadings: Array
    slopes: int
    cost: bool = False

    @property
    def sign(self) -> float:
        return -1.0 if self.cost else 1.0

    @cached_property
    def merit(self) -> Array:
        """The effects, turned so that the best firm has the highest."""
        return self.sign * self.values

    @cached_property
    def sampling_variance(self) -> float:
        """The mean variance that noise adds to an effect."""
        return self.noise_variance * float(np.mean(1 / self.sizes))

    @cached_property
    def raw_effect_variance(self) -> float:
        return float(self.values.var(ddof=1)) - self.sampling_variance

    @property
    def effect_variance(self) -> float:
        return max(self.raw_effect_variance, 0.0)

    @property
    def gamma(self) -> float:
        total = self.effect_variance + self.noise_variance
        return self.effect_variance / total if total else 0.0

    @property
    def truncation_notes(self) -> list[str]:
        if self.raw_effect_variance >= 0:
            return []
        return [
            f"The variance of the firm effects is estimated at {self.raw_effect_variance:.3g} and set to 0: "
            "the firms differ no more than noise alone would make them."
        ]

    def warn_if_truncated(self) -> list[str]:
        for note in self.truncation_notes:
            warn(note)
        return self.truncation_notes

    def series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self.labels, name=name, copy=True)

    def error_variance_about(self, weights: Array) -> Array:
        """The sampling variance of each effect less a weighted mean of them all."""
        shares, noise = weights / weights.sum(), self.noise_variance / self.sizes
        slopes = ((self.loadings - shares @ self.loadings) ** 2).sum(axis=1)
        return np.maximum(noise * (1 - 2 * shares) + shares**2 @ noise, 0) + slopes
