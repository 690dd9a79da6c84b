"""The profile likelihood of the share of fully efficient units in a zero-inefficiency frontier."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.linalg import block_diag

from panelfrontier.frontier.search.zero_inefficiency import ZeroInefficiencyProblem
from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.limits import TIE
from panelfrontier.optimize.local import Solution, bfgs
from panelfrontier.optimize.objective import Objective

# Solutions are interpolated only between shares that are at most this far apart.
_MAX_INTERPOLATED_GAP = 0.2


class _ProfilePoint(NamedTuple):
    """The highest ``solution`` at one share, and whether every run there ended at it."""

    solution: Solution
    is_unique: bool


class ShareProfile:
    """The maximum of the log-likelihood, subject to a given mean probability of full efficiency.

    The constraint is imposed by solving mean(expit(a + z'g)) = share for the logit's intercept a, where z'g is the
    effect of the determinants. The free parameters are those of the frontier, and g. ``estimates`` are the unrestricted
    estimates, in the original parameters.
    """

    def __init__(self, problem: ZeroInefficiencyProblem, estimates: Array) -> None:
        self._problem = problem
        self._first_logit = problem.model.first_logit
        self._directions = problem.logit_directions[self._first_logit :]
        self._terms = problem.model.membership @ self._directions
        self._basis = block_diag(np.eye(self._first_logit), self._directions)
        self._logit_intercept = np.pad(problem.logit_intercept, (self._first_logit, 0))
        self._estimates = problem.to_scaled(estimates) @ self._basis
        self._points: dict[float, _ProfilePoint] = {}

    def llf(self, share: float) -> float:
        if share not in self._points:
            runs = [self._maximise(share, start) for start in self._starts(share)]
            best = max(runs, key=lambda run: run.value)
            self._points[share] = _ProfilePoint(best, all(run.value > best.value - TIE for run in runs))
        return self._problem.scaled.loglik(self._points[share].solution.value)

    def _starts(self, share: float) -> list[Array]:
        """Start from the moments of the residuals and from the estimates, since the two may lead to different maxima.

        Between two shares at which they led to the same one, it is enough to interpolate between those solutions.
        """
        below = max((other for other in self._points if other < share), default=-np.inf)
        above = min((other for other in self._points if other > share), default=np.inf)
        if above - below <= _MAX_INTERPOLATED_GAP and self._points[below].is_unique and self._points[above].is_unique:
            weight = (share - below) / (above - below)
            return [(1 - weight) * self._points[below].solution.params + weight * self._points[above].solution.params]
        return [self._problem.from_efficient_share(share) @ self._basis, self._estimates]

    def _all_parameters(self, share: float, free: Array) -> tuple[Array, Array]:
        """Return the scaled parameters that have this share, and their Jacobian in the free parameters."""
        intercept = special.logit(share)
        logit_intercept = self._logit_intercept
        if not self._terms.size:
            return self._basis @ free + intercept * logit_intercept, self._basis
        index = self._terms @ free[self._first_logit :]
        half_width = np.abs(index).max() + 1e-9
        intercept = optimize.brentq(
            lambda a: special.expit(a + index).mean() - share, intercept - half_width, intercept + half_width
        )
        # The intercept is an implicit function of the other coefficients, which the chain rule must include.
        density = special.expit(intercept + index) * special.expit(-intercept - index) + 1e-300
        intercept_gradient = np.pad(-density @ self._terms / density.sum(), (self._first_logit, 0))
        jacobian = self._basis + np.outer(logit_intercept, intercept_gradient)
        return self._basis @ free + intercept * logit_intercept, jacobian

    def _maximise(self, share: float, start: Array) -> Solution:
        problem = self._problem

        def value_and_gradient(free: Array) -> tuple[float, Array]:
            params, jacobian = self._all_parameters(share, free)
            value, gradient = problem.objective.value_and_gradient(params)
            return value, gradient @ jacobian

        information = problem.initial_information(*self._all_parameters(share, start))
        return bfgs(Objective(value_and_gradient), start, problem.options.maxiter, information)
