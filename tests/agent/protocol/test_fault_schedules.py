"""Seeded schedules of loss, delay, deaths, restarts and cuts. A failure replays from its seed.

SYNCMESH_FAULT_SEEDS=2000 runs more of them; `-k "[1234]"` then picks one.
"""

import os
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from syncmesh.backends.setups import node_setups
from syncmesh.backends.simulator import Simulator
from syncmesh.network.model import Event
from syncmesh_agent.protocol.setup import Settings, Timing
from syncmesh_agent.transport.faults import LinkFaults
from tests.support.problems import least_squares, problem, random_graph, wrapped

SEEDS = int(os.environ.get("SYNCMESH_FAULT_SEEDS", 200))
TOL = 1e-4


def schedule(seed):
    """A faulty network, its settings, and the graph that is left in the end."""
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, 9)
    space = rng.choice(["real", "R2", "phase"], p=[0.8, 0.1, 0.1])
    weight = 1e4 if space == "phase" else 1
    network = problem(graph, rng, space=space, decades=1, weight=weight, fixed=rng.integers(3))
    graph = nx.relabel_nodes(graph, str)
    faults = {}
    for a, b in graph.edges:
        delay = rng.choice([0, 0.002, 0.02])
        faults[a, b] = faults[b, a] = LinkFaults(
            loss=rng.choice([0, 0.1, 0.3]),
            delay=delay,
            jitter=delay * rng.random(),
            repeat=rng.choice([0, 0.2]),
            reorder=rng.choice([0, 0.2]),
        )
    events, dead, cut, at = [], set(), set(), 0.0
    for _ in range(rng.integers(6)):
        # From the handshake to long after the answer.
        at += 10 ** rng.uniform(-3.5, 0.8)
        if rng.random() < 0.55:
            node = str(rng.choice(sorted(dead if dead and rng.random() < 0.6 else graph)))
            action = "restart" if node in dead or rng.random() < 0.25 else "kill"
            (dead.add if action == "kill" else dead.discard)(node)
            events.append(Event(at=at, action=action, node=node))
        elif cut and rng.random() < 0.5:
            a, b = sorted(cut)[rng.integers(len(cut))]
            cut -= {(a, b), (b, a)}
            events.append(Event(at=at, action="link_up", node=a, peer=b))
        else:
            a, b = sorted(faults)[rng.integers(len(faults))]
            cut.add((a, b))
            events.append(Event(at=at, action="link_down", node=a, peer=b, one_way=seed % 2 == 0))
    graph.remove_edges_from(cut)
    graph.remove_nodes_from(dead)
    style = [{}, {}, {}, {}, {}, {"schedule": "async"}, {"method": "jacobi"}][seed % 7]
    return replace(network, link_faults=faults, events=tuple(events)), style, graph


def component_answer(network, graph, nodes):
    """The ML answer for these nodes alone, zero at the first of them unless one is fixed."""
    rows = [
        row
        for row, (a, b) in enumerate(zip(network.tails, network.heads, strict=True))
        if str(a) in nodes and graph.has_edge(str(a), str(b))
    ]
    position = np.cumsum([node in nodes for node in network.node_ids]) - 1
    part = replace(
        network,
        node_ids=tuple(nodes),
        tails=position[network.tails[rows]],
        heads=position[network.heads[rows]],
        values=network.values[rows],
        weights=network.weights[rows],
        fixed={node: value for node, value in network.fixed.items() if node in nodes},
    )
    if network.space.circles:
        # In such light noise the problem is linear once whole turns are put back.
        true = network.truth[network.heads[rows]] - network.truth[network.tails[rows]]
        part = replace(part, values=true + wrapped(part.values - true))
    return least_squares(part)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_survivors_reach_the_answer_for_what_is_left(seed):
    network, style, graph = schedule(seed)
    setups = node_setups(network, Settings(tol=TOL, **style), timing=Timing(join_timeout=5))
    simulator = Simulator(network, setups, seed)
    assert simulator.run(2_000_000), "the network hangs"
    reports = simulator.watch.reports
    assert set(reports) == set(graph)
    for component in nx.connected_components(graph):
        nodes = sorted(component, key=int)
        for node in nodes:
            assert set(reports[node].neighbours) == set(graph[node])
            assert reports[node].state == ("converged" if len(nodes) > 1 else "isolated")
        if len(nodes) > 1:
            answer, sigmas = component_answer(network, graph, nodes)
            gaps = np.array([reports[node].offset for node in nodes]) - answer
            bound = reports[nodes[0]].error_bound
            assert bound <= TOL
            if network.space.circles:
                gaps, bound = wrapped(gaps), bound + 1e-3
            assert (np.abs(gaps) <= bound * sigmas + 1e-12).all()


def test_a_seed_replays_exactly():
    def run():
        network, style, _ = schedule(3)
        simulator = Simulator(network, node_setups(network, Settings(**style)), 3)
        assert simulator.run(2_000_000)
        return simulator.now, simulator.watch.reports

    assert run() == run()
