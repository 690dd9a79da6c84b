"""The result of the partially linear model: its curve, with a band and a plot."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelfrontier.design.derivatives import Derivative
from panelfrontier.design.replay import NewRows, replay
from panelfrontier.errors import DataError, DataWarning, PanelFrontierError, check_level, counted, listing, warn
from panelfrontier.inference.engine import Draws, Seed
from panelfrontier.inference.regression import Regression
from panelfrontier.inference.samplers import FixedDesign
from panelfrontier.models.results import PanelResults
from panelfrontier.numerics.groups import Array, scale_rows
from panelfrontier.report import plots
from panelfrontier.report.tables import Frame, Table, number

if TYPE_CHECKING:
    from panelfrontier.models.partially_linear import PartiallyLinear


def _redraw(
    fixed: FixedDesign, kind: str, statistic: Callable[[Array, Array], Array], rng: np.random.Generator, count: int
) -> Array:
    """Apply a statistic to the errors that new noise causes in the slopes and in the values that are smoothed."""
    noise, effects_of = fixed.noise(kind, rng, count), fixed.regression.effects_of
    assert effects_of is not None
    change = fixed.response(noise)[0]
    net = noise - fixed.design.x @ change
    return statistic(change, fixed.design.firms.groups.subtract(net, effects_of(net)))


class SmoothResults(PanelResults):
    """The result of ``PartiallyLinear``."""

    model: "PartiallyLinear"

    @property
    def bandwidth(self) -> pd.Series:
        """The bandwidth of each variable in s()."""
        return pd.Series(self._estimate.details["bandwidth"], self._variables, name="bandwidth", copy=True)

    @property
    def _variables(self) -> list[str]:
        return [factor.name for factor in self._recipe.smooth]

    @property
    def _term(self) -> str:
        return f"s({', '.join(self._variables)})"

    @property
    def _points(self) -> Array:
        return self._design.blocks["smooth"].values

    def _regression(self) -> Regression:
        return self.model._regression(self._design, bandwidth=self._estimate.details["bandwidth"])

    def _smooth_at(self, at: Array, values: Array | None = None) -> Array:
        points, details = self._points, self._estimate.details
        values = details["smooth"] + self._estimate.residuals if values is None else values
        return self.model._smoothing.evaluate(points, details["bandwidth"], values, at)

    def _checked_curve(self, at: Array) -> Array:
        fitted, margin = self._smooth_at(at), self._estimate.details["bandwidth"] / 2
        low, high = self._points.min(axis=0), self._points.max(axis=0)
        outside = ((at < low - margin) | (at > high + margin)).any(axis=1) | np.isnan(fitted)
        if outside.any():
            ranges = listing(
                f"{name} from {a:.4g} to {b:.4g}" for name, a, b in zip(self._variables, low, high, strict=True)
            )
            warn(
                f"{self._term} is asked for at {counted(int(outside.sum()), 'point')} far from the data, which have "
                f"{ranges}. A kernel cannot extrapolate: {np.isnan(fitted).sum():,} of them have no neighbours and "
                "are NaN.",
                DataWarning,
            )
        return fitted

    def _curve(self, new: NewRows) -> Array:
        return self._checked_curve(new.smooth)

    def _read_points(self, at: Any) -> tuple[Array, Array, pd.Index]:
        """Return the complete points, their positions, and the labels of all."""
        names = self._variables
        if hasattr(at, "columns") and not set(names) <= set(at.columns):
            new = replay(self._recipe, at, effects=False, regressors=False)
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

    def smooth(self, at: Any = None) -> pd.Series:
        """Give the fitted function, which averages zero over the sample.

        Parameters
        ----------
        at : DataFrame or array_like, optional
            New rows of data, or values of the variables as s() has them: of ``log(x)`` for ``s(log(x))``.
            Defaults to the sample's rows.

        Returns
        -------
        Series
        """
        if at is None:
            return pd.Series(
                index=self._design.index, data=self._estimate.details["smooth"], name=self._term, copy=True
            )
        points, rows, index = self._read_points(at)
        fitted = np.full(len(index), np.nan)
        fitted[rows] = self._checked_curve(points)
        return pd.Series(fitted, index, name=self._term)

    def _errors(self, statistic: Callable[[Array, Array], Array], draws: Draws) -> Array:
        """Draws, one a column, of the sampling error of a statistic of the slopes and the curve."""
        fixed, kind = self._fixed_design(self._covariance), self._bootstrap_kind(None)
        return np.concatenate(list(draws.run(partial(_redraw, fixed, kind, statistic), max(fixed.block, 8))), axis=-1)

    def smooth_band(
        self, at: Any = None, level: float = 0.95, reps: int = 499, seed: Seed = 0, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Give the fitted function with a pointwise bootstrap band. The band does not allow for smoothing bias.

        Parameters
        ----------
        at : DataFrame or array_like, optional
            As in ``smooth``. With one variable it defaults to 200 points over its range.
        level : float, default 0.95
            The confidence level.
        reps, seed, n_jobs
            As in ``bootstrap``, whose default kind is used.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``lower`` and ``upper``.
        """
        tail, draws = (1 - check_level(level)) / 2, Draws(reps, seed, n_jobs)
        if at is None and len(self._variables) > 1:
            raise PanelFrontierError(f"{self._term} has several variables, so give the points: smooth_band(at=...).")
        if at is None:
            at = self._grid(200)[0]
            at = at[np.isfinite(self._smooth_at(at[:, None]))]
        points, rows, index = self._read_points(at)
        fitted, errors = self._checked_curve(points), self._errors(partial(self._curve_error, points), draws)
        band = np.full((len(index), 3), np.nan)
        band[rows] = np.column_stack([fitted, *(fitted - np.quantile(errors, [1 - tail, tail], axis=1))])
        return Frame(band, index, ["estimate", "lower", "upper"])

    def _curve_error(self, points: Array, slopes: Array, values: Array) -> Array:
        return self._smooth_at(points, values)

    def _curve_slope(self, moved: Derivative, values: Array | None = None) -> Array | float:
        return sum(
            scale_rows(self._smooth_at(secant.above, values) - self._smooth_at(secant.below, values), secant.weight)
            for secant in moved.secants
        )

    def _elasticity(self, moved: Derivative) -> Array:
        return super()._elasticity(moved) + self._curve_slope(moved)

    def _mean_elasticity_error(self, derivatives: list[Derivative], slopes: Array, values: Array) -> Array:
        return np.sum(
            [(moved.x @ slopes + self._curve_slope(moved, values)).mean(axis=0) for moved in derivatives], axis=0
        )

    def _error_of_mean(self, derivatives: list[Derivative], seed: Seed) -> float:
        return float(self._errors(partial(self._mean_elasticity_error, derivatives), Draws(199, seed)).std(ddof=1))

    def _grid(self, count: int) -> list[Array]:
        return [np.linspace(column.min(), column.max(), count) for column in self._points.T]

    def plot_smooth(self, ax: Any = None, *, level: float | None = 0.95, reps: int = 499, seed: Seed = 0) -> Any:
        """Draw the fitted function: a curve with its band, or for two variables a contour.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.
        level : float or None, default 0.95
            Of a curve's band. None leaves it out.
        reps, seed
            As in ``smooth_band``.

        Returns
        -------
        matplotlib Axes
        """
        names = self._variables
        if len(names) > 2:
            raise PanelFrontierError(f"{self._term} has too many variables to draw. Plot slices from smooth(at=...).")
        if len(names) == 2:
            if level not in (0.95, None):
                raise PanelFrontierError("A contour has no band, so level= has no effect. Use smooth_band(at=...).")
            grid = list(np.meshgrid(*self._grid(60)))
            values = self._smooth_at(np.column_stack([axis.ravel() for axis in grid])).reshape(grid[0].shape)
            return plots.contour(grid, values, self._points, names, self._term, ax)
        at = self._grid(200)[0]
        band = pd.DataFrame({"estimate": self._smooth_at(at[:, None])}, at)
        if level is not None:
            band = self.smooth_band(level=level, reps=reps, seed=seed).reindex(at)
        return plots.curve(band, self._points[:, 0], (names[0], self._term), level, ax)

    @cached_property
    def _caveats(self) -> list[str]:
        design = self._design
        cut_off = self.model._partial_out(design, self._estimate.details["bandwidth"]).cut_off()
        if not cut_off.any():
            return []
        return [
            f"In {self._term}, the rows of {counted(int(cut_off.sum()), 'firm')} have no neighbours among the other "
            f"firms' rows: {listing(design.firms.levels[cut_off])}. Their effects cannot be told from the function, "
            "so their efficiency is arbitrary. Use a wider bandwidth."
        ]

    def _more_tables(self) -> list[Table]:
        how = self.model._smoothing
        rule = "cross-validated" if how.cross_validated else "rule of thumb" if how.bandwidth is None else "given"
        rows: list[tuple[str, Any]] = [
            (f"Bandwidth of {name} ({rule})", number(h)) for name, h in self.bandwidth.items()
        ]
        rows += [
            (
                "Kernel",
                f"{how.kernel.capitalize()}, degree {how.degree}{', binned' * self._estimate.details['binned']}",
            ),
            ("Effective parameters", number(self.df_model - len(self._names) - self.entity_info["total"] + 1, 1)),
        ]
        return [Table([self._term, ""], rows), *super()._more_tables()]
