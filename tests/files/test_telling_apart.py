"""Namesakes, rankings that run together, and counts that would count twice, in made-up files."""

import numpy as np
import pandas as pd
import pytest
from file_support import refusal
from support import noted

import ranksurv as rs


def races(n_races=12, size=8):
    rng = np.random.default_rng(0)
    runners = [f"Runner {k}" for k in range(30)]
    return pd.DataFrame(
        (f"day {race}", "morning", name, place + 1)
        for race in range(n_races)
        for place, name in enumerate(rng.choice(runners, size, replace=False))
    ).set_axis(["race", "heat", "name", "position"], axis=1)


def test_namesakes_keep_their_race():
    table = races()
    table.loc[2, "name"] = name = table.loc[0, "name"]
    options = refusal(table).proposals[0]
    assert options["namesakes"] is True
    rankings = rs.read(table, **options)
    assert len(rankings) == 12 and noted(rankings, "1 namesake")
    ranks = rankings.to_long().head(8).set_index("item")["rank"]
    assert (ranks[name], ranks[f"{name} (2)"]) == (1, 3)


def test_a_copied_row_is_no_namesake():
    table = races()
    proposals = refusal(pd.concat([table, table.head(1)], ignore_index=True)).proposals
    assert proposals and not any("namesakes" in each for each in proposals)


def test_namesakes_need_the_columns_named():
    assert "needs" in str(refusal(races(), namesakes=True))


def test_two_races_on_one_day_are_told_apart():
    table = races()
    again = table.head(8).assign(heat="evening", position=range(8, 0, -1))
    table = pd.concat([table, again], ignore_index=True)
    found = refusal(table, id="race", item="name", rank="position").proposals
    assert found[0]["id"] == ["race", "heat"] and len(rs.read(table, **found[0])) == 13
    assert not any("namesakes" in each for each in found)


def test_ids_are_found_when_the_first_is_the_same_for_thousands_of_rows():
    rng = np.random.default_rng(1)
    keys = [(a, b, c) for a in ("rock", "ice") for b in ("young", "old") for c in range(60)]
    table = pd.DataFrame(
        (*key, f"n{k}", place + 1)
        for key in keys
        for place, k in enumerate(rng.choice(90, 20, replace=False))
    ).set_axis(["a", "b", "c", "who", "Rank"], axis=1)
    assert len(rs.read(table)) == len(keys)


def test_places_that_run_through_the_table_are_one_ranking():
    ranks = [2, 3, 1, 5, 6, 4, 8, 9, 7, 11, 12, 10, 14, 15, 13, 17, 18, 16]
    table = pd.DataFrame({"Option": [f"p{k}" for k in range(18)], "Rank": ranks})
    table["large"] = [1] * 6 + [0] * 12
    assert len(rs.read(table, **refusal(table).proposals[0])) == 1


VOTES = "ward,Oak,Elm,Ash\nu,40,21,3\nv,15,62,5\nw,33,30,1\n"


def test_a_row_that_sums_the_rest_is_asked_about_under_any_name(saved):
    path = saved(VOTES + "yhteensä,88,113,9\n")
    (options,) = refusal(path, columns="2:4", layout="totals").proposals
    assert rs.read(path, **options).to_long().groupby("id")["count"].first().sum() == 210


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("ward,Oak,Elm,kaikki\nu,40,21,61\nv,15,62,77\n", {"columns": "2:4"}),
        ("who,n\nOak,40\nElm,21\nAsh,3\nkaikki,64\n", {"item": "who", "count": "n"}),
    ],
)
def test_an_item_that_sums_the_rest_is_refused(saved, text, options):
    assert "sum of the other" in str(refusal(saved(text), layout="totals", **options))


def test_two_items_may_have_half_each(saved):
    assert rs.read(saved("who,n\nOak,40\nElm,40\n"), layout="totals", item="who", count="n").items


def test_counts_that_every_round_repeats_count_once(saved):
    rows = "".join(f"{k},Oak,40\n{k},Elm,21\n" for k in (1, 2, 3))
    path = saved("round,who,n\n" + rows)
    (options,) = refusal(path, layout="totals", id="round", item="who", count="n").proposals
    assert rs.read(path, **options).to_long().groupby("id")["count"].first().sum() == 61


def test_the_district_is_offered_among_the_ids():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        (town, office, seat, f"{office} {seat} {party}", rng.integers(50, 900))
        for town in "tuvwxy"
        for office, seat in [("Mayor", ""), ("Council", "1"), ("Council", "2")]
        for party in ("red", "blue")
    ).set_axis(["town", "office", "district", "candidate", "votes"], axis=1)
    found = [rs.read(table, **each) for each in refusal(table).proposals if "count" in each]
    assert {2} in [set(each.to_long().groupby("id").size()) for each in found]


def test_ballots_that_begin_with_thousands_of_single_choices():
    orders = np.random.default_rng(0).random((3_000, 4)).argsort() + 1.0
    ranks = np.vstack([np.where(orders == 1, 1, np.nan)[:2_500], orders])
    long = rs.read(pd.DataFrame(ranks, columns=list("ABCD"))).to_long()
    np.testing.assert_array_equal(long.pivot(index="id", columns="item", values="rank"), ranks)


def test_runners_who_each_come_once_keep_their_names():
    table = races().drop(columns="heat").set_axis(["Cat", "Name", "Result"], axis=1)
    table["Name"] = [f"Runner {k}" for k in range(len(table))]
    assert refusal(table).proposals[0] == {"id": ["Cat"], "item": "Name", "rank": "Result"}


def test_blanks_beside_the_very_last_place_are_asked_about():
    ranks = np.random.default_rng(0).random((40, 8)).argsort() + 1.0
    table = pd.DataFrame(np.where(ranks == 4, np.nan, ranks), columns=list("ABCDEFGH"))
    absent, below = (rs.read(table, **each) for each in refusal(table).proposals[:2])
    assert (len(absent.to_long()), len(below.to_long())) == (40 * 7, 40 * 8)
