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
from ranksurv.core.parallel import thread_map
from ranksurv.files.formats.header_rows import NoRowsError, Row, find_header, with_header
from ranksurv.files.limits import check_limit
from ranksurv.files.table import Column, Table

FRACTION = re.compile(r"-?(?:0|[1-9][0-9]*)?\.[0-9]+(?:[eE][-+]?[0-9]+)?")
THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")
NO_NUMBER = ["", "NA", "NaN", "nan", "."]
RUN_OF_LINES = 1_000_000  # characters; the memory for a longer one would be slow to get


def read_regular(text: str, head: list[Row], separator: str, decimal: str | None) -> Table | None:
    """Read the rows below the header that `head`, the first rows, shows. None if irregular."""
    try:
        header = find_header(head)
    except NoRowsError:
        return None
    if not header.rows or any(len(cells) != header.width for _, cells in header.body):
        return None
    text = text.rstrip("\n") if text.endswith("\n\n") else text  # a copy is slow
    first_line, start = header.body[0][0], 0
    for _ in range(first_line - 1):
        start = text.index("\n", start) + 1
    samples = zip(*(cells for _, cells in header.body))
    are_numbers = [decimal != "," and _holds_measurements(sample) for sample in samples]
    body = text, start, separator, are_numbers
    suits_arrow = separator in ",;|\t" and text.find('"', start) < 0 and find_spec("pyarrow")
    if not (table := (suits_arrow and _by_arrow(*body)) or _by_pandas(*body)):
        return None
    columns, table.rows = table.columns, first_line + table.rows
    is_empty = np.ones(len(table.rows), bool)
    for column in columns:
        is_empty &= column.blank_rows
    if _repeats_header(columns, header.rows[0]):
        return None
    return with_header(table.take(~is_empty) if is_empty.any() else table, header)


def _holds_measurements(cells: tuple[str, ...]) -> bool:
    """Find the columns in which nearly every number is new, so that texts would be a waste."""
    fractions = {cell for cell in set(cells) if "." in cell and FRACTION.fullmatch(cell)}
    return len(fractions) > len(cells) / 2 and not all(map(THOUSANDS.fullmatch, fractions))


def _by_pandas(text: str, start: int, separator: str, are_numbers: list[bool]) -> Table | None:
    """Parse from `start` on, numbering the lines from 0. pandas would pad a short row."""
    n_lines = text.count("\n", start, -1) + 1
    check_limit(n_lines * len(are_numbers), "cells")
    body = io.BytesIO(text.encode())
    body.seek(len(text[:start].encode()))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(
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
    columns = [
        Column.stored(k, "", cells) if is_number else Column.of(k, "", cells.to_numpy())
        for (k, cells), is_number in zip(frame.items(), are_numbers)
    ]
    breaks, separators = (_count_inside(columns, len(frame), mark) for mark in ("\n", separator))
    n_separators = len(frame) * (len(columns) - 1) + separators.sum()
    if len(frame) + breaks.sum() != n_lines or text.count(separator, start) != n_separators:
        return None
    return Table(columns, np.arange(len(frame)) + np.cumsum(breaks) - breaks)


def _by_arrow(text: str, start: int, separator: str, are_numbers: list[bool]) -> Table | None:
    """The same where nothing is quoted: on every core, and with no object for each cell."""
    import pyarrow as pa
    from pyarrow import csv

    coded = pa.dictionary(pa.int32(), pa.string())
    types = {str(k): pa.float64() if number else coded for k, number in enumerate(are_numbers)}
    options = (
        csv.ReadOptions(column_names=list(types), use_threads=False, block_size=2 * RUN_OF_LINES),
        csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=types, null_values=NO_NUMBER),
    )
    cuts = [start]
    while cuts[-1] < len(text):
        cuts.append(text.find("\n", cuts[-1] + RUN_OF_LINES) + 1 or len(text))

    def parse(run: slice) -> pa.Table:
        return csv.read_csv(pa.py_buffer(text[run].encode()), *options)

    try:
        parsed = pa.concat_tables(thread_map(parse, list(map(slice, cuts, cuts[1:]))))
    except pa.ArrowInvalid:
        return None
    check_limit(len(parsed) * len(types), "cells")

    def column(k: int) -> Column:
        if are_numbers[k]:
            runs = [run.to_numpy(zero_copy_only=False) for run in parsed[k].chunks]
            return Column.stored(k, "", pd.Series(np.concatenate(runs), copy=False))
        cells = parsed[k].combine_chunks()
        distinct = Column.of(k, "", cells.dictionary.to_numpy(zero_copy_only=False))
        return Column(k, "", distinct.codes[cells.indices.to_numpy()], distinct.texts)

    return Table(list(thread_map(column, range(len(types)))), np.arange(len(parsed)))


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
