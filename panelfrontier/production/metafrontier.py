"""The metafrontier, which envelops the frontiers of several groups (O'Donnell, Rao and Battese 2008)."""

import contextlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize

from panelfrontier.core.effects import systematic_part
from panelfrontier.core.fit import Fit
from panelfrontier.efficiency.conditional import conditional_efficiency
from panelfrontier.efficiency.scale import log_unit
from panelfrontier.errors import Diagnostic, IdentificationError
from panelfrontier.frontier.maximum import maximum_of
from panelfrontier.frontier.parameters import LN_SIGMA2_U
from panelfrontier.messages.issuing import recording, warn
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.production.group_checks import check_groups, regressors_in_order
from panelfrontier.report.cells import fixed
from panelfrontier.report.tables import Summarised, Summary, Table

_SAMPLING_ERROR_FOOTNOTE = (
    "The metafrontier is determined by extreme observations. Sampling error lowers the gap ratios, even if the groups "
    "have the same technology."
)
_WEIGHTS_FOOTNOTE = "Sampling weights apply within each group. A group's total weight is its number of observations."


@dataclass(frozen=True, eq=False, repr=False)
class Metafrontier(Summarised):
    r"""The frontier that envelops several groups' frontiers, and each observation's gap to it.

    Attributes
    ----------
    params : Series
        The metafrontier's coefficients. They come from a linear programme, and have no standard errors.
    group : Series
        Each observation's group.
    gap_ratio : Series
        Each observation's technology gap ratio, or metatechnology ratio, which is at most 1. It compares the group's
        frontier with the metafrontier.
    group_efficiency : Series
        Each observation's efficiency relative to its group's frontier.
    efficiency : Series
        Each observation's efficiency relative to the metafrontier, which is ``gap_ratio`` times ``group_efficiency``.

    Notes
    -----
    Let :math:`g_i` be the fitted frontier of observation :math:`i` in its own group. For production frontiers, the
    coefficients solve the linear programme of O'Donnell, Rao and Battese (2008),

    .. math::

        \min_b\; \bar{x}'b \quad \text{subject to} \quad x_i'b \ge g_i \text{ for every } i,

    and the gap ratio is :math:`\exp(g_i - x_i'b)`. For cost frontiers, :math:`\bar{x}'b` is maximised subject to
    :math:`x_i'b \le g_i`, and the gap ratio is :math:`\exp(x_i'b - g_i)`. The mean :math:`\bar{x}` uses any sampling
    weights, and the gaps are converted to natural logs first.

    Examples
    --------
    Fit an earnings frontier for women and one for men, and measure each group's gap to their envelope.

    >>> from panelfrontier import datasets, fit, metafrontier
    >>> fits = {
    ...     sex: fit("lwage ~ exp + ed | id", group, distribution="half-normal")
    ...     for sex, group in datasets.wages().groupby("sex")
    ... }
    >>> meta = metafrontier(fits)
    >>> meta.gap_ratio.groupby(meta.group).mean().round(2).to_dict()
    {'female': 0.73, 'male': 1.0}
    """

    params: pd.Series
    group: pd.Series
    gap_ratio: pd.Series
    group_efficiency: pd.Series
    efficiency: pd.Series
    _footnotes: list[str]
    # Each observation's sampling weight. The weights have a mean of 1 in each group.
    _weights: Array
    _diagnostics: tuple[Diagnostic, ...] = ()

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The warnings that were issued when the metafrontier was computed, each with its ``code`` and ``message``."""
        return self._diagnostics

    @cached_property
    def summary(self) -> Summary:
        """The tables of the coefficients and of each group's means. Use it as a property or call it."""
        codes, groups = pd.factorize(self.group, use_na_sentinel=False)
        scores = {column.name: column.to_numpy() for column in (self.gap_ratio, self.group_efficiency, self.efficiency)}
        by_group = pd.DataFrame(scores).mul(self._weights, axis=0).groupby(codes)
        labels = [_group_label(group) for group in groups]
        means = by_group.mean().assign(observations=by_group.size()).set_axis(labels)
        tables = [
            Table.from_frame(self.params.to_frame("Estimate")),
            Table.from_frame(means, "Means", fixed),
        ]
        return Summary("Metafrontier", tables, [*map(str, self._diagnostics), *self._footnotes])


def _group_label(group: Hashable) -> str:
    return ", ".join(map(str, group)) if isinstance(group, tuple) else str(group)


def _observation_weights(fit: Fit) -> Array:
    return np.ones(fit.design.nobs) if fit.sampling_weights is None else fit.sampling_weights


def _upper_envelope(x: Array, fitted: Array, weights: Array) -> Array:
    """Find the b that minimises the weighted mean of x'b, subject to x'b >= fitted in every observation.

    The programme is solved in an equivalent form that does not depend on the units of the data. The regressors are
    replaced by an orthogonal basis, and the fitted values by their least-squares residuals, scaled to at most 1.
    """
    least_squares = LeastSquares(x)
    basis = least_squares.basis * np.sqrt(len(x))
    residuals = least_squares.residuals(fitted)
    scale = np.abs(residuals).max() or 1
    objective = np.average(basis, axis=0, weights=weights)
    solution = optimize.linprog(objective, A_ub=-basis, b_ub=-residuals / scale, bounds=(None, None))
    if not solution.success:
        raise IdentificationError(f"The metafrontier's linear programme failed: {solution.message} Use fewer terms.")
    return least_squares.solve(fitted + scale * basis @ solution.x)


def _observation_table(fits: Mapping[Hashable, Fit], gap_ratios: Array, weights: Array) -> pd.DataFrame:
    """Stack the groups' efficiency tables, add the group, weight and gap ratio, and sort by the index if possible."""
    table = pd.concat([conditional_efficiency(fit, None, {}).by_row() for fit in fits.values()])
    # An array of objects keeps a key such as ("north", 2001) as one label.
    keys = pd.Index(np.fromiter(fits, object), tupleize_cols=False).infer_objects()
    groups = keys.repeat([fit.design.nobs for fit in fits.values()])
    table["group"] = groups.array
    table["weight"] = weights
    table["gap_ratio"] = gap_ratios
    if not table.index.is_unique:
        levels = [table.index.get_level_values(j) for j in range(table.index.nlevels)]
        table.index = pd.MultiIndex.from_arrays([groups.rename("group"), *levels])
    with contextlib.suppress(TypeError):
        table = table.sort_index()
    return table


def _warn_about_groups_without_inefficiency(fits: Mapping[Hashable, Fit]) -> None:
    for group, fit in fits.items():
        if LN_SIGMA2_U in maximum_of(fit).at_zero:
            message = (
                f"sigma2_u is 0 in the group {group!r}, so its frontier is only a mean regression. Any inefficiency in "
                "that group is counted as a technology gap."
            )
            warn(Diagnostic("no-inefficiency", message))


def estimate_metafrontier(fits: Mapping[Hashable, Fit]) -> Metafrontier:
    """Estimate the metafrontier of the groups' fits, and record the diagnostics that are issued."""
    diagnostics: list[Diagnostic] = []
    with recording(diagnostics):
        check_groups(fits)
        result = _envelop_groups(fits)
        _warn_about_groups_without_inefficiency(fits)
    return replace(result, _diagnostics=tuple(diagnostics))


def _envelop_groups(fits: Mapping[Hashable, Fit]) -> Metafrontier:
    first_fit = next(iter(fits.values()))
    names = first_fit.spec.names
    x = np.vstack([regressors_in_order(fit.design, names) for fit in fits.values()])
    fitted = np.concatenate([systematic_part(fit.design, fit.estimate) for fit in fits.values()])
    weights = np.concatenate([_observation_weights(fit) for fit in fits.values()])

    # The sign is -1 for cost frontiers, which are enveloped from below.
    sign = first_fit.spec.sign
    # The metafrontier satisfies the groups' equality constraints.
    substitution = first_fit.spec.substitution
    free_params = sign * _upper_envelope(substitution.columns(x), sign * (fitted - x @ substitution.origin), weights)
    params = substitution.coefficients(free_params)
    gaps = np.maximum(sign * (x @ params - fitted), 0)
    table = _observation_table(fits, np.exp(-gaps / log_unit(first_fit)), weights)

    footnotes = []
    if any(fit.has_sampling_weights for fit in fits.values()):
        footnotes.append(_WEIGHTS_FOOTNOTE)
    footnotes.append(_SAMPLING_ERROR_FOOTNOTE)
    group_efficiency = table["efficiency"].rename("group_efficiency")
    return Metafrontier(
        params=pd.Series(params, names, name="parameter"),
        group=table["group"],
        gap_ratio=table["gap_ratio"],
        group_efficiency=group_efficiency,
        efficiency=(group_efficiency * table["gap_ratio"]).rename("efficiency"),
        _footnotes=footnotes,
        _weights=table["weight"].to_numpy(),
    )
