"""SAS: writing PROC PHREG, and reading the tables that it saves."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ranksurv.core.errors import InputError
from ranksurv.crosscheck.program import DATA_FILE, ProgramSpecification, wrap
from ranksurv.crosscheck.their_results import ESTIMATES, NUMBER, Figure, TheirResults, read_figure

FILE_NAME = "model.sas"


def write(program: ProgramSpecification) -> str:
    """Write PROC PHREG, reading the records and saving its estimates."""
    procedure = ["proc phreg data=records nosummary namelen=32"]
    procedure += program.for_columns(cluster="covs(aggregate)")
    scaling = []
    if program.error_factor != 1:
        scaling = [f"  StdErr = StdErr * {program.error_factor!r};"]
    lines = [
        *(f"/* {line} */" for line in program.comment_lines()),
        "",
        "/* Set this to the folder that holds the records. */",
        "%let folder = .;",
        "",
        "data records;",
        f"  infile \"&folder./{DATA_FILE}\" dsd dlm=',' firstobs=2 lrecl=1048576 termstr=lf;",
        wrap(f"input {' '.join(program.columns)};", "  "),
        "run;",
        "",
        " ".join(procedure) + ";",
        *(wrap(statement, "  ") for statement in _statements(program)),
        "run;",
        "",
        "data results;",
        "  if _n_ = 1 then set fit(where=(Criterion='-2 LOG L'));",
        "  set estimates;",
        "  Minus2LogL = WithCovariates;",
        *scaling,
        "  format Estimate StdErr Minus2LogL best32.;",
        "  keep Parameter DF Estimate StdErr Minus2LogL;",
        "run;",
        "",
        'proc export data=results outfile="&folder./sas_results.csv" dbms=csv replace;',
        "run;",
    ]
    return "\n".join(lines) + "\n"


def _statements(program: ProgramSpecification) -> list[str]:
    options = [f"ties={program.ties}", *program.for_columns(offset="offset=offset")]
    if not program.stops_as_sas:
        options += ["gconv=1e-14", "maxiter=100"]
    if program.firth:
        options.append("firth")
    time = "(entry, time)" if program.has("entry") else "time"
    return [
        f"model {time}*event(0) = {' '.join(program.covariates)} / {' '.join(options)};",
        *program.for_columns(
            stratum="strata stratum;", cluster="id cluster;", weight="weight weight;"
        ),
        *(f"{label}: test {', '.join(names)};" for label, names in program.tests.items()),
        "ods output ParameterEstimates=estimates FitStatistics=fit;",
    ]


def read_outest(frame: pd.DataFrame, source: str) -> list[TheirResults]:
    """Read a model from each row of estimates, with the rows of covariances that follow it."""
    frame = frame.rename(columns=lambda name: name.upper() if re.fullmatch("_.*_", name) else name)
    number = (frame["_TYPE_"].str.upper() == "PARMS").cumsum()
    if not number.any():
        raise InputError("An OUTEST table must have a row with _TYPE_ PARMS.")
    return [_outest_model(rows, source) for _, rows in frame[number > 0].groupby(number)]


def _outest_model(rows: pd.DataFrame, source: str) -> TheirResults:
    parms, covariances = rows.iloc[0], rows[rows["_TYPE_"].str.upper().isin(["COV", "COVS"])]
    names = [name for name in rows if not re.fullmatch("_.*_", name)]
    by_variables = rows.columns[: rows.columns.get_loc("_TYPE_")]
    names = [name for name in names if name not in by_variables] or names
    estimates = {}
    for name in names:
        coef = read_figure(parms[name], name)
        if not (coef.value in (0, 1) or np.isnan(coef.value)):  # a reference level, or the offset
            estimates[name] = {"coef": coef}
    owners = list(covariances.get("_NAME_", pd.Series(dtype=str)).str.lower())
    for name in estimates if len(covariances) else []:
        if name.lower() in owners:
            row = owners.index(name.lower())
        else:  # a transport file has cut the names short
            row = (names if len(covariances) == len(names) else list(estimates)).index(name)
        variance = read_figure(covariances[name].iloc[row] if row < len(covariances) else "", name)
        if variance.value > 0:
            se = variance.value**0.5
            estimates[name]["se"] = Figure(se, variance.rounding / (2 * se))
    deviance = read_figure(parms.get("_LNLIKE_", ""), "_LNLIKE_").times(-2)
    ties = parms.get("_TIES_", "").lower() or None
    return TheirResults(source, {ESTIMATES: estimates}, deviance, ties, "SAS")


def with_statements(model: TheirResults, text: str) -> TheirResults:
    """Take the ties and the -2 LOG L from the last lines of a text that state them."""
    if ties := re.findall(r"Ties Handling\s+(\w+)", text, re.IGNORECASE):
        model = replace(model, ties=ties[-1].lower(), deviance=Figure(), program="SAS")
    if deviances := re.findall(rf"-2 LOG L[ \t]+{NUMBER}[ \t]+({NUMBER})", text, re.IGNORECASE):
        model = replace(model, deviance=read_figure(deviances[-1], "-2 LOG L", is_printed=True))
    return model
