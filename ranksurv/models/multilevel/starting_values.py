"""Where the search for the maximum begins, and the scale on which it moves."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ranksurv.core.arrays import Array, sum_by
from ranksurv.cox.blocks import evaluate
from ranksurv.cox.options import FitOptions
from ranksurv.models.logit.solving import solve
from ranksurv.models.multilevel.identification import check_columns
from ranksurv.models.multilevel.levels import Level
from ranksurv.models.multilevel.marginal import Marginal, Parameters
from ranksurv.rankings.sample import EstimationSample

START_SD = 0.6  # of a random effect, in log odds
START_LOADING = 0.8


class StartingPoint(NamedTuple):
    """Starting values, and the linear map to them from coordinates in which 1 is about an error."""

    vector: Array
    scale: Array


def mean_names(sample: EstimationSample, levels: list[Level]) -> list[str]:
    """Name the fixed effects, then the slopes of the factor regressions."""
    return sample.records.design.names + [
        f"factor{k + 1}({level.name}):{name}"
        for level in levels
        for name in level.regressors
        for k in range(len(level.factor.latents) if level.factor else 0)
    ]


def typical_gaps(features: Array, sample: EstimationSample) -> Array:
    """Give a typical gap in each feature within a ranking, among those that have any."""
    gaps = sample.long.gaps(features)
    return np.sqrt((gaps**2).sum(axis=0) / np.maximum(np.count_nonzero(gaps, axis=0), 1))


def starting_point(marginal: Marginal, sample: EstimationSample) -> StartingPoint:
    """Start from the plain fit, with factors along the directions of most excess variance."""
    plain = solve(sample, FitOptions(ties=marginal.tree.ties, engine="native"))
    score = _utility_scores(marginal, sample.records.utility(plain.coefficients))
    loadings, units, regression_columns = [], [], []
    for level, (features, regressors) in zip(marginal.levels, marginal.values):
        matrix = _starting_loadings(level, features, score, sample)
        loadings.append(matrix)
        units.append(_loading_units(level, features, sample))
        if level.factor:
            reach = features @ matrix[:, level.factor.latents]
            regression_columns += [regressor[:, None] * reach for regressor in regressors.T]
    root = np.linalg.cholesky(plain.model_variance)
    if regression_columns:  # the plain fit has no variance for these, so guess one for all
        columns = np.hstack([sample.records.design.dense().T, *regression_columns])
        products = check_columns(columns, mean_names(sample, marginal.levels), sample)
        root = linalg.inv(np.linalg.cholesky(products * sample.weight.mean() / 10)).T
    slopes = [np.zeros(level.regressed.shape) for level in marginal.levels]
    vector = Parameters(plain.coefficients, slopes, loadings).pack(marginal.levels)
    return StartingPoint(vector, linalg.block_diag(root, np.diag(np.concatenate(units))))


def _utility_scores(marginal: Marginal, utility: Array) -> Array:
    """Differentiate the plain log likelihood in each row's utility."""
    score = np.zeros(len(utility))
    for block in marginal.tree.blocks:
        gradient = evaluate(block, utility[block.rows][:, :, None]).gradient[..., 0]
        score[block.rows[block.real]] = gradient[block.real]
    return score


def _starting_loadings(
    level: Level, features: Array, score: Array, sample: EstimationSample
) -> Array:
    """Give a matrix of shape (features, latent variables)."""
    matrix = np.zeros(level.free.shape)
    if not level.dimension:
        return matrix
    if all(block.kind != "independent" for block in level.blocks):  # whose items add up to 1
        check_columns(features, level.features, sample)
    gaps = typical_gaps(features, sample)
    for kind, rows, columns in level.blocks:
        if kind != "factor":
            matrix[np.ix_(rows, columns)] = np.diag(START_SD / gaps[rows])
            continue
        # Clusters' scores vary most, against the features' own spread, along the factors.
        pulls = features[:, rows] * (score * np.sqrt(sample.weight[sample.long.group]))[:, None]
        totals = sum_by(level.cluster[sample.long.group], pulls, len(level.labels))
        products = check_columns(features[:, rows], [level.features[k] for k in rows], sample)
        axes = linalg.eigh(totals.T @ totals, products)[1]
        leading = axes[:, ::-1][:, : len(columns)]
        leading = leading / np.sqrt((leading**2).mean(axis=0))
        matrix[np.ix_(rows, columns)] = START_LOADING * np.linalg.qr(leading.T).R.T
    return matrix


def _loading_units(level: Level, features: Array, sample: EstimationSample) -> Array:
    """Guess the error of each free loading from the number of clusters."""
    n_clusters = sample.weight.sum() if level.is_ranking else len(level.labels)
    per_feature = 2 / (typical_gaps(features, sample) * np.sqrt(n_clusters))
    return np.outer(per_feature, np.ones(level.dimension))[level.free]
