"""Packed text, and made-up tables as R saves them."""

import bz2
import gzip
import lzma
import shutil
import subprocess

import pandas as pd
import pytest
from file_support import answers, refusal

import ranksurv as rs
from ranksurv.files.limits import LIMITS

GAMES = b"winner,loser\nOak,Elm\nElm,Ash\n"
RANKS = "matrix(c(1, 2, 3, 3, 1, 2, 2, 3, 1, 1, NA, 2), 4, byrow = TRUE)"
NAMED = f"m <- {RANKS}; colnames(m) <- c('Oak', 'Elm', 'Ash')"
ORDERS = ["Oak > Elm > Ash", "Elm > Ash > Oak", "Ash > Oak > Elm", "Oak > Ash > (Elm)"]


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_a_text_file_may_be_packed(tmp_path, packer):
    (path := tmp_path / "a.csv.z").write_bytes(packed := packer.compress(GAMES))
    assert answers(rs.read(path)) == ["Oak > Elm", "Elm > Ash"]
    path.write_bytes(packed[:-12])
    assert "cut off" in str(refusal(path))


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes when unpacked", 1_000)
    (path := tmp_path / "a.gz").write_bytes(gzip.compress(GAMES * 100))
    assert "over 1,000 bytes" in str(refusal(path))


@pytest.fixture
def saved_by_r(tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")

    def save(program):
        subprocess.run(["Rscript", "-e", f"f <- 'a.rda'; {program}"], cwd=tmp_path, check=True)
        return tmp_path / "a.rda"

    return save


@pytest.mark.parametrize(
    "saving",
    [
        "save(m, file = f)",
        "storage.mode(m) <- 'integer'; save(m, file = f, compress = 'xz')",
        "saveRDS(as.data.frame(m), f)",
        "saveRDS(list(data = m, n = 4), f)",
    ],
)
def test_a_matrix_or_a_data_frame(saved_by_r, saving):
    assert answers(rs.read(saved_by_r(f"{NAMED}; {saving}"))) == ORDERS


def test_factors_and_row_names(saved_by_r):
    frame = "data.frame(winner = factor(c('b', 'a')), loser = c('a', 'c'), row.names = c('x', 'y'))"
    rankings = rs.read(saved_by_r(f"d <- {frame}; save(d, file = f)"))
    assert answers(rankings) == ["b > a", "a > c"]
    assert list(rankings.to_long()["row name"]) == list("xxyy")


def test_a_matrix_with_no_names_may_hold_ranks_or_orders(saved_by_r):
    path = saved_by_r(f"m <- {RANKS}[c(1:3, 1:3), ]; save(m, file = f)")
    assert "header" not in str(refusal(path))
    assert {each["layout"] for each in refusal(path).proposals} >= {"wide", "positions"}


def test_one_of_several_tables_is_picked_by_its_name(saved_by_r):
    path = saved_by_r(f"{NAMED}; ages <- data.frame(age = c(30, 41)); save(m, ages, file = f)")
    assert refusal(path).proposals[0]["sheet"] == "m"
    assert answers(rs.read(path, sheet="m")) == ORDERS
    assert "'ages'" in str(refusal(path, sheet="agess"))


def test_a_file_with_no_table(saved_by_r):
    assert "no data frame" in str(refusal(saved_by_r("x <- 1:3; save(x, file = f)")))


def test_sequences_and_matrices_within_a_data_frame(saved_by_r):
    frame = f"{NAMED}; d <- data.frame(age = 44:41, z = I(matrix(1:4))); d$rank <- m"
    frame += "; d$day <- as.Date('2020-02-29')"
    rankings = rs.read(saved_by_r(f"{frame}; save(d, file = f)"))
    assert answers(rankings) == ORDERS and str(rankings.to_long()["day"][0]).startswith(
        "2020-02-29"
    )
    people = rankings.to_long().groupby("id").first()
    assert list(people["age"]) == [44, 43, 42, 41] and list(people["z"]) == [1, 2, 3, 4]


def test_whole_numbers_with_missing_values():
    table = pd.DataFrame({"Oak": [1, 3, 2, 1], "Elm": [2, 1, 3, None], "Ash": [3, 2, 1, 2]})
    assert answers(rs.read(table.astype("Int64"))) == ORDERS
