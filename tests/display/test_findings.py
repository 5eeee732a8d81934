"""The report says what the fit did, also where that is unusual."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import close, noted

import ranksurv as rs


@pytest.fixture
def words(tmp_path):
    def of(fit, **options):
        fit.report(tmp_path / "page.html", overwrite=True, **options)
        page = (tmp_path / "page.html").read_text("utf-8").partition("</style>")[2]
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())

    return of


@pytest.fixture(scope="module")
def tasks():
    """Simulated: 40 people, under a heading that says nothing, give one answer four times each."""
    once = rs.simulate([0, 0.5, 1], 40).to_long().rename(columns={"id": "MID"})
    table = pd.concat([once.assign(id=4 * once["MID"] + k) for k in range(4)], ignore_index=True)
    return table.assign(group=table["MID"] % 2)


def test_reversed_and_shortened_rankings_are_said_to_be_so(tied, words):
    text = words(rs.fit(tied.reversed().top(2)))
    assert "Counting from the last place up:" in text
    method = text.partition(" Method ")[2].partition("For the analyst")[0]
    assert "reversed: worst first" in method and "Only the first 2 places count" in method


def test_one_trait_with_tiny_groups_leaves_the_others_their_tables(table, words):
    fit = rs.fit(rs.Rankings.from_long(table.assign(rare=table["id"] == table["id"].iloc[0])))
    refit = fit.with_groups(["rare", "sex"])
    assert list(refit.covariates_.index) == ["sex"] and noted(refit, "'rare' are left out")
    assert not noted(fit, "too small")
    assert words(fit, by=["rare", "sex"]).count("get no chances") == 1


def test_a_quantity_without_an_effect_is_not_taken_for_codes(study):
    long, rng = study.to_long(), np.random.default_rng(0)
    for _ in range(5):
        noise = rng.integers(20, 50, 414)[long["id"]]
        test = rs.fit(rs.Rankings.from_long(long.assign(noise=noise))).group_test("noise")
        assert test.is_quantity or test.p_value < 0.05


def test_people_are_evident_from_their_equal_numbers_of_tasks(tasks):
    fit = rs.fit(rs.Rankings.from_long(tasks), engine="native")
    once = rs.fit(rs.Rankings.from_long(tasks.head(120)), engine="native")
    assert noted(fit, "ranker='MID'") and not noted(once, "ranker=")
    close(fit.group_test("group").statistic, once.group_test("group").statistic, 1e-6)


def test_a_column_called_id_can_be_the_person(tasks):
    wide = tasks.pivot(index=["id", "MID"], columns="item", values="rank").reset_index("MID")
    wide = wide.reset_index(drop=True).assign(x=np.arange(160) % 3)
    wide.loc[::5, ["A", "C"]] = wide.loc[::5, ["C", "A"]].to_numpy()
    for name, fitter in {
        "classes": lambda r, level: rs.fit_latent_classes(r, level=level, starts=5),
        "multilevel": lambda r, level: rs.fit_multilevel(r, random=rs.Factor(level), points=5),
    }.items():
        values = [
            fitter(rs.Rankings.from_wide(wide.rename(columns={"MID": k}), list("ABC")), k)
            for k in ("MID", "id")
        ]
        assert values[0].log_likelihood_ == pytest.approx(values[1].log_likelihood_), name


def test_taking_the_home_side_takes_it_from_the_rival():
    rng = np.random.default_rng(1)
    games = pd.DataFrame([rng.permutation(list("ABC"))[:2] for _ in range(200)], columns=["h", "a"])
    games["won"] = np.where(rng.random(200) < 0.7, games["h"], games["a"])
    fit = rs.fit(rs.Rankings.from_pairs(games, "h", "a", "won", side="home"), "item + home")
    mine = games[(games[["h", "a"]] == "A").any(axis=1)]
    rival = fit.params_[mine["h"].where(mine["h"] != "A", mine["a"]).map("item[{}]".format)]
    home, away = (special.expit(side * fit.params_["home"] - rival) for side in (1, -1))
    close(fit.effects("home", [0, 1], own=True).loc["A", "effect"], (home - away).mean())


def test_classes_and_their_membership_are_described(words):
    kinds = [rs.simulate([0, k, 2 * k, -k], 80, seed=1 + k).to_long() for k in (1, -1)]
    table = pd.concat([kinds[0], kinds[1].eval("id = id + 80")], ignore_index=True)
    rankings = rs.Rankings.from_long(table.assign(sex=np.where(table["id"] % 3, "f", "m")))
    options = {"membership": "sex", "baselines": {"sex": "m"}, "starts": 5}
    fit = rs.fit_latent_classes(rankings, **options)
    assert "class[2]:sex[f]" in fit.params_
    text = words(fit)
    assert "the chances of the classes depend on “sex”" in text and "2 kinds of people" in text


def test_a_weighted_description_is_that_of_repeated_rankings(table):
    weighted = rs.Rankings.from_long(table).describe(weights="n")
    counted = rs.Rankings.from_long(table, count="n").describe()
    close(weighted[["mean_rank", "share_first"]], counted[["mean_rank", "share_first"]])
    assert (weighted["offered"] == table["id"].nunique()).all()


def test_the_fitted_rankings_can_be_predicted_with_their_gaps(table):
    rankings = rs.Rankings.from_long(table.assign(x=table["x"].mask(table.index == 7)))
    fit = rs.fit(rankings, "item + x")
    assert fit.predict(rankings).equals(fit.predict()) and fit.predict().isna().sum() == 5


def test_a_table_of_models_says_where_main_effects_apply(tied):
    table = rs.model_table([rs.fit(tied, "item + item:age + item:sex")])
    assert table.loc["Main effects are at"].tolist() == ["age = 0, sex = f"]


def test_items_are_renamed_on_the_command_line(cli, table, tmp_path):
    table.to_csv(path := tmp_path / "long.csv", index=False)
    assert "item[On foot]" in cli("fit", path, "--rename", "B=On foot")[1]


def test_a_term_that_was_partly_dropped_has_no_stated_effect(table, words):
    size = np.random.default_rng(0).choice(["l", "m", "s"], len(table))
    rankings = rs.Rankings.from_long(table.assign(size=size, small=1 * (size == "s")))
    fit = rs.fit(rankings, "item + small + size", collinear="drop")
    with pytest.raises(rs.InputError, match="dropped as collinear"):
        fit.effects("size", own=True)
    text = words(fit)
    assert "We dropped “size[s]” as collinear" in text and "effect of “size" not in text


def test_classes_that_run_to_infinity_get_no_report(words):
    orders = ["A > B > C"] * 30 + ["C > B > A", "B > C > A", "C > A > B"] * 8
    fit = rs.fit_latent_classes(rs.Rankings.from_orderings(orders), starts=10)
    with pytest.raises(rs.EstimationError, match="run to infinity"):
        words(fit)


def test_groups_get_no_chances_from_classes_that_run_to_infinity(words):
    kinds = [
        rs.simulate(w, 150, seed=1).to_long() for w in ([0, 0.6, 1.2, 1.8], [1.8, 1.2, 0.6, 0])
    ]
    table = pd.concat(
        [each.assign(id=each["id"] + 1000 * k, kind="uv"[k]) for k, each in enumerate(kinds)]
    )
    table["half"] = np.where(table["id"] % 2, "odd", "even")
    fit = rs.fit_latent_classes(rs.Rankings.from_long(table), starts=10)
    assert noted(
        rs.fit_latent_classes(rs.Rankings.from_long(table), membership="kind", starts=10),
        "infinity",
    )
    assert list(fit.with_groups(["kind", "half"]).covariates_.index) == ["half"]
    text = words(fit, by=["kind", "half"])
    assert text.count("get no chances") == 1 and "come from a second fit" in text


def test_the_page_says_what_was_fitted_and_how_to_fit_it_again(tied, words):
    text = words(rs.fit_multilevel(tied, random=[rs.Factor("id")], points=5))
    assert "by id (item; 1 common factor)" in text and "random=[rs.Factor(level='id'" in text
    text = words(rs.fit_best_worst(tied.top(1), model="sequential"))
    assert "best choices alone" in text.partition(" Method ")[2].partition("For the analyst")[0]


def test_the_method_words_expressions_and_leaves_names_alone(table, words):
    rankings = rs.Rankings.from_long(table.rename(columns={"age": "gnp.total"}))
    text = words(rs.fit(rankings, "item + I(x**2) + item:`gnp.total`"))
    assert "terms for the items, “x^2” and the items by “gnp.total”." in text
