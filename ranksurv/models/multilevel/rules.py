"""Nodes and weights for expectations under a standard normal distribution."""

from collections.abc import Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import special

from ranksurv.core.arrays import Array
from ranksurv.core.errors import InputError

DEFAULT_POINTS = {1: 41, 2: 21, 3: 11, 4: 7}  # by the total dimension; 5 beyond
MOST_NODES = 1_000_000
TAIL_DF, DF_PER_DIMENSION = 6, 2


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
