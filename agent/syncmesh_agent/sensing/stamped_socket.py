"""A UDP socket whose packets the kernel stamps as they leave and arrive, where it can."""

import contextlib
import socket
import struct
import sys
from collections.abc import Iterator, Sequence

# Linux's numbers, which the socket module lacks.
_SO_TIMESTAMPING = 37
_TX_SOFTWARE, _RX_SOFTWARE, _SOFTWARE = 1 << 1, 1 << 3, 1 << 4
_TIMESPEC = struct.Struct("@ll")
_MOST_BYTES = 512
# A flood must not keep the event loop from its other work.
_MOST_AT_ONCE = 256


class StampedSocket:
    """Stamps are in system time, in nanoseconds."""

    def __init__(self, host: str, port: int) -> None:
        self.socket = socket.socket(
            socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM
        )
        try:
            self.socket.setblocking(False)
            if host == "::":
                self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            self.socket.bind((host, port))
        except OSError:
            self.socket.close()
            raise
        self.port: int = self.socket.getsockname()[1]
        self._stamped = False
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                flags = _TX_SOFTWARE | _RX_SOFTWARE | _SOFTWARE
                self.socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPING, flags)
                self._stamped = True

    def way_to(self, hosts: Sequence[str]) -> str | None:
        """How this socket spells the first of these numeric hosts that it can reach."""
        for host in hosts:
            if (":" in host) == (self.socket.family == socket.AF_INET6):
                return host
            if self.socket.getsockname()[0] == "::":
                return f"::ffff:{host}"
        return None

    def send(self, packet: bytes, host: str, port: int) -> None:
        """Best effort, as UDP is. `host` is numeric."""
        with contextlib.suppress(OSError):
            self.socket.sendto(packet, (host, port))

    def arrivals(self) -> Iterator[tuple[bytes, int | None]]:
        return self._drain(0)

    def departures(self) -> Iterator[tuple[bytes, int | None]]:
        """Our own packets, handed back behind their link and IP headers."""
        return self._drain(socket.MSG_ERRQUEUE) if self._stamped else iter(())

    def _drain(self, flags: int) -> Iterator[tuple[bytes, int | None]]:
        for _ in range(_MOST_AT_ONCE):
            try:
                packet, extras, _, _ = self.socket.recvmsg(_MOST_BYTES, _MOST_BYTES, flags)
            except OSError:
                return
            stamp = None
            for level, kind, data in extras:
                if (level, kind) == (socket.SOL_SOCKET, _SO_TIMESTAMPING):
                    seconds, nanoseconds = _TIMESPEC.unpack_from(data)
                    stamp = seconds * 10**9 + nanoseconds or None
            yield packet, stamp
