"""From the time stamps on one link to the difference of its two clocks.

An exchange gives the offset z and the round trip. If that is e longer than the shortest ever
seen, z is wrong by up to e/2 either way, so it enters a Kalman filter on offset and rate with the
variance e^2/12. A queue that stays full errs the same way every time, which no averaging removes.
So an exchange that is far slower than usual, and worse than the prediction, is left out, and the
filter coasts.

How much the rate wanders is not known. A bank of filters runs, one for each guess, and the one
that has lately predicted best gives the answer.

No packet arrives before it leaves, so each exchange also confines the offset to an interval. That
gives the hard bound, and an exchange outside it proves that a clock stepped.
"""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from syncmesh_agent.tracking.course import CRYSTAL_WANDER, Course, Difference
from syncmesh_agent.tracking.fit import LEAST_SAMPLES, Sample, StepGate, least_squares
from syncmesh_agent.tracking.wander import Wander

_WANDERS = (3e-10, 2e-9, 1e-8, 5e-8, 2e-7, 1e-6, 5e-6)
_SCORES_KEPT = 0.98
_RESOLUTION = 4e-9
_LEAST_STEP = 5e-6
# The fastest packets of a few exchanges are much truer than the mean of those exchanges.
_MOST_POOLED, _POOL_SECONDS = 4, 0.6
_EXCESSES_KEPT = 32
_CONGESTED = 8.0
_YOUTH, _MOST_REFITTED = 6.0, 8 * LEAST_SAMPLES


class Transit(NamedTuple):
    """One packet, in seconds."""

    time: float
    """When it left or reached this node, by this node's clock."""
    lag: float
    """The receiver's stamp minus the sender's."""


class ProbeExchange(NamedTuple):
    outbound: Transit
    inbound: Transit

    @property
    def time(self) -> float:
        return (self.outbound.time + self.inbound.time) / 2

    @property
    def offset(self) -> float:
        """This clock minus the neighbour's, if both directions took equally long."""
        return (self.inbound.lag - self.outbound.lag) / 2

    def round_trip(self, rate: float) -> float:
        between = self.inbound.time - self.outbound.time
        return self.inbound.lag + self.outbound.lag - rate * between

    def longest_trip(self, course: Course) -> float:
        """The two packets pass at different times, so an unsure rate could fake a new floor."""
        doubt = 3 * math.sqrt(course.rate_variance) * abs(self.inbound.time - self.outbound.time)
        return max(0.0, self.round_trip(course.rate) + doubt)


class LinkFilter:
    def __init__(self, least_wander: float | None = None) -> None:
        self._least_wander = CRYSTAL_WANDER if least_wander is None else least_wander
        self._wander = Wander(self._least_wander)
        self._gate: StepGate[ProbeExchange] = StepGate()
        self._youth: list[ProbeExchange] = []
        """All exchanges so far, while they are so few that each doubling is fitted afresh."""
        self._refit_at = LEAST_SAMPLES
        self._pool: list[ProbeExchange] = []
        self._bank: list[Course] = []
        self._scores = [0.0] * len(_WANDERS)
        self._best = 0
        self._learned = False
        """Whether the scores have outlasted a youth, and so tell of the clocks."""
        self._time = 0.0
        """Of the bank's courses."""
        self._trips: deque[float] = deque(maxlen=_EXCESSES_KEPT)
        self._floor = math.inf
        self._delay = 0.0
        """The round trip of the exchanges that the estimate rests on."""
        self._low = self._high = self._limited = 0.0
        self.vouched = False
        """Whether the last exchange fitted the estimate."""

    def restart(self) -> None:
        """A clock has stepped."""
        self._bank, self._youth, self._refit_at, self.vouched = [], [], LEAST_SAMPLES, False
        self._gate.clear()

    def doubt(self) -> None:
        """A clock may have stepped. A grown estimate is tested by the next exchange, but a line
        fitted through exchanges from both sides of a step would take it for a drift."""
        if self._youth:
            self.restart()
        self.vouched = False
        self._gate.clear()

    def add(self, exchange: ProbeExchange) -> float | None:
        """Take an exchange. If it proves that a clock stepped, return the step in seconds."""
        if not self._bank:
            self._mature(exchange)
            return None
        time = exchange.time
        expected = self._bank[self._best].after(time - self._time, self._unsteadiness())
        miss, trip = exchange.offset - expected.value, exchange.longest_trip(expected)
        noise = 6 * math.sqrt(expected.variance) + 3 * self._usual() + _LEAST_STEP
        if abs(miss) > noise + max(0.0, trip - self._floor) / 2:
            impossible = abs(miss) > noise + (self._delay + trip) / 2
            self.vouched = self.vouched and not impossible
            if not (after := self._gate.hold(exchange)):
                return None
            self.restart()
            self._youth = after
            # A shorter round trip is a change of path, which moves the offset by half as much.
            return miss if abs(miss) > noise + abs(trip - self._floor) / 2 else None
        if abs(miss) <= noise:
            self._gate.clear()
        self.vouched = True
        if self._youth and self._mature(exchange):
            return None
        self._confine(exchange, expected)
        self._pool.append(exchange)
        waited = time - self._time
        if len(self._pool) >= _MOST_POOLED or waited * (1 + 1 / len(self._pool)) > _POOL_SECONDS:
            pool, self._pool = self._pool, []
            self._update(_fastest(pool, expected.rate), expected, time, noise)
        return None

    def estimate(self, now: float) -> Difference | None:
        """None until there are enough exchanges, and while a step is suspected."""
        if not (self._bank and self.vouched):
            return None
        wander = max(self._wander.feared, _WANDERS[self._best])
        # So short a time is covered by the filter's own guess.
        usual = min(now - self._time, 2 * _POOL_SECONDS)
        course = self._bank[self._best].after(usual, self._unsteadiness())
        course = course.after(now - self._time - usual, wander)
        since = now - self._limited
        middle = course.value - course.rate * since
        bound = max(self._high - middle, middle - self._low) + course.dispersion(since)
        return Difference(now, (course,), self._delay, bound + _RESOLUTION, wander)

    def _mature(self, exchange: ProbeExchange) -> bool:
        """True if the estimate was made afresh. The first few may all have been in a queue."""
        self._youth.append(exchange)
        grown = bool(self._bank) and exchange.time - self._youth[0].time > _YOUTH
        refit = len(self._youth) >= self._refit_at and not grown
        if refit:
            self._begin()
        if grown or len(self._youth) >= _MOST_REFITTED:
            self._youth = []
        return refit

    def _begin(self) -> None:
        """Fit a line to the first exchanges. Round trips and rate each depend on the other."""
        first, last = self._youth[0], self._youth[-1]
        if last.time <= first.time:
            self._youth = [last]
            return
        size = max(1, min(_MOST_POOLED, len(self._youth) // (2 * LEAST_SAMPLES)))
        groups = [self._youth[at : at + size] for at in range(0, len(self._youth), size)]
        rate = 0.0
        for _ in range(3):
            pool = [_fastest(group, rate) for group in groups]
            self._take_trips(one.round_trip(rate) for one in pool)
            course, time = self._line(pool, [self._error(one.round_trip(rate)) for one in pool])
            rate = course.rate
        self._take_trips(one.longest_trip(course) for one in pool)
        self._bank = [course.after(last.time - time, wander) for wander in _WANDERS]
        self._time = self._limited = last.time
        self._low, self._high, self._pool = -math.inf, math.inf, []
        for one in pool:
            self._confine(one, course)
        self._wander.restart()
        if not self._learned:
            self._scores, self._best = [0.0] * len(_WANDERS), 0
            self._wander = Wander(self._least_wander)
        self._wander.add(self._time, self._bank[0])
        self._refit_at, self.vouched = 2 * len(self._youth), True

    @staticmethod
    def _line(pool: list[ProbeExchange], errors: list[float]) -> tuple[Course, float]:
        """By weighted least squares, at the time when its value is surest."""
        pairs = zip(pool, errors, strict=True)
        line = least_squares([Sample(one.time, one.offset, 1 / error) for one, error in pairs])
        return line.course(line.time), line.time

    def _take_trips(self, trips: Iterable[float]) -> None:
        self._trips = deque(trips, maxlen=_EXCESSES_KEPT)
        self._floor = self._delay = min(self._trips)

    def _unsteadiness(self) -> float:
        return max(self._wander.seen, _WANDERS[self._best])

    def _usual(self) -> float:
        """By how much an exchange of the faster kind exceeds the floor."""
        trips = sorted(self._trips)
        return max(trips[max(2, len(trips) // 4)] - self._floor, _RESOLUTION)

    def _error(self, trip: float) -> float:
        """The variance of an exchange. The true floor lies somewhat under the one seen."""
        return float(((trip - self._floor) ** 2 + self._usual() ** 2) / 12)

    def _update(self, exchange: ProbeExchange, expected: Course, now: float, noise: float) -> None:
        trip = exchange.longest_trip(self._bank[self._best])
        self._floor = min(self._floor, trip)
        excess = trip - self._floor
        congested = excess > _CONGESTED * max(self._usual(), math.sqrt(expected.variance))
        miss = exchange.offset - expected.value - expected.rate * (exchange.time - now)
        if congested or abs(miss) > noise + excess / 2:
            return
        self._trips.append(trip)
        error, seconds, offset = self._error(trip), exchange.time - self._time, exchange.offset
        bank, scores = self._bank, self._scores
        for guess, wander in enumerate(_WANDERS):
            value, rate, variance, covariance, rate_variance = bank[guess].after(seconds, wander)
            total, miss = variance + error, offset - value
            gain, rate_gain = variance / total, covariance / total
            bank[guess] = Course(
                value + gain * miss,
                rate + rate_gain * miss,
                gain * error,
                rate_gain * error,
                max(0.0, rate_variance - rate_gain * covariance),
            )
            scores[guess] = _SCORES_KEPT * scores[guess] + math.log(total) + miss * miss / total
        self._time = exchange.time
        self._best = best = scores.index(min(scores))
        self._delay += bank[best].variance / error * (trip - self._delay)
        self._learned = self._learned or not self._youth
        self._wander.add(self._time, bank[best])

    def _confine(self, exchange: ProbeExchange, course: Course) -> None:
        """Carry the interval forward, and narrow it by what these two packets prove."""
        time = max(self._limited, exchange.outbound.time, exchange.inbound.time)

        def carried(limit: float, since: float, side: int) -> float:
            return limit + course.rate * (time - since) + side * course.dispersion(time - since)

        self._low = max(
            carried(self._low, self._limited, -1),
            carried(-exchange.outbound.lag, exchange.outbound.time, -1),
        )
        self._high = min(
            carried(self._high, self._limited, 1),
            carried(exchange.inbound.lag, exchange.inbound.time, 1),
        )
        self._limited = time


def _fastest(group: list[ProbeExchange], rate: float) -> ProbeExchange:
    """The fastest packet of each direction, which need not belong to one exchange."""
    if len(group) == 1:
        return group[0]
    start = group[0].time
    return ProbeExchange(
        min((one.outbound for one in group), key=lambda way: way.lag + rate * (way.time - start)),
        min((one.inbound for one in group), key=lambda way: way.lag - rate * (way.time - start)),
    )
