"""The frontier that envelops several groups' own (O'Donnell, Rao and Battese 2008)."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from panelfrontier.design.matrix import plan_factors
from panelfrontier.efficiency.conditional import conditional
from panelfrontier.efficiency.scale import log_unit
from panelfrontier.errors import DataError, IdentificationError, PanelFrontierError, counted, listing, warn
from panelfrontier.inference.effects import systematic
from panelfrontier.inference.fit import Fit
from panelfrontier.likelihood.composed_error import LN_U
from panelfrontier.likelihood.statistics import maximum_of, require_estimates
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.report.cells import fixed
from panelfrontier.report.tables import Summarised, Summary, Table


@dataclass(frozen=True, eq=False, repr=False)
class Metafrontier(Summarised):
    """What ``metafrontier`` returns. The Series are by row.

    Attributes
    ----------
    params : Series
        The metafrontier's coefficients. They come from a linear programme, and have no standard errors.
    group : Series
        Each row's group.
    gap_ratio, group_efficiency, efficiency : Series
        The group's frontier over the metafrontier; efficiency against the group's frontier; and their product.
    """

    params: pd.Series
    group: pd.Series
    gap_ratio: pd.Series
    group_efficiency: pd.Series
    efficiency: pd.Series
    _notes: list[str]

    @cached_property
    def summary(self) -> Summary:
        """The coefficients, and each group's means, as a property or a call."""
        by_group = pd.concat([self.gap_ratio, self.group_efficiency, self.efficiency], axis=1).groupby(
            self.group.to_numpy(), sort=False
        )
        tables = [
            Table.from_frame(self.params.to_frame("Estimate")),
            Table.from_frame(by_group.mean().assign(rows=by_group.size()), "Means", fixed),
        ]
        note = "Extreme rows set the metafrontier, and sampling error lowers the gap ratios even of identical groups."
        return Summary("Metafrontier", tables, [*self._notes, note])


def _check(fits: Mapping[Any, Fit]) -> None:
    (first, model), seen = next(iter(fits.items())), dict[Any, pd.Index]()
    for name, fit in fits.items():
        recipe, maximum = fit.recipe, fit.estimate.maximum
        if not maximum or fit.estimate.technologies or recipe.constant is None:
            raise PanelFrontierError(
                f"The fit of {name!r} has no one frontier with a level. Use StochasticFrontier with an intercept."
            )
        require_estimates(fit)
        if recipe.cost != model.recipe.cost:
            raise PanelFrontierError(
                f"Of {first!r} and {name!r}, only one is a cost frontier. Give all the same cost=."
            )
        if odd := {recipe.response, *recipe.names} ^ {model.recipe.response, *model.recipe.names}:
            raise PanelFrontierError(
                f"The fits of {first!r} and {name!r} differ in {listing(sorted(odd))}. Give all the same formula."
            )
        for factor in plan_factors(recipe.plan):
            parts = [part for part in recipe.scope.expression(factor).root.walk() if part.needs]
            if any(part.key in recipe.scope.learned or part.text in recipe.scope.state for part in parts):
                raise PanelFrontierError(
                    f"{factor.name} learns from each group's own rows, so it differs between them. Compute it as a "
                    "column first."
                )
        design = fit.design
        rows = pd.Index(pd.util.hash_pandas_object(pd.Series(design.y.astype(np.float32), design.index)))
        for other, theirs in seen.items():
            if shared := int(rows.isin(theirs).sum()):
                raise DataError(
                    f"The fits of {other!r} and {name!r} overlap in {counted(shared, 'row')}. Put each row in one "
                    "group."
                )
        seen[name] = rows


def _envelope(x: Array, fitted: Array) -> Array:
    """The plane with the least mean that is nowhere below the fitted values."""
    solver = LeastSquares(x)
    basis, left = solver.basis * np.sqrt(len(x)), solver.residuals(fitted)
    scale = np.abs(left).max() or 1
    found = optimize.linprog(basis.mean(axis=0), -basis, -left / scale, bounds=(None, None))
    if not found.success:
        raise IdentificationError(f"The metafrontier's linear programme failed: {found.message} Use fewer terms.")
    return solver.solve(fitted + scale * basis @ found.x)


def envelop(fits: Mapping[Any, Fit]) -> Metafrontier:
    _check(fits)
    model = next(iter(fits.values()))
    names, sign = model.recipe.names, model.recipe.sign
    x = np.vstack([fit.design.x[:, [fit.recipe.names.index(name) for name in names]] for fit in fits.values()])
    fitted = np.concatenate([systematic(fit.design, fit.estimate) for fit in fits.values()])
    params = sign * _envelope(x, sign * fitted)
    parts = {
        name: conditional(fit, None, {}).by_row().assign(group=[name] * fit.design.nobs) for name, fit in fits.items()
    }
    table = pd.concat(parts.values())
    table = table if table.index.is_unique else pd.concat(parts, names=["group"])
    table["gap_ratio"] = np.exp(-np.maximum(sign * (x @ params - fitted), 0) / log_unit(model))
    with contextlib.suppress(TypeError):
        table = table.sort_index()
    notes = [
        f"sigma2_u is 0 in the group {name!r}, so its frontier is only its mean, and its inefficiency passes for a gap."
        for name, fit in fits.items()
        if LN_U in maximum_of(fit).missing
    ]
    for note in notes:
        warn(note)
    own, gaps = table["efficiency"].rename("group_efficiency"), table["gap_ratio"]
    return Metafrontier(
        pd.Series(params, names, name="parameter"), table["group"], gaps, own, (own * gaps).rename("efficiency"), notes
    )
