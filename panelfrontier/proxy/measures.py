"""Productivity, its decomposition for the industry, and markups."""

import numpy as np
import pandas as pd

from panelfrontier.core.effects import systematic_part
from panelfrontier.core.fit import Fit
from panelfrontier.efficiency.scale import log_unit
from panelfrontier.errors import DataError, DataWarning, Diagnostic, PanelFrontierError
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import counted, listing
from panelfrontier.numerics.groups import Array
from panelfrontier.production.elasticities import elasticities
from panelfrontier.production.technology import normalised_name
from panelfrontier.proxy.options import InputTerms
from panelfrontier.report.frame import Frame


def tfp(fit: Fit, noise: bool) -> Array:
    """Return y - f(x) in each observation, less the noise unless ``noise`` is true."""
    with_noise: Array = fit.design.y - systematic_part(fit.design, fit.estimate)
    return with_noise if noise else with_noise - fit.estimate.residuals


def _check_positive(values: Array, argument: str, consequence: str) -> Array:
    """Raise an error unless the values are positive or missing. Warn of the missing ones, and flag the others."""
    is_invalid = (values <= 0) | np.isinf(values)
    if is_invalid.any():
        raise DataError(
            f"{argument}= must be positive and finite, but it is {listing(np.unique(values[is_invalid]), 3)} in "
            f"{counted(int(is_invalid.sum()), 'observation')}. Give it in levels and not in logs, or set those to NaN."
        )
    is_known: Array = ~np.isnan(values)
    if not is_known.any():
        raise DataError(f"{argument}= is missing in every observation. Check that its index is that of the data.")
    if not is_known.all():
        message = f"{argument}= is missing in {counted(int((~is_known).sum()), 'observation')}, {consequence}."
        warn(Diagnostic("missing-values", message), DataWarning)
    return is_known


def aggregate_tfp(fit: Fit, weights: Array, noise: bool) -> pd.DataFrame:
    """Split each period's weighted mean of productivity into the plain mean and a covariance (Olley and Pakes 1996)."""
    rows = np.flatnonzero(_check_positive(weights, "weights", "which all three columns leave out"))
    periods = fit.design.require_timeline("aggregate_tfp()").labels.take(rows)
    productivity = tfp(fit, noise)[rows]
    aggregate = periods.groups.means(productivity, weights[rows])
    mean = periods.groups.means(productivity)
    return Frame({"aggregate": aggregate, "mean": mean, "covariance": aggregate - mean}, periods.index)


def _free_input(fit: Fit, terms: InputTerms, term: str) -> str:
    """Return the name of the free input that ``term`` means. The column inside its log is enough."""
    names = fit.spec.names[: terms.input_count]
    free = [name for name, is_state in zip(names, terms.is_state, strict=True) if not is_state]
    choices = f"The free inputs are {listing(free)}." if free else "This model has no free input."
    spellings: dict[str, str] = {}
    for name, factor in zip(names, fit.spec.regressor_factors, strict=False):
        spellings |= {normalised_name(variable.name): name for variable in fit.spec.dependence(factor).numerators}
    spellings |= {normalised_name(name): name for name in names}
    if normalised_name(term) not in spellings:
        raise PanelFrontierError(f"{term} is not an input. {choices}")
    name = spellings[normalised_name(term)]
    if name not in free:
        raise PanelFrontierError(
            f"{name} is a state variable. A markup can be computed only from an input that the firm adjusts freely. "
            f"{choices}"
        )
    return name


def markups(fit: Fit, terms: InputTerms, term: str, share: Array, correct: bool) -> pd.Series:
    """Divide a free input's elasticity by its share of the value of output (De Loecker and Warzynski 2012)."""
    name = _free_input(fit, terms, term)
    _check_positive(share, "share", "whose markups are NaN")
    if correct:
        # The firm chose its inputs for the output that it expected, which is the actual output without the noise.
        share = share * np.exp(fit.estimate.residuals / log_unit(fit))
    return pd.Series(elasticities(fit, [name]).to_numpy()[:, 0] / share, fit.design.index, name="markup")
