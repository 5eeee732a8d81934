"""Errors and tests."""

import numpy as np
import pandas as pd
import pytest
from support import TIES, close, item_and_x, jacobian, log_likelihoods

import ranksurv as rs
from ranksurv import Rankings


@pytest.fixture(scope="module")
def fit(tied):
    return rs.fit(tied, "item + x + item:age")


@pytest.mark.parametrize("ties", TIES)
def test_weighted_clustered_sandwich_from_finite_differences(table, tied, ties):
    fit = rs.fit(tied, "item + x", ties=ties, weights="w", cluster="team", engine="native")
    design, rankers = item_and_x(table), table.groupby("id", sort=False).first()

    def scores(beta):
        slopes = jacobian(lambda b: log_likelihoods(table, design @ b, ties), beta, 1e-4)
        return slopes * rankers[["w"]].to_numpy()

    bread = np.linalg.inv(jacobian(lambda b: scores(b).sum(axis=0), fit.params_, 1e-4))
    totals = pd.DataFrame(scores(fit.params_)).groupby(rankers["team"].to_numpy()).sum().to_numpy()
    close(totals.sum(axis=0), 0, 1e-5)
    close(fit.variance_matrix_, bread @ totals.T @ totals @ bread, 1e-7)


def test_the_scale_of_sampling_weights_does_not_matter(table):
    fits = [
        rs.fit(Rankings.from_long(table.assign(w=table["w"] * k)), weights="w")
        for k in (1, 1e-6, 1e6)
    ]
    close(fits[1].summary, fits[0].summary, 1e-6)
    close(fits[2].summary, fits[0].summary, 1e-6)
    assert fits[0].document().facts["errors"].startswith("robust")


def test_small_sample_factor(tied):
    plain, adjusted = (rs.fit(tied, cluster="team", small_sample=flag) for flag in (False, True))
    close(adjusted.variance_matrix_, plain.variance_matrix_ * 31 / 30)


def test_jackknife_equals_refitting_without_each_cluster(table, tied):
    refits = np.array(
        [rs.fit(Rankings.from_long(table[table["team"] != k])).params_ for k in range(31)]
    )
    fit = rs.fit(tied, se="jackknife", cluster="team")
    close(fit.variance_matrix_, 30 * np.cov(refits.T, bias=True))


def test_bootstrap_is_seeded_parallel_and_near_the_sandwich(tied):
    serial, parallel = (rs.fit(tied, se="bootstrap", seed=3, n_jobs=jobs) for jobs in (None, 2))
    assert serial.standard_errors_.equals(parallel.standard_errors_)
    assert not serial.standard_errors_.equals(
        rs.fit(tied, se="bootstrap", replicates=20).standard_errors_
    )
    close(serial.standard_errors_ / rs.fit(tied, se="robust").standard_errors_, 1, 0.2)


def test_failed_replicates_are_reported():
    rankings = Rankings.from_orderings([["A", "B"], ["B", "A"]], count=[20, 2])
    fit = rs.fit(rankings, se="bootstrap", replicates=50, engine="native")
    assert any("of 50 bootstrap replicates failed" in note for note in fit.notes_)


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        (1, {"cluster": "c"}, "two or more clusters"),
        (-1, {"weights": "c"}, "negative in ranking 1"),
        (0, {"cluster": "item"}, "varies within ranking 1"),
        (0, {"weights": "x"}, "varies within ranking 1"),
        (0, {"small_sample": True}, "adjusts robust errors"),
    ],
)
def test_errors_that_cannot_be_had(table, column, options, message):
    with pytest.raises(rs.InputError, match=message):
        rs.fit(Rankings.from_long(table.assign(c=column)), **options)


def test_every_way_to_state_a_wald_test(fit):
    names = [f"item[{k}]:age" for k in "BCDE"]
    b, v = fit.params_[names], fit.variance_matrix_.loc[names, names]
    for hypothesis in ("item:age", "age:item", names, [f"{n} = 0" for n in names], np.eye(9)[5:]):
        test = fit.wald_test(hypothesis)
        close([test.statistic, test.df], [b @ np.linalg.solve(v, b), 4])
    close(fit.type3_tests().loc["item:age", "p_value"], test.p_value)


def test_linear_combinations(fit):
    weights = np.array([2, -1, 0, 0, 0, 0.5, 0, 0, 0])
    se = np.sqrt(weights @ fit.variance_matrix_ @ weights)
    for form in (
        "2 * item[B] - item[C] + item[B]:age / 2",
        "02 * item[B] + -item[C] - -5e-1 * item[B]:age",
        {"item[B]": 2, "item[C]": -1, "item[B]:age": 0.5},
    ):
        close(fit.linear_combination(form)[["coef", "se(coef)"]], [[weights @ fit.params_, se]])
    test = fit.wald_test("2 * item[B] + 0.5 * item[B]:age = item[C] + 1")
    close(test.statistic, ((weights @ fit.params_ - 1) / se) ** 2)


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        (["item[B] = item[C]", "item[C] = item[D]", "item[B] = item[D]"], "redundant"),
        ("item[A]", r"no term or coefficient 'item\[A\]'"),
        ("x * item[B] = 0", "not a linear constraint"),
        ([1, 2], "one number for each"),
    ],
)
def test_bad_hypotheses(fit, hypothesis, message):
    with pytest.raises(rs.InputError, match=message):
        fit.wald_test(hypothesis)


def test_score_test_of_pairs_is_mcnemars():
    fit = rs.fit(Rankings.from_orderings([["A", "B"], ["B", "A"]], count=[5, 15]), engine="native")
    close(fit.score_test().statistic, (15 - 5) ** 2 / 20)


def test_profile_limits_lower_the_likelihood_by_the_right_amount(table, fit):
    for limit in fit.profile_intervals("x").iloc[0]:
        fixed = Rankings.from_long(table.assign(shift=limit * table["x"]))
        drop = (
            fit.log_likelihood_ - rs.fit(fixed, "item + item:age", offset="shift").log_likelihood_
        )
        close(2 * drop, 3.841458821, 1e-6)


def test_profile_limits_of_a_large_sample_with_a_rare_covariate():
    table = rs.simulate([0, 0.5, 1, 2], 20_000, covariates={"x": 0.5}).to_long()
    table["rare"] = 1.0 * (np.arange(len(table)) % 4001 == 0)
    fit = rs.fit(Rankings.from_long(table), "item + x + rare")
    for name, others in (("x", "item + rare"), ("rare", "item + x")):
        for limit in fit.profile_intervals(name).iloc[0]:
            fixed = Rankings.from_long(table.assign(shift=limit * table[name]))
            held = rs.fit(fixed, others, offset="shift")
            close(2 * (fit.log_likelihood_ - held.log_likelihood_), 3.841458821, 1e-6)


def test_lr_test_of_attributes_against_item_effects(table, tied):
    attributes = pd.DataFrame(
        {"size": [1, 4, 2, 8, 5], "cost": [3, 1, 4, 1, 5]}, index=list("ABCDE")
    )
    shuffled = Rankings.from_long(table.sample(frac=1, random_state=0))
    small, large = rs.fit(shuffled.join(items=attributes), "size + cost"), rs.fit(tied)
    for test in (rs.lr_test(small, large), rs.lr_test(large, small)):
        close([test.statistic, test.df], [2 * (large.log_likelihood_ - small.log_likelihood_), 2])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda r: rs.fit(r.top(2)), "different rankings"),
        (lambda r: rs.fit(r.reversed()), "different rankings"),
        (lambda r: rs.fit(r, ties="breslow"), "different tie methods"),
        (lambda r: rs.fit(r, "item + item:sex"), "not nested"),
        (lambda r: rs.fit(r, "item + x + item:age", reference="C"), "same number"),
        (lambda r: rs.fit(r, weights="w"), "sampling weights"),
        (lambda r: rs.fit(r, ridge=1), "ridge"),
        (lambda r: r, "takes fits of"),
    ],
)
def test_lr_test_refusals(tied, fit, other, message):
    with pytest.raises(rs.InputError, match=message):
        rs.lr_test(other(tied), fit)


def test_hausman(study):
    first, full = rs.fit(study.top(1)), rs.fit(study)
    gap, spread = first.params_ - full.params_, first.variance_matrix_ - full.variance_matrix_
    close(rs.hausman_test(first, full).statistic, gap @ np.linalg.solve(spread, gap))
    for pair in ((full, first), (full, full)):
        with pytest.raises(rs.EstimationError, match="not positive definite"):
            rs.hausman_test(*pair)
    with pytest.raises(rs.InputError, match="same formula and reference"):
        rs.hausman_test(first, rs.fit(study, reference="Hemodialysis"))


def test_early_coefficients_equal_the_fit_with_later_places_tied(study):
    long = study.to_long()
    stage = long.groupby("id")["rank"].rank()
    lumped = rs.fit(Rankings.from_long(long.assign(rank=stage.clip(upper=4.5))))
    test = rs.fit(study).stability_test()
    assert "4.5" in test.name
    close(test.table["early"], lumped.params_, 1e-8)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("options", [{}, {"cluster": "team", "weights": "w"}])
def test_stability_test_equals_a_formula_with_stage(tied, ties, options):
    options = {"ties": ties, "engine": "native", **options}
    staged = rs.fit(tied, "item + item:I(stage >= 2.5)", **options)
    test = rs.fit(tied, **options).stability_test(at=2.5)
    close(test.statistic, staged.wald_test("item:I(stage >= 2.5)").statistic, 1e-6)
    close(test.table["late"], staged.preferences({"stage": 3})["log_worth"][list("BCDE")], 1e-7)


def test_linear_stage_from_its_definition(table, tied):
    fit = rs.fit(tied, "x + x:stage")
    total = 0
    for _, ranking in table.fillna(9).groupby("id"):
        stage = ranking["rank"].rank()
        for now in stage[ranking["rank"] < 9].unique():
            left = ranking[stage >= now].assign(
                rank=np.where(stage[stage >= now] == now, 1, np.nan)
            )
            total += log_likelihoods(left, left["x"] * (fit.params_ @ [1, now]))[0]
    close(fit.log_likelihood_, total)
    assert rs.lr_test(rs.fit(tied, "x"), fit).df == 1


def test_three_bands_nest_two(study):
    two = rs.fit(study, "item + item:I(stage >= 3)")
    three = rs.fit(study, "item + item:I(stage >= 3) + item:I(stage >= 5.5)")
    banded = rs.fit(study, "item + item:C(pd.cut(stage, [0, 2.9, 5.4, 8]))")
    close(banded.log_likelihood_, three.log_likelihood_)
    assert rs.lr_test(two, banded).df == 7


def test_stability_needs_both_sides(fit):
    with pytest.raises(rs.InputError, match="no early or no late"):
        fit.stability_test(at=9)


def test_fits_side_by_side(tied, fit):
    table = rs.compare_fits({"small": rs.fit(tied), "large": fit})
    assert np.isnan(table.loc["x", ("small", "coef")])
    assert table.loc["x", ("large", "se")] == fit.standard_errors_["x"]
    assert table.loc["AIC", ("large", "coef")] == 18 - 2 * fit.log_likelihood_
    assert list(rs.compare_fits([fit], coefficients=False)["parameters"]) == [9]


def test_breslow_pulls_towards_zero(study):
    table = rs.fit(study).compare_ties().xs("coef", axis=1, level=1).iloc[:-1]
    assert table["breslow"].std() < table["efron"].std() < table["exact"].std()
    close(table["breslow"], rs.fit(study, ties="breslow").params_)
