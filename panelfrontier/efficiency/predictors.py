"""For each kind of likelihood, the distribution of u given the residuals at many values of the parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self, cast

import numpy as np
from scipy import special

from panelfrontier.efficiency.predictive import NORMAL_SCORES, Predictive, TabulatedMixture, TruncatedNormalMixture
from panelfrontier.frontier.distributions.closed_form import ClosedFormConditional
from panelfrontier.frontier.distributions.positive_normal import PositiveNormal
from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.likelihoods.composed_error import Evaluation
from panelfrontier.frontier.likelihoods.firm_effect_quadrature import Posterior
from panelfrontier.frontier.parameters import SCALING
from panelfrontier.numerics.groups import Array

Part = Literal["transient", "persistent", "overall"]

# At each draw of the parameters, the firm effect and persistent inefficiency are integrated out with so many points.
EFFECT_POINTS = 32


class ParameterDraws(NamedTuple):
    """``params`` has a row for each draw. ``uniforms`` has ``EFFECT_POINTS`` quasi-random pairs for each draw."""

    params: Array
    uniforms: Array


@dataclass(frozen=True)
class Predictor(ABC):
    """Gives the distribution behind each estimate of inefficiency. There is one for each unit, or for each row."""

    likelihood: Any

    # With so many draws, a change of seed moves a bound by about 1% of the interval's width or less.
    most_draws: ClassVar[int] = 1_024

    @property
    def frontier(self) -> Likelihood:
        return self.likelihood

    @property
    def by_row(self) -> bool:
        """Whether each of a firm's observations has an estimate of its own."""
        return False

    @property
    def numbers_per_draw(self) -> int:
        """How many numbers describe one estimate's distribution at one draw, which determines the memory."""
        return 1

    def of_units(self, units: Array) -> Self:
        return replace(self, likelihood=self.likelihood.of_units(units))

    @abstractmethod
    def mixture(self, draws: ParameterDraws) -> Predictive:
        """Average the conditional distributions over the draws."""


class ClosedFormPredictor(Predictor):
    """A unit has one u, whose conditional distribution is a truncated normal. Decay or scaling multiplies it."""

    @property
    def by_row(self) -> bool:
        return self.likelihood.has(SCALING)

    def mixture(self, draws: ParameterDraws) -> Predictive:
        at = self.likelihood.at(draws.params.T)
        u = at.u.posterior
        if self.by_row:
            precision = self.likelihood.by_row(np.broadcast_to(u.precision, u.linear.shape))
            u = PositiveNormal(precision / at.scaling**2, self.likelihood.by_row(u.linear) / at.scaling)
        return TruncatedNormalMixture.of(u, 1 / len(draws.params))


class QuadraturePredictor(ClosedFormPredictor):
    """A unit has one u, whose conditional distribution is known only through its quantiles."""

    # Each draw needs a quadrature for each unit.
    most_draws = 256

    @property
    def numbers_per_draw(self) -> int:
        return len(NORMAL_SCORES)

    def mixture(self, draws: ParameterDraws) -> Predictive:
        likelihood = self.likelihood
        at = Evaluation(likelihood, draws.params.T, None)
        prior = likelihood.prior(draws.params.T)
        linear = -likelihood.by_unit(at.weighted_loading * at.error)
        precision = likelihood.by_unit(at.weighted_loading * at.loading)
        # Beyond its limits the shape hardly changes the model, and the quadrature is not reliable.
        ln_shape = np.clip(prior.ln_shape, *prior.ln_shape_limits) if prior.ln_shape_limits else prior.ln_shape

        def flat(values: Array) -> Array:
            """Treat each pair of a unit and a draw as a unit."""
            return np.broadcast_to(values, linear.shape).ravel()

        flat_prior = replace(prior, ln_variance=flat(prior.ln_variance), ln_shape=flat(ln_shape))
        quantiles = flat_prior.conditional(flat(precision), flat(linear)).quantile(special.ndtr(NORMAL_SCORES)[:, None])
        log_quantiles = np.log(np.maximum(quantiles.T, np.finfo(float).tiny)).reshape(*linear.shape, -1)
        if self.by_row:
            log_quantiles = log_quantiles[_unit_of_each_row(likelihood)] + np.log(at.scaling)[..., None]
        return TabulatedMixture(log_quantiles)


def _unit_of_each_row(likelihood: Likelihood) -> Array:
    return np.arange(likelihood.units) if likelihood.firms is None else likelihood.firms.codes


@dataclass(frozen=True)
class ClassPredictor(Predictor):
    """Each draw has its own posterior probabilities of the classes, unless ``assigned`` holds them fixed."""

    assigned: Array | None = None

    @property
    def frontier(self) -> Likelihood:
        return self.likelihood.frontier

    @property
    def numbers_per_draw(self) -> int:
        return self.likelihood.classes

    def of_units(self, units: Array) -> Self:
        frontier = self.frontier.of_units(units)
        likelihood = replace(self.likelihood, frontier=frontier, membership=self.likelihood.membership[units])
        return replace(self, likelihood=likelihood, assigned=None if self.assigned is None else self.assigned[units])

    def mixture(self, draws: ParameterDraws) -> Predictive:
        has_u = self.likelihood.inefficient
        components = []
        weights = []
        for params in draws.params:
            at = self.likelihood.at(params)
            u = cast(ClosedFormConditional, at.frontiers.u).posterior
            components.append(PositiveNormal(u.precision[:, has_u], u.linear[:, has_u]))
            probabilities = at.posterior.T if self.assigned is None else self.assigned
            weights.append(probabilities[:, has_u])
        return TruncatedNormalMixture.of(_side_by_side(components), np.hstack(weights) / len(draws.params))


def _side_by_side(components: list[PositiveNormal]) -> PositiveNormal:
    precisions = [np.broadcast_to(each.precision, each.linear.shape) for each in components]
    return PositiveNormal(np.hstack(precisions), np.hstack([each.linear for each in components]))


@dataclass(frozen=True)
class FirmEffectPredictor(Predictor):
    """Given the firm effect, transient u and persistent h are independent truncated normals.

    The firm effect is drawn from the nodes of its quadrature. For the sum u + h, h is drawn too, and shifts u.
    """

    part: Part = "transient"

    # Each draw needs a quadrature for each firm.
    most_draws = 256

    @property
    def by_row(self) -> bool:
        return self.part != "persistent"

    @property
    def numbers_per_draw(self) -> int:
        return EFFECT_POINTS

    def mixture(self, draws: ParameterDraws) -> Predictive:
        estimates = len(self.likelihood.y) if self.by_row else self.likelihood.units
        shape = (estimates, len(draws.params), EFFECT_POINTS)
        precision = np.empty(shape)
        linear = np.empty(shape)
        shift = np.empty(shape)
        for draw, (params, uniforms) in enumerate(zip(draws.params, draws.uniforms, strict=True)):
            for batch in self.likelihood.batches(params):
                component, added = self._given_effects(batch.posterior, uniforms)
                chosen = batch.rows if self.by_row else batch.firms
                precision[chosen, draw] = component.precision[:, None]
                linear[chosen, draw] = component.linear.T
                shift[chosen, draw] = added.T
        components = PositiveNormal(precision.reshape(estimates, -1), linear.reshape(estimates, -1))
        return TruncatedNormalMixture.of(components, 1 / shape[1] / shape[2], shift.reshape(estimates, -1))

    def _given_effects(self, at: Posterior, uniforms: Array) -> tuple[PositiveNormal, Array]:
        """Give the truncated normal and its shift, with a row for each point."""
        cumulative = np.cumsum(at.probabilities, axis=0)[:-1]
        nodes = (cumulative < uniforms[:, 0, None, None]).sum(axis=1)
        if self.part == "persistent":
            return at_nodes(at.h, nodes), np.zeros(1)
        u = at_nodes(at.u, at.firms.by_row(nodes))
        if self.part == "transient":
            return u, np.zeros(1)
        return u, at.firms.by_row(at_nodes(at.h, nodes).quantile(uniforms[:, 1, None]))


def at_nodes(by_node: PositiveNormal | None, nodes: Array) -> PositiveNormal:
    """Select, in each column, the distributions at these nodes of the firm effect."""
    assert by_node
    return PositiveNormal(by_node.precision, np.take_along_axis(by_node.linear, nodes, axis=0))
