"""What ranking fits and survival fits share: both maximise a Cox partial likelihood."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd

from ranksurv.core import inference
from ranksurv.core.choices import ProgramName, Style
from ranksurv.core.errors import (
    EstimationError,
    InputError,
    UnsupportedModelError,
    check_between,
    check_choice,
)
from ranksurv.core.inference import TestResult
from ranksurv.core.memory import check_cells
from ranksurv.core.messages import Note, Remedy
from ranksurv.core.parallel import progress, single_threaded_blas
from ranksurv.cox import engines
from ranksurv.cox.changing_effects import TimeTransform
from ranksurv.cox.concordance import concordance
from ranksurv.cox.estimate import Solution
from ranksurv.cox.likelihood import Likelihood, Point
from ranksurv.cox.options import TIE_NAMES, FitOptions
from ranksurv.cox.records import Records
from ranksurv.display.document import Document
from ranksurv.models import diagnostics
from ranksurv.models.diagnostics import ResidualKind, UserRows, check_training_table, residual_table
from ranksurv.models.estimates import WALD, Estimates

if TYPE_CHECKING:
    from pathlib import Path

    from lifelines import CoxPHFitter
    from matplotlib.axes import Axes
    from sksurv.linear_model import CoxPHSurvivalAnalysis

    from ranksurv.crosscheck.causes import Alternatives
    from ranksurv.crosscheck.fitted_records import FittedRecords
    from ranksurv.crosscheck.verdict import CrossCheck

UNCLUSTERED = "The likelihood-ratio and score tests assume independence; the Wald test does not."
WEIGHTED = Note(
    "Sampling weights rule out AIC, BIC and model-based errors; to match a program "
    "that prints those errors, pass ",
    Remedy(se="naive"),
    ". The test of proportional hazards takes the weights as frequencies, as R does.",
)
SECOND_PEAK = (
    "Profiling found a higher peak of the penalised likelihood, farther from 0 than these "
    "estimates. The limits cover it. With so few events, report the limits and not the estimates."
)
NAIVE = (
    "These errors are model-based, so they take the sampling weights as frequencies and change "
    "with their scale. They are for matching another program; report robust ones."
)


class PartialLikelihoodFit(Estimates):
    """A fitted Cox partial likelihood.

    Attributes
    ----------
    ties_, engine_ : str
        The tie method, and the engine whose estimates these are.
    """

    _time_word = "time"
    _advice = "To let an effect change, add {term}:I(stage - 1) to the formula."

    def __init__(
        self, records: Records, options: FitOptions, solution: Solution, notes: list[str]
    ) -> None:
        design = records.design
        estimates = solution.coefficients, solution.variance, options.alpha
        notes = [*notes, *solution.notes, *options.idle_notes]
        if self._is_weighted:
            notes.append(NAIVE if options.se == "model" else WEIGHTED)
        super().__init__(design.names, design.terms, *estimates, solution.log_likelihood, notes)
        self._records, self._options, self._solution = records, options, solution
        self.ties_, self.engine_ = options.ties, solution.engine
        self._constancy_tests: dict[str, pd.DataFrame] = {}  # by the transform of time

    @property
    def null_log_likelihood_(self) -> float:
        """The log likelihood with all coefficients 0."""
        return float(self._null.value)

    @property
    def penalized_log_likelihood_(self) -> float:
        """What was maximised: `log_likelihood_` plus any ridge or Firth penalty."""
        return float(self._solution.top.value)

    @cached_property
    def concordance_index_(self) -> float:
        """The share of ordered pairs, within rankings or strata, that the model orders alike."""
        return concordance(self._records, self._coefficients)

    @property
    def AIC_partial_(self) -> float:
        """Akaike's criterion, under its name in lifelines; NaN with sampling weights."""
        return self._deviance + 2 * len(self._names)

    def fit_statistics(self) -> pd.Series:
        """Give the sample sizes, log likelihoods, AIC, BIC for each n, and pseudo R-squared."""
        sizes, deviance = self._sizes(), self._deviance
        statistics = {
            **sizes,
            "parameters": len(self._names),
            "log likelihood": self.log_likelihood_,
            "null log likelihood": self.null_log_likelihood_,
            "AIC": self.AIC_partial_,
            **{f"BIC (n = {k})": deviance + len(self._names) * np.log(n) for k, n in sizes.items()},
            "pseudo R-squared": 1 - self.log_likelihood_ / (self.null_log_likelihood_ or np.nan),
        }
        return pd.Series(statistics, name="value", dtype=float)

    def log_likelihood_ratio_test(self) -> TestResult:
        """Test that all coefficients are 0, by the likelihood ratio, with any Firth penalty."""
        self._need_likelihood("A likelihood-ratio test")
        penalty = self._solution.penalty
        null = self._null.value if penalty is None else self._null.value + penalty.value(self._null)
        statistic = 2 * (self.penalized_log_likelihood_ - null)
        return TestResult(
            "Likelihood-ratio test", statistic, len(self._names), note=" ".join(self._cautions)
        )

    def score_test(self) -> TestResult:
        """Test that all coefficients are 0, from the slope of the likelihood there."""
        self._need_likelihood("A score test")
        null = self._null
        test = inference.wald("Score test", null.gradient, null.information)
        return replace(test, note=" ".join(self._cautions))

    def global_tests(self) -> pd.DataFrame:
        """Tabulate those of the likelihood-ratio, score and Wald tests that this fit allows."""
        tests = {}
        if not self._not_a_likelihood:
            tests = {
                "likelihood ratio": self.log_likelihood_ratio_test(),
                "score": self.score_test(),
            }
        statistic = inference.quadratic_form(self._coefficients, self._variance)
        tests["Wald"] = TestResult(
            "Wald", np.nan if statistic is None else statistic, len(self._names)
        )
        return inference.tabulate_tests(tests, "test")

    def profile_intervals(self, names: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Find profile-likelihood limits.

        Parameters
        ----------
        names : term, coefficient name, or list of them, optional
            By default all coefficients.

        Returns
        -------
        pandas.DataFrame
            Laid out as `confidence_intervals_`.
        """
        from ranksurv.cox.profile import Profiler

        if self._options.se != "model":
            raise InputError(
                f"Profile limits rest on the likelihood alone, so they would ignore the "
                f"{self._options.se} errors of this fit. Use ",
                Remedy("confidence_intervals_", "the limits in the table of coefficients"),
                ".",
            )
        wanted = self._names
        if names is not None:
            wanted = inference.constraints(names, self._names, self._terms)[0]
        if strays := [name for name in wanted if name not in self._names]:
            raise InputError(f"Profile limits are for single coefficients, not {strays[0]!r}.")
        z, solution, limits = inference.critical_value(self.alpha), self._solution, []
        with single_threaded_blas(), progress("Profiling", "coefficients", len(wanted)) as advance:
            likelihood = Likelihood(self._records, self._options.method)
            profiler = Profiler(likelihood, solution.top, solution.model_variance, solution.penalty)
            for k in map(self._names.index, wanted):
                limits.append([profiler.limit(k, side) for side in (-z, z)])
                advance(1)
        if profiler.highest > solution.top.value + 1e-4 and SECOND_PEAK not in self.notes_:
            self.notes_.append(SECOND_PEAK)
        return self._name_limits(limits, pd.Index(wanted, name="covariate"))

    def compare_ties(self) -> pd.DataFrame:
        """Refit under the four tie methods, and set the estimates side by side.

        Returns
        -------
        pandas.DataFrame
            Columns (method, ``coef`` or ``se``). The last row is each method's own log
            likelihood; they are not comparable with one another.
        """
        from ranksurv.models.comparisons import side_by_side

        fits = {}
        for ties in ("exact", "discrete", "efron", "breslow"):
            with suppress(UnsupportedModelError):  # survival weights have only the last two
                fits[ties] = self._refit(ties=ties)
        rows = {ties: {"log likelihood": fit.log_likelihood_} for ties, fit in fits.items()}
        return side_by_side(fits, rows)

    def compute_residuals(
        self, training_dataframe: pd.DataFrame | None = None, kind: ResidualKind = "martingale"
    ) -> pd.DataFrame:
        """Give residuals, labelled and ordered as the rows that were fitted.

        Parameters
        ----------
        training_dataframe : pandas.DataFrame, optional
            As in lifelines. It is not needed, since the fit has its data.
        kind : {"martingale", "deviance", "schoenfeld", "scaled_schoenfeld", "score", "delta_beta"}
            ``"scaled_schoenfeld"`` leaves out the coefficient, as lifelines does; R adds it.
            ``"delta_beta"`` is about how much each estimate falls without the row.

        Returns
        -------
        pandas.DataFrame
            The duration, the event and the residual for the first two kinds, else a column per
            coefficient. Schoenfeld residuals are for the events only. Rows that were set aside are
            blank. Only ``"delta_beta"`` includes a row's own sampling weight, as with R's
            ``weighted=FALSE``; none includes a count. ``"scaled_schoenfeld"`` is scaled by the
            events' summed weight, so the scale of the weights cancels; R takes their number.
        """
        if isinstance(training_dataframe, str):
            training_dataframe, kind = None, training_dataframe  # type: ignore[assignment]
        check_choice("kind", kind, get_args(ResidualKind))
        rows = self._user_rows()
        check_training_table(training_dataframe, rows)
        return residual_table(rows, self._options.method, self._solution, kind)

    def proportional_hazard_test(self, time_transform: TimeTransform = "rank") -> pd.DataFrame:
        """Test that no coefficient changes with time, by the score test of R's ``cox.zph``.

        Like R's, it takes rows as independent, and weights as frequencies.

        Parameters
        ----------
        time_transform : {"rank", "km", "identity", "log"}
            The function of time along which a change is sought. R's default is ``"km"``.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``p_value`` for each term, and last for all, ``global``.
        """
        check_choice("time_transform", time_transform, get_args(TimeTransform))
        if time_transform not in self._constancy_tests:
            at = self._user_rows(), self._options.method, self._solution
            self._constancy_tests[time_transform] = diagnostics.constancy_tests(*at, time_transform)
        return self._constancy_tests[time_transform].copy()

    def check_assumptions(
        self,
        training_df: pd.DataFrame | None = None,
        advice: bool = True,
        show_plots: bool = False,
        p_value_threshold: float = 0.01,
        *,
        time_transform: TimeTransform = "rank",
        columns: Sequence[str] | None = None,
        raise_on_fail: bool = False,
    ) -> "list[Axes]":
        """Print `proportional_hazard_test`, and say what it means.

        Parameters
        ----------
        training_df : pandas.DataFrame, optional
            As in lifelines. It is not needed.
        advice : bool
            Whether to say what to do about a term that fails.
        show_plots : bool
            Whether to draw each coefficient's course over time, from its Schoenfeld residuals.
        p_value_threshold : float
            A term with a smaller p-value fails.
        time_transform : {"rank", "km", "identity", "log"}
        columns : list of terms or coefficient names, optional
            The terms to judge; by default all, and all together.
        raise_on_fail : bool
            Whether to raise an `EstimationError`, after printing, if a test fails.

        Returns
        -------
        list of matplotlib.axes.Axes
            One for each coefficient drawn: at most 12, those of the smallest p-values.
        """
        check_between("p_value_threshold", p_value_threshold, 0, np.nextafter(1, 2))
        check_training_table(training_df, self._user_rows())
        table = self.proportional_hazard_test(time_transform)
        p, overall = table["p_value"].iloc[:-1], table["p_value"].iloc[-1]
        if columns is not None:
            wanted = set(self._positions(columns))
            at = [k for k, term in enumerate(p.index) if wanted.intersection(self._terms[term])]
            table, p, overall = table.iloc[at], p.iloc[at], np.nan
        title = f"Test that effects do not change with the {self._time_word}"
        print(Document(title, {"transform": time_transform}, {"": table}).text(), end="\n\n")
        failures = diagnostics.failures(p, overall, p_value_threshold, self._time_word)
        cure = self._cure(p.idxmin()) if failures and advice else ""
        is_robust = self._options.se != "model"
        print(diagnostics.verdict(failures, p_value_threshold, self._time_word, cure, is_robust))
        worst_first = [k for term in p.sort_values(kind="stable").index for k in self._terms[term]]
        names = [self._names[k] for k in worst_first[: diagnostics.MOST_PLOTTED]]
        drawn = self.plot_schoenfeld(names) if show_plots and names else []
        if failures and raise_on_fail:
            raise EstimationError(" ".join(failures))
        return drawn

    def plot_schoenfeld(
        self, columns: str | Sequence[str] | None = None, ax: "Axes | None" = None
    ) -> "list[Axes]":
        """Draw scaled Schoenfeld residuals, plus the estimate, against time or place.

        Their running mean is the course of the coefficient, which should be level.

        Parameters
        ----------
        columns : term, coefficient name, or list of them, optional
            By default all, if there are at most 12.
        ax : matplotlib.axes.Axes, optional
            For a single coefficient.

        Returns
        -------
        list of matplotlib.axes.Axes
            A panel for each coefficient, all in one figure.
        """
        at = self._user_rows(), self._options.method, self._solution
        return diagnostics.plot_courses(*at, self._positions(columns), self._time_word, ax)

    def design_table(self) -> pd.DataFrame:
        """Give the table that `to_lifelines` fits, for lifelines' own residuals and predictions.

        Returns
        -------
        pandas.DataFrame
            A column per coefficient, ``time`` and ``event``, and where the fit has them ``entry``,
            the stratum ``id`` and ``weight``. Rows keep their labels if each is used just once.
        """
        return _lifelines_table(self._fitted_records())[0]

    def to_lifelines(self) -> "CoxPHFitter":
        """Fit ``lifelines.CoxPHFitter`` to `design_table`, and return it.

        Its errors are always model-based. Counts and weights shift its log likelihood by a
        constant. A likelihood that lifelines does not have is refused. lifelines takes some 30 ms
        for each ranking, so a warning comes first where that adds up.
        """
        self._need_unpenalised("lifelines")
        fitted = self._fitted_records()
        engines.for_lifelines(fitted.records, self._options.method)
        return engines.plain_lifelines(*_lifelines_table(fitted), self.alpha)

    def to_sksurv(self) -> "CoxPHSurvivalAnalysis":
        """Fit scikit-survival's ``CoxPHSurvivalAnalysis``, and return it.

        Our coefficients come first in its ``coef_``, then a dummy for each risk set.
        """
        self._need_unpenalised("scikit-survival")
        records = engines.for_sksurv(self._fitted_records().records, self._options.method)
        return engines.fit_sksurv(records)

    def export(
        self,
        program: ProgramName,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
    ) -> "Path":
        """Write the survival records, and a program that fits this model to them.

        Parameters
        ----------
        program : {"sas", "stata", "r"}
        folder : str or path
            Made if it is missing.
        overwrite : bool
            Whether to replace the files of an earlier export.

        Returns
        -------
        pathlib.Path
            The program. Running it writes a results file for `crosscheck`.
        """
        from ranksurv.crosscheck.export import export

        self._need_unpenalised("An exported program", firth_will_do=True)
        return export(self._fitted_records(), program, folder, overwrite)

    def crosscheck(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        names: Mapping[str, str] | None = None,
        model: int | None = None,
    ) -> "CrossCheck":
        """Compare with another program's results, and explain a mismatch.

        Parameters
        ----------
        path : str or path, optional
            The results of an exported program; PHREG's output as text, PDF, RTF, HTML or a table;
            a Stata log; or R's printed ``coxph``. Text can be pasted. Left out, the model is
            refitted on each other engine that has it, or else checked by a plain evaluation.
        names : mapping, optional
            From their variable names to our coefficient names, where the match is not evident.
        model : int, optional
            Which of several models, counted from 1; by default the one that matches best.

        Returns
        -------
        CrossCheck
        """
        from ranksurv.crosscheck import judging, peers, reading

        self._need_unpenalised("A cross-check", firth_will_do=True)
        fitted = self._fitted_records()
        if path is not None:
            theirs = reading.read_results(path)
            return judging.judge(fitted, self._alternatives(), theirs, names or {}, model)
        if names or model is not None:
            options = Remedy(names=...), " and ", Remedy(model=...)
            raise InputError(*options, " are about their results. Give that file too.")
        return peers.compare_engines(fitted)

    @cached_property
    def _null(self) -> Point:
        """The unpenalised likelihood at 0, which large fits never visit unless they are asked."""
        if self._solution.null is not None:
            return self._solution.null
        with single_threaded_blas():
            return Likelihood(self._records, self._options.method).at(np.zeros(len(self._names)))

    def document(self, style: Style = "ranksurv") -> Document:
        """Give what `print_summary` prints in this `style`, as a title, facts, tables and notes."""
        check_choice("style", style, ("ranksurv", "sas"))
        document = self._document()
        if style == "ranksurv":
            return document
        from ranksurv.display.sas_listing import sas_listing

        deviances = -2 * self.null_log_likelihood_, -2 * self.log_likelihood_
        tables = self.global_tests(), self._term_tests(), self.summary
        facts = {key: value for key, value in document.facts.items() if key != "fit"}
        n_events, has_criteria = self._sizes()["events"], not self._is_weighted
        return sas_listing(facts, deviances, n_events, *tables, document.notes, has_criteria)

    def _term_tests(self) -> pd.DataFrame:
        """The Type 3 table, with a blank where too few clusters leave a test undefined."""
        tests = {}
        for term, at in self._terms.items():
            try:
                tests[term] = self.wald_test(term)
            except EstimationError:
                tests[term] = TestResult(term, np.nan, len(at))
        return inference.tabulate_tests(tests, "term")

    def _method_facts(self, errors: str) -> dict[str, str]:
        solution, statistics = self._solution, self.fit_statistics()
        n, size = next(iter(self._sizes().items()))
        stop = "; stopped by SAS's rule" if self._options.convergence == "sas" else ""
        facts = {
            "ties": TIE_NAMES[self.ties_],
            "engine": f"{self.engine_} ({solution.engine_reason}){stop}",
            "errors": solution.errors + errors,
            "log likelihood": f"{self.log_likelihood_:.6f} (null {self.null_log_likelihood_:.6f})",
        }
        if self._options.ridge:
            facts["ridge"] = f"{self._options.ridge:g}"
        if self._options.firth:
            facts["penalty"] = (
                f"Firth's; with it the log likelihood is {self.penalized_log_likelihood_:.6f}"
            )
        if not self._not_a_likelihood:
            facts["fit"] = (
                f"AIC {statistics['AIC']:.3f}; BIC {statistics[f'BIC (n = {n})']:.3f} (n = "
                f"{size:,.0f} {n}); pseudo R-squared {statistics['pseudo R-squared']:.4f}"
            )
        return facts

    def _test_tables(self) -> dict[str, pd.DataFrame]:
        tables = {"Tests that all coefficients are 0": self.global_tests()}
        if 1 < len(self._terms) < len(self._names):
            tables["Type 3 Wald tests"] = self._term_tests()
        return tables

    @property
    def _cautions(self) -> list[str]:
        return [UNCLUSTERED] if self._options.se != "model" and not self._not_a_likelihood else []

    def _need_likelihood(self, what: str) -> None:
        if self._not_a_likelihood:
            raise InputError(f"{what} is not valid with {self._not_a_likelihood}. Use ", WALD, ".")

    def _cure(self, term: str) -> str:
        """Say what to do about a term whose effect changes."""
        return self._advice.format(term=term)

    def _user_rows(self) -> UserRows:
        raise InputError("This model has no residuals by row, and no test that rests on them.")

    def _need_unpenalised(self, what: str, firth_will_do: bool = False) -> None:
        if self._options.ridge:
            raise InputError(
                f"{what} would not have this ridge penalty. Refit without ", Remedy(ridge=...), "."
            )
        if self._options.firth and not firth_will_do:
            raise InputError(
                f"{what} would not have Firth's penalty. Refit without ", Remedy(firth=True), "."
            )

    def _alternatives(self) -> "Alternatives":
        raise NotImplementedError

    def _fitted_records(self) -> "FittedRecords":
        raise NotImplementedError

    def _sizes(self) -> dict[str, float]:
        raise NotImplementedError

    def _refit(self, **changes: object) -> "PartialLikelihoodFit":
        raise NotImplementedError


def _lifelines_table(fitted: "FittedRecords") -> tuple[pd.DataFrame, dict[str, str]]:
    """Lay out the records for lifelines, and give its arguments that name columns."""
    records = fitted.records.restated(fitted.options.method, "efron") or fitted.records
    n_cells = len(records.time) * len(records.design.names)
    check_cells(n_cells, "The design table", "Fit fewer rows or terms.")
    frame, arguments = engines.lifelines_table(records)
    labels = fitted.labels.index
    return frame.set_axis(labels) if labels.is_unique else frame, arguments
