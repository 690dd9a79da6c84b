"""The bias-corrected method of moments of Breitung, Kripfganz and Hayakawa (2022).

The within estimator sets the sum of X_i'e_i to zero, where X_i and the residuals e_i are demeaned. For lag j of y, that
moment does not have a mean of zero. This estimator adds w_ij e_i'e_i to it, which has the opposite mean, with

    w_ij = sum over d >= j of n_id psi_(d-j) / (T_i (T_i - 1)).

Firm i has T_i observations, and n_id pairs of them are d periods apart. psi is the response of y to a shock, with
psi_0 = 1. Counting the pairs allows a firm to have gaps.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from panelfrontier.core.regression import check_degrees_of_freedom
from panelfrontier.design.design import Design
from panelfrontier.dynamic.collinearity import check_not_collinear, check_vary_within_firms
from panelfrontier.dynamic.grid import PanelGrid
from panelfrontier.errors import IdentificationError
from panelfrontier.numerics.groups import Array, Groups, column_norms, scale_rows
from panelfrontier.numerics.least_squares import LeastSquares, is_rounding_error

# The moment conditions have other solutions. Short steps from the within estimate reach the consistent one.
_MAX_STEP = 0.1
_MAX_ITERATIONS = 200
_CONVERGED_STEP = 1e-10


class BiasCorrected(NamedTuple):
    """The estimates, each firm's ``influence`` on them, and the numbers of observations and firms that are used."""

    params: Array
    influence: Array
    nobs: int
    firm_count: int


class _Correction:
    """The terms w_ij e_i'e_i, for the given ``lags`` of y."""

    def __init__(self, design: Design, lags: list[int]) -> None:
        self._firms = design.firms.groups
        self._lags = np.array(lags)
        is_complete = PanelGrid(design).is_complete
        period_count = len(is_complete)
        pair_counts = [(is_complete[d:] & is_complete[: period_count - d]).sum(axis=0) for d in range(period_count)]
        counts = self._firms.counts
        self._pair_shares = (np.array(pair_counts) / np.maximum(counts * (counts - 1), 1)).T

    def _weights(self, response: Array, delays: Array) -> Array:
        """Return sum_d n_id response_(d - delay) / (T_i (T_i - 1)), for each firm i and each delay."""
        positions = np.subtract.outer(np.arange(len(response)), delays)
        return np.tensordot(self._pair_shares, np.where(positions >= 0, response[np.maximum(positions, 0)], 0), 1)

    def evaluate(self, rho: Array, residuals: Array, x: Array, positions: list[int]) -> tuple[Array, Array]:
        """Return the terms by firm and lag, and the derivative of their sum with respect to the coefficients of ``x``.

        The lags of y, whose coefficients are ``rho``, are at these ``positions`` in ``x``.
        """
        period_count = self._pair_shares.shape[1]
        polynomial = np.pad(lag_polynomial(self._lags, rho), (0, period_count))[:period_count]
        # This matrix applies the lag polynomial to a series, so solving with it gives the response to that series.
        lag_operator = linalg.toeplitz(polynomial, np.zeros(period_count))
        psi = linalg.solve_triangular(lag_operator, np.eye(period_count, 1)[:, 0], lower=True, check_finite=False)
        # The derivative of psi with respect to rho_k is psi filtered once more, and delayed by k periods.
        filtered_twice = linalg.solve_triangular(lag_operator, psi, lower=True, check_finite=False)
        weights = self._weights(psi, self._lags)
        sums_of_squares = self._firms.sums(residuals**2)
        derivative = -2 * weights.T @ self._firms.sums(scale_rows(x, residuals))
        weight_derivatives = self._weights(filtered_twice, np.add.outer(self._lags, self._lags))
        derivative[:, positions] += np.tensordot(sums_of_squares, weight_derivatives, 1)
        return scale_rows(weights, sums_of_squares), derivative


def lag_polynomial(lags: Array, rho: Array) -> Array:
    """Return the coefficients of 1 - sum_j rho_j L^j, starting with the constant."""
    polynomial = np.zeros(lags.max(initial=0) + 1)
    polynomial[0] = 1
    np.subtract.at(polynomial, lags, rho)
    return polynomial


def _demeaned_regressors(design: Design, firms: Groups) -> Array:
    names = design.spec.names
    check_degrees_of_freedom(design.nobs, len(names), firms.size)
    x = firms.demean(design.x)
    check_vary_within_firms(list(compress(names, is_rounding_error(x, design.x))))
    check_not_collinear(design, x)
    return x


def estimate_bias_corrected(design: Design, response_lags: dict[str, int]) -> BiasCorrected:
    """Solve the corrected moment conditions. ``response_lags`` gives the lag of each regressor that is a lag of y."""
    firms = design.firms.groups
    x = _demeaned_regressors(design, firms)
    y = firms.demean(design.y)
    lagged = [design.spec.names.index(name) for name in response_lags]
    exogenous = [j for j in range(x.shape[1]) if j not in lagged]
    correction = _Correction(design, list(response_lags.values()))

    # For any rho, the other slopes are those of least squares, so they are concentrated out.
    others = LeastSquares(x[:, exogenous])
    params = np.zeros(x.shape[1])
    params[lagged] = _solve_for_rho(correction, others.residuals(y), others.residuals(x[:, lagged]))
    params[exogenous] = others.solve(y - x @ params)

    residuals = y - x @ params
    terms, derivative = correction.evaluate(params[lagged], residuals, x, lagged)
    moments = firms.sums(scale_rows(x, residuals))
    moments[:, lagged] += terms
    jacobian = -x.T @ x
    jacobian[lagged] += derivative
    scale = column_norms(x)
    influence = -np.linalg.solve(jacobian / np.outer(scale, scale), (moments / scale).T).T / scale
    is_used = firms.counts >= 2
    return BiasCorrected(params, influence, int(firms.counts[is_used].sum()), int(is_used.sum()))


def _solve_for_rho(correction: _Correction, y: Array, lagged: Array) -> Array:
    """Run Newton's method from the within estimate, while the moment conditions slope downwards."""
    gram = lagged.T @ lagged
    rho = LeastSquares(lagged).solve(y)
    for _ in range(_MAX_ITERATIONS):
        residuals = y - lagged @ rho
        terms, derivative = correction.evaluate(rho, residuals, lagged, list(range(len(rho))))
        jacobian = derivative - gram
        if not np.isfinite(jacobian).all() or np.linalg.eigvals(jacobian).real.max() >= 0:
            break
        step = -np.linalg.solve(jacobian, lagged.T @ residuals + terms.sum(axis=0))
        length = np.abs(step).max()
        if length < _CONVERGED_STEP:
            return np.asarray(rho + step)
        rho = rho + step * min(1, _MAX_STEP / length)
    raise IdentificationError(
        "The bias-corrected moment conditions have no solution in this sample. That happens when the dependent "
        "variable is very persistent, and the other regressors explain little of it. Use system GMM, with "
        "dynamic='system'."
    )
