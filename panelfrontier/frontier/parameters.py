"""The named blocks of a frontier's parameters, their positions in the parameter vector, and their design matrices."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from panelfrontier.numerics.groups import Array


class BlockName(StrEnum):
    """A group of parameters g that enters the likelihood only through a linear index z'g of the block's terms z.

    The most general model is y = x'b + w - h + v - u. The values of the members are stored in saved results.
    """

    # The index is the frontier, x'b.
    SLOPES = "slopes"
    # The index is the mean of inefficiency before truncation.
    MU = "mu"
    # The indices are the log variances of inefficiency u and of the noise v.
    LN_SIGMA2_U = "ln_sigma2_u"
    LN_SIGMA2_V = "ln_sigma2_v"
    # The index is the log of the factor that multiplies u, through decay or scaling.
    SCALING = "scaling"
    # The indices are the log variances of the firm effect w and of persistent inefficiency h.
    LN_SIGMA2_W = "ln_sigma2_w"
    LN_SIGMA2_H = "ln_sigma2_h"
    # The index is the log of the shape of the distribution of inefficiency.
    SHAPE = "ln_shape"
    # In a mixture, the index is the log odds of a class.
    LOGIT = "logit"


SLOPES = BlockName.SLOPES
MU = BlockName.MU
LN_SIGMA2_U = BlockName.LN_SIGMA2_U
LN_SIGMA2_V = BlockName.LN_SIGMA2_V
SCALING = BlockName.SCALING
LN_SIGMA2_W = BlockName.LN_SIGMA2_W
LN_SIGMA2_H = BlockName.LN_SIGMA2_H
SHAPE = BlockName.SHAPE
LOGIT = BlockName.LOGIT

# The symbol of the error component to which each log variance belongs.
VARIANCES = {LN_SIGMA2_U: "u", LN_SIGMA2_V: "v", LN_SIGMA2_W: "w", LN_SIGMA2_H: "h"}
# The blocks that have no meaning once there is no inefficiency u.
INEFFICIENCY_BLOCKS = (MU, LN_SIGMA2_U, SCALING, SHAPE)
# A variance of zero is represented as exp(LN_NEGLIGIBLE_RATIO) times the variance of the residuals.
LN_NEGLIGIBLE_RATIO = -60.0


@dataclass(frozen=True)
class ParameterLayout:
    """The blocks that a model has, in the order of its parameter vector, and the ``sizes`` of those blocks."""

    sizes: Mapping[BlockName, int]

    @cached_property
    def spans(self) -> dict[BlockName, slice]:
        """The slice of the parameter vector that each block occupies."""
        spans = {}
        start = 0
        for name, size in self.sizes.items():
            spans[name] = slice(start, start + size)
            start += size
        return spans

    @cached_property
    def size(self) -> int:
        return sum(self.sizes.values())

    def __contains__(self, name: object) -> bool:
        return name in self.sizes

    def __iter__(self) -> Iterator[BlockName]:
        return iter(self.sizes)

    def mask(self, *names: BlockName) -> Array:
        """Return a boolean mask of the parameters in these blocks. Blocks that the model does not have are ignored."""
        return np.repeat([name in names for name in self.sizes], list(self.sizes.values()))


@dataclass(frozen=True)
class Terms:
    """The design matrix Z of one block.

    ``values`` has a column for each parameter, and a row for each observation or firm. If ``is_intercept``, the block
    is only a constant, and ``values`` is a single row that broadcasts over the sample. ``offset`` is any known part of
    the block's index, which arises when a constraint fixes a coefficient at a value other than 0.
    """

    values: Array
    is_intercept: bool = False
    offset: Array | None = None

    @classmethod
    def intercept(cls) -> "Terms":
        return cls(np.ones((1, 1)), is_intercept=True)

    @property
    def size(self) -> int:
        return int(self.values.shape[1])

    def take(self, rows: Array | slice) -> "Terms":
        if self.is_intercept:
            return self
        return Terms(self.values[rows], offset=None if self.offset is None else self.offset[rows])

    def centred(self) -> "Terms":
        """Subtract the means of the columns. Any offset is left as it is."""
        return replace(self, values=self.values - self.values.mean(axis=0))

    def index(self, params: Array) -> Array:
        """Return the index Zg plus any offset. The parameters g are a vector, or have a column for each class."""
        # This order of the product keeps each column of the result contiguous.
        index: Array = np.dot(params.T, self.values.T)
        if self.offset is not None:
            index += self.offset
        return index.T

    def total(self, weights: Array) -> Array:
        """Return the weighted sum Z'w. The weights w are a vector, or a matrix with a column for each class."""
        if self.is_intercept:
            weights = weights.sum(axis=0, keepdims=True)
        total: Array = np.dot(self.values.T, weights)
        return total

    def weighted(self, weights: Array) -> Array:
        """Multiply each observation's terms by its weight. The result has a row for each term."""
        return self.values.T * weights

    def cross(self, other: "Terms", weights: Array) -> Array:
        """Return Z'WX, where X is the other block and W has the weights on its diagonal."""
        if other.is_intercept:
            return self.total(weights)[:, None] * other.values
        if self.is_intercept:
            return other.total(weights) * self.values
        return self.weighted(weights) @ other.values
