"""A parsed formula and its terms.

For example, ``y ~ a + a:b | firm`` has the response ``y``, the terms ``(a,)`` and ``(a, b)``, and the fixed effect
``(firm,)``. Each of y, a, b and firm is a ``Factor``.
"""

from dataclasses import dataclass
from typing import NamedTuple

from panelfrontier.formula.scanner import Factor

# A product of factors. The empty product is the intercept.
Term = tuple[Factor, ...]
Terms = tuple[Term, ...]
INTERCEPT: Term = ()

# The start of the name of each square that translog() makes.
SQUARE_PREFIX = "I(0.5 * "


class LagRange(NamedTuple):
    """The ``first`` and the ``last`` lag that serve as instruments. The last is None if there is no limit."""

    first: int
    last: int | None


class Declaration(NamedTuple):
    """One call of endog() or predet(): the name of that ``function``, its ``terms``, and its option ``lags``."""

    function: str
    terms: Terms
    lags: LagRange | None


@dataclass(frozen=True)
class Formula:
    """A parsed formula.

    Attributes
    ----------
    text
        The formula as it was written.
    response
        The dependent variable, or None for a right-hand side alone.
    terms
        The regressors other than the intercept, with main effects before interactions.
    intercept
        True if 1 was written, False if 0 or -1 was, and otherwise None.
    fixed_effects
        The terms after the first |.
    trend
        The variables that have firm-specific slopes, such as year in ``| firm[year]``.
    instrumented, instruments
        The endogenous regressors and their excluded instruments: p and z in ``[p ~ z]``.
    correlated
        The regressors inside endog(), which are correlated with the firm effect (Hausman and Taylor 1981).
    smooth
        The variables of all the s() terms, in order.
    smooth_options, smooth_sizes
        For each s() term, the code of its options, and its number of variables.
    entity_effects, time_effects
        Whether linearmodels' keywords EntityEffects (or FixedEffects) and TimeEffects were written.
    second_order
        The squares and cross products that translog() made.
    summed_inputs
        The arguments of translog() that were written as a sum of variables.
    self_crossed
        The products of a term with itself, such as a:a in ``(a + b):(a + c)``. As in R, ``terms`` holds a instead.
    declarations
        The calls of endog() and predet(), which choose the instruments of a dynamic model.
    """

    text: str
    response: Factor | None
    terms: Terms
    intercept: bool | None = None
    fixed_effects: Terms = ()
    trend: tuple[Factor, ...] = ()
    instrumented: Terms = ()
    instruments: Terms = ()
    correlated: Terms = ()
    smooth: tuple[Factor, ...] = ()
    smooth_options: tuple[dict[str, str], ...] = ()
    smooth_sizes: tuple[int, ...] = ()
    entity_effects: bool = False
    time_effects: bool = False
    second_order: Terms = ()
    summed_inputs: tuple[Factor, ...] = ()
    self_crossed: Terms = ()
    declarations: tuple[Declaration, ...] = ()


def term_name(term: Term, separator: str = ":") -> str:
    return separator.join(factor.name for factor in term) or "Intercept"


def term_key(term: Term) -> frozenset[str]:
    """Return a key that is equal for terms that differ only in spelling or in the order of their factors."""
    return frozenset(factor.key for factor in term)


def contains_any(term: Term, others: Terms) -> bool:
    """Tell whether a term is one of the other terms, or is an interaction that includes one of them."""
    return any(term_key(other) <= term_key(term) for other in others)


def distinct_terms(terms: Terms) -> Terms:
    """Drop repeated terms, and repeated factors within a term. The first occurrence is kept."""
    by_key: dict[frozenset[str], Term] = {}
    for term in terms:
        distinct_factors = tuple(dict.fromkeys(term))
        by_key.setdefault(term_key(term), distinct_factors)
    return tuple(by_key.values())


def without_intercept(terms: Terms) -> Terms:
    return tuple(term for term in terms if term != INTERCEPT)
