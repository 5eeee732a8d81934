"""Slips in tables of matches: a game listed twice, and a team under two names."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, first_rows
from ranksurv.core.errors import quote
from ranksurv.core.messages import Note
from ranksurv.files.labels import spelled_apart
from ranksurv.files.request import Request, in_query
from ranksurv.files.table import Column, Table, fold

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
