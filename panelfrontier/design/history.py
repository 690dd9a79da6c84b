"""The fitted data's values of the columns that enter with a lag, so that a prediction's lags can reach them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.design.labels import Labels
from panelfrontier.design.periods import Timeline
from panelfrontier.numerics.groups import Array

# Dates that are stored rounded, such as 2001.083, are this near a whole number of periods apart.
_PERIOD_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class History:
    """Every row of the fitted data, those that the fit dropped too. ``columns`` are keyed by name and mode."""

    firm: Labels
    timeline: Timeline
    columns: dict[tuple[str, str], Any]

    def rows(self, firm: Labels, timeline: Timeline, lag: int) -> Array:
        """For each new row, the position here of its firm's row that many periods before, or -1."""
        own_periods = _whole_where_near(self.timeline.periods)
        elapsed = (timeline.instants - self.timeline.instants[0]) / self.timeline.clock.step
        period = pd.Index(own_periods).get_indexer(_whole_where_near(elapsed - lag))
        period = np.append(period, -1)[timeline.labels.codes]
        firms = firm.positions_in(self.firm.levels)
        known = np.flatnonzero((self.firm.codes >= 0) & (self.timeline.labels.codes >= 0))
        cells = pd.Index((self.firm.codes * len(own_periods) + self.timeline.labels.codes)[known])
        wanted = np.where((firms >= 0) & (period >= 0), firms * len(own_periods) + period, -1)
        return np.append(known, -1)[cells.get_indexer(wanted)]

    def appended_to(self, column: Any, key: tuple[str, str]) -> Any:
        """A column of the new rows, followed by its values here."""
        earlier = self.columns[key]
        if isinstance(column, np.ndarray) and isinstance(earlier, np.ndarray):
            return np.concatenate([column, earlier])
        return pd.concat([pd.Series(column), pd.Series(earlier)], ignore_index=True)


def _whole_where_near(periods: Array) -> Array:
    return np.where(np.abs(periods - periods.round()) < _PERIOD_TOLERANCE, periods.round(), periods.round(2))
