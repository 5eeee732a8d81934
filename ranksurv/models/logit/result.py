"""The result of `fit`."""

import warnings
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ranksurv.core.columns import locate
from ranksurv.core.errors import InputError, quote
from ranksurv.core.inference import TestResult
from ranksurv.core.options import with_changes
from ranksurv.cox.estimate import Solution
from ranksurv.cox.options import FitOptions
from ranksurv.display.document import Document
from ranksurv.models.diagnostics import UserRows
from ranksurv.models.logit.model import Logit
from ranksurv.models.logit.solving import solve
from ranksurv.models.partial_likelihood import PartialLikelihoodFit
from ranksurv.models.preference_fit import PreferenceFit
from ranksurv.preferences import tables
from ranksurv.preferences.averages import Averager
from ranksurv.rankings import translate
from ranksurv.rankings.sample import EstimationSample, estimation_sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ranksurv.crosscheck.causes import Alternatives
    from ranksurv.crosscheck.fitted_records import FittedRecords
    from ranksurv.models.logit.checks import EarlyAndLate
    from ranksurv.models.logit.explain import Explanation


class RankingFit(PartialLikelihoodFit, PreferenceFit):
    """A fitted rank-ordered logit."""

    _title = "Rank-ordered logit"
    _time_word = "place"
    _advice = (
        "Later places may be ranked less carefully: compare a fit to rankings.top(k), see "
        "stability_test(), or add {term}:I(stage - 1) to the formula."
    )

    def __init__(self, sample: EstimationSample, options: FitOptions, solution: Solution) -> None:
        self._is_weighted = sample.specification.weights is not None
        super().__init__(sample.records, options, solution, sample.notes)
        self._hold(Logit(sample, solution.coefficients, solution.variance, options.method), options)
        self._splits: dict[float, EarlyAndLate] = {}  # kept, to be both tested and plotted

    def fit_statistics(self) -> pd.Series:
        """Give sample and group sizes, log likelihoods, AIC, BIC and pseudo R-squared.

        BIC comes with each n in use: rankings (Stata), rows (the example in rologit's manual) and
        events (the SBC of SAS).
        """
        statistics, sizes = super().fit_statistics(), self._sample.long.sizes
        statistics["fewest items"], statistics["most items"] = sizes.min(), sizes.max()
        statistics["mean items"] = statistics["rows"] / statistics["rankings"]
        return statistics

    def stability_test(self, at: float | None = None, *, score: bool = False) -> TestResult:
        """Test that early and late places follow the same coefficients.

        Parameters
        ----------
        at : float, optional
            Stages from this one on are late. By default the middle: 4.5 for eight items.
        score : bool
            Whether to use the score test of `group_test`, which keeps its level with few clusters
            and many items.

        Returns
        -------
        TestResult
            The `table` of the Wald test has the early and the late coefficients.
        """
        from ranksurv.models.logit import checks

        if score:
            return checks.score_test(self._sample, self._options, self._solution, at)
        return checks.stability_test(self._names, self._early_and_late(at))

    def plot_stability(self, at: float | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw early and late log worths, split `at` as in `stability_test`, on `ax` or anew."""
        split = self._early_and_late(at)
        if split.note:
            warnings.warn(split.note, stacklevel=2)
        halves = {
            name: Averager(
                Logit(self._sample, split.coefficients, split.variance, self.ties_, start=start),
                self.alpha,
            )
            for name, start in (("early", 0), ("late", len(self._names)))
        }
        with self._offer(None) as offer:
            worths = {name: half.log_worths(offer) for name, half in halves.items()}
        series, label = tables.for_plot(halves["early"], worths)
        return self._plot_intervals(series, label, f"Before and from stage {split.at:g}", ax)

    def influence(self) -> pd.DataFrame:
        """Show how surprising each ranking is, and how far it moves the estimates.

        Returns
        -------
        pandas.DataFrame
            A row per fitted ranking. ``log_probability`` is under the model, and
            ``against_chance`` is that less the log probability if all orders were equally likely;
            it is far below 0 for someone who ranked backwards. ``influence`` is about how many
            standard errors the estimates would move without one such ranking, in the direction
            that moves most.
        """
        from ranksurv.models.logit.checks import influence_table

        return influence_table(self._unmerged_model(), self._solution, self._options.method)

    def explain(self, id: Hashable) -> "Explanation":
        """Work through the likelihood of the ranking with this `id`. Print the result."""
        from ranksurv.models.logit.explain import explain_ranking

        sample, position = self._sample.unmerged, locate("ranking", id, self._sample.given.ids)
        assert sample.used is not None
        if not sample.used[position]:
            raise InputError(
                f"Ranking {quote(id)}, {translate.spelled(sample.given, position)}, was set aside "
                "and adds nothing to the likelihood. The notes say why. Choose another."
            )
        ranking = int(sample.used[:position].sum())
        return explain_ranking(sample, self._coefficients, self._options.method, ranking)

    def _early_and_late(self, at: float | None) -> "EarlyAndLate":
        from ranksurv.models.logit import checks

        at = checks.first_late_stage(self._sample, at)
        if at not in self._splits:
            fitted = self._sample, self._options, self._coefficients
            self._splits[at] = checks.fit_early_and_late(*fitted, at)
        return self._splits[at]

    def _in_words(self) -> str:
        return "a rank-ordered logit (Plackett-Luce) model (Allison and Christakis 1994)"

    def _sizes(self) -> dict[str, float]:
        long = self._sample.long
        counts = long.counts[long.group]
        return {"rankings": long.counts.sum(), "rows": counts.sum(), "events": counts @ long.ranked}

    def _document(self) -> Document:
        preferences, notes = self._preference_tables()
        shown = {"Coefficients": self._short_table(), **preferences, **self._test_tables()}
        facts = self._sample_facts() | self._method_facts(self._error_units())
        return Document(self._title, facts, shown, [*self.notes_, *notes, *self._cautions])

    def _refit(self, **changes: object) -> "RankingFit":
        sample = estimation_sample(
            self._sample.given, with_changes(self._sample.specification, changes)
        )
        options = with_changes(self._options.for_refit(), changes)
        return RankingFit(sample, options, solve(sample, options))

    def _alternatives(self) -> "Alternatives":
        from ranksurv.crosscheck.causes import Alternatives, arguments_of
        from ranksurv.models.logit.other_readings import other_readings

        sample = self._sample
        return Alternatives(
            call="rs.fit(rankings, " + repr(sample.specification.formula),
            arguments=arguments_of(sample.specification, self._options),
            levels=sample.coding.levels,
            readings=other_readings(sample),
            refit=lambda changes: self._refit(**changes)._fitted_records(),
        )

    def _user_rows(self) -> UserRows:
        sample = self._sample.unmerged
        long, records = sample.long, sample.tidy_records
        return UserRows(
            records=records,
            source=np.flatnonzero(self.rows_used_)[sample.source],
            index=self._sample.given.table.index,
            outcome={"time": long.places.time[sample.source], "event": long.ranked[sample.source]},
            copies=long.counts[sample.ranking][records.stratum],
            is_staged=sample.stage is not None,
        )

    def _fitted_records(self) -> "FittedRecords":
        from ranksurv.crosscheck.fitted_records import FittedRecords

        sample = self._sample.unmerged
        long = sample.long
        labels = {"id": long.ids.to_flat_index()[long.group[sample.source]]}
        if long.item is not None:
            labels["item"] = long.item[sample.source]
        return FittedRecords(
            records=sample.tidy_records,
            options=self._options,
            solution=self._solution,
            clusters=sample.clusters,
            copies=long.counts[sample.ranking].astype(np.int64),
            labels=pd.DataFrame(labels).set_axis(long.table.index[sample.source]),
            item_column=str(long.item_column),
            is_staged=sample.stage is not None,
        )
