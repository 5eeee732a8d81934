"""A row per item, with its rank."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.errors import AmbiguousInputError, InputError, plural, quote
from ranksurv.core.messages import Note, Remedy, SetAside
from ranksurv.files.cells import OVERVOTE_WORDS, UNDERVOTE_WORDS
from ranksurv.files.headings import has_role, has_word, heading_text
from ranksurv.files.labels import EXACT_NAMES
from ranksurv.files.layouts.entries import before_overvotes, first_mentions
from ranksurv.files.layouts.layout import MOST_BESIDE, RANK_ENDS, Proof, order_rule
from ranksurv.files.layouts.rank_columns import (
    FEW_ANSWERS,
    has_ties,
    is_balanced,
    keeps_the_rule,
    meanings,
    noting_gaps,
    proves_ranks,
    rank_shares,
    sampled,
    tells_apart,
    without_codes,
)
from ranksurv.files.layouts.row_per_item import RowPerItem
from ranksurv.files.layouts.row_roles import (
    BEFOREHAND,
    SPEAKS_OF_BALLOTS,
    Grouping,
    Roles,
    is_called_id,
    is_called_rank,
    is_called_score,
    is_true_or_false,
    keys_of,
)
from ranksurv.files.request import Request
from ranksurv.files.table import HEAD_LENGTH, Column, Table, fold
from ranksurv.rankings.constructors import BALLOT_NOTE
from ranksurv.rankings.long import LongTable

MOST_RANKS_TRIED = 48
MANY_MEASURES = 5  # as a tasting has, and a ranking of made-up profiles seldom
LEAST_FIT = 0.3  # for a column that is called the rank: some mark of ranks in nearly every ranking
MAY_BE_TRAITS = {"score", "points", "stars", "grade"}  # of the items, and no answer
MOST_REPEATED_NAMES = 0.3
WEAK_NAMES = {"order", "position", "pos"}  # as often the order of showing
SPEAKS_OF_RACES = re.compile(r"race|driver|rider|horse|runner|athlete|finish|laps?\b")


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
                and not (has_word(c, {"id"}) or (request.header and c.name.isdecimal()))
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
                items = roles.items(found[0], [rank])
                proofs = [_proof_of_ranks(roles, *found, rank, numbers, item) for item in items]
                for item, proof in zip(items, proofs):
                    if proof and all(proofs):  # what is a design for one item is so for any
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


def _is_continuous(column: Column) -> bool:
    return column.is_measurement and column.typed is not None and len(column.typed) > HEAD_LENGTH


def fit_as_ranks(numbers: Array, rank: Column, grouping: Grouping) -> float:
    """Average three marks of ranks: they count up from 1, seldom repeat, and have one first."""
    matrix = grouping.matrix(numbers, rank)
    is_untied = ~has_ties(matrix) & (grouping.sizes > 1)
    has_first = grouping.share_with_one(numbers == 1, rank)
    return float(rank_shares(matrix).valid + is_untied.mean() + has_first) / 3


def _proof_of_ranks(
    roles: Roles, grouping: Grouping, fit: float, rank: Column, numbers: Array, item: Column | None
) -> Proof | None:
    if roles.request.rank or is_ours(roles.table):
        return Proof.DECLARED
    if len(rank.texts) == len(rank.codes) and len(grouping.sizes) > 1 and not grouping.is_named:
        return None  # the places run through the whole table
    matrix, is_usual = grouping.matrix(numbers, rank), grouping in roles.usual
    shares = rank_shares(matrix)
    is_shown = proves_ranks(matrix, shares, 0 if is_usual else len(roles.groupings))
    if not is_called_rank(rank):
        is_sure = is_shown and item and not BEFOREHAND.search(fold(rank.name))
        is_sure = is_sure and len(roles.free) <= MOST_BESIDE + len(["id", "item", "rank"])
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
    if item:
        return Proof.NAMED
    # With no item, a trait of two values can split a small file so by chance; and where a column
    # has another name on nearly every row, those are the items, whatever kept them from being so.
    is_weak = fold(rank.name) in WEAK_NAMES | {"place"}  # which may be a site
    has_names = any(
        sampled(c, roles.request.conventions) is None and grouping.has_once(c, MOST_REPEATED_NAMES)
        for c in roles.free[:MOST_RANKS_TRIED]
    )
    is_bare = grouping.is_named or not (has_names or (is_weak and not is_usual))
    return Proof.SHOWN if is_bare and len(matrix) > 2 - grouping.is_named else None


def _is_design(roles: Roles, grouping: Grouping, rank: Column, item: Column | None) -> bool:
    """An order of serving is a permutation too, but tells no item from another, as answers do."""
    is_race = SPEAKS_OF_RACES.search(heading_text(roles.table.columns))
    if is_race and fold(rank.name) != "order":
        return False
    matrix = grouping.matrix(meanings(rank, roles.request.conventions)[0], rank)
    items = grouping.matrix(np.arange(len(item.texts)), item) if item else np.zeros_like(matrix)
    is_in_order = np.array_equal(matrix[grouping.key, grouping.place], grouping.place + 1)
    is_counter = is_in_order and not (is_called_rank(rank) or has_role(rank, "chosen"))
    is_log = not item and any(is_true_or_false(c) and grouping.varies(c) for c in roles.free)
    if is_log and fold(rank.name) == "order":  # of trials, each with an answer of its own
        return True
    if item and len(matrix) > FEW_ANSWERS and not Grouping(item).varies(rank):
        return True  # the item is the rank in other words
    is_telling = not is_counter and tells_apart(matrix, items)
    if is_telling and not is_in_order:  # the usual case, which needs no look at other columns
        return False
    measures = _measures(roles, grouping, rank)
    beside = {c: values for c, values in measures.items() if not _follows(matrix, values)}
    if not item and any(is_called_rank(c) or has_role(c, "chosen") for c in beside):
        return True
    is_tasting = is_in_order and len(beside) == len(measures) > MANY_MEASURES
    if is_tasting and sum(tells_apart(each, matrix) for each in beside.values()) < len(beside) / 5:
        return True
    # Items that keep their places in a list were put there by the experimenter.
    is_fixed = item and len(matrix) > FEW_ANSWERS and _is_fixed(matrix, items)
    if is_telling and not is_fixed:
        return False
    if is_counter and item and not measures:  # the lines of any list may be numbered
        return any(
            grouping.varies(c) and Grouping(item).varies(c) for c in roles.free if c is not rank
        )
    answers = [c for c in beside if tells_apart(beside[c], items)]
    if is_called_rank(rank) and fold(rank.name) not in WEAK_NAMES:
        answers = [c for c in answers if item and Grouping(item).varies(c)]
        n_needed = 1 if is_balanced(matrix, items) else 3
        return len(answers) >= n_needed and not any(tells_apart(beside[c], matrix) for c in answers)
    return any(
        is_counter
        or is_fixed
        or len(measures) > MOST_BESIDE
        or is_called_rank(c)
        or has_role(c, "chosen")
        or (is_called_score(c) and (c in answers or not has_word(c, MAY_BE_TRAITS)))
        for c in beside
    )


def _is_fixed(ranks: Array, items: Array) -> bool:
    """Say whether the first item of a ranking tells all the rest."""
    lists = pd.DataFrame(np.take_along_axis(items, np.argsort(ranks, axis=1), axis=1))
    return bool(len(lists.drop_duplicates()) == lists[0].nunique() <= len(lists) / 2)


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
