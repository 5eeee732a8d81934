"""The result of `fit_cox`."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ranksurv.core import inference
from ranksurv.core.choices import ScoringMethod
from ranksurv.core.columns import as_frame, column_names
from ranksurv.core.errors import InputError, check_between, check_choice, listing
from ranksurv.core.factors import FormulaFactor
from ranksurv.core.formula import term_label
from ranksurv.core.formula_checks import baseline_facts
from ranksurv.core.options import with_changes
from ranksurv.cox.concordance import concordance
from ranksurv.cox.estimate import Solution
from ranksurv.cox.likelihood import Likelihood
from ranksurv.cox.options import FitOptions
from ranksurv.cox.records import Records
from ranksurv.crosscheck.causes import Alternatives, Cause, arguments_of
from ranksurv.crosscheck.fitted_records import FittedRecords
from ranksurv.display import plots
from ranksurv.display.document import Document
from ranksurv.models.diagnostics import UserRows
from ranksurv.models.partial_likelihood import PartialLikelihoodFit
from ranksurv.models.proportional_hazards.prediction import Covariates, Curves, IntervalScale
from ranksurv.models.proportional_hazards.sample import (
    SurvivalSample,
    can_count,
    changed_sample,
    survival_sample,
)
from ranksurv.models.proportional_hazards.scenarios import (
    hazard_ratio_contrasts,
    scenarios,
    typical_curves,
)
from ranksurv.models.proportional_hazards.solving import solve_survival, under_ties

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CoxFit(PartialLikelihoodFit):
    """A Cox model fitted to survival data. Positive coefficients raise the hazard.

    Predictions have the names and shapes of lifelines'. Their `X` is a DataFrame, a Series for one
    row, or an array with the formula's columns in order, then any offset, then any strata. As in
    lifelines, the baseline is that of a row with the sample's mean covariates. Curves are steps.
    """

    _scale, _ratio = "log hazard ratio", "hazard ratio"

    def __init__(
        self,
        sample: SurvivalSample,
        options: FitOptions,
        solution: Solution,
        baseline: str = "breslow",
    ) -> None:
        self._is_weighted = sample.columns.weights is not None
        self._origins = sample.coding.origins()
        super().__init__(under_ties(sample.records, options.ties), options, solution, sample.notes)
        self._sample = sample
        if sample.columns.cluster and options.se == "model":
            self.notes_.append("The clusters have no effect on naive errors.")
        estimates = self._coefficients, self._variance
        self._curves = Curves(sample, self._records, options, *estimates, baseline != "breslow")
        self.notes_ += self._curves.tie_notes()

    @property
    def hazard_ratios_(self) -> pd.Series:
        """The exponentials of the estimates."""
        return np.exp(self.params_).rename("exp(coef)")

    @property
    def baseline_hazard_(self) -> pd.DataFrame:
        """The steps of the baseline cumulative hazard: a row per time, a column per stratum."""
        return self._curves.baseline("baseline hazard", is_cumulative=False)

    @property
    def baseline_cumulative_hazard_(self) -> pd.DataFrame:
        """The baseline cumulative hazard: a row per time, a column per stratum."""
        return self._curves.baseline("baseline cumulative hazard", is_cumulative=True)

    @property
    def baseline_survival_(self) -> pd.DataFrame:
        """The exponential of minus `baseline_cumulative_hazard_`."""
        return _as_survival(self._curves.baseline("baseline survival", is_cumulative=True))

    @property
    def rows_used_(self) -> pd.Series:
        """Whether each row of the table was fitted."""
        index = self._sample.index
        return pd.Series(
            np.bincount(self._sample.source, minlength=len(index)) > 0, index, name="used"
        )

    def hazard_ratios(
        self, variable: Hashable, per: float = 1, at: Mapping[Hashable, object] | None = None
    ) -> pd.DataFrame:
        """Give the hazard ratios of one variable, also inside transforms and interactions.

        Parameters
        ----------
        variable : column
            A quantity is raised by `per`. A categorical variable gives each level against its
            reference.
        per : float
            The rise in a quantity, such as 10 for a decade of age.
        at : mapping from covariate to value or list of values, optional
            Where to hold the variables that it interacts with, and where a transformed quantity
            starts. By default at each level, at both 0 and 1, or at the mean, as in PHREG's
            ``HAZARDRATIO``; the time is at the median event.

        Returns
        -------
        pandas.DataFrame
            ``hazard_ratio``, its Wald limits ``lower`` and ``upper``, and ``p_value``.
        """
        labels, weights = hazard_ratio_contrasts(self._sample, variable, per, at)
        se = inference.standard_errors(weights, self._variance)
        table = inference.ratio_table(labels, weights @ self._coefficients, se, self.alpha)
        return table.rename(columns={"ratio": "hazard_ratio"})

    def predict_log_partial_hazard(self, X: Covariates) -> pd.Series:
        """Give the linear predictor, measured from its mean in the sample.

        Parameters
        ----------
        X : pandas.DataFrame, Series or array
            The covariates and any offset. If the formula reads the time, so must this.
        """
        return self._curves.log_partial_hazard(X)

    def predict_partial_hazard(self, X: Covariates) -> pd.Series:
        """Give the exponential of `predict_log_partial_hazard` for the rows of `X`."""
        return np.exp(self.predict_log_partial_hazard(X))

    def predict_cumulative_hazard(
        self,
        X: Covariates,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Give each row's cumulative hazard, with its covariates held from the start.

        Parameters
        ----------
        X : pandas.DataFrame, Series or array
            The covariates, and any offset and strata.
        times : number or list of numbers, optional
            By default every duration in the sample.
        conditional_after : number or list of numbers, optional
            How long each row has survived already. `times` then count from there.

        Returns
        -------
        pandas.DataFrame
            A row per time, and a column per row of `X`.
        """
        return self._curves.cumulative_hazard(X, times, conditional_after)

    def predict_survival_function(
        self,
        X: Covariates,
        times: ArrayLike | None = None,
        conditional_after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Give each row's survival curve. `X`, `times` and `conditional_after` are as in
        `predict_cumulative_hazard`."""
        return _as_survival(self._curves.cumulative_hazard(X, times, conditional_after))

    def predict_survival_intervals(
        self, X: Covariates, times: ArrayLike | None = None, *, conf_type: IntervalScale = "log"
    ) -> pd.DataFrame:
        """Give each row's survival with pointwise confidence intervals, as R's ``survfit`` does.

        They allow for the uncertainty of the baseline and of the coefficients. The coefficients
        bring the fit's own variance, robust or not; the baseline takes rows as independent.

        Parameters
        ----------
        X, times
            As in `predict_cumulative_hazard`.
        conf_type : {"log", "log-log", "plain"}
            The scale of survival on which the interval is symmetric.

        Returns
        -------
        pandas.DataFrame
            ``time``, ``survival``, ``se``, ``lower`` and ``upper``, in a line for each row and
            time, under the row's label.
        """
        check_choice("conf_type", conf_type, get_args(IntervalScale))
        return self._curves.intervals(X, times, conf_type)

    def predict_percentile(
        self, X: Covariates, p: float = 0.5, conditional_after: ArrayLike | None = None
    ) -> pd.Series | float:
        """Give the first time at which each row's survival is `p` or less.

        Parameters
        ----------
        X, conditional_after
            As in `predict_cumulative_hazard`.
        p : float
            The share that still survives, as in lifelines.

        Returns
        -------
        pandas.Series, or a number for one row
            Infinite where the curve stays above `p`.
        """
        check_between("p", p, 0, 1)
        return self._curves.percentile(X, p, conditional_after).squeeze()

    def predict_median(
        self, X: Covariates, conditional_after: ArrayLike | None = None
    ) -> pd.Series | float:
        """Give `predict_percentile` at a half, for the same `X` and `conditional_after`."""
        return self.predict_percentile(X, 0.5, conditional_after)

    def predict_expectation(
        self, X: Covariates, conditional_after: ArrayLike | None = None
    ) -> pd.Series:
        """Give each row's restricted mean survival time, up to the last duration in the sample.

        It is the area under the curve, so it understates the mean where the curve ends above 0.
        `X` and `conditional_after` are as in `predict_cumulative_hazard`.
        """
        return self._curves.expectation(X, conditional_after)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        columns: str | Sequence[str] | None = None,
        hazard_ratios: bool = False,
    ) -> "Axes":
        """Draw the estimates with their limits.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default new ones.
        columns : term, coefficient name, or list of them, optional
            By default all.
        hazard_ratios : bool
            Whether to draw their exponentials, on a log scale.

        Returns
        -------
        matplotlib.axes.Axes
        """
        table = self._with_ends.iloc[self._positions(columns)]
        if table.empty:
            raise InputError("There is no coefficient to draw.")
        if hazard_ratios:
            return plots.ratios(table, self._ratio, self._with_limits("Estimates"), ax)
        return self._plot_intervals({"": table}, self._scale, "Estimates", ax)

    def plot_partial_effects_on_outcome(
        self,
        covariates: Hashable | Sequence[Hashable] | None = None,
        values: Sequence[object] | None = None,
        plot_baseline: bool = True,
        y: Literal["survival_function", "cumulative_hazard"] = "survival_function",
        ax: "Axes | None" = None,
        *,
        ci_show: bool = True,
    ) -> "Axes":
        """Draw the predicted curve as some covariates change, the others held at typical values.

        Parameters
        ----------
        covariates : column or list of columns, optional
            What changes between the curves.
        values : list, optional
            A value, or for several covariates a list of values, for each curve. For one
            covariate, by default its levels or its quartiles.
        plot_baseline : bool
            Whether to add the curve with every covariate at its median or commonest level.
        y : {"survival_function", "cumulative_hazard"}
        ax : matplotlib.axes.Axes, optional
            With strata, each has its own style of line on these Axes.
        ci_show : bool
            Whether to shade the intervals of `predict_survival_intervals`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        check_choice("y", y, ("survival_function", "cumulative_hazard"))
        changes = scenarios(self._sample, column_names("covariates", covariates), values)
        if plot_baseline or not changes:
            changes["typical"] = {}
        curves = typical_curves(self._curves, changes)
        if y == "cumulative_hazard":
            with np.errstate(divide="ignore"):
                curves = {s: {k: -np.log(v) for k, v in each.items()} for s, each in curves.items()}
        label = y.replace("_", " ")
        title = self._with_limits(f"Predicted {label}") if ci_show else f"Predicted {label}"
        time = str(self._sample.columns.duration)
        return plots.step_curves(curves, (time, label), title, ci_show, ax)

    def score(self, df: pd.DataFrame, scoring_method: ScoringMethod = "log_likelihood") -> float:
        """Judge the fit on other data.

        Parameters
        ----------
        df : pandas.DataFrame
            With the columns of the fitted table.
        scoring_method : {"log_likelihood", "concordance_index"}

        Returns
        -------
        float
            As in lifelines, the log likelihood is the average per row, under this fit's ties.
        """
        check_choice("scoring_method", scoring_method, get_args(ScoringMethod))
        fitted, method = self._sample, self._options.method
        may_count = can_count(fitted.columns, self._options)
        sample = survival_sample(as_frame(df), fitted.columns, None, fitted.coding, None, may_count)
        for note in sample.notes:
            warnings.warn(note, stacklevel=2)
        if scoring_method == "concordance_index":
            return concordance(sample.records, self._coefficients)
        records = under_ties(sample.records, method)
        total = records.weight @ Likelihood(records, method).contributions(self._coefficients)
        return float(total / records.weight_by_row.sum())

    def _cure(self, term: str) -> str:
        """Measure the time from the median event, so that the main effect keeps a meaning."""
        factors = next(each for each in self._sample.coding.terms if term_label(each) == term)
        time = FormulaFactor(str(self._sample.columns.duration), True).written
        middle = f"{self._sample.median_event_time:g}"
        since = (
            f"np.log({time} / {middle})"
            if self._records.time.min() > 0
            else f"I({time} - {middle})"
        )
        product = ":".join([*(factor.written for factor in factors), since])
        return (
            f"To let an effect change, add {product} to the formula; the main effect is then the "
            f"one at the median event time, {middle}. Or use a categorical covariate as the strata."
        )

    def _sizes(self) -> dict[str, float]:
        copies = self._records.copies
        return {"events": int(copies @ self._records.event), "rows": int(copies.sum())}

    def _document(self) -> Document:
        sample, columns, sizes = self._sample, self._sample.columns, self._sizes()
        largest = self._records.tie_sizes().max()
        ties = f"largest tie {largest:,}" if largest > 1 else "no ties"
        named = {
            "entry": columns.entry,
            "weights": columns.weights,
            "count": columns.count,
            "offset": columns.offset,
        }
        facts = {"formula": sample.formula, **baseline_facts(sample.coding)}
        facts |= {role: str(name) for role, name in named.items() if name is not None}
        if columns.strata:
            facts["strata"] = f"{len(self._records.weight):,}, by {listing(columns.strata)}"
        facts["rows"] = f"{sizes['rows']:,}, with {sizes['events']:,} events; {ties}"
        if self._curves.is_product_limit:
            facts["curves"] = "product-limit (Kalbfleisch and Prentice)"
        units = (
            f"; {sample.clusters.n:,} clusters by {listing(columns.cluster)}"
            if columns.cluster
            else ""
        )
        tables = {"Coefficients": self._short_table(), **self._test_tables()} if self._names else {}
        notes = [*self.notes_, *self._cautions]
        return Document(
            "Cox proportional hazards model", facts | self._method_facts(units), tables, notes
        )

    def _refit(self, **changes: object) -> "CoxFit":
        options = with_changes(self._options.for_refit(), changes)
        sample = changed_sample(self._sample, changes, options)
        return CoxFit(sample, options, solve_survival(sample, options))

    def _alternatives(self) -> Alternatives:
        sample, columns, readings = self._sample, self._sample.columns, []
        if not self._records.event.all():
            values = sample.table[columns.event]
            censoring = values[~self._records.event].drop_duplicates().tolist()
            readings = [
                Cause(
                    "events and censoring swapped (SAS names the censoring value)",
                    {"event_value": censoring},
                ),
                Cause(
                    "censored rows counted as events",
                    {"event_value": values.drop_duplicates().tolist()},
                ),
            ]
        positional = (columns.duration, columns.event, sample.formula)
        return Alternatives(
            call=f"rs.fit_cox(df, {', '.join(map(repr, positional))}",
            arguments=arguments_of(columns, self._options) | {"entry_col": columns.entry},
            levels=sample.coding.levels,
            readings=[readings],
            refit=lambda changes: self._refit(**changes)._fitted_records(),
        )

    def _compared(self) -> tuple[Records, None]:
        return self._records, None

    def _user_rows(self) -> UserRows:
        sample, records = self._sample, self._records
        event = "event" if sample.columns.event is None else sample.columns.event
        outcome = {sample.columns.duration: records.time, event: records.event}
        return UserRows(
            records, sample.source, sample.index, outcome, records.copies, is_staged=False
        )

    def _fitted_records(self) -> FittedRecords:
        sample = self._sample.expanded()
        records, rows = under_ties(sample.given, self._options.ties).episodes()
        index = sample.index[sample.source[rows]]
        return FittedRecords(
            records=records,
            options=self._options,
            solution=self._solution,
            clusters=sample.clusters._replace(code=sample.clusters.code[rows]),
            copies=np.ones(len(records.weight), int),
            labels=pd.DataFrame({"row": index.to_flat_index()}, index),
        )


def _as_survival(cumulative: pd.DataFrame) -> pd.DataFrame:
    values = np.negative(cumulative.to_numpy())
    return pd.DataFrame(
        np.exp(values, out=values), cumulative.index, cumulative.columns, copy=False
    )
