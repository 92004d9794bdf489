"""One solve over one fixed set of links: the exchange of frames that feeds a schedule.

The first frame on each link swaps ranks and live measurements, and links with no measurement drop
out. From then on a node answers each frame with one of its own. Its last frame is the verdict.
"""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from syncmesh_agent.methods.loading import describe_bug, method_of
from syncmesh_agent.protocol.actions import Action, Send
from syncmesh_agent.protocol.async_pace import AsyncPace
from syncmesh_agent.protocol.link import WINDOW, Link
from syncmesh_agent.protocol.wire import FRAME, VERSION, encode_parts, new_packer
from syncmesh_agent.solver.frames import BadFrame, Frame, Parts, Payload, Status, Verdict
from syncmesh_agent.solver.freerun import FreeRun
from syncmesh_agent.solver.lockstep import Lockstep
from syncmesh_agent.solver.node_solver import NodeSolver
from syncmesh_agent.solver.problem import LocalProblem, Origin
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.algebra import Vector
from syncmesh_agent.spaces.space import Measurement, Row

_log = logging.getLogger(__name__)
_new = tuple.__new__


@dataclass(frozen=True, slots=True)
class Legacy:
    """What one epoch leaves to the next. The mappings are by neighbour."""

    residuals: Mapping[str, Vector] = field(default_factory=dict)
    set_aside: Mapping[str, frozenset[int]] = field(default_factory=dict)
    passes: int = 0
    depth: int = 0


class Epoch:
    def __init__(
        self,
        number: int,
        setup: NodeSetup,
        links: Sequence[Link],
        live_rows: Mapping[str, Sequence[Measurement]],
        legacy: Legacy,
        origin: Callable[[Sequence[Sequence[Row]]], Origin],
        budget: int,
    ) -> None:
        """`budget` is the rounds that are left of the limit."""
        self.number = number
        self.links = list(links)
        self.solver: NodeSolver | None = None
        self.fault: str | None = None
        self.over = False
        self.messages = 0
        self.next_update = math.inf
        """On the async schedule, when to step with the frames that have come."""
        self._setup = setup
        self._rank = setup.fixed is None, setup.priority
        self._live_rows = dict(live_rows)
        self._legacy = legacy
        self._origin = origin
        self._budget = budget
        self._farewells = 0
        """How many of the links, from the first, need nothing more."""
        self._degraded = len(links) < len(setup.links)
        self._pack = new_packer()
        self._pace: AsyncPace | None = None
        self._missing = 0
        self._expected: list[list[Frame] | list[None]] = []
        """By link, the inbox that the next step takes from."""

    @property
    def rounds(self) -> int:
        """With no budget left, an epoch only tells the neighbours so, and that is no round."""
        return min(self.solver.round if self.solver else int(self.messages > 0), self._budget)

    def farewells_done(self) -> bool:
        """Every neighbour has the verdict, or has gone."""
        while self._farewells < len(self.links):
            link = self.links[self._farewells]
            if link.awaited and link.in_epoch:
                return False
            self._farewells += 1
        return True

    def residuals(self) -> dict[str, Vector]:
        """By neighbour: what the link measured, less the difference of its ends' offsets."""
        found = self.solver.residuals() if self.solver else None
        return dict(zip((link.peer for link in self.links), found, strict=True)) if found else {}

    def legacy(self) -> Legacy:
        last, solver = self._legacy, self.solver
        if solver and solver.rejected is not None:
            # The values are spoilt, so the next solve does not resume from them.
            rejected = zip((link.peer for link in self.links), solver.rejected, strict=True)
            return Legacy({}, dict(rejected), last.passes + 1, solver.depth)
        residuals = self.residuals() or last.residuals
        return replace(last, residuals=residuals, passes=0 if self.over else last.passes)

    @property
    def abandoned(self) -> bool:
        return bool(self.solver and self.solver.search and self.solver.search.abandoned)

    def open(self, now: float, actions: list[Action]) -> None:
        payloads: list[Payload | None] = []
        for link in self.links:
            parts: Parts = {"rank": self._rank}
            if rows := self._live_rows.get(link.peer):
                parts["rows"] = rows
            payloads.append((None, None, parts))
        self.over = not self.links
        self._send(payloads, now, actions)

    def on_frame(self, link: Link, frame: Frame, now: float, actions: list[Action]) -> bool:
        """False if the frame is a repeat, or out of range."""
        if frame.number == link.received + 1 <= link.sent + 1 and not link.early:
            link.received += 1
            link.inbox.append(frame)
        elif not link.reorder(frame):
            return False
        link.heard = now
        if self.over:
            self._read_farewell(link)
        elif link.awaited and link.inbox:
            link.awaited = False
            self._missing -= 1
            if not self._missing or self._pace:
                self.advance(now, actions)
        return True

    def advance(self, now: float, actions: list[Action]) -> None:
        """Step as often as the frames at hand, and on the async schedule the pace, allow."""
        while not self.over:
            if self._pace and isinstance(self.solver, FreeRun):
                self.next_update = self._pace.next_step()
                if now < self.next_update:
                    return
                self.solver.answering = self._pace.step(now)
                frames = [link.inbox.pop(0) if link.inbox else None for link in self.links]
            elif self._missing:
                return
            else:
                frames = [inbox.pop(0) for inbox in self._expected]
            if self.solver:
                self._step(self.solver, frames, now, actions)
            else:
                self._enlist(frames, now, actions)

    def _enlist(self, frames: Sequence[Frame | None], now: float, actions: list[Action]) -> None:
        rows: dict[Link, list[Row]] = {}
        outranked = False
        for link, frame in zip(self.links, frames, strict=True):
            parts = (frame.parts if frame else None) or {}
            theirs = parts.get("rows", ())
            found = [Row(row, "stored") for row in self._setup.links[link.peer]]
            live = [
                [Row(row, "own") for row in self._live_rows.get(link.peer, ())],
                [Row(self._setup.space.reverse(row), "peer") for row in theirs],
            ]
            # Both ends must list the rows in one order, or their roundings would differ.
            for made in live if self._setup.id < link.peer else reversed(live):
                found += made
            if found:
                rows[link] = found
                rank = parts.get("rank", self._rank)
                outranked |= (*rank, link.peer) < (*self._rank, self._setup.id)
        self.links = list(rows)
        if not rows:
            self.over = True
            return
        problem = LocalProblem(
            self._setup,
            method_of(self._setup.settings),
            list(rows.values()),
            [self._legacy.residuals.get(link.peer) for link in rows],
            [self._legacy.set_aside.get(link.peer, frozenset()) for link in rows],
            self._legacy.passes,
            self._legacy.depth,
            self._origin(list(rows.values())),
            self._degraded,
            outranked,
            self._budget,
        )
        if self._setup.settings.schedule == "async":
            self._pace = AsyncPace(self.links, self._setup.timing.period)
        self.solver = solver = (FreeRun if self._pace else Lockstep)(problem)
        if solver.round >= self._budget:
            solver.verdict = Verdict(Status.MAX_ROUNDS)
            self._close(solver.verdict, now, actions)
            return
        solver.round += 1
        claims, solver.pending = solver.pending, [{} for _ in rows]
        self._send([(None, None, parts or None) for parts in claims], now, actions)

    def _step(
        self, solver: NodeSolver, frames: Sequence[Frame | None], now: float, actions: list[Action]
    ) -> None:
        verdict, told_by = None, 0
        for index, frame in enumerate(frames):
            if frame and frame.parts and "stop" in frame.parts:
                self.links[index].inbox.insert(0, frame)
                verdict, told_by = frame.parts["stop"], index
        try:
            if solver.round >= self._budget:
                verdict = verdict or Verdict(Status.MAX_ROUNDS, degraded=self._degraded)
            elif verdict:
                solver.round += 1
            else:
                payloads = solver.step(frames)
                if not (verdict := solver.verdict):
                    self._send(payloads, now, actions)
                    if solver.search and solver.search.abandoned:
                        self.next_update = -math.inf
                    return
            solver.finish(verdict, told_by)
        except Exception as error:
            # Whatever it was, this node cannot go on, and its neighbours must not be left waiting.
            verdict = solver.verdict = Verdict(self._diagnose(error))
        self._close(verdict, now, actions)

    def _diagnose(self, error: Exception) -> Status:
        if isinstance(error, OverflowError):
            return Status.DIVERGED
        if isinstance(error, BadFrame):
            self.fault = f"its neighbour {self.links[error.link].peer} sent {error}"
            _log.warning("%s: %s", self._setup.id, self.fault)
        else:
            file = self._setup.settings.method.rpartition(":")[0]
            self.fault = f"a bug in {describe_bug(error, file)}"
            _log.error("%s: %s", self._setup.id, self.fault, exc_info=error)
        return Status.FAULT

    def _close(self, verdict: Verdict, now: float, actions: list[Action]) -> None:
        self.over, self.next_update = True, math.inf
        self._send([(None, None, {"stop": verdict})] * len(self.links), now, actions)
        for link in self.links:
            link.awaited = True
            self._read_farewell(link)

    @staticmethod
    def _read_farewell(link: Link) -> None:
        if any(frame.parts and "stop" in frame.parts for frame in link.inbox):
            link.awaited = False
        link.inbox.clear()

    def _send(self, payloads: Sequence[Payload | None], now: float, actions: list[Action]) -> None:
        pack, epoch = self._pack, self.number
        expected: list[list[Frame] | list[None]] = []
        self._expected = expected
        for link, payload in zip(self.links, payloads, strict=True):
            if payload is None:
                expected.append([None])
                continue
            expected.append(link.inbox)
            value, tally, parts = payload
            # First, so that what a method cannot send leaves no gap in the numbers.
            extra = parts and encode_parts(parts, self._setup.space)
            data = pack((VERSION, FRAME, link.token, epoch, link.sent + 1, value, tally, extra))
            link.sent += 1
            link.sent_at = now
            link.recent[link.sent % WINDOW] = data
            actions.append(_new(Send, (link.peer, data)))
            self.messages += 1
            if link.repeats:
                link.plan_repeats(link.sent, now)
            if now + link.first_wait < link.alarm:
                link.radio.set_alarm(link, now + link.first_wait)
            if not link.inbox:
                link.awaited = True
                self._missing += 1
