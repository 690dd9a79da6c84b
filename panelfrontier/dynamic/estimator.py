"""The estimator of a dynamic panel, which runs GMM or the bias correction and collects the results."""

from dataclasses import dataclass, replace

import numpy as np

from panelfrontier.core.covariance import Covariance
from panelfrontier.core.fit import Estimator
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.core.model_results import Dynamic
from panelfrontier.core.regression import Estimate, check_degrees_of_freedom
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.dynamic import diagnostics
from panelfrontier.dynamic.bias_correction import estimate_bias_corrected
from panelfrontier.dynamic.gmm import HANSEN, LEVELS, SARGAN, Gmm
from panelfrontier.dynamic.grid import Differences, PanelGrid
from panelfrontier.dynamic.options import DynamicOptions
from panelfrontier.dynamic.reading import InstrumentedVariable
from panelfrontier.dynamic.roles import Roles
from panelfrontier.dynamic.serial_correlation import arellano_bond_test
from panelfrontier.errors import Diagnostic, IdentificationError
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.least_squares import LeastSquares


@dataclass(frozen=True, eq=False)
class DynamicEstimator(Estimator):
    """Difference GMM, system GMM or the bias-corrected estimator.

    Attributes
    ----------
    options
        The method and its options.
    variables
        The variables whose lags are instruments. The bias-corrected estimator has none.
    roles
        The role of each regressor.
    computes_tests
        Whether to compute the specification tests, which a bootstrap draw does not need.
    """

    options: DynamicOptions
    variables: list[InstrumentedVariable]
    roles: Roles
    computes_tests: bool = True

    def title(self, spec: ModelSpec) -> str:
        options = self.options
        if not options.is_gmm:
            return "bias-corrected method of moments"
        steps = "one-step" if options.steps == 1 else "two-step"
        transform = ", orthogonal deviations" if options.transform == "orthogonal" else ""
        return f"{steps} {options.method} GMM{transform}"

    def for_bootstrap(self, estimate: Estimate) -> "DynamicEstimator":
        return replace(self, computes_tests=False)

    @property
    def has_windmeijer_correction(self) -> bool:
        return self.options.is_gmm and self.options.steps == 2

    @property
    def serial_correlation_order(self) -> int:
        """The lowest order of serial correlation in the differenced errors that would invalidate the estimates."""
        return max(2, min((variable.first_lag for variable in self.variables), default=2))

    def prepare(self, design: Design) -> Design:
        """Drop any period dummy that is not identified, because no difference links its period to the others."""
        if self.options.method != "difference" or self.options.transform != "differences":
            return design
        return _without_unlinked_dummies(design)

    def estimate(self, design: Design, covariance: Covariance) -> Estimate:
        if self.options.is_gmm:
            params, cov, dynamic = self._estimate_gmm(design, covariance)
        else:
            params, cov, dynamic = self._estimate_bias_corrected(design)
        if self.computes_tests:
            assert dynamic.influence is not None
            for order in sorted({1, 2, self.serial_correlation_order}):
                test = arellano_bond_test(design, params, dynamic.robust_cov, dynamic.influence, order)
                dynamic.serial_correlation[order] = test
        if covariance.correction == "stata":
            check_degrees_of_freedom(dynamic.nobs, len(params))
            firm_count = dynamic.firm_count
            cov = cov * firm_count / (firm_count - 1) * (dynamic.nobs - 1) / (dynamic.nobs - len(params))

        firms = design.firms.groups
        residuals = firms.demean(design.y - design.x @ params)
        df_model = len(design.spec.slopes) + firms.size
        df_resid = max(design.nobs - df_model, 1)
        return Estimate(
            params=params,
            cov=cov,
            unadjusted_cov=cov,
            df_model=df_model,
            df_resid=df_resid,
            s2=float(residuals @ residuals / df_resid),
            total_ss=float(np.sum(firms.demean(design.y) ** 2)),
            residuals=residuals,
            dynamic=dynamic,
        )

    def _estimate_gmm(self, design: Design, covariance: Covariance) -> tuple[Array, Array, Dynamic]:
        gmm = Gmm(design, self.options, self.variables, self.roles)
        _check_firm_count(gmm.equations.firm_count, design)
        robust_cov = gmm.robust_covariance()
        dynamic = Dynamic(
            nobs=gmm.equations.nobs,
            firm_count=gmm.equations.firm_count,
            instrument_count=gmm.instrument_count,
            robust_cov=robust_cov,
            influence=gmm.influence() if self.computes_tests else None,
            overidentification={"hansen": gmm.hansen(), "sargan": gmm.sargan()} if self.computes_tests else {},
            difference_in_hansen=gmm.difference_in_hansen() if self.computes_tests else {},
        )
        return gmm.final.params, gmm.final.bread if covariance.kind == "unadjusted" else robust_cov, dynamic

    def _estimate_bias_corrected(self, design: Design) -> tuple[Array, Array, Dynamic]:
        params, influence, nobs, firm_count = estimate_bias_corrected(design, self.roles.response_lags)
        _check_firm_count(firm_count, design)
        cov = influence.T @ influence
        reason = "the bias-corrected estimator has no instruments."
        tests = {
            "hansen": HypothesisTest.not_applicable(HANSEN, reason),
            "sargan": HypothesisTest.not_applicable(SARGAN, reason),
        }
        return params, cov, Dynamic(nobs, firm_count, 0, cov, influence, tests)

    def diagnose(self, design: Design, estimate: Estimate) -> list[Diagnostic]:
        dynamic = estimate.dynamic
        assert dynamic is not None
        found = diagnostics.diagnose_instrument_count(dynamic)
        if self.options.method == "difference":
            lags = [design.spec.names.index(name) for name in self.roles.response_lags or self.roles.own_past]
            found += diagnostics.diagnose_weak_instruments(dynamic, lags)
        if LEVELS in dynamic.difference_in_hansen:
            found += diagnostics.diagnose_level_equations(dynamic, self._variance_ratio(design))
        if self.serial_correlation_order == 2:
            found += diagnostics.diagnose_serial_correlation(dynamic, self.options.is_gmm)
        return found

    def _variance_ratio(self, design: Design) -> float:
        """Return the variance of the firm effects over that of the noise, or NaN if difference GMM fails.

        It is computed at the slopes of difference GMM, because biased slopes of system GMM would hide a high ratio.
        """
        options = replace(self.options, method="difference", first_step="full", exog_instruments="transformed")
        design = replace(self, options=options).prepare(design.without_constant())
        try:
            params = Gmm(design, options, self.variables, self.roles).final.params
        except IdentificationError:
            return np.nan
        return diagnostics.variance_ratio(design, design.y - design.x @ params)


def _check_firm_count(firm_count: int, design: Design) -> None:
    if firm_count < 2:
        raise IdentificationError(
            f"Only one value of {design.firms.name} has enough periods, and a dynamic panel needs many firms. Use "
            "fewer lags, or a larger panel."
        )


def _without_unlinked_dummies(design: Design) -> Design:
    spec = design.spec
    dummies = [j for j, name in enumerate(spec.names) if name in spec.dummy_names]
    if not dummies:
        return design
    grid = PanelGrid(design)
    has_differences = np.asarray(Differences(grid.is_complete).is_present.any(axis=1))
    by_period = np.zeros((len(has_differences), len(dummies)))
    first_rows = design.require_timeline("DynamicPanel").labels.groups.first_rows
    by_period[grid.periods[first_rows]] = design.x[first_rows][:, dummies]
    differenced = np.diff(by_period, axis=0, prepend=0) * has_differences[:, None]
    dropped = {dummies[j] for j in LeastSquares(differenced).redundant}
    return design.select([j for j in range(len(spec.names)) if j not in dropped]) if dropped else design
