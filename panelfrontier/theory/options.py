"""Read ``constraints=``, ``returns=``, ``prices=``, ``monotone=`` and the left-hand side of a distance function."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from panelfrontier.arguments.checks import check_choice
from panelfrontier.design.evaluation.scope import caller_namespace
from panelfrontier.design.request import ModelRequest
from panelfrontier.design.theory import COST, GROUP_NOUNS, INPUT_DISTANCE, OUTPUT_DISTANCE, Theory, distance_response
from panelfrontier.errors import FormulaError, PanelFrontierError
from panelfrontier.formula.python_text import dotted_name, quoted_column, syntax_tree
from panelfrontier.messages.wording import listing


def read_theory(request: ModelRequest, options: Mapping[str, Any]) -> None:
    """Record in the request what its formula and these options declare about the technology."""
    function, group = _read_distance_function(request)
    if function and (request.cost or options.get("prices") is not None):
        raise PanelFrontierError(
            f"{function}() declares a distance function, whose inefficiency has its own sign. It is not a cost "
            "function, so leave out cost= and prices=."
        )
    if options.get("prices") is not None:
        function = COST
        group = _read_prices(request, options["prices"])
        request.cost = True
    returns = options.get("returns")
    if returns is not None:
        check_choice("returns", returns, ["constant"], "None")
    monotone = options.get("monotone")
    is_switch = monotone is None or isinstance(monotone, (int, np.integer, np.bool_))
    request.theory = Theory(
        function=function,
        group=group,
        equations=_read_equations(options.get("constraints")),
        constant_returns=returns is not None,
        is_monotone=bool(monotone) if is_switch else True,
        monotone_terms=[] if is_switch else _read_names("monotone", monotone),
    )
    if request.formula.text:
        return
    if group or returns is not None:
        raise FormulaError(
            "prices= and returns= need a formula, which shows how each regressor depends on the data. Use "
            "from_formula, or write the equations in constraints=."
        )


def _read_names(option: str, names: object) -> list[str]:
    """Read one name or a collection of distinct names."""
    if isinstance(names, str):
        return [names]
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, Mapping) else []
    if not listed or not all(isinstance(name, str) for name in listed):
        raise PanelFrontierError(f"{option}= takes the names of columns, as in {option}=['a', 'b'].")
    return _distinct(f"{option}=", [str(name) for name in listed])


def _distinct(declaration: str, names: list[str]) -> list[str]:
    repeated = sorted({name for name in names if names.count(name) > 1})
    if repeated:
        raise PanelFrontierError(f"{declaration} names {listing(repeated)} twice. Name each column once.")
    return names


def _read_prices(request: ModelRequest, prices: object) -> list[str]:
    names = _read_names("prices", prices)
    for name in names:
        if name not in request.source and name.startswith(("log(", "np.log(")):
            raise PanelFrontierError(
                f"prices= takes the columns that hold the prices, and {name} is a term. Name the column inside it."
            )
    return [request.source.name_of("prices", name) for name in names]


def _read_equations(constraints: object) -> list[str]:
    """Return the texts of ``constraints=``. As in ``t_test``, a dict maps expressions to their values."""
    if constraints is None:
        return []
    if isinstance(constraints, Mapping):
        return [f"{expression} = {value}" for expression, value in constraints.items()]
    if isinstance(constraints, str):
        return [constraints]
    if isinstance(constraints, Iterable):
        equations = list(constraints)
        if all(isinstance(equation, str) for equation in equations):
            return [str(equation) for equation in equations]
    raise PanelFrontierError(
        "constraints= takes equations in the names of the coefficients, as one text or a list of texts. An example is "
        "constraints='log(k) + log(l) = 1'."
    )


def _read_distance_function(request: ModelRequest) -> tuple[str, list[str]]:
    """Return the kind of distance function on the left-hand side and its columns, or ('', []) if there is none.

    The call cannot be evaluated, so the request's dependent variable is redefined to read only those columns.
    """
    response = request.formula.response
    if response is None or not request.formula.text or "_distance" not in response.code:
        return "", []
    root = syntax_tree(response.code)
    calls = {
        node.func.id: node for node in ast.walk(root) if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    }
    for function in (INPUT_DISTANCE, OUTPUT_DISTANCE):
        if function not in calls or callable(caller_namespace().get(function)):
            continue
        if calls[function] is not root:
            raise FormulaError(f"{function}() must be the whole left-hand side. It already stands for a log.")
        group = _columns_of_call(function, calls[function])
        request.formula = replace(request.formula, response=distance_response(response.name, group))
        return function, group
    return "", []


def _columns_of_call(function: str, call: ast.Call) -> list[str]:
    names = [dotted_name(argument) or quoted_column(argument) for argument in call.args]
    columns = [name for name in names if name is not None]
    if call.keywords or not columns or len(columns) < len(names):
        raise FormulaError(
            f"{function}() takes the columns that hold the {GROUP_NOUNS[function]} in levels, as in "
            f"{function}(a, b). Their logs belong on the right-hand side. Compute any other expression as a "
            "column first."
        )
    return _distinct(f"{function}()", columns)
