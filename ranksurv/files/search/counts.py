"""Guesses at counts or shares of first choices, with a column for each item."""

from collections.abc import Iterator
from itertools import combinations, groupby

import numpy as np

from ranksurv.core.arrays import Array
from ranksurv.files.headings import has_role, has_word
from ranksurv.files.layouts import pair_roles, row_roles
from ranksurv.files.layouts.rank_columns import FEW_ANSWERS, NEARLY_ALL
from ranksurv.files.layouts.totals import LEAST_VOTERS
from ranksurv.files.request import Request
from ranksurv.files.search.guess import Guess, guess_at, numbers_of, worth_trying
from ranksurv.files.table import Column, Table

NO_ITEM_WORDS = {
    *pair_roles.WHOLE_WORDS,
    *pair_roles.MARGIN_WORDS,
    *("valid", "invalid", "cast", "registered", "turnout", "pct", "percent"),
}
ROUNDING = 0.02  # of the whole, and the small parties that are left out


def totals(table: Table, request: Request) -> Iterator[Guess]:
    """Find columns that are called votes, that run like them, or that add up to another."""
    counts, shares = {}, {}
    for column in worth_trying(table):
        if (numbers := numbers_of(column.head, request)) is None:
            continue
        if are_counts(column):
            counts[column] = np.nan_to_num(numbers[column.head.codes])
        else:
            shares[column] = numbers[column.head.codes]
    yield from _parts_of_the_whole(table, shares)
    if not (large := [column for column in counts if counts[column].max() >= LEAST_VOTERS]):
        return
    items = {c: each for c, each in counts.items() if not has_word(c, NO_ITEM_WORDS)}
    votes = [c for c in large if c in items and has_word(c, pair_roles.VOTES_WORDS)]
    if len(votes) > 1:
        yield guess_at("totals", 4, table, votes)
    yield from _uneven_runs(table, items)
    yield from _parts_of_a_sum(table, counts)


def _uneven_runs(table: Table, counts: dict[Column, Array]) -> Iterator[Guess]:
    """Some candidates get many times the votes of others, which measures on one scale do not."""
    for _, group in groupby(enumerate(counts), lambda each: each[1].position - each[0]):
        run = [column for _, column in group]
        means = sorted(counts[column].mean() for column in run)
        are_flags = np.mean([len(column.vocabulary) <= 2 for column in run]) > 1 / 4
        if len(run) > 1 and not are_flags and means[-1] > LEAST_VOTERS:
            is_uneven = len(run) > 2 and means[-1] > 10 * means[0]
            yield guess_at("totals", 1.2 + is_uneven, table, run)


def _parts_of_a_sum(table: Table, counts: dict[Column, Array]) -> Iterator[Guess]:
    """Find columns that add up to another, which is looked up by its first few rows."""
    columns, matrix = list(counts), np.array(list(counts.values()))
    sums = np.concatenate([[np.zeros(matrix.shape[1])], matrix]).cumsum(axis=0)
    tops = matrix.max(axis=1)
    by_start = {row[:FEW_ANSWERS].tobytes(): row for row in matrix if row[:FEW_ANSWERS].any()}
    for start, end in combinations(range(len(sums)), 2):
        if end == start + 1 or tops[start:end].max() < LEAST_VOTERS:
            continue
        total = by_start.get((sums[end, :FEW_ANSWERS] - sums[start, :FEW_ANSWERS]).tobytes())
        if total is not None and (total == sums[end] - sums[start]).mean() >= NEARLY_ALL:
            yield guess_at("totals", 2 + np.log(end - start), table, columns[start:end])


def _parts_of_the_whole(table: Table, shares: dict[Column, Array]) -> Iterator[Guess]:
    """Find columns that add up to about 100%. They order the items, but count nobody."""
    columns = list(shares)
    sums = np.cumsum([0, *(np.nan_to_num(each).mean() for each in shares.values())])
    for start, end in combinations(range(len(sums)), 2):
        for whole in (1, 100):
            if end > start + 2 and abs((sums[end] - sums[start]) / whole - 1) < ROUNDING:
                own = columns[start:end]
                misfit = np.median(abs(np.nansum([shares[c] for c in own], axis=0) / whole - 1))
                if misfit < ROUNDING:
                    merit, options = guess_at("wide", 4 - misfit / ROUNDING, table, own)
                    yield Guess(merit, options | {"best": "highest"})


def are_counts(column: Column) -> bool:
    is_other = row_roles.is_called_id(column) or has_role(column, "trait")
    words = [word.replace(",", "") for word in column.vocabulary - {"na"}]
    return not is_other and all(word.removesuffix(".0").isdecimal() for word in words)


def says_how_many(column: Column) -> bool:
    is_called_so = has_role(column, "count") or has_word(column, pair_roles.VOTES_WORDS | {"wins"})
    return is_called_so and are_counts(column)
