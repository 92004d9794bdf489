"""Clocks: an offset and a drift. A row is one number, `r = (o[v] - o[u]) + (d[v] - d[u]) t`.

With t counted from the solve's instant, that is a row in R^2 with the value (r, 0) and the weight
`w (1, t)(1, t)'`, of rank one.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Self

from syncmesh_agent.spaces.algebra import Vector
from syncmesh_agent.spaces.product import Product
from syncmesh_agent.spaces.space import Coordinate, Measurement, Point, Row, Start, Term, Timebase


class DriftingClock(Product):
    timed = True
    value_size = measured = 1

    def __init__(self) -> None:
        super().__init__(2)
        self.name = "clock"
        self.coordinates = self.tangent = Coordinate("offset", "s"), Coordinate("drift", "s/s")

    @classmethod
    def named(cls, name: str) -> Self | None:
        return cls() if name.strip().lower() == "clock" else None

    def advance(self, point: Point, seconds: float) -> tuple[float, ...]:
        return point[0] + point[1] * seconds, point[1]

    def advance_covariance(self, entries: Sequence[float], seconds: float) -> tuple[float, ...]:
        offset, cross, _, drift = entries
        later = cross + seconds * drift
        return offset + seconds * (cross + later), later, later, drift

    def restate(self, row: Row, own: Point, peer: Point, timebase: Timebase) -> Term:
        made, algebra = row.measurement, self.algebra
        age = _since_instant(row, own if row.origin == "own" else peer, timebase)
        gap = math.fsum((made.value[0], -own[0], peer[0], -(own[1] - peer[1]) * age))
        unit = algebra.matrix((1.0, age, age, age * age))
        return Term(algebra.vector((gap, 0.0)), made.weight[0] * unit)

    def prior(
        self, known: Point, sigmas: Sequence[float], base: Point, timebase: Timebase
    ) -> list[Term]:
        at_zero = Row(Measurement((known[0],), (sigmas[0] ** -2,), -timebase.origin), "stored")
        algebra = self.algebra
        drift = algebra.vector((0, known[1] - base[1])), algebra.matrix((0, 0, 0, sigmas[1] ** -2))
        return [self.restate(at_zero, base, self.identity, timebase), Term(*drift)]

    def determines(self, rows: Sequence[Row], near: Point, timebase: Timebase) -> bool:
        weights = (self.restate(_timed_by_peer(row), near, near, timebase).weight for row in rows)
        return self.algebra.invert(sum(weights, self.algebra.zero_matrix))[1]

    def hold(self, known: Point, timebase: Timebase) -> Start:
        # At a Unix time the sum is rounded by 1e-11 s or so, which the correction makes good.
        base = self.advance(known, timebase.instant)
        exact = Fraction(known[0]) + Fraction(known[1]) * Fraction(timebase.instant)
        return Start(list(base), [float(exact - Fraction(base[0])), 0.0], [0.0] * 4)

    def follow(
        self, parent: Start, rows: Sequence[Row], residual: Vector | None, timebase: Timebase
    ) -> Start:
        return super().follow(parent, list(map(_timed_by_peer, rows)), residual, timebase)


def _timed_by_peer(row: Row) -> Row:
    """The same row for a node whose own base is not known yet."""
    if row.origin != "own":
        return row
    made = row.measurement
    return Row(Measurement(made.value, made.weight, made.time - made.value[0]), "peer")


def _since_instant(row: Row, clock: Point, timebase: Timebase) -> float:
    if row.origin == "stored":
        return row.measurement.time + (timebase.origin - timebase.instant)
    return (row.measurement.time - timebase.instant - clock[0]) / (1 + clock[1])
