"""Datagrams over UDP, to endpoints such as `udp://192.168.1.7:7700`."""

import select
import socket

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MOST_BYTES = 250


def _resolve(host: str, port: int) -> "tuple[int, Any]":
    found = socket.getaddrinfo(host.strip("[]"), port, 0, socket.SOCK_DGRAM)[0]
    return found[0], found[-1]


class OverUdp:
    def __init__(self, port: int, host: str = "0.0.0.0") -> None:
        family, address = _resolve(host, port)
        self.socket = socket.socket(family, socket.SOCK_DGRAM)
        self.socket.bind(address)
        self.socket.setblocking(False)
        self.poller = select.poll()
        self.poller.register(self.socket, select.POLLIN)
        self._addresses: dict[str, Any] = {}

    def send(self, endpoint: str, datagram: bytes) -> None:
        try:
            if endpoint not in self._addresses:
                host, port = endpoint[len("udp://") :].rsplit(":", 1)
                self._addresses[endpoint] = _resolve(host, int(port))[1]
            self.socket.sendto(datagram, self._addresses[endpoint])
        except OSError:
            pass  # Wi-Fi is down, or its queue is full. That is loss like any other.

    def receive(self, timeout_ms: int) -> "bytes | None":
        try:
            return self.socket.recv(MOST_BYTES) if self.poller.poll(timeout_ms) else None
        except OSError:
            return None
