"""Fitting the rologit and cmrologit commands of a do-file."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from ranksurv.core.errors import InputError
from ranksurv.programs.data_set import Data, DataSet, constant, load
from ranksurv.programs.expressions import Evaluator, as_number, choice, method, negated
from ranksurv.programs.grammar import (
    LONGEST_STATEMENT,
    MOST_STATEMENTS,
    Refusal,
    Statement,
    nodes,
    parse,
    words,
)
from ranksurv.programs.rologit import Rologit
from ranksurv.programs.stata_terms import variables_named
from ranksurv.programs.step import MOST_STEPS, Step, many_columns, program_text

PREFIXES = r"(?:(?:qui\w*|noi\w*|cap\w*)\b\s*:?\s*|xi\s*:\s*|eststo\s*\w*\s*:\s*)*"
COMMENT_OR_JOIN = re.compile(
    r'"[^"\n]*"|/\*.*?(?:\*/|\Z)|///[^\n]*\n(?:> )?|\n> |(?<!\S)//[^\n]*', re.DOTALL
)
MACRO = re.compile(r"(`)(\w+)'|(\$)(\w+)|(\$)\{(\w+)\}")
JOINED = "\0"  # stands for a line break inside a command
MOST_MACROS = 100  # in one command
CHANGES_NOTHING = re.compile(
    r"(su(m\w*)?|ta(b(u\w*|stat|[12])?)?|table(?!.*\breplace\b)|l(ist?)?|d(es(c\w*)?)?|codebook"
    r"|count|di(s(p\w*)?)?|est\w*|outreg2?|log|mat(rix)?(?!\s+sco)"
    r"|set(?!\s+(type|obs))|version|la(b\w*)?|format|notes?|graph|twoway|hist\w*|scatter|cd|clear"
    r"|cls|save|assert|compress|test|testparm|lincom|nlcom|lrtest|hausman|margins\w*|listcoef"
    r"|fitstat|cmtab|cmsummarize|cmchoiceset|corr(e\w*)?|pwcorr|reg(ress)?|[omc]?logit|[om]?probit"
    r"|asclogit|cmclogit|stcox|file|tempname|g?sort)\b"
)
ADDS_VARIABLES = re.compile(
    r"(by(s\w*)?\s[^:]*:\s*)?(g|gen\w*|egen|predict|clonevar)\s|(tab\w*|encode|decode).*\bg\w*\("
)
SORTS = re.compile(r"g?sort\b|bys|by\s[^:]*,")
AFTER_A_FIT = re.compile(
    r"est\w* sto|eststo$|predict|lincom|list|tab|estat|(di(s(p\w*)?)?|su(m\w*)?)\b"
)
STORAGE_TYPES = ("byte", "int", "long", "float", "double")


def from_stata(command: str | os.PathLike[str], data: Data) -> list[Step]:
    """Fit each rologit and cmrologit command, under Stata's defaults.

    The commands are never run, and no file that they name is opened. A fit is refused, with the
    line at fault, if anything that ranksurv does not read could change it; the others go on.

    Parameters
    ----------
    command : str or path
        One command, several on their own lines, or a do-file.
    data : pandas.DataFrame or path
        The data in memory, or the file that ``use`` loads.

    Returns
    -------
    list of Step
        One for each fit, with the ``test`` and ``testparm`` commands that follow it.
    """
    statements = list(islice(_statements(program_text(command, (".do",))), MOST_STATEMENTS + 1))
    if len(statements) > MOST_STATEMENTS:
        raise InputError(f"There are more than {MOST_STATEMENTS:,} commands, which is the limit.")
    fits = [k for k, each in enumerate(statements) if re.search(r"\b(cm)?rologit\s", each.text)]
    if not fits:
        raise InputError("There is no rologit or cmrologit command.")
    if len(fits) > MOST_STEPS:
        raise InputError(f"There are more than {MOST_STEPS:,} fits, which is the limit.")
    memory, steps = Memory(load(data, "data", fold=str)), []
    with many_columns():
        for k, statement in enumerate(statements[: fits[-1] + 1]):
            if k in fits:
                steps.append(memory.fit(statement, _tests_after(statements, k)))
            else:
                memory.follow(statement)
    return steps


def _statements(text: str) -> Iterator[Statement]:
    """Give the commands, without comments or a log's prompts, and with plain macros replaced."""
    macros: dict[str, str] = {}

    def replaced(found: re.Match[str]) -> str:
        return macros.get("".join(found.groups("")), found[0])

    def blank(found: re.Match[str]) -> str:
        return found[0] if found[0].startswith('"') else " " + JOINED * found[0].count("\n")

    line = 1
    for typed in COMMENT_OR_JOIN.sub(blank, text.replace(JOINED, " ")).split("\n"):
        command = re.sub(rf"^(?:\. +)?{PREFIXES}", "", typed.replace(JOINED, " ").strip())
        command = MACRO.sub(replaced, command, MOST_MACROS)
        if found := re.fullmatch(r"(local|global)\s+(\w+)(.*)", command):
            name, value = "`$"[found[1] == "global"] + found[2], found[3].strip()
            macros.pop(name, None)
            if not value.startswith(("=", ":")) and len(value) < LONGEST_STATEMENT:
                macros[name] = value.strip('"')
        elif command == "exit":
            return
        elif command and not command.startswith("*"):
            yield Statement(line, command)
        line += 1 + typed.count(JOINED)


def _tests_after(statements: list[Statement], k: int) -> list[Statement]:
    """The tests of a fit follow it, before anything else that could be a fit."""
    tests = []
    for statement in statements[k + 1 :]:
        if statement.keyword in ("test", "testparm"):
            tests.append(statement)
        elif not AFTER_A_FIT.match(statement.text):
            break
    return tests


class Memory:
    """The data as the commands so far have left them, or the reason why that is not known."""

    def __init__(self, data: DataSet) -> None:
        self.loaded = data
        self.data: DataSet | Refusal = data.copy()
        self.preserved: DataSet | Refusal = self.data
        self.file = ""
        self.case: list[str] = []
        self.is_lost = self.has_been_used = self.is_sorted = False

    def fit(self, statement: Statement, tests: list[Statement]) -> Step:
        blank = Step(statement.line, "\n".join(each.text for each in (statement, *tests)))
        self.has_been_used = True
        try:
            with statement.blamed():
                if isinstance(self.data, Refusal):
                    raise self.data
                if statement.keyword not in ("rologit", "cmrologit"):
                    raise InputError("ranksurv does not read what stands before the command.")
                if self.is_sorted and re.search(r"\sin\s", statement.text):
                    raise InputError("After a sort, the rows of in are not known. Use if.")
                return Rologit(statement, self.data.copy(), self.case).fitted(blank, tests)
        except Refusal as refusal:
            return replace(blank, refusal=refusal.message)

    def follow(self, statement: Statement) -> None:
        if statement.text.endswith("{") or re.match("#d|program", statement.text):
            self.data = statement.refused("ranksurv does not read blocks, programs or #delimit.")
            self.is_lost = True  # later lines may run many times, or never
        try:
            with statement.blamed():
                if not self.is_lost:
                    self._follow(statement)
        except Refusal as refusal:
            if isinstance(self.data, DataSet) and ADDS_VARIABLES.match(statement.text):
                self.data.unknown_variables = refusal  # it matters only if they are used
            else:
                self.data = refusal

    def _follow(self, statement: Statement) -> None:
        if re.match(r"(sys|web)?use\b|import\b|insheet\b", statement.text):
            self._use(statement)
        elif statement.text == "restore":
            self.data = self.preserved
        elif statement.text == "preserve":
            self.preserved = self.data.copy() if isinstance(self.data, DataSet) else self.data
        elif isinstance(self.data, DataSet):
            self._change(statement, self.data)

    def _use(self, statement: Statement) -> None:
        file = statement.rest.partition(",")[0].strip()
        if re.search(r"\s(if|in)\s|(?<!delimited)\susing\s", re.sub('".*"', "", file)):
            raise InputError("It loads only part of a file. Write keep or keep if after it.")
        if file != (self.file or file) or (self.has_been_used and not self.file):
            raise InputError(
                "It loads a second file, and one table is given. Split the commands here."
            )
        self.data, self.file = self.loaded.copy(), file

    def _change(self, statement: Statement, data: DataSet) -> None:
        keyword, rest = statement.keyword, statement.rest
        evaluator = Evaluator(data, "Stata")
        self.is_sorted |= bool(SORTS.match(statement.text))  # it matters only to a later "in"
        if "generate".startswith(keyword or "?") or keyword == "replace":
            _assign(rest, evaluator, is_new=keyword != "replace")
        elif keyword in ("keep", "drop") and re.match(r"if\b", rest):
            holds = evaluator.truth(parse(rest[2:], "expr", "Stata"))
            data.keep_rows(holds if keyword == "keep" else negated(holds))
        elif keyword in ("keep", "drop"):
            named = {name for word in rest.split() for name in variables_named(word, data)}
            data.keep_columns(named if keyword == "keep" else set(data.frame.columns) - named)
        elif keyword in ("rename", "ren") and (found := re.fullmatch(r"(\w+)\s+(\w+)", rest)):
            data.rename({variables_named(found[1], data)[0]: found[2]})
        elif keyword == "cmset":
            names, _, options = rest.partition(",")
            self.case = names.split() if "noalt" in options else names.split()[:-1]
            keys = pd.DataFrame({name: data[name].column for name in names.split() if name in data})
            self.is_sorted |= not keys.sort_values(list(keys), kind="stable").index.equals(
                keys.index
            )
        elif ADDS_VARIABLES.match(statement.text) or not CHANGES_NOTHING.match(statement.text):
            raise InputError(
                "It could change the data, and ranksurv does not have it. Save the data after it, "
                "and give them with the commands that follow."
            )


def _assign(text: str, evaluator: Evaluator, is_new: bool) -> None:
    """Stata stores a new variable in single precision, unless it is told another type."""
    tree, data = parse(text, "assignment", "Stata"), evaluator.data
    *types, name = filter(None, words(tree))
    if set(types) - set(STORAGE_TYPES):
        raise InputError("ranksurv makes only variables of numbers.")
    if is_new and name in data:
        data.notes.append(f"The table has {name} already, so it is not generated again.")
        return
    value, *condition = nodes(tree)
    before = constant(np.nan) if is_new else as_number(data[name])
    storage = (types or ["float"])[0] if is_new else data.variable(name).storage
    new = evaluator.number(value)
    if condition:
        new = choice(evaluator.truth(condition[0]), new, before)
    with np.errstate(over="ignore"):
        is_single = (new.column.astype("float32") == new.column)[new.column.notna()].all()
    if storage not in ("double", "") and not is_single:
        if storage != "float":
            raise InputError(
                f"Stata would have to round {name}, or change its type. Make it a double."
            )
        new = method(method(new, "astype", "float32"), "astype", "float64")
    elif is_new and storage in STORAGE_TYPES[:3] and (new.column % 1).any():
        raise InputError(f"Stata would cut {name} to whole numbers. Write int().")
    data.assign(name, new)
    data.describe(replace(data.variable(name), storage=storage))
