import asyncio

import pytest

from syncmesh_agent.transport.faulty import FaultyLinks
from syncmesh_agent.transport.link_faults import LinkFaults


class Recorder(list):
    def __call__(self, peer, data):
        self.append((peer, data))


def test_a_sound_link_costs_nothing_and_can_be_cut_and_restored():
    sent = Recorder()
    links = FaultyLinks(sent, {"a": LinkFaults()}, 0)
    assert links.send is sent
    links.cut("a")
    links.send("a", 1)
    links.send("b", 2)
    links.restore("a")
    links.send("a", 3)
    assert sent == [("b", 2), ("a", 3)]
    assert links.send is sent


def test_faults_are_per_neighbour_and_follow_the_seed():
    def deliveries(seed):
        sent = Recorder()
        links = FaultyLinks(sent, {"a": LinkFaults(loss=0.3), "b": LinkFaults(repeat=0.5)}, seed)
        for number in range(5000):
            for peer in "abc":
                links.send(peer, number)
        return sent

    peers = [peer for peer, _ in deliveries(1)]
    assert [peers.count(peer) / 5000 for peer in "abc"] == pytest.approx([0.7, 1.5, 1], abs=0.03)
    assert deliveries(1) == deliveries(1) != deliveries(2)


async def test_delayed_messages_arrive_late_unless_their_link_is_cut():
    clock = asyncio.get_running_loop().time
    arrivals = {}
    faults = dict.fromkeys("ab", LinkFaults(delay=0.05))
    with FaultyLinks(lambda peer, data: arrivals.update({peer: clock()}), faults, 0) as links:
        start = clock()
        links.send("a", b"")
        links.send("b", b"")
        links.cut("b")
        await links.drain()
    assert list(arrivals) == ["a"]
    assert arrivals["a"] - start >= 0.049


async def test_draining_delivers_what_is_already_overdue():
    sent = Recorder()
    with FaultyLinks(sent, {"a": LinkFaults(delay=1e-9)}, 0) as links:
        links.send("a", b"")
        await links.drain()
    assert sent == [("a", b"")]


async def test_the_delay_line_is_bounded_and_falls_silent_when_left():
    sent = Recorder()
    with FaultyLinks(sent, {"a": LinkFaults(delay=0.01)}, 0) as links:
        for _ in range(12_000):
            links.send("a", b"")
        await links.drain()
        links.send("a", b"too late")
    await links.drain()
    assert sent == [("a", b"")] * 10_000
