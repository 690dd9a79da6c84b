"""The Hausman test as linearmodels calls it: ``random.hausman(other, include_constant, sigmamore, sigmaless)``.

The contrast and its statistic are those of ``specification.hausman``. To give linearmodels' numbers, the unadjusted
contrast differs from ``panelfrontier.hausman(other, random)`` in these ways:

- It uses the covariances and the residual variances that the fits report, and does not fit anything again. So it works
  after ``remove_data()``, and it raises an error if a covariance is not unadjusted.
- It compares every coefficient that the fits have in common, and the intercept too with ``include_constant``.
- Every compared coefficient counts towards the degrees of freedom, even if the two estimators cannot differ in it.

With ``robust`` or ``method="regression"``, which linearmodels does not have, both models are estimated again from the
data of the GLS fit, and only slopes are compared. In every form, the test comes with a table of the two estimates.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import check_switches
from panelfrontier.compat.from_linearmodels import kind_of_covariance, linearmodels_sample, unwrapped
from panelfrontier.core.fit import Fit
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.core.sample_size import nobs
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.frontier.error_variance import comparable_error_variance
from panelfrontier.messages.issuing import recording, warn
from panelfrontier.messages.wording import listing
from panelfrontier.specification.hausman.advice import alternative_test
from panelfrontier.specification.hausman.comparability import (
    DIFFERENT_OBSERVATIONS,
    check_comparable,
    check_same_theory,
    check_variance_can_be_shared,
    why_variances_differ,
)
from panelfrontier.specification.hausman.contrast import Contrast, SlopeEstimates, build_contrast, contrast_test
from panelfrontier.specification.hausman.one_fit import hausman_of_one_fit
from panelfrontier.specification.hausman.options import Robust, SharedVariance, check_method, choose_shared_variance
from panelfrontier.specification.hausman.slopes import check_same_base_levels, require_slopes
from panelfrontier.specification.hausman.two_fits import hausman_with_within_fit
from panelfrontier.specification.same_sample import check_same_sample, match_names, sample_of


class HausmanPair(NamedTuple):
    """The test, and a table of the estimates that it compares.

    ``estimates`` has the consistent estimates ``b0``, the efficient estimates ``b1``, their difference ``b0-b1`` and
    its standard error ``Std. Err.``, which is NaN where the estimated variance of the difference is negative.
    """

    statistic: HypothesisTest
    estimates: pd.DataFrame


class HausmanSwitches(NamedTuple):
    """The options of ``GlsResults.hausman`` that can be passed by position or by keyword."""

    robust: Robust
    include_constant: bool
    sigmamore: bool
    sigmaless: bool


def hausman_as_linearmodels(
    results: Any, method: Any, other: object, positional: Sequence[Robust], keywords: HausmanSwitches
) -> HypothesisTest | HausmanPair:
    """Read the arguments of ``GlsResults.hausman``, and compute the test that they ask for.

    The first argument is either a method, which ``robust`` may follow, or another fit, which linearmodels' three
    switches may follow.
    """
    if other is None and not (method is None or isinstance(method, str)):
        other = method
        method = None
        switches = _read_switches(("include_constant", "sigmamore", "sigmaless"), positional, keywords)
    else:
        switches = _read_switches(("robust",), positional, keywords)

    if other is None:
        if switches.include_constant:
            raise PanelFrontierError("include_constant=True needs another fit, whose intercept it compares.")
        return hausman_of_one_fit(results._fit, method, switches.robust, switches.sigmamore, switches.sigmaless)

    diagnostics: list[Diagnostic] = []
    with recording(diagnostics):
        test, contrast = _against_other_fit(unwrapped(other), results, method, switches)
    return HausmanPair(test._listing(diagnostics), _table_of_estimates(contrast))


def _read_switches(names: Sequence[str], positional: Sequence[Robust], keywords: HausmanSwitches) -> HausmanSwitches:
    """Merge the positional arguments, which stand for the first few of ``names``, with the keyword arguments."""
    by_position: dict[str, Any] = dict(zip(names, positional, strict=False))
    if len(positional) > len(names) or any(getattr(keywords, name) for name in by_position):
        raise PanelFrontierError(
            "hausman() got too many arguments, or the same argument twice. "
            f"Pass these by keyword: {listing(HausmanSwitches._fields)}."
        )
    switches = keywords._replace(**by_position)
    check_switches(include_constant=switches.include_constant)
    return switches


def _fit_of(results: object) -> Fit | None:
    """Return the fit inside results of this package, or None for any other object."""
    fit = getattr(results, "_fit", None)
    return fit if isinstance(fit, Fit) else None


def _against_other_fit(
    consistent: Any, efficient: Any, method: str | None, switches: HausmanSwitches
) -> tuple[HypothesisTest, Contrast]:
    """Test GLS results against other results, which may be this package's or linearmodels'."""
    check_method(method)
    efficient_fit: Fit = efficient._fit
    consistent_fit = _fit_of(consistent)
    if consistent_fit is None:
        check_same_sample(linearmodels_sample(consistent), sample_of(efficient_fit))
        check_same_theory(None, efficient_fit.spec)
        why_different = "" if consistent.nobs == nobs(efficient_fit) else DIFFERENT_OBSERVATIONS
    else:
        check_comparable(consistent_fit, efficient_fit)
        why_different = why_variances_differ(consistent_fit, efficient_fit)
    shared_variance = choose_shared_variance(switches.sigmamore, switches.sigmaless, switches.robust, method)
    check_variance_can_be_shared(shared_variance, why_different)

    if switches.robust or method == "regression":
        if switches.include_constant:
            raise PanelFrontierError(
                "include_constant=True cannot be combined with robust= or method='regression'. Those forms of the test "
                "compare only the slopes, because the within transformation removes the intercept. Leave one of the "
                "options out."
            )
        params = consistent.params
        return hausman_with_within_fit(list(params.index), params.to_numpy(), efficient_fit, method, switches.robust)

    if any(kind_of_covariance(results) != "unadjusted" for results in (consistent, efficient)):
        remedy = alternative_test(efficient_fit, robust=True)
        raise PanelFrontierError(f"The contrast needs fits with unadjusted covariances. {remedy}".strip())
    matches = _common_coefficients(consistent, efficient_fit, switches.include_constant)
    names = list(matches)
    consistent_variance = None if why_different else _reported_error_variance(consistent, shared_variance)
    consistent_slopes = _reported_estimates(consistent, list(matches.values()), consistent_variance)
    efficient_slopes = _reported_estimates(efficient, names, efficient.s2)
    contrast = build_contrast(names, consistent_slopes, efficient_slopes, shared_variance)
    test = contrast_test(contrast, efficient_fit.substituted, alternative_test(efficient_fit), count_every_slope=True)
    if test._is_applicable:
        _warn_if_weights_are_inefficient(efficient_fit)
    return test, contrast


def _common_coefficients(consistent: Any, efficient: Fit, include_constant: bool) -> dict[str, str]:
    """Map the name of each compared coefficient in the efficient fit to its name in the consistent results."""
    # A coefficient that the constraints determine would make the covariance singular.
    efficient = efficient.substituted
    names = list(efficient.names)
    if not include_constant and efficient.spec.intercept is not None:
        del names[efficient.spec.intercept]
    consistent_names = list(consistent.params.index)
    check_same_base_levels(names, consistent_names)
    matches = match_names(names, consistent_names)
    require_slopes(list(matches))
    return matches


def _reported_estimates(results: Any, names: list[str], error_variance: float | None) -> SlopeEstimates:
    return SlopeEstimates(results.params[names].to_numpy(), results.cov.loc[names, names].to_numpy(), error_variance)


def _reported_error_variance(results: Any, shared_variance: SharedVariance) -> float | None:
    """Return the results' ``s2``, or for a frontier the variance that can be compared with the ``s2`` of GLS.

    The ``s2`` of a frontier is the mean square of its whole composed error. Its comparable variance needs the data. If
    they were removed, the result is None, or an error is raised if ``sigmamore`` or ``sigmaless`` needs that variance.
    """
    fit = _fit_of(results)
    if fit is None or not fit.estimate.maximum:
        residual_variance: float = results.s2
        return residual_variance
    if fit.sample is None and shared_variance is None:
        return None
    return comparable_error_variance(fit)


def _warn_if_weights_are_inefficient(efficient: Fit) -> None:
    """Warn if the random-effects fit is not efficient, because its quasi-demeaning ignores the weights.

    By default, as in linearmodels, the fraction theta of a firm's mean that is subtracted is computed from the firm's
    number of observations. GLS needs the sum of its weights. Nothing is checked if the data were removed.
    """
    if efficient.sample is None:
        return
    diagnostics = efficient.estimator.diagnose(efficient.sample, efficient.estimate)
    if any(diagnostic.code == "inefficient-weights" for diagnostic in diagnostics):
        message = (
            "The test assumes that the random-effects fit is efficient, but these weights make it inefficient. "
            "Call hausman() without the other fit."
        )
        warn(Diagnostic("inefficient-weights", message))


def _table_of_estimates(contrast: Contrast) -> pd.DataFrame:
    variances = np.diag(contrast.covariance)
    columns = {
        "b0": contrast.consistent,
        "b1": contrast.efficient,
        "b0-b1": contrast.difference,
        "Std. Err.": np.sqrt(np.where(variances >= 0, variances, np.nan)),
    }
    return pd.DataFrame(columns, contrast.names)
