"""Put the values of a time variable in order, measure them in periods, and find each row's lags.

For example, the years 1990, 1995 and 2005 have a step of 5, so they are the periods 0, 1 and 3. A firm's first lag in
1995 is its row for 1990, and its first lag in 2005 is missing.

The levels are the distinct values of the time variable. A reading is one way to convert them all to numbers or dates,
such as day first or month first. A packed date is a date written as one number, such as 200107 for July 2001.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from panelfrontier.data.calendar_text import Reading, may_be_unpadded_months, read_calendar_numbers, read_calendar_text
from panelfrontier.data.labels import Labels
from panelfrontier.errors import DataError
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, factorize

_SECONDS_PER_DAY = 86_400
# The name of the reading that takes numbers at face value, and not as packed dates.
_PLAIN_NUMBERS = "plain numbers"
# Times may be stored rounded, as 2001.083 is. A distance this close to a whole number of periods counts as one.
PERIOD_TOLERANCE = 0.05
# For the same reason, a gap within this relative error of a multiple of the smallest gap counts as that multiple.
_GAP_TOLERANCE = 0.03
# Any other gap is approximated by a fraction of the smallest gap, whose denominator is at most this number.
_MAX_DENOMINATOR = 12
_LARGEST_EXACT_INTEGER = 2**53
_MAX_REPEATS_LISTED = 4


@dataclass(frozen=True)
class TimeScale:
    """How a fit measured time, so that new data can be measured in the same way.

    ``unit`` is "number", "month" or "second", and ``step`` is the length of one period in that unit. ``order`` names
    the reading of the labels that was chosen: "day first", "month first", "plain numbers", or "" for any other.
    ``categories`` holds the categories as text, if time is their position in an ordered categorical.
    """

    unit: str
    step: float
    order: str = ""
    categories: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Timeline:
    """A time variable.

    The levels of ``labels`` are in order of time. ``instants`` gives the time of each level, in the unit of
    ``time_scale``.
    """

    labels: Labels
    instants: Array
    time_scale: TimeScale

    @property
    def periods(self) -> Array:
        """Each level's distance from the first, in periods."""
        return self.periods_at(self.instants)

    def periods_at(self, instants: Array) -> Array:
        """Return the distance of some times from the first level, in periods."""
        periods: Array = np.round((instants - self.instants[0]) / self.time_scale.step, 2)
        return periods

    @property
    def is_consecutive(self) -> bool:
        """Whether every period from the first to the last occurs."""
        return bool((np.diff(self.periods) < 1.5).all())

    def take(self, rows: Array | None) -> Timeline:
        """Select rows, and drop the periods that no longer occur. None selects every row."""
        if rows is None:
            return self
        _, used_codes = factorize(self.labels.codes[rows])
        return Timeline(self.labels.take(rows), self.instants[used_codes], self.time_scale)


class _Measurement(NamedTuple):
    """The time of each level in some unit, and the name of the reading or the categories that gave it."""

    unit: str
    instants: Array
    reading_name: str = ""
    categories: tuple[str, ...] = ()


def trend_key(column: str) -> str:
    """Return the key, among a fit's time scales, that marks a column of packed dates as a trend in periods."""
    return f"[{column}]"


def is_packed(levels: pd.Index) -> bool:
    """Tell whether the levels are all dates packed into numbers, such as 20013, 200107 or 20010731."""
    return levels.dtype.kind in "fiu" and len(levels) > 0 and _PLAIN_NUMBERS not in _read_numbers(levels)


def read_timeline(labels: Labels, order: pd.Index | None = None, time_scale: TimeScale | None = None) -> Timeline:
    """Put labels in order of time.

    ``order`` holds the categories of an ordered categorical. It is used only if the labels cannot be read as times.
    ``time_scale`` is that of an earlier fit, if the labels are new data for it.
    """
    if time_scale is not None and time_scale.categories:
        measurement = _place_among_categories(labels, order, time_scale.categories)
    else:
        try:
            measurement = _measure_levels(labels, time_scale)
        except DataError:
            if order is None:
                raise
            positions = order.get_indexer(labels.levels).astype(float)
            measurement = _Measurement("number", positions, categories=tuple(map(str, order)))
    if time_scale is not None and (measurement.unit == "number") != (time_scale.unit == "number"):
        fitted, new = ("numbers", "dates") if time_scale.unit == "number" else ("dates", "numbers")
        raise DataError(
            f"{labels.name} held {fitted} in the fit, and holds {new} in the new data. Write it as {fitted}."
        )
    # This sorts the levels, and merges different spellings of one time.
    instants, first_levels, new_codes = np.unique(measurement.instants, return_index=True, return_inverse=True)
    if not np.array_equal(new_codes, np.arange(len(new_codes))):
        labels = Labels(labels.name, np.append(new_codes, -1)[labels.codes], labels.levels[first_levels])
    if time_scale is None:
        step = _period_length(instants)
        time_scale = TimeScale(measurement.unit, step, measurement.reading_name, measurement.categories)
    return Timeline(labels, instants, time_scale)


def _place_among_categories(labels: Labels, order: pd.Index | None, fitted: tuple[str, ...]) -> _Measurement:
    """Return the position of each level among the fit's categories. The new data's ``order`` may add later ones."""
    new = () if order is None else tuple(map(str, order))
    categories = pd.Index(new if new[: len(fitted)] == fitted else fitted)
    positions = categories.get_indexer(pd.Index([str(level) for level in labels.levels]))
    if (positions < 0).any():
        raise DataError(
            f"In the fit, {labels.name} had no category {listing(labels.levels[positions < 0], quote=True)}. For a "
            "later period, pass an ordered pd.Categorical that begins with the fit's categories. For an earlier one, "
            "add its category to the data of the fit, and fit the model again."
        )
    return _Measurement("number", positions.astype(float))


def _measure_levels(labels: Labels, time_scale: TimeScale | None) -> _Measurement:
    """Convert the levels to times. Raise an error if they are not times, or if their order is ambiguous."""
    levels = labels.levels
    if not len(levels):
        raise DataError(f"The time variable {labels.name} is missing in every row. Name another column.")
    if isinstance(levels, pd.PeriodIndex):
        return _Measurement("number", levels.asi8.astype(float))
    if isinstance(levels, pd.TimedeltaIndex):
        return _Measurement("number", levels.total_seconds().to_numpy())

    readings = _possible_readings(labels, time_scale)
    if not readings:
        raise DataError(
            f"The time variable {labels.name} cannot be put in order: {listing(levels, quote=True)}. Write every "
            "value in one way, as numbers, years, quarters (2001Q3), months (2001-07) or dates, or make it an "
            "ordered pd.Categorical."
        )
    if time_scale is not None and time_scale.order in readings:
        readings = {time_scale.order: readings[time_scale.order]}
    measurements = [_measure(reading, name, time_scale) for name, reading in readings.items()]
    orderings = {tuple(np.argsort(measurement.instants, kind="stable")) for measurement in measurements}
    if len(orderings) > 1:
        raise DataError(
            f"In the time variable {labels.name}, day and month cannot be told apart, and the order depends on "
            f"it: {listing(levels, quote=True)}. Convert it with pd.to_datetime(..., dayfirst=True) or False."
        )
    # Readings that agree on the order may differ in spacing. The one that leaves the fewest gaps is chosen.
    chosen = min(measurements, key=_periods_spanned)
    if time_scale is None and chosen.unit == "number" and may_be_unpadded_months(chosen.instants):
        raise DataError(
            f"The time variable {labels.name} may hold decimal years, or months with no leading zero, and the order "
            f"depends on which: {listing(levels, quote=True)}. Write months as 2001-09, or convert it to dates."
        )
    return chosen


def _possible_readings(labels: Labels, time_scale: TimeScale | None) -> dict[str, Reading]:
    """Return each way to read the levels as numbers or dates, by name."""
    levels = labels.levels
    if isinstance(levels, pd.DatetimeIndex):
        return {"": levels}
    if levels.dtype.kind not in "fiub":
        expect_months = time_scale is not None and time_scale.unit == "month"
        return read_calendar_text([str(level) for level in levels], expect_months)
    values = levels.to_numpy(dtype=float)
    if not np.isfinite(values).all():
        raise DataError(f"The time variable {labels.name} is infinite in some rows. Drop or correct them.")
    # A few new rows may look like packed dates although the fitted data did not.
    if time_scale is not None and time_scale.order == _PLAIN_NUMBERS:
        return {_PLAIN_NUMBERS: values}
    return _read_numbers(levels)


def _read_numbers(levels: pd.Index) -> dict[str, Reading]:
    """Return the one reading of numeric levels: as packed dates if they all are, and otherwise as plain numbers."""
    values = levels.to_numpy(dtype=float)
    with np.errstate(all="ignore"):
        # Single precision stores 2001.07 as 2001.0699463, so values with that error are restored first.
        single = values.astype(np.float32)
        rounded = values.round(2)
        was_single_precision = (single == values) & (single == rounded.astype(np.float32))
        restored = np.where(was_single_precision, rounded, values)
        reading = read_calendar_numbers(restored)
    return {_PLAIN_NUMBERS: values} if reading is restored else {"": reading}


def _measure(reading: Reading, reading_name: str, time_scale: TimeScale | None) -> _Measurement:
    """Convert a reading to numbers. Dates are measured in months if they are monthly, and otherwise in seconds."""
    if not isinstance(reading, pd.DatetimeIndex):
        return _Measurement("number", reading, reading_name)
    local_dates = reading.tz_localize(None)
    seconds = _seconds_since_1970(reading, local_dates)
    # The fields come from .array, because an index's own fields swap the warning filters, which is not thread-safe.
    months = np.asarray(local_dates.array.year * 12 + local_dates.array.month, dtype=float)
    is_monthly = _looks_monthly(local_dates, seconds, months) if time_scale is None else time_scale.unit == "month"
    if is_monthly:
        return _Measurement("month", months, reading_name)
    return _Measurement("second", seconds, reading_name)


def _seconds_since_1970(dates: pd.DatetimeIndex, local_dates: pd.DatetimeIndex) -> Array:
    """Measure dates in seconds. If no day occurs twice, the time of day is ignored.

    Across a change to or from summer time, days are evenly spaced in local time, but hours are evenly spaced in UTC.
    """
    # floor() stands in for normalize(), which swaps the warning filters and so is not thread-safe.
    days = local_dates.floor("D")
    if days.nunique() == dates.nunique():
        times = days
    elif dates.tz is None:
        times = local_dates
    else:
        times = dates.tz_convert(None)
    # NumPy keeps the dates' own unit, whereas pandas would go through nanoseconds, which span only 1677 to 2262.
    seconds: Array = (times.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return seconds


def _looks_monthly(local_dates: pd.DatetimeIndex, seconds: Array, months: Array) -> bool:
    """Tell whether dates stand for months, quarters or years, whose lengths in days are unequal."""
    instants = np.unique(seconds)
    if len(np.unique(months)) != len(instants):
        return False
    if np.ptp(local_dates.array.day) == 0 or local_dates.is_month_end.all():
        return True
    # Dates such as the last working day of each month are about a month apart, and share no step of a week or more.
    smallest_gap = np.diff(instants).min(initial=np.inf)
    return bool(smallest_gap >= 25 * _SECONDS_PER_DAY and _period_length(instants) < 7 * _SECONDS_PER_DAY)


def _periods_spanned(measurement: _Measurement) -> float:
    """Return the number of periods from the first time to the last, counting those that do not occur."""
    return float(np.ptp(measurement.instants) / _period_length(np.unique(measurement.instants)))


def _period_length(instants: Array) -> float:
    """Return the largest step that divides every gap between sorted, distinct times, or 1 if there is one time.

    For whole numbers, the step is the greatest common divisor. Other gaps are first matched to multiples or simple
    fractions of the smallest gap, since times such as 2001.083 are rounded.
    """
    gaps = np.diff(instants)
    if not len(gaps):
        return 1.0
    if (gaps == gaps.round()).all() and gaps.max() < _LARGEST_EXACT_INTEGER:
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    smallest = float(gaps.min())
    ratios = np.unique(np.round(gaps / smallest, 3))
    if np.abs(ratios / ratios.round() - 1).max() < _GAP_TOLERANCE:
        # The whole span divided by the number of periods averages out the rounding errors.
        return float(gaps.sum() / (gaps / smallest).round().sum())
    denominators = [Fraction(float(ratio)).limit_denominator(_MAX_DENOMINATOR).denominator for ratio in ratios]
    return smallest / math.lcm(*denominators)


class LagFinder:
    """Finds lags and leads in one data set, given the firm and the time of each of its rows."""

    def __init__(self, firm: Labels, timeline: Timeline) -> None:
        self._firm = firm
        self._timeline = timeline
        self._period_count = len(timeline.instants)
        self._labelled_rows = np.flatnonzero((firm.codes >= 0) & (timeline.labels.codes >= 0))
        check_one_row_a_period(firm.take(self._labelled_rows), timeline.labels.take(self._labelled_rows))

    def rows(self, shift: int) -> Array:
        """For each row, return the position of the same firm's row ``shift`` periods earlier, or -1 if it has none."""
        return self._find_rows(self._firm.codes, self._timeline, shift)

    def rows_for(self, firm: Labels, timeline: Timeline, shift: int) -> Array:
        """For each row of new data on the same time scale, return the position of its lag in this data set, or -1."""
        return self._find_rows(firm.positions_in(self._firm.levels), timeline, shift)

    def _cell_ids(self, firm_codes: Array, time_codes: Array) -> Array:
        """Number the pairs of firm and period."""
        cell_ids: Array = firm_codes * self._period_count + time_codes
        return cell_ids

    @cached_property
    def _cells(self) -> pd.Index:
        """The pair of firm and period of each row that has both labels."""
        return pd.Index(self._cell_ids(self._firm.codes, self._timeline.labels.codes)[self._labelled_rows])

    def _periods_from_start(self, timeline: Timeline) -> Array:
        """Return each level's distance from the first period of this data set."""
        periods = np.round((timeline.instants - self._timeline.instants[0]) / self._timeline.time_scale.step, 2)
        is_nearly_whole = np.abs(periods - periods.round()) < PERIOD_TOLERANCE
        periods_from_start: Array = np.where(is_nearly_whole, periods.round(), periods)
        return periods_from_start

    def _find_rows(self, firm_codes: Array, timeline: Timeline, shift: int) -> Array:
        available_periods = pd.Index(self._periods_from_start(self._timeline))
        lagged_periods = np.round(self._periods_from_start(timeline) - shift, 2)
        lagged_levels = available_periods.get_indexer(lagged_periods)
        time_codes = np.append(lagged_levels, -1)[timeline.labels.codes]
        cells = np.where((time_codes >= 0) & (firm_codes >= 0), self._cell_ids(firm_codes, time_codes), -1)
        rows: Array = np.append(self._labelled_rows, -1)[self._cells.get_indexer(cells)]
        return rows


def check_one_row_a_period(firm: Labels, time: Labels) -> None:
    """Raise an error if a firm has more than one row in some period."""
    cells = firm.groups.crossed(time.groups)
    if cells.size == len(firm.codes):
        return
    repeated_rows = cells.first_rows[cells.counts > 1]
    examples = [
        f"({firm.levels[firm.codes[row]]}, {time.levels[time.codes[row]]})"
        for row in repeated_rows[:_MAX_REPEATS_LISTED]
    ]
    raise DataError(
        f"A firm can have only one row in each period, but {len(repeated_rows):,} of the pairs of {firm.name} and "
        f"{time.name} repeat, such as {listing(examples)}. Drop or combine the repeated rows, or name a finer time "
        "variable."
    )
