"""The people, or other clusters, to whom several rankings belong."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, differs, first_rows
from ranksurv.core.coding import Coding
from ranksurv.core.columns import as_list, column_names, group_codes, label_text
from ranksurv.core.errors import InputError, listing, quote
from ranksurv.core.formula import parse, variables
from ranksurv.cox.variance import Clusters
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.sample import EstimationSample

FEW_FOR_ROBUST_ERRORS = 30
WEIGHTS_NOTE = "Sampling weights rule out AIC, BIC and model-based errors."


def columns_of(level: Hashable | Sequence[Hashable], long: LongTable) -> list[Hashable]:
    """Read a level as a list of columns; if none is called ``id``, that means the rankings."""
    columns = column_names("level", level)
    if not columns:
        raise InputError("A level must be a column, or a list of columns.")
    return long.own_columns if columns == ["id"] and "id" not in long.table else columns


def fitted_units(long: LongTable, columns: list[Hashable], fitted: pd.Index) -> Array:
    """Find each row's unit among the `fitted` ones; -1 for a new or a missing one."""
    codes, labels = group_codes(long.frame(columns), columns)
    by_text = {label_text(label): k for k, label in enumerate(fitted)}
    found = [
        k if k >= 0 else by_text.get(label_text(label), -1)
        for k, label in zip(fitted.get_indexer(labels), labels)
    ]
    return np.array([*found, -1])[codes]


def traits_coding(
    formula: str,
    long: LongTable,
    unit: Array,
    unit_names: pd.Index,
    baselines: Mapping[Hashable, object] | None = None,
) -> Coding:
    """Code a formula of traits, refusing one that is constant or that varies within a unit."""
    terms = parse(formula, columns=long.table.columns)
    coding = Coding(terms, long.frame(variables(terms)), np.zeros_like(long.group), baselines)
    if coding.constant:
        raise InputError(f"{listing(coding.constant)} in {formula!r} is constant. Remove it.")
    of_row = unit[long.group]
    for name, values in zip(coding.design.names, coding.design.dense()):
        if (varies := differs(values, values[first_rows(of_row)][of_row])).any():
            raise InputError(
                f"The trait {name} varies within {quote(unit_names[of_row[np.argmax(varies)]])}. "
                f"Give it one value there, or use item:{name} in the formula."
            )
    return coding


def count_note(unit: str) -> str:
    return (
        f"A count means that the same {unit} gave a ranking that many times. If it stands for "
        f"that many different ones, repeat the rows, each under its own {unit}."
    )


def unit_weights(
    sample: EstimationSample, unit: Array, labels: pd.Index, columns: list[Hashable]
) -> Array:
    """Give the sampling weight of each unit, refusing one that differs between its rankings."""
    weight = sample.weight / sample.long.counts
    if (varies := differs(weight, weight[first_rows(unit)][unit])).any():
        name = ", ".join(map(str, columns))
        raise InputError(
            f"The weight {quote(sample.specification.weights)} varies within {name} "
            f"{quote(labels[unit[np.argmax(varies)]])}. The model takes the rankings of one {name} "
            f"together, so give each {name} one weight."
        )
    return weight[first_rows(unit)]


def unit_clusters(
    sample: EstimationSample, unit: Array, copies: Array, columns: list[Hashable]
) -> Clusters:
    """Give the cluster of each unit: by default itself, standing for `copies`."""
    if not as_list(sample.specification.cluster):
        return Clusters(np.arange(len(copies)), copies)
    cluster = sample.clusters.code[first_rows(sample.ranking)]
    if (cluster != cluster[first_rows(unit)][unit]).any():
        raise InputError(
            f"The clusters {listing(as_list(sample.specification.cluster))} split the rankings of "
            f"one {', '.join(map(str, columns))}, which the model takes together. Cluster by "
            "something that contains them."
        )
    return sample.clusters._replace(code=cluster[first_rows(unit)])


def robust_notes(sample: EstimationSample, clusters: Clusters, se: str) -> list[str]:
    notes = [WEIGHTS_NOTE] if sample.specification.weights is not None else []
    if se == "robust" and clusters.n < FEW_FOR_ROBUST_ERRORS:
        notes.append(f"With only {clusters.n} clusters, robust errors tend to be too small.")
    return notes
