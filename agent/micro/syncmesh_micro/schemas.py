"""The shapes of a board's `node.json` and of its status. For type checkers: no board loads this.

Every number is an integer. Values are in units of 2^-80, weights of 2^-128, and squares of 2^-160.
A rank is `[0 or 1, priority, id as an integer]`, and the least leads.
"""

from __future__ import annotations

from typing import Protocol, TypedDict


class BoardNeighbour(TypedDict):
    id: str
    endpoint: str
    key: str | None
    digest: int
    """Of all that the two ends must agree on."""
    measured: list[int]
    """The link's rows in one: `[x[node] - x[neighbour], weight, pull, scatter, rows]`."""


class BoardConfig(TypedDict):
    format: int
    id: str
    network: str
    listen: str
    port: int
    """0 if no link is UDP."""
    space: str
    rank: list[int]
    fixed: int | None
    """For a clock, in nanoseconds."""
    tol: int
    certified: bool
    scale_known: bool
    max_rounds: int
    period_ms: int
    """Between steps, or between a clock's probes."""
    patience_ms: int
    join_ms: int
    neighbours: list[BoardNeighbour]


class BoardStatus(TypedDict):
    state: str
    joining: bool
    epoch: int
    root: list[int]
    rounds: int
    messages: int
    counters: dict[str, int]
    standings: list[str]
    answer: list[int]
    """As the task's `answer` gives it."""


class Carrier(Protocol):
    """Best-effort datagrams of up to 250 bytes."""

    def send(self, endpoint: str, datagram: bytes) -> None: ...

    def receive(self, timeout_ms: int) -> bytes | None: ...


class Ticks(Protocol):
    """The part of MicroPython's `time` that counts."""

    def ticks_us(self) -> int: ...

    def ticks_ms(self) -> int: ...

    def ticks_add(self, ticks: int, delta: int, /) -> int: ...

    def ticks_diff(self, later: int, earlier: int, /) -> int: ...


class Task(Protocol):
    """What a `BoardExchange` carries: stored measurements, or the time."""

    epoch: int
    rounds: int

    def well_formed(self, body: list[int]) -> bool: ...

    def on_link(self, link: int) -> None:
        """It has come up or gone down."""

    def on_body(self, link: int, body: list[int], arrival: int) -> None: ...

    def work(self, now: int) -> int:
        """Send what is due, and say when there is more to do than the partners show."""

    def leader(self) -> list[int]:
        """The root's rank."""

    def state(self) -> str: ...

    def answer(self) -> list[int]: ...
