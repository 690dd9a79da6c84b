"""Read a column that a method of a result needs, but that the model did not use, such as a price or a cost share."""

import copy

import numpy as np
import pandas as pd

from panelfrontier.data.source import DataSource
from panelfrontier.design.design import Design
from panelfrontier.errors import DataError
from panelfrontier.numerics.groups import Array


def read_extra_column(design: Design, source: DataSource | None, argument: str, column: object) -> Array:
    """Return a column, which the ``argument`` gives by its name or its values, for the observations in the sample.

    ``source`` holds the data from which the model was built. It is None for a result that was saved.
    """
    if source is not None:
        source = copy.copy(source)
    elif isinstance(column, str):
        raise DataError(f"A saved result does not keep the column {column}. Pass it as a Series.")
    else:
        source = DataSource(pd.DataFrame(index=design.data_index))
    name = source.name_of(argument, column)
    values = source.values(name, "number")
    if not isinstance(values, np.ndarray):
        raise DataError(f"{name} must hold numbers. Convert it.")
    return values if design.rows is None else values[design.rows]
