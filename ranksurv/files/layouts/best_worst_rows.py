"""A row per item, with marks for the best and the worst."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from ranksurv.core.errors import InputError
from ranksurv.core.messages import Remedy
from ranksurv.files.cells import MISSING_WORDS
from ranksurv.files.headings import paired_by_heading, span
from ranksurv.files.layouts.layout import Proof
from ranksurv.files.layouts.rank_columns import marks_in
from ranksurv.files.layouts.row_per_item import RowPerItem
from ranksurv.files.layouts.row_roles import Roles
from ranksurv.files.request import Options, Request
from ranksurv.files.table import Column, Table, fold
from ranksurv.rankings.best_worst import MARKED, UNMARKED, from_best_worst
from ranksurv.rankings.long import LongTable

BEST_WORDS = {"best", "most", "pos", "max", "b"}
WORST_WORDS = {"worst", "least", "neg", "min", "w"}
TASK_RULE = "Each task is its best, then the rest tied, then its worst. Items not shown are absent."


class BestWorstRows(RowPerItem):
    NAME, SHAPE = "best-worst", "a row per item, with marks for best and worst"
    OUTCOME_ROLES = ("most", "least")
    TAKES = ("columns", "item")
    IGNORES = ("best", "blanks", "unlisted", "unranked")

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        for pair in paired_by_heading(table.columns, BEST_WORDS, WORST_WORDS):
            yield from cls._completed(table, request, list(pair), Proof.NAMED)

    @classmethod
    def picked(cls, table: Table, request: Request, columns: list[Column]) -> Self:
        found = list(cls._completed(table, request, columns, Proof.DECLARED))
        if len(columns) != 2 or len(found) != 1:
            raise InputError(
                "The best-worst layout takes the marks for best and for worst in ",
                *(Remedy(columns=...), ", the task in ", Remedy(id=...)),
                *(" and the item in ", Remedy(item=...), "."),
            )
        return found[0]

    @classmethod
    def _completed(
        cls, table: Table, request: Request, marks: list[Column], proof: Proof
    ) -> Iterator[Self]:
        are_marks = all(column.vocabulary <= MARKED | UNMARKED | MISSING_WORDS for column in marks)
        roles, is_best = Roles(table, request), marks_in(marks[0]) == 1
        if found := roles.grouping(marks, lambda each: each.share_with_one(is_best, marks[0])):
            for item in filter(None, roles.items(found[0], marks)):
                names_items = marks[0].vocabulary <= item.vocabulary | MISSING_WORDS
                if proof is Proof.DECLARED or names_items or are_marks:
                    yield cls(table, request, marks, proof, found[0].ids, item)

    @property
    def pick(self) -> Options:
        roles = super().pick
        options: Options = {"columns": span(self.columns), "layout": self.NAME}
        return options | {"id": roles["id"], "item": roles["item"]}

    def build(self) -> LongTable:
        sides = self.sides()
        most, least = (sides.names[column] for column in self.columns)
        for name, column in zip((most, least), self.columns):
            marks = ["" if fold(word) in MISSING_WORDS else word for word in column.words]
            sides.frame[name] = np.array(marks, object)[column.codes]
        item = self.item_name(sides)
        long = from_best_worst(sides.frame, sides.id, item, most, least, sides.count)
        return self.renumbered(long).noting(*sides.notes)

    def rule(self, long: LongTable) -> str:
        return TASK_RULE
