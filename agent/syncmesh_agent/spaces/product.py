"""Lines and circles, R^n x T^m. They commute, so a link measures `r = x[v] - x[u]`.

What a row leaves over when the bases are subtracted, its misclosure `r - base[v] + base[u]`, is
computed with one rounding. The cost then depends on `misclosure - (own - other)` alone.
"""

import math
import operator
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Self, cast

from syncmesh_agent.spaces.algebra import Algebra, Matrix, Response, Vector
from syncmesh_agent.spaces.scalars import Scalars
from syncmesh_agent.spaces.space import (
    MAX_DIMENSION,
    Coordinate,
    Measurement,
    Point,
    Row,
    Space,
    Start,
    Term,
    Timebase,
    wrap,
)

_NAME = re.compile(r"(?:r(\d{0,4}))?(?:(?(1)x)t(\d{0,4}))?")


class Product(Space):
    commutes = True

    def __init__(self, lines: int = 1, circles: int = 0) -> None:
        self._lines, self._circles = lines, circles
        size = lines + circles
        factors = (("R", lines), ("T", circles))
        name = "x".join(f"{letter}{count}" for letter, count in factors if count)
        self.name = {"R1": "real", "T1": "phase"}.get(name, name)
        self.coordinates = self.tangent = tuple(
            Coordinate(f"offset_{axis}" if size > 1 else "offset", None if axis < lines else "rad")
            for axis in range(size)
        )
        self.identity = (0.0,) * size
        self.linear = not circles

    @classmethod
    def named(cls, name: str) -> Self | None:
        text = name.strip().lower()
        match = _NAME.fullmatch({"real": "r1", "phase": "t1"}.get(text, text))
        if not match:
            return None
        lines, circles = (0 if size is None else int(size or 1) for size in match.groups())
        if not 1 <= lines + circles <= MAX_DIMENSION:
            raise ValueError(f"space {name!r} must have 1 to {MAX_DIMENSION} coordinates")
        return cls(lines, circles)

    @cached_property
    def algebra(self) -> Algebra:
        if self.dimension == 1:
            return cast("Algebra", Scalars(circle=bool(self._circles)))
        # Imported here so that a scalar agent never loads NumPy.
        from syncmesh_agent.spaces.vectors import Vectors

        return cast("Algebra", Vectors(self.dimension, self._circles))

    def compose(self, first: Point, second: Point) -> tuple[float, ...]:
        return self.normalise(self.retract(first, second))

    def inverse(self, point: Point) -> tuple[float, ...]:
        return tuple(map(operator.neg, point))

    def retract(self, point: Point, step: Sequence[float]) -> tuple[float, ...]:
        return tuple(map(operator.add, point, step))

    def deviation(self, point: Point, origin: Point) -> tuple[float, ...]:
        return self.compose(self.inverse(origin), point)

    def normalise(self, point: Point) -> tuple[float, ...]:
        return (*point[: self._lines], *map(wrap, point[self._lines :]))

    def reverse(self, row: Measurement) -> Measurement:
        return Measurement(self.inverse(row.value), row.weight, row.time)

    def restate(self, row: Row, own: Point, peer: Point, timebase: Timebase) -> Term:
        algebra, made = self.algebra, row.measurement
        parts = [math.fsum((r, -a, b)) for r, a, b in zip(made.value, own, peer, strict=True)]
        return Term(algebra.wrap(algebra.vector(parts)), algebra.matrix(made.weight))

    def linearise(self, term: Term, own: Vector, other: Vector) -> Response:
        return self.algebra.respond(term.weight, term.misclosure - (own - other))

    def average(self, terms: Sequence[Term]) -> tuple[Vector, Matrix | None]:
        """The misclosure that one link's measurements suggest together, and its covariance."""
        algebra = self.algebra
        covariance, invertible = algebra.invert(sum((t.weight for t in terms), algebra.zero_matrix))
        # Averaging about the first keeps angles on one side of the wrap.
        first = terms[0].misclosure
        pulls = (algebra.apply(t.weight, algebra.wrap(t.misclosure - first)) for t in terms)
        mean = first + algebra.apply(covariance, sum(pulls, algebra.zero))
        return mean, covariance if invertible else None

    def follow(
        self, parent: Start, rows: Sequence[Row], residual: Vector | None, timebase: Timebase
    ) -> Start:
        algebra = self.algebra

        def fit(base: Point) -> tuple[Vector, Matrix | None]:
            return self.average([self.restate(row, base, parent.base, timebase) for row in rows])

        difference, own = fit(parent.base)
        base = algebra.floats(algebra.wrap(algebra.vector(parent.base) + difference))
        # What the sum rounded away goes into the correction, so that a tree is solved exactly.
        correction = algebra.vector(parent.correction) + fit(base)[0]
        if residual is not None:
            correction = correction - residual
        covariance = None
        if own is not None and parent.covariance is not None:
            covariance = algebra.floats(algebra.matrix(parent.covariance) + own)
        return Start(base, algebra.floats(correction), covariance)

    def residual(self, terms: Sequence[Term], own: Vector, other: Vector) -> Vector:
        return self.algebra.wrap(self.average(terms)[0] - (own - other))

    def place(self, base: Point, correction: Vector, shift: Vector) -> tuple[float, ...]:
        algebra = self.algebra
        return tuple(algebra.floats(algebra.wrap(algebra.vector(base) + (correction + shift))))

    def shift_between(self, base: Point, correction: Vector, wanted: Vector) -> Vector:
        return -(correction - wanted)

    def mean_terms(self, point: Point) -> list[float]:
        angles = point[self._lines :]
        return [*point[: self._lines], *map(math.cos, angles), *map(math.sin, angles)]

    def shift_to_zero_mean(self, sums: Sequence[float], nodes: float) -> list[float]:
        cosines, sines = sums[self._lines : self.size], sums[self.size :]
        return [-total / nodes for total in sums[: self._lines]] + [
            -math.atan2(sine, cosine) for sine, cosine in zip(sines, cosines, strict=True)
        ]

    def magnitude(self, point: Point) -> Vector:
        return abs(self.algebra.vector(point))
