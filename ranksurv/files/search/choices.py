"""Guesses at a row per choice, which is named or marked, with attributes or without."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ranksurv.core.errors import InputError
from ranksurv.files import headings
from ranksurv.files.cells import UNRANKED_WORDS, rank_in
from ranksurv.files.headings import has_word
from ranksurv.files.labels import doubt_about_listed, is_prose
from ranksurv.files.layouts import in_one_cell, pair_roles, positions, slots, stems
from ranksurv.files.layouts.chosen_rows import is_mark
from ranksurv.files.layouts.rank_columns import NEARLY_ALL, sampled
from ranksurv.files.request import Options, Request
from ranksurv.files.reshaping import with_choice_named
from ranksurv.files.search.duels import FEW_CODES
from ranksurv.files.search.guess import (
    HEADING,
    LEAST_MERIT,
    MOST_CLASHES,
    MOST_ITEMS,
    Guess,
    guess_at,
    may_name_items,
    outcomes_in,
    worth_trying,
)
from ranksurv.files.table import Column, Table, fold
from ranksurv.rankings.pairs import DRAW, FIRST, OUTCOME_WORDS, SECOND

SPEAKS_OF_CHOOSING = re.compile(
    r"prefer|favou?rite|cho(os|ic|se)|\bbest\b|\bvot(e|ing)|\b[pt]ick|rather|which .*\bmost\b"
)


def attributes(table: Table, request: Request) -> Iterator[Guess]:
    by_stem = stems.by_stem(table.columns)
    for choice in outcomes_in(table, request):
        for reading in stems.Stems.of_choice(table, request, choice, by_stem):
            by_name = not (reading.are_coded or reading.items[0].isdecimal())
            is_in_turn = reading.are_coded and reading.items[1][-1] in "12"  # alt1, alt2
            merit = 2.5 * by_name + 1.5 * is_in_turn + min(len(reading.stems), 3) * 0.85 - 0.2
            is_named = pair_roles.is_called_outcome(choice) or has_word(choice, {"select", "pref"})
            merit += 2.5 * is_named
            yield Guess(merit + 4 * reading.is_always_available, reading.pick)


def answers(table: Table, request: Request) -> Iterator[Guess]:
    """Take the few words in one column for first choices among them all."""
    has_two_sides = any(len(each) == 2 for each in slots.by_slot(table.columns).values())
    questions = Counter(map(headings.question_of, table.columns))
    for column in outcomes_in(table, request):
        items, draws = _words_in(column)
        n_answers = (~column.blank_rows).sum()
        is_text = sampled(column, request.conventions) is None
        is_in_grid = (question := headings.question_of(column)) and questions[question] > 2
        is_named = pair_roles.is_called_outcome(column)
        is_unlikely = len(items) > n_answers / (3 - is_named) or (
            is_in_grid and not (is_text and is_named)
        )
        if not is_text and len(items) > FEW_CODES and not (is_named or request.chosen):
            continue
        if len(items) < 2 or (is_unlikely and not (request.chosen or table.answers)):
            continue
        is_asked = is_named or bool(SPEAKS_OF_CHOOSING.search(headings.heading_text([column])))
        merit = 1.2 + (is_text + is_named) / 2 + HEADING * is_asked + 2 / len(table.columns)
        merit += 2 * (is_text and bool(draws) and len(items) == 2) + bool(request.chosen) / 2
        options: Options = {"chosen": column.name, "items": items}
        if merit >= LEAST_MERIT or request.chosen or table.answers:  # any trait would do as well
            yield Guess(merit, options | ({"unranked": draws} if draws else {}))
        if has_two_sides and not is_text and len(items) == len(["first", "second", "tie"]):
            for tie in items[::-1]:
                roles: Options = {
                    "items": [each for each in items if each != tie],
                    "unranked": [tie],
                }
                yield Guess(merit + 1.1 * (not (is_asked or table.answers)), options | roles)


def _words_in(column: Column) -> tuple[list[str], list[str]]:
    """Give the words that may name items, and those for a draw or for no answer."""
    cells = _boxes_in(column.head) or column.head.words
    if len(cells) > MOST_ITEMS + 1:  # and a blank
        return [], []
    words = {fold(word): word for word in sorted(_boxes_in(column) or column.words)}
    draws = [word for key, word in words.items() if OUTCOME_WORDS.get(key) == DRAW and key[1:]]
    draws += [word for word in words.values() if re.fullmatch(r"-\d+|99+", word)]
    items = [w for key, w in words.items() if key and key not in stems.NO_CHOICE and w not in draws]
    are_sides = {OUTCOME_WORDS.get(fold(item)) for item in items} >= {FIRST, SECOND}
    are_names = may_name_items(column) and not (is_prose(column) or doubt_about_listed(items))
    are_names &= not any(";" in item for item in items)  # ticked boxes that were not told apart
    return items if (are_names or are_sides) and len(items) <= MOST_ITEMS else [], draws


def _boxes_in(column: Column) -> list[str]:
    """List the boxes, if the cells are some few of them in many combinations but in one order."""
    boxes = {box for word in column.words for box in stems.BETWEEN_TICKS.split(word) if box}
    are_boxes = len(boxes) < len(column.vocabulary) and len(boxes) <= MOST_ITEMS
    return list(boxes) if are_boxes and not in_one_cell.orders_in(column.head) else []


def marks(table: Table, request: Request) -> Iterator[Guess]:
    """Find a 0/1 column for each item, with one mark in a row; or with a 1 and a -1."""
    coded = [c for c in worth_trying(table) if c.vocabulary - UNRANKED_WORDS <= {"-1", "0", "1"}]
    by_stem = sorted(stems.by_stem(coded).items(), key=lambda each: len(each[0]))
    whole = stems.by_stem(table.columns)
    for stem, own in {tuple(own.values()): (stem, own) for stem, own in by_stem}.values():
        cells = np.column_stack([column.head.folded for column in own.values()])
        n_best, n_worst = ((cells == code).sum(axis=1) for code in ("1", "-1"))
        if n_best.max() != 1 or n_best.mean() < 1 / 2:
            continue
        if n_worst.any() and (n_best == n_worst).mean() >= NEARLY_ALL:
            merit, options = guess_at("wide", 6, table, list(own.values()))
            yield Guess(merit, options | {"best": "highest", "blanks": "absent"})
        elif own == whole[stem] and all(column.name != stem for column in table.columns):
            with suppress(InputError):
                named, asking = with_choice_named(table, stem), request.changed({"chosen": stem})
                yield from (Guess(m + 2, options) for m, options in attributes(named, asking))
                yield from answers(named, asking)


def are_choices(columns: list[Column], request: Request) -> bool:
    """People give one answer in several tasks, but not one item several places."""
    if positions.share_items(columns, MOST_CLASHES):
        return False
    is_text = sampled(columns[0], request.conventions) is None and not is_mark(columns[0])
    return is_text or bool(SPEAKS_OF_CHOOSING.search(headings.heading_text(columns[:1])))


def with_the_same_offer(columns: list[Column]) -> list[list[Column]]:
    """Find the largest few sets of questions that have the same few words for their answers."""
    by_words: dict[frozenset[str], list[Column]] = defaultdict(list)
    for column in columns:
        if 1 < len(column.vocabulary) <= FEW_CODES and not headings.question_of(column):
            by_words[frozenset(column.vocabulary - stems.NO_CHOICE)].append(column)
    offers = [
        same
        for words, same in by_words.items()
        if same[2:]
        and np.isnan(list(map(rank_in, words))).any()
        and not doubt_about_listed([*words])
    ]
    return sorted(offers, key=len)[-2:]
