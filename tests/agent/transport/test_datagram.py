"""The datagram format, with two ends joined in memory."""

import hashlib
import hmac
import random
import struct
import tracemalloc
from collections import Counter

import pytest

from syncmesh_agent.transport import slip
from syncmesh_agent.transport.base import BACKLOG, MAX_PAYLOAD_BYTES
from syncmesh_agent.transport.datagram import WINDOW, DatagramLink

KEY = bytes(range(32))


class End:
    def __init__(self, node, peer, *, key=KEY, size=250):
        self.sent, self.messages, self.drops = [], [], Counter()
        self.link = DatagramLink(
            network="lab",
            node=node,
            peer=peer,
            key=key,
            max_datagram=size,
            emit=self.sent.append,
            on_drop=lambda cause: self.drops.update([cause]),
        )

    def take(self):
        taken, self.sent[:] = self.sent[:], []
        return taken

    def datagrams(self, *messages):
        for message in messages:
            self.link.send(message)
        return self.take()

    def hear(self, datagrams):
        heard = map(self.link.receive, datagrams)
        self.messages += [message for message in heard if message is not None]


def exchange(one, other):
    """Until both are quiet. Gives what `one` said."""
    said = []
    while one.sent or other.sent:
        said += one.sent
        other.hear(one.take())
        one.hear(other.take())
    return said


def greet(one, other):
    one.sent.append(one.link.hello()[1])
    return exchange(one, other)


def joined(**options):
    a, b = End("a", "b", **options), End("b", "a", **options)
    greet(a, b)
    return a, b


def by_the_manual(kind, number, body, version=1):
    tag = hashlib.sha256(b"\x00\x03lab\x00\x01a\x00\x01b").digest()[:8]
    signed = tag + struct.pack(">BQ", 16 * version + 8 + kind, number) + body
    return signed + hmac.digest(KEY, signed, "sha256")[:16]


def offered_by(b):
    b.hear([by_the_manual(2, 7, b"")])
    [sync] = b.take()
    assert sync[-16:] == hmac.digest(KEY, sync[:-16], "sha256")[:16]
    kind, _, echo, offer = struct.unpack(">BQQQ", sync[8:-16])
    assert (kind, echo) == (0x1B, 7)
    return offer


def test_a_node_written_from_the_manual_is_understood():
    b = End("b", "a")
    number = offered_by(b)
    b.hear([by_the_manual(0, number, b"whole")])
    b.hear(
        [by_the_manual(1, number + 2, b"\0\1\0\2ts"), by_the_manual(1, number + 1, b"\0\0\0\2par")]
    )
    assert (b.messages, b.drops, b.sent) == ([b"whole", b"parts"], {}, [])


def test_one_greeting_readies_both_directions_and_frees_the_newest_messages():
    a, b = End("a", "b"), End("b", "a")
    messages = [b"%d" % number for number in range(BACKLOG + 3)]
    assert a.datagrams(*messages) == b.datagrams(b"back") == []
    greet(a, b)
    assert (b.messages, a.messages) == (messages[3:], [b"back"])
    assert (a.drops, b.drops) == ({"queue_full": 3}, {})


@pytest.mark.parametrize("key", [KEY, None])
@pytest.mark.parametrize("size", [64, 250, 1200])
def test_no_datagram_is_over_the_limit(key, size):
    a, b = joined(key=key, size=size)
    lengths = [*range(size - 40, size + 2), 2 * size, MAX_PAYLOAD_BYTES]
    messages = [random.Random(length).randbytes(length) for length in lengths]
    datagrams = a.datagrams(*messages, bytes(MAX_PAYLOAD_BYTES + 1))
    assert max(map(len, datagrams)) == size
    b.hear(datagrams)
    assert (b.messages, a.drops, b.drops) == (messages, {"oversized": 1}, {})


def test_a_changed_cut_or_reflected_datagram_is_dropped_and_not_answered():
    a, b = joined()
    for datagram in (a.link.hello()[1], *a.datagrams(b"offset")):
        flipped = [
            (int.from_bytes(datagram) ^ 1 << bit).to_bytes(len(datagram))
            for bit in range(8 * len(datagram))
        ]
        b.hear([*flipped, *(datagram[:length] for length in range(len(datagram)))])
        a.hear([a.link.tag + datagram[8:]])
    assert (b.messages, b.sent, set(b.drops)) == ([], [], {"wrong_key"})
    assert (a.messages, a.sent, a.drops) == ([], [], {"wrong_key": 2})


@pytest.mark.parametrize("keys", [(KEY, None), (None, KEY), (KEY, bytes(32))])
def test_ends_with_different_keys_say_so(keys):
    a, b = End("a", "b", key=keys[0]), End("b", "a", key=keys[1])
    b.hear([a.link.hello()[1]])
    assert (b.sent, b.drops) == ([], {"wrong_key": 1})


@pytest.mark.parametrize("restarted", ["neither", "sender", "receiver", "both"])
def test_a_recording_is_never_accepted_again(restarted):
    a, b = End("a", "b"), End("b", "a")
    recording = greet(a, b) + a.datagrams(*[b"old"] * 2 * WINDOW, b"old" * 200)
    b.hear(recording)
    assert len(b.messages) == 2 * WINDOW + 1
    b.messages.clear()
    a = End("a", "b") if restarted in ("sender", "both") else a
    b = End("b", "a") if restarted in ("receiver", "both") else b
    for _ in range(2):
        b.hear(recording)
        exchange(a, b)
        greet(a, b)
        b.hear(a.datagrams(b"new"))
    assert b.messages == [b"new"] * 2


def test_a_restarted_receiver_that_says_nothing_costs_one_message():
    a, _ = joined()
    b = End("b", "a")
    for message in (b"lost", b"heard"):
        a.link.send(message)
        exchange(a, b)
    assert b.messages == [b"heard"]


def test_an_old_offer_does_not_turn_the_count_back():
    a, b = joined()
    b.hear([a.link.hello()[1]])
    offer = b.take()
    for _ in range(3):
        a.hear(offer)
        b.hear(a.datagrams(b"x"))
    assert (b.messages, b.drops) == ([b"x"] * 3, {})


@pytest.mark.parametrize("seed", range(20))
def test_whatever_the_path_does_a_message_arrives_whole_and_at_most_once(seed):
    chance = random.Random(seed)
    ends = {"a": End("a", "b", size=80), "b": End("b", "a", size=80)}
    ever, flying, sent, heard = [], [], set(), []
    for step in range(600):
        name, other = chance.sample(sorted(ends), 2)
        if chance.random() < 0.01:
            heard += ends[name].messages
            ends[name] = End(name, other, size=80)
        end, message = ends[name], b"%d:" % step + chance.randbytes(chance.choice([5, 150]))
        sent.add(message)
        end.link.send(message)
        if not end.link.synced:
            end.sent.append(end.link.hello()[1])
        flying += [(other, datagram) for datagram in end.take()]
        ever += flying[-3:]
        flying += chance.sample(ever, 1)
        while len(flying) > 4:
            to, datagram = flying.pop(chance.randrange(4))
            ends[to].hear([datagram] * chance.choices([0, 1, 2], [1, 8, 1])[0])
    heard += ends["a"].messages + ends["b"].messages
    assert len(heard) == len(set(heard)) > 100
    assert set(heard) <= sent
    greet(ends["a"], ends["b"])
    for name, other in ("ab", "ba"):
        ends[other].hear(ends[name].datagrams(b"last"))
        assert ends[other].messages[-1] == b"last"


def test_a_datagram_may_be_overtaken_by_all_but_a_window():
    a, b = joined()
    datagrams = a.datagrams(*(b"%d" % number for number in range(WINDOW + 1)))
    b.hear(datagrams[::-1] * 2)
    assert b.messages == [b"%d" % number for number in range(WINDOW, 0, -1)]


@pytest.mark.parametrize(
    ("kind", "body", "version", "cause"),
    [
        (1, b"\0\0\0\2", 1, "malformed"),
        (1, b"\0\2\0\2x", 1, "malformed"),
        (1, b"\0\0\xff\xffx", 1, "oversized"),
        (2, b"x", 1, "malformed"),
        (3, b"short", 1, "malformed"),
        (3, b"\xff" * 16, 1, "malformed"),
        (5, b"", 1, "malformed"),
        (0, b"", 2, "wrong_version"),
    ],
)
def test_a_neighbours_bad_datagram_is_counted(kind, body, version, cause):
    b = End("b", "a")
    b.hear([by_the_manual(kind, offered_by(b), body, version)])
    assert (b.messages, b.sent, b.drops) == ([], [], {cause: 1})


def test_messages_that_never_end_take_bounded_memory():
    b = End("b", "a")
    number = offered_by(b)
    tracemalloc.start()
    for length in [100] * 40 + [1000]:
        for index in range(length):
            b.hear([by_the_manual(1, number, struct.pack(">HH", index, 4000) + bytes(1200))])
            number += 1
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 5 * MAX_PAYLOAD_BYTES
    assert (b.messages, set(b.drops)) == ([], {"incomplete", "oversized"})


def test_a_frame_is_slip_with_a_crc():
    assert slip.frame(b"123456789") == b"\xc0123456789\xcb\xf4\x39\x26\xc0"
    assert slip.frame(b"\xc0\xdb\xdc").startswith(b"\xc0\xdb\xdc\xdb\xdd\xdc")


@pytest.mark.parametrize("seed", range(5))
def test_frames_are_found_among_noise_however_the_stream_is_cut(seed):
    chance, noise = random.Random(seed), []
    awkward = b"\xc0\xdb\xdc\xdd\0a"
    datagrams = [bytes(chance.choices(awkward, k=chance.randint(1, 30))) for _ in range(200)]
    stream = b"".join(
        bytes(chance.choices(awkward, k=chance.randrange(9))) + slip.frame(one) for one in datagrams
    )
    deframer, found = slip.Deframer(lambda: noise.append(1)), []
    while stream:
        length = chance.randint(1, 40)
        found, stream = found + deframer.feed(stream[:length]), stream[length:]
    assert found == datagrams
    assert noise


def test_a_line_that_never_ends_a_frame_is_not_hoarded():
    noise = []
    deframer = slip.Deframer(lambda: noise.append(1))
    assert not any(deframer.feed(b"x" * 4096) for _ in range(100))
    assert len(noise) == 3
    assert deframer.feed(slip.frame(b"after")) == [b"after"]
