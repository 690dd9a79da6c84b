"""Functions that take results, whether they are ours or linearmodels'."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from panelfrontier.efficiency.result import Efficiency
from panelfrontier.errors import DataError, PanelFrontierError, listing, warn
from panelfrontier.inference import specification
from panelfrontier.inference.hypothesis import HypothesisTest
from panelfrontier.models.between import BetweenOLS
from panelfrontier.models.first_difference import FirstDifferenceOLS
from panelfrontier.models.panel_ols import PanelOLS
from panelfrontier.models.pooled import PooledOLS
from panelfrontier.models.random_effects import RandomEffects
from panelfrontier.models.results import PanelResults
from panelfrontier.models.to_linearmodels import kind_of_covariance

_TWINS: dict[str, Any] = {
    model.__name__: model for model in (PanelOLS, RandomEffects, PooledOLS, BetweenOLS, FirstDifferenceOLS)
}
# Options of fit() that move the coefficients, and that linearmodels' results do not record.
_HIDDEN_OPTIONS = {"RandomEffects": "small_sample", "BetweenOLS": "reweight"}


def plain_name(name: str) -> str:
    """One spelling for a term, whichever library named it."""
    return "Intercept" if name == "const" else re.sub(r"\s|\bnp\.", "", name).replace("**", "^")


def as_ours(results: Any, same_covariance: bool = False) -> PanelResults:
    """Pass our results through. Fit linearmodels' model again here, and check that the numbers agree."""
    results = getattr(results, "original", results)
    if isinstance(results, PanelResults):
        return results
    theirs: Any = getattr(results, "model", None)
    name = type(theirs).__name__
    if name not in _TWINS or not type(theirs).__module__.startswith("linearmodels"):
        raise PanelFrontierError(
            f"This needs the results of a panel model, from this package or from linearmodels' {listing(_TWINS)}; "
            f"got a {type(results).__name__}."
        )
    if same_covariance and kind_of_covariance(results) != "unadjusted":
        raise PanelFrontierError(
            "linearmodels' results do not record how their covariance was made. Fit that model with this package."
        )
    weights = theirs.weights.dataframe
    options = {"weights": weights} if np.ptp(weights.to_numpy()) else {}
    if name == "PanelOLS":
        options |= {"entity_effects": theirs.entity_effects, "time_effects": theirs.time_effects}
        options |= {"other_effects": theirs._other_effect_cats.dataframe} if theirs.other_effects else {}
    model = _TWINS[name](theirs.dependent.dataframe, theirs.exog.dataframe, **options)
    for hidden in [{}, *([{_HIDDEN_OPTIONS[name]: True}] if name in _HIDDEN_OPTIONS else [])]:
        ours = model.fit(**hidden)
        if (np.abs(ours.params - results.params) <= 1e-4 * ours.bse).all():
            return ours
    raise PanelFrontierError(f"Fitting that {name} again gives other coefficients. Fit it with this package instead.")


def estimate_efficiency(
    results: Any, method: str | None = None, *, cost: bool | None = None, **options: Any
) -> Efficiency:
    """Estimate efficiency from a fit of this package or of linearmodels.

    Parameters
    ----------
    results : results
        Of a model with firm effects.
    method : str, optional
        As in ``PanelResults.efficiency``.
    cost : bool, optional
        Whether this is a cost frontier. Defaults to the model's own setting, and for linearmodels to False.
    **options
        Those of the method.

    Returns
    -------
    Efficiency
    """
    ours = as_ours(results)
    if cost is not None and cost != ours._recipe.cost:
        if ours is results:
            raise PanelFrontierError(
                f"This model was built with cost={ours._recipe.cost}. Build it again to change that."
            )
        design = ours._design
        turned = ours.model._with_design(replace(design, recipe=replace(design.recipe, cost=bool(cost))))
        ours = type(ours)(turned, ours._estimate, ours._covariance, ours._settings)
    return ours.efficiency(method, **options)


def hausman(consistent: Any, efficient: Any) -> HypothesisTest:
    """Contrast the slopes that two fits of one sample have in common. Either may be linearmodels'.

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
    first, second = as_ours(consistent), as_ours(efficient)
    designs = first._design, second._design
    if len(designs[0].y) != len(designs[1].y) or not np.allclose(np.sort(designs[0].y), np.sort(designs[1].y)):
        raise DataError(
            f"The fits have different samples or dependent variables: {designs[0].nobs:,} rows of "
            f"{first._recipe.response}, and {designs[1].nobs:,} of {second._recipe.response}. Fit both to the same "
            "rows."
        )
    if any(kind_of_covariance(fit) != "unadjusted" for fit in (consistent, efficient)):
        warn("The contrast uses unadjusted covariances, not the fits' own. For a robust test, use res.hausman().")
    names = [[plain_name(name) for name in fit._recipe.names] for fit in (first, second)]
    candidates = specification.contrastable(designs[0]) if designs[0].firm else first._recipe.names
    left_out = ["Intercept", *map(plain_name, specification.confounded(designs[1]) if designs[1].firm else ())]
    common = [name for name in map(plain_name, candidates) if name in names[1] and name not in left_out]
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
