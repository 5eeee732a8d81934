"""A result laid out as a title, facts, tables and notes, and shown as text or HTML."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

import pandas as pd

WIDTH = 100
ROUND_OFF = 1e-12  # a smaller number is a zero that arithmetic missed
TOO_LONG_TO_SPELL = 1e12
P_VALUE = re.compile(r"p|p_value|p\(.*\)", re.DOTALL)
CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


@dataclass(frozen=True)
class Document:
    """Tables are keyed by caption, and their numbers are formatted only when shown."""

    title: str
    facts: Mapping[str, str] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def text(self, decimals: int = 4) -> str:
        width = max(map(len, self.facts), default=0)
        lines = [printable(self.title)]
        lines += [f"  {name:<{width}}  {printable(value)}" for name, value in self.facts.items()]
        for caption, table in self.tables.items():
            lines.append("")
            if caption:
                lines.append(printable(caption))
            lines.append(_text_table(table, decimals))
        if self.notes:
            lines += ["", *map(note_text, self.notes)]
        return "\n".join(lines)

    def html(self, decimals: int = 4) -> str:
        parts = [f"<h2>{escape(self.title)}</h2>"]
        if self.facts:
            parts.append(html_facts(self.facts))
        for caption, table in self.tables.items():
            if caption:
                parts.append(f"<h3>{escape(caption)}</h3>")
            parts.append(html_table(table, decimals))
        if self.notes:
            parts.append(f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in self.notes)}</ul>")
        # The classes keep Jupyter from reading dollar signs in names as mathematics.
        return '<section class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</section>"


def note_text(note: str) -> str:
    """Wrap a note for a terminal."""
    return textwrap.fill(
        printable(note), WIDTH, initial_indent="Note: ", subsequent_indent="      ",
        break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip


def printable(value: object, unfit: re.Pattern[str] = CONTROL) -> str:
    """Spell out line breaks and terminal codes in a user's text."""
    return unfit.sub(lambda match: repr(match[0])[1:-1], str(value))


def format_cell(value: object, column: object, decimals: int) -> str:
    """Round a number without ever showing a small one as zero."""
    if not isinstance(value, float):
        return "" if value is None or value is pd.NA else str(value)
    if value != value:
        return ""
    if P_VALUE.fullmatch(str(column)):
        return (
            f"{value:.{decimals}f}" if value >= 10**-decimals else f"<{10**-decimals:.{decimals}f}"
        )
    if ROUND_OFF < abs(value) < 10**-decimals or abs(value) >= TOO_LONG_TO_SPELL:
        return f"{value:.{min(max(decimals - 2, 1), 2)}e}"
    return f"{value if abs(value) > ROUND_OFF else 0:.{decimals}f}"


def cells(table: pd.DataFrame, decimals: int) -> tuple[list[list[str]], list[bool]]:
    """Give the rows of a table as text, header first, and say which columns are words."""
    columns = [
        [str(name or ""), *map(str, table.index.get_level_values(level))]
        for level, name in enumerate(table.index.names)
    ]
    is_words = [True] * len(columns)
    for name, column in table.items():
        heading = " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)
        values = column.tolist()
        columns.append([heading, *(format_cell(value, name, decimals) for value in values)])
        is_words.append(
            any(isinstance(v, str) and re.search(r"[^\d\s.,<>%()+e\u2013-]", v) for v in values)
        )
    return [list(row) for row in zip(*columns)], is_words


def _text_table(table: pd.DataFrame, decimals: int) -> str:
    rows, is_words = cells(table, decimals)
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows)]
    aligns = ["<" if words else ">" for words in is_words]
    return "\n".join(
        ("  " + "  ".join(f"{c:{a}{w}}" for c, a, w in zip(row, aligns, widths))).rstrip()
        for row in rows
    )


def html_facts(facts: Mapping[str, str]) -> str:
    rows = (
        f'<tr><th scope="row">{escape(name)}</th><td '
        f'style="text-align:left">{escape(value)}</td></tr>'
        for name, value in facts.items()
    )
    return f"<table>{''.join(rows)}</table>"


def html_table(table: pd.DataFrame, decimals: int) -> str:
    return html_rows(*cells(table, decimals))


def html_rows(rows: list[list[str]], is_words: list[bool], n_below: int = 0) -> str:
    """The first row is the header, and the last `n_below` are a body of their own."""
    styles = ["text-align:left" if w else "text-align:right;white-space:nowrap" for w in is_words]

    def line(row: list[str], tag: str) -> str:
        joined = "".join(f'<{tag} style="{s}">{escape(c)}</{tag}>' for c, s in zip(row, styles))
        return f"<tr>{joined}</tr>"

    html = f"<thead>{line(rows[0], 'th')}</thead>"
    for body in filter(None, (rows[1 : len(rows) - n_below], rows[len(rows) - n_below :])):
        html += "<tbody>" + "\n".join(line(row, "td") for row in body) + "</tbody>"
    return f'<div style="overflow-x:auto"><table>{html}</table></div>'
