"""Agresti and Lang's models, and their multinomial maximum likelihood.

Each makes log ratios of sums of cells linear in its parameters. The Newton steps with Lagrange
multipliers are those of their section 3, with one change. They add a fixed small constant to the
counts and take the fitted counts as the curvature, which needs thousands of steps on a sparse
table. Here the constant shrinks to nothing, and each cell's curvature follows its slack in the
likelihood equations, as in an interior-point method. The solution is the same.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ranksurv.core.arrays import Array
from ranksurv.core.errors import EstimationError
from ranksurv.core.parallel import progress

LAST_CONSTANT = 1e-9
# An empty cell with a positive fit has no curvature of its own, so it is given some: a little
# at first, and if that does not settle, as much as in the paper.
DAMPING = [1e-4] * 120 + [0.05] * 400 + [0.5] * 2500
BOLDNESS = 0.8  # the largest relative change of a fitted count in one step
ZERO = 1e-4  # a smaller fitted count is on its way to zero
LARGEST_EFFECT = 16.0


class RatioModel(NamedTuple):
    """``log(top @ counts / bottom @ counts) = design @ parameters``, item effects first."""

    top: sparse.csr_array
    bottom: sparse.csr_array
    design: Array


def subject_specific(cells: Array, r: int) -> RatioModel:
    """Model (2.1). `cells` is (items, cells), with categories counted from 0.

    At each cutpoint, the patterns with the same number of high ratings are compared with one of
    them, and their odds depend only on which items are high.
    """
    k, n_cells = cells.shape
    high = (np.arange(2**k)[:, None] >> np.arange(k)) & 1
    base = 2 ** high.sum(axis=1) - 1
    compared = np.flatnonzero(base != np.arange(2**k))
    tops, bottoms = [], []
    for cut in range(r - 1):
        layout = np.ones(n_cells), (2 ** np.arange(k) @ (cells > cut), np.arange(n_cells))
        collapse = sparse.csr_array(layout, shape=(2**k, n_cells))
        tops.append(collapse[compared])
        bottoms.append(collapse[base[compared]])
    design = np.tile((high - high[base])[compared, 1:], (r - 1, 1))
    return RatioModel(sparse.vstack(tops).tocsr(), sparse.vstack(bottoms).tocsr(), design)


def all_cutpoints(cells: Array, r: int) -> RatioModel:
    """Model (6.2), for two items. Each pair of unequal cutpoints has a nuisance parameter."""
    cuts = [(a, b) for a in range(r - 1) for b in range(r - 1)]
    nuisance = [
        [((a, b) == pair) - ((b, a) == pair) for pair in combinations(range(r - 1), 2)]
        for a, b in cuts
    ]
    top = [(cells[0] <= a) & (cells[1] > b) for a, b in cuts]
    bottom = [(cells[0] > a) & (cells[1] <= b) for a, b in cuts]
    return _dense(top, bottom, np.column_stack([np.ones(len(cuts)), nuisance]))


def population_averaged(cells: Array, r: int) -> RatioModel:
    """Model (6.3): proportional odds for the margins."""
    k = len(cells)
    top = [cells[item] > cut for item in range(k) for cut in range(r - 1)]
    design = np.hstack([np.repeat(np.eye(k)[:, 1:], r - 1, axis=0), np.tile(np.eye(r - 1), (k, 1))])
    return _dense(top, [~above for above in top], design)


def _dense(top: list[Array], bottom: list[Array], design: Array) -> RatioModel:
    above, below = (sparse.csr_array(np.array(rows, float)) for rows in (top, bottom))
    return RatioModel(above, below, design)


MODELS = {
    "subject": (subject_specific, "subject-specific (generalized quasi-symmetry)"),
    "full": (all_cutpoints, "subject-specific, using every pair of cutpoints"),
    "population": (population_averaged, "population-averaged proportional odds"),
}


class TableFit(NamedTuple):
    """Item effects, and per cell its fitted count and adjusted residual."""

    effects: Array
    variance: Array
    fitted: Array
    residuals: Array


class _System:
    """The model made linear at some fitted counts, with `spread` as the cells' variances."""

    def __init__(self, model: RatioModel, fitted: Array, spread: Array) -> None:
        top, bottom = model.top @ fitted, model.bottom @ fitted
        self.ratios = np.log(top / bottom)
        self.slope = (model.top / top[:, None] - model.bottom / bottom[:, None]).tocsr()
        variance = ((self.slope * spread) @ self.slope.T).toarray()
        self._scale = 1 / np.sqrt(np.diag(variance))[:, None]
        scaled = variance * self._scale * self._scale.T + 1e-13 * np.eye(len(top))
        self._factor = linalg.cho_factor(scaled, check_finite=False)
        self.weighted = self.solve(model.design)
        self.information = model.design.T @ self.weighted

    def solve(self, columns: Array) -> Array:
        return self._scale * linalg.cho_solve(
            self._factor, self._scale * columns, check_finite=False
        )


def fit_table(counts: Array, model: RatioModel, n_effects: int) -> TableFit:
    """Fit the cell counts of a full table."""
    try:
        with np.errstate(all="ignore"):
            fitted, parameters = _maximise(counts, model, n_effects)
            system = _System(model, fitted, fitted)
            variance = np.linalg.inv(system.information)
    except np.linalg.LinAlgError:
        raise EstimationError("The table is too sparse to fit. Merge some categories.") from None
    if not np.linalg.eigvalsh(variance[:n_effects, :n_effects])[0] * counts.sum() > 1e-2:
        raise EstimationError("The table is too sparse to give errors. Merge some categories.")
    live = np.flatnonzero(fitted > ZERO)
    projection = (
        system.solve(np.eye(len(model.design))) - system.weighted @ variance @ system.weighted.T
    )
    spread = np.zeros(len(counts))
    for cells in np.array_split(live, len(live) // 2000 + 1):
        slope = sparse.csr_array(system.slope[:, cells].T * fitted[cells, None])
        spread[cells] = (slope * (slope @ projection)).sum(axis=1)
    is_free = spread > ZERO * np.minimum(fitted, 1)  # the model reproduces the other cells exactly
    residuals = (counts - fitted) / np.sqrt(np.where(is_free, spread, np.nan))
    effects = slice(n_effects)
    return TableFit(parameters[effects], variance[effects, effects], fitted, residuals)


def _maximise(counts: Array, model: RatioModel, n_effects: int) -> tuple[Array, Array]:
    constant = min(0.5, counts.sum() / len(counts))
    last = LAST_CONSTANT * min(1, 100 / len(counts)) ** 0.5
    fitted, slack, pace, length = counts + constant, np.ones(len(counts)), 1.0, 1.0
    effects = last_move = np.zeros(n_effects)
    with progress("Fitting", "iterations") as advance:
        for iteration, damping in enumerate(DAMPING):
            spread, score = fitted / (slack + damping), (counts + constant) / fitted - 1
            system = _System(model, fitted, spread)
            wanted = system.ratios + system.slope @ (spread * score)
            variance = np.linalg.inv(system.information)[:, :n_effects]
            best = np.linalg.solve(system.information, system.weighted.T @ wanted)
            move = best[:n_effects] - effects
            # For fixed effects the problem is nearly concave, so only their steps are held back.
            overshoots = iteration > 1 and move @ last_move < -0.5 * last_move @ last_move
            pace, last_move = max(pace / 2, 0.005) if overshoots else min(1.15 * pace, 1.0), move
            effects = effects + move * (
                min(pace * length, 0.5 / np.abs(move).max()) if iteration else 1
            )
            parameters = best + variance @ np.linalg.solve(
                variance[:n_effects], effects - best[:n_effects]
            )
            pull = system.solve((model.design @ parameters - wanted)[:, None])[:, 0] @ system.slope
            step = spread * (score + pull)
            if (
                constant <= last
                and np.abs(move).max() < 1e-6
                and np.abs(step / (1 + fitted)).max() < 1e-5
            ):
                return fitted, best
            slack_step = score + 1 - slack * (1 + step / fitted)
            length = BOLDNESS / max(
                np.abs(step / fitted).max(), -(slack_step / slack).min(), BOLDNESS
            )
            fitted, slack = fitted + length * step, slack + length * slack_step
            if length > 0.5 and move @ np.linalg.solve(variance[:n_effects], move) < 0.01:
                constant = max(0.4 * constant, last)
            if not np.abs(effects).max() < LARGEST_EFFECT:
                raise EstimationError(
                    "An item effect is infinite: its ratings never overlap the others'."
                )
            advance(1)
    raise EstimationError(
        "The fit did not converge; the table is too sparse. Merge some categories."
    )
