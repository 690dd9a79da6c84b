"""Two ways to add up kernel-weighted values: densely, and on a grid.

Coordinates are in bandwidths, and t is a data point less a query. Each class gives ``moments``, the sums of
weight * K(t) * t^power at its sites, and from a polynomial in t for each site builds the smoothing ``operator``.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from panelfrontier.errors import PanelFrontierError
from panelfrontier.numerics.groups import Array, compress

Power = tuple[int, ...]
KERNELS: dict[str, Callable[[Array], Array]] = {
    "epanechnikov": lambda t: np.maximum(1 - t * t, 0),
    "gaussian": lambda t: np.exp(-t * t / 2),
}

_DENSE_CELLS = 2**17
_NODES_A_BANDWIDTH = {1: 24, 2: 16, 3: 8}
_MAX_AXIS_NODES, _MAX_NODES = 3_000, 2**20


class DenseSums:
    """Every pair of points, a few queries at a time."""

    def __init__(self, points: Array, at: Array, weights: Array, kernel: str) -> None:
        self.points, self.at, self.weights, self.kernel = points, at, weights, KERNELS[kernel]
        step = max(1, _DENSE_CELLS // len(points))
        self.chunks = [slice(start, start + step) for start in range(0, len(at), step)]

    def _terms(self, chunk: slice, powers: Sequence[Power]) -> list[Array]:
        offsets = [points - at[:, None] for points, at in zip(self.points.T, self.at[chunk].T, strict=True)]
        terms = {powers[0]: self.weights * math.prod(map(self.kernel, offsets))}
        for power in powers[1:]:
            axis = next(j for j, exponent in enumerate(power) if exponent)
            terms[power] = terms[tuple(e - (j == axis) for j, e in enumerate(power))] * offsets[axis]
        return list(terms.values())

    def moments(self, powers: Sequence[Power]) -> Array:
        return np.hstack([[term.sum(axis=1) for term in self._terms(chunk, powers)] for chunk in self.chunks])

    def operator(self, powers: Sequence[Power], coefficients: Array) -> Any:
        matrix = np.zeros((len(self.at), len(self.points)))
        for chunk in self.chunks:
            for term, factor in zip(self._terms(chunk, powers), coefficients[:, chunk], strict=True):
                matrix[chunk] += factor[:, None] * term
        return matrix

    def at_queries(self, by_site: Array) -> Array:
        return by_site


class GridSums:
    """Linear binning. The kernel is a product, so it is applied one axis at a time.

    Each axis keeps only the nodes that are next to a point, so outliers and gaps cost nothing. An FFT would need
    the whole grid, and would fill its empty parts with rounding error.
    """

    def __init__(self, points: Array, at: Array, weights: Array, kernel: str) -> None:
        self.weights, self.kernel = weights, KERNELS[kernel]
        self.density = float(_NODES_A_BANDWIDTH.get(points.shape[1], 4))
        while not _fits([_axis_nodes(column * self.density)[1] for column in points.T]):
            self.density /= 1.25
            if self.density < 2:
                raise PanelFrontierError(
                    f"Smoothing {len(points):,} points on {points.shape[1]} variables with this bandwidth needs too "
                    "fine a grid. Use fewer variables, or a wider bandwidth."
                )
        self.nodes, self.binning = _bin_linearly(points * self.density)
        self.sites, self.interpolation = (
            (self.nodes, self.binning) if at is points else _bin_linearly(at * self.density)
        )
        self._matrices: dict[tuple[int, int], Array] = {}

    def _convolve(self, grid: Array, power: Power, backward: bool = False) -> Array:
        grid = grid.reshape([len(nodes) for nodes in (self.sites if backward else self.nodes)])
        for axis, exponent in enumerate(power):
            if (axis, exponent) not in self._matrices:
                offsets = (self.nodes[axis] - self.sites[axis][:, None]) / self.density
                # Cut off where it no longer counts, since subnormal numbers are slow.
                self._matrices[axis, exponent] = self.kernel(offsets) * offsets**exponent * (np.abs(offsets) < 9)
            grid = np.tensordot(grid, self._matrices[axis, exponent], (0, 0 if backward else 1))
        return grid.ravel()

    def moments(self, powers: Sequence[Power]) -> Array:
        mass = self.binning.T @ self.weights
        return np.array([self._convolve(mass, power) for power in powers])

    def operator(self, powers: Sequence[Power], coefficients: Array) -> Any:
        pairs = list(zip(powers, coefficients, strict=True))

        def forward(values: Array) -> Array:
            grid = self.binning.T @ (self.weights * values.ravel())
            return self.interpolation @ sum(factor * self._convolve(grid, power) for power, factor in pairs)

        def backward(values: Array) -> Array:
            grid = self.interpolation.T @ values.ravel()
            spread = sum(self._convolve(factor * grid, power, backward=True) for power, factor in pairs)
            return self.weights * (self.binning @ spread)

        return by_column((self.interpolation.shape[0], len(self.weights)), forward, backward)

    def at_queries(self, by_site: Array) -> Array:
        return self.interpolation @ by_site


def _axis_nodes(column: Array) -> tuple[Array, Array]:
    """Return the position of each value's lower node, and the nodes."""
    codes, lower = compress(np.floor(column).astype(np.int64))
    nodes = np.union1d(lower, lower + 1)
    return np.searchsorted(nodes, lower)[codes], nodes


def _fits(nodes: list[Array]) -> bool:
    return max(map(len, nodes)) <= _MAX_AXIS_NODES and math.prod(map(len, nodes)) <= _MAX_NODES


def _bin_linearly(points: Array) -> tuple[list[Array], Any]:
    """Share each point among the corners of its cell."""
    lower, nodes = zip(*map(_axis_nodes, points.T), strict=True)
    shape, above = [len(axis) for axis in nodes], (points - np.floor(points)).T
    corners = list(itertools.product((0, 1), repeat=len(shape)))
    shares, columns = np.ones((len(points), len(corners))), np.empty((len(points), len(corners)), dtype=np.intp)
    for j, corner in enumerate(corners):
        columns[:, j] = np.ravel_multi_index([low + side for low, side in zip(lower, corner, strict=True)], shape)
        shares[:, j] = math.prod(part if side else 1 - part for part, side in zip(above, corner, strict=True))
    starts = np.arange(0, shares.size + 1, len(corners))
    return list(nodes), sparse.csr_array((shares.ravel(), columns.ravel(), starts), (len(points), math.prod(shape)))


def by_column(shape: tuple[int, int], forward: Callable[[Array], Array], backward: Callable[[Array], Array]) -> Any:
    def each(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda matrix: np.array([function(column) for column in matrix.T]).T

    return LinearOperator(shape, forward, backward, each(forward), float, each(backward))
