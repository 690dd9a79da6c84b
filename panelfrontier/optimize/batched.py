"""Find the local minima of a sum of squares from many starting values, all of which advance together.

This suits a criterion that is cheap, and can be evaluated at many points in one call. Each path first takes
Levenberg-Marquardt steps. Those converge slowly to a minimum above 0, so the distinct ends then take Newton steps.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from panelfrontier.numerics.groups import Array

# A function of points, one in each row. It returns the residuals of each point, and their Jacobian.
Residuals = Callable[[Array], tuple[Array, Array]]

_LEVENBERG_MARQUARDT_STEPS = 40
_NEWTON_STEPS = 60
# The damping starts at this share of the mean curvature. It falls after a step that succeeds, and rises otherwise.
_INITIAL_DAMPING = 1e-3
_DAMPING_FALL = 5
_DAMPING_RISE = 8
# A path has ended once its step is shorter than this. The first figure is for the Levenberg-Marquardt steps.
_COARSE_STEP = 1e-5
_FINAL_STEP = 1e-10
# A step may raise the criterion by this share, which is rounding error.
_ROUNDING = 1e-13
# The step of the finite differences from which the Hessian is computed.
_HESSIAN_STEP = 1e-6
# Two ends of the Levenberg-Marquardt steps that are closer than this are completed only once.
_SAME_PATH = 1e-3
# Two minima are the same if they are closer than this. A point is a minimum if its Newton step is shorter.
_SAME_MINIMUM = 1e-5


class _Derivatives(NamedTuple):
    """Half the sum of squares at each point, with its gradient and a Hessian."""

    values: Array
    gradients: Array
    hessians: Array


def _gauss_newton(residuals: Residuals, points: Array) -> _Derivatives:
    values, jacobians = residuals(points)
    transposed = jacobians.transpose(0, 2, 1)
    return _Derivatives((values**2).sum(axis=1) / 2, (transposed @ values[..., None])[..., 0], transposed @ jacobians)


def _newton(residuals: Residuals, points: Array) -> _Derivatives:
    count, width = points.shape
    shifted = points[:, None] + _HESSIAN_STEP * np.eye(width + 1, width, -1)
    values, gradients, _ = _gauss_newton(residuals, shifted.reshape(-1, width))
    gradients = gradients.reshape(count, width + 1, width)
    hessians = (gradients[:, 1:] - gradients[:, :1]) / _HESSIAN_STEP
    return _Derivatives(values[:: width + 1], gradients[:, 0], (hessians + hessians.transpose(0, 2, 1)) / 2)


def _steps(derivatives: _Derivatives, damping: Array) -> Array:
    """Return the damped Newton steps. Negative curvature counts as positive, so that every step leads downhill."""
    curvatures, directions = np.linalg.eigh(np.nan_to_num(derivatives.hessians))
    curvatures = np.abs(curvatures)
    curvatures += damping[:, None] * curvatures.mean(axis=1, keepdims=True)
    slopes = np.einsum("pij,pi->pj", directions, derivatives.gradients)
    steps: Array = -np.einsum("pij,pj->pi", directions, slopes / curvatures)
    return steps


def _descend(
    differentiate: Callable[[Array], _Derivatives], starts: Array, limit: float, max_steps: int, shortest_step: float
) -> tuple[Array, _Derivatives]:
    """Follow each path downhill, and return the ends of those that stay within the ``limit``."""
    points = starts.copy()
    current = _Derivatives(*map(np.array, differentiate(points)))
    damping = np.full(len(points), _INITIAL_DAMPING)
    active = np.arange(len(points))
    for _ in range(max_steps):
        steps = _steps(_Derivatives(*(field[active] for field in current)), damping[active])
        is_moving = (np.abs(steps).max(axis=1) > shortest_step) & (np.abs(points[active]).max(axis=1) <= limit)
        active = active[is_moving]
        if not len(active):
            break
        trials = points[active] + steps[is_moving]
        at_trials = differentiate(trials)
        is_better = at_trials.values <= current.values[active] * (1 + _ROUNDING)
        points[active[is_better]] = trials[is_better]
        for field, trial_field in zip(current, at_trials, strict=True):
            field[active[is_better]] = trial_field[is_better]
        damping[active] *= np.where(is_better, 1 / _DAMPING_FALL, _DAMPING_RISE)
    is_kept = (np.abs(points).max(axis=1) <= limit) & np.isfinite(current.hessians).all(axis=(1, 2))
    return points[is_kept], _Derivatives(*(field[is_kept] for field in current))


def _distinct(points: Array, values: Array, distance: float) -> Array:
    """Return the points in order of their values, without any that is within this distance of a lower one."""
    ordered = points[np.argsort(values, kind="stable")]
    is_close = np.abs(ordered[:, None] - ordered).max(axis=2) < distance
    distinct: Array = ordered[~np.tril(is_close, -1).any(axis=1)]
    return distinct


def local_minima(residuals: Residuals, starts: Array, limit: float) -> Array:
    """Return the distinct local minima that the ``starts`` lead to, one in each row, with the lowest first.

    The coordinates should be of order 1. A path is abandoned if one of them passes the ``limit`` in absolute value.
    """
    with np.errstate(all="ignore"):
        gauss_newton = partial(_gauss_newton, residuals)
        ends, at_ends = _descend(gauss_newton, starts, limit, _LEVENBERG_MARQUARDT_STEPS, _COARSE_STEP)
        if not len(ends):
            return ends
        candidates = _distinct(ends, at_ends.values, _SAME_PATH)
        ends, at_ends = _descend(partial(_newton, residuals), candidates, limit, _NEWTON_STEPS, _FINAL_STEP)
        is_convex = np.linalg.eigvalsh(at_ends.hessians)[:, 0] > 0
        is_minimum = is_convex & (np.abs(_steps(at_ends, np.zeros(len(ends)))).max(axis=1) < _SAME_MINIMUM)
    return _distinct(ends[is_minimum], at_ends.values[is_minimum], _SAME_MINIMUM)
