"""The parts of maximum likelihood that the latent-class and zero-inefficiency frontiers share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from panelfrontier.frontier.likelihoods.mixture import MixtureLikelihood
from panelfrontier.frontier.outcomes import Outcome
from panelfrontier.frontier.parameters import LN_SIGMA2_V
from panelfrontier.frontier.search.result import FrontierMaximum, covariance_root, search_record
from panelfrontier.frontier.search.scaling import ScaledLikelihood, orthogonal_terms
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.optimize.local import Solution, bfgs, refine
from panelfrontier.optimize.multistart import SearchResult
from panelfrontier.optimize.objective import Objective, Subspace
from panelfrontier.optimize.options import SearchOptions
from panelfrontier.optimize.problem import Candidate, Problem

# If log(sigma2_v / residual variance) is below this, rounding error dominates the likelihood.
_MIN_LN_NOISE_RATIO = -20.0
# A logit has separated the classes if it gives some unit a probability below this.
_SEPARATION_PROBABILITY = 1e-5
# This is added to the diagonal of BFGS's initial information matrix, since a class's scores can be nearly collinear.
_RIDGE = 1e-3


class MixtureProblem(Problem):
    """The objective of a mixture of frontiers, in scaled parameters.

    Every class is scaled as a single frontier is, and the design matrix of the logit is made orthogonal. The original
    parameters are ``origin + transform @ params``.
    """

    def __init__(self, original: MixtureLikelihood, options: SearchOptions) -> None:
        self.options = options
        self.scaled = ScaledLikelihood(original.frontier)
        self.nobs = self.scaled.nobs
        membership, logit_transform = orthogonal_terms(LeastSquares(original.membership), 1.0)
        self.model = replace(original, frontier=self.scaled.model, membership=membership.values)
        logit_transforms = [logit_transform] * (original.n_classes - 1)
        self.transform = block_diag(np.eye(original.first_logit), *logit_transforms)
        self.origin = np.zeros(original.size)
        for positions in original.positions:
            self.transform[np.ix_(positions, positions)] = self.scaled.transform
            self.origin[positions] = self.scaled.origin
        # Adding these coefficients to a class's logit raises its log odds by 1 for every unit.
        self.logit_intercept = membership.values.mean(axis=0)
        self.objective = Objective(self._value_and_gradient)

    def to_scaled(self, params: Array) -> Array:
        return np.linalg.solve(self.transform, params - self.origin)

    def _value_and_gradient(self, params: Array) -> tuple[float, Array]:
        value, gradient = self.model.value_and_gradient(params)
        if self.model.index(LN_SIGMA2_V, params).min() < self.scaled.ln_variance + _MIN_LN_NOISE_RATIO:
            value = np.nan
        return self.scaled.mean_value(value, self.nobs), gradient / self.nobs

    def initial_information(self, params: Array, directions: Array) -> Array:
        """Give the outer product of the scores in some directions, as a first guess of the information for BFGS."""
        with np.errstate(all="ignore"):
            scores = self.model.scores(params) @ directions
        information: Array = scores.T @ scores / self.nobs + _RIDGE * np.eye(scores.shape[1])
        return information

    def run(self, start: Array, held: Array | None = None, tolerance: float = 1e-6, refined: bool = False) -> Candidate:
        """Maximise by BFGS, with the parameters that ``held`` flags fixed at their starting values.

        With ``refined``, Newton's method follows, which also gives the Hessian.
        """
        is_held = np.zeros(len(start), dtype=bool) if held is None else held
        subspace = Subspace.holding(start, is_held)
        objective = self.objective.restricted_to(subspace) if is_held.any() else self.objective
        information = self.initial_information(start, subspace.basis)
        solution = bfgs(objective, start[~is_held], self.options.maxiter, information, tolerance)
        if refined:
            solution = refine(objective, solution, self.options.maxiter)
        tangent = subspace.basis[:, : len(solution.information)]
        return Candidate(subspace.point(solution.params), solution, tangent, solution.is_maximum)

    def explore(self, starts: Sequence[Array], known: Sequence[Solution]) -> list[Solution]:
        return [self.run(start).solution for start in starts]

    def partial_boundary(self, params: Array) -> Outcome | None:
        """Detect separation, in which the logit's variables give some unit almost no probability of some class."""
        has_determinants = self.model.membership.shape[1] > 1
        if has_determinants and self.model.prior_probabilities(params).min() < _SEPARATION_PROBABILITY:
            return Outcome.SEPARATED_CLASSES
        return None

    def describe(self, end: Candidate) -> tuple[bool, Outcome | None]:
        """Tell whether a run ended at a local maximum, and name any boundary that it reached.

        A run that was not refined has no Hessian, so it counts as a maximum if its gradient is close to 0.
        """
        boundary = self.degenerate_boundary(end.params) or self.partial_boundary(end.params)
        if boundary is not None:
            return False, Outcome(boundary)
        has_hessian = end.solution.information.size > 0
        is_stationary = not has_hessian and end.solution.finished
        return end.converged or is_stationary, None

    def report(self, result: SearchResult) -> FrontierMaximum:
        """Convert the best point of a search to the original parameters, with their covariance.

        Parameters that were held fixed, or along which the likelihood is flat, have no standard errors.
        """
        best = result.best
        outcome = Outcome.of(best)
        root, is_flat = covariance_root(best, self.transform, self.nobs)
        bread = self.transform @ root
        is_held = ~(self.transform @ best.tangent).any(axis=1)
        bread[is_flat | is_held] = np.nan
        if not outcome.has_standard_errors:
            bread[:] = np.nan
        with np.errstate(all="ignore"):
            scores = self.model.scores(best.params) @ root
        params = self.origin + self.transform @ best.params
        search = search_record(result, self.scaled.loglik)
        return FrontierMaximum(params, self.scaled.loglik(best.value), outcome, bread, lambda: scores, search)
