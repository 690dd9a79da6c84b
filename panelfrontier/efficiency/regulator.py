"""The table of ``Efficiency.report``: each firm's efficiency, interval, rank, and potential saving or gain."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from panelfrontier.data.labels import Labels
from panelfrontier.design.dependent_variable import output_levels
from panelfrontier.design.design import Design
from panelfrontier.design.theory import INPUT_DISTANCE
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array
from panelfrontier.report.frame import Frame

# Scores are rounded to RANK_DECIMALS before they are ranked. Otherwise rounding errors, which depend on the order of
# the rows, could break a tie.
RANK_DECIMALS = 11


def _rows_in_period(design: Design, period: Hashable) -> Array:
    """Return the positions of one period's observations. A date may be written as a string."""
    time = design.require_timeline("period=").labels
    is_date_string = isinstance(time.levels, pd.DatetimeIndex) and isinstance(period, str)
    requested = pd.DatetimeIndex([period]) if is_date_string else pd.Index([period])
    code = Labels(time.name, np.zeros(1, int), requested).positions_in(time.levels)[0]
    if code < 0:
        raise PanelFrontierError(f"There is no period {period!r}. {time.name} has {listing(time.levels, 12)}.")
    return np.flatnonzero(time.codes == code)


class Amounts(NamedTuple):
    """The ``levels`` of the one cost, input or output to which the scores refer, for each observation.

    ``is_saving`` is False for an output. If there is no such variable, ``levels`` is None and ``note`` says why.
    """

    levels: Array | None
    is_saving: bool = False
    note: str = ""

    @classmethod
    def of_several(cls, names: list[str]) -> "Amounts":
        note = f"There is no column 'potential', because efficiency refers to {listing(names)} together."
        return cls(None, note=note)

    @classmethod
    def of_regression(cls, design: Design) -> "Amounts":
        """Recover the amounts from the dependent variable, and warn if the formula does not show them."""
        levels = output_levels(design)
        theory = design.spec.theory
        if levels is not None:
            return cls(levels, is_saving=design.spec.cost or theory.function == INPUT_DISTANCE)
        if theory.is_distance:
            return cls.of_several(theory.group)
        message = (
            "There is no column 'potential', because the formula does not show which output or cost "
            f"{design.spec.response} is the log of. Write the dependent variable as log(y) or log(y / p)."
        )
        warn(Diagnostic("no-potential", message))
        return cls(None, note=message)


def regulators_table(
    design: Design, scores: pd.DataFrame, period: Hashable | None, amounts: Amounts | None
) -> pd.DataFrame:
    """Average the scores of each firm's observations, or select those of one period, and rank the firms.

    The column ``potential`` is the cost or input that could be saved, cost * (1 - efficiency), or the output that
    could be gained, output * (1 / efficiency - 1). By default, the ``amounts`` come from the dependent variable.
    """
    rows = None if period is None else _rows_in_period(design, period)
    if amounts is None:
        amounts = Amounts.of_regression(design)
    if amounts.levels is not None:
        efficiency = scores["efficiency"].to_numpy()
        relative_potential = 1 - efficiency if amounts.is_saving else 1 / efficiency - 1
        scores = scores.assign(potential=amounts.levels * relative_potential)
    if rows is not None:
        scores = scores.iloc[rows]
    if design.firm:
        firms = design.firm.take(rows)
        scores = pd.DataFrame(firms.groups.means(scores.to_numpy()), firms.index, scores.columns)

    table = Frame(scores)
    ranks = table["efficiency"].round(RANK_DECIMALS).rank(method="min", ascending=False).astype(int)
    # The rank comes last, or just before the potential.
    position = len(table.columns) if amounts.levels is None else len(table.columns) - 1
    table.insert(position, "rank", ranks)
    table.attrs["notes"] = [amounts.note] if amounts.note else []
    return table
