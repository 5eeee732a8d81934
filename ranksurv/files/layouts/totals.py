"""First choices that come counted, as the votes for each candidate in each district."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, ranges
from ranksurv.core.errors import InputError, listing, plural, quote
from ranksurv.core.messages import Exclusion, Remedy
from ranksurv.files.headings import item_names
from ranksurv.files.labels import items_across
from ranksurv.files.layouts.entries import first_mentions
from ranksurv.files.layouts.layout import Layout, side_columns
from ranksurv.files.layouts.rank_columns import read_ranks
from ranksurv.files.layouts.row_per_item import telling_apart
from ranksurv.files.layouts.row_roles import keys_of
from ranksurv.files.limits import check_limit
from ranksurv.files.request import Options, Request, in_query
from ranksurv.files.table import Column, Table, fold
from ranksurv.rankings.constructors import spread
from ranksurv.rankings.long import LongTable

LEAST_VOTERS = 12  # in the largest cell, so that ranks and ratings are not taken for counts
NO_ITEM = re.compile(
    r"(over|under) ?votes?|(blank|invalid|spoil(ed|t)|rejected|void)s?( (votes|ballots))?"
    r"|totals?( (votes|ballots)( cast)?)?|(ballots|votes) cast|registered voters"
)


class Totals(Layout):
    """Its columns are a count for each item; or one column of counts, with a row per item."""

    NAME, SHAPE = "totals", "how many chose each item"
    TAKES, IGNORES = ("columns", "item"), ("best", "blanks", "unlisted")

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        """Any whole numbers would pass for counts, so it is read only when named."""
        if request.layout == cls.NAME:
            yield cls.picked(table, request, [])

    @classmethod
    def picked(cls, table: Table, request: Request, columns: list[Column]) -> Self:
        if len(columns) > 1 and not (request.item or request.count or request.id):
            return cls(table, request, columns)
        if request.item and request.count and not columns:
            return cls(table, request, [table.find(request.count)])
        raise InputError(
            "The totals layout takes a count for each item in ",
            *(Remedy(columns=...), "; or with a row per item, ", Remedy(item=..., count=...)),
            *(", and ", Remedy(id=...), " if there are several offers."),
        )

    @property
    def pick(self) -> Options:
        return {"layout": self.NAME} if self.request.item else super().pick

    def build(self) -> LongTable:
        row, offer, item, n_chose, used, notes = self._entries()
        if others := [name for name in item.categories if NO_ITEM.fullmatch(fold(str(name)))]:
            keep = ~item.isin(others)
            notes.append(
                Exclusion(f"Left out the counts for {listing(others)}, which are no items.")
            )
            row, offer, n_chose = row[keep], offer[keep], n_chose[keep]
            item = item[keep].remove_unused_categories()
        if not n_chose.any():
            raise InputError("Nobody chose any item.")
        self._refuse_repeats(row, offer, item)
        self._refuse_double_counts(row, offer, item, n_chose)
        # Each entry that somebody chose is a ranking of all the entries in its offer.
        sizes, chosen = np.bincount(offer), np.flatnonzero(n_chose)
        lengths = sizes[offer[chosen]]
        check_limit(int(lengths.sum()) * len(self.table.columns), "cells")
        starts = (np.cumsum(sizes) - sizes)[offer[chosen]]
        entry = np.argsort(offer, kind="stable")[ranges(starts, lengths)]
        group = np.arange(len(chosen)).repeat(lengths)
        score = np.where(entry == chosen[group], 1, np.inf)
        counts = pd.DataFrame({"count": n_chose[chosen]})
        long = spread(counts, None, "count", group, item[entry], score)
        sides = side_columns(self.table, self.request, used, ids=(), is_counted=True)
        beside = sides.frame.take(row[entry]).reset_index(drop=True)
        return replace(long, table=beside).noting(*notes, *sides.notes)

    def rule(self, long: LongTable) -> str:
        return "Each count is that many first choices. An item with a blank was not on offer."

    def _entries(self) -> tuple[Array, Array, pd.Categorical, Array, Sequence[Column], list[str]]:
        """Give the row, offer, item and number of each count, with the columns used, and notes."""
        table, request = self.table, self.request
        as_scores = replace(request, best="highest", decimal=request.decimal or table.usual_decimal)
        numbers, notes = read_ranks(table, self.columns, as_scores, len(self.columns))
        counts = np.column_stack(numbers)
        row, side = np.nonzero(~np.isnan(counts))
        n_chose = counts[row, side]
        if (is_bad := (n_chose < 0) | (n_chose % 1 > 0)).any():
            k, column = row[is_bad][0], self.columns[side[is_bad][0]]
            cell = table.where(column, np.arange(len(column.texts)) == column.codes[k])
            raise InputError(f"{cell} is not a count. Give numbers of people, not shares.")
        if not request.item:
            names = item_names(self.columns)
            if len(set(names)) < len(names):
                raise InputError(f"Two of the columns name the same item: {listing(names)}.")
            return row, row, pd.Categorical.from_codes(side, names), n_chose, self.columns, notes
        named, ids = table.find(request.item), [table.find(name) for name in request.id]
        (items,), spellings = items_across([named])
        if (is_blank := items.codes[row] < 0).any():
            raise InputError(
                f"Row {table.rows[row[is_blank][0]]} has a count but no item. Name it, or pass ",
                *(request.keeping([f"{in_query(named.name)}.notna()"]), "."),
            )
        offer = keys_of(ids)[row] if ids else np.zeros_like(row)
        return row, offer, items[row], n_chose, [named, *self.columns], notes + spellings

    def _refuse_repeats(self, row: Array, offer: Array, item: pd.Categorical) -> None:
        is_repeat = ~first_mentions(offer.astype(np.int64), item.codes)[0]
        if is_repeat.any():
            named = self.table.find(self.request.item)
            ids = [self.table.find(name) for name in self.request.id]
            raise InputError(
                f"{listing(item[is_repeat][:1])} in row {self.table.rows[row[is_repeat][0]]} has a "
                f"count already ({plural(is_repeat.sum(), 'such row')}). Name all the columns that "
                "tell the offers apart with ",
                *(Remedy(id=...), "."),
                telling_apart(self.table, ids, named, self.request.given),
            )

    def _refuse_double_counts(
        self, row: Array, offer: Array, items: pd.Categorical, n_chose: Array
    ) -> None:
        """An offer or an item may sum the others, under any name; or all offers may be one."""
        if n_chose.max() < LEAST_VOTERS:
            return
        item = items.codes
        if (is_sum := _sums_the_rest(item, offer, n_chose)).any() and not self.request.item:
            raise InputError(
                f"{quote(items[is_sum][0])} is the sum of the other columns. Leave it out."
            )
        if (is_sum := is_sum | _sums_the_rest(offer, item, n_chose)).any():
            rows = np.unique(self.table.rows[row[is_sum]]).tolist()
            raise InputError(
                f"Row {rows[0]} holds the sum of the other counts, so all would count twice. Pass ",
                *(self.request.skipping(rows), "."),
            )
        sums, n_offers = np.bincount(item, n_chose)[item], len(np.unique(offer))
        if self.request.id and n_offers > 2 and (n_offers * n_chose == sums).all():
            first = [self.table.find(name) for name in self.request.id]
            tests = [f"{in_query(c.name)} == {in_query(c.name)}.iloc[0]" for c in first]
            raise InputError(
                f"All {n_offers:,} offers repeat the same counts. To count them once, pass ",
                *(self.request.keeping(tests), "."),
            )


def _sums_the_rest(part: Array, across: Array, n_chose: Array) -> Array:
    """Mark the counts of a part that has half of every sum, where there are three or more parts."""
    is_half = 2 * n_chose == np.bincount(across, n_chose)[across]
    is_sum = np.bincount(part, n_chose * is_half) == n_chose.sum() / 2
    return is_sum[part] & (np.count_nonzero(np.bincount(part, n_chose)) > 2)
