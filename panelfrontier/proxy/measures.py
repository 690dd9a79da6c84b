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

# A single firm may spend more on an input than its output is worth, but the median firm does not spend twice as much.
_MAX_MEDIAN_SHARE = 2
# Two stored copies of one log differ by less than this.
_ROUNDING = 1e-3


def tfp(fit: Fit, noise: bool) -> Array:
    """Return y - f(x) in each observation, less the noise unless ``noise`` is true."""
    with_noise: Array = fit.design.y - systematic_part(fit.design, fit.estimate)
    return with_noise if noise else with_noise - fit.estimate.residuals


def _check_positive(values: Array, argument: str, consequence: str) -> Array:
    """Raise an error unless the values are positive or missing. Warn of the missing ones, and flag the others."""
    is_invalid = (values <= 0) | np.isinf(values)
    if is_invalid.any():
        examples = [f"{value:.3g}" for value in np.unique(values[is_invalid])]
        raise DataError(
            f"{argument}= must be positive and finite, but it is {listing(examples, 3)} in "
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
    if np.ptp(weights - fit.design.y) < _ROUNDING:
        raise DataError(
            f"weights= is {fit.spec.response}, which is a log, up to a constant. Give sizes in levels, as in "
            f"'exp({fit.spec.response})'."
        )
    rows = np.flatnonzero(_check_positive(weights, "weights", "which all three columns leave out"))
    periods = fit.design.require_timeline("aggregate_tfp()").labels.take(rows)
    productivity = tfp(fit, noise)[rows]
    aggregate = periods.groups.means(productivity, weights[rows])
    mean = periods.groups.means(productivity)
    return Frame({"aggregate": aggregate, "mean": mean, "covariance": aggregate - mean}, periods.index)


def _free_input(fit: Fit, terms: InputTerms, term: str) -> str:
    """Return the name, for ``elasticities``, of the free input that ``term`` means. The column in its log is enough."""
    names = fit.spec.names
    free = [names[j] for j in terms.free_factors]
    choices = f"The free inputs are {listing(free)}." if free else "This model has no free input."
    positions: dict[str, int] = {}
    for j, name in terms.factors_of_production.items():
        variables = fit.spec.dependence(fit.spec.regressor_factors[j]).numerators
        spellings = [*(variable.name for variable in variables), name, names[j]]
        positions |= dict.fromkeys(map(normalised_name, spellings), j)
    if normalised_name(term) not in positions:
        raise PanelFrontierError(f"{term} is not an input. {choices}")
    position = positions[normalised_name(term)]
    if terms.is_state[position]:
        raise PanelFrontierError(
            f"{names[position]} is a state variable. A markup can be computed only from an input that the firm adjusts "
            f"freely. {choices}"
        )
    return terms.factors_of_production[position]


def markups(fit: Fit, terms: InputTerms, term: str, share: Array, correct: bool) -> pd.Series:
    """Divide a free input's elasticity by its share of the value of output (De Loecker and Warzynski 2012)."""
    name = _free_input(fit, terms, term)
    _check_positive(share, "share", "whose markups are NaN")
    if np.nanmedian(share) > _MAX_MEDIAN_SHARE:
        raise DataError(
            f"The median of share= is {np.nanmedian(share):.3g}, so the input would cost far more than the output is "
            "worth. Give a fraction and not a percentage, with the cost and the output in the same units."
        )
    if correct:
        # The firm chose its inputs for the output that it expected, which is the actual output without the noise.
        share = share * np.exp(fit.estimate.residuals / log_unit(fit))
    return pd.Series(elasticities(fit, [name]).to_numpy()[:, 0] / share, fit.design.index, name="markup")
