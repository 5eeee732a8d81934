"""Proposing readings, each of which has been built from the options that it shows."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from ranksurv.core.errors import InputError
from ranksurv.core.messages import Remedy, flags_for, joined
from ranksurv.files.layouts.layout import Proof
from ranksurv.files.layouts.pairs import Pairs
from ranksurv.files.request import Options, Request
from ranksurv.files.table import Table, named_columns
from ranksurv.files.trials import Trial, standing_readings
from ranksurv.rankings.translate import spelled

NAMING_COLUMNS = {"sheet", "columns", "layout", "id", "item", "rank", "chosen", "stems", "tasks"}
LONGEST_LAG = 2.4  # in merit, for a guess to be listed beside the best
MOST_BUILT = 24  # guesses
MOST_PROPOSED = 8
MOST_QUESTIONS = 3  # in a row, as when a file lacks a header and also has codes among its ranks
LONGEST_EXAMPLE = 90  # characters
Load = Callable[[Request], list[Table]]


class Proposal(NamedTuple):
    """Options of `read`, and what they gave."""

    options: Options
    trial: Trial
    merit: float = 0


def proposing(
    error: InputError, found: Sequence[Proposal], name: str, most: int = MOST_PROPOSED
) -> InputError:
    """Add to an error the readings that work, each as a command with its first ranking."""
    distinct = {flags_for(proposal.options): proposal for proposal in found}
    lines = []
    for number, (flags, (_, trial, _)) in enumerate(islice(distinct.items(), most), 1):
        reading, long = trial.reading, trial.long
        assert long is not None
        example = spelled(long, first := int(np.argmax(long.informative)))
        if long.counts[first] > 1:
            example = f"{long.counts[first]:,.0f} times {example}"
        if len(example) > LONGEST_EXAMPLE:
            example = example[: LONGEST_EXAMPLE - 3] + "..."
        lines += [
            f"\n  {number}. ranksurv read {shlex.quote(name)} {flags}",
            f"\n     {reading.SHAPE}: {reading.place}",
            f"\n     first ranking of {long.counts.sum():,.0f}: {example}",
        ]
    if not lines:
        return error
    how = Remedy(
        "In Python, pass one on: rs.read(path, **error.proposals[0]) is the first.",
        "Every command takes these flags.",
    )
    asking = InputError(
        *(error.message, "\nThese readings work. Which is yours?", *lines),
        "\nIf none is, name the columns that hold the answers with ",
        *(Remedy(answer=...), " to get others.\n", how),
    )
    asking.proposals = [each.options for each in islice(distinct.values(), most)]
    return asking


def proposals_of(load: Load, request: Request, trial: Trial) -> Iterator[Proposal]:
    """Build a reading anew from the options that pick it, so that they are known to work."""
    reading = trial.reading
    sheet: Options = {"sheet": reading.table.sheet} if len(load(request)) > 1 else {}
    return _built(load, request.changed(sheet | reading.pick), MOST_QUESTIONS)


def followed(
    load: Load, request: Request, error: InputError, depth: int = MOST_QUESTIONS
) -> Iterator[Proposal]:
    """Take each way out that an error offers."""
    for remedy in error.message.remedies if depth else []:
        is_complete = remedy.options and not any(v is ... for v in remedy.options.values())
        if is_complete and set(remedy.options) <= set(Request.__dataclass_fields__):
            yield from _built(load, request.changed(remedy.options), depth - 1)


def searched(load: Load, request: Request) -> list[Proposal]:
    """Build the best guesses, less those that fail or repeat the rankings of a better one."""
    from ranksurv.files.search.families import search

    tables = [] if request.columns or request.rank else load(request)
    has_sheets, lag = len(tables) > 1, np.inf if request.answer else LONGEST_LAG
    if request.answer:
        tables, request = _with_answers(tables, request), replace(request, answer=None)
    guesses = [
        (merit, options | ({"sheet": table.sheet} if has_sheets else {}))
        for table in tables
        for merit, options in search(table, request)
    ]
    guesses.sort(key=lambda guess: -guess[0])
    found: dict[bytes, Proposal] = {}
    ways = [  # the best is worth one more question
        _built(load, request.changed(options), MOST_QUESTIONS - (merit < guesses[0][0]))
        for merit, options in guesses[:MOST_BUILT]
    ]
    # A guess may work in several ways. Each further one has to wait for the next guesses.
    turns = sorted(product(range(len(ways)), range(4)), key=lambda t: t[1] / 2 - guesses[t[0]][0])
    for k, _ in turns:
        merit = guesses[k][0]
        if len(found) >= MOST_PROPOSED:
            break
        if all(merit >= p.merit - lag for p in found.values()) and (way := next(ways[k], None)):
            found.setdefault(_fingerprint(way.trial), way._replace(merit=merit))
    return list(found.values())


def _with_answers(tables: list[Table], request: Request) -> list[Table]:
    """Mark the columns that hold the answers, in the sheets that have them."""
    marked, problems = [], []
    for table in tables:
        try:
            marked.append(replace(table, answers=named_columns(table, request.answer)))
        except InputError as error:
            problems.append(error)
    if problems and not marked:
        raise problems[0]
    return marked


def with_guesses(
    load: Load, request: Request, best: Trial, found: list[Proposal]
) -> list[Proposal]:
    """Search as well, unless the best reading is declared, or is named and has a row per item."""
    enough = Proof.NAMED if best.reading.HAS_ROW_PER_ITEM and not best.error else Proof.DECLARED
    if found and best.reading.proof >= enough:
        return found
    known = {_fingerprint(each.trial) for each in found}
    guesses = [each for each in searched(load, request) if _fingerprint(each.trial) not in known]
    if found and not (best.reading.HAS_ROW_PER_ITEM or best.error):
        guesses = [each for each in guesses if _is_another_question(each, found)]
    return found[: MOST_PROPOSED // 2] + guesses[:3] + found[MOST_PROPOSED // 2 :] + guesses[3:]


def _is_another_question(guess: Proposal, found: list[Proposal]) -> bool:
    """Say whether a guess has columns of its own. Contestants may have another outcome."""
    readings = [each.trial.reading for each in found]
    used = {c.position for each in readings for c in each.columns[2 * isinstance(each, Pairs) :]}
    is_apart = used.isdisjoint(column.position for column in guess.trial.reading.columns)
    return not guess.trial.reading.HAS_ROW_PER_ITEM and (is_apart or "tasks" in guess.options)


def _built(load: Load, request: Request, depth: int) -> Iterator[Proposal]:
    try:
        trials, _ = standing_readings(
            [replace(each, is_lean=True) for each in load(request)], request
        )
    except InputError as error:
        yield from followed(load, request, error, depth)
        return
    if not trials and request.given.keys().isdisjoint(NAMING_COLUMNS - {"sheet", "layout"}):
        yield from searched(load, request)
    for trial in trials:
        if len(trials) > 1:
            yield from _built(load, request.changed(trial.reading.pick), depth - 1) if depth else []
        elif trial.error:
            yield from followed(load, request, trial.error, depth)
        elif not trial.doubt and trial.long is not None and trial.long.informative.any():
            remedies = joined(trial.long.notes).remedies if depth else []
            for counted in (each.options for each in remedies if "count" in each.options):
                yield from [] if request.header else _built(load, request.changed(counted), 0)
            yield Proposal(request.given, trial)


def _fingerprint(trial: Trial) -> bytes:
    """Give what rankings have in common if they differ at most in the names of their items."""
    long = trial.long
    assert long is not None
    items = long.group if long.item is None else pd.factorize(long.item.codes)[0]
    is_answered = np.bincount(long.group, long.ranked) > 0  # a draw is, and a blank is not
    has_stems = [bool(trial.reading.request.stems)]
    parts = long.group, items, long.places.time, long.counts, is_answered, has_stems
    return np.concatenate(parts).tobytes()
