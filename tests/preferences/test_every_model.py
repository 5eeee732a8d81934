"""Every model is asked every question, and held to an enumeration of the orderings.

A model joins by a line of MODELS: how to fit it, and its types as a function of its parameters.
"""

import copy
import inspect
import pickle
from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import close, jacobian

import ranksurv as rs

ITEMS, FORMULA = list("ABCD"), "item + x + item:age"
ORDERS = np.array(list(permutations(range(4))))
PLACE = np.argsort(ORDERS)  # of each item in each order
NODES = np.linspace(-7, 7, 101)  # the trapezoid rule, which the package does not use for this
WEIGHTS = np.exp(-(NODES**2) / 2)


@cache
def data():
    """Simulated: 60 people of two kinds, with three tasks each; some leave two items tied."""
    rng, n = np.random.default_rng(22), 180
    person = np.arange(n).repeat(4) // 3
    table = pd.DataFrame({"id": np.arange(n).repeat(4), "item": ITEMS * n, "person": person})
    table["x"], table["age"] = rng.normal(size=4 * n), rng.normal(size=60)[person]
    table["w"], table["town"] = 1.0 + person % 3, person // 2
    table["sex"] = np.array(["f", "m"])[person % 2]
    slope = np.where(rng.random(60) < special.expit(table["age"][::12]), 1.6, -0.3)[person]
    utility = np.tile([0, 0.5, 1, -0.4], n) + slope * table["x"] + rng.gumbel(size=4 * n)
    rank = (-utility).groupby(table["id"]).rank()
    return table.assign(rank=rank.mask((rank == 3) & (table["id"] % 3 == 0), 2))


def design(table):
    dummies = np.tile(np.eye(4)[:, 1:], (len(table) // 4, 1))
    return np.column_stack([dummies, table["x"], dummies * table[["age"]].to_numpy()])


# Each gives shares as (rankings, types), and utilities as (rankings, types, places, items).
def one_type(theta, table):
    return np.ones((len(table) // 4, 1)), (design(table) @ theta).reshape(-1, 1, 1, 4)


def staged(theta, table):
    shares, utility = one_type(theta[:7], table)
    return shares, utility + theta[7] * np.arange(1, 5)[:, None] * by_item(table["x"])[
        :, None, None
    ]


def scaled(theta, table):
    shares, utility = one_type(theta[:7], table)
    return shares, utility * np.array([1, *theta[7:], theta[-1]])[:, None]


def two_classes(theta, table):
    utilities = [one_type(np.insert(theta[:6], 3, slope), table)[1] for slope in theta[6:8]]
    second = special.expit(theta[8] + theta[9] * by_item(table["age"])[:, 0])
    return np.column_stack([1 - second, second]), np.concatenate(utilities, axis=1)


def random_slope(theta, table):
    shares, utility = one_type(theta[:7], table)
    random = theta[7] * NODES[:, None, None] * by_item(table["x"])[:, None, None]
    return shares * WEIGHTS / WEIGHTS.sum(), utility + random


CLASSES = {"level": "person", "common": "item + item:age", "membership": "age", "starts": 10}
MODELS = {
    "logit": (rs.fit, {"engine": "native"}, one_type),
    "stage": (rs.fit, {"formula": f"{FORMULA} + x:stage", "engine": "native"}, staged),
    "best-worst": (rs.fit_best_worst, {}, one_type),
    "scales": (rs.fit_stage_scales, {}, scaled),
    "classes": (rs.fit_latent_classes, CLASSES, two_classes),
    "multilevel": (rs.fit_multilevel, {"random": rs.Random("person", "x")}, random_slope),
}
every_model = pytest.mark.parametrize("name", MODELS)


def by_item(column):
    return column.to_numpy().reshape(-1, 4)


def refitted(name, table=None, ranker=None, **changes):
    function, options, _ = MODELS[name]
    rankings = rs.Rankings.from_long(data() if table is None else table, ranker=ranker)
    return function(rankings, **{"formula": FORMULA, **options, **changes})


@cache
def fitted(name):
    return refitted(name)


def order_chances(utility):
    """Give the chance of each of the 24 orders, as (rankings, types, orders)."""
    chance = 1.0
    for place in range(3):
        worth = np.exp(utility[:, :, min(place, utility.shape[2] - 1)])[..., ORDERS[:, place:]]
        chance = chance * worth[..., 0] / worth.sum(axis=-1)
    return chance


def enumerated(name, theta, table, outcome, is_pick=False):
    """Give each ranking's expectation of an outcome that has a row for each order."""
    shares, utility = MODELS[name][2](theta, table)
    chances = order_chances(utility)
    if name == "best-worst" and is_pick:  # each pair of a best and a worst covers two orders
        chances = special.softmax(
            utility[:, :, 0, ORDERS[:, 0]] - utility[:, :, 0, ORDERS[:, 3]], -1
        )
    return np.einsum("nt,nto->no", shares, chances) @ outcome


def with_errors(name, function):
    model = fitted(name)._model
    slopes = jacobian(function, model.parameters)
    return function(model.parameters), np.sqrt(((slopes @ model.variance) * slopes).sum(axis=-1))


def log_worths(name, theta, table):
    shares, utility = MODELS[name][2](theta, table)
    mean = np.einsum("nt,nti->i", shares, utility[:, :, 0]) / len(shares)
    return mean - mean[0]


@every_model
def test_preferences_contrasts_and_groups(name):
    fit, table = fitted(name), data()
    theta, found = fit._model.parameters, fit.preferences(pooled=True).loc[ITEMS]
    close(
        found[["log_worth", "se"]].T, with_errors(name, lambda b: log_worths(name, b, table)), 1e-7
    )
    close(found["p_first"], enumerated(name, theta, table, PLACE == 0).mean(axis=0), 1e-7)
    pairs = fit.contrasts()
    a, b = (pd.Index(ITEMS).get_indexer(pairs.index.get_level_values(k)) for k in "ab")
    gaps = with_errors(name, lambda t: (v := log_worths(name, t, table))[a] - v[b])
    close(pairs[["difference", "se"]].T, gaps, 1e-7)
    if name in ("stage", "scales"):
        assert found["mean_rank"].isna().all() and pairs["p_before"].isna().all()
    else:
        close(found["mean_rank"], enumerated(name, theta, table, PLACE + 1).mean(axis=0), 1e-7)
        before = enumerated(name, theta, table, PLACE[:, a] < PLACE[:, b]).mean(axis=0)
        close(pairs["p_before"], before, 1e-7)
    young, old = table.assign(age=-1), table.assign(age=1)
    change = with_errors(name, lambda t: log_worths(name, t, old) - log_worths(name, t, young))
    close(fit.preferences_by("age", [-1, 1]).loc[ITEMS, ["1 - -1", "se(1 - -1)"]].T, change, 1e-7)
    places = fit.rank_intervals()
    assert list(places.index) == list(found["log_worth"].sort_values(ascending=False).index)
    assert places.loc["C", "lower"] == 1 and places.loc["D", "lower"] > 2
    equal = table.assign(x=table["x"].mean())
    adjusted = fit.preferences(adjusted=True, pooled=True).loc[ITEMS, "log_worth"]
    close(adjusted, log_worths(name, theta, equal), 1e-7)


@every_model
@pytest.mark.parametrize("top", [1, 3])
def test_chances_and_effects(name, top):
    fit, table, is_b = fitted(name), data(), data()["item"] == "B"

    def chance(theta, **changes):
        return enumerated(name, theta, table.assign(**changes), top > PLACE, top == 1)

    def agrees(found, function, tolerance=1e-6):
        close(found.iloc[:, :2].T, with_errors(name, lambda t: function(t).mean(axis=0)), tolerance)

    x, age, h = table["x"], table["age"], 1e-3
    agrees(fit.chances(top), chance)
    agrees(fit.effects("age", [0, 2], top=top), lambda t: chance(t, age=2) - chance(t, age=0))
    agrees(
        fit.effects("age", top=top),
        lambda t: (chance(t, age=age + h) - chance(t, age=age - h)) / 2 / h,
    )
    cross = fit.effects("x", item="B", top=top, at={"age": 1})
    agrees(
        cross,
        lambda t: (chance(t, age=1, x=x + h * is_b) - chance(t, age=1, x=x - h * is_b)) / 2 / h,
    )
    agrees(
        fit.effects("x", item="B", top=top, elasticity=True),
        lambda t: np.log(chance(t, x=x * (1 + h * is_b)) / chance(t, x=x * (1 - h * is_b))) / 2 / h,
        1e-5,
    )
    close(fit.effects("x", own=True, top=top, at={"age": 1}).loc["B"], cross.loc["B"])


@every_model
def test_predictions(name):
    fit, table = fitted(name), data().head(40)
    p, se = with_errors(name, lambda t: enumerated(name, t, table, PLACE == 0).ravel())
    shuffled = table.sample(frac=1, random_state=0)
    close(fit.predict(shuffled, population=True).sort_index(), p, 1e-7)
    found, margin = fit.predictions(shuffled).sort_index(), 1.959964 * se / (p * (1 - p))
    close(found["p_first"], p, 1e-7)
    close(found["p_first upper 95%"], special.expit(special.logit(p) + margin), 1e-6)
    close(fit.predict().groupby(data()["id"]).sum(), 1)
    assert fit.rows_used_.all() and len(fit.rows_used_) == len(data())


def ranking_chances(name, table):
    """Give each ranking's probability under each type, and the shares of the types."""
    shares, utility = MODELS[name][2](fitted(name)._model.parameters, table)
    rank = by_item(table["rank"])
    if name == "best-worst":
        pairs = np.exp(utility[:, 0, 0, :, None] - utility[:, 0, 0, None]) * (1 - np.eye(4))
        picked = pairs[np.arange(len(rank)), rank.argmin(axis=1), rank.argmax(axis=1)]
        return (picked / pairs.sum(axis=(1, 2)))[:, None], shares
    is_allowed = (np.diff(rank[:, ORDERS]) >= 0).all(axis=-1)
    return (order_chances(utility) * is_allowed[:, None]).sum(axis=-1), shares


@every_model
def test_probability_and_score(name):
    fit, table = fitted(name), data()
    by_type, shares = ranking_chances(name, table)
    close(fit.probability(), (by_type * shares).sum(axis=1), 1e-6)
    close(fit.score(rs.Rankings.from_long(table)), fit.log_likelihood_, 1e-6)
    untied = table[(table["id"] % 3 > 0) & (table["person"] < 20)]  # a staged tie is approximated
    by_type, shares = ranking_chances(name, untied)
    by_person = (by_type.reshape(20, 2, -1).prod(axis=1) * shares[::2]).sum(axis=1)
    close(fit.score(rs.Rankings.from_long(untied)), np.log(by_person).sum(), 1e-5)
    assert 0.55 < fit.score(rs.Rankings.from_long(table), "concordance_index") < 0.85


@every_model
def test_simulation_follows_the_model(name):
    """First places come as predicted, and a person's tasks go together only if they have a type."""
    fit, table = fitted(name), data()
    draws = [table.assign(rank=fit.simulate(seed).to_long()["rank"]) for seed in range(60)]
    shares, utility = MODELS[name][2](fit._model.parameters, table)
    first = enumerated(name, fit._model.parameters, table, PLACE == 0)
    if name == "best-worst":
        first = np.exp(utility[:, 0, 0]) * (1 - special.softmax(-utility[:, 0, 0], axis=1))
        first /= first.sum(axis=1, keepdims=True)
    is_first = np.array([by_item(each["rank"]) == 1 for each in draws])
    close(is_first.mean(axis=(0, 1)), first.mean(axis=0), 0.025)
    close((is_first * first).mean(), (first**2).mean(), 0.004)
    follows_x = ((is_first - first) * by_item(table["x"])).sum(axis=2).reshape(60, 60, 3)
    within_people = np.corrcoef(follows_x[..., 0].ravel(), follows_x[..., 1].ravel())[0, 1]
    assert (within_people > 0.12) == (shares.shape[1] > 1)


@every_model
def test_weights_are_repeats_and_clusters_sum_the_scores(name):
    table = data()
    copies = [
        table[table["w"] > k].assign(id=table["id"] + 1000 * k, person=table["person"] + 1000 * k)
        for k in range(3)
    ]
    repeated = refitted(name, pd.concat(copies), cluster="town")
    weighted = refitted(name, weights="w", cluster="town")
    close(weighted.params_, repeated.params_, 2e-4)
    close(weighted.standard_errors_, repeated.standard_errors_, 2e-4)
    close(weighted.log_likelihood_, repeated.log_likelihood_, 2e-4)
    close(weighted.chances(2), repeated.chances(2), 2e-4)
    close(weighted.score(rs.Rankings.from_long(table)), weighted.log_likelihood_, 1e-6)
    with pytest.raises(rs.InputError, match="'w' is missing in row 0"):
        weighted.score(rs.Rankings.from_long(table.assign(w=table["w"].mask(table["id"] == 0))))


@every_model
def test_an_item_that_never_wins_gets_advice_that_the_model_takes(name):
    table = data().assign(rank=data()["x"].mask(data()["item"] == "D", 9))
    with pytest.raises(rs.EstimationError, match="'D' is never ranked") as error:
        refitted(name, table.assign(x=table["x"][::-1].to_numpy()))
    takes_it = "firth" in inspect.signature(MODELS[name][0]).parameters
    assert ("firth=True" in str(error.value)) == takes_it


def test_a_level_that_acts_as_its_baseline_brings_no_warning():
    table = data().assign(ward=np.array(list("uvw"))[data()["person"] % 3])
    fit = rs.fit(rs.Rankings.from_long(table), "item + item:I(ward == 'w')")
    effects = fit.effects("ward")["effect"]
    assert not effects["v"].any() and effects["w"].all()


@every_model
def test_baselines_missing_rows_and_the_ranker(name):
    table = data().assign(kind=np.where(data()["x"] > 0.5, "hi", "lo"))
    table.loc[3, "x"] = np.nan
    formula = MODELS[name][1].get("formula", FORMULA) + " + kind"
    fit = refitted(name, table, "person", formula=formula, baselines={"kind": "lo"}, missing="row")
    assert any(each.startswith("kind[hi]") for each in fit.params_.index)
    assert list(fit.rows_used_.index[~fit.rows_used_]) == [3]
    is_by_person = name in ("classes", "multilevel")
    assert ("60 clusters by 'person'" in fit.document().facts.get("errors", "")) != is_by_person
    assert any("ranker='person'" in note for note in fitted(name).notes_) != is_by_person


@every_model
def test_a_report_and_copies(name, tmp_path):
    fit = fitted(name)
    fit.report(tmp_path / "r.html", by="sex")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "\u201cC\u201d" in page and "No clear difference by sex" in page
    for twin in (pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        close(twin.chances(2), fit.chances(2))
        assert twin.group_test("sex").p_value == fit.group_test("sex").p_value


@pytest.mark.parametrize("name", ["logit", "stage", "best-worst", "scales"])
def test_the_summary_shows_the_preferences_and_leaves_them_their_limits(name):
    fit = refitted(name)
    (shown,) = (v for k, v in fit.document().tables.items() if k.startswith("Preferences"))
    pd.testing.assert_frame_equal(fit.preferences(), fitted(name).preferences())
    pd.testing.assert_frame_equal(shown, fit.preferences().iloc[:, :5])
    assert fit.preferences().shape == (4, 13)
