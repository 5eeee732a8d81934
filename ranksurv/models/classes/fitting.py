"""Fitting latent classes."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np

from ranksurv.core.arrays import Array
from ranksurv.core.choices import Missing, PlainErrorKind, Ties
from ranksurv.core.errors import InputError, check_choice, check_whole
from ranksurv.core.formula import parse, variables
from ranksurv.core.memory import check_cells
from ranksurv.core.parallel import single_threaded_blas
from ranksurv.cox.options import FitOptions
from ranksurv.cox.variance import sandwich
from ranksurv.models.calls import MODEL_BASED, Columns, fits_rankings, settings_of
from ranksurv.models.classes.mixture import Mixture
from ranksurv.models.classes.model import ClassModel, common_terms, people_of
from ranksurv.models.classes.result import LatentClassFit
from ranksurv.models.classes.search import best_maximum
from ranksurv.models.logit.solving import solve
from ranksurv.rankings.rankings import Rankings, long_of
from ranksurv.rankings.sample import estimation_sample, with_mean_weight_of_one
from ranksurv.rankings.units import columns_of, robust_notes, traits_coding, unit_clusters

FLAT = 1e-4  # curvature, where 1 is that with everyone's class known
INVOLVED = 0.1  # the share of a flat direction that gets a parameter named


@fits_rankings
def fit_latent_classes(
    rankings: Rankings,
    formula: str = "item",
    *,
    classes: int = 2,
    level: Columns = None,
    membership: str | None = None,
    common: str | Sequence[str] | None = None,
    starts: int = 100,
    seed: int = 0,
    n_jobs: int | None = None,
    reference: Hashable | None = None,
    ties: Ties = "exact",
    se: PlainErrorKind = MODEL_BASED,
    cluster: Columns = None,
    weights: Hashable | None = None,
    offset: Hashable | None = None,
    baselines: Mapping[Hashable, Hashable] | None = None,
    missing: Missing = "ranking",
    alpha: float = 0.05,
    max_iter: int = 200,
) -> LatentClassFit:
    """Fit a mixture of rank-ordered logits, in which each person belongs to one unseen class.

    Parameters
    ----------
    rankings : Rankings
        The data, with any covariates.
    formula : str
        As in `ranksurv.fit`. Each class has its own coefficients.
    classes : int
        How many.
    level : column or list of columns, optional
        The person, who stays in one class. By default the ``ranker=`` of the rankings; without
        one, each ranking is by another person.
    membership : str, optional
        A formula of the person's traits, on which the chances of the classes depend.
    common : str or list of str, optional
        The terms whose coefficients all classes share.
    starts : int
        How many starting points to screen. The most promising are followed to the end.
    seed : int
        For the starts.
    n_jobs : int, optional
        For finishing them, through joblib.
    se : {"model", "robust", "naive"}
        Robust errors take the people, or clusters of them, as the independent units.
    weights : column, optional
        Sampling weights of the people. They imply robust errors.
    reference, ties, cluster, offset, baselines, missing, alpha, max_iter
        As in `ranksurv.fit`.

    Returns
    -------
    LatentClassFit
    """
    check_whole("classes", classes)
    check_whole("starts", starts)
    check_choice("se", se, get_args(PlainErrorKind))
    given = long_of(rankings)
    level = given.ranker if level is None else level
    columns = [] if level is None else columns_of(level, given)
    specification, options = settings_of(locals(), given, [columns])
    traits = [] if membership is None else variables(parse(membership, columns=given.table.columns))
    of_traits: dict[Hashable, object] = {}
    if isinstance(baselines, Mapping):  # each formula gets those of its own covariates
        in_formula = variables(specification.terms(given))
        of_traits = {name: level for name, level in baselines.items() if name in traits}
        baselines = {k: v for k, v in baselines.items() if k in in_formula or k not in traits}
    specification = replace(specification, extra=(*columns, *traits), baselines=baselines)
    sample = with_mean_weight_of_one(estimation_sample(given, specification))
    people = people_of(sample, columns)
    coding = (
        None
        if membership is None
        else traits_coding(membership, sample.long, people.of_ranking, people.labels, of_traits)
    )
    model = ClassModel(
        sample, options.method, classes, common_terms(common, sample), people, coding
    )
    return fit_classes(model, starts, options)


def fit_classes(model: ClassModel, starts: int, options: FitOptions) -> LatentClassFit:
    """Search, put the largest class first, and find the variance."""
    n_people, n_rows = model.people.copies.sum(), len(model.people.labels)
    if model.n_classes > n_people:
        raise InputError(
            f"There are {model.n_classes:,} classes, and only {n_people:,.0f} to put in them. Use "
            "fewer."
        )
    check_cells(
        n_rows * model.n_parameters + starts * model.n_parameters**2,
        f"{model.n_parameters:,} parameters",
        "Use fewer classes, terms or starts.",
    )
    mixture, people = Mixture(model), model.people
    clusters = unit_clusters(model.sample, people.of_ranking, people.copies, people.columns)
    best = best_maximum(
        mixture,
        solve(model.sample, FitOptions(ties=options.ties, engine="native")),
        starts,
        options,
    )
    with single_threaded_blas():
        top, scores = mixture.with_scores(_largest_first(mixture, best.top.coefficients))
        values, vectors = np.linalg.eigh(top.information * np.outer(best.units, best.units))
    # A direction without curvature keeps a huge variance, and its parameters are named in a note.
    root = best.units[:, None] * vectors / np.sqrt(np.maximum(values, FLAT**2))
    is_unfixed = np.linalg.norm(vectors[:, values < FLAT], axis=1) > INVOLVED
    variance, notes = root @ root.T, robust_notes(model.sample, clusters, options.se)
    if options.se == "robust":
        # A flat direction has no scores either, so the sandwich alone would call it well known.
        flat = root[:, values < FLAT]
        variance = sandwich(variance, scores * people.weight[:, None], clusters) + flat @ flat.T
    refit = partial(fit_classes, starts=starts, options=options)
    return LatentClassFit(
        mixture, options, best._replace(top=top), variance, is_unfixed, refit, notes
    )


def _largest_first(mixture: Mixture, vector: Array) -> Array:
    model = mixture.model
    order = np.argsort(-mixture.weight @ mixture.posterior(vector)[1], kind="stable")
    log_odds = np.pad(vector[model.membership_position], [(1, 0), (0, 0)])[order]
    ordered = vector.copy()
    ordered[model.position] = vector[model.position[order]]
    ordered[model.membership_position] = log_odds[1:] - log_odds[0]
    return ordered
