"""Survival records with a stratum per ranking."""

from collections.abc import Iterator
from itertools import product
from typing import Self

import numpy as np

from ranksurv.core.arrays import Array
from ranksurv.core.errors import InputError, quote
from ranksurv.files.headings import has_role
from ranksurv.files.layouts.layout import Proof
from ranksurv.files.layouts.long_ranks import is_ours
from ranksurv.files.layouts.rank_columns import NEARLY_ALL, meanings, sampled
from ranksurv.files.layouts.row_per_item import RowPerItem
from ranksurv.files.layouts.row_roles import Grouping, Roles, keys_of
from ranksurv.files.request import Request
from ranksurv.files.table import Table, fold
from ranksurv.rankings.constructors import with_conventions
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.survival import censored_early, from_survival

EVENT_CODES = {"0": 0, "1": 1, "false": 0, "true": 1}


class SurvivalRecords(RowPerItem):
    NAME, SHAPE, OUTCOME_ROLES = "survival", "records with a time and an event", ("rank", "event")
    TAKES = ("item", "rank", "event")

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        """A column that is called the rank, or that the user names, is the time."""
        roles = Roles(table, request)
        events = roles.given_or_named("event")
        events = [c for c in events if request.event or c.vocabulary <= set(EVENT_CODES)]
        times = roles.given_or_named("rank") or roles.given_or_named("time")
        is_declared = request.event or request.rank or is_ours(table)
        for event, time in product(events, times):
            if found := roles.grouping([time, event], lambda _: 0, is_thorough=False):
                for item in roles.items(found[0], [time, event]):
                    proof = Proof.DECLARED if is_declared else Proof.NAMED
                    records = cls(table, request, [time, event], proof, found[0].ids, item)
                    if request.event or records._is_meant():
                        yield from [records] if is_declared or records._counts_places() else []

    def build(self) -> LongTable:
        sides, (times, notes) = self.sides(), self.ranks()
        time, event = (sides.names[column] for column in self.columns)
        sides.frame[time], sides.frame[event] = times, self._events()
        if self.request.conventions.best == "highest":
            sides.frame[time] = np.nanmax(times) + 1 - times
        long = from_survival(sides.frame, sides.id, self.item_name(sides), time, event, sides.count)
        long = with_conventions(self.renumbered(long), self.request.for_rows)
        return long.noting(*sides.notes, first=notes)

    def rule(self, long: LongTable) -> str:
        code = 0 if self._marks_censoring() else 1
        first = "highest value" if self.request.conventions.best == "highest" else "earliest time"
        return (
            f"The {first} is best. An item is ranked where {quote(self.columns[1].name)} is "
            f"{code}, and otherwise left blank."
        )

    def _is_meant(self) -> bool:
        """Beside ranks, a 0/1 column is an event only if it acts as one."""
        time, event = self.columns
        is_coded = set(map(fold, event.texts)) <= set(EVENT_CODES)
        if sampled(time, self.request.conventions) is None or not is_coded:
            return False
        if fold(event.name) == "event" and has_role(time, "time") and self.item:
            return True
        is_event, ranking = self._events() == 1, keys_of(self.ids)
        if is_event.all():
            return bool(self.item) and has_role(time, "time")
        is_mixed = (np.bincount(ranking, is_event) * np.bincount(ranking, ~is_event)).any()
        return bool(is_mixed) and self._is_possible(is_event)

    def _counts_places(self) -> bool:
        """In ordinary survival data the times are days, and have no bound in the stratum's size."""
        ranking, times = keys_of(self.ids), self._times()
        is_bound = (times > np.bincount(ranking)[ranking] + 1).mean() <= 1 - NEARLY_ALL
        return bool(is_bound and Grouping(*self.ids).varies(self.columns[0]))

    def _times(self) -> Array:
        return meanings(self.columns[0], self.request.conventions)[0][self.columns[0].codes]

    def _is_possible(self, is_event: Array) -> bool:
        times = self._times()
        is_timed = not np.isnan(times[is_event]).any()
        return is_timed and not censored_early(keys_of(self.ids), times, is_event).any()

    def _codes(self) -> Array:
        column = self.columns[1]
        codes = np.array([EVENT_CODES.get(fold(text), np.nan) for text in column.texts])
        if np.isnan(codes).any():
            raise InputError(
                f"{self.table.where(column, np.isnan(codes))} is not an event. Use 1 for a ranked "
                "item and 0 for an unranked one."
            )
        return codes[column.codes]

    def _marks_censoring(self) -> bool:
        """A column called censor is coded either way, and the times tell which."""
        is_called_so = fold(self.columns[1].name).startswith("cens")
        codes = self._codes()
        return is_called_so and (not codes.any() or not self._is_possible(codes == 1))

    def _events(self) -> Array:
        return 1 - self._codes() if self._marks_censoring() else self._codes()
