"""A board's wrapping counters, for the Unix `micropython`, whose own never wrap."""

import time

from syncmesh_micro.ticks import TickClock

_PERIOD = 1 << 30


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
