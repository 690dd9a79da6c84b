"""Plots in one style: labelled axes, and lines that differ by dash and colour, so that greyscale is enough."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from panelfrontier.numerics.groups import Array

_INK, _MID, _BAND = "0.1", "0.5", "0.85"
# From Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = [_INK, "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00"]
_DASHES = ["-", "--", ":", "-.", (0, (7, 2, 1, 2, 1, 2))]
# More points than a page can show only make the file heavy.
_MAX_POINTS = 3_000
# Firms are named where each has this many points of width, and a new figure is widened for so many.
_POINTS_A_NAME, _NAMED_FIRMS = 6, 100


def side_by_side(count: int) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(1, count, figsize=(4 * count, 3.6), layout="constrained")[1]


def _axes(ax: Any, xlabel: str, ylabel: str, width: float = 6.4) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(width, 4), layout="constrained")[1]
    ax.set(xlabel=_literal(xlabel), ylabel=_literal(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _literal(label: Any) -> str:
    """Keep matplotlib from reading dollar signs as mathematics."""
    return str(label).replace("$", r"\$")


def _legend_label(label: Any) -> str:
    """Begin the label with a space where matplotlib would leave it out: if it is empty or starts with an underscore."""
    text = _literal(label)
    return f" {text}" if text[:1] in ("", "_") else text


def _legend(ax: Any, **options: Any) -> None:
    """Draw the legend without those spaces. The lines keep them, in case the caller draws the legend again."""
    for text in ax.legend(frameon=False, **options).get_texts():
        if text.get_text().startswith(" _"):
            text.set_text(text.get_text()[1:])


def _styles() -> Any:
    pairs = zip(itertools.cycle(_COLOURS), itertools.cycle(_DASHES))
    return ({"color": colour, "linestyle": dash} for colour, dash in pairs)


def _thinned(order: Array) -> Array:
    return order[np.unique(np.linspace(0, len(order) - 1, _MAX_POINTS).round().astype(int))]


def densities(estimates: Mapping[Any, pd.Series], ax: Any) -> Any:
    of_efficiency = all(series.name == "efficiency" for series in estimates.values())
    ax, frontier = _axes(ax, "Efficiency" if of_efficiency else "Inefficiency", "Density"), int(of_efficiency)
    for (name, series), style in zip(estimates.items(), _styles(), strict=False):
        values = _thinned(np.sort(series.to_numpy()))
        # Firms exactly on the frontier are a mass, which a smooth curve would smear.
        above = values[values != frontier] if (values == frontier).mean() > 0.1 else values
        label = _legend_label(name) + (
            f" ({1 - len(above) / len(values):.0%} at {frontier})" if len(above) < len(values) else ""
        )
        if len(np.unique(above)) < 2:
            ax.axvline(values[-1], label=label, **style)
            continue
        margin = above.std() / 2
        grid = np.linspace(above[0] - margin if above[0] < 0 else max(above[0] - margin, 0), above[-1] + margin, 300)
        grid = grid[grid <= max(above[-1], 1)] if of_efficiency else grid
        height = stats.gaussian_kde(above)(grid) * len(above) / len(values)
        ax.plot(grid, height, label=label, linewidth=2, **style)
        ax.fill_between(grid, height, color=style["color"], alpha=0.08, linewidth=0)
    ax.set_ylim(bottom=0)
    _legend(ax, handlelength=3.5)
    return ax


def ranking(scores: pd.Series, bounds: pd.DataFrame | None, level: float | None, ax: Any) -> Any:
    width = max(6.4, 1.5 + 0.12 * len(scores)) if len(scores) <= _NAMED_FIRMS else 6.4
    ax = _axes(ax, "Rank, the most efficient first", str(scores.name).capitalize(), width)
    order = np.argsort(scores.to_numpy() * (-1 if scores.name == "efficiency" else 1), kind="stable")
    ranks, room = _thinned(np.arange(len(order))), 72 * ax.get_position().width * ax.figure.get_figwidth() / len(order)
    few = room >= _POINTS_A_NAME
    if bounds is not None and level is not None:
        lower, upper = bounds.to_numpy()[order[ranks]].T
        ax.vlines(ranks + 1, lower, upper, color=_MID if few else "0.75", linewidth=1, label=f"{level:.0%} interval")
    ax.plot(ranks + 1, scores.to_numpy()[order[ranks]], "o", color=_INK, markersize=4 if few else 2, label="Estimate")
    if few:
        names = (", ".join(map(str, name)) if isinstance(name, tuple) else name for name in scores.index[order])
        ax.set_xticks(ranks + 1, map(_literal, names), rotation=90, fontsize=min(room, 10))
        ax.set_xlim(0, len(order) + 1)
    _legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return ax


def criterion_path(path: pd.DataFrame, chosen: int, ax: Any) -> Any:
    """Draw a line for each number of slopes kept, if the path has several."""
    ax = _axes(ax, "Fully efficient firms", "Criterion (lower is better)")
    lines = {"Criterion": path}
    if "slope_penalty" in path:
        closest = path.groupby("slope_penalty")["criterion"].min().nsmallest(3).index
        parts = (path[path["slope_penalty"] == penalty] for penalty in closest)
        lines = {f"{part['slopes_kept'].iloc[0]} slopes": part for part in parts}
    for (label, part), style in zip(lines.items(), _styles(), strict=False):
        ax.plot(part["efficient_firms"], part["criterion"], label=label, **style)
    ax.axvline(chosen, color=_MID, linewidth=1, label=f"Chosen: {chosen:,} firms")
    _legend(ax)
    return ax


def curve(band: pd.DataFrame, points: Array, names: tuple[str, str], level: float | None, ax: Any) -> Any:
    """Draw a function of one variable, with the data's values as a rug."""
    ax = _axes(ax, *names)
    if level is not None:
        ax.fill_between(band.index, band["lower"], band["upper"], color=_BAND, label=f"{level:.0%} pointwise band")
    ax.plot(band.index, band["estimate"], color=_INK, label="Estimate")
    rug = _thinned(np.sort(points))
    ax.plot(rug, np.full(len(rug), 0.015), "|", color=_MID, alpha=0.4, transform=ax.get_xaxis_transform())
    _legend(ax)
    return ax


def contour(grid: list[Array], values: Array, points: Array, names: list[str], title: str, ax: Any) -> Any:
    ax = _axes(ax, names[0], names[1])
    ax.plot(*_thinned(points).T, ".", color="0.75", markersize=2, zorder=0)
    ax.clabel(ax.contour(*grid, values, levels=10, colors=_INK, linewidths=1), fontsize="small")
    ax.set_title(_literal(title), fontsize="medium")
    return ax


def firm_variances(variable: pd.Series, variances: Array, ax: Any) -> Any:
    ax = _axes(ax, f"{variable.name} (firm mean)", "Variance of the firm effect")
    shown = _thinned(np.argsort(variable.to_numpy()))
    ax.plot(variable.to_numpy()[shown], variances[shown], "o", color=_INK, markersize=3)
    ax.set_ylim(bottom=0, top=1.1 * variances.max() or 1)
    return ax


def over_time(
    values: pd.Series, period: Array, periods: pd.Index, firms: tuple[Array, pd.Index] | None, ax: Any
) -> Any:
    """Draw a few firms by name, or many as their median and spread."""
    ax = _axes(ax, periods.name, str(values.name).capitalize())
    x = _time_axis(ax, periods)
    scores = pd.Series(values.to_numpy(), period)
    if firms is not None and len(firms[1]) <= 2 * len(_DASHES):
        for (code, label), style in zip(enumerate(firms[1]), _styles(), strict=False):
            own = scores[firms[0] == code].sort_index()
            ax.plot(x[own.index], own, label=_legend_label(label), **style)
    else:
        spread = scores.groupby(level=0).quantile([0.1, 0.25, 0.5, 0.75, 0.9]).unstack()
        ax.fill_between(x, spread[0.1], spread[0.9], color=_BAND, label="Middle 80% of firms")
        ax.fill_between(x, spread[0.25], spread[0.75], color="0.65", label="Middle half")
        ax.plot(x, spread[0.5], color=_INK, label="Median")
    _legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _time_axis(ax: Any, periods: pd.Index) -> Array:
    numeric = periods.dtype.kind in "fiu"
    x, ticks = periods.to_numpy() if numeric else np.arange(len(periods)), slice(None, None, -(-len(periods) // 12))
    ax.set_xticks(x[ticks], map(_literal, periods.astype(str)[ticks]), rotation=0 if numeric else 45)
    return x


def parts_over_time(parts: pd.DataFrame, label: str, ax: Any) -> Any:
    """Draw a total, in the first column, and its parts."""
    ax = _axes(ax, parts.index.name, label)
    x = _time_axis(ax, parts.index)
    ax.axhline(0, color=_BAND, linewidth=1)
    for j, ((name, values), style) in enumerate(zip(parts.items(), _styles(), strict=False)):
        width = 1.3 if j else 2.5
        ax.plot(x, values.to_numpy(), label=_legend_label(name), linewidth=width, marker="." * (len(x) < 3), **style)
    _legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
