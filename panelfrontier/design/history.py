"""The past values of a dynamic model's instrumented variables, which include those in incomplete rows of the data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelfrontier.data.periods import PERIOD_TOLERANCE, Timeline
from panelfrontier.errors import DataError
from panelfrontier.numerics.groups import Array


@dataclass(frozen=True, eq=False)
class History:
    """The values of some variables in every period, for each firm of the estimation sample.

    Attributes
    ----------
    origin
        The time of period 0, in the unit of ``Timeline.instants``.
    values
        An array whose axes are the period, the variable and the firm. It is NaN where a value is missing.
    """

    origin: float
    values: Array

    def of_firms(self, firms: Array) -> History:
        """Return the history of the firms at these positions, which may repeat."""
        return replace(self, values=np.take(self.values, firms, axis=-1))


def periods_since(origin: float, timeline: Timeline) -> Array:
    """Return each row's number of periods since the ``origin``. An error is raised unless they are whole numbers."""
    distances = (timeline.instants - origin) / timeline.time_scale.step
    periods = np.rint(distances)
    if np.abs(distances - periods).max() > PERIOD_TOLERANCE:
        raise DataError(
            f"The values of {timeline.labels.name} are not a whole number of periods apart, and a dynamic model needs "
            "evenly spaced periods. Add a column that counts the periods, and name it in time=."
        )
    by_row: Array = periods.astype(np.intp)[timeline.labels.codes]
    return by_row
