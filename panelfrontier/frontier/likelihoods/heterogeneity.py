"""The likelihood of the frontiers that separate firm heterogeneity from inefficiency.

These are the true fixed-effects model (Chen, Schmidt and Wang 2014), the true random-effects model (Greene 2005) and
the four-component model (Colombi, Kumbhakar, Martini and Vittadini 2014), which adds persistent inefficiency.
``firm_effect_quadrature`` has the integral that gives each firm's likelihood.

A block is a group of coefficients, and its index is the linear function that they define, such as x'b or log sigma2_w.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from panelfrontier.frontier.distributions.base import take
from panelfrontier.frontier.distributions.closed_form import ClosedForm
from panelfrontier.frontier.likelihoods import heterogeneity_hessian
from panelfrontier.frontier.likelihoods.base import IndexScores, Likelihood
from panelfrontier.frontier.likelihoods.firm_effect_quadrature import DEFAULT_RULE, FirmBatch, Posterior, Rule
from panelfrontier.frontier.parameters import LN_SIGMA2_H, LN_SIGMA2_V, LN_SIGMA2_W, SLOPES, BlockName
from panelfrontier.numerics.groups import Array, Groups, scale_rows
from panelfrontier.optimize.objective import Derivatives

# Firms are integrated in batches of about this many observations, which bounds the memory.
_BATCH_ROWS = 3_000


class Batch(NamedTuple):
    """A batch of firms whose effects are integrated out together.

    Attributes
    ----------
    firms, rows
        The firms' positions, and the indices of their observations in the same order.
    prior
        The unconditional distribution of their u, or None if the model has no u.
    posterior
        The conditional distribution of their effects, with their log-likelihoods.
    """

    firms: slice
    rows: Array
    prior: ClosedForm | None
    posterior: Posterior


@dataclass(frozen=True)
class HeterogeneityLikelihood(Likelihood):
    """The likelihood in which each observation has a separate draw of u, and each firm has an effect.

    The effect is integrated out by quadrature, with the accuracy that ``rule`` sets.
    """

    firms: Groups
    rule: Rule = DEFAULT_RULE

    unit_blocks: ClassVar[tuple[BlockName, ...]] = (LN_SIGMA2_W, LN_SIGMA2_H)

    @cached_property
    def _batch_selections(self) -> list[tuple[slice, Array]]:
        """Each batch's firms, and its observations in the order of those firms."""
        order = np.argsort(self.firms.codes, kind="stable")
        first_rows = np.append(0, np.cumsum(self.firms.counts))
        batch_count = math.ceil(len(order) / _BATCH_ROWS)
        # A batch ends at the first boundary between firms after an equal share of the observations.
        equal_shares = np.linspace(0, first_rows[-1], batch_count + 1)
        first_firms = np.unique(np.searchsorted(first_rows, equal_shares))
        selections = []
        for start, stop in pairwise(first_firms):
            selections.append((slice(start, stop), order[first_rows[start] : first_rows[stop]]))
        return selections

    def batches(self, params: Array, rule: Rule | None = None) -> Iterator[Batch]:
        """Integrate out the firm effects, one batch at a time. ``rule`` overrides the model's quadrature settings."""
        error = self.errors(params)
        precision = np.exp(-self.index(LN_SIGMA2_V, params))
        full_prior = self.distribution_of_u(params) if self.distribution else None
        assert full_prior is None or isinstance(full_prior, ClosedForm)
        variances = {name: np.exp(self.index(name, params)) for name in self.unit_blocks if self.has(name)}
        for firms, rows in self._batch_selections:
            prior = full_prior.take(rows) if full_prior else None
            w = take(variances[LN_SIGMA2_W], firms) if LN_SIGMA2_W in variances else None
            h = take(variances[LN_SIGMA2_H], firms) if LN_SIGMA2_H in variances else None
            coefficients = prior.coefficients() if prior else None
            counts = self.firms.counts[firms]
            batch = FirmBatch(counts, error[rows], take(precision, rows), coefficients, w, h, self.has_fixed_effects)
            mean_u = prior.moments()[0] if prior else np.zeros(1)
            yield Batch(firms, rows, prior, Posterior(batch, rule or self.rule, mean_u))

    def unweighted(self, params: Array) -> tuple[Array, IndexScores]:
        logliks = np.empty(self.units)
        scores = {name: np.empty(self._size_of(name)) for name in self.layout}
        for batch in self.batches(params):
            logliks[batch.firms] = batch.posterior.logliks
            batch_scores = self._row_scores(batch) | _effect_scores(batch.posterior)
            for name, values in batch_scores.items():
                if name in scores:
                    scores[name][self._selection(name, batch)] = values
        return logliks, scores

    def _size_of(self, name: BlockName) -> int:
        """Give the number of values in a block's index, which has one for each firm or for each observation."""
        return self.units if name in self.unit_blocks else len(self.y)

    def _selection(self, name: BlockName, batch: Batch) -> slice | Array:
        """Give the rows of a block's design matrix that belong to a batch."""
        return batch.firms if name in self.unit_blocks else batch.rows

    def _row_scores(self, batch: Batch) -> IndexScores:
        """Give each observation's derivatives with respect to the frontier and the indices of v and u.

        By Fisher's identity they are conditional means over u and the firm effect. For the frontier the derivative is
        sign * E[v] / sigma2_v, and for log sigma2_v it is (E[v^2] / sigma2_v - 1) / 2.
        """
        posterior = batch.posterior
        firms = posterior.firms
        mean_effect = posterior.firm_mean(posterior.effects)
        noise = firms.error - firms.by_row(mean_effect)
        squared_noise = noise**2 + firms.by_row(posterior.firm_mean((posterior.effects - mean_effect) ** 2))
        scores = {}
        if batch.prior and posterior.u:
            mean, second_moment = map(posterior.row_mean, posterior.u.moments)
            noise = noise + mean
            error_times_u = posterior.row_mean(posterior.errors, posterior.u.moments[0])
            squared_noise = squared_noise + second_moment + 2 * error_times_u
            scores = batch.prior.scores(mean, second_moment)
        scores[SLOPES] = self.sign * firms.precision * noise
        scores[LN_SIGMA2_V] = (firms.precision * squared_noise - 1) / 2
        return scores

    def contributions(self, params: Array) -> Array:
        return scale_rows(np.concatenate([batch.posterior.logliks for batch in self.batches(params)]), self.weights)

    def firm_effects(self, params: Array) -> Array:
        """Give the conditional mean of each firm's heterogeneity, which excludes persistent inefficiency."""
        means = []
        for batch in self.batches(params):
            posterior = batch.posterior
            means.append(posterior.firm_mean(posterior.effects + posterior.mean_h))
        effects: Array = self.sign * np.concatenate(means)
        return effects

    def derivatives(self, params: Array) -> Derivatives:
        """Give the log-likelihood with its gradient and Hessian.

        Write l(d) for the log of the joint density of a firm's errors and its effect d. The firm's gradient is the mean
        of the gradient of l(d), and by the identity of Louis (1982)

            Hessian = E[Hessian of l(d)] + Var(gradient of l(d)),

        with moments over the conditional distribution of d. The Hessian of l(d) comes from the same identity, applied
        to u.
        """
        loglik = 0.0
        gradient = np.zeros(len(params))
        hessian = np.zeros((len(params), len(params)))
        exact = True
        expected_hessian: dict[tuple[BlockName, BlockName], Array] = {}
        for batch in self.batches(params):
            posterior = batch.posterior
            if exact and batch.prior and posterior.u:
                exact = batch.prior.has_exact_hessian and posterior.u.has_exact_covariances
            scores, second_derivatives = heterogeneity_hessian.derivatives_at_nodes(posterior, batch.prior, self.sign)
            for (first, second), values in second_derivatives.items():
                if self.has(first) and self.has(second):
                    all_rows = expected_hessian.setdefault((first, second), np.empty(self._size_of(first)))
                    all_rows[self._selection(first, batch)] = values
            weights = np.ones(len(posterior.logliks)) if self.weights is None else self.weights[batch.firms]
            node_gradients = self._firm_scores(batch, scores)
            firm_gradients = (node_gradients * posterior.probabilities).sum(axis=1)
            deviations = (node_gradients - firm_gradients[:, None]) * np.sqrt(posterior.probabilities * weights)
            deviations = deviations.reshape(len(params), -1)
            loglik += posterior.logliks @ weights
            gradient += firm_gradients @ weights
            hessian += deviations @ deviations.T
        for (first, second), values in expected_hessian.items():
            self.add_to_hessian(hessian, first, second, values)
        return Derivatives(loglik, gradient, hessian, exact)

    def _firm_scores(self, batch: Batch, index_scores: IndexScores) -> Array:
        """Give the gradient at each quadrature node. The axes of the result are parameters, nodes and firms."""
        by_parameter = []
        for name, terms in self.terms.items():
            design = terms.take(self._selection(name, batch)).values
            for column in np.ascontiguousarray(design.T):
                scores = index_scores[name] * column
                by_parameter.append(scores if name in self.unit_blocks else batch.posterior.firms.sums(scores))
        return np.array(by_parameter)


def _effect_scores(posterior: Posterior) -> IndexScores:
    """Give each firm's derivatives with respect to log sigma2_w and log sigma2_h.

    ``by_variance`` is the derivative with respect to log(sigma2_w + sigma2_h), and ``by_skew`` is that with respect to
    log(slant^2), where ``FirmBatch.slant`` measures the skewness of w - h. The chain rule gives the rest.
    """
    firms = posterior.firms
    if not firms.has_random_effect:
        return {}
    share_of_w = 0 if firms.w is None else firms.w / firms.effect_variance
    by_variance = (posterior.firm_mean(posterior.effects**2) / firms.effect_variance - 1) / 2
    by_skew = 0 if firms.slant is None else -firms.slant * posterior.firm_mean(posterior.effects * posterior.mills) / 2
    return {
        LN_SIGMA2_W: by_variance * share_of_w - by_skew * (1 + share_of_w),
        LN_SIGMA2_H: by_variance * (1 - share_of_w) + by_skew * share_of_w,
    }
