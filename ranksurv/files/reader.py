"""Reading rankings, or a plain table, from a file."""

import os
from collections.abc import Hashable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ranksurv.core.choices import BestEnd, Blanks, LayoutName
from ranksurv.core.columns import as_frame, as_list
from ranksurv.core.errors import InputError, check_choice, listing, plural
from ranksurv.core.messages import Exclusion, Remedy
from ranksurv.core.options import explains_unknown_options
from ranksurv.display.tables import csv_text
from ranksurv.files.choice import choose
from ranksurv.files.covariates import frame_of
from ranksurv.files.formats.ballots import CountedOrders
from ranksurv.files.formats.opening import load, naming
from ranksurv.files.formats.typed import frame_table
from ranksurv.files.labels import EXACT_NAMES, exact_names
from ranksurv.files.layouts.entries import from_counted_orders
from ranksurv.files.request import Request
from ranksurv.files.reshaping import (
    RESPONDENT,
    TASK,
    with_choice_named,
    with_names_joined,
    with_namesakes_numbered,
    with_row_per_task,
    with_rows_grouped,
)
from ranksurv.files.table import Table, named_columns
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.rankings import Rankings
from ranksurv.rankings.transforms import filtered, rows_meeting


@explains_unknown_options
def read(
    path: str | os.PathLike[str] | pd.DataFrame,
    columns: str | Sequence[str] | None = None,
    *,
    answer: str | Sequence[str] | None = None,
    layout: LayoutName | None = None,
    id: str | Sequence[str] | None = None,
    item: str | None = None,
    rank: str | None = None,
    event: str | None = None,
    chosen: str | None = None,
    available: str | None = None,
    stems: str | Sequence[str] | None = None,
    side: str | None = None,
    tasks: str | Sequence[str] | None = None,
    rows: int | None = None,
    namesakes: bool = False,
    items: Sequence[Hashable] | None = None,
    best: BestEnd | None = None,
    blanks: Blanks = "below",
    unlisted: Blanks | None = None,
    unranked: object = None,
    count: str | None = None,
    ranker: str | None = None,
    where: str | None = None,
    sheet: str | None = None,
    header: bool = True,
    skip: int | str | Sequence[int | str] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> Rankings:
    """Read rankings from a table, a survey export or a file of ballots.

    With no options it takes a reading only if the file proves it, and no rival reading gives other
    rankings. The ``notes`` of the result say what was taken, and count every rule that applied.

    Parameters
    ----------
    path : str, path or table
        CSV or TSV, JSON or JSON Lines, Excel, Stata, SAS, SPSS, R data, Parquet, or ballots as in
        PrefLib, BLT or Pabulib; or a pandas, polars or Arrow table.
    columns : str or list of str, optional
        The ranking's columns: names, or ``"FIRST:LAST"`` as positions counted from 1.
    answer : str or list of str, optional
        The columns that hold the ranks, the choice, the scores or the winner, given as for
        `columns`. Nothing is read; the error proposes readings that use them.
    layout : str, optional
        ``long``, ``wide``, ``positions``, ``list``, ``chosen``, ``stems``, ``slots``, ``pairs``,
        ``best-worst``, ``maxdiff``, ``tricot``, ``marks``, ``voters``, ``race``, ``totals`` or
        ``survival``; found by default.
    id, item, rank, best, blanks, unranked, count, ranker
        As in `Rankings.from_long`. An item whose name takes two columns is ``"first+last"``.
    event : str, optional
        In survival records, the column that is 1 for a ranked item. `rank` is then the time.
    chosen : str, optional
        For first choices: the column that is 1 or true on the row of the chosen item, or that names
        that item in a table with a row per choice; or the stem of a 0/1 column for each item.
    available : str, optional
        The column, or the stem, that is 0 or false for an item that was not on offer.
    stems : list of str, optional
        Attributes that have a column per item: ``price`` for ``price.beach`` and ``price.pier``.
    side : str, optional
        For pairs: the name of a new column that is 1 for the first contestant, as for a home
        advantage. It is 1 for the second if only that one's heading has the name in it.
    tasks : str or list of str, optional
        The columns of several tasks that stand side by side, as for `columns`. They are stacked
        first, and lose the task's number: ``left1`` and ``left2`` become ``left``.
    rows : int, optional
        With a row per item and no column that tells rankings apart: how many rows each one has.
    namesakes : bool
        With a row per item: a name that comes again in one ranking is another item, ``Ann (2)``.
    items : list, optional
        Everything on offer, for the layouts that list items. With `stems`, the items that the codes
        in `chosen` stand for, from the lowest code up.
    unlisted : {"absent", "below"}, optional
        As in `Rankings.from_long`. Left out it is absent, but a file that looks like ballots asks.
    where : str, optional
        A query as in `Rankings.filter`. It can leave out a ranking that would be refused.
    sheet : str, optional
        Of a workbook, or a table in R data or nested JSON; by default all are searched.
    header : bool
        False if the first row is already an answer. The columns are then called 1, 2, 3, ...
    skip : list, optional
        Rows of a text file or a sheet to leave out, such as totals: numbers, or ``"FIRST:LAST"``,
        counted from 1 as messages count them.
    encoding, separator, decimal : str, optional
        For text files; found by default.

    Returns
    -------
    Rankings
        The other columns come along as covariates.

    Raises
    ------
    InputError
        Its ``proposals`` are readings that work, best first, each a dict of options for `read`.
    """
    check_choice("unlisted", unlisted, (None, "absent", "below"))
    request = Request(
        *(sheet, header, columns, layout, as_list(id) or (), item, rank, event, chosen, available),
        *(as_list(stems) or (), side, tasks, rows, namesakes, items, best, unranked, blanks),
        *(unlisted, count, ranker, where, encoding, separator, decimal, as_list(skip) or ()),
        answer,
    )
    if rows is not None and not request.id:
        request = replace(request, id=[TASK])
    table = as_frame(path)
    with nullcontext(table) if isinstance(table, pd.DataFrame) else naming(path) as origin:
        source = Source(origin, request)
        long = source.rankings(request)
        long = long.ranked_by(RESPONDENT if tasks and ranker is None else ranker)
        return Rankings(replace(long, title=long.title or Path(source.name).name))


class Source:
    """A file that is opened once, however many readings of it are tried."""

    def __init__(self, origin: Path | pd.DataFrame, request: Request) -> None:
        self.origin = origin
        self.name = str(origin) if isinstance(origin, Path) else "TABLE"
        self._loaded: dict[str, list[Table] | CountedOrders] = {}
        self._sheet = request.sheet

    def rankings(self, request: Request) -> LongTable:
        """Read the rankings. A query may name what only they have, so it comes last if it can."""
        orders = None
        with suppress(InputError):  # `choose` meets it again, and proposes ways out
            orders = self._open(request)
        if isinstance(orders, CountedOrders):
            long = from_counted_orders(orders, request)
            return filtered(long, request.where) if request.where else long
        if not request.where:
            return choose(self.tables, request, self.name)[1]
        try:
            reading, long = choose(self.tables, replace(request, where=None), self.name)
        except InputError as error:
            if not self._has_columns_for(request):
                raise error from None
            return choose(self.tables, request, self.name)[1]
        try:
            return filtered(long, request.where)
        except InputError:
            if reading.HAS_ROW_PER_ITEM or not self._has_columns_for(request):
                raise
            return choose(self.tables, request, self.name)[1]

    def tables(self, request: Request) -> list[Table]:
        """Give the sheets that are asked for, with the rows that meet the query."""
        tables = self._open(request)
        if isinstance(tables, CountedOrders):
            raise InputError(f"It is a {tables.format} file of rankings, not a table.")
        if request.skip and not all(table.has_lines for table in tables):
            raise InputError(
                Remedy(skip=...),
                *(" is for text files and workbooks. Here use ", Remedy(where=...), "."),
            )
        tables = [table for table in tables if request.sheet in (None, table.sheet)]
        if request.tasks:
            tables = [with_row_per_task(t, named_columns(t, request.tasks)) for t in tables]
        if request.rows is not None:
            tables = [with_rows_grouped(table, request.rows) for table in tables]
        if request.item:
            tables = [with_names_joined(table, request.item) for table in tables]
        if request.namesakes:
            tables = [with_namesakes_numbered(table, request) for table in tables]
        if request.chosen:
            tables = [with_choice_named(table, request.chosen) for table in tables]
        return [_meeting(table, request) for table in tables] if request.where else tables

    def only_table(self, request: Request) -> Table:
        tables = self.tables(request)
        if len(tables) > 1:
            sheets = listing(table.sheet for table in tables)
            raise InputError(f"Choose one of the sheets {sheets} with ", Remedy(sheet=...), ".")
        return tables[0]

    def _has_columns_for(self, request: Request) -> bool:
        try:
            return bool(self.tables(request))
        except InputError:
            return False

    def _open(self, request: Request) -> list[Table] | CountedOrders:
        key = repr((request.header, request.decimal, request.skip))
        if key not in self._loaded and isinstance(self.origin, Path):
            self._loaded[key] = load(self.origin, replace(request, sheet=self._sheet))
        elif key not in self._loaded:
            self._loaded[key] = [frame_table(self.origin)]
        return self._loaded[key]


def _meeting(table: Table, request: Request) -> Table:
    query = str(request.where)
    named = [column for column in table.columns if column.name in query] or table.columns
    kept = rows_meeting(frame_of(table, named, request.decimal)[0], query)
    if not kept.any():
        raise InputError("No row meets the condition. Check its spelling and its values.")
    note = f"Kept {kept.sum():,} of {plural(len(kept), 'row')} where {query}."
    return replace(table.take(kept), notes=[*table.notes, Exclusion(note)])


def clean_csv(rankings: Rankings) -> str:
    """Write rankings as a long CSV that `read` takes with no options."""
    frame = rankings.to_long()
    frame["rank"] = frame["rank"].astype("Int64")
    if exact := exact_names(rankings.items):
        items = frame["item"].astype(object)
        frame[EXACT_NAMES] = items.map(exact)
        frame["item"] = items.map(lambda name: "".join(filter(str.isprintable, str(name))))
    return csv_text(frame)
