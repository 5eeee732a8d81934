"""What the classical fits share: one effect per item, and a test of fit."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.inference import TestResult
from ranksurv.models.estimates import Estimates
from ranksurv.preferences.averages import Estimate
from ranksurv.preferences.tables import pair_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ItemEffects(Estimates):
    """Effects of all items but a reference.

    Attributes
    ----------
    goodness_of_fit : TestResult
    """

    goodness_of_fit: TestResult

    def __init__(
        self,
        items: pd.Index,
        reference: int,
        estimates: tuple[Array, Array],
        alpha: float,
        log_likelihood: float,
        notes: list[str],
    ) -> None:
        names = [f"item[{item}]" for item in items.delete(reference)]
        super().__init__(
            names, {"item": list(range(len(names)))}, *estimates, alpha, log_likelihood, notes
        )
        self._items, self._reference = items, reference
        embed = np.delete(np.eye(len(items)), reference, axis=1)
        self._effects = Estimate(embed @ estimates[0], embed)

    def contrasts(self) -> pd.DataFrame:
        """Compare every pair of items, the higher one as ``a``, with unadjusted Wald tests."""
        return pair_table(self._items, self._effects, self._variance, self.alpha)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw every item's effect with its limits on `ax` or on new Axes, and return them."""
        table = pd.DataFrame(self._effects.gradient @ self._with_ends.to_numpy(), self._items)
        label = f"{self._scale}, against {self._items[self._reference]}"
        return self._plot_intervals(
            {"": table.sort_values(0, ascending=False, kind="stable")}, label, "Item effects", ax
        )

    def _references(self) -> dict[str, object]:
        return {"item": self._items[self._reference]}
