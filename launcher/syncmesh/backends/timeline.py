"""A topology's timed events in order, with those that repeat. No I/O and no clock."""

import heapq
import math
from collections.abc import Iterable
from dataclasses import replace

from syncmesh.network.model import Event

# A node that starts or wakes has the time within this long.
_RECOVERY = 2.5


class Timeline:
    """Times are seconds after all agents are up."""

    def __init__(self, events: Iterable[Event]) -> None:
        self._queue = sorted((event.at, place, event) for place, event in enumerate(events))
        self._asleep: set[str] = set()
        self._recovered = 0.0

    @property
    def next_at(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def take(self) -> Event:
        at, place, event = heapq.heappop(self._queue)
        if event.every:
            heapq.heappush(self._queue, (at + event.every, place, event))
        if event.peer is None:
            (self._asleep.add if event.action == "sleep" else self._asleep.discard)(event.node)
        if event.action in ("restart", "wake", "link_up"):
            self._recovered = at + _RECOVERY
        return replace(event, at=at)

    def end_repeats(self, now: float) -> None:
        """Towards the end of a live run: stop all that repeats, and wake whoever sleeps."""
        once = [entry for entry in self._queue if not entry[2].every]
        cycling = {entry[2].node for entry in self._queue if entry[2].every}
        for place, node in enumerate(sorted(self._asleep & cycling), 1):
            once.append((now, -place, Event(at=now, action="wake", node=node, every=math.inf)))
        self._queue = sorted(once)

    def calm_from(self) -> float:
        """When the last event has passed, and whatever it brought back has been measured."""
        return self._recovered if self.next_at == math.inf else math.inf
