"""Paired comparisons as rankings of two."""

import re
from collections.abc import Hashable
from dataclasses import replace
from string import ascii_lowercase

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.columns import (
    Names,
    check_column_name,
    check_frame,
    label_text,
    numbers_or_nan,
    row_of,
    single_values,
    to_categorical,
)
from ranksurv.core.errors import (
    AmbiguousInputError,
    InputError,
    check_choice,
    listing,
    plural,
    quote,
)
from ranksurv.core.messages import Remedy
from ranksurv.rankings.constructors import spread
from ranksurv.rankings.long import LongTable

# An outcome is a margin for the first contestant: positive, zero, negative, or NaN if unknown.
FIRST, DRAW, SECOND = 1.0, 0.0, -1.0
OUTCOME_WORDS = {
    **dict.fromkeys(["left", "first", "a", "model a", "1-0", "w", "win", "won"], FIRST),
    **dict.fromkeys(["right", "second", "b", "model b", "0-1", "l", "loss", "lost"], SECOND),
    **dict.fromkeys(["tie", "tied", "draw", "drawn", "d", "t", "x", "equal", "same"], DRAW),
    **dict.fromkeys(["both", "neither", "both bad", "tie (bothbad)", "no preference"], DRAW),
    **dict.fromkeys(["1/2-1/2", "\u00bd-\u00bd", "0.5-0.5", "="], DRAW),
    **dict.fromkeys(["similar", "comparable", "equally good", "about the same"], DRAW),
    **dict.fromkeys(["", "no result"], np.nan),
}
DRAW_WORDS = {"tie", "tied", "draw", "equal", "equally", "same", "similar", "comparable", "neither"}
SCORE = re.compile(r"([0-9]{1,3}) ?[-:;\u2013] ?([0-9]{1,3})")
NUMERIC_CODINGS = ({0, 0.5, 1}, {-1, 0, 1}, {1, 1.5, 2})  # both ends, and a draw in the middle


def from_pairs(
    df: pd.DataFrame,
    first: Hashable,
    second: Hashable,
    outcome: Hashable,
    id: Names,
    count: Hashable,
    best: str | None,
) -> LongTable:
    """Check a table that has a row per comparison."""
    check_choice("best", best, (None, "lowest", "highest"))
    for option, name in {"first": first, "second": second, "outcome": outcome}.items():
        check_column_name(option, name)
    roles = [first, second] if outcome is None else [first, second, outcome]
    check_frame(df, roles)
    if len(set(roles)) < len(roles):
        raise InputError("first, second and outcome must each name a column of their own.")
    margin = np.full(len(df), FIRST)
    if outcome is not None:
        margin = margins(df[outcome], df[first], df[second], best)
    return from_margins(df.drop(columns=roles), df[first], df[second], margin, id, count)


def from_margins(
    rankers: pd.DataFrame,
    first: pd.Series,
    second: pd.Series,
    margin: Array,
    id: Names,
    count: Hashable,
) -> LongTable:
    """Stack the two contestants of each row. Other items are absent from it."""
    items = to_categorical(pd.concat([first, second], ignore_index=True))
    codes = items.codes.reshape(2, -1)
    for column, code in zip((first, second), codes):
        if code.min() < 0:
            raise InputError(
                f"Column {quote(column.name)} is blank in {row_of(column, code < 0)}. Name the "
                "item there, or remove the row."
            )
    if (alone := codes[0] == codes[1]).any():
        raise InputError(
            f"{quote(first.iloc[np.argmax(alone)])} meets itself in {row_of(first, alone)}. "
            f"Correct or remove such rows ({alone.sum():,} in all)."
        )
    score = 1.0 + np.column_stack([margin < 0, margin > 0])
    score[np.isnan(margin)] = np.inf
    item = pd.Categorical.from_codes(codes.T.ravel(), dtype=items.dtype, validate=False)
    long = spread(rankers, id, count, np.arange(len(rankers)).repeat(2), item, score.ravel())
    if n := long.counts[margin == DRAW].sum():
        return long.noting(
            f"The pairs include {plural(n, 'draw')}. A draw is a ranking with all items tied."
        )
    return long


def with_side(long: LongTable, name: str, is_second: bool = False) -> LongTable:
    """Add a column that is 1 for the first contestant of each pair, or for the second."""
    check_column_name("side", name)
    if name in ("item", "id", "rank") or name in long.table:
        raise InputError(f"side= names a new column, and {quote(name)} is taken. Choose another.")
    table = long.table.copy(deep=False)
    table[name] = np.tile([0, 1] if is_second else [1, 0], len(long.ids))
    return replace(long, table=table)


def margins(outcome: pd.Series, first: pd.Series, second: pd.Series, best: str | None) -> Array:
    """Read who won: by name, by a word for the side, or by a number."""
    with single_values(outcome):
        codes, distinct = pd.factorize(outcome, use_na_sentinel=False)
    words = ["" if pd.isna(value) else _plain(label_text(value)) for value in distinct]
    winner = outcome.to_numpy(object, na_value=None)
    names_first, names_second = (
        outcome.notna().to_numpy() & (winner == side.to_numpy(object, na_value=None))
        for side in (first, second)
    )
    is_undecided = np.array(
        [OUTCOME_WORDS.get(word) not in (FIRST, SECOND, None) for word in words]
    )
    is_named = names_first | names_second
    unexplained = ~(is_named | is_undecided[codes])
    if unexplained.any():
        meanings = _side_words(words, first.name, second.name)
        if not set(words) <= set(meanings):
            meanings |= _side_numbers(words, outcome.name, first.name, best)
        is_unknown = np.array([word not in meanings for word in words])[codes]
        if not is_unknown.any():
            return np.array([meanings[word] for word in words])[codes]
        bad = min(unexplained, is_unknown, key=np.sum)
        raise InputError(
            f"The outcome {quote(outcome.name)} has {listing(outcome[bad].unique(), 5)}, first in "
            f"{row_of(outcome, bad)}. Use the winner's name, or 'left', 'right' and 'tie', or the "
            f"headings {quote(first.name)} and {quote(second.name)}."
        )
    otherwise = np.array([OUTCOME_WORDS.get(word, np.nan) for word in words])[codes]
    return np.select([names_first, names_second], [FIRST, SECOND], otherwise)


def _plain(text: object) -> str:
    return " ".join(str(text).casefold().replace("_", " ").split())


def heading_words(heading: Hashable) -> set[str]:
    """Split ``HomeTeam``, ``home.team`` or ``team1`` into its words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", str(heading))
    return set(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def _side_words(words: list[str], first: Hashable, second: Hashable) -> dict[str, float]:
    """Give the meaning of words. One from a contestant's heading goes before the usual ones."""
    meanings = dict(OUTCOME_WORDS)
    own = heading_words(first) - heading_words(second), heading_words(second) - heading_words(first)
    if {word for word in own[0] | own[1] if word in ascii_lowercase} - {"a", "b"}:
        del meanings["a"], meanings["b"]  # beside a side c, a letter means only its own heading
    initials = [{word[0] for word in each if word.isalpha()} for each in own]
    if initials[0].isdisjoint(initials[1]) and all(each & set(words) for each in initials):
        meanings |= dict.fromkeys(initials[0], FIRST) | dict.fromkeys(initials[1], SECOND)
    for word in words:
        if score := SCORE.fullmatch(word):
            meanings[word] = float(np.sign(int(score[1]) - int(score[2])))
        said = heading_words(re.sub(r"\ba (?=tie|draw)", "", word))  # that a is no side
        sides = [bool(each & said) for each in own]
        if not word[:1].isdigit() and sides[0] != sides[1]:
            meanings[word] = FIRST if sides[0] else SECOND
        elif not DRAW_WORDS.isdisjoint(said - own[0] - own[1]):
            meanings[word] = DRAW
    return meanings


def _side_numbers(
    words: list[str], outcome: Hashable, first: Hashable, best: str | None
) -> dict[str, float]:
    """Read 1 and 2 as the winner's side. Other codings could run either way."""
    as_numbers = {"true": "1", "false": "0"}
    others = [word for word in dict.fromkeys(words) if word not in OUTCOME_WORDS]
    numbers = pd.Series(numbers_or_nan(as_numbers.get(word, word) for word in others), others)
    codes = set(numbers)
    if codes <= {1, 2} and best is None and "true" not in words:
        return numbers.map({1: FIRST, 2: SECOND}).to_dict()
    coding = next((each for each in NUMERIC_CODINGS if codes <= each), None)
    if coding is None:
        return {}
    if best is None:
        raise AmbiguousInputError(
            f"The outcome {quote(outcome)} has the codes {listing(sorted(numbers.index))}. If the "
            f"highest means that {quote(first)} won, pass ",
            Remedy(best="highest"),
            "; if the lowest does, ",
            Remedy(best="lowest"),
            ".",
        )
    centred = np.sign(numbers - sorted(coding)[1])
    return (centred if best == "highest" else -centred).to_dict()
