"""What every fitted model offers, in the vocabulary of lifelines."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import ranksurv
from ranksurv.core import inference
from ranksurv.core.arrays import Array
from ranksurv.core.choices import Style
from ranksurv.core.columns import as_list
from ranksurv.core.errors import InputError, check_choice, check_whole, listing, unknown
from ranksurv.core.formula_checks import origin_note
from ranksurv.core.inference import Hypothesis, TestResult
from ranksurv.core.messages import Remedy, joined
from ranksurv.display.document import Document
from ranksurv.display.labels import in_natural_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ranksurv.cox.options import FitOptions

MOST_NAMED = 3
WALD = Remedy("wald_test()", test=...)


class Estimates:
    """Named estimates with their variance.

    Attributes
    ----------
    log_likelihood_ : float
    notes_ : list of str
        What was assumed, set aside or dropped.
    alpha : float
        Confidence limits have level ``1 - alpha``.
    """

    _scale, _ratio = "coefficient", "odds ratio"  # what an estimate is, and its exponential
    _is_weighted = False
    _options: "FitOptions"  # of a fit that maximised a likelihood of survival records
    _latent: Any = None  # what a model adds to the plain one, with a method `compare` for `lr_test`
    _origins: Mapping[str, str] = {}  # where the terms that are part of an interaction apply

    def __init__(
        self,
        names: list[str],
        terms: Mapping[str, list[int]],
        coefficients: Array,
        variance: Array,
        alpha: float,
        log_likelihood: float,
        notes: list[str],
    ) -> None:
        """Further parameters, which `summary` does not show, may follow those with `names`."""
        self._names, self._terms, self._n_parameters = names, terms, len(coefficients)
        named = slice(len(names))
        self._coefficients, self._variance = coefficients[named], variance[named, named]
        self.alpha, self.log_likelihood_, self.notes_ = alpha, float(log_likelihood), notes

    @property
    def params_(self) -> pd.Series:
        """The estimates."""
        return pd.Series(self._coefficients, self._index, name="coef", copy=True)

    @property
    def standard_errors_(self) -> pd.Series:
        """Their standard errors, of the kind that was asked for."""
        return pd.Series(np.sqrt(np.diag(self._variance)), self._index, name="se")

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The variance behind `standard_errors_`, so the robust one for a robust fit."""
        return pd.DataFrame(self._variance, self._index, self._index, copy=True)

    @property
    def confidence_intervals_(self) -> pd.DataFrame:
        """Wald limits."""
        return self._name_limits(self.summary.iloc[:, 3:5].to_numpy(), self._index)

    @property
    def summary(self) -> pd.DataFrame:
        """The coefficient table, with the columns of lifelines' ``CoxPHFitter.summary``."""
        se = np.sqrt(np.diag(self._variance))
        return inference.coefficient_table(self._names, self._coefficients, se, self.alpha)

    def wald_test(self, hypothesis: Hypothesis | None = None) -> TestResult:
        """Test linear constraints jointly.

        Parameters
        ----------
        hypothesis : str, mapping, matrix, or a list of them, optional
            A term (``"item:age"``), a coefficient name, an equation (``"item[A] = item[B]"``),
            or weights by name or position. By default, that all coefficients are 0.

        Returns
        -------
        TestResult
            For anything but a term, its `table` has each constraint as a ratio, with limits.
        """
        if hypothesis is None:
            return inference.wald("Wald test", self._coefficients, self._variance)
        if isinstance(hypothesis, str) and hypothesis in self._terms:
            at = self._terms[hypothesis]
            gap, variance = self._coefficients[at], self._variance[np.ix_(at, at)]
            test = inference.wald(f"Wald test of {hypothesis}", gap, variance)
            origin = self._origins.get(hypothesis)
            notes = (
                origin_note(hypothesis, origin) if origin else "",
                self._wald_caution(hypothesis),
            )
            return replace(test, note=joined(notes))
        labels, weights, values = inference.constraints(hypothesis, self._names, self._terms)
        inference.check_independent(labels, weights, self.standard_errors_.to_numpy())
        shown = labels if len(labels) <= MOST_NAMED else [*labels[:MOST_NAMED], "..."]
        name = f"Wald test of {'; '.join(shown)}"
        gap = weights @ self._coefficients - values
        variance = weights @ self._variance @ weights.T
        ratios = inference.ratio_table(labels, gap, np.sqrt(np.diag(variance)), self.alpha)
        return replace(inference.wald(name, gap, variance), table=ratios)

    def type3_tests(self) -> pd.DataFrame:
        """Give a Wald test that each term's coefficients are 0, given all other terms.

        Beside ``item:age``, the test of ``item`` is at age 0; with ``center(age)`` it is at the
        mean. `notes_` says where each such test applies.
        """
        return inference.tabulate_tests({t: self.wald_test(t) for t in self._terms}, "term")

    def linear_combination(self, combination: Hypothesis) -> pd.DataFrame:
        """Estimate linear combinations of the coefficients.

        Parameters
        ----------
        combination : str, mapping, matrix, or a list of them
            Such as ``"item[A] - item[B]"`` or ``{"item[A]": 1, "item[A]:age": 40}``.

        Returns
        -------
        pandas.DataFrame
            A row for each, with the columns of `summary`.
        """
        labels, weights, values = inference.constraints(combination, self._names, self._terms)
        se = inference.standard_errors(weights, self._variance)
        estimate = weights @ self._coefficients - values
        return inference.coefficient_table(labels, estimate, se, self.alpha)

    def ratio(self, a: Hypothesis, b: Hypothesis) -> pd.DataFrame:
        """Estimate a ratio of coefficients, such as a willingness to pay, with Fieller's limits.

        Parameters
        ----------
        a : str, mapping, or a list of them
            The numerators, as in `linear_combination`. A term gives a row for each coefficient.
        b : str or mapping
            One denominator, such as ``"price"``, or ``"-price"`` for a willingness to pay.

        Returns
        -------
        pandas.DataFrame
            The ``ratio``, its delta-method ``se``, and the limits. They are infinite where the
            denominator cannot be told from 0.
        """
        labels, top, top_values = inference.constraints(a, self._names, self._terms)
        under, bottom, bottom_values = inference.constraints(b, self._names, self._terms)
        if len(under) > 1:
            raise InputError(
                f"The denominator must be one number, and this is {listing(under)}. Choose one."
            )
        x = top @ self._coefficients - top_values
        y = (bottom @ self._coefficients - bottom_values)[0]
        xx = inference.standard_errors(top, self._variance) ** 2
        xy, yy = top @ self._variance @ bottom[0], bottom[0] @ self._variance @ bottom[0]
        if not y:
            raise InputError(f"The denominator {under[0]!r} is 0.")
        ratio = x / y
        se = np.sqrt((xx - 2 * ratio * xy + ratio**2 * yy).clip(0)) / abs(y)
        limits = inference.fieller_limits(x, y, (xx, xy, yy), self.alpha)
        columns = {"ratio": ratio, "se": se, **dict(zip(inference.limit_names(self.alpha), limits))}
        return pd.DataFrame(
            columns, pd.Index([f"{label} / {under[0]}" for label in labels], name="covariate")
        )

    def print_summary(
        self, decimals: int = 4, style: Style = "ranksurv", *, columns: Sequence[str] | None = None
    ) -> None:
        """Print what was fitted, the estimates, the tests and the notes.

        Parameters
        ----------
        decimals : int
            How many to show.
        style : {"ranksurv", "sas"}
            ``"sas"``, for Cox and logit fits, has the tables and digits of a PROC PHREG listing.
        columns : list of str, optional
            The columns of `summary` to show in the table of coefficients.
        """
        document = self.document(style)
        check_whole("decimals", decimals, 0)
        if columns is not None:
            table = in_natural_order(self.summary)
            for name in as_list(columns):
                if name not in table:
                    raise unknown("column of the summary called", name, table)
            chosen = {"Coefficients": table[as_list(columns)]}
            document = replace(document, tables={**document.tables, **chosen})
        print(document.text(decimals))

    def document(self, style: Style = "ranksurv") -> Document:
        """Give what `print_summary` prints, as a title, facts, tables and notes.

        Only Cox and logit fits have another `style`.
        """
        check_choice("style", style, ("ranksurv",))
        return self._document()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the estimates with their limits on `ax` or on new Axes, and return them."""
        return self._plot_intervals({"": self._with_ends}, self._scale, "Estimates", ax)

    def __repr__(self) -> str:
        return f"<{self._document().title}: {len(self._names)} coefficients; see print_summary()>"

    def __reduce__(self) -> tuple[object, ...]:
        # The version is read before the contents, so it warns even if they then fail to load.
        return _unpickled, (type(self), ranksurv.__version__), vars(self)

    def _repr_html_(self) -> str:
        return self._document().html()

    def _document(self) -> Document:
        raise NotImplementedError

    def _references(self) -> dict[str, object]:
        """Give the level from which each categorical variable is measured."""
        sample = getattr(self, "_sample", None)
        return {} if sample is None else sample.coding.references

    def _positions(self, names: str | Sequence[str] | None) -> list[int]:
        """Find the coefficients of some terms, or of these names; all of them for None."""
        known = {name: [k] for k, name in enumerate(self._names)} | dict(self._terms)
        for name in as_list(names):
            if name not in known:
                raise unknown("term or coefficient", name, known)
        wanted = self._names if names is None else as_list(names)
        return list(dict.fromkeys(k for name in wanted for k in known[name]))

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self._names, name="covariate")

    @property
    def _not_a_likelihood(self) -> str:
        """What, if anything, keeps the maximised function from being a likelihood."""
        if self._is_weighted:
            return "sampling weights"
        return "a ridge penalty" if self._options.ridge else ""

    @property
    def _deviance(self) -> float:
        """What AIC and BIC start from. With sampling weights it would follow their scale."""
        return np.nan if self._is_weighted else -2 * self.log_likelihood_

    @property
    def _with_ends(self) -> pd.DataFrame:
        """Each estimate, then its two limits."""
        return self.summary.iloc[:, [0, 3, 4]]

    def _wald_caution(self, term: str) -> str:
        """Say why the Wald test of a term cannot be trusted, if it cannot."""
        return ""

    def _plot_intervals(
        self, series: Mapping[str, pd.DataFrame], label: str, title: str, ax: "Axes | None"
    ) -> "Axes":
        from ranksurv.display import plots

        return plots.intervals(series, label, self._with_limits(title), ax)

    def _short_table(self) -> pd.DataFrame:
        low, high = inference.limit_names(self.alpha)
        table = in_natural_order(self.summary.iloc[:, [0, 1, 2, 3, 4, 8, 9]])
        return table.set_axis(["coef", "exp(coef)", "se(coef)", low, high, "z", "p"], axis=1)

    def _name_limits(self, limits: Array | list[list[float]], index: pd.Index) -> pd.DataFrame:
        level = f"{100 * (1 - self.alpha):g}%"
        return pd.DataFrame(limits, index, [f"{level} lower-bound", f"{level} upper-bound"])

    def _with_limits(self, title: str) -> str:
        return f"{title}, with {100 * (1 - self.alpha):g}% confidence intervals"


def _unpickled(kind: type[Estimates], version: str) -> Estimates:
    if version != ranksurv.__version__:
        warnings.warn(
            f"This {kind.__name__} was saved by ranksurv {version}, and this is "
            f"{ranksurv.__version__}. It may fail or give wrong results. Fit it again.",
            stacklevel=2,
        )
    return kind.__new__(kind)
