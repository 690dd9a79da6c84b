"""The Efficiency that every method returns."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from panelfrontier.errors import counted
from panelfrontier.report.tables import Frame, Summarised, Summary, Table, fixed, number

_STATISTICS = ["count", "mean", "std", "min", "25%", "50%", "75%", "max"]


@dataclass(frozen=True, eq=False, repr=False)
class Efficiency(Summarised):
    """Each firm's distance from the frontier.

    Attributes
    ----------
    method : str
        The method's name, such as ``"max"``.
    inefficiency : Series
        u, by firm, or by row where it varies over time. With a logged dependent variable, 0.2 is a
        shortfall of about 18%.
    intercept : float or Series
        The frontier's level; by period where the effects vary over time.
    effects : Series
        The firm effects that the method used, after any shrinkage.
    bandwidth : float or None
        The weight that ``"kernel"`` gave to other firms.
    cost : bool
        Whether this is a cost frontier.
    """

    method: str
    inefficiency: pd.Series
    intercept: float | pd.Series
    effects: pd.Series
    cost: bool
    bandwidth: float | None = None
    _title: str = ""
    _facts: list[tuple[str, object]] = field(default_factory=list)
    _notes: list[str] = field(default_factory=list)

    @cached_property
    def efficiency(self) -> pd.Series:
        """exp(-u), for cost frontiers too."""
        with np.errstate(over="ignore"):
            return np.exp(-self.inefficiency).rename("efficiency")

    @property
    def efficient(self) -> pd.Index:
        """Labels of the firms on the frontier, or beyond it."""
        return self.inefficiency.index[self.inefficiency.to_numpy() <= 0]

    @property
    def table(self) -> pd.DataFrame:
        """Inefficiency, efficiency and rank, where 1 is the best and ties share the better rank."""
        rank = self.inefficiency.rank(method="min").to_numpy(dtype=int)
        columns = {
            "inefficiency": self.inefficiency.to_numpy(),
            "efficiency": self.efficiency.to_numpy(),
            "rank": rank,
        }
        return Frame(columns, self.inefficiency.index)

    def describe(self) -> pd.DataFrame:
        """Give the count, mean, standard deviation and quartiles.

        Returns
        -------
        DataFrame
            Columns ``inefficiency`` and ``efficiency``.
        """
        return Frame(self.table[["inefficiency", "efficiency"]].describe().loc[_STATISTICS])

    @cached_property
    def summary(self) -> Summary:
        """The distribution of the estimates and the ranking, as a property or a call."""
        facts = [
            ("Frontier", "cost" if self.cost else "production"),
            ("Firms", number(len(self.inefficiency))),
        ]
        facts += [("On or beyond the frontier", number(len(self.efficient)))]
        if isinstance(self.intercept, float):
            facts.append(("Frontier's level", number(self.intercept)))
        tables = [
            Table((), [*facts, *self._facts]),
            Table.from_frame(self.describe().iloc[1:].T, style=fixed),
            Table.from_frame(self.table.sort_values("rank", kind="stable"), style=fixed),
        ]
        return Summary(f"Efficiency: {self._title}", tables, [*self._notes, *self._remarks()])

    def _remarks(self) -> list[str]:
        remarks = []
        if negative := int((self.inefficiency < 0).sum()):
            remarks.append(
                f"Inefficiency is negative for {counted(negative, 'firm')}: noise has put them beyond the estimated "
                "frontier. The values are reported as they are, so that their mean stays right."
            )
        if self.inefficiency.max() > 10:
            remarks.append("Efficiency is exp(-u), which has a meaning only if the dependent variable is in logs.")
        return remarks
