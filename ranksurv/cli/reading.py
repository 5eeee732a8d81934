"""Reading a file: the flags of every command that does, and the command `read`."""

import sys
from argparse import ArgumentParser
from typing import TYPE_CHECKING

import ranksurv as rs
from ranksurv.cli import flags
from ranksurv.cli.flags import one_of
from ranksurv.cli.running import Command, Options, pairs, print_notes, show, take
from ranksurv.core import choices
from ranksurv.core.errors import InputError
from ranksurv.core.messages import flags_for, for_command_line
from ranksurv.core.output import as_path, check_free, write_files

if TYPE_CHECKING:
    import pandas as pd

FORMAT = ("sheet", "header", "skip", "encoding", "separator", "decimal")
READING = (
    "columns", "layout", "id", "item", "rank", "event", "items", "best", "blanks", "unlisted",
    "unranked", "count", "ranker", "chosen", "available", "stems", "side", "tasks", "rows",
    "namesakes", "answer",
)  # fmt: skip


def add_file_format(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="CSV, Excel, JSON, dta, sas7bdat, xpt, sav, rda, Parquet, PrefLib, BLT or Pabulib",
    )
    add = parser.add_argument_group("the file's format (found by default)").add_argument
    add("--sheet", help="of a workbook, or a table in R data or nested JSON")
    add("--no-header", dest="header", action="store_false", help="the first row is an answer")
    add("--skip", nargs="+", metavar="ROW", help="rows to leave out: numbers, or FIRST:LAST")
    add("--encoding", help="such as utf-8 or cp1252")
    add("--separator", metavar="CHARACTER", help="between fields; 'tab' for a tab")
    add("--decimal", metavar="MARK", help="'.' or ','")


def add_rankings(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the rankings (found by default)").add_argument
    add("--answer", nargs="+", metavar="COLUMN", help="holds the answers: propose readings of it")
    add("--id", nargs="+", metavar="COLUMN", help="tells the rankings apart")
    add("--item", metavar="COLUMN", help="the item, in a file with a row per item")
    add("--rank", metavar="COLUMN", help="its rank")
    add("--event", metavar="COLUMN", help="in survival records, 1 for a ranked item")
    add("--chosen", metavar="COLUMN", help="marks or names the first choice")
    add("--available", metavar="COLUMN", help="0 for an item that was not on offer; or a stem")
    add("--stems", nargs="+", metavar="STEM", help="price, for price.beach and price.pier")
    add("--side", metavar="NAME", help="for pairs, a new column that is 1 for the home side")
    add(
        "--columns",
        nargs="+",
        metavar="COLUMN",
        help="in other layouts: names, or FIRST:LAST counted from 1",
    )
    add("--tasks", nargs="+", metavar="COLUMN", help="of tasks side by side, to be stacked first")
    add("--rows", type=int, metavar="N", help="of each ranking, if no column tells them apart")
    add("--namesakes", action="store_true", help="a name twice in one ranking is two items")
    add("--layout", **one_of(choices.LayoutName), metavar="LAYOUT", help="%(choices)s")
    add("--items", nargs="+", metavar="ITEM", help="everything on offer, where items are listed")
    add("--best", **one_of(choices.BestEnd), help="which end of the ranks is preferred (lowest)")
    add(
        "--blanks",
        **one_of(choices.Blanks),
        help="a blank is below the rest (default), or was not on offer",
    )
    add("--unlisted", **one_of(choices.Blanks), help="the same for an item with no row (absent)")
    add("--unranked", nargs="+", metavar="CODE", help="codes that mean blank")
    add("--count", metavar="COLUMN", help="how many gave each ranking")
    add("--ranker", metavar="COLUMN", help="the person, where people gave several rankings")
    add = parser.add_argument_group("tidying (applied in this order)").add_argument
    add("--where", metavar="QUERY", help="keep the rankings that meet it, such as 'age > 40'")
    add("--drop", nargs="+", metavar="ITEM", help="leave out items")
    add("--rename", nargs="+", metavar="ITEM=NAME", help="give items the names to show")
    add("--reversed", action="store_true", help="model the order from the worst up")
    add("--top", type=int, metavar="K", help="use only the first K places")
    add("--censor-last", action="store_true", help="count the last place as unranked")
    add_file_format(parser)


def read_rankings(options: Options) -> "rs.Rankings":
    path = options.pop("file")
    rankings = _read_or_ask(path, take(options, "where", *READING, *FORMAT))
    if "drop" in options:
        rankings = rankings.drop_items(options.pop("drop"))
    if "rename" in options:
        names = pairs("rename", options.pop("rename"), "q1_3=Train")
        rankings = rankings.rename_items(dict(names.items()))
    if options.pop("reversed", False):
        rankings = rankings.reversed()
    if "top" in options:
        rankings = rankings.top(options.pop("top"))
    return rankings.censor_last() if options.pop("censor_last", False) else rankings


def _is_at_terminal() -> bool:
    return all(stream and stream.isatty() for stream in (sys.stdin, sys.stderr))


def _read_or_ask(path: str, given: Options) -> "rs.Rankings":
    """At a terminal, let the user choose a proposal, or name the answers and get others."""
    asking = given
    while True:
        try:
            return rs.read(path, **asking)
        except InputError as error:
            takes_answer = any("answer" in each.options for each in error.message.remedies)
            takes_answer |= "answer" in asking and asking is not given  # after a slip in typing
            if not (_is_at_terminal() and (error.proposals or takes_answer)):
                raise
            print(for_command_line(error.message), file=sys.stderr)
            asking = _asked(error.proposals, given if takes_answer else None)


def _asked(proposals: list[Options], given: Options | None) -> Options:
    """Give the proposal that is chosen; or the `given` options, if any, with what is typed."""
    numbered = {str(number): each for number, each in enumerate(proposals, 1)}
    ways = ["its number"] if proposals else []
    if given is not None:
        ways.append("the answers' columns (headings with commas between, or FIRST:LAST)")
    prompt = f"Type {', '.join(ways)}, or just Enter to stop: "
    while True:
        print(prompt, end="", file=sys.stderr, flush=True)
        if not (typed := sys.stdin.readline().strip()):
            raise InputError("No reading was chosen.")
        if typed in numbered:
            print(f"Next time, add: {flags_for(numbered[typed])}", file=sys.stderr)
            return numbered[typed]
        if given is not None and not typed.isdecimal():
            return given | {"answer": typed}
        print("No proposal has that number.", file=sys.stderr)


def read_table(options: Options) -> "tuple[pd.DataFrame, list[str]]":
    """Read the file as survival data, and give the notes on it."""
    from ranksurv.files.plain_table import read_survival

    path, given = options.pop("file"), take(options, "where", *FORMAT)
    return read_survival(path, options, **given)


def _read_flags(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="CSV", help="write the rankings, a row per item")
    flags.overwrite(parser)
    add_rankings(parser)


def read(options: Options) -> None:
    from ranksurv.files.reader import clean_csv
    from ranksurv.rankings.rankings import overview

    path, overwrite = options.pop("output", None), options.pop("overwrite", False)
    if path is not None:
        check_free(as_path(path), overwrite)
    rankings = read_rankings(options)
    show(overview(rankings, with_items=True))
    if path is not None:
        write_files({as_path(path): clean_csv(rankings)}, overwrite)
        print_notes([f"Wrote {path}, with a row per item."])


COMMANDS = {
    "read": Command(
        "show how a file is read, and fit nothing",
        "FILE [-o CSV] [options]",
        "survey.csv -o clean.csv",
        _read_flags,
        read,
    ),
}
