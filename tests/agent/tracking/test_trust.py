"""Sigma and the bound cover the truth in ordinary trouble, and the nodes say what is wrong."""

from dataclasses import replace
from itertools import pairwise

import pytest

from syncmesh.backends import sim
from syncmesh_agent.config.sensing_section import Emulation
from syncmesh_agent.sensing.hidden_state import Oscillator
from tests.support.tiers import long
from tests.support.tracking import Readings, assert_honest, share, simulation, track


def named(reads, word):
    return {read.node for read in reads if any(word in text for text in read.reading["problems"])}


@pytest.mark.parametrize("robust", [False, *long(True)])
@pytest.mark.parametrize(("usual", "longer"), [(0, "200us"), ("1ms", "1.2ms")])
def test_an_asymmetric_link_in_a_mesh_is_named_and_discounted(tmp_path, usual, longer, robust):
    link = {"from": "1", "to": "4", "forward": {"delay": longer}}
    topology = {"base": "grid:3x3", "defaults": {"delay": usual}, "links": [link]}
    readings = track(tmp_path, topology, 14, robust=robust)
    assert_honest(readings.of("12345678", start=2))
    settled = readings.of("012345678", start=11)
    assert named(settled, "asymmetric") == {"1", "4"}
    assert max(read.error for read in settled) < 2e-6


def test_an_asymmetric_bridge_widens_sigma_behind_it_only(tmp_path):
    links = [["a", "b"], {"from": "b", "to": "c", "forward": {"delay": "200us"}}]
    readings = track(tmp_path, {"links": links}, 6)
    assert_honest(readings.of("c", start=2))
    assert min(read.error for read in readings.of("c", start=2)) > 90e-6
    assert max(read.sigma for read in readings.of("b", start=2)) < 1e-6


def test_jitter_alone_blames_no_link(tmp_path):
    topology = {"base": "grid:3x3", "defaults": {"delay": "2ms", "queueing": "1ms", "loss": 0.1}}
    readings = track(tmp_path, topology, 20)
    assert_honest(readings.of("12345678", start=3))
    assert not named(readings, "")


@pytest.mark.parametrize("wrong", [1e-3, -0.5])
def test_every_node_knows_that_two_fixed_nodes_disagree(tmp_path, wrong):
    nodes = {
        "g1": {"fixed": [0, 0], "source": {"clock": "system"}},
        "g2": {"fixed": [0, 0], "source": {"emulated": {"offset": wrong, "drift": 0}}},
    }
    topology = {"space": "clock", "nodes": nodes, "links": [["g1", "a"], ["a", "b"], ["b", "g2"]]}
    reads = track(tmp_path, topology, 12).of(["g1", "a", "b", "g2"], start=2)
    assert all(named([read], "disagree") and read.bound > abs(wrong) for read in reads)
    assert_honest(reads)


def test_two_fixed_nodes_that_agree_raise_no_alarm_and_cover_for_each_other(tmp_path):
    nodes = {name: {"fixed": [0, 0], "source": {"clock": "system"}} for name in "03"}
    events = [{"at": "5s", "kill": "0"}]
    topology = {"base": "ring:6", "space": "clock", "nodes": nodes, "events": events}
    readings = track(tmp_path, topology, 14)
    assert not named(readings, "")
    assert all(read.reading["anchored"] for read in readings.of("12345", start=10))
    assert_honest(readings.of("1245", start=2))


@pytest.mark.parametrize("away", [0.2, *long(8)])
@pytest.mark.parametrize("fixed", [False, True])
def test_a_reference_that_reboots_wrong_is_on_probation_and_then_followed(tmp_path, fixed, away):
    source = {"emulated": {"offset": 0, "drift": 0, "steps": [{"at": 6.1, "size": -30}]}}
    events = [{"at": "6s", "kill": "0"}, {"at": f"{6 + away}s", "restart": "0"}]
    reference = {"source": source} | ({"fixed": [0, 0]} if fixed else {})
    topology = {"base": "ring:4", "space": "clock", "nodes": {"0": reference}, "events": events}
    plan, simulator = simulation(tmp_path, topology, duration=320, probe_interval=1)
    readings = Readings(plan.network, simulator)
    for _ in sim.track(simulator, 320, readings):
        pass

    def lead(read):
        return (read.reading["network_ns"] - read.reading["system_ns"]) / 1e9

    assert max(abs(lead(read)) for read in readings.of("123", 3, 305)) < 1e-3
    waiting = readings.of("0123", 22, 305)
    assert all(named([read], "probation") and not read.reading["anchored"] for read in waiting)
    for read in readings.of("123", start=318):
        assert lead(read) == pytest.approx(-30, abs=1e-3)
        assert (read.reading["anchored"], read.reading["counters"]["time_steps"]) == (True, 1)
    steady = [read.reading["steady_ns"] / 1e9 for read in readings.of("2", start=3)]
    assert all(0.9 < later - earlier < 1.1 for earlier, later in pairwise(steady))


def test_a_reference_that_reboots_right_is_followed_at_once(tmp_path):
    events = [{"at": "6s", "kill": "0"}, {"at": "12s", "restart": "0"}]
    reads = track(tmp_path, {"base": "ring:4", "events": events}, 16).of("0123", start=13)
    assert all(read.reading["anchored"] and not read.reading["problems"] for read in reads)
    assert not any("time_steps" in read.reading["counters"] for read in reads)


def test_a_part_that_is_cut_off_is_not_anchored_and_its_doubt_grows(tmp_path):
    events = [{"at": "20s", "link_down": ["0", "1"]}]
    readings = track(tmp_path, {"base": "path:3", "events": events}, 60, wander=0.1)
    reads = readings.of("12", start=24)
    assert {(read.reading["state"], read.reading["anchored"]) for read in reads} == {
        ("tracking", False)
    }
    assert reads[-1].sigma > 5 * reads[0].sigma > 0
    assert_honest(reads)


def test_nodes_that_boot_before_the_reference_claim_nothing(tmp_path):
    events = [{"at": 0, "kill": "0"}, {"at": "12s", "restart": "0"}]
    readings = track(tmp_path, {"base": "path:3", "events": events}, 16)
    early = readings.of("12", 7, 12)
    assert all(read.fresh and not read.reading["anchored"] and read.bound is None for read in early)
    assert_honest(early)
    assert all(read.reading["anchored"] and read.error < 1e-6 for read in readings.of("12", 14))


@pytest.mark.long
def test_holdover_learns_how_much_the_clocks_wander(tmp_path):
    reads = []
    for seed in range(12):
        events = [{"at": f"{15 + 3 * seed}s", "link_down": ["0", "1"]}]
        topology = {"base": "path:2", "seed": seed, "events": events}
        end = 15 + 3 * seed + 60
        reads += track(tmp_path, topology, end, wander=1).of("1", end - 60)
    assert_honest(reads)
    assert max(read.sigma for read in reads) < 2e-3


@pytest.mark.parametrize("interval", [5, 10])
@pytest.mark.parametrize("wander", [0, 1])
def test_slow_probes_start_quickly_and_never_flicker(tmp_path, interval, wander):
    readings = track(tmp_path, {"base": "ring:5"}, 600, probe_interval=interval, wander=wander)
    reads = readings.of("1234", start=2)
    assert {read.reading["state"] for read in reads} == {"tracking"}
    assert not named(reads, "")
    assert_honest(reads)


def test_a_random_walk_of_the_drift_is_repeatable_and_has_its_size():
    emulation = Emulation(walk=1e-9, epoch=1.0)
    clocks = [Oscillator(replace(emulation, seed=seed)) for seed in range(200)]
    late = [clock.state_after(100)[0] for clock in clocks]
    assert sum(x * x for x in late) / 200 == pytest.approx(1e-18 * 100**3 / 3, rel=0.3)
    clocks[0].state_after(3)
    assert clocks[0].state_after(100) == late[:1]


@pytest.mark.parametrize(("wander", "pauses"), [(0, (10, 32)), (1, (0.125, 4))])
def test_probes_slow_down_as_far_as_the_accuracy_asked_for_allows(tmp_path, wander, pauses):
    plan, simulator = simulation(
        tmp_path, {"base": "ring:4"}, duration=400, accuracy=2e-5, wander=wander
    )
    readings = Readings(plan.network, simulator)
    for _ in sim.track(simulator, 400, readings):
        pass
    reads = readings.of("123", start=2)
    assert {read.reading["state"] for read in reads} == {"tracking"}
    assert share(read.error < 2e-5 for read in reads) > 0.95
    assert_honest(reads)
    for one in simulator.sensing.values():
        assert pauses[0] <= one.sensor.prober.interval <= pauses[1]


def test_probation_outlasts_a_restart_of_the_only_neighbour(tmp_path):
    source = {"emulated": {"offset": 0, "drift": 0, "steps": [{"at": 6.1, "size": -30}]}}
    events = [
        {"at": "6s", "kill": "0"},
        {"at": "7s", "restart": "0"},
        {"at": "15s", "restart": "1"},
    ]
    topology = {"base": "path:2", "space": "clock", "nodes": {"0": {"source": source}}}
    for read in track(tmp_path, topology | {"events": events}, 25).of("01", start=17):
        assert abs(read.reading["network_ns"] - read.reading["system_ns"]) < 1e6
