"""Remove a smooth function and firm effects together, without forming the smoother or the dummies."""

from functools import cached_property

import numpy as np

from panelfrontier.numerics.additive import Additive
from panelfrontier.numerics.groups import Array, Groups, column_norms
from panelfrontier.numerics.smoother import Smoothing
from panelfrontier.numerics.solvers import conjugate_gradients, pseudo_inverse

# For the bootstrap's blocks on a small panel, inverting once beats iterating for each draw.
_MANY_COLUMNS, _DIRECT_CELLS = 16, 3_000_000


class PartialOut:
    """Least squares of (I - S) v on (I - S) J, where S smooths and J holds the firms' dummies."""

    def __init__(self, how: Smoothing | Additive, points: Array, widths: Array, firms: Groups) -> None:
        # In sorted order the smoother reads memory in sequence.
        self._order = np.argsort(points[:, 0])
        self._firms = Groups(firms.codes[self._order], firms.size)
        self.smoother = how.smoother(points[self._order], widths)

    def _rough(self, values: Array) -> Array:
        return values - self.smoother(values)

    def _firm_sums(self, rough: Array) -> Array:
        return self._firms.sums(rough - self.smoother.transposed(rough))

    def _normal(self, effects: Array) -> Array:
        return self._firm_sums(self._rough(self._firms.expand(effects)))

    @cached_property
    def _inverse(self) -> Array:
        return pseudo_inverse(self._normal(np.eye(self._firms.size)), self._firms.counts)[0]

    def split(self, values: Array, tolerance: float = 1e-10) -> tuple[Array, Array]:
        """Return the effects, at the level that centres the smooth part on zero, and the residuals."""
        matrix, firms = values.reshape(len(values), -1), self._firms
        level = matrix.mean(axis=0)
        centred = np.take(matrix.T, self._order, axis=1).T - level
        right = self._firm_sums(self._rough(centred))
        if matrix.shape[1] >= _MANY_COLUMNS and firms.size * len(values) <= _DIRECT_CELLS:
            effects = self._inverse @ right
        else:
            effects = conjugate_gradients(self._normal, right, firms.counts, tolerance * column_norms(centred))
        centred -= firms.expand(effects)
        smooth = self.smoother(centred)
        effects += level + smooth.mean(axis=0)
        residuals = np.empty_like(centred)
        residuals.T[:, self._order] = (centred - smooth).T
        return effects.reshape(-1, *values.shape[1:]), residuals.reshape(values.shape)

    def effects(self, values: Array) -> Array:
        return self.split(values)[0]

    def residuals(self, values: Array) -> Array:
        return self.split(values)[1]

    def cut_off(self) -> Array:
        """Flag the firms whose effects the smooth function could stand in for."""
        probe, by_row = np.sin(np.arange(self._firms.size) ** 2.0), np.empty(len(self._order))
        by_row[self._order] = self._firms.expand(probe)
        error = self.effects(by_row) - probe
        return np.abs(error - np.quantile(error, 0.5, method="nearest")) > 1e-3
