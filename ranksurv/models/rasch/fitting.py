"""The cumulative Rasch model of Agresti and Lang, for items rated on one ordinal scale."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ranksurv.core.arrays import Array
from ranksurv.core.choices import RaschModel
from ranksurv.core.errors import InputError, check_between, check_choice
from ranksurv.core.inference import TestResult, coefficient_table, tabulate_tests
from ranksurv.core.messages import Remedy
from ranksurv.core.options import explains_unknown_options
from ranksurv.core.parallel import single_threaded_blas
from ranksurv.display.document import Document
from ranksurv.models.item_effects import ItemEffects
from ranksurv.models.rasch.constrained import MODELS, ZERO, TableFit, fit_table
from ranksurv.models.rasch.ratings import Ratings, check_connected, tabulate

FEW_IN_A_CELL = 5  # Cochran's rule: a fifth of the fitted counts may be below this
SUBJECTS_PER_CONSTRAINT = 10  # with fewer, the effects are visibly biased


class RaschFit(ItemEffects):
    """Item effects as log odds of a higher rating than the first item gets.

    `log_likelihood_` is the multinomial kernel, the sum of count times log probability.

    Attributes
    ----------
    goodness_of_fit : TestResult
        G-squared. Its `table` has Pearson's statistic too.
    pearson_test : TestResult
    n_subjects_ : int
    """

    _scale = "log odds of a higher rating"

    def __init__(
        self, ratings: Ratings, model: str, found: TableFit, df: int, alpha: float, notes: list[str]
    ) -> None:
        counts = ratings.counts.ravel()
        log_likelihood = special.xlogy(counts, found.fitted / counts.sum()).sum()
        super().__init__(pd.Index(ratings.items), 0, found[:2], alpha, log_likelihood, notes)
        self._ratings, self._model, self._found = ratings, model, found
        self.n_subjects_ = int(counts.sum())
        deviance = max(2 * float(special.xlogy(counts, counts / found.fitted).sum()), 0)
        pearson = float(((counts - found.fitted) ** 2 / found.fitted).sum())
        self.pearson_test = TestResult("Pearson", pearson, df)
        tests = {"G-squared": TestResult("G-squared", deviance, df), "Pearson": self.pearson_test}
        self.goodness_of_fit = TestResult("G-squared", deviance, df, tabulate_tests(tests, "test"))

    def cells(self) -> pd.DataFrame:
        """Give every response pattern's ``observed`` and ``fitted`` count and adjusted residual.

        The residual is missing where the model fits the cell exactly, as when both counts are 0.
        """
        ratings, fitted = self._ratings, self._found.fitted
        observed = ratings.counts.ravel().astype(np.int64)
        columns = {
            "observed": observed,
            "fitted": np.where((fitted > ZERO) | (observed > 0), fitted, 0),
            "adjusted_residual": self._found.residuals,
        }
        levels = [ratings.categories] * len(ratings.items)
        return pd.DataFrame(columns, pd.MultiIndex.from_product(levels, names=ratings.items))

    def closed_form(self) -> TestResult:
        """For two items, estimate the effect without iteration and test marginal homogeneity.

        Returns
        -------
        TestResult
            Its `table` has the estimate, with the columns of `summary`.
        """
        ratings = self._ratings
        if len(ratings.items) != 2:
            raise InputError(f"The closed form is for two items, not {len(ratings.items)}.")
        check_connected(ratings)
        first, second = ratings.cells
        steps = np.maximum([second - first, first - second], 0)
        sums, squares = steps @ ratings.counts.ravel(), steps**2 @ ratings.counts.ravel()
        estimate, variance = np.log(sums[:1] / sums[1]), (squares / sums**2).sum(keepdims=True)
        table = coefficient_table(self._names, estimate, np.sqrt(variance), self.alpha)
        return TestResult("Marginal homogeneity", float(estimate[0] ** 2 / variance[0]), 1, table)

    def _document(self) -> Document:
        facts = {
            "model": MODELS[self._model][1],
            "subjects": f"{self.n_subjects_:,}",
            "categories": " < ".join(map(str, self._ratings.categories)),
            "reference": str(self._items[0]),
        }
        tables = {
            "Item effects": self._short_table(),
            "Goodness of fit": self.goodness_of_fit.table,
        }
        if len(self._items) == 2 and self._model != "population":
            closed: Any = self.closed_form().table
            tables["Closed form; z tests marginal homogeneity"] = closed[
                ["coef", "se(coef)", "z", "p"]
            ]
        return Document("Cumulative Rasch model", facts, tables, self.notes_)


@explains_unknown_options
def fit_cumulative_rasch(
    df: pd.DataFrame,
    items: Sequence[Hashable],
    *,
    count: Hashable | None = None,
    categories: Sequence[Hashable] | None = None,
    model: RaschModel = "subject",
    alpha: float = 0.05,
) -> RaschFit:
    """Compare items that each subject rated on the same ordinal scale.

    Parameters
    ----------
    df : pandas.DataFrame
        A row per subject or per response pattern. Rows that lack a rating are set aside.
    items : list of columns
        Numbers or ordered categoricals. The first is the reference.
    count : column, optional
        How many subjects gave each row.
    categories : list, optional
        The labels from lowest to highest, for ratings that are plain text.
    model : {"subject", "full", "population"}
        The paper's model (2.1), which eliminates subject effects; its fuller form (6.2), for two
        items only; or the population-averaged model (6.3).
    alpha : float
        Limits have level ``1 - alpha``.

    Returns
    -------
    RaschFit

    References
    ----------
    Agresti, A. and Lang, J. B. (1993). A proportional odds model with subject-specific effects
    for repeated ordered categorical responses. Biometrika 80, 527-534.
    """
    check_choice("model", model, MODELS)
    check_between("alpha", alpha, 0, 1)
    ratings = tabulate(df, items, count, categories)
    if model == "full" and (len(ratings.items) != 2 or len(ratings.categories) > 30):
        raise InputError(Remedy(model="full"), " is for two items, in at most 30 categories.")
    if model != "population":
        check_connected(ratings)
    ratios = MODELS[model][0](ratings.cells, len(ratings.categories))
    with single_threaded_blas():
        found = fit_table(ratings.counts.ravel(), ratios, len(ratings.items) - 1)
    n_constraints = len(ratios.design) - ratios.design.shape[1]
    notes = [*ratings.notes, *_sparseness_notes(found.fitted, n_constraints, ratings.counts.sum())]
    return RaschFit(ratings, model, found, n_constraints, alpha, notes)


def _sparseness_notes(fitted: Array, df: int, n_subjects: float) -> list[str]:
    notes = []
    if (fitted < FEW_IN_A_CELL).mean() > 1 / 5:
        notes.append("Many fitted counts are small, so the tests of fit are only rough guides.")
    if df > n_subjects / SUBJECTS_PER_CONSTRAINT:
        notes.append(
            f"With {df:,} constraints on {n_subjects:,.0f} subjects the table is sparse, "
            "which tends to pull the effects towards 0. Merge categories or take fewer items."
        )
    return notes
