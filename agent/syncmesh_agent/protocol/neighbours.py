"""A node's links, and the pings and pongs that keep them. It says which are fit to solve over.

Every message and every alarm touches one link only, so a hub's work is in proportion to its links.
"""

from collections import Counter

from syncmesh_agent.protocol import wire
from syncmesh_agent.protocol.actions import Action, Met, Send
from syncmesh_agent.protocol.link import WINDOW, Link
from syncmesh_agent.protocol.messages import Kind, Ping, Rating, Stance
from syncmesh_agent.protocol.radio import Radio
from syncmesh_agent.solver.setup import NodeSetup


class Neighbours:
    def __init__(self, setup: NodeSetup, incarnation: int, counters: Counter[str]) -> None:
        self.radio: Radio[Link] = Radio()
        self.links = {
            peer: Link(peer, wire.link_digest(setup, peer), setup.timing.patience, self.radio)
            for peer in setup.links
        }
        self.epoch = 0
        self.joining = True
        self.watching = True
        """Whether to check on the epoch's neighbours while no frame is awaited."""
        self.undecided = set(self.links.values())
        """The links that are neither admitted nor known to be weak."""
        self.gained = self.lost = False
        """A link has been admitted, or one of the epoch's has gone, since the epoch began."""
        self.restated = False
        """The standing of a link outside the epoch has changed since the last report."""
        self._incarnation = incarnation
        self._counters = counters
        self._period = setup.timing.period if setup.settings.schedule == "async" else 0.0
        self._mood = False, False
        self._lenient = False

    def begin_epoch(self, number: int) -> list[Link]:
        self.epoch, self.joining, self.watching = number, False, False
        self.gained = self.lost = False
        for link in self.links.values():
            link.restart_frames()
            link.in_epoch = link.admitted
        return [link for link in self.links.values() if link.admitted]

    def review_all(self, now: float, actions: list[Action]) -> None:
        for link in self.links.values():
            self._review(link, now, actions)

    def waive_probation(self, now: float, actions: list[Action]) -> None:
        self._lenient = True
        self.review_all(now, actions)

    def on_timer(self, now: float, actions: list[Action]) -> None:
        for link in self.radio.ringing(now):
            self._resend(link, link.take_repeats(now), actions)
            if link.ping_due(now, watching=self._watches(link)) <= now:
                self._ping(link, now, actions)
            self._review(link, now, actions)

    def on_signal(self, link: Link, signal: Ping, now: float, actions: list[Action]) -> None:
        is_pong = signal.kind == Kind.PONG
        if is_pong and signal.peer_incarnation != self._incarnation:
            self._counters["stale"] += 1
            return
        link.mismatch = signal.digest != link.digest
        if link.mismatch:
            self._counters["mismatch"] += 1
        else:
            link.on_signal(signal, now)
            if is_pong and link.on_pong(signal, self._incarnation, now):
                self._admit(link, False, now)
                actions.append(Met(link.peer, link.rated))
        if not is_pong:
            link.pinged_by_peer = now
            if not link.mismatch:
                self._answer(link, signal, now, actions)
        if link.up and signal.incarnation == link.incarnation:
            self._repair(link, signal, now, actions)
        self._review(link, now, actions)
        mood = now < self.radio.wary_until, now < self.radio.lossy_until
        if mood != self._mood:
            self._mood = mood
            self.review_all(now, actions)

    def _answer(self, link: Link, ping: Ping, now: float, actions: list[Action]) -> None:
        link.stance = self._stance(link, now)
        # Ping first, so that the neighbour's pong gets here ahead of its first frame.
        if (not link.up or ping.incarnation != link.incarnation) and link.standing != "weak":
            self._ping(link, now, actions)
        # A neighbour that reads no rating takes any pong for consent.
        if link.rated or link.stance == Stance.WANTED:
            self._signal(link, Kind.PONG, ping.incarnation, ping.stamp, now, actions)

    def _stance(self, link: Link, now: float) -> int:
        stance = link.own_stance(now, joining=self.joining)
        return Stance.WANTED if stance == Stance.PROBATION and self._lenient else stance

    def _review(self, link: Link, now: float, actions: list[Action]) -> None:
        """Draw the consequences of whatever has happened to a link, and set its alarm."""
        stance = self._stance(link, now)
        if stance != link.stance:
            link.stance = stance
            if link.up:
                self._ping(link, now, actions)
        self._admit(link, link.up and stance == link.peer_stance == Stance.WANTED, now)
        standing = link.present_standing(now)
        if standing != link.standing:
            link.standing, self.restated = standing, True
        decided = link.admitted or standing == "weak"
        (self.undecided.discard if decided else self.undecided.add)(link)
        link.retune(now)
        self.radio.set_alarm(link, link.due(now, watching=self._watches(link)))

    def _admit(self, link: Link, admitted: bool, now: float) -> None:
        if admitted == link.admitted:
            return
        link.admitted, link.held = admitted, None
        if admitted:
            link.probation.on_admitted(now)
            self.gained = True
        elif link.in_epoch:
            link.in_epoch, self.lost = False, True

    def _watches(self, link: Link) -> bool:
        return self.watching or not link.in_epoch

    def _repair(self, link: Link, signal: Ping, now: float, actions: list[Action]) -> None:
        """Repeat the frames that the neighbour lacks."""
        if not link.in_epoch or signal.epoch > self.epoch:
            return
        same_epoch = signal.epoch == self.epoch
        if same_epoch and signal.sent > link.received:
            self.radio.on_gap(now)
        lacking = link.unreceived(signal.received if same_epoch else 0)
        if signal.kind == Kind.PONG and link.sent_at >= signal.stamp:
            return
        if now - link.sent_at < link.round_trip:
            # The newest frame may still be on its way.
            lacking = lacking[:-1]
        self._resend(link, [link.recent[number % WINDOW] for number in lacking], actions)
        for number in lacking if link.repeats else ():
            link.plan_repeats(number, now)

    def _resend(self, link: Link, frames: list[bytes], actions: list[Action]) -> None:
        for data in frames:
            self._counters["resent"] += 1
            actions.append(Send(link.peer, data))

    def _ping(self, link: Link, now: float, actions: list[Action]) -> None:
        # Here, and not on a timer: greetings to a neighbour that keeps restarting put that off.
        if link.up and link.is_dead(now):
            link.on_death(now)
            self._counters["links_lost"] += 1
        link.note_ping(now)
        self._counters["pings"] += 1
        self._signal(link, Kind.PING, 0, now, now, actions)

    def _signal(
        self, link: Link, kind: Kind, to: int, stamp: float, now: float, actions: list[Action]
    ) -> None:
        # A joining node holds the first frames, and asks for the rest once it has begun.
        progress = self.epoch, link.sent, link.received + (link.held is not None)
        lossy = bool(now < self.radio.counted_until)
        rating = Rating(link.stance, link.delivery.cautious_share, lossy)
        link.serial += 1
        signal = Ping(
            *(kind, self._incarnation, to, link.digest, stamp, self._period, *progress),
            *(link.serial, rating if link.rated else None),
        )
        actions.append(Send(link.peer, wire.encode_ping(signal)))
