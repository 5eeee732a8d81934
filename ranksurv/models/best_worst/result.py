"""The result of `fit_best_worst`."""

from functools import cached_property

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.messages import Note, Remedy
from ranksurv.core.options import with_changes
from ranksurv.cox.concordance import concordance
from ranksurv.cox.estimate import Solution
from ranksurv.cox.options import FitOptions
from ranksurv.cox.records import Records
from ranksurv.crosscheck.causes import Alternatives, Cause, arguments_of
from ranksurv.crosscheck.fitted_records import FittedRecords
from ranksurv.display.document import Document
from ranksurv.models.best_worst.model import (
    BestWorst,
    Choices,
    choices_of,
    clusters_of,
    picks_of,
    solve_choices,
)
from ranksurv.models.partial_likelihood import PartialLikelihoodFit
from ranksurv.models.preference_fit import PreferenceFit
from ranksurv.rankings.sample import EstimationSample, estimation_sample

MODEL_NAMES = {
    "paired": "paired: the best and the worst are chosen together",
    "sequential": "sequential: the best, then the worst of the rest",
    "marginal": "marginal: the best and the worst, each from all the items",
}
SHARES = (
    "p_first is the share of preference, exp(log_worth) over its sum. It, mean_rank and chances "
    "of more than the first place are those of a rank-ordered logit with these worths."
)
NOT_INDEPENDENT = Note(
    "The marginal model takes a task's two choices as independent, which they are not. For errors "
    "that allow for it, pass ",
    Remedy(se="robust"),
    ". Its AIC does not compare with other models'.",
)


class BestWorstFit(PartialLikelihoodFit, PreferenceFit):
    """A fitted best-worst model. A positive coefficient means more often best, less often worst.

    Attributes
    ----------
    model_ : str
    """

    _unit = "best-worst task"
    _title = "Best-worst model"

    def __init__(
        self,
        sample: EstimationSample,
        model: str,
        choices: Choices,
        options: FitOptions,
        solution: Solution,
    ) -> None:
        notes = [*sample.notes, *choices.notes]
        if sample.long.item is not None:
            notes.append(SHARES)
        if model == "marginal" and options.se == "model":
            notes.append(NOT_INDEPENDENT)
        self._is_weighted = sample.specification.weights is not None
        super().__init__(choices.records, options, solution, notes)
        estimates = solution.coefficients, solution.variance
        self._hold(BestWorst(sample, *estimates, options.method, model), options)
        self.model_, self._task = model, choices.task

    @cached_property
    def concordance_index_(self) -> float:
        """The share of the pairs that a task orders, which the model orders alike."""
        return concordance(self._sample.records, self._coefficients)

    def _plain_records(self, sample: EstimationSample) -> tuple[Records, Array]:
        choices = choices_of(sample, self.model_)
        return choices.records, choices.task

    def _remarks(self) -> list[str]:
        if self.model_ != "paired" or self._sample.long.item is None:
            return []
        return ["An item's chance of first place is its share of preference, the MaxDiff score."]

    def _in_words(self) -> str:
        if not picks_of(self._sample.long).worst.any():
            return "a logit model of the best choices alone, since no task has a worst"
        return f"a best-worst (MaxDiff) logit model ({MODEL_NAMES[self.model_]})"

    def _sizes(self) -> dict[str, float]:
        counts = self._sample.long.counts[self._task][self._records.stratum]
        return {
            "rankings": self.n_rankings_,
            "rows": counts.sum(),
            "events": counts @ self._records.event,
        }

    def _document(self) -> Document:
        preferences, notes = self._preference_tables()
        tables = {"Coefficients": self._short_table(), **preferences, **self._test_tables()}
        facts = {"model": MODEL_NAMES[self.model_], **self._sample_facts()}
        facts |= self._method_facts(self._error_units())
        facts["rankings"] = f"{self.n_rankings_:,} tasks"
        del facts["engine"]
        return Document(self._title, facts, tables, [*self.notes_, *notes, *self._cautions])

    def _refit(self, **changes: object) -> "BestWorstFit":
        specification = with_changes(self._sample.specification, changes | {"ties": "exact"})
        sample = estimation_sample(self._sample.given, specification)
        options, model = (
            with_changes(self._options, changes),
            str(changes.get("model", self.model_)),
        )
        choices, solution = solve_choices(sample, model, options)
        return BestWorstFit(sample, model, choices, options, solution)

    def _alternatives(self) -> Alternatives:
        specification = self._sample.specification
        return Alternatives(
            call=f"rs.fit_best_worst(rankings, {specification.formula!r}",
            arguments=arguments_of(specification, self._options) | {"model": self.model_},
            levels={k: v for k, v in self._sample.coding.levels.items() if k == "item"},
            readings=[[Cause(f"the {name} model", {"model": name}) for name in MODEL_NAMES]],
            refit=lambda changes: self._refit(**changes)._fitted_records(),
            has_stopping_rules=False,
        )

    def _compared(self) -> tuple[Records, None]:
        return choices_of(self._sample.unmerged, self.model_).records, None

    def _fitted_records(self) -> FittedRecords:
        sample = self._sample.unmerged
        long, choices = sample.long, choices_of(sample, self.model_)
        names = np.array([*long.labels(np.arange(len(long.group))), None], object)
        ids = long.ids.to_flat_index()[choices.task[choices.records.stratum]]
        return FittedRecords(
            records=choices.records,
            options=self._options,
            solution=self._solution,
            clusters=clusters_of(sample, choices),
            copies=long.counts[choices.task].astype(np.int64),
            labels=pd.DataFrame(
                {"id": ids, "best": names[choices.plus], "worst": names[choices.minus]}
            ),
            item_column=str(long.item_column),
        )
