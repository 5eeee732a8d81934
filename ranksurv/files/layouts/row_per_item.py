"""What the layouts with a row per item share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.errors import AmbiguousInputError, InputError, plural, quote
from ranksurv.core.messages import Exclusion, Note, Remedy
from ranksurv.files.headings import whole_name
from ranksurv.files.labels import EXACT_NAMES, exact_items, items_across
from ranksurv.files.layouts.layout import Layout, Proof, SideColumns, names_of, side_columns
from ranksurv.files.layouts.rank_columns import FEW_ANSWERS, read_marks, read_ranks
from ranksurv.files.layouts.row_roles import MOST_COLUMNS_TRIED, keys_of, repeats
from ranksurv.files.limits import is_too_sparse
from ranksurv.files.request import Options, in_query
from ranksurv.files.table import Column, Table
from ranksurv.rankings.constructors import RepeatedItemError, from_long
from ranksurv.rankings.conventions import RankConventions
from ranksurv.rankings.long import LongTable

MOST_NAMESAKES = 1 / 3  # of the rows of their rankings; with more, two rankings have run together
MOST_LEFT_OUT = 30  # rankings, that a proposal names one by one


@dataclass(frozen=True, eq=False)
class RowPerItem(Layout):
    """What layouts with a row per item share. Their `columns` hold the outcome."""

    HAS_ROW_PER_ITEM = True
    OUTCOME_ROLES: ClassVar[tuple[str, ...]]

    ids: tuple[Column, ...] = ()
    item: Column | None = None

    @property
    def roles(self) -> dict[str, Sequence[Column]]:
        outcomes = {role: [column] for role, column in zip(self.OUTCOME_ROLES, self.columns)}
        return {"id": self.ids, **outcomes, **({"item": [self.item]} if self.item else {})}

    @property
    def pick(self) -> Options:
        options: Options = {role: columns[0].name for role, columns in self.roles.items()}
        if self.item and self.request.item is None:
            options["item"] = whole_name(self.item, self.table.columns)
        return options | {"id": [column.name for column in self.ids]}

    @property
    def place(self) -> str:
        return ", ".join(f"{role} {names_of(columns)}" for role, columns in self.roles.items())

    def is_by_chance(self, others: Sequence[Layout]) -> bool:
        """A few rows fall into rankings in many ways, so unnamed ones yield their columns."""
        mine = set(chain(*self.roles.values()))
        theirs = (each.columns for each in others if not each.HAS_ROW_PER_ITEM)
        is_slight = self.item is None or len(self.table.rows) <= FEW_ANSWERS
        return self.proof is Proof.SHOWN and is_slight and not mine.isdisjoint(chain(*theirs))

    def sides(self) -> SideColumns:
        """Convert all but the outcome, with one spelling for each item."""
        if self.item is None:  # then only the other columns can show that tasks have run together
            return side_columns(
                replace(self.table, is_lean=False), self.request, self.columns, self.ids
            )
        whole = whole_name(self.item, self.table.columns)
        if whole != self.item.name and self.request.item is None:
            parts = [self.table.find(name) for name in whole.split("+")]
            if keys_of(parts).max() >= len(self.item.texts):
                raise AmbiguousInputError(
                    f"Different people share a name in {quote(self.item.name)}. Pass ",
                    *(Remedy(item=whole), "."),
                )
        exact = [column for column in self.table.columns if column.name == EXACT_NAMES]
        sides = side_columns(self.table, self.request, [*self.columns, self.item, *exact], self.ids)
        (items,), notes = ([exact_items(*exact)], []) if exact else items_across([self.item])
        sides.frame[sides.names[self.item]] = items
        sides.notes[:0] = notes
        return sides

    def item_name(self, sides: SideColumns) -> str | None:
        return sides.names[self.item] if self.item else None

    def ranks(self) -> tuple[Array, list[str]]:
        """Read the first of the columns as ranks."""
        largest = int(np.bincount(keys_of(self.ids)).max())
        (ranks,), notes = read_ranks(self.table, self.columns[:1], self.request, largest)
        return ranks, notes

    def with_ranks(self, ranks: Array, conventions: RankConventions) -> LongTable:
        """Build the rankings. Where an item is there twice, offer to leave that ranking out."""
        sides = self.sides()
        rank, item = sides.names[self.columns[0]], self.item_name(sides)
        sides.frame[rank] = ranks
        if self.item and self.item.is_blank.any() and sides.frame[item].hasnans:
            raise InputError(
                f"Column {quote(item)} is blank in row "
                f"{self.table.rows[np.argmax(self.item.blank_rows)]}. Name the item there, or to "
                "leave out such rows, pass ",
                *(self.request.keeping([f"{in_query(self.item.name)}.notna()"]), "."),
            )
        is_filled_in = self.table.is_lean and conventions.unlisted == "below"
        n_added = len(self.item.texts) if self.item and is_filled_in else 0
        if n_added and is_too_sparse(keys_of(self.ids).max() + 1, n_added, len(ranks)):
            raise InputError("There are too many items for all to have been on offer.")
        try:
            long = from_long(sides.frame, sides.id, item, rank, sides.count, conventions)
        except RepeatedItemError as error:
            assert self.item
            apart = telling_apart(self.table, self.ids, self.item, self.pick)
            spoilt = sides.frame.loc[error.rows, sides.id].drop_duplicates()
            raise InputError(error.message, apart, self._leaving_out(spoilt, self.item)) from None
        long = self.renumbered(long) if conventions.unlisted == "absent" else long
        return long.noting(*sides.notes)

    def _leaving_out(self, spoilt: pd.DataFrame, item: Column) -> str:
        """Offer a query that leaves out the rankings with these ids, unless they are most."""
        is_long = len(spoilt) > MOST_LEFT_OUT
        if len(spoilt) > (keys_of(self.ids).max() + 1) / 2 or (is_long and self.ids[1:]):
            return ""
        if is_long:
            each = f"{in_query(item.name)}.groupby({in_query(self.ids[0].name)}).transform"
            tests = [f'{each}("nunique") == {each}("size")']
        else:
            tests = [
                " or ".join(f"{in_query(name)} != {value!r}" for name, value in row.items())
                for row in spoilt.to_dict("records")
            ]
        advice = f" To leave out {plural(len(spoilt), 'such ranking')}, pass "
        return Note(advice, self.request.keeping(tests), ".")

    def renumbered(self, long: LongTable) -> LongTable:
        """Messages have named the rows of the file; from here on they count as in pandas."""
        if np.array_equal(self.table.rows, long.table.index):
            rows = np.arange(len(long.table))
        else:
            rows = pd.Index(self.table.rows).get_indexer(long.table.index)
        if len(rows) > len(self.table.rows) or rows.min() < 0:
            return long
        table = long.table.copy(deep=False)
        table.index = pd.Index(rows)
        return replace(long, table=table)

    def keeping(self, keep: Array) -> Self:
        """Give the same reading of the marked rows."""
        table = self.table.take(keep)
        kept = dict(zip(self.table.columns, table.columns))
        return replace(
            self,
            table=table,
            columns=[kept[column] for column in self.columns],
            ids=tuple(kept[column] for column in self.ids),
            item=self.item and kept[self.item],
        )

    def on_offer(self, column: Column, is_ranked: Array) -> tuple[Self, list[str]]:
        """Leave out the rows that a column marks as not available."""
        is_offered = read_marks(self.table, column)
        if (is_ranked & ~is_offered).any():
            raise InputError(
                f"The item in row {self.table.rows[np.argmax(is_ranked & ~is_offered)]} is chosen "
                f"or ranked, but {quote(column.name)} says that it was not available. Correct one."
            )
        note = f"Left out {plural((~is_offered).sum(), 'row')} not marked in {quote(column.name)}."
        return self.keeping(is_offered), [Exclusion(note)]


def telling_apart(table: Table, ids: Sequence[Column], item: Column, pick: Options) -> str:
    """Where an item comes twice, offer a column that parts just those rankings; or namesakes."""
    ranking, entry = keys_of(ids) if ids else np.zeros_like(item.codes), keys_of([*ids, item])
    is_again = pd.Index(entry).duplicated()
    is_spoilt = np.isin(ranking, ranking[is_again])
    roles = {role: pick[role] for role in ("id", "item") if role in pick}
    if is_again.sum() > MOST_NAMESAKES * is_spoilt.sum():
        for column in filter(repeats, table.columns[:MOST_COLUMNS_TRIED] if ids else []):
            finer = keys_of([*ids, column])
            keeps_others = len(set(finer[~is_spoilt])) == len(set(ranking[~is_spoilt])) > 0
            if keeps_others and keys_of([*ids, column, item]).max() + 1 == len(entry):
                more = Remedy(**roles | {"id": [each.name for each in (*ids, column)]})
                return Note(f" {quote(column.name)} parts just those rankings: ", more, ".")
        return ""
    are_names = len(item.texts) > FEW_ANSWERS and not item.texts[0].isdecimal()
    if not are_names or keys_of(table.columns).max() + 1 < len(entry):  # a slip, or a copied row
        return ""
    return Note(" If they only share a name, pass ", Remedy(**roles, namesakes=True), ".")
