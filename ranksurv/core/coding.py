"""From terms to the design matrix of a model that is stratified, so has no intercept."""

import copy
import itertools
from collections import Counter
from collections.abc import Collection, Hashable, Mapping
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, first_rows, run_starts, varies_within
from ranksurv.core.columns import locate
from ranksurv.core.design import Design, Slot
from ranksurv.core.errors import InputError, listing, unknown
from ranksurv.core.factors import Encoder, FormulaFactor
from ranksurv.core.formula import Term, term_label
from ranksurv.core.memory import check_squares
from ranksurv.core.messages import Remedy

if TYPE_CHECKING:
    pass

MOST_COEFFICIENTS = 20_000


class Coding:
    """A formula bound to the fitted rows.

    A categorical factor drops its reference level when the rest of its term is in the model
    already, or is constant within strata and so absorbed by them. That one rule identifies
    ``item:age`` and yet leaves ``item:price`` a slope for every item.

    Attributes
    ----------
    design : Design
        The fitted rows.
    constant : list of str
        Terms left out because they never vary within a stratum.
    dropped : list of str
        Coefficients left out by `without`.
    """

    def __init__(
        self,
        terms: list[Term],
        table: pd.DataFrame,
        stratum: Array,
        baselines: Mapping[Hashable, object] | None = None,
        clock: str | None = None,
    ) -> None:
        factors = dict.fromkeys(factor for term in terms for factor in term)
        self.encoders = {factor: Encoder(factor, table) for factor in factors}
        self._set_baselines(baselines)
        first = first_rows(stratum)
        varying = {
            factor
            for factor, encoder in self.encoders.items()
            if any(
                varies_within(column, stratum, first) for column in np.atleast_2d(encoder.values)
            )
        }
        # The clock is the time now at risk: the same for all who are compared.
        self.clock = clock
        varying -= {factor for factor in factors if factor.variables == [clock]}
        varying |= {f for f in factors if clock in f.variables and len(f.variables) > 1}
        self.terms = [term for term in terms if varying.intersection(term)]
        self.constant = [term_label(term) for term in terms if term not in self.terms]
        present = {frozenset(term) for term in terms}
        self._reduced = {
            (term, f): frozenset(term) - {f} in present or not varying.intersection(term) - {f}
            for term in self.terms
            for f in term
        }
        self.dropped: list[str] = []
        self.design = self.assemble({f: self.encoders[f].values for f in factors}, len(table))
        check_squares(len(self.design.names))

    @property
    def factors(self) -> list[FormulaFactor]:
        """The factors of the terms that are fitted."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def levels(self) -> dict[str, pd.Index]:
        """The levels of each categorical factor."""
        found = {factor.label: encoder.levels for factor, encoder in self.encoders.items()}
        return {label: levels for label, levels in found.items() if levels is not None}

    @property
    def references(self) -> dict[str, object]:
        """The reference level of each categorical factor that has one."""
        return {
            factor.label: encoder.levels[encoder.reference]
            for factor, encoder in self.encoders.items()
            if encoder.levels is not None and encoder.contrasts is None
        }

    def without(self, names: list[str]) -> "Coding":
        """Leave some coefficients out of every design, which is to hold them at 0."""
        other = copy.copy(self)
        other.dropped, other.design = [*self.dropped, *names], self.design.without(names)
        other.terms = [term for term in self.terms if term_label(term) in other.design.terms]
        return other

    def origins(self) -> dict[str, str]:
        """For each term that is part of an interaction, say where its coefficients apply."""
        found = {}
        for term in self.terms:
            larger = [other for other in self.terms if set(term) < set(other)]
            partners = dict.fromkeys(f for other in larger for f in other if f not in term)
            if partners:
                found[term_label(term)] = " and ".join(self.encoders[f].origin for f in partners)
        return found

    def drops_level(self, term: Term, column: str) -> bool:
        """Say whether a term begins with this column and leaves out its reference level."""
        return term[0] == FormulaFactor(column, True) and self._reduced[term, term[0]]

    def apply(self, table: pd.DataFrame, only: Collection[FormulaFactor] | None = None) -> Design:
        """Code other rows as the fitted ones were. Factors outside `only` count as 1 throughout."""
        factors = [factor for factor in self.factors if only is None or factor in only]
        return self.assemble({f: self.encoders[f].encode(table) for f in factors}, len(table))

    def _set_baselines(self, baselines: Mapping[Hashable, object] | None) -> None:
        if not isinstance(baselines, Mapping | None):
            raise InputError(
                "Map covariates to levels, as in ", Remedy(baselines={"region": 5}), "."
            )
        for name, level in (baselines or {}).items():
            if str(name) not in self.levels:
                raise unknown("categorical covariate", name, self.levels)
            for factor, encoder in self.encoders.items():
                if factor.label == str(name) and encoder.levels is not None:
                    encoder.reference = locate(f"level of {name} called", level, encoder.levels)

    def _columns(
        self, term: Term, factor: FormulaFactor, values: Array | None
    ) -> tuple[list[str], list[Slot]]:
        encoder, reduced = self.encoders[factor], self._reduced[term, factor]
        if values is not None:
            return encoder.slots(values, reduced)
        names, _ = encoder.slots(encoder.values[..., :1], reduced)
        return names, [Slot(k, 1.0) for k in range(len(names))]

    def assemble(self, values: Mapping[FormulaFactor, Array], n_rows: int) -> Design:
        """Multiply evaluated factors into columns. A factor that is left out counts as 1."""
        names: list[str] = []
        slots: list[Slot] = []
        columns: dict[str, list[int]] = {}
        for term in self.terms:
            parts = [self._columns(term, factor, values.get(factor)) for factor in term]
            if len(names) + np.prod([float(len(part[0])) for part in parts]) > MOST_COEFFICIENTS:
                raise InputError(
                    f"The term {term_label(term)} takes the model past {MOST_COEFFICIENTS:,} "
                    "coefficients. Is a column an id, or a number stored as text?"
                )
            term_names, term_slots = reduce(_interact, parts)
            start = len(names)
            if all(
                self.encoders[f].levels is not None and not self._reduced[term, f] for f in term
            ):
                term_names = term_names[1:]  # the cells add up to a constant
                term_slots = [Slot(slot.column - 1, slot.value) for slot in term_slots]
            names += term_names
            columns.setdefault(term_label(term), []).extend(range(start, len(names)))
            slots += [Slot(_shift(slot.column, start), slot.value) for slot in term_slots]
        twice = [name for name, count in Counter(names).items() if count > 1]
        if twice:
            raise InputError(f"More than one coefficient would be called {listing(twice)}.")
        design = Design(names, {label: at for label, at in columns.items() if at}, slots, n_rows)
        return design.without(self.dropped) if self.dropped else design


class ClockedRows:
    """The rows of a table, under a formula that reads the time now at risk."""

    def __init__(self, coding: Coding, table: pd.DataFrame, are_fitted: bool) -> None:
        self.coding, self.table = coding, table
        self.moving = [factor for factor in coding.factors if coding.clock in factor.variables]
        fixed = {f: coding.encoders[f] for f in coding.factors if f not in self.moving}
        self.values = {
            f: each.values if are_fitted else each.encode(table) for f, each in fixed.items()
        }

    @property
    def is_product(self) -> bool:
        """Whether the design is `of_rows` times `of_times`, as no factor mixes the two."""
        return all(len(factor.variables) == 1 for factor in self.moving)

    def at(self, rows: Array, times: Array) -> Design:
        """Code some of the rows with the clock set to `times`."""
        begins, clock = run_starts(times), self.coding.clock
        distinct, code = times[begins], np.cumsum(begins) - 1
        values = {factor: each[..., rows] for factor, each in self.values.items()}
        for factor in self.moving:
            encoder = self.coding.encoders[factor]
            if len(factor.variables) == 1:
                values[factor] = encoder.encode(pd.DataFrame({clock: distinct}))[..., code]
            else:
                some = self.table[factor.variables].take(rows)
                some[clock] = times
                values[factor] = encoder.encode(some)
        return self.coding.assemble(values, len(rows))

    def of_rows(self) -> Design:
        return self.coding.assemble(self.values, len(self.table))

    def of_times(self, times: Array) -> Design:
        return self.coding.apply(pd.DataFrame({self.coding.clock: times}), self.moving)


def _shift(column: Array, by: int) -> Array:
    return np.where(column < 0, -1, column + by) if by else column


def _interact(
    left: tuple[list[str], list[Slot]], right: tuple[list[str], list[Slot]]
) -> tuple[list[str], list[Slot]]:
    names = [f"{a}:{b}" for b in right[0] for a in left[0]]
    slots = [
        Slot(
            np.where((a.column < 0) | (b.column < 0), -1, b.column * len(left[0]) + a.column),
            a.value * b.value,
        )
        for b, a in itertools.product(right[1], left[1])
    ]
    return names, slots
