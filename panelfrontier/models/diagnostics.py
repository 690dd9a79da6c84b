"""Tests of specification, as methods of a result."""

from functools import cached_property

from panelfrontier.errors import PanelFrontierError, check_choice
from panelfrontier.inference import specification
from panelfrontier.inference.hypothesis import HypothesisTest
from panelfrontier.inference.transforms import FirmParts, random_effects, within
from panelfrontier.models.frontier_view import FrontierView


class Diagnostics(FrontierView):
    def hausman(self, method: str | None = None, robust: bool | None = None) -> HypothesisTest:
        """Test whether random effects are tenable, against the within fit.

        Parameters
        ----------
        method : {"contrast", "regression"}, optional
            Compare the two estimates, or add the demeaned regressors to the GLS regression.
        robust : bool, optional
            Cluster by firm, which implies the regression form. The default is True if the fit's own
            covariance is robust or clustered and no method is named.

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
        rival, fixed = specification.random_side(design), specification.fixed_side(design)
        is_gls = "theta" in self._estimate.details
        parts = FirmParts(design if is_gls else rival)
        gls = self._regression() if is_gls else random_effects(parts)
        if robust or method == "regression":
            return specification.hausman_regression(parts, gls, specification.contrastable(fixed), robust)
        return specification.hausman_between((fixed, within(fixed)), (parts.design, gls), robust)

    def breusch_pagan(self) -> HypothesisTest:
        """Test for firm effects by the Lagrange multiplier, from pooled residuals.

        Returns
        -------
        HypothesisTest
        """
        if self._recipe.smooth or "instruments" in self._design.blocks:
            raise PanelFrontierError(
                "The Breusch-Pagan test needs least-squares residuals, so no s() and no instruments."
            )
        return specification.breusch_pagan(self._design)

    @cached_property
    def f_pooled(self) -> HypothesisTest:
        """The F test that all the effects are equal."""
        return specification.f_test_of_effects(self._design, self._estimate if self.name == "PanelOLS" else None)
