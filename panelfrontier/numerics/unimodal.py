"""Find the modes and the limits of integration of many unimodal, one-dimensional densities at once."""

from collections.abc import Callable
from functools import cache

import numpy as np

from panelfrontier.numerics.groups import Array

# A function of some points, and of the index of the density to which each point belongs. It returns the log density,
# its first derivative, and minus its second derivative, which is called the precision.
LogDensity = Callable[[Array, Array], tuple[Array, Array, Array]]

_MAX_ITERATIONS = 80
# The precision is at least this number over the squared step limit, so that Newton's step always points uphill.
_MIN_RELATIVE_PRECISION = 1e-6
# By default, a point is near enough to the mode if the square of Newton's step, in standard deviations, is below this.
_SQUARED_STEP_TOLERANCE = 1e-2
# A limit of integration is accepted if its log density is below the target by no more than this.
_MAX_OVERSHOOT = 4
# The distance of a limit from the mode grows by at most this factor in one step.
_MAX_GROWTH = 4
# For a log-concave density, the last step starts where the log density has fallen by these multiples of the drop.
_LEAST_FALL = 0.5
_MOST_FALL = 2.0
# That search takes at most this many steps that assume a normal tail, and then only Newton's, which always converge.
_NORMAL_TAIL_STEPS = 3


def find_modes(
    density: LogDensity, start: Array, width: Array, tolerance: float = _SQUARED_STEP_TOLERANCE
) -> tuple[Array, Array, Array]:
    """Return points near the modes, with the log density and the precision at each.

    This is Newton's method, safeguarded by bisection if a step leaves the interval that is known to contain the mode.
    The first step is at most ``width``, and that limit doubles at every iteration.
    """
    points = start.astype(float)
    max_steps = np.array(np.broadcast_to(width, start.shape), float)
    lower = np.full(len(points), -np.inf)
    upper = np.full(len(points), np.inf)
    log_densities = np.zeros(len(points))
    precisions = np.zeros(len(points))
    active = np.arange(len(points))
    for _ in range(_MAX_ITERATIONS):
        current = points[active]
        log_densities[active], slope, precision = density(current, active)
        precision = np.maximum(precision, _MIN_RELATIVE_PRECISION / max_steps[active] ** 2)
        precisions[active] = precision
        is_below_mode = slope > 0
        lower[active] = np.where(is_below_mode, current, lower[active])
        upper[active] = np.where(is_below_mode, upper[active], current)
        unfinished = slope**2 > tolerance * precision
        active = active[unfinished]
        if not len(active):
            break
        step = np.clip(slope[unfinished] / precision[unfinished], -max_steps[active], max_steps[active])
        proposal = current[unfinished] + step
        is_bracketed = (lower[active] < proposal) & (proposal < upper[active])
        midpoint = (np.nan_to_num(lower[active]) + np.nan_to_num(upper[active])) / 2
        points[active] = np.where(is_bracketed, proposal, midpoint)
        max_steps[active] *= 2
    return points, log_densities, precisions


def find_ends(density: LogDensity, modes: Array, target: Array, distance: Array) -> Array:
    """Return points at which the log density has fallen slightly below ``target``, to serve as limits of integration.

    ``distance`` is a first guess of each point minus its mode, and its sign chooses the tail. The search is Newton's
    method, safeguarded by bisection, and aims at 1 below the target.
    """
    direction = np.sign(distance)
    distance = np.abs(distance)
    too_near = np.zeros(len(modes))
    too_far = np.full(len(modes), np.inf)
    active = np.arange(len(modes))
    for _ in range(_MAX_ITERATIONS):
        current = distance[active]
        log_density, slope, _ = density(modes[active] + direction[active] * current, active)
        excess = log_density - target[active]
        decay_rate = -slope * direction[active]
        is_too_near = excess > 0
        too_near[active] = np.where(is_too_near, current, too_near[active])
        too_far[active] = np.where(is_too_near, too_far[active], current)
        unfinished = is_too_near | (excess < -_MAX_OVERSHOOT)
        active = active[unfinished]
        if not len(active):
            break
        # The modes are approximate. Near a sharp edge of the density, a guess may not have passed the true mode, and
        # its decay rate is then negative.
        step = (excess[unfinished] + 1) / np.maximum(decay_rate[unfinished], 1e-100)
        proposal = np.minimum(current[unfinished] + step, _MAX_GROWTH * current[unfinished])
        is_bracketed = (too_near[active] < proposal) & (proposal < too_far[active])
        distance[active] = np.where(is_bracketed, proposal, (too_near[active] + too_far[active]) / 2)
    ends: Array = modes + direction * distance
    return ends


def log_concave_limits(density: LogDensity, modes: Array, peaks: Array, drop: float, distance: Array) -> Array:
    """Return a row of lower limits and a row of upper ones, where the log density is at least ``drop`` below ``peaks``.

    This is a faster ``find_ends``. ``density`` must be log-concave, and must accept two rows of points. Its tangents
    then lie above it, so Newton's step never falls short of the limit, and the last step needs no check.
    """
    sides = np.array([[-1.0], [1.0]])
    distances = np.array([distance, distance])
    active = np.arange(len(modes))
    for iteration in range(_MAX_ITERATIONS):
        current = distances[:, active]
        log_density, slope, _ = density(modes[active] + sides * current, active)
        fallen = np.maximum(peaks[active] - log_density, 1e-10)
        decay_rate = np.maximum(-slope * sides, 1e-100)
        step = (drop - fallen) / decay_rate
        is_unfinished = ((fallen < _LEAST_FALL * drop) | (fallen > _MOST_FALL * drop) | (step > current)).any(axis=0)
        if iteration < _NORMAL_TAIL_STEPS:
            # In a normal tail the square root of the fall is linear, so this step is exact.
            step = np.where(is_unfinished, 2 * (np.sqrt(drop * fallen) - fallen) / decay_rate, step)
        distances[:, active] = np.clip(current + step, current / _MAX_GROWTH, current * _MAX_GROWTH)
        active = active[is_unfinished]
        if not len(active):
            break
    limits: Array = modes + sides * distances
    return limits


@cache
def legendre(count: int) -> tuple[Array, Array]:
    """Return the nodes and weights of Gauss-Legendre quadrature on the unit interval."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
