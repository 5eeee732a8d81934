"""A column for each item and place, holding a mark."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ranksurv.core.errors import InputError, listing, quote
from ranksurv.files.cells import PLACE_WORD
from ranksurv.files.layouts.entries import Entries, from_lists
from ranksurv.files.layouts.layout import Layout, Proof, order_rule
from ranksurv.files.request import Request
from ranksurv.files.table import Column, Table, fold
from ranksurv.rankings.long import LongTable

MARK_HEADINGS = [
    # Clear Ballot: Choice_6_1:Mayor:2:Vote For 1:Ann Lee:NON
    r"Choice_\d+_\d+:(?P<contest>.*):(?P<place>\d+):[^:]*:(?P<item>[^:]+):[^:]*",
    # Dominion: Mayor: Ann Lee(2)
    r"(?:(?P<contest>.*): )?(?P<item>.+?) ?\((?P<place>\d+)\)",
    rf"(?P<contest>)(?P<item>.+?)[-_: ]+{PLACE_WORD}[_ ]?(?P<place>\d+)",
    rf"(?P<contest>.*?){PLACE_WORD}[_ ]?(?P<place>\d+)[-_: ]+(?P<item>.+)",
]
MARKED, UNMARKED = {"1", "x", "true"}, {"0", "", "false"}


class MarkHeading(NamedTuple):
    contest: str
    item: str
    place: int


class Marks(Layout):
    NAME, SHAPE, TAKES = "marks", "a 0/1 column per candidate and place", ("columns", "items")

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        contests: dict[str, dict[Column, MarkHeading]] = defaultdict(dict)
        for column in table.columns:
            if column.vocabulary <= MARKED | UNMARKED and (heading := _heading(column)):
                contests[heading.contest][column] = heading
        for headings in contests.values():
            n_items = len({heading.item for heading in headings.values()})
            n_places = len({heading.place for heading in headings.values()})
            if min(n_items, n_places) > 1 and len(headings) >= n_items * n_places:
                yield cls(table, request, list(headings), Proof.NAMED)

    def build(self) -> LongTable:
        rows, places, names = [], [], []
        for column in self.columns:
            heading = _heading(column)
            if heading is None:
                raise InputError(
                    f"The heading {quote(column.name)} does not give a candidate and a place, as "
                    "'Ann Lee(2)' does."
                )
            words = np.array([fold(text) for text in column.texts])
            if (bad := ~np.isin(words, list(MARKED | UNMARKED))).any():
                raise InputError(f"{self.table.where(column, bad)} is not 0 or 1. Correct it.")
            rows.append(np.flatnonzero(np.isin(words, list(MARKED))[column.codes]))
            places.append(heading.place)
            names.append(heading.item)
        code = np.repeat(np.arange(len(rows)), [len(each) for each in rows])
        row, place = np.concatenate(rows), np.array(places)[code]
        order = np.lexsort((place, row))
        row, place, code = row[order], place[order], code[order]
        is_overvote = pd.Index(row * (max(places) + 1) + place).duplicated(keep=False)
        entries = Entries(row, place, np.where(is_overvote, len(names), code), [*names, "overvote"])
        long = from_lists(self.table, self.request, self.columns, entries)
        listed = {fold(str(item)) for item in long.items.categories}
        unmarked = dict.fromkeys(name for name in names if fold(name) not in listed)
        return (
            long.noting(f"No ballot ranks {listing(unmarked)}, so they are left out.")
            if unmarked
            else long
        )

    def rule(self, long: LongTable) -> str:
        return order_rule(self.request.for_lists, long, ("first place", "last place"))


def _heading(column: Column) -> MarkHeading | None:
    for pattern in MARK_HEADINGS:
        if match := re.fullmatch(pattern, column.name, re.IGNORECASE):
            return MarkHeading(
                match["contest"] or column.question, match["item"], int(match["place"])
            )
    return None
