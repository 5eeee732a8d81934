"""Thurstone's Case V for rankings, with the corrected errors and test of Maydeu-Olivares."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, special

from ranksurv.core.arrays import Array
from ranksurv.core.choices import Incomplete, Unanimous
from ranksurv.core.columns import locate
from ranksurv.core.errors import (
    EstimationError,
    InputError,
    check_between,
    check_choice,
    listing,
    plural,
)
from ranksurv.core.inference import TestResult, tabulate_tests
from ranksurv.core.messages import Remedy
from ranksurv.core.options import explains_unknown_options
from ranksurv.display.document import Document
from ranksurv.models.item_effects import ItemEffects
from ranksurv.models.thurstone import pair_counts
from ranksurv.models.thurstone.pair_counts import PairCounts
from ranksurv.rankings.rankings import Rankings, long_of

INVALID = "Mosteller's test takes the pairs as independent, so it is invalid for rankings."


class ThurstoneFit(ItemEffects):
    """Least-squares scale values, on the scale where a difference of utilities has variance 1.

    There is no likelihood, so `log_likelihood_` is NaN.

    Attributes
    ----------
    goodness_of_fit : TestResult
        The corrected test. Its `table` has each pair's observed and fitted proportion.
    mosteller_test : TestResult
        The classical test, for comparison only: it is invalid for rankings.
    n_rankings_ : int
    """

    _scale, _ratio = "scale value", ""

    def __init__(
        self,
        counts: PairCounts,
        reference: int,
        estimates: tuple[Array, Array],
        corrected: TestResult,
        mosteller: TestResult,
        alpha: float,
    ) -> None:
        super().__init__(counts.items, reference, estimates, alpha, np.nan, counts.notes)
        self.goodness_of_fit, self.mosteller_test = corrected, replace(mosteller, note=INVALID)
        self.n_rankings_ = int(counts.n)

    def _document(self) -> Document:
        facts = {
            "rankings": f"{self.n_rankings_:,}",
            "items": str(len(self._items)),
            "reference": str(self._items[self._reference]),
            "method": "least squares, with errors corrected for dependent pairs",
        }
        tests = {"corrected": self.goodness_of_fit, "Mosteller (invalid)": self.mosteller_test}
        tables = {
            "Scale values": self._short_table().drop(columns="exp(coef)"),
            "Goodness of fit": tabulate_tests(tests, "test"),
        }
        return Document("Thurstone Case V", facts, tables, [*self.notes_, INVALID])


@explains_unknown_options
def fit_thurstone(
    rankings: Rankings
    | pd.DataFrame
    | pd.Series
    | Mapping[tuple[Hashable, Hashable], float]
    | ArrayLike,
    *,
    reference: Hashable | None = None,
    n: int | None = None,
    items: Sequence[Hashable] | None = None,
    incomplete: Incomplete = "error",
    unanimous: Unanimous = "error",
    alpha: float = 0.05,
) -> ThurstoneFit:
    """Fit Thurstone's Case V, the normal-error counterpart of the rank-ordered logit.

    Parameters
    ----------
    rankings : Rankings, or pair counts
        Counts say how many rankings put one item before another: a square DataFrame (row
        before column), a mapping from ``(a, b)``, or a list in the order AB, AC, ..., BC, ...
    reference : item, optional
        The item with value 0; by default the first.
    n : int, optional
        The number of rankings, for counts that give each pair one way only.
    items : list, optional
        The names, for a list of counts.
    incomplete : {"error", "drop"}
        What to do with rankings that have ties or lack items.
    unanimous : {"error", "half"}
        What to do with a pair that everyone orders alike. ``"half"`` moves half a ranking to
        the other side, which keeps the values finite but pulls them together.
    alpha : float
        Limits have level ``1 - alpha``.

    Returns
    -------
    ThurstoneFit

    References
    ----------
    Maydeu-Olivares, A. Corrections to classical procedures for estimating Thurstone's Case V
    model for ranking data. Instituto de Empresa.
    """
    check_choice("incomplete", incomplete, ("error", "drop"))
    check_choice("unanimous", unanimous, ("error", "half"))
    check_between("alpha", alpha, 0, 1)
    if not isinstance(rankings, Rankings):
        counts = pair_counts.from_counts(rankings, n, items)
    elif n is None and items is None:
        counts = pair_counts.from_rankings(long_of(rankings), incomplete)
    else:
        raise InputError("n= and items= are for pair counts; Rankings know their own.")
    if (extreme := (counts.wins == 0) | (counts.wins == counts.n)).any():
        pair = [ends[np.argmax(extreme)] for ends in np.triu_indices(len(counts.items), 1)]
        what = f"{plural(extreme.sum(), 'pair')}, such as {listing(counts.items[pair])}"
        if unanimous == "error":
            raise EstimationError(
                f"All rankers agree on {what}, so the scale values are infinite. Use ",
                pair_counts.LOGIT,
                ", or pass ",
                Remedy(unanimous="half"),
                " to count half a ranking the other way.",
            )
        note = f"Counted half a ranking the other way in {what}. That understates their distance."
        counts = counts._replace(
            wins=counts.wins.clip(0.5, counts.n - 0.5), notes=[*counts.notes, note]
        )
    position = 0 if reference is None else locate("item", reference, counts.items)
    return ThurstoneFit(counts, position, *_least_squares(counts, position), alpha)


def _least_squares(
    counts: PairCounts, reference: int
) -> tuple[tuple[Array, Array], TestResult, TestResult]:
    """Give the scale values with their variance, the corrected test of fit, and Mosteller's."""
    items, wins, n, _ = counts
    a, b = np.triu_indices(len(items), 1)
    pairs = np.eye(len(items))[a] - np.eye(len(items))[b]  # (pairs, items)
    design, observed = np.delete(pairs, reference, axis=1), wins / n
    solver = np.linalg.pinv(design)
    values = solver @ special.ndtri(observed)
    z = design @ values
    fitted, density = special.ndtr(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    # Everything is divided by the density, which puts it on the scale of the deviates.
    covariance = pair_covariance(z, pairs @ pairs.T / 2) / np.outer(density, density)
    corrected = n * _residual_sum(design, (observed - fitted) / density, covariance)
    angles = np.arcsin(2 * observed - 1) - np.arcsin(2 * fitted - 1)
    index = pd.MultiIndex.from_arrays([items[a], items[b]], names=["a", "b"])
    table = pd.DataFrame({"observed": observed, "fitted": fitted}, index)
    df = len(a) - len(values)
    return (
        (values, solver @ covariance @ solver.T / n),
        TestResult("Goodness of fit", corrected, df, table),
        TestResult("Mosteller's test", float(n * angles @ angles), df),
    )


def _residual_sum(design: Array, gaps: Array, covariance: Array) -> float:
    """Give the residual sum of squares of generalised least squares."""
    root = linalg.cholesky(covariance, lower=True)
    x, y = (linalg.solve_triangular(root, each, lower=True) for each in (design, gaps))
    residual = y - x @ np.linalg.lstsq(x, y)[0]
    return float(residual @ residual)


def pair_covariance(z: Array, correlation: Array) -> Array:
    """Give the covariance of the indicators that correlated standard normals lie below `z`.

    That is Phi2(a, b; rho) - Phi(a) Phi(b), the integral of the bivariate density over the
    correlation from 0 to rho, which has no cancellation.
    """
    covariance = np.diag(special.ndtr(z) * special.ndtr(-z))
    i, j = np.nonzero(np.triu(correlation, 1))
    a, b, rho = z[i], z[j], correlation[i, j]
    for node, weight in zip(*special.roots_sh_legendre(24)):
        r = rho * node
        density = np.exp((2 * r * a * b - a**2 - b**2) / (2 - 2 * r**2)) / np.sqrt(1 - r**2)
        covariance[i, j] += weight * rho * density / (2 * np.pi)
    covariance[j, i] = covariance[i, j]
    return covariance
