"""Network time for programs that measure durations: it has no jumps, and never goes back."""

import math

# A change is worked off in this long, but no faster than chrony's limit on slewing.
_SLEW_SECONDS = 1.0
_FASTEST = 1 / 12


class SteadyTime:
    def __init__(self) -> None:
        self._lead = 0.0
        """Steady time minus network time, at `_since` by the node's clock."""
        self._since = 0.0
        self._latest: int | None = None

    def lead(self, now: float) -> float:
        pace = min(abs(self._lead) / _SLEW_SECONDS, _FASTEST)
        left = max(0.0, abs(self._lead) - pace * max(0.0, now - self._since))
        return math.copysign(left, self._lead)

    def on_jump(self, seconds: float, now: float) -> None:
        """Network time has jumped forward by this much."""
        self._lead, self._since = self.lead(now) - seconds, now

    def on_step(self, seconds: float) -> None:
        self._since += seconds

    def read(self, network_ns: int, now: float) -> int:
        ns = network_ns + round(self.lead(now) * 1e9)
        self._latest = ns if self._latest is None else max(self._latest, ns)
        return self._latest
