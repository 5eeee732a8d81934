"""Slips in tables of matches: a game listed twice or not played, and a team under two names."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, first_rows
from ranksurv.core.errors import plural, quote
from ranksurv.core.messages import Note
from ranksurv.files.labels import spelled_apart
from ranksurv.files.layouts.pair_roles import SCORE_WORDS
from ranksurv.files.request import Request, in_query
from ranksurv.files.table import Column, Table, fold
from ranksurv.rankings.pairs import heading_words

SEED = re.compile(r"^\(\d{1,2}\)\s")  # or a place in a poll
FEWEST_MIRRORED = 20  # games
ALL_BUT_SLIPS = 0.98  # a judge who is shown a pair both ways round agrees with itself less often
MOST_TRIED = 30  # columns, as the date or the number of the game


def listed_twice(table: Table, request: Request, pair: Sequence[Column], margin: Array) -> str:
    """Say so if many games come once from each side, on one date and with the same result."""
    first, second = (column.folded for column in pair)
    codes = pd.factorize(np.concatenate([first, second]))[0].reshape(2, -1)
    side = np.sign(codes[0] - codes[1])
    meeting = pd.factorize(codes.min(axis=0) * codes.size + codes.max(axis=0))[0]
    names = pair[0].vocabulary | pair[1].vocabulary
    others = [c for c in table.columns if not (c.is_measurement or c.vocabulary <= names)]
    for column in [c for c in others[:MOST_TRIED] if len(c.head.texts) >= FEWEST_MIRRORED / 2]:
        game = pd.factorize(meeting * len(column.texts) + column.codes)[0]
        n_ours, n_theirs = np.bincount(game, side > 0), np.bincount(game, side < 0)
        is_mirrored = (n_ours > 0) & (n_theirs > 0)
        if is_mirrored.sum() < max(FEWEST_MIRRORED, len(is_mirrored) / 5):
            continue
        result = np.nan_to_num(margin * side)
        differs = np.bincount(game, result != result[first_rows(game)][game])
        if ((differs == 0) & (n_ours == n_theirs))[is_mirrored].mean() >= ALL_BUT_SLIPS:
            once = request.keeping([" < ".join(in_query(each.name) for each in pair)])
            return Note(
                f"{is_mirrored.sum():,} games are listed from both sides, with the same "
                f"{quote(column.name)}, and would count twice. To keep one side, pass ",
                *(once, "."),
            )
    return ""


def not_played(table: Table, request: Request, pair: Sequence[Column]) -> str:
    """Say so if the winner and the loser each have a score beside them, and some rows have none."""
    places = [column.position + 1 for column in pair]
    scores = [column for column in table.columns if column.position in places]
    words = [{w for w in heading_words(c.name) if not w.isdecimal()} for c in scores]
    if len(scores) < 2 or not all(each and each <= SCORE_WORDS for each in words):
        return ""
    if not 0 < (n := (scores[0].blank_rows & scores[1].blank_rows).sum()) < len(table.rows) / 2:
        return ""
    nameable = [c for c in scores if [each.name for each in table.columns].count(c.name) == 1]
    played = request.keeping([f"{in_query((nameable or scores)[0].name)}.notna()"])
    problem = f"There is no score in {plural(n, 'row')}. If such a game was not played, pass "
    return Note(problem, played, ".")


def without_seeds(pair: Sequence[Column]) -> tuple[list[Column], list[str]]:
    """Read ``(9) Oak`` as ``Oak``, where the name also stands alone or with another number."""
    seeded = {word: SEED.sub("", word) for c in pair for word in c.words if SEED.match(word)}
    names = {word for column in pair for word in column.words}
    if len({seeded.get(name, name) for name in names}) == len(names):
        return list(pair), []
    plain = [
        Column.of(
            c.position, c.name, np.array([seeded.get(w, w) for w in c.words], object)[c.codes]
        )
        for c in pair
    ]
    return plain, [f"Left out the number before a name, as in {quote(next(iter(seeded)))}."]


def named_twice(pair: Sequence[Column]) -> str:
    """Say so if one side shortens a name that the other spells out."""
    for short, long in spelled_apart(pair):
        is_either = [np.isin(column.folded, [fold(short), fold(long)]) for column in pair]
        if not np.all(is_either, axis=0).any():
            return (
                f"{quote(short)} and {quote(long)} never meet, and each stands on one side only. "
                "If they are one contestant, give it one name in the file."
            )
    return ""
