"""The search for the maximum of a frontier in which each unit has one draw of inefficiency."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from panelfrontier.frontier.distributions.closed_form import ClosedForm
from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.likelihoods.composed_error import ComposedErrorLikelihood
from panelfrontier.frontier.likelihoods.large_samples import ChunkedLikelihood
from panelfrontier.frontier.outcomes import Outcome
from panelfrontier.frontier.parameters import LN_U, LN_V, LN_ZERO, MU, SCALING, SHAPE, SLOPES
from panelfrontier.frontier.search import boundaries
from panelfrontier.frontier.search.result import FrontierMaximum, covariance_root, search_record
from panelfrontier.frontier.search.scaling import ScaledLikelihood
from panelfrontier.frontier.search.starting_values import StartingValues
from panelfrontier.numerics.groups import Array, Groups
from panelfrontier.optimize.local import STEP_TOLERANCE, Solution, StoppingRule, local_maximum, newton, refine
from panelfrontier.optimize.multistart import SearchResult, maximize
from panelfrontier.optimize.objective import Derivatives, Objective, Subspace, undefined
from panelfrontier.optimize.options import SearchOptions
from panelfrontier.optimize.paths import ProfilePath
from panelfrontier.optimize.problem import Candidate, Problem

# With a log variance of the noise this far below that of the residuals, the likelihood is lost in rounding.
_LN_LEAST_NOISE = -27.0
# The shape is evaluated only this far beyond the limits at which it counts as a boundary.
_SHAPE_MARGIN = 0.3
# A scaling that moves by less than this share within firms cannot be told from a straight line.
_FLAT_SCALING = 5e-4
# Newton's method alone is trusted for so many steps, and with at least this much information in every direction.
_NEWTON_STEPS = 30
_CLEARLY_CONCAVE = 1e-5
# The error of a mean log-likelihood that is computed by quadrature over u.
_QUADRATURE_NOISE = 1e-10


class FrontierProblem(Problem):
    """With ``decay`` the scaling is that of Battese and Coelli (1992), which has boundaries of its own."""

    def __init__(self, scaled: ScaledLikelihood, options: SearchOptions, decay: bool = False) -> None:
        self.scaled = scaled
        self.model = scaled.model
        self.options = options
        self.decay = decay
        self.nobs = scaled.nobs
        self.starting_values = self._starting_values()
        self.objective = self._objective(self.model)

    def _starting_values(self) -> StartingValues:
        return StartingValues(self.scaled)

    @property
    def _uses_quadrature(self) -> bool:
        return self.model.distribution is not None and not issubclass(self.model.distribution, ClosedForm)

    def _can_evaluate(self, model: Likelihood, params: Array) -> bool:
        if model.distribution is None:
            return True
        if model.distribution.ln_shape_limits:
            low, high = model.distribution.ln_shape_limits
            if not low - _SHAPE_MARGIN < model.index(SHAPE, params)[0] < high + _SHAPE_MARGIN:
                return False
        return bool(model.index(LN_V, params).min() >= self.scaled.ln_variance + _LN_LEAST_NOISE)

    def _derivatives_of(self, model: Likelihood) -> Callable[[Array], Derivatives]:
        assert isinstance(model, ComposedErrorLikelihood)
        return ChunkedLikelihood(model).derivatives

    def _objective(self, model: Likelihood) -> Objective:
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
        return replace(objective, expensive=True, noise=_QUADRATURE_NOISE) if self._uses_quadrature else objective

    @cached_property
    def _subsample_model(self) -> Likelihood | None:
        size = self.options.subsample_size(self.nobs)
        if size is None:
            return None
        units = self.model.firms or Groups(np.arange(self.nobs), self.nobs)
        return self.model.of_units(units.fixed_sample(size))

    @cached_property
    def subsample(self) -> Objective | None:
        return None if self._subsample_model is None else self._objective(self._subsample_model)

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

    def solve(self, start: Array, is_near: bool = False) -> Candidate:
        """Newton's method goes first where it is likely to work or BFGS is slow. BFGS is safer from afar."""
        if self._uses_quadrature:
            return Candidate.of(self._by_quadrature(self.objective, start, self._has_reached_boundary))
        if is_near or self.options.warm_start or self._subsample_model is not None:
            found = self._newton(self.objective, start, may_vanish=self.options.warm_start)
            if found:
                return Candidate.of(found)
        return Candidate.of(local_maximum(self.objective, start, self.options.maxiter))

    def solve_restricted(self, objective: Objective, start: Array) -> Solution:
        if self._uses_quadrature:
            return self._by_quadrature(objective, start)
        return super().solve_restricted(objective, start)

    def _has_reached_boundary(self, params: Array, value: float, least_information: float) -> bool:
        return not self.admits_maximum(params)

    def _by_quadrature(self, objective: Objective, start: Array, should_stop: StoppingRule | None = None) -> Solution:
        """With quadrature the Hessian comes with the gradient at little cost, and is exact everywhere."""
        found = newton(objective, start, min(self.options.maxiter, 3 * _NEWTON_STEPS), should_stop=should_stop)
        if found.is_maximum or not np.isfinite(found.value):
            return found
        if should_stop and should_stop(found.params, found.value, 0):
            return replace(found, finished=True)
        return refine(objective, found, min(self.options.maxiter, found.iterations + _NEWTON_STEPS + 1))

    def _newton(self, objective: Objective, start: Array, may_vanish: bool = False) -> Solution | None:
        """Take Newton's steps if they lead straight to a clear maximum, or if u ``may_vanish``, to no inefficiency."""

        def should_stop(params: Array, value: float, least_information: float) -> bool:
            return least_information < _CLEARLY_CONCAVE and (not may_vanish or self._is_at_null(params, value))

        tolerance = STEP_TOLERANCE if self.options.warm_start else STEP_TOLERANCE / 100
        steps = min(self.options.maxiter, _NEWTON_STEPS)
        found = newton(objective, start, steps, tolerance, should_stop, needs_exact=True)
        if found.is_maximum and np.linalg.eigvalsh(found.information)[0] >= _CLEARLY_CONCAVE:
            return found
        return replace(found, finished=True) if may_vanish and self._is_at_null(found.params, found.value) else None

    def _is_at_null(self, params: Array, value: float) -> bool:
        """Tell whether a run is so near to no inefficiency, and still below it, that no maximum lies between them."""
        model = self.model
        if model.has(MU) or model.has(SCALING) or not model.terms[LN_U].is_intercept:
            return False
        ln_ratio = model.index(LN_U, params).max() - model.index(LN_V, params).min()
        return bool(ln_ratio < np.log(boundaries.VANISHED / 10) and self._null and value < self._null.value)

    @cached_property
    def _null(self) -> Candidate | None:
        """The fit without inefficiency, if the variance of u has an intercept that can take it to zero."""
        scaled = self.scaled
        if LN_U not in scaled.intercepts:
            return None
        start = scaled.constants({LN_U: scaled.ln_variance + LN_ZERO, LN_V: scaled.ln_variance})
        is_free = scaled.layout.mask(SLOPES, LN_V)
        model, free_start = self.model.restrict(start, LN_U)
        if model.fixed or model.weights is not None or not model.terms[LN_V].is_intercept:
            objective = self._objective(model)
            found = self._newton(objective, free_start) or local_maximum(objective, free_start, 200)
        else:
            # The start is least squares, in coordinates where its information is known.
            information = np.diag(np.append(np.ones(len(free_start) - 1), 0.5))
            found = Solution(free_start, -(np.log(2 * np.pi) + 1) / 2, 0 * free_start, information, True, True)
        subspace = Subspace.holding(start, ~is_free)
        return Candidate(subspace.point(found.params), found, subspace.basis, boundary=Outcome.NO_INEFFICIENCY)

    def restricted_models(self) -> Sequence[Candidate]:
        return [self._null] if self._null else []

    @cached_property
    def _paths(self) -> list[ProfilePath]:
        return list(boundaries.profile_paths(self.starting_values, self.decay))

    def profile_paths(self) -> Sequence[ProfilePath]:
        return self._paths

    def trusts_warm_start(self, candidate: Candidate) -> bool:
        """A resampled panel can change which of the within and the pooled maximum is the higher."""
        is_scaled_panel = self.model.has(SCALING) and self.model.firms is not None
        return self.admits_maximum(candidate.params) and not is_scaled_panel and self.starting_values.within is None

    def admits_maximum(self, params: Array) -> bool:
        model = self.model
        # With next to no noise, the Hessian by quadrature is lost in rounding.
        if self._uses_quadrature and boundaries.has_no_noise(self.scaled, params):
            return False
        if model.distribution and model.distribution.ln_shape_limits:
            low, high = model.distribution.ln_shape_limits
            return bool(low < model.index(SHAPE, params)[0] < high)
        if model.fixed and model.firms and model.has(SCALING):
            return bool(np.abs(model.firms.demean(model.index(SCALING, params))).max() > _FLAT_SCALING)
        return True

    def degenerate_boundary(self, params: Array) -> Outcome | None:
        return Outcome.NO_NOISE if boundaries.has_no_noise(self.scaled, params) else None

    def partial_boundary(self, params: Array) -> Outcome | None:
        if self.model.distribution and boundaries.inefficiency_variance_vanishes(self.scaled, params, self.decay):
            return Outcome.INEFFICIENCY_VARIANCE_VANISHES
        return None

    def fit(self, given: Array | None = None) -> FrontierMaximum:
        """Search from any ``given`` starting values, which are in the original parameters, and from the model's own."""
        result = maximize(self, None if given is None else self.scaled.to_scaled(given))
        found = self._report(result)
        # A bootstrap draw that converged has no use for the model without inefficiency.
        if (self.options.warm_start and result.best.converged) or self._null is None:
            return found
        return replace(found, null_llf=self.scaled.loglik(self._null.value))

    def _report(self, result: SearchResult) -> FrontierMaximum:
        scaled = self.scaled
        best = result.best
        outcome = Outcome.of(best)
        root, is_flat = covariance_root(best, scaled.transform, self.nobs)
        bread = scaled.transform @ root
        if outcome is not Outcome.CONVERGED:
            bread[self._unidentified(best, outcome, is_flat) | (not outcome.has_standard_errors)] = np.nan
        at_zero = (LN_U,) if outcome is Outcome.NO_INEFFICIENCY else ()

        def scores() -> Array:
            model, params = self.model.restrict(best.params, *at_zero)
            with np.errstate(all="ignore"):
                return model.scores(params) @ root[scaled.layout.mask(*model.layout)]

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
        return is_flat | boundaries.unidentified(self.scaled, outcome)
