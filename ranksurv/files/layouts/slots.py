"""A row per task or person, with columns for each item shown: ``variety_a``, ``price.beach``."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from string import ascii_lowercase
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.columns import as_list, to_categorical
from ranksurv.core.errors import AmbiguousInputError, InputError, listing, plural, quote, unknown
from ranksurv.core.messages import Exclusion, Note, Remedy
from ranksurv.files.cells import MISSING_WORDS, SKIP_WORDS, UNRANKED_WORDS, rank_in
from ranksurv.files.covariates import covariates
from ranksurv.files.headings import (
    ROLES,
    has_role,
    has_word,
    heading_text,
    item_names,
    names_places,
    paired_by_heading,
    place_in,
    span,
)
from ranksurv.files.labels import as_items, items_across
from ranksurv.files.layouts.layout import (
    RANK_ENDS,
    Layout,
    Proof,
    SideColumns,
    names_of,
    order_rule,
    side_columns,
)
from ranksurv.files.layouts.lists import are_named_places, first_mentions, share_items
from ranksurv.files.layouts.rank_columns import (
    NEARLY_ALL,
    noting_gaps,
    numbers_in,
    proves_ranks,
    rank_shares,
    read_marks,
    read_ranks,
    sampled,
)
from ranksurv.files.layouts.rows import BEST_WORDS, TASK_RULE, WORST_WORDS
from ranksurv.files.request import Options, Request, in_query
from ranksurv.files.table import Column, Table, fold
from ranksurv.rankings.best_worst import with_picks
from ranksurv.rankings.constructors import check_size, spread, with_conventions
from ranksurv.rankings.long import LongTable

NO_PICK = UNRANKED_WORDS | {"", "not observed", "tie", "equal"}


ByStem = dict[str, dict[str, Column]]  # for each stem, its column for each item or slot
JOINT = "._-: "
# Where a heading may part: at a joint, around a number, or before a capital.
CUT = re.compile(rf"[{re.escape(JOINT)}]+|(?<=\D)(?=\d)|(?<=\d)(?=\D)|(?<=[a-z])(?=[A-Z])")
SLOT = re.compile(
    r"(?<!\d)\d{1,2}(?!\d)|(?<![A-Za-z])[A-Ha-h](?![A-Za-z])|(?<=[a-z])[A-H](?![a-z])"
)
SPEAKS_OF_RANKS = re.compile(r"rank|place|position|order|pref")
IS_AVAILABLE = re.compile(ROLES["available"])
SPEAKS_OF_ITEMS = re.compile(r"item|sample|product|option|code|id\b")
MOST_ITEMS = 60
MOST_REPEATING = 0.05  # of the rows may show one item twice
LONGEST_HEADING = 60  # characters; a longer one is a question

ITEM_TAG = re.compile(r"(.+)_(\d+)")
SPEAKS_OF_BOTH_ENDS = re.compile(
    r"\b(most|best)\b.*\b(least|worst)\b|\b(least|worst)\b.*\b(most|best)\b"
)
MOST_WORD, LEAST_WORD = re.compile(r"\b(most|best)\b"), re.compile(r"\b(least|worst)\b")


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
            shown = [Column(0, name, np.zeros_like(best.codes), [name]) for name in names]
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


UNPICKED, UNKNOWN = -1, -2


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
    return are_items and share_items([*shown, *picks], most_repeating=1 - NEARLY_ALL)


def items_shown(
    table: Table, request: Request, shown: list[Column]
) -> tuple[Array, Array, pd.Categorical, list[str]]:
    """Give the row, the column and the item of each filled cell, with notes on the spellings."""
    items, notes = items_across(shown, empty=MISSING_WORDS)
    codes = np.column_stack([each.codes for each in items])
    row, side = np.nonzero(codes >= 0)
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
            if SPEAKS_OF_RANKS.search(fold(stem)) and _are_ranks(list(ranks.values()), request):
                beside = (e for e in stems.values() if e is not ranks and e.keys() == ranks.keys())
                for shown in ([each[slot] for slot in ranks] for each in beside):
                    if _name_items(shown, request):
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
            is_chosen = checked_sides(table, outcome[0], shown)[:, None] == np.arange(n_slots)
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
        long = _stacked(self, attributes, row, slot, item, score)
        long = with_conventions(long.noting(first=[*notes, *coded, *doubts]), conventions)
        return noting_gaps(long, conventions)

    def rule(self, long: LongTable) -> str:
        if self.has_choice:
            return "The item chosen is first, and the rest unranked. Other items are absent."
        return order_rule(self.request.conventions, long, RANK_ENDS) + " Other items are absent."


def by_slot(columns: Sequence[Column]) -> ByStem:
    """Group the headings that differ only in a small number or a letter."""
    stems: ByStem = defaultdict(dict)
    for column in columns:
        for match in SLOT.finditer(column.name[:LONGEST_HEADING]):
            parts = column.name[: match.start()], column.name[match.end() :]
            stem = "_".join(filter(None, (part.strip(JOINT) for part in parts)))
            stems[stem].setdefault(match[0].lower(), column)
    return {stem: slots for stem, slots in stems.items() if len(slots) > 1}


def _is_choice_among(choice: Column, shown: list[Column], request: Request) -> bool:
    """A choice names one of three or more items shown. Two are a paired comparison."""
    by_name = not choice.vocabulary.isdisjoint(shown[0].vocabulary)
    if len(shown) < 3 or choice in shown or are_named_places(shown):
        return False
    if not (by_name or SPEAKS_OF_ITEMS.search(fold(shown[0].name))):
        return False
    is_known = picked_sides(choice.head, [column.head for column in shown]) >= 0
    return is_known.mean() >= NEARLY_ALL and _name_items(shown, request)


def _are_ranks(columns: list[Column], request: Request) -> bool:
    matrix = numbers_in(columns, request.conventions)
    return matrix.shape[1] == len(columns) and proves_ranks(matrix, rank_shares(matrix))


def _name_items(columns: list[Column], request: Request) -> bool:
    """Texts name items if no row repeats one. Numbers do so only under a heading that says it."""
    is_text = all(sampled(column, request.conventions) is None for column in columns)
    is_called_so = SPEAKS_OF_ITEMS.search(fold(columns[0].name))
    return bool(is_text or is_called_so) and share_items(columns, MOST_REPEATING)


@dataclass(frozen=True, eq=False)
class Stems(Layout):
    """Its one column names the chosen item."""

    NAME, SHAPE = "stems", "a row per choice, with a column for each attribute and item"
    TAKES = ("chosen", "available", "stems", "items")
    IGNORES = ("best", "blanks", "unlisted")

    stems: tuple[str, ...] = ()
    items: tuple[str, ...] = ()
    are_coded: bool = False  # whether the codes, from the lowest up, stand for the items in turn

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        choices = [table.find(request.chosen)] if request.chosen else table.columns
        choices = [c for c in choices if request.chosen or request.stems or has_role(c, "chosen")]
        if not choices:
            return
        stems = by_stem(table.columns)
        for name in request.stems:
            if name not in stems:
                raise unknown("stem", name, stems)
        for choice in choices:
            yield from filter(cls._is_proved, cls.of_choice(table, request, choice, stems))

    @classmethod
    def of_choice(cls, table: Table, request: Request, choice: Column, stems: ByStem) -> list[Self]:
        """List the ways in which the words or codes of a column may name items in the headings."""
        if choice.is_measurement or not 1 < len(choice.texts) <= MOST_ITEMS:
            return []
        tried = {s: stems[s] for s in request.stems or stems if choice not in stems[s].values()}
        named = list(cls._named(table, request, choice, tried))
        coded = list(cls._coded(table, request, choice, tried))
        # In alt1_farm2 either number may be the item's: the one that sorts more of the columns.
        codes = set(_picks(choice, request)) - {""}
        numbered = [r for r in coded if set(_endings(list(map(fold, r.items)))) == codes]
        return [max(named + numbered, key=lambda r: r._reach(tried))] if named else coded

    def _reach(self, stems: ByStem) -> tuple[int, bool]:
        n_columns = sum(item in stems[stem] for stem in self.stems for item in self.items)
        return n_columns, any(
            has_word(item, {"alt", "alternative", "option"}) for item in self.items
        )

    def _is_proved(self) -> bool:
        """A lone stem may be a grid with numbered columns, or hold the items themselves."""
        if self.are_coded:
            return self.request.items is not None
        if self.proof is Proof.DECLARED or len(self.stems) > 1:
            return True
        columns = list(by_stem(self.table.columns)[self.stems[0]].values())
        return not all(map(str.isdecimal, self.items)) and not _name_items(columns, self.request)

    @classmethod
    def _named(
        cls, table: Table, request: Request, choice: Column, tried: ByStem
    ) -> Iterator[Self]:
        """Read a choice whose words are in the headings, but perhaps for a few."""
        picks = _picks(choice, request)
        heading = f"{choice.name} {choice.title}".replace("_", " ").replace(" a ", " ")
        for spelled in (picks, _endings(picks)):
            covered = {stem: set(spelled) & set(map(fold, each)) for stem, each in tried.items()}
            most = max(covered.values(), key=len, default=set())
            is_covered = np.array([not pick or pick in most for pick in spelled])
            if len(most) < 2 or choice.frequencies[is_covered].sum() < len(choice.codes) / 2:
                continue
            whole = [stem for stem in tried if covered[stem] == most]
            items = [item for item in tried[whole[0]] if all(item in tried[s] for s in whole)]
            if len(whole) == 1 and not request.stems:  # price_total is no item
                items = [item for item in items if fold(item) in most]
            asked = [i for i in items if re.search(rf"\b{re.escape(i)}\b", heading, re.IGNORECASE)]
            # "Tea or coffee?" offers no others, but the numbers in Q1_2 name no items.
            if most <= {fold(item) for item in asked if not item.isdecimal()}:
                items = asked
            proof = Proof.DECLARED if request.chosen or request.stems else Proof.SHOWN
            items = items if request.items is None else list(map(str, request.items))
            yield cls(table, request, [choice], proof, tuple(request.stems or whole), tuple(items))
            return

    @classmethod
    def _coded(
        cls, table: Table, request: Request, choice: Column, tried: ByStem
    ) -> Iterator[Self]:
        """Propose that codes stand for the items in the order of their columns."""
        codes = set(_picks(choice, request)) - {""}
        if not all(map(str.isdecimal, codes)):
            return
        orders = Counter(
            tuple(each)
            for each in tried.values()
            if 0 <= len(codes) - len(each) <= ("0" in codes)
            and not any(item.isdecimal() or IS_AVAILABLE.fullmatch(fold(item)) for item in each)
        )
        given = [] if request.items is None else [tuple(map(str, request.items))]
        for items in given or [order for order, _ in orders.most_common(3)]:
            stems = tuple(request.stems or (s for s in tried if set(items) <= set(tried[s])))
            if len(stems) > 1 or (stems and (request.stems or given)):
                yield cls(table, request, [choice], Proof.DECLARED, stems, items, True)

    @property
    def pick(self) -> Options:
        options: Options = {"chosen": self.columns[0].name, "stems": list(self.stems)}
        return options | {"items": list(self.items)} if self.are_coded else options

    @property
    def place(self) -> str:
        return f"the choice {quote(self.columns[0].name)} and the stems {listing(self.stems, 6)}"

    def build(self) -> LongTable:
        table, stems = self.table, by_stem(self.table.columns)
        pick = self._chosen()[self.columns[0].codes]
        is_offered = np.ones((len(pick), len(self.items)), bool)
        named = (stem for stem in stems if IS_AVAILABLE.fullmatch(fold(stem)))
        available = self.request.available or next(named, None)
        if available is not None and available not in stems:
            raise unknown("stem", available, stems)
        for k, item in enumerate(self.items):
            if column := stems.get(available or "", {}).get(item):
                is_offered[:, k] = read_marks(table, column)
        if (is_lacking := (pick >= 0) & ~is_offered[np.arange(len(pick)), pick]).any():
            raise InputError(
                f"The item chosen in row {table.rows[np.argmax(is_lacking)]} was not available, by "
                f"the stem {quote(available)}. Correct one."
            )
        attributes = {
            stem: [stems[stem].get(item) for item in self.items]
            for stem in dict.fromkeys([*self.stems, *as_list(available)])
        }
        row, slot = np.nonzero(is_offered)
        score = np.where(pick[row] == slot, 1, np.inf)
        long = _stacked(self, attributes, row, slot, as_items(self.items, slot), score)
        if available is None:
            return long
        note = f"Left out {plural((~is_offered).sum(), 'item')} not marked in {quote(available)}."
        rest = long.table.drop(columns=available, errors="ignore")
        return replace(long, table=rest).noting(Exclusion(note))

    def rule(self, long: LongTable) -> str:
        codes = " Its codes, from the lowest up, are " + listing(self.items) + "."
        rule = "The item that it names is first, and the rest unranked." + codes * self.are_coded
        chosen = [self.items[k] for k in np.unique(self._chosen()) if k >= 0]
        if self.request.items is not None or len(chosen) == len(self.items):
            return rule
        never = listing([item for item in self.items if item not in chosen])
        return Note(
            rule, f" Nobody chose {never}. If not on offer, pass ", Remedy(items=chosen), "."
        )

    def _chosen(self) -> Array:
        """For each text of the choice, give the number of its item; -1 for no choice."""
        picks = _picks(self.columns[0], self.request)
        used, items = set(picks) - {""}, [fold(item) for item in self.items]
        if self.are_coded:
            codes = sorted(used, key=int)
            if len(codes) != len(items):
                unranked = (
                    Remedy(unranked=codes[0]) if len(codes) > len(items) else Remedy(items=...)
                )
                raise AmbiguousInputError(
                    f"The choices have {len(codes)} codes, for {len(items)} items. Name any that "
                    "means no choice, or the items that were chosen: ",
                    *(unranked, "."),
                )
            items = codes
        if not self.are_coded and used.isdisjoint(items):
            picks = _endings(picks)
        if strays := {
            text: p for text, p in zip(self.columns[0].texts, picks) if p and p not in items
        }:
            where = self.table.where(self.columns[0], np.isin(self.columns[0].texts, list(strays)))
            raise AmbiguousInputError(
                f"The choice {where} has no columns of its own. If it is an item with no "
                "attributes, such as opting out, pass ",
                Remedy(items=[*self.items, *dict.fromkeys(strays.values())]),
                "; if it means no answer, ",
                *(Remedy(unranked=[*as_list(self.request.unranked), *strays]), "."),
            )
        return np.array([items.index(pick) if pick else -1 for pick in picks])


def _picks(column: Column, request: Request) -> list[str]:
    """Fold each text of the choice, leaving empty those that mean no choice."""
    words = [fold(word).removesuffix(".0") for word in column.words]
    is_coded = request.conventions.is_unranked(pd.Series(column.texts, dtype=object))
    return ["" if code or w in UNRANKED_WORDS - {"none"} else w for w, code in zip(words, is_coded)]


def _endings(picks: list[str]) -> list[str]:
    """Cut ``choice1`` and ``option B`` to 1 and b."""
    return [re.sub(r"^[a-z]+[ _.]?(\d+)$|^[a-z]+[ _.]([a-h])$", r"\1\2", pick) for pick in picks]


def by_stem(columns: Sequence[Column]) -> ByStem:
    """Part each heading in every way into a stem and an item, in either order."""
    stems: ByStem = defaultdict(dict)
    for column in columns:
        for cut in CUT.finditer(column.name) if len(column.name) < LONGEST_HEADING else []:
            left, right = column.name[: cut.start()], column.name[cut.end() :]
            if left and right and left[-1] not in JOINT and right[0] not in JOINT:
                stems[left].setdefault(right, column)
                stems[right].setdefault(left, column)
    return {stem: each for stem, each in stems.items() if len(each) > 1}


def _stacked(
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
        cells = [
            np.array(c.words, object)[c.codes] if c else ["0"] * len(table.rows) for c in columns
        ]
        name = f"{stem}_" if stem in long.table else stem
        stacked.append(Column.of(len(stacked), name, np.column_stack(cells)[row, slot]))
        if None in columns:
            lacking.append(stem)
    notes = [f"An item with no column for {listing(lacking)} has 0 there."] if lacking else []
    by_item = replace(table, columns=stacked, rows=table.rows[row])
    converted, doubts = covariates(by_item, stacked, [], request.decimal)
    added = {column.name: values for column, values in converted.items()}
    return replace(long, table=long.table.assign(**added)).noting(*notes, *doubts, *sides.notes)


class Task(NamedTuple):
    """One question. Its display order is a column such as ``4|2|7``, one per item, or none."""

    tag: str
    items: list[Column]
    order: list[Column]


class MaxDiffGrid(Layout):
    NAME, SHAPE = "maxdiff", "a grid for each best-worst task, with its display order"

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        studies: dict[frozenset[str], list[Column]] = defaultdict(list)
        for task in _tasks(table, table.columns):
            if _has_two_picks(task) and (request.layout or _is_best_worst(task)):
                studies[frozenset(item_names(task.items))] += task.items
        yield from (cls(table, request, columns, Proof.NAMED) for columns in studies.values())

    def build(self) -> LongTable:
        tasks = _tasks(self.table, self.columns)
        if not tasks:
            raise InputError("The maxdiff layout takes columns tagged as Q1_1, Q1_2, Q1_3 are.")
        most, least = self._codes()
        parts = []
        for number, task in enumerate(tasks):
            cells = np.column_stack([column.folded for column in task.items])
            shown = self._shown(task)
            if (unseen := np.isin(cells, [most, least]) & ~shown).any():
                raise InputError(
                    f"Row {self.table.rows[unseen.any(axis=1)][0]} picks an item of {task.tag} "
                    "that its display order lacks. Export the survey again, with viewing order "
                    "data."
                )
            row, k = np.nonzero(shown)
            names = np.array(item_names(task.items), object)
            parts.append(
                pd.DataFrame(
                    {"key": row * len(tasks) + number, "item": names[k], "pick": cells[row, k]}
                )
            )
        rows = pd.concat(parts).sort_values("key", kind="stable")

        orders = [column for task in tasks for column in task.order]
        sides = side_columns(self.table, self.request, self.columns + orders)
        rankers, id = _row_per_task(sides, [task.tag for task in tasks])
        group, item = rows["key"].to_numpy(), to_categorical(rows["item"])
        shown_tasks = spread(rankers, id, sides.count, group, item, np.ones(len(rows)))
        long = with_picks(
            shown_tasks, rows["pick"].to_numpy() == most, rows["pick"].to_numpy() == least
        )
        pooled = f"Pooled {plural(len(tasks), 'task')}; column {quote(id[0])} names the person."
        return long.noting(*sides.notes, first=[pooled] if len(tasks) > 1 else [])

    def rule(self, long: LongTable) -> str:
        return f"{quote(self._codes()[0])} marks the best. {TASK_RULE}"

    def _codes(self) -> tuple[str, str]:
        """Give the marks for best and worst."""
        marks = sorted(_marks(self.columns))
        if len(marks) != 2:
            raise InputError(f"The tasks should have two marks, not {listing(marks)}.")
        for most, least in (marks, marks[::-1]):
            if MOST_WORD.search(most) and LEAST_WORD.search(least):
                return most, least
        low, high = sorted(marks, key=rank_in)
        if self.request.conventions.best is None:
            raise AmbiguousInputError(
                f"These are best-worst tasks, marked {low} and {high}. If {high} marks the best, "
                "pass ",
                *(Remedy(best="highest"), f"; if {low} does, ", Remedy(best="lowest")),
                ". The survey's recode values say which.",
            )
        return (high, low) if self.request.conventions.best == "highest" else (low, high)

    def _shown(self, task: Task) -> Array:
        """Mark the items that each person saw, as (rows, items)."""
        if len(task.order) > 1:
            return ~np.column_stack([column.blank_rows for column in task.order])
        if not task.order:
            if self.request.layout is None:
                raise AmbiguousInputError(
                    f"{task.tag} is a best-worst task, and the file does not say which items were "
                    "shown. Export it with viewing order data; or if everyone saw them all, pass ",
                    *(Remedy(layout="maxdiff"), "."),
                )
            return np.ones((len(self.table.rows), len(task.items)), bool)
        (order,) = task.order
        names = [
            {c.name.rpartition("_")[2], fold(name)}
            for c, name in zip(task.items, item_names(task.items))
        ]
        lists = [set(map(fold, text.split("|"))) for text in order.texts]
        return np.array([[bool(each & listed) for each in names] for listed in lists])[order.codes]


def _tasks(table: Table, columns: list[Column]) -> list[Task]:
    questions = defaultdict(list)
    for column in columns:
        if (match := ITEM_TAG.fullmatch(column.name)) and not match[1].endswith("_DO"):
            questions[match[1]].append(column)
    if not questions:
        return []
    by_name = {column.name: column for column in table.columns}
    tasks = []
    for tag, items in questions.items():
        joined = [by_name[name] for name in (f"DO-Q-{tag}", f"{tag}_DO") if name in by_name]
        split = [f"{tag}_DO_{column.name.rpartition('_')[2]}" for column in items]
        order = [by_name[name] for name in split] if set(split) <= set(by_name) else joined[:1]
        if len(items) > 2:
            tasks.append(Task(tag, items, order))
    return tasks


def _marks(columns: list[Column]) -> set[str]:
    return {fold(word) for column in columns for word in column.words} - SKIP_WORDS - {"", "0"}


def _has_two_picks(task: Task) -> bool:
    if any(len(column.vocabulary) > len(["most", "least", "skipped"]) for column in task.items):
        return False
    marks = _marks(task.items)
    cells = np.column_stack([column.head.folded for column in task.items])
    return len(marks) == 2 and all((cells == mark).sum(axis=1).max() <= 1 for mark in marks)


def _is_best_worst(task: Task) -> bool:
    """Tell it from a ranking of the top two, in which everyone sees every item."""
    text = f"{heading_text(task.items[:1])} {' '.join(_marks(task.items))}"
    if SPEAKS_OF_BOTH_ENDS.search(text) and "rank" not in text:
        return True
    if len(task.order) != 1:
        return any(column.head.blank_rows.any() for column in task.order) and "rank" not in text
    return all(text.count("|") + 1 < len(task.items) for text in task.order[0].vocabulary)


def _row_per_task(sides: SideColumns, tags: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """Repeat each respondent's row for every task, and give the columns that tell them apart."""
    frame, id = sides.frame.copy(), sides.id or []

    def unused(name: str) -> str:
        return unused(f"{name}_") if name in frame else name

    if not id:
        id = [unused("respondent")]
        frame[id[0]] = np.arange(1, len(frame) + 1)
    task = unused("task")
    frame = frame.take(np.arange(len(frame)).repeat(len(tags)))
    frame[task] = np.tile(tags, len(sides.frame)).astype(object)
    return frame, [*id, task]
