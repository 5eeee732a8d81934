"""What the user said about a file."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

from ranksurv.core.errors import InputError, quote
from ranksurv.core.messages import Remedy
from ranksurv.rankings.conventions import RankConventions

Options = dict[str, object]
MOST_STRAYS = 200  # rows, that a proposal names one by one


@dataclass(frozen=True)
class Request:
    """The options of `read`. Columns go by name, since a workbook has several tables."""

    sheet: str | None = None
    header: bool = True
    columns: str | Sequence[str] | None = None
    layout: str | None = None
    id: Sequence[str] = ()
    item: str | None = None
    rank: str | None = None
    event: str | None = None
    chosen: str | None = None
    available: str | None = None
    stems: Sequence[str] = ()
    side: str | None = None
    tasks: str | Sequence[str] | None = None
    rows: int | None = None
    namesakes: bool = False
    items: Sequence[Hashable] | None = None
    best: str | None = None
    unranked: object = None
    blanks: str = "below"
    unlisted: str | None = None
    count: str | None = None
    ranker: str | None = None
    where: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    skip: Sequence[int | str] = ()
    answer: str | Sequence[str] | None = None

    @property
    def given(self) -> Options:
        """The options that differ from their defaults, as `read` takes them."""
        values = ((each, getattr(self, each.name)) for each in fields(self))
        return {
            each.name: value
            for each, value in values
            if not (isinstance(value, type(each.default)) and value == each.default)
        }

    def changed(self, options: Options) -> "Request":
        return replace(self, **options)  # type: ignore[arg-type]

    def keeping(self, tests: list[str]) -> Remedy:
        """Offer to keep only the rows that also pass these tests."""
        tests = [*tests, self.where] if self.where else tests
        return Remedy(where=" and ".join(f"({each})" if tests[1:] else each for each in tests))

    def skipping(self, rows: Sequence[int]) -> Remedy:
        """Offer to skip these rows as well, unless they are too many to be strays."""
        return Remedy(skip=[*self.skip, *rows] if len(rows) <= MOST_STRAYS else ...)

    @cached_property
    def skipped(self) -> list[range]:
        """The rows of the file that are to be left out."""
        spans = []
        for entry in self.skip:
            ends = re.fullmatch(r"([0-9]{1,9})(?::([0-9]{1,9}))?", str(entry))
            if not ends or not 1 <= int(ends[1]) <= int(ends[2] or ends[1]):
                problem = f" takes numbers of rows from 1, or FIRST:LAST, not {quote(entry)}."
                raise InputError(Remedy(skip=...), problem)
            spans.append(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
        return spans

    def skips(self, row: int) -> bool:
        return any(row in span for span in self.skipped)

    @cached_property
    def conventions(self) -> RankConventions:
        return RankConventions(self.best, self.blanks, self.unranked, strict=True)

    @property
    def for_numbers(self) -> RankConventions:
        """The conventions for ranks from which the codes for blanks are gone."""
        return replace(self.conventions, unranked=None)

    @property
    def for_rows(self) -> RankConventions:
        """The same for a table with a row per item, in which an item may have no row."""
        return replace(self.for_numbers, unlisted=self.unlisted or "absent")

    @property
    def for_lists(self) -> RankConventions:
        """The conventions for lists, in which an unlisted item is what a blank is elsewhere."""
        return replace(self.conventions, blanks=self.unlisted or self.blanks)


def in_query(name: str) -> str:
    """Write a heading as a query names it."""
    return name if name.isidentifier() else f"`{name}`"
