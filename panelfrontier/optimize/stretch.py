"""A change of coordinates that straightens a ridge on which some parameters grow exponentially with another.

An optimiser follows a curved ridge in many short steps, and a straight one in a few long steps.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.local import Solution
from panelfrontier.optimize.objective import Derivatives, Objective

# Where exp(d) is above this, the information in the parameters is within rounding error of 0.
_FAR_ALONG = 1e4


@dataclass(frozen=True, eq=False)
class Stretch:
    """Coordinates r for which the parameters are r * (1 + flags * exp(d)), where d = axis'r - origin.

    ``flags`` is 1 for the parameters that grow, and 0 for the others. ``axis`` is 0 wherever ``flags`` is 1, so d is
    the same function of the parameters. Without ``flags``, the coordinates are the parameters.
    """

    flags: Array = field(default_factory=lambda: np.zeros(0))
    axis: Array = field(default_factory=lambda: np.zeros(0))
    origin: float = 0.0

    def growth(self, point: Array) -> Array:
        """Give flags * exp(d) at a point, which may be in the parameters or in the coordinates."""
        growth: Array = self.flags * np.exp(self.axis @ point - self.origin)
        return growth

    def _jacobian(self, coordinates: Array, growth: Array) -> Array:
        jacobian: Array = np.diag(1 + growth) + (growth * coordinates)[:, None] * self.axis
        return jacobian

    def coordinates(self, params: Array) -> Array:
        return params / (1 + self.growth(params)) if self.flags.any() else params

    def is_far_along(self, params: Array) -> bool:
        """Tell whether a point is so far along the ridge that no maximum can be recognised in the parameters."""
        return bool(self.flags.any() and self.growth(params).max() > _FAR_ALONG)

    def restore(self, solution: Solution) -> Solution:
        """Express a solution in the parameters. Its information matrix is dropped."""
        if not self.flags.any():
            return solution
        growth = self.growth(solution.params)
        gradient = (solution.gradient - (solution.gradient / (1 + growth)) @ (growth * solution.params) * self.axis) / (
            1 + growth
        )
        return replace(solution, params=solution.params * (1 + growth), gradient=gradient, information=np.empty((0, 0)))

    def objective(self, original: Objective) -> Objective:
        """Give the same function in terms of the coordinates."""
        if not self.flags.any():
            return original

        def value_and_gradient(coordinates: Array) -> tuple[float, Array]:
            growth = self.growth(coordinates)
            value, gradient = original.value_and_gradient(coordinates * (1 + growth))
            return value, gradient * (1 + growth) + (gradient @ (growth * coordinates)) * self.axis

        def derivatives(coordinates: Array) -> Derivatives:
            assert original.derivatives
            growth = self.growth(coordinates)
            value, gradient, hessian, exact = original.derivatives(coordinates * (1 + growth))
            jacobian = self._jacobian(coordinates, growth)
            # The second derivatives of the parameters in the coordinates add half + half.T.
            half = np.outer(gradient * growth + (gradient * growth) @ coordinates / 2 * self.axis, self.axis)
            return Derivatives(value, gradient @ jacobian, jacobian.T @ hessian @ jacobian + half + half.T, exact)

        return replace(
            original, value_and_gradient=value_and_gradient, derivatives=original.derivatives and derivatives
        )
