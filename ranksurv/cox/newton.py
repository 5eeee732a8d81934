"""Newton's method: with checks that a maximum exists, or in a trust region if not concave."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ranksurv.core.arrays import Array
from ranksurv.core.errors import EstimationError, listing
from ranksurv.core.messages import Note, Remedy
from ranksurv.core.parallel import progress
from ranksurv.cox.likelihood import Likelihood, Point
from ranksurv.cox.options import StoppingRule
from ranksurv.cox.penalties import Penalty

COLLINEAR = 1e-11  # share of a column's information that the others must leave unexplained
LONGEST_STEP = 10.0  # in log odds; a longer one can land where the likelihood is flat
PENALTY_ADVICE = Note(
    "Pass ",
    Remedy(firth=True),
    " for finite estimates, or a penalty such as ",
    Remedy(ridge=0.1),
    ".",
)
SAS_GCONV = 1e-8
LONG_STEP = 0.3  # in log odds; near a finite maximum, steps are far shorter
NEGLIGIBLE_GAIN = 1e-6  # of the log likelihood of the lightest stratum
CREEPING_STEPS = 5  # this many long steps in a row that gain next to nothing mean infinity
MOST_HALVINGS = 40
PATIENCE = 10  # steps, beyond one per coefficient, that BFGS gets to learn a penalty's curvature
ROUND_OFF = 1e-11  # relative error of a log likelihood
FEWEST_PARTS = 6
PARTS_PER_PILOT_PART = 12
ROUGH = StoppingRule(max_iter=10, tolerance=0.09)
LONGEST_CORRECTION = 1.0  # in log odds; past this the pilot is unlike the rest
# All in the units given, where 1 is about a standard error.
GRADIENT_LEFT, STATIONARY, LAST_STEP = 1e-7, 1e-4, 0.01


class NotIdentifiedError(EstimationError):
    """Some coefficients cannot be told apart."""


class InfiniteEstimateError(EstimationError):
    """The likelihood keeps rising as some coefficients grow."""


class Maximum(NamedTuple):
    """Where the search ended and began. The penalty, if any, is included in both."""

    point: Point
    start: Point
    iterations: int


def maximise(
    likelihood: Likelihood,
    rule: StoppingRule,
    start: Array | None = None,
    penalty: Penalty | None = None,
    fixed: Sequence[int] = (),
) -> Maximum:
    """Maximise the penalised log likelihood, holding the coefficients `fixed` at their start."""
    names, at = likelihood.names, partial(penalised, likelihood, penalty)
    free = np.ones(len(names), bool)
    free[list(fixed)] = False
    first = point = at(np.zeros(len(names)) if start is None else start)
    if free.all() and np.isfinite(first.information).all():
        check_identified(first.information, names)
    if not _is_finite(first):
        raise EstimationError("The likelihood overflows. Rescale the offset and the covariates.")
    if not free.any():
        return Maximum(first, first, 0)
    hidden = np.zeros((0, 0))  # curvature that the information leaves out, learned from the steps
    watch = _CreepWatch(NEGLIGIBLE_GAIN * likelihood.weight[likelihood.weight > 0].min())
    step, longest = np.zeros(len(names)), LONGEST_STEP
    with progress("Fitting", "iterations") as advance:
        for iteration in range(rule.max_iter + 1):
            if rule.verbose:
                print(f"Iteration {iteration}: log likelihood = {point.value:.6f}", file=sys.stderr)
            try:
                step = _newton_step(point, free, hidden)
            except linalg.LinAlgError:  # the information has drained away along the last step
                raise _infinite(step, first, names) from None
            gain, reach = float(step @ point.gradient), likelihood.reach(step)
            if top := _converged(rule, point, step, reach, watch.negligible):
                return Maximum(top, first, iteration)
            if watch.sees_infinity(gain, reach):
                raise _infinite(step, first, names)
            if reach > longest and rule.convergence != "sas":
                step, longest = step * longest / reach, 1.5 * longest
            trial, halvings = _halve_until_better(at, point, step)
            if trial is None:
                raise EstimationError(
                    "The fit did not converge: no step improves the likelihood. Look for extreme "
                    f"covariate values or separation in {listing(_movers(step, first, names))}."
                )
            if penalty and penalty.hides_curvature:
                is_slow = iteration >= PATIENCE + free.sum()
                hidden = (
                    _measured_curvature(at, trial, free)
                    if is_slow
                    else _hidden_curvature(hidden, point, trial)
                )
            point, longest = trial, LONGEST_STEP if halvings else longest
            advance(1)
    raise EstimationError(
        f"The fit did not converge in {rule.max_iter} iterations; still moving: "
        f"{listing(_movers(step, first, names))}. Raise ",
        Remedy(max_iter=...),
        ", or look for infinite estimates.",
    )


def head_start(likelihood: Likelihood) -> Array | None:
    """Start a large fit from a few parts, and step on the whole gradient with their curvature."""
    if likelihood.n_parts < FEWEST_PARTS or not likelihood.is_large_and_narrow:
        return None
    pilot = likelihood.thinned(PARTS_PER_PILOT_PART)
    try:
        found = maximise(pilot, ROUGH).point
    except EstimationError:
        return None
    share = (
        sum(likelihood.weight[part.strata].sum() for part in pilot.parts) / likelihood.weight.sum()
    )
    gradient = likelihood.first_order(found.coefficients[:, None])[1][:, 0]
    step = np.linalg.solve(found.information / share, gradient)
    return found.coefficients + step if pilot.reach(step) < LONGEST_CORRECTION else None


def penalised(likelihood: Likelihood, penalty: Penalty | None, coefficients: Array) -> Point:
    """Evaluate the log likelihood with its penalty, if any."""
    point = likelihood.at(coefficients)
    return point if penalty is None else penalty.added_to(point, likelihood)


def _hidden_curvature(hidden: Array, before: Point, after: Point) -> Array:
    """Update, as BFGS does, what must be added to the information to explain the last step."""
    step, fall = after.coefficients - before.coefficients, before.gradient - after.gradient
    curvature = after.information + hidden if hidden.size else after.information
    expected = curvature @ step
    if step @ fall > 0 and step @ expected > 0:
        curvature = (
            curvature
            + np.outer(fall, fall) / (step @ fall)
            - np.outer(expected, expected) / (step @ expected)
        )
    # What was learned far from here can mislead, so it may not undo most of the information.
    is_safe = linalg.lapack.dpotrf(curvature - after.information / 4)[1] == 0
    return curvature - after.information if is_safe else np.zeros((0, 0))


def _measured_curvature(at: Callable[[Array], Point], point: Point, free: Array) -> Array:
    """Find the same by differences, turned upward wherever the function is not concave."""
    units, block = 1e-4 / np.sqrt(np.diag(point.information)[free]), np.ix_(free, free)
    moves = np.eye(len(free))[free] * units[:, None]
    falls = np.array([point.gradient - at(point.coefficients + move).gradient for move in moves])
    scaled = falls[:, free] * units
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    hidden = np.zeros_like(point.information)
    hidden[block] = (vectors * np.abs(values)) @ vectors.T / np.outer(units, units)
    hidden[block] -= point.information[block]
    return hidden


def _converged(
    rule: StoppingRule, point: Point, step: Array, reach: float, negligible: float
) -> Point | None:
    """Give the estimate if the search may end. `reach` is the step's length in log odds."""
    gain = float(step @ point.gradient)  # g' I^-1 g, twice what the step should add
    if rule.convergence == "sas":  # PHREG's GCONV criterion; it does not take the last step
        is_done = gain / (abs(point.value) + 1e-6) < SAS_GCONV and reach < LONG_STEP
        return point if is_done else None
    is_lost_in_round_off = gain < 1e-18 * negligible
    if reach <= min(rule.tolerance, LONG_STEP / 3) or is_lost_in_round_off:
        return point._replace(coefficients=point.coefficients + step, value=point.value + gain / 2)
    return None


@dataclass
class _CreepWatch:
    """Towards infinity the steps stay long, while their gains only shrink by a steady factor."""

    negligible: float
    last_gain: float = np.inf
    run: int = 0

    def sees_infinity(self, gain: float, reach: float) -> bool:
        shrinks_steadily = 0.05 * self.last_gain < gain < 0.9 * self.last_gain
        is_creeping = reach > LONG_STEP and gain < self.negligible and shrinks_steadily
        self.run, self.last_gain = self.run + 1 if is_creeping else 0, gain
        return self.run == CREEPING_STEPS


def _halve_until_better(
    at: Callable[[Array], Point], point: Point, step: Array
) -> tuple[Point | None, int]:
    for halvings in range(MOST_HALVINGS):
        trial = at(point.coefficients + step / 2**halvings)
        if _is_finite(trial) and trial.value >= point.value - ROUND_OFF * abs(point.value):
            return trial, halvings
    return None, MOST_HALVINGS


def invert(information: Array) -> Array:
    """Invert a positive definite matrix."""
    if not information.size:
        return information
    lower, _ = linalg.lapack.dpotri(linalg.cholesky(information, lower=True), lower=True)
    return lower + np.tril(lower, -1).T


def check_identified(information: Array, names: list[str]) -> None:
    """Name the first column that the ones before it explain, and those that explain it."""
    if not names:
        return
    diagonal = np.diag(information)
    if not (diagonal > 0).all():
        empty = [name for name, value in zip(names, diagonal) if not value > 0]
        raise NotIdentifiedError(
            f"The data hold no information on {listing(empty)}: the value never differs within a "
            "risk set. Remove the term, or merge the levels that have no data."
        )
    correlation = information / np.sqrt(np.outer(diagonal, diagonal))
    factor, failed_at = linalg.lapack.dpotrf(correlation, lower=True)
    pivots = np.diag(factor) ** 2
    if failed_at:
        pivots[failed_at - 1] = 0
    if (pivots < COLLINEAR).any():
        k = int(np.argmax(pivots < COLLINEAR))
        weights = np.abs(linalg.cho_solve((factor[:k, :k], True), correlation[:k, k]))
        others = [name for name, weight in zip(names, weights) if weight > 1e-4]
        advice = (
            "Remove one of them, or center() a covariate that varies little around a large value."
        )
        if names[k].startswith(("cr(", "cs(", "cc(")):
            advice = "This spline's columns add up to 1: give it constraints='center'."
        raise NotIdentifiedError(
            f"The terms are collinear: {names[k]!r} is a combination of {listing(others)}. {advice}"
        )


def _newton_step(point: Point, free: Array, hidden: Array) -> Array:
    curvature = point.information + hidden if hidden.size else point.information
    if not free.all():
        curvature = curvature[np.ix_(free, free)]
    step = np.zeros(len(free))
    _, step[free], failed_at = linalg.lapack.dposv(curvature, point.gradient[free])
    if failed_at:
        raise linalg.LinAlgError("The information is not positive definite.")
    return step


def _is_finite(point: Point) -> bool:
    return bool(np.isfinite(point.value) and np.isfinite(point.information).all())


def _movers(step: Array, first: Point, names: list[str]) -> list[str]:
    size = np.abs(step) * np.sqrt(np.diag(first.information))
    return [name for name, each in zip(names, size) if each >= 1e-3 * size.max()]


def _infinite(step: Array, first: Point, names: list[str]) -> InfiniteEstimateError:
    return InfiniteEstimateError(
        f"The estimates of {listing(_movers(step, first, names))} are infinite: they predict part "
        "of the order perfectly. ",
        PENALTY_ADVICE,
        " Or remove or merge those terms.",
    )


def climb_to_top(
    at: Callable[[Array], Point],
    start: Array,
    units: Array,
    max_iter: int,
    is_known: Callable[[Array], bool] = lambda vector: False,
) -> tuple[Point, bool]:
    """Take Newton steps within a trust region; give the end, and whether it is stationary.

    The climb is given up on reaching a slope whose top `is_known`.
    """
    from scipy.optimize import minimize

    @lru_cache(maxsize=2)
    def scaled(key: bytes) -> Point:
        point = at(start + units * np.frombuffer(key))
        if _is_finite(point):
            return point
        return Point(point.coefficients, -np.inf, np.zeros(len(start)), np.eye(len(start)))

    def watch(x: Array) -> None:
        advance(1)
        if is_known(start + units * x):
            raise StopIteration

    with progress("Fitting", "iterations") as advance:
        found = minimize(
            lambda x: -scaled(x.tobytes()).value,
            np.zeros(len(start)),
            method="trust-exact",
            jac=lambda x: -scaled(x.tobytes()).gradient * units,
            hess=lambda x: scaled(x.tobytes()).information * np.outer(units, units),
            callback=watch,
            options={
                "gtol": GRADIENT_LEFT,
                "maxiter": max_iter,
                "initial_trust_radius": 5.0,
                "max_trust_radius": 1e6,
            },
        )
    point = scaled(found.x.tobytes())
    # Round-off in the value can end the search a little early; one plain step then finishes it.
    step = np.linalg.pinv(point.information * np.outer(units, units), rtol=1e-8, hermitian=True) @ (
        point.gradient * units
    )
    if np.abs(step).max() < LAST_STEP:
        point = scaled((found.x + step).tobytes())
    return point, bool(
        np.isfinite(point.value) and np.abs(point.gradient * units).max() < STATIONARY
    )
