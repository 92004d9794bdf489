"""UDP with emulated faults, for the Unix `micropython`. An order interrupts its waiting."""

import math
import random
import select
import sys
import time

from syncmesh_micro.over_udp import MOST_BYTES, OverUdp

_MOST_IN_FLIGHT = 48


class Ordered(Exception):
    """An order is waiting."""


class OverBench(OverUdp):
    """The board knows each neighbour by its number, since launched ones move."""

    def __init__(self, host: str, port: int, faults: "list[list[float]]") -> None:
        super().__init__(port, host)
        self.poller.register(sys.stdin, select.POLLIN)
        self.routes = [""] * len(faults)
        """Empty for a link that is cut."""
        self._faults = faults
        self._in_flight: list[tuple[int, int, bytes]] = []

    def send(self, endpoint: str, datagram: bytes) -> None:
        link = int(endpoint)
        loss, repeat, reorder, delay, jitter, queueing = self._faults[link]
        for _ in range(0 if random.random() < loss else 1 + (random.random() < repeat)):
            late = max(0, delay + random.uniform(-jitter, jitter)) if delay or jitter else 0
            if queueing:
                late -= queueing * math.log(1 - random.random())
            if random.random() < reorder:
                late += random.uniform(1, 3) * max(delay, 0.005)
            if not late:
                self._deliver(link, datagram)
            elif len(self._in_flight) < _MOST_IN_FLIGHT:
                self._in_flight.append((time.time_ns() + int(late * 1e9), link, datagram))
                self._in_flight.sort()

    def receive(self, timeout_ms: int) -> "bytes | None":
        if self._in_flight:
            left = (self._in_flight[0][0] - time.time_ns()) // 1_000_000
            timeout_ms = max(0, min(timeout_ms, left))
            if left < 0:
                self._deliver(*self._in_flight.pop(0)[1:])
        for source, _ in self.poller.poll(timeout_ms):
            if source is self.socket:  # type: ignore[comparison-overlap]
                return self.socket.recv(MOST_BYTES)
            raise Ordered
        return None

    def _deliver(self, link: int, datagram: bytes) -> None:
        if self.routes[link]:
            super().send(self.routes[link], datagram)
