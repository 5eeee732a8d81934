"""A whole list in one cell."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, combinations, pairwise
from typing import Self

import numpy as np
import pandas as pd

from ranksurv.core.arrays import ranges
from ranksurv.core.errors import InputError
from ranksurv.files.cells import rank_in
from ranksurv.files.headings import SPEAKS_OF_RANKS, heading_text, is_beside_answers
from ranksurv.files.labels import doubt_about_listed
from ranksurv.files.layouts.entries import (
    Entries,
    ask_about_unlisted,
    from_lists,
    refuse_answer_as_header,
)
from ranksurv.files.layouts.layout import LIST_ENDS, MOST_BESIDE, Layout, Proof, order_rule
from ranksurv.files.layouts.positions import FEW_ITEMS
from ranksurv.files.layouts.rank_columns import NEARLY_ALL, has_ties, sampled, tells_apart
from ranksurv.files.request import Request
from ranksurv.files.table import Column, Table, fold
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.notation import parse_rankings

SPLITTERS = [">", ";", "|", "\n", ",", " "]
LISTS_SAMPLED = 500
LEAST_WITH_SPLITTER = 0.3  # of the distinct cells; the rest may list a single item
LEAST_PAIRS_SWAPPED = 0.05  # ticked boxes always come in one order, and rankings do not
RARE_SWAPS = 0.02  # of all the pairs that people listed
MOST_LISTS_WITH_REPEATS = 0.5
MOST_WORDS_USED_ONCE = 1 / 3  # free text has more
MOST_SLIPS = 0.1  # of all entries
PLACES_COMPARED = 20
SINGLE_TAGS = 5  # for each of the longest lists
MANY_COLUMNS = 25  # in such a table, a list may as well be a line-up, or an order of showing
NO_RANKING = re.compile(r"multiple choice|choice (experiment|task|set)")
NAMES_AN_ORDER = re.compile(r"(?!.*(rank|pref))(\S* )?\S*(order|sequence|condition)\S*")
NAMES_A_SET = re.compile(r"\S*(model|option|player|participant|candidate|member|team)\w*s")
FEW_COLUMNS = 3  # in such a table, the lists are what it is about


class ListInOneCell(Layout):
    NAME, SHAPE, TAKES, HAS_DIRECTION = "list", "a list in one cell", ("columns", "items"), True
    BEST_PROOF = Proof.SHOWN

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        for column in table.columns:
            is_text = sampled(column, request.conventions) is None and not is_beside_answers(column)
            lists = orders_in(column.head) if is_text else []
            if lists and (proof := _proof(lists, column, len(table.columns))) is not None:
                yield cls(table, request, [column], proof)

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
        if column.name == "ranking" and not self.table.has_lines:  # bare lists, as JSON has them
            ask_about_unlisted(long, self.request)
        return long.noting(
            first=[f"Split the lists at {repr(splitter) if splitter else 'each letter'}."]
        )

    def rule(self, long: LongTable) -> str:
        return order_rule(self.request.for_lists, long, LIST_ENDS)

    def doubt(self, long: LongTable) -> str:
        if splitter_of(self.columns[0]) == ">":  # nobody writes that by chance
            return ""
        return doubt_about_listed(list(long.items.categories))


def _proof(lists: list[list[str]], column: Column, n_columns: int) -> Proof | None:
    """Tags, ticked boxes, set phrases and orders of showing come in varying order too."""
    splitter, heading = splitter_of(column), NO_RANKING.sub("", heading_text([column]))
    entries = pd.DataFrame(lists).to_numpy()
    codes = pd.factorize(entries.ravel())[0].reshape(entries.shape)
    rows = np.where(codes < 0, np.nan, codes).repeat(column.head.frequencies[: len(lists)], axis=0)
    n_items, lengths = codes.max() + 1, np.bincount((rows >= 0).sum(axis=1))[1:]
    are_whole = lengths[n_items - 1 :].sum() >= NEARLY_ALL * lengths.sum()
    is_closed = bool(splitter) and column.texts[0].endswith(splitter)  # as by a form
    has_few_columns = n_columns <= MOST_BESIDE
    if splitter == " " and not are_whole and _has_set_word(lists):
        return None
    if splitter != ">" and _keep_one_order(lists, column):
        return Proof.POSSIBLE
    may_be_design = not has_few_columns and NAMES_AN_ORDER.fullmatch(heading)
    if splitter == ">" or (SPEAKS_OF_RANKS.search(heading) and not may_be_design):
        return Proof.SHOWN
    if are_whole:
        places = rows * 0 + np.arange(rows.shape[1])
        is_sure = not may_be_design or is_closed or tells_apart(places, rows)
    else:
        # People fill the places that they are given, but seldom add one more tag.
        trails_off = lengths[0] > SINGLE_TAGS * lengths[-1]
        is_poll = splitter in ";|" and n_items <= FEW_ITEMS and not is_closed
        is_even = splitter != " " and lengths[1:].max() >= NEARLY_ALL * lengths.sum()
        is_shaped = is_poll or is_even or n_columns <= FEW_COLUMNS
        if trails_off or not is_shaped or has_ties(rows).mean() > 1 / 3:
            return None
        is_sure = has_few_columns or is_even
    are_numbers = not np.isnan(list(map(rank_in, chain(*lists)))).any()
    is_other = n_columns > FEW_COLUMNS and (are_numbers or NAMES_A_SET.fullmatch(heading))
    is_aside = n_columns > MANY_COLUMNS and not (are_whole and is_closed)
    return Proof.SHOWN if is_sure and not (is_other or is_aside) else Proof.POSSIBLE


def _keep_one_order(lists: list[list[str]], column: Column) -> bool:
    """Say whether hardly anyone swaps two items, as with ticked boxes and a few write-ins."""
    pairs: Counter[tuple[str, str]] = Counter()
    for words, n in zip(lists, column.head.frequencies):
        pairs.update(dict.fromkeys(combinations(words[:PLACES_COMPARED], 2), n))
    n_swapped = sum(min(n, pairs[b, a]) for (a, b), n in pairs.items()) / 2
    return n_swapped < RARE_SWAPS * pairs.total()


def _has_set_word(lists: list[list[str]]) -> bool:
    """Say whether the commonest word always leads, or never does, as "years" in a phrase."""
    commonest = Counter(chain(*lists)).most_common(1)[0][0]
    return len({words[0] == commonest for words in lists if commonest in words}) < 2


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
    if not present and _are_letters(texts):
        return ""
    return next((mark for mark in present if mark != " "), ";")


def _are_letters(texts: list[str]) -> bool:
    """Say whether cells run as ``ACB`` and ``BAC`` do, or as ``CA-`` with empty places."""
    letters = [text.rstrip("-") for text in texts]
    sets = Counter("".join(sorted(each)) for each in letters)
    whole = max(sets, key=len, default="")
    is_padded = len(set(map(len, texts))) == 1 and set("".join(letters)) == set(whole)
    return (
        whole.isalpha()
        and sets[whole] > 1
        and is_padded
        and (len(sets) == 1 or "-" in "".join(texts))
    )


def orders_in(column: Column) -> list[list[str]]:
    """Give lists of few items in varying order; none for free text or ticked boxes."""
    splitter = splitter_of(column)
    if splitter not in "".join(column.words[:LISTS_SAMPLED]):
        return []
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
