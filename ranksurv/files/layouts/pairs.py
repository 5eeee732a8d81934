"""A row per paired comparison."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from typing import Self

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.columns import as_list, numbers_or_nan
from ranksurv.core.errors import AmbiguousInputError, InputError, listing, plural, quote
from ranksurv.core.messages import Note, Remedy, SetAside
from ranksurv.files.formats.header_rows import no_header
from ranksurv.files.labels import items_across
from ranksurv.files.layouts.layout import Layout, side_columns
from ranksurv.files.layouts.pair_roles import (
    WINNER_WORDS,
    are_contestants,
    are_tallies,
    folded_cells,
    is_coded,
    names_loser,
    proved_pairs,
)
from ranksurv.files.layouts.pair_shapes import (
    is_cross_table,
    own_side,
    split_bouts,
    unfolded,
    unnamed_sides,
)
from ranksurv.files.layouts.pair_slips import listed_twice, named_twice, not_played, without_seeds
from ranksurv.files.layouts.positions import names_one
from ranksurv.files.layouts.rank_columns import meanings
from ranksurv.files.request import Request, in_query
from ranksurv.files.table import Column, Table, fold
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.pairs import (
    DRAW,
    FIRST,
    OUTCOME_WORDS,
    SECOND,
    from_margins,
    heading_words,
    margins,
    with_side,
)

MOST_STRAYS = 3  # words among the outcomes, such as "abandoned", that may mean no result


class Pairs(Layout):
    """Its columns are two contestants, then none, an outcome, or two scores or tallies of wins."""

    NAME, SHAPE = "pairs", "two contestants and who won"
    TAKES, IGNORES = ("columns", "side"), ("blanks", "unlisted")

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        for columns, proof in proved_pairs(table, request):
            yield cls(table, request, columns, proof)

    @classmethod
    def picked(cls, table: Table, request: Request, columns: list[Column]) -> Self:
        if is_cross_table(columns):
            table = unfolded(table, columns, request)
            return cls(table, replace(request, best=None), table.columns)
        are_apart = not columns[1:] or not are_contestants(columns[:2])
        if len(columns) < 4 and are_apart and (pair := split_bouts(columns[0])):
            rest = [column for column in table.columns if column is not columns[0]]
            table, columns = replace(table, columns=[*pair, *rest]), [*pair, *columns[1:]]
        elif len(columns) == 2 and columns[0].texts[1:] and (own := own_side(*columns)):
            table, columns = replace(table, columns=[own, *table.columns]), [own, *columns]
        elif len(columns) == 1:
            pair = unnamed_sides(columns[0])
            table, columns = replace(table, columns=[*pair, *table.columns]), [*pair, *columns]
        if not 2 <= len(columns) <= 4:
            raise InputError(
                "The pairs layout takes the winner and the loser; or two contestants, then an "
                "outcome or their two scores."
            )
        for both, one in permutations(columns[:2]):
            holds = [bool(b) and b in a for a, b in zip(both.head.folded, one.head.folded)]
            if np.mean(holds) > 1 / 2 and both.vocabulary.isdisjoint(one.vocabulary):
                raise InputError(
                    f"The cells of {quote(both.name)} contain those of {quote(one.name)}, so these "
                    "are not two contestants. Give each a column; or write both as 'Ann vs. Bo', "
                    "and name that column first."
                )
        return cls(table, request, columns)

    def build(self) -> LongTable:
        table, outcome = self.table, self.columns[2:]
        are_cells = [column.name in column.texts for column in self.columns]
        if self.request.header and any(are_cells[2:]) and (all(are_cells) or is_coded(outcome[0])):
            raise no_header()
        pair, seeds = without_seeds(self.columns[:2]) if not outcome else (self.columns[:2], [])
        items, notes = items_across(pair)
        notes += seeds
        first, second = (
            pd.Series(each, table.rows, name=c.name) for each, c in zip(items, self.columns)
        )
        sides = side_columns(table, self.request, self.columns)
        frame, id, count = sides.frame, sides.id, sides.count
        margin, row = self._margins(first, second, notes), np.arange(len(frame))
        notes += self._slips(margin)
        if are_tallies(outcome):
            row, margin, wins = self._tallied()
            frame, id, count = frame.take(row), None, sides.names[outcome[0]]
            frame[count] = wins
        codes = np.array([each.codes for each in items])
        is_real = ((codes[0] != codes[1]) & (codes >= 0).all(axis=0))[row]
        if not is_real.any():
            raise InputError("No row has two different contestants.")
        if not is_real.all():
            rows = f"{plural((~is_real).sum(), 'row')} without two different contestants"
            notes.append(SetAside(f"Set aside {rows}, from row {table.rows[row[~is_real][0]]}."))
        row = row[is_real]
        long = from_margins(
            frame[is_real], first.iloc[row], second.iloc[row], margin[is_real], id, count
        )
        return self._with_side(long.noting(*sides.notes, first=notes))

    def rule(self, long: LongTable) -> str:
        first, _, *outcome = (quote(column.name) for column in self.columns)
        if not outcome:
            how = f"{first} won"
        elif len(outcome) == 1:
            how = f"{outcome[0]} says who {'lost' if names_loser(self.columns[2]) else 'won'}"
        elif are_tallies(self.columns[2:]):
            how = f"{outcome[0]} counts the wins of {first}, and {outcome[1]} its losses"
        else:
            end = self.request.conventions.best or "highest"
            how = f"{outcome[0]} is the score of {first}, and the {end} score won"
        return f"In each row {how}. Other items are absent from it."

    def _slips(self, margin: Array) -> list[str]:
        """Ask about them, unless the user named the columns."""
        pair = self.columns[:2]
        slip = named_twice(pair) or listed_twice(self.table, self.request, pair, margin)
        if not self.columns[2:]:
            slip = slip or not_played(self.table, self.request, pair)
        if slip and not self.request.columns:
            as_it_is = Remedy(**self.pick)
            raise AmbiguousInputError(slip, " To read the file as it is, pass ", as_it_is, ".")
        return [slip] if slip else []

    def _with_side(self, long: LongTable) -> LongTable:
        name, words = self.request.side, [heading_words(c.name) for c in self.columns[:2]]
        if name is None:
            advice = Note("To allow for a home advantage, pass ", Remedy(side="home"), ".")
            is_offered = "home" in words[0] ^ words[1] and "home" not in long.table
            return long.noting(advice) if is_offered and self.columns[2:] else long
        if not self.columns[2:] or words[0] & WINNER_WORDS:
            raise InputError(
                "The winner always stands first here, so the columns tell of no side. Leave out ",
                *(Remedy(side=...), "."),
            )
        is_second = not heading_words(name).isdisjoint(words[1] - words[0])
        note = f"{quote(name)} is 1 for the contestant in {quote(self.columns[is_second].name)}."
        return with_side(long, name, is_second).noting(note)

    def _margins(self, first: pd.Series, second: pd.Series, notes: list[str]) -> Array:
        outcome, best = self.columns[2:], self.request.conventions.best
        if not outcome:
            return np.ones(len(first))
        if len(outcome) == 2:
            ours, theirs = map(self._numbers, outcome)
            return np.sign(theirs - ours if best == "lowest" else ours - theirs)
        cells = folded_cells(outcome[0], first.index)
        cells = cells.mask(self.request.conventions.is_unranked(cells), None)
        try:
            sign = -1 if names_loser(outcome[0]) else 1
            return sign * margins(cells, _spelled(first), _spelled(second), best)
        except InputError as error:
            if way_out := self._without_strays(cells, first, second):
                raise InputError(error.message, way_out) from None
            if best is None or (margin := _graded(cells)) is None:
                raise
        margin = margin if best == "highest" else -margin
        wins = listing(cells[margin > 0].unique(), 4)
        notes.append(f"In {quote(cells.name)}, {wins} means that {quote(first.name)} won.")
        return margin

    def _without_strays(self, cells: pd.Series, first: pd.Series, second: pd.Series) -> str:
        """Offer to do without the outcomes that cannot be read, if most others can."""
        is_stray = cells.notna() & ~cells.isin(list(OUTCOME_WORDS))
        strays, known = list(cells[is_stray].unique()), as_list(self.request.unranked)
        if names_one(self.columns[2], self.columns[:2]).mean() > 1 / 2:
            a, b, winner = (in_query(column.name) for column in self.columns)
            rest = self.request.keeping([f"{winner} == {a} or {winner} == {b}"])
            strays = sorted(set(strays) - set(_spelled(first)) - set(_spelled(second)))
            if len(strays) in (1, 2):
                rest = Remedy(unranked=[*known, *strays])
            return Note(" To leave out such rows, pass ", rest, ".")
        are_few = len(strays) <= MOST_STRAYS and 0 < is_stray.mean() < 1 / 5
        if are_few and self.request.conventions.best is None:
            return Note(" For no result, pass ", Remedy(unranked=[*known, *strays]), ".")
        return ""

    def _tallied(self) -> tuple[Array, Array, Array]:
        """Give a comparison for each side's wins, and a draw for a row in which neither won."""
        wins = np.nan_to_num(np.column_stack([self._numbers(c) for c in self.columns[2:]]))
        is_single = wins.sum(axis=1).max() == 1
        tallies = np.column_stack([wins, is_single & (wins.sum(axis=1) == 0)])
        row, kind = np.nonzero(tallies)
        return row, np.array([FIRST, SECOND, DRAW])[kind], tallies[row, kind]

    def _numbers(self, column: Column) -> Array:
        numbers, is_word = meanings(column, self.request.conventions)
        if (bad := np.isnan(numbers) & ~is_word & ~column.is_blank).any():
            raise InputError(f"{self.table.where(column, bad)} is not a number. Correct it.")
        return numbers[column.codes]


def _graded(cells: pd.Series) -> Array | None:
    """Read a margin, the two halves of a scale, or two words in the order of the alphabet."""
    numbers, words = pd.Series(numbers_or_nan(cells)), sorted(cells.dropna().unique())
    if numbers.count() < cells.count():
        return cells.map(dict(zip(words, [SECOND, FIRST]))).to_numpy() if len(words) == 2 else None
    middle = numbers.drop_duplicates().median() if len(words) <= 3 else None
    if middle is None or numbers.min() < 0:
        middle = 0 if numbers.min() < 0 else (numbers.min() + numbers.max()) / 2
    return np.sign(numbers.to_numpy(float) - middle)


def _spelled(items: pd.Series) -> pd.Series:
    return items.map(lambda item: fold(str(item)), na_action="ignore")
