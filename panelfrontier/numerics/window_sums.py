"""Sums weighted by the Epanechnikov kernel in one dimension, exactly, from running sums of sorted points."""

from collections.abc import Sequence
from functools import reduce
from itertools import chain
from operator import iadd, imul
from typing import Any

import numpy as np
from scipy import sparse

from panelfrontier.numerics.groups import Array, Groups, cache_sized
from panelfrontier.numerics.kernel_sums import Power, by_column

_LONGEST_BLOCK, _FEWEST_BLOCKS = 8, 500
# Up to this many points all powers go in one call. Beyond it, one at a time spares the memory.
_FEW_POINTS = 30_000


class _Cells:
    """Slots for sorted points, laid out for running sums that start again in each cell.

    ``cumsum`` waits for each addition before the next. So cells are padded to whole blocks, the j-th points of all
    blocks lie together to be added at once, and only the blocks' totals are added one by one. The last slot is spare.
    """

    def __init__(self, cells: Groups) -> None:
        count = len(cells.codes)
        self.length = max(1, min(_LONGEST_BLOCK, count // max(cells.size, _FEWEST_BLOCKS)))
        self.blocks = -(-cells.counts // self.length)
        self.first_blocks, blocks = np.cumsum(self.blocks) - self.blocks, int(self.blocks.sum())
        self.size = self.length * blocks + 1
        padded = np.arange(count) + np.repeat(self.length * self.first_blocks - cells.first_rows, cells.counts)
        self.slot = np.arange(self.size - 1).reshape(self.length, blocks).T.ravel()[padded]

    def running(self, terms: Array, backward: bool = False) -> Array:
        """Overwrite each row of terms with its running sums: from each cell's start, or else from its end."""
        table, blocks, first = terms[:, :-1].reshape(len(terms), self.length, -1), self.blocks, self.first_blocks
        rows = table[:, ::-1] if backward else table
        for j in range(1, self.length):
            rows[:, j] += rows[:, j - 1]
        totals = rows[:, -1]
        if backward:
            totals, first, blocks = totals[:, ::-1], (totals.shape[1] - first - blocks)[::-1], blocks[::-1]
        earlier = np.zeros(totals.shape)
        earlier[:, 1:] = totals[:, :-1]
        # Each cell cancels itself, to leave the next its digits, and what rounding leaves is then taken off.
        earlier[:, first[1:]] -= np.add.reduceat(totals, first, axis=1)[:, :-1]
        earlier.cumsum(axis=1, out=earlier)
        earlier -= earlier.take(first, axis=1).repeat(blocks, axis=1)
        table += (earlier[:, ::-1].copy() if backward else earlier)[:, None]
        terms[:, -1] = 0
        return terms


class WindowSums:
    """It answers as the classes in ``kernel_sums`` do.

    Running sums of powers of x would lose all their digits to a narrow bandwidth. So the axis is cut into cells two
    bandwidths wide, and powers are taken about each cell's centre. A window covers the end of one cell, and the
    start of the next.
    """

    def __init__(self, points: Array, at: Array, weights: Array) -> None:
        order = np.argsort(points[:, 0], kind="stable")
        x, queries = points[:, 0][order], at[:, 0]
        cell = np.floor(x / 2)
        cells = Groups.of(cell.astype(np.int64))
        self.cells = _Cells(cells)
        slot, spare = self.cells.slot, self.cells.size - 1
        self.source, self.slot_of_row = np.zeros(self.cells.size, dtype=np.intp), np.empty(len(x), dtype=np.intp)
        self.source[slot], self.slot_of_row[order] = order, slot
        self.local, self.weights = np.zeros((2, self.cells.size))
        self.local[slot], self.weights[slot] = x - 2 * cell - 1, weights[order]

        preceding = np.append(spare, slot)
        preceding[cells.first_rows] = spare
        numbers, starts = cell[cells.first_rows], np.append(cells.first_rows, len(x))
        # For each window: the slot before it, the last slot of each piece, and the first cell's centre less the query.
        self.ends = np.empty((len(queries), 3), dtype=np.int32 if max(spare, len(queries)) < 2**26 else np.intp)
        self.shift = np.empty(len(queries))
        for chunk in cache_sized(len(queries)):
            centre = queries[chunk]
            left = np.floor((centre - 1) / 2)
            low, high = _positions(x, centre - 1, "right"), _positions(x, centre + 1, "left")
            middle = np.clip(starts[_positions(numbers, left + 1, "left")], low, high)
            self.ends[chunk, 0] = np.where(low < middle, preceding[low], spare)
            self.ends[chunk, 1] = np.where(low < middle, slot[middle - 1], spare)
            self.ends[chunk, 2] = np.where(middle < high, slot[high - 1], spare)
            self.shift[chunk] = 2 * left + 1 - centre

    def _local_powers(self, count: int) -> list[Array]:
        """The weights times each power of x, in batches that have a row for each power."""
        powers = [self.weights.copy()]
        for _ in range(1, count):
            powers.append(powers[-1] * self.local)
        return [np.array(powers)] if self.cells.size <= _FEW_POINTS else [power[None] for power in powers]

    def moments(self, powers: Sequence[Power]) -> Array:
        running = [sums for batch in self._local_powers(len(powers) + 2) for sums in self.cells.running(batch)]
        moments = np.empty((len(powers), len(self.shift)))
        for chunk in cache_sized(len(self.shift)):
            ends = self.ends[chunk].T.astype(np.intp, order="C")
            before, lower, upper = np.array([sums.take(ends, mode="clip") for sums in running]).swapaxes(0, 1)
            plain = _shifted(lower - before, self.shift[chunk]) + _shifted(upper, self.shift[chunk] + 2)
            found = plain[:-2] - plain[2:]
            moments[:, chunk] = found * (found[0] > 1e-10 * plain[0])
        return moments

    def _matrices(self, coefficients: Array, batch: int) -> list[Any]:
        """For each batch of powers, the map from their running sums to their part of the fit."""
        count, queries = len(coefficients) + 2, len(self.shift)
        entries = [np.empty((queries, batch, 3)) for _ in range(count // batch)]
        for chunk in cache_sized(len(self.shift)):
            shift = self.shift[chunk]
            polynomial = np.zeros((count, 2, len(shift)))
            polynomial[:-2] += coefficients[:, None, chunk]
            polynomial[2:] -= coefficients[:, None, chunk]
            shifts = np.array([shift, shift + 2])
            for stop in range(count - 1):
                for k in range(count - 2, stop - 1, -1):
                    polynomial[k] += shifts * polynomial[k + 1]
            for k, (lower, upper) in enumerate(polynomial):
                part = entries[k // batch][chunk, k % batch]
                part[:, 0], part[:, 1], part[:, 2] = -lower, lower, upper
        columns = np.hstack([self.ends + k * self.cells.size for k in range(batch)]).ravel()
        starts = np.arange(0, columns.size + 1, 3 * batch, dtype=columns.dtype)
        return [
            sparse.csr_array((part.ravel(), columns, starts), (queries, batch * self.cells.size)) for part in entries
        ]

    def operator(self, powers: Sequence[Power], coefficients: Array) -> Any:
        batches, running = self._local_powers(len(powers) + 2), self.cells.running
        matrices = self._matrices(coefficients, len(batches[0]))
        transposes = [matrix.T for matrix in matrices]

        def forward(values: Array) -> Array:
            terms = values.ravel().take(self.source, mode="clip")
            parts = (matrix @ running(batch * terms).ravel() for batch, matrix in zip(batches, matrices, strict=True))
            return reduce(iadd, parts)

        def backward(values: Array) -> Array:
            def parts(batch: Array, matrix: Any) -> Array:
                return imul(running((matrix @ values.ravel()).reshape(batch.shape), backward=True), batch)

            spread = reduce(iadd, chain.from_iterable(map(parts, batches, transposes)))
            return spread.take(self.slot_of_row, mode="clip")

        return by_column((len(self.shift), len(self.slot_of_row)), forward, backward)

    def at_queries(self, by_site: Array) -> Array:
        return by_site


def _positions(ordered: Array, values: Array, side: Any) -> Array:
    """As ``searchsorted``, and quicker when the values lie close together."""
    start, stop = np.searchsorted(ordered, [values.min(), values.max()], side)
    return start + np.searchsorted(ordered[start:stop], values, side)


def _shifted(sums: Array, shift: Array) -> Array:
    """Overwrite sums of powers of x with those of x + shift: the binomial theorem, by Pascal's triangle."""
    for k in range(1, len(sums)):
        sums[k:] += shift * sums[k - 1 : -1]
    return sums
