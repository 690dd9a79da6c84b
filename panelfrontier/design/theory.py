"""What the user has declared about the technology, and the linear constraints on the coefficients that follow."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from panelfrontier.formula.scanner import Factor
from panelfrontier.numerics.groups import Array

INPUT_DISTANCE = "input_distance"
OUTPUT_DISTANCE = "output_distance"
COST = "cost"
# What each kind of function is homogeneous in.
GROUP_NOUNS = {COST: "prices", INPUT_DISTANCE: "inputs", OUTPUT_DISTANCE: "outputs"}
# The role of the main formula's coefficients. Those of determinants have the name of their option, such as "mu".
REGRESSORS = "x"


@dataclass(frozen=True)
class Constraint:
    """A linear equality, solved for the coefficient of one column: b[column] = constant + sum(weights[j] * b[j]).

    ``role`` says which matrix the columns belong to. No column in ``weights`` is eliminated by another constraint.
    """

    role: str
    column: str
    constant: float
    weights: dict[str, float]

    @property
    def columns(self) -> set[str]:
        return {self.column, *self.weights}


@dataclass(frozen=True, eq=False)
class Theory:
    """The economic theory that a model imposes. By default it imposes none.

    Attributes
    ----------
    function : {'', 'cost', 'input_distance', 'output_distance'}
        The kind of homogeneous function that the user declared, if any.
    group : list of str
        The columns in which that function is homogeneous of degree 1: its prices, inputs or outputs.
    equations : list of str
        The equations of ``constraints=``, as the user wrote them.
    constant_returns : bool
        Whether returns to scale are constant.
    is_monotone : bool
        Whether no elasticity may be negative.
    scale_terms, monotone_terms : list of str
        The labels of the elasticities to which those two restrictions apply.
    defining_constraints : list of Constraint
        The homogeneity of a distance function, without which the model cannot be estimated.
    """

    function: str = ""
    group: list[str] = field(default_factory=list)
    equations: list[str] = field(default_factory=list)
    constant_returns: bool = False
    is_monotone: bool = False
    scale_terms: list[str] = field(default_factory=list)
    monotone_terms: list[str] = field(default_factory=list)
    defining_constraints: list[Constraint] = field(default_factory=list)

    @property
    def is_distance(self) -> bool:
        return self.function in (INPUT_DISTANCE, OUTPUT_DISTANCE)

    @property
    def has_equalities(self) -> bool:
        return bool(self.function or self.equations or self.constant_returns)

    @property
    def declaration(self) -> str:
        """How the user declared the group, for messages: 'prices=', 'input_distance()' or 'output_distance()'."""
        return f"{self.function}()" if self.is_distance else "prices="


def distance_response(name: str, group: Sequence[str]) -> Factor:
    """Return the factor that stands for the left-hand side of a distance function.

    That side is 0 in every observation, so the factor's value is never used. It only records that the model explains
    the group's columns.
    """
    return Factor(name, " + ".join(Factor.column(column).code for column in group))


class Substitution(NamedTuple):
    """The coefficients b = origin + basis @ g that satisfy some constraints.

    The free coefficients g are those at the positions ``free`` of b, so they keep their names.
    """

    origin: Array
    basis: Array
    free: list[int]

    @classmethod
    def of(cls, names: Sequence[str], constraints: Iterable[Constraint], role: str = REGRESSORS) -> Substitution:
        """Apply the constraints of one role to the coefficients with these ``names``."""
        position = {name: j for j, name in enumerate(names)}
        origin = np.zeros(len(names))
        basis = np.eye(len(names))
        is_free = np.ones(len(names), dtype=bool)
        for constraint in constraints:
            if constraint.role != role:
                continue
            row = position[constraint.column]
            is_free[row] = False
            origin[row] = constraint.constant
            for name, weight in constraint.weights.items():
                basis[row, position[name]] = weight
        return cls(origin, basis[:, is_free], np.flatnonzero(is_free).tolist())

    def coefficients(self, free_coefficients: Array) -> Array:
        """Return b for one vector g, or for one in each row."""
        coefficients: Array = self.origin + free_coefficients @ self.basis.T
        return coefficients

    def allows_shift(self, change: Array) -> bool:
        """Tell whether the constraints still hold after this vector is added to the coefficients."""
        return bool(np.allclose(self.basis @ change[self.free], change, rtol=0, atol=1e-9 * np.abs(change).max()))

    def columns(self, x: Array) -> Array:
        """Return X @ basis in column-major order. The basis is sparse, so this adds columns instead of multiplying."""
        substituted = x.T[self.free].T
        weights = self.basis.copy()
        weights[self.free] = 0
        for row, column in zip(*np.nonzero(weights), strict=True):
            # This adds in place, without the temporary array that += would need for the product.
            substituted[:, column] = blas.daxpy(x[:, row], substituted[:, column], a=weights[row, column])
        return substituted

    def offset(self, x: Array) -> Array | None:
        """Return X @ origin, the part of X b that is known, or None if it is 0."""
        used = np.flatnonzero(self.origin)
        if not len(used):
            return None
        offset: Array = self.origin[used] @ x.T[used]
        return offset
