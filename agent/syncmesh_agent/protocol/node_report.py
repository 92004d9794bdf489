"""What a node says about itself."""

from dataclasses import dataclass, field
from typing import Literal

State = Literal["joining", "solving", "converged", "not_converged", "isolated"]
Failure = Literal["max_rounds", "precision", "diverged", "error"]
Gauge = Literal["fixed", "root", "mean"]


@dataclass(frozen=True, slots=True, kw_only=True)
class NodeReport:
    id: str
    state: State
    failure: Failure | None = None
    """Why the state is `not_converged`. `precision`: float64 cannot reach the tolerance."""
    fault: str | None = None
    """If the failure is an `error` that began here: the bug, or the neighbour's bad message."""
    offset: tuple[float, ...] | None = None
    """The answer, or while solving the current estimate."""
    error_bound: float | None = None
    """Distance from the exact ML offsets, in standard deviations; None if nothing is proved."""
    covariance: tuple[float, ...] | None = None
    """An upper bound on the offset's covariance, row by row, from one path to the root."""
    instant: float | None = None
    """For a clock, the time that the offset refers to: 0 with stored measurements, and a reading
    of the root's clock with live ones."""
    noise_scale: float | None = None
    """The sigma of unit weight, where it came from the residuals."""
    root: str | None = None
    root_priority: int = 0
    root_drift: float = 0.0
    """With a zero mean of live clocks, the root's drift. All drifts are per second of the root."""
    gauge: Gauge | None = None
    """What pins the offsets: fixed nodes, the root's own offset, or a zero mean."""
    degraded: bool = False
    """Some node of this component is missing a neighbour."""
    neighbours: tuple[str, ...] = ()
    """The neighbours whose links this answer uses."""
    missing: dict[str, str] = field(default_factory=dict)
    """The other neighbours, each with `silent`, `one_way`, `weak`, `mismatch`, `unmeasured`,
    `on_trial` while its delivery is being measured, or `probation` if it comes and goes."""
    delivery: dict[str, float] = field(default_factory=dict)
    """The measured share of a neighbour's messages that arrive, if some do not or it is missing."""
    awaited: tuple[str, ...] = ()
    """While solving, the neighbours that have stopped answering."""
    residuals: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """For a live answer: each link's `x[this node] - x[neighbour]` as measured, less as solved."""
    trust: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """In a robust solve, the share of its weight that each measurement kept, by neighbour."""
    epoch: int = 0
    rounds: int = 0
    messages: int = 0
    """Messages sent in rounds, without repeats."""
    counters: dict[str, int] = field(default_factory=dict)
    """Other traffic, and dropped messages by cause."""
    trace: tuple[tuple[int, float], ...] = ()
    """At the root: (round, what the stopping rule compared with the tolerance), thinned."""
    history: tuple[tuple[float, ...], ...] = ()
    """If asked for, once the solve is over: a round and the offset then, before any shift."""

    @property
    def final(self) -> bool:
        return self.state not in ("joining", "solving")
