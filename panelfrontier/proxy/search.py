"""Find the solutions of the second stage, and put them in order of preference. Nothing here is random."""

from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from panelfrontier.errors import IdentificationError
from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.batched import local_minima
from panelfrontier.proxy.criterion import Criterion
from panelfrontier.proxy.options import InputTerms
from panelfrontier.proxy.second_stage import SecondStage

_SOBOL_POINTS = 64
# The starting values have mean elasticities in this range, and second-order coefficients of 0 or up to this size.
_ELASTICITY_RANGE = (-0.25, 1.5)
_SECOND_ORDER_RANGE = 0.1
# ACF also starts from the solution for each of these AR(1) processes. Sobol points alone can miss a narrow root.
_AUTOCORRELATIONS = np.linspace(-0.2, 1.1, 27)
# No technology has a coefficient beyond this, so a path that passes it is abandoned.
_COEFFICIENT_LIMIT = 6
# A minimum is a root if Z explains less than this share of the variance of the innovations.
_ROOT_TOLERANCE = 1e-14


class Solutions(NamedTuple):
    """The ``coefficients`` of the centred terms, one solution in each row, and the statistics of ``solutions``."""

    coefficients: Array
    criterion: Array
    is_root: Array
    response: Array


def _starting_values(stage: SecondStage, criterion: Criterion, input_count: int) -> Array:
    """Return the starting values, for a second stage whose first ``input_count`` terms are of the first order."""
    count = stage.x.shape[1]
    is_first_order = np.arange(count) < input_count
    # The dimensions of the points are assigned by variance, so that the order of the formula does not matter.
    ranks = np.argsort(np.lexsort([stage.x.var(axis=0), ~is_first_order]))
    points = qmc.Sobol(count, scramble=False).random(_SOBOL_POINTS)[:, ranks]
    low, high = _ELASTICITY_RANGE
    starts = [(low + (high - low) * points) * is_first_order]
    if count > input_count:
        starts.append(starts[0] + _SECOND_ORDER_RANGE * (2 * points - 1) * ~is_first_order)
    if stage.options.is_acf:
        starts.append(criterion.linear_solutions(_AUTOCORRELATIONS))
    return np.vstack(starts)


def find_solutions(stage: SecondStage, terms: InputTerms) -> Solutions:
    """Return every local minimum of the criterion that the search finds, with the preferred one first.

    OP and LP prefer the lowest. ACF prefers the roots whose mean elasticities are all positive, and then the other
    roots. Within each kind it prefers a higher response, because the free inputs fall with productivity at the spurious
    root.
    """
    first = stage.first
    input_count = int(first.in_second_stage[: len(first.input_means)].sum())
    criterion = Criterion(stage)
    b = local_minima(criterion.residuals, _starting_values(stage, criterion, input_count), _COEFFICIENT_LIMIT)
    if not len(b):
        raise IdentificationError(
            f"The search found no solution of the second stage with coefficients between -{_COEFFICIENT_LIMIT} and "
            f"{_COEFFICIENT_LIMIT}. Check that the output and the inputs are in logs, or try a lower markov_degree=."
        )
    values = (criterion.residuals(b)[0] ** 2).sum(axis=1)
    variances, response = criterion.describe(b)
    coefficients = np.empty((len(b), len(first.in_second_stage)))
    coefficients[:, first.in_second_stage] = b
    coefficients[:, ~first.in_second_stage] = first.coefficients
    if not stage.options.is_acf:
        # The estimating equations of OP and LP are the first-order conditions, which hold at every minimum.
        return Solutions(coefficients, values, np.ones(len(b), dtype=bool), response)

    is_root = values < _ROOT_TOLERANCE * variances
    values[is_root] = 0
    is_plausible = is_root & terms.are_positive(b)
    # Without free inputs there is no response, and the root with the smaller innovations comes first.
    order = np.lexsort([variances, -np.nan_to_num(response), values, ~is_plausible])
    return Solutions(coefficients[order], values[order], is_root[order], response[order])
