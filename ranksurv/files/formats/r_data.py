"""R's rda and rds files. Each data frame or matrix in them is a table like a sheet."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.errors import InputError, unknown
from ranksurv.files.formats.typed import frame_table
from ranksurv.files.limits import check_limit
from ranksurv.files.table import Table

if TYPE_CHECKING:
    from rdata.parser import RObject, RObjectInfo


def read_r_data(data: bytes, sheet: str | None, encoding: str | None) -> list[Table]:
    """Read the unpacked bytes of such a file."""
    from rdata import conversion, parser

    sequences = {**parser.DEFAULT_ALTREP_MAP, b"compact_intseq": _sequence}
    classes = {**conversion.DEFAULT_CLASS_MAP, "data.frame": _data_frame, "Date": _dates}
    try:
        parsed = parser.parse_data(data, altrep_constructor_dict=sequences)
        objects = conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    except (ValueError, NotImplementedError, AssertionError) as error:
        raise InputError(
            "It is R data, but is damaged or holds more than plain tables, such as a fitted model. "
            "In R, save the table alone with write.csv()."
        ) from error
    frames = {name: frame for name, frame in _frames_in(objects, "") if frame.size}
    if not frames:
        raise InputError("It holds no data frame or matrix. In R, save one with write.csv().")
    if sheet not in (None, *frames):
        raise unknown("sheet", sheet, frames)
    for frame in frames.values():
        check_limit(frame.shape[1], "columns")
        check_limit(frame.size, "cells")
    return [replace(frame_table(frame), sheet=name) for name, frame in frames.items()]


def _sequence(state: "RObject") -> tuple["RObjectInfo", Array]:
    """Spell out ``3:1``, which R stores in short, and which rdata 1.1 cuts off if it descends."""
    from rdata import parser

    length, start, step = map(int, state.value)
    check_limit(length, "cells")
    info, _ = parser.DEFAULT_ALTREP_MAP[b"compact_intseq"](replace(state, value=[1, start, 1]))
    return info, (start + step * np.arange(length)).astype(np.int32)


def _dates(days: Array, _: Mapping[str, object]) -> Array:
    return pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D").to_numpy()


def _data_frame(columns: Mapping[str, object], attributes: Mapping[str, object]) -> pd.DataFrame:
    """Spread a matrix within a data frame over columns, as R does when it writes one."""
    from rdata import conversion

    if not isinstance(columns, Mapping):
        return conversion.dataframe_constructor(columns, attributes)
    flat: dict[str, object] = {}
    for name, values in columns.items():
        inner = dict(_frames_in(values, name)).get(name)
        if inner is None:
            flat[name] = values
            continue
        for part, cells in inner.items():
            heading = f"{name}.{str(part).removeprefix('column ')}" if inner.shape[1] > 1 else name
            flat[heading] = cells.array
    return conversion.dataframe_constructor(flat, attributes)


def _frames_in(value: object, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Find the tables, also within named lists, as ``sports$data``."""
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _frames_in(each, f"{name}${key}" if name else str(key))
    elif isinstance(value, pd.DataFrame):
        yield name, _with_row_names(value)
    elif getattr(value, "ndim", 0) == 2:
        to_pandas = getattr(value, "to_pandas", None)  # which a matrix with names has
        frame = to_pandas() if to_pandas else pd.DataFrame(np.ma.asarray(value))
        if frame.columns.dtype.kind == "i":
            frame.columns = [f"column {k + 1}" for k in range(frame.shape[1])]
        yield name, _with_row_names(frame)


def _with_row_names(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep the names of the rows as a column, unless they are only numbers."""
    are_numbers = frame.index.astype(str).str.isdecimal().all()
    return frame.rename_axis(None if are_numbers else "row name")
