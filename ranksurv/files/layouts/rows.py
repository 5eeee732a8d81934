"""The layouts with a row per item: ranks, a chosen one, survival records, or best and worst."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, combinations, product
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, run_starts
from ranksurv.core.columns import as_list
from ranksurv.core.errors import AmbiguousInputError, InputError, plural, quote
from ranksurv.core.messages import Exclusion, Note, Remedy, SetAside
from ranksurv.files.cells import MISSING_WORDS, OVERVOTE_WORDS, UNDERVOTE_WORDS
from ranksurv.files.headings import (
    OCCASION_WORDS,
    RANK_WORDS,
    SCORE_HEADINGS,
    has_role,
    has_word,
    heading_text,
    paired_by_heading,
    span,
)
from ranksurv.files.labels import EXACT_NAMES, exact_items, items_across
from ranksurv.files.layouts.layout import (
    RANK_ENDS,
    Layout,
    Proof,
    SideColumns,
    names_of,
    order_rule,
    side_columns,
)
from ranksurv.files.layouts.lists import before_overvotes, first_mentions
from ranksurv.files.layouts.rank_columns import (
    FEW_ANSWERS,
    NEARLY_ALL,
    keeps_the_rule,
    marks_in,
    meanings,
    noting_gaps,
    proves_ranks,
    rank_shares,
    read_marks,
    read_ranks,
    sampled,
    without_codes,
)
from ranksurv.files.request import Options, Request, in_query
from ranksurv.files.table import HEAD_LENGTH, Column, Table, fold
from ranksurv.rankings.best_worst import MARKED, UNMARKED, from_best_worst
from ranksurv.rankings.constructors import (
    BALLOT_NOTE,
    RepeatedItemError,
    from_long,
    with_conventions,
)
from ranksurv.rankings.conventions import RankConventions
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.survival import censored_early, from_survival

MOST_IDS_TRIED = 12
MOST_COLUMNS_TRIED = 100  # of those that no heading gives a role
MOST_DISTINCT = 0.75  # of the rows, in a column whose values stand for several rows each
MOST_REPEATS = 0.05  # of the rows; more are no slips, but show that the column is not the item
CLEARLY_BETTER = 0.25  # the lead in fit by which other ids displace those that are called so
GOOD_FIT = 0.6
MOST_LEFT_OUT = 30  # rankings, that a proposal names one by one
SPEAKS_OF_BALLOTS = re.compile(r"ballot|cast ?vote|\bcvr")

MOST_RANKS_TRIED = 48
LEAST_FIT = 0.3  # for a column that is called the rank: some mark of ranks in nearly every ranking
BEFOREHAND = re.compile(r"start|grid|qual|seed|draw|post|display|shown|serv|present|screen")
MAY_BE_TRAITS = {"score", "points", "stars", "grade"}  # of the items, and no answer
BEYOND_CHANCE = 5  # standard deviations of a chi-squared statistic
WEAK_NAMES = {"order", "position", "pos"}  # as often the order of showing
SPEAKS_OF_SCORES = re.compile("|".join([*SCORE_HEADINGS, "preference"]))
SPEAKS_OF_RACES = re.compile(r"race|driver|rider|horse|runner|athlete|finish|laps?\b")


EVENT_CODES = {"0": 0, "1": 1, "false": 0, "true": 1}

BEST_WORDS = {"best", "most", "pos", "max", "b"}
WORST_WORDS = {"worst", "least", "neg", "min", "w"}
TASK_RULE = "Each task is its best, then the rest tied, then its worst. Items not shown are absent."


@dataclass(frozen=True, eq=False)
class RowPerItem(Layout):
    """What layouts with a row per item share. Their `columns` hold the outcome."""

    HAS_ROW_PER_ITEM = True
    OUTCOME_ROLES: ClassVar[tuple[str, ...]]

    ids: tuple[Column, ...] = ()
    item: Column | None = None

    @property
    def roles(self) -> dict[str, Sequence[Column]]:
        outcomes = {role: [column] for role, column in zip(self.OUTCOME_ROLES, self.columns)}
        return {"id": self.ids, **outcomes, **({"item": [self.item]} if self.item else {})}

    @property
    def pick(self) -> Options:
        options: Options = {role: columns[0].name for role, columns in self.roles.items()}
        return options | {"id": [column.name for column in self.ids]}

    @property
    def place(self) -> str:
        return ", ".join(f"{role} {names_of(columns)}" for role, columns in self.roles.items())

    def is_by_chance(self, others: Sequence[Layout]) -> bool:
        """A few rows fall into rankings in many ways, so unnamed ones yield their columns."""
        mine = set(chain(*self.roles.values()))
        theirs = (each.columns for each in others if not each.HAS_ROW_PER_ITEM)
        is_slight = self.item is None or len(self.table.rows) <= FEW_ANSWERS
        return self.proof is Proof.SHOWN and is_slight and not mine.isdisjoint(chain(*theirs))

    def sides(self) -> SideColumns:
        """Convert all but the outcome, with one spelling for each item."""
        if self.item is None:
            return side_columns(self.table, self.request, self.columns, self.ids)
        exact = [column for column in self.table.columns if column.name == EXACT_NAMES]
        sides = side_columns(self.table, self.request, [*self.columns, self.item, *exact], self.ids)
        (items,), notes = ([exact_items(*exact)], []) if exact else items_across([self.item])
        sides.frame[sides.names[self.item]] = items
        sides.notes[:0] = notes
        return sides

    def item_name(self, sides: SideColumns) -> str | None:
        return sides.names[self.item] if self.item else None

    def ranks(self) -> tuple[Array, list[str]]:
        """Read the first of the columns as ranks."""
        largest = int(np.bincount(keys_of(self.ids)).max())
        (ranks,), notes = read_ranks(self.table, self.columns[:1], self.request, largest)
        return ranks, notes

    def with_ranks(self, ranks: Array, conventions: RankConventions) -> LongTable:
        """Build the rankings. Where an item is there twice, offer to leave that ranking out."""
        sides = self.sides()
        rank, item = sides.names[self.columns[0]], self.item_name(sides)
        sides.frame[rank] = ranks
        if self.item and self.item.is_blank.any() and sides.frame[item].hasnans:
            raise InputError(
                f"Column {quote(item)} is blank in row "
                f"{self.table.rows[np.argmax(self.item.blank_rows)]}. Name the item there, or to "
                "leave out such rows, pass ",
                *(self.request.keeping([f"{in_query(self.item.name)}.notna()"]), "."),
            )
        try:
            long = from_long(sides.frame, sides.id, item, rank, sides.count, conventions)
        except RepeatedItemError as error:
            spoilt = sides.frame.loc[error.rows, sides.id].drop_duplicates()
            is_long = len(spoilt) > MOST_LEFT_OUT
            if len(spoilt) > (keys_of(self.ids).max() + 1) / 2 or (is_long and self.ids[1:]):
                raise
            if is_long:
                each = f"{in_query(str(item))}.groupby({in_query(self.ids[0].name)}).transform"
                tests = [f'{each}("nunique") == {each}("size")']
            else:
                tests = [
                    " or ".join(f"{in_query(name)} != {value!r}" for name, value in row.items())
                    for row in spoilt.to_dict("records")
                ]
            advice = f" To leave out {plural(len(spoilt), 'such ranking')}, pass "
            raise InputError(error.message, advice, self.request.keeping(tests), ".") from None
        long = self.renumbered(long) if conventions.unlisted == "absent" else long
        return long.noting(*sides.notes)

    def renumbered(self, long: LongTable) -> LongTable:
        """Messages have named the rows of the file; from here on they count as in pandas."""
        if np.array_equal(self.table.rows, long.table.index):
            rows = np.arange(len(long.table))
        else:
            rows = pd.Index(self.table.rows).get_indexer(long.table.index)
        if len(rows) > len(self.table.rows) or rows.min() < 0:
            return long
        table = long.table.copy(deep=False)
        table.index = pd.Index(rows)
        return replace(long, table=table)

    def keeping(self, keep: Array) -> Self:
        """Give the same reading of the marked rows."""
        table = self.table.take(keep)
        kept = dict(zip(self.table.columns, table.columns))
        return replace(
            self,
            table=table,
            columns=[kept[column] for column in self.columns],
            ids=tuple(kept[column] for column in self.ids),
            item=self.item and kept[self.item],
        )

    def on_offer(self, column: Column, is_ranked: Array) -> tuple[Self, list[str]]:
        """Leave out the rows that a column marks as not available."""
        is_offered = read_marks(self.table, column)
        if (is_ranked & ~is_offered).any():
            raise InputError(
                f"The item in row {self.table.rows[np.argmax(is_ranked & ~is_offered)]} is chosen "
                f"or ranked, but {quote(column.name)} says that it was not available. Correct one."
            )
        note = f"Left out {plural((~is_offered).sum(), 'row')} not marked in {quote(column.name)}."
        return self.keeping(is_offered), [Exclusion(note)]


class Grouping:
    """Columns that may tell the rankings apart, with a sample of whole rankings."""

    def __init__(self, *ids: Column) -> None:
        self.ids, codes = ids, ids[0].codes
        n_sampled = np.searchsorted(np.cumsum(ids[0].frequencies), HEAD_LENGTH) + 1
        self.rows = np.flatnonzero(codes < n_sampled)[: 5 * HEAD_LENGTH]
        self.key = keys_of(ids, self.rows)
        self.sizes = np.bincount(self.key)

    @cached_property
    def place(self) -> Array:
        """The number of each row within its ranking, from 0."""
        return pd.Series(self.key).groupby(self.key).cumcount().to_numpy()

    @property
    def is_named(self) -> bool:
        return any(has_role(self.ids[0], role) for role in ("id", "person"))

    def matrix(self, values: Array, column: Column) -> Array:
        """Set out a value for each of a column's texts, with a row per ranking."""
        matrix = np.full((len(self.sizes), self.sizes.max()), np.nan)
        matrix[self.key, self.place] = values[column.codes[self.rows]]
        return matrix

    def share_with_one(self, is_marked: Array, column: Column) -> float:
        """Measure how many rankings have several rows, and just one with a marked text."""
        n_marked = np.bincount(self.key, is_marked[column.codes[self.rows]])
        return float(((n_marked == 1) & (self.sizes > 1)).mean())

    def varies(self, column: Column) -> bool:
        return keys_of([*self.ids, column], self.rows).max() > self.key.max()

    def has_once(self, column: Column, slips: float = MOST_REPEATS) -> bool:
        """Say whether hardly any ranking has a value of the column twice."""
        keys = self.key.astype(np.int64) * len(column.texts) + column.codes[self.rows]
        if not column.vocabulary.isdisjoint(UNDERVOTE_WORDS | OVERVOTE_WORDS):
            keys = keys[~np.isin(column.folded[self.rows], [*UNDERVOTE_WORDS, *OVERVOTE_WORDS])]
        return len(keys) - len(pd.unique(keys)) <= slips * len(keys)


class Roles:
    """The search for the ids and the item that go with an outcome."""

    def __init__(self, table: Table, request: Request) -> None:
        self.table, self.request = table, request
        given = [request.item, request.rank, request.event, request.chosen, request.available]
        taken = {table.find(name) for name in [*given, request.count, *as_list(request.id)] if name}
        self.free = [column for column in table.columns if column not in taken]

    def given_or_named(self, role: str) -> list[Column]:
        """Find the column given for a role, else those with its very name, else a usual name."""
        if name := getattr(self.request, role, None):
            return [self.table.find(name)]
        found = [column for column in self.free if has_role(column, role)]
        return [column for column in found if fold(column.name) == role] or found

    @cached_property
    def _repeating(self) -> list[Column]:
        return list(filter(repeats, self.free[:MOST_COLUMNS_TRIED]))

    @cached_property
    def _leading(self) -> list[Column]:
        """The columns that are called an id, or else those whose equal values stand together."""
        ranker = [self.table.find(self.request.ranker)] if self.request.ranker else []
        named = list(filter(repeats, self.given_or_named("id"))) or ranker
        named = named or [column for column in self._repeating if has_role(column, "person")]
        together = (c for c in self._repeating if run_starts(c.codes).sum() == len(c.texts) > 1)
        return (named or [c for c in together if not has_role(c, "item")])[:MOST_IDS_TRIED]

    @cached_property
    def usual(self) -> list[Grouping]:
        if self.request.id:
            return [Grouping(*map(self.table.find, as_list(self.request.id)))]
        tasks = [column for column in self._repeating if has_role(column, "task")]
        ends = [[], *([task] for task in tasks), tasks]
        options = dict.fromkeys(
            tuple(dict.fromkeys([first, *rest])) for rest in ends for first in self._leading
        )
        return [Grouping(*ids) for ids in options]

    @cached_property
    def groupings(self) -> list[Grouping]:
        """The rows as parted by up to three columns, each of which parts them further."""
        if self.request.id:
            return self.usual
        distinct: dict[bytes, Column] = {}
        for column in sorted(self._repeating, key=_unlikeness_to_an_id):
            distinct.setdefault(column.codes.astype(np.int32).tobytes(), column)
        tried = [column for column in distinct.values() if len(column.texts) > 1][:MOST_IDS_TRIED]
        tried.sort(key=lambda column: column.position)
        useful: dict[tuple[Column, ...], Grouping] = {}
        for ids in chain(*(combinations(tried, n) for n in (1, 2, 3))):
            parts = list(filter(None, combinations(ids, len(ids) - 1)))
            if all(part in useful for part in parts):
                grouping = Grouping(*ids)
                n_fewer = max((keys_of(p, grouping.rows).max() + 1 for p in parts), default=0)
                if n_fewer < len(grouping.sizes) and (grouping.sizes > 1).mean() > 1 / 2:
                    useful[ids] = grouping
        return list(useful.values())

    def grouping(
        self, outcome: Sequence[Column], fit: Callable[[Grouping], float], is_thorough: bool = True
    ) -> tuple[Grouping, float] | None:
        """Find the ids under which the outcome best fits, from 0 to 1, what a ranking should be."""
        items = [column for column in self.given_or_named("item") if column not in outcome]

        def fitting(options: list[Grouping]) -> list[tuple[Grouping, float]]:
            apart = [each for each in options if {*outcome, *items[:1]}.isdisjoint(each.ids)]
            whole = [each for each in apart if not items or any(map(each.has_once, items))]
            return [(each, fit(each)) for each in whole]

        found = fitting(self.usual)
        first = found[0] if found else None
        if is_thorough and (first is None or first[1] < 1 - CLEARLY_BETTER):
            # Any third id breaks ties, but only a true one leaves whole rankings.
            others = fitting(self.groupings)
            found += [(each, fit) for each, fit in others if fit >= NEARLY_ALL or not each.ids[2:]]
        best = max(found, key=lambda each: each[1], default=None)
        lead = CLEARLY_BETTER if first and first[0].is_named else 0
        if best and best[1] >= GOOD_FIT and (first is None or best[1] > first[1] + lead):
            return best
        if first is None and self.usual and set(outcome).isdisjoint(self.usual[0].ids):
            return self.usual[0], fit(self.usual[0])  # building it will name the repeated item
        return first

    def items(self, grouping: Grouping, outcome: Sequence[Column]) -> Sequence[Column | None]:
        """List the columns that may name the items: by their headings, else as text."""
        used = {*outcome, *grouping.ids}
        if named := [column for column in self.given_or_named("item") if column not in used]:
            return list(filter(grouping.has_once, named)) or named[:1]
        others = [column for column in self._repeating if column not in used]
        entrants = [c for c in others if has_role(c, "entrant") and not c.vocabulary <= {"0", "1"}]
        if SPEAKS_OF_BALLOTS.search(heading_text(grouping.ids)) and entrants:
            return entrants[:1]
        texts = [c for c in others if sampled(c, self.request.conventions) is None]
        texts = texts or [
            c for c in others if all(word[0].isalpha() for word in c.vocabulary)
        ]  # T1
        return (
            [column for column in entrants if grouping.has_once(column)]
            or [column for column in texts if grouping.has_once(column, slips=0)]
            or [None]
        )


def keys_of(ids: Sequence[Column], rows: Array | slice = slice(None)) -> Array:
    """Number the rankings."""
    keys = ids[0].codes[rows]
    for column in ids[1:]:
        keys = pd.factorize(keys.astype(np.int64) * len(column.texts) + column.codes[rows])[0]
    return keys


def repeats(column: Column) -> bool:
    return not column.is_measurement and len(column.texts) <= MOST_DISTINCT * len(column.codes)


class LongRanks(RowPerItem):
    NAME, SHAPE, OUTCOME_ROLES = "long", "a row per item", ("rank",)
    TAKES, HAS_DIRECTION = ("item", "rank", "available"), True

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        roles = Roles(table, request)
        if request.rank or is_ours(table):
            ranks = roles.given_or_named("rank")[:1]
        else:
            tried = roles.free[:MOST_RANKS_TRIED]
            others = [c for c in tried if not (has_role(c, "item") or has_role(c, "entrant"))]
            others = [
                c
                for c in others
                if not (is_called_score(c) or is_called_id(c) or _is_continuous(c))
            ]
            ranks = list(dict.fromkeys([*filter(is_called_rank, roles.free), *others]))
        for rank in ranks:
            is_named = bool(request.rank) or is_called_rank(rank)
            is_numeric = sampled(rank, request.conventions) is not None
            if not (is_numeric or request.rank or (is_named and {"1", "2"} <= rank.vocabulary)):
                continue
            if not (is_named or roles.usual):
                continue
            numbers = without_codes(meanings(rank, request.conventions)[0])
            if found := roles.grouping([rank], partial(fit_as_ranks, numbers, rank), is_named):
                for item in roles.items(found[0], [rank]):
                    if proof := _proof_of_ranks(roles, *found, rank, numbers, item):
                        yield cls(table, request, [rank], proof, found[0].ids, item)

    def build(self) -> LongTable:
        reading, notes = self, list[str]()
        if self.request.available:
            is_ranked = ~np.isnan(without_codes(self.ranks()[0]))
            reading, notes = self.on_offer(self.table.find(self.request.available), is_ranked)
        is_exact = any(column.name == EXACT_NAMES for column in self.table.columns)
        words = set(map(fold, self.item.words)) if self.item and not is_exact else set()
        has_empty_places = not words.isdisjoint(UNDERVOTE_WORDS | OVERVOTE_WORDS)
        says_ballots = has_empty_places or bool(SPEAKS_OF_BALLOTS.search(heading_text(self.ids)))
        if (says_ballots or self.request.unlisted == "below") and not is_exact:
            reading, rules = reading._under_ballot_rules()
            notes += rules
        ranks, coded = reading.ranks()
        conventions = self.request.for_rows
        long = noting_gaps(reading.with_ranks(ranks, conventions), conventions)
        long = long.noting(*self._event_notes(), first=notes + coded)
        return long if self.request.unlisted else self._asking_about_unlisted(long, says_ballots)

    def rule(self, long: LongTable) -> str:
        return order_rule(self.request.conventions, long, RANK_ENDS)

    def doubt(self, long: LongTable) -> str:
        return "" if long.informative.any() else "no ranking would put one item above another"

    def _event_notes(self) -> list[str]:
        return [
            Note(
                f"Column {quote(column.name)} is only a covariate. If 0 there means 'not ranked', "
                "pass ",
                Remedy(event=column.name),
                ".",
            )
            for column in self.table.columns
            if fold(column.name) == "event" and column.vocabulary == {"0", "1"}
        ]

    def _under_ballot_rules(self) -> tuple[Self, list[str]]:
        """Leave out empty places, all from an overvote on, and later mentions of a candidate."""
        if self.item is None:
            return self, []
        ballot, (place, _), words = keys_of(self.ids), self.ranks(), self.item.folded
        is_word = pd.Series(words).isin
        keep, notes = before_overvotes(ballot, place, is_word(OVERVOTE_WORDS).to_numpy())
        is_empty = keep & is_word(UNDERVOTE_WORDS | {""}).to_numpy()
        if is_empty.any():
            notes.append(f"Skipped {plural(is_empty.sum(), 'row')} as empty places.")
        rows = np.flatnonzero(keep & ~is_empty)
        if not len(rows):
            raise InputError("No row lists any item.")
        rows = rows[np.argsort(place[rows], kind="stable")]
        is_first, twice = first_mentions(ballot[rows], pd.factorize(words[rows])[0])
        keep = np.isin(np.arange(len(ballot)), rows[is_first])
        if n := ballot.max() + 1 - len(np.unique(ballot[keep])):
            notes.append(SetAside(f"Set aside {plural(n, 'ballot')} with no item ranked."))
        return self.keeping(keep), notes + twice

    def _asking_about_unlisted(self, long: LongTable, says_ballots: bool) -> LongTable:
        """Ballots list only the ranked candidates, where races list all who ran."""
        if long.item is None or long.sizes.min() == len(long.item.categories):
            return long
        if not long.ranked.all() or self.request.conventions.blanks == "absent":
            return long
        lists_all = is_ours(self.table) or SPEAKS_OF_RACES.search(heading_text(self.table.columns))
        if says_ballots or (long.looks_like_ballots and not lists_all):
            raise AmbiguousInputError(
                "These look like ballots that list only the ranked candidates. If the others were "
                "on the ballot too, pass ",
                *(Remedy(unlisted="below"), ". If they were not on offer, pass "),
                *(Remedy(unlisted="absent"), "."),
            )
        is_pairs = long.sizes.min() == long.sizes.max() == 2
        return long if is_pairs else long.noting(BALLOT_NOTE)


def is_ours(table: Table) -> bool:
    """Say whether a table begins as `Rankings.to_long` writes one."""
    return [column.name for column in table.columns[:3]] == ["id", "item", "rank"]


def is_called_rank(column: Column) -> bool:
    is_afterwards = has_word(column, RANK_WORDS) and not BEFOREHAND.search(fold(column.name))
    return has_role(column, "rank") or is_afterwards


def is_called_id(column: Column) -> bool:
    is_called_so = any(has_role(column, role) for role in ("id", "person", "task"))
    return is_called_so or has_word(column, OCCASION_WORDS)


def _unlikeness_to_an_id(column: Column) -> tuple[bool, bool]:
    """An id is called so, or its equal values stand together."""
    return not is_called_id(column), run_starts(column.codes).sum() > 1.5 * len(column.texts)


def is_called_score(column: Column) -> bool:
    return bool(SPEAKS_OF_SCORES.search(fold(column.name)))


def _is_continuous(column: Column) -> bool:
    return column.is_measurement and column.typed is not None and len(column.typed) > HEAD_LENGTH


def fit_as_ranks(numbers: Array, rank: Column, grouping: Grouping) -> float:
    """Average three marks of ranks: they count up from 1, seldom repeat, and have one first."""
    matrix = grouping.matrix(numbers, rank)
    is_untied = ~(np.diff(np.sort(matrix, axis=1), axis=1) == 0).any(axis=1) & (grouping.sizes > 1)
    has_first = grouping.share_with_one(numbers == 1, rank)
    return float(rank_shares(matrix).valid + is_untied.mean() + has_first) / 3


def _proof_of_ranks(
    roles: Roles, grouping: Grouping, fit: float, rank: Column, numbers: Array, item: Column | None
) -> Proof | None:
    if roles.request.rank or is_ours(roles.table):
        return Proof.DECLARED
    matrix, is_usual = grouping.matrix(numbers, rank), grouping in roles.usual
    shares = rank_shares(matrix)
    is_shown = proves_ranks(matrix, shares, 0 if is_usual else len(roles.groupings))
    if not is_called_rank(rank):
        is_sure = is_shown and item and not BEFOREHAND.search(fold(rank.name))
        return Proof.SHOWN if is_sure and not _is_design(roles, grouping, rank, item) else None
    if is_called_score(rank) and item and not (is_shown or keeps_the_rule(matrix, shares)):
        return None
    has_firsts = grouping.share_with_one(numbers == 1, rank) > 1 / 2
    if has_role(rank, "rank") and is_usual:
        is_shown |= bool(roles.request.id or (grouping.is_named and item))
        is_shown |= has_firsts and fit >= LEAST_FIT
    is_shown |= bool(is_usual and item and has_firsts and fit >= 2 * LEAST_FIT)
    if not is_shown or _is_design(roles, grouping, rank, item):
        return None
    # With no item, a trait of two values can split a small file so by chance.
    return Proof.NAMED if item else Proof.SHOWN if is_usual or len(matrix) > 2 else None


def _is_design(roles: Roles, grouping: Grouping, rank: Column, item: Column | None) -> bool:
    """An order of serving is a permutation too, but tells no item from another, as answers do."""
    is_race = SPEAKS_OF_RACES.search(heading_text(roles.table.columns))
    if is_race and fold(rank.name) != "order":
        return False
    matrix = grouping.matrix(meanings(rank, roles.request.conventions)[0], rank)
    items = grouping.matrix(np.arange(len(item.texts)), item) if item else np.zeros_like(matrix)
    is_counter = np.array_equal(matrix[grouping.key, grouping.place], grouping.place + 1)
    is_counter = is_counter and not (is_called_rank(rank) or has_role(rank, "chosen"))
    if not is_counter and _tells_apart(matrix, items):
        return False
    measures = _measures(roles, grouping, rank)
    beside = {c: values for c, values in measures.items() if not _follows(matrix, values)}
    answers = [c for c in beside if _tells_apart(beside[c], items)]
    if is_called_rank(rank) and fold(rank.name) not in WEAK_NAMES:
        answers = [c for c in answers if item and Grouping(item).varies(c)]
        return len(answers) > 2 and not any(_tells_apart(beside[c], matrix) for c in answers)
    return any(
        is_counter
        or is_called_rank(c)
        or has_role(c, "chosen")
        or (is_called_score(c) and (c in answers or not has_word(c, MAY_BE_TRAITS)))
        for c in beside
    )


def _tells_apart(values: Array, levels: Array) -> bool:
    """Test whether the order of values within rankings depends on the levels, as Friedman did."""
    ranks = pd.DataFrame(values).rank(axis=1)
    ranks = ranks.sub(ranks.mean(axis=1), axis=0).to_numpy()
    is_known = ~np.isnan(ranks + levels)
    level, ranks = pd.factorize(levels[is_known])[0], ranks[is_known]
    if not ranks.any() or not (n_free := level.max()):
        return False
    statistic = (np.bincount(level, ranks) ** 2 / np.bincount(level)).sum() / (ranks**2).mean()
    return bool(statistic > n_free + BEYOND_CHANCE * np.sqrt(2 * n_free))


def _measures(roles: Roles, grouping: Grouping, rank: Column) -> dict[Column, Array]:
    """Set out the other numbers that vary within rankings, with a row per ranking."""
    return {
        c: grouping.matrix(meanings(c, roles.request.conventions)[0], c)
        for c in roles.free[:MOST_RANKS_TRIED]
        if c is not rank and not has_role(c, "item") and not has_role(c, "entrant")
        if sampled(c, roles.request.conventions) is not None and grouping.varies(c)
    }


def _follows(ranks: Array, values: Array) -> bool:
    """Say whether values only rise, or only fall, with the ranks, as the scores behind them do."""
    steps = np.diff(np.take_along_axis(values, np.argsort(ranks, axis=1), axis=1), axis=1)
    return not (steps > 0).any() or not (steps < 0).any()


class ChosenRows(RowPerItem):
    NAME, SHAPE, OUTCOME_ROLES = "chosen", "a row per item, with a mark on the chosen", ("chosen",)
    TAKES = ("item", "chosen", "available")
    IGNORES = ("best", "blanks")

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        """A dummy for one of the items also has one mark in each task, so the heading must tell."""
        roles = Roles(table, request)
        is_spelled_out = request.id and (request.item or request.unranked is not None)
        for column in [table.find(request.chosen)] if request.chosen else roles.free:
            is_named = request.chosen or has_role(column, "chosen")
            if not (is_named and (is_mark(column) or (request.chosen and is_spelled_out))):
                continue
            if found := roles.grouping([column], partial(fit_as_marks, column)):
                grouping, fit = found
                is_declared = request.chosen and (fit or request.layout or request.id)
                if is_declared or (fit >= NEARLY_ALL and _is_choice(grouping, roles)):
                    proof = Proof.DECLARED if is_declared else Proof.NAMED
                    for item in roles.items(grouping, [column]):
                        yield cls(table, request, [column], proof, grouping.ids, item)

    def build(self) -> LongTable:
        reading, notes, is_chosen = self, list[str](), self._chosen()
        for column in Roles(self.table, self.request).given_or_named("available")[:1]:
            is_meant = is_mark(column) and read_marks(self.table, column)[is_chosen].all()
            if self.request.available or is_meant:
                reading, notes = self.on_offer(column, is_chosen)
                is_chosen = reading._chosen()
        conventions = replace(self.request.for_rows, best=None, blanks="below")
        long = reading.with_ranks(np.where(is_chosen, 1, np.nan), conventions)
        if n := long.counts[np.bincount(long.group, long.ranked) > 1].sum():
            notes.append(f"Several items are chosen in {plural(n, 'task')}; they tie for first.")
        return long.noting(first=notes)

    def rule(self, long: LongTable) -> str:
        return f"The item marked in {quote(self.columns[0].name)} is first, and the rest unranked."

    def _chosen(self) -> Array:
        """Mark the rows: by a mark, by any word but those for unranked, or by the item's name."""
        (column,) = self.columns
        if self.item and names_the_item(column, Grouping(*self.ids), self.item):
            return column.folded == self.item.folded
        if is_mark(column) or self.request.unranked is None:
            return read_marks(self.table, column)
        return ~(meanings(column, self.request.conventions)[1] | column.is_blank)[column.codes]


def names_the_item(column: Column, grouping: Grouping, item: Column) -> bool:
    """Say whether all rows of a task repeat the name of one of its items."""
    if len(column.vocabulary & item.vocabulary) < 2 or grouping.varies(column):
        return False
    is_named = (column.folded == item.folded)[grouping.rows]
    return bool((np.bincount(grouping.key, is_named) == 1).mean() >= NEARLY_ALL)


def is_mark(column: Column) -> bool:
    if column.is_measurement or len(column.head.texts) > len(["yes", "no", "NA", ""]):
        return False
    marks = marks_in(column)
    return not np.isnan(marks).any() and 0 < marks.sum() < len(marks)


def fit_as_marks(column: Column, grouping: Grouping) -> float:
    return grouping.share_with_one(marks_in(column) == 1, column)


def _is_choice(grouping: Grouping, roles: Roles) -> bool:
    """Marks that fall at random come singly in half of all pairs, so a few tasks show nothing."""
    is_cross_table = any(has_role(each, "trait") for each in grouping.ids)  # one yes for each sex
    if not grouping.is_named and (len(grouping.sizes) <= 3 or is_cross_table):
        return False
    # Best-worst tasks for a logit have a dummy for each item, which is -1 for the worst.
    dummies = [c for c in roles.free if "-1" in c.vocabulary and c.vocabulary <= {"-1", "0", "1"}]
    cells = np.array([each.head.folded for each in dummies])
    return len(dummies) <= 2 or bool(((cells != "0").sum(axis=0) > 1).any())


class SurvivalRecords(RowPerItem):
    NAME, SHAPE, OUTCOME_ROLES = "survival", "records with a time and an event", ("rank", "event")
    TAKES = ("item", "rank", "event")

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        """A column that is called the rank, or that the user names, is the time."""
        roles = Roles(table, request)
        events = roles.given_or_named("event")
        events = [c for c in events if request.event or c.vocabulary <= set(EVENT_CODES)]
        times = roles.given_or_named("rank") or roles.given_or_named("time")
        is_declared = request.event or request.rank or is_ours(table)
        for event, time in product(events, times):
            if found := roles.grouping([time, event], lambda _: 0, is_thorough=False):
                for item in roles.items(found[0], [time, event]):
                    proof = Proof.DECLARED if is_declared else Proof.NAMED
                    records = cls(table, request, [time, event], proof, found[0].ids, item)
                    if request.event or records._is_meant():
                        yield from [records] if is_declared or records._counts_places() else []

    def build(self) -> LongTable:
        sides, (times, notes) = self.sides(), self.ranks()
        time, event = (sides.names[column] for column in self.columns)
        sides.frame[time], sides.frame[event] = times, self._events()
        if self.request.conventions.best == "highest":
            sides.frame[time] = np.nanmax(times) + 1 - times
        long = from_survival(sides.frame, sides.id, self.item_name(sides), time, event, sides.count)
        long = with_conventions(self.renumbered(long), self.request.for_rows)
        return long.noting(*sides.notes, first=notes)

    def rule(self, long: LongTable) -> str:
        code = 0 if self._marks_censoring() else 1
        first = "highest value" if self.request.conventions.best == "highest" else "earliest time"
        return (
            f"The {first} is best. An item is ranked where {quote(self.columns[1].name)} is "
            f"{code}, and otherwise left blank."
        )

    def _is_meant(self) -> bool:
        """Beside ranks, a 0/1 column is an event only if it acts as one."""
        time, event = self.columns
        is_coded = set(map(fold, event.texts)) <= set(EVENT_CODES)
        if sampled(time, self.request.conventions) is None or not is_coded:
            return False
        if fold(event.name) == "event" and has_role(time, "time") and self.item:
            return True
        is_event, ranking = self._events() == 1, keys_of(self.ids)
        if is_event.all():
            return bool(self.item) and has_role(time, "time")
        is_mixed = (np.bincount(ranking, is_event) * np.bincount(ranking, ~is_event)).any()
        return bool(is_mixed) and self._is_possible(is_event)

    def _counts_places(self) -> bool:
        """In ordinary survival data the times are days, and have no bound in the stratum's size."""
        ranking, times = keys_of(self.ids), self._times()
        return bool((times > np.bincount(ranking)[ranking] + 1).mean() <= 1 - NEARLY_ALL)

    def _times(self) -> Array:
        return meanings(self.columns[0], self.request.conventions)[0][self.columns[0].codes]

    def _is_possible(self, is_event: Array) -> bool:
        times = self._times()
        is_timed = not np.isnan(times[is_event]).any()
        return is_timed and not censored_early(keys_of(self.ids), times, is_event).any()

    def _codes(self) -> Array:
        column = self.columns[1]
        codes = np.array([EVENT_CODES.get(fold(text), np.nan) for text in column.texts])
        if np.isnan(codes).any():
            raise InputError(
                f"{self.table.where(column, np.isnan(codes))} is not an event. Use 1 for a ranked "
                "item and 0 for an unranked one."
            )
        return codes[column.codes]

    def _marks_censoring(self) -> bool:
        """A column called censor is coded either way, and the times tell which."""
        is_called_so = fold(self.columns[1].name).startswith("cens")
        codes = self._codes()
        return is_called_so and (not codes.any() or not self._is_possible(codes == 1))

    def _events(self) -> Array:
        return 1 - self._codes() if self._marks_censoring() else self._codes()


class BestWorstRows(RowPerItem):
    NAME, SHAPE = "best-worst", "a row per item, with marks for best and worst"
    OUTCOME_ROLES = ("most", "least")
    TAKES = ("columns", "item")
    IGNORES = ("best", "blanks", "unlisted", "unranked")

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        for pair in paired_by_heading(table.columns, BEST_WORDS, WORST_WORDS):
            yield from cls._completed(table, request, list(pair), Proof.NAMED)

    @classmethod
    def picked(cls, table: Table, request: Request, columns: list[Column]) -> Self:
        found = list(cls._completed(table, request, columns, Proof.DECLARED))
        if len(columns) != 2 or len(found) != 1:
            raise InputError(
                "The best-worst layout takes the marks for best and for worst in ",
                *(Remedy(columns=...), ", the task in ", Remedy(id=...)),
                *(" and the item in ", Remedy(item=...), "."),
            )
        return found[0]

    @classmethod
    def _completed(
        cls, table: Table, request: Request, marks: list[Column], proof: Proof
    ) -> Iterator[Self]:
        are_marks = all(column.vocabulary <= MARKED | UNMARKED | MISSING_WORDS for column in marks)
        roles, is_best = Roles(table, request), marks_in(marks[0]) == 1
        if found := roles.grouping(marks, lambda each: each.share_with_one(is_best, marks[0])):
            for item in filter(None, roles.items(found[0], marks)):
                names_items = marks[0].vocabulary <= item.vocabulary | MISSING_WORDS
                if proof is Proof.DECLARED or names_items or are_marks:
                    yield cls(table, request, marks, proof, found[0].ids, item)

    @property
    def pick(self) -> Options:
        roles = super().pick
        options: Options = {"columns": span(self.columns), "layout": self.NAME}
        return options | {"id": roles["id"], "item": roles["item"]}

    def build(self) -> LongTable:
        sides = self.sides()
        most, least = (sides.names[column] for column in self.columns)
        for name, column in zip((most, least), self.columns):
            marks = ["" if fold(word) in MISSING_WORDS else word for word in column.words]
            sides.frame[name] = np.array(marks, object)[column.codes]
        item = self.item_name(sides)
        long = from_best_worst(sides.frame, sides.id, item, most, least, sides.count)
        return self.renumbered(long).noting(*sides.notes)

    def rule(self, long: LongTable) -> str:
        return TASK_RULE
