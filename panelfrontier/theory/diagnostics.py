"""Warn where a declared technology may be homogeneous in the wrong variables, or has an endogenous instrument."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from panelfrontier.design.dependence.algebra import Column, Log, Product, Variable
from panelfrontier.design.dependence.scaling import Scaling, is_invariant
from panelfrontier.design.design import Design
from panelfrontier.design.logged_copies import find_logged_copies
from panelfrontier.design.matrix import plan_factors
from panelfrontier.errors import Diagnostic
from panelfrontier.formula.grammar import reparse_formula
from panelfrontier.formula.parts import ColumnUse
from panelfrontier.formula.scanner import Factor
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
            f"{option} treats the whole argument of {listing(shifted)} as the variable. The function is therefore not "
            "homogeneous in the column itself, and the results depend on its units. Use the plain log of the column. "
            "If the column has zeros, drop those observations."
        )
        warn(Diagnostic("shifted-log", message))


def _differs_from_plain_log(right_hand_side: RightHandSide, log: Log) -> bool:
    if not all(isinstance(quantity, Column) for quantity in log.powers):
        return False
    with np.errstate(all="ignore"):
        plain = sum(power * np.log(right_hand_side.values(quantity)) for quantity, power in log.powers.items())
        return not np.ptp(right_hand_side.values(log) - plain) < _NEGLIGIBLE_SHIFT


def warn_if_numeraire_is_left_out(technology: Technology) -> None:
    """Warn about a variable that divides cost, but is neither a declared price nor an output."""
    names = listing(divisor.text for divisor in technology.output.divisors if divisor in technology.divisors)
    if names:
        message = (
            f"Cost is divided by {names}, which is not in prices=. If that is the price of an input, this fit gives "
            "the input a cost share of 0, so add it to prices=. If it is a deflator, use nominal cost and nominal "
            "prices."
        )
        warn(Diagnostic("ambiguous-prices", message))


def warn_if_group_is_taken_as_exogenous(design: Design) -> None:
    """Warn about an instrument or a determinant that changes when a distance function's whole group is scaled.

    The error scales the whole group, so only ratios within the group are exogenous.
    """
    spec = design.spec
    assert spec.formula
    reason = (
        f"In a distance function the error term scales {joined(spec.theory.group, 'and')} together, so only their "
        "ratios are exogenous. The estimates are biased. Use a ratio of them, a lag, or a variable outside the group."
    )
    if "instruments" in design.blocks:
        instruments = itertools.chain(*reparse_formula(spec.formula).instruments)
        invalid = listing(_changing_with_group(design, "instruments", list(instruments)))
        if invalid:
            warn(Diagnostic("invalid-instrument", f"These instruments are not valid: {invalid}. {reason}"))
    for option, plan in spec.auxiliary_plans.items():
        invalid = listing(_changing_with_group(design, option, plan_factors(plan)))
        if invalid:
            message = f"These terms of {option}= are endogenous: {invalid}. {reason}"
            warn(Diagnostic("endogenous-determinant", message))


def _changing_with_group(design: Design, role: str, factors: list[Factor]) -> list[str]:
    """Return the names of those factors of a block that change when the whole group is scaled."""
    spec = design.spec
    block = design.blocks[role]
    block_columns = {ColumnUse(name, 0, "alone"): block.values[:, j] for j, name in enumerate(block.names)}
    dependences = [*spec.regressor_dependences.values(), *map(spec.dependence, factors)]
    copies = find_logged_copies(replace(design, columns=design.columns | block_columns), dependences)
    scaled = {Variable(name): Scaling(degree=1) for name in spec.theory.group}
    scaled |= {copy: Scaling(shift=multiple) for copy, (source, multiple) in copies.items() if source in scaled}
    return [factor.name for factor in factors if not is_invariant(spec.dependence(factor).node, scaled)]
