"""Parse the option ``lags=`` of endog() and predet(), and find the variable inside an outer lag() or lead()."""

import re

from panelfrontier.formula.scanner import Factor, Scanner
from panelfrontier.formula.terms import LagRange

_LAGS_KEYWORD = re.compile(r"lags?\s*=(?!=)")
_LAG_RANGE = re.compile(r"(\d{1,6})\s*:\s*(\d{1,6})?")
_SHIFT_CALL = re.compile(r"(lag|lead)(?=\()")


def parse_lags_option(scanner: Scanner) -> LagRange | None:
    """Parse ``lags=2:4``, or ``lags=2:`` for lags 2 and beyond. Return None if the next argument is not that option."""
    if not scanner.accept_pattern(_LAGS_KEYWORD):
        return None
    start = scanner.position
    bounds = _LAG_RANGE.fullmatch(scanner.accept_pattern(_LAG_RANGE))
    if not bounds:
        scanner.fail("lags= takes a range. Write lags=2:4, or lags=2: for lags 2 and beyond.", start, advise=False)
    lags = LagRange(int(bounds[1]), int(bounds[2]) if bounds[2] else None)
    if lags.last is not None and lags.last < lags.first:
        scanner.fail("The range in lags= must run from the shorter lag to the longer one.", start, advise=False)
    return lags


def without_outer_shifts(factor: Factor) -> Factor:
    """Return the variable that a factor lags or leads, such as log(w) for lag(log(w), 2), or else the factor itself."""
    if not _SHIFT_CALL.match(factor.code):
        return factor
    scanner = Scanner(factor.name)
    is_shift = scanner.accept_pattern(_SHIFT_CALL) and scanner.group_ends[scanner.position] == len(factor.name)
    if not is_shift:
        return factor
    return without_outer_shifts(scanner.factor(*scanner.argument_spans()[0]))
