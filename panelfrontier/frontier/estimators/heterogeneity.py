"""Frontiers that separate firm effects from inefficiency: true fixed and random effects, and four components."""

from dataclasses import dataclass, replace

import numpy as np

from panelfrontier.bootstrap.draws import progress_bar
from panelfrontier.core.regression import Estimate, check_degrees_of_freedom, factorise_full_rank
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.errors import Diagnostic, IdentificationError
from panelfrontier.frontier.estimators.blocks import Blocks, NamedTerms
from panelfrontier.frontier.estimators.messages import COMPONENT_AT_ZERO
from panelfrontier.frontier.estimators.stochastic_frontier import FrontierEstimator
from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.likelihoods.composed_error import ComposedErrorLikelihood
from panelfrontier.frontier.likelihoods.firm_effect_quadrature import FINE_RULE
from panelfrontier.frontier.likelihoods.heterogeneity import HeterogeneityLikelihood
from panelfrontier.frontier.outcomes import Outcome
from panelfrontier.frontier.parameters import INEFFICIENCY_BLOCKS, LN_SIGMA2_H, LN_SIGMA2_W, SCALING
from panelfrontier.frontier.search.heterogeneity import HeterogeneityProblem
from panelfrontier.frontier.search.problem import FrontierProblem
from panelfrontier.frontier.search.result import FrontierMaximum
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, column_norms, scale_rows, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares, is_rounding_error

# A fit with at least this many observations shows a progress bar.
_PROGRESS_BAR_OBSERVATIONS = 20_000
# With fewer firms than this, skewness separates the error components only imprecisely.
FEW_FIRMS = 100
# The quadrature is accurate enough if a finer rule changes the log-likelihood by less than this for each 1,000 firms.
_QUADRATURE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class HeterogeneityEstimator(FrontierEstimator):
    """The estimator of y_it = x_it'b + w_i - h_i + v_it - u_it, in which the firm effect w is not inefficiency.

    Each observation has a separate draw of u. With ``scaling=``, each firm instead has one draw that is scaled over
    time (Wang and Ho 2010).

    Attributes
    ----------
    fixed
        True if w is a fixed effect (Chen, Schmidt and Wang 2014), and False if it is a normal random effect
        (Greene 2005).
    persistent
        Whether the model has persistent inefficiency h (Colombi, Kumbhakar, Martini and Vittadini 2014).
    """

    fixed: bool = False
    persistent: bool = False

    has_effects = True

    def title(self, spec: ModelSpec) -> str:
        if self.persistent:
            form = "four components"
        elif self.fixed:
            form = "true fixed effects"
        else:
            form = "true random effects"
        return f"{self.distribution}, {form}, {spec.function_name}"

    @property
    def has_fixed_effects(self) -> bool:
        return self.fixed

    def prepare(self, design: Design) -> Design:
        return design.without_constant() if self.fixed else design

    def has_one_u_per_firm(self, design: Design) -> bool:
        return "scaling" in design.blocks

    def blocks(self, design: Design) -> Blocks:
        blocks = super().blocks(design)
        if not self.fixed:
            blocks[LN_SIGMA2_W] = NamedTerms.intercept(LN_SIGMA2_W)
        if self.persistent:
            blocks[LN_SIGMA2_H] = self._determinants(design, LN_SIGMA2_H)
        return blocks

    def likelihood(self, design: Design, blocks: Blocks | None = None) -> Likelihood:
        likelihood_class = ComposedErrorLikelihood if self.has_one_u_per_firm(design) else HeterogeneityLikelihood
        return self._build_likelihood(likelihood_class, design, blocks, has_fixed_effects=self.fixed)

    def _check_enough_periods(self, design: Design) -> None:
        """Raise an error unless at least two firms have enough periods.

        A fixed-effects model without determinants of inefficiency needs three periods. Any other model needs two.
        """
        periods = design.firms.groups.counts
        has_determinants = any(option in design.blocks for option in ("scaling", "mu", "skedastic"))
        periods_needed = 3 if self.fixed and not has_determinants else 2
        usable_firms = (periods >= periods_needed).sum()
        if usable_firms >= 2:
            return
        suits_random_effects = (periods >= 2).sum() >= 2
        if suits_random_effects:
            advice = "Use heterogeneity='random', which needs only two periods."
        else:
            advice = f"Fit a pooled frontier: leave out | {design.firms.name}, heterogeneity= and any persistent=."
        raise IdentificationError(
            f"This model needs at least two firms with {periods_needed} periods or more, and {design.firms.name} has "
            f"{usable_firms}. {advice}"
        )

    def _check_identified(self, design: Design, blocks: Blocks) -> None:
        """Also check that the variation within firms identifies the model."""
        self._check_enough_periods(design)
        firms = design.firms.groups
        within_x = firms.demean(design.x)
        within_y = firms.demean(design.y)[:, None]
        is_time_invariant = is_rounding_error(within_x, design.x)
        if self.fixed and is_time_invariant.any():
            names = listing(np.array(design.spec.names)[is_time_invariant])
            alternative = "leave out heterogeneity=" if "scaling" in design.blocks else "use heterogeneity='random'"
            raise IdentificationError(
                f"{names} is constant within firms, so the fixed effects absorb it. Remove it, or {alternative}."
            )
        if self.fixed:
            check_degrees_of_freedom(design.nobs, len(self.names(blocks)), firms.size)
            factorise_full_rank(within_x, design.spec.names, column_norms(design.x))
        within_residuals = LeastSquares(within_x[:, ~is_time_invariant]).residuals(within_y)
        if is_rounding_error(within_residuals, design.y[:, None]).all():
            raise IdentificationError(
                f"The regressors and firm effects fit {design.spec.response} exactly, which leaves no error within "
                "firms to split into noise and inefficiency. Check the regressors."
            )
        scaling = blocks.get(SCALING)
        if scaling and is_rounding_error(firms.demean(scaling.terms.values), scaling.terms.values).all():
            raise IdentificationError(
                f"{listing(scaling.names)} is constant within firms, so the fixed effects absorb inefficiency. Add "
                "a term that varies over time to scaling=."
            )
        super()._check_identified(design, blocks)

    def _problem(self, likelihood: Likelihood) -> FrontierProblem:
        if isinstance(likelihood, HeterogeneityLikelihood):
            return HeterogeneityProblem(likelihood, self.search_options)
        return super()._problem(likelihood)

    def _maximise(self, likelihood: Likelihood) -> FrontierMaximum:
        if isinstance(likelihood, HeterogeneityLikelihood):
            quiet = len(likelihood.y) < _PROGRESS_BAR_OBSERVATIONS or self.warm_start
            with progress_bar("Likelihood", " evaluations", quiet=quiet) as progress:
                return HeterogeneityProblem(likelihood, self.search_options, progress.update).fit(self.start)
        solution = super()._maximise(likelihood)
        if solution.outcome in (Outcome.CONVERGED, Outcome.LINEAR_SCALING) and _effects_absorb_level(likelihood):
            return _with_unidentified_level(solution, likelihood)
        return solution

    def _outcome_diagnostics(self, solution: FrontierMaximum, design: Design) -> list[Diagnostic]:
        diagnostics = [COMPONENT_AT_ZERO[name] for name in solution.at_zero]
        if solution.outcome in (Outcome.CONVERGED, Outcome.NO_INEFFICIENCY):
            return diagnostics
        return [self._explain_outcome(solution.outcome, design), *diagnostics]

    def _firm_effects(self, likelihood: Likelihood, solution: FrontierMaximum) -> Array:
        restricted, params = likelihood.restrict(solution.params, *solution.at_zero)
        with np.errstate(all="ignore"):
            return restricted.firm_effects(params)

    def diagnose(self, design: Design, estimate: Estimate) -> list[Diagnostic]:
        """Return a diagnostic if a finer quadrature rule changes the log-likelihood at the estimates."""
        maximum = estimate.maximum
        assert maximum
        likelihood, params = self.likelihood(design).restrict(estimate.params, *maximum.at_zero)
        has_estimates = maximum.status != "stalled" and not np.isnan(np.diag(estimate.cov)).all()
        if not (isinstance(likelihood, HeterogeneityLikelihood) and has_estimates):
            return []
        finer_llf = replace(likelihood, rule=FINE_RULE).contributions(params).sum()
        error = abs(finer_llf - maximum.llf)
        if error < _QUADRATURE_TOLERANCE * max(likelihood.firms.size / 1_000, 1):
            return []
        message = (
            f"A finer numerical integration changes the log-likelihood by {error:.1g}. Do not rely on its digits "
            "beyond that precision."
        )
        return [Diagnostic("quadrature-error", message)]


def _effects_absorb_level(likelihood: Likelihood) -> bool:
    """Tell whether some change in the parameters shifts u only by a constant for each firm, as dummies allow.

    Fixed effects absorb such a shift, so the level of u is not identified. That is the case if the derivatives of
    sigma_u exp(z'g) with respect to sigma_u and g are collinear after the within transformation.
    """
    assert likelihood.firms
    terms = likelihood.terms[SCALING].values
    terms = (terms - terms.mean(axis=0)) / np.ptp(terms, axis=0)
    # The rank is the same at almost all coefficients, so arbitrary ones will do.
    coefficients = np.cos(np.arange(terms.shape[1]))
    scaling = np.exp(terms @ coefficients)
    derivatives = stack_columns(scaling, scale_rows(terms, scaling))
    return bool(LeastSquares(likelihood.firms.demean(derivatives), column_norms(derivatives)).redundant)


def _with_unidentified_level(solution: FrontierMaximum, likelihood: Likelihood) -> FrontierMaximum:
    """Mark a solution as a boundary at which the parameters of inefficiency have no standard errors."""
    outcome = Outcome.LEVEL_NOT_IDENTIFIED
    bread = np.where(likelihood.layout.mask(*INEFFICIENCY_BLOCKS)[:, None], np.nan, solution.bread)
    search = solution.search.reporting(solution.llf, outcome.status, outcome.value)
    return replace(solution, outcome=outcome, bread=bread, search=search)
