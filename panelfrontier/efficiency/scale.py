"""Put inefficiency in natural logs, whatever the base of the left side."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from panelfrontier.efficiency.result import Efficiency
from panelfrontier.numerics.groups import Array

_Value = TypeVar("_Value", float, Array)


def _divided(function: Callable[..., _Value], unit: float, *arguments: object) -> _Value:
    return function(*arguments) / unit


def in_natural_logs(result: Efficiency, unit: float, cautions: list[str]) -> Efficiency:
    """Convert from a left side that is ``unit`` times a natural log, and add cautions about its scale."""
    result = replace(result, _cautions=[*result._cautions, *cautions])
    if unit == 1:
        return result
    note = f"Inefficiency is in natural logs: {1 / unit:.4g} times the distance in the units of the left side."
    return replace(
        result,
        inefficiency=result.inefficiency / unit,
        _notes=[*result._notes, note],
        _bounds=result._bounds and partial(_divided, result._bounds, unit),
        _mean_error=result._mean_error and partial(_divided, result._mean_error, unit),
    )
