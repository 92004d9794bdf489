"""Adverts and compact probes on the wire: what they keep, how large they are, and bad ones."""

import json
import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from syncmesh_agent.sensing.channel import CompactChannel, Refused, Stamp
from syncmesh_agent.spaces.space import Space
from syncmesh_agent.tracking.advert import Advert, decode, encode
from syncmesh_agent.tracking.course import Course, Difference
from syncmesh_agent.tracking.fix import Fix, Grade, Lineage, Rank
from tests.support.live import SQUARE, Mesh, hidden_clocks
from tests.support.tracking import simulation

sizes = st.floats(1e-12, 1e3)


@given(st.floats(-1e9, 1e9), sizes, sizes, sizes, st.text(max_size=20))
def test_an_offset_is_exact_and_no_doubt_shrinks_on_the_wire(value, sigma, bound, age, name):
    course = Course(value, 1e-5, sigma**2, 0.0, 1e-16)
    lineage = Lineage(Grade.HELD, Rank(False, 0, name), Rank(True, 7, "b"))
    fix = Fix(1e3, (course,), lineage, 1e3 - age, 3.0, bound, 1e-8, 5)
    link = Difference(1e3, (course,), sigma, math.inf)
    found = decode(encode(Advert(1e3, 1, 2, fix=fix, link=link)), 1, clock=True)
    assert (found.fix.courses[0].value, found.fix.lineage) == (value, lineage)
    assert found.link.bound == math.inf
    assert 1 - 1e-9 <= found.fix.bound / bound < 1.006
    assert 1 - 1e-9 <= found.link.courses[0].variance / sigma**2 < 1.012


@pytest.mark.parametrize(("space", "sigma"), [("clock", None), ("phase", (0.1,))])
def test_mutated_adverts_never_crash_a_node_or_spoil_its_json(space, sigma):
    """A neighbour that lies can spoil the answer, but every call must still return."""
    mesh = Mesh(SQUARE, hidden_clocks(SQUARE, 1), space=Space.parse(space), sigma=sigma)
    mesh.udp, chance, sensor = False, random.Random(0), mesh.nodes["b"].sensor
    deliver = sensor.on_note

    def garbled(peer, body):
        for _ in range(20 * (body[:1] == b"A")):
            place = chance.randrange(1, len(body))
            rest = body[place + 1 :] if chance.random() < 0.9 else b""
            deliver(peer, body[:place] + bytes([chance.randrange(256)]) + rest)
            json.dumps([mesh.reading(node) for node in "abcd"], allow_nan=False)
        deliver(peer, body)

    sensor.on_note = garbled
    mesh.run(8)
    assert mesh.reading("b")["counters"]["advert_malformed"] > 50


def test_compact_probes_outlast_their_16_bit_numbers_and_refuse_a_replay():
    one, other = (CompactChannel(b"udp", *keys) for keys in ((b"1", b"2"), (b"2", b"1")))
    first = exchange = None
    for burst in range(17_000):
        for sender, receiver, lag in ((one, other, 700), (other, one, -300)):
            for number, packet in sender.packets(4, True):
                sent = burst * 10**8 + number % 4 * 1000 + 10**9
                sender.on_sent(number, Stamp(sent, True))
                found = receiver.on_packet(packet, Stamp(sent + lag, True))
                first, exchange = first or packet, found or exchange
    assert exchange.offset == pytest.approx(-500e-9)
    with pytest.raises(Refused):
        other.on_packet(first, Stamp(0, True))


def test_a_slow_link_costs_little_and_each_datagram_fits_a_radio_frame(tmp_path):
    """With the headers of Ethernet, IP and UDP; and for TCP, of ZeroMQ and an acknowledgement.

    ARP and TCP's keep-alives add about 10 bytes a second on a real link.
    """
    _, simulator = simulation(tmp_path, {"base": "ring:4"}, duration=1, probe_interval=10)
    datagrams, messages = [], []
    for sensing in simulator.sensing.values():

        def record(peer, port, packet, send=sensing.send_datagram):
            datagrams.append(len(packet))
            send(peer, port, packet)

        sensing.send_datagram = record
    simulator.run_until(60)
    # What an 802.15.4 frame holds beside its longest header.
    assert max(datagrams) <= 102
    datagrams.clear()
    simulator.on_send = lambda sender, receiver, data: messages.append(len(data))
    simulator.run_until(60 + 7200)
    total = sum(size + 42 for size in datagrams) + sum(size + 2 * 66 + 4 for size in messages)
    assert total / 4 / 7200 < 40
