"""Simulated tables that look like rankings, and are none or hide a slip."""

import json

import numpy as np
import pandas as pd
import pytest
from file_support import answers, permutations, refusal
from support import noted

import ranksurv as rs

TEAMS = ["Ash", "Box", "Elm", "Fir", "Oak", "Yew"]


def lookalikes():
    rng, n = np.random.default_rng(0), 120
    tags = [";".join(rng.permutation(TEAMS)[: min(rng.geometric(0.6), 5)]) for _ in range(n)]
    served = np.array(TEAMS)[permutations(20, 6) - 1].ravel()
    tasting = {"judge": np.arange(n) // 6, "Rank": np.arange(n) % 6 + 1, "product": served}
    lines = {"text": np.arange(n) // 3, "line": np.arange(n) % 3 + 1}
    wins, measured = rng.permutation(20), {f"pulse{k}": rng.normal(size=n) for k in range(9)}
    return {
        "set phrases": {"tenure": rng.choice(["0 to 2 years", "2 to 5 years", "5+ years"], n)},
        "tags": {"id": range(n), "themes": tags},
        "legs of a trip": {"trip": [" | ".join(rng.choice(TEAMS[:3], 3)) for _ in range(n)]},
        "codes down a column": {
            "review": [f"r{k}" for k in range(n)],
            "question": np.arange(n) + 1,
            "reviewer": 1,
            "code": rng.integers(1, 4, n),
        },
        "an order of serving": tasting | {f"note{k}": rng.integers(0, 2, n) for k in range(8)},
        "an order of conditions": measured
        | {"drug_order": [",".join(rng.permutation(TEAMS[:3])) for _ in range(n)]},
        "an order of attributes": {f"q{k}": rng.normal(size=n) for k in range(30)}
        | {"rnd": [",".join([*rng.permutation(TEAMS), "price"]) for _ in range(n)]},
        "objects on offer": {f"obj{k}": each for k, each in enumerate(permutations(n, 4).T, 1)}
        | {"choice": rng.integers(1, 5, n)},
        "an order of questions": {"subject": np.arange(n) // 6, "Rank": permutations(20, 6).ravel()}
        | {"Preference": rng.integers(1, 3, n)},
        "fixed lists": {"judge": np.arange(n) // 6, "position": np.arange(n) % 6 + 1}
        | {"item": TEAMS * 20, "score": rng.integers(1, 5, n)},
        "numbered lines": lines | {"part": ["a", "b", "c"] * 40, "word": rng.choice(TEAMS, n)},
        "teams": {f"rider{k}": served[k::6] for k in range(1, 4)},
        "standings": {"club": [f"c{k}" for k in range(20)], "W": wins, "L": 21 - wins},
        "tallies": {
            "player": [f"p{k}" for k in range(20)],
            **{place: rng.choice(["", "", "1", "2", "3"], 20) for place in ("1st", "2nd", "3rd")},
        },
        "points given": {
            "from": served[::6],
            "to": served[1::6],
            "total_points": wins + 3,
            "jury_points": wins // 2,
        },
        "line-ups": {
            "players": [";".join(each) for each in (permutations(n, 30)[:, :3]).astype(str)]
        }
        | {f"stat{k}": rng.random(n) for k in range(30)},
        "a log of trials": {"UserID": np.arange(n) // 6, "Order": np.arange(n) % 6 + 1}
        | {name: rng.random(n) < 0.5 for name in ("left", "right", "same", "late")},
        "days of follow-up": {
            "id": np.arange(n) // 6,
            "time": 6,
            "status": [0] * 5 * 20 + [1] * 20,
        },
    }


@pytest.mark.parametrize("name", lookalikes())
def test_they_are_not_read_unasked(name):
    assert "No ranking is evident" in str(refusal(pd.DataFrame(lookalikes()[name])))


def games(n=90):
    rng = np.random.default_rng(1)
    sides = np.array(TEAMS)[permutations(n, 6)[:, :2] - 1]
    result = rng.choice(["W", "L", "D"], n)
    return pd.DataFrame(
        {"date": [f"d{k}" for k in range(n)], "team": sides[:, 0], "opponent": sides[:, 1]}
    ).assign(result=result)


def turned(table):
    swapped = table.rename(columns={"team": "opponent", "opponent": "team"})
    return swapped.assign(result=table["result"].map({"W": "L", "L": "W", "D": "D"}))


def test_a_game_listed_from_both_sides_counts_once():
    table = pd.concat([games(), turned(games())], ignore_index=True)
    error = refusal(table)
    assert "90 games are listed from both sides" in str(error)
    once, twice = (rs.read(table, **options) for options in error.proposals[:2])
    assert len(once) == 90 and once.mean_ranks().equals(rs.read(games()).mean_ranks())
    assert len(twice) == 180 and noted(twice, "would count twice")


def test_a_judge_who_sees_both_orders_gives_two_verdicts():
    again = turned(games()).assign(result=games()["result"].sample(frac=1, random_state=0).values)
    assert len(rs.read(pd.concat([games(), again], ignore_index=True))) == 180


def test_a_team_under_two_names_makes_us_ask():
    table = games(300).replace({"team": {"Oak": "Oak United"}})
    assert "'Oak' and 'Oak United' never meet" in str(refusal(table))


def test_a_candidate_with_a_number_in_the_first_place_only_is_one():
    table = pd.DataFrame(np.array(TEAMS)[permutations(200, 3) - 1], columns=["1st", "2nd", "3rd"])
    rankings = rs.read(table.replace({"1st": {"Ash": "Ash (5931)"}}))
    assert answers(rankings) == answers(rs.read(table)) and noted(rankings, "'Ash (5931)'")


def test_a_code_names_the_item_if_that_place_is_empty():
    table = pd.DataFrame(
        [[4, 1, 2, 2], [3, 4, None, 4], [2, 3, 1, 1], [1, 3, None, 3]] * 5,
        columns=["option_1", "option_2", "option_3", "choice"],
    )
    assert answers(rs.read(table))[:2] == ["2 > (4, 1)", "4 > (3)"]


def test_a_code_that_fits_both_the_item_and_its_place_is_refused():
    table = pd.DataFrame(permutations(30, 3), columns=["option_1", "option_2", "option_3"])
    error = refusal(table.assign(choice=[1, 2, 3] * 10))
    assert "could be the item chosen, or its place" in str(error)


def test_ranks_of_slots_go_to_the_items_in_them():
    shown = np.array([201, 305, 410, 522, 637])[permutations(30, 5)[:, :3] - 1]
    table = pd.DataFrame(shown, columns=["variety_a", "variety_b", "variety_c"])
    table[["rank_variety_a", "rank_variety_b", "rank_variety_c"]] = ranks = permutations(30, 3, 1)
    assert answers(rs.read(table))[0] == " > ".join(map(str, shown[0][np.argsort(ranks[0])]))


def test_the_systems_are_the_contestants_and_not_their_answers(saved):
    records = [
        {"output_1": f"{k % 7} " * 150, "system_1": "old", "output_2": f"{k % 5} " * 150}
        | {"system_2": "new", "preference": 1 + (k % 3 > 0)}
        for k in range(30)
    ]
    path = saved(json.dumps(records), "a.json")
    assert answers(rs.read(path, **refusal(path).proposals[0]))[:2] == ["old > new", "new > old"]


def test_bare_pairs_in_json_may_be_matches(saved):
    path = saved(json.dumps(games(30)[["team", "opponent"]].values.tolist()), "a.json")
    assert refusal(path).proposals[:2] == [{"unlisted": "absent"}, {"unlisted": "below"}]


def test_a_word_for_no_result_is_left_out_and_a_tie_is_kept():
    table = games(30).drop(columns="result").assign(winner=games(30)["team"])
    table.loc[:1, "winner"] = ["abandoned", "tied"]
    assert refusal(table).proposals[0] == {"unranked": ["abandoned"]}


def test_many_covariates_give_no_warning():
    table = pd.DataFrame(np.arange(30 * 120).reshape(30, -1) / 7).add_prefix("x")
    long = {"id": np.arange(30) // 3, "item": TEAMS[:3] * 10, "rank": permutations(10, 3).ravel()}
    assert rs.read(pd.concat([pd.DataFrame(long), table], axis=1)).to_long().shape == (30, 123)


def test_the_name_of_an_item_does_not_call_a_grid_a_ranking():
    books = ["Stone", "Chamber", "Goblet", "The Order", "Prince"]
    cells = np.random.default_rng(0).integers(1, 6, (40, 5))
    refusal(pd.DataFrame(cells, columns=[f"Your impression? [{book}]" for book in books]))


def test_ticked_boxes_with_a_few_write_ins_are_only_proposed():
    ticks = ["Wool, Silk, Hemp", "Wool, Hemp", "Silk, Hemp", "Wool, Silk"] * 40 + ["Hemp, Wool"]
    refusal(pd.DataFrame({"Your favourite yarn?": ticks}))
