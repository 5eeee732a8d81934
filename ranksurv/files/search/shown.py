"""Guesses at columns that draw on one list of items: contestants, places, or the items shown."""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice, pairwise, permutations, product

import numpy as np
import pandas as pd

from ranksurv.files.cells import UNRANKED_WORDS
from ranksurv.files.headings import has_role, has_word, place_in, span
from ranksurv.files.labels import doubt_about_listed, is_prose
from ranksurv.files.layouts import (
    best_worst_rows,
    pair_roles,
    pair_shapes,
    positions,
    row_roles,
    slots,
)
from ranksurv.files.layouts.rank_columns import NEARLY_ALL, numbers_in, rank_shares, sampled
from ranksurv.files.limits import is_too_sparse
from ranksurv.files.request import Request
from ranksurv.files.search.duels import of_a_pair
from ranksurv.files.search.guess import (
    HEADING,
    LEAST_MERIT,
    MOST_CLASHES,
    MOST_ITEMS,
    MOST_TRIED,
    Guess,
    guess_at,
    is_low_good_in,
    may_name_items,
    numbers_of,
    worth_trying,
)
from ranksurv.files.table import Column, Table
from ranksurv.rankings.pairs import heading_words

MOST_SETS = 6  # of columns that share their items
BETTER_WORDS = pair_roles.WINNER_WORDS | {"good", "selected", "top"}
WORSE_WORDS = pair_roles.LOSER_WORDS | {"bad", "reject", "unchosen", "not", "non", "bottom"}


def items_in_columns(table: Table, request: Request) -> Iterator[Guess]:
    columns = worth_trying(table)
    groups = positions.numbered_groups(columns) if request.header else []
    slotted = [tuple(each.values()) for each in slots.by_slot(columns).values()]
    slotted = [each for each in slotted if _are_shown(each, request)]
    numbered = [_from_the_first(each, columns) for each in groups if positions.share_items(each)]
    sets = dict.fromkeys(map(tuple, [*_vocabularies(columns, request), *numbered, *slotted]))
    merits = {shown: _set_merit(shown, request) + (shown in slotted) / 2 for shown in sets}
    likeliest = sorted(merits, key=lambda shown: -merits[shown])[:MOST_SETS]
    for shown in dict.fromkeys([*likeliest, *slotted[:2]]):
        if (merit := merits[shown]) <= 0 and not table.answers:
            continue
        others = [column for column in table.answers or columns if column not in shown]
        outcomes = of_a_pair if len(shown) == 2 else _of_slots
        found = [Guess(merit + m, o) for m, o in outcomes(table, request, shown, others)]
        yield from found
        # With no outcome beside them, their order is all that there is to read.
        merit += 0.7 + (lopsided := _lopsidedness(*shown[:2]))
        if (best := max((guess.merit for guess in found), default=0)) >= LEAST_MERIT:
            merit = min(merit, best) - (1.5 if best > LEAST_MERIT + 1 else 0.3) * (1 - lopsided / 2)
        are_places = positions.are_named_places(shown[len(shown) > 2 :])  # as in _from_the_first
        n_rows, n_items = len(table.rows), len(set().union(*(c.texts for c in shown)))
        if not is_too_sparse(n_rows, n_items, n_rows * len(shown)):
            yield guess_at("positions", merit + HEADING * are_places, table, shown)
        for pair in permutations(shown) if len(shown) == 2 else []:
            words = pair_roles.WINNER_WORDS | pair_roles.OUTCOME_HEADINGS
            is_named = has_word(pair[0], words) and not has_word(pair[1], words)
            if is_named or pair == shown:
                yield guess_at("pairs", merit + 0.1 + HEADING * is_named, table, pair)
    yield from _winners_and_losers(table, request, columns)
    # One system against another, the same two throughout, has no items in common.
    names = [c for c in table.columns[:MOST_TRIED] if _are_few_names(c, request)]
    names.sort(key=lambda column: len(column.vocabulary))
    sided = (p for p in combinations(names[:MOST_ITEMS], 2) if _are_in_turn(*p))
    for a, b in islice(sided, MOST_SETS // 2):
        pair = (a, b) if a.position < b.position else (b, a)
        if pair not in merits and pair[0].vocabulary.isdisjoint(pair[1].vocabulary):
            for merit, options in of_a_pair(table, request, pair, columns):
                yield Guess(merit + 1, options)
    winners = [column for column in columns if has_word(column, {"winner", "champion"})]
    for rest in positions.numbered_groups(columns) if winners else []:
        if positions.are_named_places(rest) and positions.share_items([winners[0], *rest]):
            yield guess_at("positions", 4, table, [winners[0], *rest])
    if pair_shapes.is_cross_table(table.columns):
        yield from guess_at("pairs", 4, table, table.columns).either_way(False)
    for column in columns:
        others = [each for each in columns if each is not column]
        if sides := pair_shapes.split_bouts(column):
            for merit, options in of_a_pair(table, request, sides, others):
                yield Guess(merit + 3, options)
        if may_name_items(column) and numbers_of(column.head, request) is None:
            yield from _against_one_side(table, column, others)


def _from_the_first(places: list[Column], columns: list[Column]) -> list[Column]:
    """Put ``favourite`` before ``2nd favourite``."""
    before = [column for column in columns if column.position == places[0].position - 1]
    _, number = place_in(places[0].name) or ("", 1)
    return before + places if number == 2 and positions.share_items(before + places) else places


def _winners_and_losers(table: Table, request: Request, columns: list[Column]) -> Iterator[Guess]:
    """Find two columns that are called so. Texts that were compared need not come twice."""
    winners = [c for c in columns if has_word(c, BETTER_WORDS) and not has_word(c, WORSE_WORDS)]
    losers = [c for c in columns if has_word(c, WORSE_WORDS)]
    for pair in product(winners, losers):
        first, second = (heading_words(c.name) - BETTER_WORDS - WORSE_WORDS for c in pair)
        if first != second or not may_name_items(pair[0]) or _avoidance(*pair) < 0:
            continue
        is_text = numbers_of(pair[0].head, request) is None
        if positions.share_items(pair) and (is_text or not pair_roles.are_tallies(pair)):
            merit = 2 + HEADING * (1 + 2 * has_word(pair[0], pair_roles.NAME_WORDS))
            yield guess_at("pairs", merit + _set_merit(pair, request), table, pair)
        elif is_text:
            yield guess_at("pairs", 3, table, pair)


def _against_one_side(table: Table, opponent: Column, others: list[Column]) -> Iterator[Guess]:
    """Find the log of one team, or of one system against the rest."""
    is_called_so = has_word(opponent, pair_roles.OPPONENT_WORDS)
    for outcome in (each for each in others if has_word(each, pair_roles.OUTCOME_HEADINGS)):
        by_name = not outcome.vocabulary.isdisjoint(opponent.vocabulary)
        if (is_called_so or by_name) and pair_shapes.own_side(opponent, outcome):
            has_rival = any(pair_roles.are_contestants([opponent, each]) for each in others)
            merit = LEAST_MERIT if has_rival else 4.5 + HEADING * is_called_so
            yield guess_at("pairs", merit, table, [opponent, outcome])


def _are_shown(columns: Sequence[Column], request: Request) -> bool:
    """Say whether columns that are headed alike hold names, and different ones in each row."""
    are_names = all(sampled(c, request.conventions) is None and may_name_items(c) for c in columns)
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
    merit = is_text + _avoidance(*shown[:2]) + pair_roles.are_named_alike(shown[:2]) / 2
    merit -= is_prose(shown[0]) + (not is_text and not _are_in_turn(*shown[:2])) / 2
    return merit - 2 * bool(doubt_about_listed(list(shown[0].vocabulary))) - 0.25 * (not is_text)


def _vocabularies(columns: list[Column], request: Request) -> Iterator[list[Column]]:
    """Gather the columns that share their words, but hardly ever within a row."""
    is_text = {column: sampled(column, request.conventions) is None for column in columns}
    left = [c for c in columns if may_name_items(c) and not has_role(c, "id")]
    left = [c for c in left if not has_role(c, "last")]  # some are first names too
    while left:
        group = [left.pop(0)]
        items = group[0].vocabulary - UNRANKED_WORDS
        for column in [each for each in left if is_text[each] == is_text[group[0]]]:
            words = column.vocabulary - UNRANKED_WORDS
            if not (n_shared := len(words & items)):
                continue
            if is_text[column]:
                is_like = n_shared >= max(min(len(words), len(items)) / 4, 2)
                is_like |= request.header and pair_roles.are_named_alike([group[-1], column])
            else:  # any two columns of small numbers overlap
                is_next = column.position == group[-1].position + 1
                is_like = is_next and n_shared >= max(len(words), len(items)) / 2
                is_like |= request.header and _are_in_turn(group[-1], column)
                is_like |= is_next and _are_long_codes(column) and n_shared > len(words) / 10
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


def _are_long_codes(column: Column) -> bool:
    """Two columns seldom share whole numbers of five digits by chance."""
    return bool(np.median(list(map(len, column.head.texts))) > 4)


def _are_in_turn(first: Column, second: Column) -> bool:
    """Say whether two headings differ only as 2 and 3 do, or as left and right."""
    words = heading_words(first.name) ^ heading_words(second.name)
    numbers = sorted(int(word) for word in words if word.isdecimal())
    return words in pair_roles.SIDES or (len(words) == 2 and np.diff(numbers).tolist() == [1])


def _avoidance(first: Column, second: Column) -> float:
    """Give 1 if two columns agree far less often than chance would have them, and -2 if not."""
    a, b = (pd.Series(column.head.folded) for column in (first, second))
    is_filled = ~a.isin(UNRANKED_WORDS | {""}) & ~b.isin(UNRANKED_WORDS | {""})
    if not is_filled.any():
        return -2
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
        merit = 1 + 1.5 * by_name + HEADING * has_word(column, pair_roles.OUTCOME_HEADINGS)
        yield Guess(merit, {"columns": span(shown), "layout": "slots", "chosen": column.name})
    for best, worst in pairwise(picks):
        if worst.position <= best.position + 3 and _avoidance(best, worst) > 0:
            is_named = has_word(worst, best_worst_rows.WORST_WORDS)
            yield guess_at("tricot", 3 + HEADING * is_named, table, [*shown, best, worst])
    numeric = [column for column in others if sampled(column, request.conventions) is not None]
    for each in slots.by_slot(numeric).values():
        if len(outcome := list(each.values())) == len(shown):
            matrix = numbers_in(outcome, request.conventions)
            are_ranks = rank_shares(matrix).valid >= NEARLY_ALL or is_low_good_in(outcome)
            merit = 1 + 2 * (are_ranks or row_roles.is_called_score(outcome[0]))
            guess = guess_at("slots", merit, table, [*shown, *outcome])
            first, second = guess.either_way(are_ranks)
            yield from (guess if are_ranks else first, second)  # then -1 is asked about
