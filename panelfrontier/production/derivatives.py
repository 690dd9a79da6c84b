"""How both sides of a fit move with one input."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from panelfrontier.design.design import Design, Recipe
from panelfrontier.design.evaluate import Evaluator
from panelfrontier.design.matrix import plan_factors
from panelfrontier.design.replay import regressors_of
from panelfrontier.errors import PanelFrontierError, listing
from panelfrontier.formula.scanner import Factor
from panelfrontier.numerics.groups import Array, stack_columns

_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Direction:
    """By how much each log term or regressor, and the left side, move when one input rises by a unit."""

    terms: Mapping[str, float]
    left: float = 0.0


@dataclass(frozen=True)
class Secant:
    """The variables of s() a small step apart, and by row what turns the change in s() into a derivative."""

    above: Array
    below: Array
    weight: Array


@dataclass(frozen=True)
class Derivative:
    """By row, the output's derivative is ``x @ slopes + offset``, plus the slope of s() along each secant."""

    x: Array
    secants: tuple[Secant, ...] = ()
    offset: float = 0.0


def ends_of_step(values: Array, factors: Iterable[Factor], size: float, inside: bool = True) -> tuple[Array, Array]:
    """Values a small step either side. ``inside`` keeps to the sample's range, beyond which a spline has no value."""
    step = size * np.minimum(values.std() or 1, values if values.min() > 0 else np.inf)
    if any(re.search("[<>]|[=!]=", factor.code) for factor in factors):
        # A comparison jumps at round values, where rows may sit. So the step is taken beside the row.
        values = values + np.where(values == values.max(), -1.5, 1.5) * step
    low, high = values - step, values + step
    return (np.maximum(low, values.min()), np.minimum(high, values.max())) if inside else (low, high)


def differentiate(design: Design, directions: Iterable[Direction], unit: float = 1.0) -> list[Derivative]:
    """Apply the chain rule, where the left side moves by ``unit`` with the output."""
    by_term, found = cache(partial(_by_term, design)), []
    for direction in directions:
        parts = [(by_term(name), move / unit) for name, move in direction.terms.items()]
        scaled = [part.x if weight == 1 else part.x * weight for part, weight in parts]
        x = sum(scaled[1:], scaled[0]) if scaled else np.broadcast_to(0.0, design.x.shape)
        secants = tuple(Secant(s.above, s.below, s.weight * weight) for part, weight in parts for s in part.secants)
        found.append(Derivative(x, secants, -direction.left / unit))
    return found


def _by_term(design: Design, name: str) -> Derivative:
    """Differentiate the right side by a log(...) in it, by a column, or by a regressor that stands alone."""
    recipe = design.recipe
    factors = [*plan_factors(recipe.plan), *recipe.smooth]
    if not design.columns:
        return _by_regressor(design, name)
    scope, columns = recipe.scope.restored(), design.formula_columns
    if any(name in scope.expression(factor).log_inputs for factor in factors):
        return _secant(recipe, name, *(Evaluator(scope, columns, (name, step)) for step in (_STEP, -_STEP)))
    levelled = {coding.factor for product in recipe.plan for coding in product.codings if coding.levels is not None}
    users = {
        f: own
        for f in factors
        if f not in levelled
        and (own := [n for n in scope.expression(f).needs if n[:2] == (name, 0) and n.mode != "label"])
    }
    needs = [need for own in users.values() for need in own]
    if not needs or not set(needs) <= set(columns):
        return _by_regressor(design, name)
    base, values = Evaluator(scope, columns), np.asarray(columns[needs[0]], dtype=float)

    def at(end: Array) -> Evaluator:
        moved = Evaluator(scope, columns | dict.fromkeys(needs, end))
        for factor in (factor for factor in factors if factor not in users):
            moved = moved.assuming(factor, base.value(factor))
        moved.nudged = end
        for factor in users:
            moved.finite(factor)
        return moved

    try:
        down, up = map(at, ends_of_step(values, users, 1e-4, inside=False))
    except PanelFrontierError:
        down, up = map(at, ends_of_step(values, users, _STEP))
    return _secant(recipe, name, up, down)


def _secant(recipe: Recipe, name: str, up: Evaluator, down: Evaluator) -> Derivative:
    change = regressors_of(recipe, up)
    change -= regressors_of(recipe, down)
    above, below = ([side.vector(factor, factor.name) for factor in recipe.smooth] for side in (up, down))
    step = up.nudged - down.nudged
    if not step.all():
        raise PanelFrontierError(f"{name} does not vary, so it has no elasticity. Name the other inputs in terms=.")
    moves = not np.array_equal(above, below)
    secants = (Secant(stack_columns(*above), stack_columns(*below), 1 / step),) if moves else ()
    change /= step[:, None]
    return Derivative(change, secants)


def _by_regressor(design: Design, name: str) -> Derivative:
    recipe = design.recipe
    mentions = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w(])")
    others = [other for other in [*recipe.names, *(f.name for f in recipe.smooth)] if other != name]
    if (entangled := list(filter(mentions.search, others))) or name not in recipe.names:
        raise PanelFrontierError(
            f"{name} also enters {listing(entangled)}. Name its column in terms=, and if this is a result that was "
            "saved by version 0.1 or built from arrays, fit it again from a formula."
        )
    return Derivative(np.broadcast_to(1.0 * (np.array(recipe.names) == name), design.x.shape))
