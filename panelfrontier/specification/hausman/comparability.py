"""The conditions under which the Hausman test can compare two fits."""

from panelfrontier.core.fit import Fit
from panelfrontier.core.sample_size import nobs
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.errors import PanelFrontierError
from panelfrontier.specification.hausman.advice import alternative_test
from panelfrontier.specification.hausman.options import SharedVariance
from panelfrontier.specification.same_constraints import have_same_constraints
from panelfrontier.specification.same_sample import check_same_sample, sample_of

DIFFERENT_OBSERVATIONS = "a fit to firm means or to differences estimates a different variance"


def check_comparable(consistent: Fit, efficient: Fit) -> None:
    """Raise an error unless the fits have the same sample, one set of slopes each, and no sampling weights.

    A fit with sampling weights is not efficient, and its Hessian does not give its covariance.
    """
    for fit in (efficient, consistent):
        fit.require_regression("The Hausman test", "Use difference_in_hansen() to test the assumptions of system GMM.")
        remedy = f"Fit both models without weights. {alternative_test(fit)}".strip()
        fit.require_no_sampling_weights("The Hausman test", remedy)
    check_same_sample(sample_of(consistent), sample_of(efficient))
    check_same_theory(consistent.spec, efficient.spec)
    for fit in (consistent, efficient):
        classes = fit.estimate.latent_classes
        if classes and len(classes.shares) > 1:
            raise PanelFrontierError(
                "A latent-class frontier has different slopes in each class, so the Hausman test has no single set "
                "of slopes to compare. Use its wald_test to test whether the classes have the same slopes."
            )


def check_same_theory(consistent: ModelSpec | None, efficient: ModelSpec) -> None:
    """Raise an error unless both fits have the same equality constraints, and neither has inequalities.

    ``consistent`` is None for a fit of linearmodels, which has no constraints.
    """
    if efficient.theory.is_monotone or (consistent is not None and consistent.theory.is_monotone):
        raise PanelFrontierError(
            "The difference between monotone estimates is not normal, so the Hausman test does not apply to it. Fit "
            "both models without monotone=."
        )
    are_same = not efficient.constraints if consistent is None else have_same_constraints(consistent, efficient)
    if not are_same:
        raise PanelFrontierError(
            "The fits have different constraints, so they do not estimate the same model. Fit both with the same "
            "constraints=, returns= and prices=. To test the constraints themselves, use constraint_test()."
        )


def why_variances_differ(first: Fit, second: Fit) -> str:
    """Say why two fits do not estimate the same error variance, or return an empty string if they do."""
    if nobs(first) != nobs(second) or first.estimator.observations != second.estimator.observations:
        return DIFFERENT_OBSERVATIONS
    if first.estimator.averages_periods or second.estimator.averages_periods:
        return "the covariance of FamaMacBeth does not come from an error variance"
    has_frontier = first.estimate.maximum or second.estimate.maximum
    if has_frontier and _variance_is_net_of_firm_effects(first) != _variance_is_net_of_firm_effects(second):
        return "the error variance of a pooled fit includes the differences between firms, unlike that of a panel fit"
    return ""


def _variance_is_net_of_firm_effects(fit: Fit) -> bool:
    """Tell whether the model has firm effects or is a panel frontier.

    Its error variance then excludes the time-invariant differences between firms, which that of a pooled fit includes.
    """
    return fit.spec.firm_effects or bool(getattr(fit.estimator, "panel", False))


def check_variance_can_be_shared(shared_variance: SharedVariance, why_different: str) -> None:
    """Raise an error for ``sigmamore`` or ``sigmaless`` if there is a reason why the two error variances differ."""
    if shared_variance is not None and why_different:
        raise PanelFrontierError(
            f"sigmamore and sigmaless need two estimates of one error variance, but {why_different}. "
            "Leave the option out."
        )
