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
        self._uart, self._unread = uart, b""
        self._waiting = getattr(uart, "any", lambda: 1)
        self._poller = select.poll()
        self._poller.register(uart, select.POLLIN)

    def send(self, endpoint: str, datagram: bytes) -> None:
        escaped = (datagram + _crc(datagram)).replace(b"\xdb", b"\xdb\xdd")
        self._uart.write(_END + escaped.replace(_END, b"\xdb\xdc") + _END)

    def receive(self, timeout_ms: int) -> "bytes | None":
        # Bounded, so that a noisy line cannot hold the node here.
        for _ in range(_LONGEST_FRAME):
            if _END in self._unread:
                frame, self._unread = self._unread.split(_END, 1)
                frame = frame.replace(b"\xdb\xdc", _END).replace(b"\xdb\xdd", b"\xdb")
                if len(frame) > 4 and _crc(frame[:-4]) == frame[-4:]:
                    return frame[:-4]
            elif self._poller.poll(timeout_ms):
                chunk = self._uart.read(min(self._waiting(), _LONGEST_FRAME)) or b""
                self._unread, timeout_ms = self._unread[-_LONGEST_FRAME:] + chunk, 0
            else:
                break
        return None
