"""The function of s(): its values, its band and its slope."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.design.replay import replay
from panelfrontier.errors import DataError, DataWarning, PanelFrontierError, check_level, counted, listing, warn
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
            f"which have {ranges}. A kernel cannot extrapolate: {np.isnan(fitted).sum():,} of them have no neighbours "
            "and are NaN.",
            DataWarning,
        )
    return fitted


def _read_points(fit: Fit, at: Any) -> tuple[Array, Array, pd.Index]:
    """Return the complete points, their positions, and the labels of all."""
    names = fit.recipe.smooth_names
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
    return points, np.arange(len(points)), at.index if isinstance(at, (pd.Series, pd.DataFrame)) else by_value


def smooth(fit: Fit, at: Any) -> pd.Series:
    if at is None:
        return pd.Series(index=fit.design.index, data=curve_of(fit).values, name=fit.recipe.smooth_term, copy=True)
    points, rows, index = _read_points(fit, at)
    fitted = np.full(len(index), np.nan)
    fitted[rows] = checked_curve(fit, points)
    return pd.Series(fitted, index, name=fit.recipe.smooth_term)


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


def smooth_band(fit: Fit, at: Any, level: float, draws: Draws) -> pd.DataFrame:
    tail = (1 - check_level(level)) / 2
    if at is None and len(fit.recipe.smooth_names) > 1:
        raise PanelFrontierError(
            f"{fit.recipe.smooth_term} has several variables, so give the points: smooth_band(at=...)."
        )
    if at is None:
        at = _grid(fit, 200)[0]
        at = at[np.isfinite(curve_at(fit, at[:, None]))]
    points, rows, index = _read_points(fit, at)
    fitted, errors = checked_curve(fit, points), curve_errors(fit, partial(_less_biased, fit, points), draws)
    centre = _less_biased(fit, points, fit.estimate.params, curve_of(fit).values + fit.estimate.residuals)
    lower, upper = centre - np.quantile(errors, [1 - tail, tail], axis=1)
    band = np.full((len(index), 3), np.nan)
    band[rows] = np.column_stack([fitted, np.minimum(lower, fitted), np.maximum(upper, fitted)])
    return Frame(band, index, ["estimate", "lower", "upper"])


def _less_biased(fit: Fit, at: Array, slopes: Array, values: Array) -> Array:
    """A higher degree removes most of the smoothing bias (Calonico, Cattaneo and Farrell 2018)."""
    curve = curve_of(fit)
    how = replace(curve.how, degree=2 if curve.how.degree < 2 else 3)
    return how.evaluate(points_of(fit), curve.bandwidth, values, at)


def _grid(fit: Fit, count: int) -> list[Array]:
    return [np.linspace(column.min(), column.max(), count) for column in points_of(fit).T]


def plot_smooth(fit: Fit, ax: Any, level: float | None, draws: Draws) -> Any:
    names = fit.recipe.smooth_names
    if len(names) > 2:
        raise PanelFrontierError(
            f"{fit.recipe.smooth_term} has too many variables to draw. Plot slices from smooth(at=...)."
        )
    if len(names) == 2:
        if level not in (0.95, None):
            raise PanelFrontierError("A contour has no band, so level= has no effect. Use smooth_band(at=...).")
        grid = list(np.meshgrid(*_grid(fit, 60)))
        values = curve_at(fit, np.column_stack([axis.ravel() for axis in grid])).reshape(grid[0].shape)
        return plots.contour(grid, values, points_of(fit), names, fit.recipe.smooth_term, ax)
    at = _grid(fit, 200)[0]
    band = pd.DataFrame({"estimate": curve_at(fit, at[:, None])}, at)
    if level is not None:
        band = smooth_band(fit, None, level, draws).reindex(at)
    return plots.curve(band, points_of(fit)[:, 0], (names[0], fit.recipe.smooth_term), level, ax)
