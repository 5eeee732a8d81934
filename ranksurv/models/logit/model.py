"""The rank-ordered logit as a `ChoiceModel`. The other models change what they must of it."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse

from ranksurv.core.arrays import Array
from ranksurv.core.coding import Coding
from ranksurv.core.columns import to_numbers
from ranksurv.core.design import Slot
from ranksurv.core.factors import FormulaFactor
from ranksurv.cox.likelihood import Likelihood
from ranksurv.preferences import simulation
from ranksurv.preferences.model import (
    Drawer,
    Owner,
    Types,
    covariates_of,
    owner_of,
    table_of,
    utilities,
)
from ranksurv.preferences.prediction import summed_orders
from ranksurv.preferences.race import FIRST, Question
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.sample import EstimationSample


@dataclass(eq=False)
class Logit:
    """One type, whose coefficients are the parameters from `start` on.

    The features are the columns of the design, and last the offset.
    """

    sample: EstimationSample
    parameters: Array
    variance: Array
    ties: str
    start: int = field(default=0, kw_only=True)

    @property
    def codings(self) -> list[Coding]:
        return [self.sample.coding]

    @cached_property
    def owners(self) -> dict[Hashable, Owner]:
        return {name: owner_of(name, self.sample.long) for name in covariates_of(self)}

    @property
    def is_staged(self) -> bool:
        return self.sample.stage is not None

    @property
    def first(self) -> Question:
        return FIRST

    def features(
        self, table: pd.DataFrame, only: Collection[FormulaFactor] | None = None
    ) -> sparse.csr_array:
        design, name = self.sample.coding.apply(table, only), self.sample.specification.offset
        slots = design.slots
        if name is not None:
            counts = only is None or any(factor.text == name for factor in only)
            slots = [*slots, Slot(len(design.names), to_numbers(table[name]) if counts else 1.0)]
        return replace(design, names=[*design.names, "offset"], slots=slots).sparse()

    def traits(self, table: pd.DataFrame) -> Array:
        return np.ones((len(table), 1))

    def types(self, parameters: Array, place: int = 1) -> Types:
        coefficients = parameters[self.start :][: len(self.sample.records.design.names)]
        return Types(np.append(coefficients, 1)[:, None], np.ones((1, 1)), np.zeros((1, 1)))

    def log_likelihood(self, sample: EstimationSample) -> float:
        records = sample.records
        return float(records.weight @ Likelihood(records, self.ties).contributions(self.parameters))

    def probabilities(self, sample: EstimationSample) -> Array:
        return summed_orders(self, sample)

    def drawer(self, long: LongTable, source: Array) -> Drawer:
        if self.is_staged:
            return partial(simulation.staged_race, self, long)
        return partial(simulation.race, long, utilities(self, table_of(self, long))[:, 0])
