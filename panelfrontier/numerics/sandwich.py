"""The middle of sandwich covariances. Scores have one row for each observation."""

from collections.abc import Callable

import numpy as np

from panelfrontier.numerics.groups import Array, Groups


def _bartlett(bandwidth: float, lags: Array) -> Array:
    return np.maximum(1 - lags / (int(bandwidth) + 1), 0)


def _parzen(bandwidth: float, lags: Array) -> Array:
    z = np.minimum(lags / (int(bandwidth) + 1), 1)
    return np.where(z <= 0.5, 1 - 6 * z**2 * (1 - z), 2 * (1 - z) ** 3)


def _quadratic_spectral(bandwidth: float, lags: Array) -> Array:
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
    """Weights of lags 1, 2, ..., without the trailing zeros."""
    return np.trim_zeros(LAG_KERNELS[kernel](bandwidth, np.arange(1.0, periods)), "b")


def cluster_meat(scores: Array, clusters: Groups) -> Array:
    sums = clusters.sums(scores)
    return sums.T @ sums


def serial_meat(scores: Array, weights: Array, series: Array | None = None) -> Array:
    """Newey and West's sum over scores in time order; with ``series``, lags stay inside each series."""
    meat = scores.T @ scores
    for lag, weight in enumerate(weights, 1):
        later = scores[lag:] if series is None else scores[lag:] * (series[lag:] == series[:-lag])[:, None]
        product = later.T @ scores[:-lag]
        meat += weight * (product + product.T)
    return meat
