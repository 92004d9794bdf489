"""Probe packets, and the stamps that two neighbours swap in them. docs/clocks.md has the layout.

Both ends send on their own schedule and neither replies. A reply would leave warm caches and
reach a waiting receiver, so it would be faster than its request, and that is a bias.
"""

import hashlib
import hmac
import struct
from collections import deque
from typing import NamedTuple

from syncmesh_agent.sensing.link import Exchange, Transit

VERSION = 1
KEY_BYTES = 32
TAG_BYTES = 16

_CARRIED = 4
_REMEMBERED = 64
_HEADER = struct.Struct("!B8sQ?")
_STAMP = struct.Struct("!Qq?")
PACKET_BYTES = _HEADER.size + 2 * _CARRIED * _STAMP.size + TAG_BYTES


class Stamp(NamedTuple):
    ns: int
    kernel: bool


def address_of(key: bytes) -> bytes:
    """The public name of a secret key, by which a packet finds its link."""
    return hashlib.blake2b(key, digest_size=8).digest()


def addressee(packet: bytes) -> bytes | None:
    """None if this is no probe packet of our version."""
    if len(packet) != PACKET_BYTES or packet[0] != VERSION:
        return None
    address: bytes = _HEADER.unpack_from(packet)[1]
    return address


class Refused(Exception):
    """A packet must be dropped. The argument is the name of the counter."""


class Channel:
    """One way of reaching one neighbour, for as long as both keep their keys."""

    def __init__(self, medium: bytes, own_key: bytes, peer_key: bytes) -> None:
        # The order of the keys stops a packet from being reflected to its sender.
        self._signer = hashlib.blake2b(key=own_key + peer_key, person=medium, digest_size=TAG_BYTES)
        self._checker = hashlib.blake2b(
            key=peer_key + own_key, person=medium, digest_size=TAG_BYTES
        )
        self._address = address_of(peer_key)
        self._sent: dict[int, Stamp] = {}
        self._received: dict[int, Stamp] = {}
        self._newest = 0
        self._outbound: deque[Transit] = deque(maxlen=_CARRIED)
        self._inbound: deque[Transit] = deque(maxlen=_CARRIED)
        self._matched = [0, 0]
        self.heard_us = False
        """Whether the neighbour's last packet said that ours arrive."""
        self.kernel = False
        """Whether a kernel took all four stamps of the last exchange."""

    def packets(self, numbers: list[int], hearing: bool) -> list[bytes]:
        """A burst. All packets have one size, since size adds to the time on a real wire."""
        stamps = _pack_newest(self._sent) + _pack_newest(self._received)
        bodies = (_HEADER.pack(VERSION, self._address, n, hearing) + stamps for n in numbers)
        return [body + _tag(self._signer, body) for body in bodies]

    def on_sent(self, number: int, stamp: Stamp) -> None:
        """Note when a packet left. A later call, with the kernel's stamp, improves on it."""
        _remember(self._sent, number, stamp)

    def on_packet(self, packet: bytes, stamp: Stamp) -> Exchange | None:
        """Take a packet, and return the exchange that it completes. Raises Refused."""
        body = packet[:-TAG_BYTES]
        if not hmac.compare_digest(_tag(self._checker, body), packet[-TAG_BYTES:]):
            raise Refused("probe_bad_tag")
        _, _, number, heard_us = _HEADER.unpack_from(body)
        if number <= self._newest:
            raise Refused("probe_stale")
        self._newest, self.heard_us = number, heard_us
        _remember(self._received, number, stamp)
        theirs = list(_STAMP.iter_unpack(body[_HEADER.size :]))
        ways = (
            (theirs[:_CARRIED], self._received, self._inbound, -1),
            (theirs[_CARRIED:], self._sent, self._outbound, 1),
        )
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
        return Exchange(_take_fastest(self._outbound), _take_fastest(self._inbound))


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


def _pack_newest(stamps: dict[int, Stamp]) -> bytes:
    packed = b"".join(_STAMP.pack(number, *stamps[number]) for number in list(stamps)[-_CARRIED:])
    return packed.rjust(_CARRIED * _STAMP.size, b"\0")
