"""The second and third cumulants of what varies within firms and of what lasts, each free of the other."""

from typing import NamedTuple

import numpy as np

from panelfrontier.numerics.groups import Array, Groups


class Cumulants(NamedTuple):
    variance: float
    third: float

    def one_sided_share(self, skewness: float) -> float:
        """The share of the variance that a subtracted term with this skewness accounts for."""
        return float(max(-self.third / skewness, 0) ** (2 / 3) / self.variance) if self.variance > 0 else 0.0


def within_and_between(values: Array, firms: Groups) -> tuple[Cumulants, Cumulants]:
    means, periods, count = firms.means(values), firms.counts, firms.size
    within, between = firms.subtract(values, means), means - means.mean()
    k2 = within @ within / max(len(values) - count, 1)
    k3 = np.sum(within**3) / (np.sum((periods - 1) * (periods - 2) / periods) or np.inf)
    lasting = between @ between / max(count - 1, 1) - k2 * np.mean(1 / periods)
    skew = count * np.sum(between**3) / max((count - 1) * (count - 2), 1) - k3 * np.mean(1 / periods**2)
    return Cumulants(float(k2), float(k3)), Cumulants(float(lasting), float(skew))
