"""Build a whole design for observations outside the estimation sample, so that a fitted likelihood can score them."""

from typing import Any

import numpy as np

from panelfrontier.data.labels import warn_of_similar_labels
from panelfrontier.data.periods import check_one_row_a_period
from panelfrontier.data.source import DataSource
from panelfrontier.design.build import drop_missing
from panelfrontier.design.design import Block, Design
from panelfrontier.design.evaluation.factors import Evaluator
from panelfrontier.design.evaluation.stateful import check_unchanged, warn_of_unrecorded_state
from panelfrontier.design.matrix import build_matrix, plan_factors, plan_names
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.design.replay import build_regressors
from panelfrontier.design.sample import Sample
from panelfrontier.errors import DataError
from panelfrontier.messages.wording import listing


def design_of_new_data(spec: ModelSpec, data: Any, *, needs_firm: bool, needs_time: bool) -> Design:
    """Evaluate both sides of the formula, and the determinants, with the transform states and the levels of the fit.

    The firm and the time variable are read if they are needed, or if the data have them. Incomplete rows are dropped
    with a warning. The design has no weights.
    """
    source = DataSource(data)
    # This makes the levels of a two-level index available as columns.
    source.panel_levels()
    sample = Sample(source, spec.scope.restored(), spec.firm, spec.time, dict(spec.time_scales))
    has_firm = bool(spec.firm) and (needs_firm or all(name in source for name in spec.firm))
    firm = sample.labels(spec.firm) if has_firm else None
    timeline = sample.timeline(spec.time) if spec.time and (needs_time or spec.time in source) else None
    terms = plan_factors([product for plan in (spec.plan, *spec.auxiliary_plans.values()) for product in plan])
    factors = [spec.response_factor, *terms]
    check_unchanged(sample.scope, factors)
    sample.require(factors)

    if firm is not None:
        warn_of_similar_labels(firm)
    if sample.unmatched_subexpressions:
        raise DataError(
            f"{listing(sample.unmatched_subexpressions)} depends on the other rows of the sample, so its values in new "
            "data are unknown. Compute it as a column of the data, and fit the model again."
        )
    complete_rows = sample.complete_rows()
    if complete_rows is not None and not len(complete_rows):
        raise DataError(
            f"No row of the new data is complete. Values are missing in {sample.describe_missing()}. If those are "
            "lags, include each firm's earlier periods in the new data."
        )
    rows = drop_missing(sample, needs_initial_periods=False)
    firm = None if firm is None else firm.take(rows)
    timeline = None if timeline is None else timeline.take(rows)
    if firm is not None and timeline is not None:
        check_one_row_a_period(firm, timeline.labels)
    if not sample.scope.has_term_state:
        warn_of_unrecorded_state(sample.scope, factors, sample, np.arange(source.rows) if rows is None else rows)

    evaluator = Evaluator(sample.scope, sample.columns(rows))
    y = evaluator.vector(spec.response_factor, "The dependent variable").copy()
    for factor in terms:
        evaluator.finite(factor)
    unseen_levels: dict[str, Any] = {}
    x = build_regressors(spec, evaluator, unseen_levels)
    blocks = {
        role: Block(plan_names(plan), build_matrix(plan, evaluator, unseen_levels))
        for role, plan in spec.auxiliary_plans.items()
    }
    for name, levels in unseen_levels.items():
        raise DataError(
            f"The fit has no coefficient for observations where {name} is {listing(levels, quote=True)}, since that "
            "did not occur in the estimation sample. Leave them out, or fit the model with them included."
        )
    return Design(
        spec=spec,
        y=np.zeros_like(y) if spec.theory.is_distance else y,
        x=x,
        firm=firm,
        timeline=timeline,
        other_effects=[],
        weights=None,
        blocks=blocks,
        data_index=source.index,
        rows=rows,
        columns={use: column.copy() for use, column in evaluator.columns.items()},
    )
