"""The default method: the accelerated iteration, from the best start that the space offers.

Until the tree's depth is known, nodes smooth their values with momentum and a fading friction k:

    v <- ((1 - k) v + 0.95 N^-1 f) / (1 + k)        k = min(1, 3 / rounds)

That is a damped wave equation, so it is stable although neighbours start at different rounds.
"""

from collections.abc import Sequence

from syncmesh_agent.methods.accelerated import Accelerated
from syncmesh_agent.methods.eigen import Eigen, eigenvector_settled
from syncmesh_agent.methods.jacobi import Jacobi
from syncmesh_agent.solver.method import Method, Site
from syncmesh_agent.solver.orders import Afresh, Explore, Instruction, Mix, Refine, Restore
from syncmesh_agent.solver.search import Plan, Search, best_mix
from syncmesh_agent.spaces.algebra import Vector

_WARM_UP_FRICTION = 3.0
# Another start is tried when a residual, or the typical noise, is at least this many radians.
_SUSPECT_RESIDUAL = 0.6
_SUSPECT_NOISE = 0.3
_MOST_EXPLORING_PERIODS = 12
_RELAXATION_SETTLED = 0.2


class Auto(Method):
    relinearises = False

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._age = 0
        self._velocity = self._remembered = self.zero

    def warm_up(self, own: Vector, neighbours: Sequence[Vector], current: Vector) -> Vector:
        self._age += 1
        friction = min(1.0, _WARM_UP_FRICTION / self._age)
        push = 0.95 * self.jacobi_step(current)
        self._velocity = ((1 - friction) * self._velocity + push) / (1 + friction)
        return self._velocity

    def start(self) -> None:
        # Acceleration needs periods, which the async schedule does not have.
        self._enter((Accelerated if self.period else Jacobi)(self.site))

    def step(self, own: Vector, neighbours: Sequence[Vector], current: Vector) -> Vector:
        move = self._stage.step(own, neighbours, current)
        self.side_data = self._stage.side_data
        return move

    def step_size(self, move: Vector, current: Vector) -> float:
        return self._stage.step_size(move, current)

    def begin_period(
        self, own: Vector, neighbours: Sequence[Vector], current: Vector
    ) -> list[float]:
        return self._stage.begin_period(own, neighbours, current)

    def obey(self, instruction: Instruction, own: Vector) -> Vector:
        own = self._stage.obey(instruction, own)
        self.side_data = self._stage.side_data
        if isinstance(instruction, Explore):
            self._remembered = own
            self._enter(self._explorer(instruction))
        elif isinstance(instruction, Afresh):
            self.start()
        return self._remembered if isinstance(instruction, Restore) else own

    def plan(self, search: Search) -> Plan:
        space = self.site.space
        if self.site.settings.schedule == "sync" and space.angles and search.stopping.freedom > 0:
            yield from self._relax(search) if space.relaxations else self._compare_starts(search)

    def _enter(self, stage: Method) -> None:
        self._stage, stage.period, stage.heard = stage, self.period, self.heard
        stage.start()
        self.side_data = stage.side_data

    def _explorer(self, order: Explore) -> Method:
        if relaxations := self.site.space.relaxations:
            # It needs NumPy, which a scalar agent never loads.
            from syncmesh_agent.methods.relaxed import Relaxed

            return Relaxed(self.site, relaxations[min(order.relaxation, len(relaxations) - 1)])
        return Eigen(self.site)

    def _compare_starts(self, search: Search) -> Plan:
        """In heavy noise, the tree start and the eigenvector start each miss maxima."""
        yield from search.solve_roughly()
        first = search.census
        noisy = self.site.settings.scale_known and first.looseness > _SUSPECT_NOISE
        if not (noisy or first.angle > _SUSPECT_RESIDUAL):
            return
        yield search.begin(Explore())
        for _ in range(_MOST_EXPLORING_PERIODS):
            if eigenvector_settled(search):
                break
            yield Mix()
        yield search.begin(Refine())
        yield from search.solve_roughly()
        if search.census.cost > first.cost:
            yield search.begin(Restore())

    def _relax(self, search: Search) -> Plan:
        """Unless the tree start already closes every cycle well."""
        if search.tree_start.angle <= _SUSPECT_RESIDUAL:
            return
        for relaxation in range(len(self.site.space.relaxations)):
            yield search.begin(Explore(relaxation))
            for _ in range(_MOST_EXPLORING_PERIODS):
                if search.census.step < _RELAXATION_SETTLED:
                    break
                yield best_mix(search.census.products)
        yield search.begin(Refine())
