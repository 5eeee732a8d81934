"""Fitting: formulas, invariances, engines, and models that have no estimate."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import TIES, close, item_and_x, jacobian, log_likelihoods

import ranksurv as rs
from ranksurv import Rankings

FORMULA = "item + x + item:age"


def native(table, formula=FORMULA, **options):
    return rs.fit(Rankings.from_long(table), formula, engine="native", **options)


@pytest.mark.parametrize("ties", TIES)
def test_estimates_maximise_the_enumerated_likelihood(table, ties):
    fit, design = native(table, "item + x", ties=ties), item_and_x(table)

    def total(beta):
        return log_likelihoods(table, design @ beta, ties).sum()

    close([fit.log_likelihood_, fit.null_log_likelihood_], [total(fit.params_), total(np.zeros(5))])
    close(jacobian(total, fit.params_), 0, 1e-6)


@given(st.integers(0, 999), st.sampled_from(TIES))
def test_row_order_labels_and_reference_change_nothing(table, seed, ties):
    rng = np.random.default_rng(seed)
    names = dict(zip("ABCDE", rng.permutation(["z", "a b", "é]", "x:y", "0"])))
    changed = table.sample(frac=1, random_state=seed)
    changed = changed.assign(item=changed["item"].map(names), id="r" + changed["id"].astype(str))
    first, second = (
        native(table, ties=ties),
        native(changed, ties=ties, reference=names[rng.choice(list(names))]),
    )
    close(second.log_likelihood_, first.log_likelihood_)
    close(second.predict().sort_index(), first.predict())
    close(second.contrasts()[["difference", "se"]], first.contrasts()[["difference", "se"]])
    close(second.global_tests()["statistic"], first.global_tests()["statistic"], 1e-5)


@given(st.sampled_from([1e-7, 1e-3, 1, 1e6, 1e9]), st.sampled_from([0, 2000, -1e4]))
def test_units_and_origin_change_only_their_own_coefficients(table, unit, origin):
    first = native(table)
    second = native(
        table.assign(x=(table["x"] + origin) * unit, age=(table["age"] + origin) * unit)
    )
    close(second.log_likelihood_, first.log_likelihood_, 1e-7)
    close(second.params_[4:] * unit, first.params_[4:], 1e-6)
    close(second.standard_errors_[4:] * unit, first.standard_errors_[4:], 1e-6)
    close(second.preferences(), first.preferences(), 1e-5)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("se", ["model", "robust"])
def test_a_count_equals_entering_the_ranking_again(table, ties, se):
    copies = [table[table["n"] > k].assign(id=lambda t, k=k: t["id"] + 1000 * k) for k in range(3)]
    counted = rs.fit(
        Rankings.from_long(table, count="n"), FORMULA, ties=ties, se=se, engine="native"
    )
    repeated = native(pd.concat(copies), ties=ties, se=se)
    close(counted.summary, repeated.summary, 1e-7)
    close(counted.fit_statistics(), repeated.fit_statistics(), 1e-7)
    close(counted.preferences(), repeated.preferences(), 1e-7)


def test_first_choices_equal_the_conditional_logit():
    from statsmodels.discrete.conditional_models import ConditionalLogit

    long = rs.simulate([0, 0.5, -0.5], 120, covariates={"x": 1}, top=1).to_long()
    theirs = ConditionalLogit(long["rank"].eq(1) * 1, item_and_x(long), groups=long["id"]).fit(
        method="newton", disp=0
    )
    fit = native(long, "item + x")
    close(fit.params_, theirs.params, 1e-7)
    close(fit.standard_errors_, theirs.bse, 1e-5)


def test_pairs_by_hand():
    fit = rs.fit(Rankings.from_orderings([["A", "B"], ["B", "A"]], count=[3, 9]))
    close(
        [fit.params_["item[B]"], fit.standard_errors_["item[B]"]],
        [np.log(3), np.sqrt(1 / 3 + 1 / 9)],
    )
    assert fit.n_rankings_ == 12


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("item + x", "item[A] item[C] x"),
        ("item * sex", "item[A] item[C] item[A]:sex[m] item[C]:sex[m]"),
        ("age:item", "item[A]:age item[C]:age"),
        ("item:x", "item[A]:x item[B]:x item[C]:x"),
        ("x + item:x", "x item[A]:x item[C]:x"),
        ("item + item:C(n)", "item[A] item[C] item[A]:n[2] item[C]:n[2] item[A]:n[3] item[C]:n[3]"),
        ("np.exp(x) + x:sex", "np.exp(x) x:sex[m]"),
    ],
)
def test_coefficient_names(table, formula, names):
    fit = native(table[table["item"] < "D"], formula, reference="B")
    assert set(fit.params_.index) - {"x:sex[f]"} == set(names.split())


def test_transforms_equal_precomputed_columns(table):
    made = table.assign(
        square=table["x"] ** 2,
        old=(table["age"] > 0) * 1,
        middle=table["age"] - table["age"].mean(),
    )
    direct = native(table, "item + I(x**2) + item:I(age > 0) + item:center(age)")
    close(direct.params_, native(made, "item + square + item:old + item:middle").params_)
    close(direct.predict(table.tail(5)), direct.predict().tail(5))


def test_item_means_the_item_whatever_its_column(table):
    rankings = Rankings.from_long(table.rename(columns={"item": "brand"}), item="brand")
    assert list(rs.fit(rankings, "brand").params_.index) == list(rs.fit(rankings).params_.index)


def test_items_can_be_bundles_of_attributes(table):
    fit = native(table.drop(columns="item"), "x")
    close(fit.params_, native(table, "x").params_)
    assert "x" in fit._repr_html_()
    with pytest.raises(rs.InputError, match="no items"):
        fit.preferences()


def test_default_reference_follows_category_order(table):
    ordered = table.assign(item=pd.Categorical(table["item"], list("ZEDCBA")))
    assert list(native(ordered, "item").params_.index) == [f"item[{k}]" for k in "DCBA"]


def test_a_ranker_trait_alone_is_dropped_with_advice(table):
    fit = native(table, "item + age")
    assert "age" not in fit.params_
    assert any("item:age" in note for note in fit.notes_)


def test_a_missing_covariate_sets_its_ranking_aside(table):
    holed = table.assign(x=table["x"].mask(table.index == 7))
    fit, gone = native(holed), table["id"] == table["id"][7]
    close(fit.params_, native(table[~gone]).params_)
    assert any("1 ranking with 'x' missing" in note for note in fit.notes_)
    assert list(fit.rows_used_) == list(~gone) == list(fit.predict().notna())


def test_an_offset_fixes_a_coefficient(table):
    free = native(table, "item + x")
    fixed = native(table.assign(shift=free.params_["x"] * table["x"]), "item", offset="shift")
    close(fixed.params_, free.params_[:4])
    close(fixed.predict(), free.predict())
    close(fixed.preferences()["p_first"], free.preferences()["p_first"])


@pytest.mark.parametrize("stretch", [1, 0.37])
def test_identical_ballots_merge_without_changing_anything(stretch):
    long = rs.simulate([0, 1, 0.5, -1], 2500, tie_probability=0.2, top=3).to_long()
    long = long.sample(frac=0.97, random_state=0).assign(
        rank=lambda t: t["rank"] * stretch, own=lambda t: t["id"]
    )
    merged, plain = native(long, "item", se="robust"), native(long, "item", cluster="own")
    assert len(merged._sample.long.ids) < 400
    close(merged.summary[["coef", "se(coef)"]], plain.summary[["coef", "se(coef)"]])
    close(merged.fit_statistics(), plain.fit_statistics(), 1e-7)
    assert merged.rows_used_.equals(plain.rows_used_)
    assert merged.notes_ == plain.notes_
    close(merged.explain(2400).likelihood, plain.explain(2400).likelihood)


def test_identical_pairs_merge_whichever_side_an_item_is_on():
    rng = np.random.default_rng(4)
    item = rng.random((4000, 7)).argsort()[:, :2].ravel()
    rank = rng.choice([1, 2, np.nan], 8000)
    long = pd.DataFrame({"id": np.arange(8000) // 2, "item": item, "rank": rank})
    long = long.assign(own=long["id"]).sample(frac=0.97, random_state=0)
    merged, plain = native(long, "item", se="robust"), native(long, "item", cluster="own")
    assert len(merged._sample.long.ids) == 21 * 6  # pairs of items, times pairs of unequal ranks
    close(merged.summary[["coef", "se(coef)"]], plain.summary[["coef", "se(coef)"]])
    assert merged.notes_ == plain.notes_


def test_results_do_not_depend_on_the_thread_count(monkeypatch):
    rankings = rs.simulate(np.arange(8) / 8, 12_000, covariates={"x": 1}, tie_probability=0.4)
    summaries = []
    for threads in "13":
        monkeypatch.setenv("RANKSURV_THREADS", threads)
        summaries.append(rs.fit(rankings, "item + x", se="robust").summary)
    assert summaries[0].equals(summaries[1])


def test_auto_calls_lifelines_where_it_has_the_likelihood(tied, monkeypatch):
    from lifelines import CoxPHFitter

    calls, original = [], CoxPHFitter.fit
    monkeypatch.setattr(CoxPHFitter, "fit", lambda *a, **k: calls.append(1) or original(*a, **k))
    untied = Rankings.from_orderings([["A", "B", ("C", "D")], ["D", "C", "B", "A"], ["C", "A"]])
    assert [rs.fit(untied).engine_, rs.fit(tied, ties="efron").engine_] == ["lifelines"] * 2
    assert [rs.fit(tied).engine_, rs.fit(tied, ties="breslow").engine_] == ["native"] * 2
    assert rs.fit(rs.simulate([0] * 8, 3000, covariates={"x": 1}), "x").engine_ == "native"
    assert len(calls) == 2


@pytest.mark.parametrize(("engine", "ties"), [("lifelines", "efron"), ("sksurv", "breslow")])
def test_engines_agree(table, engine, ties):
    rankings = Rankings.from_long(table.head(150))
    fit = rs.fit(rankings, "item + x", ties=ties, engine=engine)
    assert fit.engine_ == engine
    close(fit.summary, rs.fit(rankings, "item + x", ties=ties, engine="native").summary, 1e-6)
    theirs = fit.to_lifelines().params_ if engine == "lifelines" else fit.to_sksurv().coef_[:5]
    close(theirs, fit.params_, 1e-6)


def test_summary_has_the_columns_of_lifelines(table):
    fit = native(table.head(75), "item + x", ties="efron", alpha=0.1)
    theirs = fit.to_lifelines()
    pd.testing.assert_frame_equal(fit.summary, theirs.summary, atol=1e-6)
    pd.testing.assert_frame_equal(
        fit.confidence_intervals_, theirs.confidence_intervals_, atol=1e-6
    )
    close(
        fit.log_likelihood_ratio_test().statistic,
        theirs.log_likelihood_ratio_test().test_statistic,
        1e-6,
    )
    close(fit.AIC_partial_, theirs.AIC_partial_, 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "item + agee"}, "no column 'agee'. Did you mean 'age'"),
        ({"formula": "item +"}, "cannot be read"),
        ({"formula": "rank ~ item"}, "right-hand side"),
        ({"formula": "age"}, "No term is left.*item:age"),
        ({"formula": "np.log(x)"}, "not a finite number in row"),
        ({"formula": "x + I(2 * x)"}, r"collinear: 'I\(2 \* x\)' is a combination of 'x'"),
        ({"reference": "Z"}, "no item 'Z'"),
        ({"ties": "exactm"}, "'exact', 'discrete'"),
        ({"ties": "none"}, "ranking .* ties"),
        ({"engine": "lifelines"}, "only Efron"),
        ({"engine": "sksurv"}, "only Breslow"),
        ({"max_iter": 1}, "did not converge in 1"),
        ({"alpha": 95}, "between 0 and 1"),
        ({"replicate": 5}, "Did you mean 'replicates'"),
    ],
)
def test_impossible_requests_say_why(tied, options, message):
    with pytest.raises(rs.RanksurvError, match=message):
        rs.fit(tied, **options)


def test_sksurv_refuses_past_its_size():
    with pytest.raises(rs.InputError, match="limits are 500"):
        rs.fit(rs.simulate([0] * 5, 200), engine="sksurv")


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("convergence", ["full", "sas"])
@pytest.mark.parametrize(
    ("lists", "message"),
    [
        (["ABC", "BAC"], "'C' is never ranked above.*ridge"),
        (["CAB", "CBA"], "'C' is never ranked below"),
        (["AB", "BA", "CD", "DC"], "never compared"),
    ],
)
def test_infinite_estimates_name_the_items(lists, message, ties, convergence):
    rankings = Rankings.from_orderings(map(list, lists), blanks="absent", count=[500] * len(lists))
    with pytest.raises(rs.EstimationError, match=message):
        rs.fit(rankings, ties=ties, convergence=convergence)


def test_separation_by_a_covariate_names_it(table):
    with pytest.raises(rs.EstimationError, match=r"'won'.* infinite"):
        native(table.assign(won=(table["rank"] == 1) & (table["id"] < 9)), "item + won")


def test_ridge_maximises_its_penalised_likelihood_whatever_the_reference():
    rankings = Rankings.from_orderings(map(list, ["ABC", "BAC", "ABC"]))
    long, fit = rankings.to_long(), rs.fit(rankings, ridge=0.5)

    def penalised(beta):
        worths = np.append(0, beta)
        return log_likelihoods(long, np.tile(worths, 3)).sum() - 0.25 * 3 * worths.var()

    close(jacobian(penalised, fit.params_), 0, 1e-8)
    close(fit.contrasts(), rs.fit(rankings, ridge=0.5, reference="C").contrasts())
    assert list(fit.global_tests().index) == ["Wald"]


def test_the_iteration_log_goes_to_standard_error(tied, capsys):
    fit = rs.fit(tied, verbose=True)
    assert (
        f"Iteration 0: log likelihood = {fit.null_log_likelihood_:.6f}" in capsys.readouterr().err
    )


def test_the_summary_says_what_was_fitted(japan, capsys):
    rs.fit(japan.top(2)).print_summary()
    text = capsys.readouterr().out
    for fact in (
        "404, of which",
        "censored",
        "SAS EXACT; Stata's exactm approximates it",
        "native",
        "14 rankings with all items tied",
    ):
        assert fact in text


def test_a_stray_word_does_not_turn_numbers_into_categories(table):
    ages = (20 + table["id"] % 10).astype(str).mask(table["id"] % 10 == 3, "about 53")
    rankings = rs.Rankings.from_long(table.assign(years=ages))
    with pytest.raises(rs.InputError, match=r"'years' is mostly numbers.*'about 53'.*C\(years\)"):
        rs.fit(rankings, "x + x:years")
    assert len(rs.fit(rankings, "x + x:C(years)").params_) == 10


def test_items_may_be_mostly_numbers():
    rankings = rs.simulate(dict.fromkeys([*"123456789", "other"], 0), 20)
    assert "item[other]" in rs.fit(rankings, engine="native").params_


def test_a_plain_fit_and_its_summary_load_no_other_part():
    program = """
import sys, ranksurv as rs
rs.fit(rs.simulate([0, 1, 2]), engine="native").print_summary()
others = "crosscheck", "report", "proportional_hazards", "multilevel", "classes"
assert not [name for name in sys.modules if name.startswith("ranksurv") and name.endswith(others)]
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
