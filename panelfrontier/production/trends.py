"""Recognise the columns that measure time, so that they are not treated as inputs."""

import re

import numpy as np

from panelfrontier.design.dependence.algebra import Variable
from panelfrontier.design.design import Design
from panelfrontier.numerics.groups import Array, Groups
from panelfrontier.numerics.least_squares import LeastSquares

_TREND_NAME = re.compile(r"t|time|trend|year|yr|period|season|wave", re.IGNORECASE)
# A column is linear in time if no residual from a straight line exceeds this share of the column's range.
_LINEARITY_TOLERANCE = 1e-6
# A column is continuous if, among its first values, the smallest step fits into their range more often than this.
_FIRST_VALUES = 1_000
_MAX_TREND_STEPS = 100_000


def linear_trends(design: Design) -> set[str]:
    """Find the formula's columns that are the time variable or a linear function of it."""
    if design.timeline is None:
        return set()
    periods = design.timeline.labels.groups
    regression_on_time = LeastSquares(np.vander(design.timeline.periods, 2))
    trends = set()
    for use, values in design.formula_columns.items():
        is_numeric = isinstance(values, np.ndarray) and values.dtype.kind in "fiu"
        if not is_numeric:
            continue
        by_period = values[periods.first_rows]
        value_range = np.ptp(by_period)
        if not value_range:
            continue
        if use.column == design.spec.time:
            trends.add(use.column)
        elif periods.size > 2:
            # With two periods, any column would lie on a straight line.
            largest_residual = np.abs(regression_on_time.residuals(by_period)).max()
            is_linear = largest_residual < _LINEARITY_TOLERANCE * value_range
            if is_linear and (periods.expand(by_period) == values).all():
                trends.add(use.column)
    return trends


def looks_like_trend(design: Design, variable: Variable, values: Array) -> bool:
    """Whether a column rises in even steps, as a trend or an age does. This needs no time variable.

    A count of workers has even steps too, but a firm soon repeats one of its values. So in a panel, no firm may repeat
    a value. In a cross-section that cannot be checked, and the column must have a name such as "year".
    """
    # Sorting a long column is slow, and its first values usually show that it is continuous.
    first_steps = np.diff(np.unique(values[:_FIRST_VALUES]))
    if len(first_steps) and first_steps.min() * _MAX_TREND_STEPS < first_steps.sum():
        return False
    distinct_values, codes = np.unique(values, return_inverse=True)
    steps = np.diff(distinct_values)
    if len(steps) < 2:
        return False
    relative_steps = steps / steps.min()
    if not np.allclose(relative_steps, np.round(relative_steps)):
        return False
    if design.firm is None or design.firm.groups.size == design.nobs:
        return bool(_TREND_NAME.fullmatch(variable.column))
    if np.median(steps) != steps.min():
        return False
    firm_value_pairs = design.firm.groups.crossed(Groups(codes, len(distinct_values)))
    return firm_value_pairs.size == design.nobs
