"""The checks of the model, each with a verdict and what to do."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import pandas as pd

import ranksurv as rs
from ranksurv.preferences.score_test import holm
from ranksurv.report.study import Study
from ranksurv.report.wording import in_words, p_value, percent


class Finding(NamedTuple):
    """`claim` is what the sentence asserts of its `subject`; it is false or None if nothing."""

    text: str
    subject: Hashable = None
    claim: object = None


class Check(NamedTuple):
    question: str
    finding: Finding
    advice: str


def checks_of(fit: "rs.PreferenceFit", study: Study, short: Mapping[Hashable, str]) -> list[Check]:
    """Run those that apply, at one error rate between them. `short` has the items' names."""
    tests: dict[str, rs.TestResult] = {"places": fit.places_test()} if short else {}
    if study.has_late_places and isinstance(fit, rs.RankingFit):
        tests["late"] = fit.stability_test(score=True)
    p = holm(pd.Series({name: test.p_value for name, test in tests.items()}, dtype=float))
    return [
        _places_check(test, p[name], fit.alpha, short)
        if name == "places"
        else _late_check(p[name], fit.alpha)
        for name, test in tests.items()
    ]


def _places_check(
    test: "rs.TestResult", p: float, alpha: float, short: Mapping[Hashable, str]
) -> Check:
    assert test.table is not None
    question, shown = "Does the model match the places given?", p_value(p, alpha)
    if not p < alpha:
        text = f"No item takes a place clearly more or less often than the model says ({shown})."
        return Check(question, Finding(text, "places"), "Nothing needs doing.")
    (item, place), (observed, fitted) = test.table.index[0], test.table.iloc[0]
    text = (
        f"The model does not match the places given: {in_words([short[item]])} took place "
        f"{place} in {percent(observed)} of its rankings, and the model says {percent(fitted)} "
        f"({shown})."
    )
    advice = (
        "For how often an item comes first, quote the share who ranked it first, and not the "
        "model's chance. People may be of several kinds: compare groups, or ask for a model "
        "with (more) latent classes."
    )
    return Check(question, Finding(text, "places", True), advice)


def _late_check(p: float, alpha: float) -> Check:
    question, shown = "Are late places ranked like early ones?", p_value(p, alpha)
    if not p < alpha:
        text = f"Late places do not clearly depart from the preferences of early ones ({shown})."
        return Check(question, Finding(text, "late"), "Nothing needs doing.")
    text = (
        f"Late places follow other preferences than early ones ({shown}). The figures here are "
        "an average over all places."
    )
    advice = (
        "If first choices are what matters, ask for a fit to the first few places alone, or "
        "for one with a scale for each place."
    )
    return Check(question, Finding(text, "late", True), advice)
