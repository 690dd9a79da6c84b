"""Read the history of the instrumented variables from the data."""

from dataclasses import dataclass

import numpy as np

from panelfrontier.data.periods import check_one_row_a_period
from panelfrontier.design.design import Design
from panelfrontier.design.history import History, periods_since
from panelfrontier.design.matrix import build_matrix, plan_matrix
from panelfrontier.design.request import ModelRequest
from panelfrontier.design.sample import Sample
from panelfrontier.dynamic.roles import InstrumentedTerm
from panelfrontier.errors import DataError
from panelfrontier.formula.limits import MAX_CELLS
from panelfrontier.formula.terms import Term, term_name
from panelfrontier.numerics.groups import Array


@dataclass(frozen=True, eq=False)
class InstrumentedVariable:
    """A variable whose own lags are instruments.

    Attributes
    ----------
    name
        Its label.
    first_lag, last_lag
        The range of those lags. ``last_lag`` is None if there is no limit.
    columns
        Its positions among the variables of the design's ``History``. A term with a categorical factor has several.
    """

    name: str
    first_lag: int
    last_lag: int | None
    columns: list[int]


def read_history(
    request: ModelRequest, design: Design, instrumented: list[InstrumentedTerm]
) -> tuple[History, list[InstrumentedVariable]]:
    """Evaluate each instrumented variable wherever it is observed, for the firms of the estimation sample."""
    spec = design.spec
    sample = Sample(request.source, spec.scope, spec.firm, spec.time, dict(spec.time_scales))
    all_firms = sample.labels(spec.firm)
    timeline = sample.timeline(str(spec.time))
    code_in_sample = np.full(len(all_firms.levels) + 1, -1)
    code_in_sample[all_firms.codes if design.rows is None else all_firms.codes[design.rows]] = design.firms.codes
    firms = code_in_sample[all_firms.codes]
    rows = np.flatnonzero((firms >= 0) & (timeline.labels.codes >= 0))
    timeline = timeline.take(rows)
    check_one_row_a_period(all_firms.take(rows), timeline.labels)
    origin = float(timeline.instants[0])
    periods = np.full(len(firms), -1)
    periods[rows] = periods_since(origin, timeline)

    shape = (periods.max() + 1, design.firms.groups.size)
    if np.prod(shape) * (len(spec.names) + 1) > MAX_CELLS:
        raise DataError(
            f"{spec.time} spans {shape[0]:,} periods, which is too many for a dynamic model of {shape[1]:,} firms. "
            "Check the time variable, or number each firm's periods from its own start."
        )
    grids: list[Array] = []
    variables = []
    for term, _, lags in instrumented:
        observed, matrix = _evaluate_where_observed(request, design, term, rows)
        columns = list(range(len(grids), len(grids) + matrix.shape[1]))
        variables.append(InstrumentedVariable(term_name(term), lags.first, lags.last, columns))
        for column in matrix.T:
            grids.append(np.full(shape, np.nan))
            grids[-1][periods[observed], firms[observed]] = column
    values = np.stack(grids, axis=1) if grids else np.empty((shape[0], 0, shape[1]))
    return History(origin, values), variables


def _evaluate_where_observed(request: ModelRequest, design: Design, term: Term, rows: Array) -> tuple[Array, Array]:
    """Return those of the ``rows`` in which a term is observed, and its columns there."""
    spec = design.spec
    sample = Sample(request.source, request.scope.without_state(), spec.firm, spec.time, dict(spec.time_scales))
    sample.require(term)
    complete = sample.complete_rows()
    observed = rows if complete is None else np.intersect1d(rows, complete, assume_unique=True)
    evaluator = sample.record_state(observed)
    plan = plan_matrix((term,), evaluator, intercept=False, constant_is_spanned=True)
    return observed, build_matrix(plan, evaluator)
