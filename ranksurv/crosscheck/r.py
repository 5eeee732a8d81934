"""R: writing a script for the survival package, and reading what coxph prints."""

import re
from collections import defaultdict

from ranksurv.crosscheck.program import DATA_FILE, ProgramSpecification, wrap
from ranksurv.crosscheck.their_results import (
    NUMBER,
    TheirResults,
    of_estimates,
    read_figure,
)

FILE_NAME = "model.R"
COLUMN = r"exp\(coef\)|se\(coef\)|robust se|coef|z|Pr\(>\|z\|\)|p"
UNREAD = "R's ratios, limits and tests"
HEADER = re.compile(rf"(?: +(?:{COLUMN}))+ *")


def write(program: ProgramSpecification) -> str:
    """Write coxph, reading the records and saving its estimates."""
    factor = "" if program.error_factor == 1 else f" * {program.error_factor!r}"
    lines = [
        *(f"# {line}" for line in program.comment_lines()),
        "# Run this with Rscript, or source it from the folder that holds the records.",
        "",
        "library(survival)",
        "",
        'script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))',
        'folder <- if (length(script)) dirname(gsub("~+~", " ", script, fixed = TRUE)) else "."',
        f'records <- read.csv(file.path(folder, "{DATA_FILE}"))',
        "",
        "fit <- coxph(",
        ",\n".join(wrap(argument, "  ") for argument in _arguments(program)),
        ")",
        "print(fit)",
        "",
        "# With discrete ties and late entry the fit is a bare list, which vcov() does not take.",
        "results <- data.frame(",
        "  name = names(fit$coefficients), coef = fit$coefficients,",
        f"  se = sqrt(diag(as.matrix(fit$var))){factor},",
        "  minus2logl = -2 * fit$loglik[2]",
        ")",
        'write.csv(results, file.path(folder, "r_results.csv"), row.names = FALSE)',
    ]
    return "\n".join(lines) + "\n"


def _arguments(program: ProgramSpecification) -> list[str]:
    specials = program.for_columns(stratum="strata(stratum)", offset="offset(offset)")
    return [
        f"Surv({'entry, time' if program.has('entry') else 'time'}, event) ~ "
        f"{' + '.join([*program.covariates, *specials])}",
        f'data = records, ties = "{"exact" if program.ties == "discrete" else program.ties}"',
        *program.for_columns(weight="weights = weight"),
        "cluster = cluster" if program.has("cluster") else "robust = FALSE",
        "control = coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 100, timefix = FALSE)",
    ]


def read_printout(text: str, source: str) -> list[TheirResults]:
    """Read each printed fit or summary. R breaks a wide table into blocks of columns."""
    tables: list[dict[str, dict[str, str]]] = []
    columns: list[str] = []
    for line in re.sub(r"^#[#>] ?", "", text, flags=re.MULTILINE).splitlines():
        words = re.sub(r"< ", "<", line.rstrip(" *.")).split()
        if HEADER.fullmatch(line):
            columns = re.findall(COLUMN, line)
            if columns[0] == "coef":
                tables.append(defaultdict(dict))
        elif (
            tables
            and len(words) > len(columns) > 0
            and re.fullmatch(rf"<?{NUMBER}|NA", words[-len(columns)])
        ):
            tables[-1][" ".join(words[: -len(columns)])] |= dict(
                zip(columns, words[-len(columns) :])
            )
        else:
            columns = []
    return [_model(table, source) for table in tables if table]


def _model(table: dict[str, dict[str, str]], source: str) -> TheirResults:
    rows = []
    for name, row in table.items():
        cells = {"coef": row.get("coef", "NA"), "se": row.get("robust se", row.get("se(coef)", ""))}
        if cells["coef"] != "NA":
            rows.append((name, {c: read_figure(text, name, True) for c, text in cells.items()}))
    return TheirResults(source, of_estimates(rows), program="R", unread=[UNREAD])
