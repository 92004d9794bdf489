"""Probe packets, and the stamps that two neighbours swap in them. docs/clocks.md has the layouts.

Both ends send on their own schedule and neither replies. A reply would leave warm caches and
reach a waiting receiver, so it would be faster than its request, and that is a bias.
"""

import hashlib
import hmac
import struct
from collections import deque
from typing import NamedTuple

from syncmesh_agent.tracking.link_filter import ProbeExchange, Transit

KEY_BYTES = 32
CARRIED = 4
"""The most stamps of each direction that a packet holds, and so the longest useful burst."""
ADDRESS_BYTES = 3

_REMEMBERED = 64

Stamps = list[tuple[int, int, bool]]
"""Packet numbers, nanoseconds, and whether a kernel took them."""


class Stamp(NamedTuple):
    ns: int
    kernel: bool


class Refused(Exception):
    """A packet must be dropped. The argument is the name of the counter."""


def address_of(key: bytes) -> bytes:
    """The public name of a secret key, by which a packet finds its link."""
    return hashlib.blake2b(key, digest_size=8).digest()


def addressee(packet: bytes) -> bytes | None:
    """The start of the receiver's address; None if this is no packet of ours."""
    compact = len(packet) > CompactChannel.LEAST_BYTES and packet[0] >> 4 == CompactChannel.VERSION
    first = len(packet) == FirstChannel.PACKET_BYTES and packet[0] == FirstChannel.VERSION
    return packet[1 : 1 + ADDRESS_BYTES] if compact or first else None


class Channel:
    """One way of reaching one neighbour, for as long as both keep their keys."""

    TAG_BYTES: int

    def __init__(self, medium: bytes, own_key: bytes, peer_key: bytes, secret: bytes = b"") -> None:
        # The order of the keys stops a packet from being reflected to its sender.
        pairs = [own_key + peer_key, peer_key + own_key]
        if secret:
            # A link that is signed but not encrypted has shown both keys to whoever listens.
            pairs = [
                hashlib.blake2b(one, key=secret, person=b"probe keys").digest() for one in pairs
            ]
        self._signer, self._checker = (
            hashlib.blake2b(key=keys, person=medium, digest_size=self.TAG_BYTES) for keys in pairs
        )
        self._address = address_of(peer_key)
        self._sent: dict[int, Stamp] = {}
        self._received: dict[int, Stamp] = {}
        self._number = self._newest = 0
        self._outbound: deque[Transit] = deque(maxlen=CARRIED)
        self._inbound: deque[Transit] = deque(maxlen=CARRIED)
        self._matched = [0, 0]
        self._last_gap = -_REMEMBERED
        self._last_content = b""
        self.heard_us = False
        """Whether the neighbour's last packet said that ours arrive."""
        self.kernel = False
        """Whether a kernel took all four stamps of the last exchange."""

    @property
    def lossy(self) -> bool:
        """Whether one of the neighbour's last few dozen packets went missing."""
        return self._newest - self._last_gap < _REMEMBERED

    def packets(self, count: int, hearing: bool) -> list[tuple[int, bytes]]:
        """A burst, numbered. Its packets have one size, since size adds to the time on a wire."""
        raise NotImplementedError

    def on_packet(self, packet: bytes, stamp: Stamp) -> ProbeExchange | bytes | None:
        """The exchange that a probe completes, or the note that a packet holds. Raises Refused."""
        raise NotImplementedError

    def on_sent(self, number: int, stamp: Stamp) -> None:
        """Note when a packet left. A later call, with the kernel's stamp, improves on it."""
        _remember(self._sent, number, stamp)

    def _next_numbers(self, count: int) -> range:
        self._number += count
        return range(self._number - count + 1, self._number + 1)

    def _check(self, body: bytes, tag: bytes, number: int) -> None:
        if not hmac.compare_digest(_tag(self._checker, body), tag):
            raise Refused("probe_bad_tag")
        if number <= self._newest:
            raise Refused("probe_stale")
        if number > self._newest + 1 and self._newest:
            self._last_gap = number
        self._newest = number

    def _match(self, sent: Stamps, received: Stamps) -> ProbeExchange | None:
        """Pair the neighbour's stamps with ours."""
        ways = (sent, self._received, self._inbound, -1), (received, self._sent, self._outbound, 1)
        kernel = True
        for way, (carried, ours, transits, sign) in enumerate(ways):
            for number, ns, by_kernel in carried:
                if number > self._matched[way] and (own := ours.get(number)):
                    self._matched[way] = number
                    transits.append(Transit(own.ns / 1e9, sign * (ns - own.ns) / 1e9))
                    kernel = kernel and by_kernel and own.kernel
        if not (self._outbound and self._inbound):
            return None
        self.kernel = kernel
        return ProbeExchange(_take_fastest(self._outbound), _take_fastest(self._inbound))


class FirstChannel(Channel):
    """Version 1, of 170 bytes, for a neighbour of the first release."""

    VERSION, TAG_BYTES = 1, 16
    _HEADER, _STAMP = struct.Struct("!B8sQ?"), struct.Struct("!Qq?")
    PACKET_BYTES = _HEADER.size + 2 * CARRIED * _STAMP.size + TAG_BYTES

    def packets(self, count: int, hearing: bool) -> list[tuple[int, bytes]]:
        stamps = self._pack_newest(self._sent) + self._pack_newest(self._received)
        packets = []
        for number in self._next_numbers(count):
            body = self._HEADER.pack(self.VERSION, self._address, number, hearing) + stamps
            packets.append((number, body + _tag(self._signer, body)))
        return packets

    def on_packet(self, packet: bytes, stamp: Stamp) -> ProbeExchange | None:
        if len(packet) != self.PACKET_BYTES:
            raise Refused("probe_malformed")
        body = packet[: -self.TAG_BYTES]
        _, _, number, heard_us = self._HEADER.unpack_from(body)
        self._check(body, packet[-self.TAG_BYTES :], number)
        self.heard_us = heard_us
        _remember(self._received, number, stamp)
        theirs = list(self._STAMP.iter_unpack(body[self._HEADER.size :]))
        return self._match(theirs[:CARRIED], theirs[CARRIED:])

    def _pack_newest(self, stamps: dict[int, Stamp]) -> bytes:
        packed = b"".join(self._STAMP.pack(n, *stamps[n]) for n in list(stamps)[-CARRIED:])
        return packed.rjust(CARRIED * self._STAMP.size, b"\0")


class CompactChannel(Channel):
    """Version 2, of 34 to 64 bytes, which fits an 802.15.4 frame. It carries notes too.

    Packets hold the low 16 bits of a number. The tag covers all of it, so none can be replayed.
    """

    VERSION, TAG_BYTES = 2, 8
    _HEARING, _KERNEL, _NOTE = 1, 2, 4
    _HEADER = struct.Struct(f"!B{ADDRESS_BYTES}sH")
    _NEWEST, _OLDER = struct.Struct("!Hq"), struct.Struct("!BI")
    LEAST_BYTES = _HEADER.size + TAG_BYTES

    def packets(self, count: int, hearing: bool) -> list[tuple[int, bytes]]:
        sent, received = (list(way.items())[-count:] for way in (self._sent, self._received))
        kernel = all(stamp.kernel for _, stamp in sent + received)
        flags = hearing * self._HEARING | kernel * self._KERNEL
        stamps = self._pack(sent, count) + self._pack(received, count)
        return [(n, self._sealed(flags, n, stamps)) for n in self._next_numbers(count)]

    def note(self, body: bytes) -> bytes:
        return self._sealed(self._NOTE, self._next_numbers(1)[0], body)

    def on_packet(self, packet: bytes, stamp: Stamp) -> ProbeExchange | bytes | None:
        body = packet[: -self.TAG_BYTES]
        flags, _, low = self._HEADER.unpack_from(body)
        number = _nearest(low, self._newest)
        self._check(body + number.to_bytes(8, signed=True), packet[-self.TAG_BYTES :], number)
        content = body[self._HEADER.size :]
        if flags & self._NOTE:
            return content
        half, spare = divmod(len(content), 2)
        older = half - self._NEWEST.size
        if spare or older < 0 or older % self._OLDER.size:
            raise Refused("probe_malformed")
        self.heard_us = bool(flags & self._HEARING)
        _remember(self._received, number, stamp)
        if content == self._last_content:
            return None
        self._last_content, kernel = content, bool(flags & self._KERNEL)
        return self._match(
            self._unpack(content[:half], number, kernel),
            self._unpack(content[half:], self._number, kernel),
        )

    def _sealed(self, flags: int, number: int, content: bytes) -> bytes:
        head = self._HEADER.pack(self.VERSION << 4 | flags, self._address, number & 0xFFFF)
        return head + content + _tag(self._signer, head + content + number.to_bytes(8))

    def _pack(self, stamps: list[tuple[int, Stamp]], count: int) -> bytes:
        """The newest in full, and the others as steps back from it. Unused slots are zero."""
        packed = b""
        if stamps:
            newest, (ns, _) = stamps[-1]
            packed = self._NEWEST.pack(newest & 0xFFFF, ns)
            for number, older in stamps[:-1]:
                if newest - number < 1 << 8 and 0 <= ns - older.ns < 1 << 32:
                    packed += self._OLDER.pack(newest - number, ns - older.ns)
        return packed.ljust(self._NEWEST.size + (count - 1) * self._OLDER.size, b"\0")

    def _unpack(self, packed: bytes, near: int, kernel: bool) -> Stamps:
        low, ns = self._NEWEST.unpack_from(packed)
        newest, older = _nearest(low, near), self._OLDER.iter_unpack(packed[self._NEWEST.size :])
        stamps = [(newest - back, ns - earlier, kernel) for back, earlier in older if back]
        return [*stamps, (newest, ns, kernel)] if ns else []


def _nearest(low: int, near: int) -> int:
    """The number closest to `near` that has these low 16 bits."""
    return near + (low - near + 0x8000) % 0x10000 - 0x8000


def _take_fastest(transits: deque[Transit]) -> Transit:
    fastest = min(transits, key=lambda transit: transit.lag)
    transits.clear()
    return fastest


def _tag(keyed: hashlib.blake2b, body: bytes) -> bytes:
    digest = keyed.copy()
    digest.update(body)
    return digest.digest()


def _remember(stamps: dict[int, Stamp], number: int, stamp: Stamp) -> None:
    stamps[number] = stamp
    if len(stamps) > _REMEMBERED:
        del stamps[next(iter(stamps))]
