"""The Efficiency that every method returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from panelfrontier.errors import PanelFrontierError, check_choice, confidence_level, counted
from panelfrontier.inference.engine import Seed
from panelfrontier.numerics.groups import Array
from panelfrontier.report import plots
from panelfrontier.report.tables import Frame, Summarised, Summary, Table, fixed, number


def normal_bounds(centre: Array, variance: Array, level: float) -> Array:
    return centre[:, None] + np.outer(np.sqrt(variance), stats.norm.ppf([(1 - level) / 2, (1 + level) / 2]))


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
    cost : bool
        Whether this is a cost frontier.
    bandwidth : float or None
        The weight that ``"kernel"`` gave to other firms.
    path : DataFrame or None
        The criterion of ``"lasso"`` along its penalties.
    """

    method: str
    inefficiency: pd.Series
    intercept: float | pd.Series
    effects: pd.Series
    cost: bool
    bandwidth: float | None = None
    path: pd.DataFrame | None = None
    _title: str = ""
    _facts: list[tuple[str, Any]] = field(default_factory=list)
    _notes: list[str] = field(default_factory=list)
    _bounds: Callable[[float, Seed], Array] | None = None
    _mean_error: Callable[[], float] | None = None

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
    def mean_std_error(self) -> float:
        """The standard error of mean inefficiency, for ``"moments"``."""
        if self._mean_error is None:
            raise AttributeError(f"mean_std_error belongs to efficiency('moments'), not to {self.method!r}.")
        return self._mean_error()

    @property
    def table(self) -> pd.DataFrame:
        """Inefficiency, efficiency and rank, where 1 is the best and ties share the better rank."""
        columns = {"inefficiency": self.inefficiency, "efficiency": self.efficiency, "rank": self._ranks()}
        return Frame({name: column.to_numpy() for name, column in columns.items()}, self.inefficiency.index)

    def _ranks(self) -> pd.Series:
        # Rounded, so that the order of rows cannot split a tie.
        return (self.inefficiency / (self.inefficiency.abs().max() or 1)).round(11).rank(method="min").astype(int)

    def describe(self) -> pd.DataFrame:
        """Give the count, mean, standard deviation and quartiles.

        Returns
        -------
        DataFrame
            Columns ``inefficiency`` and ``efficiency``.
        """
        return Frame({"inefficiency": self.inefficiency.describe(), "efficiency": self.efficiency.describe()})

    def conf_int(self, alpha: float | None = None, *, level: float | None = None, seed: Seed = 0) -> pd.DataFrame:
        """Give intervals for inefficiency.

        For ``"max"`` and ``"kernel"`` they are multiple comparisons with the best, which hold for all firms at
        once. For ``"moments"`` and ``"lasso"`` they are normal intervals, one firm at a time.

        Parameters
        ----------
        alpha, level : float, optional
            Either ``alpha=0.05`` or ``level=0.95``, which is the default.
        seed : int, default 0
            For simulating the critical value.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.
        """
        if self._bounds is None:
            raise PanelFrontierError(
                "Efficiency from firm trends has no intervals. StochasticFrontier(decay=True) has."
            )
        return Frame(self._bounds(confidence_level(alpha, level), seed), self.inefficiency.index, ["lower", "upper"])

    def plot(self, kind: str = "ranking", ax: Any = None, *, level: float | None = 0.95, seed: Seed = 0) -> Any:
        """Draw the estimates.

        Parameters
        ----------
        kind : {"ranking", "density", "path"}
            Firms in order with their intervals; the distribution; or the LASSO's criterion.
        ax : matplotlib Axes, optional
            Where to draw.
        level : float or None, default 0.95
            Of the ranking's intervals. None leaves them out.
        seed : int, default 0
            As in ``conf_int``.

        Returns
        -------
        matplotlib Axes
        """
        check_choice("kind", kind, ("ranking", "density", "path"))
        if kind == "density":
            return plots.densities({self.method: self.inefficiency}, ax)
        if kind == "path":
            if self.path is None:
                raise PanelFrontierError(f"Only efficiency('lasso') has a path; this is {self.method!r}.")
            return plots.criterion_path(self.path, len(self.efficient), ax)
        bounds = None if level is None or self._bounds is None else self.conf_int(level=level, seed=seed)
        return plots.ranking(self.inefficiency, bounds, level, ax)

    @cached_property
    def summary(self) -> Summary:
        """The distribution of the estimates and the ranking, as a property or a call."""
        facts = [("Frontier", "cost" if self.cost else "production"), ("Firms", number(len(self.inefficiency)))]
        facts += [("On or beyond the frontier", number(len(self.efficient)))]
        if isinstance(self.intercept, float):
            facts.append(("Frontier's level", number(self.intercept)))
        if self._mean_error is not None:
            facts.append(("Std. error of mean inefficiency", number(self.mean_std_error)))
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
