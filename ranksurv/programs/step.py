"""One fit of a program, or the reason why there is none."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from ranksurv.core.errors import InputError
from ranksurv.cox.newton import PENALTY_ADVICE, InfiniteEstimateError
from ranksurv.crosscheck.figures import Table
from ranksurv.crosscheck.their_results import TYPE_3
from ranksurv.display.document import Document
from ranksurv.display.sas_listing import ESTIMATES_TITLE, as_phreg
from ranksurv.files.formats.opening import naming
from ranksurv.files.formats.text import decode
from ranksurv.models.logit.result import RankingFit
from ranksurv.models.proportional_hazards.fitting import fit_cox
from ranksurv.models.proportional_hazards.result import CoxFit
from ranksurv.programs.data_set import DataSet, spelled
from ranksurv.programs.grammar import MOST_CHARACTERS

MOST_STEPS = 1_000
LINE_WIDTH = 88
FIRTH_ADVICE = "A penalty, such as FIRTH in the MODEL statement of PHREG, makes them finite."
RATIO_LIMITS = ["ratio lower", "ratio upper"]
Fit = CoxFit | RankingFit
Result = TypeVar("Result")


@dataclass(frozen=True)
class Printout:
    """What their program should print of a step, beyond its fit and tests."""

    names: Mapping[str, str] = field(default_factory=dict)  # ours, by their label
    counts: Mapping[str, Table] = field(default_factory=dict)
    stated: Mapping[str, set[str | float]] = field(default_factory=dict)
    is_shown: bool = True
    is_penalised: bool = False
    is_resampled: bool = False
    has_limits: bool = False


@dataclass(frozen=True, repr=False, eq=False)
class Step:
    """A PROC PHREG step or a Stata command, fitted as its program would fit it.

    Attributes
    ----------
    line : int
        Where it begins in the program.
    source : str
        Its statements, with macro variables replaced.
    fit : CoxFit, RankingFit or None
        None if the step was refused.
    tests : dict of pandas.DataFrame
        What else it asks for, by title: ``"Type 3 Tests"``, ``"Linear Hypotheses"``,
        ``"Contrast Tests"``, ``"Contrast Estimates"`` and ``"Hazard Ratios"``.
    code : str
        Python that gives the same ``fit``. It calls a table that was passed in ``data``.
    notes : tuple of str
        What was left out, passed over or taken for granted. The fit has notes of its own.
    refusal : str or None
        Why it was not fitted, beginning with the line at fault.
    by : str
        Its group, such as ``"sex=F"``; a BY statement gives a step for each.
    """

    line: int
    source: str
    fit: CoxFit | RankingFit | None = None
    tests: dict[str, pd.DataFrame] = field(default_factory=dict)
    code: str = ""
    notes: tuple[str, ...] = ()
    refusal: str | None = None
    by: str = ""
    _printout: Printout = field(default_factory=Printout)

    @property
    def title(self) -> str:
        """Its line and group, in words."""
        return f"Step at line {self.line}" + (f", {self.by}" if self.by else "")

    def document(self, style: str = "ranksurv") -> Document:
        """Lay out the fit and the tests; `style` is as in the fit's ``print_summary``."""
        if self.fit is None:
            return Document(self.title, {"refused": self.refusal or ""}, notes=self.notes)
        document = self.fit.document("sas" if style == "sas" else "ranksurv")
        tables = {**document.tables, **self.tests}
        if style == "sas":
            tables |= {title: as_phreg(table) for title, table in self.tests.items()}
            if TYPE_3 not in self.tests:
                del tables[TYPE_3]
            if self._printout.has_limits:
                limits = np.exp(self.fit.confidence_intervals_).set_axis(RATIO_LIMITS, axis=1)
                tables[ESTIMATES_TITLE] = tables[ESTIMATES_TITLE].join(as_phreg(limits))
        # A fit's ways out are for the step's Python; the command has no such flags.
        notes = [*self.notes, *map(str, document.notes)]
        return replace(document, title=self.title, tables=tables, notes=notes)

    def __repr__(self) -> str:
        outcome = f"refused. {self.refusal}" if self.fit is None else repr(self.fit).strip("<>")
        return f"<{self.title}: {outcome}>"


def program_text(program: str | os.PathLike[str], endings: tuple[str, ...]) -> str:
    """Take the text of a program, or read its file."""
    is_name = isinstance(program, str) and "\n" not in program and len(program) < 1_000
    if isinstance(program, str) and not (
        is_name and (program.lower().endswith(endings) or os.path.isfile(program))
    ):
        text = program
    else:
        with naming(program) as path:
            if path.exists() and not path.is_file():
                raise InputError("It is a folder or a device, not a file.")
            is_small = path.stat().st_size <= 4 * MOST_CHARACTERS
            text = decode(path.read_bytes(), None)[0] if is_small else " " * (MOST_CHARACTERS + 1)
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"The program is longer than the limit of {MOST_CHARACTERS:,} characters.")
    return text.replace("\r\n", "\n").replace("\r", "\n").removeprefix("\ufeff")


def called(
    data: DataSet,
    opening: str,
    function: Callable[..., Result],
    *positional: object,
    **options: object,
) -> Result:
    """Call a function, and write down the call. Its first argument is spelled in `opening`."""
    arguments = [*map(spelled, positional[1:]), *(f"{k}={spelled(v)}" for k, v in options.items())]
    line = ", ".join([opening, *arguments]) + ")"
    if len(line) > LINE_WIDTH:
        head, first = opening.split("(", 1)
        line = "\n    ".join([f"{head}(", *(f"{each}," for each in [first, *arguments])]) + "\n)"
    data.code.append(line)
    try:
        return function(*positional, **options)
    except InfiniteEstimateError as error:
        raise InputError(str(error).replace(PENALTY_ADVICE, FIRTH_ADVICE)) from None


def fitted_cox(
    time: str, event: str | None, data: DataSet, formula: str, options: Mapping[str, object]
) -> CoxFit:
    return called(data, "fit = rs.fit_cox(df", fit_cox, data.frame, time, event, formula, **options)


@contextmanager
def many_columns() -> Iterator[None]:
    """A program adds columns one by one, which pandas advises against."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        yield
