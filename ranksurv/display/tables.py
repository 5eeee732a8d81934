"""Tables for papers and spreadsheets, in which users' text stays text."""

import os
import re
from collections.abc import Sequence

import pandas as pd

from ranksurv.core.errors import InputError, check_whole
from ranksurv.core.output import as_path, write_files
from ranksurv.display.document import cells

# Text that has an apostrophe there already gets one more, so that adding them can be undone.
FORMULA_START = re.compile(r"^(?='*\s*[=+\-@]|[\t\r])|(?<=[;\t\r\n])(?='*[=+\-@])")
ADDED_APOSTROPHE = re.compile(r"(?:^|(?<=[;\t\n]))'(?='*[=+\-@])")
LATEX = str.maketrans(
    {symbol: "\\" + symbol for symbol in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\r": " "}
)


def to_latex(table: pd.DataFrame | pd.Series, decimals: int = 3) -> str:
    """Typeset a table.

    Parameters
    ----------
    table : pandas.DataFrame or Series
        Such as ``fit.summary`` or ``fit.preferences()``.
    decimals : int
        How many to show.

    Returns
    -------
    str
        A ``tabular`` for the booktabs package, with all special characters escaped.
    """
    check_whole("decimals", decimals, 0)
    rows, is_words = cells(as_frame(table), decimals)
    lines = [" & ".join(cell.translate(LATEX) for cell in row) + r" \\" for row in rows]
    aligns = "".join("l" if words else "r" for words in is_words)
    head = [rf"\begin{{tabular}}{{{aligns}}}", r"\toprule", lines[0], r"\midrule"]
    return "\n".join([*head, *lines[1:], r"\bottomrule", r"\end{tabular}", ""])


def to_csv(
    table: pd.DataFrame | pd.Series, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Save a table with all its digits.

    Parameters
    ----------
    table : pandas.DataFrame or Series
        Such as ``fit.summary`` or ``fit.preferences()``.
    path : str or path
        The file to write.
    overwrite : bool
        Whether to replace an existing file.

    Notes
    -----
    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    frame = as_frame(table)
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis([" ".join(map(str, name)) for name in frame.columns], axis=1)
    write_files({as_path(path): csv_text(frame.reset_index(allow_duplicates=True))}, overwrite)


def csv_text(frame: pd.DataFrame) -> str:
    """Write the columns as CSV, with no text that a spreadsheet would run."""
    safe = frame.rename(columns=_inert)
    for k, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            safe.isetitem(k, frame.iloc[:, k].astype(object).map(_inert))
    return safe.to_csv(index=False, lineterminator="\n")


def _inert(value: object) -> object:
    # A bare carriage return would end the row, as the csv module does not quote it.
    return FORMULA_START.sub("'", value.replace("\r", "\n")) if isinstance(value, str) else value


def restored(text: str) -> str:
    """Take out the apostrophes that `csv_text` put in."""
    return ADDED_APOSTROPHE.sub("", text) if "'" in text else text


def all_restored(texts: Sequence[str]) -> list[str]:
    """Do so for a column, unless a bare ``-5`` in it shows that `csv_text` did not write it."""
    is_bare = any(text.startswith(("=", "+", "-", "@")) for text in texts)
    return list(texts if is_bare else map(restored, texts))


def as_frame(table: object) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(f"Give a table such as fit.summary, not {type(table).__name__}.")
    return pd.DataFrame(table)
