"""Find the elasticities that the formula hides or that the fixed effects absorb, so that they would be misread."""

import itertools
from collections.abc import Mapping

import numpy as np

from panelfrontier.core.fit import Estimator
from panelfrontier.design.dependence.algebra import Column, Log
from panelfrontier.design.dependent_variable import shifted_amount
from panelfrontier.design.design import Design
from panelfrontier.errors import Diagnostic
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, column_norms, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares, is_rounding_error
from panelfrontier.production.derivatives import Direction, is_implicit_log, variables_of

# Precomputed products are looked for in about this many observations, which must be several for each product.
_ROWS_COMPARED = 500
_MIN_ROWS_PER_PRODUCT = 3
# A column is a product of others if a regression on their products leaves less than this share of its variation.
# The margin allows for files that store five decimals.
_PRODUCT_TOLERANCE = 1e-3
# With fewer distinct values, a column could equal a quadratic in unrelated variables.
_MIN_DISTINCT_VALUES = 10


def _values_in_logs(design: Design, direction: Direction, rows: slice) -> Array | None:
    """Return the values of the one column that a direction changes, in logs if the formula takes its log.

    The result is None if the direction is not that of one numeric column, or if the log does not exist.
    """
    nodes = [direction.quantity] if direction.quantity else list(direction.changes)
    if len(nodes) != 1 or not isinstance(nodes[0], Column):
        return None
    values = design.numeric_values(nodes[0].variable)
    if values is None:
        return None
    if not any(isinstance(node, Log) for node in direction.changes):
        return values[rows]
    return np.log(values[rows]) if values[rows].min() > 0 else None


def absorbed_inputs(estimator: Estimator, design: Design, directions: Mapping[str, Direction]) -> list[str]:
    """Return the labels of the inputs whose first-order effect the fixed effects absorb.

    The model can still have their interactions, as in log(land):log(labour) with time-invariant land. Those give only
    the variation of the elasticity, and its level would depend on the units of the data. An input whose first-order
    term is among the regressors is identified, if only through a constraint.
    """
    absorbed = []
    for label, direction in directions.items():
        values = None if label in design.spec.names else _values_in_logs(design, direction, slice(None))
        remainder = None if values is None else estimator.remove_fixed_effects(design, values[:, None])
        if values is None or remainder is None or not is_rounding_error(remainder, values[:, None]).all():
            continue
        unexplained = LeastSquares(stack_columns(np.ones(design.nobs), design.x)).residuals(values[:, None])
        if not is_rounding_error(unexplained, values[:, None]).all():
            absorbed.append(label)
    return absorbed


def diagnose_absorbed_inputs(
    estimator: Estimator, design: Design, directions: Mapping[str, Direction]
) -> list[Diagnostic]:
    labels = listing(absorbed_inputs(estimator, design, directions))
    if not labels:
        return []
    message = (
        f"The elasticity of {labels} is not identified, because the fixed effects absorb its first-order term. The "
        "figures treat that coefficient as 0, so they depend on the units of the data. Leave it out of terms=, or fit "
        "a model that can estimate it, such as RandomEffects."
    )
    return [Diagnostic("elasticity-not-identified", message)]


def diagnose_precomputed_products(design: Design, directions: Mapping[str, Direction]) -> list[Diagnostic]:
    """Return a diagnostic for regressors that the user computed as squares or products of the inputs' logs.

    The formula shows such a column as a separate variable, so it is held fixed when an input changes. Products with
    time count too, and powers of time alone do not.
    """
    spec = design.spec
    # An odd step is less likely to keep hitting the same period.
    rows = slice(None, None, design.nobs // _ROWS_COMPARED | 1)
    input_columns = {variable.column for variable in variables_of(directions.values())}
    candidates = {
        name: design.x[rows, j]
        for j, name in enumerate(spec.names)
        if name in spec.scope.columns and name not in input_columns and name != spec.time
    }
    candidates = {name: values for name, values in candidates.items() if len(np.unique(values)) >= _MIN_DISTINCT_VALUES}
    if not candidates:
        return []
    logs = [_values_in_logs(design, direction, rows) for direction in directions.values()]
    variables = [values - values.mean() for values in logs if values is not None]
    columns = np.column_stack(list(candidates.values()))
    linear_terms = [np.ones(len(columns)), *variables]
    if design.timeline is not None:
        periods = design.timeline.periods[design.timeline.labels.codes[rows]]
        time = periods - periods.mean()
        linear_terms += [time, time**2]
        variables.append(time)
    products = [first * second for first, second in itertools.combinations_with_replacement(variables, 2)]
    if len(columns) < _MIN_ROWS_PER_PRODUCT * (len(products) + len(linear_terms)):
        return []
    linear_remainder = column_norms(LeastSquares(stack_columns(*linear_terms)).residuals(columns))
    remainder = column_norms(LeastSquares(stack_columns(*linear_terms, *products)).residuals(columns))
    is_nonlinear = linear_remainder > _PRODUCT_TOLERANCE * columns.std(axis=0) * np.sqrt(len(columns))
    is_product = is_nonlinear & (remainder < _PRODUCT_TOLERANCE * linear_remainder)
    if not is_product.any():
        return []
    names = listing(itertools.compress(candidates, is_product))
    message = (
        f"These columns hold squares or products of the inputs' logs: {names}. "
        "The formula does not show that, so they are held fixed, and the elasticities are wrong. Write them in the "
        "formula instead, as translog() does."
    )
    return [Diagnostic("precomputed-products", message)]


def is_unused(design: Design, direction: Direction) -> Array:
    """Flag the observations that use none of an input, if the formula gives its log a placeholder there.

    In log(x + (x == 0)) the placeholder is log(1), which depends on the units of x, so the elasticity there says
    nothing about the technology. In log(x + 1) a zero is a point of the function like any other, and is not flagged.
    """
    quantity = direction.quantity
    values = design.numeric_values(quantity.variable) if isinstance(quantity, Column) else None
    if values is None or quantity is None or values.all():
        return np.zeros(design.nobs, dtype=bool)
    is_zero: Array = values == 0
    for log in direction.changes:
        if isinstance(log, Log) and not is_implicit_log(log):
            shifted = shifted_amount(design, log, quantity)
            if shifted is None or not shifted[is_zero].all():
                return is_zero
    return np.zeros(design.nobs, dtype=bool)
