"""Numbers as a table shows them."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Number:
    """A number as it is shown. CSV gets the whole value, unless stars or brackets belong to it."""

    value: float
    text: str
    stars: str = ""

    def __str__(self) -> str:
        return self.text + self.stars


MISSING = Number(math.nan, "n/a")


def is_missing(value: Any) -> bool:
    """Tell whether a cell holds None, NaN, NaT or pd.NA."""
    return pd.api.types.is_scalar(value) and bool(pd.isna(value))


def number(value: Any, digits: int = 4) -> Number:
    """Format a number with fixed decimals, or in scientific form where those would hide it."""
    if isinstance(value, numbers.Integral):
        return Number(int(value), f"{value:,}")
    if is_missing(value):
        return MISSING
    value = float(value)
    if math.isnan(value):
        return MISSING
    if value and not 10 ** (1 - digits) / 2 <= abs(value) < 1e7:
        return Number(value, f"{value:.{max(digits - 2, 1)}e}")
    return Number(value, f"{value + 0:.{digits}f}")


def fixed(value: Any, digits: int = 3) -> Number:
    """Format a number on a known scale, such as a p-value or an efficiency."""
    return (
        number(value)
        if isinstance(value, numbers.Integral) or is_missing(value) or math.isnan(value)
        else Number(value, f"{value:z.{digits}f}")
    )
