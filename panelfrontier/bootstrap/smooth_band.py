"""Bootstrap confidence bands for the smooth functions of a partially linear model."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import check_level
from panelfrontier.arguments.types import DataLike, VariablesLike
from panelfrontier.bootstrap.coefficients import bootstrap_kind
from panelfrontier.bootstrap.draws import Draws
from panelfrontier.bootstrap.samplers import FixedDesign, fixed_design
from panelfrontier.core.fit import Fit
from panelfrontier.errors import PanelFrontierError
from panelfrontier.linear.smooth_function import (
    even_grid,
    read_points,
    select_terms,
    smooth_at_new_points,
    smooth_terms_at,
)
from panelfrontier.numerics.groups import Array
from panelfrontier.report.frame import Frame

# A linear function of the slopes and of the partial residuals, which are y less the linear part and the firm effects.
# The smooth functions are estimated by smoothing those residuals.
LinearStatistic = Callable[[Array, Array], Array]

_BAND_COLUMNS = ["estimate", "lower", "upper"]
_GRID_POINTS = 200
_MIN_DRAWS_PER_BLOCK = 8


def _draw_sampling_errors(
    sampler: FixedDesign, kind: str, statistic: LinearStatistic, rng: np.random.Generator, count: int
) -> Array:
    """Draw new noise, and apply the statistic to the changes that it causes in the slopes and the partial residuals."""
    effects_of = sampler.regression.effects_of
    assert effects_of is not None
    noise = sampler.draw_noise(kind, rng, count)
    slopes_change = sampler.regress(noise)[0]
    net_of_slopes = noise - sampler.design.x @ slopes_change
    partial_residuals_change = sampler.design.firms.groups.subtract(net_of_slopes, effects_of(net_of_slopes))
    return statistic(sampler.basis @ slopes_change, partial_residuals_change)


def smoothing_error_draws(fit: Fit, statistic: LinearStatistic, draws: Draws) -> Array:
    """Draw the sampling error of a statistic by the residual or the wild bootstrap. The last axis holds the draws."""
    sampler = fixed_design(fit, fit.covariance)
    task = partial(_draw_sampling_errors, sampler, bootstrap_kind(fit, None), statistic)
    blocks = list(draws.run(task, max(sampler.draws_per_block, _MIN_DRAWS_PER_BLOCK)))
    return np.concatenate(blocks, axis=-1)


def _bias_corrected_functions(
    fit: Fit, points: Array, terms: list[str], slopes: Array, partial_residuals: Array | None
) -> Array:
    """Evaluate each term with a local polynomial of a higher degree, which removes most of the smoothing bias.

    This is a ``LinearStatistic`` that does not use the slopes. None stands for the fit's partial residuals.
    """
    functions = smooth_terms_at(fit, points, partial_residuals, less_biased=True)
    return np.array([functions[term] for term in terms])


def _bands(fit: Fit, points: Array, terms: list[str], level: float, draws: Draws) -> Array:
    """Return the estimate and its pointwise bounds, in an array of shape (terms, points, 3).

    The bounds are the bias-corrected estimate less the quantiles of its bootstrap sampling error (Calonico, Cattaneo
    and Farrell 2018). They are widened where necessary to contain the uncorrected estimate.
    """
    tail = (1 - check_level(level)) / 2
    functions = smooth_terms_at(fit, points)
    fitted = np.array([functions[term] for term in terms])
    bias_corrected = partial(_bias_corrected_functions, fit, points, terms)
    sampling_errors = smoothing_error_draws(fit, bias_corrected, draws)
    centre = bias_corrected(fit.estimate.params, None)
    lower, upper = centre - np.quantile(sampling_errors, [1 - tail, tail], axis=-1)
    return np.stack([fitted, np.minimum(lower, fitted), np.maximum(upper, fitted)], axis=-1)


def _bands_on_grid(fit: Fit, terms: list[str], level: float, draws: Draws) -> dict[str, pd.DataFrame]:
    """Tabulate each term's band on an even grid of its variable, without the points where it has no estimate."""
    spans = fit.spec.smooth_slices
    variable_names = fit.spec.smooth_names
    for term in terms:
        if len(variable_names[spans[term]]) > 1:
            raise PanelFrontierError(f"{term} has several variables, so give the points: smooth_band(at=...).")
    grid = even_grid(fit, _GRID_POINTS)
    tables = {}
    for term, band in zip(terms, _bands(fit, grid, terms, level, draws), strict=True):
        column = spans[term].start
        index = pd.Index(grid[:, column], name=variable_names[column])
        has_estimate = np.isfinite(band[:, 0])
        tables[term] = Frame(band, index, _BAND_COLUMNS)[has_estimate]
    return tables


def _bands_at_points(
    fit: Fit, at: DataLike | VariablesLike, terms: list[str], level: float, draws: Draws
) -> dict[str, pd.DataFrame]:
    """Tabulate each term's band at the user's points. A point with a missing value gets NaN."""
    points, complete_rows, index = read_points(fit, at, terms)
    # This call is made for its warning about points outside the range of the sample.
    smooth_at_new_points(fit, points)
    tables = {}
    for term, band in zip(terms, _bands(fit, points, terms, level, draws), strict=True):
        values = np.full((len(index), len(_BAND_COLUMNS)), np.nan)
        values[complete_rows] = band
        tables[term] = Frame(values, index, _BAND_COLUMNS)
    return tables


def smooth_band(
    fit: Fit, at: DataLike | VariablesLike | None, level: float, draws: Draws, term: str | None
) -> pd.DataFrame:
    """Tabulate the confidence band of one s() term or of all, at the points ``at`` or else on a grid."""
    terms = select_terms(fit, term)
    tables = _bands_on_grid(fit, terms, level, draws) if at is None else _bands_at_points(fit, at, terms, level, draws)
    if len(terms) > 1:
        return Frame(pd.concat(tables, names=["term"]))
    return tables[terms[0]]
