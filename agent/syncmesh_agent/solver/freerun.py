"""The asynchronous schedule: each node steps at its own pace from the latest values it has.

Each link is a separate exchange, so a slow node delays its own links only. To stop, the root
floods a call for snapshots: a node that hears it freezes a copy of its value and gives that to its
neighbours, while it goes on stepping. The Kirchhoff bound holds for any values, simultaneous or
not, as long as both ends of each link use the same ones, and the snapshots are the answer.
"""

from collections.abc import Sequence
from itertools import compress

from syncmesh_agent.solver.census import Census
from syncmesh_agent.solver.frames import BadFrame, Frame, Parts, Payload
from syncmesh_agent.solver.node_solver import NodeSolver
from syncmesh_agent.solver.orders import Mix, Order
from syncmesh_agent.solver.problem import LocalProblem
from syncmesh_agent.solver.search import Search
from syncmesh_agent.spaces.algebra import Vector


class FreeRun(NodeSolver):
    def __init__(self, problem: LocalProblem) -> None:
        super().__init__(problem)
        self.answering: Sequence[bool] = ()
        """By link, whether the next step is to send a frame."""
        self._collecting = False
        self._snapshot = self.algebra.zero
        self._snapshots: dict[int, Vector] = {}
        self._counted: list[Vector] = []

    def step(self, frames: Sequence[Frame | None]) -> list[Payload | None]:
        arrived = [(link, frame) for link, frame in enumerate(frames) if frame]
        if census := self.elect(arrived):
            self.lead(census, 1)
            self._take_snapshot(Order(Mix(), self.algebra.floats(self.shift)))
        for link, frame in arrived:
            if frame.parts and self.surrounded:
                self._take_parts(link, frame.parts)
        if self._all_collected():
            self._count_snapshots()
        if self.surrounded and not self.pinned:
            self._move()
        self.end_round()

        value = self.algebra.to_wire(self.value)
        side_data = self.method.side_data if self.surrounded else None
        payloads: list[Payload | None] = [None] * len(frames)
        for link in compress(range(len(frames)), self.answering):
            if side_data is not None:
                self.pending[link]["amp"] = list(map(float, side_data))
            payloads[link] = value, None, self.pending[link] or None
            self.pending[link] = {}
        return payloads

    def on_surrounded(self) -> None:
        self.method.start()

    def sampled(self, sample: int) -> tuple[Vector, Sequence[Vector] | None]:
        return self._snapshot, self._counted

    def _move(self) -> None:
        own, others = self.value, self.others
        if not self.linear:
            self.circuit.linearise(own, others, self.weighing.losses)
        self.value = own + self.move(own, others, self.current(own, others))

    def _take_parts(self, link: int, parts: Parts) -> None:
        if "amp" in parts:
            self.method.heard[link] = parts["amp"]
        if "snap" in parts:
            if "order" not in parts:
                raise BadFrame(link, "a snapshot with no order")
            if not self._collecting:
                self._take_snapshot(parts["order"])
            self._snapshots[link] = self.algebra.from_wire(parts["snap"])

    def _take_snapshot(self, order: Order) -> None:
        self.obey(order)
        self._collecting, self._snapshot, self._snapshots = True, self.value, {}
        for parts in self.pending:
            parts["snap"] = self.algebra.to_wire(self._snapshot)
            parts["order"] = order

    def _all_collected(self) -> bool:
        return (
            self._collecting
            and len(self._snapshots) == len(self.others)
            and all(link in self.reports for link in self.children)
        )

    def _count_snapshots(self) -> None:
        self._collecting = False
        self._counted = [self._snapshots[link] for link in range(len(self.others))]
        census = self.pass_up(self.take_census(self._snapshot, self._counted))
        if census and self.search:
            self._review(self.search, census)

    def _review(self, search: Search, census: Census) -> None:
        instruction = search.review(census)
        status = search.stopping.judge(self.round, census.energy if self.certified else census.step)
        if status is None:
            shift = self.gauge_shift(search, self._snapshot, census.mean_terms)
            self._take_snapshot(Order(instruction, shift))
        else:
            self.conclude(search, status, self.round, self._snapshot, census.mean_terms)
