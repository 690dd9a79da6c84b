"""Some units are fully efficient (Kumbhakar, Parmeter and Tsionas 2013; Rho and Schmidt 2015)."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy import optimize, special, stats
from scipy.linalg import null_space

from panelfrontier.design.design import Block, Design
from panelfrontier.errors import PanelFrontierError, warn
from panelfrontier.inference.findings import Classes
from panelfrontier.inference.fit import Fit, kept
from panelfrontier.inference.hypothesis import HypothesisTest
from panelfrontier.likelihood.classes import SEPARATED, WithClasses, classes_of
from panelfrontier.likelihood.composed_error import ETA, FrontierLikelihood
from panelfrontier.likelihood.distributions import HalfNormal
from panelfrontier.likelihood.frontier import ADVICE, Frontier
from panelfrontier.likelihood.frontier_search import FrontierSearch, Search
from panelfrontier.likelihood.mixture import Mixture, ScaledMixture
from panelfrontier.likelihood.optimise import approach
from panelfrontier.likelihood.statistics import likelihood_of, maximum_of, require_estimates
from panelfrontier.numerics.groups import Array

_STARTS = (0.1, 0.3, 0.5, 0.7, 0.9)
# The logit that stands for a share of 0.
_NEVER = -40.0
_NONE_EFFICIENT = (
    "The share of fully efficient firms is at its boundary of 0, so the fit is the ordinary frontier, and the logit "
    "has no standard error. The share's interval says how large it could still be."
)
_NO_U = ADVICE["no u"] + " The share of fully efficient firms is then not identified."


def _start(scaled: ScaledMixture, share: float) -> Array:
    """Give u half of the residuals' variance, among the units that have any."""
    of_u = 0.5 / (1 - 2 / np.pi) / (1 - share)
    shift = scaled.model.sign * (1 - share) * np.sqrt(2 / np.pi * of_u)
    return np.concatenate([shift * scaled.level, np.log([of_u, 0.5]), special.logit(share) * scaled.even])


@dataclass(frozen=True, eq=False)
class ZeroInefficiency(WithClasses):
    """Two classes share their slopes and noise, and the first has no u."""

    headings = (*Frontier.headings[:ETA], "Logit of being fully efficient")

    @property
    def mixture(self) -> str:
        return "zero"

    def likelihood(self, design: Design, blocks: list[Block] | None = None) -> Any:
        return self._mixture(design, blocks, np.tile(np.arange(design.x.shape[1] + 2), (2, 1)), np.array([False, True]))

    def _ordinary(self, mixture: Mixture) -> Search:
        ones = np.broadcast_to(1.0, (len(mixture.y), 1))
        by_unit = ones[: len(mixture.membership)]
        blocks = [mixture.x, by_unit[:, :0], by_unit, ones, ones[:, :0]]
        return FrontierSearch(
            FrontierLikelihood(mixture.y, blocks, mixture.sign, mixture.firms, HalfNormal), self.maxiter
        ).run()

    def _search(self, likelihood: Any) -> Search:
        scaled, plain = ScaledMixture(likelihood, self.maxiter), self._ordinary(likelihood)
        model, logits = scaled.model, likelihood.membership.shape[1]
        starts = [] if self.start is None else [scaled.inward(self.start)]
        starts += [] if self.trusted else [_start(scaled, share) for share in _STARTS]
        climbs = [scaled.climb(model, start) for start in starts]
        # As for the ordinary frontier, any peak is preferred to the corner with no noise.
        best = max(climbs, key=lambda climb: (climb.params[model.places[0, -1]] > np.log(1e-4), climb.value))
        if scaled.loglik(best.value) > plain.loglik + 1e-9 * scaled.rows:
            best = scaled.climb(model, best.params, polished=True)
            no_noise = best.params[model.places[0, -1]] < np.log(1e-4)
            found = scaled.report(model, best, "degenerate" if no_noise else scaled.verdict(model, best))
        else:
            params = np.concatenate([plain.params, [_NEVER], np.zeros(logits - 1)])
            bread = np.vstack([plain.bread, np.full((logits, plain.bread.shape[1]), np.nan)])
            found = replace(
                plain,
                params=params,
                bread=bread,
                outcome="none efficient" if plain.outcome == "converged" else plain.outcome,
            )
        shares = likelihood.at(found.params).prior.mean(axis=1)
        classes = Classes(shares, np.array([False, found.outcome != "no u"]))
        return replace(found, null_loglik=plain.null_loglik, lacking={ETA: plain.loglik}, classes=classes)

    def _notes(self, found: Search, design: Design) -> list[str]:
        no_noise = self._advice("no v", design)
        own = {"none efficient": _NONE_EFFICIENT, "separated": SEPARATED, "no u": _NO_U, "degenerate": no_noise}
        return (
            [self._skew_note(found, design.recipe.cost) + own[found.outcome]]
            if found.outcome in own
            else super()._notes(found, design)
        )

    def _variances(self, likelihood: Any, found: Search) -> tuple[Array, Array]:
        places = likelihood.places[0, -2:]
        values = np.exp(found.params[places]) * [not found.missing, 1]
        return values, values[:, None] * np.eye(len(found.params))[places]


def share_efficient(fit: Fit) -> float:
    require_estimates(fit)
    if maximum_of(fit).missing:
        warn(_NO_U)
        return np.nan
    return float(classes_of(fit).shares[0].round(15))


def share_test(fit: Fit) -> HypothesisTest:
    require_estimates(fit)
    found, name = maximum_of(fit), "Likelihood-ratio test of fully efficient firms"
    note = "The p-value is Kodde and Palm's upper bound." * (found.block_sizes[ETA] > 1)
    statistic = max(2 * (found.llf - found.lacking[ETA]), 0.0)
    return HypothesisTest(name, "no firm is fully efficient", statistic, found.block_sizes[ETA], None, "mixture", note)


def _profile(scaled: ScaledMixture, estimates: Array, share: float) -> float:
    """The highest log-likelihood at which the mean share is this. The logit's intercept is solved for."""
    model, at = scaled.model, scaled.model.first_logit
    ones, others = model.membership @ scaled.even, null_space(scaled.even[None])
    terms = model.membership @ others

    def objective(params: Array) -> tuple[float, Array]:
        index, even = terms @ params[at:], special.logit(share)
        reach = np.abs(index).max() + 1e-9
        level = optimize.brentq(lambda a: special.expit(a * ones + index).mean() - share, even - reach, even + reach)
        weights = special.expit(level + index) * special.expit(-level - index) + 1e-300
        logits = level * scaled.even + others @ params[at:]
        value, gradient = scaled.objective(model, np.arange(len(estimates)), estimates, np.append(params[:at], logits))
        return value, np.append(
            gradient[:at], gradient[at:] @ (others - np.outer(scaled.even, weights @ terms / weights.sum()))
        )

    starts = [np.append(start[:at], start[at:] @ others) for start in (_start(scaled, share), estimates)]
    return scaled.loglik(max(approach(objective, start, scaled.iterations).value for start in starts))


def share_interval(fit: Fit, level: float) -> tuple[float, float]:
    """The least and the greatest share that the likelihood ratio does not reject."""
    return usual_share_interval(fit) if level == 0.95 else _interval(fit, level)


@kept("share interval")
def usual_share_interval(fit: Fit) -> tuple[float, float]:
    if not isinstance(fit.estimator, ZeroInefficiency):
        raise PanelFrontierError("Only ZeroInefficiencyFrontier has a share of efficient firms.")
    return _interval(fit, 0.95)


def _interval(fit: Fit, level: float) -> tuple[float, float]:
    require_estimates(fit)
    found, scaled = maximum_of(fit), ScaledMixture(cast(Mixture, likelihood_of(fit)), 500)
    least, estimate = (
        found.llf - stats.chi2.ppf(level, 1) / 2,
        float(np.clip(classes_of(fit).shares[0], 1e-6, 1 - 1e-6)),
    )
    if found.null_llf >= least:
        return 0.0, 1.0

    def margin(share: float) -> float:
        return _profile(scaled, scaled.inward(fit.estimate.params), share) - least

    def end(limit: float) -> float:
        # From the limit inwards, since the profile may dip and rise again.
        shares = np.linspace(np.clip(limit, 1e-4, 1 - 1e-4), estimate, 6)
        inside = next((j for j, share in enumerate(shares[:-1]) if margin(share) >= 0), len(shares) - 1)
        return optimize.brentq(margin, shares[inside - 1], shares[inside], xtol=1e-6) if inside else limit

    return 0.0 if found.lacking[ETA] >= least else end(0.0), end(1.0)
