"""A board under the Unix `micropython`, with a board's wrapping ticks and emulated faults.

It reads JSON lines. First come the configuration and each neighbour, which it answers with `[true]`
once the port is bound. Then come orders, of which only `status` has an answer.
"""

import json
import math
import random
import select
import sys
import time

from syncmesh_micro.board import Board
from syncmesh_micro.over_udp import MOST_BYTES, OverUdp
from syncmesh_micro.ticks import TickClock

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_PERIOD = 1 << 30
_MOST_IN_FLIGHT = 32


class BoardTicks:
    """The counters of an ESP32 or a Pico, which read a given clock. Both wrap 3 s after `begin`."""

    def __init__(self) -> None:
        self.line = [0, 0, 0]
        """A system time, the clock's lead then, and the lead's rate in parts per 10^12."""
        self.last_us = self._zero_us = 0

    def begin(self) -> TickClock:
        self._zero_us = self._us() + 3_000_000
        clock = TickClock(self, 0)
        clock.ns = self.last_us * 1000
        return clock

    def _us(self) -> int:
        now, (then, lead, rate) = time.time_ns(), self.line
        self.last_us = (now + lead + rate * (now - then) // 10**12) // 1000
        return self.last_us

    def ticks_us(self) -> int:
        return (self._us() - self._zero_us) % _PERIOD

    def ticks_ms(self) -> int:
        return (self._us() - self._zero_us) // 1000 % _PERIOD

    def ticks_add(self, ticks: int, delta: int) -> int:
        return (ticks + delta) % _PERIOD

    def ticks_diff(self, later: int, earlier: int) -> int:
        return (later - earlier + _PERIOD // 2) % _PERIOD - _PERIOD // 2


class _Bench(OverUdp):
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
            raise _Ordered
        return None

    def _deliver(self, link: int, datagram: bytes) -> None:
        if self.routes[link]:
            super().send(self.routes[link], datagram)


class _Ordered(Exception):
    """An order is waiting."""


def _read() -> "Any":
    line = sys.stdin.readline()
    return json.loads(line) if line else sys.exit()


def serve() -> None:
    ticks, faults = BoardTicks(), []
    host, config, links, seed, ticks.line = _read()
    for _ in range(links):
        neighbour, emulated = _read()
        config["neighbours"].append(neighbour)
        faults.append(emulated)
    random.seed(seed)
    bench = _Bench(host, config["port"], faults)
    board = Board(config, bench, ticks.begin().read)
    del config
    print("[true]")
    started = False
    while True:
        try:
            while started:
                board.poll(1000)
        except _Ordered:
            pass
        order = _read()
        if order[0] == "status":
            print(json.dumps(board.exchange.status()))
        elif order[0] == "route":
            bench.routes[order[1]] = order[2]
        elif order[0] == "clock":
            ticks.line = order[1]
        else:
            started = True
            board.woke()
