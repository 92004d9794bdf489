"""The linear map from offsets to measurements, and the information matrices built on it.

    residual after a step = residual - J step        information = J^T W J

Each row of `J` has slopes at its two ends only. A *state* is an array with a row for each node. It
equals the offsets, unless a model finds other coordinates better conditioned.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array
from scipy.sparse.csgraph import connected_components

from syncmesh.analysis.gauge import wrapped
from syncmesh.network.model import Floats, Indices, Mask, Network


class LinearModel(ABC):
    """The rows' dependence on the coordinates that are free: all but those of `held` nodes."""

    def __init__(self, network: Network, held: Mask, slopes: Floats) -> None:
        self.network = network
        self.slopes = slopes
        """Shape (rows, measured, 2 * dimension): the derivative by the tail's and head's state."""
        self.undetermined = np.zeros(len(held), dtype=bool)
        """Nodes that the rows leave open. Just enough of their coordinates are held."""
        self._set_free(np.repeat(~held[:, None], network.space.dimension, axis=1))

    def _set_free(self, free: Mask) -> None:
        self.free = free
        self.size = int(free.sum())
        self.numbers: Indices = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
        """Each coordinate's place among the unknowns, or -1."""
        self.columns = np.hstack(
            (self.numbers[self.network.tails], self.numbers[self.network.heads])
        )

    def to_instant(self, instant: float = 0.0) -> Floats:
        """For each node, the matrix that turns its step into its offset's at `instant`."""
        return np.tile(np.eye(self.free.shape[1]), (len(self.free), 1, 1))

    def offsets_of(self, state: Floats) -> Floats:
        return np.array(state, dtype=float)

    def state_of(self, offsets: Floats) -> Floats:
        return np.array(offsets, dtype=float)

    @abstractmethod
    def predict(self, state: Floats) -> Floats:
        """`J` times a step. Where the model is exact, that may be a whole state."""

    def residuals(self, state: Floats) -> Floats:
        return wrapped(self.network.space, self.network.values - self.predict(state))

    def values_leaving(self, state: Floats, residuals: Floats) -> Floats:
        """The measurements that would have these residuals."""
        return wrapped(self.network.space, self.predict(state) + residuals)

    def leverage(self) -> Floats | float:
        """How many times stiffer than usual each row is for its weight, if it is."""
        return 1.0

    def gather(self, currents: Floats) -> Floats:
        """The net current into each unknown, from one current for each row."""
        shares = np.einsum("eki,ek->ei", self.slopes, currents)
        totals = np.bincount(self.columns.ravel() + 1, shares.ravel(), self.size + 1)
        return np.asarray(totals[1:], dtype=float)

    def spread(self, unknowns: Floats) -> Floats:
        """A state with these values at the unknowns, and zero elsewhere."""
        state = np.zeros(self.free.shape + unknowns.shape[1:])
        state[self.free] = unknowns
        return state

    @cached_property
    def coupled(self) -> Mask:
        """Which pairs of coordinates share information. The others need no matrix entries."""
        return np.ones((self.free.shape[1],) * 2, dtype=bool)

    def _entries(self, weights: Floats, first: Indices, second: Indices) -> Floats:
        """Of each row's own `J^T W J`."""
        return np.asarray(self.slopes.swapaxes(1, 2) @ (weights @ self.slopes))[:, first, second]

    def information(self, weights: Floats) -> csc_array:
        """`J^T W J` for one weight matrix a row. Its pattern does not depend on the values."""
        first, second = np.nonzero(np.tile(self.coupled, (2, 2)))
        entries = self._entries(weights, first, second)
        rows, columns = self.columns[:, first], self.columns[:, second]
        kept = (rows >= 0) & (columns >= 0)
        places = (rows[kept].astype(np.intc), columns[kept].astype(np.intc))
        return csc_array(coo_array((entries[kept], places), shape=(self.size, self.size)))

    def jacobian(self) -> csr_array:
        """Shape (rows * measured, unknowns)."""
        row, part, end = np.nonzero((self.slopes != 0) & (self.columns[:, None, :] >= 0))
        count, measured = self.slopes.shape[:2]
        places = (row * measured + part, self.columns[row, end])
        return csr_array((self.slopes[row, part, end], places), shape=(count * measured, self.size))


class DifferenceModel(LinearModel):
    """`row = x[head] - x[tail]`, coordinate by coordinate."""

    def __init__(self, network: Network, held: Mask) -> None:
        unit = np.eye(network.space.dimension)
        both = np.hstack((-unit, unit))
        super().__init__(network, held, np.broadcast_to(both, (len(network.tails), *both.shape)))

    def predict(self, state: Floats) -> Floats:
        return state[self.network.heads] - state[self.network.tails]

    @cached_property
    def coupled(self) -> Mask:
        groups = connected_components((self.network.weights != 0).any(axis=0), directed=False)[1]
        return np.asarray(groups[:, None] == groups)

    def _entries(self, weights: Floats, first: Indices, second: Indices) -> Floats:
        dimension = len(self.coupled)
        signs = np.where((first < dimension) == (second < dimension), 1.0, -1.0)
        return weights[:, first % dimension, second % dimension] * signs
