"""What the tests of the reader share."""

import numpy as np
import pytest

import ranksurv as rs
from ranksurv.rankings.rankings import long_of
from ranksurv.rankings.translate import spelled


def answers(rankings):
    return [spelled(long_of(rankings), k) for k in range(len(rankings))]


def refusal(path, **options):
    with pytest.raises(rs.InputError) as error:
        rs.read(path, **options)
    return error.value


def permutations(n_rows, n_items, seed=0):
    return np.random.default_rng(seed).random((n_rows, n_items)).argsort(axis=1) + 1
