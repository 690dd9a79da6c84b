"""Sums and means by integer group code, and small array functions that the whole package uses."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]

# With more columns than this, one sparse product is faster than a call of bincount for each column.
_MANY_COLUMNS = 12
# Arrays of this many rows stay in the processor's cache.
_CACHED_ROWS = 2**13
# Keys are renumbered without sorting, through an array with an entry for each integer in their range, if that range
# is at most this many times the number of keys.
_MAX_RANGE_PER_KEY = 8


def scale_rows(values: Array, factor: Array | None) -> Array:
    """Multiply each row of a vector or matrix by its factor. If the factor is None, return the values themselves."""
    return values if factor is None else (values.T * factor).T


def stack_columns(*parts: Array) -> Array:
    """Join vectors and matrices side by side, keeping each column contiguous in memory."""
    return np.concatenate([np.atleast_2d(block.T) for block in parts]).T


def take_rows(matrix: Array, rows: Array) -> Array:
    """Return ``matrix[rows]`` in column-major order."""
    return np.take(matrix.T, rows, axis=1).T


def cache_sized_chunks(rows: int) -> list[slice]:
    """Split a range of rows into slices that are short enough to stay in the processor's cache."""
    return [slice(start, start + _CACHED_ROWS) for start in range(0, rows, _CACHED_ROWS)]


def column_norms(values: Array) -> Array:
    return np.sqrt([column @ column for column in values.T])


def sorting_order(values: Array) -> Array:
    """Return the same order as a stable ``argsort``, but much faster on long vectors.

    The values are first rounded to 32-bit keys, which are radix sorted 16 bits at a time. The final exact sort then
    works on values that are almost in order.
    """
    if len(values) < _CACHED_ROWS:
        return np.argsort(values, kind="stable")
    span = float(values.max()) - float(values.min())
    if not 0 < span < np.inf:
        return np.argsort(values, kind="stable")
    keys = ((values - values.min()) / span * (2**32 - 1)).astype(np.uint32)
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    order = order[np.argsort((keys >> 16).astype(np.uint16)[order], kind="stable")]
    return order[np.argsort(values[order], kind="stable")]


def factorize(keys: Array) -> tuple[Array, Array]:
    """Renumber integer keys as 0, 1, ... in sorted order. Return the codes and the distinct keys."""
    if not len(keys):
        return keys.astype(np.intp), keys
    if _is_ascending(keys):
        return _compress_sorted(keys)
    low = int(keys.min())
    high = int(keys.max())
    if high - low > _MAX_RANGE_PER_KEY * len(keys) or high >= 2**63:
        distinct, codes = np.unique(keys, return_inverse=True)
        return codes, distinct
    offsets = keys.astype(np.intp, copy=False) - low
    occurs = np.zeros(high - low + 1, dtype=bool)
    occurs[offsets] = True
    codes = offsets if occurs.all() else (np.cumsum(occurs) - 1)[offsets]
    return codes, np.flatnonzero(occurs) + low


def _compress_sorted(keys: Array) -> tuple[Array, Array]:
    """Return the result of ``factorize`` for keys that are in ascending order."""
    starts = np.concatenate([[0], np.flatnonzero(keys[1:] != keys[:-1]) + 1])
    is_consecutive = int(keys[-1]) - int(keys[0]) == len(starts) - 1
    if keys.dtype == np.intp and is_consecutive:
        return keys - keys[0], keys[starts]
    return np.repeat(np.arange(len(starts)), np.diff(starts, append=len(keys))), keys[starts]


def _is_ascending(keys: Array) -> bool:
    return bool((keys[1:] >= keys[:-1]).all())


class Groups:
    """A partition of the observations into groups, such as firms or periods.

    ``codes`` holds each observation's group. ``size`` is the number of groups, whereas ``counts`` holds the number of
    observations in each. The codes run from 0 to size - 1, and every code occurs. The methods accept
    vectors or matrices that have one row for each observation.
    """

    def __init__(self, codes: Array, size: int) -> None:
        self.codes = codes
        self.size = size

    @classmethod
    def of(cls, keys: Array) -> Groups:
        """Group the observations by any integer keys."""
        codes, distinct = factorize(keys)
        return cls(codes, len(distinct))

    @cached_property
    def counts(self) -> Array:
        """The number of observations in each group."""
        return np.bincount(self.codes, minlength=self.size)

    @cached_property
    def balanced(self) -> bool:
        """Whether all the groups have the same number of observations."""
        return bool(self.counts.min() == self.counts.max())

    @cached_property
    def first_rows(self) -> Array:
        """The index of each group's first observation."""
        if self.is_sorted:
            first: Array = np.cumsum(self.counts) - self.counts
        else:
            first = np.full(self.size, len(self.codes))
            np.minimum.at(first, self.codes, np.arange(len(self.codes)))
        return first

    @cached_property
    def indicator(self) -> sparse.csr_array:
        """The sparse matrix of group dummies, with a row for each observation and a column for each group."""
        nobs = len(self.codes)
        return sparse.csr_array((np.ones(nobs), self.codes, np.arange(nobs + 1)), shape=(nobs, self.size))

    @cached_property
    def is_sorted(self) -> bool:
        return _is_ascending(self.codes)

    def totals(self, weights: Array | None) -> Array:
        """Return each group's sum of weights, or its number of observations if there are no weights."""
        return self.counts if weights is None else self.sums(weights)

    def sums(self, values: Array) -> Array:
        if self.is_sorted and self.balanced:
            length = len(self.codes) // self.size
            return (values.T.reshape(-1, length) @ np.ones(length)).reshape(*values.shape[1:], self.size).T
        if values.ndim == 1:
            return np.bincount(self.codes, values, self.size)
        if values.shape[1] > _MANY_COLUMNS:
            sums: Array = self.indicator.T @ values
            return sums
        return np.array([self.sums(column) for column in values.T]).reshape(-1, self.size).T

    def means(self, values: Array, weights: Array | None = None) -> Array:
        return (self.sums(scale_rows(values, weights)).T / self.totals(weights)).T

    def expand(self, by_group: Array) -> Array:
        """Give each observation the value of its group."""
        return np.take(by_group.T, self.codes, axis=-1, mode="clip").T

    def subtract(self, values: Array, by_group: Array, out: Array | None = None) -> Array:
        """Subtract from each observation the value of its group. The result is written to ``out``, if there is one."""
        if out is None and self.is_sorted and self.balanced:
            blocks = values.T.reshape(*values.shape[1:], self.size, len(values) // self.size)
            return (blocks - by_group.T[..., None]).reshape(values.T.shape).T
        expanded = self.expand(by_group)
        return np.subtract(values, expanded, out=expanded if out is None else out)

    def demean(self, values: Array, weights: Array | None = None, out: Array | None = None) -> Array:
        """Subtract the group means, which is the within transformation."""
        return self.subtract(values, self.means(values, weights), out)

    def crossed(self, other: Groups) -> Groups:
        """Return the interaction of two partitions, which has a group for each pair of groups that occurs."""
        return Groups.of(self.codes * other.size + other.codes)

    def nested_in(self, other: Groups) -> bool:
        """Tell whether each of these groups lies inside one group of the other partition."""
        if other is self:
            return True
        if other.size > self.size:
            return False
        # The first two observations often show that one of these groups is split, which saves a pass over the data.
        if np.ptp(other.codes[:2]) and not np.ptp(self.codes[:2]):
            return False
        return bool((self.expand(other.codes[self.first_rows]) == other.codes).all())

    def subsample_mask(self, rows: int) -> Array:
        """Flag a random sample of at least two groups that together have about ``rows`` observations.

        The seed is fixed, so the sample is the same at every call.
        """
        sample_size = max(self.size * rows // len(self.codes), 2)
        return np.random.default_rng(0).permutation(self.size) < sample_size

    def take(self, rows: Array | None) -> Groups:
        """Return the partition of a subset of the observations, with its groups renumbered. None keeps them all."""
        return self if rows is None else Groups.of(self.codes[rows])
