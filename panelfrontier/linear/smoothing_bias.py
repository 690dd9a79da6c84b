"""Diagnostics of a partially linear fit: gaps in the variables of s(), and smoothing bias in the slopes.

If the smoother misses some of the true function, regressors that are correlated with its variables pick up the
remainder. This bias is detected by estimating the slopes again with a more flexible smoother.
"""

import numpy as np

from panelfrontier.core.model_results import SmoothFit
from panelfrontier.core.regression import Estimate
from panelfrontier.design.design import Design
from panelfrontier.errors import Diagnostic, IdentificationError, PanelFrontierError
from panelfrontier.messages.wording import counted, listing
from panelfrontier.numerics.additive import Additive
from panelfrontier.numerics.groups import Array, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.numerics.partial_out import PartialOut, separated_by_gap
from panelfrontier.numerics.smoother import Smoothing

# The interquartile range of a standard normal variable.
_NORMAL_IQR = 1.349
# The bandwidth of a larger panel is checked on a subsample of about this many observations.
_MAX_CHECKED_OBSERVATIONS = 20_000
# An automatic bandwidth is compared with one that is at least this many times narrower.
_NARROWING_FACTOR = 3
# A change in a slope must exceed this many standard deviations of the change that chance alone would cause.
_CHANCE_MULTIPLE = 3
# The slopes of a comparison fit need less precision than those that are reported.
_COMPARISON_TOLERANCE = 1e-4


def diagnose_smoothing(design: Design, estimate: Estimate) -> list[Diagnostic]:
    """Return the diagnostics about gaps, followed by at most one about smoothing bias."""
    smooth = estimate.smooth
    assert smooth
    gaps = _diagnose_gaps(design, smooth)
    if not design.x.shape[1]:
        return gaps
    bias = _diagnose_local_constant(design, estimate, smooth) or _diagnose_wide_bandwidth(design, estimate, smooth)
    return gaps + bias


def _smoothing_by_variable(design: Design, smooth: SmoothFit) -> list[Smoothing]:
    """Return, for each variable of s(), the smoothing options of the term to which it belongs."""
    names = design.blocks["smooth"].names
    options = []
    for term, columns in zip(smooth.smoothing.terms, design.spec.smooth_slices.values(), strict=True):
        options += [term] * len(names[columns])
    return options


def _has_automatic_bandwidth(smoothing: Smoothing) -> bool:
    return smoothing.bandwidth is None or smoothing.cross_validated


def _diagnose_gaps(design: Design, smooth: SmoothFit) -> list[Diagnostic]:
    """Return a diagnostic for each variable in which a gap wider than the kernel separates some firms from the rest."""
    block = design.blocks["smooth"]
    firms = design.firms
    options = _smoothing_by_variable(design, smooth)
    diagnostics = []
    for name, values, smoothing, bandwidth in zip(block.names, block.values.T, options, smooth.bandwidth, strict=True):
        is_separated = separated_by_gap(values / (bandwidth * smoothing.reach), firms.groups)
        if is_separated.any():
            message = (
                f"A gap in {name} separates {counted(int(is_separated.sum()), 'firm')} from the rest: "
                f"{listing(firms.levels[is_separated])}. The slopes remain valid, but the change in the smooth "
                "function across the gap is arbitrary, and so are those firms' effects. Use a wider bandwidth, or "
                "compare only firms on the same side of the gap."
            )
            diagnostics.append(Diagnostic("isolated-firms", message))
    return diagnostics


def _refit_slopes(design: Design, smoothing: Smoothing | Additive, bandwidth: Array) -> tuple[Array, float]:
    """Return the slopes under another smoother, and that smoother's degrees of freedom (the trace of its matrix)."""
    solver = PartialOut(smoothing, design.blocks["smooth"].values, bandwidth, design.firms.groups)
    _, partialled = solver.split(stack_columns(design.y, design.x), tolerance=_COMPARISON_TOLERANCE)
    slopes = LeastSquares(partialled[:, 1:]).solve(partialled[:, 0])
    return slopes, float(solver.smoother.leverages.sum())


def _changed_slopes(design: Design, estimate: Estimate, other_slopes: Array, threshold: float = 1.0) -> list[str]:
    """Describe each slope that differs from ``other_slopes`` by more than ``threshold`` standard errors."""
    changes = other_slopes - estimate.params
    is_changed = changes**2 > threshold**2 * np.abs(np.diag(estimate.cov))
    names = design.spec.names
    return [f"{names[j]} ({estimate.params[j]:.3g}, by {changes[j]:+.2g})" for j in np.flatnonzero(is_changed)]


def _diagnose_local_constant(design: Design, estimate: Estimate, smooth: SmoothFit) -> list[Diagnostic]:
    """Compare the slopes under a local constant smoother, which flattens the function, and a local linear one."""
    if all(term.degree > 0 for term in smooth.smoothing.terms):
        return []
    local_linear = smooth.smoothing.with_degrees(lambda degree: max(1, degree))
    other_slopes, _ = _refit_slopes(design, local_linear, smooth.bandwidth)
    changed = _changed_slopes(design, estimate, other_slopes)
    if not changed:
        return []
    message = (
        "With degree=0 the smooth function is flattened, which biases the slopes. These slopes differ by more than one "
        f"standard error from those of degree=1: {listing(changed)}. Use degree=1."
    )
    return [Diagnostic("smoothing-bias", message)]


def _subsample_of_firms(design: Design) -> Design:
    """Return the sample, or a reproducible subsample of its firms if it is large."""
    if design.nobs <= _MAX_CHECKED_OBSERVATIONS:
        return design
    firms = design.firms.groups
    is_sampled = firms.subsample_mask(_MAX_CHECKED_OBSERVATIONS)
    rows = np.flatnonzero(is_sampled[firms.codes])
    return design.resample(rows, firms.take(rows))


def _narrower_bandwidth(points: Array, smooth: SmoothFit, is_automatic: list[bool]) -> Array:
    """Return the bandwidths for the comparison fit. Those that the user chose are unchanged.

    An automatic bandwidth is cut to a third. Outliers inflate the standard deviation in the rule of thumb, so the rule
    is also computed with IQR / 1.349 in its place, and that bandwidth is used if it is narrower still.
    """
    iqr = np.array([np.ptp(np.quantile(np.unique(column), [0.25, 0.75])) for column in points.T])
    robust_rule = smooth.smoothing.starting_widths(points) * iqr / _NORMAL_IQR / points.std(axis=0)
    narrower = np.minimum(smooth.bandwidth / _NARROWING_FACTOR, robust_rule)
    return np.where(is_automatic, narrower, smooth.bandwidth)


def _is_identified(design: Design, smoothing: Smoothing | Additive, bandwidth: Array) -> bool:
    """Tell whether the terms could be told apart with these bandwidths, so that the user could fit them."""
    try:
        if isinstance(smoothing, Additive):
            smoothing.smoother(design.blocks["smooth"].values, bandwidth).check_identified()
    except IdentificationError:
        return False
    return True


def _diagnose_wide_bandwidth(design: Design, estimate: Estimate, smooth: SmoothFit) -> list[Diagnostic]:
    """Compare the slopes under an automatic bandwidth with those under a narrower bandwidth.

    A slope is reported if it changes by more than one standard error, and by more than ``_CHANCE_MULTIPLE`` times the
    standard deviation of the change under no bias. A large panel is checked on a subsample of its firms.
    """
    is_automatic = [_has_automatic_bandwidth(smoothing) for smoothing in _smoothing_by_variable(design, smooth)]
    if not any(is_automatic):
        return []
    subsample = _subsample_of_firms(design)
    narrow = _narrower_bandwidth(subsample.blocks["smooth"].values, smooth, is_automatic)
    try:
        wide_slopes, wide_df = _refit_slopes(subsample, smooth.smoothing, smooth.bandwidth)
        narrow_slopes, narrow_df = _refit_slopes(subsample, smooth.smoothing, narrow)
    except PanelFrontierError:
        return []

    # The narrower bandwidth uses up more degrees of freedom, so the slopes change even if there is no bias. This is the
    # standard deviation of that change, measured in standard errors of the fit to the full sample.
    extra_df = max(narrow_df - wide_df, 0)
    df_resid = max(subsample.nobs - subsample.firms.groups.size - narrow_df, 1)
    chance_sd = np.sqrt(extra_df / df_resid * design.nobs / subsample.nobs)
    threshold = max(1, _CHANCE_MULTIPLE * chance_sd)
    changed = _changed_slopes(design, estimate, estimate.params + narrow_slopes - wide_slopes, threshold)
    if not changed or not _is_identified(subsample, smooth.smoothing, narrow):
        return []
    bandwidths = listing(f"{bandwidth:.3g}" for bandwidth in narrow)
    message = (
        f"The bandwidth of {design.spec.smooth_term} is too wide for the slopes to be unbiased. With a bandwidth of "
        f"{bandwidths}, these slopes change by more than one standard error: {listing(changed)}. Give a narrower bw=. "
        "If the variable is skewed, smooth its log, and look for outliers."
    )
    return [Diagnostic("smoothing-bias", message)]
