"""A large text file is read alike by Arrow, by pandas and row by row."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ranksurv.core.errors import InputError
from ranksurv.files.formats import delimited, regular
from ranksurv.files.request import Request

ODD_CELLS = [
    "",
    " ",
    "NA",
    " NA",
    ".",
    "007",
    " a",
    "a ",
    "é",
    "+1.5",
    " 2.5",
    "1e3",
    "null",
    '"a,b"',
]
ODD_LINES = ["", "1,a", "1,a,0.5,9", ",,", "id,item,x"]
N_ROWS = 1_200


def read(text, is_fast=True, has_arrow=True):
    with (
        mock.patch.object(delimited, "SNIFFED", 8_000 if is_fast else len(text)),
        mock.patch.object(regular, "RUN_OF_LINES", 3_000),
        mock.patch.object(regular, "find_spec", lambda _: has_arrow),
    ):
        try:
            table = delimited.read_delimited(text, Request())
        except InputError as error:
            return str(error)
    ids, items, x = (np.array(column.texts, object)[column.codes] for column in table.columns[:3])
    numbers = pd.to_numeric(x, errors="coerce").round(9).astype(str)
    return [list(each) for each in (table.rows, ids, items, numbers)]


def lines():
    return [f"{k // 3},{'abc'[k % 3]},{k / 7 + 0.01:.5f}" for k in range(N_ROWS)]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(ODD_CELLS), min_size=3, max_size=3), st.sampled_from(["", "\n"]))
def test_odd_cells(cells, ending):
    pytest.importorskip("pyarrow")
    text = "\n".join(["id,item,x", *lines(), ",".join(cells), "9,a,0.5"]) + ending
    assert read(text) == read(text, has_arrow=False) == read(text, is_fast=False)


@pytest.mark.parametrize("line", ODD_LINES)
def test_odd_lines(line):
    pytest.importorskip("pyarrow")
    text = "\n".join(["id,item,x", *lines(), line, "9,a,0.5\n"])
    assert read(text) == read(text, has_arrow=False) == read(text, is_fast=False)


def test_arrow_reads_a_plain_file_alone():
    pytest.importorskip("pyarrow")
    with mock.patch.object(regular, "_by_pandas", side_effect=AssertionError):
        rows, ids, items, x = read("\n".join(["id,item,x", *lines()]))
    assert (rows[-1], ids[-1], items[-1], x[0]) == (N_ROWS + 1, "399", "c", "0.01")
