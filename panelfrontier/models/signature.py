"""Show each model's own options in the signature and help of its ``from_formula``."""

import inspect
import re
from functools import wraps
from typing import Any


def with_own_options(model: type, shared: Any, weights: bool) -> Any:
    """Wrap the ``shared`` class method. The options are those of the model's constructor and docstring."""
    function = shared.__func__

    @wraps(function)
    def from_formula(cls: type, *arguments: Any, **options: Any) -> Any:
        return function(cls, *arguments, **options)

    signature = inspect.signature(function)
    common = [
        p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD and (weights or p.name != "weights")
    ]
    own = [p for p in inspect.signature(model).parameters.values() if p.kind is p.KEYWORD_ONLY]
    from_formula.__signature__ = signature.replace(parameters=[*common, *own])  # type: ignore[attr-defined]
    described = re.search(r"^dependent, exog.*\n.*\n((?:.+\n)*?)\*\*options", inspect.getdoc(model) or "", re.MULTILINE)
    text = re.sub(r"\*\*options\n.*\n", lambda _: described[1] if described else "", inspect.getdoc(function) or "")
    from_formula.__doc__ = text if weights else re.sub(r"weights : .*\n(?: .*\n)+", "", text)
    return classmethod(from_formula)
