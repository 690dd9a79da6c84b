"""Build the Design from a request."""

import numpy as np

from panelfrontier.design.design import Block, Design, Recipe
from panelfrontier.design.evaluate import Evaluator
from panelfrontier.design.formula import Terms, contains_any
from panelfrontier.design.inputs import needed_for_elasticities
from panelfrontier.design.labels import Labels, warn_of_lookalikes
from panelfrontier.design.matrix import build_matrix, columns_of_terms, plan_matrix, plan_names
from panelfrontier.design.periods import Clock, Timeline, check_one_row_a_period
from panelfrontier.design.request import Request
from panelfrontier.design.sample import Sample
from panelfrontier.errors import DataError, DataWarning, FormulaError, counted, listing, warn
from panelfrontier.numerics.groups import Array, column_norms, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares


def build_design(request: Request) -> Design:
    formula, source = request.formula, request.source
    assert formula.response is not None
    scope = request.scope.unlearned()
    clocks: dict[str, Clock] = {}
    sample = Sample(source, scope, request.firm, request.time, clocks)

    firm = sample.labels(request.firm) if request.firm else None
    further = [sample.labels(columns) for columns in request.further]
    for name in request.also:
        sample.labels([name])
    weights = None if request.weights is None else sample.numbers(request.weights, "Weights")
    sample.use_as_trend(formula.trend)
    sample.require(request.factors)
    timeline = _timeline(request, sample)
    # Before rows are dropped: a misspelled firm has no lag, and would go with them unnoticed.
    for labels in filter(None, [firm, *further]):
        warn_of_lookalikes(labels)
    rows = _complete_rows(sample)
    if not request.singletons:
        rows = _without_singletons(rows, [firm, *further] if firm and request.firm_effects else further)

    firm, timeline = firm and firm.take(rows), timeline and timeline.take(rows)
    further = [labels.take(rows) for labels in further]
    if firm and timeline:
        check_one_row_a_period(firm, timeline.labels)

    evaluator = sample.learn(rows)
    y = evaluator.vector(formula.response, "The dependent variable").copy()
    plan = plan_matrix(
        formula.terms, evaluator, intercept=request.intercept, spanned=request.spanned, style=request.style
    )
    x, names = build_matrix(plan, evaluator), plan_names(plan)
    if len(set(names)) < len(names):
        twice = sorted({name for name in names if names.count(name) > 1})
        raise FormulaError(f"Two regressors are named {listing(twice)}. Rename or remove one.")
    marked = formula.instrumented + formula.correlated
    endogenous = columns_of_terms(plan, [term for term in formula.terms if contains_any(term, marked)])
    recipe = Recipe(
        formula=formula.text or None,
        response=formula.response.name,
        names=names,
        plan=plan,
        scope=scope,
        firm=request.firm,
        time=request.time,
        firm_effects=request.firm_effects,
        further=request.further,
        trend=list(formula.trend),
        smooth=list(formula.smooth),
        clocks=clocks,
        constant=np.eye(len(names))[0] if request.intercept else None if request.spanned else _find_constant(x),
        endogenous=[name for name, flag in zip(names, endogenous, strict=True) if flag],
        weights=request.weights,
        cost=request.cost,
    )
    needs = needed_for_elasticities(formula, scope)
    return Design(
        recipe, y, x, firm, timeline, further,
        None if weights is None else _checked_weights(str(request.weights), weights, rows),
        _blocks(request, evaluator), source.index, rows,
        {need: column.copy() for need, column in evaluator.columns.items() if need in needs},
    )  # fmt: skip


def _timeline(request: Request, sample: Sample) -> Timeline | None:
    try:
        return None if request.time is None else sample.timeline(request.time)
    except DataError:
        # An index level that nobody called time may be something else. Whatever needs time will ask for it.
        if not request.time_from_index:
            raise
        return None


def _complete_rows(sample: Sample) -> Array | None:
    rows, total = sample.rows(), sample.source.rows
    if rows is not None and not len(rows):
        raise DataError(
            f"None of the {counted(total, 'row')} is complete. Values are missing in {sample.gaps()}. "
            f"{sample.lag_advice()}Leave the empty variables out, or check how the file was read."
        )
    if rows is not None:
        warn(
            f"Dropped {total - len(rows):,} of {total:,} rows for missing values in {sample.gaps()}.",
            DataWarning,
            lasting=False,
        )
    return rows


def _without_singletons(rows: Array | None, effects: list[Labels]) -> Array | None:
    if not effects:
        return rows
    kept = start = np.arange(len(effects[0].codes)) if rows is None else rows
    while True:
        codes = [labels.codes[kept] for labels in effects]
        shared = np.logical_and.reduce([np.bincount(code)[code] > 1 for code in codes])
        if shared.all():
            break
        kept = kept[shared]
    if not len(kept):
        raise DataError(
            "Every row is alone in one of its effects, so singletons=False leaves none. Absorb fewer effects."
        )
    if len(kept) == len(start):
        return rows
    warn(f"Dropped {counted(len(start) - len(kept), 'singleton row')}, as singletons=False asks.", DataWarning)
    return kept


def _checked_weights(name: str, weights: Array, rows: Array | None) -> Array:
    weights = weights if rows is None else weights[rows]
    if (bad := ~((weights > 0) & np.isfinite(weights))).any():
        raise DataError(
            f"Weights must be positive and finite, but {name} is {listing(np.unique(weights[bad]), 3)} in "
            f"{counted(int(bad.sum()), 'row')}. Drop those rows, or correct them."
        )
    return weights / weights.mean()


def _blocks(request: Request, evaluator: Evaluator) -> dict[str, Block]:
    def from_terms(terms: Terms, intercept: bool, spanned: bool) -> Block:
        plan = plan_matrix(terms, evaluator, intercept=intercept, spanned=spanned)
        return Block(plan_names(plan), build_matrix(plan, evaluator))

    formula = request.formula
    blocks = {role: from_terms(side.terms, side.intercept is not False, False) for role, side in request.sides.items()}
    if formula.instruments:
        blocks["instruments"] = from_terms(formula.instruments, False, True)
    for role, factors in (("smooth", formula.smooth), ("trend", formula.trend)):
        if factors:
            columns = [evaluator.vector(factor, f"A variable of the {role} term") for factor in factors]
            blocks[role] = Block([factor.name for factor in factors], stack_columns(*columns))
    return blocks


def _find_constant(x: Array) -> Array | None:
    """Find a constant column, or columns that add up to one, as a full set of dummies does."""
    if not x.size:
        return None
    for j in np.flatnonzero((x[0] == x[-1]) & (x[0] != 0)):
        if (x[:, j] == x[0, j]).all():
            return np.eye(x.shape[1])[j] / x[0, j]
    # A few rows are enough to rule it out.
    for part in (x[:: max(1, len(x) // (20 + 2 * x.shape[1]))], x):
        loadings = LeastSquares(part).solve(np.ones(len(part)))
        if len(x) <= x.shape[1] or np.abs(part @ loadings - 1).max() > 1e-11:
            return None
    return np.where(np.abs(loadings) * column_norms(x) > 1e-9, loadings, 0)
