"""What the left side of a formula measures, and on which scale."""

import ast
import math
import re
from dataclasses import dataclass, field

import numpy as np

from panelfrontier.design.design import Design, Recipe
from panelfrontier.design.evaluate import Evaluator
from panelfrontier.design.powers import PowerReader, Powers, Quantity, function_of, has_log, parse
from panelfrontier.errors import PanelFrontierError
from panelfrontier.formula.scanner import Factor, Scanner
from panelfrontier.numerics.groups import Array

# No quantity has a log this large, nor one that spans this much.
_LARGEST_LOG, WIDEST_LOG = 50.0, 25.0


@dataclass(frozen=True)
class Output:
    """The left side is ``unit`` times the natural log of the output, plus ``divisors``, whose powers are negative.

    ``form`` is 'log', 'levels', 'other' for a log that cannot be undone, or 'plain' where the text does not tell.
    """

    form: str
    unit: float = 1.0
    quantities: tuple[Quantity, ...] = ()
    divisors: Powers = field(default_factory=dict)
    # As in a distance function, whose left side is minus a log.
    inverted: bool = False


def power_reader(recipe: Recipe) -> PowerReader:
    return PowerReader(None if recipe.formula is None else recipe.scope)


def powers_by_trial(recipe: Recipe, factor: Factor) -> Powers:
    """Find by experiment whether a term is a log under another name, as ``x.apply(np.log)`` is."""
    needs = recipe.scope.expression(factor).needs
    columns = list(dict.fromkeys(need[:2] for need in needs))
    logs = np.random.default_rng(0).uniform(1, 4, (len(columns) + 8, len(columns)))
    points = {need: np.exp(logs[:, columns.index(need[:2])]) for need in needs}
    try:
        values = Evaluator(recipe.scope.restored(), points).vector(factor, factor.name)
    except PanelFrontierError:
        return {}
    logs, values = logs - logs.mean(axis=0), values - values.mean()
    powers = np.linalg.lstsq(logs, values, rcond=None)[0]
    if not np.allclose(logs @ powers, values, rtol=0, atol=1e-9 * np.abs(values).max()):
        return {}
    found = zip(columns, powers.round(12).tolist(), strict=True)
    return {Quantity(column, frozenset([column]), shift): power for (column, shift), power in found if power}


def read_output(recipe: Recipe) -> Output:
    name, reader = recipe.response, power_reader(recipe)
    tree = None if recipe.formula and name in recipe.scope.columns else parse(name)
    if tree is None:
        return Output("plain")
    powers = reader.of_logs(tree)
    if not powers and recipe.formula:
        powers = powers_by_trial(recipe, Scanner(name).factor(0, len(name)))
    if not powers:
        if recipe.formula and not has_log(tree) and reader.is_ratio(tree):
            return Output("levels")
        # A function that did not come back from a file may have been a log in any base.
        unknown = any(getattr(node, "id", None) in recipe.scope.unsaved for node in ast.walk(tree))
        return Output("other" if has_log(tree) or unknown or (recipe.formula and _is_rescaled(tree)) else "plain")
    above = {quantity: power for quantity, power in powers.items() if power > 0}
    below = {quantity: power for quantity, power in powers.items() if power < 0}
    unit = abs(next(iter((above or below).values())))
    if all(quantity.logged for quantity in powers):
        # A multiple of a bare column may lead to natural logs, or away from them.
        return Output("plain" if unit == 1 else "other", 1.0, tuple(above), below if above else {})
    if any(not math.isclose(power, unit) for power in above.values()):
        return Output("other")
    return Output("log", unit, tuple(above), below) if above else Output("log", unit, inverted=True)


def _is_rescaled(tree: ast.expr) -> bool:
    """Whether a column is standardised, or multiplied by something that the text does not tell."""
    products = (isinstance(node, (ast.Mult, ast.Div)) for node in ast.walk(tree))
    return function_of(tree) in ("scale", "standardize") or any(products)


def cannot_be_logs(values: Array) -> bool:
    low, high = float(values.min()), float(values.max())
    return max(high, -low) > _LARGEST_LOG or (low >= 0 and high - low > WIDEST_LOG)


def amounts(design: Design) -> Array | None:
    """The numerator of the left side by row, such as tc in log(tc / w), if it has that form."""
    output, name = read_output(design.recipe), design.recipe.response
    if output.form != "log" or len(output.quantities) != 1 or re.search(r"\b(diff|lag|lead)\(", name):
        return None
    for need, column in design.columns.items():
        if need[:2] == (output.quantities[0].text, 0):
            return np.asarray(column, dtype=float)
    return np.exp(design.y / output.unit) if re.fullmatch(r"(np\.)?log\d*\([^/*()]+\)", name) else None
