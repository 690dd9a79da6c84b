"""Frontiers that tell heterogeneity from inefficiency: true fixed and random effects, and four components."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelfrontier.design.design import Block, Design, Recipe
from panelfrontier.errors import IdentificationError, listing
from panelfrontier.inference.engine import progress_bar
from panelfrontier.inference.regression import Estimate, check_degrees_of_freedom, factorise
from panelfrontier.likelihood.component_search import ComponentSearch
from panelfrontier.likelihood.composed_error import ETA, LN_H, LN_U, LN_W, MU, FrontierLikelihood
from panelfrontier.likelihood.distributions import DISTRIBUTIONS
from panelfrontier.likelihood.frontier import Frontier
from panelfrontier.likelihood.frontier_search import Search
from panelfrontier.likelihood.integrated import IntegratedLikelihood
from panelfrontier.likelihood.quadrature import FINE
from panelfrontier.numerics.groups import Array, column_norms, scale_rows, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares, vanished

MISSING = {
    LN_U: "The data show no transient inefficiency: what varies within firms is not skewed as inefficiency would skew "
    "it, so sigma2_u is at its boundary of 0. All of that variation counts as noise, and every transient score is 1. "
    "Check whether cost= is as you meant it.",
    LN_H: "The data show no persistent inefficiency: the firms' lasting differences are not skewed as inefficiency "
    "would skew them, so sigma2_h is at its boundary of 0. They all count as heterogeneity, and every persistent score "
    "is 1. That is a lack of evidence, not proof that there is none.",
    LN_W: "The data show no heterogeneity: sigma2_w is at its boundary of 0. Any lasting difference between firms then "
    "counts as inefficiency.",
}
# A fit of more rows than this shows its progress.
_LONG = 20_000
# With fewer firms, skew tells the components apart only loosely.
FEW_FIRMS = 100


@dataclass(frozen=True, eq=False)
class Heterogeneous(Frontier):
    """Each firm has a level, ``fixed`` or random. Each row has its own u, unless u is scaled."""

    fixed: bool = False
    persistent: bool = False

    has_effects = True

    def title(self, recipe: Recipe) -> str:
        form = "four components" if self.persistent else f"true {'fixed' if self.fixed else 'random'} effects"
        return f"{self.distribution}, {form}, {'cost' if recipe.cost else 'production'}"

    def prepare(self, design: Design) -> Design:
        return design.without_constant() if self.fixed else design

    def has_one_u_a_firm(self, design: Design) -> bool:
        return "scaling" in design.blocks

    def blocks(self, design: Design) -> list[Block]:
        if self.has_one_u_a_firm(design):
            return super().blocks(design)
        ones = np.broadcast_to(1.0, (design.firms.groups.size, 1))
        w, none = Block(["ln_sigma2_w"], ones), Block([], ones[:, :0])
        h = self._terms(design, "persistent_skedastic") if self.persistent else none
        return [*super().blocks(design), none if self.fixed else w, h]

    def likelihood(self, design: Design, blocks: list[Block] | None = None) -> FrontierLikelihood:
        kind = FrontierLikelihood if self.has_one_u_a_firm(design) else IntegratedLikelihood
        values = [block.values for block in blocks or self.blocks(design)]
        return kind(
            design.y, values, design.recipe.sign, design.firms.groups, DISTRIBUTIONS[self.distribution], self.fixed
        )

    def _check(self, design: Design, blocks: list[Block]) -> None:
        firms = design.firms.groups
        least = 3 if self.fixed and not {"scaling", "mu", "skedastic"} & set(design.blocks) else 2
        if (firms.counts >= least).sum() < 2:
            suits_random_effects = (firms.counts >= 2).sum() >= 2
            if suits_random_effects:
                advice = "Use heterogeneity='random', which needs only two periods."
            else:
                advice = "Fit a pooled frontier: leave out the bar, heterogeneity= and any persistent=."
            raise IdentificationError(
                f"This needs at least two firms with {least} periods or more, and {design.firms.name} has "
                f"{(firms.counts >= least).sum()}. {advice}"
            )
        x, y = firms.demean(design.x), firms.demean(design.y)[:, None]
        lasting = vanished(x, design.x)
        if self.fixed and lasting.any():
            random_effects = "leave out heterogeneity=" if "scaling" in design.blocks else "use heterogeneity='random'"
            raise IdentificationError(
                f"{listing(np.array(design.recipe.names)[lasting])} is constant within firms, so the fixed effects "
                f"absorb it. Remove it, or {random_effects}."
            )
        if self.fixed:
            check_degrees_of_freedom(design.nobs, sum(len(block.names) for block in blocks), firms.size)
            factorise(x, design.recipe.names, column_norms(design.x))
        if vanished(LeastSquares(x[:, ~lasting]).residuals(y), design.y[:, None]).all():
            raise IdentificationError(
                f"{design.recipe.response} has no error within firms to split. Check the regressors."
            )
        if blocks[ETA].names and vanished(firms.demean(blocks[ETA].values), blocks[ETA].values).all():
            raise IdentificationError(
                f"{listing(blocks[ETA].names)} is constant within firms, so the fixed effects absorb inefficiency. Add "
                "a term that varies over time to scaling=."
            )
        super()._check(design, blocks)

    def _search(self, likelihood: FrontierLikelihood) -> Search:
        if not isinstance(likelihood, IntegratedLikelihood):
            found = super()._search(likelihood)
            if found.outcome in ("converged", "linear") and _hides_the_level(likelihood):
                bread = found.bread.copy()
                for block in (MU, LN_U, ETA):
                    bread[likelihood.spans[block]] = np.nan
                return replace(found, outcome="no level", bread=bread)
            return found
        quiet = len(likelihood.y) < _LONG or self.trusted
        with progress_bar("Likelihood", " evaluations", quiet=quiet) as bar:
            return ComponentSearch(likelihood, self.maxiter, bar.update).run(self.start, self.trusted)

    def _notes(self, found: Search, design: Design) -> list[str]:
        other = [] if found.outcome in ("converged", "no u") else [self._advice(found.outcome, design)]
        return [*other, *(MISSING[block] for block in found.missing)]

    def _levels(self, likelihood: FrontierLikelihood, found: Search) -> Array:
        smaller, params = present(likelihood, found.params, found.missing)
        with np.errstate(all="ignore"):
            return smaller.levels(params)

    def review(self, design: Design, estimate: Estimate) -> list[str]:
        assert estimate.maximum
        likelihood, params = present(self.likelihood(design), estimate.params, estimate.maximum.missing)
        if (
            not isinstance(likelihood, IntegratedLikelihood)
            or estimate.maximum.status == "stalled"
            or np.isnan(np.diag(estimate.cov)).all()
        ):
            return []
        error = abs(replace(likelihood, rule=FINE).contributions(params).sum() - estimate.maximum.llf)
        if error < 1e-6 * max(likelihood.firms.size / 1_000, 1):
            return []
        return [f"A finer integration moves the log-likelihood by {error:.1g}. Do not rely on digits beyond that."]


def _hides_the_level(likelihood: FrontierLikelihood) -> bool:
    """Tell whether the scaling can add a constant to u, as dummies can, which fixed effects would absorb."""
    assert likelihood.firms
    terms = likelihood.blocks[ETA]
    terms = (terms - terms.mean(axis=0)) / np.ptp(terms, axis=0)
    # The rank is the same at almost any coefficients.
    scaling = np.exp(terms @ np.cos(np.arange(terms.shape[1])))
    derivatives = stack_columns(scaling, scale_rows(terms, scaling))
    return bool(LeastSquares(likelihood.firms.demean(derivatives), column_norms(derivatives)).redundant)


def present(likelihood: FrontierLikelihood, params: Array, missing: Sequence[int]) -> tuple[FrontierLikelihood, Array]:
    """The model without the components that are estimated at 0, and its parameters."""
    smaller = likelihood.without(*missing)
    return smaller, np.concatenate([params[span] for j, span in enumerate(likelihood.spans) if smaller.has(j)])
