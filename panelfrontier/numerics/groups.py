"""Sums and means by integer group code."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]

# Past this many columns one sparse product beats a loop of bincounts.
_MANY_COLUMNS = 12
_CACHED_ROWS = 2**13


def scale_rows(values: Array, factor: Array | None) -> Array:
    """Multiply each row of a vector or matrix by its factor, if there is one."""
    return values if factor is None else (values.T * factor).T


def stack_columns(*parts: Array) -> Array:
    """Join vectors and matrices side by side, keeping each column contiguous."""
    return np.concatenate([np.atleast_2d(part.T) for part in parts]).T


def cache_sized(rows: int) -> list[slice]:
    """Runs of rows short enough that arrays of them stay in the processor's cache."""
    return [slice(start, start + _CACHED_ROWS) for start in range(0, rows, _CACHED_ROWS)]


def column_norms(values: Array) -> Array:
    return np.sqrt([column @ column for column in values.T])


def sorting_order(values: Array) -> Array:
    """As a stable ``argsort``. Two radix passes leave it little to do, which on long columns is far quicker."""
    span = float(values.max()) - float(values.min())
    if len(values) < _CACHED_ROWS or not 0 < span < np.inf:
        return np.argsort(values, kind="stable")
    keys = ((values - values.min()) / span * (2**32 - 1)).astype(np.uint32)
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    order = order[np.argsort((keys >> 16).astype(np.uint16)[order], kind="stable")]
    return order[np.argsort(values[order], kind="stable")]


def compress(keys: Array) -> tuple[Array, Array]:
    """Renumber integer keys as 0, 1, ... in sorted order. Returns the codes and the distinct keys."""
    if not len(keys):
        return keys.astype(np.intp), keys
    if _ascending(keys):
        starts = np.concatenate([[0], np.flatnonzero(keys[1:] != keys[:-1]) + 1])
        if keys.dtype == np.intp and int(keys[-1]) - int(keys[0]) == len(starts) - 1:
            return keys - keys[0], keys[starts]
        return np.repeat(np.arange(len(starts)), np.diff(starts, append=len(keys))), keys[starts]
    low, high = int(keys.min()), int(keys.max())
    if high - low > 8 * len(keys) or high >= 2**63:
        distinct, codes = np.unique(keys, return_inverse=True)
        return codes, distinct
    offsets = keys.astype(np.intp, copy=False) - low
    seen = np.zeros(high - low + 1, dtype=bool)
    seen[offsets] = True
    return (offsets if seen.all() else (np.cumsum(seen) - 1)[offsets]), np.flatnonzero(seen) + low


def _ascending(keys: Array) -> bool:
    return bool((keys[1:] >= keys[:-1]).all())


class Groups:
    """A partition of rows. Codes run from 0 to size - 1, and every code occurs.

    Values may be vectors or matrices with one row for each row of the partition.
    """

    def __init__(self, codes: Array, size: int) -> None:
        self.codes = codes
        self.size = size

    @classmethod
    def of(cls, keys: Array) -> Groups:
        codes, distinct = compress(keys)
        return cls(codes, len(distinct))

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.codes, minlength=self.size)

    @cached_property
    def balanced(self) -> bool:
        return bool(self.counts.min() == self.counts.max())

    @cached_property
    def first_rows(self) -> Array:
        if self.is_sorted:
            return np.cumsum(self.counts) - self.counts
        first = np.full(self.size, len(self.codes))
        np.minimum.at(first, self.codes, np.arange(len(self.codes)))
        return first

    @cached_property
    def indicator(self) -> Any:
        """Sparse dummies, one row for each row."""
        rows = len(self.codes)
        return sparse.csr_array((np.ones(rows), self.codes, np.arange(rows + 1)), shape=(rows, self.size))

    @cached_property
    def is_sorted(self) -> bool:
        return _ascending(self.codes)

    def totals(self, weights: Array | None) -> Array:
        """Each group's sum of weights, or its number of rows."""
        return self.counts if weights is None else self.sums(weights)

    def sums(self, values: Array) -> Array:
        if self.is_sorted and self.balanced:
            length = len(self.codes) // self.size
            return (values.T.reshape(-1, length) @ np.ones(length)).reshape(*values.shape[1:], self.size).T
        if values.ndim == 1:
            return np.bincount(self.codes, values, self.size)
        if values.shape[1] > _MANY_COLUMNS:
            return self.indicator.T @ values
        return np.array([self.sums(column) for column in values.T]).reshape(-1, self.size).T

    def means(self, values: Array, weights: Array | None = None) -> Array:
        return (self.sums(scale_rows(values, weights)).T / self.totals(weights)).T

    def expand(self, by_group: Array) -> Array:
        """Give each row its group's value."""
        return np.take(by_group.T, self.codes, axis=-1, mode="clip").T

    def subtract(self, values: Array, by_group: Array, out: Array | None = None) -> Array:
        """Take each row's group value from it."""
        if out is None and self.is_sorted and self.balanced:
            blocks = values.T.reshape(*values.shape[1:], self.size, len(values) // self.size)
            return (blocks - by_group.T[..., None]).reshape(values.T.shape).T
        expanded = self.expand(by_group)
        return np.subtract(values, expanded, out=expanded if out is None else out)

    def demean(self, values: Array, weights: Array | None = None, out: Array | None = None) -> Array:
        return self.subtract(values, self.means(values, weights), out)

    def crossed(self, other: Groups) -> Groups:
        return Groups.of(self.codes * other.size + other.codes)

    def nested_in(self, other: Groups) -> bool:
        """Tell whether each of these groups lies inside one group of the other."""
        if other is self:
            return True
        # The first two rows often settle it.
        if other.size > self.size or (np.ptp(other.codes[:2]) and not np.ptp(self.codes[:2])):
            return False
        return bool((self.expand(other.codes[self.first_rows]) == other.codes).all())

    def fixed_sample(self, rows: int) -> Array:
        """Flag groups from all over, always the same ones, that hold about so many rows."""
        return np.random.default_rng(0).permutation(self.size) < max(self.size * rows // len(self.codes), 2)

    def take(self, rows: Array | None) -> Groups:
        return self if rows is None else Groups.of(self.codes[rows])
