"""Check that the terms of a DEA formula are quantities, and that their values can span a technology."""

import re

import numpy as np

from panelfrontier.data.source import DataSource
from panelfrontier.design.dependence.algebra import Category, Log
from panelfrontier.design.dependence.record import read_dependence
from panelfrontier.design.dependent_variable import cannot_be_logs
from panelfrontier.design.design import Design
from panelfrontier.design.evaluation.scope import Scope
from panelfrontier.envelopment.fit import Frontier
from panelfrontier.errors import DataError, DataWarning, Diagnostic, FormulaError
from panelfrontier.formula.scanner import Factor
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import counted, listing
from panelfrontier.numerics.groups import Array

# A frontier should have at least this many firms for each input and output (Cooper, Seiford and Tone 2007).
_FIRMS_PER_VARIABLE = 3
# The number of observations in which a variable is compared with the log of another column, and the tolerance of that
# comparison, which allows for logs that were stored with a few decimals.
_ROWS_COMPARED = 50
_LOG_TOLERANCE = 1e-3
# The name of a column of logs, such as ln_k, logK, LNCT or lny.
_NAME_OF_LOG = re.compile(r"(?i:ln|log)([_. (].+|[A-Z]\w*|[a-z]\d*)|.+_(ln|log)")


def _categorical_error(name: str) -> FormulaError:
    return FormulaError(
        f"{name} is categorical, and the inputs and outputs of DEA are quantities. Convert it to numbers if it is one. "
        "To compare firms within each category, fit the categories separately."
    )


def check_factors(scope: Scope, inputs: list[Factor], outputs: list[Factor]) -> None:
    """Raise an error for a log, for a categorical term, or for a variable that is both an input and an output."""
    dependences = {factor: read_dependence(scope, factor) for factor in [*outputs, *inputs]}
    for factor, dependence in dependences.items():
        if isinstance(dependence.node, Category):
            raise _categorical_error(factor.name)
        if any(isinstance(node, Log) for node in dependence.node.walk()):
            raise FormulaError(
                f"{factor.name} takes a log, and DEA needs its inputs and outputs in levels. Leave out the log."
            )
    # A common denominator, as in I(y / l) ~ I(k / l), is not on either side.
    in_inputs = {variable for factor in inputs for variable in dependences[factor].numerators}
    in_outputs = {variable for factor in outputs for variable in dependences[factor].numerators}
    on_both_sides = sorted(variable.name for variable in in_inputs & in_outputs)
    if on_both_sides:
        raise FormulaError(
            f"{listing(on_both_sides)} is on both sides of the ~. Keep it on the left as an output, or on the right as "
            "an input."
        )


def check_no_labels(factors: list[Factor], labels: list[str | None]) -> None:
    """Raise an error if the firm or the time variable is also a term, as a trend is in the formula of a regression."""
    for factor in factors:
        if factor.name.strip("`") in labels:
            raise FormulaError(
                f"{factor.name} names the firm or the period, so it is not an input or an output. Leave it out. To let "
                "the frontier move over time, write | firm + year."
            )


def check_columns(design: Design) -> None:
    """Raise an error unless each term is one column of numbers."""
    for product in design.spec.plan:
        coding = product.codings[0]
        if coding.levels is not None:
            raise _categorical_error(product.term)
        if len(coding.names) > 1:
            raise FormulaError(f"{product.term} gives {len(coding.names)} columns, and a term of DEA is one quantity.")


def _which_rows(design: Design, is_affected: Array) -> str:
    return f"{counted(int(is_affected.sum()), 'observation')} (labelled {listing(design.index[is_affected], 3)})"


def check_quantities(design: Design, input_count: int) -> None:
    """Raise an error for a negative value, or for an observation without any input or without any output."""
    names = design.spec.names
    for name, values in zip(names, design.x.T, strict=True):
        if (values < 0).any():
            raise DataError(
                f"{name} is negative in {_which_rows(design, values < 0)}. DEA needs quantities in levels, which are 0 "
                "or more. Correct or drop those observations."
            )
    for side, columns in {"input": slice(input_count), "output": slice(input_count, None)}.items():
        has_none = design.x[:, columns].max(axis=1) == 0
        if has_none.any():
            raise DataError(
                f"Every {side} ({listing(names[columns])}) is 0 in {_which_rows(design, has_none)}. Each observation "
                f"needs a positive {side}. Correct or drop those observations."
            )


def _column_whose_log_is(values: Array, rows: Array, source: DataSource) -> str | None:
    """Return the name of a column of the data whose natural log has these values in these rows, if there is one."""
    for name, column in source.frame.iloc[rows].select_dtypes("number").items():
        levels = column.to_numpy(dtype=float, na_value=np.nan)
        if np.allclose(levels, np.exp(values), rtol=_LOG_TOLERANCE, atol=0):
            return str(name)
    return None


def warn_of_stored_logs(design: Design, source: DataSource) -> None:
    """Warn of a column that seems to hold logs. The formula cannot show that, but its values or its name may."""
    step = 1 + design.nobs // _ROWS_COMPARED
    rows = (np.arange(design.nobs) if design.rows is None else design.rows)[::step]
    for name, values in zip(design.spec.names, design.x.T, strict=True):
        if cannot_be_logs(values) or not np.ptp(values[::step]):
            continue
        levels = _column_whose_log_is(values[::step], rows, source)
        if levels is not None:
            message = f"{name} is the log of {levels}, and DEA needs quantities in levels. Use {levels} instead."
        elif _NAME_OF_LOG.fullmatch(name):
            message = f"{name} is named like a log, and DEA needs quantities in levels. If it is one, use exp({name})."
        else:
            continue
        warn(Diagnostic("not-in-levels", message), DataWarning)


def warn_of_few_firms(design: Design, frontiers: list[Frontier]) -> None:
    """Warn if a frontier has so few firms that many of them are efficient only for lack of a comparable one."""
    variable_count = design.x.shape[1]
    needed = _FIRMS_PER_VARIABLE * variable_count
    is_small = np.array([frontier.firm_count < needed for frontier in frontiers])
    if not is_small.any():
        return
    if len(frontiers) == 1:
        problem = f"The frontier has only {counted(frontiers[0].firm_count, 'firm')}"
    else:
        periods = design.require_timeline("A frontier for each period").labels
        problem = f"There are fewer than {needed} firms where {periods.name} is {listing(periods.levels[is_small])}"
    message = (
        f"{problem}. With {variable_count} inputs and outputs, a frontier needs {needed} firms or more. Otherwise many "
        "of them score 1 only because no other firm is like them. Use fewer variables, or more firms."
    )
    warn(Diagnostic("few-firms", message))
