"""The result of `fit_multilevel`."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.errors import InputError, check_choice, check_whole, plural, quote, unknown
from ranksurv.core.inference import critical_value
from ranksurv.core.messages import Remedy
from ranksurv.display import plots
from ranksurv.display.document import Document
from ranksurv.models.calls import Columns
from ranksurv.models.multilevel.estimation import (
    MarginalMaximum,
    MultilevelModel,
    maximise_marginal,
)
from ranksurv.models.multilevel.identification import Structure
from ranksurv.models.multilevel.marginal import Parameters
from ranksurv.models.multilevel.model import (
    KINDS,
    Kind,
    RandomEffects,
    covariance_table,
    difference_correlations,
)
from ranksurv.models.multilevel.quadrature import resized
from ranksurv.models.multilevel.starting_values import mean_names
from ranksurv.models.preference_fit import PreferenceFit
from ranksurv.preferences.offer import At, per_item
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.units import columns_of
from ranksurv.report.wording import in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MultilevelFit(PreferenceFit):
    """A fitted multilevel model. `params_` has the fixed effects and any factor regressions.

    They are effects within a cluster, so larger than those of the plain model. Chances are
    averaged over the random effects.
    """

    _title = "Multilevel rank-ordered logit"
    _scale = "log odds, within a cluster"

    def __init__(self, model: MultilevelModel, top: MarginalMaximum) -> None:
        sample, options = model.sample, model.options
        self._setup, self._top, self._levels = model, top, model.marginal.levels
        names, terms = mean_names(sample, self._levels), sample.records.design.terms
        estimates, notes = (top.vector, top.variance), [*model.notes, *top.notes]
        super().__init__(names, terms, *estimates, options.alpha, top.log_likelihood, notes)
        self._level = [] if self._levels[-1].is_ranking else self._levels[-1].columns
        self._effects = RandomEffects(
            sample, *estimates, options.method, self._levels, top, options.seed
        )
        self._hold(self._effects, options)
        self._parameters = self._effects.unpacked
        self._latent = Structure(self._levels, list(terms), sample.long)

    def random_covariance(self, level: Columns, kind: Kind = "covariance") -> pd.DataFrame:
        """Give the covariance of the random effects of a `level`, that of its factors included.

        Parameters
        ----------
        kind : {"covariance", "se", "correlation", "correlation_se"}

        Returns
        -------
        pandas.DataFrame
            Labelled by item for intercepts, which are measured from the reference, else by term.
        """
        check_choice("kind", kind, KINDS)
        k = self._find(level)
        values = covariance_table(
            self._parameters.loadings[k], self._levels[k].free, self._variance_of(k), kind
        )
        return pd.DataFrame(values, self._labels(k), self._labels(k))

    def loadings(
        self, level: Columns, kind: Literal["estimate", "se"] = "estimate"
    ) -> pd.DataFrame:
        """Give each item's loading on the factors of a `level`. Each one's largest is positive.

        Parameters
        ----------
        kind : {"estimate", "se"}

        Returns
        -------
        pandas.DataFrame
            A row per item, the reference too, and a column per factor.
        """
        check_choice("kind", kind, ("estimate", "se"))
        k, sample = self._find(level), self._sample
        if (factor := self._levels[k].factor) is None:
            raise InputError(f"Level {quote(level)} has no Factor. Use random_covariance().")
        values = self._parameters.loadings[k].copy()
        if kind == "se":
            values[self._levels[k].free] = np.sqrt(np.diag(self._variance_of(k)))
        values = np.insert(
            values[np.ix_(factor.features, factor.latents)], sample.reference, 0, axis=0
        )
        columns = [f"factor{j + 1}" for j in range(values.shape[1])]
        return pd.DataFrame(values, sample.long.items.categories.rename("item"), columns)

    def random_effects(self, level: Columns) -> pd.DataFrame:
        """Give the posterior ``mean`` and ``sd`` of the effects of each cluster of `level`."""
        k = self._find(level)
        return self._effects.effects(k, self._labels(k))

    def individual_preferences(self, level: Columns = None, at: At = None) -> pd.DataFrame:
        """Give each person's log worths and chances of first place, with all items on offer.

        They are at the posterior means, so they vary less between people than the true ones.

        Parameters
        ----------
        level : column or list of columns, optional
            What tells people apart; by default the lowest level that has random terms.
        at : mapping from covariate to value, optional
            As in `RankingFit.preferences`. The rest are averaged over the person's rankings.

        Returns
        -------
        pandas.DataFrame
            ``log_worth``, against the reference item, and ``p_first``, for each person and item.
        """
        lowest = next(k for k, each in enumerate(self._levels) if each.dimension)
        return self._effects.individual_preferences(
            lowest if level is None else self._find(level), at
        )

    def implied_correlations(self, at: At = None) -> pd.DataFrame:
        """Correlate the residual utility differences of two rankings, by what they share.

        Parameters
        ----------
        at : mapping from covariate to a value, or to a value per item, optional
            Needed for every covariate that has a random coefficient.

        Returns
        -------
        pandas.DataFrame
            A block for the same ranking, then one for each higher level.
        """
        sample, covariances = self._sample, {}
        items = sample.long.items.categories
        table = pd.DataFrame({name: per_item(items, name, v) for name, v in (at or {}).items()})
        table = table.assign(item=items)
        for level, loadings in zip(self._levels, self._parameters.loadings):
            for name in (each for each in level.feature_variables if each not in table):
                raise InputError(
                    f"The correlations depend on {quote(name)}. Give it a value in ",
                    Remedy(at=...),
                    ".",
                )
            reach = level.feature_values(table) @ loadings
            covariances["ranking" if level.is_ranking else level.name] = reach @ reach.T
        return difference_correlations(items, sample.reference, covariances)

    def check_quadrature(self, points: int | None = None) -> pd.DataFrame:
        """Refit with more points, or four times the draws, and show what changes.

        Parameters
        ----------
        points : int, optional
            By default about half as many again.

        Returns
        -------
        pandas.DataFrame
            The estimates, variances and log likelihood of both fits, and each ``change``.
        """
        if points is not None:
            check_whole("points", points, 3)
        rules = resized(self._top.rules, points, 4, self._options.seed)
        start = self._top.start._replace(vector=self._top.vector)
        finer = MultilevelFit(self._setup, maximise_marginal(self._setup, start, rules))
        table = pd.DataFrame({"fit": self._headline(), "refit": finer._headline()})
        return table.assign(change=table["refit"] - table["fit"])

    def plot_random(self, level: Columns, ax: "Axes | None" = None) -> "Axes":
        """Draw the predicted effects of `level` on `ax` or on new Axes, sorted by the first."""
        z, name = critical_value(self.alpha), self._levels[self._find(level)].name
        series = {
            str(effect): (part["mean"].to_numpy(), z * part["sd"].to_numpy())
            for effect, part in self.random_effects(level).groupby("effect", sort=False)
        }
        return plots.caterpillar(
            series,
            f"{name}, in order of {next(iter(series))}",
            self._with_limits("Predicted effects"),
            ax,
        )

    def _first_choice(self, long: LongTable, is_fitted: bool, population: bool) -> Array:
        return self._effects.first_choice(long, is_fitted, population)

    def _in_words(self) -> str:
        levels = [
            f"{level.name} ({', '.join(dict.fromkeys(level.feature_variables))}"
            + (f"; {plural(len(level.factor.latents), 'common factor')})" if level.factor else ")")
            for level in self._levels
            if level.dimension
        ]
        return (
            "a multilevel rank-ordered logit model (Skrondal and Rabe-Hesketh 2003), with normal "
            f"random effects by {' and by '.join(levels)}, over which chances are averaged"
        )

    def _remarks(self) -> list[str]:
        sentences = []
        for level in (each for each in self._levels if each.dimension and not each.is_ranking):
            spread = self.random_covariance(level.columns)
            widest = int(np.argmax(np.diag(spread)))
            sentences.append(
                f"The model lets preferences vary from one {in_words([level.name])} to the next. "
                f"For {in_words(spread.index[[widest]])}, it estimates a standard deviation of "
                f"{np.sqrt(spread.iloc[widest, widest]):.2g} in the log odds. An odds ratio here "
                "is for the middle of that spread, and a chance is the average over it."
            )
        return sentences

    def _find(self, level: Columns) -> int:
        wanted = set(columns_of(level, self._sample.given))
        for k, each in enumerate(self._levels):
            if each.dimension and (set(each.columns) == wanted or each.name == level):
                return k
        raise unknown("random level", level, [each.name for each in self._levels if each.dimension])

    def _labels(self, k: int) -> list[Hashable]:
        long, features = self._sample.long, self._levels[k].features
        items = [] if long.item is None else long.item.categories
        short = {f"item[{item}]": item for item in items if item not in features}
        return [short.get(name, name) for name in features]

    def _variance_of(self, k: int) -> Array:
        where = Parameters.unpack(np.arange(len(self._top.vector)), self._levels)
        at = where.loadings[k][self._levels[k].free]
        return self._top.variance[np.ix_(at, at)]

    def _random_table(self, k: int) -> pd.DataFrame:
        level, labels = self._levels[k], self._labels(k)
        tables = [self.random_covariance(level.columns, kind).to_numpy() for kind in KINDS]
        rows = {f"var({name})": [t[j, j] for t in tables[:2]] for j, name in enumerate(labels)}
        for block in level.blocks:
            for a in block.features if block.kind == "free" else []:
                pairs = [b for b in block.features if b > a]
                rows |= {f"cov({labels[a]}, {labels[b]})": [t[a, b] for t in tables] for b in pairs}
        table = pd.DataFrame(rows.values(), list(rows))
        return table.set_axis(
            ["estimate", "se", "correlation", "se(correlation)"][: table.shape[1]], axis=1
        )

    def _headline(self) -> pd.Series:
        random = {
            f"{level.name}: {name}": value
            for k, level in enumerate(self._levels)
            if level.dimension
            for name, value in self._random_table(k)["estimate"].items()
        }
        return pd.Series({**self.params_, **random, "log likelihood": self.log_likelihood_})

    def _document(self) -> Document:
        facts = self._sample_facts() | self._error_facts()
        preferences, notes = self._preference_tables()
        tables = {"Fixed effects": self._short_table(), **preferences}
        for k, (level, rule) in enumerate(zip(self._levels, self._top.rules)):
            if level.dimension:
                n = self.n_rankings_ if level.is_ranking else len(level.labels)
                facts[f"level {k + 1}"] = f"{level.name}: {n:,} clusters; {rule}"
                if level.factor:
                    errors = self.loadings(level.columns, "se").rename(columns="se({})".format)
                    tables[f"Loadings: {level.name}"] = self.loadings(level.columns).join(errors)
                tables[f"Random effects: {level.name}"] = self._random_table(k)
        return Document(self._title, facts | self._likelihood_facts(), tables, self.notes_ + notes)
