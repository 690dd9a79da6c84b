"""Inefficiency given the residuals, from a likelihood (Jondrow and others 1982; Battese and Coelli 1988)."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.efficiency.result import Efficiency, Rows
from panelfrontier.efficiency.scale import in_natural_logs, log_unit
from panelfrontier.errors import check_choice, check_keywords, warn
from panelfrontier.inference.engine import Seed
from panelfrontier.inference.fit import Fit
from panelfrontier.likelihood.composed_error import ETA
from panelfrontier.likelihood.distributions import PositiveNormal
from panelfrontier.likelihood.statistics import likelihood_of, require_estimates
from panelfrontier.numerics.groups import Array


def _bounds(given: PositiveNormal, decay: Array, level: float, seed: Seed) -> Array:
    return np.column_stack([decay * given.quantile(share) for share in ((1 - level) / 2, (1 + level) / 2)])


def conditional(fit: Fit, method: str | None, options: dict[str, Any]) -> Efficiency:
    check_choice("method", method or "conditional", ["conditional"], "fit PanelOLS for the other methods")
    check_keywords("efficiency('conditional')", options, ())
    require_estimates(fit)
    for note in fit.estimate.notes:
        warn(note)
    design, params, at, likelihood = fit.design, fit.estimate.params, fit.recipe.intercept, likelihood_of(fit)
    intercept = 0.0 if at is None else float(params[at] * design.x[0, at])
    given, decay = likelihood.conditional(params)
    by_row = likelihood.firms is None or bool(likelihood.blocks[ETA].shape[1])
    if by_row:
        given = PositiveNormal(likelihood.by_row(given.precision), likelihood.by_row(given.linear))
    index = design.index if by_row else design.firms.index
    inefficiency = pd.Series(decay * given.moments[0], index, name="inefficiency")
    found = Efficiency(
        "conditional",
        inefficiency,
        intercept,
        (intercept - likelihood.sign * inefficiency).rename("effects"),
        design.recipe.cost,
        _title=f"expected values given the residuals ({fit.estimator.title(fit.recipe)})",
        _cautions=list(fit.estimate.notes),
        _bounds=partial(_bounds, given, decay),
        _expected=given.mean_exp(decay / log_unit(fit)),
        _rows=Rows(design.firm, design.timeline.labels if design.timeline else None) if by_row else None,
    )
    return in_natural_logs(fit, found)
