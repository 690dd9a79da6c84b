"""Read the columns that a model needs, with their lags, and find the rows in which none of them is missing.

A *factor* is one piece of code in a formula, such as ``log(k)``. A ``ColumnUse`` is a column that a factor reads,
together with its lag and its *mode*, the type to which it is converted: 'number' for floats, 'whole' for integers,
'label' for the original type, and 'alone' for a factor that is only a column, and so may be numeric or categorical.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.data.labels import Labels, crossed, read_labels, without_unused
from panelfrontier.data.lag_history import LagHistory
from panelfrontier.data.periods import LagFinder, Timeline, TimeScale, read_timeline, trend_key
from panelfrontier.data.source import DataSource
from panelfrontier.design.evaluation.factors import Evaluator
from panelfrontier.design.evaluation.integers import needs_integer_columns
from panelfrontier.design.evaluation.lookup import Lookup
from panelfrontier.design.evaluation.scope import Scope
from panelfrontier.design.evaluation.stateful import StateRecorder
from panelfrontier.errors import DataError, FormulaError
from panelfrontier.formula.expression import Expression
from panelfrontier.formula.parts import ColumnUse
from panelfrontier.formula.scanner import Factor
from panelfrontier.messages.wording import counted, listing
from panelfrontier.numerics.groups import Array

# A float cannot represent every integer above 2^53.
_FLOAT_INTEGER_LIMIT = 2**53


class Sample:
    """Reads variables from the data for a fit or a prediction, and records where each one is missing.

    First request every variable, through ``labels``, ``timeline``, ``numbers`` and ``require``. ``complete_rows`` then
    gives the one set of rows in which all of them are present.

    Parameters
    ----------
    source : DataSource
        The data.
    scope : Scope
        The meaning of the names in the formula, and the state of its transforms.
    firm : sequence of str
        The columns that identify the firm. Lags need them.
    time : str or None
        The time variable. Lags need it.
    time_scales : dict
        How each column that measures time is converted to periods. Columns that are not listed are added when read.

    Attributes
    ----------
    unmatched_subexpressions : list of str
        The code of each subexpression, such as a firm mean, for which some rows of new data have no stored value.
    """

    def __init__(
        self, source: DataSource, scope: Scope, firm: Sequence[str], time: str | None, time_scales: dict[str, TimeScale]
    ) -> None:
        self.source = source
        self.scope = scope
        self.time_scales = time_scales
        self.unmatched_subexpressions: list[str] = []
        self._firm = firm
        self._time = time
        # The required factors, as an ordered set.
        self._factors: dict[Factor, None] = {}
        # For each variable with missing values, by its name in messages, a mask over all rows of the data.
        self._missing: dict[str, Array] = {}
        self._label_cache: dict[str, Labels] = {}
        self._column_cache: dict[tuple[str, str], Any] = {}
        self._lag_position_cache: dict[int, Array] = {}

    @property
    def index(self) -> pd.Index:
        return self.source.index

    def labels(self, names: Sequence[str]) -> Labels:
        """Require some categorical columns, and return their combination in every row of the data."""
        for name in names:
            if name not in self._label_cache:
                labels = self.source.labels(name)
                self._label_cache[name] = labels
                self._mark_missing(name, labels.codes < 0)
        return crossed([self._label_cache[name] for name in names])

    def timeline(self, name: str) -> Timeline:
        """Require a column that measures time, and return the period of every row of the data."""
        labels = self.labels([name])
        dtype = self.source.dtype(name)
        order = dtype.categories if getattr(dtype, "ordered", False) else None
        try:
            timeline = read_timeline(labels, order, self.time_scales.get(name))
        except DataError:
            if not self._missing:
                raise
            # The unreadable value may be in a row that is dropped anyway, such as a footnote under a spreadsheet.
            codes = np.where(self._is_incomplete(), -1, labels.codes)
            timeline = read_timeline(without_unused(name, codes, labels.levels), order, self.time_scales.get(name))
        self.time_scales[name] = timeline.time_scale
        return timeline

    def numbers(self, name: str, description: str) -> Array:
        """Require a numeric column, and return it for every row of the data. ``description`` names it in an error."""
        values = self._column(ColumnUse(name, 0, "number"))
        if not isinstance(values, np.ndarray):
            examples = listing(values.unique(), 4, quote=True)
            raise DataError(f"{description} must be numbers, but {name} holds {examples}.")
        self._mark_missing(name, np.isnan(values))
        return values

    def use_as_trend(self, factors: Iterable[Factor]) -> None:
        """Convert the columns of these factors to counts of periods, so that they can have a slope.

        This applies to dates, to text, and to packed dates such as 200107 for July 2001. Other numbers are unchanged.
        """
        for factor in factors:
            for use in self.scope.expression(factor).column_uses:
                is_numeric = self.source.dtype(use.column).kind in "fiub"
                is_packed_date = trend_key(use.column) in self.time_scales
                if use.mode == "label" or (is_numeric and not is_packed_date):
                    continue
                timeline = self.timeline(use.column)
                # A missing period has the code -1, which selects the appended NaN.
                periods = np.append(timeline.instants / timeline.time_scale.step, np.nan)
                self._column_cache[use.column, use.mode] = periods[timeline.labels.codes]

    def require(self, factors: Iterable[Factor]) -> None:
        """Require some factors, and record the rows in which they cannot be computed."""
        expressions = {factor: self.scope.expression(factor) for factor in factors}
        self._factors |= dict.fromkeys(expressions)
        self._mark_missing_columns(expressions.values())
        for expression in expressions.values():
            self._mark_unmatched_rows(expression)
        for factor, expression in expressions.items():
            if expression.may_give_missing:
                # The state is copied, because this trial runs on rows that may not be the final sample.
                trial_scope = replace(self.scope, transform_state=dict(self.scope.transform_state))
                evaluator = Evaluator(trial_scope, self.columns(self.complete_rows()))
                self._mark_missing_among_complete(factor.name, evaluator.is_missing(factor))

    def complete_rows(self) -> Array | None:
        """Return the positions of the rows in which nothing required is missing, or None if that is all of them."""
        return np.flatnonzero(~self._is_incomplete()) if self._missing else None

    def describe_missing(self) -> str:
        """List the variables with missing values and their counts, the largest first, as in 'k (12), l (3)'."""
        counts = {name: int(missing.sum()) for name, missing in self._missing.items()}
        names = sorted(counts, key=lambda name: -counts[name])
        return listing(f"{name} ({counts[name]:,})" for name in names)

    def lacks_only_initial_lags(self) -> bool:
        """Tell whether every incomplete row is so early that its longest lag precedes its firm's first period."""
        if not self._firm or self._time is None:
            return False
        firms = self.labels(self._firm)
        timeline = self.timeline(str(self._time))
        if (firms.codes < 0).any() or (timeline.labels.codes < 0).any():
            return False
        periods = timeline.periods[timeline.labels.codes]
        first_periods = np.full(len(firms.levels), np.inf)
        np.minimum.at(first_periods, firms.codes, periods)
        ages = np.rint(periods - first_periods[firms.codes])
        return bool((ages[self._is_incomplete()] < max(use.shift for use in self._column_uses())).all())

    def lag_advice(self) -> str:
        """Return an explanation if some lag exists for no row at all, and otherwise an empty string."""
        absent_lags = [abs(lag) for lag, positions in self._lag_position_cache.items() if (positions < 0).all()]
        if not absent_lags:
            return ""
        return (
            f"No firm has two observations that are {counted(min(absent_lags), 'period')} apart. One period is taken "
            f"to be the largest step that divides every gap in {self._time}. If {self._time} holds a spreadsheet's day "
            "numbers, convert them with pd.to_datetime. "
        )

    def columns(self, rows: Array | None) -> dict[ColumnUse, Any]:
        """Return all the columns that the required factors use, in ``rows``. None means all rows."""
        return self.read(self._column_uses(), rows)

    def read(self, uses: Iterable[ColumnUse], rows: Array | None) -> dict[ColumnUse, Any]:
        """Return the values of some columns, each at its lag, in ``rows``. None means all rows."""
        return {use: self._read_rows(use, rows) for use in uses}

    def lagged_rows(self, rows: Array, lag: int) -> Array:
        """Return the position of the same firm's row ``lag`` periods before each of ``rows``, or -1."""
        return self._lag_positions(lag)[rows] if lag else rows

    def drop_incomplete(self, uses: Iterable[ColumnUse], rows: Array) -> Array:
        """Return ``rows`` without the rows in which any of these columns is missing."""
        incomplete = np.zeros(len(rows), dtype=bool)
        for use, column in self.read(uses, rows).items():
            incomplete |= _is_missing(use.column, column)
        return rows[~incomplete]

    def record_state(self, rows: Array | None) -> Evaluator:
        """Record in the scope what new data will need from the sample ``rows``, and return an evaluator for those rows.

        ``scope.integer_columns`` receives the columns that a factor must read as integers, because floats would change
        its value, as in ``code.astype(str)``. ``scope.term_state`` receives the state of each subexpression that
        depends on the sample, such as the mean in ``I(k - k.mean())``.
        """
        positions = np.arange(self.source.rows) if rows is None else rows
        for factor in self._factors:
            candidates = self._integer_candidates(factor)
            if candidates and needs_integer_columns(self.scope, factor, candidates, self, positions):
                self.scope.integer_columns[factor.code] = candidates
        recorder = StateRecorder(self.scope, self, positions)
        recorder.record(self._factors)
        # From now on, a subexpression that is absent from term_state is known to have no state.
        self.scope.has_term_state = True
        return recorder.evaluator(positions, self.columns(rows))

    def lag_history(self) -> LagHistory | None:
        """Copy the lagged columns, so that a prediction can take its lags from them. None if there are no lags."""
        lagged = {(use.column, use.mode): self._column(use) for use in self._column_uses() if use.shift}
        if not lagged:
            return None
        copies = {key: _copy_without_index(column) for key, column in lagged.items()}
        return LagHistory(self.labels(self._firm), self.timeline(str(self._time)), copies)

    def _column_uses(self) -> list[ColumnUse]:
        """List the distinct columns and lags that the required factors use."""
        uses = (use for factor in self._factors for use in self.scope.expression(factor).column_uses)
        return list(dict.fromkeys(uses))

    def _integer_candidates(self, factor: Factor) -> list[str]:
        """Return a factor's integer columns, if converting them to floats could change its value.

        In plain arithmetic, which has no subexpressions (``root.parts``), that can happen only for integers of 2^53 or
        more in absolute value.
        """
        root = self.scope.expression(factor).root
        uses = [use for use in root.column_uses if use.mode == "number" and self.source.dtype(use.column).kind in "iu"]
        is_very_large = any(np.nanmax(np.abs(self._column(use))) >= _FLOAT_INTEGER_LIMIT for use in uses)
        if root.parts or is_very_large:
            return sorted({use.column for use in uses})
        return []

    def _is_incomplete(self) -> Array:
        incomplete: Array = np.logical_or.reduce(list(self._missing.values()))
        return incomplete

    def _mark_missing(self, name: str, missing: Array) -> None:
        if missing.any():
            self._missing[name] = missing

    def _mark_missing_among_complete(self, name: str, missing: Array) -> None:
        """Record missing values from a mask that covers only the rows that are complete so far."""
        rows = self.complete_rows()
        mask = self._missing.get(name, np.zeros(self.source.rows, dtype=bool)).copy()
        mask[slice(None) if rows is None else rows] = missing
        self._mark_missing(name, mask)

    def _mark_missing_columns(self, expressions: Iterable[Expression]) -> None:
        """Record where a column or its lag is missing, unless the code handles that itself, as fillna() does."""
        required: set[ColumnUse] = set()
        for expression in expressions:
            required.update(
                use for use in expression.column_uses if use.column not in expression.columns_allowing_missing
            )
        for use in sorted(self._column_uses(), key=lambda use: abs(use.shift)):
            missing = _is_missing(use.column, self._column_with_history(use))
            if use not in required:
                continue
            if not use.shift:
                self._mark_missing(use.column, missing)
                continue
            positions = self._lag_positions(use.shift)
            lag_is_missing = positions < 0
            if missing.any():
                lag_is_missing |= missing[positions]
            direction = "lag" if use.shift > 0 else "lead"
            self._mark_missing(f"{direction} {abs(use.shift)} of {use.column}", lag_is_missing)

    def _mark_unmatched_rows(self, expression: Expression) -> None:
        """Record as missing the rows of new data for which the fit stored no value of some subexpression.

        A subexpression that depends on other rows is stored as a ``Lookup`` table. For example, the table of
        ``k.groupby(firm).transform('mean')`` holds the mean of each firm in the fit, so a new firm is unmatched.
        """
        for subexpression, lag in expression.root.nested_parts(self.scope.term_state):
            state = self.scope.term_state.get(subexpression.key)
            if not isinstance(state, Lookup):
                continue
            evaluator = Evaluator(self.scope, self.columns(self.complete_rows()))
            unmatched = evaluator.positions_in_table(state, subexpression, lag) < 0
            if unmatched.any():
                self._mark_missing_among_complete(f"a value of {subexpression.text} from the fit", unmatched)
                if subexpression.text not in self.unmatched_subexpressions:
                    self.unmatched_subexpressions.append(subexpression.text)

    def _column(self, use: ColumnUse) -> Any:
        """Return a column for every row of the data, without its lag, converted as the mode of ``use`` requires."""
        key = (use.column, use.mode)
        if key not in self._column_cache:
            if use.mode == "whole" and self.source.dtype(use.column).kind not in "iu":
                # The column held integers in the fit, but does not in the new data.
                return self._column(use._replace(mode="number"))
            if use.mode in ("label", "whole"):
                self._column_cache[key] = self.source.raw(use.column)
            else:
                self._column_cache[key] = self.source.values(use.column, use.mode)
        return self._column_cache[key]

    def _column_with_history(self, use: ColumnUse) -> Any:
        """Return a column. For a lag in new data, the fitted data's values are appended, so that it can reach them."""
        history = self.scope.lag_history
        if not use.shift or history is None:
            return self._column(use)
        return history.appended_to(self._column(use), (use.column, use.mode))

    @cached_property
    def _lag_finder(self) -> LagFinder:
        if not self._firm or self._time is None:
            raise FormulaError(
                "lag(), lead() and diff() need the firm and the time variable. Pass time='year', and name the "
                "firm in the fixed-effects part of the formula (after |) or with entity=."
            )
        return LagFinder(self.labels(self._firm), self.timeline(self._time))

    @cached_property
    def _history_lag_finder(self) -> LagFinder | None:
        history = self.scope.lag_history
        return None if history is None else LagFinder(history.firm, history.timeline)

    def _lag_positions(self, lag: int) -> Array:
        """Return, for every row, the position of its lag in ``_column_with_history``, or -1 if there is none.

        A lag is taken from the present data if possible, and otherwise from the fitted data.
        """
        if lag not in self._lag_position_cache:
            positions = self._lag_finder.rows(lag)
            if self._history_lag_finder is not None:
                firms = self.labels(self._firm)
                in_history = self._history_lag_finder.rows_for(firms, self.timeline(str(self._time)), lag)
                positions = np.where((positions < 0) & (in_history >= 0), self.source.rows + in_history, positions)
            self._lag_position_cache[lag] = positions
        return self._lag_position_cache[lag]

    def _read_rows(self, use: ColumnUse, rows: Array | None) -> Any:
        """Return one column at its lag in ``rows``: an array for floats, and a Series for any other type."""
        column = self._column_with_history(use)
        if use.shift:
            positions = self._lag_positions(use.shift)
            rows = positions if rows is None else positions[rows]
        if not isinstance(column, np.ndarray):
            return _take_series(column, rows)
        values = column if rows is None else pd.api.extensions.take(column, rows, allow_fill=True)
        # Integers that arrive as floats, as they may in new data, are converted back if none of them is missing.
        if use.mode == "whole" and np.isfinite(values).all() and (values == values.round()).all():
            return pd.Series(values.astype(np.int64))
        return values


def _take_series(column: pd.Series, rows: Array | None) -> pd.Series:
    """Take rows by position, where -1 gives a missing value. Complete booleans and integers get NumPy's dtypes."""
    values = pd.Series(column.array if rows is None else column.array.take(rows, allow_fill=True))
    if values.dtype == object:
        values = values.infer_objects()
    numpy_dtype = {"b": bool, "i": np.int64}.get(values.dtype.kind)
    if numpy_dtype is None or values.hasnans:
        return values
    return values.astype(numpy_dtype)


def _copy_without_index(column: Any) -> Any:
    return pd.Series(column.array, copy=True) if isinstance(column, pd.Series) else column.copy()


def _is_missing(name: str, column: Any) -> Array:
    """Flag the missing values of an array or a Series."""
    missing: Array
    if isinstance(column, np.ndarray):
        missing = np.isnan(column)
    elif column.dtype.kind in "fiub":
        missing = column.isna().to_numpy()
    else:
        missing = read_labels(name, column).codes < 0
    return missing
