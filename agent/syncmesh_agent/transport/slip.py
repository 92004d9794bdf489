"""Datagrams on a stream of bytes: SLIP (RFC 1055), with a CRC-32 to tell frames from noise."""

import zlib
from collections.abc import Callable

_END, _ESCAPE = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"
_CRC_BYTES = 4
_LONGEST_FRAME = 2 << 16
"""The largest datagram, if every byte is escaped."""


def frame(datagram: bytes) -> bytes:
    """The leading END cuts off whatever noise came before."""
    checked = datagram + zlib.crc32(datagram).to_bytes(_CRC_BYTES)
    return _END + checked.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class Deframer:
    def __init__(self, on_noise: Callable[[], None]) -> None:
        self._on_noise = on_noise
        self._unfinished = b""

    def feed(self, chunk: bytes) -> list[bytes]:
        """The datagrams that end in `chunk`."""
        *frames, self._unfinished = (self._unfinished + chunk).split(_END)
        if len(self._unfinished) > _LONGEST_FRAME:
            self._unfinished = b""
            self._on_noise()
        datagrams = []
        for escaped in filter(None, frames):
            checked = escaped.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
            datagram, crc = checked[:-_CRC_BYTES], checked[-_CRC_BYTES:]
            if datagram and zlib.crc32(datagram) == int.from_bytes(crc):
                datagrams.append(datagram)
            else:
                self._on_noise()
        return datagrams
