"""Noise that follows an AR(1) process within each firm, and its effect on the precision of the firm effects."""

from dataclasses import dataclass, replace

import numpy as np

from panelfrontier.arguments.checks import check_choice
from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.design.design import Design
from panelfrontier.errors import DataError, PanelFrontierError
from panelfrontier.linear.firm_effects import FirmEffects, require_constant_effects
from panelfrontier.linear.smoothing_error import with_smoothing_error
from panelfrontier.numerics.groups import Array, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares, is_rounding_error
from panelfrontier.specification.sorted_panel import positions_with_two_lags, sorted_panel_of


@dataclass(frozen=True, eq=False)
class Ar1:
    """An estimate of AR(1) noise, as corrections to the variances that assume independent noise.

    ``rho`` is the autocorrelation. ``noise_variance_factor`` multiplies the estimated variance of the noise, and
    ``slope_variance_factor`` multiplies the covariance of the slopes. ``firm_mean_variances`` has the variance of each
    firm's mean noise relative to the variance of the noise, which would be 1 / T_i if the noise were independent.
    """

    rho: float
    noise_variance_factor: float
    slope_variance_factor: float
    firm_mean_variances: Array

    def apply(self, effects: FirmEffects) -> FirmEffects:
        """Return the firm effects with their sampling variances corrected for this noise."""
        return replace(
            effects,
            noise_variance=effects.noise_variance * self.noise_variance_factor,
            effective_periods=1 / self.firm_mean_variances,
            loadings=effects.loadings * np.sqrt(self.slope_variance_factor),
            rho=self.rho,
        )


def within_regressors(design: Design) -> Array:
    """Return the within-transformed regressors that vary within firms, including the variables of any s()."""
    x = stack_columns(design.x, design.blocks["smooth"].values) if design.spec.smooth else design.x
    demeaned = design.firms.groups.demean(x)
    return demeaned[:, ~is_rounding_error(demeaned, x)]


def fit_ar1(design: Design, residuals: Array) -> Ar1:
    """Estimate AR(1) noise from within residuals, by the method of moments.

    The estimate of rho is the value at which demeaned AR(1) noise would have the residuals' autocorrelation.

    With n observations of N firms, the estimated variance of the noise is multiplied by (n - N) / S, where S is the
    expected sum of squares of demeaned AR(1) noise of variance 1. The covariance of the slopes is multiplied by that
    and by tr(Q' R Q) / K. Here Q is an orthonormal basis of the K within-transformed regressors, and R is the
    correlation matrix of the noise.
    """
    panel = sorted_panel_of(design, "noise='ar1'")
    if not len(positions_with_two_lags(panel)) or not residuals.any():
        raise DataError(
            "noise='ar1' needs firms that are observed in three adjacent periods, and residuals that are not all "
            "zero. Leave it out."
        )
    rho = panel.correlation(residuals)
    _, expected_sum_of_squares, firm_mean_variances = panel.moments(rho)
    noise_variance_factor = (design.nobs - len(firm_mean_variances)) / expected_sum_of_squares
    # The variance of the slopes grows further, to the extent that the regressors are autocorrelated within firms.
    basis = LeastSquares(within_regressors(design)[panel.order]).basis
    persistence = np.sum(basis * panel.times_correlations(basis, rho)) / basis.shape[1] if basis.size else 1
    return Ar1(rho, noise_variance_factor, noise_variance_factor * persistence, firm_mean_variances)


@cached_statistic("ar1")
def ar1_of(fit: Fit) -> Ar1:
    """Estimate AR(1) noise from the residuals of a fit with time-invariant firm effects."""
    require_constant_effects(fit, "noise='ar1'")
    return fit_ar1(fit.design.substituted, fit.decomposition.residuals)


def firm_effects_under_noise(fit: Fit, noise: str) -> FirmEffects:
    """Return the firm effects, with sampling variances that assume ``"independent"`` or ``"ar1"`` noise."""
    if check_choice("noise", noise, ("independent", "ar1")) == "independent":
        return with_smoothing_error(fit)
    if fit.spec.weights:
        raise PanelFrontierError(
            "noise='ar1' assumes that the noise has a constant variance, so it cannot be combined with weights. "
            "Leave one out."
        )
    return ar1_of(fit).apply(with_smoothing_error(fit))
