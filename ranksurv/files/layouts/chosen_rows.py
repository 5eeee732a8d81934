"""A row per item, with a mark on the chosen one."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from ranksurv.core.arrays import Array
from ranksurv.core.errors import plural, quote
from ranksurv.files.headings import has_role
from ranksurv.files.layouts.layout import Proof
from ranksurv.files.layouts.rank_columns import NEARLY_ALL, marks_in, meanings, read_marks
from ranksurv.files.layouts.row_per_item import RowPerItem
from ranksurv.files.layouts.row_roles import Grouping, Roles
from ranksurv.files.request import Request
from ranksurv.files.table import Column, Table
from ranksurv.rankings.long import LongTable


class ChosenRows(RowPerItem):
    NAME, SHAPE, OUTCOME_ROLES = "chosen", "a row per item, with a mark on the chosen", ("chosen",)
    TAKES = ("item", "chosen", "available")
    IGNORES = ("best", "blanks")

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        """A dummy for one of the items also has one mark in each task, so the heading must tell."""
        roles = Roles(table, request)
        is_spelled_out = request.id and (request.item or request.unranked is not None)
        for column in [table.find(request.chosen)] if request.chosen else roles.free:
            is_named = request.chosen or has_role(column, "chosen")
            if not (is_named and (is_mark(column) or (request.chosen and is_spelled_out))):
                continue
            if found := roles.grouping([column], partial(fit_as_marks, column)):
                grouping, fit = found
                is_declared = request.chosen and (fit or request.layout or request.id)
                if is_declared or (fit >= NEARLY_ALL and _is_choice(grouping, roles)):
                    proof = Proof.DECLARED if is_declared else Proof.NAMED
                    for item in roles.items(grouping, [column]):
                        yield cls(table, request, [column], proof, grouping.ids, item)

    def build(self) -> LongTable:
        reading, notes, is_chosen = self, list[str](), self._chosen()
        for column in Roles(self.table, self.request).given_or_named("available")[:1]:
            is_meant = is_mark(column) and read_marks(self.table, column)[is_chosen].all()
            if self.request.available or is_meant:
                reading, notes = self.on_offer(column, is_chosen)
                is_chosen = reading._chosen()
        conventions = replace(self.request.for_rows, best=None, blanks="below")
        long = reading.with_ranks(np.where(is_chosen, 1, np.nan), conventions)
        if n := long.counts[np.bincount(long.group, long.ranked) > 1].sum():
            notes.append(f"Several items are chosen in {plural(n, 'task')}; they tie for first.")
        return long.noting(first=notes)

    def rule(self, long: LongTable) -> str:
        return f"The item marked in {quote(self.columns[0].name)} is first, and the rest unranked."

    def _chosen(self) -> Array:
        """Mark the rows: by a mark, by any word but those for unranked, or by the item's name."""
        (column,) = self.columns
        if self.item and names_the_item(column, Grouping(*self.ids), self.item):
            return column.folded == self.item.folded
        if is_mark(column) or self.request.unranked is None:
            return read_marks(self.table, column)
        return ~(meanings(column, self.request.conventions)[1] | column.is_blank)[column.codes]


def names_the_item(column: Column, grouping: Grouping, item: Column) -> bool:
    """Say whether all rows of a task repeat the name of one of its items."""
    if len(column.vocabulary & item.vocabulary) < 2 or grouping.varies(column):
        return False
    is_named = (column.folded == item.folded)[grouping.rows]
    return bool((np.bincount(grouping.key, is_named) == 1).mean() >= NEARLY_ALL)


def is_mark(column: Column) -> bool:
    if column.is_measurement or len(column.head.texts) > len(["yes", "no", "NA", ""]):
        return False
    marks = marks_in(column)
    return not np.isnan(marks).any() and 0 < marks.sum() < len(marks)


def fit_as_marks(column: Column, grouping: Grouping) -> float:
    return grouping.share_with_one(marks_in(column) == 1, column)


def _is_choice(grouping: Grouping, roles: Roles) -> bool:
    """Marks that fall at random come singly in half of all pairs, so a few tasks show nothing."""
    is_cross_table = any(has_role(each, "trait") for each in grouping.ids)  # one yes for each sex
    if not grouping.is_named and (len(grouping.sizes) <= 3 or is_cross_table):
        return False
    # Best-worst tasks for a logit have a dummy for each item, which is -1 for the worst.
    dummies = [c for c in roles.free if "-1" in c.vocabulary and c.vocabulary <= {"-1", "0", "1"}]
    cells = np.array([each.head.folded for each in dummies])
    return len(dummies) <= 2 or bool(((cells != "0").sum(axis=0) > 1).any())
