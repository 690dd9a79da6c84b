"""The size of a fit's sample: its observations, firms and periods."""

import numpy as np
import pandas as pd

from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.numerics.groups import Groups


@cached_statistic("nobs")
def nobs(fit: Fit) -> int:
    """Return the number of observations in the transformed regression, such as firm means or first differences."""
    dynamic = fit.estimate.dynamic
    return dynamic.nobs if dynamic else len(fit.estimate.residuals)


@cached_statistic("sample size")
def sample_size(fit: Fit) -> tuple[int, int]:
    """Return the number of rows in the estimation sample, and the number of rows in the user's data."""
    return fit.design.nobs, len(fit.design.data_index)


def group_sizes(groups: Groups, name: str) -> pd.Series:
    """Summarise the number of observations in each group. The entry "total" is the number of groups."""
    counts = groups.counts
    values = [counts.mean(), np.median(counts), counts.max(), counts.min(), groups.size]
    return pd.Series(values, ["mean", "median", "max", "min", "total"], name=name)


@cached_statistic("entity_info")
def entity_info(fit: Fit) -> pd.Series:
    """Summarise the number of observations of each firm."""
    return group_sizes(fit.design.firms.groups, "Observations per entity")
