"""The protocol core of one node. It has no I/O and no clock: calls return actions.

A node first *joins*: it waits until all its links are up, or it has waited long enough. It then
solves in *epochs*, each over the links that were up when it began. When a link comes up or dies,
the node begins the next epoch; a node that sees a frame of a later epoch joins that one. So the
number spreads through the component, and an epoch can only finish if all its nodes agree on their
links. Loss, repeats and reordering are repaired per link, and change the time but not the answer.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from syncmesh_agent.estimation.algebra import Vector
from syncmesh_agent.estimation.space import Measurement
from syncmesh_agent.protocol import wire
from syncmesh_agent.protocol.actions import Action, Finished, NoteReceived, Publish, Send
from syncmesh_agent.protocol.describe import describe
from syncmesh_agent.protocol.epoch import Epoch
from syncmesh_agent.protocol.holdover import Holdover
from syncmesh_agent.protocol.link import Link, Losses
from syncmesh_agent.protocol.messages import Frame, Kind, Note, Ping
from syncmesh_agent.protocol.report import NodeReport
from syncmesh_agent.protocol.setup import NodeSetup


class Node:
    def __init__(self, setup: NodeSetup, incarnation: int) -> None:
        """`incarnation` is 63 random bits, new each time the process starts."""
        self.deadline = math.inf
        """When `on_timer` is due. Calling it earlier is harmless."""
        self._setup = setup
        self._incarnation = incarnation
        self._decode = wire.codec_for(setup.space, setup.settings.zero_mean).decode
        timing = setup.timing
        self._period = timing.period if setup.settings.schedule == "async" else 0.0
        self._losses = Losses()
        self._links = {
            peer: Link(peer, wire.link_digest(setup, peer), timing.patience, self._losses)
            for peer in setup.links
        }
        self._holdover = Holdover(setup)
        self._residuals: dict[str, Vector] = {}
        self._epoch: Epoch | None = None
        self._latest_epoch = 0
        self._opening_frames: dict[str, Frame] = {}
        self._join_by = math.inf
        self._began = self._next_solve = self._now = -math.inf
        self._shortest_wait = 0.0
        self._online = True
        self._announced = self._finished = False
        self._standings: dict[str, str] = {}
        self._rounds = self._messages = 0
        self._counters: Counter[str] = Counter()

    def resume(self, offset: tuple[float, ...], instant: float | None) -> None:
        """Restore a saved offset, to hold if this node stands in for the reference."""
        self._holdover.remember(offset, instant)

    def start(self, now: float) -> list[Action]:
        self._join_by = now + self._setup.timing.join_timeout
        return self.on_timer(now)

    def on_message(self, peer: str, data: bytes, now: float) -> list[Action]:
        actions: list[Action] = []
        link = self._links.get(peer)
        if link is None:
            self.count("non_neighbour")
            return actions
        try:
            message = self._decode(data)
        except wire.BadMessage as bad:
            self.count(bad.cause)
            return actions
        if type(message) is Frame:
            self._on_frame(link, message, now, actions)
        elif isinstance(message, Ping):
            self._on_ping(link, message, now, actions)
        elif isinstance(message, Note) and link.up and message.token == link.token:
            actions.append(NoteReceived(peer, message.body))
        else:
            self.count("stale")
        return actions

    def on_timer(self, now: float) -> list[Action]:
        actions: list[Action] = []
        if self._online:
            self._check_links(now, actions)
        epoch = self._epoch
        if epoch and epoch.next_update <= now:
            epoch.advance(now, actions)
        elif epoch and self._wants_to_solve(epoch) and now >= self._next_solve:
            self._begin(epoch.number + 1, now, actions)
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
        self, rows: Mapping[str, Sequence[Measurement]], local_time: float, now: float
    ) -> list[Action]:
        """Replace this node's live measurements of these neighbours, from the next epoch on."""
        self._holdover.measure(rows, local_time)
        return self.on_timer(now)

    def send_note(self, peer: str, body: bytes) -> list[Action]:
        link = self._links[peer]
        return [Send(peer, wire.encode_note(Note(link.token, body)))] if link.up else []

    def count(self, cause: str) -> None:
        self._counters[cause] += 1

    def report(self) -> NodeReport:
        epoch = self._epoch
        used = {link.peer for link in epoch.links} if epoch else set()
        return describe(
            self._setup,
            epoch,
            missing={
                peer: "unmeasured" if link.up else link.standing(self._now)
                for peer, link in self._links.items()
                if peer not in used and (epoch or not link.up)
            },
            rounds=self._rounds + (epoch.rounds if epoch else 0),
            messages=self._messages + (epoch.messages if epoch else 0),
            counters=dict(self._counters),
        )

    def _on_frame(self, link: Link, frame: Frame, now: float, actions: list[Action]) -> None:
        if frame.token != link.token or not link.up or frame.epoch < self._latest_epoch:
            self.count("stale")
            return
        epoch = self._epoch
        if epoch is None:
            self._hold_while_joining(link, frame, now)
            return
        if frame.epoch > epoch.number:
            epoch = self._begin(frame.epoch, now, actions)
        if not epoch.on_frame(link, frame, now, actions):
            self.count("repeated")
            return
        if epoch.over or epoch.next_update < self.deadline:
            self._settle(now, actions)
        elif now + self._shortest_wait < self.deadline:
            self.deadline = now + self._shortest_wait

    def _hold_while_joining(self, link: Link, frame: Frame, now: float) -> None:
        if frame.epoch > self._latest_epoch:
            self._latest_epoch, self._opening_frames = frame.epoch, {}
        self._opening_frames[link.peer] = frame
        if frame.epoch > 1:
            # The network is already at work, and should not wait long for a node that has died.
            self._join_by = min(self._join_by, now + self._setup.timing.patience)
            self.deadline = min(self.deadline, self._join_by)

    def _on_ping(self, link: Link, ping: Ping, now: float, actions: list[Action]) -> None:
        answers_ours = ping.kind == Kind.PONG
        if answers_ours and ping.peer_incarnation != self._incarnation:
            self.count("stale")
            return
        link.mismatch = ping.digest != link.digest
        if not answers_ours:
            link.pinged_by_peer = now
        if link.mismatch:
            self.count("mismatch")
        elif not answers_ours:
            # Ping first, so that the neighbour's pong gets here ahead of its first frame.
            if not link.up or ping.incarnation != link.incarnation:
                self._ping(link, now, actions)
            self._signal(link, Kind.PONG, ping.incarnation, ping.stamp, actions)
        elif link.on_pong(ping, self._incarnation, now):
            self._opening_frames.pop(link.peer, None)
            if self._epoch:
                self._begin(self._epoch.number + 1, now, actions)
        if link.up and ping.incarnation == link.incarnation:
            self._repair(link, ping, now, actions)
        self._settle(now, actions)

    def _repair(self, link: Link, ping: Ping, now: float, actions: list[Action]) -> None:
        """Repeat the frames that the neighbour lacks."""
        if self._epoch is None or ping.epoch > self._epoch.number:
            return
        same_epoch = ping.epoch == self._epoch.number
        if same_epoch and ping.sent > link.received:
            self._losses.latest = now
        lacking = link.unreceived(ping.received if same_epoch else 0)
        if ping.kind == Kind.PONG and link.sent_at >= ping.stamp:
            return
        if now - link.sent_at < link.round_trip:
            # The newest frame may still be on its way.
            lacking = lacking[:-1]
        for data in lacking:
            self.count("resent")
            actions.append(Send(link.peer, data))

    def _ping(self, link: Link, now: float, actions: list[Action]) -> None:
        link.note_ping(now)
        self.count("pings")
        self._signal(link, Kind.PING, 0, now, actions)

    def _signal(self, link: Link, kind: Kind, to: int, stamp: float, actions: list[Action]) -> None:
        # A joining node holds the first frames, and asks for the rest once it has begun.
        held = link.peer in self._opening_frames
        progress = self._latest_epoch, link.sent, link.received + held
        ping = Ping(kind, self._incarnation, to, link.digest, stamp, self._period, *progress)
        actions.append(Send(link.peer, wire.encode_ping(ping)))

    def _check_links(self, now: float, actions: list[Action]) -> None:
        epoch, lost = self._epoch, False
        for link in self._links.values():
            if link.ping_due(now, watching=self._watching()) > now:
                continue
            if link.up and link.is_dead(now):
                link.up, lost = False, True
                self.count("links_lost")
            self._ping(link, now, actions)
        # Without `stay`, a neighbour that falls silent after the verdict has just gone home.
        if lost and epoch and (self._setup.stay or not epoch.over):
            self._begin(epoch.number + 1, now, actions)

    def _watching(self) -> bool:
        return self._epoch is None or (self._epoch.over and self._setup.stay)

    def _wants_to_solve(self, epoch: Epoch) -> bool:
        return epoch.over and self._announced and self._holdover.fresh

    def _begin(self, number: int, now: float, actions: list[Action]) -> Epoch:
        last = self._epoch
        if last:
            self._rounds += last.rounds
            self._messages += last.messages
            residuals = last.member.residuals() if last.member else None
            if residuals:
                peers = (link.peer for link in last.links)
                self._residuals = dict(zip(peers, residuals, strict=True))
        for link in self._links.values():
            link.restart_frames()
        self._holdover.fresh = False
        self._latest_epoch, self._began, self._announced = number, now, False
        self._epoch = epoch = Epoch(
            number,
            self._setup,
            [link for link in self._links.values() if link.up],
            self._holdover.rows,
            self._residuals,
            self._holdover.origin,
        )
        epoch.open(now, actions)
        if not epoch.over:
            actions.append(Publish(self.report()))
        self.deadline = min(self.deadline, now + self._shortest_wait)
        return epoch

    def _end_joining(self, now: float, actions: list[Action]) -> None:
        frames, self._opening_frames = self._opening_frames, {}
        self._begin(max(1, self._latest_epoch), now, actions)
        for peer, frame in frames.items():
            self._on_frame(self._links[peer], frame, now, actions)

    def _settle(self, now: float, actions: list[Action]) -> None:
        """Act on whatever has just changed, and work out the next deadline."""
        self._now = now
        links = self._links.values()
        if self._epoch is None and (
            all(link.up for link in links) or (now >= self._join_by and self._online)
        ):
            self._end_joining(now, actions)
        epoch = self._epoch
        standings = {link.peer: link.standing(now) for link in links if not link.up}
        if epoch and epoch.over:
            self._wind_up(epoch, standings != self._standings, now, actions)
        self._standings = standings

        due = [epoch.next_update if epoch else self._join_by if self._online else math.inf]
        if epoch and self._wants_to_solve(epoch):
            due.append(self._next_solve)
        if self._online:
            watching = self._watching()
            due += [link.ping_due(now, watching=watching) for link in links]
        self.deadline = min(due)
        self._shortest_wait = min((link.wait(now) for link in links), default=math.inf)

    def _wind_up(self, epoch: Epoch, changed: bool, now: float, actions: list[Action]) -> None:
        if not self._announced:
            self._announced = True
            report = self.report()
            actions.append(Publish(report))
            if report.state == "converged" and report.offset:
                self._holdover.remember(report.offset, report.instant)
            # The verdict needs up to half as long again to reach the far nodes.
            interval, spent = self._setup.timing.epoch_interval, now - self._began
            self._next_solve = self._began + max(interval, 1.5 * spent)
        elif changed and self._setup.stay:
            actions.append(Publish(self.report()))
        if not (self._setup.stay or self._finished) and epoch.farewells_done:
            self._finished = True
            actions.append(Finished())
