"""Fitting the Cox model to survival data."""

from collections.abc import Hashable, Mapping, Sequence
from typing import get_args

import pandas as pd

from ranksurv.core.choices import BaselineKind, Collinear, Convergence, Engine, PlainErrorKind, Ties
from ranksurv.core.columns import as_frame, column_names
from ranksurv.core.errors import InputError, check_choice
from ranksurv.core.messages import Remedy
from ranksurv.core.options import explains_unknown_options
from ranksurv.models.calls import options_of
from ranksurv.models.proportional_hazards.result import CoxFit
from ranksurv.models.proportional_hazards.sample import SurvivalColumns, can_count, survival_sample
from ranksurv.models.proportional_hazards.solving import solve_survival


@explains_unknown_options
def fit_cox(
    df: pd.DataFrame,
    duration_col: Hashable,
    event_col: Hashable | None = None,
    formula: str | None = None,
    *,
    entry_col: Hashable | None = None,
    event_value: object = None,
    strata: Hashable | Sequence[Hashable] | None = None,
    ties: Ties = "exact",
    engine: Engine = "auto",
    se: PlainErrorKind = "model",
    cluster: Hashable | Sequence[Hashable] | None = None,
    weights: Hashable | None = None,
    count: Hashable | None = None,
    offset: Hashable | None = None,
    baselines: Mapping[Hashable, object] | None = None,
    collinear: Collinear = "error",
    baseline: BaselineKind = "breslow",
    alpha: float = 0.05,
    ridge: float = 0.0,
    firth: bool = False,
    small_sample: bool = False,
    replicates: int = 200,
    seed: int = 0,
    n_jobs: int | None = None,
    convergence: Convergence = "full",
    max_iter: int = 100,
    tolerance: float = 1e-7,
    verbose: bool = False,
) -> CoxFit:
    """Fit a Cox model, by default with the exact marginal likelihood for ties.

    Parameters
    ----------
    df : pandas.DataFrame
        A row per subject, or per interval of a subject. Rows with a missing value, or with no
        time at risk, are set aside with a note.
    duration_col : column
        The time of the event or of censoring; the end of a (start, stop] row.
    event_col : column, optional
        1 or true for an event, 0 or false for censoring. Left out, all rows are events.
    formula : str, optional
        The covariates; by default every column without another role, and ``"1"`` for none.
        The duration in it is the time now at risk, as in ``dose:np.log(survt)``.
    entry_col : column, optional
        A row is at risk only after this time: late entry, or the start of a (start, stop] row.
    event_value : value or list of values, optional
        What marks an event in `event_col`, such as 2 or ``"dead"``. All else is censored.
    strata : column or list of columns, optional
        Each has a baseline hazard of its own.
    ties, engine
        As in `ranksurv.fit`.
    se : {"model", "robust", "naive"}
        Robust errors take each row as independent, unless `cluster` is given. ``"naive"`` errors
        are model-based even with `weights`, as other programs' are.
    cluster : column or list of columns, optional
        The independent units, such as the subject of recurrent events. Implies robust errors.
    weights : column, optional
        Sampling weights, which imply robust errors. A tie of d rows stays a tie of d, weighted as
        in R and SAS. Exact and discrete ties allow only weights that are equal within a stratum.
    count : column, optional
        Frequencies. A row stands for that many subjects, whose events tie with one another.
    offset : column, optional
        Enters with its coefficient fixed at 1.
    collinear : {"error", "drop"}
        ``"drop"`` leaves out each column that the ones before it explain, as R and SAS do.
    baseline : {"breslow", "product-limit"}
        The estimator behind the survival curves. Breslow's, or under Efron ties Efron's, is the
        default of R and PHREG, but is too high where ties are heavy. Kalbfleisch and Prentice's
        product-limit estimator is Kaplan and Meier's when there are no covariates.
    baselines, alpha, ridge, firth, small_sample, convergence, max_iter, tolerance, verbose
        As in `ranksurv.fit`.
    replicates, seed, n_jobs
        Have no effect, since survival data are not resampled; a note says so.

    Returns
    -------
    CoxFit
    """
    check_choice("se", se, get_args(PlainErrorKind))
    if isinstance(baseline, Mapping):
        raise InputError(
            "The levels from which covariates are measured go in ", Remedy(baselines=...), "."
        )
    check_choice("baseline", baseline, get_args(BaselineKind))
    columns = SurvivalColumns(
        duration_col,
        event_col,
        event_value,
        entry_col,
        column_names("strata", strata),
        column_names("cluster", cluster),
        weights,
        count,
        offset,
        baselines,
        collinear,
    )
    options = options_of(locals())

    sample = survival_sample(as_frame(df), columns, formula, may_count=can_count(columns, options))
    solution = solve_survival(sample, options)
    return CoxFit(sample, options, solution, baseline)
