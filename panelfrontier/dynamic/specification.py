"""Complete the design of a dynamic model, and make the checks that need the values of its variables."""

from dataclasses import replace

from panelfrontier.design.design import Design
from panelfrontier.design.request import ModelRequest
from panelfrontier.dynamic.estimator import DynamicEstimator
from panelfrontier.dynamic.hidden_copies import find_hidden_copies
from panelfrontier.dynamic.options import DynamicOptions
from panelfrontier.dynamic.reading import InstrumentedVariable, read_history
from panelfrontier.dynamic.roles import (
    USE_LEVELS,
    Roles,
    has_differenced_response,
    instrumented_terms,
    read_roles,
    split_lag,
    variables_in,
)
from panelfrontier.dynamic.steady_state import find_steady_state
from panelfrontier.errors import Diagnostic, FormulaError
from panelfrontier.formula.arithmetic import adds_variables
from panelfrontier.formula.python_text import syntax_tree
from panelfrontier.formula.terms import Formula, term_name
from panelfrontier.messages.issuing import recording, warn
from panelfrontier.messages.wording import listing


def specify(
    request: ModelRequest, formula: Formula, design: Design, options: DynamicOptions
) -> tuple[Design, DynamicEstimator]:
    """Return the design with the history of its instrumented variables, and the estimator that the formula declares."""
    response = design.spec.response
    instrumented = instrumented_terms(design.spec, formula, options.max_lag)
    roles = read_roles(design.spec, formula, instrumented)
    if roles.other_dynamics and not options.is_gmm:
        raise FormulaError(
            f"The bias-corrected estimator needs strictly exogenous regressors, and {listing(roles.other_dynamics)} is "
            "not one. Use dynamic='difference' or dynamic='system'."
        )
    history, variables = read_history(request, design, instrumented if options.is_gmm else [])
    design = replace(design, history=history)
    roles = _with_hidden_copies(design, variables, roles)
    if not (instrumented or formula.instruments):
        raise FormulaError(
            f"The formula has no lag of {response}, and nothing inside endog() or predet(). Add lag({response}), or "
            "fit this static model with PanelOLS."
        )
    steady_state = find_steady_state(request, design, roles.labels, has_differenced_response(design.spec))
    roles = replace(roles, steady_state=steady_state)
    diagnostics = list(design.spec.diagnostics)
    with recording(diagnostics):
        _warn_of_shared_columns(design, roles)
        _warn_of_lagged_sums(design, formula, roles)
    return design.with_diagnostics(diagnostics), DynamicEstimator(options, variables, roles)


def _with_hidden_copies(design: Design, variables: list[InstrumentedVariable], roles: Roles) -> Roles:
    """Reject an exogenous regressor that is a hidden copy, and record any other copy of the dependent variable."""
    regressors = {name: design.x[:, design.spec.names.index(name)] for name in roles.labels}
    block = design.blocks.get("instruments")
    instruments = dict(zip(block.names, block.values.T, strict=True)) if block else {}
    copies = find_hidden_copies(design, variables, regressors | instruments)
    for name, source in copies.items():
        if name in roles.exogenous or name in instruments:
            remedy = "remove it from the brackets" if name in instruments else "put it inside endog() or predet()"
            hint = f"{USE_LEVELS} " if source == design.spec.response else ""
            raise FormulaError(
                f"{name} is not strictly exogenous, because its values follow from those of {source}. If it is a lag "
                f"of {source}, write lag({source}). {hint}Otherwise, {remedy}."
            )
    of_response = [name for name, source in copies.items() if source == design.spec.response]
    return replace(
        roles,
        other_dynamics=list(dict.fromkeys([*roles.other_dynamics, *of_response])),
        own_past=list(dict.fromkeys([*roles.own_past, *of_response])),
    )


def _warn_of_shared_columns(design: Design, roles: Roles) -> None:
    """Warn of exogenous terms that share a column with the dependent variable, as in a model per worker."""
    spec = design.spec
    suspects = {
        variable.column
        for variable in spec.response_dependence.variables
        if variable.column not in (*spec.firm, spec.time)
    }
    shared: dict[str, list[str]] = {}
    for product in spec.plan:
        if set(product.names).isdisjoint(roles.exogenous):
            continue
        for variable in variables_in(spec, product.factors):
            if variable.column in suspects and not design.is_common_to_all_firms(variable):
                shared.setdefault(variable.column, []).append(product.term)
    for column, terms in sorted(shared.items()):
        message = (
            f"{column} is part of the dependent variable, and also of these terms, which are taken as strictly "
            f"exogenous: {listing(dict.fromkeys(terms))}. Unless {column} is strictly exogenous, put them "
            "inside endog()."
        )
        warn(Diagnostic("ambiguous-endogeneity", message))


def _warn_of_lagged_sums(design: Design, formula: Formula, roles: Roles) -> None:
    """Warn of lag(a + b), which lags one sum, where Stata's L.(a b) would lag two variables."""
    sums: dict[str, None] = {}
    for term in formula.terms:
        lagged = split_lag(design.spec, term)
        if lagged.lag and term_name(term) not in roles.response_lags:
            sums |= dict.fromkeys(factor.name for factor in lagged.variable if adds_variables(syntax_tree(factor.code)))
    for name in sums:
        message = (
            f"Inside lag(), {name} is one variable, the sum. For separate regressors, write a lag() around each. If "
            f"you mean the sum, write I({name})."
        )
        warn(Diagnostic("lagged-sum", message))
