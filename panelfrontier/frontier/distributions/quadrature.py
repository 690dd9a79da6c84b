"""The distribution of u given the residuals, by quadrature, for any distribution with a scale."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from panelfrontier.frontier.distributions.base import Distribution, take
from panelfrontier.frontier.distributions.nodes import Integrand, Nodes
from panelfrontier.frontier.parameters import LN_U, SHAPE, BlockName
from panelfrontier.numerics.groups import Array

# Units are integrated in batches of this many, so that the arrays of their nodes stay in the processor's cache.
_BATCH = 512
# Quantiles are interpolated between nodes, so they need this many times as many as an integral does.
_QUANTILE_REFINEMENT = 4


class ScaleFamily(Distribution):
    """u = sigma_u * z. A subclass describes z through the density of t = log z, which must be log-concave."""

    @abstractmethod
    def log_density(self, t: Array, z: Array) -> tuple[Array, Array, Array]:
        """Give the log density of t, and its first and second derivatives by t."""

    def shape_derivatives(self, t: Array, z: Array) -> tuple[Array, Array, Array]:
        """Give the derivatives of the log density: by ln_shape, by ln_shape twice, and by ln_shape and t."""
        raise NotImplementedError("Only a distribution with a shape has these derivatives.")

    @abstractmethod
    def mode(self) -> Array | float:
        """Give the mode of t. It only places the nodes, so a few digits are enough."""

    @abstractmethod
    def raw_moment(self, power: int) -> Array | float:
        """Give E[z^power]."""

    @cached_property
    def shape(self) -> Array:
        return np.exp(self.ln_shape)

    @classmethod
    def skewness(cls, ln_shape: float = 0.0) -> float:
        unit = cls(np.zeros(1), ln_shape=np.array([ln_shape]))
        mean = unit.raw_moment(1)
        third_central_moment = unit.raw_moment(3) - 3 * mean * unit.variance() - mean**3
        return float((third_central_moment / unit.variance() ** 1.5).item())

    def moments(self) -> tuple[Array, Array]:
        scale = np.exp(self.ln_variance / 2)
        return scale * self.raw_moment(1), scale**2 * self.raw_moment(2)

    def conditional(self, precision: Array, linear: Array) -> "QuadratureConditional":
        return QuadratureConditional(self, precision, linear)


class QuadratureConditional:
    """Every integral over u comes from the same nodes. One pass gives all that the likelihood needs."""

    has_exact_hessian = True

    def __init__(self, prior: ScaleFamily, precision: Array, linear: Array) -> None:
        self.prior = prior
        self.precision = np.broadcast_to(precision, linear.shape)
        self.linear = linear
        self._blocks = [LN_U] if prior.ln_shape_limits is None else [LN_U, SHAPE]

    def _by_batch(self, compute: Callable[[ScaleFamily, Integrand, slice], Array]) -> Array:
        """Join the results for each batch of units, in which the units are the last axis."""
        results = []
        for start in range(0, len(self.linear), _BATCH):
            units = slice(start, start + _BATCH)
            prior = self.prior.take(units)
            integrand = Integrand(prior, self.precision[units], self.linear[units])
            with np.errstate(all="ignore"):
                results.append(compute(prior, integrand, units))
        return np.concatenate(results, axis=-1)

    def _integrate(self, prior: ScaleFamily, integrand: Integrand, units: slice) -> Array:
        """Give a table for each unit, of the variables u, u^2 and the scores.

        Its first row has their means, and then the log integral. The further rows have their covariances. The mean
        second derivatives of the log density are added to those of the scores.
        """
        nodes = integrand.nodes()
        # t falls by a half when ln_variance rises by 1.
        variables = [nodes.u, nodes.u * nodes.u, nodes.slope / -2]
        hessian = {(2, 2): nodes.curvature / 4}
        if SHAPE in self._blocks:
            score, by_shape_twice, by_shape_and_t = prior.shape_derivatives(nodes.t, nodes.z)
            variables.append(score)
            hessian |= {(2, 3): by_shape_and_t / -2, (3, 3): by_shape_twice}
        count = len(variables)
        table = np.zeros((count + 1, count + 1, len(nodes.log_integral)))
        table[0, count] = nodes.log_integral
        for j, variable in enumerate(variables):
            table[0, j] = nodes.mean(variable)
            variable -= table[0, j]
            weighted = nodes.probabilities * variable
            for i in range(j + 1):
                table[1 + i, j] = np.einsum("ij,ij->j", weighted, variables[i])
        for (i, j), values in hessian.items():
            table[1 + i, j] += nodes.mean(values)
        return table

    @cached_property
    def _table(self) -> Array:
        return self._by_batch(self._integrate)

    @property
    def log_integral(self) -> Array:
        return self._table[0, -1]

    @property
    def moments(self) -> tuple[Array, Array]:
        return self._table[0, 0], self._table[0, 1]

    @property
    def covariances(self) -> tuple[Array, Array, Array]:
        return self._table[1, 0], self._table[1, 1], self._table[2, 1]

    @property
    def scores(self) -> dict[BlockName, Array]:
        return {name: self._table[0, j] for j, name in enumerate(self._blocks, 2)}

    @property
    def score_covariances(self) -> dict[BlockName, tuple[Array, Array]]:
        return {name: (self._table[1, j], self._table[2, j]) for j, name in enumerate(self._blocks, 2)}

    @property
    def second_derivatives(self) -> dict[tuple[BlockName, BlockName], Array]:
        positions = list(enumerate(self._blocks, 2))
        return {(first, second): self._table[1 + i, j] for i, first in positions for j, second in positions if i <= j}

    def mean_exp(self, rate: Array | float) -> Array:
        rates = np.broadcast_to(rate, self.linear.shape)

        def mean_exp(prior: ScaleFamily, integrand: Integrand, units: slice) -> Array:
            nodes = integrand.nodes()
            return nodes.mean(np.exp(-rates[units] * nodes.u))

        return self._by_batch(mean_exp)

    def quantile(self, probability: float | Array) -> Array:
        probabilities = np.broadcast_to(probability, np.broadcast_shapes(np.shape(probability), self.linear.shape))

        def quantile(prior: ScaleFamily, integrand: Integrand, units: slice) -> Array:
            nodes: Nodes = integrand.nodes(_QUANTILE_REFINEMENT)
            return integrand.quantiles(nodes, np.atleast_2d(probabilities[..., units]))

        return self._by_batch(quantile).reshape(probabilities.shape)

    def take(self, units: Any) -> "QuadratureConditional":
        return QuadratureConditional(self.prior.take(units), take(self.precision, units), self.linear[units])
