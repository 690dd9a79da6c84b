"""Maximise a smooth function of well-scaled parameters, and say honestly how it ended."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from panelfrontier.numerics.groups import Array

Objective = Callable[[Array], tuple[float, Array]]
# The value, the gradient and the Hessian, or None where the last cannot be had exactly.
Expand = Callable[[Array], tuple[float, Array, Array] | None]

# Curvature below this, for each observation, is a ridge and not a peak.
FLAT = 1e-8
_NEWTON_STEPS = 30
# Newton's method alone is trusted for so many steps, and with at least this curvature.
_DIRECT_STEPS, _CLEAR = 15, 1e-5
SETTLED_STEP = 1e-5
_LEVEL_GRADIENT = 1e-4
_LEAST_METRIC = 1e-4
_IMPOSSIBLE = 1e100


@dataclass(frozen=True)
class Optimum:
    """``curvature`` is minus the Hessian. A climb is ``finished`` unless it was cut off while still on a slope."""

    params: Array
    value: float
    curvature: Array
    peak: bool
    finished: bool
    slope: Array | float = 0.0
    steps: int = 0


def jacobian(function: Callable[[Array], Array], at: Array, step: float = 1e-5) -> Array:
    return np.array([function(at + move) - function(at - move) for move in step * np.eye(len(at))]).T / (2 * step)


def _loss(objective: Objective, params: Array) -> tuple[float, Array]:
    value, gradient = objective(params)
    return (-value, -gradient) if np.isfinite(value + gradient.sum()) else (_IMPOSSIBLE, np.zeros(len(params)))


def approach(
    objective: Objective, start: Array, iterations: int, metric: Array | None = None, tolerance: float = 1e-6
) -> Optimum:
    """Run BFGS alone, from a guess ``metric`` of the curvature."""
    options: dict[str, Any] = {"maxiter": iterations, "gtol": tolerance}
    if metric is not None and np.isfinite(metric).all():
        values, vectors = np.linalg.eigh(metric)
        inverse = vectors / np.maximum(values, _LEAST_METRIC) @ vectors.T
        options["hess_inv0"] = (inverse + inverse.T) / 2
    with np.errstate(all="ignore"):
        end = optimize.minimize(partial(_loss, objective), start, jac=True, method="BFGS", options=options)
    finished = bool(end.fun < _IMPOSSIBLE and (np.abs(end.jac).max() < _LEVEL_GRADIENT or end.nit < iterations))
    return Optimum(end.x, -end.fun, np.empty((0, 0)), peak=False, finished=finished, slope=-end.jac, steps=end.nit)


def maximise(objective: Objective, start: Array, iterations: int) -> Optimum:
    return polish(objective, approach(objective, start, iterations), iterations)


def newton(
    expand: Expand,
    start: Array,
    iterations: int,
    at_limit: Callable[[Array, float], bool] | None = None,
    settled: float = SETTLED_STEP,
) -> Optimum | None:
    """Take Newton's steps with an exact Hessian. Give up, with None, unless they lead straight up to a clear peak.

    Given a test of whether a point and its value are ``at_limit``, go on through bad curvature, to a peak or to there.
    """
    params, step, last = start, 0 * start, -np.inf
    for _ in range(min(iterations, _NEWTON_STEPS if at_limit else _DIRECT_STEPS)):
        with np.errstate(all="ignore"):
            found = expand(params + step)
        if found is None or not np.isfinite(found[0] + found[2].sum()) or found[0] < last - 1e-13:
            if not step.any():
                return None
            step = step / 2
            continue
        params, (last, gradient, hessian) = params + step, found
        values, vectors = np.linalg.eigh(-hessian)
        if (unclear := values[0] < _CLEAR) and not at_limit:
            return None
        if unclear and at_limit and at_limit(params, last):
            return Optimum(params, last, -hessian, peak=False, finished=True)
        step = vectors @ (gradient @ vectors / np.maximum(np.abs(values), FLAT))
        if (length := np.abs(step).max()) < settled:
            peak = Optimum(params + step, last + gradient @ step / 2, -hessian, peak=True, finished=True)
            return None if unclear else peak
        step = step / max(1, length)
    return None


def polish(
    objective: Objective, rough: Optimum, iterations: int, dear: bool = False, expand: Expand | None = None
) -> Optimum:
    """Run Newton's method until its steps vanish. A ``dear`` objective is differenced on one side only.

    A small gradient proves nothing where a parameter runs away, since the function flattens there. Newton's steps
    tell the two apart: they shrink at a peak, and stay long on a ridge.
    """
    loss, params, value, gradient, used = (
        partial(_loss, objective),
        rough.params,
        -rough.value,
        -np.asarray(rough.slope),
        rough.steps,
    )
    steps_left, idle = min(_NEWTON_STEPS, iterations - used), 0
    with np.errstate(all="ignore"):
        while True:
            if (exact := expand and expand(params)) and np.isfinite(exact[2]).all():
                hessian = -exact[2]
            elif not dear:
                hessian = jacobian(lambda at: loss(at)[1], params)
            else:
                hessian = np.array([loss(params + move)[1] - gradient for move in 1e-6 * np.eye(len(params))]) / 1e-6
            hessian = (hessian + hessian.T) / 2
            values, vectors = np.linalg.eigh(hessian)
            newton = vectors / np.maximum(np.abs(values), FLAT / 100) @ vectors.T
            step = -newton @ gradient
            if dear and values[0] > FLAT and SETTLED_STEP <= np.abs(step).max() < 10 * SETTLED_STEP:
                # So near, the curvature will do again.
                params, (value, gradient) = params + step, loss(params + step)
                step = -newton @ gradient
            if values[0] > FLAT and np.abs(step).max() < SETTLED_STEP:
                return Optimum(params + step, -loss(params + step)[0], hessian, peak=True, finished=True)
            better = _line_search(loss, params, step, value) if steps_left > 0 and idle < 3 else None
            if better is None:
                finished = np.abs(gradient).max() < _LEVEL_GRADIENT or iterations - used > _NEWTON_STEPS
                return Optimum(params, -value, hessian, peak=False, finished=bool(finished and value < _IMPOSSIBLE))
            params, (new_value, gradient) = better, loss(better)
            steps_left, idle, value = steps_left - 1, (idle + 1) * (value - new_value < 1e-9), new_value


def _line_search(loss: Objective, params: Array, step: Array, value: float) -> Array | None:
    step = step / max(1, np.abs(step).max() / max(2, np.abs(params).max() / 2))
    for shrink in 0.5 ** np.arange(12):
        # Near a peak the gain can be smaller than the rounding of the value.
        if loss(params + shrink * step)[0] <= value + 1e-14 * (1 + abs(value)):
            return params + shrink * step
    return None
