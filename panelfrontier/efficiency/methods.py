"""The methods by name. A new one is a file beside this, and a line here."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from panelfrontier.efficiency.components import effect_variance_error
from panelfrontier.efficiency.kernel import kernel
from panelfrontier.efficiency.lasso import lasso
from panelfrontier.efficiency.maximum import maximum
from panelfrontier.efficiency.moments import moments
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.efficiency.scale import in_natural_logs
from panelfrontier.efficiency.trends import by_period
from panelfrontier.efficiency.uncertainty import Uncertainty
from panelfrontier.errors import check_choice, check_keywords
from panelfrontier.inference.bootstrap import effect_draws
from panelfrontier.inference.engine import Draws
from panelfrontier.inference.firm_effects import (
    FirmEffects,
    caveats,
    effects_by_firm,
    firms_of,
    require_constant_effects,
    warn_of_caveats,
)
from panelfrontier.inference.fit import Fit

METHODS: dict[str, Callable[..., Efficiency]] = {"max": maximum, "kernel": kernel, "moments": moments, "lasso": lasso}
_DRAW_OPTIONS = ("reps", "seed", "n_jobs")


def _apply_method(method: str, firms: FirmEffects, uncertainty: Uncertainty, options: dict[str, Any]) -> Efficiency:
    function = METHODS[check_choice("method", method, METHODS)]
    own = [name for name, part in inspect.signature(function).parameters.items() if part.kind is part.KEYWORD_ONLY]
    check_keywords(f"efficiency({method!r})", options, [*own, *_DRAW_OPTIONS])
    draws = Draws(**{name: options[name] for name in _DRAW_OPTIONS if name in options})
    return function(firms, uncertainty, draws, **{name: options[name] for name in own if name in options})


def efficiency_of(fit: Fit, method: str | None, options: dict[str, Any]) -> Efficiency:
    if (own := fit.estimate.penalised) and method in (None, "lasso"):
        # The fit's penalty suits only the fit's power.
        tuning = {"effect_penalty": own.effect_penalty, "effect_power": own.effect_power}
        method, options = "lasso", options if "effect_power" in options else tuning | options
    method = "max" if method is None else method
    if fit.recipe.trend and method == "max" and not options:
        result = by_period(fit.design, effects_by_firm(fit))
    else:
        require_constant_effects(fit, f"efficiency({method!r}{', ...' if options else ''})")
        uncertainty = Uncertainty(partial(effect_draws, fit), partial(effect_variance_error, fit))
        result = _apply_method(method, firms_of(fit), uncertainty, options)
    warn_of_caveats(fit)
    return in_natural_logs(fit, replace(result, _cautions=caveats(fit)))
