"""Turn terms into a design matrix, in two steps.

``plan_matrix`` decides which columns the terms have, including the levels and the contrast coding of each categorical
factor. ``build_matrix`` computes those columns. The plan is plain data, so it can be saved and applied to new rows.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelfrontier.data.labels import Labels, read_labels, warn_of_similar_labels
from panelfrontier.design.evaluation.contrasts import Subterm, contrast_matrix, full_rank_subterms, reference_level
from panelfrontier.design.evaluation.factors import Categorical, Evaluator, Numeric
from panelfrontier.errors import DataError, FormulaError, IdentificationError
from panelfrontier.formula.limits import check_size
from panelfrontier.formula.scanner import Factor
from panelfrontier.formula.terms import Term, Terms, term_name
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array

# Each categorical factor in an interaction can double the number of codings that formulaic has to consider.
_MAX_INTERACTED_CATEGORICALS = 8


@dataclass(frozen=True, eq=False)
class Coding:
    """The columns that represent one factor.

    Attributes
    ----------
    factor : Factor
        The factor.
    names : list of str
        The name of each column.
    levels : Index or None
        The levels of a categorical factor. None for a numeric factor.
    contrast : ndarray or None
        The contrast matrix of a categorical factor, with one row for each level and one column for each name.
    reference : str or None
        If the user chose a reference level and every level nevertheless has a column, the name of that level's column.
    """

    factor: Factor
    names: list[str]
    levels: pd.Index | None = None
    contrast: Array | None = None
    reference: str | None = None


@dataclass(frozen=True, eq=False)
class Product:
    """A block of the design matrix, which patsy calls a subterm: every product of one column from each coding.

    ``term`` is the name of the term to which the block belongs. A block with no ``codings`` is the intercept.
    """

    term: str
    codings: list[Coding]

    @property
    def factors(self) -> Term:
        return tuple(coding.factor for coding in self.codings)

    @property
    def names(self) -> list[str]:
        """The names of the columns. The first factor varies fastest, as in R, patsy and formulaic."""
        combinations = itertools.product(*(coding.names for coding in reversed(self.codings)))
        return [":".join(reversed(names)) or "Intercept" for names in combinations]


# The blocks of a design matrix, from left to right.
Plan = list[Product]


def plan_names(plan: Plan) -> list[str]:
    """Return the names of all columns."""
    return [name for product in plan for name in product.names]


def plan_factors(plan: Plan) -> list[Factor]:
    """Return the distinct factors, in order of appearance."""
    return list(dict.fromkeys(coding.factor for product in plan for coding in product.codings))


def reference_columns(plan: Plan) -> set[str]:
    """Return the names of the columns, including interactions, of any level that the user chose as the reference."""
    columns = set()
    for product in plan:
        for names in itertools.product(*(coding.names for coding in product.codings)):
            if any(name == coding.reference for name, coding in zip(names, product.codings, strict=True)):
                columns.add(":".join(names))
    return columns


def columns_of_terms(plan: Plan, terms: Sequence[Term]) -> Array:
    """Flag the columns that belong to any of these terms."""
    term_names = {term_name(term) for term in terms}
    return np.array([product.term in term_names for product in plan for _ in product.names], dtype=bool)


def plan_matrix(
    terms: Terms, evaluator: Evaluator, *, intercept: bool, constant_is_spanned: bool, style: str = "formula"
) -> Plan:
    """Decide which columns the design matrix of some terms has.

    Parameters
    ----------
    terms : tuple of Term
        The terms, without the intercept.
    evaluator : Evaluator
        Evaluates their factors on the estimation sample.
    intercept : bool
        Whether the first column is an intercept.
    constant_is_spanned : bool
        Whether to code categorical factors as if there were an intercept, as absorbed fixed effects require.
    style : {'formula', 'formulaic', 'array'}
        'formulaic' and 'array' follow linearmodels, in which a comparison such as I(k > 1) is numeric and not
        categorical. With 'array', dummies also have names such as year.1981.
    """
    values = _evaluate_factors(terms, evaluator, style)
    factors = list(values)
    has_constant = intercept or constant_is_spanned
    subterms_by_term = _choose_subterms(terms, values, has_constant, style)

    plan = [Product("Intercept", [])] if intercept else []
    width = len(plan)
    for term, subterms in zip(terms, subterms_by_term, strict=True):
        for subterm in subterms:
            # The size is checked before any contrast matrix is built.
            width += math.prod(_column_count(values[factors[j]], reduced_rank) for j, reduced_rank in subterm)
            check_size(term_name(term), width, evaluator.rows)
            codings = [_code_factor(factors[j], values[factors[j]], reduced_rank, style) for j, reduced_rank in subterm]
            plan.append(Product(term_name(term), codings))
    return plan


def _evaluate_factors(terms: Terms, evaluator: Evaluator, style: str) -> dict[Factor, Numeric | Categorical]:
    """Evaluate and check each factor. In the 'formula' style, a comparison such as I(k > 1) becomes categorical."""
    values = {factor: evaluator.finite(factor) for term in terms for factor in term}
    for factor, value in values.items():
        if isinstance(value, Categorical):
            _check_levels(factor, value.labels, evaluator.rows)
        elif value.boolean and style == "formula" and not evaluator.scope.expression(factor).is_column:
            codes = value.columns[""].astype(np.intp)
            values[factor] = Categorical(Labels(factor.name, codes, pd.Index([False, True])))
    return values


def _check_levels(factor: Factor, labels: Labels, nobs: int) -> None:
    check_size(f"{factor.name}, with {len(labels.levels):,} levels,", len(labels.levels) - 1, nobs)
    if len(labels.levels) < 2:
        raise IdentificationError(
            f"{factor.name} has the single level {listing(labels.levels, quote=True)} in the sample, so it has no "
            "effect to estimate. Remove it from the formula."
        )
    warn_of_similar_labels(labels)


def _choose_subterms(
    terms: Terms, values: dict[Factor, Numeric | Categorical], has_constant: bool, style: str
) -> list[list[Subterm]]:
    """Return the subterms of each term, chosen so that the design matrix has full column rank.

    A subterm is a block of columns. It is described by one pair for each factor: the factor's position in ``values``,
    and whether it is coded with reduced rank, that is, with one column fewer than it has levels.
    """
    position = {factor: j for j, factor in enumerate(values)}
    categorical = frozenset(position[factor] for factor, value in values.items() if isinstance(value, Categorical))
    numbered_terms = tuple(tuple(position[factor] for factor in term) for term in terms)
    for term, numbered_term in zip(terms, numbered_terms, strict=True):
        categorical_count = len(categorical.intersection(numbered_term))
        if categorical_count > _MAX_INTERACTED_CATEGORICALS:
            raise FormulaError(
                f"{term_name(term)} interacts {categorical_count} categorical factors, and the limit is "
                f"{_MAX_INTERACTED_CATEGORICALS}, because each one multiplies the number of columns. Absorb the "
                "interaction in the fixed-effects part of the formula (after |), or use fewer factors."
            )
    if not categorical or style == "array":
        # Each term is a single subterm, and any categorical factor omits its first level.
        return [[[(j, True) for j in term]] for term in numbered_terms]
    if has_constant:
        intercept_term = ()
        return full_rank_subterms((intercept_term, *numbered_terms), categorical)[1:]
    return full_rank_subterms(numbered_terms, categorical)


def _column_count(value: Numeric | Categorical, reduced_rank: bool) -> int:
    if isinstance(value, Numeric):
        return len(value.columns)
    level_count = len(value.labels.levels)
    return level_count - 1 if reduced_rank else level_count


def _code_factor(factor: Factor, value: Numeric | Categorical, reduced_rank: bool, style: str) -> Coding:
    """Name the columns of a factor, and compute its contrast matrix if it is categorical."""
    if isinstance(value, Numeric):
        return Coding(factor, [factor.name + suffix for suffix in value.columns])
    levels = value.labels.levels
    contrast, suffixes = contrast_matrix(factor.name, value.contrast, levels.tolist(), reduced_rank)
    if style == "array":
        suffixes = [f".{level}" for level in levels[1:]]
    elif suffixes == ["[T.True]"] and not factor.code.startswith(("C(", "factor(")):
        # The one dummy of a comparison is named after the comparison itself.
        suffixes = [""]
    names = [factor.name + suffix for suffix in suffixes]
    reference = None if reduced_rank else reference_level(value.contrast, levels.tolist())
    reference_name = None if reference is None else names[reference]
    return Coding(factor, names, levels, contrast, reference_name)


def build_matrix(plan: Plan, evaluator: Evaluator, unseen_levels: dict[str, pd.Index] | None = None) -> Array:
    """Compute the design matrix on the evaluator's rows.

    A level that is not in the plan gives NaN, and is added to ``unseen_levels`` under the name of its factor.
    """
    if unseen_levels is None:
        unseen_levels = {}
    matrix = np.empty((evaluator.rows, len(plan_names(plan))), order="F")
    matrix_columns = iter(matrix.T)
    for product in plan:
        columns_by_factor = [_factor_columns(coding, evaluator, unseen_levels) for coding in product.codings]
        for multiplicands in itertools.product(*reversed(columns_by_factor)):
            column = next(matrix_columns)
            column[:] = multiplicands[0] if multiplicands else 1.0
            for multiplicand in multiplicands[1:]:
                column *= multiplicand
    return matrix


def _factor_columns(coding: Coding, evaluator: Evaluator, unseen_levels: dict[str, pd.Index]) -> Sequence[Array]:
    """Compute the columns of one factor, coded as they were in the fit."""
    value = evaluator.value(coding.factor)
    if coding.contrast is None:
        if not isinstance(value, Numeric):
            raise DataError(
                f"{coding.factor.name} was numeric in the fit, but is not numeric in the new data. Convert it to "
                "numbers."
            )
        return list(value.columns.values())
    labels = labels_of(coding.factor, value)
    if labels.levels.dtype.kind == "i" and coding.levels is not None and coding.levels.dtype == bool:
        # A comparison is evaluated as 0 and 1, but its levels are False and True.
        labels = Labels(labels.name, labels.codes, labels.levels.astype(bool))
    codes = labels.codes if labels.levels is coding.levels else labels.positions_in(coding.levels)
    is_unseen = (codes < 0) & (labels.codes >= 0)
    if is_unseen.any():
        unseen_levels[labels.name] = labels.levels[np.unique(labels.codes[is_unseen])]
    # The code -1 selects the appended NaN.
    return [np.append(column, np.nan)[codes] for column in coding.contrast.T]


def labels_of(factor: Factor, value: Numeric | Categorical) -> Labels:
    """Return a factor's value as categorical labels. The levels of a numeric factor are its distinct values."""
    if isinstance(value, Categorical):
        return value.labels
    return read_labels(factor.name, next(iter(value.columns.values())))
