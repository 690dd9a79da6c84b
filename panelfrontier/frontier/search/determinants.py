"""The directions in which starting values vary the effects of the determinants.

None of them depends on the order, the sign or the units of the terms.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from panelfrontier.frontier.parameters import LN_H, LN_U, LN_V, MU, SCALING, BlockName
from panelfrontier.frontier.search.scaling import ScaledLikelihood
from panelfrontier.numerics.groups import Array

# In a typical start, one standard deviation of a determinant moves its block's index by this much. For mu it is in
# standard deviations of the residuals.
SPREADS = {MU: 1.0, LN_U: 1.5, LN_V: 0.7, LN_H: 1.5, SCALING: 0.75}
# Inefficiency is started in these shares of the observations, at each end of a determinant.
TAIL_SHARES = (0.5, 0.05)
# In such a start, the log variance of u is this much above that of the residuals at the extreme observation.
LN_PEAK = 1.5
# It falls by this much from there to where the tail begins.
_LN_FALL = 4.0
# Of a block's determinants, at most so many get starts of their own.
MOST_DETERMINANTS = 5
# Two standardised values that differ by less than this are tied.
_TIED = 1e-8
# A tail spans at least this share of a determinant's range, or the variance would underflow at the other end.
_NARROWEST_TAIL = 0.01


def _standardized(column: Array) -> Array:
    return (column - column.mean()) / column.std()


class Determinants:
    """The standardised determinants in one block, beginning with those most correlated with the residuals."""

    def __init__(self, scaled: ScaledLikelihood, name: BlockName) -> None:
        self.scaled = scaled
        self.name = name
        self._ranked: list[Array] = []
        if name in scaled.layout and not scaled.model.terms[name].is_intercept:
            values = scaled.original.terms[name].values
            self._ranked = self._rank([_standardized(column) for column in values.T if np.ptp(column) > 0])
        self.columns = self._ranked[:MOST_DETERMINANTS]

    def _rank(self, columns: list[Array]) -> list[Array]:
        """Order the columns by their correlation with the residuals and their squares, and make the latter positive."""
        model = self.scaled.model
        residuals = model.y / np.sqrt(self.scaled.variance)
        squares = residuals**2
        if self.name in model.unit_blocks and model.firms:
            residuals = model.firms.means(residuals)
            squares = model.firms.means(squares)
        signed = [column if column @ squares > 0 else -column for column in columns]
        return sorted(signed, key=lambda column: -((column @ residuals) ** 2 + (column @ squares) ** 2))

    @property
    def combinations(self) -> list[Array]:
        """The sum and the difference of the first two determinants."""
        if len(self.columns) < 2:
            return []
        first, second = self.columns[:2]
        return [_standardized(column) for column in (first + second, first - second) if np.ptp(column) > _TIED]

    def params(self, index: Array) -> Array:
        """Give the parameters that make the block's index equal to these values, with mu in standard deviations."""
        unit = np.sqrt(self.scaled.variance) if self.name == MU else 1.0
        return self.scaled.projection(self.name, unit * index)

    @property
    def directions(self) -> list[Array]:
        """For each determinant, the parameters that give it a typical effect."""
        return [SPREADS[self.name] * self.params(column) for column in self.columns]

    @cached_property
    def _orthogonal(self) -> Array:
        basis, triangle = np.linalg.qr(np.column_stack(self._ranked))
        # The dummies of a full set are collinear once they are centred.
        lengths = np.diag(triangle)
        return (basis * np.sign(lengths))[:, np.abs(lengths) > _TIED * np.sqrt(len(basis))]

    def draw(self, rng: np.random.Generator) -> Array:
        """Draw an index that has a mean of 0 and a typical standard deviation."""
        return SPREADS[self.name] * _standardized(self._orthogonal @ rng.normal(size=self._orthogonal.shape[1]))


def tail_index(ramp: Array) -> Array:
    """Give a log variance of u, relative to that of the residuals, that is negligible outside the ramp's tail."""
    return LN_PEAK + _LN_FALL * (ramp - 1)


def ramps(columns: Sequence[Array], tail_shares: Sequence[float]) -> Iterator[Array]:
    """For each tail of each column, give a linear index that is 1 at the extreme value and 0 where the tail begins."""
    for column in columns:
        for values in (column, -column):
            top = values.max()
            # A tail has at least the observations that are tied at the extreme, such as the ones of a dummy.
            next_value = values[values < top - _TIED].max()
            highest_edge = min(next_value, top - _NARROWEST_TAIL * np.ptp(values))
            edges = np.minimum(np.quantile(values, 1 - np.asarray(tail_shares)), highest_edge)
            for edge in np.unique(edges):
                yield (values - edge) / (top - edge)
