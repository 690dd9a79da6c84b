"""Build the ``Design`` of a model from its formula, data and options."""

import re
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from panelfrontier.data.labels import Labels, warn_of_similar_labels
from panelfrontier.data.periods import Timeline, check_one_row_a_period, is_packed, trend_key
from panelfrontier.design.checks.translog import warn_of_translog_mistakes
from panelfrontier.design.dependence.algebra import Column, Log, Node
from panelfrontier.design.dependence.record import find_hidden_logs
from panelfrontier.design.design import Block, Design
from panelfrontier.design.endogeneity import endogenous_terms
from panelfrontier.design.evaluation.factors import Evaluator
from panelfrontier.design.matrix import Plan, build_matrix, columns_of_terms, plan_factors, plan_matrix, plan_names
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.design.request import ModelRequest
from panelfrontier.design.sample import Sample
from panelfrontier.design.single_precision import restore_exact_collinearity
from panelfrontier.errors import DataError, DataWarning, Diagnostic, FormulaError
from panelfrontier.formula.parts import ColumnUse
from panelfrontier.formula.scanner import Factor
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import counted, listing
from panelfrontier.numerics.groups import Array, column_norms, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares

# The regressors span a constant if a regression of ones on them leaves no residual above _CONSTANT_TOLERANCE.
_CONSTANT_TOLERANCE = 1e-11
# In that regression, the coefficient c_j is set to zero unless the norm of c_j x_j exceeds _NEGLIGIBLE_CONTRIBUTION.
_NEGLIGIBLE_CONTRIBUTION = 1e-9


def build_design(request: ModelRequest) -> Design:
    """Evaluate the formula on the estimation sample, and let the model drop any regressors that it makes redundant."""
    design = _evaluate_formula(request)
    return design if request.adjust_columns is None else request.adjust_columns(design)


def _evaluate_formula(request: ModelRequest) -> Design:
    """Select the estimation sample, evaluate the formula on it, and check the result."""
    formula = request.formula
    assert formula.response is not None
    sample = Sample(request.source, request.scope.without_state(), request.firm, request.time, time_scales={})

    # Read every variable that the model needs, which also records where each one is missing.
    firm = sample.labels(request.firm) if request.firm else None
    other_effects = [sample.labels(columns) for columns in request.other_effects]
    for name in request.extra_columns:
        sample.labels([name])
    weights = None if request.weights is None else sample.numbers(request.weights, "Weights")
    _convert_packed_trends(request, sample)
    sample.use_as_trend(formula.trend)
    sample.require(request.factors)
    timeline = _read_timeline(request, sample)

    # Keep the observations that can be used.
    rows = _estimation_rows(request, sample, firm, other_effects)
    if firm is not None:
        firm = firm.take(rows)
    if timeline is not None:
        timeline = timeline.take(rows)
    other_effects = [labels.take(rows) for labels in other_effects]
    if firm is not None and timeline is not None:
        check_one_row_a_period(firm, timeline.labels)

    # Evaluate the formula on them.
    evaluator = sample.record_state(rows)
    if request.theory.is_distance:
        y = np.zeros(evaluator.rows)
    else:
        y = evaluator.vector(formula.response, "The dependent variable").copy()
    plan = plan_matrix(
        formula.terms,
        evaluator,
        intercept=request.intercept,
        constant_is_spanned=request.absorbs_constant,
        style=request.style,
    )
    x = build_matrix(plan, evaluator)
    _check_unique_names(plan_names(plan))
    block_plans = _plan_blocks(request, evaluator)
    sample.scope.lag_history = sample.lag_history()
    sample.scope.log_functions = find_hidden_logs(sample.scope, formula.response, request.factors)
    spec = _model_spec(request, sample, plan, block_plans, x)
    design = Design(
        spec=spec,
        y=y,
        x=x,
        firm=firm,
        timeline=timeline,
        other_effects=other_effects,
        weights=None if weights is None else _normalised_weights(str(request.weights), weights, rows),
        blocks=_build_blocks(request, block_plans, evaluator),
        data_index=request.source.index,
        rows=rows,
        columns=_columns_to_keep(spec, formula.response, evaluator),
    )

    design = _mark_endogenous(request, design)
    _warn_of_translog_mistakes(request, design, evaluator)
    may_have_changed = restore_exact_collinearity(design, evaluator, partial(_all_matrices, request, plan, block_plans))
    if may_have_changed and spec.constant is None and not request.absorbs_constant:
        # Shares that were stored in single precision may add up to one only now.
        constant = _find_constant(x)
        if constant is not None:
            design = replace(design, spec=replace(design.spec, constant=constant))
    return design


def _convert_packed_trends(request: ModelRequest, sample: Sample) -> None:
    """Measure a firm-specific trend in periods if its variable holds packed dates, such as 200107 for July 2001.

    The conversion applies wherever the column is read in the same way. It is therefore skipped, with a warning, if any
    factor other than the trend and its powers needs the number as it is written.
    """
    trend = request.formula.trend
    uses = {factor: sample.scope.expression(factor).column_uses for factor in request.factors}
    trend_uses = [use for factor in trend for use in uses[factor]]
    for name in dict.fromkeys(use.column for use in trend_uses if use.mode != "label"):
        if request.source.dtype(name).kind not in "fiu" or not is_packed(request.source.labels(name).levels):
            continue
        trend_powers = [factor for factor in trend if _is_power_of(factor, name)]
        modes = {use.mode for use in trend_uses if use.column == name}
        conflicts = []
        for factor, factor_uses in uses.items():
            if factor not in trend_powers and any(use.column == name and use.mode in modes for use in factor_uses):
                conflicts.append(factor.name)
        if conflicts:
            message = (
                f"{name} looks like packed dates, which jump at the end of each year. Because {listing(conflicts)} "
                "needs it as a number, the trend also treats it as a number. Add a column that counts periods, and use "
                "that."
            )
            warn(Diagnostic("packed-dates", message), DataWarning)
        else:
            sample.time_scales[trend_key(name)] = sample.timeline(name).time_scale


def _is_power_of(factor: Factor, column: str) -> bool:
    """Return whether a factor is the column itself, or a power of it that is written as I(column^2)."""
    power_pattern = rf"I\({re.escape(column)}\s*(\*\*|\^)\s*\d\)"
    return factor.name.strip("`") == column or re.fullmatch(power_pattern, factor.name) is not None


def _read_timeline(request: ModelRequest, sample: Sample) -> Timeline | None:
    """Return the period of every row, or None if there is no time variable."""
    if request.time is None:
        return None
    try:
        return sample.timeline(request.time)
    except DataError:
        # An index level that the user did not name as time may be something else. A method that needs time will ask.
        if request.time_from_index:
            return None
        raise


def _estimation_rows(
    request: ModelRequest, sample: Sample, firm: Labels | None, other_effects: list[Labels]
) -> Array | None:
    """Return the positions of the rows in the estimation sample, or None if it has all of them."""
    all_labels = other_effects if firm is None else [firm, *other_effects]
    # This comes first because a misspelled firm has no lag, so its rows would be dropped unnoticed.
    for labels in all_labels:
        warn_of_similar_labels(labels)
    rows = drop_missing(sample, request.needs_initial_periods)
    if request.singletons:
        return rows
    return _drop_singletons(rows, all_labels if request.firm_effects else other_effects)


def drop_missing(sample: Sample, needs_initial_periods: bool) -> Array | None:
    """Return the positions of the complete rows, or None if that is all of them. Warn of any unexpected loss."""
    rows = sample.complete_rows()
    if rows is None:
        return None
    total = sample.source.rows
    if not len(rows):
        raise DataError(
            f"None of the {counted(total, 'row')} is complete. Values are missing in {sample.describe_missing()}. "
            f"{sample.lag_advice()}Leave the empty variables out, or check how the file was read."
        )
    if needs_initial_periods and sample.lacks_only_initial_lags():
        return rows
    message = f"Dropped {total - len(rows):,} of {total:,} rows for missing values in {sample.describe_missing()}."
    warn(Diagnostic("missing-values", message), DataWarning)
    return rows


def _drop_singletons(rows: Array | None, effects: list[Labels]) -> Array | None:
    """Drop the observations that are alone in a level of some fixed effect, repeatedly until there are none."""
    if not effects:
        return rows
    kept = np.arange(len(effects[0].codes)) if rows is None else rows
    initial_count = len(kept)
    while True:
        codes_by_effect = [labels.codes[kept] for labels in effects]
        is_singleton = np.logical_or.reduce([np.bincount(codes)[codes] == 1 for codes in codes_by_effect])
        if not is_singleton.any():
            break
        kept = kept[~is_singleton]
    if not len(kept):
        raise DataError(
            "Every observation is a singleton, that is, alone in a level of one of the fixed effects, so "
            "singletons=False leaves none. Absorb fewer effects."
        )
    if len(kept) == initial_count:
        return rows
    message = f"Dropped {counted(initial_count - len(kept), 'singleton observation')} because singletons=False."
    warn(Diagnostic("singletons-dropped", message), DataWarning)
    return kept


def _check_unique_names(names: list[str]) -> None:
    if len(set(names)) < len(names):
        duplicates = sorted({name for name in names if names.count(name) > 1})
        raise FormulaError(f"Two regressors are named {listing(duplicates)}. Rename or remove one.")


def _model_spec(request: ModelRequest, sample: Sample, plan: Plan, block_plans: dict[str, Plan], x: Array) -> ModelSpec:
    """Return the model specification, with no regressor marked as endogenous yet."""
    formula = request.formula
    assert formula.response is not None
    if request.intercept:
        constant = np.eye(x.shape[1])[0]
    elif request.absorbs_constant:
        constant = None
    else:
        constant = _find_constant(x)
    return ModelSpec(
        formula=formula.text or None,
        response=formula.response.name,
        names=plan_names(plan),
        plan=plan,
        scope=sample.scope,
        firm=request.firm,
        time=request.time,
        firm_effects=request.firm_effects,
        other_effects=request.other_effects,
        trend=list(formula.trend),
        smooth=list(formula.smooth),
        time_scales=sample.time_scales,
        constant=constant,
        endogenous=[],
        weights=request.weights,
        cost=request.cost,
        theory=request.theory,
        smooth_sizes=list(formula.smooth_sizes) if len(formula.smooth_sizes) > 1 else [],
        auxiliary_plans={role: block_plans[role] for role in request.auxiliary_formulas},
    )


def _find_constant(x: Array) -> Array | None:
    """Return the coefficients c for which x c is a column of ones, or None if there are none.

    They select a constant column, or combine columns that add up to one, as a full set of dummies does. A combination
    is not sought unless there are more observations than columns, because x could otherwise fit any vector.
    """
    if not x.size:
        return None
    nobs, width = x.shape
    for j in np.flatnonzero((x[0] == x[-1]) & (x[0] != 0)):
        if (x[:, j] == x[0, j]).all():
            coefficients: Array = np.eye(width)[j] / x[0, j]
            return coefficients
    # A small subsample is tried first, because it is usually enough to rule out a constant.
    subsample_size = 20 + 2 * width
    subsample = x[:: max(1, nobs // subsample_size)]
    for regressors in (subsample, x):
        coefficients = LeastSquares(regressors).solve(np.ones(len(regressors)))
        if nobs <= width or np.abs(regressors @ coefficients - 1).max() > _CONSTANT_TOLERANCE:
            return None
    return np.where(np.abs(coefficients) * column_norms(x) > _NEGLIGIBLE_CONTRIBUTION, coefficients, 0)


def _normalised_weights(name: str, weights: Array, rows: Array | None) -> Array:
    """Return the weights of the estimation sample, scaled to have mean 1. They must be positive and finite."""
    if rows is not None:
        weights = weights[rows]
    invalid = ~((weights > 0) & np.isfinite(weights))
    if invalid.any():
        raise DataError(
            f"Weights must be positive and finite, but {name} is {listing(np.unique(weights[invalid]), 3)} in "
            f"{counted(int(invalid.sum()), 'row')}. Drop those rows, or correct them."
        )
    return weights / float(weights.mean())


def _plan_blocks(request: ModelRequest, evaluator: Evaluator) -> dict[str, Plan]:
    """Plan the matrix of each auxiliary formula, and that of the excluded instruments."""
    plans = {}
    for role, auxiliary in request.auxiliary_formulas.items():
        intercept = auxiliary.intercept is not False
        plans[role] = plan_matrix(auxiliary.terms, evaluator, intercept=intercept, constant_is_spanned=False)
    instruments = request.formula.instruments
    if instruments:
        plans["instruments"] = plan_matrix(instruments, evaluator, intercept=False, constant_is_spanned=True)
    return plans


def _build_blocks(request: ModelRequest, block_plans: dict[str, Plan], evaluator: Evaluator) -> dict[str, Block]:
    """Compute the planned matrices, and those of the variables inside s() and of the firm-specific trends."""
    formula = request.formula
    blocks = {role: Block(plan_names(plan), build_matrix(plan, evaluator)) for role, plan in block_plans.items()}
    for role, factors in (("smooth", formula.smooth), ("trend", formula.trend)):
        if factors:
            columns = [evaluator.vector(factor, f"A variable of the {role} term") for factor in factors]
            blocks[role] = Block([factor.name for factor in factors], stack_columns(*columns))
    return blocks


def _all_matrices(
    request: ModelRequest, plan: Plan, block_plans: dict[str, Plan], evaluator: Evaluator
) -> dict[str, Array]:
    """Compute the design matrix, under the key 'x', and the matrix of every block."""
    blocks = _build_blocks(request, block_plans, evaluator)
    return {"x": build_matrix(plan, evaluator)} | {role: block.values for role, block in blocks.items()}


def _columns_to_keep(spec: ModelSpec, response: Factor, evaluator: Evaluator) -> dict[ColumnUse, Any]:
    """Copy the columns of the data that derivatives will need, except those that appear untransformed in x."""
    factors = spec.regressor_factors
    for plan in spec.auxiliary_plans.values():
        factors += plan_factors(plan)
    if spec.formula is not None and not _is_column_or_its_log(spec.response_dependence.node):
        # The level of the output cannot be recovered from y.
        factors.append(response)
    uses = {use for factor in factors for use in spec.scope.expression(factor).column_uses}
    uses -= {ColumnUse(name, 0, "alone") for j, name in enumerate(spec.names) if j != spec.intercept}
    return {use: column.copy() for use, column in evaluator.columns.items() if use in uses}


def _is_column_or_its_log(node: Node) -> bool:
    """Return whether an expression is a column, or a call of log(), log10() or log2() on a column."""
    if isinstance(node, Log) and node.label is not None:
        node = node.argument
    return isinstance(node, Column)


def _mark_endogenous(request: ModelRequest, design: Design) -> Design:
    """Return the design with the names of its endogenous regressors recorded in the specification."""
    terms = endogenous_terms(design, request.formula)
    if not terms:
        return design
    spec = design.spec
    names = list(compress(spec.names, columns_of_terms(spec.plan, terms)))
    return replace(design, spec=replace(spec, endogenous=names))


def _warn_of_translog_mistakes(request: ModelRequest, design: Design, evaluator: Evaluator) -> None:
    """Check the main formula and each auxiliary formula."""
    matrices = [design.x]
    if request.formula.instruments:
        matrices.append(design.blocks["instruments"].values)
    warn_of_translog_mistakes(request.formula, evaluator, matrices)
    for role, auxiliary in request.auxiliary_formulas.items():
        warn_of_translog_mistakes(auxiliary, evaluator, [design.blocks[role].values])
