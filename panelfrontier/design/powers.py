"""Read a logarithm as a sum of logs of quantities: log(a / b^2) is log(a) - 2 log(b)."""

import ast
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from panelfrontier.design.scope import Scope
from panelfrontier.errors import FormulaError
from panelfrontier.formula.python_text import syntax_tree
from panelfrontier.formula.scanner import Scanner

PER_NATURAL_LOG = {"log": 1.0, "log1p": 1.0, "log10": 1 / math.log(10), "log2": 1 / math.log(2)}
_STATISTICS = {"mean", "nanmean", "average", "gmean", "median", "nanmedian", "std", "min", "max", "sum", "quantile"}
# These change a quantity's type, or patch its zeros, and leave it the same input.
_PATCHES = {"I", "astype", "abs", "clip", "replace", "fillna", "maximum", "fmax"}
_OPERATORS: dict[str, ast.operator] = {
    **dict.fromkeys(("div", "divide", "truediv", "true_divide"), ast.Div()),
    **dict.fromkeys(("mul", "multiply"), ast.Mult()),
    **dict.fromkeys(("pow", "power"), ast.Pow()),
    "add": ast.Add(),
}


class Quantity(NamedTuple):
    """A column, or an expression that does not split, such as a + b. If ``logged``, the text is its log."""

    text: str
    columns: frozenset[str]
    shift: int = 0
    logged: bool = False

    @property
    def name(self) -> str:
        return {0: self.text, 1: f"lag({self.text})"}.get(self.shift, f"lag({self.text}, {self.shift})")


Powers = dict[Quantity, float]


def parse(text: str) -> ast.expr | None:
    """The tree of a term as tables name it, or None for a name that is not an expression."""
    try:
        return syntax_tree(Scanner(text).factor(0, len(text)).code)
    except FormulaError:
        return None


def function_of(node: ast.AST) -> str:
    return getattr(node.func, "attr", getattr(node.func, "id", "")) if isinstance(node, ast.Call) else ""


def has_log(node: ast.AST) -> bool:
    return any(function_of(part) in PER_NATURAL_LOG for part in ast.walk(node))


def added_logs(node: ast.AST, added: bool = True) -> Iterator[str]:
    """The logs in a term, but for those subtracted from another log, which are divisors."""
    if function_of(node) in PER_NATURAL_LOG:
        yield from [ast.unparse(node)] * added
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub) and has_log(node.left):
        yield from (*added_logs(node.left, added), *added_logs(node.right, not added))
    else:
        for child in ast.iter_child_nodes(node):
            yield from added_logs(child, added)


def _arguments(call: ast.Call) -> list[ast.expr]:
    """With the object first, for a method."""
    owner = getattr(call.func, "value", None)
    return call.args if owner is None or ast.unparse(owner) in ("np", "numpy") else [owner, *call.args]


def _combined(*parts: tuple[Powers, float]) -> Powers:
    total: Powers = {}
    for powers, weight in parts:
        for quantity, power in powers.items():
            total[quantity] = total.get(quantity, 0.0) + weight * power
    return {quantity: power for quantity, power in total.items() if power}


class PowerReader:
    """Without a scope, as for a model built from arrays, every name is a column."""

    def __init__(self, scope: Scope | None) -> None:
        self._scope = scope

    def of_logs(self, node: ast.expr) -> Powers | None:
        """Read a linear combination of logs, in which a bare column is a log already. None if it is not one."""
        if not self._columns([node]):
            return {}
        if (column := self._column(node)) is not None:
            return {Quantity(column, frozenset([column]), logged=True): 1.0}
        function, parts = function_of(node), list[tuple[ast.expr, float | None]]()
        if isinstance(node, ast.Call) and (arguments := _arguments(node)):
            if function in PER_NATURAL_LOG:
                return _combined((self._of_levels(arguments[0]), PER_NATURAL_LOG[function]))
            if function in ("lag", "lead"):
                powers = self.of_logs(arguments[0])
                return powers and self._shifted(node, powers)
            if function in ("center", "diff", *_PATCHES):
                parts = [(arguments[0], 1.0)]
        elif isinstance(node, ast.UnaryOp):
            parts = [(node.operand, -1.0 if isinstance(node.op, ast.USub) else 1.0)]
        elif isinstance(node, ast.BinOp):
            left, right = self._number(node.left), self._number(node.right)
            if isinstance(node.op, (ast.Add, ast.Sub)):
                parts = [(node.left, 1.0), (node.right, 1.0 if isinstance(node.op, ast.Add) else -1.0)]
            elif isinstance(node.op, ast.Mult):
                parts = [(node.left, right) if left is None else (node.right, left)]
            elif isinstance(node.op, ast.Div) and right:
                parts = [(node.left, 1 / right)]
        read = [(p, weight) for part, weight in parts if weight is not None and (p := self.of_logs(part)) is not None]
        return _combined(*read) if parts and len(read) == len(parts) else None

    def is_ratio(self, node: ast.expr) -> bool:
        """Whether this divides one column by another."""
        return min(self._of_levels(node).values(), default=0) < 0

    def _of_levels(self, node: ast.expr) -> Powers:
        if not (columns := self._columns([node])):
            return {}
        if (column := self._column(node)) is not None:
            return {Quantity(column, columns): 1.0}
        function, found = function_of(node), None
        if isinstance(node, ast.BinOp):
            found = self._of_operation(node)
        elif isinstance(node, ast.Call) and (arguments := _arguments(node)):
            varying = [argument for argument in arguments if self._columns([argument])]
            if function in ("lag", "lead"):
                found = self._shifted(node, self._of_levels(arguments[0]))
            elif function in ("sqrt", "square"):
                found = _combined((self._of_levels(arguments[0]), 0.5 if function == "sqrt" else 2.0))
            elif function in _OPERATORS and len(arguments) == 2:
                found = self._of_operation(ast.BinOp(arguments[0], _OPERATORS[function], arguments[1]))
            elif function in _PATCHES and len(varying) == 1:
                found = self._of_levels(varying[0])
            elif function == "where" and len(columns) == 1:
                values = [argument for argument in varying if not isinstance(argument, ast.Compare)]
                found = self._of_levels(values[0]) if len(values) == 1 else None
        return {Quantity(ast.unparse(node), columns): 1.0} if found is None else found

    def _of_operation(self, node: ast.BinOp) -> Powers | None:
        left, right = self._of_levels(node.left), self._of_levels(node.right)
        if isinstance(node.op, (ast.Mult, ast.Div)):
            return _combined((left, 1.0), (right, 1.0 if isinstance(node.op, ast.Mult) else -1.0))
        if isinstance(node.op, ast.Pow) and (exponent := self._number(node.right)) is not None:
            return _combined((left, exponent))
        # log(x + 1) and log(x + (x == 0)) stand for log(x).
        if isinstance(node.op, ast.Add) and (not left or not right or isinstance(node.right, ast.Compare)):
            return left or right
        return None

    def _shifted(self, call: ast.Call, powers: Powers) -> Powers:
        orders = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
        shift = int(self._number(orders[0]) or 0 if orders else 1) * (1 if function_of(call) == "lag" else -1)
        return {quantity._replace(shift=quantity.shift + shift): power for quantity, power in powers.items()}

    def _column(self, node: ast.AST) -> str | None:
        if isinstance(node, ast.Call) and function_of(node) == "Q" and node.args:
            return str(getattr(node.args[0], "value", ""))
        if not isinstance(node, (ast.Name, ast.Attribute, ast.Subscript)):
            return None
        name = ast.unparse(node)
        return name if self._scope is None or name in self._scope.columns else None

    def _columns(self, nodes: Iterable[ast.AST]) -> frozenset[str]:
        """The columns that move the value from row to row. A statistic of the sample does not move."""
        found: set[str] = set()
        for node in nodes:
            if (column := self._column(node)) is not None:
                found.add(column)
            elif not isinstance(node, ast.Call):
                found |= self._columns(ast.iter_child_nodes(node))
            elif function_of(node) not in _STATISTICS or any(part in ast.unparse(node) for part in ("axis", "rolling")):
                found |= self._columns([*_arguments(node), *node.keywords])
        return frozenset(found)

    def _number(self, node: ast.expr) -> float | None:
        if self._columns([node]):
            return None
        namespace = (self._scope or Scope()).namespace()
        try:
            # Without a formula the text is only a column's name, and is not run.
            return float(eval(ast.unparse(node), namespace) if self._scope else ast.literal_eval(node))
        except (NameError, TypeError, ValueError):
            return None
