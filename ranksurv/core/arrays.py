"""Small operations on rows that come in groups, and on values that differ only by round-off."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
LARGEST_WHOLE = 1e15  # a double holds every whole number up to about this
LAST_DIGITS = 4e-15  # relative; a few units in the last place of a double
LOST_IN_SUBTRACTION = 1e-8  # relative; what (entry + time) - entry can lose. R allows about this.
FAR_BELOW_REAL_GAPS = 1e-7  # of the typical gap, so that truly continuous values stay apart
NOTHING_OF_THE_RANGE = 1e-10
FIRST_LOOK = 1000  # the first rows usually settle a question, which spares a pass over the rest


def run_starts(values: Array) -> Array:
    """Mark the first element of each run of equal values."""
    starts = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def first_rows(group: Array) -> Array:
    """Find the first row of each group, for groups coded 0, 1, 2, ... with none skipped."""
    if (group[1:] >= group[:-1]).all():
        return np.flatnonzero(run_starts(group))
    first = np.empty(group.max() + 1, int)
    first[group[::-1]] = np.arange(len(group) - 1, -1, -1)
    return first


def renumber(codes: Array) -> tuple[Array, Array]:
    """Close the gaps in non-negative codes; return the new codes and the old ones in use."""
    used = np.bincount(codes) > 0
    return (codes if used.all() else (np.cumsum(used) - 1)[codes]), np.flatnonzero(used)


def ranges(starts: Array, lengths: Array) -> Array:
    """Concatenate ``arange(start, start + length)`` for each pair."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def sum_by(group: Array, values: Any, n_groups: int) -> Any:
    """Add up, within groups, the rows of an array of any shape or of a sparse matrix."""
    from scipy import sparse

    n = len(group)
    member = sparse.csc_array((np.ones(n), group, np.arange(n + 1)), shape=(n_groups, n))
    if sparse.issparse(values):
        return member.tocsr() @ values
    flat = values.reshape(n, int(np.prod(values.shape[1:])))
    return (member @ flat).reshape(n_groups, *values.shape[1:])


def softmax_by(group: Array, utility: Array) -> Array:
    """Turn utilities, a row per item, into choice probabilities within groups."""
    top = np.full((group.max() + 1, *utility.shape[1:]), -np.inf)
    with np.errstate(invalid="ignore"):
        np.maximum.at(top, group, utility)
    worth = np.exp(utility - top[group])
    return worth / sum_by(group, worth, len(top))[group]


def batches(load: Array) -> list[Array]:
    """Split positions into runs whose loads add up to about 1."""
    starts = np.flatnonzero(run_starts((np.cumsum(load) - load).astype(int)))
    return np.split(np.arange(len(load)), starts[1:]) if len(load) else []


def log_product(chances: Array, axis: int = 0) -> Array:
    """Sum logs along an axis, with one log for 16 or more factors where nothing underflows."""
    products = chances.swapaxes(0, axis)
    for _ in range(min(len(products).bit_length() - 1, 4)):
        half, odd = divmod(len(products), 2)
        products, last = products[:half] * products[half : 2 * half], products[-1]
        if odd:
            products[0] *= last
    factors = products.swapaxes(0, axis) if products.min() > 1e-290 else chances
    return np.log(factors).sum(axis=axis)


def merge_round_off(values: Array) -> Array:
    """Make equal the values that differ only by round-off; give back `values` itself if none do."""
    if np.array_equal(values, np.rint(values)):
        return values
    distinct = np.unique(values)
    distinct = distinct[np.isfinite(distinct)]
    gap, size = np.diff(distinct), np.maximum(np.abs(distinct[1:]), np.abs(distinct[:-1]))
    is_real = gap > LOST_IN_SUBTRACTION * size
    typical = np.median(gap[is_real]) if is_real.any() else 0.0
    beside_zero = (distinct[1:] == 0) | (distinct[:-1] == 0)
    joins = gap <= LAST_DIGITS * np.where(beside_zero, typical, size)
    joins |= ~is_real & (gap <= FAR_BELOW_REAL_GAPS * typical)
    if not joins.any():
        return values
    begins = np.append(True, ~joins)
    merged = distinct[begins][np.cumsum(begins) - 1]
    finite, result = np.isfinite(values), values.copy()
    result[finite] = merged[np.searchsorted(distinct, values[finite])]
    return result


def differs(values: Array, others: Array) -> Array:
    """Mark where two versions of a column differ by more than round-off. Codes compare exactly."""
    if values.dtype.kind != "f":
        return values != others
    low, high = values.min(), values.max()
    allowed = max(LAST_DIGITS * max(-low, high), NOTHING_OF_THE_RANGE * (high - low))
    return np.abs(values - others) > allowed


def varies_within(values: Array, group: Array, first: Array) -> bool:
    """Say whether a column differs within any group, whose `first` rows are given."""
    head = slice(FIRST_LOOK)
    if differs(values[head], values[first[group[head]]]).any():
        return True
    return bool(differs(values, values[first[group]]).any())
