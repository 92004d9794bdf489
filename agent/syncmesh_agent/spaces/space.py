"""What the solver, the methods and the launcher may ask of a space.

A space is a group, which need not commute. A link from u to v measures `inverse(x[u]) * x[v]`,
which on a line is `x[v] - x[u]`. An offset is kept as a *base*, composed along the tree, and a
small *correction* in the tangent space: `x = retract(base, correction)`. Agents iterate on the
corrections alone, so offsets near 1e9 cost no digits.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Literal, NamedTuple, Self, TypeAlias

from syncmesh_agent.spaces import REGISTERED
from syncmesh_agent.spaces.algebra import Algebra, Matrix, Response, Vector

MAX_DIMENSION = 32

Point: TypeAlias = Sequence[float]


class Coordinate(NamedTuple):
    name: str
    unit: str | None = None
    """None for the measurements' own unit, and empty for a pure number."""

    @property
    def angular(self) -> bool:
        return self.unit == "rad"


@dataclass(frozen=True, slots=True)
class Measurement:
    """A noisy value of this node's offset, in its neighbour's frame.

    `weight` is the curvature of the negative log-likelihood at zero residual, row by row: an
    inverse covariance on lengths, and a concentration on angles. The two are never coupled.
    """

    value: tuple[float, ...]
    weight: tuple[float, ...]
    time: float = 0.0
    outward: bool = False
    """It is the neighbour in this node's frame, in a space where inverting changes the noise."""


class Row(NamedTuple):
    measurement: Measurement
    origin: Literal["stored", "own", "peer"]
    """A live measurement is timed by the clock of the end that made it."""


class Timebase(NamedTuple):
    """The network times that offsets, and stored rows, are counted from."""

    instant: float = 0.0
    origin: float = 0.0


class Term(NamedTuple):
    """A row restated against the bases of its link's two ends."""

    misclosure: Vector
    """What it measured, less the bases where they can be taken off."""
    weight: Matrix
    bases: tuple[Point, Point] | None = None
    """Where they cannot: the base of the end whose frame it is in, and the other's."""
    outward: bool = False


class Start(NamedTuple):
    """Where a node begins: a base, a first correction, and the covariance of the path to it."""

    base: list[float]
    correction: list[float]
    covariance: list[float] | None


class LinearStart(ABC):
    """A linear problem whose answer, projected, is a better start than the tree's."""

    floating: bool
    """Its answer may be moved as a whole, so the root need not be held."""

    @abstractmethod
    def embed(self, point: Point) -> Vector: ...

    @abstractmethod
    def predict(self, term: Term, own: Point, other: Point) -> tuple[float, Matrix, Vector]:
        """w, T and c of the term's cost `w |y[own] - T y[other] - c|^2`. T is orthogonal."""

    @abstractmethod
    def project(self, relaxed: Vector, point: Point) -> Point: ...

    @abstractmethod
    def change(self, before: Vector, after: Vector) -> float:
        """About how far a move turns the node, in radians."""


class Space(ABC):
    name: str
    coordinates: tuple[Coordinate, ...]
    """Of an offset."""
    tangent: tuple[Coordinate, ...]
    """Of a correction, and of a sigma. Angles come last."""
    identity: tuple[float, ...]
    linear = False
    """The cost is quadratic, so it has one minimum and the bound is exact."""
    commutes = False
    timed = False
    """Offsets move with time, so measurements carry one."""
    isotropic = False
    """A weight is one number for all lengths, and one for all angles."""
    relaxations: Sequence[LinearStart] = ()

    @staticmethod
    @cache
    def parse(name: str) -> "Space":
        for place in REGISTERED.values():
            module, _, kind = place.partition(".")
            found: Space | None = getattr(import_module(f"{__package__}.{module}"), kind).named(
                name
            )
            if found:
                return found
        *others, last = reversed(REGISTERED)
        raise ValueError(f"unknown space {name!r}: use {', '.join(others)}, {last}")

    @classmethod
    def named(cls, name: str) -> Self | None:
        return cls() if name.strip().lower() == cls.name.lower() else None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and other.name == self.name

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"<space {self.name}>"

    def __reduce__(self) -> tuple[object, tuple[str]]:
        return Space.parse, (self.name,)

    # Sizes.

    @property
    def size(self) -> int:
        """Numbers in an offset."""
        return len(self.coordinates)

    @property
    def dimension(self) -> int:
        """Degrees of freedom of an offset."""
        return len(self.tangent)

    @property
    def value_size(self) -> int:
        """Numbers in a measurement's value."""
        return self.size

    @property
    def measured(self) -> int:
        """Degrees of freedom of a measurement: the side of its weight."""
        return self.dimension

    @property
    def angles(self) -> int:
        """How many of those, the last ones, take a kappa and not a sigma."""
        return sum(coordinate.angular for coordinate in self.tangent)

    @property
    def lengths(self) -> int:
        """How many of those, the first ones, take a sigma."""
        return self.measured - self.angles

    # The group.

    @property
    @abstractmethod
    def algebra(self) -> Algebra: ...

    @abstractmethod
    def compose(self, first: Point, second: Point) -> tuple[float, ...]:
        """`second`, which is given in the frame of `first`, in the frame that `first` is in."""

    @abstractmethod
    def inverse(self, point: Point) -> tuple[float, ...]: ...

    @abstractmethod
    def retract(self, point: Point, step: Sequence[float]) -> tuple[float, ...]:
        """Move a point by a step along the reference's axes."""

    @abstractmethod
    def deviation(self, point: Point, origin: Point) -> tuple[float, ...]:
        """The shortest step that retracts `origin` to `point`."""

    @abstractmethod
    def normalise(self, point: Point) -> tuple[float, ...]:
        """The usual way to write this point. A ValueError if the numbers are not one."""

    def advance(self, point: Point, seconds: float) -> tuple[float, ...]:
        """The same offset, referred to a later instant."""
        return tuple(point)

    def advance_covariance(self, entries: Sequence[float], seconds: float) -> tuple[float, ...]:
        return tuple(entries)

    # Measurements.

    kappa_weight = 1.0
    """The weight of an angle whose kappa is one."""

    def reverse(self, row: Measurement) -> Measurement:
        """The same measurement as the neighbour sees it."""
        return Measurement(row.value, row.weight, row.time, not row.outward)

    def weighted_squares(self, row: Measurement) -> Iterator[float]:
        """Of a measurement's numbers, which say how finely float64 holds it."""
        diagonal = row.weight[:: self.measured + 1]
        return (weight * part * part for weight, part in zip(diagonal, row.value, strict=False))

    def angle_noise(self, row: Measurement) -> float:
        """Of a measurement's loosest angle, in radians."""
        weights = row.weight[:: self.measured + 1][self.lengths :]
        return 1 / math.sqrt(min(weights, default=math.inf))

    @abstractmethod
    def restate(self, row: Row, own: Point, peer: Point, timebase: Timebase) -> Term:
        """Both ends of a link must get the same bits."""

    @abstractmethod
    def linearise(self, term: Term, own: Vector, other: Vector) -> Response:
        """A term at these corrections of this node and its neighbour."""

    def prior(
        self, known: Point, sigmas: Sequence[float], base: Point, timebase: Timebase
    ) -> list[Term]:
        """A control point's value, as a measurement of it from the identity."""
        row = Measurement(tuple(known), diagonal([1 / sigma**2 for sigma in sigmas]))
        return [self.restate(Row(row, "stored"), base, self.identity, timebase)]

    def determines(self, rows: Sequence[Row], near: Point, timebase: Timebase) -> bool:
        """Whether these rows fix every coordinate of a node whose neighbours are known."""
        return True

    # The tree.

    def hold(self, known: Point, timebase: Timebase) -> Start:
        """The start of a fixed node."""
        size = self.dimension
        return Start(list(known), [0.0] * size, [0.0] * size**2)

    @abstractmethod
    def follow(
        self, parent: Start, rows: Sequence[Row], residual: Vector | None, timebase: Timebase
    ) -> Start:
        """The start that a link's rows give, less what the last solve left them as a residual."""

    @abstractmethod
    def residual(self, terms: Sequence[Term], own: Vector, other: Vector) -> Vector:
        """What a link measured, less what these corrections make of it."""

    # The gauge: differences fix offsets only up to a common move, which a *shift* stands for.

    @abstractmethod
    def place(self, base: Point, correction: Vector, shift: Vector) -> tuple[float, ...]:
        """The offset."""

    @abstractmethod
    def shift_between(self, base: Point, correction: Vector, wanted: Vector) -> Vector:
        """The shift that takes a node from one correction to another."""

    @abstractmethod
    def mean_terms(self, point: Point) -> list[float]:
        """What one node adds to the sums that give the network's mean."""

    @abstractmethod
    def shift_to_zero_mean(self, sums: Sequence[float], nodes: float) -> list[float]: ...

    @abstractmethod
    def magnitude(self, point: Point) -> Vector:
        """By tangent coordinate, the size of the numbers in which it is written."""


def diagonal(parts: Sequence[float]) -> tuple[float, ...]:
    """A diagonal matrix, row by row."""
    return tuple(part * (i == j) for i, part in enumerate(parts) for j in range(len(parts)))


def wrap(angle: float) -> float:
    """The same angle in [-pi, pi]."""
    return math.remainder(angle, math.tau)
