"""The types of the models' options, for editors and type checkers."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, TypedDict

from panelfrontier.arguments.types import ColumnLike, VariablesLike
from panelfrontier.numerics.groups import Array

# The terms of an auxiliary formula: text such as "z1 + z2", a list of column names, or the columns' values.
TermsLike: TypeAlias = str | Sequence[str] | VariablesLike
# One or more columns, given by their names or their values.
ColumnsLike: TypeAlias = ColumnLike | Sequence[ColumnLike]
# Linear equations in the coefficients: one text, a list of texts, or a dict from expressions to their values.
ConstraintsLike: TypeAlias = str | Sequence[str] | Mapping[str, float]
# The names of one or more columns.
Names: TypeAlias = str | Sequence[str]
# A smoother's bandwidth: one number, one for each variable, or "cv" for cross-validation.
Bandwidth: TypeAlias = float | Sequence[float] | Array | Literal["cv"]

SmoothingKernel: TypeAlias = Literal["epanechnikov", "gaussian"]
RandomEffectsInstruments: TypeAlias = Literal["g2sls", "ec2sls"]
HausmanTaylorInstruments: TypeAlias = Literal["ht", "am", "bms"]
Heterogeneity: TypeAlias = Literal["fixed", "random"]
DynamicMethod: TypeAlias = Literal["difference", "system", "bias-corrected"]
ProxyMethod: TypeAlias = Literal["acf", "op", "lp"]
GmmTransform: TypeAlias = Literal["differences", "orthogonal"]
FirstStep: TypeAlias = Literal["full", "block"]
ExogInstruments: TypeAlias = Literal["transformed", "stacked", "both"]
LatentClassDistribution: TypeAlias = Literal["half-normal", "exponential"]
DistributionName: TypeAlias = Literal[
    "half-normal",
    "exponential",
    "truncated-normal",
    "gamma",
    "weibull",
    "lognormal",
    "rayleigh",
    "generalized-exponential",
]


class ModelOptions(TypedDict, total=False):
    """The options that every model's constructor takes. Each model's ``from_formula`` describes them.

    ``check_rank`` is accepted for compatibility with linearmodels. It has no effect, because the rank is always
    checked. A model that cannot impose constraints or monotonicity raises an error for those options.
    """

    entity: ColumnLike | None
    time: ColumnLike | None
    cost: bool
    constraints: ConstraintsLike | None
    returns: Literal["constant"] | None
    prices: Names | None
    monotone: bool | Names
    check_rank: bool


class WeightedModelOptions(ModelOptions, total=False):
    """The options of ``ModelOptions``, and the weights of a model that accepts them."""

    weights: ColumnLike | None
