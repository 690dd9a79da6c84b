"""Recognise a distance function that the user normalised by hand, and point to the declared form."""

from panelfrontier.errors import Diagnostic, FormulaError
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import listing
from panelfrontier.production.technology import Technology

_REMEDY = "Write input_distance(x1, x2) or output_distance(y1, y2) on the left-hand side, and no ratios on the right."


def _evidence(technology: Technology) -> str:
    on_both_sides = sorted(variable.name for variable in technology.variables_on_both_sides)
    if on_both_sides:
        sign = f"{listing(on_both_sides)} appears on both sides of the formula"
    else:
        sign = f"{technology.design.spec.response} has no output in its numerator"
    return f"{sign}, as in a distance function that is normalised by hand."


def warn_if_normalised_by_hand(technology: Technology) -> None:
    if technology.is_distance_function:
        message = (
            f"{_evidence(technology)} These results treat the dependent variable as the log of a single output, or of "
            "cost. For a distance function they are only derivatives of the dependent variable, and do not measure "
            f"returns to scale or productivity growth. Even their signs can be wrong. {_REMEDY}"
        )
        warn(Diagnostic("distance-function", message))


def check_not_normalised_by_hand(technology: Technology, option: str) -> None:
    """Raise an error for an ``option`` that needs to know which sign theory gives each derivative."""
    if technology.is_distance_function:
        raise FormulaError(f"{_evidence(technology)} {option} cannot tell its inputs from its outputs. {_REMEDY}")
