"""The marginal likelihood as a function of all parameters."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from math import prod
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, first_rows, sum_by
from ranksurv.core.columns import to_categorical
from ranksurv.core.parallel import thread_map
from ranksurv.models.multilevel.levels import Level
from ranksurv.models.multilevel.quadrature import (
    Integral,
    ParameterRoles,
    Posterior,
    Rule,
    integrate,
    louis_information,
)
from ranksurv.models.multilevel.tree import Adaptation, Tree
from ranksurv.rankings.sample import EstimationSample

CHUNK_CELLS = 400_000  # rows times nodes: enough that Python's overhead does not show
Outcome = TypeVar("Outcome")
Chunk = tuple[Array, Tree, list[Array]]  # its rows, their tree, and its clusters at each level
Values = list[tuple[Array, Array]]  # per level: the features and the regressors of some rows


class Parameters(NamedTuple):
    """As a vector they come in this order, level by level, and only where they are free."""

    fixed: Array
    slopes: list[Array]
    loadings: list[Array]

    @classmethod
    def unpack(cls, vector: Array, levels: Sequence[Level]) -> "Parameters":
        masks = [level.regressed for level in levels] + [level.free for level in levels]
        counts = [int(mask.sum()) for mask in masks]
        fixed, *parts = np.split(vector, len(vector) - np.cumsum(counts[::-1])[::-1])
        matrices = [np.zeros(mask.shape, vector.dtype) for mask in masks]
        for matrix, mask, part in zip(matrices, masks, parts):
            matrix[mask] = part
        return cls(fixed, matrices[: len(levels)], matrices[len(levels) :])

    def pack(self, levels: Sequence[Level]) -> Array:
        slopes = [matrix[level.regressed] for matrix, level in zip(self.slopes, levels)]
        loadings = [matrix[level.free] for matrix, level in zip(self.loadings, levels)]
        return np.concatenate([self.fixed, *slopes, *loadings])

    def latent_part(self, values: Values) -> tuple[Array, list[Array]]:
        """Give the rows' mean latent utility, and per level its slope in the latent variables."""
        reaches = [features @ loadings for (features, _), loadings in zip(values, self.loadings)]
        means = [
            (reach * (w @ g)).sum(axis=1) for reach, (_, w), g in zip(reaches, values, self.slopes)
        ]
        return np.sum(means, axis=0), reaches


class Marginal:
    """Evaluates the log likelihood and its derivatives, on nodes that `adapt` has placed."""

    def __init__(self, sample: EstimationSample, levels: list[Level], ties: str) -> None:
        long = sample.long
        self.levels, self.records = levels, replace(sample.records, weight=long.counts)
        self.values = [level.values(long.frame(level.variables)) for level in levels]
        clusters = [level.cluster for level in levels]
        dimensions = [level.dimension for level in levels]
        top_weight = (sample.weight / long.counts)[first_rows(clusters[-1])]
        self.tree = Tree(self.records, ties, clusters, dimensions, top_weight)
        self._x = self.records.design.sparse()
        self._centres: list[Array] | None = None
        self._chunks: dict[int, list[Chunk]] = {}

    def adapt(self, vector: Array) -> Adaptation:
        """Centre the nodes on the joint mode, and spread them by the curvature there."""
        adapted = self.tree.adapt(*self._utility_and_reach(vector), self._centres)
        self._centres = adapted.centres
        return adapted

    def placed_nodes(self, vector: Array, rules: Sequence[Rule], seed: int) -> Adaptation:
        """Adapt to the mode, and turn each cluster's draws its own way.

        Clusters that shared their draws would share their errors, which would then add up.
        """
        adapted = self.adapt(vector)
        spreads, tree = [spread.copy() for spread in adapted.spreads], self.tree
        for k, (level, rule) in enumerate(zip(self.levels, rules)):
            if not rule.points:
                turns, start = _turns(level, seed + k), sum(tree.dimensions[k + 1 :])
                own = slice(start, start + level.dimension)
                for spread, cluster in zip(spreads[: k + 1], tree.clusters):
                    spread[:, :, own] = (
                        spread[:, :, own] @ turns[level.cluster[first_rows(cluster)]]
                    )
        return adapted._replace(spreads=spreads)

    def centred_draws(self, vector: Array, rules: Sequence[Rule], seed: int) -> Adaptation:
        """Then move them to the posterior mean, which in a skewed posterior is far from the mode.

        Other draws find that mean, since the same ones would flatter the likelihood.
        """
        pilot = self.placed_nodes(vector, rules, seed + len(rules))
        moments = self.integral(vector, rules, pilot, moments=True).moments
        centres = self.tree.paths([each[:, 0, 1:] for each in moments])
        return self.placed_nodes(vector, rules, seed)._replace(centres=centres)

    def at(
        self, vector: Array, rules: Sequence[Rule], adapted: Adaptation | None = None
    ) -> tuple[float, Array]:
        """Give the log likelihood, and the posterior expectation of the conditional gradient."""
        total = self.integral(vector, rules, adapted or self.adapt(vector))
        return total.value, self.scores(vector, total, np.zeros(len(total.score), int))[0]

    def scores(self, vector: Array, total: Integral, group: Array) -> Array:
        """Add up the rows' parts of the gradient, as (groups, parameters)."""
        parameters, n = Parameters.unpack(vector, self.levels), group.max() + 1
        by_level = np.split(total.score_path, np.cumsum(self.tree.dimensions[::-1])[:-1], axis=1)[
            ::-1
        ]
        score, slopes, loadings = total.score[:, None], [], []
        for level, (z, w), g, matrix, score_z in zip(
            self.levels, self.values, *parameters[1:], by_level
        ):
            slopes.append(_products_by(group, w * score, z @ matrix, level.regressed))
            loadings.append(_products_by(group, z, score_z + score * (w @ g), level.free))
        return np.hstack([sum_by(group, self._x * score, n).toarray(), *slopes, *loadings])

    def integral(
        self, vector: Array, rules: Sequence[Rule], adapted: Adaptation, moments: bool = False
    ) -> Integral:
        """Integrate chunk by chunk."""
        tree, n_rows = self.tree, len(self.records.stratum)
        value, score, score_path = 0.0, np.empty(n_rows), np.empty((n_rows, sum(tree.dimensions)))
        sums = [np.empty((n, d + 1, d + 1)) for n, d in zip(tree.sizes, tree.dimensions) if moments]
        for (rows, _, kept), part in self._map(
            lambda posterior, _: integrate(posterior, moments), vector, rules, adapted
        ):
            value, score[rows], score_path[rows] = value + part.value, part.score, part.score_path
            for whole, at, piece in zip(sums, kept, part.moments):
                whole[at] = piece
        return Integral(value, score, score_path, sums)

    @property
    def has_information(self) -> bool:
        """Louis's formula is written for utilities that are linear in the parameters."""
        return not any(level.regressors for level in self.levels)

    def information(self, vector: Array, rules: Sequence[Rule], adapted: Adaptation) -> Array:
        """Give minus the Hessian of the log likelihood on these nodes."""
        columns = [self._x.toarray()]
        column, latent = [np.arange(self._x.shape[1])], [np.zeros(self._x.shape[1], int)]
        for k, (level, (features, _)) in enumerate(zip(self.levels, self.values)):
            feature, own = np.nonzero(level.free)
            column.append(sum(each.shape[1] for each in columns) + feature)
            latent.append(1 + sum(self.tree.dimensions[k + 1 :]) + own)
            columns.append(features)
        x = np.hstack(columns)
        roles = ParameterRoles(np.concatenate(column), np.concatenate(latent))
        parts = self._map(
            lambda posterior, rows: louis_information(posterior, x[rows], roles),
            vector,
            rules,
            adapted,
        )
        return reduce(np.add, (part for _, part in parts))

    def _utility_and_reach(self, vector: Array) -> tuple[Array, Array]:
        parameters = Parameters.unpack(vector, self.levels)
        mean, reaches = parameters.latent_part(self.values)
        return self.records.utility(parameters.fixed) + mean, np.hstack(reaches[::-1])

    def _map(
        self,
        function: Callable[[Posterior, Array], Outcome],
        vector: Array,
        rules: Sequence[Rule],
        adapted: Adaptation,
    ) -> Iterator[tuple[Chunk, Outcome]]:
        utility, reach = self._utility_and_reach(vector)

        def one(chunk: Chunk) -> Outcome:
            rows, tree, kept = chunk
            local = Adaptation(*([each[at] for each, at in zip(part, kept)] for part in adapted))
            with np.errstate(all="ignore"):
                return function(Posterior(tree, utility[rows], reach[rows], local, rules), rows)

        chunks = self._split(prod(len(rule.log_weights) for rule in rules))
        return zip(chunks, thread_map(one, chunks))

    def _split(self, n_nodes: int) -> list[Chunk]:
        if n_nodes not in self._chunks:
            top = self.tree.clusters[-1][self.records.stratum]
            chunk = (np.cumsum(np.bincount(top)) * n_nodes // CHUNK_CELLS)[top]
            order = np.argsort(chunk, kind="stable")
            pieces = np.split(order, np.flatnonzero(np.diff(chunk[order])) + 1)
            self._chunks[n_nodes] = [(rows, *self.tree.part(rows)) for rows in pieces]
        return self._chunks[n_nodes]


def _products_by(group: Array, left: Array, right: Array, wanted: Array) -> Array:
    """Sum the `wanted` products of a column of each within groups, as (groups, products)."""
    if not group.any():
        return (left.T @ right)[wanted][None]
    sums = [np.bincount(group, left[:, i] * right[:, j]) for i, j in zip(*np.nonzero(wanted))]
    return np.reshape(sums, (-1, group.max() + 1)).T


def _turns(level: Level, seed: int) -> Array:
    """Give each cluster a random rotation, by its label and so whatever the order of the rows."""
    shape = len(level.labels), level.dimension, level.dimension
    turns, triangles = np.linalg.qr(np.random.default_rng(seed).normal(size=shape))
    turns *= np.sign(np.diagonal(triangles, axis1=1, axis2=2))[:, None]
    return turns[to_categorical(pd.Series(level.labels.to_flat_index())).codes]
