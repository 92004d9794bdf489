"""The weights that a node gives its probed links in a solve.

Float64 cannot certify a solve in which nanosecond links sit beside millisecond ones. So neighbours
pass on the coarsest sigma around, and no link claims to be much finer than that. A link that
fails to close its cycles is given next to no weight. Neither changes a node's own sigma.
"""

import math
from collections.abc import Iterable

from syncmesh_agent.spaces.space import Measurement
from syncmesh_agent.tracking.course import Difference

Sigmas = tuple[float, float]
"""Of an offset, and of its rate."""

_FINEST = 1 / 300
# A figure that is no longer true dies out as it goes round.
_PASSED_ON = 0.8
# The link stays in the solve, which then shows whether it has mended.
_DISCREDITED = 100.0


def sigmas(link: Difference) -> Sigmas:
    course = link.courses[0]
    return math.sqrt(course.variance + link.asymmetry**2), math.sqrt(course.rate_variance)


def coarsest(own: Iterable[Difference], heard: Iterable[Sigmas]) -> Sigmas:
    found = [*map(sigmas, own), *((a * _PASSED_ON, b * _PASSED_ON) for a, b in heard), (0.0, 0.0)]
    return max(one[0] for one in found), max(one[1] for one in found)


def rows(link: Difference, around: Sigmas, rivals: Iterable[Difference] = ()) -> list[Measurement]:
    """`rivals` are the node's other links, if this one is discredited."""
    least, least_rate = around[0] * _FINEST, around[1] * _FINEST
    if finest := min((sigmas(other)[0] for other in rivals), default=None):
        least = _DISCREDITED * max(finest, least)
    return link.clock_rows(least, least_rate)
