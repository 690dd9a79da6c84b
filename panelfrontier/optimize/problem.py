"""What a model supplies to the search for its highest maximum, and what the search gives back."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.local import Solution, bfgs, local_maximum, newton, refine
from panelfrontier.optimize.objective import Objective
from panelfrontier.optimize.options import SearchOptions
from panelfrontier.optimize.paths import ProfilePath
from panelfrontier.optimize.stretch import Stretch

# An exploratory run that has not converged in this many Newton steps is on its way to a boundary.
_EXPLORATORY_STEPS = 40
# Exploratory runs only rank the maxima, so they need fewer digits than the reported fit.
_EXPLORATORY_TOLERANCE = 1e-3
# A run that comes this near to a known maximum in every parameter would end there.
_SAME_POINT = 0.1
# A maximum can be flat in some direction. This distance is near enough if the total is also this close to its total.
_SAME_RIDGE = 0.6
_NEARLY_AS_HIGH = 0.1
# A run that ends near a known maximum is credited to it, unless the run's value is higher by more than this.
_SAME_VALUE = 1e-6
# A run or a path is abandoned if it levels off this far below the best run, in the total over the observations.
HOPELESS_LOSS = 5.0


@dataclass(frozen=True)
class Candidate:
    """A point that the search could report: an interior maximum, a fit at a named boundary, or a run that stalled.

    ``solution`` is in the coordinates that were free, and ``tangent`` is the Jacobian of ``params`` with respect to
    them. ``converged`` is true only at an interior maximum, and ``boundary`` names the boundary, if there is one.
    """

    params: Array
    solution: Solution
    tangent: Array
    converged: bool = False
    boundary: Hashable | None = None

    @classmethod
    def of(cls, solution: Solution) -> "Candidate":
        """Describe a run in which every parameter was free."""
        tangent = np.eye(len(solution.params))[:, : len(solution.information)]
        return cls(solution.params, solution, tangent, solution.is_maximum)

    @property
    def value(self) -> float:
        return self.solution.value

    @property
    def stalled(self) -> bool:
        return not self.converged and self.boundary is None

    def at_boundary(self, boundary: Hashable | None) -> "Candidate":
        return replace(self, converged=False, boundary=boundary)


class Problem(ABC):
    """A function of well-scaled parameters, with its starting values and its limiting models.

    A limiting model, or limit, is the model that results at a boundary of the parameter space, where the function may
    be highest. The function is a mean over ``nobs`` observations. A subclass must define ``starts``, and the other
    methods have defaults.
    """

    objective: Objective
    options: SearchOptions
    nobs: int

    @abstractmethod
    def starts(self) -> Iterable[Array]:
        """Give the starting values from which the function is always maximised to full precision."""

    def exploratory_starts(self) -> Iterable[Array]:
        """Give starting values for cheap runs, which are completed only if they lead to another maximum."""
        return []

    def further_starts(self) -> Iterable[Array]:
        """Give exploratory starting values to add if another run or a restricted model comes near the best run."""
        return []

    def fallback_starts(self) -> Iterable[Array]:
        """Give starting values to try for as long as no interior maximum has been found."""
        return []

    def random_starts(self, count: int, rng: np.random.Generator) -> Iterable[Array]:
        """Draw further exploratory starting values."""
        return []

    @property
    def subsample(self) -> Objective | None:
        """In a large sample, the same function on a subsample, in the same coordinates."""
        return None

    @cached_property
    def stretch(self) -> Stretch:
        """The coordinates for runs that begin far from a maximum. By default they are the parameters themselves."""
        return Stretch()

    def solve(self, start: Array, start_is_near_maximum: bool = False) -> Candidate:
        """Maximise the function to full precision.

        ``start_is_near_maximum`` is true for a warm start, and for the maximum that an exploratory run found. A
        subclass may then use a faster method.
        """
        stretch = self.stretch
        maxiter = self.options.maxiter
        coarse = stretch.restore(bfgs(stretch.objective(self.objective), stretch.coordinates(start), maxiter))
        # Far along a ridge, the profile path decides whether there is a maximum.
        return Candidate.of(coarse if stretch.is_far_along(coarse.params) else refine(self.objective, coarse, maxiter))

    def solve_restricted(self, objective: Objective, start: Array, floor: float = -np.inf) -> Solution:
        """Maximise a restriction, such as one stop of a profile path. Below ``floor`` a coarse solution is enough."""
        return local_maximum(objective, start, self.options.maxiter, floor)

    def explore(self, starts: Sequence[Array], known: Sequence[Solution]) -> list[Solution]:
        """Make a cheap run from each start, on the subsample if there is one.

        A run that comes near one of the ``known`` maxima, or one that an earlier run found, is ended there.
        """
        stretch = self.stretch
        objective = stretch.objective(self.subsample or self.objective)
        maxima = [replace(maximum, params=stretch.coordinates(maximum.params)) for maximum in known]
        ends = []

        def maximum_near(params: Array, value: float) -> Solution | None:
            for maximum in maxima:
                is_nearly_as_high = 0 <= (maximum.value - value) * self.nobs < _NEARLY_AS_HIGH
                if np.abs(params - maximum.params).max() < (_SAME_RIDGE if is_nearly_as_high else _SAME_POINT):
                    return maximum
            return None

        def should_stop(params: Array, value: float, least_information: float) -> bool:
            return least_information > 0 and maximum_near(params, value) is not None

        steps = min(self.options.maxiter, _EXPLORATORY_STEPS)
        floor = max((maximum.value for maximum in known), default=-np.inf) - HOPELESS_LOSS / self.nobs
        for start in starts:
            end = newton(objective, stretch.coordinates(start), steps, _EXPLORATORY_TOLERANCE, should_stop, floor=floor)
            # A run that levels off away from every boundary is completed, so that its end can be listed.
            if end.value < floor and self.describe(Candidate.of(stretch.restore(end))) == (False, None):
                end = newton(objective, end.params, steps - end.iterations + 1, _EXPLORATORY_TOLERANCE, should_stop)
            reached = maximum_near(end.params, end.value)
            if reached is not None and end.value <= reached.value + _SAME_VALUE:
                end = reached
            elif end.is_maximum:
                maxima.append(end)
            ends.append(stretch.restore(end))
        return ends

    def restricted_models(self) -> Sequence[Candidate]:
        """Fit the limits that can be estimated directly, simplest first. An interior maximum must exceed them all."""
        return []

    def profile_paths(self) -> Sequence[ProfilePath]:
        """Give the paths to the other limits. Of two limits that fit equally well, the first is reported."""
        return []

    def trusts_warm_start(self, candidate: Candidate) -> bool:
        """Tell whether a maximum that was reached from a warm start can be reported with no further search."""
        return True

    def is_clearly_interior(self, candidate: Candidate) -> bool:
        """Tell whether a maximum is so far from every restricted model that those need not be fitted."""
        return False

    def admits_maximum(self, params: Array) -> bool:
        """Tell whether a maximum here would be real. Far along a ridge, rounding error can pass for one."""
        return True

    def degenerate_boundary(self, params: Array) -> Hashable | None:
        """Name the degenerate region that a point is in, if any. Every interior maximum is preferred to it."""
        return None

    def partial_boundary(self, params: Array) -> Hashable | None:
        """Name any boundary that a point has reached and that has no profile path, such as separation in a logit."""
        return None

    def describe(self, end: Candidate) -> tuple[bool, Hashable | None]:
        """Tell whether a run ended at a local maximum, and otherwise name any boundary that it was near."""
        if end.converged and self.admits_maximum(end.params):
            return True, None
        boundary = self.degenerate_boundary(end.params) or self.partial_boundary(end.params)
        if boundary is not None:
            return False, boundary
        for path in self.profile_paths():
            if path.distance(end.params) > path.distances[0]:
                return False, path.boundary
        return False, None
