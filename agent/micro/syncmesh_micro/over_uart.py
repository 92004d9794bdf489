"""Datagrams over a cable to a Linux agent: SLIP frames with a CRC-32."""

import select
import struct
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import BinaryIO

_END = b"\xc0"
_LONGEST_FRAME = 512


def _crc(datagram: bytes) -> bytes:
    return struct.pack(">I", crc32(datagram))


class OverUart:
    def __init__(self, uart: "BinaryIO") -> None:
        """`uart` is a `machine.UART`, or any stream that can be polled."""
        self._uart, self._frame = uart, bytearray()
        self._poller = select.poll()
        self._poller.register(uart, select.POLLIN)

    def send(self, endpoint: str, datagram: bytes) -> None:
        escaped = (datagram + _crc(datagram)).replace(b"\xdb", b"\xdb\xdd")
        self._uart.write(_END + escaped.replace(_END, b"\xdb\xdc") + _END)

    def receive(self, timeout_ms: int) -> "bytes | None":
        # Bounded, so that a noisy line cannot hold the node here.
        for _ in range(_LONGEST_FRAME):
            byte = self._uart.read(1) if self._poller.poll(timeout_ms) else None
            if not byte:
                break
            timeout_ms = 0
            if byte != _END:
                if len(self._frame) < _LONGEST_FRAME:
                    self._frame.extend(byte)
                continue
            frame = bytes(self._frame).replace(b"\xdb\xdc", _END).replace(b"\xdb\xdd", b"\xdb")
            self._frame = bytearray()
            if len(frame) > 4 and _crc(frame[:-4]) == frame[-4:]:
                return frame[:-4]
        return None
