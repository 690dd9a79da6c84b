"""The options that choose a dynamic model's estimator and its instruments."""

from dataclasses import dataclass, fields

from panelfrontier.arguments.checks import check_choice, check_switches, is_whole_number
from panelfrontier.dynamic.grid import TRANSFORMS
from panelfrontier.errors import FormulaError, PanelFrontierError

_SYSTEM_OPTIONS = ("first_step", "exog_instruments")
_GMM_OPTIONS = ("steps", "max_lag", "collapse", "transform")
_OPTIONS_BY_METHOD = {"difference": _GMM_OPTIONS, "system": (*_GMM_OPTIONS, *_SYSTEM_OPTIONS), "bias-corrected": ()}


@dataclass(frozen=True)
class DynamicOptions:
    """The options of ``DynamicPanel.from_formula``, which describes them. ``method`` is its option ``dynamic``."""

    method: str = "difference"
    steps: int = 2
    max_lag: int | None = None
    collapse: bool = False
    transform: str = "differences"
    first_step: str = "full"
    exog_instruments: str = "transformed"

    @property
    def is_gmm(self) -> bool:
        return self.method != "bias-corrected"

    @property
    def is_system(self) -> bool:
        return self.method == "system"

    def check(self) -> None:
        """Raise an error for a value that is not valid, or for an option that the method does not use."""
        check_choice("dynamic", self.method, _OPTIONS_BY_METHOD)
        check_choice("transform", self.transform, TRANSFORMS)
        check_choice("first_step", self.first_step, ("full", "block"))
        check_choice("exog_instruments", self.exog_instruments, ("transformed", "stacked", "both"))
        check_switches(collapse=self.collapse)
        if not (is_whole_number(self.steps, minimum=1) and self.steps <= 2):
            raise PanelFrontierError(f"steps must be 1 or 2; got {self.steps!r}.")
        if self.max_lag is not None and not is_whole_number(self.max_lag, minimum=1):
            raise PanelFrontierError(f"max_lag must be a whole number of periods, or None; got {self.max_lag!r}.")
        for option in fields(self)[1:]:
            if option.name not in _OPTIONS_BY_METHOD[self.method] and getattr(self, option.name) != option.default:
                users = "dynamic='system'" if option.name in _SYSTEM_OPTIONS else "GMM"
                raise FormulaError(
                    f"{option.name}= has no effect with dynamic={self.method!r}, since it belongs to {users}. Leave it "
                    "out."
                )
