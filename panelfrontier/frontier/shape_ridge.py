"""The ridge along which the shape of inefficiency trades off against its scale and the frontier's intercept."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.parameters import LN_U, SCALING, SHAPE, SLOPES, BlockName
from panelfrontier.frontier.search.problem import FrontierProblem
from panelfrontier.frontier.search.scaling import ScaledLikelihood
from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.local import newton
from panelfrontier.optimize.objective import Subspace, jacobian
from panelfrontier.optimize.options import SearchOptions

# The profile likelihood is evaluated at values of ln_shape that are this far apart.
_PROFILE_STEP = 0.7
# It needs only a digit or two.
_PROFILE_ITERATIONS = 15
_PROFILE_TOLERANCE = 1e-2
# A fit whose log-likelihood is lower than the maximum by more than this is rejected at 5%.
_REJECTED = stats.chi2.ppf(0.95, 1) / 2


def mean_inefficiency_at(likelihood: Likelihood, params: Array) -> float:
    """Give E[u], averaged over the observations with any sampling weights."""
    by_unit = np.broadcast_to(likelihood.prior(params).moments()[0], likelihood.units)
    by_row = likelihood.by_row(by_unit) * np.exp(likelihood.index(SCALING, params))
    return float(np.average(by_row, weights=likelihood.row_weights))


def intercept_of(likelihood: Likelihood, name: BlockName) -> Array:
    """Give the parameters that bring one block's index as near as they can to 1."""
    params = np.zeros(likelihood.layout.size)
    if likelihood.has(name):
        values = likelihood.terms[name].values
        params[likelihood.layout.spans[name]] = np.linalg.lstsq(values, np.ones(len(values)), rcond=None)[0]
    return params


@dataclass(frozen=True)
class ShapeRidge:
    """Coordinates in which the ridge is nearly straight.

    The frontier's intercept is replaced by the mean of y, and the log of the squared scale by the log variance of u.
    The data determine both of those well, whatever the shape.
    """

    likelihood: Likelihood

    @cached_property
    def _position(self) -> int:
        return self.likelihood.layout.spans[SHAPE].start

    @property
    def _limits(self) -> tuple[float, float]:
        assert self.likelihood.distribution and self.likelihood.distribution.ln_shape_limits
        return self.likelihood.distribution.ln_shape_limits

    @cached_property
    def _intercepts(self) -> dict[BlockName, Array]:
        return {name: intercept_of(self.likelihood, name) for name in (SLOPES, LN_U)}

    def _unit_moments(self, ln_shape: float) -> tuple[float, float]:
        """Give the mean and the variance of u when its scale is 1."""
        assert self.likelihood.distribution
        unit = self.likelihood.distribution(np.zeros(1), ln_shape=np.array([ln_shape]))
        return unit.moments()[0].item(), unit.variance().item()

    def _variance_shift(self, params: Array) -> Array:
        return np.log(self._unit_moments(params[self._position])[1]) * self._intercepts[LN_U]

    def _mean_shift(self, params: Array) -> Array:
        return -self.likelihood.sign * mean_inefficiency_at(self.likelihood, params) * self._intercepts[SLOPES]

    def to_coordinates(self, params: Array) -> Array:
        return params + self._variance_shift(params) + self._mean_shift(params)

    def to_params(self, coordinates: Array) -> Array:
        """A shape beyond its limits is brought back to them."""
        params = coordinates.copy()
        params[self._position] = np.clip(params[self._position], *self._limits)
        params -= self._variance_shift(params)
        return params - self._mean_shift(params)

    def follow(self, estimates: Array, moves: Array, errors: Array) -> Array:
        """Bend each row of straight ``moves`` from the estimates along the ridge. ``errors`` set the differencing."""
        centre = self.to_coordinates(estimates)
        slope = jacobian(lambda move: self.to_coordinates(estimates + move * errors), np.zeros(len(errors))) / errors
        return np.array([self.to_params(centre + move) for move in moves @ slope.T])

    @property
    def _concentrated_limit(self) -> float:
        """Give the limit of ln_shape at which u is almost constant."""

        def squared_variation(ln_shape: float) -> float:
            mean, variance = self._unit_moments(ln_shape)
            return variance / mean**2

        return min(self._limits, key=squared_variation)

    def highest_mean(self, estimates: Array, enough: float = np.inf) -> float:
        """Give the highest mean inefficiency that the profile likelihood of the shape does not reject at 5%.

        It is infinite if even the limit of the shape is not rejected. The profile ends once the mean is ``enough``.
        """
        scaled = ScaledLikelihood(self.likelihood)
        objective = FrontierProblem(scaled, SearchOptions()).objective
        floor = scaled.mean_value(self.likelihood.contributions(estimates).sum() - _REJECTED, scaled.nobs)
        limit = self._concentrated_limit
        params = estimates
        highest = mean_inefficiency_at(self.likelihood, estimates)
        while highest < enough:
            remaining = limit - params[self._position]
            if abs(remaining) < _PROFILE_TOLERANCE:
                return np.inf
            coordinates = self.to_coordinates(params)
            coordinates[self._position] += np.clip(remaining, -_PROFILE_STEP, _PROFILE_STEP)
            start = scaled.to_scaled(self.to_params(coordinates))
            is_shape = scaled.layout.mask(SHAPE)
            subspace = Subspace.holding(start, is_shape)
            found = newton(objective.restricted_to(subspace), start[~is_shape], _PROFILE_ITERATIONS, _PROFILE_TOLERANCE)
            if not found.value > floor:
                break
            params = scaled.to_original(subspace.point(found.params))
            highest = max(highest, mean_inefficiency_at(self.likelihood, params))
        return highest
