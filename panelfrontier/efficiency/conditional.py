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
from panelfrontier.likelihood.statistics import likelihood_of, maximum_of, require_estimates
from panelfrontier.numerics.groups import Array

# As a share of the residuals' standard deviation.
_NO_WIDTH = 5e-3


def without_points(bounds: Array, spread: float) -> Array:
    """At a boundary the estimates are taken as exact, and an interval of no width would claim the same."""
    if (points := np.diff(bounds)[:, 0] < _NO_WIDTH * spread).any():
        warn(
            f"{points.sum():,} of {len(bounds):,} intervals are NaN. A variance is estimated at its boundary of 0, "
            "which would give them no width, though the true variance may well be above 0."
        )
    return np.where(points[:, None], np.nan, bounds)


def _bounds(given: PositiveNormal, decay: Array, spread: float, level: float, seed: Seed) -> Array:
    bounds = np.column_stack([decay * given.quantile(share) for share in ((1 - level) / 2, (1 + level) / 2)])
    return without_points(bounds, spread)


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
        _bounds=partial(_bounds, given, decay, np.sqrt(fit.estimate.s2) * (maximum_of(fit).status == "boundary")),
        _expected=given.mean_exp(decay / log_unit(fit)),
        _rows=Rows(design.firm, design.timeline.labels if design.timeline else None) if by_row else None,
    )
    return in_natural_logs(fit, found)
