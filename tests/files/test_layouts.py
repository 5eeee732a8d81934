"""Each kind of file is read right or asks, and what a message suggests works."""

import json
import re
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from support import FILES, close, noted, shared

import ranksurv as rs
from ranksurv.files.formats import delimited

EXPECTED = json.loads((FILES / "expected.json").read_text())
READABLE = [name for name, case in EXPECTED.items() if "refused" not in case]
FRUIT = ["Apple", "Fig", "Lime", "Pear", "Plum"]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="a.csv"):
        text = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return save


def fitted(cli, *arguments):
    status, out, err = cli("fit", *arguments, "--json", "--engine", "native")
    assert status == 0, err
    return json.loads(out)


def first_answers(rankings, n=3):
    return list(rankings._document().tables.values())[-1]["ranking"].tolist()[:n]


@pytest.mark.parametrize("name", READABLE)
def test_each_kind_gives_its_result_and_a_clean_copy_that_gives_it_too(cli, tmp_path, name):
    case, copy = EXPECTED[name], tmp_path / "clean.csv"
    result = fitted(cli, FILES / name, *case["flags"])
    close(result["log_likelihood"], case["log_likelihood"], 1e-6)
    assert result["n_rankings"] == case["n_rankings"]
    status, out, _ = cli("read", FILES / name, *case["flags"], "-o", copy)
    assert status == 0 and re.search(r"offered +ranked", out)
    close(fitted(cli, copy)["log_likelihood"], case["log_likelihood"], 1e-6)


@pytest.mark.parametrize("name", [name for name in READABLE if EXPECTED[name]["flags"]])
def test_without_its_flags_a_file_names_them(cli, name):
    _, _, err = cli("fit", FILES / name, "--engine", "native")
    assert " ".join(EXPECTED[name]["flags"]) in " ".join(err.split())
    assert not re.search(r"\b\w+='", err)


@pytest.mark.parametrize("name", sorted(set(EXPECTED) - set(READABLE)))
def test_what_is_no_ranking_is_refused_with_what_was_looked_for(name):
    with pytest.raises(rs.InputError, match="Looked for") as error:
        rs.read(FILES / name)
    assert "Pick one" not in str(error.value)


@pytest.mark.parametrize("name", ["addicts", "bladder", "recid", "shoes", "subscriptions"])
def test_ordinary_survival_data_are_no_rankings(name):
    with pytest.raises(rs.InputError, match="No ranking"):
        rs.read(shared(f"data/{name}.csv"))


def test_every_offered_reading_works(cli, saved):
    trial = pd.read_csv(FILES / "tricot.csv")
    best, worst = trial.columns[-2:]
    path = saved(trial.assign(taste_best=trial[worst], taste_worst=trial[best]))
    offers = re.findall(r"^  \d\. ranksurv read \S+ (.*)", cli("fit", path)[2], re.M)
    results = [fitted(cli, path, *shlex.split(offer)) for offer in offers]
    assert len(results) == 2 and results[0]["coefficients"] != results[1]["coefficients"]


PAIRS = {
    "model_a,model_b,winner\nX,Y,model_a\nY,Z,model_b\nZ,X,tie (bothbad)\n": {},
    "white,black,winner\nX,Y,X\nY,Z,Z\nZ,X,draw\n": {},
    "HomeTeam,AwayTeam,FTR\nX,Y,H\nY,Z,A\nZ,X,D\n": {},
    "home,away,home_goals,away_goals\nX,Y,2,0\nY,Z,1,3\nZ,X,1,1\n": {},
    "t1,t2,proj_score1,proj_score2,score1,score2\nX,Y,4,5,2,0\nY,Z,6,5,1,3\nZ,X,4,5,1,1\n": {},
    "m_a,m_b,winner_m_a,winner_m_b,winner_tie\nX,Y,1,0,0\nY,Z,0,1,0\nZ,X,0,0,1\n": {},
    "Team 1,HT,FT,Team 2\nX,0-1,2-1,Y\nY,1-0,1-3,Z\nZ,0-1,1-1,X\n": {},
    "home,away,result\nX,Y,1\nY,Z,-1\nZ,X,0\n": {"best": "highest"},
}


@pytest.mark.parametrize("text", PAIRS)
def test_pairs(saved, text):
    rankings = rs.read(saved(text), **PAIRS[text])
    assert first_answers(rankings) == ["X > Y", "Z > Y", "Z = X"]
    assert noted(rankings, "1 draw")
    if PAIRS[text]:
        with pytest.raises(rs.InputError, match="best='highest'"):
            rs.read(saved(text))


def test_tricot_letters_follow_the_headings_not_the_order_of_columns(saved):
    trial = pd.read_csv(FILES / "tricot.csv").iloc[:, ::-1]
    close(rs.fit(rs.read(saved(trial))).log_likelihood_, -51.6872, 1e-6)


def test_ids_that_only_look_alike_are_refused(saved):
    with pytest.raises(rs.InputError, match="look the same"):
        rs.read(saved("id,item,rank\nLe Mans,A,1\nLe Mans,B,2\nLe\u00a0Mans,C,3\n"))


def test_tallies_of_wins_are_counts(saved):
    fit = rs.fit(rs.read(saved("a,b,loss,win\nX,Y,1,3\nY,X,3,1\n")), engine="native")
    close(fit.params_, {"item[Y]": -np.log(3)}, 1e-7)


def test_long_best_worst_matches_the_ranks_that_it_stands_for(saved):
    rice = pd.read_csv(shared("data/rice.csv"))
    rankings = rs.read(saved(rice.drop(columns="rank")))
    close(rs.fit(rankings).log_likelihood_, -1312.307637, 1e-6)


def test_survival_records_read_back(saved, tied):
    records = tied.to_survival()
    wanted = rs.fit(tied, "item + x").params_
    close(rs.fit(rs.read(saved(records)), "item + x").params_, wanted)
    as_in_sas = records.rename(columns={"time": "rank"}).assign(censor=1 - records["event"])
    close(rs.fit(rs.read(saved(as_in_sas.drop(columns="event"))), "item + x").params_, wanted)


def test_a_grid_with_many_ties_is_taken_without_a_question(saved):
    ranks = np.random.default_rng(0).integers(1, 5, (60, 4))
    cells = pd.DataFrame(ranks, columns=[f"Rank these [{name}]" for name in FRUIT[:4]])
    assert rs.read(saved(cells.assign(age=30))).items == FRUIT[:4]


def test_all_stray_words_are_named_at_once_and_the_way_out_works(cli, saved):
    race = pd.read_csv(FILES / "race-nc-dq.csv").replace({"NC": "Engine", "DQ": "Fuel leak"})
    status, _, err = cli("fit", path := saved(race))
    flags = shlex.split(re.search(r"--unranked .*(?=\.)", err)[0])
    assert status == 2 and set(flags[1:]) == {"Engine", "Fuel leak"}
    close(fitted(cli, path, *flags)["log_likelihood"], -87.398328, 1e-6)


def test_an_item_with_several_places_keeps_the_first(saved):
    rows = 'A,B,C\n"1,2,3",,\n2,1,3\n3,2,1\n1,3,2\n'
    assert first_answers(rs.read(saved(rows)), 1) == ["A > (B, C)"]


def test_slips_in_a_name_are_merged_or_named(saved):
    rows = ["Apple;Pear;Plum", "Plum;Apple;Pear", "Pear;Plum;Apple"] * 5
    slips = ["<b>Apple</b>;Pear.;\uff30lum", "Aple;Plum;Pear"]
    rankings = rs.read(
        saved("id,order\n" + "\n".join(f"{k},{r}" for k, r in enumerate(rows + slips)))
    )
    assert rankings.items == ["Aple", "Apple", "Pear", "Plum"]
    assert noted(rankings, "markup") and noted(rankings, "'Aple'", "only once")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("gbk", ["苹果", "香蕉", "西瓜"]), ("cp949", ["사과", "바나나", "수박"])],
)
def test_chinese_is_not_korean(saved, encoding, names):
    text = ",".join(names) + "\n1,2,3\n2,3,1\n3,1,2\n"
    assert set(rs.read(saved(text.encode(encoding))).items) == set(names)


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.mat", b"MATLAB 5.0 MAT-file", "a MATLAB or HDF5 file"),
        ("a.xml", b'<?xml version="1.0"?><CastVoteRecordReport/>', "XML"),
    ],
)
def test_formats_that_are_not_read_are_named(saved, name, content, kind):
    with pytest.raises(rs.InputError, match=f"It is {kind}, a format that"):
        rs.read(saved(content, name))


def test_a_stray_cell_in_the_last_column_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    for row in [FRUIT[:3], [1, 2, 3], [2, 3, 1], [3, 1, 2]]:
        book.active.append(row)
    book.active["XFD2"] = "x"
    book.save(tmp_path / "a.xlsx")
    rankings = rs.read(tmp_path / "a.xlsx")
    assert rankings.items == FRUIT[:3] and noted(rankings, "XFD2")


def test_a_transport_file_cut_at_a_record_boundary(tmp_path, saved):
    pyreadstat.write_xport(pd.read_csv(FILES / "priced_pairs.csv").iloc[:, :3], tmp_path / "a.xpt")
    whole = (tmp_path / "a.xpt").read_bytes()
    assert len(rs.read(tmp_path / "a.xpt")) == 400
    with pytest.raises(rs.InputError, match="cut off inside row"):
        rs.read(saved(whole[:-800], "cut.xpt"))


def test_ballot_files_in_their_other_forms(saved):
    wanted = ["Ann > Bo > (Cy)", "Cy > Ann = Bo"]
    spaced = '3 1\n4 1 2 0\n2 3 1=2 0\n0\n"Ann"\n"Bo"\n"Cy"\n"Ward"\n'
    with_commas = (
        '3,1,\n4,1,2,\n2,3,1=2,\n"Candidate 1","Ann",X\n"Candidate 2","Bo",Y\n"Candidate '
        '3","Cy",Z\n"Ward",\n'
    )
    old_preflib = "3\n1,Ann\n2,Bo\n3,Cy\n7,7,2\n4,1,2\n2,3,{1,2}\n1,1,2\n"
    for name, text in {"a.blt": spaced, "a.csv": with_commas, "a.toi": old_preflib}.items():
        assert first_answers(rs.read(saved(text, name)), 2) == wanted


def test_the_fast_parser_reads_what_the_careful_one_does(saved, table, monkeypatch):
    awkward = table.assign(
        text=['a, "b"\nc', "", "NA"] * (len(table) // 3) + [""] * (len(table) % 3)
    )
    path = saved(pd.concat([awkward.assign(id=table["id"] + 1000 * k) for k in range(4)]))
    careful = rs.read(path)
    monkeypatch.setattr(delimited, "SNIFFED", 30_000)
    monkeypatch.setattr(delimited, "to_table", None)
    pd.testing.assert_frame_equal(rs.read(path).to_long(), careful.to_long())


def test_tidying_flags_match_the_methods(cli, saved, table, tied):
    tidy = tied.filter("sex == 'f'").drop_items("E").top(3).censor_last()
    flags = ["--where", "sex == 'f'", "--drop", "E", "--top", 3, "--censor-last"]
    result = fitted(cli, saved(table), *flags, "--ties", "EFRON")
    close(result["log_likelihood"], rs.fit(tidy, ties="efron", engine="native").log_likelihood_)


def test_a_clean_copy_keeps_counts_and_text_that_looks_like_a_formula(cli, saved, tmp_path):
    source = saved("=A,-B,C,n\n1,2,3,4\n3,1,2,2\n2,3,1,1\n")
    assert cli("read", source, "--count", "n", "-o", tmp_path / "b.csv")[0] == 0
    assert ",=A" not in (tmp_path / "b.csv").read_text()
    assert (
        fitted(cli, tmp_path / "b.csv")["coefficients"]
        == fitted(cli, source, "--count", "n")["coefficients"]
    )
    assert "--overwrite" in cli("read", source, "-o", tmp_path / "b.csv")[2]
