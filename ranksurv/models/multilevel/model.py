"""A fitted multilevel model as a `ChoiceModel`, and what it implies of clusters and covariances."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy import sparse, special

from ranksurv.core.arrays import Array, first_rows, sum_by
from ranksurv.core.coding import Coding
from ranksurv.core.factors import FormulaFactor
from ranksurv.core.memory import check_cells
from ranksurv.core.parallel import single_threaded_blas
from ranksurv.models.logit.model import Logit
from ranksurv.models.multilevel.estimation import MarginalMaximum
from ranksurv.models.multilevel.identification import covariance_jacobian
from ranksurv.models.multilevel.levels import Level
from ranksurv.models.multilevel.marginal import Marginal, Parameters
from ranksurv.models.multilevel.quadrature import gauss_hermite, quasi_monte_carlo
from ranksurv.preferences.model import Drawer, Types, table_of, utilities
from ranksurv.preferences.offer import At, Offer
from ranksurv.preferences.prediction import first_choice
from ranksurv.preferences.simulation import race
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.sample import EstimationSample, codes_per_ranking
from ranksurv.rankings.units import fitted_units

POINTS = {0: 1, 1: 81, 2: 41}
DRAWS = 4096
NEGLIGIBLE = -35.0  # the log weight of a node
GUMBEL_VARIANCE = np.pi**2 / 6
Kind = Literal["covariance", "se", "correlation", "correlation_se"]
KINDS: tuple[Kind, ...] = get_args(Kind)


@dataclass(eq=False)
class RandomEffects(Logit):
    """The parts are the mean, then each latent variable from the rankings up.

    After the logit's features come each level's, and those times each of its regressors.
    """

    levels: list[Level]
    top: MarginalMaximum
    seed: int

    @cached_property
    def unpacked(self) -> Parameters:
        return Parameters.unpack(self.parameters, self.levels)

    @property
    def codings(self) -> list[Coding]:
        random = [each for level in self.levels for each in (*level.codings, level.regression)]
        return [self.sample.coding, *filter(None, random)]

    def features(
        self, table: pd.DataFrame, only: Collection[FormulaFactor] | None = None
    ) -> sparse.csr_array:
        columns = []
        for features, regressors in (level.values(table, only) for level in self.levels):
            columns += [features, *(features * each[:, None] for each in regressors.T)]
        random = sparse.csr_array(np.hstack(columns))
        return sparse.hstack([super().features(table, only), random], format="csr")

    def types(self, parameters: Array, place: int = 1) -> Types:
        fixed, slopes, loadings = Parameters.unpack(parameters, self.levels)
        width = self._parts[-1].stop
        blocks = [np.outer(np.append(fixed, 1), np.eye(1, width))]
        for parts, matrix, regression in zip(self._parts, loadings, slopes):
            blocks.append(matrix @ np.eye(width)[parts])
            blocks += [np.outer(matrix @ each, np.eye(1, width)) for each in regression]
        nodes, log_weights = _population(width - 1)
        return Types(np.vstack(blocks), nodes, log_weights[None])

    def log_likelihood(self, sample: EstimationSample) -> float:
        """Integrate by the fit's rules. Draws have an error, so its own rankings keep its own."""
        levels, rules, sign = [], list(self.top.rules), self.top.sign
        for level in self.levels:
            cluster, labels = np.arange(len(sample.weight)), sample.long.ids
            if level.dimension and level.columns != self.sample.long.own_columns:
                cluster, labels = codes_per_ranking(sample.long, level.columns, "level")
            levels.append(replace(level, cluster=cluster, labels=labels))
        if len(levels[0].labels) < len(sample.weight):  # one ranking each in the fit, but not here
            rankings = Level([], np.arange(len(sample.weight)), sample.long.ids, True)
            levels, rules = [rankings, *levels], [gauss_hermite(0, 1), *rules]
        marginal, vector = Marginal(sample, levels, self.ties), self.parameters * sign
        is_own = all(
            np.array_equal(a.cluster, b.cluster) for a, b in zip(levels, self.levels)
        ) and (np.array_equal(sample.long.score, self.sample.long.score))
        with single_threaded_blas():
            if all(rule.points for rule in rules):
                nodes = marginal.adapt(vector)
            else:
                nodes = (
                    self.top.nodes if is_own else marginal.centred_draws(vector, rules, self.seed)
                )
            return marginal.integral(vector, rules, nodes).value

    def drawer(self, long: LongTable, source: Array) -> Drawer:
        parts = utilities(self, table_of(self, long))

        def draw(rng: np.random.Generator) -> Array:
            utility = parts[:, 0].copy()
            for level, own in zip(self.levels, self._parts):
                cluster = long.group if level.is_ranking else level.cluster[source][long.group]
                latent = rng.standard_normal((cluster.max() + 1, level.dimension))
                utility += np.vecdot(parts[:, own], latent[cluster])
            return race(long, utility, rng)

        return draw

    def first_choice(self, long: LongTable, is_fitted: bool, population: bool) -> Array:
        """Put in the posterior means of known clusters, and average over all others."""
        parts = utilities(self, table_of(self, long))
        for level, own, moments in zip(self.levels, self._parts, self.top.moments):
            if level.dimension and not population and (is_fitted or not level.is_ranking):
                cluster = fitted_units(long, level.columns, level.labels)
                known = cluster >= 0
                parts[known, 0] += np.vecdot(parts[known, own], moments[cluster[known], 0, 1:])
                parts[known, own] = 0
        parts = parts[:, np.append(True, parts[:, 1:].any(axis=0))]
        nodes, log_weights = _population(parts.shape[1] - 1)
        return first_choice(long.group, parts, nodes, np.exp(log_weights)[None])

    def effects(self, k: int, labels: list[Hashable]) -> pd.DataFrame:
        """Give the posterior mean and deviation of each random coefficient and factor."""
        level, long, loadings = self.levels[k], self.sample.long, self.unpacked.loadings[k]
        mean = self.top.moments[k][:, 0, 1:]
        covariance = self.top.moments[k][:, 1:, 1:] - mean[:, :, None] * mean[:, None]
        regressors = level.values(
            long.frame(level.variables).iloc[long.first[first_rows(level.cluster)]]
        )[1]
        mean = mean + regressors @ self.unpacked.slopes[k]
        factors = level.factor.latents if level.factor else []
        weights = np.where(np.isin(np.arange(level.dimension), factors), 0, loadings)
        shown = sorted(
            {row for block in level.blocks if block.kind != "factor" for row in block.features}
        )
        weights = np.vstack([np.eye(level.dimension)[factors], weights[shown]])
        names = [f"factor{j + 1}" for j in range(len(factors))] + [labels[row] for row in shown]
        sd = np.sqrt(((weights @ covariance) * weights).sum(axis=2).clip(0))
        index = pd.MultiIndex.from_product(
            [level.labels.to_flat_index(), names], names=[level.name, "effect"]
        )
        return pd.DataFrame({"mean": (mean @ weights.T).ravel(), "sd": sd.ravel()}, index)

    def individual_preferences(self, k: int, at: At) -> pd.DataFrame:
        """Offer every item in each of a cluster's rankings, and average within level `k`."""
        long, level, offer = self.sample.long, self.levels[k], Offer(self, at)
        check_cells(
            len(long.ids) * len(offer.items), "Each person's preferences", "Use random_effects()."
        )
        # What varies within the person stays at its mean.
        means = [
            moments[each.cluster, 0, 1:] * (j >= k)
            for j, (each, moments) in enumerate(zip(self.levels, self.top.moments))
        ]
        weights = self.types(self.parameters).weights
        every = offer.sets_of(np.arange(len(long.ids)), long.counts)
        parts = np.vstack([sets.features(1) @ weights for sets in every])
        latent = np.column_stack([np.ones(len(long.ids)), *means])
        utility = np.matvec(parts.reshape(len(latent), len(offer.items), -1), latent)
        share = long.counts / np.bincount(level.cluster, long.counts)[level.cluster]
        values = {
            "log_worth": utility - utility[:, [self.sample.reference]],
            "p_first": special.softmax(utility, axis=1),
        }
        index = pd.MultiIndex.from_product(
            [level.labels.to_flat_index(), offer.items], names=[level.name, "item"]
        )
        n = len(level.labels)
        return pd.DataFrame(
            {
                name: sum_by(level.cluster, share[:, None] * v, n).ravel()
                for name, v in values.items()
            },
            index,
        )

    @cached_property
    def _parts(self) -> list[slice]:
        ends = 1 + np.cumsum([level.dimension for level in self.levels])
        return [slice(end - level.dimension, end) for level, end in zip(self.levels, ends)]


@cache
def _population(dimension: int) -> tuple[Array, Array]:
    """Give nodes for standard normal variables, below a row of 1s, and their log weights."""
    rule = (
        gauss_hermite(dimension, POINTS[dimension])
        if dimension in POINTS
        else quasi_monte_carlo(dimension, DRAWS, 0)
    )
    kept = rule.log_weights > NEGLIGIBLE
    return np.vstack([np.ones(kept.sum()), rule.nodes[:, kept]]), rule.log_weights[kept]


def covariance_table(loadings: Array, free: Array, variance: Array, kind: str) -> Array:
    """Give one of `KINDS`, with delta-method errors from the free loadings' `variance`."""
    covariance, slope = loadings @ loadings.T, covariance_jacobian(loadings, free)
    sd = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.nan))
    correlation = (covariance / np.outer(sd, sd)).clip(-1, 1)
    if kind == "correlation_se":
        relative = np.einsum("iik->ik", slope) / (2 * sd[:, None] ** 2)
        slope = slope / np.outer(sd, sd)[..., None] - correlation[..., None] * (
            relative + relative[:, None]
        )
    if kind.endswith("se"):
        se = np.sqrt(((slope @ variance) * slope).sum(axis=2).clip(0))
        return np.where(np.isnan(correlation), np.nan, se)
    return covariance if kind == "covariance" else correlation


def difference_correlations(
    items: pd.Index, reference: int, covariances: Mapping[str, Array]
) -> pd.DataFrame:
    """Correlate utility differences within a ranking, and between rankings that share a cluster.

    `covariances` has an items-by-items matrix per level, from the ranking's own level up.
    """
    others = [k for k in range(len(items)) if k != reference]
    pairs = [(k, reference) for k in others] + list(combinations(others, 2))
    unit = np.eye(len(items))
    contrast = np.array([unit[a] - unit[b] for a, b in pairs])
    shared = np.cumsum(list(covariances.values())[::-1], axis=0)[::-1]
    shared[0] += GUMBEL_VARIANCE * unit
    blocks = contrast @ shared @ contrast.T
    sd = np.sqrt(np.diag(blocks[0]))
    names = [f"{items[a]} - {items[b]}" for a, b in pairs]
    tables = {
        f"same {name}": pd.DataFrame(block / np.outer(sd, sd), names, names)
        for name, block in zip(covariances, blocks)
    }
    return pd.concat(tables, names=["rankings", "difference"])
