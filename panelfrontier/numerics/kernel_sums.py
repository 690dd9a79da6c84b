"""Three ways to add up kernel-weighted values: densely, by sliding windows, and on a grid.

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
from panelfrontier.numerics.groups import Array, Groups, compress

Power = tuple[int, ...]
KERNELS: dict[str, Callable[[Array], Array]] = {
    "epanechnikov": lambda t: np.maximum(1 - t * t, 0),
    "gaussian": lambda t: np.exp(-t * t / 2),
}

_DENSE_CELLS, _CHUNK = 2**17, 2**13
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


class WindowSums:
    """The Epanechnikov kernel in one dimension, exactly, from running sums of sorted points.

    Running sums of powers of x would lose all their digits to a narrow bandwidth. So the axis is cut into cells
    two bandwidths wide, powers are taken about each cell's centre, and a spare slot before each cell brings the
    running sum back to zero. A window then covers the end of one cell and the start of the next.
    """

    def __init__(self, points: Array, at: Array, weights: Array) -> None:
        order = np.argsort(points[:, 0], kind="stable")
        x, queries = points[order, 0], at[:, 0]
        cell = np.floor(x / 2)
        cells = Groups.of(cell.astype(np.int64))
        slot = np.arange(len(x)) + cells.codes + 1
        self.spares = cells.first_rows + np.arange(cells.size)
        self.source, self.slot_of_row = np.zeros(len(x) + cells.size, dtype=np.intp), np.empty(len(x), dtype=np.intp)
        self.source[slot], self.slot_of_row[order] = order, slot
        self.local, self.weights = np.zeros((2, len(self.source)))
        self.local[slot], self.weights[slot] = x - 2 * cell - 1, weights[order]

        left = np.floor((queries - 1) / 2)
        low, high = np.searchsorted(x, queries - 1, "right"), np.searchsorted(x, queries + 1)
        middle = np.clip(np.searchsorted(cell, left + 1), low, high)
        # For each piece of a window: the slot before it, its last slot, and its cell's centre less the query.
        self.pieces = []
        for start, end, centre in ((low, middle, 2 * left + 1), (middle, high, 2 * left + 3)):
            last = slot[end - 1]
            self.pieces.append((last - (end - start), last, centre - queries))

    def _running(self, terms: Array) -> Array:
        terms[..., self.spares[1:]] = -np.add.reduceat(terms, self.spares, axis=-1)[..., :-1]
        return np.cumsum(terms, axis=-1, out=terms)

    def _local_powers(self, count: int) -> Array:
        powers = np.tile(self.weights, (count, 1))
        for k in range(1, count):
            np.multiply(powers[k - 1], self.local, out=powers[k])
        return powers

    def moments(self, powers: Sequence[Power]) -> Array:
        running = self._running(self._local_powers(len(powers) + 2))
        return np.hstack([self._moments(running, chunk) for chunk in self._chunks()])

    def _chunks(self) -> list[slice]:
        """Runs of queries that stay in the processor's cache."""
        return [slice(start, start + _CHUNK) for start in range(0, len(self.pieces[0][0]), _CHUNK)]

    def _moments(self, running: Array, chunk: slice) -> Array:
        plain = np.zeros((len(running), len(self.pieces[0][0][chunk])))
        for before, last, shift in self.pieces:
            sums = np.take(running, last[chunk], axis=1) - np.take(running, before[chunk], axis=1)
            # The binomial theorem, by Pascal's triangle.
            for k in range(1, len(sums)):
                sums[k:] += shift[chunk] * sums[k - 1 : -1]
            plain += sums
        moments = plain[:-2] - plain[2:]
        return moments * (moments[0] > 1e-10 * plain[0])

    def operator(self, powers: Sequence[Power], coefficients: Array) -> Any:
        count, slots, queries = len(powers) + 2, len(self.source), coefficients.shape[1]
        index_type = np.int32 if 4 * count * max(slots, queries) < 2**31 else np.int64
        entries, columns = np.empty((queries, count, 4)), np.empty((queries, count, 4), dtype=index_type)
        for chunk, j in itertools.product(self._chunks(), range(2)):
            before, last, shift = (part[chunk] for part in self.pieces[j])
            polynomial = np.zeros((count, len(shift)))
            polynomial[:-2] += coefficients[:, chunk]
            polynomial[2:] -= coefficients[:, chunk]
            for stop in range(count - 1):
                for k in range(count - 2, stop - 1, -1):
                    polynomial[k] += shift * polynomial[k + 1]
            polynomial[:, before == last] = 0
            entries[chunk, :, 2 * j], entries[chunk, :, 2 * j + 1] = -polynomial.T, polynomial.T
            for end, position in enumerate((before, last)):
                columns[chunk, :, 2 * j + end] = (position + slots * np.arange(count)[:, None]).T
        starts = np.arange(0, entries.size + 1, 4 * count, dtype=index_type)
        differences = sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(queries, count * slots))
        local = self._local_powers(count)

        def forward(values: Array) -> Array:
            return differences @ self._running(local * values.ravel()[self.source]).ravel()

        def backward(values: Array) -> Array:
            spread = (differences.T @ values.ravel()).reshape(count, slots)[:, ::-1]
            return np.einsum("ij,ij->j", local, np.cumsum(spread, axis=1, out=spread)[:, ::-1])[self.slot_of_row]

        return _by_column((queries, len(self.slot_of_row)), forward, backward)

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
        self.nodes, self.binning = bin_linearly(points * self.density)
        self.sites, self.interpolation = (self.nodes, self.binning) if at is points else bin_linearly(at * self.density)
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

        return _by_column((self.interpolation.shape[0], len(self.weights)), forward, backward)

    def at_queries(self, by_site: Array) -> Array:
        return self.interpolation @ by_site


def _axis_nodes(column: Array) -> tuple[Array, Array]:
    """Return the position of each value's lower node, and the nodes."""
    codes, lower = compress(np.floor(column).astype(np.int64))
    nodes = np.union1d(lower, lower + 1)
    return np.searchsorted(nodes, lower)[codes], nodes


def _fits(nodes: list[Array]) -> bool:
    return max(map(len, nodes)) <= _MAX_AXIS_NODES and math.prod(map(len, nodes)) <= _MAX_NODES


def bin_linearly(points: Array) -> tuple[list[Array], Any]:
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


def _by_column(shape: tuple[int, int], forward: Callable[[Array], Array], backward: Callable[[Array], Array]) -> Any:
    def each(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda matrix: np.array([function(column) for column in matrix.T]).T

    return LinearOperator(shape, forward, backward, each(forward), float, each(backward))
