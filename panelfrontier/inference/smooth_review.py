"""Cautions about a fit with s(): gaps in x, and smoothing bias that reaches the slopes."""

from functools import partial

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.errors import PanelFrontierError, counted, listing
from panelfrontier.inference.regression import Curve, Estimate
from panelfrontier.numerics.additive import Additive
from panelfrontier.numerics.groups import Array, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.numerics.partial_out import PartialOut, beyond_a_gap
from panelfrontier.numerics.smoother import Smoothing

# The interquartile range of a standard normal.
_NORMAL_MIDDLE = 1.349
_LONG_TAILED, _NARROWEST = 2 / 3, 1 / 8


def review_smooth(design: Design, estimate: Estimate) -> list[str]:
    curve = estimate.curve
    assert curve
    return _islands(design, curve) + (_flattening(design, estimate, curve) or _long_tails(design, estimate, curve))


def _term_of_each_variable(design: Design, curve: Curve) -> list[Smoothing]:
    names, spans = design.blocks["smooth"].names, design.recipe.smooth_spans.values()
    return [term for term, span in zip(curve.how.terms, spans, strict=True) for _ in names[span]]


def _islands(design: Design, curve: Curve) -> list[str]:
    block, firms, terms = design.blocks["smooth"], design.firms, _term_of_each_variable(design, curve)
    return [
        f"A gap in {name} parts {counted(int(apart.sum()), 'firm')} from the rest: {listing(firms.levels[apart])}. "
        "The slopes hold, but the function's rise across the gap is arbitrary, and so are those firms' effects. Use a "
        "wider bandwidth, or compare within each side."
        for name, column, term, width in zip(block.names, block.values.T, terms, curve.bandwidth, strict=True)
        if (apart := beyond_a_gap(column / (width * term.reach), firms.groups)).any()
    ]


def _moved_slopes(design: Design, estimate: Estimate, how: Smoothing | Additive, widths: Array) -> str:
    """List the slopes that another smoother moves by over a standard error."""
    if not design.x.shape[1]:
        return ""
    solver = PartialOut(how, design.blocks["smooth"].values, widths, design.firms.groups)
    left = solver.residuals(stack_columns(design.y, design.x))
    other = LeastSquares(left[:, 1:]).solve(left[:, 0])
    moved = np.flatnonzero((other - estimate.params) ** 2 > np.abs(np.diag(estimate.cov)))
    shown = [f"{design.recipe.names[j]} ({estimate.params[j]:.3g}, against {other[j]:.3g})" for j in moved]
    return listing(shown) if shown else ""


def _flattening(design: Design, estimate: Estimate, curve: Curve) -> list[str]:
    if all(term.degree for term in curve.how.terms):
        return []
    moved = _moved_slopes(design, estimate, curve.how.with_degrees(partial(max, 1)), curve.bandwidth)
    caution = (
        "With degree=0 the function is flattened, and what it misses passes to the slopes. These are over a "
        f"standard error from those of degree=1: {moved}. Use degree=1."
    )
    return [caution] if moved else []


def _long_tails(design: Design, estimate: Estimate, curve: Curve) -> list[str]:
    """The default bandwidth follows the standard deviation, which skew and outliers inflate."""
    block = design.blocks["smooth"]
    middle = np.ptp(np.quantile(block.values, [0.25, 0.75], axis=0), axis=0) / _NORMAL_MIDDLE / block.values.std(axis=0)
    inflated = (middle < _LONG_TAILED) & [term.bandwidth is None for term in _term_of_each_variable(design, curve)]
    if not inflated.any():
        return []
    widths = curve.bandwidth * np.where(inflated, np.maximum(middle, _NARROWEST), 1)
    caution = f"Skew or outliers in {listing(np.array(block.names)[inflated])} widen the default bandwidth"
    remedy = "Smooth the log, mend the outliers, or use bw='cv'."
    try:
        moved = _moved_slopes(design, estimate, curve.how, widths)
    except PanelFrontierError:
        return [f"{caution}, which can bias the slopes. {remedy}"]
    return [f"{caution}. A narrower one moves these slopes by over a standard error: {moved}. {remedy}"] * bool(moved)
