"""The additive model f_1(x_1) + ... + f_J(x_J), fitted by modified backfitting.

Backfitting smooths the partial residuals of each term in turn, until the fit stops changing. In the modified version,
the linear parts of all terms are fitted jointly by least squares, and each smoother contributes only a nonlinear part.
Otherwise correlated variables would pass the linear part back and forth for hundreds of iterations.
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

_MAX_ITERATIONS = 1_000
# Backfitting has converged when no residual changes by more than this share of the largest initial residual.
_TOLERANCE = 1e-11
# There is one backfitting equation for each term and observation. Up to this number, it is faster to solve them
# directly than to iterate.
_FEW_EQUATIONS = 2_400
# With this many columns, as in a bootstrap, that holds up to _MAX_DIRECT_EQUATIONS equations.
_MANY_COLUMNS = 16
_MAX_DIRECT_EQUATIONS = 4_000
# The backfitting equations are singular if several terms fit an observation exactly, so their diagonal gets a ridge.
_RIDGE = 1e-10


@dataclass(frozen=True)
class Additive:
    """The settings of an additive model. It has the same methods as ``Smoothing``, and can be used in its place.

    ``terms`` holds the settings of each term, and ``sizes`` holds each term's number of variables.
    """

    terms: list[Smoothing]
    sizes: list[int]

    @property
    def spans(self) -> list[slice]:
        """The columns of the points that belong to each term."""
        return [slice(start, stop) for start, stop in itertools.pairwise(np.cumsum([0, *self.sizes]))]

    @property
    def cross_validated(self) -> bool:
        return any(term.cross_validated for term in self.terms)

    def with_degrees(self, change: Callable[[int], int]) -> "Additive":
        """Return the same settings, with ``change`` applied to the polynomial degree of every term."""
        return replace(self, terms=[term.with_degrees(change) for term in self.terms])

    def starting_widths(self, points: Array) -> Array:
        """Return the bandwidths of all terms before any cross-validation."""
        widths = [term.starting_widths(points[:, span]) for term, span in zip(self.terms, self.spans, strict=True)]
        return np.concatenate(widths)

    def cross_validate(self, points: Array, values: Array) -> Array:
        """Choose each cross-validated term's bandwidth on its partial residuals from a fit at the starting widths."""
        widths = self.starting_widths(points)
        components = self.components(points, widths, values, points)
        for term, span, component in zip(self.terms, self.spans, components, strict=True):
            if term.cross_validated:
                widths[span] = term.cross_validate(points[:, span], values - sum(components) + component)
        return widths

    def smoother(self, points: Array, widths: Array) -> "Backfitter":
        return Backfitter(self, points, widths)

    def components(self, points: Array, widths: Array, values: Array, at: Array) -> list[Array]:
        """Evaluate each fitted function at the points ``at``. Each function has a mean of zero over ``points``."""
        backfitter = self.smoother(points, widths)
        fits, partial_residuals = backfitter.backfit(values)
        slopes = backfitter.linear_regression.solve(values - sum(fits))[1:]
        components = []
        for term, span, fit, residuals in zip(self.terms, self.spans, fits, partial_residuals, strict=True):
            linear_fit = backfitter.linear_regressors(at)[:, span] @ slopes[span]
            smooth_fit = term.evaluate(points[:, span], widths[span], residuals, at[:, span])
            smooth_fit -= fit.mean(axis=0)
            smooth_fit += linear_fit
            components.append(smooth_fit)
        return components

    def evaluate(self, points: Array, widths: Array, values: Array, at: Array) -> Array:
        """Evaluate the fitted model, including its constant, at the points ``at``."""
        fitted: Array = values.mean(axis=0) + sum(self.components(points, widths, values, at))
        return fitted


class Backfitter:
    """The linear map from values to their additive fit. It can be used in place of a ``Smoother``.

    ``smoothers`` has one smoother for each term. ``linear_regression`` fits the constant and the linear parts.
    ``binned`` tells whether any smoother is approximated on a grid, and ``leverages`` approximates the leverages.
    If the problem ``is_small``, its equations are solved directly.
    """

    def __init__(self, additive: Additive, points: Array, widths: Array) -> None:
        self._equation_count = len(additive.terms) * len(points)
        self.is_small = self._equation_count <= _FEW_EQUATIONS
        self.smoothers = [
            Smoother(term, points[:, span], widths[span], prefer_matrix=self.is_small)
            for term, span in zip(additive.terms, additive.spans, strict=True)
        ]
        self._means = points.mean(axis=0)
        self._has_linear_part = np.repeat([term.degree > 0 for term in additive.terms], additive.sizes)
        self.linear_regression = LeastSquares(stack_columns(np.ones(len(points)), self.linear_regressors(points)))
        self.binned = any(smoother.binned for smoother in self.smoothers)
        # The effective parameters of the terms add up, except that all terms share one constant.
        repeated_constants = (len(additive.terms) - 1) / len(points)
        self.leverages = np.minimum(sum(smoother.leverages for smoother in self.smoothers) - repeated_constants, 1)

    def linear_regressors(self, points: Array) -> Array:
        """Return the centred variables, with zeros for those of local constant terms, which have no linear part."""
        regressors: Array = (points - self._means) * self._has_linear_part
        return regressors

    def _solves_directly(self, values: Array) -> bool:
        has_many_columns = values.size >= _MANY_COLUMNS * len(values)
        return self.is_small or (has_many_columns and self._equation_count <= _MAX_DIRECT_EQUATIONS)

    def backfit(self, values: Array) -> tuple[list[Array], list[Array]]:
        """Return each smoother's fit at convergence, and the partial residuals that it smoothed."""
        return self._solve_directly(values) if self._solves_directly(values) else self._iterate(values)

    def check_identified(self) -> None:
        """Raise an error if the terms are too closely related. The iteration then fails to converge."""
        self._iterate(np.sin(np.arange(len(self.leverages)) ** 2.0))

    def _iterate(self, values: Array, transposed: bool = False) -> tuple[list[Array], list[Array]]:
        residuals = self.linear_regression.residuals(values)
        scale = np.abs(residuals).max(axis=0)
        nonlinear_fits = [np.zeros_like(residuals) for _ in self.smoothers]
        fits = list(nonlinear_fits)
        partial_residuals = list(nonlinear_fits)
        for _ in range(_MAX_ITERATIONS):
            previous = residuals
            for j, smoother in enumerate(self.smoothers):
                partial_residuals[j] = residuals + nonlinear_fits[j]
                fits[j] = smoother.transposed(partial_residuals[j]) if transposed else smoother(partial_residuals[j])
                nonlinear_fits[j] = self.linear_regression.residuals(fits[j])
                residuals = partial_residuals[j] - nonlinear_fits[j]
            if (np.abs(residuals - previous).max(axis=0) <= _TOLERANCE * scale).all():
                return fits, partial_residuals
        raise IdentificationError(
            "The s() terms are so closely related that their functions are not identified separately. Use wider "
            "bandwidths, make one term linear, or join them as s(a, b)."
        )

    def _solve_directly(self, values: Array) -> tuple[list[Array], list[Array]]:
        """Solve the backfitting equations for the partial residuals r_j, and return what ``backfit`` returns.

        With M the residual maker of the linear regression and S_k the smoother matrices, the equation of term j is
        r_j + sum over k != j of M S_k r_k = M y.
        """
        matrices = [smoother.matrix() for smoother in self.smoothers]
        terms = len(matrices)
        nonlinear = [self.linear_regression.residuals(matrix) for matrix in matrices]
        identity = (1 + _RIDGE) * np.eye(len(values))
        system = np.block([[*nonlinear[:j], identity, *nonlinear[j + 1 :]] for j in range(terms)])
        residuals = self.linear_regression.residuals(values)
        partial_residuals = np.split(np.linalg.solve(system, np.concatenate([residuals] * terms)), terms)
        fits = [matrix @ partial for matrix, partial in zip(matrices, partial_residuals, strict=True)]
        return fits, partial_residuals

    @cached_property
    def _matrix(self) -> Array:
        """The matrix of the whole map."""
        identity = np.eye(len(self.leverages))
        return self._with_linear_fit(identity, self._solve_directly(identity)[0])

    def __call__(self, values: Array) -> Array:
        if self._solves_directly(values):
            return np.asarray(self._matrix @ values)
        return self._with_linear_fit(values, self._iterate(values)[0])

    def transposed(self, values: Array) -> Array:
        """Multiply by the transpose of the map, which is backfitting with the transposed smoothers."""
        if self._solves_directly(values):
            return np.asarray(self._matrix.T @ values)
        return self._with_linear_fit(values, self._iterate(values, transposed=True)[0])

    def _with_linear_fit(self, values: Array, fits: list[Array]) -> Array:
        """Return the sum of the smoothers' fits, plus the linear fit of the values less that sum."""
        return values - self.linear_regression.residuals(values - sum(fits))
