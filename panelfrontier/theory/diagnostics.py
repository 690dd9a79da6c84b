"""Warn where a declared technology is only roughly homogeneous, or where its error term enters another equation."""

import itertools
from collections.abc import Mapping

import numpy as np

from panelfrontier.design.dependence.algebra import Column, Log, Product, factorize
from panelfrontier.design.dependence.record import Dependence
from panelfrontier.design.design import Design
from panelfrontier.design.matrix import plan_factors
from panelfrontier.errors import Diagnostic
from panelfrontier.formula.grammar import parse_formula
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import joined, listing
from panelfrontier.production.derivatives import Direction, RightHandSide, is_implicit_log
from panelfrontier.production.technology import Technology

# A shift inside a log is harmless if it changes that log by less than this, relative to other observations.
_NEGLIGIBLE_SHIFT = 0.01


def warn_if_logs_are_shifted(technology: Technology, directions: Mapping[str, Direction], option: str) -> None:
    """Warn about a log such as log(x + 1), for which the function is homogeneous in x + 1 and not in x."""
    nodes = dict.fromkeys(node for direction in directions.values() for node in direction.changes)
    suspects = [
        node
        for node in nodes
        if isinstance(node, Log)
        and not is_implicit_log(node)
        and not all(isinstance(inner, (Column, Product)) for inner in node.argument.walk())
    ]
    if not suspects:
        return
    right_hand_side = RightHandSide(technology.design, technology.fixed_ratios)
    shifted = [log.text for log in suspects if _differs_from_plain_log(right_hand_side, log)]
    if shifted:
        message = (
            f"{option} treats the whole argument of {listing(shifted)} as the variable. Because that argument is "
            "shifted or replaced at 0, the function is not exactly homogeneous in the column itself, and the results "
            "depend on its units. Use the plain log, and drop any observations in which the column is 0."
        )
        warn(Diagnostic("shifted-log", message))


def _differs_from_plain_log(right_hand_side: RightHandSide, log: Log) -> bool:
    if not all(isinstance(quantity, Column) for quantity in log.powers):
        return False
    with np.errstate(all="ignore"):
        plain = sum(power * np.log(right_hand_side.values(quantity)) for quantity, power in log.powers.items())
        return not np.ptp(right_hand_side.values(log) - plain) < _NEGLIGIBLE_SHIFT


def warn_if_group_is_taken_as_exogenous(design: Design) -> None:
    """Warn about an instrument or a determinant that changes when a distance function's whole group is scaled.

    The error scales the whole group, so only ratios within the group are exogenous.
    """
    spec = design.spec
    assert spec.formula
    group = spec.theory.group
    reason = (
        f"In a distance function the error term scales {joined(group, 'and')} together, so only their ratios are "
        "exogenous. The estimates are biased. Use a ratio of them, a lag, or a variable outside the group."
    )
    instruments = []
    if "instruments" in design.blocks:
        instruments = list(itertools.chain(*parse_formula(spec.formula, user_defines_i=True).instruments))
    invalid = [factor.name for factor in instruments if _changes_with_group(spec.dependence(factor), group)]
    if invalid:
        warn(Diagnostic("invalid-instrument", f"{listing(invalid)} is not a valid instrument. {reason}"))
    for option, plan in spec.auxiliary_plans.items():
        invalid = [factor.name for factor in plan_factors(plan) if _changes_with_group(spec.dependence(factor), group)]
        if invalid:
            warn(Diagnostic("endogenous-determinant", f"{listing(invalid)} in {option}= is endogenous. {reason}"))


def _changes_with_group(dependence: Dependence, group: list[str]) -> bool:
    """Tell whether a factor uses the group's current values other than through ratios whose powers add up to 0."""
    members = {variable for variable in dependence.variables if variable.column in group and not variable.lag}
    if members & dependence.in_levels:
        all_powers = [factorize(dependence.node)]
        if not members <= {node.variable for node in all_powers[0] if isinstance(node, Column)}:
            return True
    else:
        all_powers = [combination.powers for combination in dependence.combinations]
    degrees = [sum(power for node, power in powers.items() if node.variables & members) for powers in all_powers]
    return bool(members) and not (degrees and np.allclose(degrees, 0))
