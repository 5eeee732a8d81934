"""Our figures beside theirs: which names go together, and what differs beyond rounding."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.cox.newton import SAS_GCONV
from ranksurv.crosscheck import figures
from ranksurv.crosscheck.figures import MOST_PERMUTED, TOLERANCE, Pair, SideBySide, paired
from ranksurv.crosscheck.fitted_records import FACTOR, FitFigures
from ranksurv.crosscheck.program import as_ascii, legal_names
from ranksurv.crosscheck.their_results import (
    CONTRAST_ROWS,
    CONTRASTS,
    ESTIMATES,
    FIT,
    HAZARD_RATIOS,
    TESTS,
    Figure,
    TheirResults,
)

SHORTEST_CUT = 8  # SAS transport files keep this many characters of a name
KINDS = {"coef": "estimates", "se": "errors", "value": "-2 LOG L"}
NEED_THE_PROGRAM = (TESTS, CONTRASTS, CONTRAST_ROWS, HAZARD_RATIOS)


@dataclass(frozen=True)
class Comparison:
    """`by_name` maps their names to ours, as far as the names themselves tell."""

    ours: FitFigures
    theirs: TheirResults
    by_name: Mapping[str, str]

    @cached_property
    def by_figures(self) -> dict[str, str]:
        """Pair the names that are left, if their estimates match one to one."""
        strays = [name for name in self.theirs.estimates if name not in self.by_name]
        if not strays or len(strays) != len(self.unnamed):
            return {}
        at = np.array([self._position[name] for name in self.unnamed])
        pairs = {}
        for name in strays:
            coef, se = self.theirs.estimates[name]
            fits = ~self._differs(coef, self.ours.coef[at], at)
            if fits.sum() > 1:
                fits &= ~self._differs(se, self.ours.se[at], at)
            if fits.sum() != 1:
                return {}
            pairs[name] = self.unnamed[np.argmax(fits)]
        return pairs if len(set(pairs.values())) == len(pairs) else {}

    @cached_property
    def unnamed(self) -> list[str]:
        """Our coefficients that none of their names means."""
        named = set(self.by_name.values())
        return [name for name in self.ours.names if name not in named]

    @property
    def matched(self) -> dict[str, str]:
        return {**self.by_name, **self.by_figures}

    @cached_property
    def differences(self) -> set[str]:
        """Any of names, estimates, errors and -2 LOG L."""
        if len(self.matched) < max(len(self.theirs.estimates), len(self.ours.names)):
            return {"names"}
        return {KINDS[pair.column] for pair in self.main if not pair.agrees}

    @cached_property
    def main(self) -> list[Pair]:
        """The estimates, and their errors and -2 LOG L where they give them."""
        ours, theirs, matched, pairs = self.ours, self.theirs, self.matched, []
        for name, printed in theirs.estimates.items():
            k = self._position.get(matched.get(name, ""))
            for column, figure, values in zip(("coef", "se"), printed, (ours.coef, ours.se)):
                value, allowed = (np.nan, 0) if k is None else (values[k], self._allowed(k))
                if column == "coef" or not np.isnan(figure.value):
                    pairs.append(paired(ESTIMATES, name, column, figure, value, allowed))
        for name in self.unnamed:
            if name not in self.by_figures.values():
                pairs.append(
                    Pair(ESTIMATES, name, "coef", "", ours.coef[self._position[name]], 0, False)
                )
        if not np.isnan(theirs.deviance.value - ours.deviance):
            gap = figures.fit_tolerance(ours.deviance, self.slack)
            pairs.append(paired(FIT, "-2 LOG L", "value", theirs.deviance, ours.deviance, gap))
        return pairs

    @cached_property
    def slack(self) -> float:
        """In standard errors, how far from the maximum SAS may stop where we cannot follow it."""
        fitted = self.ours.fitted
        if fitted and fitted.options.firth and self.theirs.program == "SAS":
            return sas_slack(fitted.solution.top.value)
        return 0.0

    @cached_property
    def further(self) -> SideBySide:
        """The figures beyond the estimates, their errors and -2 LOG L."""
        tables = dict(self.theirs.tables)
        tables[ESTIMATES] = {
            name: {column: figure for column, figure in row.items() if column not in ("coef", "se")}
            for name, row in tables.get(ESTIMATES, {}).items()
        }
        ours = figures.our_tables(self.ours, self.theirs, self.matched)
        unknown = {title: tables[title] for title in NEED_THE_PROGRAM if title in tables}
        return (
            figures.side_by_side(tables, ours, self.slack)
            + figures.against_themselves(unknown)
            + SideBySide([], list(dict.fromkeys(self.theirs.unread)))
        )

    def everything(self) -> SideBySide:
        """Every figure, in the order of their tables."""
        theirs = self.theirs
        main = [pair for pair in self.main if not (pair.table == FIT and FIT in theirs.tables)]
        pairs = main + self.further.pairs
        titles = {t: k for k, t in enumerate([*theirs.tables, *(p.table for p in pairs)][::-1])}
        rows = {row: k for k, row in enumerate(dict.fromkeys(pair[:2] for pair in pairs))}
        pairs.sort(key=lambda pair: (-titles[pair.table], rows[pair[:2]]))
        return SideBySide(pairs, self.further.not_compared)

    @property
    def distance(self) -> float:
        return widest_gap(self.theirs, self.ours.coef, self.ours.se)

    def table(self) -> pd.DataFrame:
        """Set the figures side by side."""
        ours, theirs, matched = self.ours, self.theirs, self.matched
        printed = {
            matched.get(name, f"{name} (theirs)"): pair for name, pair in theirs.estimates.items()
        }
        printed["-2 LOG L"] = theirs.deviance, Figure()
        values = {name: [figure.value for figure in pair] for name, pair in printed.items()}
        other = pd.DataFrame.from_dict(values, "index", columns=["their coef", "their se"])
        table = pd.DataFrame({"coef": ours.coef, "se": ours.se}, ours.names)
        table = table.reindex(list(dict.fromkeys([*ours.names, *other.index]))).join(other)
        table.loc["-2 LOG L", "coef"] = ours.deviance
        table["coef gap"] = table["their coef"] - table["coef"]
        table["se gap"] = table["their se"] - table["se"]
        return table[["coef", "their coef", "coef gap", "se", "their se", "se gap"]]

    @cached_property
    def _position(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.ours.names)}

    def _allowed(self, at: int | Array) -> Array:
        # Absolute for ordinary coefficients, yet in step with those in tiny or huge units.
        se = self.ours.se[at]
        return TOLERANCE * np.clip(1, se, 100 * se) + self.slack * se

    def _differs(self, theirs: Figure, ours: float | Array, at: int | Array) -> Array:
        return ~(np.abs(theirs.value - ours) <= theirs.rounding + self._allowed(at))


def widest_gap(theirs: TheirResults, coef: Array, se: Array) -> float:
    """Compare the sorted estimates, in standard errors, whatever their names."""
    values = np.sort([each.value for each, _ in theirs.estimates.values()])
    if len(values) != len(coef) or np.isnan(values).any():
        return np.inf
    rounding, order = max(each.rounding for each, _ in theirs.estimates.values()), np.argsort(coef)
    return float(((np.abs(values - coef[order]) - rounding) / se[order]).max())


def sas_slack(log_likelihood: float) -> float:
    """Give twice the distance from the maximum, in standard errors, at which SAS may stop."""
    return 2 * np.sqrt(SAS_GCONV * abs(log_likelihood))


def match_names(
    theirs: Iterable[str], ours: list[str], item_column: str | None, given: Mapping[str, str]
) -> dict[str, str]:
    """Map each of their names that evidently means one of ours."""
    legal = dict(zip(legal_names(ours), ours))
    spellings = [(key, name) for name in ours for key in _spellings(name, item_column)]
    uses = Counter(key for key, _ in spellings)
    loose = {key: name for key, name in spellings if uses[key] == 1}
    matched = {}
    for name in theirs:
        lower = name.lower()
        cut = [
            our
            for full, our in legal.items()
            if len(name) == SHORTEST_CUT and full.startswith(lower)
        ]
        guesses = [given.get(name), name, legal.get(lower), *cut[:1]]
        guesses.append(loose.get(_key(re.sub(r"^x\d+_", "", lower))))
        guesses.append(loose.get(_key(lower)))
        if found := next((guess for guess in guesses if guess in ours), None):
            matched[name] = found
    claims = Counter(matched.values())
    return {name: our for name, our in matched.items() if claims[our] == 1}


def _key(text: str) -> str:
    return re.sub(r"[\W_]", "", as_ascii(text)) or text


def _spellings(name: str, item_column: str | None) -> set[str]:
    """List how SAS, R or a person may write ``item[Xbox]:age``, without case or punctuation."""
    parts = FACTOR.findall(name)
    keys = {_key(name), _key(legal_names([name])[0][3:])}
    for order in permutations(parts) if len(parts) <= MOST_PERMUTED else [tuple(parts)]:
        for item in {"item", item_column or "item", ""}:
            pairs = [(item if variable == "item" else variable, level) for variable, level in order]
            keys.add(_key("".join(variable + level for variable, level in pairs)))
            keys.add(_key("".join(v for v, _ in pairs) + "".join(level for _, level in pairs)))
    return keys
