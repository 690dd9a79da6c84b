"""Make exact the collinearity that single precision hides, so that every model judges rank as it would in double."""

from collections.abc import Callable
from functools import partial

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.design.evaluate import Evaluator
from panelfrontier.design.expression import Need
from panelfrontier.numerics.absorb import Absorber
from panelfrontier.numerics.groups import Array, Groups, stack_columns
from panelfrontier.numerics.precision import restore_dependence, rounding_error

# These enter one regression with the regressors. Every other block is a regression of its own.
_BESIDE_X = ("x", "instruments", "smooth")
# A move past this share of a column's largest value is a jump at a threshold, and no rounding error.
_JUMP = 1e-4


def undo_rounding(design: Design, evaluator: Evaluator, compute: Callable[[Evaluator], dict[str, Array]]) -> bool:
    """Adjust a new design's matrices in place, and tell whether its data were in single precision.

    ``compute`` gives the matrices by role. Computing them again from disturbed data shows how far the rounding
    carries through each term.
    """
    disturbed: dict[Need, Array] = {}
    for need, column in evaluator.columns.items():
        numeric = isinstance(column, np.ndarray) and column.dtype == float
        if numeric and (error := rounding_error(column)) is not None:
            disturbed[need] = column + error
    if not disturbed:
        return False
    matrices = {"x": design.x} | {role: block.values for role, block in design.blocks.items() if role != "trend"}
    try:
        before, after = (
            compute(Evaluator(evaluator.scope.unlearned(), {**evaluator.columns, **part})) for part in ({}, disturbed)
        )
        moves = {role: after[role] - before[role] for role in matrices}
    except ValueError:
        # A term has no value beside the data's own, such as a lookup by value. Take the columns as rounded.
        moves = {role: _as_if_rounded(values) for role, values in matrices.items()}
    together = [role for role in matrices if role in _BESIDE_X]
    for roles in [together, *([role] for role in matrices if role not in together)]:
        x = stack_columns(np.ones(design.nobs), *(matrices[role] for role in roles))
        errors = stack_columns(np.zeros(design.nobs), *(moves[role] for role in roles))
        errors[~(np.abs(errors) < _JUMP * np.abs(x).max(axis=0))] = 0
        if not errors.any():
            continue
        for transform in _projections(design):
            restore_dependence(x, errors, transform)
        start = 1
        for role in roles:
            matrices[role][:] = x[:, start : (start := start + matrices[role].shape[1])]
    return True


def _as_if_rounded(values: Array) -> Array:
    errors = np.zeros(values.shape)
    for j, column in enumerate(values.T):
        if (error := rounding_error(column.astype(np.float32).astype(float))) is not None:
            errors[:, j] = error
    return errors


def _projections(design: Design) -> list[Callable[[Array], Array]]:
    """What the models do to the regressors. Levels come last, since a dependence there holds in all the rest."""
    found: list[Callable[[Array], Array]] = []
    if design.further or (design.effects and design.recipe.trend):
        found.append(design.absorber.residualize)
    if design.firm is not None:
        firms = design.firm.groups
        found += [Absorber([firms], design.weights).residualize, partial(_means, firms, design.weights)]
    return [*found, np.asarray]


def _means(firms: Groups, weights: Array | None, values: Array) -> Array:
    return firms.expand(firms.means(values, weights))
