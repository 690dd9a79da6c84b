"""Nodes for the integral over u of a normal kernel times a density, placed for each unit where its integrand has mass.

The rule is the trapezoid rule in a variable y, in which the integrand is smooth and falls quickly at both ends:

    u = sigma * log(1 + exp(x)),    x = knee + y - exp(-y),

where sigma is the kernel's standard deviation. Well above 0, u is linear in y, which suits the kernel. Near 0, log u
is linear in y, which suits a density that is infinite there. Below the knee the long left tail of log u is compressed.
"""

from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from scipy import special

from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.unimodal import find_ends, find_modes

# The integral ends where the log of the integrand has fallen this far below its highest value.
_FALL = 21.0
# The step in y is at most this, and at most this share of the integrand's standard deviation at its mode.
_LONGEST_STEP = 0.5
_STEP_IN_DEVIATIONS = 0.6
# Halving the step at least squares the relative error. So the rule is accepted if every second node alone gives the
# integral to this accuracy.
_ERROR_AT_DOUBLE_STEP = 2e-3
_MOST_NODES = 600
# Below this x, log(1 + exp(x)) is exp(x) to within rounding, and above its negative it is x.
_FAR_LEFT = -36.0


class Density(Protocol):
    """The part of a scale family that places the nodes."""

    @property
    def ln_variance(self) -> Array:
        """Twice the log of the scale."""

    def log_density(self, t: Array, z: Array) -> tuple[Array, Array, Array]:
        """Give the log density of t = log z, and its first two derivatives."""

    def mode(self) -> Array | float:
        """Give the mode of t."""

    def take(self, units: Any) -> Self:
        """Select some units."""


class Nodes(NamedTuple):
    """Arrays have a row for each node and a column for each unit. The derivatives are the log density's, by t."""

    y: Array
    u: Array
    t: Array
    z: Array
    slope: Array
    curvature: Array
    probabilities: Array
    log_integral: Array

    def mean(self, values: Array) -> Array:
        return values if values.ndim == 1 else np.einsum("ij,ij->j", self.probabilities, values)


def _x_of(log_ratio: Array) -> Array:
    """Give x from log(u / sigma)."""
    ratio = np.exp(np.maximum(log_ratio, _FAR_LEFT))
    return np.minimum(log_ratio - _FAR_LEFT, 0) + ratio + np.log(-np.expm1(-ratio))


class Integrand:
    """The kernel exp(linear * u - precision * u^2 / 2) times the density of u, for some units."""

    def __init__(self, prior: Density, precision: Array, linear: Array) -> None:
        self.prior = prior
        # Decay can leave a firm with a kernel that is flat. Any very wide one gives the same integral.
        self.precision = np.maximum(precision, 1e-60 * np.exp(-prior.ln_variance))
        self.linear = linear
        self.log_sigma = np.log(self.precision) / -2
        self._everyone = np.arange(len(linear))

    def _at(self, log_u: Array, units: Array) -> tuple[Array, Array, Array]:
        """Give the log of the integrand as a density of log u, its slope, and minus its second derivative."""
        chosen = slice(None) if len(units) == len(self.linear) else units
        prior = self.prior.take(chosen)
        t = log_u - prior.ln_variance / 2
        value, slope, curvature = prior.log_density(t, np.exp(t))
        u = np.exp(log_u)
        first = self.linear[chosen] * u
        second = self.precision[chosen] * u * u
        return value + first - second / 2, slope + first - second, 2 * second - first - curvature

    def _first_guess(self, prior_mode: Array) -> Array:
        """Give the mode of log u under the gamma distribution that has the prior's mode and curvature."""
        t = np.atleast_1d(self.prior.mode())
        shape = -self.prior.log_density(t, np.exp(t))[2]
        linear = self.linear - shape * np.exp(-prior_mode)
        root = np.sqrt(linear**2 + 4 * self.precision * shape) + np.abs(linear)
        return np.log(np.where(linear > 0, root / (2 * self.precision), 2 * shape / root))

    @cached_property
    def _support(self) -> tuple[Array, Array, Array, Array]:
        """Give the knee, the two ends in y, and the longest step in y that follows the integrand.

        With a heavy-tailed prior the integrand can have two modes, one near the prior's and one near the kernel's.
        So the search for each end begins at the outermost of those points that has any mass.
        """
        prior_mode = np.broadcast_to(self.prior.mode() + self.prior.ln_variance / 2, self.linear.shape)
        guess = self._first_guess(prior_mode)
        kernel_mode = np.where(self.linear > 0, np.log(np.abs(self.linear) / self.precision), guess)
        points = np.array([guess, prior_mode, kernel_mode])
        heights = np.nan_to_num(self._at(points, self._everyone)[0], nan=-np.inf)
        start = points[heights.argmax(axis=0), self._everyone]
        mode, top, curvature = find_modes(self._at, start, np.ones(1))
        floor = top - _FALL
        points = np.where(heights > floor, points, mode)
        leftmost = np.minimum(points.min(axis=0), mode)
        rightmost = np.maximum(points.max(axis=0), mode)

        # The first guesses of the ends are those of a gamma density, and on the right that of the kernel too.
        reach = np.sqrt(2 * _FALL / curvature) + _FALL / curvature * 2 / 3
        kernel_reach = np.sqrt(2 * _FALL + 2) * np.exp(self.log_sigma - rightmost)
        to_left = np.minimum(mode - reach - leftmost, -reach / 20)
        to_right = np.maximum(mode + np.log1p(reach) - rightmost, np.log1p(reach) / 20)
        low = find_ends(self._at, leftmost, floor, to_left)
        high = find_ends(self._at, rightmost, floor, np.minimum(to_right, np.log1p(kernel_reach)))

        knee = np.minimum(_x_of(np.minimum(mode, prior_mode) - self.log_sigma), 0) - 1.5
        low, high = (_x_of(end - self.log_sigma) - knee for end in (low, high))
        # This is the derivative of x by log u at the mode.
        stretch = 1 / special.exprel(-np.exp(mode - self.log_sigma))
        step = np.minimum(_LONGEST_STEP, _STEP_IN_DEVIATIONS * stretch / np.sqrt(curvature))
        return knee, low + special.wrightomega(-low), high + special.wrightomega(-high), step

    def _log_u(self, y: Array) -> tuple[Array, Array]:
        """Give log u, and its derivative by y."""
        compression = np.exp(-y)
        x = self._support[0] + y - compression
        clipped = np.clip(x, _FAR_LEFT, -_FAR_LEFT)
        growth = np.exp(clipped)
        beyond = x - clipped
        ratio = np.log1p(growth) + np.maximum(beyond, 0)
        log_u = np.log(ratio) + np.minimum(beyond, 0) + self.log_sigma
        return log_u, (1 + compression) * growth / ((1 + growth) * ratio)

    def _trapezoid(self, count: int) -> Nodes:
        _, low, high, _ = self._support
        step = (high - low) / count
        y = low + (np.arange(count) + 0.5)[:, None] * step
        log_u, jacobian = self._log_u(y)
        u = np.exp(log_u)
        t = log_u - self.prior.ln_variance / 2
        z = u * np.exp(self.prior.ln_variance / -2)
        value, slope, curvature = self.prior.log_density(t, z)
        value += u * (self.linear - self.precision / 2 * u)
        top = value.max(axis=0)
        masses = np.exp(value - top) * jacobian
        total = masses.sum(axis=0)
        return Nodes(y, u, t, z, slope, curvature, masses / total, top + np.log(total * step))

    def nodes(self, refinement: int = 1) -> Nodes:
        """Give as many nodes as the hardest unit needs, or a multiple of that number."""
        _, low, high, step = self._support
        count = int(np.clip(np.nan_to_num(np.max((high - low) / step)), 16, _MOST_NODES)) + 1
        while True:
            nodes = self._trapezoid(count * refinement)
            error = np.abs(2 * nodes.probabilities[::2].sum(axis=0) - 1)
            if not error.max() > _ERROR_AT_DOUBLE_STEP:
                return nodes
            if count >= _MOST_NODES:
                return nodes._replace(log_integral=np.where(error > _ERROR_AT_DOUBLE_STEP, np.nan, nodes.log_integral))
            count = min(count * 3 // 2, _MOST_NODES)

    def quantiles(self, nodes: Nodes, probabilities: Array) -> Array:
        """Give the quantiles of u for each row of probabilities, by interpolating the distribution function."""
        masses = nodes.probabilities
        # The second term is the trapezoid rule's correction for ending inside the integrand.
        cumulative = np.cumsum(masses, axis=0) - masses / 2 - np.gradient(masses, axis=0) / 12
        step = nodes.y[1] - nodes.y[0]
        quantiles = []
        for probability in probabilities:
            left = np.clip((cumulative < probability).sum(axis=0) - 1, 0, len(masses) - 2)
            below = (left, self._everyone)
            above = (left + 1, self._everyone)
            share = _solve_cubic(cumulative[below], cumulative[above], masses[below], masses[above], probability)
            quantiles.append(np.exp(self._log_u(nodes.y[below] + share * step)[0]))
        return np.array(quantiles)


def _solve_cubic(start: Array, end: Array, start_slope: Array, end_slope: Array, target: Array) -> Array:
    """Find where on the unit interval the cubic with these values and slopes at its ends reaches the target."""
    rise = np.maximum(end - start, 1e-300)
    square = 3 * rise - 2 * start_slope - end_slope
    cube = start_slope + end_slope - 2 * rise
    share = np.clip((target - start) / rise, 0, 1)
    for _ in range(3):
        excess = start + share * (start_slope + share * (square + share * cube)) - target
        slope = start_slope + share * (2 * square + 3 * share * cube)
        share = np.clip(share - excess / np.maximum(slope, rise / 10), 0, 1)
    return share
