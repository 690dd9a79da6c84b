"""Apply a fitted frontier to observations outside its estimation sample."""

from dataclasses import replace
from typing import Any, cast

from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.design.design import Design
from panelfrontier.design.new_sample import design_of_new_data
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.frontier.estimators.blocks import with_periods_remaining
from panelfrontier.frontier.estimators.stochastic_frontier import FrontierEstimator
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array

_INCLUDE_THEM = "Fit the model with the new observations included."


@cached_statistic("span of decay")
def _span_of_decay(fit: Fit) -> Array:
    """Return the first and the last time of the estimation sample, in a model with decay."""
    if not getattr(fit.estimator, "decay", False):
        raise PanelFrontierError("This model has no decay.")
    return fit.design.require_timeline("decay=True").instants[[0, -1]]


def _periods_remaining(fit: Fit, design: Design) -> Array:
    """Return T - t for new observations, where T is still the last period of the fit. Warn of a long extrapolation."""
    timeline = design.require_timeline("decay=True")
    fitted = replace(timeline, instants=_span_of_decay(fit))
    span = fitted.periods[-1]
    remaining: Array = span - fitted.periods_at(timeline.instants)
    is_distant = (remaining < -span - 1) | (remaining > 2 * span + 1)
    if is_distant.any():
        message = (
            f"Where {timeline.labels.name} is {listing(timeline.labels.levels[is_distant])}, the new data are further "
            f"from the estimation sample than its whole length of {span + 1:g} periods. The decay is extrapolated that "
            "far, so check that time is written as it was in the fit."
        )
        warn(Diagnostic("distant-period", message))
    by_observation: Array = remaining[timeline.labels.codes]
    return by_observation


def on_new_data(fit: Fit, data: Any) -> Fit:
    """Return the fit with new observations in place of its sample, and with its estimates unchanged.

    Its likelihood is that of the new observations. Whatever the estimate holds by observation, such as the residuals,
    still belongs to the estimation sample.
    """
    if fit.spec.endogenous:
        raise PanelFrontierError(
            f"A frontier with instruments cannot score new data, because its first stage is not kept. {_INCLUDE_THEM}"
        )
    if any(diagnostic.code == "order-dependent-term" for diagnostic in fit.spec.diagnostics):
        raise PanelFrontierError(
            "A term of this formula depends on the order of the rows, so its values in new data are unknown. Compute "
            "it as a column of the data, and fit the model again."
        )
    estimator = cast(FrontierEstimator, fit.estimator)
    design = design_of_new_data(fit.spec, data, needs_firm=estimator.panel, needs_time=estimator.decay)
    if estimator.decay:
        design = with_periods_remaining(design, _periods_remaining(fit, design))
    if estimator.parameter_layout(design)[0] != fit.names:
        raise PanelFrontierError(
            "This result was saved by a release that did not record how its determinants are computed, so it cannot "
            "score new data. Fit the model again."
        )
    return replace(fit, sample=design, cached=dict(fit.cached))
