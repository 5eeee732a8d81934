"""Grambsch and Therneau's score test that coefficients do not change with time."""

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np
from scipy import linalg

from ranksurv.core.arrays import Array
from ranksurv.core.errors import InputError, check_choice
from ranksurv.core.inference import TestResult
from ranksurv.core.messages import Remedy
from ranksurv.cox.records import Records
from ranksurv.cox.residuals import time_parts

TimeTransform = Literal["rank", "km", "identity", "log"]
NO_INFORMATION = 1e-9  # the share of a column's information below which it cannot be tested


def transformed_times(records: Records, copies: Array, transform: str) -> Callable[[Array], Array]:
    """Give g(t) as R's ``cox.zph`` defines it, with each row counted `copies` times."""
    check_choice("time_transform", transform, get_args(TimeTransform))
    times, code = np.unique(records.time, return_inverse=True)
    leaving = np.bincount(code, copies)
    if transform == "rank":
        values = np.cumsum(leaving) - (leaving - 1) / 2
    elif transform == "km":  # one less the pooled Kaplan-Meier curve, just before each time
        at_risk = np.cumsum(leaving[::-1])[::-1]
        if records.entry is not None:
            entering = np.bincount(
                np.searchsorted(times, records.entry, "right"), copies, len(times)
            )
            at_risk = at_risk - (copies.sum() - np.cumsum(entering))
        survival = np.cumprod(1 - np.bincount(code, copies * records.event) / at_risk)
        values = 1 - np.append(1, survival[:-1])
    elif transform == "log":
        if records.time[records.event].min() <= 0:
            raise InputError(
                "An event has a time of 0, which has no log. Use ",
                Remedy(time_transform="rank"),
                ".",
            )
        values = np.log(np.where(times > 0, times, np.nan))
    else:
        values = times
    return lambda at: values[np.searchsorted(times, at)]


def score_tests(
    records: Records, ties: str, coefficients: Array, g: Callable[[Array], Array]
) -> dict[str, TestResult]:
    """Test adding x * g(t), for each term's columns and for all of them.

    The score in the new coefficients is the gradient with each time weighted by g, and the blocks
    of the information have the weights 1, g and g squared.
    """
    at_events = g(np.unique(records.time[records.event]))
    if not np.ptp(at_events) or not len(coefficients):
        raise InputError("The test needs a covariate, and events at two or more times or places.")
    p = len(coefficients)
    scores, informations = np.zeros((3, p)), np.zeros((3, p, p))
    for part in time_parts(records, ties):
        scaled = (g(part.time) - at_events.min()) / np.ptp(at_events)  # weights may not be negative
        found = part.by_time_weights(
            coefficients, records.weight[part.strata], [1.0, scaled, scaled**2]
        )
        for power, (_, score, information) in enumerate(found):
            scores[power] += score
            informations[power] += information
    # Taking out what the fitted coefficients explain also makes the test valid for penalised fits.
    unit = np.sqrt(np.diag(informations[0]))
    unit[unit == 0] = 1
    scores, (old, cross, new) = scores / unit, informations / np.outer(unit, unit)
    explained = cross @ linalg.pinvh(old)
    score, variance = scores[1] - explained @ scores[0], new - explained @ cross
    columns = {**records.design.terms, "global": list(range(p))}
    return {
        term: _chi_squared(term, score[at], variance[np.ix_(at, at)])
        for term, at in columns.items()
    }


def _chi_squared(name: str, score: Array, variance: Array) -> TestResult:
    """Leave out the directions that the data cannot test, and their degrees of freedom."""
    values, vectors = np.linalg.eigh(variance)
    tested = values > NO_INFORMATION
    statistic = ((score @ vectors[:, tested]) ** 2 / values[tested]).sum()
    return TestResult(name, float(statistic) if tested.any() else np.nan, int(tested.sum()))
