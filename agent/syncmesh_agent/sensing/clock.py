"""The clock that a node measures. It is only ever read."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from syncmesh_agent.config.section import ConfigError
from syncmesh_agent.config.sensing_section import ClockName
from syncmesh_agent.sensing.hidden_state import Oscillator

_IDS = {
    "system": "CLOCK_REALTIME",
    "free": "CLOCK_MONOTONIC_RAW",
    "monotonic": "CLOCK_MONOTONIC",
    "boottime": "CLOCK_BOOTTIME",
}
# No oscillator is this far off, so a faster change is a step.
_MOST_RATE = 1e-3
LEAST_STEP_NS = 50_000
_RATE_NS = 250_000_000


class Clock:
    """Readings are integer nanoseconds.

    `free` is the bare oscillator, which no time daemon steers, started at the system time.
    """

    def __init__(self, name: ClockName, hidden: Oscillator | None = None) -> None:
        if not hasattr(time, _IDS[name]):
            raise ConfigError(f"sensing.clock: this system has no {name} clock")
        self.name = name
        self._read = partial(time.clock_gettime_ns, getattr(time, _IDS[name]))
        self._hidden = hidden
        self._start = _gap(time.time_ns, self._read)[0] if name == "free" else 0
        self._watched = (_steady(), *_gap(self.now, _steady))
        self._compared = self._lead_at(time.time_ns())
        self._rate = 1.0

    def now(self) -> int:
        return self._disguise(self._read() + self._start)

    def from_system(self, ns: int) -> int:
        """The reading at a recent system time, such as a kernel's stamp."""
        if self.name != "system":
            ns += _gap(self._read, time.time_ns)[0] + self._start
        return self._disguise(ns)

    def stepped(self) -> int:
        """By how much the clock has jumped since the last call; 0 if it has not."""
        then, before, blur = self._watched
        self._watched = now, after, new_blur = (_steady(), *_gap(self.now, _steady))
        allowed = LEAST_STEP_NS + _MOST_RATE * (now - then) + blur + new_blur
        # A daemon's slewing moves the steady clock against the free one, and is no step.
        return after - before if self.name != "free" and abs(after - before) > allowed else 0

    def rate(self) -> float:
        """This clock's seconds per second of system time, lately."""
        (then, before), now = self._compared, time.time_ns()
        if abs(now - then) > _RATE_NS:
            self._compared = _, after = self._lead_at(now)
            gain = (after - before) / (now - then)
            if abs(gain) < _MOST_RATE:
                self._rate = 1 + gain
        return self._rate

    def origin(self) -> int:
        """Changes as the clock is set. It relates the readings of two processes in one boot."""
        return _gap(time.time_ns, _steady)[0] if self.name == "system" else self._start

    def _lead_at(self, system_ns: int) -> tuple[int, int]:
        """Exact for the system clock, where a second reading would only add noise."""
        return system_ns, self.from_system(system_ns) - system_ns

    def _disguise(self, ns: int) -> int:
        return ns + round(self._hidden.state_at(ns)[0] * 1e9) if self._hidden else ns


def _steady() -> int:
    return time.clock_gettime_ns(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


def boot_id() -> str:
    """Empty where the system does not tell one boot from the next."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


def _gap(first: Callable[[], int], second: Callable[[], int]) -> tuple[int, int]:
    """`first - second` at one instant, and how long the least disturbed of three tries took."""
    tries = [(second(), first(), second()) for _ in range(3)]
    before, reading, after = min(tries, key=lambda one: abs(one[2] - one[0]))
    return reading - (before + after) // 2, abs(after - before)
