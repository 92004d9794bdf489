"""The arithmetic a space supplies. Everything else is written once, in terms of it."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, Protocol

from syncmesh_agent.spaces.space import Space, wrap

# Floats in one dimension and NumPy arrays otherwise. Both add, subtract and scale with operators.
Vector = Any
Matrix = Any

# A link at half a turn has no stiffness, and a node held by such links alone could not step.
LEAST_STIFFNESS = 0.05


class Response(NamedTuple):
    """How one measurement answers a residual."""

    cost: float
    """Negative log-likelihood, zero at zero residual."""
    force: Vector
    """The cost's gradient."""
    stiffness: Matrix
    """The curvature of a parabola that touches the cost here and lies above it."""
    angle: float
    """The largest residual on a circle."""


class Algebra(Protocol):
    zero: Vector
    turn: Vector
    """Pi on each circle and zero elsewhere: the size of the numbers that wrapping rounds."""
    apply: Callable[[Matrix, Vector], Vector]
    dot: Callable[[Vector, Vector], float]
    size: Callable[[Vector], float]
    """The largest magnitude among the coordinates."""
    to_wire: Callable[[Vector], Any]
    from_wire: Callable[[Any], Vector]

    def vector(self, parts: Sequence[float]) -> Vector: ...

    def matrix(self, entries: Sequence[float]) -> Matrix: ...

    def floats(self, value: Vector | Matrix) -> list[float]: ...

    def wrap(self, value: Vector) -> Vector: ...

    def invert(self, weight: Matrix) -> tuple[Matrix, bool]:
        """A generalised inverse, and whether it is a true one."""

    def respond(self, weight: Matrix, residual: Vector) -> Response: ...


class Scalars:
    """The line or the circle, in plain floats."""

    def __init__(self, *, circle: bool) -> None:
        self._circle = circle
        self.zero = 0.0
        self.turn = math.pi if circle else 0.0
        self.apply: Any = operator.mul
        self.dot: Any = operator.mul
        self.size: Any = abs
        self.to_wire: Any = float
        self.from_wire: Any = float

    def vector(self, parts: Sequence[float]) -> float:
        return float(parts[0])

    def matrix(self, entries: Sequence[float]) -> float:
        return float(entries[0])

    def floats(self, value: float) -> list[float]:
        return [value]

    def wrap(self, value: float) -> float:
        return wrap(value) if self._circle else value

    def invert(self, weight: float) -> tuple[float, bool]:
        return (1 / weight, True) if weight else (0.0, False)

    def respond(self, weight: float, residual: float) -> Response:
        if not self._circle:
            force = weight * residual
            return Response(0.5 * force * residual, force, weight, 0.0)
        angle = wrap(residual)
        sine = math.sin(angle)
        share = max(sine / angle, LEAST_STIFFNESS) if angle else 1.0
        # 1 - cos would lose every digit of a small residual.
        cost = 2 * weight * math.sin(angle / 2) ** 2
        return Response(cost, weight * sine, weight * share, abs(angle))


@cache
def algebra_for(space: Space) -> Algebra:
    if space.dimension == 1:
        return Scalars(circle=bool(space.circles))
    # Imported here so that a scalar agent never loads NumPy.
    from syncmesh_agent.spaces.vectors import Vectors

    return Vectors(space)
