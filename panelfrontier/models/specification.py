"""Steps that the models' constructors share as they turn a request into a design."""

from collections.abc import Collection, Mapping

from panelfrontier.core.remedies import models_accepting
from panelfrontier.design.design import Design
from panelfrontier.design.evaluation.scope import caller_namespace, resolve_names
from panelfrontier.design.request import ModelRequest
from panelfrontier.errors import DataError, Diagnostic, FormulaError
from panelfrontier.messages.issuing import recording, warn
from panelfrontier.messages.wording import joined
from panelfrontier.models.options import TermsLike

# The optional features of a specification, and how messages describe them. "other_effects", as in | firm + year, is not
# among them, because a model that cannot absorb those effects uses dummies.
_DESCRIPTIONS = {
    "sequential": "predet() or lags=",
    "effect_keywords": "EntityEffects or TimeEffects",
    "trend": "firm trends, firm[t]",
    "instruments": "instruments, [p ~ z]",
    "endog": "endog(...)",
    "smooth": "s(...)",
    "weights": "weights",
    "constraints": "constraints=, returns=, prices= or a distance function",
    "monotone": "monotone=",
}
# The models to recommend for a feature that another model does not accept.
_GENERAL_MODELS = ("PanelOLS", "RandomEffects", "StochasticFrontier", "HausmanTaylor", "PartiallyLinear")
# No other model does what these do, so none is recommended in their place.
_SPECIAL_MODELS = ("DynamicPanel", "ProductionFunction")


def requested_features(request: ModelRequest) -> list[str]:
    """Name the optional features that a specification uses."""
    formula = request.formula
    is_used = {
        "sequential": any(each.function == "predet" or each.lags for each in formula.declarations),
        "effect_keywords": formula.entity_effects or formula.time_effects,
        "trend": formula.trend,
        "instruments": formula.instruments,
        "endog": formula.correlated,
        "smooth": formula.smooth,
        "weights": request.weights,
        "constraints": request.theory.has_equalities,
        "monotone": request.theory.is_monotone,
    }
    return [feature for feature in _DESCRIPTIONS if is_used[feature]]


def describe_features(features: list[str]) -> list[str]:
    return [_DESCRIPTIONS[feature] for feature in features]


def check_features_accepted(model_name: str, requested: list[str], accepted: Collection[str]) -> None:
    """Raise an error for the first feature that the model rejects, and name the models that accept all of them."""
    for feature in requested:
        if feature in accepted:
            continue
        alternatives = models_accepting(requested, _GENERAL_MODELS)
        if model_name in _SPECIAL_MODELS:
            advice = "Leave it out."
        elif feature == "sequential":
            advice = "They belong to dynamic GMM. Pass dynamic='difference' or dynamic='system' to fit()."
        elif alternatives:
            advice = f"{joined(alternatives, 'and')} can."
        else:
            other_features = describe_features([other for other in requested if other != feature])
            advice = f"No model combines that with {joined(other_features, 'and')}. Leave one of them out."
        raise FormulaError(f"{model_name} cannot use {_DESCRIPTIONS[feature]}. {advice}")


def add_auxiliary_formulas(request: ModelRequest, terms_by_option: Mapping[str, TermsLike | None]) -> None:
    """Add the terms of options such as ``skedastic=`` to the request, and record any diagnostics about their values."""
    with recording(request.source.diagnostics):
        for option, terms in terms_by_option.items():
            request.add_auxiliary_formula(option, terms)


def resolve_intercept_and_names(request: ModelRequest, absorbs_constant: bool) -> None:
    """Decide whether the model has an intercept, and find each name among the columns or the caller's variables.

    An intercept is implicit, unless the model would absorb it or the request's style is not "formula". The other styles
    are "array" and "formulaic", which is a formula that is read by linearmodels' conventions.
    """
    allows_implicit_intercept = request.style == "formula"
    if request.formula.intercept is None:
        request.intercept = allows_implicit_intercept and not absorbs_constant
    else:
        request.intercept = request.formula.intercept
    request.absorbs_constant = absorbs_constant and allows_implicit_intercept
    has_formula = request.formula.text or request.auxiliary_formulas
    namespace = caller_namespace() if has_formula else {}
    request.scope = resolve_names(request.factors, request.source, namespace)


def check_design(request: ModelRequest, design: Design, absorbs_constant: bool) -> None:
    """Raise an error if there is nothing to estimate, and warn if an intercept may be missing by mistake."""
    if request.firm_effects and design.firms.groups.size < 2:
        raise DataError(f"{design.firms.name} has a single value, and firm effects need two firms or more.")
    estimates_effects = absorbs_constant and bool(design.effects)
    if not design.x.shape[1] and not estimates_effects:
        raise FormulaError("The model has no regressors. Add one, or write 1 for an intercept.")
    is_intercept_unstated = request.style == "formulaic" and request.formula.intercept is None
    if is_intercept_unstated and not absorbs_constant and design.spec.constant is None:
        message = "As in linearmodels, this formula has no intercept. Write 1 + ... to add one, or 0 + ... to confirm."
        warn(Diagnostic("no-intercept", message))
