"""The long table behind `Rankings`: a row per item and ranking."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ranksurv.core.arrays import FIRST_LOOK, LARGEST_WHOLE, Array, first_rows, renumber, run_starts
from ranksurv.core.columns import check_column_name, label_of, single_values, to_categorical
from ranksurv.core.errors import InputError, plural, quote, unknown
from ranksurv.core.messages import Exclusion, Remedy, SetAside

MOST_KEY_WORDS = 4
MOST_CELLS_PER_ROW = 3
SINGLES_ON_BALLOTS = 0.02  # more lists of one item than stray rows would explain
# Headings, in small letters and without punctuation.
FEWEST_UNNAMED_PEOPLE = 20
PERSON = re.compile(
    r"(id)?((sys)?resp(ondent|onse)?|person|participant|subj(ect)?|individual|indiv|ranker|voter"
    r"|judge|rater|assessor|panell?ist|taster|consumer|annotator|worker|user|expert|observer"
    r"|household|hh|case|record)"
    r"(id|no|nr|num|number|name|code)?|[pu]?id|uuid"
)
TASK = re.compile(
    r"(choice)?(task|question|set|block|round|trial|contest|race|screen|q|ques|situation|scenario"
    r"|card|session|rep(licate)?)(id|no|nr|num|number)?"
)
TRAIT = re.compile(
    r"age|sex|gender|male|female|group|wave|year|season|weight|region|country|state|education"
    r"|income|cluster|progress|status|finished|precinct|ward|condition|version|column\d+"
)


class Places(NamedTuple):
    """Where each row stands in its ranking. The unranked count as one last tie."""

    time: Array  # 1, 2, 2, 3
    first: Array  # 1, 2, 2, 4
    size: Array

    @property
    def middle(self) -> Array:
        """The mid-rank, which formulas call the stage: 1, 2.5, 2.5, 4."""
        return self.first + (self.size - 1) / 2


@dataclass(frozen=True)
class LongTable:
    """Checked rankings.

    `group` numbers each row's ranking, and `ids` and `counts` have an entry per ranking. A lower
    `score` is better, and an unranked row has infinity. `table` holds every other column.
    """

    table: pd.DataFrame
    group: Array
    ids: pd.Index
    item: pd.Categorical | None
    score: Array
    counts: Array
    id_columns: tuple[Hashable, ...] = ()
    item_column: Hashable = "item"
    notes: tuple[str, ...] = ()
    title: str = ""  # the question that was asked, or the name of the file
    ranker: Hashable | None = None  # the column that names the person, if it was declared

    @cached_property
    def first(self) -> Array:
        return first_rows(self.group)

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.group)

    @cached_property
    def ranked(self) -> Array:
        return self.score < np.inf

    @cached_property
    def informative(self) -> Array:
        """Mark the rankings that someone gave and that put some item above another."""
        return self.any_in_ranking(self.varies(self.score)) & (self.counts > 0)

    @cached_property
    def places(self) -> Places:
        digit, base = _digits(self.score)
        if digit.dtype == np.int8 and len(self.ids) * base <= MOST_CELLS_PER_ROW * len(digit):
            return _places_by_counting(self.group * base + digit, len(self.ids), base)
        order = np.lexsort((self.score, self.group))
        group = self.group[order]
        begins = run_starts(group) | run_starts(self.score[order])
        starts, tie = np.flatnonzero(begins), np.empty(len(order), int)
        tie[order] = np.cumsum(begins) - 1
        top = (np.cumsum(self.sizes) - self.sizes)[group[starts]]
        time = np.arange(len(starts)) - tie[order[top]] + 1
        return Places(time[tie], (starts - top + 1)[tie], np.diff(starts, append=len(order))[tie])

    @property
    def decisive(self) -> Array:
        """Mark the ranked rows that are placed above some other row."""
        places = self.places
        return self.ranked & (places.first + places.size <= self.sizes[self.group])

    @property
    def irregular(self) -> Array:
        """Mark the rankings whose values are not ranks under any usual way to write ties."""
        places, marked = self.places, np.ones(len(self.ids), bool)
        for style in (places.first, places.time, places.middle, places.first + places.size - 1):
            if marked.any():
                marked &= self.any_in_ranking(self.ranked & (self.score != style))
        return marked

    @property
    def looks_like_ballots(self) -> bool:
        """Say whether rows seem to list only the ranked items. Nobody ranks an offer of one."""
        if self.item is None or not self.ranked.all():
            return False
        return bool(
            self.counts[self.sizes == 1].sum() >= SINGLES_ON_BALLOTS * self.counts.sum() > 0
        )

    @cached_property
    def evident_ranker(self) -> Hashable | None:
        """The column that plainly names people who gave several rankings, if none was declared."""
        if self.ranker is not None:
            return None
        parts = self.id_columns if len(self.id_columns) > 1 else ()
        people = [name for name in self.table.columns if is_called(PERSON, name)]
        people = [name for name in people if (name,) != self.id_columns]
        people += [name for name in parts if not (is_called(TASK, name) or is_called(TRAIT, name))]
        n_people = {name: self._n_repeating_values(name) for name in people}
        # Two values are a yes or a no. Of two parts of an id, people outnumber their tasks.
        people = [name for name, n in n_people.items() if n > (1 if name in parts else 2)]
        if people:
            return max(people, key=lambda n: (is_called(PERSON, n), n_people[n]))
        others = [n for n in self.table.columns if not (is_called(TASK, n) or is_called(TRAIT, n))]
        n_people = {n: self._n_repeating_values(n) for n in others if self._repeats_evenly(n)}
        return max(filter(n_people.get, n_people), key=n_people.__getitem__, default=None)

    def _repeats_evenly(self, name: Hashable) -> bool:
        """Say whether many values each have the same few rankings, as people have tasks."""
        if len(self.ids) < 2 * FEWEST_UNNAMED_PEOPLE or (name,) == self.id_columns:
            return False
        try:
            head = pd.factorize(np.asarray(self.table[name].array[:FIRST_LOOK]))[0]
            if np.diff(head)[np.diff(self.group[:FIRST_LOOK]) == 0].any():
                return False  # it varies within a ranking
            tasks = np.bincount(pd.factorize(self.table[name].take(self.first))[0] + 1)[1:]
        except TypeError:  # cells that hold lists
            return False
        usual = int(np.bincount(tasks, minlength=1).argmax())
        is_many = len(tasks) >= max(FEWEST_UNNAMED_PEOPLE, usual)
        return bool(usual > 1 and is_many and np.mean(tasks == usual) >= 2 / 3)

    @property
    def own_columns(self) -> list[Hashable]:
        """The columns that name single rankings. A table's own ``id`` may be the person's."""
        return list(self.id_columns) or ([] if "id" in self.table else ["id"])

    def _n_repeating_values(self, name: Hashable) -> int:
        """Count a column's values, if each ranking has one and some share it; else give 0."""
        try:
            codes, values = pd.factorize(self.table[name])
        except TypeError:  # cells that hold lists
            return 0
        is_shared = codes.min() >= 0 and len(values) < len(self.ids)
        return len(values) if is_shared and not self.varies(codes).any() else 0

    def ranked_by(self, ranker: Hashable | None) -> "LongTable":
        """Declare the column that names the person behind each ranking."""
        if ranker is None:
            return self
        check_column_name("ranker", ranker)
        with single_values(column := self.column(ranker)):
            codes = pd.factorize(column)[0]
        if codes.min() < 0:
            raise InputError(
                f"The ranker {quote(ranker)} is blank in "
                f"{self.name(self.group[np.argmin(codes)])}. Fill it in, or remove that ranking."
            )
        self.per_ranking(codes, f"The ranker {quote(ranker)}")
        return replace(self, ranker=column.name)

    @property
    def items(self) -> pd.Categorical:
        """The item of each row, for uses that cannot do without."""
        if self.item is None:
            raise InputError(
                "These rankings have no items, only attributes. Name the column of items with ",
                Remedy(item=...),
                " when you read them, or name the attributes in the formula.",
            )
        return self.item

    def labels(self, rows: Array) -> list[Hashable]:
        """Name rows by their item, else by their index label."""
        if self.item is None:
            return [f"row {label}" for label in self.table.index[rows]]
        return list(self.item[rows])

    def name(self, ranking: int | np.integer) -> str:
        return f"ranking {quote(self.ids[ranking])}"

    def varies(self, values: Array) -> Array:
        """Mark the rows that differ from the first of their ranking."""
        return values != values[self.first][self.group]

    def gaps(self, values: Array) -> Array:
        """Measure each row from the first of its ranking."""
        return values - values[self.first][self.group]

    def any_in_ranking(self, rows: Array) -> Array:
        marked = np.zeros(len(self.ids), bool)
        marked[self.group[rows]] = True
        return marked

    def per_ranking(self, values: Array, what: str) -> Array:
        """Reduce a column to one value per ranking, refusing one that varies within any."""
        varies = self.varies(values)
        if varies.any():
            raise InputError(
                f"{what} varies within {self.name(self.group[np.argmax(varies)])}. It belongs to "
                "the whole ranking, so give all its rows the same value."
            )
        return values[self.first]

    def column(self, name: object) -> pd.Series:
        """Fetch a column as formulas know it."""
        if not isinstance(name, Hashable) or isinstance(name, tuple):
            raise InputError(f"Give the name of a column, not a {type(name).__name__}.")
        if name in ("item", self.item_column):
            return pd.Series(self.items, self.table.index, name=name)
        if (label := label_of(name, self.table.columns)) in self.table.columns:
            return self.table[label]
        if name == "id":
            return pd.Series(self.ids.to_flat_index()[self.group], self.table.index, name=name)
        own = [] if self.item is None else ["item"]
        raise unknown("column", name, [*own, *self.table.columns])

    def frame(self, names: Sequence[Hashable]) -> pd.DataFrame:
        columns = {name: self.column(name).array for name in names}
        return pd.DataFrame(columns, index=self.table.index, copy=False)

    def noting(self, *notes: str, first: Sequence[str] = ()) -> "LongTable":
        return replace(self, notes=(*first, *self.notes, *notes))

    def take(self, keep: Array) -> "LongTable":
        """Keep the marked rows, and the rankings and items that they hold."""
        if keep.all():
            return self
        rows = np.flatnonzero(keep)
        group, kept = renumber(self.group[rows])
        taken = replace(
            self,
            table=self.table.take(rows),
            group=group,
            ids=self.ids[kept],
            item=None if self.item is None else to_categorical(pd.Series(self.item[rows])),
            score=self.score[rows],
            counts=self.counts[kept],
        )
        if "places" in vars(self) and self.sizes[kept].sum() == len(rows):  # whole rankings
            vars(taken)["places"] = Places(*(each[rows] for each in self.places))
        return taken

    def uninformative_notes(self, keep_answered: bool = False) -> list[str]:
        """Count the rankings that say nothing about the order, by reason."""
        if self.informative.all():
            return []
        idle, answered = ~self.informative, self.any_in_ranking(self.ranked)
        reasons = {
            "no item ranked": idle & ~answered,
            "a single item": idle & answered & (self.sizes == 1),
            "all items tied": idle & answered & (self.sizes > 1),
        }
        totals = {reason: self.counts[marked].sum() for reason, marked in reasons.items()}
        totals["a count of 0"] = (self.counts == 0).sum()
        kept = ("a single item", "all items tied") if keep_answered else ()
        return [
            Exclusion(f"Kept {plural(n, 'ranking')} with {why}.")
            if why in kept
            else SetAside(f"Set aside {plural(n, 'ranking')} with {why}.")
            for why, n in totals.items()
            if n
        ]

    def merged(self, traits: Sequence[Array] = ()) -> "LongTable":
        """Keep one of each distinct ballot, with the sum of the counts, ignoring covariates.

        Ballots stay apart if they differ in any of `traits`, which have a code for each ranking.
        """
        ballot = None
        for by_row in self._ballot_words():
            word = np.bincount(self.group, by_row).astype(np.int64)
            key = pd.factorize(word, size_hint=1024)[0]
            ballot = key if ballot is None else pd.factorize(ballot * len(ballot) + key)[0]
        if ballot is None:
            return self
        ballot = numbered([ballot, *traits]) if traits else ballot
        keep = np.zeros(len(ballot), bool)
        keep[first_rows(ballot)] = True
        return replace(self.take(keep[self.group]), counts=np.bincount(ballot, self.counts))

    def _ballot_words(self) -> Iterator[Array]:
        """Yield numbers whose sums within rankings tell all ballots apart; none if too many."""
        digit, base = _digits(self.score)
        codes, n_items = self.items.codes, len(self.items.categories)
        n_cells = n_items * base
        if self.sizes.max() == 2 and 4 * n_cells**3 < LARGEST_WHOLE:
            # Two numbers are known by their sum and the sum of their squares.
            cell = codes * float(base) + digit
            yield cell * (2 * n_cells * cell + 1)
            return
        per_word = int(52 / np.log2(base))  # digits that a float holds exactly
        word, position = np.divmod(np.arange(n_items), per_word)
        if word[-1] < MOST_KEY_WORDS:
            for each in range(word[-1] + 1):
                values = np.where(word == each, base**position, 0.0)[codes]
                values *= digit
                yield values

    def rows_in(self, other: "LongTable") -> Array | None:
        """Find each row in another table; None unless both hold the very same rankings."""
        if len(self.group) != len(other.group):
            return None
        rows = np.arange(len(self.group))
        if self.item is not None and other.item is not None:
            found = other._row_keys().get_indexer(self._row_keys())
            if found.min() >= 0:
                rows = found
            elif not np.array_equal(self.item.codes, other.item.codes):
                return None
        group = other.group[rows]
        same = (
            len(self.ids) == len(other.ids)
            and not self.varies(group).any()
            and np.array_equal(self.places.time, other.places.time[rows])
            and np.array_equal(self.ranked, other.ranked[rows])
            and np.array_equal(self.counts[self.group], other.counts[group])
        )
        return rows if same else None

    def coarsens(self, other: "LongTable", columns: Sequence[Hashable]) -> bool:
        """Say whether these are the other's rankings, with at most some rows or order left out."""
        mine, theirs = self._row_keys(), other._row_keys()
        if theirs.has_duplicates or (rows := theirs.get_indexer(mine)).min() < 0:
            return False
        time, their_time = self.places.time, other.places.time[rows]
        order = np.lexsort((time, their_time, self.group))
        step, their_step = np.diff(time[order]), np.diff(their_time[order])
        contradicts = (step < 0) | ((step > 0) & (their_step == 0))
        if contradicts[np.diff(self.group[order]) == 0].any():
            return False
        return np.array_equal(self.counts[self.group], other.counts[other.group[rows]]) and all(
            np.array_equal(self.column(name), other.column(name).iloc[rows]) for name in columns
        )

    def n_continuing(self, other: "LongTable") -> int:
        """Count the rankings that the other table has too, but with none of the same rows."""
        is_shared = self.ids.to_flat_index().isin(other.ids.to_flat_index())
        return int(
            (is_shared & ~self.any_in_ranking(self._row_keys().isin(other._row_keys()))).sum()
        )

    def _row_keys(self) -> pd.MultiIndex:
        within = self.table.index.to_flat_index() if self.item is None else self.item
        return pd.MultiIndex.from_arrays([self.ids.to_flat_index()[self.group], within])


def numbered(columns: Sequence[Array]) -> Array:
    """Number the distinct rows of some columns, in order of appearance."""
    code = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        code = pd.factorize(code * len(code) + pd.factorize(column)[0])[0]
    return code


def is_called(names: re.Pattern[str], heading: Hashable) -> bool:
    """Match a heading, whatever its letter case and punctuation."""
    return bool(names.fullmatch(re.sub(r"[\W_]", "", str(heading).casefold())))


def _places_by_counting(cell: Array, n_rankings: int, base: int) -> Places:
    """Small whole ranks need no sorting: count the rows of each ranking that have each."""
    size = np.bincount(cell, minlength=n_rankings * base).reshape(n_rankings, base)
    time, first = np.cumsum(size > 0, axis=1), np.cumsum(size, axis=1) - size + 1
    return Places(time.take(cell), first.take(cell), size.take(cell))


def _digits(score: Array) -> tuple[Array, int]:
    """Code scores as 1, 2, 3, ..., leaving 0 for an absent item; also give the base."""
    with np.errstate(invalid="ignore"):
        digit, blank = score.astype(np.int8), score == np.inf
    digit[blank] = 0
    if (
        np.array_equal(digit != score, blank)
        and np.array_equal(digit > 0, ~blank)
        and digit.max() < 127
    ):
        top = int(digit.max()) + 1  # small whole ranks need no hashing
        return np.where(blank, np.int8(top), digit), top + 1
    digit, values = pd.factorize(score)
    return digit + 1, len(values) + 1
