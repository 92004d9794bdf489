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
from typing import Any

from syncmesh_agent.methods.phasors import Eigen, Hybrid, PhasorRule, UndampedHybrid
from syncmesh_agent.methods.rules import Accelerated, Jacobi, Rule, WarmUp
from syncmesh_agent.protocol.messages import Frame, Order, Part, Payload, Status, Verb
from syncmesh_agent.solver.census import Census, added
from syncmesh_agent.solver.member import LARGEST_VALUE, Brief, Member
from syncmesh_agent.solver.pilot import is_certified
from syncmesh_agent.spaces.algebra import Vector

_SHORTEST_PERIOD = 8
_REST = 4
# Tallying every round would end a run a round or two sooner, and slow every round down.
_TALLY_STRIDE = 4
_WITH_AMPLITUDES = Eigen, UndampedHybrid

# A node's step, current and value in one round.
_Reading = tuple[float, Vector, Vector]


class Lockstep(Member):
    def __init__(self, brief: Brief) -> None:
        super().__init__(brief)
        settings = self.settings
        self._certified = is_certified(settings)
        self._may_rest = not self._certified and settings.method != "auto"
        # A frozen linearisation says nothing about the true current after a period's first round.
        self._tally_stride = 1 if self._may_rest else _TALLY_STRIDE if self.linear else math.inf
        self._relinearise = not self.linear and settings.method != "auto"
        self._depth = self._period = self._iterated = 0
        self._first_round = settings.max_rounds + 1
        self._order: Order | None = None
        self._own_tallies: deque[Census | _Reading | None] = deque()
        self._history: deque[Vector] = deque()
        self._surveyed: tuple[int, Sequence[Vector]] = (0, ())
        self._remembered = self.algebra.zero
        self._split = 1 + self.setup.space.dimension
        """Where a tally's mean terms begin."""
        self._quiet = False
        self._told: list[Any] = [None] * len(brief.rows)
        self._withheld = [False] * len(brief.rows)
        self._last_sample: tuple[int, Vector, Sequence[float]] | None = None

    def step(self, frames: Sequence[Frame | None]) -> list[Payload | None]:
        """Take this round's frames, and return the next round's. None is a resting link."""
        if self.round < self._first_round:
            self._prepare([(link, frame) for link, frame in enumerate(frames) if frame])
            tally = None
        else:
            tally = self._iterate(frames)
        self.round += 1
        if not self.algebra.size(self.value) < LARGEST_VALUE:
            raise OverflowError("the iteration has diverged")
        return self._payloads(frames, tally)

    def on_anchored(self) -> None:
        if self.settings.method == "auto":
            self.rule = WarmUp(self.circuit)

    def sampled(self, sample: int) -> tuple[Vector, Sequence[Vector] | None]:
        newest = self._first_round + self._iterated - 1
        others = self._surveyed[1] if sample == self._surveyed[0] else None
        return self._history[sample - newest - 1], others

    def _prepare(self, frames: list[tuple[int, Frame]]) -> None:
        """The rounds before the first period."""
        census = self.elect(frames)
        if census:
            self.appoint_pilot(census, _REST + 1 if self._may_rest else 1)
            start = self.round + census.depth + 1
            self._schedule(Order(Verb.START, census.depth, start, self.algebra.floats(self.shift)))
        for _, frame in frames:
            if frame.parts and Part.ORDER in frame.parts:
                self._schedule(frame.parts[Part.ORDER])
        if self.anchored and not self.pinned:
            current = self.current(self.value, self.others)
            self.value = self.value + self.rule.move(self.value, self.others, current)
        if self.round + 1 == self._first_round:
            by_eigenvector = self.settings.method in ("eigen", "hybrid")
            self.rule = self._eigen() if by_eigenvector else self._refiner()

    def _schedule(self, order: Order) -> None:
        self._depth, self._first_round = int(order.first), int(order.second)
        self._period = max(2 * self._depth + 1, _SHORTEST_PERIOD)
        self._history = deque(maxlen=2 * self._period + 1)
        self._own_tallies.extend([None] * (self._depth - self.tree.claim.depth))
        self._pass_down(order)

    def _pass_down(self, order: Order) -> None:
        for link in self.children:
            self.pending[link][Part.ORDER] = order

    def _iterate(self, frames: Sequence[Frame | None]) -> list[float] | None:
        algebra, others, own, rule = self.algebra, self.others, self.value, self.rule
        from_wire = algebra.from_wire
        for link, frame in enumerate(frames):
            if frame:
                _, _, _, value, _, parts = frame
                if value is not None:
                    others[link] = from_wire(value)
                if parts:
                    self._take_parts(link, parts)
        self._history.append(own)
        place = self._iterated % self._period
        self._iterated += 1

        census = None
        if place == 0:
            census = self.survey(own, others)
            self._surveyed = self.round, list(others)
        elif self._relinearise:
            self.circuit.linearise(own, others, self.loss)
        current = algebra.zero if self.pinned else self.circuit.current(own, others)
        if census and isinstance(rule, Accelerated):
            census = census._replace(products=rule.begin_period(own, current))
        move = algebra.zero if self.pinned else rule.move(own, others, current)
        step = self._step(move, current) if census or not self._certified else 0.0

        if census:
            self._own_tallies.append(census._replace(step=step))
        else:
            self._own_tallies.append(None if place % self._tally_stride else (step, current, own))
        # Amplitudes change every round even when phases stand still, so they cannot go quiet.
        self._quiet = (
            self._may_rest and step < self.settings.tol and not isinstance(rule, _WITH_AMPLITUDES)
        )
        if not self._quiet:
            self.value = own + move
        due = self._own_tallies.popleft()
        tally = None if due is None else self._sum_up(due, frames)
        if self.pilot and not self.verdict:
            self._check_limit()
        if place == self._period - 1:
            self._obey()
        return tally

    def _take_parts(self, link: int, parts: dict[str, Any]) -> None:
        if Part.CENSUS in parts:
            self.reports[link] = parts[Part.CENSUS]
        if Part.ORDER in parts:
            self._order = parts[Part.ORDER]
            self._pass_down(parts[Part.ORDER])
        if Part.AMPLITUDES in parts and isinstance(self.rule, PhasorRule):
            self.rule.heard[link] = parts[Part.AMPLITUDES]

    def _step(self, move: Vector, current: Vector) -> float:
        """What a local stop compares with the tolerance."""
        own_move = isinstance(self.rule, Eigen)
        return self.algebra.size(move if own_move else self.circuit.step(current))

    def _sum_up(self, due: Census | _Reading, frames: Sequence[Frame | None]) -> list[float] | None:
        """Finish the tally that is due, for the parent or, at the root, for the pilot."""
        if isinstance(due, Census):
            census = self.pass_up(due)
            if census:
                self._review(census)
            return None

        algebra = self.algebra
        step, current, own = due
        split = self._split
        sums = self.mean_terms(own) if self.settings.zero_mean else []
        energy = 0.0
        for link in self.children:
            tally: list[float] = frames[link].tally  # type: ignore[union-attr, assignment]
            energy += tally[0]
            if tally[0] > step:
                step = tally[0]
            current = current + algebra.vector(tally[1:split])
            if sums:
                sums = added(sums, tally[split:])
        if self.pilot:
            self._judge(energy if self._certified else step, sums)
            return None
        current, spent = (algebra.zero, 0.0) if self.pinned else self.circuit.drain(current)
        return [energy + spent if self._certified else step, *algebra.floats(current), *sums]

    def _review(self, census: Census) -> None:
        assert self.pilot
        instruction = self.pilot.review(census)
        own, _ = self.sampled(self.round - self._depth)
        self._order = Order(*instruction, self.gauge_shift(own, census.mean_terms))
        self._pass_down(self._order)
        self._judge(census.energy if self._certified else census.step, census.mean_terms)

    def _judge(self, figure: float, sums: Sequence[float]) -> None:
        assert self.pilot
        sample = self.round - self._depth
        self._last_sample = sample, self.sampled(sample)[0], sums
        status = self.pilot.judge(sample, figure)
        if status is not None:
            self.conclude(status, *self._last_sample)

    def _check_limit(self) -> None:
        """Stop in time for the verdict to reach everyone, so that the gauge is right."""
        if self._last_sample and self.round + self._depth + 1 >= self._brief.budget:
            self.conclude(Status.MAX_ROUNDS, *self._last_sample)

    def _obey(self) -> None:
        order, self._order = self._order, None
        if order is None:
            raise LookupError("the period ended with no order from the root")
        self.heed(order)
        if order.verb == Verb.EXPLORE:
            self._remembered, self.rule = self.value, self._eigen()
        elif order.verb in (Verb.REFINE, Verb.RESTORE, Verb.NUDGE):
            if order.verb == Verb.RESTORE:
                self.value = self._remembered
            self.rule = self._refiner()
        elif isinstance(self.rule, Accelerated):
            if order.verb == Verb.MIX:
                self.value = self.rule.mix(self.value, (order.first, order.second))
            else:
                self.value = self.rule.retreat(order.first)

    def _eigen(self) -> Rule:
        return Eigen(self.circuit, self.setup.space, self.settings.beta)

    def _refiner(self) -> Rule:
        settings = self.settings
        if settings.method == "auto":
            return Accelerated(self.circuit, self._period)
        if settings.method == "jacobi":
            return Jacobi(self.circuit, damped=settings.damping)
        return (Hybrid if settings.damping else UndampedHybrid)(self.circuit, self.setup.space)

    def _payloads(
        self, frames: Sequence[Frame | None], tally: list[float] | None
    ) -> list[Payload | None]:
        value = self.algebra.to_wire(self.value)
        pending, parent = self.pending, self.tree.parent
        if self.setup.space.circles and isinstance(self.rule, _WITH_AMPLITUDES):
            for parts in pending:
                parts[Part.AMPLITUDES] = self.rule.amplitudes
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
