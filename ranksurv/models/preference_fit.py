"""The questions that every fitted model of rankings answers."""

import copy
import os
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Self, cast

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.choices import ScoringMethod
from ranksurv.core.columns import as_list, column_names, label_text
from ranksurv.core.errors import (
    EstimationError,
    InputError,
    check_choice,
    check_whole,
    listing,
    quote,
)
from ranksurv.core.formula import term_label
from ranksurv.core.formula_checks import baseline_facts
from ranksurv.core.inference import TestResult, limit_names
from ranksurv.core.messages import Note, Remedy
from ranksurv.cox.options import TIE_NAMES, FitOptions
from ranksurv.cox.records import Records
from ranksurv.models.calls import Call, Columns, holds_together
from ranksurv.models.estimates import Estimates
from ranksurv.preferences import effects, prediction, simulation, tables
from ranksurv.preferences.averages import Averager
from ranksurv.preferences.model import (
    ChoiceModel,
    encoders_of,
    has_levels,
    table_of,
    utilities,
)
from ranksurv.preferences.offer import At, Offer, held_equal, preference_notes
from ranksurv.rankings import translate
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.rankings import Rankings, long_of
from ranksurv.rankings.sample import EstimationSample, clusters_by

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ranksurv.preferences.places import Places
    from ranksurv.preferences.score_test import GroupTest
    from ranksurv.report.study import Study


class PreferenceFit(Estimates):
    """A fitted model of rankings. A positive coefficient means more preferred.

    Tables of worths offer each ranker of the sample all the items, and average. ``at`` fixes
    covariates in place of that: ``{"age": 40}``, or ``{"price": {"A": 1, "B": 2}}`` for a value per
    item. The stage is 1 unless ``at`` sets it. Chances are averaged over latent classes and random
    effects too, and a log worth is then the mean over those.

    Attributes
    ----------
    n_rankings_ : int
        The rankings used, each as often as its count.
    ties_ : str
    """

    _scale, _unit = "log odds", "ranking"
    _title: str
    _call: Call
    _kept: tuple[pd.DataFrame, list[str], bool] | None = None  # by `_plain_preferences`
    _level: Sequence[Hashable] = ()  # the columns within which the model ties rankings together

    def _hold(self, model: ChoiceModel, options: FitOptions) -> None:
        """Finish a result whose estimates are in place."""
        self._model, self._sample, self._options = model, model.sample, options
        self._origins = model.sample.coding.origins()
        self._is_weighted = model.sample.specification.weights is not None
        self.log_likelihood_ *= model.sample.specification.weight_unit  # as the weights were given
        self.n_rankings_, self.ties_ = int(model.sample.long.counts.sum()), options.ties
        self.notes_ += preference_notes(model)
        if self._person is not None and model.sample.given.ranker is None:
            self.notes_.append(
                Note(
                    f"The same {quote(self._person)} gave several rankings, which these errors "
                    "take as independent. If it names the person, read the rankings with ",
                    Remedy(ranker=self._person),
                    ".",
                )
            )
        if options.se == "model" and as_list(model.sample.specification.cluster):
            self.notes_.append("The clusters have no effect on naive errors.")

    @property
    def rows_used_(self) -> pd.Series:
        """Whether each row of the long table was fitted."""
        index = self._sample.given.table.index
        return pd.Series(self._sample.unmerged.rows_used, index, name="used", copy=True)

    @property
    def covariates_(self) -> pd.Series:
        """What each covariate of the model describes: the ``item``, the ``ranker``, or ``both``."""
        return pd.Series(self._model.owners, name="describes", dtype=object)

    def fit_statistics(self) -> pd.Series:
        """Give the number of rankings and of parameters, the log likelihood, AIC and BIC."""
        n, p = self.n_rankings_, self._n_parameters
        statistics = {"rankings": n, "parameters": p, "log likelihood": self.log_likelihood_}
        statistics["AIC"] = self._deviance + 2 * p
        statistics["BIC (n = rankings)"] = self._deviance + p * np.log(n)
        return pd.Series(statistics, name="value")

    def preferences(
        self, at: At = None, *, adjusted: bool = False, pooled: bool = False
    ) -> pd.DataFrame:
        """Tabulate the items, best first.

        Parameters
        ----------
        at : mapping from covariate to value, optional
            Covariates to fix. The rest are averaged over the sample.
        adjusted : bool
            Whether to hold equal the covariates in which items differ, each at its mean or its
            commonest level. Otherwise every item has its own.
        pooled : bool
            For latent classes: one table for the whole sample, in place of one for each class.
            Other models have only that one.

        Returns
        -------
        pandas.DataFrame
            ``log_worth`` (log odds of coming before the reference item), ``se``, ``odds``,
            ``p_first`` and the model's ``mean_rank`` with all items on offer, then their limits.
        """
        if not at and not adjusted and isinstance(at, Mapping | None):
            table, notes = self._plain_preferences(with_limits=True)
            for note in notes:
                warnings.warn(note, stacklevel=2)
            return table.copy()
        with self._offer(at, adjusted) as offer:
            return tables.preferences(self._averager, offer)

    def contrasts(self, at: At = None) -> pd.DataFrame:
        """Compare every pair of items, the better one as ``a``. `at` is as in `preferences`.

        Returns
        -------
        pandas.DataFrame
            The ``difference`` in log worth with ``se`` and limits, ``odds``, ``p_before`` for
            P(a before b), and a Wald ``statistic`` with its unadjusted ``p_value``.
        """
        with self._offer(at) as offer:
            return tables.contrasts(self._averager, offer)

    def rank_intervals(
        self, simultaneous: bool = True, at: At = None, *, adjusted: bool = False
    ) -> pd.DataFrame:
        """Give each item's place by log worth, with limits for it.

        Parameters
        ----------
        simultaneous : bool
            Whether the limits hold for all items at once, or else for each alone.
        at, adjusted
            As in `preferences`.

        Returns
        -------
        pandas.DataFrame
            ``rank``, and the best and worst places, ``lower`` and ``upper``, that the data allow.

        References
        ----------
        Mogstad, M., Romano, J. P., Shaikh, A. M. and Wilhelm, D. (2024). Inference for ranks.
        Review of Economic Studies 91, 476-518.
        """
        with self._offer(at, adjusted) as offer:
            return tables.rank_intervals(self._averager, offer, simultaneous)

    def preferences_by(
        self, column: str, values: Sequence[Hashable] | None = None, at: At = None
    ) -> pd.DataFrame:
        """Set the log worths of groups side by side.

        Parameters
        ----------
        column : str
            A covariate of the model. The others are the same in every group.
        values : list, optional
            By default all its values. A quantitative trait needs a few, such as ``[30, 60]``.
        at : mapping from covariate to value, optional
            As in `preferences`.

        Returns
        -------
        pandas.DataFrame
            A column per group, then each one's difference from the first, with error and p.
        """
        worths = tables.worths_by(self._averager, column, values, at)
        if reason := tables.why_alike(column, worths):
            warnings.warn(reason, stacklevel=2)
        return tables.differences(self._averager, worths)

    def spread(self, at: At = None) -> float:
        """Give the standard deviation of the log worths at `at`. More means more consensus."""
        with self._offer(at) as offer:
            return float(np.std(self._averager.log_worths(offer).value))

    def quasi_standard_errors(self, at: At = None) -> pd.DataFrame:
        """Give each item, the reference too, an error that serves for any comparison at `at`.

        Returns
        -------
        pandas.DataFrame
            ``log_worth``, ``quasi_se`` and ``worst_error``. The error of a difference is about
            the root of the summed squares; ``worst_error`` is the largest relative miss.
        """
        with self._offer(at) as offer:
            return tables.quasi_errors(self._averager, offer)

    def percent_change(self, per: float = 1.0) -> pd.DataFrame:
        """Give each coefficient as a percent change in the odds, with limits.

        The change is for `per` units of a quantity. Items, categories and 0/1 columns have no
        units, so theirs is always against the reference.
        """
        if not isinstance(per, int | float | np.number) or not np.isfinite(per):
            raise InputError("per must be a number of units, such as per=10.")
        units, coding = np.ones(len(self._names)), self._sample.coding
        if per != 1 and self._names != coding.design.names:
            raise InputError("For this model, scale with linear_combination(), or use effects().")
        for term in coding.terms if per != 1 else ():
            encoders = (coding.encoders[factor] for factor in term)
            if any(e.levels is None and not np.isin(e.values, (0, 1)).all() for e in encoders):
                units[self._terms.get(term_label(term), [])] = per
        values = 100 * np.expm1(units[:, None] * self._with_ends.to_numpy())
        values[:, 1:].sort(axis=1)
        return pd.DataFrame(values, self._index, ["percent", *limit_names(self.alpha)])

    def chances(self, top: int = 1, at: At = None, by: Hashable | None = None) -> pd.DataFrame:
        """Give each item's chance of one of the first places.

        It is the weighted mean over the fitted rankings that offered the item, each with its own
        set of items and its own covariates.

        Parameters
        ----------
        top : int
            How many places count: 3 for "in the top three".
        at : mapping from covariate to value, optional
            Covariates to fix.
        by : column, optional
            A covariate of the model. Each of its groups is averaged alone, as it is.

        Returns
        -------
        pandas.DataFrame
            ``chance``, ``se``, ``lower`` and ``upper`` for each item, or for each group and item.
        """
        return effects.chances(self._averager, top, at, by)

    def effects(
        self,
        variable: Hashable,
        values: Sequence[Hashable] | None = None,
        *,
        top: int = 1,
        item: Hashable | None = None,
        own: bool = False,
        at: At = None,
        elasticity: bool = False,
    ) -> pd.DataFrame:
        """Give the average marginal effect of a variable on `chances`.

        The variable is changed in the data, so every transform and interaction of it follows.

        Parameters
        ----------
        variable : column
            A covariate of the model.
        values : pair, optional
            The effect is the chance at the second less that at the first. By default it is the
            slope, or for categories each one against the reference.
        top, at
            As in `chances`.
        item : item, optional
            Change the variable for this item alone. Its row is then the own effect, and the others
            are cross effects. If the variable marks one side of every pair, as home does, the
            rival gets the other side.
        own : bool
            Change it for each item in turn, and give only the own effects.
        elasticity : bool
            Give the percent change in the chance for 1% of the variable, averaged over rankings.

        Returns
        -------
        pandas.DataFrame
            ``effect``, ``se``, ``lower``, ``upper`` and ``p_value`` for each item, or for each
            category and item. An effect of 0.05 is 5 percentage points.
        """
        changed = effects.Variable.chosen(self._averager, variable, top, item, own, at)
        return effects.effects(changed, values, elasticity)

    def group_test(self, column: Hashable) -> "GroupTest":
        """Test that groups of rankers rank alike, by a generalised score test.

        It keeps its level with sampling weights, clusters, small groups and many items. The
        rankings of one person count as one unit, if the person is declared or evident.

        Parameters
        ----------
        column : column
            A trait of the ranker, in the model or not. Text and up to 12 numbers are groups. More
            whole numbers are tried both as groups and as a quantity, unless the formula, or
            ``"C(column)"`` here, says which they are.

        Returns
        -------
        TestResult
            Its ``table`` tests each term, such as the item effects or a price, for a difference.
        """
        from ranksurv.models.groups import group_test

        return group_test(self._sample, self._options, self._plain_records, column, self._units)

    def with_groups(self, by: Columns) -> Self:
        """Refit so that preferences can differ by the columns `by`, with people as clusters.

        Each column's interaction with the items is added, and with any other term that
        `group_test` finds to differ. With latent classes, it predicts the class instead.
        A column that would make some estimate infinite is left out, with a note.
        A fit that needs no change is given back as it is.
        """
        tests = [self.group_test(each) for each in column_names("by", by)]
        if not tests:
            return self._refitted([])
        with suppress(EstimationError):
            return self._refitted(tests)
        fit, kept, left_out = self._refitted([]), list["GroupTest"](), []
        for test in sorted(tests, key=lambda test: test.df):
            try:
                fit = self._refitted([*kept, test])
                kept.append(test)
            except EstimationError:
                left_out.append(test.column)
        note = (
            f"Preferences by {listing(left_out)} are left out, since some estimates would be "
            "infinite, as when a group is too small."
        )
        fit = copy.copy(fit)
        fit.notes_ = [*fit.notes_, note]
        return fit

    def predict(
        self, new: Rankings | pd.DataFrame | None = None, *, population: bool = False
    ) -> pd.Series:
        """Give each item's probability of being ranked first in its set.

        Parameters
        ----------
        new : Rankings or long DataFrame, optional
            By default the fitted table. A DataFrame needs no ranks, and without the id column
            it is one set. New items are fine if the formula has only their attributes.
        population : bool
            With latent classes or random effects, a person who was fitted gets what their own
            rankings say of their class or effects. If true, everyone is averaged over those.

        Returns
        -------
        pandas.Series
            Aligned with the rows of the long table. Missing for a fitted ranking that lacks a
            covariate.
        """
        given = prediction.rows_to_predict(new, self._sample.given)
        rows = prediction.complete_rows(self._model, given, given is self._sample.given)
        p = self._first_choice(given.take(rows), new is None, population)
        return prediction.aligned(given, rows, {"p_first": p})["p_first"]

    def predictions(self, new: Rankings | pd.DataFrame | None = None) -> pd.DataFrame:
        """Give the population's `predict` for `new`, with limits and the ``linear_predictor``."""
        given = prediction.rows_to_predict(new, self._sample.given)
        rows = prediction.complete_rows(self._model, given, given is self._sample.given)
        columns = prediction.predictions(self._averager, given.take(rows))
        return prediction.aligned(given, rows, columns)

    def probability(self, rankings: Rankings | None = None) -> pd.Series:
        """Give the probability of each of `rankings` alone, by default of the fitted ones.

        A ranking with ties or unranked items has the summed probability of the strict orders
        that it allows, whatever tie method gave the estimates. A best-worst fit gives the
        probability of the picks.
        """
        long = self._sample.given if rankings is None else long_of(rankings)
        return prediction.probabilities(self._model, long, long is self._sample.given)

    def score(
        self,
        rankings: Rankings,
        scoring_method: ScoringMethod = "log_likelihood",
    ) -> float:
        """Judge the fit on other rankings.

        Parameters
        ----------
        rankings : Rankings
            With the covariates, offset and weights that the fit has. None may be missing, unless
            these are the very rankings that were fitted.
        scoring_method : {"log_likelihood", "concordance_index"}

        Returns
        -------
        float
            The log likelihood is the total, under this fit's tie method, not an average.
        """
        check_choice("scoring_method", scoring_method, ("log_likelihood", "concordance_index"))
        sample = prediction.coded_alike(self._model, long_of(rankings))
        if scoring_method == "concordance_index":
            return prediction.concordance_of(self._model, sample)
        return self._model.log_likelihood(sample) * sample.specification.weight_unit

    def simulate(self, seed: int = 0) -> Rankings:
        """Draw new rankings from `seed`, for the same rankers and patterns of ties and blanks.

        Each person gets a new class, or new random effects, for all their rankings. The marginal
        best-worst model could pick one item as both, so it draws as the paired one does.
        """
        check_whole("seed", seed, 0)
        return Rankings(simulation.simulate(self._unmerged_model(), np.random.default_rng(seed)))

    def rank_distribution(self) -> pd.DataFrame:
        """Give the ``observed`` and ``fitted`` share of each place for each item.

        Tied and unranked items are spread evenly over their places. The fitted shares come
        from seeded simulation, and are good to about two decimals.
        """
        return self._places.table()

    def places_test(self) -> TestResult:
        """Test that the items take each of the first 20 places as often as the model says.

        The ``table`` has the item and place that are furthest off, and the p-value allows for
        having looked at them all.
        """
        long = self._sample.long
        return self._places.test(clusters_by(long, self._units, np.arange(len(long.ids))))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        by: Columns = None,
        at: At = None,
        title: str | None = None,
        examples: int = 0,
        overwrite: bool = False,
        command: str = "",
    ) -> None:
        """Write one self-contained HTML page: findings, groups, checks, method and coefficients.

        Parameters
        ----------
        path : str or path
            The file to write.
        by : column or list of columns, optional
            Traits whose groups to compare, by `group_test`. By default, those in the model.
        at : mapping from covariate to value, optional
            As in `preferences`.
        title : str, optional
            By default the question that was asked, or the name of the file that was read.
        examples : int
            How many rankings to show, with their ids. Otherwise no respondent appears.
        overwrite : bool
            Whether to replace an existing file.
        command : str, optional
            The command line that made the page, to record in place of the Python call.
        """
        from ranksurv.display.page import page_path
        from ranksurv.report.page import write_report

        path, columns = page_path(path, overwrite), column_names("by", by)
        check_whole("examples", examples, 0)
        asked = "".join(f", {k}={v!r}" for k, v in {"by": columns, "at": at}.items() if v)
        fit = self.with_groups([])
        call = f"{self._call}.report({path.name!r}{asked})"
        write_report(fit, fit._study(title, examples), columns, at, path, overwrite, call, command)

    def plot(self, ax: "Axes | None" = None, *, at: At = None) -> "Axes":
        """Draw the log worths at `at` with their limits on `ax`, or on new Axes, and return them.

        If there are no items, it draws the coefficients.
        """
        if self._sample.long.item is None:
            return super().plot(ax)
        with self._offer(at) as offer:
            series, label = tables.for_plot(self._averager, {"": self._averager.log_worths(offer)})
        return self._plot_intervals(series, label, "Preferences", ax)

    def plot_groups(
        self,
        column: str,
        values: Sequence[Hashable] | None = None,
        ax: "Axes | None" = None,
        *,
        at: At = None,
    ) -> "Axes":
        """Draw `preferences_by` for `column`, `values` and `at`, on `ax` or on new Axes."""
        worths = tables.worths_by(self._averager, column, values, at)
        if reason := tables.why_alike(column, worths):
            raise InputError(reason)
        named = {f"{column} = {value}": worth for value, worth in worths.items()}
        series, label = tables.for_plot(self._averager, named)
        return self._plot_intervals(series, label, f"Preferences by {column}", ax)

    def plot_pairs(self, ax: "Axes | None" = None, *, at: At = None) -> "Axes":
        """Draw the chance that each item comes before each other at `at`, on `ax` or new Axes."""
        from ranksurv.display import plots

        with self._offer(at) as offer:
            return plots.pair_matrix(tables.before(self._averager, offer), ax)

    def plot_ranks(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `rank_distribution` on `ax` or on new Axes, and return them."""
        from ranksurv.display import plots

        table = self.rank_distribution()
        return plots.rank_distribution(table["observed"], table["fitted"], ax)

    def plot_effects(
        self,
        variable: Hashable,
        values: Sequence[Hashable] | None = None,
        *,
        top: int = 1,
        item: Hashable | None = None,
        at: At = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw `chances` along a `variable`, with confidence bands, on `ax` or on new Axes.

        The `values` are by default all categories, or the middle 95% of a quantity. `top`, `item`
        and `at` are as in `effects`. A variable such as a price changes for each item alone,
        unless `item` names one. Of many items, the seven with the best chances are drawn.
        """
        from ranksurv.display import plots

        own = item is None and self.covariates_.get(variable, "ranker") != "ranker"
        changed = effects.Variable.chosen(self._averager, variable, top, item, own, at)
        curves = pd.concat(effects.curves(changed, values)).drop(columns="se")
        label = "chance of first place" if top == 1 else f"chance of the top {top}"
        along = f"its own {variable}" if own else f"{variable}{f' of {item}' * (item is not None)}"
        title = self._with_limits(f"Chances by {along}")
        best = curves["chance"].groupby("item", observed=True).mean().sort_values(ascending=False)
        if has_levels(self._model, variable):
            series = {label_text(v): curves.loc[v].loc[best.index] for v in curves.index.unique(0)}
            return plots.by_level(series, label, title, ax)
        if len(best) > len(plots.COLOURS):
            title += f"; {len(plots.COLOURS)} of {len(best):,} items"
        drawn = best.index[: len(plots.COLOURS)]
        series = {str(each): curves.xs(each, level="item").sort_index() for each in drawn}
        return plots.bands(series, along, label, title, ax)

    def __repr__(self) -> str:
        formula = self._sample.specification.formula
        return f"<{self._title}: {formula}; {self.n_rankings_:,} rankings>"

    @cached_property
    def _averager(self) -> Averager:
        return Averager(self._model, self.alpha)

    @cached_property
    def _places(self) -> "Places":
        from ranksurv.preferences.places import Places

        return Places(self._model)

    @property
    def _units(self) -> list[Hashable]:
        """The columns within which a test takes rankings together."""
        clusters = as_list(self._sample.specification.cluster)
        return clusters or as_list(self._person) or list(self._level)

    @cached_property
    def _person(self) -> Hashable | None:
        """The column of the people whose several rankings the errors take as independent."""
        given = self._sample.given
        person = given.evident_ranker if given.ranker is None else given.ranker
        if person is None or (
            as_list(self._sample.specification.cluster) and self._options.se != "model"
        ):
            return None
        return None if holds_together(given, person, list(self._level)) else person

    def _plain_preferences(self, with_limits: bool) -> tuple[pd.DataFrame, list[str]]:
        """Give the table with its notes. It is kept, because summaries and reports show it too."""
        if self._kept is None or (with_limits and not self._kept[2]):
            offer = Offer(self._model)
            self._kept = (
                tables.preferences(self._averager, offer, with_limits),
                offer.notes,
                with_limits,
            )
        return self._kept[:2]

    @contextmanager
    def _offer(self, at: At, adjusted: bool = False) -> Iterator[Offer]:
        if adjusted and not encoders_of(self._model, "item"):
            raise InputError(
                "The formula has no item effects, so with the covariates held equal all items "
                "are alike. Add item to it."
            )
        if adjusted and isinstance(at, Mapping | None):
            at = {**held_equal(self._model), **(at or {})}
        yield (offer := Offer(self._model, at))
        for note in offer.notes:
            warnings.warn(note, stacklevel=4)

    def _first_choice(self, long: LongTable, is_fitted: bool, population: bool) -> Array:
        model, table = self._model, table_of(self._model, long)
        shares = prediction.population_shares(model, table, long)
        nodes = self._averager.types.nodes
        return prediction.first_choice(long.group, utilities(model, table), nodes, shares)

    def _unmerged_model(self) -> ChoiceModel:
        model = copy.copy(self._model)
        model.sample = self._sample.unmerged
        return model

    def _plain_records(self, sample: EstimationSample) -> tuple[Records, Array]:
        """Give the records in which groups are compared, and the ranking of each stratum."""
        return sample.records, sample.ranking

    def _refitted(self, tests: "list[GroupTest]") -> Self:
        changes = self._for_groups(tests)
        if self._person is not None:
            se = "robust" if self._options.se == "model" else self._options.se
            changes |= {"cluster": self._person, "se": se}
        if not changes:
            return self
        refit = self._call.function(**self._call.arguments | changes)
        if self._person is not None:
            refit.notes_.append(
                f"The same {quote(self._person)} gave several rankings, so it makes the clusters."
            )
        return cast(Self, refit)

    def _for_groups(self, tests: "list[GroupTest]") -> dict[str, object]:
        """Give the arguments that must change for preferences to differ by these columns."""
        from ranksurv.models.groups import with_terms_by_group

        formula = fitted = self._sample.specification.formula
        for test in tests:
            formula = with_terms_by_group(formula, self._sample, test, self.alpha)
        return {} if formula == fitted else {"formula": formula}

    def _study(self, title: str | None = None, examples: int = 0) -> "Study":
        from ranksurv.report.study import Study

        words = self._in_words(), self._unit, self._remarks()
        return Study(self._model, self._options, *words, title, examples)

    def _remarks(self) -> list[str]:
        """Say in plain words what only this model finds, or refuse a fit that has no findings."""
        return []

    def _wald_caution(self, term: str) -> str:
        if self._options.se == "model" and self._person is None:
            return ""
        from ranksurv.models.groups import wald_caution

        return wald_caution(self._sample, term, self._person)

    def _compared(self) -> tuple[Records, EstimationSample | None]:
        """Give the records on which fits are compared, and the rankings if those are their own."""
        return self._sample.unmerged.records, self._sample.unmerged

    def _sample_facts(self) -> dict[str, str]:
        sample, specification = self._sample, self._sample.specification
        facts = {
            "formula": specification.formula,
            "reference": None if sample.long.item is None else sample.reference_item,
            "offset": specification.offset,
            "weights": specification.weights,
        }
        named = {name: str(value) for name, value in facts.items() if value is not None}
        facts_of_data = baseline_facts(sample.coding) | translate.facts(sample.long)
        return named | facts_of_data | {"ties": TIE_NAMES[self.ties_]}

    def _error_units(self) -> str:
        """Say what the errors take as independent."""
        if columns := as_list(self._sample.specification.cluster):
            return f"; {self._sample.clusters.n:,} clusters by {listing(columns)}"
        if self._options.se == "model":
            return ""
        level = ", ".join(map(str, self._level))
        return f"; the units are those of {level}" if level else "; rankings are the units"

    def _error_facts(self) -> dict[str, str]:
        return {} if self._options.se == "model" else {"errors": "robust" + self._error_units()}

    def _likelihood_facts(self) -> dict[str, str]:
        aic, bic = self.fit_statistics()[["AIC", "BIC (n = rankings)"]]
        value = f"{self.log_likelihood_:.4f}, with {self._n_parameters} parameters"
        criteria = f"AIC {aic:.3f}; BIC {bic:.3f} (n = rankings)"
        return {"log likelihood": value} | ({} if self._is_weighted else {"fit": criteria})

    def _preference_tables(self) -> tuple[dict[str, pd.DataFrame], list[str]]:
        """The table that summaries show, by its caption, and notes on it and on the tests."""
        long, notes = self._sample.long, list(filter(None, map(self._wald_caution, self._terms)))
        if long.item is None:
            return {}, notes
        try:
            table, remarks = self._plain_preferences(with_limits=False)
        except InputError as error:  # a formula that holds only for the fitted rows
            return {}, [*notes, "Preferences are not shown. " + error.message]
        table = table.iloc[:, :5]
        if long.sizes.min() < len(table):
            offered = translate.item_table(long)["offered"]
            table = table.assign(offered=offered) if offered.nunique() > 1 else table
        caption = "Preferences"
        if self._sample.variables != ["item"]:
            caption += ", averaged over the sample"
        if self._model.is_staged:
            caption += ", at stage 1"
        return {caption: table}, notes + remarks

    def _in_words(self) -> str:
        """Name the model, for a sentence that begins "We fitted"."""
        raise NotImplementedError
