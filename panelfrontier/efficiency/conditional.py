"""Technical or cost efficiency after a stochastic frontier that was fitted by maximum likelihood.

Inefficiency is the JLMS predictor E[u | residuals] (Jondrow et al. 1982). Efficiency is the Battese-Coelli predictor
E[exp(-u) | residuals] (Battese and Coelli 1988). The intervals are quantiles of the same conditional distribution.
"""

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import check_choice, check_keywords
from panelfrontier.arguments.types import Seed
from panelfrontier.core.fit import Fit
from panelfrontier.efficiency.bounds import mask_degenerate_intervals, tail_probabilities
from panelfrontier.efficiency.firm_effect_nodes import ComponentScores
from panelfrontier.efficiency.mixture import mixture_efficiency, posterior_mean_residuals
from panelfrontier.efficiency.parameter_uncertainty import with_parameter_uncertainty
from panelfrontier.efficiency.predictors import ClosedFormPredictor, FirmEffectPredictor, QuadraturePredictor
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.efficiency.row_labels import RowLabels
from panelfrontier.efficiency.run import run_method
from panelfrontier.efficiency.scale import log_unit
from panelfrontier.errors import Diagnostic
from panelfrontier.frontier.distributions.base import Conditional
from panelfrontier.frontier.estimators.heterogeneity import FEW_FIRMS, HeterogeneityEstimator
from panelfrontier.frontier.estimators.stochastic_frontier import FrontierEstimator
from panelfrontier.frontier.likelihoods.composed_error import ComposedErrorLikelihood
from panelfrontier.frontier.likelihoods.heterogeneity import HeterogeneityLikelihood
from panelfrontier.frontier.maximum import maximum_of, require_estimates
from panelfrontier.frontier.new_observations import on_new_data
from panelfrontier.frontier.parameters import LN_SIGMA2_H, SCALING
from panelfrontier.frontier.statistics import likelihood_of, uses_quadrature
from panelfrontier.messages.issuing import warn, warn_all
from panelfrontier.messages.wording import counted
from panelfrontier.numerics.groups import Array
from panelfrontier.specification.firm_effect_diagnostics import UNTESTED_NOISE, diagnose_frontier_noise

_UNWEIGHTED_FOOTNOTE = (
    "The mean and the quantiles of these scores describe the sample, and do not use the sampling weights. For the "
    "population, average the scores with the weights."
)


def conditional_efficiency(fit: Fit, method: str | None, options: dict[str, Any]) -> Efficiency:
    """Compute ``efficiency()`` for a frontier that was fitted by maximum likelihood."""
    options = dict(options)
    data = options.pop("data", None)
    if data is None:
        return run_method(fit, partial(_predict_in_sample, fit.substituted, method, options))
    return run_method(fit, partial(_predict_new, fit, data, method, options))


def _predict(fit: Fit, method: str | None, options: dict[str, Any]) -> Efficiency:
    """Predict inefficiency in the units of the dependent variable."""
    if maximum_of(fit).classes is None:
        return _single_class_efficiency(fit, method, options)
    return mixture_efficiency(fit, method, options)


def _predict_new(fitted: Fit, data: Any, method: str | None, options: dict[str, Any]) -> Efficiency:
    """Predict the inefficiency of observations outside the estimation sample."""
    fit = on_new_data(fitted, data)
    result = _predict(fit.substituted, method, options)
    footnotes = [*result._footnotes, "These are scores of new data, computed with the fitted parameters."]
    estimator = cast(FrontierEstimator, fit.estimator)
    single_count = int((fit.design.firms.groups.counts == 1).sum()) if estimator.panel else 0
    if single_count and isinstance(estimator, HeterogeneityEstimator) and estimator.fixed:
        message = (
            f"The new data have only one observation for {counted(single_count, 'firm')}. A firm's fixed effect "
            "absorbs that observation, so its score does not depend on its output or cost. Include its earlier periods."
        )
        warn(Diagnostic("single-observation", message))
    return replace(result, _footnotes=footnotes, _design=fit.design)


def _predict_in_sample(fit: Fit, method: str | None, options: dict[str, Any]) -> Efficiency:
    """Predict inefficiency in the estimation sample, and check the assumptions about its noise."""
    result = _predict(fit, method, options)
    if cast(FrontierEstimator, fit.estimator).panel:
        if fit.design.timeline is None:
            result = replace(result, _footnotes=[*result._footnotes, UNTESTED_NOISE])
        else:
            _warn_if_noise_is_correlated(fit, result)
    if fit.sampling_weights is not None:
        result = replace(result, _table_footnotes=[_UNWEIGHTED_FOOTNOTE])
    return result


def _warn_if_noise_is_correlated(fit: Fit, result: Efficiency) -> None:
    """Test the noise for serial correlation, since a panel likelihood treats a firm's periods as independent."""
    design = fit.design
    inefficiency = result.inefficiency.to_numpy()
    if result._rows is None:
        inefficiency = design.firms.groups.expand(inefficiency)
    residuals = posterior_mean_residuals(fit) if fit.estimate.latent_classes else fit.estimate.residuals
    noise = residuals + design.spec.sign * inefficiency
    warn_all(diagnose_frontier_noise(design, noise))


def _single_class_efficiency(fit: Fit, method: str | None, options: dict[str, Any]) -> Efficiency:
    """Predict inefficiency in a model that has no latent classes."""
    check_choice("method", method or "conditional", ["conditional"], "fit a regression for the other methods")
    check_keywords("efficiency('conditional')", options, ["data"])
    require_estimates(fit)
    warn_all(fit.estimate.diagnostics)
    likelihood = likelihood_of(fit)
    if isinstance(likelihood, HeterogeneityLikelihood):
        return _heterogeneity_efficiency(fit, likelihood)
    return _composed_error_efficiency(fit, cast(ComposedErrorLikelihood, likelihood))


def _title(fit: Fit) -> str:
    return f"expected values given the residuals ({fit.estimator.title(fit.spec)})"


def _intercept(fit: Fit) -> float:
    """Return the constant term of the frontier, or 0 if it has none."""
    fit = fit.declared
    column = fit.spec.intercept
    if column is None:
        return 0.0
    return float(fit.estimate.params[column] * fit.design.x[0, column])


def _boundary_sd(fit: Fit) -> float:
    """Return the standard deviation of the residuals if the fit is at a boundary, and otherwise 0."""
    return float(np.sqrt(fit.estimate.s2)) if maximum_of(fit).status == "boundary" else 0.0


def _quantile_bounds(u: Conditional, scaling: Array, boundary_sd: float, level: float, seed: Seed) -> Array:
    """Return the equal-tailed intervals of scaling * u."""
    quantiles = scaling * u.quantile(tail_probabilities(level)[:, None])
    return mask_degenerate_intervals(quantiles.T, boundary_sd)


def _composed_error_efficiency(fit: Fit, likelihood: ComposedErrorLikelihood) -> Efficiency:
    """Predict inefficiency where each observation or firm has one u, which time decay or scaling= may multiply."""
    design = fit.design
    evaluation = likelihood.evaluate(fit.estimate.params)
    u = evaluation.u
    assert u
    scaling = evaluation.scaling
    by_row = likelihood.firms is None or likelihood.has(SCALING)
    if by_row and likelihood.firms:
        u = u.take(likelihood.firms.codes)
    index = design.index if by_row else design.firms.index
    inefficiency = pd.Series(scaling * u.moments[0], index, name="inefficiency")
    intercept = _intercept(fit)
    result = Efficiency(
        method="conditional",
        inefficiency=inefficiency,
        intercept=intercept,
        effects=(intercept - likelihood.sign * inefficiency).rename("effects"),
        cost=design.spec.cost,
        _title=_title(fit),
        _bounds=partial(_quantile_bounds, u, scaling, _boundary_sd(fit)),
        _expected_efficiency=u.mean_exp(scaling / log_unit(fit)),
        _rows=RowLabels.of(design) if by_row else None,
    )
    predictor = QuadraturePredictor(likelihood) if uses_quadrature(fit) else ClosedFormPredictor(likelihood)
    return with_parameter_uncertainty(result, fit, predictor)


def _heterogeneity_efficiency(fit: Fit, likelihood: HeterogeneityLikelihood) -> Efficiency:
    """Predict inefficiency in the true fixed effects, true random effects and four-component models."""
    maximum = maximum_of(fit)
    restricted_likelihood, restricted_params = likelihood.restrict(fit.estimate.params, *maximum.at_zero)
    scores = ComponentScores(
        restricted_likelihood,
        restricted_params,
        fit.design,
        log_unit(fit),
        _boundary_sd(fit),
        offers_parameter_uncertainty=maximum.status == "converged",
    )
    variances = maximum.variances if likelihood.has(LN_SIGMA2_H) else None
    result = scores.efficiency("conditional", _title(fit), _intercept(fit), variances)

    # With few firms the check misses many intervals that are too short, so the usual intervals always warn instead.
    check_coverage = likelihood.firms.size >= FEW_FIRMS

    def with_uncertainty(estimates: Efficiency, component: str) -> Efficiency:
        return with_parameter_uncertainty(estimates, fit, FirmEffectPredictor(likelihood, component), check_coverage)

    if result._parts is None:
        return with_uncertainty(result, "transient")
    parts = {component: with_uncertainty(estimates, component) for component, estimates in result._parts.items()}
    return replace(with_uncertainty(result, "overall"), _parts=parts)
