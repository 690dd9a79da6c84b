"""How both sides of a fit move with one input."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.design.evaluate import Evaluator
from panelfrontier.design.matrix import plan_factors
from panelfrontier.design.replay import regressors_of
from panelfrontier.errors import PanelFrontierError, listing
from panelfrontier.numerics.groups import Array, scale_rows, stack_columns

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


def differentiate(design: Design, directions: Iterable[Direction], unit: float = 1.0) -> list[Derivative]:
    """Apply the chain rule, where the left side moves by ``unit`` with the output."""
    by_term, found = cache(partial(_by_term, design)), []
    for direction in directions:
        parts = [(by_term(name), move / unit) for name, move in direction.terms.items()]
        x = sum((part.x * weight for part, weight in parts), np.broadcast_to(0.0, design.x.shape))
        secants = tuple(Secant(s.above, s.below, s.weight * weight) for part, weight in parts for s in part.secants)
        found.append(Derivative(x, secants, -direction.left / unit))
    return found


def _by_term(design: Design, name: str) -> Derivative:
    """Differentiate the right side by a log(...) in it, or by a regressor that stands alone."""
    recipe = design.recipe
    factors = [*plan_factors(recipe.plan), *recipe.smooth]
    if not design.columns or not any(name in recipe.scope.expression(factor).log_inputs for factor in factors):
        return _by_regressor(design, name)
    scope = recipe.scope.restored()
    up, down = (Evaluator(scope, design.formula_columns, (name, step)) for step in (_STEP, -_STEP))
    change = regressors_of(recipe, up) - regressors_of(recipe, down)
    above, below = ([side.vector(factor, factor.name) for factor in recipe.smooth] for side in (up, down))
    step = up.nudged - down.nudged
    if not step.all():
        raise PanelFrontierError(f"{name} does not vary, so it has no elasticity. Name the other inputs in terms=.")
    moves = not np.array_equal(above, below)
    secants = (Secant(stack_columns(*above), stack_columns(*below), 1 / step),) if moves else ()
    return Derivative(scale_rows(change, 1 / step), secants)


def _by_regressor(design: Design, name: str) -> Derivative:
    recipe = design.recipe
    mentions = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w(])")
    others = [other for other in [*recipe.names, *(f.name for f in recipe.smooth)] if other != name]
    if entangled := list(filter(mentions.search, others)):
        raise PanelFrontierError(
            f"{name} also enters {listing(entangled)}. For elasticities, write it as log(...) in a formula, and fit "
            "again."
        )
    return Derivative(np.broadcast_to(np.array(recipe.names) == name, design.x.shape))
