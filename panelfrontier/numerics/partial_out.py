"""Remove a smooth function and firm effects together, without forming the smoother or the dummies."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from panelfrontier.numerics.additive import Additive
from panelfrontier.numerics.groups import Array, Groups, column_norms
from panelfrontier.numerics.kernel_sums import bin_linearly
from panelfrontier.numerics.smoother import Smoother, Smoothing
from panelfrontier.numerics.solvers import conjugate_gradients, pseudo_inverse

# For the bootstrap's blocks on a small panel, inverting once beats iterating for each draw.
_MANY_COLUMNS, _DIRECT_CELLS = 16, 3_000_000
_MANY_ROWS, _MOST_NODES, _NODES_A_BANDWIDTH = 200_000, 700, 10


@dataclass(frozen=True)
class _Coarse:
    """The inverse of the normal equations less their diagonal's, on a grid, by Woodbury's identity.

    It only preconditions, so the grid costs no accuracy.
    """

    shares: Any
    core: Array

    @classmethod
    def of(cls, how: Any, points: Array, widths: Array, firms: Groups) -> "_Coarse | None":
        step = widths[0] / _NODES_A_BANDWIDTH
        if points[-1] - points[0] > _MOST_NODES * step:
            return None
        (nodes,), binning = bin_linearly((points[:, None] - points[0]) / step)
        mass = binning.sum(axis=0) + 1e-9
        smooth = Smoother(how, step * nodes[:, None], widths, mass)(np.diag(1 / mass))
        taken = smooth + smooth.T - smooth.T @ (binning.T @ binning) @ smooth
        table = sparse.csr_array(firms.indicator.T) @ binning
        shares = sparse.csr_array(table / firms.counts[:, None])
        values, vectors = np.linalg.eigh((table.T @ shares).toarray())
        vectors, root = vectors[:, values > 1e-6], np.sqrt(values[values > 1e-6])
        values, turn = np.linalg.eigh((vectors * root).T @ taken @ (vectors * root))
        # The level of the effects is free, and that direction is left alone.
        gain, axes = np.where(values < 0.999, values, 0), vectors / root @ turn
        return cls(shares, axes * (gain / (1 - gain)) @ axes.T)

    def __call__(self, values: Array) -> Array:
        return self.shares @ (self.core @ (self.shares.T @ values))


class PartialOut:
    """Least squares of (I - S) v on (I - S) J, where S smooths and J holds the firms' dummies."""

    def __init__(self, how: Smoothing | Additive, points: Array, widths: Array, firms: Groups) -> None:
        # In sorted order the smoother reads memory in sequence.
        self._order = np.argsort(points[:, 0])
        self._firms = Groups(firms.codes[self._order], firms.size)
        points = np.take(points, self._order, axis=0)
        self.smoother = how.smoother(points, widths)
        is_long = isinstance(how, Smoothing) and points.shape[1] == 1 and len(points) > _MANY_ROWS
        self._coarse = _Coarse.of(how, points[:, 0], widths, self._firms) if is_long else None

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
            effects = conjugate_gradients(
                self._normal, right, firms.counts, tolerance * column_norms(centred), self._coarse
            )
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
