"""Present DEA scores as an ``Efficiency``."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import check_choice
from panelfrontier.arguments.types import Seed
from panelfrontier.bootstrap.draws import Draws
from panelfrontier.efficiency.regulator import Amounts
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.efficiency.row_labels import RowLabels
from panelfrontier.envelopment.fit import Envelopment
from panelfrontier.envelopment.subsampling import Subsampling
from panelfrontier.messages.wording import counted
from panelfrontier.numerics.groups import Array

NOISE_FOOTNOTE = "DEA counts all noise as inefficiency, and its intervals assume that there is no noise."


def describe_frontiers(fit: Envelopment) -> str:
    return f"one for each {fit.design.spec.time}" if fit.by_period else "one for all observations"


def _scaled_amounts(fit: Envelopment) -> Amounts:
    """Return the input or the output to which the scores refer, if there is only one."""
    is_input_oriented = fit.technology.orientation == "input"
    names = fit.input_names if is_input_oriented else fit.output_names
    if len(names) > 1:
        return Amounts.of_several(names)
    return Amounts(fit.design.x[:, fit.design.spec.names.index(names[0])], is_saving=is_input_oriented)


def _bounds(subsampling: Subsampling, draws: Draws, level: float, seed: Seed) -> Array:
    return subsampling.bounds(replace(draws, seed=seed), level)


def dea_efficiency(subsampling: Subsampling, bias_correction: str | None, draws: Draws) -> Efficiency:
    """Return the scores of a fit, corrected for bias if that is requested. ``draws`` also serves the intervals."""
    fit = subsampling.fit
    scores = fit.scores.copy()
    title = f"DEA ({fit.technology.description})"
    footnotes = []
    if bias_correction is not None:
        check_choice("bias_correction", bias_correction, ["bootstrap"], "None")
        bias, edge_count = subsampling.bias(draws)
        scores *= np.exp(-bias)
        title = f"bias-corrected {title}"
        footnotes.append(f"The bias is estimated from {draws.reps:,} subsamples of the firms.")
        if edge_count:
            footnotes.append(
                f"For {counted(edge_count, 'observation')} at the edge of the data, the correction is the median of "
                "those of the other observations. It may be too small, so they can rank too high."
            )
    inefficiency = pd.Series(np.log(1 / scores), fit.design.index, name="inefficiency")
    return Efficiency(
        method="dea",
        inefficiency=inefficiency,
        intercept=0.0,
        effects=(0 - inefficiency).rename("effects"),
        cost=False,
        _title=title,
        _function_name=describe_frontiers(fit),
        _footnotes=footnotes,
        _table_footnotes=[NOISE_FOOTNOTE],
        _diagnostics=list(fit.design.spec.diagnostics),
        _bounds=partial(_bounds, subsampling, draws),
        _rows=RowLabels.of(fit.design),
        _design=fit.design,
        _amounts=_scaled_amounts(fit),
    )
