"""Running every family of guesses.

Roles are handed out by the structure of the cells alone, so that it works in any language. A guess
earns merit for each sign of that structure, and a little more for headings that suit their roles.
"""

from collections.abc import Iterator
from itertools import chain

from ranksurv.files.request import Options, Request
from ranksurv.files.search.choices import (
    answers,
)
from ranksurv.files.search.counts import totals
from ranksurv.files.search.grids import grids, rankings_in_columns
from ranksurv.files.search.guess import (
    Guess,
    guess_at,
    guesses_of,
    is_low_good_in,
    numbers_of,
)
from ranksurv.files.search.rows import one_race, row_per_item, runs_of_rows
from ranksurv.files.search.tasks import ROW_PER_ANSWER, stacked_tasks
from ranksurv.files.table import Table, named_columns

ALL_ANSWERS = 4  # what a guess gains if it reads all the columns that the user named
FAMILIES = row_per_item, *ROW_PER_ANSWER, totals, rankings_in_columns, runs_of_rows, one_race


def search(table: Table, request: Request) -> Iterator[Guess]:
    """Guess at readings of the table as it is, and with tasks that stand side by side stacked."""
    plain = guesses_of(table, request, [*FAMILIES, _just_the_answers], (grids, answers))
    for merit, options in chain(plain, stacked_tasks(table, request)):
        if not table.answers:
            yield Guess(merit, options)
        elif share := _share_of_answers(options, table):
            yield Guess(merit + ALL_ANSWERS * share, options)


def _just_the_answers(table: Table, request: Request) -> Iterator[Guess]:
    """Try the columns that the user named in each layout that their cells allow."""
    are_numbers = [numbers_of(column.head, request) is not None for column in table.answers]
    layouts = []
    if len(are_numbers) == 1:
        layouts = [] if are_numbers[0] else ["list"]
    elif are_numbers and not any(are_numbers):
        layouts = ["positions", "pairs", "tricot"]
    elif are_numbers and all(are_numbers):
        grid = guess_at("wide", 1.5, table, table.answers)
        yield from grid.either_way(is_low_good_in(table.answers), 0.1)
        layouts = ["totals", "positions"] + ["pairs"] * (len(are_numbers) == 2)
    yield from (guess_at(layout, 1, table, table.answers) for layout in layouts)


def _share_of_answers(options: Options, table: Table) -> float:
    """Measure how many of the columns that the user named are read as outcomes."""
    spans = options.get("tasks") or options.get("columns")
    read = set(named_columns(table, spans)) if spans else set()
    names = [options.get(role) for role in ("rank", "chosen", "count")]
    n_read = sum(column in read or column.name in names for column in table.answers)
    is_block = options.get("layout") in ("wide", "voters", "positions", "totals")  # all outcomes
    if is_block and n_read < len(read) / 2:
        return 0
    return n_read / len({*table.answers, *(read if is_block else ())})
