"""The sets of items over which an answer is averaged: the rankers' own, or all items for each."""

import copy
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ranksurv.core.arrays import Array, first_rows, ranges
from ranksurv.core.columns import as_covariate, as_list, group_codes, locate, to_categorical
from ranksurv.core.errors import InputError, listing, quote, unknown
from ranksurv.core.factors import FormulaFactor
from ranksurv.core.memory import check_cells
from ranksurv.core.messages import Note, Remedy
from ranksurv.core.parallel import progress
from ranksurv.preferences.model import ChoiceModel, covariates_of, encoders_of

At = Mapping[Hashable, object] | None
CHUNK_PAIRS = 1_000_000  # pairs of items, times types: what the cache holds
FEWEST_IN_A_CHUNK = 20  # where sets are large, coding them one by one would cost more
MOST_IN_A_CHUNK = 4_000_000
MOST_PAIRS = 400_000_000
FEWEST_RANKERS = 20


class Sets(NamedTuple):
    """Some sets of one size. `features` codes their rows, set by set, at a given place."""

    weight: Array
    item: Array  # (sets, size)
    features: Callable[[int], sparse.csr_array]
    traits: Array


class Offer:
    """The sample's rankers, each facing all items or their `own` set, with covariates fixed `at`.

    A covariate belongs to the item, to the ranker, or to both. One of both has no value where the
    ranker was not offered the item. Each feature that reads it then takes that item's weighted
    average, times whatever it reads of the ranker's own traits.
    """

    def __init__(
        self, model: ChoiceModel, at: At = None, own: bool = False, weight: Array | None = None
    ) -> None:
        if not isinstance(at, Mapping | None):
            raise InputError(
                "at must map covariates to values, such as ", Remedy(at={"age": 40}), "."
            )
        self.model, long = model, model.sample.long
        self.items = long.items.categories.rename("item")
        check_cells(
            2 * len(self.items) * max(len(self.items), len(model.parameters)),
            f"Comparing {len(self.items):,} items",
            Note("Use ", Remedy("summary or predict()", "the coefficients"), "."),
        )
        names = covariates_of(model)
        for name in at or {}:
            if name not in names and not (name == "stage" and encoders_of(model, name)):
                raise unknown("covariate", name, names)
        self._by_item = {name: per_item(self.items, name, v) for name, v in (at or {}).items()}
        self._by_ranker: dict[Hashable, pd.Series] = {}
        self._by_both: dict[Hashable, pd.Series] = {}
        for name in [name for name in names if name not in self._by_item]:
            column, owner = as_covariate(long.column(name)), model.owners[name]
            if owner == "item":
                self._by_item[name] = column.iloc[first_rows(long.items.codes.astype(int))]
            elif owner == "ranker":
                self._by_ranker[name] = column.iloc[long.first]
            else:
                self._by_both[name] = column
        self._is_complete = bool(long.sizes.min() == len(self.items))
        self._sets_vary = own and not self._is_complete
        self._weight = model.sample.weight if weight is None else weight
        self._change: Callable[[pd.DataFrame], pd.DataFrame] = lambda table: table
        self.notes: list[str] = []
        self.is_plain = not at and not own and weight is None

    def changed(self, change: Callable[[pd.DataFrame], pd.DataFrame]) -> "Offer":
        """Give the same offer, with its table of covariates altered before it is coded."""
        other = copy.copy(self)
        other._change, other.is_plain = change, False
        return other

    def sets(self, cost: float = 1) -> Iterator[Sets]:
        """Yield each kind of set once, or an even spread if their pairs times `cost` are many."""
        rankers, weight = self._kinds
        pairs = self._sizes[rankers] ** 2 * cost
        most = max(int(MOST_PAIRS / pairs.mean()), FEWEST_RANKERS)
        if len(rankers) > most and not self._sets_vary:  # a rare item must not drop out
            marks = (np.arange(most) + 0.5) * weight.sum() / most
            kept, weight = np.unique(np.searchsorted(np.cumsum(weight), marks), return_counts=True)
            rankers = rankers[kept]
            note = f"Preferences are averaged over {most:,} evenly spaced rankings, not all."
            self.notes[:] = [note]
        return self.sets_of(rankers, weight, cost)

    def sets_of(self, rankers: Array, weight: Array, cost: float = 1) -> Iterator[Sets]:
        """Yield the sets of some rankers, in chunks."""
        sizes = self._sizes[rankers]
        with progress("Averaging", "rankers", len(rankers)) as advance:
            for size, at in in_chunks(sizes, cost):
                yield self._sets(rankers[at], weight[at], size)
                advance(len(at))

    @cached_property
    def _sizes(self) -> Array:
        sizes = self.model.sample.long.sizes
        return sizes if self._sets_vary else np.full_like(sizes, len(self.items))

    @cached_property
    def _kinds(self) -> tuple[Array, Array]:
        """One ranker for each kind that faces the same set, and the weight of that kind."""
        kind = np.zeros(len(self._weight), int)
        if self._by_both or self._sets_vary:
            kind = np.arange(len(kind))
        elif self._by_ranker:
            traits = pd.DataFrame({k: v.to_numpy() for k, v in enumerate(self._by_ranker.values())})
            kind = group_codes(traits, list(traits))[0]
        weight = np.bincount(kind, self._weight)
        return first_rows(kind)[weight > 0], weight[weight > 0]

    def _sets(self, rankers: Array, weight: Array, size: int) -> Sets:
        ranker, item = np.repeat(rankers, size), np.tile(np.arange(size), len(rankers))
        rows = self._rows_of(rankers) if self._by_both or self._sets_vary else None
        if self._sets_vary:
            item = self.model.sample.long.items.codes[rows].astype(int)
        if rows is None or len(rows) == len(item):
            table = self._change(self._table(ranker, item, rows))
            features = partial(self._at_place, table)
        else:
            table = self._table(ranker, item)
            features = partial(self._offered_and_filled, ranker, item, rows)
        traits = self.model.traits(table.iloc[::size])
        return Sets(weight, item.reshape(-1, size), features, traits)

    def _table(self, ranker: Array, item: Array, rows: Array | None = None) -> pd.DataFrame:
        """Give the covariates of some cells; those of both only if their `rows` are given."""
        columns: dict[Hashable, object] = {"item": pd.Categorical.from_codes(item, self.items)}
        columns[self.model.sample.long.item_column] = columns["item"]
        columns |= {k: v.to_numpy()[item] for k, v in self._by_item.items()}
        columns |= {k: v.to_numpy()[ranker] for k, v in self._by_ranker.items()}
        if rows is not None:
            columns |= {k: v.values.take(rows) for k, v in self._by_both.items()}
        return pd.DataFrame(columns, copy=False)

    def _at_place(
        self, table: pd.DataFrame, place: int, only: list[FormulaFactor] | None = None
    ) -> sparse.csr_array:
        if "stage" not in self._by_item and encoders_of(self.model, "stage"):
            table["stage"] = float(place)
        return self.model.features(table, only)

    def _rows_of(self, rankers: Array) -> Array:
        sizes = self.model.sample.long.sizes
        return self._rows_in_order[ranges((np.cumsum(sizes) - sizes)[rankers], sizes[rankers])]

    @cached_property
    def _rows_in_order(self) -> Array:
        long = self.model.sample.long
        return np.argsort(long.group * len(self.items) + long.items.codes, kind="stable")

    def _offered_and_filled(
        self, ranker: Array, item: Array, rows: Array, place: int
    ) -> sparse.csr_array:
        long, n_items = self.model.sample.long, len(self.items)
        sizes = long.sizes[ranker[::n_items]]
        offered = np.repeat(np.arange(len(sizes)), sizes) * n_items + long.items.codes[rows]
        filled = np.flatnonzero(np.bincount(offered, minlength=len(item)) == 0)
        x = self._at_place(self._table(ranker[offered], item[offered], rows), place)
        own = [factor for factor in self._factors if not self._is_averaged(factor)]
        traits = self._at_place(self._table(ranker[filled], item[filled]), place, own)
        x = sparse.vstack([x, traits * self._item_averages[item[filled]]], format="csr")
        return x[np.argsort(np.append(offered, filled))]

    @cached_property
    def _factors(self) -> list[FormulaFactor]:
        offset = [
            FormulaFactor(each, True) for each in as_list(self.model.sample.specification.offset)
        ]
        return [*offset, *(factor for coding in self.model.codings for factor in coding.factors)]

    def _is_averaged(self, factor: FormulaFactor) -> bool:
        return any(name in self._by_both for name in factor.variables)

    @cached_property
    def _item_averages(self) -> sparse.csr_array:
        """Average, over each item's rows, the part of the features that is of both."""
        long = self.model.sample.long
        item, rows = long.items.codes.astype(int), np.arange(len(long.group))
        weight = self.model.sample.weight[long.group]
        mean = sparse.csr_array((weight / np.bincount(item, weight)[item], (item, rows)))
        # The item's own dummies may be in both parts, as they are 1; that keeps this one sparse.
        factors = [f for f in self._factors if self._is_averaged(f) or f.text == "item"]
        return mean @ self._at_place(self._table(long.group, item, rows), 1, factors)


def in_chunks(sizes: Array, cost: float) -> Iterator[tuple[int, Array]]:
    """Share sets among chunks of one size each; yield that size, and the sets' positions."""
    for size in np.flatnonzero(np.bincount(sizes)):
        alike, pairs = np.flatnonzero(sizes == size), size**2 * cost
        step = max(CHUNK_PAIRS / pairs, min(FEWEST_IN_A_CHUNK, MOST_IN_A_CHUNK / pairs), 1)
        for at in np.array_split(alike, np.ceil(len(alike) / int(step))):
            yield int(size), at


def held_equal(model: ChoiceModel) -> dict[Hashable, object]:
    """Give all items one value of each covariate in which they differ: its mean, or commonest."""
    long, values = model.sample.long, {}
    weight = model.sample.weight[long.group]
    for name, owner in model.owners.items():
        if owner == "ranker":
            continue
        column = as_covariate(long.column(name))
        if column.dtype.kind in "iuf" and all(e.levels is None for e in encoders_of(model, name)):
            values[name] = np.average(column, weights=weight)
        else:
            coded = to_categorical(column)
            values[name] = coded.categories[np.bincount(coded.codes, weight).argmax()]
    return values


def preference_notes(model: ChoiceModel) -> list[str]:
    """Say what the tables of preferences have to assume, or cannot give."""
    long, notes = model.sample.long, list[str]()
    if long.item is None:
        return []
    if long.sizes.min() < len(long.items.categories) and "both" in model.owners.values():
        filled = [name for name, owner in model.owners.items() if owner == "both"]
        notes.append(
            Note(
                "Preferences offer each ranker every item. Cells that were not offered are filled "
                f"with the item's average of {listing(filled)} over the rankings that offered it; ",
                Remedy(at=...),
                " sets other values.",
            )
        )
    if model.is_staged:
        notes.append(
            "Worths change with the stage, so those of one place do not give mean_rank or "
            "p_before, which are left blank."
        )
    return notes


def per_item(items: pd.Index, name: Hashable, value: object) -> pd.Series:
    """Read one entry of `at`: a value for all items, or a mapping from item to value."""
    values = [value] * len(items)
    if isinstance(value, Mapping | pd.Series):
        given = {locate("item", item, items): each for item, each in value.items()}
        values = [given.get(k) for k in range(len(items))]
    if not all(map(pd.api.types.is_scalar, values)) or pd.isna(values).any():
        raise InputError(
            Remedy(at=...), f" needs one value for {quote(name)}, or one for every item."
        )
    return pd.Series(values, name=name)
