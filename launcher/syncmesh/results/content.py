"""What a run or a central solve found. The fields are those of the JSON file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from syncmesh.backends.live.details import LiveDetails
from syncmesh.results.history import History

Status = Literal["converged", "not_converged", "degraded", "interrupted"]
Failure = Literal["max_rounds", "timeout", "precision", "diverged", "verify", "error"]
NodeStatus = Literal["converged", "not_converged", "lost", "isolated", "undetermined"]
LinkStatus = Literal["ok", "suspect", "unchecked", "unused"]
Vector = tuple[float, ...]

_EXIT_STATUS = {"converged": 0, "not_converged": 1, "degraded": 3, "interrupted": 130}


# Nodes and links are not frozen, which would make each of a million several times slower to build.
@dataclass(slots=True, kw_only=True)
class NodeResult:
    status: NodeStatus
    offset: Vector | None = None
    sigma: Vector | None = None
    pid: int | None = None
    truth: Vector | None = None
    """The hidden offset of an emulated node, in the same gauge."""
    role: Literal["fixed", "reference"] | None = None
    component: int | None = None
    """Offsets compare only within one component, or between components with fixed nodes."""
    position: Vector | None = None


@dataclass(slots=True, kw_only=True)
class LinkResult:
    """One measurement of `x[target] - x[source]`. The file calls the ends `from` and `to`."""

    source: str
    target: str
    residual: Vector | None = None
    """The measurement minus what the offsets predict."""
    standardised: float | None = None
    """The size of the residual in its own standard deviations."""
    status: LinkStatus = "ok"
    """`unchecked`: no other measurement can contradict it, as on a bridge."""
    trust: float | None = None
    """The share of its weight that a robust solve left it."""
    left_out: str | None = None
    """Why the agents did not use a link between two running nodes."""
    delivery: Vector | None = None
    """For such a link, the measured share of messages that arrive: at the target, at the source."""
    line: int | None = None
    """Where the measurement stands in its file."""
    value: Vector | None = None
    weight: Vector | None = None
    """For poses, the measurement and the diagonal of its weight, which a g2o file needs."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Timing:
    startup_s: float = 0.0
    solve_s: float = 0.0
    simulated_s: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Fit:
    chi_square: float | None = None
    degrees_of_freedom: int = 0
    p_value: float | None = None
    noise_scale: float | None = None
    """The sigma of one measurement, where it came from the residuals."""
    sigma_factor: float | None = None
    """If the fit is poor even without suspect links: how many times too small the sigmas are."""
    rescaled_by: float | None = None
    """What `--rescale` multiplied all sigmas by. Chi-square and p are of the sigmas as stated."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Verification:
    """The offsets beside the central solution."""

    agrees: bool | None = None
    """None if the run promised nothing that could be broken."""
    difference: float | None = None
    """The largest difference, in the offsets' own unit."""
    difference_sigmas: float | None = None
    """The largest difference, in standard deviations."""
    worst_node: str | None = None
    cost: float | None = None
    """On circles, the sum of `kappa (1 - cos residual)`."""
    central_cost: float | None = None
    certified_global: bool | None = None
    """On circles, True if the maximum is proved global. False proves nothing."""


@dataclass(frozen=True, kw_only=True, repr=False)
class ResultContent:
    """All that the terminal, file and HTML forms read. `Result` adds the methods that make them."""

    status: Status
    failure: Failure | None = None
    verdict: str = ""
    """The outcome in one sentence, with what `error_bound` guarantees."""
    name: str = ""
    space: str
    unit: str | None = None
    """Of the real coordinates and their sigmas, if the source states one."""
    time_unit: str | None = None
    """For clocks, of `instant` and of the time in a drift, if the source states one."""
    method: str
    stop: str | None = None
    schedule: str | None = None
    tol: float | None = None
    robust: bool = False
    backend: str | None = None
    transport: str | None = None
    emulated: bool = False
    rounds: int = 0
    messages: int = 0
    error_bound: float | None = None
    instant: float | None = None
    """For clocks, the time that the offsets refer to."""
    timing: Timing = field(default_factory=Timing)
    fit: Fit | None = None
    verification: Verification | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """Facts about the run that are no cause for concern."""
    counters: Mapping[str, int] = field(default_factory=dict)
    """Traffic outside the rounds, and dropped messages by cause, summed over the agents."""
    trace: tuple[tuple[int, float], ...] = ()
    """(round, what the stopping rule compared with the tolerance), in the slowest component."""
    live: LiveDetails | None = None
    """In a live run, how the measurements were made."""
    nodes: Mapping[str, NodeResult]
    links: Sequence[LinkResult] = ()
    history: History | None = field(default=None, compare=False)
    """Each node's values by round, if asked for. It is saved apart, not in the JSON."""

    @property
    def exit_status(self) -> int:
        return _EXIT_STATUS[self.status]

    @property
    def offsets(self) -> dict[str, Vector]:
        """The offset of every node that has one."""
        return {name: node.offset for name, node in self.nodes.items() if node.offset is not None}
