"""Keeps a link that comes and goes out of the solve, since each change restarts everyone's."""

import math
from dataclasses import dataclass

_SHORTEST = 1.0
_LONGEST = 60.0
# A link that served for this long, or for four times its probation, has a clean record again.
_STEADY = 60.0


@dataclass(slots=True)
class Probation:
    """The first relapse is free. Each further one doubles the time that a link must be up."""

    ends: float = -math.inf
    _length: float = 0.0
    _relapsed: bool = False
    _serving_since: float = math.inf

    def on_up(self, now: float) -> None:
        self.ends = now + self._length

    def on_admitted(self, now: float) -> None:
        self._serving_since = now

    def on_lost(self, now: float) -> None:
        """The link has died or turned weak, or its neighbour has restarted."""
        served, self._serving_since = now - self._serving_since, math.inf
        if served > max(_STEADY, 4 * self._length):
            self._length, self._relapsed = 0.0, True
        elif served >= 0:
            self._length = min(max(_SHORTEST, 2 * self._length), _LONGEST) * self._relapsed
            self._relapsed = True
        self.ends = math.inf if self._length else -math.inf
