"""Refitting on every independent engine at hand."""

import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.errors import (
    EstimationError,
    InputError,
    RanksurvError,
    UnsupportedModelError,
    optional_module,
    plural,
)
from ranksurv.cox import engines
from ranksurv.cox.estimate import estimate
from ranksurv.cox.likelihood import Likelihood
from ranksurv.cox.options import StoppingRule
from ranksurv.crosscheck.comparison import Comparison
from ranksurv.crosscheck.export import export
from ranksurv.crosscheck.figures import TOLERANCE
from ranksurv.crosscheck.fitted_records import FittedRecords
from ranksurv.crosscheck.plain_evaluation import affordable_part, log_likelihood_and_gradient
from ranksurv.crosscheck.reading import read_results
from ranksurv.crosscheck.their_results import Figure, TheirResults, of_estimates
from ranksurv.crosscheck.verdict import CrossCheck

RESULTS = {True: "agrees", False: "DISAGREES"}
MOST_ROWS = 200_000  # beyond this the Python engines take minutes
R_SECONDS = 60  # with discrete ties and late entry, R sums over every subset of a risk set
Gaps = tuple[float, float, float, str]  # in estimates, errors and -2 LOG L; then the result


class PeerFit(NamedTuple):
    coef: Array
    se: Array
    deviance: float


def compare_engines(fitted: FittedRecords) -> CrossCheck:
    """Tabulate each engine's largest gap from the native maximum, or why it cannot be used."""
    options = fitted.options.for_refit(**asdict(StoppingRule()))
    if not fitted.is_robust:
        options = replace(options, se="model")
    solution = estimate(fitted.records, options, fitted.clusters, fitted.solution.penalty)
    fitted = replace(fitted, options=options, solution=solution)
    rows = {engine: _against(engine, fitted) for engine in PEERS}
    ran = [engine for engine, row in rows.items() if row[-1] in RESULTS.values()]
    if not ran and options.method == "exact" and fitted.records.row_weight is None:
        return _by_plain_evaluation(fitted, rows)
    if not ran:
        verdict = (
            "NOT CHECKED: no independent engine here has this model. Export it to SAS or Stata."
        )
        return CrossCheck(None, verdict, None, _table(rows))
    notes: tuple[str, ...] = ()
    if fitted.is_robust:
        notes = ("Only R is compared on robust errors; the rest on model-based ones.",)
    if against := [engine for engine in ran if rows[engine][-1] == RESULTS[False]]:
        return CrossCheck(False, f"DISAGREE: {', '.join(against)}.", None, _table(rows), notes)
    return CrossCheck(True, f"AGREE to 1e-6: {', '.join(ran)}.", None, _table(rows), notes)


def _table(rows: dict[str, Gaps]) -> pd.DataFrame:
    columns = ["coef gap", "se gap", "-2 LOG L gap", "result"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="engine"), columns)


def _against(engine: str, fitted: FittedRecords) -> Gaps:
    ours = fitted.figures()
    if engine != "R":
        ours = replace(ours, variance=fitted.solution.model_variance)
    try:
        if fitted.options.firth:
            raise UnsupportedModelError("it lacks Firth's penalty.")
        theirs = PEERS[engine](fitted)
    except RanksurvError as error:
        reason = error.reason if isinstance(error, UnsupportedModelError) else str(error)
        return np.nan, np.nan, np.nan, f"skipped: {reason}"
    rows = ({"coef": Figure(b), "se": Figure(s)} for b, s in zip(theirs.coef, theirs.se))
    results = TheirResults(engine, of_estimates(zip(ours.names, rows)), Figure(theirs.deviance))
    agrees = not Comparison(ours, results, {name: name for name in ours.names}).differences
    gaps = [np.abs(gap).max(initial=0) for gap in (ours.coef - theirs.coef, ours.se - theirs.se)]
    return gaps[0], gaps[1], abs(ours.deviance - theirs.deviance), RESULTS[agrees]


def _by_plain_evaluation(fitted: FittedRecords, rows: dict[str, Gaps]) -> CrossCheck:
    """The gap in the estimates is the Newton step that the plain gradient still asks for."""
    solution, part = fitted.solution, affordable_part(fitted.records)
    value, gradient = log_likelihood_and_gradient(part, solution.coefficients)
    ours, found = solution.log_likelihood, "the log likelihood, and that the gradient vanishes"
    if part is not fitted.records or fitted.options.firth:
        point = Likelihood(part, "exact").at(solution.coefficients)
        ours, gradient, found = (
            point.value,
            gradient - point.gradient,
            "the log likelihood and its gradient",
        )
    if part is not fitted.records:
        units = (
            plural(len(part.weight), "ranking")
            if fitted.is_ranking
            else plural(part.event.sum(), "event")
        )
        found += f" on a seeded sample of {units}"
    step, gap = np.abs(solution.model_variance @ gradient), 2 * abs(value - ours)
    se = np.sqrt(np.diag(solution.model_variance))
    agrees = bool((step <= TOLERANCE * se).all() and gap <= TOLERANCE + 1e-10 * abs(ours))
    rows["plain evaluation"] = step.max(initial=0), np.nan, gap, RESULTS[agrees]
    verdict = (
        f"{'AGREE' if agrees else 'DISAGREE'}: a plain evaluation of the exact likelihood "
        f"{'confirms' if agrees else 'does not confirm'} {found}. It is a separate, slow routine "
        "within ranksurv, not another program, and it does not check the standard errors."
    )
    return CrossCheck(agrees, verdict, None, _table(rows))


def _check_size(n_rows: float) -> None:
    if n_rows > MOST_ROWS:
        raise InputError(f"too slow past {MOST_ROWS:,} rows.")


def _lifelines(fitted: FittedRecords) -> PeerFit:
    records = engines.for_lifelines(fitted.records, fitted.options.method)
    _check_size(len(records.time))
    coef, variance = engines.fit_lifelines(records)
    return PeerFit(coef, np.sqrt(np.diag(variance)), np.nan)


def _statsmodels(fitted: FittedRecords) -> PeerFit:
    module = optional_module("statsmodels.duration.hazard_regression", "statsmodels", "It")
    method = fitted.options.method
    ties = "breslow" if method == "breslow" else "efron"
    restated = fitted.records.restated(method, ties)
    if fitted.records.entry is not None:
        raise UnsupportedModelError("it counts a row as at risk at its entry time.")
    if restated is None or fitted.is_weighted:
        raise InputError(f"it has no {'weights' if fitted.is_weighted else method + ' ties'}.")
    _check_size(fitted.copies[restated.stratum].sum())
    records = replace(fitted, records=restated).repeated()[0]
    x = records.design.dense().T
    x = x - x.mean(axis=0)
    scale = x.std(axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a failure to converge shows as a gap
        model = module.PHReg(
            records.time,
            x / scale,
            records.event,
            strata=records.stratum,
            offset=records.offset,
            ties=ties,
        )
        try:
            found = model.fit()
        except np.linalg.LinAlgError as error:
            raise EstimationError(f"it failed: {error}.") from error
        return PeerFit(found.params / scale, found.bse / scale, -2 * found.llf)


def _sksurv(fitted: FittedRecords) -> PeerFit:
    p = len(fitted.records.design.names)
    model = engines.fit_sksurv(engines.for_sksurv(fitted.records, fitted.options.method))
    return PeerFit(model.coef_[:p], np.full(p, np.nan), np.nan)


def _r(fitted: FittedRecords) -> PeerFit:
    with tempfile.TemporaryDirectory() as folder:
        script = export(fitted, "r", folder, overwrite=False)
        if not (rscript := shutil.which("Rscript")):
            raise InputError("Rscript is not on the PATH.")
        try:
            run = subprocess.run(
                [rscript, script],
                capture_output=True,
                text=True,
                errors="replace",
                timeout=R_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise EstimationError(f"it did not finish in {R_SECONDS} seconds.") from None
        if run.returncode:
            raise EstimationError(f"it failed: {' '.join(run.stderr.split())[:200]}")
        (results,) = read_results(Path(folder, "r_results.csv"))
    coef, se = np.array(
        [[figure.value for figure in pair] for pair in results.estimates.values()]
    ).T
    return PeerFit(coef, se, results.deviance.value)


PEERS: dict[str, Callable[[FittedRecords], PeerFit]] = {
    "lifelines": _lifelines,
    "statsmodels": _statsmodels,
    "scikit-survival": _sksurv,
    "R": _r,
}
