"""Marginal maximum likelihood: a coarse search, a fine one, then signs, zeros and the variance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ranksurv.core.arrays import Array
from ranksurv.core.errors import EstimationError, listing, quote
from ranksurv.core.messages import Note, Remedy
from ranksurv.core.parallel import progress, single_threaded_blas
from ranksurv.cox.options import FitOptions
from ranksurv.cox.variance import Clusters, sandwich
from ranksurv.models.multilevel.levels import Level, LoadingBlock
from ranksurv.models.multilevel.marginal import Marginal, Parameters
from ranksurv.models.multilevel.quadrature import Rule
from ranksurv.models.multilevel.search import (
    Position,
    ScaledLikelihood,
    best_of,
    climb,
    position,
    settle,
)
from ranksurv.models.multilevel.starting_values import StartingPoint, mean_names, typical_gaps
from ranksurv.models.multilevel.tree import Adaptation
from ranksurv.rankings.sample import EstimationSample

ROUGH = 1e-2  # twice the gain left, at which the coarse search ends
# The same for the fine search and its last steps; then how far, in standard errors, those may
# move from where the curvature was measured. Draws are far less exact than any of these.
WITH_POINTS, WITH_DRAWS = (1e-6, 1e-9, 0.01), (1e-3, 1e-6, 0.1)
FLAT = 1e-5  # curvature, in units where 1 is typical, below which a direction is not identified
SADDLE = -1e-3  # curvature below which the search is not at a maximum

ENTANGLED = 0.05  # the share of a fixed effect in a flat direction that leaves it unknown
SUSPICIOUS = 8.0  # a standard deviation, in log odds
MOST_COARSE_STEPS, MOST_ROUNDS = 40, 5
UNSETTLED = 0.1  # a change in log likelihood under a finer rule that deserves a note
CHANGE_THAT_MATTERS, SHIFT_THAT_MATTERS = 1.0, 0.25
MOST_CELLS_WHEN_REFINED = 100_000_000  # rows times nodes
ADVICE = "Use more points, simpler random terms, or center() covariates with large values."
NEGLIGIBLE = 2e-3  # a standard deviation, in log odds


@dataclass(frozen=True)
class MultilevelModel:
    """A multilevel model, ready to fit."""

    sample: EstimationSample
    marginal: Marginal
    options: FitOptions
    clusters: Clusters  # of the top level's units
    notes: list[str]


@dataclass(frozen=True)
class MarginalMaximum:
    """`variance` covers the whole vector. `moments` are the posterior ones of `Integral`."""

    start: StartingPoint
    rules: list[Rule]
    vector: Array
    variance: Array
    log_likelihood: float
    moments: list[Array]
    nodes: Adaptation  # those of the log likelihood, for the vector times `sign`
    sign: Array
    notes: list[str]


class Refinement(NamedTuple):
    """What a finer integration does to the log likelihood, and to the estimates in errors."""

    change: float
    shift: float

    @property
    def matters(self) -> bool:
        return not (abs(self.change) <= CHANGE_THAT_MATTERS and self.shift <= SHIFT_THAT_MATTERS)


def maximise_marginal(
    model: MultilevelModel, start: StartingPoint, rules: list[Rule], may_refine: bool = False
) -> MarginalMaximum:
    """Search on a coarse grid, finish on the full one, and refine that while it matters."""
    gaps = [typical_gaps(features, model.sample) for features, _ in model.marginal.values]
    with single_threaded_blas(), progress("Fitting", "evaluations") as advance:
        scaled = ScaledLikelihood(model.marginal, start, gaps, rules, model.options.seed, advance)
        x, information = _coarse_search(scaled, model)
        while True:
            scaled = scaled.with_draws_held(x)
            here, information = _fine_search(scaled, x, information, model)
            finer, root, x = scaled.resized(None, 4), _variance_root(information, model), here.x
            refinement = _refinement(finer, here, root)
            if not (may_refine and refinement.matters and finer.n_cells <= MOST_CELLS_WHEN_REFINED):
                return _tidied(model, scaled, x, root, _integration_notes(scaled, refinement))
            scaled = finer


def _longest_step(model: MultilevelModel) -> float:
    return max(3.0, np.sqrt(model.sample.long.counts.sum()) / 2)


def _coarse_search(scaled: ScaledLikelihood, model: MultilevelModel) -> tuple[Array, Array]:
    """Get near the maximum with few nodes; give the place and the curvature there."""
    few = 7 if sum(scaled.marginal.tree.dimensions) < 3 else 3
    coarse = scaled.resized(min(max(rule.points for rule in scaled.rules), few), 1 / 8)
    here = position(coarse, np.zeros(len(scaled.start.vector)))
    steps = min(model.options.max_iter, MOST_COARSE_STEPS)
    here = climb(coarse, here, coarse.information(here), ROUGH, steps, _longest_step(model))
    return here.x, coarse.information(here)


def _fine_search(
    scaled: ScaledLikelihood, x: Array, information: Array, model: MultilevelModel
) -> tuple[Position, Array]:
    """Climb until the gradient vanishes where the curvature is that of a maximum."""
    here = best_of(scaled, [x] if scaled.has_draws else [x, np.zeros(len(x))])
    close, settled, unmoved = WITH_DRAWS if scaled.has_draws else WITH_POINTS
    for round_number in range(MOST_ROUNDS):
        before = here.value
        here = climb(scaled, here, information, close, model.options.max_iter, _longest_step(model))
        information, measured_at = scaled.information(here), here.x
        here, has_settled = settle(scaled, here, information, settled)
        values, vectors = np.linalg.eigh((information + information.T) / 2)
        # Near a singular covariance some loadings can drift for ever without changing it.
        is_level = abs(here.value - before) < 100 * close and np.abs(here.gradient).max() < unmoved
        is_level = is_level and scaled.largest_effect(here.x) < SUSPICIOUS
        if values[0] < SADDLE:  # such as a variance stuck at zero
            here = best_of(scaled, [here.x - vectors[:, 0], here.x + vectors[:, 0]])
        elif (has_settled and np.abs(here.x - measured_at).max() < unmoved) or (
            is_level and round_number
        ):
            return here, information
    cause = ""
    if scaled.largest_effect(here.x) > SUSPICIOUS:
        cause = " A variance seems infinite: some clusters always agree."
    raise EstimationError(f"The multilevel fit did not converge.{cause} {ADVICE}")


def _refinement(finer: ScaledLikelihood, here: Position, root: Array) -> Refinement:
    value, gradient = finer(here.x)
    to_parameters = finer.start.scale @ root
    step, se = to_parameters @ (gradient @ root), np.linalg.norm(to_parameters, axis=1)
    return Refinement(value - here.value, float((np.abs(step)[se > 0] / se[se > 0]).max(initial=0)))


def _integration_notes(scaled: ScaledLikelihood, refinement: Refinement) -> list[str]:
    notes = [
        f"Level {quote(level.name)} has {level.dimension} latent variables, too many for "
        f"quadrature, so it uses {rule}."
        for level, rule in zip(scaled.marginal.levels, scaled.rules)
        if not rule.points
    ]
    effect = (
        f"A finer integration changes the log likelihood by {refinement.change:.2f}, and the "
        f"estimates by up to {refinement.shift:.2f} standard errors."
    )
    if refinement.matters:
        notes.append(
            Note(
                f"An accurate integration was not reached. {effect} Raise ",
                Remedy(points=...),
                " or ",
                Remedy(draws=...),
                ", or see ",
                Remedy("check_quadrature()", check_quadrature=True),
                ".",
            )
        )
    elif abs(refinement.change) > UNSETTLED:
        notes.append(effect)
    return notes


def _tidied(
    model: MultilevelModel, scaled: ScaledLikelihood, x: Array, root: Array, remarks: list[str]
) -> MarginalMaximum:
    """Give each latent variable its sign, set negligible variances to 0, and find the variance."""
    marginal, levels = model.marginal, model.marginal.levels
    n_fixed = len(model.sample.records.design.names)
    is_zero, notes = _zeros(levels, scaled.effects(x), n_fixed)
    vector, root = np.where(is_zero, 0, scaled.vector(x)), scaled.start.scale @ root
    if root.shape[1] < len(vector) and not notes:
        notes.append("Some random parameters are not identified; their errors are too small.")
    nodes = scaled.nodes(x)
    final = marginal.integral(vector, scaled.rules, nodes, moments=True)
    variance = root @ root.T
    if model.options.se == "robust":
        scores = marginal.scores(vector, final, levels[-1].cluster[marginal.records.stratum])
        variance = sandwich(variance, scores, model.clusters)
    by_latent = _latent_signs(scaled.effects(x))
    sign = _parameter_signs(levels, by_latent, n_fixed)
    moments = [each * np.outer([1, *s], [1, *s]) for each, s in zip(final.moments, by_latent)]
    start = scaled.start._replace(scale=scaled.start.scale * sign[:, None])
    return MarginalMaximum(
        start,
        scaled.rules,
        vector * sign,
        variance * np.outer(sign, sign),
        final.value,
        moments,
        nodes,
        sign,
        notes + remarks,
    )


def _variance_root(information: Array, model: MultilevelModel) -> Array:
    """Give R with R R' the inverse information, leaving out directions that are flat."""
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    flat, n_fixed = values < FLAT, len(model.sample.records.design.names)
    lost = np.abs(vectors[:n_fixed, flat]).max(initial=0)
    if lost > ENTANGLED:
        names = np.array(mean_names(model.sample, model.marginal.levels))
        movers = np.abs(vectors[: len(names), flat]).max(axis=1) > lost / 3
        raise EstimationError(
            f"The data cannot tell {listing(names[movers])} from the random terms. {ADVICE}"
        )
    return vectors[:, ~flat] / np.sqrt(values[~flat])


def _latent_signs(effects: list[Array]) -> list[Array]:
    """Give each latent variable the sign that makes its largest loading positive.

    `effects` are the loadings in log odds, per level of shape (features, latent variables).
    """
    is_negative = [-each.min(axis=0, initial=0) > each.max(axis=0, initial=0) for each in effects]
    return [np.where(each, -1.0, 1.0) for each in is_negative]


def _parameter_signs(levels: list[Level], by_latent: list[Array], n_fixed: int) -> Array:
    """Give each parameter the sign of its latent variable."""
    slopes = [np.broadcast_to(s, level.regressed.shape) for s, level in zip(by_latent, levels)]
    loadings = [np.broadcast_to(s, level.free.shape) for s, level in zip(by_latent, levels)]
    return Parameters(np.ones(n_fixed), slopes, loadings).pack(levels)


def _zeros(levels: list[Level], effects: list[Array], n_fixed: int) -> tuple[Array, list[str]]:
    """Mark the parameters that are loadings of zero, and note each boundary."""
    marks, notes = [np.zeros(each.shape, bool) for each in effects], []
    for level, matrix, marked in zip(levels, effects, marks):
        for block in level.blocks:
            at = np.ix_(block.features, block.latents)
            is_zero = np.linalg.norm(matrix[at], axis=1) < NEGLIGIBLE
            notes += _boundary_notes(level, block, matrix[at], is_zero)
            if block.kind != "factor" or is_zero.all():  # one small factor loading is no boundary
                marked[at] = is_zero[:, None]
    slopes = [np.zeros(level.regressed.shape, bool) for level in levels]
    return Parameters(np.zeros(n_fixed, bool), slopes, marks).pack(levels), notes


def _boundary_notes(level: Level, block: LoadingBlock, effects: Array, is_zero: Array) -> list[str]:
    where = f"at level {quote(level.name)}"
    if block.kind != "factor" and is_zero.any():
        named = listing(np.array(level.features)[block.features][is_zero])
        return [f"The variance of {named} {where} is 0, a boundary. It has no error."]
    if np.linalg.svd(effects, compute_uv=False)[-1] < NEGLIGIBLE:
        what = (
            "A factor has no loadings" if block.kind == "factor" else "The covariance is singular"
        )
        return [f"{what} {where}, a boundary. Its errors are not reliable."]
    return []
