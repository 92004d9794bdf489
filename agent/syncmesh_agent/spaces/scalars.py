"""The algebra of the line and the circle, in plain floats.

    line:    cost = w r^2 / 2      force = w r      stiffness = w
    circle:  cost = w (1 - cos r)  force = w sin r  stiffness = w sin(r) / r

On the circle that stiffness gives a parabola above the cost, so a full step never overshoots.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import cast

from syncmesh_agent.spaces.algebra import LEAST_STIFFNESS, Matrix, Response, Vector
from syncmesh_agent.spaces.space import wrap


class Scalars:
    def __init__(self, *, circle: bool) -> None:
        self._circle = circle
        self.zero = self.zero_matrix = 0.0
        self.turn = math.pi if circle else 0.0
        self.apply = self.dot = operator.mul
        self.size = abs
        self.to_wire = self.from_wire = float

    def vector(self, parts: Sequence[float]) -> float:
        return float(parts[0])

    matrix = vector

    def floats(self, value: float) -> list[float]:
        return [value]

    def combination(self, matrices: Sequence[float]) -> Callable[[Sequence[float]], float]:
        return lambda vectors: sum(map(operator.mul, matrices, vectors), 0.0)

    def transpose(self, matrix: float) -> float:
        return matrix

    def wrap(self, value: float) -> float:
        return wrap(value) if self._circle else value

    def invert(self, weight: float) -> tuple[float, bool]:
        return (1 / weight, True) if weight else (0.0, False)

    def respond(self, weight: float, residual: float) -> Response:
        if self._circle:
            angle = wrap(residual)
            sine = math.sin(angle)
            # 1 - cos would lose every digit of a small residual.
            cost, force = 2 * weight * math.sin(angle / 2) ** 2, weight * sine
            weight *= max(sine / angle, LEAST_STIFFNESS) if angle else 1.0
        else:
            angle, force = 0.0, weight * residual
            cost = 0.5 * force * residual
        return Response(cost, cast("Vector", force), cast("Matrix", weight), abs(angle))
