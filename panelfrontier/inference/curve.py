"""The function of s(): its values, its band and its slope."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from panelfrontier.design.replay import replay
from panelfrontier.errors import (
    DataError,
    DataWarning,
    PanelFrontierError,
    check_choice,
    check_level,
    counted,
    listing,
    warn,
)
from panelfrontier.inference.bootstrap import bootstrap_kind
from panelfrontier.inference.engine import Draws
from panelfrontier.inference.findings import Curve
from panelfrontier.inference.fit import Fit
from panelfrontier.inference.samplers import FixedDesign, fixed_design
from panelfrontier.numerics.groups import Array
from panelfrontier.report import plots
from panelfrontier.report.tables import Frame

Statistic = Callable[[Array, Array], Array]


def curve_of(fit: Fit) -> Curve:
    assert fit.estimate.curve
    return fit.estimate.curve


def points_of(fit: Fit) -> Array:
    return fit.design.blocks["smooth"].values


def curve_at(fit: Fit, at: Array, values: Array | None = None) -> Array:
    """The fitted function, or the same smooth of other values."""
    points, curve = points_of(fit), curve_of(fit)
    values = curve.values + fit.estimate.residuals if values is None else values
    return curve.how.evaluate(points, curve.bandwidth, values, at)


def _parts(fit: Fit, at: Array, values: Array | None = None, less_biased: bool = False) -> dict[str, Array]:
    """Each term's function. A higher degree removes most of its bias (Calonico, Cattaneo and Farrell 2018)."""
    points, curve = points_of(fit), curve_of(fit)
    how = curve.how.with_degrees(lambda degree: 2 if degree < 2 else 3) if less_biased else curve.how
    values = curve.values + fit.estimate.residuals if values is None else values
    return dict(zip(fit.recipe.smooth_spans, how.parts(points, curve.bandwidth, values, at), strict=True))


def checked_curve(fit: Fit, at: Array) -> Array:
    fitted, margin = curve_at(fit, at), curve_of(fit).bandwidth / 2
    low, high = points_of(fit).min(axis=0), points_of(fit).max(axis=0)
    outside = ((at < low - margin) | (at > high + margin)).any(axis=1) | np.isnan(fitted)
    if outside.any():
        ranges = listing(
            f"{name} from {a:.4g} to {b:.4g}" for name, a, b in zip(fit.recipe.smooth_names, low, high, strict=True)
        )
        warn(
            f"{fit.recipe.smooth_term} is asked for at {counted(int(outside.sum()), 'point')} far from the data, "
            f"which have {ranges}. A kernel smoother is unreliable there, and gives NaN at a point that has no "
            "neighbours.",
            DataWarning,
        )
    return fitted


def _chosen(fit: Fit, term: str | None) -> list[str]:
    """The terms meant. One may be named by its variable."""
    spans = fit.recipe.smooth_spans
    return (
        list(spans) if term is None else [f"s({term})" if f"s({term})" in spans else check_choice("term", term, spans)]
    )


def _beside_medians(fit: Fit, term: str, points: Array) -> Array:
    whole = np.tile(np.quantile(points_of(fit), 0.5, axis=0, method="nearest"), (len(points), 1))
    whole[:, fit.recipe.smooth_spans[term]] = points
    return whole


def _read_points(fit: Fit, at: Any, terms: list[str]) -> tuple[Array, Array, pd.Index]:
    """Return the complete points, their positions, and the labels of all."""
    names = fit.recipe.smooth_names[slice(None) if terms[1:] else fit.recipe.smooth_spans[terms[0]]]
    if hasattr(at, "columns") and not set(names) <= set(at.columns):
        new = replay(fit.recipe, at, effects=False, regressors=False)
        return new.smooth, new.rows, new.index
    try:
        points = np.asarray(at[names] if hasattr(at, "columns") else at, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"at= takes numbers, the values of {listing(names)}, or a DataFrame.") from error
    points = points.reshape(-1, 1) if len(names) == 1 and points.ndim < 2 else np.atleast_2d(points)
    if points.shape[1:] != (len(names),) or not np.isfinite(points).all():
        raise DataError(f"at= needs a finite value of {listing(names)} for each point; got shape {points.shape}.")
    by_value = pd.DataFrame(points, columns=names).set_index(names).index
    points = points if terms[1:] else _beside_medians(fit, terms[0], points)
    return points, np.arange(len(points)), at.index if isinstance(at, (pd.Series, pd.DataFrame)) else by_value


def smooth(fit: Fit, at: Any, term: str | None) -> pd.Series | pd.DataFrame:
    terms = _chosen(fit, term)
    if at is None and not fit.recipe.smooth_sizes:
        return pd.Series(index=fit.design.index, data=curve_of(fit).values, name=terms[0], copy=True)
    points, rows, index = (
        (points_of(fit), slice(None), fit.design.index) if at is None else _read_points(fit, at, terms)
    )
    checked_curve(fit, points)
    fitted, parts = np.full((len(index), len(terms)), np.nan), _parts(fit, points)
    fitted[rows] = np.column_stack([parts[name] for name in terms])
    return Frame(fitted, index, terms) if terms[1:] else pd.Series(fitted[:, 0], index, name=terms[0])


def _redraw(fixed: FixedDesign, kind: str, statistic: Statistic, rng: np.random.Generator, count: int) -> Array:
    """Apply a statistic to the errors that new noise causes in the slopes and in the values that are smoothed."""
    noise, effects_of = fixed.noise(kind, rng, count), fixed.regression.effects_of
    assert effects_of is not None
    change = fixed.response(noise)[0]
    net = noise - fixed.design.x @ change
    return statistic(change, fixed.design.firms.groups.subtract(net, effects_of(net)))


def curve_errors(fit: Fit, statistic: Statistic, draws: Draws) -> Array:
    """Draws, one a column, of the sampling error of a statistic of the slopes and the curve."""
    fixed, kind = fixed_design(fit, fit.covariance), bootstrap_kind(fit, None)
    return np.concatenate(list(draws.run(partial(_redraw, fixed, kind, statistic), max(fixed.block, 8))), axis=-1)


def _less_biased(fit: Fit, at: Array, terms: list[str], slopes: Array, values: Array | None) -> Array:
    parts = _parts(fit, at, values, less_biased=True)
    return np.array([parts[term] for term in terms])


def _bands(fit: Fit, points: Array, terms: list[str], level: float, draws: Draws) -> Array:
    """By term and point: the estimate and its bounds."""
    tail, parts = (1 - check_level(level)) / 2, _parts(fit, points)
    fitted, errors = (
        np.array([parts[term] for term in terms]),
        curve_errors(fit, partial(_less_biased, fit, points, terms), draws),
    )
    lower, upper = _less_biased(fit, points, terms, fit.estimate.params, None) - np.quantile(
        errors, [1 - tail, tail], axis=-1
    )
    return np.stack([fitted, np.minimum(lower, fitted), np.maximum(upper, fitted)], axis=-1)


def _grid(fit: Fit, count: int) -> Array:
    return np.linspace(points_of(fit).min(axis=0), points_of(fit).max(axis=0), count)


def smooth_band(fit: Fit, at: Any, level: float, draws: Draws, term: str | None) -> pd.DataFrame:
    terms, spans, names, columns = (
        _chosen(fit, term),
        fit.recipe.smooth_spans,
        fit.recipe.smooth_names,
        ["estimate", "lower", "upper"],
    )
    tables = {}
    if at is None:
        if joint := [name for name in terms if len(names[spans[name]]) > 1]:
            raise PanelFrontierError(f"{joint[0]} has several variables, so give the points: smooth_band(at=...).")
        grid = _grid(fit, 200)
        for name, band in zip(terms, _bands(fit, grid, terms, level, draws), strict=True):
            j = spans[name].start
            tables[name] = Frame(band, pd.Index(grid[:, j], name=names[j]), columns)[np.isfinite(band[:, 0])]
    else:
        points, rows, index = _read_points(fit, at, terms)
        checked_curve(fit, points)
        for name, band in zip(terms, _bands(fit, points, terms, level, draws), strict=True):
            whole = np.full((len(index), 3), np.nan)
            whole[rows] = band
            tables[name] = Frame(whole, index, columns)
    return Frame(pd.concat(tables, names=["term"])) if terms[1:] else tables[terms[0]]


def _contour(fit: Fit, term: str, ax: Any) -> Any:
    span = fit.recipe.smooth_spans[term]
    grid, points, widths = (
        np.meshgrid(*_grid(fit, 60)[:, span].T),
        points_of(fit)[:, span],
        curve_of(fit).bandwidth[span],
    )
    at = np.column_stack([axis.ravel() for axis in grid])
    values = _parts(fit, _beside_medians(fit, term, at))[term]
    # Away from the data a local fit is an extrapolation.
    reach = np.minimum(widths / 2, np.ptp(points, axis=0) / 8)
    far = KDTree(points / reach).query(at / reach, [min(3, len(points))], p=np.inf)[0][:, 0] > 1
    return plots.contour(
        list(grid),
        np.where(far, np.nan, values).reshape(grid[0].shape),
        points,
        fit.recipe.smooth_names[span],
        term,
        ax,
    )


def plot_smooth(fit: Fit, ax: Any, level: float | None, draws: Draws, term: str | None) -> Any:
    terms, spans, names = _chosen(fit, term), fit.recipe.smooth_spans, fit.recipe.smooth_names
    if terms[1:]:
        axes = plots.side_by_side(len(terms)) if ax is None else np.ravel(ax)
        if len(axes) != len(terms):
            raise PanelFrontierError(f"ax= needs {len(terms)} axes, one for each s(). Or name one with term=.")
        return np.array([plot_smooth(fit, own, level, draws, name) for own, name in zip(axes, terms, strict=True)])
    name, j = terms[0], spans[terms[0]].start
    if len(names[spans[name]]) > 2:
        raise PanelFrontierError(f"{name} has too many variables to draw. Plot slices from smooth(at=...).")
    if len(names[spans[name]]) == 2:
        if level not in (0.95, None):
            raise PanelFrontierError("A contour has no band, so level= has no effect. Use smooth_band(at=...).")
        return _contour(fit, name, ax)
    grid = _grid(fit, 200)
    band = pd.DataFrame({"estimate": _parts(fit, grid)[name]}, grid[:, j])
    if level is not None:
        band = smooth_band(fit, None, level, draws, name).reindex(grid[:, j])
    return plots.curve(band, points_of(fit)[:, j], (names[j], name), level, ax)
