"""What a backend is given, and what it gives back.

A backend is a module with `async def run(plan: Plan) -> Outcome`.
"""

import asyncio
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from syncmesh.backends.live.details import LogSummary
from syncmesh.network.model import Network
from syncmesh.options import LaunchOptions, TrackingOptions, TransportName
from syncmesh_agent.protocol.node_report import NodeReport
from syncmesh_agent.solver.setup import Settings


@dataclass(frozen=True, slots=True, kw_only=True)
class Progress:
    """How far a run or a solve has come."""

    phase: Literal["starting", "tracking", "solving", "computing"]
    nodes: int
    ready: int = 0
    """Agents that are up while starting, and agents with an answer while solving."""
    lost: int = 0
    rounds: int = 0
    error: float | None = None
    """The latest figure that the stopping rule compared with the tolerance."""
    elapsed: float = 0.0
    """Seconds of tracking so far, and in all."""
    duration: float = 0.0
    stall: str | None = None
    """Why there has been no progress lately."""
    task: str | None = None
    """While `computing` centrally, what is being done, in words."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    network: Network
    settings: Settings
    launch: LaunchOptions = field(default_factory=LaunchOptions)
    live: TrackingOptions = field(default_factory=TrackingOptions)
    seed: int = 0
    timeout: float | None = None
    """Seconds of wall time, from `made`."""
    made: float = field(default_factory=time.monotonic)
    run_dir: Path | None = None
    by_round: bool = False
    """With stored measurements: have each agent keep its values by round."""
    rounds_file: Path | None = None
    detach: bool = False
    """Return once all agents are up, and leave them running."""
    on_progress: Callable[[Progress], None] = lambda progress: None
    interrupt: asyncio.Event = field(default_factory=asyncio.Event)
    """Set to end early; the backend then returns what it has."""

    @property
    def transport(self) -> TransportName:
        return self.launch.transport or ("mqtt" if self.launch.broker else "zmq")

    @property
    def deadline(self) -> float:
        return math.inf if self.timeout is None else self.made + self.timeout


@dataclass(frozen=True, slots=True, kw_only=True)
class Outcome:
    ended: Literal["settled", "timeout", "interrupted", "failed", "detached"]
    """`settled`: every remaining agent has a final report, and they agree on who is left."""
    reports: Mapping[str, NodeReport]
    """The latest report of each agent that is not lost."""
    lost: Mapping[str, str] = field(default_factory=dict)
    """What became of each lost agent, in words."""
    error: str | None = None
    """Why the run `failed`."""
    pids: Mapping[str, int] = field(default_factory=dict)
    startup_s: float = 0.0
    solve_s: float = 0.0
    simulated_s: float | None = None
    run_dir: Path | None = None
    """Where the manifest of a `detached` run is."""
    sensing: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """In a live run, each agent's last `Sensing.status()`."""
    tracking: LogSummary = field(default_factory=LogSummary)
    """Availability and error, if the nodes were read throughout a live run."""
