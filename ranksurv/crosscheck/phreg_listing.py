"""Reading the tables that PROC PHREG prints, from text with a row on each line.

A title says which table follows. A row is a label and then figures; since labels hold numbers too,
the figures are the longest run of words that have the forms of the table's columns.
"""

import re

from ranksurv.core.errors import quote
from ranksurv.crosscheck.their_results import (
    CENSORING_VALUES,
    CONTRAST_ROWS,
    CONTRASTS,
    ESTIMATES,
    EVENTS,
    FIT,
    GLOBAL_TESTS,
    HAZARD_RATIOS,
    NUMBER,
    OBSERVATIONS,
    TESTS,
    TYPE_3,
    Figure,
    TheirResults,
    numbered,
    read_figure,
)

LONGEST_LINE = 500
LONGEST_HEADER = 40  # lines
FULL_PAGE = 15  # rows; a shorter table that stands alone has not run on to another page
INFORMATION, LEVELS, OTHER = "Model Information", "Class Level Information", "Other output"
TITLES = {
    INFORMATION: r"Model Information",
    LEVELS: r"Class Level Information",
    EVENTS: r"Summary of the Number of Event",
    FIT: r"Model Fit Statistics",
    GLOBAL_TESTS: r"Testing Global Null Hypothesis",
    TYPE_3: r"(Type (3|III)|Joint) Tests$",
    "Estimates with Model-Based Variance": r".*Likelihood Estimates with Model-Based",
    ESTIMATES: r".*(Maximum Likelihood|Multinomial Logit Parameter) Estimates",
    TESTS: r"Linear Hypotheses Testing",
    CONTRASTS: r"Contrast Test Results",
    CONTRAST_ROWS: r"Contrast (Rows )?Estimation and Testing",
    HAZARD_RATIOS: r"(.*: )?Hazard Ratios for ",
}
UNREAD_TITLE = re.compile(
    r"Likelihood Ratio Statistics for|Summary of |Analysis of (Effects|Variables)"
    r"|Estimated Co(var|rrel)|.*Least Squares Means|.*Iteration History|Supremum Test|zph Tests"
    r"|Coefficients of|Linear Coefficients|Average Effect|Residual Chi-Square|Posterior |Harrell"
    r"|Uno's|Reference Set|Covariance Parameter|Last Evaluation|Risk Set Info|Predictive Inacc"
    r"|(Solution|Estimates) (for|of) Random|Regression Models Selected"
)
PROCEDURE = re.compile(r"The (\w+) Procedure")
STATEMENT = re.compile(r"\bproc t?phreg\b.*;", re.IGNORECASE)  # slides and notes show the program
ROLE = re.compile(
    r"((?:Dependent|Censoring|Entry Time|Frequency|Weight|Offset) Variable) (\w+)(?!\S)"
)
# A PDF or an RTF file gives both labels first, and then both counts.
STACKED_COUNTS = re.compile(
    r"(Number of Observations Read)[\s|]+(Number of Observations Used)[\s|]+(\d+)[\s|]+(\d+)\b"
)
HEADER = re.compile(r"(?=.*\bEstimate\b)(?!.*Pr > t)(Parameter |Variable |.*\bDF\b)")
UPPER_HEADER = r"(Parameter|Standard|StdErr|Hazard)\b"
DECIMAL = r"[<>]?-?[0-9]*[.,][0-9]+(?:E[-+]?[0-9]{1,3})?|-?[0-9]+E[-+]?[0-9]{1,3}"
COUNTS = ("df", "total", "event", "censored")
LIMITS = ["lower", "upper"]
RATIOS = ["ratio", *(f"{kind} {end}" for kind in ("ratio", "profile") for end in LIMITS)]
COLUMNS = {
    EVENTS: ["total", "event", "censored", "percent censored"],
    FIT: ["without covariates", "with covariates"],
    GLOBAL_TESTS: ["statistic", "df", "p_value"],
    TYPE_3: ["df", "statistic", "p_value"],
    ESTIMATES: ["df", "coef", "se", "statistic", "p_value"],
    TESTS: ["statistic", "df", "p_value"],
    CONTRASTS: ["df", "statistic", "p_value"],
    CONTRAST_ROWS: ["estimate", "se", "alpha", *LIMITS, "statistic", "p_value"],
}
# The last word of each heading, since a listing stacks the words before it on lines above.
HEADINGS = re.compile(
    r"\b(?:(?P<df>DF)|(?P<coef>Estimate)|(?P<se>Error)|(?P<statistic>Square|Sq)"
    r"|(?P<p_value>ChiSq|P)|(?P<ratio>Ratio|exp(?=\(B))|(?P<limits>Limits))\b"
)
ODS_NAMES = {"ChiSq": "Square", "ProbChiSq": "ChiSq", "StdErr": "Error", "HRUpperCL": "Limits"}
ODS_NAMES |= {"HazardRatio": "Hazard Ratio", "StdErrRatio": "StdErr Ratio"}


class _Reader:
    """Goes through the lines, knowing the table that it is in."""

    def __init__(self, source: str) -> None:
        self.models = [TheirResults(source, program="SAS")]
        self.factor = self.line_before = self.last_table = ""
        self.begin(OTHER)

    @property
    def model(self) -> TheirResults:
        return self.models[-1]

    def begin_model(self) -> None:
        self.models.append(
            TheirResults(self.model.source, program="SAS", procedure=self.model.procedure)
        )

    def begin(self, table: str) -> None:
        self.table, self.n_rows, self.has_figures = table, 0, False
        self.header: list[str] = []
        self.columns = _columns(table, "")

    def begin_procedure(self, name: str) -> None:
        """Every page repeats the name. Another procedure's figures belong to no model so far."""
        if name != (self.model.procedure or name):
            self.model.unread += [f"Output of PROC {name}"] * ("PHREG" not in name)
            self.begin_model()
            self.begin(OTHER)
        self.model.procedure = name

    def read(self, line: str) -> None:
        if found := PROCEDURE.search(line):
            self.begin_procedure(found[1].upper())
        elif STATEMENT.search(line) and {ESTIMATES, TYPE_3} & set(self.model.tables):
            self.begin_model()
            self.begin(OTHER)
        elif title := next((t for t, words in TITLES.items() if re.match(words, line, re.I)), ""):
            if title == INFORMATION:
                self.begin_model()
            if not (title == HAZARD_RATIOS and self.read_row(line)):  # a contrast's label
                self.begin(title)
        elif found := re.match(r"Ties Handling (\w+)", line, re.IGNORECASE):
            if self.model.ties or ESTIMATES in self.model.tables:
                self.begin_model()
            self.model.ties = found[1].lower()
        elif self.table == INFORMATION and (found := ROLE.match(line)):
            self.model.stated.setdefault(found[1], set()).add(found[2].lower())
        elif self.table == INFORMATION and line.startswith(f"{CENSORING_VALUES} "):
            self.model.stated[CENSORING_VALUES] = set(map(float, re.findall(NUMBER, line)))
        elif found := re.fullmatch(r"Number of Observations (Read|Used) (\d+)", line):
            self.keep(OBSERVATIONS, found[1], {"count": read_figure(found[2], line, True)})
        elif not self.read_row(line):
            self.read_other(line)
        self.line_before = line

    def read_row(self, line: str) -> bool:
        table, columns = self.table, self.columns
        if line.upper().startswith("-2 LOG L "):
            table, columns, line = FIT, COLUMNS[FIT], line.upper()
        label, figures = _split(line.split(), columns)
        if table == EVENTS and figures:
            label = "Total" if label in ("", "Total") else f"Stratum {label.split()[0]}"
        if not (label and figures):
            return False
        self.keep(table, label, figures)
        return True

    def keep(self, table: str, label: str, figures: dict[str, Figure]) -> None:
        if self.is_of_next_model(table, label, figures):
            self.begin_model()
        model, self.n_rows, self.last_table = self.model, self.n_rows + 1, table
        rows = model.tables.setdefault(table, {})
        if table in (TESTS, CONTRASTS, CONTRAST_ROWS, HAZARD_RATIOS):
            label = numbered(label, rows)
        earlier = rows.get(label, {})
        if any(earlier.get(column, figure) != figure for column, figure in figures.items()):
            model.unread.append(f"{table}: an earlier row {quote(label)}")
        rows[label] = earlier | figures
        if table == FIT and label == "-2 LOG L":
            model.deviance = figures.get("with covariates", model.deviance)
        if table == ESTIMATES and (level := re.search(r"([\d.]*\d)%", " ".join(self.header))):
            model.alpha = 1 - read_figure(level[1], label).value / 100

    def is_of_next_model(self, table: str, label: str, figures: dict[str, Figure]) -> bool:
        """Tell where a model ends, in output that lacks Model Information."""
        estimates = self.model.tables.get(ESTIMATES, {})
        if table != ESTIMATES:
            return bool(estimates) and table in (EVENTS, FIT, GLOBAL_TESTS, TYPE_3)
        if not (estimates and "coef" in figures):
            return False
        stands_alone = list(self.model.tables) == [ESTIMATES] and len(estimates) < FULL_PAGE
        has_ended = stands_alone or self.last_table != ESTIMATES
        return "coef" in estimates.get(label, {}) or (not self.n_rows and has_ended)

    def read_other(self, line: str) -> None:
        is_header = bool(HEADER.match(line))
        is_between_tables = self.n_rows or self.has_figures or self.table == OTHER
        if UNREAD_TITLE.match(line) or (self.n_rows and line in ("Estimate", "Estimates")):
            self.begin(line[:60])
        elif line.startswith("Obs ") and not is_header:
            self.begin(OTHER)
        elif self.table == LEVELS:
            self.read_levels(line)
        elif sum(bool(re.fullmatch(DECIMAL, word)) for word in line.split()) > 1:
            is_read = self.n_rows or self.table == INFORMATION
            self.model.unread.append(f"Some lines after {self.table}" if is_read else self.table)
            self.has_figures = True
        elif is_header and is_between_tables:  # a table that was pasted without its title
            self.begin(ESTIMATES)
            self.header += [self.line_before] * bool(re.match(UPPER_HEADER, self.line_before))
        if len(self.header) < LONGEST_HEADER and (not self.n_rows or self.table == INFORMATION):
            self.header.append(line)
            self.columns = _columns(self.table, " ".join(self.header))

    def read_levels(self, line: str) -> None:
        """Effect coding shows as a row of -1s. The first level of a factor follows its name."""
        self.model.unread.append(LEVELS)
        if self.header and re.search(r"(Variables| -1)$", self.header[-1]):
            self.factor = line.split()[0]
        if found := re.fullmatch(r"(.+?)( -1)+", line.removeprefix(f"{self.factor} ")):
            self.model.effect_coded[self.factor] = found[1]


def read_listing(text: str, source: str) -> list[TheirResults]:
    """Read every model, even one that has no estimates."""
    reader = _Reader(source)
    if not re.search(TITLES[ESTIMATES][2:], text, re.IGNORECASE):
        reader.begin(ESTIMATES)
    for line in STACKED_COUNTS.sub(r"\1 \3\n\2 \4", text).splitlines():
        if line := " ".join(line[:LONGEST_LINE].replace("|", " ").split()):
            reader.read(line)
    whole = [model for model in reader.models if ESTIMATES in model.tables]
    for model in reader.models:
        if ESTIMATES in model.tables:
            whole = [model]
        elif whole and "PHREG" in (model.procedure or "PHREG"):  # the model before it reports it
            whole[0].unread += [f"{title} of a model without estimates" for title in model.tables]
    return [model for model in reader.models if model.tables or model.ties]


def _columns(table: str, header: str) -> list[str]:
    """Learn from a table's header which columns it has, and in what order."""
    limits = ["profile"] if "Profile" in header else ["ratio"]
    if header.count("Limits") > 1:
        limits = ["ratio", "profile"]
    if table == HAZARD_RATIOS:
        return ["ratio", *(f"{kind} {end}" for kind in limits for end in LIMITS)]
    if table in (TYPE_3, CONTRASTS) and re.search(r"\b(Score|LR)\b", header):
        return []  # ours are Wald tests
    if table != ESTIMATES:
        return COLUMNS.get(table, [])
    if re.search(r"ProbChiSq|Estimate StdErr\b(?! Hazard)", header):  # a printed ODS data set
        header = " ".join(ODS_NAMES.get(word, word) for word in header.split())
    header = re.sub(r"% ?Hazard( Ratio)?", "", header)
    ratios = ["se ratio"] * ("StdErr" in header) + ["ratio"] * bool(
        re.search(r"Hazard|exp", header)
    )
    columns: list[str] = []
    for found in reversed(list(HEADINGS.finditer(header))):
        if found.lastgroup == "limits":
            columns[:0] = [f"{kind} {end}" for kind in limits[-1:] for end in LIMITS]
            limits = limits[:-1]
        elif found.lastgroup == "ratio":
            columns[:0], ratios = ratios[-1:], ratios[:-1]
        elif found.lastgroup and found.lastgroup not in columns:
            columns.insert(0, found.lastgroup)
    return columns or COLUMNS[ESTIMATES]


def _split(words: list[str], columns: list[str]) -> tuple[str, dict[str, Figure]]:
    """Give a row's label and its figures; none if it is not a row of this table."""
    best: tuple[int, dict[str, str]] = 0, {}
    needed = {column for column in columns if column not in RATIOS} or set(columns[:1])
    for start in range(len(words)):
        cells = {}
        for column, word in zip(columns, words[start:]):
            if not re.fullmatch(_form(column), word):
                break
            cells[column] = word
        if needed <= set(cells) and len(cells) >= len(best[1]):
            best = start, cells
    start, cells = best
    if "coef" in cells and (cells["coef"] == "." or cells.get("df", "1") != "1"):
        return "", {}  # a reference level, or a term that SAS dropped
    if "coef" in cells and re.search(r"\.[0-9]{5}$", " ".join(words[:start])):
        return "", {}  # the estimate stands before these figures, so the header was not understood
    figures = {column: read_figure(word, column, True) for column, word in cells.items()}
    return " ".join(words[:start]), {c: f for c, f in figures.items() if f.text}


def _form(column: str) -> str:
    if column in COUNTS:
        return r"[0-9]{1,12}"
    return rf"{DECIMAL}|\.|[0-9]{{5,12}}" if column in RATIOS else rf"{DECIMAL}|\."
