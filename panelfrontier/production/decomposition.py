"""Decompose the growth of total factor productivity as in Orea (2002).

The model is y = F(z, t) + v - s u, where s is 1 for production and -1 for cost. The z_k are the logs of the inputs, or
of the outputs and the prices of a cost function. Let e_k = dF/dz_k be their elasticities, and E the sum of the e_k over
the inputs, or the outputs of a cost function. For two consecutive observations of a firm, D is the change from the
first to the second, and m() is their mean. Then

    quantity index = sum_k m(e_k / E) Dz_k      over the inputs, or the outputs of a cost function
    price index    = sum_k m(e_k) Dz_k          over the prices of a cost function, and otherwise 0
    tfp            = s (Dy - quantity index - price index)

    technical      = s (F(z0, t1) - F(z0, t0) + F(z1, t1) - F(z1, t0)) / 2
    efficiency     = -Du
    scale          = s sum_k m(e_k - e_k / E) Dz_k      over the same k as the quantity index
    noise          = s Dv

For a translog with a trend or period effects, tfp is exactly the sum of those four components. Any remainder is
reported as "other". It includes the effect of controls, and of any input that ``terms=`` leaves out.

A distance function has y = 0, with s = 1 for inputs and -1 for outputs. Its group takes the place of the prices. The
derivatives of F in its other variables are minus their elasticities, so their quantity index has its sign turned.

With observed cost shares S_k, the Törnqvist index is tfp plus

    allocative     = sum_k m(e_k / E - S_k) Dz_k      over the inputs of a production or an output distance function
    allocative     = sum_k m(e_k - S_k) Dz_k          over the inputs of an input distance function
    allocative     = sum_k m(S_k - e_k) Dz_k          over the prices of a cost function
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from panelfrontier.core.fit import Fit
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.design.theory import INPUT_DISTANCE
from panelfrontier.errors import DataError, Diagnostic, PanelFrontierError
from panelfrontier.messages.issuing import warn, warn_all
from panelfrontier.messages.wording import counted, listing
from panelfrontier.numerics.groups import Array
from panelfrontier.production.derivatives import Direction, RightHandSide, variables_of
from panelfrontier.production.elasticities import elasticity_by_observation
from panelfrontier.production.identification import diagnose_absorbed_inputs
from panelfrontier.production.input_changes import log_inputs, with_denominator_prices
from panelfrontier.production.input_diagnostics import warn_about_inputs, warn_about_prices
from panelfrontier.production.input_selection import (
    InputSelection,
    as_names,
    default_inputs,
    group_directions,
    select_inputs,
    select_scale_variables,
)
from panelfrontier.production.technical_change import ConsecutivePairs, FittedFrontier
from panelfrontier.production.technology import Technology

# A sum of elasticities below this is 0, apart from the error of the numerical derivatives.
_ZERO_ELASTICITY = 1e-6
# The cost shares of an observation must add up to 1 within this margin.
_SHARE_SUM_TOLERANCE = 0.01


class Decomposition(NamedTuple):
    """The ``components`` of productivity growth, by name, for each of the ``pairs`` of observations.

    The three lists name what was treated as time, as the inputs (or the outputs of a cost function), and as the
    prices of a cost function or the group of a distance function.
    """

    components: dict[str, Array]
    pairs: ConsecutivePairs
    time_names: list[str]
    quantity_names: list[str]
    price_names: list[str]


class _FrontierArguments(NamedTuple):
    """The arguments z of the frontier, each with its direction (see derivatives.py).

    Attributes
    ----------
    quantities
        The variables of the quantity index, by label: the inputs, or the outputs of a cost function.
    prices
        The input prices of a cost function, or the group of a distance function, by label. It is empty for a
        production function.
    with_shares
        The quantities or prices that have cost shares, by their names in ``shares=``.
    directions
        The quantities, then the prices, and then any logged variables that ``terms=`` leaves out.
    price_count
        The number of directions that are prices.
    """

    quantities: dict[str, Direction]
    prices: dict[str, Direction]
    with_shares: dict[str, Direction]
    directions: list[Direction]
    price_count: int


def _without_trends(directions: Mapping[str, Direction], trend: Collection[str]) -> dict[str, Direction]:
    """Drop each direction that changes a log or a column that is computed only from the columns in ``trend``."""
    remaining = {}
    for label, direction in directions.items():
        if not any(node.columns and node.columns.issubset(trend) for node in direction.changes):
            remaining[label] = direction
    return remaining


def _share_directions(technology: Technology, share_names: Collection[str]) -> dict[str, Direction]:
    """Look up the input or the price that each name in ``shares=`` stands for."""
    directions = {}
    for name in share_names:
        selection = select_inputs(technology, [name], will_be_summed=True, option="shares")
        (directions[name],) = selection.directions.values()
    return directions


def _classify_arguments(
    technology: Technology, selection: InputSelection, trend: Collection[str], share_names: Collection[str]
) -> _FrontierArguments:
    """Separate the variables of the quantity index from the other arguments of the frontier."""
    spec = technology.design.spec
    quantities = _without_trends(selection.directions, trend)
    with_shares = _share_directions(technology, share_names)
    group = group_directions(technology)
    has_price_shares = _has_price_shares(spec)
    if has_price_shares and group and not all(direction in group.values() for direction in with_shares.values()):
        raise PanelFrontierError(f"shares= takes the cost shares of {listing(group)}. Name no other variable there.")
    shares_match_inputs = has_price_shares or all(
        direction in quantities.values() for direction in with_shares.values()
    )
    if not quantities or not shares_match_inputs:
        raise PanelFrontierError(
            "shares= and terms= must name the same inputs, and trend= must not name all of the inputs."
        )

    # The other arguments are the formula's remaining logs, and any price that is known only from shares=.
    candidates = _without_trends(default_inputs(technology, will_be_summed=True), trend) | with_shares
    others = {label: direction for label, direction in candidates.items() if direction not in quantities.values()}
    directions = [*quantities.values(), *dict.fromkeys([*group.values(), *others.values()])]
    if spec.cost and not group:
        directions = with_denominator_prices(technology, directions)
        return _FrontierArguments(quantities, others, with_shares, directions, len(directions) - len(quantities))
    return _FrontierArguments(quantities, group, with_shares, directions, len(set(group.values())))


def _has_price_shares(spec: ModelSpec) -> bool:
    """Whether the cost shares belong to the prices or to the group, and not to the variables of the quantity index."""
    return spec.cost or spec.theory.function == INPUT_DISTANCE


def _elasticities_and_offsets(
    fit: Fit, right_hand_side: RightHandSide, directions: list[Direction], response_scale: float
) -> tuple[Array, Array]:
    """Return the elasticities e_k, with a row for each argument, and the offsets.

    An argument's offset is its exponent in the dependent variable's denominator: 1 for k in log(y / k), and usually 0.
    """
    elasticities = np.empty((len(directions), fit.design.nobs))
    offsets = np.empty(len(directions))
    for k, direction in enumerate(directions):
        derivative = right_hand_side.derivative(direction, response_scale)
        elasticities[k] = elasticity_by_observation(fit, derivative)
        offsets[k] = derivative.offset
    return elasticities, offsets


def _check_shares_are_separable(arguments: _FrontierArguments) -> None:
    """Raise an error if a and b in log(a * b**2) need separate shares. Only the product's growth is measured."""
    for named in (arguments.quantities, arguments.with_shares):
        for (first_name, first), (second_name, second) in itertools.combinations(named.items(), 2):
            is_product = first.is_proportional_to(second) and first.quantity != second.quantity
            if is_product and first in arguments.with_shares.values():
                raise PanelFrontierError(
                    f"{first_name} and {second_name} enter the formula only as a product, so they cannot have separate "
                    "shares. Write a log for each in the formula, or name their product as one variable."
                )


def _checked_shares(
    shares: Mapping[str, Array], arguments: _FrontierArguments, spec: ModelSpec
) -> dict[Direction, Array]:
    """Check that the cost shares are complete, and rescale them to add up to exactly 1."""
    _check_shares_are_separable(arguments)
    by_direction = {arguments.with_shares[name]: values for name, values in shares.items()}
    required = arguments.prices if _has_price_shares(spec) else arguments.quantities
    missing = [label for label, direction in required.items() if direction not in by_direction]
    if missing:
        noun = "price" if spec.cost else "input"
        raise PanelFrontierError(f"shares= lacks {listing(missing)}. It needs a column for every {noun}.")
    total = np.sum(list(by_direction.values()), axis=0)
    # The comparison is negated so that a missing value is invalid too.
    invalid = ~(np.abs(total - 1) <= _SHARE_SUM_TOLERANCE)
    if invalid.any():
        raise DataError(
            f"The shares do not add up to 1 in {counted(int(invalid.sum()), 'observation')}. In one, for example, "
            f"their sum is {total[invalid][0]:.3g}. Give fractions of total cost, with no missing values, and include "
            "the numeraire's share."
        )
    return {direction: values / total for direction, values in by_direction.items()}


def _allocative_term(
    pairs: ConsecutivePairs,
    directions: list[Direction],
    implied_shares: Array,
    observed_shares: dict[Direction, Array],
    growth: Array,
) -> Array:
    """Return sum_k m(implied share - observed share) Dz_k, over the arguments that have an observed share."""
    terms = []
    for k, direction in enumerate(directions):
        if direction in observed_shares:
            terms.append(pairs.mean(implied_shares[k] - observed_shares[direction]) * growth[k])
    total: Array = np.sum(terms, axis=0)
    return total


def _warn_about_elasticities(elasticities: Array, n_quantities: int, has_price_shares: bool) -> None:
    """Warn if E is not positive, or if observed shares are compared with price elasticities that add up to 0."""
    n_not_positive = int((elasticities[:n_quantities].sum(axis=0) <= 0).sum())
    if n_not_positive:
        message = (
            f"The elasticities add up to 0 or less in {counted(n_not_positive, 'observation')}, where the productivity "
            "index has no meaning."
        )
        warn(Diagnostic("negative-elasticities", message))
    if has_price_shares and np.abs(elasticities[n_quantities:].sum(axis=0)).max() < _ZERO_ELASTICITY:
        message = (
            "The price elasticities add up to 0 and not to 1, so 'allocative' is wrong. The dependent variable seems "
            "to be cost divided by the numeraire. Write that ratio in the formula, as in log(cost / w)."
        )
        warn(Diagnostic("ambiguous-prices", message))


def decompose(
    fit: Fit,
    terms: Sequence[str] | None,
    trend: Sequence[str] | None,
    shares: Mapping[str, Array] | None,
    inefficiency: Array,
) -> Decomposition:
    """Compute the components of productivity growth that the module's docstring defines, and issue any diagnostics."""
    is_cost = fit.spec.cost
    sign = fit.spec.sign
    share_names = list(shares or ())
    technology = Technology(fit.design, [*as_names(terms), *share_names])
    pairs = ConsecutivePairs.of(fit.design)
    frontier = FittedFrontier(fit, technology)
    selection = select_scale_variables(technology, terms, "productivity")
    arguments = _classify_arguments(technology, selection, set(trend or ()), share_names)
    directions = arguments.directions
    n_quantities = len(arguments.quantities)
    quantity_rows = slice(n_quantities)
    price_rows = slice(n_quantities, n_quantities + arguments.price_count)
    quantity_sign = -1 if fit.spec.theory.is_distance else 1

    # The quantity and price indices.
    growth = pairs.change(log_inputs(technology, frontier.right_hand_side, directions))
    elasticities, offsets = _elasticities_and_offsets(
        fit, frontier.right_hand_side, directions, technology.response_scale
    )
    scale_elasticity = elasticities[quantity_rows].sum(axis=0)
    # This avoids a division by zero. A diagnostic reports those observations.
    scale_elasticity = np.where(scale_elasticity == 0, np.nan, scale_elasticity)
    index_weights = pairs.mean(elasticities[quantity_rows] / scale_elasticity)
    quantity_index = quantity_sign * (index_weights * growth[quantity_rows]).sum(axis=0)
    contributions = pairs.mean(elasticities) * growth
    price_index = contributions[price_rows].sum(axis=0)

    # If the dependent variable is a ratio such as log(y / k), the growth of k is added back to get that of y. An input
    # that terms= leaves out is not added back.
    y = fit.design.y / technology.response_scale
    added_back = slice(price_rows.stop)
    output_growth = pairs.change(y) + offsets[added_back] @ growth[added_back]

    input_columns = {variable.column for variable in variables_of(directions)}
    time_columns = frontier.time_columns(trend, input_columns)
    period_effects = frontier.period_effects(time_columns, named_by_user=trend is not None)
    frontier_shift = frontier.shift(pairs, time_columns) + sum(pairs.change(values) for _, values in period_effects)

    components = {
        "tfp": sign * (output_growth - quantity_index - price_index),
        "technical": sign * frontier_shift,
        # Subtracting from 0 gives 0.0 where negation would give -0.0.
        "efficiency": 0 - pairs.change(inefficiency),
        "scale": sign * (contributions[quantity_rows].sum(axis=0) - quantity_index),
        "noise": sign * pairs.change(y - frontier.fitted_values()) + pairs.change(inefficiency),
    }
    # The remainder is tfp - technical - efficiency - scale - noise. The sum below also contains tfp, hence the 2.
    components["other"] = 2 * components["tfp"] - sum(components.values())
    if shares:
        observed_shares = _checked_shares(shares, arguments, fit.spec)
        # By Shephard's lemma, the elasticities of prices, or of the inputs of a distance function, are cost shares.
        implied_shares = elasticities if _has_price_shares(fit.spec) else elasticities / scale_elasticity
        allocative = _allocative_term(pairs, directions, implied_shares, observed_shares, growth)
        components["allocative"] = -allocative if is_cost else allocative

    warn_about_inputs(technology, selection)
    warn_all(diagnose_absorbed_inputs(fit.estimator, fit.design, arguments.quantities))
    if is_cost and not technology.group:
        warn_about_prices(technology, selection, arguments.prices.values())
    _warn_about_elasticities(quantity_sign * elasticities, n_quantities, has_price_shares=is_cost and bool(shares))

    time_names = sorted(time_columns) + [name for name, _ in period_effects if name not in time_columns]
    return Decomposition(components, pairs, time_names, list(arguments.quantities), list(arguments.prices))
