"""The search for a frontier with heterogeneity, whose limits are the models that lack a component."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from panelfrontier.likelihood.composed_error import LN_H, LN_U, LN_V, LN_W, MU, SLOPES, FrontierLikelihood
from panelfrontier.likelihood.cumulants import Cumulants, within_and_between
from panelfrontier.likelihood.curvature import Expansion
from panelfrontier.likelihood.distributions import HalfNormal
from panelfrontier.likelihood.frontier_search import LN_ZERO, FrontierSearch, Search
from panelfrontier.likelihood.integrated import IntegratedLikelihood
from panelfrontier.likelihood.integrated_curvature import integrated_expansion
from panelfrontier.likelihood.optimise import Optimum, approach, newton, polish
from panelfrontier.likelihood.search import CONVERGED, Climb, Route, find_maximum
from panelfrontier.numerics.groups import Array, scale_rows
from panelfrontier.numerics.least_squares import LeastSquares, vanished

_LACKING = {"no w": LN_W, "no h": LN_H, "no u": LN_U}
# A larger panel is first searched on about half this many rows.
_LARGE = 12_000
# A reduced model that loses by this much log-likelihood on the subsample is not fitted to the whole.
_CLEAR_LOSS = 6.0
# Log variances, beside that within firms, past which the integral is lost in rounding.
_LN_FARTHEST, _LN_LEAST_NOISE = 35.0, -15.0
_CLEAR_ERROR = 0.25


class ComponentSearch(FrontierSearch):
    """``known`` maps a block to the estimates without it, or to None if that model need not be fitted."""

    model: IntegratedLikelihood
    original: IntegratedLikelihood
    dear = True

    def __init__(self, original: IntegratedLikelihood, iterations: int, tick: Callable[[], object] = tuple) -> None:
        super().__init__(original, iterations)
        self.tick, self.known, self.floor = tick, dict[int, Array | None](), -np.inf

    def _variance(self, residuals: Array) -> float:
        return within_and_between(residuals, self.original.firms)[0].variance

    def _is_in_reach(self, params: Array) -> bool:
        relative = {j: self.model.index(j, params) - np.log(self.variance) for j in self._variances}
        farthest = max(np.abs(part).max() for part in relative.values())
        return bool(farthest <= _LN_FARTHEST and relative[LN_V].min() >= _LN_LEAST_NOISE)

    def objective(self, params: Array, model: FrontierLikelihood | None = None) -> tuple[float, Array]:
        self.tick()
        return super().objective(params) if self._is_in_reach(params) else (np.nan, np.zeros(len(params)))

    def expansion(self, params: Array) -> Expansion | None:
        self.tick()
        return self._for_each_row(integrated_expansion(self.model, params)) if self._is_in_reach(params) else None

    @cached_property
    def _variances(self) -> list[int]:
        return [j for j in (LN_U, LN_V, LN_W, LN_H) if self.model.has(j)]

    def _metric(self, params: Array) -> Array:
        with np.errstate(all="ignore"):
            scores = self.model.scores(params)
        return scores.T @ scores / self.rows

    def climb(self, start: Array, iterations: int) -> Optimum:
        # Close enough that the curvature there will do for the standard errors.
        rough = approach(self.objective, start, iterations, self._metric(start), 1e-6 if self.rows > _LARGE else 2e-8)
        if rough.value <= self.floor or self.model.index(LN_V, rough.params).max() < np.log(1e-5 * self.variance):
            return rough
        return polish(self.objective, rough, iterations, dear=True, expand=self.expansion)

    def rough(self, given: Array | None = None) -> Optimum:
        own = (start for start, _ in islice(self.starts(), 1 + self._may_have_peaks))
        starts = own if given is None else [self.inward(given)]
        climbs = (approach(self.objective, start, self.iterations, self._metric(start)) for start in starts)
        return max(climbs, key=lambda climb: climb.value)

    @cached_property
    def _moments(self) -> tuple[Array, Cumulants, Cumulants]:
        """GLS slopes, and the cumulants of what they leave."""
        model, firms, x = self.model, self.model.firms, self.model.blocks[SLOPES]
        slopes = np.zeros(x.shape[1])
        if not model.fixed and (model.has(LN_W) or model.has(LN_H)):
            varying = ~vanished(deviations := firms.demean(x), x)
            slopes[varying] = LeastSquares(deviations[:, varying]).solve(firms.demean(model.y))
            within, between = within_and_between(model.y - x @ slopes, firms)
            theta = 1 - np.sqrt(within.variance / (within.variance + firms.counts * max(between.variance, 0)))
            y, gls = (firms.subtract(values, scale_rows(firms.means(values), theta)) for values in (model.y, x))
            slopes = LeastSquares(gls).solve(y)
        return slopes, *within_and_between(model.sign * (model.y - x @ slopes), firms)

    def _start(self, share: float, standard_mu: float, lasting_share: float = 0.5, pooled: bool = False) -> Array:
        model, (slopes, within, between) = self.model, self._moments
        if pooled:
            slopes, (within, between) = 0 * slopes, within_and_between(model.sign * model.y, model.firms)
        varying, lasting = within.variance, max(between.variance, within.variance / 20)
        varying += lasting * (not (model.fixed or model.has(LN_W) or model.has(LN_H)))
        lasting_share = model.has(LN_H) * (lasting_share if model.has(LN_W) else 1)
        scale_h, scale_u, mean_u = np.sqrt(lasting_share * lasting / (1 - 2 / np.pi)), 1.0, 0.0
        if model.distribution:
            first, second = model.distribution(np.array([standard_mu]), np.zeros(1)).moments()
            scale_u = np.sqrt(share * varying / (second - first**2)).item()
            mean_u = scale_u * first.item()
        variances = [scale_u**2, (1 - share * model.has(LN_U)) * varying, 1, (1 - lasting_share) * lasting, scale_h**2]
        shift = model.sign * (mean_u + scale_h * np.sqrt(2 / np.pi))
        start = self._constants(model, [shift, standard_mu * scale_u, *np.log(np.maximum(variances, 1e-300))])
        start[model.spans[SLOPES]] += slopes
        return start

    @property
    def _may_have_peaks(self) -> bool:
        return (self.model.has(LN_W) or self.model.has(LN_H)) and bool(self._contested)

    def starts(self) -> Iterator[tuple[Array, bool]]:
        (_, within, between), distribution = self._moments, self.model.distribution or HalfNormal
        shares = within.one_sided_share(distribution.skewness), between.one_sided_share(HalfNormal.skewness)
        share, lasting = np.clip(shares, 0.1, 0.9)
        yield self._start(share, 0, lasting), self.rows <= _LARGE
        if self._may_have_peaks:
            yield self._start(share, 0, lasting, pooled=True), True
        if self.model.has(MU):
            yield self._start(share, -3, lasting), self.rows <= _LARGE
        for other in (0.3, 0.8):
            yield self._start(other, 0, other), False

    def _without(self, block: int) -> "ComponentSearch":
        return ComponentSearch(self.original.without(block), self.iterations, self.tick)

    def _kept(self, block: int) -> Array:
        smaller = self.model.without(block)
        return sum(self._mask(j) * smaller.has(j) for j in range(len(smaller.blocks))) > 0  # type: ignore[return-value]

    def _widened(self, block: int, params: Array) -> Array:
        """Put a reduced model's parameters, in its search's terms, among this model's."""
        whole = (np.log(self.variance) + LN_ZERO) * np.asarray(self._unit(block))
        whole[self._kept(block)] = params
        return whole

    @cached_property
    def _limits(self) -> dict[int, Climb]:
        limits = {}
        for name, block in _LACKING.items():
            if self.model.has(block) and self._unit(block) is not None and self.known.get(block, 0) is not None:
                found = self._without(block).rough(self.known.get(block))
                limits[block] = Climb(name, self._widened(block, found.params), found, np.empty((len(self.origin), 0)))
        return limits

    def _estimates_without(self, block: int) -> Array:
        return (self.origin + self.transform @ self._limits[block].params)[self._kept(block)]

    def reduced(self) -> list[Climb]:
        # A climb that ends no higher than a limit is on its way there, and need not be polished.
        self.floor = max((limit.value + 1e-7 for limit in self._limits.values()), default=-np.inf)
        return list(self._limits.values())

    def routes(self) -> list[Route]:
        routes = super().routes() if self.model.distribution else []
        # The integral is accurate down to about this much noise.
        return [replace(route, stops=[4, 8, 12]) if route.name == "no v" else route for route in routes]

    def ridge(self, params: Array) -> str | None:
        if self.model.has(LN_H) and self.model.index(LN_H, params).min() < np.log(1e-4 * self.variance):
            return "some h"
        return super().ridge(params) if self.model.distribution else None

    def _screen(self) -> Array | None:
        """Search a subsample, for starts and for the reduced models that are clearly worse."""
        firms = self.model.firms.size
        chosen = np.sort(np.random.default_rng(0).permutation(firms)[: max(firms * _LARGE // (2 * self.rows), 50)])
        part = self.original.of_firms(chosen)
        if any(LeastSquares(block).redundant for block in part.blocks) or part.firms.size == len(part.y):
            return None
        small = ComponentSearch(part, self.iterations, self.tick)
        if len(small.transform.T) < len(self.origin):
            return None
        best = small.rough()
        losses = {block: (best.value - limit.value) * small.rows for block, limit in small._limits.items()}
        self.known = {
            block: None if loss > _CLEAR_LOSS else small._estimates_without(block) for block, loss in losses.items()
        }
        return small.origin + small.transform @ best.params if min(losses.values(), default=1) > 0.1 else None

    def _clear_peak(self, given: Array | None, error: float) -> Search | None:
        """Climb from a good start. A peak where every log variance is within this ``error`` is far from any limit."""
        found = None if given is None else newton(self.expansion, self.inward(given), self.iterations)
        found = found or self.rough(given)
        if min(self.model.index(j, found.params).max() for j in self._variances) < np.log(self.variance / 100):
            return None
        if not found.peak:
            found = polish(self.objective, found, self.iterations, dear=True, expand=self.expansion)
        if not found.peak:
            return None
        errors = np.sqrt(np.diag(np.linalg.inv(found.curvature)) / self.rows)
        is_clear = all(errors[self.model.spans[j]].max() < error for j in self._variances)
        return self._report(Climb(CONVERGED, found.params, found, np.eye(len(errors)))) if is_clear else None

    def run(self, given: Array | None = None, trusted: bool = False) -> Search:
        if self.rows > _LARGE and not trusted and (screened := self._screen()) is not None and given is None:
            given = screened
            if clear := self._clear_peak(given, _CLEAR_ERROR):
                return clear
        if trusted and not self._may_have_peaks and (clear := self._clear_peak(given, np.inf)):
            return clear
        fit = find_maximum(self, self.iterations, None if given is None else self.inward(given))
        lacking = {block: self.loglik(limit.value) for block, limit in self._limits.items()}
        # On the way to another boundary, a component may have vanished too.
        gone = (j for j in self._limits if self.model.index(j, fit.params).max() < np.log(1e-7 * self.variance))
        if (block := _LACKING.get(fit.outcome) or next(gone, None)) is None:
            return replace(self._report(fit), lacking=lacking)
        smaller, kept = self._without(block), self._kept(block)
        inner = smaller.run((self.origin + self.transform @ fit.params)[kept])
        bread = np.full((len(kept), inner.bread.shape[1]), np.nan)
        bread[kept] = inner.bread
        params = self.origin + self.transform @ self._widened(block, smaller.inward(inner.params))
        lacking = {j: max(value, inner.lacking.get(j, value)) for j, value in lacking.items()} | {block: inner.loglik}
        return replace(inner, params=params, bread=bread, missing=(block, *inner.missing), lacking=lacking)

    def _unidentified(self, fit: Climb, flat: Array) -> Array:
        if fit.outcome == "some h" and fit.tangent.size:
            return self._mask(LN_H) > 0
        return super()._unidentified(fit, flat) | (not fit.tangent.size)
