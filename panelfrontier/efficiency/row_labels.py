"""The firm and the period of each estimate, for efficiency that is estimated for each observation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelfrontier.data.labels import Labels
from panelfrontier.design.design import Design
from panelfrontier.numerics.groups import Array


@dataclass(frozen=True, eq=False)
class RowLabels:
    """The firm and the period of each observation. Either is None if the model does not name it."""

    firm: Labels | None
    time: Labels | None

    @classmethod
    def of(cls, design: Design) -> "RowLabels":
        return cls(design.firm, design.timeline.labels if design.timeline else None)

    def columns(self) -> list[tuple[str, pd.Index]]:
        """Return the name and the values of the firm and of the period, as far as the model has them."""
        return [(labels.name, labels.levels[labels.codes]) for labels in (self.firm, self.time) if labels]


def _labels_disagree(first: Labels | None, second: Labels | None) -> bool:
    """Tell whether two versions of one variable give some row two different labels, both of which the first knows."""
    if first is None or second is None or first.name != second.name:
        return False
    positions = second.positions_in(first.levels)
    return bool(((positions >= 0) & (positions != first.codes)).any())


def _numeric_columns(design: Design) -> dict[object, Array]:
    columns: dict[object, Array] = {design.spec.response: design.y}
    for use, values in design.formula_columns.items():
        if isinstance(values, np.ndarray):
            columns[use.column if use.shift == 0 else use] = values
    return columns


def rows_are_mismatched(first: Design, second: Design) -> bool:
    """Tell whether two samples with the same index show that they hold different observations under its labels.

    That happens when the data are sorted and their index is reset. The firms or the periods then disagree, or a
    variable that both samples use has the same values in another order.
    """
    labels = RowLabels.of(first)
    other_labels = RowLabels.of(second)
    if _labels_disagree(labels.firm, other_labels.firm) or _labels_disagree(labels.time, other_labels.time):
        return True
    columns = _numeric_columns(first)
    for name, values in _numeric_columns(second).items():
        is_different = name in columns and not np.array_equal(values, columns[name])
        if is_different and np.array_equal(np.sort(values), np.sort(columns[name])):
            return True
    return False
