"""The protocol core of one node. It has no I/O and no clock: calls return actions.

A node first *joins*: it waits until it knows which of its links to use, or it has waited long
enough. It then solves in *epochs*, each over the links that were admitted when it began. When
that set changes, the node begins the next epoch; a node that sees a frame of a later epoch joins
that one. So the number spreads through the component, and an epoch can only finish if all its
nodes agree on their links. Loss, repeats and reordering are repaired per link, and change the
time but not the answer.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from syncmesh_agent.protocol import wire
from syncmesh_agent.protocol.actions import Action, Finished, NoteReceived, Publish, Send
from syncmesh_agent.protocol.describe import describe
from syncmesh_agent.protocol.epoch import Epoch, Legacy
from syncmesh_agent.protocol.holdover import Held, Holdover
from syncmesh_agent.protocol.link import Link
from syncmesh_agent.protocol.messages import Note, Ping
from syncmesh_agent.protocol.neighbours import Neighbours
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.solver.frames import Frame
from syncmesh_agent.solver.setup import NodeSetup
from syncmesh_agent.spaces.space import Measurement

# Beginning an epoch and making a report visit every link, so a hub gathers changes for a while.
_PAUSE_PER_LINK = 1e-4
# A node that stays for months must not run out of rounds because neighbours come and go.
_BUDGET_LASTS = 86_400.0
_MOST_NOTE_COPIES = 4
# However long the interval between live solves: the first ones have few measurements, and a
# change of links must show in the results.
_YOUTH = 4.0
_LONGEST_DISARRAY = 30.0


class Node:
    def __init__(self, setup: NodeSetup, incarnation: int) -> None:
        """`incarnation` is 63 random bits, new each time the process starts."""
        self.deadline = math.inf
        """When `on_timer` is due. Calling it earlier is harmless."""
        self._setup = setup
        self._decode = wire.codec_for(setup.space, setup.settings).decode
        self._counters: Counter[str] = Counter()
        self._neighbours = Neighbours(setup, incarnation, self._counters)
        self._links, self._radio = self._neighbours.links, self._neighbours.radio
        self._holdover = Holdover(setup)
        self._legacy = Legacy()
        self._epoch: Epoch | None = None
        self._join_by = self._started = math.inf
        self._began = self._next_solve = self._rested = self._budget_ends = -math.inf
        self._online = True
        self._announced = self._finished = self._closing = False
        self._rounds = self._round_limit = self._messages = 0

    def start(self, now: float) -> list[Action]:
        timing = self._setup.timing
        # A live network solves again and again, so a latecomer misses nothing.
        wait = (
            min(timing.join_timeout, timing.patience) if self._setup.live else timing.join_timeout
        )
        self._started, self._join_by = now, now + wait
        self._neighbours.review_all(now, [])
        return self.on_timer(now)

    def on_message(self, peer: str, data: bytes, now: float) -> list[Action]:
        actions: list[Action] = []
        link = self._links.get(peer)
        if link is None:
            self.count("non_neighbour")
            return actions
        decode = self._decode
        try:
            message = decode(data)
        except wire.BadMessage as bad:
            self.count(bad.cause)
            return actions
        if type(message) is Frame:
            epoch = self._epoch
            # Nearly every message is the next frame of this epoch, and each call costs in a round.
            if epoch and link.in_epoch and message[0] == link.token and message[1] == epoch.number:
                if not epoch.on_frame(link, message, now, actions):
                    self.count("repeated")
                if epoch.over or epoch.next_update < self.deadline:
                    self._settle(now, actions)
                elif actions and self._radio.next_alarm < self.deadline:
                    self.deadline = self._radio.next_alarm
            else:
                self._on_other_frame(link, message, now, actions)
        elif isinstance(message, Ping):
            self._neighbours.on_signal(link, message, now, actions)
            self._settle(now, actions)
        elif isinstance(message, Note) and link.up and message.token == link.token:
            actions.append(NoteReceived(peer, message.body))
        else:
            self.count("stale")
        return actions

    def on_timer(self, now: float) -> list[Action]:
        actions: list[Action] = []
        if self._online:
            self._neighbours.on_timer(now, actions)
        if self._epoch and self._epoch.next_update <= now:
            self._epoch.advance(now, actions)
        self._settle(now, actions)
        return actions

    def on_transport(self, online: bool, now: float) -> list[Action]:
        """While the broker is away no neighbour is to blame, and others may reconnect later."""
        if online and not self._online:
            grace = now + 2 * self._setup.timing.patience
            self._join_by = max(self._join_by, grace)
            for link in self._links.values():
                link.forgive(grace)
        self._online = online
        return self.on_timer(now)

    def on_measurements(
        self, rows: Mapping[str, Sequence[Measurement]], held: Held, now: float
    ) -> list[Action]:
        """Replace this node's live measurements of these neighbours, from the next epoch on."""
        self._holdover.measure(rows, held)
        return self.on_timer(now)

    def close(self, now: float) -> list[Action]:
        """No more measurements will come: solve at once, with every neighbour that is there."""
        actions: list[Action] = []
        self._closing, self._next_solve = True, -math.inf
        self._neighbours.waive_probation(now, actions)
        return actions + self.on_timer(now)

    def send_note(self, peer: str, body: bytes, *, insist: bool = False) -> list[Action]:
        """`insist` sends a few copies if the link loses messages."""
        link = self._links[peer]
        if not link.up:
            return []
        copies = min(1 + link.repeats, _MOST_NOTE_COPIES) if insist else 1
        return [Send(peer, wire.encode_note(Note(link.token, body)))] * copies

    def vouch(self, peer: str, seconds: float, now: float) -> None:
        """Probes go both ways on this link, so it needs no heartbeat for so long."""
        self._links[peer].vouched_until = now + seconds

    def count(self, cause: str) -> None:
        self._counters[cause] += 1

    def report(self) -> NodeReport:
        epoch = self._epoch
        return describe(
            self._setup,
            epoch,
            self._links.values(),
            rounds=self._rounds + (epoch.rounds if epoch else 0),
            messages=self._messages + (epoch.messages if epoch else 0),
            counters=dict(self._counters),
        )

    def _on_other_frame(self, link: Link, frame: Frame, now: float, actions: list[Action]) -> None:
        """It is of another epoch or process, or the node is still joining."""
        latest = self._neighbours.epoch
        if frame.token != link.token or not link.admitted or frame.epoch < latest:
            self.count("stale")
        elif self._epoch is None:
            self._hold_while_joining(link, frame, now)
        elif frame.epoch > latest:
            self._begin(frame.epoch, now, actions).on_frame(link, frame, now, actions)
            self._settle(now, actions)
        else:
            # The link was admitted after this epoch began, so the next is about to.
            self.count("stale")

    def _hold_while_joining(self, link: Link, frame: Frame, now: float) -> None:
        if frame.epoch > self._neighbours.epoch:
            self._neighbours.epoch = frame.epoch
            for other in self._links.values():
                other.held = None
        link.held = frame
        if frame.epoch > 1:
            # The network is already at work, and should not wait long for a node that has died.
            self._join_by = min(self._join_by, now + self._setup.timing.patience)
            self.deadline = min(self.deadline, self._join_by)

    def _next_epoch_due(self, epoch: Epoch) -> float:
        neighbours, setup = self._neighbours, self._setup
        if epoch.abandoned:
            return -math.inf
        # Without `stay`, a neighbour that falls silent after the verdict has just gone home.
        changed = neighbours.gained or (neighbours.lost and (setup.stay or not epoch.over))
        if setup.live and epoch.over:
            if changed or self._holdover.reshaped:
                return min(self._next_solve, self._began + _LONGEST_DISARRAY)
            return self._next_solve if self._holdover.fresh else math.inf
        return self._rested if changed else math.inf

    def _begin(self, number: int, now: float, actions: list[Action]) -> Epoch:
        last, setup = self._epoch, self._setup
        if last:
            self._rounds += last.rounds
            self._messages += last.messages
            self._legacy = last.legacy()
        if now >= self._budget_ends or (setup.live and last and last.over):
            self._budget_ends = now + _BUDGET_LASTS
            self._round_limit = self._rounds + setup.settings.max_rounds
        self._holdover.fresh = self._holdover.reshaped = False
        self._began, self._announced = now, False
        self._epoch = epoch = Epoch(
            number,
            setup,
            self._neighbours.begin_epoch(number),
            self._holdover.rows,
            self._legacy,
            self._holdover.origin,
            self._round_limit - self._rounds,
        )
        epoch.open(now, actions)
        if not epoch.over:
            self._publish(now, actions)
        return epoch

    def _end_joining(self, now: float, actions: list[Action]) -> None:
        epoch = self._begin(max(1, self._neighbours.epoch), now, actions)
        for link in self._links.values():
            if frame := link.held:
                link.held = None
                epoch.on_frame(link, frame, now, actions)

    def _settle(self, now: float, actions: list[Action]) -> None:
        """Act on whatever has just changed, and work out the next deadline."""
        neighbours = self._neighbours
        if self._epoch is None and (
            not neighbours.undecided or (now >= self._join_by and self._online)
        ):
            self._end_joining(now, actions)
        if self._epoch is None:
            self.deadline = min(self._radio.next_alarm, self._join_by) if self._online else math.inf
            return
        self._wind_up(self._epoch, now, actions)
        if now >= self._next_epoch_due(self._epoch):
            self._wind_up(self._begin(self._epoch.number + 1, now, actions), now, actions)
        epoch = self._epoch
        news = epoch.over and self._setup.stay and neighbours.restated
        if news and now >= self._rested:
            self._publish(now, actions)
        self.deadline = min(
            self._radio.next_alarm if self._online else math.inf,
            self._rested if news and neighbours.restated else math.inf,
            epoch.next_update,
            self._next_epoch_due(epoch),
        )

    def _wind_up(self, epoch: Epoch, now: float, actions: list[Action]) -> None:
        if not epoch.over:
            return
        if not self._announced:
            self._announced = True
            self._neighbours.watching = self._setup.stay
            self._publish(now, actions)
            # The verdict needs up to half as long again to reach the far nodes.
            interval = self._holdover.rest
            if now - self._started < _YOUTH:
                interval = min(interval, 1.0)
            pause = max(interval, 1.5 * (now - self._began))
            self._next_solve = -math.inf if self._closing else self._began + pause
        if not (self._setup.stay or self._finished) and epoch.farewells_done():
            self._finished = True
            actions.append(Finished())

    def _publish(self, now: float, actions: list[Action]) -> None:
        self._neighbours.restated = False
        self._rested = now + _PAUSE_PER_LINK * len(self._links)
        actions.append(Publish(self.report()))
