"""One neighbour: is it there, how slow and how weak is it, and which frames has it got.

A link is *up* from the first pong, which proves that both directions work. It is *admitted* to
the solve while both ends want it: each judges what it receives, and says so in its signals.

Frames are numbered per link and epoch, and the neighbour's next frame acknowledges them. Where
frames get lost, each is repeated a few times unasked. A node that still has to wait pings, and
ping and pong both say what was sent and received, so either end can repeat the rest.

A link is dead after enough unanswered pings *and* enough time. Pings are counted so that a node
that was itself suspended blames nobody on waking.
"""

import math
from dataclasses import dataclass, field

from syncmesh_agent.protocol.delivery import Delivery
from syncmesh_agent.protocol.messages import Kind, Ping, Stance
from syncmesh_agent.protocol.probation import Probation
from syncmesh_agent.protocol.radio import Radio
from syncmesh_agent.protocol.wire import link_token
from syncmesh_agent.solver.frames import Frame

# A neighbour is never more than two frames ahead, or three behind, its verdict included.
WINDOW = 3
# Until a loss is seen, a late frame most likely means a busy neighbour, and pings would add load.
_CLEAN_WAIT = 0.6
_CLEAN_TIMEOUT = 0.2
_LOSSY_TIMEOUT = 0.002
_CLEAN_PINGS = 10
# A live link leaves this many pings in a row unanswered once in ten million times: 32 at 30% loss,
# and 171 if it delivers just 30% each way.
_FALSE_DEATH = 1e-7
_LOSSY_PINGS = 32
_WEAKEST_ROUND_TRIP = 0.09
_TRIAL_PAUSE = 0.04
_LONGEST_HELLO = 1.0
_MOST_PATIENCE = 4.0
"""Times the patience that a link starts with."""
_LONGEST_PERIOD = 3600.0
# The share of frames that may be left for a ping to repair, which takes a round trip more.
_UNREPAIRED = 0.03
_MOST_REPEATS = 10
_SHORTEST_GAP = 0.001


# Slots and short lists: with many agents on a core, a round's cost is mostly cache misses.
@dataclass(slots=True, eq=False)
class Link:
    peer: str
    digest: int
    least_patience: float
    radio: "Radio[Link]"

    sent: int = 0
    sent_at: float = -math.inf
    recent: list[bytes] = field(default_factory=lambda: [b""] * WINDOW)
    """The last frames sent, at their number modulo the window."""
    received: int = 0
    inbox: list[Frame] = field(default_factory=list)
    early: dict[int, Frame] = field(default_factory=dict)
    awaited: bool = False
    """The node cannot go on without this neighbour's next frame."""
    heard: float = -math.inf
    """The last proof that both directions work."""
    token: int = -1
    admitted: bool = False
    alarm: float = math.inf
    first_wait: float = _CLEAN_WAIT
    """How long after sending a frame there may be something to do about it."""
    repeats: int = 0
    """How often each frame is repeated unasked."""
    _repeats_left: list[int] = field(default_factory=lambda: [0] * WINDOW)
    _repeat_at: float = math.inf

    up: bool = False
    in_epoch: bool = False
    held: Frame | None = None
    """An opening frame that came while the node was joining."""
    incarnation: int = -1
    mismatch: bool = False
    period: float = 0.0
    pinged_by_peer: float = -math.inf
    vouched_until: float = -math.inf
    last_ping: float = -math.inf
    round_trip: float = 0.0
    _spread: float = 0.0
    _lenience: float = 1.0
    _up_since: float = -math.inf
    _first_unanswered: float = -math.inf
    _unanswered: int = 0

    rated: bool = False
    """The neighbour numbers its signals and rates the link, which the first release does not."""
    serial: int = 0
    delivery: Delivery = field(default_factory=Delivery)
    probation: Probation = field(default_factory=Probation)
    stance: int = Stance.WANTED
    peer_stance: int = Stance.WANTED
    standing: str = "silent"
    """What keeps the link out of the solve; `on_trial` if nothing does."""
    _outbound: float = 0.5
    _signalled: float = math.inf
    _caller: int = -1
    """The incarnation last heard from, which may not have answered yet."""
    _pings: dict[float, int] = field(default_factory=dict)
    """The numbers of the latest pings by their stamps, while the neighbour does not rate."""

    @property
    def patience(self) -> float:
        return max(self.least_patience, 4 * self.period) * self._lenience

    @property
    def measured_delivery(self) -> float:
        """A neighbour that is left out sends at least one ping a second."""
        silence = 0.0 if self.admitted else self.last_ping - self._signalled
        return self.delivery.share(max(0.0, silence) / _LONGEST_HELLO)

    @property
    def overdue(self) -> bool:
        return self._in_doubt() and self._unanswered > 2

    def restart_frames(self) -> None:
        self.sent = self.received = 0
        self.sent_at, self.awaited, self._repeat_at = -math.inf, False, math.inf
        self.inbox, self.early = [], {}

    def reorder(self, frame: Frame) -> bool:
        """File a frame that may be out of order. False if it is a repeat, or out of range."""
        number = frame.number
        if not self.received < number < self.sent + WINDOW or number in self.early:
            return False
        self.early[number] = frame
        while self.received + 1 in self.early:
            self.received += 1
            self.inbox.append(self.early.pop(self.received))
        return True

    def unreceived(self, received: int) -> range:
        """The numbers of the frames that a neighbour which has `received` so many still lacks."""
        return range(max(received, self.sent - WINDOW) + 1, self.sent + 1)

    def plan_repeats(self, number: int, now: float) -> None:
        self._repeats_left[number % WINDOW] = self.repeats
        self._repeat_at = now + self.first_wait

    def take_repeats(self, now: float) -> list[bytes]:
        """The frames to repeat now. They are spread out, since losses come in bursts."""
        if now < self._repeat_at:
            return []
        left = self._repeats_left
        slots = [n % WINDOW for n in self.unreceived(max(0, self.received - 1)) if left[n % WINDOW]]
        for slot in slots:
            left[slot] -= 1
        more = self.repeats and any(left[slot] for slot in slots)
        self._repeat_at = now + self.first_wait if more else math.inf
        return [self.recent[slot] for slot in slots]

    def retune(self, now: float) -> None:
        """Fit the repeats and the waits to what has been measured."""
        self.repeats = 0
        if now < self.radio.lossy_until:
            tries = math.log(_UNREPAIRED) / math.log(1 - max(self._outbound, 0.01))
            self.repeats = min(math.ceil(tries) - 1, _MOST_REPEATS)
        if self.repeats:
            self.first_wait = max(_SHORTEST_GAP, self.round_trip / 2 / (self.repeats + 0.5))
        else:
            self.first_wait = self._timeout(now, _CLEAN_WAIT)

    def due(self, now: float, *, watching: bool) -> float:
        """When there is next something to do."""
        released = self.probation.ends if self.stance == Stance.PROBATION else math.inf
        return min(self.ping_due(now, watching=watching), self._repeat_at, released)

    def ping_due(self, now: float, *, watching: bool) -> float:
        """`watching`: check on the neighbour even if no frame is awaited."""
        due = math.inf
        if self._sampling():
            due = self.last_ping + max(_TRIAL_PAUSE, self.round_trip / 4)
        if Stance.WEAK in (self.stance, self.peer_stance):
            return self.last_ping + _LONGEST_HELLO
        if not self.up:
            hello = min(_LONGEST_HELLO, 0.05 * 1.4 ** min(self._unanswered, 20))
            return min(due, self.last_ping + hello)
        if self._in_doubt():
            waited = self.last_ping - self._first_unanswered
            spaced = min(waited / 4, self.patience / self._quota())
            # Where most pings are lost, the next does not wait for the last one's answer.
            pause = self._timeout(now, _CLEAN_TIMEOUT) / (1 + self.repeats // 2)
            return min(due, self.last_ping + max(pause, spaced, _LOSSY_TIMEOUT))
        if self.awaited:
            waited = max(0.0, self.last_ping - self.sent_at)
            pause = max(self._timeout(now, _CLEAN_WAIT), min(waited / 4, self.patience / 2))
            return min(due, max(self.last_ping, self.sent_at) + pause)
        heartbeat = max(self.heard + self.patience / 2, self.vouched_until)
        return min(due, heartbeat) if watching else due

    def note_ping(self, now: float) -> None:
        if not self._in_doubt():
            self._unanswered, self._first_unanswered = 0, now
        self._unanswered += 1
        self.last_ping = now
        if not self.rated:
            pings = self._pings
            pings[now] = next(reversed(pings.values()), 0) + 1
            if len(pings) > _LOSSY_PINGS:
                del pings[next(iter(pings))]

    def is_dead(self, now: float) -> bool:
        return (
            self._in_doubt()
            and self._unanswered >= self._quota()
            and now - self._first_unanswered >= self.patience + self.round_trip
        )

    def on_death(self, now: float) -> None:
        self.up = False
        self.probation.on_lost(now)
        if self.delivery.grade != "weak":
            self.delivery.interrupt()

    def forgive(self, until: float) -> None:
        """Silence so far was the transport's fault, and may go on for a while."""
        self._unanswered, self._first_unanswered = 1, until
        self.delivery.interrupt()

    def on_signal(self, signal: Ping, now: float) -> None:
        """Count a ping or a pong towards the link's delivery, and take the neighbour's view."""
        self._signalled = now
        if signal.incarnation != self._caller:
            self._caller = signal.incarnation
            self.delivery.interrupt()
            self.rated = bool(signal.serial)
            if self.delivery.legs != (legs := 1 if self.rated else 2):
                self.delivery = Delivery(legs)
            if not self.up:
                self._unanswered = min(self._unanswered, 1)
        if signal.kind == Kind.PING and not self.up and now - self.pinged_by_peer > self.patience:
            # Somebody is there again, so the greetings start afresh.
            self._unanswered = min(self._unanswered, 1)
        answered = self._pings.get(signal.stamp) if signal.kind == Kind.PONG else None
        number = signal.serial or answered
        was_weak, lost = self.delivery.grade == "weak", self.delivery.lost
        if number and self.delivery.add(number):
            if not self.rated:
                self.peer_stance, self._outbound = Stance.WANTED, self.delivery.cautious_share
            elif signal.rating:
                self.peer_stance, self._outbound, lossy = signal.rating
                if lossy:
                    self.radio.on_loss(now, own=False)
        if self.delivery.lost > lost:
            self.radio.on_loss(now, own=True)
        if was_weak != (self.delivery.grade == "weak"):
            (self.probation.on_up if was_weak else self.probation.on_lost)(now)

    def on_pong(self, pong: Ping, own_incarnation: int, now: float) -> bool:
        """True if the link has come up, or a new process is at its other end."""
        renewed = pong.incarnation != self.incarnation
        if not self._up_since <= pong.stamp <= now and (renewed or pong.stamp > now):
            return False
        if self.up and not renewed and self._in_doubt() and pong.stamp > self._first_unanswered:
            self.radio.on_gap(now)
        self._measure(now - pong.stamp, afresh=renewed or not self.up)
        self.heard, self._unanswered = now, 0
        if self.up and not renewed:
            return False
        if self.up:
            self.probation.on_lost(now)
        # If the neighbour was there all along, the alarm was false.
        self._lenience = 1.0 if renewed else min(1.5 * self._lenience, _MOST_PATIENCE)
        self.period = min(pong.period, _LONGEST_PERIOD)
        self.up, self._up_since, self.incarnation = True, now, pong.incarnation
        self.token = link_token(own_incarnation, pong.incarnation)
        self.probation.on_up(now)
        return True

    def own_stance(self, now: float, *, joining: bool) -> int:
        """A link is taken on trust if it has lost nothing yet, or if no solve would be upset."""
        delivery = self.delivery
        if delivery.grade == "weak":
            return Stance.WEAK
        if delivery.grade == "unknown" and delivery.lossy and not (self.admitted or joining):
            return Stance.TRIAL
        return Stance.PROBATION if now < self.probation.ends else Stance.WANTED

    def present_standing(self, now: float) -> str:
        pinged = now - self.pinged_by_peer <= 3 * _LONGEST_HELLO
        if self.mismatch and pinged and not self.up:
            return "mismatch"
        if Stance.WEAK in (self.stance, self.peer_stance):
            return "weak"
        if self.up and Stance.PROBATION in (self.stance, self.peer_stance):
            return "probation"
        if self.up or self._sampling():
            return "on_trial"
        # A neighbour that has just died was heard recently too, but not after its last answer.
        one_way = pinged and self.pinged_by_peer > self.heard + self.patience / 2
        return "one_way" if one_way else "silent"

    def _sampling(self) -> bool:
        """One end cannot judge the link yet, and there is hope of an answer."""
        delivery, shy = self.delivery, not self.up and self._unanswered >= _CLEAN_PINGS / 2
        unjudged = delivery.grade == "unknown" and (delivery.lossy or (shy and delivery.gappy))
        return (unjudged or self.peer_stance == Stance.TRIAL) and self._unanswered < self._quota()

    def _in_doubt(self) -> bool:
        return self._unanswered > 0 and self.heard < self._first_unanswered

    def _quota(self) -> int:
        if self.radio.wary_until == -math.inf:
            return _CLEAN_PINGS
        both_ways = max(_WEAKEST_ROUND_TRIP, self.delivery.cautious_share * self._outbound)
        return max(_LOSSY_PINGS, math.ceil(math.log(_FALSE_DEATH) / math.log(1 - both_ways)))

    def _measure(self, round_trip: float, *, afresh: bool) -> None:
        """TCP's smoothed estimate, except that it falls at once after a neighbour's long pause."""
        if afresh or round_trip < self.round_trip / 8:
            self.round_trip, self._spread = round_trip, round_trip / 8
        else:
            self._spread += (abs(round_trip - self.round_trip) - self._spread) / 4
            self.round_trip += (round_trip - self.round_trip) / 8

    def _timeout(self, now: float, least_if_clean: float) -> float:
        least = _LOSSY_TIMEOUT if now < self.radio.wary_until else least_if_clean
        return max(least, 1.25 * self.round_trip + 4 * self._spread)
