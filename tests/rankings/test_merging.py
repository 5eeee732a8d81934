"""Merging identical rankings changes no answer. The data are simulated."""

import re

import numpy as np
import pandas as pd
import pytest
from support import close

import ranksurv as rs
from ranksurv.models.stage_scales import fitting
from ranksurv.models.stage_scales.likelihood import runs_of
from ranksurv.rankings import sample

N, ITEMS = 600, list("ABCD")


@pytest.fixture
def ballots():
    """Top-2 ballots, some blank or tied, with traits that some lack."""
    rng = np.random.default_rng(3)
    ward = rng.choice(["north", "south", "west"], N, p=[0.2, 0.5, 0.3])
    utility = np.arange(4) * np.where(ward == "west", 0.1, 0.6)[:, None] + rng.gumbel(size=(N, 4))
    table = pd.DataFrame(-utility, columns=ITEMS).rank(axis=1).where(lambda rank: rank <= 2)
    table[5::50], table[7::20] = np.nan, table[7::20].clip(upper=1)
    table = table.assign(ward=ward, code=rng.integers(3, size=N), age=rng.integers(20, 40, N))
    table.loc[[11, 300, 301], "ward"] = None
    return table


def both_ways(monkeypatch, answer):
    plain = answer()
    monkeypatch.setattr(sample, "MERGE_FROM", 0)
    return plain, answer()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("item + item:ward", {}),
        ("item + item:ward + item:C(code)", {"se": "robust"}),
        ("item + item:ward", {"ridge": 2.0, "ties": "efron"}),
        ("item + item:ward + item:stage", {"firth": True}),
    ],
)
def test_fits_with_groups(monkeypatch, ballots, formula, options):
    rankings, sizes = rs.Rankings.from_wide(ballots, ITEMS), []

    def answers():
        fit = rs.fit(rankings, formula, **options)
        sizes.append(len(fit._sample.long.ids))
        tests = [fit.group_test(name) for name in ("ward", "code", "age")]
        numbers = [
            *(fit.summary, fit.variance_matrix_, fit.fit_statistics(), fit.preferences()),
            *(fit.preferences_by("ward"), fit.effects("ward"), fit.chances(2), fit.predictions()),
            *(test.table for test in tests),
        ]
        words = fit.notes_, fit.rows_used_.tolist(), [(test.note, test.sizes) for test in tests]
        return [pd.DataFrame(each).select_dtypes("number") for each in numbers], words

    (plain, words), (merged, merged_words) = both_ways(monkeypatch, answers)
    assert sizes[1] < sizes[0] / 3 and merged_words == words
    for ours, theirs in zip(merged, plain):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6, atol=1e-7)


def test_report_by_group(monkeypatch, ballots, tmp_path):
    def page():
        fit = rs.fit(rs.Rankings.from_wide(ballots, ITEMS))
        fit.report(tmp_path / "page.html", by="ward", overwrite=True)
        text = (tmp_path / "page.html").read_text("utf-8")
        return re.sub(r"base64,[\w+/=]+", "", text)  # the plot of places rests on random draws

    plain, merged = both_ways(monkeypatch, page)
    assert merged == plain and "west" in plain


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("item + item:center(age)", {}),
        ("item + item:C(age > np.median(age))", {}),
        ("item + item:ward", {"cluster": "age"}),
        ("item + item:ward", {"weights": "age"}),
        ("item + item:ward", {"missing": "row"}),
        ("item + item:ward", {"se": "bootstrap", "replicates": 5}),
    ],
)
def test_what_could_change_is_not_merged(monkeypatch, ballots, formula, options):
    monkeypatch.setattr(sample, "MERGE_FROM", 0)
    fit = rs.fit(rs.Rankings.from_wide(ballots, ITEMS), formula, **options)
    assert fit._sample.long.counts.max() == 1


def test_a_level_found_only_on_a_blank_ballot(monkeypatch, ballots):
    ballots.loc[5, "ward"] = "east"
    rankings = rs.Rankings.from_wide(ballots, ITEMS)
    plain, merged = both_ways(
        monkeypatch, lambda: rs.fit(rankings, "item + item:ward").predictions()
    )
    pd.testing.assert_frame_equal(merged, plain)


@pytest.mark.parametrize("pools", [None, [[2, 3]]])
@pytest.mark.parametrize("options", [{}, {"se": "robust", "weights": "age"}, {"offset": "bonus"}])
def test_scales_with_like_choices_merged(monkeypatch, ballots, pools, options):
    long = ballots.reset_index().melt(["index", "ward", "age"], ITEMS, "item", "rank")
    long["rank"] = long["rank"].mask(long["rank"].isna() & (long.index % 7 == 0), 3)
    long["bonus"] = (long["item"] == "B") * (long["age"] > 30) * 0.5
    rankings, sizes = rs.Rankings.from_long(long, id="index", item="item", rank="rank"), []

    def fitted(may_merge):
        def runs(*arguments, merge=False):
            made = runs_of(*arguments, merge=merge and may_merge)
            sizes.extend([len(made[0].ranking)] * merge)
            return made

        monkeypatch.setattr(fitting, "runs_of", runs)
        return rs.fit_stage_scales(rankings, "item + item:ward", pools=pools, **options)

    plain, merged = fitted(False), fitted(True)
    assert sizes[1] < sizes[0] / 3
    for name in ("params_", "variance_matrix_", "log_likelihood_"):
        close(getattr(merged, name), getattr(plain, name), 1e-7)
    close(merged.scales_[["scale", "se"]], plain.scales_[["scale", "se"]], 1e-7)


def test_people_are_counted_with_model_based_errors(monkeypatch, ballots):
    monkeypatch.setattr(sample, "MERGE_FROM", 0)
    rankings = rs.Rankings.from_wide(ballots.assign(who=np.arange(N) // 3), ITEMS, ranker="who")
    assert rs.fit(rankings, se="model")._study().n_people == N // 3
