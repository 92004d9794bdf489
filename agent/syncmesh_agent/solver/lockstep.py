"""The synchronous schedule: every node takes one step per round, so a run is deterministic.

After the election, rounds come in periods of `2 * depth + 1`. A node at depth k sends its parent
the tally of round s in round s + depth - k + 1, just when its children's have arrived, so every
tally is about one round's values. The tally of a period's first round is a full census. The root's
answer to it reaches the deepest node as the period ends, and all obey it together. A verdict names
an earlier round, whose values every node still holds.

With a local stop, a settled node sends no value. A link outside the tree whose ends are both
settled rests until the next round divisible by four; both ends know it, so neither waits.
"""

import math
from collections import deque
from collections.abc import Sequence

from syncmesh_agent.solver.census import Census, added
from syncmesh_agent.solver.frames import BadFrame, Frame, Parts, Payload, Status
from syncmesh_agent.solver.mean import mean_terms
from syncmesh_agent.solver.node_solver import NodeSolver
from syncmesh_agent.solver.orders import Begin, Order
from syncmesh_agent.solver.problem import LocalProblem
from syncmesh_agent.solver.search import Search
from syncmesh_agent.spaces.algebra import Vector, WireValue

_SHORTEST_PERIOD = 8
_REST = 4
# Tallying every round would end a run a round or two sooner, and slow every round down.
_TALLY_STRIDE = 4

# A node's step, current and value in one round.
_Reading = tuple[float, Vector, Vector]


class Lockstep(NodeSolver):
    def __init__(self, problem: LocalProblem) -> None:
        super().__init__(problem)
        self._may_rest = not self.certified and problem.method.rests
        # A frozen linearisation says nothing about the true current after a period's first round.
        self._tally_stride = 1 if self._may_rest else _TALLY_STRIDE if self.linear else math.inf
        self._relinearise = not self.linear and problem.method.relinearises
        self._period = self._iterated = 0
        self._first_round = self.settings.max_rounds + 1
        self._order: Order | None = None
        self._own_tallies: deque[Census | _Reading | None] = deque()
        self._recent: deque[Vector] = deque()
        self._counted: tuple[int, Sequence[Vector]] = (0, ())
        """The round of the latest census, and the neighbours' values then."""
        self._side_data: Sequence[float] | None = None
        self._split = 1 + self.setup.space.dimension
        """Where a tally's mean terms begin."""
        self._quiet = False
        self._told: list[WireValue | None] = [None] * len(problem.rows)
        self._withheld = [False] * len(problem.rows)
        self._last_sample: tuple[int, Vector, Sequence[float]] | None = None

    def step(self, frames: Sequence[Frame | None]) -> list[Payload | None]:
        """Take this round's frames, and return the next round's. None is a resting link."""
        if self.round < self._first_round:
            self._prepare([(link, frame) for link, frame in enumerate(frames) if frame])
            tally = None
        else:
            tally = self._iterate(frames)
        self.end_round()
        return self._payloads(frames, tally)

    def sampled(self, sample: int) -> tuple[Vector, Sequence[Vector] | None] | None:
        age = self._first_round + self._iterated - sample
        if not 0 < age <= len(self._recent):
            return None
        return self._recent[-age], self._counted[1] if sample == self._counted[0] else None

    def _prepare(self, frames: list[tuple[int, Frame]]) -> None:
        """The rounds before the first period."""
        if self._period:
            self._refuse_claims(frames)
        if census := self.elect(frames):
            self.lead(census, _REST + 1 if self._may_rest else 1)
            depth = int(census.depth)
            begin = Begin(depth, self.round + depth + 1)
            self._schedule(begin, self.algebra.floats(self.shift))
        for link, frame in frames:
            if frame.parts and "order" in frame.parts:
                instruction, shift = frame.parts["order"]
                if not (isinstance(instruction, Begin) and self._is_timely(link, instruction)):
                    raise BadFrame(link, "an order out of turn")
                self._schedule(instruction, shift)
        if self.surrounded and not self.pinned:
            current = self.current(self.value, self.others)
            self.value = self.value + self.method.warm_up(self.value, self.others, current)
        if self._period and self.round + 1 == self._first_round:
            self.method.period = self._period
            self.method.start()
            self._side_data = self.method.side_data

    @staticmethod
    def _refuse_claims(frames: list[tuple[int, Frame]]) -> None:
        for link, frame in frames:
            if frame.parts and "claim" in frame.parts:
                raise BadFrame(link, "a claim after the election")

    def _is_timely(self, link: int, begin: Begin) -> bool:
        """Building the tree took more rounds than it is deep."""
        ready = self.surrounded and link == self.tree.parent and not self._period
        return ready and self.tree.claim.depth <= begin.depth < self.round < begin.first_round

    def _schedule(self, begin: Begin, shift: list[float]) -> None:
        self.depth, self._first_round = begin
        self._period = max(2 * self.depth + 1, _SHORTEST_PERIOD)
        self._recent = deque(maxlen=2 * self._period + 1)
        self._own_tallies.extend([None] * (self.depth - self.tree.claim.depth))
        self._pass_down(Order(begin, shift))

    def _pass_down(self, order: Order) -> None:
        for link in self.children:
            self.pending[link]["order"] = order

    def _iterate(self, frames: Sequence[Frame | None]) -> list[float] | None:
        algebra, others, own, method = self.algebra, self.others, self.value, self.method
        from_wire = algebra.from_wire
        for link, frame in enumerate(frames):
            if frame:
                _, _, _, value, _, parts = frame
                if value is not None:
                    others[link] = from_wire(value)
                if parts:
                    self._take_parts(link, parts)
        self._recent.append(own)
        place = self._iterated % self._period
        self._iterated += 1

        census = None
        if place == 0:
            census = self.take_census(own, others)
            self._counted = self.round, list(others)
        elif self._relinearise:
            self.circuit.linearise(own, others, self.weighing.losses)
        current = algebra.zero if self.pinned else self.circuit.current(own, others)
        if census:
            census = census._replace(products=method.begin_period(own, others, current))
        move = self.move(own, others, current)
        step = method.step_size(move, current) if census or not self.certified else 0.0

        if census:
            self._own_tallies.append(census._replace(step=step))
        else:
            self._own_tallies.append(None if place % self._tally_stride else (step, current, own))
        # Side data may change every round though the value stands still, so it cannot go quiet.
        self._quiet = self._may_rest and step < self.settings.tol and method.side_data is None
        if not self._quiet:
            self.value = own + move
        due = self._own_tallies.popleft()
        tally = None if due is None else self._sum_up(due, frames)
        if self.search and not self.verdict:
            self._check_limit(self.search)
        if place == self._period - 1:
            order, self._order = self._order, None
            if order is None:
                raise BadFrame(self.tree.parent or 0, "no order for the period's end")
            self.obey(order)
        self._side_data = method.side_data
        return tally

    def _take_parts(self, link: int, parts: Parts) -> None:
        if "census" in parts:
            self.reports[link] = parts["census"]
        if "order" in parts:
            self._order = parts["order"]
            self._pass_down(self._order)
        if "amp" in parts:
            self.method.heard[link] = parts["amp"]

    def _sum_up(self, due: Census | _Reading, frames: Sequence[Frame | None]) -> list[float] | None:
        """Finish the tally that is due, for the parent or, at the root, for the search."""
        if isinstance(due, Census):
            census = self.pass_up(due)
            if census and self.search:
                self._review(self.search, census)
            return None

        algebra = self.algebra
        step, current, own = due
        split = self._split
        sums = mean_terms(self.setup, self.tree.claim.base, own) if self.settings.zero_mean else []
        energy = 0.0
        for link in self.children:
            frame = frames[link]
            if not (frame and (tally := frame.tally)) or tally[0] < 0:
                raise BadFrame(link, "no tally where one was due")
            energy += tally[0]
            if tally[0] > step:
                step = tally[0]
            current = current + algebra.vector(tally[1:split])
            if sums:
                sums = added(sums, tally[split:])
        current, spent = (algebra.zero, 0.0) if self.pinned else self.circuit.drain(current)
        figure = energy + spent if self.certified else step
        if self.search:
            self._judge(self.search, figure, sums)
            return None
        return [figure, *algebra.floats(current), *sums]

    def _review(self, search: Search, census: Census) -> None:
        instruction = search.review(census)
        shift = self.gauge_shift(search, self._recent[-1 - self.depth], census.mean_terms)
        self._order = Order(instruction, shift)
        self._pass_down(self._order)
        self._judge(search, census.energy if self.certified else census.step, census.mean_terms)

    def _judge(self, search: Search, figure: float, sums: Sequence[float]) -> None:
        sample = self.round - self.depth
        self._last_sample = sample, self._recent[-1 - self.depth], sums
        status = search.stopping.judge(sample, figure)
        if status is not None:
            self.conclude(search, status, *self._last_sample)

    def _check_limit(self, search: Search) -> None:
        """Stop in time for the verdict to reach everyone, so that the gauge is right."""
        if self._last_sample and self.round + self.depth + 1 >= self.problem.budget:
            self.conclude(search, Status.MAX_ROUNDS, *self._last_sample)

    def _payloads(
        self, frames: Sequence[Frame | None], tally: list[float] | None
    ) -> list[Payload | None]:
        value = self.algebra.to_wire(self.value)
        pending, parent = self.pending, self.tree.parent
        if self._side_data is not None:
            side_data = list(map(float, self._side_data))
            for parts in pending:
                parts["amp"] = side_data
        payloads: list[Payload | None] = [(value, None, None)] * len(pending)
        if any(pending):
            payloads = [(value, None, parts or None) for parts in pending]
            self.pending = [{} for _ in pending]
        if tally is not None and parent is not None:
            payloads[parent] = value, tally, pending[parent] or None
        if self._may_rest:
            self._rest(frames, payloads)
        return payloads

    def _rest(self, frames: Sequence[Frame | None], payloads: list[Payload | None]) -> None:
        """Drop the values that neighbours already have, and the frames that nobody awaits."""
        for link, (frame, payload) in enumerate(zip(frames, payloads, strict=True)):
            assert payload
            both_quiet = frame is None or (frame.value is None and self._withheld[link])
            in_tree = link == self.tree.parent or link in self.children
            if both_quiet and not in_tree and self.round % _REST and self.round > self._first_round:
                payloads[link] = None
                continue
            self._withheld[link] = self._quiet and self._told[link] == payload[0]
            self._told[link] = payload[0]
            if self._withheld[link]:
                payloads[link] = None, payload[1], payload[2]
