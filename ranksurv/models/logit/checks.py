"""Checks of a plain fit: late places against early ones, and each ranking's influence.

The first is that of Allison and Christakis, section 5.4.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from ranksurv.core.arrays import Array, renumber, sum_by
from ranksurv.core.design import Design, Slot
from ranksurv.core.errors import EstimationError, InputError, check_between
from ranksurv.core.inference import TestResult, standard_errors, two_sided_p, wald
from ranksurv.core.messages import Remedy
from ranksurv.core.parallel import single_threaded_blas
from ranksurv.cox.estimate import Solution, estimate
from ranksurv.cox.likelihood import Likelihood
from ranksurv.cox.newton import check_identified, invert
from ranksurv.cox.options import FitOptions
from ranksurv.cox.penalties import penalty_for
from ranksurv.cox.records import Records
from ranksurv.cox.variance import Clusters, sandwich
from ranksurv.models.diagnostics import STAGED_ALREADY
from ranksurv.models.logit.solving import ridge_shape
from ranksurv.preferences.model import ChoiceModel
from ranksurv.preferences.score_test import ScoreTest
from ranksurv.rankings.sample import EstimationSample

ONE_STEP = (
    "Some items never take an early place, or never a late one, so separate estimates would be "
    "infinite. This is the score test, and the estimates are one step from the pooled ones."
)


class EarlyAndLate(NamedTuple):
    """The first late stage, the early then the late coefficients, and their variance."""

    at: float
    coefficients: Array
    variance: Array
    note: str = ""


def fit_early_and_late(
    sample: EstimationSample, options: FitOptions, pooled: Array, at: float
) -> EarlyAndLate:
    """Refit with separate coefficients from stage `at` on; `pooled` are those of the fit."""
    split, clusters, is_late = _split(sample, at)
    split = replace(split, design=_doubled(split.design, is_late[split.stratum]))
    both = penalty_for(options, lambda: np.kron(np.eye(2), ridge_shape(sample)), sample.mean_weight)

    try:
        if both is None and _has_unchosen_item(sample, at):
            return EarlyAndLate(
                at, *_one_step(split, options, clusters, np.tile(pooled, 2)), ONE_STEP
            )
        solution = estimate(split, options.for_refit(), clusters, both)
    except EstimationError as error:
        raise EstimationError(
            f"With late places from {at:g}: {str(error).partition('. ')[0]}. Split at another "
            "stage with ",
            Remedy("at=", stability=...),
            ", or refit the model with a penalty. In Python, score=True needs neither.",
        ) from None
    return EarlyAndLate(at, solution.coefficients, solution.variance)


def stability_test(names: list[str], split: EarlyAndLate) -> TestResult:
    """Test that the early and the late coefficients are equal."""
    (early, late), p, v = np.split(split.coefficients, 2), len(names), split.variance
    spread = v[:p, :p] + v[p:, p:] - v[:p, p:] - v[p:, :p]
    se = np.sqrt(np.diag(spread))
    columns = {"early": early, "late": late, "difference": late - early, "se": se}
    table = pd.DataFrame(columns, pd.Index(names, name="covariate"))
    test = wald(f"Stability test, late from stage {split.at:g}", late - early, spread)
    return replace(test, table=table.assign(p=two_sided_p(late - early, se)), note=split.note)


def score_test(
    sample: EstimationSample, options: FitOptions, pooled: Solution, at: float | None
) -> TestResult:
    """Ask the same of the pooled fit alone."""
    at = first_late_stage(sample, at)
    split, clusters, is_late = _split(sample, at)
    every = {"all": list(range(len(pooled.coefficients)))}
    test = ScoreTest(split, options.method, pooled, clusters, every)
    name = f"Score test of stability, late from stage {at:g}"
    return replace(test.against(is_late[None].astype(float), name), table=None)


def first_late_stage(sample: EstimationSample, at: float | None) -> float:
    """Check the stage that was asked for, or choose the middle one."""
    if sample.stage is not None:
        raise InputError(STAGED_ALREADY)
    stages = sample.long.places.middle[sample.long.decisive]
    if at is None:
        at = float(min((stages.max() + 2) // 2 + 0.5, (stages.min() + stages.max()) / 2 + 0.5))
    check_between("at", at, 0, np.inf)
    if not stages.min() < at <= stages.max():
        raise InputError(
            f"Stage {at:g} leaves no early or no late choices: places are decided at stages "
            f"{stages.min():g} to {stages.max():g}, and those from it on are late."
        )
    return at


def _split(sample: EstimationSample, at: float) -> tuple[Records, Clusters, Array]:
    """Make two strata of each ranking: all items until the late places, then those left.

    The last array marks the late strata.
    """
    is_late = sample.long.places.middle >= at
    rows = np.append(np.arange(len(is_late)), np.flatnonzero(is_late))
    late = np.arange(len(rows)) >= len(is_late)
    # The late strata come last, so that they fill blocks of their own.
    stratum, kept = renumber(sample.long.group[rows] + late * len(sample.records.weight))
    copied, (half, ranking) = sample.records.take(rows), divmod(kept, len(sample.records.weight))
    event, weight = copied.event & (is_late[rows] == late), sample.records.weight[ranking]
    records = replace(copied, stratum=stratum, event=event, weight=weight)
    return records, sample.clusters._replace(code=sample.clusters.code[ranking]), half == 1


def _has_unchosen_item(sample: EstimationSample, at: float) -> bool:
    """In a long field some item never takes an early place, or never a late one."""
    long = sample.long
    if "item" not in sample.records.design.terms:
        return False
    cell = 2 * long.items.codes.astype(int) + (long.places.middle >= at)
    return not np.bincount(cell[long.decisive], minlength=2 * len(long.items.categories)).all()


def _one_step(
    records: Records, options: FitOptions, clusters: Clusters, start: Array
) -> tuple[Array, Array]:
    """A Wald test after one Newton step from the pooled fit is the score test."""
    with single_threaded_blas():
        likelihood = Likelihood(records, options.method)
        point = likelihood.at(start)
        check_identified(point.information, likelihood.names)
        variance = bread = invert(point.information)
        if options.se != "model":
            variance = sandwich(bread, likelihood.scores(start) * records.weight[:, None], clusters)
    return start + bread @ point.gradient, variance


def _doubled(design: Design, late: Array) -> Design:
    shift = late * len(design.names)
    slots = [Slot(np.where(s.column < 0, -1, s.column + shift), s.value) for s in design.slots]
    names = [f"{name} ({when})" for when in ("early", "late") for name in design.names]
    return Design(names, {}, slots, design.n_rows)


def influence_table(model: ChoiceModel, solution: Solution, ties: str) -> pd.DataFrame:
    """Give the table of `RankingFit.influence`."""
    sample, long, coefficients = model.sample, model.sample.long, solution.coefficients
    if sample.stage is None:
        log_probability = Likelihood(sample.records, "exact").contributions(coefficients)
    else:
        log_probability = np.log(model.probabilities(sample))
    # Of the n! orders, a ranking allows the product of the factorials of its ties.
    size = long.places.size
    allowed = np.bincount(long.group, special.gammaln(size + 1) / size)
    chance = allowed - special.gammaln(long.sizes + 1)
    scores = sum_by(
        sample.ranking, Likelihood(sample.records, ties).scores(coefficients), len(long.ids)
    )
    # Without the ranking the estimates move by about V u, which `variance` then measures.
    se = np.sqrt(np.diag(solution.variance))
    moves = solution.model_variance / se
    metric = moves @ linalg.pinvh(solution.variance / np.outer(se, se)) @ moves.T
    columns = {
        "log_probability": log_probability,
        "against_chance": log_probability - chance,
        "influence": standard_errors(scores, metric) * sample.weight / long.counts,
    }
    return pd.DataFrame(columns, long.ids.set_names("id") if long.ids.nlevels == 1 else long.ids)
