"""A file's table, with each column kept as its distinct texts so that rules run once per text."""

import copy
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from ranksurv.core.arrays import LARGEST_WHOLE, Array
from ranksurv.core.columns import as_list
from ranksurv.core.errors import InputError, quote, unknown
from ranksurv.core.messages import Remedy

HEAD_LENGTH = 2_000  # rows enough to tell shares of a few percent apart


def tidy(text: str) -> str:
    """Trim a label, close up its spaces, and compose its accents."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.replace("\u200b", ""))
    return " ".join(text.split())


@lru_cache(maxsize=65_536)
def fold(text: str) -> str:
    """Reduce a label to what tells it from others."""
    return tidy(text).casefold()


def cell_text(value: object) -> str:
    """Write a typed cell as a person would type it."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, float | np.floating):
        number = float(value)
        return str(int(number)) if abs(number) < LARGEST_WHOLE and number % 1 == 0 else repr(number)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


class Column:
    """Row k holds ``texts[codes[k]]``, and texts are in order of appearance.

    `title` is a second header or a variable label, and `question` what it shares with others.
    Typed files also give `typed`, the column as stored, and `labels`, a value label per text.
    """

    def __init__(
        self, position: int, name: str, codes: Array, texts: list[str], title: str = ""
    ) -> None:
        self.position, self.name, self.title, self.question = position, name, title, ""
        self.labels: list[str] | None = None
        self.typed: pd.Series | None = None
        self.as_ranks: dict[str, Array | None] = {}  # what `sampled` found, for each set of codes
        self._coded: tuple[Array, list[str]] | None = codes, texts

    @classmethod
    def of(cls, position: int, name: str, values: Sequence[object] | pd.Series | Array) -> "Column":
        """Code cells of any type."""
        return cls(position, name, *_code(values))

    @classmethod
    def constant(cls, position: int, name: str, n_rows: int, text: str | None = None) -> "Column":
        """Fill every row with one text, by default the name."""
        return cls(position, name, np.zeros(n_rows, np.intp), [name if text is None else text])

    @classmethod
    def stored(cls, position: int, name: str, values: pd.Series) -> "Column":
        """Keep a typed column as it is. Its texts are made only if they are needed."""
        column = cls(position, name, np.empty(0, int), [])
        column.typed, column._coded = values, None
        return column

    @property
    def codes(self) -> Array:
        self._coded = self._coded or _code(self.typed)
        return self._coded[0]

    @property
    def texts(self) -> list[str]:
        self._coded = self._coded or _code(self.typed)
        return self._coded[1]

    @cached_property
    def head(self) -> "Column":
        """The first rows, by which a layout is recognised."""
        if self._coded is None and self.typed is not None:
            return Column.of(self.position, self.name, self.typed.iloc[:HEAD_LENGTH])
        codes = self.codes[:HEAD_LENGTH]
        head = Column(self.position, self.name, codes, self.texts[: codes.max() + 1])
        head.labels = self.labels and self.labels[: len(head.texts)]
        return head

    def take(self, keep: Array) -> "Column":
        """Keep the marked rows, or those with these numbers."""
        codes, used = pd.factorize(self.codes[keep])
        column = Column(self.position, self.name, codes, [self.texts[k] for k in used], self.title)
        column.question = self.question
        column.labels = self.labels and [self.labels[k] for k in used]
        column.typed = None if self.typed is None else self.typed.iloc[keep]
        return column

    def without_labels(self) -> "Column":
        column = copy.copy(self)
        column.labels = None
        return column

    @property
    def is_unheaded(self) -> bool:
        """Whether its cell in the header is blank, so that it goes by its number."""
        return bool(re.fullmatch(r"column \d+", self.name))

    @property
    def is_all_labelled(self) -> bool:
        labels = self.labels or []
        return any(labels) and all(label or not text for label, text in zip(labels, self.texts))

    @cached_property
    def is_measurement(self) -> bool:
        """Whether it was stored as fractional numbers, which name neither rankers nor items."""
        if self.typed is None or self.typed.dtype.kind != "f":
            return False
        return bool((self.typed.iloc[:HEAD_LENGTH].dropna() % 1).any())

    @cached_property
    def frequencies(self) -> Array:
        return np.bincount(self.codes, minlength=len(self.texts))

    @cached_property
    def is_blank(self) -> Array:
        """For each text."""
        return np.array(self.texts, object) == ""

    @property
    def blank_rows(self) -> Array:
        if self._coded is None and self.typed is not None:
            return self.typed.isna().to_numpy()
        return self.is_blank[self.codes]

    @property
    def words(self) -> list[str]:
        """Each text, or its value label if it has one."""
        if self.labels is None:
            return self.texts
        return [label or text for label, text in zip(self.labels, self.texts)]

    @property
    def cells(self) -> Array:
        """The word of each row."""
        return np.array(self.words, object)[self.codes]

    @cached_property
    def folded(self) -> Array:
        """The folded word of each row."""
        return np.array([fold(word) for word in self.words], object)[self.codes]

    @cached_property
    def vocabulary(self) -> set[str]:
        """The folded words that the first rows use."""
        return set(map(fold, self.head.words)) - {""}


def _code(values: object) -> tuple[Array, list[str]]:
    series = values if isinstance(values, pd.Series | np.ndarray) else pd.Series(values)
    codes, distinct = pd.factorize(series, size_hint=HEAD_LENGTH)
    if codes.min(initial=0) < 0:  # looking for blanks beforehand would double the time
        codes, distinct = pd.factorize(series, use_na_sentinel=False)
    distinct = distinct.tolist()
    try:
        if (spelled := list(map(str.strip, distinct))) == distinct:
            return codes, spelled
    except TypeError:
        spelled = [cell_text(value).strip() for value in distinct]
    recode, texts = pd.factorize(np.array(spelled, object))
    return recode[codes], list(texts)


@dataclass
class Table:
    """Columns, and the row of the file on which each of their rows begins."""

    columns: list[Column]
    rows: Array
    notes: list[str] = field(default_factory=list)
    sheet: str = ""
    separator: str = ""
    has_lines: bool = False  # whether it is from a text file or a sheet, not from typed records
    answers: Sequence[Column] = ()  # the columns that hold them, if the user has said
    inherited: Collection[str] = ()  # headings that a nested table repeats from the one around it
    is_lean: bool = False  # whether to go without covariates, for a reading that is only looked at

    @property
    def usual_decimal(self) -> str:
        return "," if self.separator == ";" else "."

    def take(self, keep: Array) -> "Table":
        """Keep the marked rows."""
        return replace(
            self, columns=[column.take(keep) for column in self.columns], rows=self.rows[keep]
        )

    def find(self, name: object) -> Column:
        """Find a column by name, else without regard to case, else by its title."""
        if len(found := [column for column in self.columns if column.name == name]) == 1:
            return found[0]
        for key in (lambda c: c.name, lambda c: fold(c.name), lambda c: fold(c.title)):
            found = [c for c in self.columns if key(c) in (str(name), fold(str(name))) and key(c)]
            exact = [column for column in found if column.name == str(name)]
            if len(exact or found) == 1:
                return (exact or found)[0]
            if found:
                where = " and ".join(str(column.position + 1) for column in found[:5])
                raise InputError(
                    f"Columns {where} are all called {quote(name)}. Rename them, or pick ranking "
                    "columns by position, as FIRST:LAST, with ",
                    Remedy(columns=...),
                    ".",
                )
        raise unknown("column", name, [column.name for column in self.columns])

    def where(self, column: Column, marked_texts: Array) -> str:
        """Quote the first cell that holds a marked text, with its place."""
        row = np.argmax(marked_texts[column.codes])
        text = column.texts[column.codes[row]]
        return f"{quote(text)} in row {self.rows[row]}, column {quote(column.name)}"


def named_columns(table: Table, columns: object) -> list[Column]:
    """Find the columns given as names, or as ``FIRST:LAST``."""
    names, last = {column.name for column in table.columns}, table.columns[-1].position + 1
    picked: list[Column] = []
    for entry in map(str, as_list(columns)):
        for part in [entry] if entry in names else entry.split(","):
            ends = None if part in names else re.fullmatch(r" *([0-9]{1,9}):([0-9]{1,9}) *", part)
            if ends and not 1 <= int(ends[1]) <= int(ends[2]) <= last:
                raise InputError(f"The columns {part} are not within 1:{last}.")
            within = range(int(ends[1]) - 1, int(ends[2])) if ends else None
            picked += (
                [c for c in table.columns if c.position in within] if within else [table.find(part)]
            )
    if not picked or len(set(picked)) < len(picked):
        raise InputError(Remedy(columns=...), " must name each of the ranking's columns once.")
    return picked
