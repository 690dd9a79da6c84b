"""The Malmquist index of productivity, in logs (Färe, Grosskopf, Norris and Zhang 1994).

Let c(r, s) be the log of the constant-returns score of a firm's observation r against the frontier of period s. For
two consecutive observations 0 and 1, productivity grows by the mean of c(1, 0) - c(0, 0) and c(1, 1) - c(0, 1).
"""

from dataclasses import replace

import numpy as np

from panelfrontier.envelopment.fit import Envelopment, showing_progress
from panelfrontier.envelopment.measures import require_convexity
from panelfrontier.envelopment.solver import solve
from panelfrontier.envelopment.technology import Technology
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.messages.issuing import warn_all
from panelfrontier.messages.wording import counted
from panelfrontier.numerics.groups import Array
from panelfrontier.production.productivity import Productivity, growth_table
from panelfrontier.production.technical_change import ConsecutivePairs


def _cross_scores(fit: Envelopment, technology: Technology, own_scores: Array, rows: Array, periods: Array) -> Array:
    """Score the observations in ``rows`` against the frontiers of the ``periods``, which are given by their codes."""
    scores = np.empty(len(rows))
    with showing_progress(len(rows)) as progress:
        for period in np.unique(periods):
            frontier = fit.frontiers[period]
            references = frontier.quantities[own_scores[frontier.rows] == 1]
            observations = fit.design.x[rows[periods == period]] / frontier.units
            scores[periods == period] = solve(technology, references, observations, progress=progress).scores
    return scores


def _diagnose_undefined(tfp: Array) -> list[Diagnostic]:
    count = int(np.isnan(tfp).sum())
    if not count:
        return []
    message = (
        f"tfp and technical are NaN in {counted(count, 'change')} of {len(tfp):,}, which the means leave out. Because "
        "of zeros in the data, the firm cannot be compared with the frontier of the other period. To avoid this, merge "
        "a variable that has zeros with a related one, as in I(x1 + x2)."
    )
    return [Diagnostic("infeasible", message)]


def malmquist(fit: Envelopment) -> Productivity:
    """Decompose productivity growth into technical change, efficiency change and the change in scale efficiency."""
    design = fit.design
    if not fit.by_period:
        firm = design.firm.name if design.firm else "firm"
        raise PanelFrontierError(
            "productivity() needs a frontier for each period, and this model has one for all the observations. End "
            f"the formula with | {firm} + {design.spec.time or 'year'}."
        )
    require_convexity(fit, "productivity()")
    pairs = ConsecutivePairs.of(design)
    technology = replace(fit.technology, returns="constant")
    own_scores = fit.scores_under(technology)
    periods = design.require_timeline("productivity()").labels.codes
    rows = np.concatenate([pairs.later, pairs.earlier])
    other_periods = periods[np.concatenate([pairs.earlier, pairs.later])]
    cross_scores = _cross_scores(fit, technology, own_scores, rows, other_periods)
    later_on_earlier, earlier_on_later = np.split(np.log(np.where(np.isinf(cross_scores), np.nan, cross_scores)), 2)

    catching_up = pairs.change(np.log(own_scores))
    tfp = (later_on_earlier - earlier_on_later + catching_up) / 2
    efficiency = pairs.change(np.log(fit.scores))
    components = {
        "tfp": tfp,
        "technical": tfp - catching_up,
        "efficiency": efficiency,
        "scale": catching_up - efficiency,
    }
    diagnostics = _diagnose_undefined(tfp)
    warn_all(diagnostics)
    footnotes = [
        "The Malmquist index is exp(tfp). It and technical change are measured under constant returns to scale.",
        f"Efficiency change is that of the model's own scores ({fit.technology.description}). It includes all noise.",
    ]
    return growth_table(design, pairs, components, footnotes, diagnostics)
