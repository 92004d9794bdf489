"""The paper's weighted Jacobi iteration, `x += 0.9 N^-1 f`.

Undamped, it oscillates for ever on a bipartite graph.
"""

from collections.abc import Sequence

from syncmesh_agent.solver.method import Method
from syncmesh_agent.spaces.algebra import Vector

DAMPING = 0.9


class Jacobi(Method):
    accepts = frozenset({"schedule", "damping"})
    starts_level = rests = True

    def step(self, own: Vector, neighbours: Sequence[Vector], current: Vector) -> Vector:
        return (DAMPING if self.site.settings.damping else 1.0) * self.site.circuit.step(current)
