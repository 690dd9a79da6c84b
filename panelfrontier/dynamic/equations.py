"""The equations of dynamic panel GMM and their instruments.

Each period has a transformed equation, and in a system also an equation in levels. The instrument matrix Z is almost
all zeros, so it is never formed. Each equation builds only its own columns of Z, for some firms at a time.
"""

from collections.abc import Hashable, Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.dynamic.collinearity import check_not_collinear, check_vary_within_firms
from panelfrontier.dynamic.grid import TRANSFORMS, PanelGrid
from panelfrontier.dynamic.options import DynamicOptions
from panelfrontier.dynamic.reading import InstrumentedVariable
from panelfrontier.dynamic.roles import Roles
from panelfrontier.errors import IdentificationError
from panelfrontier.formula.limits import MAX_COLUMNS
from panelfrontier.numerics.groups import Array, stack_columns
from panelfrontier.numerics.least_squares import is_rounding_error

# The instruments of a batch of firms have about this many cells, so that they stay in the processor's cache.
_BATCH_CELLS = 2**19
_MIN_BATCH_FIRMS = 256
EXOGENOUS = "exogenous"


class Instrument(NamedTuple):
    """Identifies a column of Z.

    Attributes
    ----------
    source
        The position of its instrumented variable, or else "exogenous" or "deterministic". The deterministic regressors
        are the constant and the period dummies.
    in_levels
        Whether it instruments the level equations alone.
    detail
        What distinguishes it from the other columns of its source.
    """

    source: int | str
    in_levels: bool
    detail: Hashable


class Equation(NamedTuple):
    """The transformed or the level equation of one period.

    Attributes
    ----------
    period, in_levels
        Which equation it is.
    is_present
        For each firm, whether it has this equation.
    data
        A row for each regressor and a last row for y, with a column for each firm.
    instruments
        Arrays like ``data`` whose rows are the instruments. Their values for absent firms are to be ignored.
    columns
        The position in Z of each instrument.
    """

    period: int
    in_levels: bool
    is_present: Array
    data: Array
    instruments: list[Array]
    columns: Array


class Batch(NamedTuple):
    """One ``equation`` for some firms: their instruments ``z`` and their ``data``, with a column for each firm."""

    equation: Equation
    z: Array
    data: Array

    def residuals(self, params: Array) -> Array:
        residuals: Array = np.append(-params, 1) @ self.data
        return residuals


# Some instruments of one equation, and their values with a row for each.
_Source = tuple[list[Instrument], Array]


class Equations:
    """All the equations of a design.

    Attributes
    ----------
    equations
        The transformed equations, followed by any in levels.
    instruments
        The position in Z of each instrument, including those that turn out to be redundant.
    transformation
        The differences or the orthogonal deviations.
    nobs, firm_count
        The number of level equations in a system, and otherwise that of transformed ones. The firms that have any.
    """

    def __init__(
        self, design: Design, options: DynamicOptions, variables: Sequence[InstrumentedVariable], roles: Roles
    ) -> None:
        assert design.history is not None
        spec = design.spec
        self._options = options
        self._variables = variables
        self._history = np.nan_to_num(design.history.values)
        grid = PanelGrid(design)
        self.transformation = TRANSFORMS[options.transform](grid.is_complete)
        is_present = grid.is_complete if options.is_system else self.transformation.is_present
        self.nobs = int(is_present.sum())
        self.firm_count = int(is_present.any(axis=0).sum())
        if not self.transformation.is_present.any():
            raise IdentificationError(
                "There are too few periods. Removing the firm effects needs two complete observations of a firm, which "
                "for differences must be in adjacent periods. Use fewer lags, or a longer panel."
            )

        # The columns are the regressors, y, and then any external instruments.
        external = [design.blocks["instruments"].values] if "instruments" in design.blocks else []
        columns = stack_columns(design.x, design.y, *external)
        self._data_rows = slice(len(spec.names) + 1)
        self._exogenous = [*map(spec.names.index, roles.exogenous), *range(len(spec.names) + 1, columns.shape[1])]
        self._deterministic = [j for j, name in enumerate(spec.names) if name in roles.deterministic]
        levels = grid.spread(columns)
        transformed = self.transformation.apply(levels)
        transformed_rows = transformed.transpose(1, 0, 2).reshape(columns.shape[1], -1).T
        is_time_invariant = is_rounding_error(transformed_rows, columns)
        if options.exog_instruments == "transformed":
            # In a system, the level equations identify the constant and the dummies.
            exempt = roles.deterministic if options.is_system else []
            check_vary_within_firms([name for name in compress(spec.names, is_time_invariant) if name not in exempt])
        check_not_collinear(design, design.x if options.is_system else transformed_rows[:, : len(spec.names)])
        # Rounding error must not become an instrument.
        transformed[:, is_time_invariant] = 0

        self.instruments: dict[Instrument, int] = {}
        self.equations: list[Equation] = []
        self._add_equations(transformed, self.transformation.is_present, in_levels=False)
        self._check_variables_have_instruments()
        if options.is_system:
            self._changes = np.nan_to_num(np.diff(design.history.values, axis=0, prepend=np.nan))
            self._add_equations(levels, grid.is_complete, in_levels=True)

    def _check_variables_have_instruments(self) -> None:
        sources = {instrument.source for instrument in self.instruments if not instrument.in_levels}
        for position, variable in enumerate(self._variables):
            if position not in sources:
                raise IdentificationError(
                    f"There are too few periods to instrument {variable.name}, since no equation has its lag "
                    f"{variable.first_lag}. Use shorter lags, or a longer panel."
                )

    def _add_equations(self, values: Array, is_present: Array, in_levels: bool) -> None:
        for period in map(int, np.flatnonzero(is_present.any(axis=1))):
            sources = self._lagged_differences(period) if in_levels else self._lagged_levels(period)
            all_sources = [*sources, *self._own_instruments(values[period], in_levels)]
            labels = [label for source_labels, _ in all_sources for label in source_labels]
            columns = np.array([self.instruments.setdefault(label, len(self.instruments)) for label in labels], np.intp)
            if len(self.instruments) > MAX_COLUMNS:
                raise IdentificationError(
                    f"There are more than {MAX_COLUMNS:,} instruments. Pass collapse=True and max_lag=. In so long a "
                    "panel, the bias of PanelOLS may well be negligible."
                )
            data = values[period, self._data_rows]
            instruments = [rows for _, rows in all_sources]
            self.equations.append(Equation(period, in_levels, is_present[period], data, instruments, columns))

    def _lagged_levels(self, period: int) -> Iterator[_Source]:
        """Yield the instruments of a transformed equation that come from the history (Arellano and Bond 1991)."""
        dated = None if self._options.collapse else period
        for position, variable in enumerate(self._variables):
            longest = period if variable.last_lag is None else min(variable.last_lag, period)
            lags = range(longest, variable.first_lag - 1, -1)
            for column in variable.columns:
                labels = [Instrument(position, False, (column, lag, dated)) for lag in lags]
                yield labels, self._history[period - longest : period - longest + len(lags), column]

    def _lagged_differences(self, period: int) -> Iterator[_Source]:
        """Yield the instruments of a level equation that come from the history (Blundell and Bond 1998)."""
        dated = None if self._options.collapse else period
        for position, variable in enumerate(self._variables):
            earlier = period - (variable.first_lag - 1)
            if earlier > 0:
                labels = [Instrument(position, True, (column, dated)) for column in variable.columns]
                yield labels, self._changes[earlier, variable.columns]

    def _own_instruments(self, values: Array, in_levels: bool) -> Iterator[_Source]:
        """Yield the exogenous and the deterministic variables, where they instrument themselves."""
        sharing = self._options.exog_instruments
        columns_by_source = {}
        if not in_levels or sharing != "transformed":
            columns_by_source[EXOGENOUS] = self._exogenous
        if in_levels or not self._options.is_system:
            columns_by_source["deterministic"] = self._deterministic
        for source, columns in columns_by_source.items():
            is_stacked = source == EXOGENOUS and sharing == "stacked"
            nonzero = [j for j in columns if values[j].any()]
            yield [Instrument(source, in_levels and not is_stacked, j) for j in nonzero], values[nonzero]

    def batches(self) -> Iterator[tuple[slice, list[Batch]]]:
        """Yield successive ranges of firms, each with its part of every equation."""
        width = sum(len(equation.columns) for equation in self.equations)
        size = max(_BATCH_CELLS // max(width, 1), _MIN_BATCH_FIRMS)
        for start in range(0, self._history.shape[-1], size):
            firms = slice(start, start + size)
            batches = []
            for equation in self.equations:
                z = np.concatenate([rows[:, firms] for rows in equation.instruments])
                z *= equation.is_present[firms]
                batches.append(Batch(equation, z, equation.data[:, firms]))
            yield firms, batches
