"""Marginal effects of the determinants on mean inefficiency.

The marginal effect of z is dE[u]/dz, where E[u] is the mean of the fitted distribution of inefficiency, and is not
conditional on the residual. It is computed as a finite difference. For a dummy it is the change from 0 to 1. With
decay=True, u is the firm's inefficiency in the sample's last period, where the decay factor is 1.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from panelfrontier.core.coefficients import delta_method_std_errors, estimates_table, std_errors
from panelfrontier.core.fit import Fit
from panelfrontier.errors import PanelFrontierError
from panelfrontier.frontier.estimators.blocks import DETERMINANT_OPTIONS
from panelfrontier.frontier.estimators.classes import mixture_at_estimates
from panelfrontier.frontier.estimators.stochastic_frontier import FrontierEstimator
from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.maximum import maximum_of, require_estimates
from panelfrontier.frontier.parameters import LN_SIGMA2_H, LN_SIGMA2_U, MU, SCALING, SHAPE, BlockName
from panelfrontier.frontier.statistics import likelihood_of
from panelfrontier.messages.issuing import warn_all
from panelfrontier.numerics.groups import Array
from panelfrontier.production.determinants import Perturbation, perturb_determinants
from panelfrontier.report.frame import Frame

# The numerical gradient changes each parameter by _GRADIENT_STEP * min(its standard error, 1).
_GRADIENT_STEP = 1e-3
# A derivative is set to zero if its product with the parameter's standard error is below this.
_NEGLIGIBLE_EFFECT = 1e-12


def _mean_inefficiency(likelihood: Likelihood, params: Array, matrices: dict[str, Array], nobs: int) -> Array:
    """Return E[u] in each observation, given the design matrices of the determinants.

    It includes any scaling factor exp(z'd), and the mean sqrt(2 / pi) sigma_h of any persistent inefficiency h.
    """

    def linear_index(block: BlockName) -> Array:
        """Return z'g for one group of parameters g, such as those of mu. It is 0 if the model has no such group."""
        if not likelihood.has(block):
            return np.zeros(nobs)
        coefficients = params[likelihood.layout.spans[block]]
        has_determinants = DETERMINANT_OPTIONS.get(block) in matrices
        if not has_determinants:
            return np.full(nobs, coefficients.sum())
        # The scaling function has no intercept, so it uses only the last columns of its matrix.
        index: Array = matrices[DETERMINANT_OPTIONS[block]][:, -len(coefficients) :] @ coefficients
        return index

    assert likelihood.distribution
    distribution = likelihood.distribution(linear_index(LN_SIGMA2_U), linear_index(MU), linear_index(SHAPE))
    mean: Array = distribution.moments()[0]
    if "scaling" in matrices:
        mean = mean * np.exp(linear_index(SCALING))
    if likelihood.has(LN_SIGMA2_H):
        mean = mean + np.sqrt(2 / np.pi) * np.exp(linear_index(LN_SIGMA2_H) / 2)
    return mean


def _mean_inefficiency_function(fit: Fit) -> Callable[[Array, dict[str, Array]], Array]:
    """Return E[u] as a function of the parameters and of the design matrices of the determinants.

    Latent classes are weighted by each observation's posterior probabilities, which are held fixed.
    """
    nobs = fit.design.nobs
    if not fit.estimate.latent_classes:
        return partial(_mean_inefficiency, likelihood_of(fit), nobs=nobs)
    mixture, evaluation = mixture_at_estimates(fit)
    posteriors = mixture.by_observation(evaluation.posterior)[mixture.inefficient]
    indices_by_class = mixture.positions[mixture.inefficient]

    def mixture_mean(params: Array, matrices: dict[str, Array]) -> Array:
        means = [_mean_inefficiency(mixture.frontier, params[indices], matrices, nobs) for indices in indices_by_class]
        mean: Array = (posteriors * np.reshape(means, posteriors.shape)).sum(axis=0)
        return mean

    return mixture_mean


def _frontier_estimator(fit: Fit) -> FrontierEstimator:
    assert isinstance(fit.estimator, FrontierEstimator)
    return fit.estimator


def _has_one_effect_per_firm(fit: Fit) -> bool:
    """Whether the marginal effects are constant within each firm."""
    return _frontier_estimator(fit).has_one_u_per_firm(fit.design) and "scaling" not in fit.design.blocks


def _effects_at(fit: Fit, perturbations: dict[str, Perturbation], params: Array) -> Array:
    """Return the marginal effects at these parameters, with a column for each determinant."""
    mean_inefficiency = partial(_mean_inefficiency_function(fit), params)
    columns = []
    for before, after, step in perturbations.values():
        columns.append((mean_inefficiency(after) - mean_inefficiency(before)) / step)
    effects = np.column_stack(columns)
    if _has_one_effect_per_firm(fit):
        return effects[fit.design.firms.groups.first_rows]
    return effects


def _checked_perturbations(fit: Fit) -> dict[str, Perturbation]:
    """Check that the fit has marginal effects, repeat its diagnostics, and perturb each determinant."""
    if maximum_of(fit).classes and "skedastic" not in fit.design.blocks:
        model = "LatentClassFrontier" if fit.estimate.latent_classes else "StochasticFrontier"
        raise PanelFrontierError(f"This model has no determinants of inefficiency. Use {model} with skedastic=.")
    require_estimates(fit)
    warn_all(fit.estimate.diagnostics)
    return perturb_determinants(fit.design)


def marginal_effects(fit: Fit) -> pd.DataFrame:
    """Tabulate each determinant's marginal effect, by observation or, where it is constant within firms, by firm."""
    perturbations = _checked_perturbations(fit)
    effects = _effects_at(fit, perturbations, fit.estimate.params)
    index = fit.design.firms.index if _has_one_effect_per_firm(fit) else fit.design.index
    return Frame(effects, index, list(perturbations))


def mean_marginal_effects(fit: Fit) -> pd.DataFrame:
    """Tabulate the mean marginal effects, with the delta method's standard errors sqrt(g'Vg).

    V is the covariance of the parameters, and g is the gradient of a mean effect, computed by central differences.
    """
    perturbations = _checked_perturbations(fit)
    estimates = fit.estimate.params
    weights = fit.design.weights
    if _has_one_effect_per_firm(fit):
        weights = _frontier_estimator(fit).unit_weights(fit.design)

    def mean_effects(params: Array) -> Array:
        means: Array = np.average(_effects_at(fit, perturbations, params), axis=0, weights=weights)
        return means

    n_params = len(estimates)
    param_std_errors = std_errors(fit).mask(fit.estimate.is_fixed).fillna(1.0).to_numpy()
    gradients = np.zeros((len(perturbations), n_params))
    # The frontier's coefficients come first. They do not affect E[u], so they are skipped.
    for j in range(len(fit.spec.names), n_params):
        step = np.zeros(n_params)
        step[j] = _GRADIENT_STEP * min(param_std_errors[j], 1)
        gradients[:, j] = (mean_effects(estimates + step) - mean_effects(estimates - step)) / (2 * step[j])
    gradients[np.abs(gradients * param_std_errors) < _NEGLIGIBLE_EFFECT] = 0
    return estimates_table(fit, mean_effects(estimates), delta_method_std_errors(fit, gradients), list(perturbations))
