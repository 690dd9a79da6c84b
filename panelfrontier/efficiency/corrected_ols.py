"""Corrected ordinary least squares (COLS), which shifts the pooled regression to its best residual (Winsten 1957)."""

from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import check_keywords, is_number
from panelfrontier.core.fit import Fit
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.efficiency.row_labels import RowLabels
from panelfrontier.errors import PanelFrontierError
from panelfrontier.specification.skewness import pooled_residuals

_NOISE_FOOTNOTE = "Corrected least squares counts all noise as inefficiency."
# A lower quantile would put the frontier below the average firm. It was probably meant for a cost frontier's residuals.
_LOWEST_QUANTILE = 0.5


def corrected_ols(fit: Fit, options: dict[str, Any]) -> Efficiency:
    """Measure each observation's distance to the best residual, or to the ``quantile`` that the options give."""
    check_keywords("efficiency('cols')", options, ["quantile"])
    quantile = options.get("quantile", 1)
    if not (is_number(quantile) and _LOWEST_QUANTILE <= quantile <= 1):
        raise PanelFrontierError(
            f"quantile must be between 0.5 and 1; got {quantile!r}. Higher is better for a cost frontier too, so the "
            "best quarter of the observations begins at 0.75."
        )
    residuals = pooled_residuals(fit.declared, "efficiency('cols')")
    spec = fit.declared.spec
    design = fit.declared.design
    signed_residuals = spec.sign * residuals
    shift = float(np.quantile(signed_residuals, quantile))
    intercept = 0.0
    if spec.intercept is not None:
        intercept = float(fit.declared.estimate.params[spec.intercept] * design.x[0, spec.intercept])
        intercept += spec.sign * shift
    inefficiency = pd.Series(shift - signed_residuals, design.index, name="inefficiency")
    benchmark = "the best observation" if quantile == 1 else f"the {quantile:g} quantile"
    return Efficiency(
        method="cols",
        inefficiency=inefficiency,
        intercept=intercept,
        effects=(intercept - spec.sign * inefficiency).rename("effects"),
        cost=spec.cost,
        _title=f"corrected least squares, shifted to {benchmark}",
        _table_footnotes=[_NOISE_FOOTNOTE],
        _why_negative="they do better than the quantile at which the frontier was put, and so score above 1.",
        _why_no_intervals="Corrected least squares has no intervals. For intervals, fit StochasticFrontier.",
        _rows=RowLabels.of(design),
    )
