"""Stata: writing a do-file, and reading logs of stcox, rologit and the conditional logits."""

import math
import re
from collections.abc import Iterator, Sequence

from ranksurv.crosscheck.program import DATA_FILE, ProgramSpecification, wrap
from ranksurv.crosscheck.their_results import (
    FIT,
    GLOBAL_TESTS,
    NUMBER,
    Figure,
    PrintedTable,
    TheirResults,
    of_estimates,
    read_figure,
)

FILE_NAME = "model.do"
TIE_OPTIONS = {
    "exact": "exactm",
    "discrete": "exactp",
    "efron": "efron",
    "breslow": "breslow",
    "laguerre": "exactm",
}
TITLE = re.compile(
    r"((?:Stratified )?Cox regr(?:ession|\.)|Rank-ordered logi(?:stic regression|t choice model)"
    r"|Conditional \(fixed-effects\) logistic regression|Conditional logit choice model"
    r"|Alternative-specific conditional logit)"
)
STATED_TIES = {
    "breslow": "Breslow method",
    "efron": "Efron method",
    "exact": "exact marginal|exactm method",
    "discrete": "exact partial",
}
HEADER = re.compile(r"(Coef|Haz\. ?ratio|Odds ratio|exp\(b\)).{0,200}?P>.*", re.IGNORECASE)
MODEL_TEST = re.compile(
    rf"(LR|Wald) chi2\((\d+)\)\s*=\s*({NUMBER})(?:.{{0,200}}?Prob > chi2\s*=\s*({NUMBER}))?", re.S
)
LOG_LIKELIHOOD = rf"Log (?:pseudo)?likelihood\s*=\s*({NUMBER})"
RULE = re.compile(r"[\s|:]*-{3}[-+|: ]*")
LONGEST_LINE = 500
BOX_DRAWING = str.maketrans("\u2500\u2502\u253c\u252c\u2534", "-|+--")
SMCL_CHARACTERS = {"|": "|", "+": "+", "TT": "-", "BT": "-"}


def write(program: ProgramSpecification) -> str:
    """Write rologit where it has the model, else stcox."""
    needs_stcox = program.ties == "discrete" or program.has("cluster") or program.has("weight")
    model = _rologit(program) if program.is_ranking and not needs_stcox else _stcox(program)
    lines = [
        *(f"* {line}" for line in program.comment_lines()),
        "* Run this from the folder that holds the records.",
        "",
        "version 14",
        f'import delimited using "{DATA_FILE}", varnames(1) asdouble clear',
        *(wrap(line, "", " ///") for line in model),
        *(wrap(f"test {' '.join(names)}", "", " ///") for names in program.tests.values()),
        "",
        "tempname out",
        'file open `out\' using "stata_results.csv", write text replace',
        'file write `out\' "name,coef,se,minus2logl" _n',
        wrap(f"local covariates {' '.join(program.covariates)}", "", " ///"),
        "foreach v of local covariates {",
        '    file write `out\' "`v\'," %24.16e (_b[`v\']) "," %24.16e (_se[`v\']) "," ///',
        "        %24.16e (-2 * e(ll)) _n",
        "}",
        "file close `out'",
    ]
    return "\n".join(lines) + "\n"


def _rologit(program: ProgramSpecification) -> list[str]:
    options = ["group(stratum)", "incomplete(0)", f"ties({TIE_OPTIONS[program.ties]})"]
    options += program.for_columns(offset="offset(offset)")
    return [
        "* rologit takes higher as better, and 0 as unranked.",
        f"generate long pref = cond(event == 1, {program.last_time + 1} - time, 0)",
        f"rologit pref {' '.join(program.covariates)}, {' '.join(options)}",
    ]


def _stcox(program: ProgramSpecification) -> list[str]:
    errors = "vce(cluster cluster)"
    if program.error_factor == 1:
        errors += " noadjust"
    options = [TIE_OPTIONS[program.ties], "nohr"]
    options += program.for_columns(
        stratum="strata(stratum)", offset="offset(offset)", cluster=errors
    )
    time = " ".join(["time", *program.for_columns(weight="[pweight=weight]")])
    return [
        " ".join(
            [f"stset {time}, failure(event)", *program.for_columns(entry="enter(time entry)")]
        ),
        f"stcox {' '.join(program.covariates)}, {' '.join(options)}",
    ]


def read_log(text: str, source: str) -> list[TheirResults]:
    """Read each table of coefficients or ratios that stands under one of our titles."""
    parts = TITLE.split(_without_smcl(text).translate(BOX_DRAWING))
    models = (_model(title, section, source) for title, section in zip(parts[1::2], parts[2::2]))
    return [model for model in models if model]


def _model(title: str, section: str, source: str) -> TheirResults | None:
    output, *later = re.split(r"\n\s{0,8}\. (?=\w)", section)  # up to the next command
    if not (header := HEADER.search(output)):
        return None
    above = output[: header.start()]
    alternatives = re.search(r"Alternatives? variable: (\w+)", above)
    rows = list(_rows(output[header.end() :].splitlines(), alternatives and alternatives[1]))
    if not rows:
        return None
    read = _coefficient_row if header[1].lower().startswith("coef") else _ratio_row
    tables = _overall(above) | of_estimates((name, read(cells)) for name, cells in rows)
    likelihood = tables.get(FIT, {}).get("Log likelihood", {}).get("with covariates", Figure())
    ties = next((ties for ties, words in STATED_TIES.items() if re.search(words, above)), None)
    level = re.search(r"\[(\d+(?:\.\d+)?)%", header[0])
    unread = ["The counts above the table"] * ("Number of" in above)
    if alternatives and tables.get(GLOBAL_TESTS, {}).pop("Wald", None):
        unread.append("The Wald test, which leaves out the constants")
    unread += [
        f"Output of {command.split()[0]}"
        for command in later
        if re.match(r"(test|testparm|lincom|nlcom|lrtest|hausman|estat|margins)\b", command)
    ]
    procedure = "ROLOGIT" if title.startswith("Rank") else title
    alpha = 1 - float(level[1]) / 100 if level else 0.05
    return TheirResults(
        source, tables, likelihood.times(-2), ties, "Stata", procedure, unread, alpha
    )


def _overall(above: str) -> dict[str, PrintedTable]:
    """Read the log likelihood and the test of the model, which stand above the table."""
    fit = {"Log likelihood": LOG_LIKELIHOOD, "Pseudo R2": rf"Pseudo R2\s*=\s*({NUMBER})"}
    tables: dict[str, PrintedTable] = {}
    for row, pattern in fit.items():
        if found := re.search(pattern, above):
            tables.setdefault(FIT, {})[row] = _figures(["with covariates"], found.groups())
    if test := MODEL_TEST.search(above):
        name = "Wald" if test[1] == "Wald" else "Likelihood Ratio"
        tables[GLOBAL_TESTS] = {name: _figures(["df", "statistic", "p_value"], test.groups("")[1:])}
    return tables


def _figures(columns: list[str], cells: Sequence[str]) -> dict[str, Figure]:
    pairs = ((column, cell) for column, cell in zip(columns, cells) if re.fullmatch(NUMBER, cell))
    return {column: read_figure(cell, column, is_printed=True) for column, cell in pairs}


def _without_smcl(text: str) -> str:
    text = re.sub(r"\{c (\S+?)\}", lambda match: SMCL_CHARACTERS.get(match[1], ""), text)
    text = re.sub(r"\{hline ?(\d{0,3})\}", lambda match: "-" * int(match[1] or 78), text)
    text = re.sub(r"\{(col|space) \d+\}", " ", text.replace("{...}\n", ""))
    for _ in range(2):  # as in {lalign 17:Wald chi2({res:10})}
        text = re.sub(r"\{\w[^{}:]*(?::([^{}]*))?\}", lambda match: match[1] or "", text)
    return text


def _rows(lines: list[str], alternatives: str | None) -> Iterator[tuple[str, list[str]]]:
    """A factor's levels stand under its name, and a long product is broken after a #.

    An equation's name stands at the left margin. A typeset log has lost its bars and margins.
    """
    heading = equation = ""
    has_bars, has_rows = any("|" in line for line in lines[:4]), False
    for line in lines:
        if RULE.fullmatch(line) or not line.strip():
            if has_rows and line.strip() and not re.search(r"-[+|]-", line):
                return
            continue
        label, bar, figures = line.strip("|").partition("|") if has_bars else _unbarred(line)
        if has_bars and not bar and "|" not in line:
            return
        name, cells = re.sub(r"\b[ci]\.", "", label.strip()), figures.replace("|", " ").split()
        if heading.endswith("#"):
            name, heading = heading + name, ""
        if not cells:
            is_flush = bool(alternatives and name) and not (has_bars and label.startswith(" "))
            heading, equation = (
                ("", name) if is_flush or name in ("main", "tvc") else (name, equation)
            )
        elif len(cells) > 1 and re.fullmatch(NUMBER, cells[1]):  # not (omitted) or (offset)
            if heading and (label.endswith("  ") or not has_bars):
                name = f"{heading} {name}"
            name, has_rows = re.sub(r"^(\d+)\.(\w+)$", r"\2 \1", name), True
            if equation not in ("", "main", alternatives):
                name = f"{name} (tvc)" if equation == "tvc" else f"{equation} {name}"
            yield name.removesuffix(" _cons"), cells


def _unbarred(line: str) -> tuple[str, str, str]:
    words = line[:LONGEST_LINE].split()
    n_figures = 6 if len(words) > 6 and all(re.fullmatch(NUMBER, w) for w in words[-6:]) else 0
    if words[-1].startswith("("):  # (omitted) or (base)
        n_figures = min(2, len(words))
    return " ".join(words[: len(words) - n_figures]), "", " ".join(words[len(words) - n_figures :])


def _coefficient_row(cells: list[str]) -> dict[str, Figure]:
    return {"coef": Figure()} | _figures(["coef", "se", "z", "p_value", "lower", "upper"], cells)


def _ratio_row(cells: list[str]) -> dict[str, Figure]:
    """Stata's error of a hazard ratio is the ratio times the error of its log."""
    row = _figures(["ratio", "ratio se", "z", "p_value", "ratio lower", "ratio upper"], cells)
    ratio, se = row.get("ratio", Figure()), row["ratio se"]
    if not ratio.value > 0:
        return row | {"coef": Figure()}
    relative = ratio.rounding / ratio.value
    rounding = (se.rounding + se.value * relative) / ratio.value
    coef = Figure(math.log(ratio.value), relative)
    return row | {"coef": coef, "se": Figure(se.value / ratio.value, rounding)}
