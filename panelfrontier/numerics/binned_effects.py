"""A cheap stand-in for the problem in ``partial_out``, whose solution the exact smoother then refines."""

import numpy as np
from scipy import sparse

from panelfrontier.numerics.groups import Array, Groups
from panelfrontier.numerics.smoother import Smoother, Smoothing
from panelfrontier.numerics.solvers import conjugate_gradients

_CELLS_A_BANDWIDTH, _ROWS_A_NODE, _MOST_STEPS = 64, 16, 500


class BinnedEffects:
    """The normal equations of the effects, with each of the sorted points shared between two close nodes.

    The nodes are the first and last point of each narrow cell, so lone points and tied ones stay where they are.
    """

    def __init__(self, how: Smoothing, x: Array, widths: Array, firms: Groups, nodes: Array) -> None:
        starts = np.append(np.searchsorted(x, nodes[:-1]), len(x))
        lengths = np.diff(starts)
        above = (x - np.repeat(nodes[:-1], lengths)) / np.repeat(np.diff(nodes), lengths)
        self._starts, self._above, self._firms = starts[:-1], above, firms
        index = np.int32 if 2 * len(x) < 2**31 else np.intp
        lower = np.repeat(np.arange(len(lengths), dtype=index), lengths)
        shares, columns = np.column_stack([1 - above, above]), np.column_stack([lower, lower + 1])
        by_node = sparse.csr_array(
            (shares.ravel(), columns.ravel(), np.arange(0, shares.size + 1, 2, dtype=index))
        ).tocsc()
        self._table = sparse.csc_array(
            (by_node.data, firms.codes.astype(index)[by_node.indices], by_node.indptr), (firms.size, len(nodes))
        )
        self._mass = self._node_sums(np.ones(len(x)))[:, None]
        self._overlap = np.add.reduceat(above * (1 - above), self._starts)[:, None]
        self._smoother = Smoother(how, nodes[:, None], widths, self._mass[:, 0])

    @classmethod
    def of(cls, how: Smoothing, x: Array, widths: Array, firms: Groups) -> "BinnedEffects | None":
        """Return None where the nodes would be too many to save time."""
        cell = np.floor((x - x[0]) * (_CELLS_A_BANDWIDTH / widths[0]))
        last = np.flatnonzero(cell[1:] != cell[:-1])
        nodes = np.unique(x[np.concatenate([[0, -1], last, last + 1])])
        return cls(how, x, widths, firms, nodes) if 2 <= len(nodes) <= len(x) / _ROWS_A_NODE else None

    def _node_sums(self, column: Array) -> Array:
        whole, upper = np.add.reduceat(column, self._starts), np.add.reduceat(column * self._above, self._starts)
        return np.append(whole - upper, 0) + np.append(0, upper)

    def _taken(self, by_node: Array) -> Array:
        """What smoothing takes from the firms' sums, of any values that have these sums by node."""
        smooth = self._smoother(by_node / self._mass)
        passed = np.diff(self._overlap * np.diff(smooth, axis=0), axis=0, prepend=0, append=0)
        left = by_node - self._mass * smooth - passed
        return self._table @ (smooth + self._smoother.transposed(left) / self._mass)

    def right_side(self, values: Array) -> Array:
        return self._firms.sums(values) - self._taken(np.column_stack([self._node_sums(column) for column in values.T]))

    def solve(self, right: Array, tolerance: Array) -> Array:
        counts = self._firms.counts

        def normal(effects: Array) -> Array:
            return counts[:, None] * effects - self._taken(self._table.T @ effects)

        return conjugate_gradients(normal, right, counts, tolerance, _MOST_STEPS)
