"""Tests of specification and of instruments, as methods of a result."""

from dataclasses import replace
from functools import cached_property

import pandas as pd

from panelfrontier.design.design import Design
from panelfrontier.errors import PanelFrontierError, check_choice
from panelfrontier.inference import instruments, specification
from panelfrontier.inference.gls import FirmParts, random_effects, random_effects_iv
from panelfrontier.inference.hypothesis import HypothesisTest
from panelfrontier.inference.regression import Regression
from panelfrontier.inference.transforms import within
from panelfrontier.models.frontier_view import FrontierView
from panelfrontier.report.tables import Frame


class Diagnostics(FrontierView):
    @property
    def _hausman_df(self) -> int | None:
        """Hausman-Taylor differs from the within fit only by its spare instruments."""
        details = self._estimate.details
        return details["instrument_rank"] - len(self._names) if "between_rank" in details else None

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
        self._require_firm_effects()
        if hasattr(method, "params"):
            raise PanelFrontierError("To contrast two fits, write panelfrontier.hausman(consistent, efficient).")
        if method is not None:
            check_choice("method", method, ("contrast", "regression"))
        shared = specification.shared_variance(sigmamore, sigmaless, robust or method == "regression")
        if robust is None:
            robust = self._covariance.kind != "unadjusted" and method != "contrast" and shared is None
        instrumented = bool(self._recipe.endogenous)
        if instrumented and method == "regression":
            raise PanelFrontierError("With instruments there is no regression form. Use hausman(robust=True).")
        fixed, parts, gls = self._hausman_rivals()
        if not instrumented and (robust or method == "regression"):
            test = specification.hausman_regression(parts, gls, specification.contrastable(fixed), robust)
            if method == "contrast":
                test = replace(test, note=test.note or "The robust contrast is computed in its regression form.")
            return test
        contrast = specification.contrast_of((fixed, within(fixed)), (parts.design, gls), robust, shared)
        return contrast.test(self._hausman_df, robust)

    def _hausman_rivals(self) -> tuple[Design, FirmParts, Regression]:
        """The design of the within fit, and the data and regression of the efficient one."""
        design = self._design
        if design.recipe.smooth:
            raise PanelFrontierError("A model with s() has no random-effects counterpart, and so no Hausman test.")
        if design.recipe.endogenous and design.weights is not None:
            raise PanelFrontierError("Random effects with instruments take no weights. Fit without them for this test.")
        rival, fixed = specification.random_side(design), specification.fixed_side(design)
        if "theta" in self._estimate.details:
            return fixed, FirmParts(design), self._regression()
        parts = FirmParts(rival)
        return fixed, parts, random_effects_iv(parts) if design.recipe.endogenous else random_effects(parts)

    def breusch_pagan(self) -> HypothesisTest:
        """Test for firm effects by the Lagrange multiplier, from pooled residuals.

        Returns
        -------
        HypothesisTest
        """
        if self._recipe.smooth or "instruments" in self._design.blocks:
            raise PanelFrontierError("The Breusch-Pagan test needs pooled least squares: no s() and no instruments.")
        return specification.breusch_pagan(self._design)

    @cached_property
    def f_pooled(self) -> HypothesisTest:
        """The F test that all the effects are equal."""
        return specification.f_test_of_effects(self._design, self._estimate if self.name == "PanelOLS" else None)

    def _require_instruments(self) -> None:
        if "first_stage" not in self._estimate.details:
            raise PanelFrontierError("This model instruments nothing. Write [p ~ z], or endog(...) in HausmanTaylor.")

    def first_stage(self) -> pd.DataFrame:
        """Measure the strength of the instruments, on the transformed data.

        Returns
        -------
        DataFrame
            For each endogenous regressor: ``partial_rsquared``, ``shea_rsquared``, which also allows for the other
            endogenous regressors, and the classical ``f_stat`` of the excluded instruments. For a regressor that
            is constant within firms, the F statistic counts firms, not rows.
        """
        self._require_instruments()
        return Frame(self._estimate.details["first_stage"], self._recipe.endogenous, copy=True)

    def overidentification(self) -> HypothesisTest:
        """Test the spare instruments: Sargan's test, or Hansen's if the fit's covariance is not unadjusted.

        Returns
        -------
        HypothesisTest
        """
        self._require_instruments()
        design = self._design
        # Beside absorbed effects the intercept's own moment has no variance.
        design = design.without_constant() if self.included_effects else design
        regression = self.model._regression(design, **self._settings)
        assert regression.instruments is not None
        return instruments.overidentification(
            regression.y, regression.x, regression.instruments(), self._estimate.residuals,
            design.nobs - regression.absorbed, design, self._covariance,
        )  # fmt: skip
