"""Tables that print as text, HTML, LaTeX and CSV, with labels that always stay text."""

from __future__ import annotations

import csv
import html
import io
import math
import numbers
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

_SHOWN_AT_EACH_END = 10
_SHOWN_WHOLE = 60
# A tabular cannot break across pages, so a long table is set as several.
_LATEX_ROWS = 40
_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
    "\n": " ",
    "\r": " ",
}


@dataclass(frozen=True)
class Number:
    """A number as it is shown. CSV gets the whole value, unless stars or brackets belong to it."""

    value: float
    text: str
    stars: str = ""

    def __str__(self) -> str:
        return self.text + self.stars


def number(value: Any, digits: int = 4) -> Number:
    """Format a number with fixed decimals, or in scientific form where those would hide it."""
    if isinstance(value, numbers.Integral):
        return Number(int(value), f"{value:,}")
    value = float(value)
    if math.isnan(value):
        return Number(value, "n/a")
    if value and not 10 ** (1 - digits) / 2 <= abs(value) < 1e7:
        return Number(value, f"{value:.{max(digits - 2, 1)}e}")
    return Number(value, f"{value + 0:.{digits}f}")


def fixed(value: Any, digits: int = 3) -> Number:
    """Format a number on a known scale, such as a p-value or an efficiency."""
    return (
        number(value)
        if isinstance(value, numbers.Integral) or math.isnan(value)
        else Number(value, f"{value:z.{digits}f}")
    )


class Printable:
    """Anything that shows itself as text in a terminal and as HTML in a notebook."""

    def as_text(self) -> str:
        """Return the whole as plain text."""
        return self._text(False)

    def as_html(self) -> str:
        """Return the whole as HTML."""
        return self._html(False)

    def _text(self, short: bool) -> str:
        raise NotImplementedError

    def _html(self, short: bool) -> str:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._text(True)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self._html(True)


class _FrameRows(Sequence[Any]):
    """Formats rows only when they are asked for, since a screen shows twenty of a million."""

    def __init__(self, frame: pd.DataFrame, style: Any) -> None:
        self._frame, self._style = frame, style

    def __len__(self) -> int:
        return len(self._frame)

    def __iter__(self) -> Iterator[Any]:
        return iter(self[:])

    def __getitem__(self, rows: Any) -> Any:
        part = self._frame.iloc[rows if isinstance(rows, slice) else [rows]]
        columns = [map(_label, part.index.get_level_values(j)) for j in range(part.index.nlevels)]
        # Whole numbers are ranks, years or firms, and take no thousands separator.
        columns += [map(self._style if c.dtype.kind == "f" else _label, c.tolist()) for _, c in part.items()]
        cells = list(zip(*columns, strict=True))
        return cells if isinstance(rows, slice) else cells[0]


@dataclass(frozen=True, repr=False)
class Table(Printable):
    """Rows of cells. ``sections`` maps a row's position to the heading above it; an empty heading is a rule."""

    header: Sequence[Any]
    rows: Sequence[Sequence[Any]]
    title: str = ""
    sections: dict[int, str] = field(default_factory=dict)
    left: tuple[int, ...] = (0,)
    # Otherwise a long table shows only its head and tail on screen.
    whole: bool = False

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, title: str = "", style: Any = number) -> Table:
        header = [*("" if name is None else name for name in frame.index.names), *frame.columns]
        return cls(header, _FrameRows(frame, style), title, left=tuple(range(frame.index.nlevels)))

    @property
    def data(self) -> list[list[str]]:
        """The cells as text, the header first."""
        return [[str(cell) for cell in row] for row in ([self.header] if self.header else []) + list(self.rows)]

    @property
    def _width(self) -> int:
        return len(self.header or self.rows[0])

    def _shown(self, short: bool) -> Sequence[Sequence[Any]]:
        if not short or self.whole or len(self.rows) <= _SHOWN_WHOLE:
            return self.rows
        return [*self.rows[:_SHOWN_AT_EACH_END], ["..."] * self._width, *self.rows[-_SHOWN_AT_EACH_END:]]

    def _text(self, short: bool, least: int = 0) -> str:
        cells = [[str(cell) for cell in row] for row in [self.header or [""] * self._width, *self._shown(short)]]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        widths[0] += max(0, least - sum(widths) - 3 * (len(widths) - 1))
        aligns = ["<" if j in self.left else ">" for j in range(len(widths))]
        header, *body = (
            "   ".join(f"{cell:{align}{width}}" for cell, align, width in zip(row, aligns, widths, strict=True))
            for row in cells
        )
        rule = "-" * len(header)
        lines = ([self.title] if self.title else []) + [rule] + ([header, rule] if self.header else [])
        for j, line in enumerate(body):
            lines += [self.sections[j] or rule, line] if j in self.sections else [line]
        if len(body) < len(self.rows):
            lines.append(f"[{len(self.rows):,} rows; as_text(), as_csv() and as_latex() give them all]")
        return "\n".join(line.rstrip() for line in [*lines, rule])

    def _html(self, short: bool) -> str:
        def line(row: Iterable[Any], tag: str, style: str = "") -> str:
            cells = (
                f'<{tag} style="text-align:{"left" if j in self.left else "right"}">{_escape_html(cell)}</{tag}>'
                for j, cell in enumerate(row)
            )
            return f"<tr{style}>{''.join(cells)}</tr>"

        lines = ['<table class="panelfrontier" style="margin:0 0 1em 0;table-layout:auto">']
        if self.title:
            style = "caption-side:top;text-align:left;font-weight:bold"
            lines.append(f'<caption style="{style}">{_escape_html(self.title)}</caption>')
        lines += [f"<thead>{line(self.header, 'th')}</thead>"] if self.header else []
        lines.append("<tbody>")
        for j, row in enumerate(self._shown(short)):
            if heading := self.sections.get(j):
                style = "text-align:left;font-style:italic"
                lines.append(f'<tr><td colspan="{self._width}" style="{style}">{_escape_html(heading)}</td></tr>')
            lines.append(line(row, "td", ' style="border-top:1px solid"' if heading == "" else ""))
        return "\n".join([*lines, "</tbody></table>"])

    def as_latex(self) -> str:
        """Return LaTeX that needs only the booktabs package."""

        def line(row: Iterable[Any]) -> str:
            return " & ".join(map(_escape_latex, row)) + r" \\"

        def across(command: str, text: str) -> str:
            return rf"\multicolumn{{{self._width}}}{{l}}{{\{command}{{{_escape_latex(text)}}}}} \\"

        aligns = "".join("l" if j in self.left else "r" for j in range(self._width))
        parts = []
        for start in range(0, max(len(self.rows), 1), _LATEX_ROWS):
            lines = [rf"\noindent\begin{{tabular}}{{{aligns}}}"]
            lines += [across("textbf", self.title)] if self.title and not start else []
            lines += [r"\toprule", line(self.header), r"\midrule"] if self.header else [r"\toprule"]
            for j, row in enumerate(self.rows[start : start + _LATEX_ROWS], start):
                if j in self.sections:
                    lines.append(across("emph", self.sections[j]) if self.sections[j] else r"\midrule")
                lines.append(line(row))
            parts.append("\n".join([*lines, r"\bottomrule", r"\end{tabular}"]))
        return "\n\n".join(parts)

    def as_csv(self) -> str:
        """Return CSV with numbers in full, and text that no spreadsheet will run as a formula."""
        rows: list[Sequence[Any]] = [self.header] if self.header else []
        for j, row in enumerate(self.rows):
            rows += [[self.sections[j]], row] if self.sections.get(j) else [row]
        return _csv(rows)


@dataclass(frozen=True, repr=False)
class Summary(Printable):
    """A title, tables and notes. Calling it returns it, so ``summary`` and ``summary()`` are the same."""

    title: str
    tables: list[Table]
    notes: list[str] = field(default_factory=list)

    def __call__(self) -> Summary:
        return self

    def _text(self, short: bool) -> str:
        width = max(len(table._text(short).rsplit("\n", 1)[-1]) for table in self.tables)
        parts = [table._text(short, width if len(self.tables) > 1 and width < 100 else 0) for table in self.tables]
        notes = [textwrap.fill(note, max(width, 76), break_on_hyphens=False) for note in self.notes]
        return "\n".join([*([self.title] if self.title else []), "\n\n".join(parts), *notes])

    def _html(self, short: bool) -> str:
        title = [f"<p><strong>{_escape_html(self.title)}</strong></p>"] if self.title else []
        notes = [f'<p style="max-width:50em;font-size:90%">{_escape_html(note)}</p>' for note in self.notes]
        # The class stops notebooks from reading a label's dollar signs as mathematics.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return "\n".join([opening, *title, *(table._html(short) for table in self.tables), *notes, "</div>"])

    def as_latex(self) -> str:
        """Return LaTeX that needs only the booktabs package."""
        title = [rf"\noindent\textbf{{{_escape_latex(self.title)}}}"] if self.title else []
        notes = [rf"{{\noindent\footnotesize {_escape_latex(' '.join(self.notes))}\par}}"] if self.notes else []
        return "\n\n\\smallskip\n".join([*title, *(table.as_latex() for table in self.tables), *notes]) + "\n"

    def as_csv(self) -> str:
        """Return the tables and the notes as CSV, with a blank line between them."""
        parts = [(_csv([[table.title]]) if table.title else "") + table.as_csv() for table in self.tables]
        return "\n".join(parts + ([_csv([note] for note in self.notes)] if self.notes else []))


class Summarised(Printable):
    """An object that prints and exports as its summary."""

    summary: Any

    def _text(self, short: bool) -> str:
        return self.summary._text(short)

    def _html(self, short: bool) -> str:
        return self.summary._html(short)

    def as_latex(self) -> str:
        """Return LaTeX that needs only the booktabs package."""
        return self.summary.as_latex()

    def as_csv(self) -> str:
        """Return CSV."""
        return self.summary.as_csv()


class Frame(pd.DataFrame):
    """A DataFrame that also exports as the package's tables do."""

    @property
    def _constructor(self) -> type[Frame]:
        return Frame

    def as_html(self) -> str:
        """Return every row as HTML."""
        return Table.from_frame(self).as_html()

    def as_latex(self) -> str:
        """Return every row as LaTeX that needs only the booktabs package."""
        return Table.from_frame(self).as_latex()

    def as_csv(self) -> str:
        """Return every row as CSV that no spreadsheet will run as a formula."""
        return Table.from_frame(self).as_csv()


def facts_table(left: Sequence[tuple[str, Any]], right: Sequence[tuple[str, Any]]) -> Table:
    """Set two lists of named facts side by side."""
    height = max(len(left), len(right))
    first, second = ([*side, *[("", "")] * (height - len(side))] for side in (left, right))
    return Table((), [(*a, *b) for a, b in zip(first, second, strict=True)], left=(0, 2))


def _label(value: Any) -> Any:
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return value.date()
    return Number(float(value), str(value)) if isinstance(value, float) else value


def _escape_html(cell: Any) -> str:
    return html.escape(str(cell))


def _escape_latex(cell: Any) -> str:
    if not isinstance(cell, Number):
        return "".join(_LATEX.get(char, char) for char in str(cell)).replace("--", "-{}-")
    if math.isnan(cell.value):
        return cell.text
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", cell.text).replace(",", "{,}").replace("inf", r"\infty")
    return f"${text}$" + (rf"\rlap{{$^{{{cell.stars}}}$}}" if cell.stars else "")


def _csv(rows: Iterable[Sequence[Any]]) -> str:
    def safe(cell: Any) -> Any:
        if isinstance(cell, Number) and not cell.stars and cell.text[0] not in "([":
            return "" if math.isnan(cell.value) else cell.value
        if isinstance(cell, numbers.Real):
            return cell
        return f"'{cell}" if str(cell).lstrip().startswith(("=", "+", "-", "@")) else str(cell)

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([safe(cell) for cell in row] for row in rows)
    return out.getvalue()
