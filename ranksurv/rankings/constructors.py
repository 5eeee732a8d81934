"""From each layout of a table or list to the checked long table."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, first_rows, renumber, run_starts
from ranksurv.core.columns import (
    Names,
    as_list,
    check_column_name,
    check_frame,
    column_names,
    group_codes,
    row_of,
    single_values,
    to_categorical,
    to_counts,
)
from ranksurv.core.errors import AmbiguousInputError, InputError, listing, plural, quote
from ranksurv.core.memory import check_memory
from ranksurv.core.messages import Exclusion, Note, Remedy, SetAside
from ranksurv.rankings.conventions import RankConventions
from ranksurv.rankings.long import TASK, LongTable, is_called
from ranksurv.rankings.notation import parse_rankings

MOST_ROWS = 50_000_000
BYTES_PER_ROW = 120  # at the peak of a fit of item effects
NEARLY_ALL_TASKS = 0.95
BALLOT_NOTE = Note(
    "An item with no row counts as not on offer. If these are ballots, which list only the ranked "
    "candidates, pass ",
    Remedy(unlisted="below"),
    ".",
)


class UnlistedItemError(InputError):
    """A ranking has an `item` that is not on offer."""

    def __init__(self, message: str, item: Hashable = None) -> None:
        super().__init__(message)
        self.item = item


def from_long(
    df: pd.DataFrame,
    id: Names,
    item: Hashable,
    rank: Hashable,
    count: Hashable,
    conventions: RankConventions,
) -> LongTable:
    """Check a table that has a row per item and ranking."""
    id_columns = column_names("id", id)
    check_frame(df)
    for option, name in {"item": item, "rank": rank, "count": count}.items():
        check_column_name(option, name)
    if item is None and "item" in df.columns and "item" not in [*id_columns, rank]:
        item = "item"
    roles = [rank, *(name for name in (item, count) if name is not None)]
    check_frame(df, [*id_columns, *roles])
    if not id_columns or len({*id_columns, *roles}) < len(id_columns) + len(roles):
        raise InputError("id, item, rank and count must each name a column of their own.")
    group, ids = _identify(df, id_columns)
    items = None if item is None else to_categorical(df[item])
    if items is not None and items.codes.min() < 0:
        where = row_of(df, items.codes < 0)
        raise InputError(f"Column {quote(item)} is blank in {where}. Name the item there.")
    numbers, n_coded = conventions.numbers(df[rank])
    score, notes = conventions.scores(numbers, group)
    long = LongTable(df.drop(columns=roles), group, ids, items, score, np.ones(len(ids)))
    if count is not None:
        counts = long.per_ranking(to_counts(df[count]), f"The count {quote(count)}")
        long = replace(long, counts=counts)
    long = replace(long, id_columns=tuple(id_columns), item_column="item" if item is None else item)
    if long.item is None:
        _check_tasks_apart(long)
    else:
        _check_items_once(long)
    return with_conventions(long.noting(*_coded_note(conventions, n_coded), *notes), conventions)


def from_wide(
    df: pd.DataFrame, columns: Names, id: Names, count: Hashable, conventions: RankConventions
) -> LongTable:
    """Stack a table that has a column per item; a mapping also names the items."""
    names = _several(df, columns)
    labels = list(columns.values()) if isinstance(columns, Mapping) else names
    items = to_categorical(pd.Series(labels))
    if len(items.categories) < len(names):
        raise InputError(f"Two columns stand for the same item among {listing(labels)}.")
    check_size(len(df), len(names))
    numbers, n_coded = zip(*(conventions.numbers(df[name]) for name in names))
    group = np.repeat(np.arange(len(df)), len(names))
    score, notes = conventions.scores(np.column_stack(numbers).ravel(), group)
    item = items[np.tile(np.arange(len(names)), len(df))]
    long = spread(df.drop(columns=names), id, count, group, item, score)
    return with_conventions(
        long.noting(*_coded_note(conventions, sum(n_coded)), *notes), conventions
    )


def from_positions(
    df: pd.DataFrame,
    columns: Names,
    items: Names,
    id: Names,
    count: Hashable,
    conventions: RankConventions,
) -> LongTable:
    """Stack a table that has a column per place."""
    names = _several(df, columns, least=1)
    cells = pd.Series(df[names].to_numpy(object).ravel())
    with single_values(df[names]):
        code, distinct = pd.factorize(cells)
    empty = np.array([str(each).strip() == "" for each in distinct] + [True])[code]
    coded = conventions.is_unranked(cells)
    filled = (~empty & ~coded).reshape(len(df), -1)
    row, place = np.nonzero(filled)
    labels = cells[filled.ravel()].infer_objects()
    if labels.dtype.kind == "f" and not (labels % 1).any():
        labels = labels.astype(int)  # blanks had turned whole numbers into floats
    first = df[names[0]].dtype
    if items is None and first == "category" and all(df[name].dtype == first for name in names):
        items = pd.CategoricalIndex(first.categories[first.categories.isin(labels)], dtype=first)
    long = from_entries(df.drop(columns=names), row, place, labels, items, id, count, conventions)
    gaps = (filled[:, 1:] & ~filled[:, :-1]).any(axis=1).sum()
    closed = [f"Closed up skipped places in {plural(gaps, 'ranking')}."] if gaps else []
    return long.noting(*_coded_note(conventions, coded.sum()), *closed)


def from_orderings(
    orderings: object, items: Names, count: object, ranker: object, conventions: RankConventions
) -> LongTable:
    """Stack lists of items, best first, or rankings written as ``A > B = C``."""
    if isinstance(orderings, str):
        orderings = [orderings]
    if isinstance(orderings, pd.DataFrame) or not isinstance(orderings, Iterable):
        raise InputError("Give a list of orderings, such as [['A', 'B'], ['B', 'A']].")
    index = None
    if isinstance(orderings, Mapping | pd.Series):
        index, orderings = pd.Index(orderings.keys()), [each for _, each in orderings.items()]
    orderings = list(orderings)
    index = pd.RangeIndex(1, len(orderings) + 1) if index is None else index
    entries = _entries(orderings, index, items)
    frame = pd.DataFrame(entries, columns=["row", "place", "label"], dtype=object)
    frame = frame[~conventions.is_unranked(frame["label"])].infer_objects()
    if frame["label"].hasnans:
        blank = quote(index[frame["row"][frame["label"].isna()].iloc[0]])
        raise InputError(f"Ranking {blank} holds a missing value. Leave unranked items out.")
    rankers = pd.DataFrame({"id": index.to_flat_index()})
    if count is not None:
        if isinstance(count, str) or len(as_list(count)) != len(rankers):
            raise InputError(f"count must be a list of {len(rankers):,} numbers, one per ranking.")
        rankers["count"], count = as_list(count), "count"
    if ranker is not None:
        if isinstance(ranker, str) or len(as_list(ranker)) != len(rankers):
            raise InputError(f"ranker must be a list of {len(rankers):,} names, one per ranking.")
        rankers["ranker"], ranker = as_list(ranker), "ranker"
    rows, places = frame["row"].to_numpy(int), frame["place"].to_numpy(float)
    long = from_entries(rankers, rows, places, frame["label"], items, "id", count, conventions)
    return long.noting(*_coded_note(conventions, len(entries) - len(frame))).ranked_by(ranker)


def _entries(
    orderings: list[Iterable[object]], ids: pd.Index, items: Names
) -> list[tuple[int, float, object]]:
    """List (row, place, item), with an infinite place for an item in brackets."""
    texts = [ordering for ordering in orderings if isinstance(ordering, str)]
    is_notation = any(">" in text or "=" in text for text in texts)
    written = dict(zip(texts, parse_rankings(texts))) if is_notation else {}
    item_spelled = {} if items is None else {str(item): item for item in item_list(items)}
    entries: list[tuple[int, float, object]] = []
    for row, ordering in enumerate(orderings):
        if isinstance(ordering, str) and is_notation:
            for place, label in written[ordering].entries():
                if not label:
                    raise InputError(f"Ranking {quote(ordering)} has a sign with no item by it.")
                entries.append((row, place, item_spelled.get(label, label)))
            continue
        if not pd.api.types.is_list_like(ordering, allow_sets=False):
            raise InputError(
                f"Ranking {quote(ids[row])} is {quote(ordering)}. Each ranking must be a list of "
                "items, best first, such as ['A', ('B', 'C'), 'D'], or a text such as 'A > B = C "
                "> D'."
            )
        for place, entry in enumerate(ordering):
            for item in [None] if entry is None else as_list(entry):
                if not pd.api.types.is_scalar(item):
                    raise InputError(f"Ranking {quote(ids[row])} has a tie inside a tie.")
                entries.append((row, place, item))
    return entries


def from_entries(
    rankers: pd.DataFrame,
    row: Array,
    place: Array,
    labels: pd.Series,
    items: Names,
    id: Names,
    count: Hashable,
    conventions: RankConventions,
    note_unlisted: bool = True,
) -> LongTable:
    """Build rankings from listed items: `labels[k]` stands at `place[k]` for ranker `row[k]`.

    An infinite place marks an item that was on offer and not ranked.
    """
    if not len(row):
        raise InputError("No ranking lists any item.")
    items = None if items is None else item_list(items)
    offered = to_categorical(pd.Series(labels if items is None else items)).categories
    if items is not None and len(offered) < len(items):
        raise InputError("items must name each item once, with no blanks.")
    code = offered.get_indexer(labels)
    if code.min() < 0:
        stray = np.argmin(code)
        raise UnlistedItemError(
            f"Ranking number {row[stray] + 1} lists {quote(labels.iloc[stray])}, which is not "
            f"among the items {listing(offered)}. Correct it, or add it to the items.",
            labels.iloc[stray],
        )
    direction = -1.0 if conventions.best == "highest" else 1.0
    score = np.where(place < np.inf, direction * place, np.inf)
    notes: list[str] = []
    if (k := _first_repeat(row * len(offered) + code)) is not None:
        raise InputError(
            f"Ranking number {row[k] + 1} lists {quote(labels.iloc[k])} more than once. "
            "Keep one of its places."
        )
    if conventions.blanks == "below":
        check_size(len(rankers), len(offered))
        grid = np.full((len(rankers), len(offered)), np.inf)
        grid[row, code] = score
        if len(row) < grid.size and note_unlisted:
            notes.append(
                Note(
                    "Items that a ranking does not list count as on offer and below those it "
                    "lists. If they were not on offer, pass ",
                    Remedy(blanks="absent"),
                    ".",
                )
            )
        (row, code), score = np.divmod(np.arange(grid.size), len(offered)), grid.ravel()
    else:
        if len(unseen := offered.delete(np.unique(code))):
            notes.append(f"No ranking lists {listing(unseen)}, so they are left out.")
    item = to_categorical(pd.Series(pd.Categorical.from_codes(code, offered)))
    long = spread(rankers, id, count, row, item, score).noting(*notes)
    _check_some_ranked(long)
    return long


def item_list(items: object) -> Sequence[Hashable]:
    """Check the option that lists everything on offer."""
    listed = as_list(items)
    if not pd.api.types.is_list_like(items) or not all(map(pd.api.types.is_scalar, listed)):
        raise InputError(
            f"items= must list the items by name, such as ['A', 'B'], not {quote(items)}."
        )
    return pd.Index(items) if hasattr(items, "dtype") else listed  # categories keep their order


def _several(df: pd.DataFrame, columns: Names, least: int = 2) -> list[Hashable]:
    names = as_list(columns)
    check_frame(df, names)
    if len(set(names)) < max(len(names), least):
        raise InputError(f"columns must name {least} or more different columns.")
    return names


def _identify(df: pd.DataFrame, columns: Sequence[Hashable]) -> tuple[Array, pd.Index]:
    group, ids = group_codes(df, columns)
    if group.min() < 0:
        raise InputError(
            f"The id {listing(columns)} is blank in {row_of(df, group < 0)}. Fill it in, or "
            "remove the row."
        )
    return group, ids


def spread(
    rankers: pd.DataFrame,
    id: Names,
    count: Hashable,
    group: Array,
    item: pd.Categorical,
    score: Array,
) -> LongTable:
    """Repeat a table that has a row per ranking for each of its items, and note rows with none."""
    id_columns = column_names("id", id)
    check_column_name("count", count)
    if id is None and "id" in rankers.columns and rankers["id"].dropna().nunique() == len(rankers):
        id_columns = ["id"]
    rankers = rankers.copy(deep=False)
    check_frame(rankers, [*id_columns, *as_list(count)])
    counts = np.ones(len(rankers)) if count is None else to_counts(rankers.pop(count))
    ids: pd.Index = pd.RangeIndex(1, len(rankers) + 1)
    if id_columns:
        codes, ids = _identify(rankers, id_columns)
        if (k := _first_repeat(codes)) is not None:
            raise InputError(
                f"The id {quote(ids[codes[k]])} is on more than one row, but each row is a ranking "
                "of its own. If it names the person, give it as ",
                Remedy(ranker=id_columns[0]),
                " and leave out ",
                Remedy(id=...),
                ".",
            )
    table = rankers.take(group).reset_index(drop=True)
    group, kept = renumber(group)
    long = LongTable(table, group, ids[kept], item, score, counts[kept], tuple(id_columns))
    return long.noting(*_set_aside_note(counts.sum() - long.counts.sum()))


def _first_repeat(keys: Array) -> int | None:
    if keys.max() < 16 * len(keys):
        seen = np.zeros(keys.max() + 1, bool)
        seen[keys] = True
        if np.count_nonzero(seen) == len(keys):
            return None
    elif run_starts(np.sort(keys)).all():
        return None
    return int(np.argmax(pd.Index(keys).duplicated()))


class RepeatedItemError(InputError):
    """An item has two rows in some rankings: those of the `rows`, which are index labels."""

    rows: pd.Index


def _check_items_once(long: LongTable) -> None:
    n_items, codes = len(long.items.categories), long.items.codes
    keys = long.group * n_items
    keys += codes
    if (k := _first_repeat(keys)) is None:
        return
    ids = _with_task(long, lambda group: _first_repeat(group * n_items + codes) is None)
    error = RepeatedItemError(
        f"The item {quote(long.items[k])} appears twice in {long.name(long.group[k])}, again in "
        f"row {quote(long.table.index[k])}. Remove one row, or if a person gave several rankings, "
        "name all the columns that tell them apart: ",
        Remedy(id=ids or ...),
        ".",
    )
    error.rows = long.table.index[pd.Index(keys).duplicated()]
    raise error


def _check_tasks_apart(long: LongTable) -> None:
    """With no items to repeat, a person's merged tasks show only as a tie of all their firsts."""
    if not long.ranked.any():
        return
    is_first = long.ranked & (long.places.first == 1)

    def has_one_first(group: Array) -> bool:
        is_task = (np.bincount(group, is_first) == 1) & (np.bincount(group) > 1)
        return bool(is_task.mean() >= NEARLY_ALL_TASKS)

    is_tied = np.bincount(long.group, is_first) > 1
    if is_tied.mean() > 1 / 2 and (ids := _with_task(long, has_one_first)):
        raise AmbiguousInputError(
            f"Several rows tie for first in {long.name(np.argmax(is_tied))}, one for each value of "
            f"{quote(ids[-1])}. If that tells a person's tasks apart, pass ",
            Remedy(id=ids),
            ". If not, remove that column.",
        )


def _with_task(long: LongTable, is_right: Callable[[Array], bool]) -> list[Hashable]:
    """Extend the id by a column under which the rows fall into proper rankings, if there is one."""
    for name in sorted(long.table.columns, key=lambda name: not is_called(TASK, name)):
        if long.table[name].dtype.kind == "f" and (long.table[name] % 1).any():
            continue
        with single_values(long.table[name]):
            codes, values = pd.factorize(long.table[name], use_na_sentinel=False)
        group = pd.factorize(long.group * len(values) + codes)[0]
        if 2 * (group.max() + 1) <= len(group) and is_right(group):
            return [*long.id_columns, name]
    return []


def check_size(n_rankings: int, n_items: int) -> None:
    """Refuse a table too large to hold, before it is made."""
    if n_rankings * n_items > MOST_ROWS:
        raise InputError(
            f"{n_rankings:,} rankings of {n_items:,} items pass the limit of {MOST_ROWS:,} rows. "
            "If each ranking saw only the items that it lists, pass ",
            Remedy(blanks="absent"),
            ".",
        )
    check_memory(
        BYTES_PER_ROW * n_rankings * n_items,
        f"{n_rankings:,} rankings of {n_items:,} items",
        "Merge identical rankings and give their count, or take a sample of them.",
    )


def _coded_note(conventions: RankConventions, n: int) -> list[str]:
    codes = listing(as_list(conventions.unranked))
    return [f"Read {codes} as 'not ranked' in {plural(n, 'cell')}."] if n else []


def _set_aside_note(n: float) -> list[str]:
    return [SetAside(f"Set aside {plural(n, 'ranking')} with no item ranked.")] if n else []


def _check_some_ranked(long: LongTable) -> None:
    if not long.ranked.any():
        raise InputError("No item is ranked: every rank is blank.")


def with_conventions(long: LongTable, conventions: RankConventions) -> LongTable:
    """Apply the meaning of blanks, and of items that have no row."""
    _check_some_ranked(long)
    n_listed = len(long.group)
    if conventions.unlisted == "below":
        long = with_unlisted_below(long)
    if conventions.blanks == "below" or long.ranked[:n_listed].all():
        return long
    keep = long.ranked | (np.arange(len(long.group)) >= n_listed)
    kept = long.take(keep)
    lost = [] if long.item is None else long.items.categories.difference(kept.items.categories)
    return kept.noting(
        Exclusion(f"Left out {plural((~keep).sum(), 'blank rank')} as not on offer."),
        *[Exclusion(f"Left out {listing(lost)}, which nobody ranked.")] * bool(len(lost)),
        *_set_aside_note(long.counts[~long.any_in_ranking(keep)].sum()),
    )


def with_unlisted_below(long: LongTable) -> LongTable:
    """Add an unranked row, after the others, for each item that a ranking has no row for."""
    items = long.items
    check_size(len(long.ids), len(items.categories))
    is_listed = np.zeros((len(long.ids), len(items.categories)), bool)
    is_listed[long.group, items.codes] = True
    new_group, new_item = np.nonzero(~is_listed)
    if not len(new_group):
        return long

    own_rows, row_of_item = np.arange(len(long.group)), first_rows(items.codes)
    columns, unknown_there = {}, []
    for name, column in long.table.items():
        with single_values(column):
            values = pd.factorize(column)[0]
        if not long.varies(values).any():
            source = long.first[new_group]
        elif (values == values[row_of_item][items.codes]).all():
            source = row_of_item[new_item]
        else:
            source = np.full(len(new_group), -1)
            unknown_there.append(name)
        columns[name] = column.array.take(np.append(own_rows, source), allow_fill=True)

    notes = [f"Added {plural(len(new_group), 'unlisted item')} below the listed ones."]
    if unknown_there:
        notes.append(f"They have no value of {listing(unknown_there)}.")
    return replace(
        long,
        table=pd.DataFrame(columns, index=pd.RangeIndex(len(own_rows) + len(new_group))),
        group=np.append(long.group, new_group),
        item=pd.Categorical.from_codes(np.append(items.codes, new_item), items.categories),
        score=np.append(long.score, np.full(len(new_group), np.inf)),
    ).noting(" ".join(notes))
