"""The result of a dynamic panel."""

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import check_choice, check_level, is_whole_number
from panelfrontier.core.attributes import attribute
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.core.model_results import Dynamic
from panelfrontier.dynamic.estimator import DynamicEstimator
from panelfrontier.dynamic.long_run import long_run
from panelfrontier.dynamic.serial_correlation import arellano_bond_test
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.messages.issuing import warn
from panelfrontier.report.frame import Frame
from panelfrontier.results.dynamic_summary import dynamic_summary
from panelfrontier.results.panel import PanelResults
from panelfrontier.results.summary_options import FitSummary


class DynamicResults(PanelResults):
    """The result of ``DynamicPanel``.

    ``nobs`` counts the transformed observations after difference GMM, and otherwise those in levels. The residuals, the
    fitted values and the predictions are always in levels, and allow for the firm effects. There is no R-squared, no
    likelihood and no efficiency score.

    Examples
    --------
    >>> import panelfrontier as pfr
    >>> data = pfr.datasets.simulate_dynamic()
    >>> res = pfr.fit("y ~ lag(y) + x | firm", data, time="year", dynamic="difference")
    >>> res.nobs, len(res.resid), res.n_instruments
    (2500, 3000, 16)
    """

    @property
    def _dynamic(self) -> Dynamic:
        assert self._fit.estimate.dynamic is not None
        return self._fit.estimate.dynamic

    def _summary(self) -> FitSummary:
        return dynamic_summary(self._fit)

    @attribute
    def n_instruments(self) -> int:
        """The number of instruments that are not redundant. It is 0 for the bias-corrected estimator."""
        return self._dynamic.instrument_count

    def overidentification(self, method: str = "hansen") -> HypothesisTest:
        """Test that all the instruments are uncorrelated with the errors.

        Parameters
        ----------
        method : {"hansen", "sargan"}, default "hansen"
            Hansen's test is robust to heteroskedasticity, but many instruments weaken it. It is computed from the
            two-step estimate, even if the fit has one step. Sargan's test assumes homoskedastic errors, and does not
            apply to system GMM.

        Returns
        -------
        HypothesisTest
            A chi-square test. Its degrees of freedom are the number of instruments less the number of coefficients.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> data = pfr.datasets.simulate_dynamic()
        >>> res = pfr.fit("y ~ lag(y) + x | firm", data, time="year", dynamic="difference")
        >>> print(res.overidentification())
        Hansen test of the overidentifying restrictions
        H0: the instruments are uncorrelated with the errors
        Statistic: 16.813, chi2(14)
        P-value: 0.2663
        """
        tests = self._dynamic.overidentification
        return tests[check_choice("method", method, tests)]

    def difference_in_hansen(self) -> pd.DataFrame:
        """Test each group of instruments, on the assumption that the others are valid.

        The statistic is the fall in Hansen's statistic when the group is left out.

        Returns
        -------
        DataFrame
            The columns ``statistic``, ``df`` and ``pvalue``. There is a row for each instrumented variable. The row
            "exogenous" tests the strictly exogenous regressors and the external instruments. In a system, the row
            "levels" tests the differences that instrument the level equations. A row is NaN, with a warning, if the
            model is not identified without its group.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> data = pfr.datasets.simulate_dynamic()
        >>> res = pfr.fit("y ~ lag(y) + predet(x) | firm", data, time="year", dynamic="system")
        >>> res.difference_in_hansen().round(2)
                statistic  df  pvalue
        y           15.34  20    0.76
        x           35.35  26    0.10
        levels      10.93  11    0.45
        """
        tests = self._dynamic.difference_in_hansen
        if not self._dynamic.instrument_count:
            raise PanelFrontierError("The bias-corrected estimator has no instruments to test. Use GMM.")
        rows = []
        for label, test in tests.items():
            rows.append((test.statistic, test.df if test._is_applicable else np.nan, test.pvalue))
            if not test._is_applicable:
                warn(Diagnostic("test-not-available", f"The row {label} is NaN, because {test.note}"))
        return Frame(rows, list(tests), ["statistic", "df", "pvalue"])

    def serial_correlation(self, order: int = 2) -> HypothesisTest:
        """Compute Arellano and Bond's (1991) test of serial correlation in the differenced errors.

        If the errors in levels are serially uncorrelated, their differences are correlated at order 1 and at no higher
        order. The test always uses first differences and the robust covariance.

        Parameters
        ----------
        order : int, default 2
            The number of periods between the two differences. If all the instruments start at lag 3, test order 3.

        Returns
        -------
        HypothesisTest
            A two-sided test with a standard normal statistic.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> data = pfr.datasets.simulate_dynamic()
        >>> res = pfr.fit("y ~ lag(y) + x | firm", data, time="year", dynamic="difference")
        >>> print(res.serial_correlation())
        Arellano-Bond test of AR(2)
        H0: the differenced errors have no serial correlation of order 2
        Statistic: 0.185, N(0,1)
        P-value: 0.8532
        """
        if not is_whole_number(order, minimum=1):
            raise PanelFrontierError(f"order must be a whole number of periods, 1 or more; got {order!r}.")
        dynamic = self._dynamic
        if order in dynamic.serial_correlation:
            return dynamic.serial_correlation[order]
        design = self._fit.design
        assert dynamic.influence is not None
        return arellano_bond_test(design, self._fit.estimate.params, dynamic.robust_cov, dynamic.influence, int(order))

    def long_run(self, level: float = 0.95) -> pd.DataFrame:
        r"""Compute the effect of a permanent change in each variable, once the dependent variable has adjusted.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            A row for each variable, with its ``estimate``, its ``std_error`` by the delta method, and the ``lower`` and
            ``upper`` limits of Fieller's interval.

        Notes
        -----
        The effect is :math:`\sum_j \beta_j / (1 - \sum_j \rho_j)`, where the :math:`\beta_j` are the coefficients of
        the variable and its lags, and the :math:`\rho_j` are those of the lags of the dependent variable. The limits
        are infinite if :math:`\sum_j \rho_j` is not significantly below 1. The whole table is NaN if the dynamics are
        not stable. Both cases give the warning ``no-long-run``.

        A difference such as ``diff(w)`` has no row, unless the dependent variable is a difference too. A square or an
        interaction has a row of its own. The rows are then the coefficients of the long-run equation, and combine as in
        any regression.

        Examples
        --------
        The true effect is 0.5 / (1 - 0.5) = 1.

        >>> import panelfrontier as pfr
        >>> data = pfr.datasets.simulate_dynamic()
        >>> res = pfr.fit("y ~ lag(y) + x | firm", data, time="year", dynamic="bias-corrected")
        >>> res.long_run().round(2)
           estimate  std_error  lower  upper
        x       0.9       0.05    0.8   1.01
        """
        estimator = self._fit.estimator
        assert isinstance(estimator, DynamicEstimator)
        return long_run(self._fit, estimator.roles, check_level(level))
