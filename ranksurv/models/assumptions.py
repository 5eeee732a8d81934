"""Whether effects stay the same over time, or over the places of a ranking."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from ranksurv.core.errors import InputError, plural
from ranksurv.core.inference import tabulate_tests
from ranksurv.core.messages import Note, Remedy
from ranksurv.core.parallel import single_threaded_blas
from ranksurv.cox.changing_effects import score_tests, transformed_times
from ranksurv.cox.estimate import Solution
from ranksurv.display.document import WIDTH, printable
from ranksurv.models.estimates import WALD
from ranksurv.models.residuals import UserRows, scaled_schoenfeld

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PLOTTED = 12
STAGED_ALREADY = Note("This formula has stage terms already. Test them with ", WALD, ".")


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
