"""The coordinates that straighten a ridge keep the function, and have the right derivatives."""

import numpy as np
from support import same

from panelfrontier.optimize.local import bfgs
from panelfrontier.optimize.objective import Derivatives, Objective, jacobian
from panelfrontier.optimize.stretch import Stretch

STRETCH = Stretch(flags=np.array([1.0, 1, 0, 0]), axis=np.array([0, 0, 1.0, 0.5]), origin=0.3)
PEAK = np.array([4.0, -7, 1, 0.5])
INFORMATION = np.eye(4) + 0.5


def quadratic(params):
    gradient = INFORMATION @ (PEAK - params)
    return Derivatives(-gradient @ (PEAK - params) / 2, gradient, -INFORMATION)


ORIGINAL = Objective(lambda params: quadratic(params)[:2], quadratic)
STRETCHED = STRETCH.objective(ORIGINAL)


def test_the_derivatives_match_differences():
    point = np.array([0.4, -1.1, 0.7, 0.2])
    _, gradient, hessian, _ = STRETCHED.derivatives(point)
    same(gradient, jacobian(lambda at: np.array([STRETCHED.value_and_gradient(at)[0]]), point)[0], 1e-6)
    same(hessian, jacobian(lambda at: STRETCHED.value_and_gradient(at)[1], point), 1e-6, atol=1e-6)


def test_a_solution_is_restored_to_the_parameters():
    unfinished = STRETCH.restore(bfgs(STRETCHED, STRETCH.coordinates(np.ones(4)), maxiter=2))
    value, gradient = ORIGINAL.value_and_gradient(unfinished.params)
    same(unfinished.value, value)
    same(unfinished.gradient, gradient)
    same(STRETCH.restore(bfgs(STRETCHED, np.zeros(4), maxiter=200)).params, PEAK, atol=1e-4)
