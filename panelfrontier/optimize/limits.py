"""Choose between the interior maxima that were found and the limiting models, or limits, at the boundaries.

Where an optimiser stops on a ridge depends on rounding. So a boundary is recognised by fitting the model that lies
at it, and comparing the two values. A restricted model is a limit that can be fitted directly. Any other limit is
approached along a ``ProfilePath``, by maximising at a few fixed distances, the stops. A boundary is degenerate if the
function can be unbounded there, as a frontier's likelihood can be without noise.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.local import bfgs, local_maximum
from panelfrontier.optimize.paths import ProfilePath
from panelfrontier.optimize.problem import HOPELESS_LOSS, Candidate, Problem

# An interior maximum must beat a limit by more than rounding.
TIE = 1e-9
# A point that is not a maximum must beat a limit by more than the error with which an optimiser stops on a ridge.
_RIDGE_TIE = 1e-6
# The fit at a path's last stop represents the limit only if the function rises by less than this beyond it.
_REMAINING_GAIN = 5e-3
# Of two runs to the same maximum the first is kept, so that rounding does not choose between them.
_SAME_MAXIMUM = 1e-11
# An expensive function gets only a coarse fit on the path to a degenerate boundary, which has no standard errors.
_COARSE_STEPS = 100
_COARSE_TOLERANCE = 1e-4
# A path to any other boundary has levelled off if this many more stops, each gaining as much as the last, would not
# bring it within HOPELESS_LOSS of the best run.
_HOPELESS_STOPS = 100


def _highest(candidates: Iterable[Candidate]) -> Candidate:
    """Give the candidate with the highest value. An interior maximum wins a tie."""
    return max(candidates, key=lambda candidate: candidate.value + TIE * candidate.converged)


class Candidates:
    """The completed optimisation runs of a problem, and the choice among them and the limiting models."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.runs: list[Candidate] = []

    @cached_property
    def restricted(self) -> Sequence[Candidate]:
        return self.problem.restricted_models()

    @property
    def maxima(self) -> list[Candidate]:
        return [run for run in self.runs if run.converged]

    def add(self, run: Candidate) -> Candidate:
        """Record a run, and return it. A converged run is not kept if it is no higher than a known maximum.

        The run still counts as converged only if the problem admits a maximum there, and the run is either clearly
        interior or higher than every restricted model.
        """
        if run.converged and not self._is_interior(run):
            run = replace(run, converged=False)
        if not (run.converged and any(run.value < known.value + _SAME_MAXIMUM for known in self.maxima)):
            self.runs.append(run)
        return run

    def _is_interior(self, run: Candidate) -> bool:
        if not self.problem.admits_maximum(run.params):
            return False
        return self.problem.is_clearly_interior(run) or all(run.value > limit.value + TIE for limit in self.restricted)

    def is_degenerate(self, candidate: Candidate) -> bool:
        return not candidate.converged and self.problem.degenerate_boundary(candidate.params) is not None

    def _eligible(self, candidates: list[Candidate]) -> list[Candidate]:
        """Leave out the degenerate candidates, unless there is no interior maximum."""
        if not self.maxima:
            return candidates
        return [candidate for candidate in candidates if not self.is_degenerate(candidate)]

    def best(self, limits: Sequence[Candidate] = ()) -> Candidate:
        return _highest(self._eligible([*self.runs, *limits]))

    def choose(self) -> Candidate:
        """Give the highest maximum, or the boundary at which the function is higher still.

        The profile paths are followed only if the highest run is not an interior maximum.
        """
        best = self.best()
        if best.converged:
            return best
        paths = self.problem.profile_paths()
        degenerate = [path for path in paths if self._is_degenerate_path(path)]
        # The fit of the limit at the end of each path, or None if it has not been fitted.
        ends: dict[ProfilePath, Candidate | None] = dict.fromkeys(paths)
        for path in paths:
            if path not in degenerate:
                ends[path] = self._follow(path, best)
        # A degenerate path is followed only if nothing else explains the best run, or if that run lies on it.
        for path in degenerate:
            so_far = self._compare(ends)
            if so_far.stalled or so_far.boundary == path.boundary:
                ends[path] = self._follow(path, so_far)
        chosen = self._compare(ends)
        # A run that stalled has no estimates to report, however high it went.
        return _highest(self.maxima) if chosen.stalled and self.maxima else chosen

    def _is_degenerate_path(self, path: ProfilePath) -> bool:
        """Tell whether a path leads to a degenerate boundary."""
        end = path.at(path.distances[-1]).point(path.remaining(path.start))
        return self.problem.degenerate_boundary(end) == path.boundary

    def _compare(self, ends: dict[ProfilePath, Candidate | None]) -> Candidate:
        """Compare the runs with the restricted models and the ends of the paths, and name the boundary.

        An interior maximum wins if it beats every limit, and otherwise the first limit that is nearly the highest does.
        A point beyond a path's last stop, or in its degenerate region, is assigned to that path's boundary. A point
        that is still unexplained is assigned to any degenerate or partial boundary that the problem detects there.
        """
        # Falling short of a restricted model says nothing if every run was cut off.
        restricted = self.restricted if any(run.solution.finished for run in self.runs) else []
        limits = self._eligible([*restricted, *(end for end in ends.values() if end)])
        best = self.best(limits)
        if best.converged and all(best.value > limit.value + TIE for limit in limits):
            return best
        # The first limit that is nearly as high replaces the best point.
        best = next((limit for limit in limits if limit.value >= best.value - _RIDGE_TIE), best)
        degenerate = self.problem.degenerate_boundary(best.params)
        is_restricted = any(best is limit for limit in restricted)
        for path, end in ends.items():
            if best is end and degenerate in (None, path.boundary):
                return best
            if degenerate is None:
                has_passed = path.distance(best.params) > path.distances[-1]
            else:
                has_passed = degenerate == path.boundary
            if has_passed and not is_restricted:
                return end if end and self._can_replace(end, best) else best.at_boundary(path.boundary)
        if degenerate is not None:
            return best.at_boundary(degenerate)
        if best.stalled and (best.solution.finished or restricted):
            return best.at_boundary(self.problem.partial_boundary(best.params))
        return best

    def _can_replace(self, end: Candidate, best: Candidate) -> bool:
        """Tell whether the end of a path is high enough to be reported in place of a run that went beyond it.

        The end of the path is preferred because its parameters are less extreme.
        """
        beats_every_maximum = all(end.value >= maximum.value for maximum in self.maxima)
        return beats_every_maximum and end.value > best.value - _REMAINING_GAIN

    def _follow(self, path: ProfilePath, best: Candidate) -> Candidate | None:
        """Fit the limit at the end of a path, from the path's start and, if that falls short, from the best point.

        If the function is higher part of the way along the path than at its end, a further run looks for an interior
        maximum there. The result is None if the limit could not be fitted.
        """
        profile = self._profile(path, path.remaining(path.start), path.distances, best)
        reached = path.distance(best.params)
        value = profile[path.distances[-1]].value if profile else -np.inf
        if value < best.value - TIE and (profile or reached > path.distances[0]):
            later_stops = [stop for stop in path.distances if stop > reached] or path.distances[-1:]
            other = self._profile(path, path.remaining(best.params), later_stops, best)
            if other and other[path.distances[-1]].value > value + _RIDGE_TIE:
                profile = other
        if profile is None:
            return None
        end = profile[path.distances[-1]]
        highest_stop, highest = max(profile.items(), key=lambda item: item[1].value)
        if best.value > max(highest.value, end.value + TIE) and reached > path.distances[0]:
            self._maximise_along_path(path, path.remaining(best.params), min(reached, path.distances[-1]))
        elif highest.value > max(end.value + TIE, best.value - _REMAINING_GAIN):
            self._maximise_along_path(path, highest.solution.params, highest_stop)
        # Of fits that are equally good, the one at the earliest stop has the least extreme parameters.
        nearest = next(fit for fit in profile.values() if abs(fit.value - end.value) <= TIE or fit is end)
        is_on_path = self.problem.degenerate_boundary(nearest.params) in (None, path.boundary)
        return nearest if nearest.solution.finished and is_on_path else None

    def _profile(
        self, path: ProfilePath, start: Array, stops: Sequence[float], best: Candidate
    ) -> dict[float, Candidate] | None:
        """Maximise the function at each stop, starting from the previous solution. Return None if that is hopeless."""
        problem = self.problem
        is_degenerate = self._is_degenerate_path(path)
        is_coarse = problem.objective.expensive and is_degenerate
        # A degenerate best point sets no floor, since any interior maximum would be preferred to it.
        has_floor = not is_degenerate and (problem.objective.expensive or not self.is_degenerate(best))
        floor = best.value - HOPELESS_LOSS / problem.nobs if has_floor else -np.inf
        profile: dict[float, Candidate] = {}
        for stop in stops:
            subspace = path.at(stop)
            objective = problem.objective.restricted_to(subspace)
            if is_coarse:
                steps = min(problem.options.maxiter, _COARSE_STEPS)
                solution = bfgs(objective, start, steps, tolerance=_COARSE_TOLERANCE)
            else:
                solution = problem.solve_restricted(objective, start, floor)
            start = solution.params
            tangent = subspace.basis[:, : len(solution.information)]
            profile[stop] = Candidate(subspace.point(solution.params), solution, tangent, boundary=path.boundary)
            if has_floor and self._is_hopeless(path, list(profile.values()), floor):
                return None
        return profile

    def _is_hopeless(self, path: ProfilePath, fits: list[Candidate], floor: float) -> bool:
        """Tell whether the fits so far will stay below the floor, or an expensive one has become degenerate."""
        has_strayed = self.problem.degenerate_boundary(fits[-1].params) not in (None, path.boundary)
        if has_strayed and self.problem.objective.expensive:
            return True
        return len(fits) > 1 and fits[-1].value + _HOPELESS_STOPS * max(fits[-1].value - fits[-2].value, 0) < floor

    def _maximise_along_path(self, path: ProfilePath, remaining: Array, distance: float) -> None:
        """Maximise over the distance too. A maximum far along a ridge is too flat to find in the usual coordinates."""
        problem = self.problem
        solution = local_maximum(path.along(problem.objective), np.append(remaining, distance), problem.options.maxiter)
        params, tangent = path.point(solution.params)
        if solution.is_maximum or problem.degenerate_boundary(params) in (None, path.boundary):
            self.add(Candidate(params, solution, tangent, solution.is_maximum))
