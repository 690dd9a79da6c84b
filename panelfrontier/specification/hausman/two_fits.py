"""The Hausman test of two fits that the user supplies."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from panelfrontier.core.covariance import Covariance
from panelfrontier.core.fit import Fit
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.core.substitution import declared_estimate
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.linear.gls import GlsEstimator
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array
from panelfrontier.specification.hausman.advice import alternative_test
from panelfrontier.specification.hausman.comparability import (
    check_comparable,
    check_variance_can_be_shared,
    why_variances_differ,
)
from panelfrontier.specification.hausman.contrast import (
    Contrast,
    SlopeEstimates,
    build_contrast,
    combine_slopes,
    contrast_test,
)
from panelfrontier.specification.hausman.models import compared_models
from panelfrontier.specification.hausman.one_fit import contrast_within_and_gls, within_against_gls
from panelfrontier.specification.hausman.options import Robust, SharedVariance
from panelfrontier.specification.hausman.slopes import (
    check_same_base_levels,
    require_slopes,
    selection_matrix,
    slopes_collinear_within,
    varying_between_firms,
)
from panelfrontier.specification.same_sample import match_names, plain_name

# The largest difference from the within slopes, in standard errors, at which a fit still counts as the within fit.
_SAME_SLOPES_TOLERANCE = 1e-4


def hausman_of_two_fits(
    consistent: Fit,
    efficient: Fit,
    robust: Robust,
    shared_variance: SharedVariance,
    error_variance: Callable[[Fit], float],
    both_unadjusted: bool,
) -> HypothesisTest:
    """Test the slopes that two fits have in common. The caller records the diagnostics.

    The test is the contrast with unadjusted covariances, or with ``robust`` that of ``hausman_with_within_fit``.
    ``error_variance`` computes a fit's error variance, defined so that it is the same quantity for a frontier and for
    a linear fit. ``both_unadjusted`` says whether the user asked for unadjusted covariances in both fits.
    """
    check_comparable(consistent, efficient)
    why_different = why_variances_differ(consistent, efficient)
    check_variance_can_be_shared(shared_variance, why_different)
    robust_remedy = alternative_test(efficient, robust=True)

    if robust:
        if not isinstance(efficient.estimator, GlsEstimator):
            problem = "robust=True needs RandomEffects or HausmanTaylor as the second fit."
            raise PanelFrontierError(f"{problem} {robust_remedy}".strip())
        test, _ = hausman_with_within_fit(consistent.names, consistent.estimate.params, efficient, None, robust)
        return test

    if not both_unadjusted:
        problem = "The contrast uses unadjusted covariances, and not the covariances that the fits report."
        warn(Diagnostic("covariance-ignored", f"{problem} {robust_remedy}".strip()))
    return _unadjusted_test(consistent, efficient, shared_variance, None if why_different else error_variance)


def hausman_with_within_fit(
    within_names: list[str], within_params: Array, efficient: Fit, method: str | None, robust: Robust
) -> tuple[HypothesisTest, Contrast]:
    """Compute a robust or regression form of the test, and the contrast that goes with it.

    These forms need both models to be estimated from the data of the efficient fit. The coefficients of the user's
    other fit only serve to check that it is that same within model.
    """
    efficient = efficient.substituted
    models = compared_models(efficient)
    contrast = contrast_within_and_gls(models, bool(robust))
    matches = match_names(contrast.names, within_names)
    params_by_name = dict(zip(within_names, within_params, strict=True))
    # A slope may be missing, because the other fit may absorb effects that are dummies in this one.
    slopes = np.array([params_by_name[matches[name]] if name in matches else np.nan for name in contrast.names])
    is_equal = np.abs(slopes - contrast.consistent) <= _SAME_SLOPES_TOLERANCE * contrast.consistent_std_errors
    is_present = ~np.isnan(slopes)
    if not (is_present.any() and is_equal[is_present].all()):
        raise PanelFrontierError(
            "The robust and regression forms test against the within fit of the same regressors, but the other "
            "fit's slopes differ from the within estimates. Fit both with the same terms, or leave the other fit out "
            "by calling the efficient fit's own hausman(robust=True)."
        )
    return within_against_gls(efficient, models, method, robust), contrast


def _unadjusted_test(
    consistent: Fit, efficient: Fit, shared_variance: SharedVariance, error_variance: Callable[[Fit], float] | None
) -> HypothesisTest:
    """Contrast two fits by their unadjusted covariances. Weighted random effects are first estimated again, by GLS.

    ``error_variance`` is None if the two fits do not estimate the same error variance.
    """
    matches = _compared_slopes(consistent, efficient)
    if efficient.estimate.gls and efficient.spec.weights:
        # Weighted random effects are efficient only if theta is computed from the firms' sums of weights.
        estimator = efficient.estimator.efficient_form()
        design = efficient.design
        estimate = declared_estimate(estimator, design, estimator.estimate(design.substituted, Covariance()))
        efficient = replace(efficient, estimate=estimate, cached={})

    def select(fit: Fit, names: list[str], other: Fit) -> SlopeEstimates:
        variance = error_variance(fit) if error_variance else None
        return combine_slopes(selection_matrix(fit.spec, names, other.spec), fit.estimate, variance)

    names = list(matches)
    consistent_slopes = select(consistent, names, efficient)
    efficient_slopes = select(efficient, list(matches.values()), consistent)
    _warn_if_reversed(consistent_slopes, efficient_slopes)
    contrast = build_contrast(names, consistent_slopes, efficient_slopes, shared_variance)
    return contrast_test(contrast, efficient.substituted, alternative_test(efficient))


def _compared_slopes(consistent: Fit, efficient: Fit) -> dict[str, str]:
    """Map the name of each compared slope in the consistent fit to its name in the efficient fit.

    The intercept is left out, and so is a regressor whose mean is the same in every firm. A slope that the within
    estimator does not identify separately, because of collinearity within firms, is left out with a warning. So
    that the covariance is not singular, only the slopes that any constraints leave free are compared.
    """
    consistent_design = consistent.design.substituted
    efficient_design = efficient.design.substituted
    check_same_base_levels(consistent.spec.names, efficient.spec.names)
    candidates = varying_between_firms(consistent_design) if consistent_design.firm else consistent_design.spec.names
    collinear = slopes_collinear_within(efficient_design) if efficient_design.firm else []

    compared = {}
    left_out = []
    for name, efficient_name in match_names(consistent.spec.names, efficient.spec.names).items():
        if name not in candidates:
            continue
        if efficient_name in collinear:
            left_out.append(name)
        elif plain_name(name) != "Intercept":
            compared[name] = efficient_name
    require_slopes(list(compared))

    if left_out:
        message = (
            f"The contrast leaves out {listing(left_out)}. With firm fixed effects they are collinear with other "
            "regressors, so the two fits do not estimate the same coefficients."
        )
        if efficient.estimate.gls:
            message += " The efficient fit's own hausman() tests every combination that is identified."
        warn(Diagnostic("slopes-not-compared", message))
    return compared


def _warn_if_reversed(consistent: SlopeEstimates, efficient: SlopeEstimates) -> None:
    """Warn if every slope has a smaller variance in the consistent fit than in the efficient fit.

    If the consistent fit has the smaller error variance, the efficient fit's covariance is first rescaled to it.
    """
    variance_ratio = 1.0
    if consistent.error_variance is not None and efficient.error_variance is not None:
        variance_ratio = consistent.error_variance / efficient.error_variance
    if (np.diag(consistent.covariance) < np.diag(efficient.covariance) * min(variance_ratio, 1)).all():
        message = (
            "The first fit has the smaller standard errors, so the second is not the efficient one. Check the "
            "order, which is hausman(consistent, efficient). If it is right already, this test is not valid."
        )
        warn(Diagnostic("reversed-fits", message))
