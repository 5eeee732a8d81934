"""The steps that make one data set from another: a simple DATA step, and PROC SORT."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ranksurv.core.errors import InputError, listing
from ranksurv.crosscheck.their_results import NUMBER
from ranksurv.programs.data_set import DataSet, spelled
from ranksurv.programs.expressions import method
from ranksurv.programs.grammar import NOT_READ, Statement, nodes, parse, words
from ranksurv.programs.sas_statements import (
    EXECUTED,
    Runner,
    all_of,
    apply_formats,
    apply_options,
    apply_where,
    by_variables,
    executed,
    keep_or_drop,
    listed,
    rename,
    variable_list,
)
from ranksurv.programs.sas_text import Option, check_options, procedure_options, read_options

DECLARATIONS = ("keep", "drop", "rename", "where", "format", "length", "label", "informat", "by")
SOURCES = ("set", "input", "infile", "datalines")
WRITING = ("output", "put", "putlog")
INFILE_OPTIONS = ("datalines", "cards", "dlm", "delimiter", "missover", "truncover", "expandtabs")
LIST_INPUT_WIDTH = 8
SOME_LINES = re.compile(r"\bobs\s*=(?!\s*max)|firstobs\s*=\s*(?![12]\b)\d", re.IGNORECASE)
POINTERS = re.compile(r"@(?!@?\s*$)|[#/(]|\s\d+(\s|-|$)")  # INPUT by columns, not by a list


def source_of(step: list[Statement]) -> Statement:
    """Give the SET or INPUT of a DATA step that is simple enough to be read."""
    executed(step[1:], (*DECLARATIONS, *SOURCES, *WRITING))
    if len(sources := all_of(step, "set", "input")) != 1:
        raise step[0].refused("ranksurv reads a DATA step only if it has one SET or one INPUT.")
    for statement in step[1 : step.index(sources[0])]:
        if statement.keyword in (*EXECUTED, "output") and statement.keyword != "array":
            raise statement.refused(f"It stands before {sources[0].keyword.upper()}. {NOT_READ}")
    return sources[0]


def run_data_step(step: list[Statement], output: Option, data: DataSet) -> None:
    """Turn what the step reads into what it writes."""
    source, given = source_of(step), set(data.variables)
    widths = _declared_widths(step, data)
    with source.blamed():
        if source.keyword == "input":
            widths = _as_input_reads_it(data, step) | widths
        else:
            group = next(iter(read_options(source.rest).values()), Option()).group
            if all_of(step, "where") and re.search(r"\bwhere\b", group, re.IGNORECASE):
                raise InputError("SAS ignores a WHERE statement beside WHERE=. Keep one.")
            apply_options(data, group, may_count_rows=not all_of(step, "where"))
        for name in filter(data.__contains__, widths):
            _make_text(data, name, widths[name])
    apply_where(data, all_of(step, "where"))
    read, runner = set(data.variables), Runner(data, widths)
    runner.run([each for each in step[1:] if each.keyword not in (*DECLARATIONS, *SOURCES)])
    changed = {name.lower(): statement for name, statement in runner.assigned.items()}
    if source.keyword == "input" and (given - read) & set(changed) and read & set(changed):
        raise changed[min(read & set(changed))].refused(
            "The table given has variables that this step makes, so it may have been through this "
            "statement already. Give the data as INPUT reads them."
        )
    for statement in all_of(step, "format"):
        apply_formats(data, statement)
    with step[0].blamed():
        keep_or_drop(data, [(each.keyword, each.rest) for each in all_of(step, "keep", "drop")])
        if renamings := all_of(step, "rename"):
            rename(data, " ".join(each.rest for each in renamings))
        apply_options(data, output.group, may_count_rows=False)


def run_import(output: Option, data: DataSet) -> None:
    """PROC IMPORT gives every number a format, which bears on the order of its levels."""
    for variable in list(data.variables.values()):
        if data.frame[variable.name].dtype.kind in "if" and not variable.format:
            data.describe(replace(variable, format="best12."))
    apply_options(data, output.group, may_count_rows=False)


def run_sort(step: list[Statement], data: DataSet) -> None:
    options, wheres = procedure_options(step[0]), all_of(step, "where")
    with step[0].blamed():
        check_options(options, ("data", "out", "nodupkey", "equals", "force", "tagsort", "dupout"))
        apply_options(data, options.get("data", Option()).group, may_count_rows=not wheres)
    apply_where(data, wheres)
    for statement in step[1:]:
        with statement.blamed():
            if statement.keyword == "by":
                _sort_rows(data, by_variables(statement, data), "nodupkey" in options)
            elif statement.keyword not in ("where", "label"):
                raise InputError(NOT_READ)
    with step[0].blamed():
        apply_options(data, options.get("out", Option()).group, may_count_rows=False)


def read_datalines(step: list[Statement]) -> DataSet:
    """Read data that stand in the program, if they are a plain list of values."""
    source = source_of(step)
    with source.blamed():
        has_informat = all_of(step, "informat") or "." in re.sub(r":\s*\$\d*\.", "", source.rest)
        if has_informat or POINTERS.search(source.rest):
            raise InputError("ranksurv reads only plain lists of values. Give the data as a table.")
        variables, declared = _input_list(step), _declared_widths(step, _nothing())
        rows, n = _rows_of_values(step), len(variables)
        cells = [cell for row in rows for cell in row]
        if not cells or len(cells) % n or (set(map(len, rows)) != {n} and "@@" not in source.rest):
            raise InputError(f"The lines do not each hold {n} values. Give the data as a table.")
        columns = {
            name: _values(name, cells[k::n], is_text=bool(width) or name.lower() in declared)
            for k, (name, width) in enumerate(variables.items())
        }
    lines = [f"    {name!r}: {spelled(values)}," for name, values in columns.items()]
    return DataSet(pd.DataFrame(columns), ["\n".join(["df = pd.DataFrame({", *lines, "})"])])


def _rows_of_values(step: list[Statement]) -> list[list[str]]:
    infile = read_options(" ".join(statement.rest for statement in all_of(step, "infile")))
    check_options(infile, INFILE_OPTIONS)
    separators = (infile.get("dlm") or infile.get("delimiter") or Option()).value or " \t"
    lines = (line.strip() for statement in step for line in statement.lines.splitlines())
    rows = (re.split(f"[{re.escape(separators)}]+", line) for line in lines if line)
    return [[cell.strip() for cell in row] for row in rows]


def _values(name: str, cells: list[str], is_text: bool) -> list[float | str]:
    if is_text:
        return ["" if cell == "." else cell for cell in cells]
    if not all(re.fullmatch(rf"{NUMBER}|\.", cell) for cell in cells):
        raise InputError(f"Not every value of {name} is a number. Give the data as a table.")
    return [np.nan if cell == "." else float(cell) for cell in cells]


def _nothing() -> DataSet:
    return DataSet(pd.DataFrame(), [])


def _declared_widths(step: list[Statement], data: DataSet) -> dict[str, int]:
    """A LENGTH after SET or INPUT comes too late for the variables that were read."""
    widths: dict[str, int] = {}
    for statement in all_of(step, "length"):
        is_early = step.index(statement) < step.index(source_of(step))
        with statement.blamed():
            tree = parse(statement.rest, "declared")
            for variables, length in zip(nodes(tree), words(tree)):
                if not (digits := re.fullmatch(r"\$?\s*([0-9]{1,5})\.?", length)):
                    raise InputError("Each variable needs a length.")
                size = int(digits[1])
                if not length.startswith("$") and size != 8:
                    raise InputError("A numeric LENGTH below 8 rounds the values. Delete it.")
                names = variable_list(variables.children, data) if "$" in length else []
                widths |= {name.lower(): size for name in names if is_early or name not in data}
    return widths


def _make_text(data: DataSet, name: str, width: int) -> None:
    if not data[name].is_text:
        if (data[name].column % 1).any():
            raise InputError(f"The program reads {name} as text. Give that column as text.")
        numbers = data[name].column.unique().tolist()
        texts = {number: "" if np.isnan(number) else f"{number:.0f}" for number in numbers}
        data.assign(name, method(data[name], "map", texts))
    if max(map(len, data[name].column.unique()), default=0) > width:
        data.assign(name, method(method(data[name], "str.slice", 0, width), "str.rstrip"))
        data.notes.append(f"As in SAS, {name} is cut to {width} characters.")
    data.describe(replace(data.variable(name), width=width, is_width_known=True))


def _input_list(step: list[Statement]) -> dict[str, int]:
    """Give the variables of a list INPUT, with the width of each that is text, or else 0."""
    tree, found = parse(source_of(step).rest, "declared"), {}
    informats = " ".join(statement.rest.lower() for statement in all_of(step, "informat"))
    stated = dict(re.findall(r"(\w+)\s+\$\D*(\d{1,5})", informats))
    for variables, informat in zip(nodes(tree), words(tree)):
        width = LIST_INPUT_WIDTH if "$" in informat else 0
        if width and (digits := re.search(r"(\d{1,5})\.", informat)):
            width = int(digits[1])
        last = variable_list(variables.children[-1:], _nothing())
        for name in variable_list(variables.children, _nothing()):
            found[name] = int(stated.get(name.lower(), width if name in last else 0))
    return found


def _as_input_reads_it(data: DataSet, step: list[Statement]) -> dict[str, int]:
    """Take the columns that INPUT names, by position if need be. Give the widths of its text."""
    for statement in all_of(step, "infile"):
        if SOME_LINES.search(statement.text):
            raise statement.refused("It reads only some lines. Delete that, and give those rows.")
    text = source_of(step).rest
    if is_list := not POINTERS.search(text):
        variables = _input_list(step)
    else:  # where on a line the values stand no longer matters
        bare = re.sub(r"\$?\w*\.\d*|\b\d+\b(\s*-\s*\d+)?|[@#+/():$&?~]", " ", text)
        variables = dict.fromkeys(listed(bare, _nothing()), 0)
    names, columns = list(variables), list(data.frame.columns)
    if lacking := [name for name in names if name not in data]:
        is_moved = any(n in data and n.lower() != c.lower() for n, c in zip(names, columns))
        if not is_list or len(columns) != len(names) or is_moved:
            raise InputError(
                f"The table given lacks {listing(lacking)}. It has {listing(columns)}."
            )
        data.rename(dict(zip(columns, names)))
        data.notes.append(f"As INPUT does, the columns are taken in order as {listing(names)}.")
    wanted = [data.variable(name).name for name in names]
    data.keep_columns(wanted)
    if list(data.frame.columns) != wanted:
        data.change(f"df[{wanted!r}].copy()", data.frame[wanted])
        data.notes.append("The columns are in another order than in INPUT, and are taken by name.")
    return {name.lower(): width for name, width in variables.items() if width}


def _sort_rows(data: DataSet, ascends: dict[str, bool], drops_repeats: bool) -> None:
    for name, ascending in reversed(ascends.items()):
        missing = "first" if ascending else "last"
        order = {"ascending": ascending, "na_position": missing, "kind": "stable"}
        arguments = ", ".join(f"{option}={value!r}" for option, value in order.items())
        data.change(f"df.sort_values({name!r}, {arguments})", data.frame.sort_values(name, **order))
    if drops_repeats:
        names = list(ascends)
        data.change(f"df.drop_duplicates({names!r}).copy()", data.frame.drop_duplicates(names))
