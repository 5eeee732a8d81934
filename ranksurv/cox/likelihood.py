"""The stratified partial likelihood as a function of the coefficients."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import NamedTuple, Protocol, TypeVar, cast

import numpy as np
from scipy import sparse

from ranksurv.core.arrays import Array, sum_by
from ranksurv.core.errors import plural
from ranksurv.core.memory import COPIES_OF_A_TABLE, SQUARE_MATRICES, check_memory
from ranksurv.core.parallel import thread_map, with_progress
from ranksurv.cox.block_parts import (
    STENCIL,
    STENCIL_REACH,
    DensePart,
    LongPart,
    Matrix,
    SparsePart,
    is_sparse,
    suits_sparse_blocks,
)
from ranksurv.cox.blocks import Block, stack
from ranksurv.cox.clock_part import clock_parts
from ranksurv.cox.pieces import pieces
from ranksurv.cox.records import Records
from ranksurv.cox.time_parts import IntervalPart, breslow_bend, time_part

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")
THREADED_FROM = 20_000  # rows; below it, starting threads costs more than they save
MOST_KEPT_CELLS = 10_000_000  # exploded rows by columns; past this they are made anew each time
MOST_KEPT_DENSE_CELLS = 50_000_000  # past this, a block's rows are expanded anew each time
DENSE_CELLS = 2_000_000  # rows by columns; a sparse design past this is not expanded
# Measured: dummies are faster expanded if there are this few columns for each entry in a row,
FEW_COLUMNS_PER_ENTRY = 20
# or if more than this share of the rows are events, and the columns are not too many.
MANY_EVENTS, MOST_COLUMNS_IF_MANY_EVENTS = 0.25, 100
# An event time's work for each column, and each pair of them, in that for a pair of sparse rows.
PAIRS_PER_COLUMN, PAIRS_PER_SQUARE = 2, 0.005
LONGEST_STRATUM, LARGEST_LONG_TIE = 5_000, 100  # in rows; a LongPart has terms for their pairs
FEWEST_PER_CLOCK_PART, MOST_CLOCK_COLUMNS = 10_000, 50  # rows summed over a stratum's risk sets
SAMPLED_PARTS = 3
BYTES_PER_ROW = 40  # beside the design


class Point(NamedTuple):
    """The log likelihood, its gradient and the information at some coefficients."""

    coefficients: Array
    value: float
    gradient: Array
    information: Array


class Part(Protocol):
    """Some of the risk sets. `weight` and the results by stratum follow `strata`."""

    strata: Array

    def derivatives(self, coefficients: Array, weight: Array) -> tuple[float, Array, Matrix]:
        """Give the log likelihood, its gradient, and the information, which may be sparse."""

    def first_order(self, alternatives: Array, weight: Array) -> Array:
        """Give the log likelihood, above its gradient, at each column of coefficients."""

    def reach(self, step: Array) -> float:
        """Find the most that a step changes any gap in the linear predictor within a stratum."""

    def contributions(self, coefficients: Array) -> Array:
        """Give each stratum's log likelihood, unweighted."""

    def scores(self, coefficients: Array) -> Matrix:
        """Give each stratum's gradient, unweighted, as (strata, coefficients)."""


class Likelihood:
    """Records laid out for fast, repeated evaluation under one tie method.

    `parts` are kept. Those that would not all fit in memory are in `makers`, and made on demand.
    """

    def __init__(self, records: Records, ties: str) -> None:
        self.names, self.weight, self.ties = records.design.names, records.weight, ties
        n_rows = len(records.time) if records.design_at is None else records.groups.at_risk.sum()
        self._threaded = n_rows > THREADED_FROM
        _check_size(records)
        makers, is_kept = _part_makers(records, ties)
        self.parts: list[Part] = list(self._map(lambda make: make(), makers)) if is_kept else []
        self.makers = [] if is_kept else makers
        self.n_parts, self._records = len(makers), records
        self.is_large_and_narrow = (
            self._threaded and records.is_plain and not _stays_sparse(records)
        )

    def reweighted(self, weight: Array) -> "Likelihood":
        """Share the layout with other stratum weights."""
        other = copy.copy(self)
        other.weight = weight
        return other

    def thinned(self, every: int) -> "Likelihood":
        """Keep one part in `every`."""
        other, at = copy.copy(self), slice(self.n_parts // 2 % every, None, every)
        other.parts, other.makers = self.parts[at] + [make() for make in self.makers[at]], []
        return other

    def map(self, function: Callable[[Part], Outcome]) -> Iterator[Outcome]:
        """Apply a function to every part, on several threads when that pays."""

        def quietly(part: Part) -> Outcome:
            with np.errstate(all="ignore"):  # a wild trial step gives NaN, and Newton rejects it
                return function(part)

        if self.makers:
            outcomes = self._map(lambda make: quietly(make()), self.makers)
            return (
                each for each, _ in zip(outcomes, with_progress(self.makers, "Summing", "parts"))
            )
        return self._map(quietly, self.parts)

    def at(self, coefficients: Array) -> Point:
        """Evaluate the log likelihood with two derivatives."""
        p = len(coefficients)
        value, gradient, information = 0.0, np.zeros(p), np.zeros((p, p))

        def derivatives(part: Part) -> tuple[float, Array, Matrix] | None:
            weight = self.weight[part.strata]
            return part.derivatives(coefficients, weight) if weight.any() else None

        for each in filter(None, self.map(derivatives)):
            value += each[0]
            gradient += each[1]
            if isinstance(each[2], sparse.sparray):
                information[each[2].coords] += each[2].data
            else:
                information += each[2]
        return Point(coefficients, value, gradient, information)

    def first_order(self, alternatives: Array) -> tuple[Array, Array]:
        """Give the log likelihood and its gradient at each column, in a third of `at`'s time."""
        total = reduce(
            np.add, self.map(lambda part: part.first_order(alternatives, self.weight[part.strata]))
        )
        return total[0], total[1:]

    def bend(self, point: Point, roots: Array) -> Array:
        """Sum the gradient's second derivatives along the columns of `roots`.

        Where no shorter way serves, that takes four gradients for each column.
        """
        if self.parts and all(type(part) is SparsePart for part in self.parts):
            at = point.coefficients, roots
            parts = cast(list[SparsePart], self.parts)
            return reduce(np.add, self._map(lambda p: p.bend(*at, self.weight[p.strata]), parts))
        if self._as_breslow is not None:
            makers = pieces(replace(self._as_breslow, weight=self.weight), "breslow")
            at = point.coefficients, roots @ roots.T
            return reduce(np.add, self._map(lambda make: breslow_bend(make().records, *at), makers))
        lengths = np.array([STENCIL_REACH / self.reach(root) for root in roots.T])
        bend = np.zeros(len(roots))
        for multiple, weight in STENCIL.items():
            _, gradients = self.first_order(
                point.coefficients[:, None] + multiple * lengths * roots
            )
            bend += weight * (gradients - point.gradient[:, None]) @ lengths**-2
        return bend

    def reach(self, step: Array) -> float:
        """Find the most that a step changes any gap in the linear predictor within a stratum."""
        reach = max(self._map(lambda part: part.reach(step), self.parts or self._sampled_parts))
        if not self.makers:
            return reach
        change, highest = self._records.design @ step, np.full(len(self.weight), -np.inf)
        np.maximum.at(highest, self._records.stratum, change)
        change -= highest[self._records.stratum]
        return max(reach, -float(change.min()))

    def contributions(self, coefficients: Array) -> Array:
        """Give each stratum's log likelihood, unweighted."""
        strata, values = zip(
            *self.map(lambda part: (part.strata, part.contributions(coefficients)))
        )
        return np.bincount(np.concatenate(strata), np.concatenate(values), len(self.weight))

    def scores(self, coefficients: Array) -> Matrix:
        """Give each stratum's gradient, unweighted, as (strata, coefficients); sparse if large."""
        strata, values = zip(*self.map(lambda part: (part.strata, part.scores(coefficients))))
        if any(map(sparse.issparse, values)):
            scores = sum_by(
                np.concatenate(strata),
                sparse.vstack(list(map(sparse.csr_array, values))),
                len(self.weight),
            )
            return scores.toarray() if np.prod(scores.shape) < DENSE_CELLS else scores
        return sum_by(np.concatenate(strata), np.concatenate(values), len(self.weight))

    @cached_property
    def _as_breslow(self) -> Records | None:
        """Records with this likelihood under Breslow's method, if there are any to be had."""
        records = self._records
        if records.design_at is not None or (records.is_counted and self.ties != "breslow"):
            return None
        return records.restated(self.ties, "breslow")

    @cached_property
    def _sampled_parts(self) -> list[Part]:
        """The earliest, middle and latest risk sets, for covariates that change with time."""
        at = np.unique(np.linspace(0, len(self.makers) - 1, SAMPLED_PARTS).astype(int))
        return [self.makers[k]() for k in at]

    def _map(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> Iterator[Outcome]:
        return thread_map(function, jobs) if self._threaded else map(function, jobs)


def _check_size(records: Records) -> None:
    design, p = records.design, len(records.design.names)
    row_bytes = BYTES_PER_ROW + 12 * len(design.slots)
    at_once = np.bincount(records.stratum).max() * (0 if is_sparse(design) else p)  # a stratum
    check_memory(
        design.n_rows * row_bytes + 8 * (COPIES_OF_A_TABLE * at_once + SQUARE_MATRICES * p**2),
        f"Fitting {plural(p, 'coefficient')} to {plural(design.n_rows, 'row')}",
        "Fit fewer terms or items, or a sample of the rows.",
    )


def _stays_sparse(records: Records) -> bool:
    """Say whether to leave the design as codes, or to expand its dummies into columns."""
    design, p = records.design, len(records.design.names)
    if not is_sparse(design) or design.n_rows * p <= DENSE_CELLS:
        return False
    if suits_sparse_blocks(design, np.bincount(records.stratum)).any():
        return True
    has_many_events = records.event.mean() > MANY_EVENTS and p <= MOST_COLUMNS_IF_MANY_EVENTS
    return not (has_many_events or p <= FEW_COLUMNS_PER_ENTRY * len(design.slots))


def kinds_of_part(records: Records, ties: str) -> dict[type, Array]:
    """Mark the strata that each kind of part serves.

    - `DensePart`, the usual: strata side by side, where one running sum gives every risk set.
    - `SparsePart`, where a stratum touches few of many columns: it is worked in its own rows'
      utilities. `LongPart` is its form for long strata of dummies, most of whose rows are events.
    - `IntervalPart`, where a running sum will not do, since rows enter late, differ in weight or
      change with time; and for strata of dummies with many rows and few events. With
      covariates that change, `ClockPart` first sums the survivors for it, if that pays.
    - `DiscretePart` takes over the ties of an `IntervalPart` under the discrete method, which
      needs each survivor's own worth. So that method keeps to blocks wherever it can.
    """
    design, sizes = records.design, np.bincount(records.stratum)
    if not records.is_plain or not design.names:
        return {IntervalPart: sizes > 0}
    is_short = suits_sparse_blocks(design, sizes)
    if ties == "discrete" or not _stays_sparse(records):
        return {SparsePart: is_short, DensePart: ~is_short}
    n_events, p = np.bincount(records.stratum, records.event), len(design.names)
    is_short &= sizes**2 < n_events * p * (PAIRS_PER_COLUMN + p * PAIRS_PER_SQUARE)
    is_full = (n_events > MANY_EVENTS * sizes) & ~is_short
    if (is_full := is_full & (sizes <= LONGEST_STRATUM)).any():
        is_full[records.groups.stratum[records.groups.size > LARGEST_LONG_TIE]] = False
    return {SparsePart: is_short, LongPart: is_full, IntervalPart: ~is_short & ~is_full}


def _part_makers(records: Records, ties: str) -> tuple[Sequence[Callable[[], Part]], bool]:
    """Give a maker for each part, and say whether the parts can all be kept."""
    p = len(records.design.names)
    if _suits_clock_parts(records, ties):
        clock_makers, n_rows = clock_parts(records, "exact" if ties == "discrete" else ties)
        return clock_makers, n_rows * (p + 4) <= MOST_KEPT_DENSE_CELLS
    if records.is_plain and ties == "discrete" and _stays_sparse(records):
        restated = records.restated(ties, "exact")
        records, ties = (restated, "exact") if restated else (records, ties)
    makers: list[Callable[[], Part]] = []
    is_kept = True
    for kind, wanted in kinds_of_part(records, ties).items():
        if not wanted.any():
            continue
        if kind is IntervalPart:
            makers += [partial(time_part, each, ties) for each in pieces(records, ties, wanted)]
            if records.design_at is not None or ties == "discrete":  # risk sets are then copied
                is_kept = records.groups.at_risk.sum() * (p + 1) <= MOST_KEPT_CELLS
        elif kind is DensePart and len(records.time) * p > MOST_KEPT_DENSE_CELLS:
            layouts = list(stack(records, wanted))
            blocks = thread_map(lambda layout: Block.build(records, ties, *layout), layouts)
            makers, is_kept = makers + [partial(kind, block, records) for block in blocks], False
        else:
            makers += [
                partial(_block_part, kind, records, ties, each) for each in stack(records, wanted)
            ]
    return makers, is_kept


def _block_part(
    kind: type, records: Records, ties: str, layout: tuple[Array, Array, Array]
) -> Part:
    return kind(Block.build(records, ties, *layout), records)


def _suits_clock_parts(records: Records, ties: str) -> bool:
    if records.factored is None or len(records.design.names) > MOST_CLOCK_COLUMNS:
        return False
    groups = records.groups
    is_large = groups.at_risk.sum() >= FEWEST_PER_CLOCK_PART * len(records.weight)
    return bool(is_large and (ties != "discrete" or groups.size.max() == 1))
