"""The marginal likelihood in coordinates where 1 is about a standard error, and steps up it.

Its gradient is accurate, but not exactly that of its value: both are quadrature approximations.
Far from the maximum the value guides the steps; close to it, the gradient alone does.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np

from ranksurv.core.arrays import Array
from ranksurv.core.errors import EstimationError
from ranksurv.models.multilevel.marginal import Marginal, Parameters
from ranksurv.models.multilevel.quadrature import Rule, resized
from ranksurv.models.multilevel.starting_values import StartingPoint
from ranksurv.models.multilevel.tree import Adaptation

Function = Callable[[Array], tuple[float, Array]]
NUDGE = 1e-4
NEAR = 2.0  # twice the gain that a Newton step predicts
FEWEST_POINTS_FOR_LOUIS = 7
MOST_CELLS_FOR_DIFFERENCES = 100_000_000
ENORMOUS = 60.0  # a standard deviation, in log odds


class Position(NamedTuple):
    """Coordinates are scaled so that 1 is roughly a standard error."""

    x: Array
    value: float
    gradient: Array


def position(function: Function, x: Array) -> Position:
    """Evaluate; a point where that fails is simply a very bad one."""
    try:
        value, gradient = function(x)
    except (EstimationError, np.linalg.LinAlgError):
        value, gradient = -np.inf, x
    return Position(x, value if np.isfinite(value + gradient.sum()) else -np.inf, gradient)


def best_of(function: Function, places: list[Array]) -> Position:
    """Evaluate at each place, and keep the highest."""
    return max((position(function, x) for x in places), key=lambda at: at.value)


def curvature(function: Function, here: Position) -> Array:
    """Give minus the Jacobian of the gradient, by differences."""
    nudged = [function(here.x + NUDGE * unit)[1] for unit in np.eye(len(here.x))]
    return (here.gradient - np.array(nudged)).T / NUDGE


def climb(
    function: Function,
    here: Position,
    information: Array,
    tolerance: float,
    max_iter: int,
    reach: float,
) -> Position:
    """Take BFGS steps, no longer than `reach`, until they stop helping."""
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    inverse = vectors / np.maximum(np.abs(values), 1e-3) @ vectors.T
    for _ in range(max_iter):
        step = inverse @ here.gradient
        gain = step @ here.gradient
        if gain < tolerance:
            break
        step *= min(1, reach / np.abs(step).max())
        for _ in range(8):
            trial = position(function, here.x + step)
            is_flatter = gain < NEAR and trial.gradient @ inverse @ trial.gradient < gain
            if trial.value > here.value or (is_flatter and trial.value > here.value - NEAR):
                break
            step /= 3
        else:
            break
        change = here.gradient - trial.gradient
        if (bend := step @ change) > 1e-8 * np.linalg.norm(step) * np.linalg.norm(change):
            keep = np.eye(len(step)) - np.outer(step, change) / bend
            inverse = keep @ inverse @ keep.T + np.outer(step, step) / bend
        here = trial
    return here


def settle(
    function: Function, here: Position, information: Array, tolerance: float
) -> tuple[Position, bool]:
    """Drive the gradient to zero with a fixed Jacobian, and say whether that succeeded."""
    inverse = np.linalg.pinv(information, rtol=1e-7)

    def size(at: Position) -> float:
        return float(np.abs(at.gradient) @ np.abs(inverse @ at.gradient))

    for _ in range(12):
        if size(here) < tolerance:
            break
        trial = position(function, here.x + inverse @ here.gradient)
        if not (size(trial) < size(here) and trial.value > here.value - NEAR):
            break
        here = trial
    return here, size(here) < 100 * tolerance


@dataclass(frozen=True)
class ScaledLikelihood:
    """A function of x, where ``vector = start + scale @ x``.

    Nodes follow the posterior at each evaluation, unless they are `held`. Draws end held, since
    only then are the value, the gradient and the information those of one smooth function.
    """

    marginal: Marginal
    start: StartingPoint
    gaps: list[Array]  # per level, a typical gap in each feature
    rules: list[Rule]
    seed: int
    advance: Callable[[int], object]
    held: Adaptation | None = None

    def __call__(self, x: Array) -> tuple[float, Array]:
        self.advance(1)
        if self.largest_effect(x) > ENORMOUS:
            raise EstimationError("A variance grows without bound.")
        value, gradient = self.marginal.at(self.vector(x), self.rules, self.nodes(x))
        return value, gradient @ self.start.scale

    @property
    def has_draws(self) -> bool:
        return not all(rule.points for rule in self.rules)

    @property
    def n_cells(self) -> int:
        """Rows times nodes, to which the time of an evaluation is proportional."""
        return len(self.marginal.records.time) * prod(len(rule.log_weights) for rule in self.rules)

    def information(self, here: Position) -> Array:
        """On a grid, differences of the gradient are more exact than Louis's formula, but slow."""
        is_fine = max(rule.points for rule in self.rules) >= FEWEST_POINTS_FOR_LOUIS
        is_slow = self.n_cells * len(here.x) > MOST_CELLS_FOR_DIFFERENCES
        if not (self.marginal.has_information and (self.has_draws or (is_fine and is_slow))):
            return curvature(self, here)
        information = self.marginal.information(self.vector(here.x), self.rules, self.nodes(here.x))
        return self.start.scale.T @ information @ self.start.scale

    def resized(self, points: int | None, draws_factor: float) -> "ScaledLikelihood":
        return replace(self, rules=resized(self.rules, points, draws_factor, self.seed))

    def with_draws_held(self, x: Array) -> "ScaledLikelihood":
        if not self.has_draws:
            return self
        return replace(
            self, held=self.marginal.centred_draws(self.vector(x), self.rules, self.seed)
        )

    def nodes(self, x: Array) -> Adaptation:
        return self.held or self.marginal.placed_nodes(self.vector(x), self.rules, self.seed)

    def vector(self, x: Array) -> Array:
        return self.start.vector + self.start.scale @ x

    def effects(self, x: Array) -> list[Array]:
        """Give each level's loadings in log odds."""
        loadings = Parameters.unpack(self.vector(x), self.marginal.levels).loadings
        return [matrix * gaps[:, None] for matrix, gaps in zip(loadings, self.gaps)]

    def largest_effect(self, x: Array) -> float:
        return max(np.abs(each).max(initial=0) for each in self.effects(x))
