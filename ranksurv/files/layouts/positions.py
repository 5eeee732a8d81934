"""A column per place, holding an item."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby
from typing import Self

import numpy as np

from ranksurv.core.arrays import Array
from ranksurv.core.errors import listing
from ranksurv.files.cells import OVERVOTE_WORDS, PLACE_WORD, UNRANKED_WORDS, rank_in
from ranksurv.files.headings import (
    END,
    SPEAKS_OF_RANKS,
    has_role,
    heading_text,
    is_beside_answers,
    names_places,
    paired_by_heading,
    place_in,
)
from ranksurv.files.labels import doubt_about_listed, spelled_apart
from ranksurv.files.layouts.entries import (
    Entries,
    ask_about_unlisted,
    from_lists,
    refuse_answer_as_header,
)
from ranksurv.files.layouts.layout import LIST_ENDS, Layout, Proof, order_rule
from ranksurv.files.layouts.rank_columns import (
    NEARLY_ALL,
    has_ties,
    numbers_in,
    rank_shares,
    sampled,
)
from ranksurv.files.request import Request
from ranksurv.files.table import Column, Table, fold
from ranksurv.rankings.long import LongTable

ROWS_COMPARED = 500
MOST_ROWS_WITH_REPEATS = 0.4  # many voters repeat a name, but answers to separate questions more so
LEAST_SHARED_WORDS = 1 / 3  # of the first column's, for columns to draw on one list of items
MOST_HOLES_AMONG_PLACES = 0.1  # of the rows; few people skip a place and go on
MOST_REPEATS_AMONG_CODES = 0.1  # of the rows; few people name one item twice
LEAST_TIES_AMONG_RANKS = 0.2
VALID_AS_RANKS = 0.95
MANY_ITEMS = 12  # of so many, two in each row are more often a match than the top two
FEW_ITEMS = 8  # so many may all differ even in a short file
MEASURED = re.compile(r"-?\d*\.\d{4,}")  # 18.02 may be the number of a course
SPEAKS_OF_SLOTS = re.compile(r"item|option|alt|sample|player|team|product|stimul|model|shown|slot")
SPEAKS_OF_MEMBERS = re.compile(r"player|rider|member|author|athlete")
QUESTION_OR_PLACE = re.compile(r"([a-z]{0,2}\d*|.*\?.*|.*(top|fav|wahl|opci|choix).*)\W*_?#.*")
TOP_TWO = re.compile(r"(q|top|fav\w*|wahl)\W*_?#")
SLIPS = 0.02  # of the rows
MOST_TRIED = 60  # columns, among which places are sought by their cells alone
ORDINAL_OF_A_THING = re.compile(rf"(?!.*(?:{PLACE_WORD}|most|best|fav)).*#th[ _.]*[a-z]")
NUMBERED = re.compile(r" \(\d+\)")
PODIUM = ["gold", "silver", "bronze"]


def names_one(column: Column, others: Sequence[Column]) -> Array:
    """Mark those of the first rows in which a column repeats what one of the others holds."""
    is_same = np.any([column.head.folded == each.head.folded for each in others], axis=0)
    return is_same & ~column.head.blank_rows


def share_items(columns: Sequence[Column], most_repeating: float = MOST_ROWS_WITH_REPEATS) -> bool:
    """Check that columns draw on one vocabulary, and seldom repeat a word within a row."""
    empty = UNRANKED_WORDS | OVERVOTE_WORDS | {""}
    vocabularies = [column.vocabulary - empty for column in columns]
    shared = sum(map(len, vocabularies)) - len(set().union(*vocabularies))
    if shared < max(1, LEAST_SHARED_WORDS * len(vocabularies[0])):
        return False
    cells = zip(*(column.head.folded[:ROWS_COMPARED] for column in columns))
    rows = [[word for word in row if word not in empty] for row in cells]
    n_repeating = sum(len(set(row)) < len(row) for row in rows)
    return n_repeating <= most_repeating * sum(len(row) > 1 for row in rows)


class Positions(Layout):
    NAME, SHAPE = "positions", "a column per place"
    TAKES, HAS_DIRECTION = ("columns", "items"), True

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        answers = [column for column in table.columns if not is_beside_answers(column)]
        ranks = {column: sampled(column, request.conventions) for column in answers}
        groups = numbered_groups(answers)
        if ends := _from_best_to_worst(answers):
            yield cls(table, request, ends, Proof.NAMED)
        for columns in groups:
            is_unheaded = not request.header or columns[0].name == "place 1"
            if is_unheaded and columns[2:] and columns[0].texts[1:] and not _have_one_list(columns):
                columns = columns[1:]  # after an id or a count
            if all(ranks[column] is not None for column in columns):
                are_items = numbers_are_items(columns, request)
                is_sure = are_items and _headings_prove(columns) and _have_one_list(columns)
                is_sure = is_sure and not _are_tallies(numbers_in(columns, request.conventions))
                if is_sure or (request.layout and are_items is not False):
                    yield cls(table, request, _in_place_order(columns), Proof.NAMED)
            elif (
                (is_unheaded or not are_named_places(columns))
                and ranks[columns[-1]] is not None
                and columns[-1].vocabulary - UNRANKED_WORDS
            ):
                continue  # the last may be a count or an outcome
            elif _may_be_places(columns) and share_items(columns):
                yield from cls._of_names(table, request, _in_place_order(columns))
        numbered = set(chain(*groups))
        for is_text, run in groupby(answers, lambda c: ranks[c] is None and c not in numbered):
            columns = [c for c in run if len(c.head.texts) < max(len(c.head.codes) / 2, FEW_ITEMS)]
            if is_text and len(columns) > 1 and _run_like_places(columns) and share_items(columns):
                yield from cls._of_names(table, request, columns)

    @classmethod
    def _of_names(cls, table: Table, request: Request, columns: list[Column]) -> Iterator[Self]:
        beside = [c for c in table.columns[:MOST_TRIED] if c not in columns]
        goes_on = len(table.rows) >= FEW_ITEMS and any(_carries_on(c, columns) for c in beside)
        if not (goes_on or _are_scattered(columns)) and (proof := _proof(table, columns)):
            yield cls(table, request, columns, proof)

    @classmethod
    def picked(cls, table: Table, request: Request, columns: list[Column]) -> Self:
        return cls(table, request, _in_place_order(columns))

    @property
    def _lists(self) -> Request:
        """Where the last column is the worst, an item that is not listed was not shown."""
        ends_at_worst = _from_best_to_worst(self.columns) and not self.request.unlisted
        return replace(self.request, unlisted="absent") if ends_at_worst else self.request

    def build(self) -> LongTable:
        columns = self.columns
        shifts = np.cumsum([0] + [len(column.texts) for column in columns])
        codes = np.column_stack([column.codes + shift for column, shift in zip(columns, shifts)])
        row, place = np.divmod(np.arange(codes.size), len(columns))
        # A vote record may add a candidate's number to the name, in some places only.
        twins = [
            pair for pair in spelled_apart(columns) if NUMBERED.fullmatch(pair[1][len(pair[0]) :])
        ]
        plain = {long: short for short, long in twins}
        words = [plain.get(word, word) for column in columns for word in column.words]
        entries = Entries(row, place, codes.ravel(), words)
        if self.request.header:
            refuse_answer_as_header([column.name for column in columns], entries)
        long = from_lists(self.table, self._lists, columns, entries)
        is_bare = columns[0].name == "place 1" and len(columns) == 2 and not self.request.columns
        if is_bare and len(long.items.categories) > MANY_ITEMS:
            ask_about_unlisted(long, self.request)
        note = f"Merged {listing(plain)} with the same name without its number, in other places."
        return long.noting(note) if plain else long

    def rule(self, long: LongTable) -> str:
        return order_rule(self._lists.for_lists, long, LIST_ENDS)

    def doubt(self, long: LongTable) -> str:
        names = [str(item) for item in long.items.categories]
        if np.mean([bool(MEASURED.fullmatch(name)) for name in names]) > 1 / 2:
            return f"its items would be measurements, such as {listing(names, 3)}"
        if are_named_places(self.columns) or self.proof is Proof.NAMED:
            return ""
        return doubt_about_listed(list(long.items.categories))


def _proof(table: Table, columns: Sequence[Column]) -> Proof | None:
    """Items that were shown, or that make up a team, fill numbered columns just as places do."""
    places = _places(columns)
    others = [column for column in table.columns[:MOST_TRIED] if column not in columns]
    has_answer = any(has_role(c, "chosen") or names_one(c, columns).mean() > 0.8 for c in others)
    is_tray = (
        places and "position" in places[0] and not SPEAKS_OF_RANKS.search(heading_text(columns))
    )
    if _headings_prove(columns):
        return None if is_tray and has_answer else Proof.NAMED
    if not _have_one_list(columns):  # as when each is a question with options of its own
        return None
    if places and names_places(places[0]):
        is_sure = min(places[1]) <= 1 and share_items(columns, SLIPS)
        return Proof.SHOWN if is_sure else None
    if are_named_places(columns):
        return Proof.SHOWN
    if has_answer:
        return None
    # With other columns, the answer may be beside them, in a code.
    is_alone = len(others) <= 1 and not SPEAKS_OF_MEMBERS.search(heading_text(columns))
    is_question = bool(places and QUESTION_OR_PLACE.fullmatch(places[0]))
    is_order = _run_like_places(columns) and not SPEAKS_OF_SLOTS.search(heading_text(columns))
    is_sure = (is_alone or is_question or is_order) and share_items(columns, 1 - NEARLY_ALL)
    return Proof.SHOWN if is_sure else None


def _are_scattered(columns: Sequence[Column]) -> bool:
    """Several people's answers have blanks anywhere, but a list nearly always has a first."""
    blank = np.column_stack([column.head.blank_rows for column in columns])
    lacks_first = blank[~blank.all(axis=1), 0]
    return bool(len(lacks_first) >= FEW_ITEMS and lacks_first.mean() > 1 / 4)


def _are_tallies(matrix: Array) -> bool:
    """Counts of the votes for each place repeat in most rows, or leave the first place empty."""
    matrix = matrix[~np.isnan(matrix).all(axis=1)]
    return bool((has_ties(matrix) | np.isnan(matrix[:, 0])).sum() > len(matrix) / 2)


def _may_be_places(columns: Sequence[Column]) -> bool:
    """Two numbered columns are more often two sides than two places."""
    pattern, _ = _places(columns) or ("", [])
    return len(columns) > 2 or are_named_places(columns) or bool(TOP_TWO.fullmatch(pattern))


def _carries_on(column: Column, places: Sequence[Column]) -> bool:
    """Say whether a column names the same items, and hardly ever one that the row has already."""
    words = column.vocabulary - UNRANKED_WORDS
    if len(words & set().union(*(each.vocabulary for each in places))) <= max(1, len(words) / 2):
        return False
    is_repeat = names_one(column, places)
    return bool(is_repeat[np.isin(column.head.folded, list(words))].mean() <= SLIPS)


def _headings_prove(columns: Sequence[Column]) -> bool:
    """Places are counted from the first without a gap, and the ``2nd floor`` is not a place."""
    pattern, numbers = _places(columns) or ("", [])
    if not names_places(pattern) or ORDINAL_OF_A_THING.match(pattern):
        return False
    return min(numbers) <= 1 and max(numbers) - min(numbers) < len(numbers)


def _from_best_to_worst(columns: Sequence[Column]) -> list[Column]:
    """Find columns such as best, second, third and worst."""
    for best, worst in paired_by_heading(columns, {"best", "most"}, {"worst", "least"}):
        between = [c for c in columns if best.position < c.position < worst.position]
        are_places = all(
            re.search("second|third|fourth|2nd|3rd|4th|mid", fold(c.name)) for c in between
        )
        if between and are_places and share_items([best, *between, worst], 1 - NEARLY_ALL):
            return [best, *between, worst]
    return []


def _are_numbered_from_most_to_least(columns: Sequence[Column]) -> bool:
    """Say whether the headings run as ``1) (most)``, ``2)`` and ``3) (least)`` do."""
    ends = [END.search(fold(column.name)) for column in columns]
    has_ends = ends[0] and ends[-1] and ends[-1]["bad"] and not any(ends[1:-1])
    return bool(has_ends) and all(str(k) in c.name for k, c in enumerate(columns, 1))


def numbers_are_items(columns: Sequence[Column], request: Request) -> bool | None:
    """Say whether numbers are codes of items rather than ranks; None if it could be either."""
    if _from_best_to_worst(columns):
        return True
    if _are_numbered_from_most_to_least(columns):
        return None
    places = _places(columns)
    if places is None:
        return False
    labels = [label for column in columns for label in column.labels or [] if label]
    are_names = [np.isnan(rank_in(label)) for label in labels]
    has_own_titles = len({column.title for column in columns}) == len(columns)
    matrix = numbers_in(columns, request.conventions)
    if (matrix % 1 > 0).any() and (request.header or rank_shares(matrix).valid > VALID_AS_RANKS):
        return False  # else 2,5 may be two items that are tied
    if request.header and not (names_places(places[0]) or all(c.is_unheaded for c in columns)):
        is_labelled = len(set(labels)) >= len(columns) and all(are_names)
        return None if is_labelled and not has_own_titles else False
    if "#th" in places[0] or any(are_names):
        return True
    if has_own_titles and not place_in(columns[0].title):
        return False  # each is labelled with its item

    holes = (np.isnan(matrix[:, :-1]) & ~np.isnan(matrix[:, 1:])).any(axis=1).mean()
    repeats = has_ties(matrix).mean()
    if (matrix > len(columns)).any() and repeats < MOST_REPEATS_AMONG_CODES:
        return True
    if holes > MOST_HOLES_AMONG_PLACES and rank_shares(matrix).valid > VALID_AS_RANKS:
        return False
    return False if repeats > LEAST_TIES_AMONG_RANKS else None


def numbered_groups(columns: Sequence[Column]) -> list[list[Column]]:
    """Group the columns whose headings differ only in a number."""
    numbered = defaultdict(list)
    for column in columns:
        if found := [place for place in map(place_in, (column.name, column.title)) if place]:
            pattern = max(found, key=lambda place: names_places(place[0]))[0]
            numbered[column.question, pattern].append(column)
    return [group for group in numbered.values() if len(group) > 1 and _places(group)]


def _places(columns: Sequence[Column]) -> tuple[str, list[int]] | None:
    """Give the pattern that the headings share and each one's number, if they are numbered."""
    readings = []
    for headings in ([c.title for c in columns], [c.name for c in columns]):
        found = [place for place in map(place_in, headings) if place]
        patterns, numbers = {pattern for pattern, _ in found}, [number for _, number in found]
        if len(patterns) == 1 and len(set(numbers)) == len(columns):
            readings.append((patterns.pop(), numbers))
    return max(readings, key=lambda each: names_places(each[0]), default=None)


def are_named_places(columns: Sequence[Column]) -> bool:
    places = _places(columns)
    return bool(
        places and (names_places(places[0]) or SPEAKS_OF_RANKS.search(heading_text(columns)))
    )


def _in_place_order(columns: Sequence[Column]) -> list[Column]:
    places = _places(columns)
    return [columns[k] for k in np.argsort(places[1])] if places else list(columns)


def _run_like_places(columns: Sequence[Column]) -> bool:
    """Without numbers in the headings, two teams or three samples could pass for places."""
    if [fold(column.name) for column in columns] == PODIUM[: len(columns)]:
        return True
    blank = np.column_stack([column.head.blank_rows for column in columns])
    trails_off = blank.any() and not (blank[:, :-1] & ~blank[:, 1:]).any() and not blank[:, 0].any()
    orders_all = len(set().union(*(column.vocabulary for column in columns))) == len(columns)
    return len(columns) > 2 and ((trails_off and _have_one_list(columns)) or orders_all)


def _have_one_list(columns: Sequence[Column]) -> bool:
    """Say whether each place has items that other places have too. The last may be nearly empty."""
    uses = Counter(chain(*(column.vocabulary for column in columns)))
    orders_all = len(uses) == len(columns) < uses.total() and bool(_places(columns))
    return orders_all or all(
        sum(uses[word] > 1 for word in c.vocabulary) >= LEAST_SHARED_WORDS * len(c.vocabulary)
        for c in columns[:-1]
    )
