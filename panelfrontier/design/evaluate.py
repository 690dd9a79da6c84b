"""Compute the factors of a formula on the sample."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.design.cleaning import read_values
from panelfrontier.design.expression import (
    Expression,
    Need,
    column_of,
)
from panelfrontier.design.labels import Labels, read_labels
from panelfrontier.design.library import (
    Categories,
    call_with_state,
    split_columns,
)
from panelfrontier.design.scanner import Factor
from panelfrontier.design.scope import Scope
from panelfrontier.errors import (
    DataError,
    FormulaError,
    PanelFrontierError,
    listing,
)
from panelfrontier.numerics.groups import Array


@dataclass(frozen=True)
class Numeric:
    """A factor's columns, by the suffix that each adds to its name."""

    columns: dict[str, Array]
    boolean: bool = False


@dataclass(frozen=True)
class Categorical:
    labels: Labels
    contrast: Any = None


class Evaluator:
    """Evaluates factors on given columns. ``nudge`` adds a step to one log(...) input, for derivatives."""

    def __init__(self, scope: Scope, columns: Mapping[Need, Any], nudge: tuple[str, float] = ("", 0.0)) -> None:
        self.scope, self.columns, self.nudge = scope, columns, nudge
        self.rows = len(next(iter(columns.values()), ()))
        self.nudged = np.zeros(0)
        self._cache: dict[str, Numeric | Categorical] = {}

    def value(self, factor: Factor) -> Numeric | Categorical:
        if factor.code not in self._cache:
            self._cache[factor.code] = self._classify(factor, self.raw(factor))
        return self._cache[factor.code]

    def missing(self, factor: Factor) -> Array:
        value = self.value(factor)
        if isinstance(value, Categorical):
            return value.labels.codes < 0
        return np.isnan(np.sum(list(value.columns.values()), axis=0))

    def finite(self, factor: Factor) -> Numeric | Categorical:
        """As ``value``, but refuse anything that is not finite."""
        value = self.value(factor)
        if isinstance(value, Categorical) and (value.labels.codes < 0).any():
            self._refuse_rows(factor, value.labels.codes < 0)
        for column in value.columns.values() if isinstance(value, Numeric) else ():
            with np.errstate(all="ignore"):
                if not np.isfinite(column @ column):
                    self._refuse_rows(factor, ~(np.abs(column) < 1e140))
        return value

    def vector(self, factor: Factor, role: str) -> Array:
        value = self.finite(factor)
        if isinstance(value, Categorical):
            raise DataError(
                f"{role} must be numeric, but {factor.name} holds {listing(value.labels.levels, 4, quote=True)}. "
                "Convert it to numbers."
            )
        if len(value.columns) != 1:
            raise FormulaError(f"{role} must be one column, but {factor.name} gives {len(value.columns)}.")
        return next(iter(value.columns.values()))

    def raw(self, factor: Factor) -> Any:
        expression = self.scope.expression(factor)
        if column_of(factor.code) is not None:
            return self.columns[expression.needs[0]]
        hooks = {
            "__column__": lambda j: pd.Series(self.columns[expression.needs[j]], copy=False),
            "__call__": self._call,
        }
        try:
            with np.errstate(all="ignore"):
                return eval(expression.program, self.scope.namespace() | hooks)
        except PanelFrontierError:
            raise
        except Exception as error:
            raise self._explain(factor, expression, error) from error

    def _call(self, key: str, log_input: str, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        result = call_with_state(key, self.scope.state, function, *args, **kwargs)
        if not log_input or log_input != self.nudge[0]:
            return result
        # Kept inside the sample's range, beyond which a spline has no value.
        result = np.clip(result + self.nudge[1], result.min(), result.max())
        self.nudged = np.asarray(result)
        return result

    def _explain(self, factor: Factor, expression: Expression, error: Exception) -> PanelFrontierError:
        for need in expression.needs:
            column = self.columns[need]
            if need.mode != "label" and not isinstance(column, np.ndarray):
                return DataError(
                    f"{factor.name} cannot be computed, because {need.column} is not numeric: it holds "
                    f"{listing(pd.unique(column), 4, quote=True)}. Convert it to numbers, or write C({need.column})."
                )
        return FormulaError(f"{factor.name} cannot be computed: {type(error).__name__}: {error}")

    def _classify(self, factor: Factor, value: Any) -> Numeric | Categorical:
        if isinstance(value, Categories):
            labels = read_labels(factor.name, self._by_row(factor, value.values))
            return Categorical(labels if value.levels is None else _with_levels(labels, value.levels), value.contrast)
        if isinstance(value, np.ndarray) and value.dtype == float and value.shape == (self.rows,):
            return Numeric({"": value})
        parts = {suffix: self._by_row(factor, part) for suffix, part in split_columns(value).items()}
        if "" in parts and parts[""].dtype.kind not in "fiubc":
            labels = read_labels(factor.name, parts[""])
            if labels.levels.inferred_type in ("datetime64", "datetime", "date", "period", "timedelta64"):
                raise DataError(
                    f"{factor.name} holds dates. Write C({factor.name}) for a dummy for each, or add a numeric "
                    "column, such as the year, for a trend."
                )
            if parts[""].dtype != object or labels.levels.dtype.kind not in "fiub":
                return Categorical(labels)
        columns = {suffix: read_values(factor.name, part, False) for suffix, part in parts.items()}
        if not columns or not all(isinstance(column, np.ndarray) for column in columns.values()):
            raise FormulaError(f"{factor.name} must give numbers. Compute it as a column first.")
        return Numeric(columns, boolean="" in parts and parts[""].dtype.kind == "b")

    def _by_row(self, factor: Factor, value: Any) -> pd.Series:
        if not hasattr(value, "__len__") or isinstance(value, str) or np.shape(value) != (self.rows,):
            raise FormulaError(f"{factor.name} must give one value for each row. Compute it as a column first.")
        if not isinstance(value, pd.Series):
            return pd.Series(value)
        if not value.index.equals(pd.RangeIndex(self.rows)):
            raise FormulaError(f"{factor.name} reorders or relabels the rows. Compute it as a column first.")
        return value

    def _refuse_rows(self, factor: Factor, bad: Array) -> None:
        expression = self.scope.expression(factor)
        seen = {need.column: pd.unique(np.asarray(self.columns[need])[bad]) for need in expression.needs}
        # The culprit is the column with the fewest different values in those rows.
        column, values = min(seen.items(), key=lambda item: len(item[1]))
        shown = listing((f"{v:g}" if isinstance(v, float) else v for v in values), 4)
        remedy = "Drop those rows, or correct the values; a code for missing should be NaN."
        if factor.name in (f"log({column})", f"np.log({column})") and (values == 0).all():
            remedy = f"Drop those rows, or write log({column} + 1)."
        raise DataError(
            f"{factor.name} is not finite in {bad.sum():,} of {self.rows:,} rows, where {column} is {shown}. {remedy}"
        )


def _with_levels(labels: Labels, levels: Iterable[Any]) -> Labels:
    wanted = pd.Index(list(levels))
    codes = labels.positions_in(wanted)
    if (stray := (codes < 0) & (labels.codes >= 0)).any():
        unknown = labels.levels[np.unique(labels.codes[stray])]
        raise DataError(f"{labels.name} meets values outside its levels: {listing(unknown, quote=True)}. Add them.")
    return Labels(labels.name, codes, wanted)
