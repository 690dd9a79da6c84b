"""Detect the bias that a lagged dependent variable causes in a model with firm effects (Nickell 1981)."""

from collections.abc import Iterable
from itertools import chain

from panelfrontier.core.fit import Estimator
from panelfrontier.core.regression import Estimate
from panelfrontier.design.design import Design
from panelfrontier.design.matrix import plan_factors
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.errors import Diagnostic
from panelfrontier.formula.grammar import parse_formula
from panelfrontier.formula.scanner import Factor

# With more periods than this, the bias of the within estimator is a few hundredths at most.
_MAX_BIASED_PERIODS = 50
_REMEDY = (
    "For a consistent estimate, fit diff(y) ~ [lag(diff(y)) ~ lag(y, 2)], with entity= in place of the effects "
    "(Anderson and Hsiao 1981)."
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
    spec = design.spec
    is_differenced = estimator.observations == "differences"
    has_lags = any(column.shift > 0 for column in design.formula_columns)
    if not (spec.formula and (spec.firm_effects or is_differenced) and has_lags):
        return []

    formula = parse_formula(spec.formula, user_defines_i=True)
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
        return []
    message = (
        f"With firm fixed effects, the coefficient rho of {lag} has a downward bias of about (1 + rho) / T, and here T "
        f"is {mean_periods:.3g} (Nickell 1981). More firms do not remove the bias, and it spreads to the other slopes. "
        f"{_REMEDY}"
    )
    return [Diagnostic("nickell-bias", message)]
