"""Formats that store types: Parquet, JSON, and the files of Stata, SAS and SPSS."""

import json
import os
import re
import struct
from pathlib import Path

import numpy as np
import pandas as pd

from ranksurv.core.columns import as_list
from ranksurv.core.errors import InputError
from ranksurv.files.limits import LIMITS, check_limit
from ranksurv.files.table import Column, Table, cell_text, tidy

SPSS_HEADER, SPSS_VARIABLE = 176, 2  # its bytes, and the type of the records that follow it
XPORT_RECORD = 80  # bytes
XPORT_DATA_HEADER = re.compile(rb"HEADER RECORD\*{7}OBS(?:V8|  )   HEADER RECORD")

START = re.compile(r'\s*(?:\[?\s*\{\s*"|\[\s*\[|\[\s*"[^\n]*\]\s*\n\s*\[)')
ADVICE = "Save it as a list of records, with a record for each ranking or for each of its items."


def read_parquet(path: Path) -> Table:
    """Read a Parquet file."""
    from pyarrow import parquet

    shape = parquet.read_metadata(path)
    check_limit(shape.num_columns, "columns")
    check_limit(shape.num_rows * shape.num_columns, "cells")
    return frame_table(pd.read_parquet(path))


def frame_table(frame: pd.DataFrame) -> Table:
    """Take a table as pandas holds it. A list in a cell becomes ``a;b;c``."""
    frame = frame.reset_index(drop=frame.index.names == [None], allow_duplicates=True)
    for k, (_, column) in enumerate(frame.items()):
        if column.dtype == object and column.map(pd.api.types.is_list_like).any():
            frame.isetitem(k, column.map(_joined))
    return _table(frame, {}, {})


def _joined(cell: object) -> object:
    return ";".join(map(cell_text, as_list(cell))) if pd.api.types.is_list_like(cell) else cell


def read_statistical(path: Path, kind: str, encoding: str | None) -> Table:
    """Read a dta, sav, sas7bdat or xport file, with its labels."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    if kind == "xport" and path.stat().st_size % XPORT_RECORD:
        raise InputError(
            "It is cut off: a SAS transport file is a whole number of 80-byte records."
        )
    if kind == "sav":
        _check_spss_columns(path)
    shape = read(str(path), metadataonly=True, encoding=encoding)[1]
    check_limit(shape.number_columns, "columns")
    check_limit((shape.number_rows or 0) * shape.number_columns, "cells")
    frame, meta = read(str(path), encoding=encoding)
    if kind == "xport":
        _check_last_row(path, sum(meta.variable_storage_width.values()))
    labels = meta.variable_value_labels
    catalogs = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    if kind in ("sas7bdat", "xport") and (found := [each for each in catalogs if each.exists()]):
        formats = pyreadstat.read_sas7bcat(str(found[0]), encoding=encoding)[1].value_labels
        labels = {name: formats.get(key, {}) for name, key in meta.variable_to_label.items()}
    return _table(frame, meta.column_names_to_labels, labels)


def _check_spss_columns(path: Path) -> None:
    """Count the records of variables, for pyreadstat takes minutes to list very many."""
    with path.open("rb") as file:
        order = "<" if file.read(SPSS_HEADER)[64:68] in (b"\2\0\0\0", b"\3\0\0\0") else ">"
        n_columns = 0
        while len(record := file.read(32)) == 32 and n_columns <= LIMITS["columns"]:
            kind, width, has_label, n_missing = struct.unpack_from(f"{order}4i", record)
            if kind != SPSS_VARIABLE:
                break
            n_columns += width >= 0  # a long text goes on in further records, of width -1
            label = struct.unpack(f"{order}I", file.read(4))[0] if has_label else 0
            file.seek(label + -label % 4 + 8 * abs(n_missing), os.SEEK_CUR)
    if n_columns > LIMITS["columns"]:
        raise InputError(
            f"It has more than the limit of {LIMITS['columns']:,} columns. Keep only what the "
            "analysis needs."
        )


def _check_last_row(path: Path, row_length: int) -> None:
    """A whole transport file has only spaces after its last row. It does not count its rows."""
    data = path.read_bytes()
    headers = list(XPORT_DATA_HEADER.finditer(data))
    if len(headers) == 1 and row_length:
        n_rows, rest = divmod(len(data) - headers[0].start() - XPORT_RECORD, row_length)
        if rest and data[-rest:].strip(b" \0"):
            raise InputError(f"It is cut off inside row {n_rows + 1:,}. Copy or export it again.")


def _table(
    frame: pd.DataFrame, titles: dict[str, str], labels: dict[str, dict[object, str]]
) -> Table:
    if not len(frame):
        raise InputError("It has no rows of data.")
    columns = []
    for position, (name, values) in enumerate(frame.items()):
        make = (
            Column.of if values.dtype.kind == "O" and values.dtype != "category" else Column.stored
        )
        column = make(position, tidy(str(name)), values)
        column.title = tidy(titles.get(name) or "")
        if labels.get(name):
            known = {cell_text(value): tidy(label) for value, label in labels[name].items()}
            column.labels = [known.get(text, "") for text in column.texts]
        columns.append(column)
    return Table(columns, np.arange(1, len(frame) + 1))


def is_json(text: str) -> bool:
    return bool(START.match(text[:2000]))


def read_json(text: str) -> Table:
    """Give a row per record. Nested objects become columns such as ``ranks.Bus``."""
    try:
        records = _records(_values(text))
        if all(isinstance(record, list) for record in records):
            return frame_table(pd.DataFrame({"ranking": records}))
        rows = [row for each in records if isinstance(each, dict) for row in _rows(_flat(each))]
    except RecursionError:
        raise InputError(f"It is JSON that is nested too deeply. {ADVICE}") from None
    n_columns = len({key for row in rows for key in row})
    check_limit(n_columns, "columns")
    check_limit(n_columns * len(rows), "cells")
    if not n_columns or not all(isinstance(record, dict) for record in records):
        raise InputError(f"It is JSON, but holds no table. {ADVICE}")
    return frame_table(pd.DataFrame(rows))


def _values(text: str) -> list[object]:
    """Read one value after another, as JSON Lines has them."""
    decoder, space, values, at = json.JSONDecoder(), re.compile(r"\s*"), [], 0
    while (at := space.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, at = decoder.raw_decode(text, at)
        except ValueError as error:
            raise InputError(f"It is JSON, but damaged or cut off: {error}.") from None
        values.append(value)
    return values


def _records(values: list[object]) -> list[object]:
    """Find the list of records: the lines, the document, or the longest list in it."""
    if len(values) > 1 or not isinstance(values[0], list | dict):
        return values
    if isinstance(document := values[0], list):
        return document
    lists = [value for value in _flat(document).values() if isinstance(value, list) and value]
    is_even = len(lists) == len(document) > 1 and len(set(map(len, lists))) == 1
    if is_even and len(lists[0]) > len(lists):  # a list per column, not per ranking
        return [dict(zip(document, row)) for row in zip(*lists)]
    if nested := [each for each in lists if isinstance(each[0], list | dict)]:
        return max(nested, key=len)
    return [
        {"id": key, **value} if isinstance(value, dict) else {"id": key, "ranking": value}
        for key, value in document.items()
    ]


def _flat(record: dict[str, object], start: str = "") -> dict[str, object]:
    flat: dict[str, object] = {}
    for key, value in record.items():
        flat |= _flat(value, f"{start}{key}.") if isinstance(value, dict) else {start + key: value}
    return flat


def _rows(record: dict[str, object]) -> list[dict[str, object]]:
    """Give a record that lists its items, each with a rank, a row for each of them."""
    for key, value in record.items():
        if isinstance(value, list) and value and all(map(_has_rank, value)):
            rest = {name: each for name, each in record.items() if name != key}
            return [rest | _flat(entry) for entry in value]
    return [record]


def _has_rank(entry: object) -> bool:
    return isinstance(entry, dict) and any(re.search("rank|position|place", k, re.I) for k in entry)
