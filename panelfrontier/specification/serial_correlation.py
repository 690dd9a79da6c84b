"""Wooldridge's (2002) test of serial correlation in the noise of a panel model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from panelfrontier.core.covariance import Covariance
from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.core.hypothesis import HypothesisTest, wald
from panelfrontier.core.regression import estimate_regression
from panelfrontier.linear.within import within_regression
from panelfrontier.numerics.autoregression import SortedPanel
from panelfrontier.numerics.groups import Array
from panelfrontier.specification.hausman.models import fixed_effects_design
from panelfrontier.specification.sorted_panel import positions_with_two_lags, sorted_panel_of

_NAME = "Wooldridge test of serial correlation"
# The autocorrelation of the first differences of independent noise with a constant variance.
_NULL_AUTOCORRELATION = -0.5


@cached_statistic("serial correlation")
def serial_correlation(fit: Fit) -> HypothesisTest:
    """Test whether the noise of a fit is correlated over time."""
    fit.require_regression("Wooldridge's test")
    fit = fit.without_inequalities
    design = fit.design
    panel = sorted_panel_of(design, "serial_correlation()")
    if fit.spec.trend:
        return HypothesisTest.not_applicable(_NAME, "removing each firm's trend makes its residuals correlated.")
    # Sampling weights say nothing about the variance of the noise, from which the null value is computed.
    weights = None if fit.has_sampling_weights else design.weights
    test = wooldridge_test(panel, partial(_estimated_noise, fit), weights)
    if test._is_applicable and fit.estimate.gls:
        return replace(test, note="The test uses this fit's slopes. If hausman() rejects, run it on the within fit.")
    return test


def _estimated_noise(fit: Fit) -> Array:
    """Return the residuals net of the firm effects.

    Slopes that ignore the firm effects may be biased, and would leave part of the regressors in the residuals. For a
    model without firm effects, the residuals therefore come from the within regression.
    """
    if fit.spec.firm_effects:
        return fit.decomposition.residuals
    design = fixed_effects_design(fit.design)
    within = estimate_regression(within_regression(design), design, Covariance())
    return fit.design.unweighted(within.residuals)


def wooldridge_test(panel: SortedPanel, estimate_noise: Callable[[], Array], weights: Array | None) -> HypothesisTest:
    """Regress the first difference of the noise on its lag, and test the slope with a variance clustered by firm.

    If the noise is independent over time, the slope is -0.5. With ``weights``, which are inversely proportional to the
    variance of the noise, it is -var(v_t-1) / (var(v_t-1) + var(v_t-2)). ``estimate_noise`` returns the noise in the
    order of the data, and is called only if the panel is long enough for the test.
    """
    current = positions_with_two_lags(panel)
    firms = panel.firms.take(current)
    if firms.size < 2:
        return HypothesisTest.not_applicable(_NAME, "it needs two firms or more with three adjacent periods.")
    noise = estimate_noise()[panel.order]
    difference = noise[current] - noise[current - 1]
    lagged_difference = noise[current - 1] - noise[current - 2]
    sum_of_squares = lagged_difference @ lagged_difference
    if not sum_of_squares:
        return HypothesisTest.not_applicable(_NAME, "the residuals do not vary within firms.")
    slope = difference @ lagged_difference / sum_of_squares

    null_slope = _NULL_AUTOCORRELATION
    if weights is not None:
        first_lag_variance = np.sum(1 / weights[panel.order[current - 1]])
        second_lag_variance = np.sum(1 / weights[panel.order[current - 2]])
        null_slope = -first_lag_variance / (first_lag_variance + second_lag_variance)
    scores = firms.sums(lagged_difference * (difference - slope * lagged_difference))
    variance = firms.size / (firms.size - 1) * (scores @ scores) / sum_of_squares**2
    null = "the noise is not correlated over time"
    return wald(_NAME, null, np.array([slope - null_slope]), np.array([[variance]]), firms.size - 1)
