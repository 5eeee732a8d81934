"""Parts of the likelihood that are summed event time by event time.

They serve late entry, weights within a stratum, covariates that change, wide sparse designs, and
every diagnostic. The factors of ties are those of `ties.py` and `discrete.py`.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ranksurv.core.arrays import Array, first_rows, sum_by
from ranksurv.core.inference import standard_errors
from ranksurv.core.parallel import thread_map
from ranksurv.cox.block_parts import DensePart, Matrix, centred
from ranksurv.cox.blocks import Block, stack
from ranksurv.cox.event_times import EventTimes
from ranksurv.cox.pieces import RecordPiece
from ranksurv.cox.records import Records
from ranksurv.cox.ties import MARGINAL, METHODS, TieFactor, counted

NO_ONE_DRAWN = 1e-12
Derivatives = tuple[float, Array, Array]  # the log likelihood, gradient and information


class TieAtTimes(NamedTuple):
    """The ties of one size: their times, rows as (tied, times), and factor."""

    times: Array
    members: Array
    factor: TieFactor


class Hazards(NamedTuple):
    """The likelihood at some coefficients, with a value per row or per event time."""

    worth: Array  # per row, times its weight
    rest: Array  # per time: the worth of its survivors
    hazard: Array  # per time: minus the derivative of its log factor in `rest`
    log_value: Array  # per time
    own: Array  # per row: the derivative of its own time's log factor in its linear predictor
    ties: list[TieAtTimes]


class IntervalPart:
    """Risk sets in which the survivors of a time count only through their summed worth.

    With weights w, as in R and SAS, worths are multiplied by w, a tie's log factor by its mean
    weight, and each event's own linear predictor by its own weight. Counts differ from weights only
    in a tie, whose factor is that of all the events that its rows stand for.
    """

    def __init__(self, piece: RecordPiece, ties: str) -> None:
        records = piece.records
        self.rows, self.strata, self.ties = piece.rows, piece.strata, ties
        self.times = EventTimes(records)
        self.time, self.events = self.times.time, self.times.events
        self.stratum, self.first = records.stratum, first_rows(records.stratum)
        self.offset = 0.0 if records.offset is None else records.offset
        self.row_weight = records.row_weight
        self.count = records.row_weight if records.is_counted else None
        self.x: Array = centred(records.design, self.first[self.stratum])

    def derivatives(self, coefficients: Array, weight: Array) -> Derivatives:
        return self.by_time_weights(coefficients, weight, [1.0])[0]

    def by_time_weights(
        self, coefficients: Array, weight: Array, time_weights: Sequence[Array | float]
    ) -> list[Derivatives]:
        """Give the derivatives under each of some weightings of the times' factors."""
        at, weight = self.at(coefficients, curvature=True), weight[self.times.stratum]
        mean = self.means(at)
        return list(thread_map(lambda each: self.weighted(at, mean, weight * each), time_weights))

    def weighted(self, at: Hazards, mean: Array, by_time: Array) -> Derivatives:
        """Give the log likelihood, gradient and information, with each time's factor weighted.

        With m the survivors' mean row, each time adds its hazard times the sum over survivors of
        worth (x - m)(x - m)', and its tie's information in the events' gaps from m.
        """
        expected = at.worth * self.times.over_times_survived(at.hazard * by_time)
        by_row = -expected
        by_row[self.events] += at.own[self.events] * by_time[self.times.own_time]
        information = _weighted_squares(self.x, expected)
        information -= _weighted_squares(mean, at.hazard * at.rest * by_time)
        for tie in at.ties:
            gap = self._gaps(tie, mean)
            pulled = tie.factor.information_times(
                gap, by_time[tie.times] * self._mean_weight(tie.members)
            )
            information += (
                gap.reshape(len(gap), tie.members.size)
                @ pulled.reshape(len(gap), tie.members.size).T
            )
        return float(by_time @ at.log_value), by_row @ self.x, information

    def first_order(self, alternatives: Array, weight: Array) -> Array:
        by_time, by_row, columns = weight[self.times.stratum], weight[self.stratum], []
        for at in map(self.at, alternatives.T):
            columns.append(np.append(by_time @ at.log_value, self._surprise(at) * by_row @ self.x))
        return np.column_stack(columns)

    def reach(self, step: Array) -> float:
        change = self.x @ step
        return float((self._highest(change) + self._highest(-change)).max())

    def contributions(self, coefficients: Array) -> Array:
        return np.bincount(self.times.stratum, self.at(coefficients).log_value, len(self.strata))

    def scores(self, coefficients: Array) -> Array:
        layout = self.martingale(coefficients), (self.stratum, np.arange(len(self.stratum)))
        return _as_dense(sparse.csr_array(layout) @ self.x)

    def martingale(self, coefficients: Array) -> Array:
        """Differentiate in each row's linear predictor: its events less those expected of it."""
        return self._surprise(self.at(coefficients))

    def _surprise(self, at: Hazards) -> Array:
        return at.own - at.worth * self.times.over_times_survived(at.hazard)

    def schoenfeld(self, coefficients: Array) -> Array:
        """Give each of `events` its distance from the row expected of an event at its time."""
        at = self.at(coefficients)
        mean, own_time = self.means(at), self.times.own_time
        gap = _as_dense(self.x[self.events]) - mean[own_time]
        weight = np.ones(len(gap)) if self.row_weight is None else self.row_weight[self.events]
        expected = sum_by(own_time, (weight - at.own[self.events])[:, None] * gap, len(mean))
        return gap - (expected / np.bincount(own_time, weight)[:, None])[own_time]

    def score_residuals(self, coefficients: Array) -> Array:
        """Split the gradient among the rows, as (rows, columns).

        Each time gives a row its derivative times its distance from a centre of the risk set. The
        centre is the one that makes this the exact effect of reweighting a row that survives. That
        is Lin and Wei's residual without ties, and R's under Efron's and Breslow's methods.
        """
        at, x = self.at(coefficients, curvature=True), _as_dense(self.x)
        centre, own = self.means(at), np.zeros(x.shape)
        for tie in at.ties:
            gap, factor = self._gaps(tie, centre), tie.factor
            pulled, drawn = factor.information_times(gap), factor.gradient.sum(axis=0)
            shift = pulled.sum(axis=1, keepdims=True) / np.where(
                drawn > NO_ONE_DRAWN, drawn, np.inf
            )
            centre[tie.times] += shift[:, 0].T
            if self.ties in MARGINAL and (len(tie.members) > 1 or self.count is not None):
                share = factor.gradient * (gap - shift)
            else:
                weight = 1.0 if self.row_weight is None else self.row_weight[tie.members]
                size = (
                    len(tie.members) if self.count is None else self.count[tie.members].sum(axis=0)
                )
                share = weight * (gap - (factor.diagonal * gap).sum(axis=1, keepdims=True) / size)
                share -= self._mean_weight(tie.members) * pulled
            own[tie.members] = share.transpose(1, 2, 0)
        exposure = self.times.over_times_survived(at.hazard)
        centres = self.times.over_times_survived(at.hazard[:, None] * centre)
        return own - at.worth[:, None] * (x * exposure[:, None] - centres)

    def at(self, coefficients: Array, curvature: bool = False) -> Hazards:
        eta = self.x @ coefficients + self.offset
        eta -= self._highest(eta)[self.stratum]
        worth = np.exp(eta) if self.row_weight is None else np.exp(eta) * self.row_weight
        rest = self.times.over_survivors(worth)
        hazard, log_value, own, found = (
            np.zeros(len(rest)),
            np.zeros(len(rest)),
            np.zeros(len(eta)),
            [],
        )
        for times, members in self._ties:
            if self.count is None:
                method = METHODS[self.ties if len(members) > 1 else "breslow"]
                factor = method(worth[members], rest[times], curvature)
            else:
                count = self.count[members]
                factor = counted(self.ties, worth[members] / count, count, rest[times], curvature)
            mean_weight = self._mean_weight(members)
            hazard[times], log_value[times] = (
                mean_weight * factor.hazard,
                mean_weight * factor.log_value,
            )
            own[members] = mean_weight * factor.gradient
            if self.row_weight is not None and self.count is None:
                weight = self.row_weight[members]
                own[members] += weight - mean_weight
                excess = (weight - mean_weight) * eta[members] - mean_weight * np.log(weight)
                log_value[times] += excess.sum(axis=0)
            found.append(TieAtTimes(times, members, factor))
        return Hazards(worth, rest, hazard, log_value, own, found)

    @cached_property
    def _ties(self) -> list[tuple[Array, Array]]:
        """The ties by size, less those whose exact factor is 1 because no one survives them."""
        if self.ties not in MARGINAL:
            return list(self.times.ties())
        has_survivors = self.times.over_survivors(np.ones(len(self.stratum))) > 0
        kept = (
            (times, members, has_survivors[times] | (len(members) == 1 and self.count is None))
            for times, members in self.times.ties()
        )
        return [(times[keep], members[:, keep]) for times, members, keep in kept if keep.any()]

    def _highest(self, values: Array) -> Array:
        return np.maximum.reduceat(values, self.first)  # a piece's strata are contiguous

    def _mean_weight(self, members: Array) -> Array | float:
        if self.row_weight is None or self.count is not None:
            return 1.0
        return self.row_weight[members].mean(axis=0)

    def means(self, at: Hazards) -> Array:
        """Average the survivors' rows by worth, as (times, columns); 0 where there are none."""
        mean = self.times.over_survivors(at.worth, self.x)
        mean /= np.where(at.rest > 0, at.rest, 1)[:, None]
        return mean

    def _gaps(self, tie: TieAtTimes, mean: Array) -> Array:
        """Give the events' distances from their survivors' mean, as (columns, tied, times)."""
        gap = _as_dense(self.x[tie.members.ravel()]).reshape(*tie.members.shape, mean.shape[1])
        gap -= mean[tie.times]
        return gap.transpose(2, 0, 1)


class DiscretePart:
    """Exploded risk sets under discrete ties, with the methods of `IntervalPart`."""

    def __init__(self, piece: RecordPiece) -> None:
        records = self.records = piece.records
        self.rows, self.strata = piece.rows, piece.strata
        self.time, self.events = (
            records.time[first_rows(records.stratum)],
            np.flatnonzero(records.event),
        )
        self.blocks = [
            DensePart(Block.build(records, "discrete", *each), records) for each in stack(records)
        ]

    def by_time_weights(
        self, coefficients: Array, weight: Array, time_weights: Sequence[Array | float]
    ) -> list[Derivatives]:
        return [self.derivatives(coefficients, weight * each) for each in time_weights]

    def derivatives(self, coefficients: Array, weight: Array) -> Derivatives:
        parts = [block.derivatives(coefficients, weight[block.strata]) for block in self.blocks]
        value, gradient, information = (np.sum(each, axis=0) for each in zip(*parts))
        return float(value), gradient, information

    def first_order(self, alternatives: Array, weight: Array) -> Array:
        return np.sum(
            [block.first_order(alternatives, weight[block.strata]) for block in self.blocks], axis=0
        )

    def reach(self, step: Array) -> float:
        return max(block.reach(step) for block in self.blocks)

    def contributions(self, coefficients: Array) -> Array:
        values = np.empty(len(self.strata))
        for block in self.blocks:
            values[block.strata] = block.contributions(coefficients)
        return values

    def scores(self, coefficients: Array) -> Array:
        return self._by_set(self.martingale(coefficients)[:, None] * self._x)

    def martingale(self, coefficients: Array) -> Array:
        values = np.zeros(len(self.rows))
        for part in self.blocks:
            real = part.block.real
            values[part.block.rows[real]] = part.at(coefficients).gradient[..., 0][real]
        return values

    def schoenfeld(self, coefficients: Array) -> Array:
        chance = self.records.event - self.martingale(coefficients)  # of being in the tied set
        return self._from_centre(chance)[self.events]

    def score_residuals(self, coefficients: Array) -> Array:
        """Centre each risk set by its rows' variances of being drawn."""
        surprise = self.martingale(coefficients)
        return surprise[:, None] * self._from_centre(np.abs(surprise) * (1 - np.abs(surprise)))

    @property
    def _x(self) -> Array:
        return self.records.design.dense().T

    def _by_set(self, values: Array) -> Array:
        return sum_by(self.records.stratum, values, len(self.strata))

    def _from_centre(self, weight: Array) -> Array:
        x, total = self._x, self._by_set(weight[:, None])
        return (
            x
            - (self._by_set(weight[:, None] * x) / np.where(total > 0, total, 1))[
                self.records.stratum
            ]
        )


TimePart = IntervalPart | DiscretePart


def time_part(make: Callable[[], RecordPiece], ties: str) -> TimePart:
    """Build the part for one of `pieces`."""
    piece = make()
    has_ties = piece.is_exploded and piece.records.event.sum() > len(piece.strata)
    return DiscretePart(piece) if ties == "discrete" and has_ties else IntervalPart(piece, ties)


def breslow_bend(records: Records, coefficients: Array, variance: Array) -> Array:
    """Give `Likelihood.bend` in closed form, for Breslow's ties or none.

    Each event adds minus the covariance, over its risk set, of a row x with its leverage
    (x - m)' V (x - m), where m is the mean row.
    """
    times, first = EventTimes(records, events_survive=True), first_rows(records.stratum)
    x, eta = centred(records.design, first[records.stratum]), records.utility(coefficients)
    worth = np.exp(eta - np.maximum.reduceat(eta, first)[records.stratum]) * records.weight_by_row
    total = times.over_survivors(worth)
    total[total == 0] = 1  # a stratum that resampling left out
    hazard = np.bincount(times.own_time, records.weight_by_row[times.events]) / total
    mean = times.over_survivors(worth, x) / total[:, None]
    own, pull = standard_errors(x, variance) ** 2, mean @ variance
    shared = 2 * np.vecdot(mean, pull) - times.over_survivors(worth * own) / total
    by_row = own * times.over_times_survived(hazard) + times.over_times_survived(hazard * shared)
    by_row -= 2 * times.dots_over_times_survived(x, hazard[:, None] * pull)
    return -(worth * by_row) @ x


def _as_dense(x: Matrix) -> Array:
    return x.toarray() if isinstance(x, sparse.sparray) else x


def _weighted_squares(x: Matrix, weight: Array) -> Array:
    """Give x' diag(weight) x, for weights that are not negative."""
    if isinstance(x, sparse.sparray):
        scaled = sparse.csr_array(
            (x.data * np.repeat(weight, np.diff(x.indptr)), x.indices, x.indptr), x.shape
        )
        return (x.T @ scaled).toarray()
    root = x * np.sqrt(weight)[:, None]
    return root.T @ root
