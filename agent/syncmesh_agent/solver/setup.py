"""What a node is told: itself, its own links and how to solve. Nothing about the wider network."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from syncmesh_agent.spaces.space import Measurement, Space

Method = Literal["auto", "jacobi", "eigen", "hybrid"]
Stop = Literal["certified", "local"]
Schedule = Literal["sync", "async"]

MAX_ID_BYTES = 255


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """Choices that all nodes of a network share. Neighbours that disagree refuse each other."""

    method: Method = "auto"
    stop: Stop = "certified"
    schedule: Schedule = "sync"
    tol: float = 1e-3
    damping: bool = True
    """False gives the paper's Jacobi and hybrid steps as written."""
    beta: float | None = None
    """The eigenvector iteration's regulariser. None: half of each node's total weight."""
    robust: bool = False
    zero_mean: bool = False
    scale_known: bool = True
    """False when weights are only relative, so that the noise scale comes from the residuals."""
    time_origin: float = 0.0
    """Added to a stored clock measurement's time; apart from it so that Unix times keep digits."""
    max_rounds: int = 1_000_000
    """For all solves together, or with live measurements for each answer."""


@dataclass(frozen=True, slots=True, kw_only=True)
class NodeTiming:
    """One node's patience and pace, in seconds."""

    join_timeout: float = 60.0
    """How long to wait for every neighbour before starting without the absent ones."""
    patience: float = 2.0
    """The least silence that counts as a dead link. Slow links and false alarms lengthen it."""
    period: float = 0.002
    """On the async schedule, the time between this node's updates."""
    epoch_interval: float = 1.0
    """The least time between the starts of two solves that new measurements ask for."""


@dataclass(frozen=True, slots=True, kw_only=True)
class NodeSetup:
    id: str
    links: Mapping[str, tuple[Measurement, ...]]
    """Stored measurements by neighbour; empty for a link that is only measured live."""
    space: Space = field(default_factory=Space)
    fixed: tuple[float, ...] | None = None
    """The known offset. For a clock: at time 0 with stored measurements."""
    priority: int = 0
    """The root is a fixed node if there is one, then the lowest priority, then the lowest id.
    With no fixed node the root is the reference, whose offset is zero."""
    stay: bool = False
    """Keep watching the neighbours after an answer, and solve again when they change."""
    live: bool = False
    """Measurements keep coming, so the node solves again and again."""
    settings: Settings = field(default_factory=Settings)
    timing: NodeTiming = field(default_factory=NodeTiming)
