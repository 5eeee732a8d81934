"""Reading what SAS, Stata or R gave back."""

import csv
import io
import os
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np
import pandas as pd

from ranksurv.core.errors import InputError, listing
from ranksurv.crosscheck import r, sas, stata
from ranksurv.crosscheck.documents import document_text, plain_text
from ranksurv.crosscheck.phreg_listing import read_listing
from ranksurv.crosscheck.their_results import ESTIMATES, TheirResults, of_estimates, read_figure
from ranksurv.files.formats.opening import Text, naming, open_file
from ranksurv.files.table import Table

Rows = list[list[str]]
WANTED = (
    "Give the results file of an exported program; PHREG's output or its ParameterEstimates or "
    "OUTEST table; a Stata log of stcox, rologit or clogit; or R's printed coxph."
)
HEADINGS = {
    "name": r"name|parameter|variable|term|covariate|(column1)?",
    "coef": r"coef(ficient)?|(parameter)?estimate",
    "se": r"se|secoef|std(err|error)|standarderror",
    "robust": r"robustse",
    "df": r"df",
    "deviance": r"minus2logl",
    "statistic": r"(wald)?chisq(uare)?",
    "p_value": r"pr(ob)?chisq",
    "ratio": r"hazardratio",
}
LEVEL_HEADING = re.compile(r"classval\d+|level\d*|column\d+|unnamed\d+|")


def read_results(path: str | os.PathLike[str] | TheirResults) -> list[TheirResults]:
    """Read every model in a file, or in pasted text. One that has been read already stays so."""
    if isinstance(path, TheirResults):
        return [path]
    if isinstance(path, str) and "\n" in path:
        return _some(_from_text(path, "the pasted output"))
    with naming(path) as file:
        if (text := document_text(file)) is not None:
            return _some(_from_text(text, file.name))
        opened = open_file(file)
        if isinstance(opened, Text):
            return _some(_from_text(opened.content, file.name))
        return _some(_from_rows([row for table in opened for row in _rows_of(table)], file.name))


def _some(models: list[TheirResults]) -> list[TheirResults]:
    if not any(model.estimates for model in models):
        raise InputError(f"It holds no estimates. {WANTED}")
    return [model for model in models if model.estimates]


def _from_text(text: str, source: str) -> list[TheirResults]:
    text = plain_text(text)
    for separator in ",;\t":
        with suppress(csv.Error):
            rows = [
                [cell.strip() for cell in row]
                for row in csv.reader(io.StringIO(text), delimiter=separator)
            ]
            if models := _from_rows(rows, source):
                return models
    return read_listing(text, source) + stata.read_log(text, source) + r.read_printout(text, source)


def _rows_of(table: Table) -> Rows:
    headings = [f"{c.question} {c.name}".strip() if c.question else c.name for c in table.columns]
    cells = zip(*(np.array(c.texts, object)[c.codes] for c in table.columns))
    if _roles(joined := [f"{c.name} {c.title}" for c in table.columns]):
        headings = joined
    elif _roles(names := [c.name for c in table.columns]):
        headings = names
    return [headings, *map(list, cells), []]


def _from_rows(rows: Rows, source: str) -> list[TheirResults]:
    """Read an OUTEST table, or each table of estimates among others."""
    if rows and "_type_" in map(str.lower, rows[0]):
        whole = [row for row in rows[1:] if len(row) == len(rows[0])]
        return sas.read_outest(pd.DataFrame(whole, columns=rows[0]), source)
    models, model, start = [], TheirResults(source), 0
    for at, headings in enumerate(rows):
        if roles := _roles(headings):
            above = "\n".join(" ".join(row) for row in rows[start:at])
            model, start = sas.with_statements(model, above), at
            body = takewhile(partial(_is_in_table, width=len(headings)), rows[at + 1 :])
            models.append(_with_table(model, headings, roles, list(body)))
    n_read = sum(len(model.estimates) + (model.deviance.text != "") for model in models)
    if sum(any(re.fullmatch(r"-?\d*\.\d+", cell) for cell in row) for row in rows) > n_read:
        unread = "The other tables of the spreadsheet"
        return [replace(model, unread=[*model.unread, unread]) for model in models]
    return models


def _bare(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def _roles(headings: list[str]) -> dict[str, int]:
    """Find the columns of a table of estimates; none if this is not its header."""
    bare, roles = list(map(_bare, headings)), {}
    for role, pattern in HEADINGS.items():
        found = [k for k, heading in enumerate(bare) if re.fullmatch(pattern, heading)]
        if found:
            roles[role] = next((k for k in found if not LEVEL_HEADING.fullmatch(bare[k])), found[0])
    return roles if "coef" in roles and roles.get("name", np.inf) < roles["coef"] else {}


def _is_in_table(row: list[str], width: int) -> bool:
    is_title = sum(map(bool, row)) <= 1 and not (row and row[0] and len(row) == width == 2)
    return len(row) == width and not is_title and not _roles(row)


def _with_table(
    model: TheirResults, headings: list[str], roles: dict[str, int], body: Rows
) -> TheirResults:
    if "df" in roles:  # SAS lists a reference level with no degrees of freedom
        body = [row for row in body if row[roles["df"]] != "0"]
    if not body:
        return model
    levels = [
        k
        for k in range(roles["name"] + 1, roles["coef"])
        if LEVEL_HEADING.fullmatch(_bare(headings[k]))
    ]
    main = {"coef": roles["coef"], "se": roles.get("robust", roles.get("se"))}
    further = {role: roles[role] for role in ("statistic", "p_value", "ratio") if role in roles}
    estimates = []
    for row in body:
        name = " ".join(row[k] for k in (roles["name"], *levels) if row[k])
        figures = {c: read_figure(row[k], name) for c, k in main.items() if k is not None}
        figures |= {
            c: read_figure(row[k], name, True) for c, k in further.items() if row[k].strip(".")
        }
        estimates.append((name, figures))
    if "deviance" in roles:
        model = replace(model, deviance=read_figure(body[0][roles["deviance"]], "-2 LOG L"))
    unread = [h for k, h in enumerate(headings) if k > roles["coef"] and k not in roles.values()]
    columns = [f"{ESTIMATES}: {listing(unread)}"] if set(unread) - {"", "Label"} else []
    return replace(model, tables=of_estimates(estimates), unread=columns)
