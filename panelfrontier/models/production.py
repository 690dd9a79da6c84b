"""Elasticities and returns to scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.design.derivatives import Derivative, derivative, log_inputs
from panelfrontier.errors import PanelFrontierError, check_choice, listing, warn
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
        Of constant returns: that the elasticities add up to 1.
    elasticities : DataFrame
        For each term, its ``mean`` elasticity and the share of rows in which it is ``negative``.
    """

    estimate: float
    std_error: float
    pvalue: float
    elasticities: pd.DataFrame

    @property
    def summary(self) -> Summary:
        """The estimate and its parts, as a property or a call."""
        rows = [("Estimate", number(self.estimate)), ("Std. error", number(self.std_error))]
        rows.append(("p-value of constant returns", fixed(self.pvalue, 4)))
        parts = self.elasticities.set_axis(["Mean elasticity", "Share of rows negative"], axis=1)
        return Summary("Returns to scale", [Table((), rows), Table.from_frame(parts, style=fixed)])


class Production(Diagnostics):
    def _derivatives(self, terms: Any) -> dict[str, Derivative]:
        inputs = log_inputs(self._design)
        if terms is None and not inputs:
            raise PanelFrontierError(
                "The formula has no log(...) input. If the columns are in logs already, name them: terms=['lk', 'll']."
            )
        known = {
            name.replace(" ", ""): name for name in [*inputs, *(self._recipe.names[j] for j in self._recipe.slopes)]
        }
        asked = inputs if terms is None else [terms] if isinstance(terms, str) else terms
        names = [known.get(str(name).replace(" ", "")) or check_choice("terms", name, known.values()) for name in asked]
        if not names:
            raise PanelFrontierError("terms= is empty. Name the inputs, or leave it out.")
        return {name: derivative(self._design, name) for name in names}

    def _elasticity(self, moved: Derivative) -> Array:
        return moved.x @ self._estimate.params[: moved.x.shape[1]]

    def _error_of_mean(self, derivatives: list[Derivative], seed: Seed) -> float:
        """The standard error of the mean, over rows, of the sum of these elasticities."""
        gradient = np.zeros(len(self._names))
        gradient[: len(self._recipe.names)] = sum(moved.x.mean(axis=0) for moved in derivatives)
        return float(np.sqrt(gradient @ self._filled(None, gradient) @ gradient))

    def elasticities(self, terms: Sequence[str] | None = None) -> pd.DataFrame:
        """Give the derivative of the fit by each ``log(...)`` input, through translog and ``s()`` terms too.

        A warning gives the share of rows in which any is negative, as does ``.attrs["negative"]``.

        Parameters
        ----------
        terms : list of str, optional
            Some of the inputs, or regressors that are in logs already.

        Returns
        -------
        DataFrame
            A row for each row, and a column for each input.
        """
        table = Frame(
            {name: self._elasticity(moved) for name, moved in self._derivatives(terms).items()}, self._design.index
        )
        table.attrs["negative"] = shares = _negative_shares(table).to_dict()
        if negative := [f"{name} in {share:.1%}" for name, share in shares.items() if share]:
            warn(f"Some elasticities are negative, against economic theory: {listing(negative)} of rows.")
        return table

    def returns_to_scale(self, terms: Sequence[str] | None = None, *, seed: Seed = 0) -> ReturnsToScale:
        """Add up the mean elasticities, which for a translog are those at the means.

        Parameters
        ----------
        terms : list of str, optional
            Defaults to every ``log(...)`` input. A cost frontier needs its outputs named.
        seed : int, default 0
            With ``s()``, the standard error comes from 199 bootstrap draws.

        Returns
        -------
        ReturnsToScale
        """
        if self._recipe.cost and terms is None:
            raise PanelFrontierError("For a cost frontier, name the outputs: returns_to_scale(terms=['log(y)']).")
        derivatives = self._derivatives(terms)
        table = pd.DataFrame({name: self._elasticity(moved) for name, moved in derivatives.items()})
        total, error = float(table.mean().sum()), self._error_of_mean(list(derivatives.values()), seed)
        if not error:
            raise PanelFrontierError(f"The fit has dropped {listing(derivatives)}, so there are no returns to measure.")
        pvalue = float(2 * self._distribution.sf(abs(total - 1) / error))
        parts = Frame({"mean": table.mean(), "negative": _negative_shares(table)})
        if self._recipe.cost:
            return ReturnsToScale(1 / total, error / total**2, pvalue, parts)
        return ReturnsToScale(total, error, pvalue, parts)


def _negative_shares(elasticities: pd.DataFrame) -> pd.Series:
    # The margin is the error of the numerical derivative.
    return (elasticities < -1e-8 * elasticities.abs().max()).mean()
