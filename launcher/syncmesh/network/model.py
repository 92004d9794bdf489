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
    """Row `e` measures `x[heads[e]] - x[tails[e]]`. Rows may repeat a pair; none is a self-loop."""

    name: str
    space: Space
    node_ids: tuple[str, ...]
    """In the order first named."""
    tails: Indices
    heads: Indices
    values: Floats
    """Shape (rows, space.measured)."""
    weights: Floats
    """Shape (rows, space.measured, space.measured), as `Measurement.weight` defines them."""
    scale_known: bool = True
    """False for a table with no uncertainties, whose weights are all one."""
    times: Floats | None = None
    """For clocks: each row's time minus `time_origin`."""
    time_origin: float = 0.0
    fixed: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Known offsets; for clocks, at time 0."""
    reference: str | None = None
    """The zero of its component if that has no fixed node. Elsewhere the first node named is."""
    zero_mean: bool = False
    """Components with no fixed node have zero mean (circular, for phases) and no reference."""
    truth: Floats | None = None
    """Shape (nodes, space.dimension), in any gauge: set when the measurements are emulated."""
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
