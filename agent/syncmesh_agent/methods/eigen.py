"""The paper's power iteration on the circle, `y <- (N + beta)^-1 (A + beta) y`.

Its eigenvector is not the ML answer, so no distance to that can stop it.
"""

from collections.abc import Sequence
from dataclasses import replace

from syncmesh_agent.methods.phasors import Phasors, Update
from syncmesh_agent.solver.method import Method
from syncmesh_agent.solver.search import Search
from syncmesh_agent.solver.setup import Settings
from syncmesh_agent.spaces.algebra import Vector
from syncmesh_agent.spaces.space import Space

# A share of the node's total weight. From a half up, the largest eigenvalue is also the largest in
# magnitude on every graph, however frustrated its cycles.
_DEFAULT_BETA = 0.5
_SETTLED = 1e-4


class Eigen(Method):
    accepts = frozenset({"damping", "beta"})
    maximum_likelihood = False
    rests = True

    @classmethod
    def needs(cls, space: Space) -> str | None:
        return None if space.commutes and not space.lengths else "phases"

    @classmethod
    def adjust(cls, settings: Settings) -> Settings:
        undamped = not settings.damping and settings.beta is None
        return replace(settings, stop="local", beta=0.0 if undamped else settings.beta)

    def start(self) -> None:
        self._phasors = Phasors(self.site, self.heard)
        self.side_data = self._phasors.amplitudes

    def step(self, own: Vector, neighbours: Sequence[Vector], current: Vector) -> Vector:
        move = self._phasors.turn(own, neighbours, current, self._update)
        self.side_data = self._phasors.amplitudes
        return move

    def step_size(self, move: Vector, current: Vector) -> float:
        return self.site.space.algebra.size(move)

    def _update(self, given: Update) -> complex:
        beta = self.site.settings.beta
        beta = _DEFAULT_BETA * given.total if beta is None else beta
        return (given.weighted() + beta * given.sizes[-1]) / (given.total + beta)


def eigenvector_settled(search: Search) -> bool:
    return search.census.step < _SETTLED
