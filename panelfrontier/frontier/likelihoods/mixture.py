"""A mixture of frontiers, with a multinomial logit for the classes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from panelfrontier.frontier.likelihoods.composed_error import ComposedErrorLikelihood, Evaluation
from panelfrontier.frontier.parameters import LN_U, LN_V, LN_ZERO, BlockName
from panelfrontier.numerics.groups import Array


class MixtureEvaluation(NamedTuple):
    """The probabilities have a row for each class and a column for each unit."""

    logliks: Array
    prior: Array
    posterior: Array
    frontiers: Evaluation


@dataclass(frozen=True)
class MixtureLikelihood:
    """Each unit belongs to one class, and every class has the same ``frontier`` with parameters of its own.

    Row j of ``positions`` finds the parameters of class j in the whole vector, so classes can share parameters. The
    logits of all classes but the last come after those. A class that is not ``inefficient`` has no u.
    """

    frontier: ComposedErrorLikelihood
    membership: Array
    positions: Array
    inefficient: Array

    fixed = False

    @cached_property
    def first_logit(self) -> int:
        return int(self.positions.max()) + 1

    @property
    def classes(self) -> int:
        return len(self.positions)

    @property
    def size(self) -> int:
        return self.first_logit + (self.classes - 1) * self.membership.shape[1]

    def positions_of(self, name: BlockName) -> Array:
        """Find one block in the whole vector, with a row for each class."""
        return self.positions[:, self.frontier.layout.spans[name]]

    def index(self, name: BlockName, params: Array) -> Array:
        """Give one block's index, with a column for each class."""
        return self.frontier.index(name, params[self.positions.T])

    def by_row(self, values: Array) -> Array:
        """Give each observation its unit's values, which have a row for each class."""
        return self.frontier.by_row(values.T).T

    def prior_probabilities(self, params: Array) -> Array:
        logits = np.zeros((self.classes, len(self.membership)))
        logits[:-1] = params[self.first_logit :].reshape(-1, self.membership.shape[1]) @ self.membership.T
        odds = np.exp(logits - logits.max(axis=0))
        return odds / odds.sum(axis=0)

    def at(self, params: Array) -> MixtureEvaluation:
        by_class = params[self.positions.T]
        distribution = self.frontier.prior(by_class)
        if not self.inefficient.all():
            negligible = LN_ZERO + self.frontier.index(LN_V, by_class)
            ln_variance = np.where(self.inefficient, self.frontier.index(LN_U, by_class), negligible)
            distribution = replace(distribution, ln_variance=ln_variance)
        frontiers = Evaluation(self.frontier, by_class, distribution)
        logliks = np.ascontiguousarray(frontiers.logliks.T)
        prior = self.prior_probabilities(params)
        top = logliks.max(axis=0)
        joint = prior * np.exp(logliks - top) + 1e-300
        total = joint.sum(axis=0)
        return MixtureEvaluation(top + np.log(total), prior, joint / total, frontiers)

    def contributions(self, params: Array) -> Array:
        return self.at(params).logliks

    def value_and_gradient(self, params: Array) -> tuple[float, Array]:
        """The gradient is that of each class, weighted by the posterior probabilities."""
        at = self.at(params)
        frontier = self.frontier
        by_unit = at.posterior.T
        by_row = frontier.by_row(by_unit)
        weighted = {
            name: scores * (by_unit if name in frontier.unit_blocks else by_row)
            for name, scores in at.frontiers.index_scores.items()
        }
        own = np.bincount(self.positions.T.ravel(), frontier.gradient(weighted).ravel())
        logits = (at.posterior - at.prior)[:-1] @ self.membership
        return float(at.logliks.sum()), np.concatenate([own, logits.ravel()])

    def scores(self, params: Array) -> Array:
        at = self.at(params)
        scores = np.zeros((self.first_logit, len(at.logliks)))
        for j, positions in enumerate(self.positions):
            own = {name: values[:, j] for name, values in at.frontiers.index_scores.items()}
            scores[positions] += at.posterior[j] * self.frontier.unit_scores(own).T
        logits = (gap * self.membership.T for gap in (at.posterior - at.prior)[:-1])
        return np.vstack([scores, *logits]).T
