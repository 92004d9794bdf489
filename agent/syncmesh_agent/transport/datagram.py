"""One link's datagrams, as sent over UDP or a serial line. No I/O and no clock.

    tag[8] | type[1] | number[8] | body | mac[16, with a key]

The tag names the link and its direction, and the MAC is HMAC-SHA-256 of all before it, cut short.
Against replay, datagrams are numbered and each number is accepted once. The *receiver* picks where
the count starts, at random each time it starts, so neither end stores anything. It answers a
number far from its count with a SYNC, which echoes that number and offers an unused one.
"""

import hashlib
import os
import struct
from collections import deque
from collections.abc import Callable
from hmac import compare_digest

from syncmesh_agent.transport.base import BACKLOG, MAX_PAYLOAD_BYTES, TAG_BYTES, link_tag
from syncmesh_agent.transport.reassembly import PART_HEADER, Reassembly

WHOLE, PART, HELLO, SYNC = range(4)
MAC_BYTES = 16
WINDOW = 64
"""How far a datagram may be overtaken."""

_VERSION = 0x10
_KEYED = 0x08
_HEADER = struct.Struct(f">{TAG_BYTES}xBQ")
_HEADER_BYTES = _HEADER.size
_SYNC = struct.Struct(">QQ")
_REACH = 1 << 20
"""How many datagrams in a row may be lost before the count must be agreed again."""
_LEAP = 4096
"""An offer clears whatever the sender's last life still has in flight."""
_WHOLE_WINDOW = (1 << WINDOW) - 1
_LAST_OFFER = 1 << 63


def _random_number() -> int:
    return int.from_bytes(os.urandom(8)) >> 2


def _signer(key: bytes) -> Callable[[bytes], bytes]:
    """RFC 2104 with both pads hashed in advance, which `hmac` does in three times the time."""
    block = key.ljust(hashlib.sha256().block_size, b"\0")
    inner_pad, outer_pad = (hashlib.sha256(bytes(b ^ pad for b in block)) for pad in (0x36, 0x5C))

    def sign(data: bytes) -> bytes:
        inner, outer = inner_pad.copy(), outer_pad.copy()
        inner.update(data)
        outer.update(inner.digest())
        return outer.digest()[:MAC_BYTES]

    return sign


class DatagramLink:
    """Turns messages into calls of `emit`, and the neighbour's datagrams back into messages."""

    __slots__ = (
        *("_emit", "_first", "_next", "_on_drop", "_on_sync", "_parts", "_prefixes"),
        *("_room", "_unseen", "_sign", "_top", "_type", "_waiting", "peer", "synced", "tag"),
    )

    def __init__(
        self,
        *,
        network: str,
        node: str,
        peer: str,
        key: bytes | None,
        max_datagram: int,
        emit: Callable[[bytes], None],
        on_drop: Callable[[str], None],
        on_sync: Callable[[int], None] = lambda number: None,
    ) -> None:
        """`on_sync` is given the number that the neighbour has answered."""
        self.peer = peer
        self.tag = link_tag(network, peer, node)
        """What the neighbour's datagrams start with."""
        self.synced = False
        """Until then messages wait, and the owner should repeat `hello`."""
        self._emit, self._on_drop, self._on_sync = emit, on_drop, on_sync
        self._sign = _signer(key) if key else None
        self._type = _VERSION | (_KEYED if key else 0)
        outward = link_tag(network, node, peer)
        self._prefixes = [outward + bytes([self._type + kind]) for kind in range(SYNC + 1)]
        self._room = max_datagram - _HEADER_BYTES - (MAC_BYTES if key else 0)
        self._first = self._next = _random_number()
        self._top, self._unseen = _random_number(), 0
        self._waiting: deque[bytes] = deque(maxlen=BACKLOG)
        self._parts = Reassembly(WINDOW, on_drop)

    def send(self, message: bytes) -> None:
        if not self.synced:
            if len(self._waiting) == BACKLOG:
                self._on_drop("queue_full")
            self._waiting.append(message)
        elif len(message) <= self._room:
            # As `_seal`, but each call costs in a round.
            datagram = self._prefixes[WHOLE] + self._next.to_bytes(8) + message
            self._next += 1
            emit, sign = self._emit, self._sign
            emit(datagram + sign(datagram) if sign else datagram)
        elif len(message) > MAX_PAYLOAD_BYTES:
            self._on_drop("oversized")
        else:
            size = self._room - PART_HEADER.size
            starts = range(0, len(message), size)
            for index, start in enumerate(starts):
                body = PART_HEADER.pack(index, len(starts)) + message[start : start + size]
                self._emit(self._seal(PART, body))
                self._next += 1

    def hello(self) -> tuple[int, bytes]:
        """A datagram that draws a SYNC, after the number by which `on_sync` will know it."""
        number, datagram = self._next, self._seal(HELLO, b"")
        self._next += 1
        return number, datagram

    def receive(self, datagram: bytes) -> bytes | None:
        """Takes one that starts with `tag`. Gives the message that it completes, if any."""
        if sign := self._sign:
            datagram, mac = datagram[:-MAC_BYTES], datagram[-MAC_BYTES:]
            if not compare_digest(mac, sign(datagram)):
                self._on_drop("wrong_key")
                return None
        if len(datagram) < _HEADER_BYTES:
            self._on_drop("malformed")
            return None
        kind, number = _HEADER.unpack_from(datagram)
        kind -= self._type
        if kind == WHOLE and number == self._top + 1:
            self._top = number
            if self._unseen:
                self._unseen = self._unseen << 1 & _WHOLE_WINDOW
            return datagram[_HEADER_BYTES:]
        return self._receive_unusual(kind, number, datagram[_HEADER_BYTES:])

    def _receive_unusual(self, kind: int, number: int, body: bytes) -> bytes | None:
        if kind in (WHOLE, PART):
            if self._admit(number):
                return body if kind == WHOLE else self._parts.add(number, body)
            self._on_drop("replayed")
            if not self._is_near(number):
                self._offer(number)
        elif kind == HELLO and not body:
            self._offer(number)
        elif kind == SYNC and len(body) == _SYNC.size:
            self._take_offer(number, *_SYNC.unpack(body))
        elif (kind + self._type) >> 4 != _VERSION >> 4:
            self._on_drop("wrong_version")
        else:
            self._on_drop("wrong_key" if kind >= _KEYED else "malformed")
        return None

    def _is_near(self, number: int) -> bool:
        return -WINDOW < number - self._top <= _REACH

    def _admit(self, number: int) -> bool:
        """The sliding window of RFC 4303: bit k of `_unseen` stands for the number `_top - k`."""
        ahead = number - self._top
        if 0 < ahead <= _REACH:
            shift = min(ahead, WINDOW)
            skipped = (1 << shift) - 2
            self._top, self._unseen = number, (self._unseen << shift | skipped) & _WHOLE_WINDOW
        elif -WINDOW < ahead < 0 and self._unseen >> -ahead & 1:
            self._unseen ^= 1 << -ahead
        else:
            return False
        return True

    def _offer(self, echo: int) -> None:
        self._emit(self._seal(SYNC, _SYNC.pack(echo, self._top + _LEAP)))

    def _take_offer(self, number: int, echo: int, offer: int) -> None:
        if offer >= _LAST_OFFER:
            self._on_drop("malformed")
            return
        # Not counted: when both ends greet at once, the second answer is always too late.
        if not self._first <= echo <= self._next:
            return
        if not self._first <= offer <= self._next:
            self._first = self._next = offer
        self.synced = True
        self._on_sync(echo)
        if not self._is_near(number):
            self._offer(number)
        while self._waiting:
            self.send(self._waiting.popleft())

    def _seal(self, kind: int, body: bytes) -> bytes:
        datagram = self._prefixes[kind] + self._next.to_bytes(8) + body
        return datagram + self._sign(datagram) if self._sign else datagram
