"""With a row per item: finding the ids and the item that go with an outcome."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import chain, combinations

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, run_starts
from ranksurv.core.columns import as_list
from ranksurv.files.cells import OVERVOTE_WORDS, UNDERVOTE_WORDS
from ranksurv.files.headings import (
    OCCASION_WORDS,
    RANK_WORDS,
    SCORE_HEADINGS,
    has_role,
    has_word,
    heading_text,
)
from ranksurv.files.layouts.rank_columns import FEW_ANSWERS, NEARLY_ALL, sampled
from ranksurv.files.request import Request
from ranksurv.files.table import HEAD_LENGTH, Column, Table, fold

MOST_IDS_TRIED = 12
MOST_COLUMNS_TRIED = 100  # of those that no heading gives a role
MOST_DISTINCT = 0.75  # of the rows, in a column whose values stand for several rows each
MOST_REPEATS = 0.05  # of the rows; more are no slips, but show that the column is not the item
CLEARLY_BETTER = 0.25  # the lead in fit by which other ids displace those that are called so
GOOD_FIT = 0.6
SPEAKS_OF_BALLOTS = re.compile(r"ballot|cast ?vote|\bcvr")
BEFOREHAND = re.compile(r"start|grid|qual|seed|draw|post|display|shown|serv|present|screen")
SPEAKS_OF_SCORES = re.compile("|".join([*SCORE_HEADINGS, "preference"]))


class Grouping:
    """Columns that may tell the rankings apart, with a sample of whole rankings."""

    def __init__(self, *ids: Column) -> None:
        self.ids, codes = ids, ids[0].codes
        n_sampled = np.searchsorted(np.cumsum(ids[0].frequencies), HEAD_LENGTH) + 1
        self.rows = np.flatnonzero(codes < n_sampled)[: 5 * HEAD_LENGTH]
        self.key = keys_of(ids, self.rows)
        self.sizes = np.bincount(self.key)

    @cached_property
    def place(self) -> Array:
        """The number of each row within its ranking, from 0."""
        return pd.Series(self.key).groupby(self.key).cumcount().to_numpy()

    @property
    def is_named(self) -> bool:
        return any(has_role(self.ids[0], role) for role in ("id", "person"))

    def matrix(self, values: Array, column: Column) -> Array:
        """Set out a value for each of a column's texts, with a row per ranking."""
        matrix = np.full((len(self.sizes), self.sizes.max()), np.nan)
        matrix[self.key, self.place] = values[column.codes[self.rows]]
        return matrix

    def share_with_one(self, is_marked: Array, column: Column) -> float:
        """Measure how many rankings have several rows, and just one with a marked text."""
        n_marked = np.bincount(self.key, is_marked[column.codes[self.rows]])
        return float(((n_marked == 1) & (self.sizes > 1)).mean())

    def varies(self, column: Column) -> bool:
        return keys_of([*self.ids, column], self.rows).max() > self.key.max()

    def has_once(self, column: Column, slips: float = MOST_REPEATS) -> bool:
        """Say whether hardly any ranking has a value of the column twice."""
        keys = self.key.astype(np.int64) * len(column.texts) + column.codes[self.rows]
        empty = UNDERVOTE_WORDS | OVERVOTE_WORDS | ({""} if has_role(column, "item") else set())
        if not empty.isdisjoint(map(fold, column.head.words)):
            keys = keys[~np.isin(column.folded[self.rows], list(empty))]
        return len(keys) - len(pd.unique(keys)) <= slips * len(keys)


class Roles:
    """The search for the ids and the item that go with an outcome."""

    def __init__(self, table: Table, request: Request) -> None:
        self.table, self.request = table, request
        given = [request.item, request.rank, request.event, request.chosen, request.available]
        taken = {table.find(name) for name in [*given, request.count, *as_list(request.id)] if name}
        self.free = [column for column in table.columns if column not in taken]

    def given_or_named(self, role: str) -> list[Column]:
        """Find the column given for a role, else those with its very name, else a usual name."""
        if name := getattr(self.request, role, None):
            return [self.table.find(name)]
        found = [column for column in self.free if has_role(column, role)]
        return [column for column in found if fold(column.name) == role] or found

    @cached_property
    def _repeating(self) -> list[Column]:
        return list(filter(repeats, self.free[:MOST_COLUMNS_TRIED]))

    @cached_property
    def _leading(self) -> list[Column]:
        """The columns that are called an id, or else those whose equal values stand together."""
        ranker = [self.table.find(self.request.ranker)] if self.request.ranker else []
        named = list(filter(repeats, self.given_or_named("id"))) or ranker
        named = named or [column for column in self._repeating if has_role(column, "person")]
        together = (c for c in self._repeating if run_starts(c.codes).sum() == len(c.texts) > 1)
        return (named or [c for c in together if not has_role(c, "item")])[:MOST_IDS_TRIED]

    @cached_property
    def usual(self) -> list[Grouping]:
        if self.request.id:
            return [Grouping(*map(self.table.find, as_list(self.request.id)))]
        tasks = [column for column in self._repeating if has_role(column, "task")]
        ends = [[], *([task] for task in tasks), tasks]
        options = dict.fromkeys(
            tuple(dict.fromkeys([first, *rest])) for rest in ends for first in self._leading
        )
        return [Grouping(*ids) for ids in options]

    @cached_property
    def groupings(self) -> list[Grouping]:
        """The rows as parted by up to three columns, each of which parts them further."""
        if self.request.id:
            return self.usual
        distinct: dict[bytes, Column] = {}
        for column in sorted(self._repeating, key=_unlikeness_to_an_id):
            distinct.setdefault(column.codes.astype(np.int32).tobytes(), column)
        tried = [column for column in distinct.values() if len(column.texts) > 1][:MOST_IDS_TRIED]
        tried.sort(key=lambda column: column.position)
        afield = np.arange(0, len(self.table.rows), len(self.table.rows) // HEAD_LENGTH + 1)
        useful: dict[tuple[Column, ...], Grouping] = {}
        for ids in chain(*(combinations(tried, n) for n in (1, 2, 3))):
            parts = list(filter(None, combinations(ids, len(ids) - 1)))
            if all(part in useful for part in parts):
                grouping = Grouping(*ids)
                # The sample may hold just one value of the first id, so look further afield too.
                rows = np.union1d(grouping.rows, afield)
                n_fewer = max((keys_of(part, rows).max() for part in parts), default=-1)
                if n_fewer < keys_of(ids, rows).max() and (grouping.sizes > 1).mean() >= 1 / 2:
                    useful[ids] = grouping
        return [*useful.values(), *self._restarting()]

    def _restarting(self) -> Iterator[Grouping]:
        """Find more than three columns that change only where a rank begins anew."""
        for rank in [c for c in self._repeating if has_role(c, "rank")][:1]:
            if (places := sampled(rank, self.request.conventions)) is None:
                return
            rows = np.flatnonzero(places > 0)
            goes_on = np.diff(places[rows]) >= 0
            others = [c for c in self._repeating if c is not rank and c.texts[1:]]
            changes = {c: np.diff(c.codes[rows])[goes_on] != 0 for c in others if goes_on.any()}
            ids = [c for c in changes if changes[c].mean() <= MOST_REPEATS]
            for column in sorted(ids, key=_unlikeness_to_an_id, reverse=True):
                fewer = [each for each in ids if each is not column]
                ids = fewer if fewer and keys_of(fewer).max() == keys_of(ids).max() else ids
            yield from [Grouping(*ids)] if ids[3:] else []

    def grouping(
        self, outcome: Sequence[Column], fit: Callable[[Grouping], float], is_thorough: bool = True
    ) -> tuple[Grouping, float] | None:
        """Find the ids under which the outcome best fits, from 0 to 1, what a ranking should be."""
        items = [column for column in self.given_or_named("item") if column not in outcome]

        def fitting(options: list[Grouping]) -> list[tuple[Grouping, float]]:
            apart = [each for each in options if {*outcome, *items[:1]}.isdisjoint(each.ids)]
            whole = [each for each in apart if not items or any(map(each.has_once, items))]
            return [(each, fit(each)) for each in whole]

        found = fitting(self.usual)
        first = found[0] if found else None
        if is_thorough and (first is None or first[1] < 1 - CLEARLY_BETTER):
            # Any third id breaks ties, but only a true one leaves whole rankings.
            others = fitting(self.groupings)
            found += [(each, fit) for each, fit in others if fit >= NEARLY_ALL or not each.ids[2:]]
        best = max(found, key=lambda each: each[1], default=None)
        lead = CLEARLY_BETTER if first and first[0].is_named else 0
        if best and best[1] >= GOOD_FIT and (first is None or best[1] > first[1] + lead):
            return best
        if first is None and self.usual and set(outcome).isdisjoint(self.usual[0].ids):
            return self.usual[0], fit(self.usual[0])  # building it will name the repeated item
        return first

    def items(self, grouping: Grouping, outcome: Sequence[Column]) -> Sequence[Column | None]:
        """List the columns that may name the items: by their headings, else as text."""
        used = {*outcome, *grouping.ids}
        if named := [column for column in self.given_or_named("item") if column not in used]:
            return list(filter(grouping.has_once, named)) or named[:1]
        others = [column for column in self._repeating if column not in used]
        entrants = [c for c in others if has_role(c, "entrant") and not c.vocabulary <= {"0", "1"}]
        if SPEAKS_OF_BALLOTS.search(heading_text(grouping.ids)) and entrants:
            return entrants[:1]
        others = [column for column in others if not is_true_or_false(column)]
        texts = [c for c in others if sampled(c, self.request.conventions) is None]
        texts = texts or [
            c for c in others if all(word[0].isalpha() for word in c.vocabulary)
        ]  # T1
        if entrants := [column for column in entrants if grouping.has_once(column)]:
            return entrants
        texts = [column for column in texts if grouping.has_once(column, slips=0)]
        # Those who come only once have a name too, and are as likely meant as their teams.
        names = [c for c in self.free if has_word(c, {"name"}) and not (repeats(c) or c in used)]
        is_long = len(self.table.rows) > FEW_ANSWERS
        return (texts + names if texts and is_long else texts) or [None]


def keys_of(ids: Sequence[Column], rows: Array | slice = slice(None)) -> Array:
    """Number the rankings."""
    keys = ids[0].codes[rows]
    for column in ids[1:]:
        keys = pd.factorize(keys.astype(np.int64) * len(column.texts) + column.codes[rows])[0]
    return keys


def repeats(column: Column) -> bool:
    return not column.is_measurement and len(column.texts) <= MOST_DISTINCT * len(column.codes)


def is_true_or_false(column: Column) -> bool:
    return column.vocabulary == {"true", "false"}


def is_called_rank(column: Column) -> bool:
    is_afterwards = has_word(column, RANK_WORDS) and not BEFOREHAND.search(fold(column.name))
    return has_role(column, "rank") or is_afterwards


def is_called_id(column: Column) -> bool:
    is_called_so = any(has_role(column, role) for role in ("id", "person", "task"))
    return is_called_so or has_word(column, OCCASION_WORDS)


def _unlikeness_to_an_id(column: Column) -> tuple[bool, bool]:
    """An id is called so, or its equal values stand together."""
    return not is_called_id(column), run_starts(column.codes).sum() > 1.5 * len(column.texts)


def is_called_score(column: Column) -> bool:
    return bool(SPEAKS_OF_SCORES.search(fold(column.name)))
