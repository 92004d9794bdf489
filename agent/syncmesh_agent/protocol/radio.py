"""What a node's links share: when loss was last seen, and the queue of their alarms."""

import heapq
import itertools
import math
from typing import Generic, Protocol, TypeVar

_LOSS_MEMORY = 60.0


class Alarmed(Protocol):
    alarm: float


_Link = TypeVar("_Link", bound=Alarmed)


class Radio(Generic[_Link]):
    def __init__(self) -> None:
        self.wary_until = -math.inf
        """A message was lost or overtaken, so a late frame is soon asked for."""
        self.lossy_until = -math.inf
        """Losses were counted here or at a neighbour. Links mostly share a medium."""
        self.counted_until = -math.inf
        """Losses were counted here."""
        self.next_alarm = math.inf
        self._alarms: list[tuple[float, int, _Link]] = []
        self._ticket = itertools.count()

    def on_gap(self, now: float) -> None:
        self.wary_until = now + _LOSS_MEMORY

    def on_loss(self, now: float, *, own: bool) -> None:
        self.wary_until = self.lossy_until = now + _LOSS_MEMORY
        if own:
            self.counted_until = self.lossy_until

    def set_alarm(self, link: _Link, when: float) -> None:
        """An alarm that rings early is harmless, and much cheaper than moving it."""
        if when < link.alarm:
            link.alarm, self.next_alarm = when, min(when, self.next_alarm)
            heapq.heappush(self._alarms, (when, next(self._ticket), link))

    def ringing(self, now: float) -> list[_Link]:
        alarms, links = self._alarms, []
        while alarms and alarms[0][0] <= now:
            when, _, link = heapq.heappop(alarms)
            if when == link.alarm:
                link.alarm = math.inf
                links.append(link)
        self.next_alarm = alarms[0][0] if alarms else math.inf
        return links
