"""Comparisons between fits."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, first_rows
from ranksurv.core.errors import EstimationError, InputError, listing, quote
from ranksurv.core.inference import TestResult, quadratic_form
from ranksurv.core.messages import Note, Remedy
from ranksurv.core.parallel import single_threaded_blas
from ranksurv.cox.likelihood import Likelihood
from ranksurv.cox.newton import maximise
from ranksurv.cox.options import StoppingRule
from ranksurv.cox.penalties import FirthPenalty
from ranksurv.cox.records import Records, linked_rows
from ranksurv.models.estimates import WALD, Estimates
from ranksurv.models.partial_likelihood import PartialLikelihoodFit
from ranksurv.models.preference_fit import PreferenceFit
from ranksurv.models.proportional_hazards.result import CoxFit
from ranksurv.rankings.sample import EstimationSample

INTEGRATION_NOISE = 0.01  # how far quadrature may put a larger model's deviance above a smaller's
Name = TypeVar("Name", bound=Hashable)
SAMPLED_TIMES = 20
SPANNED = 1e-6  # what may be left of a linear predictor of unit size that a design reproduces
STABILITY = Remedy("stability_test()", stability=...)
LikelihoodFit = PreferenceFit | CoxFit
Data = tuple[Records, EstimationSample | None]  # the rankings too, if those are their plain records


def lr_test(a: Estimates, b: Estimates) -> TestResult:
    """Test the smaller of two nested fits against the larger, by the likelihood ratio.

    Parameters
    ----------
    a, b : fits
        In either order. Nesting is judged from the design matrices, so item attributes are
        nested in item effects.

    Returns
    -------
    TestResult
        Its `note` says when the hypothesis lies on a boundary.

    Raises
    ------
    InputError
        If the fits differ in their data or tie method, or are not nested.
    """
    fits = [_with_likelihood(fit, "lr_test") for fit in (a, b)]
    small, large = sorted(fits, key=lambda fit: fit._n_parameters)
    if reason := small._not_a_likelihood or large._not_a_likelihood:
        raise InputError(f"A likelihood-ratio test is not valid with {reason}. Use ", WALD, ".")
    _check_same_ties(small, large)
    (inner, few), (outer, many) = small._compared(), large._compared()
    are_survival = isinstance(small, CoxFit) and isinstance(large, CoxFit)
    if are_survival and inner.is_counted != outer.is_counted:
        inner, outer = (cast(CoxFit, fit)._sample.expanded().records for fit in (small, large))
    rows = _matching_rows((inner, few), (outer, many))
    df = large._n_parameters - small._n_parameters
    if not df:
        raise InputError("Both fits have the same number of parameters. Compare their AIC.")
    found = None if rows is None else _embedded(*_at_event_times(inner, outer, rows))
    if found is None:
        raise InputError("The fits are not nested: the larger cannot express the smaller. Use AIC.")
    notes = []
    if small._latent is not None and type(small._latent) is not type(large._latent):
        raise InputError(
            "The fits are not nested: only the smaller has random effects, classes or scales of "
            "its kind. Use AIC."
        )
    if large._latent is not None:
        notes.append(large._latent.compare(small._latent))
    if any(fit._options.se != "model" for fit in fits):
        notes.append(Note("This test assumes independence; ", WALD, " uses the robust errors."))
    statistic = 2 * (large.log_likelihood_ - small.log_likelihood_)
    if any(fit._options.firth for fit in fits):
        held = _held_at_smaller(small, large, outer, found)
        statistic = 2 * (cast(PartialLikelihoodFit, large).penalized_log_likelihood_ - held)
        notes.append("Both likelihoods have the larger model's Firth penalty.")
    if statistic < -INTEGRATION_NOISE:
        raise EstimationError(
            "The larger model fits worse, so the two are not nested or it found a local maximum."
        )
    return TestResult("Likelihood-ratio test", max(statistic, 0), df, note=" ".join(notes).strip())


def hausman_test(consistent: Estimates, efficient: Estimates) -> TestResult:
    """Test that two fits estimate the same coefficients.

    Parameters
    ----------
    consistent : fit
        Valid even if later places are noisier, such as a fit to ``rankings.top(1)``.
    efficient : fit
        The fit to the full rankings.

    Returns
    -------
    TestResult
        On the coefficients that both have, which its `table` sets side by side.
    """
    first, second = (_with_likelihood(fit, "hausman_test") for fit in (consistent, efficient))
    if any(fit._options.se != "model" or fit._not_a_likelihood for fit in (first, second)):
        raise InputError(
            "Hausman's test needs model-based errors, with no weights or penalty. ",
            STABILITY,
            " asks the same question and allows them.",
        )
    names = [name for name in consistent.params_.index if name in efficient.params_.index]
    lone = consistent.params_.index.symmetric_difference(efficient.params_.index)
    if not names or any(name.rsplit("[", 1)[0] in _stems(names, lone) for name in lone):
        raise InputError(
            f"The fits do not share their coefficients: {listing(lone)} are in only one. "
            "Use the same formula and reference for both."
        )
    notes = [f"Left out, as only one fit has them: {listing(lone)}."] if len(lone) else []
    _check_same_ties(first, second)
    mine, theirs = first._compared(), second._compared()
    if not (_is_part_of(mine, theirs) or _is_part_of(theirs, mine)):
        raise InputError(
            "The fits are on different data: each has rankings, rows or an order that the other "
            "lacks. Fit the first to a part of the second's data, such as rankings.top(1)."
        )
    gap = (consistent.params_ - efficient.params_)[names]
    spread = (consistent.variance_matrix_ - efficient.variance_matrix_).loc[names, names].to_numpy()
    is_zero = np.diag(spread) <= 1e-9 * efficient.standard_errors_[names].to_numpy() ** 2
    statistic = None if is_zero.any() else quadratic_form(gap.to_numpy(), spread)
    if statistic is None:
        raise EstimationError(
            "The difference of the variance matrices is not positive definite, so Hausman's test "
            "is undefined. Give the fit with less data first; if it is, use ",
            STABILITY,
            ".",
        )
    columns = {"consistent": consistent.params_[names], "efficient": efficient.params_[names]}
    table = pd.DataFrame(columns).assign(difference=gap, se=np.sqrt(np.diag(spread)))
    return TestResult("Hausman test", statistic, len(names), table, " ".join(notes))


def compare_fits(
    fits: Mapping[Name, Estimates] | Sequence[Estimates], *, coefficients: bool = True
) -> pd.DataFrame:
    """Set several fits side by side.

    Parameters
    ----------
    fits : mapping from name to fit, or list of fits
        Of any models that have a likelihood.
    coefficients : bool
        Whether to show the estimates. Without them there is a row per fit.

    Returns
    -------
    pandas.DataFrame
        Columns (name, ``coef`` or ``se``), and fit statistics in the last rows. AIC and BIC
        compare only fits to the same data under the same tie method.
    """
    named = named_fits(fits)
    statistics = {}
    for name, fit in named.items():
        if not isinstance(fit, LikelihoodFit):
            raise InputError(f"{quote(name)} is not a fit of a Cox or a logit model.")
        figures = fit.fit_statistics()
        n = figures.index[0]
        statistics[name] = figures[[n, "parameters", "log likelihood", "AIC", f"BIC (n = {n})"]]
    if coefficients:
        return side_by_side(named, statistics)
    return pd.DataFrame(statistics).T.astype({"parameters": int}).rename_axis("model")


def named_fits(
    fits: Mapping[Name, Estimates] | Sequence[Estimates], word: str = "fit"
) -> dict[Hashable, Estimates]:
    """Number the fits of a list, or keep the names that they were given."""
    if not isinstance(fits, Mapping | list | tuple) or not fits:
        raise InputError("Give a list of fits, or a dict from names to fits.")
    pairs = fits.items() if isinstance(fits, Mapping) else enumerate(fits, 1)
    return {name if isinstance(fits, Mapping) else f"{word} {name}": fit for name, fit in pairs}


def side_by_side(
    fits: Mapping[Name, Estimates], rows: Mapping[Name, pd.Series | Mapping[str, float]]
) -> pd.DataFrame:
    """Give each fit a column of estimates with further rows below, and a column of errors."""
    columns = {
        name: pd.DataFrame({"coef": fit.params_, "se": fit.standard_errors_})
        for name, fit in fits.items()
    }
    below = {name: pd.DataFrame({"coef": pd.Series(values)}) for name, values in rows.items()}
    return pd.concat([pd.concat(part, axis=1) for part in (columns, below)]).rename_axis(None)


def _held_at_smaller(
    small: Estimates, large: Estimates, records: Records, embedded: "Embedded"
) -> float:
    """Maximise the larger model with its extra coefficients held where the smaller has them.

    Each model's own penalty would not do.
    """
    names, kept = large._names, small._names
    extra = [k for k, name in enumerate(names) if name not in kept]
    is_by_name = set(kept) <= set(names) and not embedded.is_used[extra].any()
    if not (small._options.firth and large._options.firth and is_by_name):
        raise InputError(
            "With Firth's penalty, both fits must have it, and the larger must have all the "
            "smaller's coefficients. Use ",
            WALD,
            " otherwise.",
        )
    with single_threaded_blas():
        likelihood = Likelihood(records, large._options.method)
        top = maximise(likelihood, StoppingRule(), embedded.origin, FirthPenalty(), extra)
    return top.point.value


def _check_same_ties(a: Estimates, b: Estimates) -> None:
    if (mine := a._options.method) != (theirs := b._options.method):
        raise InputError(
            f"The fits use different tie methods, {mine} and {theirs}, whose likelihoods "
            "cannot be compared. Refit one."
        )


def _is_part_of(first: Data, second: Data) -> bool:
    """Say whether one fit's data are the other's, with some of the information left out."""
    (part, few), (whole, many) = first, second
    if few and many:
        shared = set(few.variables) & set(many.variables) - {"item", "stage"}
        return few.long.coarsens(many.long, list(shared))
    if few or many:
        return False
    # Survival data may be censored earlier, so it is each event that must be found again.
    names = [name for name in part.design.names if name in whole.design.names]
    mine, theirs = (
        pd.MultiIndex.from_arrays([each.time, *each.frame(each.design.names)[names].T.to_numpy()])[
            each.event
        ]
        for each in (part, whole)
    )
    return bool(mine.isin(theirs).all())


def _stems(shared: list[str], lone: pd.Index) -> set[str]:
    """The categorical terms that are not wholly in one fit alone."""
    stems = Counter(name.rsplit("[", 1)[0] for name in lone if "[" in name)
    return {name.rsplit("[", 1)[0] for name in shared if "[" in name} & set(stems)


def _with_likelihood(fit: object, caller: str) -> LikelihoodFit:
    if not isinstance(fit, LikelihoodFit):
        raise InputError(f"{caller} takes fits of Cox or logit models, such as those of fit().")
    return fit


def _matching_rows(first: Data, second: Data) -> Array | None:
    """Find the smaller fit's record behind each record of the larger; None if some have none."""
    (inner, small), (outer, large) = first, second
    if small is None or large is None:
        pairs = [
            (getattr(inner, f), getattr(outer, f)) for f in ("time", "event", "stratum", "entry")
        ]
        if small is large and all(np.array_equal(*pair) for pair in pairs):
            return np.arange(len(inner.time))
        raise InputError("The fits are on different rows or strata. Refit both on the same data.")
    rows = large.long.rows_in(small.long)
    if rows is None:
        raise InputError(
            f"The fits are on different rankings ({small.long.counts.sum():,.0f} and "
            f"{large.long.counts.sum():,.0f} used). Refit both on the same ones; notes_ says what "
            "each set aside, and rows_used_ marks the rows."
        )
    if small.stage is None:
        return rows[large.source]
    if large.stage is None:
        return None
    records = pd.MultiIndex.from_arrays([small.source, small.stage])
    return records.get_indexer(pd.MultiIndex.from_arrays([rows[large.source], large.stage]))


def _at_event_times(small: Records, large: Records, rows: Array) -> tuple[Records, Records, Array]:
    """Where covariates change, compare the designs within a few risk sets spread over time."""
    if small.design_at is None and large.design_at is None:
        return small, large, rows
    n_times = len(large.groups.start)
    groups = large.groups.select(np.unique(np.linspace(0, n_times - 1, SAMPLED_TIMES).astype(int)))
    (small, _), (large, source) = small.exploded(groups), large.exploded(groups)
    return small, large, np.arange(len(source))


class Embedded(NamedTuple):
    """The smaller model, in the coefficients of the larger."""

    origin: Array  # where its own coefficients are all 0, which is not 0 if the offsets differ
    is_used: Array  # the columns that its terms need


def _embedded(small: Records, large: Records, rows: Array) -> Embedded | None:
    """Reproduce the smaller's offset, and an arbitrary linear predictor of it, if possible."""
    group = linked_rows(large.stratum, large.time, large.event, large.entry)
    first = first_rows(group)[group]
    x, inner = large.design.sparse(), small.design.sparse()[rows]
    x, inner = x - x[first], inner - inner[first]
    spread = np.sqrt((inner**2).mean(axis=0))
    arbitrary = np.random.default_rng(0).normal(size=len(spread)) / np.where(spread, spread, 1)
    offset = small.utility(np.zeros(len(spread)))[rows] - large.utility(np.zeros(x.shape[1]))
    targets = np.column_stack([offset - offset[first], inner @ arbitrary])
    lengths = np.sqrt((x**2).sum(axis=0))
    lengths[lengths == 0] = 1
    x, found = x * (1 / lengths), np.zeros((len(lengths), 2))
    inverse = np.linalg.pinv((x.T @ x).toarray(), hermitian=True)
    for _ in range(3):  # refinement recovers what the normal equations lose
        found += inverse @ (x.T @ (targets - x @ found))
    if np.abs(targets - x @ found).max() >= SPANNED:
        return None
    return Embedded(found[:, 0] / lengths, np.abs(found[:, 1]) > SPANNED * np.sqrt(len(first)))
