"""Read a column that a method of a result needs, but that the model did not use, such as a price or a cost share."""

import copy
import re

import numpy as np
import pandas as pd

from panelfrontier.data.source import DataSource
from panelfrontier.design.design import Design
from panelfrontier.design.evaluation.scope import caller_namespace, resolve_names
from panelfrontier.design.sample import Sample
from panelfrontier.errors import DataError
from panelfrontier.formula.scanner import Scanner
from panelfrontier.numerics.groups import Array

# Text that names no column is read as an expression if it has one of these characters.
_OPERATOR = re.compile(r"[-+*/^(`]")


def _evaluate(design: Design, source: DataSource, expression: str) -> Array:
    """Compute an expression in the sample, as a formula would. It is NaN where a value is missing."""
    factor = Scanner(expression).factor(0, len(expression))
    spec = design.spec
    scope = resolve_names([factor], source, caller_namespace())
    sample = Sample(source, scope, spec.firm, spec.time, dict(spec.time_scales))
    sample.require([factor])
    in_sample = np.arange(source.rows) if design.rows is None else design.rows
    complete = sample.complete_rows()
    is_known = np.ones(design.nobs, dtype=bool) if complete is None else np.isin(in_sample, complete)
    values = np.full(design.nobs, np.nan)
    if is_known.any():
        values[is_known] = sample.record_state(in_sample[is_known]).vector(factor, expression)
    return values


def read_extra_column(design: Design, source: DataSource | None, argument: str, column: object) -> Array:
    """Return a column, which the ``argument`` gives by its name, an expression or its values.

    ``source`` holds the data from which the model was built. It is None for a result that was saved.
    """
    if source is not None:
        source = copy.copy(source)
    elif isinstance(column, str):
        raise DataError(f"A saved result does not keep the data for {column}. Pass it as a Series.")
    else:
        source = DataSource(pd.DataFrame(index=design.data_index))
    if isinstance(column, str) and column not in source and _OPERATOR.search(column):
        return _evaluate(design, source, column)
    name = source.name_of(argument, column)
    values = source.values(name, "number")
    if not isinstance(values, np.ndarray):
        raise DataError(f"{name} must hold numbers. Convert it.")
    return values if design.rows is None else values[design.rows]
