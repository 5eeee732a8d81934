"""Guesses at what says which of two contestants won."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.files import headings
from ranksurv.files.cells import MISSING_WORDS
from ranksurv.files.headings import has_word
from ranksurv.files.layouts import best_worst_rows, pair_roles, row_roles
from ranksurv.files.layouts.pair_shapes import unnamed_sides
from ranksurv.files.layouts.rank_columns import NEARLY_ALL
from ranksurv.files.request import Request
from ranksurv.files.search.counts import says_how_many
from ranksurv.files.search.guess import (
    HEADING,
    MOST_ITEMS,
    SCORES,
    Guess,
    guess_at,
    is_low_good_in,
    numbers_of,
    outcomes_in,
)
from ranksurv.files.table import Column, Table, fold
from ranksurv.rankings.pairs import DRAW, FIRST, OUTCOME_WORDS, SECOND, heading_words

FEW_CODES = 7  # in a column that says who won


def of_a_pair(
    table: Table, request: Request, pair: Sequence[Column], others: list[Column]
) -> Iterator[Guess]:
    """Find what may say who won: a name, a code, a margin, or two scores."""
    ends = sorted(pair, key=lambda column: has_word(column, best_worst_rows.WORST_WORDS))
    if [has_word(column, best_worst_rows.WORST_WORDS) for column in ends] == [False, True]:
        yield guess_at("tricot", 2.5, table, ends)
    are_sides = heading_words(pair[0].name) ^ heading_words(pair[1].name) in pair_roles.SIDES
    for wins in filter(says_how_many, others) if are_sides else []:
        is_tally = row_roles.keys_of(pair).max() + 1 == len(table.rows)  # each pair has one row
        merit, options = guess_at("pairs", 1 + 2 * is_tally, table, pair)
        yield Guess(merit, options | {"count": wins.name})
    numbers = {}
    for column in others:
        if (each := numbers_of(column.head, request)) is not None:
            numbers[column] = each[column.head.codes]
        named = HEADING * has_word(column, pair_roles.OUTCOME_HEADINGS | pair_roles.MARGIN_WORDS)
        named -= 2 * (has_word(column, headings.DESIGN_HEADINGS) or row_roles.is_called_id(column))
        guess = guess_at("pairs", named, table, [*pair, column])
        won = pair_roles.winners(_without_strays(column.head), pair)
        if won is not None and pd.Series(won).nunique() > 1:
            is_plain = column not in numbers or len(column.vocabulary) > FEW_CODES
            yield guess._replace(merit=guess.merit + 1 + 2 * is_plain + _consistency(pair, won))
        elif column in numbers and np.nanmin(numbers[column], initial=0) < 0:
            merit = guess.merit + 1 + _consistency(pair, np.sign(numbers[column]))
            yield from guess._replace(merit=merit).either_way(False)
        elif 1 < len(column.vocabulary) <= FEW_CODES:
            yield from _coded(guess, column.head, pair, numbers.get(column))
    for scores in combinations(list(numbers)[:MOST_ITEMS], 2):
        is_sided = pair_roles.differ_alike(scores, pair)
        gaps = 1, pair[1].position - pair[0].position
        is_like = (
            pair_roles.are_named_alike(scores) or scores[1].position - scores[0].position in gaps
        )
        first, second = (numbers[column] for column in pair_roles.in_side_order(scores, pair))
        if (is_sided or is_like) and _overlap(first, second) and not is_trait(pair[0], scores[0]):
            is_named = has_word(scores[0], pair_roles.SCORE_WORDS) or is_low_good_in(scores)
            is_named &= "stamp" not in fold(scores[0].name)
            merit = is_sided + HEADING * is_named + _consistency(pair, np.sign(first - second))
            guess = guess_at(
                "pairs", merit, table, [*pair, *pair_roles.in_side_order(scores, pair)]
            )
            is_low_good = is_low_good_in(scores) or has_word(scores[0], pair_roles.AGAINST_WORDS)
            yield from guess.either_way(is_low_good, SCORES + is_named)


def between_two_sides(table: Table, request: Request) -> Iterator[Guess]:
    """Find a verdict with draws, or a signed preference, where no column names the two sides."""
    for column in outcomes_in(table, request):
        is_named = pair_roles.is_called_outcome(column) or column in table.answers
        are_letters = all(len(word) == 1 for word in column.vocabulary)  # d may be a fourth item
        guess = guess_at("pairs", 2.5 + HEADING * is_named, table, [column])
        if (numbers := numbers_of(column.head, request)) is not None:
            low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
            if low == -high < 0 and not (numbers % 1 > 0).any() and high <= FEW_CODES:
                yield from guess._replace(merit=guess.merit + 0.1).either_way(False)
        elif len(column.vocabulary) <= FEW_CODES and (is_named or not are_letters):
            won = pair_roles.winners(_without_strays(column.head), unnamed_sides(column.head))
            if won is not None and set(won) >= {FIRST, DRAW, SECOND}:
                yield guess._replace(merit=guess.merit + 2)


def named_by_a_third(table: Table, request: Request) -> Iterator[Guess]:
    """Find a column that repeats now one and now another of two, whatever their cells look like."""
    columns = [c for c in table.columns[:MOST_ITEMS] if len(c.vocabulary) > FEW_CODES]
    for outcome in columns:
        cells = outcome.head.folded
        agrees = {c: (c.head.folded == cells)[cells != ""] for c in columns if c is not outcome}
        pair = [column for column in agrees if 0.1 < agrees[column].mean() < 0.9]
        if len(pair) == 2 and (agrees[pair[0]] ^ agrees[pair[1]]).mean() >= NEARLY_ALL:
            yield guess_at("pairs", 4, table, [*pair, outcome])


def _without_strays(column: Column) -> Column:
    """Blank the few words, such as ``NC``, that stand among ``win`` and ``loss``."""
    is_known = np.array([fold(word) in OUTCOME_WORDS for word in column.words])
    if not 0 < column.frequencies[~is_known].sum() < len(column.codes) / 10:
        return column
    return Column.of(
        column.position, column.name, np.where(is_known, column.words, "")[column.codes]
    )


def _coded(
    guess: Guess, column: Column, pair: Sequence[Column], numbers: Array | None
) -> Iterator[Guess]:
    """Take a few codes for a scale, or two of them for the sides and the rest for no result."""
    codes = [column.texts[k] for k in np.argsort(-column.frequencies, kind="stable")]
    codes = [code for code in codes if fold(code) not in MISSING_WORDS | {""}]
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
        if set(sides) == heading_words(pair[0].name) ^ heading_words(pair[1].name):
            yield ways.pop()._replace(merit=max(merit, guess.merit) + 2)  # 1 for stim1, 2 for stim2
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


def is_trait(item: Column, column: Column) -> bool:
    """Say whether each item always has the same number, as it has one height or one id."""
    return row_roles.repeats(item) and not row_roles.Grouping(item).varies(column)
