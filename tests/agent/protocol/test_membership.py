"""Joining, leaving, slow and one-way links, and the asynchronous schedule, in virtual time."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from syncmesh.backends.setups import node_setups
from syncmesh.backends.sim import simulate
from syncmesh.backends.sim.virtual_network import Simulator
from syncmesh.network.model import Event, NodeSpec
from syncmesh_agent.solver.setup import Settings
from syncmesh_agent.spaces.space import Measurement
from syncmesh_agent.transport.link_faults import LinkFaults
from tests.support.problems import least_squares, offsets, problem, rounds, solve_in_simulator


@pytest.fixture
def network():
    return problem(nx.grid_2d_graph(3, 3), np.random.default_rng(0), decades=1)


def with_faults(network, **faults):
    ends = zip(map(str, network.tails), map(str, network.heads), strict=True)
    pairs = [pair for a, b in ends for pair in ((a, b), (b, a))]
    return replace(network, link_faults=dict.fromkeys(pairs, LinkFaults(**faults)))


@pytest.mark.parametrize(
    "faults",
    [{"loss": 0.3}, {"delay": 0.02, "jitter": 0.02, "repeat": 0.3, "reorder": 0.3}, {"delay": 1.5}],
    ids=str,
)
@pytest.mark.parametrize("settings", [{}, {"method": "jacobi", "stop": "local"}], ids=str)
def test_faults_change_the_time_but_not_one_bit_of_the_answer(network, faults, settings):
    def essentials(reports):
        return [(r.offset, r.error_bound, r.rounds, r.messages, r.epoch) for r in reports]

    faulty = solve_in_simulator(with_faults(network, **faults), **settings)
    assert essentials(faulty) == essentials(solve_in_simulator(network, **settings))


def test_a_clean_run_repeats_nothing(network):
    assert {cause for report in solve_in_simulator(network) for cause in report.counters} == {
        "pings"
    }


def test_one_way_link_is_named_and_left_out(network):
    reports = solve_in_simulator(replace(network, link_faults={("4", "5"): LinkFaults(loss=1)}))
    assert reports[4].missing == {"5": "one_way"}
    assert reports[5].missing == {"4": "silent"}
    assert all(report.state == "converged" and report.degraded for report in reports)


def test_link_that_turns_one_way_in_mid_run_is_named(network):
    event = Event(at=0.02, action="link_down", node="4", peer="5", one_way=True)
    reports = solve_in_simulator(replace(network, events=(event,)))
    assert reports[4].missing == {"5": "one_way"}


def test_a_dead_node_is_not_taken_for_a_one_way_link(network):
    for at in (0.0005, 0.02, 3.0):
        event = Event(at=at, action="kill", node="4")
        reports = simulate(replace(network, events=(event,)), Settings()).reports
        assert [reports[node].missing for node in "1357"] == [{"4": "silent"}] * 4


def test_the_next_node_named_stands_in_for_a_dead_reference(network):
    event = Event(at=0.02, action="kill", node="0")
    reports = simulate(replace(network, events=(event,)), Settings()).reports
    assert {(report.root, report.gauge) for report in reports.values()} == {("1", "root")}
    assert reports["1"].offset == (0.0,)


def test_a_new_epoch_resumes_from_the_last_values(network):
    """A leaf changes nobody else's offset, so when it dies the answer is already known."""
    once = rounds(solve_in_simulator(network, tol=1e-8))
    leaf = replace(
        network,
        node_ids=(*network.node_ids, "leaf"),
        tails=np.append(network.tails, 0),
        heads=np.append(network.heads, 9),
        values=np.vstack([network.values, [1.0]]),
        weights=np.vstack([network.weights, [[[1.0]]]]),
        events=(Event(at=1, action="kill", node="leaf"),),
    )
    reports = simulate(leaf, Settings(tol=1e-8)).reports.values()
    assert {report.epoch for report in reports} == {2}
    assert rounds(reports) - once < once / 2


def test_neighbours_that_disagree_refuse_each_other(network):
    setups = node_setups(network, Settings())
    setups["0"] = replace(setups["0"], links={**setups["0"].links, "1": (Measurement((7,), (1,)),)})
    setups["8"] = replace(setups["8"], settings=replace(setups["8"].settings, tol=0.5))
    simulator = Simulator(network, setups, 0)
    assert simulator.run(10**6)
    reports = simulator.watch.reports
    assert reports["0"].missing == {"1": "mismatch"}
    assert reports["8"].missing == {"5": "mismatch", "7": "mismatch"}
    assert reports["8"].state == "isolated"


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize(
    "settings", [{}, {"method": "jacobi", "stop": "local"}, {"schedule": "async"}], ids=str
)
def test_without_stay_every_node_goes_home_with_the_answer(network, loss, settings):
    network = with_faults(network, loss=loss)
    setups = node_setups(network, Settings(tol=1e-7, **settings), stay=False)
    simulator = Simulator(network, setups, 0)
    for _ in range(200_000):
        if not simulator.nodes:
            break
        simulator.step()
    assert not simulator.nodes
    reports = [simulator.watch.reports[node] for node in network.node_ids]
    assert not any(report.degraded for report in reports)
    assert offsets(reports) == pytest.approx(least_squares(network)[0], abs=1e-5)


@pytest.mark.parametrize("limit", [1, 2, 5, 14, 15, 20, 30])
@pytest.mark.parametrize("schedule", ["sync", "async"])
def test_round_limit_is_never_exceeded_and_never_converged(network, limit, schedule):
    reports = solve_in_simulator(network, max_rounds=limit, schedule=schedule, tol=1e-9)
    assert {(report.state, report.failure) for report in reports} == {
        ("not_converged", "max_rounds")
    }
    assert rounds(reports) <= limit


@pytest.mark.parametrize("limit", range(22, 40, 3))
def test_round_limit_on_phases_reports_the_last_census(limit):
    network = problem(nx.grid_2d_graph(3, 3), np.random.default_rng(0), space="phase", weight=3)
    reports = solve_in_simulator(network, max_rounds=limit, tol=1e-9)
    assert {report.failure for report in reports} == {"max_rounds"}
    assert reports[0].offset == (0.0,)


def test_one_slow_node_does_not_set_the_asynchronous_pace(network):
    slow = replace(network, specs={"8": NodeSpec(period=0.3)})
    reports = solve_in_simulator(slow, schedule="async", tol=1e-6)
    answer, sigmas = least_squares(network)
    assert (np.abs(offsets(reports) - answer) <= 1e-6 * sigmas).all()
    assert reports[0].rounds > 20 * reports[8].rounds
    # In lockstep the slow node would have to wake for every round.
    assert reports[8].rounds < rounds(solve_in_simulator(network, tol=1e-6))
    assert not any("links_lost" in report.counters for report in reports)


def test_a_long_pause_does_not_blunt_the_detection_of_a_later_death():
    """A frozen process answers a minute's queued pings at once, each a huge round trip."""
    network = problem(nx.path_graph(3), np.random.default_rng(0))
    simulator = Simulator(network, node_setups(network, Settings()), 0)

    def run_until(done):
        while not done():
            simulator.step()

    assert simulator.run(10**4)
    frozen, queue = simulator.nodes.pop("2"), []
    simulator.on_send = lambda sender, receiver, data: receiver == "2" and queue.append(data)
    run_until(lambda: simulator.now > 60)
    simulator.on_send, simulator.nodes["2"] = None, frozen
    simulator.deliver("2", [("1", data) for data in queue])
    run_until(lambda: simulator.now > 63)
    assert simulator.watch.reports["1"].missing == {}
    del simulator.nodes["2"]
    run_until(lambda: simulator.watch.reports["1"].missing)
    assert simulator.now < 63 + 6
