"""The maximum-likelihood estimator of the stochastic frontier y = x'b + v - u, or y = x'b + v + u for costs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from panelfrontier.core.covariance import Covariance
from panelfrontier.core.fit import Estimator
from panelfrontier.core.model_results import Maximum
from panelfrontier.core.regression import Estimate, check_degrees_of_freedom, factorise_full_rank, total_sum_of_squares
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.design.theory import Substitution
from panelfrontier.errors import DataError, Diagnostic, IdentificationError, PanelFrontierError
from panelfrontier.frontier.distributions import DISTRIBUTIONS
from panelfrontier.frontier.estimators.blocks import (
    DETERMINANT_OPTIONS,
    Blocks,
    NamedTerms,
    by_observation,
    decay_terms,
    scaling_terms,
)
from panelfrontier.frontier.estimators.constraints import parameter_substitution, with_free_covariance
from panelfrontier.frontier.estimators.control_function import FirstStage
from panelfrontier.frontier.estimators.covariance import parameter_covariance
from panelfrontier.frontier.estimators.messages import explain_outcome, wrong_skew
from panelfrontier.frontier.estimators.sampling_weights import diagnose_weights, firm_weights
from panelfrontier.frontier.estimators.scaling_origin import fit_with_centred_scaling
from panelfrontier.frontier.estimators.suspect_maxima import (
    diagnose_confined_inefficiency,
    diagnose_insignificant_inefficiency,
    diagnose_wrong_skew,
)
from panelfrontier.frontier.level import diagnose_level
from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.likelihoods.composed_error import ComposedErrorLikelihood
from panelfrontier.frontier.outcomes import Outcome
from panelfrontier.frontier.parameters import (
    LN_SIGMA2_H,
    LN_SIGMA2_U,
    LN_SIGMA2_V,
    MU,
    SCALING,
    SHAPE,
    SLOPES,
    VARIANCES,
    BlockName,
    Terms,
)
from panelfrontier.frontier.search.inequalities import maximise_with_inequalities
from panelfrontier.frontier.search.problem import FrontierProblem
from panelfrontier.frontier.search.result import FrontierMaximum
from panelfrontier.frontier.search.scaling import ScaledLikelihood
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, scale_rows, stack_columns
from panelfrontier.numerics.least_squares import is_rounding_error
from panelfrontier.optimize.inequalities import Inequalities
from panelfrontier.optimize.options import SearchOptions

# Log variances are capped at this, so that their exponentials do not overflow.
LARGEST_LOG_VARIANCE = 700


@dataclass(frozen=True, eq=False)
class FrontierEstimator(Estimator):
    """The estimator of pooled and panel frontiers, and the base of the other frontier estimators.

    The likelihood is a sum over independent units, which are the firms in a panel and otherwise the observations. It
    is annotated as ``Any``, because the subclasses with classes use a ``MixtureLikelihood`` and not a ``Likelihood``.

    Attributes
    ----------
    distribution
        The name of the distribution of inefficiency.
    panel
        Whether the units are firms. In this class, each firm then has a single draw of u (Pitt and Lee 1981).
    decay
        Whether inefficiency changes over time by the factor exp(eta (T - t)) (Battese and Coelli 1992).
    diagnostics
        The diagnostics that arose when the model was built.
    start
        Starting values for the parameters, or None to choose them automatically.
    maxiter
        The limit on the iterations of an optimisation run.
    warm_start
        Whether ``start`` is already close to the maximum, as it is in a bootstrap. No random starts are then used.
    starts, seed
        The number of random starting values, and the seed from which they are drawn.
    """

    distribution: str
    panel: bool
    decay: bool
    diagnostics: list[Diagnostic] = field(default_factory=list)
    start: Array | None = None
    maxiter: int = 500
    warm_start: bool = False
    starts: int = 0
    seed: int = 0

    has_effects = False
    takes_sampling_weights = True

    @property
    def mixture(self) -> str:
        """A label for the model's classes, such as "zero" or "3 classes". It is empty for a single frontier."""
        return ""

    @property
    def search_options(self) -> SearchOptions:
        random_starts = 0 if self.warm_start else self.starts
        return SearchOptions(self.maxiter, random_starts, self.seed, self.warm_start)

    def title(self, spec: ModelSpec) -> str:
        if not self.panel:
            form = "pooled"
        elif self.decay:
            form = "panel with decay"
        else:
            form = "panel"
        return f"{self.distribution}, {form}, {spec.function_name}"

    def has_one_u_per_firm(self, design: Design) -> bool:
        return self.panel

    def for_bootstrap(self, estimate: Estimate) -> Estimator:
        """Return an estimator that starts each bootstrap replication at the estimates, if they converged."""
        if not estimate.maximum or estimate.maximum.status != "converged":
            return self
        return replace(self, start=estimate.params, warm_start=True)

    def blocks(self, design: Design) -> Blocks:
        """Return the model's blocks of parameters, in the order of the parameter vector (see ``BlockName``)."""
        distribution = DISTRIBUTIONS[self.distribution]
        if "instruments" in design.blocks:
            names, x = FirstStage(design.substituted).added_to(design)
            blocks = {SLOPES: NamedTerms(names, Terms(x))}
        else:
            blocks = {SLOPES: NamedTerms(design.spec.names, Terms(design.x))}
        if distribution.has_mu:
            blocks[MU] = self._determinants(design, MU)
        blocks[LN_SIGMA2_U] = self._determinants(design, LN_SIGMA2_U)
        blocks[LN_SIGMA2_V] = self._determinants(design, LN_SIGMA2_V)
        if self.decay:
            blocks[SCALING] = decay_terms(design)
        if "scaling" in design.blocks:
            blocks[SCALING] = scaling_terms(design)
        if distribution.ln_shape_limits:
            blocks[SHAPE] = NamedTerms.intercept(SHAPE)
        return {name: block for name, block in blocks.items() if block.names}

    def names(self, blocks: Blocks) -> list[str]:
        """List the names of the parameters."""
        return [name for block in blocks.values() for name in block.names]

    def parameter_layout(self, design: Design) -> tuple[list[str], dict[Any, int]]:
        blocks = self.blocks(design)
        return self.names(blocks), {name: len(block.names) for name, block in blocks.items()}

    def substitution(self, design: Design) -> Substitution:
        return parameter_substitution(design, self.parameter_layout(design)[0])

    def for_substituted(self, design: Design) -> Estimator:
        if self.start is None or not design.spec.constraints:
            return self
        return replace(self, start=self.start[self.substitution(design).free])

    def starting_from(self, design: Design, values: Mapping[str, float]) -> Estimator:
        names, _ = self.parameter_layout(design)
        return replace(self, start=np.array([values.get(name, 0.0) for name in names]))

    def _determinants(self, design: Design, name: BlockName) -> NamedTerms:
        """Return the terms of mu or of a log variance. A component that is drawn once per firm has a row per firm."""
        option = DETERMINANT_OPTIONS[name]
        block = design.blocks.get(option)
        if block is None or (block.names == ["Intercept"] and block.offset is None):
            return NamedTerms.intercept(name)
        if not block.names and name != MU:
            raise PanelFrontierError(f"{option}= has no terms, which would fix the variance at 1. Leave it out.")
        terms = Terms(block.values, offset=block.offset)
        is_drawn_per_firm = name == LN_SIGMA2_H or (self.has_one_u_per_firm(design) and name != LN_SIGMA2_V)
        if is_drawn_per_firm:
            varies = ~is_rounding_error(design.firms.groups.demean(block.values), block.values)
            if varies.any():
                raise self._time_varying_error(design, name, listing(np.array(block.names)[varies]))
            terms = terms.take(design.firms.groups.first_rows)
        return NamedTerms([f"{name}_{term}" for term in block.names], terms)

    def _time_varying_error(self, design: Design, name: BlockName, terms: str) -> DataError:
        """Make the error for determinants that must be constant within firms, with the remedies that this model has."""
        reason = f"with | {design.firms.name} in the formula each firm has a single draw of inefficiency"
        use_pooled = f"Fit a pooled frontier without | {design.firms.name}"
        if name == LN_SIGMA2_H:
            reason = "persistent inefficiency does not"
            remedy = "Name the term in skedastic="
        elif self.mixture:
            remedy = use_pooled
        elif self.decay:
            remedy = "Replace decay=True by scaling= with this term and a trend"
        elif "scaling" in design.blocks:
            remedy = "Name the term in scaling="
        else:
            remedy = f"{use_pooled}, name the term in scaling="
        return DataError(
            f"{terms} in {DETERMINANT_OPTIONS[name]}= varies within firms, but {reason}. {remedy}, or use the firm's "
            "mean."
        )

    def unit_weights(self, design: Design) -> Array | None:
        """Return each unit's sampling weight, scaled to a mean of 1 over the units, or None if there are no weights."""
        return firm_weights(design) if self.panel else design.weights

    def likelihood(self, design: Design, blocks: Blocks | None = None) -> Any:
        """Build the model's likelihood. Passing ``blocks`` saves computing them again."""
        return self._build_likelihood(ComposedErrorLikelihood, design, blocks)

    def _build_likelihood(
        self, likelihood_class: type[Likelihood], design: Design, blocks: Blocks | None, has_fixed_effects: bool = False
    ) -> Likelihood:
        blocks = blocks or self.blocks(design)
        terms = {name: block.terms for name, block in blocks.items()}
        firms = design.firms.groups if self.panel else None
        distribution = DISTRIBUTIONS[self.distribution]
        return likelihood_class(
            design.y, terms, design.spec.sign, firms, distribution, has_fixed_effects, self.unit_weights(design)
        )

    def _check_identified(self, design: Design, blocks: Blocks) -> None:
        """Raise an error if a block is collinear, the fit is exact, or the scaling cannot be separated from sigma_u."""
        solvers = {
            name: factorise_full_rank(block.terms.values, block.names)
            for name, block in blocks.items()
            if not block.terms.is_intercept
        }
        residuals = solvers[SLOPES].residuals(design.y) if SLOPES in solvers else design.y
        if is_rounding_error(residuals[:, None], design.y[:, None]).all():
            raise IdentificationError(
                f"The regressors fit {design.spec.response} exactly, which leaves no error to split into noise and "
                "inefficiency."
            )
        if "scaling" not in design.blocks:
            return
        variance = blocks[LN_SIGMA2_U]
        variance_has_intercept = "ln_sigma2_u" in variance.names or "ln_sigma2_u_Intercept" in variance.names
        if SCALING not in blocks or not variance_has_intercept:
            raise PanelFrontierError(
                "scaling= needs a term, and an intercept in the variance of inefficiency. Add whichever is missing."
            )
        # Both blocks multiply the scale of u, so their terms must not be collinear with each other.
        scale_terms = stack_columns(by_observation(design, variance.terms), blocks[SCALING].terms.values)
        factorise_full_rank(scale_terms, variance.names + blocks[SCALING].names)

    def _maximise(self, likelihood: Any) -> FrontierMaximum:
        if likelihood.has(SCALING) and not self.decay:
            return fit_with_centred_scaling(likelihood, self.search_options, self.start)
        return self._problem(likelihood).fit(self.start)

    def estimate(self, design: Design, covariance: Covariance) -> Estimate:
        """Check the model, maximise its likelihood, and return the estimates with their covariance and diagnostics."""
        blocks = self.blocks(design)
        names = self.names(blocks)
        if len(set(names)) < len(names):
            duplicate = max(names, key=names.count)
            raise DataError(f"A regressor is named {duplicate}, which is also the name of a parameter. Rename it.")
        if self.start is not None and len(self.start) != len(names):
            raise PanelFrontierError(f"start_params needs a value for each of {listing(names, 20)}.")
        check_degrees_of_freedom(design.nobs, len(names))
        self._check_identified(design, blocks)
        likelihood = self.likelihood(design, blocks)
        solution = self._maximise(likelihood)
        estimate = self._estimate_at(solution, likelihood, blocks, design, covariance)
        if "instruments" in design.blocks:
            return FirstStage(design).corrected(estimate, likelihood, solution, covariance)
        return estimate

    def _problem(self, likelihood: Any) -> FrontierProblem:
        return FrontierProblem(ScaledLikelihood(likelihood), self.search_options, self.decay)

    def impose_inequalities(self, design: Design, free: Estimate, inequalities: Inequalities) -> tuple[Estimate, Array]:
        assert free.maximum
        if free.maximum.status == "stalled":
            return free, np.empty(0, dtype=int)

        def search(likelihood: Likelihood, start: Array, is_local: bool) -> FrontierMaximum:
            return replace(self, start=start, warm_start=is_local)._maximise(likelihood)

        blocks = self.blocks(design)
        likelihood = self.likelihood(design, blocks)
        problem = self._problem(likelihood)
        solution, binding = maximise_with_inequalities(problem, search, free.params, free.maximum.at_zero, inequalities)
        estimate = self._estimate_at(solution, likelihood, blocks, design, Covariance())
        estimate = replace(estimate, diagnostics=self._outcome_diagnostics(solution, design))
        return with_free_covariance(estimate, free, design, self.diagnostics), binding

    def _estimate_at(
        self, solution: FrontierMaximum, likelihood: Any, blocks: Blocks, design: Design, covariance: Covariance
    ) -> Estimate:
        """Return the estimate that a solution gives, without any correction for a first stage."""
        parameter_count = len(solution.params)
        maximum = self._record_maximum(likelihood, solution, blocks)
        residuals = _residuals(design, solution, maximum.firm_effects)
        unit = "firm" if self.panel else "observation"
        weight_diagnostics = diagnose_weights(self.unit_weights(design), unit, covariance)
        weighted_y = scale_rows(design.y, design.root_weights)
        return Estimate(
            params=solution.params,
            cov=parameter_covariance(solution, design, covariance, self.panel),
            unadjusted_cov=solution.bread @ solution.bread.T,
            df_model=parameter_count,
            df_resid=design.nobs - parameter_count,
            s2=float(np.average(residuals**2, weights=design.weights)),
            total_ss=total_sum_of_squares(weighted_y, design.weights, design.spec.constant is not None),
            residuals=residuals,
            maximum=maximum,
            diagnostics=[*self._outcome_diagnostics(solution, design), *weight_diagnostics, *self.diagnostics],
        )

    def _record_maximum(self, likelihood: Any, solution: FrontierMaximum, blocks: Blocks) -> Maximum:
        """Collect what a result keeps about the maximum."""
        firm_effects = self._firm_effects(likelihood, solution)
        status = solution.outcome.status
        if solution.outcome is Outcome.CONVERGED and solution.at_zero:
            # The other parameters are at an interior maximum, but a variance of 0 is on the boundary.
            status = "boundary"
        variances, variance_gradients = self._mean_variances(likelihood, solution)
        return Maximum(
            names=self.names(blocks),
            llf=solution.llf,
            null_llf=solution.null_llf,
            status=status,
            block_sizes={name: len(block.names) for name, block in blocks.items()},
            variances=variances,
            variance_gradients=variance_gradients,
            at_zero=solution.at_zero,
            restricted_llf=dict(solution.restricted_llf),
            firm_effects=firm_effects,
            classes=solution.classes,
            search=solution.search,
        )

    def _firm_effects(self, likelihood: Any, solution: FrontierMaximum) -> Array | None:
        """Predict the firm effects, or return None if the model has none."""
        return None

    def _mean_variances(self, likelihood: Any, solution: FrontierMaximum) -> tuple[Array, Array]:
        """Return the mean of each variance parameter, with any sampling weights, and the gradients of those means.

        The order is sigma2_u, sigma2_v and then any sigma2_w and sigma2_h. A variance at its boundary has a mean of 0.
        """
        names = [name for name in VARIANCES if likelihood.has(name)]
        means = np.zeros(len(names))
        gradients = np.zeros((len(names), len(solution.params)))
        for row, name in enumerate(names):
            variances = np.exp(np.minimum(likelihood.index(name, solution.params), LARGEST_LOG_VARIANCE))
            weights = likelihood.weights_of(name)
            if weights is not None and not likelihood.terms[name].is_intercept:
                variances = variances * weights / weights.mean()
            means[row] = 0 if name in solution.at_zero else variances.mean()
            gradients[row, likelihood.layout.spans[name]] = likelihood.terms[name].weighted(variances).mean(axis=1)
        return means, gradients

    def _outcome_diagnostics(self, solution: FrontierMaximum, design: Design) -> list[Diagnostic]:
        """Return the diagnostics for a solution that is not an interior maximum."""
        if solution.outcome is Outcome.CONVERGED:
            return []
        explanation = self._explain_outcome(solution.outcome, design)
        if solution.wrong_skew and solution.outcome is not Outcome.STALLED:
            return [wrong_skew("The residuals", design.spec), explanation]
        return [explanation]

    def _explain_outcome(self, outcome: Outcome, design: Design) -> Diagnostic:
        return explain_outcome(outcome, design, self.distribution, has_classes=bool(self.mixture))

    def diagnose(self, design: Design, estimate: Estimate) -> list[Diagnostic]:
        """Check a fit that converged, since a likelihood can converge to inefficiency that the data do not support.

        Models with classes or firm effects are not checked here.
        """
        maximum = estimate.maximum
        if not maximum or maximum.status != "converged" or maximum.classes or maximum.firm_effects is not None:
            return []
        likelihood = self.likelihood(design)
        diagnostics = diagnose_level(design, likelihood, estimate)
        if not self.decay:
            diagnostics += diagnose_confined_inefficiency(likelihood, estimate.params)
        diagnostics += diagnose_wrong_skew(design, likelihood, estimate)
        diagnostics += diagnose_insignificant_inefficiency(design, maximum)
        return diagnostics


def _residuals(design: Design, solution: FrontierMaximum, firm_effects: Array | None) -> Array:
    """Return y - x'b, less any firm effects. With latent classes, b is the share-weighted mean of their slopes."""
    if solution.classes is not None and solution.classes.slopes is not None:
        slopes = solution.classes.slopes
    else:
        slopes = solution.params[: design.x.shape[1]]
    residuals: Array = design.y - design.x @ slopes
    if firm_effects is not None:
        residuals -= design.firms.groups.expand(firm_effects)
    return residuals
