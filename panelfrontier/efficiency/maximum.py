"""Distance to the best firm (Schmidt and Sickles 1984)."""

import numpy as np

from panelfrontier.efficiency.record import FirmEffects
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.numerics.groups import Array

# Past this share of noise in the effects, the highest of many is mostly luck.
_TOLERABLE_NOISE = 0.1


def distance(frontier: Array | float, merit: Array) -> Array:
    """The shortfall from the frontier, with ties that only rounding splits made exact."""
    gap = frontier - merit
    return np.where(np.abs(gap) <= 1e-13 * np.abs(merit).max(), 0.0, gap)


def maximum(firms: FirmEffects) -> Efficiency:
    frontier = float(firms.merit.max())
    return Efficiency(
        "max",
        firms.series(distance(frontier, firms.merit), "inefficiency"),
        float(firms.as_effect(frontier)),
        firms.series(firms.values, "effects"),
        firms.cost,
        _title="distance to the best firm",
    )
