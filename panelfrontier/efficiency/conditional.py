"""Inefficiency given the residuals, from a likelihood (Jondrow and others 1982; Battese and Coelli 1988)."""

from functools import partial

import numpy as np
import pandas as pd

from panelfrontier.design.design import Design
from panelfrontier.efficiency.result import Efficiency, Rows
from panelfrontier.inference.engine import Seed
from panelfrontier.numerics.distributions import PositiveNormal
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.likelihood import ETA, FrontierLikelihood


def _bounds(given: PositiveNormal, decay: Array, level: float, seed: Seed) -> Array:
    return np.column_stack([decay * given.quantile(share) for share in ((1 - level) / 2, (1 + level) / 2)])


def conditional(
    design: Design,
    likelihood: FrontierLikelihood,
    params: Array,
    intercept: float,
    title: str,
    notes: list[str],
    unit: float,
) -> Efficiency:
    given, decay = likelihood.conditional(params)
    by_row = likelihood.firms is None or bool(likelihood.blocks[ETA].shape[1])
    if by_row:
        given = PositiveNormal(likelihood.by_row(given.precision), likelihood.by_row(given.linear))
    index = design.index if by_row else design.firms.index
    inefficiency = pd.Series(decay * given.moments[0], index, name="inefficiency")
    return Efficiency(
        "conditional",
        inefficiency,
        intercept,
        (intercept - likelihood.sign * inefficiency).rename("effects"),
        design.recipe.cost,
        _title=f"expected values given the residuals ({title})",
        _cautions=list(notes),
        _bounds=partial(_bounds, given, decay),
        _expected=given.mean_exp(decay / unit),
        _rows=Rows(design.firm, design.timeline.labels if design.timeline else None) if by_row else None,
    )
