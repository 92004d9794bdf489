"""The asynchronous schedule: each node steps at its own pace from the latest values it has.

Each link is a separate exchange, so a slow node delays its own links only. To stop, the root
floods a survey: a node that hears of it freezes a snapshot of its value and gives that to its
neighbours, while it goes on stepping. The Kirchhoff bound holds for any values, simultaneous or
not, as long as both ends of each link use the same ones, and the snapshots are the answer.
"""

from collections.abc import Sequence
from itertools import compress

from syncmesh_agent.methods.rules import Jacobi
from syncmesh_agent.protocol.messages import Frame, Order, Part, Payload, Verb
from syncmesh_agent.solver.census import Census
from syncmesh_agent.solver.member import LARGEST_VALUE, Brief, Member
from syncmesh_agent.spaces.algebra import Vector


class FreeRun(Member):
    def __init__(self, brief: Brief) -> None:
        super().__init__(brief)
        self.answering: Sequence[bool] = ()
        """By link, whether the next step is to send a frame."""
        self._surveying = False
        self._snapshot = self.algebra.zero
        self._snapshots: dict[int, Vector] = {}
        self._surveyed: list[Vector] = []

    def step(self, frames: Sequence[Frame | None]) -> list[Payload | None]:
        arrived = [(link, frame) for link, frame in enumerate(frames) if frame]
        census = self.elect(arrived)
        if census:
            self.appoint_pilot(census, 1)
            self._begin_survey(Order(Verb.MIX, 0.0, 0.0, self.algebra.floats(self.shift)))
        for link, frame in arrived:
            if frame.parts and Part.SNAPSHOT in frame.parts:
                if not self._surveying:
                    self._begin_survey(frame.parts[Part.ORDER])
                self._snapshots[link] = self.algebra.from_wire(frame.parts[Part.SNAPSHOT])
        if self._survey_complete():
            self._end_survey()
        if self.anchored and not self.pinned:
            self._move()
        self.round += 1

        value = self.algebra.to_wire(self.value)
        payloads: list[Payload | None] = [None] * len(frames)
        for link in compress(range(len(frames)), self.answering):
            payloads[link] = value, None, self.pending[link] or None
            self.pending[link] = {}
        return payloads

    def on_anchored(self) -> None:
        self.rule = Jacobi(self.circuit, damped=self.settings.damping)

    def sampled(self, sample: int) -> tuple[Vector, Sequence[Vector] | None]:
        return self._snapshot, self._surveyed

    def _move(self) -> None:
        own, others = self.value, self.others
        if not self.linear:
            self.circuit.linearise(own, others, self.loss)
        self.value = own + self.rule.move(own, others, self.current(own, others))
        if not self.algebra.size(self.value) < LARGEST_VALUE:
            raise OverflowError("the iteration has diverged")

    def _begin_survey(self, order: Order) -> None:
        self.heed(order)
        self._surveying, self._snapshot, self._snapshots = True, self.value, {}
        for parts in self.pending:
            parts[Part.SNAPSHOT] = self.algebra.to_wire(self._snapshot)
            parts[Part.ORDER] = order

    def _survey_complete(self) -> bool:
        return (
            self._surveying
            and len(self._snapshots) == len(self.others)
            and all(link in self.reports for link in self.children)
        )

    def _end_survey(self) -> None:
        self._surveying = False
        self._surveyed = [self._snapshots[link] for link in range(len(self.others))]
        census = self.pass_up(self.survey(self._snapshot, self._surveyed))
        if census:
            self._review(census)

    def _review(self, census: Census) -> None:
        assert self.pilot
        instruction = self.pilot.review(census)
        figure = census.energy if self.pilot.certified else census.step
        status = self.pilot.judge(self.round, figure)
        if status is None:
            shift = self.gauge_shift(self._snapshot, census.mean_terms)
            self._begin_survey(Order(*instruction, shift))
        else:
            self.conclude(status, self.round, self._snapshot, census.mean_terms)
