"""The estimated firm effects of a fit, which every model passes to the efficiency methods.

The effect of firm i is a_i = ybar_i - xbar_i' b, where a bar denotes the mean over the firm's T_i observations.
With weights the means are weighted, and any other fixed effects, such as time effects, are subtracted first.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from panelfrontier.core.effects import decompose_residuals, noise_df, slope_loadings
from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.core.goodness_of_fit import resid_ss
from panelfrontier.core.regression import Estimate
from panelfrontier.design.checks.firm_variable import diagnose_order_of_effects
from panelfrontier.design.design import Design
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.messages.issuing import warn, warn_all
from panelfrontier.messages.wording import counted, listing
from panelfrontier.numerics.absorb import EffectDecomposition
from panelfrontier.numerics.groups import Array, scale_rows
from panelfrontier.numerics.partial_out import PartialOut

# There is a warning if the variance of the effects is less than this multiple of what the slopes' error adds to it.
_MIN_VARIANCE_TO_SLOPE_ERROR = 10
# The variance of a difference is kept above zero, so that its square root exists and can be divided by.
_MIN_DIFFERENCE_VARIANCE = 1e-300


@dataclass(frozen=True, eq=False)
class FirmEffects:
    """The estimated firm effects and their sampling error. Each array has one entry or row for each firm.

    Attributes
    ----------
    labels
        The firms' identifiers.
    values
        The effects a_i.
    periods
        The number of observations, T_i.
    effective_periods
        The number by which the noise variance is divided to give the variance of the firm's mean noise. It is T_i, or
        the sum of the firm's weights. With AR(1) noise it is the equivalent number of independent observations.
    within_ss
        The firm's weighted sum of squared residuals.
    noise_variance
        The variance of the noise, sigma2_v.
    loadings
        A matrix L such that sampling error in the slopes adds L L' to the covariance of the centred effects.
    slope_count
        The number of nonzero slopes.
    cost
        Whether the best firm has the lowest effect, as in a cost or an output distance function.
    rho
        The autocorrelation of the noise if it is modelled as AR(1), and otherwise None.
    has_smooth
        Whether ``loadings`` has further columns, after those of the slopes, for the error in a smooth function s().
    """

    labels: pd.Index
    values: Array
    periods: Array
    effective_periods: Array
    within_ss: Array
    noise_variance: float
    loadings: Array
    slope_count: int
    cost: bool = False
    rho: float | None = None
    has_smooth: bool = False

    @property
    def sign(self) -> float:
        return -1.0 if self.cost else 1.0

    @cached_property
    def signed_values(self) -> Array:
        """The effects, negated for a cost frontier, so that the best firm always has the highest."""
        return self.sign * self.values

    @cached_property
    def sampling_variance(self) -> float:
        """The mean variance that noise adds to an effect, sigma2_v * mean(1 / T_i)."""
        return self.noise_variance * float(np.mean(1 / self.effective_periods))

    @cached_property
    def raw_effect_variance(self) -> float:
        """The variance of the estimated effects less the variance that noise adds to them. It may be negative."""
        return float(self.values.var(ddof=1)) - self.sampling_variance

    @property
    def effect_variance(self) -> float:
        """The estimated variance of the true effects, sigma2_u, truncated at zero."""
        return max(self.raw_effect_variance, 0.0)

    @property
    def gamma(self) -> float:
        """The effects' share of the error variance, sigma2_u / (sigma2_u + sigma2_v)."""
        total = self.effect_variance + self.noise_variance
        return self.effect_variance / total if total else 0.0

    @property
    def truncation_diagnostics(self) -> list[Diagnostic]:
        """A diagnostic if the estimated variance of the effects is negative."""
        if self.raw_effect_variance >= 0:
            return []
        message = (
            f"The variance of the firm effects is estimated at {self.raw_effect_variance:.3g} and set to 0. The firms "
            "differ no more than they would through noise alone."
        )
        return [Diagnostic("negative-variance", message)]

    def warn_if_truncated(self) -> list[Diagnostic]:
        """Issue ``truncation_diagnostics``, and return them."""
        diagnostics = self.truncation_diagnostics
        warn_all(diagnostics)
        return diagnostics

    @cached_property
    def slope_variances(self) -> Array:
        """The variance that sampling error in the slopes adds to each effect, which is the diagonal of L L'."""
        variances: Array = np.einsum("ij,ij->i", self.loadings, self.loadings)
        return variances

    @property
    def error_source(self) -> str:
        """The error that ``loadings`` describes, worded as the subject of a sentence."""
        if self.has_smooth:
            return "Sampling error in the slopes and the smooth function"
        return "Sampling error in the slopes"

    @property
    def slope_error_diagnostics(self) -> list[Diagnostic]:
        """A diagnostic if sampling error in the slopes noticeably inflates the variance of the effects."""
        added_variance = self.slope_variances.sum() / (len(self.values) - 1)
        if not 0 < self.effect_variance < _MIN_VARIANCE_TO_SLOPE_ERROR * added_variance:
            return []
        message = (
            f"{self.error_source} adds {added_variance:.3g} to the variance of the firm effects, which is estimated at "
            f"{self.effect_variance:.3g}. The level of inefficiency is therefore overstated. efficiency('bayes') "
            "allows for this error."
        )
        return [Diagnostic("slope-error", message)]

    def _variances_of(self, firms: Array) -> Array:
        """Return the sampling variance of the effects at these positions, from the noise and from the slopes."""
        return self.noise_variance / self.effective_periods[firms] + self.slope_variances[firms]

    def difference_std_errors(self, rows: Array, columns: Array) -> Array:
        """Return the matrix of the standard errors of a_i - a_j, for the firms i in ``rows`` and j in ``columns``."""
        variances = self._variances_of(rows)[:, None] + self._variances_of(columns)
        variances -= 2 * self.loadings[rows] @ self.loadings[columns].T
        np.maximum(variances, _MIN_DIFFERENCE_VARIANCE, out=variances)
        std_errors: Array = np.sqrt(variances)
        return std_errors

    def error_variance_about(self, weights: Array) -> Array:
        """Return the sampling variance of a_i - sum_j(s_j * a_j), where s are the weights scaled to sum to 1."""
        shares = weights / weights.sum()
        noise_variances = self.noise_variance / self.effective_periods
        from_noise = np.maximum(noise_variances * (1 - 2 * shares) + shares**2 @ noise_variances, 0)
        from_slopes = ((self.loadings - shares @ self.loadings) ** 2).sum(axis=1)
        variances: Array = from_noise + from_slopes
        return variances

    def series(self, values: Array, name: str) -> pd.Series:
        """Label one value for each firm."""
        return pd.Series(values, self.labels, name=name, copy=True)


def firm_effects(design: Design, estimate: Estimate, decomposition: EffectDecomposition | None = None) -> FirmEffects:
    """Compute the firm effects of an estimate. Pass the ``decomposition`` of its residuals if it is already known."""
    firms = design.firms.groups
    if decomposition is None:
        decomposition = decompose_residuals(design, estimate)
    within_ss = firms.sums(scale_rows(decomposition.residuals**2, design.weights))
    return FirmEffects(
        labels=design.firms.index,
        values=design.absorber.first_effects(decomposition.effects),
        periods=firms.counts,
        effective_periods=firms.totals(design.weights).astype(float),
        within_ss=within_ss,
        noise_variance=float(within_ss.sum() / noise_df(design, estimate)),
        loadings=slope_loadings(design, estimate),
        slope_count=int(np.count_nonzero(estimate.params[design.spec.slopes])),
        cost=design.spec.sign < 0,
    )


def require_firm_effects(fit: Fit, alternative: str = "") -> None:
    """Raise an error unless this is a linear model with firm effects. ``alternative`` is further advice."""
    if fit.estimate.maximum:
        raise PanelFrontierError(
            f"{fit.name} has no firm effects: it estimates inefficiency directly, with efficiency(). For the "
            "methods and tests that need firm effects, fit PanelOLS."
        )
    if not fit.spec.firm_effects:
        raise PanelFrontierError(
            f"This {fit.name} model has no firm effects. Fit PanelOLS or RandomEffects with the firm in the "
            f"fixed-effects part of the formula (after |), as in y ~ x | firm. {alternative}".rstrip()
        )


def require_constant_effects(fit: Fit, purpose: str) -> None:
    """Raise an error unless the model has time-invariant firm effects. ``purpose`` is the subject of the message."""
    require_firm_effects(fit)
    if fit.spec.trend:
        when = " before remove_data()" if fit.sample is None else ""
        raise PanelFrontierError(
            f"{purpose} needs one effect for each firm, but with {fit.spec.absorbed[0]} the effects vary over time. "
            f"Use efficiency('max'){when}, or fit without the trend."
        )


@cached_statistic("firm effects")
def firm_effects_of(fit: Fit) -> FirmEffects:
    """Return the time-invariant firm effects of a fit, or raise an error if it has none."""
    require_constant_effects(fit, "This")
    return firm_effects(fit.design.substituted, fit.estimate.substituted, fit.decomposition)


@cached_statistic("comparability diagnostics")
def comparability_diagnostics(fit: Fit) -> list[Diagnostic]:
    """Return the diagnostics that apply to any comparison of firms, such as differences that are not identified."""
    require_firm_effects(fit)
    design = fit.design
    diagnostics = diagnose_order_of_effects(design)
    if not design.absorber.first_effects_are_comparable:
        message = (
            f"The effects of {', '.join(fit.spec.absorbed[1:])} split the firms into groups that the data do not "
            "connect. Differences between the groups depend on the convention that those effects average zero in each "
            "group, so compare firms only within a group."
        )
        diagnostics.append(Diagnostic("disconnected-effects", message))
    smooth = fit.estimate.smooth
    if smooth:
        solver = PartialOut(smooth.smoothing, design.blocks["smooth"].values, smooth.bandwidth, design.firms.groups)
        is_isolated = solver.isolated_firms()
        if is_isolated.any():
            message = (
                f"In {fit.spec.smooth_term}, the observations of {counted(int(is_isolated.sum()), 'firm')} have no "
                f"neighbours among those of the other firms: {listing(design.firms.levels[is_isolated])}. Their "
                "effects cannot be separated from the smooth function, so their efficiency is arbitrary. Use a wider "
                "bandwidth."
            )
            diagnostics.append(Diagnostic("isolated-firms", message))
    return diagnostics


def effects_by_firm(fit: Fit) -> pd.Series:
    """Return the effect of each firm. With firm trends the effects vary over time, so there is one per observation."""
    if not fit.spec.trend:
        effects = firm_effects_of(fit)
        return effects.series(effects.values, "effects")
    design = fit.design
    decomposition = fit.decomposition
    assert decomposition.slopes is not None
    firms = design.firms.groups
    intercepts = firms.expand(design.absorber.first_effects(decomposition.effects))
    trends = (firms.expand(decomposition.slopes) * design.blocks["trend"].values).sum(axis=1)
    return pd.Series(intercepts + trends, design.index, name="effects")


def sigma2_u(fit: Fit) -> float | pd.Series:
    """Return the variance of the firm effects. GLS reports the one that it used, which may differ between firms."""
    gls = fit.estimate.gls
    if gls is None:
        effects = firm_effects_of(fit)
        effects.warn_if_truncated()
        return effects.effect_variance
    if isinstance(gls.sigma2_u, np.ndarray):
        return firm_effects_of(fit).series(gls.sigma2_u, "sigma2_u")
    return gls.sigma2_u


def sigma2_v(fit: Fit) -> float:
    """Return the variance of the noise: the one that GLS used, and otherwise SSR / df_resid."""
    return fit.estimate.gls.sigma2_v if fit.estimate.gls else resid_ss(fit) / fit.estimate.df_resid


def theta(fit: Fit) -> pd.DataFrame:
    """Return the share of each firm's mean that GLS subtracts from its observations."""
    if not fit.estimate.gls:
        raise PanelFrontierError(f"{fit.name} has no theta. Only RandomEffects and HausmanTaylor have one.")
    return firm_effects_of(fit).series(fit.estimate.gls.theta, "theta").to_frame()


def included_effects(fit: Fit) -> list[str]:
    """List the fixed effects under linearmodels' labels. Random firm effects are not listed."""
    spec = fit.spec
    # A likelihood model with fixed firm effects has no constant, because they absorb it.
    has_random_effects = bool(fit.estimate.gls) or (bool(fit.estimate.maximum) and fit.has_constant)
    labels = []
    if spec.firm_effects and not has_random_effects:
        labels.append("Entity")
    for columns in spec.other_effects:
        name = ":".join(columns)
        labels.append("Time" if name == spec.time else f"Other Effect ({name})")
    return labels


def other_effects(fit: Fit) -> dict[str, pd.Series]:
    """Return the estimates of the fixed effects other than the firm's, such as time effects, by variable."""
    if fit.estimate.proxy and fit.spec.effects_as_dummies:
        raise PanelFrontierError("The period effects of ProductionFunction are part of tfp(). See aggregate_tfp().")
    if fit.spec.effects_as_dummies:
        raise PanelFrontierError(
            f"{fit.name} fits {listing(fit.spec.effects_as_dummies)} as dummies. Their coefficients are in params."
        )
    if not fit.spec.other_effects:
        return {}
    design = fit.design
    estimates = design.absorber.centred_effects(fit.decomposition.effects)
    effects = list(zip(design.effects, estimates, strict=True))
    if fit.spec.firm_effects:
        effects = effects[1:]
    _warn_if_effects_are_not_identified(design)
    return {labels.name: pd.Series(values, labels.index, name=labels.name) for labels, values in effects}


def _warn_if_effects_are_not_identified(design: Design) -> None:
    first, *others = design.effects
    absorbed_by_first = [labels.name for labels in others if first.groups.nested_in(labels.groups)]
    if absorbed_by_first:
        message = (
            f"The effects of {first.name} absorb those of {listing(absorbed_by_first)}, which cannot be estimated "
            "separately and are set to 0."
        )
        warn(Diagnostic("nested-effects", message))
    elif not design.absorber.first_effects_are_comparable:
        message = "The data do not connect all the levels of the effects. Compare levels only within a connected group."
        warn(Diagnostic("disconnected-effects", message))
