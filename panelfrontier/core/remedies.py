"""Which models accept a specification, so that a message recommends only a model that can be fitted to it."""

from collections.abc import Iterable

from panelfrontier.design.design import Design
from panelfrontier.formula.grammar import reparse_formula
from panelfrontier.messages.wording import joined

# The optional features of a specification that each model accepts, for the models that messages recommend:
#   "weights"          weights=
#   "instruments"      [p ~ z]
#   "endog"            endog(x), a regressor that is correlated with the firm effect
#   "sequential"       predet(x) or lags=, which choose the instruments of a dynamic model
#   "smooth"           s(x)
#   "trend"            | firm[t]
#   "effect_keywords"  linearmodels' EntityEffects and TimeEffects
#   "constraints"      constraints=, returns=, prices= and distance functions
#   "monotone"         monotone=
#   "other_effects"    | firm + year, absorbed. A linear model without this feature fits those effects as dummies.
THEORY_FEATURES = frozenset({"constraints", "monotone"})
ACCEPTED_FEATURES = {
    "PanelOLS": frozenset({"weights", "other_effects", "effect_keywords", "instruments", "trend"}) | THEORY_FEATURES,
    "RandomEffects": frozenset({"weights", "instruments"}) | THEORY_FEATURES,
    "HausmanTaylor": frozenset({"endog"}) | THEORY_FEATURES,
    "BetweenOLS": frozenset({"weights"}) | THEORY_FEATURES,
    "PartiallyLinear": frozenset({"smooth", "constraints"}),
    "StochasticFrontier": frozenset({"weights", "instruments"}) | THEORY_FEATURES,
}
# These models accept weights or instruments, but not both at once.
_NO_WEIGHTS_WITH_INSTRUMENTS = ("RandomEffects", "StochasticFrontier")

# What to say when a statistic of the static models is requested after a dynamic fit.
UNRELIABLE_EFFECTS = "The firm effects of a dynamic model depend too much on the estimator to rank the firms."
USE_LONG_RUN = "Use params for the short-run effects, and long_run() for the long-run effects."
USE_DYNAMIC_TESTS = "Use serial_correlation(), overidentification() and difference_in_hansen()."


def models_accepting(features: Iterable[str], candidates: Iterable[str]) -> list[str]:
    """Return the names of the candidate models that accept all these features together."""
    required = set(features)
    models = [model for model in candidates if required <= ACCEPTED_FEATURES[model]]
    if {"weights", "instruments"} <= required:
        return [model for model in models if model not in _NO_WEIGHTS_WITH_INSTRUMENTS]
    return models


def models_for(design: Design, *candidates: str) -> list[str]:
    """Return the names of the candidate linear models that accept the design's terms, firm trends and weights.

    Effects other than the firm's rule out no candidate, because every linear model absorbs them or adds dummies.
    EntityEffects and TimeEffects are not checked here.
    """
    spec = design.spec
    has_instruments = "instruments" in design.blocks
    is_used = {
        "weights": bool(spec.weights),
        "trend": bool(spec.trend),
        "smooth": bool(spec.smooth),
        "instruments": has_instruments,
        "endog": bool(spec.endogenous) and not has_instruments,
    }
    features = [feature for feature, used in is_used.items() if used]
    return models_accepting(features, candidates)


def _has_effect_keywords(design: Design) -> bool:
    """Whether the formula has EntityEffects or TimeEffects."""
    if design.spec.formula is None:
        return False
    formula = reparse_formula(design.spec.formula)
    return formula.entity_effects or formula.time_effects


def drop_absorbed_advice(design: Design) -> str:
    """Return a clause that recommends ``drop_absorbed``, or "" if PanelOLS does not accept this specification."""
    # A regressor that a constraint involves cannot be dropped.
    can_drop = models_for(design, "PanelOLS") and not design.spec.eliminated
    return ", or pass drop_absorbed=True to PanelOLS" if can_drop else ""


def time_invariant_advice(design: Design) -> str:
    """Return a sentence that names the models that can estimate a time-invariant regressor in this specification.

    The sentence starts with a space. It is empty if there is no such model.
    """
    # HausmanTaylor rejects EntityEffects and TimeEffects, while RandomEffects ignores them, as in linearmodels.
    candidates = ["RandomEffects"] if _has_effect_keywords(design) else ["HausmanTaylor", "RandomEffects"]
    models = models_for(design, *candidates)
    if not models:
        return ""
    return f" {joined(models, 'and')} can estimate a regressor that is constant within firms."
