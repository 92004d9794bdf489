"""A loss that discounts measurements far from the fit.

With r a residual's Mahalanobis length and u the unit, h = 1.345 u and c = 2.385 u:

    Huber:   r^2 / 2 up to h, then h (r - h / 2)       trust = min(1, h / r)
    Cauchy:  c^2 / 2 log(1 + r^2 / c^2)                trust = 1 / (1 + r^2 / c^2)
"""

import math
from dataclasses import dataclass

# Each keeps 95% efficiency on Gaussian noise.
HUBER_LIMIT = 1.345
CAUCHY_LIMIT = 2.385
# Enough of Huber's loss to keep an outlier's link conducting, which the bound needs.
FINAL_HUBER_SHARE = 0.02
# The mean square of a unit Gaussian residual clipped at Huber's limit.
CLIPPED_VARIANCE = 0.72


@dataclass(frozen=True, slots=True)
class RobustLoss:
    """A blend of Huber's loss, which has one minimum, and Cauchy's, which ignores gross errors."""

    huber_share: float
    unit: float
    """The Mahalanobis length of an ordinary residual."""
    scale: float = 1.0
    """Multiplies the row's weight."""

    def weigh(self, cost: float) -> tuple[float, float]:
        """From a measurement's plain cost: its robust cost, and the share of its weight to keep."""
        length = math.sqrt(2 * cost)
        limit = HUBER_LIMIT * self.unit
        if length <= limit:
            huber, huber_trust = cost, 1.0
        else:
            huber, huber_trust = limit * (length - limit / 2), limit / length
        width = 0.5 * (CAUCHY_LIMIT * self.unit) ** 2
        cauchy, cauchy_trust = width * math.log1p(cost / width), 1 / (1 + cost / width)
        share = self.huber_share
        return (
            self.scale * (share * huber + (1 - share) * cauchy),
            self.scale * (share * huber_trust + (1 - share) * cauchy_trust),
        )
