"""Parse the Python inside a formula, and find the names that it uses."""

import ast
import re
import threading
from functools import lru_cache
from typing import NamedTuple

DOTTED = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)+")
# Some releases of Python 3.11 and 3.12 raise SystemError when two threads build trees at once.
_PARSING = threading.RLock()


class Names(NamedTuple):
    values: tuple[str, ...]
    functions: tuple[str, ...]
    quoted: tuple[str, ...]


def syntax_tree(code: str) -> ast.expr:
    with _PARSING:
        return ast.parse(code, mode="eval").body


def dotted(node: ast.AST) -> str:
    """Spell a name or a chain of attributes; anything else gives an empty string."""
    if isinstance(node, ast.Attribute) and (base := dotted(node.value)):
        return f"{base}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def quoted(node: ast.AST) -> str | None:
    """The name in Q('name')."""
    if isinstance(node, ast.Call) and dotted(node.func) == "Q" and len(node.args) == 1 and not node.keywords:
        name = getattr(node.args[0], "value", None)
        return name if isinstance(name, str) else None
    return None


@lru_cache(maxsize=8192)
def column_of(code: str) -> str | None:
    """The column's name, if the code is nothing more than a name."""
    return quoted(syntax_tree(code))


def bound_names(node: ast.AST) -> set[str]:
    """The variables that lambdas and comprehensions introduce."""
    nodes = list(ast.walk(node))
    stored = {inner.id for inner in nodes if isinstance(inner, ast.Name) and isinstance(inner.ctx, ast.Store)}
    return stored | {inner.arg for inner in nodes if isinstance(inner, ast.arg)}


def free_names(node: ast.AST) -> set[str]:
    """The names that come from outside the node."""
    if isinstance(node, ast.Name):
        return {node.id}
    inside = set().union(*map(free_names, ast.iter_child_nodes(node)))
    return inside - introduced_by(node)


def introduced_by(node: ast.AST) -> set[str]:
    """The variables of this very lambda or comprehension."""
    if isinstance(node, ast.Lambda):
        return {inner.arg for inner in ast.walk(node.args) if isinstance(inner, ast.arg)}
    return set().union(*(bound_names(loop.target) for loop in getattr(node, "generators", ())))


@lru_cache(maxsize=8192)
def names_in(code: str) -> Names:
    values: dict[str, None] = {}
    functions: list[str] = []
    ticked: list[str] = []
    waiting: list[tuple[ast.AST, set[str], bool]] = [(syntax_tree(code), set(), False)]
    for node, local, called in waiting:
        if (name := quoted(node)) is not None:
            ticked.append(name)
        elif (name := dotted(node)) and name.split(".")[0] not in local:
            if not called:
                values[name] = None
            elif isinstance(node, ast.Name):
                functions.append(name)
        local = local | introduced_by(node)
        waiting += [(child, local, child is getattr(node, "func", None)) for child in ast.iter_child_nodes(node)]
    return Names(tuple(values), tuple(functions), tuple(ticked))
