"""Maximum likelihood for a zero-inefficiency frontier.

A unit is a firm in a panel model, and an observation in a pooled one. The determinants are the variables in the logit
for the probability that a unit is fully efficient.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special
from scipy.linalg import null_space

from panelfrontier.core.model_results import Classes
from panelfrontier.frontier.outcomes import Outcome
from panelfrontier.frontier.parameters import LN_SIGMA2_U, LN_SIGMA2_V, LOGIT, SLOPES
from panelfrontier.frontier.search import boundaries
from panelfrontier.frontier.search.determinants import MAX_DETERMINANTS, ramps
from panelfrontier.frontier.search.mixture import MixtureProblem
from panelfrontier.frontier.search.problem import FrontierProblem
from panelfrontier.frontier.search.result import FrontierMaximum, search_record
from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.limits import TIE
from panelfrontier.optimize.local import Solution
from panelfrontier.optimize.multistart import SearchResult, maximize
from panelfrontier.optimize.options import SearchOptions
from panelfrontier.optimize.problem import Candidate

# The starting values for the share of fully efficient units.
_STARTING_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)
# In a typical starting value, one standard deviation of a determinant moves the logit by this much.
_TYPICAL_LOGIT_EFFECT = 2.0
# Some starting values confine inefficiency to a tail of a determinant. The tails hold these shares of the units.
_TAIL_SHARES = (0.5, 0.15)
# If the logit has determinants and no run is clearly the best, this many random starting values are added.
_FURTHER_STARTS = 8
# This logit stands for a share of 0.
_ZERO_SHARE_LOGIT = -40.0


class ZeroInefficiencyProblem(MixtureProblem):
    """The search for a mixture of fully efficient units and inefficient ones.

    The two classes have the same slopes and the same noise. The first class has no u, and ``share`` is its probability.
    """

    def from_efficient_share(self, share: float) -> Array:
        """Give the starting value with this share of efficient units.

        The noise gets half of the residual variance. The variance of u among the inefficient units, times their share,
        is the other half.
        """
        half_variance = self.scaled.variance / 2
        sigma2_u = half_variance / (1 - 2 / np.pi) / (1 - share)
        shift = self.model.frontier.sign * (1 - share) * np.sqrt(2 / np.pi * sigma2_u)
        frontier = self.scaled.constants(
            {SLOPES: shift, LN_SIGMA2_U: np.log(sigma2_u), LN_SIGMA2_V: np.log(half_variance)}
        )
        return np.append(frontier, special.logit(share) * self.logit_intercept)

    @cached_property
    def logit_directions(self) -> Array:
        """The directions in which the determinants change the logit without changing its mean."""
        directions = null_space(self.logit_intercept[None])
        return np.pad(directions, ((self.model.first_logit, 0), (0, 0)))

    def starts(self) -> Iterable[Array]:
        return []

    def exploratory_starts(self) -> Iterator[Array]:
        """Vary the share of efficient units, and then the effect of each determinant. A bootstrap draw gets none."""
        if self.options.warm_start:
            return
        yield from map(self.from_efficient_share, _STARTING_SHARES)
        # Each original term of the logit is a column of the inverse of the transform.
        terms = np.linalg.inv(self.transform)[:, self.model.first_logit + 1 :][:, :MAX_DETERMINANTS]
        centred_terms = self.logit_directions @ (self.logit_directions.T @ terms)
        for direction in centred_terms.T:
            for sign in (1, -1):
                yield self.from_efficient_share(0.5) + sign * _TYPICAL_LOGIT_EFFECT * direction / np.linalg.norm(
                    direction
                )
        yield from self._with_u_in_a_tail()

    def _with_u_in_a_tail(self) -> Iterator[Array]:
        """Give starting values in which only the units in one tail of a determinant are likely to be inefficient.

        A ramp is the determinant, rescaled to be 0 where the tail begins and 1 at its extreme value. The log odds of
        full efficiency are set to _TYPICAL_LOGIT_EFFECT * (1 - 2 * ramp).
        """
        first_logit = self.model.first_logit
        membership = self.model.membership
        original_terms = membership @ np.linalg.inv(self.transform[first_logit:, first_logit:])
        # The first term is the intercept.
        columns = original_terms.T[1:][:MAX_DETERMINANTS]
        for ramp in ramps([column / column.std() for column in columns], _TAIL_SHARES):
            start = self.from_efficient_share(0.5)
            start[first_logit:] = _TYPICAL_LOGIT_EFFECT * (1 - 2 * ramp) @ membership / len(membership)
            yield start

    def further_starts(self) -> Iterable[Array]:
        has_determinants = self.model.membership.shape[1] > 1
        count = _FURTHER_STARTS if has_determinants and not self.options.warm_start else 0
        return self.random_starts(count, np.random.default_rng(0))

    def random_starts(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        for _ in range(count):
            effects = rng.normal(scale=_TYPICAL_LOGIT_EFFECT, size=self.logit_directions.shape[1])
            yield self.from_efficient_share(rng.uniform(0.05, 0.95)) + self.logit_directions @ effects

    @cached_property
    def _ordinary_fit(self) -> FrontierMaximum:
        """The fit of the ordinary frontier, in which no unit is fully efficient."""
        return FrontierProblem(self.scaled, SearchOptions(self.options.maxiter)).fit()

    @cached_property
    def _no_efficient_units(self) -> Candidate:
        """The ordinary frontier, as the boundary of this model at which the share of efficient units is 0."""
        params = np.append(self.scaled.to_scaled(self._ordinary_fit.params), _ZERO_SHARE_LOGIT * self.logit_intercept)
        value = self.scaled.mean_value(self._ordinary_fit.llf, self.nobs)
        solution = Solution(params, value, 0 * params, np.empty((0, 0)), is_maximum=False, finished=True)
        outcome = self._ordinary_fit.outcome
        boundary = Outcome.NO_EFFICIENT_UNITS if outcome is Outcome.CONVERGED else outcome
        return Candidate.of(solution).at_boundary(boundary)

    def restricted_models(self) -> Sequence[Candidate]:
        return [self._no_efficient_units]

    def solve(self, start: Array, start_is_near_maximum: bool = False) -> Candidate:
        coarse = self.run(start)
        # A run that ends no higher than the ordinary frontier is converging to it, and need not be refined.
        if coarse.value <= self._no_efficient_units.value + TIE or self.degenerate_boundary(coarse.params):
            return coarse
        return self.run(coarse.params, refined=True)

    def degenerate_boundary(self, params: Array) -> Outcome | None:
        return Outcome.NO_NOISE if boundaries.has_no_noise(self.scaled, params) else None

    def fit(self, start_params: Array | None = None) -> FrontierMaximum:
        """Maximise the likelihood. ``start_params`` and the result are in the original parameters."""
        start = None if start_params is None else self.to_scaled(start_params)
        result = maximize(self, start)
        ordinary = self._ordinary_fit
        if result.best.solution is self._no_efficient_units.solution:
            maximum = self._report_ordinary_fit(result)
        else:
            maximum = self.report(result)
        shares = self.model.prior_probabilities(result.best.params).mean(axis=1)
        classes = Classes(shares, np.array([False, maximum.outcome is not Outcome.NO_INEFFICIENCY]))
        return replace(maximum, null_llf=ordinary.null_llf, restricted_llf={LOGIT: ordinary.llf}, classes=classes)

    def _report_ordinary_fit(self, result: SearchResult) -> FrontierMaximum:
        """Report the ordinary frontier, with logit coefficients that give a share of 0 and have no standard errors."""
        ordinary = self._ordinary_fit
        logit_terms = self.model.membership.shape[1]
        search = search_record(result, self.scaled.loglik)
        return replace(
            ordinary,
            params=np.concatenate([ordinary.params, [_ZERO_SHARE_LOGIT], np.zeros(logit_terms - 1)]),
            outcome=Outcome.of(result.best),
            bread=np.vstack([ordinary.bread, np.full((logit_terms, ordinary.bread.shape[1]), np.nan)]),
            search=search.reporting(ordinary.llf, iterations=ordinary.search.iterations),
        )
