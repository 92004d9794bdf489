"""The messages that keep a link. `docs/protocol.md` gives their encoding."""

from enum import IntEnum
from typing import NamedTuple


class Kind(IntEnum):
    FRAME = 0
    PING = 1
    PONG = 2
    NOTE = 3
    RATED_PING = 4
    RATED_PONG = 5


class Stance(IntEnum):
    """Whether one end would solve over a link."""

    WANTED = 0
    TRIAL = 1
    """It has seen loss, and needs more signals to judge."""
    PROBATION = 2
    WEAK = 3


class Rating(NamedTuple):
    """One end's view of a link."""

    stance: int
    delivery: float
    """The share of the neighbour's signals that reach this end, on the low side."""
    lossy: bool
    """This end has lately seen loss, on any link."""


class Ping(NamedTuple):
    """A ping or its pong: handshake, heartbeat, round-trip probe and request for lost frames."""

    kind: int
    incarnation: int
    peer_incarnation: int
    """In a pong, the incarnation that pinged."""
    digest: int
    stamp: float
    """The pinger's clock, returned unchanged."""
    period: float
    """Seconds between the sender's steps on the async schedule, else 0."""
    epoch: int
    sent: int
    received: int
    serial: int = 0
    """Counts the sender's pings and pongs on this link. The first release leaves it 0."""
    rating: Rating | None = None


class Note(NamedTuple):
    token: int
    body: bytes
