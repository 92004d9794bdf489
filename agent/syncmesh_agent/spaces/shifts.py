"""Differences fix offsets only up to a common shift. These functions choose it."""

import math
from collections.abc import Sequence

from syncmesh_agent.spaces.space import Space


def mean_terms(offset: Sequence[float], space: Space) -> list[float]:
    """What one node adds to the network's sum: reals as they are, each angle as a unit vector."""
    angles = offset[space.reals :]
    return [*offset[: space.reals], *map(math.cos, angles), *map(math.sin, angles)]


def shift_to_zero_mean(sums: Sequence[float], nodes: float, space: Space) -> list[float]:
    cosines, sines = sums[space.reals : space.dimension], sums[space.dimension :]
    return [-total / nodes for total in sums[: space.reals]] + [
        -math.atan2(sine, cosine) for sine, cosine in zip(sines, cosines, strict=True)
    ]


def at_time(clock: Sequence[float], later_by: float) -> tuple[float, float]:
    """A clock's offset and drift, referred to another instant."""
    return clock[0] + clock[1] * later_by, clock[1]
