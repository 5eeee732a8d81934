"""Items listed in order: a column per place, a list in one cell, marks, or a file of ballots."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, combinations, groupby, pairwise
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, ranges
from ranksurv.core.errors import InputError, listing, plural, quote
from ranksurv.core.messages import Remedy
from ranksurv.files.cells import OVERVOTE_WORDS, PLACE_WORD, SKIP_WORDS, UNRANKED_WORDS, rank_in
from ranksurv.files.formats.ballots import CountedOrders
from ranksurv.files.formats.header_rows import no_header
from ranksurv.files.headings import (
    SPEAKS_OF_RANKS,
    has_role,
    heading_text,
    is_beside_answers,
    names_places,
    paired_by_heading,
    place_in,
)
from ranksurv.files.labels import as_items, doubt_about_listed, one_spelling
from ranksurv.files.layouts.layout import LIST_ENDS, Layout, Proof, order_rule, side_columns
from ranksurv.files.layouts.rank_columns import NEARLY_ALL, numbers_in, rank_shares, sampled
from ranksurv.files.request import Request
from ranksurv.files.table import Column, Table, fold, tidy
from ranksurv.rankings.constructors import check_size, from_entries, item_list
from ranksurv.rankings.conventions import RankConventions
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.notation import parse_rankings

ROWS_COMPARED = 500
PADDING_WORDS = ("na", "none", "null", "nan", "0")
MOST_ROWS_WITH_REPEATS = 0.4  # many voters repeat a name, but answers to separate questions more so
LEAST_SHARED_WORDS = 1 / 3  # of the first column's, for columns to draw on one list of items

MOST_HOLES_AMONG_PLACES = 0.1  # of the rows; few people skip a place and go on
MOST_REPEATS_AMONG_CODES = 0.1  # of the rows; few people name one item twice
LEAST_TIES_AMONG_RANKS = 0.2
VALID_AS_RANKS = 0.95
FEW_ITEMS = 8  # so many may all differ even in a short file
SPEAKS_OF_SLOTS = re.compile(r"item|option|alt|sample|player|team|product|stimul|model|shown|slot")
QUESTION_OR_PLACE = re.compile(r"([a-z]{0,2}\d*|.*\?.*|.*(top|fav|wahl|opci|choix).*)\W*_?#.*")
TOP_TWO = re.compile(r"(q|top|fav\w*|wahl)\W*_?#")
SLIPS = 0.02  # of the rows
MOST_TRIED = 60  # columns, among which places are sought by their cells alone
ORDINAL_OF_A_THING = re.compile(rf"(?!.*(?:{PLACE_WORD}|most|best|fav)).*#th[ _.]*[a-z]")
PODIUM = ["gold", "silver", "bronze"]

SPLITTERS = [">", ";", "|", "\n", ",", " "]
LISTS_SAMPLED = 500
LEAST_WITH_SPLITTER = 0.3  # of the distinct cells; the rest may list a single item
LEAST_PAIRS_SWAPPED = 0.05  # ticked boxes always come in one order, and rankings do not
MOST_LISTS_WITH_REPEATS = 0.5
MOST_WORDS_USED_ONCE = 1 / 3  # free text has more
MOST_SLIPS = 0.1  # of all entries
PLACES_COMPARED = 20
FEW_COLUMNS = 3  # in such a table, the lists are what it is about

MARK_HEADINGS = [
    # Clear Ballot: Choice_6_1:Mayor:2:Vote For 1:Ann Lee:NON
    r"Choice_\d+_\d+:(?P<contest>.*):(?P<place>\d+):[^:]*:(?P<item>[^:]+):[^:]*",
    # Dominion: Mayor: Ann Lee(2)
    r"(?:(?P<contest>.*): )?(?P<item>.+?) ?\((?P<place>\d+)\)",
    rf"(?P<contest>)(?P<item>.+?)[-_: ]+{PLACE_WORD}[_ ]?(?P<place>\d+)",
    rf"(?P<contest>.*?){PLACE_WORD}[_ ]?(?P<place>\d+)[-_: ]+(?P<item>.+)",
]
MARKED, UNMARKED = {"1", "x", "true"}, {"0", "", "false"}


class Entries(NamedTuple):
    """``texts[code[k]]`` stands at ``place[k]`` in ``row[k]``, sorted by row and place."""

    row: Array
    place: Array
    code: Array
    texts: list[str]

    def select(self, keep: Array) -> "Entries":
        return Entries(self.row[keep], self.place[keep], self.code[keep], self.texts)

    def among(self, words: set[str]) -> Array:
        return np.array([fold(text) in words for text in self.texts], bool)[self.code]


def from_lists(table: Table, request: Request, used: list[Column], entries: Entries) -> LongTable:
    """Build rankings from the entries of each row, under the ballot rules."""
    sides = side_columns(table, request, used)
    items = None if request.items is None else list(item_list(request.items))
    spelling = {fold(str(item)): item for item in items or []}
    entries, notes = _without_empty_places(entries, request.conventions, set(spelling))
    entries, tied = _with_ties(entries, set(spelling))
    labels, merged = one_spelling(entries.texts, entries.code)
    if items is None:
        named = pd.Series(np.asarray(as_items(labels, entries.code)))
    else:
        given = np.array([spelling.get(fold(label)) for label in labels], object)[entries.code]
        if (is_stray := pd.isna(given)).any():
            k = np.argmax(is_stray)
            raise InputError(
                f"Row {table.rows[entries.row[k]]} lists {quote(labels[entries.code[k]])}, which "
                "is not in ",
                Remedy(items=...),
                ".",
            )
        named = pd.Series(given)
    keep, repeats = first_mentions(entries.row, pd.factorize(named)[0])
    listed = entries.row[keep], entries.place[keep], named[keep]
    long = from_entries(
        sides.frame, *listed, items, sides.id, sides.count, request.for_lists, note_unlisted=False
    )
    return long.noting(*sides.notes, first=notes + tied + merged + repeats)


def refuse_answer_as_header(headings: Sequence[str], entries: Entries) -> None:
    """Refuse headings that are all among the items listed under them."""
    if len(headings) > 1 and set(map(fold, headings)) <= set(map(fold, entries.texts)):
        raise no_header()


def first_mentions(row: Array, item: Array) -> tuple[Array, list[str]]:
    """Mark the first place of each item in each list."""
    repeated = pd.Index(row * (int(item.max(initial=0)) + 1) + item).duplicated()
    n = len(np.unique(row[repeated]))
    note = f"An item repeated in {plural(n, 'ranking')} keeps its first place."
    return ~repeated, [note] if n else []


def before_overvotes(row: Array, place: Array, is_overvote: Array) -> tuple[Array, list[str]]:
    """Mark the entries that count: a ballot ends at its first overvote."""
    ends = np.full(row.max(initial=0) + 1, np.inf)
    np.fmin.at(ends, row[is_overvote], place[is_overvote])
    n = (ends < np.inf).sum()
    is_void = (place >= ends[row]) & (ends[row] < np.inf)
    return ~(is_void | is_overvote), [
        f"An overvote ends the ballot in {plural(n, 'ranking')}."
    ] if n else []


def _without_empty_places(
    entries: Entries, conventions: RankConventions, declared: set[str]
) -> tuple[Entries, list[str]]:
    overvotes = (OVERVOTE_WORDS | _joined_names(entries.texts)) - declared
    counts, notes = before_overvotes(entries.row, entries.place, entries.among(overvotes))
    entries = entries.select(counts)
    skipped = entries.among(SKIP_WORDS - declared)
    skipped |= conventions.is_unranked(pd.Series(entries.texts, dtype=object))[entries.code]
    blank = entries.among({""})
    for filler in PADDING_WORDS:
        if filler not in declared:
            skipped |= _pads(entries, entries.among({filler}), blank | skipped)
    if skipped.any():
        words = dict.fromkeys(entries.texts[k] for k in np.unique(entries.code[skipped]))
        notes.append(
            f"Skipped {listing(words)} as an empty place in {plural(skipped.sum(), 'cell')}."
        )
    empty = blank | skipped
    gaps = np.unique(entries.row[1:][empty[:-1] & ~empty[1:] & (np.diff(entries.row) == 0)])
    if len(gaps):
        notes.append(f"Closed up skipped places in {plural(len(gaps), 'ranking')}.")
    if empty.all():
        raise InputError("No row lists any item.")
    return entries.select(~empty), notes


def _with_ties(entries: Entries, declared: set[str]) -> tuple[Entries, list[str]]:
    """Split a place such as ``A,B`` whose parts all stand alone in other places."""
    alone = {fold(text): k for k, text in enumerate(entries.texts) if text}
    split = [[alone.get(fold(part), -1) for part in re.split("[,=]", t)] for t in entries.texts]
    ties = {k: each for k, each in enumerate(split) if each[1:] and min(each) >= 0}
    ties = {k: each for k, each in ties.items() if fold(entries.texts[k]) not in declared}
    if not ties:
        return entries, []
    parts = pd.Series([ties.get(k, [k]) for k in range(len(split))]).iloc[entries.code]
    parts = parts.reset_index(drop=True).explode()
    note = f"Read a place such as {quote(entries.texts[min(ties)])} as a tie of its items."
    return entries.select(parts.index.to_numpy())._replace(code=parts.to_numpy(int)), [note]


def _joined_names(texts: Sequence[str]) -> set[str]:
    """Find cells such as ``A|D``, in which a tabulator lists the marks of an overvote."""
    words = set(map(fold, texts))
    return {
        word for word in words if "|" in word and not words.isdisjoint(map(tidy, word.split("|")))
    }


def _pads(entries: Entries, marked: Array, empty: Array) -> Array:
    """Keep the marks if the word fills out lists, as R's NA does, and cannot be an item."""
    if not marked.any():
        return marked
    row, is_word = entries.row[~empty], marked[~empty]
    followed = is_word[:-1] & (np.diff(row) == 0)
    repeats, precedes_item = (followed & is_word[1:]).any(), (followed & ~is_word[1:]).any()
    return marked & (repeats and not precedes_item)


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
                if is_sure or (request.layout and are_items is not False):
                    yield cls(table, request, _in_place_order(columns), Proof.NAMED)
            elif (
                is_unheaded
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
        if not goes_on and (proof := _proof(table, columns)):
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
        entries = Entries(row, place, codes.ravel(), [word for c in columns for word in c.words])
        if self.request.header:
            refuse_answer_as_header([column.name for column in columns], entries)
        return from_lists(self.table, self._lists, columns, entries)

    def rule(self, long: LongTable) -> str:
        return order_rule(self._lists.for_lists, long, LIST_ENDS)

    def doubt(self, long: LongTable) -> str:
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
    is_alone = len(others) <= 1  # else the answer may be beside them, in a code
    is_question = bool(places and QUESTION_OR_PLACE.fullmatch(places[0]))
    is_order = _run_like_places(columns) and not SPEAKS_OF_SLOTS.search(heading_text(columns))
    is_sure = (is_alone or is_question or is_order) and share_items(columns, 1 - NEARLY_ALL)
    return Proof.SHOWN if is_sure else None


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
    """Places are counted from the first, and the ``2nd floor`` is not a place."""
    pattern, numbers = _places(columns) or ("", [])
    return names_places(pattern) and min(numbers) <= 1 and not ORDINAL_OF_A_THING.match(pattern)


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


def numbers_are_items(columns: Sequence[Column], request: Request) -> bool | None:
    """Say whether numbers are codes of items rather than ranks; None if it could be either."""
    if _from_best_to_worst(columns):
        return True
    places = _places(columns)
    if places is None:
        return False
    labels = [label for column in columns for label in column.labels or [] if label]
    are_names = [np.isnan(rank_in(label)) for label in labels]
    has_own_titles = len({column.title for column in columns}) == len(columns)
    matrix = numbers_in(columns, request.conventions)
    if (matrix % 1 > 0).any() and (request.header or rank_shares(matrix).valid > VALID_AS_RANKS):
        return False  # else 2,5 may be two items that are tied
    if request.header and not names_places(places[0]):
        is_labelled = len(set(labels)) >= len(columns) and all(are_names)
        return None if is_labelled and not has_own_titles else False
    if "#th" in places[0] or any(are_names):
        return True
    if has_own_titles and not place_in(columns[0].title):
        return False  # each is labelled with its item

    holes = (np.isnan(matrix[:, :-1]) & ~np.isnan(matrix[:, 1:])).any(axis=1).mean()
    repeats = (np.diff(np.sort(matrix, axis=1), axis=1) == 0).any(axis=1).mean()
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


class ListInOneCell(Layout):
    NAME, SHAPE, TAKES, HAS_DIRECTION = "list", "a list in one cell", ("columns", "items"), True
    BEST_PROOF = Proof.SHOWN

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        for column in table.columns:
            is_text = sampled(column, request.conventions) is None and not is_beside_answers(column)
            if is_text and (lists := orders_in(column.head)):
                # Tags and ticked boxes may come in any order too, but not in equal numbers.
                lengths = Counter(len(words) for words in lists if words)
                is_even = max(lengths.values()) >= NEARLY_ALL * lengths.total()
                is_named = SPEAKS_OF_RANKS.search(heading_text([column]))
                is_shown = is_even or is_named or len(table.columns) <= FEW_COLUMNS
                splitter, items = splitter_of(column), set(chain(*lists))
                is_closed = column.texts[0].endswith(splitter)  # as a form closes what was ticked
                is_poll = splitter in ";|" and len(items) <= FEW_ITEMS and not is_closed
                if is_shown or is_poll or splitter == ">":
                    yield cls(table, request, [column], Proof.SHOWN)

    @classmethod
    def picked(cls, table: Table, request: Request, columns: list[Column]) -> Self:
        if len(columns) > 1:
            raise InputError("The list layout takes a single column.")
        return cls(table, request, columns)

    def build(self) -> LongTable:
        (column,) = self.columns
        splitter = splitter_of(column)
        lists = _split(column.words, splitter)
        lengths = np.array([len(each) for each in lists])
        entry = ranges((np.cumsum(lengths) - lengths)[column.codes], lengths[column.codes])
        place = np.array([place for each in lists for place, _ in each], float)
        code, texts = pd.factorize(np.array([word for each in lists for _, word in each], object))
        row = np.repeat(np.arange(len(column.codes)), lengths[column.codes])
        entries = Entries(row, place[entry], code[entry], list(texts))
        long = from_lists(self.table, self.request, self.columns, entries)
        (heading,) = _split([column.name], splitter)
        refuse_answer_as_header([word for _, word in heading if word], entries)
        return long.noting(
            first=[f"Split the lists at {repr(splitter) if splitter else 'each letter'}."]
        )

    def rule(self, long: LongTable) -> str:
        return order_rule(self.request.for_lists, long, LIST_ENDS)

    def doubt(self, long: LongTable) -> str:
        if splitter_of(self.columns[0]) == ">":  # nobody writes that by chance
            return ""
        return doubt_about_listed(list(long.items.categories))


def _split(texts: list[str], splitter: str) -> list[list[tuple[float, str]]]:
    """Split ``a;b;c;``, ``a > b = c`` or ``["a", "b"]`` into (place, item)."""
    is_bracketed = [text[:1] == "[" and text[-1:] == "]" for text in texts]
    bare = [text[1:-1] if bracketed else text for text, bracketed in zip(texts, is_bracketed)]
    if splitter == ">":
        return [written.entries() for written in parse_rankings(bare)]
    lists = []
    for text, bracketed in zip(bare, is_bracketed):
        quoted = re.findall(r'"([^"]*)"|\'([^\']*)\'', text) if bracketed else []
        pieces = text.split(None if splitter == " " else splitter) if splitter else list(text)
        words = [a or b for a, b in quoted] or pieces
        lists.append([(float(place), word.strip()) for place, word in enumerate(words)])
    return lists


def splitter_of(column: Column) -> str:
    """Choose the first mark that a fair share of the cells hold."""
    texts = [text for text in column.words[:LISTS_SAMPLED] if text]
    present = [mark for mark in SPLITTERS if any(mark in text for text in texts)]
    for mark in present:
        n_holding = sum(mark in text or (mark == ">" and "=" in text) for text in texts)
        if n_holding > LEAST_WITH_SPLITTER * len(texts):
            return mark
    are_letters = len({"".join(sorted(text)) for text in texts}) == 1 < len(texts)  # ACB, BAC
    if are_letters and not present and texts[0].isalpha():
        return ""
    return next((mark for mark in present if mark != " "), ";")


def orders_in(column: Column) -> list[list[str]]:
    """Give lists of few items in varying order; none for free text or ticked boxes."""
    splitter = splitter_of(column)
    split = _split(column.words[:LISTS_SAMPLED], splitter)
    lists = [[fold(word) for _, word in each if word] for each in split]
    if sum(len(words) > 1 for words in lists) < 2:
        return []
    uses: Counter[str] = Counter()
    for words, n in zip(lists, column.frequencies):
        uses.update(dict.fromkeys(words, n))
    # Around a word that comes twice, any other comes both before and after it.
    clean = [words for words in lists if len(set(words)) == len(words)]
    if splitter == " ":  # in prose, words that are far apart come in either order
        pairs = {pair for words in clean for pair in pairwise(words)}
    else:
        pairs = {pair for words in clean for pair in combinations(words[:PLACES_COMPARED], 2)}
    n_swapped = sum((b, a) in pairs for a, b in pairs)
    n_once = sum(n == 1 for n in uses.values())
    are_slips = splitter != " " and n_once <= MOST_SLIPS * uses.total()
    are_orders = (
        n_swapped >= max(1, LEAST_PAIRS_SWAPPED * len(pairs))
        and len(lists) - len(clean) <= MOST_LISTS_WITH_REPEATS * len(lists)
        and (n_once <= MOST_WORDS_USED_ONCE * len(uses) or are_slips)
    )
    return lists if are_orders else []


class MarkHeading(NamedTuple):
    contest: str
    item: str
    place: int


class Marks(Layout):
    NAME, SHAPE, TAKES = "marks", "a 0/1 column per candidate and place", ("columns", "items")

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        contests: dict[str, dict[Column, MarkHeading]] = defaultdict(dict)
        for column in table.columns:
            if column.vocabulary <= MARKED | UNMARKED and (heading := _heading(column)):
                contests[heading.contest][column] = heading
        for headings in contests.values():
            n_items = len({heading.item for heading in headings.values()})
            n_places = len({heading.place for heading in headings.values()})
            if min(n_items, n_places) > 1 and len(headings) >= n_items * n_places:
                yield cls(table, request, list(headings), Proof.NAMED)

    def build(self) -> LongTable:
        rows, places, names = [], [], []
        for column in self.columns:
            heading = _heading(column)
            if heading is None:
                raise InputError(
                    f"The heading {quote(column.name)} does not give a candidate and a place, as "
                    "'Ann Lee(2)' does."
                )
            words = np.array([fold(text) for text in column.texts])
            if (bad := ~np.isin(words, list(MARKED | UNMARKED))).any():
                raise InputError(f"{self.table.where(column, bad)} is not 0 or 1. Correct it.")
            rows.append(np.flatnonzero(np.isin(words, list(MARKED))[column.codes]))
            places.append(heading.place)
            names.append(heading.item)
        code = np.repeat(np.arange(len(rows)), [len(each) for each in rows])
        row, place = np.concatenate(rows), np.array(places)[code]
        order = np.lexsort((place, row))
        row, place, code = row[order], place[order], code[order]
        is_overvote = pd.Index(row * (max(places) + 1) + place).duplicated(keep=False)
        entries = Entries(row, place, np.where(is_overvote, len(names), code), [*names, "overvote"])
        long = from_lists(self.table, self.request, self.columns, entries)
        listed = {fold(str(item)) for item in long.items.categories}
        unmarked = dict.fromkeys(name for name in names if fold(name) not in listed)
        return (
            long.noting(f"No ballot ranks {listing(unmarked)}, so they are left out.")
            if unmarked
            else long
        )

    def rule(self, long: LongTable) -> str:
        return order_rule(self.request.for_lists, long, ("first place", "last place"))


def _heading(column: Column) -> MarkHeading | None:
    for pattern in MARK_HEADINGS:
        if match := re.fullmatch(pattern, column.name, re.IGNORECASE):
            return MarkHeading(
                match["contest"] or column.question, match["item"], int(match["place"])
            )
    return None


def from_counted_orders(file: CountedOrders, request: Request) -> LongTable:
    """Build the rankings. Such a file has one reading."""
    applying = {
        "best",
        "blanks",
        "unlisted",
        "unranked",
        "where",
        "encoding",
        "separator",
        "decimal",
    }
    for name in request.given.keys() - applying:
        raise InputError(
            f"A {file.format} file has no columns. Leave out ", Remedy(**{name: ...}), "."
        )
    conventions = request.for_lists
    if conventions.blanks == "below":
        check_size(len(file.orders), len(file.names))
    entries = [
        (row, place, code)
        for row, order in enumerate(file.orders)
        for place, tie in enumerate(order)
        for code in tie
    ]
    rows, places, codes = np.array(entries, int).reshape(-1, 3).T
    keep, notes = first_mentions(rows, pd.factorize(codes)[0])
    listed = rows[keep], places[keep], pd.Series(codes[keep]).map(file.names)
    rankers, items = pd.DataFrame({"count": file.counts}), list(file.names.values())
    long = from_entries(rankers, *listed, items, None, "count", conventions)
    taken = (
        f"Read {file.format} orders, best {'last' if conventions.best == 'highest' else 'first'}: "
        f"{plural(sum(file.counts), 'ranking')} in {plural(len(file.counts), 'line')}, of the "
        f"items {listing(items)}."
    )
    return long.noting(*notes, *file.notes, first=[taken])
