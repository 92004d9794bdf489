"""The paper's hybrid on the circle: the eigenvector, and from there `x <- unit(A x + 0.2 N x)`.

The fixed points of that step are the likelihood's critical points.
"""

from collections.abc import Sequence
from functools import partial

from syncmesh_agent.methods.eigen import Eigen, eigenvector_settled
from syncmesh_agent.methods.phasors import Update
from syncmesh_agent.solver.method import Method
from syncmesh_agent.solver.orders import Instruction, Nudge, Refine
from syncmesh_agent.solver.search import Plan, Search
from syncmesh_agent.solver.setup import Settings
from syncmesh_agent.spaces.algebra import Vector

_DAMPING = 0.2
_MOST_EIGEN_PERIODS = 100


class Hybrid(Eigen):
    maximum_likelihood = True
    _refining = False

    @classmethod
    def adjust(cls, settings: Settings) -> Settings:
        return settings

    def plan(self, search: Search) -> Plan:
        yield from search.until(partial(eigenvector_settled, search), _MOST_EIGEN_PERIODS)
        yield search.begin(Refine())

    def obey(self, instruction: Instruction, own: Vector) -> Vector:
        if isinstance(instruction, Refine | Nudge):
            self._refining = True
            self.start()
            if self.site.settings.damping:
                self.side_data = None
        return own

    def step(self, own: Vector, neighbours: Sequence[Vector], current: Vector) -> Vector:
        if self.side_data is None:
            return self._phasors.turn(own, neighbours, current, _damped)
        return super().step(own, neighbours, current)

    def step_size(self, move: Vector, current: Vector) -> float:
        return (Method if self._refining else Eigen).step_size(self, move, current)

    def _update(self, given: Update) -> complex:
        if not self._refining:
            return super()._update(given)
        # As the paper has it, which often fails to converge.
        return given.weighted() / (sum(given.predictions).real or given.total)


def _damped(given: Update) -> complex:
    hold = _DAMPING * given.total + given.cross_weight
    # Were all nodes to flip at once, the least likely phases would be a stable fixed point.
    return complex(max(sum(given.predictions).real, 0.0) + hold, given.torque)
