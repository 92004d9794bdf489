"""A start for groups that do not commute: solve one of the space's relaxations, and project.

A relaxation minimises `sum w |y[v] - T y[u] - c|^2`, which is linear, so the accelerated
iteration solves it. Each y travels as side data, and the node moves only when a period ends.
"""

from collections.abc import Sequence
from typing import cast

from syncmesh_agent.methods.accelerated import Accelerated
from syncmesh_agent.solver.circuit import Circuit
from syncmesh_agent.solver.method import Method, Site, side_data_of
from syncmesh_agent.solver.orders import Instruction
from syncmesh_agent.spaces.algebra import Algebra, Coupling, Response, Vector
from syncmesh_agent.spaces.space import LinearStart, Point, Term
from syncmesh_agent.spaces.vectors import Vectors, array


class Relaxed(Method):
    def __init__(self, site: Site, relaxation: LinearStart) -> None:
        super().__init__(site)
        self._relaxation = relaxation
        self._held = site.pinned or (site.root and not relaxation.floating)
        self._solver: Accelerated | None = None
        self._change = float("inf")

    def begin_period(
        self, own: Vector, neighbours: Sequence[Vector], current: Vector
    ) -> list[float]:
        # Only now are the neighbours' values those that they projected to.
        solver = self._solver = self._solver or self._set_up(own, neighbours)
        self._before = self._value
        return solver.begin_period(self._value, (), self._current(solver))

    def step(self, own: Vector, neighbours: Sequence[Vector], current: Vector) -> Vector:
        if self._solver and not self._held:
            self._move_to(self._value + self._solver.step(own, (), self._current(self._solver)))
        return self.zero

    def step_size(self, move: Vector, current: Vector) -> float:
        """Over the last period."""
        return min(self._change, 2.0)

    def obey(self, instruction: Instruction, own: Vector) -> Vector:
        if self._held or not self._solver:
            self._change = 0.0
            return own
        self._move_to(self._solver.obey(instruction, self._value))
        self._change = self._relaxation.change(self._before, self._value)
        space, base = self.site.space, self.site.base
        point = self._relaxation.project(self._value, self._point(base, own))
        return space.algebra.vector(space.deviation(point, base))

    def _set_up(self, own: Vector, neighbours: Sequence[Vector]) -> Accelerated:
        site, relaxation = self.site, self._relaxation
        point = self._point(site.base, own)
        others = list(map(self._point, site.bases, neighbours))
        self._value = relaxation.embed(point)
        self._size = len(array(self._value))
        self._algebra = algebra = cast("Algebra", Vectors(self._size))
        self.heard[:] = [algebra.floats(relaxation.embed(other)) for other in others]
        predictions = {
            id(term): relaxation.predict(term, point, other)
            for terms, other in zip(site.circuit.links, others, strict=True)
            for term in terms
        }
        unit = algebra.matrix([i == j for i in range(self._size) for j in range(self._size)])

        def respond(term: Term, own: Vector, other: Vector) -> Response:
            weight, transport, constant = predictions[id(term)]
            force = weight * (algebra.apply(transport, other) + constant - own)
            return Response(0.0, force, weight * unit, 0.0, Coupling(-weight * transport, own))

        circuit = Circuit(algebra, respond, site.circuit.links)
        circuit.linearise(algebra.zero, [algebra.zero] * len(others))
        solver = Accelerated(site._replace(circuit=circuit))
        solver.period = self.period
        solver.start()
        return solver

    def _current(self, solver: Accelerated) -> Vector:
        if self._held:
            return self._algebra.zero
        others = list(map(self._algebra.vector, side_data_of(self.heard, self._size)))
        return solver.site.circuit.current(self._value, others)

    def _move_to(self, value: Vector) -> None:
        self._value, self.side_data = value, self._algebra.floats(value)

    def _point(self, base: Point, correction: Vector) -> Point:
        return self.site.space.retract(base, self.site.space.algebra.floats(correction))
