"""How unsteady a pair of clocks is, learned from how their relative rate has moved.

A random walk of w per root second moves the rate by w^2 T, squared, in T seconds. Real oscillators
follow no one w, so it is estimated over several spans, as an Allan deviation is, and the largest
counts. It says how fast an offset goes stale without measurements.
"""

import math

from syncmesh_agent.tracking.course import Course

_SPANS = (1.0, 3.0, 10.0, 30.0, 100.0, 300.0)
_REMEMBERED = 16
# The rate may have been near a turning point all the while, and an estimate rests on few spans.
_CAUTION = 2.0


class Wander:
    def __init__(self, least: float) -> None:
        self.level = least
        self._least = least
        self._marks: list[tuple[float, Course]] = []
        self._squares = [0.0] * len(_SPANS)
        self._counts = [0] * len(_SPANS)

    def restart(self) -> None:
        """The rate may have jumped with the clock. What was learned still holds."""
        self._marks = []

    def add(self, time: float, course: Course) -> None:
        self._marks = self._marks or [(time, course)] * len(_SPANS)
        for index, (then, earlier) in enumerate(self._marks):
            if time - then >= _SPANS[index]:
                noise = 4 * (course.rate_variance + earlier.rate_variance)
                square = max(0.0, (course.rate - earlier.rate) ** 2 - noise) / (time - then)
                self._counts[index] = count = min(self._counts[index] + 1, _REMEMBERED)
                self._squares[index] += (square - self._squares[index]) / count
                self._marks[index] = time, course
        self.level = max(self._least, _CAUTION * math.sqrt(max(self._squares)))
