"""The generalised score test that coefficients do not depend on a property of the strata.

Only the model without that dependence is fitted. Its scores are summed by cluster, and their
spread about 0 is the variance. A Wald test would measure that spread about each group's own
estimates, which with many coefficients and few clusters leaves far too little.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from ranksurv.core.arrays import Array, sum_by
from ranksurv.core.inference import TestResult, tabulate_tests
from ranksurv.core.memory import check_cells
from ranksurv.core.parallel import single_threaded_blas, with_progress
from ranksurv.cox.estimate import Solution
from ranksurv.cox.likelihood import Likelihood
from ranksurv.cox.records import Records
from ranksurv.cox.variance import Clusters

NO_INFORMATION = 1e-9  # where 1 is a coefficient's own


@dataclass(frozen=True, repr=False, eq=False)
class BestOfTests(TestResult):
    """The most significant of `n_tried` tests. Its p-value allows for the others."""

    n_tried: int = 1

    @property
    def p_value(self) -> float:
        """Bonferroni's bound."""
        return float(np.minimum(super().p_value * self.n_tried, 1))


@dataclass(frozen=True, repr=False, eq=False)
class GroupTest(BestOfTests):
    """The test that groups rank alike. Its `table` has a test for each term.

    Attributes
    ----------
    column : column
    sizes : dict
        The rankings in each group. A quantity has a low and a high value, each with None.
    held_equal : list of str
        The other traits in the model.
    """

    column: Hashable = None
    sizes: dict[Hashable, int | None] = field(default_factory=dict)
    held_equal: list[str] = field(default_factory=list)

    @property
    def is_quantity(self) -> bool:
        """Whether the test is of a steady change along the column."""
        return None in self.sizes.values()

    def __repr__(self) -> str:
        adds_nothing = self.table is None or len(self.table) == 1
        return TestResult.__repr__(replace(self, table=None) if adds_nothing else self)


class ScoreTest:
    """A fit to `records`, whose `terms` may depend on properties of the strata."""

    def __init__(
        self,
        records: Records,
        ties: str,
        null: Solution,
        clusters: Clusters,
        terms: Mapping[str, list[int]],
    ) -> None:
        self._clusters, self._terms = clusters, terms
        self._columns = [k for columns in terms.values() for k in columns]
        with single_threaded_blas():
            self._likelihood = Likelihood(records, ties)
            is_plain = null.penalty is None  # else its information has the penalty's
            self._point = null.top if is_plain else self._likelihood.at(null.coefficients)
            self._scores = self._likelihood.scores(null.coefficients) * records.weight[:, None]

    @single_threaded_blas()
    def against(self, z: Array, name: str) -> TestResult:
        """Test adding each term times each row of `z`, which is (properties, strata) in [0, 1].

        The `table` tests each term with the others free to differ.
        """
        clusters, n_added = self._clusters, len(z) * len(self._columns)
        check_cells(
            (len(clusters.copies) + 3 * n_added) * n_added,
            f"A test of {n_added:,} differences",
            "Merge some groups.",
        )
        cross, added = self._information(z)
        # What the fitted coefficients would take up of the added scores is no evidence.
        explained = cross @ _inverse(self._point.information)
        tested = self._scores[:, self._columns]
        totals = np.hstack([self._by_cluster(tested * each[:, None]) for each in z])
        totals -= self._by_cluster(self._scores) @ explained.T
        unit = 1 / np.sqrt(np.where(np.diag(added) > 0, np.diag(added), np.inf))
        information = (added - explained @ cross.T) * np.outer(unit, unit)
        values, vectors = np.linalg.eigh(information)
        root = vectors[:, values > NO_INFORMATION] / np.sqrt(values[values > NO_INFORMATION])
        whitened = totals * unit @ root
        whole = self._chi_squared(name, whitened)
        tests = dict.fromkeys(self._terms, whole)
        for term, columns in self._terms.items() if len(self._terms) > 1 else ():
            at = np.tile(np.isin(self._columns, columns), len(z))
            tests[term] = self._chi_squared(term, whitened @ linalg.orth(root[at].T))
        return TestResult(name, whole.statistic, whole.df, tabulate_tests(tests, "term"))

    def _information(self, z: Array) -> tuple[Array, Array]:
        """Give that of the added coefficients with the fitted ones, and with one another."""
        at, likelihood = self._columns, self._likelihood

        def weighted(weight: Array) -> Array:
            some = likelihood.reweighted(likelihood.weight * weight)
            return some.at(self._point.coefficients).information[at]

        cross = [weighted(each) for each in with_progress(list(z), "Testing", "groups")]
        added = np.zeros((len(z), len(at)) * 2)
        for a, b in combinations_with_replacement(range(len(z)), 2):
            if (product := z[a] * z[b]).any():
                block = cross[a] if np.array_equal(product, z[a]) else weighted(product)
                added[a, :, b] = added[b, :, a] = block[:, at]
        return np.vstack(cross), added.reshape(len(z) * len(at), -1)

    def _by_cluster(self, scores: Array | sparse.sparray) -> Array:
        totals = sum_by(self._clusters.code, scores, len(self._clusters.copies))
        return totals.toarray() if sparse.issparse(totals) else totals

    def _chi_squared(self, name: str, totals: Array) -> TestResult:
        values, vectors = np.linalg.eigh(totals.T @ (totals / self._clusters.copies[:, None]))
        kept = values > NO_INFORMATION * values.max(initial=0)
        statistic = ((totals.sum(axis=0) @ vectors[:, kept]) ** 2 / values[kept]).sum()
        return TestResult(name, float(statistic), totals.shape[1])


def _inverse(information: Array) -> Array:
    """Invert whatever the units; a penalty may have fixed directions that have no information."""
    unit = np.sqrt(np.where(np.diag(information) > 0, np.diag(information), 1))
    return linalg.pinvh(information / np.outer(unit, unit)) / np.outer(unit, unit)


def holm(p: pd.Series) -> pd.Series:
    """Adjust p-values, so that the chance of any false finding among them keeps its level."""
    ordered = p.dropna().sort_values(kind="stable")
    return (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1).reindex(p.index)
