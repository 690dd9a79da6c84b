"""Find, from their values, the regressors that are computed from an instrumented variable under another name.

The formula does not show that lag(n) is the lag of log(emp), or that the column dw is the difference of w. Such a
regressor would be taken as strictly exogenous, and the estimates would be biased.
"""

from itertools import compress

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.dynamic.grid import PanelGrid
from panelfrontier.dynamic.reading import InstrumentedVariable
from panelfrontier.numerics.groups import Array, Groups, column_norms, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares

# The comparison uses up to this many firms. With fewer observations than the minimum, a match could be chance.
_MAX_FIRMS = 300
_MIN_OBSERVATIONS = 30
# A regressor is a linear copy if a regression leaves less than this share of its variation. The margin allows for
# files that store three decimals.
_COPY_TOLERANCE = 1e-3
# What is left of a variable that is common to all firms, once the period means are removed, is below this share of it.
_ROUNDING = 1e-9
# The sets of lags on which each regressor is regressed. A pair of lags reveals a stored difference.
_LAG_SETS = ((0,), (1,), (2,), (3,), (0, 1), (1, 2))


def _compared_firms(design: Design) -> slice:
    return slice(None, None, 1 + design.firms.groups.size // _MAX_FIRMS)


def _by_period(design: Design, columns: list[Array]) -> Array:
    """Arrange some columns by period, column and compared firm, with NaN where there is no observation."""
    grid = PanelGrid(design)
    firms = _compared_firms(design)
    return np.where(grid.is_complete[:, None, firms], grid.spread(stack_columns(*columns))[..., firms], np.nan)


def find_lags_among(design: Design, columns: dict[str, Array]) -> list[tuple[str, str]]:
    """Return the names of each pair of columns in which the first is a lag or a difference of the second."""
    if len(columns) < 2:
        return []
    names = list(columns)
    values = _by_period(design, list(columns.values()))
    # A firm's age is the difference of its square, but is not meant as one.
    changes = np.diff(values, axis=0).transpose(1, 0, 2).reshape(len(names), -1)
    is_trend = np.array([len(np.unique(each[np.isfinite(each)].round(9))) == 1 for each in changes])
    pairs = []
    for j, source in enumerate(names):
        is_copy = np.any([_are_copies(values, values[:, j], lags, is_linear=True) for lags in _LAG_SETS[1:]], axis=0)
        pairs += [(name, source) for name in compress(names, is_copy & ~is_trend) if name != source]
    return pairs


def find_hidden_copies(
    design: Design, variables: list[InstrumentedVariable], columns: dict[str, Array]
) -> dict[str, str]:
    """Map each of these columns that is a copy to its source: the dependent variable or an instrumented one."""
    assert design.history is not None
    if not columns:
        return {}
    values = _by_period(design, [design.y, *columns.values()])
    history = design.history.values[: len(values), :, _compared_firms(design)]
    sources = [(design.spec.response, values[:, 0])]
    for variable in variables:
        sources += [(variable.name, history[:, j]) for j in variable.columns]
    levels = values[:, 1:]
    # The dependent variable may be the stored difference of a regressor.
    changes = np.diff(levels, axis=0, prepend=np.nan)
    copies: dict[str, str] = {}
    for source_name, source in sources:
        is_copy = np.any([_are_copies(levels, source, lags) for lags in _LAG_SETS], axis=0)
        if source_name == design.spec.response:
            is_copy |= _are_copies(changes, source, (0,)) | _are_copies(changes, source, (1,))
        copies = dict.fromkeys(compress(columns, is_copy), source_name) | copies
    return copies


def _are_copies(candidates: Array, source: Array, lags: tuple[int, ...], is_linear: bool = False) -> Array:
    """Flag the candidates that are linear in these lags of the source.

    Unless the relation ``is_linear``, a candidate is also flagged if it is monotone in a single lag.
    """
    padded = np.vstack([np.full((max(lags), source.shape[1]), np.nan), source])
    lagged = np.stack([padded[max(lags) - lag : len(padded) - lag] for lag in lags], axis=1)
    periods, firms = np.nonzero(np.isfinite(lagged).all(axis=1) & np.isfinite(candidates[:, 0]))
    if len(periods) < _MIN_OBSERVATIONS:
        return np.zeros(candidates.shape[1], dtype=bool)
    x = candidates[periods, :, firms]
    s = lagged[periods, :, firms]
    # Variables that are common to all firms have so few distinct values that they could match by chance.
    by_period = Groups.of(periods)
    variation = by_period.demean(x)
    norms = column_norms(variation)
    unexplained = column_norms(LeastSquares(by_period.demean(s), column_norms(s)).residuals(variation))
    is_copy: Array = unexplained < _COPY_TOLERANCE * norms
    if not is_linear and len(lags) == 1 and len(np.unique(s)) > len(s) / 2:
        is_copy |= _are_monotone(x[np.argsort(s[:, 0])])
    return np.asarray(is_copy & (norms > _ROUNDING * column_norms(x)))


def _are_monotone(columns: Array) -> Array:
    """Flag the columns that never fall and often rise, or that never rise and often fall."""
    steps = np.diff(columns, axis=0)
    rises = (steps > 0).mean(axis=0)
    falls = (steps < 0).mean(axis=0)
    return np.asarray((np.minimum(rises, falls) == 0) & (np.maximum(rises, falls) > 0.25))
