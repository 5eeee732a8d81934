"""What the classical fits share: one effect per item, and a test of fit."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ranksurv.core.arrays import Array
from ranksurv.core.inference import TestResult, critical_value, limit_names, two_sided_p
from ranksurv.models.estimates import Estimates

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
        self._effects, self._joint = embed @ estimates[0], embed @ estimates[1] @ embed.T
        self._order = np.argsort(-self._effects, kind="stable")

    def contrasts(self) -> pd.DataFrame:
        """Compare every pair of items, the higher one as ``a``, with unadjusted Wald tests."""
        a, b = (self._order[k] for k in np.triu_indices(len(self._items), 1))
        gap, joint = self._effects[a] - self._effects[b], self._joint
        se = np.sqrt(joint[a, a] + joint[b, b] - 2 * joint[a, b])
        margin = critical_value(self.alpha) * se
        columns = {
            "difference": gap,
            "se": se,
            **dict(zip(limit_names(self.alpha), (gap - margin, gap + margin))),
            "statistic": (gap / se) ** 2,
            "p_value": two_sided_p(gap, se),
        }
        index = pd.MultiIndex.from_arrays([self._items[a], self._items[b]], names=["a", "b"])
        return pd.DataFrame(columns, index)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw every item's effect with its limits on `ax` or on new Axes, and return them."""
        margin = critical_value(self.alpha) * np.sqrt(np.diag(self._joint))
        table = pd.DataFrame(self._effects[:, None] + np.outer(margin, [0, -1, 1]), self._items)
        label = f"{self._scale}, against {self._items[self._reference]}"
        return self._plot_intervals({"": table.iloc[self._order]}, label, "Item effects", ax)

    def _references(self) -> dict[str, object]:
        return {"item": self._items[self._reference]}
