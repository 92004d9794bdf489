"""Predict how many rounds the agents need, from the spectrum of the Jacobi step.

With `gap` the smallest eigenvalue of `N^-1 L` that the gauge leaves, a damped Jacobi round shrinks
the error by `1 - 0.9 gap`, and a Chebyshev round by about `1 - sqrt(2 gap)`. Undamped, the largest
eigenvalue matters too: at two, which is a bipartite graph, the error never shrinks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from syncmesh.analysis.factor import Factor
from syncmesh.analysis.gauge import Gauge, component_sums
from syncmesh.analysis.graph import linked_pairs, spanning_forest, strengths
from syncmesh.analysis.linear_model import DifferenceModel
from syncmesh.network.model import Floats, Network
from syncmesh_agent.spaces.product import Product

_DAMPING = 0.9


@dataclass(frozen=True, slots=True, kw_only=True)
class ExpectedRounds:
    tol: float
    depth: int
    """The most hops from a node to its reference, or to the nearest fixed node."""
    spectral_gap: float | None
    """The smallest eigenvalue of `N^-1 L` that the gauge does not remove."""
    auto: int
    jacobi: int
    """Iterations of the damped step, from zero to within `tol` standard deviations."""
    undamped_jacobi: int | None
    """None if it oscillates for ever."""


def expected_rounds(network: Network, tol: float, noise_scale: float = 1.0) -> ExpectedRounds:
    """For the slowest component. Matrix weights count by their traces, so they are rougher."""
    # Jacobi starts from zero, this many standard deviations from the answer.
    squares = np.einsum("ei,eij,ej->", network.values, network.weights, network.values)
    distance = max(1.0, math.sqrt(squares) / noise_scale)
    network = replace(
        network,
        space=Product(),
        weights=np.einsum("eii->e", network.weights)[:, None, None],
        fixed=dict.fromkeys(network.fixed, (0.0,)),
    )
    gauge = Gauge.of(network)
    forest = spanning_forest(network, gauge.held)
    depths = forest.sum_down(np.zeros(len(gauge.held)), np.ones(len(forest.nodes)))
    depth = int(depths.max())
    if depth == 0:
        return ExpectedRounds(
            tol=tol, depth=0, spectral_gap=None, auto=0, jacobi=0, undamped_jacobi=0
        )

    gap = _gap(network, gauge)
    e_folds = max(0.0, math.log(distance) - math.log(tol))
    # A tree needs only its three sweeps. Otherwise Chebyshev's rate applies, with constants for
    # set-up and stop that were read off the simulator.
    auto = 3.0 * depth + 2
    if len(linked_pairs(network)) > len(forest.nodes):
        auto += depth + 4 + 1.1 * max(0.0, math.log(2 / tol)) / math.sqrt(2 * min(gap, 1.0))
    top_gap = _top_gap(network, gauge, depths)
    return ExpectedRounds(
        tol=tol,
        depth=depth,
        spectral_gap=gap,
        auto=math.ceil(auto),
        jacobi=_rounds(min(_DAMPING * gap, 2 - _DAMPING * (2 - top_gap)), e_folds),
        undamped_jacobi=_rounds(min(gap, top_gap), e_folds) if top_gap else None,
    )


def _rounds(gap: float, e_folds: float) -> int:
    return 1 if gap >= 1 else math.ceil(e_folds / -math.log1p(-gap))


def _gap(network: Network, gauge: Gauge) -> float:
    model = DifferenceModel(network, gauge.held)
    factor = Factor(model.information(network.weights))
    roots = np.sqrt(strengths(network, network.weights[:, 0, 0]))
    floating = gauge.floating[network.component_labels]
    constant = floating * roots / np.sqrt(component_sums(network, roots**2) + (roots == 0))

    def deflate(vector: Floats) -> Floats:
        return np.asarray(vector - constant * component_sums(network, constant * vector))

    def inverse(vector: Floats) -> Floats:
        currents = (roots * deflate(vector))[~gauge.held]
        return deflate(roots * model.spread(factor.solve(currents))[:, 0])

    return 1 / _largest_eigenvalue(inverse, len(roots))


def _top_gap(network: Network, gauge: Gauge, depths: Floats) -> float:
    """Two minus the largest eigenvalue: zero for a bipartite component with no fixed node."""
    labels = network.component_labels
    odd_cycle = np.zeros(len(gauge.anchors), dtype=bool)
    odd_cycle[labels[network.tails[depths[network.tails] == depths[network.heads]]]] = True
    roots = np.sqrt(strengths(network, network.weights[:, 0, 0]))
    if np.any((gauge.floating & ~odd_cycle)[labels] & (roots > 0)):
        return 0.0
    still = (gauge.held & ~gauge.floating[labels]) | (roots == 0)
    factor = Factor(abs(DifferenceModel(network, still).information(network.weights)))
    roots = roots[~still]
    return 1 / _largest_eigenvalue(lambda vector: roots * factor.solve(roots * vector), len(roots))


def _largest_eigenvalue(apply: Callable[[Floats], Floats], size: int) -> float:
    if size <= 20:
        return float(np.linalg.eigvalsh(np.array([apply(unit) for unit in np.eye(size)]))[-1])
    start = np.random.default_rng(0).standard_normal(size)
    operator = LinearOperator((size, size), apply, dtype=float)
    return float(eigsh(operator, k=1, v0=start, tol=1e-4)[0][0])
