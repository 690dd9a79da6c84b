"""Statistics of a fitted frontier: its variance parameters, mean inefficiency, and the tests of inefficiency."""

from typing import cast

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import check_choice
from panelfrontier.core.coefficients import delta_method_std_errors
from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.core.sample_size import entity_info
from panelfrontier.design.dependent_variable import read_dependent_variable
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.frontier.distributions import DISTRIBUTIONS
from panelfrontier.frontier.distributions.quadrature import ScaleFamily
from panelfrontier.frontier.estimators.heterogeneity import FEW_FIRMS, HeterogeneityEstimator
from panelfrontier.frontier.estimators.messages import kodde_palm_footnote
from panelfrontier.frontier.estimators.stochastic_frontier import FrontierEstimator
from panelfrontier.frontier.level import mean_inefficiency_interval
from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.likelihoods.heterogeneity import HeterogeneityLikelihood
from panelfrontier.frontier.maximum import maximum_of, require_estimates
from panelfrontier.frontier.parameters import (
    INEFFICIENCY_BLOCKS,
    LN_SIGMA2_H,
    LN_SIGMA2_U,
    LN_SIGMA2_V,
    LN_SIGMA2_W,
    SCALING,
    VARIANCES,
    BlockName,
)
from panelfrontier.frontier.search.heterogeneity import HeterogeneityProblem
from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.options import SearchOptions
from panelfrontier.prediction.linear import effect_tables

# The log variance of each error component that inefficiency_test can test separately.
_TESTABLE_COMPONENTS = {"transient": LN_SIGMA2_U, "persistent": LN_SIGMA2_H, "heterogeneity": LN_SIGMA2_W}


def likelihood_of(fit: Fit) -> Likelihood:
    """Rebuild the likelihood that the frontier maximised."""
    likelihood: Likelihood = cast(FrontierEstimator, fit.estimator).likelihood(fit.design)
    return likelihood


def unit_index(fit: Fit) -> pd.Index:
    """Return the labels of the draws of u: the firms if each firm has one draw, and otherwise the observations."""
    if cast(FrontierEstimator, fit.estimator).has_one_u_per_firm(fit.design):
        return fit.design.firms.index
    return fit.design.index


def variance_blocks(fit: Fit) -> list[BlockName]:
    """List the log variances that the model has, in the order u, v, w, h."""
    return [block for block in VARIANCES if block in maximum_of(fit).block_sizes]


def _has_separate_components(fit: Fit) -> bool:
    """Tell whether the model has firm effects and a u for each observation, so that each component has a test."""
    return isinstance(fit.estimator, HeterogeneityEstimator) and SCALING not in maximum_of(fit).block_sizes


def component_variance(fit: Fit, block: BlockName) -> float | pd.Series:
    """Return one component's variance parameter: a number, or a Series if the variance has determinants."""
    name = f"sigma2_{VARIANCES[block]}"
    if block not in variance_blocks(fit):
        raise PanelFrontierError(
            f"This model has no {name}. It needs a StochasticFrontier with heterogeneity='random', and sigma2_h also "
            "needs persistent=True."
        )
    mean_variance = float(maximum_of(fit).variances[variance_blocks(fit).index(block)])
    is_homoskedastic = f"ln_{name}" in fit.names
    if is_homoskedastic:
        return mean_variance
    if block == LN_SIGMA2_U:
        labels = unit_index(fit)
    elif block == LN_SIGMA2_V:
        labels = fit.design.index
    else:
        labels = fit.design.firms.index
    variances = np.exp(likelihood_of(fit).index(block, fit.estimate.params))
    # A component that is estimated at 0 has a finite log variance in the parameters, but is reported as exactly 0.
    is_present = mean_variance > 0
    return pd.Series(variances * is_present, labels, name=name)


def heterogeneity(fit: Fit) -> pd.Series:
    """Return the predicted firm effects of a true fixed-effects, true random-effects or four-component model."""
    require_estimates(fit)
    firm_effects = maximum_of(fit).firm_effects
    if firm_effects is None:
        raise PanelFrontierError(
            "This model has no heterogeneity. Firm effects need a StochasticFrontier with | firm and "
            "heterogeneity='fixed' or 'random', and with neither decay nor instruments."
        )
    firm_labels = effect_tables(fit).levels[0].index.rename(":".join(fit.spec.firm))
    return pd.Series(firm_effects, firm_labels, name="heterogeneity", copy=True)


def variance_std_errors(fit: Fit, derivatives: Array) -> Array:
    """Return the delta-method standard errors of functions of the mean variances.

    ``derivatives`` has a row for each function. Its columns are the derivatives with respect to the variances of u, v,
    w and h, in that order, and trailing columns may be left out.
    """
    variance_gradients = maximum_of(fit).variance_gradients[: derivatives.shape[1]]
    return delta_method_std_errors(fit, derivatives @ variance_gradients)


def derived_parameters(fit: Fit) -> list[tuple[str, float, float]]:
    """Return the label, estimate and standard error of each sigma, and then of gamma and lambda.

    Each sigma is the square root of a variance parameter, or of its sample mean if it has determinants.
    """
    sigma2_u, sigma2_v, *firm_variances = maximum_of(fit).variances
    with np.errstate(all="ignore"):
        sigma_u = np.sqrt(sigma2_u)
        sigma_v = np.sqrt(sigma2_v)
        total_variance = sigma2_u + sigma2_v
        gamma = sigma2_u / total_variance
        lambda_ = np.sqrt(sigma2_u / sigma2_v)
        # The derivatives of sigma_u, sigma_v, gamma and lambda with respect to sigma2_u and sigma2_v. Where sigma2_u
        # is 0, a divisor of 0 is replaced by 1.
        derivatives = [
            [0.5 / sigma_u if sigma2_u else 1, 0],
            [0, 0.5 / sigma_v],
            np.array([sigma2_v, -sigma2_u]) / total_variance**2,
            np.array([1, -sigma2_u / sigma2_v]) / (2 * np.sqrt(sigma2_u * sigma2_v) or 1),
        ]
    sigma_u_se, sigma_v_se, gamma_se, lambda_se = variance_std_errors(fit, np.array(derivatives))

    rows = [("sigma_u", sigma_u, sigma_u_se), ("sigma_v", sigma_v, sigma_v_se)]
    firm_labels = ("sigma_w (heterogeneity)", "sigma_h (persistent)")
    firm_variance_ses = variance_std_errors(fit, np.eye(2 + len(firm_variances))[2:])
    for label, variance, variance_se in zip(firm_labels, firm_variances, firm_variance_ses, strict=False):
        sigma = np.sqrt(variance)
        rows.append((label, sigma, variance_se / (2 * sigma or 1)))
    rows.append(("gamma = sigma2_u / (sigma2_u + sigma2_v)", gamma, gamma_se))
    rows.append(("lambda = sigma_u / sigma_v", lambda_, lambda_se))
    return rows


def uses_quadrature(fit: Fit) -> bool:
    """Tell whether the fit is a frontier whose distribution of inefficiency has no closed-form likelihood."""
    if not isinstance(fit.estimator, FrontierEstimator):
        return False
    return issubclass(DISTRIBUTIONS[fit.estimator.distribution], ScaleFamily)


@cached_statistic("mean inefficiency")
def mean_inefficiency(fit: Fit) -> Array:
    """Return mean inefficiency in natural logs, and the lower and upper limits of its 95% confidence interval."""
    if not (uses_quadrature(fit) and maximum_of(fit).status == "converged"):
        raise PanelFrontierError("This fit has no confidence interval for mean inefficiency.")
    fit = fit.substituted
    interval = mean_inefficiency_interval(likelihood_of(fit), fit.estimate.params, fit.estimate.cov)
    return interval / read_dependent_variable(fit.spec).unit


def _restricted_loglik(fit: Fit, blocks: list[BlockName]) -> float:
    """Return the maximised log-likelihood of the model without the components that have these log variances.

    The value from the original fit is used if there is one. Otherwise the restricted model is fitted now. The result
    is NaN if one of the log variances has no intercept, because the variance then cannot go to 0.
    """
    maximum = maximum_of(fit)
    if len(blocks) == 1 and blocks[0] in maximum.restricted_llf:
        return maximum.restricted_llf[blocks[0]]
    if not _has_separate_components(fit):
        return maximum.null_llf
    for block in blocks:
        if block.value not in fit.names and f"{block.value}_Intercept" not in fit.names:
            return np.nan
    restricted = cast(HeterogeneityLikelihood, likelihood_of(fit).without(*blocks))
    problem = HeterogeneityProblem(restricted, SearchOptions())
    return problem.scaled.loglik(problem.coarse_maximum().value)


def _tested_blocks(fit: Fit, component: str | None) -> list[BlockName]:
    """List the log variances of the components that the null hypothesis removes. None removes all inefficiency."""
    if component is None:
        return [block for block in (LN_SIGMA2_U, LN_SIGMA2_H) if block in variance_blocks(fit)]
    if maximum_of(fit).firm_effects is not None:
        check_choice("component", component, _TESTABLE_COMPONENTS)
        block = _TESTABLE_COMPONENTS[component]
        if block in variance_blocks(fit):
            return [block]
    raise PanelFrontierError(
        f"This model has no separate {component} component. To test 'transient', fit the model with heterogeneity=. "
        "To test 'heterogeneity', fit it with heterogeneity='random'. To test 'persistent', add persistent=True."
    )


def inefficiency_test(fit: Fit, component: str | None = None) -> HypothesisTest:
    """Test that there is no inefficiency, or that one error component is absent.

    The test of persistent inefficiency carries a diagnostic if there are few firms.
    """
    test = _likelihood_ratio_test(fit, component)
    if component != "persistent":
        return test
    n_firms = int(entity_info(fit)["total"])
    if n_firms >= FEW_FIRMS:
        return test
    message = f"With only {n_firms} firms, the test of persistent inefficiency can reject a true null too often."
    return test._with_diagnostic(Diagnostic("few-firms", message))


def _likelihood_ratio_test(fit: Fit, component: str | None = None) -> HypothesisTest:
    """Test by the likelihood ratio that there is no inefficiency, or that one error component is absent.

    A variance of 0 is on the boundary of the parameter space, so the statistic is a mixture of chi-squares (Kodde and
    Palm 1986). Its degrees of freedom count every parameter that drops out with the component.
    """
    # The error does not suggest a Wald test, which is not valid on the boundary.
    fit.require_no_sampling_weights("The likelihood-ratio test of inefficiency")
    fit = fit.without_inequalities
    require_estimates(fit)
    maximum = maximum_of(fit)
    blocks = _tested_blocks(fit, component)
    if component is None:
        subject = "inefficiency"
    elif component == "heterogeneity":
        subject = component
    else:
        subject = f"{component} inefficiency"
    name = f"Likelihood-ratio test of {subject}"

    restricted_llf = _restricted_loglik(fit, blocks)
    if np.isnan(restricted_llf):
        reason = "without an intercept in skedastic=, the variance of inefficiency cannot be 0."
        return HypothesisTest.not_applicable(name, reason)
    is_estimated_at_zero = set(blocks) <= set(maximum.at_zero)
    statistic = 0.0 if is_estimated_at_zero else max(2 * (maximum.llf - restricted_llf), 0.0)

    dropped_blocks = set(blocks)
    if LN_SIGMA2_U in blocks:
        dropped_blocks.update(INEFFICIENCY_BLOCKS)
    df = sum(maximum.block_sizes.get(block, 0) for block in dropped_blocks)
    null = f"there is no {subject}"
    return HypothesisTest(name, null, statistic, df, distribution="mixture", note=kodde_palm_footnote(df))


def tests_without_refitting(fit: Fit) -> list[HypothesisTest]:
    """Return the tests of inefficiency whose restricted models were already estimated during the fit.

    There are none if the optimiser stalled or the fit has sampling weights.
    """
    maximum = maximum_of(fit.without_inequalities)
    if maximum.status == "stalled" or fit.has_sampling_weights:
        return []
    if not _has_separate_components(fit):
        return [_likelihood_ratio_test(fit)]
    components = [name for name, block in _TESTABLE_COMPONENTS.items() if block in maximum.restricted_llf]
    return [_likelihood_ratio_test(fit, component) for component in components]
