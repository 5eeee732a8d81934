"""The tables of worths: items, pairs, places and groups."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.columns import check_column_name, to_categorical
from ranksurv.core.errors import InputError, quote
from ranksurv.core.inference import critical_value, limit_names, two_sided_p
from ranksurv.preferences import race
from ranksurv.preferences.averages import Averager, Estimate
from ranksurv.preferences.model import covariates_of, encoders_of
from ranksurv.preferences.offer import At, Offer
from ranksurv.preferences.rank_intervals import rank_limits

MOST_GROUPS = 12
SAME_WORTH = 1e-9
POOR_REFERENCE = 2.5  # times the error with which the median item is compared with others


def preferences(averager: Averager, offer: Offer, with_limits: bool = True) -> pd.DataFrame:
    """Give the table of `PreferenceFit.preferences`. Its limits are most of the work."""
    questions = [race.FIRST, race.SHARE_BEFORE] if with_limits else race.WITHOUT_ERRORS
    utility, first, rank = averager.averages(offer, [race.UTILITY, *questions])
    worth, n_others = averager.log_worths(offer, utility), len(offer.items) - 1
    if averager.model.is_staged:
        rank.value[:] = np.nan
    se = averager.se(worth)
    limits = averager.limits(worth.value, se)
    with np.errstate(over="ignore"):
        odds = np.exp([worth.value, *limits])
    columns = {"log_worth": worth.value, "se": se, "odds": odds[0], "p_first": first.value}
    columns["mean_rank"] = 1 + n_others * rank.value
    if with_limits:
        shares = np.array([averager.share_limits(e.value, averager.se(e)) for e in (first, rank)])
        ends = limits, odds[1:], shares[0], 1 + n_others * shares[1]
        for name, pair in zip(("log_worth", "odds", "p_first", "mean_rank"), np.array(ends)):
            columns.update(zip(limit_names(averager.alpha, name), pair))
    return pd.DataFrame(columns, offer.items).iloc[_best_first(worth)]


def before(averager: Averager, offer: Offer) -> pd.DataFrame:
    """Give the chance that the row's item comes before the column's, best first."""
    if averager.model.is_staged:
        raise InputError("The chances of pairs need worths that do not change with the stage.")
    order = _best_first(averager.log_worths(offer))
    return pd.DataFrame(averager.before(offer), offer.items, offer.items).iloc[order, order]


def contrasts(averager: Averager, offer: Offer) -> pd.DataFrame:
    """Give the table of `PreferenceFit.contrasts`."""
    worth, model = averager.log_worths(offer), averager.model
    table = pair_table(offer.items, worth, model.variance, averager.alpha)
    with np.errstate(over="ignore"):
        table.insert(4, "odds", np.exp(table["difference"]))
    table.insert(
        5, "p_before", np.nan if model.is_staged else averager.before(offer)[_pairs(worth)]
    )
    return table


def pair_table(items: pd.Index, worth: Estimate, variance: Array, alpha: float) -> pd.DataFrame:
    """Test the difference within each pair of items."""
    a, b = _pairs(worth)
    gap, se = worth.value[a] - worth.value[b], np.sqrt(_pair_variances(worth, variance)[a, b])
    margin = critical_value(alpha) * se
    columns = {"difference": gap, "se": se}
    columns.update(zip(limit_names(alpha), (gap - margin, gap + margin)))
    with np.errstate(all="ignore"):
        columns |= {"statistic": (gap / se) ** 2, "p_value": two_sided_p(gap, se)}
    return pd.DataFrame(columns, pd.MultiIndex.from_arrays([items[a], items[b]], names=["a", "b"]))


def rank_intervals(averager: Averager, offer: Offer, simultaneous: bool) -> pd.DataFrame:
    """Give the table of `PreferenceFit.rank_intervals`."""
    if not isinstance(simultaneous, bool | np.bool_):
        raise InputError(f"simultaneous must be True or False, not {quote(simultaneous)}.")
    worth = averager.log_worths(offer)
    value, gradient = worth.of(order := _best_first(worth))
    variance = gradient @ averager.model.variance @ gradient.T
    lower, upper = rank_limits(value, variance, averager.alpha, simultaneous)
    place = 1 + np.searchsorted(-value, -value - SAME_WORTH)
    return pd.DataFrame({"rank": place, "lower": lower, "upper": upper}, offer.items[order])


def worths_by(
    averager: Averager, column: Hashable, values: Sequence[Hashable] | None, at: At
) -> dict[Hashable, Estimate]:
    """Give the log worths with a covariate set to each value in turn."""
    model = averager.model
    check_column_name("column", column)
    if column not in covariates_of(model) and not (
        column == "stage" and encoders_of(model, column)
    ):
        raise InputError(f"{quote(column)} is not in the model. Add item:{column} to it.")
    if values is None:
        if column == "stage":
            raise InputError("Choose the stages to compare, such as values=[1, 5].")
        values = list(to_categorical(model.sample.long.column(column)).categories)
        if len(values) > MOST_GROUPS:
            raise InputError(
                f"{quote(column)} has {len(values):,} values. Choose some with values=[...]."
            )
    if not pd.api.types.is_list_like(values) or len(set(values)) < 2:
        raise InputError(f"values must list two or more values of {quote(column)}.")
    return {v: averager.log_worths(Offer(model, {**(at or {}), column: v})) for v in values}


def why_alike(column: Hashable, groups: Mapping[Hashable, Estimate]) -> str:
    """Explain groups that the model cannot tell apart, whatever its estimates."""
    first, *others = (each.gradient for each in groups.values())
    if not all(np.allclose(each, first, rtol=1e-12, atol=1e-12) for each in others):
        return ""
    return (
        f"In this model {quote(column)} moves all items alike, so the groups have the same "
        f"preferences. To let them differ, add item:{column} to the formula."
    )


def differences(averager: Averager, groups: Mapping[Hashable, Estimate]) -> pd.DataFrame:
    """Set groups side by side, each later one with its difference from the first."""
    columns = {label: worth.value for label, worth in groups.items()}
    (base_label, base), *others = groups.items()
    for label, worth in others:
        name, gap = f"{label} - {base_label}", worth.less(base)
        se = averager.se(gap)
        columns |= {name: gap.value, f"se({name})": se, f"p({name})": two_sided_p(gap.value, se)}
    table = pd.DataFrame(columns, averager.model.sample.long.items.categories.rename("item"))
    return table.iloc[np.argsort(-sum(w.value for w in groups.values()), kind="stable")]


def for_plot(
    averager: Averager, worths: Mapping[str, Estimate]
) -> tuple[dict[str, pd.DataFrame], str]:
    """Tabulate log worths with their limits, best first, and say what they are measured from.

    A reference that is barely known would lend its error to every item, so another stands in.
    """
    sample = averager.model.sample
    items, base = sample.long.items.categories, sample.reference
    pairs = _pair_variances(next(iter(worths.values())), averager.model.variance)
    own_se = np.sqrt(np.median(pairs, axis=1))
    if len(items) > 2 and own_se[base] > POOR_REFERENCE * np.median(own_se) > 0:
        base = int(np.argmin(own_se))
    tables = {}
    for name, worth in worths.items():
        gap = worth.less(worth.of(base))
        columns = [gap.value, *averager.limits(gap.value, averager.se(gap))]
        tables[name] = pd.DataFrame(np.transpose(columns), items).iloc[_best_first(gap)]
    why = "" if base == sample.reference else " (the reference is too uncertain)"
    return tables, f"log odds of coming before {items[base]}{why}"


def quasi_errors(averager: Averager, offer: Offer) -> pd.DataFrame:
    """Fit q so that q[a] + q[b] is near each pair's variance, on the log scale."""
    from scipy.optimize import minimize

    worth = averager.log_worths(offer)
    pairs = _pair_variances(worth, averager.model.variance)
    apart = ~np.eye(len(pairs), dtype=bool)
    if len(pairs) < 3 or pairs[apart].min() <= 0:
        raise InputError(
            "Quasi-standard errors need three or more items that the model tells apart. "
            "Use contrasts()."
        )
    pairs[~apart] = 1
    unit = np.sort(np.where(apart, pairs, np.inf), axis=1)[:, 0] / 2

    def misfit(relative: Array) -> tuple[float, Array]:
        sums = np.add.outer(relative * unit, relative * unit)
        gap = np.log(sums / pairs) * apart
        return (gap**2).sum() / 4, (gap / sums).sum(axis=1) * unit

    limits, tight = [(1e-12, None)] * len(unit), {"ftol": 1e-15, "gtol": 1e-11}
    q = unit * minimize(misfit, np.ones(len(unit)), jac=True, bounds=limits, options=tight).x
    error = np.abs(np.sqrt(np.add.outer(q, q) / pairs) - 1) * apart
    columns = {"log_worth": worth.value, "quasi_se": np.sqrt(q), "worst_error": error.max(1)}
    table = pd.DataFrame(columns, offer.items)
    return table.sort_values("log_worth", ascending=False, kind="stable")


def _best_first(worth: Estimate) -> Array:
    return np.argsort(-worth.value, kind="stable")


def _pairs(worth: Estimate) -> tuple[Array, Array]:
    """List all pairs of items, the better one first."""
    a, b = _best_first(worth)[np.array(np.triu_indices(len(worth.value), 1))]
    return a, b


def _pair_variances(worth: Estimate, variance: Array) -> Array:
    shared = worth.gradient @ variance @ worth.gradient.T
    return np.maximum(np.add.outer(np.diag(shared), np.diag(shared)) - 2 * shared, 0)
