"""Says when a node's own clock is stepped so often that no link can be measured in between."""

import math

from syncmesh_agent.tracking.journal import Journal

_SUBJECT = "clock"
# A link needs about 2 s of probes.
_CALM_SECONDS = 3.0
_MANY = 3
_COMPLAINT = (
    "it keeps being stepped, and each step voids the probes: stop what sets it, such as a "
    "virtual machine's host, or measure the clock 'free'"
)


class StepWatch:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._last = -math.inf
        self._in_a_row = 0

    def on_step(self, seconds: float, now: float) -> None:
        self._journal.event("clock_steps", f"this node's clock stepped by {seconds:+.6g} s")
        self.look(now - seconds)
        self._last, self._in_a_row = now, self._in_a_row + 1
        if self._in_a_row >= _MANY:
            self._journal.problem(_SUBJECT, "restless_clock", _COMPLAINT)

    def look(self, now: float) -> None:
        if now - self._last > _CALM_SECONDS:
            self._in_a_row = 0
            self._journal.mended(_SUBJECT)
