"""The fast way through a large text file whose rows all have the header's width.

Arrow's parser cannot say in which row a file goes wrong, so any other file is left to the slow way.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.parallel import reuse_memory, thread_map
from ranksurv.files.formats.header_rows import NoRowsError, Row, find_header, with_header
from ranksurv.files.limits import check_limit
from ranksurv.files.request import Request
from ranksurv.files.table import Column, Table

FRACTION = re.compile(r"-?(?:0|[1-9][0-9]*)?\.[0-9]+(?:[eE][-+]?[0-9]+)?")
THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")
NO_NUMBER = ["", "NA", "NaN", "nan", "."]
RUN_OF_LINES = 1_000_000  # characters; the memory for a longer one would be slow to get


def read_regular(text: str, head: list[Row], separator: str, request: Request) -> Table | None:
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
    are_numbers = [request.decimal != "," and _holds_measurements(sample) for sample in samples]
    if not (table := _parsed(text, start, separator, are_numbers)):
        return None
    columns, table.rows = table.columns, first_line + table.rows
    is_empty = np.ones(len(table.rows), bool)
    for column in columns:
        is_empty &= column.blank_rows
    return with_header(table.take(~is_empty) if is_empty.any() else table, header, request)


def _holds_measurements(cells: tuple[str, ...]) -> bool:
    """Find the columns in which nearly every number is new, so that texts would be a waste."""
    fractions = {cell for cell in set(cells) if "." in cell and FRACTION.fullmatch(cell)}
    return len(fractions) > len(cells) / 2 and not all(map(THOUSANDS.fullmatch, fractions))


def _parsed(text: str, start: int, separator: str, are_numbers: list[bool]) -> Table | None:
    """Parse from `start` on, in runs of lines on every core, numbering the lines from 0."""
    import pyarrow as pa
    from pyarrow import csv

    coded = pa.dictionary(pa.int32(), pa.string())
    types = {str(k): pa.float64() if number else coded for k, number in enumerate(are_numbers)}
    has_quotes = text.find('"', start) >= 0
    if has_quotes and text.count('"', start) % 2:
        return None  # Arrow would close a quote in which the file is cut off
    if has_quotes and ' "' in text and re.search(rf'[\n{re.escape(separator)}] +"(?!")', text):
        return None  # Arrow would keep the quotes of a cell that begins with a space
    parsing = csv.ParseOptions(
        delimiter=separator, newlines_in_values=has_quotes, ignore_empty_lines=False
    )
    converting = csv.ConvertOptions(column_types=types, null_values=NO_NUMBER, check_utf8=False)

    pool = pa.system_memory_pool()  # so that NumPy can use the memory afterwards

    def parse(run: slice) -> pa.Table:
        lines = text[run].encode()
        whole = csv.ReadOptions(column_names=list(types), use_threads=False, block_size=len(lines))
        return csv.read_csv(pa.py_buffer(lines), whole, parsing, converting, pool)

    def column(k: int) -> Column:
        if are_numbers[k]:
            runs = [run.to_numpy(zero_copy_only=False) for run in parsed[k].chunks]
            return Column.stored(k, "", pd.Series(np.concatenate(runs), copy=False))
        cells = parsed[k].combine_chunks()
        texts, codes = cells.dictionary.to_numpy(zero_copy_only=False), cells.indices.to_numpy()
        if list(map(str.strip, plain := texts.tolist())) == plain:
            return Column(k, "", codes.astype(np.intp), plain)
        trimmed = Column.of(k, "", texts)
        return Column(k, "", trimmed.codes[codes], trimmed.texts)

    reuse_memory()
    try:
        parsed = pa.concat_tables(thread_map(parse, _runs_of_lines(text, start, has_quotes)))
    except pa.ArrowInvalid:
        return None
    check_limit(len(parsed) * len(types), "cells")
    columns, rows = list(thread_map(column, range(len(types)))), np.arange(len(parsed))
    if separator == " " and any(each.blank_rows.any() for each in columns):
        return None  # a run of spaces is one separator
    if not has_quotes:
        return Table(columns, rows)
    breaks = _line_breaks(columns, len(rows))
    has_every_line = len(rows) + breaks.sum() == text.count("\n", start, -1) + 1
    return Table(columns, rows + np.cumsum(breaks) - breaks) if has_every_line else None


def _runs_of_lines(text: str, start: int, has_quotes: bool) -> Iterator[slice]:
    """Cut the text at ends of lines that are outside quotes."""
    while start < len(text):
        end = text.find("\n", start + RUN_OF_LINES) + 1 or len(text)
        n_quotes = text.count('"', start, end) if has_quotes else 0
        while n_quotes % 2 and end < len(text):
            line, end = end, text.find("\n", end) + 1 or len(text)
            n_quotes += text.count('"', line, end)
        yield slice(start, end)
        start = end


def _line_breaks(columns: list[Column], n_rows: int) -> Array:
    """Count those within the quoted cells of each row."""
    counts = np.zeros(n_rows, int)
    for column in columns:
        if column.typed is None and "\n" in "".join(column.texts):
            counts += np.array([text.count("\n") for text in column.texts])[column.codes]
    return counts
