"""The network as the operator knows it. Measurements are arrays, so a million rows stay cheap."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from syncmesh.network import Noise
from syncmesh_agent.spaces.space import Space
from syncmesh_agent.transport.link_faults import LinkFaults

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Action = Literal["kill", "restart", "sleep", "wake", "link_down", "link_up"]
Runtime = Literal["python", "micropython"]


@dataclass(frozen=True, slots=True, kw_only=True)
class NodeSpec:
    """Where and how one node runs."""

    host: str | None = None
    """An SSH destination, or a name that groups nodes in a deployment."""
    address: str | None = None
    """Where neighbours reach the node, if not at `host`."""
    port: int | None = None
    period: float | None = None
    """Seconds between updates on the async schedule."""
    source: Mapping[str, Any] | None = None
    """A live measurement source, as the agent's configuration spells it."""
    runtime: Runtime = "python"


@dataclass(frozen=True, slots=True, eq=False)
class RowLabels:
    """Where each row stands in its source, such as `line 7`. Text is made only when asked for."""

    prefix: str
    keys: NDArray[np.intp | np.object_]
    """Whole numbers or texts."""

    def __getitem__(self, row: int) -> str:
        return f"{self.prefix} {self.keys[row]}"

    def take(self, rows: Indices) -> "RowLabels":
        return RowLabels(self.prefix, self.keys[rows])


@dataclass(frozen=True, slots=True, kw_only=True)
class Event:
    at: float
    """Seconds after all agents are up."""
    action: Action
    node: str
    peer: str | None = None
    """The link's other end."""
    one_way: bool = False
    """Only messages from `node` to `peer` are affected."""
    every: float | None = None
    """Seconds until it happens again."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Network:
    """Row `e` measures `x[heads[e]] - x[tails[e]]`, or for poses the head in the tail's frame.

    Rows may repeat a pair; none is a self-loop.
    """

    name: str
    space: Space
    node_ids: tuple[str, ...]
    """In the order first named."""
    tails: Indices
    heads: Indices
    values: Floats
    """Shape (rows, space.value_size)."""
    weights: Floats
    """Shape (rows, space.measured, space.measured), as `Measurement.weight` defines them."""
    unit: str | None = None
    """Of the real coordinates and their sigmas, if the source names it. Phases are in radians."""
    row_labels: RowLabels | None = None
    """None if the rows have no place of their own, as in a generated network."""
    scale_known: bool = True
    """False if the source has no uncertainties. The weights are then relative, or all one."""
    times: Floats | None = None
    """For clocks: each row's time minus `time_origin`."""
    time_origin: float = 0.0
    time_unit: str | None = None
    """Of the times, if it is known. Dates are Unix seconds."""
    fixed: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Known offsets; for clocks, at time 0."""
    fixed_sigmas: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """The nodes of `fixed` that are known only to within a sigma, above 0, for each coordinate."""
    reference: str | None = None
    """The zero of its component if that has no fixed node. Elsewhere the first node named is."""
    zero_mean: bool = False
    """Components with no fixed node have zero mean (circular, for phases) and no reference."""
    datum: tuple[str, ...] = ()
    """With `zero_mean`: in a component that has any of these nodes, only they count in the mean."""
    truth: Floats | None = None
    """Shape (nodes, space.size), in any gauge: set when the measurements are emulated."""
    drawn: bool = False
    """The source has no values, so they were drawn from `truth`."""
    noise: Noise = "von-mises"
    """The law of emulated noise on circles."""
    seed: int = 0
    """The option's, else the file's: for whatever else a run draws at random."""
    positions: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    specs: Mapping[str, NodeSpec] = field(default_factory=dict)
    link_faults: Mapping[tuple[str, str], LinkFaults] = field(default_factory=dict)
    """By (sender, receiver), with the file's defaults and the options already applied."""
    link_sources: Mapping[tuple[str, str], Mapping[str, Any]] = field(default_factory=dict)
    """Live sources of `x[second] - x[first]`, which the first node reads."""
    events: tuple[Event, ...] = ()
    warnings: tuple[str, ...] = ()
    """What the reader wants the user to know."""
    notes: tuple[str, ...] = ()
    """How the source was read, where nothing is amiss: which space was inferred, and why."""

    @cached_property
    def index(self) -> dict[str, int]:
        return {node: position for position, node in enumerate(self.node_ids)}

    @cached_property
    def component_labels(self) -> Indices:
        """Each node's component, numbered from zero in the order first named."""
        # SciPy loads slowly, and a launcher starts its agents before it needs it.
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        size = len(self.node_ids)
        graph = coo_array((np.ones(len(self.tails)), (self.tails, self.heads)), shape=(size, size))
        return np.asarray(connected_components(graph, directed=False)[1], dtype=np.intp)
