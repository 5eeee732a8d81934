"""A row per task, with a column that names each item shown: ``variety_a``."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from string import ascii_lowercase
from typing import Self

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.errors import InputError, listing, quote
from ranksurv.core.messages import Remedy
from ranksurv.files.cells import MISSING_WORDS, UNRANKED_WORDS
from ranksurv.files.covariates import covariates
from ranksurv.files.headings import has_role, names_places, paired_by_heading, place_in, span
from ranksurv.files.labels import items_across
from ranksurv.files.layouts.best_worst_rows import BEST_WORDS, WORST_WORDS
from ranksurv.files.layouts.entries import first_mentions
from ranksurv.files.layouts.layout import (
    RANK_ENDS,
    Layout,
    Proof,
    names_of,
    order_rule,
    side_columns,
)
from ranksurv.files.layouts.long_ranks import WEAK_NAMES
from ranksurv.files.layouts.positions import are_named_places, names_one, share_items
from ranksurv.files.layouts.rank_columns import (
    NEARLY_ALL,
    noting_gaps,
    numbers_in,
    proves_ranks,
    rank_shares,
    read_ranks,
    sampled,
)
from ranksurv.files.request import Options, Request, in_query
from ranksurv.files.table import Column, Table, fold
from ranksurv.rankings.best_worst import with_picks
from ranksurv.rankings.constructors import check_size, spread, with_conventions
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.pairs import heading_words

NO_PICK = UNRANKED_WORDS | {"", "not observed", "tie", "equal"}
ByStem = dict[str, dict[str, Column]]  # for each stem, its column for each item or slot
JOINT = "._-: "
SLOT = re.compile(
    r"(?<!\d)\d{1,2}(?!\d)|(?<![A-Za-z])[A-Ha-h](?![A-Za-z])|(?<=[a-z])[A-H](?![a-z])"
)
SPEAKS_OF_RANKS = re.compile(r"rank|place|position|order|pref")
SPEAKS_OF_ITEMS = re.compile(r"item|sample|product|option|code|id\b")
MOST_REPEATING = 0.05  # of the rows may show one item twice
LONGEST_HEADING = 60  # characters; a longer one is a question
UNPICKED, UNKNOWN = -1, -2


class Tricot(Layout):
    """Its columns are the items shown, then the best, then the worst."""

    NAME, SHAPE = "tricot", "the items shown, then the best and the worst of them"
    IGNORES = ("best", "blanks", "unlisted", "unranked")

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        picks = paired_by_heading(table.columns, BEST_WORDS - {"b"}, WORST_WORDS - {"w"})
        for slots, pair in product(by_slot(table.columns).values() if picks else [], picks):
            shown = [slots[letter] for letter in sorted(slots)]
            if set(shown).isdisjoint(pair) and _are_tasks(shown, pair):
                yield cls(table, request, [*shown, *pair], Proof.NAMED)

    @classmethod
    def picked(cls, table: Table, request: Request, columns: list[Column]) -> Self:
        if len(columns) < len(["best", "worst"]):
            raise InputError(
                "The tricot layout takes the item columns, then the best and the worst."
            )
        return cls(table, request, columns)

    @property
    def place(self) -> str:
        return f"columns {span(self.columns)} (the picks are {names_of(self.columns[-2:])})"

    def build(self) -> LongTable:
        *shown, best, worst = self.columns
        if not shown:  # everyone chose among all the items
            words = {fold(word): word for word in best.words + worst.words}
            names = [word for key, word in words.items() if key not in NO_PICK]
            check_size(len(best.codes), len(names))
            shown = [Column.constant(0, name, len(best.codes)) for name in names]
        elif _are_the_others(shown, (best, worst)):
            shown = self.columns
        by_name = shown != self.columns[:-2]
        picks = [checked_sides(self.table, column, shown, by_name) for column in (best, worst)]
        row, side, item, notes = items_shown(self.table, self.request, shown)
        sides = side_columns(self.table, self.request, self.columns)
        tasks = spread(sides.frame, sides.id, sides.count, row, item, np.ones(len(row)))
        long = with_picks(tasks, picks[0][row] == side, picks[1][row] == side)
        return long.noting(*sides.notes, first=notes)

    def rule(self, long: LongTable) -> str:
        best, worst = (quote(column.name) for column in self.columns[-2:])
        rest = "Items not shown are absent." if self.columns[2:] else "All others tie between them."
        return f"{best} is best and {worst} is worst. {rest}"


def _are_tasks(shown: list[Column], picks: tuple[Column, Column]) -> bool:
    if _are_the_others(shown, picks):
        place = place_in(shown[0].name)
        return not (place and names_places(place[0]))
    if len(shown) < 3 or not share_items(shown):
        return False
    sides = np.concatenate([picked_sides(pick.head, [c.head for c in shown]) for pick in picks])
    return bool((sides >= 0).any() and (sides != UNKNOWN).mean() >= NEARLY_ALL)


def _are_the_others(shown: list[Column], picks: tuple[Column, Column]) -> bool:
    """Say whether the columns hold only the items that were neither best nor worst."""
    items = set().union(*(column.vocabulary for column in shown))
    are_items = all(len(pick.vocabulary & items) >= len(pick.vocabulary) / 2 for pick in picks)
    if are_items:
        return share_items([*shown, *picks], most_repeating=1 - NEARLY_ALL)
    # Where there are so many items that few come twice, the picks are as varied as the others.
    are_varied = all(
        len(pick.vocabulary) > len(items) / len(shown) / 2 > len(shown) for pick in picks
    )
    is_named = SPEAKS_OF_ITEMS.search(fold(shown[0].name))
    return bool(are_varied and is_named and not any(names_one(pick, shown).any() for pick in picks))


def items_shown(
    table: Table, request: Request, shown: list[Column]
) -> tuple[Array, Array, pd.Categorical, list[str]]:
    """Give the row, the column and the item of each filled cell, with notes on the spellings."""
    items, notes = items_across(shown, empty=MISSING_WORDS)
    codes = np.column_stack([each.codes for each in items])
    row, side = np.nonzero(codes >= 0)
    if not len(row):
        raise InputError(f"The columns {names_of(shown)} name no item.")
    if not (is_first := first_mentions(row, codes[row, side])[0]).all():
        tests = [f"{in_query(a.name)} != {in_query(b.name)}" for a, b in combinations(shown, 2)]
        problem = f"Row {table.rows[row[~is_first][0]]} shows one item twice. Correct it, or pass "
        raise InputError(problem, request.keeping(tests), ".")
    return row, side, pd.Categorical.from_codes(codes[row, side], dtype=items[0].dtype), notes


def checked_sides(table: Table, pick: Column, shown: list[Column], by_name: bool = False) -> Array:
    if (is_unknown := (sides := picked_sides(pick, shown, by_name)) == UNKNOWN).any():
        raise InputError(
            f"{quote(pick.texts[pick.codes[np.argmax(is_unknown)]])} in row "
            f"{table.rows[np.argmax(is_unknown)]}, column {quote(pick.name)} is not one of the "
            "items shown, nor its letter. Correct it or leave it blank."
        )
    return sides


def picked_sides(pick: Column, shown: list[Column], only_by_name: bool = False) -> Array:
    """Find which of the columns each row picks: by the item's name, or by a letter or number."""
    words = pd.Series(pick.folded)
    is_named = np.column_stack([column.folded == pick.folded for column in shown])
    by_name = np.where(is_named.any(axis=1), is_named.argmax(axis=1), UNKNOWN)
    codes = {code: k for k in range(len(shown)) for code in (ascii_lowercase[k % 26], str(k + 1))}
    by_code = words.map(codes).fillna(UNKNOWN).to_numpy(int)
    is_empty = np.column_stack([np.isin(c.folded, [*MISSING_WORDS, ""]) for c in shown])
    by_code = np.where(is_empty[np.arange(len(words)), by_code.clip(0)], UNKNOWN, by_code)
    sides = (
        by_name if only_by_name else min(by_code, by_name, key=lambda each: (each == UNKNOWN).sum())
    )
    return np.where(words.isin(NO_PICK), UNPICKED, sides)


@dataclass(frozen=True, eq=False)
class Slots(Layout):
    """Its columns are an item for each slot, and then a rank for each, or the one `choice`."""

    NAME, SHAPE, HAS_DIRECTION = (
        "slots",
        "an item for each slot, then their ranks or a choice",
        True,
    )
    TAKES = ("columns", "chosen")

    has_choice: bool = False

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        stems = by_slot(table.columns)
        choices = [table.find(request.chosen)] if request.chosen else table.columns
        choices = [column for column in choices if request.chosen or has_role(column, "chosen")]
        for choice, each in product(choices, stems.values()):
            if _is_choice_among(choice, shown := list(each.values()), request):
                proof = Proof.DECLARED if request.chosen else Proof.NAMED
                yield cls(table, request, [*shown, choice], proof, True)
        for stem, ranks in [] if request.chosen else stems.items():
            speaks = SPEAKS_OF_RANKS.search(fold(stem))
            is_of_showing = speaks and speaks[0] in WEAK_NAMES and choices
            if speaks and not is_of_showing and _are_ranks(list(ranks.values()), request):
                beside = (e for e in stems.values() if e is not ranks and e.keys() == ranks.keys())
                for shown in ([each[slot] for slot in ranks] for each in beside):
                    is_ranked = heading_words(shown[0].name) < heading_words(ranks[min(ranks)].name)
                    if hold_items(shown, request, is_ranked):
                        yield cls(table, request, [*shown, *ranks.values()], Proof.NAMED)

    @classmethod
    def picked(cls, table: Table, request: Request, columns: list[Column]) -> Self:
        if request.chosen and len(columns) < 2:
            raise InputError(
                "Give each item shown a column, and name all in ", Remedy(columns=...), "."
            )
        if request.chosen:
            return cls(table, request, [*columns, table.find(request.chosen)], has_choice=True)
        if len(columns) % 2 or len(columns) < 4:
            raise InputError("The slots layout takes the columns of items, then as many of ranks.")
        return cls(table, request, columns)

    @property
    def pick(self) -> Options:
        if self.has_choice:
            return {"columns": span(self.columns[:-1]), "chosen": self.columns[-1].name}
        return super().pick

    def build(self) -> LongTable:
        table, n_slots = (
            self.table,
            len(self.columns) - 1 if self.has_choice else len(self.columns) // 2,
        )
        shown, outcome = self.columns[:n_slots], self.columns[n_slots:]
        row, slot, item, notes = items_shown(table, self.request, shown)
        if self.has_choice:
            is_chosen = self._sides(shown, outcome[0])[:, None] == np.arange(n_slots)
            ranks, coded = list(np.where(is_chosen, 1, np.nan).T), list[str]()
        else:
            ranks, coded = read_ranks(table, outcome, self.request, n_slots)
        conventions = self.request.for_numbers
        score, doubts = conventions.scores(np.column_stack(ranks)[row, slot], row)
        stems = by_slot(table.columns)
        order = next((list(each) for each in stems.values() if list(each.values()) == shown), [])
        attributes = {
            stem: [each[name] for name in order]
            for stem, each in stems.items()
            if order and set(each) == set(order) and set(each.values()).isdisjoint(self.columns)
        }
        long = stack_attributes(self, attributes, row, slot, item, score)
        long = with_conventions(long.noting(first=[*notes, *coded, *doubts]), conventions)
        return noting_gaps(long, conventions)

    def _sides(self, shown: list[Column], choice: Column) -> Array:
        """Find the slot chosen in each row, unless its code names another item just as well."""
        sides, by_name = checked_sides(self.table, choice, shown), picked_sides(choice, shown, True)
        if (by_name != UNKNOWN).all() and (by_name != sides).any():
            raise InputError(
                f"The codes in {quote(choice.name)} could be the item chosen, or its place among "
                f"{names_of(shown)}. Give the items other names than the places, in the file."
            )
        return sides

    def rule(self, long: LongTable) -> str:
        if self.has_choice:
            return "The item chosen is first, and the rest unranked. Other items are absent."
        return order_rule(self.request.conventions, long, RANK_ENDS) + " Other items are absent."


def by_slot(columns: Sequence[Column]) -> ByStem:
    """Group the headings that differ only in a small number or a letter."""
    stems: ByStem = defaultdict(dict)
    spelled: dict[str, str] = {}
    for column in columns:
        for match in SLOT.finditer(column.name[:LONGEST_HEADING]):
            parts = column.name[: match.start()], column.name[match.end() :]
            stem = "_".join(filter(None, (part.strip(JOINT) for part in parts)))
            stems[spelled.setdefault(fold(stem), stem)].setdefault(match[0].lower(), column)
    return {stem: slots for stem, slots in stems.items() if len(slots) > 1}


def _is_choice_among(choice: Column, shown: list[Column], request: Request) -> bool:
    """A choice names one of three or more items shown. Two are a paired comparison."""
    by_name = not choice.vocabulary.isdisjoint(shown[0].vocabulary)
    if len(shown) < 3 or choice in shown or are_named_places(shown):
        return False
    if not (by_name or SPEAKS_OF_ITEMS.search(fold(shown[0].name))):
        return False
    is_known = picked_sides(choice.head, [column.head for column in shown]) >= 0
    return is_known.mean() >= NEARLY_ALL and hold_items(shown, request)


def _are_ranks(columns: list[Column], request: Request) -> bool:
    matrix = numbers_in(columns, request.conventions)
    return matrix.shape[1] == len(columns) and proves_ranks(matrix, rank_shares(matrix))


def hold_items(columns: list[Column], request: Request, is_called_so: bool = False) -> bool:
    """Texts name items if no row repeats one. Numbers do so only under a heading that says it."""
    is_text = any(sampled(column, request.conventions) is None for column in columns)
    is_called_so |= bool(SPEAKS_OF_ITEMS.search(fold(columns[0].name)))
    is_fixed = all(len(c.texts) == 1 for c in columns) and columns[0].texts != columns[1].texts
    is_one_list = (is_fixed and is_text) or share_items(columns, MOST_REPEATING)
    return bool(is_text or is_called_so) and is_one_list


def stack_attributes(
    reading: Layout,
    attributes: Mapping[str, Sequence[Column | None]],
    row: Array,
    slot: Array,
    item: pd.Categorical,
    score: Array,
) -> LongTable:
    """Give a row per item, on which each stem has the value of that item's own column."""
    table, request = reading.table, reading.request
    own = [column for columns in attributes.values() for column in columns if column]
    sides = side_columns(table, request, [*reading.columns, *own])
    long = spread(sides.frame, sides.id, sides.count, row, item, score)
    stacked, lacking = list[Column](), []
    for stem, columns in [] if table.is_lean else attributes.items():
        cells = [c.cells if c else ["0"] * len(table.rows) for c in columns]
        name = f"{stem}_" if stem in long.table else stem
        stacked.append(Column.of(len(stacked), name, np.column_stack(cells)[row, slot]))
        if None in columns:
            lacking.append(stem)
    notes = [f"An item with no column for {listing(lacking)} has 0 there."] if lacking else []
    by_item = replace(table, columns=stacked, rows=table.rows[row])
    converted, doubts = covariates(by_item, stacked, [], request.decimal)
    added = {column.name: values for column, values in converted.items()}
    return replace(long, table=long.table.assign(**added)).noting(*notes, *doubts, *sides.notes)
