"""How often to probe, if the user asks for an accuracy and not for a rate.

Each link's estimator wishes for the longest pause over which its prediction stays good enough.
A node keeps the shortest wish, its own or a little more than a neighbour's. So the whole region
between an unsteady clock and the root quickens at once, and slows down step by step.
"""

from collections.abc import Iterable

from syncmesh_agent.tracking.course import Difference

_LONGEST = 32.0
_EASING = 1.25
# A path has several links, and an estimate is about two pauses old by the time it is replaced.
_SHARE_OF_ONE_LINK, _PAUSES_USED = 0.5, 2


class ProbePace:
    def __init__(self, interval: float, accuracy: float | None) -> None:
        self.pause, self.adapts = interval, accuracy is not None
        self._interval, self._accuracy = interval, accuracy or 0.0

    def adapt(self, links: Iterable[Difference], heard: Iterable[float]) -> None:
        """Call once a wave, with the links that have settled, and the neighbours' pauses."""
        pause = min(_LONGEST, _EASING * min((self.pause, *heard)))
        allowed = (_SHARE_OF_ONE_LINK * self._accuracy) ** 2
        for link in links:
            while pause > self._interval and _variance(link, _PAUSES_USED * pause) > allowed:
                pause /= _EASING
        self.pause = max(self._interval, pause)


def _variance(link: Difference, seconds: float) -> float:
    return link.courses[0].after(seconds, link.wander).variance
