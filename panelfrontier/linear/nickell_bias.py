"""Detect the bias that a lagged dependent variable causes in a model with firm effects (Nickell 1981)."""

from collections.abc import Iterable
from itertools import chain

from panelfrontier.core.fit import Estimator
from panelfrontier.core.regression import Estimate
from panelfrontier.design.dependence.algebra import Variable
from panelfrontier.design.design import Design
from panelfrontier.design.matrix import plan_factors
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.errors import Diagnostic
from panelfrontier.formula.grammar import reparse_formula
from panelfrontier.formula.scanner import Factor
from panelfrontier.formula.terms import Formula

# With more periods than this, the bias of the within estimator is a few hundredths at most.
_MAX_BIASED_PERIODS = 50
_REMEDY = (
    "For a consistent estimate, write the model in levels, and pass dynamic='bias-corrected', dynamic='difference' or "
    "dynamic='system' to fit()."
)


def _lags_of_response(spec: ModelSpec, factors: Iterable[Factor]) -> list[str]:
    """Return the names of the factors that are computed from lags of the dependent variable.

    A factor is one expression of the formula, such as lag(y) in the term lag(y):x. If the dependent variable is
    computed from several columns, the factor must have lags of all those in its numerator. In a distance function, a
    lag of any variable of the group is enough.
    """
    response_columns = {variable.column for variable in spec.response_dependence.numerators}
    names = []
    for factor in factors:
        lagged_columns = {variable.column for variable in spec.dependence(factor).variables if variable.lag > 0}
        lags_group = not lagged_columns.isdisjoint(spec.theory.group) and spec.theory.is_distance
        if response_columns <= lagged_columns or lags_group:
            names.append(factor.name)
    return names


def diagnose_nickell_bias(design: Design, estimate: Estimate, estimator: Estimator) -> list[Diagnostic]:
    """Return a diagnostic if a lag of the dependent variable is treated as exogenous, although it cannot be.

    Demeaning, quasi-demeaning and differencing all put past errors into the transformed error, which is then correlated
    with the lag. For the within estimator the bias in the lag's coefficient rho is about -(1 + rho) / T, with T
    periods for each firm, so a long panel gets no diagnostic. A lag that serves as an instrument is reported too.
    """
    if estimate.is_from_moments:
        return []
    spec = design.spec
    is_differenced = estimator.observations == "differences"
    has_lags = any(column.shift > 0 for column in design.formula_columns)
    if not (spec.formula and has_lags):
        return []

    formula = reparse_formula(spec.formula)
    if not (spec.firm_effects or is_differenced):
        return _diagnose_differences_by_hand(spec, formula)
    lagged_instruments = _lags_of_response(spec, chain.from_iterable(formula.instruments))
    if lagged_instruments:
        message = (
            f"With firm effects, {lagged_instruments[0]} is not a valid instrument, so the estimates are biased. "
            f"{_REMEDY}"
        )
        return [Diagnostic("invalid-instrument", message)]

    lagged_regressors = _lags_of_response(spec, plan_factors(spec.plan))
    uninstrumented = [name for name in lagged_regressors if name not in spec.endogenous]
    if not uninstrumented:
        return []
    lag = uninstrumented[0]
    if is_differenced or estimate.gls:
        message = f"{lag} is correlated with this model's transformed error, so the estimates are biased. {_REMEDY}"
        return [Diagnostic("nickell-bias", message)]

    mean_periods = design.firms.groups.counts.mean()
    if mean_periods > _MAX_BIASED_PERIODS:
        return _diagnose_differences_by_hand(spec, formula)
    message = (
        f"With firm fixed effects, the coefficient rho of {lag} has a downward bias of about (1 + rho) / T, and here T "
        f"is {mean_periods:.3g} (Nickell 1981). More firms do not remove the bias, and it spreads to the other slopes. "
        f"{_REMEDY}"
    )
    return [Diagnostic("nickell-bias", message)]


def _diagnose_differences_by_hand(spec: ModelSpec, formula: Formula) -> list[Diagnostic]:
    """Return a diagnostic for a model such as diff(y) ~ lag(diff(y)), whose two sides share an error.

    A regressor is reported only if it is a difference too, since diff(y) ~ lag(y) is just a model in levels.
    """
    columns = {variable.column for variable in spec.response_dependence.numerators}

    def lags_in(variables: Iterable[Variable]) -> set[int]:
        return {variable.lag for variable in variables if variable.column in columns}

    response_lags = lags_in(spec.response_dependence.variables)
    is_difference = len(response_lags) > 1 and all(
        sum(variable.column == column for variable in spec.response_dependence.variables) > 1 for column in columns
    )
    if not is_difference:
        return []

    def sharing_an_error(factors: list[Factor]) -> dict[str, set[int]]:
        names = _lags_of_response(spec, factors)
        lags = {factor.name: lags_in(spec.dependence(factor).variables) for factor in factors if factor.name in names}
        return {name: own for name, own in lags.items() if min(own) <= max(response_lags)}

    premise = "If you differenced the model to remove firm effects, then"
    lagged_differences = [name for name, lags in sharing_an_error(plan_factors(spec.plan)).items() if len(lags) > 1]
    uninstrumented = [name for name in lagged_differences if name not in spec.endogenous]
    if uninstrumented:
        message = (
            f"{premise} {uninstrumented[0]} is correlated with the differenced error, and the estimates are biased "
            f"however many periods there are. {_REMEDY}"
        )
        return [Diagnostic("nickell-bias", message)]
    invalid = list(sharing_an_error(list(chain.from_iterable(formula.instruments))))
    if invalid and lagged_differences:
        message = f"{premise} {invalid[0]} is not a valid instrument, and the estimates are biased. {_REMEDY}"
        return [Diagnostic("invalid-instrument", message)]
    return []
