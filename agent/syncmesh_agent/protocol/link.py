"""One neighbour: is it there, how slow is it, and which frames has it got.

A link is up from the first pong, which proves that both directions work. Frames are numbered per
link and epoch, and nothing acknowledges them while rounds flow: the neighbour's next frame does.
A node that has waited too long pings, and ping and pong both say what was sent and received, so
either end can repeat what was lost. A link is dead after enough unanswered pings *and* enough
time. Pings are counted so that a node that was itself suspended blames nobody on waking.
"""

import math
from dataclasses import dataclass, field

from syncmesh_agent.protocol.messages import Frame, Ping
from syncmesh_agent.protocol.wire import link_token

# A neighbour is never more than two frames ahead, or three behind, its verdict included.
WINDOW = 3
# Until a loss is seen, a late frame most likely means a busy neighbour, and pings would add load.
_CLEAN_WAIT = 0.6
_CLEAN_TIMEOUT = 0.2
_LOSSY_TIMEOUT = 0.002
_LOSS_MEMORY = 60.0
# At 30% loss a ping goes unanswered half the time, and 32 in a row once in two billion times.
_CLEAN_PINGS = 10
_LOSSY_PINGS = 32
_LONGEST_HELLO = 1.0
_LONGEST_PATIENCE = 3600.0


@dataclass(slots=True)
class Losses:
    """Shared by a node's links: they mostly share a medium, and each discovery costs a stall."""

    latest: float = -math.inf


# Slots and short lists: with many agents on a core, a round's cost is mostly cache misses.
@dataclass(slots=True, eq=False)
class Link:
    peer: str
    digest: int
    patience: float
    _losses: Losses
    up: bool = False
    token: int = -1
    incarnation: int = -1
    mismatch: bool = False
    period: float = 0.0
    heard: float = -math.inf
    """The last proof that both directions work."""
    pinged_by_peer: float = -math.inf
    last_ping: float = -math.inf
    round_trip: float = 0.0
    _spread: float = 0.0
    _up_since: float = -math.inf
    _first_unanswered: float = -math.inf
    _unanswered: int = 0

    sent: int = 0
    sent_at: float = -math.inf
    recent: list[bytes] = field(default_factory=lambda: [b""] * WINDOW)
    """The last frames sent, at their number modulo the window."""
    received: int = 0
    inbox: list[Frame] = field(default_factory=list)
    early: dict[int, Frame] = field(default_factory=dict)
    awaited: bool = False
    """The node cannot go on without this neighbour's next frame."""

    def restart_frames(self) -> None:
        self.sent = self.received = 0
        self.sent_at, self.awaited = -math.inf, False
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

    def unreceived(self, received: int) -> list[bytes]:
        """The frames that a neighbour which has `received` so many still lacks."""
        numbers = range(max(received, self.sent - WINDOW) + 1, self.sent + 1)
        return [self.recent[number % WINDOW] for number in numbers]

    def ping_due(self, now: float, *, watching: bool) -> float:
        """When to ping next. `watching`: check on the neighbour even if no frame is awaited."""
        if not self.up:
            return self.last_ping + min(_LONGEST_HELLO, 0.05 * 1.5 ** min(self._unanswered, 20))
        if self._in_doubt():
            waited = self.last_ping - self._first_unanswered
            return self.last_ping + max(
                self._timeout(now, _CLEAN_TIMEOUT), min(waited / 4, self.patience / self._quota())
            )
        if self.awaited:
            waited = max(0.0, self.last_ping - self.sent_at)
            pause = max(self.wait(now), min(waited / 4, self.patience / 2))
            return max(self.last_ping, self.sent_at) + pause
        return self.heard + self.patience / 2 if watching else math.inf

    def note_ping(self, now: float) -> None:
        if not self._in_doubt():
            self._unanswered, self._first_unanswered = 0, now
        self._unanswered += 1
        self.last_ping = now

    def is_dead(self, now: float) -> bool:
        return (
            self._in_doubt()
            and self._unanswered >= self._quota()
            and now - self._first_unanswered >= self.patience
        )

    def forgive(self, until: float) -> None:
        """Silence so far was the transport's fault, and may go on for a while."""
        self._unanswered, self._first_unanswered = 1, until

    def on_pong(self, pong: Ping, own_incarnation: int, now: float) -> bool:
        """True if the link has come up, or a new process is at its other end."""
        renewed = pong.incarnation != self.incarnation
        if not self._up_since <= pong.stamp <= now and (renewed or pong.stamp > now):
            return False
        if self.up and not renewed and self._in_doubt() and pong.stamp > self._first_unanswered:
            self._losses.latest = now
        self._measure(now - pong.stamp, afresh=renewed or not self.up)
        self.heard, self._unanswered = now, 0
        if self.up and not renewed:
            return False
        if not renewed:
            # The neighbour was there all along.
            self.patience *= 1.5
        self.period = min(pong.period, _LONGEST_PATIENCE)
        self.patience = min(max(self.patience, 4 * self.period), _LONGEST_PATIENCE)
        self.up, self._up_since, self.incarnation = True, now, pong.incarnation
        self.token = link_token(own_incarnation, pong.incarnation)
        return True

    def wait(self, now: float) -> float:
        """How long a frame may be awaited before the first ping."""
        return self._timeout(now, _CLEAN_WAIT)

    def standing(self, now: float) -> str:
        """Why the link is down."""
        if now - self.pinged_by_peer > 3 * _LONGEST_HELLO:
            return "silent"
        if self.mismatch:
            return "mismatch"
        # A neighbour that has just died was heard recently too, but not after its last answer.
        return "one_way" if self.pinged_by_peer > self.heard + self.patience / 2 else "silent"

    def _in_doubt(self) -> bool:
        return self._unanswered > 0 and self.heard < self._first_unanswered

    def _quota(self) -> int:
        return _CLEAN_PINGS if self._losses.latest == -math.inf else _LOSSY_PINGS

    def _measure(self, round_trip: float, *, afresh: bool) -> None:
        """TCP's smoothed estimate, except that it falls at once after a neighbour's long pause."""
        if afresh or round_trip < self.round_trip / 8:
            self.round_trip, self._spread = round_trip, round_trip / 8
        else:
            self._spread += (abs(round_trip - self.round_trip) - self._spread) / 4
            self.round_trip += (round_trip - self.round_trip) / 8

    def _timeout(self, now: float, least_if_clean: float) -> float:
        least = _LOSSY_TIMEOUT if now - self._losses.latest < _LOSS_MEMORY else least_if_clean
        return max(least, 1.25 * self.round_trip + 4 * self._spread)
