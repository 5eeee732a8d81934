"""The usual causes of a disagreement, each as the arguments that bring it about."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any, NamedTuple

import pandas as pd

from ranksurv.crosscheck.fitted_records import FittedRecords

Changes = dict[str, Any]
MOST_BASELINES_TRIED = 3
MOST_COMBINED = 4
MOST_TRIALS = 400

# The arguments that can change an estimate or its error, with their defaults.
DEFAULTS = {
    **dict.fromkeys(["reference", "entry_col", "event_value", "strata", "cluster", "weights"]),
    **dict.fromkeys(["count", "offset", "baselines", "recode"]),
    **{"ties": "exact", "se": "model", "small_sample": False, "firth": False},
    **{"all_tied": "drop", "missing": "ranking", "convergence": "full", "ridge": 0.0},
    "collinear": "error",
}


class Cause(NamedTuple):
    words: str
    changes: Changes


@dataclass(frozen=True)
class Alternatives:
    """How a fit was asked for, and how else it could have been.

    `call` is the Python call up to its keyword `arguments`. `readings` has a list of causes for
    each choice that the model makes about its data.
    """

    call: str
    arguments: Changes
    levels: Mapping[str, pd.Index]
    readings: list[list[Cause]]
    refit: Callable[[Changes], FittedRecords]
    has_stopping_rules: bool = True

    def options(self, changes: Changes) -> Changes:
        """Give the arguments that are not defaults, and those that are changed back to one."""
        given = {k: v for k, v in self.arguments.items() if v != DEFAULTS.get(k) and v != []}
        return given | changes

    def is_change(self, cause: Cause) -> bool:
        return any(self.arguments[name] != value for name, value in cause.changes.items())


def arguments_of(*settings: object) -> Changes:
    """Gather the arguments from the dataclasses that hold them."""
    return {k: v for each in settings for k, v in vars(each).items() if k in DEFAULTS}


TIE_CAUSES = {
    "breslow": "Breslow ties, the default of SAS and of Stata's stcox",
    "efron": "Efron ties, the default of R and lifelines",
    "discrete": "discrete ties, which R calls 'exact' (SAS DISCRETE, Stata exactp)",
    "exact": "exact marginal ties (SAS EXACT)",
    "laguerre": (
        "Stata's 15-point quadrature for exactm, an approximation (ties='exact' gives the "
        "accurate value)"
    ),
}
STOPPING_CAUSES = [
    Cause("SAS's early stop at GCONV=1E-8", {"convergence": "sas"}),
    Cause("full convergence, where this fit has SAS's early stop", {"convergence": "full"}),
]
ERROR_CAUSES = [
    Cause("model-based errors", {"se": "model", "cluster": None, "small_sample": False}),
    Cause("robust errors with no G/(G-1) factor", {"se": "robust", "small_sample": False}),
    Cause("robust errors with Stata's G/(G-1) factor", {"se": "robust", "small_sample": True}),
]


def combinations_to_try(
    alternatives: Alternatives, tie_methods: list[str], unmatched: list[str]
) -> list[list[Cause]]:
    """Combine the causes that move estimates far, the simplest first.

    `unmatched` names our coefficients that they lack, which may be their baselines.
    """
    ties = [Cause(TIE_CAUSES[name], {"ties": name}) for name in tie_methods]
    choices = [*_baseline_causes(alternatives, unmatched), *alternatives.readings, ties]
    choices = [[cause for cause in each if alternatives.is_change(cause)] for each in choices]
    trials = (
        list(causes)
        for n in range(MOST_COMBINED + 1)
        for chosen in combinations(choices, n)
        for causes in product(*chosen)
    )
    return list(itertools.islice(trials, MOST_TRIALS))


def merged(causes: Iterable[Cause]) -> Changes:
    return {name: value for cause in causes for name, value in cause.changes.items()}


def _baseline_causes(alternatives: Alternatives, unmatched: list[str]) -> list[list[Cause]]:
    """A level that they lack may be their baseline. SAS takes the last, so that is tried first."""
    lacking = {}
    for name, levels in alternatives.levels.items():
        found = [
            v for v in levels.tolist()[::-1] if any(f"{name}[{v}]" in each for each in unmatched)
        ]
        if found:
            lacking[name] = found[:MOST_BASELINES_TRIED]
    items = [
        Cause(f"another reference item ({v})", {"reference": v}) for v in lacking.pop("item", [])
    ]
    if not lacking:
        return [items]
    choices = [
        dict(zip(lacking, levels))
        for levels in itertools.islice(product(*lacking.values()), MOST_BASELINES_TRIED)
    ]
    if len(lacking) > 1:  # they may have only some as CLASS variables, and the rest as dummies
        choices += [{name: levels[0]} for name, levels in lacking.items()]
    return [items, [_baseline_cause(alternatives, chosen) for chosen in choices]]


def _baseline_cause(alternatives: Alternatives, chosen: Changes) -> Cause:
    levels = "; ".join(f"{name} = {level}" for name, level in chosen.items())
    are_last = all(level == alternatives.levels[name][-1] for name, level in chosen.items())
    why = ", the last, as in SAS's CLASS statement" if are_last else ""
    baselines = {**(alternatives.arguments["baselines"] or {}), **chosen}
    return Cause(f"another reference level ({levels}{why})", {"baselines": baselines})
