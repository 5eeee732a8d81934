"""A file as a plain table, for the commands that do not fit rankings."""

import os
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ranksurv.core.columns import as_list
from ranksurv.core.errors import plural, quote
from ranksurv.core.messages import Exclusion
from ranksurv.files.cells import MISSING_WORDS, yes_or_no
from ranksurv.files.covariates import frame_of, refuse_unclear_points
from ranksurv.files.formats.opening import naming
from ranksurv.files.reader import Source
from ranksurv.files.request import Request
from ranksurv.files.table import Column, Table, fold, named_columns
from ranksurv.rankings.transforms import rows_meeting

FilePath = str | os.PathLike[str]


def read_frame(
    path: FilePath, columns: Sequence[str] = (), **format: str
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Read a table with codes rather than value labels, the names of its `columns`, and notes."""
    with naming(path) as file:
        request = Request().changed({**format})
        table = Source(file, request).only_table(request)
        frame, notes = _frame(table, request, in_codes=table.columns)
        return frame, [c.name for c in named_columns(table, columns)] if columns else [], notes


def read_survival(
    path: FilePath, model: dict[str, object], where: str | None = None, **format: str
) -> tuple[pd.DataFrame, list[str]]:
    """Read the table for the options of `fit_cox` in `model`, and restate those in its terms.

    Value labels become categories, except in the columns that must be numbers.
    """
    with naming(path) as file:
        request = Request().changed({**format})
        table = Source(file, request).only_table(request)
        by_name = {column.name: column for column in table.columns}
        roles = ("duration_col", "entry_col", "event_col", "weights", "count", "offset")
        numeric = [by_name[name] for role in roles if (name := str(model.get(role))) in by_name]
        formula = str(model.get("formula") or " ".join(by_name))
        used = [c for c in table.columns if c in numeric or c.name in f"{formula} {where}"]
        refuse_unclear_points(table, used, request.decimal)
        computed = [c for c in table.columns if _is_computed_with(c, formula)]
        frame, notes = _frame(table, request, in_codes=numeric + computed)
        if (event := by_name.get(str(model.get("event_col")))) is not None:
            notes += _read_event(frame, event, model)
        if "baselines" in model:
            model["baselines"] = [_in_labels(each, by_name) for each in as_list(model["baselines"])]
        if where:
            # A query speaks of a labelled column in its labels, or else in its codes.
            coded = [c for c in table.columns if not any(w and w in where for w in c.labels or [])]
            kept = rows_meeting(_frame(table, request, in_codes=coded)[0], where)
            note = f"Kept {kept.sum():,} of {plural(len(frame), 'row')} where {where}."
            notes.append(Exclusion(note))
            frame = frame[kept]
        return frame, notes


def _frame(
    table: Table, request: Request, in_codes: Collection[Column]
) -> tuple[pd.DataFrame, list[str]]:
    columns = [
        column.without_labels() if column in in_codes else column for column in table.columns
    ]
    frame, doubts = frame_of(table, columns, request.decimal)
    return frame, [*table.notes, *doubts]


def _is_computed_with(column: Column, formula: str) -> bool:
    """Say whether a formula does arithmetic on a labelled column, as ``I(stage > 2)`` does."""
    inside_call = rf"\b(I|np\.\w+|center|scale)\([^)'\"]*\b{re.escape(column.name)}\b[^'\")]*\)"
    return bool(column.labels and re.search(inside_call, formula))


def _read_event(frame: pd.DataFrame, column: Column, model: dict[str, object]) -> list[str]:
    """Turn an event in words, or one that is named by its value label, into 1 and 0."""
    wanted = {fold(str(value)) for value in as_list(model.get("event_value"))}
    words = [fold(word) for word in column.words]
    is_in_words = bool(column.labels) or frame[column.name].dtype.kind in "Ob"
    if wanted and wanted <= set(words) and is_in_words:
        is_missing = [word in MISSING_WORDS - wanted or not word for word in words]
        events = np.where(is_missing, np.nan, [word in wanted for word in words])
        del model["event_value"]
    elif not wanted and frame[column.name].dtype.kind == "O":
        events = np.array([yes_or_no(word) for word in words])
        if any(
            np.isnan(e) and word and word not in MISSING_WORDS for e, word in zip(events, words)
        ):
            return []
    else:
        return []
    frame[column.name] = events[column.codes]
    marks = " or ".join(quote(word) for word, event in zip(column.words, events) if event == 1)
    return [f"In column {quote(column.name)}, {marks or 'nothing'} is an event."]


def _in_labels(pair: str, columns: dict[str, Column]) -> str:
    """Let ``region=5`` name the level that the code 5 is labelled with."""
    name, _, code = pair.partition("=")
    column = columns.get(name)
    if column and column.is_all_labelled and code in column.texts and code not in column.words:
        return f"{name}={column.words[column.texts.index(code)]}"
    return pair
