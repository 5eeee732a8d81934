"""Whether groups of rankers differ, and a model in which they may."""

import re
from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array, first_rows
from ranksurv.core.columns import as_covariate, check_column_name, is_categorical, to_categorical
from ranksurv.core.errors import InputError, listing, plural, quote
from ranksurv.core.factors import FormulaFactor
from ranksurv.core.formula import Term, term_label, variables
from ranksurv.core.messages import Note, Remedy, joined
from ranksurv.cox.options import FitOptions
from ranksurv.cox.records import Records
from ranksurv.cox.variance import Clusters
from ranksurv.display.labels import in_natural_order
from ranksurv.models.logit.solving import solve
from ranksurv.preferences.model import owner_of
from ranksurv.preferences.score_test import GroupTest, ScoreTest
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.sample import EstimationSample, select_rankings, translate_to_records

FEW_VALUES = 12  # a numeric column with no more is taken for codes
FEWEST_PER_GROUP = 3  # units, on average
FEW_UNITS = 10
UNITS_PER_COEFFICIENT = 20  # in the smallest group, for a robust Wald test to keep its level
Translation = Callable[[EstimationSample], tuple[Records, Array]]  # and each stratum's ranking


def group_test(
    fitted: EstimationSample,
    options: FitOptions,
    translate: Translation,
    column: Hashable,
    units: list[Hashable],
) -> GroupTest:
    """Fit the model without the column, and test letting its terms differ by group."""
    column, is_coded = _read_column(fitted, column)
    shared, own = _terms_without(fitted, column)
    extra = (*fitted.specification.extra, *variables(fitted.terms), column)
    is_few = is_coded is None and fitted.given.column(column).nunique() <= FEW_VALUES
    specification = replace(
        fitted.specification,
        cluster=units,
        baselines=None,
        extra=tuple(name for name in extra if name not in ("item", "stage")),
        merge_by_extra=is_coded
        or is_few
        or is_categorical(as_covariate(fitted.given.column(column))),
    )
    sample = translate_to_records(select_rankings(fitted.given, specification, terms=shared))
    (records, ranking), long = translate(sample), sample.long
    cluster = sample.clusters.code[first_rows(sample.ranking)]
    clusters = sample.clusters._replace(code=cluster[ranking])
    null = solve(sample, options.for_refit(se="model", small_sample=False), (records, clusters))
    terms = {k: v for k, v in records.design.terms.items() if k in map(term_label, own)}
    score = ScoreTest(records, options.method, null, clusters, terms)

    values = as_covariate(long.column(column)).iloc[long.first]
    coded, name = to_categorical(values), f"Score test of a difference by {column}"
    tests = []
    for as_groups in _readings(values, is_coded, clusters.n):
        sizes: dict[Hashable, int | None]
        if as_groups:
            counts = pd.DataFrame(np.bincount(coded.codes, long.counts), coded.categories)
            z = coded.codes == np.arange(1, len(coded.categories))[:, None]
            sizes = in_natural_order(counts)[0].astype(int).to_dict()
        else:
            z = ((values - values.min()) / np.ptp(values)).to_numpy()[None]
            low, high = values.quantile([0.25, 0.75], interpolation="nearest").tolist()
            sizes = dict.fromkeys((low, high) if low < high else (values.min(), values.max()))
        test = score.against(z[:, ranking].astype(float), name)
        tests.append(GroupTest(name, test.statistic, test.df, test.table, sizes=sizes))
    best = min(tests, key=lambda test: (test.p_value, -test.statistic + test.df))
    if not len(tests) * best.p_value < options.alpha:  # noise is no reason to take them for codes
        best = tests[0]
    notes = (
        [f"The test takes the rankings of one {listing(units)} together; there are {clusters.n:,}."]
        if units
        else []
    )
    if n := fitted.long.counts.sum() - long.counts.sum():
        notes.append(f"Left out {plural(n, 'ranking')} with {quote(column)} missing.")
    if len(tests) > 1:
        notes.append(
            f"The values of {quote(column)} could be a quantity or codes, so both were tried and "
            "the p-value is doubled. "
            + ("They are taken as a quantity." if best.is_quantity else "They fit better as codes.")
        )
    if not best.is_quantity and (n := (_units(coded.codes, cluster, clusters) < FEW_UNITS).sum()):
        who = "clusters" if units else "rankers"
        notes.append(
            f"With fewer than {FEW_UNITS} {who} in {plural(n, 'group')}, a difference there could "
            "be missed."
        )
    held = _traits(shared, long)
    return replace(best, note=joined(notes), n_tried=len(tests), column=column, held_equal=held)


def with_terms_by_group(
    formula: str, fitted: EstimationSample, test: GroupTest, alpha: float
) -> str:
    """Let the item effects differ by group, and every other term that clearly does."""
    assert test.table is not None
    name, terms = str(test.column), {term_label(term): term for term in fitted.coding.terms}
    differing = test.table.index[test.table["p_value"] < alpha].tolist()
    if name not in variables(fitted.coding.terms):
        differing = ["item", *differing] if "item" in test.table.index else list(test.table.index)
    present = {
        frozenset(f for f in term if name not in f.variables)
        for term in fitted.coding.terms
        if name in variables([term])
    }
    for term in (terms[label] for label in dict.fromkeys(differing) if label in terms):
        if frozenset(term) not in present:
            formula += f" + {':'.join(map(_spelled, term))}:{as_factor(fitted, test)}"
    return formula


def as_factor(fitted: EstimationSample, test: GroupTest) -> str:
    """Spell the column for a formula, as the test took it."""
    name, column = _spelled(FormulaFactor(str(test.column), True)), fitted.long.column(test.column)
    is_code = not (test.is_quantity or is_categorical(as_covariate(column))) and len(test.sizes) > 2
    return f"C({name})" if is_code else name


def wald_caution(sample: EstimationSample, term: str, person: Hashable) -> str:
    """With robust errors, or else a `person` that they ignore: distrust a test between groups."""
    found = next((each for each in sample.coding.terms if term_label(each) == term), ())
    if not (traits := _traits([found], sample.long) if len(found) > 1 else []):
        return ""
    why = f"it takes the rankings of one {quote(person)} as independent"
    if person is None:
        long, df = sample.long, len(sample.records.design.terms[term])
        group = pd.factorize(long.column(traits[0]).iloc[long.first])[0]
        group = group if group.max() < FEW_VALUES else 0 * group
        cluster = sample.clusters.code[first_rows(sample.ranking)]
        enough = UNITS_PER_COEFFICIENT * df / max(group.max(), 1)
        if _units(group, cluster, sample.clusters).min() >= enough:
            return ""
        why = "with robust errors, it needs more independent units for so many coefficients"
    return Note(
        f"The Wald test of {term} finds differences too readily: {why}. Go by the score test, ",
        Remedy(f"group_test({traits[0]!r})", by=traits[0]),
        ".",
    )


def _traits(terms: list[Term], long: LongTable) -> list[str]:
    """List the columns in some terms that describe the ranker."""
    names = (name for name in variables(terms) if name not in ("item", "stage"))
    return [name for name in names if owner_of(name, long) == "ranker"]


def _read_column(sample: EstimationSample, column: Hashable) -> tuple[Hashable, bool | None]:
    """Find the column, and whether it has been said to hold codes; None if nothing says."""
    check_column_name("column", column)
    long, is_coded = sample.long, None
    if column not in long.table and (wrapped := re.fullmatch(r"C\(`?(.+?)`?\)", str(column))):
        column, is_coded = wrapped[1], True
    values = long.column(column)
    if long.varies(pd.factorize(values)[0]).any():
        raise InputError(
            f"{quote(column)} varies within a ranking, so it makes no groups of rankers. Choose a "
            "trait of the ranker."
        )
    coding = sample.coding
    uses = [coding.encoders[f] for f in coding.factors if f.label == str(values.name)]
    if is_coded is None and uses:
        is_coded = any(encoder.levels is not None for encoder in uses)
    return values.name, is_coded


def _terms_without(sample: EstimationSample, column: Hashable) -> tuple[list[Term], list[Term]]:
    """Give the terms with the column taken out of them, and those that may differ by group."""
    name, shared, own = str(column), list[Term](), list[Term]()
    for term in sample.coding.terms:
        rest = tuple(factor for factor in term if name not in factor.variables)
        if not rest:
            raise InputError(
                f"{term_label(term)} joins {quote(column)} with other columns, so it cannot be "
                "taken out for the test. Write their product with a colon."
            )
        shared.append(rest)
        if rest != term or not _traits([rest], sample.long):
            own.append(rest)
    return list({frozenset(term): term for term in shared}.values()), own or shared


def _readings(values: pd.Series, is_coded: bool | None, n_units: int) -> list[bool]:
    """Say how to take the values: True for groups, False for a quantity."""
    n = values.nunique()
    if n < 2:
        raise InputError(f"{quote(values.name)} has one value, so there are no groups to compare.")
    has_room = n <= max(n_units / FEWEST_PER_GROUP, 2)
    if is_coded or values.dtype.kind not in "iuf":
        if not has_room:
            raise InputError(
                f"{quote(values.name)} has {n:,} values for {plural(n_units, 'independent unit')}. "
                "Merge some groups, or choose another column."
            )
        return [True]
    if n == 2 or (is_coded is None and n <= FEW_VALUES):
        return [True]
    could_be_codes = is_coded is None and has_room and (values % 1 == 0).all()
    return [False, True] if could_be_codes else [False]


def _units(group: Array, cluster: Array, clusters: Clusters) -> Array:
    """Count the independent units in each group."""
    pairs = np.unique(group.astype(int) * len(clusters.copies) + cluster)
    group, cluster = np.divmod(pairs, len(clusters.copies))
    return np.bincount(group, clusters.copies[cluster])


def _spelled(factor: FormulaFactor) -> str:
    if not factor.is_column:
        return f"{{{factor.text}}}"
    if re.search(r"[`\\\n]", factor.text):
        raise InputError(f"A formula cannot name the column {quote(factor.text)}. Rename it.")
    return factor.text if factor.text.isidentifier() else f"`{factor.text}`"
