"""Check the names and values of arguments. Each error says what to write instead."""

import difflib
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from panelfrontier.arguments.translations import plain_spelling, translate_option, translate_value, why_unsupported
from panelfrontier.errors import PanelFrontierError
from panelfrontier.messages.wording import listing

# The least similarity at which a name is taken as a misspelling of an option or a choice. One wrong letter in five
# passes. Names that only share a word do not: time_effects and entity_effects have 0.75.
_MIN_SIMILARITY = 0.8
# A name that is longer or shorter by more letters than this is another word, as genexponential is to exponential.
_MAX_LENGTH_DIFFERENCE = 2
_DEFAULT_LEVEL = 0.95
# A larger alpha was probably meant as a confidence level.
_MAX_ALPHA = 0.5


def _corrected_spelling(word: object, candidates: Iterable[str]) -> str | None:
    """Find the option or choice that a word misspells. A looser match would suggest names of another meaning."""
    typed = plain_spelling(word)
    by_spelling = {plain_spelling(name): name for name in candidates}
    of_similar_length = [name for name in by_spelling if abs(len(name) - len(typed)) <= _MAX_LENGTH_DIFFERENCE]
    closest = difflib.get_close_matches(typed, of_similar_length, n=1, cutoff=_MIN_SIMILARITY)
    return by_spelling[closest[0]] if closest else None


def check_choice(name: str, value: object, choices: Collection[str], other: str = "") -> str:
    """Return the value of an option if it is one of the choices, and otherwise raise an error that lists them.

    ``other`` describes any further kind of value that the option takes, for the end of that list.
    """
    if isinstance(value, str) and value in choices:
        return value
    allowed = listing(choices, len(choices), quote=True)
    if other:
        allowed += f", or {other}"
    intended = translate_value(name, value, choices) or _corrected_spelling(value, choices)
    hint = f" Did you mean {intended!r}?" if intended else why_unsupported(name, value)
    raise PanelFrontierError(f"{name}={value!r} is not known. Choose from {allowed}.{hint}")


def check_keywords(function: str, keywords: Iterable[str], known: Collection[str]) -> None:
    """Raise an error for the first keyword that is not among the ``known`` options of a function.

    The error gives the translation from R or Stata, or the right spelling. If ``keywords`` is a mapping, the value is
    translated too.
    """
    for keyword in keywords:
        if keyword not in known:
            value = keywords[keyword] if isinstance(keywords, Mapping) else None
            hint = translate_option(keyword, value, known) or _spelling_hint(keyword, known)
            raise PanelFrontierError(f"{function} has no option {keyword!r}.{hint}")


def _spelling_hint(keyword: str, known: Collection[str]) -> str:
    """Suggest the option that a keyword misspells, or else list all the options."""
    intended = _corrected_spelling(keyword, known)
    if intended:
        return f" Did you mean {intended!r}?"
    options = listing(sorted(set(known)), len(known)) or "none"
    return f" It takes: {options}."


def is_number(value: object) -> bool:
    """Tell whether a value is a real number. A boolean does not count as one."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def is_whole_number(value: object, minimum: int) -> bool:
    """Tell whether a value is an integer of at least ``minimum``. A boolean does not count as one."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= minimum


def check_switches(**switches: object) -> None:
    """Raise an error unless each value is True, False, 1, 0 or None. Python would read "no" as True."""
    for name, value in switches.items():
        is_boolean = isinstance(value, (numbers.Real, np.bool_)) and value in (0, 1)
        if value is not None and not is_boolean:
            raise PanelFrontierError(f"{name} is True or False; got {value!r}.")


def check_level(level: Any) -> float:
    """Return a confidence level as a float, or raise an error unless it lies strictly between 0 and 1."""
    if not (is_number(level) and 0 < level < 1):
        raise PanelFrontierError(f"The confidence level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return float(level)


def confidence_level(alpha: float | None, level: float | None) -> float:
    """Return the confidence level from statsmodels' ``alpha`` or linearmodels' ``level``. The default is 0.95."""
    if alpha is None:
        return _DEFAULT_LEVEL if level is None else check_level(level)
    if level is not None:
        raise PanelFrontierError("Give alpha or level, not both.")
    if not (is_number(alpha) and 0 < alpha <= _MAX_ALPHA):
        raise PanelFrontierError(f"{alpha!r} is ambiguous. Write level=0.95 or alpha=0.05.")
    return 1 - alpha
