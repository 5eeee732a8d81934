"""Guesses with a row per item: ids that part the rows into groups, an item, and an outcome."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ranksurv.core.arrays import Array, run_starts
from ranksurv.files import headings
from ranksurv.files.cells import UNRANKED_WORDS
from ranksurv.files.headings import has_role, has_word, whole_name
from ranksurv.files.layouts import chosen_rows, long_ranks, pair_roles, row_roles, stems
from ranksurv.files.layouts.rank_columns import (
    FEW_ANSWERS,
    NEARLY_ALL,
    marks_in,
    sampled,
    without_codes,
)
from ranksurv.files.request import Options, Request
from ranksurv.files.reshaping import TASK
from ranksurv.files.search.counts import are_counts, says_how_many
from ranksurv.files.search.duels import is_trait
from ranksurv.files.search.guess import (
    HEADING,
    LEAST_MERIT,
    MOST_ITEMS,
    RANKS,
    Guess,
    is_low_good_in,
    may_name_items,
    names_each_row,
    numbers_of,
    worth_trying,
)
from ranksurv.files.table import Column, Table, fold

MEASURES = {"rank", "ranking", "votes"}  # that order the rows even if no column names the items
LARGE_GROUP = 60  # rows, which few people rank


class Group(NamedTuple):
    """Ids, and an item that goes with them. They are minimal if no fewer ids would do for it."""

    merit: float
    grouping: row_roles.Grouping
    item: Column | None
    is_minimal: bool


def row_per_item(table: Table, request: Request) -> Iterator[Guess]:
    columns = worth_trying(table)
    groups = sorted(_groups(table, request, columns), key=lambda group: -group.merit)
    for column in table.answers or columns[: long_ranks.MOST_RANKS_TRIED]:
        is_one_race = has_role(column, "rank") and len(column.texts) == len(table.rows)
        if column.name != request.item and not (has_role(column, "id") or is_one_race):
            found = sorted(
                _outcomes(column, groups, request, bool(table.answers)),
                key=lambda guess: -guess.merit,
            )
            for merit, options in found[:4]:
                if "item" in options and not request.item:
                    item = next(each for each in columns if each.name == options["item"])
                    options = options | {"item": whole_name(item, table.columns)}
                yield Guess(merit + 3 / len(table.columns), options)


def _groups(table: Table, request: Request, columns: list[Column]) -> Iterator[Group]:
    named = [
        c for c in columns if row_roles.repeats(c) or has_role(c, "item") or has_role(c, "entrant")
    ]
    named = [c for c in named if may_name_items(c) and not row_roles.is_true_or_false(c)]
    merits = {column: _item_merit(column, request) for column in named}
    items = sorted(merits, key=lambda column: -merits[column])[:MOST_ITEMS]
    items = [table.find(request.item)] if request.item else items
    once: dict[frozenset[Column], set[Column]] = defaultdict(set)
    for grouping in row_roles.Roles(table, request).groupings:
        ids, size = frozenset(grouping.ids), np.median(grouping.sizes)
        coarser = set().union(*(once[ids - {each}] for each in ids))
        others = [c for c in items if c not in ids and len(c.texts) >= size]
        others = [c for c in others if c in coarser or grouping.has_once(c)][:3]
        once[ids] = coarser | {column for column in others if grouping.has_once(column, slips=0)}
        merit = np.mean([row_roles.is_called_id(c) or has_word(c, {"id"}) / 2 for c in ids])
        merit -= (len(ids) - 1) / 4
        merit -= 2 * any(has_role(c, "rank") or row_roles.is_called_score(c) for c in ids)
        is_together = run_starts(grouping.key).sum() == len(grouping.sizes)
        merit += is_together
        merit += (grouping.sizes == size).mean() / 2 - (size > LARGE_GROUP)
        yield Group(merit - 0.5, grouping, None, False)
        for item in others:
            own = merits.get(item, 0) - (item not in once[ids]) / 2
            is_crossed = len(grouping.sizes) > len(item.texts) == size > 2  # as in a trial
            own += bool(is_crossed and not is_together)
            yield Group(merit + own, grouping, item, item not in coarser)


def _item_merit(column: Column, request: Request) -> float:
    is_called_so = any(has_role(column, role) for role in ("item", "entrant", "last"))
    is_other = (
        row_roles.is_called_id(column) or has_role(column, "trait") or has_role(column, "time")
    )
    is_text = sampled(column, request.conventions) is None
    return (is_called_so or has_word(column, headings.ITEM_WORDS) / 2) + is_text / 2 - is_other


def _outcomes(
    column: Column, groups: list[Group], request: Request, is_said: bool
) -> Iterator[Guess]:
    """Try a column as the outcome of each group of rows."""
    numbers = numbers_of(column, request)
    if numbers is None and len(column.texts) > stems.MOST_ITEMS:
        return
    signs: dict[row_roles.Grouping, list[Guess]] = {}
    n_scored, is_count = 0, numbers is not None and says_how_many(column)
    for merit, grouping, item, is_minimal in groups:
        if column is item or column in grouping.ids:
            continue
        roles: Options = {"id": [each.name for each in grouping.ids]}
        roles |= {"item": item.name} if item else {}
        if grouping not in signs:
            signs[grouping] = list(_signs(column, numbers, grouping, request))
        found = signs[grouping]
        is_worth_it = is_minimal or (item is None and (is_said or fold(column.name) in MEASURES))
        if not found and numbers is not None and is_worth_it and n_scored < 2 + 2 * is_said:
            n_scored += 1
            found = _as_scores(column, grouping)
        if item and not signs[grouping] and is_count and grouping.sizes.max() <= LARGE_GROUP:
            totals: Options = {"layout": "totals", "count": column.name}
            yield Guess(merit + HEADING - (not is_minimal) / 4, roles | totals)
        if item and not found and is_minimal and chosen_rows.names_the_item(column, grouping, item):
            yield Guess(
                merit + 1 + HEADING * has_role(column, "chosen"), roles | {"chosen": column.name}
            )
        elif found and not (item and is_trait(item, column)):
            is_counter = _has_one_order(column, numbers, grouping)
            merit -= (is_counter and not row_roles.is_called_rank(column)) * (1.25 if item else 2.5)
            yield from (Guess(merit + each.merit, roles | each.options) for each in found)


def _has_one_order(column: Column, numbers: Array | None, grouping: row_roles.Grouping) -> bool:
    """Say whether a column runs the same way in every group, as a counter does."""
    values = np.arange(len(column.texts)) if numbers is None else np.nan_to_num(numbers)
    steps = np.sign(np.diff(grouping.matrix(values, column), axis=1))
    return not (np.fmax.reduce(steps) > np.fmin.reduce(steps)).any()


def _signs(
    column: Column, numbers: Array | None, grouping: row_roles.Grouping, request: Request
) -> Iterator[Guess]:
    """Look for ranks within the groups, or for a word or code that each has just once."""
    is_design = has_word(column, headings.DESIGN_HEADINGS) or has_role(column, "item")
    is_design |= bool(row_roles.BEFOREHAND.search(fold(column.name)))
    design = 2 * (is_design or row_roles.is_called_id(column))
    if numbers is not None and np.nanmax(numbers, initial=0) > 1:
        is_first = numbers == 1
        has_firsts = grouping.share_with_one(is_first, column) > 1 / 2
        if (
            has_firsts
            and (fit := long_ranks.fit_as_ranks(numbers, column, grouping)) >= row_roles.GOOD_FIT
        ):
            is_score, is_rank = row_roles.is_called_score(column), row_roles.is_called_rank(column)
            is_named = is_score or (is_rank and fold(column.name) not in long_ranks.WEAK_NAMES)
            merit = 6 * (fit - 0.5) + HEADING * is_named - design
            guess = Guess(merit, {"rank": column.name})
            yield from guess.either_way(is_rank) if is_score else [guess]
            return
    if len(column.vocabulary - UNRANKED_WORDS) > len(["won", "drew", "lost"]):
        return
    is_mark, words = chosen_rows.is_mark(column), np.array(column.texts)
    for marked in [marks_in(column) == 1] if is_mark else [words == w for w in words if w]:
        if (share := grouping.share_with_one(marked, column)) >= row_roles.GOOD_FIT:
            is_named = pair_roles.is_called_outcome(column)
            merit = 5 * (share - 0.5) + HEADING * is_named - design
            if numbers is not None and np.nanmin(numbers) < 0:  # 1 for the best, -1 for the worst
                yield from Guess(merit, {"rank": column.name}).either_way(False, RANKS)
            elif is_mark:
                yield Guess(merit, {"chosen": column.name})
            else:
                rest = [word for word in words[~marked].tolist() if word]
                merit -= 2 * (not has_word(str(words[marked][0]), pair_roles.WINNER_WORDS))
                yield Guess(merit, {"chosen": column.name, "unranked": rest})


def _as_scores(column: Column, grouping: row_roles.Grouping) -> list[Guess]:
    if row_roles.is_called_id(column) or has_role(column, "trait") or not grouping.varies(column):
        return []
    is_named = row_roles.is_called_score(column) or is_low_good_in([column])
    is_named |= has_word(column, {"votes"})
    merit = HEADING * is_named - (len(column.vocabulary) < 3)
    return Guess(merit, {"rank": column.name}).either_way(is_low_good_in([column]))


def runs_of_rows(table: Table, request: Request) -> Iterator[Guess]:
    """Find a mark that comes once in every so many rows, or ranks that begin anew."""
    for column in [] if request.id else worth_trying(table):
        if (numbers := numbers_of(column.head, request)) is None:
            continue
        is_mark, values = chosen_rows.is_mark(column), numbers[column.head.codes]
        is_named = pair_roles.is_called_outcome(column) or row_roles.is_called_rank(column)
        if not (is_named or is_mark or column in table.answers):
            continue
        for size in (n for n in range(2, MOST_ITEMS) if len(table.rows) % n == 0):
            runs = values[: len(values) // size * size].reshape(-1, size)
            n_firsts = (runs[~np.isnan(runs).all(axis=1)] == 1).sum(axis=1)
            if len(n_firsts) > FEW_ANSWERS and (n_firsts == 1).mean() >= NEARLY_ALL:
                outcome = "chosen" if is_mark else "rank"
                # An attribute of the design may come once in each run too, but keeps its place.
                if is_named or (runs == 1).mean(axis=0).max() < NEARLY_ALL:
                    yield Guess(
                        3.5 + HEADING * is_named, {"rows": size, "id": [TASK], outcome: column.name}
                    )


def one_race(table: Table, request: Request) -> Iterator[Guess]:
    """Find places that run through the whole table, or a score for each of its names."""
    names = [column for column in worth_trying(table) if names_each_row(column, request)]
    names = sorted(filter(may_name_items, names), key=lambda c: -_item_merit(c, request))
    options: Options = {"layout": "race", **({"item": names[0].name} if names else {})}
    for column in worth_trying(table):
        if (places := numbers_of(column, request)) is None:
            continue
        may_count = are_counts(column) and np.nanmax(places, initial=0) > 10 * len(table.rows)
        if names and (may_count or says_how_many(column)) and len(table.rows) <= LARGE_GROUP:
            merit = 1.8 + HEADING * says_how_many(column)
            yield Guess(merit, options | {"layout": "totals", "count": column.name})
        ranks = without_codes(places)[column.head.codes]
        is_said = column in table.answers and len(column.texts) > min(
            len(table.rows) / 4, FEW_ANSWERS
        )
        is_tied = has_role(column, "rank") and np.nanmax(ranks, initial=0) > len(ranks) / 2
        if row_roles.repeats(column) and not (is_tied or is_said):
            continue
        guess = Guess(LEAST_MERIT, options | {"rank": column.name})
        is_counter = np.array_equal(ranks, np.arange(1, len(ranks) + 1))
        are_places = np.nanmin(places, initial=2) == 1 and np.nanmax(places) <= len(table.rows)
        if are_places and not (ranks % 1 > 0).any() and not row_roles.is_called_id(column):
            is_named = row_roles.is_called_rank(column)
            if is_named or not is_counter or np.isnan(places).any():
                yield guess._replace(merit=LEAST_MERIT + 0.5 + is_named / 2)
        elif is_said or (names and (row_roles.is_called_score(column) or is_low_good_in([column]))):
            yield from guess._replace(merit=LEAST_MERIT + 0.7).either_way(is_low_good_in([column]))
