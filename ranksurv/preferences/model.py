"""What a model of rankings must supply, so that every question can be put to it.

Every model says the same thing: a person is one of some types, each with a share, and a type gives
each row a utility. Given the utilities, the items race as in the rank-ordered logit.
"""

from collections.abc import Callable, Collection, Hashable
from typing import Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import sparse, special

from ranksurv.core.arrays import Array, first_rows, varies_within
from ranksurv.core.coding import Coding
from ranksurv.core.columns import as_covariate, as_list, is_categorical, to_categorical, to_numbers
from ranksurv.core.factors import Encoder, FormulaFactor
from ranksurv.core.formula import variables
from ranksurv.preferences.race import Question
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.sample import EstimationSample

Drawer = Callable[[np.random.Generator], Array]  # gives each row a place, counted from 0
Owner = Literal["item", "ranker", "both"]


class Types(NamedTuple):
    """Utilities are ``features @ weights @ nodes``, and shares ``softmax(traits @ log_odds)``.

    A part is a class, or a latent variable; thousands of types can be made of a few parts.
    """

    weights: Array  # (features, parts)
    nodes: Array  # (parts, types)
    log_odds: Array  # (traits, types)

    def shares(self, traits: Array) -> Array:
        return special.softmax(traits @ self.log_odds, axis=1)


class ChoiceModel(Protocol):
    """A fitted model. `variance` is that of all its `parameters`."""

    sample: EstimationSample
    parameters: Array
    variance: Array

    @property
    def codings(self) -> list[Coding]:
        """Every formula that `features` and `traits` read."""

    @property
    def owners(self) -> dict[Hashable, Owner]:
        """What each covariate describes."""

    @property
    def is_staged(self) -> bool:
        """Whether utilities change with the place being filled."""

    @property
    def first(self) -> Question:
        """Who comes first of a set, given the utilities. `predict` gives shares of worth."""

    def features(
        self, table: pd.DataFrame, only: Collection[FormulaFactor] | None = None
    ) -> sparse.csr_array:
        """Code some rows. Factors outside `only` count as 1 throughout."""

    def traits(self, table: pd.DataFrame) -> Array:
        """Code what the shares depend on, from a row for each ranking."""

    def types(self, parameters: Array, place: int = 1) -> Types:
        """Give the types under any parameters, complex ones too: that is how slopes are found."""

    def log_likelihood(self, sample: EstimationSample) -> float:
        """Give the log likelihood of other rankings, coded as the fitted ones were."""

    def probabilities(self, sample: EstimationSample) -> Array:
        """Give the probability of each of those rankings, taken alone."""

    def drawer(self, long: LongTable, source: Array) -> Drawer:
        """Prepare to draw rankings for `long`, which copies the fitted rankings `source`."""


def covariates_of(model: ChoiceModel) -> list[Hashable]:
    """List the columns that a model reads, but for the item and the stage."""
    names = variables([term for coding in model.codings for term in coding.terms])
    named = dict.fromkeys([*names, *as_list(model.sample.specification.offset)])
    return [name for name in named if name not in ("item", "stage", model.sample.long.item_column)]


def encoders_of(model: ChoiceModel, name: Hashable) -> list[Encoder]:
    """Find the factors that read a column."""
    return [
        coding.encoders[factor]
        for coding in model.codings
        for factor in coding.factors
        if name in factor.variables
    ]


def has_levels(model: ChoiceModel, name: Hashable) -> bool:
    """Say whether the model takes a column's values as categories."""
    if as_covariate(model.sample.long.column(name)).dtype.kind not in "iuf":
        return True
    return any(e.levels is not None and e.factor.label == name for e in encoders_of(model, name))


def owner_of(name: Hashable, long: LongTable) -> Owner:
    """Say what a covariate describes."""
    column = as_covariate(long.column(name))
    values = to_categorical(column).codes if is_categorical(column) else to_numbers(column)
    if long.item is not None:
        item = long.item.codes.astype(int)
        if not varies_within(values, item, first_rows(item)):
            return "item"
    return "both" if varies_within(values, long.group, long.first) else "ranker"


def table_of(model: ChoiceModel, long: LongTable) -> pd.DataFrame:
    """Give the columns that a model reads, for the first place."""
    needs_item = bool(encoders_of(model, "item"))
    return long.frame(["item"] * needs_item + covariates_of(model)).assign(stage=1.0)


def features_at(model: ChoiceModel, table: pd.DataFrame, place: int) -> sparse.csr_array:
    return model.features(table.assign(stage=float(place)))


def utilities(model: ChoiceModel, table: pd.DataFrame, place: int = 1) -> Array:
    """Give each part of the rows' utilities at a place, as (rows, parts)."""
    return features_at(model, table, place) @ model.types(model.parameters, place).weights


def mean_utility(model: ChoiceModel, table: pd.DataFrame) -> Array:
    """Average the rows' utilities over the types."""
    types = model.types(model.parameters)
    traits, kind = np.unique(model.traits(table), axis=0, return_inverse=True)
    parts = types.shares(traits) @ types.nodes.T
    return np.vecdot(model.features(table) @ types.weights, parts[kind])
