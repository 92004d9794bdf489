"""Seeded schedules of weak links, deaths, sleeps and cuts. A failure replays from its seed.

SYNCMESH_FAULT_SEEDS=2000 runs more of them; `-k "[1234]"` then picks one.
"""

import os
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from syncmesh.backends import sim
from syncmesh.backends.plan import Plan
from syncmesh.backends.setups import node_setups
from syncmesh.backends.sim.virtual_network import Simulator
from syncmesh.options import TrackingOptions
from syncmesh_agent.solver.setup import NodeTiming, Settings
from tests.support.problems import least_squares, wrapped
from tests.support.schedules import draw
from tests.support.tiers import long_if
from tests.support.tracking import Readings

SEEDS = range(int(os.environ.get("SYNCMESH_FAULT_SEEDS", 200)))
TOL = 1e-4
# Simulated seconds after the last event. The slow iterations take thousands of rounds.
TIME_LIMITS = {"auto": 90, "jacobi": 900}
DURATION = 14


def seeds(is_wanted, once_failed):
    chosen = sorted({once_failed, *filter(is_wanted, SEEDS)})
    return long_if(lambda seed: seed >= 60 and seed != once_failed, chosen)


def stored(seed):
    spaces = ["real"] * 7 + ["R2", "phase", "clock"]
    rng = np.random.default_rng(seed)
    schedule = draw(rng, spaces=spaces, most_nodes=9, most_fixed=2, longest_gap=6)
    slow = [{"schedule": "async", "method": "jacobi"}, {"method": "jacobi"}]
    network = schedule.network
    # They would spend minutes of processor time on a weak link, and show nothing more.
    hard = network.space.timed or any(one.loss > 0.3 for one in network.link_faults.values())
    settings = Settings(tol=TOL, **(slow[seed % 7] if seed % 7 < 2 and not hard else {}))
    setups = node_setups(network, settings, timing=NodeTiming(join_timeout=5))
    return schedule, settings, Simulator(network, setups, seed)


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
    if network.space.timed:
        # A row tells of offset + drift * time, which is a vector row of rank one.
        unit = np.column_stack([np.ones(len(rows)), network.times[rows]])
        weights = part.weights * unit[:, :, None] * unit[:, None, :]
        part = replace(part, values=part.values * [1, 0], weights=weights)
    if network.space.angles:
        # In such light noise the problem is linear once whole turns are put back.
        true = network.truth[network.heads[rows]] - network.truth[network.tails[rows]]
        part = replace(part, values=true + wrapped(part.values - true))
    return least_squares(part)


def links_used(schedule, reports):
    """Checks that they are all that the agents had to use, and none that they could not."""
    used = nx.Graph((node, peer) for node in reports for peer in reports[node].neighbours)
    used.add_nodes_from(reports)
    assert set(schedule.dependable(0)) <= set(reports) <= set(schedule.graph)
    for a, b in used.edges:
        assert a in reports[b].neighbours
        assert b in reports[a].neighbours
        assert schedule.graph.edges[a, b]["delivery"] > 0
    assert all(used.has_edge(*ends) for ends in schedule.dependable(0.6).edges)
    assert all(nx.has_path(used, *ends) for ends in schedule.dependable(0.3).edges)
    return used


# In 7513 a neighbour that cannot hear keeps restarting, and greets more often than pings are due.
@pytest.mark.parametrize("seed", seeds(lambda seed: seed % 10, 7513))
def test_survivors_reach_the_answer_for_what_is_left_in_time(seed):
    schedule, settings, simulator = stored(seed)
    while not simulator.run(500):
        assert simulator.now < schedule.last_event + TIME_LIMITS[settings.method]
    reports, _ = simulator.watch.standing(settled=True)
    used = links_used(schedule, reports)
    for component in nx.connected_components(used):
        nodes = sorted(component, key=int)
        for node in nodes:
            assert reports[node].state == ("converged" if len(nodes) > 1 else "isolated")
        if len(nodes) > 1:
            answer, sigmas = component_answer(schedule.network, used, nodes)
            gaps = np.array([reports[node].offset for node in nodes]) - answer
            bound = reports[nodes[0]].error_bound
            assert bound <= TOL
            if schedule.network.space.angles:
                gaps, bound = wrapped(gaps), bound + 1e-3
            assert (np.abs(gaps) <= bound * sigmas + 1e-12).all()


# In 5410 two neighbours lose their source at once, and answer each other's adverts.
@pytest.mark.parametrize("seed", seeds(lambda seed: not seed % 10, 5410))
def test_tracking_nodes_have_a_fresh_and_honest_answer(seed):
    rng = np.random.default_rng(seed)
    spaces = ["clock", "clock", "real", "phase"]
    schedule = draw(rng, spaces=spaces, most_nodes=5, most_fixed=0, longest_gap=2)
    network = schedule.network
    live = TrackingOptions(
        measure="probe" if network.space.timed else None, duration=DURATION, probe_interval=0.25
    )
    _, simulator = sim.build(Plan(network=network, settings=Settings(), live=live, seed=seed))
    readings = Readings(network, simulator)
    for _ in sim.track(simulator, DURATION, readings):
        assert simulator.now < DURATION + TIME_LIMITS["auto"]

    # An emulated link compares states that are one delay apart, and phases part at 0.4 rad/s.
    slowest = max(faults.slowest for faults in network.link_faults.values())
    lag = 0.4 * slowest * network.space.angles
    for read in readings.answered():
        assert read.error <= 6 * read.sigma + lag + 1e-9, read
        assert read.bound is None or read.error <= read.bound + 1e-9, read
    # Whatever befell the others, a node with one good link to a steady neighbour is served.
    served = {node for ends in schedule.dependable(0.7).edges for node in ends}
    late = [read for read in readings if read.time > schedule.last_event + 8]
    assert all(read.fresh for read in late if read.node in served)
    reports, _ = simulator.watch.standing(settled=True)
    assert {reports[node].state for node in served} <= {"converged"}


def test_a_seed_replays_exactly():
    def run():
        _, _, simulator = stored(3)
        assert simulator.run(2_000_000)
        return simulator.now, simulator.watch.reports

    assert run() == run()
