"""A grid of ranks, with a column per item or per voter."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.errors import AmbiguousInputError, InputError, listing
from ranksurv.core.messages import Note, Remedy
from ranksurv.files.cells import rank_in
from ranksurv.files.formats.header_rows import no_header
from ranksurv.files.headings import (
    SPEAKS_OF_RANKS,
    SPEAKS_OF_RATINGS,
    has_role,
    heading_text,
    is_beside_answers,
    item_names,
    span,
)
from ranksurv.files.layouts.layout import (
    LIST_ENDS,
    RANK_ENDS,
    Layout,
    Proof,
    names_of,
    order_rule,
    side_columns,
)
from ranksurv.files.layouts.positions import Positions, numbers_are_items
from ranksurv.files.layouts.rank_blocks import ORDINAL_CELL, Block, Ranks, find_blocks, matrix_of
from ranksurv.files.layouts.rank_columns import (
    FEW_ANSWERS,
    NEARLY_ALL,
    keeps_the_rule,
    noting_gaps,
    numbers_in,
    proves_ranks,
    rank_shares,
    read_ranks,
    sampled,
)
from ranksurv.files.layouts.slots import by_slot, hold_items
from ranksurv.files.request import Request
from ranksurv.files.table import Column, Table, fold, tidy
from ranksurv.rankings.constructors import check_size, from_wide
from ranksurv.rankings.long import LongTable

MOST = 0.8  # of the rows, for a pattern to be the rule of a file
LONGEST_SCALE = 11  # points, from 0 to 10
ORDINAL = re.compile(r"\b(1st|2nd|first|second) (choice|pref|place)")
CALLS_THEM_RANKS = re.compile(rf"rank|\border\b|{ORDINAL.pattern}")
LARGEST_TIE = 4  # items, on average
MANY_COLUMNS = 30  # among so many, some will pass for ranks in a few rows
MOST_ROWS = 2_000  # each row is an item, or a place
SPEAKS_OF_VOTERS = re.compile(
    r"voter|judge|rater|ranker|respondent|subject|person|participant|expert|ballot"
)
CLEARLY_MORE = 0.3  # the lead in shares of rankings by which columns, not rows, are the rankings


class Wide(Layout):
    NAME, SHAPE, HAS_DIRECTION = "wide", "a column per item", True
    BEST_PROOF = Proof.SHOWN

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        ranks = rank_columns(table, request)
        sure, _, rest = find_blocks(ranks)
        for grid in (cls(table, request, columns, Proof.SHOWN) for columns in sure):
            is_clear = numbers_are_items(grid.columns, request) is False
            if len(table.columns) > MANY_COLUMNS + len(grid.columns):
                n_orders = ((grid._sample > 0).sum(axis=1) > 2).sum()
                is_plain = grid._are_ranks and n_orders >= FEW_ANSWERS
                is_clear &= is_plain or grid.says(SPEAKS_OF_RANKS)
            if request.layout or (is_clear and not _may_lack_header(table)):
                yield replace(grid, proof=Proof.POSSIBLE) if grid._may_be_slots else grid
        for block in rest:
            grid = cls(table, request, block.columns, Proof.SHOWN)
            is_named = block.kind == "question" and grid.says(CALLS_THEM_RANKS)
            is_named = is_named and is_grid(block, ranks) and not grid.looks_like_ratings()
            if is_named and numbers_are_items(block.columns, request) is False:
                yield grid

    def build(self) -> LongTable:
        table, request, columns = self.table, self.request, self.columns
        check_size(len(table.rows), len(columns))
        numbers = [rank_in(c.name) for c in columns if not c.is_unheaded]
        if all(n <= len(columns) for n in numbers) and not (np.diff(numbers) > 0).all():
            raise no_header()
        labels = item_names(columns)
        if len({fold(label) for label in labels}) < len(labels):
            raise InputError(
                f"Two of the columns {span(columns)} name the same item: {listing(labels)}."
            )
        sides = side_columns(table, request, columns)
        ranks, notes = read_ranks(table, columns, request, len(columns))
        if numbers == list(range(1, len(table.columns) + 1)) and table.separator:
            doubt = "The first row is taken as the header. If it is an answer, pass "
            notes = [*notes, Note(doubt, Remedy(header=False), ".")]
        names = [sides.names[column] for column in columns]
        frame = pd.concat([sides.frame, pd.DataFrame(dict(zip(names, ranks)), table.rows)], axis=1)
        conventions = request.for_numbers
        long = from_wide(frame, dict(zip(names, labels)), sides.id, sides.count, conventions)
        self._ask_about_blanks_among_ranks(ranks)
        long = noting_gaps(long.noting(first=notes), conventions)
        return long.noting(*self._rating_notes(), *sides.notes)

    def rule(self, long: LongTable) -> str:
        return order_rule(self.request.conventions, long, RANK_ENDS)

    def _ask_about_blanks_among_ranks(self, columns: list[Array]) -> None:
        """An item left blank is not below the rest, if another has the very last place."""
        request, n_items = self.request, len(columns)
        if request.columns or request.best or request.blanks == "absent" or n_items < 3:
            return
        ranks = np.column_stack(columns)
        has_both = (ranks == n_items).any(axis=1) & np.isnan(ranks).any(axis=1)
        if (n := has_both.sum()) > max(FEW_ANSWERS, len(ranks) / 5):
            raise AmbiguousInputError(
                f"{n:,} rankings give place {n_items} of {n_items} and leave other items blank. To "
                "take a blank as no opinion, pass ",
                *(Remedy(blanks="absent"), "; as below the rest, ", Remedy(**self.pick), "."),
            )

    def doubt(self, long: LongTable) -> str:
        if self.request.best is None and is_yes_or_no(self._sample):
            return "its cells are two codes, as for yes and no, and nothing says which is better"
        return ""

    @cached_property
    def _sample(self) -> Array:
        matrix = numbers_in(self.columns, self.request.conventions)
        return matrix[~np.isnan(matrix).all(axis=1)]

    @cached_property
    def _are_ranks(self) -> bool:
        return proves_ranks(self._sample, rank_shares(self._sample)) or all(
            ORDINAL_CELL.fullmatch(word) for c in self.columns for word in c.vocabulary
        )

    @property
    def _may_be_slots(self) -> bool:
        """Numbered columns may hold the items for a choice, or rank the items in other columns."""
        if not _are_numbered(self.columns) or self.says(SPEAKS_OF_RANKS):
            return False
        others = [column for column in self.table.columns if column not in self.columns]
        shown = [list(each.values()) for each in by_slot(others).values()]
        return any(has_role(column, "chosen") for column in others) or any(
            len(each) == len(self.columns) and hold_items(each, self.request) for each in shown
        )

    def says(self, words: re.Pattern[str]) -> bool:
        """Look in the question and the cells. A word in one later heading is an item's name."""
        texts = [" ".join(self.columns[0].vocabulary), heading_text(self.columns[:1])]
        n_later = sum(bool(words.search(heading_text([c]))) for c in self.columns[1:])
        return n_later > 1 or any(map(words.search, texts))

    def looks_like_ratings(self) -> bool:
        """Ratings are called so, or have a scale that does not go with the number of items."""
        top, n_items = np.nanmax(self._sample, initial=0), len(self.columns)
        is_short = 2 < top < n_items and (~np.isnan(self._sample)).mean() > MOST
        is_called_so = self.says(SPEAKS_OF_RATINGS) and not self.says(re.compile("rank"))
        return bool(is_called_so or is_short or top > n_items) and not self.says(ORDINAL)

    def _rating_notes(self) -> list[str]:
        """Ratings order items too, but their best end is usually the highest."""
        matrix = self._sample
        if self.request.best or not len(matrix) or self._are_ranks or is_yes_or_no(matrix):
            return []
        advice = "Many rows have ties. If these are ratings and more is better, pass "
        is_tied = rank_shares(matrix).untied < 1 / 2
        return [Note(advice, Remedy(best="highest"), ".")] if is_tied else []


def rank_columns(table: Table, request: Request) -> Ranks:
    """Give the first rows of each column that holds numbers."""
    read = {c: sampled(c, request.conventions) for c in table.columns if not is_beside_answers(c)}
    return {column: values for column, values in read.items() if values is not None}


def is_label(column: Column) -> bool:
    return len(column.texts) == len(column.codes) and not column.is_blank.any()


def _may_lack_header(table: Table) -> bool:
    """A plain text file may well begin with the answer 1 2 3. No header has a number twice."""
    names = [column.name for column in table.columns]
    places = [name for name in names if rank_in(name) <= len(names)]
    return len(set(places)) < len(places) or (table.separator in (" ", "\t") and places == names)


def is_yes_or_no(matrix: Array) -> bool:
    """Two codes, with ties, and neither one first choice in each row nor the top two places."""
    values = np.unique(matrix[~np.isnan(matrix)])
    if len(values) != 2 or (values % 1).any() or rank_shares(matrix).untied >= MOST:
        return False
    n_firsts = (matrix == values[0]).sum(axis=1)
    is_top_two = n_firsts.all() and np.isnan(matrix).any(axis=1).mean() >= 1 / 2
    return not is_top_two and (n_firsts == 1).mean() < NEARLY_ALL


def is_grid(block: Block, ranks: Ranks) -> bool:
    """Say whether all the columns use one short scale. Without a question, it must fit ranks."""
    matrix, kind = matrix_of(block.columns, ranks), block.kind
    values, n_items = np.unique(matrix[~np.isnan(matrix)]), matrix.shape[1]
    longest = max(n_items, LONGEST_SCALE) if kind == "question" else n_items * (n_items > 2)
    if len(values) < 2 or (values % 0.5).any() or values[-1] > longest:
        return False
    is_answered = ~np.isnan(matrix).all(axis=0)
    return bool((matrix >= values[len(values) // 2]).any(axis=0)[is_answered].mean() >= MOST)


class VotersInColumns(Layout):
    """Its first column names the items or numbers the places, and the rest are voters."""

    NAME, SHAPE = "voters", "a column per voter"

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        columns, n_rows = table.columns, len(table.rows)
        if n_rows > MOST_ROWS:
            return
        ranks = {column: sampled(column, request.conventions) for column in columns}
        names = [column for column in columns if ranks[column] is None and is_label(column)]
        numeric = {c: values for c, values in ranks.items() if values is not None}
        if names and not has_role(names[0], "person"):
            voters = _most_being_rankings(numeric)
            headed = {re.sub(r"\d+", "", column.name) for column in voters}  # a voter may slip
            voters = [c for c in numeric if re.sub(r"\d+", "", c.name) in headed]
            voters = [c for c in voters if c.position > names[0].position]
            inner = columns[voters[0].position : voters[-1].position] if voters else []
            voters = sorted({*voters, *like_ranks(inner, request)}, key=lambda c: c.position)
            if len(voters) > 1 and (proof := _proof_of_voters(voters, matrix_of(voters, numeric))):
                yield cls(table, request, [names[0], *voters], proof)
        first = numeric.get(columns[0])
        are_lists = all(
            SPEAKS_OF_VOTERS.search(fold(c.name)) and ranks[c] is None for c in columns[1:]
        )
        if len(columns) > 2 and are_lists and first is not None and rank_shares(first[None]).strict:
            yield cls(table, request, columns, Proof.NAMED)

    def build(self) -> LongTable:
        labels, *voters = self.columns
        if len(voters) < 1 or self.request.id or self.request.count:
            raise InputError(
                "The voters layout takes the column of items, then a column per voter, and neither "
                "an id nor a count."
            )
        rest = [column for column in self.table.columns if column not in self.columns]
        like = (
            [] if self.request.columns or _are_numbered(voters) else like_ranks(rest, self.request)
        )
        if like := [column for column in like if column.position > labels.position]:
            whole = sorted([*self.columns, *like], key=lambda column: column.position)
            raise AmbiguousInputError(
                f"The numbers under {names_of(like)} are like the voters', but no proper ranking. "
                "To keep them as a voter's, pass ",
                Remedy(columns=span(whole), layout=self.NAME),
                *("; to leave them out, ", Remedy(**self.pick), "."),
            )
        cells = np.column_stack([c.cells for c in voters])
        headings = labels.cells
        ids = Column.of(0, "id", [column.name for column in voters])
        columns = [Column.of(k, tidy(h), row) for k, (h, row) in enumerate(zip(headings, cells), 1)]
        turned = Table([ids, *columns], np.array([column.position + 1 for column in voters]))
        request = replace(self.request, layout=self.NAME, columns=self.NAME)
        try:
            long = self._upright().picked(turned, request, columns).build()
        except InputError as error:
            raise InputError("With rows and columns swapped: ", error.message) from None
        why = "were not named" if self.request.columns else "are not like the voters'"
        return long.noting(f"Left out the columns {names_of(rest)}, which {why}.") if rest else long

    def rule(self, long: LongTable) -> str:
        ends = RANK_ENDS if self._upright() is Wide else LIST_ENDS
        return order_rule(self.request.conventions, long, ends)

    def _upright(self) -> type[Layout]:
        return Positions if sampled(self.columns[1], self.request.conventions) is None else Wide


def like_ranks(columns: Sequence[Column], request: Request) -> list[Column]:
    """List the columns in which most numbers are different places, as in a ranking with a slip."""
    like = []
    for column in columns:
        if (values := sampled(column, request.conventions)) is not None:
            is_place = np.isin(values, np.arange(1, len(values) + 1))
            n_given, n_places = (values > 0).sum(), len(set(values[is_place]))
            if n_places > n_given / 2 and is_place.sum() >= MOST * n_given:
                like.append(column)
    return like


def _most_being_rankings(numeric: dict[Column, Array]) -> list[Column]:
    """List the columns that are rankings; none, as soon as too many are not."""
    voters, least = [], NEARLY_ALL * (len(numeric) - 2)
    for k, (column, values) in enumerate(numeric.items(), 1):
        if rank_shares(values[None]).valid or np.nansum(values) == 1:
            voters.append(column)
        elif len(voters) + len(numeric) - k < least:
            return []
    return voters


def _proof_of_voters(voters: list[Column], matrix: Array) -> Proof | None:
    """Decide between the columns and the rows of a matrix of ranks."""
    down, across = rank_shares(matrix.T), rank_shares(matrix)
    if not (proves_ranks(matrix.T, down) or keeps_the_rule(matrix.T, down)):
        return None
    if all(SPEAKS_OF_VOTERS.search(fold(column.name)) for column in voters):
        return Proof.NAMED if down.strict >= across.strict else None
    is_clear = (
        down.strict >= max(across.strict + CLEARLY_MORE, 1 / 2) and across.untied < NEARLY_ALL
    )
    is_clear = is_clear or (down.alike == 1 and across.valid < NEARLY_ALL and down.strict > 0)
    counts_rows = (matrix == np.arange(1, len(matrix) + 1)[:, None]).all(axis=0)
    are_voters = len(voters) > 3 or (~counts_rows).sum() > 1 or _are_numbered(voters)
    # The codes 1, 2 and 3 down a long column pass for ranks with ties.
    n_places = np.array([len(column.vocabulary) for column in voters])
    are_voters &= np.mean(LARGEST_TIE * n_places >= (matrix > 0).sum(axis=0)) > 1 / 2
    return Proof.SHOWN if is_clear and are_voters else None


def _are_numbered(columns: Sequence[Column]) -> bool:
    return len({re.sub(r"\d+", "", column.name) for column in columns}) == 1
