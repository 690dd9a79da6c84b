"""What the left side of a formula measures, and on which scale."""

import math
from dataclasses import dataclass, field

from panelfrontier.design.design import Recipe
from panelfrontier.design.powers import PowerReader, Powers, Quantity, has_log, parse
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


def read_output(recipe: Recipe) -> Output:
    name, reader = recipe.response, power_reader(recipe)
    tree = None if recipe.formula and name in recipe.scope.columns else parse(name)
    if tree is None:
        return Output("plain")
    powers = reader.of_logs(tree)
    if not powers:
        is_ratio = recipe.formula is not None and reader.is_ratio(tree)
        return Output("other" if has_log(tree) else "levels" if is_ratio else "plain")
    above = {quantity: power for quantity, power in powers.items() if power > 0}
    below = {quantity: power for quantity, power in powers.items() if power < 0}
    if not has_log(tree):
        return Output("plain", 1.0, tuple(above), below if above else {})
    unit = abs(next(iter((above or below).values())))
    if any(not math.isclose(power, unit) for power in above.values()):
        return Output("other")
    return Output("log", unit, tuple(above), below) if above else Output("log", unit, inverted=True)


def cannot_be_logs(values: Array) -> bool:
    low, high = float(values.min()), float(values.max())
    return max(high, -low) > _LARGEST_LOG or (low >= 0 and high - low > WIDEST_LOG)
