"""Scale efficiency, super-efficiency and cost efficiency."""

from dataclasses import replace

import numpy as np
import pandas as pd

from panelfrontier.envelopment.fit import Envelopment, Frontier, showing_progress
from panelfrontier.envelopment.solver import Firms, Progress, score_in_sets, sets_per_batch, snap_to_one, solve
from panelfrontier.errors import DataError, DataWarning, Diagnostic, PanelFrontierError
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import counted, listing
from panelfrontier.numerics.groups import Array
from panelfrontier.report.frame import Frame

# Scores under two kinds of returns to scale count as equal if they differ by less than this share.
_EQUAL_SCORES = 1e-7


def require_convexity(fit: Envelopment, method: str) -> None:
    if not fit.technology.convex:
        raise PanelFrontierError(
            f"{method} needs scores under constant returns to scale, which the free disposal hull does not have. Fit "
            "the model without convex=False."
        )


def scale_efficiency(fit: Envelopment) -> pd.DataFrame:
    """Compare the scores under constant and variable returns, and classify each observation's returns to scale."""
    require_convexity(fit, "scale_efficiency()")
    constant, variable, non_increasing = (
        fit.scores_under(replace(fit.technology, returns=returns))
        for returns in ("constant", "variable", "non-increasing")
    )
    equals_variable = [scores >= variable * (1 - _EQUAL_SCORES) for scores in (constant, non_increasing)]
    columns = {
        "constant": constant,
        "variable": variable,
        "scale": snap_to_one(constant / variable),
        "returns": np.select(equals_variable, ["constant", "decreasing"], "increasing"),
    }
    return Frame(columns, fit.design.index, copy=True)


def super_efficiency(fit: Envelopment) -> pd.Series:
    """Score each observation against the other firms of its frontier (Andersen and Petersen 1993)."""
    scores = fit.scores.copy()
    # Leaving out a firm moves the frontier only if one of the firm's observations lies on it.
    affected = [np.isin(frontier.firms, frontier.firms[fit.is_efficient(frontier)]) for frontier in fit.frontiers]
    with showing_progress(sum(map(np.count_nonzero, affected))) as progress:
        for frontier, is_affected in zip(fit.frontiers, affected, strict=True):
            quantities = frontier.quantities
            firms = Firms(frontier.firms, frontier.firms[is_affected])
            solutions = solve(fit.technology, quantities, quantities[is_affected], firms=firms, progress=progress)
            scores[frontier.rows[is_affected]] = solutions.scores
    infeasible_count = int(np.isinf(scores).sum())
    if infeasible_count:
        if fit.technology.orientation == "input":
            reason = "the other firms cannot produce their outputs from any multiple of their inputs"
        else:
            reason = "the other firms cannot produce any multiple of their outputs from their inputs"
        message = (
            f"Super-efficiency is infinite for {counted(infeasible_count, 'observation')}, because {reason}. Leave "
            "those out of any mean. With returns='constant' this happens only if the data have zeros."
        )
        warn(Diagnostic("infeasible", message))
    return pd.Series(scores, fit.design.index, name="super_efficiency")


def _check_prices(prices: dict[str, Array]) -> Array:
    """Raise an error unless every price is positive or missing. Flag the observations that have all their prices."""
    for name, values in prices.items():
        is_invalid = (values <= 0) | np.isinf(values)
        if is_invalid.any():
            raise DataError(
                f"Prices must be positive and finite, but {name} is {listing(np.unique(values[is_invalid]), 3)} in "
                f"{counted(int(is_invalid.sum()), 'observation')}. Correct them, or set them to NaN."
            )
    has_prices: Array = np.isnan(list(prices.values())).sum(axis=0) == 0
    if not has_prices.all():
        incomplete = listing(name for name, values in prices.items() if np.isnan(values).any())
        message = (
            f"Cost and allocative efficiency are NaN in {counted(int((~has_prices).sum()), 'observation')}, where "
            f"{incomplete} is missing. Those observations still help to span the frontier."
        )
        warn(Diagnostic("missing-values", message), DataWarning)
    return has_prices


def _cost_scores(fit: Envelopment, frontier: Frontier, positions: Array, prices: Array, progress: Progress) -> Array:
    """Return the input scores of some of a frontier's observations, when the only input is cost at their own prices."""
    technology = replace(fit.technology, input_count=1, orientation="input")
    input_count = fit.technology.input_count
    inputs, outputs = np.hsplit(frontier.quantities[positions], [input_count])
    reference_inputs, reference_outputs = np.hsplit(frontier.quantities[fit.is_efficient(frontier)], [input_count])
    # At these prices, a firm with the mean of every input has a cost of 1.
    prices = prices * frontier.units[:input_count]
    prices /= prices.sum(axis=1, keepdims=True)
    observations = np.column_stack([(prices * inputs).sum(axis=1), outputs])

    scores = np.empty(len(positions))
    size = sets_per_batch(len(reference_inputs), observation_count=1)
    for start in range(0, len(positions), size):
        batch = slice(start, start + size)
        references = np.empty((len(prices[batch]), len(reference_inputs), observations.shape[1]))
        references[..., 0] = prices[batch] @ reference_inputs.T
        references[..., 1:] = reference_outputs
        scores[batch] = score_in_sets(technology, references, observations[batch, None])[:, 0]
        progress(len(references))
    return scores


def cost_efficiency(fit: Envelopment, prices: dict[str, Array]) -> pd.DataFrame:
    """Split cost efficiency into its technical and allocative parts (Farrell 1957).

    ``prices`` has the price of each input, in the order of the inputs, under the name that messages should use.
    """
    has_prices = _check_prices(prices)
    price_matrix = np.column_stack(list(prices.values()))
    cost = np.full(fit.design.nobs, np.nan)
    with showing_progress(int(has_prices.sum())) as progress:
        for frontier in fit.frontiers:
            positions = np.flatnonzero(has_prices[frontier.rows])
            rows = frontier.rows[positions]
            cost[rows] = _cost_scores(fit, frontier, positions, price_matrix[rows], progress)
    technical = fit.scores_under(replace(fit.technology, orientation="input"))
    columns = {"technical": technical, "allocative": snap_to_one(cost / technical), "cost": cost}
    return Frame(columns, fit.design.index, copy=True)
