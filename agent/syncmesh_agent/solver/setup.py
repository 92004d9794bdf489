"""What a node is told: itself, its own links and how to solve. Nothing about the wider network."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal

from syncmesh_agent.config.section import Count, NotNegative, Positive, within
from syncmesh_agent.spaces.space import Measurement, Space

Stop = Literal["certified", "local"]
Schedule = Literal["sync", "async"]

MAX_ID_BYTES = 255


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """Choices that all nodes of a network share. Neighbours that disagree refuse each other."""

    method: str = "auto"
    """A built-in method, an entry point's name, or FILE.py:CLASS."""
    stop: Stop = "certified"
    schedule: Schedule = "sync"
    tol: Positive = 1e-3
    damping: bool = True
    """False gives the paper's Jacobi and hybrid steps as written."""
    beta: NotNegative | None = None
    """The eigenvector iteration's regulariser. None: half of each node's total weight."""
    robust: bool = False
    zero_mean: bool = False
    scale_known: bool = True
    """False when weights are only relative, so that the noise scale comes from the residuals."""
    time_origin: float = 0.0
    """Added to a stored clock measurement's time; apart from it so that Unix times keep digits."""
    max_rounds: Count = 1_000_000
    """For all solves together, or with live measurements for each answer."""
    method_source: str | None = None
    """The text of an own method's file, so that every node runs the same code."""
    method_options: Mapping[str, float] = field(default_factory=dict)
    """In place of the defaults in an own method's class."""
    datum_subset: bool = False
    """The zero mean is of the nodes that are `in_datum`, in components that have any."""
    protocol: Literal["standard", "micro"] = "standard"
    """`micro` is the exchange that boards speak. A network with a board uses it throughout."""


@dataclass(frozen=True, slots=True, kw_only=True)
class NodeTiming:
    """One node's patience and pace, in seconds."""

    join_timeout: Positive = 60.0
    """How long to wait for every neighbour before starting without the absent ones."""
    patience: Positive = 2.0
    """The least silence that counts as a dead link. Slow links and false alarms lengthen it."""
    period: Positive = 0.002
    """On the async schedule, the time between this node's updates."""
    epoch_interval: NotNegative = 1.0
    """The least time between the starts of two solves that new measurements ask for."""


@dataclass(frozen=True, slots=True, kw_only=True)
class NodeSetup:
    id: str
    links: Mapping[str, tuple[Measurement, ...]]
    """Stored measurements by neighbour; empty for a link that is only measured live."""
    space: Space = field(default_factory=lambda: Space.parse("real"))
    fixed: tuple[float, ...] | None = None
    """The known offset. For a clock: at time 0 with stored measurements."""
    fixed_sigma: tuple[Positive, ...] | None = None
    """Makes `fixed` a control point, which is known only to within this."""
    in_datum: bool = False
    priority: Annotated[int, within(0, 2**31 - 1)] = 0
    """The root is a fixed node if there is one, then the lowest priority, then the lowest id.
    With no fixed node the root is the reference, whose offset is zero."""
    stay: bool = False
    """Keep watching the neighbours after an answer, and solve again when they change."""
    live: bool = False
    """Measurements keep coming, so the node solves again and again."""
    history: bool = False
    """Keep this node's offset by round, for its report."""
    runtime: Literal["python", "micropython"] = "python"
    """What runs the node."""
    settings: Settings = field(default_factory=Settings)
    timing: NodeTiming = field(default_factory=NodeTiming)
