"""Guesses at tasks or judges that stand side by side, and are stacked first."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ranksurv.core.columns import as_list
from ranksurv.files import headings
from ranksurv.files.headings import span
from ranksurv.files.layouts import positions
from ranksurv.files.layouts.pair_roles import is_called_outcome
from ranksurv.files.layouts.pair_shapes import split_bouts
from ranksurv.files.request import Options, Request
from ranksurv.files.reshaping import Series, series_among, stack
from ranksurv.files.search.choices import (
    answers,
    are_choices,
    attributes,
    marks,
    with_the_same_offer,
)
from ranksurv.files.search.duels import FEW_CODES, between_two_sides, named_by_a_third
from ranksurv.files.search.grids import grids, lists
from ranksurv.files.search.guess import (
    LEAST_MERIT,
    MOST_CLASHES,
    MOST_ITEMS,
    MOST_TRIED,
    Guess,
    guesses_of,
    may_name_items,
    numbers_of,
)
from ranksurv.files.search.shown import items_in_columns
from ranksurv.files.table import HEAD_LENGTH, Column, Table, named_columns

STACKING = 1  # what a stacked grid or list loses, since any numbered questions can be stacked
WHOLE_SERIES = 1.5  # what stacked choices gain over a reading of one of them
MOST_LENGTHS = 4  # of series of tasks
ROW_PER_ANSWER = (
    items_in_columns,
    named_by_a_third,
    between_two_sides,
    grids,
    lists,
    attributes,
    answers,
    marks,
)


def stacked_tasks(table: Table, request: Request) -> Iterator[Guess]:
    for series in _likely_tasks(table) if request.header and not request.tasks else []:
        yield from _of_tasks(table, request, series)
        if len(table.columns) <= MOST_ITEMS:
            yield from _of_judges(table, request, series)


def _of_tasks(table: Table, request: Request, series: Series) -> Iterator[Guess]:
    """Search the first rows of the stacked columns. Each guess stacks only those that it reads."""
    own = sorted(chain(*series.values()), key=lambda column: column.position)
    first_rows = np.arange(min(len(table.rows), HEAD_LENGTH * len(series) // len(own) + 1))
    few = {column: column.take(first_rows) for column in own}
    stacked = stack(
        Table(list(few.values()), table.rows[first_rows]),
        {name: [few[column] for column in each] for name, each in series.items()},
    )
    said = [name for name in series if not set(series[name]).isdisjoint(table.answers)]
    tasks = replace(stacked, columns=[c for c in stacked.columns if c.name in series])
    tasks.answers = [column for column in tasks.columns if column.name in said]
    for merit, options in guesses_of(tasks, request, ROW_PER_ANSWER, (grids, answers)):
        if "columns" in options:  # positions would be those of the stacked table
            options["columns"] = [c.name for c in named_columns(stacked, options["columns"])]
        names = [*as_list(options.get("chosen")), *as_list(options.get("columns"))]
        names += [name for name in series for stem in as_list(options.get("stems")) if stem in name]
        is_task = "chosen" in options or "blanks" in options  # a choice, or best and worst
        is_bare = "items" in options and "stems" not in options
        if set(names) <= set(series):
            if is_bare and not (said or are_choices(series[names[0]], request)):
                continue
            used = [column for column in own if any(column in series[name] for name in names)]
            merit += WHOLE_SERIES * (is_task and not is_bare)
            merit -= STACKING * (not is_task and options["layout"] != "pairs")
            yield Guess(merit, {"tasks": span(used), **options})


def _of_judges(table: Table, request: Request, series: Series) -> Iterator[Guess]:
    """Stack the verdicts of several judges on the same two contestants."""
    for name, verdicts in series.items():
        words = set().union(*(column.vocabulary for column in verdicts))
        if len(words) > FEW_CODES:
            continue
        first_rows = np.arange(min(len(table.rows), HEAD_LENGTH // len(verdicts)))
        few = table.take(first_rows)
        stacked = stack(few, {name: [few.columns[table.columns.index(c)] for c in verdicts]})
        stacked.columns, stacked.answers = stacked.columns[2:], [stacked.find(name)]
        for merit, options in guesses_of(stacked, request, [items_in_columns]):
            first, *_ = read = named_columns(stacked, options["columns"])
            is_judged = options["layout"] == "pairs" and merit >= LEAST_MERIT
            is_judged &= read[2:] == stacked.answers and not split_bouts(first)
            is_judged &= "best" not in options or is_called_outcome(read[-1])  # else ratings
            are_names = numbers_of(first, request) is None or len(first.texts) > FEW_CODES
            if is_judged and are_names and not positions.are_named_places(read[:2]):
                roles: Options = {"tasks": span(verdicts), "columns": [c.name for c in read]}
                yield Guess(merit + WHOLE_SERIES, options | roles)


def _likely_tasks(table: Table) -> list[Series]:
    """List the series whose columns have answers in common, for the few likeliest lengths."""
    columns = [c for c in table.columns[: 5 * MOST_TRIED] if not headings.is_beside_answers(c)]
    found = [
        {name: each for name, each in series.items() if _are_repeats(each)}
        for n_tasks, series in series_among(columns).items()
        if n_tasks > 2
    ]
    found += series_among(table.answers).values()
    found.sort(key=lambda series: -sum(map(len, series.values())))
    for same in with_the_same_offer(columns):  # they may be numbered among other questions
        for series in list(series_among(same).values())[:1]:
            found = [series, *(each for each in found if each != series)]
    if table.answers:
        found = [s for s in found if set(chain(*s.values())) >= set(table.answers)]
    return list(filter(None, found[:MOST_LENGTHS]))


def _are_repeats(columns: list[Column]) -> bool:
    """Say whether columns hold the same kind of thing, but are not places in one list."""
    uses = Counter(chain(*(column.vocabulary for column in columns)))
    are_alike = len(uses) < uses.total() or not any(map(may_name_items, columns))
    are_places = positions.are_named_places(columns) and positions.share_items(
        columns, MOST_CLASHES
    )
    return are_alike and not are_places
