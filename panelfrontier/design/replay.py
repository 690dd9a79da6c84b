"""Build the matrices of a fitted model on new data, with the transform states and the factor levels of the fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.data.labels import Labels
from panelfrontier.data.source import DataSource
from panelfrontier.design.evaluation.factors import Evaluator
from panelfrontier.design.evaluation.stateful import check_unchanged, warn_of_unrecorded_state
from panelfrontier.design.matrix import build_matrix, plan_factors, plan_names
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.design.sample import Sample
from panelfrontier.errors import DataError, DataWarning, Diagnostic
from panelfrontier.formula.scanner import Factor
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import counted, listing
from panelfrontier.numerics.groups import Array, stack_columns


@dataclass(frozen=True)
class NewRows:
    """The matrices of a model for the complete rows of new data. A matrix that was not requested has no columns.

    Attributes
    ----------
    index : Index
        The index of the new data, including the incomplete rows.
    rows : ndarray
        The positions of the complete rows in ``index``.
    x : ndarray
        The design matrix.
    smooth : ndarray
        The variables inside the ``s()`` terms.
    trend : ndarray
        The variables that have firm-specific slopes.
    effects : list of Labels
        Each row's level of each fixed effect, or its firm if only that was requested.
    determinants : ndarray
        The matrix of the requested auxiliary formula, such as the determinants of class membership.
    """

    index: pd.Index
    rows: Array
    x: Array
    smooth: Array
    trend: Array
    effects: list[Labels]
    determinants: Array

    def series(self, values: Array, name: str) -> pd.Series:
        """Return the values of the complete rows as a Series over all rows, with NaN in the incomplete ones."""
        padded = np.full(len(self.index), np.nan)
        padded[self.rows] = values
        return pd.Series(padded, self.index, name=name)


def replay(
    spec: ModelSpec, data: Any, *, effects: bool, regressors: bool = True, auxiliary: str = "", firm: bool = False
) -> NewRows:
    """Apply a model specification to new data.

    The data must have the columns of all ``s()`` terms, and the columns of whatever else is requested.

    Parameters
    ----------
    spec : ModelSpec
        The specification of the fitted model.
    data : DataFrame
        The new data.
    effects : bool
        Whether to read the levels of the fixed effects and the variables of the firm-specific trends.
    regressors : bool, default True
        Whether to compute the design matrix.
    auxiliary : str, optional
        The name of an option that takes a formula, such as 'membership'. The matrix of that formula is computed too.
    firm : bool, default False
        Whether to read each row's firm even though ``effects`` is False. The caller must first check that the data
        have the firm variable.
    """
    source = DataSource(data)
    # This makes the levels of a two-level index available as columns.
    source.panel_levels()
    sample = Sample(source, spec.scope.restored(), spec.firm, spec.time, dict(spec.time_scales))
    labels = _read_effect_labels(spec, sample, effects, firm)
    plan = spec.plan if regressors else []
    trend = spec.trend if effects else []
    sample.use_as_trend(trend)
    auxiliary_plan = spec.auxiliary_plans[auxiliary] if auxiliary else []
    factors = [*plan_factors(plan), *plan_factors(auxiliary_plan), *spec.smooth, *trend]
    check_unchanged(sample.scope, factors)
    sample.require(factors)

    rows = _complete_rows(sample)
    if not len(rows):
        return NewRows(
            index=source.index,
            rows=rows,
            x=np.empty((0, len(spec.names) if regressors else 0)),
            smooth=np.empty((0, len(spec.smooth))),
            trend=np.empty((0, len(trend))),
            effects=[effect.take(rows) for effect in labels],
            determinants=np.empty((0, len(plan_names(auxiliary_plan)))),
        )
    if not sample.scope.has_term_state:
        warn_of_unrecorded_state(sample.scope, factors, sample, rows)
    evaluator = Evaluator(sample.scope, sample.columns(rows))
    # If the model has only an intercept, the evaluator has no column from which to count the rows.
    evaluator.rows = len(rows)
    for factor in plan_factors([*plan, *auxiliary_plan]):
        evaluator.finite(factor)

    unseen_levels: dict[str, pd.Index] = {}
    x = build_regressors(spec, evaluator, unseen_levels) if regressors else np.empty((len(rows), 0))
    determinants = build_matrix(auxiliary_plan, evaluator, unseen_levels)
    for name, levels in unseen_levels.items():
        warn_of_unseen_levels(name, levels)
    return NewRows(
        index=source.index,
        rows=rows,
        x=x,
        smooth=_stack_factors(spec.smooth, evaluator),
        trend=_stack_factors(trend, evaluator),
        effects=[effect.take(rows) for effect in labels],
        determinants=determinants,
    )


def _read_effect_labels(spec: ModelSpec, sample: Sample, effects: bool, firm: bool) -> list[Labels]:
    """Read the labels of all fixed effects if ``effects`` is set, or else those of the firm if ``firm`` is set."""
    if not effects:
        return [sample.labels(spec.firm)] if firm else []
    columns_by_effect = [spec.firm, *spec.other_effects] if spec.firm_effects else spec.other_effects
    absent = [name for columns in columns_by_effect for name in columns if name not in sample.source]
    if absent:
        raise DataError(
            f"Predictions include the effects, which need {listing(absent)}. Add it to the new data, or pass "
            "effects=False."
        )
    return [sample.labels(columns) for columns in columns_by_effect]


def _complete_rows(sample: Sample) -> Array:
    """Return the positions of the complete rows, and warn if there are others."""
    rows = sample.complete_rows()
    if rows is None:
        return np.arange(sample.source.rows)
    incomplete_count = sample.source.rows - len(rows)
    message = (
        f"The result is NaN in {counted(incomplete_count, 'row')} where the following is missing: "
        f"{sample.describe_missing()}."
    )
    if sample.unmatched_subexpressions:
        message += (
            f" The result of {listing(sample.unmatched_subexpressions)} depends on the other rows of the sample, so it "
            "is known only for the values that occurred in the fit. To choose its values for new data, compute it as a "
            "column."
        )
    warn(Diagnostic("missing-values", message), DataWarning)
    return rows


def _stack_factors(factors: list[Factor], evaluator: Evaluator) -> Array:
    """Return a matrix with one column for each factor."""
    columns = [evaluator.vector(factor, factor.name) for factor in factors]
    return stack_columns(np.empty((evaluator.rows, 0)), *columns)


def build_regressors(spec: ModelSpec, evaluator: Evaluator, unseen_levels: dict[str, pd.Index] | None = None) -> Array:
    """Build the design matrix on the evaluator's rows, without the columns that the fit dropped."""
    assert not spec.eliminated, "The formula computes the declared columns, and not the substituted ones."
    matrix = build_matrix(spec.plan, evaluator, unseen_levels)
    names = plan_names(spec.plan)
    if names == spec.names:
        return matrix
    return matrix[:, [names.index(name) for name in spec.names]]


def warn_of_unseen_levels(name: str, levels: pd.Index) -> None:
    """Warn that new data have levels of a categorical variable for which nothing was estimated."""
    message = (
        f"The prediction is NaN where {name} is {listing(levels, quote=True)}, which did not occur in the estimation "
        "sample."
    )
    warn(Diagnostic("unseen-level", message), DataWarning)
