"""One likelihood for every stochastic frontier: y = x'b + v - sign * h * u, with its analytic gradient.

A unit shares one draw of u: a firm in a panel model, a row in a pooled one. h = exp(-eta * age) is its decay, or
with other terms for age, its scaling.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from panelfrontier.likelihood.distributions import Distribution, PositiveNormal
from panelfrontier.numerics.groups import Array, Groups, scale_rows, stack_columns

SLOPES, MU, LN_U, LN_V, ETA, LN_W, LN_H = range(7)
# With its mean this many standard deviations above zero, a normal loses nothing to truncation.
_UNTRUNCATED = 20
# With its mean this many below zero, it is an exponential.
_EXPONENTIAL = 1e5
# Terms this large cancel, and leave only rounding, which a search would climb.
_ALL_ROUNDING = 1e12


@dataclass(frozen=True)
class FrontierLikelihood:
    """``blocks`` holds a matrix for each group of parameters: x, the terms of mu, of each log variance, and age.

    Those of mu and of u's variance have a row for each unit. With no distribution, u is 0. With ``fixed``
    each firm has a level of its own, and the density is that of its changes (Wang and Ho 2010).
    """

    y: Array
    blocks: list[Array]
    sign: float
    firms: Groups | None
    distribution: type[Distribution] | None
    fixed: bool = False
    # How many observations each row is the mean of, if not one.
    counts: Array | None = None

    @cached_property
    def spans(self) -> list[slice]:
        ends = np.cumsum([block.shape[1] for block in self.blocks]).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    def without(self, *absent: int) -> Self:
        """Leave out the components whose log variances these are."""
        gone = {*absent, *((MU, ETA) if LN_U in absent else ())}
        blocks = [block[:, :0] if j in gone else block for j, block in enumerate(self.blocks)]
        return replace(self, blocks=blocks, distribution=None if LN_U in absent else self.distribution)

    def _is_by_firm(self, block: int) -> bool:
        return block in (MU, LN_U)

    def of_firms(self, chosen: Array) -> Self:
        """The likelihood of some of a panel's firms, whose numbers ascend."""
        assert self.firms
        rows = np.flatnonzero(np.isin(self.firms.codes, chosen))
        places = [chosen if self._is_by_firm(j) else rows for j in range(len(self.blocks))]
        blocks = [
            block[: len(at)] if block.strides[0] == 0 else block[at]
            for block, at in zip(self.blocks, places, strict=True)
        ]
        return replace(self, y=self.y[rows], blocks=blocks, firms=self.firms.take(rows))

    def has(self, block: int) -> bool:
        return block < len(self.blocks) and self.blocks[block].shape[1] > 0

    def levels(self, params: Array) -> Array:
        """Each firm's own level, given its residuals."""
        point = Point(self, params)
        u = point.posterior.moments[0] if self.distribution else 0
        error = self.sign * (self.y - self.index(SLOPES, params))
        return self.sign * (point.firm_means(error) + u * point.firm_means(point.decay))

    def index(self, j: int, params: Array) -> Array:
        """A block times its parameters. A block that is one number for all rows stays one number."""
        block, own = self.blocks[j], params[self.spans[j]]
        return block[:1] @ own if block.shape[1] == 0 or block.strides[0] == 0 else np.dot(block, own)

    def indices(self, params: Array) -> list[Array]:
        return [self.index(j, params) for j in range(len(self.blocks))]

    def by_unit(self, values: Array) -> Array:
        if len(values) != len(self.y):
            values = np.broadcast_to(values, (len(self.y), *values.shape[1:]))
        return values if self.firms is None else self.firms.sums(values)

    def by_row(self, values: Array) -> Array:
        return values if self.firms is None else self.firms.expand(values)

    def conditional(self, params: Array) -> tuple[PositiveNormal, Array]:
        """The distribution of each unit's u given its residuals, and h."""
        point = Point(self, params)
        return point.posterior, point.decay

    def contributions(self, params: Array) -> Array:
        point = Point(self, params)
        return self.by_unit(point.row_terms) + point.unit_terms

    def value_and_gradient(self, params: Array) -> tuple[float, Array]:
        point = Point(self, params)
        return point.value, self.gradient(point.derivatives())

    def gradient(self, derivatives: list[Array]) -> Array:
        return np.concatenate(
            [
                block[0] * slope.sum() if block.strides[0] == 0 else slope @ block
                for block, slope in zip(self.blocks, derivatives, strict=True)
                if block.shape[1]
            ]
        )

    def scores(self, params: Array) -> Array:
        """The gradient of each unit's contribution."""
        pairs = enumerate(zip(self.blocks, Point(self, params).derivatives(), strict=True))
        parts = {j: scale_rows(block, slope) for j, (block, slope) in pairs if block.shape[1]}
        return stack_columns(*(part if j in (MU, LN_U) else self.by_unit(part) for j, part in parts.items()))


def _untruncated(mu: Array, precision: Array, gained: Array, pull: Array) -> tuple[Array, Array, Array]:
    """A unit's term, and its derivatives by mu and the log variance, where u is plainly normal.

    The general form subtracts two numbers near mu^2 / variance, whose rounding would pass for a gain in likelihood.
    """
    total = precision + gained
    shift = (pull - gained * mu) / total
    terms = mu * (pull - gained * mu / 2) + (total * shift**2 - np.log1p(gained / precision)) / 2
    terms = np.where(gained * mu**2 < _ALL_ROUNDING, terms, np.nan)
    return terms, precision * shift, (precision * shift**2 - gained / total) / 2


class Point:
    """The likelihood at one value of the parameters."""

    def __init__(self, model: FrontierLikelihood, params: Array) -> None:
        fitted, mu, ln_u, ln_v, age = model.indices(params)
        self.model, self.error = model, model.sign * (model.y - fitted)
        self.precision, self.decay = scale_rows(np.exp(-ln_v), model.counts), np.exp(-age)
        self.unit_terms: Array | float = 0.0
        # What u is multiplied by in the errors.
        self.loading, self.own_share = self.decay, np.zeros(1)
        if model.fixed:
            self.error, self.loading = (part - model.by_row(self.firm_means(part)) for part in (self.error, self.decay))
            total = model.by_unit(self.precision)
            self.unit_terms, self.own_share = np.log(2 * np.pi / total) / 2, self.precision / model.by_row(total)
        self.row_terms = -(np.log(2 * np.pi) + ln_v + self.precision * self.error**2) / 2
        self.exact_scores: tuple[Array, list[Array]] | None = None
        if model.distribution is not None:
            self.prior = model.distribution(mu, ln_u)
            precision, linear, log_mass = self.prior.form()
            weight = self.precision * self.loading
            gained, pull = model.by_unit(weight * self.loading), -model.by_unit(weight * self.error)
            total = precision + gained
            if model.fixed:
                # Where the scaling never moves, an exponential u stays one: the far tail of a normal.
                total = np.maximum(total, (np.minimum(linear, 0) / _EXPONENTIAL) ** 2)
            self.posterior = PositiveNormal(total, linear + pull)
            of_u = self.posterior.log_mass - log_mass
            if (far := linear > _UNTRUNCATED * np.sqrt(precision)).any():
                far = far & (self.posterior.linear > _UNTRUNCATED * np.sqrt(self.posterior.precision))
                terms, *scores = _untruncated(mu, precision, gained, pull)
                of_u, self.exact_scores = np.where(far, terms, of_u), (far, scores)
            self.unit_terms = self.unit_terms + of_u

    @property
    def value(self) -> float:
        return float(self.row_terms.sum() + np.sum(self.unit_terms))

    def firm_means(self, values: Array) -> Array:
        return self.model.by_unit(self.precision * values) / self.model.by_unit(self.precision)

    def derivatives(self) -> list[Array]:
        """By each block's index. They are those of the model with u observed, averaged over u given the data."""
        model, error, nothing = self.model, self.error, np.zeros(0)
        if model.distribution is None:
            return [
                model.sign * self.precision * error,
                nothing,
                nothing,
                (self.precision * error**2 - 1 + self.own_share) / 2,
                nothing,
            ]
        first, second = self.posterior.moments
        mean, square = model.by_row(first), model.by_row(second)
        with_u = self.precision * (error * mean + self.loading * square)
        noise = self.precision * (error + self.loading * mean)
        of_u = list(self.prior.score(first, second))
        if self.exact_scores:
            far, scores = self.exact_scores
            of_u = [np.where(far, exact, general) for exact, general in zip(scores, of_u, strict=True)]
        return [
            model.sign * noise,
            *of_u,
            (noise * error + self.loading * with_u + (self.own_share - 1)) / 2,
            self.decay * with_u,
        ]
