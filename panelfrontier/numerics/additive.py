"""A sum of smooth functions, by backfitting.

The linear part is fitted jointly, and the smoothers share what it leaves. Correlated variables would otherwise pass
it back and forth for hundreds of sweeps.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelfrontier.errors import IdentificationError
from panelfrontier.numerics.groups import Array, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.numerics.smoother import Smoother, Smoothing

_SWEEPS, _SETTLED = 1_000, 1e-11
# For a bootstrap's many columns on a small panel, solving for the fixed point beats sweeping towards it.
_MANY_COLUMNS, _DIRECT_SIZE = 16, 4_000


@dataclass(frozen=True)
class Additive:
    """Each term's smoothing, and its number of variables. It answers as one ``Smoothing`` does."""

    terms: list[Smoothing]
    sizes: list[int]

    @property
    def spans(self) -> list[slice]:
        return [slice(a, b) for a, b in itertools.pairwise(np.cumsum([0, *self.sizes]))]

    @property
    def cross_validated(self) -> bool:
        return any(term.cross_validated for term in self.terms)

    def with_degrees(self, change: Callable[[int], int]) -> "Additive":
        return replace(self, terms=[term.with_degrees(change) for term in self.terms])

    def starting_widths(self, points: Array) -> Array:
        return np.concatenate(
            [term.starting_widths(points[:, span]) for term, span in zip(self.terms, self.spans, strict=True)]
        )

    def cross_validate(self, points: Array, values: Array) -> Array:
        """Each term's bandwidth is chosen for what the other terms leave."""
        widths = self.starting_widths(points)
        parts = self.parts(points, widths, values, points)
        for term, span, part in zip(self.terms, self.spans, parts, strict=True):
            if term.cross_validated:
                widths[span] = term.cross_validate(points[:, span], values - sum(parts) + part)
        return widths

    def smoother(self, points: Array, widths: Array) -> "Backfitter":
        return Backfitter(self, points, widths)

    def parts(self, points: Array, widths: Array, values: Array, at: Array) -> list[Array]:
        """Each function at new points, centred on zero over ``points``."""
        fitter = self.smoother(points, widths)
        smooth, left = fitter.sweep(values)
        slopes, found = fitter.line.solve(values - sum(smooth))[1:], []
        for term, span, own, given in zip(self.terms, self.spans, smooth, left, strict=True):
            line = ((at - fitter.centre) * fitter.linear)[:, span] @ slopes[span]
            found.append(term.evaluate(points[:, span], widths[span], given, at[:, span]) - own.mean(axis=0) + line)
        return found

    def evaluate(self, points: Array, widths: Array, values: Array, at: Array) -> Array:
        return values.mean(axis=0) + sum(self.parts(points, widths, values, at))


class Backfitter:
    """The linear map from values to their additive fit."""

    def __init__(self, how: Additive, points: Array, widths: Array) -> None:
        self.smoothers = [
            Smoother(term, points[:, span], widths[span]) for term, span in zip(how.terms, how.spans, strict=True)
        ]
        self.centre, self.linear = points.mean(axis=0), np.repeat([term.degree > 0 for term in how.terms], how.sizes)
        self.line = LeastSquares(stack_columns(np.ones(len(points)), (points - self.centre) * self.linear))
        self.binned = any(smoother.binned for smoother in self.smoothers)
        # The terms' own parameters add up, but for the one constant that they share.
        shares = sum(smoother.own_shares for smoother in self.smoothers) - (len(how.terms) - 1) / len(points)
        self.own_shares = np.minimum(shares, 1)

    def sweep(self, values: Array, transposed: bool = False) -> tuple[list[Array], list[Array]]:
        """Return each smoother's fit, and what it was given."""
        residuals = self.line.residuals(values)
        smoothers: list[Callable[[Array], Array]] = [each.transposed if transposed else each for each in self.smoothers]
        if values.size >= _MANY_COLUMNS * len(values) and len(smoothers) * len(values) <= _DIRECT_SIZE:
            return self._solved(residuals, transposed)
        size, curved = np.abs(residuals).max(axis=0), [np.zeros_like(residuals) for _ in smoothers]
        fits, given = list(curved), list(curved)
        for _ in range(_SWEEPS):
            before = residuals
            for j, smoother in enumerate(smoothers):
                given[j] = residuals + curved[j]
                fits[j] = smoother(given[j])
                curved[j] = self.line.residuals(fits[j])
                residuals = given[j] - curved[j]
            if (np.abs(residuals - before).max(axis=0) <= _SETTLED * size).all():
                return fits, given
        raise IdentificationError(
            "The s() terms can stand in for each other, so their functions cannot be told apart. Use wider "
            "bandwidths, make one term linear, or join them as s(a, b)."
        )

    @cached_property
    def _matrices(self) -> list[Array]:
        return [smoother(np.eye(len(self.own_shares))) for smoother in self.smoothers]

    def _solved(self, residuals: Array, transposed: bool) -> tuple[list[Array], list[Array]]:
        """Each smoother is given what the others leave. The margin serves a row that several fit exactly."""
        matrices = [matrix.T if transposed else matrix for matrix in self._matrices]
        curved, own = [self.line.residuals(matrix) for matrix in matrices], (1 + 1e-10) * np.eye(len(residuals))
        system = np.block([[own if j == k else other for k, other in enumerate(curved)] for j in range(len(curved))])
        given = np.split(np.linalg.solve(system, np.tile(residuals, (len(curved), 1))), len(curved))
        return [matrix @ part for matrix, part in zip(matrices, given, strict=True)], given

    def __call__(self, values: Array) -> Array:
        return values - self.line.residuals(values - sum(self.sweep(values)[0]))

    def transposed(self, values: Array) -> Array:
        return values - self.line.residuals(values - sum(self.sweep(values, transposed=True)[0]))
