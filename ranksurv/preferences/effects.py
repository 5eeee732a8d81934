"""Chances of an early place, and how they change when a variable does."""

import re
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.columns import as_covariate, check_column_name, locate, to_categorical
from ranksurv.core.errors import InputError, check_whole, quote, unknown
from ranksurv.core.inference import two_sided_p
from ranksurv.core.messages import Note, Remedy
from ranksurv.core.parallel import as_worker, with_progress
from ranksurv.preferences.averages import Averager, Estimate
from ranksurv.preferences.model import (
    ChoiceModel,
    covariates_of,
    encoders_of,
    has_levels,
    table_of,
)
from ranksurv.preferences.offer import At, Offer
from ranksurv.preferences.race import Question, among_the_first

STEP = 1e-4  # of a variable's standard deviation, for its slope
NO_CHANGE = 1e-13  # in a chance: round-off
JUMP = 0.1  # of a factor's change over two steps, by which the two may differ
MOST_GROUPS = 200
GRID = 25
Case = TypeVar("Case")


def chances(averager: Averager, top: int, at: At, by: Hashable | None) -> pd.DataFrame:
    """Give the table of `PreferenceFit.chances`."""
    model, question = averager.model, _question(averager.model, top)

    def table(weight: Array | None) -> pd.DataFrame:
        offer = Offer(model, at, own=True, weight=weight)
        return _chance_table(averager, _average(averager, offer, question), offer.items).dropna()

    if by is None:
        return table(None)
    check_column_name("by", by)
    if by not in covariates_of(model):
        raise InputError(
            f"{quote(model.sample.long.column(by).name)} is not in the model, which therefore "
            f"gives its groups the same preferences. Add item:{by} to the formula."
        )
    coded = to_categorical(as_covariate(model.sample.long.column(by)))
    group = model.sample.long.per_ranking(coded.codes, f"The group {quote(by)}")
    if len(coded.categories) > MOST_GROUPS:
        raise InputError(
            f"{quote(by)} has {len(coded.categories):,} values. For a quantity, choose some with ",
            Remedy(at=...),
            ".",
        )
    tables = {v: table(model.sample.weight * (group == k)) for k, v in enumerate(coded.categories)}
    return pd.concat(tables, names=[by])


@dataclass(frozen=True)
class Variable:
    """A covariate that is changed: for all items, for one `item`, or for each its `own`."""

    averager: Averager
    name: Hashable
    question: Question
    offer: Offer
    item: int | None
    own: bool
    of_logs: bool = False

    @classmethod
    def chosen(
        cls, averager: Averager, name: Hashable, top: int, item: Hashable | None, own: bool, at: At
    ) -> "Variable":
        model = averager.model
        check_column_name("variable", name)
        if name not in covariates_of(model):
            raise unknown("covariate in the model called", name, covariates_of(model))
        dropped = {
            re.sub(r"\[.*", "", f) for k in model.sample.coding.dropped for f in k.split(":")
        }
        if any(encoder.factor.label in dropped for encoder in encoders_of(model, name)):
            raise InputError(
                f"Part of {quote(name)} was dropped as collinear, so its effect cannot be told "
                "from that of other terms. Fit a formula that is not collinear."
            )
        offer = Offer(model, at, own=True)
        if own and item is not None:
            raise InputError("Pass item= for one item, or own=True for each in turn, not both.")
        if (own or item is not None) and model.owners[name] == "ranker":
            raise InputError(
                f"{quote(name)} describes the ranker, so it cannot change for one item alone."
            )
        position = None if item is None else locate("item", item, offer.items)
        return cls(averager, name, _question(model, top), offer, position, own)

    @property
    def column(self) -> pd.Series:
        return as_covariate(self.averager.model.sample.long.column(self.name))

    @cached_property
    def _is_side(self) -> bool:
        """Whether it marks one of every pair, as home does: what one gains, the other loses."""
        long, values = self.averager.model.sample.long, self.column.to_numpy()
        if (long.sizes != 2).any() or has_levels(self.averager.model, self.name):
            return False
        return bool(np.isin(values, (0, 1)).all() and (np.bincount(long.group, values) == 1).all())

    def at(self, value: Hashable) -> Estimate:
        """Give the chances with the variable set to a value."""
        return self.after(lambda _: value)

    def after(self, change: Callable[[pd.Series], object]) -> Estimate:
        """Give the chances after a change to the variable's column."""
        if self.own:
            items = range(len(self.offer.items))
            own = _in_turn(lambda k: replace(self, item=k, own=False).after(change).of(k), items)
            return Estimate(*map(np.array, zip(*own)))

        def changed(table: pd.DataFrame) -> pd.DataFrame:
            new = change(old := table[self.name])
            if self.item is not None:
                is_it = table["item"].array.codes == self.item
                new = pd.Series(new, old.index).where(is_it, old)
                if self._is_side:  # a pair's rows are next to each other
                    rival = np.arange(len(new)) ^ 1
                    new = new.where(~is_it[rival], 1 - new.to_numpy(float)[rival])
            table[self.name] = new
            return table

        return _average(self.averager, self.offer.changed(changed), self.question, self.of_logs)

    def levels(self) -> list[Hashable]:
        """List the categories, the reference first."""
        levels = list(to_categorical(self.column).categories)
        for encoder in encoders_of(self.averager.model, self.name):
            if encoder.levels is not None and encoder.factor.label == self.name:
                reference = encoder.levels[encoder.reference]
                return sorted(levels, key=lambda level: level != reference)
        return levels


def effects(
    variable: Variable, values: Sequence[Hashable] | None, elasticity: bool
) -> pd.DataFrame:
    """Give the table of `PreferenceFit.effects`."""
    name, is_categorical = variable.name, has_levels(variable.averager.model, variable.name)
    if elasticity and (is_categorical or values is not None):
        raise InputError("An elasticity is a slope, so it needs a quantity and takes no values.")
    if values is not None:
        if not pd.api.types.is_list_like(values) or len(values) != 2:
            raise InputError(f"values must be two values of {quote(name)}: from, and to.")
        start, end = map(variable.at, values)
        return _effect_table(variable, end.less(start))
    if is_categorical:
        reference, *others = variable.levels()
        base = variable.at(reference)
        tables = {level: _effect_table(variable, variable.at(level).less(base)) for level in others}
        return pd.concat(tables, names=[name])
    step = _step(variable)
    if elasticity:
        logs = replace(variable, of_logs=True)
        down, up = logs.after(lambda x: x * (1 - STEP)), logs.after(lambda x: x * (1 + STEP))
        return _effect_table(variable, up.less(down), 2 * STEP)
    down, up = variable.after(lambda x: x - step), variable.after(lambda x: x + step)
    return _effect_table(variable, up.less(down), 2 * step)


def curves(variable: Variable, values: Sequence[Hashable] | None) -> dict[Hashable, pd.DataFrame]:
    """Give the chances at each value: by default all categories, or the middle 95% of a range."""
    if values is None and has_levels(variable.averager.model, variable.name):
        values = variable.levels()
    elif values is None:
        values = np.unique(variable.column).tolist()
        if len(values) > GRID:
            low, high = variable.column.quantile([0.025, 0.975])
            ends = (low, high) if low < high else (values[0], values[-1])
            values = np.linspace(*ends, GRID).tolist()
    if not pd.api.types.is_list_like(values) or len(set(values)) < 2:
        raise InputError(f"values must list two or more values of {quote(variable.name)}.")
    items, found = variable.offer.items, zip(values, _in_turn(variable.at, values))
    return {value: _chance_table(variable.averager, chance, items) for value, chance in found}


def _in_turn(average: Callable[[Case], Estimate], cases: Sequence[Case]) -> list[Estimate]:
    """Find several averages under one progress bar, which stands in for their own."""
    found = []
    for case in with_progress(cases, "Averaging", "cases"):
        with as_worker():
            found.append(average(case))
    return found


def _question(model: ChoiceModel, top: int) -> Question:
    check_whole("top", top)
    if top >= (size := int(model.sample.long.sizes.max())):
        raise InputError(f"No ranking has more than {size} items, so top must be below that.")
    return model.first if top == 1 else among_the_first(top, size, model.is_staged)


def _average(
    averager: Averager, offer: Offer, question: Question, of_logs: bool = False
) -> Estimate:
    (estimate,) = averager.averages(offer, [question], of_logs)
    for note in offer.notes:
        warnings.warn(note, stacklevel=2)
    return estimate


def _step(variable: Variable) -> float:
    """Choose a step for the slope, and refuse a variable in which the model has none."""
    model, name, values = variable.averager.model, variable.name, variable.column.to_numpy(float)
    step = STEP * np.std(values)
    for encoder in (each for each in encoders_of(model, name) if not each.factor.is_column):
        # A log or a root allows no step past 0.
        step = min(step, max(10 * STEP * np.abs(values[values != 0]).min(), 1e-9))
        table = table_of(model, model.sample.long)[encoder.factor.variables].drop_duplicates()
        down, here, up = (
            encoder.encode(table.assign(**{str(name): table[name] + move})).astype(float)
            for move in (-step, 0, step)
        )
        if np.abs(up - 2 * here + down).max() >= JUMP * np.abs(up - down).max():
            raise InputError(
                f"{encoder.factor.text} moves in steps or has a corner, so {quote(name)} has no "
                "slope. Give the two values to compare."
            )
    return float(step)


def _chance_table(averager: Averager, chance: Estimate, items: pd.Index) -> pd.DataFrame:
    se = averager.se(chance)
    lower, upper = averager.share_limits(chance.value, se)
    return pd.DataFrame({"chance": chance.value, "se": se, "lower": lower, "upper": upper}, items)


def _effect_table(variable: Variable, change: Estimate, per: float = 1.0) -> pd.DataFrame:
    effect, se = change.value, variable.averager.se(change)
    is_none = np.maximum(np.abs(effect), se) < NO_CHANGE
    if is_none.all() and variable.averager.model.owners[variable.name] != "ranker":
        warnings.warn(
            Note(
                f"Changing {quote(variable.name)} for all items alike changes no chance. Pass ",
                Remedy(item=...),
                " to change it for one, or own=True for each in turn.",
            ),
            stacklevel=4,
        )
    effect, se = (np.where(is_none, 0, each / per) for each in (effect, se))
    lower, upper = variable.averager.limits(effect, se)
    columns = {"effect": effect, "se": se, "lower": lower, "upper": upper}
    return pd.DataFrame(columns | {"p_value": two_sided_p(effect, se)}, variable.offer.items)
