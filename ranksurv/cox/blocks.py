"""The likelihood of strata of like size, stacked so that one array operation serves thousands."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ranksurv.core.arrays import Array, log_product
from ranksurv.core.errors import InputError
from ranksurv.core.messages import Remedy
from ranksurv.cox.records import Records
from ranksurv.cox.ties import METHODS, TieFactor

BLOCK_ROWS = 32_768  # small enough for the cache, large enough to hide Python's overhead
MOST_PADDING = 0.25  # strata share a block only if their sizes differ by less than this share
WIDE_ENOUGH_TO_LOOP = 64  # elements per step from which a Python loop beats cumsum
WIDEST_GAP = 150.0  # beyond this, products of a few worths leave the range of a double
MOST_STATES = 50_000_000  # of the discrete method


@dataclass(frozen=True)
class Block:
    """Strata side by side: arrays are (position, stratum), earliest time first.

    Short strata are padded at the top with censored copies of a row. Those come before any
    event, so they are in no risk set and need no special handling.
    """

    strata: Array
    rows: Array
    real: Array
    single: Array  # events that are not tied and leave someone at risk
    tied: list[Array]  # per tie size, flat positions of shape (tied, groups)
    ties: str

    @classmethod
    def build(cls, records: Records, ties: str, strata: Array, rows: Array, real: Array) -> "Block":
        """Sort rows, given as (stratum, position), by time and find their ties."""
        time = np.where(real, records.time[rows], -np.inf)
        event = records.event[rows] & real
        keys = (time,) if (event == np.isfinite(time)).all() else (~event, time)
        order = np.lexsort(keys) + np.arange(0, rows.size, rows.shape[1])[:, None]
        time, event = time.take(order), event.take(order)
        n, m = rows.shape
        begins = np.ones((n, m), bool)
        begins[:, 1:] = (time[:, 1:] != time[:, :-1]) | (event[:, 1:] != event[:, :-1])
        start = np.flatnonzero(begins)
        size = np.diff(start, append=n * m)
        stratum, position = np.divmod(start, m)
        # A group that empties its risk set has the factor 1, except under the approximations.
        counts = (position + size < m) | ((size > 1) & (ties in ("efron", "breslow")))
        size = np.where(counts & event.ravel()[start], size, 0)
        flat = position * n + stratum
        single = np.zeros((m, n), bool)
        single.ravel()[flat[size == 1]] = True
        sizes = np.flatnonzero(np.bincount(size))
        tied = [flat[size == d] + n * np.arange(d)[:, None] for d in sizes[sizes > 1]]
        return cls(strata, rows.take(order.T), real.T, single, tied, ties)


def stack(
    records: Records, wanted: Array | None = None, most_rows: int | None = None
) -> Iterator[tuple[Array, Array, Array]]:
    """Share the `wanted` strata among blocks, yielding the last arguments of `Block.build`."""
    stratum = records.stratum
    order = None if (stratum[1:] >= stratum[:-1]).all() else np.argsort(stratum, kind="stable")
    sizes = np.bincount(stratum)
    starts = np.cumsum(sizes) - sizes
    band = np.ceil(np.log(sizes) / np.log(1 + MOST_PADDING)).astype(int)
    wanted = np.ones(len(sizes), bool) if wanted is None else wanted
    for each in np.flatnonzero(np.bincount(band[wanted])):
        members = np.flatnonzero((band == each) & wanted)
        m = sizes[members].max()
        n_blocks = min(-(-len(members) * m // (most_rows or BLOCK_ROWS)), len(members))
        for strata in np.array_split(members, n_blocks):
            position = np.arange(m) - (m - sizes[strata])[:, None]
            rows = starts[strata][:, None] + np.maximum(position, 0)
            yield strata, rows if order is None else order[rows], position >= 0


def running_sum(values: Array, reverse: bool = False, out: Array | None = None) -> Array:
    """Accumulate along the first axis, in place unless `out` is given."""
    out = values if out is None else out
    terms, sums = (values[::-1], out[::-1]) if reverse else (values, out)
    if terms[0].size < WIDE_ENOUGH_TO_LOOP:
        np.cumsum(terms, axis=0, out=sums)
    else:  # NumPy's cumsum is several times slower along a short axis
        sums[0] = terms[0]
        for k in range(1, len(terms)):
            np.add(terms[k], sums[k - 1], out=sums[k])
    return out


def cross_products(left: Array, right: Array, separately: bool) -> Array:
    """Contract two (columns, positions, strata) arrays over positions, and strata unless asked."""
    if separately:
        return left.transpose(2, 0, 1).copy() @ right.transpose(2, 1, 0).copy()
    return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T


def evaluate(
    block: Block, eta: Array, curvature: bool = False, is_rough: bool = False
) -> "RiskSets | DiscreteRiskSets":
    """Evaluate a block at `eta`, of shape (positions, strata, alternatives).

    The last axis holds any number of linear predictors, such as quadrature nodes. Information
    is available only with `curvature`, and for a single linear predictor. If it `is_rough`,
    worths have only seven digits, which saves a quarter of the time.
    """
    with np.errstate(all="ignore"):  # a wild trial step gives NaN, and Newton then rejects it
        if block.ties == "discrete" and block.tied:
            return DiscreteRiskSets(block, eta)
        return RiskSets(block, eta, curvature, is_rough)


class RiskSets:
    """Likelihoods in which those left after an event count only through their summed worth.

    With worth w = exp(eta) and T[i] the worth from position i on, an untied event at i has the
    factor w[i] / T[i], as in Allison and Christakis's equation (3). Its hazard 1 / T[i] falls on
    every later row, so a row's gradient is its own event's share less w times its `exposure`.

    Attributes
    ----------
    log_likelihood : array of shape (strata, alternatives)
    gradient : array shaped like `eta`
    worth, exposure : arrays of shape (positions, strata)
    total, hazard : arrays of shape (positions + 1, strata)
    """

    def __init__(self, block: Block, eta: Array, curvature: bool, is_rough: bool) -> None:
        m, n, alternatives = eta.shape
        eta = eta - eta.max(axis=0)
        if (gap := -eta.min()) > WIDEST_GAP:
            eta = eta.astype(np.longdouble)
        digits = np.float32 if is_rough and gap < WIDEST_GAP / 2 else eta.dtype
        worth = np.exp(eta, out=eta, dtype=digits)
        total = np.empty((m + 1, n, alternatives), eta.dtype)  # the worth from each position on
        total[m] = 0
        running_sum(worth, reverse=True, out=total[:m])
        hazard = np.empty_like(total)  # filed at the first position that survives each event
        hazard[0], single = 0, block.single[:, :, None].astype(float)
        np.divide(single, total[:m], out=hazard[1:])
        gradient, chance = hazard[1:] * total[1:], hazard[1:] * worth
        chance += 1 - single
        log_value = log_product(chance)
        log_factors = np.zeros_like(chance) if block.tied else chance[:0]

        def by_row(array: Array) -> Array:
            return array.reshape(-1, alternatives)

        self.factors: list[TieFactor] = []
        for members in block.tied:
            after = members[-1] + n
            tied_worth = by_row(worth)[members].reshape(len(members), -1)
            factor = METHODS[block.ties](tied_worth, by_row(total)[after].ravel(), curvature)
            by_row(log_factors)[members[0]] = by_row(factor.log_value)
            by_row(gradient)[members.ravel()] = by_row(factor.gradient)
            by_row(hazard)[after] = by_row(factor.hazard)
            self.factors.append(factor)
        exposure = running_sum(hazard[:m], out=np.empty_like(worth))
        gradient -= np.multiply(worth, exposure, out=chance)
        self.log_likelihood: Array = (log_value + log_factors.sum(axis=0)).astype(float, copy=False)
        self.gradient: Array = gradient.astype(float, copy=False)
        self.block = block
        self.worth, self.total = worth[..., 0], total[..., 0]
        self.hazard, self.exposure = hazard[..., 0], exposure[..., 0]

    def means(self, x: Array) -> Array:
        """Average (columns, positions, strata) by worth from each position on; 0 past the end."""
        mean = np.empty((len(x), *self.total.shape), self.total.dtype)
        mean[:, -1] = 0
        np.multiply(x, self.worth, out=mean[:, :-1])
        running_sum(mean.swapaxes(0, 1), reverse=True)
        mean[:, :-1] *= 1 / self.total[:-1]
        return mean

    def gaps(self, x: Array, mean: Array, members: Array) -> tuple[Array, Array]:
        """Give tied members' distances from the mean of those they leave at risk, and that mean."""
        # No index is out of range, and "clip" spares NumPy the check.
        rest = mean.reshape(len(x), -1).take(members[-1:] + x.shape[2], axis=1, mode="clip")
        gap = (
            x.reshape(len(x), -1).take(members, axis=1, mode="clip").astype(rest.dtype, copy=False)
        )
        gap -= rest
        return gap, rest

    def pair_factors(self, weight: Array) -> tuple[Array, Array, sparse.csr_array]:
        """Give the weighted information between rows i before j of a stratum: -u[i] w[j] + tied.

        `u` and `w` are (strata, positions), and `tied` is over their flat positions.
        """
        (m, n), rest = self.worth.shape, self.total[1:]
        bend = np.zeros_like(self.total)  # in the survivors' summed worth, filed as `hazard` is
        bend[1:] = self.block.single / self.total[:-1] ** 2
        own, entries = self.worth * bend[1:], [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for members, factor in zip(self.block.tied, self.factors):
            d, strata, left = len(members), members[0] % n, rest.ravel()[members[-1]]
            matrix = factor.information_times(
                np.broadcast_to(np.eye(d)[..., None], (d, *members.shape))
            )
            inverse = 1 / np.where(left > 0, left, np.inf)
            own.ravel()[members] = pull = matrix.sum(axis=0) * inverse
            bend.ravel()[members[-1] + n] = (factor.hazard - pull.sum(axis=0)) * inverse
            i, j = np.triu_indices(d, 1)
            values = (matrix[i, j] + pull[i] * self.worth.ravel()[members[j]]) * weight[strata]
            flat = strata * m + members // n
            entries.append((values.astype(float).ravel(), flat[i].ravel(), flat[j].ravel()))
        u = (self.worth * running_sum(bend[:m]) + own) * weight
        values, rows, columns = map(np.concatenate, zip(*entries))
        tied = sparse.csr_array((values, (rows, columns)), shape=(m * n, m * n))
        return u.T.astype(float), self.worth.T.astype(float), tied

    def information(self, x: Array, weight: Array, separately: bool = False) -> Array:
        """Compute minus the Hessian in the coefficients of `x`, in total or stratum by stratum.

        A risk set's covariance is a weighted sum of squared gaps between each row and the mean
        of the rows after it. Sums of squares lose nothing to cancellation.
        """
        mean = self.means(x)
        total = self.total[:-1]
        spread = (self.exposure * total + self.block.single) * (self.worth / total)
        spread *= self.total[1:] / total * weight
        gap = x[:, :-1] - mean[:, 1:-1]
        gap *= np.sqrt(spread[:-1])
        information = cross_products(gap, gap, separately)
        left, right = np.zeros((2, *x.shape)) if separately else (x, x)
        for members, factor in zip(self.block.tied, self.factors):
            gap, _ = self.gaps(x, mean, members)
            pulled = factor.information_times(gap, weight[members[0] % len(weight)])
            if separately:
                left.reshape(len(x), -1)[:, members] = gap
                right.reshape(len(x), -1)[:, members] = pulled
            else:
                information += cross_products(gap, pulled, False)
        if separately and self.factors:
            information += cross_products(left, right, True)
        return information.astype(float, copy=False)


class DiscreteRiskSets:
    """The discrete partial likelihood: the tied set, against every set of its size.

    Drawing k rows in proportion to the product of their worths is a Markov chain that walks down
    the rows, taking or passing each. One table over (position, k) serves all of a stratum's events.
    """

    def __init__(self, block: Block, eta: Array) -> None:
        m, n, alternatives = eta.shape
        depth = max(len(members) for members in block.tied)
        if m * depth > MOST_STATES:
            raise InputError(
                f"A tie of {depth:,} among {m:,} rows is too large for discrete ties. Use ",
                Remedy(ties="exact"),
                ", which has no limit.",
            )
        eta = eta - eta.max(axis=0)
        # subsets[i, k] is the log of the summed worth of all sets of k rows from position i on.
        subsets = np.full((m + 1, depth + 1, n, alternatives), -np.inf)
        subsets[:, 0] = 0
        for k in range(1, depth + 1):
            subsets[:m, k] = np.logaddexp.accumulate((eta + subsets[1:, k - 1])[::-1])[::-1]
        take = np.nan_to_num(np.exp(eta[:, None] + subsets[1:, :-1] - subsets[:m, 1:])).clip(0, 1)

        event = block.single.copy()
        draws = np.zeros((m, depth, n, 1))  # draws[i, k - 1]: a tie of k starts at position i
        draws[:, 0, :, 0] = block.single
        for members in block.tied:
            event.ravel()[members] = True
            draws[members[0] // n, len(members) - 1, members[0] % n] = 1
        denominators = np.where(draws > 0, subsets[:m, 1:], 0).sum(axis=(0, 1))
        visits = np.broadcast_to(draws, take.shape).copy()
        for i in range(m - 1):
            taken = visits[i] * take[i]
            visits[i + 1] += visits[i] - taken
            visits[i + 1, :-1] += taken[1:]
        self.log_likelihood: Array = (eta * event[:, :, None]).sum(axis=0) - denominators
        self.gradient: Array = event[:, :, None] - (visits * take).sum(axis=1)
        self._take, self._visits = take[..., 0], visits[..., 0]

    def information(self, x: Array, weight: Array, separately: bool = False) -> Array:
        """Add up the variance that each choice in the chain contributes to the drawn set's sum.

        `x` is (columns, positions, strata). `expected[:, k]` is the mean sum of a draw of k rows
        from below the current one, so `gap` is what taking this row changes.
        """
        m, depth, n = self._take.shape
        spread = self._visits * self._take * (1 - self._take) * weight
        expected = np.zeros((len(x), depth + 1, n))
        information = np.zeros((n, len(x), len(x)) if separately else (len(x), len(x)))
        for i in reversed(range(m)):
            gap = x[:, i, None] + expected[:, :-1] - expected[:, 1:]
            information += cross_products(gap * spread[i], gap, separately)
            expected[:, 1:] += self._take[i] * gap
        return information
