"""The likelihood of true fixed effects, true random effects and four components."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, NamedTuple, cast

import numpy as np

from panelfrontier.frontier.distributions.base import take
from panelfrontier.frontier.distributions.closed_form import ClosedForm
from panelfrontier.frontier.likelihoods import heterogeneity_hessian
from panelfrontier.frontier.likelihoods.base import Indices, Likelihood
from panelfrontier.frontier.likelihoods.firm_effect_quadrature import USUAL, Firms, Posterior, Rule
from panelfrontier.frontier.parameters import LN_H, LN_V, LN_W, SLOPES, BlockName
from panelfrontier.numerics.groups import Array, Groups, scale_rows
from panelfrontier.optimize.objective import Derivatives

# Firms are integrated in batches of about this many observations, which bounds the memory.
_BATCH_ROWS = 1_500


class Batch(NamedTuple):
    """Some firms, their observations, the distribution of their u, and the integral over their effects."""

    firms: slice
    rows: Array
    prior: ClosedForm | None
    posterior: Posterior


@dataclass(frozen=True)
class HeterogeneityLikelihood(Likelihood):
    """Each observation has its own u, and each firm has an effect that is integrated out."""

    firms: Groups
    rule: Rule = USUAL

    unit_blocks: ClassVar[tuple[BlockName, ...]] = (LN_W, LN_H)

    @cached_property
    def _partition(self) -> list[tuple[slice, Array]]:
        """Each batch's firms, and its observations in the order of those firms."""
        order = np.argsort(self.firms.codes, kind="stable")
        ends = np.append(0, np.cumsum(self.firms.counts))
        marks = np.linspace(0, ends[-1], -(-len(order) // _BATCH_ROWS) + 1)
        cuts = np.unique(np.searchsorted(ends, marks))
        return [(slice(first, last), order[ends[first] : ends[last]]) for first, last in pairwise(cuts)]

    def batches(self, params: Array, rule: Rule | None = None) -> Iterator[Batch]:
        error = self.errors(params)
        precision = np.exp(-self.index(LN_V, params))
        whole_prior = cast(ClosedForm, self.prior(params)) if self.distribution else None
        variances = {name: np.exp(self.index(name, params)) for name in self.unit_blocks if self.has(name)}
        for firms, rows in self._partition:
            prior = whole_prior.take(rows) if whole_prior else None
            w, h = (take(variances[name], firms) if name in variances else None for name in (LN_W, LN_H))
            coefficients = prior.coefficients() if prior else None
            batch = Firms(self.firms.counts[firms], error[rows], take(precision, rows), coefficients, w, h, self.fixed)
            mean_u = prior.moments()[0] if prior else np.zeros(1)
            yield Batch(firms, rows, prior, Posterior(batch, rule or self.rule, mean_u))

    def unweighted(self, params: Array) -> tuple[Array, Indices]:
        logliks = np.empty(self.units)
        scores = {name: np.empty(self.units if name in self.unit_blocks else len(self.y)) for name in self.layout}
        for batch in self.batches(params):
            logliks[batch.firms] = batch.posterior.logliks
            for name, values in (self._row_scores(batch) | _effect_scores(batch.posterior)).items():
                if name in scores:
                    scores[name][self._selection(name, batch)] = values
        return logliks, scores

    def _selection(self, name: BlockName, batch: Batch) -> slice | Array:
        return batch.firms if name in self.unit_blocks else batch.rows

    def _row_scores(self, batch: Batch) -> Indices:
        at = batch.posterior
        firms = at.firms
        mean_effect = at.firm_mean(at.effects)
        noise = firms.error - firms.by_row(mean_effect)
        squared_noise = noise**2 + firms.by_row(at.firm_mean((at.effects - mean_effect) ** 2))
        scores = {}
        if batch.prior and at.u:
            mean, second_moment = map(at.row_mean, at.u.moments)
            noise = noise + mean
            squared_noise = squared_noise + second_moment + 2 * at.row_mean(at.errors, at.u.moments[0])
            scores = batch.prior.scores(mean, second_moment)
        return scores | {SLOPES: self.sign * firms.precision * noise, LN_V: (firms.precision * squared_noise - 1) / 2}

    def contributions(self, params: Array) -> Array:
        return scale_rows(np.concatenate([batch.posterior.logliks for batch in self.batches(params)]), self.weights)

    def firm_effects(self, params: Array) -> Array:
        posteriors = (batch.posterior for batch in self.batches(params))
        return self.sign * np.concatenate([at.firm_mean(at.effects + at.mean_h) for at in posteriors])

    def derivatives(self, params: Array) -> Derivatives:
        """Apply the identity of Louis (1982) twice: over u given the firm's effect, and then over the effect."""
        value = 0.0
        gradient = np.zeros(len(params))
        hessian = np.zeros((len(params), len(params)))
        exact = True
        sizes = {name: self.units if name in self.unit_blocks else len(self.y) for name in self.layout}
        expected: dict[tuple[BlockName, BlockName], Array] = {}
        for batch in self.batches(params):
            at = batch.posterior
            if batch.prior and at.u:
                exact = exact and batch.prior.has_exact_hessian and at.u.has_exact_covariances
            scores, second_derivatives = heterogeneity_hessian.at_nodes(at, batch.prior, self.sign)
            for (first, second), values in second_derivatives.items():
                if self.has(first) and self.has(second):
                    whole = expected.setdefault((first, second), np.empty(sizes[first]))
                    whole[self._selection(first, batch)] = values
            weights = np.ones(len(at.logliks)) if self.weights is None else self.weights[batch.firms]
            by_node = self._firm_scores(batch, scores)
            by_firm = (by_node * at.probabilities).sum(axis=1)
            deviations = ((by_node - by_firm[:, None]) * np.sqrt(at.probabilities * weights)).reshape(len(params), -1)
            value += at.logliks @ weights
            gradient += by_firm @ weights
            hessian += deviations @ deviations.T
        for (first, second), values in expected.items():
            self.add_to_hessian(hessian, first, second, values)
        return Derivatives(value, gradient, hessian, exact)

    def _firm_scores(self, batch: Batch, index_scores: Indices) -> Array:
        """Give the derivative by each parameter, at each node, for each firm."""
        tables = []
        for name, terms in self.terms.items():
            for column in np.ascontiguousarray(terms.take(self._selection(name, batch)).values.T):
                scores = index_scores[name] * column
                tables.append(scores if name in self.unit_blocks else batch.posterior.firms.sums(scores))
        return np.array(tables)


def _effect_scores(at: Posterior) -> Indices:
    """Give the derivatives by the log variances of w and h."""
    firms = at.firms
    if not firms.has_random_effect:
        return {}
    share_of_w = 0 if firms.w is None else firms.w / firms.effect_variance
    by_variance = (at.firm_mean(at.effects**2) / firms.effect_variance - 1) / 2
    by_skew = 0 if firms.slant is None else -firms.slant * at.firm_mean(at.effects * at.mills) / 2
    return {
        LN_W: by_variance * share_of_w - by_skew * (1 + share_of_w),
        LN_H: by_variance * (1 - share_of_w) + by_skew * share_of_w,
    }
