"""Parts of the likelihood whose strata are stacked in blocks: the fast way for plain records."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ranksurv.core.arrays import Array
from ranksurv.core.design import Design, Slot
from ranksurv.cox.blocks import Block, DiscreteRiskSets, RiskSets, evaluate, running_sum
from ranksurv.cox.records import Records

Matrix: TypeAlias = Array | sparse.sparray
RUN = 20  # rows of a long stratum that are summed as one
STENCIL_REACH = 0.03  # in log odds: errors of truncation and of round-off are both near 1e-9
STENCIL = {-2: -1 / 12, -1: 4 / 3, 1: 4 / 3, 2: -1 / 12}  # a second derivative, to fourth order
SPARSE_FROM = 4  # columns per entry in a row
MOST_CELLS = 2_000_000  # rows times alternative coefficient vectors, held at once
MANY_COLUMNS = 40  # with fewer, dense arrays are faster however many zeros they hold
COLUMNS_PER_ROW = 3  # strata of m rows are better handled one by one past this many times m columns


class DensePart:
    """A block with its design rows, as (columns, positions, strata)."""

    def __init__(self, block: Block, records: Records) -> None:
        self.block, self.strata = block, block.strata
        self.offset = np.zeros((1, 1)) if records.offset is None else records.offset[block.rows]
        self.x: Any = self._expand(records)

    def at(
        self, coefficients: Array, curvature: bool = False, is_rough: bool = False
    ) -> RiskSets | DiscreteRiskSets:
        """Evaluate at one vector, or at each column of a matrix."""
        eta = self.times(coefficients if coefficients.ndim == 2 else coefficients[:, None])
        if self.offset.size > 1:
            eta += self.offset[:, :, None]
        return evaluate(self.block, eta, curvature, is_rough)

    def derivatives(self, coefficients: Array, weight: Array) -> tuple[float, Array, Matrix]:
        sets = self.at(coefficients, curvature=True)
        gradient = self.total(sets.gradient * weight[:, None])[:, 0]
        return float(weight @ sets.log_likelihood[:, 0]), gradient, self.information(sets, weight)

    def first_order(self, alternatives: Array, weight: Array) -> Array:
        step, columns = max(MOST_CELLS // self.block.rows.size, 1), []
        for k in range(0, alternatives.shape[1], step):
            sets = self.at(alternatives[:, k : k + step])
            gradient = self.total(sets.gradient * weight[:, None])
            columns.append(np.vstack([weight @ sets.log_likelihood, gradient]))
        return np.hstack(columns)

    def reach(self, step: Array) -> float:
        return float(np.ptp(self.times(step[:, None]), axis=0).max())

    def contributions(self, coefficients: Array) -> Array:
        return self.at(coefficients).log_likelihood[:, 0]

    def scores(self, coefficients: Array) -> Matrix:
        return np.einsum("qmn,mn->nq", self.x, self.at(coefficients).gradient[..., 0])

    def times(self, coefficients: Array) -> Array:
        """Multiply by (columns, alternatives), giving (positions, strata, alternatives)."""
        return (self._flat.T @ coefficients).reshape(*self.block.rows.shape, -1)

    def total(self, by_row: Array) -> Array:
        """The transpose of `times`."""
        return self._flat @ by_row.reshape(self.block.rows.size, -1)

    def information(self, sets: RiskSets | DiscreteRiskSets, weight: Array) -> Matrix:
        return sets.information(self.x, weight) if len(self.x) else np.zeros((0, 0))

    @property
    def _flat(self) -> Array:
        return self.x.reshape(len(self.x), self.block.rows.size)

    def _expand(self, records: Records) -> Matrix:
        x = records.design.take(self.block.rows.ravel()).dense()
        x = x.reshape(len(x), *self.block.rows.shape)
        x -= x[:, -1:].copy()  # only differences within a stratum matter; large origins lose digits
        return x


class SparsePart(DensePart):
    """A block of small strata that each touch few of many columns; `x` is (rows, columns)."""

    def scores(self, coefficients: Array) -> Matrix:
        m, n = self.block.rows.shape
        by_row = self.at(coefficients).gradient[..., 0]
        return sparse.csr_array((by_row.T.ravel(), np.arange(m * n), np.arange(n + 1) * m)) @ self.x

    def times(self, coefficients: Array) -> Array:
        return (self.x @ coefficients).reshape(*self.block.rows.T.shape, -1).swapaxes(0, 1).copy()

    def total(self, by_row: Array) -> Array:
        return self.x.T @ by_row.swapaxes(0, 1).reshape(self.block.rows.size, -1)

    def information(self, sets: RiskSets | DiscreteRiskSets, weight: Array) -> Matrix:
        """Find each stratum's information in its own rows' utilities, then scatter it."""
        m, n = self.block.rows.shape
        local = sets.information(np.repeat(np.eye(m)[:, :, None], n, axis=2), weight, True)
        diagonal = sparse.bsr_array((local, np.arange(n), np.arange(n + 1))).tocsr()
        return (self.x.T.tocsr() @ (diagonal @ self.x)).tocoo()

    def bend(self, coefficients: Array, roots: Array, weight: Array) -> Array:
        """Sum the gradient's second derivatives along the columns of `roots`.

        That sum depends on them only through the covariance that they give each stratum's rows,
        which has as few roots as the stratum has rows.
        """
        m, n = self.block.rows.shape
        covariance, step = np.zeros((n, m - 1, m - 1)), max(MOST_CELLS // (m * n), 1)
        for k in range(0, roots.shape[1], step):
            moves = (self.x @ roots[:, k : k + step]).reshape(n, m, -1)[:, :-1]  # the last row is 0
            covariance += moves @ moves.swapaxes(1, 2)
        size = np.sqrt(np.einsum("nii->ni", covariance).max(axis=1, initial=0))
        size[size == 0] = 1
        local = np.zeros((m, n, m - 1))
        scaled = covariance / size[:, None, None] ** 2 + 1e-12 * np.eye(m - 1)
        local[:-1] = np.linalg.cholesky(scaled).swapaxes(0, 1) * (STENCIL_REACH / 1.5)
        eta = self.times(coefficients[:, None]) + self.offset[:, :, None]
        middle, by_row = evaluate(self.block, eta).gradient, np.zeros((m, n))
        for multiple, factor in STENCIL.items():
            moved = evaluate(self.block, eta + multiple * local).gradient
            by_row += factor * (moved - middle).sum(axis=2)
        return self.total((by_row * weight * (1.5 * size / STENCIL_REACH) ** 2)[..., None])[:, 0]

    def _expand(self, records: Records) -> Matrix:
        rows = self.block.rows.T
        last = np.repeat(rows[:, -1], rows.shape[1])
        return records.design.take(rows.ravel()).sparse() - records.design.take(last).sparse()


class LongPart(SparsePart):
    """A block of strata that have about as many rows, and events, as there are dummy columns."""

    def information(self, sets: RiskSets | DiscreteRiskSets, weight: Array) -> Matrix:
        """Two rows share the risk sets up to the earlier one's time, so no set needs a matrix.

        Above its diagonal, the information in a stratum's utilities is ``-u[i] * w[j]`` plus a
        term for pairs that tie, and its rows sum to 0. Pairs within a short run of rows are
        taken one by one, and all the others through the runs' sums of ``u * x`` and ``w * x``.
        """
        assert isinstance(sets, RiskSets)
        (m, n), p = self.block.rows.shape, self.x.shape[1]
        u, w, tied = sets.pair_factors(weight)
        after = np.zeros((n, m))
        after[:, :-1] = np.cumsum(w[:, :0:-1], axis=1)[:, ::-1]
        before = np.zeros((n, m))
        before[:, 1:] = np.cumsum(u[:, :-1], axis=1)
        diagonal = (u * after + w * before).ravel() - tied.sum(axis=0) - tied.sum(axis=1)
        run, first = np.arange(m) // RUN, m * np.arange(n)[:, None]
        i, j = np.nonzero(np.triu(run[:, None] == run))
        values = -u[:, i] * w[:, j]
        values[:, i == j] = diagonal.reshape(n, m) / 2
        starts = np.append(0, np.cumsum(np.tile(np.bincount(i), n)))
        near = sparse.csr_array((values.ravel(), (first + j).ravel(), starts))
        upper = (self.x.T.tocsr() @ ((near + tied) @ self.x)).toarray()
        starts = np.append((first + np.arange(0, m, RUN)).ravel(), m * n)
        early, late = (
            (sparse.csr_array((each.ravel(), np.arange(m * n), starts)) @ self.x)
            .toarray()
            .reshape(n, -1, p)
            for each in (u, w)
        )
        running_sum(late.swapaxes(0, 1), reverse=True)
        upper -= early[:, :-1].reshape(-1, p).T @ late[:, 1:].reshape(-1, p)
        return upper + upper.T

    def _expand(self, records: Records) -> Matrix:
        rows = self.block.rows.T
        return centred(
            records.design.take(rows.ravel()), np.arange(rows.size) // rows.shape[1] * rows.shape[1]
        )


def suits_sparse_blocks(design: Design, n_rows: Array) -> Array:
    """Say whether strata of this many rows touch few of the design's columns."""
    touched = np.maximum(n_rows, len(design.slots))
    return len(design.names) > np.maximum(MANY_COLUMNS, COLUMNS_PER_ROW * touched)


def is_sparse(design: Design) -> bool:
    return len(design.names) > SPARSE_FROM * len(design.slots) > 0


def centred(design: Design, origin: Array) -> Matrix:
    """Give (rows, columns), measured from rows `origin` so that large values lose no digits."""
    if not is_sparse(design):
        x = design.dense()
        x -= x[:, origin]
        return x.T.copy()
    slots = [
        Slot(column, value - value[origin])
        if np.ndim(value) and not np.ndim(column)
        else Slot(column, value)
        for column, value in design.slots
    ]
    return replace(design, slots=slots).sparse()
