"""Predictions for the rows of a long table, and how well they fit."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np
import pandas as pd
from scipy import sparse, special

from ranksurv.core.arrays import Array, ranges, softmax_by
from ranksurv.core.columns import as_covariate, as_list, check_frame, is_categorical
from ranksurv.core.design import Design
from ranksurv.core.errors import InputError, quote
from ranksurv.core.inference import limit_names, standard_errors
from ranksurv.cox.blocks import Block, evaluate, stack
from ranksurv.cox.concordance import concordance
from ranksurv.cox.records import tie_groups
from ranksurv.preferences import race
from ranksurv.preferences.averages import Averager
from ranksurv.preferences.model import (
    ChoiceModel,
    covariates_of,
    features_at,
    mean_utility,
    table_of,
    utilities,
)
from ranksurv.preferences.offer import Sets, in_chunks
from ranksurv.rankings import constructors
from ranksurv.rankings.conventions import RankConventions
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.rankings import Rankings, long_of
from ranksurv.rankings.sample import EstimationSample, estimation_sample

CHUNK_CELLS = 1_000_000
DENSE_FROM = 0.05  # the share of filled cells from which a dense product is the faster
LARGEST_TIE = 12  # with stages, the sum over a tie's orders takes 2 ** size steps


def rows_to_predict(new: Rankings | pd.DataFrame | None, fitted: LongTable) -> LongTable:
    """Read rankings, or a long table that needs no ranks. Without an id it is a single set."""
    if new is None:
        return fitted
    if isinstance(new, Rankings):
        return long_of(new)
    check_frame(new)
    ids = [name for name in fitted.id_columns if name in new.columns]
    if 0 < len(ids) < len(fitted.id_columns):
        check_frame(new, fitted.id_columns)
    if not ids and "id" in new.columns:
        ids = ["id"]
    item = fitted.item_column if fitted.item_column in new.columns else None
    rank, whole = "(no rank)", "(one set)"
    table = new.copy(deep=False)
    table[rank] = table[whole] = 1
    long = constructors.from_long(table, ids or [whole], item, rank, None, RankConventions())
    return replace(long, table=long.table.drop(columns=whole))


def complete_rows(model: ChoiceModel, long: LongTable, is_fitted: bool) -> Array:
    """Mark the rows of rankings that the model can value; for new data, insist on all."""
    sample, lacking = model.sample, np.zeros(len(long.group), bool)
    some_set_aside = is_fitted and sample.used is not None and not sample.used.all()
    for name in covariates_of(model):
        column = long.column(name)
        lacking |= _missing(long, name, may_be=is_fitted)
        if some_set_aside and is_categorical(as_covariate(column)):  # and with them, a level
            lacking |= ~column.isin(sample.long.column(name).unique()).to_numpy()
    return ~long.any_in_ranking(lacking)[long.group]


def _missing(long: LongTable, name: Hashable, may_be: bool) -> Array:
    missing = long.column(name).isna().to_numpy()
    if missing.any() and not may_be:
        row = np.argmax(missing)
        where = f"row {quote(long.table.index[row])}, of {long.name(long.group[row])}"
        raise InputError(f"{quote(name)} is missing in {where}. Fill it in or drop it.")
    return missing


def aligned(given: LongTable, rows: Array, columns: dict[str, Array]) -> pd.DataFrame:
    """Give a row for each of those given, blank where the model cannot value it."""
    values = np.full((len(rows), len(columns)), np.nan)
    values[rows] = np.column_stack(list(columns.values()))
    return pd.DataFrame(values, given.table.index, list(columns))


def first_choice(group: Array, parts: Array, nodes: Array, shares: Array) -> Array:
    """Give each row's chance of first place, from `shares` of shape (rankings or 1, types)."""
    p, step = np.zeros(len(group)), CHUNK_CELLS // len(group) + 1
    for types in (slice(k, k + step) for k in range(0, nodes.shape[1], step)):
        share = shares[:, types][group] if len(shares) > 1 else shares[:, types]
        p += np.vecdot(softmax_by(group, parts @ nodes[:, types]), share)
    return p


def population_shares(model: ChoiceModel, table: pd.DataFrame, long: LongTable) -> Array:
    """Give the shares of the types for each ranking, or once if they are the same for all."""
    traits = model.traits(table.iloc[long.first])
    return model.types(model.parameters).shares(traits if traits.shape[1] > 1 else traits[:1])


def predictions(averager: Averager, long: LongTable) -> dict[str, Array]:
    """Give the chance of first place and the mean utility of each row, with their uncertainty."""
    model, table = averager.model, table_of(averager.model, long)
    if averager.n_types == 1:
        x = model.features(table)
        utility, x = (x @ averager.types.weights)[:, 0], x @ averager.slopes(1).weights[0]
        p, likeliest = softmax_by(long.group, utility), np.empty(len(long.ids), int)
        likeliest[long.group[np.argsort(p)]] = np.argsort(p)
        # Measured from the row nearest the mean, the squares lose nothing to cancellation.
        p_se = p * _errors_from_mean(x - x[likeliest[long.group]], p, long.group, model.variance)
        se = standard_errors(x, model.variance)
    else:
        p, p_se, utility, se = _row_by_row(averager, long, table)
    limits = dict(zip(limit_names(averager.alpha, "p_first"), averager.share_limits(p, p_se)))
    return {"p_first": p, **limits, "linear_predictor": utility, "se": se}


def _row_by_row(averager: Averager, long: LongTable, table: pd.DataFrame) -> Array:
    """Ask as of an offer in which every row is an item of its own."""
    model, columns = averager.model, np.empty((4, len(table)))
    order, starts = np.argsort(long.group, kind="stable"), np.cumsum(long.sizes) - long.sizes
    for size, at in in_chunks(long.sizes, averager.n_types + len(model.parameters)):
        some = table.take(rows := order[ranges(starts[at], long.sizes[at])])
        item, traits = np.arange(len(rows)).reshape(-1, size), model.traits(some.iloc[::size])
        sets = Sets(np.ones(len(at)), item, partial(features_at, model, some), traits)
        for k, total in enumerate(averager.totals(sets, [race.FIRST, race.UTILITY], len(rows))):
            columns[2 * k, rows] = total[:, 0]
            columns[2 * k + 1, rows] = standard_errors(total[:, 1:], model.variance)
    return columns


def _errors_from_mean(x: sparse.csr_array, p: Array, group: Array, variance: Array) -> Array:
    """Give the error of each row's distance from its set's mean m under `p`, never forming x - m.

    Its variance is x'Vx - 2 x'Vm + m'Vm, and m'Vm is the mean of x'Vm over the set.
    """
    mean = sparse.csr_array((p, (group, np.arange(len(p))))) @ x
    order, ends = np.argsort(group, kind="stable"), np.append(0, np.cumsum(np.bincount(group)))
    cross, step = np.zeros(len(p)), max(CHUNK_CELLS // len(variance), 1)
    for start in range(0, mean.shape[0], step):
        rows = order[ends[start] : ends[min(start + step, mean.shape[0])]]
        means, some = mean[start : start + step], x[rows].tocoo()
        pulled = (
            means.toarray() if means.nnz > DENSE_FROM * prod(means.shape) else means
        ) @ variance
        cross[rows] = np.bincount(
            some.row, some.data * pulled[group[rows[some.row]] - start, some.col], len(rows)
        )
    squared = standard_errors(x, variance) ** 2 - 2 * cross + np.bincount(group, p * cross)[group]
    return np.sqrt(squared.clip(0))


def coded_alike(model: ChoiceModel, long: LongTable) -> EstimationSample:
    """Code other rankings as the fitted ones were. None is set aside for what it lacks."""
    fitted = model.sample
    if long is fitted.given:
        return fitted.unmerged
    specification = replace(fitted.specification, cluster=None, is_penalised=True)
    if specification.missing != "row":
        for name in [*covariates_of(model), *specification.extra, *as_list(specification.weights)]:
            _missing(long, name, may_be=False)
    if specification.ties == "none":
        specification = replace(specification, ties="exact")
    return estimation_sample(long, specification, merge=False, coding=fitted.coding)


def concordance_of(model: ChoiceModel, sample: EstimationSample) -> float:
    """Give the share of the ordered pairs in each ranking that the mean utilities order alike."""
    table = table_of(model, sample.long).iloc[sample.source]
    utility = mean_utility(
        model, table if sample.stage is None else table.assign(stage=sample.stage)
    )
    nothing = Design([], {}, [], len(utility))
    return concordance(replace(sample.records, design=nothing, offset=utility), np.zeros(0))


def probabilities(model: ChoiceModel, given: LongTable, is_fitted: bool) -> pd.Series:
    """Give the probability of each ranking; 1 for one that orders nothing."""
    rows = complete_rows(model, given, is_fitted)
    complete = given.any_in_ranking(rows)
    p = np.where(complete, 1.0, np.nan)
    long = replace(given, counts=np.ones(len(p))).take(rows)
    if long.informative.any():
        specification = replace(
            model.sample.specification,
            ties="exact", cluster=None, weights=None, extra=(), is_penalised=True,
        )  # fmt: skip
        sample = estimation_sample(long, specification, merge=False, coding=model.sample.coding)
        p[np.flatnonzero(complete)[sample.used]] = model.probabilities(sample)
    return pd.Series(p, given.ids, name="probability")


def summed_orders(model: ChoiceModel, sample: EstimationSample) -> Array:
    """Sum the strict orders that each ranking allows, and average over the types."""
    long, table = sample.long, table_of(model, sample.long)
    if model.is_staged:
        return _staged_orders(model, long, table)
    parts, nodes = utilities(model, table), model.types(model.parameters).nodes
    shares = np.log(population_shares(model, table, long))
    shares = np.broadcast_to(shares, (len(long.ids), nodes.shape[1]))
    log_p = np.empty(len(long.ids))
    for block in (Block.build(sample.records, "exact", *each) for each in stack(sample.records)):
        step = CHUNK_CELLS // block.rows.size + 1
        logs = [
            evaluate(block, parts[block.rows] @ nodes[:, k : k + step]).log_likelihood
            for k in range(0, nodes.shape[1], step)
        ]
        log_p[block.strata] = special.logsumexp(np.hstack(logs) + shares[block.strata], axis=1)
    return np.exp(log_p)


def _staged_orders(model: ChoiceModel, long: LongTable, table: pd.DataFrame) -> Array:
    """A fit gives a tie one stage, its middle; the orders behind it have a stage for each place."""
    groups = tie_groups(long.group, long.score, long.ranked)
    groups = groups.select(groups.size < groups.at_risk)
    first = long.places.first[groups.order[groups.start]]
    nodes = model.types(model.parameters).nodes
    log_p = np.zeros((len(long.ids), nodes.shape[1]))
    for place, size in np.unique([first, groups.size], axis=1).T:
        alike = groups.select((first == place) & (groups.size == size))
        if size > LARGEST_TIE:
            warnings.warn(
                f"With stages, a tie of more than {LARGEST_TIE} has too many orders to sum, so its "
                "ranking's probability is left blank.",
                stacklevel=6,
            )
            log_p[alike.stratum] = np.nan
            continue
        rows, group, is_tied = alike.risk_sets()
        steps = (utilities(model, table.take(rows), place + k) @ nodes for k in range(size))
        shares = [softmax_by(group, utility)[is_tied] for utility in steps]
        by_step = np.reshape(shares, (size, -1, size, nodes.shape[1])).swapaxes(1, 2)
        log_p[alike.stratum] += np.log(_any_order(by_step))
    return np.vecdot(np.exp(log_p), population_shares(model, table, long))


def _any_order(shares: Array) -> Array:
    """Give the chance that the tied come first, from their shares as (step, tied, ...)."""
    size = len(shares)
    reached = {frozenset[int](): np.ones(shares.shape[2:])}  # by the set chosen so far
    for share in shares:
        following: dict[frozenset[int], Array] = {}
        for chosen, chance in reached.items():
            left = 1 - share[list(chosen)].sum(axis=0)
            for k in set(range(size)) - chosen:
                following[chosen | {k}] = following.get(chosen | {k}, 0) + chance * share[k] / left
        reached = following
    return reached[frozenset(range(size))]
