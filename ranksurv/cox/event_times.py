"""The event times of some records, and sums over the rows that live through each."""

from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np
import pandas as pd
from scipy import sparse

from ranksurv.core.arrays import Array, run_starts
from ranksurv.cox.records import Records

MOST_CACHED = 10_000


class EventTimes:
    """The distinct (stratum, time) pairs with an event, numbered in order.

    Row i survives the event times ``first[i]`` to ``stop[i] - 1``; an event's own time is not among
    them, unless `events_survive`. Adding rows as they enter and subtracting them as they leave
    would cancel when worths differ widely. So each run of times is split into aligned blocks of 1,
    2, 4, ... times, and every sum only ever adds.

    Attributes
    ----------
    time, stratum, size : arrays with an entry per event time
    events, own_time : the rows with an event, in order of time, and the event time of each
    """

    def __init__(self, records: Records, events_survive: bool = False) -> None:
        events = np.flatnonzero(records.event)
        distinct = np.unique(records.time[events])

        def key(times: Array) -> Array:
            return records.stratum * (len(distinct) + 1) + _count_up_to(distinct, times)

        ends = key(records.time)
        self.events = events[np.argsort(ends[events], kind="stable")]
        begins = run_starts(ends[self.events])
        self.own_time, leaders = np.cumsum(begins) - 1, self.events[begins]
        self.time, self.stratum = records.time[leaders], records.stratum[leaders]
        self.size = np.bincount(self.own_time)
        self.stop = _count_up_to(ends[leaders], ends)
        if not events_survive:
            self.stop -= records.event
        if records.entry is None:
            self.first = np.searchsorted(self.stratum, np.arange(len(records.weight)))[
                records.stratum
            ]
        else:
            self.first = _count_up_to(ends[leaders], key(records.entry))

    def ties(self) -> Iterator[tuple[Array, Array]]:
        """For each size of tie, give its times and their events' rows, as (tied, times)."""
        starts = np.cumsum(self.size) - self.size
        for size in np.unique(self.size):
            times = np.flatnonzero(self.size == size)
            yield times, self.events[starts[times] + np.arange(size)[:, None]]

    def over_survivors(self, worth: Array, x: Array | sparse.sparray | None = None) -> Array:
        """Sum worth, or worth times the (rows, columns) of `x`, over each time's survivors."""
        run, blocks, members = self._runs
        if x is None:
            by_run = np.bincount(run, worth, blocks.shape[1])
        elif isinstance(x, sparse.sparray):
            lengths, width = np.diff(x.indptr), x.shape[1]
            cells = np.repeat(run * width, lengths) + x.indices
            by_run = np.bincount(cells, np.repeat(worth, lengths) * x.data, blocks.shape[1] * width)
            by_run = by_run.reshape(-1, width)
        else:
            shape = blocks.shape[1], len(run)
            by_run = sparse.csc_array((worth, run, np.arange(len(run) + 1)), shape=shape) @ x
        return members @ (blocks @ by_run)

    def over_times_survived(self, values: Array) -> Array:
        """The transpose: for each row, sum `values` over the times that it survives."""
        return self._by_run(values)[self._runs[0]]

    def dots_over_times_survived(self, x: Array | sparse.csr_array, values: Array) -> Array:
        """Multiply each row of `x` into its sum of (times, columns), and never hold those sums."""
        run, by_run = self._runs[0], self._by_run(values)
        if not isinstance(x, sparse.sparray):
            return np.vecdot(x, by_run[run])
        row = np.repeat(np.arange(len(run)), np.diff(x.indptr))
        return np.bincount(row, x.data * by_run[run[row], x.indices], len(run))

    def _by_run(self, values: Array) -> Array:
        _, blocks, members = self._runs
        return blocks.T @ (members.T @ values)

    @cached_property
    def _runs(self) -> tuple[Array, sparse.csr_array, sparse.csr_array]:
        """Give each row's run of times, the blocks of each run, and the blocks of each time."""
        n = len(self.time)
        run, keys = pd.factorize(self.first * (n + 1) + self.stop)
        low, high = np.divmod(keys, n + 1)
        runs, ends, owners, holders, n_blocks = np.arange(len(keys)), [], [], [], 0
        for level in count():  # block k of a level holds the times with t >> level == k
            low, high, runs = (each[low < high] for each in (low, high, runs))
            odd_low, odd_high = low % 2 == 1, high % 2 == 1
            used = np.append(low[odd_low], high[odd_high] - 1)
            is_used = np.bincount(used, minlength=(n >> level) + 1) > 0
            number = np.where(is_used, n_blocks + np.cumsum(is_used) - 1, -1).astype(np.int32)
            n_blocks += is_used.sum()
            ends.append(number[used])
            owners += [runs[odd_low], runs[odd_high]]
            holders.append(number[np.arange(n) >> level])
            low, high = (low + 1) // 2, high // 2
            if not (low < high).any():
                break
        entries = np.concatenate(ends), np.concatenate(owners).astype(np.int32)
        blocks = sparse.csr_array((np.ones(len(entries[0])), entries), (n_blocks, len(keys)))
        holder = np.column_stack(holders)
        starts = np.append(0, np.cumsum((holder >= 0).sum(axis=1)))
        members = sparse.csr_array(
            (np.ones(starts[-1]), holder[holder >= 0], starts), (n, n_blocks)
        )
        return run, blocks, members


def _count_up_to(ordered: Array, values: Array) -> Array:
    """Count the `ordered` at or below each value. Searching in order keeps them in the cache."""
    order = np.argsort(values) if len(ordered) > MOST_CACHED else slice(None)
    counts = np.empty(len(values), int)
    counts[order] = np.searchsorted(ordered, values[order], "right")
    return counts
