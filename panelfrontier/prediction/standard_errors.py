"""Standard errors of predictions.

The prediction x'b has the variance x' V x, where V is the covariance of b. If it includes the effect of firm i, it is
ybar_i + (x - xbar_i)' b, and its variance is (x - xbar_i)' V (x - xbar_i) + sigma2_v / T_i. Here sigma2_v is the
variance of the noise, and T_i is the firm's number of observations. With several sets of fixed effects, the regressors'
fitted effects replace xbar_i, and the leverage of the effects' dummies replaces 1 / T_i.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.regression.linear_model import PredictionResults

from panelfrontier.core.effects import noise_df
from panelfrontier.core.fit import Fit
from panelfrontier.core.goodness_of_fit import error_variance
from panelfrontier.data.array_arguments import read_prediction_weights, transformed_rows
from panelfrontier.design.replay import replay
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.messages.issuing import warn
from panelfrontier.numerics.groups import Array, scale_rows
from panelfrontier.prediction.linear import effect_tables, includes_effects, predict_outcome, predict_rows

# There is a warning if rounding error may exceed this share of the predictions' variance.
_MAX_ROUNDING_SHARE = 1e-3


class _OfTheMean(PredictionResults):  # type: ignore[misc]
    """Predictions that have a confidence interval for the mean, but no prediction interval for a new observation.

    They are used where the error of a new observation is not simply normal noise with the fit's residual variance.
    """

    @property
    def se_obs(self) -> Array:
        raise PanelFrontierError("This model gives an interval for the mean only. Use se_mean, or obs=False.")

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        columns = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha=alpha)])
        return pd.DataFrame(columns, self.row_labels, ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"])


@dataclass(frozen=True, eq=False)
class _PointPredictions:
    """Predictions, with the inputs that their variance depends on.

    Attributes
    ----------
    mean
        The prediction for every row. It is NaN where it cannot be computed.
    rows
        The positions of the rows that have no missing values.
    x
        The regressors in those rows.
    effect_codes
        For each set of fixed effects, the position of each of those rows' level among the sample's levels.
    """

    mean: pd.Series
    rows: Array
    x: Array
    effect_codes: list[Array]


def _check_standard_errors_exist(fit: Fit, effects: bool) -> None:
    """Raise an error if the predictions have no standard errors, and warn if those can be only partly robust."""
    if fit.spec.smooth or fit.estimate.latent_classes:
        raise PanelFrontierError("With s() or latent classes, predictions have no standard errors. Use predict().")
    if effects and (fit.estimate.maximum or fit.spec.trend or fit.estimate.penalised):
        raise PanelFrontierError("This model's firm effects have no standard errors here. Pass effects=False.")
    if effects and fit.covariance.kind != "unadjusted":
        message = (
            "Robust standard errors are not available for the fixed effects. Their contribution to the standard errors "
            "of these predictions assumes independent and homoskedastic noise. Pass effects=False for the standard "
            "errors of x'b alone."
        )
        warn(Diagnostic("covariance-ignored", message))


def _point_predictions(fit: Fit, data: Any, effects: bool, is_transformed: bool) -> _PointPredictions:
    if data is None:
        mean = predict_outcome(fit, effects=effects)
        codes = [labels.codes for labels in fit.design.effects]
        return _PointPredictions(mean, np.arange(len(mean)), fit.design.x, codes)

    if is_transformed:
        if effects:
            raise PanelFrontierError(
                "With transform=False the rows do not say which firm or other effect they belong to. Pass "
                "effects=False."
            )
        regressors = transformed_rows(data, fit.spec.names)
        x = regressors.to_numpy()
        mean = pd.Series(x @ fit.estimate.slopes(len(fit.spec.names)), regressors.index)
        return _PointPredictions(mean, np.arange(len(x)), x, [])

    if isinstance(data, (np.ndarray, list, tuple, pd.Series)):
        raise PanelFrontierError(
            "get_prediction takes the new rows as a DataFrame. Name their columns, or pass transform=False if they are "
            "the regressors themselves."
        )
    new = replay(fit.spec, data, effects=effects)
    mean = predict_rows(fit, new, effects)
    sample_effects = effect_tables(fit).levels
    codes = [labels.positions_in(known.index) for labels, known in zip(new.effects, sample_effects, strict=False)]
    return _PointPredictions(mean, new.rows, new.x, codes)


def _variance_from_slopes(fit: Fit, x: Array) -> Array:
    """Return x' V x for each row x, and warn if rounding error makes it inaccurate."""
    count = len(fit.spec.names)
    cov = fit.estimate.cov[:count, :count]
    variance: Array = np.sum(x @ cov * x, axis=1)
    rounding_bound = np.finfo(float).eps * (np.abs(x) @ np.sqrt(np.abs(np.diag(cov)))) ** 2
    if np.nansum(rounding_bound) > _MAX_ROUNDING_SHARE * np.nansum(variance):
        message = (
            "The regressors are so nearly collinear that rounding error makes these standard errors inaccurate. The "
            "predictions are not affected. Centre the regressors, or use poly()."
        )
        warn(Diagnostic("near-collinearity", message))
    return variance


def _noise_variance_net_of_effects(fit: Fit) -> float:
    """Return sigma2_v, estimated from the residuals that remain once the fixed effects are removed."""
    residuals = fit.decomposition.residuals
    return float(scale_rows(residuals, fit.design.weights) @ residuals) / noise_df(fit.design, fit.estimate)


def _variance_with_effects(fit: Fit, predictions: _PointPredictions, noise_variance: float) -> Array:
    """Return the variance of predictions that include the fixed effects.

    The estimated effects are the effects of y less the effects of X times b. So the variance is
    (x - a)' V (x - a) + sigma2_v * h, where a holds the sum of each regressor's fitted effects for the row, and h is
    the leverage of the row's dummies.
    """
    design = fit.design
    codes = predictions.effect_codes
    regressor_effects = design.absorber.decompose(design.x).effects
    x = predictions.x - sum(effects[levels] for effects, levels in zip(regressor_effects, codes, strict=True))
    from_noise = noise_variance * design.absorber.leverage(codes)
    return _variance_from_slopes(fit, x) + from_noise


def _has_prediction_interval(fit: Fit, effects: bool) -> bool:
    """Whether a new observation differs from its prediction only by noise with the fit's residual variance."""
    if fit.estimator.observations != "rows" or fit.estimator.averages_periods:
        return False
    if fit.estimate.maximum or fit.spec.weights:
        return False
    return effects or not fit.spec.absorbed


def _read_row_labels(row_labels: Any, default: pd.Index) -> pd.Index:
    if row_labels is None:
        return default
    if not pd.api.types.is_list_like(row_labels) or len(row_labels) != len(default):
        raise PanelFrontierError(f"row_labels must have one label for each of the {len(default):,} predicted rows.")
    return row_labels if isinstance(row_labels, pd.Index) else pd.Index(row_labels)


def get_prediction(
    fit: Fit,
    data: object,
    effects: bool | None,
    is_transformed: bool = False,
    weights: ArrayLike | pd.Series | None = None,
    row_labels: Sequence[object] | pd.Index | None = None,
) -> PredictionResults:
    """Return predictions with their standard errors, as statsmodels' ``get_prediction`` does.

    ``is_transformed`` says that the data hold the regressors themselves, and not the columns that the formula reads.
    The noise variance of each new observation is divided by its entry in ``weights``.
    """
    fit.require_regression("get_prediction()", "Use predict() for point predictions.")
    effects = includes_effects(fit, effects)
    _check_standard_errors_exist(fit, effects)
    predictions = _point_predictions(fit, data, effects, is_transformed)
    mean = predictions.mean

    variance = np.full(len(mean), np.nan)
    if effects:
        noise_variance = _noise_variance_net_of_effects(fit)
        variance[predictions.rows] = _variance_with_effects(fit, predictions, noise_variance)
    else:
        noise_variance = error_variance(fit)
        variance[predictions.rows] = _variance_from_slopes(fit, predictions.x)
    variance[mean.isna()] = np.nan

    has_prediction_interval = _has_prediction_interval(fit, effects)
    new_noise_variance: float | Array = noise_variance
    if weights is not None:
        if not has_prediction_interval:
            raise PanelFrontierError(
                "weights= changes only the prediction interval of a new observation, and this prediction has only a "
                "confidence interval for the mean. Leave it out."
            )
        new_noise_variance = noise_variance / read_prediction_weights(weights, mean.index)

    results_class = PredictionResults if has_prediction_interval else _OfTheMean
    distribution = "t" if fit.t_df else "norm"
    labels = _read_row_labels(row_labels, mean.index)
    return results_class(mean.to_numpy(), variance, new_noise_variance, fit.t_df, distribution, labels)
