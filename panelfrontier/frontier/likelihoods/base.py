"""What the likelihoods of a single frontier share: the data, the blocks of parameters and their indices."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from panelfrontier.frontier.distributions.base import Distribution
from panelfrontier.frontier.parameters import (
    INEFFICIENCY_BLOCKS,
    LN_U,
    MU,
    SHAPE,
    SLOPES,
    BlockName,
    ParameterLayout,
    Terms,
)
from panelfrontier.numerics.groups import Array, Groups, scale_rows, stack_columns
from panelfrontier.optimize.objective import Derivatives

Indices = dict[BlockName, Array]


@dataclass(frozen=True)
class Likelihood(ABC):
    """The likelihood of y = x'b + v - sign * u.

    It is a sum over independent units, which are the ``firms``, or without firms the observations.

    Attributes
    ----------
    terms
        The design matrix of each block that the model has, in the order of the parameters.
    sign
        1 for a production frontier, and -1 for a cost frontier.
    distribution
        That of u, or None if there is no inefficiency.
    fixed
        Whether each firm has a fixed effect. The likelihood is then that of the within-transformed errors.
    weights
        A sampling weight for each unit, which multiplies its log-likelihood.
    """

    y: Array
    terms: dict[BlockName, Terms]
    sign: float
    firms: Groups | None
    distribution: type[Distribution] | None
    fixed: bool = False
    weights: Array | None = None

    # The terms of these blocks have a row for each unit, and those of the others a row for each observation.
    unit_blocks: ClassVar[tuple[BlockName, ...]]

    @abstractmethod
    def unweighted(self, params: Array) -> tuple[Array, Indices]:
        """Give each unit's log-likelihood, and its derivatives by each block's index."""

    @abstractmethod
    def derivatives(self, params: Array) -> Derivatives:
        """Give the log-likelihood with its analytic gradient and Hessian."""

    @abstractmethod
    def firm_effects(self, params: Array) -> Array:
        """Give each firm's expected shift of the frontier, given its residuals."""

    @cached_property
    def layout(self) -> ParameterLayout:
        return ParameterLayout({name: terms.size for name, terms in self.terms.items()})

    @property
    def units(self) -> int:
        return len(self.y) if self.firms is None else self.firms.size

    @property
    def x(self) -> Array:
        return self.terms[SLOPES].values if SLOPES in self.terms else np.empty((len(self.y), 0))

    def has(self, name: BlockName) -> bool:
        return name in self.terms

    def index(self, name: BlockName, params: Array) -> Array:
        """Multiply a block's terms by its parameters. That gives one number for an intercept, and 0 for no block."""
        if name not in self.terms:
            return np.zeros(1)
        return self.terms[name].index(params[self.layout.spans[name]])

    def prior(self, params: Array) -> Distribution:
        """Give the distribution of u before the residuals are seen."""
        assert self.distribution
        return self.distribution(self.index(LN_U, params), self.index(MU, params), self.index(SHAPE, params))

    def errors(self, params: Array) -> Array:
        """Give the composed errors, with the sign that makes them v - u."""
        return self.sign * (self.y - self.index(SLOPES, params).T).T

    def without(self, *variances: BlockName) -> Self:
        """Leave out the components that have these log variances."""
        has_u = LN_U not in variances
        absent = {*variances, *(() if has_u else INEFFICIENCY_BLOCKS)}
        terms = {name: terms for name, terms in self.terms.items() if name not in absent}
        return replace(self, terms=terms, distribution=self.distribution if has_u else None)

    def restrict(self, params: Array, *variances: BlockName) -> tuple[Self, Array]:
        """Give the model without some components, and what is left of the parameters."""
        smaller = self.without(*variances)
        return smaller, params[self.layout.mask(*smaller.layout)]

    def of_units(self, units: Array | slice) -> Self:
        """Give the likelihood of some of the units, whose numbers must ascend."""
        rows = units
        firms = None
        if self.firms is not None:
            if isinstance(units, slice) and self.firms.is_sorted:
                rows = slice(*np.searchsorted(self.firms.codes, [units.start, units.stop]))
            else:
                is_chosen = np.zeros(self.units, dtype=bool)
                is_chosen[units] = True
                rows = np.flatnonzero(is_chosen[self.firms.codes])
            firms = Groups.of(self.firms.codes[rows])
        terms = {name: own.take(units if name in self.unit_blocks else rows) for name, own in self.terms.items()}
        weights = None if self.weights is None else self.weights[units]
        return replace(self, y=self.y[rows], terms=terms, firms=firms, weights=weights)

    def by_unit(self, values: Array) -> Array:
        """Sum over each unit's observations. ``values`` may be a single row that holds for all."""
        if self.firms is None:
            return values
        if len(values) == 1:
            return np.multiply.outer(values[0], self.firms.counts).T
        return self.firms.sums(values)

    def by_row(self, values: Array) -> Array:
        """Give each observation its unit's value."""
        return values if self.firms is None else self.firms.expand(values)

    @cached_property
    def row_weights(self) -> Array | None:
        return None if self.weights is None else self.by_row(self.weights)

    def weights_of(self, name: BlockName) -> Array | None:
        """Give the sampling weight of each row of a block's terms."""
        return self.weights if name in self.unit_blocks else self.row_weights

    def contributions(self, params: Array) -> Array:
        """Give each unit's log-likelihood, times its weight."""
        return scale_rows(self.unweighted(params)[0], self.weights)

    def gradient(self, index_scores: Indices) -> Array:
        """Apply the chain rule to the derivatives by the indices, and sum over the units."""
        return np.concatenate(
            [terms.total(scale_rows(index_scores[name], self.weights_of(name))) for name, terms in self.terms.items()]
        )

    def value_and_gradient(self, params: Array) -> tuple[float, Array]:
        logliks, index_scores = self.unweighted(params)
        return float(scale_rows(logliks, self.weights).sum()), self.gradient(index_scores)

    def unit_scores(self, index_scores: Indices) -> Array:
        """Apply the chain rule to the derivatives by the indices, and keep the units apart."""
        columns = []
        for name, terms in self.terms.items():
            scores = terms.weighted(index_scores[name]).T
            columns.append(scores if name in self.unit_blocks else self.by_unit(scores))
        return stack_columns(*columns)

    def scores(self, params: Array) -> Array:
        """Give the gradient of each unit's contribution."""
        return scale_rows(self.unit_scores(self.unweighted(params)[1]), self.weights)

    def add_to_hessian(self, hessian: Array, first: BlockName, second: BlockName, by_indices: Array) -> None:
        """Add the part that comes from the second derivatives by two indices, which share their rows."""
        spans = self.layout.spans
        part = self.terms[first].cross(self.terms[second], scale_rows(by_indices, self.weights_of(first)))
        hessian[spans[first], spans[second]] += part
        if first != second:
            hessian[spans[second], spans[first]] += part.T
