"""The members of a result that describe and test its coefficients."""

from collections.abc import Sequence
from typing import NoReturn

import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from panelfrontier.arguments.checks import check_switches, confidence_level
from panelfrontier.arguments.types import Seed
from panelfrontier.bootstrap.coefficients import Bootstrap, bootstrap
from panelfrontier.bootstrap.draws import Draws
from panelfrontier.core import coefficients
from panelfrontier.core.attributes import attribute
from panelfrontier.core.fit import Fit
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.core.term_tests import wald_test_terms
from panelfrontier.errors import PanelFrontierError
from panelfrontier.numerics.groups import Array
from panelfrontier.results.argument_types import RestrictionLike
from panelfrontier.results.delegate import of_fit
from panelfrontier.theory.constraint_test import constraint_test


class CoefficientMethods:
    """Standard errors, confidence intervals and tests, under the names of both statsmodels and linearmodels."""

    _fit: Fit

    bse = of_fit(coefficients.std_errors, "The standard errors of the estimates.")
    std_errors = of_fit(coefficients.std_errors, "The same as ``bse``.")
    tvalues = of_fit(coefficients.tstats, "The t or z statistics: each estimate divided by its standard error.")
    tstats = of_fit(coefficients.tstats, "The same as ``tvalues``.")
    pvalues = of_fit(coefficients.pvalues, "The two-sided p-values of the tests that each coefficient is zero.")
    f_statistic = of_fit(
        coefficients.f_statistic,
        "The F test that all slopes are zero. It uses the unadjusted covariance, or ``cov`` with sampling weights.",
    )
    f_statistic_robust = of_fit(
        coefficients.f_statistic_robust, "The Wald test that all slopes are zero, with the covariance in ``cov``."
    )
    fvalue = of_fit(coefficients.fvalue, "The statistic of ``f_statistic_robust``, in its F form.")

    @attribute
    def f_pvalue(self) -> float:
        """The p-value of ``f_statistic_robust``."""
        return self.f_statistic_robust.pvalue

    @attribute
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates, of the kind that ``cov_type`` names."""
        return pd.DataFrame(self._fit.estimate.cov, self._fit.names, self._fit.names, copy=True)

    def conf_int(
        self, alpha: float | None = None, *, level: float | None = None, cols: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Return confidence intervals for the coefficients.

        Parameters
        ----------
        alpha, level : float, optional
            Either statsmodels' ``alpha=0.05`` or linearmodels' ``level=0.95``, which is the default.
        cols : list of int or str, optional
            The positions or names of the coefficients to include. Defaults to all.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> res.conf_int(level=0.9).round(3)
                       lower  upper
        log(size)      0.560  0.674
        log(totlabor)  0.296  0.411
        """
        bounds = coefficients.intervals(self._fit, confidence_level(alpha, level))
        return bounds if cols is None else coefficients.select_rows(bounds, cols)

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> pd.DataFrame | Array | float:
        """Return the covariance matrix of the estimates, or that of linear combinations of them.

        The arguments are those of statsmodels. Without any, the result is ``cov``.

        Parameters
        ----------
        r_matrix : array_like, optional
            A matrix R. The result is R V R', where V is the covariance matrix of the estimates.
        column : array_like of int, optional
            The positions of the coefficients whose block of V to return.
        scale : float, optional
            An error variance to use in place of the estimated one. It needs a linear model with the unadjusted
            covariance.
        cov_p : array_like, optional
            A covariance matrix to use in place of ``cov``.
        other : array_like, optional
            A second matrix S, for use with ``r_matrix``. The result is R V S'.

        Returns
        -------
        DataFrame, ndarray or float
            The covariance matrix. It is a labelled DataFrame if no argument is passed.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> res.cov_params().round(4)
                       log(size)  log(totlabor)
        log(size)         0.0012        -0.0009
        log(totlabor)    -0.0009         0.0012
        """
        if all(argument is None for argument in (r_matrix, column, scale, cov_p, other)):
            return self.cov
        return coefficients.cov_params(self._fit, r_matrix, column, scale, cov_p, other)

    def t_test(
        self, r_matrix: RestrictionLike, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear restrictions one at a time, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The restrictions R b = q: text such as ``"log(k) + log(l) = 1"``, the matrix R, or the pair ``(R, q)``.
        cov_p : array_like, optional
            A covariance matrix of the estimates to use in place of ``cov``.
        use_t : bool, optional
            Whether to use the t distribution in place of the normal. Defaults to the result's ``use_t``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Its ``effect``, ``sd``, ``tvalue`` and ``pvalue`` have a value for each restriction.

        Examples
        --------
        Test for constant returns to scale.

        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> test = res.t_test("log(size) + log(totlabor) = 1")
        >>> print(f"sum {test.effect.item():.3f}, p-value {test.pvalue.item():.3f}")
        sum 0.971, p-value 0.208
        """
        return coefficients.t_test(self._fit, r_matrix, cov_p, use_t)

    def f_test(
        self, r_matrix: RestrictionLike, cov_p: ArrayLike | None = None, invcov: ArrayLike | None = None
    ) -> ContrastResults:
        """Test linear restrictions jointly with an F test, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The restrictions R b = q: text such as ``"x1 = 0, x2 = 0"``, the matrix R, or the pair ``(R, q)``.
        cov_p : array_like, optional
            A covariance matrix V of the estimates to use in place of ``cov``.
        invcov : array_like, optional
            The inverse of R V R', if you have computed it yourself. It cannot be combined with ``cov_p``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The test, with its ``fvalue`` and ``pvalue``.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> test = res.f_test("log(size) = 0.6, log(totlabor) = 0.4")
        >>> print(f"F {test.fvalue:.2f}, p-value {test.pvalue:.3f}")
        F 1.24, p-value 0.289
        """
        return coefficients.f_test(self._fit, r_matrix, cov_p, invcov)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, RestrictionLike]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test, for each term of the formula, that all its coefficients are zero. The tests use ``cov``.

        With ``translog()``, a further row tests its squares and products jointly, which is the test of the
        Cobb-Douglas form against the translog.

        Parameters
        ----------
        skip_single : bool, default False
            Leave out the terms that have one column.
        extra_constraints : list of (str, restriction), optional
            Further tests. Each is a name and a restriction, in any form that ``wald_test`` takes.
        combine_terms : list of str, optional
            For each of these names, add a joint test of all the terms in which it appears.
        scalar : bool, default True
            As in ``wald_test``.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has a row for each test.

        Examples
        --------
        The dummies for the seed varieties are tested together.

        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + varieties | id", datasets.rice_farms())
        >>> res.wald_test_terms().table[["statistic", "df_constraint"]].round(1)
                   statistic  df_constraint
        log(size)     1518.0              1
        varieties       24.2              2
        """
        check_switches(scalar=scalar)
        if scalar is not None and not scalar:
            raise PanelFrontierError("The statistics are always numbers, not arrays. Leave out scalar=False.")
        return wald_test_terms(self._fit, skip_single, extra_constraints or (), combine_terms or ())

    def t_test_pairwise(self, *args: object, **kwargs: object) -> NoReturn:
        """Raise an error, since statsmodels' pairwise tests need a design matrix that statsmodels built.

        Parameters
        ----------
        *args, **kwargs
            The arguments of statsmodels' method, which are not used.

        Examples
        --------
        To compare two categories, write the restriction out for ``t_test``.

        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + varieties | id", datasets.rice_farms())
        >>> test = res.t_test("varieties[T.mixed] = varieties[T.trad]")
        >>> print(f"difference {test.effect.item():.3f}, t {test.tvalue.item():.2f}")
        difference 0.241, t 3.65
        """
        raise PanelFrontierError("Pairwise tests need statsmodels' own formulas. Write them out for t_test.")

    def wald_test(
        self,
        restriction: RestrictionLike | None = None,
        value: ArrayLike | None = None,
        *,
        formula: str | Sequence[str] | None = None,
        use_f: bool = False,
        scalar: bool = True,
        r_matrix: RestrictionLike | None = None,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        df_constraints: int | None = None,
    ) -> HypothesisTest:
        r"""Test linear restrictions jointly.

        Parameters
        ----------
        restriction : array_like or str, optional
            The matrix R in R b = value, or the restrictions as text.
        value : array_like, optional
            The right-hand side, which defaults to zeros. It also applies to text that has no equals sign.
        formula : str or list of str, optional
            Restrictions such as ``"log(k) + log(l) = 1"``, in place of ``restriction``.
        use_f : bool, default False
            Report the F statistic in place of the chi-square statistic.
        scalar : bool, default True
            statsmodels' option. The statistic is always a number, so False raises an error.
        r_matrix : array_like, str or tuple, optional
            statsmodels' name for ``restriction``.
        cov_p : array_like, optional
            A covariance matrix of the estimates to use in place of ``cov``.
        invcov, df_constraints : optional
            statsmodels' options, which raise an error here. ``f_test`` takes ``invcov``.

        Returns
        -------
        HypothesisTest
            A small p-value is evidence against the restrictions.

        Notes
        -----
        For the :math:`q` restrictions :math:`R\beta = r`, the statistic is

        .. math::

            W = (R\hat\beta - r)' (R V R')^{-1} (R\hat\beta - r),

        where :math:`V` is ``cov``. The test is therefore robust or clustered if the fit's standard errors are. Under
        the null hypothesis, :math:`W` is chi-square with :math:`q` degrees of freedom. With ``use_f=True``,
        :math:`W / q` is compared with the F distribution instead. See :doc:`/guide/tests`.

        References
        ----------
        Wooldridge, J. M. (2002). Econometric Analysis of Cross Section and Panel Data. MIT Press.

        Examples
        --------
        Test for constant returns to scale.

        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> print(res.wald_test(formula="log(size) + log(totlabor) = 1"))
        Wald test
        H0: log(size) + log(totlabor) = 1
        Statistic: 1.587, chi2(1)
        P-value: 0.2077
        """
        if restriction is not None and r_matrix is not None:
            raise PanelFrontierError("r_matrix is statsmodels' name for restriction. Give only one of them.")
        if invcov is not None:
            raise PanelFrontierError("wald_test does not take invcov. Pass the covariance as cov_p, or use f_test.")
        if df_constraints is not None:
            raise PanelFrontierError(
                "The degrees of freedom are the number of restrictions. Leave out df_constraints, and any restriction "
                "that repeats the others."
            )
        restriction = r_matrix if restriction is None else restriction
        return coefficients.wald_test(self._fit, restriction, value, formula, use_f, scalar, cov_p)

    @attribute
    def binding(self) -> int:
        """The number of independent inequalities of ``monotone=`` that hold with equality. It is 0 without them."""
        monotone = self._fit.estimate.substituted.monotone
        return monotone.binding if monotone else 0

    def constraint_test(self) -> HypothesisTest:
        """Test the equalities that ``constraints=``, ``returns=`` and ``prices=`` impose.

        The model is fitted again without them, and with the same kind of covariance. The homogeneity that defines a
        distance function is kept. See :doc:`/guide/theory`.

        Returns
        -------
        HypothesisTest
            The Wald test of the equalities in that fit. It is an F test for a linear model, and a chi-square test for
            a likelihood.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
        >>> print(fit(formula, datasets.rice_farms(), returns="constant").constraint_test())
        Wald test of the constraints
        H0: returns to scale are constant
        Statistic: 1.587, F(1,853)
        P-value: 0.2081
        """
        return constraint_test(self._fit)

    def bootstrap(
        self, reps: int = 999, kind: str | None = None, seed: Seed = 0, n_jobs: int | None = None
    ) -> Bootstrap:
        """Bootstrap the coefficients.

        Parameters
        ----------
        reps : int, default 999
            The number of draws.
        kind : {"residual", "wild", "pairs"}, optional
            ``"residual"`` resamples the residuals, ``"wild"`` draws a sign for each cluster, and ``"pairs"`` resamples
            whole clusters. The clusters are those of the standard errors, or else the firms. The default is
            ``"residual"`` for least squares with firm fixed effects and the unadjusted covariance, ``"wild"`` for least
            squares with a robust or clustered covariance, and ``"pairs"`` otherwise.
        seed : int, Generator, RandomState or None, default 0
            A seed gives the same draws whatever ``n_jobs`` is. None gives new draws each time.
        n_jobs : int, optional
            The number of parallel workers, as in joblib. Inside ``joblib.parallel_config(backend="dask")``, the draws
            run on the Dask cluster.

        Returns
        -------
        Bootstrap
            The draws, with the standard errors, p-values and confidence intervals that follow from them.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> res.bootstrap(reps=199, kind="wild", seed=0).conf_int().round(2)
                       lower  upper
        log(size)       0.53   0.71
        log(totlabor)   0.28   0.43
        """
        return bootstrap(self._fit, kind, Draws(reps, seed, n_jobs))
