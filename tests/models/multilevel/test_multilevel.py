"""Multilevel models."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from elections import COVARIANCE, FIXED, FORMULA, PARTIES, elections
from scipy import special
from support import FILES, close, expected, jacobian, likelihood, noted, shared_table

import ranksurv as rs
from ranksurv import Factor, Random, Rankings
from ranksurv.models.multilevel import quadrature
from ranksurv.models.multilevel.levels import build_levels, needed_columns
from ranksurv.models.multilevel.marginal import Marginal
from ranksurv.models.multilevel.model import difference_correlations
from ranksurv.models.multilevel.quadrature import choose_rules, quasi_monte_carlo
from ranksurv.rankings.sample import ModelSpecification, estimation_sample

PANEL = pd.read_csv(FILES / "paired_panel.csv")
NODES, WEIGHTS = special.roots_hermitenorm(40)
WEIGHTS /= WEIGHTS.sum()


@pytest.fixture(scope="module")
def panel():
    return rs.fit_multilevel(
        Rankings.from_long(PANEL), "item + price", random=[Random("person", "item")]
    )


@pytest.fixture(scope="module")
def small():
    return elections(1, 500, 260, 50)


def test_paired_panel_equals_lme4(panel):
    # R's lme4 1.1-31, glmer(nAGQ = 41) on the equivalent binary logit.
    close(panel.params_, [0.63407, -0.80483], 1e-3)
    close(panel.standard_errors_, [0.14061, 0.08567], 1e-3)
    close(
        [panel.random_covariance("person").loc["B", "B"], panel.log_likelihood_],
        [1.82942, -446.82146],
        1e-3,
    )


def test_japan_factor(japan):
    wanted, fit = (
        expected("japan_factor"),
        rs.fit_multilevel(japan, random=Factor("id"), reference="LDP"),
    )
    close(fit.params_, wanted["coef"], 1e-3)
    close(fit.loadings("id")["factor1"], wanted["loadings"] | {"LDP": 0}, 1e-3)
    close(fit.log_likelihood_, wanted["log_likelihood"], 1e-3)


def tiny(ties):
    """Three levels: a slope per ranking, a regressed factor per voter, a slope per ward."""
    rng = np.random.default_rng(0)
    ranks = [[1, 2, 3], [1, 1, 2], [np.nan, 1, np.nan], [3, 1, 2], [2, 1, 2], [2, np.nan, 1]]
    voter = np.repeat([0, 0, 1, 2, 3, 3], 3)
    columns = {
        "id": np.arange(18) // 3,
        "item": list("ABC") * 6,
        "rank": np.ravel(ranks),
        "voter": voter,
    }
    table = pd.DataFrame(columns).assign(
        ward=voter // 2, age=voter / 2, x=rng.normal(size=18), z=rng.normal(size=18)
    )
    table = table.assign(n=1 + table["id"] % 2).drop(index=9)
    long = Rankings.from_long(table, count="n")._long
    terms = [Random("ward", "z"), Random("id", "x"), Factor("voter", on="age")]
    sample = estimation_sample(
        long, ModelSpecification("item", extra=tuple(needed_columns(terms, long)))
    )
    return table, Marginal(sample, build_levels(terms, sample), ties)


THETA = np.array([0.3, -0.5, 0.4, 0.7, 1.1, -0.6, 0.8])


@pytest.mark.parametrize("ties", ["exact", "breslow", "discrete"])
def test_three_levels_equal_brute_force_integration(ties):
    table, marginal = tiny(ties)
    b, c, slope, sd_x, load_b, load_c, sd_z = THETA
    ward_z, factor, own = np.meshgrid(NODES, NODES, NODES, indexing="ij")
    total = 0
    for _, ward in table.groupby("ward"):
        given_ward = 1
        for _, voter in ward.groupby("voter"):
            given_voter = 1
            for _, ranking in voter.groupby("id"):
                utility = [
                    {"A": 0, "B": b, "C": c}[row.item] + sd_x * row.x * own + sd_z * row.z * ward_z
                    + {"A": 0, "B": load_b, "C": load_c}[row.item] * (factor + slope * row.age)
                    for row in ranking.itertuples()
                ]  # fmt: skip
                given_voter *= (
                    likelihood(np.array(utility), ranking["rank"], ties) @ WEIGHTS
                ) ** ranking["n"].iloc[0]
            given_ward *= given_voter @ WEIGHTS
        total += np.log(given_ward @ WEIGHTS)
    close(marginal.at(THETA, choose_rules([1, 1, 1], 25, None, 0))[0], total, 1e-6)


def test_gradient_equals_finite_differences_and_survives_slicing(monkeypatch):
    marginal, rules = tiny("exact")[1], choose_rules([1, 1, 1], 21, None, 0)
    value, gradient = marginal.at(THETA, rules)
    close(gradient, jacobian(lambda theta: marginal.at(theta, rules)[0], THETA), 1e-5)
    monkeypatch.setattr(quadrature, "MOST_CELLS", 5000)
    close(np.append(*marginal.at(THETA, rules)), [value, *gradient])


def test_zero_variances_give_the_plain_likelihood():
    table, marginal = tiny("exact")
    plain = rs.fit(Rankings.from_long(table, count="n"))
    for rules in (choose_rules([1, 1, 1], 3, None, 0), [quasi_monte_carlo(1, 16, 0)] * 3):
        close(marginal.at(np.append(plain.params_, np.zeros(5)), rules)[0], plain.log_likelihood_)


def test_quasi_monte_carlo_is_near_quadrature():
    marginal = tiny("exact")[1]
    exact = marginal.at(THETA, choose_rules([1, 1, 1], 25, None, 0))
    drawn = marginal.at(THETA, [quasi_monte_carlo(1, 64, seed) for seed in range(3)])
    close(np.append(*drawn), np.append(*exact), 0.02)


def test_table_3_gives_table_4():
    padded = {level: np.pad(matrix, (1, 0)) for level, matrix in COVARIANCE.items()}
    table = difference_correlations(PARTIES, 0, {"ranking": np.zeros((3, 3)), **padded})
    wanted = {
        "same ranking": [1, 0.73, 1, 0.77, 0.14, 1],
        "same voter": [0.86, 0.63, 0.67, 0.68, 0.29, 0.71],
    }
    for block, values in wanted.items():
        close(table.loc[block].to_numpy()[np.tril_indices(3)], values, 0.01)
    between = table.loc["same constituency"].to_numpy()[np.tril_indices(3)]
    close(between[[0, 3, 4, 5]], [0.21, 0.22, 0.06, 0.27], 0.01)
    # The paper prints 0.09 and 0.08 for the other two, which its own Table 3 does not give.
    lab, lib = 16.13 + 4.91 + np.pi**2 / 3, 6.03 + 0.60 + np.pi**2 / 3
    close(between[[1, 2]], [1.21 / np.sqrt(lab * lib), 0.60 / lib])


def test_m23c_recovers_the_simulated_truth():
    random = [Random("voter", "item"), Random("constituency", "item")]
    fit = rs.fit_multilevel(Rankings.from_long(elections()), FORMULA, random=random, points=7)
    assert fit.wald_test([f"{name} = {value}" for name, value in FIXED.items()]).p_value > 0.01
    for level, truth in COVARIANCE.items():
        assert (
            abs(fit.random_covariance(level) - truth) < 3 * fit.random_covariance(level, "se")
        ).all(axis=None)
    voter, ward = (fit.random_covariance(level).loc["Lab", "Lab"] for level in COVARIANCE)
    close(
        fit.implied_correlations().loc["same constituency"].iloc[0, 0],
        ward / (voter + ward + np.pi**2 / 3),
    )


def test_all_fourteen_models_of_table_1(small):
    rankings, levels = Rankings.from_long(small), {"1": "id", "2": "voter", "3": "constituency"}
    kinds = {"a": lambda level: Random(level, "distance"), "b": Factor, "c": Random}
    fits = {"M0": rs.fit(rankings, FORMULA, engine="native")}
    for at, kind in product(["1", "2", "3", "12", "23"], kinds):
        if not ("1" in at and kind == "c"):
            random = [kinds[kind](levels[k]) for k in at]
            fits[f"M{at}({kind})"] = rs.fit_multilevel(
                rankings, FORMULA, random=random, points=5 if at + kind == "23c" else 11
            )
    table = rs.compare_fits(fits, coefficients=False)
    assert list(table["parameters"]) == [13, 14, 15, 14, 15, 16, 14, 15, 16, 15, 17, 15, 17, 19]
    for smaller, larger in (
        ("M0", "M2(b)"),
        ("M2(b)", "M2(c)"),
        ("M2(a)", "M12(a)"),
        ("M3(c)", "M23(c)"),
    ):
        assert "boundary" in rs.lr_test(fits[smaller], fits[larger]).note
    with pytest.raises(rs.InputError, match="not nested"):
        rs.lr_test(fits["M2(a)"], fits["M2(c)"])


def test_errors_of_variances_from_the_curvature(panel):
    contrast = PANEL[PANEL["item"] == "B"].assign(price=PANEL["price"].diff())
    sign = np.where(contrast["rank"] == 1, 1, -1)[:, None]

    def given_nodes(theta):
        eta = (theta[0] + theta[1] * contrast["price"].to_numpy())[:, None] + np.sqrt(
            theta[2]
        ) * NODES
        return (
            pd.DataFrame(special.expit(sign * eta))
            .groupby(contrast["person"].to_numpy())
            .prod()
            .to_numpy()
        )

    theta = np.append(panel.params_, panel.random_covariance("person"))
    hessian = jacobian(
        lambda t: jacobian(lambda u: np.log(given_nodes(u) @ WEIGHTS).sum(), t, 1e-4), theta, 1e-4
    )
    close(panel.random_covariance("person", "se"), np.sqrt(np.linalg.inv(-hessian)[2, 2]), 1e-3)

    posterior = given_nodes(theta) * WEIGHTS / (given_nodes(theta) @ WEIGHTS)[:, None]
    mean, square = (posterior @ (np.sqrt(theta[2]) * NODES) ** k for k in (1, 2))
    close(panel.random_effects("person"), np.column_stack([mean, np.sqrt(square - mean**2)]), 1e-4)


def test_first_choice_for_a_cluster_and_for_the_population(panel):
    new = pd.DataFrame(
        {"id": [1, 1, 2, 2], "person": [3, 3, -1, -1], "item": list("ABAB"), "price": 0}
    )
    effect, sd = panel.params_["item[B]"], np.sqrt(panel.random_covariance("person").iloc[0, 0])
    average = special.expit(effect + sd * NODES) @ WEIGHTS
    known = special.expit(effect + panel.random_effects("person").loc[3, "mean"]["B"])
    close(panel.predict(new)[[1, 3]], [known, average], 1e-7)
    close(panel.predict(new.drop(columns="person"), population=True)[[1, 3]], average, 1e-7)
    close(panel.predict().groupby(PANEL["id"]).sum(), 1)


def test_simulation_checks_and_plots(panel):
    again = rs.fit_multilevel(panel.simulate(seed=1), "item + price", random=Random("person"))
    assert (abs(again.params_ - panel.params_) < 3 * again.standard_errors_).all()
    assert (
        abs(again.random_covariance("person").iloc[0, 0] - 1.83)
        < 3 * again.random_covariance("person", "se").iloc[0, 0]
    )
    rough = rs.fit_multilevel(
        Rankings.from_long(PANEL), "item + price", random=Random("person"), points=3
    )
    assert any("finer integration" in note for note in rough.notes_)
    close(rough.check_quadrature(41).loc["log likelihood", "refit"], panel.log_likelihood_, 1e-6)
    assert len(panel.plot_random("person").lines[-1].get_ydata()) == 200
    assert len(panel.plot().get_yticklabels()) == 2


def test_a_variance_at_zero_is_a_boundary():
    table = Rankings.from_orderings(map(list, ["ABC", "CBA", "BAC", "CAB", "ACB"] * 12)).to_long()
    rankings = Rankings.from_long(table.assign(ward=(table["id"] - 1) // 5))
    plain = rs.fit(rankings, engine="native")
    for term in (Random("ward"), Random("ward", "item", "diagonal"), Factor("ward")):
        fit = rs.fit_multilevel(rankings, random=term)
        assert any("boundary" in note for note in fit.notes_)
        close(fit.random_covariance("ward"), 0)
        close(fit.summary[["coef", "se(coef)"]], plain.summary[["coef", "se(coef)"]], 1e-4)
        close(rs.lr_test(plain, fit).statistic, 0, 1e-6)


def test_reference_and_units_do_not_change_a_free_covariance_model(small):
    def fit(table, reference):
        return rs.fit_multilevel(
            Rankings.from_long(table),
            "item + distance",
            random=Random("constituency", "item + distance"),
            reference=reference,
            points=9,
        )

    first, second = fit(small, "Con"), fit(small.assign(distance=small["distance"] * 1e5), "Lib")
    close(first.log_likelihood_, second.log_likelihood_, 1e-3)
    close(first.params_["distance"], second.params_["distance"] * 1e5, 1e-3)
    correlation = first.random_covariance("constituency", "correlation")
    assert list(correlation) == ["Lab", "Lib", "distance"]
    with pytest.raises(rs.InputError, match="depend on 'distance'"):
        first.implied_correlations()
    assert first.implied_correlations({"distance": 1}).shape == (6, 3)


def test_a_factor_model_for_the_real_breakfast_rankings():
    rankings = Rankings.from_long(shared_table("breakfast.csv"), id=["id", "situation"])
    fit = rs.fit_multilevel(rankings, random=Factor("id"))
    test = rs.lr_test(rs.fit(rankings, engine="native"), fit)
    assert (test.df, fit.loadings("id").shape, fit.n_rankings_) == (14, (15, 1), 252)
    assert test.p_value < 1e-20
    assert fit.check_quadrature()["change"].abs().max() < 1e-3


def test_many_latent_variables_use_quasi_monte_carlo_and_say_so():
    table = rs.simulate(np.zeros(7), 60).to_long()
    table = pd.concat(
        [table, table.assign(id=table["id"] + 60, rank=table["rank"].replace({1: 7, 7: 1}))]
    )
    rankings = Rankings.from_long(table.assign(person=table["id"] % 60))
    fits = [
        rs.fit_multilevel(rankings, random=Factor("person", unique=True), draws=64)
        for _ in range(2)
    ]
    assert any("quasi-Monte Carlo" in note for note in fits[0].notes_)
    assert fits[0].params_.equals(fits[1].params_)


@pytest.mark.parametrize(
    ("random", "message"),
    [
        (Random("id", "item"), "barely identified"),
        (Random("id", "item:age"), "barely identified"),
        (Factor("id", 2), "barely identified"),
        (Factor("id", unique=True), "barely identified"),
        (Factor("voter", unique=True), "4 parameters.*only 3"),
        ([Factor("voter"), Random("voter")], "only 3"),
        ([Random("voter"), Random("y1987")], "do not nest"),
        (Random("voter", "age"), "item:age"),
        (Random("distance"), "varies within ranking"),
        (Factor("voter", on="inflation"), "varies within"),
        (Factor("voter", on="male"), "collinear"),
        (Factor("voter", 3), "at most 2"),
        (Random("ward"), "no column 'ward'"),
        ([], "use fit"),
    ],
)
def test_unidentified_requests_are_explained(small, random, message):
    with pytest.raises(rs.RanksurvError, match=message):
        rs.fit_multilevel(Rankings.from_long(small), "item + item:male", random=random)


def test_a_ranking_level_factor_on_first_choices(small):
    choices = Rankings.from_long(small).top(1)
    with pytest.raises(rs.InputError, match="first choices without covariates"):
        rs.fit_multilevel(choices, random=Factor("id"))
    fit = rs.fit_multilevel(choices, "item + distance", random=Factor("id"))
    assert any("fragile" in note for note in fit.notes_)


def test_clusters_that_always_agree_have_no_finite_variance():
    table = Rankings.from_orderings(map(list, ["AB", "BA"] * 40)).to_long()
    with pytest.raises(rs.EstimationError, match="infinite"):
        rs.fit_multilevel(
            Rankings.from_long(table.assign(person=table["id"] % 20)), random=Random("person")
        )


def test_counts_references_and_labels_do_not_mislead():
    table = pd.read_csv(FILES / "paired_panel.csv")
    rankings = Rankings.from_long(table.assign(n=1 + table["id"] % 2), count="n")
    fit = rs.fit_multilevel(
        rankings, "item + price", random=rs.Random("person", "item", "diagonal"), points=3
    )
    assert noted(fit, "the same person gave a ranking")
    assert noted(fit, "depends on that reference")
    rows = table.head(6)
    for stored in (str, float):
        close(fit.predict(rows.astype({"person": stored})), fit.predict(rows))
    effects = fit.random_effects("person")["mean"].unstack()
    drawn = [line.get_ydata() for line in fit.plot_random("person").lines[1:]]
    close(np.corrcoef(drawn), effects.corr())
