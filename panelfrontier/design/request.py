"""What the user asked for, from a formula or from arrays, reduced to one formula on one table of data."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import check_choice
from panelfrontier.data.source import DataSource, to_frame
from panelfrontier.design.design import Design
from panelfrontier.design.evaluation.scope import Scope
from panelfrontier.design.theory import Theory
from panelfrontier.errors import DataError, DataWarning, Diagnostic, FormulaError
from panelfrontier.formula.grammar import parse_terms
from panelfrontier.formula.python_text import column_of
from panelfrontier.formula.scanner import Factor
from panelfrontier.formula.terms import Formula, Term, term_name
from panelfrontier.messages.issuing import recording, warn

# Names and values that suggest whether a column is the time variable or the firm variable.
_TIME_NAME = re.compile(
    r"((f|fiscal|cal)_?)?(year|yr|time|date|period|quarter|qtr|month|week|season|wave|t)s?(_?id)?", re.IGNORECASE
)
FIRM_NAME = re.compile(r"(firm|farm|entity|unit|company|bank|plant|country|state)?_?(id|code)?", re.IGNORECASE)
_PLAUSIBLE_YEARS = range(1800, 2201)
# C(name) or factor(name), where the name may be quoted.
_CATEGORICAL_CALL = re.compile(r"(?:C|factor)\((\w+|Q\('[^']*'\))\)")


@dataclass
class ModelRequest:
    """The formula, data and options of a model. Its constructor fills these in, and then calls ``build_design``.

    Attributes
    ----------
    formula : Formula
        The parsed formula. For a model built from arrays, it has one term for each column, and no text.
    source : DataSource
        The data, together with any columns that were passed separately.
    style : {'formula', 'formulaic', 'array'}
        Whose conventions apply to the intercept and to categorical factors: this package's ('formula'), or those of
        linearmodels for formulas ('formulaic') or for arrays ('array').
    scope : Scope
        The meaning of the names in the formula.
    firm : list of str
        The columns whose combinations identify a firm.
    time : str or None
        The name of the time variable.
    time_from_index : bool
        Whether the time variable was inferred from the index, and not named by the user.
    firm_effects : bool
        Whether firm fixed effects are absorbed.
    other_effects : list of list of str
        For each other fixed effect, the columns whose combinations identify its levels.
    weights : str or None
        The name of the column of weights.
    auxiliary_formulas : dict
        The formulas of determinants, by the name of their option, such as 'mu' or 'skedastic'.
    intercept : bool
        Whether to add a column of ones to the design matrix.
    absorbs_constant : bool
        Whether the estimator's transformation removes the constant, as the within transformation does.
    singletons : bool
        Whether to keep the observations that are alone in a level of a fixed effect.
    needs_initial_periods : bool
        Whether each firm's first periods are meant to serve only as lags, so that their loss needs no warning.
    cost : bool
        Whether the model is a cost frontier.
    theory : Theory
        What the user declared about the technology.
    extra_columns : list of str
        Other columns, such as clusters, that must not be missing in the estimation sample.
    adjust_columns : callable or None
        The model's last step in building the design, in which it drops redundant regressors and adds any constraints.
    """

    formula: Formula
    source: DataSource
    style: str = "formula"
    scope: Scope = field(default_factory=Scope)
    firm: list[str] = field(default_factory=list)
    time: str | None = None
    time_from_index: bool = False
    firm_effects: bool = False
    other_effects: list[list[str]] = field(default_factory=list)
    weights: str | None = None
    auxiliary_formulas: dict[str, Formula] = field(default_factory=dict)
    intercept: bool = False
    absorbs_constant: bool = False
    singletons: bool = True
    needs_initial_periods: bool = False
    cost: bool = False
    theory: Theory = field(default_factory=Theory)
    extra_columns: list[str] = field(default_factory=list)
    adjust_columns: Callable[[Design], Design] | None = None

    @property
    def factors(self) -> list[Factor]:
        """The distinct factors of the main formula and the auxiliary formulas, starting with the dependent variable."""
        formula = self.formula
        terms = [*formula.terms, *formula.instruments]
        for auxiliary in self.auxiliary_formulas.values():
            terms.extend(auxiliary.terms)
        factors = [] if formula.response is None else [formula.response]
        for term in terms:
            factors.extend(term)
        return list(dict.fromkeys([*factors, *formula.smooth, *formula.trend]))

    def identify_panel(self, entity: Any, time: Any) -> None:
        """Determine the firm variable, the time variable and the other fixed effects.

        They come from the options ``entity`` and ``time``, from the fixed-effects part of the formula, and failing
        those from a two-level index.
        """
        index_levels = self.source.panel_levels()
        self.time = None if time is None else self.source.name_of("time", time)
        self.firm = [] if entity is None else [self.source.name_of("entity", entity)]
        if self.formula.fixed_effects:
            self._read_fixed_effects(index_levels)
        if index_levels and not self.firm:
            if self.time is None:
                self._warn_if_index_is_swapped(index_levels)
            self.firm = [next(name for name in index_levels if name != self.time)]
        if self.time is None and self._index_has_time(index_levels, entity):
            self.time = index_levels[1 - index_levels.index(self.firm[0])]
            self.time_from_index = True
        if self.firm == [self.time]:
            raise DataError(
                f"{self.time} is named as both the firm and the time variable. The firm comes first in the "
                "fixed-effects part of the formula (after |)."
            )

    def _read_fixed_effects(self, index_levels: list[str]) -> None:
        """Take the firm and the other fixed effects from the formula. The firm is the first, unless that is time."""
        effects = [self._effect_columns(term) for term in self.formula.fixed_effects]
        if not self.formula.trend:
            if not self.firm and self.time is None:
                effects = self._with_firm_first(effects, index_levels)
            elif len(effects) == 2 and effects[0] == [self.time]:
                effects.reverse()
        firm = effects[0]
        self.other_effects = effects[1:]
        if self.firm and self.firm != firm:
            raise FormulaError(
                f"The first name in the fixed-effects part of the formula (after |) is the firm, but it is "
                f"{':'.join(firm)} and entity= is {self.firm[0]}. Put the firm first, or leave out entity=."
            )
        self.firm = firm

    def _effect_columns(self, term: Term) -> list[str]:
        """Return the columns of a fixed effect. Each is written as its name, or as C(name) or factor(name)."""
        columns = []
        for factor in term:
            name = column_of(factor.code)
            call = _CATEGORICAL_CALL.fullmatch(factor.code)
            if call:
                name = column_of(call[1]) or call[1]
            if name is None:
                raise FormulaError(
                    f"The fixed-effects part of the formula (after |) takes only columns, and {factor.name} is not a "
                    "column. Add it to the data first."
                )
            columns.append(self.source.name_of("effect", name))
        return columns

    def _with_firm_first(self, effects: list[list[str]], index_levels: list[str]) -> list[list[str]]:
        """Move the firm to the front if the first fixed effect is the period, as in ``| year + firm``."""
        first = effects[0]
        has_both_levels = bool(index_levels) and all([name] in effects for name in index_levels)
        if has_both_levels and first == [self._time_level(index_levels)]:
            candidates = [[name] for name in index_levels if [name] != first]
        elif len(first) == 1 and self.looks_like_time(first[0]):
            candidates = [columns for columns in effects if not any(map(self.looks_like_time, columns))]
        else:
            return effects
        if len(candidates) > 1:
            raise FormulaError(
                f"The first name in the fixed-effects part of the formula (after |) is the firm, but {first[0]} looks "
                f"like time. Put the firm first, or pass entity={first[0]!r} if it is the firm."
            )
        return candidates + [columns for columns in effects if columns not in candidates]

    def period_in_place_of_firm(self, entity: Any) -> str | None:
        """Return the only name after |, if it looks like time and ``entity`` does not confirm it as the firm."""
        effects = self.formula.fixed_effects
        if len(effects) != 1 or len(effects[0]) != 1:
            return None
        name = self._effect_columns(effects[0])[0]
        is_confirmed = isinstance(entity, str) and entity == name
        return name if self.looks_like_time(name) and not is_confirmed else None

    def looks_like_time(self, name: str) -> bool:
        dtype = self.source.dtype(name)
        return bool(_TIME_NAME.fullmatch(name)) or dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype)

    def _time_level(self, index_levels: list[str]) -> str:
        """Return the level of the index that is time. It is the second, unless only the first looks like time.

        A level is judged by its name and type, then by the name of the other level, and then by whether it holds years.
        """
        is_time = [self.looks_like_time(name) for name in index_levels]
        if not any(is_time):
            # A level is time if the other one is named like a firm.
            is_time = [bool(FIRM_NAME.fullmatch(name)) for name in reversed(index_levels)]
        if not any(is_time):
            is_time = [_holds_years(level) for level in self.source.index.levels]
        return index_levels[0] if is_time == [True, False] else index_levels[1]

    def _index_has_time(self, index_levels: list[str], entity: Any) -> bool:
        """Return whether the firm is one level of the index, and the other level can be taken as time."""
        if len(self.firm) != 1 or self.firm[0] not in index_levels:
            return False
        if entity is not None or not self.formula.fixed_effects:
            return True
        # In y ~ x | year, the "firm" is the time level of the index, so the other level is not time.
        return self.firm[0] != self._time_level(index_levels)

    def _warn_if_index_is_swapped(self, index_levels: list[str]) -> None:
        if [self.looks_like_time(name) for name in index_levels] == [True, False]:
            first, second = index_levels
            message = (
                f"The index is ({first}, {second}), so {first} is taken as the firm. If it is time, use "
                f"data.swaplevel(), or pass time={first!r}."
            )
            warn(Diagnostic("firm-variable", message), DataWarning)

    def effects_as_dummies(self) -> list[tuple[str, str]]:
        """Move the fixed effects other than the firm effects into the regressors, as dummy variables.

        Returns the name of each effect and the name of its new term, such as ('year', 'C(year)').
        """
        terms = list(self.formula.terms)
        moved = []
        for columns in self.other_effects:
            text = ":".join(f"C({_quoted_if_needed(name)})" for name in columns)
            term = parse_terms(text).terms[0]
            terms.append(term)
            moved.append((":".join(columns), term_name(term)))
        self.formula = replace(self.formula, terms=tuple(dict.fromkeys(terms)))
        self.other_effects = []
        return moved

    def has_only_time_effects(self) -> bool:
        """Return whether time effects are the only fixed effects other than the firm effects.

        If there is no time variable yet and that effect looks like time, it becomes the time variable.
        """
        if self.time is None and len(self.other_effects) == 1:
            columns = self.other_effects[0]
            if len(columns) == 1 and self.looks_like_time(columns[0]):
                self.time = columns[0]
        return self.other_effects == [[self.time]]

    def warn_if_overruled(self, name: str, switch: bool | None, in_formula: object) -> None:
        """Warn if the option ``name`` switches off fixed effects that the formula includes."""
        if in_formula and switch is not None and not switch:
            message = (
                f"{name}=False is overruled by the formula, which includes those effects. Remove the option, or remove "
                "the effects from the formula."
            )
            with recording(self.source.diagnostics):
                warn(Diagnostic("option-ignored", message))

    def add_auxiliary_formula(self, role: str, determinants: Any) -> None:
        """Add the determinants that were passed to the option named ``role``, such as 'mu'.

        They are a string of terms such as 'z1 + z2', or the names or values of columns. None adds nothing.
        """
        if isinstance(determinants, bool):
            raise FormulaError(
                f"{role}= takes terms, not {determinants}. Name them, as in {role}='z1 + z2', or leave it out."
            )
        if isinstance(determinants, str):
            self.auxiliary_formulas[role] = parse_terms(determinants)
        elif determinants is not None:
            terms = tuple((Factor.column(name),) for name in self.source.names_of(role, determinants))
            self.auxiliary_formulas[role] = Formula(role, None, terms)

    def terms_named(self, role: str, names: str | Iterable[str]) -> tuple[Term, ...]:
        """Return the terms of the formula that have these ``names``. ``role`` is the option that listed them."""
        if isinstance(names, str):
            names = [names]
        terms = {term_name(term): term for term in self.formula.terms}
        return tuple(terms[check_choice(role, name, terms)] for name in names)


def _holds_years(level: pd.Index) -> bool:
    return level.dtype.kind in "fiu" and bool(level.isin(_PLAUSIBLE_YEARS).all())


def _quoted_if_needed(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def request_from_arrays(dependent: Any, exog: Any) -> ModelRequest:
    """Return the request of a model built from arrays, in which each column of ``exog`` is a term."""
    y = _as_frame(dependent, "dependent")
    x = _as_frame(exog, "exog")
    if y.shape[1] != 1:
        raise DataError(f"dependent must be one column, but it has {y.shape[1]}.")
    if exog is None:
        x = y.iloc[:, :0]
    if len(y) != len(x):
        raise DataError(f"dependent has {len(y):,} rows and exog has {len(x):,}. Take both from one frame.")
    y_has_labels = isinstance(dependent, (pd.Series, pd.DataFrame))
    x_has_labels = isinstance(exog, (pd.Series, pd.DataFrame))
    if y_has_labels and x_has_labels and not y.index.equals(x.index):
        raise DataError("dependent and exog have different indexes. Take both from one frame, or align them first.")
    index = x.index if not y_has_labels and x.index.nlevels >= y.index.nlevels else y.index
    source = DataSource(x.set_axis(index))

    names = [str(name) for name in x.columns]
    response_name = str(y.columns[0])
    response_column = response_name
    if response_name in names:
        if x.iloc[:, names.index(response_name)].array.equals(y.iloc[:, 0].array):
            raise DataError(f"{response_name} is in both dependent and exog. Remove it from exog.")
        # A regressor such as y.shift() has the name of the dependent variable, but other values.
        response_column = f"{response_name} (dependent)"
    source.add_column(response_column, y.iloc[:, 0].array)
    response = Factor(response_name, Factor.column(response_column).code)
    terms = tuple((Factor.column(name),) for name in names)
    return ModelRequest(Formula("", response, terms, intercept=False), source, style="array")


def _as_frame(values: Any, role: str) -> pd.DataFrame:
    """Convert the argument ``role``, which is 'dependent' or 'exog', to a frame with one row for each observation."""
    if values is None:
        return pd.DataFrame()
    if type(values).__module__.startswith("polars"):
        return to_frame(values.to_frame() if hasattr(values, "to_frame") else values)
    if isinstance(values, pd.Series):
        return values.to_frame(role if values.name is None else values.name)
    if isinstance(values, pd.DataFrame) and (values.index.nlevels > 1 or role == "exog" or values.shape[1] == 1):
        return values
    if hasattr(values, "design_info") and not isinstance(values, pd.DataFrame):
        # This is a design matrix from patsy.
        return pd.DataFrame(np.asarray(values), columns=values.design_info.column_names)
    if isinstance(values, str):
        raise FormulaError("The constructor takes data. For a formula, call .from_formula(formula, data).")
    if np.ndim(getattr(values, "dataframe", values)) == 1:
        return pd.DataFrame({role: values})
    # What remains is a wide panel of periods by firms, in any of the forms that linearmodels accepts.
    from linearmodels.panel.data import PanelData

    try:
        return PanelData(values, "Dep" if role == "dependent" else "Exog", convert_dummies=False).dataframe
    except (TypeError, ValueError) as error:
        raise DataError(f"{role} cannot be read: {error}. Pass pandas objects on a (firm, time) index.") from error
