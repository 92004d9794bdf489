"""The linear model of a group that does not commute, which holds near one set of points.

    row e = inverse(x[tail]) x[head],    x = perturb(point, step)

Slopes, steps and residuals are all in the tangent space, along the reference's axes.
"""

from typing import Self

import numpy as np
from scipy.sparse import bsr_array, csc_array, csr_array

from syncmesh.analysis.linear_model import LinearModel
from syncmesh.network.model import Floats, Mask, Network
from syncmesh_agent.spaces.lie_group import LieGroup


class TangentModel(LinearModel):
    def __init__(self, network: Network, held: Mask, slopes: Floats) -> None:
        assert isinstance(network.space, LieGroup)
        self._group = network.space
        super().__init__(network, held, slopes)

    @classmethod
    def at(cls, network: Network, held: Mask, points: Floats) -> Self:
        """With the slopes of rows that fit exactly, which give the Fisher information."""
        group = network.space
        assert isinstance(group, LieGroup)
        points = np.where(np.isfinite(points).all(axis=1, keepdims=True), points, group.identity)
        tails, heads = points[network.tails], points[network.heads]
        unit = np.broadcast_to(np.eye(group.measured), network.weights.shape)
        exact = group.factors(group.multiply(group.invert(tails), heads), unit, tails, heads)
        return cls(network, held, np.concatenate((exact.tail, exact.head), axis=2))

    def _ends(self, points: Floats) -> tuple[Floats, Floats]:
        return points[self.network.tails], points[self.network.heads]

    def predict(self, state: Floats) -> Floats:
        ends = np.hstack((state[self.network.tails], state[self.network.heads]))
        return np.asarray(np.einsum("eki,ei->ek", self.slopes, ends))

    def information(self, weights: Floats) -> csc_array:
        return self.assembled(self.slopes.swapaxes(1, 2) @ (weights @ self.slopes))

    def assembled(self, own: Floats) -> csc_array:
        """The sum of the rows' symmetric matrices, each over the row's two ends. Adding whole
        blocks is several times quicker than adding entries."""
        side, rows = self.free.shape[1], len(own)
        count, ends = self.size // side, self.columns[:, ::side] // side
        blocks = own.reshape(rows, 2, side, 2, side).swapaxes(2, 3)
        used = np.flatnonzero((ends[:, :, None] >= 0) & (ends[:, None] >= 0))
        keys = (ends[:, :, None] * count + ends[:, None]).ravel()[used]
        keys, places = np.unique(keys, return_inverse=True)
        adding = csr_array((np.ones(len(used)), (places, used)), shape=(len(keys), 4 * rows))
        sums = (adding @ blocks.reshape(4 * rows, -1)).reshape(-1, side, side)
        starts = np.searchsorted(keys, np.arange(count + 1) * count)
        layout = (keys % max(count, 1)).astype(np.intc), starts.astype(np.intc)
        return csc_array(bsr_array((sums, *layout), shape=(self.size, self.size)).tocsr().T)

    def leverage(self) -> Floats:
        arms = np.abs(self.slopes).max(axis=(1, 2))
        return np.asarray(np.maximum(arms / np.median(arms), 1.0) ** 2)

    def residuals(self, state: Floats) -> Floats:
        tails, heads = self._ends(state)
        return self._group.steps_to(self._group.multiply(tails, self.network.values), heads)

    def values_leaving(self, state: Floats, residuals: Floats) -> Floats:
        group, (tails, heads) = self._group, self._ends(state)
        return group.tidy(group.multiply(group.invert(tails), group.perturb(heads, residuals)))
