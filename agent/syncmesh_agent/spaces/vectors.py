"""The algebra of several coordinates: lines first, and then circles.

With s = r on a line and s = sin r on a circle, and W split into its diagonal w and the rest C:

    cost = sum of w r^2 / 2 over the lines + sum of w (1 - cos r) over the circles + s' C s / 2
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import NDArray

from syncmesh_agent.spaces.algebra import LEAST_STIFFNESS, Matrix, Response, Vector

Array = NDArray[np.float64]

# Below this share of the largest eigenvalue, a direction is rounding error, not information.
_RANK_THRESHOLD = 1e-13


def array(numbers: object) -> Array:
    return np.asarray(numbers, dtype=np.float64)


def as_vector(numbers: Array) -> Vector:
    return cast("Vector", numbers)


def as_matrix(numbers: Array) -> Matrix:
    return cast("Matrix", numbers)


class Vectors:
    def __init__(self, dimension: int, circles: int = 0) -> None:
        self._dimension, self._circles = dimension, circles
        self._on_circle = np.arange(dimension) >= dimension - circles
        self.zero = np.zeros(dimension)
        self.zero_matrix = np.zeros((dimension, dimension))
        self.turn = math.pi * self._on_circle
        self.apply = np.ndarray.dot
        self.dot = lambda left, right: float(left.dot(right))
        self.size = lambda value: float(np.maximum.reduce(np.abs(value)))
        self.to_wire = np.ndarray.tolist
        self.from_wire = partial(np.array, dtype=np.float64)

    def vector(self, parts: Sequence[float]) -> Array:
        return np.array(parts, dtype=np.float64)

    def matrix(self, entries: Sequence[float]) -> Array:
        return self.vector(entries).reshape(self._dimension, self._dimension)

    def floats(self, value: Array) -> list[float]:
        return value.ravel().tolist()

    def combination(self, matrices: Sequence[Array]) -> Callable[[Sequence[Array]], Array]:
        wide = np.hstack(matrices)
        return lambda vectors: wide.dot(np.concatenate(vectors))

    def transpose(self, matrix: Array) -> Array:
        return matrix.T

    def wrap(self, value: Array) -> Array:
        if not self._circles:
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
        if not self._circles:
            force = weight @ residual
            cost = max(0.0, 0.5 * float(force @ residual))
            return Response(cost, as_vector(force), as_matrix(weight), 0.0)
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
            force=as_vector(own * sine + slope * coupled),
            stiffness=as_matrix(weight * np.sqrt(share * share[:, None])),
            angle=float(np.abs(residual[circle]).max()),
        )
