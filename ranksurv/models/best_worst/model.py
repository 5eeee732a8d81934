"""Best-worst tasks as survival records, and as a `ChoiceModel` with the logit's worths.

A choice of the worst is a choice on minus the utility.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ranksurv.core.arrays import Array, ranges, renumber, softmax_by
from ranksurv.core.design import Design, Slot
from ranksurv.core.errors import InputError, plural
from ranksurv.core.memory import check_cells
from ranksurv.core.messages import Note, Remedy
from ranksurv.cox.estimate import Solution
from ranksurv.cox.likelihood import Likelihood
from ranksurv.cox.options import FitOptions
from ranksurv.cox.records import Records
from ranksurv.cox.variance import Clusters
from ranksurv.models.logit.model import Logit
from ranksurv.models.logit.solving import solve
from ranksurv.preferences.model import Drawer, table_of, utilities
from ranksurv.preferences.race import FIRST, Question
from ranksurv.preferences.simulation import places_by, race
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.sample import EstimationSample

PAIR_WIDTH = 10  # about how many numbers are kept for each pair


class Choices(NamedTuple):
    """Records with a stratum per choice, and the task behind each stratum.

    A record is the row `plus` of the long table less the row `minus`; -1 stands for neither.
    """

    records: Records
    task: Array
    plus: Array
    minus: Array
    notes: list[str]


class Picks(NamedTuple):
    """Marks for the rows of the long table."""

    best: Array
    worst: Array


def choices_of(sample: EstimationSample, model: str) -> Choices:
    """Translate under one of the conventions."""
    long, picks = sample.long, picks_of(sample.long)
    has_best, has_worst = (long.any_in_ranking(marks)[long.group] for marks in picks)
    rows, paired = np.arange(len(long.group)), has_best & has_worst & (model == "paired")
    for_best = rows[has_best & ~paired]
    for_worst = rows[has_worst & ~paired & ~(picks.best & (model == "sequential"))]
    first, second = _ordered_pairs(long, rows[paired], picks)
    plus = np.concatenate([first, for_best, np.full(len(for_worst), -1)])
    minus = np.concatenate([second, np.full(len(for_best), -1), for_worst])
    event = np.concatenate(
        [picks.best[first] & picks.worst[second], picks.best[for_best], picks.worst[for_worst]]
    )
    stratum, kept = renumber(2 * long.group[np.maximum(plus, minus)] + (plus < 0))
    task, offset = kept // 2, sample.records.offset
    if offset is not None:
        offset = np.append(offset, 0)[plus] - np.append(offset, 0)[minus]
    design = _difference(sample.records.design, plus, minus)
    records = Records(
        stratum, np.where(event, 1.0, 2.0), event, design, sample.weight[task], offset
    )
    return Choices(records, task, plus, minus, _notes(long, has_best & has_worst, picks))


def picks_of(long: LongTable) -> Picks:
    """Take the first and the last place. Of only two, a tie is the items that were not picked."""
    places = long.places
    is_first, is_last = places.first == 1, long.ranked & ~long.decisive
    has_middle = long.any_in_ranking(~is_first & ~is_last)[long.group]
    has_lone_last = long.any_in_ranking(is_last & (places.size == 1))[long.group]
    best = is_first & (has_middle | (places.size == 1) | ~has_lone_last)
    return Picks(best, is_last & (has_middle | (places.size == 1)))


def _ordered_pairs(long: LongTable, rows: Array, picks: Picks) -> tuple[Array, Array]:
    """List every (best, worst) that the tasks of these rows could have had."""
    is_tied = (picks.best | picks.worst)[rows] & (long.places.size[rows] > 1)
    if is_tied.any():
        raise InputError(
            f"Several items are best, or worst, in {long.name(long.group[rows[is_tied][0]])}, "
            "which no single pair can say. Use ",
            Remedy(model="sequential"),
            " or ",
            Remedy(model="marginal"),
            ".",
        )
    rows = rows[np.argsort(long.group[rows], kind="stable")]
    sizes = long.sizes[long.group[rows]]
    check_cells(
        PAIR_WIDTH * sizes.sum(),
        "All pairs of items in each task",
        Note("Use ", Remedy(model="sequential"), "."),
    )
    starts = np.searchsorted(long.group[rows], long.group[rows])
    first, second = np.repeat(rows, sizes), rows[ranges(starts, sizes)]
    return first[first != second], second[first != second]


def _difference(design: Design, plus: Array, minus: Array) -> Design:
    """Subtract rows from rows, keeping dummies as codes."""
    slots = []
    for slot in design.slots:
        column, value = (np.broadcast_to(part, design.n_rows) for part in slot)
        column, value = np.append(column, -1), np.append(value, 0.0)
        if not np.ndim(slot.column):
            slots.append(Slot(slot.column, value[plus] - value[minus]))
            continue
        is_same = column[plus] == column[minus]
        slots.append(Slot(column[plus], value[plus] - np.where(is_same, value[minus], 0)))
        slots.append(Slot(np.where(is_same, -1, column[minus]), -value[minus]))
    return replace(design, slots=slots, n_rows=len(plus))


def _notes(long: LongTable, has_both: Array, picks: Picks) -> list[str]:
    notes = []
    if n := long.counts[long.any_in_ranking(~has_both)].sum():
        notes.append(
            f"Only a best, or only a worst, is known in {plural(n, 'task')}. It counts as one "
            "plain choice."
        )
    middle = long.ranked & ~picks.best & ~picks.worst
    n_middle = np.bincount(long.group, ~picks.best & ~picks.worst)[long.group]
    if n := long.counts[long.any_in_ranking(middle & (long.places.size < n_middle))].sum():
        notes.append(
            Note(
                f"The order between the best and the worst is left out in {plural(n, 'task')}. ",
                Remedy("fit()", "ranksurv fit"),
                " would use it.",
            )
        )
    return notes


def clusters_of(sample: EstimationSample, choices: Choices) -> Clusters:
    """A task's two choices belong to the task's cluster."""
    return sample.clusters._replace(code=sample.clusters.code[choices.task])


def solve_choices(
    sample: EstimationSample, model: str, options: FitOptions
) -> tuple[Choices, Solution]:
    choices = choices_of(sample, model)
    if options.ties == "none" and choices.records.groups.size.max() > 1:
        raise InputError(
            Remedy(ties="none"),
            " refuses ties, and a task has several items best, or worst. Use ",
            Remedy(ties="exact"),
            ".",
        )
    return choices, solve(sample, options, (choices.records, clusters_of(sample, choices)))


@dataclass(eq=False)
class BestWorst(Logit):
    convention: str

    @property
    def first(self) -> Question:
        return Question(_best_of_a_pair) if self.convention == "paired" else FIRST

    def log_likelihood(self, sample: EstimationSample) -> float:
        return float(sample.weight @ self._by_task(sample, self.ties))

    def probabilities(self, sample: EstimationSample) -> Array:
        return np.exp(self._by_task(sample, "exact"))

    def drawer(self, long: LongTable, source: Array) -> Drawer:
        """Draw the best, then fill the places from the last up.

        The marginal model could pick one item twice. Given that it does not, it is the paired one.
        """
        utility, picks = utilities(self, table_of(self, long))[:, 0], picks_of(long)
        n_best, for_best = np.bincount(long.group, picks.best)[long.group], utility
        if self.convention != "sequential":  # the best must leave another to be the worst
            others = (1 - softmax_by(long.group, -utility)).clip(1e-300)
            for_best = utility + np.log(others) * long.any_in_ranking(picks.worst)[long.group]

        def draw(rng: np.random.Generator) -> Array:
            from_top, from_bottom = race(long, for_best, rng), race(long, -utility, rng)
            return places_by(long, np.where(from_top < n_best, -np.inf, -from_bottom))

        return draw

    def _by_task(self, sample: EstimationSample, ties: str) -> Array:
        choices = choices_of(sample, self.convention)
        logs = Likelihood(choices.records, ties).contributions(self.parameters)
        return np.bincount(choices.task, logs, len(sample.weight))


def _best_of_a_pair(utility: Array) -> tuple[Array, Array]:
    """Add up the pairs in which each item is best, and give the slopes as `race` lays them out."""
    gaps, own = utility[0][:, :, None] - utility[0][:, None, :], np.arange(utility.shape[2])
    if len(own) == 1:
        return np.ones(gaps.shape[:2]), np.zeros_like(gaps)[None]
    gaps[:, own, own] = -np.inf
    pair = special.softmax(gaps, axis=(1, 2))  # (sets, best, worst)
    best, worst = pair.sum(axis=2), pair.sum(axis=1)
    slopes = -pair.mT - (best - worst)[:, :, None] * best[:, None, :]
    slopes[:, own, own] += best
    return best, slopes[None]
