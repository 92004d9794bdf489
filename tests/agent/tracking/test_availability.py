"""One node's trouble costs the others nothing. In the simulator, against the hidden truth."""

import pytest

from tests.support.tiers import long
from tests.support.tracking import assert_honest, share, track

GRID = {"base": "grid:2x3", "defaults": {"delay": "2ms", "jitter": "1ms", "loss": 0.1}}
NODES = set("012345")
SLEEPER = {"duty": {"awake": "3s", "asleep": "20s"}}


def troubled(node, trouble):
    return {
        "restarts": {"events": [{"at": "5s", "every": "3s", "restart": node}]},
        "sleeps": {"nodes": {"0": {}, node: SLEEPER}},
        "dies": {"events": [{"at": "10.3s", "kill": node}]},
    }[trouble]


@pytest.mark.parametrize("trouble", ["restarts", *long("sleeps", "dies")])
@pytest.mark.parametrize("node", ["0", "1"], ids=["reference", "neighbour"])
@pytest.mark.parametrize("space", ["clock", "phase"])
def test_the_others_answers_stay_fresh(tmp_path, space, node, trouble):
    topology = GRID | troubled(node, trouble) | {"space": space}
    reads = track(tmp_path, topology, 50, probe_interval=0.25).of(NODES - {node}, start=3)
    assert all(read.fresh for read in reads)
    assert_honest(reads)


@pytest.mark.parametrize("interval", [0.125, 1, 10])
@pytest.mark.parametrize("node", ["a", "z"], ids=["estimating", "not estimating"])
@pytest.mark.parametrize("away", ["sleep", "kill", "cut"])
def test_a_node_has_the_time_within_two_seconds_of_its_return(tmp_path, away, node, interval):
    leave, back = {
        "sleep": ({"sleep": node}, {"wake": node}),
        "kill": ({"kill": node}, {"restart": node}),
        "cut": ({"link_down": ["n", node]}, {"link_up": ["n", node]}),
    }[away]
    events = [{"at": "3s", "every": "23s"} | leave, {"at": "23s", "every": "23s"} | back]
    topology = {"links": [["m", "n"], ["n", node]], "events": events}
    readings = track(tmp_path, topology, 95, probe_interval=interval)
    # At a long interval, a short cut is no absence.
    newest = 5 if interval < 10 else 30
    for woken in (23, 46, 69, 92):
        (read,) = readings.of([node], woken + 1, woken + 2)
        assert (read.reading["state"], read.reading["anchored"]) == ("tracking", True)
        assert read.reading["age"] < newest
        assert read.error < 5e-6


@pytest.mark.parametrize("absent", ["0", "4"], ids=["reference", "other"])
def test_after_a_power_cut_the_rest_answer_without_an_absent_node(tmp_path, absent):
    events = [{"at": "4s", "kill": node} for node in sorted(NODES)]
    events += [{"at": "6s", "restart": node} for node in sorted(NODES - {absent})]
    reads = track(tmp_path, GRID | {"events": events}, 16).of(NODES - {absent}, start=6 + 7)
    assert all(read.fresh for read in reads)
    assert {read.reading["anchored"] for read in reads} == {absent != "0"}
    assert_honest(reads)


def test_time_does_not_jump_when_the_stand_in_restarts(tmp_path):
    events = [{"at": "8s", "kill": "0"}, {"at": "16s", "restart": "1"}]
    reads = track(tmp_path, {"base": "grid:2x3", "events": events}, 30).of(NODES - {"0"}, start=2)
    assert max(read.error for read in reads if read.error is not None) < 2e-6
    assert {read.reading["root"] for read in reads if read.time > 28} == {"1"}


def test_a_deep_lossy_chain_is_served_to_its_end(tmp_path):
    topology = {"base": "path:20", "defaults": {"delay": "10ms", "loss": 0.3}}
    reads = track(tmp_path, topology, 20, probe_interval=0.5).of(["19"], start=5)
    assert share(read.fresh and read.reading["anchored"] for read in reads) == 1


def test_a_node_that_only_weak_links_reach_still_gets_the_time(tmp_path):
    links = [["a", "b"], {"from": "b", "to": "c", "loss": 0.7}]
    reads = track(tmp_path, {"links": links}, 40).of(["c"], start=10)
    assert share(read.fresh for read in reads) > 0.95
    assert_honest(reads)


@pytest.mark.parametrize("dead", ["0", "1"], ids=["reference", "source"])
def test_at_a_slow_pace_too_a_death_costs_the_others_no_answer(tmp_path, dead):
    topology = {"base": "ring:5", "events": [{"at": "100s", "kill": dead}]}
    reads = track(tmp_path, topology, 300, probe_interval=10).of(set("234"), start=2)
    assert {read.reading["state"] for read in reads} == {"tracking"}
    assert max(read.reading["age"] for read in reads) < (40 if dead == "0" else 22)
    assert_honest(reads)
