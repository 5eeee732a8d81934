"""The random terms, and the levels that they make: clusters, with latent variables."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.coding import Coding
from ranksurv.core.errors import InputError, check_choice, check_whole, quote
from ranksurv.core.factors import FormulaFactor
from ranksurv.core.formula import parse, variables
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.sample import EstimationSample, codes_per_ranking
from ranksurv.rankings.units import columns_of, traits_coding

MOST_FEATURES = 200


@dataclass(frozen=True)
class Random:
    """Normal random coefficients that vary between the clusters of a level.

    Parameters
    ----------
    level : column or list of columns
        The rankings' own id is the lowest level.
    terms : str
        A formula: ``"price"`` for a slope, ``"item"`` for item intercepts, ``"item:age"`` for
        item-specific slopes. Item effects are measured from the reference item's.
    covariance : {"free", "diagonal", "independent"}
        ``"independent"`` is diagonal with a variance for the reference item too, so that the fit
        does not depend on the reference. Separate `Random` terms are always independent of one
        another.
    """

    level: Hashable | Sequence[Hashable]
    terms: str = "item"
    covariance: Literal["free", "diagonal", "independent"] = "free"

    def __post_init__(self) -> None:
        check_choice("covariance", self.covariance, ("free", "diagonal", "independent"))


@dataclass(frozen=True)
class Factor:
    """Independent common factors of variance 1, with an estimated loading for each item.

    The reference item loads 0, and factor k has no loading on the first k - 1 other items.

    Parameters
    ----------
    level : column or list of columns
        What tells the clusters apart.
    n : int
        How many factors.
    unique : bool
        Whether each item but the reference also has an independent intercept of its own.
    on : str, optional
        A formula of covariates of the level, on which the factors are regressed.
    """

    level: Hashable | Sequence[Hashable]
    n: int = 1
    _: KW_ONLY
    unique: bool = False
    on: str | None = None

    def __post_init__(self) -> None:
        check_whole("n", self.n)


class LoadingBlock(NamedTuple):
    """One term's rows (features) and columns (latent variables) of a level's loading matrix."""

    kind: str  # free, diagonal, independent or factor
    features: list[int]
    latents: list[int]


@dataclass
class Level:
    """A row's utility gains ``features @ loadings @ (z + regressors @ slopes)``, z standard normal.

    `free` marks the loadings that are estimated, and `regressed` the slopes.
    """

    columns: list[Hashable]
    cluster: Array  # per ranking
    labels: pd.Index
    is_ranking: bool
    features: list[str] = field(default_factory=list)
    regressors: list[str] = field(default_factory=list)
    blocks: list[LoadingBlock] = field(default_factory=list)
    codings: list[Coding] = field(default_factory=list)
    regression: Coding | None = None

    @property
    def name(self) -> str:
        return ", ".join(map(str, self.columns))

    @property
    def dimension(self) -> int:
        return sum(len(block.latents) for block in self.blocks)

    @property
    def factor(self) -> LoadingBlock | None:
        return next((block for block in self.blocks if block.kind == "factor"), None)

    @property
    def free(self) -> Array:
        free = np.zeros((len(self.features), self.dimension), bool)
        for kind, features, latents in self.blocks:
            pattern = np.eye if kind in ("diagonal", "independent") else np.tri
            free[np.ix_(features, latents)] = pattern(len(features), len(latents), dtype=bool)
        return free

    @property
    def regressed(self) -> Array:
        regressed = np.zeros((len(self.regressors), self.dimension), bool)
        regressed[:, self.factor.latents if self.factor else []] = True
        return regressed

    @property
    def feature_variables(self) -> list[str]:
        return variables([term for coding in self.codings for term in coding.terms])

    @property
    def variables(self) -> list[str]:
        regressors = variables(self.regression.terms) if self.regression else []
        return list(dict.fromkeys(self.feature_variables + regressors))

    def feature_values(
        self, table: pd.DataFrame, only: Collection[FormulaFactor] | None = None
    ) -> Array:
        features = np.zeros((len(table), len(self.features)))
        for coding in self.codings:
            at = [self.features.index(name) for name in coding.design.names]
            features[:, at] = coding.apply(table, only).dense().T
        return features

    def values(
        self, table: pd.DataFrame, only: Collection[FormulaFactor] | None = None
    ) -> tuple[Array, Array]:
        """Give the features and the regressors of some rows, as (rows, columns)."""
        if self.regression is None:
            return self.feature_values(table, only), np.zeros((len(table), 0))
        return self.feature_values(table, only), self.regression.apply(table, only).dense().T

    def add(self, term: Random | Factor, sample: EstimationSample) -> None:
        """Give a term its features and latent variables."""
        long = sample.long
        formula = term.terms if isinstance(term, Random) else "item"
        terms = parse(formula, lead="item", alias=long.item_column, columns=long.table.columns)
        baselines: list[dict[Hashable, Hashable] | None] = [None]
        if "item" in variables(terms):
            # Two codings with different reference items have between them a column for each item.
            is_independent = isinstance(term, Random) and term.covariance == "independent"
            items = long.items.categories[[-1, 0]] if is_independent else [sample.reference_item]
            baselines = [{"item": item} for item in items]
        codings = [
            Coding(terms, long.frame(variables(terms)), long.group, each) for each in baselines
        ]
        if codings[0].constant:
            name = codings[0].constant[0]
            raise InputError(
                f"The random term {name} never varies within a ranking, so it cannot change an "
                f"order. For slopes that differ by item, write item:{name}."
            )
        names = list(dict.fromkeys(name for coding in codings for name in coding.design.names))
        self.codings += codings
        self.features += [name for name in names if name not in self.features]
        if len(self.features) > MOST_FEATURES:
            raise InputError(
                f"Level {quote(self.name)} has more than {MOST_FEATURES} random terms."
            )
        at = [self.features.index(name) for name in names]
        if isinstance(term, Random):
            return self._extend(term.covariance, at, len(at))
        if self.factor:
            raise InputError(f"Level {quote(self.name)} has two Factor terms. Use one, with n=2.")
        if term.n > len(at):
            raise InputError(f"{len(at) + 1} items allow at most {len(at)} factors, not {term.n}.")
        self._extend("factor", at, term.n)
        if term.unique:
            self._extend("diagonal", at, len(at))
        if term.on is not None:
            self.regression = traits_coding(term.on, long, self.cluster, self.labels)
            self.regressors = self.regression.design.names

    def _extend(self, kind: str, features: list[int], n: int) -> None:
        self.blocks.append(
            LoadingBlock(kind, features, list(range(self.dimension, self.dimension + n)))
        )


def needed_columns(random: Sequence[Random | Factor], long: LongTable) -> list[Hashable]:
    """List the columns that random terms read."""
    formulas = [term.terms if isinstance(term, Random) else term.on for term in random]
    names = [
        name
        for text in formulas
        if text is not None
        for name in variables(parse(text, columns=long.table.columns))
    ]
    return [*names, *(name for term in random for name in columns_of(term.level, long))]


def build_levels(random: Sequence[Random | Factor], sample: EstimationSample) -> list[Level]:
    """Gather the terms by level, from the rankings up. The first level may have no terms."""
    long, levels = sample.long, {}
    own = long.own_columns
    for term in random:
        columns = columns_of(term.level, long)
        if (key := frozenset(columns)) not in levels:
            cluster, labels = codes_per_ranking(long, columns, "level")
            is_ranking = key == set(own) or len(labels) == long.counts.sum()
            levels[key] = Level(columns, cluster, labels, is_ranking)
        levels[key].add(term, sample)
    ordered = sorted(levels.values(), key=lambda level: (-len(level.labels), not level.is_ranking))
    if not ordered[0].is_ranking:
        ordered.insert(0, Level(own, np.arange(len(long.ids)), long.ids, True))
    return ordered
