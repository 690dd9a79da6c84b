"""The model specification, which describes how the arrays of a model are computed from data."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from panelfrontier.data.periods import TimeScale
from panelfrontier.design.dependence.record import (
    Dependence,
    read_column_name,
    read_dependence,
    read_response_dependence,
)
from panelfrontier.design.evaluation.scope import Scope
from panelfrontier.design.matrix import Plan, plan_factors
from panelfrontier.design.theory import OUTPUT_DISTANCE, REGRESSORS, Constraint, Substitution, Theory, distance_response
from panelfrontier.errors import Diagnostic, IdentificationError
from panelfrontier.formula.scanner import Factor, Scanner
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """The specification of a model, like patsy's ``DesignInfo`` or formulaic's ``ModelSpec``.

    It does not hold the design matrix, so it remains after ``remove_data`` and can be applied to new data.

    Attributes
    ----------
    formula : str or None
        The text of the formula, or None for a model built from arrays.
    response : str
        The name of the dependent variable.
    names : list of str
        The name of each column of the design matrix.
    plan : Plan
        How to compute the design matrix from the factors. It still includes any columns that were dropped later.
    scope : Scope
        The meaning of the names in the formula, and the state of its stateful transforms.
    firm : list of str
        The columns whose combinations identify a firm. The list is empty if there is no firm variable.
    time : str or None
        The name of the time variable.
    firm_effects : bool
        Whether firm fixed effects are absorbed.
    other_effects : list of list of str
        For each other absorbed fixed effect, the columns whose combinations identify its levels.
    trend : list of Factor
        The variables that have a firm-specific slope, as t has in ``| firm[t]``.
    smooth : list of Factor
        The variables inside the ``s()`` terms, which enter nonparametrically.
    time_scales : dict
        How each column that measures time is converted to periods, so that new data are converted in the same way.
    constant : ndarray or None
        The vector c for which X c is a column of ones, where X is the design matrix. It is (1, 0, ..., 0) if the first
        column is the intercept. For a full set of dummies, it is 1 for each dummy and 0 for the other columns. None if
        there is no such vector, or if the fixed effects absorb the constant and X has no intercept.
    endogenous : list of str
        The names of the regressors that are instrumented, or correlated with the firm effect according to ``endog()``.
    weights : str or None
        The name of the column of weights.
    cost : bool
        Whether the model is a cost frontier and not a production frontier.
    diagnostics : list of Diagnostic
        The warnings that were issued while the data and the formula were read.
    auxiliary_plans : dict
        The plan of each auxiliary formula, by the name of its option, such as 'mu' or 'skedastic'.
    effects_as_dummies : list of str
        The names of the fixed effects that enter as dummy variables, because the model cannot absorb them.
    dummy_names : list of str
        The names of those dummy variables, which printed tables leave out.
    smooth_sizes : list of int
        The number of variables in each ``s()`` term if there are several terms, and otherwise an empty list.
    theory : Theory
        What the user declared about the technology.
    constraints : list of Constraint
        The linear equalities that the coefficients satisfy.
    eliminated : list of str
        In the specification of ``Design.substituted``, the regressors whose coefficients the constraints determine.
    """

    formula: str | None
    response: str
    names: list[str]
    plan: Plan
    scope: Scope
    firm: list[str]
    time: str | None
    firm_effects: bool
    other_effects: list[list[str]]
    trend: list[Factor]
    smooth: list[Factor]
    time_scales: dict[str, TimeScale]
    constant: Array | None
    endogenous: list[str]
    weights: str | None
    cost: bool
    diagnostics: list[Diagnostic] = field(default_factory=list)
    auxiliary_plans: dict[str, Plan] = field(default_factory=dict)
    effects_as_dummies: list[str] = field(default_factory=list)
    dummy_names: list[str] = field(default_factory=list)
    smooth_sizes: list[int] = field(default_factory=list)
    theory: Theory = field(default_factory=Theory)
    constraints: list[Constraint] = field(default_factory=list)
    eliminated: list[str] = field(default_factory=list)

    @cached_property
    def substitution(self) -> Substitution:
        """The coefficients of the regressors as a function of those that the constraints leave free."""
        return Substitution.of(self.names, self.constraints)

    @property
    def substituted(self) -> ModelSpec:
        """The specification of ``Design.substituted``, which has only the regressors whose coefficients are free."""
        free = self.substitution.free
        names = [self.names[j] for j in free]
        constant = None
        if self.constant is not None and self.substitution.allows_shift(self.constant):
            constant = self.constant[free]
        return replace(
            self,
            names=names,
            constant=constant,
            endogenous=[name for name in self.endogenous if name in names],
            constraints=[],
            eliminated=[name for name in self.names if name not in names],
        )

    @property
    def function_name(self) -> str:
        """What the model describes: 'production', 'cost', 'input distance' or 'output distance'."""
        if self.theory.is_distance:
            return self.theory.function.replace("_", " ")
        return "cost" if self.cost else "production"

    @cached_property
    def intercept(self) -> int | None:
        """The position of the constant column, or None if no single column is constant."""
        if self.constant is None:
            return None
        positions = np.flatnonzero(self.constant)
        return int(positions[0]) if len(positions) == 1 else None

    @cached_property
    def slopes(self) -> list[int]:
        """The positions of all columns but the intercept."""
        return [j for j in range(len(self.names)) if j != self.intercept]

    @property
    def sign(self) -> float:
        """The sign s in y = x'b + v - s u. It is -1 for a cost or an output distance function, and otherwise 1.

        The best firm has the largest sign * effect.
        """
        return -1.0 if self.cost or self.theory.function == OUTPUT_DISTANCE else 1.0

    @property
    def absorbed(self) -> list[str]:
        """The names of the absorbed fixed effects, starting with the firm effects, such as ['firm[t]', 'year']."""
        other_names = [":".join(columns) for columns in self.other_effects]
        if not self.firm_effects:
            return other_names
        firm_name = ":".join(self.firm)
        if self.trend:
            firm_name += f"[{', '.join(factor.name for factor in self.trend)}]"
        return [firm_name, *other_names]

    @property
    def smooth_names(self) -> list[str]:
        return [factor.name for factor in self.smooth]

    @property
    def smooth_slices(self) -> dict[str, slice]:
        """The positions in ``smooth`` of the variables of each ``s()`` term, by the name of the term."""
        if not self.smooth:
            return {}
        sizes = self.smooth_sizes or [len(self.smooth)]
        boundaries = itertools.accumulate(sizes, initial=0)
        slices = {}
        for start, stop in itertools.pairwise(boundaries):
            variables = ", ".join(self.smooth_names[start:stop])
            slices[f"s({variables})"] = slice(start, stop)
        return slices

    @property
    def smooth_term(self) -> str:
        """The ``s()`` terms as they would be written in a formula, such as 's(k) + s(l)'. Empty if there are none."""
        return " + ".join(self.smooth_slices)

    @cached_property
    def displayed_columns(self) -> list[int]:
        """The positions of the regressors that printed tables show, which excludes the dummies for fixed effects."""
        return [j for j, name in enumerate(self.names) if name not in self.dummy_names]

    @property
    def response_factor(self) -> Factor:
        """The dependent variable as a factor that can be evaluated."""
        if self.theory.is_distance:
            return distance_response(self.response, self.theory.group)
        if self.formula is None or self.response in self.scope.columns:
            return Factor.column(self.response)
        return Scanner(self.response).factor(0, len(self.response))

    @property
    def regressor_factors(self) -> list[Factor]:
        """The factors on the right-hand side, including those inside ``s()``."""
        return [*plan_factors(self.plan), *self.smooth]

    @property
    def categorical_factors(self) -> set[Factor]:
        """The factors on the right-hand side that enter as dummy variables, and so have no derivative."""
        return {coding.factor for product in self.plan for coding in product.codings if coding.levels is not None}

    @cached_property
    def _dependence_cache(self) -> dict[Factor, Dependence]:
        return {}

    def dependence(self, factor: Factor) -> Dependence:
        """Return what a factor of the regressors, the instruments or an auxiliary formula is computed from."""
        # A saved result may lack a function of the user's that the formula calls. That function is then looked up in
        # the calling code, where it can be redefined at any time, so the cache cannot be used.
        if factor not in self._dependence_cache or self.scope.unsaved:
            self._dependence_cache[factor] = read_dependence(self.scope, factor)
        return self._dependence_cache[factor]

    @property
    def regressor_dependences(self) -> dict[Factor, Dependence]:
        """What each factor on the right-hand side is computed from. For arrays, it is inferred from the names."""
        if self.formula is None:
            return {factor: read_column_name(factor.name, is_response=False) for factor in self.regressor_factors}
        return {factor: self.dependence(factor) for factor in self.regressor_factors}

    @property
    def response_dependence(self) -> Dependence:
        """What the dependent variable is computed from. For arrays, it is inferred from the name."""
        if self.formula is None:
            return read_column_name(self.response, is_response=True)
        return read_response_dependence(self.scope, self.response_factor)

    def select(self, kept: list[int]) -> ModelSpec:
        """Return the specification with only the regressors at the positions ``kept``."""
        names = [self.names[j] for j in kept]
        constrained = {name for each in self.constraints if each.role == REGRESSORS for name in each.columns}
        if not constrained.issubset(names):
            raise IdentificationError(
                f"The coefficient of {listing(sorted(constrained.difference(names)))} is not identified, even with the "
                "constraints. It cannot be dropped, because they tie it to other coefficients. Remove it from the "
                "formula and from the constraints."
            )
        endogenous = [name for name in self.endogenous if name in names]
        # X c is still a column of ones only if c is zero for every dropped column.
        constant = None
        if self.constant is not None and not np.delete(self.constant, kept).any():
            constant = self.constant[kept]
        return replace(self, names=names, constant=constant, endogenous=endogenous)
