"""Score observations against the free disposal hull (Deprins, Simar and Tulkens 1984), which needs no solver.

An observation is compared with one reference at a time. In the input orientation the reference must produce at least as
much of every output, and the score is the largest ratio of its inputs to the observation's. The best reference counts.
"""

import numpy as np

from panelfrontier.envelopment.programmes import Solutions
from panelfrontier.envelopment.technology import Technology
from panelfrontier.numerics.groups import Array

# Ratios that differ by less than this share count as equal, so that rounding error does not decide a comparison.
_TIE_TOLERANCE = 1e-12


def solve_by_enumeration(
    technology: Technology, references: Array, observations: Array, excluded: Array | None, slack_gains: Array | None
) -> Solutions:
    """Find each observation's best reference. If several tie, ``slack_gains`` selects the one with the most slack.

    The axes of ``references`` and ``observations`` are the set, the row and the variable.
    """
    variable_count = references.shape[2]
    is_input = technology.is_input(variable_count)
    is_scaled = technology.is_scaled(variable_count)
    shape = (*observations.shape[:2], references.shape[1])
    scores = np.zeros(shape)
    is_worse = np.zeros(shape, dtype=bool) if excluded is None else excluded.reshape(shape).copy()
    for variable in range(variable_count):
        theirs = references[:, None, :, variable]
        own = observations[:, :, None, variable]
        # The reference does at least as well in this variable if the numerator is not above the denominator.
        numerator, denominator = (theirs, own) if is_input[variable] else (own, theirs)
        if is_scaled[variable]:
            # fmax ignores the NaN of 0 / 0, where neither has any of the variable.
            with np.errstate(divide="ignore", invalid="ignore"):
                np.fmax(scores, numerator / denominator, out=scores)
        else:
            is_worse |= numerator > denominator * (1 + _TIE_TOLERANCE)
    np.putmask(scores, is_worse, np.inf)

    best_scores = scores.min(axis=2, keepdims=True)
    is_best = scores <= best_scores * (1 + _TIE_TOLERANCE)
    if slack_gains is None:
        peers = is_best.argmax(axis=2)
    else:
        net_outputs = references @ np.where(is_input, -slack_gains, slack_gains)
        peers = np.where(is_best, net_outputs[:, None], -np.inf).argmax(axis=2)
    return Solutions(best_scores.ravel(), peers.reshape(-1, 1), np.ones((peers.size, 1)))
