"""R's rda and rds files. Each data frame or matrix in them is a table like a sheet."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ranksurv.core.errors import InputError, unknown
from ranksurv.files.formats.typed import frame_table
from ranksurv.files.limits import check_limit
from ranksurv.files.table import Table


def read_r_data(data: bytes, sheet: str | None, encoding: str | None) -> list[Table]:
    """Read the unpacked bytes of such a file."""
    import rdata

    try:
        parsed = rdata.parser.parse_data(data)
        objects = rdata.conversion.convert(parsed, default_encoding=encoding or "utf-8")
    except (ValueError, NotImplementedError, AssertionError) as error:
        raise InputError(
            "It is R data, but is damaged or holds more than plain tables, such as a fitted model "
            "or a matrix within a data frame. In R, save the table alone with write.csv()."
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
