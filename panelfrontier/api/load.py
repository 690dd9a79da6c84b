"""Open a saved result."""

from typing import Any

from panelfrontier.results.panel import PanelResults
from panelfrontier.storage import archive


def load(path: Any) -> PanelResults:
    """Open a result that ``save`` wrote, in this release or any earlier one.

    Opening runs no code. The formula inside is Python, and runs when you predict or ask for elasticities, productivity
    or marginal effects. With an older file it can run in ``efficiency`` too. So use only files that you trust.

    Parameters
    ----------
    path : str, Path or binary file
        A stream that cannot seek, such as a pipe, is first read into memory.

    Returns
    -------
    PanelResults
    """
    return archive.load(path)
