"""Reshaping a table, as the user asks, before any layout reads it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from ranksurv.core.errors import InputError, listing, plural, quote
from ranksurv.core.messages import Remedy
from ranksurv.files.layouts.rank_columns import read_marks
from ranksurv.files.layouts.row_roles import keys_of
from ranksurv.files.layouts.slots import JOINT
from ranksurv.files.layouts.stems import by_stem
from ranksurv.files.request import Request
from ranksurv.files.table import Column, Table

RESPONDENT, TASK = "respondent_row", "task_number"
Series = dict[str, list[Column]]  # for each new heading, its column in each task


def series_among(columns: Sequence[Column]) -> dict[int, Series]:
    """Group headings that are the same, or differ in one number, by how many there are."""
    groups: dict[tuple[int, str, str], list[Column]] = defaultdict(list)
    for column in columns:
        groups[0, column.name, ""].append(column)
        for k, number in enumerate(re.finditer(r"\d+", column.name)):
            groups[k, column.name[: number.start()], column.name[number.end() :]].append(column)
    found: dict[int, Series] = {}
    taken: dict[int, set[Column]] = defaultdict(set)
    for (_, before, after), group in sorted(groups.items(), key=lambda each: each[0][0]):
        if len(group) > 1 and taken[len(group)].isdisjoint(group):  # the first number goes first
            taken[len(group)].update(group)
            name = before + after.lstrip(JOINT) if before[-1:] in JOINT else before + after
            found.setdefault(len(group), {}).setdefault(name.strip(JOINT) or "task", group)
    return found


def with_row_per_task(table: Table, columns: Sequence[Column]) -> Table:
    """Stack the columns of tasks that stand side by side."""
    options = series_among(columns).values()
    series = next((s for s in options if sum(map(len, s.values())) == len(columns)), None)
    if series is None:
        raise InputError(
            Remedy(tasks=...),
            " takes columns that come once for each task, with headings that differ only in the "
            f"task's number. {listing([column.name for column in columns], 4)} are not such.",
        )
    return stack(table, series)


def stack(table: Table, series: Series) -> Table:
    """Give a row for each task of each row, on which the other columns are repeated."""
    columns, names = list(chain(*series.values())), {each[0]: name for name, each in series.items()}
    n_tasks = len(columns) // len(series)
    row, task = np.divmod(np.arange(len(table.rows) * n_tasks), n_tasks)
    stacked, taken = (
        [Column.of(0, RESPONDENT, table.rows[row]), Column.of(1, TASK, task + 1)],
        set(columns),
    )
    for column in table.columns:
        if column in names:
            cells = [each.cells for each in series[names[column]]]
            stacked.append(Column.of(0, names[column], np.column_stack(cells).ravel()))
            stacked[-1].title = column.title
        elif column not in taken:
            stacked.append(column.take(row))
    for position, column in enumerate(stacked):
        column.position = position
    note = (
        f"Stacked {plural(n_tasks, 'task')} for each row, as {listing(series, 6)}. "
        f"{quote(RESPONDENT)} names the person."
    )
    return replace(table, columns=stacked, rows=table.rows[row], notes=[*table.notes, note])


def with_rows_grouped(table: Table, size: int) -> Table:
    """Add a column that numbers each run of so many rows."""
    n_rows = len(table.rows)
    if not isinstance(size, int | np.integer) or size < 2 or n_rows % size:
        raise InputError(
            Remedy(rows=...),
            f" takes the number of rows in each ranking, which must divide the {n_rows:,} rows. "
            f"{quote(size)} does not.",
        )
    if any(column.name == TASK for column in table.columns):
        raise InputError(f"Column {TASK!r} is there already. Name it with ", Remedy(id=...), ".")
    task = Column.of(table.columns[-1].position + 1, TASK, np.arange(n_rows) // size + 1)
    note = f"Each {size} rows in turn are one ranking, which {quote(TASK)} numbers."
    return replace(table, columns=[*table.columns, task], notes=[*table.notes, note])


def with_choice_named(table: Table, stem: str) -> Table:
    """Turn marks such as ``pick_1`` and ``pick_2`` into one column, called `stem`, if there are."""
    if any(column.name == stem for column in table.columns):
        return table
    if not (own := by_stem(table.columns).get(stem)):
        return table
    marks = np.column_stack([read_marks(table, column) for column in own.values()])
    if (is_several := marks.sum(axis=1) > 1).any():
        raise InputError(
            f"Row {table.rows[np.argmax(is_several)]} marks several items under {quote(stem)}. "
            "Leave just one mark."
        )
    first, *rest = own.values()
    names = np.where(marks.any(axis=1), np.array(list(own))[marks.argmax(axis=1)], "")
    choice = Column.of(first.position, stem, names.astype(object))
    return replace(
        table, columns=[choice if c is first else c for c in table.columns if c not in rest]
    )


def with_names_joined(table: Table, item: str) -> Table:
    """Add the column ``first+last``, which joins the cells of those two, if they are there."""
    names = [column.name for column in table.columns]
    if item in names or not set(parts := item.split("+")) <= set(names):
        return table
    cells = zip(*(c.cells for c in map(table.find, parts)))
    joined = Column.of(table.columns[-1].position + 1, item, list(map(" ".join, cells)))
    return replace(table, columns=[*table.columns, joined])


def with_namesakes_numbered(table: Table, request: Request) -> Table:
    """Call the second ``Ann`` of a ranking ``Ann (2)``."""
    if not (request.item and (request.id or request.layout in ("race", "totals"))):
        raise InputError(Remedy(namesakes=True), " needs ", Remedy(id=..., item=...), ".")
    item, ids = table.find(request.item), [table.find(name) for name in request.id]
    rankings = [keys_of(ids)] if ids else []
    turn = pd.Series(item.codes).groupby([*rankings, item.folded]).cumcount().to_numpy() + 1
    if not (is_later := (turn > 1) & ~item.blank_rows).any():
        return table
    names = item.cells.copy()
    names[is_later] = [f"{name} ({k})" for name, k in zip(names[is_later], turn[is_later])]
    numbered = Column.of(item.position, item.name, names)
    note = (
        f"Numbered {plural(is_later.sum(), 'namesake')} in the order of the rows, such as "
        f"{listing(dict.fromkeys(names[is_later]), 3)}. One name in different rankings is still "
        "one item."
    )
    columns = [numbered if column is item else column for column in table.columns]
    return replace(table, columns=columns, notes=[*table.notes, note])
