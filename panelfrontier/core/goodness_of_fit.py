"""Residuals, sums of squares, information criteria and R-squared, with linearmodels' definitions."""

import numpy as np
import pandas as pd

from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.core.sample_size import nobs
from panelfrontier.errors import PanelFrontierError
from panelfrontier.messages.issuing import calling_frame
from panelfrontier.numerics.groups import Array, scale_rows


def share_explained(residual_ss: float, total_ss: float) -> float:
    """Return 1 - SSR / TSS, or NaN if there is no variation to explain."""
    return 1 - residual_ss / total_ss if total_ss > 0 else np.nan


def weighted_residuals(fit: Fit) -> Array:
    """Return the residuals times the square roots of the weights. A linear estimator stores them in that form."""
    if fit.has_sampling_weights:
        return scale_rows(fit.estimate.residuals, fit.design.root_weights)
    return fit.estimate.residuals


def transformed_residuals(fit: Fit) -> Array:
    """Return the residuals of the transformed (for example, demeaned) data, without the weights."""
    estimate = fit.estimate
    if estimate.weights is None:
        return estimate.residuals
    return estimate.residuals / np.sqrt(estimate.weights)


def by_observation(fit: Fit, values: Array, name: str) -> pd.Series:
    """Label one value for each residual: by firm for the between estimator, and otherwise by row of the data."""
    design = fit.design
    if fit.estimator.observations == "firms":
        index = design.firms.index
    elif fit.estimate.rows is None:
        index = design.index
    else:
        index = design.index[fit.estimate.rows]
    return pd.Series(values, index, name=name, copy=True)


@cached_statistic("resid_ss")
def resid_ss(fit: Fit) -> float:
    """Return the weighted sum of squared residuals, SSR."""
    residuals = weighted_residuals(fit)
    return float(residuals @ residuals)


def sum_of_squares(fit: Fit) -> float:
    """Return SSR, but raise an error if statsmodels' ``anova_lm`` is about to compute an invalid F test from it."""
    # anova_lm accepts any object that has an ssr, so there is nowhere else to stop it.
    caller, _ = calling_frame()
    called_by_anova = caller.f_globals.get("__name__") == "statsmodels.stats.anova"
    estimate = fit.estimate
    is_not_least_squares = estimate.gls or estimate.instrumented or estimate.maximum or estimate.penalised
    if called_by_anova and (is_not_least_squares or estimate.is_from_moments):
        raise PanelFrontierError(
            "anova_lm compares sums of squares, which does not give a valid F test with random effects, instruments, a "
            "penalty or a likelihood. Use wald_test on the larger fit."
        )
    return resid_ss(fit)


def _df_of_residuals(fit: Fit) -> float:
    """Return the degrees of freedom of the SSR. For Fama-MacBeth, ``df_resid`` counts periods instead."""
    if fit.estimator.averages_periods:
        return nobs(fit) - fit.estimate.df_model
    return fit.estimate.df_resid


def error_variance(fit: Fit) -> float:
    """Return SSR / df_resid, or the mean squared residual of a likelihood model.

    A perfect fit gives 1 in place of 0, because callers divide by the result.
    """
    variance = fit.estimate.s2 if fit.estimate.maximum else resid_ss(fit) / _df_of_residuals(fit)
    return variance if variance != 0 else 1.0


@cached_statistic("llf")
def llf(fit: Fit) -> float:
    """Return the log-likelihood.

    For a linear model it is that of normal errors: -n / 2 * (log(2 pi SSR / n) + 1) + sum(log(w)) / 2, with weights w.
    """
    fit.require_regression("The log-likelihood", "Its estimators do not maximise one.")
    estimate = fit.estimate
    if estimate.maximum:
        return estimate.maximum.llf
    log_jacobian = 0 if estimate.weights is None else np.log(estimate.weights).sum() / 2
    with np.errstate(divide="ignore"):
        return float(log_jacobian - nobs(fit) / 2 * (np.log(2 * np.pi * resid_ss(fit) / nobs(fit)) + 1))


def aic(fit: Fit) -> float:
    """Return Akaike's criterion, 2 k - 2 llf. The number of parameters k includes the absorbed effects."""
    return 2 * (fit.estimate.df_model - llf(fit))


def bic(fit: Fit) -> float:
    """Return Schwarz's criterion, k log(n) - 2 llf. The number of parameters k includes the absorbed effects."""
    return float(np.log(nobs(fit)) * fit.estimate.df_model - 2 * llf(fit))


def rsquared(fit: Fit) -> float:
    """Return the R-squared of the transformed regression."""
    fit.require_regression("R-squared", "Its estimators do not minimise a sum of squares.")
    return share_explained(resid_ss(fit), fit.estimate.total_ss)


def rsquared_adj(fit: Fit) -> float:
    """Return 1 - (1 - R^2) * (df_resid + K) / df_resid, where K is the number of free slopes."""
    substituted = fit.spec.substituted
    slope_count = len(substituted.names) - int(substituted.constant is not None)
    df_resid = _df_of_residuals(fit)
    return 1 - (1 - rsquared(fit)) * (df_resid + slope_count) / df_resid
