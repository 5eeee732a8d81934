"""A table, together with the Python that would give it.

Nothing here runs that Python. Each change is made to the table and written down side by side, and
the tests run what was written.
"""

import inspect
import os
import re
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ranksurv.core.columns import check_frame
from ranksurv.core.errors import InputError, listing, plural, quote, unknown
from ranksurv.files.formats.opening import Text, naming, open_file
from ranksurv.programs.helpers import plain_columns

Data: TypeAlias = pd.DataFrame | str | os.PathLike[str]
LONGEST_CODE = 1_000_000
# How tightly Python binds an expression, loosest first.
COMPARISON, OR, AND, SUM, PRODUCT, SIGN, POWER, ATOM = range(8)
READSTAT_FORMATS = {".sas7bdat": "sas7bdat", ".xpt": "xport", ".dta": "dta", ".sav": "sav"}


@dataclass(frozen=True)
class Value:
    """A column or a constant, with its Python. Text has a `width`, known or at least that."""

    code: str
    data: pd.Series | float | str | bool
    binding: int = ATOM
    width: int = 0
    is_width_known: bool = True
    has_special_missing: bool = False
    as_assigned: str = ""  # shorter code, which will do for setting a column

    @property
    def is_column(self) -> bool:
        return isinstance(self.data, pd.Series)

    @property
    def column(self) -> pd.Series:
        """The values; a constant gives one."""
        return self.data if isinstance(self.data, pd.Series) else pd.Series([self.data])

    @property
    def is_text(self) -> bool:
        return self.column.dtype.kind == "O"

    def within(self, binding: int) -> str:
        """Its code as part of an expression that binds so tightly."""
        return self.code if self.binding >= binding else f"({self.code})"


def spelled(value: object) -> str:
    """Write a constant, a list or a mapping as Python."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{spelled(k)}: {spelled(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(spelled, value))}]"
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return re.sub(r"nan|inf", r"np.\g<0>", repr(value).removesuffix(".0"))
    return repr(value)


def constant(data: float | str | bool) -> Value:
    code = spelled(data)
    width = max(len(data), 1) if isinstance(data, str) else 0
    return Value(code, data, SIGN if code.startswith("-") else ATOM, width)


def computed(code: str, function: Callable[..., object], *of: Value, binding: int = ATOM) -> Value:
    """Apply a function, which `code` spells. Constants give a constant."""
    if len(code) > LONGEST_CODE:
        raise InputError("The expression is too long.")
    index = next((value.column.index for value in of if value.is_column), None)
    with np.errstate(all="ignore"):
        result = pd.Series(function(*(v.column if index is None else v.data for v in of)), index)
    return constant(result.tolist()[0]) if index is None else Value(code, result, binding)


@dataclass(frozen=True)
class Variable:
    """What SAS or Stata knows of a column beyond its values."""

    name: str
    format: str = ""
    width: int = 0
    is_width_known: bool = False
    has_special_missing: bool = False
    storage: str = ""
    categories: tuple[str, ...] = ()


class DataSet:
    """The table that the code calls ``df``. `fold` makes names the same that the language does."""

    def __init__(
        self, frame: pd.DataFrame, code: list[str], fold: Callable[[str], str] = str.lower
    ) -> None:
        self.frame, self.code, self.fold = frame, code, fold
        self.variables = {fold(name): Variable(name) for name in frame.columns}
        self.helpers: list[Callable[..., object]] = []
        self.notes: list[str] = []
        self.names_read: set[str] = set()
        self.unknown_variables: InputError | None = None  # why there may be more than these

    def copy(self) -> "DataSet":
        other = copy(self)
        other.frame, other.variables = self.frame.copy(deep=False), dict(self.variables)
        other.code, other.helpers, other.notes = [*self.code], [*self.helpers], [*self.notes]
        other.names_read = set()
        return other

    def __contains__(self, name: str) -> bool:
        return self.fold(name) in self.variables

    def variable(self, name: str) -> Variable:
        if name not in self:
            raise unknown("variable", name, self.frame.columns)
        return self.variables[self.fold(name)]

    def describe(self, variable: Variable) -> None:
        self.variables[self.fold(variable.name)] = variable

    def __getitem__(self, name: str) -> Value:
        variable = self.variable(name)
        column = self.frame[variable.name]
        self.names_read.add(variable.name)
        is_text = pd.api.types.infer_dtype(column, skipna=False) in ("string", "empty")
        if not (is_text or (column.dtype.kind in "if" and not np.isinf(column).any())):
            raise InputError(
                f"Column {quote(variable.name)} must be all text or all finite numbers, and it is "
                f"{column.dtype}. Convert it; SAS and Stata count dates in days from 1960."
            )
        width = variable.width
        if column.dtype.kind == "O" and not variable.is_width_known:
            width = max([width, *map(len, column.unique())])
        known, special = variable.is_width_known, variable.has_special_missing
        return Value(f"df[{variable.name!r}]", column, ATOM, width, known, special)

    def assign(self, name: str, value: Value) -> str:
        """Set a column, and give its name as the table spells it."""
        name = self.variables.setdefault(self.fold(name), Variable(name)).name
        self.frame[name] = value.data
        self.code.append(f"df[{name!r}] = {value.as_assigned or value.code}")
        return name

    def remember(self, value: Value) -> Value:
        """Give a condition a name, so that it holds while its columns change."""
        if not value.is_column:
            return value
        name = f"when{len(self.code)}"
        self.code.append(f"{name} = {value.code}")
        return Value(name, value.data)

    def change(self, code: str, frame: pd.DataFrame) -> None:
        """Replace the table by `frame`, which `code` spells."""
        self.code.append(f"df = {code}")
        self.frame = frame.copy(deep=False)
        known = {variable.name: variable for variable in self.variables.values()}
        self.variables = {self.fold(name): known.get(name, Variable(name)) for name in frame}

    def keep_rows(self, wanted: Value, reason: str = "") -> None:
        """Keep the rows where a condition holds. With a `reason`, note those that go."""
        if not wanted.column.all():
            n_before = len(self.frame)
            if wanted.is_column:
                self.change(f"df[{wanted.code}].copy()", self.frame[wanted.column])
            else:
                self.change("df.iloc[:0].copy()", self.frame.iloc[:0])
            if reason:
                self.notes.append(f"Left out {plural(n_before - len(self.frame), 'row')} {reason}.")

    def keep_range(self, start: int, stop: int) -> None:
        self.change(f"df.iloc[{start}:{stop}].copy()", self.frame.iloc[start:stop])

    def check_has_rows(self) -> None:
        if not len(self.frame):
            raise InputError("No row is left to fit.")

    def keep_columns(self, names: Iterable[str]) -> None:
        wanted = set(names)
        if len(kept := [name for name in self.frame if name in wanted]) < self.frame.shape[1]:
            self.change(f"df[{kept!r}].copy()", self.frame[kept])

    def rename(self, new_names: dict[str, str]) -> None:
        variables = [
            replace(v, name=new_names.get(v.name, v.name)) for v in self.variables.values()
        ]
        if len({self.fold(variable.name) for variable in variables}) < len(variables):
            raise InputError(
                f"With {listing(new_names)} renamed, two variables have the same name."
            )
        self.change(f"df.rename(columns={new_names!r})", self.frame.rename(columns=new_names))
        self.variables = {self.fold(variable.name): variable for variable in variables}

    def use(self, helper: Callable[..., object]) -> str:
        """Have the code define a helper, and give its name."""
        if helper not in self.helpers:
            self.helpers.append(helper)
        return helper.__name__

    def script(self) -> str:
        """The code so far, with its imports and helpers."""
        body = "\n\n".join([*map(inspect.getsource, self.helpers), "\n".join(self.code)])
        imports = {"np.": "numpy as np", "pd.": "pandas as pd", "pyreadstat.": "pyreadstat"}
        lines = [f"import {module}" for use, module in imports.items() if use in body]
        return "\n".join([*lines, "import ranksurv as rs", "", body, ""])


def load(data: Data, code: str, fold: Callable[[str], str] = str.lower) -> DataSet:
    """Take a table, which the code calls `code`, or read a file."""
    variables: list[Variable] = []
    if isinstance(data, pd.DataFrame):
        frame, code = data.reset_index(drop=True), f"{code}.reset_index(drop=True)"
    else:
        with naming(data) as path:
            frame, code, variables = _read(path)
    check_frame(frame)
    if not all(isinstance(name, str) for name in frame.columns):
        frame, code = frame.rename(columns=str), f"{code}.rename(columns=str)"
    data_set = DataSet(frame, [f"df = {code}"], fold)
    if len(data_set.variables) < frame.shape[1]:
        raise InputError("Two columns have names that differ only in case. Rename one.")
    if odd := [name for name, column in frame.items() if not _is_plain(column)]:
        for name in (name for name in odd if frame[name].dtype == "category"):
            variables.append(Variable(name, categories=tuple(frame[name].cat.categories)))
        data_set.frame[odd] = plain_columns(frame[odd])
        data_set.code.append(f"df[{odd!r}] = {data_set.use(plain_columns)}(df[{odd!r}])")
    for variable in variables:
        data_set.describe(variable)
    return data_set


def _is_plain(column: pd.Series) -> bool:
    if column.dtype in ("float64", "int64"):
        return True
    is_text = pd.api.types.infer_dtype(column, skipna=False) == "string" and not column.hasnans
    return is_text and column.dtype != "string" and not column.str.endswith(" ").any()


def _read(path: Path) -> tuple[pd.DataFrame, str, list[Variable]]:
    """Read a file with a library call that the code can repeat, once it has passed our limits."""
    opened, suffix, name = open_file(path), path.suffix.lower(), repr(str(path))
    try:
        if isinstance(opened, Text):
            options = _text_options(path, opened.content)
            arguments = "".join(f", {option}={value!r}" for option, value in options.items())
            return pd.read_csv(path, **options), f"pd.read_csv({name}{arguments})", []
        if suffix in READSTAT_FORMATS:
            return _read_statistical(path, f"read_{READSTAT_FORMATS[suffix]}")
        if suffix == ".parquet":
            return pd.read_parquet(path), f"pd.read_parquet({name})", []
        if suffix == ".xlsx" and len(opened) == 1:
            frame = pd.read_excel(path, keep_default_na=False, na_values=["", "."])
            return frame, f"pd.read_excel({name}, keep_default_na=False, na_values=['', '.'])", []
    except ValueError as error:
        raise InputError(f"It cannot be read as a table ({str(error).strip()[:150]}).") from None
    raise InputError("Give a file of one table, with the usual ending of its format.")


def _text_options(path: Path, content: str) -> dict[str, object]:
    first = content.lstrip().partition("\n")[0]
    separator = max(",;\t", key=first.count)
    options: dict[str, object] = {}
    if separator != "," or "," not in first:
        options["sep"] = separator = separator if separator in first else r"\s+"
    if any(re.fullmatch(r"[-\d.]+", cell.strip()) for cell in re.split(separator, first)):
        options["header"] = None
    if path.read_bytes().decode(errors="replace").count("\ufffd") > content.count("\ufffd"):
        options["encoding"] = "cp1252"
    options |= {"index_col": False, "skipinitialspace": True, "float_precision": "round_trip"}
    # NA marks a missing number, but among words it is a word.
    frame = pd.read_csv(path, **options, na_values=".", low_memory=False)
    if any(column.dtype.kind == "O" and column.hasnans for _, column in frame.items()):
        marks = {
            name: ["", ".", "NA"] if c.dtype.kind != "O" else [""] for name, c in frame.items()
        }
        return options | {"keep_default_na": False, "na_values": marks, "low_memory": False}
    return options | {"na_values": ".", "low_memory": False}


def _read_statistical(path: Path, reader: str) -> tuple[pd.DataFrame, str, list[Variable]]:
    import pyreadstat

    read = getattr(pyreadstat, reader)
    frame, meta = read(str(path), disable_datetime_conversion=True)
    special = {}
    if reader in ("read_sas7bdat", "read_dta"):
        special = read(str(path), user_missing=True)[1].missing_user_values
    formats = {} if reader in ("read_dta", "read_sav") else meta.original_variable_types
    variables = [
        Variable(
            name,
            formats.get(name) or "",
            meta.variable_storage_width.get(name) or 0,
            is_width_known=reader != "read_dta",
            has_special_missing=bool(special.get(name)),
            storage=meta.readstat_variable_types.get(name, ""),
        )
        for name in frame
    ]
    code = f"pyreadstat.{reader}({str(path)!r}, disable_datetime_conversion=True)[0]"
    return frame, code, variables
