"""The likelihood of a frontier in which each unit has one draw of inefficiency: y = x'b + v - sign * h * u.

A unit is a firm in a panel model, and an observation in a pooled one. The scaling factor h is 1, or the decay of
Battese and Coelli (1992), or the scaling function of Wang and Ho (2010).

Write e = sign * (y - x'b) for the composed error, and p = 1 / sigma2_v for the precision of the noise. With sums over a
unit's observations, and f for the density of u, the unit's log-likelihood is

    -sum(log(2 pi sigma2_v) + p e^2) / 2 + log integral of exp(linear * u - precision * u^2 / 2) f(u) du,

where linear = -sum(p h e) and precision = sum(p h^2). With firm fixed effects, e and h are replaced by their deviations
from the firm's p-weighted means, and log(2 pi / sum(p)) / 2 is added.

A block is a group of coefficients, and its index is the linear function that they define, such as x'b or log sigma2_v.
The prior is the unconditional distribution of u.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from panelfrontier.frontier.distributions.base import Conditional, Distribution
from panelfrontier.frontier.distributions.closed_form import ClosedForm
from panelfrontier.frontier.likelihoods.base import IndexScores, Likelihood
from panelfrontier.frontier.parameters import LN_SIGMA2_U, LN_SIGMA2_V, MU, SCALING, SHAPE, SLOPES, BlockName
from panelfrontier.numerics.groups import Array, scale_rows
from panelfrontier.optimize.objective import Derivatives

# A truncated normal whose mean is this many standard deviations below zero is in effect an exponential.
_EXPONENTIAL_TAIL = 1e5
_LOG_TWO_PI = np.log(2 * np.pi)


@dataclass(frozen=True)
class ComposedErrorLikelihood(Likelihood):
    """The likelihood with one draw of u for each unit.

    If ``counts`` is not None, each row of the data is the mean of that number of observations, so its noise has a
    smaller variance.
    """

    counts: Array | None = None

    unit_blocks: ClassVar[tuple[BlockName, ...]] = (MU, LN_SIGMA2_U, SHAPE)

    def evaluate(self, params: Array) -> "Evaluation":
        """Evaluate the likelihood at these parameters."""
        return Evaluation(self, params, self.distribution_of_u(params) if self.distribution else None)

    def of_units(self, units: Array | slice) -> Self:
        subset = super().of_units(units)
        return subset if self.counts is None else replace(subset, counts=self.counts[units])

    def unweighted(self, params: Array) -> tuple[Array, IndexScores]:
        evaluation = self.evaluate(params)
        return evaluation.logliks, evaluation.index_scores

    def firm_effects(self, params: Array) -> Array:
        """Give sign * (mean(e) + E[u | residuals] * mean(h)) for each firm, with means weighted by the precision."""
        evaluation = self.evaluate(params)
        mean_u = evaluation.u.moments[0] if evaluation.u else 0
        effects: Array = self.sign * (
            evaluation.firm_means(self.errors(params)) + mean_u * evaluation.firm_means(evaluation.scaling)
        )
        return effects

    def derivatives(self, params: Array) -> Derivatives:
        evaluation = self.evaluate(params)
        value = float(scale_rows(evaluation.logliks, self.weights).sum())
        exact = evaluation.u is None or evaluation.u.has_exact_hessian
        return Derivatives(value, self.gradient(evaluation.index_scores), evaluation.hessian(), exact)


class Evaluation:
    """The likelihood at one value of the parameters, with the intermediate results that its derivatives need.

    If the parameters are a matrix with a column for each class, every array has such columns too.

    Attributes
    ----------
    error
        The composed error of each observation, within-transformed if there are fixed effects.
    precision
        The inverse of the variance of the noise.
    scaling
        The factor h that multiplies u.
    weighted_error, weighted_loading
        The error and the loading on u, each times the precision.
    u
        The distribution of u conditional on the residuals, or None if the model has no inefficiency.
    logliks
        Each unit's log-likelihood, without its sampling weight.
    """

    def __init__(self, model: ComposedErrorLikelihood, params: Array, prior: Distribution | None) -> None:
        self.model = model
        ln_v = model.index(LN_SIGMA2_V, params)
        self.error = model.errors(params)
        self.precision = scale_rows(np.exp(-ln_v), model.counts)
        self.scaling = np.exp(model.index(SCALING, params))
        # The error is v - loading * u. The loading is the scaling, within-transformed if there are fixed effects.
        self.loading = self.scaling
        # The leverage is an observation's weight in the estimate of its firm's fixed effect.
        self.leverage: Array | float = 0.0
        # These are the terms of the log-likelihood that are not sums over observations.
        unit_terms: Array | float = 0.0
        if model.has_fixed_effects:
            self.error = self.error - model.by_observation(self.firm_means(self.error))
            self.loading = self.scaling - model.by_observation(self.firm_means(self.scaling))
            total_precision = model.by_unit(self.precision)
            self.leverage = self.precision / model.by_observation(total_precision)
            unit_terms = (_LOG_TWO_PI - np.log(total_precision)) / 2
        self.weighted_error = self.precision * self.error
        self.weighted_loading = self.precision * self.loading
        self.u = None if prior is None else self._conditional(prior)
        if self.u:
            unit_terms = unit_terms + self.u.log_integral
        self.logliks = unit_terms - model.by_unit(self.weighted_error * self.error + (ln_v + _LOG_TWO_PI)) / 2

    def _conditional(self, prior: Distribution) -> Conditional:
        """Give the conditional distribution of u, from the precision and linear term of each unit's normal kernel."""
        precision = self.model.by_unit(self.weighted_loading * self.loading)
        linear = -self.model.by_unit(self.weighted_loading * self.error)
        if self.model.has_fixed_effects and isinstance(prior, ClosedForm):
            # If a firm's scaling is constant, its kernel is flat. With an exponential u, the conditional precision
            # would then be 0. It is kept just positive, which represents the exponential as the far tail of a normal.
            prior_precision, prior_linear, _ = prior.coefficients()
            precision = np.maximum(precision, (np.minimum(prior_linear, 0) / _EXPONENTIAL_TAIL) ** 2 - prior_precision)
        return prior.conditional(precision, linear)

    def firm_means(self, values: Array) -> Array:
        """Give each firm's mean of the values, weighted by the precision of the noise."""
        return self.model.by_unit(self.precision * values) / self.model.by_unit(self.precision)

    @cached_property
    def _row_moments(self) -> tuple[Array, Array]:
        """The conditional E[u] and E[u^2] of each observation's unit."""
        assert self.u
        mean, second_moment = self.u.moments
        return self.model.by_observation(mean), self.model.by_observation(second_moment)

    @cached_property
    def index_scores(self) -> IndexScores:
        """The derivatives of the log-likelihood with respect to each block's index.

        By Fisher's identity, each is the conditional mean of the derivative that the model would have if u were
        observed. With v = error + loading * u, they are

            frontier:      sign * precision * E[v]
            log sigma2_v:  (precision * E[v^2] + leverage - 1) / 2
            log h:         -h * precision * E[v u]

        The distribution of u supplies the derivatives for its parameters.
        """
        sign = self.model.sign
        if self.u is None:
            noise_variance_score = (self.weighted_error * self.error + (self.leverage - 1)) / 2
            return {SLOPES: sign * self.weighted_error, LN_SIGMA2_V: noise_variance_score}
        mean, second_moment = self._row_moments
        # These are E[v] and E[v u] conditional on the residuals, each divided by the variance of the noise.
        noise = self.weighted_error + self.weighted_loading * mean
        noise_times_u = self.weighted_error * mean + self.weighted_loading * second_moment
        scores = {
            SLOPES: sign * noise,
            LN_SIGMA2_V: (noise * self.error + self.loading * noise_times_u + (self.leverage - 1)) / 2,
        }
        if self.model.has(SCALING):
            scores[SCALING] = -self.scaling * noise_times_u
        return scores | self.u.scores

    def hessian(self) -> Array:
        """Give the Hessian of the log-likelihood, by the identity of Louis (1982).

            Hessian = E[complete-data Hessian] + Var(complete-data score)

        The complete-data model is the one in which u is observed. The mean and the variance are conditional on the
        residuals.
        """
        model = self.model
        scores = self.index_scores
        expected_hessian = {
            (SLOPES, SLOPES): np.zeros(len(model.y)) - self.precision,
            (SLOPES, LN_SIGMA2_V): -scores[SLOPES],
            (LN_SIGMA2_V, LN_SIGMA2_V): -0.5 - scores[LN_SIGMA2_V],
        }
        if model.has(SCALING):
            mean, second_moment = self._row_moments
            weighted_scaling = self.precision * self.scaling
            expected_hessian[SLOPES, SCALING] = model.sign * weighted_scaling * mean
            expected_hessian[LN_SIGMA2_V, SCALING] = -scores[SCALING]
            expected_hessian[SCALING, SCALING] = scores[SCALING] - weighted_scaling * self.scaling * second_moment
        hessian = np.zeros((model.layout.size, model.layout.size))
        if self.u:
            expected_hessian |= self.u.second_derivatives
            self._add_score_variance(hessian, self.u)
        for (first, second), second_derivatives in expected_hessian.items():
            if model.has(first) and model.has(second):
                model.add_to_hessian(hessian, first, second, second_derivatives)
        if model.has_fixed_effects:
            hessian += self._fixed_effects_term()
        return hessian

    def _chain_rule(self, index_derivatives: IndexScores) -> Array:
        """Turn derivatives with respect to indices into an array with a row per parameter and a column per unit."""
        model = self.model
        by_parameter = np.zeros((model.layout.size, model.units))
        for name, derivatives in index_derivatives.items():
            if model.has(name):
                products = model.terms[name].weighted(derivatives)
                by_parameter[model.layout.spans[name]] = (
                    products if name in model.unit_blocks else model.by_unit(products.T).T
                )
        return by_parameter

    def _apply_weights(self, values: Array) -> Array:
        """Multiply each unit's column by its sampling weight."""
        return values if self.model.weights is None else values * self.model.weights

    def _add_score_variance(self, hessian: Array, u: Conditional) -> None:
        """Add the covariances of the scores of the noise's density, with each other and with those of u's density.

        The scores of the noise's density are linear in u and u^2. Their loadings are the coefficients of u and u^2, so
        the covariances follow from Var(u), Cov(u, u^2) and Var(u^2). The covariances among the scores of u's density
        are already in ``u.second_derivatives``.
        """
        model = self.model
        on_u = {SLOPES: model.sign * self.weighted_loading, LN_SIGMA2_V: self.weighted_error * self.loading}
        on_square = {LN_SIGMA2_V: self.weighted_loading * self.loading / 2}
        if model.has(SCALING):
            on_u[SCALING] = -self.weighted_error * self.scaling
            on_square[SCALING] = -self.weighted_loading * self.scaling
        loadings_on_u = self._chain_rule(on_u)
        loadings_on_square = self._chain_rule(on_square)
        variance, covariance, variance_of_square = u.covariances
        cov_with_u = self._chain_rule({name: with_u for name, (with_u, _) in u.score_covariances.items()})
        cov_with_square = self._chain_rule(
            {name: with_square for name, (_, with_square) in u.score_covariances.items()}
        )
        # The slopes have no loading on u^2. Skipping them saves most of the work in a large sample.
        non_slopes = slice(model.x.shape[1], None)
        cov_with_u += loadings_on_u * (variance / 2)
        cov_with_u[non_slopes] += loadings_on_square[non_slopes] * covariance
        cov_with_square[non_slopes] += loadings_on_square[non_slopes] * (variance_of_square / 2)
        # The result is half + half.T, which is why the two variances above are halved.
        half = loadings_on_u @ self._apply_weights(cov_with_u).T
        half[non_slopes, non_slopes] += (
            loadings_on_square[non_slopes] @ self._apply_weights(cov_with_square[non_slopes]).T
        )
        hessian += half + half.T

    def _fixed_effects_term(self) -> Array:
        """Give the part of the Hessian that comes from integrating out the firm fixed effects.

        For each firm, one term is the Schur complement E[c c'] / sum(precision), where c holds the cross derivatives
        with respect to the parameters and the firm's effect. The other comes from log(sum(precision)) in the
        likelihood.
        """
        total_precision = self.model.by_unit(self.precision)
        cross_derivatives = self._chain_rule(
            {SLOPES: self.model.sign * self.precision, LN_SIGMA2_V: self.weighted_error}
        )
        leverage = self._chain_rule({LN_SIGMA2_V: np.asarray(self.leverage)})
        correction = self._apply_weights(leverage) @ leverage.T / 2
        if self.u:
            loadings_on_u = self._chain_rule(
                {LN_SIGMA2_V: self.weighted_loading, SCALING: -self.precision * self.scaling}
            )
            cross_derivatives += loadings_on_u * self.u.moments[0]
            correction += self._apply_weights(loadings_on_u * self.u.covariances[0] / total_precision) @ loadings_on_u.T
        term: Array = correction + self._apply_weights(cross_derivatives / total_precision) @ cross_derivatives.T
        return term
