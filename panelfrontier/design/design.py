"""The estimation sample as clean arrays, which is all that an estimator needs."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from panelfrontier.data.labels import Labels
from panelfrontier.data.periods import Timeline
from panelfrontier.design.dependence.algebra import Variable
from panelfrontier.design.history import History
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.design.theory import Substitution
from panelfrontier.errors import DataError, Diagnostic
from panelfrontier.formula.parts import ColumnUse
from panelfrontier.numerics.absorb import Absorber
from panelfrontier.numerics.groups import Array, Groups, scale_rows, stack_columns, take_rows


@dataclass(frozen=True, eq=False)
class Block:
    """A matrix of variables other than the regressors, such as the instruments: its column ``names`` and ``values``.

    After constraints on the coefficients of determinants are substituted, ``offset`` is the known part of their linear
    index, or None if that is 0.
    """

    names: list[str]
    values: Array
    offset: Array | None = None

    def take(self, rows: Array) -> Block:
        return Block(self.names, take_rows(self.values, rows), None if self.offset is None else self.offset[rows])

    def substituted(self, substitution: Substitution) -> Block:
        """Return the block with only the columns whose coefficients are free."""
        names = [self.names[j] for j in substitution.free]
        return Block(names, substitution.columns(self.values), substitution.offset(self.values))


@dataclass(frozen=True, eq=False)
class Design:
    """The estimation sample. Observations with missing values have been dropped.

    Attributes
    ----------
    spec : ModelSpec
        The model specification, which says how the arrays were computed.
    y : ndarray
        The dependent variable.
    x : ndarray
        The design matrix, with one column for each of ``spec.names``. It is neither weighted nor demeaned.
    firm : Labels or None
        The firm of each observation, or None if there is no firm variable.
    timeline : Timeline or None
        The period of each observation, or None if there is no time variable.
    other_effects : list of Labels
        Each observation's level of each absorbed fixed effect other than the firm effects.
    weights : ndarray or None
        The weights, scaled to have mean 1, or None for an unweighted model.
    blocks : dict
        The other matrices that the model has, each under a key called its role: 'instruments'; 'smooth' for the
        variables inside ``s()``; 'trend' for the variables with firm-specific slopes; and, for each auxiliary formula,
        the name of its option, such as 'mu'.
    data_index : Index
        The index of the user's data, including the rows that were dropped.
    rows : ndarray or None
        The positions of the observations in ``data_index``, or None if no row was dropped.
    columns : dict
        The columns of the data from which the factors are computed, for use in derivatives. Those that appear
        untransformed in ``x`` are not repeated here.
    history : History or None
        In a dynamic model, the past values of the instrumented variables.
    """

    spec: ModelSpec
    y: Array
    x: Array
    firm: Labels | None
    timeline: Timeline | None
    other_effects: list[Labels]
    weights: Array | None
    blocks: dict[str, Block]
    data_index: pd.Index
    rows: Array | None
    columns: dict[ColumnUse, Any] = field(default_factory=dict)
    history: History | None = None

    @property
    def nobs(self) -> int:
        return len(self.y)

    @cached_property
    def index(self) -> pd.Index:
        """The labels of the observations in the user's data."""
        return self.data_index if self.rows is None else self.data_index[self.rows]

    @property
    def firms(self) -> Labels:
        """The firm of each observation. An error is raised if there is no firm variable."""
        if self.firm is None:
            raise DataError(
                "This needs the firm variable. Name it in the fixed-effects part of the formula (after |), as in "
                "y ~ x | firm, or pass entity='firm'."
            )
        return self.firm

    def require_timeline(self, purpose: str) -> Timeline:
        """Return the periods. If there is no time variable, raise an error which says that ``purpose`` needs it."""
        if self.timeline is None:
            raise DataError(f"{purpose} needs the time variable. Name it when you build the model, as in time='year'.")
        return self.timeline

    @cached_property
    def root_weights(self) -> Array | None:
        """The square roots of the weights, by which weighted least squares multiplies the rows."""
        return None if self.weights is None else np.sqrt(self.weights)

    def unweighted(self, values: Array) -> Array:
        """Undo the multiplication of rows by ``root_weights``."""
        return values if self.root_weights is None else scale_rows(values, 1 / self.root_weights)

    @property
    def effects(self) -> list[Labels]:
        """The labels of all absorbed fixed effects, starting with the firm effects if there are any."""
        return [self.firms, *self.other_effects] if self.spec.firm_effects else self.other_effects

    @cached_property
    def absorber(self) -> Absorber:
        """The within transformation, which removes the fixed effects and any firm-specific trends."""
        trend = self.blocks["trend"].values if self.spec.trend else None
        return Absorber([labels.groups for labels in self.effects], self.weights, trend)

    @property
    def formula_columns(self) -> dict[ColumnUse, Any]:
        """The columns of the data from which the factors are computed. Any that were not recorded are absent."""
        regressors = {ColumnUse(name, 0, "alone"): self.x[:, j] for j, name in enumerate(self.spec.names)}
        # After loading, the keys are plain tuples.
        return regressors | {ColumnUse(*use): column for use, column in self.columns.items()}

    def numeric_values(self, variable: Variable) -> Array | None:
        """Return the values of a variable that the formula uses, or None if they are not numeric or not recorded."""
        for use, column in self.formula_columns.items():
            if (use.column, use.shift) == variable and column.dtype.kind in "fiub":
                return np.asarray(column, dtype=float)
        return None

    def is_common_to_all_firms(self, variable: Variable) -> bool:
        """Return whether a variable is constant within each period, as a price index is."""
        values = self.numeric_values(variable)
        if values is None or self.timeline is None:
            return False
        periods = self.timeline.labels.groups
        return bool((periods.expand(values[periods.first_rows]) == values).all())

    def regressors(self, columns: ArrayLike) -> Array:
        """Return some columns of x, chosen by position or by a boolean mask. Consecutive columns are not copied."""
        is_mask = np.asarray(columns).dtype == bool
        positions = np.flatnonzero(columns) if is_mask else np.asarray(columns, dtype=int)
        if len(positions) and (np.diff(positions) == 1).all():
            return self.x[:, positions[0] : positions[-1] + 1]
        # Indexing the transpose keeps the result in column-major order.
        return self.x.T[positions].T

    def with_diagnostics(self, diagnostics: list[Diagnostic]) -> Design:
        if diagnostics == self.spec.diagnostics:
            return self
        return replace(self, spec=replace(self.spec, diagnostics=list(diagnostics)))

    def with_response(self, y: Array) -> Design:
        """Return the design with another dependent variable. It shares the cached within transformation."""
        return self._sharing_absorber(replace(self, y=y))

    def _sharing_absorber(self, design: Design) -> Design:
        """Give this design's within transformation to another that has the same observations and effects."""
        if self.effects:
            design.__dict__["absorber"] = self.absorber
        return design

    @property
    def substituted(self) -> Design:
        """The design after any constraints b = b0 + N g are substituted into it: y - X b0 on the columns X N.

        Every estimator works on this design. Each column keeps the name of its free coefficient.
        """
        return self._substituted if self.spec.constraints else self

    @cached_property
    def _substituted(self) -> Design:
        spec = self.spec
        substitution = spec.substitution
        blocks = dict(self.blocks)
        for role in self.blocks.keys() & {constraint.role for constraint in spec.constraints}:
            blocks[role] = blocks[role].substituted(Substitution.of(blocks[role].names, spec.constraints, role))
        offset = substitution.offset(self.x)
        design = replace(
            self,
            spec=spec.substituted,
            y=self.y if offset is None else self.y - offset,
            x=substitution.columns(self.x),
            blocks=blocks,
            columns=self.formula_columns,
        )
        return self._sharing_absorber(design)

    def without_regressors(self) -> Design:
        """Return the design with no regressors and no instruments, whose regression only transforms y."""
        spec = replace(self.spec, constraints=[]).select([])
        blocks = {role: block for role, block in self.blocks.items() if role != "instruments"}
        return self._sharing_absorber(replace(self, spec=spec, x=self.x[:, :0], blocks=blocks))

    def select(self, kept: list[int]) -> Design:
        """Return the design with only the regressors at the positions ``kept``."""
        # Other factors may be computed from a dropped regressor, so its values move to ``columns``.
        dropped = {ColumnUse(name, 0, "alone"): self.x[:, j] for j, name in enumerate(self.spec.names) if j not in kept}
        return replace(self, spec=self.spec.select(kept), x=self.regressors(kept), columns=dropped | self.columns)

    def with_columns(self, names: list[str], values: Array) -> Design:
        """Return the design with additional regressors at the end."""
        constant = self.spec.constant
        if constant is not None:
            constant = np.append(constant, np.zeros(len(names)))
        spec = replace(self.spec, names=[*self.spec.names, *names], constant=constant)
        return replace(self, spec=spec, x=stack_columns(self.x, values))

    def with_intercept(self) -> Design:
        """Return the design with an intercept as its last column, unless the regressors already span a constant."""
        if self.spec.constant is not None:
            return self
        design = self.with_columns(["Intercept"], np.ones(self.nobs))
        constant = np.eye(design.x.shape[1])[-1]
        return replace(design, spec=replace(design.spec, constant=constant))

    def without_constant(self) -> Design:
        """Return the design without its constant column, or without the first of a full set of dummies."""
        if self.spec.constant is None:
            return self
        dropped = np.flatnonzero(self.spec.constant)[0]
        return self.select([j for j in range(self.x.shape[1]) if j != dropped])

    def with_effects(self, firm_effects: bool, other_effects: bool) -> Design:
        """Return the design with or without firm effects, and with or without its other fixed effects.

        Firm-specific trends are always removed.
        """
        spec = replace(self.spec, firm_effects=firm_effects, trend=[])
        if other_effects:
            return replace(self, spec=spec)
        return replace(self, spec=replace(spec, other_effects=[]), other_effects=[])

    def resample(self, rows: Array, firms: Groups | None) -> Design:
        """Return the design of a bootstrap sample or a subsample.

        ``rows`` are the positions of the observations that were drawn, and may repeat. ``firms`` assigns them to the
        firms of the new sample, in which a firm that was drawn twice can count as two firms. The weights are scaled to
        have mean 1 again, and ``columns`` is left empty.
        """
        weights = None if self.weights is None else self.weights[rows] / self.weights[rows].mean()
        firm = None if firms is None else Labels(self.firms.name, firms.codes, pd.RangeIndex(firms.size))
        history = None
        if self.history is not None and firms is not None:
            history = self.history.of_firms(self.firms.codes[rows[firms.first_rows]])
        return Design(
            spec=self.spec,
            y=self.y[rows],
            x=take_rows(self.x, rows),
            firm=firm,
            timeline=None if self.timeline is None else self.timeline.take(rows),
            other_effects=[labels.take(rows) for labels in self.other_effects],
            weights=weights,
            blocks={role: block.take(rows) for role, block in self.blocks.items()},
            data_index=pd.RangeIndex(len(rows)),
            rows=None,
            history=history,
        )
