"""Decide what each name in a formula refers to."""

import pickle
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.design.expression import BUILTINS, Expression, compile_expression, names_in
from panelfrontier.design.library import DEFAULT_FUNCTIONS, FIXED_FUNCTIONS
from panelfrontier.design.scanner import Factor
from panelfrontier.design.source import Source
from panelfrontier.errors import FormulaError, calling_frame, listing, suggestion

_RESERVED = {*FIXED_FUNCTIONS, "lag", "lead", "diff", "Q"}
_SCOPE = {"__builtins__": BUILTINS} | DEFAULT_FUNCTIONS


@dataclass
class Scope:
    """What a formula's names mean, and what its transforms have learned from the sample."""

    columns: list[str] = field(default_factory=list)
    context: dict[str, Any] = field(default_factory=dict)
    state: dict[str, Any] = field(default_factory=dict)
    # The caller's functions and variables that could not be saved.
    unsaved: list[str] = field(default_factory=list)

    def expression(self, factor: Factor) -> Expression:
        return compile_expression(factor.code, self.columns, self.context)

    def namespace(self) -> dict[str, Any]:
        return _SCOPE | self.context | FIXED_FUNCTIONS

    def unlearned(self) -> "Scope":
        return Scope(self.columns, self.context)

    def without_rows(self) -> "Scope":
        """Leave out the caller's frames, which may hold the sample."""
        return self.keeping(lambda value: not isinstance(value, pd.DataFrame))

    def keeping(self, can_keep: Callable[[Any], bool]) -> "Scope":
        kept = {name: value for name, value in self.context.items() if can_keep(value)}
        return replace(
            self, context=kept, unsaved=[*self.unsaved, *(name for name in self.context if name not in kept)]
        )

    def restored(self) -> "Scope":
        """Take what was not saved from the present caller."""
        if not self.unsaved:
            return self
        namespace = caller_namespace()
        if absent := [name for name in self.unsaved if name not in namespace]:
            raise FormulaError(
                f"The formula uses your own {listing(absent)}, which is not saved with a result. "
                "Define or import it where you make this call."
            )
        return replace(self, context=self.context | {name: namespace[name] for name in self.unsaved}, unsaved=[])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self.keeping(_can_pickle))


def _can_pickle(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def caller_namespace() -> Mapping[str, Any]:
    frame = calling_frame()[0]
    return {**frame.f_globals, **frame.f_locals}


def resolve_names(factors: Iterable[Factor], source: Source, namespace: Mapping[str, Any]) -> Scope:
    """Find each name among the columns, then among the caller's variables."""
    scope = Scope()
    for factor in factors:
        names = names_in(factor.code)
        for name in (*names.quoted, *names.values):
            outside = namespace.get(name)
            if name not in source and isinstance(outside, (np.ndarray, pd.Series)) and outside.shape == (source.rows,):
                source.adopt(name, outside)
            if name in source:
                scope.columns.append(name)
            elif name in names.quoted:
                source.not_found(name)
            elif "." not in name and not any(
                dotted.startswith(f"{name}.") and dotted in source for dotted in names.values
            ):
                if name in namespace and name not in _RESERVED and not (name in _SCOPE and name[0].isupper()):
                    scope.context[name] = outside
                elif name not in (*_SCOPE, *BUILTINS, *_RESERVED):
                    source.not_found(name)
        for name in set(names.functions) - _RESERVED:
            if callable(namespace.get(name)):
                scope.context[name] = namespace[name]
            elif name in ("s", "endog", "translog"):
                raise FormulaError(f"In {factor.name}: {name}() is a term of its own, and cannot sit inside a call.")
            elif name not in (*_SCOPE, *BUILTINS):
                hint = suggestion(name, [*_RESERVED, *DEFAULT_FUNCTIONS]) or f" Define it, or write np.{name}."
                raise FormulaError(f"In {factor.name}: there is no function {name!r}.{hint}")
        if not scope.expression(factor).needs:
            for name in names.values:
                if "." not in name and name != "np":
                    source.not_found(name)
            raise FormulaError(f"{factor.name} uses no column of the data. Write 1 for an intercept.")
    return scope
