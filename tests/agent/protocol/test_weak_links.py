"""Links of any quality, limits across restarts, and hubs, in virtual time."""

import cProfile
import random
from dataclasses import replace

import msgpack
import networkx as nx
import numpy as np
import pytest

import syncmesh
from syncmesh.backends.setups import node_setups
from syncmesh.backends.sim import simulate
from syncmesh.backends.sim.virtual_network import Simulator
from syncmesh.network.model import Event
from syncmesh_agent.protocol.delivery import Delivery
from syncmesh_agent.protocol.probation import Probation
from syncmesh_agent.solver.setup import Settings
from syncmesh_agent.transport.link_faults import LinkFaults
from tests.support.problems import least_squares, offsets, problem, rounds, solve_in_simulator
from tests.support.radio import assert_serves_the_mesh, weak_diagonals


@pytest.fixture
def grid():
    return problem(nx.grid_2d_graph(4, 4), np.random.default_rng(0))


@pytest.mark.long
def test_the_measured_links_of_grenoble(reference_data):
    network = syncmesh.load(reference_data / "radio" / "grenoble.yaml")
    result = syncmesh.run(network, backend="sim", verify=True)
    assert result.timing.simulated_s < 90
    assert_serves_the_mesh(network, result)


@pytest.mark.parametrize("seed", range(3))
def test_a_grid_with_weak_diagonals(tmp_path, seed):
    network = syncmesh.load(weak_diagonals(tmp_path), seed=seed)
    result = syncmesh.run(network, backend="sim", verify=True)
    assert result.timing.simulated_s < 90
    assert_serves_the_mesh(network, result)
    assert any("too few messages arrive" in text and "%" in text for text in result.warnings)


@pytest.mark.parametrize(("loss", "most"), [(0.1, 3), (0.3, 6)])
@pytest.mark.long
def test_loss_costs_a_small_multiple_of_the_clean_time(loss, most):
    def seconds(loss):
        result = syncmesh.run("grid:10x10", backend="sim", delay=5, jitter=2, loss=loss)
        return result.timing.simulated_s

    assert seconds(loss) <= most * seconds(0)


def test_jitter_alone_starts_no_repeats():
    result = syncmesh.run("grid:6x6", backend="sim", delay=5, jitter=2)
    assert result.counters.get("resent", 0) < result.messages / 100


@pytest.mark.parametrize(
    ("share", "grade"), [(1, "usable"), (0.6, "usable"), (0.3, "usable"), (0.1, "weak")]
)
def test_delivery_is_judged_rightly_despite_repeats_and_overtaking(share, grade):
    for seed in range(50):
        chance, delivery = random.Random(seed), Delivery()
        arrivals = [
            (number + chance.uniform(0, 3), number)
            for number in range(1, 1500)
            for _ in range((chance.random() < share) * chance.choice([1, 2]))
        ]
        for _, number in sorted(arrivals):
            delivery.add(number)
            assert grade == "weak" or delivery.grade != "weak"
        assert (delivery.grade, delivery.share()) == (grade, pytest.approx(share, abs=0.08))


def test_one_outage_does_not_make_a_link_weak_and_a_mended_one_is_soon_usable():
    delivery = Delivery()
    for number in (1, 2, 3, 500):
        delivery.add(number)
    assert delivery.grade == "usable"
    for number in range(520, 5000, 20):
        delivery.add(number)
    assert delivery.grade == "weak"
    for number in range(5000, 5012):
        delivery.add(number)
    assert delivery.grade == "usable"


def test_probation_doubles_up_to_a_minute_and_is_forgiven_after_steady_service():
    probation, now, waits = Probation(), 0.0, []
    for served in [3] * 9 + [1000, 3]:
        probation.on_admitted(now)
        now += served
        probation.on_lost(now)
        probation.on_up(now)
        waits.append(probation.ends - now)
        now = probation.ends
    assert waits == [0, 1, 2, 4, 8, 16, 32, 60, 60, 0, 1]


def test_a_node_that_keeps_restarting_does_not_keep_slow_links_from_finishing(grid):
    ways = [(str(a), str(b)) for a, b in zip(grid.tails, grid.heads, strict=True)]
    faults = dict.fromkeys([*ways, *(way[::-1] for way in ways)], LinkFaults(delay=0.1))
    event = Event(at=1, action="restart", node="5", every=1.5)
    outcome = simulate(replace(grid, link_faults=faults, events=(event,)), Settings())
    assert outcome.simulated_s < 60
    assert {outcome.reports[node].state for node in grid.node_ids if node != "5"} == {"converged"}


@pytest.mark.parametrize("limit", [10, 40, 70])
def test_the_round_limit_holds_across_restarts(grid, limit):
    events = tuple(Event(at=0.03 * n, action="restart", node=str(n)) for n in range(1, 12))
    reports = solve_in_simulator(replace(grid, events=events), max_rounds=limit, tol=1e-9)
    assert rounds(reports) == limit
    assert {report.failure for report in reports} == {"max_rounds"}


@pytest.mark.long
def test_the_work_of_a_hub_is_in_proportion_to_its_links():
    def calls(size, **faults):
        network = syncmesh.load(f"star:{size}", **faults)
        with cProfile.Profile() as profile:
            simulate(network, Settings())
        return sum(entry.callcount for entry in profile.getstats())

    assert calls(400) < 4.4 * calls(100)
    assert calls(400, delay=5, jitter=4, loss=0.1) < 6 * calls(100, delay=5, jitter=4, loss=0.1)


def test_frames_of_an_earlier_epoch_are_refused(grid):
    """Each epoch numbers its frames from 1, so an old one could pass for the next."""
    network = replace(grid, events=(Event(at=0.02, action="restart", node="15"),))
    simulator = Simulator(network, node_setups(network, Settings(tol=1e-8)), 0)
    old, replayed = {}, []

    def replay(sender, receiver, data):
        _, kind, *fields = msgpack.unpackb(data)
        if kind == 0 and (sender, receiver) == ("1", "0"):
            epoch, number = fields[1:3]
            if epoch == 1:
                old[number] = data
            elif number in old and number > 2:
                # It overtakes the real frame of that number.
                replayed.append(simulator.nodes["0"].on_message("1", old[number], simulator.now))

    simulator.on_send = replay
    assert simulator.run(10**6)
    reports = [simulator.watch.reports[node] for node in network.node_ids]
    assert reports[0].counters["stale"] == len(replayed) > 5
    assert not any(replayed)
    assert offsets(reports) == pytest.approx(least_squares(grid)[0], abs=1e-7)
