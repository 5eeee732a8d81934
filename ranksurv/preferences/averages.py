"""Answers averaged over types and rankers, with the one delta method."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ranksurv.core.arrays import Array
from ranksurv.core.inference import critical_value, standard_errors
from ranksurv.core.parallel import thread_map
from ranksurv.preferences.model import ChoiceModel, Types
from ranksurv.preferences.offer import Offer, Sets
from ranksurv.preferences.race import UTILITY, Question, pairwise

IMAGINARY_STEP = 1e-30


class Estimate(NamedTuple):
    """A value for each item, and its gradient in the model's parameters."""

    value: Array
    gradient: Array

    def less(self, other: "Estimate", per: float = 1.0) -> "Estimate":
        return Estimate((self.value - other.value) / per, (self.gradient - other.gradient) / per)

    def of(self, items: Array | int) -> "Estimate":
        return Estimate(self.value[items], self.gradient[items])


class Slopes(NamedTuple):
    """The slopes of `Types` in the parameters."""

    weights: list[sparse.csr_array]  # for each part, (features, parameters)
    log_odds: sparse.csr_array  # (traits times types, parameters)


class Averager:
    """A model and the level of its limits: all that answers are computed from."""

    def __init__(self, model: ChoiceModel, alpha: float) -> None:
        self.model, self.alpha = model, alpha
        self._slopes: dict[int, Slopes] = {}
        self._plain_utility: tuple[Estimate, list[str]] | None = None  # many tables need it

    @cached_property
    def types(self) -> Types:
        return self.model.types(self.model.parameters)

    @property
    def n_types(self) -> int:
        return self.types.nodes.shape[1]

    def se(self, estimate: Estimate) -> Array:
        return standard_errors(estimate.gradient, self.model.variance)

    def limits(self, value: Array, se: Array) -> list[Array]:
        return [value + side * critical_value(self.alpha) * se for side in (-1, 1)]

    def share_limits(self, p: Array, se: Array) -> list[Array]:
        """Give limits for chances, symmetric in the log odds so that they stay inside (0, 1)."""
        p = np.clip(p, 1e-300, 1 - 1e-16)
        return list(special.expit(self.limits(special.logit(p), se / (p * (1 - p)))))

    def averages(
        self, offer: Offer, questions: Sequence[Question], of_logs: bool = False
    ) -> list[Estimate]:
        """Average each item's answers, or their logs, over the sets that have it."""
        n_items = len(offer.items)
        shape = len(questions), n_items, 1 + len(self.model.parameters)
        totals, weight = np.zeros(shape), np.zeros(n_items)
        chunks = offer.sets(self.n_types * max(question.cost for question in questions))
        places = range(1, max(question.n_places for question in questions) + 1)
        for place in places:
            self.slopes(place)  # once, and not on each thread

        def add_up(sets: Sets) -> tuple[Array, Array]:
            offered = _by_item(sets.item, sets.weight[:, None], n_items)
            return self.totals(sets, questions, n_items, of_logs), offered

        for total, offered in thread_map(add_up, (_coded(sets, places) for sets in chunks)):
            totals += total
            weight += offered
        totals /= np.where(weight, weight, np.nan)[:, None]
        return [Estimate(each[:, 0], each[:, 1:]) for each in totals]

    def log_worths(self, offer: Offer, utility: Estimate | None = None) -> Estimate:
        """Measure each item's average `utility` from the reference item's."""
        if utility is None and offer.is_plain and self._plain_utility:
            utility, offer.notes[:] = self._plain_utility
        utility = utility or self.averages(offer, [UTILITY])[0]
        if offer.is_plain:
            self._plain_utility = utility, offer.notes.copy()
        return utility.less(utility.of(self.model.sample.reference))

    def before(self, offer: Offer) -> Array:
        """Give the chance that the row's item comes before the column's."""
        total, weight = np.zeros((len(offer.items),) * 2), 0.0

        def add_up(sets: Sets) -> tuple[Array, float]:
            shares = self.types.shares(sets.traits) * sets.weight[:, None]
            utility = self._utilities(sets, [sets.features(1)])[0]
            return np.einsum("s,skj->kj", shares.ravel(), pairwise(utility)), sets.weight.sum()

        coded = (_coded(sets, range(1, 2)) for sets in offer.sets(self.n_types))
        for some, their_weight in thread_map(add_up, coded):
            total += some
            weight += their_weight
        return total / weight

    def totals(
        self, sets: Sets, questions: Sequence[Question], n_items: int, of_logs: bool = False
    ) -> Array:
        """Sum the weighted answers by item, as (questions, items, the value and its gradient)."""
        x = [sets.features(place + 1) for place in range(max(q.n_places for q in questions))]
        utility, shares = self._utilities(sets, x), self.types.shares(sets.traits)
        totals = np.zeros((len(questions), n_items, 1 + len(self.model.parameters)))
        for total, question in zip(totals, questions):
            value, slopes = question.answer(utility[: question.n_places])
            value = value.reshape(*shares.shape, -1)
            mixed = np.einsum("st,stj->sj", shares, value)
            weight = sets.weight[:, None] / mixed if of_logs else sets.weight[:, None]
            outcome = np.log(mixed) if of_logs else mixed
            total[:, 0] = _by_item(sets.item, sets.weight[:, None] * outcome, n_items)
            if slopes is None and question is not UTILITY:
                continue
            for place in range(question.n_places):
                for node, chain in zip(self.types.nodes, self.slopes(place + 1).weights):
                    by_part = None if slopes is None else _summed(slopes[place], shares * node)
                    scale = weight * (shares @ node)[:, None] if slopes is None else weight
                    total[:, 1:] += _pulled(by_part, scale, sets.item, x[place], n_items) @ chain
            if (chain := self.slopes(1).log_odds).nnz:
                pulls = (value - mixed[:, None]) * shares[:, :, None] * weight[:, None]
                by_odds = np.einsum("sq,stj->qtsj", sets.traits, pulls).reshape(-1, *mixed.shape)
                columns = [_by_item(sets.item, each, n_items) for each in by_odds]
                total[:, 1:] += np.transpose(columns) @ chain
        return totals

    def slopes(self, place: int) -> Slopes:
        """Differentiate the types by imaginary steps, which lose nothing to round-off."""
        if place not in self._slopes:
            weights, log_odds = [], []
            for k in range(len(self.model.parameters)):
                moved = self.model.parameters.astype(complex)
                moved[k] += 1j * IMAGINARY_STEP
                types = self.model.types(moved, place)
                weights.append(_nonzeros(types.weights.T.imag.ravel() / IMAGINARY_STEP))
                log_odds.append(_nonzeros(types.log_odds.imag.ravel() / IMAGINARY_STEP))
            n, by_weight = len(types.weights), _from_columns(weights, types.weights.size)
            self._slopes[place] = Slopes(
                [by_weight[k : k + n] for k in range(0, types.weights.size, n)],
                _from_columns(log_odds, types.log_odds.size),
            )
        return self._slopes[place]

    def _utilities(self, sets: Sets, x: list[sparse.csr_array]) -> Array:
        """Give them as (places, sets times types, items)."""
        model, shape = self.model, sets.item.shape
        parts = [rows @ model.types(model.parameters, k + 1).weights for k, rows in enumerate(x)]
        by_type = np.reshape(parts, (len(x), *shape, -1)) @ self.types.nodes
        return by_type.mT.reshape(len(x), -1, shape[1])


def _coded(sets: Sets, places: range) -> Sets:
    """Evaluate the formula beforehand, since that is not safe on several threads."""
    return sets._replace(features={place: sets.features(place) for place in places}.__getitem__)


def _by_item(item: Array, values: Array, n_items: int) -> Array:
    values = np.broadcast_to(values, item.shape)
    if item.shape[1] == n_items:  # every set has all the items, in order
        return np.einsum("sj->j", values)
    return np.bincount(item.ravel(), values.ravel(), n_items)


def _summed(slopes: Array, weight: Array) -> Array:
    """Add up slopes over the types, under weights of shape (sets, types)."""
    if weight.shape[1] == 1 and (weight == 1).all():
        return slopes
    total = weight[:, None] @ slopes.reshape(*weight.shape, -1)
    return total.reshape(len(weight), *slopes.shape[1:])


def _pulled(
    slopes: Array | None, weight: Array, item: Array, x: sparse.csr_array, n_items: int
) -> Array:
    """Turn weighted slopes in the rows' utilities into each item's slopes in the features."""
    size = item.shape[1]
    if slopes is None:
        entries = (
            np.broadcast_to(weight, item.shape).ravel(),
            item.ravel(),
            np.arange(item.size + 1),
        )
    elif size == n_items:  # every set has all the items, in order
        weighted = slopes if (weight == 1).all() else slopes * weight[:, None]
        return (x.T @ weighted.reshape(-1, size)).T
    else:
        values, rows = slopes * weight[:, None], np.repeat(item, size, axis=0)
        entries = values.ravel(), rows.ravel(), size * np.arange(item.size + 1)
    return (sparse.csc_array(entries, shape=(n_items, item.size)).tocsr() @ x).toarray()


def _nonzeros(column: Array) -> tuple[Array, Array]:
    rows = np.flatnonzero(column)
    return column[rows], rows


def _from_columns(columns: list[tuple[Array, Array]], n_rows: int) -> sparse.csr_array:
    values, rows = (np.concatenate(each) for each in zip(*columns))
    ends = np.cumsum([0, *(len(each) for each, _ in columns)])
    return sparse.csc_array((values, rows, ends), shape=(n_rows, len(columns))).tocsr()
