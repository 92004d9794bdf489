"""When a node on the asynchronous schedule steps, and when it answers each neighbour."""

import math
from collections.abc import Sequence

from syncmesh_agent.protocol.link import Link

# A slower neighbour is answered just before it wakes, so that it steps from fresh values.
_SHARE_OF_SLEEP = 0.9


class AsyncPace:
    def __init__(self, links: Sequence[Link], period: float) -> None:
        self._links = links
        self._period = period
        self._rested = -math.inf
        self._answer_at = [math.inf] * len(links)

    def next_step(self) -> float:
        if any(link.inbox for link in self._links):
            return self._rested
        return max(self._rested, min(self._answer_at))

    def step(self, now: float) -> list[bool]:
        """Call before taking the frames that have come. Says which links to answer now."""
        self._rested = now + self._period
        answers = []
        for index, link in enumerate(self._links):
            if link.inbox:
                sleep = max(0.0, link.period - self._period - link.round_trip)
                self._answer_at[index] = now + _SHARE_OF_SLEEP * sleep
            answers.append(self._answer_at[index] <= now)
            if answers[-1]:
                self._answer_at[index] = math.inf
        return answers
