"""Fitting the rank-ordered logit."""

from collections.abc import Hashable, Mapping

from ranksurv.core.choices import (
    AllTied,
    Collinear,
    Convergence,
    Engine,
    ErrorKind,
    Missing,
    Recoding,
    Ties,
)
from ranksurv.core.errors import InputError
from ranksurv.core.messages import Remedy
from ranksurv.models.calls import MODEL_BASED, Columns, fits_rankings, settings_of
from ranksurv.models.logit.result import RankingFit
from ranksurv.models.logit.solving import solve
from ranksurv.rankings.rankings import Rankings, long_of
from ranksurv.rankings.sample import select_rankings, translate_to_records


@fits_rankings
def fit(
    rankings: Rankings,
    formula: str = "item",
    *,
    reference: Hashable | None = None,
    ties: Ties = "exact",
    engine: Engine = "auto",
    se: ErrorKind = MODEL_BASED,
    cluster: Columns = None,
    weights: Hashable | None = None,
    offset: Hashable | None = None,
    baselines: Mapping[Hashable, Hashable] | None = None,
    alpha: float = 0.05,
    ridge: float = 0.0,
    firth: bool = False,
    small_sample: bool = False,
    replicates: int = 200,
    seed: int = 0,
    n_jobs: int | None = None,
    all_tied: AllTied = "drop",
    missing: Missing = "ranking",
    recode: Recoding | None = None,
    collinear: Collinear = "error",
    convergence: Convergence = "full",
    max_iter: int = 100,
    tolerance: float = 1e-7,
    verbose: bool = False,
) -> RankingFit:
    """Fit the rank-ordered logit, as a Cox model with a stratum per ranking.

    Parameters
    ----------
    rankings : Rankings
        The data, with any covariates.
    formula : str
        Such as ``"item + price + item:age"``. ``item`` is the item, and ``stage`` the place
        being filled. It is evaluated as Python, so never build one from untrusted text.
    reference : item, optional
        The item whose effects are 0; by default the first.
    ties : {"exact", "discrete", "efron", "breslow", "none", "laguerre"}
        ``"exact"`` sums over the orders that a tie could hide. ``"none"`` refuses ties.
        ``"laguerre"`` is Stata's approximation to ``"exact"``, for reproducing its figures.
    engine : {"auto", "native", "lifelines", "sksurv"}
        ``"auto"`` takes lifelines where it has this very likelihood and is quick.
    se : {"model", "robust", "bootstrap", "jackknife", "naive"}
        The middle three take rankings, or clusters, as the independent units. ``"naive"`` errors
        are model-based even with weights or clusters, to match another program.
    cluster : column or list of columns, optional
        The independent units, if not the rankings. Implies robust errors. It is by default the
        ``ranker=`` of the rankings, unless model-based errors are asked for.
    weights : column, optional
        Sampling weights. Like `cluster`, they turn model-based errors into robust ones.
        Frequencies are the ``count=`` of `Rankings`.
    offset : column, optional
        Enters with its coefficient fixed at 1.
    baselines : mapping from categorical covariate to level, optional
        The level from which each is measured; by default the first.

    Other Parameters
    ----------------
    alpha : float, default 0.05
        Limits have level ``1 - alpha``.
    ridge : float, default 0
        Subtracts ``ridge / 2`` times the sum of squared coefficients from the log likelihood.
        Item effects and item-specific slopes are measured from their mean, so the reference item
        does not matter.
    firth : bool, default False
        Adds half the log determinant of the information, as PHREG's ``FIRTH`` does for Breslow
        ties. Estimates are then finite even for an item that always loses.
    small_sample : bool, default False
        Multiplies the robust variance by G / (G - 1), as Stata does.
    replicates : int, default 200
        For the bootstrap.
    seed : int, default 0
        For the bootstrap.
    n_jobs : int, optional
        For resampling, through joblib.
    all_tied : {"drop", "keep"}, default "drop"
        SAS and Stata keep a ranking that ties all its items. It then moves the estimates under
        Breslow or Efron ties.
    missing : {"ranking", "row"}, default "ranking"
        What is set aside for a missing covariate. SAS and Stata drop only the row, as if that
        item had not been on offer.
    recode : str, optional
        Reads the ranks as a cross-check finds that another program did: ``"reversed"``,
        ``"reversed-ranked"`` (the unranked stay last), ``"unranked-last"`` or
        ``"unranked-first"`` (as a tie), or ``"unranked-dropped"``.
    collinear : {"error", "drop"}, default "error"
        ``"drop"`` leaves out each column that the ones before it explain, as R and SAS do.
    convergence : {"full", "sas"}, default "full"
        ``"sas"`` stops where PROC PHREG stops.
    max_iter : int, default 100
        The most Newton steps to take.
    tolerance : float, default 1e-7
        The last step changes no log odds by more than this.
    verbose : bool, default False
        Logs the iterations to standard error.

    Returns
    -------
    RankingFit

    Raises
    ------
    InputError
        If the data or an option cannot be used.
    EstimationError
        If an estimate is infinite or not identified.

    References
    ----------
    Allison, P. D. and Christakis, N. A. (1994). Logit models for sets of ranked items.
    Sociological Methodology 24, 199-228.
    """
    long = long_of(rankings)
    specification, options = settings_of(locals(), long)
    if ridge and collinear == "drop":
        raise InputError(
            "A ridge gives collinear terms estimates, so none would be dropped. Leave out ",
            Remedy(collinear="drop"),
            ".",
        )

    selected = select_rankings(long, specification)
    sample = translate_to_records(selected)
    solution = solve(sample, options)
    return RankingFit(sample, options, solution)
