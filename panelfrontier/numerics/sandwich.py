"""The middle matrix, or meat, of sandwich covariance estimators, and the root of a covariance matrix.

The scores have one row for each observation.
"""

from collections.abc import Callable

import numpy as np

from panelfrontier.numerics.groups import Array, Groups


def _bartlett(bandwidth: float, lags: Array) -> Array:
    """Return the weights of Newey and West (1987), which fall linearly to zero at the lag bandwidth + 1."""
    return np.maximum(1 - lags / (int(bandwidth) + 1), 0)


def _parzen(bandwidth: float, lags: Array) -> Array:
    """Return 1 - 6 z^2 + 6 z^3 up to z = 1/2, and then 2 (1 - z)^3 up to z = 1, with z = lag / (bandwidth + 1)."""
    z = np.minimum(lags / (int(bandwidth) + 1), 1)
    weights: Array = np.where(z <= 0.5, 1 - 6 * z**2 * (1 - z), 2 * (1 - z) ** 3)
    return weights


def _quadratic_spectral(bandwidth: float, lags: Array) -> Array:
    """Return the weights of Andrews (1991), 3 (sin(a) / a - cos(a)) / a^2 with a = 6 pi lag / (5 bandwidth)."""
    if bandwidth == 0:
        return np.zeros(len(lags))
    angle = 1.2 * np.pi * lags / bandwidth
    return 3 * (np.sinc(angle / np.pi) - np.cos(angle)) / angle**2


LAG_KERNELS: dict[str, Callable[[float, Array], Array]] = {
    "bartlett": _bartlett,
    "newey-west": _bartlett,
    "parzen": _parzen,
    "gallant": _parzen,
    "quadratic-spectral": _quadratic_spectral,
    "qs": _quadratic_spectral,
    "andrews": _quadratic_spectral,
}


def lag_weights(kernel: str, bandwidth: float, periods: int) -> Array:
    """Return the kernel weights of lags 1, 2, ..., periods - 1, without any trailing zeros."""
    return np.trim_zeros(LAG_KERNELS[kernel](bandwidth, np.arange(1.0, periods)), "b")


def cluster_meat(scores: Array, clusters: Groups) -> Array:
    """Return the sum of s_g s_g' over the clusters, where s_g is the total score of cluster g."""
    sums = clusters.sums(scores)
    return sums.T @ sums


def serial_meat(scores: Array, weights: Array, series: Array | None = None) -> Array:
    """Return the Newey-West sum G_0 + sum over l of w_l (G_l + G_l'), where G_l is the sum of s_t s_(t-l)'.

    ``weights`` holds w_1, w_2 and so on. The scores s must be in time order.
    If ``series`` labels them, only scores of the same series are paired.
    """
    meat = scores.T @ scores
    for lag, weight in enumerate(weights, 1):
        later = scores[lag:]
        if series is not None:
            is_same_series = series[lag:] == series[:-lag]
            later = later * is_same_series[:, None]
        product = later.T @ scores[:-lag]
        meat += weight * (product + product.T)
    return meat


def panel_corrected_meat(columns: Array, residuals: Array, firms: Groups, periods: Groups) -> Array:
    """Return the sum over periods of X_t' Omega X_t (Beck and Katz 1995).

    Omega_ij is the mean of e_it e_jt over the periods that firms i and j share, or 0 if there are none.
    """
    errors = np.zeros((periods.size, firms.size))
    errors[periods.codes, firms.codes] = residuals
    order = np.argsort(periods.codes, kind="stable")
    rows_by_period = np.split(order, np.cumsum(periods.counts)[:-1])
    is_balanced = len(residuals) == errors.size
    omega = None
    # In a balanced panel Omega is E'E / T, so the smaller of E and Omega is used.
    if not is_balanced or firms.size < periods.size:
        is_observed = np.zeros_like(errors)
        is_observed[periods.codes, firms.codes] = 1
        omega = errors.T @ errors
        omega /= np.maximum(is_observed.T @ is_observed, 1)
    meat = np.zeros((columns.shape[1], columns.shape[1]))
    for rows in rows_by_period:
        x = np.zeros((firms.size, columns.shape[1]))
        x[firms.codes[rows]] = columns[rows]
        if omega is None:
            sums = errors @ x
            meat += sums.T @ sums / periods.size
        else:
            meat += x.T @ omega @ x
    return meat


def covariance_root(cov: Array) -> Array:
    """Return a matrix R such that R R' is the covariance, which may be singular."""
    # The root is taken of the correlation matrix, so that its accuracy does not depend on the regressors' units.
    scale = np.sqrt(np.diag(cov))
    scale[scale == 0] = 1
    eigenvalues, eigenvectors = np.linalg.eigh(cov / np.outer(scale, scale))
    root: Array = scale[:, None] * eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
    return root
