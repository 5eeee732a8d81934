"""A row per paired comparison."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, islice, permutations
from typing import Self

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.columns import as_list
from ranksurv.core.errors import AmbiguousInputError, InputError, listing, plural, quote
from ranksurv.core.messages import Note, Remedy, SetAside
from ranksurv.files.cells import MISSING_WORDS, UNRANKED_WORDS, rank_in
from ranksurv.files.formats.header_rows import no_header
from ranksurv.files.headings import has_word, names_places, paired_by_heading, place_in
from ranksurv.files.labels import is_prose, items_across
from ranksurv.files.layouts.layout import Layout, Proof, side_columns
from ranksurv.files.layouts.pair_slips import listed_twice, named_twice
from ranksurv.files.layouts.positions import names_one, share_items
from ranksurv.files.layouts.rank_columns import meanings, sampled
from ranksurv.files.request import Request, in_query
from ranksurv.files.table import Column, Table, fold
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.pairs import (
    DRAW,
    FIRST,
    OUTCOME_WORDS,
    SCORE,
    SECOND,
    from_margins,
    heading_words,
    margins,
    with_side,
)

WINNER_WORDS = {"winner", "winning", "won", "win", "w", "chosen", "preferred", "better"}
LOSER_WORDS = {"loser", "losing", "lost", "lose", "l", "rejected", "worse"}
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
LOSS_WORDS = {"loss", "losses"}
TALLY_WORDS = {"win", "wins", "won", "winner"} | LOSS_WORDS
NAMES_LOSER = re.compile(r"(loser|worse|(less|least).?(preferred|liked))(.?(name|side|team))?")
SIDES = [{"1", "2"}, {"a", "b"}, {"left", "right"}, {"home", "away"}, {"row", "col"}, {"i", "j"}]
VERSUS = re.compile(r" (?:vs?\.?|versus|-|@|x) ", re.IGNORECASE)
BETWEEN_TWO = re.compile(r"(?<!\d)[,;|] ?|[,;|](?!\d) ?")  # not in 1,5
FEW_ROWS = 8  # in which one side may well win every time
FEW_OTHERS = 3  # columns; in so small a table, the one that names a contestant is the outcome
MOST_PAIRS_TRIED = 30  # columns, whose pairs are tried as contestants
MOST_MEETING_THEMSELVES = 0.05  # of the rows; two answers on one scale agree far more often


class Pairs(Layout):
    """Its columns are two contestants, then none, an outcome, or two scores or tallies of wins."""

    NAME, SHAPE = "pairs", "two contestants and who won"
    TAKES, IGNORES = ("columns", "side"), ("blanks", "unlisted")

    @classmethod
    def recognise(cls, table: Table, request: Request) -> Iterator[Self]:
        headed = paired_by_heading(table.columns, WINNER_WORDS, LOSER_WORDS)
        by_heading = [p for p in headed if _are_contestants(p) and not _are_tallies(p)]
        by_heading = [p for p in by_heading if not _are_standings(p, table)]
        for allowed in (NAME_WORDS, NAME_WORDS | CODE_WORDS):
            for pair in by_heading:
                if heading_words(pair[0].name) <= WINNER_WORDS | allowed:
                    may_tie = "tie" in heading_words(pair[0].name)
                    scores = next(filter(_show_draws, headed), ()) if may_tie else ()
                    if not may_tie or any(map(_are_scores, headed)):
                        yield cls(table, request, [*pair, *scores], Proof.NAMED)
                    return
        tried = (c for c in table.columns if not c.is_measurement and len(c.vocabulary) > 1)
        columns = list(islice(tried, MOST_PAIRS_TRIED))
        pairs = [
            p
            for p in combinations(columns, 2)
            if _are_contestants(p) and _may_meet(p, columns, request)
        ]
        for pair in list(filter(are_named_alike, pairs)) or pairs:
            if heading_words(pair[0].name) & {"opponent", "opp"}:  # a W or an L is never theirs
                pair = pair[::-1]
            others = [column for column in table.columns if column not in pair]
            if any(_is_sibling(column, pair, request.header) for column in others):
                continue  # with a third like them, they are places, or a larger offer
            for outcome, is_named in _outcomes(pair, others):
                # First names and surnames overlap a little too, and may stand beside two totals.
                is_sure = is_named and (len(outcome) == 1 or share_items(pair))
                is_alone = len(others) <= FEW_OTHERS and (is_named or not _is_coded(outcome[0]))
                if (is_sure or is_alone) and not _are_qualified(outcome):
                    proof = Proof.NAMED if is_named else Proof.SHOWN
                    yield cls(table, request, [*pair, *outcome], proof)

    @classmethod
    def picked(cls, table: Table, request: Request, columns: list[Column]) -> Self:
        if is_cross_table(columns):
            table = _unfolded(table, columns, request)
            return cls(table, replace(request, best=None), table.columns)
        are_apart = not columns[1:] or not _are_contestants(columns[:2])
        if len(columns) < 4 and are_apart and (pair := split_bouts(columns[0])):
            rest = [column for column in table.columns if column is not columns[0]]
            table, columns = replace(table, columns=[*pair, *rest]), [*pair, *columns[1:]]
        if not 2 <= len(columns) <= 4:
            raise InputError(
                "The pairs layout takes the winner and the loser; or two contestants, then an "
                "outcome or their two scores."
            )
        for both, one in permutations(columns[:2]):
            holds = [bool(b) and b in a for a, b in zip(both.head.folded, one.head.folded)]
            if np.mean(holds) > 1 / 2 and both.vocabulary.isdisjoint(one.vocabulary):
                raise InputError(
                    f"The cells of {quote(both.name)} contain those of {quote(one.name)}, so these "
                    "are not two contestants. Give each a column; or write both as 'Ann vs. Bo', "
                    "and name that column first."
                )
        return cls(table, request, columns)

    def build(self) -> LongTable:
        table, outcome = self.table, self.columns[2:]
        if self.request.header and any(c.name in c.texts and _is_coded(c) for c in outcome):
            raise no_header()
        items, notes = items_across(self.columns[:2])
        first, second = (
            pd.Series(each, table.rows, name=c.name) for each, c in zip(items, self.columns)
        )
        sides = side_columns(table, self.request, self.columns)
        frame, id, count = sides.frame, sides.id, sides.count
        margin, row = self._margins(first, second, notes), np.arange(len(frame))
        notes += self._slips(margin)
        if _are_tallies(outcome):
            row, margin, wins = self._tallied()
            frame, id, count = frame.take(row), None, sides.names[outcome[0]]
            frame[count] = wins
        codes = np.array([each.codes for each in items])
        is_real = ((codes[0] != codes[1]) & (codes >= 0).all(axis=0))[row]
        if not is_real.any():
            raise InputError("No row has two different contestants.")
        if not is_real.all():
            rows = f"{plural((~is_real).sum(), 'row')} without two different contestants"
            notes.append(SetAside(f"Set aside {rows}, from row {table.rows[row[~is_real][0]]}."))
        row = row[is_real]
        long = from_margins(
            frame[is_real], first.iloc[row], second.iloc[row], margin[is_real], id, count
        )
        return self._with_side(long.noting(*sides.notes, first=notes))

    def rule(self, long: LongTable) -> str:
        first, _, *outcome = (quote(column.name) for column in self.columns)
        if not outcome:
            how = f"{first} won"
        elif len(outcome) == 1:
            how = f"{outcome[0]} says who {'lost' if _names_loser(self.columns[2]) else 'won'}"
        elif _are_tallies(self.columns[2:]):
            how = f"{outcome[0]} counts the wins of {first}, and {outcome[1]} its losses"
        else:
            end = self.request.conventions.best or "highest"
            how = f"{outcome[0]} is the score of {first}, and the {end} score won"
        return f"In each row {how}. Other items are absent from it."

    def _slips(self, margin: Array) -> list[str]:
        """Ask about them, unless the user named the columns."""
        pair = self.columns[:2]
        slip = named_twice(pair) or listed_twice(self.table, self.request, pair, margin)
        if slip and not self.request.columns:
            as_it_is = Remedy(**self.pick)
            raise AmbiguousInputError(slip, " To read the file as it is, pass ", as_it_is, ".")
        return [slip] if slip else []

    def _with_side(self, long: LongTable) -> LongTable:
        name, words = self.request.side, [heading_words(c.name) for c in self.columns[:2]]
        if name is None:
            advice = Note("To allow for a home advantage, pass ", Remedy(side="home"), ".")
            is_offered = "home" in words[0] ^ words[1] and "home" not in long.table
            return long.noting(advice) if is_offered and self.columns[2:] else long
        if not self.columns[2:] or words[0] & WINNER_WORDS:
            raise InputError(
                "The winner always stands first here, so the columns tell of no side. Leave out ",
                *(Remedy(side=...), "."),
            )
        is_second = not heading_words(name).isdisjoint(words[1] - words[0])
        note = f"{quote(name)} is 1 for the contestant in {quote(self.columns[is_second].name)}."
        return with_side(long, name, is_second).noting(note)

    def _margins(self, first: pd.Series, second: pd.Series, notes: list[str]) -> Array:
        outcome, best = self.columns[2:], self.request.conventions.best
        if not outcome:
            return np.ones(len(first))
        if len(outcome) == 2:
            ours, theirs = map(self._numbers, outcome)
            return np.sign(theirs - ours if best == "lowest" else ours - theirs)
        cells = _cells(outcome[0], first.index)
        cells = cells.mask(self.request.conventions.is_unranked(cells), None)
        try:
            sign = -1 if _names_loser(outcome[0]) else 1
            return sign * margins(cells, _spelled(first), _spelled(second), best)
        except InputError as error:
            if names_one(outcome[0], self.columns[:2]).mean() > 1 / 2:
                a, b, winner = (in_query(column.name) for column in self.columns)
                rest = self.request.keeping([f"{winner} == {a} or {winner} == {b}"])
                words = set(cells.dropna()) - set(_spelled(first)) - set(_spelled(second))
                if len(strays := sorted(words - set(OUTCOME_WORDS))) in (1, 2):
                    rest = Remedy(unranked=[*as_list(self.request.unranked), *strays])
                advice = " To leave out such rows, pass "
                raise InputError(error.message, advice, rest, ".") from None
            if best is None or (margin := _graded(cells)) is None:
                raise
        margin = margin if best == "highest" else -margin
        wins = listing(cells[margin > 0].unique(), 4)
        notes.append(f"In {quote(cells.name)}, {wins} means that {quote(first.name)} won.")
        return margin

    def _tallied(self) -> tuple[Array, Array, Array]:
        """Give a comparison for each side's wins, and a draw for a row in which neither won."""
        wins = np.nan_to_num(np.column_stack([self._numbers(c) for c in self.columns[2:]]))
        is_single = wins.sum(axis=1).max() == 1
        tallies = np.column_stack([wins, is_single & (wins.sum(axis=1) == 0)])
        row, kind = np.nonzero(tallies)
        return row, np.array([FIRST, SECOND, DRAW])[kind], tallies[row, kind]

    def _numbers(self, column: Column) -> Array:
        numbers, is_word = meanings(column, self.request.conventions)
        if (bad := np.isnan(numbers) & ~is_word & ~column.is_blank).any():
            raise InputError(f"{self.table.where(column, bad)} is not a number. Correct it.")
        return numbers[column.codes]


def _cells(column: Column, index: pd.Index) -> pd.Series:
    words = np.array(
        [None if w in MISSING_WORDS | {""} else w for w in map(fold, column.words)], object
    )
    return pd.Series(words[column.codes], index, name=column.name)


def _graded(cells: pd.Series) -> Array | None:
    """Read a margin, the two halves of a scale, or two words in the order of the alphabet."""
    numbers, words = pd.to_numeric(cells, errors="coerce"), sorted(cells.dropna().unique())
    if numbers.count() < cells.count():
        return cells.map(dict(zip(words, [SECOND, FIRST]))).to_numpy() if len(words) == 2 else None
    middle = numbers.drop_duplicates().median() if len(words) <= 3 else None
    if middle is None or numbers.min() < 0:
        middle = 0 if numbers.min() < 0 else (numbers.min() + numbers.max()) / 2
    return np.sign(numbers.to_numpy(float) - middle)


def is_cross_table(columns: Sequence[Column]) -> bool:
    """Say whether the rows are the contestants that head the columns: by name, or in turn."""
    if len(columns[0].codes) == len(columns) > 2:
        own = [column.folded[k] for k, column in enumerate(columns)]
        return set(own) <= UNRANKED_WORDS | {"", "0"}
    names = {fold(column.name) for column in columns[1:]}
    return len(columns[0].codes) == len(names) > 2 and names == columns[0].vocabulary


def _unfolded(table: Table, columns: Sequence[Column], request: Request) -> Table:
    """Give a row for each two contestants of a cross table, with the wins of each."""
    has_names = len(columns) > len(columns[0].codes)
    names = (
        [columns[0].words[k] for k in columns[0].codes] if has_names else [c.name for c in columns]
    )
    by_name = {fold(column.name): column for column in columns[has_names:]}
    cells = np.column_stack([by_name[fold(name)].folded for name in names])
    row, other = np.triu_indices(len(names), 1)
    tallies = [cells[row, other], cells[other, row]][:: -1 if request.best == "lowest" else 1]
    parts = zip(("row", "column", "wins", "losses"), [*np.array(names)[[row, other]], *tallies])
    note = f"Each cell counts the {'losses' if request.best == 'lowest' else 'wins'} of its row."
    unfolded = [Column.of(k, name, values) for k, (name, values) in enumerate(parts)]
    return replace(table, columns=unfolded, rows=table.rows[row], notes=[*table.notes, note])


def split_bouts(column: Column) -> list[Column]:
    """Part cells such as ``Ann vs. Bo`` or ``Ann,Bo`` into two columns that share names, if any."""
    if column.is_measurement:
        return []
    first = column.head.words[0]
    joint = VERSUS if VERSUS.search(first) else BETWEEN_TWO
    if not joint.search(first):
        return []
    split = [joint.split(word, 1 if joint is VERSUS else 0) for word in column.words]
    parts = np.array([each if len(each) == 2 else [each[0], ""] for each in split], object)
    pair = [
        Column.of(column.position, f"{column.name} {k + 1}", parts[column.codes, k]) for k in (0, 1)
    ]
    is_split = pair[1].blank_rows.mean() < MOST_MEETING_THEMSELVES and _are_contestants(pair)
    return pair if is_split and (joint is VERSUS or share_items(pair)) else []


def _spelled(items: pd.Series) -> pd.Series:
    return items.map(lambda item: fold(str(item)), na_action="ignore")


def _are_contestants(pair: Sequence[Column]) -> bool:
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
    if any(heading_words(column.name) & {"best", "worst"} for column in pair):
        return False
    first, second = (heading_words(column.name) for column in pair)
    if is_prose(pair[0]):
        return False
    if all(sampled(column, request.conventions) is None for column in pair):
        return first ^ second in SIDES or share_items(pair)
    outcomes = (c for c in columns if c not in pair and has_word(c, OUTCOME_HEADINGS))
    is_told = first & second <= NAME_WORDS | CODE_WORDS
    return first ^ second in SIDES and (is_told or any(names_one(c, pair).all() for c in outcomes))


def _are_tallies(columns: Sequence[Column]) -> bool:
    """Say whether two columns count each side's wins."""
    return len(columns) == 2 and all(
        has_word(column, TALLY_WORDS) and _are_counts(column) for column in columns
    )


def _are_standings(pair: Sequence[Column], table: Table) -> bool:
    """Beside a name for each row, numbers under W and L count that team's games."""
    has_names = any(len(c.texts) == len(c.codes) and not _are_counts(c) for c in table.columns[:3])
    return has_names and fold(pair[0].name) in ("w", "won") and _are_counts(pair[0])


def _are_scores(columns: Sequence[Column]) -> bool:
    return all(heading_words(c.name) & SCORE_WORDS and _are_counts(c) for c in columns)


def _show_draws(pair: Sequence[Column]) -> bool:
    """Say whether these are the winner's score and the loser's, and are ever equal."""
    return _are_scores(pair) and bool((pair[0].folded == pair[1].folded).any())


def _are_qualified(scores: Sequence[Column]) -> bool:
    """Two scores decide a match only if no further word, such as ``conceded``, qualifies them."""
    return len(scores) == 2 and all(has_word(column, AGAINST_WORDS) for column in scores)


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
    if in_words := [column for column in headed if not _is_coded(column)]:
        return [([column], True) for column in in_words]
    for words in (TALLY_WORDS, SCORE_WORDS):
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
    return [([c], False) for c in [c for c in unheaded if not _is_coded(c)] or unheaded]


def _sided(numeric: list[Column], pair: Sequence[Column]) -> list[list[Column]]:
    """Pair the columns whose headings differ as the contestants' do: score1 before proj_score1."""
    sided = [list(p) for p in combinations(numeric, 2) if differ_alike(p, pair)]
    fewest = min((len(heading_words(p[0].name)) for p in sided), default=0)
    return [in_side_order(p, pair) for p in sided if len(heading_words(p[0].name)) == fewest]


def _are_counts(column: Column) -> bool:
    return all(map(str.isdecimal, column.vocabulary - MISSING_WORDS))


def _names_loser(column: Column) -> bool:
    return bool(NAMES_LOSER.fullmatch(fold(column.name))) and not _is_coded(column)


def _is_final_score(column: Column) -> bool:
    is_called_so = heading_words(column.name) & {"ft", "score"}
    return bool(is_called_so) and all(map(SCORE.fullmatch, column.vocabulary - MISSING_WORDS))


def _is_coded(column: Column) -> bool:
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
    cells, first, second = (_cells(each.head, index) for each in (column, *pair))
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
