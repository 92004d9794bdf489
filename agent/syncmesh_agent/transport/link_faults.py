"""Emulated faults on one direction of one link, shared by real agents and the simulator."""

import random
from dataclasses import dataclass

from syncmesh_agent.config.section import NotNegative, Probability

# A reordered message is held back at least this long, so that others can overtake it.
_LEAST_HOLD = 0.005


@dataclass(frozen=True, slots=True, kw_only=True)
class LinkFaults:
    """Probabilities per message, and times in seconds."""

    loss: Probability = 0.0
    delay: NotNegative = 0.0
    jitter: NotNegative = 0.0
    queueing: NotNegative = 0.0
    """The mean of a further, exponential delay."""
    repeat: Probability = 0.0
    reorder: Probability = 0.0

    def __bool__(self) -> bool:
        return any((self.loss, self.delay, self.jitter, self.queueing, self.repeat, self.reorder))

    @property
    def slowest(self) -> float:
        """A delay that is seldom exceeded."""
        return self.delay + self.jitter + 5 * self.queueing

    def delays(self, chance: random.Random) -> list[float]:
        """When each copy of one message arrives: no entry if it is lost, two if it is repeated."""
        if chance.random() < self.loss:
            return []
        copies = 2 if chance.random() < self.repeat else 1
        return [self._delay(chance) for _ in range(copies)]

    def _delay(self, chance: random.Random) -> float:
        delay = max(0.0, self.delay + chance.uniform(-self.jitter, self.jitter))
        if self.queueing:
            delay += chance.expovariate(1 / self.queueing)
        if chance.random() < self.reorder:
            delay += chance.uniform(1, 3) * max(self.delay, _LEAST_HOLD)
        return delay
