"""How to reach other machines."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, slots=True, kw_only=True)
class RemoteOptions:
    hosts: str | None = None
    """Hosts, separated by commas, that share the nodes which name none."""
    ssh_config: Path | None = None
    agent_path: str | None = None
    """`syncmesh-agent` on the hosts. None: look for it."""
    ray_address: str | None = None
