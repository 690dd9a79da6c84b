"""Starting values for a frontier, in scaled parameters.

The first comes from the moments of the residuals. The others vary whatever can give the likelihood a second maximum:
the sign of each determinant, the mean before truncation, and in a panel the choice of within or pooled slopes.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from panelfrontier.frontier.parameters import LN_H, LN_U, LN_V, MU, SCALING, SHAPE, SLOPES, BlockName
from panelfrontier.frontier.search.scaling import ScaledLikelihood
from panelfrontier.frontier.search.within_slopes import WithinFit, scaled_within_fit, within_fit
from panelfrontier.numerics.groups import Array

# In a typical start, one standard deviation of a determinant moves its block's index by this much. For mu it is in
# standard deviations of the residuals.
SPREADS = {MU: 1.0, LN_U: 1.5, LN_V: 0.7, LN_H: 1.5, SCALING: 0.75}
# Of a block's determinants, at most so many get starts of their own.
_MOST_DETERMINANTS = 5


def determinant_directions(scaled: ScaledLikelihood, name: BlockName) -> list[Array]:
    """For each determinant in a block, give the parameters that make the index equal to its standardised values.

    They do not depend on the order or the units of the terms. Of many determinants, those are taken that are most
    correlated with the residuals or their squares.
    """
    if name not in scaled.layout or scaled.model.terms[name].is_intercept:
        return []
    values = scaled.original.terms[name].values
    columns = [(column - column.mean()) / column.std() for column in values.T if np.ptp(column) > 0]
    if len(columns) > _MOST_DETERMINANTS:
        model = scaled.model
        residuals = model.y / np.sqrt(scaled.variance)
        moments = [residuals, residuals**2]
        if name in model.unit_blocks and model.firms:
            moments = [model.firms.means(moment) for moment in moments]
        columns.sort(key=lambda column: -sum((column @ moment) ** 2 for moment in moments))
    return [scaled.projection(name, column) for column in columns[:_MOST_DETERMINANTS]]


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

    def with_shape(self, ln_shape: float) -> Array:
        variance = self.scaled.variance
        return self._from_variances(self.share * variance, (1 - self.share) * variance, 0.0, ln_shape)

    @cached_property
    def share(self) -> float:
        """The share of u in the variance: from the skewness, or in a panel from the variance between firms."""
        scaled = self.scaled
        model = self.model
        assert model.distribution
        if model.firms is None or model.firms.size == scaled.nobs:
            share = max(-scaled.third_moment / model.distribution.skewness, 0) ** (2 / 3) / scaled.variance
        else:
            share = 1 - np.sum(model.firms.demean(model.y) ** 2) / (scaled.nobs - model.firms.size) / scaled.variance
        return float(np.clip(share, 0.05, 0.95))

    def main(self) -> Iterator[Array]:
        if self.model.fixed:
            yield self.with_scaling(0.3)
            return
        yield self.from_share(self.share)
        if self.model.has(MU) and not self.has_determinants:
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
            yield self.from_share(self.share, -3)
        yield from self._with_determinants()

    @cached_property
    def directions(self) -> dict[BlockName, list[Array]]:
        found = {name: determinant_directions(self.scaled, name) for name in SPREADS}
        return {name: directions for name, directions in found.items() if directions}

    @property
    def has_determinants(self) -> bool:
        return bool(self.directions.keys() - {SCALING})

    def _with_determinants(self) -> Iterator[Array]:
        """Start each determinant at both signs."""
        for name, directions in self.directions.items():
            if name == SCALING and self.model.firms is not None:
                continue
            base = self.from_share(0.5)
            for direction in directions:
                for sign in (1, -1):
                    yield base + sign * SPREADS[name] * direction

    def random(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Draw the share of u, the mean before truncation, the shape, the slopes and each determinant's effect."""
        model = self.model
        for _ in range(count):
            share = rng.uniform(0.05, 0.95)
            start = self.from_share(share, rng.uniform(-3, 2) if model.has(MU) else 0.0)
            if model.has(SHAPE):
                variance = self.scaled.variance
                start = self._from_variances(share * variance, (1 - share) * variance, 0.0, rng.normal(scale=0.7))
            if self.within is not None:
                start += rng.uniform() * self._with_slopes(self.within.slopes)
            for name in self.directions:
                # The columns are orthogonal, and the mean of the index is left as it is.
                draw = self.scaled.mask(name) * rng.normal(scale=SPREADS[name], size=len(start))
                intercept = self.scaled.intercepts.get(name)
                if intercept is not None:
                    draw -= intercept * (draw @ intercept) / (intercept @ intercept)
                start += draw
            yield start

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
        if len(self.directions.get(SCALING, [])) > 1:
            for direction in self.directions[SCALING]:
                yield from (self.with_scaling(slope, direction) for slope in (0.3, -0.3, 1, -1))
