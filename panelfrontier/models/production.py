"""Elasticities and returns to scale."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from panelfrontier.design.derivatives import Derivative, differentiate
from panelfrontier.design.design import Design
from panelfrontier.design.output import WIDEST_LOG
from panelfrontier.design.technology import Technology
from panelfrontier.errors import PanelFrontierError, listing, warn
from panelfrontier.inference.engine import Seed
from panelfrontier.models.diagnostics import Diagnostics
from panelfrontier.numerics.groups import Array
from panelfrontier.report.tables import Frame, Summarised, Summary, Table, fixed, number


@dataclass(frozen=True, eq=False, repr=False)
class ReturnsToScale(Summarised):
    """Returns to scale at the sample's means.

    Attributes
    ----------
    estimate, std_error : float
        The sum of the elasticities, or for a cost frontier 1 over that of the outputs.
    pvalue : float
        Of constant returns: that the elasticities add up to 1. NaN if the formula imposes that.
    elasticities : DataFrame
        For each term, its ``mean`` elasticity and the share of rows in which it is ``negative``.
    """

    estimate: float
    std_error: float
    pvalue: float
    elasticities: pd.DataFrame
    _cautions: list[str] = field(default_factory=list)

    @property
    def summary(self) -> Summary:
        """The estimate and its parts, as a property or a call."""
        rows = [("Estimate", number(self.estimate)), ("Std. error", number(self.std_error))]
        rows.append(("p-value of constant returns", fixed(self.pvalue, 4)))
        parts = self.elasticities.set_axis(["Mean elasticity", "Share of rows negative"], axis=1)
        return Summary("Returns to scale", [Table((), rows), Table.from_frame(parts, style=fixed)], self._cautions)


class Production(Diagnostics):
    def _derivatives(self, terms: Sequence[str] | None, *, summed: bool) -> tuple[dict[str, Derivative], list[str]]:
        """The output's derivative by each input, and the cautions that were given."""
        design, technology = self._design, Technology(self._recipe)
        chosen = technology.select(terms, summed=summed)
        derivatives = differentiate(design, chosen.directions.values(), technology.unit)
        cautions = [*self._scale_cautions("these are changes in its own units, not elasticities"), *chosen.cautions]
        cautions += _inputs_in_levels(design, chosen.directions)
        for caution in cautions:
            warn(caution)
        return dict(zip(chosen.directions, derivatives, strict=True)), cautions

    def _elasticity(self, moved: Derivative) -> Array:
        return moved.x @ self._estimate.params[: moved.x.shape[1]] + moved.offset

    def _error_of_mean(self, derivatives: list[Derivative], seed: Seed) -> float:
        """The standard error of the mean, over rows, of the sum of these elasticities."""
        gradient = np.zeros(len(self._names))
        gradient[: len(self._recipe.names)] = sum(moved.x.mean(axis=0) for moved in derivatives)
        return float(np.sqrt(gradient @ self._filled(None, gradient) @ gradient))

    def elasticities(self, terms: Sequence[str] | None = None) -> pd.DataFrame:
        """Give the elasticity of the output by each input, through ratios, translog and ``s()`` terms too.

        An input is a column inside ``log(...)``. The others, and any that only divides, are held fixed.
        A warning gives the share of rows in which any is negative, as does ``.attrs["negative"]``.

        Parameters
        ----------
        terms : list of str, optional
            Inputs or divisors, each by its log term or its column, or regressors that are in logs already.

        Returns
        -------
        DataFrame
            A row for each row, and a column for each input.
        """
        derivatives = self._derivatives(terms, summed=False)[0]
        table = Frame({name: self._elasticity(moved) for name, moved in derivatives.items()}, self._design.index)
        table.attrs["negative"] = shares = _negative_shares(table).to_dict()
        if negative := [f"{name} in {share:.1%}" for name, share in shares.items() if share]:
            warn(f"Some elasticities are negative, against economic theory: {listing(negative)} of rows.")
        return table

    def returns_to_scale(self, terms: Sequence[str] | None = None, *, seed: Seed = 0) -> ReturnsToScale:
        """Add up the mean elasticities, which for a translog are those at the means.

        Parameters
        ----------
        terms : list of str, optional
            As in ``elasticities``, and by default every input. A cost frontier needs its outputs named.
        seed : int, default 0
            With ``s()``, the standard error comes from 199 bootstrap draws.

        Returns
        -------
        ReturnsToScale
        """
        if self._recipe.cost and terms is None:
            raise PanelFrontierError("For a cost frontier, name the outputs: returns_to_scale(terms=['log(y)']).")
        derivatives, cautions = self._derivatives(terms, summed=True)
        table = pd.DataFrame({name: self._elasticity(moved) for name, moved in derivatives.items()})
        total, moves = float(table.mean().sum()), list(derivatives.values())
        if _is_imposed(moves):
            total, error, pvalue = sum(moved.offset for moved in moves), 0.0, np.nan
            if not total:
                raise PanelFrontierError(
                    f"The fit has dropped {listing(derivatives)}, or has only their ratios, so there are no returns "
                    "to measure."
                )
            cautions.append("The formula imposes these returns to scale, so they have no error and no test.")
            warn(cautions[-1])
        else:
            error = self._error_of_mean(moves, seed)
            if not error:
                raise PanelFrontierError(
                    f"The fit has dropped {listing(derivatives)}, so there are no returns to measure."
                )
            pvalue = float(2 * self._distribution.sf(abs(total - 1) / error))
        parts = Frame({"mean": table.mean(), "negative": _negative_shares(table)})
        moving = np.any([moved.x.any(axis=0) for moved in moves], axis=0)
        if others := [self._recipe.names[j] for j in self._recipe.slopes if not moving[j]]:
            cautions.append(f"Not counted as inputs, and held fixed: {listing(others)}.")
        if self._recipe.cost:
            return ReturnsToScale(1 / total, error / total**2, pvalue, parts, cautions)
        return ReturnsToScale(total, error, pvalue, parts, cautions)


def _inputs_in_levels(design: Design, named: Iterable[str]) -> list[str]:
    """A regressor that is named in ``terms`` is taken as a log, unless it may be a trend."""
    cautions = []
    for name in (name for name in named if name in design.recipe.names and "log" not in name):
        values = design.x[:, design.recipe.names.index(name)]
        steps = np.diff(np.unique(values))
        if np.ptp(values) > WIDEST_LOG and not np.allclose(steps, steps[0]):
            cautions.append(
                f"{name} appears to be in levels, so its figure is the change for one more unit, not an elasticity. "
                f"Write log({name}) in the formula."
            )
    return cautions


def _is_imposed(derivatives: list[Derivative]) -> bool:
    """Whether the right side stays as it is when all these inputs grow together."""
    means = np.array([moved.x.mean(axis=0) for moved in derivatives])
    secants = [secant for moved in derivatives for secant in moved.secants]
    curve = np.array([secant.weight @ (secant.above - secant.below) for secant in secants])
    return all((np.abs(part.sum(axis=0)) <= 1e-7 * np.abs(part).sum(axis=0)).all() for part in (means, curve))


def _negative_shares(elasticities: pd.DataFrame) -> pd.Series:
    # The margin is the error of the numerical derivative.
    return (elasticities < -1e-8 * elasticities.abs().max()).mean()
