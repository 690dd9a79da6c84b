"""The proxy estimator, which runs both stages and collects their results."""

from dataclasses import dataclass, replace

import numpy as np

from panelfrontier.core.covariance import Covariance
from panelfrontier.core.fit import Estimator
from panelfrontier.core.model_results import ProxySolutions
from panelfrontier.core.regression import Estimate
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.errors import Diagnostic, IdentificationError, PanelFrontierError
from panelfrontier.messages.wording import counted
from panelfrontier.proxy import diagnostics, inference
from panelfrontier.proxy.options import METHOD_NAMES, InputTerms, ProxyOptions
from panelfrontier.proxy.search import find_solutions
from panelfrontier.proxy.second_stage import SecondStage

# With fewer firms than this, 95% intervals covered as little as 70% to 87% of the time in simulations.
_MIN_FIRMS = 30


@dataclass(frozen=True, eq=False)
class ProxyEstimator(Estimator):
    """The Olley-Pakes, Levinsohn-Petrin or Ackerberg-Caves-Frazer estimator.

    Attributes
    ----------
    options
        The method and its options.
    terms
        How the regressors are built from the inputs.
    solution
        The position of the solution to report, among those that the search finds.
    is_draw
        Whether the sample is a bootstrap draw, which needs no diagnostics, and fails if it has no root.
    """

    options: ProxyOptions
    terms: InputTerms
    solution: int = 0
    is_draw: bool = False

    def title(self, spec: ModelSpec) -> str:
        return f"{METHOD_NAMES[self.options.method]}{', corrected for exit' if self.options.exit else ''}"

    def for_bootstrap(self, estimate: Estimate) -> "ProxyEstimator":
        return replace(self, is_draw=True)

    def estimate(self, design: Design, covariance: Covariance) -> Estimate:
        firms = design.firms.groups
        if firms.size < 2:
            raise IdentificationError(f"{design.firms.name} has a single value, and this estimator needs many firms.")
        stage = SecondStage.of(design, self.terms, self.options)
        found = find_solutions(stage, self.terms)
        if self.solution >= len(found.coefficients):
            raise PanelFrontierError(
                f"solution={self.solution} does not exist. The search found "
                f"{counted(len(found.coefficients), 'solution')}, and the first is solution=0."
            )
        if self.is_draw and not found.is_root[0]:
            raise IdentificationError("This sample has no root.")

        centred = found.coefficients[self.solution]
        law = inference.LawOfMotion(stage, centred[stage.first.in_second_stage])
        centred_cov = np.full((len(centred), len(centred)), np.nan)
        if found.is_root[self.solution]:
            centred_cov = inference.covariance(law, firms)
        uncentring = self.terms.uncentring(stage.first.input_means)
        cov = uncentring @ centred_cov @ uncentring.T
        inputs = slice(self.terms.input_count)
        solutions = ProxySolutions(
            coefficients=found.coefficients @ uncentring.T,
            mean_elasticities=found.coefficients[:, inputs],
            criterion=found.criterion,
            is_root=found.is_root,
            response=found.response,
            chosen=self.solution,
            elasticity_std_errors=np.sqrt(np.diag(centred_cov))[inputs],
            cragg_donald=law.cragg_donald() if self.options.is_acf and not self.is_draw else np.nan,
            nobs_second_stage=stage.nobs,
            input_names=list(self.terms.factors_of_production.values()),
            exit_count=stage.survival.exit_count if stage.survival else 0,
        )
        noise = stage.first.noise
        return Estimate(
            params=solutions.coefficients[self.solution].copy(),
            cov=cov,
            unadjusted_cov=cov,
            df_model=len(centred),
            df_resid=design.nobs - len(centred),
            s2=float(noise @ noise / design.nobs),
            total_ss=float(design.nobs * design.y.var()),
            residuals=noise,
            proxy=solutions,
        )

    def diagnose_covariance(self, design: Design, covariance: Covariance) -> list[Diagnostic]:
        firm_count = design.firms.groups.size
        if firm_count >= _MIN_FIRMS:
            return []
        message = (
            f"The standard errors are clustered by {design.firms.name}, which has only {firm_count} values, so the "
            "intervals are too short. This estimator needs many firms."
        )
        return [Diagnostic("few-clusters", message)]

    def diagnose(self, design: Design, estimate: Estimate) -> list[Diagnostic]:
        solutions = estimate.proxy
        assert solutions
        names = np.array(design.spec.names)
        elasticities = solutions.mean_elasticities[solutions.chosen]
        factors = list(self.terms.factors_of_production)
        signs = diagnostics.diagnose_signs(names[factors], elasticities[factors])
        gaps = diagnostics.diagnose_gaps(design, solutions.nobs_second_stage)
        if self.options.is_acf:
            return gaps + diagnostics.diagnose_roots(solutions, self.terms, names) + signs
        free = self.terms.free_factors
        std_errors = solutions.elasticity_std_errors[free]
        return gaps + diagnostics.diagnose_free_inputs(names[free], elasticities[free], std_errors) + signs
