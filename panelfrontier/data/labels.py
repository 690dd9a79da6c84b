"""Convert columns of labels, such as firms, clusters and factor levels, to integer codes.

For example, the column ``["b", "a", None, "b"]`` has the levels ``["a", "b"]`` and the codes ``[1, 0, -1, 1]``.

The code -1 marks a missing label. To carry it through a lookup, this package appends -1 to the table, as in
``np.append(table, -1)[codes]``, since the index -1 selects the last element.
"""

from __future__ import annotations

import datetime
import math
import numbers
import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from panelfrontier.errors import DataError, DataWarning, Diagnostic
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, Groups, factorize

# To look for similar labels, all the labels are joined by this control character. The patterns write it as \x01.
_SEPARATOR = "\x01"
# Spaces, control characters other than the separator, zero-width characters, direction marks and variation selectors.
_INVISIBLE = re.compile(
    r"[\s\0\x02-\x1f\x7f-\x9f\xad\u034f\u061c\u180e\u200b-\u200f\u202a-\u202e\u2060-\u206f\ufe00-\ufe0f\ufeff]"
)
_INVISIBLE_ASCII = dict.fromkeys(code for code in range(128) if _INVISIBLE.match(chr(code)))
_PUNCTUATION = ".,;:!?\u3001\u3002"
_TRAILING_PUNCTUATION = re.compile(rf"[{_PUNCTUATION}]+(?=\x01|$)")
# A label that is an integer with redundant zeros, such as 007 or 7.0, and the separator before it.
_PADDED_INTEGER = re.compile(r"\x01(?=0|[0-9]+\.0)0*([0-9]+)(?:\.0+)?(?=\x01|$)")
_ASCII_DASHES_AND_QUOTES = str.maketrans("\u2010\u2013\u2014\u2212\u2018\u2019\u201c\u201d", "----''\"\"")


@dataclass(frozen=True, eq=False)
class Labels:
    """A column of labels.

    ``name`` is the column's name. ``levels`` are the distinct labels, each of which occurs. ``codes`` gives each row's
    position in ``levels``, or -1 where the label is missing.
    """

    name: str
    codes: Array
    levels: pd.Index

    @cached_property
    def groups(self) -> Groups:
        return Groups(self.codes, len(self.levels))

    @property
    def index(self) -> pd.Index:
        """The levels with the column's name, for use as the index of a result."""
        return self.levels.rename(self.name)

    def take(self, rows: Array | None) -> Labels:
        """Select rows, and drop the levels that no longer occur. None selects every row."""
        return self if rows is None else without_unused(self.name, self.codes[rows], self.levels)

    def positions_in(self, levels: pd.Index) -> Array:
        """Return each row's position among other levels, or -1 if it has none. The number 7 matches the text '7'."""
        positions = pd.Index(levels, dtype=object, tupleize_cols=False).get_indexer(self.levels.astype(object))
        if (positions < 0).any():
            position_of_text = {_as_text(level): j for j, level in enumerate(levels)}
            positions_as_text = [position_of_text.get(_as_text(level), -1) for level in self.levels]
            positions = np.where(positions < 0, positions_as_text, positions)
        return np.append(positions, -1)[self.codes]


def read_labels(name: str, values: pd.Series | pd.Index | Array) -> Labels:
    """Convert a column to codes. The levels are sorted, except that a categorical keeps its order."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        categorical = pd.Categorical(values)
        labels = without_unused(name, categorical.codes.astype(np.intp), categorical.categories)
        return _clean_levels(labels, sort=False)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu":
        codes, levels = factorize(np.asarray(values))
        return Labels(name, codes, pd.Index(levels))
    try:
        codes, levels = pd.factorize(values)
    except TypeError as error:
        raise DataError(f"{name} holds values such as lists, which cannot be labels. Convert it to text.") from error
    return _clean_levels(Labels(name, codes, pd.Index(levels, tupleize_cols=False)), sort=True)


def without_unused(name: str, codes: Array, levels: pd.Index) -> Labels:
    """Make labels from codes, dropping the levels that do not occur."""
    is_used = np.bincount(codes + 1, minlength=len(levels) + 1)[1:] > 0
    if is_used.all():
        return Labels(name, codes, levels)
    new_codes = np.cumsum(is_used) - 1
    return Labels(name, np.append(new_codes, -1)[codes], levels[is_used])


def crossed(columns: list[Labels]) -> Labels:
    """Label each combination of the columns that occurs, as in north:2001. It is missing where any column is."""
    if len(columns) == 1:
        return columns[0]
    is_complete = np.logical_and.reduce([column.codes >= 0 for column in columns])
    if not is_complete.all():
        complete = crossed([column.take(np.flatnonzero(is_complete)) for column in columns])
        codes = np.full(len(is_complete), -1)
        codes[is_complete] = complete.codes
        return Labels(complete.name, codes, complete.levels)
    groups = columns[0].groups
    for column in columns[1:]:
        groups = groups.crossed(column.groups)
    texts_by_column = []
    for column in columns:
        level_of_group = column.levels[column.codes[groups.first_rows]]
        # Colons are escaped, so that different combinations never share a label.
        texts_by_column.append([_as_text(level).replace(":", r"\:") for level in level_of_group])
    levels = [":".join(combination) for combination in zip(*texts_by_column, strict=True)]
    name = ":".join(column.name for column in columns)
    return Labels(name, groups.codes, pd.Index(levels))


def _as_text(label: object) -> str:
    """Convert a label to text, so that 7, 7.0 and '7' all give '7'."""
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return str(label)


def _largest_exact_integer(dtype: np.dtype[np.floating]) -> int:
    """Return the bound up to which a floating-point type holds every integer: 2^24 for float32."""
    return 1 << (np.finfo(dtype).nmant + 1)


def _clean_levels(labels: Labels, sort: bool) -> Labels:
    """Simplify the type of the levels, sort them if asked, and treat blank text as missing."""
    _check_date_range(labels.name, labels.levels)
    levels = _with_simple_dtype(labels.levels)
    if levels.dtype == object and levels.inferred_type != "string":
        return _clean_mixed_levels(Labels(labels.name, labels.codes, levels), sort)
    order = levels.argsort() if sort else np.arange(len(levels))
    if levels.inferred_type == "string":
        has_text = np.asarray(levels.str.strip() != "", dtype=bool)
        order = order[has_text[order]]
    new_codes = np.full(len(levels) + 1, -1)
    new_codes[order] = np.arange(len(order))
    return Labels(labels.name, new_codes[labels.codes], levels[order])


def _clean_mixed_levels(labels: Labels, sort: bool) -> Labels:
    """Clean levels of mixed types, merging those that have the same text.

    A spreadsheet may store some cells of a column as numbers and others as text, so 7 and '7' are one label. A date
    and its midnight are one label too.
    """
    texts = [_as_text(level).removesuffix(" 00:00:00") for level in labels.levels]
    # A merged label is represented by a number or a date if there is one, and otherwise by a string.
    level_of_text: dict[str, object] = {}
    for text, level in zip(texts, labels.levels, strict=True):
        if text.strip() and (text not in level_of_text or isinstance(level_of_text[text], str)):
            level_of_text[text] = level

    def numbers_first(text: str) -> tuple[numbers.Real | float, str]:
        level = level_of_text[text]
        number = level if isinstance(level, numbers.Real) else math.inf
        return number, text

    ordered_texts = sorted(level_of_text, key=numbers_first) if sort else list(level_of_text)
    code_of_text = {text: j for j, text in enumerate(ordered_texts)}
    new_codes = [code_of_text.get(text, -1) for text in texts]
    codes = np.array([*new_codes, -1])[labels.codes]
    levels = pd.Index([level_of_text[text] for text in ordered_texts], tupleize_cols=False)
    return Labels(labels.name, codes, _with_simple_dtype(levels))


def _with_simple_dtype(levels: pd.Index) -> pd.Index:
    """Replace categorical, nullable and Arrow types by ordinary ones.

    Floats that are all integers become integers, since pandas turns an integer column with missing values into floats.
    """
    if isinstance(levels.dtype, pd.CategoricalDtype):
        levels = levels.astype(levels.dtype.categories.dtype)
    if levels.dtype == object:
        levels = levels.infer_objects()
    elif not isinstance(levels.dtype, (np.dtype, pd.StringDtype, pd.DatetimeTZDtype)):
        levels = pd.Index(levels.tolist(), tupleize_cols=False)
    if levels.dtype.kind == "f":
        values = levels.to_numpy()
        if (np.abs(values) <= _largest_exact_integer(values.dtype)).all() and (values == values.round()).all():
            return levels.astype(np.int64)
    return levels


def _check_date_range(name: str, levels: pd.Index) -> None:
    """Raise an error for dates that pandas can hold in a column, but cannot take out of it one at a time."""
    is_zoned_or_arrow = isinstance(levels.dtype, (pd.DatetimeTZDtype, pd.ArrowDtype))
    if not (is_zoned_or_arrow and levels.dtype.kind == "M" and len(levels)):
        return
    if isinstance(levels.dtype, pd.ArrowDtype):
        dates = np.asarray(levels.array.__arrow_array__())
        has_summer_time = False
    else:
        dates = levels.tz_convert(None).to_numpy()
        has_summer_time = levels.tz.utcoffset(None) is None
    years = dates.astype("datetime64[Y]").astype(int) + 1970
    first_year = datetime.MINYEAR
    last_year = datetime.MAXYEAR
    if has_summer_time and pd.__version__.startswith("2."):
        # pandas 2 can crash the interpreter when it looks up such a zone's offset outside the range of nanoseconds.
        first_year = pd.Timestamp.min.year + 1
        last_year = pd.Timestamp.max.year - 1
    if years.min() < first_year or years.max() > last_year:
        raise DataError(
            f"{name} has dates from the year {years.min()} to {years.max()}, but pandas can read its type, "
            f"{levels.dtype}, only from {first_year} to {last_year}. Convert it to plain dates, with "
            ".dt.tz_localize(None) if it has a time zone, or else with .astype('datetime64[s]')."
        )


def warn_of_similar_labels(labels: Labels) -> None:
    """Warn of numeric labels that are too long to be stored exactly, and of text labels that look the same."""
    levels = labels.levels
    if levels.dtype.kind == "f" and np.abs(levels.to_numpy()).max(initial=0) > _largest_exact_integer(levels.dtype):
        message = (
            f"{labels.name} holds numbers too long for {levels.dtype}, such as {levels[-1]}, so different labels "
            "may have been rounded together. Read the column as text."
        )
        warn(Diagnostic("rounded-labels", message), DataWarning)
    if levels.inferred_type in ("string", "mixed", "mixed-integer"):
        groups = _groups_of_similar_labels(levels.tolist())
        if groups:
            warn(Diagnostic("similar-labels", _similar_labels_message(labels.name, groups)), DataWarning)


def _groups_of_similar_labels(levels: list[object]) -> list[list[object]]:
    """Return each group of two or more labels that have the same normal form."""
    normal_forms = _normal_forms(levels)
    # The lengths differ if a label contains the separator itself.
    if len(normal_forms) != len(levels) or len(set(normal_forms)) == len(levels):
        return []
    groups: dict[str, list[object]] = {}
    for normal_form, level in zip(normal_forms, levels, strict=True):
        groups.setdefault(normal_form, []).append(level)
    return [group for group in groups.values() if len(group) > 1]


def _normal_forms(levels: list[object]) -> list[str]:
    """Remove differences of Unicode form, case, invisible characters, trailing punctuation and redundant zeros."""
    # The labels are processed as one string, since a call for each label would take as long as the fit.
    text = _SEPARATOR.join(map(str, levels))
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_ASCII_DASHES_AND_QUOTES)
    # A regular expression is slow, so each one runs only if a plain search cannot replace it or rule it out.
    text = _SEPARATOR + text.casefold()
    text = text.translate(_INVISIBLE_ASCII) if text.isascii() else _INVISIBLE.sub("", text)
    if any(mark in text for mark in _PUNCTUATION):
        text = _TRAILING_PUNCTUATION.sub("", text)
    if _SEPARATOR + "0" in text or "." in text:
        text = _PADDED_INTEGER.sub(_SEPARATOR + r"\1", text)
    return text.split(_SEPARATOR)[1:]


def _similar_labels_message(name: str, groups: list[list[object]]) -> str:
    if all(map(_differ_only_in_case_or_spaces, groups)):
        differences = "case or spaces"
        remedy = ".str.strip().str.lower()"
        examples = [" and ".join(map(repr, group)) for group in groups]
    else:
        differences = "case or spaces, punctuation, zeros, Unicode form or invisible characters"
        remedy = ".str.normalize('NFKC').str.strip(' .,') or .replace()"
        # ascii() escapes the characters, since two Unicode forms of a letter would print alike.
        examples = [" and ".join(map(ascii, group)) for group in groups]
    return (
        f"{name} has labels that differ only in {differences}, and they are kept apart: {listing(examples)}. "
        f"If they are the same, clean the column, for example with {remedy}."
    )


def _differ_only_in_case_or_spaces(group: list[object]) -> bool:
    folded = {"".join(str(label).casefold().split()) for label in group}
    return len(folded) == 1


def header_key(header: str) -> str:
    """Normalise the Unicode form of a column's name, and strip spaces and invisible characters from its ends."""
    normalised = unicodedata.normalize("NFKC", header)
    invisible_characters = "".join(_INVISIBLE.findall(normalised))
    return normalised.strip(invisible_characters)
