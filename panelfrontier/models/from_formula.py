"""The one implementation of every model's ``from_formula``."""

import re
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from panelfrontier.arguments.checks import check_keywords
from panelfrontier.arguments.types import ColumnLike, DataLike
from panelfrontier.data.source import DataSource
from panelfrontier.design.evaluation.scope import caller_namespace
from panelfrontier.design.request import ModelRequest
from panelfrontier.formula.grammar import REDEFINABLE_TERMS, parse_formula
from panelfrontier.formula.terms import Formula

_Method = TypeVar("_Method", bound=Callable[..., object])


def calls_constructor(declaration: _Method) -> _Method:
    """Supply the body of a ``from_formula``, which parses the formula and calls the model's constructor.

    The decorated method only declares the signature and the docstring, for editors and type checkers. Its body never
    runs. The constructor always receives ``entity``, ``time``, ``weights`` and ``cost``. It receives the model's other
    options only if the caller typed them. A user's subclass can therefore add options or change those defaults, and an
    unknown keyword reaches the constructor, whose error gives the right spelling or the translation from R or Stata.
    """

    @wraps(declaration)
    def from_formula(
        cls: Any,
        formula: str,
        data: DataLike,
        *,
        entity: ColumnLike | None = None,
        time: ColumnLike | None = None,
        weights: ColumnLike | None = None,
        cost: bool = False,
        **options: object,
    ) -> object:
        # These two would collide with the constructor's positional arguments.
        array_arguments = {"dependent", "exog"} & set(options)
        check_keywords(f"{cls.__name__}.from_formula", array_arguments, cls._option_names())
        request = ModelRequest(parse_users_formula(formula), DataSource(data))
        return cls(request, None, entity=entity, time=time, weights=weights, cost=cost, **options)

    return cast(_Method, from_formula)


def parse_users_formula(formula: str) -> Formula:
    """Parse a formula, in which a function of the caller's named i or predet takes precedence over the special term."""
    mentioned = [name for name in REDEFINABLE_TERMS if re.search(rf"\b{name}\s*\(", str(formula))]
    namespace = caller_namespace() if mentioned else {}
    return parse_formula(formula, frozenset(name for name in mentioned if callable(namespace.get(name))))
