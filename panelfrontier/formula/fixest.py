"""fixest's shorthands: i(year, treat, ref=2004) and lag(x, 0:2)."""

import re

from panelfrontier.formula.limits import MAX_COLUMNS
from panelfrontier.formula.scanner import KEYWORD, Factor, Scanner

_RANGE = re.compile(r"\s*(?:\w+\s*=\s*)?(-?\d+)\s*:\s*(-?\d+)\s*")


def interacted_levels(scanner: Scanner) -> tuple[Factor, ...]:
    """Read the arguments of i(): a factor, any variable that it multiplies, and the levels to leave out."""
    start, given = scanner.position, dict[str, Factor]()
    for (begin, end), role in zip(spans := scanner.arguments(), ("factor", "var", "ref", *spans), strict=False):
        keyword = KEYWORD.match(scanner.text, begin, end)
        name = keyword[1] if keyword else role
        if name not in ("factor", "var", "ref") or name in given:
            scanner.fail("i() takes a factor, a variable and ref=, as in i(year, treat, ref=2004).", begin, False)
        given[str(name)] = scanner.factor(keyword.end() if keyword else begin, end)
    if "factor" not in given:
        scanner.fail("i() needs a factor, as in i(year, ref=2004).", start, False)
    levels, without = given["factor"], "[]" if "var" in given else "True"
    if reference := given.get("ref"):
        # A bare name here is the caller's variable, or True or False, and never a column.
        without = f"[{reference.name if reference.name.isidentifier() else reference.code}]"
    factors = [Factor(f"i({levels.name})", f"C({levels.code}, without={without})")]
    if variable := given.get("var"):
        if variable.code.startswith(("C(", "factor(")):
            scanner.fail(
                "i() multiplies by a number. For a category, write a comparison, as in g == 'a'.", start, False
            )
        # Arithmetic makes a comparison a number, where it would be a factor.
        factors.append(Factor(variable.name, f"0 + ({variable.code})"))
    return tuple(factors)


def range_of_lags(scanner: Scanner, function: str) -> list[Factor]:
    """Read the arguments of lag() or lead(), and give nothing unless the second is a range."""
    spans = scanner.arguments()
    if len(spans) != 2 or not (ends := _RANGE.fullmatch(scanner.text, *spans[1])):
        return []
    first, last, inner = int(ends[1]), int(ends[2]), scanner.text[slice(*spans[0])].strip()
    if abs(last - first) > MAX_COLUMNS:
        scanner.fail(f"This range has more than the limit of {MAX_COLUMNS:,} terms.", spans[1][0], False)
    plain, other, step = scanner.factor(*spans[0]), "lead" if function == "lag" else "lag", 1 if last >= first else -1
    texts = [
        f"{function if k > 0 else other}({inner}{f', {abs(k)}' * (abs(k) > 1)})" if k else ""
        for k in range(first, last + step, step)
    ]
    return [Scanner(text).factor(0, len(text)) if text else plain for text in texts]
