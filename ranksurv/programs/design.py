"""Effects as SAS or Stata codes them, and the formula that gives the same columns."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import pandas as pd

from ranksurv.core.errors import InputError
from ranksurv.cox.newton import NotIdentifiedError
from ranksurv.programs.data_set import DataSet, Value, constant, spelled
from ranksurv.programs.expressions import as_number, binary, chained
from ranksurv.programs.step import Fit

MOST_COEFFICIENTS = 2_000
MOST_CELLS = 200_000_000
Term = tuple[str, ...]
Parameter = tuple[tuple[str, str | None], ...]  # variables, each with its level if it has levels
Arguments = dict[str, object]


@dataclass(frozen=True)
class Factor:
    """A variable with levels. `coding` is reference, effect or glm, which keeps every level."""

    labels: dict[float | str, str]  # of each value, in the order of the levels
    reference: str
    coding: str = "reference"

    @property
    def levels(self) -> list[str]:
        return list(dict.fromkeys(self.labels.values()))

    def column_at(self, level: str, at: str) -> float:
        """The value of a level's column in a row that is `at` some level."""
        return float(at == level) - (self.coding == "effect" and at == self.reference)


@dataclass(frozen=True)
class Design:
    """With `completes`, as in Stata, a factor has all levels if the rest of its term is absent."""

    terms: list[Term]
    factors: Mapping[str, Factor]
    completes: bool = False

    @cached_property
    def parameters(self) -> dict[Term, list[Parameter]]:
        """In their program's order: the last variable's levels change fastest."""
        choices = {term: [self._choices(term, name) for name in term] for term in self.terms}
        if sum(prod(map(len, each)) for each in choices.values()) > MOST_COEFFICIENTS:
            raise InputError(f"The model has more than {MOST_COEFFICIENTS:,} coefficients.")
        found = {term: list(product(*each)) for term, each in choices.items()}
        for term, cells in found.items():
            if self.completes and all(self._is_complete(term, name) for name in term):
                found[term] = [cell for cell in cells if not self.is_base(cell, all)]
        return found

    def is_base(self, parameter: Parameter, how: Callable[..., bool] = any) -> bool:
        return how(v in self.factors and at == self.factors[v].reference for v, at in parameter)

    def containing(self, term: Term) -> list[Term]:
        return [other for other in self.terms if set(term) < set(other)]

    def has_every_level(self, *terms: Term) -> bool:
        return any(self.factors[v].coding == "glm" for t in terms for v in t if v in self.factors)

    def row(self, setting: Mapping[str, float | str]) -> dict[str, float]:
        """Give the columns of the terms whose variables are all set."""
        return {
            name_of(parameter): prod(
                float(setting[v]) if at is None else self.factors[v].column_at(at, str(setting[v]))
                for v, at in parameter
            )
            for term, parameters in self.parameters.items()
            if set(term) <= set(setting)
            for parameter in parameters
        }

    def fitted(
        self, data: DataSet, fit: Callable[[DataSet, str, Arguments], Fit], options: Arguments
    ) -> tuple[Fit, DataSet]:
        """Fit with a plain formula if that gives their columns, else with each one written out.

        Which of some collinear columns goes depends on their order, so those are written out too.
        Gives the fit, and the data whose code ends with it.
        """
        n_columns = sum(map(len, self.parameters.values()))
        for name, factor in self.factors.items():
            data.assign(name, categorical(data[name], factor.labels))
        if self._is_plain:
            formula = " + ".join(":".join(map(_quoted, term)) for term in self.terms)
            baselines = {
                name: factor.reference
                for name, factor in self.factors.items()
                if factor.reference != factor.levels[0]
            }
            with suppress(NotIdentifiedError):
                trial, more = data.copy(), {"baselines": baselines} if baselines else {}
                return fit(trial, formula or "1", {**options, **more}), trial
        if n_columns * len(data.frame) > MOST_CELLS:
            raise InputError(f"The design would have more than {MOST_CELLS:,} cells.")
        names = [self._written(data, each) for some in self.parameters.values() for each in some]
        return fit(data, " + ".join(map(_quoted, names)), options | {"collinear": "drop"}), data

    @property
    def _is_plain(self) -> bool:
        return all(
            len(set(term)) == len(term)
            and all(self._has_rest(term, name) for name in term if name in self.factors)
            for term in self.terms
        ) and all(f.coding != "effect" and len(f.levels) > 1 for f in self.factors.values())

    def _has_rest(self, term: Term, name: str) -> bool:
        rest = sorted(each for each in term if each != name)
        return not rest or rest in map(sorted, self.terms)

    def _is_complete(self, term: Term, name: str) -> bool:
        return name in self.factors and self.completes and not self._has_rest(term, name)

    def _choices(self, term: Term, name: str) -> list[tuple[str, str | None]]:
        if (factor := self.factors.get(name)) is None:
            return [(name, None)]
        has_all = factor.coding == "glm" or self._is_complete(term, name)
        return [(name, level) for level in factor.levels if has_all or level != factor.reference]

    def _written(self, data: DataSet, parameter: Parameter) -> str:
        if len(parameter) == 1 and parameter[0][1] is None:
            return parameter[0][0]
        columns = []
        for name, level in parameter:
            column = Value(f"df[{name!r}]", data.frame[name])
            if level is not None:
                levels, factor = column, self.factors[name]
                column = as_number(binary(levels, "==", constant(level)))
                if factor.coding == "effect":
                    is_last = binary(levels, "==", constant(factor.reference))
                    column = binary(column, "-", as_number(is_last))
            columns.append(column)
        value, name = chained("*", columns), name_of(parameter)
        data.frame[name] = value.data  # not a variable: levels may differ only in case
        data.code.append(f"df[{name!r}] = {value.code}")
        return name


def name_of(parameter: Parameter) -> str:
    """Name a coefficient as a formula does."""
    return ":".join(name if level is None else f"{name}[{level}]" for name, level in parameter)


def categorical(value: Value, labels: Mapping[float | str, str]) -> Value:
    """Replace values by their labels, which become levels in that order."""
    levels, column, code = list(dict.fromkeys(labels.values())), value.column, value.code
    if any(each != label for each, label in labels.items()):
        column, code = column.map(labels), f"{code}.map({spelled(labels)})"
    coded = pd.Series(pd.Categorical(column, levels), column.index)
    return Value(f"pd.Categorical({code}, {levels!r})", coded)


def safe_label(label: str) -> str:
    """Keep a level's text from ending the backticks of a formula."""
    return re.sub(r"[`\\\x00-\x1f]", "_", label)


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
