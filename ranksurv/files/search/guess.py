"""What the families of guesses share: the columns worth trying, and the scale of merit."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ranksurv.core.arrays import Array
from ranksurv.files import headings
from ranksurv.files.headings import has_word, span
from ranksurv.files.layouts.rank_columns import CLOCK, meanings, sampled
from ranksurv.files.layouts.wide import is_label
from ranksurv.files.request import Options, Request
from ranksurv.files.table import Column, Table, fold

LEAST_MERIT = 2.5
LEAST_LISTED = 1  # in merit, for a guess to be listed where there are no better ones
HEADING = 1.5  # the merit of a heading that suits the outcome
SCORES, RANKS = 0.9, 2.5  # what a guess loses when it is turned to run from the other end
MOST_TRIED = 120  # columns
MOST_ITEMS = 24  # columns, tried as the item or as a score
MOST_CLASHES = 0.1  # of the rows may show an item twice
DATE_OR_FRACTION = re.compile(r"\d{1,4}[-/.:]\d\d?[-/.:]\d+.*|.*\d:\d\d:\d\d.*|-?\d*\.\d*[1-9]\d*")


class Guess(NamedTuple):
    """Options of `read`."""

    merit: float
    options: Options

    def either_way(self, is_low_good: bool, loss: float = SCORES) -> list["Guess"]:
        ends = ("lowest", "highest") if is_low_good else ("highest", "lowest")
        return [Guess(self.merit - k * loss, self.options | {"best": ends[k]}) for k in (0, 1)]


Family = Callable[[Table, Request], Iterator[Guess]]


def guesses_of(
    table: Table, request: Request, families: Sequence[Family], sure: Sequence[Family] = ()
) -> Iterator[Guess]:
    """Keep the guesses that go with what the user said. They gain by what was said."""
    given = request.given
    # Among many columns, some fit by chance, though not as the `sure` families need.
    luck = np.log(max(len(worth_trying(table)) / 12, 1)) / 2
    for family in families:
        for merit, options in family(table, request):
            said = options.keys() & given.keys() & {"layout", "best", "item", "chosen"}
            merit += len(said) + bool(request.id) - luck * (family not in sure)
            agrees = all(fold(str(options[name])) == fold(str(given[name])) for name in said)
            if agrees and (merit >= LEAST_LISTED or table.answers):
                yield Guess(merit, options | {k: given[k] for k in options.keys() & given})


def worth_trying(table: Table) -> list[Column]:
    """List the columns that vary. Of too many, dates and fractions go first, and then the last."""
    varying = (column for column in table.columns if len(column.head.texts) > 1)
    tried = list(islice((c for c in varying if not headings.is_beside_answers(c)), 4 * MOST_TRIED))
    kept = {
        *sorted(tried, key=lambda column: not may_name_items(column))[:MOST_TRIED],
        *table.answers,
    }
    return [column for column in table.columns if column in kept]


def outcomes_in(table: Table, request: Request) -> Sequence[Column]:
    """List the columns that may hold the outcome: those that the user named, or else any."""
    return [table.find(request.chosen)] if request.chosen else table.answers or worth_trying(table)


def numbers_of(column: Column, request: Request) -> Array | None:
    """Give the number in each text, if the column is one of numbers or of times taken."""
    is_numeric = sampled(column, request.conventions) is not None
    is_timed = has_word(column, headings.TIME_WORDS) and CLOCK.fullmatch(column.head.texts[0])
    return meanings(column, request.conventions)[0] if is_numeric or is_timed else None


def names_each_row(column: Column, request: Request) -> bool:
    return is_label(column) and sampled(column, request.conventions) is None


def may_name_items(column: Column) -> bool:
    return not any(map(DATE_OR_FRACTION.fullmatch, column.head.texts[:3]))


def guess_at(layout: str, merit: float, table: Table, columns: Sequence[Column]) -> Guess:
    """Guess at some columns. The less of the table they leave unexplained, the better."""
    options: Options = {"columns": span(columns), "layout": layout}
    return Guess(merit + len(columns) / len(table.columns), options)


def is_low_good_in(columns: Sequence[Column]) -> bool:
    return has_word(columns[0], headings.RANK_WORDS | headings.TIME_WORDS)
