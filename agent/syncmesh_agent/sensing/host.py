"""What sensing needs from the agent's runtime."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from syncmesh_agent.estimation.space import Measurement


class Host(Protocol):
    """Each call may come back into sensing with the actions that it caused."""

    def send_note(self, peer: str, body: bytes) -> None:
        """Carry out `Node.send_note`."""

    def measure(self, rows: Mapping[str, Sequence[Measurement]], local_time: float) -> None:
        """Carry out `Node.on_measurements`."""

    def peer_host(self, peer: str) -> str | None:
        """The name or address in a neighbour's endpoint; None if unknown, or behind a broker."""
