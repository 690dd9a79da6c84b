"""The likelihood of a frontier in which each unit has one draw of inefficiency: y = x'b + v - sign * h * u.

A unit is a firm in a panel model, and an observation in a pooled one. The factor h is 1, or the decay of Battese and
Coelli (1992), or the scaling of Wang and Ho (2010).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from panelfrontier.frontier.distributions.base import Conditional, Distribution
from panelfrontier.frontier.distributions.closed_form import ClosedForm
from panelfrontier.frontier.likelihoods.base import Indices, Likelihood
from panelfrontier.frontier.parameters import LN_U, LN_V, MU, SCALING, SHAPE, SLOPES, BlockName
from panelfrontier.numerics.groups import Array, scale_rows
from panelfrontier.optimize.objective import Derivatives

# A truncated normal whose mean is this many standard deviations below zero is an exponential.
_EXPONENTIAL_TAIL = 1e5
_LOG_TWO_PI = np.log(2 * np.pi)


@dataclass(frozen=True)
class ComposedErrorLikelihood(Likelihood):
    """With ``counts``, each row is the mean of so many observations."""

    counts: Array | None = None

    unit_blocks: ClassVar[tuple[BlockName, ...]] = (MU, LN_U, SHAPE)

    def at(self, params: Array) -> "Evaluation":
        return Evaluation(self, params, self.prior(params) if self.distribution else None)

    def of_units(self, units: Array | slice) -> Self:
        part = super().of_units(units)
        return part if self.counts is None else replace(part, counts=self.counts[units])

    def unweighted(self, params: Array) -> tuple[Array, Indices]:
        at = self.at(params)
        return at.logliks, at.index_scores

    def firm_effects(self, params: Array) -> Array:
        at = self.at(params)
        mean_u = at.u.moments[0] if at.u else 0
        return self.sign * (at.firm_means(self.errors(params)) + mean_u * at.firm_means(at.scaling))

    def derivatives(self, params: Array) -> Derivatives:
        at = self.at(params)
        value = float(scale_rows(at.logliks, self.weights).sum())
        exact = at.u is None or at.u.has_exact_hessian
        return Derivatives(value, self.gradient(at.index_scores), at.hessian(), exact)


class Evaluation:
    """The likelihood at one value of the parameters.

    If the parameters are a matrix with a column for each class, every array has such columns too.
    """

    def __init__(self, model: ComposedErrorLikelihood, params: Array, prior: Distribution | None) -> None:
        self.model = model
        ln_v = model.index(LN_V, params)
        self.error = model.errors(params)
        self.precision = scale_rows(np.exp(-ln_v), model.counts)
        self.scaling = np.exp(model.index(SCALING, params))
        # This multiplies u in the errors.
        self.loading = self.scaling
        # This is an observation's share in the estimate of its firm's fixed effect.
        self.leverage: Array | float = 0.0
        unit_terms: Array | float = 0.0
        if model.fixed:
            self.error = self.error - model.by_row(self.firm_means(self.error))
            self.loading = self.scaling - model.by_row(self.firm_means(self.scaling))
            total_precision = model.by_unit(self.precision)
            self.leverage = self.precision / model.by_row(total_precision)
            unit_terms = (_LOG_TWO_PI - np.log(total_precision)) / 2
        self.weighted_error = self.precision * self.error
        self.weighted_loading = self.precision * self.loading
        self.u = None if prior is None else self._conditional(prior)
        if self.u:
            unit_terms = unit_terms + self.u.log_integral
        self.logliks = unit_terms - model.by_unit(self.weighted_error * self.error + (ln_v + _LOG_TWO_PI)) / 2

    def _conditional(self, prior: Distribution) -> Conditional:
        precision = self.model.by_unit(self.weighted_loading * self.loading)
        linear = -self.model.by_unit(self.weighted_loading * self.error)
        if self.model.fixed and isinstance(prior, ClosedForm):
            # If a firm's scaling never changes, its kernel is flat. An exponential is then kept as a normal's tail.
            prior_precision, prior_linear, _ = prior.coefficients()
            precision = np.maximum(precision, (np.minimum(prior_linear, 0) / _EXPONENTIAL_TAIL) ** 2 - prior_precision)
        return prior.conditional(precision, linear)

    def firm_means(self, values: Array) -> Array:
        return self.model.by_unit(self.precision * values) / self.model.by_unit(self.precision)

    @cached_property
    def _row_moments(self) -> tuple[Array, Array]:
        assert self.u
        mean, second_moment = self.u.moments
        return self.model.by_row(mean), self.model.by_row(second_moment)

    @cached_property
    def index_scores(self) -> Indices:
        """The derivatives by each index: those of the model with u observed, averaged over u given the data."""
        sign = self.model.sign
        if self.u is None:
            noise_variance_score = (self.weighted_error * self.error + (self.leverage - 1)) / 2
            return {SLOPES: sign * self.weighted_error, LN_V: noise_variance_score}
        mean, second_moment = self._row_moments
        # These are E[v] and E[v u], each divided by the variance of the noise.
        noise = self.weighted_error + self.weighted_loading * mean
        noise_times_u = self.weighted_error * mean + self.weighted_loading * second_moment
        scores = {
            SLOPES: sign * noise,
            LN_V: (noise * self.error + self.loading * noise_times_u + (self.leverage - 1)) / 2,
        }
        if self.model.has(SCALING):
            scores[SCALING] = -self.scaling * noise_times_u
        return scores | self.u.scores

    def hessian(self) -> Array:
        """Give the Hessian by the identity of Louis (1982).

        It is the mean Hessian of the model with u observed, plus the variance of that model's score, both given the
        data.
        """
        model = self.model
        scores = self.index_scores
        expected = {
            (SLOPES, SLOPES): np.broadcast_to(-self.precision, len(model.y)),
            (SLOPES, LN_V): -scores[SLOPES],
            (LN_V, LN_V): -0.5 - scores[LN_V],
        }
        if model.has(SCALING):
            mean, second_moment = self._row_moments
            weighted_scaling = self.precision * self.scaling
            expected[SLOPES, SCALING] = model.sign * weighted_scaling * mean
            expected[LN_V, SCALING] = -scores[SCALING]
            expected[SCALING, SCALING] = scores[SCALING] - weighted_scaling * self.scaling * second_moment
        hessian = np.zeros((model.layout.size, model.layout.size))
        if self.u:
            expected |= self.u.second_derivatives
            self._add_score_variance(hessian, self.u)
        for (first, second), by_indices in expected.items():
            if model.has(first) and model.has(second):
                model.add_to_hessian(hessian, first, second, by_indices)
        return hessian + self._fixed_effects_term() if model.fixed else hessian

    def _by_parameter(self, by_index: Indices) -> Array:
        """Multiply each block's terms by some weights. The result has a row a parameter and a column a unit."""
        model = self.model
        table = np.zeros((model.layout.size, model.units))
        for name, weights in by_index.items():
            if model.has(name):
                part = model.terms[name].weighted(weights)
                table[model.layout.spans[name]] = part if name in model.unit_blocks else model.by_unit(part.T).T
        return table

    def _weighted(self, values: Array) -> Array:
        return values if self.model.weights is None else values * self.model.weights

    def _add_score_variance(self, hessian: Array, u: Conditional) -> None:
        """Add the covariances of the scores of the noise's density, with each other and with those of u's density.

        The former are linear in u and u^2, with the loadings below.
        """
        model = self.model
        on_u = {SLOPES: model.sign * self.weighted_loading, LN_V: self.weighted_error * self.loading}
        on_square = {LN_V: self.weighted_loading * self.loading / 2}
        if model.has(SCALING):
            on_u[SCALING] = -self.weighted_error * self.scaling
            on_square[SCALING] = -self.weighted_loading * self.scaling
        loadings_on_u = self._by_parameter(on_u)
        loadings_on_square = self._by_parameter(on_square)
        variance, covariance, variance_of_square = u.covariances
        with_u = self._by_parameter({name: pair[0] for name, pair in u.score_covariances.items()})
        with_square = self._by_parameter({name: pair[1] for name, pair in u.score_covariances.items()})
        # The slopes have no loading on u^2, and in a large sample most of the work is theirs.
        others = slice(model.x.shape[1], None)
        with_u += loadings_on_u * (variance / 2)
        with_u[others] += loadings_on_square[others] * covariance
        with_square[others] += loadings_on_square[others] * (variance_of_square / 2)
        half = loadings_on_u @ self._weighted(with_u).T
        half[others, others] += loadings_on_square[others] @ self._weighted(with_square[others]).T
        hessian += half + half.T

    def _fixed_effects_term(self) -> Array:
        """Give what integrating out the fixed effects adds: a Schur complement, and a term for their precision."""
        total_precision = self.model.by_unit(self.precision)
        cross = self._by_parameter({SLOPES: self.model.sign * self.precision, LN_V: self.weighted_error})
        leverage = self._by_parameter({LN_V: np.asarray(self.leverage)})
        added = self._weighted(leverage) @ leverage.T / 2
        if self.u:
            on_u = self._by_parameter({LN_V: self.weighted_loading, SCALING: -self.precision * self.scaling})
            cross += on_u * self.u.moments[0]
            added += self._weighted(on_u * self.u.covariances[0] / total_precision) @ on_u.T
        return added + self._weighted(cross / total_precision) @ cross.T
