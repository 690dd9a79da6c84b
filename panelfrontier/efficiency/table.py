"""A table that compares several estimates of efficiency."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from panelfrontier.arguments.checks import check_switches
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.efficiency.row_labels import rows_are_mismatched
from panelfrontier.errors import PanelFrontierError
from panelfrontier.messages.wording import listing
from panelfrontier.report import plots
from panelfrontier.report.cells import fixed
from panelfrontier.report.frame import Frame
from panelfrontier.report.tables import Summarised, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Name = TypeVar("_Name", bound=Hashable)


@dataclass(frozen=True, eq=False, repr=False)
class EfficiencyTable(Summarised):
    """Several estimates of efficiency side by side, as ``efficiency_table`` returns them.

    Attributes
    ----------
    inefficiency, efficiency : DataFrame
        Each has a column for each estimate and a row for each firm. If all the estimates are for the same
        observations, there is a row for each observation instead.

    Examples
    --------
    >>> from panelfrontier import datasets, efficiency_table, fit
    >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
    >>> table = efficiency_table([res.efficiency("max"), res.efficiency("kernel")])
    >>> table.efficiency.head(3).round(2)
             max  kernel
    id
    101001  0.54    0.83
    101017  0.53    0.83
    101026  0.65    0.88
    """

    inefficiency: pd.DataFrame
    efficiency: pd.DataFrame
    # Whether the summary lists every row of the estimates.
    _by_firm: bool
    _footnotes: list[str]

    def describe(self) -> pd.DataFrame:
        """Give descriptive statistics of each estimate of inefficiency.

        Returns
        -------
        DataFrame
            A column for each estimate, with its count, mean, standard deviation, minimum, quartiles and maximum.

        Examples
        --------
        >>> from panelfrontier import datasets, efficiency_table, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> table = efficiency_table([res.efficiency("max"), res.efficiency("kernel")])
        >>> table.describe().loc[["mean", "std"]].round(2)
               max  kernel
        mean  0.62    0.18
        std   0.21    0.06
        """
        return Frame(self.inefficiency.describe())

    @cached_property
    def rank_correlations(self) -> pd.DataFrame:
        """Spearman's rank correlations between the estimates."""
        return Frame(self.inefficiency.corr(method="spearman"))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the density of each estimate of inefficiency on the same axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            The axes to draw on.

        Returns
        -------
        matplotlib Axes
            The axes that hold the plot.

        Examples
        --------
        >>> from panelfrontier import datasets, efficiency_table, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> table = efficiency_table([res.efficiency("max"), res.efficiency("kernel")])
        >>> ax = table.plot()
        """
        axes: Axes = plots.densities({name: column.dropna() for name, column in self.inefficiency.items()}, ax)
        return axes

    @cached_property
    def summary(self) -> Summary:
        """Tables of descriptive statistics, rank correlations and the estimates. Use it as a property or call it."""
        statistics = self.describe().drop(index="count")
        statistics.loc["mean efficiency"] = self.efficiency.mean()
        frames = {"Inefficiency": statistics}
        if self.inefficiency.shape[1] > 1:
            frames["Rank correlations"] = self.rank_correlations
        if self._by_firm:
            frames["Each estimate of inefficiency"] = self.inefficiency
        footnotes = list(self._footnotes)
        constant = [name for name, column in self.inefficiency.items() if column.nunique() == 1]
        if constant:
            footnotes.append(f"{listing(constant)} gives every firm the same value, and so has no rank correlation.")
        return Summary("", [Table.from_frame(frame, title, fixed) for title, frame in frames.items()], footnotes)


def _by_name(estimates: Mapping[_Name, Efficiency] | Sequence[Efficiency]) -> dict[Hashable, Efficiency]:
    """Check the estimates and name them. Those in a list take their methods' names, numbered if a method repeats."""
    results = list(estimates.values()) if isinstance(estimates, Mapping) else estimates
    if not isinstance(results, Sequence) or not results or not all(isinstance(each, Efficiency) for each in results):
        raise PanelFrontierError(
            "efficiency_table takes what efficiency() returns, in a list or by name, as in {'FE': res.efficiency()}."
        )
    if isinstance(estimates, Mapping):
        return dict(zip(estimates, results, strict=True))
    methods = {result.method for result in results}
    if len(methods) == len(results):
        return {result.method: result for result in results}
    return {f"{result.method} ({position})": result for position, result in enumerate(results, 1)}


def _combined_footnotes(estimates: Mapping[Hashable, Efficiency]) -> list[str]:
    """List each diagnostic and table footnote once, after the names of the estimates to which it applies."""
    names_by_text: dict[str, list[Hashable]] = {}
    for name, result in estimates.items():
        for text in [*map(str, result.diagnostics), *result._table_footnotes]:
            names_by_text.setdefault(text, []).append(name)
    return [f"{listing(names, len(names))}: {text}" for text, names in names_by_text.items()]


def _are_for_same_observations(results: list[Efficiency]) -> bool:
    """Tell whether every result has an estimate for each observation, and whether those observations are the same."""
    index = results[0].inefficiency.index
    if not all(result._rows is not None and result.inefficiency.index.equals(index) for result in results):
        return False
    designs = [result._design for result in results if result._design is not None]
    return not any(rows_are_mismatched(first, second) for first, second in combinations(designs, 2))


def _firm_means(result: Efficiency) -> pd.DataFrame:
    """Return each firm's inefficiency and efficiency, averaged over its observations if they vary over time."""
    scores = result.table[["inefficiency", "efficiency"]]
    if result._rows is None:
        return scores
    firm = result._rows.firm
    if firm is None:
        raise PanelFrontierError(
            "One of the estimates has a value for each observation, and its model does not identify the firms, so it "
            "cannot be compared firm by firm. Build that model with entity='firm', or fit all the models to the same "
            "rows in the same order."
        )
    return pd.DataFrame(firm.groups.means(scores.to_numpy()), firm.index, scores.columns)


def _side_by_side(scores: Mapping[Hashable, pd.DataFrame], column: str) -> pd.DataFrame:
    """Join one column of each table, aligned by the labels of the rows."""
    return Frame(pd.concat({name: table[column] for name, table in scores.items()}, axis=1, sort=False))


def efficiency_table(
    estimates: Mapping[_Name, Efficiency] | Sequence[Efficiency], *, by_firm: bool = True
) -> EfficiencyTable:
    """Put estimates of efficiency side by side, with their rank correlations.

    Parameters
    ----------
    estimates : dict of Efficiency, or list of Efficiency
        The keys of a dictionary name the columns. The estimates in a list are named after their methods.
    by_firm : bool, default True
        Whether the printed and exported table also lists each firm's estimates.

    Returns
    -------
    EfficiencyTable
        It can be printed and plotted, and exported with ``as_latex``, ``as_html`` and ``as_csv``.

    Examples
    --------
    The within estimator and the stochastic frontier rank the farms alike, but disagree on the level.

    >>> from panelfrontier import datasets, efficiency_table, fit
    >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
    >>> rice = datasets.rice_farms()
    >>> within = fit(formula, rice).efficiency()
    >>> frontier = fit(formula, rice, distribution="half-normal").efficiency()
    >>> table = efficiency_table({"Within": within, "Frontier": frontier})
    >>> table.rank_correlations.round(2)
              Within  Frontier
    Within      1.00      0.98
    Frontier    0.98      1.00
    >>> table.efficiency.mean().round(2).to_dict()
    {'Within': 0.55, 'Frontier': 0.86}
    """
    check_switches(by_firm=by_firm)
    named = _by_name(estimates)
    footnotes = _combined_footnotes(named)
    if _are_for_same_observations(list(named.values())):
        scores = {name: result.table for name, result in named.items()}
    else:
        scores = {name: _firm_means(result) for name, result in named.items()}
        averaged = [name for name, result in named.items() if result._rows]
        if averaged:
            footnotes.append(f"Estimates for each observation are compared as firm means: {listing(averaged)}.")
    inefficiency = _side_by_side(scores, "inefficiency")
    efficiency = _side_by_side(scores, "efficiency")
    if not len(inefficiency.dropna()):
        raise PanelFrontierError("These estimates have no firm in common. Fit them to the same panel and labels.")
    incomplete = int(inefficiency.isna().any(axis=1).sum())
    if incomplete:
        footnotes.append(
            f"{incomplete:,} of {len(inefficiency):,} firms are not in every estimate. Their missing values are shown "
            "as n/a."
        )
    return EfficiencyTable(inefficiency, efficiency, by_firm, footnotes)
