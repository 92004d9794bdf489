"""The default method on phases: pose graphs, and heavy noise beside `hybrid`."""

import networkx as nx
import numpy as np

import syncmesh
from benchmarks.common import reference_data, table
from tests.support.problems import (
    POSE_GRAPH_OPTIMA,
    offsets,
    phase_cost,
    problem,
    rounds,
    solve_in_simulator,
)

TRIALS = 20


def pose_graph(name):
    network = syncmesh.load(reference_data() / "g2o" / f"{name}.g2o")
    reports = solve_in_simulator(network, tol=1e-6)
    return len(reports), rounds(reports), f"{phase_cost(network, offsets(reports)):.6f}"


def heavy_noise(graph, kappa):
    costs = []
    for seed in range(TRIALS):
        network = problem(graph, np.random.default_rng(seed), space="phase", weight=kappa)
        solved = (solve_in_simulator(network, method=method) for method in ("auto", "hybrid"))
        costs.append([phase_cost(network, offsets(reports)) for reports in solved])
    auto, hybrid = np.transpose(costs)
    counts = (auto < hybrid - 1e-4).sum(), (auto > hybrid + 1e-4).sum()
    return f"{auto.mean():.4f}", f"{hybrid.mean():.4f}", *counts


def main():
    table(
        "Pose graphs at `--tol 1e-6`",
        ["file", "nodes", "rounds", "cost", "certified optimum"],
        ([name, *pose_graph(name), f"{best:.6f}"] for name, best in POSE_GRAPH_OPTIMA.items()),
    )
    graphs = {
        "grid 6x6": nx.grid_2d_graph(6, 6),
        "small world, 31 nodes": nx.connected_watts_strogatz_graph(31, 4, 0.3, seed=1),
    }
    table(
        f"Mean cost over {TRIALS} trials; lower is likelier",
        ["graph", "kappa", "auto", "hybrid", "auto better", "auto worse"],
        (
            [name, kappa, *heavy_noise(graph, kappa)]
            for name, graph in graphs.items()
            for kappa in (1, 2, 3)
        ),
    )


if __name__ == "__main__":
    main()
