"""Recognise sums in the Python code of a formula, and write the squares of a translog."""

import ast
import re

from panelfrontier.formula.python_text import column_of, free_names, syntax_tree
from panelfrontier.formula.scanner import Factor
from panelfrontier.formula.terms import SQUARE_PREFIX


def lists_variables(node: ast.expr) -> bool:
    """Tell whether a left side only lists variables, with +, | or commas. a - b + c is arithmetic instead."""
    if not isinstance(node, ast.BinOp):
        return isinstance(node, (ast.Tuple, ast.List))
    if isinstance(node.op, ast.BitOr):
        return True
    if not isinstance(node.op, ast.Add):
        return False
    if isinstance(node.left, ast.BinOp) and isinstance(node.left.op, (ast.Add, ast.Sub)):
        return lists_variables(node.left)
    return True


def adds_variables(node: ast.expr) -> bool:
    """Tell whether a plus joins two variables at the top level of an expression, as in a + b but not in a + 1."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, (ast.Add, ast.Sub))):
        return False
    if isinstance(node.op, ast.Add) and free_names(node.left) and free_names(node.right):
        return True
    return adds_variables(node.left)


def half_square(factor: Factor) -> Factor:
    """Make the factor 0.5 x^2. In its name, x is put in brackets unless it is a simple name or a call."""
    is_column_or_call = column_of(factor.code) is not None or isinstance(syntax_tree(factor.code), ast.Call)
    is_simple = is_column_or_call and re.fullmatch(r"[\w.]+(\(.*\))?", factor.name) is not None
    base = factor.name if is_simple else f"({factor.name})"
    return Factor(f"{SQUARE_PREFIX}{base}^2)", f"0.5 * ({factor.code}) ** 2")
