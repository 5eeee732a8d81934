"""New rankings from a fitted model, for the same rankers and patterns of ties and blanks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, ranges
from ranksurv.preferences.model import ChoiceModel, table_of, utilities
from ranksurv.rankings import constructors
from ranksurv.rankings.long import LongTable

SIMULATED = "These rankings are simulated."


def simulate(model: ChoiceModel, rng: np.random.Generator) -> LongTable:
    """Draw a ranking for each that was fitted, as often as its count says."""
    long, source = _one_per_ranker(model.sample.long)
    score = long.score[stand_ins(long)(model.drawer(long, source)(rng))]
    return replace(long, score=score, notes=(SIMULATED,))


def stand_ins(long: LongTable) -> Callable[[Array], Array]:
    """Give a function that finds, for each row's drawn place, the row that really had it."""
    order = np.argsort(long.group * (long.sizes.max() + 1) + long.places.time, kind="stable")
    starts = (np.cumsum(long.sizes) - long.sizes)[long.group]
    return lambda place: order[starts + place]


def race(long: LongTable, utility: Array, rng: np.random.Generator) -> Array:
    """Draw a strict order for each ranking, as places counted from 0."""
    return places_by(long, np.log(rng.standard_exponential(len(utility))) - utility)


def places_by(long: LongTable, time: Array) -> Array:
    """Number the rows of each ranking from 0, the earliest first."""
    size = long.sizes[0]
    if (long.sizes == size).all() and (np.diff(long.group) >= 0).all():  # spares a long sort
        order = np.argsort(time.reshape(-1, size)) + np.arange(0, len(time), size)[:, None]
    else:
        order = np.lexsort((time, long.group))
    place = np.empty(len(time), int)
    place[order.ravel()] = ranges(np.zeros_like(long.sizes), long.sizes)
    return place


def staged_race(
    model: ChoiceModel, long: LongTable, rng: np.random.Generator, part: Array | int = 0
) -> Array:
    """Fill the places one by one, each under its own worths: for each row, those of its `part`."""
    table, place = table_of(model, long), np.full(len(long.group), -1)
    for step in range(long.sizes.max()):
        left, utility = np.flatnonzero(place < 0), np.full(len(place), -np.inf)
        by_part = utilities(model, table.take(left), step + 1)
        utility[left] = by_part[np.arange(len(left)), np.broadcast_to(part, len(place))[left]]
        place[(place < 0) & (race(long, utility, rng) == 0)] = step
    return place


def _one_per_ranker(long: LongTable) -> tuple[LongTable, Array]:
    """Repeat each ranking as often as its count says; also give the rankings that were copied."""
    if (long.counts == 1).all():
        return long, np.arange(len(long.ids))
    constructors.check_size(int(long.counts.sum()), int(long.sizes.mean()))
    source = np.repeat(np.arange(len(long.ids)), long.counts.astype(int))
    starts = np.cumsum(long.sizes) - long.sizes
    rows = np.argsort(long.group, kind="stable")[ranges(starts[source], long.sizes[source])]
    table = long.table.drop(columns="id", errors="ignore").take(rows).reset_index(drop=True)
    copies = LongTable(
        table=table,
        group=np.repeat(np.arange(len(source)), long.sizes[source]),
        ids=pd.RangeIndex(1, len(source) + 1),
        item=None if long.item is None else long.item[rows],
        score=long.score[rows],
        counts=np.ones(len(source)),
        item_column=long.item_column,
        ranker=long.ranker if long.ranker in table else None,
    )
    return copies, source
