"""Every printed figure beside ours: fit statistics, tests, ratios and limits."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ranksurv.core.arrays import Array
from ranksurv.core.errors import EstimationError, listing
from ranksurv.core.inference import critical_value, quadratic_form
from ranksurv.core.parallel import progress, single_threaded_blas
from ranksurv.cox.likelihood import Likelihood
from ranksurv.cox.profile import Profiler
from ranksurv.cox.residuals import score_residuals
from ranksurv.cox.variance import sandwich
from ranksurv.crosscheck.fitted_records import FitFigures, FittedRecords
from ranksurv.crosscheck.their_results import (
    CONTRAST_ROWS,
    CONTRASTS,
    ESTIMATES,
    FIT,
    GLOBAL_TESTS,
    TESTS,
    TYPE_3,
    Figure,
    PrintedTable,
    TheirResults,
)

TOLERANCE = 1e-6
PROFILE_TOLERANCE = 2e-4  # relative; SAS ends its search for a profile limit at PLCONV=1E-4
MOST_PERMUTED = 4
MOST_NAMED = 3
Table = dict[str, dict[str, float]]  # by row, then by column


class Pair(NamedTuple):
    """One figure as they printed it, and as we have it."""

    table: str
    row: str
    column: str
    theirs: str
    ours: float
    tolerance: float
    agrees: bool

    def __str__(self) -> str:
        ours = "none" if np.isnan(self.ours) else f"{self.ours:.8g}"
        return (
            f"{self.table}, {self.row}, {self.column}: theirs {self.theirs or 'none'}, ours {ours}"
        )


@dataclass(frozen=True)
class SideBySide:
    """The figures that were compared, and a line for each table or part that was not."""

    pairs: list[Pair] = field(default_factory=list)
    not_compared: list[str] = field(default_factory=list)

    @property
    def differing(self) -> list[Pair]:
        return [pair for pair in self.pairs if not pair.agrees]

    def __add__(self, other: "SideBySide") -> "SideBySide":
        return SideBySide(self.pairs + other.pairs, self.not_compared + other.not_compared)

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.pairs, columns=list(Pair._fields))


def paired(
    table: str, row: str, column: str, theirs: Figure, ours: float, allowed: float | Array
) -> Pair:
    """Judge one figure. `allowed` is the gap that may remain beyond their rounding."""
    tolerance, text = float(allowed + theirs.rounding), theirs.text or f"{theirs.value:.8g}"
    gap = theirs.value - ours if text.startswith(">") else abs(theirs.value - ours)
    return Pair(table, row, column, text, float(ours), tolerance, bool(gap <= tolerance))


def side_by_side(
    theirs: Mapping[str, PrintedTable], ours: Mapping[str, Table], slack: float = 0.0
) -> SideBySide:
    """Compare each of their figures that we have too. `slack` is a further, relative allowance."""
    found = SideBySide()
    for title, printed in theirs.items():
        rows, lacking = _same_rows(title, printed, ours.get(title, {})), dict[str, None]()
        for label, figures in printed.items():
            for column, figure in figures.items():
                value = float(rows.get(label, {}).get(column, np.nan))
                if np.isnan(value):
                    lacking[column if label in rows else label] = None
                    continue
                relative = PROFILE_TOLERANCE if column.startswith("profile") else TOLERANCE
                allowed = (relative + slack) * max(abs(value), 1)
                if figure.text.isdecimal() and not column.startswith(("ratio", "profile")):
                    allowed = 0  # a count
                elif title == FIT:
                    allowed = fit_tolerance(value, slack)
                found.pairs.append(paired(title, label, column, figure, value, allowed))
        if lacking:
            found.not_compared.append(f"{title}: {listing(lacking)}" if rows else title)
    return found


def fit_tolerance(value: float, slack: float) -> float:
    """A log likelihood is a large sum, whose last digits still matter."""
    return 1e-5 + 1e-10 * abs(value) + slack**2


def _same_rows(title: str, printed: PrintedTable, ours: Table) -> Table:
    """Give our rows under their labels."""
    keyed = {_key(label): row for label, row in ours.items()}
    if title == TYPE_3:
        for label, row in ours.items():
            factors = re.split("[:*]", label)
            orders = permutations(factors) if len(factors) <= MOST_PERMUTED else [tuple(factors)]
            keyed |= {_key("*".join(order)): row for order in orders}
    rows = {label: ours.get(label) or keyed.get(_key(label), {}) for label in printed}
    is_in_order = title in (TESTS, CONTRASTS, CONTRAST_ROWS) and len(printed) == len(ours)
    if is_in_order and not all(rows.values()):  # a long label is cut short, or wrapped
        return dict(zip(printed, ours.values()))
    return {label: row for label, row in rows.items() if row}


def _key(label: str) -> str:
    """Forget case, spaces, and the digits to which a mean was printed."""
    rounded = re.sub(r"(?<==)-?\d+\.\d+", lambda found: f"{float(found[0]):.4g}", label)
    return re.sub(r"\s|unit=1\b(?!\.)", "", rounded.lower())


def against_themselves(printed: Mapping[str, PrintedTable]) -> SideBySide:
    """Without the program we lack a test's hypothesis, but its own figures must fit together."""
    found = SideBySide()
    for title, rows in printed.items():
        for label, row in rows.items():
            for column, values in _implied(row, is_ratio=" EXP " in label):
                if column in row:
                    low, high = min(values), max(values)
                    middle, allowed = (low + high) / 2, (high - low) / 2 + TOLERANCE
                    table = f"{title}, from their own figures"
                    found.pairs.append(paired(table, label, column, row[column], middle, allowed))
    return found


def chi_squared(statistic: float | None, df: int) -> dict[str, float]:
    """Lay out a test as a row; one that does not exist has no figures."""
    if statistic is None or not df:
        return {}
    return {"statistic": statistic, "df": df, "p_value": special.chdtrc(df, max(statistic, 0))}


def ratios(coef: float, se: float, alpha: float) -> dict[str, float]:
    """Give a log hazard ratio with its test and its limits, on both scales."""
    margin = critical_value(alpha) * se
    limits = {"lower": coef - margin, "upper": coef + margin}
    with np.errstate(all="ignore"):
        z = np.divide(coef, se)
        row = {"coef": coef, "se": se, "z": z, **chi_squared(z**2, 1), **limits}
        row |= {"ratio": np.exp(coef), "ratio se": np.exp(coef) * se}
        return row | {f"ratio {end}": np.exp(limit) for end, limit in limits.items()}


def our_tables(
    ours: FitFigures, theirs: TheirResults, matched: Mapping[str, str]
) -> dict[str, Table]:
    """Work out what a fit alone can give of their tables. `matched` maps their names to ours."""
    tables = {ESTIMATES: _estimates(ours, theirs, matched)}
    tables[TYPE_3] = {
        term: chi_squared(quadratic_form(ours.coef[at], ours.variance[np.ix_(at, at)]), len(at))
        for term, at in ours.terms.items()
    }
    if ours.fitted and {FIT, GLOBAL_TESTS} & set(theirs.tables):
        tables |= _overall(ours.fitted, ours.deviance, theirs)
    return tables


def _estimates(ours: FitFigures, theirs: TheirResults, matched: Mapping[str, str]) -> Table:
    table, printed = {}, theirs.tables.get(ESTIMATES, {})
    position = {name: k for k, name in enumerate(ours.names)}
    with progress("Comparing", "coefficients", len(matched)) as advance:
        for their_name, name in matched.items():
            k, wanted = position[name], printed.get(their_name, {})
            row = table[their_name] = ratios(ours.coef[k], ours.se[k], theirs.alpha)
            if ours.fitted and not ours.is_restated:
                row["se ratio"] = ours.se[k] / ours.fitted.solution.model_variance[k, k] ** 0.5
                if "profile lower" in wanted or "profile upper" in wanted:
                    row |= _profile_limits(ours.fitted, k, theirs.alpha)
            advance(1)
    return table


def _profile_limits(fitted: FittedRecords, k: int, alpha: float) -> dict[str, float]:
    solution, z, limits = fitted.solution, critical_value(alpha), {}
    with single_threaded_blas():
        likelihood = Likelihood(fitted.records, fitted.options.method)
        profiler = Profiler(likelihood, solution.top, solution.model_variance, solution.penalty)
        for end, side in {"lower": -z, "upper": z}.items():
            with suppress(EstimationError):
                limits[f"profile {end}"] = np.exp(profiler.limit(k, side))
    return limits


def _overall(fitted: FittedRecords, deviance: float, theirs: TheirResults) -> dict[str, Table]:
    """Give the fit statistics and global tests. Those that rest on a NaN deviance are NaN."""
    solution, p = fitted.solution, len(fitted.solution.coefficients)
    with single_threaded_blas():
        null = Likelihood(fitted.records, fitted.options.method).at(np.zeros(p))
    penalty = solution.penalty.value(null) if solution.penalty else 0.0
    without = np.nan if np.isnan(deviance) else -2 * (null.value + penalty)
    events = fitted.copies[fitted.records.stratum] @ fitted.records.event
    costs = {"-2 LOG L": 0.0, "AIC": 2 * p, "SBC": p * np.log(events)}
    fit = {
        name: {"without covariates": without, "with covariates": deviance + cost}
        for name, cost in costs.items()
    }
    fit["Log likelihood"] = {"with covariates": -deviance / 2}
    fit["Pseudo R2"] = {"with covariates": 1 - deviance / (without or np.nan)}
    sandwiched = " (Sandwich)" if fitted.is_robust and theirs.program == "SAS" else ""
    statistics = {f"Wald{sandwiched}": quadratic_form(solution.coefficients, fitted.variance)}
    if not np.isnan(deviance):
        based = " (Model-Based)" if sandwiched else ""
        statistics["Likelihood Ratio"] = without - deviance
        statistics.setdefault(
            f"Wald{based}", quadratic_form(solution.coefficients, solution.model_variance)
        )
        if not fitted.options.firth:
            statistics[f"Score{based}"] = quadratic_form(null.gradient, null.information)
    if sandwiched:
        statistics["Score (Sandwich)"] = quadratic_form(null.gradient, _score_variance(fitted))
    return {FIT: fit, GLOBAL_TESTS: {name: chi_squared(x, p) for name, x in statistics.items()}}


def _score_variance(fitted: FittedRecords) -> Array:
    records, clusters, p = fitted.records, fitted.clusters, len(fitted.solution.coefficients)
    if not clusters.by_row:
        clusters = clusters._replace(code=clusters.code[records.stratum])
    scores = score_residuals(records, fitted.options.method, np.zeros(p))
    return sandwich(np.eye(p), scores * records.weight_by_row[:, None], clusters)


def _implied(row: Mapping[str, Figure], is_ratio: bool) -> Iterator[tuple[str, list[float]]]:
    """Give the values that a row's other figures imply, at the ends of their rounding."""
    row = {column: figure for column, figure in row.items() if not figure.text.startswith(">")}
    ends = {c: (f.value - f.rounding, f.value + f.rounding) for c, f in row.items()}
    if "statistic" in row:
        df = row["df"].value if "df" in row else 1
        yield "p_value", [special.chdtrc(df, max(x, 0)) for x in ends["statistic"]]
    if {"estimate", "se", "alpha"} <= set(row) and ends["se"][0] > 0 < row["alpha"].value < 1:
        corners = [(b, se) for b in ends["estimate"] for se in ends["se"]]
        if is_ratio:
            corners = [(np.log(b), se / b) for b, se in corners if b > 0]
        implied = [ratios(b, se, row["alpha"].value) for b, se in corners]
        for column in ("lower", "upper", "statistic") if len(corners) == 4 else ():
            name = f"ratio {column}" if is_ratio and column != "statistic" else column
            yield column, [each[name] for each in implied]


def first_few(pairs: list[Pair]) -> str:
    more = f"; and {len(pairs) - MOST_NAMED:,} more" if len(pairs) > MOST_NAMED else ""
    return "; ".join(map(str, pairs[:MOST_NAMED])) + more + "." * bool(pairs)
