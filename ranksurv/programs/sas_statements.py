"""The statements of a DATA step, which PHREG's programming statements share.

Each runs once for all rows, under the condition that leads to it. That gives what SAS gives row by
row, since every statement that carries a value from one row to the next is refused.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from lark import Token

from ranksurv.core.errors import InputError, quote
from ranksurv.programs import helpers
from ranksurv.programs.data_set import SUM, DataSet, Value, Variable, constant
from ranksurv.programs.design import MOST_CELLS
from ranksurv.programs.expressions import Evaluator, as_number, both, choice, method, negated
from ranksurv.programs.grammar import (
    MOST_LISTED,
    MOST_NESTING,
    MOST_STATEMENTS,
    NOT_READ,
    Node,
    Statement,
    nodes,
    parse,
    words,
)
from ranksurv.programs.sas_text import check_options, read_options

EXECUTED = ("=", "if", "else", "do", "end", "delete", "array")
ALWAYS = constant(True)


class Branch(NamedTuple):
    """A statement with what it governs: the body of a DO, or the THEN and ELSE of an IF."""

    statement: Statement
    body: list["Branch"]
    otherwise: list["Branch"]


def all_of(statements: list[Statement], *keywords: str) -> list[Statement]:
    return [statement for statement in statements if statement.keyword in keywords]


def executed(statements: list[Statement], others: Collection[str]) -> list[Statement]:
    """Give those that run for each row, and refuse any that is not one of the `others`."""
    keywords = [*EXECUTED, *(statement.subject for statement in all_of(statements, "array"))]
    for statement in statements:
        if statement.keyword not in (*keywords, *others):
            raise statement.refused(NOT_READ)
    return all_of(statements, *keywords)


def variable_list(items: Iterable[Token | Node], data: DataSet) -> list[str]:
    """Spell out names and runs such as ``x1-x5``, ``age--weight`` and ``x:``."""
    names: list[str] = []
    columns = list(data.frame.columns)
    for item in items:
        if isinstance(item, Token):
            if item.lower() in ("_numeric_", "_character_", "_char_"):
                raise InputError(f"ranksurv does not read {item.upper()}. List the variables.")
            names += columns if item.lower() == "_all_" else [str(item)]
        elif item.data == "prefixed":
            names += [name for name in columns if name.lower().startswith(words(item)[0].lower())]
        elif item.data == "positional":
            first, last = (columns.index(data.variable(name).name) for name in words(item))
            names += columns[first : last + 1]
        else:
            names += _numbered(*words(item))
        if len(names) > MOST_LISTED:
            raise InputError(f"It lists more than {MOST_LISTED:,} variables.")
    return [data.variable(name).name if name in data else name for name in names]


def _numbered(first: str, last: str) -> list[str]:
    found = re.fullmatch(r"(\w*?)([0-9]{1,9}) \1([0-9]{1,9})", f"{first} {last}", re.IGNORECASE)
    if not found or not 0 <= int(found[3]) - int(found[2]) < MOST_LISTED:
        raise InputError(f"{first}-{last} is not a run of at most {MOST_LISTED:,} numbered names.")
    return [f"{found[1]}{k:0{len(found[2])}}" for k in range(int(found[2]), int(found[3]) + 1)]


def listed(text: str, data: DataSet) -> list[str]:
    return variable_list(parse(text, "variables").children, data)


def apply_where(data: DataSet, statements: list[Statement]) -> None:
    """A WHERE replaces the one before it, unless it says ALSO or SAME AND."""
    standing: list[tuple[Statement, str]] = []
    for statement in statements:
        condition = re.sub(r"^(also|same\s+and)\b", "", statement.rest, flags=re.IGNORECASE)
        standing = [*standing * (condition != statement.rest), (statement, condition)]
    for statement, condition in standing:
        with statement.blamed():
            _keep_where(data, condition)


def _keep_where(data: DataSet, condition: str) -> None:
    if condition.strip():
        data.keep_rows(Evaluator(data, is_where=True).truth(parse(condition, "expr")))


def apply_formats(data: DataSet, statement: Statement) -> None:
    with statement.blamed():
        tree = parse(statement.rest, "declared")
        for variables, format_name in zip(nodes(tree), words(tree)):
            for name in filter(data.__contains__, variable_list(variables.children, data)):
                data.describe(replace(data.variable(name), format=format_name))


def apply_options(data: DataSet, text: str, may_count_rows: bool = True) -> None:
    """Apply what stands in parentheses after the name of a data set, in SAS's order."""
    lists = r"\b(keep|drop)\s*=\s*((?:(?!\w+\s*=)[\w:-]+\s*)+)"
    for kind, names in re.findall(lists, text, re.IGNORECASE):
        keep_or_drop(data, [(kind.lower(), names)])
    options = read_options(re.sub(lists, " ", text, flags=re.IGNORECASE))
    check_options(options, {"rename", "where", "firstobs", "obs", "in", "label", "compress"})
    if "rename" in options:
        rename(data, options["rename"].group)
    if "where" in options:
        _keep_where(data, options["where"].group)
    first, last = (options[name].value if name in options else "" for name in ("firstobs", "obs"))
    if first or last.lower() not in ("", "max"):
        if not (may_count_rows and re.fullmatch(r"([1-9]\d{0,11})? \d{0,12}", f"{first} {last}")):
            raise InputError(
                "ranksurv reads FIRSTOBS= and OBS= only as numbers, and without WHERE."
            )
        data.keep_range(int(first or 1) - 1, int(last) if last else len(data.frame))


def keep_or_drop(data: DataSet, lists: list[tuple[str, str]]) -> None:
    named = {
        kind: {name for each, text in lists if each == kind for name in listed(text, data)}
        for kind in ("keep", "drop")
    }
    data.keep_columns((named["keep"] or set(data.frame.columns)) - named["drop"])


def rename(data: DataSet, text: str) -> None:
    names = words(parse(text, "renamings"))
    data.rename({data.variable(old).name: new for old, new in zip(names[::2], names[1::2])})


def by_variables(statement: Statement, data: DataSet) -> dict[str, bool]:
    """Give the variables of a BY statement, and whether each ascends."""
    names, found = listed(statement.rest, data), {}
    for before, name in zip(["", *names], names):
        if name.lower() != "descending":
            if data[name].has_special_missing:
                raise InputError(f"{quote(name)} has special missing values, which sort apart.")
            found[data.variable(name).name] = before.lower() != "descending"
    if not found:
        raise InputError("It names no variable.")
    return found


class Runner:
    """Runs statements on a data set. `widths` holds what LENGTH has declared."""

    def __init__(self, data: DataSet, widths: dict[str, int] | None = None) -> None:
        self.data, self.evaluator, self.widths = data, Evaluator(data), widths or {}
        self.assigned: dict[str, Statement] = {}
        self.kept = ALWAYS  # the rows that no DELETE or subsetting IF has stopped so far
        self.written: dict[str, pd.DataFrame] = {}  # by each OUTPUT, under its name in the code
        self._indices: dict[str, float] = {}
        self._n_run = self._n_cells = 0

    def run(self, statements: list[Statement]) -> None:
        text = " ".join(statement.text for statement in statements)
        for name in re.findall(r"(?:^|\s)(\w+)\s*=", " ".join(map(_assigning, statements))):
            if name not in self.data:  # it is missing until its first assignment
                self.evaluator.known[name.lower()] = constant(np.nan)
        self.counts_rows = bool(re.search(r"\b_n_\b", text, re.IGNORECASE))
        if self.counts_rows:
            numbers = pd.Series(np.arange(len(self.data.frame)) + 1.0, self.data.frame.index)
            code = "pd.Series(np.arange(len(df)), df.index) + 1.0"
            self.evaluator.known["_n_"] = Value(code, numbers, SUM)
        waiting = statements[::-1]
        while waiting:
            self._run([_branch(waiting, 0)], ALWAYS)
        if self.written:
            code = f"{self.data.use(helpers.interleaved)}(df, [{', '.join(self.written)}])"
            self.data.change(code, helpers.interleaved(self.data.frame, [*self.written.values()]))
        else:
            self.data.keep_rows(self.kept)

    def _run(self, branches: list[Branch], when: Value) -> None:
        for branch in branches:
            statement, self._n_run = branch.statement, self._n_run + 1
            with statement.blamed():
                if self._n_run > MOST_STATEMENTS:
                    raise InputError(f"The step runs more than {MOST_STATEMENTS:,} statements.")
                self._run_one(branch, when)

    def _run_one(self, branch: Branch, when: Value) -> None:
        statement, keyword = branch.statement, branch.statement.keyword
        if keyword == "=" or keyword in self.evaluator.arrays:
            tree = parse(statement.text, "assignment")
            *subscript, expression = nodes(tree)
            name = (words(tree) or words(subscript[0]))[0]
            if subscript:
                index = subscript[0] if words(tree) else nodes(subscript[0])[0]
                name = self.evaluator.element_name(name, self.evaluator.number(index))
            self._assign(name, self.evaluator.value(expression), when, statement)
        elif keyword == "if":
            tree = parse(statement.rest, "condition")
            holds = self.data.remember(self.evaluator.truth(nodes(tree)[0]))
            if not any(words(tree)):
                stays = holds if when is ALWAYS else negated(both(when, negated(holds)))
                self.kept = both(self.kept, stays)
            self._run(branch.body, both(when, holds))
            self._run(branch.otherwise, both(when, negated(holds)))
        elif keyword == "do" and statement.rest:
            self._loop(branch, when)
        elif keyword == "do":
            self._run(branch.body, when)
        elif statement.text.lower() == "delete":
            self.kept = both(self.kept, negated(when))
        elif statement.text.lower() == "output":
            self._write(both(self.kept, when))
        elif keyword == "array":
            tree = parse(statement.rest, "array")
            if re.search("[:,]", words(tree)[1]) or "_temporary_" in statement.text.lower():
                raise InputError("ranksurv reads only arrays of variables, counted from 1.")
            names = variable_list(nodes(tree)[0].children, self.data)
            self.evaluator.arrays[words(tree)[0].lower()] = names
        elif keyword not in ("put", "putlog") and statement.text:
            raise InputError(NOT_READ)

    def _write(self, rows: Value) -> None:
        """Set aside these rows as they stand now, with the index of each loop that is running."""
        data = self.data
        indices = {data.variable(n).name if n in data else n: k for n, k in self._indices.items()}
        chosen = rows.data if rows.is_column else [rows.data] * len(data.frame)
        part = data.frame.loc[chosen].assign(**indices)
        self._n_cells += part.size
        if self._n_cells > MOST_CELLS:
            raise InputError(f"The step writes more than {MOST_CELLS:,} cells.")
        name = f"written{len(data.code)}"
        code = rows.code if rows.is_column else f"[{rows.code}] * len(df)"
        data.code.append(f"{name} = df.loc[{code}]" + f".assign(**{indices!r})" * bool(indices))
        self.written[name] = part

    def _loop(self, branch: Branch, when: Value) -> None:
        tree = parse(branch.statement.rest, "loop")
        name, bounds = words(tree)[0], [*map(self.evaluator.number, nodes(tree)), constant(1.0)][:3]
        if (
            any(bound.is_column or not bound.column[0] % 1 == 0 for bound in bounds)
            or not bounds[2].data
        ):
            raise InputError("ranksurv reads a loop only between fixed, whole numbers.")
        index, last, step = (int(bound.column[0]) for bound in bounds)
        if (last - index) * step < 0:  # an OUTPUT inside it would still stop the automatic one
            raise InputError("The loop never runs. Delete it.")
        while (last - index) * step >= 0:
            fixed = self.evaluator.known[name.lower()] = constant(float(index))
            self._indices[name] = float(index)
            self._run(branch.body or [Branch(branch.statement._replace(text=""), [], [])], when)
            if self.evaluator.known.pop(name.lower(), None) is not fixed:
                raise InputError("The loop changes its own index.")
            index += step
        self._indices.pop(name, None)
        self._assign(name, constant(float(index)), when, branch.statement)

    def _assign(self, name: str, value: Value, when: Value, statement: Statement) -> None:
        data, is_new = self.data, name not in self.data
        self.evaluator.known.pop(name.lower(), None)
        is_text = (value.is_text or name.lower() in self.widths) if is_new else data[name].is_text
        if is_text != value.is_text:
            raise InputError(f"It mixes text and numbers in {quote(name)}.")
        before = constant("" if is_text else np.nan) if is_new else data[name]
        variable = Variable(name) if is_new else data.variable(name)
        if is_text:
            value, variable = self._fitted_text(value, variable, value if is_new else before)
        special = variable.has_special_missing or value.has_special_missing
        chosen = choice(when, value if is_text else as_number(value), before)
        data.assign(name, chosen)
        data.describe(replace(variable, has_special_missing=special))
        self.assigned.setdefault(variable.name, statement)

    def _fitted_text(
        self, value: Value, variable: Variable, first: Value
    ) -> tuple[Value, Variable]:
        """Text is cut to the variable's length, which the first thing put in it has fixed."""
        declared = self.widths.get(variable.name.lower())
        width, is_known = declared or first.width, bool(declared) or first.is_width_known
        if max(map(len, value.column.str.rstrip(" ")), default=0) > width:
            if not is_known:
                raise InputError(
                    f"SAS cuts the text to the length of {quote(variable.name)}, which the data do "
                    "not give. Declare it with LENGTH before SET."
                )
            value = method(value, "str.slice", 0, width)
            self.data.notes.append(f"As in SAS, {variable.name} is cut to {width} characters.")
        if value.column.str.endswith(" ").any():
            value = method(value, "str.rstrip", " ")
        return value, replace(variable, width=width, is_width_known=is_known)


def _assigning(statement: Statement) -> str:
    """The start of a statement's assignment, if it has one, up to the equals sign."""
    found = re.search(r"(?:^|\b(?:then|else)\s+)(\w+\s*=)", statement.text, re.IGNORECASE)
    return found[1] if found else ""


def _branch(waiting: list[Statement], depth: int) -> Branch:
    """Take the next statement off the stack, with those that belong to it."""
    statement = waiting.pop()
    branch = Branch(statement, [], [])
    with statement.blamed():
        if depth > MOST_NESTING:
            raise InputError(f"It is nested more than {MOST_NESTING} deep, which is the limit.")
        if statement.keyword == "if" and re.search(r"\bthen$", statement.text, re.IGNORECASE):
            statement = statement._replace(text=f"{statement.text} put")  # it does nothing
            branch = Branch(statement, [], [])
        if statement.keyword == "if" and (then := words(parse(statement.rest, "condition"))[0]):
            waiting.append(statement._replace(text=then))
            branch.body.append(_branch(waiting, depth + 1))
            if waiting and waiting[-1].keyword == "else":
                waiting[-1] = waiting[-1]._replace(text=waiting[-1].rest)
                branch.otherwise.append(_branch(waiting, depth + 1))
        elif statement.keyword == "do":
            while waiting and waiting[-1].keyword != "end":
                branch.body.append(_branch(waiting, depth + 1))
            if not waiting:
                raise InputError("It has no END.")
            waiting.pop()
    return branch
