"""Pesaran's (2004) test of cross-sectional dependence."""

import numpy as np

from panelfrontier.core.fit import Fit
from panelfrontier.core.goodness_of_fit import transformed_residuals
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.core.remedies import USE_DYNAMIC_TESTS
from panelfrontier.errors import Diagnostic
from panelfrontier.numerics.correlations import correlation_sums

_NAME = "Pesaran CD test"
# The variance of the statistic, which is 1 in long panels, above which the test gets a diagnostic.
_MAX_STATISTIC_VARIANCE = 1.15


def pesaran_cd(fit: Fit) -> HypothesisTest:
    """Test that the errors are independent across firms.

    Let r be the correlation of two firms' residuals over the T periods that they have in common. The statistic is the
    sum of sqrt(T) r over all pairs of firms, divided by the square root of the number of pairs. It is standard normal
    under the null hypothesis.

    The test does not apply with period or group-by-period effects, which make the residuals of different firms
    negatively correlated. Every further fixed effect must have each of its levels in all periods, or be constant within
    firms.
    """
    fit.require_regression("Pesaran's test", USE_DYNAMIC_TESTS)
    if fit.estimator.observations == "firms":
        return HypothesisTest.not_applicable(_NAME, "a regression on firm means has no residuals over time.")
    design = fit.design
    firms = design.firms.groups
    periods = design.require_timeline("Pesaran's test").labels.groups
    for effect in design.other_effects:
        cells = effect.groups.crossed(periods)
        periods_by_level = np.bincount(effect.codes[cells.first_rows])
        spans_all_periods = periods_by_level.min() == periods.size
        if not spans_all_periods and not firms.nested_in(effect.groups):
            reason = f"the effects of {effect.name} make the residuals of a period negatively correlated."
            return HypothesisTest.not_applicable(_NAME, reason)

    rows = fit.estimate.rows
    total, pair_count, variance = correlation_sums(transformed_residuals(fit), firms.take(rows), periods.take(rows))
    if not pair_count:
        return HypothesisTest.not_applicable(_NAME, "no two firms share two periods.")
    null = "the errors are independent across firms"
    test = HypothesisTest(_NAME, null, total / np.sqrt(pair_count), df=0, distribution="normal")
    if variance <= _MAX_STATISTIC_VARIANCE * pair_count:
        return test
    message = (
        f"With so few periods, the standard deviation of Pesaran's statistic is about "
        f"{np.sqrt(variance / pair_count):.2f} and not 1, so the test rejects a true null too often."
    )
    # No warning is issued, since the test is a property, which editors and debuggers evaluate without being asked.
    return test._listing([Diagnostic("few-periods", message)])
