"""Weighted least squares on a linear model, with the covariances of its answer.

With slopes `J`, weights `W` and residuals `r`, the Fisher information is `F = J^T W J`, the best
step is `F^-1 J^T W r`, and the covariance is `F^-1` for the offsets and `J F^-1 J^T` for the rows.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csc_array, diags_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import cg

from syncmesh.analysis.factor import Factor
from syncmesh.analysis.gauge import Centring, component_sums
from syncmesh.analysis.linear_model import LinearModel
from syncmesh.analysis.selected_inverse import SelectedInverse
from syncmesh.network.model import Floats, Indices, Mask

EPSILON = float(np.finfo(float).eps)
_MAX_REFINEMENTS = 30
_ALWAYS_DIRECT = 5000


class LeastSquares:
    """Rows with independent noise."""

    def __init__(self, model: LinearModel, weights: Floats) -> None:
        self.model = model
        self.weights = weights
        """Each row's own block of the inverse covariance."""

    @cached_property
    def factor(self) -> Factor:
        """Of the Fisher information."""
        return Factor(self.information)

    @cached_property
    def information(self) -> csc_array:
        return self.model.information(self.weights)

    def weigh(self, residuals: Floats) -> Floats:
        return np.asarray(np.einsum("eij,ej->ei", self.weights, residuals))

    def step(self, residuals: Floats) -> Floats:
        """The change of state that best explains `residuals`."""
        currents = self.model.gather(self.weigh(residuals))
        if self._iterate:
            scale = diags_array(1 / self.information.diagonal())
            found, failed = cg(self.information, currents, rtol=1e-10, maxiter=1000, M=scale)
            if not failed:
                return self.model.spread(found)
            self._iterate = False
        return self.model.spread(self.factor.solve(currents))

    @cached_property
    def _iterate(self) -> bool:
        """In a large graph where all nodes are a few hops apart, a factor would be nearly dense,
        and conjugate gradients are quick."""
        if self.model.size <= _ALWAYS_DIRECT or "factor" in vars(self):
            return False
        start = np.diff(self.information.indptr).argmax()
        order, parents = breadth_first_order(abs(self.information.T), start)
        node, hops = order[-1], 0
        while node != start:
            node, hops = parents[node], hops + 1
        return bool(hops**3 < len(order))

    def unexplained(self, residuals: Floats) -> Floats:
        return residuals - self.model.predict(self.step(residuals))

    def refine(self, state: Floats) -> Floats:
        """Solve for the residuals again and again, so that huge offsets cost no digits."""
        previous = np.inf
        for _ in range(_MAX_REFINEMENTS):
            step = self.step(self.model.residuals(state))
            state = state + step
            size = np.abs(step).max(initial=0.0)
            if size > previous / 2 or np.all(np.abs(step) <= 4 * EPSILON * np.abs(state).max(0)):
                break
            previous = size
        return state

    @cached_property
    def _inverse(self) -> SelectedInverse:
        return SelectedInverse(self.factor)

    def _blocks(self, numbers: Indices, coupled: Mask) -> Floats:
        first, second = np.nonzero(coupled)
        blocks = np.zeros((len(numbers), *coupled.shape))
        blocks[:, first, second] = self._inverse.at(numbers[:, first], numbers[:, second])
        return blocks

    def state_covariances(self) -> Floats:
        """One block for each node."""
        return self._blocks(self.model.numbers, self.model.coupled)

    @cached_property
    def row_covariances(self) -> Floats:
        """Of each row's fitted value."""
        ends = self._blocks(self.model.columns, np.tile(self.model.coupled, (2, 2)))
        return np.asarray(self.model.slopes @ ends @ self.model.slopes.swapaxes(1, 2))

    def current_covariances(self, fitted: Floats) -> Floats:
        """Of each row's weighted residual, given the `row_covariances`."""
        return np.asarray(self.weights - self.weights @ fitted @ self.weights)

    def noise_variances(self) -> Floats:
        """Of each measured value."""
        if self.weights.shape[1] == 1:
            return 1 / self.weights[:, 0]
        return np.asarray(np.diagonal(np.linalg.inv(self.weights), axis1=1, axis2=2))

    def variances(self, centring: Centring | None = None, instant: float = 0.0) -> Floats:
        """Of the offsets at `instant`."""
        to_offsets = self.model.to_instant(instant)
        variances = np.einsum("vij,vij->vi", to_offsets @ self.state_covariances(), to_offsets)
        if centring:
            shares, carries = centring
            pulls = (shares @ to_offsets).swapaxes(1, 2)
            with_mean = to_offsets @ self._within_components(pulls)
            of_mean = component_sums(self.model.network, shares @ with_mean)
            variances += np.einsum("vij,vij->vi", carries @ of_mean - 2 * with_mean, carries)
        return np.asarray(np.maximum(variances, 0.0))

    def _within_components(self, pull: Floats) -> Floats:
        """The covariance times `pull`, without the blocks between different components."""
        return self.model.spread(self.factor.solve(pull[self.model.free]))


class CorrelatedLeastSquares(LeastSquares):
    """Noise with one dense covariance over all measured values."""

    def __init__(self, model: LinearModel, covariance: Floats) -> None:
        self._covariance = covariance
        self._precision = cho_solve(cho_factor(covariance), np.eye(len(covariance)))
        self._jacobian = model.jacobian()
        self._weighted = (self._jacobian.T @ self._precision).T
        count, measured = model.network.weights.shape[:2]
        blocks = self._precision.reshape(count, measured, count, measured)
        super().__init__(model, np.einsum("eiej->eij", blocks))

    @cached_property
    def information(self) -> csc_array:
        return csc_array(self._jacobian.T @ self._weighted)

    @cached_property
    def _dense_inverse(self) -> Floats:
        return self.factor.solve(np.eye(self.model.size))

    def weigh(self, residuals: Floats) -> Floats:
        return np.asarray(self._precision @ residuals.ravel()).reshape(residuals.shape)

    def _sandwich(self, bread: Floats) -> Floats:
        shape = (*self.weights.shape[:2], self.model.size)
        left = (bread @ self._dense_inverse).reshape(shape)
        return np.asarray(left @ bread.reshape(shape).swapaxes(1, 2))

    def state_covariances(self) -> Floats:
        numbers = self.model.numbers
        return np.pad(self._dense_inverse, (0, 1))[numbers[:, :, None], numbers[:, None, :]]

    @cached_property
    def row_covariances(self) -> Floats:
        return self._sandwich(self._jacobian.toarray())

    def current_covariances(self, fitted: Floats) -> Floats:
        return self.weights - self._sandwich(self._weighted)

    def noise_variances(self) -> Floats:
        return np.diagonal(self._covariance).reshape(self.weights.shape[:2])

    def _within_components(self, pull: Floats) -> Floats:
        labels = self.model.network.component_labels[np.nonzero(self.model.free)[0]]
        within = self._dense_inverse * (labels[:, None] == labels)
        return self.model.spread(within @ pull[self.model.free])


def least_squares(model: LinearModel, weights: Floats, covariance: Floats | None) -> LeastSquares:
    """A full covariance, if there is one, replaces the rows' weights."""
    if covariance is None:
        return LeastSquares(model, weights)
    return CorrelatedLeastSquares(model, covariance)
