"""Sensors with the real protocol core, in virtual time."""

import gc
import json
import math
import random
import sys
from dataclasses import replace
from itertools import pairwise

import pytest

from syncmesh_agent.config.sensing_section import Device, Emulation, Step
from syncmesh_agent.solver.setup import NodeTiming, Settings
from syncmesh_agent.spaces.product import Product
from syncmesh_agent.spaces.space import Space, wrap
from tests.support.live import SQUARE, Mesh, hidden_clocks

PAIR = [("a", "b")]
PHASE = Space.parse("phase")


def assert_on_time(mesh, nodes="bcd", within=0.5e-6, root="a"):
    for node in nodes:
        reading = mesh.reading(node)
        assert (reading["state"], reading["root"]) == ("tracking", root)
        assert abs(mesh.error(node)) < min(within, 5 * reading["sigma"][0])


@pytest.mark.parametrize("spread", [1.0, 3e5])
def test_clocks_seconds_or_days_apart_are_found_with_their_drifts(spread):
    hidden = hidden_clocks(SQUARE, 1, spread=spread)
    mesh = Mesh(SQUARE, hidden)
    mesh.run(12)
    assert_on_time(mesh, within=0.1e-6)
    for node in "bcd":
        drift = (1 + hidden[node].drift[0]) / (1 + hidden["a"].drift[0]) - 1
        assert mesh.reading(node)["offset"][1] == pytest.approx(drift, abs=2e-8)
        assert mesh.reading(node)["stamps"] == "kernel"
        assert mesh.reading(node)["age"] < 2


def test_a_nodes_links_are_probed_equally_often_and_never_at_once():
    links = [("hub", leaf) for leaf in "abcde"]
    mesh = Mesh(links, hidden_clocks(links, 1))
    mesh.run(1)
    bursts = set()

    def record(sender, receiver, packet):
        if sender == "hub":
            bursts.add((mesh.time, receiver))
        return [packet]

    mesh.tamper = record
    mesh.run(5)
    times, receivers = zip(*sorted(bursts), strict=True)
    assert min(later - earlier for earlier, later in pairwise(times)) > 0.01
    assert [receivers.count(leaf) for leaf in "abcde"] == pytest.approx([5 / 0.125] * 5, abs=2)


def test_a_reference_that_estimates_no_link_itself_still_dates_its_answers():
    links = [("z", "b")]
    mesh = Mesh(links, hidden_clocks(links, 2))
    mesh.run(30)
    assert mesh.reading("b")["age"] < 2


def test_a_network_whose_solves_take_many_seconds_still_has_fresh_answers():
    links = [("a", "b"), ("b", "c"), ("c", "a")]
    mesh = Mesh(links, hidden_clocks(links, 14), interval=0.5)
    mesh.message_seconds = 0.3
    mesh.run(30)
    readings = []
    for _ in range(20):
        mesh.run(1)
        readings.append(mesh.reading("c"))
    assert max(reading["age"] for reading in readings) < 2
    assert len({reading["epoch"] for reading in readings}) < 8
    assert {reading["state"] for reading in readings} == {"tracking"}


@pytest.mark.parametrize("seconds", [0.6, 1.01])
def test_a_run_that_is_held_after_a_single_solve_still_gives_its_answer(seconds):
    hidden = {"a": Emulation(), "b": Emulation(offset=(5.0,))}
    mesh = Mesh(PAIR, hidden, space=Product(), sigma=(0.01,))
    mesh.run(seconds)
    for agent in mesh.nodes.values():
        agent.sensor.hold()
    mesh.run(0.1)
    assert mesh.reading("b")["offset"] == pytest.approx([5], abs=0.05)


def test_zero_mean_clocks():
    mesh = Mesh(SQUARE, hidden_clocks(SQUARE, 3), settings=Settings(zero_mean=True))
    mesh.run(10)
    mean = sum(mesh.truth(node, "a")[0] for node in "abcd") / 4
    assert [mesh.error(node) + mean for node in "abcd"] == pytest.approx([0] * 4, abs=0.2e-6)


def test_wandering_clocks_are_followed():
    mesh = Mesh(SQUARE, hidden_clocks(SQUARE, 4, wander=1e-7))
    mesh.run(15)
    for _ in range(5):
        mesh.run(3)
        assert max(abs(mesh.error(node)) for node in "bcd") < 1e-6


def test_no_offset_is_given_from_a_root_that_only_came_up_first():
    links = [("a", "b"), ("b", "c"), ("c", "d")]
    mesh = Mesh(links, hidden_clocks(links, 5))
    mesh.tamper = lambda one, other, packet: [] if one == "a" and mesh.time < 1.2 else [packet]
    roots = set()
    for _ in range(60):
        mesh.run(0.1)
        roots |= {mesh.reading(node)["root"] for node in "abcd"}
    assert roots == {None, "a"}


def test_without_udp_the_probes_go_as_notes_and_the_node_says_so():
    mesh = Mesh(PAIR, hidden_clocks(PAIR, 6))
    mesh.udp = False
    mesh.run(15)
    assert_on_time(mesh, "b", within=30e-6)
    assert mesh.reading("b")["stamps"] == "user"
    assert "UDP does not get through" in mesh.reading("b")["problems"][0]
    mesh.udp = True
    mesh.run(10)
    assert_on_time(mesh, "b")
    assert (mesh.reading("b")["stamps"], mesh.reading("b")["problems"]) == ("kernel", [])


def test_altered_repeated_and_foreign_packets_are_counted_and_change_nothing():
    mesh = Mesh(PAIR, hidden_clocks(PAIR, 7))
    mesh.delay = lambda chance: 20e-6

    def tamper(sender, receiver, packet):
        altered = packet[:10] + bytes([packet[10] ^ 1]) + packet[11:]
        foreign = packet[:1] + bytes(8) + packet[9:]
        return [altered, foreign, packet[:12], packet, packet]

    mesh.tamper = tamper
    mesh.run(6)
    assert abs(mesh.error("b")) < 5e-9
    counters = mesh.reading("a")["counters"]
    assert all(
        counters[f"probe_{why}"] > 50 for why in ("bad_tag", "unknown", "malformed", "stale")
    )


def test_a_third_of_the_probes_may_be_lost():
    mesh = Mesh(SQUARE, hidden_clocks(SQUARE, 8))
    mesh.tamper = lambda *ends_and_packet: ends_and_packet[2:] * (mesh.chance.random() > 0.33)
    mesh.run(10)
    assert_on_time(mesh)


def test_uncertainty_grows_while_a_node_is_cut_off_and_shrinks_when_it_is_back():
    mesh = Mesh(SQUARE, hidden_clocks(SQUARE, 9))
    mesh.delay = lambda chance: 0.3e-6 + chance.expovariate(1 / 0.1e-6)
    mesh.run(8)
    mesh.cut = {"d"}
    sigmas = []
    for _ in range(3):
        mesh.run(7)
        reading = mesh.reading("d")
        sigmas.append(reading["sigma"][0])
        assert reading["state"] == "holdover"
        assert abs(mesh.error("d")) < 3 * sigmas[-1]
    assert reading["age"] == pytest.approx(21, abs=2)
    assert sigmas[2] > 1.3 * sigmas[1] > 1.3**2 * sigmas[0]
    assert_on_time(mesh, "bc")
    mesh.cut = set()
    mesh.run(12)
    assert_on_time(mesh)
    assert mesh.reading("d")["sigma"][0] < sigmas[0]


def test_network_time_does_not_jump_when_the_reference_dies():
    mesh = Mesh(SQUARE, hidden_clocks(SQUARE, 10))
    mesh.run(10)
    mesh.cut = {"a"}
    mesh.run(12)
    for node in "bcd":
        assert (mesh.reading(node)["state"], mesh.reading(node)["root"]) == ("tracking", "b")
        assert abs(mesh.error(node)) < 0.5e-6


def test_a_restarted_node_is_probed_again():
    mesh = Mesh(SQUARE, hidden_clocks(SQUARE, 11))
    mesh.run(4)
    mesh.nodes["c"].reboot()
    mesh.run(8)
    assert_on_time(mesh)


@pytest.mark.parametrize(("size", "noticed"), [(100e-6, False), (-3600, True), (0.5, True)])
def test_after_a_clock_step_the_offset_is_right_again(size, noticed):
    hidden = hidden_clocks(SQUARE, 12)
    hidden["b"] = replace(hidden["b"], steps=(Step(at=6, size=size),))
    mesh = Mesh(SQUARE, hidden)
    mesh.run(6.001)
    if noticed:
        mesh.nodes["b"].sensor.on_step(round(size * 1e9))
        for _ in range(30):
            assert max(abs(mesh.error(node)) for node in "bcd") < 5e-6
            mesh.run(0.1)
    mesh.run(6)
    assert_on_time(mesh)
    assert mesh.reading("b")["counters"]["clock_steps"] == 1


@pytest.mark.parametrize(("restless", "pause"), [("a", 0.1), ("b", 0.1), ("b", 0.23), ("d", 0.4)])
def test_a_clock_that_keeps_being_stepped_is_named_and_is_no_drift(restless, pause):
    """Some hosts correct a guest's clock in this way, for minutes."""
    hidden = hidden_clocks(SQUARE, 12)
    steps = tuple(Step(at=6 + count * pause, size=5e-4) for count in range(25))
    hidden[restless] = replace(hidden[restless], steps=steps)
    mesh = Mesh(SQUARE, hidden)
    mesh.run(6.001)
    for count, _ in enumerate(steps):
        mesh.nodes[restless].sensor.on_step(500_000)
        named = "keeps being stepped" in " ".join(mesh.reading(restless)["problems"])
        assert named == (count >= 2)
        for node in "bcd" if restless != "a" else ():
            assert abs(mesh.error(node)) <= mesh.reading(node)["bound"]
        mesh.run(pause)
    mesh.run(12)
    assert_on_time(mesh)
    assert not mesh.reading(restless)["problems"]


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_holds_through_a_few_quick_steps(seed):
    pick = random.Random(seed).choice
    node, size, pause = pick("bcd"), pick([-2, -5e-4, 1e-4, 0.02]), pick([0.05, 0.1, 0.2, 0.3])
    first, hidden = pick([0.1, 0.3, 1, 3]), hidden_clocks(SQUARE, seed)
    steps = tuple(Step(at=first + count * pause, size=size) for count in range(pick([2, 5, 12])))
    hidden[node] = replace(hidden[node], steps=steps)
    mesh = Mesh(SQUARE, hidden, seed=seed)
    mesh.run(first + 1e-7)
    for count in range(len(steps) + round(3 / pause)):
        if count < len(steps):
            mesh.nodes[node].sensor.on_step(round(size * 1e9))
        for one in "bcd":
            bound = mesh.reading(one)["bound"]
            assert bound is None or abs(mesh.error(one)) <= bound
        mesh.run(pause)
    assert_on_time(mesh, within=2e-6)


def test_drifting_phases_are_tracked_across_the_wrap():
    rates = {"a": 0.0, "b": 1.1, "c": -0.9, "d": 0.3}
    hidden = {node: Emulation(offset=(3 * rate,), drift=(rate,)) for node, rate in rates.items()}
    mesh = Mesh(SQUARE, hidden, space=PHASE, sigma=(0.05,), interval=0.05)
    mesh.run(5)
    scores = []
    for _ in range(40):
        mesh.run(0.37)
        for node in "bcd":
            reading = mesh.reading(node)
            assert abs(reading["offset"][0]) <= math.pi
            assert abs(wrap(mesh.error(node))) < 0.15
            scores.append(abs(wrap(mesh.error(node))) / reading["sigma"][0])
    assert sum(score < 1.96 for score in scores) > 0.9 * len(scores)
    assert mesh.reading("b")["rate"] == pytest.approx([1.1], abs=0.02)


def pair_with_device(space="real"):
    """The mesh, and a function through which a's device says a line about b."""
    device = Device(serial="port", peer="b", silence=2.0)
    mesh = Mesh(PAIR, {"a": Emulation(), "b": Emulation()}, space=Space.parse(space), probe=())
    agent = mesh.nodes["a"]
    agent.config = replace(agent.config, sources=(device,))
    agent.reboot()
    return mesh, lambda line: agent.sensor.instruments.on_line(device, line, agent.now() / 1e9)


def test_a_steady_reading_is_not_taken_to_be_exact():
    mesh, say = pair_with_device()
    for number in range(60):
        say(b"2.51" if number > 50 else b"2.50")
        mesh.run(0.1)
    assert mesh.reading("a")["counters"] == {"lines": 60}
    assert mesh.reading("b")["state"] == "tracking"
    assert 1e-4 < mesh.reading("b")["sigma"][0] < 0.02


@pytest.mark.parametrize("space", ["real", "phase", "clock"])
def test_a_node_recovers_from_the_wildest_lines_that_parse(space):
    mesh, say = pair_with_device(space)
    values = [b"0", b"1e18", b"-1e18", b"1e-300", b"0e999", b"3.14159"]
    extras = [b"", b" sigma=1e-18", b" sigma=1e18", b" kappa=1e18", b" age=1.9"]
    for _ in range(300):
        line = mesh.chance.choice(values) + mesh.chance.choice(extras)
        for _ in range(mesh.chance.choice([1, 1, 8])):
            say(line)
        mesh.run(mesh.chance.choice([0, 0.01, 0.3]))
        json.dumps([mesh.reading(node) for node in "ab"], allow_nan=False)
    mesh.run(3)
    for _ in range(100):
        say(b"0.5 sigma=0.001")
        mesh.run(0.1)
    assert mesh.reading("b")["offset"][0] == pytest.approx(0.5, abs=0.01)


def test_a_device_that_babbles_falls_silent_and_returns():
    mesh, say = pair_with_device()

    def speak(value, seconds):
        for number in range(10 * seconds):
            line = f"{value + mesh.chance.gauss(0, 0.01)}".encode()
            for said in {3: [b"diff z 1", b"\xfe"], 7: [b"9" + line]}.get(number % 20, [line]):
                if number > 10:
                    say(said)
            mesh.run(0.1)

    speak(4.0, 7)
    assert mesh.reading("b")["offset"] == pytest.approx([4.0], abs=0.02)
    assert mesh.reading("a")["counters"]["garbled_lines"] == 6
    assert mesh.reading("a")["counters"]["outliers"] == 3
    mesh.run(4)
    assert mesh.reading("a")["problems"] == ["serial port: no usable line for 2 s"]
    assert mesh.reading("b")["state"] == "holdover"
    speak(7.0, 5)
    speak(9.0, 7)
    assert mesh.reading("b")["offset"] == pytest.approx([9.0], abs=0.05)
    assert mesh.reading("a")["problems"] == []


@pytest.mark.parametrize(("space", "sigma"), [("clock", None), ("phase", (0.1,))])
@pytest.mark.long
def test_no_objects_pile_up_from_epoch_to_epoch(space, sigma):
    mesh = Mesh(
        PAIR,
        hidden_clocks(PAIR, 13),
        space=Space.parse(space),
        sigma=sigma,
        timing=NodeTiming(epoch_interval=0.1),
        window=1.0,
    )
    blocks = []
    for seconds in (20, 45):
        mesh.run(seconds)
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    assert mesh.nodes["b"].epochs > 450
    assert blocks[1] - blocks[0] < 200
