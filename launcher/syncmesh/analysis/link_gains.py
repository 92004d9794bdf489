"""What one more link would add to a network's information.

A link of weight `W` between two nodes whose difference has covariance `R` multiplies det F by
`det(I + W R)`, and lowers the summed variance by `Tr((W^-1 + R)^-1 S)`. `S` is like `R`, with the
square of the offsets' covariance in place of the covariance.
"""

import numpy as np

from syncmesh.analysis.analysis_options import Objective
from syncmesh.analysis.gauge import Gauge, centring, component_sums
from syncmesh.analysis.least_squares import LeastSquares
from syncmesh.analysis.models import model_of
from syncmesh.network.model import Floats, Indices, Network

_SKETCH_COLUMNS = 48


class LinkGains:
    """For a network whose weights are its rows' information.

    A new link measures each coordinate once; between clocks, the difference at two `instants`.
    Variances are those of the same quantities.
    """

    def __init__(self, network: Network, weight: Floats, instants: tuple[float, ...]) -> None:
        self._network, self._weight, self._instants = network, weight, instants
        self.gauge = Gauge.of(network)
        self.model = model_of(network, self.gauge.held)
        self.problem = LeastSquares(self.model, network.weights)
        self._centring = centring(network, self.gauge, np.zeros_like(self.gauge.values))
        self._views = self.model.to_instant()
        if instants:
            self._views = np.stack([self.model.to_instant(time)[:, 0] for time in instants], axis=1)

    def variances(self) -> Floats:
        """Each node's, averaged over its coordinates."""
        if self._instants:
            each = [self.problem.variances(self._centring, time)[:, 0] for time in self._instants]
            return np.asarray(np.mean(each, axis=0))
        return np.asarray(self.problem.variances(self._centring).mean(axis=1))

    def exact(self, first: Indices, second: Indices, objective: Objective) -> Floats:
        """The gain of each pair. The cost grows with the number of different nodes in them."""
        nodes, places = np.unique(np.r_[first, second], return_inverse=True)
        size, dimension = self._views.shape[:2]
        units = np.zeros((size, dimension, len(nodes), dimension))
        units[nodes, :, np.arange(len(nodes))] = np.eye(dimension)
        columns = self._times_covariance(units.reshape(size, dimension, -1))
        ends = places[: len(first)], places[len(first) :]
        spread = _of_differences(columns[nodes], dimension, *ends)
        if objective == "det":
            return np.asarray(np.linalg.slogdet(np.eye(dimension) + self._weight @ spread)[1])
        flat = self._centred(columns).reshape(size * dimension, -1)
        square = _of_differences(flat.T @ flat, dimension, *ends)
        drop = np.linalg.solve(np.linalg.inv(self._weight) + spread, square)
        return np.asarray(np.einsum("pii->p", drop))

    def sketch(self) -> tuple[Floats, Floats]:
        """Two points for each node, whose squared distances estimate `Tr(W R)` and `Tr(W S)`."""
        rng = np.random.default_rng(0)
        roots = np.linalg.cholesky(self._network.weights)
        currents = roots @ rng.standard_normal((*roots.shape[:2], _SKETCH_COLUMNS))
        pulls = np.column_stack([self.model.gather(part) for part in currents.transpose(2, 0, 1)])
        errors = self._views @ self.model.spread(self.problem.factor.solve(pulls))
        smoothed = self._times_covariance(self._centred(rng.standard_normal(errors.shape)))
        whiten = np.linalg.cholesky(self._weight).T / np.sqrt(_SKETCH_COLUMNS)
        size = len(errors)
        return (whiten @ errors).reshape(size, -1), (whiten @ smoothed).reshape(size, -1)

    def _times_covariance(self, columns: Floats) -> Floats:
        pulls = (self._views.swapaxes(1, 2) @ columns)[self.model.free]
        return self._views @ self.model.spread(self.problem.factor.solve(pulls))

    def _centred(self, columns: Floats) -> Floats:
        if not self._centring:
            return columns
        return columns - component_sums(self._network, self._centring.shares @ columns)


def _of_differences(matrix: Floats, dimension: int, first: Indices, second: Indices) -> Floats:
    """From a covariance of nodes, that of each pair's difference."""
    count = matrix.shape[-1] // dimension
    blocks = matrix.reshape(count, dimension, count, dimension).swapaxes(1, 2)
    own = blocks[first, first] + blocks[second, second]
    return np.asarray(own - blocks[first, second] - blocks[second, first])
