"""From the rows of a text file or a sheet to a table: finding the header among them."""

import re
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ranksurv.core.errors import InputError, plural, quote
from ranksurv.core.messages import Exclusion, Remedy
from ranksurv.core.parallel import progress
from ranksurv.files.cells import PLACE_WORD, UNRANKED_WORDS, rank_in
from ranksurv.files.limits import check_limit
from ranksurv.files.request import Request
from ranksurv.files.table import Column, Table, fold, tidy

Row = tuple[int, list[str]]  # its number in the file, and its cells
HEAD_ROWS = 200
MOST_TITLE_ROWS = 10
MOST_HEADER_ROWS = 3  # Qualtrics writes a tag, the question and an import id
NEW_ITEMS_IN_AN_ANSWER = 0.2  # a rare item may not recur, but a heading never does
RARE_SHORT_ROWS = 0.02  # a program that drops trailing blanks does so in more rows than this
DOMINION_FIRST_HEADING = "CvrNumber"
ITEM_MARKS = re.compile(r"[>=]")
CHUNK_ROWS = 256  # holding many more rows at once keeps the garbage collector busy
FILLERS = {"response", "open-ended response"}
TOTALS = {"total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt"}


class NoRowsError(InputError):
    """A file or sheet holds no data, which in a workbook is no fault of the other sheets."""


def no_header() -> InputError:
    return InputError(
        "Its first row looks like an answer, not a header. If so, pass ", Remedy(header=False), "."
    )


def _refuse_repeated_header(table: Table, headings: list[str], request: Request) -> None:
    """Find rows that have every heading. R and pandas call a second ``Pts`` there ``Pts.1``."""
    is_repeat = np.ones(len(table.rows), bool)
    for column, heading in zip(table.columns, headings):
        names = {heading, re.sub(r"(?<=\D)\.\d$", "", heading)}
        if column.typed is not None or names.isdisjoint(column.texts):
            return
        is_repeat &= np.array([text in names for text in column.texts])[column.codes]
    if not (rows := table.rows[is_repeat].tolist()):
        return
    if all(map(str.isdecimal, filter(None, headings))):
        raise no_header()
    raise InputError(
        f"Row {rows[0]} repeats the header. If the rows below it belong with those above, pass ",
        *(request.skipping(rows), "."),
    )


class Header(NamedTuple):
    """The rows that name the columns, if any, and the first rows of the body."""

    rows: list[list[str]]
    body: list[Row]
    width: int
    notes: list[str]


def to_table(rows: Iterable[Row], request: Request) -> Table:
    """Skip titles, join the header rows, and gather the rest."""
    filled = _filled(rows)
    header = find_header(islice(filled, HEAD_ROWS), request.header)
    body: Iterator[Row] = chain(header.body, filled)
    if not header.rows:  # then any row may be the longest
        lists = list(body)
        header, body = header._replace(width=max(len(cells) for _, cells in lists)), iter(lists)
    with closing(_chunks(body)) as chunks:
        return with_header(_gather(chunks, header, request), header, request)


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    return ((number, cells) for number, cells in rows if "".join(cells).strip())


def find_header(rows: Iterable[Row], has_header: bool = True) -> Header:
    """Tell the titles, the header and the body apart among the first rows."""
    head = [(number, [cell.strip() for cell in cells]) for number, cells in _filled(rows)]
    if head and not has_header:
        return Header([], head, max(len(cells) for _, cells in head), [])
    if len(head) < 2:
        raise NoRowsError("It has a header but no rows of data." if head else "It is empty.")
    texts = [cells for _, cells in head]
    if has_no_header(texts):
        note = "The file has no header: its first row names items, and is read as an answer."
        return Header([], head, max(map(len, texts)), [note])
    if [cells[0] for cells in texts[3:4]] == [DOMINION_FIRST_HEADING] and len(head) > 4:
        return _dominion_header(head)

    if lengthened := _lengthened(texts[0], texts[1:]):
        return Header([lengthened[0]], head[1:], len(lengthened[0]), [lengthened[1]])

    start = _header_start(texts)
    end = start + 1
    last_end = min(start + MOST_HEADER_ROWS, len(head))
    while end < last_end and _continues_header(texts[end - 1], head[end:]):
        end += 1
    if end == len(head):
        raise NoRowsError("It has a header but no rows of data.")
    width = max(map(len, texts[start:end]))
    notes = []
    if start:
        notes.append(f"Skipped {plural(start, 'row')} above the header in row {head[start][0]}.")
    if end - start > 1:
        notes.append(f"The first {end - start} rows of the table are its header.")
    return Header(texts[start:end], head[end:], width, notes)


def with_header(table: Table, header: Header, request: Request) -> Table:
    """Name the columns, and refuse a row of totals."""
    if header.rows:
        _refuse_repeated_header(table, header.rows[0], request)
        _name(table.columns, [cells + [""] * (header.width - len(cells)) for cells in header.rows])
    else:
        start = "place " if header.notes else ""  # a note says that the rows were seen to be lists
        for column in table.columns:
            column.name = f"{start}{column.position + 1}" if header.width > 1 else "ranking"
    table.notes[:0], table.has_lines = header.notes, True
    first = table.columns[0]
    is_total = first.typed is None and fold(first.texts[first.codes[-1]]).rstrip(":") in TOTALS
    if is_total and first.frequencies[first.codes[-1]] == 1:
        problem = f"Row {table.rows[-1]} holds totals, not an answer. Pass "
        raise InputError(problem, request.skipping([int(table.rows[-1])]), ".")
    if request.skip:
        rows = ", ".join(map(str, request.skip))
        table.notes.append(Exclusion(f"Left out these rows of the file: {rows}."))
    return table


def has_no_header(rows: list[list[str]]) -> bool:
    """Say whether the first row is a list of the items that the rows below it list."""
    first, later = (
        [fold(word) for cell in cells for word in ITEM_MARKS.split(cell) if word.strip()]
        for cells in (rows[0], set(chain(*rows[1:])))
    )
    known = set(later)
    n_new = len(set(first) - known)
    recurs = bool(first) and n_new <= NEW_ITEMS_IN_AN_ANSWER * len(first)
    return recurs and _is_wordy([*first, *known])


def _dominion_header(head: list[Row]) -> Header:
    """Dominion's rows give the election, the contests, the candidates, and parties or headings."""
    _, contests, candidates, headings = (cells for _, cells in head[:4])
    names = [
        f"{contest}: {candidate}" if candidate else heading
        for contest, candidate, heading in zip(contests, candidates, headings)
    ]
    return Header([names], head[4:], len(names), ["The first 4 rows are the header."])


def _lengthened(headings: list[str], rows: list[list[str]]) -> tuple[list[str], str] | None:
    """Complete a header that has fewer fields than its rows, and say how."""
    n_extra = {len(cells) - len(headings) for cells in rows}
    if len(headings) < 2 or not all(headings) or not any(cells[-1] for cells in rows):
        return None
    below = set(chain(*rows[1:]))
    if _is_wordy(rows[0]) and below.isdisjoint(rows[0]):  # that is the header, under a title
        return None
    if n_extra == {1} and len({cells[0] for cells in rows}) == len(rows) > 1:
        return ["row name", *headings], "The first column has no heading, as R writes row names."
    *before, last = headings
    if min(n_extra) > 0 and re.fullmatch(rf"{PLACE_WORD}s?|order", fold(last)):
        places = [f"{last} {k + 1}" for k in range(max(n_extra) + 1)]
        return before + places, f"The heading {quote(last)} stands over {len(places)} columns."
    return None


def _header_start(rows: list[list[str]]) -> int:
    """Pass over rows too sparse to be the header."""
    in_use = len({k for cells in rows for k, cell in enumerate(cells) if cell})
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    for start, cells in enumerate(rows[:-1]):
        n_filled = sum(map(bool, cells))
        below = rows[start + 1]
        is_lone_cell = n_filled == 1 and in_use > 1
        is_short = len(cells) < usual and _is_wordy(below)
        is_comment = cells[0].startswith("# ") and len(cells) != usual
        both_sparse = max(n_filled, sum(map(bool, below))) <= in_use / 2
        is_preamble = both_sparse and _is_wordy(below) and start < MOST_TITLE_ROWS
        is_ruled = re.fullmatch(r"[-=_]+", "".join(cells))
        if not (is_lone_cell or is_short or is_comment or is_preamble or is_ruled):
            return start
    return 0


def _is_wordy(cells: list[str]) -> bool:
    return all(np.isnan(rank_in(cell)) for cell in cells)


def _continues_header(above: list[str], rows: list[Row]) -> bool:
    """Tell a further header row, of question texts or item names, from the first answer."""
    cells, below = rows[0][1], [cells for _, cells in rows[1:]]
    if any('"ImportId"' in cell or "'ImportId'" in cell for cell in cells + (below or [[]])[0]):
        return True
    if not FILLERS.isdisjoint(map(fold, cells)) and not all(above):  # as SurveyMonkey writes
        return True
    if not below or any(cell.replace(".", "").isdecimal() for cell in cells):
        return False
    over_numbers = 0
    for k, cell in enumerate(cells):
        values = {row[k] for row in below if k < len(row)} - {""}
        if cell in values and len(values) > 1:
            return False
        is_heading = cell and np.isnan(rank_in(cell)) and fold(cell) not in UNRANKED_WORDS
        ranks = [not np.isnan(rank_in(v)) for v in values if fold(v) not in UNRANKED_WORDS]
        if is_heading and ranks and all(ranks):
            over_numbers += 1
    fills_gaps = sum(bool(cell) and not over for cell, over in zip(cells[1:], above[1:]))
    return over_numbers >= 2 or fills_gaps >= 2


def _name(columns: list[Column], headers: list[list[str]]) -> None:
    """Name the columns. A question that spans columns has their names in the row beneath."""
    top = [tidy(cell) for cell in headers[0]]
    under = [tidy(cell) for cell in headers[1]] if len(headers) > 1 else [""] * len(top)
    question = ""
    for k, column in enumerate(columns):
        spans = not top[k] or (k + 1 < len(top) and not top[k + 1] and bool(under[k + 1]))
        question = top[k] or question
        is_filler = fold(under[k]) in FILLERS or "ImportId" in under[k]
        if spans and under[k] and not is_filler:
            column.name, column.question = under[k], question
        else:
            column.name, column.title = top[k] or f"column {k + 1}", "" if is_filler else under[k]


def _chunks(rows: Iterator[Row]) -> Generator[list[Row], None, None]:
    with progress("Reading", "rows") as advance:
        while chunk := list(islice(rows, CHUNK_ROWS)):
            yield chunk
            advance(len(chunk))


def _gather(chunks: Iterator[list[Row]], header: Header, request: Request) -> Table:
    width, headings = header.width, header.rows[0] if header.rows else []
    check_limit(width, "columns")
    numbers: list[int] = []
    long: list[tuple[int, int]] = []  # the number of each such row, and of its fields
    short: list[tuple[int, int]] = []
    texts: list[dict[str, int]] = [{} for _ in range(width)]
    codes: list[list[np.ndarray]] = [[] for _ in range(width)]
    needed = max((k + 1 for k, cell in enumerate(headings) if cell), default=0)
    for chunk in chunks:
        check_limit((len(numbers) + len(chunk)) * width, "cells")
        for number, cells in chunk:
            if len(cells) != width:
                if any(map(str.strip, cells[width:])):
                    long.append((number, len(cells)))
                if len(cells) < needed:
                    short.append((number, len(cells)))
                cells[:] = cells[:width] + [""] * (width - len(cells))
            numbers.append(number)
        for known, parts, values in zip(texts, codes, zip(*(cells for _, cells in chunk))):
            parts.append(
                np.array([known.setdefault(v.strip(), len(known)) for v in values], np.int32)
            )
    if long:
        raise _uneven(long, width, "Put quotes around text that holds the separator", request)
    notes = _short_row_notes(short, numbers, width, request)
    columns = [Column(k, "", np.concatenate(codes[k]), list(texts[k])) for k in range(width)]
    return Table(columns, np.array(numbers), notes)


def _short_row_notes(
    short: list[tuple[int, int]], numbers: list[int], width: int, request: Request
) -> list[str]:
    if not short:
        return []
    first, _ = short[0]
    if len(short) <= max(1, RARE_SHORT_ROWS * len(numbers)):
        cause = "The file looks cut off" if first == numbers[-1] else "Add the missing separators"
        raise _uneven(short, width, cause, request)
    return [f"Filled out {plural(len(short), 'short row')} with blanks, from row {first}."]


def _uneven(rows: list[tuple[int, int]], width: int, advice: str, request: Request) -> InputError:
    number, n_fields = rows[0]
    return InputError(
        f"Row {number} has {plural(n_fields, 'field')}, but the header has {width}. {advice}; or "
        f"to leave out {plural(len(rows), 'such row')}, pass ",
        *(request.skipping([number for number, _ in rows]), "."),
    )
