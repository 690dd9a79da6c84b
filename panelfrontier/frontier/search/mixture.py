"""What the searches for the maxima of the two mixtures share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from panelfrontier.frontier.likelihoods.mixture import MixtureLikelihood
from panelfrontier.frontier.outcomes import Outcome
from panelfrontier.frontier.parameters import LN_V
from panelfrontier.frontier.search.result import FrontierMaximum, covariance_root, search_record
from panelfrontier.frontier.search.scaling import ScaledLikelihood, orthogonal_terms
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.optimize.local import Solution, bfgs, refine
from panelfrontier.optimize.multistart import SearchResult
from panelfrontier.optimize.objective import Objective, Subspace
from panelfrontier.optimize.options import SearchOptions
from panelfrontier.optimize.problem import Candidate, Problem

# With a log variance of the noise this far below that of the residuals, the likelihood is lost in rounding.
_LN_LEAST_NOISE = -20.0
# A logit has separated the classes if it gives some unit a probability below this.
_SEPARATED = 1e-5
# This is added to the first guess of the information, since a class's scores can be nearly collinear at a start.
_RIDGE = 1e-3


class MixtureProblem(Problem):
    """Every class is scaled as the single frontier is, and the terms of the logit are made orthogonal."""

    def __init__(self, original: MixtureLikelihood, options: SearchOptions) -> None:
        self.options = options
        self.scaled = ScaledLikelihood(original.frontier)
        self.nobs = self.scaled.nobs
        membership, root = orthogonal_terms(LeastSquares(original.membership), 1.0)
        self.model = replace(original, frontier=self.scaled.model, membership=membership.values)
        self.transform = block_diag(np.eye(original.first_logit), *[root] * (original.classes - 1))
        self.origin = np.zeros(original.size)
        for positions in original.positions:
            self.transform[np.ix_(positions, positions)] = self.scaled.transform
            self.origin[positions] = self.scaled.origin
        # These parameters add 1 to a logit.
        self.logit_intercept = membership.values.mean(axis=0)
        self.objective = Objective(self._value_and_gradient)

    def to_scaled(self, params: Array) -> Array:
        return np.linalg.solve(self.transform, params - self.origin)

    def _value_and_gradient(self, params: Array) -> tuple[float, Array]:
        value, gradient = self.model.value_and_gradient(params)
        if self.model.index(LN_V, params).min() < self.scaled.ln_variance + _LN_LEAST_NOISE:
            value = np.nan
        return self.scaled.mean_value(value, self.nobs), gradient / self.nobs

    def run(self, start: Array, held: Array | None = None, tolerance: float = 1e-6, refined: bool = False) -> Candidate:
        """Run BFGS over the parameters that are not ``held``, from the outer product of the scores."""
        is_held = np.zeros(len(start), dtype=bool) if held is None else held
        subspace = Subspace.holding(start, is_held)
        objective = self.objective.restricted_to(subspace) if is_held.any() else self.objective
        with np.errstate(all="ignore"):
            scores = self.model.scores(start)[:, ~is_held]
        information = scores.T @ scores / self.nobs + _RIDGE * np.eye(scores.shape[1])
        found = bfgs(objective, start[~is_held], self.options.maxiter, information, tolerance)
        if refined:
            found = refine(objective, found, self.options.maxiter)
        tangent = subspace.basis[:, : len(found.information)]
        return Candidate(subspace.point(found.params), found, tangent, found.is_maximum)

    def explore(self, starts: Sequence[Array], known: Sequence[Solution]) -> list[Solution]:
        return [self.run(start).solution for start in starts]

    def partial_boundary(self, params: Array) -> Outcome | None:
        has_determinants = self.model.membership.shape[1] > 1
        if has_determinants and self.model.prior_probabilities(params).min() < _SEPARATED:
            return Outcome.SEPARATED_CLASSES
        return None

    def describe(self, end: Candidate) -> tuple[bool, Outcome | None]:
        """A run that was not refined has no Hessian, so it counts as a maximum if its gradient vanished."""
        boundary = self.degenerate_boundary(end.params) or self.partial_boundary(end.params)
        is_level = not end.solution.information.size and end.solution.finished
        return boundary is None and (end.converged or is_level), None if boundary is None else Outcome(boundary)

    def report(self, result: SearchResult) -> FrontierMaximum:
        """Parameters that are held, or that move along a flat direction, have no standard errors."""
        best = result.best
        outcome = Outcome.of(best)
        root, is_flat = covariance_root(best, self.transform, self.nobs)
        bread = self.transform @ root
        is_held = ~(self.transform @ best.tangent).any(axis=1)
        bread[is_flat | is_held | (not outcome.has_standard_errors)] = np.nan
        with np.errstate(all="ignore"):
            scores = self.model.scores(best.params) @ root
        params = self.origin + self.transform @ best.params
        search = search_record(result, self.scaled.loglik)
        return FrontierMaximum(params, self.scaled.loglik(best.value), outcome, bread, lambda: scores, search)
