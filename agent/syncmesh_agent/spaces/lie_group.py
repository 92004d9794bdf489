"""Groups that do not commute. A new one supplies a few operations on arrays of points.

Its `factors` give each row's whitened residual e and its Jacobians in the steps of the two ends:

    gradient at an end = J' e        Gauss-Newton curvature between two ends = J1' J2

Agents and the central solver both work from those alone. Every array may have leading axes.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from syncmesh_agent.spaces.algebra import Algebra, Coupling, Response, Vector
from syncmesh_agent.spaces.space import Point, Row, Space, Start, Term, Timebase
from syncmesh_agent.spaces.vectors import Array, Vectors, array, as_vector


class Factors(NamedTuple):
    cost: Array
    """Negative log-likelihood."""
    angle: Array
    """Of the residual's rotation."""
    residual: Array
    """Whitened: the prediction less the measurement."""
    tail: Array
    """The residual's Jacobian in a step of the end whose frame the measurement is in."""
    head: Array


class LieGroup(Space):
    @abstractmethod
    def multiply(self, first: Array, second: Array) -> Array: ...

    @abstractmethod
    def invert(self, points: Array) -> Array: ...

    @abstractmethod
    def perturb(self, points: Array, steps: Array) -> Array: ...

    @abstractmethod
    def steps_to(self, points: Array, origins: Array) -> Array: ...

    @abstractmethod
    def tidy(self, points: Array) -> Array:
        """`normalise`, with NaN for numbers that are no point."""

    @abstractmethod
    def chart(self, step: Array) -> Array:
        """The step from `perturb(x, step)` that a small change of `step` makes, as a matrix."""

    @abstractmethod
    def factors(self, values: Array, weights: Array, tails: Array, heads: Array) -> Factors: ...

    @abstractmethod
    def draw_points(self, count: int, rng: np.random.Generator) -> Array:
        """Hidden offsets for an emulation."""

    @abstractmethod
    def draw_noisy(self, values: Array, weights: Array, rng: np.random.Generator) -> Array:
        """Measurements of these true values, by the law that the cost stands for."""

    def tension(self, values: Array, weights: Array, tails: Array, heads: Array) -> Array:
        """Curvature that Gauss-Newton leaves out and a step cannot do without, at the tail."""
        return np.zeros(weights.shape[:-1])

    def localise(self, tail: Array, head: Array) -> tuple[Array, Array]:
        """The two points with smaller numbers, and the same factors."""
        return tail, head

    @cached_property
    def algebra(self) -> Algebra:
        return cast("Algebra", Vectors(self.dimension))

    def compose(self, first: Point, second: Point) -> tuple[float, ...]:
        return _point(self.tidy(self.multiply(array(first), array(second))))

    def inverse(self, point: Point) -> tuple[float, ...]:
        return _point(self.invert(array(point)))

    def retract(self, point: Point, step: Sequence[float]) -> tuple[float, ...]:
        return _point(self.perturb(array(point), array(step)))

    def deviation(self, point: Point, origin: Point) -> tuple[float, ...]:
        return _point(self.steps_to(array(point), array(origin)))

    def normalise(self, point: Point) -> tuple[float, ...]:
        tidy = self.tidy(array(point))
        if np.isnan(tidy).any():
            raise ValueError("a quaternion of zero is no rotation")
        return _point(tidy)

    def restate(self, row: Row, own: Point, peer: Point, timebase: Timebase) -> Term:
        made, algebra = row.measurement, self.algebra
        ends = self.localise(*map(array, (own, peer) if made.outward else (peer, own)))
        bases = _point(ends[0]), _point(ends[1])
        return Term(algebra.vector(made.value), algebra.matrix(made.weight), bases, made.outward)

    def linearise(self, term: Term, own: Vector, other: Vector) -> Response:
        steps, points = self._ends(term, own, other)
        value, weight = array(term.misclosure), array(term.weight)
        cost, angle, residual, *jacobians = self.factors(value, weight, points[0], points[1])
        charts = self.chart(steps)
        tail, head = np.array(jacobians) @ charts
        mine, theirs = (tail, head) if term.outward else (head, tail)
        numbers = array(self.magnitude(_point(value)) + self.magnitude(_point(points[1])))
        reach = abs(mine.T) @ (np.sqrt(weight.diagonal()) * numbers)
        force, coupling = -mine.T @ residual, Coupling(mine.T @ theirs, reach)
        stiffness = mine.T @ mine
        if term.outward:
            stiffness += charts[0].T * self.tension(value, weight, points[0], points[1]) @ charts[0]
        return Response(float(cost), force, stiffness, float(angle), coupling)

    def follow(
        self, parent: Start, rows: Sequence[Row], residual: Vector | None, timebase: Timebase
    ) -> Start:
        algebra, zero = self.algebra, self.algebra.zero
        relative = self._relative(array(rows[0].measurement.value), rows[0].measurement.outward)
        if residual is not None:
            relative = self.perturb(relative, -array(residual))
        base = self.compose(self.retract(parent.base, parent.correction), _point(relative))
        covariance = None
        if parent.covariance is not None:
            terms = (self.restate(row, base, parent.base, timebase) for row in rows)
            responses = [self.linearise(term, zero, zero) for term in terms]
            own = array(
                algebra.invert(sum((r.stiffness for r in responses), algebra.zero_matrix))[0]
            )
            carry = own @ sum(array(r.coupling.cross) for r in responses if r.coupling)
            path = carry @ array(algebra.matrix(parent.covariance)) @ carry.T + own
            covariance = path.ravel().tolist()
        return Start(list(base), algebra.floats(zero), covariance)

    def residual(self, terms: Sequence[Term], own: Vector, other: Vector) -> Vector:
        """Of the link's first row, in the neighbour's frame."""
        first = terms[0]
        tail, head = self._ends(first, own, other)[1]
        solved = self._relative(self.multiply(self.invert(tail), head), first.outward)
        measured = self._relative(array(first.misclosure), first.outward)
        return as_vector(self.steps_to(measured, solved))

    def place(self, base: Point, correction: Vector, shift: Vector) -> tuple[float, ...]:
        move = self.perturb(array(self.identity), array(shift))
        return _point(self.tidy(self.multiply(move, self.perturb(array(base), array(correction)))))

    def shift_between(self, base: Point, correction: Vector, wanted: Vector) -> Vector:
        now, then = (self.perturb(array(base), array(step)) for step in (correction, wanted))
        return as_vector(self.steps_to(self.multiply(then, self.invert(now)), array(self.identity)))

    def _ends(self, term: Term, own: Vector, other: Vector) -> tuple[Array, Array]:
        """The corrections and the points of the tail and the head."""
        steps = array((own, other) if term.outward else (other, own))
        return steps, self.perturb(array(term.bases), steps)

    def _relative(self, value: Array, outward: bool) -> Array:
        return self.invert(value) if outward else value


def _point(numbers: Array) -> tuple[float, ...]:
    return tuple(numbers.tolist())
