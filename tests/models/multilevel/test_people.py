"""Many random effects, each person's preferences, and sampling weights."""

import numpy as np
import pandas as pd
import pytest
from support import close, jacobian, noted, shared_table

import ranksurv as rs
from ranksurv import Random
from ranksurv.models.multilevel import quadrature
from ranksurv.models.multilevel.levels import build_levels
from ranksurv.models.multilevel.marginal import Marginal
from ranksurv.models.multilevel.quadrature import choose_rules
from ranksurv.rankings.sample import ModelSpecification, estimation_sample


def tastes(n=120, n_items=4, seed=0):
    """Simulated: four rankings of three items from each person, who has tastes of their own."""
    rng, person = np.random.default_rng(seed), np.arange(n).repeat(4)
    item, x = rng.random((len(person), n_items)).argsort()[:, :3], rng.normal(size=(len(person), 3))
    worths = np.linspace(0, 1, n_items) + rng.normal(size=(n, n_items))
    rank = np.round(-2 * (worths[person[:, None], item] + 0.5 * x + rng.gumbel(size=x.shape))) + 99
    table = pd.DataFrame(
        {
            "id": np.arange(rank.size) // 3,
            "item": item.ravel(),
            "rank": rank.ravel(),
            "x": x.ravel(),
        }
    )
    return table.assign(
        person=person.repeat(3), ward=person.repeat(3) // 4, w=1.0 + person.repeat(3) % 3
    )


def fitted(table, *random, **options):
    return rs.fit_multilevel(
        rs.Rankings.from_long(table), "item + x", random=list(random), **options
    )


@pytest.mark.parametrize("most_cells", [10**9, 20_000])
@pytest.mark.parametrize("ties", ["exact", "discrete"])
def test_louis_information_is_the_slope_of_the_gradient(monkeypatch, ties, most_cells):
    monkeypatch.setattr(quadrature, "MOST_CELLS", most_cells)
    table = tastes(8).eval("z = x ** 2").eval("n = 1 + id % 2").eval("w = 1 + ward")
    terms = [Random("id", "z"), Random("person", "x + z"), Random("ward", "x")]
    long = rs.Rankings.from_long(table, count="n")._long
    sample = estimation_sample(long, ModelSpecification("item", weights="w", extra=("x",)))
    marginal, rules = (
        Marginal(sample, build_levels(terms, sample), ties),
        choose_rules([1, 2, 1], 5, None, 0),
    )
    theta = np.linspace(0.2, 0.7, 8)
    nodes = marginal.adapt(theta)
    close(
        marginal.information(theta, rules, nodes),
        -jacobian(lambda t: marginal.at(t, rules, nodes)[1], theta),
        1e-3,
    )


def test_independent_variances_do_not_depend_on_the_reference():
    table = tastes(n_items=3)
    fits = [fitted(table, Random("person", "item", "independent"), reference=k) for k in (0, 2)]
    close(fits[0].random_covariance("person"), fits[1].random_covariance("person"), 1e-4)
    assert list(fits[0].random_covariance("person")) == [0, 1, 2]
    # Three variances fix the three entries of a free covariance of two differences.
    close(fits[0].log_likelihood_, fitted(table, Random("person")).log_likelihood_, 1e-3)
    assert rs.lr_test(fitted(table, Random("person", "item", "diagonal")), fits[1]).df == 1


def test_independent_variances_that_cannot_be_told_apart_are_refused():
    table = tastes(n_items=3)
    star = table[(table["item"] == 0) | (table["item"] == 1 + table["person"] % 2)]
    for rows in (table[table["item"] < 2], star):
        with pytest.raises(rs.InputError, match="not identified"):
            fitted(rows, Random("person", "item", "independent"))
    with pytest.raises(rs.InputError, match="barely identified"):
        fitted(table, Random("id", "item", "independent"))


def test_many_effects_are_recovered_and_each_person_has_preferences():
    table = tastes(200, n_items=7)
    fit = fitted(table, Random("person", "item", "independent"), draws=256)
    variances, se = (
        np.diag(fit.random_covariance("person", kind)) for kind in ("covariance", "se")
    )
    assert (np.abs(variances - 1) < 3 * se).all()
    people = fit.individual_preferences(at={"x": 0})
    own = fit.random_effects("person").loc[5, "mean"].to_numpy()
    close(people.loc[5, "log_worth"], np.append(0, fit.params_.iloc[:6]) + own - own[0])
    everything = pd.DataFrame({"person": 5, "item": range(7), "x": 0.0})
    close(people.loc[5, "p_first"], fit.predict(everything))
    close(fit.individual_preferences()["p_first"].groupby("person").sum(), np.ones(200))


def test_weights_act_as_copies_of_a_person_and_errors_are_the_sandwich():
    table, slope = tastes(60), Random("person", "item", "diagonal")
    weighted = fitted(table, slope, weights="w")
    copies = [
        table[table["w"] > k].eval(f"id = id + {1000 * k}").eval(f"person = person + {1000 * k}")
        for k in range(3)
    ]
    close(weighted.params_, fitted(pd.concat(copies), slope).params_, 1e-4)
    close(weighted.summary, fitted(table.eval("w = 1000 * w"), slope, weights="w").summary, 1e-5)
    assert np.isnan(weighted.fit_statistics()["AIC"])
    with pytest.raises(rs.InputError, match="varies within ward"):
        fitted(table, Random("ward", "x"), weights="w")

    plain, robust = (fitted(table, Random("ward"), se=se) for se in ("model", "robust"))
    marginal, top = plain._setup.marginal, plain._top

    def by_ward(vector):
        adapted = marginal.adapt(vector)
        return quadrature.Posterior(
            marginal.tree, *marginal._utility_and_reach(vector), adapted, top.rules
        ).log_likelihoods

    influence = jacobian(by_ward, top.vector) @ top.variance
    close(robust.standard_errors_, np.linalg.norm(influence, axis=0)[:4], 1e-4)


def test_electricity_is_integrated_until_it_does_not_matter():
    choices = rs.Rankings.from_long(shared_table("electricity.csv"), id=["id", "task"])
    terms = "pf + cl + loc + wk + tod + seas"
    fit = rs.fit_multilevel(choices, terms, random=Random("id", terms, "diagonal"))
    assert not noted(fit, "not reached")
    # mlogit's figures rest on 100 draws, so they are rough.
    close(
        [fit.params_["pf"], np.sqrt(fit.random_covariance("id").loc["pf", "pf"])],
        [-0.973, 0.220],
        0.05,
    )
    assert noted(
        rs.fit_multilevel(choices, terms, random=Random("id", terms, "diagonal"), draws=16),
        "not reached",
    )
