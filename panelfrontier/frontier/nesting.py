"""The likelihood-ratio test between two nested frontiers."""

from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from panelfrontier.core.fit import Fit
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.frontier.estimators.blocks import DETERMINANT_OPTIONS, by_observation
from panelfrontier.frontier.estimators.messages import kodde_palm_footnote
from panelfrontier.frontier.estimators.stochastic_frontier import FrontierEstimator
from panelfrontier.frontier.maximum import maximum_of, require_estimates
from panelfrontier.frontier.parameters import (
    LN_SIGMA2_H,
    LN_SIGMA2_U,
    LN_SIGMA2_V,
    LN_SIGMA2_W,
    LOGIT,
    MU,
    SCALING,
    SHAPE,
    SLOPES,
    BlockName,
)
from panelfrontier.frontier.statistics import likelihood_of
from panelfrontier.numerics.elimination import exact_difference
from panelfrontier.numerics.groups import Array, column_norms, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares

# How an error message describes each block of parameters.
_BLOCK_DESCRIPTIONS = {
    SLOPES: "regressors",
    MU: "terms of mu",
    LN_SIGMA2_U: "terms of skedastic=",
    LN_SIGMA2_V: "terms of noise_skedastic=",
    SCALING: "decay or scaling terms",
    SHAPE: "shape parameter",
    LOGIT: "terms of membership=",
    LN_SIGMA2_W: "heterogeneity",
    LN_SIGMA2_H: "terms of persistent inefficiency",
}
# The pairs of distributions in which the first is a special case of the second.
_NESTED_DISTRIBUTIONS = {
    ("half-normal", "truncated-normal"),
    ("exponential", "gamma"),
    ("exponential", "weibull"),
    ("rayleigh", "weibull"),
}
# A column x is a linear combination of other columns if its residual e on them has |e| <= _SPAN_TOLERANCE * |x|.
_SPAN_TOLERANCE = 1e-6
# A statistic between -0.001 and 0 is numerical error, and is reported as 0. A lower one raises an error.
_STATISTIC_TOLERANCE = 1e-3

# The design matrix of each block of parameters, such as the regressors or the terms of mu.
BlockValues = dict[BlockName, Array]


def likelihood_ratio(restricted: Fit, full: Fit) -> HypothesisTest:
    """Test a frontier against a larger one in which it is nested, by LR = 2 (llf of full - llf of restricted).

    LR is chi-square, unless the restricted model sets a variance or the share of efficient firms to 0. The null is
    then on the boundary of the parameter space, and LR is a mixture of chi-squares (Kodde and Palm 1986).

    The caller has checked that both fits have the same sample.
    """
    _require_valid_likelihood(restricted)
    _require_valid_likelihood(full)
    restricted = restricted.substituted
    full = full.substituted
    restricted_blocks, full_blocks = _nested_blocks(restricted, full)
    df = len(full.names) - len(restricted.names)
    _require(df > 0, "the first does not have fewer parameters")
    statistic = 2 * (maximum_of(full).llf - maximum_of(restricted).llf)
    if statistic < -_STATISTIC_TOLERANCE:
        explanation = _explain_lower_likelihood(restricted, full)
        raise PanelFrontierError(f"The larger model has the lower likelihood. {explanation}")

    test = HypothesisTest("Likelihood-ratio test", "the restrictions of the first fit hold", max(statistic, 0.0), df)
    adds_component = any(
        name in full_blocks and name not in restricted_blocks for name in (LN_SIGMA2_U, LN_SIGMA2_W, LN_SIGMA2_H)
    )
    adds_efficient_class = _estimator_of(restricted).mixture != _estimator_of(full).mixture
    if adds_component or adds_efficient_class:
        return replace(test, distribution="mixture", note=kodde_palm_footnote(df))
    if "boundary" in (maximum_of(restricted).status, maximum_of(full).status):
        message = (
            "At least one fit is at a boundary of the parameter space, so the chi-square distribution is only a guide."
        )
        return test._with_diagnostic(Diagnostic("test-at-boundary", message))
    return test


def _estimator_of(fit: Fit) -> FrontierEstimator:
    return cast(FrontierEstimator, fit.estimator)


def _has_fixed_effects(fit: Fit) -> bool:
    return likelihood_of(fit).has_fixed_effects


def _require(condition: bool, reason: str) -> None:
    """Raise an error, with the reason why the models are not nested, unless the condition holds."""
    if not condition:
        raise PanelFrontierError(f"lr_test needs the first fit to be a special case of the second, but {reason}.")


def _require_valid_likelihood(fit: Fit) -> None:
    """Raise an error unless the fit's log-likelihood can be used in a likelihood-ratio test."""
    if not fit.estimate.maximum:
        raise PanelFrontierError(
            f"lr_test needs maximum-likelihood frontiers. For a {fit.name} fit, use wald_test or wald_test_terms on "
            "the larger model. A likelihood-ratio test could reject a true null far too often."
        )
    fit.require_no_sampling_weights("The likelihood-ratio test", "Use wald_test on the larger fit.")
    if fit.spec.theory.is_monotone:
        raise PanelFrontierError(
            "With monotone=, the likelihood ratio is not chi-square. Fit both models without it for this test."
        )
    require_estimates(fit)
    if fit.covariance.kind != "unadjusted" or fit.spec.endogenous:
        raise PanelFrontierError(
            "The likelihood-ratio test is not valid with robust standard errors or with instruments. Use wald_test or "
            "wald_test_terms on the larger fit."
        )


def _canonical_order(fit: Fit) -> Array:
    """Order the observations by the dependent variable and then by label, so that two fits can be compared."""
    design = fit.declared.design
    label_ranks = pd.factorize(design.index, sort=True)[0]
    return np.lexsort((np.arange(design.nobs), label_ranks, design.y))


def _block_values(fit: Fit, order: Array) -> BlockValues:
    """Return the design matrix of each of the model's blocks, with a row for each observation in the given order."""
    blocks = _estimator_of(fit).blocks(fit.design)
    return {name: by_observation(fit.design, block.terms)[order] for name, block in blocks.items()}


def _known_parts(fit: Fit, order: Array) -> BlockValues:
    """Return the part of each block's index that constraints fix, with a row for each observation in that order."""
    known = {SLOPES: (fit.declared.design.y - fit.design.y)[order]}
    for name, option in DETERMINANT_OPTIONS.items():
        block = fit.design.blocks.get(option)
        if block is not None and block.offset is not None:
            known[name] = block.offset[order]
    return known


def _add_known_differences(blocks: BlockValues, restricted: BlockValues, full: BlockValues) -> None:
    """Add to each of the restricted model's blocks the amount by which its known part exceeds the full model's.

    The full model must be able to reproduce that difference with its free coefficients, like any other column.
    """
    for name in restricted.keys() | full.keys():
        difference = exact_difference(np.asarray(restricted.get(name, 0.0)), np.asarray(full.get(name, 0.0)))
        if difference.any():
            blocks[name] = stack_columns(blocks[name], difference) if name in blocks else difference[:, None]


def _require_same_kind(restricted: Fit, full: Fit) -> None:
    """Raise an error unless the orientation, classes, fixed effects and distributions allow the models to be nested."""
    first = _estimator_of(restricted)
    second = _estimator_of(full)
    _require(restricted.spec.cost == full.spec.cost, "one is a cost frontier and the other is not")
    _require(restricted.spec.function_name == full.spec.function_name, "they are different kinds of distance function")
    adds_efficient_class = not first.mixture and second.mixture == "zero"
    _require(
        first.mixture == second.mixture or adds_efficient_class,
        "their classes differ. Choose between such models by BIC",
    )
    _require(
        _has_fixed_effects(restricted) == _has_fixed_effects(full),
        "only one has fixed effects, so only its likelihood is that of the within-transformed data",
    )
    _require(
        first.distribution == second.distribution or (first.distribution, second.distribution) in _NESTED_DISTRIBUTIONS,
        f"the {first.distribution} distribution is not a case of the {second.distribution}",
    )


def _nested_blocks(restricted: Fit, full: Fit) -> tuple[BlockValues, BlockValues]:
    """Return the blocks of both models in the full model's parametrisation. Raise an error unless they are nested.

    They are nested if, in every block, the restricted model's columns are linear combinations of the full model's.
    """
    restricted_order = _canonical_order(restricted)
    full_order = _canonical_order(full)
    restricted_blocks = _block_values(restricted, restricted_order)
    full_blocks = _block_values(full, full_order)
    _require_same_kind(restricted, full)
    known_parts = _known_parts(restricted, restricted_order)
    _add_known_differences(restricted_blocks, known_parts, _known_parts(full, full_order))

    first = _estimator_of(restricted)
    second = _estimator_of(full)
    if (first.distribution, second.distribution) == ("rayleigh", "weibull"):
        # The Weibull with a shape of 2 is the Rayleigh with half its sigma2_u, so its log variance needs an intercept.
        restricted_blocks[LN_SIGMA2_U] = stack_columns(restricted_blocks[LN_SIGMA2_U], np.ones(restricted.design.nobs))
    if first.has_one_u_per_firm(restricted.design) != second.has_one_u_per_firm(full.design):
        # The time-invariant u of Pitt and Lee (1981) is the persistent inefficiency of the four-component model.
        _require(
            LN_SIGMA2_H in full_blocks and first.distribution == "half-normal" and SCALING not in restricted_blocks,
            "one has an inefficiency term for each firm and the other has one for each observation",
        )
        restricted_blocks[LN_SIGMA2_H] = restricted_blocks.pop(LN_SIGMA2_U)
    if first.panel:
        firms = restricted.design.firms.groups.take(restricted_order)
        full_firms = full.design.firms.groups.take(full_order)
        _require(second.panel and firms.size == full_firms.size and firms.nested_in(full_firms), "their firms differ")

    for name, terms in restricted_blocks.items():
        description = _BLOCK_DESCRIPTIONS[name]
        _require(name in full_blocks, f"the second has no {description}. The order is lr_test(restricted, full)")
        full_terms = full_blocks[name]
        if name == SCALING:
            # A constant in the scaling is absorbed by the scale of u.
            full_terms = stack_columns(full_terms, np.ones(len(terms)))
        if name == SLOPES and _has_fixed_effects(restricted):
            full_terms = firms.demean(full_terms)
            terms = firms.demean(terms)
        reason = f"the second's {description} do not include the first's"
        if full.declared.spec.constraints:
            reason += ", or the first does not satisfy the second's constraints"
        _require(_is_spanned(terms, full_terms), reason)
    return restricted_blocks, full_blocks


def _is_spanned(terms: Array, basis: Array) -> bool:
    """Tell whether every column of ``terms`` is a linear combination of the columns of ``basis``."""
    residual_norms = column_norms(LeastSquares(basis).residuals(terms))
    return bool((residual_norms <= _SPAN_TOLERANCE * column_norms(terms)).all())


def _explain_lower_likelihood(restricted: Fit, full: Fit) -> str:
    """Explain how the larger model can have the lower likelihood, and say what to do."""
    # Of the boundaries, only a degenerate one leaves every parameter without a standard error.
    is_degenerate = np.isnan(np.diag(restricted.estimate.cov)).all()
    if is_degenerate:
        advice = " Use wald_test on the larger fit." if maximum_of(full).status == "converged" else ""
        return (
            "The restricted fit is at a degenerate boundary, where the variance of the noise is 0. The larger fit "
            f"is not at that boundary, so the likelihood-ratio test does not apply.{advice}"
        )
    if full.estimate.latent_classes:
        return "It has missed its global maximum. Fit it again with a larger starts=."
    return "It has missed its global maximum. Fit it again with start_params= taken from the restricted estimates."
