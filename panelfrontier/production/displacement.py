"""Evaluate the regressors after a finite change in the logs of several inputs at once.

Homogeneity compares the regressors before and after a whole group of inputs is scaled. Curvature needs second
derivatives, which are differences of such evaluations. The terms are those of derivatives.py.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from panelfrontier.design.dependence.algebra import Column, Log, Node
from panelfrontier.design.design import Design
from panelfrontier.design.evaluation.factors import Evaluator
from panelfrontier.design.replay import build_regressors
from panelfrontier.formula.parts import ColumnUse
from panelfrontier.formula.scanner import Factor
from panelfrontier.numerics.groups import Array
from panelfrontier.production.derivatives import Direction, Regressor, RightHandSide, is_implicit_log, reads_variable

# A node does not move if the changes that several inputs cause in it cancel to within this.
_CANCELLED = 1e-12


class DisplacedRegressors(RightHandSide):
    """The right-hand side as a function of steps along some ``directions``, one for each input.

    The steps start from the sample. With a ``margin``, observations near the ends of a variable's range first move
    inwards, far enough for a step of that length along every direction. A spline is undefined outside the range.
    """

    def __init__(
        self, design: Design, fixed_ratios: Collection[Factor], directions: Sequence[Direction], margin: float = 0.0
    ) -> None:
        super().__init__(design, fixed_ratios)
        self._directions = directions
        nodes = dict.fromkeys(node for direction in directions for node in direction.changes)
        # A whole regressor enters linearly, and the formula does not compute it.
        self._nodes = [node for node in nodes if not isinstance(node, Regressor)]
        self._start = {node: self._starting_values(node, margin) for node in self._nodes}
        self._defined_columns: dict[ColumnUse, Array] = {}
        for node in self._nodes:
            if isinstance(node, Log) and not is_implicit_log(node):
                columns = self._with_log_defined(node).columns
                self._defined_columns |= {use: new for use, new in columns.items() if new is not self._columns[use]}
        self._starts_at_sample = not (margin or self._defined_columns)

    def _starting_values(self, node: Node, margin: float) -> Array:
        """Return a node's values, or for an input in levels those of its column."""
        values = self.values(node.argument if is_implicit_log(node) else node)
        if not margin:
            return values
        reach = margin * sum(abs(direction.changes.get(node, 0.0)) for direction in self._directions)
        if is_implicit_log(node):
            return np.clip(values, values.min() * np.exp(reach), values.max() * np.exp(-reach))
        return np.clip(values, values.min() + reach, values.max() - reach)

    def _moves(self, steps: Sequence[float]) -> dict[Node, float]:
        moves = {}
        for node in self._nodes:
            changes = [direction.changes.get(node, 0.0) for direction in self._directions]
            move = float(np.dot(changes, steps))
            moves[node] = move if abs(move) > _CANCELLED else 0.0
        return moves

    def _evaluator(self, moves: Mapping[Node, float]) -> Evaluator:
        columns = dict(self._defined_columns)
        logs = {}
        factors: list[Factor] = []
        for node, move in moves.items():
            if isinstance(node, Log) and not is_implicit_log(node):
                logs[node.text] = self._start[node] + move
                factors += self._factors_with_log(node)
                continue
            column = node.argument if isinstance(node, Log) else node
            assert isinstance(column, Column)
            moved = self._start[node] * np.exp(move) if isinstance(node, Log) else self._start[node] + move
            with_column = self._numeric_factors_with(column.variable)
            with_column = [factor for factor in with_column if factor not in self._fixed_ratios] or with_column
            uses = self._column_uses(with_column)
            columns |= {use: moved for use in uses if reads_variable(use, column.variable) and use.mode != "label"}
            factors += with_column
        return self._reevaluate(list(dict.fromkeys(factors)), columns, logs)

    def at(self, steps: Sequence[float]) -> Array:
        """Return the design matrix after the log of each input has risen by its step."""
        if self._starts_at_sample and not any(steps):
            return self._design.x
        return build_regressors(self._spec, self._evaluator(self._moves(steps)))

    def moves_smooth_term(self, steps: Sequence[float]) -> bool:
        """Tell whether these steps change a variable inside s()."""
        if not self._spec.smooth:
            return False
        moved = self._evaluator(self._moves(steps))
        start = self._evaluator(dict.fromkeys(self._nodes, 0.0))
        return not all(
            np.allclose(moved.vector(factor, factor.name), start.vector(factor, factor.name), rtol=0, atol=1e-9)
            for factor in self._spec.smooth
        )
