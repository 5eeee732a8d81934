"""What a report says of the data and the method."""

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.columns import as_covariate, as_list
from ranksurv.core.errors import plural
from ranksurv.core.formula import Term
from ranksurv.core.messages import Change, Exclusion, SetAside
from ranksurv.cox.options import FitOptions
from ranksurv.display.labels import without_python
from ranksurv.preferences.model import ChoiceModel, encoders_of, has_levels
from ranksurv.rankings import translate
from ranksurv.rankings.sample import EstimationSample
from ranksurv.rankings.transforms import REVERSED
from ranksurv.rankings.units import FEW_FOR_ROBUST_ERRORS
from ranksurv.report.wording import in_words, series

TIES = {
    "exact": "the exact marginal likelihood, which sums over the orders that a tie could hide",
    "laguerre": "a 15-point approximation to the exact marginal likelihood",
    "discrete": "the exact discrete-time likelihood",
    "efron": "Efron's approximation",
    "breslow": "Breslow's approximation",
}
ERRORS = {"robust": "robust (sandwich)", "bootstrap": "bootstrap", "jackknife": "jackknife"}


class Study:
    """`name` is the model's, with its article, and `remarks` are what only that model finds.

    `items` has ``offered``, and ``first``, the weighted share of first places; or is None.
    `steps` has a round amount of each covariate that is a quantity, and None for one of 0s and 1s.
    `n_units` is the effective number behind robust errors, and infinite for model-based ones.
    """

    def __init__(
        self,
        model: ChoiceModel,
        options: FitOptions,
        name: str,
        unit: str,
        remarks: list[str],
        title: str | None,
        examples: int,
    ) -> None:
        sample, long, given = model.sample, model.sample.long, model.sample.given
        is_first, stages = long.ranked & (long.places.first == 1), long.places.middle[long.decisive]
        are_choices = unit == "ranking" and (np.bincount(long.group, long.ranked) == 1).all()
        self.unit = "choice" if are_choices else unit
        self.title = str(title or given.title or "How the items were ranked")
        self.items = None if long.item is None else _item_table(sample, is_first)
        self.has_item_effects = bool(encoders_of(model, "item"))
        self.has_late_places = not model.is_staged and stages.min() < stages.max()
        self.has_tied_firsts = bool((is_first & (long.places.size > 1)).any())
        self.has_partial_offers = self.items is not None and long.sizes.min() < len(self.items)
        self.is_reversed = sample.notes.count(REVERSED) % 2 == 1
        quantities = [each for each in model.owners if not has_levels(model, each)]
        self.steps = {each: _round_step(sample, long.column(each)) for each in quantities}
        self.baselines = sample.coding.references
        self.method = _paragraph(sample, options, name, self.unit)
        self.remarks = remarks + _cautions(sample, options)
        self.set_aside = _exclusions(sample, SetAside)
        self.n_units = np.inf if options.se == "model" else _effective_units(sample)
        self.n_people = None if given.ranker is None else long.column(given.ranker).nunique()
        shown = np.arange(min(len(given.ids), examples))
        self.examples = translate.spelled_table(given, shown) if examples else None
        facts = translate.facts(long)
        if self.unit != "ranking":  # a choice has no ties, and a task's middle is always one
            facts["rankings"] = facts["rankings"].partition(", of which")[0]
        self.facts = {f"{self.unit}s used": facts.pop("rankings")} | facts


def _item_table(sample: EstimationSample, is_first: Array) -> pd.DataFrame:
    long = sample.long
    weight, item = sample.weight[long.group], long.items.codes
    first = np.bincount(item, weight * is_first / long.places.size) / np.bincount(item, weight)
    return translate.item_table(long)[["offered"]].assign(first=first)


def _cautions(sample: EstimationSample, options: FitOptions) -> list[str]:
    remarks = []
    if options.se != "model" and (n := sample.clusters.n) < FEW_FOR_ROBUST_ERRORS:
        remarks.append(
            f"These findings rest on only {n:,} independent people or clusters, so their "
            "intervals may be too narrow."
        )
    if sample.coding.dropped:
        remarks.append(
            "Some terms could not be told apart from others and were dropped, so an effect stated "
            "here may belong to one of those."
        )
    return remarks


def _effective_units(sample: EstimationSample) -> float:
    """Count the clusters by Kish's formula, in which unequal weights make them fewer."""
    clusters = sample.clusters
    weight = np.bincount(clusters.code, sample.records.weight, len(clusters.copies))
    return float(weight.sum() ** 2 / (weight**2 / clusters.copies).sum())


def _round_step(sample: EstimationSample, column: pd.Series) -> float | None:
    """Give the power of 10 below the usual gap between two items; None for 0s and 1s."""
    values = as_covariate(column).to_numpy(float)
    if ((values == 0) | (values == 1)).all():
        return None
    gaps = np.abs(sample.long.gaps(values))
    return float(10 ** np.floor(np.log10(np.median(gaps[gaps > 0])))) if gaps.any() else 1.0


def _paragraph(sample: EstimationSample, options: FitOptions, name: str, unit: str) -> str:
    long, specification = sample.long, sample.specification
    size = f"{long.sizes.min():,}" + f" to {long.sizes.max():,}" * bool(np.ptp(long.sizes))
    n_items = long.sizes.max() if long.item is None else len(long.item.categories)
    out_of = f" out of {n_items:,}" * bool(long.sizes.min() < n_items and long.item is not None)
    terms = series([_term_in_words(term) for term in sample.coding.terms])
    of = "among" if unit == "choice" else "of"
    sentences = [
        f"We analysed {plural(long.counts.sum(), unit)}, each {of} {size} items{out_of}.",
        f"We fitted {name}. It had terms for {terms}.",
    ]
    if dropped := sample.coding.dropped:
        sentences.append(f"We dropped {in_words(dropped)} as collinear with other terms.")
    if specification.offset is not None:
        sentences.append(f"{in_words([specification.offset])} entered as an offset.")
    n_tied = long.counts[long.any_in_ranking(long.ranked & (long.places.size > 1))].sum()
    if n_tied and unit == "ranking":
        sentences.append(
            f"Ties, in {plural(n_tied, 'ranking')}, were handled by {TIES[options.method]}."
        )
    sentences += [note for note in sample.notes if isinstance(note, Change)]
    if unit == "choice":
        sentences.append("Each had one item chosen, which makes this a conditional logit model.")
    elif not long.ranked.all():
        sentences.append("Items left unranked were taken to be below all ranked ones.")
    if specification.weights is not None:
        sentences.append(
            f"{unit.capitalize()}s were weighted by {in_words([specification.weights])}."
        )
    if options.firth or options.ridge:
        penalty = "Firth's penalty" if options.firth else f"a ridge penalty of {options.ridge:g}"
        sentences.append(f"Estimates were shrunk by {penalty}.")
    errors = f"Standard errors are {ERRORS.get(options.se, 'model-based')}"
    if options.se == "bootstrap":
        errors += f", from {options.replicates:,} replicates"
    if options.se != "model" and (columns := as_list(specification.cluster)):
        errors += f", clustered by {in_words(columns)} ({plural(sample.clusters.n, 'cluster')})"
    sentences.append(f"{errors}, and confidence intervals are at {100 * (1 - options.alpha):g}%.")
    return " ".join(sentences + _exclusions(sample, Exclusion))


def _exclusions(sample: EstimationSample, kind: type[Exclusion]) -> list[str]:
    notes = (note.discreet or note for note in sample.notes if isinstance(note, kind))
    return [f"We {note[0].lower()}{note[1:]}" for note in notes]


def _term_in_words(term: Term) -> str:
    names = ["the items" if f.text == "item" else in_words([without_python(f.label)]) for f in term]
    return " by ".join(names)
