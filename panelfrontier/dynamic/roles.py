"""Work out the role of each term of a dynamic model, and reject a formula whose instruments would not be valid.

A term's *variable* is the term without its outer lag(). The dependent variable is always instrumented by its own lags,
and so is each variable inside endog() or predet(). Every other term must be strictly exogenous.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from panelfrontier.design.dependence.algebra import Variable
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.dynamic.steady_state import SteadyState
from panelfrontier.errors import FormulaError
from panelfrontier.formula.declarations import without_outer_shifts
from panelfrontier.formula.scanner import Factor
from panelfrontier.formula.terms import Declaration, Formula, LagRange, Term, term_key, term_name
from panelfrontier.messages.wording import listing

# The shortest lag of a variable that is uncorrelated with the differenced error, for each way of declaring it.
_FIRST_VALID_LAG = {"endog": 2, "predet": 1}
USE_LEVELS = "If the dependent variable is a difference, put its level on the left instead."


class LaggedTerm(NamedTuple):
    """A term as its ``variable`` at a ``lag``, which is negative for a lead."""

    variable: Term
    lag: int

    @property
    def key(self) -> frozenset[str]:
        return term_key(self.variable)


class InstrumentedTerm(NamedTuple):
    """A ``variable``, the ``function`` that declares it, and the ``lags`` of it that serve as instruments."""

    variable: Term
    function: str
    lags: LagRange


@dataclass(frozen=True, eq=False)
class Roles:
    """The role of each regressor, by its name.

    Attributes
    ----------
    response_lags
        For each regressor that is a lag of the dependent variable, that lag.
    labels
        For each other regressor, its name without any outer lag. The deterministic regressors are left out.
    exogenous
        Those of the other regressors that are strictly exogenous.
    deterministic
        The constant and the period dummies.
    other_dynamics
        The terms that are computed from the dependent variable, but are not plain lags of it.
    own_past
        The regressors among those that are computed from nothing else, such as lag(y) in a model of diff(y).
    steady_state
        The variables of the long-run equation, or None if they cannot be computed.
    """

    response_lags: dict[str, int] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    exogenous: list[str] = field(default_factory=list)
    deterministic: list[str] = field(default_factory=list)
    other_dynamics: list[str] = field(default_factory=list)
    own_past: list[str] = field(default_factory=list)
    steady_state: SteadyState | None = None


def split_lag(spec: ModelSpec, term: Term) -> LaggedTerm:
    """Remove the outer lag from a term. A product has one only if all its factors are lagged by the same amount."""
    variable = tuple(map(without_outer_shifts, term))
    lags = {_shortest_lag(spec, old) - _shortest_lag(spec, new) for old, new in zip(term, variable, strict=True)}
    return LaggedTerm(variable, lags.pop()) if len(lags) == 1 else LaggedTerm(term, 0)


def _shortest_lag(spec: ModelSpec, factor: Factor) -> int:
    return min((use.shift for use in spec.scope.expression(factor).column_uses), default=0)


def variables_in(spec: ModelSpec, term: Term) -> set[Variable]:
    return {variable for factor in term for variable in spec.dependence(factor).variables}


def _numerator_columns(spec: ModelSpec, term: Term) -> set[str]:
    columns = {variable.column for factor in term for variable in spec.dependence(factor).numerators}
    return columns - {*spec.firm, spec.time}


def _is_built_from(spec: ModelSpec, term: Term, source: Term, latest_lag: float = float("inf")) -> bool:
    """Tell whether a term uses every column in the numerator of another, at a lag of no more than ``latest_lag``."""
    needed = _numerator_columns(spec, source)
    used = {variable.column for variable in variables_in(spec, term) if variable.lag <= latest_lag}
    return bool(needed) and needed <= used


def instrumented_terms(spec: ModelSpec, formula: Formula, max_lag: int | None) -> list[InstrumentedTerm]:
    """Return the variables that are instrumented by their own lags, starting with the dependent variable."""
    assert formula.response is not None
    response = (formula.response,)
    declared: dict[frozenset[str], InstrumentedTerm] = {}
    for declaration in formula.declarations:
        for key, instrumented in _read_declaration(spec, declaration, max_lag).items():
            if key in declared:
                raise FormulaError(
                    f"{term_name(instrumented.variable)} is declared twice. One endog() or predet() covers all the "
                    "lags of a variable, so keep only one."
                )
            declared[key] = instrumented
    has_response_lag = any(split_lag(spec, term).key == term_key(response) for term in formula.terms)
    if has_response_lag and term_key(response) not in declared:
        by_default = InstrumentedTerm(response, "endog", _lag_range(response, "endog", None, max_lag))
        declared = {term_key(response): by_default} | declared
    instrumented_variables = list(declared.values())
    _check_predetermined(spec, formula, instrumented_variables)
    return instrumented_variables


def _read_declaration(
    spec: ModelSpec, declaration: Declaration, max_lag: int | None
) -> dict[frozenset[str], InstrumentedTerm]:
    """Return the distinct variables inside one call of endog() or predet()."""
    variables = {}
    for term in declaration.terms:
        lagged = split_lag(spec, term)
        _check_has_no_future_values(spec, lagged.variable)
        lags = _lag_range(lagged.variable, declaration.function, declaration.lags, max_lag)
        variables[lagged.key] = InstrumentedTerm(lagged.variable, declaration.function, lags)
    return variables


def _check_has_no_future_values(spec: ModelSpec, variable: Term) -> None:
    """Raise an error if the lags of a variable would contain later values, as those of a firm mean do."""
    used = variables_in(spec, variable)
    is_tabulated = any(spec.dependence(factor).is_tabulated for factor in variable)
    is_firm_statistic = is_tabulated and any(each.column in spec.firm for each in used)
    if is_firm_statistic or any(each.lag < 0 for each in used):
        raise FormulaError(
            f"The lags of {term_name(variable)} may not be valid instruments, because it uses the firm's later values. "
            "Leave out any statistic of the whole firm, and write any lead() outermost, around the whole term."
        )


def _lag_range(variable: Term, function: str, lags: LagRange | None, max_lag: int | None) -> LagRange:
    """Check a variable's range of lags, and fill in its defaults."""
    first_valid = _FIRST_VALID_LAG[function]
    first, last = lags or (first_valid, None)
    name = term_name(variable)
    if first < first_valid:
        raise FormulaError(
            f"In {function}(), lags= must start at {first_valid} or later, because lag {first} of {name} is correlated "
            "with the differenced error. The lags count from the date of the equation, whichever lag the term has."
        )
    if last is None and max_lag is not None and max_lag < first:
        raise FormulaError(
            f"max_lag={max_lag} leaves {name} no instruments, since they start at lag {first}. Raise it."
        )
    return LagRange(first, max_lag if last is None else last)


def _check_predetermined(spec: ModelSpec, formula: Formula, instrumented: list[InstrumentedTerm]) -> None:
    """Raise an error for a variable in predet() whose first lag may be correlated with the differenced error."""
    assert formula.response is not None
    current = {lagged.key for lagged in (split_lag(spec, term) for term in formula.terms) if lagged.lag <= 0}
    endogenous = [(formula.response,), *formula.instrumented]
    endogenous += [each.variable for each in instrumented if each.function == "endog"]
    for variable, function, _ in instrumented:
        if function != "predet":
            continue
        name = term_name(variable)
        if term_key(variable) not in current:
            raise FormulaError(
                f"predet() needs the current value of {name} among the regressors, and the model has only lags of it. "
                "Write endog() around those lags instead."
            )
        for source in endogenous:
            if _is_built_from(spec, variable, source, latest_lag=0):
                raise FormulaError(
                    f"{name} cannot be predetermined, because the formula also treats {term_name(source)} as "
                    "endogenous, and both use the same current values. Write it inside endog()."
                )


def read_roles(spec: ModelSpec, formula: Formula, instrumented: list[InstrumentedTerm]) -> Roles:
    """Classify the regressors, and raise an error if a term that is taken as exogenous cannot be."""
    assert formula.response is not None
    response = (formula.response,)
    instrumented_keys = {term_key(each.variable) for each in instrumented}
    sources = [response, *(each.variable for each in instrumented), *formula.instrumented]
    _check_external_instruments(spec, formula.instruments, sources)

    response_columns = _numerator_columns(spec, response)
    roles = Roles()
    for product in spec.plan:
        term = product.factors
        names = [name for name in product.names if name in spec.names]
        lagged = split_lag(spec, term)
        is_categorical = all(coding.levels is not None for coding in product.codings)
        is_of_periods = variables_in(spec, term) <= {Variable(str(spec.time))}
        if is_categorical and is_of_periods and lagged.key not in instrumented_keys:
            roles.deterministic.extend(names)
            continue
        if lagged.key == term_key(response) and lagged.lag > 0:
            roles.response_lags[names[0]] = lagged.lag
            continue
        # A ratio to the dependent variable, such as a share of GDP, is a variable of its own.
        term_columns = _numerator_columns(spec, term)
        if response_columns and response_columns <= term_columns:
            roles.other_dynamics.append(product.term)
            if term_columns == response_columns:
                roles.own_past.extend(names)
        for name in names:
            roles.labels[name] = _label_of_variable(name, term, lagged.variable)
            if lagged.key not in instrumented_keys and name not in spec.endogenous:
                _check_is_exogenous(spec, term, sources)
                roles.exogenous.append(name)
    return roles


def _label_of_variable(column: str, term: Term, variable: Term) -> str:
    """Remove the outer lags from the name of one of a term's columns, which may end in the level of a factor."""
    for lagged_factor, factor in zip(term, variable, strict=True):
        column = column.replace(lagged_factor.name, factor.name, 1)
    return column


def _sources_of(spec: ModelSpec, term: Term, sources: Iterable[Term]) -> str:
    return listing(dict.fromkeys(term_name(source) for source in sources if _is_built_from(spec, term, source)))


def _check_is_exogenous(spec: ModelSpec, term: Term, sources: list[Term]) -> None:
    used = _sources_of(spec, term, sources)
    if used:
        hint = f" {USE_LEVELS}" if has_differenced_response(spec) and _is_built_from(spec, term, sources[0]) else ""
        raise FormulaError(
            f"{term_name(term)} is not strictly exogenous, because it uses the same columns as {used}. If it is a "
            "plain lag, write lag() outermost, around the variable as it is spelled there. Otherwise GMM must "
            f"instrument it, so put it inside endog() or predet().{hint}"
        )


def has_differenced_response(spec: ModelSpec) -> bool:
    return any(variable.lag for variable in spec.response_dependence.variables)


def _check_external_instruments(spec: ModelSpec, instruments: Iterable[Term], sources: list[Term]) -> None:
    for term in instruments:
        used = _sources_of(spec, term, sources)
        if used:
            raise FormulaError(
                f"An instrument in brackets must be strictly exogenous, and {term_name(term)} is computed from {used}. "
                "To use a variable's own lags as instruments, write endog(x, lags=2:3)."
            )
