"""A board beside the Linux transport's own code, and given what no neighbour should send."""

import random

import pytest
from syncmesh_micro.integers import pack, unpack
from syncmesh_micro.seal import Seal

from syncmesh_agent.transport.datagram import DatagramLink
from tests.support.boards import KEY, configs
from tests.support.virtual_boards import VirtualBoards


class Ends:
    def __init__(self, key):
        self.seal, self.to_board, self.to_linux = Seal("lab", "b", "a", key), [], []
        self.linux = DatagramLink(
            network="lab",
            node="a",
            peer="b",
            key=key and bytes.fromhex(key),
            max_datagram=250,
            emit=self.to_board.append,
            on_drop=lambda cause: None,
        )

    def open(self, datagram):
        return self.seal.open(datagram, self.to_linux.append)

    def greet(self):
        self.linux.receive(self.seal.hello())
        while self.to_board or self.to_linux:
            if self.to_board:
                self.open(self.to_board.pop(0))
            else:
                self.linux.receive(self.to_linux.pop(0))


@pytest.mark.parametrize("key", [KEY, None])
def test_both_ways_with_the_linux_transport(key):
    ends = Ends(key)
    ends.greet()
    assert ends.linux.receive(ends.seal.close(b"up")) == b"up"
    ends.linux.send(b"down")
    assert ends.open(ends.to_board.pop()) == b"down"


def test_a_replay_is_refused_even_after_a_reboot():
    ends = Ends(KEY)
    ends.greet()
    ends.linux.send(b"once")
    datagram = ends.to_board.pop()
    assert ends.open(datagram) == b"once"
    with pytest.raises(ValueError, match="replayed"):
        ends.open(datagram)
    ends.seal = Seal("lab", "b", "a", KEY)
    ends.greet()
    assert ends.open(datagram) == b""


def test_a_changed_or_cut_datagram_gets_no_reply():
    ends = Ends(KEY)
    hello = ends.linux.hello()[1]
    for at in range(len(hello)):
        for spoilt in (hello[:at], hello[:at] + bytes([hello[at] ^ 1]) + hello[at + 1 :]):
            with pytest.raises(ValueError, match="wrong_key"):
                ends.open(spoilt)
    assert ends.to_linux == []


@pytest.mark.parametrize("space", ["real", "phase", "clock"])
def test_garbled_messages_never_stop_a_board(space):
    rows = [("a", "b", 1.0, 1.0), ("b", "c", 1.0, 1.0), ("a", "c", 2.5, 1.0)]
    world = VirtualBoards(
        configs([row[: 2 if space == "clock" else 4] for row in rows], space=space)
    )
    chance, exchange = random.Random(space), world.nodes["a"].board.exchange
    send = exchange._send

    def garble(link, message):
        numbers = unpack(message, 12)
        if numbers and chance.random() < 0.5:
            numbers[chance.randrange(len(numbers))] = chance.choice([0, -1, 1, 2, 300, -(2**70)])
            message = message[:12] + pack(numbers)
        send(link, message[: chance.choice([5, 15, 250, 250, 250])])

    exchange._send = garble
    world.run(8)
    assert world.nodes["b"].board.exchange.counters["malformed"] > 10
    exchange._send = send
    for node in world.nodes.values():
        node.boot()
    world.run(3)
    assert world.nodes["c"].board.state() in ("converged", "tracking")


def test_the_longest_messages_fit_a_datagram():
    """The virtual carrier refuses more than 250 bytes."""
    a, b, c = (letter * 32 for letter in "abc")
    rows = [(a, b, 1e18, 1e-18), (b, c, 1e18, 1.1e-18), (c, a, 1e18, 1e12), (c, a, 1, 1.1e-18)]
    world = VirtualBoards(configs(rows, fixed={a: -1e18}, max_rounds=5))
    assert world.run(10, world.settled)
