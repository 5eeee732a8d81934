"""What becomes of items with given utilities, and how that changes with each utility.

Utilities are (places, sets, items). An answer is (sets, items), with slopes (places, sets, items,
items), in which ``[l, s, k, j]`` is that of item j's answer in item k's utility at place l.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import special

from ranksurv.core.arrays import Array
from ranksurv.core.errors import InputError
from ranksurv.core.messages import Remedy

FEW_SUBSETS, MOST_SUBSETS = 1_000, 6_000
EARLIEST, LATEST = 1e-4, 35.0  # times, in units of the mean wait for the items that matter
ALIASING = 1e-12
WIDEST_GAP = 500.0  # between utilities whose worths are both well within the range of a double
CHUNK_CELLS = 2_000_000


class Question(NamedTuple):
    """`answer` gives no slopes for `UTILITY` and `WITHOUT_ERRORS`. `cost` is per pair of items."""

    answer: Callable[[Array], tuple[Array, Array | None]]
    n_places: int = 1
    cost: float = 1


def pairwise(utility: Array) -> Array:
    """Give the chance that each item comes before each other, as (sets, items, items)."""
    if np.ptp(utility) > WIDEST_GAP:
        return special.expit(utility[:, :, None] - utility[:, None, :])
    odds = _outer(1 / (worth := _worths(utility)), worth)
    odds += 1
    return np.reciprocal(odds, out=odds)


def _worths(utility: Array) -> Array:
    """Give worths, the largest of each set being 1. A maximum is slow along a short last axis."""
    return np.exp(utility - utility.T.copy().max(axis=0)[:, None])


def _outer(left: Array, right: Array) -> Array:
    return np.einsum("sk,sj->skj", left, right)


def _first(utility: Array, with_slopes: bool = True) -> tuple[Array, Array | None]:
    p = _worths(utility[0])
    p /= np.einsum("sj->s", p)[:, None]
    if not with_slopes:
        return p, None
    slopes = _outer(p, -p)
    np.einsum("sjj->sj", slopes)[:] += p
    return p, slopes[None]


def _share_before(utility: Array, with_slopes: bool = True) -> tuple[Array, Array | None]:
    before, n_others = pairwise(utility[0]), utility.shape[2] - 1
    share = (np.einsum("skj->sj", before) - 0.5) / n_others
    if not with_slopes:
        return share, None
    before *= (before - 1) / n_others
    return share, _from_pulls(before)


def _from_pulls(pulls: Array) -> Array:
    """What an item gains from its own utility, the others lose, by these symmetric amounts."""
    np.einsum("sjj->sj", pulls)[:] -= np.einsum("skj->sj", pulls)
    return np.negative(pulls, out=pulls)[None]


UTILITY = Question(lambda utility: (utility[0], None))
FIRST = Question(_first)
SHARE_BEFORE = Question(_share_before)  # of the other items: 0 for a sure winner, 1 for a loser
WITHOUT_ERRORS = [Question(partial(each, with_slopes=False)) for each in (_first, _share_before)]


def among_the_first(top: int, n_items: int, is_staged: bool) -> Question:
    """Ask for the chance of one of the first `top` places, in sets of up to `n_items`."""
    n_subsets = sum(comb(n_items, size) for size in range(top))
    if is_staged and n_subsets <= MOST_SUBSETS:
        return Question(partial(_by_subsets, top), top, n_subsets / 4)
    if is_staged:
        raise InputError(
            f"Worths change with the place, so the first {top} of {n_items:,} items have too many "
            "combinations to sum. Use a smaller ",
            Remedy(top=...),
            ".",
        )
    if n_subsets <= FEW_SUBSETS and n_subsets * n_items**2 <= CHUNK_CELLS:
        return Question(partial(_by_inclusion, top), 1, 1 + n_subsets / n_items**2)
    return Question(partial(_by_integral, top), 1, 1 + 1000 / n_items)


def _by_subsets(top: int, utility: Array) -> tuple[Array, Array]:
    """Follow the sets that can fill the early places: forward their chances, back what follows."""
    n_places, n_sets, n = utility.shape
    utility, slopes = utility.mT, np.zeros((n_places, n, n, n_sets))
    if top >= n:
        return np.ones((n_sets, n)), slopes.transpose(0, 3, 1, 2)
    subsets = [frozenset(each) for size in range(top) for each in combinations(range(n), size)]
    reached: dict[frozenset[int], Array] = {frozenset(): np.ones(n_sets)}
    next_is = {}
    for chosen in subsets:
        left = utility[min(len(chosen), n_places - 1)].copy()
        left[list(chosen)] = -np.inf
        next_is[chosen] = special.softmax(left, axis=0)
        if chosen:
            ways = [reached[chosen - {k}] * next_is[chosen - {k}][k] for k in chosen]
            reached[chosen] = np.sum(ways, axis=0)
    follows: dict[frozenset[int], Array] = {}  # the chances of the items not yet chosen
    for chosen in reversed(subsets):
        p, slope = next_is[chosen], slopes[min(len(chosen), n_places - 1)]
        flow, follows[chosen] = reached[chosen] * p, p.copy()
        slope[range(n), range(n)] += flow
        for k in set(range(n)) - chosen if len(chosen) < top - 1 else ():
            follows[chosen] += p[k] * follows[chosen | {k}]
            slope[k] += flow[k] * follows[chosen | {k}]
        slope -= flow[:, None] * follows[chosen]
    return follows[frozenset()].T, slopes.transpose(0, 3, 1, 2)


def _by_inclusion(top: int, utility: Array) -> tuple[Array, Array]:
    """An item is among the first if it leads some large subset: include and exclude those.

    No term exceeds the chance itself, so small chances keep their digits.
    """
    _, n_sets, n = utility.shape
    if top >= n:
        return np.ones((n_sets, n)), np.zeros((1, n_sets, n, n))
    members, times, times_by_pair = _large_subsets(top, n)
    worth = special.softmax(utility[0], axis=1).clip(1e-100)
    inverse = 1 / (worth @ members.T)
    pulls = (inverse**2 @ times_by_pair).reshape(n_sets, n, n)
    pulls *= worth[:, :, None] * worth[:, None, :]
    return (worth * (inverse @ times)).clip(0, 1), _from_pulls(pulls)


@lru_cache(maxsize=8)
def _large_subsets(top: int, n: int) -> tuple[Array, Array, Array]:
    """Mark the subsets that lack fewer than `top` items; count each for its items and pairs."""
    lacking = [each for size in range(top) for each in combinations(range(n), size)]
    members = np.array([~np.isin(range(n), each) for each in lacking], float)
    counts = [(-1) ** (top - 1 - k) * comb(n - 2 - k, n - 1 - top) for k in map(len, lacking)]
    times = members * np.array(counts)[:, None]
    pairs = times[:, :, None] * members[:, None, :] * (1 - np.eye(n))
    return members, times, pairs.reshape(len(members), -1)


def _by_integral(top: int, utility: Array) -> tuple[Array, Array]:
    """Integrate over the time at which the race of exponential waits fills place `top`.

    Items i and j trade that place when both arrive just as ``top - 1`` others are in. The chance
    of that count is a coefficient of a product of polynomials, which roots of unity pick out.
    """
    _, n_sets, n = utility.shape
    if top >= n:
        return np.ones((n_sets, n)), np.zeros((1, n_sets, n, n))
    worth = special.softmax(utility[0], axis=1).clip(1e-100)
    span = np.log(LATEST / EARLIEST / np.sort(worth, axis=1)[:, -top - 1])
    n_times = int(span.max() * np.sqrt(top + 2) / 0.6) + 1
    n_roots = min(n, 3 * top + 30) | 1  # an odd number keeps every factor away from 0
    radius = 1.0 if n_roots >= n else ALIASING ** (1 / n_roots)
    roots = radius * np.exp(2j * np.pi * np.arange(n_roots // 2 + 1) / n_roots)
    picks = np.where(roots.imag, 2, 1) / n_roots / roots ** (top - 1)  # conjugates count twice
    chance, pulls = np.zeros((n_sets, n)), np.zeros((n_sets, n, n))
    n_chunks = min(np.ceil(n_times * n_sets * n * len(roots) / CHUNK_CELLS), n_times)
    for steps in np.array_split(np.arange(n_times), n_chunks):
        time = EARLIEST * np.exp(np.outer(span, steps / n_times))
        exposure = time[:, :, None, None] * worth[:, None, None, :]  # (sets, times, 1, items)
        waiting, arrived = np.exp(-exposure), -np.expm1(-exposure)
        factors = waiting + arrived * roots[:, None]
        weight = factors.prod(axis=3, keepdims=True) * picks[:, None]
        arrives, is_in = exposure * waiting / factors, arrived / factors
        weighted = arrives * weight * (span / n_times)[:, None, None, None]
        by_others = weighted.sum(axis=3, keepdims=True) - weighted
        chance += (by_others * is_in).real.sum(axis=(1, 2))
        pulls += (weighted.reshape(n_sets, -1, n).mT @ arrives.reshape(n_sets, -1, n)).real
    return chance.clip(0, 1), _from_pulls(pulls)
