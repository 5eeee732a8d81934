"""Gathering the readings that the layouts prove, and building those that no other accounts for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.columns import as_list
from ranksurv.core.errors import InputError, check_choice, quote
from ranksurv.core.messages import Remedy
from ranksurv.files.headings import (
    DESIGN_HEADINGS,
    SCORE_HEADINGS,
    are_called,
    stated_best,
)
from ranksurv.files.layouts import (
    best_worst_rows,
    chosen_rows,
    in_one_cell,
    long_ranks,
    marks,
    maxdiff_grid,
    one_race,
    positions,
    row_per_item,
    slots,
    stems,
    survival_records,
    totals,
    wide,
)
from ranksurv.files.layouts.layout import Layout, Proof
from ranksurv.files.layouts.pair_shapes import split_bouts
from ranksurv.files.layouts.pairs import Pairs
from ranksurv.files.layouts.rank_columns import CODES_FOR_BLANK, sampled
from ranksurv.files.request import Request
from ranksurv.files.table import HEAD_LENGTH, Column, Table, named_columns
from ranksurv.rankings.long import LongTable

# Of two readings with equal proof that agree, the earlier is kept: it has more of the order.
LAYOUTS: dict[str, type[Layout]] = {
    layout.NAME: layout
    for layout in (
        *(
            survival_records.SurvivalRecords,
            long_ranks.LongRanks,
            one_race.OneRace,
            best_worst_rows.BestWorstRows,
            chosen_rows.ChosenRows,
        ),
        *(
            maxdiff_grid.MaxDiffGrid,
            slots.Slots,
            slots.Tricot,
            marks.Marks,
            Pairs,
            wide.VotersInColumns,
        ),
        *(positions.Positions, wide.Wide, in_one_cell.ListInOneCell, stems.Stems, totals.Totals),
    )
}
BLOCK_LAYOUTS = positions.Positions, wide.Wide, in_one_cell.ListInOneCell
ROLE_OPTIONS = ("columns", "item", "rank", "event", "chosen", "available", "stems", "side")
MOST_PROVED = 30  # a survey may have this many ranking questions, and any may be the one


class Trial(NamedTuple):
    """A reading, and what came of building it: rankings, an error, or a doubt."""

    reading: Layout
    long: LongTable | None = None
    error: InputError | None = None
    doubt: str = ""
    is_lean: bool = False


def standing_readings(tables: list[Table], request: Request) -> tuple[list[Trial], list[Trial]]:
    """Build the readings that no better one accounts for, and set apart those that are none."""
    readings = sorted(_readings(tables, request), key=lambda reading: -reading.proof)
    standing: list[Trial] = []
    dismissed: list[Trial] = []
    # Usually the best reading is taken, and is best built just once.
    has_rivals = not all(readings[0].explains(each) for each in readings[1:])
    for reading in readings:
        if len(standing) == MOST_PROVED or any(t.reading.explains(reading) for t in standing):
            continue
        trial = try_reading(reading, is_lean=has_rivals)
        if trial.doubt and not (request.columns or request.rank):
            dismissed.append(trial)
        elif not any(_agree(each, trial) for each in standing):
            standing.append(trial)
    return standing if any(each.reading.proof for each in standing) else [], dismissed


def _readings(tables: list[Table], request: Request) -> list[Layout]:
    """Gather from every sheet. One that lacks a named column is at fault only if all do."""
    layouts = layouts_for(request)
    readings: list[Layout] = []
    problems = []
    for table in tables:
        try:
            if request.columns is None:
                found = _recognised(table, request, layouts)
                found += _further_down(table, request, layouts)
                readings += found or _throughout(table, request, layouts)
            else:
                readings.append(_picked(table, request, layouts))
        except InputError as error:
            problems.append(error)
    if problems and not readings:
        raise problems[0]
    return readings


def _recognised(table: Table, request: Request, layouts: list[type[Layout]]) -> list[Layout]:
    """A proved row per item accounts for all the columns, so weaker layouts need not look."""
    found: list[Layout] = []
    for kind in layouts:
        if not any(each.HAS_ROW_PER_ITEM and each.proof > kind.BEST_PROOF for each in found):
            found += [each for each in kind.recognise(table, request) if not _is_undone(each)]
    return [
        r for r in found if not (isinstance(r, row_per_item.RowPerItem) and r.is_by_chance(found))
    ]


def _further_down(table: Table, request: Request, layouts: list[type[Layout]]) -> list[Layout]:
    """Look at the columns that the first rows leave blank, as when ballots come by contest."""
    late = [c for c in table.columns if c.head.texts == [""] and not c.blank_rows.all()]
    if not late:
        return []
    is_filled = ~np.all([column.blank_rows for column in late], axis=0)
    return _among(table, late, is_filled, request, layouts)


def _throughout(table: Table, request: Request, layouts: list[type[Layout]]) -> list[Layout]:
    """Look at rows from all over, as sorted ballots may begin with thousands of one kind."""
    if len(table.rows) <= HEAD_LENGTH or not set(layouts) & set(BLOCK_LAYOUTS):
        return []
    rows = np.linspace(0, len(table.rows) - 1, HEAD_LENGTH).astype(int)
    return _among(table, table.columns, rows, request, layouts)


def _among(
    table: Table, columns: list[Column], rows: Array, request: Request, layouts: list[type[Layout]]
) -> list[Layout]:
    """Recognise blocks in a part of the table, and read them in the whole."""
    rest = replace(table, columns=columns).take(rows)
    kinds: list[type[Layout]] = [kind for kind in layouts if kind in BLOCK_LAYOUTS]
    whole = dict(zip(rest.columns, columns))
    return [
        replace(each, table=table, columns=[whole[column] for column in each.columns])
        for each in _recognised(rest, request, kinds) + _further_down(rest, request, kinds)
    ]


def _is_undone(reading: Layout) -> bool:
    """Points and orders of running are permutations too, so such a heading undoes the proof."""
    if reading.table.inherited and reading.proof < Proof.NAMED and not reading.request.sheet:
        return True  # any nested list may number its entries
    outcome = reading.columns[2:] if isinstance(reading, Pairs) else reading.columns
    words = DESIGN_HEADINGS | (SCORE_HEADINGS if isinstance(reading, wide.Wide) else set())
    return bool(reading.proof < Proof.DECLARED and outcome and are_called(outcome, words))


def _agree(first: Trial, second: Trial) -> bool:
    """Say whether the second gives the first's rankings under other names, or a part of them."""
    a, b = first.long, second.long
    if a is None or b is None or first.reading.table is not second.reading.table:
        return False
    if len(a.group) != len(b.group) or not np.array_equal(a.group, b.group):
        return False
    if first.reading.HAS_ROW_PER_ITEM and second.reading.HAS_ROW_PER_ITEM:
        codes = [pd.factorize(each.item)[0] for each in (a, b) if each.item is not None]
        b = replace(b, item=a.item) if len(codes) == 2 and np.array_equal(*codes) else b
    return replace(b, ids=a.ids).coarsens(a, [])


def layouts_for(request: Request) -> list[type[Layout]]:
    """List the layouts that have a use for every column that the user named."""
    check_choice("layout", request.layout, (None, *LAYOUTS))
    roles = [name for name in ROLE_OPTIONS if name in request.given]
    roles += ["items"] if request.chosen and request.items is not None else []
    layouts = [
        layout
        for layout in LAYOUTS.values()
        if request.layout in (None, layout.NAME) and set(roles) <= set(layout.TAKES)
    ]
    if not layouts:
        named = [Remedy(**{name: ...}) for name in [*roles, "layout"] if name in request.given]
        parts = [part for remedy in named for part in (" with ", remedy)][1:]
        raise InputError("No layout takes ", *parts, ". Leave one of them out.")
    return layouts


def _picked(table: Table, request: Request, layouts: list[type[Layout]]) -> Layout:
    """Tell the layout of the columns that the user named."""
    columns = named_columns(table, request.columns)
    if request.chosen and len(columns) == 1 and split_bouts(columns[0]):
        return Pairs.picked(table, request, [*columns, table.find(request.chosen)])
    if len(layouts) == 1:
        return layouts[0].picked(table, request, columns)
    narrowed = replace(table, columns=columns)
    for layout in (maxdiff_grid.MaxDiffGrid, slots.Slots, slots.Tricot, marks.Marks, Pairs):
        for reading in layout.recognise(
            table if layout is maxdiff_grid.MaxDiffGrid else narrowed, request
        ):
            if set(reading.columns) >= set(columns):
                return replace(reading, table=table, proof=Proof.DECLARED)
    if len(columns) == 1:
        return in_one_cell.ListInOneCell.picked(table, request, columns)
    n_texts = sum(sampled(column, request.conventions) is None for column in columns)
    are_items = n_texts > len(columns) / 2 or positions.numbers_are_items(columns, request)
    if are_items is None:
        raise InputError(
            "The numbers could be the rank of each item, or the item in each place. Pass ",
            *(Remedy(layout="wide"), " or ", Remedy(layout="positions"), "."),
        )
    return (positions.Positions if are_items else wide.Wide).picked(table, request, columns)


def try_reading(reading: Layout, is_lean: bool) -> Trial:
    """Build a reading. One that is only looked at goes without its covariates, which take time."""
    if all(column.name in reading.table.inherited for column in reading.columns):
        return Trial(reading, doubt="those columns only repeat the table around this one")
    try:
        if reading.request.items is not None and "items" not in reading.TAKES:
            raise InputError(Remedy(items=...), " is for lists of items; here the file names all.")
        directed, notes = _directed(reading)
        if is_lean:
            directed = replace(directed, table=replace(directed.table, is_lean=True))
        long = directed.build()
    except InputError as error:
        return Trial(reading, error=error)
    taken = [directed.why(long), *notes, *reading.table.notes]
    return Trial(reading, long.noting(first=taken), None, directed.doubt(long), is_lean)


def _directed(reading: Layout) -> tuple[Layout, list[str]]:
    """Let words such as ``4 - Most liked`` turn the ranks around."""
    request = reading.request
    if request.best or not reading.HAS_DIRECTION:
        return reading, []
    ranks = [c for c in reading.columns if sampled(c, request.conventions) is not None]
    holds_ranks = bool(ranks) and not isinstance(reading, positions.Positions)
    if not (words := stated_best(ranks if holds_ranks else reading.columns, holds_ranks)):
        return reading, []
    codes = [code for code in CODES_FOR_BLANK if any(str(code) in c.texts for c in ranks)]
    request = replace(request, best="highest", unranked=[*as_list(request.unranked), *codes])
    return replace(reading, request=request), [f"The words {quote(words)} say which end is best."]
