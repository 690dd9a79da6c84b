"""Apply a fitted frontier to observations outside its estimation sample."""

from dataclasses import replace
from typing import Any, cast

from panelfrontier.core.fit import Fit
from panelfrontier.design.new_sample import design_of_new_data
from panelfrontier.errors import PanelFrontierError
from panelfrontier.frontier.estimators.blocks import with_decay_origin
from panelfrontier.frontier.estimators.stochastic_frontier import FrontierEstimator

_INCLUDE_THEM = "Fit the model with the new observations included."


def on_new_data(fit: Fit, data: Any) -> Fit:
    """Return the fit with new observations in place of its sample, and with its estimates unchanged.

    Its likelihood is that of the new observations. Whatever the estimate holds by observation, such as the residuals,
    still belongs to the estimation sample.
    """
    if fit.spec.endogenous:
        raise PanelFrontierError(
            f"A frontier with instruments cannot score new data, because its first stage is not kept. {_INCLUDE_THEM}"
        )
    estimator = cast(FrontierEstimator, fit.estimator)
    design = design_of_new_data(fit.spec, data, needs_firm=estimator.panel, needs_time=estimator.decay)
    if estimator.decay:
        design = with_decay_origin(design, fit.design)
    if estimator.parameter_layout(design)[0] != fit.names:
        raise PanelFrontierError(
            "This result was saved by a release that did not record how its determinants are computed, so it cannot "
            "score new data. Fit the model again."
        )
    return replace(fit, sample=design, cached=dict(fit.cached))
