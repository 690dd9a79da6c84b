"""Statistics of a fit in the form that linearmodels reports them."""

import numpy as np
import pandas as pd

from panelfrontier.core.effects import systematic_part
from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.core.goodness_of_fit import transformed_residuals
from panelfrontier.core.sample_size import group_sizes


@cached_statistic("time_info")
def time_info(fit: Fit) -> pd.Series:
    """Summarise the number of observations in each period."""
    return group_sizes(fit.design.require_timeline("time_info").labels.groups, "Observations per time period")


@cached_statistic("other_info")
def other_info(fit: Fit) -> pd.DataFrame | None:
    """Summarise the group sizes of the effects other than firms and periods, or return None if there are none."""
    effects = [effect for effect in fit.design.other_effects if effect.name != fit.spec.time]
    sizes = [group_sizes(effect.groups, f"Observations per group ({effect.name})") for effect in effects]
    return pd.DataFrame(sizes) if sizes else None


def row_frame(column: str, fit: Fit) -> pd.DataFrame:
    """Return one term of y = fitted_values + estimated_effects + idiosyncratic, as a DataFrame with that one column.

    As in linearmodels, the fitted values are x'b without the effects, and the effects are NaN for a model that has
    none. The fitted values do include any s() terms.
    """
    fitted_values = systematic_part(fit.design, fit.estimate)
    composed_error = fit.design.y - fitted_values
    if not fit.estimator.has_effects:
        effects = np.full(len(fitted_values), np.nan)
        idiosyncratic = composed_error
    elif fit.estimator.observations == "firms":
        # The residuals of the between regression are the effects.
        effects = fit.design.firms.groups.expand(transformed_residuals(fit))
        idiosyncratic = composed_error - effects
    else:
        idiosyncratic = transformed_residuals(fit)
        effects = composed_error - idiosyncratic
    terms = {"fitted_values": fitted_values, "estimated_effects": effects, "idiosyncratic": idiosyncratic}
    return pd.DataFrame({column: terms[column]}, fit.design.index)


@cached_statistic("variance_decomposition")
def variance_decomposition(fit: Fit) -> pd.Series:
    """Split the variance of y - x'b between the effects and the idiosyncratic error.

    A GLS fit reports its estimated variance components. For any other fit, the variance of the idiosyncratic error is
    its mean square, and that of the effects is the rest of the mean square of y - x'b.
    """
    if fit.estimate.proxy:
        fit.require_regression("variance_decomposition")
    gls = fit.estimate.gls
    if gls:
        effect_variance = float(np.mean(gls.sigma2_u))
        noise_variance = gls.sigma2_v
    else:
        idiosyncratic = row_frame("idiosyncratic", fit).to_numpy().ravel()
        composed_error = fit.design.y - systematic_part(fit.design, fit.estimate)
        noise_variance = float(np.average(idiosyncratic**2, weights=fit.sampling_weights))
        effect_variance = float(np.average(composed_error**2, weights=fit.sampling_weights)) - noise_variance
    total_variance = effect_variance + noise_variance
    share = effect_variance / total_variance if total_variance else 0.0
    labels = ["Effects", "Residual", "Percent due to Effects"]
    return pd.Series([effect_variance, noise_variance, share], labels, name="Variance Decomposition")
