"""One circle as a Hermitian matrix: the eigenvector estimators and the test for a global maximum.

Row `v` of the adjacency `A` holds what each neighbour predicts for `v`, times the link's kappa,
and the diagonal `N` holds the sums of those kappas. The paper's `Q` is `N^-1 A`.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.sparse import coo_array, csc_array, csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, eigsh

from syncmesh.analysis.factor import Factor, SingularError
from syncmesh.analysis.gauge import Gauge
from syncmesh.analysis.graph import component_members, strengths
from syncmesh.network.model import Floats, Mask, Network

Phasors = NDArray[np.complex128]

_DENSE_NODES = 150
_RELAXATION_ROUNDS = 300
# As a share of the diagonal: keeps a semidefinite matrix on the right side of rounding.
_SLACK = 1e-12


class Circle:
    def __init__(self, network: Network, gauge: Gauge, coordinate: int) -> None:
        self._network, self._gauge = network, gauge
        self._known = gauge.values[:, coordinate]
        size = len(network.node_ids)
        kappas = network.weights[:, coordinate, coordinate]
        entries = kappas * np.exp(1j * network.values[:, coordinate])
        forward = coo_array((entries, (network.heads, network.tails)), shape=(size, size))
        self._adjacency = csr_array(forward + forward.conj().T)
        self._strengths = strengths(network, kappas)

    def q_estimate(self, beta: float | None = None) -> Floats:
        """The phases of the top eigenvector of `(N + beta)^-1 (A + beta)`."""
        laplacian = csr_array(diags_array(self._strengths) - self._adjacency)
        return self._estimate(laplacian, self._strengths + (beta or 0.0))

    def a_estimate(self) -> Floats:
        """The phases of the top eigenvector of `A`."""
        labels = self._network.component_labels
        ceilings = np.zeros(labels.max() + 1)
        np.maximum.at(ceilings, labels, self._strengths)
        shifted = csr_array(diags_array(ceilings[labels]) - self._adjacency)
        return self._estimate(shifted, ceilings[labels])

    def _estimate(self, matrix: csr_array, masses: Floats) -> Floats:
        """Phases of the lowest mode of each component. Several fixed nodes leave no eigenproblem:
        they are held at unit amplitude, and the rest is the harmonic extension."""
        gauge = self._gauge
        phases = self._known.copy()
        for anchor, nodes in zip(gauge.anchors, component_members(self._network), strict=True):
            held = gauge.held[nodes]
            if held.all():
                continue
            if held.sum() > 1:
                laplacian = diags_array(self._strengths[nodes]) - self._adjacency[nodes][:, nodes]
                vector = _extend(csr_array(laplacian), held, np.exp(1j * self._known[nodes][held]))
                phases[nodes[~held]] = np.angle(vector[~held])
            else:
                angles = np.angle(_lowest_mode(matrix[nodes][:, nodes], masses[nodes]))
                phases[nodes] = angles - angles[held] + self._known[anchor]
        return phases

    def relax(self, phases: Floats) -> Floats:
        """Some rounds of the damped hybrid iteration."""
        phasors = np.exp(1j * phases)
        for _ in range(_RELAXATION_ROUNDS):
            pull = self._adjacency @ phasors + 0.2 * self._strengths * phasors
            np.divide(pull, np.abs(pull), out=phasors, where=~self._gauge.held & (pull != 0))
        return np.where(self._gauge.held, phases, np.angle(phasors))

    def is_global_maximum(self, phases: Floats) -> bool:
        """Whether `diag(Re(conj(x) A x)) - A` is positive semidefinite at a critical point `x`.

        `x` is a null vector of that matrix, so the held nodes can be left out. That also covers
        several fixed nodes, which act as one. False proves nothing.
        """
        phasors = np.exp(1j * phases)
        support = (phasors.conj() * (self._adjacency @ phasors)).real
        dual = csr_array(diags_array(support + _SLACK * self._strengths) - self._adjacency)
        free = np.flatnonzero(~self._gauge.held)
        try:
            Factor(csc_array(dual[free][:, free]))
        except SingularError:
            return False
        return True


def _extend(matrix: csr_array, held: Mask, values: Phasors) -> Phasors:
    """The vector with `values` at the held nodes that `matrix` sends to zero at all others."""
    free = np.flatnonzero(~held)
    vector = np.zeros(len(held), dtype=complex)
    vector[held] = values
    vector[free] = Factor(csc_array(matrix[free][:, free])).solve(-(matrix @ vector)[free])
    return vector


def _lowest_mode(matrix: csr_array, masses: Floats) -> Phasors:
    size = len(masses)
    scale = diags_array(masses**-0.5)
    scaled = csr_array(scale @ matrix @ scale)
    if size <= _DENSE_NODES:
        values, vectors = eigh(scaled.toarray(), subset_by_index=(0, 0))
    else:
        factor = Factor(csc_array(scaled + diags_array(np.full(size, _SLACK))))
        inverse = LinearOperator((size, size), factor.solve, dtype=complex)
        start = np.exp(1j * np.random.default_rng(0).uniform(-np.pi, np.pi, size))
        values, vectors = eigsh(inverse, k=1, v0=start, tol=1e-12)
        values = 1 / values - _SLACK
    mode: Phasors = vectors[:, 0]
    if np.abs(mode).min() > 1e-6 * np.abs(mode).max():
        return mode
    # On a large noisy graph the mode decays below rounding, and its far phases are noise. Solving
    # outwards from the peak gets each entry right relative to its own size.
    peak = np.arange(size) == np.abs(mode).argmax()
    try:
        return _extend(csr_array(scaled - diags_array(np.full(size, values[0]))), peak, mode[peak])
    except SingularError:  # The eigenvalue is repeated, so the mode is not unique.
        return mode
