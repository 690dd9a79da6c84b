"""Read the columns that a formula needs, and find the one set of rows where all are present."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.design.evaluate import Evaluator
from panelfrontier.design.expression import Need
from panelfrontier.design.labels import Labels, crossed, read_labels, without_unused
from panelfrontier.design.periods import Clock, Shifter, Timeline, read_timeline
from panelfrontier.design.scanner import Factor
from panelfrontier.design.scope import Scope
from panelfrontier.design.source import Source
from panelfrontier.errors import DataError, FormulaError, listing
from panelfrontier.numerics.groups import Array


class Sample:
    """Collects what is missing where. ``clocks`` holds, by column, how time is measured."""

    def __init__(
        self, source: Source, scope: Scope, firm: Sequence[str], time: str | None, clocks: dict[str, Clock]
    ) -> None:
        self.source, self.scope, self.clocks = source, scope, clocks
        self._firm, self._time = firm, time
        self._gaps: dict[str, Array] = {}
        self._labels: dict[str, Labels] = {}
        self._whole: dict[tuple[str, str], Any] = {}
        self._shifts: dict[int, Array] = {}
        self._needs: dict[Need, None] = {}

    def labels(self, names: Sequence[str]) -> Labels:
        """Require label columns, and return their combinations on every row."""
        for name in names:
            if name not in self._labels:
                self._labels[name] = self.source.labels(name)
                self._note(name, self._labels[name].codes < 0)
        return crossed([self._labels[name] for name in names])

    def timeline(self, name: str) -> Timeline:
        labels, dtype = self.labels([name]), self.source.dtype(name)
        order = dtype.categories if getattr(dtype, "ordered", False) else None
        try:
            timeline = read_timeline(labels, order, self.clocks.get(name))
        except DataError:
            # A footnote under a table may sit in this column, in a row that is dropped anyway.
            if self.rows() is None:
                raise
            codes = np.where(np.logical_or.reduce(list(self._gaps.values())), -1, labels.codes)
            timeline = read_timeline(without_unused(name, codes, labels.levels), order, self.clocks.get(name))
        self.clocks[name] = timeline.clock
        return timeline

    def numbers(self, name: str, role: str) -> Array:
        """Require a numeric column, and return it on every row."""
        values = self._column(Need(name, 0, "number"))
        if not isinstance(values, np.ndarray):
            raise DataError(f"{role} must be numbers, but {name} holds {listing(values.unique(), 4, quote=True)}.")
        self._note(name, np.isnan(values))
        return values

    def use_as_trend(self, factors: Iterable[Factor]) -> None:
        """Measure dates and other non-numeric times in periods, so that they can carry a slope."""
        for need in (need for factor in factors for need in self.scope.expression(factor).needs):
            dtype = self.source.dtype(need.column)
            if need.mode != "label" and dtype.kind not in "fiub":
                timeline = self.timeline(need.column)
                periods = np.append(timeline.instants / timeline.clock.step, np.nan)
                self._whole[need.column, need.mode] = periods[timeline.labels.codes]

    def require(self, factors: Iterable[Factor]) -> None:
        expressions = {factor: self.scope.expression(factor) for factor in factors}
        required = {need for e in expressions.values() for need in e.needs if need.column not in e.tolerated}
        self._needs |= dict.fromkeys(need for e in expressions.values() for need in e.needs)
        for need in sorted(self._needs, key=lambda need: abs(need.shift)):
            missing = _missing(need.column, self._column(need))
            if need.shift and need in required:
                earlier = self._shifted(need.shift)
                name = f"{'lag' if need.shift > 0 else 'lead'} {abs(need.shift)} of {need.column}"
                self._note(name, earlier < 0 if missing is None else (earlier < 0) | missing[earlier])
            elif missing is not None and need in required:
                self._note(need.column, missing)
        for factor, expression in expressions.items():
            if expression.may_give_missing:
                rows = self.rows()
                trial = Evaluator(self.scope.unlearned(), self.columns(rows))
                missing = np.zeros(self.source.rows, dtype=bool)
                missing[slice(None) if rows is None else rows] = trial.missing(factor)
                self._note(factor.name, missing)

    def rows(self) -> Array | None:
        """Positions of the complete rows, or None if all are."""
        return np.flatnonzero(~np.logical_or.reduce(list(self._gaps.values()))) if self._gaps else None

    def gaps(self) -> str:
        """Word where values are missing, the worst first."""
        counts = sorted(((int(gap.sum()), name) for name, gap in self._gaps.items()), key=lambda item: -item[0])
        return listing(f"{name} ({count:,})" for count, name in counts)

    def lag_advice(self) -> str:
        if not any((earlier < 0).all() for earlier in self._shifts.values()):
            return ""
        return (
            f"No firm has two rows that many periods apart, where one period is the largest step that divides every "
            f"gap in {self._time}. If it holds a spreadsheet's day numbers, convert them with pd.to_datetime. "
        )

    def columns(self, rows: Array | None) -> dict[Need, Any]:
        return {need: self._on(need, rows) for need in self._needs}

    def learn(self, rows: Array | None) -> Evaluator:
        """Evaluate on the rows of a fit, from which the terms learn."""
        return Evaluator(self.scope, self.columns(rows))

    def _note(self, name: str, missing: Array) -> None:
        if missing.any():
            self._gaps[name] = missing

    def _column(self, need: Need) -> Any:
        key = (need.column, need.mode)
        if key not in self._whole:
            raw = need.mode == "label"
            self._whole[key] = self.source.raw(need.column) if raw else self.source.values(*key)
        return self._whole[key]

    @cached_property
    def _shifter(self) -> Shifter:
        if not self._firm or self._time is None:
            raise FormulaError(
                "lag(), lead() and diff() need the firm and the time variable. Pass time='year', and name the "
                "firm after the bar or with entity=."
            )
        return Shifter(self.labels(self._firm), self.timeline(self._time))

    def _shifted(self, shift: int) -> Array:
        if shift not in self._shifts:
            self._shifts[shift] = self._shifter.rows(shift)
        return self._shifts[shift]

    def _on(self, need: Need, rows: Array | None) -> Any:
        whole = self._column(need)
        if need.shift:
            rows = self._shifted(need.shift)[slice(None) if rows is None else rows]
        if isinstance(whole, np.ndarray):
            return whole if rows is None else pd.api.extensions.take(whole, rows, allow_fill=True)
        column = pd.Series(whole.array if rows is None else whole.array.take(rows, allow_fill=True))
        column = column.infer_objects() if column.dtype == object else column
        wide = {"b": bool, "i": np.int64}.get(column.dtype.kind)
        return column if wide is None or column.hasnans else column.astype(wide)


def _missing(name: str, column: Any) -> Array | None:
    if isinstance(column, np.ndarray):
        missing = np.isnan(column)
    else:
        missing = column.isna().to_numpy() if column.dtype.kind in "fiub" else read_labels(name, column).codes < 0
    return missing if missing.any() else None
