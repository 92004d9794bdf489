"""The search for the maximum of a likelihood that has several."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.sparse import csc_array

from syncmesh.analysis.factor import Factor, SingularError
from syncmesh.analysis.gauge import Gauge
from syncmesh.network.model import Floats, Network

SAME_COST = 1e-10
"""Costs that differ by less than this share are equal but for rounding."""


class Maximiser(ABC):
    def __init__(self, network: Network) -> None:
        self._network = network
        self._gauge = Gauge.of(network)
        self.settled = True
        """False once a climb has run out of steps."""

    @abstractmethod
    def _row_costs(self, points: Floats, /) -> Floats: ...

    @abstractmethod
    def maximum(self) -> Floats:
        """The best that its starts lead to."""

    @abstractmethod
    def climb(self, points: Floats, /) -> Floats:
        """The local maximum above these points."""

    @abstractmethod
    def certify(self, points: Floats, /) -> bool | None:
        """Whether a local maximum is proved global. None where there is no test."""

    @abstractmethod
    def _hessian(self, points: Floats, /) -> csc_array: ...

    def curves_upwards(self, points: Floats) -> bool:
        """Whether the cost does so in every direction, as it does not on a saddle."""
        try:
            Factor(self._hessian(points))
        except SingularError:
            return False
        return True

    def costs(self, points: Floats) -> Floats:
        """Of each component."""
        labels = self._network.component_labels[self._network.tails]
        totals = np.bincount(labels, self._row_costs(points), len(self._gauge.anchors))
        return np.asarray(totals, dtype=float)

    def better(self, first: Floats, second: Floats) -> Floats:
        """For each component, the likelier points; the first if they are equally likely."""
        wins = self.costs(second) < self.costs(first) * (1 - SAME_COST)
        return np.where(wins[self._network.component_labels, None], second, first)
