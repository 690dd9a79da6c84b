"""The two-step control-function estimator for a frontier with endogenous inputs (Kutlu 2010).

The first step regresses each endogenous input on the instruments. The second adds the residuals to the frontier.
"""

from dataclasses import replace

import numpy as np

from panelfrontier.core.covariance import Covariance
from panelfrontier.core.hypothesis import wald
from panelfrontier.core.instruments import first_stage
from panelfrontier.core.regression import Estimate, second_stage
from panelfrontier.design.design import Design
from panelfrontier.errors import IdentificationError
from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.parameters import SLOPES, Terms
from panelfrontier.frontier.search.result import FrontierMaximum
from panelfrontier.linear.within import exogenous, untransformed_regression, with_instruments
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, Groups, scale_rows, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares, is_rounding_error

_ENDOGENEITY_FOOTNOTE = (
    "Under the null, estimating the first stage adds no sampling error. This test therefore omits the first-stage "
    "correction, which the standard errors in the coefficient table include."
)
# The finite-difference step, as a multiple of the standard deviation of the first-stage residuals.
_RELATIVE_STEP = 1e-4


class FirstStage:
    """The regressions of the endogenous inputs on the instruments and the exogenous regressors.

    Attributes
    ----------
    regression
        The linear regression of the design, with its instruments.
    projected
        The least-squares factorisation of the regressors' first-stage fitted values.
    basis
        An orthonormal basis of the instruments and the exogenous regressors.
    residuals
        The first-stage residuals, or controls, with a column for each endogenous input.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        instruments = design.blocks["instruments"].values
        self.regression = with_instruments(untransformed_regression(design), design, instruments)
        assert self.regression.projected is not None and self.regression.instruments
        self.projected = second_stage(self.regression, design)
        self.basis = self.regression.instruments()
        is_endogenous = ~exogenous(design)
        self.residuals = (design.x - self.regression.projected)[:, is_endogenous]
        is_fitted_exactly = is_rounding_error(self.residuals, design.x[:, is_endogenous])
        if is_fitted_exactly.any():
            names = listing(np.array(design.spec.endogenous)[is_fitted_exactly])
            raise IdentificationError(f"The instruments fit {names} exactly. Treat it as exogenous.")

    def added_to(self, design: Design) -> tuple[list[str], Array]:
        """Return the names and values of the second step's regressors: a design's own, followed by the controls."""
        control_names = [f"control_{name}" for name in self.design.spec.endogenous]
        return [*design.spec.names, *control_names], stack_columns(design.x, self.residuals)

    def _first_stage_variance(self, likelihood: Likelihood, solution: FrontierMaximum, clusters: Groups) -> Array:
        """Return the term that the first stage's sampling error adds to the covariance of the two-step estimates.

        The term is sum_c (V D s_c)(V D s_c)'. The vector s_c = Q_c'e_c is cluster c's contribution to the error in the
        first-stage coefficients, where Q is ``basis`` and e holds the first-stage residuals. D is the derivative of the
        second step's gradient with respect to those coefficients, and V is the second step's inverse information.
        """
        gradient_shifts = np.zeros((clusters.size, len(solution.params)))
        first_control = len(self.design.spec.names)
        for column, residuals in enumerate(self.residuals.T, first_control):
            step = _RELATIVE_STEP * residuals.std()
            scores = clusters.sums(scale_rows(self.basis, residuals))
            for instrument, score in zip(self.basis.T, scores.T, strict=True):
                above = _gradient_with_shifted_control(likelihood, solution.params, column, step * instrument)
                below = _gradient_with_shifted_control(likelihood, solution.params, column, -step * instrument)
                gradient_shifts += np.outer(score, (above - below) / (2 * step))
        # The inverse information is bread @ bread.T.
        influence: Array = gradient_shifts @ np.nan_to_num(solution.bread) @ np.nan_to_num(solution.bread).T
        return influence.T @ influence

    def corrected(
        self, estimate: Estimate, likelihood: Likelihood, solution: FrontierMaximum, covariance: Covariance
    ) -> Estimate:
        """Add the endogeneity test, the first-stage statistics and the two-step covariance to the second step.

        The Wald test that the controls' coefficients are 0 uses the covariance before the correction.
        """
        design = self.design
        instruments = self.regression.instrumented
        assert estimate.maximum and instruments
        controls = slice(len(design.spec.names), likelihood.layout.spans[SLOPES].stop)
        null = f"{listing(design.spec.endogenous)} is uncorrelated with the noise"
        test = wald("Wald test of endogeneity", null, estimate.params[controls], estimate.cov[controls, controls])
        if test._is_applicable:
            test = replace(test, note=_ENDOGENEITY_FOOTNOTE)

        if covariance.clusters:
            clusters = covariance.clusters[0].groups
        elif likelihood.firms:
            clusters = likelihood.firms
        else:
            clusters = Groups(np.arange(design.nobs), design.nobs)
        with np.errstate(all="ignore"):
            correction = self._first_stage_variance(likelihood, solution, clusters)
        statistics, weak_instrument_diagnostics = first_stage(
            LeastSquares(design.x), self.projected, design, instruments, None, design.nobs
        )
        return replace(
            estimate,
            cov=estimate.cov + correction,
            unadjusted_cov=estimate.unadjusted_cov + correction,
            instrumented=replace(instruments, first_stage=statistics),
            maximum=replace(estimate.maximum, endogeneity=test),
            diagnostics=estimate.diagnostics + weak_instrument_diagnostics,
        )


def _gradient_with_shifted_control(likelihood: Likelihood, params: Array, column: int, shift: Array) -> Array:
    """Return the gradient of the log-likelihood after ``shift`` is subtracted from one column of the regressors."""
    x = likelihood.x.copy(order="F")
    x[:, column] -= shift
    perturbed = replace(likelihood, terms=likelihood.terms | {SLOPES: Terms(x)})
    return perturbed.value_and_gradient(params)[1]
