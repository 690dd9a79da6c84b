"""Choose and run the method that turns the firm effects of a linear model into technical or cost efficiency.

To add a method, write it in a module of its own and list it in ``METHODS``. It is called with the ``FirmEffects``, an
``EffectUncertainty`` and the bootstrap's ``Draws``. Its keyword-only arguments become options of ``efficiency()``.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from panelfrontier.arguments.checks import check_choice, check_keywords
from panelfrontier.bootstrap.draws import Draws
from panelfrontier.bootstrap.firm_effects import effect_draws
from panelfrontier.core.fit import Fit
from panelfrontier.core.remedies import UNRELIABLE_EFFECTS
from panelfrontier.efficiency.bayes import bayes
from panelfrontier.efficiency.components import default_method, effect_variance_std_error
from panelfrontier.efficiency.corrected_ols import corrected_ols
from panelfrontier.efficiency.four_component import four_component
from panelfrontier.efficiency.kernel import kernel
from panelfrontier.efficiency.lasso import lasso
from panelfrontier.efficiency.maximum import maximum
from panelfrontier.efficiency.moments import moments
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.efficiency.run import run_method
from panelfrontier.efficiency.scale import log_unit
from panelfrontier.efficiency.trends import time_varying_efficiency
from panelfrontier.efficiency.uncertainty import EffectUncertainty
from panelfrontier.errors import PanelFrontierError
from panelfrontier.linear.firm_effects import effects_by_firm, require_constant_effects, require_firm_effects
from panelfrontier.specification.ar1_noise import firm_effects_under_noise
from panelfrontier.specification.firm_effect_diagnostics import noise_footnotes, warn_about_firm_effects
from panelfrontier.specification.skewness import is_pooled

METHODS: dict[str, Callable[..., Efficiency]] = {
    "max": maximum,
    "kernel": kernel,
    "moments": moments,
    "lasso": lasso,
    "bayes": bayes,
}
_BOOTSTRAP_OPTIONS = ("reps", "seed", "n_jobs")

_EXOGENEITY_FOOTNOTE = (
    "As in the fitted model, inefficiency is assumed to be uncorrelated with the exogenous regressors."
)


def check_method(method: object) -> str | None:
    """Raise an error unless the argument is a name or None. Users of other packages may pass new data in its place."""
    if method is None or isinstance(method, str):
        return method
    raise PanelFrontierError(
        f"efficiency() takes the name of a method, and got a {type(method).__name__}. After a stochastic "
        "frontier, new observations are passed as data=."
    )


def check_is_in_sample(options: Mapping[str, object]) -> None:
    """Raise an error if the options of a method that scores only its own sample include new data."""
    if "data" in options:
        raise PanelFrontierError(
            "Only a stochastic frontier can score new data. Fit this model with the new observations included."
        )


def efficiency_of(fit: Fit, method: str | None, options: dict[str, Any]) -> Efficiency:
    """Compute ``efficiency()`` for a linear model with firm effects, in natural logs and with its diagnostics."""
    fit.require_regression("Efficiency", UNRELIABLE_EFFECTS)
    return run_method(fit, partial(_estimate, fit.substituted, method, options))


def _estimate(fit: Fit, method: str | None, options: dict[str, Any]) -> Efficiency:
    """Estimate inefficiency in the units of the dependent variable.

    The default method is "lasso" after AdaptiveLasso, and otherwise "max". With firm trends, only "max" without options
    is available, and it compares the firms within each period.
    """
    check_is_in_sample(options)
    if method == "cols":
        return corrected_ols(fit, options)
    if method is None and is_pooled(fit):
        require_firm_effects(fit, "For corrected least squares, call efficiency('cols').")
    if method == "four-component":
        return four_component(fit, options)
    tuning = fit.estimate.penalised
    if method is None:
        method = "lasso" if tuning else "max"
    # The penalty of an AdaptiveLasso fit is the default only at the power for which it was chosen.
    if tuning and method == "lasso" and "effect_power" not in options:
        options = {"effect_penalty": tuning.effect_penalty, "effect_power": tuning.effect_power} | options

    noise = options.get("noise", "independent")
    if fit.spec.trend and method == "max" and not options:
        result = time_varying_efficiency(fit.design, effects_by_firm(fit))
    else:
        result = _time_invariant_efficiency(fit, method, noise, options)
    # Sampling error in the slopes inflates the level of inefficiency, except under "bayes", which allows for it.
    warn_about_firm_effects(fit, noise, estimates_level=method != "bayes")
    return result


def _keyword_only_arguments(function: Callable[..., Efficiency]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def _time_invariant_efficiency(fit: Fit, method: str, noise: str, options: dict[str, Any]) -> Efficiency:
    """Check the options of one of ``METHODS``, and apply it to the firm effects."""
    call = f"efficiency({method!r}, ...)" if options else f"efficiency({method!r})"
    require_constant_effects(fit, call)
    firm_effects = firm_effects_under_noise(fit, noise)
    uncertainty = EffectUncertainty(
        sampler=partial(effect_draws, fit, noise),
        effect_variance_std_error=partial(effect_variance_std_error, fit, noise),
        # After remove_data() no bootstrap can start, and asking for the standard error raises an error at once.
        std_error_needs_bootstrap=default_method(fit, noise) == "bootstrap" and fit.sample is not None,
        unit=log_unit(fit),
    )
    function = METHODS[check_choice("method", method, [*METHODS, "four-component", "cols"])]
    option_names = _keyword_only_arguments(function)
    check_keywords(f"efficiency({method!r})", options, [*option_names, *_BOOTSTRAP_OPTIONS, "noise"])
    draws = Draws(**{name: options[name] for name in _BOOTSTRAP_OPTIONS if name in options})
    method_options = {name: options[name] for name in option_names if name in options}
    result = function(firm_effects, uncertainty, draws, **method_options)

    footnotes = [*result._footnotes, *noise_footnotes(fit, firm_effects)]
    if method == "bayes" and fit.estimate.gls:
        footnotes.append(_EXOGENEITY_FOOTNOTE)
    return replace(result, _footnotes=footnotes)
