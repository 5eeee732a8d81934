"""Rankings nested in clusters, and a normal approximation to their latent variables' posterior.

Levels are listed from the rankings up. A cluster's *path* is the vector of its ancestors' latent
variables, the top level's first, followed by its own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ranksurv.core.arrays import Array, first_rows, renumber, sum_by
from ranksurv.core.errors import EstimationError
from ranksurv.cox.blocks import Block, evaluate, stack
from ranksurv.cox.records import Records


class Adaptation(NamedTuple):
    """Per level: each path is about ``centre + spread @ standard normal``.

    A log volume is the log determinant of the part of `spread` that is the level's own.
    """

    centres: list[Array]
    spreads: list[Array]
    log_volumes: list[Array]


class _Slope(NamedTuple):
    value: Array  # per top cluster
    gradient: Array  # per ranking, in its path
    information: Array


@dataclass(frozen=True)
class Tree:
    """Records with a stratum per ranking; `clusters` gives each ranking's cluster at each level.

    The records' weights are counts. `top_weight` has a sampling weight for each top cluster.
    """

    records: Records
    ties: str
    clusters: list[Array]
    dimensions: list[int]
    top_weight: Array

    @cached_property
    def blocks(self) -> list[Block]:
        return [Block.build(self.records, self.ties, *layout) for layout in stack(self.records)]

    @cached_property
    def sizes(self) -> list[int]:
        return [int(cluster.max()) + 1 for cluster in self.clusters]

    @cached_property
    def parents(self) -> list[Array]:
        """Each cluster's cluster one level up. The top level has a single root above it."""
        above = [*self.clusters[1:], np.zeros_like(self.clusters[0])]
        return [upper[first_rows(lower)] for lower, upper in zip(self.clusters, above)]

    @cached_property
    def tops(self) -> list[Array]:
        return [self.clusters[-1][first_rows(cluster)] for cluster in self.clusters]

    def part(self, rows: Array) -> tuple["Tree", list[Array]]:
        """Keep the rows of some whole top clusters; also give the clusters kept at each level."""
        rankings = np.unique(self.records.stratum[rows])
        codes, kept = zip(*(renumber(cluster[rankings]) for cluster in self.clusters))
        records, weight = self.records.take(rows), self.top_weight[kept[-1]]
        return Tree(records, self.ties, list(codes), self.dimensions, weight), list(kept)

    def weight_at(self, level: int) -> Array:
        """Give how many times each cluster of a level counts."""
        weight = self.top_weight[self.tops[level]]
        return weight if level else weight * self.records.weight

    def up(self, level: int, values: Array) -> Array:
        """Add up into the parents. A ranking with a count stands for that many."""
        if level == 0:
            values = values * self.records.weight.reshape(-1, *[1] * (values.ndim - 1))
        return sum_by(self.parents[level], values, self.parents[level].max() + 1)

    def adapt(self, utility: Array, reach: Array, start: list[Array] | None) -> Adaptation:
        """Find the joint mode, where a row's utility is ``utility + reach @ path``.

        The log posterior is concave, and Newton's equations are solved level by level.
        """
        own = [np.zeros((n, d)) for n, d in zip(self.sizes, self.dimensions)]
        if start is not None:
            own = [path[:, path.shape[1] - d :] for path, d in zip(start, self.dimensions)]
        here = self._slope(utility, reach, own)
        for _ in range(200):
            steps, spreads = self._solve(here, own)
            longest = np.zeros(self.sizes[-1])
            for top, step in zip(self.tops, steps):
                np.maximum.at(longest, top, np.abs(step).max(axis=1, initial=0))
            if longest.max() < 1e-8:
                centres = self.paths([z + step for z, step in zip(own, steps)])
                diagonals = (np.diagonal(spread, axis1=1, axis2=2) for spread in spreads)
                log_volumes = [
                    np.log(each[:, ::-1][:, :d]).sum(axis=1)
                    for each, d in zip(diagonals, self.dimensions)
                ]
                return Adaptation(centres, spreads, log_volumes)
            length = 1 / np.maximum(longest / 3, 1)
            for _ in range(30):
                moved = [
                    z + step * length[top, None] for z, step, top in zip(own, steps, self.tops)
                ]
                trial = self._slope(utility, reach, moved)
                worse = ~(trial.value >= here.value - 1e-10 * (1 + np.abs(here.value)))
                if not worse.any():
                    break
                length[worse] /= 2
            own, here = moved, trial
            if not np.isfinite(here.information).all():
                break
        raise EstimationError("The random effects have no stable mode. A variance may be infinite.")

    def paths(self, own: list[Array]) -> list[Array]:
        """Put each cluster's own latent variables after those of its ancestors."""
        paths = [np.zeros((1, 0))]
        for parent, z in zip(self.parents[::-1], own[::-1]):
            paths.append(np.hstack([paths[-1][parent], z]))
        return paths[:0:-1]

    def _slope(self, utility: Array, reach: Array, own: list[Array]) -> _Slope:
        path = self.paths(own)[0]
        eta = utility + np.einsum("rd,rd->r", reach, path[self.records.stratum])
        n, d = path.shape
        value, gradient, information = np.empty(n), np.empty((n, d)), np.empty((n, d, d))
        for block in self.blocks:
            sets = evaluate(block, eta[block.rows][:, :, None], True)
            x = reach.T[:, block.rows].copy()
            value[block.strata] = sets.log_likelihood[:, 0]
            gradient[block.strata] = np.einsum("dmn,mn->nd", x, sets.gradient[..., 0])
            information[block.strata] = sets.information(x, np.ones(len(block.strata)), True)
        for level, z in enumerate(own):
            value = value - (z**2).sum(axis=1) / 2
            if level < len(own) - 1:
                value = self.up(level, value)
        return _Slope(value, gradient, information)

    def _solve(self, slope: _Slope, own: list[Array]) -> tuple[list[Array], list[Array]]:
        """Eliminate from the rankings up, then substitute back down."""
        gradient, information, eliminated = slope.gradient, slope.information, []
        for level, z in enumerate(own):
            k = gradient.shape[1] - z.shape[1]
            variance = np.linalg.inv(information[:, k:, k:] + np.eye(z.shape[1]))
            step = np.matvec(variance, gradient[:, k:] - z)
            pull, across = variance @ information[:, k:, :k], information[:, :k, k:]
            eliminated.append((step, pull, np.linalg.cholesky(variance)))
            gradient = self.up(level, gradient[:, :k] - np.matvec(across, step))
            information = self.up(level, information[:, :k, :k] - across @ pull)
        steps, spreads, path, spread = [], [], np.zeros((1, 0)), np.zeros((1, 0, 0))
        for parent, (step, pull, root) in zip(self.parents[::-1], eliminated[::-1]):
            steps.append(step - np.matvec(pull, path[parent]))
            path, spread = np.hstack([path[parent], steps[-1]]), spread[parent]
            spread = np.block([[spread, np.zeros_like(pull.mT)], [-pull @ spread, root]])
            spreads.append(spread)
        return steps[::-1], spreads[::-1]
