"""Tell whether an expression changes when some of its variables are all multiplied by the same number.

For example, a / (a + b) and log(a) - log(b) do not change when a and b are both doubled, but log(a) does.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from panelfrontier.design.dependence.algebra import Column, Log, Node, Product, Sum, Variable


class Scaling(NamedTuple):
    """How a value v responds to the common multiplier m. It becomes v * m^degree + shift * log(m)."""

    degree: float = 0.0
    shift: float = 0.0


def is_invariant(node: Node, scaled: Mapping[Variable, Scaling]) -> bool:
    """Tell whether an expression stays the same, given how each of the ``scaled`` variables responds."""
    scaling = _scaling_of(node, scaled)
    return scaling is not None and bool(np.allclose(scaling, 0))


def _scaling_of(node: Node, scaled: Mapping[Variable, Scaling]) -> Scaling | None:
    """Return how an expression responds, or None if it does so in a way that a ``Scaling`` cannot describe."""
    if isinstance(node, Column):
        return scaled.get(node.variable, Scaling())
    children = [_scaling_of(child, scaled) for child in node.children]
    if None in children:
        return None
    degrees, shifts = np.reshape(np.array(children), (-1, 2)).T
    has_degrees = not np.allclose(degrees, 0)
    has_shifts = not np.allclose(shifts, 0)
    if not (has_degrees or has_shifts):
        return Scaling()
    if isinstance(node, Sum) and not has_degrees:
        return Scaling(shift=shifts @ [weight for _, weight in node.terms])
    if has_shifts:
        return None
    if isinstance(node, Sum) and not node.constant and np.allclose(degrees, degrees[0]):
        return Scaling(degree=degrees[0])
    if isinstance(node, Product):
        return Scaling(degree=degrees @ [power for _, power in node.factors])
    if isinstance(node, Log):
        return Scaling(shift=degrees[0] * node.multiple)
    return None
