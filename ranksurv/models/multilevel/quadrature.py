"""Rules for normal expectations, and with them the integral over some whole top clusters."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import special

from ranksurv.core.arrays import Array
from ranksurv.core.errors import InputError
from ranksurv.cox.blocks import Block, evaluate
from ranksurv.models.multilevel.tree import Adaptation, Tree

DEFAULT_POINTS = {1: 41, 2: 21, 3: 11, 4: 7}  # by the total dimension; 5 beyond
MOST_NODES = 1_000_000
TAIL_DF, DF_PER_DIMENSION = 6, 2
MOST_CELLS = 2_000_000  # rows times nodes held at once
NUDGE = 1e-6  # in log odds


class Rule(NamedTuple):
    """`nodes` is (dimension, count). `points` is per dimension, and 0 for quasi-Monte Carlo."""

    nodes: Array
    log_weights: Array
    points: int

    def __str__(self) -> str:
        if self.points:
            return f"{self.points}-point adaptive Gauss-Hermite"
        return f"{len(self.log_weights):,} seeded quasi-Monte Carlo draws"


def gauss_hermite(dimension: int, points: int) -> Rule:
    """Give the product rule."""
    nodes, weights = special.roots_hermitenorm(points)
    index = np.array(list(product(range(points), repeat=dimension)), int)
    return Rule(nodes[index].T, np.log(weights / weights.sum())[index].sum(axis=1), points)


def quasi_monte_carlo(dimension: int, draws: int, seed: int) -> Rule:
    """Give mirrored Sobol directions, at the quantiles of the length of a Student's t vector.

    Posteriors have wider tails than their normal approximation.
    """
    from scipy import stats

    power = int(np.ceil(np.log2(max(draws / 2, 4 * dimension))))
    df = TAIL_DF + DF_PER_DIMENSION * dimension
    points = stats.qmc.Sobol(dimension + 1, rng=seed).random_base2(power) + 2.0**-31
    directions = special.ndtri(points[:, 1:])
    quantiles = (points[:, 0].argsort().argsort() + 0.5) / len(points)
    squares = dimension * stats.f.ppf(quantiles, dimension, df)
    half = directions * np.sqrt(squares / (directions**2).sum(axis=1))[:, None]
    nodes = np.vstack([half, -half]).T
    log_weights = special.log_softmax(
        np.tile((df + dimension) / 2 * np.log1p(squares / df) - squares / 2, 2)
    )
    # Exact second moments remove most of the noise from the gradient.
    root = np.linalg.cholesky((nodes * np.exp(log_weights)) @ nodes.T)
    return Rule(np.linalg.solve(root, nodes), log_weights, 0)


def choose_rules(
    dimensions: Sequence[int], points: int | None, draws: int | None, seed: int
) -> list[Rule]:
    """Use quadrature at each level while the grid stays small, and quasi-Monte Carlo beyond."""
    per_level, in_all = (4_000, 20_000) if points is None else (20_000, MOST_NODES)
    points = points or DEFAULT_POINTS.get(sum(dimensions), 5)
    draws = draws or (1024 if np.count_nonzero(dimensions) == 1 else 128)
    sizes = [points**d if points**d <= per_level else -draws for d in dimensions]
    while abs(prod(sizes)) > in_all and max(sizes) > draws:
        sizes[sizes.index(max(sizes))] = -draws
    if abs(prod(sizes)) > 4 * MOST_NODES:
        raise InputError(
            f"Each ranking would be evaluated at {abs(prod(sizes)):,} nodes. Use fewer points or "
            "draws, or a Factor in place of free item intercepts."
        )
    return [
        gauss_hermite(d, points) if size > 0 else quasi_monte_carlo(d, draws, seed + k)
        for k, (d, size) in enumerate(zip(dimensions, sizes))
    ]


def resized(
    rules: Sequence[Rule], points: int | None, draws_factor: float, seed: int
) -> list[Rule]:
    """Keep each level's kind of rule, at another size; by default half as many points again."""
    return [
        gauss_hermite(len(rule.nodes), points or rule.points + 2 * max(rule.points // 4, 1))
        if rule.points
        else quasi_monte_carlo(len(rule.nodes), int(len(rule.log_weights) * draws_factor), seed + k)
        for k, rule in enumerate(rules)
    ]


class Integral(NamedTuple):
    """The marginal log likelihood, with the posterior expectations that its gradient needs."""

    value: float
    score: Array  # per row: of the derivative in its utility
    score_path: Array  # per row: of that derivative times the path
    moments: list[Array]  # per level and cluster: of (1, z)(1, z)', if they were asked for


class NodeValues(NamedTuple):
    """The likelihood at some of the top level's nodes, and at all nodes below them."""

    top: Array  # the log integrand at the top level's nodes
    shares: list[Array]  # below the top: each node's posterior weight, given the nodes above
    gradients: list[Array]  # per block, as (positions, rankings, nodes)
    grid: Array  # a 1 and the standard path of each node, as (1 + latent variables, nodes)
    latents: list[Array]  # per level, as (clusters, its latent variables, nodes)


class Posterior:
    """The nodes with their posterior weights, a slice at a time where all would not fit in memory.

    Every path is an affine function of one shared grid, so ``affine @ grid`` gives all utilities.
    """

    def __init__(
        self, tree: Tree, utility: Array, reach: Array, adapted: Adaptation, rules: Sequence[Rule]
    ) -> None:
        self.tree, self.adapted, self.rules = tree, adapted, rules
        stratum = tree.records.stratum
        at_centre = utility + np.einsum("rd,rd->r", reach, adapted.centres[0][stratum])
        self.affine = np.column_stack([at_centre, np.vecmat(reach, adapted.spreads[0][stratum])])
        n_top, n_nodes = len(rules[-1].log_weights), prod(len(rule.log_weights) for rule in rules)
        self._slices = np.array_split(
            np.arange(n_top), min(-(-len(utility) * n_nodes // MOST_CELLS), n_top)
        )
        self._only = self._upward(self._slices[0]) if len(self._slices) == 1 else None
        tops = [(self._only or self._upward(nodes)).top for nodes in self._slices]
        self.log_likelihoods, self._share = _normalise(np.hstack(tops))

    def __iter__(self) -> Iterator[tuple[NodeValues, list[Array]]]:
        """With each slice, give the nodes' weights for each level, as (clusters, nodes)."""
        tree = self.tree
        for nodes in self._slices:
            values, weights = self._only or self._upward(nodes), [self._share[:, nodes]]
            for level in reversed(range(len(self.rules) - 1)):
                weight = weights[0][tree.parents[level]]
                if tree.dimensions[level]:
                    weight = (weight[:, :, None] * values.shares[level]).reshape(len(weight), -1)
                weights.insert(0, weight)
            yield values, weights

    def utilities(self, block: Block, grid: Array) -> Array:
        """Give a block's utilities, as (positions, rankings, nodes)."""
        return (self.affine[block.rows.ravel()] @ grid).reshape(*block.rows.shape, -1)

    def _upward(self, nodes: Array) -> NodeValues:
        """Evaluate the rankings at every node, then sum out each level below the top."""
        tree, last = self.tree, self.rules[-1]
        rules = [*self.rules[:-1], Rule(last.nodes[:, nodes], last.log_weights[nodes], 0)]
        grids = [
            reduce(_cross, [r.nodes for r in rules[k:]][::-1], np.ones((1, 1)))
            for k in range(len(rules))
        ]
        value: Array = np.empty((tree.sizes[0], grids[0].shape[1]))
        gradients, shares, latents = [], [], []
        for block in tree.blocks:
            sets = evaluate(block, self.utilities(block, grids[0]))
            value[block.strata] = sets.log_likelihood
            gradients.append(sets.gradient)
        for level, (rule, centre, spread, log_volume) in enumerate(zip(rules, *self.adapted)):
            n, d, k = len(value), len(rule.nodes), centre.shape[1] - len(rule.nodes)
            own = np.concatenate([centre[:, k:, None], spread[:, k:]], axis=2)
            latents.append(
                (own.reshape(n * d, k + d + 1) @ grids[level]).reshape(n, d, value.shape[1])
            )
            if d:  # times the prior density, over the density for which the rule was made
                value -= np.einsum("ndk,ndk->nk", latents[-1], latents[-1]) / 2
                value += log_volume[:, None]
                value = value.reshape(n, -1, len(rule.log_weights))
                value += rule.log_weights + (rule.nodes**2).sum(axis=0) / 2
            if level < len(rules) - 1:
                value, share = _normalise(value) if d else (value, value)
                shares.append(share)
                value = tree.up(level, value)
        return NodeValues(value[:, 0], shares, gradients, grids[0], latents)


def integrate(posterior: Posterior, moments: bool) -> Integral:
    """Average the rows' derivatives, and if asked the latent variables, over the posterior."""
    tree, adapted = posterior.tree, posterior.adapted
    expected = np.zeros_like(posterior.affine)
    sums = [np.zeros((n, d + 1, d + 1)) for n, d in zip(tree.sizes, tree.dimensions) if moments]
    for values, weights in posterior:
        for total, latents, weight in zip(sums, values.latents, weights):
            z = np.concatenate([np.ones_like(weight)[:, None], latents], axis=1)
            total += (z * weight[:, None]) @ z.mT
        for block, gradient in zip(tree.blocks, values.gradients):
            gradient *= weights[0][block.strata]
            sums_by_row = gradient.reshape(block.rows.size, -1) @ values.grid.T
            expected[block.rows[block.real]] += sums_by_row[block.real.ravel()]
    stratum = tree.records.stratum
    expected *= tree.weight_at(0)[stratum, None]
    score_path = expected[:, :1] * adapted.centres[0][stratum]
    score_path += np.matvec(adapted.spreads[0][stratum], expected[:, 1:])
    value = tree.weight_at(len(tree.sizes) - 1) @ posterior.log_likelihoods
    return Integral(float(value), expected[:, 0], score_path, sums)


def _cross(outer: Array, inner: Array) -> Array:
    return np.vstack([np.repeat(outer, inner.shape[1], axis=1), np.tile(inner, outer.shape[1])])


def _normalise(log_values: Array) -> tuple[Array, Array]:
    """Give the log of the sum along the last axis, and each element's share of it."""
    peak = log_values.max(axis=-1, keepdims=True)
    share = np.exp(log_values - peak)
    total = share.sum(axis=-1, keepdims=True)
    share /= total
    return (peak + np.log(total))[..., 0], share


class ParameterRoles(NamedTuple):
    """Parameter p adds ``columns[:, column[p]] * (1, path)[latent[p]]`` to the utilities."""

    column: Array
    latent: Array


def louis_information(posterior: Posterior, columns: Array, roles: ParameterRoles) -> Array:
    """Give minus the Hessian of the log likelihood, with the nodes held where they are.

    It is the posterior mean of the information given the latent variables, less the posterior
    variance of the score (Louis's formula), so its cost hardly grows with the parameters.
    """
    tree, p = posterior.tree, len(roles.column)
    top = len(tree.sizes) - 1
    information, top_means = np.zeros((p, p)), np.zeros((tree.sizes[top], p))
    for values, weights in posterior:
        by_ranking = np.empty((tree.sizes[0], columns.shape[1], values.grid.shape[1]))
        for block, gradient in zip(tree.blocks, values.gradients):
            x = columns[block.rows] - columns[block.rows[-1]]  # (positions, rankings, columns)
            by_ranking[block.strata] = x.transpose(1, 2, 0) @ gradient.swapaxes(0, 1)
            weight = (weights[0] * tree.weight_at(0)[:, None])[block.strata]
            local = _local_information(posterior, block, values.grid, gradient, weight)
            information += _in_parameters(local, x[:-1, :, roles.column], roles.latent)
        lowest = 0 if tree.dimensions[0] else 1
        sums = tree.up(0, by_ranking) if lowest else by_ranking
        paths = _to_paths(posterior.adapted, lowest) @ values.grid
        scores = sums[:, roles.column] * paths[:, roles.latent]  # (clusters, parameters, nodes)
        # The variance is that within each level's clusters given those above, level by level.
        for level in range(lowest, top):
            share = values.shares[level]
            scores = scores.reshape(len(share), p, *share.shape[1:])
            means = np.einsum("npak,nak->npa", scores, share)
            gaps = (scores - means[..., None]).reshape(len(share), p, -1)
            information -= _squares(gaps, weights[level] * tree.weight_at(level)[:, None])
            scores = tree.up(level, means)
        information -= _squares(scores, weights[top] * tree.weight_at(top)[:, None])
        top_means += np.matvec(scores, weights[top])
    return information + _squares(top_means[:, :, None], tree.weight_at(top)[:, None])


def _local_information(
    posterior: Posterior, block: Block, grid: Array, gradient: Array, weight: Array
) -> Array:
    """Average a ranking's information in its utilities, times each product of (1, path).

    The shape is (positions, positions, rankings, 1 + path, 1 + path), less the last position.
    """
    a, b = np.triu_indices(len(grid))
    products, eta = grid[a] * grid[b], posterior.utilities(block, grid)
    m, n = len(eta) - 1, len(weight)
    local = np.empty((m, m, n, len(grid), len(grid)))
    for k in range(m):
        eta[k] += NUDGE
        slope = (gradient[k:m] - evaluate(block, eta).gradient[k:m]) * (weight / NUDGE)
        eta[k] -= NUDGE
        means = (slope.reshape(-1, grid.shape[1]) @ products.T).reshape(m - k, n, -1)
        local[k, k:][..., a, b] = local[k, k:][..., b, a] = means
        local[k:, k] = local[k, k:]
    to_paths = _to_paths(posterior.adapted, 0)[block.strata]
    return to_paths @ local @ to_paths.mT


def _in_parameters(local: Array, x: Array, latent: Array) -> Array:
    """Contract with `x`, of shape (positions, rankings, parameters)."""
    information = np.empty((len(latent), len(latent)))
    for each in np.unique(latent):
        pulled = np.einsum("jknp,knp->jnp", local[..., each, latent], x)
        information[latent == each] = np.tensordot(x[..., latent == each], pulled, ((0, 1), (0, 1)))
    return information


def _to_paths(adapted: Adaptation, level: int) -> Array:
    """Give each cluster's matrix from the grid to (1, path)."""
    centre, spread = adapted.centres[level], adapted.spreads[level]
    matrices = np.zeros((len(centre), centre.shape[1] + 1, centre.shape[1] + 1))
    matrices[:, 0, 0], matrices[:, 1:, 0], matrices[:, 1:, 1:] = 1, centre, spread
    return matrices


def _squares(scores: Array, weight: Array) -> Array:
    """Sum weighted outer products over clusters and nodes."""
    roots = (scores * np.sqrt(weight)[:, None]).swapaxes(0, 1).reshape(scores.shape[1], -1)
    return roots @ roots.T
