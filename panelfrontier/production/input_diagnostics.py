"""Warn where the package may have read the inputs of a formula differently from what its author meant."""

import re
from collections.abc import Collection

import numpy as np
from scipy import stats

from panelfrontier.design.dependence.algebra import Column, Log, Node, Product, Sum, Variable
from panelfrontier.design.dependent_variable import shifted_amount
from panelfrontier.errors import Diagnostic
from panelfrontier.messages.issuing import warn, warn_all
from panelfrontier.messages.wording import listing
from panelfrontier.production.derivatives import Direction, variables_of
from panelfrontier.production.distance_by_hand import warn_if_normalised_by_hand
from panelfrontier.production.identification import diagnose_precomputed_products
from panelfrontier.production.input_selection import InputSelection
from panelfrontier.production.technology import Technology

# The logs of inputs are roughly symmetric, whereas their levels have a long right tail. So a column with a
# greater skewness may be in levels.
_MAX_SKEWNESS_OF_LOGS = 1.0
# A shift inside a log matters if it changes the median observation's elasticity by more than this share.
_MAX_EFFECT_OF_SHIFT = 0.2
_LOG_NAME_PREFIX = re.compile(r"ln|log", re.IGNORECASE)


def warn_about_inputs(technology: Technology, selection: InputSelection) -> None:
    """Issue every diagnostic about how the selected inputs were read from the formula."""
    warn_if_normalised_by_hand(technology)
    _warn_about_columns_in_levels(technology, selection)
    if not selection.named_by_user:
        _warn_about_ambiguous_logs(technology)
        # Each elasticity holds everything else fixed, so an omitted input matters only for their sum.
        if selection.will_be_summed:
            _warn_about_omitted_inputs(technology, selection)
    elif selection.will_be_summed:
        _warn_about_fixed_numerators(technology, selection)
    _warn_about_large_shifts(technology, selection)
    _warn_about_incomplete_derivatives(technology, selection)
    _warn_if_log_base_is_assumed(technology)
    warn_all(diagnose_precomputed_products(technology.design, selection.directions))


def warn_about_prices(technology: Technology, outputs: InputSelection, prices: Collection[Direction]) -> None:
    """Warn about variables of a cost function that may be unrecognised prices, whose changes count as productivity."""
    recognised = variables_of([*outputs.directions.values(), *prices, *technology.logged_copies])
    remedy = "Write its log in the formula, or name it in shares=."
    _warn_about_nonlinear_terms(technology, recognised, "a price", remedy)

    for combination in technology.combinations:
        variables = variables_of(combination.current_weights)
        unrecognised = sorted((variables & technology.in_levels) - recognised)
        if unrecognised and variables & recognised:
            message = (
                f"{listing(variable.name for variable in unrecognised)} appears in a ratio with a price or an output, "
                "but is not inside log(), so it is not counted as a price. Write its log in the formula."
            )
            warn(Diagnostic("ambiguous-prices", message))

    if prices:
        return
    has_unlogged_variables = not all(map(technology.may_be_trend, technology.in_levels - recognised))
    if has_unlogged_variables or not technology.output.divisors:
        message = (
            "No input price is written with log(), so changes in prices are counted as productivity growth. Write "
            "their logs in the formula, or name them in shares=."
        )
        warn(Diagnostic("ambiguous-prices", message))


def _unlogged_columns(technology: Technology, selection: InputSelection) -> list[Column]:
    """Return the selected columns that are differentiated as they are, on the assumption that they hold logs."""
    columns = [technology.unlogged_column(direction) for direction in selection.directions.values()]
    return [column for column in columns if column is not None]


def _warn_about_columns_in_levels(technology: Technology, selection: InputSelection) -> None:
    """Warn that the derivative with respect to a column is an elasticity only if the column holds a log."""
    for column in _unlogged_columns(technology, selection):
        remedy = f"For its elasticity, name it as 'log({column.text})' in terms=."
        if technology.is_in_levels(column):
            message = (
                f"{column.text} appears to be in levels, so the result is the effect of one more unit, and not an "
                f"elasticity. {remedy}"
            )
            warn(Diagnostic("input-in-levels", message))
        elif _may_be_in_levels(technology, column.variable):
            message = (
                f"{column.text} is assumed to be in logs already, but it is never negative, and other parts of the "
                "formula are written with log(). If it is in levels, the result is the effect of one more unit. "
                f"{remedy} If it is a log, write that log in the formula."
            )
            warn(Diagnostic("input-in-levels", message))


def _may_be_in_levels(technology: Technology, variable: Variable) -> bool:
    """Whether a column whose values are small enough to be logs shows other signs of being in levels."""
    values = technology.design.numeric_values(variable)
    if values is None or values.min() < 0:
        return False
    is_dummy = np.isin(values, (0, 1)).all()
    if is_dummy or _LOG_NAME_PREFIX.match(variable.column):
        return False
    if technology.inputs:
        # The user wrote log() around the other inputs.
        return True
    if technology.output.form != "log":
        return False
    return variable in _non_polynomial_terms(technology) or bool(stats.skew(values) > _MAX_SKEWNESS_OF_LOGS)


def _non_polynomial_terms(technology: Technology) -> dict[Variable, str]:
    """Map each unlogged variable inside s(), a spline or another non-polynomial function to the name of that term."""
    spec = technology.design.spec
    terms = {}
    for factor, dependence in technology.dependences.items():
        terms.update(dict.fromkeys(dependence.in_non_polynomials, factor.name))
    for term, span in spec.smooth_slices.items():
        for factor in spec.smooth[span]:
            terms.update(dict.fromkeys(technology.dependences[factor].in_levels, term))
    return terms


def nonlinear_variables(technology: Technology, recognised: frozenset[Variable]) -> dict[Variable, str]:
    """Map each variable that enters nonlinearly without a log to its term. It may be an input and not a control.

    Trends, the output and the ``recognised`` variables are exempt.
    """
    terms = {}
    for factor, dependence in technology.dependences.items():
        terms.update(dict.fromkeys(dependence.in_powers, factor.name))
    terms.update(_non_polynomial_terms(technology))
    recognised_columns = {variable.column for variable in recognised | variables_of(technology.output.quantities)}
    return {
        variable: term
        for variable, term in sorted(terms.items())
        if variable.column not in recognised_columns
        and technology.design.numeric_values(variable) is not None
        and not technology.may_be_trend(variable)
    }


def _warn_about_nonlinear_terms(
    technology: Technology, recognised: frozenset[Variable], description: str, remedy: str
) -> None:
    """Warn about each of the ``nonlinear_variables``. ``description`` is "an input" or "a price"."""
    for variable, term in nonlinear_variables(technology, recognised).items():
        message = (
            f"{variable.name} enters nonlinearly in {term} but is not inside log(), so it is not counted as "
            f"{description}. {remedy}"
        )
        warn(Diagnostic("ambiguous-inputs", message))


def _has_lag(node: Node) -> bool:
    return any(variable.lag for variable in node.variables)


def _warn_about_ambiguous_logs(technology: Technology) -> None:
    """Warn about lags and products inside logs, which may or may not be inputs. Naming the inputs settles that."""
    unlagged_columns = {quantity.columns for quantity in technology.inputs if not _has_lag(quantity)}
    only_lagged = [quantity.text for quantity in technology.inputs if quantity.columns not in unlagged_columns]
    output_is_written_without_log = technology.output.form == "plain"
    if output_is_written_without_log and only_lagged:
        message = f"{listing(only_lagged)} counts as an input. If it is the output's lag, name the inputs in terms=."
        warn(Diagnostic("ambiguous-inputs", message))

    products = [log.text for log in technology.input_logs if len(technology.numerators[log]) > 1]
    if products:
        message = (
            f"{listing(products)} multiplies several columns. They count as one input, unless one of them also enters "
            "another log. Name the inputs in terms=."
        )
        warn(Diagnostic("ambiguous-inputs", message))

    lagged_outputs = [
        log.text
        for log, numerators in technology.numerators.items()
        if numerators and log in technology.output_logs and _has_lag(log)
    ]
    if lagged_outputs:
        message = (
            f"{listing(lagged_outputs)} contains a lag of the output. It is held fixed and left out of returns to "
            "scale, so these are effects in the short run. Name the inputs in terms=."
        )
        warn(Diagnostic("short-run-elasticities", message))


def _warn_about_omitted_inputs(technology: Technology, selection: InputSelection) -> None:
    """Warn about divisors and nonlinear terms, which are left out of the sum of elasticities but may be inputs."""
    deflators = [quantity.text for quantity in technology.ambiguous_deflators]
    if deflators:
        message = (
            f"{listing(deflators)} appears only in denominators, so it is held fixed, as a deflator would be. If it is "
            "an input, with constant returns imposed, name it in terms= with the other inputs. If not, name the inputs "
            "in terms= without it."
        )
        warn(Diagnostic("ambiguous-inputs", message))
    remedy = "Name the inputs in terms=, and write an input that is in levels as 'log(x)' there."
    _warn_about_nonlinear_terms(technology, variables_of(selection.changed_nodes), "an input", remedy)


def _warn_about_fixed_numerators(technology: Technology, selection: InputSelection) -> None:
    """Warn if the user names the denominator of a ratio of inputs without its numerator."""
    selected_directions = list(selection.directions.values())
    selected = {quantity for quantity, direction in technology.directions.items() if direction in selected_directions}
    held_fixed: list[str] = []
    for combination in technology.combinations:
        if selected.isdisjoint(combination.numerators) and not selected.isdisjoint(combination.current_powers):
            held_fixed += [quantity.text for quantity in combination.numerators if quantity in technology.inputs]
    if held_fixed:
        message = (
            f"{listing(dict.fromkeys(held_fixed))} is held fixed, so its ratio to one of the named inputs changes. To "
            "scale it too, add it to terms=."
        )
        warn(Diagnostic("input-held-fixed", message))


def _warn_about_large_shifts(technology: Technology, selection: InputSelection) -> None:
    """Warn about log(x + c) unless c is small. It is read as log(x), which omits the factor x / (x + c)."""
    for log in selection.changed_nodes:
        if not isinstance(log, Log):
            continue
        for quantity in technology.numerators.get(log, ()):
            ratio = _median_ratio_to_shifted(technology, log, quantity)
            if ratio is not None and abs(ratio - 1) > _MAX_EFFECT_OF_SHIFT:
                message = (
                    f"The shift inside {log.text} is large relative to {quantity.text}. The results treat the shifted "
                    f"amount as the input. For the median observation, the elasticity of {quantity.text} itself is "
                    f"{ratio:.2f} times as large. Use a smaller shift."
                )
                warn(Diagnostic("shifted-log", message))


def _median_ratio_to_shifted(technology: Technology, log: Log, quantity: Node) -> float | None:
    """Return the median of x / (x + c) over the positive x in log(x + c), or None if it cannot be computed."""
    if not isinstance(quantity, Column):
        return None
    values = technology.design.numeric_values(quantity.variable)
    if values is None:
        return None
    shifted = shifted_amount(technology.design, log, quantity)
    positive = values > 0
    if shifted is None or not positive.any():
        return None
    return float(np.median(values[positive] / shifted[positive]))


def _warn_about_incomplete_derivatives(technology: Technology, selection: InputSelection) -> None:
    """Warn where something that depends on an input is held fixed, so that the result is not the total derivative."""
    changed_logs = [node for node in selection.changed_nodes if isinstance(node, Log)]
    changed_quantities = list(dict.fromkeys(quantity for log in changed_logs for quantity in log.powers))
    changed_variables = variables_of(changed_quantities)
    fixed_divisors = [
        divisor
        for divisor in technology.divisors
        if technology.directions[divisor] not in selection.directions.values()
    ]
    _warn_about_fixed_ratios(technology, changed_variables)
    _warn_about_composite_inputs(technology, changed_quantities)
    _warn_about_composite_divisors(fixed_divisors, changed_quantities)
    _warn_about_partly_differenced_inputs(technology, fixed_divisors, changed_variables)
    _warn_about_output_divisors(technology, fixed_divisors, selection)


def _warn_about_fixed_ratios(technology: Technology, changed_variables: frozenset[Variable]) -> None:
    """Warn that a ratio such as irrigated / land is held fixed as the input land grows."""
    changed_in_logs = changed_variables & variables_of(technology.numerators)
    for factor in technology.fixed_ratios:
        inputs = sorted(variable.name for variable in technology.dependences[factor].in_shares & changed_in_logs)
        if inputs:
            message = (
                f"The ratio in {factor.name} is held fixed as {listing(inputs)} grows. To let it change, name all of "
                "its columns in terms=, as 'log(x)'."
            )
            warn(Diagnostic("input-held-fixed", message))


def _have_common_variable(first: Node, second: Node) -> bool:
    """Whether two different quantities have a variable in common."""
    return first != second and bool(first.variables & second.variables)


def _is_ambiguous_composite(technology: Technology, quantity: Node) -> bool:
    """Whether an input is an expression that may not grow in proportion to its columns, where that matters.

    It matters if the expression contains a ratio, or shares a column with another input. A plain sum is proportional.
    """
    if isinstance(quantity, Column) or quantity in technology.divisors:
        return False
    products = [node for node in quantity.walk() if isinstance(node, Product)]
    if any(power < 0 for product in products for _, power in product.factors):
        return True
    is_plain_sum = all(isinstance(node, (Sum, Column)) for node in quantity.walk())
    return not is_plain_sum and any(_have_common_variable(quantity, other) for other in technology.directions)


def _warn_about_composite_inputs(technology: Technology, changed_quantities: list[Node]) -> None:
    composites = [quantity.text for quantity in changed_quantities if _is_ambiguous_composite(technology, quantity)]
    if composites:
        message = (
            f"The log of {listing(composites)} does not split into the logs of its columns, so it counts as a separate "
            "input. Write the log of a product or a ratio, or compute the input as a column first."
        )
        warn(Diagnostic("ambiguous-inputs", message))


def _warn_about_composite_divisors(fixed_divisors: list[Node], changed_quantities: list[Node]) -> None:
    """Warn that a divisor such as k + m is held fixed as the input k grows."""
    composites = []
    for divisor in fixed_divisors:
        if any(_have_common_variable(divisor, quantity) for quantity in changed_quantities):
            composites.append(divisor.text)
    if composites:
        message = (
            f"The divisor {listing(composites)} is held fixed, although it is computed from an input. To scale it too, "
            "add it to terms=."
        )
        warn(Diagnostic("input-held-fixed", message))


def _warn_about_partly_differenced_inputs(
    technology: Technology, fixed_divisors: list[Node], changed_variables: frozenset[Variable]
) -> None:
    """Warn about log(k) + diff(log(k)), where the lag of k is held fixed as k grows."""
    differenced: set[str] = set()
    undifferenced: set[str] = set()
    for combination in technology.combinations:
        if combination.is_difference:
            differenced.update(*(quantity.columns for quantity in combination.powers if quantity in fixed_divisors))
        else:
            undifferenced.update(*(quantity.columns for quantity in combination.numerators))
    changed_columns = {variable.column for variable in changed_variables}
    columns = sorted(differenced & undifferenced & changed_columns)
    if columns:
        message = (
            f"{listing(columns)} enters both in a difference and outside it. The lagged value in the difference is "
            "held fixed, so this is not a long-run effect. Write the model in levels and lags."
        )
        warn(Diagnostic("short-run-elasticities", message))


def _warn_about_output_divisors(technology: Technology, fixed_divisors: list[Node], selection: InputSelection) -> None:
    """Warn about log(y / k) ~ lk if the values of k are not available, since lk may then be its log.

    If the values are available, a column that holds the divisor's log has been recognised, and changes with it.
    """
    columns = [column.text for column in _unlogged_columns(technology, selection)]
    divisors = []
    for divisor in fixed_divisors:
        lacks_values = any(technology.design.numeric_values(variable) is None for variable in divisor.variables)
        if lacks_values and divisor in technology.output.divisors:
            divisors.append(divisor.text)
    if columns and divisors:
        message = (
            f"{listing(divisors)} divides the output and is held fixed. If its log is among {listing(columns)}, that "
            "elasticity is too low by 1. Write the log in the formula."
        )
        warn(Diagnostic("input-held-fixed", message))


def _warn_if_log_base_is_assumed(technology: Technology) -> None:
    """Warn about ly ~ log10(k), where the column ly is taken to be a log in base 10 as well."""
    if technology.response_scale != technology.output.unit:
        message = (
            f"{technology.design.spec.response} is assumed to be a log in the same base as the inputs. Write its log "
            "in the formula."
        )
        warn(Diagnostic("ambiguous-log-base", message))
