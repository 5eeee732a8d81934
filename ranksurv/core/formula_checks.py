"""What a formula's columns suggest has gone wrong, and how its coefficients can mislead."""

import re
from collections.abc import Collection, Hashable, Iterator
from math import prod

import numpy as np
import pandas as pd
from scipy import sparse

from ranksurv.core.arrays import FIRST_LOOK, Array, first_rows
from ranksurv.core.coding import Coding
from ranksurv.core.columns import as_covariate, is_categorical, label_of, to_categorical
from ranksurv.core.errors import EstimationError, InputError, listing, plural, quote
from ranksurv.core.factors import FormulaFactor
from ranksurv.core.formula import Term
from ranksurv.core.messages import Remedy

MANY_NUMBERS = 8  # fewer could be categories such as 1, 2, 3, "4 or more"
NUMERAL = r"[-+]?[0-9.,]*[0-9]"
FRACTION = r"-?[0-9]*\.[0-9]+"
STRAY = 0.02  # of the rows; among decimals, so rare a word is no category
ID_NAME = r"(?i:(?:^|[\W_])id$|^(?:index|row|obs|unnamed: \d+)$)|[a-z]I[Dd]$"
FEWEST_ID_LEVELS = 10
NEARLY_ALL = 0.9  # a column with this many levels per unit is an id, whatever its name
FEW_UNITS_PER_LEVEL = 20  # with fewer than this, a column may be the id of a panel
SLOW_TO_FAIL = 1_000  # coefficients; a smaller model is simply tried
FEW_CLUSTERS_PER_TERM = 10


def check_text_columns(terms: list[Term], table: pd.DataFrame) -> list[str]:
    """Keep a quantity that is stored as text from silently becoming dozens of categories.

    Give it the whole table: a word in a row that is set aside has made its column text too.
    """
    notes = []
    for name, column in _plain_columns(terms, table):
        if not is_categorical(column) or column.dtype == "category":
            continue
        coded = to_categorical(column)
        texts = coded.categories.astype(str)
        words = texts[is_word := ~texts.str.fullmatch(NUMERAL)]
        has_strays = (
            texts.str.fullmatch(FRACTION).any()
            and is_word[coded.codes[coded.codes >= 0]].mean() < STRAY
        )
        if not len(words):
            notes.append(
                f"Column {quote(name)} is text, so each of its {len(texts):,} numerals is a "
                f"category. For one slope, convert it to numbers; to keep this, write C({name})."
            )
        elif has_strays or len(texts) - len(words) >= max(MANY_NUMBERS, 4 * len(words)):
            raise InputError(
                f"Column {quote(name)} is mostly numbers, but also has {listing(words, 3)}. "
                f"Correct or blank that, or write C({name}) to fit each value as a category."
            )
    return notes


class LooksLikeIdError(InputError, EstimationError):
    """A column of ids is in the formula, so the model has no estimate."""


def refuse_ids(
    terms: list[Term],
    table: pd.DataFrame,
    suspects: Collection[Hashable],
    n_units: float,
    unit: str,
    has_failed: bool = False,
) -> None:
    """Refuse a categorical with a level for each of `n_units`, or for each few if it cannot fit."""
    terms = [term for term in terms if any(factor.label in suspects for factor in term)]
    levels = {factor: _n_levels(factor, table) for term in terms for factor in term}
    for term in terms:
        is_slow = prod(levels[factor] for factor in term) > SLOW_TO_FAIL
        share = 1 / FEW_UNITS_PER_LEVEL if has_failed or is_slow else NEARLY_ALL
        for factor in term:
            if factor.label in suspects and levels[factor] >= max(
                FEWEST_ID_LEVELS, share * n_units
            ):
                raise LooksLikeIdError(
                    f"Column {quote(factor.label)} looks like an id: it has {levels[factor]:,} "
                    "values "
                    f"in {plural(n_units, unit)}, and each would get its own coefficients. "
                    "Leave it out of the formula; if it marks people or groups, pass it as ",
                    Remedy(cluster=factor.label),
                    ".",
                )


def serial_number_notes(
    terms: list[Term], table: pd.DataFrame, n_units: int, ids: Collection[Hashable] = ()
) -> list[str]:
    """Note a numeric covariate that is an id, or that merely counts the units off."""
    notes = []
    for name, column in _plain_columns(terms, table):
        if column.dtype.kind in "iuf" and (name in ids or _numbers_units(name, column, n_units)):
            notes.append(
                f"Column {quote(name)} looks like an id or a row number, yet it is fitted as a "
                "quantity. If that "
                "is not meant, leave it out of the formula."
            )
    return notes


def _numbers_units(name: str, column: pd.Series, n_units: int) -> bool:
    """Recognise whole numbers that are named as an id, or count the units off, gaps or not."""
    values = column.to_numpy(float, na_value=np.nan)
    if n_units < FEW_UNITS_PER_LEVEL or (values[:FIRST_LOOK] % 1).any():
        return False
    if re.search(ID_NAME, str(name)):
        return column.nunique() >= max(FEWEST_ID_LEVELS, n_units / FEW_UNITS_PER_LEVEL)
    steps = np.diff(values)
    is_in_order = (steps >= 0).all() or (steps <= 0).all()
    if not is_in_order and not n_units - 1 <= np.ptp(values) < 2 * n_units:
        return False
    return bool(column.nunique() == n_units)


def reading_notes(coding: Coding, formula: str | None, columns: pd.Index) -> list[str]:
    """Say what the formula was taken to mean, where a reader could take it otherwise."""
    notes = [
        f"In the formula, {source} is {listing(np.asarray(value).ravel().round(6).tolist())}, "
        "from the fitted rows, each counted once. Predictions use the same value."
        for encoder in coding.encoders.values()
        for source, value in encoder.summaries.items()
        if np.asarray(value).dtype.kind in "iuf"
    ]
    for numeral in re.findall(r"(?:^|\+)\s*([01])\s*(?=\+|$)", formula or ""):
        if label_of(numeral, columns) in columns:
            notes.append(
                f"A bare {numeral} in a formula is about the intercept, which this model lacks. "
                f"For the column of that name, write `{numeral}`."
            )
    return notes + [origin_note(term, origin) for term, origin in coding.origins().items()]


def origin_note(term: str, origin: str) -> str:
    return (
        f"As {term} is part of an interaction, its coefficients and its Type 3 test apply at "
        f"{origin}."
    )


def few_cluster_notes(coding: Coding, stratum: Array, cluster: Array, copies: Array) -> list[str]:
    """Name the parts of terms that so few clusters inform that their sandwich is no guide.

    `stratum` and `cluster` have an entry per row, and `copies` one per cluster.
    """
    first, found = first_rows(stratum)[stratum], {}
    for term in coding.terms:
        cell, rows, names = _cells(coding, term, first, stratum)
        pairs = sparse.csr_array(
            (np.ones(rows.sum(), bool), (cell[rows], cluster[rows])),
            shape=(len(names), len(copies)),
        )
        for name, n in zip(names, pairs @ copies):
            if 0 < n < min(FEW_CLUSTERS_PER_TERM, copies.sum()):
                found[name] = n
    if not found:
        return []
    rarest = sorted(found, key=found.__getitem__)
    return [
        f"Few clusters inform {listing(rarest)} (the first rests on {found[rarest[0]]:.0f} of "
        f"{copies.sum():,.0f}), so errors that involve them can be far too small. For those, go "
        "by the model-based errors."
    ]


def _cells(
    coding: Coding, term: Term, first: Array, stratum: Array
) -> tuple[Array, Array, list[str]]:
    """Split rows by a term's levels, baselines too; mark those that inform it; name the cells."""
    cell, names = np.zeros(len(first), int), [""]
    informs, varies = np.ones(len(first), bool), np.zeros(len(first), bool)
    for factor in term:
        encoder = coding.encoders[factor]
        values = np.atleast_2d(encoder.values)[0]
        varies |= values != values[first]
        code, labels = values, encoder.names
        if encoder.levels is None:
            low, high = values.min(), values.max()
            if ((values == low) | (values == high)).all():
                code, labels = values == high, [f"{factor.label} = {end:g}" for end in (low, high)]
            else:
                code, labels, informs = np.zeros_like(cell), [factor.label], informs & (values != 0)
        cell = cell * len(labels) + code
        names = [f"{name}:{label}".removeprefix(":") for name in names for label in labels]
    return cell, informs & (np.bincount(stratum, varies) > 0)[stratum], names


def _plain_columns(terms: list[Term], table: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    for name in dict.fromkeys(f.text for term in terms for f in term if f.is_column):
        if label_of(name, table.columns) in table:
            yield name, as_covariate(table[label_of(name, table.columns)])


def _n_levels(factor: FormulaFactor, table: pd.DataFrame) -> int:
    """Count the levels of a categorical column, or of one wrapped in C(); 1 for anything else."""
    if factor.label not in table:
        return 1
    column = as_covariate(table[factor.label])
    if factor.is_column and not is_categorical(column):
        return 1
    return len(to_categorical(column).categories)


def baseline_facts(coding: Coding) -> dict[str, str]:
    """Name the level from which each categorical covariate is measured."""
    encoders = [coding.encoders[factor] for factor in coding.factors if factor.text != "item"]
    origins = [encoder.origin for encoder in encoders if encoder.levels is not None]
    return {"baselines": "; ".join(origins)} if origins else {}
