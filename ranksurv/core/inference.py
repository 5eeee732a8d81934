"""Tests, confidence limits and the coefficient table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special

from ranksurv.core.arrays import LAST_DIGITS, Array
from ranksurv.core.errors import EstimationError, InputError, listing, unknown

BATCH_CELLS = 2_000_000
SINGULAR = 1e-13  # the reciprocal of a condition number
SHORT_ROW = 4  # a row is short if its entries make fewer pairs than this many per coefficient
NUMERAL = re.compile(r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])")

# A term, a name or an equation; weights by name or by position; or several of these.
Hypothesis: TypeAlias = (
    str | Mapping[str, float] | pd.Series | pd.DataFrame | Sequence[object] | Array
)


@dataclass(frozen=True, repr=False, eq=False)
class TestResult:
    """A chi-squared test.

    Attributes
    ----------
    name : str
        What was tested.
    statistic : float
    df : int
    table : pandas.DataFrame or None
        The estimates behind the test, where it compares two sets. For a Wald test of constraints,
        the exponential of each, an odds or hazard ratio, with its limits.
    note : str
        A caution about reading it, or empty.
    """

    __test__ = False  # not a test case, whatever pytest makes of the name

    name: str
    statistic: float
    df: int
    table: pd.DataFrame | None = None
    note: str = ""

    @property
    def p_value(self) -> float:
        """The upper tail of the chi-squared distribution."""
        return float(special.chdtrc(self.df, max(self.statistic, 0))) if self.df else float("nan")

    @property
    def test_statistic(self) -> float:
        """`statistic`, under its name in lifelines."""
        return self.statistic

    @property
    def degrees_freedom(self) -> int:
        """`df`, under its name in lifelines."""
        return self.df

    def __repr__(self) -> str:
        lines = [f"{self.name}: chi2({self.df}) = {self.statistic:.4f}, p = {self.p_value:.4g}"]
        if self.table is not None:
            lines.append(self.table.to_string(float_format="{:.4f}".format))
        return "\n".join([*lines, self.note]).rstrip()


def tabulate_tests(tests: Mapping[str, TestResult], label: str) -> pd.DataFrame:
    """Put tests in a table, one to a row."""
    rows = [(test.statistic, test.df, test.p_value) for test in tests.values()]
    index = pd.Index(list(tests), name=label)
    return pd.DataFrame(rows, index=index, columns=["statistic", "df", "p_value"])


def critical_value(alpha: float) -> float:
    """Give the normal quantile for two-sided limits."""
    return float(-special.ndtri(alpha / 2))


def limit_names(alpha: float, prefix: str = "") -> tuple[str, str]:
    """Name the columns of confidence limits as lifelines does."""
    level = f"{100 * (1 - alpha):g}%"
    return f"{prefix} lower {level}".strip(), f"{prefix} upper {level}".strip()


def two_sided_p(estimate: Array, se: Array) -> Array:
    """Give the p-values of normal tests against zero."""
    with np.errstate(all="ignore"):
        return 2 * special.ndtr(-np.abs(estimate / se))


def standard_errors(weights: Array | sparse.sparray, variance: Array) -> Array:
    """Give the standard errors of the linear combinations in the rows of `weights`."""
    if isinstance(weights, sparse.sparray | sparse.spmatrix):
        return _sparse_standard_errors(weights.tocsr(), variance)
    return np.sqrt(np.maximum(((weights @ variance) * weights).sum(axis=1), 0))


def _sparse_standard_errors(weights: sparse.csr_array, variance: Array) -> Array:
    """Short rows read only their own entries of the variance; long ones go in dense batches."""
    lengths = np.diff(weights.indptr)
    if lengths.max(initial=0) ** 2 > SHORT_ROW * len(variance):
        step = max(BATCH_CELLS // len(variance), 1)
        batches = (weights[k : k + step].toarray() for k in range(0, len(lengths), step))
        return np.concatenate([standard_errors(batch, variance) for batch in batches])
    total = np.zeros(len(lengths))
    for a, b in combinations_with_replacement(range(lengths.max(initial=0)), 2):
        rows = np.flatnonzero(lengths > b)
        i, j = weights.indptr[rows] + a, weights.indptr[rows] + b
        term = weights.data[i] * weights.data[j] * variance[weights.indices[i], weights.indices[j]]
        total[rows] += term if a == b else 2 * term
    return np.sqrt(np.maximum(total, 0))


def fieller_limits(
    x: Array, y: float, variances: tuple[Array, Array, float], alpha: float
) -> tuple[Array, Array]:
    """Give the ends of the set of r for which x - r y cannot be told from 0."""
    xx, xy, yy = (critical_value(alpha) ** 2 * each for each in variances)
    square, half_linear, constant = y**2 - yy, x * y - xy, x**2 - xx
    if square <= 0:
        return np.full(len(x), -np.inf), np.full(len(x), np.inf)
    spread = np.sqrt(np.maximum(half_linear**2 - square * constant, 0))
    return (half_linear - spread) / square, (half_linear + spread) / square


def coefficient_table(names: Sequence[str], coef: Array, se: Array, alpha: float) -> pd.DataFrame:
    """Build a summary table with the columns of lifelines' ``CoxPHFitter.summary``."""
    margin = critical_value(alpha) * se
    limits = (coef - margin, coef + margin)
    with np.errstate(all="ignore"):
        columns = {
            "coef": coef,
            "exp(coef)": np.exp(coef),
            "se(coef)": se,
            **dict(zip(limit_names(alpha, "coef"), limits)),
            **dict(zip(limit_names(alpha, "exp(coef)"), np.exp(limits))),
            "cmp to": np.zeros(len(coef)),
            "z": coef / se,
            "p": two_sided_p(coef, se),
            "-log2(p)": -1 - special.log_ndtr(-np.abs(coef / se)) / np.log(2),
        }
    return pd.DataFrame(
        np.transpose(list(columns.values())), pd.Index(names, name="covariate"), list(columns)
    )


def ratio_table(labels: Sequence[str], estimate: Array, se: Array, alpha: float) -> pd.DataFrame:
    """Put estimates of log ratios on the ratio scale, with their limits and p-values."""
    margin = critical_value(alpha) * se
    with np.errstate(over="ignore"):
        ratio, lower, upper = np.exp([estimate, estimate - margin, estimate + margin])
    columns = {"ratio": ratio, "lower": lower, "upper": upper, "p_value": two_sided_p(estimate, se)}
    return pd.DataFrame(columns, pd.Index(labels, name="comparison"))


def quadratic_form(vector: Array, matrix: Array) -> float | None:
    """Give ``v' M^-1 v``, or None unless M is positive definite, whatever the units."""
    if not len(vector):
        return 0.0
    if not (np.diag(matrix) > 0).all():
        return None
    scale = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(scale, scale)
    root, failed_at = linalg.lapack.dpotrf(correlation)
    if failed_at or linalg.lapack.dpocon(root, np.abs(correlation).sum(axis=0).max())[0] < SINGULAR:
        return None
    return float(np.sum(linalg.solve_triangular(root, vector / scale, trans="T") ** 2))


def wald(name: str, gap: Array, variance: Array) -> TestResult:
    """Test that a vector of estimates is zero."""
    statistic = quadratic_form(gap, variance)
    if statistic is None:
        raise EstimationError(
            f"The variance matrix of these {len(gap)} constraints is singular, as happens with "
            "fewer clusters or replicates than constraints. Test fewer at once."
        )
    return TestResult(name, statistic, len(gap))


def constraints(
    hypothesis: Hypothesis, names: list[str], terms: Mapping[str, list[int]]
) -> tuple[list[str], Array, Array]:
    """Turn terms, names, equations or weights into labelled rows R and values c of R b = c."""
    if isinstance(hypothesis, str | Mapping | pd.Series):
        hypothesis = [hypothesis]
    if not pd.api.types.is_list_like(hypothesis) or not len(hypothesis):
        raise InputError("Give a term, coefficient names, or constraints such as 'a = b'.")
    if isinstance(hypothesis, pd.DataFrame):
        hypothesis = [row for _, row in hypothesis.iterrows()]
    if all(isinstance(each, int | float | np.number) for each in hypothesis):
        hypothesis = [hypothesis]
    rows = [row for each in hypothesis for row in _rows(each, names, terms)]
    labels, weights, values = zip(*rows)
    return list(labels), np.array(weights), np.array(values)


def check_independent(labels: list[str], weights: Array, se: Array) -> None:
    """Refuse a constraint that says nothing beyond the ones before it."""
    scaled = weights * se
    remainder = np.zeros(len(labels))
    diagonal = np.abs(np.diag(np.linalg.qr(scaled.T, mode="r")))
    remainder[: len(diagonal)] = diagonal
    redundant = remainder <= 1e-10 * np.linalg.norm(scaled, axis=1)
    if redundant.any():
        raise InputError(
            f"The constraint {labels[np.argmax(redundant)]!r} is redundant: it is empty, or it "
            "follows from or contradicts the ones before it. Remove it."
        )


def _rows(
    each: Any, names: list[str], terms: Mapping[str, list[int]]
) -> list[tuple[str, Array, float]]:
    if isinstance(each, str):
        wanted = _factor_set(each)
        matches = [at for label, at in terms.items() if _factor_set(label) == wanted]
        columns = [names.index(each)] if each in names else next(iter(matches), [])
        units = [(names[k], np.eye(1, len(names), k)[0], 0.0) for k in columns]
        return units or _equations(each, names, terms)
    if isinstance(each, Mapping | pd.Series):
        for name, _ in each.items():
            if name not in names:
                raise unknown("coefficient", name, names)
        each = [each.get(name, 0.0) for name in names]
    row = pd.to_numeric(pd.Series(each), errors="coerce").to_numpy(float)
    if row.shape != (len(names),) or not np.isfinite(row).all():
        raise InputError(f"A row of weights needs one number for each of {listing(names)}.")
    return [(" ".join(f"{w:+g} {name}" for w, name in zip(row, names) if w), row, 0.0)]


def _factor_set(term: str) -> set[str]:
    return {re.sub(r"^C\((\w+)(,.*)?\)$|[\s`]", r"\1", part.strip()) for part in term.split(":")}


def _as_differences(text: str) -> str:
    """Rewrite ``a = b = -1`` as ``(a) - (b), (b) - (-1)``, which formulaic can parse."""
    equations = [each.split("=") for each in text.replace("`", "").split(",")]
    pairs = [pair for sides in equations for pair in list(pairwise(sides)) or [(sides[0], "0")]]
    return ", ".join(f"({left}) - ({right})" for left, right in pairs)


def _equations(
    text: str, names: list[str], terms: Mapping[str, list[int]]
) -> list[tuple[str, Array, float]]:
    from formulaic.errors import FormulaicError
    from formulaic.utils.constraints import LinearConstraints

    # Names hold users' text, so they are swapped for plain symbols before parsing.
    symbols = {name: f"_b{k}" for k, name in enumerate(names)}
    longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    plain = re.sub(rf"(?<![\w.])(?:{longest_first})(?![\w\[:])", lambda m: symbols[m[0]], text)
    # formulaic reads neither 01, 1e-3 nor a doubled sign.
    plain = NUMERAL.sub(lambda m: np.format_float_positional(float(m[0]), trim="0"), plain)
    plain = re.sub(r"[-+](?:\s*[-+])+", lambda m: "+-"[m[0].count("-") % 2], plain)
    rest = re.sub(r"_b\d+\b|`", " ", plain)
    if stray := re.search(r"(?<![\d.])[^\W\d][^-+*/=,\s]*", rest):
        raise unknown("term or coefficient", stray[0], dict.fromkeys([*terms, *names]))
    # With every minus a plus, nothing cancels; that shows what is left only by round-off.
    signed = _as_differences(plain)
    try:
        net, gross = (
            LinearConstraints.from_spec(each, list(symbols.values()))
            for each in (signed, signed.replace("-", "+"))
        )
    except (FormulaicError, RuntimeError, KeyError, ValueError, ArithmeticError, SyntaxError):
        net = None
    if net is None or not len(net.constraint_values):
        raise InputError(f"{text!r} is not a linear constraint such as '2 * a - b = 0'.")
    rows, sizes = (
        np.column_stack([c.constraint_matrix, c.constraint_values]) for c in (net, gross)
    )
    rows = np.where(np.abs(rows) > LAST_DIGITS * np.abs(sizes), rows, 0.0)
    return [
        (f"{text} ({k + 1})" if len(rows) > 1 else text, row[:-1], float(row[-1]))
        for k, row in enumerate(rows)
    ]
