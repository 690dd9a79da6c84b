"""A likelihood in coordinates that have no units, so that no rescaling of the data can move the result."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy.linalg import block_diag

from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.parameters import MU, SLOPES, BlockName, Terms
from panelfrontier.numerics.groups import Array, column_norms, scale_rows
from panelfrontier.numerics.least_squares import LeastSquares

_Likelihood = TypeVar("_Likelihood", bound=Likelihood)


def _mean_square(residuals: Array) -> float:
    return float(np.mean(residuals**2))


class ScaledLikelihood(Generic[_Likelihood]):
    """Replaces y by the least-squares residuals, and each block's terms by orthogonal columns.

    The original parameters are ``origin + transform @ params``. The slopes and mu are measured in units of the square
    root of ``variance``, which is that of the residuals, and is the scale against which a variance counts as small.
    """

    def __init__(self, original: _Likelihood, variance_of: Callable[[Array], float] = _mean_square) -> None:
        self.original = original
        self.layout = original.layout
        self.nobs = len(original.y)
        y = original.y
        x = original.x
        if original.fixed and original.firms:
            y = original.firms.demean(y)
            x = original.firms.demean(x)
        least_squares = LeastSquares(x)
        residuals = least_squares.residuals(y)
        self.variance = variance_of(residuals)
        self.ln_variance = float(np.log(self.variance))
        self.origin = np.zeros(self.layout.size)
        self.origin[: x.shape[1]] = least_squares.solve(y)
        terms = {}
        roots = []
        for name, own in original.terms.items():
            unit = np.sqrt(self.variance) if name in (SLOPES, MU) else 1.0
            if own.is_intercept:
                terms[name], root = _scaled_intercept(own, unit)
            else:
                terms[name], root = orthogonal_terms(
                    least_squares if name == SLOPES else LeastSquares(own.values), unit
                )
            roots.append(root)
        self.transform = block_diag(*roots)
        self.model = replace(original, y=residuals, terms=terms)

    def to_scaled(self, params: Array) -> Array:
        return np.linalg.solve(self.transform, params - self.origin)

    def to_original(self, params: Array) -> Array:
        return self.origin + self.transform @ params

    def mean_value(self, loglik: float, nobs: int) -> float:
        """Give the objective: a mean over observations, shifted so that the units of y do not change its rounding."""
        return loglik / nobs + self.ln_variance / 2

    def loglik(self, value: float) -> float:
        return (value - self.ln_variance / 2) * self.nobs

    def mask(self, *names: BlockName) -> Array:
        return self.layout.mask(*names).astype(float)

    def projection(self, name: BlockName, index: Array) -> Array:
        """Give the parameters that bring one block's index as near as they can to these values."""
        values = self.model.terms[name].values
        params = np.zeros(self.layout.size)
        params[self.layout.spans[name]] = index @ values / column_norms(values) ** 2
        return params

    @cached_property
    def _nearest_to_one(self) -> dict[BlockName, Array]:
        return {name: self.projection(name, np.ones(len(own.values))) for name, own in self.model.terms.items()}

    def constants(self, values: Mapping[BlockName, float]) -> Array:
        """Give the parameters that bring each block's index as near as they can to one value, or else to 0."""
        params = np.zeros(self.layout.size)
        for name, value in values.items():
            if name in self.layout:
                params += value * self._nearest_to_one[name]
        return params

    @cached_property
    def intercepts(self) -> dict[BlockName, Array]:
        """For each block that has an intercept, the parameters that add 1 to its index."""
        nearest = self._nearest_to_one.items()
        return {name: params for name, params in nearest if np.abs(self.model.index(name, params) - 1).max() < 1e-8}

    @cached_property
    def third_moment(self) -> float:
        """The third central moment of the least-squares residuals, signed so that inefficiency makes it negative."""
        model = self.model
        residuals = model.y
        if model.row_weights is not None:
            root = np.sqrt(model.row_weights)
            residuals = LeastSquares(scale_rows(model.x, root)).residuals(residuals * root) / root
        centred = residuals - np.average(residuals, weights=model.row_weights)
        return float(scale_rows(centred * centred, model.row_weights) @ centred * model.sign / self.nobs)


def _scaled_intercept(terms: Terms, unit: float) -> tuple[Terms, Array]:
    return Terms(terms.values * unit, is_intercept=True), np.array([[unit]])


def orthogonal_terms(solver: LeastSquares, unit: float) -> tuple[Terms, Array]:
    """Give orthogonal columns whose root mean square is ``unit``, and the matrix that makes them from the terms."""
    length = unit * np.sqrt(len(solver.x))
    root = solver.root * length
    return Terms((root.T @ solver.x.T).T if solver.well_conditioned else solver.basis * length), root
