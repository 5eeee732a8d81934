"""The tie likelihoods against enumeration, finite differences and high-precision arithmetic."""

from dataclasses import replace
from itertools import permutations

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import TIES, close, jacobian, likelihood

import ranksurv as rs
from ranksurv.core.design import Design, Slot
from ranksurv.cox.block_parts import DensePart, LongPart, SparsePart
from ranksurv.cox.clock_part import ClockPart
from ranksurv.cox.likelihood import Likelihood
from ranksurv.cox.penalties import FirthPenalty
from ranksurv.cox.records import Records
from ranksurv.cox.time_parts import IntervalPart


def one_stratum(rank, ties="exact"):
    """A likelihood whose coefficients are the items' own utilities."""
    rank, n = np.asarray(rank, float), len(rank)
    design = Design([f"u{k}" for k in range(n)], {}, [Slot(np.arange(n), 1.0)], n)
    time = np.nan_to_num(rank, nan=np.inf)
    return Likelihood(Records(np.zeros(n, int), time, ~np.isnan(rank), design, np.ones(1)), ties)


@st.composite
def ranked_items(draw):
    n = draw(st.integers(2, 7))
    rank = [
        1,
        *draw(st.lists(st.sampled_from([1, 1, 2, 3, 4, np.nan]), min_size=n - 1, max_size=n - 1)),
    ]
    utility = draw(st.lists(st.floats(-4, 4), min_size=n, max_size=n))
    return np.array(utility), draw(st.permutations(rank))


@pytest.mark.parametrize("ties", TIES)
@given(ranked_items())
def test_value_equals_the_definition(ties, case):
    utility, rank = case
    close(one_stratum(rank, ties).at(utility).value, np.log(likelihood(utility, rank, ties)), 1e-11)


@pytest.mark.parametrize("ties", TIES)
@given(ranked_items())
def test_derivatives_equal_finite_differences(ties, case):
    utility, rank = case
    at = one_stratum(rank, ties).at
    close(at(utility).gradient, jacobian(lambda u: at(u).value, utility), 1e-7)
    close(at(utility).information, -jacobian(lambda u: at(u).gradient, utility), 1e-7)


@pytest.mark.parametrize("ties", ["exact", "discrete"])
@given(
    st.sampled_from(
        [(1, 1, 2), (1, 2, 2, 3), (1, 1, 2, 2, 0), (1, 1, 1, 1, 1, 2), (1, 2, 2, 0, 0)]
    ),
    st.lists(st.floats(-5, 5), min_size=6, max_size=6),
)
def test_weak_orders_of_one_shape_sum_to_one(ties, shape, utility):
    orders = [[rank or np.nan for rank in order] for order in set(permutations(shape))]
    utility = np.array(utility[: len(shape)])
    close(sum(np.exp(one_stratum(order, ties).at(utility).value) for order in orders), 1, 1e-11)


def test_a_tie_worked_by_hand():
    # Worths 1, 2 and 3, the first two tied: 1/6 * 2/5 + 2/6 * 1/4.
    close(one_stratum([1, 1, 2]).at(np.log([1, 2, 3])).value, np.log(3 / 20), 1e-14)


@pytest.mark.parametrize("size", [2, 3, 4, 5, 10, 50, 200])
@pytest.mark.parametrize(
    "gaps", [(-30, -30), (-30, 30), (-3, 1), (0, 0), (4, 4), (2, 30), (30, 30)]
)
def test_large_ties_and_gaps_against_inclusion_and_exclusion(size, gaps):
    counts = size // 2, size - size // 2
    with mpmath.workdps(3000):
        a, b = map(mpmath.exp, gaps)
        signed = [[(-1) ** k * mpmath.binomial(n, k) for k in range(n + 1)] for n in counts]
        terms = (
            p * q / (1 + i * a + j * b)
            for i, p in enumerate(signed[0])
            for j, q in enumerate(signed[1])
        )
        exact = float(mpmath.log(mpmath.fsum(terms)))
    utility = np.append(np.repeat(gaps, counts), 0.0)
    close(one_stratum([1] * size + [2]).at(utility).value, exact, 1e-9)


@pytest.mark.parametrize("ties", TIES)
def test_enormous_gaps_do_not_overflow(ties):
    close(one_stratum([1, 2, 3], ties).at(np.array([-900.0, 0, -1000])).value, -900)


@pytest.mark.parametrize("ties", TIES)
def test_all_layouts_agree(ties, monkeypatch):
    rng = np.random.default_rng(0)
    stratum = rng.permutation(np.arange(300).repeat(rng.integers(2, 8, 300)))
    n = len(stratum)
    slots = [Slot(rng.integers(-1, 59, n), 1.0), Slot(59, rng.normal(size=n))]
    design = Design(list(map(str, range(60))), {}, slots, n)
    records = Records(
        stratum, rng.integers(1, 4, n) * 1.0, rng.random(n) < 0.8, design, rng.random(300)
    )
    sparse, by_time = (
        Likelihood(records, ties),
        Likelihood(replace(records, entry=np.zeros(n)), ties),
    )
    monkeypatch.setattr("ranksurv.cox.block_parts.MANY_COLUMNS", 1000)
    dense = Likelihood(records, ties)
    assert {type(p) for p in sparse.parts} == {SparsePart}
    assert {type(p) for p in dense.parts} == {DensePart}
    assert IntervalPart in {type(p) for p in by_time.parts}
    beta = rng.normal(size=60)
    for other in (sparse, by_time):
        for ours, theirs in zip(other.at(beta), dense.at(beta)):
            close(ours, theirs)
        close(other.scores(beta), dense.scores(beta))
        close(other.contributions(beta), dense.contributions(beta))
        close(np.append(*other.first_order(beta[:, None])), np.append(*dense.at(beta)[1:3]))
    roots = rng.normal(size=(60, 60)) / 10
    close(*(each.bend(dense.at(beta), roots) for each in (sparse, dense)), 1e-6)


@pytest.mark.parametrize("ties", ["exact", "efron", "breslow"])
@pytest.mark.parametrize("spread", [1, 15])
def test_long_strata_of_dummies_agree_with_dense_ones(ties, spread, monkeypatch):
    rng = np.random.default_rng(1)
    stratum = rng.permutation(np.arange(12).repeat(rng.integers(50, 70, 12)))
    n, time = len(stratum), np.ceil(rng.random(len(stratum)) ** 2 * 40)
    slots = [Slot(rng.integers(-1, 109, n), 1.0), Slot(109, 1e6 + rng.normal(size=n))]
    design = Design(list(map(str, range(110))), {}, slots, n)
    records = Records(stratum, time.clip(0, 35), rng.random(n) < 0.9, design, rng.random(12))
    dense = Likelihood(records, ties)
    monkeypatch.setattr("ranksurv.cox.likelihood.DENSE_CELLS", 0)
    long, beta = Likelihood(records, ties), spread * rng.normal(size=110)
    assert [{type(p) for p in each.parts} for each in (dense, long)] == [{DensePart}, {LongPart}]
    for ours, theirs in zip(long.at(beta), dense.at(beta)):
        close(ours, theirs, 1e-9 if spread == 1 else 1e-7)  # gaps of 60 in log odds cost digits


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ties": "efron", "weights": "w", "strata": "s", "offset": "w"},
        {"ties": "breslow", "entry_col": "entry", "firth": True},
    ],
)
@pytest.mark.parametrize("formula", ["x + x:np.log(time)", "z + C(n):I(time > 9) + z:time"])
def test_sums_over_survivors_agree_with_copied_risk_sets(rows, options, formula, monkeypatch):
    fits, kinds = [], []
    monkeypatch.setattr("ranksurv.cox.clock_part.TIMES_PER_PART", 7)
    monkeypatch.setattr("ranksurv.cox.clock_part.ROWS_AT_ONCE", 20)
    for fewest in (np.inf, 0):
        monkeypatch.setattr("ranksurv.cox.likelihood.FEWEST_PER_CLOCK_PART", fewest)
        fits.append(fit := rs.fit_cox(rows, "time", "event", formula, **options))
        laid_out, beta = Likelihood(fit._records, fit.ties_), fit.params_.to_numpy() / 2
        kinds.append(type(laid_out.parts[0]))
        close(np.append(*laid_out.first_order(beta[:, None])), np.append(*laid_out.at(beta)[1:3]))
    assert kinds == [IntervalPart, ClockPart]
    close(*(fit.summary[["coef", "se(coef)"]] for fit in fits), 1e-7)
    close(*([fit.log_likelihood_, fit.score(rows[:99])] for fit in fits), 1e-6)


@pytest.mark.parametrize("n_levels", [2, 30])
@pytest.mark.parametrize(
    ("ties", "n_times", "extra"),
    [
        ("exact", 10**9, None),
        ("discrete", 10**9, "entry"),
        ("efron", 10**9, "row_weight"),
        ("breslow", 5, None),
        ("breslow", 5, "counts"),
    ],
)
def test_the_slope_of_firths_penalty_in_closed_form(ties, n_times, extra, n_levels):
    rng, n = np.random.default_rng(0), 300
    slots = [Slot(np.arange(n) % n_levels - 1, 1.0), Slot(n_levels - 1, 1e4 + rng.normal(size=n))]
    design = Design([f"u{k}" for k in range(n_levels)], {}, slots, n)
    time = 1.0 + rng.integers(0, n_times, n)
    fields = {
        "entry": {"entry": time * rng.random(n) / 2},
        "row_weight": {"row_weight": rng.uniform(0.5, 2, n)},
        "counts": {"row_weight": rng.integers(1, 4, n) * 1.0, "is_counted": True},
    }.get(extra, {})
    outcome = rng.integers(0, 4, n), time, rng.random(n) < 0.7
    records = Records(*outcome, design, np.ones(4), rng.normal(size=n), **fields)
    laid_out = Likelihood(records, ties).reweighted(np.array([1, 2.5, 0, 3]))
    point = laid_out.at(rng.normal(size=n_levels) / 2)
    slope = FirthPenalty().added_to(point, laid_out).gradient - point.gradient
    assert laid_out._as_breslow is not None
    penalty = FirthPenalty().value
    close(slope, jacobian(lambda b: penalty(laid_out.at(b)), point.coefficients, 1e-4), 1e-6)


@pytest.mark.parametrize("spread", [1, 100])
def test_a_rough_evaluation_is_near_the_exact_one(spread):
    (part,) = one_stratum([1, 2, 2, 3, 4, np.nan]).parts
    beta = spread * np.random.default_rng(0).normal(size=6)
    rough, exact = part.at(beta, is_rough=True), part.at(beta)
    close(rough.log_likelihood, exact.log_likelihood, 1e-5)
    close(rough.gradient, exact.gradient, 1e-6)


def test_uneven_strata_are_not_padded_to_the_largest():
    stratum = np.append(np.arange(5000).repeat(2), np.full(500, 5000))
    n = len(stratum)
    design = Design(["x"], {}, [Slot(0, np.ones(n))], n)
    records = Records(stratum, np.arange(n) * 1.0, np.ones(n, bool), design, np.ones(5001))
    assert sum(part.block.rows.size for part in Likelihood(records, "exact").parts) == n
