"""Whatever arrives is either used or counted and dropped."""

import math
import random
import zlib

import msgpack
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from syncmesh.backends.setups import node_setups
from syncmesh.backends.sim.virtual_network import Simulator
from syncmesh_agent.protocol.wire import MAX_MESSAGE_BYTES, BadMessage, codec_for, link_digest
from syncmesh_agent.solver.setup import NodeSetup, Settings
from syncmesh_agent.spaces.space import Measurement, Space
from tests.support.poses import pose_problem
from tests.support.problems import problem, solve_in_simulator


def triangle(space="real", **options):
    """A running triangle, and the messages that node 1 sends to node 0."""
    graph, rng = nx.complete_graph(3), np.random.default_rng(0)
    if space == "SE2":
        network = pose_problem(graph, rng, space, turn=0.6)
    else:
        network = problem(graph, rng, space=space, weight=3)
    simulator = Simulator(network, node_setups(network, Settings(tol=1e-9, **options)), 0)
    sent = []
    simulator.on_send = lambda a, b, data: (a, b) == ("1", "0") and sent.append(data)
    return network, simulator, sent


def next_frame(sent, **changes):
    names = ["version", "kind", "token", "epoch", "number", "value", "tally", "parts"]
    fields = dict(zip(names, msgpack.unpackb(sent[-1]), strict=True))
    fields["number"] += 1
    return msgpack.packb(list((fields | changes).values()))


BAD = {
    "junk": (lambda sent: b"\xc1junk", "malformed"),
    "empty": (lambda sent: b"", "malformed"),
    "truncated": (lambda sent: sent[-1][:-1], "malformed"),
    "nested": (lambda sent: b"\x91" * 5000, "malformed"),
    "huge array": (lambda sent: b"\xdd\xff\xff\xff\xff", "malformed"),
    "text": (lambda sent: next_frame(sent, value="1"), "malformed"),
    "vector": (lambda sent: next_frame(sent, value=[1.0, 2.0]), "malformed"),
    "unknown part": (lambda sent: next_frame(sent, parts={"x": 1}), "malformed"),
    "oversized": (lambda sent: bytes(MAX_MESSAGE_BYTES + 1), "oversized"),
    "nan": (lambda sent: next_frame(sent, value=math.nan), "non_finite"),
    "infinity": (lambda sent: next_frame(sent, tally=[0.0, math.inf]), "non_finite"),
    "version": (lambda sent: next_frame(sent, version=2), "wrong_version"),
    "other run": (lambda sent: next_frame(sent, token=1, value=9.0), "stale"),
    "far ahead": (lambda sent: next_frame(sent, number=10**6, value=9.0), "repeated"),
    "old": (lambda sent: next_frame(sent, number=1, value=9.0), "repeated"),
}


@pytest.mark.parametrize("name", [*BAD, "stranger"])
def test_bad_message_is_counted_and_changes_nothing(name):
    network, simulator, sent = triangle()
    while len(sent) < 10:
        simulator.step()
    make, cause = BAD.get(name, (next_frame, "non_neighbour"))
    sender = "1" if name in BAD else "stranger"
    assert simulator.nodes["0"].on_message(sender, make(sent), simulator.now) == []
    assert simulator.run(10**5)
    report = simulator.watch.reports["0"]
    assert report.counters[cause] == 1
    assert report.offset == (0.0,)
    assert simulator.watch.reports["2"].offset == solve_in_simulator(network, tol=1e-9)[2].offset


anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=9) | st.dictionaries(st.text(max_size=6), inner),
    max_leaves=12,
)


@settings(max_examples=100)
@given(
    st.binary(max_size=80) | st.lists(anything, max_size=9).map(lambda m: msgpack.packb([1, *m]))
)
def test_decoder_raises_only_its_own_error(data):
    try:
        message = codec_for(Space.parse("real"), Settings()).decode(data)
    except BadMessage as bad:
        assert bad.cause in {"malformed", "non_finite", "wrong_version"}
    else:
        assert msgpack.unpackb(data)[0] == 1, message


def mutated(item, chance):
    """The message with one leaf or branch replaced."""
    if isinstance(item, (list, dict)) and item and chance.random() < 0.9:
        key = chance.choice(list(item) if isinstance(item, dict) else range(len(item)))
        item[key] = mutated(item[key], chance)
        return item
    return chance.choice([None, True, 0, 1, -1, 3, 2**40, 0.0, -2.5, 1e308, 1e-320, "a", [], {}])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("space", "options"),
    [
        ("real", {}),
        ("R1xT1", {}),
        ("phase", {"method": "hybrid"}),
        ("real", {"schedule": "async"}),
        ("SE2", {}),
    ],
    ids=str,
)
def test_mutated_real_messages_never_crash_a_node(space, options):
    """A neighbour that lies can spoil the answer, but it is never taken for a bug."""
    outcomes, faults = set(), set()
    for seed in range(40):
        chance = random.Random(seed)
        _, simulator, _ = triangle(space, max_rounds=40, **options)
        for node in simulator.nodes.values():

            def garbled(peer, data, now, deliver=node.on_message, chance=chance):
                if chance.random() < 0.03:
                    message = msgpack.unpackb(data)
                    where = chance.choice([len(message) - 1] * 5 + list(range(len(message))))
                    message[where] = mutated(message[where], chance)
                    data = msgpack.packb(message)
                return deliver(peer, data, now)

            node.on_message = garbled
        simulator.run(300)
        outcomes |= {node.report().state for node in simulator.nodes.values()}
        faults |= {node.report().fault for node in simulator.nodes.values()} - {None}
    assert "not_converged" in outcomes
    assert all(fault.startswith("its neighbour") for fault in faults), faults


def test_a_senseless_frame_is_blamed_on_its_sender():
    _, simulator, _ = triangle()
    deliver = simulator.nodes["0"].on_message

    def without_tallies(peer, data, now):
        message = msgpack.unpackb(data)
        if peer == "2" and message[1] == 0:
            message[6] = None
        return deliver(peer, msgpack.packb(message), now)

    simulator.nodes["0"].on_message = without_tallies
    assert simulator.run(10**4)
    reports = simulator.watch.reports
    assert reports["0"].fault == "its neighbour 2 sent no tally where one was due"
    assert {report.failure for report in reports.values()} == {"error"}


def test_a_setting_changes_the_digest_only_when_it_is_set():
    rows = {"b": (Measurement((1.5,), (4.0,)),)}
    first_release = ["auto", "certified", "sync", 1e-3, True, None, False, False, True, 0.0, 1e6]
    digest = zlib.crc32(msgpack.packb([["a", "b"], "real", first_release, [[-1.5, 4.0, 0.0]]]))
    assert link_digest(NodeSetup(id="a", links=rows), "b") == digest
    for change in ({"method_options": {"gain": 1}}, {"method_source": ""}, {"datum_subset": True}):
        assert (
            link_digest(NodeSetup(id="a", links=rows, settings=Settings(**change)), "b") != digest
        )
