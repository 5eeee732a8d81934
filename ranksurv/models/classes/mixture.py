"""The likelihood of a mixture: each person's rankings under each class, weighted by its chance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from ranksurv.core.arrays import Array, first_rows, renumber, sum_by
from ranksurv.core.coding import Coding
from ranksurv.cox.block_parts import MANY_COLUMNS, DensePart, SparsePart
from ranksurv.cox.blocks import Block, stack
from ranksurv.cox.likelihood import Likelihood, Point
from ranksurv.models.classes.model import ClassModel
from ranksurv.models.logit.model import Logit
from ranksurv.preferences.model import Drawer, Types, table_of, utilities
from ranksurv.preferences.simulation import race, staged_race
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.sample import EstimationSample

CACHED_ROWS = 2_048  # in a block, each of which has a utility for every start and class


class Mixture:
    """With `kept`, only those people count, so that it is rough and serves only to screen."""

    def __init__(self, model: ClassModel, kept: Array | None = None) -> None:
        sample, people = model.sample, model.people
        records, person = sample.records, people.of_ranking[sample.ranking]
        self.model, self.weight, self.traits = model, people.weight, model.trait_values
        self.is_rough = kept is not None
        if kept is not None:
            records = records.take(np.flatnonzero(kept[person][records.stratum]))
            person = renumber(person[kept[person]])[0]
            self.weight, self.traits = self.weight[kept], self.traits[kept]
        self.records, self.person = records, person  # of each stratum
        self.repeats = records.weight / self.weight[person]  # of a ranking, by the same person

    def many(self, vectors: Array) -> tuple[Array, Array]:
        """Give the log likelihood and the gradient at each row of `vectors`, all at once."""
        model, n = self.model, len(vectors)
        coefficients = vectors[:, model.position].T.reshape(model.position.shape[1], -1)
        by_stratum, by_row = np.empty((len(self.person), coefficients.shape[1])), []
        for part in self._parts:
            sets = part.at(coefficients, is_rough=self.is_rough)  # by class, then by vector
            by_stratum[part.strata] = sets.log_likelihood
            by_row.append(sets.gradient)
        log_prior = self.log_priors(vectors, self.traits[: None if model.traits else 1])
        logs = self._by_person(by_stratum).reshape(-1, model.n_classes, n).mT
        value, posterior = self._mixed(logs + log_prior)
        weight = posterior.mT.reshape(len(posterior), -1)[self.person]
        weight *= self.records.weight[:, None]
        for part, each in zip(self._parts, by_row):
            each *= weight[part.strata]
        total = sum(part.total(each) for part, each in zip(self._parts, by_row))
        gradient = np.zeros(vectors.shape)
        for at, by_vector in zip(model.position, np.hsplit(total, model.n_classes)):
            gradient[:, at] += by_vector.T
        surprise = (posterior - np.exp(log_prior))[..., 1:]
        gradient[:, model.membership_position] = np.tensordot(
            surprise, self.traits * self.weight[:, None], (0, 0)
        )
        return value, gradient

    def posterior(self, vector: Array) -> tuple[float, Array]:
        """Give the log likelihood, and each person's chances of the classes."""
        logs = np.column_stack(
            [self._likelihood.contributions(b) for b in vector[self.model.position]]
        )
        value, posterior = self._mixed(
            self._by_person(logs) + self.log_priors(vector[None], self.traits)[:, 0]
        )
        return float(value), posterior

    def at(self, vector: Array) -> Point:
        return self.with_scores(vector)[0]

    def with_scores(self, vector: Array) -> tuple[Point, Array]:
        """Also give each person's score, unweighted.

        The information is that with the classes known, less the variance of the score.
        """
        model, (value, posterior) = self.model, self.posterior(vector)
        prior = np.exp(self.log_priors(vector[None], self.traits)[:, 0])
        information, mean_score = np.zeros((len(vector),) * 2), np.zeros((len(prior), len(vector)))
        for c, at in enumerate(model.position):
            weighted = self._likelihood.reweighted(self.records.weight * posterior[self.person, c])
            information[np.ix_(at, at)] += weighted.at(vector[at]).information
            score = np.zeros_like(mean_score)
            score[:, at] = self._by_person(sparse.csr_array(weighted.scores(vector[at])).toarray())
            score[:, model.membership_position] = (np.eye(model.n_classes)[c] - prior)[
                :, 1:, None
            ] * self.traits[:, None]
            mean_score += posterior[:, [c]] * score
            of_membership = score[:, model.membership_position.ravel()]
            at = model.membership_position.ravel()
            information[np.ix_(at, at)] += of_membership.T @ (
                of_membership * (self.weight * prior[:, c])[:, None]
            )
            information -= score.T @ (score * (self.weight * posterior[:, c])[:, None])
        information += mean_score.T @ (mean_score * self.weight[:, None])
        return Point(vector, value, self.weight @ mean_score, information), mean_score

    def log_priors(self, vectors: Array, traits: Array) -> Array:
        """Give the log chances of the classes from traits alone, as (people, vectors, classes)."""
        log_odds = np.tensordot(traits, vectors[:, self.model.membership_position], (1, 2))
        return special.log_softmax(np.pad(log_odds, [(0, 0), (0, 0), (1, 0)]), axis=2)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self.records, self.model.ties)

    @cached_property
    def _parts(self) -> list[DensePart]:
        records, layouts = self.records, stack(self.records, most_rows=CACHED_ROWS)
        kind = SparsePart if len(records.design.names) > MANY_COLUMNS else DensePart
        return [kind(Block.build(records, self.model.ties, *each), records) for each in layouts]

    def _by_person(self, by_stratum: Array) -> Array:
        return sum_by(self.person, by_stratum * self.repeats[:, None], len(self.weight))

    def _mixed(self, log_joint: Array) -> tuple[Array, Array]:
        """Sum out the classes, which are the last axis."""
        by_class = np.moveaxis(log_joint, -1, 0).copy()  # NumPy is slow along a short last axis
        highest = by_class.max(axis=0)
        total = (joint := np.exp(by_class - highest)).sum(axis=0)
        return self.weight @ (highest + np.log(total)), np.moveaxis(joint / total, 0, -1)


@dataclass(eq=False)
class Classes(Logit):
    """The fitted mixture as a `ChoiceModel`; or with `only`, one class of it, counted from 0."""

    layout: ClassModel
    only: int | None = None

    @property
    def codings(self) -> list[Coding]:
        return [self.sample.coding, *filter(None, [self.layout.traits])]

    def traits(self, table: pd.DataFrame) -> Array:
        return self.layout.traits_of(table)

    def types(self, parameters: Array, place: int = 1) -> Types:
        layout = self.layout
        kept = slice(None) if self.only is None else [self.only]
        weights = np.vstack([parameters[layout.position].T, np.ones(layout.n_classes)])[:, kept]
        of_others = parameters[layout.membership_position].T
        log_odds = np.column_stack([np.zeros(len(of_others)), of_others])[:, kept]
        return Types(weights, np.eye(weights.shape[1]), log_odds)

    def log_likelihood(self, sample: EstimationSample) -> float:
        return Mixture(self.layout.on(sample)).posterior(self.parameters)[0]

    def drawer(self, long: LongTable, source: Array) -> Drawer:
        people, table = self.layout.people, table_of(self, long)
        person = people.of_ranking[source] if people.columns else np.arange(len(source))
        traits = self.traits(table.iloc[long.first[first_rows(person)]])
        ends = np.cumsum(self.types(self.parameters).shares(traits), axis=1)[:, :-1]

        def draw(rng: np.random.Generator) -> Array:
            drawn = (rng.random((len(ends), 1)) > ends).sum(axis=1)[person[long.group]]
            if self.is_staged:
                return staged_race(self, long, rng, drawn)
            return race(long, by_class[np.arange(len(drawn)), drawn], rng)

        by_class = utilities(self, table)
        return draw
