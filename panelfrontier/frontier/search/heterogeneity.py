"""Maximum likelihood for the true fixed-effects, true random-effects and four-component frontiers.

The variance of heterogeneity w, of persistent inefficiency h or of transient inefficiency u can be estimated at 0. Each
such boundary is found by fitting the restricted model that omits the component.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from panelfrontier.frontier.cumulants import within_and_between
from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.likelihoods.firm_effect_quadrature import COARSE_RULE
from panelfrontier.frontier.likelihoods.heterogeneity import HeterogeneityLikelihood
from panelfrontier.frontier.outcomes import Outcome
from panelfrontier.frontier.parameters import (
    LN_NEGLIGIBLE_RATIO,
    LN_SIGMA2_H,
    LN_SIGMA2_U,
    LN_SIGMA2_V,
    LN_SIGMA2_W,
    VARIANCES,
    BlockName,
)
from panelfrontier.frontier.search.boundaries import NEGLIGIBLE_VARIANCE_RATIO
from panelfrontier.frontier.search.heterogeneity_starting_values import HeterogeneityStartingValues
from panelfrontier.frontier.search.problem import FrontierProblem
from panelfrontier.frontier.search.result import FrontierMaximum
from panelfrontier.frontier.search.scaling import ScaledLikelihood
from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.local import Solution, bfgs, newton, refine
from panelfrontier.optimize.multistart import maximize
from panelfrontier.optimize.objective import Derivatives, Objective
from panelfrontier.optimize.options import SearchOptions
from panelfrontier.optimize.paths import ProfilePath
from panelfrontier.optimize.problem import Candidate

_OUTCOME_WITHOUT = {
    LN_SIGMA2_W: Outcome.NO_HETEROGENEITY,
    LN_SIGMA2_H: Outcome.NO_PERSISTENT_INEFFICIENCY,
    LN_SIGMA2_U: Outcome.NO_INEFFICIENCY,
}
# These bound log(variance of a component / variance within firms). Beyond them, rounding error dominates the integral.
_MAX_LN_VARIANCE_RATIO = 35.0
_MIN_LN_NOISE_RATIO = -15.0
# A maximum is far from every restricted model if each log variance has a standard error below this.
_SMALL_STANDARD_ERROR = 0.25
# A component whose variance is below this share of the variance within firms is estimated at 0.
_ZERO_VARIANCE = 1e-7
# The gradient tolerances of BFGS. In a small sample, a variance that is going to 0 must be followed far enough.
_GRADIENT_TOLERANCE = 2e-8
_LARGE_SAMPLE_TOLERANCE = 1e-6
# The run with the coarse quadrature rule has at most this many steps, this tolerance, and this error in its objective.
_COARSE_STEPS = 8
_COARSE_TOLERANCE = 0.05
_COARSE_NOISE = 1e-6
# A run whose objective is less than this above that of a restricted model is converging to that model.
_RESTRICTED_TIE = 1e-7
# A run may be converging to a restricted model once a variance is below this share of the variance within firms, and
# the run trails that model by less than this multiple of the derivative in the log variance.
_TINY_VARIANCE = 1e-3
_GAP_PER_SLOPE = 3
# A component is clearly present if its variance is at least this share of the variance within firms.
_SUBSTANTIAL_VARIANCE = 0.01
# A run is not refined if sigma2_v is below this share of the variance within firms at every observation.
_NO_NOISE_RATIO = NEGLIGIBLE_VARIANCE_RATIO / 10


class HeterogeneityProblem(FrontierProblem):
    """The search for a frontier with a firm effect that is integrated out.

    Variances are judged relative to the variance of the residuals within firms. ``tick`` is called at each evaluation
    of the likelihood, to show progress.
    """

    scaled: ScaledLikelihood[HeterogeneityLikelihood]
    model: HeterogeneityLikelihood
    starting_values: HeterogeneityStartingValues

    def __init__(
        self, original: HeterogeneityLikelihood, options: SearchOptions, tick: Callable[[], object] = tuple
    ) -> None:
        def variance_within_firms(residuals: Array) -> float:
            within, _ = within_and_between(residuals, original.firms)
            return within.variance

        self.tick = tick
        self._variances = [name for name in VARIANCES if original.has(name)]
        super().__init__(ScaledLikelihood(original, variance_within_firms), options)

    def _starting_values(self) -> HeterogeneityStartingValues:
        return HeterogeneityStartingValues(self.scaled)

    def _relative_ln_variance(self, name: BlockName, params: Array) -> Array:
        """Give log(variance of one component / variance within firms)."""
        return self.model.index(name, params) - self.scaled.ln_variance

    def _can_evaluate(self, model: Likelihood, params: Array) -> bool:
        self.tick()
        ln_ratios = {name: model.index(name, params) - self.scaled.ln_variance for name in self._variances}
        most_extreme = max(np.abs(values).max() for values in ln_ratios.values())
        return bool(most_extreme <= _MAX_LN_VARIANCE_RATIO and ln_ratios[LN_SIGMA2_V].min() >= _MIN_LN_NOISE_RATIO)

    def _derivatives_of(self, model: Likelihood) -> Callable[[Array], Derivatives]:
        return model.derivatives

    def objective_of(self, model: Likelihood) -> Objective:
        return replace(super().objective_of(model), expensive=True)

    def _bfgs(self, start: Array, tolerance: float, on_subsample: bool = False, may_stop: bool = False) -> Solution:
        """Run BFGS, with the outer product of the scores as its initial information matrix.

        With ``may_stop``, a run ends once it is clear where it is going.
        """
        stop = self._has_known_end if may_stop else None
        model = self._subsample_model or self.model
        with np.errstate(all="ignore"):
            scores = model.scores(start)
        if may_stop and self._is_near_maximum(start, scores.sum(axis=0) / len(model.y)):
            tolerance = _LARGE_SAMPLE_TOLERANCE
        objective = self.subsample if on_subsample and self.subsample else self.objective
        return bfgs(objective, start, self.options.maxiter, scores.T @ scores / len(model.y), tolerance, stop)

    def _has_known_end(self, params: Array, value: float, gradient: Array) -> bool:
        """Tell whether a run is converging to a restricted model, or is near enough to a maximum for Newton's method.

        Close to a maximum, the error of the quadrature would stall BFGS's line search.
        """
        return self._is_near_maximum(params, gradient) or self._is_converging_to_restricted_model(
            params, value, gradient
        )

    def _is_near_maximum(self, params: Array, gradient: Array) -> bool:
        return bool(np.abs(gradient).max() < _LARGE_SAMPLE_TOLERANCE) and self._has_every_component(params)

    def _tiny_components(self, params: Array) -> list[BlockName]:
        """Name the components that a restricted model omits, and whose variance is tiny."""
        removable = [name for name in _OUTCOME_WITHOUT if name in self.scaled.intercepts]
        return [name for name in removable if self._relative_ln_variance(name, params).max() < np.log(_TINY_VARIANCE)]

    def _is_converging_to_restricted_model(self, params: Array, value: float, gradient: Array) -> bool:
        """Tell whether a variance is tiny and falling, and accounts for the gap to the model without it.

        Near 0 the loss from a variance is proportional to a power of it, and so to the derivative in its log.
        """
        for name in self._tiny_components(params):
            if name in self._restricted_fits:
                gap = self._restricted_fits[name].value - value
                if 0 < gap < -_GAP_PER_SLOPE * (gradient @ self.scaled.intercepts[name]):
                    return True
        return False

    def coarse_maximum(self, on_subsample: bool = False) -> Solution:
        """Maximise accurately enough for a likelihood-ratio test, though not for standard errors."""
        starts = self.starting_values.near_each_slope_estimate()
        solutions = [self._bfgs(start, _LARGE_SAMPLE_TOLERANCE, on_subsample=True) for start in starts]
        best = max(solutions, key=lambda solution: solution.value)
        if on_subsample or not self.subsample:
            return best
        return self._bfgs(best.params, _LARGE_SAMPLE_TOLERANCE)

    def _closer_start(self, start: Array) -> Array:
        """In a large sample, take the first Newton steps with a coarse quadrature rule, which costs half as much."""
        if not self.subsample:
            return start
        coarse = self.objective_of(replace(self.model, rule=COARSE_RULE))
        end = newton(
            replace(coarse, noise=_COARSE_NOISE), start, min(self.options.maxiter, _COARSE_STEPS), _COARSE_TOLERANCE
        )
        return end.params if end.is_maximum else start

    def solve(self, start: Array, start_is_near_maximum: bool = False) -> Candidate:
        """Maximise by BFGS with Newton refinement. Near a maximum, Newton's method is first tried alone."""
        solution = self._try_newton(self.objective, self._closer_start(start)) if start_is_near_maximum else None
        if solution:
            return Candidate.of(solution)
        coarse = self._bfgs(start, _LARGE_SAMPLE_TOLERANCE if self.subsample else _GRADIENT_TOLERANCE, may_stop=True)
        has_no_noise = self._relative_ln_variance(LN_SIGMA2_V, coarse.params).max() < np.log(_NO_NOISE_RATIO)
        # A run that ends no higher than a restricted model is converging to it, and need not be refined.
        if has_no_noise or any(coarse.value <= fit.value + _RESTRICTED_TIE for fit in self.restricted_models()):
            return Candidate.of(coarse)
        if self._is_near_maximum(coarse.params, coarse.gradient):
            solution = self._try_newton(self.objective, coarse.params)
            if solution:
                return Candidate.of(replace(solution, iterations=coarse.iterations + solution.iterations))
        return Candidate.of(refine(self.objective, coarse, self.options.maxiter))

    def _without(self, name: BlockName) -> "HeterogeneityProblem":
        """Give the problem for the restricted model that omits one component."""
        return HeterogeneityProblem(self.scaled.original.without(name), self.options, self.tick)

    def _remaining_parameters(self, name: BlockName) -> Array:
        """Flag the parameters that remain when one component is omitted."""
        return self.scaled.layout.mask(*self.model.without(name).layout)

    def _with_zero_variance(self, name: BlockName, restricted_params: Array) -> Array:
        """Extend a restricted model's scaled parameters to this model, with the omitted variance at 0."""
        params = (self.scaled.ln_variance + LN_NEGLIGIBLE_RATIO) * self.scaled.intercepts[name]
        params[self._remaining_parameters(name)] = restricted_params
        return params

    @cached_property
    def _subsample_value(self) -> float:
        """The maximum of the objective on the subsample."""
        return self.coarse_maximum(on_subsample=True).value

    def _fits_clearly_worse(self, restricted: "HeterogeneityProblem") -> bool:
        """Tell whether a restricted model fits the subsample so much worse that it need not be fitted in full."""
        if self._subsample_model is None:
            return False
        loss = self._subsample_value - restricted.coarse_maximum(on_subsample=True).value
        return loss * len(self._subsample_model.y) > self.options.clear_loss

    @cached_property
    def _restricted_fits(self) -> dict[BlockName, Candidate]:
        """The fit without each component, except where the subsample shows that it is clearly worse."""
        fits = {}
        for name, boundary in _OUTCOME_WITHOUT.items():
            if name not in self.scaled.intercepts:
                continue
            restricted = self._without(name)
            if not self._fits_clearly_worse(restricted):
                solution = restricted.coarse_maximum()
                params = self._with_zero_variance(name, solution.params)
                # The fit is coarse, so it has no directions for standard errors. It is refitted if it is reported.
                fits[name] = Candidate(params, solution, tangent=np.empty((len(params), 0)), boundary=boundary)
        return fits

    def restricted_models(self) -> Sequence[Candidate]:
        return list(self._restricted_fits.values())

    def profile_paths(self) -> Sequence[ProfilePath]:
        paths = super().profile_paths() if self.model.distribution else []
        # The path to no noise is shorter, because the integral is inaccurate with less noise than at its last stop.
        return [replace(path, distances=[4, 8, 12]) if path.boundary is Outcome.NO_NOISE else path for path in paths]

    def partial_boundary(self, params: Array) -> Outcome | None:
        if self.model.has(LN_SIGMA2_H) and self._relative_ln_variance(LN_SIGMA2_H, params).min() < np.log(
            NEGLIGIBLE_VARIANCE_RATIO
        ):
            return Outcome.PERSISTENT_VARIANCE_VANISHES
        return super().partial_boundary(params)

    def describe(self, end: Candidate) -> tuple[bool, Hashable | None]:
        """Credit a run that was converging to a restricted model to that model's boundary."""
        converged, boundary = super().describe(end)
        tiny = self._tiny_components(end.params)
        if tiny and not converged and boundary is None:
            return False, _OUTCOME_WITHOUT[tiny[0]]
        return converged, boundary

    def _has_every_component(self, params: Array) -> bool:
        threshold = np.log(_SUBSTANTIAL_VARIANCE)
        return all(self._relative_ln_variance(name, params).max() >= threshold for name in self._variances)

    def trusts_warm_start(self, candidate: Candidate) -> bool:
        """Trust a maximum if every variance is substantial.

        If the within and pooled slopes conflict, an exploratory run from near each of them must also lead to it.
        """
        if not self._has_every_component(candidate.params):
            return False
        if self.starting_values.within_fit is None:
            return True
        if self.subsample:
            return False
        ends = self.explore(list(self.starting_values.near_each_slope_estimate()), [candidate.solution])
        return all(end.value == candidate.value for end in ends)

    def is_clearly_interior(self, candidate: Candidate) -> bool:
        """Tell whether the sample is large, and every variance is substantial and precisely estimated."""
        if not (self.subsample and self._has_every_component(candidate.params)):
            return False
        covariance = candidate.tangent @ np.linalg.solve(candidate.solution.information, candidate.tangent.T)
        std_errors = np.sqrt(np.diag(covariance) / self.nobs)
        return bool(std_errors[self.scaled.layout.mask(*self._variances)].max() < _SMALL_STANDARD_ERROR)

    def fit(self, start_params: Array | None = None) -> FrontierMaximum:
        """Maximise the likelihood, and refit without any component whose variance is estimated at 0.

        ``start_params`` and the result are in the original parameters. The likelihoods of the restricted models are
        recorded, unless the maximum is clearly interior or is that of a bootstrap draw with every component.
        """
        scaled = self.scaled
        start = None if start_params is None else scaled.to_scaled(start_params)
        result = maximize(self, start)
        best = result.best
        maximum = self._report(result)
        accepts_warm_start = self.options.warm_start and self._has_every_component(best.params)
        if best.converged and (accepts_warm_start or self.is_clearly_interior(best)):
            return maximum
        restricted_llf = {name: scaled.loglik(candidate.value) for name, candidate in self._restricted_fits.items()}
        maximum = replace(maximum, restricted_llf=restricted_llf)
        at_zero = [name for name in self._restricted_fits if _OUTCOME_WITHOUT[name] is best.boundary]
        # On the way to another boundary, a component's variance may have gone to 0 too.
        for name in self._restricted_fits:
            if self._relative_ln_variance(name, best.params).max() < np.log(_ZERO_VARIANCE):
                at_zero.append(name)
        return self._refit_without(at_zero[0], maximum) if at_zero else maximum

    def _refit_without(self, name: BlockName, maximum: FrontierMaximum) -> FrontierMaximum:
        """Fit the model without a component that is estimated at 0. That fit may omit a further component."""
        restricted = self._without(name)
        restricted.options = replace(self.options, warm_start=False)
        remaining = self._remaining_parameters(name)
        refit = restricted.fit(maximum.params[remaining])
        bread = np.full((len(remaining), refit.bread.shape[1]), np.nan)
        bread[remaining] = refit.bread
        scaled_params = self._with_zero_variance(name, restricted.scaled.to_scaled(refit.params))
        params = self.scaled.to_original(scaled_params)
        # A model without two components is nested in the model without either, so its likelihood is a lower bound.
        restricted_llf = {
            other: max(llf, refit.restricted_llf.get(other, llf)) for other, llf in maximum.restricted_llf.items()
        }
        status = "stalled" if refit.outcome is Outcome.STALLED else "boundary"
        description = _OUTCOME_WITHOUT[name].value
        return replace(
            refit,
            params=params,
            bread=bread,
            search=maximum.search.reporting(refit.llf, status, description, refit.search.iterations),
            at_zero=(name, *refit.at_zero),
            restricted_llf=restricted_llf | {name: refit.llf},
        )

    def _unidentified(self, best: Candidate, outcome: Outcome, is_flat: Array) -> Array:
        """Flag the parameters that have no standard error. A coarse fit has no Hessian, so all are flagged."""
        if not best.tangent.size:
            return np.ones(len(best.params), dtype=bool)
        if outcome is Outcome.PERSISTENT_VARIANCE_VANISHES:
            return self.scaled.layout.mask(LN_SIGMA2_H)
        return super()._unidentified(best, outcome, is_flat)
