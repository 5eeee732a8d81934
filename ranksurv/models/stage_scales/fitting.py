"""Fitting a scale for each place: the best of several maxima, if places follow other worths."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import get_args

import numpy as np

from ranksurv.core.arrays import Array
from ranksurv.core.choices import Missing, PlainErrorKind, Ties
from ranksurv.core.errors import EstimationError, InputError, check_choice
from ranksurv.core.parallel import single_threaded_blas
from ranksurv.cox.estimate import Solution
from ranksurv.cox.likelihood import Likelihood, Point
from ranksurv.cox.newton import NotIdentifiedError, check_identified, climb_to_top, invert
from ranksurv.cox.options import FitOptions
from ranksurv.cox.variance import sandwich
from ranksurv.models.calls import MODEL_BASED, Columns, fits_rankings, settings_of
from ranksurv.models.logit.solving import solve
from ranksurv.models.stage_scales.likelihood import (
    POOL_THEM,
    Pools,
    Runs,
    ScaledPlaces,
    pools_of,
    runs_of,
)
from ranksurv.models.stage_scales.result import StageScaleFit
from ranksurv.rankings.rankings import Rankings, long_of
from ranksurv.rankings.sample import estimation_sample

FLAT = 1e-4  # curvature, in units where 1 is that at the start
SAME_DIRECTION = 0.97  # a cosine
WORTH_A_TRY = 0.3  # of the best start's promised gain
WORTH_LEADING = 0.05  # the same, for one pool alone
MOST_POOLS_TRIED = 6


@fits_rankings
def fit_stage_scales(
    rankings: Rankings,
    formula: str = "item",
    *,
    pools: Sequence[Iterable[int]] | None = None,
    reference: Hashable | None = None,
    ties: Ties = "exact",
    se: PlainErrorKind = MODEL_BASED,
    cluster: Columns = None,
    weights: Hashable | None = None,
    offset: Hashable | None = None,
    baselines: Mapping[Hashable, Hashable] | None = None,
    missing: Missing = "ranking",
    alpha: float = 0.05,
    max_iter: int = 100,
) -> StageScaleFit:
    """Fit a rank-ordered logit in which each place multiplies the utilities by its own scale.

    The scale of the first place is 1. A smaller one means that a place is ranked less carefully.
    A tie over several places gets the mean of their scales.

    Parameters
    ----------
    rankings : Rankings
        The data, with any covariates.
    formula : str
        As in `ranksurv.fit`, but without ``stage``.
    pools : list of lists of places, optional
        The places that share a scale, such as ``[[2, 3], range(4, 9)]``.
    se : {"model", "robust", "naive"}
    reference, ties, cluster, weights, offset, baselines, missing, alpha, max_iter
        As in `ranksurv.fit`.

    Returns
    -------
    StageScaleFit

    References
    ----------
    Hausman, J. A. and Ruud, P. A. (1987). Specifying and testing econometric models for
    rank-ordered data. Journal of Econometrics 34, 83-104.
    """
    check_choice("se", se, get_args(PlainErrorKind))
    long = long_of(rankings)
    specification, options = settings_of(locals(), long)
    sample = estimation_sample(long, specification)
    if sample.stage is not None:
        raise InputError("The scales take the place of stage terms. Remove stage from the formula.")
    pooled = pools_of(sample.long, pools)
    plain, runs = solve(sample, options), runs_of(sample, pooled, options.method, merge=True)
    with single_threaded_blas():
        top = _best_maximum(runs, pooled, plain, options)
        variance = invert(top.information)
        if options.se == "robust":
            likelihood = ScaledPlaces(
                runs_of(sample, pooled, options.method), pooled, options.method
            )
            scores = likelihood.scores(top.coefficients, len(sample.weight))
            variance = sandwich(variance, scores, sample.clusters)
    return StageScaleFit(sample, options, pooled, top, variance, plain)


def _best_maximum(runs: list[Runs], pools: Pools, plain: Solution, options: FitOptions) -> Point:
    """Climb from each promising start, and give the best end with the first scale at 1.

    A climb holds the scale of the strongest pool at 1, so that the first may pass through 0.
    """
    root, ends = np.linalg.cholesky(plain.top.information), list[tuple[Point, str, ScaledPlaces]]()

    def is_near(end: Point, vector: Array) -> bool:
        directions = (each[: len(root)] @ root for each in (end.coefficients, vector))
        return _cosine(*directions) >= SAME_DIRECTION

    def is_known(vector: Array) -> bool:  # a failed climb may have passed near a real top
        return any(is_near(end, vector) for end, growing, _ in ends if not growing)

    for coefficients, scales, anchor in _starts(runs, options.method, plain, root):
        if not any(is_near(end, coefficients) for end, _, _ in ends):
            likelihood = ScaledPlaces(runs, pools, options.method, anchor)
            start = likelihood.joined(coefficients, scales)
            end, growing = _climb(likelihood, start, options.max_iter, is_known)
            coefficients, scales = likelihood.split(end.coefficients)
            if growing and (largest := int(np.argmax(np.abs(scales)))) != anchor:
                # A scale that seems to grow may be the anchor's passing near 0.
                other = ScaledPlaces(runs, pools, options.method, largest)
                with suppress(EstimationError):
                    start = other.joined(coefficients, scales)
                    top, still_growing = _climb(other, start, options.max_iter, is_known)
                    if not still_growing:
                        end, growing, likelihood = top, "", other
            if not (growing and is_known(end.coefficients)):
                ends.append((end, growing, likelihood))
    top, growing, likelihood = max(ends, key=lambda end: (round(end[0].value, 4), not end[1]))
    if growing:
        raise EstimationError(
            f"The fit did not converge: {growing} keeps growing, as when a place is predicted "
            "perfectly. ",
            POOL_THEM,
        )
    first = ScaledPlaces(runs, pools, options.method)
    return first.at(first.joined(*likelihood.split(top.coefficients))) if likelihood.anchor else top


def _starts(
    runs: list[Runs], ties: str, plain: Solution, root: Array
) -> Iterator[tuple[Array, Array, int]]:
    """Yield coefficients, scales and the strongest pool: the plain fit's, then other directions.

    Near 0 the likelihood is quadratic, and its maxima lie along the singular vectors of the pools'
    gradients. A pool's own gradient is where it would lead alone.
    """
    n_pools = runs[0].shares.shape[1]
    gradients, size = np.zeros((n_pools, len(root))), np.zeros(n_pools)
    for records, _, shares, gaps in runs:
        weighted = (shares * records.weight[:, None]).T
        gradients += weighted @ Likelihood(records, ties).scores(np.zeros(len(root)))
        gradients += (shares.T @ gaps).toarray()
        size += weighted @ np.bincount(records.stratum, records.event)
    size = np.sqrt(size / size.sum())
    pulls = np.linalg.solve(root, gradients.T).T / size[:, None]
    strength = pulls @ (plain.coefficients @ root)
    # The first pool serves as well as any, unless it is far weaker.
    anchor = int(np.argmax(strength)) if strength[0] < strength.max() / 10 else 0
    yield plain.coefficients, np.ones(len(size)), anchor
    _, singular, leading = np.linalg.svd(pulls, full_matrices=False)
    can_lead = np.vecdot(pulls, pulls) > WORTH_LEADING * singular[0] ** 2
    for direction in [*leading[:2], *pulls[can_lead][:MOST_POOLS_TRIED]]:
        direction = direction / max(np.linalg.norm(direction), 1e-300)
        along = pulls @ direction
        if along @ along > WORTH_A_TRY * singular[0] ** 2:
            yield np.linalg.solve(root.T, direction), along / size, int(np.argmax(np.abs(along)))


def _climb(
    likelihood: ScaledPlaces, start: Array, max_iter: int, is_known: Callable[[Array], bool]
) -> tuple[Point, str]:
    """Give the end, and the parameter that was still growing there, if any."""
    information = likelihood.at(start, is_expected=True).information
    try:
        check_identified(information, likelihood.names)
    except NotIdentifiedError as error:
        raise EstimationError(
            f"The scales are not identified. {str(error).partition('. ')[0]}. ", POOL_THEM
        ) from None
    units = np.sqrt(np.diag(invert(information)))
    top, is_stationary = climb_to_top(likelihood.at, start, units, max_iter, is_known)
    if is_stationary and np.linalg.eigvalsh(top.information * np.outer(units, units))[0] >= FLAT:
        return top, ""
    return top, likelihood.names[np.argmax(np.abs(top.coefficients - start) / units)]


def _cosine(a: Array, b: Array) -> float:
    return float(abs(a @ b) / (np.linalg.norm(a) * np.linalg.norm(b)))
