"""What the solvers of two neighbours tell each other. `docs/protocol.md` gives the encoding."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, TypeAlias, TypedDict

from syncmesh_agent.solver.census import Census
from syncmesh_agent.solver.orders import Order
from syncmesh_agent.spaces.algebra import WireValue
from syncmesh_agent.spaces.space import Measurement


class Claim(NamedTuple):
    """The sender has joined this root's tree."""

    free: bool
    priority: int
    root: str
    depth: int
    to_parent: bool
    fixed: bool
    """The sender's own offset is known exactly."""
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


class Status(IntEnum):
    CONVERGED = 0
    MAX_ROUNDS = 1
    PRECISION = 2
    DIVERGED = 3
    FAULT = 4
    """Some node met a bug, or a frame that made no sense."""


class Verdict(NamedTuple):
    """The epoch is over."""

    status: int
    sample: int | None = None
    """The round whose values are the answer; 0 for the tree start, None for the latest."""
    shift: list[float] | None = None
    error_bound: float | None = None
    noise_scale: float | None = None
    degraded: bool = False


class Parts(TypedDict, total=False):
    """What is sent only now and then."""

    rank: tuple[bool, int]
    rows: Sequence[Measurement]
    claim: Claim
    census: Census
    order: Order
    amp: Sequence[float]
    """A method's side data."""
    snap: WireValue
    stop: Verdict


class Frame(NamedTuple):
    """One link's share of one round."""

    token: int
    epoch: int
    number: int
    value: WireValue | None
    """The sender's correction, or None if it has not changed."""
    tally: list[float] | None
    parts: Parts | None


# What a solver wants sent on one link: a frame's value, tally and parts.
Payload: TypeAlias = tuple[WireValue | None, list[float] | None, Parts | None]


class BadFrame(Exception):
    """A neighbour sent a frame that is well formed, and makes no sense where the solve stands."""

    def __init__(self, link: int, what: str) -> None:
        super().__init__(what)
        self.link = link
