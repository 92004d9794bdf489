"""The algebra of spaces with more than one coordinate."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from syncmesh_agent.spaces.algebra import LEAST_STIFFNESS, Response
from syncmesh_agent.spaces.space import Space

Array = NDArray[np.float64]

# Below this share of the largest eigenvalue, a direction is rounding error, not information.
_RANK_THRESHOLD = 1e-13


class Vectors:
    def __init__(self, space: Space) -> None:
        self._space = space
        self._on_circle = np.arange(space.dimension) >= space.reals
        self.zero = np.zeros(space.dimension)
        self.turn = math.pi * self._on_circle
        self.apply: Any = np.dot
        self.dot: Any = lambda left, right: float(left.dot(right))
        self.size: Any = lambda value: float(np.abs(value).max())
        self.to_wire: Any = np.ndarray.tolist
        self.from_wire: Any = self.vector

    def vector(self, parts: Sequence[float]) -> Array:
        return np.array(parts, dtype=np.float64)

    def matrix(self, entries: Sequence[float]) -> Array:
        return self.vector(entries).reshape(self._space.dimension, self._space.dimension)

    def floats(self, value: Array) -> list[float]:
        return list(value.ravel().tolist())

    def wrap(self, value: Array) -> Array:
        if not self._space.circles:
            return value
        return value - math.tau * np.round(value / math.tau) * self._on_circle

    def invert(self, weight: Array) -> tuple[Array, bool]:
        # A unit diagonal makes the rank independent of each coordinate's unit.
        diagonal = weight.diagonal()
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        values, axes = np.linalg.eigh(weight * scale * scale[:, None])
        kept = values > _RANK_THRESHOLD * values[-1]
        axes = axes[:, kept] * scale[:, None]
        return (axes / values[kept]) @ axes.T, bool(kept.all())

    def respond(self, weight: Array, residual: Array) -> Response:
        if not self._space.circles:
            force = weight @ residual
            return Response(max(0.0, 0.5 * float(force @ residual)), force, weight, 0.0)
        circle = self._on_circle
        residual = self.wrap(residual)
        sine = np.where(circle, np.sin(residual), residual)
        slope = np.where(circle, np.cos(residual), 1.0)
        chord = np.where(circle, 2 * np.sin(residual / 2), residual)
        own = weight.diagonal()
        coupled = (weight - np.diag(own)) @ sine
        share = np.where(circle, np.maximum(np.sinc(residual / math.pi), LEAST_STIFFNESS), 1.0)
        return Response(
            cost=max(0.0, 0.5 * float(own @ chord**2 + sine @ coupled)),
            force=own * sine + slope * coupled,
            stiffness=weight * np.sqrt(share * share[:, None]),
            angle=float(np.abs(residual[circle]).max()),
        )
