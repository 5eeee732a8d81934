"""A row per item, all in one ranking, as in the results of a single race."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.errors import InputError
from ranksurv.core.messages import Remedy
from ranksurv.files.layouts.layout import Proof
from ranksurv.files.layouts.long_ranks import LongRanks
from ranksurv.files.layouts.row_per_item import telling_apart
from ranksurv.files.request import Options, Request
from ranksurv.files.table import Column, Table
from ranksurv.rankings.conventions import RankConventions
from ranksurv.rankings.long import LongTable


class OneRace(LongRanks):
    NAME, SHAPE = "race", "a row per item, all in one ranking"

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        """Any numbered list would pass for one, so it is read only when named."""
        if request.layout != cls.NAME:
            return
        if request.rank is None or request.id:
            raise InputError("The race layout takes ", Remedy(rank=...), ", and no id.")
        race = Column.constant(len(table.columns), "race", len(table.rows), "1")
        rank, item = table.find(request.rank), table.find(request.item) if request.item else None
        whole = replace(table, columns=[*table.columns, race])
        yield cls(whole, request, [rank], Proof.DECLARED, (race,), item)

    def with_ranks(self, ranks: Array, conventions: RankConventions) -> LongTable:
        names = pd.Series(self.item.folded if self.item else [])
        if self.item and names.duplicated().any():
            is_twice = np.isin(np.arange(len(self.item.texts)), self.item.codes[names.duplicated()])
            raise InputError(
                f"{self.table.where(self.item, is_twice)} comes more than once. Name a column that "
                "tells all apart, such as their numbers, with ",
                *(
                    Remedy(item=...),
                    "; or ",
                    Remedy("leave it out", "leave it out", item=None),
                    ".",
                ),
                telling_apart(self.table, (), self.item, self.pick),
            )
        return super().with_ranks(ranks, conventions)

    @property
    def roles(self) -> dict[str, Sequence[Column]]:
        return {"rank": self.columns, **({"item": [self.item]} if self.item else {})}

    @property
    def pick(self) -> Options:
        return {"layout": self.NAME, **{role: each[0].name for role, each in self.roles.items()}}
