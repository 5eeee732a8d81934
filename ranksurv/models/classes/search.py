"""Finding the best of many local maxima: screen all starts together, then finish the promising."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ranksurv.core.arrays import Array, first_rows
from ranksurv.core.errors import EstimationError
from ranksurv.core.messages import Remedy
from ranksurv.core.parallel import as_worker, progress, single_threaded_blas, thread_map
from ranksurv.cox.estimate import Solution
from ranksurv.cox.likelihood import Point
from ranksurv.cox.newton import check_identified, climb_to_top, invert
from ranksurv.cox.options import FitOptions
from ranksurv.models.classes.mixture import Mixture
from ranksurv.models.classes.model import ClassModel

MOST_SCREENED_ROWS, FEWEST_SCREENED_PEOPLE = 20_000, 200
BATCH_CELLS = 1_000_000  # rows times starts times classes
SCREENING_STEPS = 40
FEWEST_FINISHED, SHARE_FINISHED = 5, 0.15
SAME_MAXIMUM, SETTLED = 0.01, 0.001  # in log likelihood
SPREADS = 0.3, 3.0  # of the utilities between classes at a start, in log odds
LONGEST_MOVE = 2.0  # of a screening step, in the same units


class BestMaximum(NamedTuple):
    """`units` are rough standard errors, which make parameters comparable."""

    top: Point
    units: Array
    n_reached: int
    n_starts: int


def best_maximum(
    mixture: Mixture, plain: Solution, starts: int, options: FitOptions
) -> BestMaximum:
    """Search from `starts` seeded starts around the `plain` fit."""
    from joblib import Parallel, delayed

    model, rng = mixture.model, np.random.default_rng(options.seed)
    starts = starts if model.n_classes > 1 else 1
    variance = _rough_variance(mixture, plain)
    vectors, some = _spread_starts(model, plain, starts, rng), _screening_sample(mixture, rng)
    n_batches = min(-(-starts * model.n_classes * len(some.records.time) // BATCH_CELLS), starts)
    inverse = variance * mixture.weight.sum() / some.weight.sum()
    screened = []
    with single_threaded_blas(), progress("Screening", "starts", starts) as advance:
        for batch in thread_map(
            partial(_screen, some, inverse), np.array_split(vectors, n_batches)
        ):
            screened.append(batch)
            advance(len(batch[0]))
    values, vectors = (np.concatenate(each) for each in zip(*screened))
    order = np.argsort(-values, kind="stable")
    best, rest = np.split(order, [max(FEWEST_FINISHED, int(SHARE_FINISHED * starts))])
    # Starts that settled at one height are on one peak, and the first stands for them all.
    peak = np.cumsum(~(-np.diff(values[best], prepend=np.inf) < SETTLED)) - 1
    units, ends = np.sqrt(np.diag(variance)), []
    with progress("Finishing", "starts", peak[-1] + 1) as advance:
        jobs = (
            delayed(_finish)(mixture, vector, units, options.max_iter)
            for vector in vectors[best[first_rows(peak)]]
        )
        for end in Parallel(n_jobs=options.n_jobs, return_as="generator")(jobs):
            ends.append(end)
            advance(1)
    top, is_stationary = max(ends, key=lambda end: (round(end[0].value, 4), end[1]))
    if not is_stationary:
        raise EstimationError(
            f"The best start did not converge in {options.max_iter} iterations. Raise ",
            Remedy(max_iter=...),
            ", or use fewer classes.",
        )
    reached = [*(ends[k][0].value for k in peak), *(values[rest] if some is mixture else [])]
    return BestMaximum(
        top, units, int((np.array(reached) > top.value - SAME_MAXIMUM).sum()), starts
    )


def _rough_variance(mixture: Mixture, plain: Solution) -> Array:
    """The variance that there would be with equal classes, and everyone's class known."""
    model, n = mixture.model, mixture.model.n_classes
    information = np.zeros((model.n_parameters,) * 2)
    for at in model.position:
        information[np.ix_(at, at)] += plain.top.information / n
    at = model.membership_position.ravel()
    squares = mixture.traits.T @ (mixture.traits * mixture.weight[:, None])
    information[np.ix_(at, at)] = np.kron(np.eye(n - 1) / n - 1 / n**2, squares)
    check_identified(information, model.names_and_terms[0])
    return invert(information)


def _spread_starts(model: ClassModel, plain: Solution, n: int, rng: np.random.Generator) -> Array:
    """Classes may differ in direction or only in strength, and by little or by much."""
    records, shape = model.sample.records, (n, *model.position.shape)
    n_choices = records.weight_by_row @ records.event
    root = np.linalg.cholesky(
        plain.model_variance * n_choices / shape[2]
    )  # moves utilities by about 1
    spread = np.exp(rng.uniform(np.log(SPREADS[0]), np.log(SPREADS[1]), (n, 1, 1)))
    strength = np.exp(rng.normal(0, 0.8, (*shape[:2], 1)))
    coefficients = strength * plain.coefficients + spread * (rng.normal(size=shape) @ root.T)
    is_common = model.position[0] == model.position[-1]
    vectors = np.zeros((n, model.n_parameters))
    vectors[:, model.position] = np.where(is_common, plain.coefficients, coefficients)
    return vectors


def _screening_sample(mixture: Mixture, rng: np.random.Generator) -> Mixture:
    share = MOST_SCREENED_ROWS / len(mixture.records.time)
    if share >= 1:
        return mixture
    n_people = len(mixture.weight)
    return Mixture(
        mixture.model, rng.permutation(n_people) < max(share * n_people, FEWEST_SCREENED_PEOPLE)
    )


def _screen(mixture: Mixture, variance: Array, vectors: Array) -> tuple[Array, Array]:
    """Take BFGS steps from all the starts in step, each with its own curvature and stride."""
    inverse, stride = np.tile(variance, (len(vectors), 1, 1)), np.ones(len(vectors))
    per_choice = invert(variance) / (mixture.records.weight_by_row @ mixture.records.event)
    moving = np.arange(len(vectors))
    with as_worker(), np.errstate(all="ignore"):
        value, gradient = mixture.many(vectors)
        for _ in range(SCREENING_STEPS):
            step = np.matvec(inverse[moving], gradient[moving])
            has_room = np.vecdot(step, gradient[moving]) > SETTLED
            moving, step = moving[has_room], step[has_room]
            if not len(moving):
                break
            length = np.sqrt(np.vecdot(step @ per_choice, step))
            step *= (stride[moving] / np.maximum(length / LONGEST_MOVE, 1))[:, None]
            trial_value, trial_gradient = mixture.many(vectors[moving] + step)
            fall, is_better = gradient[moving] - trial_gradient, trial_value > value[moving]
            is_concave = np.vecdot(step, fall) > 0
            learns, better = is_better & is_concave, moving[is_better]
            inverse[moving[learns]] = _updated(inverse[moving[learns]], step[learns], fall[learns])
            vectors[better] += step[is_better]
            value[better], gradient[better] = trial_value[is_better], trial_gradient[is_better]
            stride[moving] *= np.where(is_better, 2, 1 / 3)
            stride[moving[learns]] = 1
    return np.nan_to_num(value, nan=-np.inf), vectors


def _updated(inverse: Array, step: Array, fall: Array) -> Array:
    """Give BFGS's inverse curvatures after steps over which the gradients fell."""
    scaled = step / np.vecdot(step, fall)[:, None]
    keep = np.eye(step.shape[1]) - scaled[:, :, None] * fall[:, None]
    return keep @ inverse @ keep.mT + scaled[:, :, None] * step[:, None]


def _finish(mixture: Mixture, start: Array, units: Array, max_iter: int) -> tuple[Point, bool]:
    with as_worker(), np.errstate(all="ignore"):
        return climb_to_top(mixture.at, start, units, max_iter)
