"""Who the people are, and which parameter is which."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, first_rows
from ranksurv.core.coding import Coding
from ranksurv.core.columns import as_list
from ranksurv.core.errors import InputError, unknown
from ranksurv.core.formula import parse, term_label, variables
from ranksurv.core.messages import Remedy
from ranksurv.rankings.sample import EstimationSample, codes_per_ranking
from ranksurv.rankings.units import unit_weights


class People(NamedTuple):
    """Those who each stay in one class. `columns` is empty if each ranking is its own person."""

    columns: list[Hashable]
    of_ranking: Array
    labels: pd.Index
    copies: Array  # how many each stands for
    weight: Array  # that, times the sampling weight


def people_of(sample: EstimationSample, columns: list[Hashable]) -> People:
    long = sample.long
    if columns:
        code, labels = codes_per_ranking(long, columns, "level")
        if set(columns) != set(long.own_columns):
            weight = unit_weights(sample, code, labels, columns)
            return People(columns, code, labels.set_names(columns), np.ones(len(labels)), weight)
    labels = long.ids.set_names("id") if long.ids.nlevels == 1 else long.ids
    return People([], np.arange(len(long.ids)), labels, long.counts, sample.weight)


@dataclass(frozen=True)
class ClassModel:
    """The vector has the common coefficients, each class's own, then those of membership."""

    sample: EstimationSample
    ties: str
    n_classes: int
    common: list[str]
    people: People
    traits: Coding | None

    @cached_property
    def position(self) -> Array:
        """Where each class's coefficients are in the vector, as (classes, coefficients)."""
        design = self.sample.records.design
        is_common = np.isin(
            np.arange(len(design.names)), [k for term in self.common for k in design.terms[term]]
        )
        position = np.empty((self.n_classes, len(is_common)), int)
        position[:, is_common] = np.arange(is_common.sum())
        position[:, ~is_common] = is_common.sum() + np.arange(position[:, ~is_common].size).reshape(
            self.n_classes, -1
        )
        return position

    @cached_property
    def membership_position(self) -> Array:
        """The same for the log odds of each class against the first, as (classes - 1, traits)."""
        shape = self.n_classes - 1, len(self._trait_names)
        return self.position.max() + 1 + np.arange(prod(shape)).reshape(shape)

    @property
    def n_parameters(self) -> int:
        return int(self.position.max()) + 1 + self.membership_position.size

    @cached_property
    def names_and_terms(self) -> tuple[list[str], dict[str, list[int]]]:
        design, names, terms = self.sample.records.design, [""] * self.n_parameters, {}
        for term, columns in design.terms.items():
            is_own = term not in self.common and self.n_classes > 1
            terms[f"{term}:class" if is_own else term] = np.unique(
                self.position[:, columns]
            ).tolist()
            for c, k in product(range(self.n_classes), columns):
                names[self.position[c, k]] = (
                    f"{design.names[k]}:class[{c + 1}]" if is_own else design.names[k]
                )
        for (c, k), at in np.ndenumerate(self.membership_position):
            names[at] = f"class[{c + 2}]{self._trait_names[k]}"
        for term, columns in (
            self.traits.design.terms.items() if self.traits and self.n_classes > 1 else []
        ):
            terms[f"membership:{term}"] = (
                self.membership_position[:, np.add(columns, 1)].ravel().tolist()
            )
        return names, terms

    @cached_property
    def trait_values(self) -> Array:
        """As (people, traits), with a 1 first."""
        long, names = self.sample.long, variables(self.traits.terms) if self.traits else []
        return self.traits_of(
            long.frame(names).iloc[long.first[first_rows(self.people.of_ranking)]]
        )

    def traits_of(self, table: pd.DataFrame) -> Array:
        columns = self.traits.apply(table).dense() if self.traits else np.zeros((0, 0))
        return np.column_stack([np.ones(len(table)), *columns])

    def on(self, sample: EstimationSample) -> "ClassModel":
        """Give the same model of other rankings."""
        return replace(self, sample=sample, people=people_of(sample, self.people.columns))

    def compare(self, smaller: "ClassModel | None") -> str:
        """For `lr_test`, which is valid only between fits with the same classes."""
        if self.n_classes != (smaller.n_classes if smaller else 1):
            raise InputError(
                "A chi-squared test of the number of classes is not valid: the smaller model lies "
                "on a boundary, where the extra class is not identified. Compare their BIC, as ",
                Remedy("compare_classes()", compare=...),
                " does.",
            )
        if smaller is None:
            return ""
        freed = set(self.common) & set(smaller.sample.records.design.terms) - set(smaller.common)
        if (
            freed
            or smaller.people.columns != self.people.columns
            or not set(smaller._trait_names) <= set(self._trait_names)
        ):
            raise InputError(
                "The fits are not nested: their level, membership or common terms differ. Use AIC."
            )
        return ""

    @property
    def _trait_names(self) -> list[str]:
        return ["", *(f":{name}" for name in (self.traits.design.names if self.traits else []))]


def common_terms(common: str | Sequence[str] | None, sample: EstimationSample) -> list[str]:
    """Read the terms that all classes share, given as names or as a formula."""
    known = {frozenset(term): term_label(term) for term in sample.coding.terms}
    labels = []
    for text in as_list(common):
        if text in known.values():
            labels.append(text)
            continue
        for term in parse(
            text, lead="item", alias=sample.long.item_column, columns=sample.long.table.columns
        ):
            if frozenset(term) not in known:
                raise unknown("term", term_label(term), known.values())
            labels.append(known[frozenset(term)])
    if set(labels) == set(known.values()):
        raise InputError(
            "With every term in ",
            Remedy(common=...),
            ", the classes would not differ. Leave one out.",
        )
    return labels
