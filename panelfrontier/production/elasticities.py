"""Elasticities and returns to scale."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from panelfrontier.design.design import Design
from panelfrontier.design.output import WIDEST_LOG
from panelfrontier.efficiency.scale import scale_cautions
from panelfrontier.errors import PanelFrontierError, listing, warn
from panelfrontier.inference.coefficients import delta_errors, estimates_table
from panelfrontier.inference.curve import curve_at, curve_errors
from panelfrontier.inference.engine import Draws, Seed
from panelfrontier.inference.fit import Fit
from panelfrontier.likelihood.classes import evaluated
from panelfrontier.numerics.groups import Array, scale_rows
from panelfrontier.production.derivatives import Derivative, differentiate
from panelfrontier.production.technology import Technology, linear_trends
from panelfrontier.report.cells import fixed, number
from panelfrontier.report.tables import Frame, Summarised, Summary, Table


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


def _derivatives(fit: Fit, terms: Sequence[str] | None, *, summed: bool) -> tuple[dict[str, Derivative], list[str]]:
    """The output's derivative by each input, and the cautions that were given."""
    design, technology = fit.design, Technology(fit.design)
    chosen = technology.select(terms, summed=summed)
    derivatives = differentiate(design, chosen.directions.values(), technology.unit)
    cautions = [*scale_cautions(fit, "these are changes in its own units, not elasticities"), *chosen.cautions]
    cautions += _inputs_in_levels(design, chosen.directions)
    for caution in cautions:
        warn(caution)
    return dict(zip(chosen.directions, derivatives, strict=True)), cautions


def _curve_slope(fit: Fit, moved: Derivative, values: Array | None = None) -> Array | float:
    ends = (np.split(curve_at(fit, np.vstack([secant.above, secant.below]), values), 2) for secant in moved.secants)
    return sum(
        scale_rows(above - below, secant.weight) for (above, below), secant in zip(ends, moved.secants, strict=True)
    )


def _by_class(fit: Fit) -> tuple[Array, Array]:
    """With latent classes: where each one's slopes are, and each row's chance of being in it."""
    mixture, at = evaluated(fit)
    return mixture.places[:, :-2], mixture.by_row(at.posterior)


def class_elasticities(fit: Fit, terms: Sequence[str] | None) -> pd.DataFrame:
    derivatives, tables = _derivatives(fit, terms, summed=False)[0], {}
    for j, (places, chances) in enumerate(zip(*_by_class(fit), strict=True), 1):
        gradients = np.zeros((len(derivatives), len(fit.names)))
        gradients[:, places] = [chances @ moved.x / chances.sum() for moved in derivatives.values()]
        means = gradients @ fit.estimate.params + [moved.offset for moved in derivatives.values()]
        tables[j] = estimates_table(fit, means, delta_errors(fit, gradients), list(derivatives))
    return Frame(pd.concat(tables, names=["class", "input"]))


def elasticity_by_row(fit: Fit, moved: Derivative) -> Array:
    if fit.estimate.technologies:
        places, chances = _by_class(fit)
        return (chances * (fit.estimate.params[places] @ moved.x.T)).sum(axis=0) + moved.offset
    return moved.x @ fit.estimate.params[: moved.x.shape[1]] + moved.offset + _curve_slope(fit, moved)


def _mean_errors(fit: Fit, sums: list[list[Derivative]], slopes: Array, values: Array) -> Array:
    return np.array(
        [sum((moved.x @ slopes + _curve_slope(fit, moved, values)).mean(axis=0) for moved in own) for own in sums]
    )


def _errors_of_means(fit: Fit, sums: list[list[Derivative]], seed: Seed) -> Array:
    """The standard errors of the means, over rows, of these sums of elasticities."""
    if fit.estimate.curve:
        return curve_errors(fit, partial(_mean_errors, fit, sums), Draws(199, seed)).std(axis=1, ddof=1)
    gradients = np.zeros((len(sums), len(fit.names)))
    for gradient, derivatives in zip(gradients, sums, strict=True):
        if fit.estimate.technologies:
            places, chances = _by_class(fit)
            gradient[places] = sum(chances @ moved.x for moved in derivatives) / chances.shape[1]
        else:
            gradient[: len(fit.recipe.names)] = sum(moved.x.mean(axis=0) for moved in derivatives)
    return delta_errors(fit, gradients)


def _is_trend(fit: Fit, name: str) -> bool:
    if any(name in (trend, f"log({trend})") for trend in linear_trends(fit.design)):
        return True
    values = next((column for need, column in fit.design.formula_columns.items() if need[:2] == (name, 0)), None)
    if values is None:
        return False
    steps = np.diff(np.unique(values))
    return len(steps) > 1 and np.allclose(steps, steps[0])


def elasticities(fit: Fit, terms: Sequence[str] | None) -> pd.DataFrame:
    derivatives = _derivatives(fit, terms, summed=False)[0]
    table = Frame({name: elasticity_by_row(fit, moved) for name, moved in derivatives.items()}, fit.design.index)
    table.attrs["negative"] = shares = _negative_shares(table).to_dict()
    # Technical regress is no breach of theory.
    if negative := [f"{name} in {share:.1%}" for name, share in shares.items() if share and not _is_trend(fit, name)]:
        warn(f"Some elasticities are negative, against economic theory: {listing(negative)} of rows.")
    return table


def mean_elasticities(fit: Fit, terms: Sequence[str] | None, seed: Seed) -> pd.DataFrame:
    derivatives = _derivatives(fit, terms, summed=False)[0]
    table = pd.DataFrame({name: elasticity_by_row(fit, moved) for name, moved in derivatives.items()})
    errors = _errors_of_means(fit, [[moved] for moved in derivatives.values()], seed)
    return estimates_table(fit, table.mean().to_numpy(), errors, list(table)).assign(negative=_negative_shares(table))


def returns_to_scale(fit: Fit, terms: Sequence[str] | None, seed: Seed) -> ReturnsToScale:
    if fit.recipe.cost and terms is None:
        raise PanelFrontierError("For a cost frontier, name the outputs: returns_to_scale(terms=['log(y)']).")
    derivatives, cautions = _derivatives(fit, terms, summed=True)
    table = pd.DataFrame({name: elasticity_by_row(fit, moved) for name, moved in derivatives.items()})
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
        error = float(_errors_of_means(fit, [moves], seed)[0])
        if not error:
            raise PanelFrontierError(f"The fit has dropped {listing(derivatives)}, so there are no returns to measure.")
        pvalue = float(2 * fit.distribution.sf(abs(total - 1) / error))
    parts = Frame({"mean": table.mean(), "negative": _negative_shares(table)})
    moving = np.any([moved.x.any(axis=0) for moved in moves], axis=0)
    if others := [fit.recipe.names[j] for j in fit.recipe.slopes if not moving[j] and j in fit.recipe.shown]:
        cautions.append(f"Not counted as inputs, and held fixed: {listing(others)}.")
    if fit.recipe.cost:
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
