"""Sums over firms of the moment conditions Z_i'e_i of dynamic panel GMM, and the estimates that weight them."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg

from panelfrontier.dynamic.equations import Equation, Equations
from panelfrontier.numerics.groups import Array, column_norms
from panelfrontier.numerics.least_squares import LeastSquares

# An instrument is redundant if the others leave less than this share of its sum of squares.
_REDUNDANT_SHARE = 1e-10
# The same limit for the covariance of the moments. It is lower, so that an instrument that was barely kept passes.
_SINGULAR_SHARE = 1e-13
# The rounding error of a regressor's projection on the instruments, as a multiple of the usual rounding error.
_ROUNDING_ALLOWANCE = 1e3


class CrossProducts(NamedTuple):
    """The sums that do not depend on the coefficients.

    Let M_i be the matrix that maps firm i's errors to those of its equations, and let H_i = M_i M_i'.

    Attributes
    ----------
    zx, zy
        Z'X and Z'y.
    full
        The sum of Z_i'H_i Z_i.
    block
        The same without the part of H_i that links the transformed equations to those in levels.
    """

    zx: Array
    zy: Array
    full: Array
    block: Array


def cross_products(equations: Equations) -> CrossProducts:
    count = len(equations.instruments)
    z_data = np.zeros((count, len(equations.equations[0].data)))
    block = np.zeros((count, count))
    link = np.zeros((count, count))
    for firms, batches in equations.batches():
        for batch in batches:
            z_data[batch.equation.columns] += batch.z @ batch.data.T
        for first, second in itertools.combinations_with_replacement(batches, 2):
            covariance = _error_covariance(equations, first.equation, second.equation, firms)
            if not np.any(covariance):
                continue
            product = first.z @ (second.z * covariance).T
            total = block if first.equation.in_levels == second.equation.in_levels else link
            total[np.ix_(first.equation.columns, second.equation.columns)] += product
            if first is not second:
                total[np.ix_(second.equation.columns, first.equation.columns)] += product.T
    return CrossProducts(z_data[:, :-1], z_data[:, -1], block + link, block)


def _error_covariance(equations: Equations, first: Equation, second: Equation, firms: slice) -> Array | float:
    """Return the element of H_i for two equations. If only one of them is in levels, that must be the second."""
    if first.in_levels:
        return float(first.period == second.period)
    if second.in_levels:
        return equations.transformation.weight(first.period, second.period, firms)
    return equations.transformation.covariance(first.period, second.period)


def moment_covariance(equations: Equations, params: Array) -> Array:
    """Return S, the sum of g_i g_i', where g_i = Z_i'e_i at these coefficients."""
    count = len(equations.instruments)
    covariance = np.zeros((count, count))
    for _, batches in equations.batches():
        moments = np.zeros((count, batches[0].z.shape[1]))
        for batch in batches:
            moments[batch.equation.columns] += batch.z * batch.residuals(params)
        covariance += moments @ moments.T
    return covariance


def _pivoted_cholesky(matrix: Array, columns: Array, tolerance: float) -> tuple[Array, Array]:
    """Return an independent subset of the ``columns`` of a cross-product matrix, and its Cholesky factor."""
    columns = columns[np.diag(matrix)[columns] > 0]
    if not len(columns):
        return columns, np.empty((0, 0))
    scale = np.sqrt(np.diag(matrix)[columns])
    correlations = matrix[np.ix_(columns, columns)] / np.outer(scale, scale)
    # Rounding on the diagonal must not choose the first pivot.
    np.fill_diagonal(correlations, 1)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(correlations, tol=tolerance, lower=True)
    kept = pivots[:rank] - 1
    return columns[kept], scale[kept, None] * np.tril(factor[:rank, :rank])


def independent_instruments(products: CrossProducts, is_candidate: Array | bool = True) -> Array:
    """Return the positions of the candidate instruments that remain once the redundant ones are dropped."""
    candidates = np.flatnonzero(np.broadcast_to(is_candidate, len(products.zy)))
    columns, _ = _pivoted_cholesky(products.full, candidates, _REDUNDANT_SHARE)
    return np.sort(columns)


def whitening_matrix(covariance: Array, columns: Array) -> Array | None:
    """Return R such that R'R inverts a covariance of the moments in ``columns``, or None if that is singular.

    R has zeros in the other columns, so the other moments get no weight.
    """
    order, factor = _pivoted_cholesky(covariance, columns, _SINGULAR_SHARE)
    if len(order) < len(columns):
        return None
    whitening = np.zeros((len(order), len(covariance)))
    if len(order):
        whitening[:, order] = linalg.solve_triangular(factor, np.eye(len(order)), lower=True)
    return whitening


class GmmStep:
    """The GMM estimate for the weight matrix W = R'R, which is least squares of R Z'y on R Z'X.

    Attributes
    ----------
    unidentified
        The positions of the regressors that the instruments cannot tell apart from the others.
    params
        The estimate P Z'y.
    bread, projection
        B = (X'Z W Z'X)^-1, and P = B X'Z W.
    criterion
        The minimum of e'Z W Z'e.
    weighted_moments
        W Z'e at the estimate.
    """

    def __init__(self, products: CrossProducts, whitening: Array) -> None:
        x = whitening @ products.zx
        y = whitening @ products.zy
        solver = LeastSquares(x, _ROUNDING_ALLOWANCE * column_norms(x))
        self.unidentified = list(solver.redundant)
        self.params = solver.solve(y)
        self.bread = solver.inverse
        self.projection = solver.solve(whitening)
        residuals = solver.residuals(y)
        self.criterion = float(residuals @ residuals)
        self.weighted_moments = residuals @ whitening


def firm_influence(equations: Equations, step: GmmStep) -> Array:
    """Return P g_i, each firm's contribution to the sampling error of a step, with a row for each firm."""
    parts = []
    for _, batches in equations.batches():
        parts.append(
            sum(
                step.projection[:, batch.equation.columns] @ batch.z * batch.residuals(step.params) for batch in batches
            )
        )
    return np.hstack(parts).T


def second_step_derivative(equations: Equations, first: GmmStep, second: GmmStep) -> Array:
    """Return D, the derivative of the two-step estimate with respect to the one-step estimate (Windmeijer 2005).

    With c = W Z'e from the second step, and g_i from the first, D = P sum_i [(g_i'c) Z_i'X_i + g_i c'Z_i'X_i].
    """
    derivative = np.zeros(second.bread.shape)
    for _, batches in equations.batches():
        residuals = [batch.residuals(first.params) for batch in batches]
        zc = [second.weighted_moments[batch.equation.columns] @ batch.z for batch in batches]
        gc = np.einsum("ei,ei->i", residuals, zc)
        czx = sum(weights * batch.data[:-1] for weights, batch in zip(zc, batches, strict=True))
        for batch, batch_residuals in zip(batches, residuals, strict=True):
            pz = second.projection[:, batch.equation.columns] @ batch.z
            derivative += pz @ (gc * batch.data[:-1] + batch_residuals * czx).T
    return derivative
