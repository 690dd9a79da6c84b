"""The design matrices of a frontier's parameter blocks, together with the names of their parameters.

A block is a group of parameters g that enters the likelihood only through z'g, as those of mu or of ln(sigma2_u) do.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from panelfrontier.design.design import Block, Design
from panelfrontier.errors import DataError
from panelfrontier.frontier.parameters import LN_SIGMA2_H, LN_SIGMA2_U, LN_SIGMA2_V, MU, SCALING, BlockName, Terms
from panelfrontier.numerics.groups import Array

# The model option in which the user names the determinants of each block.
DETERMINANT_OPTIONS = {
    MU: "mu",
    LN_SIGMA2_U: "skedastic",
    LN_SIGMA2_V: "noise_skedastic",
    SCALING: "scaling",
    LN_SIGMA2_H: "persistent_skedastic",
}
# The block in which a design of new observations holds its T - t.
_DECAY = "decay"


class NamedTerms(NamedTuple):
    """The ``names`` of a block's parameters, and its design matrix ``terms``."""

    names: list[str]
    terms: Terms

    @classmethod
    def intercept(cls, name: BlockName) -> "NamedTerms":
        """Make a block that is only a constant. Its one parameter takes the name of the block."""
        return cls([name.value], Terms.intercept())


Blocks = dict[BlockName, NamedTerms]


def by_observation(design: Design, terms: Terms) -> Array:
    """Return a block's terms with a row for each observation, even if they are stored by firm or as an intercept."""
    if terms.is_intercept:
        return np.ones((design.nobs, 1))
    if len(terms.values) == design.nobs:
        return terms.values
    return design.firms.groups.expand(terms.values)


def decay_terms(design: Design) -> NamedTerms:
    """Return T - t, the term in u_it = exp(eta (T - t)) u_i (Battese and Coelli 1992). T is the last period."""
    if _DECAY in design.blocks:
        return NamedTerms(["eta"], Terms(design.blocks[_DECAY].values))
    timeline = design.require_timeline("decay=True")
    if len(timeline.periods) < 2:
        raise DataError(f"decay=True needs several periods, and {timeline.labels.name} has only one. Leave it out.")
    periods_remaining = timeline.periods[-1] - timeline.periods
    return NamedTerms(["eta"], Terms(periods_remaining[timeline.labels.codes, None]))


def with_periods_remaining(design: Design, periods_remaining: Array) -> Design:
    """Give a design of new observations their T - t, which it could not work out from its own periods."""
    return replace(design, blocks=design.blocks | {_DECAY: Block(["T - t"], periods_remaining[:, None])})


def scaling_terms(design: Design) -> NamedTerms:
    """Return the terms z of the scaling factor exp(z'g). They have no intercept, since sigma_u sets the scale of u."""
    block = design.blocks["scaling"]
    columns = [j for j, name in enumerate(block.names) if name != "Intercept"]
    names = [f"scaling_{block.names[j]}" for j in columns]
    return NamedTerms(names, Terms(block.values[:, columns], offset=block.offset))
