"""Standard errors and intervals of the variance components (Wikström 2013)."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from panelfrontier.design.design import Design
from panelfrontier.errors import PanelFrontierError, check_choice, counted, warn
from panelfrontier.inference.bootstrap import pairs_statistics
from panelfrontier.inference.covariance import Covariance
from panelfrontier.inference.effects import split_effects
from panelfrontier.inference.engine import Draws
from panelfrontier.inference.firm_effects import FirmEffects, firm_effects, firms_of, require_constant_effects
from panelfrontier.inference.fit import Fit, kept
from panelfrontier.inference.regression import Estimate, second_stage
from panelfrontier.inference.samplers import Pairs
from panelfrontier.inference.serial import firms_under, fit_ar1, noise_cautions
from panelfrontier.likelihood.statistics import require_estimates, variance_errors
from panelfrontier.numerics.groups import Array
from panelfrontier.report.tables import Frame

_FEW_FIRMS = 150


def components(firms: FirmEffects) -> Array:
    return np.array(
        [firms.effect_variance, firms.noise_variance, firms.gamma, *([] if firms.rho is None else [firms.rho])]
    )


def _is_within(fit: Fit) -> bool:
    return fit.estimate.is_least_squares and not fit.estimate.instrumented


@kept("component errors")
def _analytic_errors(fit: Fit) -> Array:
    """Standard errors from each firm's influence, for within least squares."""
    require_constant_effects(fit, "variance_components()")
    if not _is_within(fit):
        raise PanelFrontierError("Analytic errors hold for within least squares only. Use method='bootstrap'.")
    design, slopes, firms = fit.design, fit.recipe.slopes, firms_of(fit)
    slope_influence = second_stage(fit.regression(), design).influence(fit.estimate.residuals, design.firms.groups)[
        :, slopes
    ]
    mean_regressors = design.absorber.first_effects_of(design.regressors(slopes))
    count, noise, effects = len(firms.values), firms.noise_variance, firms.effect_variance
    deviations = firms.values - firms.values.mean()
    on_noise = (firms.within_ss - (firms.periods - 1) * noise) / np.mean(firms.periods - 1)
    link = deviations @ (mean_regressors - mean_regressors.mean(axis=0)) / count
    on_effects = deviations**2 - noise / firms.sizes - np.mean(1 / firms.sizes) * on_noise
    on_effects -= 2 * count * slope_influence @ link
    on_gamma = (noise * on_effects - effects * on_noise) / (effects + noise) ** 2
    return np.std([on_effects, on_noise, on_gamma], axis=1, ddof=1) / np.sqrt(count)


def components_table(
    estimates: Array, errors: Array, level: float, draws: Array | None = None, more: Sequence[str] = ("rho",)
) -> pd.DataFrame:
    """Intervals are percentiles of the draws, or normal ones cut off at the values that are possible."""
    tails = np.array([1 - level, 1 + level]) / 2
    if draws is None:
        lower, upper = np.clip(
            estimates + np.outer(stats.norm.ppf(tails), errors), 0, np.where(np.arange(len(errors)) == 2, 1, np.inf)
        )
    else:
        lower, upper = np.quantile(draws, tails, axis=0)
    columns = {"estimate": estimates, "std_error": errors, "lower": lower, "upper": upper}
    return Frame(columns, ["sigma2_u", "sigma2_v", "gamma", *more][: len(estimates)])


def _components_of(noise: str, design: Design, estimate: Estimate) -> Array:
    split = split_effects(design, estimate)
    firms = firm_effects(design, estimate, split)
    return components(fit_ar1(design, split.residuals).apply(firms) if noise == "ar1" else firms)


def _components(fit: Fit, method: str | None, level: float, draws: Draws, noise: str) -> pd.DataFrame:
    estimates = components(firms_under(fit, noise))
    if method is None:
        method = "analytic" if _is_within(fit) and noise != "ar1" else "bootstrap"
    if check_choice("method", method, ("analytic", "bootstrap")) == "bootstrap":
        pairs = Pairs(fit.design, Covariance(), fit.refit)
        found = pairs_statistics(pairs, partial(_components_of, noise), draws)
        return components_table(estimates, found.std(axis=0, ddof=1), level, found)
    if noise == "ar1":
        raise PanelFrontierError("Analytic errors need independent noise. With noise='ar1', use method='bootstrap'.")
    return components_table(estimates, _analytic_errors(fit), level)


def _warn_of_few(firms: int) -> None:
    if firms < _FEW_FIRMS:
        warn(
            f"With {counted(firms, 'firm')} these intervals are too short. In simulations with 50 firms, 95% intervals "
            "of sigma2_u and gamma covered only 84% to 92% of the time."
        )


def variance_components(fit: Fit, method: str | None, level: float, draws: Draws, noise: str) -> pd.DataFrame:
    require_constant_effects(fit, "variance_components()")
    table, firms = _components(fit, method, level, draws, noise), firms_under(fit, noise)
    firms.warn_if_truncated()
    for caution in [*noise_cautions(fit, noise), *firms.slope_error_notes]:
        warn(caution)
    _warn_of_few(len(firms.values))
    return table


def effect_variance_error(fit: Fit, noise: str, draws: Draws) -> float:
    return float(np.asarray(_components(fit, None, 0.95, draws, noise)["std_error"])[0])


def _own_components(design: Design | None, estimate: Estimate) -> Array:
    assert estimate.maximum
    variances = estimate.maximum.variances
    return np.insert(variances, 2, variances[0] / variances[:2].sum())


def likelihood_components(fit: Fit, method: str | None, level: float, draws: Draws) -> pd.DataFrame:
    require_estimates(fit)
    estimates, more = _own_components(None, fit.estimate), ("sigma2_w", "sigma2_h")
    if check_choice("method", method or "analytic", ("analytic", "bootstrap")) == "bootstrap":
        found = pairs_statistics(Pairs(fit.design, Covariance(), fit.refit), _own_components, draws)
        return components_table(estimates, found.std(axis=0, ddof=1), level, found, more)
    (u, v), slopes = estimates[:2], np.insert(np.eye(len(estimates) - 1), 2, 0, axis=0)
    slopes[2, :2] = np.array([v, -u]) / (u + v) ** 2
    table = components_table(estimates, errors := variance_errors(fit, slopes), level, more=more)
    # The estimates are nearer normal as logs, and gamma as log odds.
    with np.errstate(all="ignore"):
        rest = np.where(np.arange(len(errors)) == 2, 1 - estimates[2], 1)
        reach = np.outer(errors / estimates / rest, stats.norm.ppf([(1 - level) / 2, (1 + level) / 2]))
        bounds = (estimates / rest)[:, None] * np.exp(reach)
        bounds[2] = 1 / (1 + 1 / bounds[2])
    return table.assign(lower=bounds[:, 0], upper=bounds[:, 1])
