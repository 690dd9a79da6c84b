"""Compile a factor's Python code so that columns, lags and learned state are explicit.

Column names and cell values are only ever looked up. They never become code.
"""

import ast
import builtins
import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

from panelfrontier.errors import FormulaError

_SHIFTS = {"lag": 1, "lead": -1, "diff": 1}
_LOGS = {"log", "np.log", "numpy.log"}
_MISSING_AWARE = {"fillna", "nan_to_num", "isnan", "isna", "isnull", "notna", "notnull"}
_LABEL_METHODS = {"str", "dt", "cat", "isin", "map", "replace", "eq", "ne"}
BUILTINS = {
    name: getattr(builtins, name)
    for name in "abs bool dict float int len list max min pow range round sorted str sum tuple".split()  # noqa: SIM905
}


class Need(NamedTuple):
    """A column, some periods back. ``mode`` is 'alone', 'number' or 'label'."""

    column: str
    shift: int
    mode: str


@dataclass(frozen=True)
class Expression:
    """Code that calls ``__column__(need)`` for data and ``__call__(key, log_input, function, ...)`` for calls."""

    program: CodeType
    needs: tuple[Need, ...]
    # Columns whose missing values the code deals with itself.
    tolerated: frozenset[str]
    may_give_missing: bool
    # Each log(...) input, and the columns that move the value other than through a log.
    log_inputs: dict[str, frozenset[str]]
    outside_logs: frozenset[str]


class Names(NamedTuple):
    values: tuple[str, ...]
    functions: tuple[str, ...]
    quoted: tuple[str, ...]


def _dotted(node: ast.AST) -> str:
    if isinstance(node, ast.Attribute) and (base := _dotted(node.value)):
        return f"{base}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def _quoted(node: ast.AST) -> str | None:
    if isinstance(node, ast.Call) and _dotted(node.func) == "Q" and len(node.args) == 1:
        name = getattr(node.args[0], "value", None)
        return name if isinstance(name, str) else None
    return None


def _tree(code: str) -> ast.Expression:
    with warnings.catch_warnings(action="ignore"):
        return ast.parse(code, mode="eval")


@lru_cache(maxsize=8192)
def column_of(code: str) -> str | None:
    """The column's name, if the code is nothing more than a column."""
    return _quoted(_tree(code).body)


@lru_cache(maxsize=8192)
def names_in(code: str) -> Names:
    nodes = list(ast.walk(_tree(code)))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    local = {node.arg for node in nodes if isinstance(node, ast.arg)}
    local |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    values = [_dotted(node) for node in nodes if id(node) not in called]
    return Names(
        tuple(dict.fromkeys(name for name in values if name and name.split(".")[0] not in local)),
        tuple(node.id for node in nodes if isinstance(node, ast.Name) and id(node) in called and node.id not in local),
        tuple(name for node in nodes if (name := _quoted(node)) is not None),
    )


def compile_expression(code: str, columns: Any, context: Mapping[str, Any]) -> Expression:
    values = names_in(code).values
    integers = tuple((name, context[name]) for name in values if type(context.get(name)) is int)
    return _compile(code, frozenset(name for name in values if name in columns and name != "np"), integers)


@lru_cache(maxsize=8192)
def _compile(code: str, columns: frozenset[str], integers: tuple[tuple[str, int], ...]) -> Expression:
    rewriter = _Rewriter(columns, dict(integers))
    try:
        body = rewriter.visit_as(_tree(code).body, "number" if column_of(code) is None else "alone")
        with warnings.catch_warnings(action="ignore"):
            program = compile(ast.fix_missing_locations(ast.Expression(body)), "<formula>", "eval")
    except (RecursionError, SyntaxError) as error:
        raise FormulaError(f"{code[:80]} cannot be compiled: {error}. Compute it as a column first.") from error
    return Expression(
        program,
        tuple(rewriter.needs),
        frozenset(rewriter.tolerated),
        bool(rewriter.tolerated) or "np.nan" in names_in(code).values,
        rewriter.log_inputs,
        frozenset(rewriter.outside_logs),
    )


def evaluate_option(name: str, code: str, namespace: Mapping[str, Any]) -> Any:
    """Evaluate an option inside a term, such as the bandwidth of s(), among the caller's variables."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return eval(code, {**namespace, "__builtins__": BUILTINS})
    except Exception as error:
        raise FormulaError(f"In s(), {name}={code} cannot be read: {error}. Put text in quotes.") from error


def _call(function: str, *arguments: ast.expr, keywords: list[ast.keyword] | None = None) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), keywords or [])


def _mentions_text(node: ast.AST) -> bool:
    if _quoted(node) is not None:
        return False
    is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return is_text or any(map(_mentions_text, ast.iter_child_nodes(node)))


class _Rewriter(ast.NodeTransformer):
    """Pushes lags down to the columns, so that lag(log(x)) is the log of x one period back."""

    _MAX_READS = 2_000

    def __init__(self, columns: frozenset[str], integers: dict[str, int]) -> None:
        self.columns, self.integers = columns, integers
        self.needs: list[Need] = []
        self.tolerated: set[str] = set()
        self.log_inputs: dict[str, frozenset[str]] = {}
        self.outside_logs: set[str] = set()
        self.shift, self.mode = 0, "number"
        self.tolerant = self.in_log = self.in_comparison = self.subtracted = False

    def visit_as(self, node: ast.AST, mode: str = "number", **state: Any) -> Any:
        state["mode"] = mode
        before = {name: getattr(self, name) for name in state}
        self.__dict__.update(state)
        result = self.visit(node)
        self.__dict__.update(before)
        return result

    def generic_visit(self, node: ast.AST) -> ast.AST:
        # Logic needs true booleans, and a comparison with text needs the text.
        logic = isinstance(getattr(node, "op", None), (ast.Invert, ast.BitAnd, ast.BitOr))
        comparison = isinstance(node, ast.Compare)
        before = self.mode, self.in_comparison
        self.mode = "label" if logic or (comparison and _mentions_text(node)) else "number"
        self.in_comparison |= comparison
        result = super().generic_visit(node)
        self.mode, self.in_comparison = before
        return result

    def column(self, name: str) -> ast.expr:
        if len(self.needs) >= self._MAX_READS:
            raise FormulaError(f"A term on {name} nests too many differences. Compute it as a column first.")
        if self.tolerant:
            self.tolerated.add(name)
        if not (self.in_log or self.in_comparison or self.mode == "label"):
            self.outside_logs.add(name)
        self.needs.append(Need(name, self.shift, self.mode))
        return _call("__column__", ast.Constant(len(self.needs) - 1))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self.column(node.id) if node.id in self.columns else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        if _dotted(node) in self.columns:
            return self.column(_dotted(node))
        node.value = self.visit_as(node.value, "label" if node.attr in _LABEL_METHODS else "number")
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if (name := _quoted(node)) is not None:
            return self.column(name)
        function, key = _dotted(node.func), ast.unparse(node)
        if function in _SHIFTS:
            return self.shifted(function, node, key)
        is_input = function in _LOGS and not self.in_log
        tolerant = self.tolerant or getattr(node.func, "attr", function) in _MISSING_AWARE
        state: dict[str, Any] = {"tolerant": tolerant, "in_log": self.in_log or is_input}
        first_need = len(self.needs)
        callee = node.func if isinstance(node.func, ast.Name) else self.visit_as(node.func, **state)
        modes = ["label" if j == 0 and function in ("C", "factor") else "number" for j in range(len(node.args))]
        arguments = [self.visit_as(argument, mode, **state) for argument, mode in zip(node.args, modes, strict=True)]
        keywords = [self.visit_as(keyword, **state) for keyword in node.keywords]
        read = frozenset(need.column for need in self.needs[first_need:])
        if not read:
            return ast.Call(callee, arguments, keywords)
        log_input = ""
        if is_input and not self.subtracted and not self.in_comparison:
            log_input = {0: key, 1: f"lag({key})"}.get(self.shift, f"lag({key}, {self.shift})")
            self.log_inputs[log_input] = read
        return _call("__call__", ast.Constant(key), ast.Constant(log_input), callee, *arguments, keywords=keywords)

    def shifted(self, function: str, node: ast.Call, text: str) -> ast.expr:
        orders = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
        order = ast.unparse(orders[0]) if orders else "1"
        periods = self.integers.get(order, int(order) if order.lstrip("-").isdigit() else None)
        if not node.args or len(orders) > 1 or periods is None or abs(periods) > 10**9:
            raise FormulaError(f"{text} cannot be read. Write {function}(x), or {function}(x, 2) for two periods.")
        shift = self.shift + _SHIFTS[function] * periods
        if function != "diff":
            return self.visit_as(node.args[0], self.mode, shift=shift)
        now = self.visit_as(copy.deepcopy(node.args[0]))
        return ast.BinOp(now, ast.Sub(), self.visit_as(node.args[0], shift=shift, subtracted=True))
