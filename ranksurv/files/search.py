"""The search for readings that nothing proves, to be proposed.

Roles are handed out by the structure of the cells alone, so that it works in any language. A guess
earns merit for each sign of that structure, and a little more for headings that suit their roles.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, combinations, islice, pairwise, permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, run_starts
from ranksurv.core.columns import as_list
from ranksurv.core.errors import InputError
from ranksurv.files import headings
from ranksurv.files.cells import UNRANKED_WORDS
from ranksurv.files.choice import named_columns
from ranksurv.files.headings import has_role, has_word, span
from ranksurv.files.labels import doubt_about_listed, is_prose
from ranksurv.files.layouts import (
    best_worst_rows,
    chosen_rows,
    in_one_cell,
    long_ranks,
    pairs,
    positions,
    rank_blocks,
    row_roles,
    slots,
    stems,
    wide,
)
from ranksurv.files.layouts.rank_columns import (
    NEARLY_ALL,
    marks_in,
    meanings,
    numbers_in,
    rank_shares,
    sampled,
)
from ranksurv.files.request import Options, Request
from ranksurv.files.reshaping import Series, series_among, stack, with_choice_named
from ranksurv.files.table import HEAD_LENGTH, Column, Table, fold
from ranksurv.rankings.pairs import DRAW, FIRST, OUTCOME_WORDS, SECOND, heading_words

LEAST_MERIT = 2.5
HEADING = 1.5  # the merit of a heading that suits the outcome
SCORES, RANKS = 0.9, 2.5  # what a guess loses when it is turned to run from the other end
MOST_TRIED = 120  # columns
MOST_ITEMS = 24  # columns, tried as the item or as a score
FEW_CODES = 7  # in a column that says who won
MOST_CLASHES = 0.1  # of the rows may show an item twice
MOST_SETS = 6  # of columns that share their items
DATE_OR_FRACTION = re.compile(r"\d{1,4}[-/.:]\d\d?[-/.:]\d+.*|.*\d:\d\d:\d\d.*|-?\d*\.\d*[1-9]\d*")
SPEAKS_OF_CHOOSING = re.compile(
    r"prefer|favou?rite|cho(os|ic|se)|\bbest\b|\bvot(e|ing)|\bpick|rather"
)
STACKING = 0.5  # what a guess loses if tasks must be stacked for it
LARGE_GROUP = 60  # rows, which few people rank


class Guess(NamedTuple):
    """Options of `read`."""

    merit: float
    options: Options

    def either_way(self, is_low_good: bool, loss: float = SCORES) -> list["Guess"]:
        ends = ("lowest", "highest") if is_low_good else ("highest", "lowest")
        return [Guess(self.merit - k * loss, self.options | {"best": ends[k]}) for k in (0, 1)]


Family = Callable[[Table, Request], Iterator[Guess]]


def search(table: Table, request: Request) -> Iterator[Guess]:
    """Guess at readings of the table as it is, and with tasks that stand side by side stacked."""
    yield from _guesses(table, request, FAMILIES)
    columns = [c for c in table.columns[: 5 * MOST_TRIED] if not headings.is_beside_answers(c)]
    for series in (
        [] if request.tasks or not request.header else _likely_tasks(series_among(columns), request)
    ):
        own = sorted(chain(*series.values()), key=lambda column: column.position)
        first_rows = np.arange(min(len(table.rows), HEAD_LENGTH // len(own) * len(series) + 1))
        few = {column: column.take(first_rows) for column in own}
        stacked = stack(
            Table(list(few.values()), table.rows[first_rows]),
            {name: [few[column] for column in each] for name, each in series.items()},
        )
        tasks = replace(stacked, columns=stacked.columns[2:])
        for merit, options in _guesses(tasks, request, FAMILIES[1:-1]):
            names = [str(options["chosen"])] if "chosen" in options else []
            if "columns" in options:
                options["columns"] = [c.name for c in named_columns(stacked, options["columns"])]
                names += as_list(options["columns"])
            names += [n for n in series for stem in as_list(options.get("stems")) if stem in n]
            if "items" in options and not _are_choices(series.get(names[0], []), request):
                continue
            if set(names) <= set(series):
                used = [c for c in own if any(c in series[name] for name in names)]
                yield Guess(
                    merit - STACKING * ("items" not in options), {"tasks": span(used), **options}
                )


def _likely_tasks(found: dict[int, Series], request: Request) -> Iterator[Series]:
    """Keep the series whose columns have answers in common, for the few likeliest lengths."""
    kept = [
        {name: each for name, each in series.items() if _are_repeats(each)}
        for n_tasks, series in found.items()
        if n_tasks > 2
    ]
    return islice(sorted(filter(None, kept), key=lambda s: -sum(map(len, s.values()))), MOST_SETS)


def _are_choices(columns: list[Column], request: Request) -> bool:
    """People give one answer in several tasks, but not one item several places."""
    if not columns or positions.share_items(columns, MOST_CLASHES):
        return False
    is_asked = SPEAKS_OF_CHOOSING.search(headings.heading_text(columns[:1]))
    return bool(is_asked) or sampled(columns[0], request.conventions) is None


def _are_repeats(columns: list[Column]) -> bool:
    """Say whether columns hold the same kind of thing, but are not places in one list."""
    uses = Counter(chain(*(column.vocabulary for column in columns)))
    return len(uses) < uses.total() and not positions.are_named_places(columns)


def _guesses(table: Table, request: Request, families: Sequence[Family]) -> Iterator[Guess]:
    """Keep the guesses that go with what the user said. They gain by what was said."""
    given = request.given
    luck = np.log(max(len(_tried(table)) / 12, 1)) / 2  # among many columns, some fit by chance
    passed: list[Options] = []
    for family in families:
        for merit, options in family(table, request):
            said = options.keys() & given.keys() & {"layout", "best", "item", "chosen"}
            merit += len(said) + bool(request.id) - luck * (family not in (_grids, _answers))
            roles = {name: value for name, value in options.items() if name != "best"}
            if merit >= LEAST_MERIT or roles in passed[-1:]:  # or the same from the other end
                passed.append(roles)
                if all(fold(str(options[name])) == fold(str(given[name])) for name in said):
                    yield Guess(merit, options | {k: given[k] for k in options.keys() & given})


def _tried(table: Table) -> list[Column]:
    """List the columns that vary. Of too many, dates and fractions go first, and then the last."""
    varying = (column for column in table.columns if len(column.head.texts) > 1)
    tried = list(islice((c for c in varying if not headings.is_beside_answers(c)), 4 * MOST_TRIED))
    kept = set(sorted(tried, key=lambda column: not _may_name_items(column))[:MOST_TRIED])
    return [column for column in tried if column in kept]


def _numbers(column: Column, request: Request) -> Array | None:
    """Give the number in each text, if the column is one of numbers."""
    is_numeric = sampled(column, request.conventions) is not None
    return meanings(column, request.conventions)[0] if is_numeric else None


def _may_name_items(column: Column) -> bool:
    return not any(map(DATE_OR_FRACTION.fullmatch, column.head.texts[:3]))


def _of(layout: str, merit: float, table: Table, columns: Sequence[Column]) -> Guess:
    """Guess at some columns. The less of the table they leave unexplained, the better."""
    options: Options = {"columns": span(columns), "layout": layout}
    return Guess(merit + len(columns) / len(table.columns), options)


def _is_low_good(columns: Sequence[Column]) -> bool:
    return has_word(columns[0], headings.RANK_WORDS | headings.TIME_WORDS)


# A row per item: ids that part the rows into groups, an item that comes once in each, an outcome.


class Group(NamedTuple):
    """Ids, and an item that goes with them. They are minimal if no fewer ids would do for it."""

    merit: float
    grouping: row_roles.Grouping
    item: Column | None
    is_minimal: bool


def _row_per_item(table: Table, request: Request) -> Iterator[Guess]:
    columns = _tried(table)
    groups = sorted(_groups(table, request, columns), key=lambda group: -group.merit)
    for column in columns[: long_ranks.MOST_RANKS_TRIED] if groups else []:
        if column.name != request.item and not has_role(column, "id"):
            found = sorted(_outcomes(column, groups, request), key=lambda guess: -guess.merit)
            yield from (Guess(m + 3 / len(table.columns), options) for m, options in found[:4])


def _groups(table: Table, request: Request, columns: list[Column]) -> Iterator[Group]:
    repeating = list(filter(row_roles.repeats, columns))
    named = [c for c in repeating if _may_name_items(c) and not row_roles.is_true_or_false(c)]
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
        merit = np.mean(list(map(row_roles.is_called_id, ids))) - (len(ids) - 1) / 4
        merit += run_starts(grouping.key).sum() == len(grouping.sizes)  # its rows stand together
        merit += (grouping.sizes == size).mean() / 2 - (size > LARGE_GROUP)
        yield Group(merit - 0.5, grouping, None, False)
        for item in others:
            own = merits.get(item, 0) - (item not in once[ids]) / 2
            yield Group(merit + own, grouping, item, item not in coarser)


def _item_merit(column: Column, request: Request) -> float:
    is_called_so = has_role(column, "item") or has_role(column, "entrant")
    is_other = (
        row_roles.is_called_id(column) or has_role(column, "trait") or has_role(column, "time")
    )
    is_text = sampled(column, request.conventions) is None
    return (is_called_so or has_word(column, headings.ITEM_WORDS) / 2) + is_text / 2 - is_other


def _outcomes(column: Column, groups: list[Group], request: Request) -> Iterator[Guess]:
    """Try a column as the outcome of each group of rows."""
    numbers = _numbers(column, request)
    if numbers is None and len(column.texts) > stems.MOST_ITEMS:
        return
    signs: dict[row_roles.Grouping, list[Guess]] = {}
    n_scored = 0
    for merit, grouping, item, is_minimal in groups:
        if column is item or column in grouping.ids:
            continue
        roles: Options = {"id": [each.name for each in grouping.ids]}
        roles |= {"item": item.name} if item else {}
        if grouping not in signs:
            signs[grouping] = list(_signs(column, numbers, grouping, request))
        found = signs[grouping]
        if not found and numbers is not None and is_minimal and n_scored < 2:
            n_scored += 1
            found = _as_scores(column, grouping)
        if item and not found and is_minimal and chosen_rows.names_the_item(column, grouping, item):
            yield Guess(
                merit + 1 + HEADING * has_role(column, "chosen"), roles | {"chosen": column.name}
            )
        elif found and (item is None or row_roles.Grouping(item).varies(column)):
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
            is_named = has_role(column, "chosen") or has_word(column, pairs.OUTCOME_HEADINGS)
            merit = 5 * (share - 0.5) + HEADING * is_named - design
            if numbers is not None and np.nanmin(numbers) < 0:  # 1 for the best, -1 for the worst
                yield from Guess(merit, {"rank": column.name}).either_way(False, RANKS)
            elif is_mark:
                yield Guess(merit, {"chosen": column.name})
            else:
                rest = [word for word in words[~marked].tolist() if word]
                merit -= 2 * (not has_word(str(words[marked][0]), pairs.WINNER_WORDS))
                yield Guess(merit, {"chosen": column.name, "unranked": rest})


def _as_scores(column: Column, grouping: row_roles.Grouping) -> list[Guess]:
    if row_roles.is_called_id(column) or has_role(column, "trait") or not grouping.varies(column):
        return []
    is_named = row_roles.is_called_score(column) or _is_low_good([column])
    merit = HEADING * is_named - (len(column.vocabulary) < 3)
    return Guess(merit, {"rank": column.name}).either_way(_is_low_good([column]))


# Columns that draw on one list of items: two contestants, items in places, or the items shown.


def _items_in_columns(table: Table, request: Request) -> Iterator[Guess]:
    columns = _tried(table)
    numbered = filter(
        positions.share_items, positions.numbered_groups(columns) if request.header else []
    )
    slotted = [tuple(each.values()) for each in slots.by_slot(columns).values()]
    slotted = [each for each in slotted if _are_shown(each, request)]
    sets = dict.fromkeys(map(tuple, [*_vocabularies(columns, request), *numbered, *slotted]))
    merits = {shown: _set_merit(shown, request) + (shown in slotted) / 2 for shown in sets}
    likeliest = sorted(merits, key=lambda shown: -merits[shown])[:MOST_SETS]
    for shown in dict.fromkeys([*likeliest, *slotted[:2]]):
        if (merit := merits[shown]) <= 0:
            continue
        others = [column for column in columns if column not in shown]
        outcomes = _of_a_pair if len(shown) == 2 else _of_slots
        found = [Guess(merit + m, o) for m, o in outcomes(table, request, shown, others)]
        yield from found
        # With no outcome beside them, their order is all that there is to read.
        merit += 0.7 + _lopsidedness(*shown[:2])
        if (best := max((guess.merit for guess in found), default=0)) >= LEAST_MERIT:
            merit = min(merit, best) - (1.5 if best > LEAST_MERIT + 1 else 0.3)
        yield _of("positions", merit + HEADING * positions.are_named_places(shown), table, shown)
        for pair in permutations(shown) if len(shown) == 2 else []:
            words = pairs.WINNER_WORDS | pairs.OUTCOME_HEADINGS
            is_named = has_word(pair[0], words) and not has_word(pair[1], words)
            if is_named or pair == shown:
                yield _of("pairs", merit + 0.1 + HEADING * is_named, table, pair)
    for pair in headings.paired_by_heading(columns, pairs.WINNER_WORDS, pairs.LOSER_WORDS):
        if _may_name_items(pair[0]) and _numbers(pair[0].head, request) is None:
            merit = 2 + HEADING * (1 + 2 * has_word(pair[0], pairs.NAME_WORDS))
            if positions.share_items(pair):
                yield _of("pairs", merit + _set_merit(pair, request), table, pair)
    # One system against another, the same two throughout, has no items in common.
    names = [c for c in table.columns[:MOST_TRIED] if _are_few_names(c, request)]
    names.sort(key=lambda column: len(column.vocabulary))
    sided = (p for p in combinations(names[:MOST_ITEMS], 2) if _are_in_turn(*p))
    for a, b in islice(sided, MOST_SETS // 2):
        pair = (a, b) if a.position < b.position else (b, a)
        if pair not in merits and pair[0].vocabulary.isdisjoint(pair[1].vocabulary):
            for merit, options in _of_a_pair(table, request, pair, columns):
                yield Guess(merit + 1, options)
    winners = [column for column in columns if has_word(column, {"winner", "champion"})]
    for rest in positions.numbered_groups(columns) if winners else []:
        if positions.are_named_places(rest) and positions.share_items([winners[0], *rest]):
            yield _of("positions", 4, table, [winners[0], *rest])
    if pairs.is_cross_table(table.columns):
        yield from _of("pairs", 4, table, table.columns).either_way(False)
    for column in columns:
        if sides := pairs.split_bouts(column):
            for merit, options in _of_a_pair(table, request, sides, columns):
                yield Guess(merit + 3, options)


def _are_shown(columns: Sequence[Column], request: Request) -> bool:
    """Say whether columns that are headed alike hold names, and different ones in each row."""
    are_names = all(sampled(c, request.conventions) is None and _may_name_items(c) for c in columns)
    recur = len(set().union(*(c.vocabulary for c in columns))) < len(columns) * len(
        columns[0].head.codes
    )
    return (
        are_names and recur and positions.names_one(columns[0], columns[1:]).mean() <= MOST_CLASHES
    )


def _are_few_names(column: Column, request: Request) -> bool:
    is_few = 0 < len(column.vocabulary) <= max(min(MOST_ITEMS, len(column.head.codes) / 10), 1)
    return is_few and sampled(column, request.conventions) is None and not is_prose(column)


def _set_merit(shown: Sequence[Column], request: Request) -> float:
    is_text = sampled(shown[0], request.conventions) is None
    merit = is_text + _avoidance(*shown[:2]) + pairs.are_named_alike(shown[:2]) / 2
    merit -= is_prose(shown[0])
    return merit - 2 * bool(doubt_about_listed(list(shown[0].vocabulary))) - 0.25 * (not is_text)


def _vocabularies(columns: list[Column], request: Request) -> Iterator[list[Column]]:
    """Gather the columns that share their words, but hardly ever within a row."""
    is_text = {column: sampled(column, request.conventions) is None for column in columns}
    left = [c for c in columns if _may_name_items(c) and not has_role(c, "id")]
    while left:
        group = [left.pop(0)]
        items = group[0].vocabulary - UNRANKED_WORDS
        for column in [each for each in left if is_text[each] == is_text[group[0]]]:
            words = column.vocabulary - UNRANKED_WORDS
            if not (n_shared := len(words & items)):
                continue
            if is_text[column]:
                is_like = n_shared >= max(min(len(words), len(items)) / 4, 2)
                is_like |= request.header and pairs.are_named_alike([group[-1], column])
            else:  # any two columns of small numbers overlap
                is_next = column.position == group[-1].position + 1
                is_like = is_next and n_shared >= max(len(words), len(items)) / 2
                is_like |= request.header and _are_in_turn(group[-1], column)
                is_like &= len(words | items) > 2
            if is_like:
                is_repeat = positions.names_one(column, group)[
                    pd.Series(column.head.folded).isin(words)
                ]
                if is_repeat.mean() <= MOST_CLASHES * min(len(group), 3):
                    group.append(column)
                    items = items | words
        left = [column for column in left if column not in group]
        if len(group) > 1:
            yield group
        if len(group) == 3 and np.diff([column.position for column in group], 2) > 0:
            yield group[:2]  # the third may be the host, or the next opponent


def _are_in_turn(first: Column, second: Column) -> bool:
    """Say whether two headings differ only as 2 and 3 do, or as left and right."""
    words = heading_words(first.name) ^ heading_words(second.name)
    numbers = sorted(int(word) for word in words if word.isdecimal())
    return words in pairs.SIDES or (len(words) == 2 and np.diff(numbers).tolist() == [1])


def _avoidance(first: Column, second: Column) -> float:
    """Give 1 if two columns agree far less often than chance would have them, and -2 if not."""
    a, b = (pd.Series(column.head.folded) for column in (first, second))
    is_filled = ~a.isin(UNRANKED_WORDS | {""}) & ~b.isin(UNRANKED_WORDS | {""})
    a, b = a[is_filled], b[is_filled]
    expected = (a.value_counts() * b.value_counts()).sum() / max(len(a), 1)
    if expected < 4 or expected < len(a) * MOST_CLASHES / 2:  # too rare to tell
        return 0.5
    return 1 if (a == b).sum() <= expected / 3 else -2


def _lopsidedness(first: Column, second: Column) -> float:
    """Give up to 1 if some items stand first far more often than second, as strong ones win."""
    a, b = (pd.Series(column.head.folded).value_counts() for column in (first, second))
    terms = ((a - b) ** 2 / (a + b)).dropna()
    return float(np.clip((terms.sum() - len(terms)) / np.sqrt(2 * len(terms) + 1) / 2, 0, 1))


def _picks_among(column: Column, shown: Sequence[Column]) -> bool:
    words = column.vocabulary - UNRANKED_WORDS
    if len(words) > len(shown) and words.isdisjoint(shown[0].vocabulary):
        return False
    sides = slots.picked_sides(column.head, [each.head for each in shown])
    return bool((sides != slots.UNKNOWN).mean() >= NEARLY_ALL and sides.max() == len(shown) - 1)


def _of_slots(
    table: Table, request: Request, shown: Sequence[Column], others: list[Column]
) -> Iterator[Guess]:
    """Find a pick among the items shown, a best and a worst, or a number for each."""
    picks = [column for column in others if _picks_among(column, shown)]
    for column in picks:
        by_name = not column.vocabulary.isdisjoint(shown[0].vocabulary)
        merit = 1 + 1.5 * by_name + HEADING * has_word(column, pairs.OUTCOME_HEADINGS)
        yield Guess(merit, {"columns": span(shown), "layout": "slots", "chosen": column.name})
    for best, worst in pairwise(picks):
        if worst.position <= best.position + 3 and _avoidance(best, worst) > 0:
            is_named = has_word(worst, best_worst_rows.WORST_WORDS)
            yield _of("tricot", 3 + HEADING * is_named, table, [*shown, best, worst])
    numeric = [column for column in others if sampled(column, request.conventions) is not None]
    for each in slots.by_slot(numeric).values():
        if len(outcome := list(each.values())) == len(shown):
            matrix = numbers_in(outcome, request.conventions)
            are_ranks = rank_shares(matrix).valid >= NEARLY_ALL or _is_low_good(outcome)
            merit = 1 + 2 * (are_ranks or row_roles.is_called_score(outcome[0]))
            yield from _of("slots", merit, table, [*shown, *outcome]).either_way(are_ranks)


def _of_a_pair(
    table: Table, request: Request, pair: Sequence[Column], others: list[Column]
) -> Iterator[Guess]:
    """Find what may say who won: a name, a code, a margin, or two scores."""
    for ends in headings.paired_by_heading(
        pair, best_worst_rows.BEST_WORDS, best_worst_rows.WORST_WORDS
    ):
        yield _of("tricot", 2.5, table, ends)
    numbers = {}
    for column in others:
        if (each := _numbers(column.head, request)) is not None:
            numbers[column] = each[column.head.codes]
        named = HEADING * has_word(column, pairs.OUTCOME_HEADINGS | pairs.MARGIN_WORDS)
        named -= 2 * (has_word(column, headings.DESIGN_HEADINGS) or row_roles.is_called_id(column))
        guess = _of("pairs", named, table, [*pair, column])
        if (won := pairs.winners(column, pair)) is not None and np.nanstd(won) > 0:
            is_plain = column not in numbers or len(column.vocabulary) > FEW_CODES
            yield guess._replace(merit=guess.merit + 1 + 2 * is_plain + _consistency(pair, won))
        elif column in numbers and np.nanmin(numbers[column], initial=0) < 0:
            merit = guess.merit + 1 + _consistency(pair, np.sign(numbers[column]))
            yield from guess._replace(merit=merit).either_way(False)
        elif 1 < len(column.vocabulary) <= FEW_CODES:
            yield from _coded(guess, column.head, pair, numbers.get(column))
    for scores in combinations(list(numbers)[:MOST_ITEMS], 2):
        is_sided = pairs.differ_alike(scores, pair)
        gaps = 1, pair[1].position - pair[0].position
        is_like = pairs.are_named_alike(scores) or scores[1].position - scores[0].position in gaps
        first, second = (numbers[column] for column in pairs.in_side_order(scores, pair))
        if (is_sided or is_like) and _overlap(first, second) and not _is_trait(pair[0], scores[0]):
            is_named = has_word(scores[0], pairs.SCORE_WORDS) or _is_low_good(scores)
            merit = is_sided + HEADING * is_named + _consistency(pair, np.sign(first - second))
            guess = _of("pairs", merit, table, [*pair, *pairs.in_side_order(scores, pair)])
            is_low_good = _is_low_good(scores) or has_word(scores[0], pairs.AGAINST_WORDS)
            yield from guess.either_way(is_low_good, SCORES + is_named)


def _coded(
    guess: Guess, column: Column, pair: Sequence[Column], numbers: Array | None
) -> Iterator[Guess]:
    """Take a few codes for a scale, or two of them for the sides and the rest for no result."""
    codes = [column.texts[k] for k in np.argsort(-column.frequencies, kind="stable")]
    codes = [code for code in codes if fold(code) not in pairs.MISSING_WORDS | {""}]
    cells = np.array(column.texts, object)[column.codes]
    if numbers is not None and len(codes) > 2:
        merit = guess.merit + _consistency(pair, numbers) - (guess.merit < HEADING)
        yield from guess._replace(merit=merit).either_way(False, 0.5)
    ways = []
    for sides in combinations(codes[:3], 2):
        rest = [code for code in codes if code not in sides]
        won = np.select([cells == side for side in sides], [1, -1], np.nan)
        merit = guess.merit + _consistency(pair, won) + 3 * (~np.isnan(won)).mean() - 2.6
        ways.append(Guess(merit, guess.options | ({"unranked": rest} if rest else {})))
        if {OUTCOME_WORDS.get(fold(side)) for side in sides} == {FIRST, SECOND}:
            yield ways.pop()._replace(merit=max(merit, guess.merit) + 2)
            return
    for way in sorted(ways, key=lambda way: -way.merit)[: 1 + (len(codes) == 3)]:
        yield from way.either_way(False, 0.2)


def _consistency(pair: Sequence[Column], outcome: Array) -> float:
    """Give up to 2 if contestants who raise the outcome on one side lower it on the other."""
    is_known = ~np.isnan(outcome)
    if not is_known.any() or not (spread := outcome[is_known].std()):
        return 0
    scaled = (outcome[is_known] - outcome[is_known].mean()) / spread
    code = pd.factorize(np.concatenate([c.head.folded[is_known] for c in pair]))[0].reshape(2, -1)
    sums, sizes = (
        [np.bincount(side, weights, code.max() + 1) for side in code] for weights in (scaled, None)
    )
    return float(np.clip(-np.dot(*sums) / np.sqrt(np.dot(*sizes) or 1) / 2, -2, 2))


def _overlap(first: Array, second: Array) -> bool:
    """Say whether each of two columns of numbers is now and then the greater."""
    n_above, n_below = (first > second).sum(), (first < second).sum()
    return bool(min(n_above, n_below) > (n_above + n_below) / 20)


def _is_trait(item: Column, column: Column) -> bool:
    """Say whether each item always has the same number, as it has one height or one id."""
    return row_roles.repeats(item) and not row_roles.Grouping(item).varies(column)


# Blocks of numbers on one scale, lists in one cell, and attributes with a column per item.


def _grids(table: Table, request: Request) -> Iterator[Guess]:
    ranks = wide.rank_columns(table, request)
    sure, unsure, rest = rank_blocks.find_blocks(ranks)
    are_ranks = sure + unsure
    scales = [block.columns for block in rest if wide.is_grid(block, ranks)]
    taken = set(chain(*are_ranks, *scales))
    others = [each for each in _on_one_scale(list(ranks), request) if not taken >= set(each)]
    for columns in are_ranks + scales + others:
        are_items = positions.numbers_are_items(columns, request)
        if are_items is not False and columns in are_ranks:
            yield _of("positions", 4 + bool(are_items), table, columns)
        grid = wide.Wide(table, request, columns)
        is_score = headings.are_called(columns, headings.SCORE_HEADINGS)
        if columns in are_ranks and not is_score:
            merit = 4.1 - 2 * (
                bool(are_items) or headings.are_called(columns, headings.DESIGN_HEADINGS)
            )
            yield _of("wide", merit, table, columns)
            continue
        if wide.is_yes_or_no(rank_blocks.matrix_of(columns, ranks)) and not is_score:
            continue
        is_asked = grid.says(headings.SPEAKS_OF_RANKS)
        merit = 1.7 + 0.8 * (columns in scales) + HEADING * (is_score or is_asked)
        is_low_good = not (is_score or grid.looks_like_ratings()) or _is_low_good(columns)
        is_upright = headings.question_of(columns[0]) or len(table.rows) >= len(columns)
        is_meant = (request.best or request.layout) and is_upright and columns in scales
        guess = _of("wide", merit + 4 * bool(is_meant), table, columns)
        first, second = guess.either_way(is_low_good, SCORES + (is_asked or is_low_good) / 2)
        yield from (guess if is_low_good and columns in scales else first, second)
        names = [c for c in table.columns[: columns[0].position] if c not in ranks]
        for label in list(filter(wide.is_label, names))[:1]:
            down = rank_shares(rank_blocks.matrix_of(columns, ranks).T).strict
            merit -= bool(headings.question_of(columns[0]))
            merit += 2 * down + np.clip(np.log(len(columns) / len(table.rows)), -2, 1)
            yield from _of("voters", merit, table, [label, *columns]).either_way(
                is_low_good and down > 1 / 2
            )


def _on_one_scale(columns: list[Column], request: Request) -> Iterator[list[Column]]:
    """Find each question, and each run of columns, in which every column spans the same middle."""
    run: list[Column] = []
    low, high = np.inf, -np.inf
    for column in columns:
        numbers = meanings(column.head, request.conventions)[0]
        least, most = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
        is_next = bool(run) and column.position == run[-1].position + 1
        shared = min(most, high) - max(least, low)
        if is_next and not shared < (max(most, high) - min(least, low)) / 4:
            run.append(column)
            low, high = np.fmin(low, least), np.fmax(high, most)
            continue
        yield from [run] * (len(run) > 2)
        is_other = (
            row_roles.is_called_id(column)
            or has_role(column, "trait")
            or (np.diff(numbers) == 1).all()
        )
        run, low, high = [column] * (not is_other), least, most
    yield from [run] * (len(run) > 2)


def _lists(table: Table, request: Request) -> Iterator[Guess]:
    for column in _tried(table):
        if sampled(column, request.conventions) is None and in_one_cell.orders_in(column.head):
            yield _of("list", 3 - (in_one_cell.splitter_of(column) == " "), table, [column])


def _attributes(table: Table, request: Request) -> Iterator[Guess]:
    by_stem = stems.by_stem(table.columns)
    for choice in [table.find(request.chosen)] if request.chosen else _tried(table):
        for reading in stems.Stems.of_choice(table, request, choice, by_stem):
            by_name = not (reading.are_coded or reading.items[0].isdecimal())
            merit = 2.5 * by_name + min(len(reading.stems), 3) * 0.85 - 0.2
            merit += 2.5 * (has_role(choice, "chosen") or has_word(choice, pairs.OUTCOME_HEADINGS))
            yield Guess(merit + 4 * reading.is_always_available, reading.pick)


def _answers(table: Table, request: Request) -> Iterator[Guess]:
    """Take the few words in one column for first choices among them all."""
    has_two_sides = any(len(each) == 2 for each in slots.by_slot(table.columns).values())
    questions = Counter(map(headings.question_of, table.columns))
    for column in [table.find(request.chosen)] if request.chosen else _tried(table):
        items, draws = _words_in(column) if len(column.head.texts) <= MOST_ITEMS else ([], [])
        n_answers = (~column.blank_rows).sum()
        is_text = sampled(column, request.conventions) is None
        is_in_grid = (question := headings.question_of(column)) and questions[question] > 2
        if not 1 < len(items) <= n_answers / 3 or (is_in_grid and not is_text):
            continue
        is_named = has_role(column, "chosen") or has_word(column, pairs.OUTCOME_HEADINGS)
        is_asked = is_named or bool(SPEAKS_OF_CHOOSING.search(headings.heading_text([column])))
        merit = 1.2 + (is_text + is_named) / 2 + HEADING * is_asked + 2 / len(table.columns)
        merit += 2 * (bool(draws) and len(items) == 2)
        options: Options = {"chosen": column.name, "items": items}
        yield Guess(merit, options | ({"unranked": draws} if draws else {}))
        if has_two_sides and not is_text and len(items) == len(["first", "second", "tie"]):
            for tie in items[::-1]:
                sides = [item for item in items if item != tie]
                yield Guess(
                    merit + 1.1 * (not is_asked), options | {"items": sides, "unranked": [tie]}
                )


def _words_in(column: Column) -> tuple[list[str], list[str]]:
    """Give the words that may name items, and those for a draw or for no answer."""
    words = {fold(word): word for word in sorted(column.words)}
    draws = [word for key, word in words.items() if OUTCOME_WORDS.get(key) == DRAW and key[1:]]
    draws += [word for word in words.values() if re.fullmatch(r"-\d+|99+", word)]
    items = [w for key, w in words.items() if key and key not in UNRANKED_WORDS and w not in draws]
    are_sides = {OUTCOME_WORDS.get(fold(item)) for item in items} == {FIRST, SECOND}
    are_names = _may_name_items(column) and not (is_prose(column) or doubt_about_listed(items))
    return items if (are_names or are_sides) and len(items) <= MOST_ITEMS else [], draws


def _marks(table: Table, request: Request) -> Iterator[Guess]:
    """Find a 0/1 column for each item, with one mark in a row; or with a 1 and a -1."""
    coded = [c for c in _tried(table) if c.vocabulary - UNRANKED_WORDS <= {"-1", "0", "1"}]
    by_stem = sorted(stems.by_stem(coded).items(), key=lambda each: len(each[0]))
    whole = stems.by_stem(table.columns)
    for stem, own in {tuple(own.values()): (stem, own) for stem, own in by_stem}.values():
        cells = np.column_stack([column.head.folded for column in own.values()])
        n_best, n_worst = ((cells == code).sum(axis=1) for code in ("1", "-1"))
        if n_best.max() != 1 or n_best.mean() < 1 / 2:
            continue
        if n_worst.any() and (n_best == n_worst).mean() >= NEARLY_ALL:
            merit, options = _of("wide", 6, table, list(own.values()))
            yield Guess(merit, options | {"best": "highest", "blanks": "absent"})
        elif own == whole[stem] and all(column.name != stem for column in table.columns):
            with suppress(InputError):
                named, asking = with_choice_named(table, stem), request.changed({"chosen": stem})
                yield from (*_attributes(named, asking), *_answers(named, asking))


def _one_race(table: Table, request: Request) -> Iterator[Guess]:
    """Find places that run through the whole table, or a score for each of its names."""
    names = [
        c for c in _tried(table) if wide.is_label(c) and sampled(c, request.conventions) is None
    ]
    names = sorted(filter(_may_name_items, names), key=lambda c: -_item_merit(c, request))
    options: Options = {"layout": "race", **({"item": names[0].name} if names else {})}
    for column in _tried(table):
        if row_roles.repeats(column) or (ranks := sampled(column, request.conventions)) is None:
            continue
        guess = Guess(LEAST_MERIT, options | {"rank": column.name})
        is_counter = np.array_equal(ranks, np.arange(1, len(ranks) + 1))
        places = meanings(column, request.conventions)[0]
        are_places = np.nanmin(places, initial=2) == 1 and np.nanmax(places) <= len(table.rows)
        if are_places and not (ranks % 1 > 0).any() and not row_roles.is_called_id(column):
            is_named = row_roles.is_called_rank(column)
            if is_named or not is_counter or np.isnan(places).any():
                yield guess._replace(merit=LEAST_MERIT + 0.5 + is_named / 2)
        elif row_roles.is_called_score(column) or _is_low_good([column]):
            yield from guess._replace(merit=LEAST_MERIT + 0.7).either_way(_is_low_good([column]))


FAMILIES = (
    _row_per_item,
    _items_in_columns,
    _grids,
    _lists,
    _attributes,
    _answers,
    _marks,
    _one_race,
)
