"""Split y - X b into fixed effects and noise, for any model."""

import numpy as np

from panelfrontier.core.regression import Estimate
from panelfrontier.design.design import Design
from panelfrontier.numerics.absorb import EffectDecomposition
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.sandwich import covariance_root


def systematic_part(design: Design, estimate: Estimate, intercept: bool = True) -> Array:
    """Return X b plus any fitted smooth function, for each observation. The fixed effects are not included.

    With latent classes, b is the mean of the classes' slopes. With ``intercept=False`` the intercept is left out.
    """
    params = estimate.slopes(design.x.shape[1])
    if not intercept and design.spec.intercept is not None:
        params[design.spec.intercept] = 0
    fitted = design.x @ params
    return fitted + estimate.smooth.values if estimate.smooth else fitted


def decompose_residuals(design: Design, estimate: Estimate) -> EffectDecomposition:
    """Split y - X b into the fixed effects, which include the intercept, and the remaining noise."""
    # With a smooth term or a likelihood, the effects are estimated in the fit, and are not means of y - X b.
    if estimate.smooth:
        return EffectDecomposition([estimate.smooth.effects], None, estimate.residuals)
    if estimate.maximum and estimate.maximum.firm_effects is not None:
        position = design.spec.intercept
        intercept = 0 if position is None else estimate.params[position]
        return EffectDecomposition([estimate.maximum.firm_effects + intercept], None, estimate.residuals)
    return design.absorber.decompose(design.y - systematic_part(design, estimate, intercept=False))


def noise_df(design: Design, estimate: Estimate) -> float:
    """Return the degrees of freedom of the noise that remains once the firm effects are removed.

    For GLS they are those of the within regression: n - N - K, for n observations, N firms and K time-varying
    regressors. For any other estimator they are the residual degrees of freedom.
    """
    if estimate.gls:
        return design.nobs - design.firms.groups.size - estimate.gls.within_rank
    return estimate.df_resid


def slope_loadings(design: Design, estimate: Estimate) -> Array:
    """Return L such that sampling error in the slopes adds L L' to the covariance of the centred firm effects."""
    slopes = design.spec.slopes
    regressor_effects = design.absorber.first_effects_of(design.regressors(slopes))
    return loadings_of(regressor_effects, estimate.unadjusted_cov[np.ix_(slopes, slopes)])


def loadings_of(regressor_effects: Array, cov: Array) -> Array:
    """Return L = G V^(1/2), where V is the covariance of the slopes and G holds the regressors' centred firm effects.

    The effect of firm i is a_i = ybar_i - xbar_i' b. An error d in the slopes therefore changes the centred effects by
    -G d, whose covariance is G V G' = L L'.
    """
    loadings: Array = (regressor_effects - regressor_effects.mean(axis=0)) @ covariance_root(cov)
    return loadings
