"""Which random terms the data can identify (Skrondal and Rabe-Hesketh 2003), and which nest."""

from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Self

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, first_rows
from ranksurv.core.errors import InputError, quote
from ranksurv.core.formula import term_label
from ranksurv.core.messages import Note, Remedy
from ranksurv.cox.newton import check_identified
from ranksurv.models.multilevel.levels import Level
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.sample import EstimationSample
from ranksurv.rankings.units import count_note

MOST_LEVELS = 3
MOST_CLUSTERS_CHECKED = 5_000
FEW_CLUSTERS = 10


def check_levels(levels: list[Level], sample: EstimationSample) -> list[str]:
    """Refuse what is not identified, and give notes on what is fragile."""
    latent = [level for level in levels if level.dimension]
    if len(latent) > MOST_LEVELS:
        raise InputError(
            f"Random terms may sit at {MOST_LEVELS} levels at most, not {len(latent)}."
        )
    for lower, upper in pairwise(latent):
        _check_nested(lower, upper)
    notes = []
    for level in latent:
        n = sample.long.counts.sum() if level.is_ranking else len(level.labels)
        if n < 2:
            raise InputError(
                f"Level {quote(level.name)} has a single cluster, so it has no variance."
            )
        if n < FEW_CLUSTERS:
            notes.append(
                f"Level {quote(level.name)} has only {n:.0f} clusters: its variances are rough."
            )
        if level.is_ranking:
            notes += _check_ranking_level(level, sample)
        _check_covariance(level)
        if any(block.kind == "independent" for block in level.blocks):
            _check_independent(level, sample)
        if any(
            block.kind == "diagonal" and _item_features(level) & set(block.features)
            for block in level.blocks
        ):
            notes.append(
                Note(
                    f"The independent item effects of {quote(level.name)} are measured from "
                    f"{quote(sample.reference_item)}, which has none, so the fit depends on that "
                    "reference. With ",
                    Remedy("covariance='independent'", "the setting 'independent'"),
                    " it does not.",
                )
            )
    if latent and not latent[-1].is_ranking and (sample.long.counts > 1).any():
        lowest = next(level for level in latent if not level.is_ranking)
        notes.append(count_note(lowest.name))
    return notes


def _item_features(level: Level) -> set[int]:
    """Find the features that are measured from the reference item."""
    return {
        level.features.index(coding.design.names[k])
        for coding in level.codings
        for term in coding.terms
        if coding.drops_level(term, "item")
        for k in coding.design.terms[term_label(term)]
    }


def _check_independent(level: Level, sample: EstimationSample) -> None:
    """The data show only variances of differences, and only between items that a cluster has."""
    gaps = sample.long.gaps(level.feature_values(sample.long.frame(level.variables)))
    cluster, overlap = level.cluster[sample.long.group], 0.0
    slopes = covariance_jacobian(
        np.random.default_rng(0).normal(size=level.free.shape) * level.free, level.free
    ).T
    for rows in islice(pd.Series(cluster).groupby(cluster).indices.values(), MOST_CLUSTERS_CHECKED):
        seen = gaps[rows].T @ gaps[rows] @ slopes
        overlap = overlap + seen.reshape(len(seen), -1) @ seen.mT.reshape(len(seen), -1).T
        scale = np.sqrt(np.diag(overlap).clip(1e-300))
        if np.linalg.matrix_rank(overlap / np.outer(scale, scale), 1e-9) == len(slopes):
            return
    raise InputError(
        f"The items' own variances at level {quote(level.name)} are not identified: only their "
        "differences show, and too few items meet for those to tell them apart. Use ",
        Remedy("covariance='diagonal'", "the setting 'diagonal'"),
        ".",
    )


def check_columns(columns: Array, names: list[str], sample: EstimationSample) -> Array:
    """Refuse columns that are collinear within rankings; give their cross products."""
    gaps = sample.long.gaps(columns)
    products = gaps.T @ gaps
    check_identified(products, names)
    return products


def covariance_jacobian(loadings: Array, free: Array) -> Array:
    """Differentiate ``loadings @ loadings.T`` in the free loadings, which come last."""
    rows, columns = np.nonzero(free)
    half = np.eye(len(loadings))[:, None, rows] * loadings[None, :, columns]
    return half + half.transpose(1, 0, 2)


def _check_nested(lower: Level, upper: Level) -> None:
    strays = upper.cluster != upper.cluster[first_rows(lower.cluster)][lower.cluster]
    if strays.any():
        label = quote(lower.labels[lower.cluster[np.argmax(strays)]])
        raise InputError(
            f"The levels do not nest: {lower.name} {label} is in more than one {upper.name}. If "
            f"labels are reused, give the level as {[*upper.columns, *lower.columns]}. Crossed "
            "levels are not supported."
        )
    if len(lower.labels) == len(upper.labels) and lower.is_ranking == upper.is_ranking:
        raise InputError(
            f"The levels {quote(lower.name)} and {quote(upper.name)} are the same. Use one."
        )


def _check_ranking_level(level: Level, sample: EstimationSample) -> list[str]:
    long, factor = sample.long, level.factor
    by_item = _item_features(level)
    for block in level.blocks:
        if len(block.latents) == len(block.features) and by_item.intersection(block.features):
            raise InputError(
                f"Each {level.name} gives one ranking, so item intercepts, item-specific slopes or "
                "unique factors at that level only rescale the error and are barely identified. "
                "Use a Factor with fewer factors than items minus one, or a level with repeats."
            )
    if factor is None or (long.places.middle[long.decisive] > 1).any():
        return []
    same_sets = long.sizes.min() == len(long.items.categories)
    if same_sets and {*sample.variables, *level.variables} == {"item"}:
        raise InputError(
            "A factor at the level of the ranking is not identified from first choices without "
            "covariates. Add a covariate, best one that varies by ranker and item, or use rankings."
        )
    return ["A ranking-level factor is fragile on first choices: only the covariates identify it."]


def _check_covariance(level: Level) -> None:
    free = level.free
    if (
        all(block.kind != "factor" for block in level.blocks)
        and len(level.features) == level.dimension
    ):
        return
    loadings = np.random.default_rng(0).normal(size=free.shape) * free
    jacobian = covariance_jacobian(loadings, free)[np.tril_indices(len(free))]
    if (rank := np.linalg.matrix_rank(jacobian)) < free.sum():
        raise InputError(
            f"The random terms of {quote(level.name)} have {free.sum()} parameters, but their "
            f"covariance identifies only {rank}. Use fewer factors, or drop a term or ",
            Remedy("unique=True", "the setting 'unique'"),
            ".",
        )


@dataclass(frozen=True)
class Structure:
    """The random part of a fit, as `lr_test` needs it."""

    levels: list[Level]
    fixed_terms: list[str]
    long: LongTable

    def compare(self, smaller: Self | None) -> str:
        """Refuse a structure that this one does not contain; say if it lies on a boundary."""
        inner = (
            {level.name: level for level in smaller.levels if level.dimension} if smaller else {}
        )
        outer = {level.name: level for level in self.levels if level.dimension}
        is_boundary = bool(outer.keys() - inner.keys())
        for name, level in inner.items():
            if name not in outer or not self._contains(outer[name], level):
                raise InputError(
                    f"The fits are not nested: the larger cannot express the smaller's random "
                    f"terms at level {quote(name)}. Use the same reference, or compare their AIC."
                )
            is_boundary |= bool(_rank(level) < _rank(outer[name]))
        if not is_boundary:
            return ""
        return (
            "The smaller model lies on a boundary, with a variance of 0, so this chi-squared "
            "p-value is conservative as a rule. For a single variance, halve it."
        )

    def _contains(self, outer: Level, inner: Level) -> bool:
        from scipy.optimize import least_squares

        terms = inner.regression.design.terms if inner.regression else {}
        kept = outer.regression.design.terms if outer.regression else {}
        if not all(term in kept or f"item:{term}" in self.fixed_terms for term in terms):
            return False
        if not set(inner.feature_variables) <= set(outer.feature_variables):
            return False
        # Only gaps within rankings count, so the inner features are restated in the outer's gaps.
        table = self.long.frame(outer.feature_variables)
        mine, theirs = (self.long.gaps(level.feature_values(table)) for level in (outer, inner))
        restated = np.linalg.lstsq(mine, theirs)[0]
        if not np.allclose(mine @ restated, theirs, atol=1e-8 * np.abs(theirs).max()):
            return False
        rng, free, shown = np.random.default_rng(0), outer.free, np.linalg.lstsq(mine, mine)[0]
        wanted = restated @ (rng.uniform(1, 2, inner.free.shape) * inner.free)

        def gap(values: Array) -> Array:
            loadings = np.zeros(free.shape)
            loadings[free] = values
            return (shown @ loadings @ loadings.T @ shown - wanted @ wanted.T).ravel()

        return any(
            least_squares(gap, rng.uniform(0.5, 2, free.sum())).cost < 1e-7 for _ in range(5)
        )


def _rank(level: Level) -> int:
    return int(
        np.linalg.matrix_rank(np.random.default_rng(0).normal(size=level.free.shape) * level.free)
    )
