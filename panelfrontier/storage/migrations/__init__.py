"""Upgrade the JSON document of a saved result, one format at a time. Only this package knows the older formats.

A migration can rename and rearrange what a file holds, but it cannot supply what an earlier release did not record.
Such a value keeps the default of its field, which the rest of the code reads as "not recorded":

- Format 1 has no ``Scope.term_state``. Its ``Scope.transform_state`` holds single statistics, such as a mean, and
  the state of the libraries' transforms. It may lack some of ``Design.columns``. It has the values of a frontier's
  determinants without ``ModelSpec.auxiliary_plans``, and it has no ``Maximum.at_zero``. Without its data, it does not
  record whether the dependent variable is too large to be a log, nor the robust first-stage F statistic.
- Formats 1 and 2 have no ``Scope.log_functions`` and no ``Scope.lag_history``. Without their data, they have neither
  the sampling error of a smooth function nor the means of the variables that determine class membership.
- Formats 1 to 3 have no ``Maximum.search``.
- Formats 1 to 4 have no codes for their warnings, and no diagnostic for the observations that were dropped.
  Without their data, they do not record the number of clusters.
"""

from panelfrontier.errors import DataError
from panelfrontier.storage.migrations.documents import Document
from panelfrontier.storage.migrations.format_1 import from_format_1
from panelfrontier.storage.migrations.format_3 import from_format_3
from panelfrontier.storage.migrations.format_4 import from_format_4


def _unchanged(document: Document) -> Document:
    """Formats 3, 6 and 7 only add records, and fields with defaults, so nothing needs to change."""
    return document


_STEPS = [from_format_1, _unchanged, from_format_3, from_format_4, _unchanged, _unchanged]
FORMAT = len(_STEPS) + 1


def upgraded(document: Document) -> Document:
    """Return the document in the current format."""
    if document["format"] > FORMAT:
        raise DataError(
            f"The file has format {document['format']}, and this release reads up to {FORMAT}. Upgrade panelfrontier."
        )
    for step in _STEPS[document["format"] - 1 :]:
        document = step(document)
    return document
