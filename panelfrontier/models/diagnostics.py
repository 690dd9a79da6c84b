"""Tests of specification and of instruments, as methods of a result."""

from functools import cached_property

import pandas as pd

from panelfrontier.errors import PanelFrontierError, check_choice
from panelfrontier.inference import instruments, specification
from panelfrontier.inference.gls import FirmParts, random_effects, random_effects_iv
from panelfrontier.inference.hypothesis import HypothesisTest
from panelfrontier.inference.transforms import within
from panelfrontier.models.frontier_view import FrontierView
from panelfrontier.report.tables import Frame


class Diagnostics(FrontierView):
    @property
    def _hausman_df(self) -> int | None:
        """Hausman-Taylor differs from the within fit only by its spare instruments."""
        details = self._estimate.details
        return details["instrument_rank"] - len(self._names) if "between_rank" in details else None

    def hausman(self, method: str | None = None, robust: bool | None = None) -> HypothesisTest:
        """Test whether random effects, or Hausman and Taylor's instruments, are tenable against the within fit.

        Parameters
        ----------
        method : {"contrast", "regression"}, optional
            Compare the two estimates, or add the demeaned regressors to the GLS regression. With instruments
            there is only the contrast.
        robust : bool, optional
            Cluster by firm, which implies the regression form where there is one. The default is True if the
            fit's own covariance is not unadjusted, unless the contrast is asked for.

        Returns
        -------
        HypothesisTest
        """
        self._require_firm_effects()
        if method is not None:
            check_choice("method", method, ("contrast", "regression"))
        if robust is None:
            robust = self._covariance.kind != "unadjusted" and method != "contrast"
        design = self._design
        if design.recipe.smooth:
            raise PanelFrontierError("A model with s() has no random-effects counterpart, and so no Hausman test.")
        instrumented = bool(design.recipe.endogenous)
        if instrumented and method == "regression":
            raise PanelFrontierError("With instruments there is no regression form. Use hausman(robust=True).")
        if instrumented and design.weights is not None:
            raise PanelFrontierError("Random effects with instruments take no weights. Fit without them for this test.")
        rival, fixed = specification.random_side(design), specification.fixed_side(design)
        if "theta" in self._estimate.details:
            parts, gls = FirmParts(design), self._regression()
        else:
            parts = FirmParts(rival)
            gls = random_effects_iv(parts) if instrumented else random_effects(parts)
        if not instrumented and (robust or method == "regression"):
            return specification.hausman_regression(parts, gls, specification.contrastable(fixed), robust)
        return specification.hausman_between((fixed, within(fixed)), (parts.design, gls), robust, self._hausman_df)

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
