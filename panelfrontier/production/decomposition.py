"""Split productivity growth into technical change, efficiency change, scale and noise (Orea 2002)."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from panelfrontier.design.design import Design
from panelfrontier.design.evaluate import Evaluator
from panelfrontier.design.matrix import plan_factors
from panelfrontier.design.replay import regressors_of
from panelfrontier.errors import DataError, PanelFrontierError, check_choice, counted, listing
from panelfrontier.inference.curve import curve_at
from panelfrontier.inference.effects import systematic
from panelfrontier.inference.fit import Fit
from panelfrontier.inference.serial import spells_of
from panelfrontier.numerics.groups import Array, stack_columns
from panelfrontier.production.derivatives import Direction, differentiate
from panelfrontier.production.elasticities import elasticity_by_row
from panelfrontier.production.technology import Technology


class Steps(NamedTuple):
    """Each firm's consecutive rows, in the order of the later ones."""

    earlier: Array
    later: Array

    @classmethod
    def of(cls, design: Design) -> "Steps":
        spells = spells_of(design, "productivity()")
        at = np.flatnonzero(spells.gaps)
        if not len(at):
            raise DataError(
                f"productivity() needs firms that are seen twice, and each value of {design.firms.name} has one row."
            )
        at = at[np.argsort(spells.order[at], kind="stable")]
        return cls(spells.order[at - 1], spells.order[at])

    def change(self, values: Array) -> Array:
        return values[..., self.later] - values[..., self.earlier]

    def mean(self, values: Array) -> Array:
        return (values[..., self.later] + values[..., self.earlier]) / 2


def _rows(column: Any, rows: Array) -> Any:
    return column.iloc[rows].reset_index(drop=True) if isinstance(column, pd.Series) else column[rows]


class Surface:
    """The fitted frontier without the firm's level, in natural logs."""

    def __init__(self, fit: Fit, unit: float) -> None:
        self.fit, self.design, self.unit = fit, fit.design, unit
        recipe, self.columns = fit.recipe, fit.design.formula_columns
        self.factors = [*plan_factors(recipe.plan), *recipe.smooth]
        self.needs = {need for factor in self.factors for need in recipe.scope.expression(factor).needs}
        if not self.needs <= set(self.columns):
            raise PanelFrontierError(
                "This result was saved without the columns that productivity() needs. Fit it again."
            )
        self.base = Evaluator(recipe.scope.restored(), self.columns)
        for factor in self.factors:
            self.base.value(factor)
        self.regressed = systematic(self.design, fit.estimate) / unit
        levels = fit.split.levels[int(recipe.firm_effects) :] if self.design.further else []
        self.effects = [
            (labels, labels.groups.expand(level) / unit)
            for labels, level in zip(self.design.further, levels, strict=True)
        ]

    def term(self, name: str) -> Array:
        """The values of a log, a column or a regressor."""
        if name in self.base.logs:
            return np.asarray(self.base.logs[name], dtype=float)
        return np.asarray(next(column for need, column in self.columns.items() if need[:2] == (name, 0)), dtype=float)

    def columns_of(self, name: str) -> frozenset[str]:
        logs = (self.fit.recipe.scope.expression(factor).log_inputs for factor in self.factors)
        return next((inputs[name] for inputs in logs if name in inputs), frozenset([name]))

    def _follows_time(self, values: Any) -> bool:
        periods, codes = self.design.times("productivity()").labels.groups, np.asarray(values)
        return bool((codes[periods.first_rows][periods.codes] == codes).all())

    def trend_columns(self, trend: Sequence[str] | None, inputs: Collection[str]) -> set[str]:
        if trend is None:
            return {
                need.column
                for need in self.needs
                if need.column not in inputs and self._follows_time(self.columns[need])
            }
        known = sorted({need.column for need in self.needs} | {labels.name for labels in self.design.further})
        return {check_choice("trend", name, known) for name in trend}

    def period_effects(self, trend: Collection[str], named: bool) -> list[tuple[str, Array]]:
        """The absorbed effects of the period, alone or crossed with something else."""
        time = self.fit.recipe.time
        return [
            (labels.name, values)
            for labels, values in self.effects
            if labels.name in trend
            or (not named and (time in labels.name.split(":") or self._follows_time(labels.codes)))
        ]

    def _at(self, inputs: Array, times: Array, trend: Collection[str]) -> Array:
        recipe = self.fit.recipe
        columns = {need: _rows(self.columns[need], times if need.column in trend else inputs) for need in self.needs}
        mixed = Evaluator(self.base.scope, columns)
        values = regressors_of(recipe, mixed) @ self.fit.estimate.params[: len(recipe.names)]
        if recipe.smooth:
            values += curve_at(
                self.fit, stack_columns(*(mixed.vector(factor, factor.name) for factor in recipe.smooth))
            )
        return values / self.unit

    def shift(self, pairs: Steps, trend: Collection[str]) -> Array:
        """What time adds to the regressors' part, on average at the earlier and the later inputs."""
        if not any(need.column in trend for need in self.needs):
            return np.zeros(len(pairs.later))
        forward, backward = self._at(pairs.earlier, pairs.later, trend), self._at(pairs.later, pairs.earlier, trend)
        return (forward - backward + pairs.change(self.regressed)) / 2


def _key(direction: Direction) -> tuple[frozenset[tuple[str, float]], float]:
    return frozenset(direction.terms.items()), direction.left


def _input_changes(frontier: Surface, pairs: Steps, directions: Sequence[Direction]) -> Array:
    """The changes in the inputs' logs that give the changes in the terms. A common numeraire cancels later."""
    names = list(dict.fromkeys(name for direction in directions for name in direction.terms))
    moves = np.array([[direction.terms.get(name, 0.0) for direction in directions] for name in names])
    if not moves.any(axis=0).all():
        raise PanelFrontierError("An input only divides the output. Write it on the right of the formula too.")
    return np.linalg.pinv(moves) @ np.array([pairs.change(frontier.term(name)) for name in names])


def _read_shares(
    fit: Fit, shares: Mapping[str, Array], named: dict[str, Direction], needed: dict[str, Direction]
) -> dict[Any, Array]:
    found = {_key(named[name]): values for name, values in shares.items()}
    if lacking := [name for name, direction in needed.items() if _key(direction) not in found]:
        raise PanelFrontierError(
            f"shares= lacks {listing(lacking)}. It needs a column for every {'price' if fit.recipe.cost else 'input'}."
        )
    total = np.sum(list(found.values()), axis=0)
    if (off := ~(np.abs(total - 1) <= 0.01)).any():
        raise DataError(
            f"The shares do not add up to 1 in {counted(int(off.sum()), 'row')}, such as one with {total[off][0]:.3g}. "
            "Give fractions of total cost, with none missing, and the numeraire's among them."
        )
    return {key: values / total for key, values in found.items()}


def decompose(
    fit: Fit,
    terms: Sequence[str] | None,
    trend: Sequence[str] | None,
    shares: Mapping[str, Array] | None,
    inefficiency: Array,
) -> tuple[dict[str, Array], Steps, list[str], list[str], list[str]]:
    """Return the parts for each pair of rows, the pairs, the cautions, what counts as time, and the inputs."""
    design, technology, sign = fit.design, Technology(fit.design), fit.recipe.sign
    pairs, frontier, chosen = Steps.of(design), Surface(fit, technology.unit), technology.select(terms, summed=True)

    def is_input(direction: Direction) -> bool:
        return not any(frontier.columns_of(name) <= set(trend or ()) for name in direction.terms)

    scaled, logs = (
        {name: d for name, d in found.items() if is_input(d)} for found in (chosen.directions, technology.inputs())
    )
    shared = technology.select(list(shares), summed=False).directions if shares else {}
    named = dict(zip(shares or (), shared.values(), strict=True))
    keys = [_key(direction) for direction in scaled.values()]
    others = {name: direction for name, direction in (logs | shared).items() if _key(direction) not in keys}
    every = {_key(direction): direction for direction in [*scaled.values(), *others.values()]}
    cautions = [caution for caution in chosen.cautions if not fit.recipe.cost]
    if not scaled or (shared and not fit.recipe.cost and any(_key(d) not in keys for d in shared.values())):
        raise PanelFrontierError("shares= and terms= must name the same inputs, and trend= must leave some.")
    if fit.recipe.cost and not others and not technology.output.divisors:
        cautions.append(
            "No input price is written with log(), so changes in prices count as productivity. Write them so, or name "
            "them in shares=."
        )

    changes, count = _input_changes(frontier, pairs, list(every.values())), len(keys)
    slopes, offsets = np.empty((len(every), design.nobs)), np.empty(len(every))
    for j, direction in enumerate(every.values()):
        (moved,) = differentiate(design, [direction], technology.unit)
        slopes[j], offsets[j] = elasticity_by_row(fit, moved), moved.offset
    total = slopes[:count].sum(axis=0)
    if (total <= 0).any():
        cautions.append(
            f"The elasticities add up to 0 or less in {counted(int((total <= 0).sum()), 'row')}, where the index has "
            "no meaning."
        )
    index = (pairs.mean(slopes[:count] / total) * changes[:count]).sum(axis=0)
    explained = pairs.mean(slopes) * changes
    prices = explained[count:].sum(axis=0) * fit.recipe.cost
    y = design.y / technology.unit
    inputs = {
        column for direction in every.values() for name in direction.terms for column in frontier.columns_of(name)
    }
    moving = frontier.trend_columns(trend, inputs)
    periodic = frontier.period_effects(moving, trend is not None)
    fitted = frontier.regressed + sum(values for _, values in frontier.effects)
    # Inputs that are held fixed stay in the left side.
    counted_in = len(every) if fit.recipe.cost else count
    parts = {
        "tfp": sign * (pairs.change(y) + offsets[:counted_in] @ changes[:counted_in] - index - prices),
        "technical": sign * (frontier.shift(pairs, moving) + sum(pairs.change(values) for _, values in periodic)),
        "efficiency": 0 - pairs.change(inefficiency),
        "scale": sign * (explained[:count].sum(axis=0) - index),
        "noise": sign * pairs.change(y - fitted) + pairs.change(inefficiency),
    }
    parts["other"] = 2 * parts["tfp"] - sum(parts.values())
    if shares:
        observed = _read_shares(fit, shares, named, others if fit.recipe.cost else scaled)
        weights = slopes if fit.recipe.cost else slopes / total
        gaps = [pairs.mean(weights[j] - observed[key]) * changes[j] for j, key in enumerate(every) if key in observed]
        parts["allocative"] = sign * np.sum(gaps, axis=0)
    return (
        parts,
        pairs,
        cautions,
        [*sorted(moving), *(name for name, _ in periodic if name not in moving)],
        list(scaled),
    )
