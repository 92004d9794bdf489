"""Round counts are deterministic, so their ceilings are tests."""

from collections import Counter

import msgpack
import networkx as nx
import numpy as np
import pytest

from syncmesh.backends.setups import node_setups
from syncmesh.backends.sim.virtual_network import Simulator
from syncmesh.inputs.load import load_network
from syncmesh.inputs.source_options import SourceOptions
from syncmesh_agent.solver.setup import Settings
from tests.support.problems import (
    ROUND_CEILINGS,
    least_squares,
    offsets,
    problem,
    rounds,
    solve_in_simulator,
)


def assert_solved_within(network, ceiling):
    reports = solve_in_simulator(network, tol=1e-6)
    answer, sigmas = least_squares(network)
    assert (np.abs(offsets(reports) - answer) <= 1e-6 * sigmas).all()
    assert rounds(reports) <= ceiling


LARGE = {"grid-32x32": pytest.mark.long, "rgg-1000": pytest.mark.slow}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=LARGE.get(name, ())) for name in ROUND_CEILINGS]
)
def test_reference_graphs(name, reference_data):
    network = load_network(reference_data / "bench" / f"{name}.csv", SourceOptions())
    assert_solved_within(network, ROUND_CEILINGS[name])


@pytest.mark.parametrize(
    "graph",
    [
        nx.ladder_graph(20),
        nx.hexagonal_lattice_graph(4, 5),
        nx.lollipop_graph(12, 12),
        nx.hypercube_graph(5),
        nx.connected_caveman_graph(6, 6),
        nx.barabasi_albert_graph(60, 2, seed=1),
    ],
    ids=["ladder", "honeycomb", "lollipop", "hypercube", "caves", "scale-free"],
)
def test_other_graphs_take_as_many_rounds_per_hop(graph):
    """The ceilings above come to 13 to 61 rounds per hop of depth."""
    network = problem(graph, np.random.default_rng(0), decades=1)
    assert_solved_within(network, 24 * nx.eccentricity(graph, min(graph)))


@pytest.mark.parametrize("space", ["real", "R3", "phase", "R1xT2"])
def test_a_tree_needs_no_iteration(space):
    tree = nx.balanced_tree(2, 4)
    network = problem(tree, np.random.default_rng(0), space=space, weight=1e6, spread=1e9)
    # Down, up and down again, after the opening round.
    assert rounds(solve_in_simulator(network, tol=1e-9)) <= 3 * 4 + 3


def traffic(network, **settings):
    simulator = Simulator(network, node_setups(network, Settings(**settings)), seed=0)
    frames = []

    def record(sender, receiver, data):
        message = msgpack.unpackb(data)
        if message[1] == 0:
            frames.append((sender, receiver, len(data), message))

    simulator.on_send = record
    assert simulator.run(10**7)
    return frames, list(simulator.watch.reports.values())


@pytest.mark.parametrize("zero_mean", [False, True])
def test_one_small_message_per_link_direction_and_round(zero_mean):
    network = problem(nx.grid_2d_graph(6, 6), np.random.default_rng(0), zero_mean=zero_mean)
    frames, reports = traffic(network, tol=1e-6)
    per_direction = Counter((sender, receiver) for sender, receiver, _, _ in frames)
    assert len(per_direction) == 2 * 60
    assert max(per_direction.values()) == rounds(reports)
    assert sum(report.messages for report in reports) == len(frames)
    usual = [size for _, _, size, message in frames if message[-1] is None]
    assert max(usual) <= 64
    assert len(usual) > 0.85 * len(frames)


def test_no_message_grows_with_the_network():
    def largest(side):
        network = problem(nx.grid_2d_graph(side, side), np.random.default_rng(0))
        return max(size for _, _, size, _ in traffic(network)[0])

    assert largest(12) <= largest(4) + 4


def test_settled_nodes_go_quiet_and_wake_when_a_neighbour_moves():
    """The far end of a long, level strip is settled until the one misfit's wave reaches it."""
    network = problem(nx.ladder_graph(8), np.random.default_rng(0))
    network.values[:] = 0
    network.values[0] = 1
    frames, reports = traffic(network, method="jacobi", stop="local", tol=1e-7)
    assert {report.state for report in reports} == {"converged"}
    assert offsets(sorted(reports, key=lambda r: int(r.id))) == pytest.approx(
        least_squares(network)[0], abs=1e-4
    )
    from_far_end = [m[5] is not None for s, r, _, m in frames if (s, r) == ("7", "6")]
    changes = "".join("v" if sent else "." for sent in from_far_end)
    assert "v..." in changes[: changes.rindex("v")]
    assert changes.endswith("....")
    per_direction = Counter((sender, receiver) for sender, receiver, _, _ in frames)
    assert min(per_direction.values()) < max(per_direction.values()) - 15
