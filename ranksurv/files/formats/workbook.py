"""Excel workbooks."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import numpy as np

from ranksurv.core.errors import InputError, listing, unknown
from ranksurv.core.messages import Note, joined
from ranksurv.files.formats.header_rows import (
    HEAD_ROWS,
    NoRowsError,
    find_header,
    with_header,
)
from ranksurv.files.limits import check_limit
from ranksurv.files.request import Request
from ranksurv.files.table import Column, Table

WIDEST_GAP = 100  # empty columns, past which a cell is a stray and no part of the table
MOST_CELLS_AT_ONCE = 30_000_000  # calamine holds a sheet's whole rectangle, empty cells too
FAR_COLUMN, ROW = re.compile(rb' r="([A-Z]{2,3})\d'), re.compile(rb' r="[A-Z]*(\d+)"')
ERROR_CELL = re.compile(rb"v>#(?!N/A)[A-Z]")
Cells = dict[int, Sequence[object]]  # the columns that hold anything, by their position


def read_workbook(path: Path, request: Request) -> list[Table]:
    """Give a table for the wanted sheet, or for each sheet that has one."""
    is_awkward = zipfile.is_zipfile(path) and _is_awkward(path)
    tables, empty, damaged = [], [], []
    for name, cells in (_sparse_sheets if is_awkward else _dense_sheets)(path, request.sheet):
        try:
            tables.append(_sheet_table(name, cells, request))
        except NoRowsError as error:
            empty.append(Note(f"Sheet {name!r}: ", error.message))
        except InputError as error:
            damaged.append(Note(f"Sheet {name!r}: ", error.message))
    if not tables:
        raise InputError(joined(damaged or empty))
    for table in tables if damaged else []:
        unread = "Not every sheet could be read."
        table.notes.append(Note(f"{unread} ", joined(damaged), discreet=unread))
    return tables


def _is_awkward(path: Path) -> bool:
    """Look for a vast sheet, or a cell such as ``#DIV/0!``, which calamine would read as blank."""
    from openpyxl.utils import column_index_from_string

    with zipfile.ZipFile(path) as archive:
        check_limit(sum(member.file_size for member in archive.infolist()), "bytes when unpacked")
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise InputError(
                "It is a zip archive but not an xlsx workbook. Unpack it, or save the table as "
                "CSV or xlsx."
            )
        for name in filter(re.compile(r"xl/.*sheet[^/]*\.xml$").match, archive.namelist()):
            xml = archive.read(name)
            far = [column_index_from_string(each.decode()) for each in set(FAR_COLUMN.findall(xml))]
            last_rows = ROW.findall(xml, max(xml.rfind(b"row r=") - 1, 0))
            n_cells = max(far, default=26) * max(map(int, last_rows), default=1)
            if n_cells > MOST_CELLS_AT_ONCE or ERROR_CELL.search(xml):
                return True
        return False


def _chosen(names: list[str], wanted: str | None) -> list[str]:
    if wanted is not None and wanted not in names:
        raise unknown("sheet", wanted, names)
    return names if wanted is None else [wanted]


def _dense_sheets(path: Path, wanted: str | None) -> Iterator[tuple[str, Cells]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    for name in _chosen(names, wanted):
        columns = zip(*book.get_sheet_by_name(name).to_python(skip_empty_area=False))
        yield name, {k: cells for k, cells in enumerate(columns) if any(c != "" for c in cells)}


def _sparse_sheets(path: Path, wanted: str | None) -> Iterator[tuple[str, Cells]]:
    """Read row by row, which is slow, but spends nothing on the space around a stray cell."""
    import openpyxl

    with (
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        for name in _chosen([sheet.title for sheet in book.worksheets], wanted):
            book[name].reset_dimensions()
            columns: dict[int, list[object]] = {}
            for number, row in enumerate(book[name].values):
                for k, value in enumerate(row):
                    if value is not None:
                        cells = columns.setdefault(k, [])
                        cells += [""] * (number - len(cells)) + [value]
                check_limit(len(columns) * number, "cells")
            yield name, dict(sorted(columns.items()))


def _sheet_table(name: str, cells: Cells, request: Request) -> Table:
    from openpyxl.utils import get_column_letter

    last = next((a for a, b in pairwise(cells) if b - a > WIDEST_GAP), max(cells, default=0))
    n_rows = max((len(each) for k, each in cells.items() if k <= last), default=0)
    check_limit(n_rows * (last + 1), "cells")
    columns = []
    for k in range(last + 1):
        values = np.full(n_rows, "", object)
        values[: len(cells.get(k, ()))] = cells.get(k, ())
        columns.append(Column.of(k, "", values))
    if not n_rows:
        raise NoRowsError("It is empty.")
    is_filled = ~np.all([column.blank_rows for column in columns], axis=0)
    for span in request.skipped:
        is_filled[span.start - 1 : span.stop - 1] = False
    head = [
        (row + 1, [column.texts[column.codes[row]] for column in columns])
        for row in np.flatnonzero(is_filled)[:HEAD_ROWS].tolist()
    ]
    header = find_header(head, request.header)
    is_filled[: header.body[0][0] - 1] = False
    table = Table(columns, np.arange(1, n_rows + 1), sheet=name).take(is_filled)
    strays = [
        f"{get_column_letter(k + 1)}{row}"
        for k in cells
        if k > last
        for row, value in enumerate(cells[k], 1)
        if value != ""
    ]
    if strays:
        table.notes.append(f"Left out {listing(strays, 3)}, far to the right of the table.")
    return with_header(table, header, request)
