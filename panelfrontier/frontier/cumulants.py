"""The second and third cumulants of the time-varying and the time-invariant part of a panel's errors."""

from typing import NamedTuple

import numpy as np

from panelfrontier.numerics.groups import Array, Groups


class Cumulants(NamedTuple):
    variance: float
    third: float

    def one_sided_share(self, skewness: float) -> float:
        """Give the share of the variance that a subtracted term with this skewness accounts for."""
        return float(max(-self.third / skewness, 0) ** (2 / 3) / self.variance) if self.variance > 0 else 0.0


def within_and_between(values: Array, firms: Groups) -> tuple[Cumulants, Cumulants]:
    """Estimate both parts' cumulants. Those of the firms' means are corrected for the time-varying part in them."""
    means = firms.means(values)
    periods = firms.counts
    count = firms.size
    within = firms.subtract(values, means)
    between = means - means.mean()
    within_variance = within @ within / max(len(values) - count, 1)
    within_third = np.sum(within**3) / (np.sum((periods - 1) * (periods - 2) / periods) or np.inf)
    variance_of_means = between @ between / max(count - 1, 1)
    third_of_means = count * np.sum(between**3) / max((count - 1) * (count - 2), 1)
    between_variance = variance_of_means - within_variance * np.mean(1 / periods)
    between_third = third_of_means - within_third * np.mean(1 / periods**2)
    return Cumulants(float(within_variance), float(within_third)), Cumulants(
        float(between_variance), float(between_third)
    )
