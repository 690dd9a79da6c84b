"""Report on the maximisation of a frontier's likelihood: the local maxima, and how the optimiser ended."""

from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.frontier.maximum import maximum_of
from panelfrontier.frontier.statistics import likelihood_of
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import counted
from panelfrontier.numerics.groups import Array
from panelfrontier.report.frame import Frame

# Half the 5% critical value of chi-square(1). A smaller fall in the log-likelihood is not significant.
_CRITICAL_LLF_DROP = 1.92


def _warn_not_recorded(consequence: str) -> None:
    message = (
        f"This result was saved by a release that did not record its search for the maximum, so {consequence}. Fit "
        "the model again to get the full record."
    )
    warn(Diagnostic("old-file", message))


def local_maxima(fit: Fit) -> pd.DataFrame:
    """Tabulate the distinct points at which the optimisation runs ended, from the highest log-likelihood down."""
    maximum = maximum_of(fit)
    search = maximum.search
    if search is None:
        _warn_not_recorded("the number of starting values and any other local maxima are unknown")
        return Frame(
            {"llf": [maximum.llf], "status": maximum.status, "starts": np.nan, "reported": True, "description": ""}
        )
    table = pd.DataFrame(
        {
            "llf": search.llf,
            "status": search.status,
            "starts": search.starts,
            "reported": np.arange(len(search.llf)) == search.reported,
            "description": search.description,
        }
    )
    return Frame(table.sort_values("llf", ascending=False, kind="stable", ignore_index=True))


@cached_statistic("gradient")
def _gradient(fit: Fit) -> Array:
    """Return the gradient of minus the mean log-likelihood. It is 0 for a component that is estimated at 0."""
    maximum = fit.estimate.maximum
    if maximum is None:
        raise PanelFrontierError("Only a model that is fitted by maximum likelihood has a gradient.")
    likelihood = likelihood_of(fit)
    params = fit.estimate.params
    gradient = np.zeros(len(params))
    with np.errstate(all="ignore"):
        if maximum.classes:
            gradient = likelihood.value_and_gradient(params)[1]
        else:
            restricted, restricted_params = likelihood.restrict(params, *maximum.at_zero)
            is_free = likelihood.layout.mask(*restricted.layout)
            gradient[is_free] = restricted.value_and_gradient(restricted_params)[1]
    constrained = fit.estimate.constrained
    if constrained:
        # Only the free parameters are chosen, and the eliminated ones move with them.
        free_gradient = gradient @ constrained.basis
        gradient = np.zeros(len(params))
        gradient[constrained.free] = free_gradient
    return -gradient / fit.design.nobs


def mle_retvals(fit: Fit) -> dict[str, Any]:
    """Report how the optimiser ended, under the keys that statsmodels uses. A value that is unknown is None."""
    maximum = maximum_of(fit)
    has_gradient = fit.sample is not None or "gradient" in fit.cached
    if maximum.search is None:
        _warn_not_recorded("'iterations' is unknown" if has_gradient else "'iterations' and 'gopt' are unknown")
    return {
        "converged": maximum.status == "converged",
        "iterations": maximum.search.iterations if maximum.search else None,
        "gopt": _gradient(fit).copy() if has_gradient else None,
    }


def search_footnotes(fit: Fit) -> list[str]:
    """Return the summary's footnotes on optimisation runs that ended somewhere other than the reported maximum."""
    search = maximum_of(fit).search
    if search is None:
        return []
    reported_llf = search.llf[search.reported]
    others = [j for j in range(len(search.llf)) if j != search.reported]
    footnotes = []

    interior_llfs = [search.llf[j] for j in others if search.status[j] == "converged"]
    if len(interior_llfs) == 1:
        footnotes.append(
            f"The search found another local maximum. Its log-likelihood is {interior_llfs[0]:.3f}. See local_maxima."
        )
    elif interior_llfs:
        footnotes.append(
            f"The search found {len(interior_llfs)} other local maxima. The best of them has a log-likelihood of "
            f"{max(interior_llfs):.3f}. See local_maxima."
        )

    boundaries = [j for j in others if search.status[j] == "boundary"]
    nearly_as_high = [j for j in boundaries if 0 <= reported_llf - search.llf[j] < _CRITICAL_LLF_DROP]
    if nearly_as_high:
        best = nearly_as_high[0]
        footnotes.append(
            f"The log-likelihood is nearly as high, at {search.llf[best]:.3f}, on a boundary of the parameter space "
            f"({search.description[best]}). See local_maxima."
        )

    higher = [j for j in others if search.llf[j] > reported_llf and search.status[j] != "converged"]
    if higher:
        best = higher[0]
        runs = counted(sum(search.starts[j] for j in higher), "optimisation run")
        footnotes.append(
            f"{runs} reached a higher log-likelihood, up to {search.llf[best]:.3f}, but not at a usable maximum "
            f"({search.description[best]}). See local_maxima."
        )
    return footnotes
