"""Arithmetic on corrections and their weights: plain floats in one dimension, else NumPy.

The solver and the methods are written once against these types, which mypy keeps apart.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias

# Squares of anything smaller are finite.
LARGEST_VALUE = 1e150
# A link at half a turn has no stiffness, and a node held by such links alone could not step.
LEAST_STIFFNESS = 0.05

WireValue: TypeAlias = float | list[float]


class Vector(Protocol):
    """A correction, a step or a current."""

    def __add__(self, other: "Vector", /) -> "Vector": ...
    def __sub__(self, other: "Vector", /) -> "Vector": ...
    def __rmul__(self, factor: float, /) -> "Vector": ...
    def __truediv__(self, divisor: float, /) -> "Vector": ...
    def __neg__(self) -> "Vector": ...
    def __abs__(self) -> "Vector": ...


class Matrix(Protocol):
    """A weight or a covariance."""

    def __add__(self, other: "Matrix", /) -> "Matrix": ...
    def __rmul__(self, factor: float, /) -> "Matrix": ...
    def __abs__(self) -> "Matrix": ...


class Coupling(NamedTuple):
    """What a response needs besides, where it depends on more than `own - other`."""

    cross: Matrix
    """The force falls by `stiffness @ own + cross @ other`."""
    reach: Vector
    """The size of the numbers that were rounded on the way to the force."""


class Response(NamedTuple):
    """One measurement, linearised."""

    cost: float
    """Negative log-likelihood, zero at zero residual."""
    force: Vector
    """Minus the cost's gradient in this node's correction."""
    stiffness: Matrix
    """The curvature of a parabola that touches the cost here."""
    angle: float
    """The largest angle in the residual."""
    coupling: Coupling | None = None


class Algebra(Protocol):
    zero: Vector
    zero_matrix: Matrix
    turn: Vector
    """Pi on each circle and zero elsewhere: the size of the numbers that wrapping rounds."""
    apply: Callable[[Matrix, Vector], Vector]
    dot: Callable[[Vector, Vector], float]
    size: Callable[[Vector], float]
    """The largest magnitude among the coordinates."""
    to_wire: Callable[[Vector], WireValue]
    from_wire: Callable[[WireValue], Vector]

    def vector(self, parts: Sequence[float]) -> Vector: ...

    def matrix(self, entries: Sequence[float]) -> Matrix: ...

    def floats(self, value: Vector | Matrix) -> list[float]: ...

    def combination(self, matrices: Sequence[Matrix]) -> Callable[[Sequence[Vector]], Vector]:
        """The sum of each matrix applied to its vector, in one call."""

    def transpose(self, matrix: Matrix) -> Matrix: ...

    def wrap(self, value: Vector) -> Vector: ...

    def invert(self, weight: Matrix) -> tuple[Matrix, bool]:
        """A generalised inverse, and whether it is a true one."""

    def respond(self, weight: Matrix, residual: Vector) -> Response:
        """Gaussian noise on the lines, and von Mises noise on the circles."""
