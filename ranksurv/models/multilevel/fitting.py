"""Fitting multilevel models."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from ranksurv.core.choices import Missing, PlainErrorKind, Ties
from ranksurv.core.columns import as_list
from ranksurv.core.errors import InputError, check_choice, check_whole
from ranksurv.core.formula import variables
from ranksurv.core.messages import Remedy
from ranksurv.models.calls import MODEL_BASED, Columns, fits_rankings, settings_of
from ranksurv.models.multilevel.estimation import MultilevelModel, maximise_marginal
from ranksurv.models.multilevel.identification import check_levels
from ranksurv.models.multilevel.levels import Factor, Random, build_levels, needed_columns
from ranksurv.models.multilevel.marginal import Marginal
from ranksurv.models.multilevel.quadrature import choose_rules
from ranksurv.models.multilevel.result import MultilevelFit
from ranksurv.models.multilevel.starting_values import starting_point
from ranksurv.rankings.rankings import Rankings, long_of
from ranksurv.rankings.sample import estimation_sample, with_mean_weight_of_one
from ranksurv.rankings.units import columns_of, robust_notes, unit_clusters, unit_weights

FEWEST_POINTS, MOST_POINTS = 3, 199


@fits_rankings
def fit_multilevel(
    rankings: Rankings,
    formula: str = "item",
    *,
    random: Random | Factor | Sequence[Random | Factor],
    reference: Hashable | None = None,
    ties: Ties = "exact",
    se: PlainErrorKind = MODEL_BASED,
    cluster: Columns = None,
    weights: Hashable | None = None,
    offset: Hashable | None = None,
    baselines: Mapping[Hashable, Hashable] | None = None,
    missing: Missing = "ranking",
    points: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    alpha: float = 0.05,
    max_iter: int = 200,
) -> MultilevelFit:
    """Fit a rank-ordered logit with normal random effects or factors at nested levels.

    Parameters
    ----------
    rankings : Rankings
        The data, with any covariates.
    formula : str
        The fixed part, as in `ranksurv.fit` but without ``stage``.
    random : Random, Factor, or a list of them
        At up to three nested levels.
    reference, ties, offset, baselines, missing, alpha
        As in `ranksurv.fit`.
    se : {"model", "robust", "naive"}
        Robust errors take the clusters of the top level as the independent units.
    cluster : column or list of columns, optional
        Larger units, that contain those of the top level. Implies robust errors.
    weights : column, optional
        Sampling weights of the top level's clusters. They imply robust errors.
    points : int, optional
        Adaptive Gauss-Hermite points per latent variable. By default 41, 21, 11, 7 or 5, for
        one, two, three, four or more latent variables in all.
    draws : int, optional
        Quasi-Monte Carlo draws, rounded up to a power of 2, for a level with too many latent
        variables for quadrature. By default 1,024, or 128 with several levels. If neither is given,
        both are raised while that matters and the time allows.
    seed : int
        For those draws.
    max_iter : int
        For each phase of the search.

    Returns
    -------
    MultilevelFit

    References
    ----------
    Skrondal, A. and Rabe-Hesketh, S. (2003). Multilevel logistic regression for polytomous data
    and rankings. Psychometrika 68, 267-287.
    """
    check_choice("se", se, get_args(PlainErrorKind))
    terms = as_list(random)
    if not terms or not all(isinstance(term, Random | Factor) for term in terms):
        raise InputError("random must list Random or Factor terms. Without any, use fit().")
    if points is not None:
        check_whole("points", points, FEWEST_POINTS)
        if points > MOST_POINTS:
            raise InputError(f"points must be at most {MOST_POINTS}, not {points}.")
    if draws is not None:
        check_whole("draws", draws, 16)
    given = long_of(rankings)
    by_term = [columns_of(term.level, given) for term in terms]
    specification, options = settings_of(locals(), given, by_term)
    specification = replace(specification, extra=tuple(needed_columns(terms, given)))
    if (
        "stage" in [*variables(specification.terms(given)), *specification.extra]
        and "stage" not in given.table
    ):
        raise InputError(
            "Multilevel models have no stage terms. To fit early places, use ",
            Remedy("top(k)", top=...),
            ".",
        )
    sample = estimation_sample(given, specification)
    levels = build_levels(terms, sample)
    notes, unit = [*sample.notes, *check_levels(levels, sample)], levels[-1]
    unit_weights(sample, unit.cluster, unit.labels, unit.columns)
    copies = sample.long.counts if unit.is_ranking else np.ones(len(unit.labels))
    clusters = unit_clusters(sample, unit.cluster, copies, unit.columns)
    notes += robust_notes(sample, clusters, options.se)
    sample = with_mean_weight_of_one(sample)
    rules = choose_rules([level.dimension for level in levels], points, draws, seed)
    marginal = Marginal(sample, levels, options.method)
    model = MultilevelModel(sample, marginal, options, clusters, notes)
    may_refine = points is None and draws is None
    top = maximise_marginal(model, starting_point(marginal, sample), rules, may_refine)
    return MultilevelFit(model, top)
