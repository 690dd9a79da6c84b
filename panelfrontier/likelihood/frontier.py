"""The stochastic frontier's estimator: from a design to its likelihood, and from the maximum to an estimate."""

from dataclasses import dataclass, field

import numpy as np

from panelfrontier.design.design import Block, Design, Recipe
from panelfrontier.errors import DataError, IdentificationError, PanelFrontierError, listing
from panelfrontier.inference.covariance import Covariance
from panelfrontier.inference.findings import Maximum
from panelfrontier.inference.fit import Estimator
from panelfrontier.inference.regression import Estimate, check_degrees_of_freedom, factorise, total_sum_of_squares
from panelfrontier.likelihood.composed_error import LN_U, LN_V, FrontierLikelihood
from panelfrontier.likelihood.distributions import DISTRIBUTIONS
from panelfrontier.likelihood.frontier_search import FrontierSearch, Search
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.least_squares import vanished

PREFIXES = {"mu": "mu", "skedastic": "ln_sigma2_u", "noise_skedastic": "ln_sigma2_v"}
_ADVICE = {
    "no u": "sigma2_u is at its boundary of 0: the fit is least squares, every firm is fully efficient, and the "
    "parameters of inefficiency have no standard errors.",
    "some u": "The variance of inefficiency runs to its boundary of 0 for some or all observations, so its parameters "
    "have no standard errors. Try fewer terms in skedastic=, or the half-normal.",
    "no v": "The variance of the noise runs to its boundary of 0, so the frontier is deterministic there and no "
    "standard error holds. Look for outliers, try another distribution, or use fewer terms.",
    "low mu": "The likelihood has no maximum: it keeps rising towards a boundary as mu falls without limit, where the "
    "truncated normal becomes exponential. mu and sigma2_u are not estimates. Try distribution='exponential', "
    "with any determinants in skedastic=.",
    "high mu": "The likelihood is flat up to a boundary: mu is so high that nothing is truncated, and it cannot be "
    "told from the intercept. The level of efficiency is arbitrary. Try distribution='half-normal'.",
    "decay": "The likelihood has no maximum: it keeps rising towards a boundary as eta runs away, which leaves "
    "inefficiency in the first or the last period alone. eta and sigma2_u are not estimates. Leave out decay=True.",
    "stalled": "The optimiser stalled from every start, so these numbers are not estimates and have no standard "
    "errors. Try a larger maxiter, start_params from a simpler model, or fewer terms.",
}


@dataclass(frozen=True, eq=False)
class Frontier(Estimator):
    """With ``panel`` a firm has one inefficiency. ``cautions`` are doubts that arose as the model was built."""

    distribution: str
    panel: bool
    decay: bool
    cautions: list[str] = field(default_factory=list)
    start: Array | None = None
    maxiter: int = 500

    has_effects = False

    def title(self, recipe: Recipe) -> str:
        form = "pooled" if not self.panel else "panel with decay" if self.decay else "panel"
        return f"{self.distribution}, {form}, {'cost' if recipe.cost else 'production'}"

    def _terms(self, design: Design, role: str) -> Block:
        """The names and values of one group of determinants, by unit for those of inefficiency."""
        by_firm = self.panel and role != "noise_skedastic"
        rows, prefix = design.firms.groups.size if by_firm else design.nobs, PREFIXES[role]
        block = design.blocks.get(role, Block(["Intercept"], np.ones((1, 1))))
        if role == "mu" and not DISTRIBUTIONS[self.distribution].has_mu:
            return Block([], np.empty((rows, 0)))
        if block.names == ["Intercept"]:
            return Block([prefix], np.broadcast_to(1.0, (rows, 1)))
        if not block.names and role != "mu":
            raise PanelFrontierError(f"{role}= has no terms, which would fix the variance at 1. Leave it out.")
        values = block.values
        if by_firm:
            if (varies := ~vanished(design.firms.groups.demean(values), values)).any():
                raise DataError(
                    f"{listing(np.array(block.names)[varies])} in {role}= varies within firms, but with | "
                    f"{design.firms.name} a firm has one inefficiency. Drop the bar, or use the firm's mean."
                )
            values = values[design.firms.groups.first_rows]
        return Block([f"{prefix}_{name}" for name in block.names], values)

    def blocks(self, design: Design) -> list[Block]:
        age = Block([], np.empty((design.nobs, 0)))
        if self.decay:
            timeline = design.times("decay=True")
            if len(timeline.periods) < 2:
                raise DataError(f"decay=True needs several periods, and {timeline.labels.name} has one. Leave it out.")
            age = Block(["eta"], (timeline.periods - timeline.periods[-1])[timeline.labels.codes, None])
        return [Block(design.recipe.names, design.x), *(self._terms(design, role) for role in PREFIXES), age]

    def likelihood(self, design: Design, blocks: list[Block] | None = None) -> FrontierLikelihood:
        return FrontierLikelihood(
            design.y,
            [block.values for block in blocks or self.blocks(design)],
            design.recipe.sign,
            design.firms.groups if self.panel else None,
            DISTRIBUTIONS[self.distribution],
        )

    def estimate(self, design: Design, covariance: Covariance) -> Estimate:
        blocks = self.blocks(design)
        names, start = [name for block in blocks for name in block.names], self.start
        if len(set(names)) < len(names):
            raise DataError(f"A regressor is named {max(names, key=names.count)}, as a parameter is. Rename it.")
        if start is not None and len(start) != len(names):
            raise PanelFrontierError(f"start_params needs a value for each of {listing(names, 20)}.")
        check_degrees_of_freedom(design.nobs, len(names))
        solvers = [factorise(block.values, block.names) for block in blocks]
        if vanished(solvers[0].residuals(design.y)[:, None], design.y[:, None]).all():
            raise IdentificationError(
                f"The regressors fit {design.recipe.response} exactly, which leaves no error to split."
            )

        likelihood = self.likelihood(design, blocks)
        found = FrontierSearch(likelihood, self.maxiter).run(start)
        residuals = design.y - design.x @ found.params[: design.x.shape[1]]
        status = found.outcome if found.outcome in ("converged", "stalled") else "boundary"
        sizes = [len(block.names) for block in blocks]
        maximum = Maximum(names, found.loglik, found.null_loglik, status, sizes, *_mean_variances(likelihood, found))
        notes = [] if status == "converged" else [self._skew_note(found, design.recipe.cost) + _ADVICE[found.outcome]]
        return Estimate(
            params=found.params,
            cov=self._covariance(found, design, covariance),
            unadjusted_cov=found.bread @ found.bread.T,
            df_model=len(names),
            df_resid=design.nobs - len(names),
            s2=float(np.mean(residuals**2)),
            total_ss=total_sum_of_squares(design.y, None, design.recipe.constant is not None),
            residuals=residuals,
            maximum=maximum,
            notes=[*notes, *self.cautions],
        )

    def _skew_note(self, found: Search, cost: bool) -> str:
        if not found.wrong_skew or found.outcome == "stalled":
            return ""
        kind, other = ("cost", False) if cost else ("production", True)
        advice = f"check the model, and whether cost={other} is meant"
        return f"The residuals are skewed the wrong way for a {kind} frontier: {advice}. "

    def _covariance(self, found: Search, design: Design, covariance: Covariance) -> Array:
        if covariance.kind == "unadjusted":
            return found.bread @ found.bread.T
        if self.panel:
            for clusters in covariance.clusters:
                if not design.firms.groups.nested_in(clusters.groups):
                    raise DataError(
                        f"{clusters.name} varies within firms, which a panel likelihood cannot split. Choose another."
                    )
            covariance = covariance.take(design.firms.groups.first_rows)
        count = min((len(clusters.levels) for clusters in covariance.clusters), default=len(found.scores))
        factor = count / (count - 1) if covariance.correction == "stata" else 1
        if covariance.group_debias and covariance.correction == "linearmodels":
            # Its factor counts rows. Counting a panel's firms in their place would cancel it.
            factor *= (1 - 1 / design.nobs) / (1 - 1 / len(found.scores))
        return factor * found.bread @ covariance.meat(found.scores, design) @ found.bread.T


def _mean_variances(likelihood: FrontierLikelihood, found: Search) -> tuple[Array, Array]:
    """The two variances, averaged over the sample, and their gradients."""
    values, gradients = np.zeros(2), np.zeros((2, len(found.params)))
    for row, j in enumerate((LN_U, LN_V)):
        variances = np.exp(np.minimum(likelihood.indices(found.params)[j], 700))
        values[row] = variances.mean() * (j == LN_V or found.outcome != "no u")
        gradients[row, likelihood.spans[j]] = (likelihood.blocks[j].T * variances).mean(axis=1)
    return values, gradients
