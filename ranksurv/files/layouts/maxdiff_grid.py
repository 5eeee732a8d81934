"""A row per person, with a grid for each best-worst task."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.columns import to_categorical
from ranksurv.core.errors import AmbiguousInputError, InputError, listing, plural, quote
from ranksurv.core.messages import Remedy
from ranksurv.files.cells import SKIP_WORDS, rank_in
from ranksurv.files.headings import heading_text, item_names
from ranksurv.files.layouts.best_worst_rows import TASK_RULE
from ranksurv.files.layouts.layout import Layout, Proof, SideColumns, side_columns
from ranksurv.files.request import Request
from ranksurv.files.table import Column, Table, fold
from ranksurv.rankings.best_worst import with_picks
from ranksurv.rankings.constructors import spread
from ranksurv.rankings.long import LongTable

ITEM_TAG = re.compile(r"(.+)_(\d+)")
SPEAKS_OF_BOTH_ENDS = re.compile(
    r"\b(most|best)\b.*\b(least|worst)\b|\b(least|worst)\b.*\b(most|best)\b"
)
MOST_WORD, LEAST_WORD = re.compile(r"\b(most|best)\b"), re.compile(r"\b(least|worst)\b")


class Task(NamedTuple):
    """One question. Its display order is a column such as ``4|2|7``, one per item, or none."""

    tag: str
    items: list[Column]
    order: list[Column]


class MaxDiffGrid(Layout):
    NAME, SHAPE = "maxdiff", "a grid for each best-worst task, with its display order"

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        studies: dict[frozenset[str], list[Column]] = defaultdict(list)
        for task in _tasks(table, table.columns):
            if _has_two_picks(task) and (request.layout or _is_best_worst(task)):
                studies[frozenset(item_names(task.items))] += task.items
        yield from (cls(table, request, columns, Proof.NAMED) for columns in studies.values())

    def build(self) -> LongTable:
        tasks = _tasks(self.table, self.columns)
        if not tasks:
            raise InputError("The maxdiff layout takes columns tagged as Q1_1, Q1_2, Q1_3 are.")
        most, least = self._codes()
        parts = []
        for number, task in enumerate(tasks):
            cells = np.column_stack([column.folded for column in task.items])
            shown = self._shown(task)
            if (unseen := np.isin(cells, [most, least]) & ~shown).any():
                raise InputError(
                    f"Row {self.table.rows[unseen.any(axis=1)][0]} picks an item of {task.tag} "
                    "that its display order lacks. Export the survey again, with viewing order "
                    "data."
                )
            row, k = np.nonzero(shown)
            names = np.array(item_names(task.items), object)
            parts.append(
                pd.DataFrame(
                    {"key": row * len(tasks) + number, "item": names[k], "pick": cells[row, k]}
                )
            )
        rows = pd.concat(parts).sort_values("key", kind="stable")

        orders = [column for task in tasks for column in task.order]
        sides = side_columns(self.table, self.request, self.columns + orders)
        rankers, id = _row_per_task(sides, [task.tag for task in tasks])
        group, item = rows["key"].to_numpy(), to_categorical(rows["item"])
        shown_tasks = spread(rankers, id, sides.count, group, item, np.ones(len(rows)))
        long = with_picks(
            shown_tasks, rows["pick"].to_numpy() == most, rows["pick"].to_numpy() == least
        )
        pooled = f"Pooled {plural(len(tasks), 'task')}; column {quote(id[0])} names the person."
        return long.noting(*sides.notes, first=[pooled] if len(tasks) > 1 else [])

    def rule(self, long: LongTable) -> str:
        return f"{quote(self._codes()[0])} marks the best. {TASK_RULE}"

    def _codes(self) -> tuple[str, str]:
        """Give the marks for best and worst."""
        marks = sorted(_marks(self.columns))
        if len(marks) != 2:
            raise InputError(f"The tasks should have two marks, not {listing(marks)}.")
        for most, least in (marks, marks[::-1]):
            if MOST_WORD.search(most) and LEAST_WORD.search(least):
                return most, least
        low, high = sorted(marks, key=rank_in)
        if self.request.conventions.best is None:
            raise AmbiguousInputError(
                f"These are best-worst tasks, marked {low} and {high}. If {high} marks the best, "
                "pass ",
                *(Remedy(best="highest"), f"; if {low} does, ", Remedy(best="lowest")),
                ". The survey's recode values say which.",
            )
        return (high, low) if self.request.conventions.best == "highest" else (low, high)

    def _shown(self, task: Task) -> Array:
        """Mark the items that each person saw, as (rows, items)."""
        if len(task.order) > 1:
            return ~np.column_stack([column.blank_rows for column in task.order])
        if not task.order:
            if self.request.layout is None:
                raise AmbiguousInputError(
                    f"{task.tag} is a best-worst task, and the file does not say which items were "
                    "shown. Export it with viewing order data; or if everyone saw them all, pass ",
                    *(Remedy(layout="maxdiff"), "."),
                )
            return np.ones((len(self.table.rows), len(task.items)), bool)
        (order,) = task.order
        names = [
            {c.name.rpartition("_")[2], fold(name)}
            for c, name in zip(task.items, item_names(task.items))
        ]
        lists = [set(map(fold, text.split("|"))) for text in order.texts]
        return np.array([[bool(each & listed) for each in names] for listed in lists])[order.codes]


def _tasks(table: Table, columns: list[Column]) -> list[Task]:
    questions = defaultdict(list)
    for column in columns:
        if (match := ITEM_TAG.fullmatch(column.name)) and not match[1].endswith("_DO"):
            questions[match[1]].append(column)
    if not questions:
        return []
    by_name = {column.name: column for column in table.columns}
    tasks = []
    for tag, items in questions.items():
        joined = [by_name[name] for name in (f"DO-Q-{tag}", f"{tag}_DO") if name in by_name]
        split = [f"{tag}_DO_{column.name.rpartition('_')[2]}" for column in items]
        order = [by_name[name] for name in split] if set(split) <= set(by_name) else joined[:1]
        if len(items) > 2:
            tasks.append(Task(tag, items, order))
    return tasks


def _marks(columns: list[Column]) -> set[str]:
    return {fold(word) for column in columns for word in column.words} - SKIP_WORDS - {"", "0"}


def _has_two_picks(task: Task) -> bool:
    if any(len(column.vocabulary) > len(["most", "least", "skipped"]) for column in task.items):
        return False
    marks = _marks(task.items)
    cells = np.column_stack([column.head.folded for column in task.items])
    return len(marks) == 2 and all((cells == mark).sum(axis=1).max() <= 1 for mark in marks)


def _is_best_worst(task: Task) -> bool:
    """Tell it from a ranking of the top two, in which everyone sees every item."""
    text = f"{heading_text(task.items[:1])} {' '.join(_marks(task.items))}"
    if SPEAKS_OF_BOTH_ENDS.search(text) and "rank" not in text:
        return True
    if len(task.order) != 1:
        return any(column.head.blank_rows.any() for column in task.order) and "rank" not in text
    return all(text.count("|") + 1 < len(task.items) for text in task.order[0].vocabulary)


def _row_per_task(sides: SideColumns, tags: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """Repeat each respondent's row for every task, and give the columns that tell them apart."""
    frame, id = sides.frame.copy(), sides.id or []

    def unused(name: str) -> str:
        return unused(f"{name}_") if name in frame else name

    if not id:
        id = [unused("respondent")]
        frame[id[0]] = np.arange(1, len(frame) + 1)
    task = unused("task")
    frame = frame.take(np.arange(len(frame)).repeat(len(tags)))
    frame[task] = np.tile(tags, len(sides.frame)).astype(object)
    return frame, [*id, task]
