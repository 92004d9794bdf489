"""From the time stamps on one link to the difference of its two clocks.

Queueing only ever adds delay, so the fastest packets in each direction are the truest. A clock
step looks different: it adds to one direction what it takes from the other.
"""

from collections import deque
from typing import NamedTuple

from syncmesh_agent.sensing.fit import LEAST_SAMPLES, Line, Sample, StepGate, fit_line

_GROUP = 4
_MOST_EXCHANGES = 1024
_RESOLUTION = 1e-9
_LEAST_STEP = 5e-6
# An estimate serves until the next solve has ended, about a second on.
_USED_FOR = 1.0


class Transit(NamedTuple):
    """One packet, in seconds."""

    time: float
    """When it left or reached this node, by this node's clock."""
    lag: float
    """The receiver's stamp minus the sender's."""


class Exchange(NamedTuple):
    outbound: Transit
    inbound: Transit

    @property
    def time(self) -> float:
        return (self.outbound.time + self.inbound.time) / 2

    @property
    def offset(self) -> float:
        """This clock minus the neighbour's, if both directions took equally long."""
        return (self.inbound.lag - self.outbound.lag) / 2

    def round_trip(self, skew: float) -> float:
        between = self.inbound.time - self.outbound.time
        return self.inbound.lag + self.outbound.lag - skew * between


class LinkFilter:
    def __init__(self, window: float) -> None:
        self._window = window
        self._exchanges: deque[Exchange] = deque(maxlen=_MOST_EXCHANGES)
        self._gate: StepGate[Exchange] = StepGate()
        self._line: Line | None = None
        self.round_trip = 0.0
        """The shortest in the window."""

    def add(self, exchange: Exchange) -> float | None:
        """Take an exchange. If it proves that a clock stepped, return the step in seconds."""
        if line := self._line:
            miss = exchange.offset - line.at(exchange.time)
            noise = line.tolerance(exchange.time) + _LEAST_STEP
            queueing = max(0.0, exchange.round_trip(line.slope) - self.round_trip)
            if abs(miss) <= noise:
                self._gate.clear()
            elif abs(miss) > noise + queueing / 2:
                if not (after := self._gate.hold(exchange)):
                    return None
                self._exchanges = deque(after, maxlen=_MOST_EXCHANGES)
                self._line = None
                return miss
        self._exchanges.append(exchange)
        return None

    def estimate(self, now: float) -> Line | None:
        """This clock minus the neighbour's; None until there are enough exchanges."""
        while self._exchanges and self._exchanges[0].time < now - self._window:
            self._exchanges.popleft()
        # Which packets were fastest depends on the skew, so a new link needs a first guess.
        guess = self._line or self._fit(0.0, now)
        self._line = guess and self._fit(guess.slope, now)
        return self._line

    def _fit(self, skew: float, now: float) -> Line | None:
        if len(self._exchanges) < LEAST_SAMPLES:
            return None
        exchanges = list(self._exchanges)
        size = max(1, min(_GROUP, len(exchanges) // (2 * LEAST_SAMPLES)))
        fastest = [
            _fastest(exchanges[start : start + size], skew)
            for start in range(len(exchanges) % size, len(exchanges), size)
        ]
        trips = [exchange.round_trip(skew) for exchange in fastest]
        ranked = sorted(trips)
        self.round_trip = ranked[0]
        # Time spent queueing bounds a sample's error, so slow ones count for next to nothing.
        usual = 2 * (ranked[max(2, len(ranked) // 4)] - ranked[0]) + _RESOLUTION
        samples = [
            Sample(exchange.time, exchange.offset, 1 / (1 + ((trip - ranked[0]) / usual) ** 2))
            for exchange, trip in zip(fastest, trips, strict=True)
        ]
        return fit_line(samples, now + _USED_FOR, stated=False, floor=_RESOLUTION)


def _fastest(group: list[Exchange], skew: float) -> Exchange:
    """The fastest packet of each direction, which need not belong to one exchange."""
    start = group[0].time
    return Exchange(
        min((one.outbound for one in group), key=lambda way: way.lag + skew * (way.time - start)),
        min((one.inbound for one in group), key=lambda way: way.lag - skew * (way.time - start)),
    )
