"""The likelihood in which each place multiplies the utilities by its scale."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ranksurv.core.arrays import Array, batches, first_rows, ranges, renumber, run_starts, sum_by
from ranksurv.core.design import Design, Slot
from ranksurv.core.errors import InputError, check_whole, listing
from ranksurv.core.memory import check_cells
from ranksurv.core.messages import Note, Remedy
from ranksurv.cox.likelihood import Likelihood, Point
from ranksurv.cox.records import Records, TieGroups
from ranksurv.models.logit.model import Logit
from ranksurv.preferences.model import Types
from ranksurv.rankings.long import LongTable, numbered
from ranksurv.rankings.sample import EstimationSample

MOST_PLACES = 100_000
BATCH_ROWS = 300_000
ALMOST_ZERO = 1e-50  # a scale that scores can be divided by
POOL_THEM = Note("Let more places share a scale, with ", Remedy(pools=...), ".")


class Pools(NamedTuple):
    """Which places share a scale. The first pool has place 1, and so the scale 1."""

    labels: list[str]
    of_place: Array  # the pool of places 1, 2, 3, ...

    def compare(self, smaller: "Pools | None") -> str:
        """For `lr_test`: places that share a scale here must share one in the smaller model."""
        if (
            smaller is not None
            and (
                smaller.of_place != smaller.of_place[first_rows(self.of_place)][self.of_place]
            ).any()
        ):
            raise InputError("The fits are not nested: they pool different places. Use AIC.")
        return ""


def pools_of(long: LongTable, pools: Sequence[Iterable[int]] | None) -> Pools:
    """Give each place at which something is decided a pool; by default one of its own."""
    last = int((long.places.first + long.places.size - 1)[long.decisive].max())
    if pools is not None and not (
        pd.api.types.is_list_like(pools) and all(map(pd.api.types.is_list_like, pools))
    ):
        raise InputError("pools must list the places that share a scale, such as [[2, 3], [4, 5]].")
    leader, seen = np.arange(last), set[int]()
    for pool in (list(islice(each, MOST_PLACES + 1)) for each in pools or []):
        if len(seen) + len(pool) > MOST_PLACES:
            raise InputError(
                f"pools lists more than {MOST_PLACES:,} places, and the last choice is at place "
                f"{last}. End them there."
            )
        for place in pool:
            check_whole("A place in pools", place)
            if place in seen:
                raise InputError(f"Place {place} is in pools more than once. Keep one.")
            seen.add(place)
        at = [place - 1 for place in pool if place <= last]
        if not at:
            raise InputError(
                f"Nothing is decided at the places {listing(pool)}: the last choice is at place "
                f"{last}."
            )
        leader[at] = min(at)
    of_place = renumber(leader)[0]
    if not of_place.any():
        raise InputError(
            "Only the first place would have a scale, and it is fixed at 1. This model needs two "
            "or more places, or pools."
        )
    return Pools(
        [_label(np.flatnonzero(of_place == k) + 1) for k in range(of_place.max() + 1)], of_place
    )


def _label(places: Array) -> str:
    is_run = len(places) > 1 and (np.diff(places) == 1).all()
    return f"{places[0]}-{places[-1]}" if is_run else ",".join(map(str, places))


class Runs(NamedTuple):
    """Records with a stratum for each run of a ranking's places that share a scale.

    `shares` is (strata, pools): a tie gets the mean scale of the places that it covers.
    A stratum may stand for other choices from the same items. Their log likelihood differs from
    its own only by the winners' utilities, so `gaps` sums their winners' design less its winner's.
    """

    records: Records
    ranking: Array
    shares: sparse.csr_array
    gaps: sparse.csr_array


def runs_of(sample: EstimationSample, pools: Pools, ties: str, merge: bool = False) -> list[Runs]:
    """Give each run a copy of the items left at its start, in batches that bound the memory.

    Runs that may `merge` serve for `ScaledPlaces.at` alone.
    """
    long, n_places = sample.long, len(pools.of_place)
    groups = sample.records.groups
    groups = groups.select(groups.at_risk > (1 if ties in ("efron", "breslow") else groups.size))
    first = np.minimum(long.places.first[groups.order[groups.start]], n_places) - 1
    last = np.minimum(first + groups.size, n_places) - 1
    run = np.cumsum(run_starts(pools.of_place))
    begins = run_starts(groups.stratum) | run_starts(run[first]) | (run[first] != run[last])
    size = np.add.reduceat(groups.size, np.flatnonzero(begins))
    weight, design = sample.weight[groups.stratum], sample.records.design
    gaps = sparse.csr_array((len(size), len(design.names)))
    if merge:
        kind = _kinds_of_choice(sample.records, groups, pools.of_place[first])
        if groups.at_risk[leaders := first_rows(kind)].sum() < groups.at_risk[begins].sum():
            winners = design.take(groups.order[groups.start]).sparse()
            gaps = sum_by(kind, (winners - winners[leaders[kind]]) * weight[:, None], len(leaders))
            begins, size, weight = leaders, groups.size[leaders], np.bincount(kind, weight)[kind]
    weight = weight[begins]
    groups, first, covered = groups.select(begins), first[begins], (last - first + 1)[begins]
    check_cells(groups.at_risk.sum() * 5, "A copy of the items for each scale", POOL_THEM)
    cells = np.repeat(np.arange(len(first)), covered), pools.of_place[ranges(first, covered)]
    shares = sparse.csr_array((1 / covered[cells[0]], cells), shape=(len(first), len(pools.labels)))

    def runs(at: Array) -> Runs:
        some = groups._replace(size=size).select(at)
        rows, stratum, event = some.risk_sets()
        copied = sample.records.take(rows)
        time = np.where(event, copied.time, np.inf)
        records = replace(copied, stratum=stratum, time=time, event=event, weight=weight[at])
        return Runs(records, some.stratum, shares[at], gaps[at])

    return list(map(runs, batches(groups.at_risk / BATCH_ROWS)))


def _kinds_of_choice(records: Records, groups: TieGroups, pool: Array) -> Array:
    """Number the choices: alike if they have one winner, the same scale and equal rows on offer."""
    offset = np.zeros(len(records.time)) if records.offset is None else records.offset
    parts = [offset, *(part for slot in records.design.slots for part in slot if np.ndim(part))]
    row = numbered(parts)[groups.order]
    # Sums of 128 random bits tell sets of rows apart. They wrap around.
    bits = np.random.default_rng(0).integers(2**64, size=(2, row.max() + 1), dtype=np.uint64)
    sums = np.cumsum(bits[:, np.append(0, row)], axis=1)
    on_offer = sums[:, groups.start + groups.at_risk] - sums[:, groups.start]
    tie = np.where(groups.size > 1, groups.start, -1)
    return numbered([*on_offer, pool, tie, offset[groups.order[groups.start]]])


class ScaledPlaces:
    """A function of the coefficients, then the scales of all pools but the `anchor`, whose is 1."""

    def __init__(self, batches: list[Runs], pools: Pools, ties: str, anchor: int = 0) -> None:
        self.batches, self.ties, self.anchor = batches, ties, anchor
        self._free = np.delete(np.arange(len(pools.labels)), anchor)
        names = batches[0].records.design.names
        self.names = [*names, *(f"the scale of place {pools.labels[k]}" for k in self._free)]
        self.n_coefficients = len(names)

    def split(self, vector: Array) -> tuple[Array, Array]:
        """Give the coefficients, and the scales of all the pools."""
        p = self.n_coefficients
        return vector[:p], np.insert(vector[p:], self.anchor, 1)

    def joined(self, coefficients: Array, scales: Array) -> Array:
        """Give the vector that has the same utilities."""
        unit = scales[self.anchor]
        return np.append(coefficients * unit, np.delete(scales, self.anchor) / unit)

    def at(self, vector: Array, is_expected: bool = False) -> Point:
        """The utility is a product of parameters, so the information has a term in the score.

        The expected information lacks it.
        """
        n, p = len(vector), self.n_coefficients
        value, gradient, information = 0.0, np.zeros(n), np.zeros((n, n))
        for runs, linear, scale in self._linearised(vector):
            point = linear.at(np.zeros(n))
            slopes, gap = scale @ runs.gaps, runs.gaps @ vector[:p]
            value += point.value + scale @ gap
            gradient += point.gradient + np.append(slopes, gap @ runs.shares[:, self._free])
            information += point.information
            if not is_expected:
                shares = runs.shares[:, self._free] * (linear.weight / scale)[:, None]
                cross = (shares.T @ linear.scores(np.zeros(n)))[:, :p]
                cross = cross + runs.shares[:, self._free].T @ runs.gaps
                information[p:, :p] -= cross
                information[:p, p:] -= cross.T
        return Point(vector, value, gradient, information)

    def scores(self, vector: Array, n_rankings: int) -> Array:
        """Give each ranking's weighted gradient."""
        total = np.zeros((n_rankings, len(vector)))
        for runs, linear, _ in self._linearised(vector):
            rankings, code = np.unique(runs.ranking, return_inverse=True)
            scores = linear.scores(0 * vector) * linear.weight[:, None]
            total[rankings] += sum_by(code, scores, len(rankings))
        return total

    def value(self, vector: Array) -> float:
        likelihoods = (linear for _, linear, _ in self._linearised(vector))
        return sum(float(each.weight @ each.contributions(0 * vector)) for each in likelihoods)

    def _linearised(self, vector: Array) -> Iterator[tuple[Runs, Likelihood, Array]]:
        """Yield the Cox likelihoods whose design is the utilities' slopes here, with the scales."""
        coefficients, scales = self.split(vector)
        for runs in self.batches:
            records, shares, scale = runs.records, runs.shares[:, self._free], runs.shares @ scales
            scale[scale == 0] = ALMOST_ZERO
            by_row, unscaled = scale[records.stratum], records.utility(coefficients)
            slots = [Slot(column, value * by_row) for column, value in records.design.slots]
            n_pools = np.diff(shares.indptr)
            for k in range(n_pools.max()):
                at = np.minimum(shares.indptr[:-1] + k, shares.nnz - 1)
                column = np.where(k < n_pools, len(coefficients) + shares.indices[at], -1)
                slopes = shares.data[at][records.stratum] * unscaled
                slots.append(Slot(column[records.stratum], slopes))
            design = Design(self.names, {}, slots, len(by_row))
            linear = replace(records, design=design, offset=by_row * unscaled)
            yield runs, Likelihood(linear, self.ties), scale


@dataclass(eq=False)
class Scaled(Logit):
    """The fitted model, as a `ChoiceModel`."""

    pools: Pools

    @property
    def is_staged(self) -> bool:
        return True

    def types(self, parameters: Array, place: int = 1) -> Types:
        types = super().types(parameters)
        scales = np.append(1, parameters[len(types.weights) - 1 :])
        pool = self.pools.of_place[min(place, len(self.pools.of_place)) - 1]
        return types._replace(weights=types.weights * scales[pool])

    def log_likelihood(self, sample: EstimationSample) -> float:
        runs = runs_of(sample, self.pools, self.ties)
        return ScaledPlaces(runs, self.pools, self.ties).value(self.parameters)
