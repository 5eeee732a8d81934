"""Fitting a scale for each place."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import get_args

from ranksurv.core.choices import Missing, PlainErrorKind, Ties
from ranksurv.core.errors import InputError, check_choice
from ranksurv.core.parallel import single_threaded_blas
from ranksurv.cox.newton import invert
from ranksurv.cox.variance import sandwich
from ranksurv.models.calls import MODEL_BASED, Columns, fits_rankings, settings_of
from ranksurv.models.logit.solving import solve
from ranksurv.models.stage_scales.likelihood import ScaledPlaces, pools_of, runs_of
from ranksurv.models.stage_scales.result import StageScaleFit
from ranksurv.models.stage_scales.search import best_maximum
from ranksurv.rankings.rankings import Rankings, long_of
from ranksurv.rankings.sample import estimation_sample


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
    plain, runs = solve(sample, options), runs_of(sample, pooled, options.method)
    with single_threaded_blas():
        top = best_maximum(runs, pooled, plain, options)
        variance = invert(top.information)
        if options.se == "robust":
            likelihood = ScaledPlaces(runs, pooled, options.method)
            scores = likelihood.scores(top.coefficients, len(sample.weight))
            variance = sandwich(variance, scores, sample.clusters)
    return StageScaleFit(sample, options, pooled, top, variance, plain)
