"""Fitting best-worst models."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import get_args

from ranksurv.core.choices import BestWorstModel, ErrorKind, Missing, Ties
from ranksurv.core.errors import InputError, check_choice
from ranksurv.models.best_worst.model import solve_choices
from ranksurv.models.best_worst.result import BestWorstFit
from ranksurv.models.calls import MODEL_BASED, Columns, fits_rankings, settings_of
from ranksurv.rankings.rankings import Rankings, long_of
from ranksurv.rankings.sample import estimation_sample


@fits_rankings
def fit_best_worst(
    rankings: Rankings,
    formula: str = "item",
    *,
    model: BestWorstModel = "paired",
    reference: Hashable | None = None,
    ties: Ties = "exact",
    se: ErrorKind = MODEL_BASED,
    cluster: Columns = None,
    weights: Hashable | None = None,
    offset: Hashable | None = None,
    baselines: Mapping[Hashable, Hashable] | None = None,
    missing: Missing = "ranking",
    alpha: float = 0.05,
    ridge: float = 0.0,
    firth: bool = False,
    small_sample: bool = False,
    replicates: int = 200,
    seed: int = 0,
    n_jobs: int | None = None,
    max_iter: int = 100,
) -> BestWorstFit:
    """Fit best-worst (MaxDiff) choices: each task's first and last place.

    Parameters
    ----------
    rankings : Rankings
        Such as those of `Rankings.from_best_worst`.
    formula : str
        As in `ranksurv.fit`, but without ``stage``.
    model : {"paired", "sequential", "marginal"}
        With utilities v, ``"paired"`` chooses the pair (best i, worst j) in proportion to
        exp(v_i - v_j). The others choose the best on v, and the worst on -v: from the items left
        if ``"sequential"``, and from all if ``"marginal"``.
    ties
        As in `ranksurv.fit`. It matters only where several items are best, or worst.
    reference, se, cluster, weights, offset, baselines, missing, alpha, ridge, firth
        As in `ranksurv.fit`.
    small_sample, replicates, seed, n_jobs, max_iter
        As in `ranksurv.fit`.

    Returns
    -------
    BestWorstFit
    """
    check_choice("model", model, get_args(BestWorstModel))
    long = long_of(rankings)
    specification, options = settings_of(locals(), long)
    # The tie in the middle of a task is no tie among the choices.
    sample = estimation_sample(long, replace(specification, ties="exact"))
    if sample.stage is not None:
        raise InputError("Best-worst models have no stage terms. Remove stage from the formula.")
    choices, solution = solve_choices(sample, model, options)
    return BestWorstFit(sample, model, choices, options, solution)
