"""Measurements restated against the starting values of a link's two ends.

An offset is a large `base`, summed along the tree, plus a small correction. What a measurement
leaves over after the bases are subtracted, its misclosure, is computed with one rounding, so
offsets near 1e9 cost no digits. Both ends get the same bits with opposite signs.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from syncmesh_agent.spaces.algebra import Matrix, Vector, algebra_for
from syncmesh_agent.spaces.space import Measurement, Space


class Row(NamedTuple):
    measurement: Measurement
    origin: Literal["stored", "own", "peer"]
    """A live clock measurement is timed by the clock of the end that made it."""


class Term(NamedTuple):
    misclosure: Vector
    weight: Matrix


class Context(NamedTuple):
    """The space, and for clocks the network times that offsets and stored rows are counted from."""

    space: Space
    instant: float
    time_origin: float


def restate(row: Row, own: Sequence[float], peer: Sequence[float], context: Context) -> Term:
    algebra = algebra_for(context.space)
    value, weight = row.measurement.value, row.measurement.weight
    if not context.space.clock:
        parts = [math.fsum((r, -a, b)) for r, a, b in zip(value, own, peer, strict=True)]
        return Term(algebra.wrap(algebra.vector(parts)), algebra.matrix(weight))
    age = _since_instant(row, own if row.origin == "own" else peer, context)
    gap = math.fsum((value[0], -own[0], peer[0], -(own[1] - peer[1]) * age))
    unit = (1.0, age, age, age * age)
    return Term(algebra.vector((gap, 0.0)), weight[0] * algebra.matrix(unit))


def timed_by_peer(row: Row) -> Row:
    """The same row for a node whose own base is not known yet."""
    if row.origin != "own":
        return row
    made = row.measurement
    return Row(Measurement(made.value, made.weight, made.time - made.value[0]), "peer")


def _since_instant(row: Row, clock: Sequence[float], context: Context) -> float:
    if row.origin == "stored":
        return row.measurement.time + (context.time_origin - context.instant)
    return (row.measurement.time - context.instant - clock[0]) / (1 + clock[1])
