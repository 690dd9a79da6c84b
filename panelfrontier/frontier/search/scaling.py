"""A likelihood in unit-free parameters, so that the estimates do not depend on the units of the data."""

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

_Likelihood_co = TypeVar("_Likelihood_co", bound=Likelihood, covariant=True)
# A block has an intercept if its terms can reproduce a column of ones to within this error.
_INTERCEPT_TOLERANCE = 1e-8


def _mean_square(residuals: Array) -> float:
    return float(np.mean(residuals**2))


class ScaledLikelihood(Generic[_Likelihood_co]):
    """A likelihood with y replaced by the least-squares residuals, and each design matrix made orthogonal.

    The original parameters are ``origin + transform @ params``, where ``params`` are the scaled ones. With fixed
    effects, y and x are within-transformed first. A block is a group of coefficients g, such as the slopes or those of
    log sigma2_u, and its index is Zg, where Z is the block's design matrix.

    Attributes
    ----------
    original, model
        The likelihood in the original and in the scaled parameters.
    variance, ln_variance
        The variance of the residuals, as ``variance_of`` measures it, and its log. The slopes and mu are measured in
        units of its square root, and a variance component counts as small relative to it.
    origin
        The least-squares slopes. The other parameters are 0, unless their block has an offset.
    transform
        A block-diagonal matrix, with a block for each block of parameters.
    """

    def __init__(self, original: _Likelihood_co, variance_of: Callable[[Array], float] = _mean_square) -> None:
        self.original = original
        self.layout = original.layout
        self.nobs = len(original.y)
        y = original.y
        x = original.x
        if original.has_fixed_effects and original.firms:
            y = original.firms.demean(y)
            x = original.firms.demean(x)
        least_squares = LeastSquares(x)
        residuals = least_squares.residuals(y)
        self.variance = variance_of(residuals)
        self.ln_variance = float(np.log(self.variance))
        self.origin = np.zeros(self.layout.size)
        self.origin[: x.shape[1]] = least_squares.solve(y)
        terms = {}
        transforms = []
        for name, block in original.terms.items():
            scale = np.sqrt(self.variance) if name in (SLOPES, MU) else 1.0
            if block.is_intercept:
                terms[name], transform = _scaled_intercept(block, scale)
            elif name == SLOPES:
                terms[name], transform = orthogonal_terms(least_squares, scale)
            else:
                solver = LeastSquares(block.values)
                terms[name], transform = orthogonal_terms(solver, scale)
                if block.offset is not None:
                    # As for y, only the part of the offset that the block's terms cannot explain is kept.
                    terms[name] = replace(terms[name], offset=solver.residuals(block.offset))
                    self.origin[self.layout.spans[name]] = -solver.solve(block.offset)
            transforms.append(transform)
        self.transform = block_diag(*transforms)
        self.model = replace(original, y=residuals, terms=terms)

    def to_scaled(self, params: Array) -> Array:
        return np.linalg.solve(self.transform, params - self.origin)

    def to_original(self, params: Array) -> Array:
        original: Array = self.origin + self.transform @ params
        return original

    def mean_value(self, loglik: float, nobs: int) -> float:
        """Convert a log-likelihood into the objective, which is loglik / nobs + ln_variance / 2.

        The shift makes the objective, and so its rounding error, independent of the units of y.
        """
        return loglik / nobs + self.ln_variance / 2

    def loglik(self, value: float) -> float:
        """Convert a value of the objective into the log-likelihood of the whole sample."""
        return (value - self.ln_variance / 2) * self.nobs

    def mask(self, *names: BlockName) -> Array:
        """Give a vector that is 1 for the parameters of these blocks, and 0 for the others."""
        return self.layout.mask(*names).astype(float)

    def projection(self, name: BlockName, index: Array) -> Array:
        """Give the parameters that fit one block's index to these values by least squares. The others are 0."""
        values = self.model.terms[name].values
        params = np.zeros(self.layout.size)
        params[self.layout.spans[name]] = index @ values / column_norms(values) ** 2
        return params

    @cached_property
    def _projections_of_one(self) -> dict[BlockName, Array]:
        return {name: self.projection(name, np.ones(len(block.values))) for name, block in self.model.terms.items()}

    def constants(self, values: Mapping[BlockName, float]) -> Array:
        """Give the parameters that fit each named block's index to a constant. The other parameters are 0.

        The fit is exact if the block has an intercept. A block that the model does not have is ignored.
        """
        params = np.zeros(self.layout.size)
        for name, value in values.items():
            if name in self.layout:
                params += value * self._projections_of_one[name]
        return params

    @cached_property
    def intercepts(self) -> dict[BlockName, Array]:
        """For each block that has an intercept, the parameters that add 1 to its index."""
        intercepts = {}
        for name, params in self._projections_of_one.items():
            change = self.model.terms[name].values @ params[self.layout.spans[name]]
            if np.abs(change - 1).max() < _INTERCEPT_TOLERANCE:
                intercepts[name] = params
        return intercepts

    @cached_property
    def third_moment(self) -> float:
        """The third central moment of the least-squares residuals, signed so that inefficiency makes it negative.

        With sampling weights, both the regression and the moment are weighted.
        """
        model = self.model
        residuals = model.y
        if model.row_weights is not None:
            root_weights = np.sqrt(model.row_weights)
            residuals = (
                LeastSquares(scale_rows(model.x, root_weights)).residuals(residuals * root_weights) / root_weights
            )
        centred = residuals - np.average(residuals, weights=model.row_weights)
        return float(scale_rows(centred * centred, model.row_weights) @ centred * model.sign / self.nobs)


def _scaled_intercept(terms: Terms, scale: float) -> tuple[Terms, Array]:
    return Terms(terms.values * scale, is_intercept=True), np.array([[scale]])


def orthogonal_terms(solver: LeastSquares, scale: float) -> tuple[Terms, Array]:
    """Give orthogonal columns whose root mean square is ``scale``, and the matrix R for which they are terms @ R."""
    length = scale * np.sqrt(len(solver.x))
    transform = solver.root * length
    columns = (transform.T @ solver.x.T).T if solver.well_conditioned else solver.basis * length
    return Terms(columns), transform
