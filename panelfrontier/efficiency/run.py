"""The steps that every call of ``efficiency()`` shares, whichever method it uses."""

from collections.abc import Callable
from dataclasses import replace

from panelfrontier.core.fit import Fit
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.efficiency.scale import in_natural_logs, log_unit, warn_about_scale
from panelfrontier.errors import Diagnostic
from panelfrontier.messages.issuing import recording


def run_method(fit: Fit, method: Callable[[], Efficiency]) -> Efficiency:
    """Run an efficiency method, convert its estimates to natural logs, and attach every diagnostic that was issued.

    A method therefore only has to call ``warn``. Each diagnostic is issued once, even if several steps report it. A
    method that scores new data returns their design with its result.
    """
    diagnostics: list[Diagnostic] = []
    with recording(diagnostics):
        result = in_natural_logs(method(), log_unit(fit))
        is_in_sample = result._design is None
        warn_about_scale(fit, result.inefficiency if is_in_sample else None, diagnostics)
    return _attach(result, diagnostics, fit.spec, result._design or fit.sample)


def _attach(result: Efficiency, diagnostics: list[Diagnostic], spec: ModelSpec, design: Design | None) -> Efficiency:
    """Give the diagnostics, the sample and the kind of frontier to a result, and to its parts if it has any."""
    parts = result._parts
    if parts is not None:
        parts = {name: _attach(estimates, diagnostics, spec, design) for name, estimates in parts.items()}
    return replace(
        result,
        cost=spec.cost,
        _function_name=spec.function_name,
        _diagnostics=diagnostics,
        _design=design,
        _parts=parts,
    )
