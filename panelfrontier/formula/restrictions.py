"""Parse linear restrictions on the parameters into the form R b = q. Only the parameters' names are needed.

For example, with the parameters ``log(k)``, ``log(m)`` and ``age``, the text ``log(k) + log(m) = 1, age = 0`` gives
R = [[1, 1, 0], [0, 0, 1]] and q = [1, 0].

A name can contain brackets, commas and operators. So each name is first replaced by a placeholder, which gives
``b0 + b1 = 1, b2 = 0``, and patsy then reads the arithmetic.
"""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import patsy

from panelfrontier.errors import PanelFrontierError
from panelfrontier.messages.wording import listing, suggestion
from panelfrontier.numerics.groups import Array

_NUMBER_OR_OPERATOR = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?(?![\w.])|==?|[-+*/(),]")
# A whole name in backticks. If : or [ follows, the backticks enclose only the first piece of a name.
_BACKTICKED_NAME = re.compile(r"`([^`]+)`(?![:\[])")
_SPACES_OR_BACKTICKS = r"[\s`]*"
_MATCHES_NOTHING = "(?!)"
_MAX_NAMES_LISTED = 12


def read_restrictions(
    text: str | Sequence[str] | Mapping[str, float], names: Sequence[str]
) -> tuple[Array, Array, bool]:
    """Return R and q of R b = q, and whether the text has an equals sign. An expression without one is set to 0."""
    if isinstance(text, Mapping):
        text = [f"{expression} = {value}" for expression, value in text.items()]
    if not isinstance(text, str):
        text = ", ".join(text)
    try:
        tokens = _Tokenizer(names).tokenize(text, range(len(names)))
        matrix, values = _linear_system(tokens, len(names))
    except PanelFrontierError as error:
        raise PanelFrontierError(
            f"The restriction {text!r} cannot be read: {error} Write linear equations, separated by commas, in "
            f"the parameters {listing(names, _MAX_NAMES_LISTED)}."
        ) from None
    return matrix, values, "=" in tokens


def _placeholder(index: int) -> str:
    return f"b{index}"


def _linear_system(tokens: list[str], parameter_count: int) -> tuple[Array, Array]:
    """Return R and q for tokens in which the parameters are placeholders."""
    # patsy recurses at each comma, so a long list would overflow the stack unless it is split first.
    matrix, values = _parse_equations(tuple(_split_at_commas(tokens)), parameter_count)
    return matrix.copy(), values.copy()


@lru_cache(maxsize=64)
def _parse_equations(equations: tuple[str, ...], parameter_count: int) -> tuple[Array, Array]:
    """Have patsy read the equations. That takes half as long as a small fit, so the result is cached."""
    placeholders = [_placeholder(index) for index in range(parameter_count)]
    try:
        with np.errstate(all="ignore"):
            constraint = patsy.DesignInfo(placeholders).linear_constraint(list(equations))
    except (patsy.PatsyError, ValueError, IndexError, AssertionError, RecursionError):
        raise PanelFrontierError(
            "an equation is not linear, names no parameter, or is missing an operator, a comma or a bracket."
        ) from None
    if not (np.isfinite(constraint.coefs).all() and np.isfinite(constraint.constants).all()):
        raise PanelFrontierError("it divides by zero, or has a number that is not finite.")
    return constraint.coefs, constraint.constants.ravel()


def _split_at_commas(tokens: list[str]) -> list[str]:
    """Join the tokens into equations, starting a new one at each comma outside brackets."""
    equations = [""]
    depth = 0
    for token in tokens:
        if token == "(":
            depth += 1
        elif token == ")":
            depth -= 1
        if token == "," and depth == 0:
            equations.append("")
        else:
            equations[-1] += f" {token}"
    return equations


def _name_pattern(name: str) -> re.Pattern[str]:
    """Make a pattern for every spelling of a parameter's name.

    Spaces and backticks are ignored, ** is the same as ^, and a function may be written with or without "np.".
    """
    without_numpy = re.sub(r"\bnp\.(?=\w+\()", "", name)
    pieces = re.findall(r"\w+|\*\*|[^\s`]", without_numpy)
    patterns = []
    for piece, next_piece in zip(pieces, [*pieces[1:], ""], strict=False):
        if piece in ("**", "^"):
            patterns.append(r"(?:\*\*|\^)")
        elif next_piece == "(":
            patterns.append(r"(?:np\.)?" + re.escape(piece))
        else:
            patterns.append(re.escape(piece))
    body = _SPACES_OR_BACKTICKS.join(patterns) or _MATCHES_NOTHING
    return re.compile(rf"`?{body}`?(?![\w.])")


class _Tokenizer:
    """Splits restrictions into numbers, operators and placeholders for the parameters.

    In each method, ``candidates`` are the indices of the parameters whose names may be recognised.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._patterns = [_name_pattern(name) for name in names]

    def tokenize(self, text: str, candidates: Sequence[int]) -> list[str]:
        tokens = []
        remaining = text.lstrip()
        while remaining:
            token, length = self._first_token(remaining, candidates)
            tokens.append(token)
            remaining = remaining[length:].lstrip()
        return tokens

    def _first_token(self, text: str, candidates: Sequence[int]) -> tuple[str, int]:
        """Return the token with which the text starts, and the number of characters that it takes."""
        parameter = self._leading_parameter(text, candidates)
        if parameter is not None:
            index, length = parameter
            return _placeholder(index), length
        match = _NUMBER_OR_OPERATOR.match(text)
        if match:
            return match[0].replace("==", "="), match.end()
        word = re.split(r"\s*[=,]|\s+[-+*/]", text)[0]
        # Searching for a hint is slow. It is skipped for _is_arithmetic, which passes fewer names and drops the error.
        hint = suggestion(word, self._names) if len(candidates) == len(self._names) else ""
        raise PanelFrontierError(f"{word!r} is not a parameter or a number.{hint}")

    def _leading_parameter(self, text: str, candidates: Sequence[int]) -> tuple[int, int] | None:
        """Find the longest name with which the text starts. Return its parameter's index, and its length as typed."""
        backticked = _BACKTICKED_NAME.match(text)
        if backticked:
            typed = backticked[1]
            matching = [j for j in candidates if self._names[j] == typed or self._patterns[j].fullmatch(typed)]
            if matching:
                return self._choose(matching, typed), backticked.end()

        lengths = {}
        for j in candidates:
            match = self._patterns[j].match(text)
            if match:
                lengths[j] = match.end()
        if not lengths:
            return None
        longest = max(lengths.values())
        typed = text[:longest]
        matching = [j for j, length in lengths.items() if length == longest]
        index = self._choose(matching, typed)
        if self._is_arithmetic(typed, [j for j in candidates if j not in matching]):
            raise PanelFrontierError(
                f"{typed!r} is the name of a parameter, and is also arithmetic. Put each name in backticks, as in "
                f"`{self._names[index]}`, or give a matrix."
            )
        return index, longest

    def _choose(self, matching: list[int], typed: str) -> int:
        """Choose among parameters whose names differ only in spelling. The one that is spelled as typed wins."""
        exact = [j for j in matching if self._names[j].replace("`", "") == typed.replace("`", "")]
        best = exact or matching
        if len(best) > 1:
            names = listing((self._names[j] for j in best), quote=True)
            raise PanelFrontierError(f"{typed!r} could be any of {names}. Spell it exactly as it is printed.")
        return best[0]

    def _is_arithmetic(self, name: str, candidates: Sequence[int]) -> bool:
        """Tell whether a name, such as a-b or 2020, can also be read as arithmetic on numbers and other parameters."""
        # Adding an extra parameter makes even a plain number a valid restriction.
        extra_parameter = _placeholder(len(self._names))
        try:
            tokens = [extra_parameter, "+", *self.tokenize(name, candidates)]
            _linear_system(tokens, len(self._names) + 1)
        except PanelFrontierError:
            return False
        return True
