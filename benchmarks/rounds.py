"""Rounds to a certified 1e-6 sigma, set-up and stop included. The counts are deterministic."""

import networkx as nx
import numpy as np

import syncmesh
from benchmarks.common import reference_data, table
from tests.support.problems import (
    ROUND_CEILINGS,
    least_squares,
    offsets,
    problem,
    rounds,
    solve_in_simulator,
)

TOL = 1e-6


def conjugate_gradient_iterations(network):
    """Central, Jacobi-preconditioned, from zero, stopped by its true error in the energy norm."""
    size, weights = len(network.node_ids), network.weights[:, 0, 0]

    def spread(currents):
        return np.bincount(network.heads, currents, size) - np.bincount(
            network.tails, currents, size
        )

    def drops(values):
        return values[network.heads] - values[network.tails]

    degrees = np.bincount(network.heads, weights, size) + np.bincount(network.tails, weights, size)
    error = least_squares(network)[0][:, 0]
    residual = spread(weights * network.values[:, 0])
    direction, count = residual / degrees, 0
    while weights @ drops(error) ** 2 > TOL**2:
        image, norm = spread(weights * drops(direction)), residual @ (residual / degrees)
        length = norm / (direction @ image)
        error, residual = error - length * direction, residual - length * image
        direction = residual / degrees + residual @ (residual / degrees) / norm * direction
        count += 1
    return count


def measure(network):
    reports = solve_in_simulator(network, tol=TOL)
    answer, sigmas = least_squares(network)
    worst = (np.abs(offsets(reports) - answer)[1:] / sigmas[1:]).max()
    depth = nx.eccentricity(nx.Graph(zip(network.tails, network.heads, strict=True)), 0)
    return [
        len(network.node_ids),
        depth,
        rounds(reports),
        conjugate_gradient_iterations(network),
        f"{reports[0].error_bound:.1e}",
        f"{worst:.1e}",
    ]


def main():
    header = ["nodes", "depth", "rounds", "central CG", "bound", "worst error"]
    folder = reference_data() / "bench"
    table(
        "Reference graphs",
        ["graph", *header, "ceiling"],
        (
            [name, *measure(syncmesh.load(folder / f"{name}.csv")), ceiling]
            for name, ceiling in ROUND_CEILINGS.items()
        ),
    )
    others = {
        "3D grid 6x6x6": (nx.grid_graph([6, 6, 6]), 1),
        "honeycomb": (nx.hexagonal_lattice_graph(8, 8), 1),
        "small world": (nx.connected_watts_strogatz_graph(300, 4, 0.05, seed=7), 1),
        "scale-free": (nx.barabasi_albert_graph(300, 2, seed=7), 1),
        "ring of 12 cliques": (nx.ring_of_cliques(12, 8), 1),
        "binary tree": (nx.balanced_tree(2, 7), 1),
        "grid 10x10, weights over 1e6": (nx.grid_2d_graph(10, 10), 6),
    }
    table(
        "Graphs that played no part in choosing the method's constants",
        ["graph", *header],
        (
            [name, *measure(problem(graph, np.random.default_rng(7), decades=decades))]
            for name, (graph, decades) in others.items()
        ),
    )


if __name__ == "__main__":
    main()
