"""Limits that stop a slip of the keyboard before it takes the machine's memory."""

from panelfrontier.errors import FormulaError

MAX_FORMULA_LENGTH = 100_000
MAX_NESTING = 40
MAX_COLUMNS = 5_000
MAX_CELLS = 1_000_000_000


def check_size(term: str, columns: int, rows: int) -> None:
    """Refuse a design that reaches this many columns at this term."""
    if columns > MAX_COLUMNS:
        size = f"{columns:,} columns, and the limit is {MAX_COLUMNS:,}"
    elif columns * rows > MAX_CELLS:
        size = f"{columns:,} columns by {rows:,} rows, and the limit is {MAX_CELLS:,} cells"
    else:
        return
    raise FormulaError(
        f"{term} would take the design matrix to {size}. If it is a factor with many levels, absorb it "
        "after the bar, as in y ~ x | firm + factor. Otherwise use fewer terms."
    )
