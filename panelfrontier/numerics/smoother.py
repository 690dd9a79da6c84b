"""Local polynomial regression with a product kernel, and the choice of its bandwidth.

The fit at a point q is the intercept in the regression of the values on a polynomial in t = (x - q) / h, weighted by
the kernel K(t), where h is the bandwidth. Degree 0 is the Nadaraya-Watson estimator, and degree 1 is local linear
regression. The fit is linear in the values, and its matrix S is called the smoother matrix.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from panelfrontier.arguments.checks import check_choice, is_number
from panelfrontier.errors import PanelFrontierError
from panelfrontier.numerics.groups import Array, cache_sized_chunks
from panelfrontier.numerics.kernel_sums import KERNELS, DenseSums, GridSums, Power
from panelfrontier.numerics.window_sums import WindowSums

# With more points than this the sums are binned, except for the Epanechnikov kernel in one variable.
EXACT_POINTS = 5_000
# Building the smoother matrix pays if there is a column to smooth for every this many points, as in a bootstrap.
_POINTS_PER_COLUMN = 8
# A point whose leverage is above this has, in effect, no neighbours.
MAX_LEVERAGE = 0.999
# The constant c in Silverman's rule of thumb, h = c * sd * n^(-1 / (4 + d)) for n points in d variables.
_RULE_OF_THUMB = {"epanechnikov": 2.34, "gaussian": 1.06}
# Cross-validation finds the logarithm of the bandwidth to this precision.
_LOG_BANDWIDTH_TOLERANCE = 0.02
# The data may span at most this many bandwidths.
_MAX_RANGE = 1e12
# All queries that are this many bandwidths outside the data are alike. They are clipped to keep cell numbers finite.
_FAR_OUTSIDE = 50
# A site whose total kernel weight is below this has no neighbours.
_MIN_KERNEL_WEIGHT = 1e-200
# A local regression is singular if a squared Cholesky pivot is within these relative and absolute tolerances of zero.
_SINGULAR_RTOL = 1e-9
_SINGULAR_ATOL = 1e-11


@dataclass(frozen=True)
class Smoothing:
    """The settings of a local polynomial regression.

    ``bandwidth`` is None for the rule of thumb, 'cv' for cross-validation, a number, or a number for each variable. It
    is stored as the user passed it, and ``check`` validates it. ``degree`` is the degree of the local polynomial.

    In the methods, ``points`` has a row for each observation and a column for each variable, and ``widths`` holds the
    numerical bandwidth of each variable.
    """

    bandwidth: Any = None
    kernel: str = "epanechnikov"
    degree: int = 0

    def check(self, variables: int) -> None:
        """Raise an error unless the settings are valid for this number of variables."""
        check_choice("kernel", self.kernel, KERNELS)
        if not (is_number(self.degree) and self.degree in (0, 1, 2, 3)):
            raise PanelFrontierError(f"degree is 0, 1, 2 or 3; got {self.degree!r}.")
        if self.bandwidth is None or self.cross_validated:
            return
        widths = np.ravel(np.array(self.bandwidth, dtype=object))
        if len(widths) not in (1, variables) or not all(is_number(width) and 0 < width < np.inf for width in widths):
            raise PanelFrontierError(
                f"The bandwidth is a positive number, a list of one for each of the {variables} variables, or 'cv'; "
                f"got {self.bandwidth!r}."
            )

    @property
    def cross_validated(self) -> bool:
        return isinstance(self.bandwidth, str) and self.bandwidth == "cv"

    @property
    def reach(self) -> float:
        """The distance, in bandwidths, beyond which the kernel is zero or negligible."""
        return 1 if self.kernel == "epanechnikov" else 5

    def uses_sliding_windows(self, points: Array) -> bool:
        """Tell whether ``WindowSums`` applies. It gives the exact fit quickly for any number of points."""
        return self.kernel == "epanechnikov" and points.shape[1] == 1

    def starting_widths(self, points: Array) -> Array:
        """Return the bandwidths that the user chose, or else those of Silverman's rule of thumb."""
        nobs, variables = points.shape
        if self.bandwidth is None or self.cross_validated:
            widths: Array = _RULE_OF_THUMB[self.kernel] * points.std(axis=0, ddof=1) * nobs ** (-1 / (4 + variables))
        else:
            widths = np.ones(variables) * np.ravel(self.bandwidth)
        return widths

    def cross_validate(self, points: Array, values: Array, weights: Array | None = None) -> Array:
        """Return the multiple of the rule-of-thumb bandwidths that minimises the leave-one-out mean squared error.

        The leave-one-out residual of observation i is (y_i - fit_i) / (1 - S_ii). The multiples 1/16, 1/8, ..., 8 are
        tried first, and Brent's method then searches between the neighbours of the best one.
        """
        rule_of_thumb = self.starting_widths(points)
        centred = values - np.average(values, weights=weights)

        def mean_squared_error(log_multiple: float) -> float:
            try:
                smoother = Smoother(self, points, rule_of_thumb * np.exp(log_multiple), weights)
            except PanelFrontierError:
                return np.inf
            is_isolated = smoother.leverages > MAX_LEVERAGE
            errors = (centred - smoother(centred)) / (1 - np.where(is_isolated, 0, smoother.leverages))
            # A point with no neighbours is predicted by the mean.
            errors[is_isolated] = centred[is_isolated]
            return float(np.average(errors**2, weights=weights))

        grid = np.log(2) * np.arange(-4.0, 4)
        best = int(np.argmin([mean_squared_error(log_multiple) for log_multiple in grid]))
        lower = grid[max(best - 1, 0)]
        upper = grid[min(best + 1, len(grid) - 1)]
        with np.errstate(invalid="ignore"):
            minimum = optimize.minimize_scalar(
                mean_squared_error, bounds=(lower, upper), method="bounded", options={"xatol": _LOG_BANDWIDTH_TOLERANCE}
            )
        widths: Array = rule_of_thumb * np.exp(minimum.x)
        return widths

    @property
    def terms(self) -> list["Smoothing"]:
        """These settings as the only term of an additive model."""
        return [self]

    def with_degrees(self, change: Callable[[int], int]) -> "Smoothing":
        """Return the same settings, with ``change`` applied to the polynomial degree."""
        return replace(self, degree=change(self.degree))

    def smoother(self, points: Array, widths: Array) -> "Smoother":
        return Smoother(self, points, widths)

    def components(self, points: Array, widths: Array, values: Array, at: Array) -> list[Array]:
        """Return the result of ``evaluate`` as the only component of an additive model."""
        return [self.evaluate(points, widths, values, at)]

    def evaluate(self, points: Array, widths: Array, values: Array, at: Array) -> Array:
        """Evaluate the fit at any number of new points ``at``. It is NaN at a point that has no neighbours."""
        batch_size = max(len(points), EXACT_POINTS)
        fitted = np.empty((len(at), *values.shape[1:]))
        has_many_columns = values.size * _POINTS_PER_COLUMN >= len(points) ** 2
        for start in range(0, len(at), batch_size):
            batch = slice(start, start + batch_size)
            smoother = Smoother(self, points, widths, at=at[batch], prefer_matrix=has_many_columns)
            fitted[batch] = np.where(smoother.has_neighbours, smoother(values).T, np.nan).T
        return fitted


class Smoother:
    """The smoother matrix S, which maps values at ``points`` to their fit at the same points, or at the points ``at``.

    ``binned`` tells whether S is approximated by linear binning. ``has_neighbours`` flags the points at which the fit
    is defined. ``leverages`` holds the leverages, which are the diagonal of S, and is empty if ``at`` is passed.
    With ``prefer_matrix``, a small S is held as a matrix, which is slower to build and faster to apply.
    """

    def __init__(
        self,
        smoothing: Smoothing,
        points: Array,
        widths: Array,
        weights: Array | None = None,
        at: Array | None = None,
        *,
        prefer_matrix: bool = False,
    ) -> None:
        origin = points.min(axis=0)
        scaled = (points - origin) / widths
        if scaled.max() > _MAX_RANGE:
            raise PanelFrontierError("The bandwidth is so small that no point has a neighbour. Make it wider.")
        if at is None:
            queries = scaled
        else:
            queries = np.clip((at - origin) / widths, -_FAR_OUTSIDE, scaled.max(axis=0) + _FAR_OUTSIDE)
        if weights is None:
            weights = np.ones(len(points))
        sums = _kernel_sums(smoothing, scaled, queries, weights, prefer_matrix)
        self.binned = isinstance(sums, GridSums)

        powers = _powers(points.shape[1], int(smoothing.degree))
        # The normal equations hold the products of two monomials, and so need moments of up to twice the degree.
        moment_powers = _powers(points.shape[1], 2 * int(smoothing.degree))
        moments = sums.moments(moment_powers)
        coefficients = np.empty((len(powers), moments.shape[1]))
        for chunk in cache_sized_chunks(moments.shape[1]):
            moment_of_power = dict(zip(moment_powers, moments[:, chunk], strict=True))
            coefficients[:, chunk] = _equivalent_kernel(powers, moment_of_power)
        self._operator = sums.operator(powers, coefficients)
        # With binning, every node from which a query is interpolated must have neighbours.
        self.has_neighbours = sums.at_queries((coefficients[0] != 0).astype(float)) > 1 - 1e-9
        self.leverages = np.minimum(sums.at_queries(coefficients[0]) * weights, 1) if at is None else np.empty(0)

    def __call__(self, values: Array) -> Array:
        """Return S times the values."""
        fitted: Array = self._operator @ values
        return fitted

    def matrix(self) -> Array:
        """Return S itself."""
        return self._operator if isinstance(self._operator, np.ndarray) else self(np.eye(self._operator.shape[1]))

    def transposed(self, values: Array) -> Array:
        """Return S' times the values."""
        product: Array = self._operator.T @ values
        return product


def _kernel_sums(
    smoothing: Smoothing, points: Array, queries: Array, weights: Array, prefer_matrix: bool = False
) -> WindowSums | DenseSums | GridSums:
    """Choose an exact method of summation if one is fast enough, and linear binning otherwise."""
    is_small = len(points) <= EXACT_POINTS
    if smoothing.uses_sliding_windows(points) and not (prefer_matrix and is_small):
        return WindowSums(points, queries, weights)
    if is_small:
        return DenseSums(points, queries, weights, smoothing.kernel)
    return GridSums(points, queries, weights, smoothing.kernel)


def _powers(variables: int, degree: int) -> list[Power]:
    """List the exponents of every monomial up to a total degree, starting with the lowest degrees."""
    powers = []
    for total in range(degree + 1):
        for axes in itertools.combinations_with_replacement(range(variables), total):
            powers.append(tuple(axes.count(axis) for axis in range(variables)))
    return powers


def _equivalent_kernel(powers: Sequence[Power], moments: dict[Power, Array]) -> Array:
    """Return the first row of (X'W X)^-1 for the local regression at each site, with a column for each site.

    This row holds the coefficients of the polynomial p such that the fit is the sum of weight * K(t) * p(t) * value.
    Where X'W X is singular, the highest degree at which it is not singular is used.
    """
    size = len(powers)
    has_neighbours = moments[powers[0]] > _MIN_KERNEL_WEIGHT
    total_weight = np.where(has_neighbours, moments[powers[0]], 1)
    lower, degree = _cholesky_by_site(powers, moments, total_weight, has_neighbours)
    # Solve L L' p = (1, 0, ..., 0)' by forward and then backward substitution.
    solution = np.zeros((size, len(total_weight)))
    for i in range(size):
        rhs = 1 if i == 0 else 0
        entry = (rhs - sum(lower[i, k] * solution[k] for k in range(i))) / lower[i, i]
        solution[i] = entry * (sum(powers[i]) <= degree)
    for i in reversed(range(size)):
        solution[i] = (solution[i] - sum(lower[k, i] * solution[k] for k in range(i + 1, size))) / lower[i, i]
    return solution / total_weight


def _cholesky_by_site(
    powers: Sequence[Power], moments: dict[Power, Array], total_weight: Array, has_neighbours: Array
) -> tuple[dict[tuple[int, int], Array], Array]:
    """Factorise X'W X / total_weight = L L' at all sites at once.

    Return the entries of L, and the highest degree that is not singular at each site, or -1 if it has no neighbours.
    The leading blocks of L are the factors for the lower degrees, so one factorisation serves them all.
    """
    degree = np.where(has_neighbours, sum(powers[-1]), -1)
    lower: dict[tuple[int, int], Array] = {}
    for i in range(len(powers)):
        for j in range(i + 1):
            moment = moments[tuple(np.add(powers[i], powers[j]))] / total_weight
            remainder = moment - sum(lower[i, k] * lower[j, k] for k in range(j))
            if j < i:
                lower[i, j] = remainder / lower[j, j]
            else:
                is_singular = remainder <= _SINGULAR_RTOL * moment + _SINGULAR_ATOL
                degree = np.where(is_singular, np.minimum(degree, sum(powers[i]) - 1), degree)
                # An infinite pivot gives this monomial a coefficient of zero.
                lower[i, i] = np.where(is_singular, np.inf, np.sqrt(np.abs(remainder)))
    return lower, degree
