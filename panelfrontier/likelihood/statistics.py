"""What follows from a frontier's maximum: its variances, and the test of inefficiency."""

from typing import cast

import numpy as np
import pandas as pd

from panelfrontier.errors import PanelFrontierError
from panelfrontier.inference.coefficients import delta_errors
from panelfrontier.inference.findings import Maximum
from panelfrontier.inference.fit import Fit
from panelfrontier.inference.hypothesis import HypothesisTest
from panelfrontier.likelihood.composed_error import ETA, LN_U, MU, FrontierLikelihood
from panelfrontier.likelihood.frontier import Frontier
from panelfrontier.numerics.groups import Array


def maximum_of(fit: Fit) -> Maximum:
    assert fit.estimate.maximum
    return fit.estimate.maximum


def require_estimates(fit: Fit) -> None:
    if maximum_of(fit).status == "stalled":
        raise PanelFrontierError(fit.estimate.notes[0])


def likelihood_of(fit: Fit) -> FrontierLikelihood:
    return cast(Frontier, fit.estimator).likelihood(fit.design)


def unit_index(fit: Fit) -> pd.Index:
    return fit.design.firms.index if cast(Frontier, fit.estimator).panel else fit.design.index


def own_variance(fit: Fit, block: int) -> float | pd.Series:
    value = float(maximum_of(fit).variances[block - LN_U])
    if maximum_of(fit).block_sizes[block] == 1 and f"ln_sigma2_{'uv'[block - LN_U]}" in fit.names:
        return value
    ln_variance = likelihood_of(fit).indices(fit.estimate.params)[block]
    index = unit_index(fit) if block == LN_U else fit.design.index
    return pd.Series(np.exp(ln_variance) * (value > 0), index, name=f"sigma2_{'uv'[block - LN_U]}")


def variance_errors(fit: Fit, derivatives: Array) -> Array:
    """Standard errors of functions of the two variances."""
    return delta_errors(fit, derivatives @ maximum_of(fit).variance_gradients)


def derived_parameters(fit: Fit) -> list[tuple[str, float, float]]:
    """The usual ways to write the variances, with their standard errors."""
    u, v = maximum_of(fit).variances
    with np.errstate(all="ignore"):
        derived = {
            "sigma_u": (np.sqrt(u), [0.5 / np.sqrt(u) if u else 1, 0]),
            "sigma_v": (np.sqrt(v), [0, 0.5 / np.sqrt(v)]),
            "gamma = sigma2_u / (sigma2_u + sigma2_v)": (u / (u + v), np.array([v, -u]) / (u + v) ** 2),
            "lambda = sigma_u / sigma_v": (np.sqrt(u / v), np.array([1, -u / v]) / (2 * np.sqrt(u * v) or 1)),
        }
    errors = variance_errors(fit, np.array([slope for _, slope in derived.values()]))
    return [(name, value, error) for (name, (value, _)), error in zip(derived.items(), errors, strict=True)]


def inefficiency_test(fit: Fit) -> HypothesisTest:
    require_estimates(fit)
    name, found = "Likelihood-ratio test of inefficiency", maximum_of(fit)
    if np.isnan(found.null_llf):
        return HypothesisTest.not_applicable(name, "without an intercept in skedastic=, inefficiency cannot vanish.")
    df = sum(found.block_sizes[block] for block in (MU, LN_U, ETA))
    note = "The p-value is Kodde and Palm's upper bound." if df > 1 else ""
    statistic = max(2 * (found.llf - found.null_llf), 0.0)
    return HypothesisTest(name, "there is no inefficiency", statistic, df, distribution="mixture", note=note)
