"""The variables behind a frontier's determinants, and the determinants' values as each of them moves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.design.evaluate import Categorical, Evaluator, Numeric
from panelfrontier.design.labels import Labels
from panelfrontier.design.matrix import Coding, build_matrix, plan_factors
from panelfrontier.design.powers import Quantity
from panelfrontier.errors import PanelFrontierError, listing, warn
from panelfrontier.formula.scanner import Factor
from panelfrontier.numerics.groups import Array

_STEP = 1e-5
ROLES = ("mu", "skedastic", "scaling", "persistent_skedastic")


class Move(NamedTuple):
    """The determinants by role, before and after a variable changes by ``step``. A dummy goes from 0 to 1."""

    before: dict[str, Array]
    after: dict[str, Array]
    step: Array | float


def _ends(values: Array) -> tuple[Array, Array]:
    if np.isin(values, (0, 1)).all():
        return np.zeros(len(values)), np.ones(len(values))
    step = _STEP * np.where(values == 0, values.std(), np.minimum(np.abs(values), values.std()))
    # Kept inside the sample's range, beyond which a spline has no value.
    return np.maximum(values - step, values.min()), np.minimum(values + step, values.max())


class _Variables:
    def __init__(self, design: Design) -> None:
        self.plans = {role: plan for role, plan in design.recipe.sides.items() if role in ROLES}
        self.scope, self.columns = design.recipe.scope.restored(), design.formula_columns
        self.base = Evaluator(self.scope, self.columns)
        self.codings = {c.factor: c for plan in self.plans.values() for product in plan[::-1] for c in product.codings}
        self.numeric = [factor for factor, coding in self.codings.items() if coding.levels is None]

    def _move(self, before: Evaluator, after: Evaluator, step: Array | float) -> Move:
        sides = ({role: build_matrix(plan, side) for role, plan in self.plans.items()} for side in (before, after))
        return Move(next(sides), next(sides), step)

    def _reads(self, factor: Factor) -> set[tuple[str, int]]:
        return {need[:2] for need in self.scope.expression(factor).needs}

    def _levels(self, coding: Coding) -> Iterator[tuple[str, Move]]:
        """Each dummy is the change from the reference level to its own."""
        assert coding.levels is not None and coding.contrast is not None
        factor, levels, contrast = coding.factor, coding.levels, coding.contrast

        def at(level: int) -> Evaluator:
            return self.base.assuming(factor, Categorical(Labels(factor.name, np.full(self.base.rows, level), levels)))

        reference = int(np.argmin(contrast.any(axis=1)))
        for level in (level for level in range(len(levels)) if level != reference):
            dummy = np.flatnonzero((np.eye(len(levels))[level] == contrast.T).all(axis=1))
            name = coding.names[dummy[0]] if len(dummy) else f"{factor.name}[T.{levels[level]}]"
            yield name, self._move(at(reference), at(level), 1)

    def _whole_term(self, factor: Factor) -> tuple[str, Move]:
        low, high = _ends(self.base.vector(factor, factor.name))
        before, after = (self.base.assuming(factor, Numeric({"": end})) for end in (low, high))
        return factor.name, self._move(before, after, high - low)

    def _log(self, name: str) -> tuple[str, Move]:
        before, after = (Evaluator(self.scope, self.columns, (name, step)) for step in (-_STEP, _STEP))
        return name, self._move(before, after, 1)._replace(step=after.nudged - before.nudged)

    def _column(self, read: tuple[str, int], users: list[Factor]) -> tuple[str, Move]:
        needs = [need for factor in users for need in self.scope.expression(factor).needs if need[:2] == read]
        low, high = _ends(np.asarray(self.columns[needs[0]], dtype=float))
        before, after = (Evaluator(self.scope, self.columns | dict.fromkeys(needs, end)) for end in (low, high))
        for factor in users:
            # As scale(x) in its own square: the variable keeps that term's name and units.
            if (
                self._reads(factor) == {read}
                and len(self.codings[factor].names) == 1
                and all(factor.code in other.code for other in users)
            ):
                return factor.name, self._move(
                    before, after, after.vector(factor, factor.name) - before.vector(factor, factor.name)
                )
        return Quantity(read[0], frozenset(), read[1]).name, self._move(before, after, high - low)

    def moves(self) -> Iterator[tuple[str, Move]]:
        outside = {column for factor in self.numeric for column in self.scope.expression(factor).outside_logs}
        for factor in dict.fromkeys(factor for plan in self.plans.values() for factor in plan_factors(plan)):
            reads, expression = self._reads(factor), self.scope.expression(factor)
            shared = any(reads & self._reads(other) for other in self.numeric if other != factor)
            if factor not in self.numeric:
                yield from self._levels(self.codings[factor])
            elif not shared and len(self.codings[factor].names) == 1:
                yield self._whole_term(factor)
            elif expression.log_inputs and not outside & {column for column, _ in reads}:
                yield from map(self._log, expression.log_inputs)
            else:
                for read in sorted({need[:2] for need in expression.needs if need.mode != "label"}):
                    yield self._column(read, [other for other in self.numeric if read in self._reads(other)])


def _by_term(design: Design) -> Iterator[tuple[str, Move]]:
    """A result saved in format 1 has the determinants' values, but not how they were made."""
    blocks = {role: block for role, block in design.blocks.items() if role in ROLES}
    terms = {
        name: column for block in blocks.values() for name, column in zip(block.names, block.values.T, strict=True)
    }
    if tangled := [name for name in terms if any(other != name and other in name for other in terms)]:
        warn(
            f"This saved result holds {listing(tangled)} fixed as the other terms move. Fit it again for whole effects."
        )
    for name in (name for name in terms if name != "Intercept"):
        low, high = _ends(terms[name])
        before, after = (
            {
                role: np.where(np.array(block.names) == name, end[:, None], block.values)
                for role, block in blocks.items()
            }
            for end in (low, high)
        )
        yield name, Move(before, after, high - low)


def variable_moves(design: Design) -> dict[str, Move]:
    moves = dict(_Variables(design).moves() if design.recipe.sides else _by_term(design))
    if not moves:
        raise PanelFrontierError(
            "Inefficiency has no determinants here. Build the model with mu=, skedastic= or scaling=."
        )
    return moves
