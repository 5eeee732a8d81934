"""Stata's commands as typed, against fits written by hand, on simulated data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import checked, same
from support import close

import ranksurv as rs
from ranksurv.programs.stata import from_stata

ROBUST = {"se": "robust", "small_sample": True, "all_tied": "keep"}


@pytest.fixture(scope="module")
def df(table):
    gaps = table["x"].where(np.arange(len(table)) % 23 > 0)
    alt = table["item"].map(dict(zip("ABCDE", range(1, 6)))).astype(int)
    return table.assign(
        pref=(9 - table["rank"]).fillna(0), low=table["rank"].fillna(99), alt=alt, gaps=gaps
    )


def stata(command, data):
    (step,) = checked(from_stata(command, data), data)
    return step


@pytest.mark.parametrize(
    ("command", "formula", "options"),
    [
        ("pref x, group(id)", "x", {}),
        ("low x i.alt, gr(id) rev inc(99) nolog", "x + item", {}),
        ("pref ib3.alt, group(id) ties(efron)",
         "item", {"reference": "C", "ties": "efron", "all_tied": "keep"}),
        ("pref ib(last).item##c.age, group(id)", "item + item:age", {"reference": "E"}),
        ("pref alt#c.x, group(id) offset(x)", "item:x", {"offset": "x"}),
        ("pref c.x##c.x, group(id)", "x + I(x**2)", {}),
        ("pref x, group(id) vce(robust)", "x", {"ties": "efron", **ROBUST}),
        ("pref x, group(id) vce(cluster team)",
         "x", {"ties": "efron", "cluster": "team", **ROBUST}),
        ("pref x [pw=w], group(id)", "x", {"ties": "breslow", "weights": "w", **ROBUST}),
        ("pref x, group(id) vce(jackknife) ties(breslow)",
         "x", {"ties": "breslow", "se": "jackknife", "all_tied": "keep"}),
        ("pref gaps, group(id)", "gaps", {"missing": "row"}),
    ],
)  # fmt: skip
def test_a_command_gives_the_fit_that_one_would_write(df, command, formula, options):
    expected = rs.fit(rs.Rankings.from_long(df), formula, **{"ties": "laguerre"} | options)
    step = stata(f"rologit {command}", df)
    assert isinstance(step.fit, rs.RankingFit)
    same(step.fit, expected, 1e-6)


def test_the_highest_is_best_and_a_missing_rank_is_not_on_offer(df):
    upside_down = rs.Rankings.from_long(df.dropna(subset="rank"), best="highest")
    same(stata("rologit rank x, group(id)", df).fit, rs.fit(upside_down, "x", ties="laguerre"))


def test_frequency_weights(df):
    counted = rs.fit(rs.Rankings.from_long(df, count="n"), "x", ties="breslow", all_tied="keep")
    for kind in ("fweight", "iw"):
        same(stata(f"rologit pref x [{kind}=n], group(id) ties(breslow)", df).fit, counted, 1e-7)
    repeated = df.loc[df.index.repeat(df["n"])]
    step = stata("rologit pref x [fw=n], group(id)", df)
    same(step.fit, stata("rologit pref x, group(id)", repeated).fit, 1e-7)
    assert "false ties" in step.notes[1]


def test_a_missing_value_is_greater_than_any_number(df):
    kept = df.query("not gaps <= -1 and sex == 'f'")
    step = stata('rologit pref x if gaps > -1 & sex == "f", group(id)', df)
    same(step.fit, stata("rologit pref x, group(id)", kept).fit)


def test_cmrologit_leaves_out_whole_cases(df):
    rankings, cmset = rs.Rankings.from_long(df), "cmset id, noalternatives\n"
    for option, missing in {"": "ranking", ", altwise": "row"}.items():
        step = stata(f"{cmset}cmrologit pref gaps{option}", df)
        same(step.fit, rs.fit(rankings, "gaps", ties="laguerre", missing=missing))
    assert "cmset" in from_stata("cmrologit pref x", df)[0].refusal


def test_a_do_file(df, tmp_path):
    df.to_stata(path := tmp_path / "d.dta", write_index=False)
    commands = """* comment
    use "elsewhere.dta", clear
    global xs x third // a note
    gen third = x^2 / 3 if x < 1
    replace third = 0 if missing(third)
    egen unused = mean(x)
    drop if team == 3
    quietly rologit pref $xs /// more
      i.alt, /* the groups */ group(id)
    testparm i.alt
    test x = third
    """
    step = stata(commands, path)
    third = (df["x"] ** 2 / 3).where(df["x"] < 1, 0).astype("float32").astype(float)
    rankings = rs.Rankings.from_long(df.assign(third=third).query("team != 3"))
    fit = rs.fit(rankings, "x + third + item", ties="laguerre")
    same(step.fit, fit, 1e-12)
    expected = [fit.wald_test(each).statistic for each in ("item", "x = third")]
    close(step.tests["Linear Hypotheses"]["statistic"], expected)
    assert step.line == 8


def test_an_exported_do_file_reads_back(tied, tmp_path):
    fit = rs.fit(tied, "item + x", ties="laguerre")
    same(stata(fit.export("stata", tmp_path), tmp_path / "records.csv").fit, fit, 1e-7)


@pytest.mark.parametrize(
    "line",
    [
        "merge 1:1 id using more",
        "recode x (1=2)",
        "destring x, replace force",
        r"tabi 1 2 \ 3 4, replace",
        "table x, replace",
        "corr2data x, clear",
        "matrix score x = b, replace",
        "egen x2 = mean(x)",
        "foreach v in x {",
        "use other",
        "by sex: rologit pref x, group(id)",
        "rologit pref x",
        "rologit pref x, group(id) constraints(1)",
        "rologit pref L.x, group(id)",
        "rologit pref i.x, group(id)",
        "rologit pref `unknown', group(id)",
        "rologit pref x, group(id) ties(exactm) robust",
        "rologit pref x [aw=w], group(id)",
    ],
)
def test_refusals_have_their_line(df, line):
    steps = from_stata(f"rologit pref x, group(id)\n{line}\nrologit pref x*, group(id)", df)
    assert steps[0].fit is not None and steps[1].refusal.startswith("Line 2, ")


@pytest.mark.parametrize("sort", ["sort x", "bysort sex: gen n = _n", "cmset x, noalternatives"])
def test_rows_are_not_counted_after_a_sort(df, sort):
    fit = "rologit pref x in 1/100, group(id)"
    before, after = from_stata(f"{fit}\n{sort}\n{fit}", df)
    assert before.fit and "After a sort" in after.refusal
    assert from_stata(f"cmset id, noalternatives\n{fit}", df.sort_values("id"))[0].fit


@pytest.mark.parametrize(
    ("lines", "n_tables"),
    [("su x\ndisplay 1\ntest x", 1), ("suest a b\ntest x", 0), ("test x = x", 0)],
)
def test_only_true_tests_of_the_fit_are_computed(df, lines, n_tables):
    assert len(from_stata(f"rologit pref x, group(id)\n{lines}", df)[0].tests) == n_tables


SEED = "gen y = x * 2 \n rologit pref c.y ## i.alt if x > -2 [ pw = w ] , group(id) ties(breslow)"
WORDS = "\n # ## ( ) [ ] , . = - * if in 1/9 i. c. ib9. x id sex 0 ` $a /* // robust"


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.integers(0, 25), st.integers(0, 2), st.sampled_from(WORDS.split(" "))),
        max_size=2,
    )
)
def test_a_damaged_command_is_fitted_or_refused(df, edits):
    words = SEED.split(" ")
    for at, n_replaced, word in edits:
        words[at : at + n_replaced] = [word]
    try:
        steps = from_stata(" ".join(words), df)
    except rs.InputError:
        return
    checked([step for step in steps if step.fit or not edits], df)
    assert all(step.fit or step.refusal.startswith("Line ") for step in steps)
