"""Maximum likelihood for a frontier in which each unit has one draw of inefficiency.

A unit is a firm in a panel model, and an observation in a pooled one. The null fit is the fit without inefficiency.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from panelfrontier.frontier.distributions.closed_form import ClosedForm
from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.likelihoods.composed_error import ComposedErrorLikelihood
from panelfrontier.frontier.likelihoods.large_samples import ChunkedLikelihood
from panelfrontier.frontier.outcomes import Outcome
from panelfrontier.frontier.parameters import LN_NEGLIGIBLE_RATIO, LN_SIGMA2_U, LN_SIGMA2_V, MU, SCALING, SHAPE, SLOPES
from panelfrontier.frontier.search import boundaries
from panelfrontier.frontier.search.result import FrontierMaximum, covariance_root, search_record
from panelfrontier.frontier.search.scaling import ScaledLikelihood
from panelfrontier.frontier.search.starting_values import StartingValues
from panelfrontier.numerics.groups import Array, Groups
from panelfrontier.optimize.local import STEP_TOLERANCE, Solution, StoppingRule, bfgs, local_maximum, newton, refine
from panelfrontier.optimize.multistart import SearchResult, maximize
from panelfrontier.optimize.objective import Derivatives, Objective, Subspace, undefined
from panelfrontier.optimize.options import SearchOptions
from panelfrontier.optimize.paths import ProfilePath
from panelfrontier.optimize.problem import Candidate, Problem
from panelfrontier.optimize.stretch import Stretch

# If log(sigma2_v / residual variance) is below this, rounding error dominates the likelihood.
_MIN_LN_NOISE_RATIO = -27.0
# The likelihood is evaluated only while ln_shape is at most this far beyond the limits that count as boundaries.
_SHAPE_MARGIN = 0.3
# A scaling function whose log varies by less than this within firms cannot be distinguished from a linear one.
_FLAT_SCALING = 5e-4
# Newton's method without BFGS gets this many steps, and needs every eigenvalue of the information to be this large.
_NEWTON_STEPS = 30
_MIN_INFORMATION = 1e-5
# A trial run of this many steps is on the ridge towards the exponential if sigma2_u / residual variance is above this.
_TRIAL_STEPS = 20
_RIDGE_VARIANCE_RATIO = 6.0
# The number of observations above the frontier grows with nobs * sigma_v / the standard deviation of the residuals. If
# that is below this, a frontier without noise may fit as well.
_CLEAR_NOISE = 80
# The numerical error of a mean log-likelihood that is computed by quadrature over u.
_QUADRATURE_NOISE = 1e-10
# The most iterations for the model without inefficiency.
_NULL_MAXITER = 200
# A run may be converging to the model without inefficiency once sigma2_u / sigma2_v is below this.
_NEAR_NULL_RATIO = boundaries.NEGLIGIBLE_VARIANCE_RATIO / 10


class FrontierProblem(Problem):
    """A frontier's objective, starting values and boundaries, in the form that the multistart search needs.

    The base class ``Problem`` documents the methods that the search calls. All parameters are scaled, except in
    ``fit``. If ``decay`` is true, the scaling is the time decay of Battese and Coelli (1992), which has different
    boundaries.
    """

    def __init__(self, scaled: ScaledLikelihood[Likelihood], options: SearchOptions, decay: bool = False) -> None:
        self.scaled = scaled
        self.model = scaled.model
        self.options = options
        self.decay = decay
        self.nobs = scaled.nobs
        self.starting_values = self._starting_values()
        self.objective = self.objective_of(self.model)

    def _starting_values(self) -> StartingValues:
        return StartingValues(self.scaled)

    @property
    def _uses_quadrature(self) -> bool:
        return self.model.distribution is not None and not issubclass(self.model.distribution, ClosedForm)

    def _can_evaluate(self, model: Likelihood, params: Array) -> bool:
        """Tell whether the likelihood can be computed accurately at these parameters. Elsewhere it is NaN."""
        if model.distribution is None:
            return True
        if model.distribution.ln_shape_limits:
            low, high = model.distribution.ln_shape_limits
            if not low - _SHAPE_MARGIN < model.index(SHAPE, params)[0] < high + _SHAPE_MARGIN:
                return False
        return bool(model.index(LN_SIGMA2_V, params).min() >= self.scaled.ln_variance + _MIN_LN_NOISE_RATIO)

    def _derivatives_of(self, model: Likelihood) -> Callable[[Array], Derivatives]:
        """Give the function that computes a model's log-likelihood with its gradient and Hessian."""
        assert isinstance(model, ComposedErrorLikelihood)
        return ChunkedLikelihood(model).derivatives

    def objective_of(self, model: Likelihood) -> Objective:
        """Give the mean log-likelihood of the scaled model, or of a restriction or a subsample of it."""
        nobs = len(model.y)
        total_derivatives = self._derivatives_of(model)

        def value_and_gradient(params: Array) -> tuple[float, Array]:
            if not self._can_evaluate(model, params):
                return np.nan, np.zeros(len(params))
            value, gradient = model.value_and_gradient(params)
            return self.scaled.mean_value(value, nobs), gradient / nobs

        def derivatives(params: Array) -> Derivatives:
            if not self._can_evaluate(model, params):
                return undefined(len(params))
            value, gradient, hessian, exact = total_derivatives(params)
            return Derivatives(self.scaled.mean_value(value, nobs), gradient / nobs, hessian / nobs, exact)

        objective = Objective(value_and_gradient, derivatives)
        if self._uses_quadrature:
            return replace(objective, expensive=True, noise=_QUADRATURE_NOISE)
        return objective

    @cached_property
    def _subsample_model(self) -> Likelihood | None:
        """The likelihood of a fixed subsample of the units, or None if the sample is not large."""
        size = self.options.subsample_size(self.nobs)
        if size is None:
            return None
        units = self.model.firms or Groups(np.arange(self.nobs), self.nobs)
        return self.model.of_units(units.subsample_mask(size))

    @cached_property
    def subsample(self) -> Objective | None:
        return None if self._subsample_model is None else self.objective_of(self._subsample_model)

    @cached_property
    def stretch(self) -> Stretch:
        """Straighten the ridge towards the exponential, but only if a trial run ends on it.

        The starting values were chosen for the parameters themselves, and miss more maxima in other coordinates. With
        little noise, they also miss the boundary without it.
        """
        stretch = boundaries.towards_exponential(self.scaled)
        if not stretch.flags.any():
            return stretch
        start = stretch.coordinates(next(iter(self.starts())))
        trial = bfgs(stretch.objective(self.subsample or self.objective), start, _TRIAL_STEPS)
        is_on_ridge = stretch.growth(trial.params).max() > _RIDGE_VARIANCE_RATIO
        relative_noise = np.exp((self.model.index(LN_SIGMA2_V, trial.params).min() - self.scaled.ln_variance) / 2)
        return stretch if is_on_ridge and relative_noise * self.nobs > _CLEAR_NOISE else Stretch()

    def starts(self) -> Iterable[Array]:
        if self.model.has(SHAPE):
            objective = self.subsample or self.objective
            return [self.starting_values.with_best_shape(lambda start: objective.value_and_gradient(start)[0])]
        return self.starting_values.main()

    def exploratory_starts(self) -> Iterable[Array]:
        return self.starting_values.exploratory()

    def further_starts(self) -> Iterable[Array]:
        return [] if self.decay else self.starting_values.further()

    def fallback_starts(self) -> Iterable[Array]:
        return self.starting_values.fallback()

    def random_starts(self, count: int, rng: np.random.Generator) -> Iterable[Array]:
        return self.starting_values.random(count, rng)

    def solve(self, start: Array, start_is_near_maximum: bool = False) -> Candidate:
        """Maximise the likelihood from one starting value.

        A distribution that needs quadrature always gets Newton's method. Otherwise Newton's method is tried first near
        a maximum, in a bootstrap draw and in a large sample. In all other cases, and if that fails, BFGS is used,
        because it is safer far from a maximum.
        """
        if self._uses_quadrature:
            return Candidate.of(self._solve_with_quadrature(self.objective, start, self._has_reached_boundary))
        if start_is_near_maximum or self.options.warm_start or self._subsample_model is not None:
            solution = self._try_newton(self.objective, start, accept_null=self.options.warm_start)
            if solution:
                return Candidate.of(solution)
        return super().solve(start)

    def solve_restricted(self, objective: Objective, start: Array, floor: float = -np.inf) -> Solution:
        if self._uses_quadrature:
            return self._solve_with_quadrature(objective, start)
        return super().solve_restricted(objective, start, floor)

    def _has_reached_boundary(self, params: Array, value: float, min_eigenvalue: float) -> bool:
        return not self.admits_maximum(params)

    def _solve_with_quadrature(
        self, objective: Objective, start: Array, should_stop: StoppingRule | None = None
    ) -> Solution:
        """Maximise by Newton's method, for a distribution of u that needs quadrature.

        The Hessian then costs little more than the gradient, and is accurate everywhere.
        """
        solution = newton(objective, start, min(self.options.maxiter, 3 * _NEWTON_STEPS), should_stop=should_stop)
        if solution.is_maximum or not np.isfinite(solution.value):
            return solution
        if should_stop and should_stop(solution.params, solution.value, 0):
            return replace(solution, finished=True)
        return refine(objective, solution, min(self.options.maxiter, solution.iterations + _NEWTON_STEPS + 1))

    def _try_newton(self, objective: Objective, start: Array, accept_null: bool = False) -> Solution | None:
        """Run Newton's method alone, and return None unless it leads directly to a clear maximum.

        With ``accept_null``, a run that approaches the model without inefficiency is returned too.
        """

        def should_stop(params: Array, value: float, min_eigenvalue: float) -> bool:
            return min_eigenvalue < _MIN_INFORMATION and (not accept_null or self._is_near_null_fit(params, value))

        # The standard errors use the Hessian from before the last step, so that step must be very short.
        final_tolerance = STEP_TOLERANCE / (10 if objective.expensive else 100)
        tolerance = STEP_TOLERANCE if self.options.warm_start else final_tolerance
        steps = min(self.options.maxiter, _NEWTON_STEPS)
        solution = newton(objective, start, steps, tolerance, should_stop, needs_exact=True)
        if solution.is_maximum and np.linalg.eigvalsh(solution.information)[0] >= _MIN_INFORMATION:
            return solution
        if accept_null and self._is_near_null_fit(solution.params, solution.value):
            return replace(solution, finished=True)
        return None

    def _is_near_null_fit(self, params: Array, value: float) -> bool:
        """Tell whether a run is converging to the fit without inefficiency.

        The test is that sigma2_u / sigma2_v is tiny and the likelihood is still below that fit's, so that no maximum
        lies between them. It is applied only if u has no mu, no scaling and no determinants.
        """
        model = self.model
        if model.has(MU) or model.has(SCALING) or not model.terms[LN_SIGMA2_U].is_intercept:
            return False
        ln_ratio = model.index(LN_SIGMA2_U, params).max() - model.index(LN_SIGMA2_V, params).min()
        if not ln_ratio < np.log(_NEAR_NULL_RATIO):
            return False
        return self._null_fit is not None and bool(value < self._null_fit.value)

    @cached_property
    def _null_fit(self) -> Candidate | None:
        """The fit without inefficiency. None unless the log variance of u has an intercept that can remove u."""
        scaled = self.scaled
        if LN_SIGMA2_U not in scaled.intercepts:
            return None
        start = scaled.constants(
            {LN_SIGMA2_U: scaled.ln_variance + LN_NEGLIGIBLE_RATIO, LN_SIGMA2_V: scaled.ln_variance}
        )
        is_free = scaled.layout.mask(SLOPES, LN_SIGMA2_V)
        model, free_start = self.model.restrict(start, LN_SIGMA2_U)
        if model.has_fixed_effects or model.weights is not None or not model.terms[LN_SIGMA2_V].is_intercept:
            objective = self.objective_of(model)
            solution = self._try_newton(objective, free_start)
            if solution is None:
                solution = local_maximum(objective, free_start, _NULL_MAXITER)
        else:
            # Least squares is the maximum, and its value and information are known in scaled parameters.
            information = np.diag(np.append(np.ones(len(free_start) - 1), 0.5))
            value = -(np.log(2 * np.pi) + 1) / 2
            solution = Solution(free_start, value, 0 * free_start, information, is_maximum=True, finished=True)
        subspace = Subspace.holding(start, ~is_free)
        return Candidate(subspace.point(solution.params), solution, subspace.basis, boundary=Outcome.NO_INEFFICIENCY)

    def restricted_models(self) -> Sequence[Candidate]:
        return [self._null_fit] if self._null_fit else []

    @cached_property
    def _paths(self) -> list[ProfilePath]:
        return list(boundaries.profile_paths(self.starting_values, self.decay))

    def profile_paths(self) -> Sequence[ProfilePath]:
        return self._paths

    def trusts_warm_start(self, candidate: Candidate) -> bool:
        """Tell whether the maximum that a bootstrap draw reaches from the estimates needs no further search.

        A panel may have one maximum near the within slopes and another near the pooled ones, and resampling can change
        which is the higher. So the maximum is not trusted if those slopes conflict, or if the panel has a decay or
        scaling, or if ``admits_maximum`` rejects it.
        """
        is_scaled_panel = self.model.has(SCALING) and self.model.firms is not None
        return self.admits_maximum(candidate.params) and not is_scaled_panel and self.starting_values.within_fit is None

    def admits_maximum(self, params: Array) -> bool:
        """Tell whether a maximum here would be real, and not rounding error on the way to a boundary.

        It is not real if quadrature is used with almost no noise, if the shape is beyond its limits, or if the scaling
        of a model with fixed effects hardly varies within firms.
        """
        model = self.model
        # With almost no noise, rounding error dominates a Hessian that is computed by quadrature.
        if self._uses_quadrature and boundaries.has_no_noise(self.scaled, params):
            return False
        if model.distribution and model.distribution.ln_shape_limits:
            low, high = model.distribution.ln_shape_limits
            return bool(low < model.index(SHAPE, params)[0] < high)
        if model.has_fixed_effects and model.firms and model.has(SCALING):
            return bool(np.abs(model.firms.demean(model.index(SCALING, params))).max() > _FLAT_SCALING)
        return True

    def degenerate_boundary(self, params: Array) -> Outcome | None:
        return Outcome.NO_NOISE if boundaries.has_no_noise(self.scaled, params) else None

    def partial_boundary(self, params: Array) -> Outcome | None:
        if self.model.distribution and boundaries.inefficiency_variance_vanishes(self.scaled, params, self.decay):
            return Outcome.INEFFICIENCY_VARIANCE_VANISHES
        return None

    def fit(self, start_params: Array | None = None) -> FrontierMaximum:
        """Maximise the likelihood from the model's starting values, and from ``start_params`` if there are any.

        ``start_params`` and the result are in the original parameters.
        """
        start = None if start_params is None else self.scaled.to_scaled(start_params)
        result = maximize(self, start)
        maximum = self._report(result)
        # A bootstrap draw that converged does not need the model without inefficiency.
        if (self.options.warm_start and result.best.converged) or self._null_fit is None:
            return maximum
        return replace(maximum, null_llf=self.scaled.loglik(self._null_fit.value))

    def _report(self, result: SearchResult) -> FrontierMaximum:
        """Convert the best point of a search to the original parameters, with their covariance."""
        scaled = self.scaled
        best = result.best
        outcome = Outcome.of(best)
        root, is_flat = covariance_root(best, scaled.transform, self.nobs)
        bread = scaled.transform @ root
        if outcome is not Outcome.CONVERGED:
            bread[self._unidentified(best, outcome, is_flat)] = np.nan
        if not outcome.has_standard_errors:
            bread[:] = np.nan
        at_zero = (LN_SIGMA2_U,) if outcome is Outcome.NO_INEFFICIENCY else ()

        def scores() -> Array:
            model, params = self.model.restrict(best.params, *at_zero)
            with np.errstate(all="ignore"):
                unit_scores: Array = model.scores(params) @ root[scaled.layout.mask(*model.layout)]
            return unit_scores

        return FrontierMaximum(
            scaled.to_original(best.params),
            scaled.loglik(best.value),
            outcome,
            bread,
            scores,
            search_record(result, scaled.loglik),
            wrong_skew=scaled.third_moment > 0,
            at_zero=at_zero,
        )

    def _unidentified(self, best: Candidate, outcome: Outcome, is_flat: Array) -> Array:
        """Flag the parameters that have no standard error, in a fit that is not an interior maximum."""
        is_unidentified: Array = is_flat | boundaries.unidentified(self.scaled, outcome)
        return is_unidentified
