"""The members of a result that give its firm effects, efficiency scores and variance components."""

from typing import Unpack

import pandas as pd

from panelfrontier.arguments.checks import check_level
from panelfrontier.arguments.types import Seed
from panelfrontier.bootstrap.draws import Draws
from panelfrontier.core.attributes import attribute
from panelfrontier.core.fit import Fit
from panelfrontier.efficiency.best_firms import BestFirms, best_firms_of
from panelfrontier.efficiency.components import variance_components
from panelfrontier.efficiency.methods import check_method, efficiency_of
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.linear import firm_effects
from panelfrontier.results.argument_types import EfficiencyOptions
from panelfrontier.results.delegate import of_fit


class EfficiencyMethods:
    """The firm effects, their variance, and the efficiency scores that are computed from them."""

    _fit: Fit

    included_effects = of_fit(
        firm_effects.included_effects, "The fixed effects that the model absorbs, under their names in linearmodels."
    )
    effects = of_fit(
        firm_effects.effects_by_firm,
        "Each firm's effect, including the intercept. Any other fixed effects are centred on zero. With firm trends "
        "there is a value for each observation.",
    )
    sigma2_u = of_fit(
        firm_effects.sigma2_u,
        "The variance of the firm effects. With ``skedastic=`` it is a Series, with a value for each firm.",
    )
    theta = of_fit(
        firm_effects.theta,
        "The fraction of each firm's mean that GLS subtracts. It is in the column ``theta``, as in linearmodels.",
    )

    @attribute
    def sigma2_v(self) -> float | pd.Series:
        """The variance of the noise, or idiosyncratic error. In a linear model it is a single number."""
        return firm_effects.sigma2_v(self._fit)

    def efficiency(self, method: str | None = None, **options: Unpack[EfficiencyOptions]) -> Efficiency:
        r"""Estimate each firm's inefficiency, and its technical or cost efficiency, from a linear model.

        Parameters
        ----------
        method : {"max", "kernel", "moments", "lasso", "bayes", "four-component", "cols"}, optional
            - ``"max"``, the default, measures the distance to the best firm (Schmidt and Sickles 1984). It is the only
              method for a model with firm trends.
            - ``"kernel"`` does the same after shrinking the effects.
            - ``"moments"`` locates the frontier from the variance of the effects.
            - ``"lasso"`` locates it from a group of fully efficient firms. It is the default for ``AdaptiveLasso``,
              and then uses the group that the model selected.
            - ``"bayes"``, which we recommend, averages over the shapes that the distribution of inefficiency may have.
              It is this package's own method, and has not been peer reviewed.
            - ``"four-component"`` separates heterogeneity from persistent and transient inefficiency.
            - ``"cols"`` is corrected least squares. It needs pooled least squares, and scores each observation by the
              distance of its residual from the best.
        **options
            - ``"max"`` and ``"kernel"`` take ``bias_correction="bootstrap"``, with ``reps``, ``seed`` and ``n_jobs``.
            - ``"kernel"`` takes ``bandwidth``: ``"difference"`` (the default), ``"plugin"``, ``"cv"``, ``"aic"``, or a
              number from 0 to 1.
            - ``"moments"`` takes ``distribution``: ``"half-normal"`` (the default) or ``"exponential"``.
            - ``"lasso"`` takes ``effect_penalty`` and ``effect_power``.
            - ``"cols"`` takes ``quantile``, such as 0.75, to put the frontier at that quantile of the residuals. Higher
              is better for a cost frontier too.
            - ``"max"``, ``"kernel"``, ``"moments"`` and ``"bayes"`` take ``noise="ar1"``, for serially correlated
              noise.

        Returns
        -------
        Efficiency
            The estimates of ``inefficiency`` and ``efficiency``, with methods for their intervals and plots.

        Notes
        -----
        Let :math:`a_i` be the estimated effect of firm :math:`i`, with its sign reversed for a cost frontier. The
        Schmidt-Sickles estimator, ``"max"``, is

        .. math::

            \hat{u}_i = \max_j a_j - a_i,

        and efficiency is :math:`\exp(-\hat{u}_i)`. The highest effect is partly noise, so this overstates inefficiency
        in a short panel. Three other methods modify the formula:

        - ``"kernel"`` first shrinks each :math:`a_i` towards the mean of the effects (Wikström's kernel estimator).
        - ``"moments"`` replaces the maximum by :math:`\bar{a} + m \hat\sigma_\alpha` (Wikström 2013). Here
          :math:`\hat\sigma_\alpha` is the standard deviation of the true effects, and :math:`m` is the ratio of the
          mean to the standard deviation in the assumed distribution.
        - ``"lasso"`` replaces it by the mean effect of the fully efficient firms, and shrinks each distance towards 0
          (Jung 2017).

        ``"bayes"`` reports the posterior means of :math:`u_i` and :math:`\exp(-u_i)`. ``"four-component"`` follows
        Kumbhakar, Lien and Hardaker (2014). See :doc:`/guide/efficiency` for the formulas of every method.

        References
        ----------
        Schmidt, P. and Sickles, R. C. (1984). Production frontiers and panel data. Journal of Business and Economic
        Statistics, 2, 367-374.

        Wikström, D. (n.d.). A finite sample improvement of the fixed effects estimator. Manuscript.

        Wikström, D. (2013). Modified fixed effects estimation of technical inefficiency. Working Paper 2013:21, Dalarna
        University.

        Jung, H. (2017). Adaptive LASSO for stochastic frontier models with many efficient firms. Manuscript.

        Kumbhakar, S. C., Lien, G. and Hardaker, J. B. (2014). Technical efficiency in competing panel data models: a
        study of Norwegian grain farming. Journal of Productivity Analysis, 41, 321-337.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> res.efficiency().table.head(3).round(3)
                inefficiency  efficiency  rank
        id
        101001         0.618       0.539    82
        101017         0.638       0.528    93
        101026         0.435       0.647    29

        With only six seasons, mean efficiency depends heavily on the method.

        >>> for method in ["max", "kernel", "bayes"]:
        ...     print(method, round(res.efficiency(method).efficiency.mean(), 2))
        max 0.55
        kernel 0.83
        bayes 0.83
        """
        return efficiency_of(self._fit, check_method(method), dict(options))

    def best_firms(self, level: float = 0.95, seed: Seed = 0, *, noise: str = "independent") -> BestFirms:
        """Find the firms that do not differ significantly from the best, by multiple comparisons with the best.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, which holds for all firms simultaneously.
        seed : int, default 0
            The seed of the simulation that gives the critical value.
        noise : {"independent", "ar1"}
            Whether the noise is correlated over time. ``"ar1"`` needs the time variable.

        Returns
        -------
        BestFirms
            The ``firms`` that may be the best, and ``bounds`` on every firm's inefficiency.

        Examples
        --------
        Of the 171 farms, most cannot be told apart from the best.

        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> len(res.best_firms(level=0.95).firms)
        127
        """
        return best_firms_of(self._fit, level, seed, noise)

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
        """Estimate the variances of the firm effects and the noise, correcting for sampling error in the effects.

        Parameters
        ----------
        method : {"analytic", "bootstrap"}, optional
            How to compute the standard errors and intervals. ``"analytic"`` is valid for the within estimator and the
            partially linear model, and is their default.
        level : float, default 0.95
            The confidence level.
        reps, seed, n_jobs
            As in ``bootstrap``. Whole firms are resampled.
        noise : {"independent", "ar1"}
            Whether the noise is correlated over time. ``"ar1"`` needs the time variable, and adds a row ``rho``.

        Returns
        -------
        DataFrame
            Rows ``sigma2_u``, ``sigma2_v`` and ``gamma``; columns ``estimate``, ``std_error``, ``lower``, ``upper``.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> res.variance_components().round(3)
                  estimate  std_error  lower  upper
        sigma2_u     0.020      0.006  0.008  0.031
        sigma2_v     0.139      0.008  0.123  0.155
        gamma        0.124      0.035  0.056  0.192
        """
        return variance_components(self._fit, method, check_level(level), Draws(reps, seed, n_jobs), noise)
