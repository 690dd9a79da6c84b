"""Whether the data identify the level of efficiency, or only the differences between firms."""

import numpy as np
from scipy import special

from panelfrontier.design.design import Design
from panelfrontier.design.output import cannot_be_logs, read_output
from panelfrontier.likelihood.composed_error import LN_U, MU, FrontierLikelihood
from panelfrontier.numerics.groups import Array

# The best firm is far from the frontier if its efficiency is below this.
_LOWEST_BEST_EFFICIENCY = 0.5
# Only the truncation at 0 tells mu from the intercept. It cannot be seen if it would cut off fewer draws than this,
# and a smaller share of them than this.
_FEWEST_TRUNCATED = 5.0
_LEAST_TRUNCATED_SHARE = 0.1
NOT_IDENTIFIED = "The level of efficiency is not identified"
_CONSEQUENCE = (
    "Only firms near the frontier show where it lies, so the intercept and mean inefficiency can move together. "
    "Use the scores only to rank the firms."
)
_WITH_MU = " Compare with the half-normal, which has no mu."


def distant_frontier_warnings(lowest_inefficiency: float) -> list[str]:
    """Warn if even the best firm, whose inefficiency is given in natural logs, is far from the frontier."""
    best = np.exp(-max(lowest_inefficiency, 0))
    if not best < _LOWEST_BEST_EFFICIENCY:
        return []
    return [f"{NOT_IDENTIFIED}: even the best firm has an efficiency of only {best:.2g}. {_CONSEQUENCE}"]


def level_warnings(design: Design, likelihood: FrontierLikelihood, params: Array, residuals: Array) -> list[str]:
    """Check a frontier in which the distribution of inefficiency given the residuals has a closed form."""
    found = []
    has_mu = likelihood.has(MU)
    mean_inefficiency = -design.recipe.sign * residuals.mean()
    # The best firm is no further from the frontier than the mean firm, which spares most fits the computation.
    if mean_inefficiency > 0 and not cannot_be_logs(design.y):
        output = read_output(design.recipe)
        if output.form in ("log", "plain") and distant_frontier_warnings(mean_inefficiency / output.unit):
            with np.errstate(all="ignore"):
                given, scale = likelihood.conditional(params)
                means = given.moments[0]
                lowest = np.min(scale * (likelihood.by_row(means) if np.ndim(scale) else means))
            found = distant_frontier_warnings(lowest / output.unit)
    if has_mu and not found:
        ratios = likelihood.index(MU, params) / np.exp(likelihood.index(LN_U, params) / 2)
        share = float(special.ndtr(-ratios).mean())
        draws = design.nobs if likelihood.firms is None else likelihood.firms.size
        if share < _LEAST_TRUNCATED_SHARE and share * draws < _FEWEST_TRUNCATED:
            found = [
                f"{NOT_IDENTIFIED}: mu is so far above 0 that the truncation cuts off only {share:.1%} of the "
                f"distribution, which {draws:,} draws of inefficiency cannot show. {_CONSEQUENCE}"
            ]
    return [message + _WITH_MU * has_mu for message in found]
