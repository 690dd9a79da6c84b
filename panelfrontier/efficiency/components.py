"""Standard errors and intervals of the variance components (Wikström 2013)."""

import numpy as np
import pandas as pd
from scipy import stats

from panelfrontier.efficiency.record import FirmEffects
from panelfrontier.numerics.groups import Array
from panelfrontier.report.tables import Frame


def components(firms: FirmEffects) -> Array:
    return np.array([firms.effect_variance, firms.noise_variance, firms.gamma])


def analytic_errors(firms: FirmEffects, slope_influence: Array, mean_regressors: Array) -> Array:
    """Standard errors from each firm's influence, for within least squares.

    ``slope_influence`` is what each firm's scores add to the slopes.
    """
    count, noise, effects = len(firms.values), firms.noise_variance, firms.effect_variance
    deviations = firms.values - firms.values.mean()
    on_noise = (firms.within_ss - (firms.periods - 1) * noise) / np.mean(firms.periods - 1)
    link = deviations @ (mean_regressors - mean_regressors.mean(axis=0)) / count
    on_effects = deviations**2 - noise / firms.sizes - np.mean(1 / firms.sizes) * on_noise
    on_effects -= 2 * count * slope_influence @ link
    on_gamma = (noise * on_effects - effects * on_noise) / (effects + noise) ** 2
    return np.std([on_effects, on_noise, on_gamma], axis=1, ddof=1) / np.sqrt(count)


def components_table(estimates: Array, errors: Array, level: float, draws: Array | None = None) -> pd.DataFrame:
    """Intervals are percentiles of the draws, or normal ones cut off at the values that are possible."""
    tails = np.array([1 - level, 1 + level]) / 2
    if draws is None:
        lower, upper = np.clip(estimates + np.outer(stats.norm.ppf(tails), errors), 0, [np.inf, np.inf, 1])
    else:
        lower, upper = np.quantile(draws, tails, axis=0)
    columns = {"estimate": estimates, "std_error": errors, "lower": lower, "upper": upper}
    return Frame(columns, ["sigma2_u", "sigma2_v", "gamma"])
