"""What may be added to the log likelihood: a ridge, or Firth's penalty."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ranksurv.core.arrays import Array
from ranksurv.cox.likelihood import Likelihood, Point
from ranksurv.cox.options import FitOptions


@dataclass(frozen=True)
class RidgePenalty:
    """Subtracts ``b' matrix b / 2``."""

    matrix: Array
    hides_curvature = False

    def value(self, point: Point) -> float:
        return -float(point.coefficients @ self.matrix @ point.coefficients) / 2

    def added_to(self, point: Point, likelihood: Likelihood) -> Point:
        gradient = point.gradient - self.matrix @ point.coefficients
        return Point(
            point.coefficients,
            point.value + self.value(point),
            gradient,
            point.information + self.matrix,
        )

    def removed_from(self, point: Point, likelihood: Likelihood) -> Point:
        return RidgePenalty(-self.matrix).added_to(point, likelihood)


class FirthPenalty:
    """Adds half the log determinant of the information, of whichever tie likelihood is in use.

    The information is left as it is, so Newton's method must learn the penalty's curvature.
    """

    hides_curvature = True

    def value(self, point: Point) -> float:
        return float(np.linalg.slogdet(point.information).logabsdet) / 2

    def added_to(self, point: Point, likelihood: Likelihood) -> Point:
        """The penalty's slope is tr(V dI) / 2, where V, the inverse of I, is a sum of r r'.

        Each r' dI r is minus the second derivative of the gradient along r.
        """
        try:
            factor = linalg.cholesky(point.information)
        except (linalg.LinAlgError, ValueError):
            return point._replace(value=-np.inf)
        roots = linalg.solve_triangular(factor, np.eye(len(factor)))
        bend = likelihood.bend(point, roots)
        return point._replace(
            value=point.value + self.value(point), gradient=point.gradient - bend / 2
        )

    def removed_from(self, point: Point, likelihood: Likelihood) -> Point:
        return likelihood.at(point.coefficients)


Penalty = RidgePenalty | FirthPenalty


def penalty_for(
    options: FitOptions, ridge_shape: Callable[[], Array], mean_weight: float = 1.0
) -> Penalty | None:
    """Give the penalty that the options ask for; `ridge_shape` makes the matrix of ``ridge=1``.

    The ridge grows with the mean sampling weight, as the likelihood does, so their scale cancels.
    """
    if options.firth:
        return FirthPenalty()
    return RidgePenalty(options.ridge * mean_weight * ridge_shape()) if options.ridge else None
