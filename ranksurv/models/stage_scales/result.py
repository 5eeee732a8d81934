"""The result of `fit_stage_scales`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ranksurv.core import inference
from ranksurv.core.arrays import Array
from ranksurv.core.inference import TestResult
from ranksurv.core.messages import Note, Remedy
from ranksurv.cox.estimate import Solution
from ranksurv.cox.likelihood import Point
from ranksurv.cox.options import FitOptions
from ranksurv.display import plots
from ranksurv.display.document import Document
from ranksurv.models.preference_fit import PreferenceFit
from ranksurv.models.stage_scales.likelihood import Pools, Scaled
from ranksurv.rankings.long import LongTable
from ranksurv.rankings.sample import EstimationSample
from ranksurv.report.wording import p_value, series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WEAK_FIRST_PLACE = 4.0  # times its scale


class StageScaleFit(PreferenceFit):
    """A fitted model with a scale for each place. Coefficients are those of the first place."""

    _title = "Rank-ordered logit with a scale for each place"
    _scale = "log odds, at the first place"

    def __init__(
        self,
        sample: EstimationSample,
        options: FitOptions,
        pools: Pools,
        top: Point,
        variance: Array,
        plain: Solution,
    ) -> None:
        design, p = sample.records.design, len(sample.records.design.names)
        notes = [
            *sample.notes,
            *plain.notes,
            *_scale_notes(sample.long, pools, top.coefficients[p:]),
        ]
        estimates = top.coefficients, variance
        super().__init__(design.names, design.terms, *estimates, options.alpha, top.value, notes)
        self._hold(Scaled(sample, *estimates, options.method, pools), options)
        self._pools = self._latent = pools
        self._scales, self._scale_variance = top.coefficients[p:], variance[p:, p:]
        self._plain_log_likelihood = plain.log_likelihood

    @property
    def scales_(self) -> pd.DataFrame:
        """Each place's ``scale`` with its ``se`` and limits, and the ``p_value`` against 1."""
        scale, se = np.append(1, self._scales), np.append(0, np.sqrt(np.diag(self._scale_variance)))
        margin = inference.critical_value(self.alpha) * se
        columns = {
            "scale": scale,
            "se": se,
            **dict(zip(inference.limit_names(self.alpha), (scale - margin, scale + margin))),
            "p_value": inference.two_sided_p(scale - 1, se),
        }
        labels = [int(label) if label.isdecimal() else label for label in self._pools.labels]
        return pd.DataFrame(columns, pd.Index(labels, name="place"))

    def scale_test(self) -> TestResult:
        """Test the plain model, whose scales are all 1: by likelihood ratio, or Wald if robust."""
        if self._options.se != "model" or self._is_weighted:
            return inference.wald(
                "Wald test of equal scales", self._scales - 1, self._scale_variance
            )
        statistic = 2 * (self.log_likelihood_ - self._plain_log_likelihood)
        return TestResult("Likelihood-ratio test of equal scales", statistic, len(self._scales))

    def plot_scales(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `scales_` on `ax` or on new Axes, and return them."""
        table = self.scales_.iloc[:, [0, 2, 3]].rename("place {}".format)
        label = "scale: 1 is like first place, 0 is random"
        return plots.intervals({"": table}, label, self._with_limits("Scales"), ax, line_at=1)

    def _in_words(self) -> str:
        return "a rank-ordered logit model with a scale for each place (Hausman and Ruud 1987)"

    def _remarks(self) -> list[str]:
        shown = p_value(p := self.scale_test().p_value, self.alpha)
        if not p < self.alpha:
            return [f"Later places do not clearly differ from the first in strength ({shown})."]
        later = [f"{v:.2f} in place {k}" for k, v in self.scales_["scale"].iloc[1:].items()]
        return [
            f"Preferences do not show equally in all places ({shown}). Where the first place has "
            f"strength 1 and a random order 0, they have {series(later[:6])}."
        ]

    def _document(self) -> Document:
        preferences, notes = self._preference_tables()
        test, errors = self.scale_test(), {"errors": "model-based" + self._error_units()}
        facts = self._sample_facts() | (self._error_facts() or errors) | self._likelihood_facts()
        tables = {
            "Coefficients, at the first place": self._short_table(),
            "Scales": self.scales_,
            "Against the plain model": inference.tabulate_tests({test.name: test}, "test"),
            **preferences,
        }
        return Document(self._title, facts, tables, [*self.notes_, *notes])


def _scale_notes(long: LongTable, pools: Pools, scales: Array) -> list[str]:
    notes = []
    if (long.decisive & (long.places.size > 1)).any():
        notes.append("A tie over several places gets the mean of their scales.")
    if low := [label for label, scale in zip(pools.labels[1:], scales) if scale <= 0]:
        notes.append(
            Note(
                f"The scale of place {', '.join(low)} is not positive: it is ranked at random, or "
                "against the preferences of the first place. Consider leaving it out with ",
                Remedy("top(k)", top=...),
                ".",
            )
        )
    if (np.abs(scales) > WEAK_FIRST_PLACE).any():
        notes.append(
            "The first place has little to do with the worths that later places follow, so "
            "scales measured from it are large and their confidence intervals unreliable."
        )
    return notes
