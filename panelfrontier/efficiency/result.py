"""The estimates of efficiency that every method returns."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import check_choice, check_switches, confidence_level
from panelfrontier.arguments.types import Seed
from panelfrontier.core.attributes import attribute
from panelfrontier.core.fit import require_data
from panelfrontier.design.design import Design
from panelfrontier.efficiency.bounds import IntervalFunction
from panelfrontier.efficiency.plotting import check_plot_options, plot_over_time, plot_ranking
from panelfrontier.efficiency.regulator import RANK_DECIMALS, Amounts, regulators_table
from panelfrontier.efficiency.row_labels import RowLabels
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.messages.wording import counted
from panelfrontier.numerics.groups import Array
from panelfrontier.report import plots
from panelfrontier.report.cells import fixed, number
from panelfrontier.report.frame import Frame
from panelfrontier.report.tables import Summarised, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Value = TypeVar("_Value")
_SCALES = ("inefficiency", "efficiency")


@dataclass(frozen=True, eq=False, repr=False)
class Efficiency(Summarised):
    """Estimates of technical efficiency, or of cost efficiency: each firm's distance from the frontier.

    Attributes
    ----------
    method : str
        The name of the method, such as ``"max"``.
    inefficiency : Series
        The estimate of u for each firm, or for each observation if it varies over time. If the dependent variable is
        a log of any base, u is in natural logs, so 0.2 is a shortfall of about 18%. After maximum likelihood it is
        the JLMS predictor E[u | residuals] (Jondrow et al. 1982).
    intercept : float or Series
        The intercept of the frontier. It has a value for each period if the firm effects vary over time. DEA has none,
        and reports 0.
    effects : Series
        The firm effects after any shrinkage. After maximum likelihood, the intercept less u, or plus u for costs.
    cost : bool
        Whether this is a cost frontier.
    bandwidth : float or None
        The weight that ``"kernel"`` gave to the observations of other firms.
    path : DataFrame or None
        The selection criterion of ``"lasso"`` at each penalty.

    Examples
    --------
    >>> from panelfrontier import datasets, fit
    >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
    >>> res = fit(formula, datasets.rice_farms(), distribution="half-normal")
    >>> scores = res.efficiency()
    >>> print(f"{scores.efficiency.mean():.2f}")
    0.86
    >>> scores.table.sort_values("rank").head(3).round(3)
            inefficiency  efficiency  rank
    id
    608215         0.041       0.960     1
    606133         0.046       0.956     2
    501041         0.047       0.955     3
    """

    method: str
    inefficiency: pd.Series
    intercept: float | pd.Series
    effects: pd.Series
    cost: bool
    bandwidth: float | None = None
    path: pd.DataFrame | None = None
    # The text of the summary. efficiency_table prints the table footnotes and the diagnostics too.
    _title: str = ""
    _function_name: str = ""
    _summary_rows: list[tuple[str, object]] = field(default_factory=list)
    _footnotes: list[str] = field(default_factory=list)
    _table_footnotes: list[str] = field(default_factory=list)
    _diagnostics: list[Diagnostic] = field(default_factory=list)
    _why_negative: str = (
        "noise has put them beyond the estimated frontier. The values are not set to 0, because that would bias their "
        "mean."
    )
    # Each of the remaining fields is None if the method does not provide it. Inference is computed on request.
    _bounds: IntervalFunction | None = None
    _why_no_intervals: str = ""
    _bounds_with_uncertainty: IntervalFunction | None = None
    _mean_std_error: Callable[[], float] | None = None
    _mean_std_error_needs_bootstrap: Callable[[], bool] | None = None
    _expected_efficiency: Array | None = None
    # The firm and the period of each estimate, or None if there is one estimate for each firm.
    _rows: RowLabels | None = None
    _probability_efficient: Array | None = None
    _shapes: pd.Series | None = None
    # The "persistent" and "transient" estimates of a four-component model.
    _parts: "dict[str, Efficiency] | None" = None
    _variances: pd.Series | None = None
    # The sample, which is None after remove_data().
    _design: Design | None = None
    # The cost, input or output to which the scores refer, unless it follows from the dependent variable.
    _amounts: Amounts | None = None

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The warnings that ``efficiency()`` issued, each with its ``code`` and its ``message``."""
        return tuple(self._diagnostics)

    @cached_property
    def efficiency(self) -> pd.Series:
        """Technical or cost efficiency, which is exp(-u) for both kinds of frontier.

        Where the method gives a distribution of u, as ``"conditional"`` and ``"bayes"`` do, it is the Battese-Coelli
        predictor E[exp(-u) | data] (Battese and Coelli 1988).
        """
        if self._expected_efficiency is not None:
            return pd.Series(self._expected_efficiency, self.inefficiency.index, name="efficiency")
        with np.errstate(over="ignore"):
            return np.exp(-self.inefficiency).rename("efficiency")

    @property
    def efficient(self) -> pd.Index:
        """The labels of the firms that are on or beyond the frontier in at least one period.

        If the method has a ``probability_efficient``, they are the firms for which it exceeds one half.
        """
        if self._probability_efficient is None:
            is_efficient = self.inefficiency.to_numpy() <= 0
        else:
            is_efficient = self._probability_efficient > 0.5
        if self._rows and self._rows.firm:
            return self._rows.firm.take(np.flatnonzero(is_efficient)).index
        return self.inefficiency.index[is_efficient]

    def _require(self, value: _Value | None, name: str, provider: str) -> _Value:
        """Return a value that only some methods provide, or raise an error that says which one does."""
        if value is None:
            raise PanelFrontierError(f"{name} belongs to {provider}, not to {self.method!r}.")
        return value

    @attribute
    def mean_std_error(self) -> float:
        """The standard error of mean inefficiency, for ``"moments"``. Where it has no formula, it is bootstrapped."""
        compute = self._require(self._mean_std_error, "mean_std_error", "efficiency('moments')")
        return compute()

    @attribute
    def probability_efficient(self) -> pd.Series:
        """The probability of being exactly on the frontier, for ``"bayes"`` and ``ZeroInefficiencyFrontier``."""
        values = self._require(self._probability_efficient, "probability_efficient", "efficiency('bayes')")
        return pd.Series(values, self.inefficiency.index, name="probability_efficient", copy=True)

    @attribute
    def shapes(self) -> pd.Series:
        """The posterior probability of each candidate distribution of inefficiency, for ``"bayes"``."""
        return self._require(self._shapes, "shapes", "efficiency('bayes')").copy()

    @attribute
    def persistent(self) -> "Efficiency":
        """The time-invariant efficiency of each firm, in a four-component model."""
        return self._require(self._parts, "persistent", "a model with four components")["persistent"]

    @attribute
    def transient(self) -> "Efficiency":
        """The time-varying efficiency of each observation, in a four-component model."""
        return self._require(self._parts, "transient", "a model with four components")["transient"]

    @attribute
    def variances(self) -> pd.Series:
        """The variances of transient u, noise v, heterogeneity w and persistent h, in a four-component model."""
        return self._require(self._variances, "variances", "a model with four components").copy()

    @property
    def table(self) -> pd.DataFrame:
        """Inefficiency, efficiency and rank, where 1 is the best.

        Estimates for each observation come with their firm and period. A four-component model adds its ``persistent``
        and ``transient`` efficiency.
        """
        index = self.inefficiency.index
        relative_inefficiency = self.inefficiency / (self.inefficiency.abs().max() or 1)
        columns = {
            "inefficiency": self.inefficiency.to_numpy(),
            "efficiency": self.efficiency.to_numpy(),
            "rank": relative_inefficiency.round(RANK_DECIMALS).rank(method="min").astype(int).to_numpy(),
        }
        if self._parts and self._rows and self._rows.firm:
            columns["persistent"] = self.persistent.efficiency.to_numpy()[self._rows.firm.codes]
            columns["transient"] = self.transient.efficiency.to_numpy()
        if self._rows:
            for name, labels in self._rows.columns():
                if name not in index.names:
                    columns.setdefault(name, labels)
        return Frame(columns, index)

    def _expand_to_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Repeat each firm's row for each of its observations, unless the estimates are by observation already."""
        design = require_data(self._design)
        return Frame(table if self._rows else table.iloc[design.firms.codes].set_axis(design.index))

    def by_row(self) -> pd.DataFrame:
        """Give the estimates for each row of the sample. They have the index of your data, so you can assign them.

        Returns
        -------
        DataFrame
            Columns ``inefficiency`` and ``efficiency``.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> rice = datasets.rice_farms()
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", rice)
        >>> rice["efficiency"] = res.efficiency().by_row()["efficiency"]
        >>> rice.groupby("status")["efficiency"].mean().round(2).to_dict()
        {'mixed': 0.55, 'owner': 0.55, 'share': 0.53}
        """
        return self._expand_to_rows(self.table[["inefficiency", "efficiency"]])

    def report(
        self,
        period: Hashable | None = None,
        *,
        level: float = 0.95,
        seed: Seed = 0,
        parameter_uncertainty: bool = False,
    ) -> pd.DataFrame:
        """Give a benchmarking table with a row for each firm, as a regulator would publish it.

        Parameters
        ----------
        period : label, optional
            Report only this period. By default, estimates that vary over time are averaged, and have no interval.
        level, seed, parameter_uncertainty
            As in ``conf_int``.

        Returns
        -------
        DataFrame
            Columns ``efficiency``, its ``lower`` and ``upper`` bounds, the ``rank``, where 1 is the best, and
            ``potential``. That is the cost that could be saved, or the output that could be gained, per period.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
        >>> res = fit(formula, datasets.rice_farms(), distribution="half-normal")
        >>> table = res.efficiency().report()
        >>> table[["efficiency", "lower", "upper", "rank"]].head(3).round(2)
                efficiency  lower  upper  rank
        id
        101001        0.84   0.68   0.99   120
        101017        0.86   0.69   0.99   104
        101026        0.92   0.78   1.00    24
        """
        design = require_data(self._design)
        scores = self.efficiency.to_frame()
        has_repeated_firms = design.firm is not None and design.firm.groups.size < design.nobs
        is_averaged = self._rows is not None and period is None and has_repeated_firms
        if self._bounds and not is_averaged:
            bounds = self.conf_int(level=level, seed=seed, of="efficiency", parameter_uncertainty=parameter_uncertainty)
            scores[["lower", "upper"]] = bounds.to_numpy()
        elif level != 0.95 or parameter_uncertainty:
            option = "parameter_uncertainty" if parameter_uncertainty else "level"
            raise PanelFrontierError(
                f"This table has no intervals, so {option}= has no effect. Name a period=, or leave it out."
            )
        return regulators_table(design, self._expand_to_rows(scores), period, self._amounts)

    def describe(self) -> pd.DataFrame:
        """Give the count, mean, standard deviation and quartiles of the estimates.

        Returns
        -------
        DataFrame
            Columns ``inefficiency`` and ``efficiency``.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
        >>> res = fit(formula, datasets.rice_farms(), distribution="half-normal")
        >>> res.efficiency().describe().loc[["mean", "min", "max"]].round(2)
              inefficiency  efficiency
        mean          0.15        0.86
        min           0.04        0.69
        max           0.39        0.96
        """
        columns = {"inefficiency": self.inefficiency.describe(), "efficiency": self.efficiency.describe()}
        for name, estimates in (self._parts or {}).items():
            columns[f"{name} efficiency"] = estimates.efficiency.describe()
        return Frame(columns)

    def conf_int(
        self,
        alpha: float | None = None,
        *,
        level: float | None = None,
        seed: Seed = 0,
        of: str = "inefficiency",
        parameter_uncertainty: bool = False,
    ) -> pd.DataFrame:
        """Give confidence intervals for inefficiency, or for efficiency.

        For ``"max"`` and ``"kernel"`` they are multiple comparisons with the best (Horrace and Schmidt 2000), which
        hold for all firms simultaneously. For ``"moments"`` and ``"lasso"`` they are normal intervals for one firm at
        a time. For ``"bayes"`` they are quantiles of the posterior. For ``"conditional"`` they are quantiles of u given
        the residuals. By default these treat the parameters as known, and warn if that makes them much too short.
        For ``"dea"`` they come from subsamples of the firms, and are NaN for observations at the edge of the data.

        Parameters
        ----------
        alpha, level : float, optional
            Either ``alpha=0.05`` or ``level=0.95``, which is the default.
        seed : int, default 0
            The seed for anything that is simulated: a critical value, components, parameters or subsamples.
        of : {"inefficiency", "efficiency"}
            Whether the intervals are for u or for exp(-u).
        parameter_uncertainty : bool, default False
            After a fit by maximum likelihood, allow for the sampling error of the parameters, as measured by the
            fit's covariance (Wheat, Greene and Smith 2014). A fit at a boundary raises an error.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
        >>> res = fit(formula, datasets.rice_farms(), distribution="half-normal")
        >>> scores = res.efficiency()
        >>> scores.conf_int(of="efficiency", parameter_uncertainty=True).head(3).round(2)
                lower  upper
        id
        101001   0.66   0.99
        101017   0.68   0.99
        101026   0.78   1.00
        """
        check_switches(parameter_uncertainty=parameter_uncertainty)
        if self._bounds is None:
            raise PanelFrontierError(self._why_no_intervals)
        compute = self._bounds_with_uncertainty if parameter_uncertainty else self._bounds
        if compute is None:
            raise PanelFrontierError(
                f"parameter_uncertainty=True needs a frontier fitted by maximum likelihood, and {self.method!r} does "
                "not come from one. Leave it out, or fit StochasticFrontier."
            )
        check_choice("of", of, _SCALES)
        bounds = compute(confidence_level(alpha, level), seed)
        if of == "efficiency":
            bounds = np.exp(-bounds[:, ::-1])
        return Frame(bounds, self.inefficiency.index, ["lower", "upper"])

    def plot(
        self,
        kind: str = "ranking",
        ax: "Axes | None" = None,
        *,
        level: float | None = 0.95,
        seed: Seed = 0,
        of: str | None = None,
        parameter_uncertainty: bool = False,
    ) -> "Axes":
        """Plot the estimates.

        Parameters
        ----------
        kind : {"ranking", "density", "path", "time"}
            What to plot: the firms in order with their intervals, the density of the estimates, the LASSO's selection
            criterion, or the estimates over time.
        ax : matplotlib Axes, optional
            The axes to draw on.
        level : float or None, default 0.95
            The confidence level of the intervals in the ranking. None leaves them out.
        of : {"inefficiency", "efficiency"}, optional
            The scale. The default is efficiency for the plot over time, and otherwise inefficiency.
        seed, parameter_uncertainty
            As in ``conf_int``.

        Returns
        -------
        matplotlib Axes
            The axes that hold the plot.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
        >>> res = fit(formula, datasets.rice_farms(), distribution="half-normal")
        >>> ax = res.efficiency().plot("ranking", of="efficiency")
        """
        check_plot_options(kind, level, of, parameter_uncertainty, method_has_intervals=self._bounds is not None)
        if of is None:
            of = "efficiency" if kind == "time" else "inefficiency"
        check_choice("of", of, _SCALES)
        axes: Axes
        if kind == "time":
            axes = plot_over_time(getattr(self, of), self._rows, ax)
        elif kind == "density":
            results = {"overall": self, **self._parts} if self._parts else {self.method: self}
            axes = plots.densities({name: getattr(result, of) for name, result in results.items()}, ax)
        elif kind == "path":
            if self.path is None:
                raise PanelFrontierError(f"Only efficiency('lasso') has a path; this is {self.method!r}.")
            axes = plots.criterion_path(self.path, len(self.efficient), ax)
        else:
            bounds = None
            if level is not None and self._bounds is not None:
                bounds = self.conf_int(level=level, seed=seed, of=of, parameter_uncertainty=parameter_uncertainty)
            axes = plot_ranking(getattr(self, of), self._rows, bounds, level, ax)
        return axes

    def _header_rows(self) -> list[tuple[str, object]]:
        """Return the labels and values at the top of the summary that several methods share."""
        rows: list[tuple[str, object]] = [
            ("Frontier", self._function_name or ("cost" if self.cost else "production")),
            ("Observations" if self._rows else "Firms", number(len(self.inefficiency))),
        ]
        if self._expected_efficiency is None:
            is_panel = self._rows and self._rows.firm and self._rows.firm.groups.size < len(self.inefficiency)
            label = "Firms ever on or beyond the frontier" if is_panel else "Firms on or beyond the frontier"
            rows.append((label, number(len(self.efficient))))
        if self._variances is not None:
            rows.extend((str(name), number(value)) for name, value in self._variances.items())
        if isinstance(self.intercept, float) and self.intercept:
            rows.append(("Frontier intercept", number(self.intercept)))
        return rows

    @property
    def summary(self) -> Summary:
        """Tables of descriptive statistics and of the ranked estimates. Use it as a property or call it."""
        if self._mean_std_error_needs_bootstrap and self._mean_std_error_needs_bootstrap():
            return self._build_summary(is_bootstrap_pending=True)
        return self._complete_summary

    @cached_property
    def _complete_summary(self) -> Summary:
        return self._build_summary(is_bootstrap_pending=False)

    def _build_summary(self, is_bootstrap_pending: bool) -> Summary:
        header = self._header_rows()
        footer = [*map(str, self._diagnostics), *self._table_footnotes, *self._footnotes]
        if is_bootstrap_pending:
            footer.append("For the standard error of the mean, use mean_std_error, which computes it by the bootstrap.")
        elif self._mean_std_error is not None:
            try:
                header.append(("Std. error of mean inefficiency", number(self.mean_std_error)))
            except PanelFrontierError as error:
                footer.append(f"The standard error of mean inefficiency could not be computed. {error}")
        n_negative = int((self.inefficiency < 0).sum())
        if n_negative:
            footer.append(
                f"Inefficiency is negative for {counted(n_negative, 'observation' if self._rows else 'firm')}: "
                f"{self._why_negative}"
            )
        tables = [
            Table((), [*header, *self._summary_rows]),
            Table.from_frame(self.describe().drop(index="count").T, style=fixed),
            Table.from_frame(self.table.sort_values("rank", kind="stable"), style=fixed),
        ]
        return Summary(f"Efficiency: {self._title}", tables, footer)
