"""Evaluate the factors of a formula on columns of data.

A factor's value is either ``Numeric`` or ``Categorical``. Here the column k is read as a number, at lag 0:

>>> columns = {ColumnUse("k", 0, "number"): np.array([1.0, 4.0, 9.0])}
>>> evaluator = Evaluator(Scope(columns=["k"]), columns)
>>> evaluator.value(Factor("sqrt(k)", "sqrt(k)"))
Numeric(columns={'': array([1., 2., 3.])}, boolean=False)
"""

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from panelfrontier.data.labels import Labels, read_labels
from panelfrontier.data.numeric_columns import read_values
from panelfrontier.design.evaluation.contrasts import Categories
from panelfrontier.design.evaluation.lookup import Lookup, take
from panelfrontier.design.evaluation.operators import apply_operator
from panelfrontier.design.evaluation.scope import Scope
from panelfrontier.design.evaluation.transforms import call_with_state, split_columns
from panelfrontier.errors import DataError, FormulaError, PanelFrontierError
from panelfrontier.formula.expression import Expression
from panelfrontier.formula.parts import ColumnUse, Part
from panelfrontier.formula.scanner import Factor
from panelfrontier.formula.translations import advice_on
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array

# If a column's sum of squares is not finite, absolute values from _TOO_LARGE up are reported with NaN and infinity.
_TOO_LARGE = 1e140
_DATE_TYPES = ("datetime64", "datetime", "date", "period", "timedelta64")


@dataclass(frozen=True)
class Numeric:
    """The value of a numeric factor.

    Attributes
    ----------
    columns : dict
        Its columns, by the suffix that each adds to the factor's name. A lone column has the empty suffix.
    boolean : bool
        Whether it is one column of True and False, converted to 1 and 0.
    """

    columns: dict[str, Array]
    boolean: bool = False


@dataclass(frozen=True)
class Categorical:
    """The value of a categorical factor: the ``labels`` of the rows, and the ``contrast`` coding if one was chosen."""

    labels: Labels
    contrast: Any = None


class Evaluator:
    """Evaluates factors on one set of rows, and caches their values.

    Parameters
    ----------
    scope : Scope
        The meaning of the formula's names, and the state of its transforms.
    columns : mapping
        The values of each column in these rows, at each lag that the factors use.
    log_overrides : mapping, optional
        Values that replace the results of some calls of ``log()``, by the label of the call. They serve to
        differentiate with respect to a log.
    value_by_position : callable, optional
        Takes a subexpression and a lag. It returns the value that was computed for these rows of the estimation
        sample, or None if there is none.

    Attributes
    ----------
    rows : int
        The number of rows.
    logs : dict
        The result of each call of ``log()`` that has been evaluated, by its label.
    """

    def __init__(
        self,
        scope: Scope,
        columns: Mapping[ColumnUse, Any],
        log_overrides: Mapping[str, Array] | None = None,
        value_by_position: Callable[[Part, int], Any] = lambda subexpression, lag: None,
    ) -> None:
        self.scope = scope
        self.columns = columns
        self.rows = len(next(iter(columns.values()), ()))
        self.logs: dict[str, Any] = {}
        self._log_overrides = log_overrides or {}
        self._value_by_position = value_by_position
        self._cache: dict[str, Numeric | Categorical] = {}

    def value(self, factor: Factor) -> Numeric | Categorical:
        """Return a factor's value, which may have missing or infinite entries."""
        if factor.code not in self._cache:
            self._cache[factor.code] = self._classify(factor, self._run(factor))
        return self._cache[factor.code]

    def with_value(self, factor: Factor, value: Numeric | Categorical) -> "Evaluator":
        """Return a copy of this evaluator in which one factor is fixed at a value."""
        modified = copy.copy(self)
        modified._cache = self._cache | {factor.code: value}
        return modified

    def is_missing(self, factor: Factor) -> Array:
        """Flag the rows in which a factor's value is missing."""
        value = self.value(factor)
        if isinstance(value, Categorical):
            return value.labels.codes < 0
        missing: Array = np.isnan(np.sum(list(value.columns.values()), axis=0))
        return missing

    def finite(self, factor: Factor) -> Numeric | Categorical:
        """Return a factor's value, and raise an error if any entry is missing, infinite or too large to square."""
        value = self.value(factor)
        if isinstance(value, Categorical):
            if (value.labels.codes < 0).any():
                self._raise_not_finite(factor, value.labels.codes < 0)
            return value
        for column in value.columns.values():
            with np.errstate(all="ignore"):
                if not np.isfinite(column @ column):
                    self._raise_not_finite(factor, ~(np.abs(column) < _TOO_LARGE))
        return value

    def vector(self, factor: Factor, role: str) -> Array:
        """Return a factor that must be one column of finite numbers. ``role`` describes it in error messages."""
        value = self.finite(factor)
        if isinstance(value, Categorical):
            raise DataError(
                f"{role} must be numeric, but {factor.name} holds {listing(value.labels.levels, 4, quote=True)}. "
                "Convert it to numbers."
            )
        if len(value.columns) != 1:
            raise FormulaError(f"{role} must be one column, but {factor.name} gives {len(value.columns)}.")
        return next(iter(value.columns.values()))

    def compute(self, subexpression: Part, lag: int, copy_inputs: bool = True) -> Any:
        """Run the compiled code of a subexpression, with its columns taken ``lag`` periods earlier.

        By default the code receives copies of the columns, because an arbitrary function may modify its arguments.
        """

        def read_column(j: int) -> Any:
            use = subexpression.column_uses[j]
            values = self.columns[use.earlier(lag)]
            # Plain arithmetic needs none of pandas' methods, and is several times as fast without them.
            is_plain_arithmetic = not copy_inputs and not subexpression.parts
            if is_plain_arithmetic and use.mode == "number" and isinstance(values, np.ndarray):
                return values
            return pd.Series(values, copy=copy_inputs)

        def read_inner(j: int) -> Any:
            inner = subexpression.parts[j]
            return self._subexpression_value(inner, lag + inner.shift)

        # The compiled code reaches the data, and calls functions and operators, only through these names.
        hooks = {
            "__column__": cache(read_column),
            "__part__": cache(read_inner),
            "__call__": self._call,
            "__operate__": apply_operator,
        }
        with np.errstate(all="ignore"):
            return eval(subexpression.program, self.scope.namespace() | hooks)

    def positions_in_table(self, table: Lookup, subexpression: Part, lag: int) -> Array:
        """Return each row's position in the lookup table of a subexpression, or -1 if the table has no entry for it."""
        key_uses = [subexpression.column_uses[j].earlier(lag) for j in table.reads]
        return table.find([pd.Series(self.columns[use]) for use in key_uses])

    def _run(self, factor: Factor) -> Any:
        """Return whatever a factor's code returns, and translate any exception into one of the package's errors."""
        expression = self.scope.expression(factor)
        if expression.is_column:
            return self.columns[expression.column_uses[0]]
        try:
            # Outside its subexpressions, a factor calls only known functions, which leave their arguments unchanged.
            return self.compute(expression.root, 0, copy_inputs=False)
        except PanelFrontierError:
            raise
        except Exception as error:
            raise self._explain_failure(factor, expression, error) from error

    def _subexpression_value(self, subexpression: Part, lag: int) -> Any:
        """Return a subexpression's value from its stored state, or compute it if it has none."""
        value = self._value_by_position(subexpression, lag)
        if value is not None:
            return value
        if subexpression.key in self.scope.removed_keys:
            raise FormulaError(
                f"{subexpression.text} needs the rows of the sample, which were removed from this result. Fit again, "
                "or compute it as a column first."
            )
        if subexpression.key not in self.scope.term_state:
            return self.compute(subexpression, lag)
        state = self.scope.term_state[subexpression.key]
        if not isinstance(state, Lookup):
            return state
        positions = self.positions_in_table(state, subexpression, lag)
        if (positions < 0).any():
            raise FormulaError(
                f"{subexpression.text} depends on the other rows of the sample, so it cannot be evaluated or "
                "differentiated at values that are not in the sample. Write its statistics out, as in I(x - x.mean()), "
                "or compute it as a column first."
            )
        return take(state.value, positions)

    def _call(self, text: str, log_label: str, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Make the call whose source is ``text``. ``log_label`` is empty unless the call takes a log."""
        # NumPy would take an extra argument as the array in which to write its result.
        if isinstance(function, np.ufunc) and (len(args) > function.nin or "out" in kwargs or "where" in kwargs):
            raise FormulaError(f"{text} has too many arguments: it takes {function.nin}.{advice_on(text)}")
        result = call_with_state(text, self.scope.transform_state, function, *args, **kwargs)
        if log_label in self._log_overrides:
            values = self._log_overrides[log_label]
            result = pd.Series(values) if isinstance(result, pd.Series) else values
        if log_label:
            self.logs[log_label] = result
        return result

    def _explain_failure(self, factor: Factor, expression: Expression, error: Exception) -> PanelFrontierError:
        """Name the likely cause of an exception: syntax from R or Stata, or else a column that is not numeric."""
        advice = advice_on(factor.name)
        if advice:
            return FormulaError(f"{factor.name} cannot be computed.{advice}")
        for use in expression.column_uses:
            column = self.columns[use]
            if use.mode == "number" and not isinstance(column, np.ndarray):
                return DataError(
                    f"{factor.name} cannot be computed, because {use.column} is not numeric: it holds "
                    f"{listing(pd.unique(column), 4, quote=True)}. Convert it to numbers, or write C({use.column})."
                )
        return FormulaError(f"{factor.name} cannot be computed: {type(error).__name__}: {error}")

    def _classify(self, factor: Factor, value: Any) -> Numeric | Categorical:
        """Convert what a factor's code returned into numeric columns or categorical labels."""
        if isinstance(value, Categories):
            labels = read_labels(factor.name, self._as_column(factor, value.values))
            if value.levels is not None:
                labels = _with_levels(labels, value.levels)
            return Categorical(labels, value.contrast)
        if isinstance(value, np.ndarray) and value.dtype == float and value.shape == (self.rows,):
            return Numeric({"": value})

        columns = {suffix: self._as_column(factor, column) for suffix, column in split_columns(value).items()}
        lone_column = columns.get("")
        if lone_column is not None and lone_column.dtype.kind not in "fiubc":
            labels = read_labels(factor.name, lone_column)
            if labels.levels.inferred_type in _DATE_TYPES:
                raise DataError(
                    f"{factor.name} holds dates. Write C({factor.name}) for a dummy for each date, or add a numeric "
                    "column, such as the year, for a trend."
                )
            holds_numbers_as_objects = lone_column.dtype == object and labels.levels.dtype.kind in "fiub"
            if not holds_numbers_as_objects:
                return Categorical(labels)
        numbers = {suffix: read_values(factor.name, column, False) for suffix, column in columns.items()}
        if not numbers or not all(isinstance(column, np.ndarray) for column in numbers.values()):
            raise FormulaError(f"{factor.name} must give numbers. Compute it as a column first.")
        return Numeric(numbers, boolean=lone_column is not None and lone_column.dtype.kind == "b")

    def _as_column(self, factor: Factor, value: Any) -> pd.Series:
        """Return a value as a Series, and raise an error unless it has one entry for each row, in their order."""
        if not hasattr(value, "__len__") or isinstance(value, str) or np.shape(value) != (self.rows,):
            raise FormulaError(f"{factor.name} must give one value for each row. Compute it as a column first.")
        if not isinstance(value, pd.Series):
            return pd.Series(value)
        if not value.index.equals(pd.RangeIndex(self.rows)):
            raise FormulaError(f"{factor.name} reorders or relabels the rows. Compute it as a column first.")
        return value

    def _raise_not_finite(self, factor: Factor, invalid: Array) -> NoReturn:
        """Report the rows flagged as ``invalid``, with the column and the values that are probably the cause."""
        expression = self.scope.expression(factor)
        count = f"{invalid.sum():,} of {self.rows:,} observations"
        advice = "" if expression.is_column else advice_on(factor.name)
        if advice:
            raise FormulaError(f"{factor.name} has no value in {count}.{advice}")
        distinct = {use.column: pd.unique(np.asarray(self.columns[use])[invalid]) for use in expression.column_uses}
        # The likely cause is the column with the fewest distinct values in those rows.
        column = min(distinct, key=lambda name: len(distinct[name]))
        values = distinct[column]
        values_text = listing((f"{value:g}" if isinstance(value, float) else value for value in values), 4)
        if factor.name in (f"log({column})", f"np.log({column})") and (values == 0).all():
            remedy = f"Drop those rows, set the zeros to NaN, or write log({column} + 1)."
        else:
            remedy = "Drop those rows, or correct the values. If a value is a code for missing, replace it with NaN."
        raise DataError(f"{factor.name} is not finite in {count}, where {column} is {values_text}. {remedy}")


def _with_levels(labels: Labels, levels: Iterable[Any]) -> Labels:
    """Recode labels to the levels listed in ``C(x, levels=...)``, which must include every value that occurs."""
    listed_levels = pd.Index(list(levels))
    codes = labels.positions_in(listed_levels)
    unlisted = (codes < 0) & (labels.codes >= 0)
    if unlisted.any():
        unlisted_values = labels.levels[np.unique(labels.codes[unlisted])]
        raise DataError(
            f"{labels.name} has values outside its levels: {listing(unlisted_values, quote=True)}. Add them to the "
            "levels."
        )
    return Labels(labels.name, codes, listed_levels)
