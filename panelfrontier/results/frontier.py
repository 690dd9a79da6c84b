"""The result of a stochastic frontier: its convergence status, variances, efficiency scores and tests."""

from typing import Unpack

import pandas as pd

from panelfrontier.arguments.checks import check_choice, check_level
from panelfrontier.arguments.types import Seed
from panelfrontier.bootstrap.draws import Draws
from panelfrontier.core.attributes import attribute
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.efficiency.components import likelihood_components
from panelfrontier.efficiency.conditional import conditional_efficiency
from panelfrontier.efficiency.methods import check_method
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.errors import PanelFrontierError
from panelfrontier.frontier.maximum import maximum_of
from panelfrontier.frontier.parameters import LN_SIGMA2_H, LN_SIGMA2_U, LN_SIGMA2_V, LN_SIGMA2_W
from panelfrontier.frontier.search_report import local_maxima, mle_retvals
from panelfrontier.frontier.statistics import component_variance, heterogeneity, inefficiency_test
from panelfrontier.production.marginal_effects import marginal_effects, mean_marginal_effects
from panelfrontier.results.argument_types import EfficiencyOptions
from panelfrontier.results.delegate import of_fit
from panelfrontier.results.frontier_summary import stochastic_frontier_summary
from panelfrontier.results.panel import PanelResults
from panelfrontier.results.summary_options import FitSummary


class FrontierResults(PanelResults):
    """The result of ``StochasticFrontier``.

    ``predict`` gives the frontier, and ``resid`` gives the composed error, which combines noise and inefficiency.

    Examples
    --------
    >>> from panelfrontier import datasets, fit
    >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
    >>> res = fit(formula, datasets.rice_farms(), distribution="half-normal")
    >>> res.status
    'converged'
    >>> res.params.round(2)
    Intercept        5.83
    log(size)        0.67
    log(totlabor)    0.35
    ln_sigma2_u     -3.31
    ln_sigma2_v     -1.95
    Name: parameter, dtype: float64
    """

    local_maxima = of_fit(
        local_maxima,
        """The distinct points at which the optimiser ended, from the highest log-likelihood to the lowest.

        The columns are ``llf``, ``status``, the number of ``starts`` that ended there, whether the row is the
        ``reported`` fit, and a ``description``. The reported fit need not be first, since the likelihood can be higher
        at a degenerate boundary, where it has no usable maximum.
        """,
    )
    heterogeneity = of_fit(
        heterogeneity,
        "Each firm's expected shift of the frontier, conditional on its residuals. With fixed effects it is the "
        "firm's intercept.",
    )

    @attribute
    def status(self) -> str:
        """How the fit ended: ``"converged"``, ``"boundary"`` if there is no interior maximum, or ``"stalled"``."""
        return maximum_of(self._fit).status

    @attribute
    def converged(self) -> bool:
        """Whether the fit is an interior maximum of the likelihood."""
        return self.status == "converged"

    @attribute
    def mle_retvals(self) -> dict[str, object]:
        """How the optimiser ended, as in statsmodels.

        ``converged`` tells whether the fit is an interior maximum. ``iterations`` is the number of iterations in the
        run that gave the reported fit. ``gopt`` is the gradient of the negative log-likelihood at the estimates,
        divided by ``nobs``.
        """
        return mle_retvals(self._fit)

    @attribute
    def sigma2_u(self) -> float | pd.Series:
        """The squared scale parameter of inefficiency. It is a Series with ``skedastic=``.

        For the half-normal and the truncated normal, this is the variance before truncation.
        """
        return component_variance(self._fit, LN_SIGMA2_U)

    @attribute
    def sigma2_v(self) -> float | pd.Series:
        """The variance of the noise. It is a Series with ``noise_skedastic=``."""
        return component_variance(self._fit, LN_SIGMA2_V)

    @attribute
    def sigma2_w(self) -> float:
        """The variance of the random firm effects, which stand for heterogeneity."""
        return component_variance(self._fit, LN_SIGMA2_W)

    @attribute
    def sigma2_h(self) -> float | pd.Series:
        """The variance of persistent inefficiency before truncation. It is a Series with ``persistent_skedastic=``."""
        return component_variance(self._fit, LN_SIGMA2_H)

    def variance_components(
        self,
        method: str | None = None,
        level: float = 0.95,
        reps: int = 999,
        seed: Seed = 0,
        n_jobs: int | None = None,
        *,
        noise: str = "independent",
    ) -> pd.DataFrame:
        """Return the maximum-likelihood estimates of the variances, with standard errors and intervals.

        A variance that has determinants is averaged over the sample, with any sampling weights. ``sigma2_u`` is the
        squared scale parameter of inefficiency, which is its variance only for the exponential distribution. So
        ``gamma`` cannot be compared between distributions.

        Parameters
        ----------
        method : {"analytic", "bootstrap"}, optional
            How to compute the standard errors and intervals. The default, ``"analytic"``, is the delta method.
        level : float, default 0.95
            The confidence level.
        reps, seed, n_jobs
            As in ``bootstrap``.
        noise : {"independent"}
            A stochastic frontier assumes independent noise, so any other value raises an error.

        Returns
        -------
        DataFrame
            A row for each variance and one for ``gamma``, with the columns ``estimate``, ``std_error``, ``lower`` and
            ``upper``.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
        >>> res = fit(formula, datasets.rice_farms(), distribution="half-normal")
        >>> res.variance_components().round(3)
                  estimate  std_error  lower  upper
        sigma2_u     0.036      0.012  0.019  0.070
        sigma2_v     0.142      0.007  0.130  0.157
        gamma        0.203      0.056  0.114  0.335
        """
        check_choice("noise", noise, ["independent"], "fit PanelOLS for 'ar1'")
        return likelihood_components(self._fit, method, check_level(level), Draws(reps, seed, n_jobs))

    def efficiency(self, method: str | None = None, **options: Unpack[EfficiencyOptions]) -> Efficiency:
        r"""Predict inefficiency and technical or cost efficiency, conditional on the residuals.

        Parameters
        ----------
        method : {"conditional"}, optional
            ``inefficiency`` is the conditional mean of u (JLMS: Jondrow et al. 1982), and ``efficiency`` is that of
            exp(-u) (Battese and Coelli 1988). There is one score for each firm if the formula names the firm after
            ``|`` and the model has no decay, scaling or heterogeneity. Otherwise there is one for each observation.
            With ``persistent=True`` the result also has its ``persistent`` and ``transient`` components.
        **options
            ``data`` is a DataFrame of new observations, which are scored with the fitted parameters. In a panel model,
            a firm's score uses only its observations in ``data``. The other options of ``PanelResults.efficiency`` do
            not apply to a stochastic frontier, and raise an error.

        Returns
        -------
        Efficiency
            The predictions of ``inefficiency`` and ``efficiency``, with methods for their intervals and plots.

        Notes
        -----
        With half-normal, truncated-normal or exponential inefficiency, :math:`u` given the residuals
        :math:`\varepsilon` is :math:`N(\mu_*, \sigma_*^2)` truncated below at 0. With :math:`z = \mu_* / \sigma_*`, the
        JLMS and the Battese-Coelli predictors are

        .. math::

            E[u \mid \varepsilon] &= \mu_* + \sigma_* \frac{\phi(z)}{\Phi(z)}, \\
            E[e^{-u} \mid \varepsilon] &= \exp(-\mu_* + \sigma_*^2 / 2)\, \frac{\Phi(z - \sigma_*)}{\Phi(z)}.

        For example, take time-invariant, half-normal inefficiency, and a firm with :math:`T_i` residuals. Then

        .. math::

            \mu_* = \frac{-s\, \sigma_u^2 \sum_t \varepsilon_{it}}{\sigma_v^2 + T_i \sigma_u^2}, \qquad
            \sigma_*^2 = \frac{\sigma_u^2 \sigma_v^2}{\sigma_v^2 + T_i \sigma_u^2},

        where :math:`s` is 1 for a production frontier and -1 for a cost frontier. A pooled model has :math:`T_i = 1`.
        See :doc:`/guide/stochastic_frontiers` for the other models, and :doc:`/guide/frontier_intervals` for the
        intervals.

        References
        ----------
        Jondrow, J., Lovell, C. A. K., Materov, I. S. and Schmidt, P. (1982). On the estimation of technical
        inefficiency in the stochastic frontier production function model. Journal of Econometrics, 19, 233-238.

        Battese, G. E. and Coelli, T. J. (1988). Prediction of firm-level technical efficiencies with a generalized
        frontier production function and panel data. Journal of Econometrics, 38, 387-399.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
        >>> res = fit(formula, datasets.rice_farms(), distribution="half-normal")
        >>> res.efficiency().table.head(3).round(3)
                inefficiency  efficiency  rank
        id
        101001         0.175       0.843   120
        101017         0.158       0.858   104
        101026         0.082       0.923    24
        """
        return conditional_efficiency(self._fit, check_method(method), dict(options))

    def inefficiency_test(self, component: str | None = None) -> HypothesisTest:
        r"""Test the null hypothesis of no inefficiency, by the likelihood ratio.

        The test is not valid with sampling weights, and then raises an error.

        Parameters
        ----------
        component : {"transient", "persistent", "heterogeneity"}, optional
            With ``heterogeneity=``, test only that this component is absent.

        Returns
        -------
        HypothesisTest
            The p-value is from a mixture of chi-square distributions. If the null removes several parameters, it is
            Kodde and Palm's upper bound.

        Notes
        -----
        Let :math:`\ell_1` be the maximised log-likelihood, and :math:`\ell_0` that of the model without inefficiency,
        or without the component. The statistic is :math:`LR = 2 (\ell_1 - \ell_0)`. A variance of 0 is on the boundary
        of the parameter space, so the usual chi-square distribution does not apply. The p-value is

        .. math::

            p = \tfrac12 P(\chi^2_{q-1} \ge LR) + \tfrac12 P(\chi^2_q \ge LR),

        where :math:`q` is the number of parameters that the null hypothesis removes. With :math:`q = 1`, the 5%
        critical value is 2.706. See :doc:`/guide/stochastic_frontiers` and :doc:`/guide/tests`.

        References
        ----------
        Kodde, D. A. and Palm, F. C. (1986). Wald criteria for jointly testing equality and inequality restrictions.
        Econometrica, 54, 1243-1248.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
        >>> res = fit(formula, datasets.rice_farms(), distribution="half-normal")
        >>> print(res.inefficiency_test())
        Likelihood-ratio test of inefficiency
        H0: there is no inefficiency
        Statistic: 15.956, equal mixture of chi2(0) and chi2(1)
        P-value: < 0.0001
        """
        return inefficiency_test(self._fit, component)

    def endogeneity_test(self) -> HypothesisTest:
        """Test the null hypothesis that the instrumented inputs are uncorrelated with the noise.

        This is the Wald test that the coefficients of the control functions, the first-stage residuals, are zero.

        Returns
        -------
        HypothesisTest
            A small p-value is evidence that the inputs are endogenous, provided that the instruments are valid.

        Examples
        --------
        Labour is instrumented by the wage.

        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + [log(totlabor) ~ log(wage)] | id"
        >>> res = fit(formula, datasets.rice_farms(), distribution="half-normal")
        >>> test = res.endogeneity_test()
        >>> print(f"{test.statistic:.1f}, {test.dist_name}")
        173.1, chi2(1)
        """
        test = maximum_of(self._fit).endogeneity
        if test is None:
            raise PanelFrontierError(
                "This frontier has no instrumented regressors. Write y ~ x + [p ~ z] in a StochasticFrontier without "
                "heterogeneity=."
            )
        return test

    def marginal_effects(self) -> pd.DataFrame:
        """Return the effect of each determinant on mean inefficiency, E[u], including any persistent inefficiency.

        The effect is the derivative with respect to the variable, through its squares and interactions too. For a
        variable inside ``log()`` it is the derivative with respect to the log. For a dummy it is the change from 0 to
        1, and for a category it is the change from the reference category. With latent classes, the classes' effects
        are averaged with the ``posterior`` probabilities, which are held fixed.

        Returns
        -------
        DataFrame
            A column for each variable, and a row for each observation. There is a row for each firm instead if a firm
            has one draw of inefficiency and there is no ``scaling``. With decay, the effects are those in the last
            period.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(seed) + log(urea)"
        >>> rice = datasets.rice_farms()
        >>> res = fit(formula, rice, distribution="half-normal", skedastic="log(famlabor)")
        >>> res.marginal_effects().head(3).round(3)
           log(famlabor)
        0         -0.059
        1         -0.058
        2         -0.050
        """
        return marginal_effects(self._fit)

    def mean_marginal_effects(self) -> pd.DataFrame:
        """Return the average of ``marginal_effects``, with delta-method standard errors.

        The average uses any sampling weights. With decay, the effects are those in the last period.

        Returns
        -------
        DataFrame
            A row for each variable, with the columns ``estimate``, ``std_error`` and ``pvalue``.

        Examples
        --------
        In this model, farms that use more family labour are less inefficient.

        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(seed) + log(urea)"
        >>> rice = datasets.rice_farms()
        >>> res = fit(formula, rice, distribution="half-normal", skedastic="log(famlabor)")
        >>> res.mean_marginal_effects().round(3)
                       estimate  std_error  pvalue
        log(famlabor)    -0.049      0.013     0.0
        """
        return mean_marginal_effects(self._fit)

    def _summary(self) -> FitSummary:
        return stochastic_frontier_summary(self._fit)
