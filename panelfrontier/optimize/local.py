"""Optimisation runs from one starting point: BFGS, Newton's method, and the Newton refinement that ends a run.

The information is minus the Hessian. A ridge is a direction in which the function keeps rising ever more slowly.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.objective import Objective, jacobian

# A direction in which the information is below this is flat. A point with such a direction is not a strict maximum.
FLAT = 1e-8
# A run has converged when Newton's step changes no parameter by more than this.
STEP_TOLERANCE = 1e-5
# A run that used all its iterations still counts as finished if its gradient is below this.
_SMALL_GRADIENT = 1e-4
_REFINEMENT_STEPS = 30
# A run is on a ridge, and is stopped, after this many steps in a row that each gain less than _MIN_IMPROVEMENT.
_MAX_STALLED_STEPS = 3
_MIN_IMPROVEMENT = 1e-9
# So is a run whose gains are shrinking, and that would need this many such steps to reach the floor that it was given.
_STEPS_TO_FLOOR = 300
# Eigenvalues of the initial information are raised to this, or BFGS would take a huge first step in a flat direction.
_MIN_INFORMATION = 1e-4
# SciPy's line search needs a finite value where the function is undefined.
_UNDEFINED = -1e100
# The line search of the Newton refinement tries this many step lengths, each half of the one before.
_LINE_SEARCH_STEPS = 12


@dataclass(frozen=True)
class Solution:
    """Where an optimisation run ended.

    ``information`` is minus the Hessian, and is empty if the run did not compute it. A run is ``finished`` unless
    it was cut off while the function was still rising. ``is_maximum`` says that it converged to a strict local
    maximum.
    """

    params: Array
    value: float
    gradient: Array
    information: Array
    is_maximum: bool
    finished: bool
    iterations: int = 0


def evaluate(objective: Objective, params: Array) -> tuple[float, Array]:
    """Give the value and the gradient, or a very low value and a zero gradient where they are not finite."""
    value, gradient = objective.value_and_gradient(params)
    if np.isfinite(value + gradient.sum()):
        return value, gradient
    return _UNDEFINED, np.zeros(len(params))


def bfgs(
    objective: Objective,
    start: Array,
    maxiter: int,
    information: Array | None = None,
    tolerance: float = 1e-6,
    has_known_end: Callable[[Array, float, Array], bool] | None = None,
) -> Solution:
    """Run BFGS until the gradient is below the tolerance. ``information`` is a first guess of minus the Hessian.

    The run also ends at an iterate whose parameters, value and gradient satisfy ``has_known_end``.
    """
    options: dict[str, Any] = {"maxiter": maxiter, "gtol": tolerance}
    if information is not None and np.isfinite(information).all():
        eigenvalues, eigenvectors = np.linalg.eigh(information)
        inverse = eigenvectors / np.maximum(eigenvalues, _MIN_INFORMATION) @ eigenvectors.T
        options["hess_inv0"] = (inverse + inverse.T) / 2

    gradient = np.zeros(len(start))

    def loss(params: Array) -> tuple[float, Array]:
        nonlocal gradient
        value, gradient = evaluate(objective, params)
        return -value, -gradient

    def check(intermediate_result: optimize.OptimizeResult) -> None:
        if has_known_end and has_known_end(intermediate_result.x, -intermediate_result.fun, gradient):
            raise StopIteration

    with np.errstate(all="ignore"):
        end = optimize.minimize(loss, start, jac=True, method="BFGS", options=options, callback=has_known_end and check)
    was_cut_off = end.nit >= maxiter and np.abs(end.jac).max() >= _SMALL_GRADIENT
    finished = bool(-end.fun > _UNDEFINED and not was_cut_off)
    return Solution(
        end.x, -end.fun, -end.jac, np.empty((0, 0)), is_maximum=False, finished=finished, iterations=end.nit
    )


# Given the parameters, the value and the least eigenvalue of the information, tell whether to end a run there.
StoppingRule = Callable[[Array, float, float], bool]


def newton(
    objective: Objective,
    start: Array,
    maxiter: int,
    tolerance: float = STEP_TOLERANCE,
    should_stop: StoppingRule | None = None,
    needs_exact: bool = False,
    floor: float = -np.inf,
) -> Solution:
    """Run Newton's method in a trust region, with the analytic Hessian.

    Where the function is not concave, the Hessian's eigenvalues are replaced by their absolute values, so that every
    step points uphill. With ``needs_exact`` the run ends unfinished where the Hessian has lost digits. It also ends
    once it has levelled off below ``floor``.

    SciPy's ``trust-exact`` takes almost twice as long on frontier likelihoods, and reaches the highest maximum no more
    often. Its test of the gradient also cannot tell a maximum from a ridge.
    """
    assert objective.derivatives
    size = len(start)
    current = Solution(start, -np.inf, np.zeros(size), np.empty((0, 0)), is_maximum=False, finished=False)
    step = np.zeros(size)
    radius = 1.0
    stalled_steps = 0
    improvement = np.inf
    for iteration in range(1, maxiter + 1):
        params = current.params + step
        with np.errstate(all="ignore"):
            value, gradient, hessian, exact = objective.derivatives(params)
        if not (np.isfinite(value + hessian.sum()) and value >= current.value - 10 * objective.noise):
            if not step.any():
                break
            # Reject the step, and shrink the trust region.
            step = step / 3
            radius = np.abs(step).max()
            continue
        previous_improvement = improvement
        improvement = value - current.value
        is_levelling_off = improvement < min(previous_improvement, (floor - value) / _STEPS_TO_FLOOR)
        stalled_steps = stalled_steps + 1 if improvement < _MIN_IMPROVEMENT or is_levelling_off else 0
        if np.abs(step).max() > 0.99 * radius:
            radius *= 2
        current = Solution(params, value, gradient, -hessian, is_maximum=False, finished=False, iterations=iteration)
        eigenvalues, eigenvectors = np.linalg.eigh(current.information)
        if (needs_exact and not exact) or (should_stop and should_stop(params, value, eigenvalues[0])):
            break
        step = _newton_step(gradient, eigenvalues, eigenvectors, radius)
        if np.abs(step).max() < min(tolerance, radius / 2) and eigenvalues[0] > FLAT:
            gain = float(gradient @ step) / 2
            return replace(current, params=params + step, value=value + gain, is_maximum=True, finished=True)
        if stalled_steps >= _MAX_STALLED_STEPS:
            return replace(current, finished=bool(np.abs(gradient).max() < _SMALL_GRADIENT))
    return current


def _newton_step(gradient: Array, eigenvalues: Array, eigenvectors: Array, radius: float) -> Array:
    """Give Newton's step, which is slope / |eigenvalue| along each eigenvector of the information.

    If any parameter would move by more than ``radius``, the move along each eigenvector is capped at ``radius``. The
    whole step is then rescaled so that its largest element equals ``radius``.
    """
    slopes = gradient @ eigenvectors
    information = np.maximum(np.abs(eigenvalues), FLAT)
    step: Array = eigenvectors @ (slopes / information)
    if np.abs(step).max() <= radius:
        return step
    damped: Array = eigenvectors @ (slopes / np.maximum(information, np.abs(slopes) / radius))
    damped *= radius / np.abs(damped).max()
    return damped


def information_at(objective: Objective, params: Array, gradient: Array) -> Array:
    """Give minus the Hessian: the analytic one where it is exact, and otherwise by differences of the gradient."""
    analytic = objective.derivatives(params) if objective.derivatives else None
    if analytic and analytic.exact and np.isfinite(analytic.hessian).all():
        hessian = analytic.hessian
    elif objective.expensive:
        step = 1e-6
        gradients = [evaluate(objective, params + move)[1] for move in step * np.eye(len(params))]
        hessian = (np.array(gradients) - gradient) / step
    else:
        hessian = jacobian(lambda point: evaluate(objective, point)[1], params)
    information: Array = -(hessian + hessian.T) / 2
    return information


def refine(objective: Objective, coarse: Solution, maxiter: int) -> Solution:
    """Take Newton's steps from a coarse solution until they are negligible, to tell a maximum from a ridge.

    A small gradient proves nothing where a parameter runs off to infinity, since the function flattens there.
    Newton's steps shrink at a maximum, and stay long on a ridge.
    """
    params = coarse.params
    value = coarse.value
    gradient = coarse.gradient
    iterations_left = maxiter - coarse.iterations
    steps = 0
    stalled_steps = 0
    with np.errstate(all="ignore"):
        while True:
            information = information_at(objective, params, gradient)
            eigenvalues, eigenvectors = np.linalg.eigh(information)
            inverse = eigenvectors / np.maximum(np.abs(eigenvalues), FLAT / 100) @ eigenvectors.T
            step = inverse @ gradient
            is_concave = eigenvalues[0] > FLAT
            if objective.expensive and is_concave and STEP_TOLERANCE <= np.abs(step).max() < 10 * STEP_TOLERANCE:
                # This close to the maximum, the same Hessian is accurate enough for one more step.
                params = params + step
                value, gradient = evaluate(objective, params)
                step = inverse @ gradient
            iterations = coarse.iterations + steps
            if is_concave and np.abs(step).max() < STEP_TOLERANCE:
                value, gradient = evaluate(objective, params + step)
                return Solution(
                    params + step,
                    value,
                    gradient,
                    information,
                    is_maximum=True,
                    finished=True,
                    iterations=iterations + 1,
                )
            may_go_on = steps < min(_REFINEMENT_STEPS, iterations_left) and stalled_steps < _MAX_STALLED_STEPS
            better = line_search(objective, params, step, value) if may_go_on else None
            if better is None:
                was_cut_off = iterations_left <= _REFINEMENT_STEPS and np.abs(gradient).max() >= _SMALL_GRADIENT
                finished = bool(value > _UNDEFINED and not was_cut_off)
                return Solution(
                    params, value, gradient, information, is_maximum=False, finished=finished, iterations=iterations
                )
            params, new_value, gradient = better
            stalled_steps = stalled_steps + 1 if new_value - value < _MIN_IMPROVEMENT else 0
            value = new_value
            steps += 1


def line_search(objective: Objective, params: Array, step: Array, value: float) -> tuple[Array, float, Array] | None:
    """Halve a step until the value does not fall. Return the new parameters with their value and gradient.

    A very long step is shortened first. The result is None if every step length that is tried goes downhill.
    """
    longest = max(2, np.abs(params).max() / 2)
    step = step / max(1, np.abs(step).max() / longest)
    for share in 0.5 ** np.arange(_LINE_SEARCH_STEPS):
        new_value, gradient = evaluate(objective, params + share * step)
        if new_value >= value - objective.noise * (1 + abs(value)):
            return params + share * step, new_value, gradient
    return None


def local_maximum(objective: Objective, start: Array, maxiter: int, floor: float = -np.inf) -> Solution:
    """Run BFGS, and refine its solution unless its value is below ``floor``."""
    coarse = bfgs(objective, start, maxiter)
    return coarse if coarse.value < floor else refine(objective, coarse, maxiter)
