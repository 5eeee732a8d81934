"""Saving tables for Word, Excel, LaTeX and the web. Users' text stays text in each."""

import io
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ranksurv.core.errors import InputError, check_whole, listing
from ranksurv.core.messages import for_command_line
from ranksurv.core.output import as_path, check_free, write_files
from ranksurv.display.document import P_VALUE, Document, cells, html_rows, printable
from ranksurv.display.tables import as_frame, csv_text, to_latex

if TYPE_CHECKING:
    from docx.table import _Cell
    from openpyxl.worksheet.worksheet import Worksheet

MOST_SHEET_ROWS, MOST_SHEET_COLUMNS, LONGEST_SHEET_NAME = 1_048_575, 16_384, 31
MOST_WORD_CELLS, MOST_WORD_COLUMNS = 50_000, 63
WIDEST_COLUMN = 70  # characters
PORTRAIT, LANDSCAPE = 6.5, 9.0  # inches between the margins
INCHES_PER_CHARACTER, CELL_PADDING = 0.075, 0.28
HEADINGS = {
    "hazard_ratio": "hazard ratio",
    "log_worth": "log worth",
    "mean_rank": "mean rank",
    "p_first": "chance of first",
    "p_value": "p",
    "share_first": "share of firsts",
}
NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
MATH = dict(zip("\u00d7\u2264\u2265\u2260\u0394", ["times", "leq", "geq", "neq", "Delta"]))
MATH |= {chr(0x3B1 + k): name for k, name in enumerate(GREEK.split())}
TEX_SYMBOLS = str.maketrans(  # pdfLaTeX stops at most of these
    {symbol: f"$\\{name}$" for symbol, name in MATH.items()}
    | {"\u03bf": "o", "\u2013": "--", "\u2212": "$-$"}
)
PAGE_STYLE = (
    "table{border-collapse:collapse;border-block:2px solid;font-family:serif}"
    "th,td{padding:.2em .7em}th{border-bottom:1px solid}tbody+tbody{border-top:1px solid}"
)


def save_table(
    table: pd.DataFrame | pd.Series,
    path: str | os.PathLike[str],
    *,
    decimals: int | None = None,
    overwrite: bool = False,
) -> None:
    """Write a table in the format that the file's suffix names.

    Parameters
    ----------
    table : pandas.DataFrame or Series
        Such as ``model_table(fits)``, ``fit.summary`` or ``fit.preferences()``.
    path : str or path
        Ending in .docx, .xlsx, .tex, .html, .md or .csv. LaTeX needs the booktabs package.
    decimals : int, optional
        How many to show; by default 3, or those of a `model_table`. A workbook and a CSV file keep
        every digit.
    overwrite : bool
        Whether to replace an existing file.

    Notes
    -----
    A name such as ``=A1``, ``50%`` or ``a_b & c`` never becomes a formula, a command or markup.
    """
    frame, target = as_frame(table), as_path(path)
    decimals = table.attrs.get("decimals", 3) if decimals is None else decimals
    check_whole("decimals", decimals, 0)
    check_destination(target, overwrite, WRITERS)
    # A table of models has a rule above its statistics, unless its rows were changed since.
    below = table.attrs.get("below", [])
    frame.attrs = {"n_below": len(list(takewhile(below.__contains__, frame.index[::-1])))}
    if target.suffix.lower() not in (".csv", ".xlsx"):  # those are for scripts too
        frame = frame.rename(columns=HEADINGS)
    write_files({target: WRITERS[target.suffix.lower()](frame, decimals)}, overwrite)


def save_sheets(
    tables: Mapping[str, pd.DataFrame], path: str | os.PathLike[str], overwrite: bool = False
) -> None:
    """Write tables as the sheets of one workbook."""
    check_destination(target := as_path(path), overwrite, [".xlsx"])
    write_files({target: _workbook(tables, 4)}, overwrite)


def notes_sheet(document: Document) -> pd.DataFrame:
    """Tabulate what a command's summary says in words: its title, its facts and its notes."""
    lines = [("title", document.title), *document.facts.items()]
    lines += [("note", for_command_line(note)) for note in document.notes]
    return pd.DataFrame(lines, columns=["about", "text"]).set_index("about")


def check_destination(path: Path, overwrite: bool, suffixes: Iterable[str]) -> None:
    """Refuse a file of another kind, or one that is taken, before any work is done."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"The name of {path} must end in one of {listing(suffixes)}.")
    check_free(path, overwrite)


def _grid(frame: pd.DataFrame, decimals: int) -> tuple[list[list[str]], list[bool], int]:
    """Give what `cells` does, and how many rows at the end stand below a rule."""
    rows, is_words = cells(frame, decimals)
    n_below = frame.attrs.get("n_below", 0)
    if n_below:  # a table of models, whose words belong under its numbers
        is_words = [True] + [False] * frame.shape[1]
    return [[printable(cell) for cell in row] for row in rows], is_words, n_below


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Make the index into columns, under the one line of headings that the other formats have."""
    headings = cells(frame.head(0), 0)[0][0]
    return frame.reset_index(allow_duplicates=True).set_axis(headings, axis=1)


def _latex(frame: pd.DataFrame, decimals: int) -> str:
    lines = to_latex(frame, decimals).translate(TEX_SYMBOLS).split("\n")
    if n_below := frame.attrs.get("n_below"):
        lines[0] = rf"\begin{{tabular}}{{l{'c' * frame.shape[1]}}}"
        lines.insert(-3 - n_below, r"\midrule")
    return "\n".join(lines)


def _html(frame: pd.DataFrame, decimals: int) -> str:
    head = f'<!doctype html>\n<meta charset="utf-8"><title>Table</title><style>{PAGE_STYLE}</style>'
    return f"{head}\n{html_rows(*_grid(frame, decimals))}\n"


def _markdown(frame: pd.DataFrame, decimals: int) -> str:
    rows, is_words, _ = _grid(frame, decimals)
    rows = [[re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", cell) for cell in row] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*rows)]
    rows.insert(
        1, [":" + "-" * (n - 1) if w else "-" * (n - 1) + ":" for n, w in zip(widths, is_words)]
    )
    pads = [str.ljust if words else str.rjust for words in is_words]
    return "".join(
        f"| {' | '.join(pad(c, n) for pad, c, n in zip(pads, row, widths))} |\n" for row in rows
    )


def _word(frame: pd.DataFrame, decimals: int) -> bytes:
    """Make a table with three rules, as journals ask, turning the page if it is wide."""
    import docx
    from docx.enum.section import WD_ORIENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH as ALIGN
    from docx.oxml import OxmlElement
    from docx.shared import Inches, Pt

    if frame.size > MOST_WORD_CELLS or frame.shape[1] + frame.index.nlevels > MOST_WORD_COLUMNS:
        raise InputError("This table is too large for Word. Save a part, or use .xlsx or .csv.")
    rows, is_words, n_below = _grid(frame, decimals)
    widths = np.array([_inches(column) for column in zip(*rows)])
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    page, style = document.sections[0], document.styles["Normal"]
    page.left_margin = page.right_margin = Inches(1)
    room = PORTRAIT if widths.sum() < 1.2 * PORTRAIT else LANDSCAPE
    if room == LANDSCAPE:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    shrink = min(room / widths.sum(), 1)
    style.font.name, style.font.size = "Times New Roman", Pt(max(int(20 * shrink) / 2, 7))
    style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(1.5)
    table = document.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths):
        column.width = Inches(width * shrink)
    for k, row in enumerate(rows):
        line = table.add_row()
        for cell, text, words in zip(line.cells, row, is_words):
            paragraph = cell.paragraphs[0]
            paragraph.add_run(printable(text, NOT_IN_XML)).bold = k == 0
            paragraph.alignment = ALIGN.LEFT if words else ALIGN.CENTER if n_below else ALIGN.RIGHT
            _rule(cell, above=k in (0, 1, len(rows) - n_below), below=k == len(rows) - 1)
        if k == 0:  # repeats the header on each page
            line._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    document.save(file := io.BytesIO())
    return file.getvalue()


def _inches(column: tuple[str, ...]) -> float:
    """Leave room for the longest cell and the longest word of the heading, which may wrap."""
    longest = max(map(len, [*(f"{word} " for word in column[0].split()), *column[1:], ""]))  # bold
    return min(longest, 40) * INCHES_PER_CHARACTER + CELL_PADDING


def _rule(cell: "_Cell", above: bool, below: bool) -> None:
    """python-docx has no call for borders, so they are added as its manual does, in XML."""
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    if above or below:
        cell._tc.get_or_add_tcPr().append(borders := OxmlElement("w:tcBorders"))
        for side in ["w:top"] * above + ["w:bottom"] * below:
            borders.append(OxmlElement(side, {qn("w:val"): "single", qn("w:sz"): "6"}))


def _workbook(tables: Mapping[str, pd.DataFrame], decimals: int) -> bytes:
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.worksheets[0])
    for name, frame in tables.items():
        title = re.sub(r"[\\/*?:\[\]']", " ", printable(name))[: LONGEST_SHEET_NAME - 2].strip()
        sheet = book.create_sheet(title or "table")  # which numbers a repeated title
        _fill(sheet, frame, decimals)
    book.save(file := io.BytesIO())
    return file.getvalue()


def _fill(sheet: "Worksheet", frame: pd.DataFrame, decimals: int) -> None:
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    table = _flat(frame)
    if len(table) > MOST_SHEET_ROWS or table.shape[1] > MOST_SHEET_COLUMNS:
        raise InputError("This table is too large for a sheet. Use .csv.")
    for k, (name, column) in enumerate(table.items(), 1):
        width = 10
        for row, value in enumerate(map(_for_sheet, [name, *column.tolist()]), 1):
            cell = sheet.cell(row, k, value)
            if isinstance(value, str):
                cell.data_type, width = "s", max(width, len(value) + 2)  # never a formula
                cell.quotePrefix = value.startswith(("=", "+", "-", "@"))  # not even once edited
                if len(value) > WIDEST_COLUMN:
                    cell.alignment = Alignment(wrap_text=True)
            elif isinstance(value, float):
                is_tiny = 0 < abs(value) < 10**-decimals and (
                    value > 1e-12 or P_VALUE.fullmatch(str(name))
                )
                cell.number_format = "0.0E+00" if is_tiny else f"0.{'0' * decimals}".rstrip(".")
        sheet.cell(1, k).font = Font(bold=True)
        sheet.column_dimensions[get_column_letter(k)].width = min(width, WIDEST_COLUMN)
    sheet.freeze_panes = "A2"


def _for_sheet(value: object) -> str | float | None:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if value is None or value is pd.NA or value is pd.NaT or value == "" or value != value:
        return None
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    is_exact = isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**15)
    return value if is_exact else printable(value, NOT_IN_XML)  # type: ignore[return-value]


WRITERS: dict[str, Callable[[pd.DataFrame, int], str | bytes]] = {
    ".docx": _word,
    ".xlsx": lambda frame, decimals: _workbook({"table": frame}, decimals),
    ".tex": _latex,
    ".html": _html,
    ".md": _markdown,
    ".csv": lambda frame, _: csv_text(_flat(frame)),
}
