"""Resolve the names in a formula, and hold the state of its stateful transforms.

A name is looked for among the columns of the data first, and then among the variables of the calling code:

>>> source = DataSource(pd.DataFrame({"k": [1.0, 2.0]}))
>>> factor = Factor("log(k + shift)", "log(k + shift)")
>>> scope = resolve_names([factor], source, {"shift": 0.5, "unused": 3})
>>> scope.columns, scope.context
(['k'], {'shift': 0.5})
"""

import copy
import pickle
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from panelfrontier.data.lag_history import LagHistory
from panelfrontier.data.source import DataSource
from panelfrontier.design.evaluation.lookup import Lookup, is_plain
from panelfrontier.design.evaluation.transforms import DEFAULT_FUNCTIONS, FIXED_FUNCTIONS
from panelfrontier.errors import FormulaError
from panelfrontier.formula.expression import BUILTINS, Expression, compile_expression
from panelfrontier.formula.parts import Part
from panelfrontier.formula.python_text import DOTTED, names_in
from panelfrontier.formula.scanner import Factor
from panelfrontier.formula.translations import advice_on, advice_on_function
from panelfrontier.messages.issuing import calling_frame
from panelfrontier.messages.wording import listing, suggestion

# The user's variables cannot redefine the reserved names, but can redefine those of the default namespace.
_RESERVED_NAMES = {*FIXED_FUNCTIONS, "lag", "lead", "diff", "Q"}
_DEFAULT_NAMESPACE = {"__builtins__": BUILTINS} | DEFAULT_FUNCTIONS
# These look like functions, but belong to the grammar of formulas.
_SPECIAL_TERMS = ("s", "endog", "predet", "translog")


@dataclass
class Scope:
    """The meaning of the names in a formula, and the state that its transforms took from the estimation sample.

    Attributes
    ----------
    columns : list of str
        The names that refer to columns of the data.
    context : dict
        The user's variables and functions that the formula refers to, by name.
    transform_state : dict
        The state of each stateful transform of patsy or formulaic, such as the knots of ``bs(x)``, by the call's text.
    unsaved : list of str
        The names of the user's variables and functions that could not be saved, and are missing from ``context``.
    term_state : dict
        The state of each other stateful subexpression, by its key: a statistic, or a ``Lookup`` table of its values.
    row_level_keys : list of str
        The keys of ``term_state`` whose state is about as long as the sample, and is removed with the data.
    removed_keys : list of str
        The keys whose state has been removed for that reason.
    function_samples : dict
        Some inputs and results of each subexpression that uses a function of the user's, by its key. They reveal a
        later change in the function.
    integer_columns : dict
        The columns that a factor reads as integers and not as floats, by the factor's code.
    has_term_state : bool
        Whether ``term_state`` has been recorded. If not, an empty ``term_state`` does not mean that there is no state.
    log_functions : dict or None
        For each piece of code that was found to compute a log under another name, a list of [column, lag, power].
        The code equals a constant plus the sum of power * log(column at that lag). None if this was not recorded.
    lag_history : LagHistory or None
        The fitted data's values of the lagged columns, from which a prediction can take its lags.
    """

    columns: list[str] = field(default_factory=list)
    context: dict[str, Any] = field(default_factory=dict)
    transform_state: dict[str, Any] = field(default_factory=dict)
    unsaved: list[str] = field(default_factory=list)
    term_state: dict[str, Any] = field(default_factory=dict)
    row_level_keys: list[str] = field(default_factory=list)
    removed_keys: list[str] = field(default_factory=list)
    function_samples: dict[str, Lookup] = field(default_factory=dict)
    integer_columns: dict[str, list[str]] = field(default_factory=dict)
    has_term_state: bool = False
    log_functions: dict[str, list[list[Any]]] | None = None
    lag_history: LagHistory | None = None

    def expression(self, factor: Factor) -> Expression:
        """Compile a factor's code."""
        return compile_expression(factor.code, self.columns, self.context, self.integer_columns.get(factor.code, ()))

    def namespace(self) -> dict[str, Any]:
        """Return the global variables with which a factor's code runs."""
        return _DEFAULT_NAMESPACE | self.context | FIXED_FUNCTIONS

    def without_state(self) -> "Scope":
        """Return a scope with the same names, and with nothing recorded from a sample."""
        return Scope(self.columns, self.context)

    def drop_unused(self, roots: list[Part]) -> None:
        """Drop the state and the user's variables that were only needed to compute a state that is now stored."""
        used_keys = set()
        used_names: set[str] = set()
        for root in roots:
            used_keys.add(root.key)
            used_names |= root.names
            for subexpression, _ in root.nested_parts(self.term_state):
                used_keys.add(subexpression.key)
                if subexpression.key not in self.term_state:
                    used_names |= subexpression.names
        self.term_state = {key: state for key, state in self.term_state.items() if key in used_keys}
        self.function_samples = {key: table for key, table in self.function_samples.items() if key in used_keys}
        self.row_level_keys = [key for key in self.row_level_keys if key in used_keys]
        self.context = {
            name: value
            for name, value in self.context.items()
            if name in used_names or _affects_compilation(name, value)
        }

    def without_rows(self) -> "Scope":
        """Return a copy without row-level data. The user's data frames are left out, as they may hold the sample."""
        return replace(
            self.filter_context(lambda value: not isinstance(value, pd.DataFrame)),
            term_state={key: state for key, state in self.term_state.items() if key not in self.row_level_keys},
            row_level_keys=[],
            removed_keys=[*self.removed_keys, *self.row_level_keys],
            function_samples={},
            lag_history=None,
        )

    def filter_context(self, can_keep: Callable[[Any], bool]) -> "Scope":
        """Return a copy with only those of the user's variables that pass a test. The others become ``unsaved``."""
        context = {name: value for name, value in self.context.items() if can_keep(value)}
        dropped_names = [name for name in self.context if name not in context]
        return replace(self, context=context, unsaved=[*self.unsaved, *dropped_names])

    def restored(self) -> "Scope":
        """Return a scope in which the ``unsaved`` names are taken from the code that is now calling the package."""
        if not self.unsaved:
            return self
        namespace = caller_namespace()
        undefined = [name for name in self.unsaved if name not in namespace]
        if undefined:
            raise FormulaError(
                f"The formula uses your own {listing(undefined)}, which is not saved with a result. "
                "Define or import it where you make this call."
            )
        recovered = {name: namespace[name] for name in self.unsaved}
        return replace(self, context=self.context | recovered, unsaved=[])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self.filter_context(_can_pickle))


def _affects_compilation(name: str, value: Any) -> bool:
    """Return whether a user's variable may be the order of a lag, or redefines a function that formulas provide."""
    return type(value) is int or name in _DEFAULT_NAMESPACE or name in BUILTINS


def _can_pickle(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def caller_namespace() -> Mapping[str, Any]:
    """Return the global and local variables of the code that called the package."""
    frame, _ = calling_frame()
    return {**frame.f_globals, **frame.f_locals}


def resolve_names(factors: Iterable[Factor], source: DataSource, namespace: Mapping[str, Any]) -> Scope:
    """Find each name in the factors among the columns of the data, or else among the variables in ``namespace``."""
    scope = Scope()
    for factor in factors:
        _resolve_variables(scope, factor, source, namespace)
        _resolve_functions(scope, factor, namespace)
        if not scope.expression(factor).column_uses:
            _raise_uses_no_column(factor, source, namespace)
    return scope


def _resolve_variables(scope: Scope, factor: Factor, source: DataSource, namespace: Mapping[str, Any]) -> None:
    """Add to the scope the names that a factor uses as values. A user's vector as long as the data becomes a column."""
    names = names_in(factor.code)
    for name in (*names.quoted, *names.values):
        user_value = namespace.get(name)
        is_vector = isinstance(user_value, (np.ndarray, pd.Series)) and user_value.shape == (source.rows,)
        if is_vector and name not in source:
            source.add_column(name, user_value)

        if name in source:
            scope.columns.append(name)
        elif name in names.quoted:
            column = _column_before_attribute(name, source)
            if not column:
                _raise_unknown_name(name, factor, source)
            scope.columns.append(column)
        elif "." in name or _begins_dotted_column(name, names.values, source):
            continue
        elif name in namespace and _can_be_user_variable(name):
            # The copy protects the fit from a later change to the user's dictionary or list.
            scope.context[name] = copy.deepcopy(user_value) if is_plain(user_value) else user_value
        elif name not in (*_DEFAULT_NAMESPACE, *BUILTINS, *_RESERVED_NAMES):
            _raise_unknown_name(name, factor, source)


def _resolve_functions(scope: Scope, factor: Factor, namespace: Mapping[str, Any]) -> None:
    """Add to the scope the user's functions that a factor calls."""
    for name in set(names_in(factor.code).functions) - _RESERVED_NAMES:
        if callable(namespace.get(name)):
            scope.context[name] = namespace[name]
        elif name in _SPECIAL_TERMS:
            raise FormulaError(
                f"In {factor.name}: {name}() is a term of its own, and cannot be used inside another function."
            )
        elif name not in (*_DEFAULT_NAMESPACE, *BUILTINS):
            raise FormulaError(f"In {factor.name}: there is no function {name!r}.{_advice_on_unknown_function(name)}")


def _can_be_user_variable(name: str) -> bool:
    """Return False for the reserved names, and for the contrast codings, such as Sum, which are passed as values."""
    is_contrast_coding = name in _DEFAULT_NAMESPACE and name[0].isupper()
    return name not in _RESERVED_NAMES and not is_contrast_coding


def _begins_dotted_column(name: str, factor_names: Iterable[str], source: DataSource) -> bool:
    """Return whether a name is only the start of a column's name in the factor, as ``gdp`` is in ``gdp.real``."""
    return any(other.startswith(f"{name}.") and other in source for other in factor_names)


def _column_before_attribute(name: str, source: DataSource) -> str:
    """Return the column in a name such as ``date.dt.year``, or an empty string if there is none."""
    if not DOTTED.fullmatch(name):
        return ""
    pieces = name.split(".")
    for j in range(len(pieces) - 1, 0, -1):
        column = ".".join(pieces[:j])
        if hasattr(pd.Series, pieces[j]) and column in source:
            return column
    return ""


def _raise_uses_no_column(factor: Factor, source: DataSource, namespace: Mapping[str, Any]) -> NoReturn:
    """Explain a factor that reads no column. Any simple name in it was probably meant to be a column."""
    for name in names_in(factor.code).values:
        if "." not in name and name != "np" and not isinstance(namespace.get(name), pd.DataFrame):
            _raise_unknown_name(name, factor, source)
    raise FormulaError(
        f"{factor.name} uses no column of the data. Refer to a column by its name alone, as x and not as frame['x']. "
        "For an intercept, write 1."
    )


def _raise_unknown_name(name: str, factor: Factor, source: DataSource) -> NoReturn:
    advice = advice_on(factor.name)
    if advice:
        raise FormulaError(f"In {factor.name}: {name!r} is not a column of the data.{advice}")
    source.not_found(name)


def _advice_on_unknown_function(name: str) -> str:
    """Suggest the translation from R or Stata, or else the NumPy function, or else a similar name."""
    translation = advice_on_function(name)
    if translation:
        return translation
    if callable(vars(np).get(name)):
        return f" Write np.{name}."
    return suggestion(name, [*_RESERVED_NAMES, *DEFAULT_FUNCTIONS]) or " Define it."
