"""Errors, warnings, and the helpers that word them."""

import difflib
import numbers
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, Generic, TypeVar

import numpy as np

from panelfrontier._translations import plain_spelling, translate_option, translate_value, why_left_out

# The least similarity at which a name is taken as a misspelling of an option or a choice. One wrong letter in five
# passes. Names that only share a word do not: time_effects and entity_effects have 0.75.
_MISSPELLING = 0.8
# A name that is longer or shorter by more letters than this is another word, as genexponential is to exponential.
_MOST_LETTERS_MISSED = 2


class PanelFrontierError(ValueError):
    """Root of every error that the package raises."""


class FormulaError(PanelFrontierError):
    """The formula cannot be read, or the model cannot use a part of it."""


class DataError(PanelFrontierError):
    """The data cannot be used as they stand."""


class IdentificationError(PanelFrontierError):
    """The data cannot tell the model's parameters apart."""


class Unavailable(PanelFrontierError, AttributeError):
    """The fit has no such property."""


class _UnavailableInData(Unavailable, DataError): ...


class _UnavailableInFormula(Unavailable, FormulaError): ...


class _Unidentified(Unavailable, IdentificationError): ...


_Value = TypeVar("_Value")


class attribute(property, Generic[_Value]):
    """A property whose refusals are also AttributeErrors, so that ``hasattr`` and ``inspect`` survive them."""

    def __init__(self, get: Callable[[Any], _Value], doc: str | None = None) -> None:
        super().__init__(get)
        self.__doc__ = doc or get.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> _Value:  # type: ignore[override]
        try:
            return super().__get__(instance, owner)
        except Unavailable:
            raise
        except PanelFrontierError as error:
            kinds = (_UnavailableInData, _UnavailableInFormula, _Unidentified)
            raise next((kind for kind in kinds if type(error) in kind.__bases__), Unavailable)(*error.args) from None


class PanelFrontierWarning(UserWarning):
    """Root of every warning that the package gives."""


class DataWarning(PanelFrontierWarning):
    """Rows were dropped, or a column was read in a way that deserves a look."""


class EstimationWarning(PanelFrontierWarning):
    """An estimate or a test should be read with care."""


def calling_frame() -> tuple[FrameType, int]:
    """Find the nearest frame outside the package, and how far above our caller it is."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and str(frame.f_globals.get("__name__")).split(".")[0] in (
        "panelfrontier",
        "functools",
    ):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


_CAUTIONS: ContextVar[list[str] | None] = ContextVar("cautions", default=None)


@contextmanager
def collecting(cautions: list[str]) -> Iterator[None]:
    """Add this thread's warnings to a list, for the summary. One that is there already is not given again."""
    token = _CAUTIONS.set(cautions)
    try:
        yield
    finally:
        _CAUTIONS.reset(token)


def warn(message: str, category: type[PanelFrontierWarning] = EstimationWarning, *, lasting: bool = True) -> None:
    """Warn at the user's own line. What the summary shows anyway is not ``lasting``."""
    if lasting and (cautions := _CAUTIONS.get()) is not None:
        if message in cautions:
            return
        cautions.append(message)
    warnings.warn(message, category, stacklevel=calling_frame()[1] + 1)


def listing(items: Iterable[Any], limit: int = 6, quote: bool = False) -> str:
    """Join the first few items, and count the rest."""
    everything = list(items)
    shown = [repr(str(item)) if quote and isinstance(item, str) else str(item) for item in everything[:limit]]
    rest = len(everything) - limit
    return ", ".join(shown) + (f" and {rest:,} more" if rest > 0 else "")


def counted(number: int, noun: str) -> str:
    """Word a count: '1 row', '1,026 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(word: Any, candidates: Iterable[Any]) -> str:
    """Word the nearest candidate as a question, or return an empty string."""
    folded = {str(name).strip().casefold(): str(name) for name in candidates}
    close = difflib.get_close_matches(str(word).strip().casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def _misspelled(word: Any, candidates: Iterable[str]) -> str | None:
    """Find the option or choice that a word misspells. A looser match would suggest names of another meaning."""
    typed = plain_spelling(word)
    by_spelling = {plain_spelling(name): name for name in candidates}
    of_like_length = [name for name in by_spelling if abs(len(name) - len(typed)) <= _MOST_LETTERS_MISSED]
    close = difflib.get_close_matches(typed, of_like_length, n=1, cutoff=_MISSPELLING)
    return by_spelling[close[0]] if close else None


def check_choice(name: str, value: Any, choices: Collection[str], other: str = "") -> str:
    """Return the value if it is one of the choices; otherwise list them."""
    if isinstance(value, str) and value in choices:
        return value
    allowed = listing(choices, len(choices), quote=True) + (f", or {other}" if other else "")
    meant = translate_value(name, value, choices) or _misspelled(value, choices)
    hint = f" Did you mean {meant!r}?" if meant else why_left_out(name, value)
    raise PanelFrontierError(f"{name}={value!r} is not known. Choose from {allowed}.{hint}")


def check_keywords(owner: str, given: Iterable[str], known: Collection[str]) -> None:
    """Raise an error for the first unknown keyword, with its translation from R or Stata or its right spelling."""
    for keyword in given:
        if keyword in known:
            continue
        value = given[keyword] if isinstance(given, Mapping) else None
        hint = translate_option(keyword, value, known)
        if not hint:
            meant = _misspelled(keyword, known)
            options = listing(sorted(set(known)), len(known)) or "none"
            hint = f" Did you mean {meant!r}?" if meant else f" It takes: {options}."
        raise PanelFrontierError(f"{owner} has no option {keyword!r}.{hint}")


def is_number(value: Any) -> bool:
    """Tell a real number from a boolean or anything else."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_switches(**switches: Any) -> None:
    """Refuse a switch such as "no", which Python would read as True."""
    for name, value in switches.items():
        if value is not None and not (isinstance(value, (numbers.Real, np.bool_)) and value in (0, 1)):
            raise PanelFrontierError(f"{name} is True or False; got {value!r}.")


def check_level(level: Any) -> float:
    """Return a confidence level that lies strictly between 0 and 1."""
    if not (is_number(level) and 0 < level < 1):
        raise PanelFrontierError(f"The confidence level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return float(level)


def confidence_level(alpha: float | None, level: float | None) -> float:
    """Read statsmodels' ``alpha`` or linearmodels' ``level``."""
    if alpha is not None and level is not None:
        raise PanelFrontierError("Give alpha or level, not both.")
    if alpha is not None and not (is_number(alpha) and 0 < alpha <= 0.5):
        raise PanelFrontierError(f"{alpha!r} is ambiguous. Write level=0.95 or alpha=0.05.")
    return check_level(level) if level is not None else 0.95 if alpha is None else 1 - alpha
