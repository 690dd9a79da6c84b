"""Find where many one-dimensional densities have their mass, all at once."""

from collections.abc import Callable
from functools import cache

import numpy as np

from panelfrontier.numerics.groups import Array

# Given points, and which of the densities each belongs to: the log density, its slope, and minus its curvature.
LogDensity = Callable[[Array, Array], tuple[Array, Array, Array]]
_MOST_STEPS = 80


def find_modes(density: LogDensity, start: Array, width: Array) -> tuple[Array, Array, Array]:
    """Newton's method inside a bracket. Returns points near the modes, and the log density and curvature there."""
    at, reach, open_ = start.astype(float), np.array(np.broadcast_to(width, start.shape), float), np.arange(len(start))
    below, above, top, bend = (np.full(len(at), value) for value in (-np.inf, np.inf, 0.0, 0.0))
    for _ in range(_MOST_STEPS):
        here = at[open_]
        top[open_], slope, curvature = density(here, open_)
        bend[open_] = curvature = np.maximum(curvature, 1e-6 / reach[open_] ** 2)
        below[open_], above[open_] = np.where(slope > 0, here, below[open_]), np.where(slope > 0, above[open_], here)
        moving = slope**2 > 1e-2 * curvature
        if not len(open_ := open_[moving]):
            break
        onward = here[moving] + np.clip(slope[moving] / curvature[moving], -reach[open_], reach[open_])
        inside = (below[open_] < onward) & (onward < above[open_])
        at[open_] = np.where(inside, onward, (np.nan_to_num(below[open_]) + np.nan_to_num(above[open_])) / 2)
        reach[open_] *= 2
    return at, top, bend


def find_ends(density: LogDensity, modes: Array, floor: Array, distance: Array) -> Array:
    """Find where the log density has fallen a little below ``floor``, on the side of the first guess ``distance``."""
    inner, outer, open_ = np.zeros(len(modes)), np.full(len(modes), np.inf), np.arange(len(modes))
    side, distance = np.sign(distance), np.abs(distance)
    for _ in range(_MOST_STEPS):
        here = distance[open_]
        value, slope, _ = density(modes[open_] + side[open_] * here, open_)
        excess, fall = value - floor[open_], -slope * side[open_]
        inner[open_], outer[open_] = np.where(excess > 0, here, inner[open_]), np.where(excess > 0, outer[open_], here)
        moving = (excess > 0) | (excess < -4)
        if not len(open_ := open_[moving]):
            break
        # Beside an edge, a guess may not even have passed the true mode.
        onward = np.minimum(here[moving] + (excess[moving] + 1) / np.maximum(fall[moving], 1e-100), 4 * here[moving])
        inside = (inner[open_] < onward) & (onward < outer[open_])
        distance[open_] = np.where(inside, onward, (inner[open_] + outer[open_]) / 2)
    return modes + side * distance


@cache
def legendre(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on the unit interval."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
