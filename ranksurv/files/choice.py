"""Choosing among the readings of a file.

A reading is taken unasked only if it is proved, and no other proved reading gives other rankings.
Otherwise the error proposes readings.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from ranksurv.core.columns import as_list
from ranksurv.core.errors import InputError, listing
from ranksurv.core.messages import Note, Remedy
from ranksurv.files.formats.header_rows import no_header
from ranksurv.files.headings import question_asked
from ranksurv.files.layouts.layout import Layout, Proof
from ranksurv.files.layouts.rank_columns import sampled
from ranksurv.files.layouts.totals import Totals
from ranksurv.files.proposals import (
    MOST_PROPOSED,
    NAMING_COLUMNS,
    Load,
    followed,
    proposals_of,
    proposing,
    searched,
    with_guesses,
)
from ranksurv.files.request import Request
from ranksurv.files.search.guess import LEAST_MERIT
from ranksurv.files.table import Table, fold
from ranksurv.files.trials import MOST_PROVED, Trial, layouts_for, standing_readings, try_reading
from ranksurv.rankings.long import LongTable

VOUCHING = {"layout", "best", "unranked", "item", "items"}
COLUMNS, ANSWER = Remedy(columns=...), Remedy(answer=...)
SEVERAL_LISTS = "It holds several tables. Check that this one is all of your data."
CLEAR_LEAD = 1  # in merit, for a guess to stand out


def choose(load: Load, request: Request, name: str) -> tuple[Layout, LongTable]:
    """Build the one proved reading, or raise an error that proposes readings of the file `name`."""
    if request.answer:
        raise _about_answer(load, request, name)
    try:
        trials, dismissed = standing_readings(load(request), request)
    except InputError as error:
        raise proposing(error, list(followed(load, request, error)), name) from None
    failed = [trial for trial in trials if trial.error]
    # A reading that fails is a rival if its headings name it, or if some option makes it work.
    rivals = [
        trial
        for trial in trials
        if not trial.error
        or trial.reading.proof >= Proof.NAMED
        or any(proposals_of(load, request, trial))
    ] or failed[:1]
    if not rivals:
        return _unproved(load, request, name, dismissed)
    first = rivals[0]
    if len(rivals) == 1:
        is_part_of_json = len(load(request)) > 1 and not first.reading.table.has_lines
        if first.error is None and (request.given or not is_part_of_json):
            return _taken(first, failed)
        doubt = first.error or InputError(SEVERAL_LISTS)
        found = list(followed(load, request, doubt)) or list(proposals_of(load, request, first))
        raise proposing(doubt, with_guesses(load, request, first, found), name)

    variants = [list(proposals_of(load, request, trial)) for trial in rivals]
    most = max(MOST_PROPOSED, len(rivals))
    # Where not all fit in the list, each reading gets a place before any gets a second.
    n_each = most // len(rivals) if sum(map(len, variants)) > most else None
    found = [each for ways in variants for each in ways[:n_each]]
    found = with_guesses(load, request, first, found)
    problem = Note("It holds more than one ranking, or can be read in more than one way.")
    if not found:
        problem = Note("No reading of it works.")
    elif len(trials) == MOST_PROVED:
        problem += Note(" There may be more than those below: name yours with ", COLUMNS, ".")
    stopped = first if found or not failed else failed[0]
    if stopped.error:
        problem += Note(f" In {stopped.reading.place}: ", stopped.error.message)
    raise proposing(InputError(problem), found, name, most)


def _about_answer(load: Load, request: Request, name: str) -> InputError:
    """Propose readings of the columns that the user says hold the answers."""
    if request.columns or request.rank:
        given = COLUMNS if request.columns else Remedy(rank=...)
        return InputError("Pass ", ANSWER, " or ", given, ", not both.")
    columns = listing(as_list(request.answer), 4)
    found = searched(load, request)
    if request.header and _begins_with_an_answer(load(request)[0], request):
        with suppress(InputError):  # the user may have named the columns by their headings
            found[:0] = searched(load, replace(request, header=False))
    if found:
        return proposing(InputError(f"The answers are in {columns}."), found, name)
    return InputError(
        f"No reading of {columns} works. Name all the columns of one question with ",
        ANSWER,
        *("; or give the layout with ", COLUMNS, " and ", Remedy(layout=...), "."),
    )


def _unproved(
    load: Load, request: Request, name: str, dismissed: list[Trial]
) -> tuple[Layout, LongTable]:
    """Propose what the search finds. The user's options may vouch for one that stands out."""
    found = searched(load, request)
    stands_out = found and all(each.merit < found[0].merit - CLEAR_LEAD for each in found[1:])
    if stands_out and found[0].merit >= LEAST_MERIT and not VOUCHING.isdisjoint(request.given):
        reading = found[0].trial.reading
        is_vouched = reading.request.given.keys() <= request.given.keys() | NAMING_COLUMNS
        if is_vouched and not isinstance(reading, Totals):  # only its name vouches for that
            return choose(load, reading.request, name)
    if request.header and _begins_with_an_answer(load(request)[0], request):
        raise proposing(no_header(), [*followed(load, request, no_header()), *found[:2]], name)
    raise proposing(_none_found(load(request), request, dismissed, bool(found)), found, name)


def _begins_with_an_answer(table: Table, request: Request) -> bool:
    """Say whether most headings are numbers, or come again as cells."""
    cells = set().union(*(column.vocabulary for column in table.columns))
    headed = [c for c in table.columns if not c.is_unheaded]
    n_like = sum(
        bool(re.fullmatch(r"[-\d.,:/ ]+", column.name))
        or (fold(column.name) in cells and sampled(column, request.conventions) is None)
        for column in headed
    )
    numbers = [int(column.name) for column in table.columns if column.name.isdecimal()]
    if numbers[3:] and numbers == list(range(len(numbers))):  # as pandas numbers its columns
        return False
    has_blanks = len(headed) < len(table.columns)  # as an answer may have; then half are enough
    are_most = 2 * n_like >= len(headed) if has_blanks else 2 * n_like > len(headed)
    is_an_outcome = any(  # as ``left`` is, above many a left and right
        (column.head.folded == fold(column.name)).mean() > 1 / 5
        for column in headed
        if len(column.vocabulary) > 1 and sampled(column, request.conventions) is None
    )
    return (are_most or is_an_outcome) and table.has_lines


def _taken(trial: Trial, failed: list[Trial]) -> tuple[Layout, LongTable]:
    if trial.is_lean:
        trial = try_reading(trial.reading, is_lean=False)
    if trial.long is None:
        raise trial.error or AssertionError
    notes: list[str] = [f"This may be no ranking: {trial.doubt}."] if trial.doubt else []
    notes += [
        Note(
            f"There may be another ranking in {reading.place}, but: ",
            error.message,
            discreet="The file may hold another ranking, which could not be read.",
        )
        for reading, _, error, *_ in failed
        if error
    ]
    reading = trial.reading
    idle = [name for name in reading.IGNORES if name in reading.request.given]
    notes += [Note(Remedy(**{name: ...}), " has no effect in this layout.") for name in idle]
    question = "" if reading.HAS_ROW_PER_ITEM else question_asked(reading.columns)
    return reading, replace(trial.long, title=question).noting(*notes)


def _none_found(
    tables: list[Table], request: Request, dismissed: Sequence[Trial], has_proposals: bool
) -> InputError:
    names = [column.name for table in tables for column in table.columns]
    lines: list[str] = [f"No ranking is evident among the columns {listing(names, 20)}."]
    if has_proposals:
        return InputError(lines[0], " Some could be read as one, but may well be something else.")
    lines += [f"\nIt is not in {each.reading.place}: {each.doubt}." for each in dismissed[:3]]
    return InputError(
        *lines,
        f"\nLooked for: {'; '.join(layout.SHAPE for layout in layouts_for(request))}.",
        *("\nIf it is there, name the columns that hold the answers with ", ANSWER, " to get "),
        "proposals. Or name it with ",
        *(Remedy(columns=...), ", as names or FIRST:LAST, and ", Remedy(layout=...)),
        *("; or for a row per item with ", Remedy(id=..., item=..., rank=...), "."),
    )
