"""Find the maximum of any likelihood, or the boundary where it has none.

Where an optimiser stops on a ridge depends on rounding. So a boundary is recognised by fitting the model that
lies at it, and comparing likelihoods. Values are log-likelihoods for each row, and parameters are well scaled.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import null_space

from panelfrontier.likelihood.optimise import Optimum, approach, maximise, polish
from panelfrontier.numerics.groups import Array

CONVERGED, STALLED = "converged", "stalled"
# A peak must beat a limit by more than rounding.
_TIE = 1e-9
# A point that is no peak must beat it by more than an optimiser leaves behind on a ridge.
_RIDGE_TIE = 1e-6
# The most that can be left to gain beyond a route's last stop, if the fit there is to stand for the limit.
_REMAINDER = 5e-3
# Of climbs to one peak the first stands, so that rounding does not choose.
_SAME_PEAK = 1e-11
_ROUGH_STEPS = 100


@dataclass(frozen=True)
class Climb:
    """``optimum`` is in the coordinates that were free, and ``tangent`` is the derivative of ``params`` by them."""

    outcome: str
    params: Array
    optimum: Optimum
    tangent: Array

    @property
    def value(self) -> float:
        return self.optimum.value

    def named(self, outcome: str) -> "Climb":
        return Climb(outcome, self.params, self.optimum, self.tangent)


@dataclass(frozen=True, eq=False)
class Route:
    """Coordinates in which the ridge to a boundary is straight: a distance t, and the rest, r.

    The parameters are ``exp(t * growth) * r + origin + t * drift + exp(t) * surge``, where r has no part along
    ``axis``, and either ``drift`` or ``surge`` has. With t held at the last of ``stops``, r is the limiting model.
    ``start`` is a point near the first stop.
    """

    name: str
    stops: Sequence[float]
    start: Array
    axis: Array
    origin: Array | float = 0.0
    growth: Array | float = 0.0
    drift: Array | float = 0.0
    surge: Array | float = 0.0

    @cached_property
    def _across(self) -> Array:
        return null_space(self.axis[None])

    def _shift(self, distance: float) -> Array | float:
        return self.origin + distance * self.drift + np.exp(distance) * self.surge

    def distance(self, params: Array) -> float:
        along = self.axis @ (params - self.origin)
        if np.any(self.surge):
            return float(np.log(np.maximum(along / np.sum(self.axis * self.surge), 1e-3)))
        return float(along / np.sum(self.axis * self.drift))

    def rest(self, params: Array) -> Array:
        distance = self.distance(params)
        return (np.exp(-distance * self.growth) * (params - self._shift(distance))) @ self._across

    def point(self, rest: Array, distance: float) -> tuple[Array, Array]:
        """The parameters, and their derivatives by the rest and, last, by the distance."""
        across = (self._across.T * np.exp(distance * self.growth)).T
        moved = across @ rest
        onward = self.growth * moved + self.drift + np.exp(distance) * self.surge
        return moved + self._shift(distance), np.column_stack([across, onward])


class Problem(Protocol):
    """A likelihood, with its starts and its limiting models. If it is ``dear``, corners are fitted only roughly."""

    dear: bool

    def objective(self, params: Array) -> tuple[float, Array]:
        """The value and its gradient."""

    def climb(self, start: Array, iterations: int) -> Optimum:
        """Maximise the objective from one start."""

    def starts(self) -> Iterable[tuple[Array, bool]]:
        """Each start, and whether to try it even when a peak has been found."""

    def reduced(self) -> Sequence[Climb]:
        """The fits of limits that are models of their own, simplest first. Even a peak has to beat them."""

    def routes(self) -> Sequence[Route]:
        """The ways to the other limits. The first wins a tie."""

    def can_peak(self, params: Array) -> bool:
        """Tell whether curvature at a point is more than rounding, which far along a ridge can pass for a peak."""

    def corner(self, params: Array) -> str | None:
        """Name the degenerate region that a point is in, if any. It is sought last, and any peak is preferred."""

    def ridge(self, params: Array) -> str | None:
        """Name a boundary that only some rows have reached, if any."""


def find_maximum(problem: Problem, iterations: int, given: Array | None = None, trusted: bool = False) -> Climb:
    """Climb from ``given`` and the problem's own starts. The outcome is CONVERGED, STALLED, or a limit's name.

    A peak that is reached from a ``trusted`` start, such as the estimates in a bootstrap draw, is taken as it is.
    """
    with np.errstate(all="ignore"):
        found = None if given is None else problem.climb(given, iterations)
        if trusted and found and found.peak and problem.can_peak(found.params):
            return Climb(CONVERGED, found.params, found, np.eye(len(found.params)))
        return _Search(problem, iterations).run(found)


def _highest(fits: Iterable[Climb]) -> Climb:
    return max(fits, key=lambda fit: fit.value + _TIE * (fit.outcome == CONVERGED))


class _Search:
    def __init__(self, problem: Problem, iterations: int) -> None:
        self.problem, self.iterations, self.reduced = problem, iterations, problem.reduced()
        self.climbs: list[Climb] = []

    def run(self, first: Optimum | None) -> Climb:
        if first:
            self._record(first.params, first, np.eye(len(first.params)))
        for start, always in self.problem.starts():
            if self.climbs and not always and self._best([]).outcome == CONVERGED:
                break
            found = self.problem.climb(start, self.iterations)
            self._record(found.params, found, np.eye(len(start)))
        if (best := self._best([])).outcome == CONVERGED:
            return best

        routes = self.problem.routes()
        ends = {route: None if self._leads_to_corner(route) else self._follow(route, best) for route in routes}
        for route in filter(self._leads_to_corner, routes):
            if (so_far := self._verdict(ends)).outcome in (route.name, STALLED):
                ends[route] = self._follow(route, so_far)
        return self._verdict(ends)

    def _leads_to_corner(self, route: Route) -> bool:
        return self.problem.corner(route.point(route.rest(route.start), route.stops[-1])[0]) == route.name

    def _record(self, params: Array, found: Optimum, tangent: Array) -> None:
        beats_limits = all(found.value > limit.value + _TIE for limit in self.reduced)
        peak = found.peak and beats_limits and self.problem.can_peak(params)
        if peak and any(fit.outcome == CONVERGED and found.value < fit.value + _SAME_PEAK for fit in self.climbs):
            return
        # A climb that was given up has no curvature in any direction.
        self.climbs.append(Climb(CONVERGED if peak else STALLED, params, found, tangent[:, : len(found.curvature)]))

    def _eligible(self, fits: list[Climb]) -> list[Climb]:
        if all(fit.outcome != CONVERGED for fit in self.climbs):
            return fits
        return [fit for fit in fits if fit.outcome == CONVERGED or not self.problem.corner(fit.params)]

    def _best(self, limits: list[Climb]) -> Climb:
        return _highest(self._eligible([*self.climbs, *limits]))

    def _verdict(self, ends: dict[Route, Climb | None]) -> Climb:
        # Falling short of a reduced model says nothing if every climb was cut off.
        reduced = self.reduced if any(fit.optimum.finished for fit in self.climbs) else []
        limits = self._eligible([*reduced, *filter(None, ends.values())])
        best = self._best(limits)
        if best.outcome == CONVERGED and all(best.value > limit.value + _TIE for limit in limits):
            return best
        best = next((limit for limit in limits if limit.value >= best.value - _RIDGE_TIE), best)
        corner = self.problem.corner(best.params)
        for route, end in ends.items():
            if best is end and corner in (None, route.name):
                return best
            passed = corner == route.name if corner else route.distance(best.params) > route.stops[-1]
            if passed and end and not any(best is limit for limit in reduced):
                return end if end.value > best.value - _REMAINDER else best.named(route.name)
        if corner or best.outcome != STALLED:
            return best.named(corner or best.outcome)
        ridge = self.problem.ridge(best.params) if best.optimum.finished or reduced else None
        return best.named(ridge or STALLED)

    def _follow(self, route: Route, best: Climb) -> Climb | None:
        """Fit the limit, from the route's own start and from the best point so far. Record any peak on the way."""
        profile = self._profile(route, route.rest(route.start), route.stops)
        onward = [stop for stop in route.stops if stop > route.distance(best.params)] or route.stops[-1:]
        if profile[-1][1].value < best.value - _TIE:
            other = self._profile(route, route.rest(best.params), onward)
            profile = other if other[-1][1].value > profile[-1][1].value + _RIDGE_TIE else profile
        end = profile[-1][1]
        distance, top = max(profile, key=lambda pair: pair[1].value)
        if best.value > max(top.value, end.value + _TIE) and route.stops[0] < route.distance(best.params):
            self._release(route, route.rest(best.params), min(route.distance(best.params), route.stops[-1]))
        elif top.value > max(end.value + _TIE, best.value - _REMAINDER):
            self._release(route, top.optimum.params, distance)
        # Of fits that are equally good, the nearest has the most readable numbers.
        end = next(fit for _, fit in profile if abs(fit.value - end.value) <= _TIE or fit is end)
        return end if end.optimum.finished and self.problem.corner(end.params) in (None, route.name) else None

    def _profile(self, route: Route, rest: Array, stops: Sequence[float]) -> list[tuple[float, Climb]]:
        profile = []
        for stop in stops:

            def objective(rest: Array, stop: float = stop) -> tuple[float, Array]:
                params, tangent = route.point(rest, stop)
                value, gradient = self.problem.objective(params)
                return value, gradient @ tangent[:, :-1]

            if self.problem.dear and self._leads_to_corner(route):
                found = approach(objective, rest, min(self.iterations, _ROUGH_STEPS), tolerance=1e-4)
            else:
                found = maximise(objective, rest, self.iterations)
            rest = found.params
            params, tangent = route.point(rest, stop)
            profile.append((stop, Climb(route.name, params, found, tangent[:, : len(found.curvature)])))
        return profile

    def _release(self, route: Route, rest: Array, distance: float) -> None:
        """Climb with the distance free. A peak far along a ridge is too flat to be found in the usual coordinates."""

        def objective(free: Array) -> tuple[float, Array]:
            params, tangent = route.point(free[:-1], free[-1])
            value, gradient = self.problem.objective(params)
            return value, gradient @ tangent

        rough = approach(objective, np.append(rest, distance), self.iterations)
        found = polish(objective, rough, self.iterations, self.problem.dear)
        params, tangent = route.point(found.params[:-1], found.params[-1])
        if found.peak or self.problem.corner(params) in (None, route.name):
            self._record(params, found, tangent)
