"""A large text file is read alike by Arrow and row by row."""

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
    '"a\nb"',
    '"a\n"',
    '"say ""a"""',
    ' "a"',
    '5" disk',
    '"1.5"',
    '""',
    '"cut off',
]
ODD_LINES = ["", "1,a", "1,a,0.5,9", ",,", "id,item,x"]
N_ROWS = 1_200


def read(text, is_fast=True):
    with (
        mock.patch.object(delimited, "SNIFFED", 8_000 if is_fast else len(text)),
        mock.patch.object(regular, "RUN_OF_LINES", 3_000),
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


@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(ODD_CELLS), min_size=3, max_size=3), st.sampled_from(["", "\n"]))
def test_odd_cells(cells, ending):
    text = "\n".join(["id,item,x", *lines(), ",".join(cells), "9,a,0.5"]) + ending
    assert read(text) == read(text, is_fast=False)


@pytest.mark.parametrize("line", ODD_LINES)
def test_odd_lines(line):
    text = "\n".join(["id,item,x", *lines(), line, "9,a,0.5\n"])
    assert read(text) == read(text, is_fast=False)


@pytest.mark.parametrize("item", ["{}", '"{}"', '"{},\nb ""c"""'])
@pytest.mark.parametrize("separator", ",\t ")
def test_arrow_reads_a_regular_file_alone(item, separator):
    cells = [line.split(",") for line in ["id,item,x", *lines()]]
    cells[1:] = [[id, item.format(name), x] for id, name, x in cells[1:]]
    text = "\n".join(map(separator.join, cells))
    with mock.patch.object(delimited, "to_table", side_effect=AssertionError):
        fast = read(text)
    assert fast == read(text, is_fast=False)
    assert fast[0][-1] == 2 + (N_ROWS - 1) * (1 + item.count("\n"))


def test_a_cut_inside_the_last_quotes_is_found():
    text = "\n".join(["id,item,x", *lines(), '9,a,"0.5'])
    assert f"row {N_ROWS + 2} does not end properly" in read(text)
