"""Express inefficiency in natural logs, and warn if the dependent variable is not a logarithm."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.design.dependent_variable import MAX_LOG_RANGE, cannot_be_logs, read_dependent_variable
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.errors import Diagnostic
from panelfrontier.frontier.level import diagnose_distant_frontier
from panelfrontier.linear.firm_effects import firm_effects_of
from panelfrontier.messages.issuing import warn, warn_all
from panelfrontier.numerics.groups import Array

_Value = TypeVar("_Value", float, Array)

# Inefficiency above this, which means an efficiency below 0.00005, suggests a dependent variable that is not in logs.
_MAX_PLAUSIBLE_INEFFICIENCY = 10


def log_unit(fit: Fit) -> float:
    """Return the multiple of a natural log that the dependent variable is: 1 for log(y), 1 / ln(10) for log10(y)."""
    return read_dependent_variable(fit.spec).unit


def _call_and_divide(function: Callable[..., _Value], unit: float, *arguments: object) -> _Value:
    return function(*arguments) / unit


def _divided(function: Callable[..., _Value] | None, unit: float) -> Callable[..., _Value] | None:
    """Return a function whose value is that of ``function`` divided by ``unit``, or None if there is no function."""
    if function is None:
        return None
    return partial(_call_and_divide, function, unit)


def in_natural_logs(result: Efficiency, unit: float) -> Efficiency:
    """Convert inefficiency, its intervals and its standard error from ``unit`` times a natural log to natural logs."""
    if unit == 1:
        return result
    parts = result._parts
    if parts is not None:
        parts = {name: in_natural_logs(estimates, unit) for name, estimates in parts.items()}
    footnote = (
        f"Inefficiency is in natural logs. It is {1 / unit:.4g} times the distance from the frontier in the units of "
        "the dependent variable."
    )
    return replace(
        result,
        inefficiency=result.inefficiency / unit,
        _footnotes=[*result._footnotes, footnote],
        _bounds=_divided(result._bounds, unit),
        _bounds_with_uncertainty=_divided(result._bounds_with_uncertainty, unit),
        _mean_std_error=_divided(result._mean_std_error, unit),
        _parts=parts,
    )


@cached_statistic("too large for logs")
def _too_large_for_logs(fit: Fit) -> bool:
    """Tell whether the values of the dependent variable are too large or too dispersed to be logarithms."""
    if fit.sample is not None:
        return cannot_be_logs(fit.design.y)
    # If the answer was not recorded before the data were removed, only the firm effects remain to judge by.
    return bool(np.ptp(firm_effects_of(fit).values) > MAX_LOG_RANGE)


def diagnose_log_scale(fit: Fit, consequence: str) -> list[Diagnostic]:
    """Return a diagnostic if the dependent variable is not a logarithm. ``consequence`` says why that matters.

    A plain column is accepted if its values could be logarithms.
    """
    form = read_dependent_variable(fit.spec).form
    name = fit.spec.response
    if form == "other":
        message = (
            f"{name} is not a known multiple of a log, so {consequence}. Use the log of the output as the dependent "
            "variable."
        )
    elif form == "levels" or (form == "plain" and _too_large_for_logs(fit)):
        message = (
            f"{name} appears to be in levels, not in logs, so {consequence}. Use its log as the dependent variable."
        )
    else:
        return []
    return [Diagnostic("not-in-logs", message)]


def warn_about_scale(fit: Fit, inefficiency: pd.Series | None, already_issued: Iterable[Diagnostic]) -> None:
    """Warn if the dependent variable does not seem to be in logs, or if every firm is far from the frontier.

    ``inefficiency`` is in natural logs. Its level is not reported as a problem if a diagnostic that was already issued
    says that the level is not identified. It is None for new data, which need not include any firm near the frontier.
    """
    not_in_logs = diagnose_log_scale(fit, "inefficiency is in its own units, and efficiency, exp(-u), has no meaning")
    warn_all(not_in_logs)
    if not_in_logs or inefficiency is None:
        return
    if not any(diagnostic.code == "level-not-identified" for diagnostic in already_issued):
        warn_all(diagnose_distant_frontier(inefficiency.min()))
    largest = inefficiency.max()
    is_known_log = read_dependent_variable(fit.spec).form == "log"
    if largest > _MAX_PLAUSIBLE_INEFFICIENCY and not is_known_log:
        message = (
            f"Inefficiency is as high as {largest:.3g}, which is implausible on a log scale. Efficiency is exp(-u), "
            f"which has a meaning only if the dependent variable is in logs. Check the scale of "
            f"{fit.spec.response}, and look for outliers."
        )
        warn(Diagnostic("not-in-logs", message))
