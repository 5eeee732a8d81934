"""What was found, in plain sentences.

A sentence is a statistical procedure. Those of one kind share one error rate, by Holm's method or
by intervals that hold for all items at once, and each says what it claims so that a simulation
can count the false ones.
"""

import re
import warnings
from collections.abc import Hashable, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import ranksurv as rs
from ranksurv.core.columns import label_text
from ranksurv.core.errors import InputError, RanksurvError, plural
from ranksurv.core.inference import limit_names
from ranksurv.display.labels import lifted
from ranksurv.preferences.score_test import GroupTest, holm
from ranksurv.report.study import Study
from ranksurv.report.wording import MOST_NAMED, in_words, p_value, percent, points, ratio, series

RARELY, FEW = 0.5, 10  # shown half as often as the median item, or to fewer rankers than this
VISIBLE_GAP = 0.005  # between two chances
MOST_IN_AN_ORDER = 8
MOST_EFFECTS = 12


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
        _places_check(test, p[name], fit.alpha, short, study.unit)
        if name == "places"
        else _late_check(p[name], fit.alpha)
        for name, test in tests.items()
    ]


def _places_check(
    test: "rs.TestResult", p: float, alpha: float, short: Mapping[Hashable, str], unit: str
) -> Check:
    assert test.table is not None
    question, shown = "Does the model match the places given?", p_value(p, alpha)
    if not p < alpha:
        text = f"No item takes a place clearly more or less often than the model says ({shown})."
        return Check(question, Finding(text, "places"), "Nothing needs doing.")
    (item, place), (observed, fitted) = test.table.index[0], test.table.iloc[0]
    text = (
        f"The model does not match the places given: {in_words([short[item]])} took place "
        f"{place} in {percent(observed)} of its {unit}s, and the model says {percent(fitted)} "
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


class Group(NamedTuple):
    """`chances` has the table of preferences for each group, if they could be fitted apart."""

    finding: Finding
    heading: str
    sizes: Mapping[Hashable, int | None]
    chances: dict[Hashable, pd.DataFrame]
    remarks: list[str]


class Findings:
    """The findings of a fit whose errors already allow for people with several rankings."""

    def __init__(
        self,
        fit: "rs.PreferenceFit",
        study: Study,
        by: list[Hashable],
        at: Mapping[Hashable, object] | None,
    ) -> None:
        self.fit, self.study, self.by, self.at = fit, study, by, dict(at or {})
        items = [] if study.items is None else list(study.items.index)
        self.shared_start, names = lifted(items)
        self.short = dict(zip(items, names))
        self.level = f"{100 * (1 - fit.alpha):g}%"
        self.owners = fit.covariates_
        self.attributes = [name for name, owner in self.owners.items() if owner != "ranker"]

    @cached_property
    def opening(self) -> list[Finding]:
        """The findings in the order in which a reader wants them."""
        order = [] if self.table is None else [self.leader, *self.order, *self.adjustment]
        first = order + self.effects if self.study.has_item_effects else self.effects + order
        failed = [check.finding for check in self.checks if check.finding.claim]
        return [
            *first,
            *map(Finding, self.study.remarks),
            *(group.finding for group in self.groups),
            *failed,
        ]

    @cached_property
    def table(self) -> pd.DataFrame | None:
        """The preferences, if the items are things and not mere slots for attributes."""
        are_things = self.study.has_item_effects or all(
            self.owners[name] == "item" for name in self.attributes
        )
        if not (self.short and are_things):
            return None
        try:
            return self.fit.preferences(self.at, pooled=True).rename(self.short)
        except InputError:
            if self.at:
                raise
            return None  # the formula holds only for the fitted rows

    @cached_property
    def places(self) -> pd.DataFrame:
        return self.fit.rank_intervals(at=self.at).rename(self.short)

    @cached_property
    def adjusted_places(self) -> pd.DataFrame | None:
        """The places with the attributes held equal, if the order then differs."""
        if not (self.study.has_item_effects and self.held):
            return None
        places = self.fit.rank_intervals(at=self.at, adjusted=True).rename(self.short)
        return None if places.index.equals(self.places.index) else places

    @property
    def held(self) -> list[Hashable]:
        return [name for name in self.attributes if name not in self.at]

    @cached_property
    def leader(self) -> Finding:
        assert self.table is not None and self.study.items is not None
        items, offered = self.places.index, self.study.items["offered"].rename(self.short)
        rivals, chance = items[1:][self.places["lower"].iloc[1:] == 1], self.table["p_first"]
        leader, its_chance = in_words(items[:1]), percent(chance[items[0]])
        text = f"{leader} clearly leads: its chance of first place is {its_chance}."
        if len(rivals):
            text = (
                f"No item clearly leads. {leader} is ahead in these data, with a chance of first "
                f"place of {its_chance}, but {in_words(rivals)} could also be first."
            )
        if (n := offered[items[0]]) < max(RARELY * offered.median(), min(FEW, offered.max())):
            text += f" {leader} was on offer in only {plural(n, self.study.unit)}."
        if self.study.is_reversed:
            text = f"Counting from the last place up: {text}"
        return Finding(text, "leader", None if len(rivals) else items[0])

    @cached_property
    def order(self) -> list[Finding]:
        """Say which items trail, and which cannot be told apart."""
        assert self.table is not None
        items, upper, n = self.places.index, self.places["upper"].to_numpy(), len(self.places)
        sentences, trailing = [], items[upper == n]
        if n > 2 and len(trailing) < n:
            last = "is clearly last" if len(trailing) == 1 else "could each be last"
            sentences.append(f"{in_words(trailing[::-1])} {last}.")
        # A tier ends where none of the items so far could stand any lower.
        ends = np.flatnonzero(np.maximum.accumulate(upper) == np.arange(1, n + 1)) + 1
        tiers = [items[start:end] for start, end in pairwise([0, *ends]) if end - start > 1]
        for tier in tiers[:MOST_NAMED] if n > 2 else ():
            if len(tier) == 2:
                sentences.append(self._alike(tier))
            elif len(tier) == n:
                sentences.append("Items near one another in the order cannot be told apart.")
            else:
                sentences.append(f"The order among {in_words(tier)} is not settled.")
        if len(tiers) > MOST_NAMED:
            sentences.append("The table shows more items that cannot be told apart.")
        if n > 2 and not tiers:
            sentences.append("Every item can be told apart from the others.")
        chance = self.table["p_first"]
        if len(dividing := chance.index[chance > chance.cummin() + VISIBLE_GAP]):
            sentences.append(
                f"Places go by standing over the whole ranking. {in_words(dividing)} can come "
                "first more often than an item placed higher, by being strong with some people "
                "and weak with others."
            )
        return list(map(Finding, sentences))

    @cached_property
    def adjustment(self) -> list[Finding]:
        if (places := self.adjusted_places) is None:
            return []
        given, adjusted = (_an_order(each.index) for each in (self.places, places))
        if given == adjusted:
            return [Finding(f"With {in_words(self.held)} held equal, only lower places change.")]
        is_clear = (places["lower"].iloc[1:] > 1).all()
        lead = (
            f"{in_words(places.index[:1])} clearly leads" if is_clear else "no item clearly leads"
        )
        text = (
            f"The order that people gave is {given}. With {in_words(self.held)} held equal it is "
            f"{adjusted}, and {lead}."
        )
        return [Finding(text, "adjusted leader", places.index[0] if is_clear else None)]

    @cached_property
    def effects(self) -> list[Finding]:
        """Say which way each attribute of the items pushes, and by how much."""
        rows = [row for name in self.attributes[:MOST_EFFECTS] for row in self._effects_of(name)]
        if not rows:
            rows = self._coefficients() if self.table is None else []
        p = holm(pd.Series([row.p for row in rows], dtype=float))
        found = [
            Finding(
                f"{row.text} ({self.level} confidence interval {row.interval}; "
                f"{p_value(each, self.fit.alpha)}).",
                row.subject,
                row.sign,
            )
            for row, each in zip(rows, p)
            if each < self.fit.alpha
        ]
        if unclear := [row.subject for row, each in zip(rows, p) if not each < self.fit.alpha]:
            named = [re.sub(r"\[(.*)\]$", r": \1", subject) for subject in unclear]
            found.append(Finding(f"There is no clear effect of {in_words(named, 8)}."))
        if len(self.attributes) > MOST_EFFECTS:
            found.append(Finding("The coefficients at the end have the other attributes."))
        return found

    @cached_property
    def groups(self) -> list[Group]:
        traits = [name for name, owner in self.owners.items() if owner == "ranker"]
        fit, remarks, tests = self.fit.with_groups(self.by), [], []
        for column in self.by or [name for name in traits if name not in self.at]:
            with suppress(*[] if self.by else [RanksurvError]):
                tests.append(fit.group_test(column))
        if isinstance(fit, rs.LatentClassFit) and set(fit.covariates_.index) - set(self.owners):
            remarks.append(
                "The groups' chances come from a second fit, in which groups differ only in the "
                "sizes of the classes."
            )
        p = holm(pd.Series([test.p_value for test in tests], dtype=float))
        if len(tests) > 1:
            remarks.append(f"The p-value allows for comparing {len(tests)} traits.")
        return [self._group(fit, test, each, remarks) for test, each in zip(tests, p)]

    @cached_property
    def checks(self) -> list[Check]:
        return checks_of(self.fit, self.study, self.short)

    def _alike(self, pair: pd.Index) -> str:
        """Where people differ, two items of equal standing can have unequal chances of first."""
        assert self.table is not None
        lower, upper = (self.table.loc[pair, k] for k in limit_names(self.fit.alpha, "p_first"))
        if lower.max() <= upper.min():
            return f"{in_words(pair)} cannot be told apart."
        return (
            f"{in_words(pair)} cannot be told apart over the whole ranking, though "
            f"{in_words([lower.idxmax()])} comes first more often."
        )

    def _effects_of(self, name: Hashable) -> list["_Effect"]:
        """Give the own effect on the leading item, or on the first slot."""
        if not self.short:
            return []
        items = dict(zip(self.short.values(), self.short))
        shown = next(iter(items)) if self.table is None else self.table.index[0]
        step = self.study.steps.get(name, np.nan)
        try:
            with warnings.catch_warnings(action="ignore"):
                table = self.fit.effects(
                    name, (0, 1) if step is None else None, item=items[shown], at=self.at
                )
        except InputError:  # it has no slope, or is collinear
            return []
        if table.index.nlevels > 1:
            own = table.xs(items[shown], level="item")
            base = in_words([self.study.baselines.get(str(name), "its baseline")])
            cases = [
                (f"{name}[{level}]", f"Against {base}, {name} {in_words([level])}", row, 1.0)
                for level, row in own.iterrows()
            ]
        elif step is None:
            cases = [(str(name), f"Having {in_words([name])}", table.loc[items[shown]], 1.0)]
        else:
            more = f"{_each_further(step)} an item's own {in_words([name])}"
            cases = [(str(name), more, table.loc[items[shown]], step)]
        effects, whose = [], "option " * (self.table is None) + in_words([shown])
        # A slope holds at the present values; a whole step can bring more or less.
        by = "by" if step is None or table.index.nlevels > 1 else "at a rate of"
        for coefficient, change, row, per in cases:
            size = per * row["effect"]
            low, high, p = self._tested(size, per * row["se"])
            low, high = (low, high) if size > 0 else (-high, -low)
            text = (
                f"{change} {self._odds(coefficient, per)}{'raises' if size > 0 else 'lowers'} the "
                f"chance that {whose} comes first {by} {points(size)} percentage points, on "
                "average over the sets that offered it"
            )
            interval = f"{points(low)} to {points(high)}"
            effects.append(_Effect(coefficient, text, interval, int(np.sign(size)), p))
        return effects

    def _tested(self, estimate: float, se: float) -> tuple[float, float, float]:
        """Give the interval and p-value. A robust error from few units is too small, and noisy."""
        df = max(self.study.n_units - 1, 1)
        se *= np.sqrt(1 + 1 / df)
        margin = se * special.stdtrit(df, 1 - self.fit.alpha / 2)
        p = 2 * special.stdtr(df, -abs(estimate) / se) if se > 0 else np.nan
        return estimate - margin, estimate + margin, p

    def _odds(self, coefficient: str, per: float) -> str:
        """State the odds ratio, where one coefficient is the whole effect."""
        names = self.fit.params_.index
        stem = coefficient.partition("[")[0]
        others = [each for each in names if stem in each and not each.startswith(f"{stem}[")]
        if coefficient not in names or set(others) - {coefficient}:
            return ""
        odds = ratio(np.exp(per * self.fit.params_[coefficient]))
        return f"multiplies the odds of being preferred by {odds}. That "

    def _coefficients(self) -> list["_Effect"]:
        """Without items there are no chances to speak of, so the odds must serve."""
        effects = []
        for name, coef in self.fit.params_.items():
            low, high, p = self._tested(coef, self.fit.standard_errors_[name])
            step = self.study.steps.get(name) or 1.0
            change = _each_further(step) if self.study.steps.get(name) else "Having"
            odds, *ends = map(ratio, np.exp(step * np.array([coef, low, high])))
            text = (
                f"{change} {in_words([name])} {'raises' if coef > 0 else 'lowers'} the odds of "
                f"being preferred, by a factor of {odds}"
            )
            effects.append(_Effect(str(name), text, " to ".join(ends), int(np.sign(coef)), p))
        return effects

    def _group(
        self, fit: "rs.PreferenceFit", test: GroupTest, p: float, remarks: list[str]
    ) -> Group:
        assert test.table is not None
        column, alpha = test.column, fit.alpha
        chances = {}
        if self.table is not None and column in fit.covariates_:
            at = {name: value for name, value in self.at.items() if name != column}
            chances = {
                value: fit.preferences(at | {column: value}, pooled=True).rename(self.short)
                for value in test.sizes
            }
        held = f", with {in_words(test.held_equal)} held equal" if test.held_equal else ""
        remarks = [*remarks, test.note]
        named = str(column) if str(column).isidentifier() else in_words([column])
        if column not in fit.covariates_:
            remarks.append(
                "Its groups get no chances of their own, since some estimates would be infinite, "
                "as when a group is too small."
            )
            if small := [value for value, n in test.sizes.items() if n and n < FEW]:
                remarks.append(f"To see the others', leave out or merge {in_words(small)}.")
        elif test.is_quantity and chances:
            remarks.append(f"{in_words([column])} is a quantity, shown at a low and a high value.")
        if not p < alpha:
            text = f"Preferences do not clearly differ by {named}{held} ({p_value(p, alpha)})."
            heading = f"No clear difference by {column}"
            return Group(Finding(text, column), heading, test.sizes, chances, remarks)
        text = f"Preferences differ by {named}{held} ({p_value(p, alpha)})."
        terms = list(test.table.index[holm(test.table["p_value"]) < alpha])
        if len(test.table) > 1 or terms != ["item"]:
            where = series([_term_in_words(term) for term in terms])
            text += f" The difference is in {where}." if terms else " No one term accounts for it."
        if "item" in terms and chances:
            text += self._widest_gap(fit, test, chances)
        finding = Finding(text, column, terms or True)
        return Group(finding, f"Preferences differ by {column}", test.sizes, chances, remarks)

    def _widest_gap(
        self, fit: "rs.PreferenceFit", test: GroupTest, chances: dict[Hashable, pd.DataFrame]
    ) -> str:
        """Name the item whose chance differs most, if that holds up among all the comparisons."""
        first = pd.DataFrame({value: table["p_first"] for value, table in chances.items()})
        widest = first.iloc[int(np.argmax(np.ptp(first.to_numpy(), axis=1)))]
        low, high = widest.idxmin(), widest.idxmax()
        gap = fit.effects(test.column, (low, high), at=self.at).rename(self.short).loc[widest.name]
        if not gap["p_value"] * first.size * (len(chances) - 1) / 2 < fit.alpha:
            return ""
        where = "at {}" if test.is_quantity else "for \u201c{}\u201d"
        ends = [f"{percent(widest[v])} {where.format(label_text(v))}" for v in (high, low)]
        return (
            f" The widest gap is in the chance that {in_words([widest.name])} comes first: "
            f"{series(ends)}, or about {points(widest[high] - widest[low])} percentage points."
            + " Those are its quartiles; further apart, the gap can be wider."
            * test.is_quantity
        )


class _Effect(NamedTuple):
    subject: str
    text: str
    interval: str
    sign: int
    p: float


def _each_further(step: float) -> str:
    return "Each further unit of" if step == 1 else f"Each further {step:,g} units of"


def _an_order(items: pd.Index) -> str:
    shown = ", ".join(in_words([item]) for item in items[:MOST_IN_AN_ORDER])
    return shown + ", and so on" * (len(items) > MOST_IN_AN_ORDER)


def _term_in_words(term: str) -> str:
    if term == "item":
        return "how the items themselves are liked"
    return f"the effect of {in_words([term.removeprefix('item:')])}"
