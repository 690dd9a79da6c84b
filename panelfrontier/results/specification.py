"""The specification tests and the instrument diagnostics that every result has."""

import pandas as pd

from panelfrontier.arguments.types import Seed
from panelfrontier.bootstrap.draws import Draws
from panelfrontier.bootstrap.heteroskedasticity import groupwise_heteroskedasticity
from panelfrontier.core.fit import Fit
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.errors import PanelFrontierError
from panelfrontier.report.frame import Frame
from panelfrontier.results.delegate import of_fit
from panelfrontier.specification import cross_section_dependence, effects, instruments, serial_correlation, skewness
from panelfrontier.specification.hausman.one_fit import hausman_of_one_fit


class DiagnosticMethods:
    """The methods of a result that test the model's assumptions."""

    _fit: Fit

    f_pooled = of_fit(
        effects.f_pooled,
        r"""The F test that all the effects are equal, against pooled least squares.

        Notes
        -----
        Let :math:`S_P` and :math:`S_W` be the sums of squared residuals of the pooled and the within regression. Then

        .. math::

            F = \frac{(S_P - S_W) / q}{S_W / d},

        where :math:`q` is the number of parameters that the effects add, and :math:`d` is the residual degrees of
        freedom of the within regression. With only firm effects, :math:`q = N - 1`. The statistic is compared with
        :math:`F(q, d)`. The test assumes independent, homoskedastic noise, whatever ``cov_type`` is. See
        :doc:`/guide/tests`.

        References
        ----------
        Baltagi, B. H. (2013). Econometric Analysis of Panel Data. Fifth edition. Wiley.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> print(res.f_pooled)
        F test of the effects
        H0: the effects are all equal
        Statistic: 1.728, F(170,853)
        P-value: < 0.0001
        """,
    )
    pesaran_cd = of_fit(
        cross_section_dependence.pesaran_cd,
        r"""Pesaran's (2004) CD test that the errors are independent across firms.

        The test needs the time variable. It does not apply to a model with period effects.

        Notes
        -----
        Let :math:`r_{ij}` be the correlation of the residuals of firms :math:`i` and :math:`j`, over the :math:`T_{ij}`
        periods that they have in common. With :math:`P` such pairs of firms, the statistic is

        .. math::

            CD = \frac{1}{\sqrt{P}} \sum_{i < j} \sqrt{T_{ij}}\, r_{ij}.

        It is approximately standard normal under the null hypothesis, and the p-value is two-sided. With few periods
        the test rejects too often, and its ``note`` says so. See :doc:`/guide/tests`.

        References
        ----------
        Pesaran, M. H. (2004). General diagnostic tests for cross section dependence in panels. Working Paper 1229,
        CESifo.

        Examples
        --------
        The model has no season effects, and the farms' errors are far from independent.

        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
        >>> res = fit(formula, datasets.rice_farms(), time="season")
        >>> print(f"{res.pesaran_cd.statistic:.1f}")
        82.3
        """,
    )

    def hausman(
        self,
        method: str | None = None,
        robust: bool | str | None = None,
        *,
        sigmamore: bool = False,
        sigmaless: bool = False,
    ) -> HypothesisTest:
        r"""Compute Hausman's (1978) test of random effects, or of Hausman-Taylor, against the within estimator.

        The null hypothesis is that the firm effects are uncorrelated with the regressors that are taken as exogenous.
        Both models are estimated from the data of this fit.

        Parameters
        ----------
        method : {"contrast", "regression"}, optional
            The contrast compares the two sets of estimates. The regression form (Mundlak 1978) adds the
            within-transformed regressors to the GLS regression, and tests them. A model with instruments has only the
            contrast.
        robust : bool or "jackknife", optional
            True clusters the test by firm, as R does, and rejects too often if there are few firms. ``"jackknife"``
            leaves out one firm at a time, and has close to its nominal size. Both use the regression form if the model
            has one. If the fit's covariance is not unadjusted, the default is ``"jackknife"``, or True for a model with
            instruments.
        sigmamore, sigmaless : bool, default False
            Compute the contrast with one error variance in both covariances, as in Stata: that of the efficient fit
            with ``sigmamore``, and that of the within fit with ``sigmaless``.

        Returns
        -------
        HypothesisTest
            A small p-value is evidence against the GLS estimator, and in favour of fixed effects.

        Notes
        -----
        Let :math:`d` be the within slopes minus the GLS slopes, and :math:`V_W` and :math:`V_G` their covariance
        matrices. The contrast is

        .. math::

            H = d' (V_W - V_G)^{+} d,

        where :math:`+` marks the generalised inverse. Under the null hypothesis, :math:`H` is chi-square, with the rank
        of :math:`V_W - V_G` as its degrees of freedom. The regression form is the Wald test of :math:`\delta = 0` in

        .. math::

            y_{it} - \theta_i \bar{y}_i = (x_{it} - \theta_i \bar{x}_i)'\beta + (x_{it} - \bar{x}_i)'\delta + e_{it},

        where :math:`\theta_i` is the fraction of the firm's mean that GLS subtracts. See :doc:`/guide/tests`.

        References
        ----------
        Hausman, J. A. (1978). Specification tests in econometrics. Econometrica, 46, 1251-1271.

        Mundlak, Y. (1978). On the pooling of time series and cross section data. Econometrica, 46, 69-85.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> print(res.hausman())
        Hausman test (contrast)
        H0: the firm effects are uncorrelated with the regressors taken as exogenous
        Statistic: 7.906, chi2(2)
        P-value: 0.0192

        The jackknife allows for heteroskedasticity and for correlation within firms.

        >>> round(res.hausman(robust="jackknife").pvalue, 3)
        0.058
        """
        if hasattr(method, "params"):
            raise PanelFrontierError("To contrast two fits, write panelfrontier.hausman(consistent, efficient).")
        return hausman_of_one_fit(self._fit, method, robust, sigmamore, sigmaless)

    def serial_correlation(self) -> HypothesisTest:
        r"""Test whether the noise is correlated over time, from its first differences (Wooldridge 2002).

        The test needs the time variable, and firms that are observed in three adjacent periods.

        Returns
        -------
        HypothesisTest
            A small p-value is evidence of serial correlation. The standard errors should then be clustered by firm.

        Notes
        -----
        The first difference of the estimated noise is regressed on its own lag:

        .. math::

            \Delta\hat{v}_{it} = \rho\, \Delta\hat{v}_{i,t-1} + e_{it}.

        If the noise is independent over time and has a constant variance, :math:`\rho = -0.5`. The statistic is
        :math:`(\hat\rho + 0.5)^2 / s^2`, where the standard error :math:`s` is clustered by firm. It is compared with
        :math:`F(1, N - 1)`, where :math:`N` is the number of firms in this regression. In a weighted regression, -0.5
        is replaced by the value that the weights imply. See :doc:`/guide/tests`.

        References
        ----------
        Wooldridge, J. M. (2002). Econometric Analysis of Cross Section and Panel Data. MIT Press.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
        >>> res = fit(formula, datasets.rice_farms(), time="season")
        >>> print(res.serial_correlation())
        Wooldridge test of serial correlation
        H0: the noise is not correlated over time
        Statistic: 20.518, F(1,170)
        P-value: < 0.0001
        """
        return serial_correlation.serial_correlation(self._fit)

    def groupwise_heteroskedasticity(self, reps: int = 999, seed: Seed = 0) -> HypothesisTest:
        r"""Test whether the noise has the same variance in every firm, after the within estimator.

        Parameters
        ----------
        reps : int, default 999
            The number of bootstrap draws from which the p-value is computed.
        seed : int, Generator or None, default 0
            The seed of those draws.

        Returns
        -------
        HypothesisTest
            The modified Wald test, with a bootstrap p-value.

        Notes
        -----
        Let :math:`s_i^2` be the mean squared residual of firm :math:`i`, and :math:`s^2` that of all firms. Then

        .. math::

            W = \sum_i \frac{(s_i^2 - s^2)^2}{V_i}, \qquad V_i = \frac{\sum_t (e_{it}^2 - s_i^2)^2}{T_i (T_i - 1)},

        over the firms with three observations or more. This is the statistic of Stata's ``xttest3``. Its chi-square
        p-value is far too small in a short panel, so here the residuals of all firms are pooled and resampled. See
        :doc:`/guide/tests`.

        References
        ----------
        Greene, W. H. (2000). Econometric Analysis. Fourth edition. Prentice Hall.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("lwage ~ exp + wks | id", datasets.wages())
        >>> res.groupwise_heteroskedasticity().pvalue < 0.01
        True
        """
        return groupwise_heteroskedasticity(self._fit, Draws(reps, seed))

    def breusch_pagan(self) -> HypothesisTest:
        r"""Compute the Breusch-Pagan Lagrange multiplier test for firm effects, from the pooled residuals.

        Returns
        -------
        HypothesisTest
            A small p-value is evidence of firm effects, and so against pooled least squares.

        Notes
        -----
        Let :math:`e_{it}` be the least-squares residuals of the model without firm effects. With :math:`n`
        observations, of which :math:`T_i` belong to firm :math:`i`, the statistic is

        .. math::

            LM = \frac{n^2}{2 (\sum_i T_i^2 - n)}
            \left( \frac{\sum_i (\sum_t e_{it})^2}{\sum_i \sum_t e_{it}^2} - 1 \right)^2.

        It is chi-square with one degree of freedom if the firm effects have no variance. See :doc:`/guide/tests`.

        References
        ----------
        Breusch, T. S. and Pagan, A. R. (1980). The Lagrange multiplier test and its applications to model specification
        in econometrics. Review of Economic Studies, 47, 239-253.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> print(res.breusch_pagan())
        Breusch-Pagan test
        H0: the firm effects have no variance
        Statistic: 25.999, chi2(1)
        P-value: < 0.0001
        """
        return effects.breusch_pagan(self._fit)

    def skewness_test(self) -> HypothesisTest:
        r"""Test whether the residuals of pooled least squares are skewed in the direction that inefficiency implies.

        Run it before a stochastic frontier, which can find inefficiency in a cross-section only through that skewness.

        Returns
        -------
        HypothesisTest
            A small p-value is evidence of inefficiency. One above 0.5 means that the skewness has the wrong sign.

        Notes
        -----
        With the second and third moments :math:`m_2` and :math:`m_3` of the :math:`n` residuals, the statistic is

        .. math::

            M3T = m_3 \big/ \sqrt{6 m_2^3 / n}.

        It is standard normal if the errors are independent and normal. The p-value is from its lower tail for a
        production function, and from its upper tail if the model was built with ``cost=True``. See
        :doc:`/guide/tests`.

        References
        ----------
        Coelli, T. (1995). Estimators and hypothesis tests for a stochastic frontier function: a Monte Carlo analysis.
        Journal of Productivity Analysis, 6, 247-268.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor)", datasets.rice_farms())
        >>> test = res.skewness_test()
        >>> round(test.statistic, 2), round(test.pvalue, 2)
        (0.99, 0.84)
        """
        return skewness.skewness_test(self._fit)

    def first_stage(self) -> pd.DataFrame:
        """Measure the strength of the instruments in the first-stage regressions, on the transformed data.

        Returns
        -------
        DataFrame
            One row for each endogenous regressor. ``partial_rsquared`` is the partial R-squared of the excluded
            instruments, and ``shea_rsquared`` also allows for the other endogenous regressors. ``f_stat`` is the
            classical F statistic of the excluded instruments. For a time-invariant regressor, its sample size is the
            number of firms and not of observations. ``robust_f_stat`` is the same test with the fit's covariance.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + [log(urea) ~ log(purea) + log(pphosph)] | id"
        >>> res = fit(formula, datasets.rice_farms())
        >>> res.first_stage()[["partial_rsquared", "f_stat"]].round(2)
                   partial_rsquared  f_stat
        log(urea)              0.09   40.13
        """
        return Frame(instruments.first_stage_table(self._fit), self._fit.spec.substituted.endogenous, copy=True)

    def overidentification(self) -> HypothesisTest:
        r"""Test the overidentifying restrictions.

        This is Sargan's test if the fit's covariance is unadjusted, and Hansen's J test otherwise.

        Returns
        -------
        HypothesisTest
            A small p-value is evidence that some instruments are correlated with the error. The test does not apply to
            an exactly identified model.

        Notes
        -----
        Let :math:`y`, :math:`X` and the instruments :math:`Z` be the data after the model's transformation, and let
        :math:`e` be the two-stage least-squares residuals. Sargan's and Hansen's statistics are

        .. math::

            S = n\, \frac{e'Z (Z'Z)^{-1} Z'e}{e'e}, \qquad
            J = \min_b\, (y - Xb)' Z \Omega^{-1} Z' (y - Xb).

        Here :math:`n` is the number of observations less the number of absorbed fixed effects, and :math:`\Omega` is
        the robust or clustered covariance of :math:`Z'e`. Both statistics are chi-square under the null hypothesis. The
        degrees of freedom are the number of instruments less the number of regressors. See :doc:`/guide/tests`.

        References
        ----------
        Sargan, J. D. (1958). The estimation of economic relationships using instrumental variables. Econometrica, 26,
        393-415.

        Hansen, L. P. (1982). Large sample properties of generalized method of moments estimators. Econometrica, 50,
        1029-1054.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + [log(urea) ~ log(purea) + log(pphosph)] | id"
        >>> res = fit(formula, datasets.rice_farms())
        >>> print(res.overidentification())
        Sargan test of overidentification
        H0: every instrument is uncorrelated with the error
        Statistic: 7.240, chi2(1)
        P-value: 0.0071
        """
        return instruments.overidentification_test(self._fit)
