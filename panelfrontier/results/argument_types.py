"""The types of the arguments that only the methods of results take."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, TypedDict

import pandas as pd
from numpy.typing import ArrayLike

from panelfrontier.arguments.types import DataLike, Seed

# Linear restrictions R b = q: as text, as a value for each name, as the matrix R, or as a pair of R and q.
RestrictionLike: TypeAlias = str | Sequence[str] | Mapping[str, float] | ArrayLike | tuple[ArrayLike, ArrayLike]
# The observations to predict for: a table, a list with a dict for each, or the values of the regressors.
NewDataLike: TypeAlias = DataLike | pd.Series | Sequence[Mapping[str, object]] | ArrayLike


class EfficiencyOptions(TypedDict, total=False):
    """The keyword options of ``efficiency()``, whose docstring says which methods take each."""

    bias_correction: Literal["bootstrap"] | None
    bandwidth: Literal["difference", "plugin", "cv", "aic"] | float
    distribution: Literal["half-normal", "exponential"]
    effect_penalty: float | None
    effect_power: float
    noise: Literal["independent", "ar1"]
    quantile: float
    data: DataLike | None
    reps: int
    seed: Seed
    n_jobs: int | None
