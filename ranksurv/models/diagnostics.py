"""Residuals by the rows of the user's table, and whether effects change with time or place."""

import textwrap
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, sum_by
from ranksurv.core.errors import InputError, plural
from ranksurv.core.inference import tabulate_tests
from ranksurv.core.messages import Note, Remedy
from ranksurv.core.parallel import single_threaded_blas
from ranksurv.cox.changing_effects import score_tests, transformed_times
from ranksurv.cox.estimate import Solution
from ranksurv.cox.records import Records
from ranksurv.cox.residuals import (
    deviance_residuals,
    martingale_residuals,
    schoenfeld_residuals,
    score_residuals,
)
from ranksurv.display.document import WIDTH, printable
from ranksurv.models.estimates import WALD

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ResidualKind = Literal[
    "martingale", "deviance", "schoenfeld", "scaled_schoenfeld", "score", "delta_beta"
]
MOST_PLOTTED = 12
STAGED_ALREADY = Note("This formula has stage terms already. Test them with ", WALD, ".")


class UserRows(NamedTuple):
    """Records, with the position of each in the user's table, whose labels are `index`.

    Several records of one row are copies of it, or if `is_staged` its parts at each place.
    """

    records: Records
    source: Array
    index: pd.Index
    outcome: dict[Hashable, Array]  # the duration and event of each record's row, by column name
    copies: Array  # how many subjects or rankers each record stands for
    is_staged: bool

    def gather(self, values: Array, rows: Array | slice = slice(None)) -> tuple[Array, Array]:
        """Give the positions of the user's rows behind some records, and a value for each."""
        positions, code = np.unique(self.source[rows], return_inverse=True)
        totals = sum_by(code, values, len(positions))
        if not self.is_staged:
            totals /= np.bincount(code)[:, None]
        return positions, totals

    def aligned(self, values: Array, columns: pd.Index | list[Hashable]) -> pd.DataFrame:
        """Give a row for each of the user's, blank where it was set aside."""
        table = np.full((len(self.index), values.shape[1]), np.nan)
        positions, gathered = self.gather(values)
        table[positions] = gathered
        return pd.DataFrame(table, self.index, columns, copy=False)


def residual_table(rows: UserRows, ties: str, solution: Solution, kind: str) -> pd.DataFrame:
    """Give one kind of residual, as `compute_residuals` describes it."""
    records = rows.records
    at = (records, ties, solution.coefficients)
    names = pd.Index(records.design.names, name="covariate")
    if kind in ("martingale", "deviance"):
        return _with_outcome(rows, martingale_residuals(*at), kind)
    if kind in ("score", "delta_beta"):
        values = score_residuals(*at)
        if kind == "delta_beta":
            weight = records.weight_by_row / rows.copies
            values = values * weight[:, None] @ solution.model_variance
        return rows.aligned(values, names)
    is_scaled = kind == "scaled_schoenfeld"
    values = scaled_schoenfeld(records, ties, solution) if is_scaled else schoenfeld_residuals(*at)
    positions, values = rows.gather(values, records.event)
    return pd.DataFrame(values, rows.index[positions], names, copy=False)


def scaled_schoenfeld(records: Records, ties: str, solution: Solution) -> Array:
    """Give each event's estimate of how far the coefficients at its time are from the fit's."""
    residuals = schoenfeld_residuals(records, ties, solution.coefficients)
    return records.weight_by_row[records.event].sum() * residuals @ solution.model_variance


def _with_outcome(rows: UserRows, martingale: Array, kind: str) -> pd.DataFrame:
    outcome = np.column_stack(list(rows.outcome.values()))
    table = rows.aligned(np.column_stack([outcome, martingale]), [*rows.outcome, kind])
    positions, first = np.unique(rows.source, return_index=True)
    table.iloc[positions, :2] = outcome[first]
    _, event, residual = table.to_numpy().T
    if kind == "deviance":
        table.iloc[:, 2] = deviance_residuals(residual, event)
    return table if np.isnan(event).any() else table.astype({table.columns[1]: bool})


def check_training_table(table: object, rows: UserRows) -> None:
    sizes = (len(rows.index), len(np.unique(rows.source)))
    if isinstance(table, pd.DataFrame) and len(table) not in sizes:
        raise InputError(
            f"Residuals are for the {len(rows.index):,} rows that were fitted, and this table has "
            f"{len(table):,}. Leave it out, or judge other data with ",
            Remedy("score()"),
            ".",
        )


def constancy_tests(rows: UserRows, ties: str, solution: Solution, transform: str) -> pd.DataFrame:
    """Test each term, and last all of them, for a change along a transform of the time."""
    if rows.is_staged:
        raise InputError(STAGED_ALREADY)
    g = transformed_times(rows.records, rows.copies, transform)
    with single_threaded_blas():
        return tabulate_tests(score_tests(rows.records, ties, solution.coefficients, g), "term")


def failures(p: pd.Series, overall: float, threshold: float, time_word: str) -> list[str]:
    """Give a sentence for each term whose p-value fails, or else for all of them together."""
    sentences = [
        f"The effect of {term} changes with the {time_word} (p = {value:.2g})."
        for term, value in p.items()
        if value < threshold
    ]
    if not sentences and overall < threshold:
        return [f"No one term stands out, but together the effects change (p = {overall:.2g})."]
    return sentences


def verdict(failed: list[str], threshold: float, time_word: str, cure: str, is_robust: bool) -> str:
    """Say what the test found, and what to do."""
    passed = f"No effect clearly changes with the {time_word}: no p-value is below {threshold:g}."
    sentences = list(failed) or [passed]
    if cure:
        sentences.append(f"The estimates are then averages over all {time_word}s. {cure}")
    if is_robust:
        sentences.append(
            "The test ignores clusters and takes weights as frequencies, so it is only a guide."
        )
    return "\n".join(textwrap.fill(printable(sentence), WIDTH) for sentence in sentences)


def plot_courses(
    rows: UserRows,
    ties: str,
    solution: Solution,
    columns: Sequence[int],
    time_word: str,
    ax: "Axes | None",
) -> "list[Axes]":
    """Draw the course of each of some coefficients, from its scaled Schoenfeld residuals."""
    from ranksurv.display import plots

    most = MOST_PLOTTED if ax is None else 1
    if not 0 < len(columns) <= most:
        raise InputError(
            f"There is room for {plural(most, 'coefficient')}. Choose with ",
            Remedy("columns="),
            ".",
        )
    records, estimates = rows.records, solution.coefficients
    courses = scaled_schoenfeld(records, ties, solution) + estimates
    named = {records.design.names[k]: (courses[:, k], estimates[k]) for k in columns}
    return plots.residuals_over_time(records.time[records.event], named, time_word, ax)
