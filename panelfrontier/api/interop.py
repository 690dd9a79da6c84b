"""Functions that take the results of this package or of linearmodels."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

from panelfrontier.arguments.checks import check_switches
from panelfrontier.compat.from_linearmodels import fit_again, kind_of_covariance, unwrapped
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.frontier.error_variance import comparable_error_variance
from panelfrontier.frontier.nesting import likelihood_ratio
from panelfrontier.messages.issuing import recording
from panelfrontier.models.between import BetweenOLS
from panelfrontier.models.first_difference import FirstDifferenceOLS
from panelfrontier.models.panel_ols import PanelOLS
from panelfrontier.models.pooled import PooledOLS
from panelfrontier.models.random_effects import RandomEffects
from panelfrontier.results.argument_types import EfficiencyOptions
from panelfrontier.results.panel import PanelResults
from panelfrontier.specification.hausman.options import choose_shared_variance
from panelfrontier.specification.hausman.two_fits import hausman_of_two_fits
from panelfrontier.specification.same_sample import check_same_sample, sample_of

if TYPE_CHECKING:
    from linearmodels.panel.results import PanelResults as LinearmodelsResults

# The models that linearmodels has under the same names.
_SHARED_MODELS = {
    model.__name__: model for model in (PanelOLS, RandomEffects, PooledOLS, BetweenOLS, FirstDifferenceOLS)
}


def as_panel_results(results: object, same_covariance: bool = False) -> PanelResults:
    """Return results of this package as they are, and convert those of linearmodels by fitting their model again.

    A converted fit has the unadjusted covariance. With ``same_covariance``, it is an error if the original had another.
    """
    results = unwrapped(results)
    if isinstance(results, PanelResults):
        return results
    converted: PanelResults = fit_again(results, _SHARED_MODELS, same_covariance)
    return converted


def estimate_efficiency(
    results: PanelResults | LinearmodelsResults,
    method: str | None = None,
    *,
    cost: bool | None = None,
    **options: Unpack[EfficiencyOptions],
) -> Efficiency:
    """Estimate technical or cost efficiency from a fit of this package or of linearmodels.

    For a result of this package, this is the same as calling its ``efficiency`` method.

    Parameters
    ----------
    results : results
        The results of a model with firm effects, or of a stochastic frontier.
    method : {"max", "kernel", "moments", "lasso", "bayes", "four-component"}, optional
        How the firm effects of a linear model are turned into inefficiency. Leave it out for a stochastic frontier. The
        methods are explained in :doc:`/guide/efficiency`.

        - ``"max"``, the default, measures the distance to the best firm (Schmidt-Sickles).
        - ``"kernel"`` does the same after shrinking the effects.
        - ``"moments"`` locates the frontier from the variance of the effects.
        - ``"lasso"`` locates it from a group of fully efficient firms. It is the default for ``AdaptiveLasso``.
        - ``"bayes"`` averages over distributions of inefficiency. It is this package's own method, and has not been
          peer reviewed.
        - ``"four-component"`` separates heterogeneity from persistent and transient inefficiency.
    cost : bool, optional
        Whether a result of linearmodels is a cost frontier. The default is False. A result of this package keeps the
        setting of its model, and a different value raises an error.
    **options
        The options of the method.

        - ``"max"`` and ``"kernel"`` take ``bias_correction="bootstrap"``, with ``reps``, ``seed`` and ``n_jobs``.
        - ``"kernel"`` takes ``bandwidth``, and ``"moments"`` takes ``distribution``.
        - ``"lasso"`` takes ``effect_penalty`` and ``effect_power``.
        - All but ``"lasso"`` and ``"four-component"`` take ``noise="ar1"``, for serially correlated noise.

    Returns
    -------
    Efficiency
        The estimates of ``inefficiency`` and of ``efficiency``, with ``conf_int()`` for confidence intervals.

    Examples
    --------
    Estimate technical efficiency from a fit of linearmodels, on a simulated panel that is already in logs.

    >>> import panelfrontier as pfr
    >>> from linearmodels import PanelOLS
    >>> panel = pfr.datasets.simulate_wikstrom(seed=0).set_index(["firm", "period"])
    >>> res = PanelOLS.from_formula("y ~ x1 + x2 + x3 + x4 + EntityEffects", panel).fit()
    >>> round(float(pfr.estimate_efficiency(res, "moments").efficiency.mean()), 2)
    0.73
    """
    check_switches(cost=cost)
    converted = as_panel_results(results)
    fit = converted._fit
    if cost is not None and cost != fit.spec.cost:
        if fit.spec.theory.function:
            raise PanelFrontierError(f"{fit.spec.theory.declaration} sets the sign of inefficiency. Leave out cost=.")
        if converted is results:
            raise PanelFrontierError(f"This model was built with cost={fit.spec.cost}. Build it again to change that.")
        spec = replace(fit.spec, cost=bool(cost))
        fit = replace(fit, spec=spec, sample=replace(fit.design, spec=spec), cached={})
        converted = type(converted)(converted.model, fit)
    return converted.efficiency(method, **options)


def hausman(
    consistent: PanelResults | LinearmodelsResults,
    efficient: PanelResults | LinearmodelsResults,
    *,
    robust: bool | str = False,
    sigmamore: bool = False,
    sigmaless: bool = False,
) -> HypothesisTest:
    """Compute Hausman's (1978) test from the slopes that two fits of the same sample have in common.

    Either fit may come from linearmodels. Neither may have sampling weights.

    Parameters
    ----------
    consistent : results
        A fit that is consistent whether or not the null hypothesis holds, such as the within fit.
    efficient : results
        A fit that is efficient under the null hypothesis, such as random effects or Hausman-Taylor.
    robust : bool or "jackknife", default False
        True clusters the test by firm, and ``"jackknife"`` leaves out one firm at a time. The second fit must then be
        random effects or Hausman-Taylor, and the first must be the within fit of the same regressors.
    sigmamore, sigmaless : bool, default False
        Use one error variance in both covariances, as in Stata: that of the efficient fit with ``sigmamore``, and that
        of the consistent fit with ``sigmaless``. For a panel frontier it is the variance of the noise, plus that of
        any inefficiency that changes within firms. It is an error if the two fits estimate different variances, as a
        pooled frontier and a within fit do.

    Returns
    -------
    HypothesisTest
        Unless ``robust`` is set, the test is computed from each fit's unadjusted covariance.

    See Also
    --------
    PanelResults.hausman : The same test from one fit, which estimates the other model for you.

    Notes
    -----
    Let :math:`b_c` and :math:`b_e` be the slopes of the consistent and the efficient fit, and let :math:`V_c` and
    :math:`V_e` be their covariances. The statistic is

    .. math:: H = (b_c - b_e)' (V_c - V_e)^{-1} (b_c - b_e).

    Under the null hypothesis that both fits are consistent, H has a chi-square distribution. Its degrees of freedom are
    the rank of the difference of the covariances, and a generalised inverse is used if that is singular. A small
    p-value is evidence against the efficient fit.

    In a finite sample the difference need not be positive definite, and H can be negative. You then get a warning, and
    ``sigmamore=True`` is the usual remedy. Use ``robust`` if the noise may be heteroskedastic or serially correlated.

    This is ``hausman`` in Stata and ``phtest`` in R's plm. See :doc:`/guide/tests`.

    References
    ----------
    Hausman, J. A. (1978). Specification tests in econometrics. Econometrica 46, 1251-1271.

    Examples
    --------
    Test random effects against fixed effects.

    >>> import panelfrontier as pfr
    >>> rice = pfr.datasets.rice_farms()
    >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
    >>> fixed = pfr.PanelOLS.from_formula(formula, rice).fit()
    >>> random = pfr.RandomEffects.from_formula(formula, rice).fit()
    >>> test = pfr.hausman(fixed, random, sigmamore=True)
    >>> round(test.stat, 2), test.df, round(test.pvalue, 3)
    (7.82, 2, 0.02)
    """
    diagnostics: list[Diagnostic] = []
    fits = []
    for results in (consistent, efficient):
        converted = as_panel_results(results)
        fits.append(converted._fit)
        if converted is not unwrapped(results):
            # These diagnostics were issued when linearmodels' model was fitted again, so they are only listed.
            diagnostics += converted.diagnostics
    shared_variance = choose_shared_variance(sigmamore, sigmaless, robust)
    both_unadjusted = all(kind_of_covariance(results) == "unadjusted" for results in (consistent, efficient))
    consistent_fit, efficient_fit = fits
    with recording(diagnostics):
        test = hausman_of_two_fits(
            consistent_fit, efficient_fit, robust, shared_variance, comparable_error_variance, both_unadjusted
        )
    return test._listing(diagnostics)


def lr_test(restricted: PanelResults, full: PanelResults) -> HypothesisTest:
    r"""Compute the likelihood-ratio test of a stochastic frontier against a larger one of the same sample.

    Parameters
    ----------
    restricted, full : FrontierResults
        Both must have unadjusted covariances and no sampling weights. The first must be a special case of the second.
        The half-normal distribution is a special case of the truncated normal, the exponential of the gamma and the
        Weibull, and the Rayleigh of the Weibull.

    Returns
    -------
    HypothesisTest
        If the restriction sets a variance to zero, the statistic is compared with a mixture of chi-square
        distributions.

    See Also
    --------
    FrontierResults.inefficiency_test : The likelihood-ratio test of no inefficiency.
    PanelResults.wald_test : Tests restrictions on one fit, and is valid with robust standard errors.

    Notes
    -----
    With the maximised likelihoods :math:`L_0` of the restricted fit and :math:`L_1` of the full fit, the statistic is

    .. math:: LR = 2 (\log L_1 - \log L_0).

    Under the null hypothesis it has a chi-square distribution, with one degree of freedom for each restriction. If the
    restricted model sets a variance or the share of fully efficient firms to zero, the null hypothesis is on the
    boundary of the parameter space. The distribution is then a mixture of chi-squares, and with several restrictions
    the p-value is the upper bound of Kodde and Palm (1986).

    Models that are not nested raise an error. This is ``lrtest`` in Stata and in R. See :doc:`/guide/tests`.

    References
    ----------
    Kodde, D. A. and Palm, F. C. (1986). Wald criteria for jointly testing equality and inequality restrictions.
    Econometrica 54, 1243-1248.

    Examples
    --------
    Test whether inefficiency is constant over time.

    >>> import panelfrontier as pfr
    >>> rice = pfr.datasets.rice_farms()
    >>> formula = "log(goutput) ~ log(size) + log(seed) | id"
    >>> constant = pfr.fit(formula, rice, distribution="half-normal")
    >>> varying = pfr.fit(formula, rice, time="season", decay=True)
    >>> test = pfr.lr_test(constant, varying)
    >>> round(test.stat, 2), test.df, round(test.pvalue, 4)
    (14.92, 1, 0.0001)
    """
    restricted_fit = as_panel_results(restricted)._fit
    full_fit = as_panel_results(full)._fit
    check_same_sample(sample_of(restricted_fit), sample_of(full_fit))
    return likelihood_ratio(restricted_fit, full_fit)
