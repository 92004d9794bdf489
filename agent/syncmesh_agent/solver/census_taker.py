"""Taking one node's census, and adding its children's on the way to the root."""

import math
from collections.abc import Sequence

from syncmesh_agent.solver.census import PRODUCTS, Census
from syncmesh_agent.solver.circuit import Circuit
from syncmesh_agent.solver.frames import Claim
from syncmesh_agent.solver.mean import mean_terms
from syncmesh_agent.solver.problem import LocalProblem
from syncmesh_agent.solver.weighing import Weighing
from syncmesh_agent.spaces.algebra import Vector


class CensusTaker:
    def __init__(
        self, problem: LocalProblem, claim: Claim, circuit: Circuit, weighing: Weighing
    ) -> None:
        self._problem, self._claim, self._circuit = problem, claim, circuit
        self._weighing, space = weighing, problem.setup.space
        rows = [row.measurement for link in problem.rows for row in link]
        self._rows = len(rows) / 2
        self._magnitude = sum(
            square / 2
            for link, counted in zip(problem.rows, weighing.counted, strict=True)
            for row in counted
            for square in space.weighted_squares(link[row].measurement)
        )
        self._looseness = max(map(space.angle_noise, rows), default=0.0)
        self.trust: list[list[float]] = []
        """By link and measurement, in the latest census."""

    def take(self, own: Vector, others: Sequence[Vector], pinned: bool) -> Census:
        """Linearise at these values, and count them."""
        setup, circuit, claim = self._problem.setup, self._circuit, self._claim
        algebra = circuit.algebra
        misfit = circuit.linearise(own, others, self._weighing.losses)
        self.trust = circuit.trust
        current = algebra.zero if pinned else circuit.current(own, others)
        return Census(
            energy=0.0,
            rounding_energy=0.0,
            cost=misfit.cost,
            squares=misfit.squares,
            clipped=misfit.clipped,
            magnitude=self._magnitude,
            nodes=1,
            # A control point adds as many measurements as it has unknowns, so it counts too.
            fixed=int(setup.fixed is not None),
            rows=self._rows,
            unproved=int(not (pinned or circuit.drains)),
            step=algebra.size(circuit.step(current)),
            angle=misfit.angle,
            looseness=self._looseness,
            grain=circuit.grain(setup.space.magnitude(claim.base) + abs(own)),
            depth=claim.depth,
            degraded=int(self._problem.degraded),
            products=[0] * PRODUCTS,
            current=algebra.floats(current),
            rounding=algebra.floats(circuit.rounding(own, others)),
            mean_terms=mean_terms(setup, claim.base, own),
            blunders=self._weighing.blunders(self.trust),
        )

    def drain(self, census: Census, pinned: bool) -> Census:
        """A subtree's census, with its currents sent on through this node's way out."""
        circuit, algebra = self._circuit, self._circuit.algebra
        if pinned:
            nothing = algebra.floats(algebra.zero)
            census = census._replace(current=nothing, rounding=nothing)
        else:
            current, energy = circuit.drain(algebra.vector(census.current))
            rounding, allowance = circuit.drain_rounding(algebra.vector(census.rounding))
            census = census._replace(
                energy=census.energy + energy,
                rounding_energy=census.rounding_energy + allowance,
                current=algebra.floats(current),
                rounding=algebra.floats(rounding),
            )
        if not math.isfinite(census.energy + census.rounding_energy + census.squares):
            raise OverflowError("the census is not finite")
        return census
