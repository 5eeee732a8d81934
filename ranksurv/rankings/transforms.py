"""New rankings from old."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.columns import Names, as_list, check_frame, locate
from ranksurv.core.errors import InputError, check_whole, listing, plural, quote
from ranksurv.core.messages import Change, Exclusion, Remedy
from ranksurv.rankings.long import LongTable

REVERSED = Change("The rankings are reversed: worst first.")


def filtered(long: LongTable, condition: str | Iterable[bool]) -> LongTable:
    """Keep the rankings that meet a query, or that a mask marks."""
    if isinstance(condition, str):
        own = ["id"] if long.item is None else ["id", "item"]
        marks = rows_meeting(long.frame([*long.table.columns, *own]), condition)
    else:
        marks = _mask(long, condition)
    if len(marks) == len(long.ids):
        marks = marks[long.group]
    if (varies := long.varies(marks)).any():
        raise InputError(
            "The condition holds for only some items of "
            f"{long.name(long.group[np.argmax(varies)])}. It must be about whole rankings; to "
            "leave out items, use ",
            Remedy("drop_items()", drop=...),
            ".",
        )
    if not marks.any():
        raise InputError("No ranking meets the condition. Check its spelling and its values.")
    kept = long.take(marks)
    where = f" where {condition}" if isinstance(condition, str) else ""
    note = f"Kept {kept.counts.sum():,.0f} of {plural(long.counts.sum(), 'ranking')}{where}."
    return kept.noting(Exclusion(note))


def rows_meeting(frame: pd.DataFrame, query: str) -> Array:
    """Mark the rows for which a pandas query is true."""
    try:
        marks = frame.eval(query, engine="python", local_dict={}, global_dict={})
    except Exception as error:  # the query is the user's own expression
        raise InputError(
            f'Cannot evaluate {quote(query)}: {error}. Write a condition such as "age > 40 and '
            "sex == 'f'\", with backticks around a name that has spaces. The columns are "
            f"{listing(frame)}."
        ) from None
    if not isinstance(marks, pd.Series) or marks.dtype.kind != "b":
        raise InputError(f"{quote(query)} is not true or false for each row. Compare with ==.")
    return marks.to_numpy(bool, na_value=False)


def _mask(long: LongTable, mask: Iterable[bool]) -> Array:
    if not pd.api.types.is_list_like(mask) or getattr(mask, "ndim", 1) != 1:
        raise InputError("Give a query such as 'age > 40', or true or false for each ranking.")
    is_by_id = isinstance(mask, pd.Series) and len(mask) == len(long.ids)
    marks = pd.Series(mask).convert_dtypes()
    if is_by_id and marks.index.is_unique and long.ids.isin(marks.index).all():
        marks = marks.reindex(long.ids)
    if marks.dtype.kind != "b" or len(marks) not in (len(long.ids), len(long.group)):
        raise InputError(
            f"The mask has {len(marks):,} values of type {marks.dtype}. It needs true or false for "
            f"each of the {len(long.ids):,} rankings, or of the {len(long.group):,} rows of "
            "to_long()."
        )
    return marks.to_numpy(bool, na_value=False)


def without_items(long: LongTable, names: Names) -> LongTable:
    """Take items out of every ranking, as if they had not been on offer."""
    labels = long.items.categories
    dropped = [locate("item", name, labels) for name in as_list(names)]
    if len(labels) - len(set(dropped)) < 2:
        raise InputError("Fewer than two items would be left.")
    if not dropped:
        return long
    kept = long.take(~np.isin(long.items.codes, dropped))
    note = f"Left out {listing(labels[dropped])}; the other items keep their order."
    if n := long.counts.sum() - kept.counts.sum():
        note += f" Set aside {plural(n, 'ranking')} with no other item."
    return kept.noting(Exclusion(note))


def with_items_renamed(long: LongTable, mapping: Mapping[Hashable, Hashable]) -> LongTable:
    """Rename items. Those that end with one name become one item, at the better place."""
    if not isinstance(mapping, Mapping | pd.Series):
        raise InputError("Give a mapping from old names to new, such as {'Bsu': 'Bus'}.")
    old = long.items.categories
    new = list(old)
    for name, new_name in mapping.items():
        if not pd.api.types.is_scalar(new_name) or pd.isna(new_name):
            raise InputError(f"The new name of {quote(name)} must be a text or a number.")
        new[locate("item", name, old)] = new_name
    code, labels = pd.factorize(pd.Series(new))
    renamed = replace(long, item=pd.Categorical.from_codes(code[long.items.codes], labels))
    if len(labels) == len(old):
        return renamed
    best_first = np.argsort(long.score, kind="stable")
    is_repeat = np.empty(len(best_first), bool)
    cell = long.group * len(labels) + renamed.items.codes
    is_repeat[best_first] = pd.Index(cell[best_first]).duplicated()
    note = f"Merged {listing(old[np.bincount(code)[code] > 1])} under their new names."
    if n := long.counts[long.any_in_ranking(is_repeat & long.ranked)].sum():
        note += f" The better place counts in {plural(n, 'ranking')} that ranked more than one."
    return renamed.take(~is_repeat).noting(note)


def top(long: LongTable, k: int) -> LongTable:
    """Unrank every tie group that begins after place `k`."""
    check_whole("k", k)
    places = long.places
    kept = long.ranked & (places.first <= k)
    what = f"the first {k} places" if k > 1 else "first choices"
    notes: list[str] = [Change(f"Only {what} count.")]
    if n := long.counts[long.any_in_ranking(kept & (places.first + places.size - 1 > k))].sum():
        notes.append(f"A tie that runs past place {k} was kept whole in {plural(n, 'ranking')}.")
    return replace(long, score=np.where(kept, long.score, np.inf)).noting(*notes)


def reverse(long: LongTable) -> LongTable:
    """Put the worst first."""
    answered = long.any_in_ranking(long.ranked)
    notes: list[str] = [REVERSED]
    if n := long.counts[answered & long.any_in_ranking(~long.ranked)].sum():
        notes.append(f"The unranked items of {plural(n, 'ranking')} are now tied for first.")
    score = np.where(answered[long.group], -long.places.time, np.inf)
    return replace(long, score=score).noting(*notes)


def censor_last(long: LongTable) -> LongTable:
    """Unrank the last tie group of each ranking that has no unranked items yet."""
    places = long.places
    last = (places.first + places.size > long.sizes[long.group]) & (places.first > 1)
    n = long.counts[long.any_in_ranking(last & long.ranked)].sum()
    note = Change(f"The last place counts as unranked in {plural(n, 'ranking')}.")
    return replace(long, score=np.where(last, np.inf, long.score)).noting(note)


def join_items(long: LongTable, table: pd.DataFrame) -> LongTable:
    """Attach a table that has a row per item."""
    check_frame(table)
    key = [name for name in ("item", long.item_column) if name in table.columns][:1]
    return _attach(long, table, key, long.items.categories, long.items.codes, "item")


def join_rankers(long: LongTable, table: pd.DataFrame) -> LongTable:
    """Attach a table that has a row per ranking, or per value of part of a compound id."""
    check_frame(table)
    key = [name for name in long.id_columns if name in table.columns]
    if not key and table.index.nlevels < long.ids.nlevels:
        named = [name for name in table.index.names if name in long.id_columns]
        table, key = table.reset_index(named), named
    if not key or long.ids.nlevels == 1:
        if not key and "id" in table.columns:
            key = ["id"]
        return _attach(long, table, key, long.ids, long.group, "ranking")
    wanted = long.table.iloc[long.first].set_index(key).index
    return _attach(long, table, key, wanted, long.group, "ranking")


def _attach(
    long: LongTable,
    table: pd.DataFrame,
    key: list[Hashable],
    wanted: pd.Index,
    codes: Array,
    kind: str,
) -> LongTable:
    table = table.set_index(key) if key else table
    is_unlabelled = table.index.name is None and table.index.equals(pd.RangeIndex(len(table)))
    if kind == "ranking" and is_unlabelled:
        raise InputError("The table of rankers has no id column. Add one, or index it by id.")
    if table.index.has_duplicates:
        twice = quote(table.index[table.index.duplicated()][0])
        raise InputError(f"The {kind} {twice} has more than one row in the table. Keep one.")
    rows = table.index.get_indexer(wanted)
    if rows.min() < 0:
        raise InputError(
            f"The table has no row for the {kind} {listing(wanted[rows < 0].unique())}. Add it, "
            f"and give the table an {'item' if kind == 'item' else 'id'} column or index it so."
        )
    if len(clashes := table.columns.intersection(long.table.columns)):
        raise InputError(f"The rankings already have a column {listing(clashes)}. Rename it.")
    joined = long.table.copy(deep=False)
    for name, column in table.items():
        joined[name] = column.array.take(rows[codes])
    return replace(long, table=joined)


def recoded(long: LongTable, how: str | None) -> LongTable:
    """Read the ranks as another program may have. Rows to be dropped are left unranked."""
    if how in (None, "unranked-dropped"):
        return long
    if how == "reversed":
        return reverse(long)
    time = long.places.time.astype(float)
    score = {
        "reversed-ranked": np.where(long.ranked, -time, np.inf),
        "unranked-last": time,
        "unranked-first": np.where(long.ranked, time, 0),
    }[str(how)]
    return replace(long, score=score).noting(Change(f"The ranks are recoded: {how}."))
