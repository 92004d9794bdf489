"""How unsteady a pair of clocks is, learned from how their relative rate has moved.

A random walk of w per root second moves the rate by w^2 T, squared, in T seconds. Real oscillators
follow no one w, so it is estimated over several spans, as an Allan deviation is, and the largest
counts. A link younger than the horizon H cannot know the long spans. It must fear that the trend
a, which it has seen or its noise may hide, goes on: w^2 = a^2 H.
"""

import math

from syncmesh_agent.tracking.course import Course

_SPANS = (1.0, 3.0, 10.0, 30.0, 100.0, 300.0)
_REMEMBERED = 16
# The rate may have been near a turning point all the while, and an estimate rests on few spans.
_CAUTION = 2.0
_HORIZON = 100.0
# A crystal in a draught. No more than this is feared without having been seen.
_STEEPEST_UNSEEN = 2e-7


class Wander:
    def __init__(self, least: float) -> None:
        self.seen = least
        self.feared = max(least, _STEEPEST_UNSEEN * math.sqrt(_HORIZON))
        """What says how fast an offset goes stale without measurements."""
        self._least = least
        self._marks: list[tuple[float, Course]] = []
        self._squares = [0.0] * len(_SPANS)
        self._counts = [0] * len(_SPANS)
        self._watched = self._trend = 0.0

    def restart(self) -> None:
        """The rate may have jumped with the clock. What was learned still holds."""
        self._marks = []

    def add(self, time: float, course: Course) -> None:
        self._marks = self._marks or [(time, course)] * len(_SPANS)
        for index, (then, earlier) in enumerate(self._marks):
            if time - then < _SPANS[index]:
                continue
            span, change = time - then, abs(course.rate - earlier.rate)
            noise = 2 * math.sqrt(course.rate_variance + earlier.rate_variance)
            square = max(0.0, change**2 - noise**2) / span
            self._counts[index] = count = min(self._counts[index] + 1, _REMEMBERED)
            self._squares[index] += (square - self._squares[index]) / count
            self._marks[index] = time, course
            self.seen = max(self._least, _CAUTION * math.sqrt(max(self._squares)))
            if span > self._watched / 2:
                self._watched = max(self._watched, span)
                self._trend = min((change + noise / 2) / span, _STEEPEST_UNSEEN)
            shortfall = _HORIZON / min(self._watched, _HORIZON)
            continued = _CAUTION * math.sqrt(max(self._squares) * shortfall)
            unseen = self._trend * math.sqrt(max(0.0, _HORIZON - self._watched))
            self.feared = max(self._least, continued, unseen)
