"""A fit at chosen values of its covariates: one variable's hazard ratios, and typical curves."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import product
from numbers import Real

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.columns import (
    as_covariate,
    as_list,
    is_categorical,
    label_text,
    locate,
    to_categorical,
    to_numbers,
)
from ranksurv.core.errors import InputError, listing, quote, unknown
from ranksurv.core.formula import variables
from ranksurv.display.plots import MOST_LINE_STYLES
from ranksurv.models.proportional_hazards.prediction import Curves
from ranksurv.models.proportional_hazards.sample import SurvivalSample

Setting = dict[Hashable, object]
Scenarios = dict[str, dict[Hashable, object]]
MOST_LEVELS = 7


def hazard_ratio_contrasts(
    sample: SurvivalSample, variable: Hashable, per: float, at: Mapping[Hashable, object] | None
) -> tuple[list[str], Array]:
    """Give a label and a row of weights on the coefficients for each comparison."""
    coding = sample.coding
    name = _known("covariate", variable, [v for v in variables(coding.terms) if v != coding.clock])
    terms = [term for term in coding.terms if name in variables([term])]
    factors = {factor for term in terms for factor in term}
    is_curved = _levels_of(sample, name) is None and any(
        name in factor.variables and not factor.is_column for factor in factors
    )
    held = [other for other in variables(terms) if other != name or is_curved]
    given = _given(sample, at, name, held)
    values = [given.get(other) or _usual_values(sample, other, other == name) for other in held]
    settings: list[Setting] = [dict(zip(held, each)) for each in product(*values)]
    labels, after, before = [], [], []
    for setting in settings:
        where = ", ".join(f"{other} = {_shown(value)}" for other, value in setting.items())
        for label, new, old in _changes(sample, name, per, setting):
            labels.append(f"{label}, at {where}" if where else label)
            after.append(setting | {name: new})
            before.append(setting | {name: old})
    x = coding.apply(pd.DataFrame(after + before), factors).dense().T
    return labels, x[: len(labels)] - x[len(labels) :]


def _changes(
    sample: SurvivalSample, name: Hashable, per: float, setting: Setting
) -> list[tuple[str, object, object]]:
    """Give each comparison's label, new value and old value."""
    if not isinstance(per, Real) or not np.isfinite(per) or not per:
        raise InputError(f"per must be a number other than 0, not {quote(per)}.")
    if (found := _levels_of(sample, name)) is None:
        start = float(setting.get(name, 0))  # type: ignore[arg-type]
        return [(f"{name}" if per == 1 else f"{name}, per {per:g}", start + per, start)]
    if per != 1:
        raise InputError(f"{quote(name)} is categorical, so per has no meaning. Leave it out.")
    levels, reference = found
    return [
        (f"{name}: {level} vs {levels[reference]}", level, levels[reference])
        for level in levels.delete(reference)
    ]


def _given(
    sample: SurvivalSample, at: Mapping[Hashable, object] | None, name: Hashable, held: list[str]
) -> dict[Hashable, list[object]]:
    if not isinstance(at, Mapping | None):
        raise InputError("at must map covariates to values, such as {'age': [30, 50]}.")
    given: dict[Hashable, list[object]] = {}
    for key, wanted in (at or {}).items():
        other = _known("covariate", key, variables(sample.coding.terms))
        if other not in held:
            advice = f"It depends on {listing(held)}." if held else "Leave it out."
            raise InputError(
                f"The hazard ratio of {quote(name)} is the same at every {quote(key)}. {advice}"
            )
        given[other] = _read_values(sample, other, as_list(wanted))
    return given


def _read_values(sample: SurvivalSample, name: Hashable, values: list[object]) -> list[object]:
    """Check values of a covariate, which may be given as text."""
    if not values or pd.Series(values, dtype=object).hasnans:
        raise InputError(f"A value of {quote(name)} is missing. Fill it in.")
    if (found := _levels_of(sample, name)) is not None:
        return [found[0][locate(f"level of {name} called", v, found[0])] for v in values]
    return to_numbers(pd.Series(values, name=name), "Give numbers.").tolist()


def _usual_values(sample: SurvivalSample, name: Hashable, is_start: bool) -> list[object]:
    """Every level; both values of an indicator; else the mean, as in PHREG."""
    if (found := _levels_of(sample, name)) is not None:
        return list(found[0])
    numbers = to_numbers(sample.table[name])
    if name == sample.coding.clock:
        return [sample.median_event_time]
    if set(np.unique(numbers)) == {0, 1}:
        return [0.0] if is_start else [0.0, 1.0]
    return [np.average(numbers, weights=sample.records.weight_by_row)]


def _levels_of(sample: SurvivalSample, name: Hashable) -> tuple[pd.Index, int] | None:
    """Give the levels of a categorical variable, and the position of its reference."""
    for factor, encoder in sample.coding.encoders.items():
        if factor.label == str(name) and encoder.levels is not None:
            return encoder.levels, encoder.reference
    column = as_covariate(sample.table[name])
    return (to_categorical(column).categories, 0) if column.dtype.kind == "O" else None


def _known(kind: str, name: Hashable, names: list[str]) -> Hashable:
    for each in names:
        if str(each) == str(name):
            return each
    raise unknown(kind, name, names)


def _shown(value: object) -> str:
    return (
        f"{value:.4g}" if isinstance(value, float) and not value.is_integer() else label_text(value)
    )


def scenarios(
    sample: SurvivalSample, names: list[Hashable], values: Sequence[object] | None
) -> Scenarios:
    """Label the changes for each curve. By default they are the levels, or the quartiles."""
    known = [*variables(sample.coding.terms), *as_list(sample.columns.offset)]
    for name in names:
        if name not in known or name == sample.coding.clock:
            raise unknown("covariate", name, known)
    if values is None and len(names) < 2:
        values = _spread_of(sample, names[0]) if names else []
    rows = [as_list(each) for each in as_list(values)]
    if (names and not rows) or any(len(row) != len(names) for row in rows):
        raise InputError(f"values must list, for each curve, a value of {listing(names)}.")
    return {
        ", ".join(f"{name} = {label_text(value)}" for name, value in zip(names, row)): {
            name: _read_values(sample, name, [value])[0] for name, value in zip(names, row)
        }
        for row in rows
    }


def typical_curves(curves: Curves, changes: Scenarios) -> dict[str, dict[str, pd.DataFrame]]:
    """Give, by stratum and scenario, the survival with its limits from the start to the end."""
    sample, found = curves.sample, {}
    subjects = sample.subjects
    strata = [None] if sample.strata is None else list(sample.strata)
    if len(strata) > MOST_LINE_STYLES:
        raise InputError(f"Curves are drawn for at most {MOST_LINE_STYLES} strata. Use fewer.")
    for code, stratum in enumerate(strata):
        is_in = curves.records.stratum == code
        typical = {
            name: _typical(column)
            for name, column in sample.table.take(subjects[is_in[subjects]]).items()
        }
        table = pd.DataFrame([typical | each for each in changes.values()], list(changes))
        table = table[~(table.duplicated() & (table.index == "typical"))]  # it would hide its twin
        times = np.unique(curves.records.time[is_in])
        start = pd.DataFrame(1.0, [min(0, times[0])], ["survival", "lower", "upper"])
        lines = curves.intervals(table, times, "log")
        label = f"{', '.join(map(str, sample.columns.strata))} = {label_text(stratum)}"
        found["" if stratum is None else label] = {
            name: pd.concat([start, lines.loc[[name]].set_index("time")[start.columns]])
            for name in table.index
        }
    return found


def _spread_of(sample: SurvivalSample, name: Hashable) -> list[object]:
    column = sample.table[name].take(sample.subjects)
    if (found := _levels_of(sample, name)) is None:
        quartiles = column.astype(float).quantile([0.25, 0.5, 0.75], "nearest")
        return sorted(set(column.astype(float) if column.nunique() <= 3 else quartiles))
    if len(found[0]) > MOST_LEVELS:
        raise InputError(f"{name} has {len(found[0]):,} levels, too many to draw. Name a few.")
    return list(found[0])


def _typical(column: pd.Series) -> object:
    is_quantity = not is_categorical(as_covariate(column)) and column.dtype.kind != "b"
    return (
        column.sort_values().iloc[(len(column) - 1) // 2] if is_quantity else column.mode().iloc[0]
    )
