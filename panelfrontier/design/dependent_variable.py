"""Determine what the dependent variable measures, and whether it is in logs or in levels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from panelfrontier.design.dependence.algebra import (
    Antilog,
    Category,
    Column,
    Log,
    Node,
    Powers,
    Product,
    Sum,
    Variable,
    factorize,
    summands,
)
from panelfrontier.design.dependence.combination import Combination
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.formula.python_text import names_in
from panelfrontier.numerics.groups import Array

# The largest absolute value, and the widest range, that are plausible for the log of an economic quantity.
_MAX_ABSOLUTE_LOG = 50.0
MAX_LOG_RANGE = 25.0


@dataclass(frozen=True)
class DependentVariable:
    """The dependent variable, written as ``unit`` times the natural log of output, less the logs of any divisors.

    For example, log(cost / w) has the form 'log', the unit 1, the one quantity cost, and the divisors {w: -1}.

    Attributes
    ----------
    form : {'log', 'levels', 'other', 'plain'}
        'log' is a log, and 'levels' is a ratio of levels. 'other' is a transformation that cannot be undone. 'plain'
        means that the formula does not show whether the column holds logs or levels.
    unit : float
        The multiple of the natural log, such as 1 / ln(10) for log10(y).
    quantities : tuple of Node
        The quantities whose product is the output, or the cost.
    divisors : dict
        The negative power of each quantity by which the output is divided, such as w in log(cost / w).
    powers : dict
        The powers of all quantities other than the output: the divisors, and any lags that a difference subtracts.
    inverted : bool
        Whether the dependent variable is minus a log, as in a distance function.
    """

    form: Literal["log", "levels", "other", "plain"]
    unit: float = 1.0
    quantities: tuple[Node, ...] = ()
    divisors: Powers = field(default_factory=dict)
    powers: Powers = field(default_factory=dict)
    inverted: bool = False


def read_dependent_variable(spec: ModelSpec) -> DependentVariable:
    """Work out the form of the dependent variable from the left-hand side of the formula."""
    if spec.theory.is_distance:
        # The equation is in natural logs, and no variable is singled out as the output.
        return DependentVariable("log")
    dependence = spec.response_dependence
    if not dependence.is_linear:
        return DependentVariable(_nonlinear_form(spec, dependence.node))
    combination = Combination(summands(dependence.node))
    numerators = {quantity: power for quantity, power in combination.current_powers.items() if power > 0}
    divisors = {quantity: power for quantity, power in combination.current_powers.items() if power < 0}
    if not numerators and not divisors:
        return DependentVariable("other")

    output_powers = numerators or divisors
    unit = abs(next(iter(output_powers.values())))
    form: Literal["log", "other", "plain"]
    if all(isinstance(quantity, Antilog) for quantity in combination.powers):
        # The formula takes no log. A multiple of a column could convert it to natural logs, or away from them.
        form = "plain" if unit == 1 else "other"
        unit = 1.0
    elif all(math.isclose(power, unit) for power in numerators.values()):
        form = "log"
    else:
        return DependentVariable("other")

    if not numerators:
        return DependentVariable(form, unit, tuple(divisors), inverted=True)
    other_powers = {quantity: power for quantity, power in combination.powers.items() if quantity not in numerators}
    return DependentVariable(form, unit, tuple(numerators), divisors, other_powers)


def _nonlinear_form(spec: ModelSpec, node: Node) -> Literal["levels", "other", "plain"]:
    """Classify a dependent variable that is not a weighted sum of logs and columns.

    A ratio such as y / l is 'levels'. Anything else that contains a log, a product, a power or a multiple is 'other',
    and any remaining function is 'plain'. In a model built from arrays, a name without a log is always 'plain'.
    """
    if any(isinstance(inner, Log) for inner in node.walk()):
        return "other"
    if spec.formula is None:
        return "plain"
    if min(factorize(node).values()) < 0:
        return "levels"
    is_rescaled = any(isinstance(inner, Product) or _is_weighted_sum(inner) for inner in node.walk())
    # If the hidden logs were not recorded, a function that was not saved may have been a log in any base.
    functions = names_in(spec.response_factor.code).functions
    may_hide_log = spec.scope.log_functions is None and not set(functions).isdisjoint(spec.scope.unsaved)
    return "other" if is_rescaled or may_hide_log else "plain"


def _is_weighted_sum(node: Node) -> bool:
    return isinstance(node, Sum) and any(abs(weight) != 1 for _, weight in node.terms)


def cannot_be_logs(values: Array) -> bool:
    """Return whether values are too large to be logs, or are non-negative and too widely spread."""
    lowest = float(values.min())
    highest = float(values.max())
    return max(highest, -lowest) > _MAX_ABSOLUTE_LOG or (lowest >= 0 and highest - lowest > MAX_LOG_RANGE)


def output_levels(design: Design) -> Array | None:
    """Return each observation's output or cost in levels, which is the amount that its efficiency score refers to.

    It is tc for log(tc / w), and profit + 80 for log(profit + 80). It is None unless the dependent variable is the log
    of a single output or cost, without lags, and that amount can be recovered from the design. A distance function
    has such an amount only if its group is a single variable.
    """
    theory = design.spec.theory
    if theory.is_distance:
        return design.numeric_values(Variable(theory.group[0])) if len(theory.group) == 1 else None
    dependent = read_dependent_variable(design.spec)
    dependence = design.spec.response_dependence
    if dependent.form != "log" or dependent.inverted or len(dependent.quantities) != 1:
        return None
    if any(variable.lag for variable in dependence.variables):
        return None
    quantity = dependent.quantities[0]
    logs = [log for log in dependence.logs if quantity in log.powers]
    # In -log(cost / w), the quantity with a positive power is the price, to which no score refers.
    if len(logs) != 1 or summands(dependence.node).get(logs[0], 1) < 0:
        return None
    log = logs[0]
    from_columns = shifted_amount(design, log, quantity)
    if from_columns is not None:
        return from_columns
    # Without the columns, the amount can still be recovered from y if that is a single log with no divisor.
    is_single_log = dependence.node == log and log.label is not None
    has_divisor = any(isinstance(node, Product) for node in dependence.node.walk())
    return np.exp(design.y / dependent.unit) if is_single_log and not has_divisor else None


def shifted_amount(design: Design, log: Log, quantity: Node) -> Array | None:
    """Return a quantity plus any constant that is added to it inside a log, such as x + 1 for log(x + 1).

    The result is None if it cannot be computed from the columns that the design has kept.
    """
    columns = {Variable(use.column, use.shift): column for use, column in design.formula_columns.items()}
    try:
        amount = _quantity_plus_shift(log.argument, quantity, columns)
    except LookupError:
        return None
    return amount if np.isfinite(amount).all() else None


def _quantity_plus_shift(node: Node, quantity: Node, columns: Mapping[Variable, object]) -> Array:
    """Return q + a / b for a node of the form a + b q, where q is the ``quantity``.

    That is the node's value divided by its derivative in q. ``LookupError`` is raised if it cannot be computed.
    """
    if node == quantity:
        return _evaluate(node, columns)
    inner = next(child for child in node.children if quantity in factorize(child))
    amount = _quantity_plus_shift(inner, quantity, columns)
    if not isinstance(node, Sum) or node.constant == 0:
        return amount
    weight = dict(node.terms)[inner]
    if inner == quantity:
        return amount + node.constant / weight
    if not isinstance(quantity, Column):
        raise LookupError(node.text)
    # In log(q / w + 1) the shift is in units of q / w. It can be converted if the inner node is proportional to q.
    inner_per_unit = _evaluate(inner, {**columns, quantity.variable: np.ones(len(amount))})
    if not np.allclose(_evaluate(inner, columns), inner_per_unit * _evaluate(quantity, columns)):
        raise LookupError(node.text)
    shifted: Array = amount + node.constant / (weight * inner_per_unit)
    return shifted


def _evaluate(node: Node, columns: Mapping[Variable, object]) -> Array:
    """Evaluate sums and products of columns, without running the formula. Any other node raises ``LookupError``."""
    values: Array
    if isinstance(node, Column):
        values = np.asarray(columns[node.variable], dtype=float)
    elif isinstance(node, Sum) and not any(isinstance(term, Category) for term in node.children):
        values = np.sum([weight * _evaluate(term, columns) for term, weight in node.terms], axis=0) + node.constant
    elif isinstance(node, Product):
        values = np.prod([_evaluate(factor, columns) ** power for factor, power in node.factors], axis=0)
    else:
        raise LookupError(node.text)
    return values
