"""Starting values for a frontier, in scaled parameters.

The first comes from the moments of the residuals. The others vary whatever can give the likelihood a second maximum:
the observations in which the determinants put inefficiency, the mean before truncation, and in a panel the choice of
within or pooled slopes.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from panelfrontier.frontier.parameters import LN_H, LN_U, LN_V, MU, SCALING, SHAPE, SLOPES, BlockName
from panelfrontier.frontier.search.determinants import LN_PEAK, SPREADS, TAIL_SHARES, Determinants, ramps, tail_index
from panelfrontier.frontier.search.scaling import ScaledLikelihood
from panelfrontier.frontier.search.within_slopes import WithinFit, scaled_within_fit, within_fit
from panelfrontier.numerics.groups import Array

# Mu, and combinations of determinants, are started in tails that have these shares of the observations.
_WIDE_TAILS = (0.5, 0.2)
_MEDIUM_TAIL = (0.2,)
# The random effects of the determinants are between these multiples of the typical ones.
_STEEPNESS = (0.5, 5.0)
# Where the first runs leave no clear winner, so many random starts are added for each coefficient of a determinant.
_STARTS_PER_COEFFICIENT = 4
_MOST_FURTHER = 16
# These values of ln_shape, and their negatives, are tried for the first start.
_LN_SHAPES = (0.7, 1.4, 2.1)
# A Weibull with a large shape is skewed to the left, which no share of the variance can match.
_LEAST_SKEWNESS = 0.1


class StartingValues:
    """The starting values of a frontier in which each unit has one draw of inefficiency."""

    def __init__(self, scaled: ScaledLikelihood) -> None:
        self.scaled = scaled
        self.model = scaled.model

    def from_share(self, share: float, standard_mu: float = 0.0) -> Array:
        """Give u this share of the residuals' variance, and put mu this many standard deviations above zero."""
        return self._from_variances(share * self.scaled.variance, (1 - share) * self.scaled.variance, standard_mu)

    def _scale_and_mean(self, variance_of_u: float, standard_mu: float, ln_shape: float = 0.0) -> tuple[float, float]:
        """Give sigma_u and E[u] for the distribution that has this variance."""
        assert self.model.distribution
        unit = self.model.distribution(np.zeros(1), np.array([standard_mu]), np.array([ln_shape]))
        scale = np.sqrt(variance_of_u / unit.variance()).item()
        return scale, scale * unit.moments()[0].item()

    def _from_variances(self, of_u: float, of_noise: float, standard_mu: float = 0.0, ln_shape: float = 0.0) -> Array:
        scale, mean = self._scale_and_mean(of_u, standard_mu, ln_shape)
        of_inefficiency = {MU: standard_mu * scale, LN_U: 2 * np.log(scale), SHAPE: ln_shape}
        return self.scaled.constants({SLOPES: self.model.sign * mean, LN_V: np.log(of_noise), **of_inefficiency})

    def with_shape(self, ln_shape: float, share: float | None = None) -> Array:
        """Give u this shape. Its share of the variance is by default the one that the residuals show."""
        share = self._share_at(ln_shape) if share is None else share
        return self._from_variances(share * self.scaled.variance, (1 - share) * self.scaled.variance, 0.0, ln_shape)

    def _share_at(self, ln_shape: float) -> float:
        """Give the share of u in the variance: from the skewness, or in a panel from the variance between firms."""
        scaled = self.scaled
        model = self.model
        assert model.distribution
        if model.firms is None or model.firms.size == scaled.nobs:
            skewness = max(model.distribution.skewness(ln_shape), _LEAST_SKEWNESS)
            share = max(-scaled.third_moment / skewness, 0) ** (2 / 3) / scaled.variance
        else:
            share = 1 - np.sum(model.firms.demean(model.y) ** 2) / (scaled.nobs - model.firms.size) / scaled.variance
        return float(np.clip(share, 0.05, 0.95))

    @cached_property
    def share(self) -> float:
        return self._share_at(0.0)

    def with_best_shape(self, value_of: Callable[[Array], float]) -> Array:
        """Step through the shapes for as long as the likelihood rises.

        The shape trades off against the scale and the intercept, along a curved ridge that Newton's method follows
        only slowly. Starts that match the residuals' moments lie near that ridge.
        """
        best = self.with_shape(0.0)
        best_value = value_of(best)
        for direction in (1, -1):
            has_risen = False
            for ln_shape in direction * np.array(_LN_SHAPES):
                start = self.with_shape(ln_shape)
                value = value_of(start)
                if not value > best_value:
                    break
                best = start
                best_value = value
                has_risen = True
            if has_risen:
                break
        return best

    def main(self) -> Iterator[Array]:
        if self.model.fixed:
            yield self.with_scaling(0.3)
            return
        yield self.from_share(self.share)
        if self.model.has(MU):
            # The truncated normal can have a second, higher maximum, or rise towards the exponential.
            yield self.from_share(self.share, -3)

    def fallback(self) -> Iterator[Array]:
        if self.model.fixed:
            return
        if self.model.has(MU):
            yield self.from_share(self.share, 2)
        yield self.from_share(0.3)
        yield self.from_share(0.8)

    def exploratory(self) -> Iterator[Array]:
        if self.model.fixed:
            yield from self._beside_fixed_effects()
        elif self.within is not None:
            yield from self._from_within_slopes(self.within)
        if self.model.has(MU) and self.has_determinants:
            yield from (self.from_share(self.share, standard_mu) for standard_mu in (2, 5))
        yield from self._with_determinants()
        if self.model.has(MU) and LN_U in self.determinants:
            # Far from its truncation, u can act as noise whose variance has determinants.
            directions = self.determinants[LN_U].directions
            yield from (self.from_share(0.3, 4) + sign * step for step in directions for sign in (1, -1))

    def further(self) -> Iterator[Array]:
        """Give the extreme shapes, and a fixed set of random starts if there are determinants."""
        if self.model.has(SHAPE):
            yield from (self.with_shape(sign * _LN_SHAPES[-1], 0.8) for sign in (1, -1))
        coefficients = sum(len(determinants.columns) for determinants in self.determinants.values())
        yield from self.random(min(_STARTS_PER_COEFFICIENT * coefficients, _MOST_FURTHER), np.random.default_rng(0))

    @cached_property
    def determinants(self) -> dict[BlockName, Determinants]:
        found = {name: Determinants(self.scaled, name) for name in SPREADS}
        return {name: determinants for name, determinants in found.items() if determinants.columns}

    @property
    def has_determinants(self) -> bool:
        return bool(self.determinants.keys() - {SCALING})

    def _with_determinants(self) -> Iterator[Array]:
        """Start each determinant at both signs. Inefficiency is confined to one of its tails, and noise is not."""
        for name, determinants in self.determinants.items():
            if name == LN_V:
                yield from (self.from_share(0.5) + sign * step for step in determinants.directions for sign in (1, -1))
            elif name == MU:
                yield from self._with_mu_in_a_tail(determinants)
            elif name != SCALING or self.model.firms is None:
                own = ramps(determinants.columns, TAIL_SHARES)
                combined = ramps(determinants.combinations, _MEDIUM_TAIL)
                yield from (self._with_variance_in_a_tail(determinants, ramp) for ramp in chain(own, combined))

    @cached_property
    def _without_inefficiency(self) -> Array:
        return self.from_share(1e-3)

    def _replacing(self, start: Array, name: BlockName, ln_ratio: float) -> Array:
        """Give one component a constant log variance, which is this much above that of the residuals."""
        return start * (1 - self.scaled.mask(name)) + self.scaled.constants({name: self.scaled.ln_variance + ln_ratio})

    def _with_variance_in_a_tail(self, determinants: Determinants, ramp: Array) -> Array:
        index = tail_index(ramp)
        if determinants.name == SCALING:
            # The scaling has no intercept, and multiplies u and not its variance.
            slopes = determinants.params((index - index.mean()) / 2)
            return self._replacing(self._without_inefficiency, LN_U, index.mean()) + slopes
        return self._replacing(self._without_inefficiency, determinants.name, 0) + determinants.params(index)

    def _with_mu_in_a_tail(self, determinants: Determinants) -> Iterator[Array]:
        """Make mu positive in one tail. The variance of u is either moderate, or so small that u is almost mu."""
        moderate = self._replacing(self._without_inefficiency, LN_U, -1)
        small = self._replacing(self._without_inefficiency, LN_U, -4)
        for ramp in chain(ramps(determinants.columns, _WIDE_TAILS), ramps(determinants.combinations, _MEDIUM_TAIL)):
            yield moderate + determinants.params(2 * ramp)
        for ramp in ramps(determinants.columns, TAIL_SHARES):
            yield small + determinants.params(1.5 * ramp)

    def random(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Draw the share of u, the mean before truncation, the shape, the slopes and each determinant's effect."""
        for _ in range(count):
            start = self._random_constants(rng)
            if self.within is not None:
                start += rng.uniform() * self._with_slopes(self.within.slopes)
            for name, determinants in self.determinants.items():
                index = determinants.draw(rng) * np.exp(rng.uniform(*np.log(_STEEPNESS)))
                if name in (MU, LN_U, LN_H) and rng.uniform() < 0.5:
                    # A steep index is lowered, so that it is moderate at its highest and not at its mean.
                    index -= max(index.max() - LN_PEAK, 0)
                start += determinants.params(index)
            yield start

    def _random_constants(self, rng: np.random.Generator) -> Array:
        share = rng.uniform(0.05, 0.95)
        if self.model.has(SHAPE):
            return self.with_shape(rng.normal(scale=0.7), share)
        return self.from_share(share, rng.uniform(-3, 4) if self.model.has(MU) else 0.0)

    @cached_property
    def within(self) -> WithinFit | None:
        """The within fit, if the likelihood may have a maximum near it and another near least squares."""
        model = self.model
        if model.fixed or model.firms is None or model.firms.size == self.scaled.nobs:
            return None
        fit = within_fit(model.x, model.y, model.firms)
        return fit if fit.conflicts_with_least_squares or model.has(SCALING) else None

    def _with_slopes(self, slopes: Array) -> Array:
        return np.pad(slopes, (0, self.scaled.layout.size - len(slopes)))

    @property
    def _all_scaling_terms(self) -> Array:
        mask = self.scaled.mask(SCALING)
        return mask / np.sqrt(max(mask.sum(), 1))

    def _from_within_slopes(self, fit: WithinFit) -> Iterator[Array]:
        """Inefficiency can also be larger than the firms' means show, or untruncated, or scaled in either direction."""
        model = self.model
        assert model.firms
        slopes = self._with_slopes(fit.slopes)
        between = max(fit.between_variance, fit.within_variance / 20)
        yield slopes + self._from_variances(between, fit.within_variance)
        yield slopes + self._from_variances(9 * between, fit.within_variance)
        if model.has(MU):
            yield slopes + self._from_variances(9 * between, fit.within_variance, 2)
        if not model.has(SCALING):
            return
        for tilt in (0.3 * self._all_scaling_terms, -0.3 * self._all_scaling_terms):
            yield slopes + self._from_variances(between, fit.within_variance) + tilt
            scaling = np.exp(np.clip(model.index(SCALING, tilt), -30, 30))
            scaled_fit = scaled_within_fit(model.x, model.y, model.firms, scaling)
            variances = {LN_U: np.log(scaled_fit.between_variance), LN_V: np.log(scaled_fit.within_variance)}
            yield self._with_slopes(scaled_fit.slopes) + self.scaled.constants(variances) + tilt

    def with_scaling(self, slope: float, direction: Array | None = None) -> Array:
        """With fixed effects only what the scaling adds to u can be seen, so a smaller slope gets a larger u."""
        direction = self._all_scaling_terms if direction is None else direction
        return self.from_share(0.3) + slope * direction + self.scaled.constants({LN_U: -2 * np.log(abs(slope))})

    def _beside_fixed_effects(self) -> Iterator[Array]:
        yield from (self.with_scaling(slope) for slope in (-0.3, 1, -1, 2, -2))
        determinants = self.determinants.get(SCALING)
        if determinants and len(determinants.columns) > 1:
            for direction in map(determinants.params, determinants.columns):
                yield from (self.with_scaling(slope, direction) for slope in (0.3, -0.3, 1, -1))
