"""The linear model of drifting clocks.

    row e = (a[head] + b[head] (t_e - m[head])) - (a[tail] + b[tail] (t_e - m[tail])) + noise

A node's state is its offset `a` in the middle `m` of its own measurements, and its drift `b`. That
keeps the equations well conditioned, however far away time 0 is.
"""

import numpy as np
from scipy.sparse import csc_array, diags_array

from syncmesh.analysis.factor import Factor
from syncmesh.analysis.graph import isolated_nodes
from syncmesh.analysis.linear_model import LinearModel
from syncmesh.network.model import Floats, Mask, Network

# Added to the diagonal, as a share of it, to tell pivots that are really zero from small ones.
_RIDGE = 1e-13


class ClockModel(LinearModel):
    def __init__(self, network: Network, held: Mask) -> None:
        tails, heads = network.tails, network.heads
        times = np.zeros(len(tails)) if network.times is None else network.times
        first, last = np.full(len(held), np.inf), np.full(len(held), -np.inf)
        for ends in (tails, heads):
            np.minimum.at(first, ends, times)
            np.maximum.at(last, ends, times)
        linked = ~isolated_nodes(network)
        self._epochs = epochs = np.zeros(len(held))
        epochs[linked] = (first[linked] + last[linked]) / 2
        ones = np.ones(len(tails))
        slopes = np.stack((-ones, epochs[tails] - times, ones, times - epochs[heads]), axis=1)
        super().__init__(network, held, slopes[:, None, :])
        self._hold_open_directions()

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
        matrices = super().to_instant()
        matrices[:, 0, 1] = (instant - self.network.time_origin) - self._epochs
        return matrices

    def offsets_of(self, state: Floats) -> Floats:
        return self._moved(state, -1.0)

    def state_of(self, offsets: Floats) -> Floats:
        return self._moved(offsets, 1.0)

    def _moved(self, values: Floats, direction: float) -> Floats:
        moved = advanced(values, direction * self.network.time_origin)
        moved[:, 0] += direction * values[:, 1] * self._epochs
        return moved

    def predict(self, state: Floats) -> Floats:
        tails, heads = state[self.network.tails], state[self.network.heads]
        drifted = self.slopes[:, :, 1] * tails[:, 1:] + self.slopes[:, :, 3] * heads[:, 1:]
        return (heads[:, :1] - tails[:, :1]) + drifted


def advanced(clocks: Floats, seconds: float) -> Floats:
    """The same clocks that much later. At a Unix time, an offset and its drift's share are huge
    and cancel, so what the product loses to rounding is added back (Dekker's method)."""

    def halves(numbers: Floats) -> tuple[Floats, Floats]:
        spread = numbers * (2**27 + 1)
        high = spread - (spread - numbers)
        return high, numbers - high

    offsets, drifts = clocks.T
    (a, b), (c, d) = halves(drifts), halves(np.array(seconds))
    share = drifts * seconds
    lost = ((a * c - share) + a * d + b * c) + b * d
    return np.column_stack(((offsets + share) + lost, drifts))
