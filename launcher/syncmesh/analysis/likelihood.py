"""A network's negative log-likelihood, and its linearisation at any state.

    cost(x) = sum over rows of q_e(x) / 2

`q_e` is the row's weighted squared residual `r^T W r`; on a circle, `2 kappa (1 - cos r)`. With
`J` the rows' slopes and `g_e` the gradient of `q_e / 2` by `r`, a step with weights `t_e W_e` is

    (J^T t W J) step = J^T t g
"""

from typing import NamedTuple

import numpy as np

from syncmesh.analysis.factor import SingularError
from syncmesh.analysis.least_squares import LeastSquares
from syncmesh.analysis.linear_model import LinearModel
from syncmesh.analysis.von_mises import cost_derivatives, row_costs
from syncmesh.network.model import Floats, Mask, Network

MIN_TRUST = 1e-10
"""With any less stiffness, nodes that hang on distrusted rows alone could not be solved for."""


class Linearised(NamedTuple):
    model: LinearModel
    residuals: Floats
    """Measured minus fitted."""
    pulls: Floats
    """`W^-1 g`: the residuals, or their sines."""

    def step(self, trust: Floats) -> Floats:
        """Only the stiffness has a floor, so a discounted row pulls no harder for being huge."""
        trust = trust / (trust.max() or 1.0)
        try:
            return self._step(trust, MIN_TRUST)
        except SingularError:  # The weights themselves span many decades.
            return self._step(trust, MIN_TRUST**0.25)

    def _step(self, trust: Floats, floor: float) -> Floats:
        stiffness = np.maximum(trust, floor)
        problem = LeastSquares(self.model, self.model.network.weights * stiffness[:, None, None])
        return problem.step(self.pulls * (trust / stiffness)[:, None])


class Likelihood:
    """For a space that commutes, where the slopes are the same at every state."""

    def __init__(self, network: Network, held: Mask) -> None:
        self.network = network
        self.model = LinearModel(network, held)
        self.dof = len(network.tails) * network.space.measured - self.model.size
        self._lengths = network.space.measured - network.space.circles

    def squares(self, state: Floats) -> Floats:
        residuals, weights, n = self.model.residuals(state), self.network.weights, self._lengths
        flat = np.einsum("ei,eij,ej->e", residuals[:, :n], weights[:, :n, :n], residuals[:, :n])
        return np.asarray(flat + 2 * row_costs(weights[:, n:, n:], residuals[:, n:]))

    def at(self, state: Floats) -> Linearised:
        residuals = pulls = self.model.residuals(state)
        if (n := self._lengths) < residuals.shape[1]:
            torus = self.network.weights[:, n:, n:]
            sines = np.linalg.solve(torus, cost_derivatives(torus, residuals[:, n:])[0][..., None])
            pulls = np.hstack((residuals[:, :n], sines[..., 0]))
        return Linearised(self.model, residuals, pulls)

    def moved(self, state: Floats, step: Floats) -> Floats:
        return state + step
