"""The result of `fit_latent_classes`."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.columns import as_list
from ranksurv.core.errors import EstimationError, InputError, check_whole, listing
from ranksurv.core.formula import variables
from ranksurv.core.inference import TestResult
from ranksurv.core.messages import Note, Remedy
from ranksurv.cox.options import FitOptions
from ranksurv.display.document import Document
from ranksurv.models.classes.mixture import Classes, Mixture
from ranksurv.models.classes.model import ClassModel
from ranksurv.models.classes.search import BestMaximum
from ranksurv.models.groups import as_factor
from ranksurv.models.preference_fit import PreferenceFit
from ranksurv.preferences import prediction, tables
from ranksurv.preferences.averages import Averager
from ranksurv.preferences.model import encoders_of, table_of, utilities
from ranksurv.preferences.offer import At, Offer
from ranksurv.preferences.score_test import GroupTest
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.units import count_note, fitted_units
from ranksurv.report.wording import in_words, percent, ratio, series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EMPTY = 0.5  # people
MOST_COMPARED = 20
NOT_A_COUNT = Note(
    "This takes the classes as given. It is no test of how many there are; for that, see ",
    Remedy("compare_classes()", compare=...),
    ".",
)


class LatentClassFit(PreferenceFit):
    """A fitted mixture. Classes are numbered from 1, the largest first.

    In `params_`, ``own:class[2]`` is the coefficient of ``own`` in class 2. ``class[2]`` and
    ``class[2]:age`` make the log odds of being in class 2 rather than class 1.

    Attributes
    ----------
    n_starts_, n_best_ : int
        How many starts were tried, and how many of them reached this maximum.
    """

    _title = "Latent-class rank-ordered logit"

    def __init__(
        self,
        mixture: Mixture,
        options: FitOptions,
        best: BestMaximum,
        variance: Array,
        is_unfixed: Array,
        refit: Callable[[ClassModel], "LatentClassFit"],
        notes: list[str],
    ) -> None:
        layout, top = mixture.model, best.top
        sample, estimates = layout.sample, (top.coefficients, variance)
        super().__init__(
            *layout.names_and_terms, *estimates, options.alpha, top.value, sample.notes + notes
        )
        self._layout, self._level = layout, layout.people.columns
        self._pooled = Classes(sample, *estimates, layout.ties, layout)
        self._hold(self._pooled, options)
        self._origins, self._latent = {}, layout
        self._is_unfixed, self._with_layout = is_unfixed, refit
        self._posterior = mixture.posterior(top.coefficients)[1]
        self.n_starts_, self.n_best_ = best.n_starts, best.n_reached
        self.notes_ += self._search_notes()

    @property
    def shares_(self) -> pd.Series:
        """The share of the people in each class."""
        weight = self._layout.people.weight
        return pd.Series(weight @ self._posterior / weight.sum(), self._classes, name="share")

    def preferences(
        self, at: At = None, *, adjusted: bool = False, pooled: bool = False
    ) -> pd.DataFrame:
        """Tabulate the items for each class, or if `pooled` for the whole sample.

        The columns, `at` and `adjusted` are as in `RankingFit.preferences`.
        """
        if pooled:
            return super().preferences(at, adjusted=adjusted)
        with self._offer(at, adjusted) as offer:
            by_class = {c: tables.preferences(each, offer) for c, each in self._by_class.items()}
        return pd.concat(by_class, names=["class"])

    def wald_test(self, hypothesis: object = None) -> TestResult:
        """Test a linear `hypothesis`, as `RankingFit.wald_test` does.

        A term such as ``"item:class"`` stands for its coefficients being equal in all classes.
        """
        listed = hypothesis if isinstance(hypothesis, list | tuple) else [hypothesis]
        rows = [self._equalities(each) for each in listed]
        if not any(rows):
            return super().wald_test(hypothesis)
        test = super().wald_test(
            [row for each, own in zip(listed, rows) for row in [*own] or [each]]
        )
        name = f"Wald test that the classes agree in {hypothesis}".removesuffix(":class")
        return replace(test, name=name, note=NOT_A_COUNT) if isinstance(hypothesis, str) else test

    def membership(self) -> pd.DataFrame:
        """Give each person's chance of each class, given their rankings and traits."""
        layout, posterior = self._layout, self._posterior
        if layout.sample.used is None:  # identical rankings were merged for the fit
            layout = layout.on(layout.sample.unmerged)
            posterior = Mixture(layout).posterior(self._coefficients)[1]
        return pd.DataFrame(posterior, layout.people.labels, self._classes, copy=True)

    def fit_statistics(self) -> pd.Series:
        """Give the sizes, the log likelihood, AIC and BIC; with a level, also BIC over people."""
        statistics, n = super().fit_statistics(), len(self._posterior)
        if self._level:
            statistics["people"] = n
            statistics["BIC (n = people)"] = self._deviance + self._n_parameters * np.log(n)
        return statistics

    def compare_classes(self, most: int = 5) -> pd.DataFrame:
        """Refit with 1 to `most` classes, and tabulate the fits. The lowest BIC is the best.

        ``n_best`` counts the starts that reached each maximum, and ``regular`` is false where a
        class is empty or has estimates that are not finite.
        """
        check_whole("most", most)
        if most > min(MOST_COMPARED, n_people := self._layout.people.copies.sum()):
            raise InputError(
                f"At most {min(MOST_COMPARED, n_people):.0f} classes can be compared here, not "
                f"{most:,}. Fit a larger number on its own."
            )
        rows = {}
        for n in range(1, most + 1):
            layout = replace(self._layout, n_classes=n)
            fit = self if n == len(self._classes) else self._with_layout(layout)
            rows[n] = {
                **fit.fit_statistics().drop(["rankings", "people"], errors="ignore"),
                "smallest share": fit.shares_.min(),
                "n_best": fit.n_best_,
                "regular": not fit._runs_to_infinity,
            }
        return (
            pd.DataFrame.from_dict(rows, "index").astype({"parameters": int}).rename_axis("classes")
        )

    def plot(self, ax: "Axes | None" = None, *, at: At = None) -> "Axes":
        """Draw each class's log worths, or its coefficients if there are no item effects.

        `at` is as in `preferences`. It draws on `ax` or on new Axes, and returns them.
        """
        sample, label = self._layout.sample, self._scale
        names = [f"class {c} ({share:.0%})" for c, share in self.shares_.items()]
        if "item" in sample.variables and "item" not in self._layout.common:
            with self._offer(at) as offer:
                worths = {k: v.log_worths(offer) for k, v in zip(names, self._by_class.values())}
            series, label = tables.for_plot(self._averager, worths)
        else:
            parts = (self._with_ends.iloc[position] for position in self._layout.position)
            series = {
                name: table.set_axis(sample.records.design.names)
                for name, table in zip(names, parts)
            }
        return self._plot_intervals(series, label, "Preferences by class", ax)

    @property
    def _classes(self) -> pd.Index:
        return pd.RangeIndex(1, self._layout.n_classes + 1, name="class")

    @property
    def _runs_to_infinity(self) -> bool:
        return bool(self._is_unfixed.any())

    @cached_property
    def _by_class(self) -> dict[int, Averager]:
        return {c: Averager(replace(self._pooled, only=c - 1), self.alpha) for c in self._classes}

    def _equalities(self, hypothesis: object) -> list[object]:
        """Spell out a term's equality across the classes; nothing for any other hypothesis."""
        factors = set(hypothesis.replace(" ", "").split(":")) if isinstance(hypothesis, str) else ()
        for term, columns in self._sample.records.design.terms.items():
            own = f"{term}:class"
            if own in self._terms and factors == set(own.replace(" ", "").split(":")):
                first, *others = np.array(self._names)[self._layout.position[:, columns]]
                return [{a: -1, b: 1} for each in others for a, b in zip(first, each)]
        return []

    def _first_choice(self, long: LongTable, is_fitted: bool, population: bool) -> Array:
        model, table, columns = self._model, table_of(self._model, long), list(self._level)
        shares = self._averager.types.shares(model.traits(table.iloc[long.first]))
        if not population and (is_fitted or (columns and set(columns) <= set(long.table))):
            known = self.membership()
            person = (
                fitted_units(long, columns, known.index)[long.first]
                if columns
                else known.index.get_indexer(long.ids)
            )
            shares[person >= 0] = known.to_numpy()[person[person >= 0]]
        nodes = np.eye(len(self._classes))
        return prediction.first_choice(long.group, utilities(model, table), nodes, shares)

    def _for_groups(self, tests: list[GroupTest]) -> dict[str, object]:
        added = [as_factor(self._sample, t) for t in tests if t.column not in self.covariates_]
        given = as_list(self._call.arguments.get("membership"))
        return {"membership": " + ".join([*given, *added])} if added else {}

    def _refitted(self, tests: list[GroupTest]) -> Self:
        """Other models refuse infinite estimates as they fit; a mixture only notes them."""
        refit = super()._refitted(tests)
        if tests and refit._runs_to_infinity and not self._runs_to_infinity:
            raise EstimationError("With these groups, some estimates are infinite.")
        return refit

    def _in_words(self) -> str:
        person = (
            f", in which each {in_words(self._level)} stays in one class" if self._level else ""
        )
        traits = variables(self._layout.traits.terms) if self._layout.traits else []
        return (
            f"a latent-class rank-ordered logit model with {len(self._classes)} classes{person} "
            f"(the best of {self.n_starts_:,} starts)"
        ) + (f"; the chances of the classes depend on {in_words(traits)}" if traits else "")

    def _remarks(self) -> list[str]:
        if self._runs_to_infinity:
            raise EstimationError(
                "Some estimates of these classes run to infinity, so a report's findings would "
                "mean nothing. Use fewer classes, or share terms with ",
                Remedy(common=...),
                ".",
            )
        if len(self._classes) == 1:
            return []
        kinds = [f"{percent(share)} {self._mark_of(c)}" for c, share in self.shares_.items()]
        return [
            f"The model was asked for {len(kinds)} kinds of people, which does not show that there "
            f"are so many. By its estimates, {series(kinds)}."
        ]

    def _mark_of(self, c: int) -> str:
        """Describe a class by its favourite, or else by the coefficient that differs the most."""
        if encoders_of(self._model, "item") and "item" not in self._layout.common:
            first = self.preferences()["p_first"][c]
            return f"most often put {in_words([first.idxmax()])} first ({percent(first.max())})"
        at = self._layout.position
        values, se = self._coefficients[at], self.standard_errors_.to_numpy()[at]
        k = int(np.argmax(np.ptp(values, axis=0) / np.linalg.norm(se, axis=0)))
        name = in_words([self._sample.records.design.names[k]])
        return f"have an odds ratio of {ratio(np.exp(values[c - 1, k]))} for a unit of {name}"

    def _search_notes(self) -> list[str]:
        model, notes = self._layout, []
        if model.people.columns and (model.sample.long.counts > 1).any():
            notes.append(count_note(", ".join(map(str, model.people.columns))))
        is_empty = self.shares_.to_numpy() * model.people.copies.sum() < EMPTY
        notes += [f"Class {c} is empty. Use fewer classes." for c in self._classes[is_empty]]
        if self._runs_to_infinity:
            own = model.position[:, model.position[0] != model.position[-1]]
            affected = self._classes[self._is_unfixed[own].any(axis=1)]
            where = f"In class {listing(affected)}, estimates" if len(affected) else "Estimates"
            notes.append(
                Note(
                    f"{where} run to infinity or are not identified: "
                    f"{listing(self._index[self._is_unfixed])}. Their values and errors mean "
                    "nothing. Use fewer classes, or share terms with ",
                    Remedy(common=...),
                    ".",
                )
            )
        if self.n_best_ == 1 and model.n_classes > 1:
            notes.append(
                Note(
                    "Only one start reached this maximum, so there may be a better one. Raise ",
                    Remedy(starts=...),
                    ".",
                )
            )
        return notes

    def _document(self) -> Document:
        facts, notes = self._sample_facts(), list(self.notes_)
        if self._level:
            facts["people"] = f"{len(self._posterior):,}, by {listing(self._level)}"
        facts |= self._error_facts()
        facts["starts"] = f"{self.n_best_:,} of {self.n_starts_:,} reached this maximum"
        shown = {"Classes": self.shares_.to_frame(), "Coefficients": self._short_table()}
        if "item" in self._sample.variables:
            try:
                offer = Offer(self._model)
                first = {
                    f"class {c}": tables.preferences(each, offer, with_limits=False)["p_first"]
                    for c, each in self._by_class.items()
                }
                by_first = pd.DataFrame(first).sort_values("class 1", ascending=False)
                shown["Chance of first place"], notes = by_first, notes + offer.notes
            except InputError as error:
                notes.append("Preferences are not shown. " + error.message)
        return Document(self._title, facts | self._likelihood_facts(), shown, notes)
