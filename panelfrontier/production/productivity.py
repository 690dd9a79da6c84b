"""Present productivity growth and its components as tables and a plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import check_switches
from panelfrontier.core.fit import Fit
from panelfrontier.core.remedies import UNRELIABLE_EFFECTS
from panelfrontier.data.labels import Labels
from panelfrontier.design.design import Design
from panelfrontier.design.theory import GROUP_NOUNS, INPUT_DISTANCE
from panelfrontier.efficiency.conditional import conditional_efficiency
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.efficiency.scale import diagnose_log_scale
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.messages.issuing import recording
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, scale_rows
from panelfrontier.production.decomposition import Decomposition, decompose
from panelfrontier.production.technical_change import ConsecutivePairs
from panelfrontier.report import plots
from panelfrontier.report.cells import fixed
from panelfrontier.report.frame import Frame
from panelfrontier.report.tables import Summarised, Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The component 'other' gets no footnote if it never exceeds this change in logs.
_NEGLIGIBLE_GROWTH = 1e-6
# A component is not plotted if it never exceeds this many log points.
_NEGLIGIBLE_LOG_POINTS = 1e-4
_MAX_NAMES_LISTED = 12


@dataclass(frozen=True, eq=False, repr=False)
class Productivity(Summarised):
    r"""Growth in total factor productivity (TFP) and its components, as changes in natural logs.

    Attributes
    ----------
    table : DataFrame
        One row for each two consecutive observations of a firm, labelled by the later one. ``periods`` is the time
        between them. ``tfp`` is the sum of ``technical``, ``efficiency``, ``scale``, ``noise`` and ``other``. With cost
        shares there is also ``allocative``, and the Törnqvist index is ``tfp`` plus ``allocative``. After DEA,
        ``tfp`` is the log of the Malmquist index, and there is neither ``noise`` nor ``other``.

    Notes
    -----
    After a regression, the decomposition is that of Orea (2002). Take a production frontier
    :math:`y = F(z, t) + v - u`, with log inputs :math:`z_k`, elasticities :math:`e_k` and :math:`E = \sum_k e_k`. With
    a bar for the mean of the two observations,

    .. math::

        \Delta y - \sum_k \overline{e_k / E}\, \Delta z_k
        = \Delta_t F - \Delta u + \sum_k \overline{(e_k - e_k / E)}\, \Delta z_k + \Delta v + \text{other}.

    The left side is TFP growth. The terms on the right are technical change, efficiency change, the scale effect and
    noise. :math:`\Delta_t F` is the shift of the frontier, averaged at the earlier and the later inputs. For a cost
    frontier the sums run over the outputs, the effect of prices is removed, and the signs make a gain positive.

    Examples
    --------
    >>> from panelfrontier import datasets, fit
    >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id + season"
    >>> res = fit(formula, datasets.rice_farms(), time="season")
    >>> growth = res.productivity()
    >>> growth.table[["tfp", "technical", "scale", "noise"]].head(3).round(3)
         tfp  technical  scale  noise
    1 -0.295     -0.071  0.036 -0.260
    2  0.262     -0.108  0.067  0.303
    3 -0.156     -0.198 -0.066  0.108
    """

    table: pd.DataFrame
    # The period of each row of the table.
    _time: Labels
    # For each of those periods, the time since the previous one.
    _period_lengths: Array
    _footnotes: list[str]
    # The period from which growth is cumulated.
    _base_period: pd.Index
    # The sampling weight of each row of the table, if there are any.
    _weights: Array | None = None
    _diagnostics: tuple[Diagnostic, ...] = ()

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The warnings that were issued when growth was decomposed, each with its ``code`` and its ``message``."""
        return self._diagnostics

    def _weighted_table(self) -> Array:
        """Weight the rows. One without a value of ``tfp`` gets no weight, so that the mean components add up."""
        values = scale_rows(self.table.to_numpy(dtype=float), self._weights)
        return np.where(self.table[["tfp"]].notna(), values, 0)

    def by_period(self, cumulative: bool = False) -> pd.DataFrame:
        """Average the growth per period over the firms that are observed in each period, with any sampling weights.

        Parameters
        ----------
        cumulative : bool, default False
            Whether to cumulate the growth from the first period.

        Returns
        -------
        DataFrame
            One row for each period. A change across a gap is assigned to the later period, as a rate per period.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id + season"
        >>> res = fit(formula, datasets.rice_farms(), time="season")
        >>> res.productivity().by_period(cumulative=True)[["tfp", "technical"]].round(3)
                  tfp  technical
        season
        2      -0.041     -0.071
        3      -0.167     -0.179
        4      -0.349     -0.377
        5       0.175      0.178
        6       0.149      0.131
        """
        check_switches(cumulative=cumulative)
        sums = self._time.groups.sums(self._weighted_table())
        elapsed_periods = sums[:, 0]
        rates = Frame(sums[:, 1:], self._time.index, self.table.columns[1:]).div(elapsed_periods, axis=0)
        if cumulative:
            return rates.mul(self._period_lengths, axis=0).cumsum(skipna=False)
        return rates

    @cached_property
    def summary(self) -> Summary:
        """The table of mean growth per period, in each period and overall. Use it as a property or call it."""
        rates = self.by_period()
        rates = rates.set_axis(rates.index.astype(str).rename(rates.index.name))
        sums = pd.Series(np.nansum(self._weighted_table(), axis=0), self.table.columns)
        rates.loc["mean"] = sums / sums["periods"]
        table = Table.from_frame(100 * rates, style=partial(fixed, digits=2))
        table = replace(table, sections={len(rates) - 1: ""}, never_truncate=True)
        title = "Productivity growth, in log points per period (about %)"
        return Summary(title, [table], [*map(str, self._diagnostics), *self._footnotes])

    def plot(self, ax: "Axes | None" = None, *, cumulative: bool = True) -> "Axes":
        """Plot productivity growth and its components over time.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            The axes to draw on.
        cumulative : bool, default True
            Whether to cumulate the growth. The lines then start from 0 in the base period.

        Returns
        -------
        matplotlib Axes
            The axes that hold the plot.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id + season"
        >>> res = fit(formula, datasets.rice_farms(), time="season")
        >>> ax = res.productivity().plot()
        """
        rates = 100 * self.by_period(cumulative)
        if cumulative:
            start = pd.DataFrame(0.0, self._base_period, rates.columns)
            rates = pd.concat([start, rates])
        is_drawn = rates.abs().max() > _NEGLIGIBLE_LOG_POINTS
        label = "Cumulative growth" if cumulative else "Growth per period"
        axes: Axes = plots.parts_over_time(rates.loc[:, is_drawn], f"{label}, log points", ax)
        return axes


def _check_decomposable(fit: Fit) -> None:
    """Raise an error if the productivity growth of this model cannot be decomposed."""
    spec = fit.spec
    if fit.estimate.latent_classes:
        raise PanelFrontierError(
            "With latent classes, a firm does not have a single frontier. Fit each class's firms separately, and "
            "decompose those fits."
        )
    if spec.trend:
        raise PanelFrontierError(
            f"With {spec.absorbed[0]}, technical change cannot be separated from efficiency change. Leave out the "
            "firm-specific trends."
        )
    not_in_logs = diagnose_log_scale(fit, "its changes are not growth rates")
    if not_in_logs:
        raise PanelFrontierError(not_in_logs[0].message)
    if any(variable.lag for variable in spec.response_dependence.variables):
        raise PanelFrontierError(
            f"productivity() computes the changes itself, so it needs the output's log in place of {spec.response}."
        )


def _is_from_fit(efficiency: object, fit: Fit) -> bool:
    """Whether the user's ``efficiency=`` was estimated on the same data as the fit."""
    design = getattr(efficiency, "_design", None)
    if design is None:
        return False
    return np.array_equal(design.y, fit.design.y) and np.array_equal(design.x, fit.design.x)


def _time_varying_inefficiency(fit: Fit, efficiency: Efficiency | None) -> Array | None:
    """Return u in each observation, or None if it is constant over time.

    Without ``efficiency``, a maximum-likelihood frontier uses its default scores, and any other model has a constant u.
    """
    if efficiency is None:
        if not fit.estimate.maximum:
            return None
        efficiency = conditional_efficiency(fit, None, {})
    if not _is_from_fit(efficiency, fit):
        raise PanelFrontierError("efficiency= must be what the efficiency() method of this fit returns.")
    has_one_score_per_firm = efficiency._rows is None
    if has_one_score_per_firm:
        return None
    inefficiency: Array = efficiency.inefficiency.to_numpy()
    return inefficiency


def _constant_efficiency_footnote(fit: Fit) -> str:
    remedy = "fit a StochasticFrontier with decay=True or heterogeneity="
    offers_four_components = fit.spec.firm_effects and not (fit.estimate.maximum or fit.spec.weights)
    if offers_four_components:
        remedy = f"pass efficiency=res.efficiency('four-component'), or {remedy}"
    return f"Efficiency change is 0, because efficiency is time-invariant in this model. To let it change, {remedy}."


def _decomposition_footnotes(fit: Fit, decomposition: Decomposition) -> list[str]:
    """Say which variables were treated as inputs, prices and time, and explain the table."""
    function = fit.spec.theory.function
    noun = "outputs" if fit.spec.cost or function == INPUT_DISTANCE else "inputs"
    quantities = listing(decomposition.quantity_names, _MAX_NAMES_LISTED)
    footnotes = [f"The {noun} are {quantities}. Use terms= to name others."]
    if decomposition.price_names:
        prices = listing(decomposition.price_names, _MAX_NAMES_LISTED)
        if function:
            footnotes.append(f"The {GROUP_NOUNS[function]} are {prices}.")
        else:
            footnotes.append(f"The prices are {prices}. A price that is not inside log() must be named in shares=.")
    if decomposition.time_names:
        footnotes.append(
            f"Technical change is the effect of {listing(decomposition.time_names)}. It includes weather and anything "
            "else that is common to a period."
        )
    else:
        footnotes.append("Technical change is 0, because the formula has no trend and no period effects.")
    if np.abs(decomposition.components["other"]).max() > _NEGLIGIBLE_GROWTH:
        footnotes.append("'other' is the effect of the remaining regressors, or of curvature beyond a translog's.")
    if fit.sampling_weights is not None:
        footnotes.append(f"The means are weighted by {fit.spec.weights}.")
    return footnotes


def productivity(
    fit: Fit,
    terms: Sequence[str] | None,
    trend: Sequence[str] | str | None,
    shares: Mapping[str, Array] | None,
    efficiency: Efficiency | None,
) -> Productivity:
    """Decompose the productivity growth of a fit, and record the diagnostics that are issued."""
    fit.require_regression("productivity()", UNRELIABLE_EFFECTS)
    design = fit.design
    design.require_timeline("productivity()")
    _check_decomposable(fit)
    trend_names = [trend] if isinstance(trend, str) else trend
    footnotes = []
    diagnostics: list[Diagnostic] = []
    with recording(diagnostics):
        inefficiency = _time_varying_inefficiency(fit, efficiency)
        if inefficiency is None:
            inefficiency = np.zeros(design.nobs)
            footnotes.append(_constant_efficiency_footnote(fit))
        decomposition = decompose(fit, terms, trend_names, shares, inefficiency)
    footnotes += _decomposition_footnotes(fit, decomposition)

    pairs = decomposition.pairs
    weights = None if fit.sampling_weights is None else pairs.mean(fit.sampling_weights)
    return growth_table(design, pairs, decomposition.components, footnotes, diagnostics, weights)


def growth_table(
    design: Design,
    pairs: ConsecutivePairs,
    components: Mapping[str, Array],
    footnotes: list[str],
    diagnostics: list[Diagnostic],
    weights: Array | None = None,
) -> Productivity:
    """Label the components of growth, which have a value for each pair of consecutive observations."""
    timeline = design.require_timeline("productivity()")
    periods = timeline.periods
    period_codes = timeline.labels.codes
    columns = {"periods": pairs.change(periods[period_codes]), **components}
    codes_in_table = np.unique(period_codes[pairs.later])
    base_code = codes_in_table[0] - 1
    return Productivity(
        table=Frame(columns, design.index[pairs.later]),
        _time=timeline.labels.take(pairs.later),
        _period_lengths=np.diff(periods[codes_in_table], prepend=periods[base_code]),
        _footnotes=footnotes,
        _base_period=timeline.labels.index[[base_code]],
        _weights=weights,
        _diagnostics=tuple(diagnostics),
    )
