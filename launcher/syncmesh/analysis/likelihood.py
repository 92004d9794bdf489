"""A network's negative log-likelihood, and its linearisation at any state.

    cost(x) = sum over rows of q_e(x) / 2

`q_e` is the row's weighted squared residual `r^T W r`; on a circle, `2 kappa (1 - cos r)`; for
poses, the chordal cost. With `J` the rows' slopes and `g_e` the gradient of `q_e / 2` by `r`, a
step with weights `t_e W_e` is

    (J^T t W J) step = J^T t g
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from syncmesh.analysis.chordal import Chordal
from syncmesh.analysis.factor import SingularError
from syncmesh.analysis.gauge import Gauge
from syncmesh.analysis.least_squares import LeastSquares
from syncmesh.analysis.linear_model import LinearModel
from syncmesh.analysis.tangent_model import TangentModel
from syncmesh.analysis.von_mises import cost_derivatives, row_costs
from syncmesh.network.model import Floats, Mask, Network
from syncmesh_agent.spaces.lie_group import Factors, LieGroup
from syncmesh_agent.spaces.rigid import RigidMotions

MIN_TRUST = 1e-10
"""With any less stiffness, nodes that hang on distrusted rows alone could not be solved for."""
_NUDGE = 1e-5


class Linearised(NamedTuple):
    model: LinearModel
    squares: Floats
    pulls: Floats
    """`W^-1 g`: the residuals, or their sines."""

    def currents(self) -> Floats:
        """`J^T g`, for the unknowns."""
        return self.model.gather(np.einsum("eij,ej->ei", self.model.network.weights, self.pulls))

    def step(self, trust: Floats) -> Floats:
        """Only the stiffness has a floor, so a discounted row pulls no harder for being huge."""
        trust = trust / (trust.max() or 1.0)
        try:
            return self._step(trust, MIN_TRUST)
        except SingularError:  # The weights themselves span many decades.
            return self._step(trust, MIN_TRUST**0.25)

    def _step(self, trust: Floats, floor: float) -> Floats:
        stiffness = np.maximum(trust, floor / self.model.leverage())
        problem = LeastSquares(self.model, self.model.network.weights * stiffness[:, None, None])
        return problem.step(self.pulls * (trust / stiffness)[:, None])


class Likelihood(ABC):
    def __init__(self, network: Network, unknowns: int) -> None:
        self.network, self.unknowns = network, unknowns
        self.dof = len(network.tails) * network.space.measured - unknowns

    @abstractmethod
    def squares(self, state: Floats) -> Floats:
        """Each row's `q`."""

    @abstractmethod
    def at(self, state: Floats) -> Linearised: ...

    @abstractmethod
    def moved(self, state: Floats, step: Floats) -> Floats: ...

    def start(self, trust: Floats | None = None) -> Floats | None:
        """A state near the best fit, if the space has a way to one that needs no guess."""
        return None


class ProductLikelihood(Likelihood):
    """Lengths, clocks and circles, whose slopes are the same at every state."""

    def __init__(self, model: LinearModel) -> None:
        super().__init__(model.network, model.size)
        self._model, self._lengths = model, model.network.space.lengths

    def squares(self, state: Floats) -> Floats:
        residuals, weights, n = self._model.residuals(state), self.network.weights, self._lengths
        flat = np.einsum("ei,eij,ej->e", residuals[:, :n], weights[:, :n, :n], residuals[:, :n])
        return np.asarray(flat + 2 * row_costs(weights[:, n:, n:], residuals[:, n:]))

    def at(self, state: Floats) -> Linearised:
        pulls, n = self._model.residuals(state), self._lengths
        if self.network.space.angles:
            torus = self.network.weights[:, n:, n:]
            forces = cost_derivatives(torus, pulls[:, n:])[0]
            pulls[:, n:] = np.linalg.solve(torus, forces[..., None])[..., 0]
        return Linearised(self._model, self.squares(state), pulls)

    def moved(self, state: Floats, step: Floats) -> Floats:
        return state + step


class GroupLikelihood(Likelihood):
    """A group that does not commute."""

    def __init__(self, network: Network, held: Mask) -> None:
        assert isinstance(network.space, LieGroup)
        super().__init__(network, int((~held).sum()) * network.space.dimension)
        self.group, self._held = network.space, held
        self._unwhiten = np.linalg.inv(np.linalg.cholesky(network.weights)).swapaxes(1, 2).copy()

    @cached_property
    def chordal(self) -> Chordal | None:
        if not isinstance(self.group, RigidMotions):
            return None
        return Chordal(self.network, self.group, Gauge.of(self.network))

    def factors(self, state: Floats) -> Factors:
        network = self.network
        ends = state[network.tails], state[network.heads]
        return self.group.factors(network.values, network.weights, *ends)

    def squares(self, state: Floats) -> Floats:
        return 2 * self.factors(state).cost

    def at(self, state: Floats) -> Linearised:
        found = self.factors(state)
        slopes = self._unwhiten @ np.concatenate((found.tail, found.head), axis=2)
        pulls = -np.einsum("eij,ej->ei", self._unwhiten, found.residual)
        return Linearised(TangentModel(self.network, self._held, slopes), 2 * found.cost, pulls)

    def hessian(self, state: Floats) -> csc_array:
        """Of the cost, by central differences of each row's gradient."""
        group, network = self.group, self.network
        tails, heads = state[network.tails], state[network.heads]

        def gradients(step: Floats) -> Floats:
            ends = map(group.perturb, (tails, heads), np.split(step, 2))
            found = group.factors(network.values, network.weights, *ends)
            slopes = np.concatenate((found.tail, found.head), axis=2)
            return np.asarray(np.einsum("eki,ek->ei", slopes, found.residual))

        reach = max(1.0, float(np.abs(state).max()))
        sizes = _NUDGE * np.tile([1.0 if part.angular else reach for part in group.tangent], 2)
        own = np.stack([gradients(step) - gradients(-step) for step in np.diag(sizes)], 2) / sizes
        model = TangentModel.at(network, self._held, state)
        return model.assembled((own + own.swapaxes(1, 2)) / 4)

    def moved(self, state: Floats, step: Floats) -> Floats:
        return self.group.perturb(state, step)

    def start(self, trust: Floats | None = None) -> Floats | None:
        return self.chordal.start(trust) if self.chordal else None
