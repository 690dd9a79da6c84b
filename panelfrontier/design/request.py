"""What the user asked for, in either constructor, reduced to one formula on one table."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.design.expression import column_of
from panelfrontier.design.formula import Formula, Term, parse_terms, term_name
from panelfrontier.design.scanner import Factor
from panelfrontier.design.scope import Scope
from panelfrontier.design.source import Source
from panelfrontier.errors import DataError, DataWarning, FormulaError, check_choice, warn

_TIME_NAME = re.compile(r"(year|yr|time|date|period|quarter|month|season|wave|t)s?", re.IGNORECASE)


@dataclass
class Request:
    """``style`` is 'formula', or linearmodels' 'formulaic' or 'array'. ``also`` lists further required columns."""

    formula: Formula
    source: Source
    style: str = "formula"
    scope: Scope = field(default_factory=Scope)
    firm: list[str] = field(default_factory=list)
    time: str | None = None
    time_from_index: bool = False
    firm_effects: bool = False
    further: list[list[str]] = field(default_factory=list)
    weights: str | None = None
    sides: dict[str, Formula] = field(default_factory=dict)
    intercept: bool = False
    spanned: bool = False
    singletons: bool = True
    cost: bool = False
    also: list[str] = field(default_factory=list)

    @property
    def factors(self) -> list[Factor]:
        formula = self.formula
        terms = [
            *formula.terms,
            *formula.instruments,
            *(term for side in self.sides.values() for term in side.terms),
        ]
        response = [formula.response] if formula.response else []
        return list(dict.fromkeys([*response, *(f for term in terms for f in term), *formula.smooth, *formula.trend]))

    def name_panel(self, entity: Any, time: Any) -> None:
        """Settle the firm and the time variable from the bar, the options and the index."""
        levels, bar = self.source.panel_levels(), self.formula.bar
        self.time = None if time is None else self.source.name_of("time", time)
        self.firm = [] if entity is None else [self.source.name_of("entity", entity)]
        if bar:
            named, *self.further = (self._effect_columns(term) for term in bar)
            if self.firm and self.firm != named:
                raise FormulaError(
                    f"The first name after the bar is the firm, but it is {':'.join(named)} and entity= is "
                    f"{self.firm[0]}. Put the firm first, or leave out entity=."
                )
            self.firm = named
        if levels and not self.firm:
            if self.time is None:
                self._warn_if_swapped(levels)
            self.firm = [next(name for name in levels if name != self.time)]
        if self.time is None and len(self.firm) == 1 and self.firm[0] in levels:
            self.time, self.time_from_index = levels[1 - levels.index(self.firm[0])], True
        if self.firm == [self.time]:
            raise DataError(
                f"{self.time} is named as both the firm and the time variable. The firm comes first after the bar."
            )

    def add_side(self, role: str, given: Any) -> None:
        """Add determinants, given as terms or as columns of values."""
        if isinstance(given, str):
            self.sides[role] = parse_terms(given)
        elif given is not None:
            terms = tuple((Factor.column(name),) for name in self.source.names_of(role, given))
            self.sides[role] = Formula(role, None, terms)

    def regressors(self, role: str, names: Any) -> tuple[Term, ...]:
        """Find the terms that an option names."""
        terms = {term_name(term): term for term in self.formula.terms}
        return tuple(terms[check_choice(role, name, terms)] for name in ([names] if isinstance(names, str) else names))

    def _effect_columns(self, term: Term) -> list[str]:
        names = []
        for factor in term:
            wrapped = re.fullmatch(r"(?:C|factor)\((\w+|Q\('[^']*'\))\)", factor.code)
            name = (column_of(wrapped[1]) or wrapped[1]) if wrapped else column_of(factor.code)
            if name is None:
                raise FormulaError(
                    f"Effects after the bar are columns, and {factor.name} is not. Add it to the data first."
                )
            names.append(self.source.name_of("effect", name))
        return names

    def _warn_if_swapped(self, levels: list[str]) -> None:
        timelike = [
            bool(_TIME_NAME.fullmatch(name)) or isinstance(level, (pd.DatetimeIndex, pd.PeriodIndex))
            for name, level in zip(levels, self.source.index.levels, strict=True)
        ]
        if timelike == [True, False]:
            warn(
                f"The index is ({levels[0]}, {levels[1]}), so {levels[0]} is taken as the firm. If it is time, "
                f"use data.swaplevel(), or pass time={levels[0]!r}.",
                DataWarning,
            )


def request_from_arrays(dependent: Any, exog: Any) -> Request:
    """Treat each column of ``exog`` as a term."""
    left, right = _as_frame(dependent, "dependent"), _as_frame(exog, "exog")
    if left.shape[1] != 1:
        raise DataError(f"dependent must be one column, but it has {left.shape[1]}.")
    if exog is None:
        right = left.iloc[:, :0]
    if len(left) != len(right):
        raise DataError(f"dependent has {len(left):,} rows and exog has {len(right):,}. Take both from one frame.")
    unlabelled = [not isinstance(given, (pd.Series, pd.DataFrame)) for given in (dependent, exog)]
    if not any(unlabelled) and not left.index.equals(right.index):
        raise DataError("dependent and exog have different indexes. Take both from one frame, or align them first.")
    index = right.index if unlabelled[0] and right.index.nlevels >= left.index.nlevels else left.index
    source = Source(right.set_axis(index))
    response = str(left.columns[0])
    if response in map(str, right.columns):
        raise DataError(f"{response} is in both dependent and exog. Remove it from exog, or rename one.")
    source.adopt(response, left.iloc[:, 0].array)
    terms = tuple((Factor.column(str(name)),) for name in right.columns)
    return Request(Formula("", Factor.column(response), terms, intercept=False), source, style="array")


def _as_frame(given: Any, role: str) -> pd.DataFrame:
    if given is None:
        return pd.DataFrame()
    if isinstance(given, pd.Series):
        return given.to_frame(role if given.name is None else given.name)
    if isinstance(given, pd.DataFrame) and (given.index.nlevels > 1 or role == "exog" or given.shape[1] == 1):
        return given
    if hasattr(given, "design_info") and not isinstance(given, pd.DataFrame):
        return pd.DataFrame(np.asarray(given), columns=given.design_info.column_names)
    if isinstance(given, str):
        raise FormulaError("The constructor takes data. For a formula, call .from_formula(formula, data).")
    if np.ndim(getattr(given, "dataframe", given)) == 1:
        return pd.DataFrame({role: given})
    # Grids of periods by firms, in all the forms that linearmodels takes.
    from linearmodels.panel.data import PanelData

    try:
        return PanelData(given, "Dep" if role == "dependent" else "Exog", convert_dummies=False).dataframe
    except (TypeError, ValueError) as error:
        raise DataError(f"{role} cannot be read: {error}. Pass pandas objects on a (firm, time) index.") from error
