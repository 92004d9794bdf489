"""Maximum likelihood on a torus: Newton's method from several starts, keeping the best.

    cost = sum of kappa (1 - cos r)      gradient = J^T kappa sin r      Hessian = J^T kappa cos r J

Where the Hessian is not positive definite, `sin r / r` stands in for `cos r`. That quadratic lies
above the cost, so its step cannot overshoot.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csc_array

from syncmesh.analysis.eigenvectors import Circle
from syncmesh.analysis.factor import Factor, SingularError
from syncmesh.analysis.graph import spanning_forest
from syncmesh.analysis.linear_model import DifferenceModel
from syncmesh.analysis.maximiser import Maximiser
from syncmesh.analysis.von_mises import cost_derivatives, row_costs
from syncmesh.network.emulate import wrap_angles
from syncmesh.network.model import Floats, Network

_MAX_STEPS = 500
_MAX_HALVINGS = 40
_SETTLED_RADIANS = 1e-11


class Torus(Maximiser):
    """A network whose space has only circles."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._model = DifferenceModel(network, self._gauge.held)
        self.each_circle = [
            Circle(network, self._gauge, part) for part in range(network.space.angles)
        ]

    def _row_costs(self, phases: Floats) -> Floats:
        return row_costs(self._network.weights, self._model.residuals(phases))

    def _hessian(self, phases: Floats) -> csc_array:
        residuals = self._model.residuals(phases)
        return self._model.information(cost_derivatives(self._network.weights, residuals)[1])

    def maximum(self) -> Floats:
        starts = self._starts()
        best = self.climb(next(starts))
        if self.certify(best):
            return best
        for start in starts:
            best = self.better(best, self.climb(start))
        return best

    def certify(self, phases: Floats) -> bool | None:
        """Coupled circles have no test."""
        if np.count_nonzero(self._model.coupled) > len(self.each_circle):
            return None
        pairs = zip(self.each_circle, phases.T, strict=True)
        return all(circle.is_global_maximum(part) for circle, part in pairs)

    def _starts(self) -> Iterator[Floats]:
        """A tree is cheap and suffices at low noise; the eigenvector does better at high noise."""
        forest = spanning_forest(self._network, self._gauge.held)
        steps = forest.signs[:, None] * self._network.values[forest.rows]
        pairs = zip(self._gauge.values.T, steps.T, strict=True)
        yield np.column_stack([forest.sum_down(known, step) for known, step in pairs])
        spectral = np.column_stack([circle.q_estimate() for circle in self.each_circle])
        yield spectral
        # Small local steps can end in another basin than Newton's long ones.
        pairs = zip(self.each_circle, spectral.T, strict=True)
        yield np.column_stack([circle.relax(part) for circle, part in pairs])

    def climb(self, phases: Floats) -> Floats:
        phases = wrap_angles(phases)
        cost = self.costs(phases).sum()
        previous = np.inf
        for _ in range(_MAX_STEPS):
            step = self._direction(self._model.residuals(phases))
            size = np.abs(step).max(initial=0.0)
            step /= max(1.0, size / np.pi)
            for _ in range(_MAX_HALVINGS):
                reached = self.costs(phases + step).sum()
                if reached <= cost * (1 + 1e-14):
                    break
                step /= 2
            phases = wrap_angles(phases + step)
            if size < _SETTLED_RADIANS or (reached >= cost and size >= previous / 2):
                return phases
            cost, previous = reached, size
        self.settled = False
        return phases

    def _direction(self, residuals: Floats) -> Floats:
        """Newton's step where the cost is convex; elsewhere, that of a quadratic above the cost."""
        model, weights = self._model, self._network.weights
        gradients, hessians = cost_derivatives(weights, residuals)
        scale = np.sqrt(np.maximum(np.sinc(residuals / np.pi), 1e-3))
        above = weights * scale[:, :, None] * scale[:, None, :]
        for share in (1.0, 0.9, 0.5):
            try:
                factor = Factor(model.information(share * hessians + (1 - share) * above))
                break
            except SingularError:
                continue
        else:
            factor = Factor(model.information(above))
        return model.spread(factor.solve(model.gather(gradients)))
