"""Verdicts on pairs: in phrases, from several judges, and on unnamed sides, in made-up files."""

import numpy as np
import pandas as pd
import pytest
from file_support import answers, refusal

import ranksurv as rs


def proposed(table, **options):
    return [rs.read(table, **each) for each in refusal(table, **options).proposals]


@pytest.mark.parametrize("phrase", ["It is a tie", "A and B are equally good", "Neither"])
def test_a_draw_in_a_phrase_is_no_win_for_side_a(phrase):
    table = pd.DataFrame({"model_a": "x", "model_b": "y", "winner": ["A wins", phrase, "B wins"]})
    assert answers(rs.read(table, columns="1:3", layout="pairs")) == ["x > y", "x = y", "y > x"]


def test_a_win_on_a_tie_break_is_no_draw():
    verdicts = ["A wins on tie-break", "B wins on a tie-break"]
    table = pd.DataFrame({"model_a": "x", "model_b": "y", "winner": verdicts})
    assert answers(rs.read(table, columns="1:3", layout="pairs")) == ["x > y", "y > x"]


def test_each_judge_gives_a_comparison():
    rng = np.random.default_rng(0)
    pairs = np.array([rng.choice(list("pqrstu"), 2, replace=False) for _ in range(40)])
    verdicts = rng.choice(["left", "right", "tie"], (40, 3))
    table = pd.DataFrame(np.hstack([pairs, verdicts]))
    table.columns = ["left", "right", "judge 1", "judge 2", "judge 3"]
    ways = {"left": "{0} > {1}", "right": "{1} > {0}", "tie": "{0} = {1}"}
    wanted = [ways[each].format(*pair) for pair, own in zip(pairs, verdicts) for each in own]
    assert wanted in map(answers, proposed(table))


@pytest.mark.parametrize("cells", [["A", "tie", "B"], [2, 0, -2]])
def test_a_verdict_alone_compares_a_with_b(cells):
    table = pd.DataFrame({"clip": range(30), "preference": cells * 10})
    assert ["A > B", "A = B", "B > A"] * 10 in map(answers, proposed(table)[:2])


def test_a_winner_is_found_among_names_that_look_like_measurements(saved):
    rng = np.random.default_rng(0)
    pairs = [rng.choice(np.arange(801, 821) / 100, 2, replace=False) for _ in range(60)]
    rows = [f"{a:.2f},{b:.2f},{max(a, b):.2f}\n" for a, b in pairs]
    wanted = [f"{max(pair):.2f} > {min(pair):.2f}" for pair in pairs]
    assert answers(proposed(saved("".join(rows)))[0]) == wanted


def test_a_verdict_that_heads_its_column_shows_that_there_is_no_header(saved):
    rows = "".join(f"prompt {k},{'left' if k % 3 else 'right'}\n" for k in range(1, 31))
    assert len(proposed(saved(rows))[0]) == 30


def test_tasks_with_one_offer_are_found_among_other_numbered_questions():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({f"Q{k}": rng.integers(18, 80, 30) for k in range(1, 5)})
    for k in range(5, 9):
        table[f"Q{k}"] = rng.choice(["Plan A", "Plan B", "No change"], 30)
    chosen = [each.split(" > ")[0] for each in answers(proposed(table)[0])]
    assert chosen == table.iloc[:, 4:].to_numpy().ravel().tolist()


def test_letters_may_leave_places_empty(saved):
    rankings = rs.read(saved("ballot\nacb\nbca\nc--\ncba\nab-\n"), columns="ballot")
    assert answers(rankings)[2:4] == ["c > (a, b)", "c > b > a"]


def test_shares_under_first_and_second_are_no_items():
    shares = np.random.default_rng(0).random((10, 3))
    refusal(pd.DataFrame(np.vstack([shares, shares]), columns=["First", "Second", "Third"]))


def test_a_season_with_polls_repeated_headers_and_games_to_come(saved):
    games = ["(1) Oak,21,Elm,7", "Elm,10,(12) Oak,3", "Winner,Pts,Loser,Pts", "Ash,9,Elm,6"]
    path = saved("\n".join(["Winner,Pts,Loser,Pts.1", *games, "Oak,,Ash,"]))
    assert answers(proposed(path)[0]) == ["Oak > Elm", "Elm > Oak", "Ash > Elm"]


def test_the_one_not_chosen_lost():
    table = pd.DataFrame({"left": ["x", "y"], "right": ["y", "z"], "not_chosen": ["x", "z"]})
    assert answers(rs.read(table, columns="1:3", layout="pairs")) == ["y > x", "y > z"]
