"""Functions that take results, whether they are ours or linearmodels'."""

from typing import Any

import numpy as np

from panelfrontier.errors import DataError, PanelFrontierError, warn
from panelfrontier.inference import specification
from panelfrontier.inference.hypothesis import HypothesisTest
from panelfrontier.models.results import PanelResults


def _as_ours(results: Any) -> PanelResults:
    if not isinstance(results, PanelResults):
        raise PanelFrontierError(f"Expected the results of a panel model's fit(); got a {type(results).__name__}.")
    return results


def _plain_name(name: str) -> str:
    return name.replace("np.", "").replace(" ", "").replace("**", "^")


def hausman(consistent: Any, efficient: Any) -> HypothesisTest:
    """Contrast the slopes that two fits of one sample have in common.

    Parameters
    ----------
    consistent : results
        A fit that is consistent whether or not the null holds, such as the within fit.
    efficient : results
        A fit that is efficient under the null, such as random effects or Hausman-Taylor.

    Returns
    -------
    HypothesisTest
        From each fit's unadjusted covariance.
    """
    first, second = _as_ours(consistent), _as_ours(efficient)
    designs = first._design, second._design
    if len(designs[0].y) != len(designs[1].y) or not np.allclose(np.sort(designs[0].y), np.sort(designs[1].y)):
        raise DataError(
            f"The fits have different samples or dependent variables: {designs[0].nobs:,} rows of "
            f"{first._recipe.response}, and {designs[1].nobs:,} of {second._recipe.response}. Fit both to the same "
            "rows."
        )
    if first.cov_type != "unadjusted" or second.cov_type != "unadjusted":
        warn("The contrast uses unadjusted covariances, not the fits' own. For a robust test, use res.hausman().")
    names = [[_plain_name(name) for name in fit._recipe.names] for fit in (first, second)]
    candidates = specification.contrastable(designs[0]) if designs[0].firm else first._recipe.names
    common = [name for name in map(_plain_name, candidates) if name in names[1] and name != "Intercept"]
    specification.check_slopes_to_contrast(common)
    positions = [[own.index(name) for name in common] for own in names]
    (b0, v0), (b1, v1) = (
        (fit._estimate.params[at], fit._estimate.unadjusted_cov[np.ix_(at, at)])
        for fit, at in zip((first, second), positions, strict=True)
    )
    if (np.diag(v0) < np.diag(v1)).all():
        warn("The first fit has the smaller standard errors. The order is hausman(consistent, efficient).")
    df = second._hausman_df
    return specification.hausman_contrast(b0 - b1, v0 - v1, np.sqrt(np.diag(v0)), df and min(df, len(common)))
