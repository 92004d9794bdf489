"""Live clocks over loopback: accuracy, mesh against tree, and memory.

`python -m benchmarks.clocks [PART ...]`, with the parts `grid`, `tree` and `memory`.
"""

import asyncio
import sys
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
import psutil

import syncmesh
from benchmarks.common import run_parts, table
from syncmesh.backends import local
from syncmesh.backends.live.final_rows import conclude
from syncmesh.backends.plan import Plan
from syncmesh.options import TrackingOptions
from syncmesh_agent.solver.setup import Settings
from tests.support.live_processes import ClockChain

SEEDS = (1, 2)
SECONDS = 20
# One mesh's errors share most of their noise, so its ratio varies a lot.
MESH_SEEDS = range(1, 4)
MESH_SECONDS = 30
EPOCHS = 10_000


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def nanoseconds(seconds):
    return f"{seconds * 1e9:,.0f} ns"


def grid():
    cases = (
        ("UDP, kernel stamps", SEEDS, {}),
        ("the same, with 0.1 ppm of wander", SEEDS[:1], {"wander": 0.1}),
        ("MQTT, user-space stamps", SEEDS, {"transport": "mqtt"}),
    )
    rows = []
    for name, seeds, options in cases:
        found = []
        for seed in seeds:
            result = syncmesh.run(
                "grid:4x4", measure="probe", duration=SECONDS, seed=seed, **options
            )
            assert result.status == "converged", result.verdict
            found += [
                (node.offset[0] - node.truth[0], node.sigma[0], live["sigma"][0])
                for node, live in (
                    (node, result.live["nodes"][name]) for name, node in result.nodes.items()
                )
                if node.sigma[0]
            ]
        errors, sigmas, own_sigmas = np.abs(found).T
        figures = map(nanoseconds, (errors.max(), rms(errors), np.median(sigmas)))
        covered = (f"{np.mean(errors < 1.96 * stated):.0%}" for stated in (sigmas, own_sigmas))
        rows.append((name, len(errors), *figures, *covered))
    header = ("Probes", "Offsets", "Worst error", "RMS", "Median sigma")
    coverage = ("Within 1.96 of the result's sigma", "of the node's own")
    table(f"16 processes, {SECONDS} s (target: all within 5,000 ns)", (*header, *coverage), rows)


def link_graph(network):
    """Each link's line at the result's instant, as `lead` of the edge's head, and its variance."""
    graph = nx.DiGraph()
    for tail, head in set(zip(network.tails.tolist(), network.heads.tolist(), strict=True)):
        rows = (network.tails == tail) & (network.heads == head)
        if rows.sum() == 2:
            shares = np.linalg.inv(np.vander(network.times[rows], 2, increasing=True))[0]
            lead = shares @ network.values[rows, 0]
            variance = shares**2 @ (1 / network.weights[rows, 0, 0])
            graph.add_edge(tail, head, lead=lead, variance=variance)
            graph.add_edge(head, tail, lead=-lead, variance=variance)
    return graph


def ideal_variances(graph):
    """Summed over nodes, in the mesh and in the tree, for independent links of variance 1."""
    laplacian = nx.laplacian_matrix(graph.to_undirected(), sorted(graph)).toarray()
    hops = nx.shortest_path_length(graph, 0)
    return np.trace(np.linalg.inv(laplacian[1:, 1:])), sum(hops.values())


def tree_errors(graph, truth, root, weight):
    paths = nx.shortest_path(graph, root, weight=weight)
    leads = [nx.path_weight(graph, paths[node], "lead") for node in range(len(truth))]
    return np.delete(leads - (truth - truth[root]), root)


def mesh_and_trees(seed):
    """Errors by method, root and node; and the ideal variances. Node 0 is the agents' own root."""
    network = syncmesh.load("geometric:100", space="clock", seed=seed)
    live = TrackingOptions(measure="probe", duration=MESH_SECONDS)
    plan = Plan(network=network, settings=Settings(), seed=seed, live=live)
    measured = conclude(network, asyncio.run(local.run(plan)))
    truth = measured.network.truth[:, 0]
    reports, graph = measured.outcome.reports, link_graph(measured.network)
    if unsolved := [n for n in network.node_ids if n not in reports or reports[n].root != "0"]:
        sys.exit(f"{len(unsolved)} nodes had no answer in time: is the machine busy?")
    misses = np.array([reports[node].offset[0] for node in network.node_ids]) - truth
    roots = range(len(truth))
    # Another reference would only shift the maximum-likelihood answer.
    mesh = [np.delete(misses - misses[root], root) for root in roots]
    trees = [[tree_errors(graph, truth, r, weight) for r in roots] for weight in (None, "variance")]
    return np.array([mesh, *trees]), ideal_variances(graph)


def tree_row(name, errors, ideal):
    mesh, fewest_hops, least_variance = errors
    ratios = (
        rms(mesh[0]) / rms(fewest_hops[0]),
        rms(mesh[0]) / rms(least_variance[0]),
        rms(mesh) / rms(fewest_hops),
        rms(mesh) / rms(least_variance),
        np.sqrt(ideal[0] / ideal[1]),
    )
    sizes = (nanoseconds(rms(one[0])) for one in (mesh, fewest_hops))
    return (name, *sizes, *(f"{ratio:.2f}" for ratio in ratios))


def tree():
    errors, ideals = zip(*map(mesh_and_trees, MESH_SEEDS), strict=True)
    rows = list(map(tree_row, MESH_SEEDS, errors, ideals))
    rows.append(tree_row("all", np.concatenate(errors, axis=2), np.sum(ideals, axis=0)))
    ratios = ("Ratio", "to least variance", "Ratio, any root", "to least variance", "Ideal ratio")
    table(
        f"100 processes, {MESH_SECONDS} s: RMS error on the same probes (target: at most 0.5)",
        ("Seed", "Mesh", "Tree", *ratios),
        rows,
    )


def memory():
    hurried = {"interval": 0.004, "window": 0.25}
    follower = {**hurried, "stream": "b.jsonl", "state_file": "b.state"}
    rows = []
    with (
        tempfile.TemporaryDirectory() as folder,
        ClockChain(Path(folder), {"a": hurried, "b": follower}, epoch_interval=0.004) as chain,
    ):
        chain.start("a")
        chain.start("b")
        for epoch in range(EPOCHS // 10, EPOCHS + 1, EPOCHS // 10):
            chain.reading("b", lambda reading, epoch=epoch: (reading["epoch"] or 0) >= epoch)
            sizes = (psutil.Process(one.pid).memory_info().rss for one in chain.processes.values())
            rows.append((f"{epoch:,}", *(f"{size / 1e6:.2f} MB" for size in sizes)))
    header = ("Epochs", "The reference", "A node with a stream and a state file")
    table("Resident memory of two tracking agents", header, [rows[0], rows[4], rows[-1]])


if __name__ == "__main__":
    run_parts((grid, tree, memory), sys.argv[1:])
