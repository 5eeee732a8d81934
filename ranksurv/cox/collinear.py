"""Terms and columns on which the risk sets hold no information of their own."""

import numpy as np

from ranksurv.core.arrays import FIRST_LOOK, Array, first_rows
from ranksurv.core.coding import Coding
from ranksurv.core.design import Design
from ranksurv.core.errors import InputError, listing
from ranksurv.core.parallel import single_threaded_blas
from ranksurv.cox.likelihood import Likelihood
from ranksurv.cox.newton import COLLINEAR
from ranksurv.cox.records import Records, linked_rows


def drop_collinear(coding: Coding, records: Records, ties: str) -> tuple[Coding, list[str]]:
    """Leave out each column that the ones before it explain, as R and SAS do, and say so."""
    names = records.design.names
    with single_threaded_blas():
        information = Likelihood(records, ties).at(np.zeros(len(names))).information
    dropped = [names[k] for k in _explained(information, constant_columns(records))]
    if not dropped:
        return coding, []
    if len(dropped) == len(names):
        raise InputError(f"No term is left to fit: {listing(names)} never vary within a risk set.")
    note = (
        f"Dropped {listing(dropped)} as collinear: within risk sets, the terms before explain "
        f"{'them' if len(dropped) > 1 else 'it'}. The other estimates include the effect of what "
        "was dropped."
    )
    return coding.without(dropped), [note]


def constant_columns(records: Records) -> Array:
    """Mark the columns that differ within no risk set; round-off would give them information."""
    if records.design_at is not None:
        return np.zeros(len(records.design.names), bool)
    group = linked_rows(records.stratum, records.time, records.event, records.entry)
    first = first_rows(group)[group]
    is_constant = ~_differ(records.design, np.arange(min(len(first), FIRST_LOOK)), first)
    return (
        ~_differ(records.design, np.arange(len(first)), first) if is_constant.any() else is_constant
    )


def _differ(design: Design, rows: Array, first: Array) -> Array:
    gaps = design.take(rows).sparse() - design.take(first[rows]).sparse()
    return abs(gaps).sum(axis=0) > 0


def _explained(information: Array, is_constant: Array) -> list[int]:
    """Factor the matrix column by column, skipping those that have nothing left."""
    factor, skipped = np.zeros_like(information), []
    for k in range(len(factor)):
        left = information[k:, k] - factor[k:, :k] @ factor[k, :k]
        if is_constant[k] or not left[0] > COLLINEAR * information[k, k]:
            skipped.append(k)
        else:
            factor[k:, k] = left / np.sqrt(left[0])
    return skipped
