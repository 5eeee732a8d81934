"""The fast way through a large text file whose rows all have the header's width.

pandas' parser cannot say in which row a file goes wrong, so any other file is left to the slow way.
"""

import io
import re
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.parallel import n_threads
from ranksurv.files.formats.header_rows import NoRowsError, Row, find_header, with_header
from ranksurv.files.limits import check_limit
from ranksurv.files.table import Column, Table

FRACTION = re.compile(r"-?(?:0|[1-9][0-9]*)?\.[0-9]+(?:[eE][-+]?[0-9]+)?")
THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")
NO_NUMBER = ["", "NA", "NaN", "nan", "."]
CACHED_BYTES = 500_000


def read_regular(text: str, head: list[Row], separator: str, decimal: str | None) -> Table | None:
    """Read the rows below the header that `head`, the first rows, shows. None if irregular."""
    try:
        header = find_header(head)
    except NoRowsError:
        return None
    if not header.rows or any(len(cells) != header.width for _, cells in header.body):
        return None
    # Each copy of a large text takes a tenth of the time that parsing it does.
    data = (text.rstrip("\n") if text.endswith("\n\n") else text).encode()
    first_line, start = header.body[0][0], 0
    for _ in range(first_line - 1):
        start = data.index(b"\n", start) + 1
    n_lines = _count(data, start, "\n") + (not data.endswith(b"\n"))
    check_limit(n_lines * header.width, "cells")

    samples = zip(*(cells for _, cells in header.body))
    are_numbers = [decimal != "," and _holds_measurements(sample) for sample in samples]
    suits_arrow = separator in ",;|\t" and data.find(b'"', start) < 0 and find_spec("pyarrow")
    frame = _parse_unquoted(data, start, separator, are_numbers) if suits_arrow else None
    if frame is None and (frame := _parse(data, start, separator, are_numbers)) is None:
        return None
    columns = [
        Column.stored(k, "", cells) if is_number else Column.of(k, "", cells)
        for k, (cells, is_number) in enumerate(zip(map(frame.get, frame), are_numbers))
    ]
    breaks, separators = (_count_inside(columns, len(frame), mark) for mark in ("\n", separator))
    n_separators = len(frame) * (header.width - 1) + separators.sum()
    if len(frame) + breaks.sum() != n_lines or _count(data, start, separator) != n_separators:
        return None
    table = Table(columns, first_line + np.arange(len(frame)) + np.cumsum(breaks) - breaks)
    is_empty = np.ones(len(frame), bool)
    for column in columns:
        is_empty &= column.blank_rows
    if _repeats_header(columns, header.rows[0]):
        return None
    return with_header(table.take(~is_empty) if is_empty.any() else table, header)


def _holds_measurements(cells: tuple[str, ...]) -> bool:
    """Find the columns in which nearly every number is new, so that texts would be a waste."""
    fractions = {cell for cell in set(cells) if "." in cell and FRACTION.fullmatch(cell)}
    return len(fractions) > len(cells) / 2 and not all(map(THOUSANDS.fullmatch, fractions))


def _parse(data: bytes, start: int, separator: str, are_numbers: list[bool]) -> pd.DataFrame | None:
    body = io.BytesIO(data)
    body.seek(start)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                body,
                sep=separator,
                header=None,
                names=range(len(are_numbers)),
                index_col=False,
                dtype={k: float if number else object for k, number in enumerate(are_numbers)},
                na_values={k: NO_NUMBER for k, number in enumerate(are_numbers) if number},
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
            )
    except (ValueError, pd.errors.ParserWarning):
        return None


def _parse_unquoted(
    data: bytes, start: int, separator: str, are_numbers: list[bool]
) -> pd.DataFrame | None:
    """Give the same by Arrow, which uses every core and makes no object for each cell."""
    import pyarrow as pa
    from pyarrow import csv

    coded = pa.dictionary(pa.int32(), pa.string())
    types = {str(k): pa.float64() if number else coded for k, number in enumerate(are_numbers)}
    try:
        table = csv.read_csv(
            pa.py_buffer(data)[start:],
            csv.ReadOptions(column_names=list(types), use_threads=n_threads() > 1),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=types, null_values=NO_NUMBER),
        )
    except pa.ArrowInvalid:
        return None
    return table.to_pandas(split_blocks=True)


def _count(data: bytes, start: int, character: str) -> int:
    """Count a character from `start` on, several times as fast as ``bytes.count``."""
    if not character.isascii():
        return data.count(character.encode(), start)
    codes = np.frombuffer(data, np.uint8)
    runs = (codes[k : k + CACHED_BYTES] for k in range(start, len(codes), CACHED_BYTES))
    return sum(int(np.count_nonzero(run == ord(character))) for run in runs)


def _count_inside(columns: list[Column], n_rows: int, character: str) -> Array:
    """Count a character within the quoted cells of each row."""
    counts = np.zeros(n_rows, int)
    for column in columns:
        if column.typed is None and character in "".join(column.texts):
            counts += np.array([text.count(character) for text in column.texts])[column.codes]
    return counts


def _repeats_header(columns: list[Column], headings: list[str]) -> bool:
    return all(
        column.typed is None and heading in column.texts
        for column, heading in zip(columns, headings)
    )
