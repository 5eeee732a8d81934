"""How often each item takes each place: in the data, and under the model."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from ranksurv.core.arrays import Array, ranges
from ranksurv.core.parallel import with_progress
from ranksurv.cox.variance import Clusters
from ranksurv.preferences.model import ChoiceModel
from ranksurv.preferences.score_test import BestOfTests
from ranksurv.preferences.simulation import stand_ins

DRAWN_ROWS, MOST_DRAWS = 1_000_000, 2_000
MOST_TESTED_PLACES = 20
ROOM = 1e-6  # for round-off


class Places:
    """Observed and fitted shares, as (items, places).

    An item in a tie, or among the unranked, is spread evenly over the places that they share.
    Simulated orders are coarsened in the same way, so that like is compared with like.
    """

    def __init__(self, model: ChoiceModel) -> None:
        self.sample, long = model.sample, model.sample.long
        places, rng, stand_in = long.places, np.random.default_rng(0), stand_ins(long)
        work = len(long.group) * (long.sizes.max() if model.is_staged else 1)
        self.n_draws = int(np.clip(DRAWN_ROWS // work, 1, MOST_DRAWS))
        draw = model.drawer(long, np.arange(len(long.ids)))
        drawn = (
            stand_in(draw(rng)) for _ in with_progress(range(self.n_draws), "Drawing", "samples")
        )
        self.observed = self._shares(places.first, places.size)
        total = np.zeros_like(self.observed)
        self.fitted = sum((self._shares(places.first[k], places.size[k]) for k in drawn), total)
        self.fitted /= self.n_draws

    def table(self) -> pd.DataFrame:
        """Give the table of `PreferenceFit.rank_distribution`."""
        index = self.sample.long.items.categories.rename("item")
        places = np.arange(1, self.observed.shape[1] + 1)
        shares = {"observed": self.observed, "fitted": self.fitted}
        frames = {kind: pd.DataFrame(values, index, places) for kind, values in shares.items()}
        table = pd.concat(frames, axis=1, names=[None, "place"])
        return table.iloc[np.argsort(self.observed @ places, kind="stable")]

    def test(self, clusters: Clusters) -> BestOfTests:
        """Find the share that is furthest from the model's, by its binomial deviance."""
        observed, fitted = (each[:, :MOST_TESTED_PLACES] for each in (self.observed, self.fitted))
        long, n_places = self.sample.long, observed.shape[1]
        item, cluster = long.items.codes.astype(int), clusters.code[long.group]
        weight = self._weight / np.bincount(item, self._weight)[item]
        weight = weight / np.sqrt(clusters.copies)[cluster]
        first, size = long.places.first - 1, long.places.size
        spans = np.minimum(first + size, n_places) - np.minimum(first, n_places)
        rows, shape = np.repeat(np.arange(len(item)), spans), (len(clusters.copies), observed.size)
        taken_place, share = ranges(first, spans), (1 / size)[rows]
        cell = item[rows] * n_places + taken_place
        taken = sparse.csr_array(((weight / size)[rows], (cluster[rows], cell)), shape=shape)
        offered = sparse.csr_array((weight, (cluster, item)))
        entries = taken.tocoo()
        both = entries.data * offered[entries.row, entries.col // n_places]
        squares, cross = (
            np.bincount(entries.col, each, observed.size).reshape(observed.shape)
            for each in (entries.data**2, both)
        )
        spread = (offered**2).sum(axis=0)[:, None]
        variance = squares - 2 * observed * cross + observed**2 * spread
        # Whoever takes a place gets only a part of it in a tie, so a share is a scaled binomial.
        parts = [np.bincount(taken_place, part, n_places) for part in (share**2, share)]
        most = np.maximum(parts[0] / parts[1], np.maximum(observed, fitted)) * (1 + ROOM)
        binomial = observed * (most - observed)
        # The independent trials behind a share: as its own spread shows, but no more than overall.
        with np.errstate(divide="ignore", invalid="ignore"):
            overall = np.fmin((binomial * spread).sum() / variance.sum(), 1) / spread
            trials = np.fmin(np.where(variance > ROOM**2, binomial / variance, np.inf), overall)
        trials /= 1 + np.average(long.counts, weights=long.counts) / self.n_draws
        # A place that was never drawn may only be too rare for the draws.
        p, q = observed / most, np.maximum(fitted, spread / self.n_draws / 2) / most
        q = np.minimum(q, 1 - spread / self.n_draws / 2)
        z2 = 2 * trials * (special.rel_entr(p, q) + special.rel_entr(1 - p, 1 - q))
        worst, place = np.unravel_index(np.argmax(z2), z2.shape)
        index = pd.MultiIndex.from_arrays(
            [long.items.categories[[worst]], [place + 1]], names=["item", "place"]
        )
        shares = {"observed": observed[worst, place], "fitted": fitted[worst, place]}
        name, table = "Largest gap in the share of a place", pd.DataFrame(shares, index)
        return BestOfTests(name, float(z2.max()), 1, table, n_tried=z2.size)

    @cached_property
    def _weight(self) -> Array:
        return self.sample.weight[self.sample.long.group]

    def _shares(self, first: Array, size: Array) -> Array:
        long, weight = self.sample.long, self._weight / size
        width = long.sizes.max() + 1
        cell = long.items.codes.astype(int) * width + first - 1
        n = len(long.items.categories) * width
        steps = np.bincount(cell, weight, n) - np.bincount(cell + size, weight, n)
        totals = np.cumsum(steps.reshape(-1, width), axis=1)[:, :-1].clip(0)
        return totals / totals.sum(axis=1, keepdims=True)
