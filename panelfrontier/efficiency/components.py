"""The variance components, with their standard errors and confidence intervals.

After a linear model, sigma2_v is the variance of the within residuals, sigma2_u = var(a_i) - sigma2_v * mean(1 / T_i),
and gamma = sigma2_u / (sigma2_u + sigma2_v) (Wikström 2013). Here a_i is the estimated effect of firm i, T_i its number
of observations, and N the number of firms. A negative sigma2_u is set to 0.

After maximum likelihood the components come from the parameters. Those models may also have sigma2_w, the variance of
firm heterogeneity, and sigma2_h, that of persistent inefficiency.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from panelfrontier.arguments.checks import check_choice
from panelfrontier.bootstrap.coefficients import pairs_statistics
from panelfrontier.bootstrap.draws import Draws
from panelfrontier.bootstrap.samplers import Pairs
from panelfrontier.core.covariance import Covariance
from panelfrontier.core.effects import decompose_residuals
from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.core.regression import Estimate, estimate_regression, second_stage
from panelfrontier.design.design import Design
from panelfrontier.efficiency.bounds import tail_probabilities
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.frontier.maximum import require_estimates
from panelfrontier.frontier.statistics import variance_std_errors
from panelfrontier.linear.firm_effects import FirmEffects, firm_effects, require_constant_effects
from panelfrontier.linear.smoothing_error import with_smoothing_error
from panelfrontier.linear.within import within_regression
from panelfrontier.messages.issuing import warn, warn_all
from panelfrontier.messages.wording import counted
from panelfrontier.numerics.groups import Array
from panelfrontier.report.frame import Frame
from panelfrontier.specification.ar1_noise import firm_effects_under_noise, fit_ar1
from panelfrontier.specification.firm_effect_diagnostics import diagnose_serial_correlation

# With fewer firms than this, the intervals come with a warning that they are too short.
_FEW_FIRMS = 150
_METHODS = ("analytic", "bootstrap")

# The components are always in this order. A model reports as many of them as it has.
_LINEAR_NAMES = ("sigma2_u", "sigma2_v", "gamma", "rho")
_LIKELIHOOD_NAMES = ("sigma2_u", "sigma2_v", "gamma", "sigma2_w", "sigma2_h")
_SIGMA2_U, _SIGMA2_V, _GAMMA = range(3)


def _table(names: Sequence[str], estimates: Array, std_errors: Array, lower: Array, upper: Array) -> pd.DataFrame:
    columns = {"estimate": estimates, "std_error": std_errors, "lower": lower, "upper": upper}
    return Frame(columns, list(names[: len(estimates)]))


def _percentile_table(names: Sequence[str], estimates: Array, replicates: Array, level: float) -> pd.DataFrame:
    """Tabulate bootstrap standard errors and percentile intervals. ``replicates`` has a row for each draw."""
    lower, upper = np.quantile(replicates, tail_probabilities(level), axis=0)
    return _table(names, estimates, replicates.std(axis=0, ddof=1), lower, upper)


def _normal_table(estimates: Array, std_errors: Array, level: float) -> pd.DataFrame:
    """Tabulate normal intervals, truncated so that no variance is negative and gamma is at most 1."""
    largest_values = np.full(len(estimates), np.inf)
    largest_values[_GAMMA] = 1
    bounds = estimates + np.outer(stats.norm.ppf(tail_probabilities(level)), std_errors)
    lower, upper = np.clip(bounds, 0, largest_values)
    return _table(_LINEAR_NAMES, estimates, std_errors, lower, upper)


def _point_estimates(effects: FirmEffects) -> Array:
    """Return sigma2_u, sigma2_v and gamma, followed by rho if the noise is AR(1)."""
    estimates = [effects.effect_variance, effects.noise_variance, effects.gamma]
    if effects.rho is not None:
        estimates.append(effects.rho)
    return np.array(estimates)


def _has_analytic_std_errors(fit: Fit) -> bool:
    return bool(fit.estimate.smooth) or (fit.estimate.is_least_squares and not fit.estimate.instrumented)


def default_method(fit: Fit, noise: str) -> str:
    """Return "analytic" if the analytic standard errors of the components hold, and otherwise "bootstrap"."""
    return "analytic" if _has_analytic_std_errors(fit) and noise != "ar1" else "bootstrap"


@cached_statistic("component errors")
def _analytic_std_errors(fit: Fit) -> Array:
    """Return the standard errors of sigma2_u, sigma2_v and gamma (Wikström 2013, Theorem 1).

    With SSR_i the firm's sum of squared within residuals and d_i = a_i - mean(a), firm i has the influences

        on sigma2_v:  f_i = (SSR_i - (T_i - 1) sigma2_v) / mean(T - 1),
        on sigma2_u:  g_i = d_i^2 - sigma2_v / T_i - mean(1 / T) f_i,
        on gamma:     (sigma2_v g_i - sigma2_u f_i) / (sigma2_u + sigma2_v)^2.

    For the within estimator, g_i is reduced by the firm's influence through the slopes, and the squared standard error
    is var(influence) / N. The partially linear model makes no such reduction. Instead, the variance that the error in
    the slopes and the smooth function causes is added to var(influence) / N, for sigma2_u and gamma.
    """
    require_constant_effects(fit, "variance_components()")
    if not _has_analytic_std_errors(fit):
        advice = "Use method='bootstrap'"
        if fit.sample is None:
            advice += " before remove_data(), since it needs the data"
        raise PanelFrontierError(
            f"Analytic standard errors hold only for within least squares and the partially linear model. {advice}."
        )
    effects = with_smoothing_error(fit)
    sigma2_u = effects.effect_variance
    sigma2_v = effects.noise_variance
    centred_effects = effects.values - effects.values.mean()

    influence_v = (effects.within_ss - (effects.periods - 1) * sigma2_v) / np.mean(effects.periods - 1)
    influence_u = (
        centred_effects**2 - sigma2_v / effects.effective_periods - np.mean(1 / effects.effective_periods) * influence_v
    )
    if fit.estimate.smooth:
        common_variance = _variance_from_common_error(effects, effects.loadings)
    else:
        common_variance = 0.0
        influence_u -= _influence_through_slopes(fit, centred_effects)
    # After a perfect fit both variances can be 0, and gamma then has no standard error.
    total_variance = sigma2_u + sigma2_v if sigma2_u + sigma2_v > 0 else np.nan
    influence_gamma = (sigma2_v * influence_u - sigma2_u * influence_v) / total_variance**2

    variances = np.var([influence_u, influence_v, influence_gamma], axis=1, ddof=1) / len(effects.values)
    derivatives_in_sigma2_u = np.array([1, 0, sigma2_v / total_variance**2])
    std_errors: Array = np.sqrt(variances + common_variance * derivatives_in_sigma2_u**2)
    return std_errors


def _influence_through_slopes(fit: Fit, centred_effects: Array) -> Array:
    """Return N times the amount by which each firm lowers var(a) through its influence on the estimated slopes b.

    Firm i moves b by db_i = (X'X)^-1 X_i'e_i, where X holds the within-transformed regressors and e the residuals.
    Since a_j = ybar_j - xbar_j'b, the result is 2 db_i' sum_j d_j (xbar_j - mean(xbar)), where d_j = a_j - mean(a).
    The factor N puts it on the scale of the other influences, whose mean over the firms is the sampling error.
    """
    fit = fit.without_inequalities
    design = fit.design
    slopes = fit.spec.slopes
    coefficient_changes = second_stage(fit.regression(), design).influence(fit.estimate.residuals, design.firms.groups)
    firm_means = design.absorber.first_effects_of(design.regressors(slopes))
    cross_products = centred_effects @ (firm_means - firm_means.mean(axis=0))
    influence: Array = 2 * coefficient_changes[:, slopes] @ cross_products
    return influence


def _variance_from_common_error(effects: FirmEffects, loadings: Array) -> float:
    """Return what an error that is common to the firms adds to the sampling variance of var(a_i), by the delta method.

    The error in the effects is ``loadings @ z``, where z is standard normal. The result is g'g, where
    g = 2 (a - mean(a))' loadings / (N - 1) is the gradient of var(a_i) with respect to z.
    """
    gradient = 2 * (effects.values - effects.values.mean()) @ loadings / (len(effects.values) - 1)
    return float(gradient @ gradient)


def _components_of_draw(noise: str, design: Design, estimate: Estimate) -> Array:
    """Return the components of a linear model that was fitted to one bootstrap sample."""
    decomposition = decompose_residuals(design, estimate)
    effects = firm_effects(design, estimate, decomposition)
    if noise == "ar1":
        effects = fit_ar1(design, decomposition.residuals).apply(effects)
    return _point_estimates(effects)


def _bootstrap(fit: Fit, noise: str, draws: Draws) -> Array:
    """Resample whole firms and fit the model again. Return the components, with a row for each draw.

    The firms are treated as independent, whichever covariance the fit used. A smooth function s() is not fitted again.
    """
    fit = fit.substituted
    if fit.estimate.smooth:
        return _bootstrap_with_fixed_curve(fit, noise, draws)
    return pairs_statistics(Pairs(fit.design, Covariance(), fit.refit), partial(_components_of_draw, noise), draws)


def _refit_within(design: Design, covariance: Covariance) -> Estimate:
    return estimate_regression(within_regression(design), design, covariance)


def _bootstrap_with_fixed_curve(fit: Fit, noise: str, draws: Draws) -> Array:
    """Resample firms with the curve of s() held fixed, and add the curve's sampling error as a normal variable.

    If each draw estimated the curve again, some firms could be left without neighbours among the other firms, and
    their effects would then be arbitrary.
    """
    assert fit.estimate.smooth
    design = fit.design.with_response(fit.design.y - fit.estimate.smooth.values)
    sampler = Pairs(design, Covariance(), _refit_within)
    replicates = pairs_statistics(sampler, partial(_components_of_draw, noise), draws)
    # The fit counted the curve's degrees of freedom, and the draws do not.
    replicates[:, _SIGMA2_V] *= _refit_within(design, Covariance()).df_resid / fit.estimate.df_resid

    effects = firm_effects_under_noise(fit, noise)
    curve_loadings = effects.loadings[:, design.x.shape[1] :]
    curve_sd = np.sqrt(_variance_from_common_error(effects, curve_loadings))
    curve_errors = curve_sd * stats.norm.ppf((np.arange(len(replicates)) + 0.5) / len(replicates))
    replicates[:, _SIGMA2_U] = np.maximum(replicates[:, _SIGMA2_U] + curve_errors, 0)
    replicates[:, _GAMMA] = replicates[:, _SIGMA2_U] / (replicates[:, _SIGMA2_U] + replicates[:, _SIGMA2_V])
    return replicates


def _linear_table(fit: Fit, method: str | None, level: float, draws: Draws, noise: str) -> pd.DataFrame:
    """Tabulate the components of a linear model. By default the standard errors are analytic wherever those hold."""
    estimates = _point_estimates(firm_effects_under_noise(fit, noise))
    if method is None:
        method = default_method(fit, noise)
    if check_choice("method", method, _METHODS) == "bootstrap":
        return _percentile_table(_LINEAR_NAMES, estimates, _bootstrap(fit, noise, draws), level)
    if noise == "ar1":
        raise PanelFrontierError(
            "Analytic standard errors need independent noise. With noise='ar1', use method='bootstrap'."
        )
    return _normal_table(estimates, _analytic_std_errors(fit), level)


def variance_components(fit: Fit, method: str | None, level: float, draws: Draws, noise: str) -> pd.DataFrame:
    """Tabulate the variance components of a linear model, and warn if they are unreliable."""
    fit.require_regression("variance_components()", "Use sigma2_u and sigma2_v for point estimates.")
    require_constant_effects(fit, "variance_components()")
    table = _linear_table(fit, method, level, draws, noise)
    effects = firm_effects_under_noise(fit, noise)
    effects.warn_if_truncated()
    warn_all(diagnose_serial_correlation(fit, noise))
    warn_all(effects.slope_error_diagnostics)
    n_firms = len(effects.values)
    if n_firms < _FEW_FIRMS:
        message = (
            f"With {counted(n_firms, 'firm')} these intervals are too short. In simulations with 50 firms, 95% "
            "intervals of sigma2_u and gamma covered the true value only 84% to 92% of the time."
        )
        warn(Diagnostic("few-firms", message))
    return table


def effect_variance_std_error(fit: Fit, noise: str, draws: Draws) -> float:
    """Return the standard error of sigma2_u, by the default method of ``variance_components``."""
    table = _linear_table(fit, None, 0.95, draws, noise)
    return float(np.asarray(table["std_error"])[_SIGMA2_U])


def _likelihood_estimates(design: Design | None, estimate: Estimate) -> Array:
    """Return the variances of a frontier, with gamma inserted. The bootstrap passes a design, which is not needed."""
    assert estimate.maximum
    variances = estimate.maximum.variances
    gamma = variances[_SIGMA2_U] / (variances[_SIGMA2_U] + variances[_SIGMA2_V])
    return np.insert(variances, _GAMMA, gamma)


def _delta_method_std_errors(fit: Fit, estimates: Array) -> Array:
    """Return the standard errors of a frontier's components, from their derivatives with respect to the variances."""
    sigma2_u = estimates[_SIGMA2_U]
    sigma2_v = estimates[_SIGMA2_V]
    jacobian = np.insert(np.eye(len(estimates) - 1), _GAMMA, 0, axis=0)
    jacobian[_GAMMA, [_SIGMA2_U, _SIGMA2_V]] = np.array([sigma2_v, -sigma2_u]) / (sigma2_u + sigma2_v) ** 2
    return variance_std_errors(fit, jacobian)


def _log_scale_bounds(estimates: Array, std_errors: Array, level: float) -> Array:
    """Return intervals that are symmetric in the log of each variance, and in the log odds of gamma.

    The estimates are closer to normal on those scales.
    """
    # Dividing by this turns gamma into its odds, and leaves the variances as they are.
    divisor = np.ones(len(estimates))
    divisor[_GAMMA] = 1 - estimates[_GAMMA]
    with np.errstate(all="ignore"):
        margins = np.outer(std_errors / estimates / divisor, stats.norm.ppf(tail_probabilities(level)))
        bounds: Array = (estimates / divisor)[:, None] * np.exp(margins)
        bounds[_GAMMA] = 1 / (1 + 1 / bounds[_GAMMA])
    return bounds


def likelihood_components(fit: Fit, method: str | None, level: float, draws: Draws) -> pd.DataFrame:
    """Tabulate the variance components of a frontier that was fitted by maximum likelihood."""
    require_estimates(fit)
    estimates = _likelihood_estimates(None, fit.estimate)
    if check_choice("method", method or "analytic", _METHODS) == "bootstrap":
        replicates = pairs_statistics(Pairs(fit.design, Covariance(), fit.refit), _likelihood_estimates, draws)
        return _percentile_table(_LIKELIHOOD_NAMES, estimates, replicates, level)
    std_errors = _delta_method_std_errors(fit, estimates)
    lower, upper = _log_scale_bounds(estimates, std_errors, level).T
    return _table(_LIKELIHOOD_NAMES, estimates, std_errors, lower, upper)
