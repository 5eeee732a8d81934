"""Covariates that are a row's own value times a function of the time, as in ``x:np.log(t)``.

The survivors of a time count only through their summed worth, mean and variance. Matrix products
give those for a block of times at once, with no copy of each risk set.
"""

import copy
import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, first_rows
from ranksurv.core.design import Design
from ranksurv.cox.event_times import EventTimes
from ranksurv.cox.pieces import RecordPiece
from ranksurv.cox.records import Records
from ranksurv.cox.time_parts import IntervalPart

TIMES_PER_PART = 256
ROWS_AT_ONCE = 512  # with the times of a part, these fill the cache


class ClockPart:
    """Consecutive event times of one stratum.

    An `IntervalPart` holds their events, and for each time one censored row that stands for its
    survivors. `a` has the survivors' own values, and `g` the functions of time that multiply them.
    """

    def __init__(
        self, records: Records, ties: str, times: EventTimes, kind: Array, g: Array, at: slice
    ) -> None:
        assert records.factored is not None
        self.strata, time = times.stratum[at][:1], times.time[at]
        rows, self.weight, self.span = _survivors(records, times, kind, at)
        events = slice(*np.searchsorted(times.own_time, [at.start, at.stop]))
        own, n_events = times.own_time[events] - at.start, events.stop - events.start
        rows = np.append(times.events[events], rows)
        a = records.factored.by_row.take(rows).dense().T
        offset = np.zeros(len(rows)) if records.offset is None else records.offset[rows]
        a, offset = a - np.median(a, axis=0), offset - np.median(offset)  # lest worths overflow
        self.a, self.offset = a[n_events:], offset[n_events:]
        self.g = g[at]
        edges = np.bincount(self.span[0], minlength=len(time) + 1)
        edges -= np.bincount(self.span[1], minlength=len(time) + 1)
        self.survived = np.flatnonzero(np.cumsum(edges) > 0)
        stratum = np.append(own, self.survived)
        self.order = np.argsort(stratum, kind="stable")
        self.event_x, self.event_offset = a[:n_events] * self.g[own], offset[:n_events]
        weight = records.row_weight
        if weight is not None:
            weight = np.append(weight[rows[:n_events]], np.ones(len(self.survived)))[self.order]
        sets = Records(
            stratum[self.order],
            np.ones(len(stratum)),
            self.order < n_events,
            Design([], {}, [], len(stratum)),
            np.ones(len(time)),
            row_weight=weight,
            is_counted=records.is_counted,
        )
        self.sets = IntervalPart(RecordPiece(sets, self.order, np.arange(len(time)), True), ties)

    def derivatives(self, coefficients: Array, weight: Array) -> tuple[float, Array, Array]:
        sets, variance = self._sets_at(coefficients, with_variance=True)
        at = sets.at(coefficients, curvature=True)
        value, gradient, information = sets.weighted(at, sets.means(at), np.ones(len(self.g)))
        expected = (at.hazard * at.rest)[self.survived]
        information += np.einsum("t,tab->ab", expected, variance)
        return weight[0] * value, weight[0] * gradient, weight[0] * information

    def first_order(self, alternatives: Array, weight: Array) -> Array:
        by_time = np.full(len(self.g), weight[0])
        return np.hstack(
            [self._sets_at(b)[0].first_order(b[:, None], by_time) for b in alternatives.T]
        )

    def reach(self, step: Array) -> float:
        ends = self.a @ (self.g[[0, -1]] * step).T
        return float(np.ptp(np.append(ends, self.event_x @ step)))

    def contributions(self, coefficients: Array) -> Array:
        return self._sets_at(coefficients)[0].contributions(coefficients).sum(keepdims=True)

    def scores(self, coefficients: Array) -> Array:
        sets = self._sets_at(coefficients)[0]
        return (sets.martingale(coefficients) @ sets.x)[None]

    def _sets_at(
        self, coefficients: Array, with_variance: bool = False
    ) -> tuple[IntervalPart, Array]:
        """Give each stand-in the mean and the summed worth of its survivors, and their variance."""
        p, g = len(coefficients), self.g[self.survived]
        left, right = np.triu_indices(p if with_variance else 0)
        slopes, sums = g * coefficients, np.zeros((len(g), 1 + p + len(left)))
        for rows in (slice(k, k + ROWS_AT_ONCE) for k in range(0, len(self.a), ROWS_AT_ONCE)):
            a, (first, stop) = self.a[rows], self.span[:, rows]
            worth = slopes @ a.T
            if self.offset[rows].any():
                worth += self.offset[rows]
            np.exp(worth, out=worth)
            if first.any() or (stop < len(self.g)).any():
                worth[(self.survived[:, None] < first) | (self.survived[:, None] >= stop)] = 0
            sums += worth @ (
                np.c_[np.ones(len(a)), a, a[:, left] * a[:, right]] * self.weight[rows, None]
            )
        mean, variance = sums[:, 1 : p + 1] / sums[:, :1], np.zeros((len(g), p, p))
        spread = sums[:, p + 1 :] / sums[:, :1] - mean[:, left] * mean[:, right]
        variance[:, left, right] = variance[:, right, left] = spread * g[:, left] * g[:, right]
        sets, x = copy.copy(self.sets), mean * g
        sets.x = np.vstack([self.event_x, x])[self.order]
        sets.offset = np.append(self.event_offset, np.log(sums[:, 0]) - x @ coefficients)[
            self.order
        ]
        return sets, variance


def clock_parts(records: Records, ties: str) -> tuple[list[Callable[[], ClockPart]], int]:
    """Give a maker for each part, and about how many rows they would hold in all."""
    assert records.factored is not None
    times = EventTimes(records)
    columns = [
        *records.factored.by_row.dense(),
        *([] if records.offset is None else [records.offset]),
    ]
    table = pd.DataFrame(dict(enumerate(columns)))
    kind = table.groupby(list(table), sort=False).ngroup().to_numpy()
    g = records.factored.by_time(times.time).dense().T
    ends = np.append(np.flatnonzero(np.diff(times.stratum, prepend=-1)), len(times.time))
    blocks = [
        slice(k, min(k + TIMES_PER_PART, stop))
        for start, stop in itertools.pairwise(ends)
        for k in range(start, stop, TIMES_PER_PART)
    ]
    n_rows = min((times.stop - times.first).sum() // TIMES_PER_PART, len(blocks) * (kind.max() + 1))
    return [partial(ClockPart, records, ties, times, kind, g, at) for at in blocks], n_rows


def _survivors(
    records: Records, times: EventTimes, kind: Array, at: slice
) -> tuple[Array, Array, Array]:
    """Give the rows that survive any of some times, their weights, and the span that they survive.

    Rows of one `kind` that survive the same span are merged.
    """
    rows = np.flatnonzero(
        (times.stop > at.start) & (times.first < at.stop) & (times.first < times.stop)
    )
    span = np.stack([times.first[rows], times.stop[rows]]).clip(at.start, at.stop) - at.start
    key = (span[0] * (TIMES_PER_PART + 1) + span[1]) * len(kind) + kind[rows]
    code, keys = pd.factorize(key)
    weight = np.bincount(code, None if records.row_weight is None else records.row_weight[rows])
    order = np.argsort(keys)  # so that few batches of rows have any that come or go
    kept = first_rows(code)[order]
    return rows[kept], weight[order], span[:, kept]
