"""The panel unit-root tests of Im, Pesaran and Shin (2003) and of Pesaran (2007), with simulated p-values."""

from dataclasses import dataclass

import numpy as np

from panelfrontier.bootstrap.draws import Draws, cache_sized_block
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.design.design import Design
from panelfrontier.design.history import periods_since
from panelfrontier.errors import DataError
from panelfrontier.messages.wording import counted, listing
from panelfrontier.numerics.groups import Array

NAMES = {"cips": "Pesaran's CIPS test of a unit root", "ips": "Im-Pesaran-Shin test of a unit root"}
# A variable is collinear with the earlier ones if they leave less than this share of its sum of squares.
_COLLINEAR_SHARE = 1e-20
# The period means must vary by at least this share of what independent firms would give them.
_MIN_SPREAD_OF_MEANS = 0.05


@dataclass(frozen=True)
class DickeyFuller:
    """The augmented Dickey-Fuller regression of each firm.

    The change in y is regressed on its lagged level, ``lags`` lagged changes, a constant, and perhaps a ``trend``. If
    it ``has_means``, it also includes the mean over firms of each variable, including that of the current change.
    """

    lags: int
    trend: bool
    has_means: bool

    @property
    def coefficient_count(self) -> int:
        return 2 + self.lags + self.trend + self.has_means * (self.lags + 2)

    def t_ratios(self, y: Array) -> Array:
        """Return each firm's t ratio of the lagged level, or NaN if its regression is degenerate.

        The last two axes of ``y`` are the firm and the period. Any earlier axis holds separate panels.
        """
        changes = np.diff(y)
        nobs = changes.shape[-1] - self.lags
        lagged_changes = [changes[..., start : start + nobs] for start in range(self.lags)]
        own = [*lagged_changes, y[..., self.lags : -1], changes[..., self.lags :]]
        common = [np.broadcast_to(np.arange(nobs) ** power, (*y.shape[:-2], nobs)) for power in range(1 + self.trend)]
        if self.has_means:
            common += [variable.mean(axis=-2) for variable in own]
        basis, _ = np.linalg.qr(np.stack(common, axis=-1))

        # Gram-Schmidt leaves the lagged level net of the other regressors, and then the residuals.
        orthonormal: list[Array] = []
        for variable in own:
            remainder = variable - variable @ basis @ np.swapaxes(basis, -1, -2)
            coordinate = np.zeros(y.shape[:-1])
            for earlier in orthonormal:
                coordinate = _dot(remainder, earlier)
                remainder -= coordinate[..., None] * earlier
            squares = _dot(remainder, remainder)
            norm = np.sqrt(np.where(squares > _COLLINEAR_SHARE * _dot(variable, variable), squares, np.nan))
            orthonormal.append(remainder / norm[..., None])
        t_ratios: Array = coordinate / norm * np.sqrt(nobs - self.coefficient_count)
        return t_ratios


def _dot(first: Array, second: Array) -> Array:
    products: Array = np.einsum("...t,...t->...", first, second)
    return products


def _balanced_panel(design: Design) -> Array:
    """Return the dependent variable with a row for each firm and a column for each period."""
    firms = design.firm
    timeline = design.timeline
    if firms is None or timeline is None:
        raise DataError("unit_root() needs the firm and the time variable. Pass entity='firm' and time='year'.")
    periods = periods_since(timeline.instants[0], timeline)
    period_count = periods.max() + 1
    if len(timeline.instants) < period_count:
        raise DataError(
            f"unit_root() needs a balanced panel without gaps, but no firm has {design.spec.response} in some of the "
            f"periods of {timeline.labels.name}. Keep one span of consecutive periods."
        )
    is_incomplete = firms.groups.counts < period_count
    if is_incomplete.any():
        raise DataError(
            f"unit_root() needs a balanced panel without gaps, but {design.spec.response} is missing in some of the "
            f"{period_count:,} periods for {counted(int(is_incomplete.sum()), 'firm')}: "
            f"{listing(firms.levels[is_incomplete])}. Drop those firms, or keep a shorter span of periods."
        )
    y = np.empty((firms.groups.size, period_count))
    y[firms.codes, periods] = design.y
    return y


def _check_means_vary(name: str, y: Array, regression: DickeyFuller) -> None:
    """Raise an error if the firms all have one series, or if CIPS would regress on means that are rounding error."""
    changes = np.diff(y)
    if not np.ptp(changes, axis=0).any():
        raise DataError(
            f"{name} has the same changes in every firm, so it is at most one time series. Test that with adfuller."
        )
    if regression.has_means and changes.mean(axis=0).std() < _MIN_SPREAD_OF_MEANS * changes.std() / np.sqrt(len(y)):
        raise DataError(
            f"The mean of {name} over the firms hardly varies, as if the period means had been removed. The CIPS test "
            "needs those means. Test the original series, or pass method='ips'."
        )


def unit_root_test(design: Design, method: str, lags: int, trend: bool, draws: Draws) -> HypothesisTest:
    """Compare the mean of the firms' t ratios with its values in simulated panels of independent random walks."""
    y = _balanced_panel(design)
    regression = DickeyFuller(lags, trend, has_means=method == "cips")
    needed = regression.coefficient_count + lags + 2
    if y.shape[1] < needed or len(y) < 2:
        raise DataError(
            f"With these options the test needs at least 2 firms and {needed} periods, but there are {len(y):,} and "
            f"{y.shape[1]}. Use fewer lags, or a larger panel."
        )
    _check_means_vary(design.spec.response, y, regression)
    t_ratios = regression.t_ratios(y)
    if np.isnan(t_ratios).any():
        raise DataError(
            f"{design.spec.response} has no Dickey-Fuller statistic for these firms: "
            f"{listing(design.firms.levels[np.isnan(t_ratios)])}. Their series is constant, or follows an exact rule. "
            "Drop them."
        )

    def simulate(rng: np.random.Generator, count: int) -> Array:
        means: Array = regression.t_ratios(rng.normal(size=(count, *y.shape)).cumsum(axis=-1)).mean(axis=-1)
        return means

    simulated = np.concatenate(list(draws.run(simulate, cache_sized_block(y.size), "Simulation")))
    deterministic = "a constant and a trend" if trend else "a constant"
    note = (
        f"Each firm's regression has {deterministic}, and {counted(lags, 'lagged change')}. A rejection means that the "
        "series is stationary for some firms, and not necessarily for all."
    )
    if method == "ips":
        note += " The test rejects too often if the firms share shocks."
    null = f"{design.spec.response} has a unit root in every firm"
    return HypothesisTest._from_simulation(NAMES[method], null, t_ratios.mean(), simulated, "lower", note)
