"""Derive the linear constraints that make the fitted function homogeneous in some of its variables.

A function f = x'b of logs is homogeneous of degree r in a group of variables if adding 1 to each of their logs adds r
to f. So (x after that change - x)'b = r must hold in every observation. These equations are reduced to their rank. For
a translog, that gives the textbook restrictions: the group's first-order coefficients add up to r, and its
second-order coefficients add up to 0 for each variable.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.design.evaluation.lookup import take
from panelfrontier.errors import IdentificationError, PanelFrontierError
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, column_norms, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.production.derivatives import Direction
from panelfrontier.production.displacement import DisplacedRegressors
from panelfrontier.production.technology import Technology
from panelfrontier.theory.equations import Equations

# A sample with more than twice as many observations as this is represented by about this many.
_SUBSAMPLE_SIZE = 300
# A computed weight that is this close to a whole number is that number.
_ROUNDING = 1e-9


def homogeneity_equations(
    technology: Technology, directions: Mapping[str, Direction], degree: float, option: str
) -> Equations:
    """Return the equations under which the derivatives along these directions add up to ``degree`` everywhere.

    ``directions`` holds the variables by their labels, and ``option`` says in messages what asked for homogeneity.
    """
    design = _representative_rows(technology.design)
    regressors = DisplacedRegressors(design, technology.fixed_ratios, list(directions.values()))
    steps = [1.0] * len(directions)
    labels = listing(directions)
    try:
        is_inside_smooth = regressors.moves_smooth_term(steps)
        scaled = regressors.at(steps)
    except PanelFrontierError as error:
        raise PanelFrontierError(
            f"{option} scales {labels} together, but the formula cannot be evaluated at the scaled values: {error} "
            "Keep a spline only for the log of a ratio of those variables, which scaling does not change."
        ) from None
    if is_inside_smooth:
        raise PanelFrontierError(
            f"{option} cannot restrict {design.spec.smooth_term}, which changes when {labels} are scaled together. "
            "Move the variable out of s(), or put only the log of a ratio of those variables there."
        )
    changes = scaled - regressors.at([0.0] * len(steps))
    # The dependent variable changes too if one of the variables divides it, as in log(cost / w).
    required_change = degree * technology.response_scale
    required_change += sum(direction.response_change for direction in directions.values())
    equations = _reduce_to_rank(changes, required_change, column_norms(scaled))
    if equations is None:
        raise IdentificationError(
            f"{option} needs the elasticities of {labels} to add up to 1, and no coefficients of this formula achieve "
            "that in every observation. If you have already divided the dependent variable by one of them, write that "
            "ratio in the formula. Otherwise add the log of one of those columns, outside any ratio."
        )
    return equations


def _representative_rows(design: Design) -> Design:
    """Return a subsample of a large design, provided that it shows all the variation in the regressors.

    A subsample that misses a rare category has a lower rank than there are regressors. The whole design is then used.
    """
    size = max(_SUBSAMPLE_SIZE, 5 * design.x.shape[1])
    if design.nobs <= 2 * size:
        return design
    # Evenly spaced rows could all come from one period. Multiples of the golden ratio avoid every such pattern.
    rows = np.unique((np.arange(size) * (np.sqrt(5) - 1) / 2 % 1 * design.nobs).astype(int))
    x = design.x.T[:, rows].T
    if LeastSquares(x).redundant:
        return design
    columns = {use: take(values, rows) for use, values in design.columns.items()}
    return replace(design, y=design.y[rows], x=x, columns=columns)


def _reduce_to_rank(changes: Array, required_change: float, magnitudes: Array) -> Equations | None:
    """Reduce ``changes @ b = required_change`` to independent equations, or return None if it has no solution.

    Each column of ``changes`` is written as a combination of a constant and of the earlier, independent columns. The
    weights on the constant give the first equation, and those on each independent column give one that equals 0.
    ``magnitudes`` are the norms of the regressors, which determine the rounding error of the changes.
    """
    nobs, width = changes.shape
    changed = np.flatnonzero(changes.any(axis=0))
    columns = stack_columns(np.ones(nobs), changes[:, changed])
    solver = LeastSquares(columns, np.append(np.sqrt(nobs), magnitudes[changed]))
    independent = solver.independent
    weights = solver.solve(columns[:, 1:])[independent]
    contributions = np.abs(weights) * column_norms(columns[:, independent])[:, None]
    weights[contributions <= _ROUNDING * (column_norms(columns[:, 1:]) + _ROUNDING**0.5 * magnitudes[changed])] = 0
    whole = np.round(weights)
    weights = np.where(np.abs(weights - whole) <= _ROUNDING * np.abs(whole), whole, weights)

    matrix = np.zeros((len(independent), width))
    matrix[:, changed] = weights
    values = np.zeros(len(independent))
    values[0] = required_change if abs(required_change) > _ROUNDING else 0
    return Equations(matrix, values) if matrix[0].any() or not values[0] else None
