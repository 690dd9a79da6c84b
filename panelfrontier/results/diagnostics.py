"""Tests of specification and of instruments."""

import pandas as pd

from panelfrontier.inference import specification
from panelfrontier.inference.fit import Fit
from panelfrontier.inference.hausman import against_within
from panelfrontier.inference.hypothesis import HypothesisTest
from panelfrontier.report.tables import Frame
from panelfrontier.results.delegate import of_fit


class DiagnosticMethods:
    _fit: Fit

    f_pooled = of_fit(specification.f_pooled, "The F test that all the effects are equal.")
    pesaran_cd = of_fit(specification.pesaran_cd, "Pesaran's test that the errors are independent across firms.")

    def hausman(
        self, method: str | None = None, robust: bool | None = None, *, sigmamore: bool = False, sigmaless: bool = False
    ) -> HypothesisTest:
        """Test whether random effects, or Hausman and Taylor's instruments, are tenable against the within fit.

        Parameters
        ----------
        method : {"contrast", "regression"}, optional
            Compare the two estimates, or add the demeaned regressors to the GLS regression. With instruments
            there is only the contrast.
        robust : bool, optional
            Cluster by firm, which implies the regression form where there is one. The default is True if the
            fit's own covariance is not unadjusted, unless the contrast is asked for.
        sigmamore, sigmaless : bool, default False
            Ask for the contrast with one error variance in both covariances, as in Stata: that of the efficient
            fit, or that of the within fit.

        Returns
        -------
        HypothesisTest
        """
        return against_within(self._fit, method, robust, sigmamore, sigmaless)

    def breusch_pagan(self) -> HypothesisTest:
        """Test for firm effects by the Lagrange multiplier, from pooled residuals.

        Returns
        -------
        HypothesisTest
        """
        return specification.breusch_pagan(self._fit)

    def first_stage(self) -> pd.DataFrame:
        """Measure the strength of the instruments, on the transformed data.

        Returns
        -------
        DataFrame
            For each endogenous regressor: ``partial_rsquared``, ``shea_rsquared``, which also allows for the other
            endogenous regressors, and the classical ``f_stat`` of the excluded instruments. For a regressor that
            is constant within firms, the F statistic counts firms, not rows.
        """
        return Frame(specification.instruments_of(self._fit).strength, self._fit.recipe.endogenous, copy=True)

    def overidentification(self) -> HypothesisTest:
        """Test the spare instruments: Sargan's test, or Hansen's if the fit's covariance is not unadjusted.

        Returns
        -------
        HypothesisTest
        """
        return specification.spare_instruments(self._fit)
