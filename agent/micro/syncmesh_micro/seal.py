"""One link's datagrams, as the UDP transport has them, without its long messages in parts.

    tag[8] | type[1] | number[8] | body | HMAC-SHA-256[16, with a key]

Against replay, the receiver picks where the numbers start, at random each time it boots.
"""

import os
import struct
from binascii import unhexlify
from hashlib import sha256

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

TAG_BYTES = 8
_WHOLE, _HELLO, _SYNC = 0, 2, 3
_BODY = 17
_MAC_BYTES = 16


def random_number() -> int:
    return int.from_bytes(os.urandom(8), "big") >> 2


def _tag(network: str, sender: str, receiver: str) -> bytes:
    names = [name.encode() for name in (network, sender, receiver)]
    return sha256(b"".join([struct.pack(">H", len(name)) + name for name in names])).digest()[:8]


class Seal:
    def __init__(self, network: str, node: str, peer: str, key: "str | None") -> None:
        self.tag, self._outward = _tag(network, peer, node), _tag(network, node, peer)
        self._type = 0x18 if key else 0x10
        block = unhexlify(key) + bytes(32) if key else b""
        self._inner, self._outer = [bytes([byte ^ pad for byte in block]) for pad in (0x36, 0x5C)]
        self._first = self._next = random_number()
        self._top = random_number()

    def hello(self) -> bytes:
        return self._seal(_HELLO, b"")

    def close(self, message: bytes) -> bytes:
        datagram = self._seal(_WHOLE, message)
        self._next += 1
        return datagram

    def open(self, datagram: bytes, reply: "Callable[[bytes], None]") -> bytes:
        """The message, if there is one. Raises ValueError with the cause of a refusal."""
        if self._inner:
            datagram, mac = datagram[:-_MAC_BYTES], datagram[-_MAC_BYTES:]
            expected, difference = self._mac(datagram), _MAC_BYTES - len(mac)
            for at in range(len(mac)):
                difference |= mac[at] ^ expected[at]
            if difference:
                raise ValueError("wrong_key")
        if len(datagram) < _BODY:
            raise ValueError("malformed")
        kind, number = datagram[8] - self._type, int.from_bytes(datagram[9:_BODY], "big")
        near = -64 < number - self._top <= 1 << 20
        if kind == _WHOLE and near:
            if number <= self._top:
                raise ValueError("replayed")
            self._top = number
            return datagram[_BODY:]
        if kind == _SYNC and len(datagram) == _BODY + 16 and datagram[_BODY + 8] < 128:
            echo, offer = struct.unpack_from(">QQ", datagram, _BODY)
            if not self._first <= echo <= self._next:
                return b""
            if not self._first <= offer <= self._next:
                self._first = self._next = offer
            if near:
                return b""
        elif kind not in (_WHOLE, _HELLO):
            raise ValueError("wrong_key" if kind >= 8 else "malformed")
        reply(self._seal(_SYNC, datagram[9:_BODY] + (self._top + 4096).to_bytes(8, "big")))
        return b""

    def _seal(self, kind: int, body: bytes) -> bytes:
        datagram = self._outward + bytes([self._type + kind]) + self._next.to_bytes(8, "big") + body
        return datagram + self._mac(datagram) if self._inner else datagram

    def _mac(self, data: bytes) -> bytes:
        return sha256(self._outer + sha256(self._inner + data).digest()).digest()[:_MAC_BYTES]
