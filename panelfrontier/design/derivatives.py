"""How the design moves with each log(...) input."""

import re
from dataclasses import dataclass

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.design.evaluate import Evaluator
from panelfrontier.design.matrix import plan_factors
from panelfrontier.design.replay import regressors_of
from panelfrontier.errors import PanelFrontierError, listing, warn
from panelfrontier.numerics.groups import Array, scale_rows, stack_columns

_STEP = 1e-6


@dataclass(frozen=True)
class Derivative:
    """The regressors' derivative by row, and the variables of s() a small ``step`` apart."""

    x: Array
    smooth: tuple[Array, Array] | None = None
    step: Array | None = None


def log_inputs(design: Design) -> list[str]:
    recipe = design.recipe
    if recipe.formula is None:
        return [name for name in recipe.names if re.fullmatch(r"(np\.)?log\([^:]*\)", name)]
    expressions = [recipe.scope.expression(factor) for factor in [*plan_factors(recipe.plan), *recipe.smooth]]
    inputs = {name: columns for expression in expressions for name, columns in expression.log_inputs.items()}
    outside = set().union(*(expression.outside_logs for expression in expressions))
    if both := sorted(outside & set().union(*inputs.values())):
        warn(f"{listing(both)} also enters outside log(...). The elasticities count only its logged terms.")
    return list(inputs)


def derivative(design: Design, name: str) -> Derivative:
    """Differentiate by a log(...) input, or by a regressor that is in logs already and stands alone."""
    recipe = design.recipe
    factors = [*plan_factors(recipe.plan), *recipe.smooth]
    if not any(name in recipe.scope.expression(factor).log_inputs for factor in factors):
        mentions = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w(])")
        others = [other for other in [*recipe.names, *(f.name for f in recipe.smooth)] if other != name]
        if entangled := list(filter(mentions.search, others)):
            raise PanelFrontierError(
                f"{name} also enters {listing(entangled)}. For elasticities, write it as log(...) in a formula."
            )
        return Derivative(np.broadcast_to(np.eye(len(recipe.names))[recipe.names.index(name)], design.x.shape))
    scope = recipe.scope.restored()
    up, down = (Evaluator(scope, design.columns, (name, step)) for step in (_STEP, -_STEP))
    change = regressors_of(recipe, up) - regressors_of(recipe, down)
    above, below = ([side.vector(factor, factor.name) for factor in recipe.smooth] for side in (up, down))
    step = up.nudged - down.nudged
    return Derivative(
        scale_rows(change, 1 / step), (stack_columns(*above), stack_columns(*below)) if above else None, step
    )
