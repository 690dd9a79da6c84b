"""The within, between, overall and inclusive measures of fit, as linearmodels defines them."""

import numpy as np

from panelfrontier.core.effects import systematic_part
from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.core.goodness_of_fit import resid_ss, share_explained
from panelfrontier.core.regression import total_sum_of_squares
from panelfrontier.errors import PanelFrontierError
from panelfrontier.numerics.groups import Array, scale_rows


def _weighted_rsquared(y: Array, fitted: Array, weights: Array | None, centred: bool) -> float:
    """Return 1 - sum(w (y - fitted)^2) / sum(w (y - m)^2), where m is y's weighted mean if ``centred``, or else 0."""
    root_weights = None if weights is None else np.sqrt(weights)
    residuals = scale_rows(y - fitted, root_weights)
    total_ss = total_sum_of_squares(scale_rows(y, root_weights), weights, centred)
    return share_explained(float(residuals @ residuals), total_ss)


def _squared_correlation(y: Array, fitted: Array, weights: Array | None) -> float:
    """Return the squared correlation, or 0 if either variable is constant."""
    if not (y.std() > 0 and fitted.std() > 0):
        return 0.0
    cov = np.cov(y, fitted, aweights=weights)
    return float(min(cov[0, 1] / cov[0, 0] * cov[0, 1] / cov[1, 1], 1))


@cached_statistic("fit measures")
def fit_measures(fit: Fit) -> dict[str, float]:
    """Return linearmodels' versions of R-squared, and the corresponding squared correlations.

    Each compares y with X b: as they are ("overall"), in deviations from their firm means ("within"), or in firm means
    ("between"). The last two need the firm variable. The "inclusive" R-squared also credits the fixed effects.
    In a partially linear model, X b includes the s() terms.
    """
    fit.require_regression("R-squared", "Its estimators do not minimise a sum of squares.")
    design = fit.design
    y = design.y
    fitted = systematic_part(design, fit.estimate)
    weights = design.weights
    # As in linearmodels, precision weights do not enter the squared correlations. Sampling weights do.
    sampling_weights = fit.sampling_weights
    centred = fit.has_constant

    total_ss = total_sum_of_squares(scale_rows(y, design.root_weights), weights, centred or bool(design.effects))
    measures = {
        "rsquared_overall": _weighted_rsquared(y, fitted, weights, centred),
        "corr_squared_overall": _squared_correlation(y, fitted, sampling_weights),
        "rsquared_inclusive": share_explained(resid_ss(fit), total_ss),
    }
    if design.firm is None:
        return _unless_distance(fit, measures)

    firms = design.firm.groups
    # The precision of a firm's mean grows with its number of periods, but its share of the population does not.
    firm_sampling_weights = None if sampling_weights is None else firms.means(sampling_weights)
    has_precision_weights = weights is not None and sampling_weights is None
    firm_weights = firms.totals(weights) if has_precision_weights else firm_sampling_weights
    measures["rsquared_within"] = _weighted_rsquared(
        firms.demean(y, weights), firms.demean(fitted, weights), weights, centred=False
    )
    measures["rsquared_between"] = _weighted_rsquared(
        firms.means(y, weights), firms.means(fitted, weights), firm_weights, centred
    )
    measures["corr_squared_within"] = _squared_correlation(
        firms.demean(y, sampling_weights), firms.demean(fitted, sampling_weights), sampling_weights
    )
    measures["corr_squared_between"] = _squared_correlation(
        firms.means(y, sampling_weights), firms.means(fitted, sampling_weights), firm_sampling_weights
    )
    return _unless_distance(fit, measures)


def _unless_distance(fit: Fit, measures: dict[str, float]) -> dict[str, float]:
    """Replace the measures by NaN for a distance function, which has no dependent variable to explain."""
    return dict.fromkeys(measures, np.nan) if fit.spec.theory.is_distance else measures


def fit_measure(name: str, fit: Fit) -> float:
    """Return one of ``fit_measures``, or raise an error if it needs a firm variable that the model does not have."""
    measures = fit_measures(fit)
    if name not in measures:
        raise PanelFrontierError(f"{name} needs the firm variable. Pass entity='firm' when you build the model.")
    return measures[name]
