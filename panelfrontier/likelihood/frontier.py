"""The stochastic frontier's estimator: from a design to its likelihood, and from the maximum to an estimate."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from scipy import stats

from panelfrontier.design.design import Block, Design, Recipe
from panelfrontier.errors import DataError, IdentificationError, PanelFrontierError, listing
from panelfrontier.inference.covariance import Covariance
from panelfrontier.inference.findings import Maximum
from panelfrontier.inference.fit import Estimator
from panelfrontier.inference.regression import Estimate, check_degrees_of_freedom, factorise, total_sum_of_squares
from panelfrontier.inference.remedies import joined
from panelfrontier.likelihood.composed_error import ETA, LN_H, LN_U, LN_V, LN_W, MU, FrontierLikelihood
from panelfrontier.likelihood.control_function import FirstStage
from panelfrontier.likelihood.distributions import DISTRIBUTIONS
from panelfrontier.likelihood.frontier_search import FrontierSearch, Search
from panelfrontier.likelihood.level import level_warnings
from panelfrontier.numerics.groups import Array, stack_columns
from panelfrontier.numerics.least_squares import vanished

PREFIXES = {
    "mu": "mu",
    "skedastic": "ln_sigma2_u",
    "noise_skedastic": "ln_sigma2_v",
    "persistent_skedastic": "ln_sigma2_h",
}
# A skewness of so many standard errors; and Kodde and Palm's 5% bound for two restrictions.
_CLEAR_SKEW, _LEAST_RATIO = 1.645, 5.138
VARIANCES = {LN_U: "u", LN_V: "v", LN_W: "w", LN_H: "h"}
ADVICE = {
    "no u": "sigma2_u is at its boundary of 0: the fit is least squares, every firm is fully efficient, and the "
    "parameters of inefficiency have no standard errors.",
    "some u": "The variance of inefficiency runs to its boundary of 0 for some or all observations, so its parameters "
    "have no standard errors.",
    "no v": "The variance of the noise runs to its boundary of 0, so the frontier is deterministic there and no "
    "standard error holds.",
    "low mu": "The likelihood has no maximum: it keeps rising towards a boundary as mu falls without limit, where the "
    "truncated normal becomes exponential. mu and sigma2_u are not estimates. Try distribution='exponential', "
    "with any determinants in skedastic=.",
    "high mu": "The fit is at a boundary: mu is so high that nothing is truncated, so mu cannot be told from the "
    "intercept. The level of efficiency is not identified. The level in these scores is arbitrary.",
    "decay": "The likelihood has no maximum: it keeps rising towards a boundary as eta runs away, which leaves "
    "inefficiency in the first or the last period alone. eta and sigma2_u are not estimates. Leave out decay=True.",
    "linear": "The likelihood has no maximum: it keeps rising as the scaling flattens and sigma2_u grows. The data "
    "show how inefficiency changes, but not its level, so the scores are arbitrary. Try other terms in scaling=.",
    "no level": "Beside fixed effects, these terms of scaling= leave the likelihood flat up to a boundary: the data "
    "show how inefficiency changes, but not its level. The slopes hold, and the scores are arbitrary. Have a "
    "continuous term that varies within firms, and no dummy for firms in which nothing does.",
    "some h": "The variance of persistent inefficiency runs to its boundary of 0 for some firms, so its parameters "
    "have no standard errors. Try fewer terms in persistent_skedastic=.",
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
    trusted: bool = False

    has_effects = False
    headings: ClassVar[tuple[str, ...]] = (
        "Frontier",
        "Mean of inefficiency, before truncation",
        "Inefficiency's log variance",
        "Noise's log variance",
        "Decay or scaling",
        "Heterogeneity's log variance",
        "Persistent inefficiency's log variance",
    )

    @property
    def mixture(self) -> str:
        """What classes the units fall into, if any."""
        return ""

    def resampling(self, estimate: Estimate) -> Estimator:
        if not estimate.maximum or estimate.maximum.status != "converged":
            return self
        return replace(self, start=estimate.params, trusted=True)

    def review(self, design: Design, estimate: Estimate) -> list[str]:
        """A likelihood can converge on inefficiency that the data give no sign of."""
        maximum, notes = estimate.maximum, []
        if not maximum or maximum.status != "converged" or maximum.classes or maximum.levels is not None:
            return []
        notes += level_warnings(design, self.likelihood(design), estimate.params, estimate.residuals)
        if self.panel and len(maximum.names) - design.x.shape[1] <= 3:
            means = design.recipe.sign * design.firms.groups.means(estimate.residuals)
            if stats.skew(means) > _CLEAR_SKEW * np.sqrt(6 / len(means)):
                notes.append(_wrong_skew("The firms' mean residuals", design.recipe.cost))
        if "mu" in maximum.names and 2 * (maximum.llf - maximum.null_llf) < _LEAST_RATIO:
            notes.append(
                "The data do not reject that there is no inefficiency, and then the truncated normal's level of "
                "efficiency is arbitrary. See inefficiency_test(), and compare with the half-normal."
            )
        return notes

    def has_one_u_a_firm(self, design: Design) -> bool:
        return self.panel

    def title(self, recipe: Recipe) -> str:
        form = "pooled" if not self.panel else "panel with decay" if self.decay else "panel"
        return f"{self.distribution}, {form}, {'cost' if recipe.cost else 'production'}"

    def _terms(self, design: Design, role: str) -> Block:
        """The names and values of one group of determinants, by unit for those of inefficiency."""
        by_firm = role == "persistent_skedastic" or (self.has_one_u_a_firm(design) and role != "noise_skedastic")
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
                why = self._why_constant(design, role)
                names = listing(np.array(block.names)[varies])
                raise DataError(f"{names} in {role}= varies within firms, but {why}, or use the firm's mean.")
            values = values[design.firms.groups.first_rows]
        return Block([f"{prefix}_{name}" for name in block.names], values)

    def blocks(self, design: Design) -> list[Block]:
        age = Block([], np.empty((design.nobs, 0)))
        if self.decay:
            timeline = design.times("decay=True")
            if len(timeline.periods) < 2:
                raise DataError(f"decay=True needs several periods, and {timeline.labels.name} has one. Leave it out.")
            age = Block(["eta"], (timeline.periods - timeline.periods[-1])[timeline.labels.codes, None])
        if scaling := design.blocks.get("scaling"):
            terms = [j for j, name in enumerate(scaling.names) if name != "Intercept"]
            age = Block([f"scaling_{scaling.names[j]}" for j in terms], -scaling.values[:, terms])
        determinants = (self._terms(design, role) for role in ("mu", "skedastic", "noise_skedastic"))
        slopes = FirstStage(design).slopes if "instruments" in design.blocks else Block(design.recipe.names, design.x)
        return [slopes, *determinants, age]

    def names(self, blocks: list[Block]) -> list[str]:
        return [name for block in blocks for name in block.names]

    def _variances(self, likelihood: FrontierLikelihood, found: Search) -> tuple[Array, Array]:
        return _mean_variances(likelihood, found)

    def _check(self, design: Design, blocks: list[Block]) -> None:
        solvers = [factorise(block.values, block.names) for block in blocks]
        if vanished(solvers[0].residuals(design.y)[:, None], design.y[:, None]).all():
            raise IdentificationError(
                f"The regressors fit {design.recipe.response} exactly, which leaves no error to split."
            )
        if "scaling" in design.blocks:
            if not blocks[ETA].names or not {"ln_sigma2_u", "ln_sigma2_u_Intercept"} & set(blocks[LN_U].names):
                raise PanelFrontierError(
                    "scaling= needs a term, and an intercept in the variance of inefficiency. Add it."
                )
            of_u = design.firms.groups.expand(blocks[LN_U].values) if self.panel else blocks[LN_U].values
            factorise(stack_columns(of_u, blocks[ETA].values), blocks[LN_U].names + blocks[ETA].names)

    def _search(self, likelihood: FrontierLikelihood) -> Search:
        if self.decay or not likelihood.has(ETA):
            return FrontierSearch(likelihood, self.maxiter, self.decay).run(self.start, self.trusted)
        # The terms of the scaling are centred, or their origin would be confounded with the size of u.
        centre = likelihood.blocks[ETA].mean(axis=0)
        centred = replace(likelihood, blocks=[*likelihood.blocks[:ETA], likelihood.blocks[ETA] - centre])
        start = None if self.start is None else _moved(likelihood, self.start, -centre)[0]
        found = FrontierSearch(centred, self.maxiter).run(start, self.trusted)
        params, slopes = _moved(likelihood, found.params, centre)
        if abs(centre @ params[likelihood.spans[ETA]]) > 250:
            raise DataError(
                "A term of scaling= is so far from 0 that sigma2_u overflows. Shift it, as in I(year - 2000)."
            )
        bread = np.where(np.isnan(found.bread), np.nan, slopes @ np.nan_to_num(found.bread))
        return replace(found, params=params, bread=bread)

    def _notes(self, found: Search, design: Design) -> list[str]:
        if found.outcome == "converged":
            return []
        return [self._skew_note(found, design.recipe.cost) + self._advice(found.outcome, design)]

    def _advice(self, outcome: str, design: Design) -> str:
        """Describe how the search ended, and add the remedies that depend on this model's options."""
        half_normal = "distribution='half-normal'"
        if "mu" in design.blocks:
            half_normal += ", with the terms of mu= in skedastic="
        remedies = []
        if outcome == "some u":
            remedies = [f"fewer terms in {role}=" for role in ("skedastic", "mu", "scaling") if role in design.blocks]
        if outcome in ("some u", "high mu") and self.distribution != "half-normal":
            remedies.append(half_normal)
        if outcome == "no v":
            remedies = ["looking for outliers", "fewer terms"]
            # A model with classes is always half-normal.
            if not self.mixture:
                remedies.append("another distribution")
        return f"{ADVICE[outcome]} Try {joined(remedies, 'or')}." if remedies else ADVICE[outcome]

    def _why_constant(self, design: Design, role: str) -> str:
        """Say why a determinant must be constant within firms, and where this model takes one that is not."""
        if role == "persistent_skedastic":
            return "persistent inefficiency does not. Name it in skedastic="
        reason = f"with | {design.firms.name} a firm has one inefficiency."
        if self.decay:
            return f"{reason} Replace decay=True by scaling= with this term and a trend"
        if "scaling" in design.blocks:
            return f"{reason} Name it in scaling="
        return f"{reason} Drop the bar, name it in scaling="

    def _levels(self, likelihood: FrontierLikelihood, found: Search) -> Array | None:
        return None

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
        names, start = self.names(blocks), self.start
        if len(set(names)) < len(names):
            raise DataError(f"A regressor is named {max(names, key=names.count)}, as a parameter is. Rename it.")
        if start is not None and len(start) != len(names):
            raise PanelFrontierError(f"start_params needs a value for each of {listing(names, 20)}.")
        check_degrees_of_freedom(design.nobs, len(names))
        self._check(design, blocks)
        likelihood = self.likelihood(design, blocks)
        found = self._search(likelihood)
        slopes = (
            found.classes.slopes
            if found.classes and found.classes.slopes is not None
            else found.params[: design.x.shape[1]]
        )
        residuals, levels = design.y - design.x @ slopes, self._levels(likelihood, found)
        if levels is not None:
            residuals -= design.firms.groups.expand(levels)
        status = "boundary" if found.missing or found.outcome != "converged" else "converged"
        status, sizes = "stalled" if found.outcome == "stalled" else status, [len(block.names) for block in blocks]
        variances = self._variances(likelihood, found)
        maximum = Maximum(
            names,
            found.loglik,
            found.null_loglik,
            status,
            sizes,
            *variances,
            found.missing,
            found.lacking,
            levels,
            found.classes,
        )
        estimate = Estimate(
            params=found.params,
            cov=self._covariance(found, design, covariance),
            unadjusted_cov=found.bread @ found.bread.T,
            df_model=len(names),
            df_resid=design.nobs - len(names),
            s2=float(np.mean(residuals**2)),
            total_ss=total_sum_of_squares(design.y, None, design.recipe.constant is not None),
            residuals=residuals,
            maximum=maximum,
            notes=[*self._notes(found, design), *self.cautions],
        )
        return (
            FirstStage(design).corrected(estimate, likelihood, found, covariance)
            if "instruments" in design.blocks
            else estimate
        )

    def _skew_note(self, found: Search, cost: bool) -> str:
        if not found.wrong_skew or found.outcome == "stalled":
            return ""
        return _wrong_skew("The residuals", cost) + " "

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
        scores = found.scores()
        count = min((len(clusters.levels) for clusters in covariance.clusters), default=len(scores))
        factor = count / (count - 1) if covariance.correction == "stata" else 1
        if covariance.group_debias and covariance.correction == "linearmodels":
            # Its factor counts rows. Counting a panel's firms in their place would cancel it.
            factor *= (1 - 1 / design.nobs) / (1 - 1 / len(scores))
        return factor * found.bread @ covariance.meat(scores, design) @ found.bread.T


def _wrong_skew(what: str, cost: bool) -> str:
    kind = "cost" if cost else "production"
    return (
        f"{what} are skewed the wrong way for a {kind} frontier: check the model, and whether cost={not cost} is meant."
    )


def _moved(likelihood: FrontierLikelihood, params: Array, shift: Array) -> tuple[Array, Array]:
    """The same model with ``shift`` added to the ages, and the derivatives of its parameters by these."""
    mu, ln_u, eta = (likelihood.spans[j] for j in (MU, LN_U, ETA))
    moved, slopes, growth = params.copy(), np.eye(len(params)), np.clip(shift @ params[eta], -300, 300)
    moved[mu] *= np.exp(growth)
    moved[ln_u.start] += 2 * growth
    slopes[mu] *= np.exp(growth)
    slopes[mu, eta], slopes[ln_u.start, eta] = np.outer(moved[mu], shift), 2 * shift
    return moved, slopes


def _mean_variances(likelihood: FrontierLikelihood, found: Search) -> tuple[Array, Array]:
    """The variances, averaged over the sample, and their gradients."""
    present = [j for j in VARIANCES if likelihood.has(j)]
    values, gradients = np.zeros(len(present)), np.zeros((len(present), len(found.params)))
    for row, j in enumerate(present):
        variances = np.exp(np.minimum(likelihood.index(j, found.params), 700))
        values[row] = variances.mean() * (j not in found.missing)
        gradients[row, likelihood.spans[j]] = (likelihood.blocks[j].T * variances).mean(axis=1)
    return values, gradients
