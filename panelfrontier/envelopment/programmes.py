"""Write the envelopment problems of many observations as linear programmes of one form.

Each programme chooses a number t, weights w >= 0 and slacks s >= 0, in order to::

    minimise t   subject to   A w + t d + sign * s = b.

There is a constraint for each input, one for each output, and, unless returns are constant, one for the sum of the
weights. A has a column for each reference. With the observation's own inputs x and outputs y, the constraints are::

    input orientation    X w - t x + s = 0     Y w - s = y           and the score is t;
    output orientation   X w + s = x           Y w + t y - s = 0     and the score is -1 / t.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from panelfrontier.envelopment.technology import Technology
from panelfrontier.numerics.groups import Array

# The sign of the slack in the constraint on the sum of the weights. An equality has no slack.
_SUM_SLACK_SIGNS = {"variable": 0.0, "non-increasing": 1.0, "non-decreasing": -1.0}
# A matrix of this many prices stays in the processor's cache.
_CACHED_CELLS = 2**16


class Solutions(NamedTuple):
    """The ``scores`` of some observations, with the positions of their ``peers`` among the references.

    ``peers`` and their ``weights`` have a row for each observation. A place that is not needed has the weight 0.
    """

    scores: Array
    peers: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Programmes:
    """A batch of programmes. The programme is the last axis of each array that has one, which makes NumPy fastest.

    Attributes
    ----------
    references
        The transpose of the matrix A of each set of references, by set, reference and constraint.
    columns
        The same matrices with each column divided by its length, by set, constraint and reference.
    sets
        The set of references that each programme uses, in ascending order.
    own
        The observation's own quantities, followed by a 1 for any constraint on the sum of the weights.
    is_scaled
        Flags the constraints that contain t.
    slack_signs
        The sign of the slack in each constraint.
    excluded
        Flags, by programme and reference, the weights that must be 0. It is None if there are no such weights.
    """

    references: Array
    columns: Array
    sets: Array
    own: Array
    is_scaled: Array
    slack_signs: Array
    excluded: Array | None = None

    @classmethod
    def of(cls, technology: Technology, references: Array, observations: Array, excluded: Array | None) -> "Programmes":
        """Set up the programmes of ``references`` and ``observations`` whose axes are the set, row and variable."""
        set_count, observation_count, variable_count = observations.shape
        is_scaled = technology.is_scaled(variable_count)
        slack_signs = np.where(technology.is_input(variable_count), 1.0, -1.0)
        if technology.returns != "constant":
            references = _with_ones(references)
            observations = _with_ones(observations)
            is_scaled = np.append(is_scaled, False)
            slack_signs = np.append(slack_signs, _SUM_SLACK_SIGNS[technology.returns])
        unit_columns = references / np.linalg.norm(references, axis=2, keepdims=True)
        return cls(
            references=references,
            columns=np.ascontiguousarray(unit_columns.transpose(0, 2, 1)),
            sets=np.repeat(np.arange(set_count), observation_count),
            own=np.ascontiguousarray(observations.reshape(-1, len(slack_signs)).T),
            is_scaled=is_scaled,
            slack_signs=slack_signs,
            excluded=excluded,
        )

    @property
    def reference_count(self) -> int:
        return int(self.columns.shape[2])

    @property
    def is_input_oriented(self) -> bool:
        return bool(self.is_scaled[0])

    @cached_property
    def direction(self) -> Array:
        """The vector d of each programme."""
        direction: Array = -(self.slack_signs * self.is_scaled)[:, None] * self.own
        return direction

    @cached_property
    def right_side(self) -> Array:
        """The vector b of each programme."""
        right_side: Array = ~self.is_scaled[:, None] * self.own
        return right_side

    def take(self, positions: Array) -> "Programmes":
        excluded = None if self.excluded is None else self.excluded[positions]
        return replace(self, sets=self.sets[positions], own=self.own.take(positions, axis=1), excluded=excluded)

    def thinned(self, step: int) -> "Programmes":
        """Return the programmes with only one reference in every ``step``."""
        columns = np.ascontiguousarray(self.columns[:, :, ::step])
        excluded = None if self.excluded is None else self.excluded[:, ::step]
        return replace(self, references=self.references[:, ::step], columns=columns, excluded=excluded)

    def column_of(self, references: Array) -> Array:
        """Return one column of A for each programme."""
        column: Array = self.columns[self.sets, :, references].T
        return column

    def price(self, duals: Array) -> Array:
        """Multiply each programme's dual values by its matrix A, and return a row of products for each programme."""
        if len(self.columns) == 1:
            return np.asarray(duals.T @ self.columns[0])
        # One matrix product serves all the sets, once each set is padded to the same number of programmes.
        places = np.arange(len(self.sets)) - np.searchsorted(self.sets, self.sets)
        padded = np.zeros((len(self.columns), places.max() + 1, len(duals)))
        padded[self.sets, places] = duals.T
        products: Array = (padded @ self.columns)[self.sets, places]
        return products

    def best_columns(self, duals: Array) -> tuple[Array, Array]:
        """Return each programme's reference with the highest price, among those not excluded, and that price."""
        count = len(self.sets)
        best = np.empty(count, dtype=int)
        best_prices = np.empty(count)
        step = max(1, _CACHED_CELLS // self.reference_count) if len(self.columns) == 1 else count
        positions = np.arange(step)
        for start in range(0, count, step):
            part = slice(start, start + step)
            prices = self.price(duals[:, part])
            if self.excluded is not None:
                np.putmask(prices, self.excluded[part], 0)
            best[part] = prices.argmax(axis=1)
            best_prices[part] = prices[positions[: len(prices)], best[part]]
        return best, best_prices

    def scores(self, t: Array) -> Array:
        """Convert the optimal values of t to scores. An infeasible programme has an infinite t."""
        if self.is_input_oriented:
            return t
        # Where t is 0, the references cannot produce any multiple of the observation's outputs.
        scores: Array = np.divide(-1, t, out=np.full(len(t), np.inf), where=t < 0)
        return scores


def _with_ones(quantities: Array) -> Array:
    return np.concatenate([quantities, np.ones((*quantities.shape[:-1], 1))], axis=-1)
