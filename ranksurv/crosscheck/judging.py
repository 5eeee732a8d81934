"""Whether their results agree with ours, and if not, which arguments would make them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ranksurv.core.errors import InputError, RanksurvError, check_whole, listing, plural, unknown
from ranksurv.core.messages import Note, Remedy, flags_for
from ranksurv.core.parallel import progress
from ranksurv.crosscheck.causes import (
    ERROR_CAUSES,
    STOPPING_CAUSES,
    TIE_CAUSES,
    Alternatives,
    Cause,
    combinations_to_try,
    merged,
)
from ranksurv.crosscheck.comparison import NEED_THE_PROGRAM, Comparison, match_names
from ranksurv.crosscheck.figures import Pair, first_few
from ranksurv.crosscheck.fitted_records import FitFigures, FittedRecords
from ranksurv.crosscheck.their_results import TheirResults
from ranksurv.crosscheck.verdict import CrossCheck

NEAR = 0.05  # in standard errors; no early stop leaves a wider gap
MOST_DISCRETE_WORK = 2e7  # tied events x rows of their stratum x coefficients; a few seconds
REFIT_WITH = " To get them, refit with:\n  "  # the call stands alone, to be copied


class Finding(NamedTuple):
    """Their model beside a refit under some causes, and what still differs."""

    causes: list[Cause]
    comparison: Comparison

    @property
    def words(self) -> str | None:
        return "; and ".join(cause.words for cause in self.causes) or None

    @property
    def is_agreement(self) -> bool:
        return not self.comparison.differences and all(
            cause in STOPPING_CAUSES for cause in self.causes
        )


class Investigation:
    """Refits of one model, each made once however many of their models it is compared with."""

    def __init__(
        self, fitted: FittedRecords, alternatives: Alternatives, names: Mapping[str, str]
    ) -> None:
        self.fitted, self.alternatives, self.names = fitted, alternatives, names
        self._figures = fitted.figures()
        self._refits: dict[str, FitFigures | None] = {"{}": self._figures}

    def compare(self, theirs: TheirResults, causes: Sequence[Cause] = ()) -> Comparison | None:
        """None if the model cannot be fitted under these causes."""
        changes = merged(causes)
        if (key := repr(changes)) not in self._refits:
            if causes and not self.fitted.is_robust:  # resampled errors cannot be matched
                changes = {"se": "model"} | changes
            try:
                self._refits[key] = self.alternatives.refit(changes).figures()
            except RanksurvError:
                self._refits[key] = None
        ours = self._refits[key]
        return None if ours is None else self._beside(ours, theirs)

    def as_fitted(self, theirs: TheirResults) -> Comparison:
        return self._beside(self._figures, theirs)

    def reproduce(self, theirs: TheirResults, causes: list[Cause]) -> Finding | None:
        """Reproduce their estimates under these causes, and if possible their errors too."""
        comparison = self.compare(theirs, causes)
        if comparison is None:
            return None
        if comparison.differences and comparison.distance < NEAR:
            other = self._stopped_otherwise(theirs, causes)
            if (
                other
                and other.comparison.differences <= {"errors"}
                and other.comparison.differences < comparison.differences
            ):
                causes, comparison = other
        if comparison.differences - {"errors"}:
            return None
        for kind in ERROR_CAUSES if comparison.differences else []:
            refit = self.compare(theirs, [*causes, kind])
            if refit and not refit.differences:
                return Finding([*causes, kind], refit)
        return Finding(causes, comparison)

    def settled(self, finding: Finding) -> Finding:
        """A stopping rule that leaves the estimates as printed can still move a chi-square."""
        differing = finding.comparison.further.differing
        other = differing and self._stopped_otherwise(finding.comparison.theirs, finding.causes)
        if other and not other.comparison.differences:
            return min(finding, other, key=lambda each: len(each.comparison.further.differing))
        return finding

    def _stopped_otherwise(self, theirs: TheirResults, causes: list[Cause]) -> Finding | None:
        """Refit under the other stopping rule, if their program may have used it."""
        for stop in STOPPING_CAUSES if self.alternatives.has_stopping_rules else []:
            is_possible = theirs.program in (None, "SAS") or stop.changes["convergence"] == "full"
            if is_possible and self.alternatives.is_change(stop) and stop not in causes:
                comparison = self.compare(theirs, [*causes, stop])
                return Finding([*causes, stop], comparison) if comparison else None
        return None

    def trials(self, theirs: TheirResults) -> list[list[Cause]]:
        comparison = self.as_fitted(theirs)
        ties = [name for name in TIE_CAUSES if theirs.may_use(name)]
        if len(theirs.estimates) != len(comparison.ours.names):  # no tie method adds a term
            ties = []
        elif self.leaves_out_discrete(theirs):
            ties.remove("discrete")
        return combinations_to_try(self.alternatives, ties, comparison.unnamed)

    def leaves_out_discrete(self, theirs: TheirResults) -> bool:
        """With large ties in large strata, one fit with discrete ties takes minutes."""
        records = self.fitted.records
        events = np.column_stack([records.stratum, records.time])[records.event > 0]
        tied, sizes = np.unique(events, axis=0, return_counts=True)
        work = np.bincount(records.stratum)[tied[:, 0].astype(int)] @ (sizes - 1.0)
        return theirs.ties is None and work * len(self._figures.names) > MOST_DISCRETE_WORK

    def explain(self, theirs: TheirResults, advance: Callable[[int], object]) -> Finding | None:
        """Try the usual causes, alone and together."""
        partial_finding = None
        for causes in self.trials(theirs):
            finding = self.reproduce(theirs, causes)
            if finding and not finding.comparison.differences:
                return finding
            partial_finding = partial_finding or finding
            advance(1)
        return partial_finding

    def _beside(self, ours: FitFigures, theirs: TheirResults) -> Comparison:
        if theirs.effect_coded:
            ours = ours.effect_coded(self.alternatives.levels, theirs.effect_coded)
        by_name = match_names(theirs.estimates, ours.names, self.fitted.item_column, self.names)
        return Comparison(ours, theirs, by_name)


def judge(
    fitted: FittedRecords,
    alternatives: Alternatives,
    models: list[TheirResults],
    names: Mapping[str, str],
    number: int | None,
) -> CrossCheck:
    """Compare with the model of that `number`, or else with the one that matches best."""
    _check_names(names, models, fitted.records.design.names)
    investigation = Investigation(fitted, alternatives, names)
    theirs, finding = _best_match(investigation, _candidates(investigation, models, number))
    if finding and not finding.comparison.differences:
        finding = investigation.settled(finding)
    comparison = investigation.as_fitted(theirs)
    if finding and finding.comparison.ours.names == comparison.ours.names:
        comparison = replace(comparison, by_name=finding.comparison.matched)
    notes = _notes(fitted, finding.comparison if finding else comparison)
    if len(models) > 1:
        position = next(k for k, each in enumerate(models, 1) if each is theirs)
        ties = f", with {theirs.ties} ties" if theirs.ties else ""
        which = f"This is model {position} of the {len(models)} in {theirs.source}{ties}."
        choice = Note(" It matches best; ", Remedy(model=...), " picks another.")
        notes.insert(0, which if number else which + choice)
    if finding is None and investigation.leaves_out_discrete(theirs):
        notes.append("Discrete ties were not tried as a cause, since they are slow on these data.")
    compared = comparison.everything()
    if finding and finding.is_agreement:  # under either stopping rule, it is the same fit
        compared = min(finding.comparison.everything(), compared, key=lambda c: len(c.differing))
    check = CrossCheck(
        False,
        "",
        None,
        comparison.table(),
        tuple(notes),
        figures=compared.frame(),
        not_compared=tuple(compared.not_compared),
    )
    if finding is None or finding.comparison.differences:
        return replace(
            check, verdict=_differs(comparison) + _unexplained(fitted, comparison, finding)
        )
    if differing := finding.comparison.further.differing:
        return replace(check, verdict=_only_further_figures(theirs, finding, differing))
    return _with_cause(check, investigation, comparison, finding)


def _with_cause(
    check: CrossCheck, investigation: Investigation, comparison: Comparison, finding: Finding
) -> CrossCheck:
    """Word the verdict when every figure of theirs is reproduced."""
    cause, alternatives = finding.words, investigation.alternatives
    verdict = (
        _agreement(comparison.theirs, cause)
        if finding.is_agreement
        else _differs(comparison) + f"Their figures are reproduced with {cause}."
    )
    if investigation.fitted.is_weighted and ERROR_CAUSES[0] in finding.causes:
        verdict += " Those are not valid with sampling weights: ask their program for robust ones."
        return replace(check, verdict=verdict, cause=cause)
    if check.not_compared:
        verdict += f" Not compared: {'; '.join(check.not_compared)}."
    options = alternatives.options(merged(finding.causes))
    if cause:
        call = f"{alternatives.call}, {Remedy(**options)})"
        verdict = Note(verdict, REFIT_WITH, Remedy(call, flags_for(options)))
    return replace(
        check, agrees=finding.is_agreement, verdict=verdict, cause=cause, options=options
    )


def _only_further_figures(theirs: TheirResults, finding: Finding, differing: list[Pair]) -> str:
    under = f" with {finding.words}" if finding.causes else ""
    return (
        f"DISAGREE: the estimates in {theirs.source} are reproduced{under}, but "
        f"{plural(len(differing), 'other figure')} cannot be. {first_few(differing)}"
    )


def _check_names(names: Mapping[str, str], models: list[TheirResults], ours: list[str]) -> None:
    theirs = dict.fromkeys(name for model in models for name in model.estimates)
    for their_name, our_name in names.items():
        if their_name not in theirs:
            raise unknown(f"estimate in {models[0].source} called", their_name, theirs)
        if our_name not in ours:
            raise unknown("coefficient", our_name, ours)


def _candidates(
    investigation: Investigation, models: list[TheirResults], number: int | None
) -> list[TheirResults]:
    """Put first those with our size, our ties and our names, and then the nearest."""
    if number is not None:
        check_whole("model", number)
        if number > len(models):
            raise InputError(
                Remedy(model=number),
                f" is past the end: {models[0].source} holds {plural(len(models), 'model')}.",
            )
        return [models[number - 1]]

    def remoteness(theirs: TheirResults) -> tuple[bool, bool, int, float]:
        comparison = investigation.as_fitted(theirs)
        has_other_ties = not theirs.may_use(investigation.fitted.options.method)
        return (
            comparison.distance == np.inf,
            has_other_ties,
            len(comparison.unnamed),
            comparison.distance,
        )

    return sorted(models, key=remoteness)


def _best_match(
    investigation: Investigation, models: list[TheirResults]
) -> tuple[TheirResults, Finding | None]:
    for theirs in models:
        finding = investigation.reproduce(theirs, [])
        if finding and finding.is_agreement:
            return theirs, finding
    findings = []
    n_trials = sum(len(investigation.trials(theirs)) for theirs in models)
    with progress("Looking for the cause", "refits", n_trials) as advance:
        for theirs in models:
            findings.append(finding := investigation.explain(theirs, advance))
            if finding and not finding.comparison.differences:
                return theirs, finding
    return next(((m, f) for m, f in zip(models, findings) if f), (models[0], None))


def _notes(fitted: FittedRecords, comparison: Comparison) -> list[str]:
    theirs, notes = comparison.theirs, []
    if pairs := [f"{a} = {b}" for a, b in comparison.by_figures.items()]:
        notes.append(f"Some names differ, and were matched by their figures: {listing(pairs)}.")
    lacking = [name for name, (_, se) in theirs.estimates.items() if np.isnan(se.value)]
    if lacking:
        which = "" if len(lacking) == len(theirs.estimates) else f" of {listing(lacking)}"
        notes.append(f"Their errors{which} are not given, so not compared.")
    if np.isnan(theirs.deviance.value - comparison.ours.deviance):
        why = "programs scale weights differently" if fitted.is_weighted else "theirs is not given"
        notes.append(f"-2 LOG L is not compared: {why}.")
    if fitted.options.se in ("bootstrap", "jackknife"):
        notes.append("Resampled errors cannot be matched, so these are our model-based ones.")
    if theirs.effect_coded and comparison.ours.is_restated:
        notes.append("They use effect coding (PARAM=EFFECT), so our estimates are restated in it.")
    if comparison.slack:
        notes.append(
            "With Firth's penalty our search takes another path than SAS's, so the tolerance is "
            f"widened by the {comparison.slack:.1e} standard errors that GCONV=1E-8 leaves open."
        )
    if any(title in theirs.tables for title in NEED_THE_PROGRAM):
        notes.append(
            Note(
                "A listing does not say what its tests and contrasts are, so their figures are "
                "only checked against one another. To compare them, give the program to ",
                Remedy("from_sas()", "ranksurv sas"),
                ".",
            )
        )
    return notes


def _agreement(theirs: TheirResults, cause: str | None) -> str:
    if cause is None:
        return f"AGREE: {theirs.source} matches this fit to 1e-6, or to its printed digits."
    return (
        f"AGREE: {theirs.source} is this model. The gap in the last digits comes only from the "
        f"stopping rule, and their figures are matched with {cause}."
    )


def _differs(comparison: Comparison) -> str:
    what = ", ".join(sorted(comparison.differences, reverse=True))
    return f"DISAGREE: {comparison.theirs.source} differs in {what}. "


def _unexplained(fitted: FittedRecords, comparison: Comparison, finding: Finding | None) -> str:
    theirs, ours = comparison.theirs, comparison.ours
    if finding:
        causes = finding.words
        estimates = f"Their estimates follow from {causes}" if causes else "The estimates agree"
        return (
            f"{estimates}, but no usual kind of error gives theirs. Check the clusters and the "
            "weights."
        )
    strays = [name for name in theirs.estimates if name not in comparison.matched]
    if not comparison.matched:
        raise InputError(
            f"None of the names in {theirs.source} ({listing(strays, 4)}) is one of "
            f"{listing(ours.names, 4)}, and the figures do not match. Map them with ",
            Remedy(names=...),
            ".",
        )
    if "names" in comparison.differences:
        return Note(
            f"Only theirs: {listing(strays) or 'none'}. Only ours: "
            f"{listing(comparison.unnamed) or 'none'}. "
            "Fit the same terms with the same reference levels, or map names with ",
            Remedy(names=...),
            ".",
        )
    why = "None of the usual causes explains it. Check the rows used and the covariates."
    if not theirs.may_use(fitted.options.method):
        why += f" They used {theirs.ties} ties, which alone does not account for it."
    return why
