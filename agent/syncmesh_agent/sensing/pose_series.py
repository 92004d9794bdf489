"""A relative pose that is sampled again and again.

Samples are taken to the tangent space at an earlier one, `u = deviation(sample, base)`, where the
noise is additive and each coordinate is fitted with a line. The estimate is `retract(base, u(t))`.
"""

import math
from collections.abc import Sequence
from typing import Literal

from syncmesh_agent.spaces.product import Product
from syncmesh_agent.spaces.space import Measurement, Space, diagonal
from syncmesh_agent.tracking.fit import Line
from syncmesh_agent.tracking.series import Series

# At this turn from the base, in radians, the tangent space stretches the noise by 4%.
_FARTHEST_TURN = 1.0


class PoseSeries:
    def __init__(self, space: Space, window: float) -> None:
        self._space, self._window = space, window
        self._base = space.identity
        self._steps = Series(Product(space.dimension), window)

    def add(
        self,
        time: float,
        pose: Sequence[float],
        sigma: Sequence[float] | None,
        resolution: float = 0.0,
    ) -> Literal["taken", "outlier", "step"]:
        space = self._space
        step = space.deviation(pose, self._base)
        verdict = self._steps.add(time, step, sigma, resolution)
        if verdict != "outlier" and math.hypot(*step[space.lengths :]) > _FARTHEST_TURN:
            self._base, self._steps = tuple(pose), Series(Product(space.dimension), self._window)
            self._steps.add(time, [0.0] * space.dimension, sigma, resolution)
        return verdict

    def lines(self, now: float, silence: float) -> list[Line]:
        return self._steps.lines(now, silence)

    def row(self, step: Sequence[float], variances: Sequence[float]) -> Measurement:
        """The neighbour in this node's frame. Lengths share their mean variance, as do angles."""
        space = self._space
        groups = variances[: space.lengths], variances[space.lengths :]
        weights = [len(group) / sum(group) for group in groups for _ in group]
        pose = space.normalise(space.retract(self._base, step))
        return Measurement(pose, diagonal(weights), outward=True)
