"""The messages, and the parts that a frame can carry. `docs/protocol.md` gives their encoding."""

from enum import IntEnum
from typing import Any, NamedTuple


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


class Frame(NamedTuple):
    """One link's share of one round."""

    token: int
    epoch: int
    number: int
    value: Any
    """The sender's correction, or None if it has not changed."""
    tally: list[float] | None
    parts: dict[str, Any] | None
    """What is sent only now and then, by the names in `Part`."""


# What a solver wants sent on one link: a frame's value, tally and parts.
Payload = tuple[Any, list[float] | None, dict[str, Any] | None]


class Part:
    RANK = "rank"
    ROWS = "rows"
    CLAIM = "claim"
    CENSUS = "census"
    ORDER = "order"
    AMPLITUDES = "amp"
    SNAPSHOT = "snap"
    VERDICT = "stop"


class Claim(NamedTuple):
    """The sender has joined this root's tree."""

    free: bool
    priority: int
    root: str
    depth: int
    to_parent: bool
    fixed: bool
    """The sender's own offset is known."""
    live: bool
    instant: float
    base: list[float]
    start: list[float]
    """The sender's first correction."""
    covariance: list[float] | None

    @property
    def rank(self) -> tuple[bool, int, str]:
        """The root of least rank wins."""
        return self.free, self.priority, self.root


class Verb(IntEnum):
    START = 0
    """The tree is `first` deep, and the first period begins in round `second`."""
    MIX = 1
    """Carry on; accelerated nodes mix by the shares `first` and `second`."""
    RETREAT = 2
    """Go back to the last good period and take the share `first` of its step."""
    EXPLORE = 3
    """Remember the present values and run the eigenvector iteration."""
    REFINE = 4
    """Begin the ML iteration; if `second` is not 0, with the loss `RobustLoss(first, second)`."""
    RESTORE = 5
    """Begin the ML iteration from the remembered values."""
    NUDGE = 6
    """Turn each free phase by up to `first` radians, and begin the ML iteration."""


class Order(NamedTuple):
    """The root's instruction for the end of a period."""

    verb: int
    first: float
    second: float
    shift: list[float]
    """Puts the estimates shown while solving in the right gauge."""


class Status(IntEnum):
    CONVERGED = 0
    MAX_ROUNDS = 1
    PRECISION = 2
    DIVERGED = 3


class Verdict(NamedTuple):
    """The epoch is over."""

    status: int
    sample: int | None = None
    """The round whose values are the answer; 0 for the tree start, None for the latest."""
    shift: list[float] | None = None
    error_bound: float | None = None
    noise_scale: float | None = None
    degraded: bool = False
