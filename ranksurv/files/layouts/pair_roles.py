"""With a row per pair: finding the two contestants, and what says who won."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations, islice

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.errors import InputError
from ranksurv.files.cells import MISSING_WORDS, rank_in
from ranksurv.files.headings import has_role, has_word, names_places, paired_by_heading, place_in
from ranksurv.files.labels import SCALE_POINT, is_prose
from ranksurv.files.layouts.layout import Proof
from ranksurv.files.layouts.positions import names_one, share_items
from ranksurv.files.layouts.rank_columns import sampled
from ranksurv.files.request import Request
from ranksurv.files.table import Column, Table, fold
from ranksurv.rankings.pairs import (
    FIRST,
    SCORE,
    SECOND,
    heading_words,
    margins,
)

WINNER_WORDS = {"winner", "winning", "won", "win", "w", "chosen", "preferred", "better"}
LOSER_WORDS = {"loser", "losing", "lost", "lose", "l", "rejected", "worse"}
OPPONENT_WORDS = {"opponent", "opp", "opposition", "vs", "against"}
NAME_WORDS = {"name", "team", "player", "item", "model", "option", "candidate", "tie"}
CODE_WORDS = {
    *("id", "no", "code", "index", "idx", "stimulus", "stim", "image", "img", "object", "sample"),
    *("product", "script", "alt", "alternative", "system", "contestant", "fighter", "condition"),
}
OUTCOME_HEADINGS = {
    *("winner", "outcome", "result", "choice", "chosen", "won", "win", "wins", "preferred"),
    *("preference", "selected", "vote", "ftr", "res", "better", "best", "pick", "picked", "prefer"),
    *("answer", "response", "decision", "judgment", "judgement", "verdict", "label", "selection"),
}
SCORE_WORDS = {
    *("score", "scores", "goal", "goals", "points", "pts", "runs", "fthg", "ftag", "hg", "ag"),
}
WHOLE_WORDS = {"total", "sum", "overall", "final"}
MARGIN_WORDS = {"margin", "diff", "difference"}
AGAINST_WORDS = {"conceded", "against", "allowed", "lost", "missed", "loss", "losses"}
RATE_WORDS = {"per", "avg", "average", "mean", "streak", "career", "prior", "previous"}
LOSS_WORDS = {"loss", "losses"}
WINS_WORDS, VOTES_WORDS = {"win", "wins", "won", "winner"} | LOSS_WORDS, {"vote", "votes"}
NAMES_LOSER = re.compile(
    r"(loser|worse|(not.?|un)chosen|(less|least).?(preferred|liked))(.?(name|side|team))?"
)
TIME_OF_DAY = re.compile(r"\d:\d\d:\d\d")
SIDES = [{"1", "2"}, {"a", "b"}, {"left", "right"}, {"home", "away"}, {"row", "col"}, {"i", "j"}]
FEW_ROWS = 8  # in which one side may well win every time
FEW_OTHERS = 3  # columns; in so small a table, the one that names a contestant is the outcome
MOST_PAIRS_TRIED = 30  # columns, whose pairs are tried as contestants
MOST_MEETING_THEMSELVES = 0.05  # of the rows; two answers on one scale agree far more often


def proved_pairs(table: Table, request: Request) -> Iterator[tuple[list[Column], Proof]]:
    """Give two contestants, and the columns that say who won unless their headings do."""
    headed = paired_by_heading(table.columns, WINNER_WORDS, LOSER_WORDS)
    by_heading = [p for p in headed if are_contestants(p) and not are_tallies(p)]
    by_heading = [p for p in by_heading if not _are_standings(p, table)]
    for allowed in (NAME_WORDS, NAME_WORDS | CODE_WORDS):
        for pair in by_heading:
            if heading_words(pair[0].name) <= WINNER_WORDS | allowed:
                may_tie = "tie" in heading_words(pair[0].name)
                scores = next(filter(_show_draws, headed), ()) if may_tie else ()
                if not may_tie or any(map(_are_scores, headed)):
                    yield [*pair, *scores], Proof.NAMED
                return
    if named := list(_named_by_outcome(table.columns[:MOST_PAIRS_TRIED], request)):
        yield from ((columns, Proof.NAMED) for columns in named)
        return
    tried = (c for c in table.columns if not c.is_measurement and len(c.vocabulary) > 1)
    columns = list(islice(tried, MOST_PAIRS_TRIED))
    pairs = [
        p for p in combinations(columns, 2) if are_contestants(p) and _may_meet(p, columns, request)
    ]
    for pair in list(filter(are_named_alike, pairs)) or pairs:
        if heading_words(pair[0].name) & OPPONENT_WORDS:  # a W or an L is never theirs
            pair = pair[::-1]
        others = [column for column in table.columns if column not in pair]
        if any(_is_sibling(column, pair, request.header) for column in others):
            continue  # with a third like them, they are places, or a larger offer
        for outcome, is_named in _outcomes(pair, others):
            # First names and surnames overlap a little too, and may stand beside two totals.
            is_sure = is_named and (len(outcome) == 1 or share_items(pair))
            is_alone = len(others) <= FEW_OTHERS and (is_named or not is_coded(outcome[0]))
            if (is_sure or is_alone) and not _are_qualified(outcome):
                proof = Proof.NAMED if is_named else Proof.SHOWN
                yield [*pair, *outcome], proof


def _named_by_outcome(columns: list[Column], request: Request) -> Iterator[list[Column]]:
    """Find sides that share no name, as with one baseline, by an outcome that names them."""
    names = [c for c in columns if not c.is_measurement and sampled(c, request.conventions) is None]
    for outcome in filter(is_called_outcome, names):
        pair = [column for column in names if fold(column.name) in outcome.vocabulary]
        if (
            len(pair) == 2
            and are_named_alike(pair)
            and not (are_contestants(pair) or is_prose(pair[0]))
        ):
            yield [*pair, outcome]


def folded_cells(column: Column, index: pd.Index) -> pd.Series:
    words = np.array(
        [None if w in MISSING_WORDS | {""} else w for w in map(fold, column.words)], object
    )
    return pd.Series(words[column.codes], index, name=column.name)


def are_contestants(pair: Sequence[Column]) -> bool:
    first, second = pair
    if first.vocabulary.isdisjoint(second.vocabulary):
        return False
    return bool(names_one(first, [second]).mean() <= MOST_MEETING_THEMSELVES)


def are_named_alike(pair: Sequence[Column]) -> bool:
    first, second = (heading_words(column.name) for column in pair)
    return first ^ second in SIDES or len(first - second) == len(second - first) == 1 < len(first)


def _may_meet(pair: Sequence[Column], columns: list[Column], request: Request) -> bool:
    """Names may stand under any headings but those of places; numbers need to be told so."""
    places = [place_in(column.name) for column in pair]
    if all(place and names_places(place[0]) and place[0] != "#th" for place in places):
        return False
    if any(has_word(c, {"best", "worst"}) or c.vocabulary == {"yes", "no"} for c in pair):
        return False
    if np.mean([bool(SCALE_POINT.search(word)) for word in pair[0].vocabulary]) > 1 / 2:
        return False
    first, second = (heading_words(column.name) for column in pair)
    if first ^ second not in SIDES and TIME_OF_DAY.search(pair[0].head.texts[0]):
        return False  # what one row began, another ended in the same second
    if is_prose(pair[0]) or ("chosen" in first) != ("chosen" in second):
        return False
    if all(sampled(column, request.conventions) is None for column in pair):
        return first ^ second in SIDES or share_items(pair)
    outcomes = (c for c in columns if c not in pair and has_word(c, OUTCOME_HEADINGS))
    is_told = first & second <= NAME_WORDS | CODE_WORDS
    return first ^ second in SIDES and (is_told or any(names_one(c, pair).all() for c in outcomes))


def are_tallies(columns: Sequence[Column]) -> bool:
    """Say whether two columns count each side's wins."""
    return len(columns) == 2 and all(
        has_word(column, WINS_WORDS | VOTES_WORDS) and _are_counts(column) for column in columns
    )


def is_called_outcome(column: Column) -> bool:
    return has_role(column, "chosen") or has_word(column, OUTCOME_HEADINGS)


def _are_standings(pair: Sequence[Column], table: Table) -> bool:
    """Beside a name for each row, or much else, numbers under W and L count a team's games."""
    if (heading := fold(pair[0].name)) not in ("w", "won") or not _are_counts(pair[0]):
        return False
    has_names = any(len(c.texts) == len(c.codes) and not _are_counts(c) for c in table.columns[:3])
    return has_names or (heading == "w" and len(table.columns) > len(pair) + FEW_OTHERS)


def _are_scores(columns: Sequence[Column]) -> bool:
    return all(heading_words(c.name) & SCORE_WORDS and _are_counts(c) for c in columns)


def _show_draws(pair: Sequence[Column]) -> bool:
    """Say whether these are the winner's score and the loser's, and are ever equal."""
    return _are_scores(pair) and bool((pair[0].folded == pair[1].folded).any())


def _are_qualified(scores: Sequence[Column]) -> bool:
    """Two scores decide a match only if no further word, such as ``conceded``, qualifies them."""
    return len(scores) == 2 and all(has_word(c, AGAINST_WORDS | RATE_WORDS) for c in scores)


def differ_alike(first: Sequence[Column], second: Sequence[Column]) -> bool:
    """Say whether the headings of one pair differ in the same words as those of another."""
    a, b, c, d = (heading_words(column.name) for column in (*first, *second))
    return a ^ b == c ^ d


def _is_sibling(column: Column, pair: Sequence[Column], has_header: bool) -> bool:
    if not has_header:
        return not column.vocabulary.isdisjoint(pair[0].vocabulary)
    places = [place_in(each.name) for each in (column, *pair)]
    return all(places) and len({place[0] for place in places if place}) == 1


def _has_many_contestants(pair: Sequence[Column]) -> bool:
    """Where two columns hold yes and no, any third such column names one of them."""
    return len(pair[0].vocabulary | pair[1].vocabulary) > 2


def _outcomes(pair: Sequence[Column], others: list[Column]) -> list[tuple[list[Column], bool]]:
    """List the columns that say who won, of the clearest kind, and whether they are called so."""
    headed = [c for c in others if not heading_words(c.name).isdisjoint(OUTCOME_HEADINGS)]
    headed = [c for c in headed if _names_winner(c, pair, True)]
    if in_words := [column for column in headed if not is_coded(column)]:
        return [([column], True) for column in in_words]
    for words in (WINS_WORDS, SCORE_WORDS, VOTES_WORDS):
        numeric = [c for c in others if heading_words(c.name) & words and _are_counts(c)]
        if len(numeric) > 1:
            # Under total_points and jury_points stand two measures, not two sides.
            is_plain = has_word(numeric[0], WHOLE_WORDS) == has_word(numeric[1], WHOLE_WORDS)
            found = _sided(numeric, pair) or [in_side_order(numeric[:2], pair)] * is_plain
            return [(scores, True) for scores in found]
    headed = headed or [c for c in others if _is_final_score(c)]
    if headed or not _has_many_contestants(pair):
        return [([column], True) for column in headed]
    tried = [column for column in others[:MOST_PAIRS_TRIED] if len(column.vocabulary) > 1]
    unheaded = [column for column in tried if _names_winner(column, pair, False)]
    return [([c], False) for c in [c for c in unheaded if not is_coded(c)] or unheaded]


def _sided(numeric: list[Column], pair: Sequence[Column]) -> list[list[Column]]:
    """Pair the columns whose headings differ as the contestants' do: score1 before proj_score1."""
    sided = [list(p) for p in combinations(numeric, 2) if differ_alike(p, pair)]
    fewest = min((len(heading_words(p[0].name)) for p in sided), default=0)
    return [in_side_order(p, pair) for p in sided if len(heading_words(p[0].name)) == fewest]


def _are_counts(column: Column) -> bool:
    return all(map(str.isdecimal, column.vocabulary - MISSING_WORDS))


def names_loser(column: Column) -> bool:
    return bool(NAMES_LOSER.fullmatch(fold(column.name))) and not is_coded(column)


def _is_final_score(column: Column) -> bool:
    is_called_so = heading_words(column.name) & {"ft", "score"}
    return bool(is_called_so) and all(map(SCORE.fullmatch, column.vocabulary - MISSING_WORDS))


def is_coded(column: Column) -> bool:
    words = column.vocabulary - MISSING_WORDS
    return words <= {"true", "false"} or not any(np.isnan(rank_in(word)) for word in words)


def _names_winner(column: Column, pair: Sequence[Column], is_headed: bool) -> bool:
    is_named = names_one(column, pair)
    if is_headed and is_named.mean() > 1 / 2:  # the rest will be named as errors
        return True
    is_item = column.vocabulary <= pair[0].vocabulary | pair[1].vocabulary
    if not is_headed and not is_named.any() and is_item:
        return False  # a third item, though it be called a or b
    won = winners(column, pair, "highest")
    n_needed = 1 if is_headed and len(is_named) < FEW_ROWS else 2
    return won is not None and len(set(won) & {FIRST, SECOND}) >= n_needed


def winners(column: Column, pair: Sequence[Column], best: str | None = None) -> Array | None:
    """Read who won in the first rows, if the column says so."""
    index = pd.RangeIndex(len(column.head.codes))
    cells, first, second = (folded_cells(each.head, index) for each in (column, *pair))
    if (is_named := names_one(column, pair)).mean() > 0.8:  # the rest may be slips
        cells = cells.where(is_named, None)
    try:
        return margins(cells, first, second, best)
    except InputError:
        return None


def in_side_order(scores: Sequence[Column], pair: Sequence[Column]) -> list[Column]:
    """Match scores to contestants by the words of their headings, else by their order."""

    def likeness(order: list[Column]) -> int:
        return sum(len(heading_words(a.name) & heading_words(b.name)) for a, b in zip(order, pair))

    scores = sorted(scores, key=lambda column: bool(heading_words(column.name) & LOSS_WORDS))
    return max(scores, scores[::-1], key=likeness)
