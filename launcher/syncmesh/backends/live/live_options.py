"""What the operator may ask of a live run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal


@dataclass(frozen=True, slots=True, kw_only=True)
class LiveOptions:
    probe: bool = False
    """Measure the nodes' clocks by two-way time transfer."""
    duration: float | None = None
    """Seconds to keep tracking, from when all agents are up."""
    clock: Literal["emulated", "system", "free", "monotonic", "boottime"] = "emulated"
    wander: float = 0.0
    """The RMS of slow changes in an emulated drift: in ppm for clocks, else per second."""
    interval: float | None = None
    """Seconds between probes. None: the agent's default, or more if many links share a machine."""
    accuracy: float | None = None
    """Lets the agents probe less often than `interval`."""
    metrics_port: int | None = None
    """The first node's Prometheus port. The other nodes count up from it."""
    chrony: str | None = None
    """The reference-clock socket of each host's chronyd."""
    history: Path | None = None
    """Where to write every node's reading, once a second."""
    trust_sources: bool = False
    """Let the topology's sources run commands and send passwords to brokers."""
