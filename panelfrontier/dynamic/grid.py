"""Lay a panel out by period and firm, and remove the firm effects by differences or orthogonal deviations.

In the arrays of this package, the first axis is the period and the last is the firm. A cell without an observation is
0.
"""

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.design.history import periods_since
from panelfrontier.numerics.groups import Array


class PanelGrid:
    """The position of each observation by ``periods`` and ``firms``. ``is_complete`` flags the cells that have one."""

    def __init__(self, design: Design) -> None:
        assert design.history is not None and design.timeline is not None
        self.periods = periods_since(design.history.origin, design.timeline)
        self.firms = design.firms.codes
        self.is_complete = np.zeros((self.periods.max() + 1, design.firms.groups.size), dtype=bool)
        self.is_complete[self.periods, self.firms] = True

    def spread(self, values: Array) -> Array:
        """Arrange a vector by period and firm, or a matrix by period, column and firm."""
        period_count, firm_count = self.is_complete.shape
        grid = np.zeros((period_count, *values.shape[1:], firm_count))
        grid[self.periods, ..., self.firms] = values
        return grid


class Differences:
    """First differences. ``is_present`` flags the periods in which a firm has one, which needs two adjacent rows."""

    # The variance of a transformed error, as a multiple of that of the error itself.
    variance = 2.0

    def __init__(self, is_complete: Array) -> None:
        self.is_present = np.zeros_like(is_complete)
        self.is_present[1:] = is_complete[1:] & is_complete[:-1]

    def apply(self, grid: Array) -> Array:
        """Transform an array whose axes are the period, the column and the firm."""
        transformed = np.zeros_like(grid)
        np.subtract(grid[1:], grid[:-1], out=transformed[1:])
        transformed *= self.is_present[:, None]
        return transformed

    def covariance(self, period: int, other_period: int) -> float:
        """Return the covariance of the transformed errors of two periods, if the errors have a variance of 1."""
        return {0: self.variance, 1: -1.0}.get(abs(period - other_period), 0.0)

    def weight(self, period: int, level_period: int, firms: slice) -> Array | float:
        """Return the weight that the transformed row of one period gives to the firm's row in ``level_period``."""
        return {0: 1.0, 1: -1.0}.get(period - level_period, 0.0)


class OrthogonalDeviations(Differences):
    """Forward orthogonal deviations (Arellano and Bover 1995).

    A deviation is sqrt(m / (m + 1)) times a row less the mean of the firm's m later rows. It is dated one period after
    that row, as in xtabond2, so that the same lags are valid instruments as for a difference.
    """

    variance = 1.0

    def __init__(self, is_complete: Array) -> None:
        # The rows from period t on are the later rows of the deviation that is dated t.
        later_count = _sums_from_each_period(is_complete.astype(float))
        self.is_present = np.zeros_like(is_complete)
        self.is_present[1:] = is_complete[:-1] & (later_count[1:] > 0)
        self._later_count = np.maximum(later_count, 1)
        self._scale = self.is_present * np.sqrt(later_count / (later_count + 1))

    def apply(self, grid: Array) -> Array:
        transformed = _sums_from_each_period(grid)
        transformed /= -self._later_count[:, None]
        transformed[1:] += grid[:-1]
        transformed *= self._scale[:, None]
        return transformed

    def covariance(self, period: int, other_period: int) -> float:
        return float(period == other_period)

    def weight(self, period: int, level_period: int, firms: slice) -> Array | float:
        if level_period < period - 1:
            return 0.0
        scale: Array = self._scale[period, firms]
        return scale if level_period == period - 1 else -scale / self._later_count[period, firms]


def _sums_from_each_period(grid: Array) -> Array:
    """Add to each period the values of all the later ones."""
    return np.cumsum(grid[::-1], axis=0)[::-1]


TRANSFORMS = {"differences": Differences, "orthogonal": OrthogonalDeviations}
