"""The methods by name. A new one is a file beside this, and a line here."""

import inspect
from collections.abc import Callable
from typing import Any

from panelfrontier.efficiency.kernel import kernel
from panelfrontier.efficiency.lasso import lasso
from panelfrontier.efficiency.maximum import maximum
from panelfrontier.efficiency.moments import moments
from panelfrontier.efficiency.record import FirmEffects
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.efficiency.uncertainty import Uncertainty
from panelfrontier.errors import check_choice, check_keywords
from panelfrontier.inference.engine import Draws

METHODS: dict[str, Callable[..., Efficiency]] = {"max": maximum, "kernel": kernel, "moments": moments, "lasso": lasso}
_DRAW_OPTIONS = ("reps", "seed", "n_jobs")


def apply_method(method: str, firms: FirmEffects, uncertainty: Uncertainty, options: dict[str, Any]) -> Efficiency:
    function = METHODS[check_choice("method", method, METHODS)]
    own = [name for name, part in inspect.signature(function).parameters.items() if part.kind is part.KEYWORD_ONLY]
    check_keywords(f"efficiency({method!r})", options, [*own, *_DRAW_OPTIONS])
    draws = Draws(**{name: options[name] for name in _DRAW_OPTIONS if name in options})
    return function(firms, uncertainty, draws, **{name: options[name] for name in own if name in options})
