"""Pairs that do not come as two columns: a cross table, a pair in one cell, one side unnamed."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ranksurv.files.cells import MISSING_WORDS, UNRANKED_WORDS
from ranksurv.files.layouts.pair_roles import MOST_MEETING_THEMSELVES, are_contestants
from ranksurv.files.layouts.positions import names_one, share_items
from ranksurv.files.request import Request
from ranksurv.files.table import Column, Table, fold
from ranksurv.rankings.pairs import FIRST, OUTCOME_WORDS, SECOND, heading_words

RESULT_WORDS = {"w", "win", "won", "l", "loss", "lost"}
VERSUS = re.compile(r" (?:vs?\.?|versus|-|@|x) ", re.IGNORECASE)
BETWEEN_TWO = re.compile(r"(?<!\d)[,;|] ?|[,;|](?!\d) ?")  # not in 1,5


def is_cross_table(columns: Sequence[Column]) -> bool:
    """Say whether the rows are the contestants that head the columns: by name, or in turn."""
    if len(columns[0].codes) == len(columns) > 2:
        own = [column.folded[k] for k, column in enumerate(columns)]
        return set(own) <= UNRANKED_WORDS | {"", "0"}
    names = {fold(column.name) for column in columns[1:]}
    return len(columns[0].codes) == len(names) > 2 and names == columns[0].vocabulary


def unfolded(table: Table, columns: Sequence[Column], request: Request) -> Table:
    """Give a row for each two contestants of a cross table, with the wins of each."""
    has_names = len(columns) > len(columns[0].codes)
    names = list(columns[0].cells) if has_names else [c.name for c in columns]
    by_name = {fold(column.name): column for column in columns[has_names:]}
    cells = np.column_stack([by_name[fold(name)].folded for name in names])
    row, other = np.triu_indices(len(names), 1)
    tallies = [cells[row, other], cells[other, row]][:: -1 if request.best == "lowest" else 1]
    parts = zip(("row", "column", "wins", "losses"), [*np.array(names)[[row, other]], *tallies])
    note = f"Each cell counts the {'losses' if request.best == 'lowest' else 'wins'} of its row."
    sides = [Column.of(k, name, values) for k, (name, values) in enumerate(parts)]
    return replace(table, columns=sides, rows=table.rows[row], notes=[*table.notes, note])


def split_bouts(column: Column) -> list[Column]:
    """Part cells such as ``Ann vs. Bo`` or ``Ann,Bo`` into two columns that share names, if any."""
    if column.is_measurement:
        return []
    first = column.head.words[0]
    joint = VERSUS if VERSUS.search(first) else BETWEEN_TWO
    if not joint.search(first):
        return []
    split = [joint.split(word, 1 if joint is VERSUS else 0) for word in column.words]
    parts = np.array([each if len(each) == 2 else [each[0], ""] for each in split], object)
    pair = [
        Column.of(column.position, f"{column.name} {k + 1}", parts[column.codes, k]) for k in (0, 1)
    ]
    is_split = pair[1].blank_rows.mean() < MOST_MEETING_THEMSELVES and are_contestants(pair)
    return pair if is_split and (joint is VERSUS or share_items(pair)) else []


def own_side(opponent: Column, outcome: Column) -> Column | None:
    """Name the side that is in every match, if the outcome is W or L, or names it or the other."""
    results = {OUTCOME_WORDS.get(word) for word in outcome.vocabulary & RESULT_WORDS}
    is_other = ~names_one(outcome, [opponent])
    rest = {w for w in outcome.head.cells[is_other] if fold(w) not in OUTCOME_WORDS}
    rest = {w for w in rest if fold(w) not in MISSING_WORDS | heading_words(opponent.name)}
    if not rest and results == {FIRST, SECOND} and is_other.all():
        name = "own side"
    elif len(rest) == 1 and opponent.vocabulary.isdisjoint(map(fold, rest)):
        (name,) = rest
    else:
        return None
    return Column.constant(opponent.position, name, len(opponent.codes))


def unnamed_sides(outcome: Column) -> list[Column]:
    """Call them A and B, where the file has only the outcome."""
    return [Column.constant(outcome.position, name, len(outcome.codes)) for name in "AB"]
