"""Maximise a smooth function of well-scaled parameters, and say honestly how it ended."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from panelfrontier.numerics.groups import Array

Objective = Callable[[Array], tuple[float, Array]]

# Curvature below this, for each observation, is a ridge and not a peak.
FLAT = 1e-8
_NEWTON_STEPS = 30
_SETTLED_STEP = 1e-5
_LEVEL_GRADIENT = 1e-4


@dataclass(frozen=True)
class Optimum:
    """``curvature`` is minus the Hessian. A climb is ``finished`` unless it was cut off while still on a slope."""

    params: Array
    value: float
    curvature: Array
    peak: bool
    finished: bool


def jacobian(function: Callable[[Array], Array], at: Array, step: float = 1e-5) -> Array:
    return np.array([function(at + move) - function(at - move) for move in step * np.eye(len(at))]).T / (2 * step)


def maximise(objective: Objective, start: Array, iterations: int) -> Optimum:
    """Run BFGS, then Newton's method until its steps vanish.

    A small gradient proves nothing where a parameter runs away, since the function flattens there. Newton's steps
    tell the two apart: they shrink at a peak, and stay long on a ridge.
    """

    def loss(params: Array) -> tuple[float, Array]:
        value, gradient = objective(params)
        return (-value, -gradient) if np.isfinite(value + gradient.sum()) else (1e100, np.zeros(len(params)))

    with np.errstate(all="ignore"):
        rough = optimize.minimize(loss, start, jac=True, method="BFGS", options={"maxiter": iterations, "gtol": 1e-6})
        params, (value, gradient) = rough.x, loss(rough.x)
        steps_left, idle = min(_NEWTON_STEPS, iterations - rough.nit), 0
        while True:
            hessian = jacobian(lambda at: loss(at)[1], params)
            hessian = (hessian + hessian.T) / 2
            values, vectors = np.linalg.eigh(hessian)
            step = -vectors @ (vectors.T @ gradient / np.maximum(np.abs(values), FLAT / 100))
            if values[0] > FLAT and np.abs(step).max() < _SETTLED_STEP:
                return Optimum(params + step, -loss(params + step)[0], hessian, peak=True, finished=True)
            better = _line_search(loss, params, step, value) if steps_left > 0 and idle < 3 else None
            if better is None:
                finished = np.abs(gradient).max() < _LEVEL_GRADIENT or iterations - rough.nit > _NEWTON_STEPS
                return Optimum(params, -value, hessian, peak=False, finished=bool(finished and value < 1e100))
            params, (new_value, gradient) = better, loss(better)
            steps_left, idle, value = steps_left - 1, (idle + 1) * (value - new_value < 1e-9), new_value


def _line_search(loss: Objective, params: Array, step: Array, value: float) -> Array | None:
    step = step / max(1, np.abs(step).max() / max(2, np.abs(params).max() / 2))
    for shrink in 0.5 ** np.arange(12):
        # Near a peak the gain can be smaller than the rounding of the value.
        if loss(params + shrink * step)[0] <= value + 1e-14 * (1 + abs(value)):
            return params + shrink * step
    return None
