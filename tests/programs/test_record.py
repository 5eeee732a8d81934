"""Programs beside their output, on the command line.

The listings under ../shared are real output of SAS; the programs for them are written here. The
Stata log is written by these tests around our own figures, and is not output of Stata.
"""

import hashlib
import json
import re

import pytest
from support import shared

import ranksurv as rs

STRATA = """
data more; set lib.addicts; clin_pr = clinic * prison; clin_do = clinic * dose;
proc phreg data=lib.addicts; model survt*status(0) = prison dose / rl; strata clinic;
proc phreg data=more; model survt*status(0) = prison dose clin_pr clin_do; strata clinic;
  contrast 'HR for prison among clinic=1' prison 1 clin_pr 1 / estimate=exp;
  contrast 'HR for prison among clinic=2' prison 1 clin_pr 2 / estimate=exp;
  contrast 'TEST INTERACTION' clin_pr 1, clin_do 1;
proc phreg data=more; by clinic; model survt*status(0) = prison dose;
"""


@pytest.fixture
def run(cli, tmp_path):
    def run(program, listing, *more, data="data/addicts.csv"):
        (tmp_path / "a.sas").write_text(program)
        (tmp_path / "a.lst").write_text(listing)
        status, out, _ = cli(
            "sas",
            tmp_path / "a.sas",
            "--listing",
            tmp_path / "a.lst",
            shared(data),
            "--json",
            *more,
        )
        return status, json.loads(out)

    return run


@pytest.fixture(scope="module")
def listing():
    return shared("sas/addicts-strata.txt").read_text()


def outcomes(record):
    return [step["outcome"] for step in record["steps"]]


def test_every_figure_of_a_real_listing_is_compared_and_recorded(run, listing, tmp_path):
    status, record = run(STRATA.replace("TEST INTER", "<b>"), listing, "-o", tmp_path / "r.html")
    assert status == 0 and outcomes(record) == ["AGREE"] * 4
    printed = re.findall(r"(?<!\S)<?-?\d*\.\d+(?!\S)", listing)
    compared = [each["theirs"] for step in record["steps"] for each in step["figures"]]
    assert sorted(printed) == sorted(text for text in compared if "." in text)
    page, digest = (tmp_path / "r.html").read_text(), hashlib.sha256(listing.encode()).hexdigest()
    assert record["files"][2] == {"role": "listing", "name": "a.lst", "sha256": digest}
    assert all(
        each in page for each in (digest, rs.__version__, "rs.fit_cox(", "1.6528", "&lt;b&gt;")
    )
    assert not re.search(r"<b>|<script|src=|https?:", page)


@pytest.mark.parametrize(
    ("figure", "edited"),
    [("1.6528", "1.6531"), ("7.0918", "7.0818"), ("1205.449", "1205.451"), ("33.3628", "33.3638"),
     ("2.054", "2.064"), ("0.38877", "0.38879"), ("163 122 41", "163 121 42"),
     ("0.0214", "<.0001")],
)  # fmt: skip
def test_any_edited_figure_disagrees(run, listing, figure, edited):
    status, record = run(STRATA, listing.replace(figure, edited, 1))
    assert status == 1 and outcomes(record).count("DISAGREE") == 1
    differing = [each for step in record["steps"] for each in step["figures"] if not each["agrees"]]
    assert {each["theirs"] for each in differing} <= set(edited.split())


def test_steps_are_paired_past_those_that_are_refused_or_print_nothing(run, listing):
    program = STRATA.replace("/ rl", "/ selection=forward").replace(
        "proc phreg data=more; by",
        "proc phreg noprint; model survt = dose; proc phreg data=more; by",
    )
    status, record = run(program, listing)
    assert status == 3 and outcomes(record) == ["REFUSED", "AGREE", "NOT CHECKED", "AGREE", "AGREE"]
    assert record["not_compared"][0].startswith("Model 1 ")


def test_another_model_in_its_place_disagrees_with_a_cause(run, listing):
    status, record = run(STRATA.replace("/ rl", "/ ties=efron"), listing)
    assert status == 1 and "Breslow" in record["steps"][0]["verdict"]
    assert run("proc phreg; model survt*status(0) = clinic;", listing)[0] == 1
    status, record = run(STRATA, listing.replace("BRESLOW", "EFRON", 1))
    assert status == 1 and "TIES=EFRON" in record["steps"][0]["verdict"]


@pytest.mark.parametrize(
    ("line", "edited", "said"),
    [
        ("Value(s) 0", "Value(s) 1", "Censoring Value(s) 1,"),
        ("Value(s) 0", "Value(s) 0 2", "Censoring Value(s) 0 2,"),
        ("Variable status", "Variable died", "Censoring Variable 'died'"),
        ("Variable survt", "Variable days", "Dependent Variable 'days'"),
        ("Ties Handling", "Weight Variable w\nTies Handling", "Weight Variable 'w'"),
        ("1.475", ">999.999", "ratio: theirs >999.999"),
    ],
)
def test_edited_words_disagree(run, listing, line, edited, said):
    status, record = run(STRATA, listing.replace(line, edited, 1))
    assert status == 1 and outcomes(record) == ["DISAGREE", "AGREE", "AGREE", "AGREE"]
    assert said in record["steps"][0]["verdict"]


def test_a_row_that_is_printed_twice_is_not_hidden(run, listing):
    _, record = run(STRATA, listing.replace("AIC ", "AIC 1.000 2.000\nAIC ", 1))
    assert record["steps"][0]["not_compared"] == ["Model Fit Statistics: an earlier row 'AIC'"]


@pytest.mark.parametrize("form", ["{}\n{}\n{}\n{}", "{}\n{}|{}\n{}|"])
@pytest.mark.parametrize(("used", "expected"), [(238, 0), (237, 1)])
def test_counts_below_both_their_labels(run, listing, form, used, expected):
    """As the text of a PDF and of an RTF file has them."""
    labels = "Number of Observations Read", "Number of Observations Used"
    stacked, n = re.subn(
        r"{}\s+{}\s+238\s+238".format(*labels), form.format(*labels, 238, used), listing
    )
    assert n and run(STRATA, stacked)[0] == expected


def test_bare_tables_among_notes_are_told_apart(run):
    """SAS's figures, in tables written here with the columns that notes and slides keep."""
    notes = """Analysis of Maximum Likelihood Estimates
        Parameter DF Estimate Error Chi-Square Pr > ChiSq
        prison 1 0.32650 0.16722 3.8123 0.0509
        dose 1 -0.03540 0.00638 30.7844 <.0001
        clinic 1 -1.00876 0.21486 22.0419 <.0001
        Linear Hypotheses Testing Results
        Test 1 3.8123 1 0.0509
        Parameter Standard Hazard
        Variable Estimate Error P Ratio
        jail 0.38877 0.16892 0.0214 1.475
        dose -0.03514 0.00647 <.0001 0.965
        proc phreg; class x;
        Type 3 Tests
        x 1 3.2291 0.0723"""
    program = """proc phreg; model survt*status(0) = prison dose clinic; test prison;
        proc phreg; model survt*status(0) = jail dose; jail = prison; strata clinic;"""
    status, record = run(program, notes)
    assert status == 0 and [len(step["figures"]) for step in record["steps"]] == [18, 8]
    assert record["steps"][1]["not_compared"] == ["Type 3 Tests of a model without estimates"]


def test_effect_coding_and_the_tables_that_are_not_compared(run):
    program = "proc phreg; class x1 x2 / param=effect; model time*status(0) = x1|x2 / type1;"
    status, record = run(program, shared("sas/type3.lst").read_text(), data="data/type3.csv")
    (step,) = record["steps"]
    assert status == 0 and len(record["not_compared"]) == 3
    assert "Type 1" in step["not_compared"][1]
    assert sum(each["table"] == "Type 3 Tests" for each in step["figures"]) == 9


def test_without_a_listing_our_results_are_printed(cli, tmp_path):
    (program := tmp_path / "a.sas").write_text(STRATA)
    status, out, _ = cli("sas", program, f"addicts={shared('data/addicts.csv')}", "--code")
    assert status == 0 and all(
        each in out for each in ("0.38877", "2.054", "1.6528", "clinic=2", "read_csv")
    )
    status, out, _ = cli("sas", program)
    assert status == 2 and "lib.addicts=FILE" in out
    assert cli("sas", program, f"lib.addicts={shared('data/addicts.csv')}")[0] == 0
    assert "input file" in cli("sas", program, "-o", program, "--overwrite")[2]


def test_the_record_of_a_plain_crosscheck(cli, tmp_path):
    model = (
        "--duration-col",
        "survt",
        "--event-col",
        "status",
        "--formula",
        "prison + dose + clinic",
    )
    files = shared("data/addicts.csv"), shared("sas/addicts-ties.pdf")
    status, out, _ = cli("crosscheck", *files, *model, "--json", "-o", tmp_path / "r.html")
    (step,) = json.loads(out)["steps"]
    assert status == 0 and "profile lower" in [each["column"] for each in step["figures"]]
    assert "1332.655" in (tmp_path / "r.html").read_text()


def test_stata(cli, table, tmp_path):
    table.assign(rank=table["rank"].fillna(0)).to_csv(data := tmp_path / "d.csv", index=False)
    fit = rs.fit(rs.Rankings.from_long(table), "x", ties="laguerre")
    figures = " ".join(f"{value:.7f}" for value in fit.summary.iloc[0, [0, 2, 8, 9, 3, 4]])
    (log := tmp_path / "a.log").write_text(
        f"Rank-ordered logistic regression\nLog likelihood = {fit.log_likelihood_:.4f}\n"
        f"rank | Coef. Std. Err. z P>|z| [95% Conf. Interval]\n-----+-----\n x | {figures}\n-----\n"
    )
    status, out, _ = cli("stata", "rologit rank x, group(id) reverse", data, "--listing", log)
    assert status == 0 and "Of 7 figures, none differed" in out
    assert cli("stata", "rologit rank x, group(id)", data, "--listing", log)[0] == 1


def test_hazard_ratios_and_tests_in_their_layout(run):
    """The estimates are SAS's; the other tables are written here from them."""
    listing = """Type 3 Tests
        Effect DF Score Chi-Square Pr > ChiSq
        clinic 1 23.9999 <.0001
        Analysis of Maximum Likelihood Estimates
        prison 1 0.32650 0.16722 3.8123 0.0509
        dose 1 -0.03540 0.00638 30.7844 <.0001
        clinic 2 1 -1.00876 0.21486 22.0419 <.0001
        Linear Hypotheses Testing Results
        Test 1 3.8123 1 0.0509
        H: Hazard Ratios for clinic
        Description Point Estimate 95% Wald Confidence Limits
        clinic 2 vs 1 0.365 0.239 0.556
        Hazard Ratios for dose
        dose Unit=10 0.702 0.619 0.795"""
    program = """proc phreg; class clinic(ref='1'); model survt*status(0) = prison dose clinic;
        test prison; hazardratio 'H' clinic; hazardratio dose / units=10;"""
    status, record = run(program, listing)
    assert status == 0 and record["steps"][0]["not_compared"] == ["Type 3 Tests"]
    assert len(record["steps"][0]["figures"]) == 24
    assert run(program, listing.replace("0.556", "0.566"))[0] == 1


def test_no_way_out_is_a_flag_that_the_command_lacks(cli, tmp_path):
    step = "proc phreg; model time*cens(0) = t n g cd"
    (program := tmp_path / "a.sas").write_text(f"{step}; {step} / firth;")
    status, out, notes = cli("sas", program, shared("data/breast.csv"))
    assert status == 3 and "FIRTH in the MODEL" in out and "profile" in notes
    assert not re.search(r"--\w", out + notes)
