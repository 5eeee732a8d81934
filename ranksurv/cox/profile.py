"""Profile-likelihood confidence limits."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ranksurv.core.arrays import Array
from ranksurv.core.errors import EstimationError
from ranksurv.cox.likelihood import Likelihood, Point
from ranksurv.cox.newton import maximise, penalised
from ranksurv.cox.options import StoppingRule
from ranksurv.cox.penalties import Penalty

MOST_JOINT_STEPS = 8
LAST_STEP = 0.015  # in standard errors; the limit is then off by about its cube
NEAR_ENOUGH = StoppingRule(tolerance=1e-4)  # only the value is used, and its error is the square
MOST_STRIDES = 40
STRIDE = 1.6  # times the distance so far


@dataclass
class Profiler:
    """Finds limits around `top`. `highest` is the best value met, as Firth's can have two peaks."""

    likelihood: Likelihood
    top: Point
    variance: Array
    penalty: Penalty | None
    highest: float = -np.inf

    def limit(self, k: int, z: float) -> float:
        """Find where the signed root of the likelihood ratio for coefficient `k` equals `z`."""
        is_concave = not (self.penalty and self.penalty.hides_curvature)
        found = self._by_joint_steps(k, z) if is_concave else None
        return self._by_bracketing(k, z) if found is None else found

    def _by_joint_steps(self, k: int, z: float) -> float | None:
        """Step to the limit of the local quadratic, as Venzon and Moolgavkar do, until it stays."""
        unit, target = np.eye(1, len(self.variance), k)[0], self.top.value - z**2 / 2
        coefficients = self.top.coefficients + z * self.variance[k] / np.sqrt(self.variance[k, k])
        point = self._with_curvature_of_top(coefficients)
        for _ in range(MOST_JOINT_STEPS):
            _, solved, failed = linalg.lapack.dposv(point.information, np.c_[point.gradient, unit])
            to_peak, direction = solved.T
            room = 2 * (point.value - target) + point.gradient @ to_peak
            if failed or not room > 0:
                return None
            step = to_peak + np.sign(z) * np.sqrt(room / direction[k]) * direction
            coefficients = coefficients + step
            if step @ point.information @ step < LAST_STEP**2:
                return float(coefficients[k])
            point = penalised(self.likelihood, self.penalty, coefficients)
        return None

    def _with_curvature_of_top(self, coefficients: Array) -> Point:
        """In a large sample that hardly changes up to the limit, and it is most of the work."""
        (value,), gradient = self.likelihood.first_order(coefficients[:, None])
        point = Point(coefficients, value, gradient[:, 0], self.top.information)
        if self.penalty:
            point = self.penalty.added_to(point, self.likelihood)
        return point._replace(information=self.top.information)

    def _by_bracketing(self, k: int, z: float) -> float:
        """Stride out, maximising over the others, until the limit is passed; then close in."""
        from scipy.optimize import brentq

        direction = z * self.variance[k] / np.sqrt(self.variance[k, k])  # to Wald's limit
        seen = {0.0: self.top}

        def excess(distance: float) -> float:
            if distance not in seen:
                inner = max(each for each in seen if each < distance)
                start = seen[inner].coefficients + (distance - inner) * direction
                found = maximise(self.likelihood, NEAR_ENOUGH, start, self.penalty, fixed=[k])
                seen[distance], self.highest = found.point, max(self.highest, found.point.value)
            return float(np.sqrt(2 * max(self.top.value - seen[distance].value, 0)) - abs(z))

        near, far = 0.0, 1.0
        for _ in range(MOST_STRIDES):
            if excess(far) > 0:
                return float(
                    self.top.coefficients[k] + brentq(excess, near, far, xtol=1e-8) * direction[k]
                )
            near, far = far, STRIDE * far
        name = self.likelihood.names[k]
        raise EstimationError(f"The profile likelihood of {name!r} has no finite limit.")
