"""The Cornwell-Schmidt-Sickles estimator of time-varying efficiency (Cornwell, Schmidt and Sickles 1990).

Each firm's effect a_it follows its own trend. Inefficiency is the distance to the best firm of the same period,
u_it = max_j a_jt - a_it.
"""

import numpy as np
import pandas as pd

from panelfrontier.data.labels import read_labels
from panelfrontier.design.design import Design
from panelfrontier.efficiency.maximum import distance_to_frontier
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.efficiency.row_labels import RowLabels
from panelfrontier.messages.wording import counted


def time_varying_efficiency(design: Design, effects: pd.Series) -> Efficiency:
    """Compare each observation's fitted effect with the best in its period.

    If the model has no time variable, the values of the trend's first term define the periods.
    """
    trend = design.blocks["trend"]
    time = design.timeline.labels if design.timeline else read_labels(trend.names[0], trend.values[:, 0])
    sign = design.spec.sign
    signed_effects = sign * effects.to_numpy()
    frontier = np.full(len(time.levels), -np.inf)
    np.maximum.at(frontier, time.codes, signed_effects)
    inefficiency = distance_to_frontier(frontier[time.codes], signed_effects)

    footnotes = ["The frontier in each period is the best fitted effect among the firms observed in that period."]
    single_firm_periods = int((time.groups.counts == 1).sum())
    if single_firm_periods:
        footnotes.append(
            f"In {counted(single_firm_periods, 'period')} of {time.name} there is only one firm, which is therefore "
            "efficient by construction."
        )
    return Efficiency(
        method="max",
        inefficiency=pd.Series(inefficiency, effects.index, name="inefficiency"),
        intercept=pd.Series(sign * frontier, time.index, name="frontier"),
        effects=effects,
        cost=design.spec.cost,
        _title="distance to each period's best firm",
        _footnotes=footnotes,
        _why_no_intervals=(
            "Efficiency from firm trends has no intervals. For intervals, fit StochasticFrontier(decay=True)."
        ),
        _rows=RowLabels(design.firm, time),
    )
