"""Opening a file of any supported format, told by its content rather than its name."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ranksurv.core.errors import InputError, RanksurvError, unknown
from ranksurv.core.messages import Note, Remedy
from ranksurv.files.formats.ballots import CountedOrders, is_blt, is_preflib, read_blt, read_preflib
from ranksurv.files.formats.delimited import read_delimited
from ranksurv.files.formats.json_tables import is_json, read_json
from ranksurv.files.formats.packed import first_bytes, unpacked
from ranksurv.files.formats.r_data import read_r_data
from ranksurv.files.formats.tally_sheets import (
    counted_line,
    is_debian_tally,
    is_pabulib,
    read_counted_lines,
    read_debian_tally,
    read_pabulib,
)
from ranksurv.files.formats.text import decode
from ranksurv.files.formats.typed import read_parquet, read_statistical
from ranksurv.files.formats.workbook import read_workbook
from ranksurv.files.limits import check_limit
from ranksurv.files.request import Request
from ranksurv.files.table import Table

SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
    b"PAR1": "parquet",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xport",
    b"\0" * 12 + b"\xc2\xea\x81\x60": "sas7bdat",
}
R_START = re.compile(rb"RD[AX][23]\n|X\n\0\0\0")
OLD_STATA_VERSIONS = range(104, 116)  # the first byte of a dta file before Stata 13
BINARY_SUFFIXES = {".xlsx", ".parquet", ".dta", ".sav", ".xpt", ".sas7bdat"}

AS_IT_IS = Request()
SAVE_IT = "Save the table as CSV or xlsx."
VOTE_RECORDS = "Export a table with a row per ballot; RCTab converts cast vote records to CSV."
FOREIGN_STARTS = {
    rb"%PDF": ("a PDF document", SAVE_IT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", SAVE_IT),
    rb"7z\xbc\xaf|Rar!\x1a": ("a compressed file", "Unpack it first."),
    rb"ARROW1\0": ("a Feather file", "Save the table as Parquet or CSV."),
    rb"SQLite format": ("an SQLite database", SAVE_IT),
    rb"MATLAB \d\.\d MAT|\x89HDF": ("a MATLAB or HDF5 file", SAVE_IT),
    rb"\x93NUMPY|\x80[\x02-\x05][\x95c]": ("a NumPy array or a pickle", SAVE_IT),
}
FOREIGN_TEXTS = {
    r"<(!doctype html|html)": ("a web page", SAVE_IT),
    r"<\?xml|<\w+[^<>\n]* xmlns": ("XML", VOTE_RECORDS),
    r"\{\\rtf": ("rich text", SAVE_IT),
}


class Text(NamedTuple):
    """The content of a text file, with notes on its decoding."""

    content: str
    notes: list[str]


@contextmanager
def naming(path: object) -> Iterator[Path]:
    """Put the file's name in front of any complaint about it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not a {type(path).__name__}.")
    try:
        yield Path(os.path.expanduser(path))
    except InputError as error:
        error.message = Note(f"{path}: ", error.message)
        error.args = (error.message,)
        raise error from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None


def load(path: Path, request: Request) -> list[Table] | CountedOrders:
    """Give the tables of a file, or its orders if it is of a format made for ballots."""
    opened = open_file(path, request)
    if not isinstance(opened, Text):
        return opened
    text, notes = opened
    if request.sheet is not None and not is_json(text):
        raise _has_no_sheets()
    for start, (what, advice) in FOREIGN_TEXTS.items():
        if re.match(rf"\s*(?:{start})", text[:500], re.IGNORECASE):
            raise _not_read(what, advice)
    if is_preflib(text, path.suffix):
        return read_preflib(text).noting(notes)
    if is_pabulib(text):
        return read_pabulib(text).noting(notes)
    if is_debian_tally(text):
        return read_debian_tally(text).noting(notes)
    if pattern := counted_line(text):
        return read_counted_lines(text, pattern).noting(notes)
    if is_blt(text, path.suffix):
        return read_blt(text).noting(notes)
    tables = read_json(text, request.sheet) if is_json(text) else [read_delimited(text, request)]
    names = [table.sheet for table in tables]
    if request.sheet not in (None, *names):
        raise unknown("sheet", request.sheet, names) if tables[1:] else _has_no_sheets()
    return [replace(table, notes=[*notes, *table.notes]) for table in tables]


def open_file(path: Path, request: Request = AS_IT_IS) -> list[Table] | Text:
    """Give the tables of a binary file, or the text of any other."""
    kind = _binary_kind(path)
    is_workbook = kind in ("xlsx", "xls")
    if not request.header and kind and not is_workbook:
        raise InputError(f"This {kind} file names its columns. Read it with its header.")
    if kind is None:
        return _text(path, request.encoding)
    if request.sheet is not None and not (is_workbook or kind == "R data"):
        raise _has_no_sheets()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that we do not read
            if is_workbook:
                return read_workbook(path, request)
            if kind == "R data":
                return read_r_data(unpacked(path), request.sheet, request.encoding)
            if kind == "parquet":
                return [read_parquet(path)]
            return [read_statistical(path, kind, request.encoding)]
    except (RanksurvError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has its own; one in Rust may even panic
        raise InputError(
            f"It cannot be read as {kind}; it may be locked, damaged or cut off "
            f"({str(error)[:150]})."
        ) from error


def _binary_kind(path: Path) -> str | None:
    if path.exists() and not path.is_file():
        raise InputError("It is a folder or a device, not a file.")
    check_limit(path.stat().st_size, "bytes")
    if not (head := first_bytes(path, 64)):
        raise InputError("It is empty.")
    suffix = path.suffix.lower()
    for start, foreign in FOREIGN_STARTS.items():
        if re.match(start, head):
            raise _not_read(*foreign)
    if R_START.match(head):
        return "R data"
    if suffix == ".dta" and head[0] in OLD_STATA_VERSIONS and head[1:3] in (b"\1\1", b"\2\1"):
        return "dta"
    return next((kind for mark, kind in SIGNATURES.items() if head.startswith(mark)), None)


def _text(path: Path, encoding: str | None) -> Text:
    text, notes = decode(unpacked(path), encoding)
    if path.suffix.lower() in BINARY_SUFFIXES:
        if "\n" not in text.strip():
            raise InputError(f"It is not a {path.suffix} file. Save it again.")
        notes.append(f"Despite its name, this is a text file, not {path.suffix}.")
    return Text(text, notes)


def _has_no_sheets() -> InputError:
    return InputError(
        Remedy(sheet=...), " is for workbooks, R data and nested JSON, and this is none."
    )


def _not_read(what: str, advice: str) -> InputError:
    return InputError(f"It is {what}, a format that ranksurv does not read. {advice}")
