"""Tell a few bad rows from noise that is larger everywhere.

Rows are set aside worst first. Row `j` has the test statistic `T_j`, on `m_j` degrees of freedom,
and after `k` rows the rest have the chi-square `C_k`, on `d_k`. Let each row set aside have a
variance of its own, and the rest share the variance `s^2`. Then -2 log likelihood is

    C_k / s^2 + d_k log s^2 + sum over j <= k of  m_j (log(T_j / m_j) + 1) + 2 log(20 n / j)

where the last term pays for having chosen among `n` rows. The least value over `k` wins. `s^2` is
one if sigmas are stated, unless `C_k / d_k` does better by more than the price of a parameter.
As all `k` are compared, bad rows of like size cannot hide each other.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from syncmesh.analysis.least_squares import EPSILON
from syncmesh.network.model import Floats, Indices, Network

POOR_FIT = 1e-3
"""A fit with a smaller p-value is poor."""
DECISIVE = 10.83
"""The gain in -2 log likelihood that one needless parameter exceeds with that probability."""

_NETWORKS_PER_BAD_ROW = 20
# Rows in series are one choice, and a graph has at most this many series for each cycle.
_SERIES_PER_CYCLE = 3


class NoiseLevel(NamedTuple):
    outliers: int
    """How many of the worst rows are no part of the noise."""
    variance: float
    """Of unit weight."""
    dof: int | None
    """What the variance rests on. None if it is one, as stated."""
    score: float
    """Less is likelier."""


@dataclass(frozen=True, slots=True)
class NoiseJudge:
    dof: int
    rows: int
    measured: int
    stated: bool
    """The weights are absolute."""
    floor: float
    """The least variance of unit weight: one if stated, else that of rounding."""

    @classmethod
    def of(cls, network: Network, dof: int, stated: bool, magnitude: float) -> "NoiseJudge":
        """`magnitude` is that of the largest number that goes into a fitted value."""
        rounding = np.square(4 * EPSILON * magnitude) * network.weights.max(initial=0.0)
        floor = 1.0 if stated else max(float(rounding), float(np.finfo(float).tiny) ** 0.5)
        return cls(dof, len(network.tails), network.space.measured, stated, floor)

    def along(self, statistics: Floats, ranks: Indices, remainders: Floats) -> NoiseLevel:
        """From `T_j` and `m_j`, and `C_k` from `k = 0` on."""
        choices = min(self.rows, _SERIES_PER_CYCLE * max(1, self.dof // self.measured))
        price = 2 * np.log(_NETWORKS_PER_BAD_ROW * choices / np.arange(1, len(ranks) + 1))
        own = ranks * (np.log(np.maximum(statistics / ranks, self.floor)) + 1)
        spent = np.r_[0.0, np.cumsum(own + price)]
        left = self.dof - np.r_[0, np.cumsum(ranks)]
        variances = np.maximum(remainders / np.maximum(left, 1), self.floor)
        scores = spent + remainders / variances + left * np.log(variances)
        # With less than half left, any scatter could be whittled down to none.
        scores[2 * left < self.dof] = np.inf
        if self.stated:
            scores[left < 2 * self.measured] = np.inf
        best = int(scores.argmin())
        fitted = NoiseLevel(best, float(variances[best]), int(left[best]), float(scores[best]))
        if not self.stated:
            return fitted
        as_stated = np.where(left < 0, np.inf, spent + remainders)
        poor = chdtrc(max(left[best], 1), remainders[best]) < POOR_FIT
        if poor and fitted.score + DECISIVE < as_stated.min():
            return fitted._replace(score=fitted.score + DECISIVE)
        return NoiseLevel(int(as_stated.argmin()), 1.0, None, float(as_stated.min()))

    def among(self, squares: Floats) -> NoiseLevel:
        """From the rows' weighted squared residuals, where no bad row has bent the others'."""
        rising = np.sort(squares)
        most = self.dof // self.measured
        remainders = np.r_[0.0, np.cumsum(rising)][::-1][: most + 1]
        return self.along(rising[::-1][:most], np.full(most, self.measured), remainders)
