"""The linear map from offsets to measurements, and the information matrices built on it.

    row e = x[head] - x[tail] + noise,    for clocks with x = offset + drift * time

A *state* is an array (nodes, dimension). It equals the offsets, except for clocks: there a node's
state is its offset in the middle of its own measurements, and its drift. That keeps the equations
well conditioned, however far away time 0 is.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from syncmesh.analysis.factor import Factor
from syncmesh.analysis.gauge import wrapped
from syncmesh.analysis.graph import isolated_nodes
from syncmesh.network.model import Floats, Indices, Mask, Network

# Added to the diagonal, as a share of it, to tell pivots that are really zero from small ones.
_RIDGE = 1e-13


class LinearModel:
    """The rows' dependence on the coordinates that are free: all but those of `held` nodes."""

    def __init__(self, network: Network, held: Mask) -> None:
        self.network = network
        dimension = network.space.dimension
        self.epochs = np.zeros(len(held))
        """The time of each clock's state, counted from the network's time origin."""
        self.slopes = self._slopes()
        """Shape (rows, measured, 2 * dimension): the derivative by the tail's and head's state."""
        self.undetermined = np.zeros(len(held), dtype=bool)
        """Clocks that the rows leave open. Just enough of their coordinates are held."""
        self._set_free(np.repeat(~held[:, None], dimension, axis=1))
        if network.space.clock:
            self._hold_open_directions()

    def _set_free(self, free: Mask) -> None:
        self.free = free
        self.size = int(free.sum())
        self.numbers: Indices = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
        """Each coordinate's place among the unknowns, or -1."""
        self.columns = np.hstack(
            (self.numbers[self.network.tails], self.numbers[self.network.heads])
        )

    def _slopes(self) -> Floats:
        network = self.network
        count, dimension = len(network.tails), network.space.dimension
        if not network.space.clock:
            both = np.hstack((-np.eye(dimension), np.eye(dimension)))
            return np.broadcast_to(both, (count, *both.shape))
        times = np.zeros(count) if network.times is None else network.times
        first, last = np.full(len(self.epochs), np.inf), np.full(len(self.epochs), -np.inf)
        for ends in (network.tails, network.heads):
            np.minimum.at(first, ends, times)
            np.maximum.at(last, ends, times)
        linked = ~isolated_nodes(network)
        self.epochs[linked] = (first[linked] + last[linked]) / 2
        ones = np.ones(count)
        at_tail, at_head = times - self.epochs[network.tails], times - self.epochs[network.heads]
        return np.stack((-ones, -at_tail, ones, at_head), axis=1)[:, None, :]

    def _hold_open_directions(self) -> None:
        """A pivot that grows with a ridge on the diagonal belongs to a direction with no data."""
        unit = np.ones((len(self.slopes), 1, 1))
        matrix = self.information(unit)
        scale = np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0)
        slight, strong = (
            Factor(csc_array(matrix + diags_array(ridge * scale))).pivots
            for ridge in (_RIDGE, 10 * _RIDGE)
        )
        open_ = strong > 5 * slight
        if not open_.any():
            return
        # Move the open coordinates at random, and see which others must follow to fit the rows.
        nudge = np.random.default_rng(0).uniform(1, 2, self.size) / np.sqrt(scale)
        motion, units = self.spread(nudge * open_), self.spread(np.sqrt(scale))
        self._set_free(self.free & ~self.spread(open_.astype(float)).astype(bool))
        factor = Factor(self.information(unit))
        for _ in range(3):
            motion -= self.spread(factor.solve(self.gather(self.predict(motion))))
        self.undetermined = np.asarray((np.abs(motion * units) > 1e-8).any(axis=1))

    def to_instant(self, instant: float = 0.0) -> Floats:
        """For each node, the matrix that turns its state into its offset at `instant`."""
        matrices = np.tile(np.eye(self.network.space.dimension), (len(self.epochs), 1, 1))
        if self.network.space.clock:
            matrices[:, 0, 1] = (instant - self.network.time_origin) - self.epochs
        return matrices

    def offsets_of(self, state: Floats) -> Floats:
        return self._moved(state, -1.0)

    def state_of(self, offsets: Floats) -> Floats:
        return self._moved(offsets, 1.0)

    def _moved(self, values: Floats, direction: float) -> Floats:
        moved = np.array(values, dtype=float)
        if self.network.space.clock:
            at_origin = advanced(moved, direction * self.network.time_origin)
            moved[:, 0] = at_origin + direction * moved[:, 1] * self.epochs
        return moved

    def predict(self, state: Floats) -> Floats:
        tails, heads = state[self.network.tails], state[self.network.heads]
        if not self.network.space.clock:
            return heads - tails
        drifted = self.slopes[:, :, 1] * tails[:, 1:] + self.slopes[:, :, 3] * heads[:, 1:]
        return (heads[:, :1] - tails[:, :1]) + drifted

    def residuals(self, state: Floats) -> Floats:
        return wrapped(self.network.space, self.network.values - self.predict(state))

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
        if self.network.space.clock:
            return np.ones((2, 2), dtype=bool)
        groups = connected_components((self.network.weights != 0).any(axis=0), directed=False)[1]
        return np.asarray(groups[:, None] == groups)

    def information(self, weights: Floats) -> csc_array:
        """`J^T W J` for one weight matrix a row. Its pattern does not depend on the values."""
        first, second = np.nonzero(np.tile(self.coupled, (2, 2)))
        if self.network.space.clock:
            entries = weights[:, 0] * self.slopes[:, 0, first] * self.slopes[:, 0, second]
        else:
            dimension = len(self.coupled)
            signs = np.where((first < dimension) == (second < dimension), 1.0, -1.0)
            entries = weights[:, first % dimension, second % dimension] * signs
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


def advanced(clocks: Floats, seconds: float) -> Floats:
    """The clocks' offsets that much later. At a Unix time, an offset and its drift's share are huge
    and cancel, so what the product loses to rounding is added back (Dekker's method)."""

    def halves(numbers: Floats) -> tuple[Floats, Floats]:
        spread = numbers * (2**27 + 1)
        high = spread - (spread - numbers)
        return high, numbers - high

    (a, b), (c, d) = halves(clocks[:, 1]), halves(np.array(seconds))
    share = clocks[:, 1] * seconds
    return (clocks[:, 0] + share) + (((a * c - share) + a * d + b * c) + b * d)
