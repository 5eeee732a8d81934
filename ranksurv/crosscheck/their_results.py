"""What another program says of a model."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ranksurv.core.errors import InputError, quote

NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?"
FEWEST_WHEN_ROUNDED = 3  # decimals; a table that holds "0.5" has dropped zeros, not rounded
SAS_DECIMALS = 5

# The tables that are read, by PHREG's titles.
OBSERVATIONS = "Number of Observations"
EVENTS = "Event and Censored Values"
FIT = "Model Fit Statistics"
GLOBAL_TESTS = "Global Tests"
TYPE_3 = "Type 3 Tests"
ESTIMATES = "Estimates"
TESTS = "Linear Hypotheses"
CONTRASTS = "Contrast Tests"
CONTRAST_ROWS = "Contrast Estimates"
HAZARD_RATIOS = "Hazard Ratios"
CENSORING_VALUES = "Censoring Value(s)"


class Figure(NamedTuple):
    """A number, how far its printing may have rounded it, and how it was printed."""

    value: float = np.nan
    rounding: float = 0.0
    text: str = ""

    def times(self, factor: float) -> "Figure":
        return Figure(factor * self.value, abs(factor) * self.rounding)


NOT_GIVEN = Figure()
PrintedTable = dict[str, dict[str, Figure]]  # by row, then by column


@dataclass
class TheirResults:
    """What another program printed of one model, and its ties if it says.

    Attributes
    ----------
    tables
        The figures that were read, by the titles above.
    deviance
        -2 log L, in whatever form it was given.
    unread
        The titles of tables that were seen and not read.
    alpha
        Of the limits beside the estimates.
    effect_coded
        For each factor in effect coding, the level that is coded -1.
    stated
        The variables, in lower case, and the censoring values of PHREG's Model Information.
    """

    source: str
    tables: dict[str, PrintedTable] = field(default_factory=dict)
    deviance: Figure = NOT_GIVEN
    ties: str | None = None
    program: str | None = None
    procedure: str | None = None
    unread: list[str] = field(default_factory=list)
    alpha: float = 0.05
    effect_coded: dict[str, str] = field(default_factory=dict)
    stated: dict[str, set[str | float]] = field(default_factory=dict)

    @cached_property
    def estimates(self) -> dict[str, tuple[Figure, Figure]]:
        """Each estimate with its error. Ask only once the tables are whole."""
        rows = self.tables.get(ESTIMATES, {}).items()
        return {name: (r["coef"], r.get("se", NOT_GIVEN)) for name, r in rows if "coef" in r}

    def may_use(self, ties: str) -> bool:
        """Say whether their statement of the ties, if any, allows one of our methods."""
        if ties == "laguerre":
            return self.program in (None, "Stata") and self.may_use("exact")
        return self.ties in (None, ties)


def read_figure(text: str, where: str, is_printed: bool = False) -> Figure:
    """Read a number. One that `is_printed` is rounded to its digits, however few."""
    if text in ("", ".", "NA"):
        return NOT_GIVEN
    if not re.fullmatch(NUMBER, digits := text.lstrip("<>").replace(",", ".")):
        raise InputError(f"{quote(text)}, given for {quote(where)}, is not a number.")
    if text.startswith("<"):  # anything from 0 up to it
        return Figure(float(digits) / 2, float(digits) / 2, text)
    decimals = -int(Decimal(digits).as_tuple().exponent)
    if decimals < FEWEST_WHEN_ROUNDED and not is_printed:
        decimals = SAS_DECIMALS
    return Figure(float(digits), 0.5 * 10.0 ** min(-decimals, 300), text)


def of_estimates(rows: Iterable[tuple[str, dict[str, Figure]]]) -> dict[str, PrintedTable]:
    """Give the tables of a model that has these named rows of estimates."""
    table: PrintedTable = {}
    for name, row in rows:
        if name in table:
            raise InputError(
                f"{quote(name)} has two estimates, so this is several models. Keep one."
            )
        table[name] = row
    return {ESTIMATES: table}


def numbered(label: str, taken: Iterable[str]) -> str:
    """Tell a row's label from the same one earlier in its table."""
    n = sum(each == label or each.startswith(f"{label} #") for each in taken)
    return f"{label} #{n + 1}" if n else label
